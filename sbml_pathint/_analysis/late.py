"""A periodic protocol at a late time, without going through every period."""

import math
from collections.abc import Sequence

from sbml_pathint._analysis.core import plan_or_core
from sbml_pathint._analysis.delays import delays_upstream
from sbml_pathint._analysis.plan import Plan
from sbml_pathint._analysis.refusals import NotFinite
from sbml_pathint._analysis.scenario import Scenario
from sbml_pathint._analysis.time.period import find_period
from sbml_pathint._analysis.time.switches import FOREVER, never_settles
from sbml_pathint._analysis.upstream import upstream_of
from sbml_pathint._base import remembered
from sbml_pathint._network import TIME, Expr, Network, expr as ex
from sbml_pathint._solvers.periodic import unrolled
from sbml_pathint._solvers.problem import Problem


@remembered
def _may_repeat(network: Network) -> bool:
    """Whether there is an event that sets what its trigger reads, or a formula that cycles."""
    triggers = [event.trigger for event in network.events]
    assigned = {name for event in network.events for name in event.assignments} - network.random
    formulas = [*triggers, *(f for r in network.reactions for f in (r.propensity, *r.changes.values()))]
    cycles = any(node.op in ("floor", "sin", "cos", "tan") and TIME in node.symbols for node in ex.walk(formulas))
    return cycles or not assigned.isdisjoint(ex.symbols_of(triggers))


def late_plan(
    scenario: Scenario, targets: tuple[Expr, ...], times: Sequence[float], tolerance: float
) -> tuple[Plan, Problem] | None:
    """None unless the protocol repeats, many times, its promoter is finite, and no step has a fixed delay."""
    if not _may_repeat(scenario.network) or delays_upstream(scenario.network, targets):
        return None
    upstream, horizon = upstream_of(scenario.network, targets), min(max(times), FOREVER)
    if (found := find_period(upstream, targets, scenario.phases[-1], horizon, tolerance)) is None:
        return None
    if math.inf in times:
        raise never_settles()
    first, period = found[0] + found[1], found[1]  # one period on, the promoter has reached all its states
    periods = [max(math.floor((t - first) / period), 0) for t in times]
    folded = [min(t - k * period, first + period) for t, k in zip(times, periods, strict=True)]
    solved = plan_or_core(scenario, targets, [*folded, first, first + period], tolerance)
    if isinstance(solved, NotFinite) or (problem := unrolled(solved[1], periods, tolerance)) is None:
        return None
    return solved[0], problem
