"""The count ladder's steps are a Taylor series in time. With V^k and K^k the k-th terms over a step h,

    V_n^{k+1} = h / (k + 1) (Mᵀ V_n^k + R Σ_i K^i (V_{n-1}^{k-i} - V_n^{k-i}))
    w(τ + x h) = Σ_i x^i (h Sᵀ)^i w / i!

The lengths of the steps depend only on w, so many steps are planned at once, in the first half of this file. They come
from a bound and not from an error estimate, so no step is rejected, and `step_control.py` has no part here.

The second half takes the steps. A *tile* is 16 neighbouring counts, which fill one SIMD vector. Count n needs only
counts up to n, so each tile runs its whole series while it is in cache, and carries its last count's terms on to the
next. A tile stops when a bound on what it has left out is below the threshold. That bound includes the later terms of
K, whose first terms vanish for later stages. Empty tiles stop at once.

For the same reason later steps can follow one tile behind earlier ones. That is how threads share the work.
"""

from typing import NamedTuple

import numpy as np

from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._numerics import spin_barrier
from sbml_pathint._numerics.jit import (
    DONE,
    FAILED,
    NEEDS_ROWS,
    WORK_BETWEEN_PAUSES,
    inner,
    jit,
    leaf,
    thread_count,
    threaded,
)
from sbml_pathint._numerics.simd import WIDTH, empty, flush, fma, largest, load, shift_in, splat, store, widen
from sbml_pathint._numerics.truncation import tail_margin
from sbml_pathint._solvers.ladder.couplings import Couplings

STATUS = np.dtype([("left", float), ("step", float), ("used", np.int64), ("can_grow", np.int64), ("outcome", np.int64)])
"""The time left, the next step, the number of counts in use, whether more rows may be had, and how a call ended."""

_K_ORDER = 49
"""Room for the terms of w. A step is at most 3 over the fastest stage's rate, so they fall below 1e-18 well before
this.
"""
_UNREACHED = 46.0
"""Counts with a probability below e^-46, or 1e-20, get no row."""
_RATE_TIMES_STEP = 4.8  # rate × step. Measured to be quickest, and small enough that the terms do not cancel badly
_MAX_ORDER = 100
"""A tile that needs this many terms has failed to converge."""
_WORTH_THREADS = 1e-3  # seconds
_TERM = np.dtype([("rate", float), ("source", np.uint32), ("at", np.uint32), ("entry", np.uint32)], align=True)


class _TaylorSteps(NamedTuple):
    """A `_TaylorSteps` holds the steps that are planned, with the series of w. Each array has a row for each step."""

    lengths: Floats
    orders: Ints
    """How many terms of w matter."""
    series: Floats
    """[step, i, stage]"""
    sizes: Floats
    """A bound on each h R K^i."""
    tails: Floats
    """The sums of those from i on."""
    rows: int
    """The counts that the steps can reach."""
    work: int
    """An estimate of their cost, in about nanoseconds."""


@leaf
def _expand_w(w: Floats, couplings: Couplings, rates: Floats, h: float, series: Floats, sizes: Floats) -> int:
    """Write the terms of w over a step h to `series[i, stage]`, and return how many of them matter.

    `sizes[i]` becomes the largest |K^i| among the stages that are emitted.
    """
    size = 0.0
    for stage in range(len(w)):
        series[0, stage], size = w[stage], max(size, abs(w[stage]))
    for i in range(1, _K_ORDER):
        term = sizes[i - 1] = 0.0
        for entry in couplings.entries:
            sizes[i - 1] = max(sizes[i - 1], abs(series[i - 1, entry]))
        series[i] = 0.0
        for step in couplings.conversions:
            gain = (series[i - 1, step.becomes] if step.becomes >= 0 else 0.0) - series[i - 1, step.stage]
            series[i, step.stage] += rates[step.slot] * gain * (h / i)
        for stage in range(len(w)):
            term = max(term, abs(series[i, stage]))
        if term <= 1e-18 * size:
            break
    return i


