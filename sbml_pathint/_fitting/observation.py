"""The observation model gives the probability of each observed count from a table of the molecules present.

The table is that of the largest or best captured cell. Any other cell shows each of those molecules with its relative
capture probability c. This is binomial thinning, and for all cells together it is a matrix product:

    P(count) = Σ_N Binomial(count | N, c) P(N).
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.polynomial import chebyshev

from sbml_pathint._base import LimitError, limits
from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._numerics.jit import jit, leaf

_BLOCK = 2**23
"""The number of binomial weights that are held at once, which take 64 MB."""
_VISIBLE_TAIL = 1e-6
"""A smaller tail does not show reliably in a table's total, because of the solver's error. This is a judgement."""
_NEGLIGIBLE_WEIGHT = 1e-200
"""Smaller binomial weights are left at zero, which keeps slow subnormal numbers out of the matrix products."""
_LENGTH_FACTOR, _LENGTH_MARGIN = 1.5, 20
"""With thinning, a table is first factor * N + margin long, for the highest N = count/capture. This is a judgement."""
_TABLES_IN_MEMORY = 20
"""This many tables must fit within the limit on entries, as several are held at once. This is a judgement."""
_LEAST_TAIL_SHARE = 0.01
"""An axis of a joint table is too short if its tail explains this share of what is missing. This is a judgement."""


class Snapshot:
    """A snapshot holds the cells of one time, with a row for each distinct observation."""

    def __init__(self, time: float, counts: Ints, capture: Floats, weights: Floats, cells: Ints) -> None:
        """Store the rows, and guess how long a table they need.

        `counts` is [row, species]. For each row, `capture` is the capture probability relative to the best captured
        cell, `weights` the number of cells, and `cells` the position of one of them in the source.
        """
        self.time, self.counts, self.capture = time, counts, capture
        self.weights, self.cells = weights, cells
        if counts.max() >= limits.COUNT:
            raise LimitError(f"a count of {counts.max():,} is past the limit of {limits.COUNT:,}. Leave that cell out.")
        self.is_thinned = bool(capture.min() < 1)
        """Whether some cell is captured less well than the one whose table is solved."""
        self._columns = tuple(np.ascontiguousarray(counts.T))
        self._cached_weights = [np.zeros((len(counts), 0))] * counts.shape[1]
        self._largest_weights: tuple[tuple[int, ...], Floats] = (), np.zeros(0)
        """The latest shape of a table, and the largest binomial weights [axis, row] beyond it."""
        most = (counts / capture[:, None]).max(axis=0)
        lengths = _LENGTH_FACTOR * most + _LENGTH_MARGIN if self.is_thinned else most + 1
        self.sizes = [min(int(n), limits.COUNT) for n in lengths]
        """How far a table must reach. With thinning that is a guess, which `grow` corrects."""

    def probabilities(self, tables: Floats) -> Floats:
        """Return each row's probability [table, row] under each of the tables [table, counts...].

        Without thinning, the tables must be at least as long as `sizes`.
        """
        if not self.is_thinned:
            return tables[(slice(None), *self._columns)]
        if tables.ndim == 2:
            return np.hstack([tables @ first.T for (first,) in self._weight_blocks(tables.shape[1:])])
        blocks = self._weight_blocks(tables.shape[1:])
        return np.hstack([[((first @ table) * second).sum(axis=1) for table in tables] for first, second in blocks])

    def _weight_blocks(self, shape: tuple[int, ...]) -> Iterator[list[Floats]]:
        """Yield the binomial weights [row, N] of each axis, for as many rows at a time as memory allows.

        If one block holds all rows, it is cached for later calls.
        """
        rows = max(_BLOCK // sum(shape), 1)
        if rows < len(self.counts):
            for block in (slice(first, first + rows) for first in range(0, len(self.counts), rows)):
                axes = zip(self._columns, shape, strict=True)
                yield [_binomial_weights(seen[block], self.capture[block], size) for seen, size in axes]
            return
        for axis, size in enumerate(shape):
            if self._cached_weights[axis].shape[1] < size:
                self._cached_weights[axis] = _binomial_weights(self._columns[axis], self.capture, size + size // 2)
        yield [weights[:, :size] for weights, size in zip(self._cached_weights, shape, strict=True)]

    def truncation_errors(self, table: Floats) -> Floats:
        """Return an estimate of the probability that each row lacks because the table ends, as [axis, row].

        The table has an axis for each species. The estimate is the probability past the end of that axis, times the
        largest probability with which so many molecules would be seen as the row's count.
        """
        missing = 1 - table.sum()
        if self._largest_weights[0] != table.shape:
            axes = zip(self._columns, table.shape, strict=True)
            self._largest_weights = table.shape, np.array([_largest_weight_from(n, self.capture, s) for n, s in axes])
        largest = self._largest_weights[1]
        tails = np.array([_tail_along(table, axis, missing) for axis in range(table.ndim)])
        errors = tails[:, None] * largest
        if missing >= _VISIBLE_TAIL and not errors.any():  # there is a second mode past the end
            return missing * largest
        return errors

    def grow(self, axis: int) -> None:
        """Lengthen the tables by half along one axis, or raise an error if they would be too large."""
        self.sizes[axis] += self.sizes[axis] // 2
        if self.sizes[axis] > limits.COUNT or math.prod(self.sizes) > limits.CELLS // _TABLES_IN_MEMORY:
            raise LimitError(
                "the cells' sizes or capture efficiencies differ too widely for counts this high. "
                "Leave out the cells with the smallest ones."
            )

    def expected(self, table: Floats) -> Floats:
        """Return the distribution of the observed counts, averaged over the cells."""
        if not self.is_thinned:
            return table
        total = np.zeros(table.shape)
        for capture, share in zip(*self._capture_quadrature(sum(table.shape)), strict=True):
            first, *second = (
                _binomial_weights(np.arange(n, dtype=np.int64), np.full(n, capture), n) for n in table.shape
            )
            total += share * (first @ table @ second[0].T if second else first @ table)
        return np.maximum(total, 0.0)

    def _capture_quadrature(self, degree: int) -> tuple[Floats, Floats]:
        """Return a few capture probabilities, and weights with which they give the average over all cells.

        A thinned table is a polynomial in the capture probability, whose Chebyshev coefficients fall as
        exp(-k²/degree). So it is interpolated to 1e-10 on 5 √degree nodes. A node's weight is the cells' mean of its
        Lagrange polynomial.
        """
        distinct, places = np.unique(self.capture, return_inverse=True)
        shares = np.bincount(places, self.weights) / self.weights.sum()
        n = 8 + int(5 * math.sqrt(degree))
        if len(distinct) <= n:
            return distinct, shares
        middle, half = (distinct[-1] + distinct[0]) / 2, (distinct[-1] - distinct[0]) / 2
        nodes = chebyshev.chebpts1(n)
        means = shares @ chebyshev.chebvander((distinct - middle) / half, n - 1)
        return middle + half * nodes, (2 * chebyshev.chebvander(nodes, n - 1) @ means - 1) / n


def _tail_along(table: Floats, axis: int, missing: float) -> float:
    """Return an estimate of the probability past the end of one axis. `missing` is what the table's total lacks.

    The last two entries are continued as a geometric series. Where the total shows a tail, that is used instead,
    and in a joint table it is put down to each axis whose series gives at least 1% of it.
    """
    *_, before, last = np.abs(table if table.ndim == 1 else table.sum(axis=1 - axis)).tolist()
    series = last * last / (before - last) if last < before else float(last != 0)
    if missing < _VISIBLE_TAIL:
        return min(series, 1.0)
    return min(missing, 1.0) if table.ndim == 1 or series > _LEAST_TAIL_SHARE * missing else 0.0


@leaf
def _binomial(seen: int, present: int, capture: float) -> float:
    """Return Binomial(seen | present, capture)."""
    if capture == 1 or present <= seen:
        return capture**seen if present == seen else 0.0
    ways = math.lgamma(present + 1) - math.lgamma(seen + 1) - math.lgamma(present - seen + 1)
    return math.exp(ways + seen * math.log(capture) + (present - seen) * math.log1p(-capture))


@jit
def _largest_weight_from(seen: Ints, capture: Floats, size: int) -> Floats:
    """Return for each row the largest Binomial(seen | N, capture) with N >= size."""
    result = np.empty(len(seen))
    for row in range(len(seen)):
        result[row] = _binomial(seen[row], max(size, int(seen[row] / capture[row])), capture[row])
    return result


@jit
def _binomial_weights(seen: Ints, capture: Floats, size: int) -> Floats:
    """Return Binomial(seen | N, capture) as [row, N], by recurrence outward from each row's largest entry."""
    result = np.zeros((len(seen), size))
    for row in range(len(seen)):
        n, lost, weights = seen[row], 1 - capture[row], result[row]
        peak = int(min(n / capture[row], size - 1))
        weights[peak] = weight = _binomial(n, peak, capture[row])
        for present in range(peak + 1, size):
            weight *= lost * present / (present - n)
            if weight < _NEGLIGIBLE_WEIGHT:
                break
            weights[present] = weight
        weight = weights[peak]
        for present in range(peak, n, -1):
            weight *= (present - n) / (lost * present)
            if weight < _NEGLIGIBLE_WEIGHT:
                break
            weights[present - 1] = weight
    return result
