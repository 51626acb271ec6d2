"""Declare the commands that fit counts: fit, compare and rank."""

import argparse

from sbml_pathint._cli.options import common
from sbml_pathint._cli.options.common import LIST, SETTINGS, AddCommand, each
from sbml_pathint._cli.options.counts import add_counts_options


def _range(text: str) -> tuple[str, tuple[float, float]]:
    """Parse NAME=LOW:HIGH."""
    name, pair = text.rsplit("=", 1)
    low, high = pair.split(":")
    return name.strip(), (float(low), float(high))


def _formula(text: str) -> tuple[str, str]:
    """Parse NAME=FORMULA."""
    name, formula = text.split("=", 1)
    return name.strip(), formula


def _known(text: str) -> tuple[str, str]:
    """Parse NAME=COLUMN, or NAME for a column of the same name."""
    name, equals, column = text.partition("=")
    return name.strip(), (column if equals else name).strip()


def _whole_or_name(text: str) -> int | str:
    """Parse a whole number, or else the name of a column or a file."""
    try:
        return int(text)
    except ValueError:
        return text


def _add_inference_options(command: argparse.ArgumentParser) -> None:
    """Add the flags that fit, compare and rank share: the counts, the options of a fit and those of a run."""
    add_counts_options(command)
    group = command.add_argument_group("fitting")
    group.add_argument(
        "--size-factors", metavar="COLUMN", help="each cell's size: a column, a table by cell name, or `total`"
    )
    group.add_argument("--fixed", **SETTINGS, help="values that are held")
    group.add_argument(
        "--per-gene", metavar="FILE", help="a table of values that are held, such as decay rates, by gene"
    )
    group.add_argument(
        "--bounds",
        action="extend",
        type=each(_range, "NAME=LOW:HIGH"),
        metavar="NAME=LOW:HIGH",
        help="the range of a parameter",
    )
    group.add_argument(
        "--known",
        action="extend",
        type=each(_known, "NAME=COLUMN"),
        metavar="NAME=COLUMN",
        help="a parameter's value in each cell, such as a dose: a column, or a table by cell name",
    )
    group.add_argument(
        "--alleles",
        type=_whole_or_name,
        default=1,
        help="independent copies of the model: a number (default: 1), a column, or a table by cell name",
    )
    group.add_argument(
        "--detection",
        **LIST | {"metavar": "FORMULA"},
        help="the reading from n molecules: poisson(MEAN), n+poisson(MEAN) or normal(MEAN,SD), as in "
        "poisson(0.5*n+2); or SPECIES=FORMULA for each",
    )
    group.add_argument(
        "--outliers", type=float, metavar="SHARE", help="the share of cells that the model need not explain, as 0.002"
    )
    group.add_argument("--induced", **LIST, help="rates that change at time 0, until which the cells are at rest")
    group.add_argument("--new-rna", action="store_true", help="only RNA made since time 0 was counted")
    group.add_argument("--restarts", type=int, help="random restarts (default: 2, or none for a telegraph at one time)")
    group.add_argument("--seed", type=int, default=0, help="the seed of the restarts")
    common.add_stationary_start_option(command)
    common.add_method_option(command)
    group = command.add_argument_group("running")
    group.add_argument("--min-cells", type=int, default=1, metavar="N", help="pass over genes seen in fewer cells")
    group.add_argument("--out", "-o", metavar="FILE", help="write the CSV table here, not to standard output")
    group.add_argument("--overwrite", action="store_true", help="start again, in place of resuming --out")
    group.add_argument(
        "--annotate", metavar="FILE", help="write a copy of the .h5ad counts, with the results in its var"
    )
    group.add_argument("--workers", type=int, help="local processes (default: one for each core)")
    group.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    common.add_progress_options(group)


def _add_one_model_options(command: argparse.ArgumentParser, needs_groups: bool) -> None:
    """Add the flags of fit and compare, which take one model and may have groups of cells."""
    common.add_model_options(command)
    command.add_argument("--species", "-s", **LIST, help="the one or two species that were counted, in your own model")
    command.add_argument("--free", **LIST, help="the parameters to fit (default for a built-in model: its rates)")
    _add_inference_options(command)
    command.add_argument(
        "--groups", metavar="COLUMN", required=needs_groups, help="each cell's group: a column, or a table by cell name"
    )
    command.add_argument("--vary", **LIST, help="the parameters that differ between groups (default: all)")
    command.add_argument(
        "--derived", action="extend", type=each(_formula, "NAME=FORMULA"), metavar="NAME=FORMULA", help="more columns"
    )


def add_commands(add: AddCommand) -> None:
    """Add the commands fit, compare and rank, with their flags."""
    fit = add("fit", "fitting", "fit parameters to single-cell counts, gene by gene")
    _add_one_model_options(fit, needs_groups=False)
    fit.add_argument("--marginal", action="store_true", help="fit two species' separate distributions")
    fit.add_argument("--intervals", action="store_true", help="add 95%% profile-likelihood intervals")
    fit.add_argument("--goodness", action="store_true", help="add a goodness-of-fit p-value")
    fit.add_argument("--plot", metavar="FILE", help="draw one gene's fit, or many genes' burst sizes and frequencies")
    fit.add_argument("--sbml", metavar="FILE", help="for one gene, write the fitted model")

    compare = add("compare", "fitting", "test whether parameters differ between groups of cells, gene by gene")
    _add_one_model_options(compare, needs_groups=True)
    compare.add_argument(
        "--samples",
        metavar="COLUMN",
        help="each cell's donor or replicate, given like --groups. The test is then against the variation between them",
    )
    compare.add_argument("--separate", **LIST, help="parameters that differ between groups, and are not tested")
    compare.add_argument("--reference", metavar="GROUP", help="what fold changes are from (default: the first, sorted)")
    compare.add_argument("--intervals", action="store_true", help="add 95%% intervals of the fold changes")
    compare.add_argument("--plot", metavar="FILE", help="draw a volcano plot")

    rank = add("rank", "fitting", "compare promoter architectures by AIC and BIC")
    _add_inference_options(rank)
    rank.add_argument("--family", **LIST, help="built-in architectures, or none (default: six of them)")
    rank.add_argument(
        "--model", action="append", default=[], metavar="FILE[:A,B]", help="your own model, and its free parameters"
    )
    rank.add_argument("--species", "-s", **LIST, help="what was counted, in your own models")
    rank.add_argument("--plot", metavar="FILE", help="for one gene, draw the ranking")
