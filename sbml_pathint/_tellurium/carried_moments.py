"""This module carries moments from one step to the next, so that a step need not solve the whole history again."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

from sbml_pathint._base import TOLERANCE, Method, PathIntError
from sbml_pathint._base.arrays import Floats
from sbml_pathint._classify.plan import Plan
from sbml_pathint._classify.planner import planned
from sbml_pathint._classify.scenario import Scenario
from sbml_pathint._classify.time.phase import Phase
from sbml_pathint._network import Expr
from sbml_pathint._problem.problem import Problem
from sbml_pathint._solvers import moments

_SHORT_HISTORY = 4
"""A history of up to this many phases is solved from its start. It is a judgement that this is as quick."""
_MOST_STATES = 5000
"""The most promoter states that are listed. It is a judgement: more would be slow to reveal a nonlinear core."""


class _CarriedState(NamedTuple):
    """A _CarriedState holds the solution of the moment equations at the end of a history."""

    plan: Plan
    unknowns: Floats
    """The unknowns of the moment equations, as `moments.resume` returns them."""
    phases: tuple[Phase, ...]
    """The history that led to them. They may be reused only after exactly this history."""


class CarriedMoments:
    """A CarriedMoments holds the moments at the end of the last step, for each group of formulas that was solved.

    It serves a promoter and its stages. A nonlinear core, drawn values, drivers, delays and a step that sets the
    promoter's counts are solved from the start of the history.
    """

    def __init__(self) -> None:
        """Start with nothing carried."""
        self._states: dict[tuple[Expr, ...], _CarriedState | None] = {}
        """The state for each group of formulas, or None if the group cannot be carried."""
        self.step: tuple[tuple[Phase, ...], Phase] | None = None
        """The history before the present step, and the phase of that step. The `Run` sets it."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """Leave the carried states out of pickles and copies."""
        return CarriedMoments, ()

    def moments(
        self, scenario: Scenario, targets: tuple[Expr, ...], times: Sequence[float], method: Method
    ) -> tuple[Floats, Floats] | None:
        """Return the means [time, target] and covariances [time, target, target], or None if they cannot be carried."""
        is_ruled_out = targets in self._states and self._states[targets] is None
        if is_ruled_out or method not in moments.SOLVER.methods or len(scenario.history) <= _SHORT_HISTORY:
            return None
        state = self._states.get(targets)
        problem = state and self._next_problem(state, scenario, times)
        if state and problem:
            plan, unknowns = state.plan, state.unknowns
        elif whole := _whole_problem(scenario, targets, times):
            plan, problem = whole
            unknowns = None
        else:
            self._states[targets] = None
            return None
        means, covariances, unknowns = moments.resume(problem, unknowns)
        *past, present = scenario.history
        self._states[targets] = _CarriedState(plan, unknowns, (*past, present._replace(end=times[-1])))
        return means, covariances

    def _next_problem(self, state: _CarriedState, scenario: Scenario, times: Sequence[float]) -> Problem | None:
        """Return the problem of the present step alone, or None unless `state` is its start and the plan holds."""
        if self.step is None or state.plan.scenario.network is not scenario.network:
            return None
        history, step = self.step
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
    """Return the plan and the problem of the whole history, or None if its moments could not be carried on."""
    try:
        plan, problem = planned(scenario, targets, times, most_states=_MOST_STATES)
    except PathIntError:
        return None
    upstream = plan.upstream
    is_known = not any(math.isnan(scenario.history[0].values[name]) for name in upstream.symbols)
    has_delays = any(e.delay for e in upstream.timed_events) or any(r.is_delayed for r in upstream.reactions)
    return (plan, problem) if is_known and not has_delays and not upstream.drivers else None
