"""What is seen of a cell's molecules, at the cell's own capture efficiency."""

import numpy as np

from sbml_pathint._base.arrays import Floats, Ints, entries
from sbml_pathint._solvers.numerics.convolution import seen_chances, thinned


class Thinning:
    """The chance of each cell's counts at its own efficiency. The binomial weights are kept between calls."""

    def __init__(self, counts: Ints, capture: Floats) -> None:
        self._counts, self._capture = counts, capture
        self._weights = [np.zeros((len(counts), 0))] * counts.shape[1]

    def at(self, table: Floats) -> Floats:
        if self._capture.min() == 1:
            return entries(table, self._counts)
        for axis, size in enumerate(table.shape):
            if self._weights[axis].shape[1] < size:
                present = np.arange(size + size // 4)
                self._weights[axis] = seen_chances(self._counts[:, [axis]], present, self._capture[:, None])
        result = self._weights[0][:, : len(table)] @ table
        return result if table.ndim == 1 else (result * self._weights[1][:, : table.shape[1]]).sum(axis=1)


def mean_thinned(table: Floats, capture: Floats, weights: Floats) -> Floats:
    """The table of seen counts, averaged over cells with these efficiencies."""
    total = sum(thinned(table, value) * weights[capture == value].sum() for value in np.unique(capture))
    return total / weights.sum()