@leaf
def _safe_fraction(sizes: Floats, moving: float, emitting: float) -> float:
    """Return the fraction of a step over which the ladder's series converges quickly and without cancellation.

    Over twice that length, a majorant of the series stays below e^(2 `_RATE_TIMES_STEP`). `moving` and `emitting` are
    the step's length times the largest rates of leaving a state and of emission.
    """
    part = 1.0
    while True:
        integral, power = 0.0, 1.0
        for i in range(len(sizes)):
            power *= 2 * part
            integral += sizes[i] * power / (i + 1)
        excess = (2 * part * moving + emitting * integral) / _RATE_TIMES_STEP
        if not excess > 1.0:
            return part
        part *= min(0.92, max(1 / excess, 0.6))


@leaf
def _shorten(w: Floats, part: float, emitted: float, series: Floats, sizes: Floats, tails: Floats) -> None:
    """Cut the series of w to a `part` of its step, fill in `sizes` and `tails`, and move w to the end of that part."""
    w[:], power = 0.0, 1.0
    for i in range(len(sizes)):
        for stage in range(len(w)):
            series[i, stage] *= power
            w[stage] += series[i, stage]
        sizes[i], power = sizes[i] * power * emitted, power * part
    for stage in range(len(w)):
        w[stage] = w[stage] if abs(w[stage]) > 1e-100 else 0.0
    tails[len(sizes)] = 0.0
    for i in range(len(sizes) - 1, -1, -1):
        tails[i] = tails[i + 1] + sizes[i]


@inner
def _fastest_stage(couplings: Couplings, rates: Floats, stages: int) -> float:
    """Return the largest rate at which a molecule of any stage reacts."""
    reacting = np.zeros(stages)
    for step in couplings.conversions:
        reacting[step.stage] += rates[step.slot]
    return max(reacting)


@leaf
def _highest_count(used: int, emitted: float) -> int:
    """Return the highest count that matters, once a Poisson number with the mean `emitted` is added to `used`."""
    return int(used + emitted + tail_margin(emitted, _UNREACHED))


