"""This module chooses the forward and backward propensities that one net rate law stands for.

A law fixes only their difference. A reading is possible if neither is negative, or takes a count below zero, in a state
that the model reaches. That often leaves one. Otherwise a difference such as k*(N - X) can be one-way, counting free
places, or be split into a gain k*N and a loss k*X. docs/sbml.md gives the rule for users, and `splits.py`
explains the words that are used here.
"""

from collections.abc import Iterable

from sbml_pathint._network import expr as ex
from sbml_pathint._network.context import NetworkContext
from sbml_pathint._network.expr import ZERO, Expr
from sbml_pathint._network.network import NetLaw, Rates, Reading
from sbml_pathint._network.splits import Split, Splits

_NEARLY_WHOLE = 1e-3  # of one molecule; a judgement, which allows for files that round their numbers to a few digits


def read(net_law: NetLaw, context: NetworkContext) -> Reading:
    """Return the reading of one net law, in the context of its network.

    A law without a difference is one-way, and one that is reversible mass action is split. Any other needs a search.
    """
    splits = Splits(net_law, context.network.reacting, context.volumes, context.is_negative)
    if not splits.differences(splits.as_term, splits.changed_species):
        return Reading(Rates(net_law.net, ZERO))
    if net_law.choice != "one-way" and (split := splits.mass_action()):
        return Reading(splits.rates(split))
    chooser = _ReadingChooser(net_law, splits, context)
    if chooser.is_split_at_any_values():  # as k - d*M is, which a fit then need not read again
        with context.unrecorded():
            return chooser.reading()
    reading = chooser.reading()
    split = next(filter(splits.is_always_valid, chooser.unbracketed), None)
    return reading._replace(can_be_split=split is not None and splits.rates(split) != reading.rates)


