"""The `sbml-pathint` command. Nothing heavy is imported until a command runs."""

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
    """Exit status: 0, 1 for a failed check, 2 for an error, and 130 after Ctrl-C."""
    options = parser().parse_args(arguments)
    os.environ.setdefault("MPLBACKEND", "Agg")
    logging.getLogger("distributed").disabled = True
    shown: set[str] = set()

    def show(message: Any, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            print(f"warning: {message}", file=sys.stderr)

    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings(), called_from("command line"):
            warnings.simplefilter("always", PathIntWarning)
            warnings.showwarning = show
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
