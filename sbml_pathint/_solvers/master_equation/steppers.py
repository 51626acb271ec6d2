"""One step in time of the master equation at constant rates: P(t + h) = exp(hA) P(t).

It is taken by uniformisation or, where the rates are stiff, by Chebyshev's series or implicitly.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sbml_pathint._base.arrays import Floats
from sbml_pathint._numerics.elimination import Factors
from sbml_pathint._numerics.resolvent import SPAN, implicit_step
from sbml_pathint._numerics.uniformisation import Powers, chebyshev_seconds, series_seconds
from sbml_pathint._solvers.master_equation.projection import Projection

_TYPICAL_TERMS = 16
"""The usual number of solves in an implicit step, for estimating its cost."""
_LEAST_EVENTS, _LEAST_STATES = 400, 1000
"""Below this rate × time, or so many states, Chebyshev's series saves too little to make up for its failures."""
_MOST_EVENTS = 1e6
"""A piece of that series spans at most this rate × time, which keeps it short and its weights accurate."""
_STIFF = 4000
"""Below this rate × time, the series takes less than planning an elimination and using it."""
FINEST_ABSOLUTE = 1e-15
"""Below this loss, which is asked for tails, each probability above the loss keeps its relative accuracy."""
_FINEST_IMPLICIT = 1e-30
"""Below this loss only the series is used, as the farthest tails would keep implicit steps short. A judgement."""
_RELATIVE_STEP_ERROR = 1e-9
"""What one implicit step may change each probability by, as a share of it, where the tails are asked for."""

_SERIES_TAIL = 1e-4
"""The Poisson weights that uniformisation leaves out may be this share of the allowed loss. It is a judgement."""
_STEP_SHARE, _LEAST_STEP_ERROR = 0.3, 1e-13
"""A step's error may be this share of the allowed loss, a judgement. None below the second, rounding, is asked for."""


class TimeStep(NamedTuple):
    """This holds the result of one step in time."""

    probabilities: Floats
    flows: Floats
    """The probability that took each of the transitions during the step."""
    growth: float
    """How much longer the next step may be."""


def tolerable_error(allowed: float) -> float:
    """Return the total error in the probabilities that one step may have, in a solve that may lose `allowed`."""
    return max(_STEP_SHARE * allowed, _LEAST_STEP_ERROR)


class ConstantStepper:
    """This stepper takes each step at constant rates by the method that is estimated to be quicker."""

    def __init__(self, projection: Projection, allowed: float, longest_piece: float = 1e100) -> None:
        """Prepare for steps whose error is well within `allowed`."""
        self.projection, self.allowed, self.longest_piece = projection, allowed, longest_piece
        """Chebyshev's series is expected to fail over a longer time than `longest_piece`."""
        self.fastest = float(projection.exits.max(initial=0.0))
        self._factors: tuple[float, Factors] | None = None

    @cached_property
    def _powers(self) -> Powers:
        """The powers of the generator, for uniformisation."""
        projection = self.projection
        return Powers(-projection.exits, projection.targets, projection.sources, projection.rates, 1e-300)

    def _series_seconds(self, duration: float) -> float:
        """Return the estimated time of a step by a series, which is Chebyshev's in pieces or else uniformisation."""
        entries, events = len(self.projection.rates) + self.projection.size, min(self.fastest * duration, 1e100)
        if pieces := self._pieces(duration):
            return pieces * chebyshev_seconds(entries, events / pieces)
        return series_seconds(entries, events)

    def _pieces(self, duration: float) -> int:
        """Return into how many pieces Chebyshev's series would cut a step, or 0 if uniformisation is to take it."""
        events = min(self.fastest * duration, 1e100)
        pieces = math.ceil(events / min(self.fastest * self.longest_piece + 1, _MOST_EVENTS))
        is_worthwhile = events >= _LEAST_EVENTS * pieces and self.projection.size >= _LEAST_STATES
        return pieces if is_worthwhile and self.allowed >= FINEST_ABSOLUTE else 0

    def _implicit_seconds(self, duration: float) -> float:
        """Return the estimated time of an implicit step, from costs measured on one core. Infinite if there is none."""
        if self.allowed < _FINEST_IMPLICIT or self.fastest * duration < _STIFF:
            return math.inf
        elimination = self.projection.elimination_within(self._series_seconds(duration) / 2)
        if elimination is None:
            return math.inf
        solve = 7e-10 * elimination.entries + 4e-8 * self.projection.size + 1.5e-5
        return 2 * elimination.seconds + _TYPICAL_TERMS * solve

    def seconds(self, duration: float) -> float:
        """Return the estimated time for this duration, assuming that one implicit step would be enough."""
        return min(self._series_seconds(duration), self._implicit_seconds(duration))

    def step(
        self, probabilities: Floats, now: float, duration: float, report: Callable[[float], None]
    ) -> TimeStep | None:
        """Take one step, or return None if it is too long. `report` is told the times that are reached."""
        projection = self.projection
        projection.state_list.budget.spend(self.seconds(duration))
        if self._series_seconds(duration) <= self._implicit_seconds(duration):
            if pieces := self._pieces(duration):
                found_by_pieces = self._by_pieces(probabilities, now, duration, pieces, report)
                if found_by_pieces is None:
                    return self.step(probabilities, now, duration, report)
                after, average = found_by_pieces
            else:
                after, average, _ = self._powers.after(
                    probabilities, duration, _SERIES_TAIL * self.allowed, lambda x: report(now + x * duration)
                )
            growth = 2.0
        else:
            gamma, factors = self._factorised(duration)
            in_total, in_each = tolerable_error(self.allowed), np.array(math.inf)
            if self.allowed < FINEST_ABSOLUTE:
                in_each = _RELATIVE_STEP_ERROR * factors.occupancy(probabilities) + self.allowed

            def error(term: Floats) -> float:
                return max(np.abs(term).sum() / in_total, (np.abs(term) / in_each).max())

            found = implicit_step(factors.occupancy, probabilities, duration / gamma, error)
            if found is None:
                return None
            after, average, growth = np.maximum(found.y, 0.0), np.abs(found.average), found.growth
        transitions = projection.state_list.transitions
        return TimeStep(after, (duration * average)[projection.position[transitions.source]] * transitions.rate, growth)

    def _by_pieces(
        self, probabilities: Floats, now: float, duration: float, pieces: int, report: Callable[[float], None]
    ) -> tuple[Floats, Floats] | None:
        """Return the probabilities after a step by Chebyshev's series, and their means over it.

        If a piece is too long, this returns None and the next ones are shorter.
        """
        length, average = duration / pieces, np.zeros(len(probabilities))
        tail, rounding = _SERIES_TAIL * self.allowed / pieces, tolerable_error(self.allowed) / pieces
        for piece in range(pieces):
            found = self._powers.by_chebyshev(probabilities, length, tail, rounding)
            if found is None:
                self.longest_piece = length / 3
                return None
            probabilities, average = found.y, average + found.average / pieces
            report(now + (piece + 1) * length)
        return np.maximum(probabilities, 0.0), np.abs(average)

    def _factorised(self, duration: float) -> tuple[float, Factors]:
        """Return γ and the factors of 1 - γA, which are kept while the length of the steps stays near the same."""
        if self._factors is None or not SPAN / 2 <= duration / self._factors[0] <= 1.3 * SPAN:
            projection, gamma = self.projection, duration / SPAN
            assert projection.elimination is not None
            self._factors = None  # so that two are never held
            self._factors = (
                gamma,
                projection.elimination.factors(gamma * projection.rates, 1 + gamma * projection.leak_totals),
            )
        return self._factors
