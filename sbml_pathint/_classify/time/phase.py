"""The phase: a span of the model's time in which no event fires and nothing is set by hand."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from sbml_pathint._base.arrays import Floats
from sbml_pathint._network import TIME, Expr, Program
from sbml_pathint._network.events import Firing
from sbml_pathint._network.intervals import INTERVAL_OPERATIONS, as_bounds

Intervention = Mapping[str, Expr]
"""New values for random variables, set at once, in terms of their old values."""


class Signal:
    """A signal is a function of time from an ODE solution, such as a driver."""

    def __init__(self, function: Callable[[Any], Any], knots: Floats, accuracy: float) -> None:
        """Keep the function and its relative accuracy. Between neighbouring `knots` it is close to monotone."""
        self.function, self.knots, self.accuracy = function, knots, accuracy
        self._at_knots = function(knots)

    def at(self, t: Any) -> Any:
        """Return the value at a time, or lower and upper bounds for a tuple of arrays of earliest and latest times."""
        if not isinstance(t, tuple):
            return self.function(t)[()]
        ends = self.function(t[0]), self.function(t[1])
        low, high = np.minimum(*ends), np.maximum(*ends)
        for i, (first, end) in enumerate(zip(*np.searchsorted(self.knots, t), strict=True)):
            inside = self._at_knots[first:end]
            low[i], high[i] = inside.min(initial=low[i]), inside.max(initial=high[i])
        return low, high


class Phase(NamedTuple):
    """A phase holds the values of the symbols over a span of time without events.

    The clock may jump between phases, while the molecules carry on.
    """

    values: Mapping[str, float]
    """The values of the symbols at its start."""
    start: float = 0.0
    end: float = math.inf
    interventions: tuple[Intervention, ...] = ()
    """The changes of counts that are made at its start."""
    resumes: bool = False
    """Whether it continues an earlier run, so that no event fires merely because it starts."""
    is_past: bool = False
    """Whether it comes before the run whose times are asked for."""
    signals: Mapping[str, Signal] = {}
    """The symbols that follow the time."""
    waiting: tuple[Firing, ...] = ()
    """The delayed events that were triggered before it, and are not yet due."""
    precedes_start: bool = False
    """Whether it is the rest before a stationary start, in which conditions see the instant before time zero."""

    @property
    def runs_to_steady_state(self) -> bool:
        """Whether it lasts until the distribution is stationary, with the clock stopped, and a later phase follows."""
        return self.is_past and self.end == math.inf

    def at(self, t: Any) -> dict[str, Any]:
        """Return the value of every symbol at a time, or bounds on it for a tuple of earliest and latest times."""
        return {**self.values, TIME: t, **{name: signal.at(t) for name, signal in self.signals.items()}}

    def moves(self, formula: Expr) -> bool:
        """Return whether a formula changes in time within the phase."""
        return TIME in formula.symbols or not formula.symbols.isdisjoint(self.signals)

    def is_steady(self, program: Program, first: Any, last: Any) -> Any:
        """Return, for each interval from `first` to `last`, whether every output is certainly constant on it."""
        steady = np.ones(len(first), bool)
        for low, high in map(as_bounds, program(self.at((first, last)), INTERVAL_OPERATIONS)):
            steady &= (low == high) | (np.isnan(low) & np.isnan(high))
        return steady
