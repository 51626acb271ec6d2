"""This file computes the mean over cells, E[f(X)], and the variance, of a formula f of the counts X.

Where that mean does not exist or is out of reach, f(E[X]) is given instead, and the result says so.
"""

import math
from collections.abc import Callable, Sequence, Set
from typing import NamedTuple

import numpy as np

from sbml_pathint._base import LimitError, Method, ModelError, Progress, UnsupportedModelError
from sbml_pathint._base.arrays import Floats
from sbml_pathint._classify.upstream import upstream_of
from sbml_pathint._model import solving
from sbml_pathint._network import TIME, Expr, Program, expr as ex, linear_part
from sbml_pathint._sedml.errors import unsupported
from sbml_pathint._sedml.tasks import Simulation

_HIGHEST_POWER = 4.01
"""The mean of a formula that grows as a higher power of the counts rests on the rare high counts that a truncation
leaves out. The fourth power is a judgement, and the 0.01 allows for the error in measuring the power."""

_LARGE_COUNT = 1e6
"""The growth of a formula is measured between this count and twice it, where its highest power should dominate."""

Requests = Sequence[tuple[Simulation, Expr]]
"""Simulations, each with the formula to average, in the symbols of its own model."""


class CellAverage(NamedTuple):
    """A cell average holds the mean and variance over cells of one formula, at each output time."""

    means: Floats
    variances: Floats | None
    """None where they cannot be trusted."""
    accuracy: str
    """One of "exact", "approximate" and "sampled". Empty for what is the same in every cell."""
    is_formula_of_means: bool = False
    """Whether `means` holds f(E[X]) in the place of E[f(X)]."""


def lowest_accuracy(accuracies: Sequence[str]) -> str:
    """Return the accuracy of a result that is computed from results with these accuracies."""
    return min(accuracies, key=["sampled", "approximate", "exact", ""].index, default="")


def is_linear(formula: Expr, names: Set[str]) -> bool:
    """Return whether a formula is linear in some symbols, so that its mean is the formula of their means."""
    return names.isdisjoint(linear_part(formula, names).rest.symbols)


class AverageSolver:
    """An average solver holds the user's choice of method, and the averages that have been solved with it.

    Attributes:
        approximations: as its keys, a description of each approximation that has been made.
    """

    def __init__(self, method: Method, sampling: solving.Sampling) -> None:
        """Prepare to solve by this method, with these options if it is sampling."""
        self._method, self._sampling = method, sampling
        self.approximations: dict[str, None] = {}
        self._solved: dict[tuple[int, Expr], CellAverage] = {}

    def solve(self, requests: Requests) -> CellAverage:
        """Return the averages at the output times of each simulation in turn.

        If any of them needs the formula of the means, all get it, so that a column has one meaning.
        """
        power = max(_growth_power(*request) for request in requests)
        if power <= _HIGHEST_POWER:
            try:
                found = _solve_each(self._mean_of_formula, requests)
                return found if 2 * power <= _HIGHEST_POWER else found._replace(variances=None)
            except (ModelError, LimitError, UnsupportedModelError):
                if all(is_linear(formula, _random_symbols(simulation)) for simulation, formula in requests):
                    raise  # the means themselves cannot be had
        return _solve_each(self._formula_of_means, requests)._replace(variances=None, is_formula_of_means=True)

    def _mean_of_formula(self, simulation: Simulation, formula: Expr) -> CellAverage:
        """Return E[f(X)] and the variance of f(X) in one simulation."""
        scenario, zeros = simulation.scenario, np.zeros(len(simulation.times))
        is_random = not _random_symbols(simulation).isdisjoint(formula.symbols) or bool(_parts_without_value(formula))
        if not is_random and formula.symbols & scenario.network.varying <= {TIME}:  # nothing needs solving
            clock = math.inf if simulation.is_steady and formula is ex.symbol(TIME) else np.array(simulation.times)
            return CellAverage(zeros + Program([formula])({**scenario.phases[-1].values, TIME: clock})[0], zeros, "")
        key = id(simulation), formula
        if key not in self._solved:
            _check_steady_state_needs_no_ode(simulation, formula)
            method, sampling = (self._method, self._sampling) if is_random else ("auto", {})
            solved = solving.moments(scenario, (formula,), simulation.times, method, sampling)
            means, covariances = solved.means_and_covariances()
            accuracy = "exact" if is_random else ""
            if solved.approximation:
                accuracy = "sampled" if solved.runs else "approximate"
                self.approximations[solved.approximation] = None
            self._solved[key] = CellAverage(means[:, 0], np.maximum(covariances[:, 0, 0], 0.0), accuracy)
        return self._solved[key]

    def _formula_of_means(self, simulation: Simulation, formula: Expr) -> CellAverage:
        """Return f(E[X]) in one simulation. The variances that come with it mean nothing."""
        upstream_of(simulation.scenario.network, _parts_without_value(formula))  # refuses them by name
        parts = {name: self._mean_of_formula(simulation, ex.symbol(name)) for name in formula.symbols - {TIME}}
        means = {name: part.means for name, part in parts.items()} | {TIME: np.array(simulation.times)}
        accuracy = lowest_accuracy([part.accuracy for part in parts.values()])
        zeros = np.zeros(len(simulation.times))
        return CellAverage(zeros + Program([formula])(means)[0], zeros, accuracy)


