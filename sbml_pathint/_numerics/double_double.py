"""Arithmetic on pairs of doubles, whose sum holds 32 digits on every platform (Dekker, Numer. Math. 18, 224).

In a stiff system a slow rate is the small difference of fast ones, which one double cannot hold.
"""

import numpy as np

from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._numerics.jit import inner, jit, leaf

Pair = tuple[float, float]
"""The leading double, and what it misses."""

_SPLITTER = 2.0**27 + 1
"""It splits a double into two halves of 26 bits, whose products are exact."""
_TAYLOR_TERMS = 18
"""At a norm of 1/8, the next term of the exponential is below 1e-32."""


@leaf
def _halves(a: float) -> Pair:
    """Return two doubles of half the precision whose sum is exactly `a`."""
    scaled = _SPLITTER * a
    high = scaled - (scaled - a)
    return high, a - high


@leaf
def _exact_product(a: float, b: float) -> Pair:
    """Return a × b without rounding."""
    product = a * b
    a_high, a_low = _halves(a)
    b_high, b_low = _halves(b)
    return product, ((a_high * b_high - product) + a_high * b_low + a_low * b_high) + a_low * b_low


@leaf
def _times(a: Pair, b: Pair) -> Pair:
    """Return the product of two pairs."""
    high, low = _exact_product(a[0], b[0])
    return high, low + (a[0] * b[1] + a[1] * b[0])


@leaf
def _add_to(pairs: Floats, i: int, j: int, term: Pair) -> None:
    """Add a term to one entry of a matrix of pairs, which is held as [high or low, row, column]."""
    old = pairs[0, i, j]
    total = old + term[0]
    taken = total - old
    error = (old - (total - taken)) + (term[0] - taken) + (pairs[1, i, j] + term[1])
    pairs[0, i, j] = total + error
    pairs[1, i, j] = error - (pairs[0, i, j] - total)


@inner
def _add_product(total: Floats, a: Floats, b: Floats, factor: Pair) -> None:
    """Add `factor` times the matrix product a b to `total`. All three are matrices of pairs."""
    n = a.shape[1]
    for i in range(n):
        for k in range(n):
            if a[0, i, k] != 0:
                left = _times(factor, (a[0, i, k], a[1, i, k]))
                for j in range(n):
                    _add_to(total, i, j, _times(left, (b[0, k, j], b[1, k, j])))


@jit
def product(rows: Ints, columns: Ints, coefficients: Floats, rates: Floats, y: Floats) -> Floats:
    """Return A y, rounded only at the end. Each entry of A is a sum of coefficient × rate."""
    total = np.zeros((2, y.shape[0], y.shape[1]))
    for e in range(len(rows)):
        entry = _exact_product(coefficients[e], rates[e])
        for c in range(y.shape[1]):
            _add_to(total, rows[e], c, _times(entry, (y[columns[e], c], 0.0)))
    return total[0]


@jit
def exponential(
    size: int, rows: Ints, columns: Ints, coefficients: Floats, rates: Floats, step: float, squarings: int
) -> Floats:
    """Return exp(2^squarings step A), for A as in `product`. The norm of step A must be at most 1/8."""
    small, identity = np.zeros((2, size, size)), np.zeros((2, size, size))
    for e in range(len(rows)):
        _add_to(small, rows[e], columns[e], _times(_exact_product(coefficients[e], rates[e]), (step, 0.0)))
    for i in range(size):
        identity[0, i, i] = 1.0
    power = identity.copy()
    for k in range(_TAYLOR_TERMS, 0, -1):
        high, low = _exact_product(1 / k, float(k))
        previous, power = power, identity.copy()
        _add_product(power, small, previous, (1 / k, ((1 - high) - low) / k))
    for _ in range(squarings):
        previous, power = power, np.zeros((2, size, size))
        _add_product(power, previous, previous, (1.0, 0.0))
    return power[0]
