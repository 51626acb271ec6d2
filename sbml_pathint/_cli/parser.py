"""Build the parser of all commands."""

import argparse
from typing import NoReturn

from sbml_pathint import __version__
from sbml_pathint._cli.options import fitting, solving


class _Parser(argparse.ArgumentParser):
    """This parser reports a mistake in one line, without the long list of flags."""

    def error(self, message: str) -> NoReturn:
        """Print the mistake, and exit with status 2."""
        self.exit(2, f"error: {message}. See `{self.prog} --help`.\n")


def parser() -> argparse.ArgumentParser:
    """Return the parser. Its result has `run`, the names of the module and the function that run the command."""
    top = _Parser(
        prog="sbml-pathint", description="Exact distributions of molecule counts for SBML gene-expression models."
    )
    top.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = top.add_subparsers(required=True, metavar="COMMAND")

    def add(name: str, module: str, text: str) -> argparse.ArgumentParser:
        command = commands.add_parser(name, help=text, description=text[0].upper() + text[1:] + ".", allow_abbrev=False)
        command.set_defaults(run=(module, name.replace("-", "_")))
        return command

    solving.add_commands(add)
    fitting.add_commands(add)
    return top
