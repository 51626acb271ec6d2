"""This module fires the SBML events of one instant, including those that they set off."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from sbml_pathint._base import ModelError
from sbml_pathint._network import expr as ex
from sbml_pathint._network.expr import TIME, Expr, Program
from sbml_pathint._network.network import Event

_LONGEST_CASCADE = 1000
"""Events that fire more often than this at one instant are taken to go on for ever. It is a judgement."""


class _EventState(NamedTuple):
    """An event state holds every symbol's value, between two firings."""

    values: dict[str, float]
    assigned: dict[str, Expr]
    """What has become of the unknown symbols, as formulas in their values before the first firing."""


class Firing(NamedTuple):
    """A firing is an event that has been triggered, and is still to be carried out."""

    event: str
    due: float
    """The time at which it is carried out."""
    triggered: _EventState
    """The state at the time when it was triggered."""


def fire(
    events: Sequence[Event],
    triggers: Program,
    before: Sequence[bool],
    values: Mapping[str, float],
    unknown: Collection[str] = (),
    waiting: list[Firing] | None = None,
) -> tuple[dict[str, float], list[bool], dict[str, Expr]]:
    """Fire the events whose triggers were false `before` and are true at `values`, in the order of their priorities.

    Args:
        events: the events that may fire.
        triggers: their triggers, in the same order.
        before: whether each trigger was true just before.
        values: every symbol's value, with the time.
        unknown: symbols that have no single value, such as counts. What is assigned to them stays a formula.
        waiting: the firings that are delayed. It is updated in place.

    Returns:
        The new values, the triggers' states, and the formulas that were assigned to `unknown` symbols, in
        terms of their values from before.
    """
    now = _EventState(dict(values), {})
    time = values.get(TIME, 0.0)
    states = list(before)
    queue = [] if waiting is None else waiting
    index = {event.id: i for i, event in enumerate(events)}
    for _ in range(_LONGEST_CASCADE):
        previous, states = states, [bool(x) for x in triggers(now.values)]
        queue[:] = [each for each in queue if states[index[each.event]] or events[index[each.event]].persistent]
        for event, was_true, is_true in zip(events, previous, states, strict=True):
            if is_true and not was_true:
                queue.append(Firing(event.id, time + _delay(event, now.values), now))
        due = [i for i, each in enumerate(queue) if each.due <= time]
        if not due:
            return now.values, states, now.assigned
        firing = queue.pop(max(due, key=lambda i: _priority(events[index[queue[i].event]], now.values)))
        now = _carry_out(events[index[firing.event]], firing.triggered, now, unknown)
    raise ModelError(f"event {firing.event!r} and others set each other off without end. Mend their triggers.")


def _delay(event: Event, values: Mapping[str, float]) -> float:
    """Return the delay of an event at these values, or raise an error if it is negative or has no value."""
    delay = 0.0 if event.delay is None else ex.evaluate(event.delay, values)
    if not delay >= 0:
        raise ModelError(f"event {event.id!r} has a delay of {delay:g}. Make it zero or more.")
    return delay


def _priority(event: Event, values: Mapping[str, float]) -> float:
    """Return the priority of an event at these values. An event without one comes last."""
    return -math.inf if event.priority is None else ex.evaluate(event.priority, values)


def _carry_out(event: Event, triggered: _EventState, now: _EventState, unknown: Collection[str]) -> _EventState:
    """Return the state after an event's assignments, given the states when it was triggered and now."""

    def at(state: _EventState, formula: Expr) -> Expr:
        known = {name: state.values[name] for name in formula.symbols if name not in unknown}
        return ex.substitute(ex.bind(formula, known), state.assigned)

    then = triggered if event.uses_trigger_time_values else now
    results = {name: at(then, value) for name, value in event.assignments.items()}
    for name in results.keys() & event.volumes.keys():  # a concentration fills the volume that there is now
        old, new = at(then, event.volumes[name]), at(now, event.volumes[name])
        if old is not new:
            results[name] = ex.mul(results[name], ex.div(new, old))
    return _EventState(
        now.values | {name: value.value for name, value in results.items() if name not in unknown},
        now.assigned | {name: value for name, value in results.items() if name in unknown},
    )
