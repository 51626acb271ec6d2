"""Uniformisation gives exp(At) y as a Poisson-weighted sum of powers of a non-negative matrix, so nothing cancels.

    y(t) = Σ_k Poisson(k; Λt) P^k y,        ∫ y dt = Σ_k Poisson(> k; Λt) P^k y / Λ,        P = 1 + A/Λ

A reaction moves neighbouring states to neighbouring states. So a block of rows of P lies on a few diagonals, and each
of those is one vector instruction.

That takes Λt terms. Where Λ is high only because some reactions go quickly back and forth, Chebyshev's polynomials T_k
need about 10 √(Λt), with the modified Bessel functions I_k in their weights:

    y(t) = Σ_k c_k T_k(P) y,        c_0 = exp(-Λt) I_0(Λt),        c_k = 2 exp(-Λt) I_k(Λt)

Cut off after the term K, this sum obeys dy/dt = A y but for a residual of Λ (c_{K+1} T_K - c_K T_{K+1}) y / 2. A Markov
chain never amplifies a total of absolute values, so the integral of that residual bounds the error. The terms have both
signs and can grow, so small probabilities get only absolute accuracy.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._numerics import spin_barrier
from sbml_pathint._numerics.convolution import around_mode
from sbml_pathint._numerics.fronts import grouped
from sbml_pathint._numerics.jit import WORK_BETWEEN_PAUSES, jit, leaf, thread_count, threaded
from sbml_pathint._numerics.simd import WIDTH, empty, flush, fma, load, multiply_add, padded, splat, store
from sbml_pathint._numerics.truncation import tail_margin

_SCALE = 2.0**600
"""Vectors are scaled up by this, so that the smallest probabilities stay clear of the denormals."""
_SECONDS_PER_ENTRY = 1.5e-10
_ENTRIES_PER_THREAD = 15_000
_WORK_FOR_THREADS = 10_000_000
_USUAL_DEGREE, _HIGHEST_DEGREE = 10, 20
"""Chebyshev's series usually ends near the first multiple of √(Λt), and is given up at the second."""
_HARMLESS_GROWTH = 10.0
"""Its terms may always magnify rounding this many times more than those of uniformisation do. It is a judgement."""


class _Blocks(NamedTuple):
    """A `_Blocks` holds P in blocks of WIDTH rows. Each `first_` array has an entry for each block, and an end.

    The vectors that it multiplies have WIDTH zeros at either end, where a diagonal may overhang.
    """

    values: Floats
    """WIDTH for each diagonal of each block."""
    columns: Ints
    """Where each diagonal starts to read the vector."""
    first_diagonal: Ints
    lone_values: Floats
    """The entries that have a diagonal to themselves."""
    lone_rows: Ints
    lone_columns: Ints
    first_lone: Ints


class Sum(NamedTuple):
    """A `Sum` holds y at the end of a time, and what else the series gives."""

    y: Floats
    average: Floats
    """The mean of y over the time."""
    left_out: float
    """The size of the first term that was left out."""


