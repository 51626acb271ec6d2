"""The part of a model that is the same in every cell: timed events, rate rules and drivers."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from sbml_pathint._base import ModelError, limits
from sbml_pathint._classify.doses import phases_with_whole_doses
from sbml_pathint._classify.scenario import Scenario
from sbml_pathint._classify.time.phase import Intervention, Phase, Signal
from sbml_pathint._classify.time.series import fit_series
from sbml_pathint._classify.time.switches import never_settles, switch_times, too_many_switches
from sbml_pathint._classify.upstream import Upstream, check_tested
from sbml_pathint._network import TIME, Expr, Program, expr as ex
from sbml_pathint._network.events import fire
from sbml_pathint._problem.problem import OutputTime, Segment

# The accuracy of the rate rules' solution. These are judgements.
_RULE_TOLERANCE = 1e-12  # the relative tolerance of each step
_RULE_ACCURACY = 1e-11  # the relative error that the whole solution is taken to have
_RULE_FLOOR = 1e-15  # the absolute tolerance of each step, as a share of the variable's size
_LEAST_SCALE = 1e-6  # the least size that is assumed for a variable that starts at zero
_FEWEST_STEPS = 8  # across a segment in which the rules depend on time
_SHORTEST_SPAN = 1e-13  # as a share of the time; a shorter segment is integrated together with the next
_END_GAP = 1e-12  # as a share of the time; a solution that stops further from the end has run out of segments


def cut_at_events(upstream: Upstream, scenario: Scenario, horizon: float, tolerance: float) -> list[Phase]:
    """Return the phases of a scenario's whole past, and of its present up to and including the `horizon`."""
    found: list[Phase] = []
    for given in scenario.phases:
        phase = given._replace(end=horizon) if given is scenario.phases[-1] else given._replace(is_past=True)
        if found and (carried := [name for name, value in phase.values.items() if math.isnan(value)]):
            last = found[-1].values if found[-1].runs_to_steady_state else found[-1].at(found[-1].end)
            ends = {name: float(last[name]) for name in carried if name in scenario.network.varying}
            phase = phase._replace(values={**phase.values, **ends})
        if (phase.resumes or phase.runs_to_steady_state) and found:
            phase = phase._replace(waiting=found[-1].waiting)
        if phase.runs_to_steady_state:
            found.append(phase)
            continue
        if phase.end == math.inf and (upstream.drivers or upstream.rate_rules):
            raise never_settles()
        if upstream.drivers and scenario.drive is not None and phase.end > phase.start:
            signals = scenario.drive(scenario, given, phase.end)
            phase = phase._replace(signals={name: signals[name] for name in upstream.drivers})
        run = phases_of(upstream, phase, tolerance)
        found += itertools.islice(run, limits.SWITCHES + 1)
        if next(run, None) is not None:
            raise too_many_switches()
    for phase in found:
        check_tested(upstream, phase.values)
    return phases_with_whole_doses(upstream, scenario, found)


def phases_of(upstream: Upstream, whole: Phase, tolerance: float) -> Iterator[Phase]:
    """Yield the parts of a span of time between its timed events, each with the values that the events left."""
    events, now = upstream.timed_events, whole.start
    triggers = Program(event.trigger for event in events)
    values = {**whole.values, TIME: now}
    # Whether each trigger is true.
    truths = [bool(x) for x in triggers(values)] if whole.resumes else [e.initially_true for e in events]
    interventions = [{n: x for n, x in each.items() if n in upstream.variables} for each in whole.interventions]
    waiting = [firing for firing in whole.waiting if any(event.id == firing.event for event in events)]
    while True:
        values, truths, changes = fire(events, triggers, truths, values, upstream.variables, waiting)
        made = tuple(filter(None, [*interventions, changes]))
        phase = whole._replace(values=values, start=now, interventions=made, waiting=tuple(waiting))
        if upstream.rate_rules and whole.end > now:
            phase = phase._replace(signals={**whole.signals, **_integrate(upstream.rate_rules, phase, tolerance)})
        due = sorted(firing.due for firing in waiting if firing.due <= whole.end and firing.due < math.inf)[:1]
        for t in itertools.chain(switch_times(triggers.outputs, phase, now, min([whole.end, *due])), due):
            before, truths = truths, [bool(x) for x in triggers(phase.at(t))]
            if waiting or any(new and not old for old, new in zip(before, truths, strict=True)):
                yield phase._replace(end=t)
                now, values, truths, interventions = t, phase.at(t), before, []
                break
        else:
            yield phase
            return


