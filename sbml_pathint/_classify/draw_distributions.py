"""The distribution of a value that each cell draws once, in the form that the quadrature takes.

The families themselves are in `PARAMETERS`, `DISCRETE` and `untruncated` in `_network/draws.py`. A new one needs a
mention here only if it has long tails or a kink. A new discrete one must also fit the reach of `outcomes`.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sbml_pathint._base import LimitError, ModelError
from sbml_pathint._base.arrays import Floats
from sbml_pathint._network.draws import DISCRETE, PARAMETERS, untruncated

_MOST_OUTCOMES = 20_000
"""The most values that a discrete draw may have within 12 standard deviations of its mean. It is a judgement."""
_LEAST_MASS = 1e-200
"""Bounds that enclose less probability than this are taken to enclose none. It is a judgement."""


class DrawDistribution:
    """The distribution of one draw is a family from SBML's distrib package, perhaps truncated to [low, high].

    A value's normal score is the z for which Φ(z) is the probability of drawing less than that value.
    """

    def __init__(self, name: str, family: str, arguments: Sequence[float]) -> None:
        """Take the family's parameters and then any two bounds as `arguments`. A discrete draw includes both bounds."""
        self.name = name
        self.is_discrete = family in DISCRETE
        self.has_long_tails = family in ("lognormal", "cauchy")
        self.kinks = arguments[:1] if family == "laplace" else ()
        """The values at which the density is not smooth."""
        n_parameters = len(PARAMETERS[family])
        self._untruncated: Any = untruncated(family, arguments[:n_parameters])
        bounds = arguments[n_parameters:] or (-math.inf, math.inf)
        support = self._untruncated.support()
        self.low = max(float(support[0]), bounds[0])
        self.high = min(float(support[1]), bounds[1])

        last_excluded = self.low
        if self.is_discrete and math.isfinite(self.low):
            self.low = float(math.ceil(self.low))
            last_excluded = self.low - 1
        # The untruncated probabilities below, above and between the bounds. The last comes from the nearer tail.
        self._below = float(self._untruncated.cdf(last_excluded))
        self._above = float(self._untruncated.sf(self.high))
        if self._below < 0.5:
            self._mass = float(self._untruncated.cdf(self.high)) - self._below
        else:
            self._mass = float(self._untruncated.sf(last_excluded)) - self._above
        if not self._mass > _LEAST_MASS:
            given = ", ".join(f"{x:g}" for x in arguments)
            raise ModelError(
                f"{name} is drawn from {family}({given}), which is not a distribution. "
                f"Check its {' and '.join(PARAMETERS[family])}, and any bounds."
            )

    @functools.cached_property
    def median(self) -> float:
        """The value whose normal score is zero."""
        return float(self.at_scores(np.zeros(1))[0])

    def at_scores(self, scores: Floats) -> Floats:
        """Return the values that have these normal scores, each computed from its nearer tail."""
        from scipy.special import ndtr

        below = self._below + self._mass * ndtr(scores)
        above = self._above + self._mass * ndtr(-scores)
        is_low = below < above
        values = np.empty(len(scores))
        if is_low.any():
            values[is_low] = self._untruncated.ppf(below[is_low])
        if not is_low.all():
            values[~is_low] = self._untruncated.isf(above[~is_low])
        return np.clip(values, self.low, self.high)

    def score(self, value: float) -> float:
        """Return the normal score of a value of a continuous draw. It is infinite outside the range."""
        from scipy.special import ndtri

        below = (self._untruncated.cdf(value) - self._below) / self._mass
        above = (self._untruncated.sf(value) - self._above) / self._mass
        return float(ndtri(max(below, 0.0)) if below < above else -ndtri(max(above, 0.0)))

    def extremes(self) -> tuple[float, float]:
        """Return a value just inside each end of the range, or very far out where the range has no end."""
        if self.is_discrete:
            return self.low, self.high if self.high < math.inf else 1e9
        low, middle, high = self.at_scores(np.array([-1.0, 0.0, 1.0])).tolist()
        near, far = 1e-9 * (high - low), 1e9 * (high - low)
        return max(self.low + near, middle - far), min(self.high - near, middle + far)

    def outcomes(self, rarest: float) -> tuple[Floats, Floats]:
        """Return the values of a discrete draw whose probability is above `rarest`, and those probabilities."""
        sd = self._untruncated.std()
        centre = min(max(self._untruncated.mean(), self.low), self.high)
        if min(self.high, centre + 12 * sd) - max(self.low, centre - 12 * sd) > _MOST_OUTCOMES:
            raise LimitError(
                f"{self.name} has over {_MOST_OUTCOMES:,} likely values. Draw it from a continuous distribution."
            )
        reach = 40 * sd + 500  # by Bernstein's inequality, less than 1e-300 lies farther from the mean
        values = np.arange(max(self.low, math.floor(centre - reach)), math.floor(min(self.high, centre + reach)) + 1.0)
        probabilities = self._untruncated.pmf(values) / self._mass
        return values[probabilities > rarest], probabilities[probabilities > rarest]
