"""This module finds, by algebra, the part of a formula that is first-order in a set of species."""

import contextlib
import functools
import itertools
import math
import operator
import random
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Set
from fractions import Fraction
from typing import NamedTuple

from sbml_pathint._network.expr import ONE, RELATIONS, ZERO, Expr, Program, add, choose, const, div, mul, symbol, walk
from sbml_pathint._network.intervals import INTERVAL_OPERATIONS, as_bounds

# These bound the work of `simplified_if_linear`. They are judgements: beyond them a formula is just left as it is.
_MOST_OPERATIONS = 200
_MOST_SPECIES = 4
_MOST_BITS = 5000  # in the exact value of one power
_TRIALS = 3  # random points for each set of species that are present

_ARITHMETIC = {"add": operator.add, "mul": operator.mul, "div": operator.truediv}


class Linear(NamedTuple):
    """A linear form holds a formula as `rest` plus the sum of coefficient × species.

    No coefficient depends on a species, but `rest` may.
    """

    coefficients: dict[str, Expr]
    rest: Expr


def linear_part(formula: Expr, species: Set[str]) -> Linear:
    """Return the first-order terms of a formula in some species, with all other terms as the rest.

    Products are distributed over sums as far as is needed.
    """
    if species.isdisjoint(formula.symbols):
        return Linear({}, formula)
    if formula.op == "symbol":
        return Linear({formula.value: ONE}, ZERO)
    if formula.op == "add":
        parts = [linear_part(term, species) for term in formula.args]
        terms = defaultdict(list)
        for part in parts:
            for name, coefficient in part.coefficients.items():
                terms[name].append(coefficient)
        sums = {name: add(*coefficients) for name, coefficients in terms.items()}
        return Linear({n: c for n, c in sums.items() if c is not ZERO}, add(*(p.rest for p in parts)))
    dependent = [i for i, a in enumerate(formula.args) if not species.isdisjoint(a.symbols)]
    if formula.op == "mul" and len(dependent) == 1:
        i = dependent[0]
        scale = mul(*formula.args[:i], *formula.args[i + 1 :])
        inner = linear_part(formula.args[i], species)
        return Linear({n: mul(scale, c) for n, c in inner.coefficients.items()}, mul(scale, inner.rest))
    if formula.op == "div" and dependent == [0]:
        inner, below = linear_part(formula.args[0], species), formula.args[1]
        return Linear({n: div(c, below) for n, c in inner.coefficients.items()}, div(inner.rest, below))
    if formula.op == "if" and 0 not in dependent:
        test = formula.args[0]
        a, b = (linear_part(branch, species) for branch in formula.args[1:])
        coefficients = {
            n: choose(test, a.coefficients.get(n, ZERO), b.coefficients.get(n, ZERO))
            for n in {**a.coefficients, **b.coefficients}
        }
        return Linear(coefficients, choose(test, a.rest, b.rest))
    return Linear({}, formula)


def simplified_if_linear(formula: Expr) -> Expr:
    """Return a formula in counts alone as first-order if it is so at all whole counts, or else unchanged.

    An example is (X + 1)^2 - X^2. With each species either absent or present, bounds must settle every condition, which
    leaves a ratio of polynomials. That equals a linear form if it does so, in exact arithmetic, at a few huge random
    counts (the Schwartz-Zippel lemma).
    """
    names = sorted(formula.symbols)
    if not 0 < len(names) <= _MOST_SPECIES or formula.size > _MOST_OPERATIONS:
        return formula
    generator = random.Random(0)

    def huge_counts(present: Iterable[str]) -> dict[str, int]:  # squares, so that roots of counts are exact
        return dict.fromkeys(names, 0) | {name: generator.randrange(2**20, 2**21) ** 2 for name in present}

    try:
        base = huge_counts(names)
        value_at = _exact_function(formula, names)
        rises = {name: value_at(base | {name: 4 * base[name]}) - value_at(base) for name in names}
        slopes = {name: rise / (3 * base[name]) for name, rise in rises.items()}
        offset = value_at(base) - sum(slopes[name] * base[name] for name in names)
        for size in reversed(range(len(names) + 1)):
            for present in itertools.combinations(names, size):
                value_at = _exact_function(formula, present)
                for counts in (huge_counts(present) for _ in range(_TRIALS)):
                    with contextlib.suppress(_Undefined):  # as X^2/X is at zero
                        if value_at(counts) != offset + sum(slopes[name] * counts[name] for name in names):
                            return formula
        return add(const(float(offset)), *(mul(const(float(slopes[name])), symbol(name)) for name in names))
    except (ArithmeticError, ValueError):
        return formula


class _Undefined(ArithmeticError):
    """This error means that zero was divided by zero."""


def _exact_function(formula: Expr, present: Collection[str]) -> Callable[[Mapping[str, int]], Fraction]:
    """Return a function that evaluates a formula in exact fractions, where only the species `present` are above zero.

    That function raises ValueError unless the formula is a ratio of polynomials there.
    """
    spans = {name: (1.0, math.inf) if name in present else 0.0 for name in formula.symbols}
    program = Program([formula])
    bounds = dict(zip(program.nodes, map(as_bounds, program.trace(spans, INTERVAL_OPERATIONS)), strict=True))

    def settled(node: Expr) -> Expr:
        """Return the argument that a condition, a minimum or the like comes to, whatever the counts."""
        if not node.args:
            raise ValueError
        args = node.args
        low, high = bounds[args[0]]
        if node.op == "if" and (low > 0 or low == high == 0):
            return args[1] if low > 0 else args[2]
        if node.op in ("min", "max") and (high <= bounds[args[1]][0] or low >= bounds[args[1]][1]):
            return args[0] if (high <= bounds[args[1]][0]) == (node.op == "min") else args[1]
        if (node.op == "abs" and low >= 0) or (node.op == "floor" and args[0].op == "symbol"):
            return args[0]
        if node.op in RELATIONS and bounds[node][0] == bounds[node][1]:
            return const(bounds[node][0])
        raise ValueError

    def value(node: Expr, counts: Mapping[str, int]) -> Fraction:
        """Return the exact value of a node at these counts."""
        if node.op in ("const", "symbol"):
            return Fraction(node.value if node.op == "const" else counts[node.value])
        if node.op not in ("add", "mul", "div", "pow"):
            return value(settled(node), counts)
        first, *rest = (value(a, counts) for a in node.args)
        if node.op == "pow":
            return _power(node, first, rest[0])
        if node.op == "div" and first == rest[0] == 0:
            raise _Undefined
        return functools.reduce(_ARITHMETIC[node.op], rest, first)

    return functools.partial(value, formula)


def _power(node: Expr, base: Fraction, exponent: Fraction) -> Fraction:
    """Return the exact value of a power node, or raise ValueError if it is irrational or too large."""
    if exponent.denominator == 2 and all(part.op != "add" for part in walk([node.args[0]])):
        root = Fraction(math.isqrt(base.numerator), math.isqrt(base.denominator))
        if root * root == base:
            base, exponent = root, 2 * exponent
    bits = abs(exponent) * (base.numerator.bit_length() + base.denominator.bit_length())
    if node.args[1].op != "const" or exponent.denominator != 1 or bits > _MOST_BITS:
        raise ValueError
    return base ** int(exponent)
