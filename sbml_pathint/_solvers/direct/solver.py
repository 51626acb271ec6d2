"""The master equation solved directly, on a finite projection that grows until little is lost.

    dP(x)/dt = Σ_r a_r(x - ν_r) P(x - ν_r) - a_r(x) P(x)

A step past a cap goes to a sink, whose mass bounds the error of every probability.
"""

import contextlib
import functools
import math
from typing import Any, NamedTuple

import numpy as np

from sbml_pathint._base import limits, remembered
from sbml_pathint._base.arrays import Floats, Ints, entries, summed
from sbml_pathint._solvers.cutoffs import check_counts
from sbml_pathint._solvers.direct.projection import UNEXPLORED, Chain, Projection, checked_propensities, too_many_states
from sbml_pathint._solvers.numerics import convolution
from sbml_pathint._solvers.numerics.linear_ode import evolve, through_segments
from sbml_pathint._solvers.numerics.markov import sparse_limit
from sbml_pathint._solvers.problem import Segment
from sbml_pathint._solvers.question import RESOLVED, Answer, Question, Solver

_FIT_NOISE = 1e-6


class Solution(NamedTuple):
    states: Floats
    probabilities: list[Floats]
    lost: Floats
    """At each mark, the mass that left the projection. After an infinite time it is an estimate."""


class _MissedRates(Exception):
    """A reaction fires at rates that were not sampled when the states were listed."""


class _EnoughSteps(Exception):
    pass


@remembered
def _mean_field_peaks(chain: Chain) -> Floats:
    """The highest counts of the rate equations: a first guess at where to cut."""
    from scipy.integrate import solve_ivp

    peaks, calls = chain.start_states.max(axis=0), 0
    y = chain.start_weights @ chain.start_states

    def slope(t: float, y: Floats, segment: Segment) -> Floats:
        nonlocal calls
        calls += 1
        change = chain.propensities(np.maximum(y, 0)[None], segment.rates_at(t))[:, 0] @ chain.changes
        if calls > 5000 or not np.isfinite(change).all():
            raise _EnoughSteps
        return change

    def headroom(t: float, y: Floats, segment: Segment) -> float:
        return limits.DIRECT_COUNT - y[chain.is_count].max(initial=0)

    headroom.terminal = True  # type: ignore[attr-defined]
    with contextlib.suppress(_EnoughSteps), np.errstate(all="ignore"):
        for segment in chain.segments if len(y) and not chain.has_events else ():
            if segment.duration > 1e-100:
                span = (0, min(segment.duration, 1e12))
                path = solve_ivp(slope, span, y, "BDF", args=(segment,), rtol=1e-2, atol=1e-3, events=headroom)
                if path.status == 1:
                    raise too_many_states()
                peaks, y = np.maximum(peaks, path.y.max(axis=1)), path.y[:, -1]
    return peaks


def _answer(question: Question, margin: float = 1.0, with_tables: bool = True) -> Answer:
    chain, means, covariances, tables = question.chain, [], [], []
    states, probabilities, lost = solve(chain, question.tolerance, margin)
    for mark, p in enumerate(probabilities):
        values = chain.observe(mark, states)
        means.append(values @ p)
        centred = values - means[-1][:, None]
        covariances.append((centred * p) @ centred.T)
        if with_tables:
            check_counts(values, question.names)
            tables.append(convolution.thinned(_histogram(values.astype(np.int64), p), question.capture))
    is_estimate = any(segment.duration == math.inf for segment in chain.segments)
    return Answer(tables, (np.array(means), np.array(covariances)), lost, is_estimate)


def _histogram(counts: Ints, p: Floats) -> Floats:
    shape = (counts.max(axis=1) + 1).tolist()
    if math.prod(shape) > limits.CELLS:
        raise too_many_states()
    return summed(np.ravel_multi_index(tuple(counts), shape), p, math.prod(shape)).reshape(shape)


def _log_probabilities(question: Question, counts: Ints) -> Floats:
    """The truncation is widened until what it loses is far below the least likely count."""
    for margin in (1.0, 1e-10, 1e-30, 1e-90, 1e-280):
        answer = _answer(question, margin)
        chances = entries(convolution.sum_of(answer.tables[0], question.alleles, None, exactly=True), counts)
        is_closed = margin < 1e-100 and not np.any(answer.lost)  # so a zero is an impossible count
        is_resolved = (chances > RESOLVED * margin) | is_closed
        if is_resolved.all() or not all(segment.is_constant for segment in question.chain.segments):
            break
    with np.errstate(divide="ignore"):
        return np.log(np.where(is_resolved, chances, math.nan))


def _seconds(question: Question) -> float:
    """Of listing the states. The time steps are estimated once those are known."""
    chain = question.chain
    states = math.prod((_mean_field_peaks(chain)[chain.is_count] + 1).tolist())
    return 1e-6 * len(chain.changes) * min(states, limits.DIRECT_STATES)


SOLVER = Solver(
    "direct",
    ("auto", "direct"),
    seconds=_seconds,
    tables=_answer,
    moments=functools.partial(_answer, with_tables=False),
    log_probabilities=_log_probabilities,
    view="chain",
)


