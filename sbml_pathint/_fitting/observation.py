"""The step of observation gives the probability of each reading from a table of the molecules present.

The table is that of the largest or best captured cell and species. Any other shows each of those N molecules with its
relative capture probability c, which is binomial thinning. An instrument may then read the m molecules that are left
as another number, with the probability D. For all cells together, the step is one matrix product:

    P(reading) = Σ_N W(reading | N) P(N),    W(reading | N) = Σ_m D(reading | m) Binomial(m | N, c).

Two species are observed independently of each other, so each has its own weights W. If one species' weight stays on a
plateau at high N, as that of a highest bin does, all that lies past the table's end is added with that weight.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from sbml_pathint._base import AccuracyError, LimitError, limits
from sbml_pathint._base.arrays import Floats, Ints, summed
from sbml_pathint._fitting.detection import Detection
from sbml_pathint._numerics.jit import jit, leaf

_BLOCK = 2**23
"""The number of weights that are held at once, which take 64 MB."""
_VISIBLE_TAIL = 1e-6
"""A smaller tail does not show reliably in a table's total, because of the solver's error. This is a judgement."""
_NEGLIGIBLE_WEIGHT = 1e-200
"""Smaller weights are left at zero, which keeps slow subnormal numbers out of the matrix products."""
_LENGTH_FACTOR, _LENGTH_MARGIN = 1.5, 20
"""A table is first factor * N + margin long, for the highest N that a reading stands for. This is a judgement."""
_KEPT_GROWTH, _MOST_GROWTH, _ALWAYS_ALLOWED = 8, 16, 4000
"""With a detection, a table stays at most the first factor longer than it began. For one point it may grow by the
second factor, or to the third number. This is a judgement of cost, for detections that saturate."""
_TABLES_IN_MEMORY = 20
"""This many tables must fit within the limit on entries, as several are held at once. This is a judgement."""
_LEAST_TAIL_SHARE = 0.01
"""An axis of a joint table is too short if its tail explains this share of what is missing. This is a judgement."""
_NEGLIGIBLE_TERM = math.log(1e-10)
"""The sum over N for a rare reading ends at terms below this share of it, as a logarithm. This is a judgement."""
_NEARLY_NEGLIGIBLE = math.log(1e-180)
"""If terms with a smaller log weight matter to that sum, those whose weights were left at zero may matter too."""
_DECONVOLUTION_STEPS = 20
"""The steps that estimate the molecules behind the readings. It is a judgement, and only sets where a search starts."""


class Observation:
    """An observation holds the readings of one species in some rows of cells, and how they came from its molecules."""

    def __init__(self, seen: Ints, capture: Floats, detection: Detection | None) -> None:
        """Hold each row's reading and relative capture probability, and the detection if there is one."""
        self.seen, self.capture, self.detection = seen, capture, detection
        self.is_distorted = detection is not None or bool(capture.min() < 1)
        """Whether some reading may differ from the number of molecules in the table."""
        self.plateau = 0.0 if detection is None else detection.plateaus[seen]
        """Each row's weight at very high N, if that is constant, and otherwise 0."""
        self._cached_weights = np.zeros((len(seen), 0))

    def first_size(self) -> int:
        """Return how far a table must reach. For distorted readings that is a guess."""
        if not self.is_distorted:
            return int(self.seen.max()) + 1
        molecules = self.seen if self.detection is None else self.detection.typical_molecules[self.seen]
        return min(int(_LENGTH_FACTOR * (molecules / self.capture).max() + _LENGTH_MARGIN), limits.COUNT)

    def weights(self, size: int) -> Floats:
        """Return W(reading | N) as [row, N], for every N below `size`. They are cached for later calls."""
        if self._cached_weights.shape[1] < size:
            if self.detection is None:
                self._cached_weights = _binomial_weights(self.seen, self.capture, size + size // 2)
            else:
                readings, places = np.unique(self.seen, return_inverse=True)
                detected = self.detection.probabilities(readings, size)
                self._cached_weights = _thinned_weights(detected, places, self.capture)
        return self._cached_weights[:, :size]

    def of_rows(self, rows: slice | NDArray[np.bool_], best_capture: float = 1.0) -> "Observation":
        """Return the observation of some rows, from the table of a cell with this capture probability."""
        return Observation(self.seen[rows], self.capture[rows] / best_capture, self.detection)

    def largest_weights(self, size: int) -> Floats:
        """Return for each row the largest |W - plateau| with N >= size, or with a detection an estimate of it.

        From any larger N, fewer than c size molecules are left less often than from the table's last N. So those give
        at most the last weight, and the others at most the largest D from there on.
        """
        if self.detection is None:
            return _largest_weight_from(self.seen, self.capture, size)
        last = np.abs(self.weights(size)[:, -1] - self.plateau)
        return last + self.detection.largest_from(self.seen, self.capture * (size - 1))

    def falling_powers(self, cells: Floats) -> list[Floats]:
        """Return each row's m, m (m - 1) and m (m - 1)(m - 2), where m is the number of molecules that were captured.

        With a detection they are expected values given the reading. The distribution of m is then estimated from the
        `cells` in each row, by the iteration of Richardson (1972) and Lucy (1974).
        """
        if self.detection is None:
            m = self.seen.astype(float)
            return [m, m * (m - 1), m * (m - 1) * (m - 2)]
        readings, places = np.unique(self.seen, return_inverse=True)
        captured = Observation(readings, np.ones(len(readings)), self.detection)
        weights, frequencies = captured.weights(captured.first_size()), np.bincount(places, cells)
        pmf, m = np.ones(weights.shape[1]), np.arange(weights.shape[1], dtype=float)
        for _ in range(_DECONVOLUTION_STEPS):
            pmf *= (frequencies / (weights @ pmf + _NEGLIGIBLE_WEIGHT)) @ weights
        posterior = weights * pmf / (weights @ pmf + _NEGLIGIBLE_WEIGHT)[:, None]
        return [(posterior @ power)[places] for power in (m, m * (m - 1), m * (m - 1) * (m - 2))]


class Snapshot:
    """A snapshot holds the cells of one time, with a row for each distinct observation."""

    def __init__(
        self,
        time: float,
        counts: Ints,
        capture: Floats,
        weights: Floats,
        cells: Ints,
        detection: Sequence[Detection | None],
    ) -> None:
        """Store the rows, and guess how long a table they need.

        `counts` and `capture` are [row, species], and `capture` is relative to the best captured cell and species. For
        each row, `weights` is the number of cells, and `cells` the position of one of them in the source.
        """
        self.time, self.counts, self.capture = time, counts, capture
        self.weights, self.cells = weights, cells
        if counts.max() >= limits.COUNT:
            raise LimitError(f"a count of {counts.max():,} is past the limit of {limits.COUNT:,}. Leave that cell out.")
        self._columns = tuple(np.ascontiguousarray(counts.T))
        self.observations = list(map(Observation, self._columns, np.ascontiguousarray(capture.T), detection))
        """The observation of each species."""
        self.is_distorted = any(each.is_distorted for each in self.observations)
        """Whether the readings' probabilities are not just entries of the table."""
        self.adds_tail = (
            len(self.observations) == 1 and detection[0] is not None and bool(np.any(self.observations[0].plateau))
        )
        """Whether some row's probability includes 1 minus a table's total, and so has only absolute accuracy."""
        self._largest_weights: tuple[tuple[int, ...], Floats] = (), np.zeros(0)
        """The latest shape of a table, and the largest weights [axis, row] beyond it."""
        self.sizes = [max(each.first_size(), 2 if self.is_distorted else 1) for each in self.observations]
        """How far a table must reach. For distorted readings that is a guess, which `grow` corrects."""
        self._first_sizes = tuple(self.sizes)

    @cached_property
    def falling_powers(self) -> Floats:
        """The `Observation.falling_powers` of each species, as [order - 1, row, species]."""
        return np.array([each.falling_powers(self.weights) for each in self.observations]).transpose(1, 2, 0)

    def probabilities(self, tables: Floats) -> Floats:
        """Return each row's probability [table, row] under each of the tables [table, counts...].

        For readings that are not distorted, the tables must be at least as long as `sizes`.
        """
        if not self.is_distorted:
            return tables[(slice(None), *self._columns)]
        shape, found = tables.shape[1:], []
        for block in self._blocks(shape):
            first, *second = map(Observation.weights, block, shape)
            found.append([((first @ each) * second[0]).sum(axis=1) for each in tables] if second else tables @ first.T)
        if self.adds_tail:
            return np.hstack(found) + np.outer(1 - tables.sum(axis=1), self.observations[0].plateau)
        return np.hstack(found)

    def _blocks(self, shape: tuple[int, ...]) -> Iterator[list[Observation]]:
        """Yield the observations of as many rows at a time as memory allows, for tables of this shape.

        If one block holds all rows, it keeps its weights for later calls.
        """
        rows = max(_BLOCK // sum(shape), 1)
        if rows >= len(self.counts):
            yield self.observations
            return
        for first in range(0, len(self.counts), rows):
            yield [each.of_rows(slice(first, first + rows)) for each in self.observations]

    def truncation_errors(self, table: Floats) -> Floats:
        """Return an estimate of the probability that each row lacks because the table ends, as [axis, row].

        The table has an axis for each species. The estimate is the probability past the end of that axis, times the
        largest probability with which so many molecules would be seen as the row's reading.
        """
        missing = 1 - table.sum()
        if self._largest_weights[0] != table.shape:
            blocks = [list(map(Observation.largest_weights, each, table.shape)) for each in self._blocks(table.shape)]
            self._largest_weights = table.shape, np.hstack(blocks)
            for largest, each in zip(self._largest_weights[1], self.observations, strict=True):
                largest += 0.0 if self.adds_tail else each.plateau
        largest = self._largest_weights[1]
        tails = np.array([_tail_along(table, axis, missing) for axis in range(table.ndim)])
        errors = tails[:, None] * largest
        if missing >= _VISIBLE_TAIL and not errors.any():  # there is a second mode past the end
            return missing * largest
        return errors

    def grow(self, axis: int) -> None:
        """Lengthen the tables by half along one axis, or raise an error if they would be too large."""
        _grow(self.sizes, axis)
        longest = max(_MOST_GROWTH * self._first_sizes[axis], _ALWAYS_ALLOWED)
        if self.observations[axis].detection is not None and self.sizes[axis] > longest:
            raise LimitError(
                f"under these parameters, more than {longest:,} molecules still matter to the readings. If the "
                "instrument saturates, make the detection constant from some number on, as with np.minimum(n, 1000)."
            )

    def shrink(self) -> None:
        """Undo the growth that a detection needed for one far point, which would slow all later ones."""
        for axis, each in enumerate(self.observations):
            if each.detection is not None:
                self.sizes[axis] = min(self.sizes[axis], _KEPT_GROWTH * self._first_sizes[axis])

    def rare_log_probabilities(
        self, rows: NDArray[np.bool_], capture: float, shape: Sequence[int], solve: Callable[[Ints], Floats]
    ) -> Floats:
        """Return the log-probabilities of some rows that are too unlikely for a table of this shape to resolve.

        `capture` is that of the rows' best captured species. `solve` gives the log-probabilities of any counts
        [row, species] at that capture, with relative accuracy. What is left of the step of observation is summed here.
        """
        from scipy.special import logsumexp

        observations = [each.of_rows(rows, capture) for each in self.observations]
        if not any(each.is_distorted for each in observations):
            return solve(self.counts[rows])
        sizes = [int(capture * n) + _LENGTH_MARGIN for n in shape]
        while True:
            # The last N stands for all beyond it, so that the sum goes on for as long as any of them could matter.
            pairs = zip(observations, sizes, strict=True)
            weights = [np.column_stack([each.weights(n), each.plateau + each.largest_weights(n)]) for each, n in pairs]
            first, *second = map(np.sign, weights)
            molecules = np.argwhere(first.T @ second[0] if second else first.any(axis=0))
            if not len(molecules):
                return np.full(len(first), -math.inf)
            with np.errstate(divide="ignore"):
                log_weights = sum(np.log(each[:, molecules[:, axis]]) for axis, each in enumerate(weights))
                terms = log_weights + solve(molecules)
                logs = logsumexp(terms, axis=1)
            matters = terms > logs[:, None] + _NEGLIGIBLE_TERM
            is_short = (molecules[matters.any(axis=0)] == sizes).any(axis=0)
            if not is_short.any():
                break
            _grow(sizes, int(is_short.argmax()))
        if (matters & (log_weights < _NEARLY_NEGLIGIBLE)).any():
            raise AccuracyError(
                f"the counts {self.counts[rows][logs.argmin()].tolist()} are too unlikely under these parameters for "
                "their probability to be resolved. Start from values that are closer to the data."
            )
        return logs

    def expected(self, table: Floats, n_readings: Sequence[int]) -> Floats:
        """Return the distribution of the readings, averaged over the cells. A detection gives up to `n_readings`."""
        if self.capture.min() < 1:
            thinned = np.zeros(table.shape)
            for captures, share in self._capture_quadrature(sum(table.shape)):
                first, *second = (
                    _binomial_weights(np.arange(size, dtype=np.int64), np.full(size, captures[axis]), size)
                    for axis, size in enumerate(table.shape)
                )
                thinned += share * (first @ table @ second[0].T if second else first @ table)
            table = thinned
        for axis, (each, n) in enumerate(zip(self.observations, n_readings, strict=True)):
            if each.detection is not None:
                readings, size = np.arange(min(n, each.detection.n_readings)), table.shape[axis]
                blocks = np.array_split(readings, 1 + len(readings) * size // _BLOCK)
                matrices = (each.detection.probabilities(block, size) for block in blocks)
                table = np.concatenate([table @ d.T if axis else d @ table for d in matrices], axis)
        return np.maximum(table, 0.0)

    def _capture_quadrature(self, degree: int) -> Iterator[tuple[Floats, float]]:
        """Yield a few sets of the species' capture probabilities, with weights that give the average over all cells.

        Cells in which the species are captured in the same ratio share one quadrature.
        """
        best = self.capture.max(axis=1)
        ratios, places = np.unique((self.capture / best[:, None]).round(12), axis=0, return_inverse=True)
        for place, ratio in enumerate(ratios):
            chosen = places.ravel() == place
            nodes, shares = _quadrature(best[chosen], self.weights[chosen] / self.weights.sum(), degree)
            yield from zip(np.outer(nodes, ratio), shares, strict=True)


def _quadrature(capture: Floats, shares: Floats, degree: int) -> tuple[Floats, Floats]:
    """Return a few capture probabilities, and weights with which they give the sum over rows with these shares.

    A thinned table is a polynomial in the capture probability, whose Chebyshev coefficients fall as exp(-k²/degree).
    So it is interpolated to 1e-10 on 5 √degree nodes. A node's weight is the rows' sum of its Lagrange polynomial.
    """
    distinct, places = np.unique(capture, return_inverse=True)
    shares = summed(places, shares)
    n = 8 + int(5 * math.sqrt(degree))
    if len(distinct) <= n:
        return distinct, shares
    middle, half = (distinct[-1] + distinct[0]) / 2, (distinct[-1] - distinct[0]) / 2
    nodes = chebyshev.chebpts1(n)
    means = shares @ chebyshev.chebvander((distinct - middle) / half, n - 1)
    return middle + half * nodes, (2 * chebyshev.chebvander(nodes, n - 1) @ means - means[0]) / n


def _grow(sizes: list[int], axis: int) -> None:
    """Lengthen one of a table's sizes by half, in place, or raise an error if the table would be too large."""
    sizes[axis] += sizes[axis] // 2
    if sizes[axis] > limits.COUNT or math.prod(sizes) > limits.CELLS // _TABLES_IN_MEMORY:
        raise LimitError(
            "the cells' sizes or capture efficiencies differ too widely for counts this high. "
            "Leave out the cells with the smallest ones."
        )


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


@jit
def _thinned_weights(detected: Floats, places: Ints, capture: Floats) -> Floats:
    """Return Σ_m detected[places[row], m] Binomial(m | N, capture[row]) as [row, N].

    This is de Casteljau's algorithm. After N rounds of f[m] ← (1 - c) f[m] + c f[m + 1], f[0] is the sum for N.
    """
    size = detected.shape[1]
    result, work = np.zeros((len(places), size)), np.zeros((2, size + 1))
    for row in range(len(places)):
        kept, lost = capture[row], 1 - capture[row]
        for m in range(size):
            value = detected[places[row], m]
            result[row, m] = work[0, m] = value if value >= _NEGLIGIBLE_WEIGHT else 0.0
        for n in range(1, size if lost else 0):
            f, ahead, following = work[(n - 1) % 2], work[(n - 1) % 2, 1:], work[n % 2]
            for m in range(size - n):
                value = lost * f[m] + kept * ahead[m]
                following[m] = value if value >= _NEGLIGIBLE_WEIGHT else 0.0
            result[row, n] = following[0]
    return result
