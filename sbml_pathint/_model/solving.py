"""This file checks the arguments of a model's methods, calls the solvers, and returns what a result is made from."""

import functools
import secrets
from collections.abc import Sequence
from typing import TypedDict

from sbml_pathint._base import TOLERANCE, ArgumentError, Method, arguments, setting
from sbml_pathint._base.arguments import Times
from sbml_pathint._base.arrays import Floats
from sbml_pathint._base.options import RUNS
from sbml_pathint._classify.scenario import Scenario
from sbml_pathint._model.advice import about_drivers, with_next_step
from sbml_pathint._model.results import Solved
from sbml_pathint._network import Expr
from sbml_pathint._problem.question import Answer, Runs
from sbml_pathint._solve import selection
from sbml_pathint._solve.ask import ask
from sbml_pathint._solve.audit import checked_tables
from sbml_pathint._solve.next_step import CoreTooLargeError


class Sampling(TypedDict, total=False):
    """These are the options of method="sample"."""

    runs: int | None
    seed: int | None
    workers: int | None


def tables(
    scenario: Scenario,
    names: tuple[str, ...],
    t: Times,
    n_max: object,
    method: Method,
    tolerance: float,
    sampling: Sampling,
) -> Solved:
    """Check the arguments of `Model.distribution` or `Model.joint`, and solve for the named species' tables."""
    times, is_sequence = arguments.times(t, scenario.phases[-1].start)
    sizes, tolerance = arguments.sizes(n_max, len(names)), arguments.tolerance(tolerance)
    runs, sampling = _runs(scenario, names, arguments.method(method), sampling)
    try:
        question = ask(scenario, names, times, method, tolerance, sizes, may_approximate=True, runs=runs)
        answer = selection.tables(question)
    except CoreTooLargeError as error:
        raise with_next_step(error, scenario, names, times) from None
    pmf, tail_mass = checked_tables(answer.tables, sizes, tolerance)
    return Solved(
        names,
        times,
        is_sequence,
        answer.solver,
        _approximation(scenario, names, times, answer),
        answer.moments or functools.partial(moments_of, scenario, names, times),
        answer.lost,
        answer.lost_is_estimate,
        answer.runs,
        functools.partial(_whole_tables, scenario, times if is_sequence else times[0], method, tolerance, sampling),
        pmf,
        tail_mass,
        tolerance,
    )


def _whole_tables(
    scenario: Scenario, t: Times, method: Method, tolerance: float, sampling: Sampling, names: tuple[str, ...]
) -> Solved:
    """Solve a question again for all the counts of some species, as a result does if `n_max` cut its table short."""
    return tables(scenario, names, t, None, method, tolerance, sampling)


def moments(scenario: Scenario, names: tuple[str | Expr, ...], t: Times, method: Method, sampling: Sampling) -> Solved:
    """Check the arguments of `Model.moments`, and solve for the means and covariances."""
    times, is_sequence = arguments.times(t, scenario.phases[-1].start)
    try:
        answer = _answer_with_moments(scenario, names, times, arguments.method(method), sampling)
    except CoreTooLargeError as error:
        raise with_next_step(error, scenario, names, times) from None
    assert answer.moments is not None
    return Solved(
        tuple(map(str, names)),
        times,
        is_sequence,
        answer.solver,
        _approximation(scenario, names, times, answer),
        answer.moments,
        answer.lost,
        answer.lost_is_estimate,
        answer.runs,
        functools.partial(_whole_tables, scenario, times, method, TOLERANCE, sampling),
    )


def moments_of(
    scenario: Scenario,
    quantities: Sequence[str | Expr],
    times: Sequence[float],
    method: Method = "auto",
    sampling: Sampling | None = None,
) -> tuple[Floats, Floats]:
    """Return the means [time, quantity] and the covariances [time, quantity, quantity] at checked times."""
    found = _answer_with_moments(scenario, quantities, times, method, sampling or {}).moments
    assert found is not None
    return found


def _answer_with_moments(
    scenario: Scenario, quantities: Sequence[str | Expr], times: Sequence[float], method: Method, sampling: Sampling
) -> Answer:
    """Return the answer that holds the moments of some quantities."""
    runs, _ = _runs(scenario, quantities, method, sampling)
    return selection.moments(ask(scenario, quantities, times, method, of_counts=False, may_approximate=True, runs=runs))


def _runs(
    scenario: Scenario, quantities: Sequence[str | Expr], method: Method, sampling: Sampling
) -> tuple[Runs | None, Sampling]:
    """Check the options of sampling, and return the Gillespie runs with the options that would make them again.

    Any other method has no runs and no options.
    """
    for name, value in sampling.items():
        if name not in Sampling.__annotations__:
            raise TypeError(f"got an unexpected keyword argument {name!r}")
        if value is not None and method != "sample":
            raise ArgumentError(f"{name} is an option of sampling. Leave it out, or add {setting('method', 'sample')}.")
    if method != "sample":
        return None, {}
    from sbml_pathint._roadrunner.sampling import simulate  # libRoadRunner is slow to import

    given = {name: arguments.whole(x, name, int(name == "runs")) for name, x in sampling.items() if x is not None}
    n_runs, seed, workers = given.get("runs", RUNS), given.get("seed", secrets.randbits(63)), given.get("workers")
    runs = Runs(lambda times: simulate(scenario, quantities, times, n_runs, seed, workers))
    return runs, {"runs": n_runs, "seed": seed, "workers": workers}


def _approximation(scenario: Scenario, names: Sequence[str | Expr], times: list[float], answer: Answer) -> str | None:
    """Return the words that say what is approximate about an answer, or None if it is exact."""
    if answer.runs:
        return " ".join([f"sampled from {answer.runs:,} Gillespie runs.", *answer.assumed]).removesuffix(".")
    drivers = scenario.network.drivers and about_drivers(scenario, names, times)
    return "; ".join([drivers, *answer.assumed] if drivers else answer.assumed) or None