class Powers:
    """A `Powers` applies exp(At) to vectors, for one sparse matrix A.

    A has the given `diagonal`, and non-negative `values` at (`rows`, `columns`), where entries in one place add up. Λ
    is at least `least_rate`.
    """

    def __init__(self, diagonal: Floats, rows: Ints, columns: Ints, values: Floats, least_rate: float) -> None:
        """Choose Λ, and lay P out in blocks."""
        self.size = len(diagonal)
        self.rate = max(float(np.abs(diagonal).max(initial=0.0)), least_rate)
        """Λ"""
        self._blocks = _Blocks(*_pack(1 + diagonal / self.rate, rows, columns, values / self.rate))
        self._entries = len(self._blocks.values) + 6 * len(self._blocks.lone_values) + 2 * self.size + 200
        self._stride = 2 * (1 + 2 * WORK_BETWEEN_PAUSES // self._entries)
        """The terms between two pauses. It is even, so that a call of the kernel ends in the vector where it began."""

    def _vectors(self, y: Floats) -> Floats:
        """Return the four vectors of `_sum_powers`, of which the first is y and the others are zero."""
        vectors = empty(4 * (padded(self.size) + 2 * WIDTH)).reshape(4, -1)
        vectors[:] = 0.0
        vectors[0, WIDTH : WIDTH + self.size] = y * _SCALE
        return vectors

    def _threads(self, terms: float) -> int:
        """Return how many threads are worth starting for so many terms."""
        if self._entries * terms <= _WORK_FOR_THREADS:
            return 1
        return max(min(thread_count(), self._entries // _ENTRIES_PER_THREAD), 1)

    def after(self, y: Floats, t: float, tail: float, report: Callable[[float], None] = lambda fraction: None) -> Sum:
        """Return exp(At) y, without the terms whose weights add up to less than `tail`.

        No entry of `y` may be far above 1. `report` is told the fraction that is done.
        """
        weights = _poisson_weights(max(self.rate * t, 1e-300), tail)
        later = np.append(weights[:0:-1].cumsum()[::-1], 0.0)
        later /= later.sum()  # which is Λt, and makes the sum an average over time
        vectors, threads = self._vectors(y), self._threads(len(weights))
        for first in range(0, len(weights), self._stride):
            part = slice(first, first + self._stride)
            spin_barrier.run_in_threads(_sum_powers, threads, self._blocks, weights[part], later[part], vectors, 0.0)
            report(first / len(weights))
        result, average = vectors[2:, WIDTH : WIDTH + self.size] / _SCALE
        return Sum(result, average, float(weights[-1] * np.abs(vectors[len(weights) % 2]).max()) / _SCALE)

    def by_chebyshev(self, y: Floats, t: float, tail: float, rounding: float) -> Sum | None:
        """Return exp(At) y by Chebyshev's series, or None if its terms grow too much, as they do if t is too long.

        A must be the generator of a Markov chain, which may leak. The absolute errors from cutting off the series add
        up to at most `tail`. Those from rounding are estimated to stay within `rounding`, or near uniformisation's.
        """
        events = self.rate * t
        weights, averages = _chebyshev_weights(events)
        vectors, threads = self._vectors(y), self._threads(_USUAL_DEGREE * math.sqrt(events))
        # The recurrence T_{k+1} = 2 P T_k - T_{k-1} starts from T_{-1} = P.
        spin_barrier.run_in_threads(_sum_powers, 1, self._blocks, np.zeros(1), np.zeros(1), vectors, 0.0)
        stride, growth = min(self._stride, 2 * math.ceil(math.sqrt(events) / 2)), 0.0
        most_growth = max(_HARMLESS_GROWTH, rounding / (events * math.ulp(1.0)))
        for end in range(stride, len(weights), stride):
            part = slice(end - stride, end)
            spin_barrier.run_in_threads(_sum_powers, threads, self._blocks, weights[part], averages[part], vectors, 1.0)
            size = float(np.abs(vectors[:2]).sum()) / _SCALE / 2  # of the last term and the next
            growth += size * averages[part].sum()
            if not growth <= most_growth:
                break
            # While k² > Λt, c_k rises with time, so its value at the end bounds it throughout.
            if (error := events * weights[end - 1] * size) <= tail and end**2 > 4 * events:
                result, average = vectors[2:, WIDTH : WIDTH + self.size] / _SCALE
                return Sum(result, average, error)
        return None


def chebyshev_seconds(entries: int, events: float) -> float:
    """Return an estimate of the seconds for one call of `Powers.by_chebyshev`, with Λt = `events`."""
    return _USUAL_DEGREE * math.sqrt(events) * ((2 * entries + 200) * _SECONDS_PER_ENTRY + 4e-7) + 2e-4


def _chebyshev_weights(events: float) -> tuple[Floats, Floats]:
    """Return the weights c_k of Chebyshev's series at Λt = `events`, and the mean of each over the time until then.

    With a_k = exp(-z) I_k(z), the integral of a_k from 0 to z is 2 Σ_{j > k} (j - k) a_j.
    """
    from scipy.special import ive

    weights = 2 * ive(np.arange(int(_HIGHEST_DEGREE * math.sqrt(events)) + 30), events)
    averages = np.append(weights[:0:-1].cumsum().cumsum()[::-1], 0.0)
    weights[0], averages[0] = weights[0] / 2, averages[0] / 2
    return weights / weights.sum(), averages / averages.sum()  # the sums are 1 and Λt/2, but for rounding


def series_seconds(entries: int, events: float) -> float:
    """Return an estimate of the seconds for one call of `Powers.after`, with so many entries and Λt = `events`."""
    return (events + tail_margin(events, 30.0)) * (1.6 * entries + 200) * _SECONDS_PER_ENTRY + 3e-5


def _poisson_weights(mean: float, tail: float) -> Floats:
    """Return the Poisson probabilities from zero, past the mean, until the last and all after it are below `tail`."""
    first, pmf = around_mode(0.0, 0.0, mean, 1e-300)
    needed = max(np.count_nonzero(pmf[::-1].cumsum() > tail) + 1, int(mean) + 2 - first)
    return np.concatenate([np.zeros(first), pmf[:needed]])


@jit
def _pack(diagonal: Floats, rows: Ints, columns: Ints, values: Floats) -> tuple[Any, ...]:
    """Return the fields of `_Blocks`, for the matrix with this diagonal and these other entries."""
    size, n_blocks = len(diagonal), (len(diagonal) + WIDTH - 1) // WIDTH
    entries, first_entry = grouped(rows // WIDTH, n_blocks)
    # First each entry is given its diagonal, or -1. The main diagonal comes first in each block.
    first_diagonal, first_lone = np.zeros(n_blocks + 1, np.int64), np.zeros(n_blocks + 1, np.int64)
    diagonal_of, starts = np.empty(len(rows), np.int64), np.empty(n_blocks + len(rows) // 2, np.int64)
    at_offset, sharing = np.full(2 * size, -1, np.int64), np.zeros(2 * size, np.int64)
    for block in range(n_blocks):
        own, d, lone = entries[first_entry[block] : first_entry[block + 1]], first_diagonal[block], first_lone[block]
        starts[d] = WIDTH * (block + 1)
        for e in own:
            sharing[size + columns[e] - rows[e]] += 1
        for e in own:
            offset = size + columns[e] - rows[e]
            if at_offset[offset] < first_diagonal[block] and sharing[offset] > 1:
                d += 1
                at_offset[offset], starts[d] = d, WIDTH * (block + 1) + offset - size
            diagonal_of[e] = at_offset[offset] if at_offset[offset] >= first_diagonal[block] else -1
            lone += diagonal_of[e] < 0
            sharing[offset] = 0
        first_diagonal[block + 1], first_lone[block + 1] = d + 1, lone

    packed = empty(WIDTH * first_diagonal[-1])
    packed[:] = 0.0
    lone_values, n_lone = np.empty(first_lone[-1]), 0
    lone_rows, lone_columns = np.empty(first_lone[-1], np.int64), np.empty(first_lone[-1], np.int64)
    for i in range(size):
        packed[WIDTH * first_diagonal[i // WIDTH] + i % WIDTH] = diagonal[i]
    for e in entries:
        if diagonal_of[e] >= 0:
            packed[WIDTH * diagonal_of[e] + rows[e] % WIDTH] += values[e]
        else:
            lone_values[n_lone] = values[e]
            lone_rows[n_lone] = WIDTH + rows[e]
            lone_columns[n_lone] = WIDTH + columns[e]
            n_lone += 1
    return packed, starts[: first_diagonal[-1]], first_diagonal, lone_values, lone_rows, lone_columns, first_lone


@leaf
def _multiply(
    blocks: _Blocks, first: int, end: int, vectors: Floats, k: int, weight: float, later: float, back: float
) -> None:
    """In the blocks from `first` to `end`, add the k-th power to the two sums, and compute the next power.

    That is (1 + back) P times this one, less `back` times the one before. With back = 1 they are Chebyshev's.
    """
    power, following, result, average = vectors[k % 2], vectors[1 - k % 2], vectors[2], vectors[3]
    for block in range(first, end):
        at, main = WIDTH * (block + 1), blocks.first_diagonal[block]
        own = load(power, at)
        if weight > 0:
            store(result, at, fma(weight, own, load(result, at)))
        store(average, at, fma(later, own, load(average, at)))
        total = multiply_add(load(blocks.values, WIDTH * main), own, splat(0.0))
        for d in range(np.uint64(main + 1), np.uint64(blocks.first_diagonal[block + 1])):
            total = multiply_add(load(blocks.values, WIDTH * np.int64(d)), load(power, blocks.columns[d]), total)
        if back:
            total = fma(-back, load(following, at), fma(back, total, total))
        store(following, at, flush(total))
    for e in range(np.uint64(blocks.first_lone[first]), np.uint64(blocks.first_lone[end])):
        entry = (1 + back) * blocks.lone_values[e]
        following[np.uint64(blocks.lone_rows[e])] += entry * power[np.uint64(blocks.lone_columns[e])]


@threaded
def _sum_powers(
    counters: Ints, thread: int, blocks: _Blocks, weights: Floats, later: Floats, vectors: Floats, back: float
) -> None:
    """Do this thread's share of one term of the series for each weight.

    The four `vectors` are two successive powers, and the sums with `weights` and with `later`.
    """
    n_blocks, chunks, k = len(blocks.first_diagonal) - 1, spin_barrier.chunk_count(counters), 0
    while 0 <= k < len(weights):
        done = 0
        for turn in range(chunks):
            chunk = spin_barrier.chunk_in_turn(counters, thread, turn)
            if spin_barrier.claim(counters, chunk, k):
                first, end = n_blocks * chunk // chunks, n_blocks * (chunk + 1) // chunks
                _multiply(blocks, first, end, vectors, k, weights[k], later[k], back)
                done += 1
        spin_barrier.finish(counters, done)
        k = spin_barrier.round_after(counters, k)
