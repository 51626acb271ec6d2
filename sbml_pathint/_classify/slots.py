"""The distinct rates of a system, as formulas in the parameters and time."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from .._errors import ModelError
from .._network import expr as ex
from .._network.expr import ZERO, Expr
from .._network.network import Reaction
from .phases import Phase
from .upstream import Upstream, bad_value


class Origin(NamedTuple):
    reaction: Reaction
    counts: Mapping[str, float]


class BadRate(Exception):
    """A rate is negative or not finite."""

    def __init__(self, rate: Expr, origin: Origin, values: Mapping[str, float], value: float) -> None:
        self.rate, self.origin, self.values, self.value = rate, origin, values, value

    def explain(self, upstream: Upstream) -> ModelError:
        reaction, counts = self.origin
        what = f"the {'backward ' * reaction.backward}rate of reaction {reaction.id!r}"
        if counts:
            what += " at " + ", ".join(f"{name} = {n:g}" for name, n in list(counts.items())[:8])
        return bad_value(upstream.network, what, self.rate, self.values, self.value)


class Slots:
    """Rates that are zero throughout cut states off. They are kept as guards, which must stay zero."""

    def __init__(self, upstream: Upstream, history: Sequence[Phase]) -> None:
        self.live: dict[Expr, int] = {}
        self.origins: list[Origin] = []
        self.guards: dict[Expr, Origin] = {}
        moving = {ex.TIME, *upstream.rate_rules, *upstream.drivers}
        fixed = sorted(upstream.symbols - moving - upstream.variables.keys())
        distinct = {tuple(phase.clock.values[name] for name in fixed): phase.clock.values for phase in history}
        self._moving = moving
        self._valuations = [
            (values, {ex.symbol(name): value for name, value in zip(fixed, key, strict=True)})
            for key, values in distinct.items()
        ]
        self._fixed = set(fixed)

    def __len__(self) -> int:
        return len(self.live)

    def add(self, rate: Expr, reaction: Reaction, counts: Mapping[str, float]) -> int:
        if rate not in self.live:
            self.live[rate] = len(self.live)
            self.origins.append(Origin(reaction, counts))
        return self.live[rate]

    def if_live(self, rate: Expr, reaction: Reaction, counts: Mapping[str, float]) -> int | None:
        is_live = False
        for values, known in self._valuations:
            if not self._moving.isdisjoint(rate.symbols):
                is_live |= ex.bind(rate, {name: values[name] for name in rate.symbols & self._fixed}) is not ZERO
                continue
            value = ex.remembered_value(rate, known)
            if not 0 <= value < math.inf:
                raise BadRate(rate, Origin(reaction, counts), values, value)
            is_live |= value > 0
        if is_live:
            return self.add(rate, reaction, counts)
        self.guards.setdefault(rate, Origin(reaction, counts))
        return None
