"""Reading one gene from a table with a column for each time, in which the rows mean nothing."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from sbml_pathint._base import DataError
from sbml_pathint._counts import limits
from sbml_pathint._counts.counts import Counts
from sbml_pathint._counts.formats import headings
from sbml_pathint._counts.formats.table import TableBlock
from sbml_pathint._counts.formats.time_headings import heading_times, is_plainly_a_time
from sbml_pathint._counts.matrix import CountMatrix
from sbml_pathint._counts.options import ReadOptions
from sbml_pathint._counts.values import as_counts, as_numbers, quoted


def has_time_headings(head: TableBlock) -> bool:
    """Return whether every column in use is headed by a time that cannot be a gene, such as "5min" or "t=5"."""
    if not headings.CELL.fullmatch(head.corner) and not all(map(str.isdigit, head.labels or ())):
        return False  # the rows may be genes
    is_time = list(map(is_plainly_a_time, head.columns))
    is_empty = np.isnan(as_numbers(head.values, None, head.separators)).all(axis=0)
    return sum(is_time) > 1 and bool(np.all(is_time | is_empty))


def read_time_columns(head: TableBlock, blocks: Iterable[TableBlock], options: ReadOptions) -> Counts:
    """Return the cells of each column in turn, with the time in its heading. A short column ends at its last count."""
    options.refuse("a column for each time", "genes", "weights", "capture")
    skipped = {head.find(name, "annotations") for name in options.annotations}
    chosen = [head.find(name, "columns") for name in options.columns]
    chosen = chosen or [at for at in range(len(head.columns)) if at not in skipped]
    if headings.GENE.fullmatch(head.corner):
        raise DataError(f"the rows of {head.source} are genes, and would be pooled. Give genes='rows'.")
    parts, size = [], 0
    for block in blocks:
        parts.append(as_counts(*block.read(chosen)))
        size += parts[-1].size
        limits.check_shape(head.source, 1, size)
    names, columns, empty = [], [], []
    for at, column in zip(chosen, np.concatenate(parts).T, strict=True):
        if len(observed := np.flatnonzero(column >= 0)):
            names.append(head.columns[at])
            columns.append(column[: observed[-1] + 1])
        else:
            empty.append(head.columns[at])
    if not columns:
        raise DataError(f"{head.source} has a header and no counts. Check the file and its separator.")
    times, notes = heading_times(head.source, names)
    if head.labels is not None:
        notes += ("took the first column for the names of cells, not for a histogram's counts",)
    if empty:
        notes += (f"skipped the empty column {quoted(empty, 5)}",)
    sizes = [len(column) for column in columns]
    cell_times = np.repeat(times, sizes)
    cells = pd.DataFrame({"time": cell_times, "column": np.repeat(np.array(names, object), sizes)})
    matrix = CountMatrix.of_gene(np.concatenate(columns))
    return Counts(head.source, [matrix], cells, {"time": cell_times}, (options.name or "gene",), _notes=notes)
