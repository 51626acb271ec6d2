"""The command line's options."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from typing import Any, NoReturn

from .. import __version__


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message}. See `{self.prog} --help`.\n")


def _names(text: str) -> list[str]:
    """Split at commas outside brackets, which names from BioNetGen contain."""
    items, depth = [""], 0
    for character in text:
        depth += (character == "(") - (character == ")")
        if character == "," and depth <= 0:
            items.append("")
        else:
            items[-1] += character
    return [item.strip() for item in items]


def _each(convert: Callable[[str], Any], form: str) -> Callable[[str], list[Any]]:
    def parse(text: str) -> list[Any]:
        try:
            return [convert(item) for item in _names(text)]
        except ValueError:
            raise argparse.ArgumentTypeError(f"{text!r} is not of the form {form}") from None

    return parse


def _setting(text: str) -> tuple[str, float]:
    name, value = text.rsplit("=", 1)
    return name.strip(), float(value)


def _range(text: str) -> tuple[str, tuple[float, float]]:
    name, pair = text.rsplit("=", 1)
    low, high = pair.split(":")
    return name.strip(), (float(low), float(high))


def _number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


_LIST: dict[str, Any] = {"action": "extend", "type": _names, "metavar": "A,B"}
_SETTINGS: dict[str, Any] = {
    "action": "extend",
    "type": _each(_setting, "NAME=NUMBER"),
    "metavar": "NAME=VALUE",
}


def _model_options(command: argparse.ArgumentParser) -> None:
    command.add_argument("model", help="an SBML or Antimony file, which may be gzipped, or a COMBINE archive")
    group = command.add_argument_group("model")
    group.add_argument("--set", **_SETTINGS, default=[], help="parameter values")
    group.add_argument("--initial", **_SETTINGS, default=[], help="initial counts, in molecules")
    group.add_argument("--molecules-per-unit", type=float, metavar="N", help="molecules in one unit of amount")
    group.add_argument("--drivers", **_LIST, default=[], help="species to take from the ODE solution (approximate)")


def _method_option(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--method",
        choices=("auto", "ladder", "contour", "direct"),
        default="auto",
        help="direct is the truncated master equation, for small models with feedback",
    )


def _question_options(command: argparse.ArgumentParser) -> None:
    _model_options(command)
    command.add_argument("--species", "-s", **_LIST, help="ids, names or sums such as a+b (default: every stage)")
    command.add_argument(
        "--time",
        "--times",
        "-t",
        action="extend",
        type=_each(float, "0.5,2,inf"),
        metavar="T,T",
        help="times; inf is stationary (default: inf)",
    )
    _method_option(command)
    command.add_argument("--format", choices=("csv", "json"), help="default: by the ending of --out, or else csv")
    command.add_argument("--out", "-o", metavar="FILE", help="write the table here, not to standard output")
    command.add_argument("--plot", metavar="FILE", help="write a picture, such as plot.png")


def _stationary_start_option(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--stationary-start",
        nargs="?",
        const=[],
        type=_SETTINGS["type"],
        metavar="NAME=VALUE",
        help="start from the stationary state before time 0, at these values until then",
    )


def _inference_options(command: argparse.ArgumentParser) -> None:
    command.add_argument("counts", nargs="+", help="a table or .h5ad file of counts, or two tables for two species")
    group = command.add_argument_group("counts")
    group.add_argument("--genes", choices=("rows", "columns"), help="where the genes of a gene-by-cell table are")
    group.add_argument("--columns", **_LIST, help="the one or two count columns of a table with a row per cell")
    group.add_argument("--layers", **_LIST, help="the one or two layers of an .h5ad file")
    group.add_argument(
        "--histogram",
        nargs="?",
        const=True,
        default=False,
        metavar="ORDER",
        help="count,cells or cells,count or cells",
    )
    group.add_argument("--weights", metavar="COLUMN", help="the number of cells that each row stands for")
    group.add_argument("--time", type=_number_or_name, help="a column or one time (default: stationary)")
    group.add_argument("--capture", type=_number_or_name, help="a column or one capture efficiency")
    group.add_argument("--select", **_LIST, help="only these genes")
    group.add_argument("--name", help="the name of a single gene")
    group.add_argument("--header", action=argparse.BooleanOptionalAction, help="whether there is a header row")
    for name, text in (
        ("sep", "the separator"),
        ("decimal", "the decimal mark"),
        ("encoding", "the text encoding"),
    ):
        group.add_argument(f"--{name}", help=f"{text}, if it cannot be detected")
    group = command.add_argument_group("fitting")
    group.add_argument(
        "--bounds", action="extend", type=_each(_range, "NAME=LOW:HIGH"), default=[], metavar="NAME=LOW:HIGH"
    )
    group.add_argument("--alleles", type=int, default=1, help="independent copies of the model (default: 1)")
    group.add_argument("--restarts", type=int, help="random restarts (default: 2, or none for a stationary telegraph)")
    group.add_argument("--seed", type=int, default=0, help="the seed of the restarts")
    _stationary_start_option(command)
    _method_option(command)
    group = command.add_argument_group("running")
    group.add_argument("--out", "-o", metavar="FILE", help="write the CSV table here, not to standard output")
    group.add_argument("--workers", type=int, help="local processes (default: one for each core)")
    group.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    group.add_argument("--quiet", "-q", action="store_true", help="show no progress bar")


def parser() -> argparse.ArgumentParser:
    top = _Parser(prog="sbml-pathint", description="Exact copy-number distributions for SBML gene-expression models.")
    top.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = top.add_subparsers(required=True, metavar="COMMAND")

    def add(name: str, module: str, text: str) -> argparse.ArgumentParser:
        command = commands.add_parser(name, help=text, description=text[0].upper() + text[1:] + ".", allow_abbrev=False)
        command.set_defaults(run=(module, name))
        return command

    inspect = add("inspect", "solving", "show each species' role, the matrices M, R and S, and what cannot be solved")
    _model_options(inspect)
    inspect.add_argument("--species", "-s", **_LIST, help="show only the system upstream of these")

    solve = add("solve", "solving", "compute distributions or moments")
    _question_options(solve)
    kind = solve.add_mutually_exclusive_group()
    kind.add_argument("--joint", action="store_true", help="the joint distribution of two or three species")
    kind.add_argument("--moments", action="store_true", help="only means and variances")
    solve.add_argument("--n-max", type=int, metavar="N", help="the largest count (default: leave under 1e-10 beyond)")
    solve.add_argument("--tolerance", type=float, default=1e-8, help="the largest absolute error (default: 1e-8)")
    _stationary_start_option(solve)

    check = add("check", "solving", "compare exact distributions with the host's Gillespie runs")
    _question_options(check)
    check.add_argument("--runs", type=int, default=100_000, help="default: 100000")
    check.add_argument("--seed", type=int, help="one seed gives one result")
    check.add_argument("--workers", type=int, help="processes (default: all cores, unless the job is short)")
    check.add_argument("--quiet", "-q", action="store_true", help="show no progress bar")

    fit = add("fit", "fitting", "fit parameters to single-cell counts, gene by gene")
    _model_options(fit)
    fit.add_argument("--species", "-s", **_LIST, required=True, help="the one or two species that were counted")
    fit.add_argument("--free", **_LIST, required=True, help="the parameters to fit")
    _inference_options(fit)
    fit.add_argument("--marginal", action="store_true", help="fit two species' separate distributions")
    fit.add_argument("--intervals", action="store_true", help="add 95%% profile-likelihood intervals")
    fit.add_argument("--goodness", action="store_true", help="add a goodness-of-fit p-value")
    fit.add_argument("--overwrite", action="store_true", help="start again, in place of resuming --out")
    fit.add_argument("--plot", metavar="FILE", help="for one gene, write a picture of the fit")
    fit.add_argument("--sbml", metavar="FILE", help="for one gene, write the fitted model")

    rank = add("rank", "fitting", "compare promoter architectures by AIC and BIC")
    _inference_options(rank)
    rank.add_argument("--family", **_LIST, help="built-in architectures, or none (default: six of them)")
    rank.add_argument(
        "--model",
        action="append",
        default=[],
        metavar="FILE[:A,B]",
        help="a model of your own, and its free parameters",
    )
    rank.add_argument("--species", "-s", **_LIST, help="what was counted, in your own models")
    return top
