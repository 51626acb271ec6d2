"""This module writes a formula as a sum of products, whichever way its constants are written."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from typing import NamedTuple

from sbml_pathint._network import expr as ex
from sbml_pathint._network.expr import ZERO, Expr

# These bound the work, and are judgements. Beyond them a factor stays whole, which changes no value.
_HIGHEST_POWER = 4
_MOST_TERMS = 64
_LARGEST_NUMBER = 1e70  # its highest power is still a finite float

Cases = tuple[tuple[Expr, bool], ...]
"""Conditions, each with whether it holds."""


class Term(NamedTuple):
    """A term is a number times whole powers of factors, or zero where one of its `cases` does not hold."""

    number: float
    powers: Mapping[Expr, int]
    cases: Cases = ()

    def times(self, other: Term, power: int = 1) -> Term:
        """Return this term times a power of another."""
        powers = Counter(self.powers)
        powers.update({factor: n * power for factor, n in other.powers.items()})
        scale = math.prod([other.number] * abs(power))
        number = self.number * scale if power > 0 else self.number / scale
        return Term(number, {factor: n for factor, n in powers.items() if n}, self.cases + other.cases)

    def without(self, factor: Expr) -> Term:
        """Return this term with a factor left out."""
        return self._replace(powers={other: n for other, n in self.powers.items() if other is not factor})

    def negated(self) -> Term:
        """Return this term with the opposite sign."""
        return self._replace(number=-self.number)

    @property
    def formula(self) -> Expr:
        """Return this term as an expression."""
        above = [ex.power(factor, ex.const(n)) for factor, n in self.powers.items() if n > 0]
        below = [ex.power(factor, ex.const(-n)) for factor, n in self.powers.items() if n < 0]
        return _in_cases(ex.div(ex.mul(ex.const(self.number), *above), ex.mul(*below)), self.cases)


def _in_cases(formula: Expr, cases: Cases) -> Expr:
    """Return the expression that is `formula` where all the cases hold, and zero elsewhere."""
    for test, holds in reversed(cases):
        formula = ex.choose(test, formula, ZERO) if holds else ex.choose(test, ZERO, formula)
    return formula


def total(terms: Iterable[Term]) -> Expr:
    """Return the sum of some terms as an expression. Terms with the same cases share one condition."""
    groups: dict[Cases, list[Expr]] = {}
    for term in terms:
        groups.setdefault(term.cases, []).append(term._replace(cases=()).formula)
    return ex.add(*(_in_cases(ex.add(*parts), cases) for cases, parts in groups.items()))


def factored(formula: Expr) -> Term:
    """Return a formula as one term, in which factors cancel between numerator and denominator."""
    if formula.op == "const":
        return Term(formula.value, {})
    if formula.op == "mul":
        parts = [(factored(factor), 1) for factor in formula.args]
    elif formula.op == "div":
        parts = [(factored(formula.args[0]), 1), (factored(formula.args[1]), -1)]
    elif formula.op == "pow" and formula.args[1].value in range(-_HIGHEST_POWER, _HIGHEST_POWER + 1):
        parts = [(factored(formula.args[0]), int(formula.args[1].value))]
    else:
        parts = []
    if not parts or not all(1 / _LARGEST_NUMBER < abs(part.number) < _LARGEST_NUMBER for part, _ in parts):
        return Term(1.0, {formula: 1})
    result = Term(1.0, {})
    for part, power in parts:
        result = result.times(part, power)
    return result


def summands(term: Term, factor: Expr) -> list[Term]:
    """Return a term multiplied out over one factor, which is a sum or a choice between two cases."""
    rest = term.without(factor)
    if factor.op == "add":
        return [rest.times(factored(part)) for part in factor.args]
    test, *branches = factor.args
    return [
        rest.times(factored(branch)._replace(cases=((test, holds),)))
        for holds, branch in zip((True, False), branches, strict=True)
        if branch is not ZERO
    ]


def sums_in(term: Term, names: Set[str]) -> list[Expr]:
    """Return the factors of a term's numerator that are sums with one of `names`, or choices that hold such a sum."""

    def is_sum(factor: Expr) -> bool:
        if factor.op == "if":
            return any(sums_in(factored(branch), names) for branch in factor.args[1:])
        return factor.op == "add" and not names.isdisjoint(factor.symbols)

    return [factor for factor, n in term.powers.items() if n == 1 and is_sum(factor)]


def outer_terms(term: Term, names: Set[str]) -> Iterator[list[Term]]:
    """Yield, for each sum in `names`, the term multiplied out over that sum. Brackets inside it stay."""
    for factor in sums_in(term, names):
        parts = summands(term, factor)
        if factor.op == "if":
            parts = [inner for part in parts for inner in next(outer_terms(part, names), [part])]
        yield parts


def multiplied_out(term: Term, next_sum: Callable[[Term], Expr | None]) -> list[Term]:
    """Return a term multiplied out over the factors that `next_sum` picks, while there are not too many terms."""
    done: list[Term] = []
    pending = [term]
    while pending:
        part = pending.pop()
        factor = next_sum(part)
        if factor is None or len(done) + len(pending) + len(factor.args) > _MOST_TERMS:
            done.append(part)
        else:
            pending += reversed(summands(part, factor))
    return done


def vanishes_without(formula: Expr, name: str) -> bool:
    """Return whether a formula is zero whenever the symbol `name` is. Exponents are taken to be positive."""
    if name not in formula.symbols:
        return formula is ZERO
    if formula.op == "mul":
        return any(vanishes_without(factor, name) for factor in formula.args)
    if formula.op == "add":
        return all(vanishes_without(part, name) for part in formula.args)
    if formula.op in ("div", "pow"):
        return vanishes_without(formula.args[0], name)
    if formula.op == "if" and all(vanishes_without(branch, name) for branch in formula.args[1:]):
        return True
    return ex.bind(formula, {name: 0.0}) is ZERO
