"""Lists and settings as text, and the options that several commands share."""

import argparse
from collections.abc import Callable
from typing import Any

from sbml_pathint._base import METHODS

AddCommand = Callable[[str, str, str], argparse.ArgumentParser]
"""From a command's name, its module and its summary."""


def names(text: str) -> list[str]:
    """Split at commas outside brackets, which names from BioNetGen contain."""
    items, depth = [""], 0
    for character in text:
        depth += (character == "(") - (character == ")")
        if character == "," and depth <= 0:
            items.append("")
        else:
            items[-1] += character
    return [item.strip() for item in items]


def each(convert: Callable[[str], Any], form: str) -> Callable[[str], list[Any]]:
    def parse(text: str) -> list[Any]:
        try:
            return [convert(item) for item in names(text)]
        except ValueError:
            raise argparse.ArgumentTypeError(f"{text!r} is not of the form {form}") from None

    return parse


def _setting(text: str) -> tuple[str, float]:
    name, value = text.rsplit("=", 1)
    return name.strip(), float(value)


def _readings(text: str) -> str | dict[str, str]:
    if "=" not in text:
        return text
    return {name.strip(): kind.strip() for name, _, kind in (item.rpartition("=") for item in names(text))}


LIST: dict[str, Any] = {"action": "extend", "type": names, "metavar": "A,B"}
SETTINGS: dict[str, Any] = {"action": "extend", "type": each(_setting, "NAME=NUMBER"), "metavar": "NAME=VALUE"}


def model_options(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "model", help="an SBML or Antimony file (also gzipped), a COMBINE archive, or a built-in such as telegraph"
    )
    group = command.add_argument_group("model")
    group.add_argument("--set", **SETTINGS, default=[], help="parameter values")
    group.add_argument("--initial", **SETTINGS, default=[], help="initial counts, in molecules")
    group.add_argument("--fixed-delay", **LIST, default=[], help="first-order reactions that take exactly 1/rate")
    reading_options(group)


def reading_options(group: argparse._ArgumentGroup) -> None:
    group.add_argument("--molecules-per-unit", type=float, metavar="N", help="molecules in one unit of amount")
    group.add_argument("--drivers", **LIST, default=[], help="species to take from the ODE solution (approximate)")
    group.add_argument(
        "--net-laws",
        type=_readings,
        metavar="READING",
        help="one-way or split, for laws such as k*(N - X) that are in doubt; or REACTION=READING,...",
    )


def method_option(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--method",
        choices=METHODS,
        default="auto",
        help="auto chooses an exact method; sample gives the histogram of Gillespie runs, for any model",
    )


def stationary_start_option(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--stationary-start",
        nargs="?",
        const=[],
        type=SETTINGS["type"],
        metavar="NAME=VALUE",
        help="start from the stationary state before time 0, at these values until then",
    )
