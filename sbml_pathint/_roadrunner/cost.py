"""This module estimates how long Gillespie runs would take, without making any and without libRoadRunner.

A run fires about N = ∫ Σ a(x(t), t) dt reactions, where a are the propensities and x solves the rate equations. Each
firing costs the host a time that grows with the size of the model. The estimate is a guide to the order of magnitude:
it leaves out noise, events that counts trigger, and the speed of the computer.
"""

import contextlib
import functools
import math
import warnings
from collections.abc import Sequence

import numpy as np

from sbml_pathint._base import PathIntError
from sbml_pathint._base.arrays import Floats
from sbml_pathint._classify.cells import typical
from sbml_pathint._classify.scenario import Scenario
from sbml_pathint._classify.time.phase import Phase
from sbml_pathint._classify.time.switches import FOREVER
from sbml_pathint._network import ZERO, Expr, Program, expr as ex, lookup
from sbml_pathint._network.draws import as_bursts
from sbml_pathint._roadrunner.rate_rules import deterministic_phases
from sbml_pathint._roadrunner.submodel import Submodel, submodel_for

# These were read from the timings of 40 BioModels files on one core of a server. Most are within a factor of 2.
_SECONDS_PER_FIRING = 1.5e-7
_SECONDS_PER_REACTION = 1.2e-8  # at each firing, for each reaction of the model
_SECONDS_PER_OPERATION = 5e-10  # at each firing, for each operation in a rate law
_SECONDS_PER_RUN = 3e-5

_YEAR = 365 * 86400
"""A longer estimate is not put into numbers."""

_MOST_OPERATIONS = 600_000
"""The ODE is followed until so many operations of formulas are done. The last rate of firing is then extrapolated."""
_OPERATIONS_PER_CALL = 200
"""What each evaluation of the rates costs beside its operations, in the same unit."""
_ODE_TOLERANCE = 0.03
"""The ODE solver's relative tolerance, and its absolute one in molecules. A rough solution is enough."""
_FEWEST_STEPS = 20
"""It takes at least so many steps across a phase, so that it sees a stimulus unless that is brief."""
_EXPLOSION = 1e30
"""A count above this is taken to grow without bound. No cell has as many atoms."""
_LIFETIMES = 3
_BURN_IN_MARGIN = 8
"""Cells are taken to settle in `_LIFETIMES` of their slowest species. A burn-in is this many times that long."""


def seconds_for_runs(scenario: Scenario, names: Sequence[str | Expr], times: Sequence[float], runs: int) -> float:
    """Return roughly the seconds that so many Gillespie runs of the quantities `names` would take on one core.

    The work is bounded, and takes up to about a second. The result is math.inf if the counts grow without bound. If the
    model cannot be sampled, this raises the error that sampling would raise.
    """
    submodel = submodel_for(scenario, [lookup.quantity(scenario.network, name) for name in names])
    firings = firings_per_run(scenario, submodel, max(times))
    return runs * (_SECONDS_PER_RUN + firings * seconds_per_firing(submodel))


def seconds_per_firing(submodel: Submodel) -> float:
    """Return roughly the time that the host takes to fire one reaction, for which it evaluates every rate law."""
    operations = sum(reaction.propensity.size for reaction in submodel.reactions)
    return _SECONDS_PER_FIRING + _SECONDS_PER_REACTION * len(submodel.reactions) + _SECONDS_PER_OPERATION * operations


def in_words(seconds: float) -> str:
    """Return an estimated time to one digit, such as "about 20 minutes"."""
    if not seconds < _YEAR:
        return "more than a year"
    units = [("days", 86400), ("hours", 3600), ("minutes", 60), ("seconds", 1)]
    for unit, length in units:
        if seconds >= 2 * length:
            return f"about {float(f'{seconds / length:.1g}'):,.0f} {unit}"
    return "about a second"


