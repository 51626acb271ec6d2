"""Finding the period of a repeating protocol, so that a late time can be solved without going through every period.

First the protocol must be shown to repeat. Let time move on by one period, and let each symbol that events set move on
by what it gained over the last period. If no rate and no trigger then gains anything, every later period is the same.
`_reductions/periods.py` repeats that one period.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from sbml_pathint._base import remembered
from sbml_pathint._classify.delays import delays_upstream
from sbml_pathint._classify.scenario import Scenario
from sbml_pathint._classify.time.phase import Phase
from sbml_pathint._classify.time.switches import FOREVER, never_settles
from sbml_pathint._classify.time.timeline import phases_of
from sbml_pathint._classify.upstream import Upstream, upstream_of
from sbml_pathint._network import TIME, Expr, Network, Program, expr as ex

# These limits are judgements. A protocol whose period is not found is followed through every period.
_PHASES_SEARCHED = 40  # from the start, before the search is given up
_PHASES_IN_A_PERIOD = 8  # at most
_LARGEST_MULTIPLE = 12  # of the longest period of any formula, in the search for a period that all share
_FEW_PERIODS = 16  # up to this many are solved one by one
_LEAST_OFFSET = 1e-9  # as a share of the period; a period that begins closer to a switch is not used

_PERIODIC_FUNCTIONS = {"floor": 1.0, "sin": 2 * math.pi, "cos": 2 * math.pi, "tan": math.pi}
"""How much the argument of each function must gain for the function to repeat, or for a floor to gain 1."""
_OFF_SWITCH = 0.382
"""A period starts at this share of a phase. It is the golden section, where a switch is unlikely to be."""
_GAIN_ROUNDING = 1e-12
"""Gains that differ by this share are equal. It is a judgement, which allows for some thousand rounding errors."""


@remembered
def _may_repeat(network: Network) -> bool:
    """Return whether the network has an event that sets what a trigger reads, or a periodic formula in time."""
    triggers = [event.trigger for event in network.events]
    assigned = {name for event in network.events for name in event.assignments} - network.random
    formulas = [*triggers, *(f for r in network.reactions for f in (r.propensity, *r.changes.values()))]
    cycles = any(node.op in _PERIODIC_FUNCTIONS and TIME in node.symbols for node in ex.walk(formulas))
    return cycles or not assigned.isdisjoint(ex.symbols_of(triggers))


def folded_times(
    scenario: Scenario, targets: tuple[Expr, ...], times: Sequence[float], tolerance: float
) -> tuple[list[float], list[int]] | None:
    """Return the output times of a repeating protocol moved back into one period, and by how many periods each moved.

    The two ends of that period follow the times. The result is None unless the protocol repeats many times before the
    last output time, and no step has a fixed delay.
    """
    if not _may_repeat(scenario.network) or delays_upstream(scenario.network, targets):
        return None
    upstream, horizon = upstream_of(scenario.network, targets), min(max(times), FOREVER)
    found = _find_period(upstream, targets, scenario.phases[-1], horizon, tolerance)
    if found is None:
        return None
    if math.inf in times:
        raise never_settles()
    start, period = found
    first = start + period  # one period on, the promoter has reached all its states
    periods = [max(math.floor((t - first) / period), 0) for t in times]
    folded = [min(t - k * period, first + period) for t, k in zip(times, periods, strict=True)]
    return [*folded, first, first + period], periods


def _find_period(
    upstream: Upstream, targets: Sequence[Expr], present: Phase, horizon: float, tolerance: float
) -> tuple[float, float] | None:
    """Return a time that is no switch, and the period with which all repeats from then until the horizon.

    None if no period is found, or if there are too few periods to be worth skipping.
    """
    if upstream.rate_rules or upstream.drivers:
        return None
    if any(event.delayed for event in upstream.timed_events):  # what is waiting would have to repeat too
        return None
    seen: list[Phase] = []
    for phase in itertools.islice(phases_of(upstream, present._replace(end=horizon), tolerance), _PHASES_SEARCHED):
        latest_first = seen[-_PHASES_IN_A_PERIOD:][::-1]
        for period, gains in _candidates(upstream, latest_first, phase, horizon):
            first = phase.start + _OFF_SWITCH * min(period, phase.end - phase.start)
            is_long = horizon - first > _FEW_PERIODS * period and first > phase.start + _LEAST_OFFSET * period
            if is_long and _Gains(upstream, phase._replace(start=first, end=horizon), gains).all_repeat(targets):
                return first, period
        seen.append(phase)
    return None


def _candidates(
    upstream: Upstream, earlier: Sequence[Phase], phase: Phase, horizon: float
) -> Iterator[tuple[float, dict[str, float]]]:
    """Yield possible periods, each with what the time and every symbol that events set gain in one period."""
    assigned = {name for event in upstream.timed_events for name in event.assignments} - upstream.variables.keys()
    for other in earlier:
        period = _rounded_period(phase.start - other.start, phase.start)
        if other.interventions == phase.interventions and period:
            yield period, {TIME: period} | {name: phase.values[name] - other.values[name] for name in assigned}
    if phase.end == horizon:  # no more events, so the formulas alone may repeat
        steady = dict.fromkeys(assigned, 0.0)
        per_unit_time = _Gains(upstream, phase, {TIME: 1.0})
        nodes = ex.walk(map(per_unit_time.with_constants, per_unit_time.rates))
        slopes = [(node.op, per_unit_time.gain_of(node.args[0])) for node in nodes if node.op in _PERIODIC_FUNCTIONS]
        periods = [_PERIODIC_FUNCTIONS[function] / abs(slope) for function, slope in slopes if abs(slope) > 0]
        for multiple in range(1, _LARGEST_MULTIPLE + 1 if periods else 0):
            period = _rounded_period(multiple * max(periods), multiple * max(periods))
            yield period, steady | {TIME: period}


def _rounded_period(period: float, size: float) -> float:
    """Return a period rounded to 12 digits, if that changes it by no more than the rounding error of the time `size`.

    A period is a difference of two times. Without this, a late output time such as 1000 periods would miss its switch.
    """
    short = float(f"{period:.11e}")
    return short if abs(short - period) <= 8 * math.ulp(size) else period


class _Gains:
    """This class works out what formulas gain, which is how much they rise in one period, from what symbols gain.

    The time gains the period, and a formula that repeats gains zero.
    """

    def __init__(self, upstream: Upstream, span: Phase, gains: Mapping[str, float]) -> None:
        """Take the gains of the symbols, and the span of time over which they must hold."""
        self.upstream, self.span, self.gains = upstream, span, gains
        self.rates = [reaction.propensity for reaction in upstream.reactions]
        self.rates += [burst.mean for bursts in upstream.bursts for _, burst in bursts]
        self._constants = {n: span.values[n] for n in upstream.symbols - upstream.variables.keys() - gains.keys()}

    def with_constants(self, formula: Expr) -> Expr:
        """Return a formula with numbers for its constants, and for the conditions on time that never change."""
        formula, settled = ex.bind(formula, self._constants), {}
        for node in ex.walk([formula]):
            if node.op in ex.RELATIONS and node.symbols == {TIME}:
                program = Program([node])
                if self.span.is_steady(program, np.array([self.span.start]), np.array([self.span.end]))[0]:
                    settled[node] = ex.const(program(self.span.at(self.span.start))[0])
        return ex.replace_nodes([formula], settled)[0]

    def all_repeat(self, targets: Sequence[Expr]) -> bool:
        """Return whether rates, targets and triggers gain nothing, and assignments gain what their symbols do."""
        due = [(formula, 0.0) for formula in (*self.rates, *targets)]
        for event in self.upstream.timed_events:
            if self.with_constants(event.trigger).symbols:  # otherwise it never fires again
                due += [(event.trigger, 0.0), (event.priority or ex.ZERO, 0.0)]
                due += [(formula, self.gains.get(name, 0.0)) for name, formula in event.assignments.items()]
        return all(_same(self.gain_of(self.with_constants(formula)), gain) for formula, gain in due)

    def gain_of(self, node: Expr) -> float:
        """Return how much a formula rises from any time to one period later, or NaN if that is not a constant."""
        if node.symbols.isdisjoint(self.gains):
            return 0.0
        if node.op == "symbol":
            return self.gains[node.value]
        gains = [self.gain_of(argument) for argument in node.args]
        if not any(gains):
            return 0.0
        if node.op == "add":
            return 0.0 if abs(sum(gains)) < _GAIN_ROUNDING * sum(map(abs, gains)) else sum(gains)
        if node.op == "mul" and len(gains) == 2 and node.args[0].op == "const":
            return node.args[0].value * gains[1]
        if node.op == "div" and node.args[1].op == "const" and node.args[1].value:
            return gains[0] / node.args[1].value
        if node.op in ex.RELATIONS and _same(*gains):
            return 0.0
        if node.op == "if" and not gains[0] and _same(*gains[1:]):
            return gains[1]
        cycles = gains[0] / _PERIODIC_FUNCTIONS.get(node.op, math.nan)
        if math.isfinite(cycles) and _same(cycles, round(cycles)):
            return float(round(cycles)) if node.op == "floor" else 0.0
        return math.nan


def _same(a: float, b: float) -> bool:
    """Return whether two gains are equal but for rounding."""
    return math.isclose(a, b, rel_tol=_GAIN_ROUNDING)
