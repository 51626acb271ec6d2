"""The cells at one time, and what is seen of their molecules.

A table holds the molecules of the largest or best captured cell. Any other cell keeps each of them with a chance
of its own, so the probability of its count is Σ_N Binomial(count | N, kept) P(N): a matrix product.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.polynomial import chebyshev

from sbml_pathint._base import LimitError, limits
from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._numerics.jit import jit, leaf

_BLOCK = 2**23  # binomial weights that are held at once


class Snapshot:
    """The distinct observations at one time."""

    def __init__(self, time: float, counts: Ints, kept: Floats, weights: Floats, cells: Ints) -> None:
        """`counts` is [row, species], `weights` the number of cells in each row, and `cells` the position of one."""
        self.cells = cells
        self.time, self.counts, self.kept, self.weights = time, counts, kept, weights
        if counts.max() >= limits.COUNT:
            raise LimitError(f"a count of {counts.max():,} is past the limit of {limits.COUNT:,}. Leave that cell out.")
        self.is_thinned = bool(kept.min() < 1)
        self._places = tuple(np.ascontiguousarray(counts.T))
        self._binomials = [np.zeros((len(counts), 0))] * counts.shape[1]
        most = (counts / kept[:, None]).max(axis=0)
        self.sizes = [min(int(n), limits.COUNT) for n in (1.5 * most + 20 if self.is_thinned else most + 1)]
        """How far a table must reach. With thinning that is a guess, which `grow` corrects."""

    def chances(self, tables: Floats) -> Floats:
        """[table, row], from tables [table, counts...] of at least `sizes` unless there is thinning."""
        if not self.is_thinned:
            return tables[(slice(None), *self._places)]
        if tables.ndim == 2:
            return np.hstack([tables @ first.T for (first,) in self._blocks(tables.shape[1:])])
        blocks = self._blocks(tables.shape[1:])
        return np.hstack([[((first @ table) * second).sum(axis=1) for table in tables] for first, second in blocks])

    def _blocks(self, shape: tuple[int, ...]) -> Iterator[list[Floats]]:
        """For each axis, the weights [row, N] of as many rows as memory allows. A single block is kept."""
        if (rows := max(_BLOCK // sum(shape), 1)) < len(self.counts):
            for block in (slice(first, first + rows) for first in range(0, len(self.counts), rows)):
                yield [binomials(seen[block], self.kept[block], n) for seen, n in zip(self._places, shape, strict=True)]
            return
        for axis, size in enumerate(shape):
            if self._binomials[axis].shape[1] < size:
                self._binomials[axis] = binomials(self._places[axis], self.kept, size + size // 2)
        yield [weights[:, :size] for weights, size in zip(self._binomials, shape, strict=True)]

    def beyond(self, table: Floats) -> Floats:
        """[axis, row]: about the most that a row's chance gains from counts past the table's end."""
        missing, found = 1 - table.sum(), np.zeros((table.ndim, len(self.counts)))
        for axis, size in enumerate(table.shape):
            *_, before, last = np.abs(table if table.ndim == 1 else table.sum(axis=1 - axis)).tolist()
            # The total is too rough to show a small tail, so that is carried on from the last two entries.
            tail = last * last / (before - last) if last < before else 1.0 if last else 0.0
            tail = tail if missing < 1e-6 else missing if table.ndim == 1 or tail > 0.01 * missing else 0.0
            found[axis] = min(tail, 1.0) * _largest_from(self._places[axis], self.kept, size)
        if missing >= 1e-6 and not found.any():  # a second mode, past a valley
            found[:] = [
                missing * _largest_from(n, self.kept, size) for n, size in zip(self._places, table.shape, strict=True)
            ]
        return found

    def grow(self, axis: int) -> None:
        self.sizes[axis] += self.sizes[axis] // 2
        if self.sizes[axis] > limits.COUNT or math.prod(self.sizes) > limits.CELLS // 20:
            raise LimitError(
                "the cells' sizes or capture efficiencies differ too widely for counts this high. "
                "Leave out the cells with the smallest ones."
            )

    def expected(self, table: Floats) -> Floats:
        """The table of seen counts, averaged over the cells."""
        if not self.is_thinned:
            return table
        total = np.zeros(table.shape)
        for kept, share in zip(*self._few_cells(sum(table.shape)), strict=True):
            first, *second = (binomials(np.arange(n, dtype=np.int64), np.full(n, kept), n) for n in table.shape)
            total += share * (first @ table @ second[0].T if second else first @ table)
        return np.maximum(total, 0.0)

    def _few_cells(self, degree: int) -> tuple[Floats, Floats]:
        """Chances and shares that stand for all the cells.

        A thinned table is a polynomial in the chance, whose Chebyshev coefficients fall as exp(-k²/degree). So it
        is interpolated to 1e-10 on 5 √degree nodes, and the shares are the cells' mean of each node's weight.
        """
        distinct, places = np.unique(self.kept, return_inverse=True)
        shares = np.bincount(places, self.weights) / self.weights.sum()
        if len(distinct) <= (n := 8 + int(5 * math.sqrt(degree))):
            return distinct, shares
        middle, half, nodes = (distinct[-1] + distinct[0]) / 2, (distinct[-1] - distinct[0]) / 2, chebyshev.chebpts1(n)
        means = shares @ chebyshev.chebvander((distinct - middle) / half, n - 1)
        return middle + half * nodes, (2 * chebyshev.chebvander(nodes, n - 1) @ means - 1) / n


@leaf
def _binomial(seen: int, present: int, kept: float) -> float:
    if kept == 1 or present <= seen:
        return kept**seen if present == seen else 0.0
    ways = math.lgamma(present + 1) - math.lgamma(seen + 1) - math.lgamma(present - seen + 1)
    return math.exp(ways + seen * math.log(kept) + (present - seen) * math.log1p(-kept))


@jit
def _largest_from(seen: Ints, kept: Floats, size: int) -> Floats:
    """For each row, the largest Binomial(seen | N, kept) with N from `size` on."""
    result = np.empty(len(seen))
    for row in range(len(seen)):
        result[row] = _binomial(seen[row], max(size, int(seen[row] / kept[row])), kept[row])
    return result


@jit
def binomials(seen: Ints, kept: Floats, size: int) -> Floats:
    """[row, N]: Binomial(seen | N, kept), by ratios outward from each row's largest."""
    result = np.zeros((len(seen), size))
    for row in range(len(seen)):
        n, lost, weights = seen[row], 1 - kept[row], result[row]
        peak = int(min(n / kept[row], size - 1))
        weights[peak] = weight = _binomial(n, peak, kept[row])
        for present in range(peak + 1, size):
            weight *= lost * present / (present - n)
            if weight < 1e-200:
                break
            weights[present] = weight
        weight = weights[peak]
        for present in range(peak, n, -1):
            weight *= (present - n) / (lost * present)
            if weight < 1e-200:
                break
            weights[present - 1] = weight
    return result
