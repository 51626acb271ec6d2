"""The generating functions of products are held here as polynomials, in the stages' own u and in their bursts."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable
from typing import NamedTuple

from sbml_pathint._base.arrays import Floats

Number = float | Floats
"""A constant, or values at some times."""

SINGLE = -1
"""It stands in the place of a burst's distribution for a single molecule."""


class Factor(NamedTuple):
    """A `Factor` is one molecule of a stage, or a burst of them with one of `BURST_KINDS` and its mean in a slot."""

    stage: int
    distribution: int = SINGLE
    slot: int = 0


Monomial = tuple[tuple[Factor, int], ...]
"""Factors in order, with their powers. It is the generating function of one product."""


def monomial(powers: Iterable[tuple[Factor, int]]) -> Monomial:
    """Return the product of these powers, with equal factors joined and in a fixed order."""
    total = Counter[Factor]()
    for factor, power in powers:
        total[factor] += power
    return tuple(sorted(item for item in total.items() if item[1]))


def molecule(stage: int) -> Monomial:
    """Return the monomial u of one stage."""
    return ((Factor(stage), 1),)


class Polynomial(dict[Monomial, Number]):
    """A `Polynomial` maps each of its monomials to a coefficient. The empty monomial is 1."""

    def add(self, scale: Number, other: Polynomial, times: Monomial = ()) -> Polynomial:
        """Add scale × other × times in place, and return this polynomial."""
        for term, coefficient in other.items():
            key = monomial((*term, *times)) if times else term
            self[key] = self.get(key, 0.0) + scale * coefficient
        return self

    def derivative(self, of_factor: Callable[[Factor], Polynomial]) -> Polynomial:
        """Return the derivative by the product rule, given that of each factor. The coefficients are held fixed."""
        result = Polynomial()
        for term, coefficient in self.items():
            for factor, power in term:
                result.add(power * coefficient, of_factor(factor), monomial((*term, (factor, -1))))
        return result

    @property
    def is_linear(self) -> bool:
        """Return whether every term is a constant or a single molecule."""
        return all(term == molecule(term[0][0].stage) for term in self if term)


def difference(plus: Monomial, minus: Monomial) -> Polynomial:
    """Return the polynomial `plus` - `minus`."""
    return Polynomial({plus: 1.0}).add(-1.0, Polynomial({minus: 1.0}))
