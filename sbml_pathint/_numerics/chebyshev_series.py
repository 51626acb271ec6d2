"""Chebyshev series, f(x) = Σ_k c_k T_k(x) on [-1, 1], in which rates that vary smoothly are held."""

import functools

import numpy as np
from numpy.polynomial import chebyshev

from sbml_pathint._base.arrays import Floats
from sbml_pathint._numerics.jit import leaf


@functools.cache
def interpolation(n: int, with_ends: bool = False) -> tuple[Floats, Floats]:
    """Return n Chebyshev nodes, and the matrix [degree, node] that takes values there to the coefficients.

    The nodes lie inside the interval, or `with_ends` run from -1 to 1.
    """
    nodes = chebyshev.chebpts2(n) if with_ends else chebyshev.chebpts1(n)
    return nodes, np.linalg.inv(chebyshev.chebvander(nodes, n - 1)).astype(float)


@leaf
def evaluate_series(series: Floats, x: float, out: Floats) -> None:
    """Write the value at x of each column of `series[degree, column]` to `out`, by T_{k+1} = 2 x T_k - T_{k-1}."""
    for column in range(series.shape[1]):
        out[column] = series[0, column]
    previous, current = 1.0, x
    for degree in range(1, len(series)):
        for column in range(series.shape[1]):
            out[column] += current * series[degree, column]
        previous, current = current, 2 * x * current - previous
