"""Firing SBML events at one instant, including those that they set off."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from sbml_pathint._base import ModelError
from sbml_pathint._network import expr as ex
from sbml_pathint._network.expr import TIME, Expr, Program
from sbml_pathint._network.network import Event

_LONGEST_CASCADE = 1000


class _Moment(NamedTuple):
    values: dict[str, float]
    assigned: dict[str, Expr]
    """What has become of the unknown symbols."""


class Firing(NamedTuple):
    """An event that has been triggered, and is still to be carried out."""

    event: str
    due: float
    triggered: _Moment


def fire(
    events: Sequence[Event],
    triggers: Program,
    before: Sequence[bool],
    values: Mapping[str, float],
    unknown: Collection[str] = (),
    waiting: list[Firing] | None = None,
) -> tuple[dict[str, float], list[bool], dict[str, Expr]]:
    """Fire the events whose triggers were false `before` and are true at `values`.

    Returns the new values, the triggers' states, and what became of the `unknown` symbols that were assigned,
    as formulas in their values from before. `waiting` holds the firings that are delayed, and is updated.
    """
    now, states, time = _Moment(dict(values), {}), list(before), values.get(TIME, 0.0)
    queue, index = [] if waiting is None else waiting, {event.id: i for i, event in enumerate(events)}
    for _ in range(_LONGEST_CASCADE):
        old, states = states, [bool(x) for x in triggers(now.values)]
        queue[:] = [each for each in queue if states[index[each.event]] or events[index[each.event]].persistent]
        for event, was, is_true in zip(events, old, states, strict=True):
            if is_true and not was:
                queue.append(Firing(event.id, time + _delay(event, now.values), now))
        due = [i for i, each in enumerate(queue) if each.due <= time]
        if not due:
            return now.values, states, now.assigned
        firing = queue.pop(max(due, key=lambda i: _priority(events[index[queue[i].event]], now.values)))
        now = _carried_out(events[index[firing.event]], firing.triggered, now, unknown)
    raise ModelError(f"event {firing.event!r} and others set each other off without end. Mend their triggers.")


def _delay(event: Event, values: Mapping[str, float]) -> float:
    delay = 0.0 if event.delay is None else ex.evaluate(event.delay, values)
    if not delay >= 0:
        raise ModelError(f"event {event.id!r} has a delay of {delay:g}. Make it zero or more.")
    return delay


def _priority(event: Event, values: Mapping[str, float]) -> float:
    return -math.inf if event.priority is None else ex.evaluate(event.priority, values)


def _carried_out(event: Event, triggered: _Moment, now: _Moment, unknown: Collection[str]) -> _Moment:
    def at(moment: _Moment, formula: Expr) -> Expr:
        known = {name: moment.values[name] for name in formula.symbols if name not in unknown}
        return ex.substitute(ex.bind(formula, known), moment.assigned)

    then = triggered if event.uses_trigger_time_values else now
    results = {name: at(then, value) for name, value in event.assignments.items()}
    for name in results.keys() & event.volumes.keys():  # a concentration fills the volume that there is now
        old, new = at(then, event.volumes[name]), at(now, event.volumes[name])
        if old is not new:
            results[name] = ex.mul(results[name], ex.div(new, old))
    return _Moment(
        now.values | {name: value.value for name, value in results.items() if name not in unknown},
        now.assigned | {name: value for name, value in results.items() if name in unknown},
    )
