"""Small dense linear systems, solved inside kernels, where a call of LAPACK would cost more than the solve.

A system is one array, [matrix | right-hand sides], whose width is a multiple of `simd.WIDTH`.
"""

import numpy as np

from sbml_pathint._base.arrays import Floats
from sbml_pathint._numerics.jit import inner, leaf
from sbml_pathint._numerics.simd import WIDTH, fma, load, padded, store


@inner
def new_system(unknowns: int, right_sides: int) -> Floats:
    """Return zeros with room for a square matrix and, beside it, this many right-hand sides."""
    return np.zeros((unknowns, padded(unknowns + right_sides)))


@leaf
def gauss_jordan(system: Floats, pivoting: bool) -> bool:
    """Reduce [matrix | right-hand sides] to [identity | solutions] in place, and return whether all pivots are > 0.

    With `pivoting`, rows are exchanged to put each column's largest entry on the diagonal. A singular matrix raises
    no error, and leaves infinities or NaN. Without pivoting, the result tells whether a symmetric matrix is positive
    definite.
    """
    n, width = system.shape
    is_positive = True
    for k in range(n):
        best, first = k, k // WIDTH * WIDTH
        for i in range(k + 1, n if pivoting else 0):
            if abs(system[i, k]) > abs(system[best, k]):
                best = i
        is_positive &= system[best, k] > 0
        inverse = 1 / system[best, k]
        for j in range(first, width, WIDTH):
            pivot_row = inverse * load(system, best * width + j)
            store(system, best * width + j, load(system, k * width + j))
            store(system, k * width + j, pivot_row)
        for i in range(n):
            factor = -system[i, k]
            if i != k and factor != 0:
                for j in range(first, width, WIDTH):
                    at = i * width + j
                    store(system, at, fma(factor, load(system, k * width + j), load(system, at)))
    return is_positive
