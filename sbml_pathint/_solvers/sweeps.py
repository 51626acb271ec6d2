"""The schedule of the backward sweeps, which the ladder and the contour both follow.

A sweep begins at an output time and runs back across segments and jumps. At a readout, what it carries is
combined with the state of the system at that point.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from sbml_pathint._base import NoStationaryError
from sbml_pathint._solvers import promoter
from sbml_pathint._solvers.problem import Jump, Mark, Problem, Segment, Start, moved
from sbml_pathint._solvers.scales import Scales, measure


class Crossing(NamedTuple):
    """Run back for `length` from `offset` within the segment."""

    segment: Segment
    scales: Scales
    offset: float
    length: float


class Readout(NamedTuple):
    mark: int
    starts: Sequence[Start]


class Schedule(NamedTuple):
    steps: list[list[Crossing | Jump | Readout]]
    peak: float
    """A bound on the mean number of molecules: how much an error in one molecule's fate is magnified."""


def follow(steps: Sequence[Crossing | Jump | Readout], sweep: Any) -> Iterator[tuple[int, Any]]:
    """Take a solver's sweep through its steps, and yield each mark with what was read there."""
    for step in steps:
        if isinstance(step, Readout):
            yield step.mark, sweep.read(step)
        else:
            (sweep.run if isinstance(step, Crossing) else sweep.jump)(step)


def never_drains() -> NoStationaryError:
    return NoStationaryError(
        "there is no stationary distribution, because a stage that it depends on never drains: "
        "its molecules do not decay, or multiply as fast, or last over 1e12 times as long as the quickest step. "
        "Ask for a finite time, or add a decay reaction."
    )


def _after(start: Start, jump: Jump) -> Start:
    molecules = start.molecules and start.molecules.after(jump)
    return Start(start.weight, moved(start.promoters.T, jump.states).T, start.copies, molecules)


def _measure_all(problem: Problem, tolerance: float) -> list[Scales]:
    population = np.zeros(problem.structure.n_stages)
    for start in problem.starts:
        if start.molecules is not None:
            population = np.maximum(population, start.molecules.mean)
    scales, copies = [], problem.total_copies
    for segment in problem.segments:
        for jump in segment.jumps:
            population = jump.stages @ population + jump.added.mean
        scales.append(measure(problem.structure, segment, population, copies, 1e-4 * tolerance))
        population = scales[-1].population
    return scales


def schedule(problem: Problem, tolerance: float) -> Schedule:
    segments, scales = problem.segments, _measure_all(problem, tolerance)
    starts = problem.starts
    for jump in segments[0].jumps:
        starts = [_after(start, jump) for start in starts]
    paths: list[tuple[list[Crossing | Jump], Mark | None]] = []
    for index, offset in problem.marks:
        path: list[Crossing | Jump] = []
        while True:
            segment, horizon = segments[index], scales[index].horizon
            # Once the molecules from before are gone, only the promoter matters, and it is run forward.
            forgets = segment.is_constant and offset >= 3 * horizon
            if forgets and horizon == math.inf:
                raise never_drains()
            path.append(Crossing(segment, scales[index], offset, horizon if forgets else offset))
            if forgets or index == 0:
                paths.append((path, (index, offset - horizon) if forgets else None))
                break
            path += reversed(segment.jumps)
            index -= 1
            offset = segments[index].duration
    cuts = list({cut for _, cut in paths if cut is not None})
    starts_at = dict(zip(cuts, promoter.starts_at(problem, cuts, tolerance), strict=True)) if cuts else {}

    steps: list[list[Crossing | Jump | Readout]] = []
    shared: dict[int, list[tuple[float, Readout]]] = {}
    for mark, (path, cut) in enumerate(paths):
        readout, index = Readout(mark, starts if cut is None else starts_at[cut]), problem.marks[mark][0]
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
    return Schedule(steps, min(max(s.peak for s in scales), 1e12))