@inner
def _plan_steps(
    w: Floats, status: np.record, capacity: int, couplings: Couplings, rates: Floats, moving: float, emitting: float
) -> _TaylorSteps:
    """Return as many steps as fit in the ladder's `capacity` and between two pauses.

    `w` and `status` move to their end. `moving` and `emitting` are the largest rates of leaving a state and of
    emission.
    """
    most = max(720 // len(w), 12)  # so that the series of w stay in the cache
    count, emitted, work = 0, 0.0, 0
    lengths, orders, series = np.empty(most), np.empty(most, np.int64), np.empty((most, _K_ORDER, len(w)))
    sizes, tails = np.empty((most, _K_ORDER)), np.empty((most, _K_ORDER))
    fastest = _fastest_stage(couplings, rates, len(w))
    per_tile = 12 * (len(couplings.moves) + 7 * len(couplings.emissions) + 3 * len(couplings.place) + 15)
    while status.left > 0 and count < most and (work < 4 * WORK_BETWEEN_PAUSES or count < 6):
        if status.can_grow and _highest_count(status.used, emitted + _RATE_TIMES_STEP) > capacity:
            break
        h = min(status.left, 3 * status.step, 3 / (fastest + 1e-300))
        order = orders[count] = _expand_w(w, couplings, rates, h, series[count], sizes[count])
        part = _safe_fraction(sizes[count, :order], h * moving, h * emitting)
        h = lengths[count] = h * part
        _shorten(w, part, h * emitting, series[count], sizes[count, :order], tails[count])
        if h < status.left:
            status.step = h
        status.left -= h
        for i in range(order):
            emitted += sizes[count, i] / (i + 1)
        work += min(status.used + int(emitted), capacity) // WIDTH * per_tile
        count += 1
    return _TaylorSteps(
        lengths[:count], orders, series, sizes, tails, min(_highest_count(status.used, emitted), capacity), work
    )


class _Job(NamedTuple):
    """A `_Job` holds what the threads share. Its last three arrays have a row for each step."""

    steps: _TaylorSteps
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


class _Workspace(NamedTuple):
    """A `_Workspace` holds what each thread has to itself, for the tile that it is working on."""

    terms: Floats  # this one and the next, each with a tile for every state
    sums: Floats  # of the terms so far
    history: Floats  # V_{n-1} - V_n for every term so far
    differences: Floats  # a bound on each of those
    bounds: Floats  # [k, count in the tile]: a bound on each term
    behind: Ints  # where the differences are for each term of K that matters, and then -1


@jit
def _prepare(
    ladder: Floats, w: Floats, status: np.record, couplings: Couplings, rates: Floats, threshold: float
) -> _Job:
    """Plan the next steps, and return them with the equation's terms at these rates and room for what tiles pass on."""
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
    steps = _plan_steps(w, status, ladder.shape[1], couplings, rates, moving, max(emitting))
    count = len(steps.lengths)
    most_terms, below = np.zeros(-(-steps.rows // WIDTH), np.int64), np.zeros(count, np.int64)
    most_terms[: -(-status.used // WIDTH)] = 2
    carry, tails = np.empty((count, _MAX_ORDER, couplings.n_places)), np.empty((count, _MAX_ORDER))
    return _Job(steps, threshold, moving, leaving, moves, emissions, couplings.place, most_terms, below, carry, tails)


@inner
def _work_space(states: int, places: int) -> _Workspace:
    """Return one thread's work space.

    Rows hold an odd number of tiles, or they would all compete for the same lines of the cache.
    """
    terms = empty(2 * (states | 1) * WIDTH).reshape(2, -1)
    history = empty(_MAX_ORDER * (places | 1) * WIDTH).reshape(_MAX_ORDER, -1)
    bounds, behind = np.empty((_MAX_ORDER, WIDTH)), np.empty(_K_ORDER + 1, np.int64)
    return _Workspace(terms, empty(states * WIDTH), history, np.empty(_MAX_ORDER), bounds, behind)


@leaf
def _store_tile(tile: Floats, s: int, place: int, term: Floats, differences: Floats, carry: Floats) -> Floats:
    """Store one state's tile of a term, and return its difference from the count below, if that is needed."""
    store(term, s * WIDTH, tile)
    if place < 0:
        return splat(0.0)
    difference = shift_in(carry[place], tile) - tile
    carry[place] = term[np.uint64(s * WIDTH + WIDTH - 1)]
    store(differences, place * WIDTH, difference)
    return difference


@leaf
def _first_term(ladder: Floats, first: int, job: _Job, work: _Workspace, carry: Floats) -> None:
    """Begin the series of the tile that starts at the count `first`, from the ladder's present values."""
    bound, differences = splat(0.0), splat(0.0)
    for s in range(len(ladder)):
        tile = load(ladder, s * ladder.shape[1] + first)
        store(work.sums, s * WIDTH, tile)
        difference = _store_tile(tile, s, job.place[s], work.terms[0], work.history[0], carry)
        bound, differences = widen(bound, tile), widen(differences, difference)
    store(work.bounds, 0, bound)
    work.differences[0] = largest(differences)


@leaf
def _next_term(job: _Job, work: _Workspace, series: Floats, k: int, scale: float, carry: Floats) -> None:
    """Compute term k + 1 of a tile by the equation at the top of this file, with `scale` = h/(k + 1).

    The short loops end on a sentinel, since the compiler would unroll counted ones.
    """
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
        difference = _store_tile(tile, s, job.place[s], later, work.history[k + 1], carry)
        bound, differences = widen(bound, tile), widen(differences, difference)
    store(work.bounds, (k + 1) * WIDTH, bound)
    work.differences[k + 1] = largest(differences)


@leaf
def _bound_remainder(job: _Job, work: _Workspace, step: int, k: int) -> float:
    """Return a bound on k + 1 times the term after term k, and note which terms of K that one needs."""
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
def _step_tile(ladder: Floats, tile: int, job: _Job, work: _Workspace, step: int) -> int:
    """Take one tile through one step, and return how many terms its series needed."""
    below, carry, carry_tails = job.below[step], job.carry[step], job.carry_tails[step]
    if below == 0:
        carry[0] = 0.0
    _first_term(ladder, tile * WIDTH, job, work, carry[0])
    for k in range(_MAX_ORDER - 1):
        still_carried = job.steps.tails[step, 0] * carry_tails[k + 1] if k + 1 < below else 0.0
        if _bound_remainder(job, work, step, k) + still_carried <= job.threshold * (k + 1):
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
def _visit(ladder: Floats, tile: int, job: _Job, work: _Workspace, step: int) -> None:
    """Take one tile through one step, unless it is empty and nothing comes up from the tile below."""
    if job.most_terms[tile] == 0 and job.below[step] <= 1:  # nothing has come this far
        job.below[step] = 0
    else:
        terms = job.below[step] = _step_tile(ladder, tile, job, work, step)
        if terms > max(job.most_terms[tile], 1):
            job.most_terms[tile] = terms


@leaf
def _round_after(counters: Ints, current: int, steps: _TaylorSteps) -> int:
    """Wait for the other threads, and return the next round.

    A thread that is kept waiting for a tenth of the whole job gets -1, and leaves the rest to the others.
    """
    for _ in range(1 + steps.work // 5_000_000):
        following = spin_barrier.round_after(counters, current)
        if following >= 0:
            return following
    return -1


@threaded
def _run_tiles(counters: Ints, thread: int, ladder: Floats, job: _Job) -> None:
    """Take this thread's share of the tiles through the planned steps.

    The steps are cut into chunks. In each round every chunk does one tile, just below that of the chunk before.
    """
    work, chunks, count = (
        _work_space(len(ladder), job.carry.shape[2]),
        spin_barrier.chunk_count(counters),
        len(job.below),
    )
    current = 0
    while 0 <= current < len(job.most_terms) + chunks - 1:
        for turn in range(chunks):
            chunk = spin_barrier.chunk_in_turn(counters, thread, turn)
            if spin_barrier.claim(counters, chunk, current):
                if 0 <= current - chunk < len(job.most_terms):
                    for step in range(chunk * count // chunks, (chunk + 1) * count // chunks):
                        _visit(ladder, current - chunk, job, work, step)
                spin_barrier.finish(counters, 1)
        current = _round_after(counters, current, job.steps)


@jit
def _record_outcome(job: _Job, status: np.record) -> None:
    """Write to `status` how many counts are now in use, and whether the steps were done, need rows or failed."""
    status.outcome = DONE if len(job.steps.lengths) else NEEDS_ROWS
    for tile, terms in enumerate(job.most_terms):
        if terms > 0:
            status.used = (tile + 1) * WIDTH
        if terms == _MAX_ORDER - 1:
            status.outcome = FAILED


@jit
def _advance_alone(
    counters: Ints,
    _: int,
    ladder: Floats,
    w: Floats,
    status: np.record,
    couplings: Couplings,
    rates: Floats,
    threshold: float,
) -> None:
    """Plan and take the steps in one call, since passing a job through Python takes as long as a small one does."""
    job = _prepare(ladder, w, status, couplings, rates, threshold)
    _run_tiles(counters, 0, ladder, job)
    _record_outcome(job, status)


def advance(
    ladder: Floats, w: Floats, status: np.record, couplings: Couplings, rates: Floats, threshold: float, speed: float
) -> int:
    """Advance `ladder[state, count]` and `w` by some steps, and return `DONE`, `NEEDS_ROWS` or `FAILED`.

    The caller repeats this while `status` has time left. A tile's series ends at terms below `threshold`. `speed`
    estimates the seconds for each unit of time, and decides whether threads are worth starting.
    """
    threads = min(thread_count(), ladder.shape[1] // 64, 4) if speed * status["left"] > _WORTH_THREADS else 1
    if threads <= 1:
        spin_barrier.run_in_threads(_advance_alone, 1, ladder, w, status, couplings, rates, threshold)
    else:
        job = _prepare(ladder, w, status, couplings, rates, threshold)
        spin_barrier.run_in_threads(_run_tiles, threads, ladder, job)
        _record_outcome(job, status)
    return status["outcome"]
