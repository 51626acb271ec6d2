"""This module says what the rest of a model, at some values, implies for the reading of a net law."""

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from sbml_pathint._network import expr as ex
from sbml_pathint._network.expr import TIME, ZERO, Expr, Program
from sbml_pathint._network.network import NetLaw, Network, Rates, Reaction
from sbml_pathint._network.reachability import Move, highest_counts
from sbml_pathint._network.terms import factored

# All of these are judgements. They decide which reading is tried, and the solvers still refuse a negative rate.
_MOST_FOLLOWED = 12  # species whose counts the search of reachable states follows
_SOME_COUNTS = np.array([0.0, 1, 2, 3, 5, 10, 100, 1e4, 1e8, 1e12])  # at which the sign of a law is tried
_MOST_ON_GRID = 3  # species that take all of those counts
_NOT_WHOLE = 0.3183  # about 1/pi, added to what varies smoothly so that it is not taken for a whole number
_SOME_POSITIVE = 3.0  # the first of the distinct values that stand in for parameters that are unknown or switched off
_NEARLY_WHOLE = 1e-3  # an initial amount this far below a whole number is that number
_LARGEST_COUNT = 1e15  # floats lose whole numbers soon after it


class NetworkContext:
    """A context answers questions about a network at some values, and records every value that an answer used.

    That record tells `readings.py` when a law must be read again.
    """

    def __init__(self, network: Network, values: Mapping[str, float], starts: Sequence[Mapping[str, float]]) -> None:
        """Hold a network with its initial `values`. Each of `starts` has counts that differ from those."""
        self.network, self.values, self.starts = network, values, starts
        self.volumes = {species.compartment for species in network.species.values()}
        self.rates: dict[str, Rates] = {}
        """These are the readings so far. Any other law is taken as one-way."""
        self.exact: set[str] = set()
        """These are the symbols whose values have mattered."""
        self.signed: dict[Expr, None] = {}
        """These are the formulas of which only the sign has mattered."""
        self._reactions = {r.id: r for r in network.reactions if not r.backward}
        self._net_rates = {net_law.id: net_law.net for net_law in network.net_laws}
        self._searches: dict[tuple[object, ...], Mapping[str, float] | None] = {}

    @contextlib.contextmanager
    def unrecorded(self) -> Iterator[None]:
        """Leave out of the record the values that are used meanwhile, since they decide a warning but no reading."""
        exact = set(self.exact)
        yield
        self.exact = exact

    def _sign(self, formula: Expr) -> float:
        """Return the sign of a formula. Whatever is unknown, or changes during a run, counts as positive."""
        if not formula.symbols.isdisjoint(self.network.varying | self.network.random):
            return 1.0
        self.signed[formula] = None
        value = self.values[formula.value] if formula.op == "symbol" else ex.evaluate(formula, self.values)
        return 1.0 if math.isnan(value) else float(np.sign(value))

    def is_negative(self, formula: Expr) -> bool:
        """Return whether a formula in parameters is negative, and stays so during a run."""
        return self._sign(formula) < 0

    @cached_property
    def changes(self) -> dict[str, dict[str, float]]:
        """Return each reaction's change in each count, as a whole number."""
        return {name: {s: self._whole_change(c) for s, c in r.changes.items()} for name, r in self._reactions.items()}

    def _whole_change(self, change: Expr) -> float:
        """Return a change rounded to whole molecules. One that is tiny or has no value counts as one molecule."""
        value = ex.evaluate(change, self.values)
        if math.isfinite(value) and (abs(value) >= 0.5 or value == 0):
            return float(round(value))
        return math.copysign(1.0, factored(change).number)

    def _other_reactions(self, net_law: NetLaw, names: Sequence[str]) -> list[Reaction]:
        """Return the reactions, other than that of the law, that change any of these species."""
        ids = dict.fromkeys(r.id for name in names for r in self.network.changed_by.get(name, ()))
        return [self._reactions[name] for name in ids if name != net_law.id]

    def has_reverse(self, net_law: NetLaw) -> bool:
        """Return whether another reaction undoes the one with this law."""
        undone = {name: -n for name, n in self.changes[net_law.id].items()}
        return any(self.changes[other.id] == undone for other in self._other_reactions(net_law, list(undone)))

    def is_closed_pair(self, net_law: NetLaw) -> bool:
        """Return whether a reaction turns one molecule into another, and no reaction changes their total."""
        change = self.changes[net_law.id]
        others = self._other_reactions(net_law, list(change))
        totals = (sum(self.changes[other.id].get(name, 0) for name in change) for other in others)
        return sorted(change.values()) == [-1, 1] and not any(totals)

    def is_never_negative(self, net_law: NetLaw) -> bool:
        """Return whether a law is at least zero on a coarse grid of the counts that it changes."""
        rate = self._in_counts(net_law.net)
        changed_species = sorted(net_law.consumed | net_law.made)[:_MOST_ON_GRID]
        grid = dict(zip(changed_species, np.meshgrid(*[_SOME_COUNTS] * len(changed_species)), strict=True))
        return not np.any(Program([rate])(dict.fromkeys(rate.symbols, 1.0) | grid)[0] < 0)

    def makes_at_most_one(self, net_law: NetLaw, rates: Rates) -> bool:
        """Return whether what a reaction makes only ever reaches one molecule, if its law is read as `rates`."""
        highest = self.reachable_counts(net_law, rates) or {}
        return bool(net_law.made) and all(highest.get(name) == 1 for name in net_law.made)

    def reachable_counts(self, net_law: NetLaw, rates: Rates) -> Mapping[str, float] | None:
        """Return the highest counts that are reached if a law is read as `rates`, or None if that is not possible.

        Only the species near the law are followed.
        """
        names = self._followed_species(net_law)
        self.exact.update(names, ex.symbols_of(self._reactions[net_law.id].changes.values()))
        tested = self._moves(net_law.id, rates, names)
        others = []
        for other in self._other_reactions(net_law, names):
            unsplit = Rates(self._net_rates.get(other.id, other.propensity), ZERO)
            others += self._moves(other.id, self.rates.get(other.id, unsplit), names)
        key = (tuple(names), tuple(tested), tuple(others))
        if key not in self._searches:
            starts = [tuple(_whole_count(start.get(n, self.values[n])) for n in names) for start in self.starts]
            self._searches[key] = highest_counts(names, starts, tested, others)
        return self._searches[key]

    def _moves(self, name: str, rates: Rates, names: Sequence[str]) -> list[Move]:
        """Return the directions of a reaction as moves on the counts of `names`."""
        change = [self.changes[name].get(species, 0.0) for species in names]
        moves = [Move(self._in_counts(rates.forward), tuple(change))]
        if rates.backward is not ZERO:
            moves.append(Move(self._in_counts(rates.backward), tuple(-n for n in change)))
        return moves

    def _followed_species(self, net_law: NetLaw) -> list[str]:
        """Return the species that a law changes or has in its sums, and the limited supplies that they come from."""
        sums = (factor for factor, n in factored(net_law.net).powers.items() if n > 0 and factor.op in ("add", "if"))
        names = sorted(net_law.consumed | net_law.made | (ex.symbols_of(sums) & self.network.reacting))
        for name in names:  # grows as it goes
            for other in self._other_reactions(net_law, [name]):
                change = self.changes[other.id]
                supplies = [s for s, n in change.items() if n * change[name] < 0 and s not in self._unlimited_species]
                names += [s for s in supplies if s not in names][: max(_MOST_FOLLOWED - len(names), 0)]
        return names

    @cached_property
    def _unlimited_species(self) -> set[str]:
        """Return the species that can be made from nothing, other than by a law that may stop itself."""
        found: set[str] = set()
        changes = [change for name, change in self.changes.items() if name not in self._net_rates]
        while True:
            open_ones = (c for c in changes if all(n > 0 or name in found for name, n in c.items()))
            made = {name for change in open_ones for name in change}
            if made <= found:
                return found
            found |= made

    def _in_counts(self, rate: Expr) -> Expr:
        """Return a formula in counts alone that has the sign of a rate."""
        term = factored(rate)
        for factor, n in term.powers.items():
            if self.network.reacting.isdisjoint(factor.symbols):
                sign = self._sign(factor) ** abs(n)
                term = term.without(factor)._replace(number=term.number * sign)
        formula = term.formula
        names = sorted(formula.symbols - self.network.reacting)
        self.exact.update(name for name in names if name != TIME)
        return ex.bind(formula, {name: self._typical_value(name, i) for i, name in enumerate(names)})

    def _typical_value(self, name: str, position: int) -> float:
        """Return a value that a parameter may take during a run. `position` keeps invented values distinct."""
        value = self.values[name]
        if name == TIME or name in self.network.rate_rules or name in self.network.drivers:
            return (0.0 if name == TIME else value) + _NOT_WHOLE
        is_off = value == 0 and name in self.network.varying | self.network.random
        return position + _SOME_POSITIVE if is_off or math.isnan(value) else value


def _whole_count(amount: float) -> float:
    """Return an initial amount rounded down to a count, or zero if it cannot be one."""
    return float(math.floor(amount + _NEARLY_WHOLE)) if 0 <= amount < _LARGEST_COUNT else 0.0
