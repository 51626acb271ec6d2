"""From one allele's molecules to what is observed: several alleles add up, and only some molecules are seen."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .. import _limits
from .._errors import LimitError
from ..solvers.problem import Floats, Ints, entries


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


def _binomial(seen: np.ndarray, present: np.ndarray, capture: Floats | float) -> Floats:
    from scipy.stats import binom

    if np.broadcast(seen, present).size > _limits.CELLS:
        raise LimitError("there are too many distinct capture efficiencies for counts this high. Round them.")
    return binom.pmf(seen, present, capture)


class Thinning:
    """The chance of each cell's counts at its own efficiency. The binomial weights are kept between calls."""

    def __init__(self, counts: Ints, capture: Floats) -> None:
        self._counts, self._capture = counts, capture
        self._weights = [np.zeros((len(counts), 0))] * counts.shape[1]

    def at(self, table: Floats) -> Floats:
        if self._capture.min() == 1:
            return entries(table, self._counts)
        for axis, size in enumerate(table.shape):
            if self._weights[axis].shape[1] < size:
                present = np.arange(size + size // 4)
                self._weights[axis] = _binomial(self._counts[:, [axis]], present, self._capture[:, None])
        result = self._weights[0][:, : len(table)] @ table
        return result if table.ndim == 1 else (result * self._weights[1][:, : table.shape[1]]).sum(axis=1)


def mean_thinned(table: Floats, capture: Floats, weights: Floats) -> Floats:
    """The table of seen counts, averaged over cells with these efficiencies."""
    total = np.zeros_like(table)
    for value in np.unique(capture):
        thinned = table
        for axis, size in enumerate(table.shape if value < 1 else ()):
            matrix = _binomial(np.arange(size)[:, None], np.arange(size), value)
            thinned = np.moveaxis(np.tensordot(matrix, thinned, (1, axis)), 0, axis)
        total += thinned * weights[capture == value].sum()
    return total / weights.sum()
