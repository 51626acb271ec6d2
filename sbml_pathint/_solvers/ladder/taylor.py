"""The ladder's explicit stepper: a Taylor series in time, on tiles of 16 counts.

Count n needs only counts up to n, so each tile runs its whole series while it is in cache, and hands its
last count's terms on to the next. A tile stops when a bound on all that it has left out is below the
threshold. That bound includes the later terms of the kernel K, whose first terms vanish for later stages.
Empty tiles stop at once.
"""

import numpy as np

from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._solvers.numerics.jit import DONE, FAILED, NEEDS_ROWS, PAUSED, WORK_BETWEEN_PAUSES, jit, leaf
from sbml_pathint._solvers.numerics.lanes import WIDTH, flush, fma, largest, load, shift_in, splat, store, widen

MAX_ORDER = 100
_KERNEL_ORDER = 48
_REACH = 6.0  # rate × step. Measured to be quickest, and small enough that the terms do not cancel badly


@leaf
def _kernel_series(w: Floats, conversions: Ints, rates: Floats, h: float, series: Floats) -> int:
    """series[i] = (h Sᵀ)^i w / i!. Returns the number of terms that matter."""
    size = 0.0
    for stage in range(len(w)):
        series[0, stage] = w[stage]
        size = max(size, abs(w[stage]))
    for i in range(1, _KERNEL_ORDER):
        for stage in range(len(w)):
            series[i, stage] = 0.0
        for c in range(len(conversions)):
            stage, becomes = conversions[c, 0], conversions[c, 1]
            gain = (series[i - 1, becomes] if becomes >= 0 else 0.0) - series[i - 1, stage]
            series[i, stage] += rates[conversions[c, 2]] * gain * (h / i)
        term = 0.0
        for stage in range(len(w)):
            term = max(term, abs(series[i, stage]))
        if term <= 1e-18 * size:
            return i
    return _KERNEL_ORDER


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


@jit
def advance(
    ladder: Floats,
    w: Floats,
    starts: Ints,
    terms: Ints,
    channels: Ints,
    conversions: Ints,
    rates: Floats,
    progress: Floats,
    can_grow: bool,
    threshold: float,
) -> int:
    """Advance `ladder[state, count]` and the kernel row `w`. `progress` is time left, step and counts in use."""
    n, capacity = ladder.shape
    n_channels = len(channels)
    values, leaving = np.empty(len(terms)), np.zeros(n)
    moving = emitting = converting = 0.0
    for s in range(n):
        emission = 0.0
        for t in range(starts[s], starts[s + 1]):
            values[t] = rates[terms[t, 1]]
            if terms[t, 0] < n:
                leaving[s] += values[t]
            else:
                emission += values[t]
        moving, emitting = max(moving, leaving[s]), max(emitting, emission)
    total = np.zeros(len(w))
    for c in range(len(conversions)):
        total[conversions[c, 0]] += rates[conversions[c, 2]]
        converting = max(converting, total[conversions[c, 0]])

    series = np.empty((_KERNEL_ORDER, len(w)))
    sizes, tails = np.zeros(_KERNEL_ORDER), np.zeros(_KERNEL_ORDER + 1)
    span = (n + n_channels) * WIDTH
    tiles = np.empty(2 * span + n * WIDTH)  # this term, the next, and their sum
    history = np.empty(MAX_ORDER * n_channels * WIDTH)  # V[n-1] - V[n] for every term so far
    carry = np.empty((MAX_ORDER, n_channels))
    differences, carried, carry_tails = np.zeros(MAX_ORDER), np.zeros(MAX_ORDER), np.zeros(MAX_ORDER + 1)
    work = 0
    while progress[0] > 0:
        if can_grow and progress[2] + MAX_ORDER + WIDTH > capacity:
            return NEEDS_ROWS
        if work > WORK_BETWEEN_PAUSES:
            return PAUSED
        h = min(progress[0], 3 * progress[1], 3 / (converting + 1e-300))
        length = _kernel_series(w, conversions, rates, h, series)
        for i in range(length):
            sizes[i] = 0.0
            for c in range(n_channels):
                sizes[i] = max(sizes[i], abs(series[i, channels[c, 0]]))
        part, power = _shrinkage(sizes, length, h * moving, h * emitting), 1.0
        h *= part
        for stage in range(len(w)):
            w[stage] = 0.0
        for i in range(length):
            sizes[i] *= power * h * emitting
            for stage in range(len(w)):
                series[i, stage] *= power
                w[stage] += series[i, stage]
            power *= part
        for stage in range(len(w)):
            if abs(w[stage]) < 1e-100:
                w[stage] = 0.0
        tails[length] = 0.0
        for i in range(length - 1, -1, -1):
            tails[i] = tails[i + 1] + sizes[i]

        carry_terms = 0
        for first in range(0, capacity, WIDTH):
            now, later, bound = 0, span, splat(0.0)
            for s in range(n):
                tile = load(ladder, s * capacity + first)
                store(tiles, s * WIDTH, tile)
                store(tiles, 2 * span + s * WIDTH, tile)
                bound = widen(bound, tile)
            k = 0
            while True:
                term_size, bound, edge = largest(bound), splat(0.0), 0.0
                for c in range(n_channels):
                    at = now + channels[c, 1] * WIDTH
                    tile = load(tiles, at)
                    difference = shift_in(carry[k, c] if k < carry_terms else 0.0, tile) - tile
                    carry[k, c] = tiles[at + WIDTH - 1]
                    edge = max(edge, abs(carry[k, c]))
                    store(history, (k * n_channels + c) * WIDTH, difference)
                    bound = widen(bound, difference)
                differences[k], carried[k] = largest(bound), edge
                left_out = 2 * h * moving * term_size
                if k + 1 < carry_terms:
                    left_out += tails[0] * carry_tails[k + 1]
                used = 0
                for i in range(min(k + 1, length)):
                    left_out += tails[i] * differences[k - i]
                    if sizes[i] * differences[k - i] > 0.02 * threshold * (k + 1):
                        used = i + 1
                if left_out <= threshold * (k + 1):
                    break
                if k + 1 == MAX_ORDER:
                    return FAILED
                for c in range(n_channels):
                    product, entry, at = splat(0.0), channels[c, 0], (k * n_channels + c) * WIDTH
                    for i in range(used):
                        product = fma(series[i, entry], load(history, at - i * n_channels * WIDTH), product)
                    store(tiles, now + (n + c) * WIDTH, product)
                k += 1
                scale, bound = h / k, splat(0.0)
                for s in range(n):
                    tile = -leaving[s] * load(tiles, now + s * WIDTH)
                    for t in range(starts[s], starts[s + 1]):
                        tile = fma(values[t], load(tiles, now + terms[t, 0] * WIDTH), tile)
                    tile = scale * tile
                    store(tiles, later + s * WIDTH, tile)
                    store(tiles, 2 * span + s * WIDTH, load(tiles, 2 * span + s * WIDTH) + tile)
                    bound = widen(bound, tile)
                now, later = later, now
            work += (k + 1) * (len(terms) + 8 * n_channels + 30)
            if k > 0:
                for s in range(n):
                    store(ladder, s * capacity + first, flush(load(tiles, 2 * span + s * WIDTH)))
                progress[2] = max(progress[2], first + WIDTH)
            elif first >= progress[2]:
                break
            carry_terms, carry_tails[k + 1] = k + 1, 0.0
            for i in range(k, -1, -1):
                carry_tails[i] = carry_tails[i + 1] + carried[i]
        if h < progress[0]:
            progress[1] = h
        progress[0] -= h
    return DONE
