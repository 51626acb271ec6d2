"""Firing SBML events at one instant, including those that they set off."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence

from .._errors import ModelError
from . import expr as ex
from .expr import Expr, Program
from .network import Event

_LONGEST_CASCADE = 1000


def fire(
    events: Sequence[Event],
    triggers: Program,
    before: Sequence[bool],
    values: Mapping[str, float],
    unknown: Collection[str] = (),
) -> tuple[dict[str, float], list[bool], list[Mapping[str, Expr]]]:
    """Fire the events whose triggers were false `before` and are true at `values`.

    Returns the new values, the triggers' states, and in order the assignments to `unknown` symbols, which
    are left as formulas in those symbols.
    """
    values, states = dict(values), list(before)
    queue: list[tuple[int, dict[str, float]]] = []
    left: list[Mapping[str, Expr]] = []
    for _ in range(_LONGEST_CASCADE):
        now = [bool(x) for x in triggers(values)]
        queue = [(i, at) for i, at in queue if now[i] or events[i].persistent]
        queue += [(i, values) for i, state in enumerate(now) if state and not states[i]]
        states = now
        if not queue:
            return values, states, left
        priorities = [events[i].priority for i, _ in queue]
        ranks = [-math.inf if p is None else ex.evaluate(p, values) for p in priorities]
        i, at_trigger = queue.pop(ranks.index(max(ranks)))
        event = events[i]
        source = at_trigger if event.uses_trigger_time_values else values
        known = {name: source[name] for name in ex.symbols_of(event.assignments.values()) if name not in unknown}
        results = {name: ex.bind(value, known) for name, value in event.assignments.items()}
        left.append({name: value for name, value in results.items() if name in unknown})
        values = values | {name: value.value for name, value in results.items() if name not in unknown}
    raise ModelError(f"event {event.id!r} and others set each other off without end. Mend their triggers.")
