"""Declare the commands that solve models: inspect, solve, first-passage, check and run."""

import argparse

from sbml_pathint._base.options import RUNS
from sbml_pathint._cli.options import common
from sbml_pathint._cli.options.common import LIST, AddCommand, each


def _add_question_options(command: argparse.ArgumentParser) -> None:
    """Add the flags that solve and check share: the model, the species, the times and the outputs."""
    common.add_model_options(command)
    command.add_argument("--species", "-s", **LIST, help="ids, names or sums such as a+b (default: every stage)")
    _add_time_option(command, "times; inf is stationary (default: inf)")
    common.add_method_option(command)
    _add_output_options(command)


def _add_time_option(command: argparse.ArgumentParser, text: str) -> None:
    """Add `--time`, with this text as its help."""
    times = each(float, "0.5,2,inf")
    command.add_argument("--time", "--times", "-t", action="extend", type=times, metavar="T,T", help=text)


def _add_output_options(command: argparse.ArgumentParser) -> None:
    """Add the flags that say where a table and a picture go."""
    command.add_argument("--format", choices=("csv", "json"), help="default: by the ending of --out, or else csv")
    command.add_argument("--out", "-o", metavar="FILE", help="write the table here, not to standard output")
    command.add_argument("--plot", metavar="FILE", help="write a picture, such as plot.png")


def _add_sampling_options(command: argparse.ArgumentParser, runs: int | None) -> None:
    """Add the flags of Gillespie runs. `runs` is their default number, or None if they need `--method sample`."""
    group = command.add_argument_group("Gillespie runs" if runs else "with --method sample")
    group.add_argument("--runs", type=int, default=runs, help=f"default: {runs or RUNS}")
    group.add_argument("--seed", type=int, help="one seed gives one result")
    group.add_argument("--workers", type=int, help="processes (default: all cores, unless the job is short)")


def add_commands(add: AddCommand) -> None:
    """Add the commands inspect, solve, first-passage, check and run, with their flags."""
    inspect = add("inspect", "solving", "show each species' role, the matrices M, R and S, and what cannot be solved")
    common.add_model_options(inspect)
    inspect.add_argument("--species", "-s", **LIST, help="show only the system upstream of these")
    inspect.add_argument("--plot", metavar="FILE", help="write a picture of the model, such as model.png")

    solve = add("solve", "solving", "compute distributions or moments")
    _add_question_options(solve)
    kind = solve.add_mutually_exclusive_group()
    kind.add_argument("--joint", action="store_true", help="the joint distribution of two or three species")
    kind.add_argument("--moments", action="store_true", help="only means and variances")
    solve.add_argument("--n-max", type=int, metavar="N", help="the largest count (default: leave under 1e-10 beyond)")
    solve.add_argument("--tolerance", type=float, default=1e-8, help="the largest absolute error (default: 1e-8)")
    common.add_stationary_start_option(solve)
    _add_sampling_options(solve, None)

    passage = add("first-passage", "passage", "compute how long a cell takes until a condition first holds")
    common.add_model_options(passage)
    passage.add_argument("condition", help='a condition on counts, in quotes, such as "mRNA >= 20"')
    _add_time_option(passage, "give the chance that it has held by these times; inf is the chance that it ever does")
    passage.add_argument(
        "--quantiles",
        action="extend",
        type=each(float, "0.1,0.5,0.9"),
        metavar="Q,Q",
        help="give the times by which these shares of cells have met it",
    )
    passage.add_argument(
        "--mean", action="store_true", help="give the mean time (default: with inf and the quantiles 0.1,0.5,0.9)"
    )
    common.add_stationary_start_option(passage)
    _add_output_options(passage)

    check = add("check", "solving", "compare exact distributions with Gillespie runs")
    _add_question_options(check)
    _add_sampling_options(check, 100_000)
    common.add_progress_options(check)

    run = add("run", "sedml", "run a SED-ML file or a COMBINE archive, and write its reports and plots")
    run.add_argument("experiment", help="a SED-ML file or a COMBINE archive")
    run.add_argument("--out", "-o", metavar="FOLDER", help="where to write (default: the file's name with -results)")
    run.add_argument("--outputs", **LIST, default=[], help="ids of the reports and plots to make (default: all)")
    common.add_method_option(run)
    common.add_sbml_options(run.add_argument_group("models"))
    _add_sampling_options(run, None)
