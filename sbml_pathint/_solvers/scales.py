"""How fast a segment's reactions are, how many molecules it can hold, and how soon it forgets them.

These are bounds. They set tolerances, horizons and cost estimates, and never enter a result.
"""

import math
from typing import NamedTuple

import numpy as np

from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._solvers.numerics.jit import jit, leaf
from sbml_pathint._solvers.problem import Segment, Structure

_DOUBLINGS_TO_DRAIN = 50  # beyond this ratio of time scales, decay cannot be told from rounding


class Scales(NamedTuple):
    promoter_rate: float
    """The largest rate of leaving a promoter state."""
    stage_rate: float
    """The largest rate at which one molecule reacts."""
    horizon: float
    """After this long, no molecule from before has a descendant. Infinite if that is beyond the segment."""
    peak: float
    """A bound on the mean number of molecules during the segment."""
    population: Floats
    """A bound on each stage's mean at the end."""
    supply: Floats
    """Each stage's mean at the end, from one promoter that is always in its most active state."""


def measure(structure: Structure, segment: Segment, population: Floats, copies: int, negligible: float) -> Scales:
    """`population` bounds the means at the start, and `negligible` is the chance of a descendant ignored."""
    return Scales(
        *_measure(
            structure.edges,
            structure.branches,
            structure.products,
            structure.n_states,
            segment.rates,
            segment.duration,
            population,
            float(copies),
            negligible,
        )
    )


@leaf
def _multiply(a: Floats, b: Floats, out: Floats) -> None:
    n = len(a)
    for i in range(n):
        for j in range(n):
            out[i, j] = 0.0
        for k in range(n):
            if abs(a[i, k]) > 1e-100:
                for j in range(n):
                    out[i, j] += a[i, k] * b[k, j]


@leaf
def _apply(a: Floats, x: Floats, y: Floats, scale: float, out: Floats) -> float:
    """out = a x + scale y. Returns its sum."""
    total = 0.0
    for i in range(len(x)):
        out[i] = scale * y[i]
        for j in range(len(x)):
            out[i] += a[i, j] * x[j]
        total += out[i]
    return total


@leaf
def _descendants(a: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        for j in range(len(a)):
            total += abs(a[i, j])
    return total


@jit
def _measure(
    edges: Ints,
    branches: Ints,
    products: Ints,
    n_states: int,
    rates: Floats,
    duration: float,
    population: Floats,
    copies: float,
    negligible: float,
) -> tuple[float, float, float, float, Floats, Floats]:
    n = products.shape[1]
    emitted, leaving, inflow, reacting = np.zeros((n_states, n)), np.zeros(n_states), np.zeros(n), np.zeros(n)
    promoter_rate = stage_rate = norm = 0.0
    for e in range(len(edges)):
        state, rate = edges[e, 0], 0.0
        for degree in range(len(rates)):
            rate += abs(rates[degree, edges[e, 3]])
        if state != edges[e, 1]:
            leaving[state] += rate
            promoter_rate = max(promoter_rate, leaving[state])
        for j in range(n if edges[e, 2] else 0):
            emitted[state, j] += rate * products[edges[e, 2], j]
            inflow[j] = max(inflow[j], emitted[state, j])
    drift = np.zeros((n, n))
    for b in range(len(branches)):
        stage, rate = branches[b, 0], rates[0, branches[b, 2]]
        reacting[stage] += rate
        stage_rate = max(stage_rate, reacting[stage])
        for j in range(n):
            drift[j, stage] += rate * (products[branches[b, 1], j] - (j == stage))
    norm = _descendants(drift) + 1e-290

    # exp(S h), and the supply after h, by their series; then both at 2h, 4h and so on.
    doublings, h = _DOUBLINGS_TO_DRAIN, 0.125 / norm
    if duration < math.inf:
        doublings = max(0, math.ceil(math.log2(duration + 1e-290) - math.log2(h)))
        h = duration * 0.5**doublings
    powers = np.zeros((min(doublings, 80) + 1, n, n))
    supply, later, work = np.zeros(n), np.zeros(n), np.zeros((n, n))
    for k in range(12, 0, -1):
        _multiply(drift, powers[0], work)
        _apply(drift, supply, inflow, float(k + 1), later)
        for i in range(n):
            supply[i] = later[i] * h / (k + 1)
            for j in range(n):
                powers[0, i, j] = work[i, j] * h / k + (i == j)
    _apply(drift, supply, inflow, 1.0, later)
    peak = 0.0
    for i in range(n):
        supply[i] = (inflow[i] + (later[i] - inflow[i]) / 2) * h
        peak += population[i]
    last = 0
    while True:
        peak = max(peak, _apply(powers[last], population, supply, copies, later))
        if last == len(powers) - 1 or not 1e-30 < _descendants(powers[last]) < 1e30:
            break
        _apply(powers[last], supply, supply, 1.0, reacting)
        for i in range(n):
            supply[i] = reacting[i]
        _multiply(powers[last], powers[last], powers[last + 1])
        last += 1

    horizon, allowed = math.inf, negligible / (2 * peak + 1)
    for k in range(1, last + 1):
        if _descendants(powers[k]) < allowed:
            horizon = h * 2.0**k
            for part in range(k - 2, max(k - 5, -1), -1):  # bisect between the last two powers
                _multiply(powers[k - 1], powers[part], work)
                if _descendants(work) < allowed:
                    horizon -= h * 2.0**part
                else:
                    for i in range(n):
                        for j in range(n):
                            powers[k - 1, i, j] = work[i, j]
            break
    return promoter_rate, stage_rate, horizon, peak, later, supply
