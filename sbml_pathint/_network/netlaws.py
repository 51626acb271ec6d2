"""Which forward and backward propensities a net rate law stands for.

A law fixes only their difference. A reading is possible if neither is negative, or takes a count below zero, in a
state that the model reaches. That often leaves one. Otherwise a difference such as k*(N - X) can be one-way, counting
free places, or be split into a gain k*N and a loss k*X. docs/sbml.md gives the rule for users.
"""

from collections.abc import Iterable

from sbml_pathint._network import expr as ex
from sbml_pathint._network.expr import ZERO, Expr
from sbml_pathint._network.network import NetLaw, Rates, Reading
from sbml_pathint._network.splits import Split, Splits
from sbml_pathint._network.surroundings import Surroundings

_NEARLY_WHOLE = 1e-3  # of one molecule


def is_negative(term: Expr) -> bool:
    """Whether the term is written with a minus sign."""
    if term.op in ("mul", "div"):
        return is_negative(term.args[0])
    return term.op == "const" and term.value < 0


def read(law: NetLaw, around: Surroundings) -> Reading:
    splits = Splits(law, around.network.reacting, around.volumes, around.is_negative)
    if not splits.differences(splits.whole, splits.own):
        return Reading(Rates(law.net, ZERO))
    if law.choice != "one-way" and (split := splits.mass_action()):
        return Reading(splits.rates(split))
    choice = _Choice(law, splits, around)
    if choice.is_split_at_any_values():  # as k - d*M is, which a fit then need not read again
        with around.unnoted():
            return choice.reading()
    reading = choice.reading()
    split = next(filter(splits.is_always_valid, choice.opened), None)
    return reading._replace(can_be_split=split is not None and splits.rates(split) != reading.rates)


class _Choice:
    def __init__(self, law: NetLaw, splits: Splits, around: Surroundings) -> None:
        self.law, self.splits, self.around = law, splits, around
        self.unsplit = Rates(law.net, ZERO)
        self.written, self.opened = list(splits.with_brackets()), list(splits.without_brackets())

    def is_split_at_any_values(self) -> bool:
        law, splits = self.law, self.splits
        if self.written or not self.opened or "one-way" in (law.choice, law.preference):
            return False
        return (
            splits.is_always_valid(self.opened[0])
            and splits.is_linear
            and not (any(splits.regrouped()) or splits.counts_places(splits.flat) or self.around.has_reverse(law))
        )

    def reading(self) -> Reading:
        splits, choice, written, opened = self.splits, self.law.choice, self.written, self.opened
        if not (written or opened):
            return Reading(self.unsplit)
        if choice == "split" and (rates := self._first_possible(opened) or self._through_total()):
            return Reading(rates)
        if rates := self._first_possible(written):
            return Reading(rates)
        for split, is_likely in splits.regrouped():
            if rates := self._first_possible([split]):
                return self._either(rates, self._first_possible(opened), is_likely)
        if choice == "one-way":
            return Reading(self._if_possible(self.unsplit) or self.unsplit)
        if one_way := self._if_possible(self.unsplit):
            return self._one_way_or_not(one_way)
        if rates := self._first_possible(opened) or self._through_total():
            return Reading(rates, is_overruled=self._was_meant_one_way())
        # The search can be too strict. If the likeliest reading really fails, the solver says where.
        likeliest = written if self.law.consumed else written + opened
        return Reading(splits.rates(likeliest[0]) if likeliest else self.unsplit)

    def _if_possible(self, rates: Rates) -> Rates | None:
        """Also if a number of places is whole only to a few digits, as it is after a change of units."""
        if self.around.highest(self.law, rates) is not None:
            return rates
        step = self.around.changes[self.law.id]
        rounded = Rates(_stopping(rates.forward, step, 1), _stopping(rates.backward, step, -1))
        return rounded if self.around.highest(self.law, rounded) is not None else None

    def _first_possible(self, splits: Iterable[Split]) -> Rates | None:
        for split in splits:
            if self.splits.is_always_valid(split):
                return self.splits.rates(split)
            if rates := self._if_possible(self.splits.rates(split)):
                return rates
        return None

    def _through_total(self) -> Rates | None:
        split = self.splits.through_total() if self.around.is_closed_pair(self.law) else None
        return self._first_possible(filter(None, [split]))

    def _either(self, one_way: Rates, split: Rates | None, prefers_one_way: bool) -> Reading:
        if split is None or self.law.choice == "one-way":
            return Reading(one_way)
        if self.law.preference is not None:
            prefers_one_way = self.law.preference == "one-way"
        if prefers_one_way:
            return Reading(one_way, "one-way", split)
        return Reading(split, "split", one_way)

    def _one_way_or_not(self, one_way: Rates) -> Reading:
        never_negative = not self.splits.is_linear and self.around.is_never_negative(self.law)
        is_one_way, is_clear = self._verdict_if_never_negative() if never_negative else self._verdict(one_way)
        if is_one_way and is_clear:
            return Reading(one_way)
        split = self._first_possible(self.opened) or self._through_total()
        return Reading(split) if split and is_clear else self._either(one_way, split, is_one_way)

    def _verdict(self, one_way: Rates) -> tuple[bool, bool]:
        """Whether a law that stops at a whole count is one-way, and whether that is clear enough not to warn."""
        splits, is_irreversible = self.splits, not self.law.is_reversible
        is_switch, is_reversed = self.around.is_switch(self.law, one_way), self.around.has_reverse(self.law)
        signs = is_switch + is_reversed + is_irreversible
        if not splits.counts_places(splits.flat):
            return is_switch and is_reversed, signs == 0
        has_one_constant = splits.share_a_constant(splits.flat) or splits.whole.number != 1
        return signs > 0, signs > 1 or (is_reversed and has_one_constant)

    def _verdict_if_never_negative(self) -> tuple[bool, bool]:
        """The same for k*(1 - X/(K + X)), k*X*(X - 1) and the like. Only a bare a - b*X/(K + X) is in doubt."""
        splits = self.splits
        subtracts = any(term.number < 0 for terms in splits.outer for term in terms)
        if not subtracts or splits.counts_places(splits.flat):
            return True, True
        is_supported = self.around.has_reverse(self.law) or not self.law.is_reversible
        return is_supported or splits.share_a_constant(splits.flat), False

    def _was_meant_one_way(self) -> bool:
        """Whether a law in one species has the form of free places, though their number does not fit."""
        law, splits = self.law, self.splits
        differences = splits.differences(splits.whole, splits.own)
        if len(ex.symbols_of(differences) & splits.counts) > 1:
            return False
        is_supported = self.around.has_reverse(law) or not law.is_reversible
        return bool(self.written) or (is_supported and splits.counts_places(splits.flat))


def _stopping(rate: Expr, change: dict[str, float], direction: int) -> Expr:
    """The rate, but zero where it is all but zero and one more firing would make it negative."""
    if not any(node.op == "add" for node in ex.walk([rate])):
        return rate
    after = {name: ex.add(ex.symbol(name), ex.const(direction * n)) for name, n in change.items()}
    limit = ex.mul(ex.const(-_NEARLY_WHOLE), ex.substitute(rate, after))
    return ex.choose(ex.apply("le", ex.apply("abs", rate), limit), ZERO, rate)
