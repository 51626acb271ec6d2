"""A periodic protocol is solved at a late time by skipping most of its periods.

Molecules from more than m periods ago have left no descendants, so until then only the promoter matters:

    p(t + k T) = Φ^k p(t),    where Φ carries the promoter through one period T

One jump that applies Φ^k, and drops every molecule, stands for those k periods.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np

from sbml_pathint._base.arrays import Floats
from sbml_pathint._problem.problem import Jump, Molecules, OutputTime, Problem, Segment, Start
from sbml_pathint._solvers import promoter, sweeps

_FORGOTTEN = 1e-2
"""The dropped molecules' mean number of counted descendants is below this share of the tolerance, a judgement."""
_MOST_STATES, _LONGEST_MEMORY, _MOST_SEGMENTS = 1000, 2000, 200_000
"""Judgements of cost: the states of the dense Φ, the periods that are kept, and the segments of the result."""

_PERIOD_TOLERANCE = 1e-12
"""The tolerance of the promoter over one period. It is a judgement, and tight since every period repeats its error."""


def unrolled(problem: Problem, periods: Sequence[int], tolerance: float) -> Problem | None:
    """Return the problem with output time i moved `periods[i]` periods later, or None if periods cannot be skipped.

    The given problem has two extra output times at the end of its list. They are the start and the end of one period,
    and the result leaves them out. Every output time that is to be moved lies between those two.
    """
    *output_times, first, last = problem.output_times
    if problem.structure.n_states > _MOST_STATES or problem.weights.ndim == 3:
        return None
    period = _between(problem.segments, first, last)
    memory = _periods_remembered(problem, period, max(periods), tolerance)
    transitions = _promoter_transitions(problem, period, first)
    if memory is None or transitions is None:
        return None

    segments = [problem.segments[0].between(0.0, 0.0)._replace(jumps=problem.segments[0].jumps)]
    found: dict[int, OutputTime] = {}
    merged: dict[tuple[int, int], tuple[Segment, ...]] = {}
    place, done = (0, 0.0), 0
    for i in sorted(range(len(output_times)), key=lambda i: (periods[i], output_times[i])):
        ahead: list[Segment] = []
        whole = periods[i] - done - 1
        if whole >= 0:
            ahead += _between(problem.segments, place, last)
            if whole > memory:
                jump = _skipping_jump(problem, transitions, whole - memory)
                ahead.append(period[0].between(0.0, 0.0)._replace(jumps=(jump,)))
            ahead += period * min(whole, memory)
            place, done = first, periods[i]
        _extend(segments, [*ahead, *_between(problem.segments, place, output_times[i])], merged)
        found[i], place = (len(segments) - 1, segments[-1].duration), output_times[i]
        if len(segments) > _MOST_SEGMENTS:
            return None
    return dataclasses.replace(problem, segments=segments, output_times=[found[i] for i in range(len(output_times))])


def _between(segments: Sequence[Segment], first: OutputTime, last: OutputTime) -> list[Segment]:
    """Return the segments between two times. A time lies after its segment's jumps, so `first`'s are left out."""
    if first[0] == last[0]:
        return [segments[first[0]].between(first[1], last[1])]
    head, tail = segments[first[0]], segments[last[0]]
    end = tail.between(0.0, last[1])._replace(jumps=tail.jumps)
    return [head.between(first[1], head.duration), *segments[first[0] + 1 : last[0]], end]


def _extend(
    segments: list[Segment], more: Sequence[Segment], merged: dict[tuple[int, int], tuple[Segment, ...]]
) -> None:
    """Append `more` to `segments`, joining neighbours with the same constant rates.

    `merged` remembers each pair, so that one that recurs gives one object, which solvers prepare once.
    """
    for segment in more:
        before = segments[-1]
        key = id(before), id(segment)
        if key not in merged:
            joins = before.is_constant and not segment.jumps and np.array_equal(before.rates, segment.rates)
            joined = (before._replace(duration=before.duration + segment.duration),) if joins else ()
            merged[key] = before, segment, *joined  # holding the pair keeps its ids from being reused
        segments[-1:] = merged[key][2:] or merged[key]


def _periods_remembered(problem: Problem, period: Sequence[Segment], periods: int, tolerance: float) -> int | None:
    """Return after how many periods the molecules from before no longer matter, or None if that is too many.

    `periods` is the most that can have gone before.
    """
    survival, passing = sweeps.Survival(problem.structure), np.eye(problem.structure.n_stages)
    for segment in period:
        for jump in segment.jumps:
            passing = jump.stages @ passing
        passing = survival.over(segment, segment.duration) @ passing
    counted, n = np.abs(problem.weights).sum(axis=0), len(passing)
    # A stage that hardly drains piles up over all the periods: m(t + T) ≤ passing m(t) + peak.
    growth = np.eye(n + 1)
    growth[:n, :n], growth[:n, n] = passing, 1 + sweeps.peaks(problem, tolerance).sum()
    with np.errstate(over="ignore", invalid="ignore"):
        population = np.linalg.matrix_power(growth, periods + 1)[:n, n]
        for memory in range(_LONGEST_MEMORY):
            if counted @ population < _FORGOTTEN * tolerance:
                return memory
            counted = counted @ passing
    return None


def _promoter_transitions(problem: Problem, period: Sequence[Segment], first: OutputTime) -> Floats | None:
    """Return Φ[to, from], or None if it cannot be trusted.

    The jumps are known only for the states that were possible at `first`, so no other state may be reached.
    """
    n = problem.structure.n_states
    from_each = Start(1.0, np.eye(n), (1,) * n, None)
    one_period = dataclasses.replace(problem, segments=period, starts=[from_each])
    end = len(period) - 1, period[-1].duration
    transitions = promoter.starts_at(one_period, [end], _PERIOD_TOLERANCE)[0][0].promoters.T
    possible = (
        sum(start.promoters.sum(axis=0) for start in promoter.starts_at(problem, [first], _PERIOD_TOLERANCE)[0]) != 0
    )
    return None if transitions[np.ix_(~possible, possible)].any() else transitions


def _skipping_jump(problem: Problem, transitions: Floats, periods: int) -> Jump:
    """Return the jump that carries the promoter through so many periods, and drops every molecule."""
    from scipy.sparse import csr_matrix

    power, n = np.linalg.matrix_power(transitions, periods), problem.structure.n_stages
    # Φ conserves probability, but its rounding errors add up over many periods.
    return Jump(csr_matrix(power / power.sum(axis=0)), np.zeros((n, n)), Molecules(np.zeros(n), np.zeros(n)))
