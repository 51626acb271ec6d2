"""Check and hold what a fit knows of each cell beyond its counts: its size factor, and its group."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from sbml_pathint._base import ArgumentError, DataError, listed, setting, warn
from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._counts.counts import Counts, GeneCounts

if TYPE_CHECKING:
    from sbml_pathint._counts.read import PerCell

TOTAL = "total"
"""The value of `size_factors` that stands for each cell's total count, divided by the mean."""
_LEFT_OUT = -1
"""The code of a cell that is in no group. pandas gives a missing label the same."""

# These limits are judgements. They decide a refusal or a warning, and no estimate.
_MOST_GROUPS = 50  # more groups than this are refused
_LARGE_MEAN_SIZE = 30  # above it, size factors look like totals that were not divided by their mean
_UNEVEN = 0.25  # the coefficient of variation of depth, above which it is worth a warning
_DEPTH_GENES = 200  # about so many genes are read to estimate it
_DEPTH_LEAST_CELLS = 20  # with fewer cells, it is not estimated
_DEPTH_STANDARD_ERRORS = 4  # by which the covariance must exceed zero


@dataclass(frozen=True, eq=False)
class Cells:
    """The cells of a fit hold each cell's size, group and name.

    Arrays have an entry for each cell of the source, whether or not a gene is observed in it.
    """

    sizes: Floats | None = None
    """Each cell's size factor, which is NaN for a cell that is left out."""
    codes: Ints | None = None
    """Each cell's position in `groups`."""
    groups: tuple[str | None, ...] = (None,)
    """The names of the groups, with the reference first. Without groups, the only name is None."""
    names: Sequence[str | int] | None = None
    """What each cell is called in the source. None where only its position is known."""

    def description(self) -> dict[str, Any]:
        """Return what a journal needs to notice that the sizes or the groups have changed."""
        arrays = {"size_factors": self.sizes, "groups": self.codes}
        found = {k: hashlib.sha256(a.astype("<f8").tobytes()).hexdigest() for k, a in arrays.items() if a is not None}
        return found if self.codes is None else {**found, "group_names": self.groups}

    def split(self, record: GeneCounts) -> dict[str | None, GeneCounts]:
        """Return a gene's counts in each group, with the cells' sizes multiplied into `capture`."""
        if self.sizes is None and self.codes is None:
            return {None: record}
        rows = record.cells
        codes = np.zeros(len(rows), np.int64) if self.codes is None else self.codes[rows]
        scales = record.capture
        if self.sizes is not None:
            scales = self.sizes[rows] if scales is None else self.sizes[rows] * scales
            codes = np.where(np.isnan(scales), _LEFT_OUT, codes)
        groups = {}
        for code, group in enumerate(self.groups):
            chosen = codes == code
            if not chosen.any():
                which = "with a size factor" if group is None else f"in group {group!r}"
                raise DataError(f"no cell of {record.gene!r} is observed {which}, so there is nothing to fit.")
            times, capture = (None if values is None else values[chosen] for values in (record.times, scales))
            counts, weights = record.counts[chosen], record.weights[chosen]
            groups[group] = GeneCounts(record.gene, counts, weights, times, capture, 0, rows[chosen])
        return groups


def cells_of(counts: Counts | GeneCounts, size_factors: PerCell, groups: PerCell, reference: object) -> Cells:
    """Check the arguments `size_factors`, `groups` and `reference`, and return the cells that they describe."""
    sizes = None if size_factors is None else _size_factors(counts, size_factors)
    names = counts.cells.index.tolist() if isinstance(counts, Counts) else None
    if groups is None:
        if reference is not None:
            raise ArgumentError("a reference is one of the groups, and there are none. Give groups too.")
        return Cells(sizes, names=names)
    return Cells(sizes, *_group_codes(counts, groups, reference), names=names)


def per_cell_values(counts: Counts | GeneCounts, given: Any, what: str) -> Any:
    """Return a column's name, an array or a Series as a Series with an entry for each cell of the source.

    If the cells have names, a Series is matched to them by its labels, unless those are integers. Anything else is
    taken in order. `what` names the argument in an error.
    """
    import pandas as pd

    if isinstance(given, str):
        if isinstance(counts, GeneCounts):
            raise ArgumentError(
                f"one gene's record does not hold {given!r}. Give {what} as an array, or use counts.select(gene)."
            )
        return pd.Series(counts.annotation(given))
    if np.ndim(given) != 1:
        raise ArgumentError(f"{what} must be the name of a column, or have one entry for each cell.")
    values = pd.Series(given)
    if isinstance(counts, GeneCounts):
        rows = counts.cells
        if len(values) == len(rows):
            return values.set_axis(rows).reindex(range(rows.max() + 1))
        expected = max(len(rows) + counts.missing, rows.max() + 1)
    else:
        cells, expected = counts.cells.index, len(counts.cells)
        if values.index.dtype.kind not in "iu" and cells.dtype.kind not in "iu" and not values.index.equals(cells):
            values, cells = values.set_axis(values.index.map(str)), cells.map(str)
            if not values.index.is_unique or not cells.isin(values.index).all():
                raise ArgumentError(
                    f"the labels of {what} are not the names of the cells. Give its values as an array."
                )
            return values[cells]
    if len(values) != expected:
        raise ArgumentError(f"{what} has {len(values):,} entries for {expected:,} cells. Give one for each cell.")
    return values


