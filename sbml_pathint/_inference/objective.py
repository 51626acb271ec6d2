"""One gene's log-likelihood, with its gradient and curvature, as a function of the logarithms of the unknowns."""

import dataclasses
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sbml_pathint._base import DataError, PathIntError
from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._counts.counts import GeneCounts
from sbml_pathint._inference import optimiser
from sbml_pathint._inference.likelihood import Likelihood
from sbml_pathint._inference.optimiser import Optimum, Point
from sbml_pathint._inference.scores import add_scores
from sbml_pathint._inference.setup import Setup

STEP = 1e-6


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
        self.parts = []
        for group, cells in groups.items():
            for chosen in columns:
                counted = dataclasses.replace(cells, counts=cells.counts[:, chosen])
                likelihood = Likelihood(self.setup, [setup.species[i] for i in chosen], counted)
                self.parts.append(Part(group, likelihood, self.unknowns.places[group]))
        self._nudges = np.eye(len(setup.free) + 1, len(setup.free), -1)
        self.error: PathIntError | None = None
        """Why the last point that had no likelihood had none."""

    def logs(self, points: list[Floats], floor: float) -> list[Floats] | None:
        """For each part and its points, [point, row]. None if the first points are certainly below the floor."""
        bounds = [part.likelihood.bound(np.exp(own)) for part, own in zip(self.parts, points, strict=True)]
        return None if sum(bound for bound, _ in bounds) < floor else [exact() for _, exact in bounds]

    def exact_value(self, x: Floats, floor: float = -math.inf) -> float:
        """The log-likelihood, or -inf if it is below the floor. Raises where the model cannot be solved."""
        if (logs := self.logs([x[None, part.places] for part in self.parts], floor)) is None:
            return -math.inf
        return sum(float(own[0] @ part.likelihood.weights) for part, own in zip(self.parts, logs, strict=True))

    def value(self, x: Floats, floor: float = -math.inf) -> float:
        try:
            return self.exact_value(x, floor)
        except PathIntError as error:
            self.error = error
            return -math.inf

    def at(self, x: Floats, floor: float = -math.inf) -> Point | None:
        """The optimiser's `Surface`."""
        steps = np.where(x + STEP > self.high, -STEP, STEP)  # beyond its bound, a parameter may make a rate negative
        try:
            logs = self.logs([x[part.places] + self._nudges * steps[part.places] for part in self.parts], floor)
        except PathIntError as error:
            self.error = error
            return None
        if logs is None:
            return None
        value, gradient, curvature = 0.0, np.zeros(len(x)), np.zeros((len(x), len(x)))
        for part, own in zip(self.parts, logs, strict=True):
            value += add_scores(own, part.likelihood.weights, part.places, steps, gradient, curvature)
        return Point(x, value, gradient, curvature) if value > -math.inf else None

    def starts(self, points: Iterable[Floats], floor: float = -math.inf) -> list[Point]:
        """Those that have a likelihood, once they are within the bounds. Any below the floor may be left out."""
        return [point for x in points if (point := self.at(np.clip(x, self.low, self.high), floor)) is not None]

    def climb(self, start: Point, precision: float = optimiser.FINE) -> Optimum:
        if any(part.likelihood.rates_at is None for part in self.parts):  # slower, and noisier from point to point
            precision = max(precision, 1e-5)
        return optimiser.maximise(self.at, start, self.low, self.high, precision)

    def impossible(self) -> PathIntError:
        return self.error or DataError(
            f"the counts of {self.record.gene!r} are impossible under this model at every value tried. "
            "Check the species, the times and the initial condition."
        )
