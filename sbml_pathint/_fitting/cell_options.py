"""Check the options that give a value for each cell, and turn them into `Cells`."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sbml_pathint._base import ArgumentError, arguments, listed, setting, warn
from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._counts.counts import Counts, GeneCounts
from sbml_pathint._fitting.cells import LEFT_OUT, Cells, Conditions, Efficiency
from sbml_pathint._fitting.parameters import values_by_gene

if TYPE_CHECKING:
    from sbml_pathint._counts.read import PerCell

TOTAL = "total"
"""The value of `size_factors` that stands for each cell's total count, divided by the mean."""

# These limits are judgements. They decide a refusal or a warning, and no estimate.
_MOST_GROUPS = 50  # more groups than this are refused
_MANY_CONDITIONS = 100  # more conditions than this make a fit slow enough for a warning
_LARGE_MEAN_SIZE = 30  # above it, size factors look like totals that were not divided by their mean
_UNEVEN = 0.25  # the coefficient of variation of depth, above which it is worth a warning
_DEPTH_GENES = 200  # about so many genes are read to estimate it
_DEPTH_LEAST_CELLS = 20  # with fewer cells, it is not estimated
_DEPTH_STANDARD_ERRORS = 4  # by which the covariance must exceed zero


def cells_of(
    counts: Counts | GeneCounts,
    options: Mapping[str, Any],
    capture: Sequence[Efficiency],
    groups: PerCell,
    reference: object,
) -> Cells:
    """Check the groups and the options `size_factors`, `alleles` and `known`, and return the cells they describe."""
    sizes = None if options.get("size_factors") is None else _size_factors(counts, options["size_factors"])
    conditions = _conditions(counts, options.get("alleles", 1), options.get("known"))
    names = counts.cells.index.tolist() if isinstance(counts, Counts) else None
    if groups is None:
        if reference is not None:
            raise ArgumentError("a reference is one of the groups, and there are none. Give groups too.")
        return Cells(sizes, capture, conditions, names=names)
    return Cells(sizes, capture, conditions, *_group_codes(counts, groups, reference), names=names)


def is_for_each_cell(given: object) -> bool:
    """Return whether an option is a column's name or has many values, and so is not one value for all cells."""
    return isinstance(given, str) or np.iterable(given)


def per_cell_values(counts: Counts | GeneCounts, given: Any, what: str) -> Any:
    """Return a column's name, an array or a Series as a Series with an entry for each cell of the source.

    A Series is matched to the cells by name where `_by_name` can do so. Anything else is taken in order. `what` names
    the argument in an error.
    """
    import pandas as pd

    if isinstance(given, str):
        if isinstance(counts, GeneCounts):
            raise ArgumentError(
                f"one gene's record does not hold {given!r}. Give {what} as an array, or use counts.select(gene)."
            )
        return pd.Series(counts.annotation(given))
    if np.asarray(given, object).ndim != 1:
        raise ArgumentError(f"{what} must be the name of a column, or have one entry for each cell.")
    values = pd.Series(given)
    if (matched := _by_name(counts, values, what)) is not None:
        return matched
    if isinstance(counts, GeneCounts):
        rows = counts.cells
        if len(values) == len(rows):
            return values.set_axis(rows).reindex(range(rows.max() + 1))
        expected = max(len(rows) + counts.missing, rows.max() + 1)
    else:
        expected = len(counts.cells)
    if len(values) != expected:
        raise ArgumentError(f"{what} has {len(values):,} entries for {expected:,} cells. Give one for each cell.")
    return values


