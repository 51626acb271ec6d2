"""A periodic protocol at a late time.

Molecules from more than m periods ago have left no descendants, so until then only the promoter matters:

    p(t + k T) = Φ^k p(t),    where Φ carries the promoter through one period T

One jump that applies Φ^k, and drops every molecule, stands for those k periods.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np

from sbml_pathint._base.arrays import Floats
from sbml_pathint._solvers import promoter, sweeps
from sbml_pathint._solvers.problem import Jump, Mark, Molecules, Problem, Segment, Start

_MOST_STATES = 1000
_LONGEST_MEMORY = 2000  # periods
_MOST_SEGMENTS = 200_000


def unrolled(problem: Problem, periods: Sequence[int], tolerance: float) -> Problem | None:
    """The problem with each mark so many periods later. None if that cannot be had by skipping periods.

    Its last two marks are the ends of one period, and are not asked for. A mark with any periods lies between them.
    """
    *marks, first, last = problem.marks
    if problem.structure.n_states > _MOST_STATES or problem.weights.ndim == 3:
        return None
    period = _between(problem.segments, first, last)
    memory, carrier = _memory(problem, period, max(periods), tolerance), _carrier(problem, period, first)
    if memory is None or carrier is None:
        return None

    segments = [problem.segments[0]._replace(duration=0.0, rates=problem.segments[0].rates_at(0.0)[None])]
    found, place, done, merged = dict[int, Mark](), (0, 0.0), 0, dict[tuple[int, int], tuple[Segment, ...]]()
    for i in sorted(range(len(marks)), key=lambda i: (periods[i], marks[i])):
        ahead: list[Segment] = []
        if (whole := periods[i] - done - 1) >= 0:
            ahead += _between(problem.segments, place, last)
            if whole > memory:
                ahead.append(
                    period[0]._replace(
                        duration=0.0,
                        rates=period[0].rates_at(0.0)[None],
                        jumps=(_skip(problem, carrier, whole - memory),),
                    )
                )
            ahead += period * min(whole, memory)
            place, done = first, periods[i]
        _extend(segments, [*ahead, *_between(problem.segments, place, marks[i])], merged)
        found[i], place = (len(segments) - 1, segments[-1].duration), marks[i]
        if len(segments) > _MOST_SEGMENTS:
            return None
    return dataclasses.replace(problem, segments=segments, marks=[found[i] for i in range(len(marks))])


def _between(segments: Sequence[Segment], first: Mark, last: Mark) -> list[Segment]:
    """A mark lies after its segment's jumps, so those of `first` are left out."""
    if first[0] == last[0]:
        return [segments[first[0]].between(first[1], last[1])]
    head, tail = segments[first[0]], segments[last[0]]
    end = tail.between(0.0, last[1])._replace(jumps=tail.jumps)
    return [head.between(first[1], head.duration), *segments[first[0] + 1 : last[0]], end]


def _extend(
    segments: list[Segment], more: Sequence[Segment], merged: dict[tuple[int, int], tuple[Segment, ...]]
) -> None:
    """Join neighbours with the same constant rates. A pair that recurs gives one object, which solvers prepare once."""
    for segment in more:
        before = segments[-1]
        if (key := (id(before), id(segment))) not in merged:
            joins = before.is_constant and not segment.jumps and np.array_equal(before.rates, segment.rates)
            joined = (before._replace(duration=before.duration + segment.duration),) if joins else ()
            merged[key] = before, segment, *joined  # holding the pair keeps its ids from being reused
        segments[-1:] = merged[key][2:] or merged[key]


def _memory(problem: Problem, period: Sequence[Segment], periods: int, tolerance: float) -> int | None:
    """The periods after which the molecules from before no longer matter."""
    survival, passing = sweeps.Survival(problem.structure), np.eye(problem.structure.n_stages)
    for segment in period:
        for jump in segment.jumps:
            passing = jump.stages @ passing
        passing = survival.over(segment, segment.duration) @ passing
    counted, n = np.abs(problem.weights).sum(axis=0), len(passing)
    # A stage that hardly drains piles up over all the periods: m(t + T) ≤ passing m(t) + peak.
    growth = np.eye(n + 1)
    growth[:n, :n], growth[:n, n] = passing, 1 + sweeps.peak(problem, tolerance)
    with np.errstate(over="ignore", invalid="ignore"):
        population = np.linalg.matrix_power(growth, periods + 1)[:n, n]
        for memory in range(_LONGEST_MEMORY):
            if counted @ population < 1e-2 * tolerance:
                return memory
            counted = counted @ passing
    return None


def _carrier(problem: Problem, period: Sequence[Segment], first: Mark) -> Floats | None:
    """Φ. The jumps are known only for the states that were possible at `first`, so no other may be reached."""
    n = problem.structure.n_states
    from_each = Start(1.0, np.eye(n), (1,) * n, None)
    one_period = dataclasses.replace(problem, segments=period, starts=[from_each])
    carrier = promoter.starts_at(one_period, [(len(period) - 1, period[-1].duration)], 1e-12)[0][0].promoters.T
    possible = sum(start.promoters.sum(axis=0) for start in promoter.starts_at(problem, [first], 1e-12)[0]) != 0
    return None if carrier[np.ix_(~possible, possible)].any() else carrier


def _skip(problem: Problem, carrier: Floats, periods: int) -> Jump:
    from scipy.sparse import csr_matrix

    power, n = np.linalg.matrix_power(carrier, periods), problem.structure.n_stages
    # Φ conserves probability, but its rounding errors add up over many periods.
    return Jump(csr_matrix(power / power.sum(axis=0)), np.zeros((n, n)), Molecules(np.zeros(n), np.zeros(n)))
