"""Tables and logarithms to a tolerance, from a solver that takes batches: its sizes and effort grow as needed."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from sbml_pathint._base import limits
from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._solvers import cutoffs
from sbml_pathint._solvers.ages import MOST_EFFORT, USUAL_EFFORT
from sbml_pathint._solvers.numerics.convolution import sums_of
from sbml_pathint._solvers.question import Answer, Batch, Question

Solve = Callable[[Question, Sequence[Floats] | None, Sequence[Sequence[int]], int], Batch | None]
Finish = Callable[[Floats], Floats]
"""From what a solver checks to a table, whose error is no larger."""
_MOST_ENTRIES = 100_000
_LONGEST = 5000  # counts on an axis. Beyond them the contour is quicker, as few of its points matter


def refined_tables(question: Question, solve: Solve, finish: Finish = np.asarray) -> Answer | None:
    """None if they are out of the solver's reach."""
    if question.sizes is not None and math.prod(question.sizes) <= 20_000:
        sizes = list(question.sizes)
    else:
        found = [_reach(question, axis, solve, finish) for axis in range(len(question.names))]
        sizes = list(map(int, map(min, found, question.sizes or [_LONGEST + 1] * len(found))))
    entries = math.prod(sizes) * (len(question.times) + 4 * question.problem.structure.n_states)
    if max(sizes) > _LONGEST or entries > limits.CELLS:
        return None
    tables = _within_tolerance(question, sizes, solve, finish)
    return None if tables is None else Answer(tables)


def refined_logs(question: Question, counts: Ints, solve: Solve) -> Floats:
    """At the question's one time, with its alleles. NaN for counts out of the solver's reach."""
    sizes, logs = (counts.max(axis=0) + 1).tolist(), np.full(len(counts), math.nan)
    for effort in range(USUAL_EFFORT, MOST_EFFORT + 1, 2):
        if math.prod(sizes) > _MOST_ENTRIES or (found := solve(question, None, [sizes], effort)) is None:
            break
        chances, checks = sums_of(found.tables[0], question.alleles)[(slice(None), *counts.T)]
        is_settled = np.abs(checks - chances) <= 1e-5 * chances
        logs = np.log(np.where(is_settled & (chances > found.floor), chances, math.nan))
        if (is_settled | (np.abs(chances) <= found.floor)).all():
            break
    return logs


def _within_tolerance(question: Question, sizes: Sequence[int], solve: Solve, finish: Finish) -> list[Floats] | None:
    for effort in range(1, MOST_EFFORT + 1):
        if (found := solve(question, None, [sizes] * len(question.times), effort)) is None:
            return None
        if all(np.abs(table[0] - table[1]).max() <= question.tolerance for table in found.tables):
            return [finish(table[0]) for table in found.tables]
    return None


def _reach(question: Question, axis: int, solve: Solve, finish: Finish) -> float:
    """How many counts of one observable hold all but a small part of the tolerance, or inf."""
    problem, allowed = question.problem, max(1e-3 * question.tolerance, 1e-14)
    single = question.about(axis)
    size = 1.5 * cutoffs.likely_reach(problem)[axis]
    while size <= 2 * _LONGEST and (tables := _within_tolerance(single, [int(size)], solve, finish)) is not None:
        beyond = np.cumsum(np.array(tables)[:, ::-1], axis=1)
        needed = 1 + np.count_nonzero(np.maximum.accumulate(beyond.max(axis=0)) > allowed)
        if needed < 0.9 * size and 1 - beyond[:, -1].min() <= 0.1 * question.tolerance:
            return int(needed)
        size *= 2
    return math.inf
