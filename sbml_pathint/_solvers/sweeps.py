"""The schedule of the backward sweeps, which the ladder and the contour both follow.

A sweep begins at an output time and runs back across segments and jumps. At a readout, what it carries is
combined with the state of the system at that point.
"""

import dataclasses
import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from sbml_pathint._base import NoStationaryError
from sbml_pathint._base.arrays import Floats
from sbml_pathint._numerics.tasks import ReportProgress
from sbml_pathint._problem.problem import Jump, OutputTime, Problem, Segment, Start, Structure
from sbml_pathint._solvers import promoter
from sbml_pathint._solvers.scales import Scales, measure

FORGOTTEN = 1e-4
"""A sweep may stop where earlier molecules have fewer counted descendants than this share of the tolerance. It is a
judgement.
"""
_FORGOTTEN_ACROSS_SEGMENTS = 10 * FORGOTTEN
"""This is the same share for a sweep that is cut short across many segments, and a judgement too."""
_MIDPOINTS = 16
"""Smooth rates are frozen on so many parts of a segment, as many as their series has degrees."""
_FEW_SEGMENTS = 12  # up to which a sweep is not worth cutting short


class Crossing(NamedTuple):
    """A `Crossing` tells a sweep to run back for `length`, from `offset` within a segment."""

    segment: Segment
    scales: Scales
    offset: float
    length: float


class Readout(NamedTuple):
    """A `Readout` tells a sweep to combine what it carries with these `starts`, for the time numbered `output`."""

    output: int
    starts: Sequence[Start]


class Schedule(NamedTuple):
    """A `Schedule` holds the steps of each sweep, and bounds on the numbers of molecules."""

    steps: list[list[Crossing | Jump | Readout]]
    peaks: Floats
    """A bound on each stage's mean: how much an error in the fate of one of its molecules is magnified."""
    peak: float
    """Their sum."""


def follow(steps: Sequence[Crossing | Jump | Readout], sweep: Any, report: ReportProgress) -> Iterator[tuple[int, Any]]:
    """Take a solver's sweep through its steps, and yield the number of each output time with what was read there.

    A sweep has the methods `run(crossing)`, `jump(jump)` and `read(readout)`. At each pause, `run` yields the fraction
    of its crossing that is done. `report` is told the fraction of them all.
    """
    done, total = 0, sum(isinstance(step, Crossing) for step in steps)
    for step in steps:
        if isinstance(step, Readout):
            yield step.output, sweep.read(step)
        elif isinstance(step, Crossing):
            for part in sweep.run(step):
                report((done + part) / total)
            done += 1
        else:
            sweep.jump(step)


def never_drains() -> NoStationaryError:
    """Return the error for a stationary question about molecules that do not go away."""
    return NoStationaryError(
        "there is no stationary distribution, because a stage that it depends on never drains: "
        "its molecules do not decay, or multiply as fast, or last over 1e12 times as long as the quickest step. "
        "Ask for a finite time, or add a decay reaction."
    )


def _start_after(start: Start, jump: Jump) -> Start:
    """Return a start as it is after a jump that moves molecules for certain."""
    molecules = jump.added if start.molecules is None else start.molecules.after(jump)
    return Start(start.weight, jump.moved(start.promoters.T).T, start.copies, molecules)


def _measure_all(problem: Problem, tolerance: float) -> list[Scales]:
    """Return the scales of each segment, carrying the bound on the population from one to the next."""
    population = np.zeros(problem.structure.n_stages)
    for start in problem.starts:
        if start.molecules is not None:
            population = np.maximum(population, start.molecules.mean)
    scales, copies = [], problem.total_copies
    for segment in problem.segments:
        for jump in segment.jumps:
            population = jump.stages @ population + jump.added.mean
        scales.append(measure(problem.structure, segment, population, copies, FORGOTTEN * tolerance))
        population = scales[-1].population
    return scales


def _peaks(scales: Sequence[Scales]) -> Floats:
    """Return each stage's largest mean over the segments, capped so that tolerances divided by it stay usable."""
    return np.fmin(functools.reduce(np.maximum, [each.peaks for each in scales]), 1e12)


def peaks(problem: Problem, tolerance: float) -> Floats:
    """Return `Schedule.peaks`, a bound on each stage's mean at any time, without planning the sweeps."""
    return _peaks(_measure_all(problem, tolerance))


