"""The law of a value that each cell draws once, in the form that the quadrature takes."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sbml_pathint._base import LimitError, ModelError
from sbml_pathint._base.arrays import Floats
from sbml_pathint._network.draws import DISCRETE, PARAMETERS, untruncated
from sbml_pathint._solvers.numerics.quadrature import Variable

_MOST_OUTCOMES = 20_000


class DrawLaw:
    def __init__(self, name: str, law: str, arguments: Sequence[float]) -> None:
        """`arguments` are the law's parameters, and then any two bounds. A discrete law includes both bounds."""
        self.name, self.law, self.is_discrete = name, law, law in DISCRETE
        n = len(PARAMETERS[law])
        self._whole: Any = untruncated(law, arguments[:n])
        bounds, support = arguments[n:] or (-math.inf, math.inf), self._whole.support()
        self.low, self.high = max(float(support[0]), bounds[0]), min(float(support[1]), bounds[1])
        below = self.low
        if self.is_discrete and math.isfinite(self.low):
            self.low = float(math.ceil(self.low))
            below = self.low - 1
        self._below, self._above = float(self._whole.cdf(below)), float(self._whole.sf(self.high))
        from_left, from_right = self._whole.cdf(self.high) - self._below, self._whole.sf(below) - self._above
        self._mass = float(from_left if self._below < 0.5 else from_right)
        if not self._mass > 1e-200:
            given = ", ".join(f"{x:g}" for x in arguments)
            raise ModelError(
                f"{name} is drawn from {law}({given}), which is not a distribution. "
                f"Check its {' and '.join(PARAMETERS[law])}, and any bounds."
            )
        self._kinks = arguments[:1] if law == "laplace" else ()

    def at_scores(self, scores: Floats) -> Floats:
        """The quantiles at Φ(score), each from its nearer tail."""
        from scipy.special import ndtr

        below, above = self._below + self._mass * ndtr(scores), self._above + self._mass * ndtr(-scores)
        values, is_low = np.empty(len(scores)), below < above
        values[is_low], values[~is_low] = self._whole.ppf(below[is_low]), self._whole.isf(above[~is_low])
        return np.clip(values, self.low, self.high)

    def score(self, value: float) -> float:
        from scipy.special import ndtri

        below, above = (
            (self._whole.cdf(value) - self._below) / self._mass,
            (self._whole.sf(value) - self._above) / self._mass,
        )
        return float(ndtri(max(below, 0.0)) if below < above else -ndtri(max(above, 0.0)))

    def extremes(self) -> tuple[float, float]:
        """Just inside each end of the range, or very far out where it has none."""
        if self.is_discrete:
            return self.low, self.high if self.high < math.inf else 1e9
        low, middle, high = self.at_scores(np.array([-1.0, 0.0, 1.0])).tolist()
        near, far = 1e-9 * (high - low), 1e9 * (high - low)
        return max(self.low + near, middle - far), min(self.high - near, middle + far)

    def outcomes(self) -> tuple[Floats, Floats]:
        """Of a discrete law, all that matter."""
        mean, sd = self._whole.mean(), self._whole.std()
        centre = min(max(mean, self.low), self.high)
        first, last = max(self.low, math.floor(centre - 12 * sd - 25)), min(self.high, centre + 12 * sd + 25)
        if last - first > _MOST_OUTCOMES:
            raise LimitError(f"{self.name} has over {_MOST_OUTCOMES:,} likely values. Draw it from a continuous law.")
        values = np.arange(first, math.floor(last) + 1, dtype=float)
        chances = self._whole.pmf(values) / self._mass
        return values[chances > 1e-28], chances[chances > 1e-28]

    def variable(self, steps: Sequence[float]) -> Variable:
        """`steps` are the values at which the model changes abruptly."""
        if self.is_discrete:
            return Variable(self.name, self.at_scores, outcomes=self.outcomes())
        cuts = [self.score(value) for value in (*steps, *self._kinks)]
        return Variable(self.name, self.at_scores, cuts, self.law in ("lognormal", "cauchy"))
