"""A count that is Poisson with a random mean Λ gets its table here, from the Chebyshev moments of Λ.

Λ lies between `lowest` and `lowest + 2 half`, so Λ = lowest + half (1 + x) with x in [-1, 1]. Given the moments
m_k = E T_k(x) for k below n, and the Chebyshev points x_j = cos((j + 1/2) π/n),

    P(count) = Σ_j ω_j Poisson(count; Λ_j),    ω_j = (m_0 + 2 Σ_k m_k T_k(x_j)) / n

This would be exact if Poisson(count; Λ) were a polynomial in x of degree below n. `coefficient_bound` says how close it
is to one. The weights ω can be negative, so the table has absolute accuracy, and no relative accuracy in its tails.
"""

import math

import numpy as np

from sbml_pathint._base.arrays import Floats
from sbml_pathint._numerics.jit import inner, leaf, lean
from sbml_pathint._numerics.simd import WIDTH, fma, lane_sum, load, multiply_add, padded, splat, store
from sbml_pathint._numerics.truncation import tail_margin

_BEYOND_WINDOW = 39.0
"""Each Poisson distribution is cut off where its tails hold less than e^-39, or 1e-17."""


@leaf
def spread_of(lowest: float, half: float) -> float:
    """Return √Λmax - √Λmin. A Poisson distribution is about 1/2 wide in √Λ, so this sets how many moments it takes."""
    return 2 * half / (math.sqrt(lowest + 2 * half) + math.sqrt(lowest) + 1e-300)


@leaf
def coefficient_bound(degree: int, spread: float) -> float:
    """Return a bound on half the Chebyshev coefficient of this degree of Poisson(count; Λ), for every count.

    The probability is a mean of exp((ξ - 1) Λ) ξ^-count over |ξ| = 1. On the Bernstein ellipse with the parameter e^t,
    the modulus of that is at most exp(spread² sinh²t / 2). So half the coefficient is at most
    exp(spread² sinh²t / 2 - degree t), which is least at sinh 2t = 2 degree / spread².
    """
    square = spread * spread + 1e-100
    root = math.sqrt(square * square + 4.0 * degree * degree)
    return math.exp(degree * degree / (root + square) - 0.5 * degree * math.log((2 * degree + root) / square))


@lean
def degrees_needed(lowest: float, half: float, allowed: float) -> int:
    """Return how many moments make every probability right to within `allowed`. It is about 7 × the spread + 5.

    A coefficient that is left out enters twice: with its own moment, and with the one that it aliases to on the points.
    Moments are at most 1, and the bounds fall at least geometrically.
    """
    spread = spread_of(lowest, half)
    degree = 1 + int(spread * math.sqrt(2 * math.log(4 / allowed)))
    while True:
        bound, following = coefficient_bound(degree, spread), coefficient_bound(degree + 1, spread)
        if 4 * bound * bound <= allowed * (bound - following):
            return degree
        degree += 1 + degree // 64


@inner
def _weights(moments: Floats, points: Floats) -> Floats:
    """Return n ω at the `points`, whose number is a whole number of vectors, by Clenshaw's recurrence."""
    last, before = np.zeros(len(points)), np.zeros(len(points))
    for degree in range(len(moments) - 1, -1, -1):
        factor = 2.0 if degree else 1.0
        for j in range(0, len(points), WIDTH):
            rest = splat(factor * moments[degree]) - load(before, j)
            store(before, j, load(last, j))
            store(last, j, multiply_add(factor * load(points, j), load(last, j), rest))
    return last


@leaf
def _add_poisson(weight: float, mean: float, inverses: Floats, ratios: Floats, window: Floats, pmf: Floats) -> None:
    """Add `weight` times the Poisson distribution with this mean to `pmf`.

    It is built up to a factor in `window`, 16 counts at a time, by P(n + 16) = P(n) mean^16 `ratios[n]`. Its sum gives
    the factor, with less rounding error than a logarithm of a factorial has.
    """
    first = max(int(mean - math.sqrt(2 * _BEYOND_WINDOW * mean)), 0)
    end = int(mean + tail_margin(mean, _BEYOND_WINDOW)) + 1
    term = 1.0
    for i in range(WIDTH):
        window[i] = term
        term *= mean * inverses[first + i]
    power, terms, total = mean**16, load(window, 0), splat(0.0)
    for count in range(first, end, WIDTH):
        store(window, count - first, terms)
        total, terms = total + terms, terms * (power * load(ratios, count))
    scale = weight / lane_sum(total)
    for count in range(first, end, WIDTH):
        store(pmf, count, fma(scale, load(window, count - first), load(pmf, count)))


@inner
def tables(moments: Floats, lowest: float, half: float, size: int) -> Floats:
    """Return the probabilities [unit, count] of the counts below `size` that matter, from `moments[unit, degree]`."""
    n = moments.shape[1]
    points, means, top = np.zeros(padded(n)), np.empty(n), 0.0
    for j in range(n):
        above = 2 * math.sin((j + 0.5) * math.pi / (2 * n)) ** 2  # 1 + x, without cancellation
        points[j], means[j] = above - 1, lowest + half * above
        if means[j] - math.sqrt(2 * _BEYOND_WINDOW * means[j]) < size:
            top = means[j]
    reach = int(top + tail_margin(top, _BEYOND_WINDOW)) + 1
    inverses, ratios = np.empty(reach + 3 * WIDTH), np.empty(reach + 2 * WIDTH)
    for count in range(len(inverses)):
        inverses[count] = 1 / (count + 1)
    for count in range(0, reach + WIDTH, WIDTH):
        product = splat(1.0)
        for i in range(WIDTH):
            product = product * load(inverses, count + i)
        store(ratios, count, product)

    result, window = np.zeros((len(moments), reach + WIDTH)), np.empty(reach + WIDTH)
    for unit in range(len(moments)):
        weights = _weights(moments[unit], points)
        for j in range(n):
            if means[j] <= top:
                _add_poisson(weights[j] / n, means[j], inverses, ratios, window, result[unit])
    return result[:, : min(reach, size)]
