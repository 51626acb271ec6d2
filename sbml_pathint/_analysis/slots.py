"""The distinct rates of a system, as formulas in the parameters and time."""

import math
from collections.abc import Mapping, Sequence

from sbml_pathint._analysis.refusals import bad_rate
from sbml_pathint._analysis.time.phase import Phase
from sbml_pathint._analysis.upstream import Upstream
from sbml_pathint._network import ZERO, Expr, Reaction, expr as ex

Origin = tuple[Reaction | str, Mapping[str, float]]
"""Where a rate was first met: a reaction at some counts, or else words for what it is."""


class Slots:
    """Rates that are zero throughout cut states off. They are kept as guards, which must stay zero."""

    def __init__(self, upstream: Upstream, phases: Sequence[Phase]) -> None:
        self.live: dict[Expr, int] = {}
        self._rates: list[Expr] = []
        self.origins: list[Origin] = []
        self.guards: dict[Expr, Origin] = {}
        self._network, self._moving = upstream.network, {ex.TIME, *upstream.rate_rules, *upstream.drivers}
        fixed = sorted(upstream.symbols - self._moving - upstream.variables.keys())
        distinct = {tuple(phase.values[name] for name in fixed): phase.values for phase in phases}
        self._valuations = [(values, {ex.symbol(name): values[name] for name in fixed}) for values in distinct.values()]

    def add(self, rate: Expr, reaction: Reaction | str, counts: Mapping[str, float]) -> int:
        if rate not in self.live:
            self.live[rate] = len(self.live)
            self._rates.append(rate)
            self.origins.append((reaction, counts))
        return self.live[rate]

    def share(self, slot: int, chance: float) -> int:
        """The slot of one outcome of a random step."""
        return self.add(ex.mul(ex.const(chance), self._rates[slot]), *self.origins[slot])

    def if_live(self, rate: Expr, reaction: Reaction, counts: Mapping[str, float]) -> int | None:
        is_live = False
        for values, known in self._valuations:
            if not self._moving.isdisjoint(rate.symbols):
                is_live |= ex.bind(rate, {name: values[name] for name in rate.symbols - self._moving}) is not ZERO
                continue
            value = ex.remembered_value(rate, known)
            if not 0 <= value < math.inf:
                raise bad_rate(self._network, reaction, counts, rate, values, value)
            is_live |= value > 0
        if is_live:
            return self.add(rate, reaction, counts)
        self.guards.setdefault(rate, (reaction, counts))
        return None
