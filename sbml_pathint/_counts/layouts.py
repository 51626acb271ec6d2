"""Telling the layout of a table, and the two layouts of one gene: a histogram, and a column for each time."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from sbml_pathint._base import DataError
from sbml_pathint._counts import headings, limits
from sbml_pathint._counts.cell_rows import read_cell_rows
from sbml_pathint._counts.counts import Counts
from sbml_pathint._counts.gene_rows import read_gene_rows
from sbml_pathint._counts.long import long_columns, read_long
from sbml_pathint._counts.matrix import Matrix
from sbml_pathint._counts.options import HEADINGS, Options
from sbml_pathint._counts.table import Table
from sbml_pathint._counts.time_headings import heading_times, is_plainly_a_time
from sbml_pathint._counts.values import as_counts, as_numbers, quoted, shown


def read_tables(tables: Iterator[Table], options: Options) -> Counts:
    head = next(tables)
    if not head.columns:
        raise DataError(f"{head.source} has one column, so no counts beside the names. Check the layout.")
    tables = itertools.chain([head], tables)
    if options.histogram:
        return _histogram(head, tables, options)
    if roles := long_columns(head.unlabelled(), options):
        is_long = True
        if options.columns:  # the rows of a single gene are its cells
            tables, ahead = itertools.tee(tables)
            first = head.unlabelled().text(roles[1])[0]
            is_long = any(set(table.unlabelled().text(roles[1])) != {first} for table in ahead)
            del ahead
        if is_long:
            return read_long(head.unlabelled(), map(Table.unlabelled, tables), roles, options)
    if options.genes == "rows" and options.time == HEADINGS:
        counts = read_gene_rows(head, tables, replace(options, time=None))
        times, notes = heading_times(head.source, list(map(str, counts.cells.index)))
        return replace(counts, _per_cell={**counts._per_cell, "time": times}, _notes=counts._notes + notes)
    if options.time == HEADINGS and HEADINGS not in head.columns:
        return _time_columns(head, tables, options)
    if options.genes is None and not options.columns and not options.weights:
        if _has_time_headings(head) and not options.time_given:
            return _time_columns(head, tables, options)
        options = replace(options, genes=_evident_genes(head))
    return read_gene_rows(head, tables, options) if options.genes == "rows" else read_cell_rows(head, tables, options)


def _evident_genes(head: Table) -> str | None:
    """Where the genes are, if the table has annotations that only genes, or only sequenced cells, have."""
    if len(head.columns) < 2 or head.labels is None:
        return None
    if any(map(headings.SUMMARY.fullmatch, head.labels)):
        return "rows"
    if headings.GENE_LABEL.fullmatch(head.corner):
        is_annotated = any(map(headings.GENE_ANNOTATION.fullmatch, head.columns))
        return "rows" if is_annotated and len(set(head.labels)) == len(head.labels) else None
    return "columns" if any(map(headings.SEQUENCING.fullmatch, head.columns)) else None


def _has_time_headings(head: Table) -> bool:
    """Whether every column in use is headed by a time that cannot be a gene, such as "5min" or "t=5"."""
    if not headings.CELL.fullmatch(head.corner) and not all(map(str.isdigit, head.labels or ())):
        return False  # the rows may be genes
    is_time = list(map(is_plainly_a_time, head.columns))
    is_empty = np.isnan(as_numbers(head.values, None, head.marks)).all(axis=0)
    return sum(is_time) > 1 and bool(np.all(is_time | is_empty))


def _time_columns(head: Table, tables: Iterable[Table], options: Options) -> Counts:
    """Each column has its own cells. Those of a short column end at its last count."""
    options.refuse("a column for each time", "genes", "weights", "capture")
    skipped = {head.find(name, "annotations") for name in options.annotations}
    chosen = [head.find(name, "columns") for name in options.columns]
    chosen = chosen or [at for at in range(len(head.columns)) if at not in skipped]
    if headings.GENE.fullmatch(head.corner):
        raise DataError(f"the rows of {head.source} are genes, and would be pooled. Give genes='rows'.")
    blocks, size = [], 0
    for table in tables:
        blocks.append(as_counts(*table.read(chosen)))
        limits.check_shape(head.source, 1, size := size + blocks[-1].size)
    names, columns, empty = [], [], []
    for at, column in zip(chosen, np.concatenate(blocks).T, strict=True):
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
    sizes, matrix = [len(column) for column in columns], Matrix()
    matrix.add_dense(np.concatenate(columns)[None, :], np.arange(1), 0)
    cells = pd.DataFrame({"time": np.repeat(times, sizes), "column": np.repeat(np.array(names, object), sizes)})
    species, per_cell = [matrix.finish(1, sum(sizes))], {"time": np.repeat(times, sizes)}
    return Counts(head.source, species, cells, per_cell, (options.name or "gene",), _notes=notes)


def _headed_order(table: Table) -> str | None:
    """The order of a histogram's two columns, if their headings tell it."""
    frequency = [headings.FREQUENCY.fullmatch(name) is not None for name in table.columns]
    copies = [headings.COPIES.fullmatch(name) is not None for name in table.columns]
    for is_count in (frequency[::-1], copies):
        if is_count[0] != is_count[1]:
            return "count,cells" if is_count[0] else "cells,count"
    return None


def _evident_order(table: Table) -> str:
    """Which column is which, if the numbers leave no doubt."""
    columns = table.read()[0].T
    distinct = [len(np.unique(column)) == len(column) for column in columns]
    ladder = [len(column) > 4 and np.array_equal(column, np.arange(len(column))) for column in columns]
    for is_count in (ladder, distinct):
        if is_count[0] != is_count[1]:
            return "count,cells" if is_count[0] else "cells,count"
    raise DataError(
        f"either column of {table.source} could be the count of molecules. "
        "Give their order: histogram='count,cells' or histogram='cells,count'."
    )


def _histogram(head: Table, tables: Iterable[Table], options: Options) -> Counts:
    order, width = options.histogram, 1 if options.histogram == "cells" else 2
    if len(head.columns) != width:
        raise DataError(
            f"{head.source} has {len(head.columns)} columns of numbers, and this histogram needs {width}. "
            "For one column of cells with 0, 1, 2, … copies, give histogram='cells'. "
            "For more columns, name them with `columns` and `weights`."
        )
    if order == "cells":
        if headings.COPIES.fullmatch(head.columns[0]) and "rna" not in head.columns[0].lower():  # RNA is just a name
            raise DataError(
                f"the heading {shown(head.columns[0])} of {head.source} says that its rows are counts of molecules, "
                "not numbers of cells. Leave out `histogram`, or head the column 'cells'."
            )
        copies = itertools.count()
        tables = (replace(t, values=np.column_stack([[next(copies) for _ in t.rows], t.values])) for t in tables)
    elif order is True:
        order = _headed_order(head) or _evident_order(head)
    elif (headed := _headed_order(head)) not in (None, order):
        raise DataError(
            f"the headings {quoted(head.columns)} of {head.source} contradict histogram={order!r}. "
            f"Give histogram={headed!r}, or correct the headings."
        )
    roles = ["cells", "count"] if order == "cells,count" else ["count", "cells"]
    tables = (replace(table, columns=roles, has_header=False) for table in tables)
    return read_tables(tables, replace(options, histogram=False, columns=("count",), weights="cells", select=()))