def _by_name(counts: Counts | GeneCounts, values: Any, what: str) -> Any:
    """Return a Series in the order of the source's cells, or None if its labels are not meant as their names.

    Integers are names if they name every cell, unless they only count from 0, as they do for an array. For one gene's
    record, labels that name no cell at all are passed over.
    """
    is_record = isinstance(counts, GeneCounts)
    cells = counts._cell_names if isinstance(counts, GeneCounts) else counts.cells.index
    if cells is None or cells.dtype.kind in "iu" or values.index.equals(cells):
        return None
    are_integers = values.index.dtype.kind in "iu"
    if are_integers and np.array_equal(values.index, np.arange(len(values))):
        return None
    values, cells = values.set_axis(values.index.map(str)), cells.map(str)
    is_named = cells.isin(values.index)[counts.cells if is_record else slice(None)]
    if values.index.is_unique and is_named.all():
        return values.reindex(cells)
    if are_integers or (is_record and (not is_named.any() or values.index.equals(cells[counts.cells]))):
        return None
    raise ArgumentError(f"the labels of {what} are not the names of the cells. Give its values as an array.")


def warn_of_left_out(is_left_out: Any, counts: Counts | GeneCounts, reason: str) -> None:
    """Warn of the cells that are left out for some reason, or raise an error if all are."""
    is_left_out = np.asarray(is_left_out)[counts.cells] if isinstance(counts, GeneCounts) else np.asarray(is_left_out)
    if is_left_out.all():
        raise ArgumentError(f"every cell has {reason}, so there is nothing to fit.")
    if is_left_out.any():
        warn(f"{is_left_out.sum():,} of {len(is_left_out):,} cells have {reason}, and are left out.")


def _numbers(
    counts: Counts | GeneCounts, given: Any, what: str, kind: str, is_valid: Callable[[Floats], Any] = np.isfinite
) -> Floats:
    """Return an option's number for each cell of the source, or NaN for a cell that has none and is left out.

    `what` names the option in an error, and `kind` describes the numbers for which `is_valid` holds.
    """
    values = per_cell_values(counts, given, what)
    try:
        numbers = values.mask(values == "").to_numpy(float, copy=True, na_value=math.nan)
    except (TypeError, ValueError):
        raise ArgumentError(f"the values of {what} must be numbers. Give {kind} for each cell.") from None
    is_missing = np.isnan(numbers)
    for position in np.flatnonzero(~is_missing & ~(np.isfinite(numbers) & is_valid(numbers)))[:1]:
        raise ArgumentError(f"the value of {what} in cell {position + 1:,} is {numbers[position]:g}. Give {kind}.")
    warn_of_left_out(is_missing, counts, f"no value of {what}")
    return numbers


def _conditions(counts: Counts | GeneCounts, alleles: Any, known: Any) -> Conditions | None:
    """Return the conditions that the options `alleles` and `known` describe, or None if they give no cell a value."""
    if known is not None and not (hasattr(known, "items") and all(isinstance(name, str) for name in known)):
        raise ArgumentError('known must map parameters to a column or to a value for each cell, as in {"dose": doses}.')
    known = {} if known is None else dict(known.items())
    if not known and not is_for_each_cell(alleles):
        return None
    columns: list[Floats | float] = [
        _numbers(counts, alleles, "alleles", "a whole number from 1", lambda n: (n >= 1) & (n == np.floor(n)))
        if is_for_each_cell(alleles)
        else arguments.whole(alleles, "alleles", 1)
    ]
    for name, given in known.items():
        what = f"known {name!r}"
        is_column = is_for_each_cell(given)
        columns.append(_numbers(counts, given, what, "a finite number") if is_column else arguments.number(given, what))
    positions = counts.cells if isinstance(counts, GeneCounts) else np.arange(len(counts.cells))
    table = np.empty((len(positions), len(columns)))
    for column, values in zip(table.T, columns, strict=True):
        column[:] = values[positions] if isinstance(values, np.ndarray) else values
    is_complete = ~np.isnan(table).any(axis=1)
    if not is_complete.any():
        raise ArgumentError("no cell has all the values of alleles and known, so there is nothing to fit.")
    distinct, places = np.unique(table[is_complete], axis=0, return_inverse=True)
    if len(distinct) > _MANY_CONDITIONS:
        warn(
            f"the cells have {len(distinct):,} different known values, and the model is solved for each. "
            "For a quicker fit, round them to a few dozen."
        )
    codes = np.full(positions.max() + 1, LEFT_OUT)
    codes[positions[is_complete]] = places.ravel()
    return Conditions(tuple(known), distinct, codes)


