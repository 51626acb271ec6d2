"""Sums of independent counts are found here. Cutting a sum off at `size` entries leaves those entries exact.

`CountDistribution` serves one count that may lie far from zero. `sum_of`, `sums_of` and `log_sum_of` all add copies of
one table from zero: to absolute accuracy by FFT, to relative accuracy for many rows, and below the range of doubles.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sbml_pathint._base import LimitError, limits
from sbml_pathint._base.arrays import Floats
from sbml_pathint._numerics.jit import jit
from sbml_pathint._numerics.truncation import tail_margin

_NEGLIGIBLE = 1e-24
"""Entries below this fraction of the largest are dropped. It is a judgement, far below any tolerance."""
_DIRECT_PRODUCTS = 3e7
"""A convolution with more products than this takes an FFT, which is quicker but has only absolute accuracy."""

_LONGEST_DIRECT, _FFT_NOISE = 10_000, 1e-17
"""A longer distribution is taken to come from an FFT, whose entries below this fraction of the largest are rounding
noise. Both are judgements.
"""


class CountDistribution(NamedTuple):
    """This holds the probabilities of the counts `first`, `first + 1` and so on. Others are negligible or cut off."""

    first: int
    pmf: Floats


CERTAINLY_ZERO = CountDistribution(0, np.ones(1))


def add(a: CountDistribution, b: CountDistribution, size: int) -> CountDistribution:
    """Return the distribution of the sum of two independent counts, below `size`."""
    if a is CERTAINLY_ZERO and b.first + len(b.pmf) <= size:
        return b
    first = a.first + b.first
    if first >= size:
        return CountDistribution(size - 1, np.zeros(1))
    x, y = a.pmf[: size - first], b.pmf[: size - first]
    if len(x) * len(y) < _DIRECT_PRODUCTS:
        return CountDistribution(first, np.convolve(x, y)[: size - first])
    length = len(x) + len(y) - 1
    n = 1 << length.bit_length()
    return CountDistribution(first, np.fft.irfft(np.fft.rfft(x, n) * np.fft.rfft(y, n), n)[: min(length, size - first)])


def _trimmed(part: CountDistribution) -> CountDistribution:
    """Return a distribution without the negligible entries at its two ends."""
    noise = _NEGLIGIBLE if len(part.pmf) <= _LONGEST_DIRECT else _FFT_NOISE
    kept = np.flatnonzero(np.abs(part.pmf) > noise * np.abs(part.pmf).max())
    return CountDistribution(part.first + kept[0], part.pmf[kept[0] : kept[-1] + 1]) if len(kept) else part


def of_units(pmfs: Sequence[Floats] | Floats, copies: Sequence[int], size: int) -> CountDistribution:
    """Return the distribution of the sum over `copies[i]` independent draws from each `pmfs[i]`, below `size`."""
    if copies == (1,):  # the usual case, and worth some microseconds
        return CountDistribution(0, pmfs[0][:size])
    total = CERTAINLY_ZERO
    for pmf, n in zip(pmfs, copies, strict=True):
        power = CountDistribution(0, pmf)
        while n:
            if n & 1:
                total = add(total, power, size)
            n >>= 1
            if n:
                power = _trimmed(add(power, power, size))
    return total


@jit
def around_mode(trials: float, odds: float, mean: float, negligible: float) -> tuple[int, Floats]:
    """Return the first count and the probabilities of a binomial distribution, or with no `trials` a Poisson one.

    `odds` is p/(1 - p), or 0 for Poisson. The entries are found by ratios outward from the mode, until one is below
    `negligible` times the mode's.
    """
    mode = int(mean)
    reach = int(tail_margin(mean / (1 + odds), math.log(3 + mean) - math.log(negligible))) + 2
    first, last = max(mode - reach, 0), mode + reach
    if trials:
        last = min(last, int(trials))
    pmf = np.zeros(last - first + 1)
    pmf[mode - first] = total = 1.0
    low = high = mode
    while high < last and pmf[high - first] > negligible:
        ratio = ((trials - high) * odds if trials else mean) / (high + 1)
        high += 1
        pmf[high - first] = pmf[high - 1 - first] * ratio
        total += pmf[high - first]
    while low > first and pmf[low - first] > negligible:
        ratio = low / ((trials - low + 1) * odds if trials else mean)
        low -= 1
        pmf[low - first] = pmf[low + 1 - first] * ratio
        total += pmf[low - first]
    for i in range(len(pmf)):
        pmf[i] /= total
    return low, pmf[low - first : high - first + 1]


def _binomial(trials: float, p: float, size: int) -> CountDistribution:
    """Return the binomial distribution. One that lies wholly beyond `size` is replaced by a single count beyond it."""
    if p >= 1 or trials * p > 2 * size + 400:  # certain, or wholly beyond the cut
        return CountDistribution(int(trials), np.ones(1))
    return CountDistribution(*around_mode(trials, p / (1 - p), trials * p, _NEGLIGIBLE))


def _survivors(pmf: Floats, p: float) -> CountDistribution:
    """Return the distribution of a tabulated count after each molecule is kept with probability p, by Horner's rule."""
    result = pmf[-1:]
    for probability in pmf[-2::-1]:
        result = np.convolve(result, (1 - p, p))
        result[0] += probability
    return CountDistribution(0, result)


