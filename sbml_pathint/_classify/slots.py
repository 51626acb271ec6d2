"""The numbering of a system's distinct rates, which are formulas in the parameters and time."""

import math
from collections.abc import Mapping, Sequence

from sbml_pathint._classify.refusals import bad_rate
from sbml_pathint._classify.time.phase import Phase
from sbml_pathint._classify.upstream import Upstream
from sbml_pathint._network import ZERO, Expr, Reaction, expr as ex

Origin = tuple[Reaction | str, Mapping[str, float]]
"""Where a rate was first met: a reaction at some counts, or else words for what it is."""


class Slots:
    """The slots give each distinct rate a place in the vector of rates.

    A rate that is zero throughout gets no slot, so that the states behind it are not listed. It is kept as a guard: the
    plan holds only while its guards stay zero.
    """

    def __init__(self, upstream: Upstream, phases: Sequence[Phase]) -> None:
        """Start without rates, and keep the distinct sets of parameter values that the phases have."""
        self.live: dict[Expr, int] = {}
        """The slot of each rate that is not a guard."""
        self._rates: list[Expr] = []
        self.origins: list[Origin] = []
        self.guards: dict[Expr, Origin] = {}
        self._network, self._moving = upstream.network, {ex.TIME, *upstream.rate_rules, *upstream.drivers}
        fixed = sorted(upstream.symbols - self._moving - upstream.variables.keys())
        distinct = {tuple(phase.values[name] for name in fixed): phase.values for phase in phases}
        self._parameter_sets = [
            (values, {ex.symbol(name): values[name] for name in fixed}) for values in distinct.values()
        ]

    def add(self, rate: Expr, reaction: Reaction | str, counts: Mapping[str, float]) -> int:
        """Return the slot of a rate, which is new unless the same formula has one.

        `reaction` and `counts` say where the rate was met, for messages.
        """
        if rate not in self.live:
            self.live[rate] = len(self.live)
            self._rates.append(rate)
            self.origins.append((reaction, counts))
        return self.live[rate]

    def share(self, slot: int, probability: float) -> int:
        """Return the slot of one outcome of a random step, whose rate is the step's times the probability."""
        return self.add(ex.mul(ex.const(probability), self._rates[slot]), *self.origins[slot])

    def add_unless_zero(self, rate: Expr, reaction: Reaction, counts: Mapping[str, float]) -> int | None:
        """Return the slot of a rate, or keep it as a guard and return None if it is zero in every phase."""
        is_live = False
        for values, known in self._parameter_sets:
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
