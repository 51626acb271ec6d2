"""This file decides when a ladder applies, chooses the quicker of the two, and carries out its sweeps."""

import logging
from collections.abc import Sequence
from typing import NamedTuple

from sbml_pathint._base import ArgumentError, LimitError, limits, remembered, setting
from sbml_pathint._base.arrays import Floats
from sbml_pathint._numerics.jit import is_interpreting
from sbml_pathint._numerics.tasks import ReportProgress, run_tasks
from sbml_pathint._numerics.truncation import tail_margin
from sbml_pathint._problem.counts import too_many_counts
from sbml_pathint._problem.problem import Problem
from sbml_pathint._problem.question import Answer, Declined, Question, Solver
from sbml_pathint._solvers import cutoffs, sweeps
from sbml_pathint._solvers.ladder import count_ladder, moment_ladder
from sbml_pathint._solvers.ladder.couplings import couplings_of
from sbml_pathint._solvers.ladder.sweep import Needs, SegmentSpan, Steps, spans_of

_CHEAP_ROWS = 1500
"""Below this many counts, guessing a table's length from the mean and variance costs more than it can save."""
_QUICK = 2e-3
"""A moment ladder that is estimated to take fewer seconds than this is not worth that guess, or compiling for."""
_BEYOND_ROWS = 30.0
"""The likely length of a table leaves a Poisson tail of less than e^-30, or 1e-13."""

_log = logging.getLogger("sbml_pathint")


class Preparation(NamedTuple):
    """A `Preparation` holds the sweeps of a solve, the ladder that will take them, and an estimate of its time."""

    needs: Needs
    sweeps: Sequence[tuple[Steps, list[SegmentSpan]]]
    ladder: type[count_ladder.CountSweep | moment_ladder.MomentSweep]
    seconds: float


def _check(question: Question) -> None:
    """Decline unless a ladder can answer. If one was asked for by name, raise an error instead."""
    reason = "solves one species at a time, without bursts, translation or smoothly varying rates"
    if not _can_solve(question.problem):
        if question.method == "ladder":
            raise ArgumentError(f"the ladder {reason}. Use {setting('method', 'auto')}.")
        raise Declined(f"it {reason}")
    try:
        _prepared(question)
    except LimitError:
        if question.method == "ladder":
            raise
        raise Declined("the counts are too high") from None


def _can_solve(problem: Problem) -> bool:
    """Return whether one observable counts molecules singly, nothing branches, and rates are piecewise constant."""
    return (
        problem.structure.n_stages > 0
        and len(problem.weights) == 1
        and not problem.structure.is_branching
        and max(problem.weights[0].tolist()) <= 1
        and (problem.capture == 1 or not problem.values.any())
        and all(segment.is_constant for segment in problem.segments)
    )


def prepare(problem: Problem, size: int | None, tolerance: float) -> Preparation:
    """Plan the sweeps for the first `size` counts, or for all that matter, and choose the ladder.

    Raises `LimitError` if the counts would be too many.
    """
    schedule, copies = sweeps.schedule(problem, tolerance), problem.total_copies
    weights = problem.weights[0] * problem.capture
    planned = [(steps, spans_of(steps, weights)) for steps in schedule.steps]
    rows = schedule.peak + tail_margin(schedule.peak, _BEYOND_ROWS) + max(problem.values[0].tolist()) * copies
    needs = Needs(problem, couplings_of(problem.structure), size, tolerance / copies, min(rows, size or rows))
    by_moments = sum([moment_ladder.seconds(needs, *sweep) for sweep in planned])

    if needs.rows > _CHEAP_ROWS and (by_moments > _QUICK or needs.rows > limits.COUNT):
        needs = needs._replace(rows=min(needs.rows, float(cutoffs.likely_reach(problem)[0])))
        if needs.rows > limits.COUNT:
            raise too_many_counts(needs.rows)
    by_counts = sum([count_ladder.seconds(needs, span) for _, spans in planned for span in spans])
    if by_moments < by_counts or (is_interpreting() and by_moments < _QUICK):  # the counts' kernel must be compiled
        return Preparation(needs, planned, moment_ladder.MomentSweep, by_moments)
    if needs.rows * problem.structure.n_states > limits.CELLS:
        raise too_many_counts(needs.rows, problem.structure.n_states)
    return Preparation(needs, planned, count_ladder.CountSweep, by_counts)


@remembered
def _prepared(question: Question) -> Preparation:
    """Return the question's preparation, which its estimate of time and its solve share."""
    return prepare(question.problem, question.sizes[0] if question.sizes else None, question.tolerance)


def solve(prepared: Preparation) -> list[Floats]:
    """Return the probabilities by count at each output time."""
    _log.info("The ladder climbs the %s.", "counts" if prepared.ladder is count_ladder.CountSweep else "moments")
    results: dict[int, Floats] = {}

    def run(task: int, report: ReportProgress) -> None:
        steps, spans = prepared.sweeps[task]
        results.update(sweeps.follow(steps, prepared.ladder(prepared.needs, steps, spans), report))

    run_tasks("ladder", run, len(prepared.sweeps), 1)
    return [results[output] for output in range(len(results))]


SOLVER = Solver(
    "ladder",
    ("auto", "ladder"),
    _check,
    seconds=lambda question: _prepared(question).seconds,
    tables=lambda question: Answer(solve(_prepared(question))),
)