def firings_per_run(scenario: Scenario, submodel: Submodel, horizon: float) -> float:
    """Return roughly how many reactions one run fires up to `horizon`, with any earlier phases and burn-ins."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        scenario = typical(scenario)
        phases = [*scenario.phases[:-1], scenario.phases[-1]._replace(end=horizon)]
        with contextlib.suppress(PathIntError):  # The estimate then goes without the timed events.
            phases = deterministic_phases(scenario, submodel, horizon)
        run = _MeanRun(scenario, submodel)
        return sum(map(run.firings_in, phases))


class _MeanRun:
    """A _MeanRun follows the rate equations of a submodel through its phases, and counts the firings."""

    def __init__(self, scenario: Scenario, submodel: Submodel) -> None:
        """Start from the mean counts of the scenario's likeliest start."""
        values, given = scenario.phases[0].values, max(scenario.starts, key=lambda start: start[0])[1]
        self._names = list(submodel.upstream.variables)
        amounts = (given.get(name, values[name]) for name in self._names)
        self._counts = np.nan_to_num([x @ np.arange(len(x)) if isinstance(x, np.ndarray) else x for x in amounts])
        fixed_values = {name: value for name, value in values.items() if name not in submodel.changing}
        self._rates = Program(ex.bind(reaction.propensity, fixed_values) for reaction in submodel.reactions)
        self._changes = np.zeros((len(self._names), len(submodel.reactions)))
        for column, reaction in enumerate(submodel.reactions):
            for name, change in reaction.changes.items():
                fixed, bursts = as_bursts(change) or (ZERO, [])
                mean = ex.add(fixed, *(ex.mul(burst.times, burst.mean) for burst in bursts))
                self._changes[self._names.index(name), column] = np.nan_to_num(ex.evaluate(mean, values))
        self._operations_left = _MOST_OPERATIONS

    def _propensities(self, phase: Phase, t: float, counts: Floats) -> Floats:
        """Return the propensities [reaction, ...] at counts [species, ...], with zero for any that is not valid."""
        self._operations_left -= len(self._rates.nodes) + _OPERATIONS_PER_CALL
        is_one_state = counts.size == len(counts)  # which is quicker to evaluate as plain floats
        columns = counts.ravel().clip(0).tolist() if is_one_state else counts.clip(0)
        values = phase.at(t if phase.end < math.inf else phase.start) | dict(zip(self._names, columns, strict=True))
        rates = np.zeros((len(self._rates.outputs), *counts.shape[1:]))
        for row, rate in enumerate(self._rates(values)):
            rates[row] = rate
        return np.where(np.isfinite(rates), rates, 0.0).clip(0)

    def firings_in(self, phase: Phase) -> float:
        """Move the counts through a phase, and return the number of reactions that fire in it."""
        from scipy.integrate import BDF

        for intervention in phase.interventions:
            values = phase.at(phase.start) | dict(zip(self._names, self._counts, strict=True))
            new = np.array([ex.evaluate(intervention.get(name, ex.symbol(name)), values) for name in self._names])
            self._counts = np.where(np.isfinite(new), new, self._counts)
        if not self._rates.outputs:
            return 0.0
        t, firings = phase.start, np.zeros(len(self._rates.outputs))
        rates = self._propensities(phase, t, self._counts)
        if self._operations_left > 0 and phase.end > t and np.isfinite(rates.sum()):
            options = {"rtol": _ODE_TOLERANCE, "atol": _ODE_TOLERANCE, "max_step": (phase.end - t) / _FEWEST_STEPS}
            slopes = functools.partial(self._slopes, phase)
            solver = BDF(slopes, t, self._counts, min(phase.end, FOREVER), vectorized=True, **options)
            while solver.status == "running" and self._operations_left > 0:
                solver.step()
                earlier, rates = rates, self._propensities(phase, solver.t, solver.y)
                firings += (earlier + rates) / 2 * (solver.t - t)
                t, self._counts = solver.t, solver.y
                if not self._counts.max() < _EXPLOSION:
                    return math.inf
                if phase.end == math.inf and self._has_settled(firings, rates * (t - phase.start)):
                    break
        if phase.end == math.inf:
            return _BURN_IN_MARGIN * float(firings.sum())
        return float(firings.sum() + rates.sum() * (phase.end - t))

    def _slopes(self, phase: Phase, t: float, counts: Floats) -> Floats:
        """Return the rate of change of each count."""
        return self._changes @ self._propensities(phase, t, counts)

    def _has_settled(self, firings: Floats, expected: Floats) -> bool:
        """Return whether every species has been replaced a few times by the `firings`, or no longer changes.

        `expected` holds the firings that the present rates would give in as much time again.
        """
        is_replaced = -self._changes.clip(max=0) @ firings >= _LIFETIMES * self._counts
        is_at_rest = np.abs(self._changes) @ expected < 1
        return bool(firings.sum() > 2 * _LIFETIMES and np.all(is_replaced | is_at_rest))
