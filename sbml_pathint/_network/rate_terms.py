"""Rate laws rewritten so that interval arithmetic bounds them tightly, even over counts that have no upper limit.

Interval arithmetic forgets that two mentions of a count are the same number. Over X from 100 to infinity it bounds
X^4/(K + X^4) by infinity, but the equal 1/(K/X^4 + 1) by 1. These rewritings change no value at a positive count. They
take formulas whose parameters have been replaced by numbers.
"""

import functools
import itertools
import math
from collections import Counter, defaultdict

from sbml_pathint._network import expr as ex
from sbml_pathint._network.expr import ONE, ZERO, Expr, factors_of, summands_of

_MOST_TERMS = 64
"""A product that would multiply out into more terms stays whole. That only loosens its bounds."""


def without_coefficient(formula: Expr) -> tuple[float, Expr]:
    """Split a formula into a number and the product of its other factors, which are put in a fixed order."""
    factors = factors_of(formula)
    number = math.prod(factor.value for factor in factors if factor.op == "const")
    return number, ex.mul(*sorted((factor for factor in factors if factor.op != "const"), key=repr))


def with_fractions_reduced(formula: Expr) -> Expr:
    """Return the formula with each fraction divided through by what its numerator and denominator have in common."""
    if not formula.args:
        return formula
    arguments = [with_fractions_reduced(argument) for argument in formula.args]
    if formula.op == "div":
        return _reduced_fraction(*arguments)
    if formula.op == "pow" and arguments[1].op == "const":
        # (c X)^n becomes c^n X^n, so that it is recognised as a power of X.
        number, base = without_coefficient(arguments[0])
        scale = ex.power(ex.const(number), arguments[1])
        if number > 0 and 0 < scale.value < math.inf:
            return ex.mul(scale, ex.power(base, arguments[1]))
    return ex.rebuild(formula, arguments)


def terms_of(formula: Expr) -> dict[Expr, float]:
    """Multiply a formula out into a sum of terms, and return each distinct term with its coefficient.

    A choice between two formulas becomes their sum, each times a factor that is 1 where it is chosen and 0 elsewhere.
    Unlike `terms.multiplied_out`, it neither cancels factors nor gathers X*X into X^2. Both would change what
    `_divided_through` finds in common, and with it the bounds, and the value at a count of zero.
    """
    if formula.op == "add":
        summands = [pair for argument in formula.args for pair in terms_of(argument).items()]
    elif formula.op == "mul":
        factors = [terms_of(argument).items() for argument in formula.args]
        if math.prod(map(len, factors)) > _MOST_TERMS:
            summands = [(formula, 1.0)]
        else:
            summands = [
                (ex.mul(*(term for term, _ in choice)), math.prod(number for _, number in choice))
                for choice in itertools.product(*factors)
            ]
    elif formula.op == "max":
        first, second = formula.args
        return terms_of(ex.choose(ex.apply("lt", first, second), second, first))
    elif formula.op == "if":
        test, if_true, if_false = formula.args
        branches = ((ex.choose(test, ONE, ZERO), if_true), (ex.choose(test, ZERO, ONE), if_false))
        summands = [
            (ex.mul(is_chosen, term), number)
            for is_chosen, branch in branches
            for term, number in terms_of(branch).items()
        ]
    else:
        summands = [(formula, 1.0)]

    terms: dict[Expr, float] = defaultdict(float)
    for summand, number in summands:
        coefficient, term = without_coefficient(summand)
        terms[term] += number * coefficient
    return {term: coefficient for term, coefficient in terms.items() if coefficient != 0}


def _reduced_fraction(numerator: Expr, denominator: Expr) -> Expr:
    """Return numerator/denominator as a sum of products, in which each fraction has the numerator 1."""
    below = {factor for part in factors_of(denominator) for term in summands_of(part) for factor in factors_of(term)}
    has_common_sum = any(factor.op == "add" and factor in below for factor in factors_of(numerator))
    if has_common_sum:
        parts = [numerator]
    else:
        parts = [ex.mul(ex.const(coefficient), term) for term, coefficient in terms_of(numerator).items()]
    return ex.add(*(functools.reduce(_divided_through, factors_of(denominator), part) for part in parts))


def _divided_through(product: Expr, divisor: Expr) -> Expr:
    """Return product/divisor, after dividing both by the most factors that the product shares with a summand."""
    above = Counter(factors_of(product))
    summands = [Counter(factors_of(summand)) for summand in summands_of(divisor)]
    candidates = (Counter({factor: n for factor, n in (above & each).items() if factor.symbols}) for each in summands)
    common = max(candidates, key=Counter.total)
    reduced = [ex.div(ex.mul(*(each - common).elements()), ex.mul(*(common - each).elements())) for each in summands]
    return ex.mul(*(above - common).elements(), ex.div(ONE, ex.add(*reduced)))
