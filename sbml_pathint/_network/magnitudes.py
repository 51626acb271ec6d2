"""This module estimates how large amounts and rates can be, to tell counts from moles."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from sbml_pathint._network import expr as ex
from sbml_pathint._network.expr import TIME, Expr, Program
from sbml_pathint._network.intervals import INTERVAL_OPERATIONS, as_bounds
from sbml_pathint._network.network import Network

_LATE = 1e4
"""The time up to which a rate may be switched on. It is a judgement."""


def assigned_values(network: Network, values: Mapping[str, float], name: str) -> list[float]:
    """Return a symbol's finite values: at the start, and as events would set it there."""
    formulas = [event.assignments[name] for event in network.events if name in event.assignments]
    return [x for x in (values[name], *(ex.evaluate(f, values) for f in formulas)) if math.isfinite(x)]


def largest_sizes(network: Network, formulas: Iterable[Expr], values: Mapping[str, float]) -> list[float]:
    """Return a bound on each formula's absolute value at these counts, now or once time and events switch it on.

    The bound is zero where it is unknown. It serves only to tell orders of magnitude apart.
    """
    program = Program(formulas)
    spans: dict[str, Any] = {name: values[name] for name in program.symbols}
    for name in spans.keys() - network.reacting:
        if name == TIME:
            spans[name] = (0.0, _LATE)
        elif name in network.varying | network.random:
            seen = assigned_values(network, values, name)
            is_free = name in network.rate_rules or name in network.drivers
            if is_free and not any(seen):
                seen.append(1.0)
            spans[name] = (min(seen, default=0.0), max(seen, default=0.0))
    sizes = (max(abs(low), abs(high)) for low, high in map(as_bounds, program(spans, INTERVAL_OPERATIONS)))
    return [float(size) if math.isfinite(size) else 0.0 for size in sizes]