class _ReadingChooser:
    """A chooser tries the possible splits of one net law in order, and judges whether the law is ambiguous."""

    def __init__(self, net_law: NetLaw, splits: Splits, context: NetworkContext) -> None:
        """List the splits that keep a bracket such as (N - G) within one direction, and those that have none."""
        self.net_law, self.splits, self.context = net_law, splits, context
        self.unsplit = Rates(net_law.net, ZERO)
        self.bracketed = list(splits.with_brackets())
        self.unbracketed = list(splits.without_brackets())

    def is_split_at_any_values(self) -> bool:
        """Return whether the law is a plain gain and loss, such as k - d*M, whatever its parameters' values are."""
        net_law, splits = self.net_law, self.splits
        if self.bracketed or not self.unbracketed or "one-way" in (net_law.choice, net_law.preference):
            return False
        if not splits.is_always_valid(self.unbracketed[0]) or not splits.is_linear:
            return False
        has_free_places = any(splits.regrouped()) or splits.counts_free_places(splits.flat_terms)
        return not has_free_places and not self.context.has_reverse(net_law)

    def reading(self) -> Reading:
        """Return the first possible reading.

        The order is: a split that the user chose, a split that keeps the law's brackets, one that restores brackets,
        the whole law one-way, and a split without brackets.
        """
        choice = self.net_law.choice
        bracketed, unbracketed = self.bracketed, self.unbracketed
        if not (bracketed or unbracketed):
            return Reading(self.unsplit)
        if choice == "split" and (rates := self._first_possible(unbracketed) or self._through_total()):
            return Reading(rates)
        if rates := self._first_possible(bracketed):
            return Reading(rates)
        for split, is_likely in self.splits.regrouped():
            if rates := self._first_possible([split]):
                return self._choose_between(rates, self._first_possible(unbracketed), is_likely)
        if choice == "one-way":
            return Reading(self._if_possible(self.unsplit) or self.unsplit)
        if one_way := self._if_possible(self.unsplit):
            return self._one_way_or_split(one_way)
        if rates := self._first_possible(unbracketed) or self._through_total():
            return Reading(rates, is_overruled=self._was_meant_one_way())
        # The search can be too strict. If the likeliest reading really fails, the solver says where.
        likeliest = bracketed if self.net_law.consumed else bracketed + unbracketed
        return Reading(self.splits.rates(likeliest[0]) if likeliest else self.unsplit)

    def _if_possible(self, rates: Rates) -> Rates | None:
        """Return the rates if they are valid in every state that the search reaches, or else None.

        A number of places may be whole only to a few digits, as it is after a change of units. The rates that are
        returned then stop at the whole number.
        """
        if self.context.reachable_counts(self.net_law, rates) is not None:
            return rates
        step = self.context.changes[self.net_law.id]
        rounded = Rates(
            _stopping_at_whole_count(rates.forward, step, 1), _stopping_at_whole_count(rates.backward, step, -1)
        )
        return rounded if self.context.reachable_counts(self.net_law, rounded) is not None else None

    def _first_possible(self, splits: Iterable[Split]) -> Rates | None:
        """Return the rates of the first possible split, or None if there is none."""
        for split in splits:
            if self.splits.is_always_valid(split):
                return self.splits.rates(split)
            if rates := self._if_possible(self.splits.rates(split)):
                return rates
        return None

    def _through_total(self) -> Rates | None:
        """Return the rates from `Splits.through_total`, if the law keeps a total and they are possible."""
        split = self.splits.through_total() if self.context.is_closed_pair(self.net_law) else None
        return self._first_possible(filter(None, [split]))

    def _choose_between(self, one_way: Rates, split: Rates | None, prefers_one_way: bool) -> Reading:
        """Return the one-way or the split reading, and the other for a warning. A preference decides first."""
        if split is None or self.net_law.choice == "one-way":
            return Reading(one_way)
        if self.net_law.preference is not None:
            prefers_one_way = self.net_law.preference == "one-way"
        if prefers_one_way:
            return Reading(one_way, "one-way", split)
        return Reading(split, "split", one_way)

    def _one_way_or_split(self, one_way: Rates) -> Reading:
        """Return the reading of a law that is possible one-way, and may also be possible as a split."""
        never_negative = not self.splits.is_linear and self.context.is_never_negative(self.net_law)
        is_one_way, is_clear = self._judge_never_negative() if never_negative else self._judge_one_way(one_way)
        if is_one_way and is_clear:
            return Reading(one_way)
        split = self._first_possible(self.unbracketed) or self._through_total()
        return Reading(split) if split and is_clear else self._choose_between(one_way, split, is_one_way)

    def _judge_one_way(self, one_way: Rates) -> tuple[bool, bool]:
        """Return whether a law that stops at a whole count is one-way, and whether that is clear enough not to warn.

        There are three signs of a one-way law: it makes at most one molecule, as a gene's switch does; another reaction
        undoes it; and it is marked as irreversible.
        """
        splits = self.splits
        is_single_copy = self.context.makes_at_most_one(self.net_law, one_way)
        is_reversed = self.context.has_reverse(self.net_law)
        signs = sum([is_single_copy, is_reversed, not self.net_law.is_reversible])
        if not splits.counts_free_places(splits.flat_terms):
            return is_single_copy and is_reversed, signs == 0
        has_one_constant = splits.share_a_constant(splits.flat_terms) or splits.as_term.number != 1
        return signs > 0, signs > 1 or (is_reversed and has_one_constant)

    def _judge_never_negative(self) -> tuple[bool, bool]:
        """Return whether a nonlinear law that is never negative is one-way, and whether that is clear.

        It is clear for k*(1 - X/(K + X)), k*X*(X - 1) and the like. Only a bare a - b*X/(K + X) is ambiguous.
        """
        splits = self.splits
        subtracts = any(term.number < 0 for terms in splits.outer_sums for term in terms)
        if not subtracts or splits.counts_free_places(splits.flat_terms):
            return True, True
        is_supported = self.context.has_reverse(self.net_law) or not self.net_law.is_reversible
        return is_supported or splits.share_a_constant(splits.flat_terms), False

    def _was_meant_one_way(self) -> bool:
        """Return whether a law in one species has the form of free places, though their number does not fit."""
        net_law, splits = self.net_law, self.splits
        differences = splits.differences(splits.as_term, splits.changed_species)
        if len(ex.symbols_of(differences) & splits.counts) > 1:
            return False
        is_supported = self.context.has_reverse(net_law) or not net_law.is_reversible
        return bool(self.bracketed) or (is_supported and splits.counts_free_places(splits.flat_terms))


def _stopping_at_whole_count(rate: Expr, change: dict[str, float], direction: int) -> Expr:
    """Return a rate, but with zero where it is all but zero and one more firing would make it negative.

    `change` is that of a forward firing, and `direction` is 1 for the forward rate and -1 for the backward one.
    """
    if not any(node.op == "add" for node in ex.walk([rate])):
        return rate
    after = {name: ex.add(ex.symbol(name), ex.const(direction * n)) for name, n in change.items()}
    limit = ex.mul(ex.const(-_NEARLY_WHOLE), ex.substitute(rate, after))
    return ex.choose(ex.apply("le", ex.apply("abs", rate), limit), ZERO, rate)
