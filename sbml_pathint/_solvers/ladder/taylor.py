"""The ladder's explicit stepper: a Taylor series in time. With V^k and K^k the k-th terms over a step h,

    V_n^{k+1} = h / (k + 1) (Mᵀ V_n^k + R Σ_i K^i (V_{n-1}^{k-i} - V_n^{k-i}))

Count n needs only counts up to n, so each tile of 16 counts runs its whole series while it is in cache, and carries
its last count's terms on to the next. A tile stops when a bound on all that it has left out is below the threshold.
That bound includes the later terms of K, whose first terms vanish for later stages. Empty tiles stop at once.
"""

from typing import NamedTuple

import numpy as np

from sbml_pathint._base.arrays import Floats
from sbml_pathint._solvers.ladder.couplings import Couplings
from sbml_pathint._solvers.numerics.jit import DONE, FAILED, NEEDS_ROWS, PAUSED, WORK_BETWEEN_PAUSES, inner, jit, leaf
from sbml_pathint._solvers.numerics.lanes import WIDTH, flush, fma, largest, load, shift_in, splat, store, widen

MAX_ORDER = 100
_K_ORDER = 49
_REACH = 6.0  # rate × step. Measured to be quickest, and small enough that the terms do not cancel badly


class _Work(NamedTuple):
    threshold: float
    moving: float  # the largest rate of leaving a state
    emitting: float  # the largest rate of emission
    rates: Floats  # of each term
    leaving: Floats  # the rate of leaving each state
    series: Floats  # [i, stage]: the terms of w
    sizes: Floats  # a bound on each h R K^i
    tails: Floats  # the sums of those from i on
    tiles: Floats  # this term and the next, each with a tile for every state and channel
    sums: Floats  # the terms so far
    history: Floats  # V_{n-1} - V_n for every term so far
    differences: Floats  # a bound on each of those
    carry: Floats  # [k, channel]: the terms of the count below the tile
    carried: Floats  # a bound on each of those
    carry_tails: Floats  # the sums of the bounds from k on


@inner
def _prepare(couplings: Couplings, rates: Floats, n_stages: int, threshold: float) -> _Work:
    n, n_channels = len(couplings.place), len(couplings.channels)
    values, leaving, emitting = np.empty(len(couplings.terms)), np.zeros(n), np.zeros(n)
    for s in range(n):
        for t in range(couplings.starts[s], couplings.starts[s + 1]):
            values[t] = rates[couplings.terms[t].slot]
            (leaving if couplings.terms[t].column < n else emitting)[s] += values[t]
    return _Work(
        threshold=threshold,
        moving=leaving.max(),
        emitting=emitting.max(),
        rates=values,
        leaving=leaving,
        series=np.empty((_K_ORDER, n_stages)),
        sizes=np.zeros(_K_ORDER),
        tails=np.zeros(_K_ORDER),
        tiles=np.empty(2 * (n + n_channels) * WIDTH),
        sums=np.empty(n * WIDTH),
        history=np.empty(MAX_ORDER * n_channels * WIDTH),
        differences=np.zeros(MAX_ORDER),
        carry=np.empty((MAX_ORDER, n_channels)),
        carried=np.zeros(MAX_ORDER),
        carry_tails=np.zeros(MAX_ORDER + 1),
    )


@leaf
def _expand(w: Floats, couplings: Couplings, rates: Floats, h: float, work: _Work) -> int:
    """series[i] = (h Sᵀ)^i w / i!, and sizes[i] = |K^i|. Returns the number of terms that matter."""
    series, size = work.series, 0.0
    for stage in range(len(w)):
        series[0, stage], size = w[stage], max(size, abs(w[stage]))
    for i in range(1, _K_ORDER):
        term = work.sizes[i - 1] = 0.0
        for channel in couplings.channels:
            work.sizes[i - 1] = max(work.sizes[i - 1], abs(series[i - 1, channel.entry]))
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
def _shrinkage(sizes: Floats, length: int, moving: float, emitting: float) -> float:
    """The part of a step over which a majorant of the series, at twice its length, stays below e^(2 _REACH)."""
    part = 1.0
    while True:
        integral, power = 0.0, 1.0
        for i in range(length):
            power *= 2 * part
            integral += sizes[i] * power / (i + 1)
        excess = (2 * part * moving + emitting * integral) / _REACH
        if not excess > 1.0:
            return part
        part *= min(0.92, max(1 / excess, 0.6))


@leaf
def _shorten(w: Floats, work: _Work, length: int, part: float, emitted: float) -> None:
    """Cut the series of w to a part of its step, and move w to the end of that."""
    for stage in range(len(w)):
        total, power = 0.0, 1.0
        for i in range(length):
            work.series[i, stage] *= power
            total, power = total + work.series[i, stage], power * part
        w[stage] = total if abs(total) > 1e-100 else 0.0
    work.tails[length] = 0.0
    for i in range(length - 1, -1, -1):
        work.sizes[i] *= part**i * emitted
        work.tails[i] = work.tails[i + 1] + work.sizes[i]


