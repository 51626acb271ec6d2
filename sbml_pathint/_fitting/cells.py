"""What a fit knows of each cell beyond its counts: its size, and its group."""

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
_MOST_GROUPS = 50
_UNEVEN = 0.25  # a coefficient of variation of depth, above which it is worth a warning
_LEFT_OUT = -1


@dataclass(frozen=True, eq=False)
class Cells:
    """Arrays have an entry for each cell of the source, whether or not a gene is observed in it."""

    sizes: Floats | None = None
    """NaN for a cell that is left out."""
    codes: Ints | None = None
    """Each cell's position in `groups`."""
    groups: tuple[str | None, ...] = (None,)
    """The reference comes first."""
    names: Sequence[str | int] | None = None
    """What each cell is called in the source. None where only its position is known."""

    def description(self) -> dict[str, Any]:
        arrays = {"size_factors": self.sizes, "groups": self.codes}
        found = {k: hashlib.sha256(a.astype("<f8").tobytes()).hexdigest() for k, a in arrays.items() if a is not None}
        return found if self.codes is None else {**found, "group_names": self.groups}

    def split(self, record: GeneCounts) -> dict[str | None, GeneCounts]:
        """Each group's cells, with their sizes multiplied into `capture`."""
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
            if not (chosen := codes == code).any():
                which = "with a size factor" if group is None else f"in group {group!r}"
                raise DataError(f"no cell of {record.gene!r} is observed {which}, so there is nothing to fit.")
            times, capture = (None if values is None else values[chosen] for values in (record.times, scales))
            counts, weights = record.counts[chosen], record.weights[chosen]
            groups[group] = GeneCounts(record.gene, counts, weights, times, capture, 0, rows[chosen])
        return groups


def cells_of(counts: Counts | GeneCounts, size_factors: PerCell, groups: PerCell, reference: object) -> Cells:
    sizes = None if size_factors is None else _sizes(counts, size_factors)
    names = counts.cells.index.tolist() if isinstance(counts, Counts) else None
    if groups is None:
        if reference is not None:
            raise ArgumentError("a reference is one of the groups, and there are none. Give groups too.")
        return Cells(sizes, names=names)
    return Cells(sizes, *_groups(counts, groups, reference), names=names)


def per_cell_values(counts: Counts | GeneCounts, given: Any, what: str) -> Any:
    """As a Series with an entry for each cell of the source. One that is labelled by cell is put in their order."""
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
        if (
            pd.api.types.is_string_dtype(values.index)
            and pd.api.types.is_string_dtype(cells)
            and not values.index.equals(cells)
        ):
            if not values.index.is_unique or not cells.isin(values.index).all():
                raise ArgumentError(
                    f"the labels of {what} are not the names of the cells. Give its values as an array."
                )
            return values[cells]
    if len(values) != expected:
        raise ArgumentError(f"{what} has {len(values):,} entries for {expected:,} cells. Give one for each cell.")
    return values


def warn_of_left_out(is_left: Any, counts: Counts | GeneCounts, reason: str) -> None:
    is_left = np.asarray(is_left)[counts.cells] if isinstance(counts, GeneCounts) else np.asarray(is_left)
    if is_left.all():
        raise ArgumentError(f"every cell has {reason}, so there is nothing to fit.")
    if is_left.any():
        warn(f"{is_left.sum():,} of {len(is_left):,} cells have {reason}, and are left out.")


def _sizes(counts: Counts | GeneCounts, given: Any) -> Floats:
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
    if not is_total and mean > 30:
        warn(f"the size factors average {mean:.3g}, and estimates are for a size of 1. Divide them by their mean.")
    return sizes / mean if is_total else sizes


def _groups(counts: Counts | GeneCounts, given: Any, reference: object) -> tuple[Ints, tuple[str, ...]]:
    import pandas as pd

    values = per_cell_values(counts, given, "groups")
    labels = pd.Categorical(values.mask(values == "")).remove_unused_categories()
    warn_of_left_out(labels.codes == _LEFT_OUT, counts, "no group")
    names = list(map(_name, labels.categories))
    if not 2 <= len(set(names)) == len(names) <= _MOST_GROUPS:
        raise ArgumentError(f"the groups are {listed(names)}. Give from 2 to {_MOST_GROUPS} with different names.")
    first = names[0] if reference is None else _name(reference)
    if first not in names:
        raise ArgumentError(f"there is no group {first!r} to be the reference. Choose from {listed(names)}.")
    ordered = (first, *(name for name in names if name != first))
    return np.array([*map(ordered.index, names), _LEFT_OUT], np.int64)[labels.codes], ordered


def _name(label: object) -> str:
    """A whole number is the same group whether or not a missing label has made its column one of floats."""
    return str(int(label)) if isinstance(label, float) and label.is_integer() else str(label)


def warn_of_uneven_depth(counts: Counts) -> None:
    """Depth is what makes all genes rise and fall together, so it shows as covariance between halves of the table."""
    if counts.totals is None:
        return
    own, chosen = np.zeros(len(counts.cells)), range(0, len(counts), max(len(counts) // 200, 2))
    for record in map(counts.__getitem__, chosen):
        own[record.cells] += record.counts.sum(axis=1)
    is_known = ~np.isnan(counts.totals)
    own, others = own[is_known], (counts.totals - own)[is_known]
    if len(own) < 20 or not own.std() or not others.std():
        return
    covariance = float(np.mean((own - own.mean()) * (others - others.mean())))
    variation = math.sqrt(max(covariance, 0.0) / (own.mean() * others.mean()))
    if variation > _UNEVEN and covariance > 4 * own.std() * others.std() / math.sqrt(len(own)):
        warn(
            f"the cells differ in depth or size by about {variation:.0%}, and no size factors are given. The fit will "
            f"take that for noise in transcription. Use {setting('size_factors', TOTAL)}."
        )
