"""Hold the values that differ between cells, and sort a gene's cells by them. `cell_options.py` checks the values.

They act on a cell's likelihood in one of three ways:

    group                     chooses the unknowns that stand for the free parameters
    alleles and known values  change the model. Each combination of them is a *condition*, which is solved on its own
    size and capture          multiply into a *scale* for each species, which only thins one solution
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sbml_pathint._base import DataError
from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._counts.counts import GeneCounts

LEFT_OUT = -1
"""The code of a cell that is in no group. pandas gives a missing label the same."""
_MOST_UNPOOLED, _POOLS = 24, 8
"""More conditions than the first are pooled into the second. It is a judgement of what a figure can show."""

Efficiency = float | Floats | Mapping[str, float]
"""The capture efficiency of one species: for all cells, for each cell, or for each gene by name."""


def digest(value: str | NDArray[Any]) -> str:
    """Return the SHA-256 of a text, or of an array's numbers, in hexadecimal."""
    return hashlib.sha256(value.encode() if isinstance(value, str) else value.astype("<f8").tobytes()).hexdigest()


@dataclass(frozen=True, eq=False)
class Conditions:
    """The conditions of a fit are the distinct combinations of alleles and known values that its cells have."""

    known: tuple[str, ...]
    """The parameters whose values are known, as the user named them."""
    values: Floats
    """A row for each condition, in ascending order: the number of alleles, and then the value of each of `known`."""
    codes: Ints
    """Each cell's row in `values`, or `LEFT_OUT`."""

    @cached_property
    def pools(self) -> Ints | None:
        """For each condition, the one in the middle of its pool. It is None unless there are very many conditions.

        A pool holds neighbouring conditions, and all hold about as many cells. Pools serve what needs a histogram:
        the starts of a search, the goodness of fit and the plot.
        """
        if len(self.values) <= _MOST_UNPOOLED:
            return None
        cells = np.bincount(self.codes[self.codes != LEFT_OUT])
        below = np.cumsum(cells) - cells / 2
        pools = (_POOLS * below / cells.sum()).astype(np.int64)
        return (np.searchsorted(pools, pools, "left") + np.searchsorted(pools, pools, "right")) // 2

    def pooled(self) -> Conditions:
        """Return the conditions with each cell moved to the middle of its pool."""
        assert self.pools is not None
        middles, places = np.unique(self.pools, return_inverse=True)
        return Conditions(self.known, self.values[middles], np.append(places, LEFT_OUT)[self.codes])

    def label(self, codes: Collection[int]) -> list[str]:
        """Return what sets some conditions apart from the others, such as ["alleles = 2", "dose = 0.1 to 3"]."""
        chosen, labels = self.values[list(codes)], []
        for column in np.flatnonzero(np.ptp(self.values, axis=0)):
            low, high = (f"{value:.3g}" for value in (chosen[:, column].min(), chosen[:, column].max()))
            labels.append(f"{('alleles', *self.known)[column]} = {low}" + (f" to {high}" if high != low else ""))
        return labels


class ObservedCells(NamedTuple):
    """The observed cells of one gene hold their counts, with all else that their likelihood depends on."""

    counts: Ints
    """The counts, as [row, species]."""
    weights: Ints
    """The number of cells that each row stands for."""
    times: Floats
    """The times, with infinity for the stationary state."""
    scales: Floats
    """Each cell's size times the capture efficiency of each species, as [row, species]."""
    positions: Ints
    """Where each row is among the cells of the source."""

    def take(self, rows: NDArray[Any]) -> ObservedCells:
        """Return some of the rows, which are chosen by a mask or by their numbers."""
        return ObservedCells(*(values[rows] for values in self))

    def of_species(self, columns: list[int]) -> ObservedCells:
        """Return the same cells with the counts of some species only."""
        if len(columns) == self.counts.shape[1]:
            return self
        return self._replace(counts=self.counts[:, columns], scales=self.scales[:, columns])


