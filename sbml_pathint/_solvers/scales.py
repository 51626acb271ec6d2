"""How fast a segment's reactions are, how many molecules it can hold, and how soon it forgets them.

These are bounds. They set tolerances, horizons and cost estimates, and never enter a result.
"""

import math
from typing import NamedTuple

import numpy as np

from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._solvers.numerics.jit import inner, jit, leaf
from sbml_pathint._solvers.problem import Segment, Structure

_DOUBLINGS_TO_DRAIN = 50  # beyond this ratio of time scales, decay cannot be told from rounding


class Scales(NamedTuple):
    promoter_rate: float
    """The largest rate of leaving a promoter state."""
    stage_rate: float
    """The largest rate at which one molecule reacts."""
    horizon: float
    """After this long, no molecule from before has a descendant. Infinite if that is beyond the segment."""
    peaks: Floats
    """A bound on each stage's mean during the segment."""
    population: Floats
    """A bound on each stage's mean at the end."""
    supply: Floats
    """Each stage's mean at the end, from one promoter that is always in its most active state."""
    descendants: Floats


def measure(structure: Structure, segment: Segment, population: Floats, copies: int, negligible: float) -> Scales:
    """`population` bounds the means at the start, and `negligible` is the chance of a descendant ignored."""
    edges, branches = structure.edges, structure.branches
    products = structure.mean_products(segment.rates[0] if segment.is_constant else np.abs(segment.rates).sum(axis=0))
    promoter_rate, stage_rate, drift = _drift(edges, branches, products, structure.n_states, segment.rates)
    return Scales(promoter_rate, stage_rate, *_follow(drift, segment.duration, population, float(copies), negligible))


@jit
def _drift(edges: Ints, branches: Ints, products: Floats, n_states: int, rates: Floats) -> tuple[float, float, Floats]:
    """The largest rates of the promoter and of a molecule, and S with one more column: the largest inflows."""
    n = products.shape[1]
    emitted, leaving, reacting = np.zeros((n_states, n)), np.zeros(n_states), np.zeros(n + 1)
    drift, bounds = np.zeros((n + 1, n + 1)), np.abs(rates).sum(axis=0)
    for state, target, product, slot in edges:
        leaving[state] += bounds[slot] if state != target else 0.0
        for j in range(n):
            emitted[state, j] += bounds[slot] * products[product, j]
            drift[j, n] = max(drift[j, n], emitted[state, j])
    for stage, product, slot in branches:
        reacting[stage] += rates[0, slot]
        for j in range(n):
            drift[j, stage] += rates[0, slot] * (products[product, j] - (j == stage))
    return max(leaving), max(reacting), drift


@inner
def _product(a: Floats, b: Floats, scale: float, diagonal: float) -> Floats:
    """scale a b + diagonal I"""
    out = np.zeros_like(a)
    for i in range(len(a)):
        out[i, i] = diagonal
        for k in range(len(a)):
            if abs(a[i, k]) > 1e-100:
                for j in range(len(a)):
                    out[i, j] += scale * a[i, k] * b[k, j]
    return out


@leaf
def _descendants(a: Floats) -> float:
    total = 0.0
    for entry in a[:-1, :-1].flat:
        total += abs(entry)
    return total


@jit
def _follow(
    drift: Floats, duration: float, start: Floats, copies: float, negligible: float
) -> tuple[float, Floats, Floats, Floats, Floats]:
    """The other scales, from exp(drift h) by its series, and then at 2h, 4h and so on."""
    doublings, h = _DOUBLINGS_TO_DRAIN, 0.125 / (_descendants(drift) + 1e-290)
    if duration < math.inf:
        doublings = max(0, math.ceil(math.log2(duration + 1e-290) - math.log2(h)))
        h = duration * 0.5**doublings
    powers, population, peaks = [np.zeros_like(drift)], np.zeros_like(start), start.copy()
    for k in range(13, 0, -1):
        powers[0] = _product(drift, powers[0], h / k, 1.0)
    while True:
        for i in range(len(start)):
            population[i] = copies * powers[-1][i, -1]
            for j in range(len(start)):
                population[i] += powers[-1][i, j] * start[j]
            peaks[i] = max(peaks[i], population[i])
        if len(powers) > min(doublings, 80) or not 1e-30 < _descendants(powers[-1]) < 1e30:
            horizon = _horizon(powers, h, negligible / (2 * peaks.sum() + 1))
            return horizon, peaks, population, powers[-1][:-1, -1], powers[-1][:-1, :-1]
        powers.append(_product(powers[-1], powers[-1], 1.0, 0.0))


@inner
def _horizon(powers: list[Floats], h: float, allowed: float) -> float:
    for k in range(1, len(powers)):
        if _descendants(powers[k]) < allowed:
            horizon, before = h * 2.0**k, powers[k - 1]
            for part in range(k - 2, max(k - 5, -1), -1):  # bisect between the last two powers
                middle = _product(before, powers[part], 1.0, 0.0)
                if _descendants(middle) < allowed:
                    horizon -= h * 2.0**part
                else:
                    before = middle
            return horizon
    return math.inf
