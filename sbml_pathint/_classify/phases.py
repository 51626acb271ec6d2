"""The part of a model that is the same in every cell: timed events, rate rules and drivers."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import _limits
from .._errors import ModelError
from .._network import expr as ex
from .._network.events import fire
from .._network.expr import TIME, Expr, Program
from ..solvers.problem import Mark, Segment
from .pieces import pieces
from .scenario import Scenario, Signal, Stretch
from .switches import Clock, never_settles, switch_times, too_many_switches
from .upstream import Upstream

Intervention = Mapping[str, Expr]
"""New values for random variables, set at once, in terms of their old values."""


class Phase(NamedTuple):
    """The time between events."""

    start: float
    end: float
    clock: Clock
    interventions: tuple[Intervention, ...]
    is_present: bool
    is_prelude: bool = False


def phases(upstream: Upstream, scenario: Scenario, horizon: float, tolerance: float) -> list[Phase]:
    """The whole history, and the present up to and including `horizon`."""
    found: list[Phase] = []
    for stretch in scenario.stretches:
        is_present = stretch is scenario.stretches[-1]
        if stretch.end == math.inf and not is_present:
            found.append(Phase(0.0, math.inf, Clock(stretch.values, {}), (), False, is_prelude=True))
            continue
        end, drivers = horizon if is_present else stretch.end, {}
        if end == math.inf and (upstream.drivers or upstream.rate_rules):
            raise never_settles()
        if upstream.drivers and scenario.drive is not None and end > stretch.start:
            drivers = {
                name: signal for name, signal in scenario.drive(stretch, end).items() if name in upstream.drivers
            }
        run = _run(upstream, stretch, end, drivers, tolerance)
        found += [Phase(*phase, is_present) for phase in itertools.islice(run, _limits.SWITCHES + 1)]
        if next(run, None) is not None:
            raise too_many_switches()
    return found


def _run(
    upstream: Upstream, stretch: Stretch, end: float, drivers: Mapping[str, Signal], tolerance: float
) -> Iterator[tuple[float, float, Clock, tuple[Intervention, ...]]]:
    events, now = upstream.timed_events, stretch.start
    triggers = Program(event.trigger for event in events)
    values = {**stretch.values, TIME: now}
    states = [bool(x) for x in triggers(values)] if stretch.resumes else [e.initially_true for e in events]
    interventions: list[Intervention] = [
        {name: ex.const(count) for name, count in stretch.settings if name in upstream.variables}
    ]
    while True:
        values, states, changes = fire(events, triggers, states, values, upstream.variables)
        clock = Clock(values, drivers)
        if upstream.rate_rules and end > now:
            clock = Clock(values, {**drivers, **_integrate(upstream.rate_rules, clock, now, end, tolerance)})
        applied = tuple(filter(None, [*interventions, changes]))
        for t in switch_times(triggers.outputs, clock, now, end):
            before, states = states, [bool(x) for x in triggers(clock.at(t))]
            if any(state and not old for old, state in zip(before, states, strict=True)):
                yield now, t, clock, applied
                now, values, states, interventions = t, clock.at(t), before, []
                break
        else:
            yield now, end, clock, applied
            return


def _integrate(
    rules: Mapping[str, Expr], clock: Clock, start: float, end: float, tolerance: float
) -> dict[str, Signal]:
    from scipy.integrate import OdeSolution, solve_ivp

    names, slopes = list(rules), Program(rules.values())
    forcing = Program(ex.parts_without(rules.values(), set(names)))
    y = np.array([clock.values[name] for name in names])
    times, interpolants = [start], []
    for a, b, series in itertools.islice(pieces(forcing, clock, start, end, tolerance), _limits.SWITCHES):
        if b - times[-1] <= 1e-13 * abs(b):
            continue

        def slope(t: float, y: Any, last: float = math.nextafter(b, a), first: float = a) -> list[float]:
            return slopes(clock.at(min(max(t, first), last)) | dict(zip(names, y, strict=True)))

        failed = not np.isfinite([*y, *slope(a, y)]).all()
        if not failed:
            scale = np.where(y != 0, np.abs(y), np.maximum(np.abs(slope(a, y)) * min(b - a, 1.0), 1e-6))
            longest = (b - a) / 8 if len(series) > 1 else math.inf
            solution = solve_ivp(
                slope,
                (times[-1], b),
                y,
                "LSODA",
                dense_output=True,
                rtol=1e-12,
                atol=1e-15 * scale,
                max_step=longest,
            )
            y, failed = solution.y[:, -1], not solution.success or not np.isfinite(solution.y).all()
        if failed:
            raise ModelError(
                f"the rate rules for {', '.join(map(repr, names))} cannot be integrated beyond time {a:g}. "
                "Check that they, and all that they use, have finite values."
            )
        times += list(solution.sol.ts[1:])
        interpolants += solution.sol.interpolants
    if end - times[-1] > 1e-12 * abs(end):
        raise too_many_switches()
    if not interpolants:
        return {}
    whole = OdeSolution(times, interpolants)
    knots = np.interp(np.arange(4 * len(times) - 3) / 4, np.arange(len(times)), times)

    def at(i: int, t: Any) -> Any:
        return np.asarray(whole(t)[i])

    return {name: Signal(functools.partial(at, i), knots, 1e-11) for i, name in enumerate(names)}


def values_in(phase: Phase, program: Program, t: float) -> list[Any]:
    """The outputs at time t. In a stationary prelude, conditions see the instant before time zero."""
    if not phase.is_prelude or TIME not in program.symbols:
        return program(phase.clock.at(t))
    conditions = {node: ex.bind(node, {TIME: -1e-300}) for node in program.nodes if node.op in ex.RELATIONS}
    return Program(ex.replace_nodes(program.outputs, conditions))(phase.clock.at(0.0))


def timeline(
    program: Program,
    history: Sequence[Phase],
    times: Sequence[float],
    tolerance: float,
    as_jump: Callable[[Intervention], Any],
) -> tuple[list[Segment], list[Mark], list[Phase]]:
    """The segments of `program`'s outputs, and the mark and the phase of each time."""
    segments: list[Segment] = []
    present: list[tuple[float, int, float, Phase]] = []  # start, segment, offset into it, phase
    for phase in history:
        jumps = tuple(map(as_jump, phase.interventions))
        if phase.is_prelude:
            segments.append(Segment(math.inf, np.array([values_in(phase, program, 0.0)], float)))
            continue
        for start, end, series in pieces(program, phase.clock, phase.start, phase.end, tolerance):
            previous, offset = segments[-1] if segments else None, 0.0
            if (
                previous is not None
                and not jumps
                and previous.duration < math.inf
                and len(series) == 1
                and np.array_equal(previous.rates, series)
            ):
                offset, segments[-1] = (
                    previous.duration,
                    previous._replace(duration=previous.duration + (end - start)),
                )
            else:
                segments.append(Segment(end - start, series, jumps))
            jumps = ()
            if phase.is_present:
                present.append((start, len(segments) - 1, offset, phase))
            if len(segments) > _limits.SWITCHES:
                raise too_many_switches()
    holders = [present[i] for i in np.searchsorted([p[0] for p in present], times, side="right") - 1]
    marks = [(index, offset + (t - start)) for t, (start, index, offset, _) in zip(times, holders, strict=True)]
    return segments, marks, [holder[3] for holder in holders]
