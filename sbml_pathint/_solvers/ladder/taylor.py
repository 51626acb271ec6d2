"""The ladder's explicit stepper: a Taylor series in time. With V^k and K^k the k-th terms over a step h,

    V_n^{k+1} = h / (k + 1) (Mᵀ V_n^k + R Σ_i K^i (V_{n-1}^{k-i} - V_n^{k-i}))

Count n needs only counts up to n, so each tile of 16 counts runs its whole series while it is in cache, and carries
its last count's terms on to the next. A tile stops when a bound on all that it has left out is below the threshold.
That bound includes the later terms of K, whose first terms vanish for later stages. Empty tiles stop at once.

For the same reason later steps can follow one tile behind earlier ones. That is how threads share the work.
"""

from typing import NamedTuple

import numpy as np

from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._solvers.ladder.couplings import Couplings
from sbml_pathint._solvers.ladder.series import K_ORDER, Steps, next_steps
from sbml_pathint._solvers.numerics import spin_barrier
from sbml_pathint._solvers.numerics.jit import DONE, FAILED, NEEDS_ROWS, inner, jit, leaf, thread_count, threaded
from sbml_pathint._solvers.numerics.simd import WIDTH, empty, flush, fma, largest, load, shift_in, splat, store, widen

_MAX_ORDER = 100
_WORTH_THREADS = 1e-3  # seconds
_TERM = np.dtype([("rate", float), ("source", np.uint32), ("at", np.uint32), ("entry", np.uint32)], align=True)


class _Job(NamedTuple):
    """What the threads share. The last three have a row for each step."""

    steps: Steps
    threshold: float
    moving: float  # the largest rate of leaving a state
    leaving: Floats  # that of each state
    moves: np.ndarray  # these two end with a term of no state
    emissions: np.ndarray
    place: Ints
    most_terms: Ints  # that each tile has needed
    below: Ints  # the number of terms in the tile below
    carry: Floats  # [step, k, place]: the terms of its last count
    carry_tails: Floats  # bounds on the sums of those from k on


class _Work(NamedTuple):
    """What each thread has to itself."""

    terms: Floats  # this one and the next, each with a tile for every state
    sums: Floats  # of the terms so far
    history: Floats  # V_{n-1} - V_n for every term so far
    differences: Floats  # a bound on each of those
    bounds: Floats  # [k, lane]: a bound on each term
    behind: Ints  # where the differences are for each term of K that matters, and then -1


