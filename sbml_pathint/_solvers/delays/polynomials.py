"""Generating functions of products, as polynomials in the stages' own u and in their bursts."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable
from typing import NamedTuple

from sbml_pathint._base.arrays import Floats

Number = float | Floats
"""A constant, or values at some times."""

SINGLE = -1


class Factor(NamedTuple):
    """One molecule of a stage, or a burst of them with one of `BURST_LAWS` and its mean in a slot."""

    stage: int
    law: int = SINGLE
    slot: int = 0


Monomial = tuple[tuple[Factor, int], ...]
"""Factors in order, with their powers. It is the generating function of one product."""


def monomial(powers: Iterable[tuple[Factor, int]]) -> Monomial:
    total = Counter[Factor]()
    for factor, power in powers:
        total[factor] += power
    return tuple(sorted(item for item in total.items() if item[1]))


def molecule(stage: int) -> Monomial:
    return ((Factor(stage), 1),)


class Polynomial(dict[Monomial, Number]):
    def add(self, scale: Number, other: Polynomial, times: Monomial = ()) -> Polynomial:
        """Add scale × other × times, in place."""
        for term, coefficient in other.items():
            key = monomial((*term, *times)) if times else term
            self[key] = self.get(key, 0.0) + scale * coefficient
        return self

    def derivative(self, of_factor: Callable[[Factor], Polynomial]) -> Polynomial:
        """By the product rule, with the coefficients held fixed."""
        result = Polynomial()
        for term, coefficient in self.items():
            for factor, power in term:
                result.add(power * coefficient, of_factor(factor), monomial((*term, (factor, -1))))
        return result

    @property
    def is_linear(self) -> bool:
        return all(term == molecule(term[0][0].stage) for term in self if term)


def difference(plus: Monomial, minus: Monomial) -> Polynomial:
    return Polynomial({plus: 1.0}).add(-1.0, Polynomial({minus: 1.0}))
