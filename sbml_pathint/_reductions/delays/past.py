"""The history before an output time is laid out here by *age*, the time back from that output time."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from sbml_pathint._base.arrays import Floats
from sbml_pathint._problem.problem import Jump, Problem, Start
from sbml_pathint._reductions.delays.polynomials import Number
from sbml_pathint._solvers import promoter, sweeps
from sbml_pathint._solvers.scales import measure


class Span(NamedTuple):
    """A `Span` holds a segment, or its later part. Its young end is the later one. Its jumps come at its old end."""

    age: float
    """The age of its young end."""
    length: float
    series: Floats
    """[degree, slot]: Chebyshev coefficients in x, which is 1 at the young end and falls by `x_rate` with age."""
    x_rate: float
    x_young: float
    jumps: Sequence[Jump]

    def _at(self, series: Floats, ages: Number) -> Floats:
        """Return the value of a Chebyshev series over this span, at some ages."""
        return chebyshev.chebval(np.clip(self.x_young - self.x_rate * (ages - self.age), -1, 1), series)

    def rates(self, ages: Number) -> Floats:
        """Return the rates at some ages: [slot] if they are constant, and otherwise [slot, age]."""
        return self.series[0] if len(self.series) == 1 else self._at(self.series, ages)

    def slope(self, slot: int, ages: Number) -> Number:
        """Return the derivative of one rate with respect to age."""
        if len(self.series) == 1:
            return 0.0
        return -self.x_rate * self._at(chebyshev.chebder(self.series[:, slot]).astype(float), ages)

    def integral(self, slots: Sequence[int], young: Number, length: Number) -> Number:
        """Return the integral of the sum of some rates, for `length` back from the age `young`."""
        series = self.series[:, slots].sum(axis=1)
        if len(series) == 1:
            return series[0] * length
        primitive = chebyshev.chebint(series)
        return (self._at(primitive, young) - self._at(primitive, young + length)) / self.x_rate


class Past(NamedTuple):
    """A `Past` holds all the history that matters to one output time, and the state in which it begins."""

    spans: list[Span]
    """The youngest first."""
    starts: Sequence[Start]
    """At the old end of the last span, before its jumps."""
    clock: float
    """The size of the numbers that the spans' ends were computed from."""


def past_of(problem: Problem, waiting: float, tolerance: float) -> Past:
    """Return the history of a problem with one output time, back to its start or to where only the promoter matters.

    A line of descent spends at most `waiting` in fixed delays. The rest of its time is no longer than it would be with
    ordinary steps in their place, so the ordinary horizon bounds it.
    """
    structure, spans = problem.structure, list[Span]()
    last, offset = problem.output_times[0]
    population = np.full(structure.n_stages, sweeps.peaks(problem, tolerance).sum())
    age, clock = 0.0, sum(segment.duration for segment in problem.segments if segment.duration < math.inf)
    for index in range(last, -1, -1):
        segment = problem.segments[index]
        length = offset if index == last else segment.duration
        if segment.is_constant and length > waiting:
            scales = measure(structure, segment, population, problem.total_copies, sweeps.FORGOTTEN * tolerance)
            memory = waiting + scales.horizon
            if length >= 3 * memory:
                if memory == math.inf:
                    raise sweeps.never_drains()
                (starts,) = promoter.starts_at(problem, [(index, length - memory)], tolerance)
                return Past([*spans, Span(age, memory, segment.rates, 0.0, 0.0, ())], starts, clock if spans else 0.0)
        x_rate = 0.0 if segment.is_constant else 2 / segment.duration
        spans.append(Span(age, length, segment.rates, x_rate, x_rate * length - 1, segment.jumps))
        age += length
    return Past(spans, problem.starts, clock)