class Truncation(NamedTuple):
    caps: Floats
    """The largest count of each of the chain's variables. Infinite for a variable that is no count."""
    lost: Floats
    """At each mark, a bound on the chance of having passed a cap."""
    is_estimate: bool
    """Whether `lost` is only an estimate, as after an infinite time."""


def truncation(chain: Chain, tolerance: float) -> Truncation:
    """Caps on the counts that lose far less than the tolerance."""
    states, _, lost = solve(chain, tolerance)
    is_estimate = any(segment.duration == math.inf for segment in chain.segments)
    return Truncation(np.where(chain.is_count, states.max(axis=0), math.inf), lost, is_estimate)


def likely_states(chain: Chain) -> float:
    """A quick estimate of how many states the truncation has."""
    peaks = _mean_field_peaks(chain)
    extents = np.ceil(peaks + 6 * np.sqrt(np.abs(peaks)) + 1)
    free: list[int] = []  # a count that the others determine adds no states
    for variable in np.argsort(extents).tolist():
        if len(chain.changes) and np.linalg.matrix_rank(chain.changes[:, [*free, variable]]) > len(free):
            free.append(variable)
    return math.prod(extents[free].tolist())


def solve(chain: Chain, tolerance: float, margin: float = 1.0) -> Solution:
    """`margin` tightens the loss allowed, for probabilities far out in the tail."""
    allowed = max(3e-3 * tolerance, 1e-15) * margin
    peaks = _mean_field_peaks(chain)
    caps = np.where(chain.is_count, np.ceil(peaks + 6 * np.sqrt(np.abs(peaks)) + 8), math.inf)
    # A cap that the network itself keeps to costs nothing, so one that is too high is lowered, not refused.
    caps = np.where(chain.is_count, np.minimum(caps, limits.DIRECT_COUNT), caps)
    if chain.start_states[:, chain.is_count].max(initial=0) > limits.DIRECT_COUNT:
        raise too_many_states()
    first = chain.segments[0]
    samples = [(first.rates_at(first.duration * 0.382), 0.0 if first.is_constant else _FIT_NOISE)]
    while True:
        projection = Projection(chain, caps, samples)
        try:
            ys = _propagate(chain, projection, tolerance * margin)
        except _MissedRates as missed:
            samples.append(missed.args)
            continue
        n = len(projection.states)
        lost = np.max([y[n:] for y in ys], axis=0)
        if lost.sum() <= allowed:
            return Solution(projection.states, [y[:n] for y in ys], np.array([y[n:].sum() for y in ys]))
        short = lost > allowed / max(int(np.count_nonzero(lost)), 1)
        if (caps[short] >= limits.DIRECT_COUNT).any():
            raise too_many_states()
        growth = np.where(lost > 1e-3, 2.0, np.where(lost > 1e3 * allowed, 1.5, 1.2))
        caps = np.where(short, np.minimum(np.ceil(caps * growth) + 2, limits.DIRECT_COUNT), caps)


def _propagate(chain: Chain, projection: Projection, tolerance: float) -> list[Floats]:
    """Each vector holds the states' probabilities, and then the mass lost past each variable's cap."""
    from scipy.sparse import csr_matrix

    n = len(projection.states)
    size = n + len(projection.caps)
    explored = projection.targets != UNEXPLORED
    sources = np.nonzero(explored)[1]

    def rows(targets: Any) -> Any:
        return np.where(targets >= 0, targets, n - 1 - targets)

    targets = rows(projection.targets[explored])

    def flows(segment: Segment, t: float) -> Floats:
        sample = segment.rates_at(t), 0.0 if segment.is_constant else _FIT_NOISE
        values = checked_propensities(chain, projection.states, *sample)
        if values[~explored].any():
            raise _MissedRates(*sample)
        return values[explored] * (targets != sources)

    def generator(rates: Floats) -> Any:
        entries = np.concatenate([rates, -summed(sources, rates, n)])
        places = np.concatenate([targets, np.arange(n)]), np.concatenate([sources, np.arange(n)])
        return csr_matrix((entries, places), shape=(size, size))

    def advance(segment: Segment, y: Floats, offsets: list[float]) -> list[Floats]:
        return evolve(lambda t: generator(flows(segment, t)), segment, y, offsets, tolerance, conservative=True)

    def settle(segment: Segment, y: Floats) -> Floats:
        """Steps past a cap are blocked. The loss is estimated by the mass waiting at each cap."""
        rates, leaves = flows(segment, 0.0), targets >= n
        result = y.copy()
        result[:n] = sparse_limit(generator(rates * ~leaves)[:n, :n], y[:n])
        blocked = leaves & (rates > 0)
        np.add.at(result, targets[blocked], result[sources[blocked]])
        return result

    moves = iter(projection.jumps)

    def jump(_: Any, y: Floats) -> Floats:
        move = next(moves)
        result = summed(rows(move), y[: len(move), 0], size)[:, None]
        result[n:] += y[n:]
        return result

    start = summed(rows(projection.start), chain.start_weights, size)[:, None]
    return through_segments(chain.segments, chain.marks, start, advance, settle, jump, observe=np.ravel)
