"""The mean over cells, E[f(X)], of a formula f of the counts X.

Where that does not exist or is out of reach, f(E[X]) is given, and marked as such.
"""

import math
from collections.abc import Callable, Sequence, Set
from typing import NamedTuple

import numpy as np

from sbml_pathint._analysis.upstream import upstream_of
from sbml_pathint._base import LimitError, Method, ModelError, Progress, UnsupportedModelError
from sbml_pathint._base.arrays import Floats
from sbml_pathint._model import solving
from sbml_pathint._network import TIME, Expr, Program, expr as ex, linear_part
from sbml_pathint._sedml.document import unsupported
from sbml_pathint._sedml.tasks import Simulation

_HIGHEST_POWER = 4.01
"""The mean of a formula that grows faster rests on the rare high counts that a truncation leaves out."""

Questions = Sequence[tuple[Simulation, Expr]]


class Average(NamedTuple):
    means: Floats
    variances: Floats | None
    accuracy: str
    """One of "exact", "approximate" and "sampled". Empty for what is the same in every cell."""


def least(accuracies: Sequence[str]) -> str:
    return min(accuracies, key=["sampled", "approximate", "exact", ""].index)


def is_linear(formula: Expr, names: Set[str]) -> bool:
    return names.isdisjoint(linear_part(formula, names).rest.symbols)


class Averages:
    def __init__(self, method: Method, sampling: solving.Sampling) -> None:
        self._method, self._sampling = method, sampling
        self.approximations: dict[str, None] = {}
        self._solved: dict[tuple[int, Expr], Average] = {}

    def of(self, questions: Questions) -> tuple[Average, bool]:
        """At the times of each simulation in turn, and whether it is only the formula of the means."""
        power = max(_growth(*question) for question in questions)
        if power <= _HIGHEST_POWER:
            try:
                found = _joined(self._mean, questions)
                return found if 2 * power <= _HIGHEST_POWER else found._replace(variances=None), False
            except (ModelError, LimitError, UnsupportedModelError):
                if all(is_linear(formula, _random(simulation)) for simulation, formula in questions):
                    raise
        return _joined(self._of_means, questions)._replace(variances=None), True

    def _mean(self, simulation: Simulation, formula: Expr) -> Average:
        scenario, zeros = simulation.scenario, np.zeros(len(simulation.times))
        is_random = not _random(simulation).isdisjoint(formula.symbols) or bool(_without_value(formula))
        if not is_random and formula.symbols & scenario.network.varying <= {TIME}:
            clock = math.inf if simulation.is_steady and formula is ex.symbol(TIME) else np.array(simulation.times)
            return Average(zeros + Program([formula])({**scenario.phases[-1].values, TIME: clock})[0], zeros, "")
        if (key := (id(simulation), formula)) not in self._solved:
            _check_settling(simulation, formula)
            method, sampling = (self._method, self._sampling) if is_random else ("auto", {})
            solved = solving.moments(scenario, (formula,), simulation.times, method, sampling)
            means, covariances = solved.moments() if callable(solved.moments) else solved.moments
            accuracy = "exact" if is_random else ""
            if solved.approximation:
                accuracy = "sampled" if solved.runs else "approximate"
                self.approximations[solved.approximation] = None
            self._solved[key] = Average(means[:, 0], np.maximum(covariances[:, 0, 0], 0.0), accuracy)
        return self._solved[key]

    def _of_means(self, simulation: Simulation, formula: Expr) -> Average:
        upstream_of(simulation.scenario.network, _without_value(formula))  # refuses them by name
        parts = {name: self._mean(simulation, ex.symbol(name)) for name in formula.symbols - {TIME}}
        means = {name: part.means for name, part in parts.items()} | {TIME: np.array(simulation.times)}
        zeros = np.zeros(len(simulation.times))
        return Average(zeros + Program([formula])(means)[0], zeros, least(["", *(p.accuracy for p in parts.values())]))


def _joined(solve: Callable[[Simulation, Expr], Average], questions: Questions) -> Average:
    found = []
    with Progress("simulations") as report:
        for question in questions:
            found.append(solve(*question))
            report(len(found) / len(questions))
    means, variances, accuracies = zip(*found, strict=True)
    return Average(np.concatenate(means), np.concatenate(variances), least(accuracies))


def _random(simulation: Simulation) -> set[str]:
    """Counts, and the values that each cell draws."""
    values = simulation.scenario.phases[0].values
    return {*simulation.scenario.network.random, *(name for name, value in values.items() if math.isnan(value))}


def _without_value(formula: Expr) -> list[Expr]:
    return [node for node in ex.walk([formula]) if node.op in ex.WITHOUT_VALUE]


def _growth(simulation: Simulation, formula: Expr) -> float:
    """The power of the counts that a formula grows as, with each of them alone and with all together."""
    random = _random(simulation)
    if is_linear(formula, random):
        return 1.0
    names = sorted(formula.symbols & random)
    directions = np.vstack([np.eye(len(names)), np.linspace(1, 2, len(names))]).T
    known = {**simulation.scenario.phases[-1].values, TIME: simulation.times[-1]}
    low, high = (Program([formula])(known | dict(zip(names, 1 + n * directions, strict=True)))[0] for n in (1e6, 2e6))
    with np.errstate(all="ignore"):
        power = np.log2((1 + np.abs(high)) / (1 + np.abs(low))).max()
    return float(power) if np.isfinite(power) else math.inf


def _check_settling(simulation: Simulation, formula: Expr) -> None:
    """With the clock stopped, a rate rule or a driver would keep its first value and not reach its steady one."""
    network = simulation.scenario.network
    if (network.rate_rules or network.drivers) and any(p.end == math.inf for p in simulation.scenario.phases):
        upstream = upstream_of(network, [formula])
        for name in (*upstream.rate_rules, *upstream.drivers):
            raise unsupported(f"a steady state that rests on the ODE for {name!r}", "Run a long time course instead.")
