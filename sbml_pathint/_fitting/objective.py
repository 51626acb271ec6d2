"""The objective is one gene's log-likelihood, with its gradient and curvature.

Its argument x holds the unknowns, which are the logarithms of the free parameters. An exact value can be slow where the
model makes the observed counts very rare, but an upper bound is quick. So many methods take a `floor`, below which the
caller needs no value, and `best_known`, the highest log-likelihood so far. To "finish" a point is to go on from its
bound to its exact value.
"""

import contextlib
import dataclasses
import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sbml_pathint._base import DataError, ModelError, PathIntError
from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._counts.counts import GeneCounts
from sbml_pathint._fitting import optimiser
from sbml_pathint._fitting.cells import with_weights
from sbml_pathint._fitting.detection import DetectionError
from sbml_pathint._fitting.likelihood import Evaluation, Likelihood
from sbml_pathint._fitting.optimiser import Optimum, Point
from sbml_pathint._fitting.scores import add_scores
from sbml_pathint._fitting.setup import Setup

STEP = 1e-6
"""The step of the finite differences, in the logarithm of a parameter."""
_NOISY_PRECISION = 1e-5
"""The finest precision if each point is solved on its own, which is slower and noisier. This is a judgement."""
_IMPLAUSIBLE_SHARE = 0.05
"""A point is implausible if a larger share of the cells is too unlikely for a table. This is a judgement."""
_LEAST_CENTRED = 20
"""The scores of a condition with fewer cells are not centred, which would lose over 5% of their information."""
_AT_BOUND = 0.01
"""An unknown counts as at a bound within this distance of it, which is 1% of the parameter. This is a judgement."""


class Part(NamedTuple):
    """A part is one term of the log-likelihood: a group's cells in one condition, for one or both species."""

    group: str | None
    condition: int
    """The code of the condition, which is 0 if all cells have the same model."""
    likelihood: Likelihood
    places: Ints
    """Where each of the free parameters is among the unknowns."""


