"""The plan of the backward sweeps, which the ladder and the contour both follow.

A sweep starts at an output time and runs back through legs and jumps. At a readout, what it carries is
combined with the state of the system at that point.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._errors import NoStationaryError
from . import promoter
from .problem import Jump, Mark, Part, Problem, Segment, moved
from .scales import Scales, measure


class Leg(NamedTuple):
    """Run back for `length` from `offset` within the segment."""

    segment: Segment
    scales: Scales
    offset: float
    length: float


class Readout(NamedTuple):
    mark: int
    parts: Sequence[Part]


class Sweeps(NamedTuple):
    steps: list[list[Leg | Jump | Readout]]
    peak: float
    """A bound on the mean number of molecules: how much an error in one molecule's fate is magnified."""


def never_drains() -> NoStationaryError:
    return NoStationaryError(
        "there is no stationary distribution, because a stage that it depends on never drains: "
        "its molecules do not decay, or multiply as fast, or last over 1e12 times as long as the quickest step. "
        "Ask for a finite time, or add a decay reaction."
    )


def _after(part: Part, jump: Jump) -> Part:
    molecules = part.molecules and part.molecules.after(jump)
    return Part(part.weight, moved(part.promoters.T, jump.states).T, part.copies, molecules)


def _measure_all(problem: Problem, tolerance: float) -> list[Scales]:
    population = np.zeros(problem.structure.n_stages)
    for part in problem.start:
        if part.molecules is not None:
            population = np.maximum(population, part.molecules.mean)
    scales, copies = [], problem.total_copies
    for segment in problem.segments:
        for jump in segment.jumps:
            population = jump.stages @ population + jump.added.mean
        scales.append(measure(problem.structure, segment, population, copies, 1e-4 * tolerance))
        population = scales[-1].population
    return scales


def plan(problem: Problem, tolerance: float) -> Sweeps:
    segments, scales = problem.segments, _measure_all(problem, tolerance)
    start = problem.start
    for jump in segments[0].jumps:
        start = [_after(part, jump) for part in start]
    paths: list[tuple[list[Leg | Jump], Mark | None]] = []
    for index, offset in problem.marks:
        path: list[Leg | Jump] = []
        while True:
            segment, horizon = segments[index], scales[index].horizon
            # Once the molecules from before are gone, only the promoter matters, and it is run forward.
            forgets = segment.is_constant and offset >= 3 * horizon
            if forgets and horizon == math.inf:
                raise never_drains()
            path.append(Leg(segment, scales[index], offset, horizon if forgets else offset))
            if forgets or index == 0:
                paths.append((path, (index, offset - horizon) if forgets else None))
                break
            path += reversed(segment.jumps)
            index -= 1
            offset = segments[index].duration
    cuts = list({cut for _, cut in paths if cut is not None})
    parts_at = dict(zip(cuts, promoter.parts_at(problem, cuts, tolerance), strict=True)) if cuts else {}

    steps: list[list[Leg | Jump | Readout]] = []
    shared: dict[int, list[tuple[float, Readout]]] = {}
    for mark, (path, cut) in enumerate(paths):
        readout, index = Readout(mark, start if cut is None else parts_at[cut]), problem.marks[mark][0]
        if len(path) == 1 and isinstance(path[0], Leg) and segments[index].is_constant:
            shared.setdefault(index, []).append((path[0].length, readout))
        else:
            steps.append([*path, readout])
    for index, readouts in shared.items():  # constant rates: one sweep passes through every time
        steps.append([])
        done = 0.0
        for length, readout in sorted(readouts, key=lambda item: item[0]):
            steps[-1] += [Leg(segments[index], scales[index], length, length - done), readout]
            done = length
    return Sweeps(steps, min(max(s.peak for s in scales), 1e12))
