"""The last check on a solver's tables, before they become a result."""

import math
from collections.abc import Sequence

import numpy as np

from sbml_pathint._base import AccuracyError, LimitError, limits
from sbml_pathint._base.arrays import Floats, marginal
from sbml_pathint._numerics.jit import jit

_TAIL_SHARE = 4e-3
"""A table that is sized automatically leaves this share of the tolerance beyond it: 4e-11 by default."""
_MOST_EXCESS = 100
"""A table may add up to more than 1 by this many times the tolerance, since that holds for each entry alone."""


def checked_tables(tables: Sequence[Floats], sizes: Sequence[int] | None, tolerance: float) -> tuple[Floats, Floats]:
    """Return the tables as one array [time, counts...], and the probability outside it at each time.

    Its shape is `sizes`, or else just large enough. A table that is no distribution to within the tolerance raises an
    `AccuracyError`.
    """
    dimensions, n = tables[0].ndim, len(tables)
    shape = sizes or list(
        map(max, zip(*(_needed_sizes(t, _TAIL_SHARE * tolerance / dimensions) for t in tables), strict=True))
    )
    if n * math.prod(shape) > limits.CELLS:
        raise LimitError(
            f"the result would have more than {limits.CELLS:,} entries. Ask for fewer times or a smaller n_max."
        )
    result, tails = np.zeros((n, *shape)), np.empty(n)
    for i, table in enumerate(tables):
        row = result[i]
        if dimensions > 1:
            common = tuple(map(slice, map(min, shape, table.shape)))
            row[common] = table[common]
            table = row = row.ravel()
        tails[i] = tail = _copy_checked(table, row, tolerance)
        if math.isnan(tail) or (sizes is None and tail > tolerance):
            raise AccuracyError(
                "the solver's result is not a distribution to within the tolerance, so it is withheld. "
                "Try another method, and please report the model."
            )
    return result, tails


@jit
def _copy_checked(table: Floats, out: Floats, tolerance: float) -> float:
    """Copy what fits of a flat table to `out`, and return the probability left over, or NaN if it is no distribution.

    Negative entries within the tolerance are errors of the solver, and become zero.
    """
    left = 1.0
    for i in range(min(len(table), len(out))):
        if not table[i] >= -tolerance:
            return math.nan
        left -= table[i]
        out[i] = max(table[i], 0.0)
    return max(left, 0.0) if left >= -_MOST_EXCESS * tolerance else math.nan


def _needed_sizes(table: Floats, tail: float) -> list[int]:
    """Return for each axis the least length that leaves no more than `tail` beyond it."""
    sizes = []
    for axis in range(table.ndim):
        pmf = marginal(table, axis) if table.ndim > 1 else table
        sizes.append(len(pmf) - int((pmf[::-1].cumsum() > tail).argmax()))
    return sizes
