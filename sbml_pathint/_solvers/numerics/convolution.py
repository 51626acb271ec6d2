"""Sums of independent counts. Everything is cut off at `size` entries, which leaves those entries exact."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sbml_pathint._base import LimitError, limits
from sbml_pathint._base.arrays import Floats
from sbml_pathint._solvers.numerics.jit import jit
from sbml_pathint._solvers.numerics.truncation import tail_margin
from sbml_pathint._solvers.problem import Molecules

_NEGLIGIBLE = 1e-24


class Law(NamedTuple):
    """The probabilities of `first`, `first + 1` and so on. All others are negligible or cut off."""

    first: int
    pmf: Floats


CERTAINLY_ZERO = Law(0, np.ones(1))


def add(a: Law, b: Law, size: int) -> Law:
    if a is CERTAINLY_ZERO and b.first + len(b.pmf) <= size:
        return b
    first = a.first + b.first
    if first >= size:
        return Law(size - 1, np.zeros(1))
    x, y = a.pmf[: size - first], b.pmf[: size - first]
    if len(x) * len(y) < 3e7:
        return Law(first, np.convolve(x, y)[: size - first])
    length = len(x) + len(y) - 1
    n = 1 << length.bit_length()
    return Law(first, np.fft.irfft(np.fft.rfft(x, n) * np.fft.rfft(y, n), n)[: min(length, size - first)])


def _trimmed(law: Law) -> Law:
    noise = _NEGLIGIBLE if len(law.pmf) <= 10_000 else 1e-17  # longer ones came from an FFT
    kept = np.flatnonzero(np.abs(law.pmf) > noise * np.abs(law.pmf).max())
    return Law(law.first + kept[0], law.pmf[kept[0] : kept[-1] + 1]) if len(kept) else law


def of_units(pmfs: Sequence[Floats] | Floats, copies: Sequence[int], size: int) -> Law:
    """The sum over `copies[i]` independent draws from each `pmfs[i]`."""
    total = CERTAINLY_ZERO
    for pmf, n in zip(pmfs, copies, strict=True):
        power = Law(0, pmf)
        while n:
            if n & 1:
                total = add(total, power, size)
            n >>= 1
            if n:
                power = _trimmed(add(power, power, size))
    return total


@jit
def around_mode(trials: float, odds: float, mean: float, negligible: float) -> tuple[int, Floats]:
    """The binomial law, or with no `trials` the Poisson law, by ratios outward from its mode."""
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


def _binomial(trials: float, p: float, size: int) -> Law:
    if p >= 1 or trials * p > 2 * size + 400:  # certain, or wholly beyond the cut
        return Law(int(trials), np.ones(1))
    return Law(*around_mode(trials, p / (1 - p), trials * p, _NEGLIGIBLE))


def _survivors(pmf: Floats, p: float) -> Law:
    result = pmf[-1:]
    for probability in pmf[-2::-1]:
        result = np.convolve(result, (1 - p, p))
        result[0] += probability
    return Law(0, result)


def with_survivors(total: Law, molecules: Molecules, chances: Floats, size: int) -> Law:
    """Add those of `molecules` that are counted, each with the chance for its stage."""
    for count, chance in zip(molecules.counts.tolist(), chances.tolist(), strict=True):
        if count and chance > 0:
            total = add(total, _binomial(count, chance, size), size)
    mean = min(float(molecules.poisson @ chances), 2.0 * size + 400)
    if mean > 0:
        total = add(total, Law(*around_mode(0.0, 0.0, mean, _NEGLIGIBLE)), size)
    for stage, pmf in molecules.tables:
        total = add(total, _survivors(pmf, chances[stage]), size)
    return total


def mixture(weights: Sequence[float], laws: Sequence[Law]) -> Floats:
    """The probabilities from count zero."""
    if len(laws) == 1 and laws[0].first == 0:
        return laws[0].pmf if weights[0] == 1 else weights[0] * laws[0].pmf
    result = np.zeros(max(law.first + len(law.pmf) for law in laws))
    for weight, law in zip(weights, laws, strict=True):
        result[law.first : law.first + len(law.pmf)] += weight * law.pmf
    return result


def sum_of(table: Floats, copies: int, sizes: Sequence[int] | None, exactly: bool = False) -> Floats:
    """The law of the sum of independent copies. `exactly` avoids the FFT, whose error is absolute."""
    if copies == 1:
        return table
    from scipy.signal import convolve

    cut = tuple(map(slice, sizes or ()))
    total = table = table[cut]
    for _ in range(copies - 1):
        total = convolve(total, table, method="direct" if exactly else "auto")[cut]
    return total


def sums_of(tables: Floats, copies: int) -> Floats:
    """`sum_of` for each of some tables [row, counts...], cut to their own shape, with relative accuracy."""
    total, power = None, tables
    while copies:
        if copies & 1:
            total = power if total is None else added(total, power)
        copies >>= 1
        if copies:
            power = added(power, power)
    assert total is not None
    return total


def added(a: Floats, b: Floats) -> Floats:
    """Row by row, the law of the sum of two independent counts, or pairs of counts."""
    shape = (len(a), -1, a.shape[-1])
    return _added(*(np.ascontiguousarray(x).reshape(shape) for x in (a, b))).reshape(a.shape)


@jit
def _added(a: Floats, b: Floats) -> Floats:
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
    """`sum_of` for one species' log-probabilities, of the same length."""
    if logs.min() * copies > -600:
        total = pmf = np.exp(logs)
        for _ in range(copies - 1):
            total = np.convolve(total, pmf)[: len(pmf)]
        return np.log(total)
    total = logs
    for _ in range(copies - 1):
        total = np.array([np.logaddexp.reduce(total[: n + 1] + logs[n::-1]) for n in range(len(logs))])
    return total


def seen_chances(seen: np.ndarray, present: np.ndarray, capture: Floats | float) -> Floats:
    from scipy.stats import binom

    if np.broadcast(seen, present).size > limits.CELLS:
        raise LimitError("there are too many distinct capture efficiencies for counts this high. Round them.")
    return binom.pmf(seen, present, capture)


def thinned(table: Floats, capture: float) -> Floats:
    """The table of the molecules that are seen, each with the chance `capture`."""
    for axis, size in enumerate(table.shape):
        if capture < 1:
            matrix = seen_chances(np.arange(size)[:, None], np.arange(size), capture)
            table = np.moveaxis(np.tensordot(matrix, table, (1, axis)), 0, axis)
    return table
