"""The parts of DOP853, Dormand and Prince's explicit Runge–Kutta method of order 8, for compiled steppers.

    k_i = f(t + c_i h, y + h Σ_j a[i, j] k_j),    y(t + h) = y + h Σ_i b_i k_i

See Hairer, Nørsett and Wanner, "Solving Ordinary Differential Equations I", section II.10. The caller evaluates f
and chooses the norm of the error. The length of y is a multiple of `simd.WIDTH`, and `slopes` holds the k_i one
after the other.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from sbml_pathint._base.arrays import Floats
from sbml_pathint._numerics.jit import leaf
from sbml_pathint._numerics.simd import WIDTH, fma, load, splat, store

STAGES = 12
ORDER = 8


class RungeKuttaTableau(NamedTuple):
    """A tableau holds the method's coefficients, and the weights of its error estimates of orders 5 and 3."""

    a: Floats
    b: Floats
    c: Floats
    fifth: Floats
    third: Floats


@functools.cache
def tableau() -> RungeKuttaTableau:
    """Return the coefficients, which are SciPy's."""
    from scipy.integrate import DOP853

    return RungeKuttaTableau(*map(np.array, (DOP853.A, DOP853.B, DOP853.C, DOP853.E5[:STAGES], DOP853.E3[:STAGES])))


@leaf
def weighted_slopes(weights: Floats, slopes: Floats, length: int, i: int) -> Any:
    """Return Σ_j weights[j] k_j as one vector, from entry `i` of slopes of this `length`. Zero weights read nothing."""
    total = splat(0.0)
    for j in range(len(weights)):
        if weights[j] != 0:
            total = fma(weights[j], load(slopes, j * length + i), total)
    return total


@leaf
def combine(weights: Floats, slopes: Floats, h: float, y: Floats, out: Floats) -> None:
    """Write y + h Σ_j weights[j] k_j to `out`, which may be `y` itself."""
    for i in range(0, len(y), WIDTH):
        store(out, i, fma(h, weighted_slopes(weights, slopes, len(y), i), load(y, i)))


@leaf
def blended_error(fifth: float, third: float) -> float:
    """Return the error estimate that falls as h^8, from the norms of those of orders 5 and 3."""
    return fifth**2 / math.sqrt(fifth**2 + 0.01 * third**2 + 1e-300)
