"""The values of a continuous draw at which the cells that drew them change abruptly.

The average over a draw could step over a narrow range of values in which something happens. So it is cut wherever
the model can show such a range, and its nodes crowd towards each cut. There are three kinds:

- A condition, floor or kink in a formula changes sides.
- A part of a formula turns from rising to falling, as the exponent of a narrow bell does.
- A delay ends at an output time.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from sbml_pathint._base import TOLERANCE, PathIntError
from sbml_pathint._base.arrays import Floats
from sbml_pathint._classify.draw_distributions import DrawDistribution
from sbml_pathint._classify.refusals import refuse
from sbml_pathint._classify.scenario import Scenario
from sbml_pathint._classify.time.phase import Phase
from sbml_pathint._classify.time.switches import switch_times
from sbml_pathint._classify.time.timeline import cut_at_events
from sbml_pathint._classify.upstream import Upstream
from sbml_pathint._network import TIME, Expr, Program, expr as ex

_FARTHEST_SCORE = 11.0
"""Breakpoints are looked for between normal scores of minus and plus this, which leaves out 4e-28 of the cells."""
_GRID_POINTS = 1001
"""The number of scores on which a curve is searched for turning points. It is a judgement."""
_TURN_DECIMALS, _TURN_RESOLUTION = 7, 1e-7
"""Turning points are located to this many decimals of the score, about the root of the rounding error."""
_SCORE_RESOLUTION = 1e-13
"""The width in normal score to which the end of a delay is located: a few rounding errors."""
_KINKS = ("min", "max", "abs")


class Breakpoints:
    """This class finds the breakpoints of each draw that some quantities depend on, at some output times."""

    def __init__(
        self,
        scenario: Scenario,
        upstream: Upstream,
        unknown: Mapping[str, Expr],
        draws: Sequence[DrawDistribution],
        times: Sequence[float],
        given: Callable[[Sequence[float]], Scenario],
    ) -> None:
        """Collect the formulas that the draws enter.

        `unknown` has the symbols without a value, each as a formula in the draws. `given` returns the scenario for
        a value of each of the `draws`.
        """
        self._upstream, self._unknown, self._draws, self._times, self._given = upstream, unknown, draws, times, given
        self._instants = {phase.start for phase in scenario.phases}.union(times) - {math.inf}
        self._medians = [draw.median for draw in draws]
        self._names = {draw.name for draw in draws}
        self._values = scenario.phases[0].values

        changing = upstream.variables.keys() | (scenario.network.varying - {TIME})
        self._constants = {
            name: value
            for name, value in self._values.items()
            if name not in changing and name != TIME and not math.isnan(value)
        }
        self._events = (*upstream.timed_events, *upstream.state_events)
        self._rate_laws = [reaction.propensity for reaction in upstream.reactions]
        formulas = [*self._rate_laws, *upstream.targets, *upstream.rate_rules.values()]
        formulas += [formula for event in self._events for formula in event.formulas]
        formulas += [burst.mean for bursts in upstream.bursts for _, burst in bursts]
        lasting = {name: formula for name, formula in unknown.items() if name not in changing}
        self._nodes = ex.walk([*(ex.substitute(formula, lasting) for formula in formulas), *unknown.values()])

        self._fixed_delays = [reaction.propensity for reaction in upstream.reactions if reaction.is_delayed]
        delays = [*self._fixed_delays, *(event.delay for event in self._events if event.delay is not None)]
        on_time = [
            node for node in self._nodes if TIME in node.symbols and node.op in (*ex.RELATIONS, *_KINKS, "floor")
        ]
        self._timing = ex.symbols_of([*delays, *on_time])
        """The symbols that decide when something happens."""
        self._has_delays = bool(delays)

    def move_with_time(self) -> bool:
        """Return whether a continuous draw decides when something happens, so that each time has its own cuts."""
        return any(not draw.is_discrete and self._dependents(draw) & self._timing for draw in self._draws)

    def of(self, axis: int) -> Callable[[Sequence[float]], Sequence[float]]:
        """Return the function from the values of the earlier draws to the normal scores of this draw's breakpoints.

        Later draws are taken at their medians. They are averaged first, which blurs this draw's breakpoints unless
        they stay close to their medians.
        """
        draw = self._draws[axis]
        switches = [draw.score(value) for value in (*self._switches(draw), *draw.kinks)]
        may_turn = [node for node in self._nodes if _may_turn(node, draw.name)]
        meets_delays = self._has_delays and bool(self._dependents(draw) & self._timing)
        depends_on_others = meets_delays or len(ex.symbols_of(may_turn) & self._names) > 1

        @functools.cache
        def scores(earlier: tuple[float, ...]) -> list[float]:
            point = [*earlier, *self._medians[len(earlier) :]]
            found = [*switches, *self._turning_points(may_turn, axis, point)]
            return [*found, *self._ends_of_delays(axis, point)] if meets_delays else found

        return lambda earlier: scores(tuple(earlier) if depends_on_others else ())

    def _dependents(self, draw: DrawDistribution) -> set[str]:
        """Return the draw, the parameters that are computed from it, and those that events set from any of them."""
        found = {draw.name} | {name for name, formula in self._unknown.items() if draw.name in formula.symbols}
        assignments = [pair for event in self._events for pair in event.assignments.items()]
        for _ in self._events:
            found |= {name for name, formula in assignments if not found.isdisjoint(formula.symbols)}
        return found - self._upstream.variables.keys()

    def _switches(self, draw: DrawDistribution) -> list[float]:
        """Return the values of the draw at which a condition, floor or kink changes sides.

        One that also reads the time is tried at each output time, and at the start of each phase. A condition or floor
        that also reads counts, events or another draw raises an error.
        """
        dependents = self._dependents(draw)
        steps = []
        for node in self._nodes:
            if node.op not in (*ex.RELATIONS, *_KINKS, "floor") or dependents.isdisjoint(node.symbols):
                continue
            step = ex.bind(node, self._constants)
            if step.symbols <= {draw.name, TIME}:  # the search for switches in time serves, with the draw as the time
                steps += [ex.substitute(step, {TIME: ex.const(t), draw.name: ex.symbol(TIME)}) for t in self._instants]
            elif node.op not in _KINKS:
                raise refuse(
                    "draw",
                    draw.name,
                    f"{draw.name} enters a condition together with counts, events or another draw, which no solver "
                    "here supports. Compare it only with constants and time, or sample the model.",
                )
        if not steps:
            return []
        low, high = draw.at_scores(np.array([-_FARTHEST_SCORE, _FARTHEST_SCORE])).tolist()
        return list(switch_times(steps, Phase({}), low, high))

    def _turning_points(self, nodes: Sequence[Expr], axis: int, point: Sequence[float]) -> set[float]:
        """Return the scores at which any of the nodes has a maximum or a minimum as a function of one draw.

        A narrow peak may slip through the grid of scores, but the wider parts that it is built from do not. Counts
        are taken as 1, and the time as each of the instants.
        """
        draw = self._draws[axis]
        values = dict.fromkeys(self._values, 1.0) | self._constants
        values |= {each.name: value for each, value in zip(self._draws, point, strict=True)}
        found = set[float]()
        for node in nodes:
            program = Program([node])
            for instant in self._instants if TIME in node.symbols else [0.0]:

                def curve(scores: Floats, program: Program = program, instant: float = instant) -> Floats:
                    return np.asarray(program({**values, TIME: instant, draw.name: draw.at_scores(scores)})[0])

                turns = _extrema(curve, -_FARTHEST_SCORE, _FARTHEST_SCORE)
                found.update(round(score, _TURN_DECIMALS) for score in turns)
        return found

    def _ends_of_delays(self, axis: int, point: Sequence[float]) -> Iterator[float]:
        """Yield the scores at which a delay ends exactly at an output time, by bisection on `_arrivals`."""

        @functools.cache
        def arrivals(score: float) -> list[int] | None:
            value = self._draws[axis].at_scores(np.array([score])).item()
            try:
                return self._arrivals(self._given([*point[:axis], value, *point[axis + 1 :]]))
            except PathIntError:  # if these cells matter, the solve itself will say what is wrong
                return None

        pending = list(itertools.pairwise(np.arange(-_FARTHEST_SCORE, _FARTHEST_SCORE + 1).tolist()))
        while pending:
            low, high = pending.pop()
            if arrivals(low) == arrivals(high) or arrivals(low) is None or arrivals(high) is None:
                continue
            middle = (low + high) / 2
            if high - low < _SCORE_RESOLUTION:
                yield middle
            else:
                pending += [(low, middle), (middle, high)]

    def _arrivals(self, scenario: Scenario) -> list[int]:
        """Return the number of switches before each output time, each alone and followed by any of the fixed delays."""
        phases = cut_at_events(self._upstream, scenario, max(self._times), TOLERANCE)
        switches = []
        for phase in phases:
            if not phase.runs_to_steady_state:
                switches += [phase.start, *switch_times(self._rate_laws, phase, phase.start, phase.end)]
        one_molecule = {**phases[-1].values, **dict.fromkeys(self._upstream.variables, 1.0)}
        for rate_law in self._fixed_delays:
            rate = ex.evaluate(rate_law, one_molecule)
            switches += [switch + (1 / rate if rate > 0 else math.inf) for switch in switches]
        return [sum(switch < time for switch in switches) for time in self._times]


def _may_turn(node: Expr, name: str) -> bool:
    """Return whether a node could rise and then fall with a symbol, although its own arguments do not."""
    uses = sum(name in argument.symbols for argument in node.args)
    return (uses > 1 and node.op not in (*ex.RELATIONS, "if")) or (
        uses == 1 and node.op in ("pow", "sin", "cos", "cosh")
    )


def _extrema(curve: Callable[[Floats], Floats], low: float, high: float) -> Iterator[float]:
    """Yield the places where a curve turns, from a grid that is laid again around each turn to locate it."""
    places = np.linspace(low, high, _GRID_POINTS)
    values = curve(places)
    with np.errstate(invalid="ignore"):
        changes = np.diff(values)
        moving = np.flatnonzero(np.abs(changes) > 1e-12 * np.abs(values[1:]))  # smaller changes may be rounding
    turns = np.flatnonzero(np.diff(np.sign(changes[moving])))
    for before, after in zip(places[moving[turns]].tolist(), places[moving[turns + 1] + 1].tolist(), strict=True):
        can_narrow = _TURN_RESOLUTION < after - before < (high - low) / 2
        closer = list(_extrema(curve, before, after)) if can_narrow else []
        yield from closer or [(before + after) / 2]
