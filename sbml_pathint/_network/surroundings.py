"""What the rest of a model, at some values, says about a net law. It notes every value that it looked at."""

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from sbml_pathint._network import expr as ex
from sbml_pathint._network.expr import TIME, ZERO, Expr, Program
from sbml_pathint._network.network import NetLaw, Network, Rates, Reaction
from sbml_pathint._network.reach import Move, highest_counts
from sbml_pathint._network.terms import factored

_MOST_FOLLOWED = 12
_SOME_COUNTS = np.array([0.0, 1, 2, 3, 5, 10, 100, 1e4, 1e8, 1e12])
_NOT_WHOLE = 0.3183


class Surroundings:
    def __init__(self, network: Network, values: Mapping[str, float], starts: Sequence[Mapping[str, float]]) -> None:
        """`starts` are counts that differ from those in `values`."""
        self.network, self.values, self.starts = network, values, starts
        self.volumes = {species.compartment for species in network.species.values()}
        self.rates: dict[str, Rates] = {}
        """The readings so far. Any other law is taken as one-way."""
        self.exact: set[str] = set()
        """The symbols whose values mattered."""
        self.signed: dict[Expr, None] = {}
        """The formulas of which only the sign mattered."""
        self._reactions = {r.id: r for r in network.reactions if not r.backward}
        self._laws = {law.id: law.net for law in network.net_laws}
        self._searches: dict[tuple[object, ...], Mapping[str, float] | None] = {}

    @contextlib.contextmanager
    def unnoted(self) -> Iterator[None]:
        """For values that decide a warning, but not a reading."""
        exact = set(self.exact)
        yield
        self.exact = exact

    def _sign(self, formula: Expr) -> float:
        """Whatever is unknown, or changes during a run, counts as positive."""
        if not formula.symbols.isdisjoint(self.network.varying | self.network.random):
            return 1.0
        self.signed[formula] = None
        value = self.values[formula.value] if formula.op == "symbol" else ex.evaluate(formula, self.values)
        return 1.0 if math.isnan(value) else float(np.sign(value))

    def is_negative(self, formula: Expr) -> bool:
        return self._sign(formula) < 0

    @cached_property
    def changes(self) -> dict[str, dict[str, float]]:
        """Each reaction's change in each count. One that is not a whole number counts as one molecule."""
        return {name: {s: self._step(c) for s, c in r.changes.items()} for name, r in self._reactions.items()}

    def _step(self, change: Expr) -> float:
        value = ex.evaluate(change, self.values)
        if math.isfinite(value) and (abs(value) >= 0.5 or value == 0):
            return float(round(value))
        return math.copysign(1.0, factored(change).number)

    def _others(self, law: NetLaw, names: Sequence[str]) -> list[Reaction]:
        ids = dict.fromkeys(r.id for name in names for r in self.network.changed_by.get(name, ()))
        return [self._reactions[name] for name in ids if name != law.id]

    def has_reverse(self, law: NetLaw) -> bool:
        """Whether another reaction undoes this one."""
        undone = {name: -n for name, n in self.changes[law.id].items()}
        return any(self.changes[other.id] == undone for other in self._others(law, list(undone)))

    def is_closed_pair(self, law: NetLaw) -> bool:
        """Whether it turns one molecule into another, and no reaction changes their total."""
        change = self.changes[law.id]
        totals = (sum(self.changes[r.id].get(name, 0) for name in change) for r in self._others(law, list(change)))
        return sorted(change.values()) == [-1, 1] and not any(totals)

    def is_never_negative(self, law: NetLaw) -> bool:
        rate, own = self._in_counts(law.net), sorted(law.consumed | law.made)[:3]
        grid = dict(zip(own, np.meshgrid(*[_SOME_COUNTS] * len(own)), strict=True))
        return not np.any(Program([rate])(dict.fromkeys(rate.symbols, 1.0) | grid)[0] < 0)

    def is_switch(self, law: NetLaw, rates: Rates) -> bool:
        """Whether what it makes only ever reaches one molecule."""
        highest = self.highest(law, rates) or {}
        return bool(law.made) and all(highest.get(name) == 1 for name in law.made)

    def highest(self, law: NetLaw, rates: Rates) -> Mapping[str, float] | None:
        """The highest counts near the law, if it is read as `rates`. None if that is not possible."""
        names = self._followed(law)
        self.exact.update(names, ex.symbols_of(self._reactions[law.id].changes.values()))
        tested, others = self._moves(law.id, rates, names), []
        for other in self._others(law, names):
            own = Rates(self._laws.get(other.id, other.propensity), ZERO)
            others += self._moves(other.id, self.rates.get(other.id, own), names)
        key = (tuple(names), tuple(tested), tuple(others))
        if key not in self._searches:
            starts = [tuple(_whole(start.get(n, self.values[n])) for n in names) for start in self.starts]
            self._searches[key] = highest_counts(names, starts, tested, others)
        return self._searches[key]

    def _moves(self, name: str, rates: Rates, names: Sequence[str]) -> list[Move]:
        change = [self.changes[name].get(species, 0.0) for species in names]
        moves = [Move(self._in_counts(rates.forward), tuple(change))]
        if rates.backward is not ZERO:
            moves.append(Move(self._in_counts(rates.backward), tuple(-n for n in change)))
        return moves

    def _followed(self, law: NetLaw) -> list[str]:
        """The species in the law's sums, and the limited supplies that they come from."""
        sums = (factor for factor, n in factored(law.net).powers.items() if n > 0 and factor.op in ("add", "if"))
        names = sorted(law.consumed | law.made | (ex.symbols_of(sums) & self.network.reacting))
        for name in names:  # grows as it goes
            for other in self._others(law, [name]):
                change = self.changes[other.id]
                supplies = [s for s, n in change.items() if n * change[name] < 0 and s not in self._unlimited]
                names += [s for s in supplies if s not in names][: max(_MOST_FOLLOWED - len(names), 0)]
        return names

    @cached_property
    def _unlimited(self) -> set[str]:
        """The species that can be made from nothing, other than by a law that may stop itself."""
        found: set[str] = set()
        changes = [change for name, change in self.changes.items() if name not in self._laws]
        while True:
            open_ones = (c for c in changes if all(n > 0 or name in found for name, n in c.items()))
            made = {name for change in open_ones for name in change}
            if made <= found:
                return found
            found |= made

    def _in_counts(self, rate: Expr) -> Expr:
        """A formula in counts alone that has the rate's sign."""
        term = factored(rate)
        for factor, n in term.powers.items():
            if self.network.reacting.isdisjoint(factor.symbols):
                sign = self._sign(factor) ** abs(n)
                term = term.without(factor)._replace(number=term.number * sign)
        formula = term.formula
        names = sorted(formula.symbols - self.network.reacting)
        self.exact.update(name for name in names if name != TIME)
        return ex.bind(formula, {name: self._typical(name, i) for i, name in enumerate(names)})

    def _typical(self, name: str, position: int) -> float:
        value = self.values[name]
        if name == TIME or name in self.network.rate_rules or name in self.network.drivers:
            return (0.0 if name == TIME else value) + _NOT_WHOLE
        is_off = value == 0 and name in self.network.varying | self.network.random
        return position + 3.0 if is_off or math.isnan(value) else value


def _whole(amount: float) -> float:
    return float(math.floor(amount + 1e-3)) if 0 <= amount < 1e15 else 0.0