@leaf
def _take_differences(couplings: Couplings, work: _Work, now: int, k: int, is_carried: bool) -> None:
    n_channels, bound, edge = len(couplings.channels), splat(0.0), 0.0
    for c in range(n_channels):
        at = now + couplings.channels[c].after * WIDTH
        tile = load(work.tiles, at)
        difference = shift_in(work.carry[k, c] if is_carried else 0.0, tile) - tile
        work.carry[k, c] = work.tiles[at + WIDTH - 1]
        store(work.history, (k * n_channels + c) * WIDTH, difference)
        bound, edge = widen(bound, difference), max(edge, abs(work.carry[k, c]))
    work.differences[k], work.carried[k] = largest(bound), edge


@leaf
def _next_term(couplings: Couplings, work: _Work, now: int, later: int, k: int, k_terms: int, h: float) -> float:
    """The equation at the top, with `k_terms` terms of K. Returns the size of the new term."""
    n, n_channels, bound = len(work.leaving), len(couplings.channels), splat(0.0)
    for c in range(n_channels):
        product, entry, at = splat(0.0), couplings.channels[c].entry, (k * n_channels + c) * WIDTH
        for i in range(k_terms):
            product = fma(work.series[i, entry], load(work.history, at - i * n_channels * WIDTH), product)
        store(work.tiles, now + (n + c) * WIDTH, product)
    for s in range(n):
        tile = -work.leaving[s] * load(work.tiles, now + s * WIDTH)
        for t in range(couplings.starts[s], couplings.starts[s + 1]):
            tile = fma(work.rates[t], load(work.tiles, now + couplings.terms[t].column * WIDTH), tile)
        tile = h / (k + 1) * tile
        store(work.tiles, later + s * WIDTH, tile)
        store(work.sums, s * WIDTH, load(work.sums, s * WIDTH) + tile)
        bound = widen(bound, tile)
    return largest(bound)


@leaf
def _step_tile(ladder: Floats, first: int, couplings: Couplings, work: _Work, h: float, length: int, below: int) -> int:
    """Sum the series of the tile at `first`, and count its terms. The tile below had `below`, and K has `length`."""
    now, later, bound = 0, len(work.tiles) // 2, splat(0.0)
    for s in range(len(ladder)):
        tile = load(ladder, s * ladder.shape[1] + first)
        store(work.tiles, s * WIDTH, tile)
        store(work.sums, s * WIDTH, tile)
        bound = widen(bound, tile)
    size = largest(bound)
    for k in range(MAX_ORDER):
        _take_differences(couplings, work, now, k, k < below)
        left_out, k_terms = 2 * h * work.moving * size, 0
        if k + 1 < below:
            left_out += work.tails[0] * work.carry_tails[k + 1]
        for i in range(min(k + 1, length)):
            left_out += work.tails[i] * work.differences[k - i]
            if work.sizes[i] * work.differences[k - i] > 0.02 * work.threshold * (k + 1):
                k_terms = i + 1
        if left_out <= work.threshold * (k + 1):
            break
        size = _next_term(couplings, work, now, later, k, k_terms, h)
        now, later = later, now
    for s in range(len(ladder)):
        store(ladder, s * ladder.shape[1] + first, flush(load(work.sums, s * WIDTH)))
    work.carry_tails[k + 1] = 0.0
    for i in range(k, -1, -1):
        work.carry_tails[i] = work.carry_tails[i + 1] + work.carried[i]
    return k + 1


@jit
def advance(
    ladder: Floats, w: Floats, status: np.record, couplings: Couplings, rates: Floats, threshold: float, fastest: float
) -> int:
    """Advance `ladder[state, count]` and `w`. `fastest` is the largest rate at which a molecule reacts."""
    work, effort = _prepare(couplings, rates, len(w), threshold), 0
    while status.left > 0:
        if status.can_grow and status.used + MAX_ORDER + WIDTH > ladder.shape[1]:
            return NEEDS_ROWS
        if effort > WORK_BETWEEN_PAUSES:
            return PAUSED
        h = min(status.left, 3 * status.step, 3 / (fastest + 1e-300))
        length = _expand(w, couplings, rates, h, work)
        part = _shrinkage(work.sizes, length, h * work.moving, h * work.emitting)
        h *= part
        _shorten(w, work, length, part, h * work.emitting)
        terms = 0
        for first in range(0, ladder.shape[1], WIDTH):
            terms = _step_tile(ladder, first, couplings, work, h, length, terms)
            effort += terms * (len(couplings.terms) + 8 * len(couplings.channels) + 30)
            if terms == MAX_ORDER:
                return FAILED
            if terms > 1:
                status.used = max(status.used, first + WIDTH)
            elif first >= status.used:
                break
        if h < status.left:
            status.step = h
        status.left -= h
    return DONE
