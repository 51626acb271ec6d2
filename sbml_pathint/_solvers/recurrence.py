"""The stationary distribution of a single stage follows from a recurrence, without steps in time.

    0 = (M - R) P_n + R P_{n-1} + d ((n + 1) P_{n+1} - n P_n)

P_n is the vector of probabilities of the promoter's states with n molecules, called *level* n. The count moves up and
down by one, so the levels can be eliminated from the top. Nothing is subtracted, so every probability keeps its
relative accuracy, however far out in the tail it lies.
"""

import math
from collections.abc import Sequence

import numpy as np

from sbml_pathint._base import limits, remembered
from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._numerics import convolution
from sbml_pathint._numerics.jit import inner, jit, leaf
from sbml_pathint._numerics.markov import dense_limit
from sbml_pathint._numerics.truncation import tail_margin
from sbml_pathint._problem.problem import Structure
from sbml_pathint._problem.question import Answer, Batch, Declined, Question, Solver, all_resolved
from sbml_pathint._solvers import promoter

_MOST_STATES = 40
"""A judgement of cost: each level takes the cube of the number of states."""
_SCALE = 1e100
"""Probabilities are held as a factor times a power of this, so that none underflows."""
_NEGLIGIBLE = 36.0
"""The top level's probability must be below e^-36, about the rounding error of 1."""
_BELOW_TABLE = 28.0
"""It must also be e^28, or about 1e12, times smaller than the last entry that is asked for."""
_FLOOR = 1e-190
"""A batch's entries above this have relative accuracy. `_probabilities` may set those below about 1e-200 to zero."""


@remembered
def _is_suitable(structure: Structure) -> bool:
    """Return whether a small, irreducible promoter makes single molecules of one stage, which decay."""
    return (
        structure.n_stages == 1
        and structure.n_states <= _MOST_STATES
        and not structure.is_branching
        and len(structure.branches) > 0
        and promoter.is_irreducible(structure)
    )


def _check(question: Question) -> None:
    """Decline unless the question is stationary, and counts the one stage of a suitable structure."""
    problem = question.problem
    if problem.output_times[0][1] != math.inf or len(problem.output_times) > 1:
        raise Declined("it gives only the stationary distribution")
    counts_one_stage = len(problem.starts) == problem.weights.size == 1 and problem.weights[0, 0] == 1
    if not (counts_one_stage and _is_suitable(problem.structure)):
        raise Declined("it needs a small promoter that makes molecules of a single stage, one at a time")


def _most_levels(size: int) -> int:
    """Return how long a tail is worth solving for a table of this size. Beyond it a ladder is quicker, by judgement."""
    return min(2000 + 60 * size, limits.COUNT)


