"""The log-likelihood as a function of log-parameters, and its local maximisation."""

from __future__ import annotations

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from .._errors import PathIntError
from .._model import Model
from ..solvers.problem import Floats
from ._counts import GeneCounts
from ._likelihood import Likelihood
from ._setup import Setup

_STEP = 1e-6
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
        self.parts = [
            Likelihood(
                setup.model,
                [setup.species[i] for i in chosen],
                dataclasses.replace(record, counts=record.counts[:, chosen]),
                setup.alleles,
                setup.method,
            )
            for chosen in columns
        ]
        self.weights = np.concatenate([part.weights for part in self.parts])
        self.low, self.high = np.log(np.array(setup.bounds).reshape(-1, 2)).T
        values = setup.model._scenario.stretches[-1].values
        self.own = np.log([values[name] for name in setup.free])
        """The model's own values."""
        self._shortcut = self.parts[0].shortcut(setup.model, setup.free) if len(self.parts) == 1 else None
        self.error: PathIntError | None = None
        """Why the last point that had no likelihood had none."""

    def model(self, x: Floats) -> Model:
        base = self.setup.model
        values = dict(zip(self.setup.free, np.exp(x).tolist(), strict=True))
        return Model(base._core, {**base._overrides, **values}, base._alternatives, base._before)

    def rows(self, x: Floats, hopeless: float = -math.inf) -> Floats:
        if self._shortcut is not None and (rows := self._shortcut(np.exp(x).tolist())) is not None:
            return rows
        model = self.model(x)
        found = [part.bounds(model) for part in self.parts]
        bounds = np.concatenate([logs for logs, _ in found])
        return bounds if self.weights @ bounds < hopeless else np.concatenate([exact() for _, exact in found])

    def value(self, x: Floats, hopeless: float = -math.inf) -> float:
        """The log-likelihood, or -inf where the model cannot be solved. Below `hopeless` it may be an upper bound."""
        try:
            return float(self.weights @ self.rows(x, hopeless))
        except PathIntError as error:
            self.error = error
            return -math.inf

    def information(self, x: Floats) -> Floats:
        """The Fisher information, estimated from the cells' scores."""
        centre = self.rows(x)
        steps = np.where(x + _STEP > self.high, -_STEP, _STEP)
        scores = np.array([(self.rows(x + step) - centre) / step.sum() for step in np.diag(steps)])
        return (scores * self.weights) @ scores.T

    def maximise(self, start: Floats, held: int | None = None) -> Optimum:
        """From `start`, with one parameter held there if asked."""
        from scipy.optimize import minimize

        moving = np.flatnonzero(np.arange(len(start)) != held)
        x, high = np.clip(start, self.low, self.high), self.high.tolist()
        best = Optimum(x.copy(), self.value(x), True)
        if not len(moving) or best.value == -math.inf:
            return best
        # The optimiser's first step is the gradient, so the cost is scaled to that of a few cells.
        scale = max(self.weights.sum() / 8, 1.0)
        last = previous = best.value

        def cost(y: Floats) -> float:
            nonlocal best, last
            if y.tolist() != x[moving].tolist():
                x[moving] = y
                last = self.value(x, best.value - _HOPELESS)
                if last > best.value:
                    best = Optimum(x.copy(), last, True)
            return min(-last / scale, _WORST)

        def gradient(y: Floats) -> Floats:
            cost(y)
            slopes = []
            for i in moving.tolist():
                before = float(x[i])
                step = -_STEP if before + _STEP > high[i] else _STEP
                x[i] = before + step
                slope = (last - self.value(x, best.value - _HOPELESS)) / (step * scale)
                slopes.append(slope if math.isfinite(slope) else 0.0)
                x[i] = before
            return np.array(slopes)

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
