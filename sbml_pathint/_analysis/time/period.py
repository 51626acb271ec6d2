"""Showing that a protocol repeats.

A formula's drift is what it gains when time moves on by one period, and each symbol that events set moves on by
what it gained over the last period. If no rate and no trigger has a drift, every later period is the same.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from sbml_pathint._analysis.time.phase import Phase
from sbml_pathint._analysis.time.timeline import phases_of
from sbml_pathint._analysis.upstream import Upstream
from sbml_pathint._network import TIME, Expr, Program, expr as ex

_PHASES_SEEN = 40
_PHASES_IN_A_PERIOD = 8
_FEW_PERIODS = 16  # up to which they are all solved
_CYCLES = {"floor": 1.0, "sin": 2 * math.pi, "cos": 2 * math.pi, "tan": math.pi}


def find_period(
    upstream: Upstream, targets: Sequence[Expr], present: Phase, horizon: float, tolerance: float
) -> tuple[float, float] | None:
    """A time that is no switch, and the period with which all repeats from then until the horizon."""
    if upstream.rate_rules or upstream.drivers:
        return None
    if any(event.delayed for event in upstream.timed_events):  # what is waiting would have to repeat too
        return None
    seen: list[Phase] = []
    for phase in itertools.islice(phases_of(upstream, present._replace(end=horizon), tolerance), _PHASES_SEEN):
        for period, gains in _candidates(upstream, seen[: -_PHASES_IN_A_PERIOD - 1 : -1], phase, horizon):
            first = phase.start + 0.382 * min(period, phase.end - phase.start)
            is_long = horizon - first > _FEW_PERIODS * period and first > phase.start + 1e-9 * period
            if is_long and _Drifts(upstream, phase._replace(start=first, end=horizon), gains).vanish(targets):
                return first, period
        seen.append(phase)
    return None


def _candidates(
    upstream: Upstream, earlier: Sequence[Phase], phase: Phase, horizon: float
) -> Iterator[tuple[float, dict[str, float]]]:
    """Periods, with what time and each symbol that events set gain in one."""
    assigned = {name for event in upstream.timed_events for name in event.assignments} - upstream.variables.keys()
    for other in earlier:
        if other.interventions == phase.interventions and (period := _tidied(phase.start - other.start, phase.start)):
            yield period, {TIME: period} | {name: phase.values[name] - other.values[name] for name in assigned}
    if phase.end == horizon:  # no more events, so the formulas alone may repeat
        steady = dict.fromkeys(assigned, 0.0)
        drifts = _Drifts(upstream, phase, {TIME: 1.0})
        cycles = (node for node in ex.walk(map(drifts.bound, drifts.rates)) if node.op in _CYCLES)
        periods = [_CYCLES[node.op] / abs(slope) for node in cycles if abs(slope := drifts.of(node.args[0])) > 0]
        for multiple in range(1, 13 if periods else 0):
            period = _tidied(multiple * max(periods), multiple * max(periods))
            yield period, steady | {TIME: period}


def _tidied(period: float, size: float) -> float:
    """Without the rounding of the times that it came from, so that t = 1000 T stays on its switch."""
    short = float(f"{period:.11e}")
    return short if abs(short - period) <= 8 * math.ulp(size) else period


class _Drifts:
    """A drift is NaN where a formula does not simply gain a constant."""

    def __init__(self, upstream: Upstream, span: Phase, gains: Mapping[str, float]) -> None:
        self.upstream, self.span, self.gains = upstream, span, gains
        self.rates = [reaction.propensity for reaction in upstream.reactions]
        self.rates += [burst.mean for bursts in upstream.bursts for _, burst in bursts]
        self._constants = {n: span.values[n] for n in upstream.symbols - upstream.variables.keys() - gains.keys()}

    def bound(self, formula: Expr) -> Expr:
        """With numbers for the constants, and for the conditions on time alone that hold throughout the span."""
        formula, settled = ex.bind(formula, self._constants), {}
        for node in ex.walk([formula]):
            if node.op in ex.RELATIONS and node.symbols == {TIME}:
                program = Program([node])
                if self.span.is_steady(program, np.array([self.span.start]), np.array([self.span.end]))[0]:
                    settled[node] = ex.const(program(self.span.at(self.span.start))[0])
        return ex.replace_nodes([formula], settled)[0]

    def vanish(self, targets: Sequence[Expr]) -> bool:
        due = [(formula, 0.0) for formula in (*self.rates, *targets)]
        for event in self.upstream.timed_events:
            if self.bound(event.trigger).symbols:  # otherwise it never fires again
                due += [(event.trigger, 0.0), (event.priority or ex.ZERO, 0.0)]
                due += [(formula, self.gains.get(name, 0.0)) for name, formula in event.assignments.items()]
        return all(_same(self.of(self.bound(formula)), gain) for formula, gain in due)

    def of(self, node: Expr) -> float:
        if node.symbols.isdisjoint(self.gains):
            return 0.0
        if node.op == "symbol":
            return self.gains[node.value]
        drifts = [self.of(argument) for argument in node.args]
        if not any(drifts):
            return 0.0
        if node.op == "add":
            return 0.0 if abs(sum(drifts)) < 1e-12 * sum(map(abs, drifts)) else sum(drifts)
        if node.op == "mul" and len(drifts) == 2 and node.args[0].op == "const":
            return node.args[0].value * drifts[1]
        if node.op == "div" and node.args[1].op == "const" and node.args[1].value:
            return drifts[0] / node.args[1].value
        if node.op in ex.RELATIONS and _same(*drifts):
            return 0.0
        if node.op == "if" and not drifts[0] and _same(*drifts[1:]):
            return drifts[1]
        if (
            node.op in _CYCLES
            and math.isfinite(cycles := drifts[0] / _CYCLES[node.op])
            and _same(cycles, round(cycles))
        ):
            return float(round(cycles)) if node.op == "floor" else 0.0
        return math.nan


def _same(a: float, b: float) -> bool:
    return math.isclose(a, b, rel_tol=1e-12)
