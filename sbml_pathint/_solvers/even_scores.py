"""Cells that differ in one number, for likelihoods: the trapezoid rule over its normal score z.

    P(n) = ∫ φ(z) P(n | x(z)) dz

Every term is positive, so the sum keeps the relative accuracy of its tables. On a smooth integrand the error falls
faster than any power of the spacing, and every second node gives a check.
"""

import math
from collections.abc import Sequence

import numpy as np

from sbml_pathint._base.arrays import Floats
from sbml_pathint._solvers.ages import REFINEMENT
from sbml_pathint._solvers.question import Batch, Question, Solver

_REACH, _FLOOR = 9.5, 1e-14  # beyond that score lies under a millionth of the floor
_WIDEST_SPACING = 0.7


def _applies(question: Question) -> bool:
    from sbml_pathint._solvers import methods

    variable, *others = question.mixture.variables
    if others or variable.outcomes is not None or len(variable.cuts):
        return False
    return methods.takes_batches(question.mixture.given(question, variable.at_scores(np.zeros(1)).tolist()))


def _batch(
    question: Question, rates: Sequence[Floats] | None, sizes: Sequence[Sequence[int]], effort: int
) -> Batch | None:
    """A mixture has no rates of its own, so there is only one row, and its check."""
    from sbml_pathint._solvers import methods

    spacing, (variable,) = _WIDEST_SPACING / REFINEMENT**effort, question.mixture.variables
    places = np.arange(-(last := math.ceil(_REACH / spacing)), last + 1, dtype=np.float64)
    weights = spacing * np.exp(-((spacing * places) ** 2) / 2) / math.sqrt(2 * math.pi)
    totals, floor = [np.zeros((2, *size)) for size in sizes], _FLOOR
    for place, weight, value in zip(places, weights, variable.at_scores(spacing * places).tolist(), strict=True):
        if (given := methods.batch(question.mixture.given(question, [value]), None, sizes, effort)) is None:
            return None
        floor = max(floor, given.floor)
        for total, tables in zip(totals, given.tables, strict=True):
            total[0] += weight * tables[0]
            if place % 2 == 0:
                total[1] += 2 * weight * tables[-1]
    return Batch(totals, floor, True)


SOLVER = Solver("even scores", ("auto",), _applies, batch=_batch, view="mixture")
