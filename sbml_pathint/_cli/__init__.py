"""This folder is the `sbml-pathint` command. It turns flags into calls of the library, and results into files.

Start with `main` below, which parses the flags, imports the command's module and reports errors. Nothing heavy is
imported before that, so `--help` is quick.

- `parser.py` and `options/` declare the commands and their flags.
- `solving.py` runs `inspect`, `solve` and `check`, and `fitting.py` runs `fit`, `compare` and `rank`.
- `passage.py` runs `first-passage`, and `sedml.py` runs `run`, for SED-ML files.
- `common.py` loads the model and writes the outputs of any command.
- `side_files.py` reads tables of values by gene or by cell, and writes an annotated `.h5ad` file.

To add a command, declare it in an `add_commands` in `options/`, and write the function of the same name in the module
that the declaration names, with underscores for hyphens. It takes the parsed flags, and may return an exit status.
"""

import importlib
import logging
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from sbml_pathint._base import PathIntError, PathIntWarning, called_from
from sbml_pathint._cli.parser import parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status.

    The status is 0 for success, 1 for a failed check, 2 for an error, 130 after Ctrl-C and 141 if the output was
    closed early. `arguments` are the words after the program's name, by default those of this process.
    """
    options = parser().parse_args(arguments)
    os.environ.setdefault("MPLBACKEND", "Agg")
    logging.getLogger("distributed").disabled = True
    shown: set[str] = set()

    def show_once(message: Any, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            print(f"warning: {message}", file=sys.stderr)

    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings(), called_from("command line"):
            warnings.simplefilter("always", PathIntWarning)
            warnings.showwarning = show_once
            module, function = options.run
            status = getattr(importlib.import_module(f".{module}", __name__), function)(options)
            sys.stdout.flush()
            return int(status or 0)
    except PathIntError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:  # the reader, such as head, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
