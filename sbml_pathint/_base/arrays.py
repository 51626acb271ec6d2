"""Names for arrays, and small operations on tables of probabilities."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


def summed(places: Ints, weights: Floats, size: int = 0) -> Floats:
    """The total weight at each place."""
    return np.bincount(places, weights, size).astype(float, copy=False)


def marginal(table: Floats, *kept: int) -> Floats:
    """The sum over every axis but the `kept` ones."""
    return table.sum(axis=tuple(axis for axis in range(table.ndim) if axis not in kept))


def entries(table: Floats, counts: Ints) -> Floats:
    """The table's entry for each row of counts, or zero beyond it."""
    inside = np.asarray((counts < table.shape).all(axis=1))
    return table[tuple((counts * inside[:, None]).T)] * inside