def warn_of_left_out(is_left_out: Any, counts: Counts | GeneCounts, reason: str) -> None:
    """Warn of the cells that are left out for some reason, or raise an error if all are."""
    is_left_out = np.asarray(is_left_out)[counts.cells] if isinstance(counts, GeneCounts) else np.asarray(is_left_out)
    if is_left_out.all():
        raise ArgumentError(f"every cell has {reason}, so there is nothing to fit.")
    if is_left_out.any():
        warn(f"{is_left_out.sum():,} of {len(is_left_out):,} cells have {reason}, and are left out.")


def _size_factors(counts: Counts | GeneCounts, given: Any) -> Floats:
    """Return each cell's size factor, which is NaN for a cell that is left out. Totals are divided by their mean."""
    is_total = isinstance(given, str) and given == TOTAL
    if is_total and isinstance(counts, Counts) and counts.totals is not None:
        given = counts.totals
    elif is_total and not (isinstance(counts, Counts) and TOTAL in counts.cells):
        raise ArgumentError(
            "one gene does not tell each cell's total. Read the whole table and pick the gene with select, or give the "
            "size factors themselves."
        )
    values = per_cell_values(counts, given, "size_factors")
    try:
        sizes = values.to_numpy(float, copy=True, na_value=math.nan)
    except (TypeError, ValueError):
        raise ArgumentError("size factors must be numbers. Give a positive one for each cell.") from None
    if is_total:
        sizes[sizes == 0] = math.nan  # such a cell is empty whatever the rates are
    for position in np.flatnonzero((sizes <= 0) | np.isinf(sizes))[:1]:
        raise ArgumentError(f"the size factor of cell {position + 1:,} is {sizes[position]:g}. Give a positive number.")
    warn_of_left_out(np.isnan(sizes), counts, "no counts at all, or no total" if is_total else "no size factor")
    mean = float(np.nanmean(sizes))
    if not is_total and mean > _LARGE_MEAN_SIZE:
        warn(f"the size factors average {mean:.3g}, and estimates are for a size of 1. Divide them by their mean.")
    return sizes / mean if is_total else sizes


def _group_codes(counts: Counts | GeneCounts, given: Any, reference: object) -> tuple[Ints, tuple[str, ...]]:
    """Return the position of each cell's group among the names, and the names with the reference first."""
    import pandas as pd

    values = per_cell_values(counts, given, "groups")
    labels = pd.Categorical(values.mask(values == "")).remove_unused_categories()
    warn_of_left_out(labels.codes == _LEFT_OUT, counts, "no group")
    names = list(map(_group_name, labels.categories))
    if not 2 <= len(set(names)) == len(names) <= _MOST_GROUPS:
        raise ArgumentError(f"the groups are {listed(names)}. Give from 2 to {_MOST_GROUPS} with different names.")
    first = names[0] if reference is None else _group_name(reference)
    if first not in names:
        raise ArgumentError(f"there is no group {first!r} to be the reference. Choose from {listed(names)}.")
    ordered = (first, *(name for name in names if name != first))
    return np.array([*map(ordered.index, names), _LEFT_OUT], np.int64)[labels.codes], ordered


def _group_name(label: object) -> str:
    """Return a group's label as text. 1.0 is written as 1, since a missing label turns integers into floats."""
    return str(int(label)) if isinstance(label, float) and label.is_integer() else str(label)


def warn_of_uneven_depth(counts: Counts) -> None:
    """Warn if the cells clearly differ in sequencing depth, which a fit without size factors takes for bursting.

    Depth makes all genes rise and fall together. So if X is a cell's total over some genes and Y that over the rest,
    the squared coefficient of variation of depth is cov(X, Y)/(E[X] E[Y]).
    """
    if counts.totals is None:
        return
    sampled = np.zeros(len(counts.cells))
    for position in range(0, len(counts), max(len(counts) // _DEPTH_GENES, 2)):
        record = counts[position]
        sampled[record.cells] += record.counts.sum(axis=1)
    is_known = ~np.isnan(counts.totals)
    sampled, others = sampled[is_known], (counts.totals - sampled)[is_known]
    if len(sampled) < _DEPTH_LEAST_CELLS or not sampled.std() or not others.std():
        return
    covariance = float(np.mean((sampled - sampled.mean()) * (others - others.mean())))
    variation = math.sqrt(max(covariance, 0.0) / (sampled.mean() * others.mean()))
    standard_error = sampled.std() * others.std() / math.sqrt(len(sampled))
    if variation > _UNEVEN and covariance > _DEPTH_STANDARD_ERRORS * standard_error:
        warn(
            f"the cells differ in depth or size by about {variation:.0%}, and no size factors are given. The fit will "
            f"take that for noise in transcription. Use {setting('size_factors', TOTAL)}."
        )
