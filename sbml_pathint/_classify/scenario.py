"""The numbers that a model is solved at, and what has happened to it so far."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..solvers.problem import Floats

Alternatives = tuple[tuple[float, Mapping[str, Any]], ...]
"""A mixture of starts: probabilities, each with counts or tabulated distributions for some species."""

AS_WRITTEN: Alternatives = ((1.0, {}),)


class Signal:
    """A function of time from an ODE solution. Between neighbouring `knots` it is close to monotone."""

    def __init__(self, function: Callable[[Any], Any], knots: Floats, accuracy: float) -> None:
        self.function, self.knots, self.accuracy = function, knots, accuracy
        self._at_knots = function(knots)

    def at(self, t: Any) -> Any:
        """The value at a time, or bounds over a tuple of earliest and latest times."""
        if not isinstance(t, tuple):
            return self.function(t)[()]
        ends = self.function(t[0]), self.function(t[1])
        low, high = np.minimum(*ends), np.maximum(*ends)
        for i, (first, end) in enumerate(zip(*np.searchsorted(self.knots, t), strict=True)):
            inside = self._at_knots[first:end]
            low[i], high[i] = inside.min(initial=low[i]), inside.max(initial=high[i])
        return low, high


class Stretch(NamedTuple):
    """A run of the model's clock. The clock may jump between stretches, while the state carries on."""

    values: Mapping[str, float]
    """At its start."""
    start: float = 0.0
    end: float = math.inf
    """Unused for the present. An earlier stretch without an end is a stationary prelude, with the clock stopped."""
    settings: tuple[tuple[str, float], ...] = ()
    """Species set to these counts at its start."""
    resumes: bool = False
    """Whether it continues an earlier run, so that no event fires merely because it starts."""


class Scenario(NamedTuple):
    stretches: tuple[Stretch, ...]
    """The last is the present. The first one's values give the initial amounts."""
    alternatives: Alternatives = AS_WRITTEN
    drive: Callable[[Stretch, float], Mapping[str, Signal]] | None = None
    """The drivers during a stretch, up to a given time."""
