"""The table of path-integral methods, and the choice between them."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from .. import _limits
from .._errors import AccuracyError, ArgumentError, LimitError
from . import convolution, ladder, one_stage, promoter
from .problem import Floats, Problem

METHODS = ("auto", "ladder", "contour", "direct")


def only(problem: Problem, marks: Sequence[int]) -> Problem:
    """The problem at some of its marks."""
    chosen = [problem.marks[i] for i in marks]
    index, offset = max(chosen)
    segments = list(problem.segments[: index + 1])
    if segments[index].is_constant:
        segments[index] = segments[index]._replace(duration=offset)
    weights, values = (x[marks[0]] if x.ndim == 3 else x for x in (problem.weights, problem.values))
    return dataclasses.replace(problem, segments=segments, marks=chosen, weights=weights, values=values)


def _by_recurrence(problem: Problem, sizes: Sequence[int] | None) -> Floats | None:
    pmf, copies = one_stage.solve(problem, problem.segments[-1].rates[0]), sum(problem.start[0].copies)
    if pmf is None or copies == 1:
        return pmf
    law = convolution.of_units([pmf], [copies], sizes[0] if sizes else _limits.COUNT)
    return convolution.mixture([1.0], [law]) if sizes or law.first + len(law.pmf) < _limits.COUNT else None


def solve(
    problem: Problem, sizes: Sequence[int] | None, tolerance: float, method: str
) -> tuple[Sequence[Floats], str]:
    """A table for each mark, of any shape that holds what matters, and the name of the method used."""
    marks = range(len(problem.marks))
    if problem.weights.ndim == 3:  # the observables change in time
        solved = [solve(only(problem, [i]), sizes, tolerance, method) for i in marks]
        return [tables[0] for tables, _ in solved], solved[0][1]
    if not problem.structure.n_stages and problem.capture == 1:
        return promoter.solve(problem, tolerance), "promoter"
    if method == "auto" and one_stage.applies(problem):
        table = _by_recurrence(problem, sizes)
        if table is not None:
            return [table], "recurrence"
    if method != "contour" and problem.structure.n_stages and ladder.applies(problem):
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
    dimensions = tables[0].ndim
    shape = (
        sizes
        or np.max([_necessary(table, 4e-3 * tolerance / dimensions) for table in tables], axis=0).tolist()
    )
    if len(tables) * math.prod(shape) > _limits.CELLS:
        raise LimitError(
            f"the result would have more than {_limits.CELLS:,} entries. Ask for fewer times or a smaller n_max."
        )
    result = np.zeros((len(tables), *shape))
    for row, table in zip(result, tables, strict=True):
        common = tuple(map(slice, map(min, shape, table.shape)))
        row[common] = table[common]
    tails = 1 - result.reshape(len(result), -1).sum(axis=1)
    lowest = result.min()
    if not (lowest >= -tolerance and min(tails.tolist()) >= -100 * tolerance):
        raise AccuracyError(
            "the solver's result is not a distribution to within the tolerance, so it is withheld. "
            "Try another method, and please report the model."
        )
    if lowest < 0:  # rounding noise, checked above to be within the tolerance
        np.maximum(result, 0.0, out=result)
    return result, np.maximum(tails, 0.0)


def _necessary(table: Floats, tail: float) -> list[int]:
    sizes = []
    for axis in range(table.ndim):
        marginal = (
            table.sum(axis=tuple(a for a in range(table.ndim) if a != axis)) if table.ndim > 1 else table
        )
        sizes.append(len(marginal) - int((marginal[::-1].cumsum() > tail).argmax()))
    return sizes