class Objective:
    """An objective evaluates one gene's log-likelihood, as the sum of its parts, and holds the bounds on x."""

    def __init__(self, setup: Setup, record: GeneCounts) -> None:
        """Split the gene's cells into parts, and prepare the likelihood of each."""
        self.setup, self.record = setup.for_gene(record.gene), record
        self.unknowns = self.setup.unknowns
        self.low, self.high = self.unknowns.low, self.unknowns.high
        self.model_values = self.unknowns.model_values
        """The point x at the values that the model came with."""
        columns = [[0], [1]] if setup.marginal else [list(range(len(setup.species)))]
        groups = setup.cells.by_group(record)
        self.n_cells = sum(int(cells.weights.sum()) for cells in groups.values())
        highest = np.max([cells.counts.max(axis=0) for cells in groups.values()], axis=0)
        self.is_expressed = bool(highest.any())
        """Whether any cell has a count above zero."""
        self.parts_by_group: list[list[Part]] = []
        """The parts of each group, with one for each condition. A fit to the marginals has a list for each species."""
        for group, of_group in groups.items():
            for chosen in columns:
                species, parts = [setup.species[i] for i in chosen], []
                for code, cells in setup.cells.by_condition(of_group.of_species(chosen)).items():
                    likelihood = Likelihood(self.setup.for_condition(code), species, cells, highest[chosen])
                    parts.append(Part(group, code, likelihood, self.unknowns.positions[group]))
                self.parts_by_group.append(parts)
        self.parts = [part for parts in self.parts_by_group for part in parts]
        self._are_centred = [
            setup.cells.conditions is None or bool(part.likelihood.weights.sum() >= _LEAST_CENTRED)
            for part in self.parts
        ]
        self._offsets = np.eye(len(setup.free) + 1, len(setup.free), -1)
        """The directions of the finite differences [point, free]: none for the first point, and then each axis."""
        self.error: PathIntError | None = None
        """The latest error from a point at which the model could not be solved."""
        self.has_met_constraint = False
        """Whether some point was found to be invalid."""

    @cached_property
    def _pooled(self) -> "Objective | None":
        """The objective with each cell in the middle of its pool of conditions, if there are pools."""
        cells = self.setup.cells
        if cells.conditions is None or cells.conditions.pools is None:
            return None
        cells = dataclasses.replace(cells, conditions=cells.conditions.pooled())
        return Objective(dataclasses.replace(self.setup, cells=cells), self.record)

    def with_few_conditions(self) -> "Objective":
        """Return this objective, or if it has very many conditions an approximation whose few have moments."""
        return self._pooled or self

    def _evaluate(self, points: list[Floats]) -> list[Evaluation]:
        """Return the evaluation of each part's likelihood, at that part's points [point, free]."""
        return [part.likelihood.evaluate(np.exp(x)) for part, x in zip(self.parts, points, strict=True)]

    def _evaluate_at(self, x: Floats) -> list[Evaluation]:
        """Return the evaluation of each part's likelihood at one point."""
        return self._evaluate([x[None, part.places] for part in self.parts])

    def _total(self, evaluations: list[Evaluation]) -> float:
        """Return a point's log-likelihood, after solving for the rare counts that its tables leave out."""
        pairs = zip(self.parts, evaluations, strict=True)
        return sum(float(evaluation.logs()[0] @ part.likelihood.weights) for part, evaluation in pairs)

    def exact_value(self, x: Floats, floor: float = -math.inf) -> float:
        """Return the log-likelihood, or -inf if it is below the floor. Raises where the model cannot be solved."""
        evaluations = self._evaluate_at(x)
        return -math.inf if _upper_bound(evaluations) < floor else self._total(evaluations)

    def value(self, x: Floats, floor: float = -math.inf) -> float:
        """Return the log-likelihood, or -inf if it is below the floor or the model cannot be solved."""
        with self._recording_errors():
            return self.exact_value(x, floor)
        return -math.inf

    def best_point(self, points: Sequence[Floats], floor: float = -math.inf, best_known: float = -math.inf) -> Floats:
        """Return the point with the highest log-likelihood, or the first point if none is above the floor.

        The most promising points are finished first, so that the slow tails of the others are never needed.
        Implausible points that are less likely than `best_known` are passed over.
        """
        candidates = []
        for x in points:
            with self._recording_errors():
                evaluations = self._evaluate_at(x)
                if self._is_worth_finishing(evaluations, floor, best_known):
                    candidates.append((evaluations, x))
        best, highest = points[0], floor
        candidates.sort(key=lambda pair: (self._is_implausible(pair[0]), -_upper_bound(pair[0])))
        for evaluations, x in candidates:
            with self._recording_errors():
                value = self._total(evaluations) if _upper_bound(evaluations) > highest else -math.inf
                if value > highest:
                    best, highest = x, value
        return best

    def _is_worth_finishing(self, evaluations: list[Evaluation], floor: float, best_known: float) -> bool:
        """Return whether a point may be above the floor, and if it is implausible also above the best one known."""
        bound = _upper_bound(evaluations)
        return bound >= floor and (bound >= best_known or not self._is_implausible(evaluations))

    def _is_implausible(self, evaluations: list[Evaluation]) -> bool:
        """Return whether a point makes so many cells of some group unlikely that it would be slow to finish."""
        remaining = iter(evaluations)
        for parts in self.parts_by_group:
            unresolved = sum(next(remaining).unresolved for _ in parts)
            if unresolved and unresolved / sum(part.likelihood.weights.sum() for part in parts) > _IMPLAUSIBLE_SHARE:
                return True
        return False

    @contextlib.contextmanager
    def _recording_errors(self) -> Iterator[None]:
        """Leave the block if the model cannot be solved, and keep the reason."""
        try:
            yield
        except DetectionError:
            raise
        except PathIntError as error:
            self.error = error

    def is_valid(self, x: Floats) -> bool:
        """Return whether the model has a meaning at a point, which it has not where a rate is negative."""
        try:
            for *_, likelihood, places in self.parts:
                values = np.exp(x[None, places])
                if likelihood.rates_at is None or likelihood.rates_at(values) is None:
                    likelihood.evaluate(values)
        except DetectionError:
            raise
        except PathIntError as error:
            if isinstance(error, ModelError):
                self.has_met_constraint = True
                return False
        return True

    def at(self, x: Floats, floor: float = -math.inf, best_known: float = -math.inf) -> Point | None:
        """Return the log-likelihood with its gradient and curvature. This is the optimiser's `ObjectiveFunction`.

        The result is None if the model cannot be solved or the value is below the floor. It is also None for an
        implausible point that is less likely than `best_known`.
        """
        with self._recording_errors():
            return self._point(x, floor, best_known, checks_validity=False)
        if isinstance(self.error, ModelError) and self.is_valid(x):  # only a neighbour is invalid
            with self._recording_errors():
                return self._point(x, floor, best_known, checks_validity=True)
        return None

    def _point(self, x: Floats, floor: float, best_known: float, checks_validity: bool) -> Point | None:
        """Return the point for `at`, or raise an error if the model cannot be solved.

        Differences are taken forward, or backward next to a bound and, with `checks_validity`, next to a constraint.
        """
        steps = np.where(x + STEP > self.high, -STEP, STEP)
        if checks_validity:
            steps = np.where([self.is_valid(x + step) for step in np.diag(steps)], steps, -steps)
        evaluations = self._evaluate([x[part.places] + self._offsets * steps[part.places] for part in self.parts])
        if not self._is_worth_finishing(evaluations, floor, best_known):
            return None
        value, gradient, curvature = 0.0, np.zeros(len(x)), np.zeros((len(x), len(x)))
        scores = []
        for part, evaluation, is_centred in zip(self.parts, evaluations, self._are_centred, strict=True):
            part_value, part_scores = add_scores(
                evaluation.logs(), part.likelihood.weights, part.places, steps, is_centred, gradient, curvature
            )
            value += part_value
            scores.append(part_scores)
        return Point(x, value, gradient, curvature, scores) if value > -math.inf else None

    def evaluate_starts(
        self, points: Iterable[Floats], floor: float = -math.inf, best_known: float = -math.inf
    ) -> list[Point]:
        """Return the points that `at` accepts, once they are moved within the bounds."""
        found = (self.at(np.clip(x, self.low, self.high), floor, best_known) for x in points)
        return [point for point in found if point is not None]

    def maximise_from(self, start: Point, precision: float = optimiser.FINE) -> Optimum:
        """Return the local maximum that is reached from a start."""
        if any(part.likelihood.rates_at is None for part in self.parts):
            precision = max(precision, _NOISY_PRECISION)
        return optimiser.maximise(self.at, start, self.low, self.high, precision, self.is_valid)

    def without_cell(self, position: int) -> "Objective":
        """Return the objective of the same gene with one cell fewer. The position is that in the source."""
        weights = self.record.weights - (self.record.cells == position)
        return Objective(self.setup, with_weights(self.record, weights))

    def is_at_bound(self, x: Floats) -> NDArray[np.bool_]:
        """Return for each unknown whether it is at one of its bounds."""
        return (x < self.low + _AT_BOUND) | (x > self.high - _AT_BOUND)

    def is_at_constraint(self, x: Floats) -> NDArray[np.bool_]:
        """Return for each unknown whether a small change in it would leave the model without a meaning."""
        steps = _AT_BOUND * np.eye(len(x))
        return np.array([not (self.is_valid(x + step) and self.is_valid(x - step)) for step in steps], bool)

    def impossible(self) -> PathIntError:
        """Return the error to raise when no point that was tried has a likelihood."""
        return self.error or DataError(
            f"the counts of {self.record.gene!r} are impossible under this model at every value tried. "
            "Check the species, the times, the initial condition and any detection."
        )


def _upper_bound(evaluations: list[Evaluation]) -> float:
    """Return an upper bound on the log-likelihood of a point."""
    return sum(evaluation.bound for evaluation in evaluations)
