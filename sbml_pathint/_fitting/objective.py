"""One gene's log-likelihood, with its gradient and curvature, as a function of the logarithms of the unknowns."""

import contextlib
import dataclasses
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sbml_pathint._base import DataError, ModelError, PathIntError
from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._counts.counts import GeneCounts
from sbml_pathint._fitting import optimiser
from sbml_pathint._fitting.likelihood import Estimate, Likelihood
from sbml_pathint._fitting.optimiser import Optimum, Point
from sbml_pathint._fitting.scores import add_scores
from sbml_pathint._fitting.setup import Setup

STEP = 1e-6
_ABSURD_SHARE = 0.05
"""A point is absurd if a larger share of the cells is too unlikely for a table. This is a judgement."""
_AT_BOUND = 0.01
"""An unknown counts as at a bound within this distance of it, which is 1% of the parameter. This is a judgement."""


class Part(NamedTuple):
    """A term of the log-likelihood: one group of cells, and in a fit to the marginals one species."""

    group: str | None
    likelihood: Likelihood
    places: Ints
    """Where each of the free parameters is among the unknowns."""


class Objective:
    def __init__(self, setup: Setup, record: GeneCounts) -> None:
        self.setup, self.record = setup.for_gene(record.gene), record
        self.unknowns = self.setup.unknowns
        self.low, self.high, self.own = self.unknowns.low, self.unknowns.high, self.unknowns.own
        columns = [[0], [1]] if setup.marginal else [list(range(len(setup.species)))]
        groups = setup.cells.split(record)
        self.n_cells = sum(cells.n_cells for cells in groups.values())
        self.is_expressed = any(cells.counts.any() for cells in groups.values())
        highest = np.max([cells.counts.max(axis=0) for cells in groups.values()], axis=0)
        self.parts = []
        for group, cells in groups.items():
            for chosen in columns:
                counted = dataclasses.replace(cells, counts=cells.counts[:, chosen])
                likelihood = Likelihood(self.setup, [setup.species[i] for i in chosen], counted, highest[chosen])
                self.parts.append(Part(group, likelihood, self.unknowns.places[group]))
        self._nudges = np.eye(len(setup.free) + 1, len(setup.free), -1)
        self.error: PathIntError | None = None
        """Why the last point that had no likelihood had none."""
        self.has_met_wall = False
        """Whether some point was found to be invalid."""

    def _estimates(self, points: list[Floats]) -> list[Estimate]:
        """Return what the tables tell of each part, at that part's points [point, free]."""
        return [part.likelihood.estimate(np.exp(own)) for part, own in zip(self.parts, points, strict=True)]

    def _estimates_at(self, x: Floats) -> list[Estimate]:
        """Return what the tables tell of each part at one point."""
        return self._estimates([x[None, part.places] for part in self.parts])

    def _total(self, estimates: list[Estimate]) -> float:
        """Finish the work on a point, and return its log-likelihood."""
        pairs = zip(self.parts, estimates, strict=True)
        return sum(float(estimate.logs()[0] @ part.likelihood.weights) for part, estimate in pairs)

    def exact_value(self, x: Floats, floor: float = -math.inf) -> float:
        """Return the log-likelihood, or -inf if it is below the floor. Raises where the model cannot be solved."""
        estimates = self._estimates_at(x)
        return -math.inf if _bound(estimates) < floor else self._total(estimates)

    def value(self, x: Floats, floor: float = -math.inf) -> float:
        """Return the log-likelihood, or -inf if it is below the floor or the model cannot be solved."""
        with self._noting_errors():
            return self.exact_value(x, floor)
        return -math.inf

    def likeliest(self, points: Sequence[Floats], floor: float = -math.inf, rival: float = -math.inf) -> Floats:
        """Return the point with the highest log-likelihood, or the first point if none is above the floor.

        The most promising points are finished first, so that the slow tails of the others are never needed.
        Absurd points that are less likely than `rival` are passed over.
        """
        candidates = []
        for x in points:
            with self._noting_errors():
                estimates = self._estimates_at(x)
                if _is_worth_finishing(estimates, floor, rival):
                    candidates.append((estimates, x))
        best, highest = points[0], floor
        for estimates, x in sorted(candidates, key=lambda pair: (_is_absurd(pair[0]), -_bound(pair[0]))):
            with self._noting_errors():
                if _bound(estimates) > highest and (value := self._total(estimates)) > highest:
                    best, highest = x, value
        return best

    @contextlib.contextmanager
    def _noting_errors(self) -> Iterator[None]:
        """Leave the block if the model cannot be solved, and keep the reason."""
        try:
            yield
        except PathIntError as error:
            self.error = error

    def is_valid(self, x: Floats) -> bool:
        """Return whether the model has a meaning at a point, which it has not where a rate is negative."""
        try:
            for _, likelihood, places in self.parts:
                values = np.exp(x[None, places])
                if likelihood.rates_at is None or likelihood.rates_at(values) is None:
                    likelihood.estimate(values)
        except PathIntError as error:
            if isinstance(error, ModelError):
                self.has_met_wall = True
                return False
        return True

    def at(self, x: Floats, floor: float = -math.inf, rival: float = -math.inf) -> Point | None:
        """Return the log-likelihood with its gradient and curvature. This is the optimiser's `Surface`.

        The result is None if the model cannot be solved or the value is below the floor. It is also None for an
        absurd point that is less likely than `rival`.
        """
        try:
            return self._point(x, floor, rival, avoids_walls=False)
        except PathIntError as error:
            self.error = error
        if isinstance(self.error, ModelError) and self.is_valid(x):  # only a neighbour is beyond a wall
            with self._noting_errors():
                return self._point(x, floor, rival, avoids_walls=True)
        return None

    def _point(self, x: Floats, floor: float, rival: float, avoids_walls: bool) -> Point | None:
        """Return what `at` does, by finite differences. Each is upwards, unless that crosses a bound or a wall."""
        steps = np.where(x + STEP > self.high, -STEP, STEP)
        if avoids_walls:
            steps = np.where([self.is_valid(x + step) for step in np.diag(steps)], steps, -steps)
        estimates = self._estimates([x[part.places] + self._nudges * steps[part.places] for part in self.parts])
        if not _is_worth_finishing(estimates, floor, rival):
            return None
        value, gradient, curvature = 0.0, np.zeros(len(x)), np.zeros((len(x), len(x)))
        scores = []
        for part, estimate in zip(self.parts, estimates, strict=True):
            own, part_scores = add_scores(
                estimate.logs(), part.likelihood.weights, part.places, steps, gradient, curvature
            )
            value += own
            scores.append(part_scores)
        return Point(x, value, gradient, curvature, scores) if value > -math.inf else None

    def starts(self, points: Iterable[Floats], floor: float = -math.inf, rival: float = -math.inf) -> list[Point]:
        """Return the points that `at` accepts, once they are moved within the bounds."""
        found = (self.at(np.clip(x, self.low, self.high), floor, rival) for x in points)
        return [point for point in found if point is not None]

    def climb(self, start: Point, precision: float = optimiser.FINE) -> Optimum:
        """Return the local maximum that is reached from a start."""
        if any(part.likelihood.rates_at is None for part in self.parts):  # slower, and noisier from point to point
            precision = max(precision, 1e-5)
        return optimiser.maximise(self.at, start, self.low, self.high, precision, self.is_valid)

    def without_cell(self, position: int) -> "Objective":
        """Return the objective of the same gene with one cell fewer. The position is that in the source."""
        record = self.record
        weights = record.weights - (record.cells == position)
        kept = weights > 0
        times, capture = (None if values is None else values[kept] for values in (record.times, record.capture))
        rest = GeneCounts(record.gene, record.counts[kept], weights[kept], times, capture, 0, record.cells[kept])
        return Objective(self.setup, rest)

    def is_at_bound(self, x: Floats) -> NDArray[np.bool_]:
        """Return for each unknown whether it is at one of its bounds."""
        return (x < self.low + _AT_BOUND) | (x > self.high - _AT_BOUND)

    def is_at_wall(self, x: Floats) -> NDArray[np.bool_]:
        """Return for each unknown whether a small change in it would leave the model without a meaning."""
        steps = _AT_BOUND * np.eye(len(x))
        return np.array([not (self.is_valid(x + step) and self.is_valid(x - step)) for step in steps], bool)

    def impossible(self) -> PathIntError:
        return self.error or DataError(
            f"the counts of {self.record.gene!r} are impossible under this model at every value tried. "
            "Check the species, the times and the initial condition."
        )


def _bound(estimates: list[Estimate]) -> float:
    """Return an upper bound on the log-likelihood of a point."""
    return sum(estimate.bound for estimate in estimates)


def _is_worth_finishing(estimates: list[Estimate], floor: float, rival: float) -> bool:
    """Return whether a point may be above the floor, and if it is absurd also above the rival."""
    bound = _bound(estimates)
    return bound >= floor and (bound >= rival or not _is_absurd(estimates))


def _is_absurd(estimates: list[Estimate]) -> bool:
    """Return whether a point makes so many cells of some part unlikely that it would be slow to finish."""
    return any(estimate.unresolved > _ABSURD_SHARE for estimate in estimates)
