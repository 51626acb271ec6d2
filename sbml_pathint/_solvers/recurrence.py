"""The stationary law of a single stage, without time stepping.

    0 = (M - R) P_n + R P_{n-1} + d ((n + 1) P_{n+1} - n P_n)

The count moves up and down by one, so the levels can be eliminated from the top. Nothing is subtracted, so
every probability keeps its relative accuracy, however far out in the tail it lies.
"""

import math

import numpy as np

from sbml_pathint._base import limits, remembered
from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._solvers import promoter
from sbml_pathint._solvers.numerics import convolution
from sbml_pathint._solvers.numerics.jit import inner, jit, leaf
from sbml_pathint._solvers.numerics.markov import dense_limit
from sbml_pathint._solvers.problem import Structure
from sbml_pathint._solvers.question import Answer, Question, Solver

_MOST_STATES = 40
_SCALE = 1e100


@remembered
def _is_suitable(structure: Structure) -> bool:
    return (
        structure.n_stages == 1
        and structure.n_states <= _MOST_STATES
        and not structure.is_branching
        and len(structure.branches) > 0
        and promoter.is_irreducible(structure)
    )


def _applies(question: Question) -> bool:
    """Whether the structure suits. The rates may still rule it out, by cutting a state off or stopping decay."""
    problem = question.problem
    return (
        problem.marks[0][1] == math.inf
        and len(problem.marks) == len(problem.starts) == problem.weights.size == 1
        and problem.weights[0, 0] == 1
        and _is_suitable(problem.structure)
    )


def _most_levels(structure: Structure) -> int:
    return min(limits.COUNT, limits.CELLS // structure.n_states**2)


def _tables(question: Question) -> Answer | None:
    problem, sizes = question.problem, question.sizes
    structure, rates, copies = problem.structure, problem.segments[-1].rates[0], sum(problem.starts[0].copies)
    most = _most_levels(structure)
    pmf = _solve(structure.edges, structure.branches, rates, problem.values, problem.capture, 0, most)
    if len(pmf) and copies > 1:
        law = convolution.of_units([pmf], [copies], sizes[0] if sizes else limits.COUNT)
        return Answer([convolution.mixture([1.0], [law])]) if sizes or law.first + len(law.pmf) < limits.COUNT else None
    return Answer([pmf]) if len(pmf) else None


def _log_tables(question: Question, rates: Floats, size: int) -> Floats | None:
    problem, logs = question.problem, np.empty((len(rates), size))
    structure, copies = problem.structure, question.alleles * sum(problem.starts[0].copies)
    most = _most_levels(structure)
    if not _fill(structure.edges, structure.branches, rates, problem.values, problem.capture, most, logs):
        return None
    return logs if copies == 1 else np.array([convolution.log_sum_of(row, copies) for row in logs])


def _log_probabilities(question: Question, counts: Ints) -> Floats:
    logs = _log_tables(question, question.problem.segments[-1].rates, int(counts.max()) + 1)
    return np.full(len(counts), math.nan) if logs is None else logs[0, counts[:, 0]]


SOLVER = Solver(
    "recurrence", ("auto",), _applies, tables=_tables, log_probabilities=_log_probabilities, log_tables=_log_tables
)


@jit
def _fill(edges: Ints, branches: Ints, rates: Floats, values: Floats, capture: float, most: int, out: Floats) -> bool:
    for row in range(len(rates)):
        logs = _solve(edges, branches, rates[row], values, capture, out.shape[1], most)
        if not len(logs):
            return False
        for level in range(len(logs)):
            out[row, level] = logs[level]
    return True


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


@leaf
def _eliminate(quiet: Floats, emitting: Floats, decay: float, gains: Floats, rates: Floats, work: Floats) -> None:
    """From the top level down. P[level + 1] = P[level] gains[level], and `rates` ends as those within level 0."""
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
    """`_eliminate` written out for two states, the case that fits call most, where it is five times as fast."""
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
    """For the chain that cannot rise above `cutoff`, each level's probability as a factor and a power of _SCALE."""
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
    return np.log(levels[0, level]) + levels[1, level] * math.log(_SCALE)


@jit
def _solve(edges: Ints, branches: Ints, rates: Floats, values: Floats, capture: float, size: int, most: int) -> Floats:
    """All the probabilities that matter, or with a `size` that many logarithms. Empty if the rates rule it out."""
    n, decay = values.shape[1], 0.0
    for b in range(len(branches)):
        decay += rates[branches[b, 2]]
    suits = decay > 0
    for slot in range(len(rates)):
        suits &= 0 <= rates[slot] < 1e100
    quiet, emitting = np.zeros((n, n)), np.zeros((n, n))
    for e in range(len(edges)):
        source, target, rate = edges[e, 0], edges[e, 1], rates[edges[e, 3]]
        suits &= (rate > 0 or source == target) and values[0, source] == 0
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
    cutoff = max(size + 16 + int(3 * math.sqrt(size)), int(min(poisson_bound, 160.0)))
    while suits and cutoff <= most:
        levels = _levels(quiet, emitting, decay, cutoff)
        # Mass that belongs beyond the cutoff piles up at it, so a small last entry shows that it was far enough.
        if _logarithm(levels, cutoff) <= min(-36.0, _logarithm(levels, size - 1) - 28 if size else 0.0):
            result = np.empty(size or cutoff + 1)
            for level in range(len(result)):
                if size:
                    result[level] = _logarithm(levels, level)
                else:
                    power = levels[1, level]
                    result[level] = (
                        levels[0, level] if power == 0 else levels[0, level] / _SCALE if power == -1 else 0.0
                    )
            return result
        cutoff = min(3 * cutoff, int(poisson_bound) + 1) if cutoff < poisson_bound < 1e18 else 2 * cutoff
    return np.empty(0)
