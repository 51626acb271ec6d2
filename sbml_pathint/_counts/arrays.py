"""Reading arrays, lists and Series: the counts of one gene, or a time or capture efficiency for each cell."""

import numpy as np

from sbml_pathint._base import ArgumentError, DataError
from sbml_pathint._counts import limits
from sbml_pathint._counts.counts import Counts
from sbml_pathint._counts.matrix import CountMatrix
from sbml_pathint._counts.options import ReadOptions
from sbml_pathint._counts.selection import cell_order
from sbml_pathint._counts.values import PER_CELL_CHECKS, as_counts, as_numbers

ARRAY = "the array"
"""What messages call such a source."""


def read_array(source: object, options: ReadOptions) -> Counts:
    """Return one gene from an array of shape [cells] or [cells, 2]. A Series also names the gene and the cells."""
    import pandas as pd

    def place(row: int, column: int) -> str:
        return f"{ARRAY}, row {row + 1}, column {column + 1}"

    values = array_columns(source, options)
    limits.check_shape(ARRAY, 1, len(values))
    counts = as_counts(as_numbers(values, place), place)
    species = [CountMatrix.of_gene(column) for column in counts.T]
    name, index = options.name or "gene", pd.RangeIndex(len(values))
    if isinstance(source, pd.Series):
        name = name if source.name is None else str(source.name)
        index = pd.Index([str(label) for label in source.index])
    return Counts(ARRAY, species, pd.DataFrame(index=index), {}, (name,))


def array_columns(source: object, options: ReadOptions) -> np.ndarray:
    """Return the unchecked entries of an array as one or two columns, after refusing the options that need a table."""
    options.refuse_file_options()
    options.refuse("an array; use a DataFrame", "genes", "columns", "weights", "long", "annotations", "gene_names")
    options.refuse("an array, unless it is numbers", "time", "capture")
    values = as_array(source, "the source")
    if values.ndim not in (1, 2) or values.shape[1:] not in ((), (1,), (2,)):
        raise ArgumentError(
            f"cannot read counts from {type(source).__name__} of shape {values.shape}. Give a path, a "
            "DataFrame, an AnnData, or one gene's counts as an array of shape [cells] or [cells, 2]."
        )
    if not len(values):
        raise DataError("the array is empty. Give a count for each cell.")
    return values.reshape(len(values), -1)


def as_array(value: object, what: str) -> np.ndarray:
    """Return a value as a NumPy array, with None for masked entries. `what` names the value in an error."""
    try:
        if isinstance(value, np.ma.MaskedArray) and value.dtype.kind not in "mM":
            return np.where(np.ma.getmaskarray(value), np.array(None), value.data.astype(object))
        return np.asarray(value)
    except (TypeError, ValueError):
        raise ArgumentError(f"{what} is not a regular array. Give one entry per cell.") from None


def checked_numbers(option: str, value: object) -> np.ndarray:
    """Return the numbers given for the option "time" or "capture" as a flat array, checked for their range."""
    values = as_array(value, f"`{option}`")

    def place(at: int) -> str:
        return f"`{option}`, entry {at + 1}" if values.ndim else f"`{option}`"

    return PER_CELL_CHECKS[option](as_numbers(values.reshape(-1), place), place)


def for_each_cell(option: str, value: object, counts: Counts) -> np.ndarray:
    """Return a time or capture efficiency for each cell of the counts, in their order, from one number or many."""
    shape = as_array(value, f"`{option}`").shape
    n_cells = len(counts.cells)
    if shape not in ((), (n_cells,)):
        raise ArgumentError(
            f"`{option}` has shape {shape}, and {counts.source} has {n_cells} cells. "
            "Give one value, or one for each cell, missing cells included."
        )
    numbers = np.broadcast_to(checked_numbers(option, value), n_cells)
    return numbers[cell_order(value, counts.cells, counts.source, option)]