def _levels_of(question: Question, rates: Floats, size: int, most: int) -> Floats:
    """Return `_levels` for each row of `rates`, as [row, 2, level], for all levels that matter and the first `size`.

    It declines if the rates cut a state off or stop decay, or if it would need more than `most` levels.
    """
    problem = question.problem
    edges, branches = problem.structure.edges, problem.structure.branches
    most = min(most, limits.CELLS // problem.structure.n_states**2)
    levels = _solve(edges, branches, rates, problem.values, problem.capture, size, most)
    if not levels.size:
        raise Declined("the rates cut a state off, stop decay, or give too long a tail")
    return levels


def _tables(question: Question) -> Answer:
    """Return the stationary distribution over all promoter copies."""
    problem, sizes = question.problem, question.sizes
    levels = _levels_of(question, problem.segments[-1].rates, 0, _most_levels(sizes[0]) if sizes else limits.COUNT)
    pmf, copies = _probabilities(levels, levels.shape[2])[0], sum(problem.starts[0].copies)
    if copies > 1:
        total = convolution.of_units([pmf], [copies], sizes[0] if sizes else limits.COUNT)
        if not sizes and total.first + len(total.pmf) >= limits.COUNT:
            raise Declined("the copies together pass the limit on counts")
        pmf = convolution.mixture([1.0], [total])
    return Answer([pmf])


def _batch(question: Question, rates: Sequence[Floats] | None, sizes: Sequence[Sequence[int]], effort: int) -> Batch:
    """Return the table for each row of rates. The arguments are `Solver.batch`'s, and `effort` has no effect.

    It declines a tail that is far longer than the table. The joint ladder takes that, as it is exact at any cutoff.
    """
    size = sizes[0][0]
    rows = rates[-1][:, 0] if rates else question.problem.segments[-1].rates
    levels = _levels_of(question, rows, size, _most_levels(size))
    return Batch([convolution.sums_of(_probabilities(levels, size), sum(question.problem.starts[0].copies))], _FLOOR)


def _log_probabilities(question: Question, counts: Ints) -> Floats:
    """Return the log-probability of each row of `counts`."""
    problem, size = question.problem, int(counts.max()) + 1
    levels = _levels_of(question, problem.segments[-1].rates, size, limits.COUNT)
    with np.errstate(divide="ignore"):
        logs = np.log(levels[0, 0, :size]) + levels[0, 1, :size] * math.log(_SCALE)
    copies = question.alleles * sum(problem.starts[0].copies)
    return all_resolved(convolution.log_sum_of(logs, copies)[counts[:, 0]], "the copies' sum is out of its reach")


SOLVER = Solver("recurrence", ("auto",), _check, tables=_tables, log_probabilities=_log_probabilities, batch=_batch)


@leaf
def _occupancy(rates: Floats, loss: float, slack: Floats, times: Floats) -> None:
    """Write to `times[s, s']` the mean time spent in s', from s, before an event at the rate `loss`.

    It is elimination without subtraction (Grassmann, Taksar and Heyman), so `dense.gauss_jordan` cannot serve. `rates`
    [from, to] is destroyed, and its diagonal is ignored. `slack` is work space.
    """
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


@leaf
def _eliminate(quiet: Floats, emitting: Floats, decay: float, gains: Floats, rates: Floats, work: Floats) -> None:
    """Eliminate the levels from the top down, and fill `gains` so that P[level + 1] = P[level] gains[level].

    `quiet` and `emitting` are the promoter's rates [from, to] without and with a new molecule. `rates` ends as those
    within level 0.
    """
    n, times, slack = len(quiet), work[:-1], work[-1]
    for i in range(n):
        for j in range(n):
            rates[i, j] = quiet[i, j] + emitting[i, j]
    for level in range(len(gains), 0, -1):
        loss = level * decay
        _occupancy(rates, loss, slack, times)
        for i in range(n):
            for j in range(n):
                gain = 0.0
                for k in range(n):
                    gain += emitting[i, k] * times[k, j]
                gains[level - 1, i, j] = gain
                rates[i, j] = quiet[i, j] + loss * gain


@leaf
def _eliminate_two(quiet: Floats, emitting: Floats, decay: float, gains: Floats, rates: Floats) -> None:
    """Do what `_eliminate` does for two states. Fits call this case most, and written out it is five times as fast."""
    a, b, c, d = emitting[0, 0], emitting[0, 1], emitting[1, 0], emitting[1, 1]
    up, down = quiet[0, 1] + b, quiet[1, 0] + c
    for level in range(len(gains), 0, -1):
        loss = level * decay
        inverse, per_loss = 1 / (loss + up + down), 1 / loss
        to_second, to_first = (a * up + b * (loss + up)) * inverse, (c * (loss + down) + d * down) * inverse
        gains[level - 1, 0, 0] = (a * (loss + down) + b * down) * inverse * per_loss
        gains[level - 1, 0, 1] = to_second * per_loss
        gains[level - 1, 1, 0] = to_first * per_loss
        gains[level - 1, 1, 1] = (c * up + d * (loss + up)) * inverse * per_loss
        up, down = quiet[0, 1] + to_second, quiet[1, 0] + to_first
    rates[0, 1], rates[1, 0] = up, down


@inner
def _levels(quiet: Floats, emitting: Floats, decay: float, cutoff: int) -> Floats:
    """Return each level's probability for the chain that cannot rise above `cutoff`, as [2, level].

    The first row is a factor, and the second the power of `_SCALE` that multiplies it.
    """
    n = len(quiet)
    gains, rates, work = np.empty((cutoff, n, n)), np.empty((n, n)), np.empty((n + 1, n))
    if n == 2:
        _eliminate_two(quiet, emitting, decay, gains, rates)
    else:
        _eliminate(quiet, emitting, decay, gains, rates, work)
    ground = np.zeros((n, 1))
    ground[0, 0] = 1.0
    dense_limit(rates, ground)
    for i in range(n):
        work[0, i] = ground[i, 0]
    result = np.empty((2, cutoff + 1))
    mass, power, highest, total = 1.0, 0.0, 0.0, 0.0
    for level in range(cutoff + 1):
        result[0, level], result[1, level] = mass, power
        if power > highest:
            highest, total = power, total / _SCALE
        if power >= highest - 1:
            total += mass if power == highest else mass / _SCALE
        if level == cutoff:
            break
        now, later, mass = level & 1, 1 - (level & 1), 0.0
        for j in range(n):
            flow = 0.0
            for i in range(n):
                flow += work[now, i] * gains[level, i, j]
            work[later, j] = flow
            mass += flow
        if mass > _SCALE or 0 < mass < 1 / _SCALE:
            factor, power = (1 / _SCALE, power + 1) if mass > 1 else (_SCALE, power - 1)
            mass *= factor
            for j in range(n):
                work[later, j] *= factor
    for level in range(cutoff + 1):
        result[0, level] /= total
        result[1, level] -= highest
    return result


@leaf
def _logarithm(levels: Floats, level: int) -> float:
    """Return the log-probability of one level, from the result of `_levels`."""
    return np.log(levels[0, level]) + levels[1, level] * math.log(_SCALE)


@jit
def _probabilities(levels: Floats, size: int) -> Floats:
    """Return the probabilities [row, count] of the first `size` levels. Those below about 1e-200 may become zero."""
    result = np.zeros((len(levels), size))
    for row in range(len(levels)):
        for level in range(size):
            factor, power = levels[row, 0, level], levels[row, 1, level]
            if power >= -2:
                result[row, level] = factor * (1.0 if power == 0 else 1 / _SCALE if power == -1 else _SCALE**-2)
    return result


@leaf
def _split_rates(edges: Ints, branches: Ints, rates: Floats, capture: float, quiet: Floats, emitting: Floats) -> float:
    """Fill in the promoter's rates without and with a counted molecule. Return the decay rate, or 0 if unsuitable."""
    decay, suits = 0.0, True
    for b in range(len(branches)):
        decay += rates[branches[b, 2]]
    for slot in range(len(rates)):
        suits &= 0 <= rates[slot] < 1e100
    for e in range(len(edges)):
        source, target, rate = edges[e, 0], edges[e, 1], rates[edges[e, 3]]
        suits &= rate > 0 or source == target
        seen = capture if edges[e, 2] else 0.0
        emitting[source, target] += rate * seen
        quiet[source, target] += rate * (1 - seen)
    return decay if suits else 0.0


@leaf
def _is_negligible(levels: Floats, level: int, size: int) -> bool:
    """Return whether a level matters neither to the total nor to the first `size` levels."""
    return _logarithm(levels, level) <= min(-_NEGLIGIBLE, _logarithm(levels, size - 1) - _BELOW_TABLE if size else 0.0)


@inner
def _levels_to_negligible(quiet: Floats, emitting: Floats, decay: float, size: int, most: int) -> Floats:
    """Return `_levels` up to a cutoff that is negligible, or an empty array if that lies beyond `most`."""
    most_active = 0.0
    for i in range(len(quiet)):
        emission = 0.0
        for j in range(len(quiet)):
            emission += emitting[i, j]
        most_active = max(most_active, emission / decay)
    poisson_bound = most_active + tail_margin(most_active, _NEGLIGIBLE + 2)
    cutoff = max(size + 16 + int(3 * math.sqrt(size)), int(min(poisson_bound, 160.0)))
    while cutoff <= most:
        levels = _levels(quiet, emitting, decay, cutoff)
        # Mass that belongs beyond the cutoff piles up at it, so a small last entry shows that it was far enough.
        if _is_negligible(levels, cutoff, size):
            return levels
        cutoff = min(3 * cutoff, int(poisson_bound) + 1) if cutoff < poisson_bound < 1e18 else 2 * cutoff
    return np.empty((2, 0))


@jit
def _solve(edges: Ints, branches: Ints, rates: Floats, values: Floats, capture: float, size: int, most: int) -> Floats:
    """Return `_levels` for each row of rates, or an empty array if any is ruled out.

    The first row finds the cutoff, and the others go no further than it needed to.
    """
    n, result = values.shape[1], np.empty((0, 2, 0))
    for state in range(n):
        if values[0, state]:
            return result
    cutoff = 0
    for row in range(len(rates)):
        quiet, emitting = np.zeros((n, n)), np.zeros((n, n))
        decay = _split_rates(edges, branches, rates[row], capture, quiet, emitting)
        if not decay > 0:
            return np.empty((0, 2, 0))
        if row:
            levels = _levels(quiet, emitting, decay, cutoff)
        else:
            levels = _levels_to_negligible(quiet, emitting, decay, size, most)
            if not levels.size:
                return result
            result, cutoff = np.zeros((len(rates), 2, levels.shape[1])), levels.shape[1] - 1
            while len(rates) > 1 and cutoff > size + 16 and _is_negligible(levels, cutoff - 8, size):
                cutoff -= 8
        for level in range(levels.shape[1]):
            result[row, 0, level], result[row, 1, level] = levels[0, level], levels[1, level]
    return result
