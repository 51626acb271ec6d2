"""This file measures how fast a segment's reactions are, how many molecules it can hold, and how soon it forgets them.

These set tolerances, horizons and cost estimates, and never enter a result. They are bounds at constant rates, and
estimates at smooth ones.

They come from exp(S t) at doubling times. That exponential is computed here and not by `_solvers/linear_ode.py`,
because every solve needs it within microseconds, and because a horizon needs its entries as they decay to 1e-30, which
the form exp - 1 that is used there would round away.
"""

import math
from typing import NamedTuple

import numpy as np

from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._numerics.jit import inner, jit, leaf
from sbml_pathint._problem.problem import Segment, Structure

_DOUBLINGS_TO_DRAIN = 50  # beyond this ratio of time scales, decay cannot be told from rounding


class Scales(NamedTuple):
    """A `Scales` holds the rates, times and numbers of molecules that characterise one segment."""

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
    """[to, from]: the mean descendants of one molecule at the end, or from where their sum passes 1e-30 or 1e30."""


def measure(structure: Structure, segment: Segment, population: Floats, copies: int, negligible: float) -> Scales:
    """Return the scales of a segment, for so many `copies` of the promoter.

    `population` bounds each stage's mean at its start. At the horizon, the mean number of descendants of all earlier
    molecules is below `negligible`.
    """
    edges, branches = structure.edges, structure.branches
    products = structure.mean_products(segment.rates[0] if segment.is_constant else np.abs(segment.rates).sum(axis=0))
    promoter_rate, stage_rate, drift = _drift(edges, branches, products, structure.n_states, segment.rates)
    return Scales(
        promoter_rate, stage_rate, *_scales_from_powers(drift, segment.duration, population, float(copies), negligible)
    )


@jit
def _drift(edges: Ints, branches: Ints, products: Floats, n_states: int, rates: Floats) -> tuple[float, float, Floats]:
    """Return the largest rates of the promoter and of a molecule, and S with one more column: the largest inflows."""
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
    """Return scale × a b + diagonal × I, for square matrices."""
    out = np.zeros_like(a)
    for i in range(len(a)):
        out[i, i] = diagonal
        for k in range(len(a)):
            if abs(a[i, k]) > 1e-100:
                for j in range(len(a)):
                    out[i, j] += scale * a[i, k] * b[k, j]
    return out


@leaf
def _total_descendants(a: Floats) -> float:
    """Return the sum of the absolute entries among the stages, without the last row and column."""
    total = 0.0
    for entry in a[:-1, :-1].flat:
        total += abs(entry)
    return total


@jit
def _scales_from_powers(
    drift: Floats, duration: float, start: Floats, copies: float, negligible: float
) -> tuple[float, Floats, Floats, Floats, Floats]:
    """Return the last five fields of `Scales`, from exp(drift h) by its series, and then at 2h, 4h and so on."""
    doublings, h = _DOUBLINGS_TO_DRAIN, 0.125 / (_total_descendants(drift) + 1e-290)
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
        if len(powers) > min(doublings, 80) or not 1e-30 < _total_descendants(powers[-1]) < 1e30:
            horizon = _horizon(powers, h, negligible / (2 * peaks.sum() + 1))
            return horizon, peaks, population, powers[-1][:-1, -1], powers[-1][:-1, :-1]
        powers.append(_product(powers[-1], powers[-1], 1.0, 0.0))


@inner
def _horizon(powers: list[Floats], h: float, allowed: float) -> float:
    """Return about the first time at which the descendants add up to less than `allowed`, or inf.

    `powers[k]` is the exponential at h 2^k. The time is never too early.
    """
    for k in range(1, len(powers)):
        if _total_descendants(powers[k]) < allowed:
            horizon, before = h * 2.0**k, powers[k - 1]
            for part in range(k - 2, max(k - 5, -1), -1):  # bisect between the last two powers
                middle = _product(before, powers[part], 1.0, 0.0)
                if _total_descendants(middle) < allowed:
                    horizon -= h * 2.0**part
                else:
                    before = middle
            return horizon
    return math.inf
