"""Moments carried from one step to the next, so that a step does not solve the whole history again."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

from sbml_pathint._analysis.plan import Plan
from sbml_pathint._analysis.planner import planned
from sbml_pathint._analysis.scenario import Scenario
from sbml_pathint._analysis.time.phase import Phase
from sbml_pathint._base import TOLERANCE, Method, PathIntError
from sbml_pathint._base.arrays import Floats
from sbml_pathint._network import Expr
from sbml_pathint._solvers import moments
from sbml_pathint._solvers.problem import Problem

_SHORT_HISTORY = 4  # phases, which are as quick to solve again
_MOST_STATES = 5000  # a search for more would be slow to find that there is a core


class _State(NamedTuple):
    plan: Plan
    unknowns: Floats
    """Those of the moment equations."""
    phases: tuple[Phase, ...]
    """The history that led to them."""


class Carried:
    """It serves a promoter and stages. A core, drawn values, drivers and delays are solved from the start."""

    def __init__(self) -> None:
        self._states: dict[tuple[Expr, ...], _State | None] = {}
        self.since: tuple[tuple[Phase, ...], Phase] | None = None
        """The history before this step, and the phase that follows it."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Carried, ()

    def moments(
        self, scenario: Scenario, targets: tuple[Expr, ...], times: Sequence[float], method: Method
    ) -> tuple[Floats, Floats] | None:
        """Means and covariances, or None where they cannot be carried."""
        is_ruled_out = targets in self._states and self._states[targets] is None
        if is_ruled_out or method not in moments.SOLVER.methods or len(scenario.history) <= _SHORT_HISTORY:
            return None
        state = self._states.get(targets)
        problem = state and self._next_problem(state, scenario, times)
        if state and problem:
            plan, unknowns = state.plan, state.unknowns
        elif found := _whole_problem(scenario, targets, times):
            (plan, problem), unknowns = found, None
        else:
            self._states[targets] = None
            return None
        means, covariances, unknowns = moments.resume(problem, unknowns)
        *past, present = scenario.history
        self._states[targets] = _State(plan, unknowns, (*past, present._replace(end=times[-1])))
        return means, covariances

    def _next_problem(self, state: _State, scenario: Scenario, times: Sequence[float]) -> Problem | None:
        """This step alone, if the state is that at its start and the plan still holds."""
        if self.since is None or state.plan.scenario.network is not scenario.network:
            return None
        history, step = self.since
        if history != state.phases:
            return None
        first = history[0]._replace(end=history[0].start, interventions=(), signals={})
        # A plan's change of the promoter holds only for the states that were possible then, so it is not reused.
        plan = dataclasses.replace(state.plan, moves=())
        try:
            return plan.problem(dataclasses.replace(scenario, history=(first, step)), times, TOLERANCE)
        except PathIntError:
            return None


def _whole_problem(
    scenario: Scenario, targets: tuple[Expr, ...], times: Sequence[float]
) -> tuple[Plan, Problem] | None:
    try:
        plan, problem = planned(scenario, targets, times, most_states=_MOST_STATES)
    except PathIntError:
        return None
    upstream = plan.upstream
    is_known = not any(math.isnan(scenario.history[0].values[name]) for name in upstream.symbols)
    has_delays = any(e.delay for e in upstream.timed_events) or any(r.is_delayed for r in upstream.reactions)
    return (plan, problem) if is_known and not has_delays and not upstream.drivers else None