def _solve_each(solve: Callable[[Simulation, Expr], CellAverage], requests: Requests) -> CellAverage:
    """Solve the requests in turn, with a progress bar, and join their results end to end."""
    found = []
    with Progress("simulations") as report:
        for request in requests:
            found.append(solve(*request))
            report(len(found) / len(requests))
    means, variances, accuracies, _ = zip(*found, strict=True)
    return CellAverage(np.concatenate(means), np.concatenate(variances), lowest_accuracy(accuracies))


def _random_symbols(simulation: Simulation) -> set[str]:
    """Return the symbols that differ between cells: counts, and the values that each cell draws, which show as NaN."""
    values = simulation.scenario.phases[0].values
    return {*simulation.scenario.network.random, *(name for name, value in values.items() if math.isnan(value))}


def _parts_without_value(formula: Expr) -> list[Expr]:
    """Return the random draws and the unsupported constructs in a formula."""
    return [node for node in ex.walk([formula]) if node.op in ex.WITHOUT_VALUE]


def _growth_power(simulation: Simulation, formula: Expr) -> float:
    """Return the p for which a formula grows as n^p in large counts n, or infinity if it cannot be measured.

    It is the largest p found as each count grows alone, and as all grow together at unequal speeds.
    """
    random = _random_symbols(simulation)
    if is_linear(formula, random):
        return 1.0
    names = sorted(formula.symbols & random)
    directions = np.vstack([np.eye(len(names)), np.linspace(1, 2, len(names))]).T  # [count, direction]
    known = {**simulation.scenario.phases[-1].values, TIME: simulation.times[-1]}
    counts = (dict(zip(names, 1 + n * directions, strict=True)) for n in (_LARGE_COUNT, 2 * _LARGE_COUNT))
    low, high = (Program([formula])(known | each)[0] for each in counts)
    with np.errstate(all="ignore"):
        power = np.log2((1 + np.abs(high)) / (1 + np.abs(low))).max()
    return float(power) if np.isfinite(power) else math.inf


def _check_steady_state_needs_no_ode(simulation: Simulation, formula: Expr) -> None:
    """Raise an error if a formula rests on a rate rule or a driver, in or after a steady state.

    With the clock stopped, these would keep their first values and never reach their steady ones.
    """
    network = simulation.scenario.network
    if (network.rate_rules or network.drivers) and any(p.end == math.inf for p in simulation.scenario.phases):
        upstream = upstream_of(network, [formula])
        for name in (*upstream.rate_rules, *upstream.drivers):
            raise unsupported(f"a steady state that rests on the ODE for {name!r}", "Run a long time course instead.")
