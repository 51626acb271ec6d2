"""One step in time on a projection: by a series or implicitly at constant rates, and by SciPy at smooth ones."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sbml_pathint._base.arrays import Floats
from sbml_pathint._solvers.direct.projection import Projection
from sbml_pathint._solvers.numerics.elimination import Factors
from sbml_pathint._solvers.numerics.resolvent import SPAN, implicit_step
from sbml_pathint._solvers.numerics.uniformisation import Powers, series_seconds

_TYPICAL_TERMS = 16
_STIFF = 4000
"""Below this rate × time, the series takes less than planning an elimination and using it."""
FINEST_ABSOLUTE = 1e-15
"""Below this loss, which is asked for tails, only the series keeps small probabilities' relative accuracy."""


class Step(NamedTuple):
    chances: Floats
    flows: Floats
    """The mass that took each of the listing's steps."""
    growth: float
    """How much longer the next step may be."""


class ConstantStepper:
    """Takes each step by the method that is estimated to be quicker."""

    def __init__(self, projection: Projection, allowed: float) -> None:
        self.projection, self.allowed = projection, allowed
        self.fastest = float(projection.exits.max(initial=0.0))
        self._factors: tuple[float, Factors] | None = None

    @cached_property
    def _powers(self) -> Powers:
        projection = self.projection
        return Powers(-projection.exits, projection.targets, projection.sources, projection.rates, 1e-300)

    def _series_seconds(self, duration: float) -> float:
        return series_seconds(len(self.projection.rates) + self.projection.size, min(self.fastest * duration, 1e100))

    def _implicit_seconds(self, duration: float) -> float:
        if self.allowed < FINEST_ABSOLUTE or self.fastest * duration < _STIFF or self.projection.elimination is None:
            return math.inf
        elimination = self.projection.elimination
        solve = 7e-10 * elimination.entries + 4e-8 * self.projection.size + 1.5e-5
        return 2 * elimination.seconds + _TYPICAL_TERMS * solve

    def seconds(self, duration: float) -> float:
        """An estimate, which for implicit steps assumes that one is enough."""
        return min(self._series_seconds(duration), self._implicit_seconds(duration))

    def step(self, chances: Floats, now: float, duration: float, report: Callable[[float], None]) -> Step | None:
        """None if the step is too long. `report` is told the times that are reached."""
        projection = self.projection
        if self._series_seconds(duration) <= self._implicit_seconds(duration):
            after, average, _ = self._powers.after(
                chances, duration, 1e-4 * self.allowed, lambda x: report(now + x * duration)
            )
            growth = 2.0
        else:
            gamma, factors = self._factorised(duration)
            tolerable = max(0.3 * self.allowed, 1e-13)
            found = implicit_step(factors.occupancy, chances, duration / gamma, lambda x: np.abs(x).sum() / tolerable)
            if found is None:
                return None
            after, average, growth = np.maximum(found.y, 0.0), np.abs(found.average), found.growth
        steps = projection.listing.steps
        return Step(after, (duration * average)[projection.position[steps.source]] * steps.rate, growth)

    def _factorised(self, duration: float) -> tuple[float, Factors]:
        """γ, and the factors of 1 - γA."""
        if self._factors is None or not SPAN / 2 <= duration / self._factors[0] <= 1.3 * SPAN:
            projection, gamma = self.projection, duration / SPAN
            assert projection.elimination is not None
            self._factors = None  # so that two are never held
            self._factors = (
                gamma,
                projection.elimination.factors(gamma * projection.rates, 1 + gamma * projection.leakiness),
            )
        return self._factors
