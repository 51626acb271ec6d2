"""Parse lists and settings, and declare the flags that several commands share."""

import argparse
from collections.abc import Callable
from typing import Any

from sbml_pathint._base import METHODS

AddCommand = Callable[[str, str, str], argparse.ArgumentParser]
"""A function that adds a command, given its name, the module that runs it and its summary."""


def names(text: str) -> list[str]:
    """Return the items of a comma-separated list. Commas in brackets, as in names from BioNetGen, do not split."""
    items, depth = [""], 0
    for character in text:
        depth += (character == "(") - (character == ")")
        if character == "," and depth <= 0:
            items.append("")
        else:
            items[-1] += character
    return [item.strip() for item in items]


def each(convert: Callable[[str], Any], form: str) -> Callable[[str], list[Any]]:
    """Return a parser of comma-separated items. `form` shows in its error message what an item should look like."""

    def parse(text: str) -> list[Any]:
        try:
            return [convert(item) for item in names(text)]
        except ValueError:
            raise argparse.ArgumentTypeError(f"{text!r} is not of the form {form}") from None

    return parse


def _setting(text: str) -> tuple[str, float]:
    """Parse NAME=NUMBER."""
    name, value = text.rsplit("=", 1)
    return name.strip(), float(value)


def _net_laws(text: str) -> str | dict[str, str]:
    """Parse how net rate laws are read: one word for all, or REACTION=WORD for each."""
    if "=" not in text:
        return text
    return {name.strip(): kind.strip() for name, _, kind in (item.rpartition("=") for item in names(text))}


LIST: dict[str, Any] = {"action": "extend", "type": names, "metavar": "A,B"}
"""The arguments of `add_argument` for a flag that takes names, and may be repeated."""
SETTINGS: dict[str, Any] = {"action": "extend", "type": each(_setting, "NAME=NUMBER"), "metavar": "NAME=VALUE"}
"""The same for a flag that gives numbers to names."""


def add_model_options(command: argparse.ArgumentParser) -> None:
    """Add the model, and the flags that change it."""
    command.add_argument(
        "model", help="an SBML or Antimony file (also gzipped), a COMBINE archive, or a built-in such as telegraph"
    )
    group = command.add_argument_group("model")
    group.add_argument("--set", **SETTINGS, default=[], help="parameter values")
    group.add_argument("--initial", **SETTINGS, default=[], help="initial counts, in molecules")
    group.add_argument("--fixed-delay", **LIST, default=[], help="first-order reactions that take exactly 1/rate")
    add_sbml_options(group)


def add_sbml_options(group: argparse._ArgumentGroup) -> None:
    """Add the flags that say how to interpret an SBML file."""
    group.add_argument("--molecules-per-unit", type=float, metavar="N", help="molecules in one unit of amount")
    group.add_argument("--drivers", **LIST, default=[], help="species to take from the ODE solution (approximate)")
    group.add_argument(
        "--net-laws",
        type=_net_laws,
        metavar="READING",
        help="one-way or split, for ambiguous rate laws such as k*(N - X); or REACTION=READING,...",
    )
    group.add_argument(
        "--propensities",
        choices=("as-written", "combinatorial"),
        help="combinatorial reads k*A^2 for 2 A as k*A*(A - 1), as COPASI does; as-written keeps every rate law",
    )


def add_method_option(command: argparse.ArgumentParser) -> None:
    """Add `--method`."""
    command.add_argument(
        "--method",
        choices=METHODS,
        default="auto",
        help="auto chooses an exact method; for large networks, linear-noise approximates the mean and variance, "
        "and sample gives the histogram of Gillespie runs",
    )


def add_stationary_start_option(command: argparse.ArgumentParser) -> None:
    """Add `--stationary-start`, whose value is an empty list if it is given without settings."""
    command.add_argument(
        "--stationary-start",
        nargs="?",
        const=[],
        type=SETTINGS["type"],
        metavar="NAME=VALUE",
        help="start from the stationary state before time 0, at these values until then",
    )


def add_progress_options(command: argparse._ActionsContainer) -> None:
    """Add `--quiet` and `--progress`. They set `progress` to False and True, and without them it is None."""
    command.add_argument(
        "--quiet", "-q", dest="progress", action="store_false", default=None, help="show no progress bar"
    )
    command.add_argument(
        "--progress", action="store_true", default=None, help="show a progress bar even outside a terminal, as in a log"
    )