def _integrate(rules: Mapping[str, Expr], phase: Phase, tolerance: float) -> dict[str, Signal]:
    """Return the solution of the rate rules over a phase, as a signal for each of their symbols.

    The integration restarts at each segment of the rules' explicit dependence on time, so it cannot step over a pulse.
    """
    from scipy.integrate import solve_ivp

    start, end = phase.start, phase.end
    names, slopes = list(rules), Program(rules.values())
    forcing = Program(ex.parts_without(rules.values(), set(names)))
    y = np.array([phase.values[name] for name in names])
    times, interpolants = [start], []
    for a, b, series in itertools.islice(fit_series(forcing, phase, tolerance), limits.SWITCHES):
        if b - times[-1] <= _SHORTEST_SPAN * abs(b):
            continue

        def slope(t: float, y: Any, last: float = math.nextafter(b, a), first: float = a) -> list[float]:
            return slopes(phase.at(min(max(t, first), last)) | dict(zip(names, y, strict=True)))

        failed = not np.isfinite([*y, *slope(a, y)]).all()
        if not failed:
            scale = np.where(y != 0, np.abs(y), np.maximum(np.abs(slope(a, y)) * min(b - a, 1.0), _LEAST_SCALE))
            longest = (b - a) / _FEWEST_STEPS if len(series) > 1 else math.inf
            accuracy = {"rtol": _RULE_TOLERANCE, "atol": _RULE_FLOOR * scale, "max_step": longest}
            solution = solve_ivp(slope, (times[-1], b), y, "LSODA", dense_output=True, **accuracy)
            y, failed = solution.y[:, -1], not solution.success or not np.isfinite(solution.y).all()
        if failed:
            raise ModelError(
                f"the rate rules for {', '.join(map(repr, names))} cannot be integrated beyond time {a:g}. "
                "Check that they, and all that they use, have finite values."
            )
        times += list(solution.sol.ts[1:])
        interpolants += solution.sol.interpolants
    if end - times[-1] > _END_GAP * abs(end):
        raise too_many_switches()
    if not interpolants:
        return {}
    knots = np.interp(np.arange(4 * len(times) - 3) / 4, np.arange(len(times)), times)
    return {name: Signal(_dense_output(interpolants, i), knots, _RULE_ACCURACY) for i, name in enumerate(names)}


def _dense_output(steps: Sequence[Any], variable: int) -> Callable[[Any], Any]:
    """Return one variable as a function of time, from the polynomials Σ yh[k] ((t - t_end)/h)^k of LSODA's steps.

    SciPy's own function rounds differently for one time and for an array of them. The search for a switch uses both,
    and would lose a crossing between the two.
    """
    ends, widths = np.array([(step.t, step.h) for step in steps]).T
    coefficients = np.zeros((max(step.yh.shape[1] for step in steps), len(steps)))
    for column, step in zip(coefficients.T, steps, strict=True):
        column[: step.yh.shape[1]] = step.yh[variable]

    def at(t: Any) -> Any:
        i = np.minimum(np.searchsorted(ends, t), len(ends) - 1)
        return np.asarray(np.polynomial.polynomial.polyval((t - ends[i]) / widths[i], coefficients[:, i], tensor=False))

    return at


def values_in(phase: Phase, program: Program, t: float) -> list[Any]:
    """Return a program's outputs at time t. Before a stationary start, conditions see the instant before time zero."""
    if not phase.precedes_start or TIME not in program.symbols:
        return program(phase.at(phase.start if phase.runs_to_steady_state else t))
    before = math.nextafter(phase.start, -math.inf) if phase.start else -1e-300
    conditions = {node: ex.bind(node, {TIME: before}) for node in program.nodes if node.op in ex.RELATIONS}
    return Program(ex.replace_nodes(program.outputs, conditions))(phase.at(phase.start))


def timeline(
    program: Program,
    phases: Sequence[Phase],
    times: Sequence[float],
    tolerance: float,
    as_jump: Callable[[Intervention], Any],
) -> tuple[list[Segment], list[OutputTime], list[Phase]]:
    """Return the segments of a program's outputs, and for each output time its place in them and its phase.

    A place is the index of a segment and the time since that began. `as_jump` turns an intervention into what a solver
    applies at the start of a segment. Neighbouring segments with the same constant rates are joined.
    """
    segments: list[Segment] = []
    present: list[tuple[float, int, float, Phase]] = []  # start, segment, offset into it, phase
    for phase in phases:
        jumps = tuple(map(as_jump, phase.interventions))
        if phase.runs_to_steady_state:
            segments.append(Segment(math.inf, np.array([values_in(phase, program, 0.0)], float)))
            continue
        for start, end, series in fit_series(program, phase, tolerance):
            offset = 0.0
            may_join = bool(segments) and not jumps and len(series) == 1 and segments[-1].duration < math.inf
            if may_join and np.array_equal(segments[-1].rates, series):
                offset = segments[-1].duration
                segments[-1] = segments[-1]._replace(duration=offset + (end - start))
            else:
                segments.append(Segment(end - start, series, jumps))
            jumps = ()
            if not phase.is_past:
                present.append((start, len(segments) - 1, offset, phase))
            if len(segments) > limits.SWITCHES:
                raise too_many_switches()
    enclosing = [present[i] for i in np.searchsorted([p[0] for p in present], times, side="right") - 1]
    places = [(index, offset + (t - start)) for t, (start, index, offset, _) in zip(times, enclosing, strict=True)]
    return segments, places, [entry[3] for entry in enclosing]