def with_survivors(
    total: CountDistribution,
    counts: Floats,
    poisson: Floats,
    tables: Sequence[tuple[int, Floats]],
    probabilities: Floats,
    size: int,
) -> CountDistribution:
    """Return `total` plus those of some molecules that are counted, each with the probability for its stage.

    Each stage has a fixed number in `counts` and a Poisson number with the mean in `poisson`. `tables` pairs some
    stages with the distribution of a further number.
    """
    for count, probability in zip(counts.tolist(), probabilities.tolist(), strict=True):
        if count and probability > 0:
            total = add(total, _binomial(count, probability, size), size)
    mean = min(float(poisson @ probabilities), 2.0 * size + 400)
    if mean > 0:
        total = add(total, CountDistribution(*around_mode(0.0, 0.0, mean, _NEGLIGIBLE)), size)
    for stage, pmf in tables:
        total = add(total, _survivors(pmf, probabilities[stage]), size)
    return total


def mixture(weights: Sequence[float], parts: Sequence[CountDistribution]) -> Floats:
    """Return the weighted sum of some distributions, as probabilities from count zero."""
    if len(parts) == 1 and parts[0].first == 0:
        return parts[0].pmf if weights[0] == 1 else weights[0] * parts[0].pmf
    result = np.zeros(max(part.first + len(part.pmf) for part in parts))
    for weight, part in zip(weights, parts, strict=True):
        result[part.first : part.first + len(part.pmf)] += weight * part.pmf
    return result


def sum_of(table: Floats, copies: int, sizes: Sequence[int] | None, exactly: bool = False) -> Floats:
    """Return the table of the sum of independent copies, cut to `sizes`. `exactly` avoids the FFT's absolute error."""
    if copies == 1:
        return table
    from scipy.signal import convolve

    cut = tuple(map(slice, sizes or ()))
    total = table = table[cut]
    for _ in range(copies - 1):
        total = convolve(total, table, method="direct" if exactly else "auto")[cut]
    return total


def sums_of(tables: Floats, copies: int) -> Floats:
    """Return `sum_of` for each of some tables [row, counts...], cut to their own shape and with relative accuracy."""
    if copies == 1:
        return tables
    pairs = sums_of(added(tables, tables), copies // 2)
    return added(pairs, tables) if copies % 2 else pairs


def added(a: Floats, b: Floats) -> Floats:
    """Return, row by row, the table of the sum of two independent counts or pairs of counts, in the same shape."""
    shape = (len(a), -1, a.shape[-1])
    return _added(*(np.ascontiguousarray(x).reshape(shape) for x in (a, b))).reshape(a.shape)


@jit
def _added(a: Floats, b: Floats) -> Floats:
    """Return the convolution of each row of two arrays [row, n, m], cut to their shape."""
    result = np.zeros(a.shape)
    rows, height, width = a.shape
    for row in range(rows):
        for i in range(height):
            for j in range(width):
                factor = a[row, i, j]
                if factor != 0:
                    for k in range(height - i):
                        target, source = result[row, i + k, j:], b[row, k]
                        for m in range(width - j):
                            target[m] += factor * source[m]
    return result


def log_sum_of(logs: Floats, copies: int) -> Floats:
    """Return `sum_of` for one species' log-probabilities, as logarithms and with the same length."""
    if logs.min() * copies > -600:
        total = pmf = np.exp(logs)
        for _ in range(copies - 1):
            total = np.convolve(total, pmf)[: len(pmf)]
        return np.log(total)
    total = logs
    for _ in range(copies - 1):
        total = np.array([np.logaddexp.reduce(total[: n + 1] + logs[n::-1]) for n in range(len(logs))])
    return total


def thinned(table: Floats, capture: float) -> Floats:
    """Return the table of the molecules that are seen, each with the probability `capture`."""
    if capture >= 1:
        return table
    from scipy.stats import binom

    for axis, size in enumerate(table.shape):
        if size**2 > limits.CELLS:
            raise LimitError(f"counts up to {size:,} are too high for a capture efficiency in this model.")
        matrix = binom.pmf(np.arange(size)[:, None], np.arange(size), capture)
        table = np.moveaxis(np.tensordot(matrix, table, (1, axis)), 0, axis)
    return table
