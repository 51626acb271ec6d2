"""The stationary law of a single stage, without time stepping.

The count moves up and down by one, so the levels can be eliminated from the top. Nothing is subtracted, so
every probability keeps its relative accuracy, however far out in the tail it lies.
"""

from __future__ import annotations

import math

import numpy as np

from .. import _limits
from . import promoter
from .jit import jit, leaf
from .markov import dense_limit
from .problem import Floats, Ints, Problem, Structure

_MOST_STATES = 40
_SCALE = 1e100


def _is_suitable(structure: Structure) -> bool:
    return (
        structure.n_stages == 1
        and structure.n_states <= _MOST_STATES
        and not structure.is_branching
        and len(structure.branches) > 0
        and promoter.is_irreducible(structure)
    )


def log_pmf(problem: Problem, size: int, capture: float = 1.0, relative: bool = False) -> Floats | None:
    """For one gene copy, at least `size` log-probabilities and all that matter. None if it does not apply.

    With `relative`, the first `size` are accurate even where they are negligible.
    """
    structure, start = problem.structure, problem.start
    if not (
        problem.marks[0][1] == math.inf
        and len(problem.marks) == len(start) == problem.weights.size == 1
        and problem.weights[0, 0] == 1
        and structure.derived(_is_suitable)
    ):
        return None
    most = min(_limits.COUNT, _limits.CELLS // structure.n_states**2)
    rates = problem.segments[-1].rates[0]
    result = _log_pmf(structure.edges, structure.branches, rates, problem.values[0], capture, size, relative, most)
    return result if len(result) else None


@leaf
def _occupancy(rates: Floats, loss: float, slack: Floats, times: Floats) -> None:
    """times[s, s'] = the mean time in s' before a loss, from s. `rates` is destroyed; its diagonal is ignored."""
    n = len(rates)
    for i in range(n):
        slack[i] = loss
        for j in range(n):
            times[i, j] = 1.0 if i == j else 0.0
    for k in range(n):
        pivot = slack[k]
        for j in range(k + 1, n):
            pivot += rates[k, j]
        rates[k, k] = inverse = 1 / pivot
        for i in range(k + 1, n):
            share = rates[i, k] * inverse
            slack[i] += share * slack[k]
            for j in range(k + 1, n):
                rates[i, j] += share * rates[k, j]
            for j in range(k + 1):
                times[i, j] += share * times[k, j]
    for k in range(n - 1, -1, -1):
        for j in range(n):
            total = times[k, j]
            for i in range(k + 1, n):
                total += rates[k, i] * times[i, j]
            times[k, j] = total * rates[k, k]


@jit
def _levels(quiet: Floats, emitting: Floats, decay: float, cutoff: int) -> Floats:
    """The log-probabilities of the chain that cannot rise above `cutoff`."""
    n = len(quiet)
    gains = np.empty((cutoff + 1, n, n))  # P[level + 1] = P[level] gains[level]
    rates, times, slack = np.empty((n, n)), np.empty((n, n)), np.empty(n)
    for i in range(n):
        for j in range(n):
            rates[i, j] = quiet[i, j] + emitting[i, j]
    for level in range(cutoff, 0, -1):
        loss = level * decay
        _occupancy(rates, loss, slack, times)
        for i in range(n):
            for j in range(n):
                gain = 0.0
                for k in range(n):
                    gain += emitting[i, k] * times[k, j]
                gains[level - 1, i, j] = gain
                rates[i, j] = quiet[i, j] + loss * gain
    ground = np.zeros((n, 1))
    ground[0, 0] = 1.0
    dense_limit(rates, ground)
    now, later = np.empty(n), np.empty(n)
    for i in range(n):
        now[i] = ground[i, 0]
    logs, scales = np.empty(cutoff + 1), np.empty(cutoff + 1)
    mass, scale, highest, total = 1.0, 0.0, 0.0, 0.0
    for level in range(cutoff + 1):
        logs[level], scales[level] = mass, scale
        if scale > highest:
            highest, total = scale, total / _SCALE
        if scale >= highest - 1:
            total += mass if scale == highest else mass / _SCALE
        if level == cutoff:
            break
        mass = 0.0
        for j in range(n):
            flow = 0.0
            for i in range(n):
                flow += now[i] * gains[level, i, j]
            later[j] = flow
            mass += flow
        factor = 1 / _SCALE if mass > _SCALE else _SCALE if 0 < mass < 1 / _SCALE else 1.0
        scale += (factor < 1) - (factor > 1)
        mass *= factor
        for j in range(n):
            now[j] = later[j] * factor
    for level in range(cutoff + 1):
        logs[level] = np.log(logs[level] / total) + (scales[level] - highest) * math.log(_SCALE)
    return logs


@jit
def _log_pmf(
    edges: Ints, branches: Ints, rates: Floats, values: Floats, capture: float, size: int, relative: bool, most: int
) -> Floats:
    n, decay = len(values), 0.0
    for b in range(len(branches)):
        decay += rates[branches[b, 2]]
    applies = decay > 0
    quiet, emitting = np.zeros((n, n)), np.zeros((n, n))
    for e in range(len(edges)):
        source, target, rate = edges[e, 0], edges[e, 1], rates[edges[e, 3]]
        applies &= (rate > 0 or source == target) and values[source] == 0
        seen = capture if edges[e, 2] else 0.0
        emitting[source, target] += rate * seen
        quiet[source, target] += rate * (1 - seen)
    most_active = 0.0
    for i in range(n):
        emission = 0.0
        for j in range(n):
            emission += emitting[i, j]
        most_active = max(most_active, emission / decay)
    poisson_bound = most_active + 9 * math.sqrt(most_active) + 16
    cutoff = max(size + 16 + int(3 * math.sqrt(size)) if relative else size, int(min(poisson_bound, 160.0)))
    while applies and cutoff <= most:
        logs = _levels(quiet, emitting, decay, cutoff)
        # Mass that belongs beyond the cutoff piles up at it, so a small last entry shows that it was far enough.
        if logs[cutoff] <= -36 + (min(logs[size - 1] + 8, 0.0) if relative else 0.0):
            return logs
        cutoff = min(3 * cutoff, int(poisson_bound) + 1) if cutoff < poisson_bound < 1e18 else 2 * cutoff
    return np.empty(0)
