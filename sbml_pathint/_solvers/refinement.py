"""Tables and log-probabilities to a tolerance, from a solver that takes batches.

Such a solver has no error control of its own. It is given an *effort*, a level of refinement from 0, and each level
makes its steps `REFINEMENT` times shorter. It returns its result and a *check*: the same at one level less. Their
difference estimates the check's error, which is many times that of the result. The functions here raise the effort,
and lengthen the tables, until that is small enough.
"""

import math
from collections.abc import Sequence

import numpy as np

from sbml_pathint._base import limits
from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._numerics.convolution import sums_of
from sbml_pathint._problem.question import Answer, Declined, Question, SolveBatch, all_resolved
from sbml_pathint._solvers import cutoffs

REFINEMENT = 1.5
USUAL_EFFORT, MOST_EFFORT = 2, 8
"""Likelihoods begin at the first. At the second, steps are 25 times shorter than at 0, and other solvers take over."""
_SMALL_TABLE, _MOST_ENTRIES, _LONGEST = 20_000, 100_000, 5000
"""Judgements of cost. A table with up to `_SMALL_TABLE` entries is solved as asked, without looking for its tail.
Log-probabilities that need over `_MOST_ENTRIES` entries, and axes of over `_LONGEST` counts, go to the contour."""
_RELATIVE_GAP = 1e-5
"""A probability's check may differ from it by this fraction: a judgement, far below what moves a likelihood."""


def refined_tables(question: Question, solve: SolveBatch) -> Answer:
    """Return the question's tables to its tolerance, or decline if they are out of the solver's reach."""
    if question.sizes is not None and math.prod(question.sizes) <= _SMALL_TABLE:
        sizes = list(question.sizes)
    else:
        wanted = question.sizes or [_LONGEST + 1] * len(question.names)
        sizes = [int(min(_needed_length(question, axis, solve), size)) for axis, size in enumerate(wanted)]
    entries = math.prod(sizes) * (len(question.times) + 4 * question.problem.structure.n_states)
    if max(sizes) > _LONGEST or entries > limits.CELLS:
        raise Declined("the tables are too large")
    return Answer(_within_tolerance(question, sizes, solve))


def refined_logs(question: Question, counts: Ints, solve: SolveBatch) -> Floats:
    """Return the log-probability of each row of `counts`, at the question's one time and with its alleles.

    It declines the counts that are out of the solver's reach.
    """
    sizes = (counts.max(axis=0) + 1).tolist()
    if math.prod(sizes) > _MOST_ENTRIES:
        raise Declined("the counts are too high")
    for effort in range(USUAL_EFFORT, MOST_EFFORT + 1, 2):
        batch = solve(question, None, [sizes], effort)
        probabilities, checks = sums_of(batch.tables[0], question.alleles)[(slice(None), *counts.T)]
        is_settled = np.abs(checks - probabilities) <= _RELATIVE_GAP * probabilities
        logs = np.log(np.where(is_settled & (probabilities > batch.floor), probabilities, math.nan))
        if (is_settled | (np.abs(probabilities) <= batch.floor)).all():
            break
    return all_resolved(logs, "some counts are too unlikely for its steps")


def _within_tolerance(question: Question, sizes: Sequence[int], solve: SolveBatch) -> list[Floats]:
    """Return a table of these sizes for each time, at the least effort whose check agrees, or decline."""
    for effort in range(1, MOST_EFFORT + 1):
        batch = solve(question, None, [sizes] * len(question.times), effort)
        if all(np.abs(table - check).max() <= question.tolerance for table, check in batch.tables):
            return [table for table, _ in batch.tables]
    raise Declined("its shortest steps do not reach the tolerance")


def _needed_length(question: Question, axis: int, solve: SolveBatch) -> float:
    """Return how many counts of one observable hold all but a small part of the tolerance, or inf if too many.

    A ladder is exact at any cutoff, so what a table lacks of 1 is the mass beyond it.
    """
    single = question.about(axis)
    size = 1.5 * cutoffs.likely_reach(question.problem)[axis]
    while size <= 2 * _LONGEST:
        try:
            tables = _within_tolerance(single, [int(size)], solve)
        except Declined:
            break
        needed = 1 + cutoffs.length_holding(np.array(tables), max(1e-3 * question.tolerance, 1e-14))
        if needed < 0.9 * size and 1 - np.sum(tables, axis=1).min() <= 0.1 * question.tolerance:
            return needed
        size *= 2
    return math.inf
