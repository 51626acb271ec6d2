"""The table of path-integral methods, and the choice between them."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from .. import _limits
from .._errors import AccuracyError, ArgumentError, LimitError
from . import convolution, ladder, one_stage, promoter
from .jit import jit
from .problem import Floats, Problem

METHODS = ("auto", "ladder", "contour", "direct")


def only(problem: Problem, mark: int) -> Problem:
    """The problem at one of its marks."""
    index, offset = problem.marks[mark]
    segments = list(problem.segments[: index + 1])
    if segments[index].is_constant:
        segments[index] = segments[index]._replace(duration=offset)
    weights, values = (x[mark] if x.ndim == 3 else x for x in (problem.weights, problem.values))
    return dataclasses.replace(problem, segments=segments, marks=[(index, offset)], weights=weights, values=values)


def _by_recurrence(problem: Problem, sizes: Sequence[int] | None) -> Floats | None:
    pmf, copies = one_stage.solve(problem), sum(problem.start[0].copies)
    if pmf is None or copies == 1:
        return pmf
    law = convolution.of_units([pmf], [copies], sizes[0] if sizes else _limits.COUNT)
    return convolution.mixture([1.0], [law]) if sizes or law.first + len(law.pmf) < _limits.COUNT else None


def solve(problem: Problem, sizes: Sequence[int] | None, tolerance: float, method: str) -> tuple[Sequence[Floats], str]:
    """A table for each mark, of any shape that holds what matters, and the name of the method used."""
    if problem.weights.ndim == 3:  # the observables change in time
        solved = [solve(only(problem, i), sizes, tolerance, method) for i in range(len(problem.marks))]
        return [tables[0] for tables, _ in solved], solved[0][1]
    if not problem.structure.n_stages and problem.capture == 1:
        return promoter.solve(problem, tolerance), "promoter"
    if method == "auto" and one_stage.applies(problem):
        table = _by_recurrence(problem, sizes)
        if table is not None:
            return [table], "recurrence"
    if method != "contour" and ladder.applies(problem):
        return ladder.solve(problem, sizes[0] if sizes else None, tolerance), "ladder"
    if method == "ladder":
        raise ArgumentError(
            "the ladder solves one species at a time, without bursts, translation or smoothly varying rates. "
            'Use method="auto" or "contour".'
        )
    from . import contour

    return list(contour.solve(problem, sizes, tolerance)), "contour"


def finish(tables: Sequence[Floats], sizes: Sequence[int] | None, tolerance: float) -> tuple[Floats, Floats]:
    """One array [mark, counts...] of the wanted or the necessary size, and the mass outside it."""
    dimensions, n = tables[0].ndim, len(tables)
    shape = sizes or list(map(max, zip(*(_necessary(t, 4e-3 * tolerance / dimensions) for t in tables), strict=True)))
    if n * math.prod(shape) > _limits.CELLS:
        raise LimitError(
            f"the result would have more than {_limits.CELLS:,} entries. Ask for fewer times or a smaller n_max."
        )
    result, tails = np.zeros((n, *shape)), np.empty(n)
    for i, table in enumerate(tables):
        if dimensions > 1:
            common = tuple(map(slice, map(min, shape, table.shape)))
            result[i][common] = table[common]
        row = result[i].ravel()
        tails[i] = tail = _audit(row if dimensions > 1 else table, row, tolerance)
        if math.isnan(tail) or (sizes is None and tail > tolerance):
            raise AccuracyError(
                "the solver's result is not a distribution to within the tolerance, so it is withheld. "
                "Try another method, and please report the model."
            )
    return result, tails


@jit
def _audit(table: Floats, out: Floats, tolerance: float) -> float:
    """Copy what fits, and return the mass left over, or NaN. Negative errors within the tolerance become zero."""
    left = 1.0
    for i in range(min(len(table), len(out))):
        if not table[i] >= -tolerance:
            return math.nan
        left -= table[i]
        out[i] = max(table[i], 0.0)
    return max(left, 0.0) if left >= -100 * tolerance else math.nan


def _necessary(table: Floats, tail: float) -> list[int]:
    sizes = []
    for axis in range(table.ndim):
        marginal = table.sum(axis=tuple(a for a in range(table.ndim) if a != axis)) if table.ndim > 1 else table
        sizes.append(len(marginal) - int((marginal[::-1].cumsum() > tail).argmax()))
    return sizes
