"""From a user's arguments to what a result is made of."""

import functools
import secrets
from collections.abc import Sequence
from typing import TypedDict

from sbml_pathint._analysis.scenario import Scenario
from sbml_pathint._analysis.subject import ask
from sbml_pathint._analysis.upstream import upstream_of
from sbml_pathint._base import TOLERANCE, ArgumentError, Method, arguments, setting
from sbml_pathint._base.arguments import Times
from sbml_pathint._base.arrays import Floats
from sbml_pathint._base.options import RUNS
from sbml_pathint._model.results import Solved
from sbml_pathint._network import Expr, lookup
from sbml_pathint._solvers import methods
from sbml_pathint._solvers.question import Answer, Question


class Sampling(TypedDict, total=False):
    """The options of method="sample"."""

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
    times, is_sequence = arguments.times(t, scenario.phases[-1].start)
    sizes, tolerance = arguments.sizes(n_max, len(names)), arguments.tolerance(tolerance)
    question = ask(scenario, names, times, arguments.method(method), tolerance, sizes)
    if sampling or method == "sample":
        sampling = _offer_runs(question, scenario, names, sampling)
    name, answer = methods.tables(question)
    pmf, tail_mass = methods.finish(answer.tables, sizes, tolerance)
    return Solved(
        names,
        times,
        is_sequence,
        name,
        _approximation(scenario, names, answer),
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
    return tables(scenario, names, t, None, method, tolerance, sampling)


def moments(scenario: Scenario, names: tuple[str | Expr, ...], t: Times, method: Method, sampling: Sampling) -> Solved:
    times, is_sequence = arguments.times(t, scenario.phases[-1].start)
    name, answer = _moments(scenario, names, times, arguments.method(method), sampling)
    assert answer.moments is not None
    return Solved(
        tuple(map(str, names)),
        times,
        is_sequence,
        name,
        _approximation(scenario, names, answer),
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
    """Means [time, quantity] and covariances [time, quantity, quantity]."""
    found = _moments(scenario, quantities, times, method, sampling or {})[1].moments
    assert found is not None
    return found


def _moments(
    scenario: Scenario, quantities: Sequence[str | Expr], times: Sequence[float], method: Method, sampling: Sampling
) -> tuple[str, Answer]:
    question = ask(scenario, quantities, times, method, TOLERANCE, of_counts=False)
    if sampling or method == "sample":
        _offer_runs(question, scenario, quantities, sampling)
    return methods.means_and_covariances(question)


def _offer_runs(
    question: Question, scenario: Scenario, quantities: Sequence[str | Expr], sampling: Sampling
) -> Sampling:
    """Returns the options that would make the same runs again."""
    from sbml_pathint._roadrunner.sampling import simulate

    for name, value in sampling.items():
        if name not in Sampling.__annotations__:
            raise TypeError(f"got an unexpected keyword argument {name!r}")
        if value is not None and question.method != "sample":
            raise ArgumentError(f"{name} is an option of sampling. Leave it out, or add {setting('method', 'sample')}.")
    given = {name: arguments.whole(x, name, int(name == "runs")) for name, x in sampling.items() if x is not None}
    runs, seed, workers = given.get("runs", RUNS), given.get("seed", secrets.randbits(63)), given.get("workers")
    question.simulate = lambda times: simulate(scenario, quantities, times, runs, seed, workers)
    return {"runs": runs, "seed": seed, "workers": workers} if question.method == "sample" else {}


def _approximation(scenario: Scenario, names: Sequence[str | Expr], answer: Answer) -> str | None:
    if answer.runs:
        return " ".join([f"sampled from {answer.runs:,} Gillespie runs.", *answer.assumed]).removesuffix(".")
    network = scenario.network
    drivers = network.drivers and upstream_of(network, [lookup.quantity(network, name) for name in names]).drivers
    parts = [f"{', '.join(drivers)} taken from the ODE solution, as deterministic drivers"] if drivers else []
    return "; ".join([*parts, *answer.assumed]) or None
