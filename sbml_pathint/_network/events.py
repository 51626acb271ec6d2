"""Firing SBML events at one instant, including those that they set off."""

import math
from collections.abc import Collection, Mapping, Sequence

from sbml_pathint._base import ModelError
from sbml_pathint._network import expr as ex
from sbml_pathint._network.expr import Expr, Program
from sbml_pathint._network.network import Event

_LONGEST_CASCADE = 1000


def fire(
    events: Sequence[Event],
    triggers: Program,
    before: Sequence[bool],
    values: Mapping[str, float],
    unknown: Collection[str] = (),
) -> tuple[dict[str, float], list[bool], dict[str, Expr]]:
    """Fire the events whose triggers were false `before` and are true at `values`.

    Returns the new values, the triggers' states, and what became of the `unknown` symbols that were assigned,
    as formulas in their values from before.
    """
    values, states, assigned = dict(values), list(before), dict[str, Expr]()
    queue: list[tuple[int, dict[str, float], dict[str, Expr]]] = []
    for _ in range(_LONGEST_CASCADE):
        now = [bool(x) for x in triggers(values)]
        queue = [entry for entry in queue if now[entry[0]] or events[entry[0]].persistent]
        queue += [(i, values, assigned) for i, state in enumerate(now) if state and not states[i]]
        states = now
        if not queue:
            return values, states, assigned
        priorities = [events[entry[0]].priority for entry in queue]
        ranks = [-math.inf if p is None else ex.evaluate(p, values) for p in priorities]
        i, numbers, formulas = queue.pop(ranks.index(max(ranks)))
        event = events[i]
        if not event.uses_trigger_time_values:
            numbers, formulas = values, assigned
        known = {name: numbers[name] for name in ex.symbols_of(event.assignments.values()) if name not in unknown}
        results = {name: ex.substitute(ex.bind(value, known), formulas) for name, value in event.assignments.items()}
        assigned = assigned | {name: value for name, value in results.items() if name in unknown}
        values = values | {name: value.value for name, value in results.items() if name not in unknown}
    raise ModelError(f"event {event.id!r} and others set each other off without end. Mend their triggers.")
