"""The options of the commands that fit counts."""

import argparse

from sbml_pathint._cli.options import common
from sbml_pathint._cli.options.common import LIST, AddCommand, each
from sbml_pathint._cli.options.counts import counts_options


def _range(text: str) -> tuple[str, tuple[float, float]]:
    name, pair = text.rsplit("=", 1)
    low, high = pair.split(":")
    return name.strip(), (float(low), float(high))


def _inference_options(command: argparse.ArgumentParser) -> None:
    counts_options(command)
    group = command.add_argument_group("fitting")
    group.add_argument(
        "--bounds", action="extend", type=each(_range, "NAME=LOW:HIGH"), default=[], metavar="NAME=LOW:HIGH"
    )
    group.add_argument("--alleles", type=int, default=1, help="independent copies of the model (default: 1)")
    group.add_argument("--restarts", type=int, help="random restarts (default: 2, or none for a stationary telegraph)")
    group.add_argument("--seed", type=int, default=0, help="the seed of the restarts")
    common.stationary_start_option(command)
    common.method_option(command)
    group = command.add_argument_group("running")
    group.add_argument("--out", "-o", metavar="FILE", help="write the CSV table here, not to standard output")
    group.add_argument("--workers", type=int, help="local processes (default: one for each core)")
    group.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    group.add_argument("--quiet", "-q", action="store_true", help="show no progress bar")


def add_commands(add: AddCommand) -> None:
    fit = add("fit", "fitting", "fit parameters to single-cell counts, gene by gene")
    common.model_options(fit)
    fit.add_argument("--species", "-s", **LIST, required=True, help="the one or two species that were counted")
    fit.add_argument("--free", **LIST, required=True, help="the parameters to fit")
    _inference_options(fit)
    fit.add_argument("--marginal", action="store_true", help="fit two species' separate distributions")
    fit.add_argument("--intervals", action="store_true", help="add 95%% profile-likelihood intervals")
    fit.add_argument("--goodness", action="store_true", help="add a goodness-of-fit p-value")
    fit.add_argument("--overwrite", action="store_true", help="start again, in place of resuming --out")
    fit.add_argument("--plot", metavar="FILE", help="for one gene, write a picture of the fit")
    fit.add_argument("--sbml", metavar="FILE", help="for one gene, write the fitted model")

    rank = add("rank", "fitting", "compare promoter architectures by AIC and BIC")
    _inference_options(rank)
    rank.add_argument("--family", **LIST, help="built-in architectures, or none (default: six of them)")
    rank.add_argument(
        "--model",
        action="append",
        default=[],
        metavar="FILE[:A,B]",
        help="a model of your own, and its free parameters",
    )
    rank.add_argument("--species", "-s", **LIST, help="what was counted, in your own models")
