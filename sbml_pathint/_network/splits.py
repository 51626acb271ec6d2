"""This module lists the ways to write a net rate law as forward minus backward. `netlaws.py` chooses between them.

Take the law kon*(N - G) - koff*G of a reaction that makes G. The words here mean:

    difference    a sum with a negative term, in the species that the reaction changes: the whole law, and (N - G)
    outer sum     the terms as they are written: kon*(N - G) and -koff*G
    bracket       a difference that stays within one term: (N - G)
    flat terms    the terms with the brackets multiplied out: kon*N, -kon*G and -koff*G
    needs         a term needs a species if it is zero without it: koff*G needs G
    free places   a difference such as N - G, which falls to zero when G reaches a number that the law states

Its split with brackets is kon*(N - G) forward and koff*G backward. Without them it is kon*N and (kon + koff)*G.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence, Set
from functools import cached_property
from typing import NamedTuple

from sbml_pathint._network import expr as ex
from sbml_pathint._network.expr import ONE, Expr
from sbml_pathint._network.linear import linear_part
from sbml_pathint._network.network import NetLaw, Rates
from sbml_pathint._network.terms import (
    Term,
    factored,
    multiplied_out,
    outer_terms,
    summands,
    sums_in,
    total,
    vanishes_without,
)

_MOST_REGROUPED = 6  # terms, all of whose subsets are tried; a judgement that bounds the work


class Split(NamedTuple):
    """A split holds a law as the sum of the `forward` terms minus the sum of the `backward` terms."""

    forward: list[Term]
    backward: list[Term]


def _regroupings(terms: Sequence[Term]) -> Iterator[tuple[list[Term], list[Term]]]:
    """Yield each way to move some of a few terms to the other direction, as the moved terms and those that stay.

    The moved terms change sign. Ways that move more come first.
    """
    if len(terms) > _MOST_REGROUPED:
        return
    for size in reversed(range(1, len(terms))):
        for moved in itertools.combinations(range(len(terms)), size):
            yield [terms[i].negated() for i in moved], [term for i, term in enumerate(terms) if i not in moved]


class Splits:
    """The splits of one net law are found here by algebra alone, without regard to the states that are reached."""

    def __init__(
        self, net_law: NetLaw, counts: Set[str], volumes: Set[str], is_negative: Callable[[Expr], bool]
    ) -> None:
        """Factor the law. `counts` are the reacting species, and `is_negative` tests a formula in parameters."""
        self.net_law, self.counts, self.volumes, self._is_negative = net_law, counts, volumes, is_negative
        self.changed_species = net_law.consumed | net_law.made
        self.as_term = factored(net_law.net)
        self.outer_sums = list(outer_terms(self.as_term, self.changed_species))
        """For each sum that could be the difference of the two directions, this lists its terms as written."""

    def is_negative(self, term: Term) -> bool:
        """Return whether a term's number and parameters have a negative product."""
        signs = [self._is_negative(f) for f, n in term.powers.items() if n % 2 and self.counts.isdisjoint(f.symbols)]
        return (sum(signs) + (term.number < 0)) % 2 == 1

    def rates(self, split: Split) -> Rates:
        """Return the two directions of a split as formulas."""
        return Rates(*(total(map(self._with_plain_sign, terms)) for terms in split))

    def _with_plain_sign(self, term: Term) -> Term:
        """Return a term with the sign of any negative parameter moved into its number, where later steps look for it.

        The result is NaN if that parameter stops being negative, so that an outdated reading cannot be used.
        """
        for factor, n in term.powers.items():
            if n % 2 and self.counts.isdisjoint(factor.symbols) and self._is_negative(factor):
                size = ex.choose(ex.apply("lt", factor, ex.ZERO), ex.neg(factor), ex.NAN)
                term = term.without(factor).times(Term(-1.0, {size: n}))
        return term

    def differences(self, term: Term, names: Set[str]) -> list[Expr]:
        """Return the factors of a term that are sums in `names` with a negative term."""
        found = []
        for factor in sums_in(term, names):
            parts = next(outer_terms(Term(1.0, {factor: 1}), names))
            if any(self.is_negative(part) or self.differences(part, names) for part in parts):
                found.append(factor)
        return found

    def _next_sum(self, term: Term) -> Expr | None:
        """Return the factor over which a term is multiplied out next for `flat_terms`, or None if it is done.

        That is its one difference, or else a sum of positive parameters. A product of differences mostly stays whole.
        """
        names = self.changed_species
        differences = self.differences(term, names)
        if len(differences) == 1:
            return differences[0]
        for difference in differences:  # of several, only one that cancels the others, as in (N - G)*(1 - G/(N - G))
            if not all(self.differences(part, names) for part in summands(term, difference)):
                return difference
        if differences:
            return None
        for factor, n in term.powers.items():  # as in (kf + kr)*A
            is_constant_sum = factor.op == "add" and n == 1 and self.counts.isdisjoint(factor.symbols)
            if is_constant_sum and not any(self.is_negative(factored(part)) for part in factor.args):
                return factor
        return None

    def _next_outer_sum(self, term: Term) -> Expr | None:
        """Return a factor that is a difference with another difference inside it, or None."""
        for difference in self.differences(term, self.changed_species):
            parts = summands(Term(1.0, {difference: 1}), difference)
            if any(self.differences(part, self.changed_species) for part in parts):
                return difference
        return None

    @cached_property
    def _candidate_sums(self) -> list[list[Term]]:
        """Return the lists of terms that could be forward minus backward, with their brackets kept.

        They are the outer sums, and then the terms of a sum of net laws, with only their innermost brackets.
        """
        inner = multiplied_out(self.as_term, self._next_outer_sum)
        return [*self.outer_sums, inner] if len(inner) > 1 else self.outer_sums

    @cached_property
    def flat_terms(self) -> list[Term]:
        """Return the law's terms with all brackets multiplied out, other than products of differences."""
        return multiplied_out(self.as_term, self._next_sum)

    @cached_property
    def is_linear(self) -> bool:
        """Return whether the law is linear in the species that the reaction changes."""
        return self.changed_species.isdisjoint(linear_part(total(self.flat_terms), self.changed_species).rest.symbols)

    def _needs_one_of(self, term: Term, names: Set[str]) -> bool:
        """Return whether there is a species among `names` without which a term is zero."""
        parts = [part.formula for part in multiplied_out(term, self._next_sum)]
        return any(all(vanishes_without(part, name) for part in parts) for name in names)

    def by_sign(self, terms: Sequence[Term], *, needs_product: bool = True) -> Split | None:
        """Return the split of some terms by their signs, or None if either direction would be empty.

        With `needs_product`, a backward term must be zero when a product is absent.
        """
        split = Split([], [])
        for term in terms:
            if self._is_backward(term, needs_product):
                split.backward.append(term.negated())
            else:
                split.forward.append(term)
        return split if split.forward and split.backward else None

    def _is_backward(self, term: Term, needs_product: bool) -> bool:
        """Return whether a term is backward: it is negative, and does not need what the reaction uses up."""
        if not self.is_negative(term) or self._needs_one_of(term, self.net_law.consumed - self.net_law.products):
            return False
        if term.number >= 0 and self._saturates(term):  # a repression, as in (low - high)*X/(K + X)
            return False
        if needs_product and self.net_law.made and not self.differences(term, self.changed_species):
            return self._needs_one_of(term, self.net_law.made)
        return True

    def _saturates(self, term: Term) -> bool:
        """Return whether a term has a denominator of its own that holds a species that the reaction changes."""
        below = (factor for factor, n in term.powers.items() if n < 0 and factor not in self.as_term.powers)
        return not self.changed_species.isdisjoint(ex.symbols_of(below))

    def mass_action(self) -> Split | None:
        """Return the split of a law such as kf*A - kr*B, or None if the law has another form.

        In that form, forward needs a reactant, and backward needs a product and no reactant.
        """
        reactants = self.net_law.consumed or self.net_law.reactants - self.net_law.products
        products = self.net_law.made or self.net_law.products - self.net_law.reactants
        for split in filter(None, map(self.by_sign, [*self.outer_sums, self.flat_terms])):
            if (
                all(self._needs_one_of(term, reactants) for term in split.forward)
                and all(self._needs_one_of(term, products) for term in split.backward)
                and not any(self._needs_one_of(term, reactants) for term in split.backward)
            ):
                return split
        return None

    def _splits_by_sign(self, terms: Sequence[Term]) -> list[Split]:
        """Return up to two splits of some terms, in which negative terms run backward.

        In the first, only those do that are zero without a product of the reaction. The second drops that condition.
        """
        return list(filter(None, [self.by_sign(terms), self.by_sign(terms, needs_product=False)]))

    def with_brackets(self) -> Iterator[Split]:
        """Yield the splits in which a direction has a difference of its own, as in kon*(N - G) - koff*G."""
        for terms in self._candidate_sums:
            if len({frozenset(self.differences(term, self.changed_species)) for term in terms}) > 1:
                yield from self._splits_by_sign(terms)
                # A direction whose rate constant is 1 has lost its brackets, as in (N - B) - kr*(N - A).
                if start := self.by_sign(terms, needs_product=False):
                    yield from (Split([*start.forward, *moved], rest) for moved, rest in _regroupings(start.backward))
                    yield from (Split(rest, [*start.backward, *moved]) for moved, rest in _regroupings(start.forward))

    def regrouped(self) -> Iterator[tuple[Split, bool]]:
        """Yield the splits that restore a difference which was multiplied out, as in kon*N - kon*G - koff*G.

        Each comes with whether it is likely to be what was meant.
        """
        start = self.by_sign(self.flat_terms, needs_product=False)
        written = [term for terms in self._candidate_sums for term in terms]
        inner = [parts for term in written for parts in outer_terms(term, self.changed_species)]
        has_two_losses = any(sum(self.is_negative(t) and self._degree(t) > 0 for t in parts) > 1 for parts in inner)
        if start is None or not (has_two_losses or any(map(self.is_negative, written))):
            return  # a sum of differences such as a*(1 - G) + b*(1 - G) has no backward term
        for to_forward in (True, False):
            source, target = start[::-1] if to_forward else start
            for moved, rest in _regroupings(sorted(source, key=lambda term: not self._has_no_own_constant(term))):
                group = [*target, *moved]
                if not self.counts_free_places(group):
                    continue
                split = Split(group, rest) if to_forward else Split(rest, group)
                # As in (N - G) - koff*G, whose first rate constant is 1.
                has_unit_rate = all(map(self._is_first_order, rest)) and all(map(self._has_no_own_constant, moved))
                yield split, has_unit_rate or self.share_a_constant(group)

    def without_brackets(self) -> Iterator[Split]:
        """Yield the splits in which no direction has a difference in the reaction's own species, as in k - d*M."""
        for terms in [*self.outer_sums, self.flat_terms]:
            if not any(self.differences(term, self.changed_species) for term in terms):
                yield from self._splits_by_sign(terms)

    def through_total(self) -> Split | None:
        """Return the split of a linear law f(A, B) for A -> B, by its values when all molecules are in one form.

        Forward is f(A + B, 0) A/(A + B), and backward is -f(0, A + B) B/(A + B). Any other reaction gives None.
        """
        if len(self.net_law.consumed) != 1 or len(self.net_law.made) != 1 or not self.is_linear:
            return None
        (a,), (b,) = self.net_law.consumed, self.net_law.made
        both = ex.add(ex.symbol(a), ex.symbol(b))

        def share(name: str, other: str) -> Term:
            at_end = ex.substitute(self.net_law.net, {name: both, other: ex.ZERO})
            return factored(ex.div(ex.mul(at_end, ex.symbol(name)), ex.apply("max", both, ONE)))

        return Split([share(a, b)], [share(b, a).negated()])

    def is_always_valid(self, split: Split) -> bool:
        """Return whether both directions are positive in any state, and stop when what they use up is gone."""
        return all(
            not self.is_negative(term)
            and not self.differences(term, self.counts)
            and (not used_up or self._needs_one_of(term, used_up))
            for terms, used_up in zip(split, (self.net_law.consumed, self.net_law.made), strict=True)
            for term in terms
        )

    def _constants(self, term: Term) -> dict[Expr, int]:
        """Return the powers of a term's factors that are parameters, other than volumes."""
        return {
            f: n for f, n in term.powers.items() if self.counts.isdisjoint(f.symbols) and not f.symbols <= self.volumes
        }

    def _has_no_own_constant(self, term: Term) -> bool:
        """Return whether a term has no constant beyond those that multiply the whole law."""
        return abs(term.number) == abs(self.as_term.number) and self._constants(term) == self._constants(self.as_term)

    def _degree(self, term: Term) -> int:
        """Return the degree of a term's numerator in the species that the reaction changes."""
        return sum(
            n for factor, n in term.powers.items() if n > 0 and not self.changed_species.isdisjoint(factor.symbols)
        )

    def _is_first_order(self, term: Term) -> bool:
        """Return whether a term has degree 1 in the species that the reaction changes, and holds no other count."""
        return self._degree(term) == 1 and term.formula.symbols & self.counts <= self.changed_species

    def counts_free_places(self, terms: Sequence[Term]) -> bool:
        """Return whether a sum of terms is zero at a count that one number or parameter gives.

        So k*(N - G) counts free places, and k - d*G does not. The terms of the highest degree, such as -k*G, are the
        slopes. Each must divide one of the other terms, and each of the others must be divided by a slope.
        """
        highest = max(map(self._degree, terms))
        slopes = [term for term in terms if self._degree(term) == highest]
        others = [term for term in terms if self._degree(term) < highest]

        def divides(slope: Term, term: Term) -> bool:
            """Return whether the term has all the slope's parameters, and at most one more for each degree less.

            So the slope k*G divides k*N, with N left over. It does not divide a*N, or k*N*M.
            """
            powers = self._constants(term.times(slope._replace(number=1.0), -1)).values()
            return min(powers, default=0) >= 0 and sum(powers) <= highest - self._degree(term)

        return (
            all(any(divides(slope, term) for term in others) for slope in slopes)
            and all(any(divides(slope, term) for slope in slopes) for term in others)
            and any(self.is_negative(term) for term in terms)
        )

    def share_a_constant(self, terms: Sequence[Term]) -> bool:
        """Return whether all the terms have a parameter in common, or the same number other than 1."""
        numbers = {abs(term.number) for term in terms}
        common = set.intersection(*(set(self._constants(term)) for term in terms))
        return bool(common) or (len(numbers) == 1 and numbers != {1.0})
