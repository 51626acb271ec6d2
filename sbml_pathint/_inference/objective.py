"""The log-likelihood as a function of log-parameters, and its local maximisation."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sbml_pathint._analysis.scenario import Scenario
from sbml_pathint._base import PathIntError
from sbml_pathint._base.arrays import Floats
from sbml_pathint._counts.counts import GeneCounts
from sbml_pathint._inference.likelihood import Likelihood
from sbml_pathint._inference.setup import Setup

STEP = 1e-6
_HOPELESS = 10.0  # a line search rejects a point this far below the best, whatever its exact value
_ROUNDS = 20
_WORST = 1e30


class Optimum(NamedTuple):
    x: Floats
    value: float
    converged: bool


class Objective:
    def __init__(self, setup: Setup, record: GeneCounts) -> None:
        self.setup, self.record = setup, record
        columns = [[0], [1]] if setup.marginal else [list(range(len(setup.species)))]
        self.likelihoods = [
            Likelihood(
                [setup.species[i] for i in chosen],
                dataclasses.replace(record, counts=record.counts[:, chosen]),
                setup.alleles,
                setup.method,
            )
            for chosen in columns
        ]
        self.weights = np.concatenate([each.weights for each in self.likelihoods])
        self.low, self.high = np.log(np.array(setup.bounds).reshape(-1, 2)).T
        values = setup.scenario.phases[-1].values
        self.own = np.log([values[name] for name in setup.free])
        """The model's own values."""
        self._shortcut = (
            self.likelihoods[0].shortcut(setup.scenario, setup.free) if len(self.likelihoods) == 1 else None
        )
        self.error: PathIntError | None = None
        """Why the last point that had no likelihood had none."""

    def scenario(self, x: Floats) -> Scenario:
        return self.setup.scenario.with_overrides(dict(zip(self.setup.free, np.exp(x).tolist(), strict=True)))

    def _quickly(self, points: Floats) -> Floats | None:
        logs = self.log_tables(points)
        return None if logs is None else logs.take(self.likelihoods[0].column, axis=1)

    def log_tables(self, points: Floats) -> Floats | None:
        """[point, count], where the recurrence gives them directly."""
        return None if self._shortcut is None else self._shortcut(np.exp(points))

    def rows(self, x: Floats, hopeless: float = -math.inf) -> Floats:
        """The log-probability of each distinct observation. If the total is below `hopeless`, perhaps bounds."""
        if (rows := self._quickly(x[None])) is not None:
            return rows[0]
        scenario = self.scenario(x)
        found = [each.bounds(scenario) for each in self.likelihoods]
        bounds = np.concatenate([logs for logs, _ in found])
        return bounds if self.weights @ bounds < hopeless else np.concatenate([exact() for _, exact in found])

    def value(self, x: Floats, hopeless: float = -math.inf) -> float:
        """The log-likelihood, or -inf where the model cannot be solved."""
        try:
            return float(self.weights @ self.rows(x, hopeless))
        except PathIntError as error:
            self.error = error
            return -math.inf

    def values(self, points: Floats, hopeless: float = -math.inf) -> list[float]:
        rows = self._quickly(points)
        return [self.value(x, hopeless) for x in points] if rows is None else (rows @ self.weights).tolist()

    def likeliest(self, points: Sequence[Floats] | Floats) -> Floats:
        return points[int(np.argmax(self.values(np.array(points))))]

    def information(self, x: Floats) -> Floats:
        """The Fisher information, estimated from the cells' scores."""
        points = x + np.where(x + STEP > self.high, -STEP, STEP) * np.eye(len(x) + 1, len(x), -1)
        rows = self._quickly(points)
        rows = np.array([self.rows(point) for point in points]) if rows is None else rows
        scores = (rows[1:] - rows[0]) / (points[1:] - x).sum(axis=1)[:, None]
        return (scores * self.weights) @ scores.T

    def maximise(self, start: Floats, held: int | None = None) -> Optimum:
        """From `start`, with one parameter held there if asked."""
        from scipy.optimize import minimize

        moving = np.flatnonzero(np.arange(len(start)) != held)
        x = np.clip(start, self.low, self.high)
        best = Optimum(x.copy(), self.value(x), True)
        if not len(moving) or best.value == -math.inf:
            return best
        # The optimiser's first step is the gradient, so the cost is scaled to that of a few cells.
        scale = max(self.weights.sum() / 8, 1.0)
        previous, last, slopes = best.value, list[float](), np.zeros(len(moving))
        forward = STEP * np.eye(len(x) + 1, len(x), -1)[[0, *(moving + 1)]]
        nearly_high = (self.high - STEP).tolist()

        def cost(y: Floats) -> float:
            """The optimiser always asks for the gradient next, so that is found with it."""
            nonlocal best, last
            x[moving], last = y, y.tolist()
            is_near_bound = any(map(float.__gt__, x.tolist(), nearly_high))
            sign = -1.0 if is_near_bound else 1.0  # beyond its bound, a parameter may make a rate negative
            here, *nudged = self.values(x + sign * forward, best.value - _HOPELESS)
            if here > best.value:
                best = Optimum(x.copy(), here, True)
            slopes[:] = [sign * (here - v) / (STEP * scale) if math.isfinite(here - v) else 0.0 for v in nudged]
            return min(-here / scale, _WORST)

        def gradient(y: Floats) -> Floats:
            if y.tolist() != last:
                cost(y)
            return slopes.copy()

        def is_at_edge() -> bool:
            return bool(np.abs(best.x[moving] - centre).max() >= 0.99 * radius)

        def leave_box(_: Floats) -> None:
            """Polishing a point that is only held back by its box would be wasted."""
            nonlocal previous
            gain, previous = best.value - previous, best.value
            if gain < 0.05 and best.value > before + 0.05 and is_at_edge():
                raise StopIteration

        # A line search would leap to absurd rates, which are slow to solve, so each round keeps to a box.
        # The recurrence is quick, and exact to rounding, so it affords a wider box and a finer precision.
        radius, precision, callback = (2.5, 1e-5, leave_box) if self._shortcut is None else (6.0, 1e-7, None)
        options = {"ftol": precision / max(abs(best.value), scale), "gtol": 100 * precision / scale, "maxiter": 300}
        for _ in range(_ROUNDS):
            centre, before, previous = best.x[moving], best.value, best.value
            box = np.clip([centre - radius, centre + radius], self.low[moving], self.high[moving]).T.tolist()
            result = minimize(
                cost, centre, jac=gradient, method="L-BFGS-B", bounds=box, options=options, callback=callback
            )
            if not is_at_edge() or best.value < before + precision:
                return best._replace(converged=bool(result.success))
        return best._replace(converged=False)
