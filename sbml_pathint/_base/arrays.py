"""Names for arrays, and small operations on tables of probabilities."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


def summed(places: Ints, weights: Floats, size: int = 0) -> Floats:
    """Return the total of the weights at each place, in an array of at least this size."""
    return np.bincount(places, weights, size).astype(float, copy=False)


def marginal(table: Floats, *kept: int) -> Floats:
    """Return the sum of a table over every axis but the `kept` ones."""
    return table.sum(axis=tuple(axis for axis in range(table.ndim) if axis not in kept))


def entries(table: Floats, counts: Ints) -> Floats:
    """Return the table's entry for each row of counts, or zero for a row beyond it."""
    inside = np.asarray((counts < table.shape).all(axis=1))
    return table[tuple((counts * inside[:, None]).T)] * inside


def quantiles(pmf: Floats, shares: Floats) -> Ints:
    """Return the least n with P(count <= n) >= share as [row, share], or the row's length if there is none."""
    rounding = 1 - 1e-12  # so that an exact tie, such as the median of a fair coin, does not depend on the last bit
    return np.array([np.searchsorted(row, shares * rounding) for row in pmf.cumsum(axis=1)])