@dataclass(frozen=True, eq=False)
class Cells:
    """The cells of a fit hold what is known of each cell beyond its counts and its time.

    Arrays have an entry for each cell of the source, whether or not a gene is observed in it.
    """

    sizes: Floats | None = None
    """Each cell's size factor."""
    capture: Sequence[Efficiency] = ()
    """The efficiency of each species, if one is given. It multiplies any that the counts were read with."""
    conditions: Conditions | None = None
    """The conditions, unless all cells have the same model."""
    codes: Ints | None = None
    """Each cell's position in `groups`."""
    groups: tuple[str | None, ...] = (None,)
    """The names of the groups, with the reference first. Without groups, the only name is None."""
    names: Sequence[str | int] | None = None
    """What each cell is called in the source. None where only its position is known."""

    def description(self) -> dict[str, Any]:
        """Return what a journal needs to notice that any of the values has changed."""
        found: dict[str, Any] = {}
        if self.sizes is not None:
            found["size_factors"] = digest(self.sizes)
        if self.codes is not None:
            found |= {"groups": digest(self.codes), "group_names": self.groups}
        if self.capture:
            found["capture"] = [
                digest(json.dumps(each, sort_keys=True) if isinstance(each, Mapping) else np.asarray(each))
                for each in self.capture
            ]
        if (conditions := self.conditions) is not None:
            by_cell = np.where(conditions.codes == LEFT_OUT, np.nan, conditions.values[conditions.codes].T)
            alleles, *known = map(digest, by_cell)
            found |= {"alleles_by_cell": alleles, "known": dict(zip(conditions.known, known, strict=True))}
        return found

    def has_all_values(self, positions: Ints) -> NDArray[np.bool_]:
        """Return for the cells at some positions whether each has every value that is given for each cell."""
        is_complete = np.ones(len(positions), bool)
        for numbers in (self.sizes, *self.capture):
            if isinstance(numbers, np.ndarray):
                is_complete &= ~np.isnan(numbers[positions])
        for codes in (self.codes, None if self.conditions is None else self.conditions.codes):
            if codes is not None:
                is_complete &= codes[positions] != LEFT_OUT
        return is_complete

    def observed(self, record: GeneCounts) -> ObservedCells:
        """Return a gene's cells with their scales, apart from those that lack a value."""
        positions, scales = record.cells, np.ones(record.counts.shape)
        if self.sizes is not None:
            scales *= self.sizes[positions, None]
        if record.capture is not None:
            scales *= record.capture[:, None]
        for species, efficiency in enumerate(self.capture):
            if isinstance(efficiency, Mapping):
                efficiency = value_for_gene(efficiency, "capture", record.gene)
            scales[:, species] *= efficiency[positions] if isinstance(efficiency, np.ndarray) else efficiency
        times = np.full(len(positions), np.inf) if record.times is None else record.times
        cells = ObservedCells(record.counts, record.weights, times, scales, positions)
        is_complete = self.has_all_values(positions)
        return cells if is_complete.all() else cells.take(is_complete)

    def by_group(self, record: GeneCounts) -> dict[str | None, ObservedCells]:
        """Return a gene's cells in each group, or raise an error if a group has none."""
        cells = self.observed(record)
        found = _split(cells, self.codes)
        for code, group in enumerate(self.groups):
            if code not in found:
                which = "with all the values that are given for cells" if group is None else f"in group {group!r}"
                raise DataError(f"no cell of {record.gene!r} is observed {which}, so there is nothing to fit.")
        return dict(zip(self.groups, found.values(), strict=True))

    def by_condition(self, cells: ObservedCells) -> dict[int, ObservedCells]:
        """Return some cells by the code of their condition, which is 0 if there are no conditions."""
        return _split(cells, None if self.conditions is None else self.conditions.codes)


def _split(cells: ObservedCells, codes: Ints | None) -> dict[int, ObservedCells]:
    """Return the cells that have each code, in ascending order of the codes. Without codes, all have the code 0."""
    if codes is None or not len(cells.positions):
        return {0: cells} if len(cells.positions) else {}
    order = np.argsort(codes[cells.positions], kind="stable")
    present, firsts = np.unique(codes[cells.positions[order]], return_index=True)
    return dict(zip(present.tolist(), map(cells.take, np.split(order, firsts[1:])), strict=True))


def value_for_gene(values: Mapping[str, float], name: str, gene: str) -> float:
    """Return a gene's own value of the parameter or option with this name, or raise an error if it lacks one."""
    if gene not in values:
        raise DataError(f"no value of {name!r} is given for {gene!r}. Add one, or leave the gene out.")
    return values[gene]


def with_weights(record: GeneCounts, weights: Ints) -> GeneCounts:
    """Return a gene's counts with other numbers of cells in its rows, and without the rows that then have none."""
    kept = weights > 0
    times, capture = (None if values is None else values[kept] for values in (record.times, record.capture))
    return GeneCounts(record.gene, record.counts[kept], weights[kept], times, capture, 0, record.cells[kept])