@jit
def _prepare(
    ladder: Floats, w: Floats, status: np.record, couplings: Couplings, rates: Floats, threshold: float
) -> _Job:
    leaving, emitting = np.zeros(len(ladder)), np.zeros(len(ladder))
    moves, emissions = np.empty(len(couplings.moves) + 1, _TERM), np.empty(len(couplings.emissions) + 1, _TERM)
    for m, move in enumerate(couplings.moves):
        moves[m].rate, moves[m].source, moves[m].at = rates[move.slot], move.source, move.target * WIDTH
        leaving[move.source] += rates[move.slot]
    for e, emission in enumerate(couplings.emissions):
        term = emissions[e]
        term.rate, term.source, term.at = rates[emission.slot], emission.source, emission.place * WIDTH
        term.entry = emission.entry
        emitting[emission.source] += term.rate
    moves[-1].source = emissions[-1].source = len(ladder)
    moving = max(leaving)
    steps = next_steps(w, status, ladder.shape[1], couplings, rates, moving, max(emitting))
    count = len(steps.lengths)
    most_terms, below = np.zeros(-(-steps.rows // WIDTH), np.int64), np.zeros(count, np.int64)
    most_terms[: -(-status.used // WIDTH)] = 2
    carry, tails = np.empty((count, _MAX_ORDER, couplings.n_places)), np.empty((count, _MAX_ORDER))
    return _Job(steps, threshold, moving, leaving, moves, emissions, couplings.place, most_terms, below, carry, tails)


@inner
def _work_space(states: int, places: int) -> _Work:
    """Rows hold an odd number of tiles, or they would all compete for the same lines of the cache."""
    terms = empty(2 * (states | 1) * WIDTH).reshape(2, -1)
    history = empty(_MAX_ORDER * (places | 1) * WIDTH).reshape(_MAX_ORDER, -1)
    bounds, behind = np.empty((_MAX_ORDER, WIDTH)), np.empty(K_ORDER + 1, np.int64)
    return _Work(terms, empty(states * WIDTH), history, np.empty(_MAX_ORDER), bounds, behind)


@leaf
def _keep(tile: Floats, s: int, place: int, term: Floats, differences: Floats, carry: Floats) -> Floats:
    """Store one state's tile of a term, and return its difference from the count below, if that is needed."""
    store(term, s * WIDTH, tile)
    if place < 0:
        return splat(0.0)
    difference = shift_in(carry[place], tile) - tile
    carry[place] = term[np.uint64(s * WIDTH + WIDTH - 1)]
    store(differences, place * WIDTH, difference)
    return difference


@leaf
def _first_term(ladder: Floats, first: int, job: _Job, work: _Work, carry: Floats) -> None:
    bound, differences = splat(0.0), splat(0.0)
    for s in range(len(ladder)):
        tile = load(ladder, s * ladder.shape[1] + first)
        store(work.sums, s * WIDTH, tile)
        difference = _keep(tile, s, job.place[s], work.terms[0], work.history[0], carry)
        bound, differences = widen(bound, tile), widen(differences, difference)
    store(work.bounds, 0, bound)
    work.differences[0] = largest(differences)


@leaf
def _next_term(job: _Job, work: _Work, series: Floats, k: int, scale: float, carry: Floats) -> None:
    """The equation at the top. Its short loops end on a mark, since the compiler would unroll counted ones."""
    now, later, bound, differences = work.terms[k % 2], work.terms[1 - k % 2], splat(0.0), splat(0.0)
    m, e, one = np.uint64(0), np.uint64(0), np.uint64(1)
    for s in range(len(job.leaving)):
        tile = -job.leaving[s] * load(now, s * WIDTH)
        while job.moves[m].source == s:
            tile, m = fma(job.moves[m].rate, load(now, job.moves[m].at), tile), m + one
        while job.emissions[e].source == s:
            emission, product, i = job.emissions[e], splat(0.0), np.uint64(0)
            while work.behind[i] >= 0:
                product = fma(series[i, emission.entry], load(work.history, work.behind[i] + emission.at), product)
                i += one
            tile, e = fma(emission.rate, product, tile), e + one
        tile = scale * tile
        store(work.sums, s * WIDTH, load(work.sums, s * WIDTH) + tile)
        difference = _keep(tile, s, job.place[s], later, work.history[k + 1], carry)
        bound, differences = widen(bound, tile), widen(differences, difference)
    store(work.bounds, (k + 1) * WIDTH, bound)
    work.differences[k + 1] = largest(differences)


@leaf
def _left_out(job: _Job, work: _Work, step: int, k: int) -> float:
    """A bound on what a tile's series lacks after term k. Also notes which terms of K the next one needs."""
    steps, needed = job.steps, 0
    total = 2 * steps.lengths[step] * job.moving * largest(load(work.bounds, k * WIDTH))
    for i in range(min(k + 1, steps.orders[step])):
        total += steps.tails[step, i] * work.differences[k - i]
        work.behind[i] = (k - i) * work.history.shape[1]
        if steps.sizes[step, i] * work.differences[k - i] > 0.2 * job.threshold * (k + 1):
            needed = i + 1
    work.behind[needed] = -1
    return total


@leaf
def _step_tile(ladder: Floats, tile: int, job: _Job, work: _Work, step: int) -> int:
    """Sum a tile's series for one step, and count its terms."""
    below, carry, carry_tails = job.below[step], job.carry[step], job.carry_tails[step]
    if below == 0:
        carry[0] = 0.0
    _first_term(ladder, tile * WIDTH, job, work, carry[0])
    for k in range(_MAX_ORDER - 1):
        still_carried = job.steps.tails[step, 0] * carry_tails[k + 1] if k + 1 < below else 0.0
        if _left_out(job, work, step, k) + still_carried <= job.threshold * (k + 1):
            break
        if k + 1 >= below:
            carry[k + 1] = 0.0
        _next_term(job, work, job.steps.series[step], k, job.steps.lengths[step] / (k + 1), carry[k + 1])
    for s in range(len(ladder) if k else 0):
        store(ladder, s * ladder.shape[1] + tile * WIDTH, flush(load(work.sums, s * WIDTH)))
    carry_tails[k + 1] = 0.0
    for i in range(k, -1, -1):
        carry_tails[i] = carry_tails[i + 1] + work.bounds[i, WIDTH - 1]
    return k + 1


@leaf
def _visit(ladder: Floats, tile: int, job: _Job, work: _Work, step: int) -> None:
    if job.most_terms[tile] == 0 and job.below[step] <= 1:  # nothing has come this far
        job.below[step] = 0
    else:
        terms = job.below[step] = _step_tile(ladder, tile, job, work, step)
        if terms > max(job.most_terms[tile], 1):
            job.most_terms[tile] = terms


@leaf
def _round_after(board: Ints, current: int, steps: Steps) -> int:
    """A thread that is kept waiting for a tenth of the whole job leaves the rest to the others."""
    for _ in range(1 + steps.effort // 5_000_000):
        following = spin_barrier.round_after(board, current)
        if following >= 0:
            return following
    return -1


@threaded
def _climb(board: Ints, thread: int, ladder: Floats, job: _Job) -> None:
    """The steps are cut into chunks. In each round every chunk does one tile, just below that of the chunk before."""
    work, chunks, count = _work_space(len(ladder), job.carry.shape[2]), spin_barrier.chunk_count(board), len(job.below)
    current = 0
    while 0 <= current < len(job.most_terms) + chunks - 1:
        for turn in range(chunks):
            chunk = spin_barrier.chunk_in_turn(board, thread, turn)
            if spin_barrier.claim(board, chunk, current):
                if 0 <= current - chunk < len(job.most_terms):
                    for step in range(chunk * count // chunks, (chunk + 1) * count // chunks):
                        _visit(ladder, current - chunk, job, work, step)
                spin_barrier.finish(board, 1)
        current = _round_after(board, current, job.steps)


@jit
def _conclude(job: _Job, status: np.record) -> None:
    status.outcome = DONE if len(job.steps.lengths) else NEEDS_ROWS
    for tile, terms in enumerate(job.most_terms):
        if terms > 0:
            status.used = (tile + 1) * WIDTH
        if terms == _MAX_ORDER - 1:
            status.outcome = FAILED


@jit
def _alone(
    board: Ints, _: int, ladder: Floats, w: Floats, status: np.record, couplings: Couplings, rates: Floats, least: float
) -> None:
    """All in one call, since passing a job through Python takes as long as a small one does."""
    job = _prepare(ladder, w, status, couplings, rates, least)
    _climb(board, 0, ladder, job)
    _conclude(job, status)


def advance(
    ladder: Floats, w: Floats, status: np.record, couplings: Couplings, rates: Floats, threshold: float, speed: float
) -> int:
    """Advance `ladder[state, count]` and `w` by some steps. `speed` estimates the seconds for each unit of time."""
    threads = min(thread_count(), ladder.shape[1] // 64, 4) if speed * status["left"] > _WORTH_THREADS else 1
    if threads <= 1:
        spin_barrier.together(_alone, 1, ladder, w, status, couplings, rates, threshold)
    else:
        job = _prepare(ladder, w, status, couplings, rates, threshold)
        spin_barrier.together(_climb, threads, ladder, job)
        _conclude(job, status)
    return status["outcome"]
