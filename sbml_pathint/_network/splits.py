"""The ways to write a net rate law as forward minus backward. `netlaws.py` chooses between them."""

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

_MOST_REGROUPED = 6


class Split(NamedTuple):
    """The law is the sum of `forward` minus the sum of `backward`."""

    forward: list[Term]
    backward: list[Term]


def _parts(terms: Sequence[Term]) -> Iterator[tuple[list[Term], list[Term]]]:
    """Each way to move some of a few terms to the other direction, the most first, with those that stay."""
    if len(terms) > _MOST_REGROUPED:
        return
    for size in reversed(range(1, len(terms))):
        for moved in itertools.combinations(range(len(terms)), size):
            yield [terms[i].negated() for i in moved], [term for i, term in enumerate(terms) if i not in moved]


class Splits:
    def __init__(self, law: NetLaw, counts: Set[str], volumes: Set[str], is_negative: Callable[[Expr], bool]) -> None:
        """`is_negative` gives the sign of a formula in parameters alone."""
        self.law, self.counts, self.volumes, self._is_negative = law, counts, volumes, is_negative
        self.own = law.consumed | law.made
        self.whole = factored(law.net)
        self.outer = list(outer_terms(self.whole, self.own))
        """For each sum that could be the difference of the two directions, its terms as written."""

    def is_negative(self, term: Term) -> bool:
        signs = [self._is_negative(f) for f, n in term.powers.items() if n % 2 and self.counts.isdisjoint(f.symbols)]
        return (sum(signs) + (term.number < 0)) % 2 == 1

    def rates(self, split: Split) -> Rates:
        return Rates(*(total(map(self._with_plain_sign, terms)) for terms in split))

    def _with_plain_sign(self, term: Term) -> Term:
        """With the sign of any negative parameter in its number, where later steps look for it."""
        for factor, n in term.powers.items():
            if n % 2 and self.counts.isdisjoint(factor.symbols) and self._is_negative(factor):
                size = ex.choose(ex.apply("lt", factor, ex.ZERO), ex.neg(factor), ex.NAN)
                term = term.without(factor).times(Term(-1.0, {size: n}))
        return term

    def differences(self, term: Term, names: Set[str]) -> list[Expr]:
        """The factors that are sums in `names` with a negative term."""
        found = []
        for factor in sums_in(term, names):
            parts = next(outer_terms(Term(1.0, {factor: 1}), names))
            if any(self.is_negative(part) or self.differences(part, names) for part in parts):
                found.append(factor)
        return found

    def _next_sum(self, term: Term) -> Expr | None:
        if differences := self.differences(term, self.own):
            if len(differences) == 1:
                return differences[0]
            cancelling = (
                one for one in differences for part in summands(term, one) if not self.differences(part, self.own)
            )
            return next(cancelling, None)  # as in (N - G)*(1 - G/(N - G))
        for factor, n in term.powers.items():  # as in (kf + kr)*A
            is_constant_sum = factor.op == "add" and n == 1 and self.counts.isdisjoint(factor.symbols)
            if is_constant_sum and not any(self.is_negative(factored(part)) for part in factor.args):
                return factor
        return None

    def _next_outer_sum(self, term: Term) -> Expr | None:
        """A difference that has another inside it."""
        alone = ((one, summands(Term(1.0, {one: 1}), one)) for one in self.differences(term, self.own))
        return next((one for one, parts in alone if any(self.differences(part, self.own) for part in parts)), None)

    @cached_property
    def _layers(self) -> list[list[Term]]:
        """The outer terms, and then those of a sum of net laws, with only their innermost brackets."""
        inner = multiplied_out(self.whole, self._next_outer_sum)
        return [*self.outer, inner] if len(inner) > 1 else self.outer

    @cached_property
    def flat(self) -> list[Term]:
        """The terms with all brackets multiplied out, other than products of differences."""
        return multiplied_out(self.whole, self._next_sum)

    @cached_property
    def is_linear(self) -> bool:
        """In the species that the reaction changes."""
        return self.own.isdisjoint(linear_part(total(self.flat), self.own).rest.symbols)

    def _needs_one_of(self, term: Term, names: Set[str]) -> bool:
        parts = [part.formula for part in multiplied_out(term, self._next_sum)]
        return any(all(vanishes_without(part, name) for part in parts) for name in names)

    def by_sign(self, terms: Sequence[Term], *, needs_product: bool = True) -> Split | None:
        """Backward are the negative terms that do not need what the reaction uses up."""
        split = Split([], [])
        for term in terms:
            is_backward = self.is_negative(term) and not self._needs_one_of(term, self.law.consumed - self.law.products)
            is_backward = is_backward and (term.number < 0 or not self._saturates(term))  # as (low - high)*X/(K + X)
            if is_backward and needs_product and self.law.made and not self.differences(term, self.own):
                is_backward = self._needs_one_of(term, self.law.made)
            if is_backward:
                split.backward.append(term.negated())
            else:
                split.forward.append(term)
        return split if split.forward and split.backward else None

    def _saturates(self, term: Term) -> bool:
        below = (factor for factor, n in term.powers.items() if n < 0 and factor not in self.whole.powers)
        return not self.own.isdisjoint(ex.symbols_of(below))

    def mass_action(self) -> Split | None:
        """As in kf*A - kr*B: forward needs a reactant, and backward needs a product and no reactant."""
        reactants = self.law.consumed or self.law.reactants - self.law.products
        products = self.law.made or self.law.products - self.law.reactants
        for split in filter(None, map(self.by_sign, [*self.outer, self.flat])):
            if (
                all(self._needs_one_of(term, reactants) for term in split.forward)
                and all(self._needs_one_of(term, products) for term in split.backward)
                and not any(self._needs_one_of(term, reactants) for term in split.backward)
            ):
                return split
        return None

    def _as_written(self, terms: Sequence[Term]) -> list[Split]:
        return list(filter(None, [self.by_sign(terms), self.by_sign(terms, needs_product=False)]))

    def with_brackets(self) -> Iterator[Split]:
        """As in kon*(N - G) - koff*G: a direction has a difference of its own."""
        for terms in self._layers:
            if len({frozenset(self.differences(term, self.own)) for term in terms}) > 1:
                yield from self._as_written(terms)
                # A direction whose rate constant is 1 has lost its brackets, as in (N - B) - kr*(N - A).
                if start := self.by_sign(terms, needs_product=False):
                    yield from (Split([*start.forward, *moved], rest) for moved, rest in _parts(start.backward))
                    yield from (Split(rest, [*start.backward, *moved]) for moved, rest in _parts(start.forward))

    def regrouped(self) -> Iterator[tuple[Split, bool]]:
        """As in kon*N - kon*G - koff*G: the same, written without brackets. Also yields whether it is likely."""
        start = self.by_sign(self.flat, needs_product=False)
        written = [term for terms in self._layers for term in terms]
        inner = [parts for term in written for parts in outer_terms(term, self.own)]
        has_two_losses = any(sum(self.is_negative(t) and self._degree(t) > 0 for t in parts) > 1 for parts in inner)
        if start is None or not (has_two_losses or any(map(self.is_negative, written))):
            return  # a sum of differences such as a*(1 - G) + b*(1 - G) has no backward term
        for to_forward in (True, False):
            source, target = start[::-1] if to_forward else start
            for moved, rest in _parts(sorted(source, key=lambda term: not self._is_bare(term))):
                group = [*target, *moved]
                if self.counts_places(group):
                    is_first_order = all(
                        self._degree(t) == 1 and t.formula.symbols & self.counts <= self.own for t in rest
                    )
                    is_bare = is_first_order and all(map(self._is_bare, moved))  # as in (N - G) - koff*G
                    split = Split(group, rest) if to_forward else Split(rest, group)
                    yield split, is_bare or self.share_a_constant(group)

    def without_brackets(self) -> Iterator[Split]:
        """As in k - d*M: no direction has a difference in the reaction's own species."""
        for terms in [*self.outer, self.flat]:
            if not any(self.differences(term, self.own) for term in terms):
                yield from self._as_written(terms)

    def through_total(self) -> Split | None:
        """For A -> B at a law f that is linear in them: f(A + B, 0) A/(A + B), and -f(0, A + B) B/(A + B)."""
        if len(self.law.consumed) != 1 or len(self.law.made) != 1 or not self.is_linear:
            return None
        (a,), (b,) = self.law.consumed, self.law.made
        both = ex.add(ex.symbol(a), ex.symbol(b))

        def share(name: str, other: str) -> Term:
            at_end = ex.substitute(self.law.net, {name: both, other: ex.ZERO})
            return factored(ex.div(ex.mul(at_end, ex.symbol(name)), ex.apply("max", both, ONE)))

        return Split([share(a, b)], [share(b, a).negated()])

    def is_always_valid(self, split: Split) -> bool:
        """Whether both directions are positive in any state, and stop when what they use up is gone."""
        return all(
            not self.is_negative(term)
            and not self.differences(term, self.counts)
            and (not used_up or self._needs_one_of(term, used_up))
            for terms, used_up in zip(split, (self.law.consumed, self.law.made), strict=True)
            for term in terms
        )

    def _constants(self, term: Term) -> dict[Expr, int]:
        return {
            f: n for f, n in term.powers.items() if self.counts.isdisjoint(f.symbols) and not f.symbols <= self.volumes
        }

    def _is_bare(self, term: Term) -> bool:
        """Whether the term has no constant of its own, beyond those around the whole law."""
        return abs(term.number) == abs(self.whole.number) and self._constants(term) == self._constants(self.whole)

    def _degree(self, term: Term) -> int:
        return sum(n for factor, n in term.powers.items() if n > 0 and not self.own.isdisjoint(factor.symbols))

    def counts_places(self, terms: Sequence[Term]) -> bool:
        """Whether the sum is zero at a count that one number or parameter gives, as k*(N - G) is and k - d*G is not."""
        highest = max(map(self._degree, terms))
        slopes = [term for term in terms if self._degree(term) == highest]
        others = [term for term in terms if self._degree(term) < highest]

        def divides(slope: Term, term: Term) -> bool:
            powers = self._constants(term.times(slope._replace(number=1.0), -1)).values()
            return min(powers, default=0) >= 0 and sum(powers) <= highest - self._degree(term)

        return (
            all(any(divides(slope, term) for term in others) for slope in slopes)
            and all(any(divides(slope, term) for slope in slopes) for term in others)
            and any(self.is_negative(term) for term in terms)
        )

    def share_a_constant(self, terms: Sequence[Term]) -> bool:
        numbers = {abs(term.number) for term in terms}
        common = set.intersection(*(set(self._constants(term)) for term in terms))
        return bool(common) or (len(numbers) == 1 and numbers != {1.0})