class Survival:
    """A `Survival` gives the mean descendants of a molecule after a while. It solves segments that recur only once."""

    def __init__(self, structure: Structure) -> None:
        """Begin with no segment solved."""
        self._structure, self._known = structure, dict[tuple[bytes, float, float], Floats]()

    def over(self, segment: Segment, length: float) -> Floats:
        """Return the mean descendants [to, from] over `length` from the segment's start, after its jumps."""
        key = segment.rates.tobytes(), length, 0.0 if segment.is_constant else segment.duration
        if key not in self._known:
            self._known[key] = self._solve(segment, length)
        return self._known[key]

    def _solve(self, segment: Segment, length: float) -> Floats:
        """Compute what `over` returns. Smooth rates are frozen at midpoints, which is enough to decide on a cut."""
        result, steps = np.eye(self._structure.n_stages), 1 if segment.is_constant else _MIDPOINTS
        for step in range(steps):
            frozen = Segment(length / steps, segment.rates_at((step + 0.5) * length / steps)[None])
            result = measure(self._structure, frozen, np.zeros(len(result)), 1, 0.0).descendants @ result
        return np.abs(result)


def _path_back(
    problem: Problem, output: OutputTime, scales: Sequence[Scales], survival: Survival | None, negligible: float
) -> tuple[list[Crossing | Jump], OutputTime | None]:
    """Return the steps back from an output time, and the time at which they stop if that is before the start.

    Once the molecules from before are gone, only the promoter matters, and it is run forward to that point. A constant
    segment is cut at its horizon, if that saves at least two thirds of it.
    """
    index, offset = output
    path: list[Crossing | Jump] = []
    counted = problem.weights  # the mean counted descendants of a molecule in each stage
    while True:
        segment, horizon = problem.segments[index], scales[index].horizon
        if segment.is_constant and offset >= 3 * horizon:
            if horizon == math.inf:
                raise never_drains()
            return [*path, Crossing(segment, scales[index], offset, horizon)], (index, offset - horizon)
        path.append(Crossing(segment, scales[index], offset, offset))
        if index == 0:
            return path + list(reversed(segment.jumps)), None
        counted = np.abs(counted)
        if survival is not None:
            counted = counted @ survival.over(segment, offset)
        for jump in reversed(segment.jumps):
            path.append(jump)
            counted = counted @ jump.stages if survival is not None or not jump.stages.any() else counted
        index -= 1
        offset = problem.segments[index].duration
        if counted.sum() < negligible:
            return path, (index, offset)


def schedule(problem: Problem, tolerance: float) -> Schedule:
    """Return the sweeps that give every output time of a problem, sharing one wherever the rates allow."""
    scales, starts, first = _measure_all(problem, tolerance), problem.starts, problem.segments[0]
    peaks = _peaks(scales)
    most = sum(peaks.tolist())
    inner = problem
    if first.jumps and not any((jump.stages % 1).any() for jump in first.jumps):  # so that times can share a sweep
        for jump in first.jumps:
            starts = [_start_after(start, jump) for start in starts]
        inner = dataclasses.replace(problem, segments=[first._replace(jumps=()), *problem.segments[1:]])
    segments = inner.segments
    survival = Survival(problem.structure) if len(problem.segments) > _FEW_SEGMENTS else None
    paths = [
        _path_back(inner, output, scales, survival, _FORGOTTEN_ACROSS_SEGMENTS * tolerance / (1 + most))
        for output in problem.output_times
    ]
    cuts = list({cut for _, cut in paths if cut is not None})
    starts_at = dict(zip(cuts, promoter.starts_at(problem, cuts, tolerance), strict=True)) if cuts else {}

    steps: list[list[Crossing | Jump | Readout]] = []
    shared: dict[int, list[tuple[float, Readout]]] = {}
    for output, (path, cut) in enumerate(paths):
        readout, index = Readout(output, starts if cut is None else starts_at[cut]), problem.output_times[output][0]
        if len(path) == 1 and isinstance(path[0], Crossing) and segments[index].is_constant:
            shared.setdefault(index, []).append((path[0].length, readout))
        else:
            steps.append([*path, readout])
    for index, readouts in shared.items():  # constant rates: one sweep passes through every time
        steps.append([])
        done = 0.0
        for length, readout in sorted(readouts, key=lambda item: item[0]):
            steps[-1] += [Crossing(segments[index], scales[index], length, length - done), readout]
            done = length
    return Schedule(steps, peaks, most)