def has_labels(given: Any) -> bool:
    """Return whether values come with names, which may be those of species, genes or cells."""
    if isinstance(given, Mapping) or hasattr(given, "columns"):
        return True
    return hasattr(given, "iloc") and given.index.dtype.kind not in "iuf"


def _is_by_gene(counts: Counts | GeneCounts, given: Any) -> bool:
    """Return whether values are given by gene: in a mapping, or in a Series that names a gene and not every cell."""
    if isinstance(given, Mapping) or not has_labels(given):
        return isinstance(given, Mapping)
    labels = set(map(str, given.index))
    if isinstance(counts, GeneCounts):
        return counts.gene in labels
    return not labels.isdisjoint(counts.genes) and not labels.issuperset(map(str, counts.cells.index))


def is_by_cell_name(counts: Counts, given: Any) -> bool:
    """Return whether labelled values are a Series for the cells, and so not for the genes or the species."""
    return getattr(given, "ndim", None) == 1 and len(given) > counts.n_species and not _is_by_gene(counts, given)


def efficiencies(counts: Counts | GeneCounts, given: Any, species: Sequence[str]) -> list[Efficiency]:
    """Return the capture efficiency of each species from the argument `capture`. It is 1 for one that is not named."""
    labels = list(given.keys()) if has_labels(given) else []
    genes = (counts.gene,) if isinstance(counts, GeneCounts) else counts.genes
    # The keys of a mapping are meant for species if they name no gene, or if a gene has the name of a species.
    names_no_gene = isinstance(given, Mapping) and set(map(str, labels)).isdisjoint(genes)
    if hasattr(given, "columns") or names_no_gene or (labels and set(labels) <= set(species)):
        if unknown := [label for label in labels if label not in species]:
            raise ArgumentError(
                f"capture is given for {unknown[0]!r}, which is neither a gene nor a species that was counted. "
                f"The species are {listed(list(species))}, and the genes are named as in {genes[0]!r}."
            )
        return [_efficiency(counts, given.get(name, 1.0), f"capture of {name!r}") for name in species]
    return [_efficiency(counts, given, "capture")] * len(species)


def _efficiency(counts: Counts | GeneCounts, given: Any, what: str) -> Efficiency:
    """Return one species' capture efficiency, or raise an error unless it is above 0 and at most 1 throughout."""
    kind = "a fraction above 0 and up to 1"
    found: Efficiency
    if _is_by_gene(counts, given):
        found = values_by_gene(given, what)
        numbers = {f"the {what} for {gene!r}": value for gene, value in found.items()}
    elif is_for_each_cell(given):
        return _numbers(counts, given, what, kind, lambda values: (values > 0) & (values <= 1))
    else:
        found = arguments.number(given, f"the {what}")
        numbers = {f"the {what}": found}
    for place, value in numbers.items():
        if not 0 < value <= 1:
            raise ArgumentError(f"{place} is {value:g}. Give {kind}. Divide relative efficiencies by the largest.")
    return found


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
    warn_of_left_out(labels.codes == LEFT_OUT, counts, "no group")
    names = list(map(_group_name, labels.categories))
    if not 2 <= len(set(names)) == len(names) <= _MOST_GROUPS:
        raise ArgumentError(f"the groups are {listed(names)}. Give from 2 to {_MOST_GROUPS} with different names.")
    first = names[0] if reference is None else _group_name(reference)
    if first not in names:
        raise ArgumentError(f"there is no group {first!r} to be the reference. Choose from {listed(names)}.")
    ordered = (first, *(name for name in names if name != first))
    return np.array([*map(ordered.index, names), LEFT_OUT], np.int64)[labels.codes], ordered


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
