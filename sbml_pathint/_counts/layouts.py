"""The layouts of a table: a row per gene, a row per cell, or a histogram."""

import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from sbml_pathint._base import ArgumentError, DataError
from sbml_pathint._counts import limits
from sbml_pathint._counts.counts import Counts, positions
from sbml_pathint._counts.matrix import Matrix
from sbml_pathint._counts.options import Options
from sbml_pathint._counts.table import GENE_HEADING, Table, folded
from sbml_pathint._counts.values import PER_CELL, as_counts, shown

_TOTALS = {"total", "totals", "sum", "grand total"}
_FREQUENCY = re.compile(r"((n|num|number)( of)? ?)?cells|freq|frequency")


def read_tables(tables: Iterator[Table], options: Options) -> Counts:
    head = next(tables)
    if not head.columns:
        raise DataError(f"{head.source} has one column, so no counts beside the names. Check the layout.")
    tables = itertools.chain([head], tables)
    if options.histogram:
        return _histogram(head, tables, options)
    return _gene_rows(head, tables, options) if options.genes == "rows" else _cell_rows(head, tables, options)


def _refuse_totals(source: str, names: list[str], kind: str = "cell") -> None:
    if len(names) > 1 and names[-1].casefold().rstrip(":") in _TOTALS:
        raise DataError(f"{source} ends with {shown(names[-1])}, which is not a {kind}. Remove the totals.")


def _gene_rows(head: Table, tables: Iterable[Table], options: Options) -> Counts:
    source, size = head.source, len(head.columns)
    _refuse_totals(source, head.columns)
    if other := next(filter(GENE_HEADING.fullmatch, head.columns), None):
        raise DataError(f"{source} has a second column of labels, {shown(other)}. Keep only one.")
    special = {folded(name): option for option, name in ({"time": "time"} | options.per_cell).items()}
    matrix, genes, per_cell, selected = Matrix(), list[str](), dict[str, np.ndarray](), set(options.select)
    for table in tables:
        rows, places = [], []
        for at, label in enumerate(table.labels or ()):
            if option := special.get(folded(label)):
                if option in per_cell:
                    raise DataError(f"{source}, row {table.rows[at]} is a second row named {shown(label)}. Remove one.")
                per_cell[option] = PER_CELL[option](*table.read(rows=[at]))[0]
                continue
            if not label:
                raise DataError(f"{source}, row {table.rows[at]} has no gene name. Name it, or remove it.")
            if not selected or label in selected:
                rows.append(at)
                places.append(len(genes))
            genes.append(label)
        matrix.add_dense(as_counts(*table.read(rows=rows)), np.array(places, int), 0)
        limits.check_shape(source, len(genes), size)
    for option, name in options.per_cell.items():
        if option not in per_cell:
            raise ArgumentError(f"{source} has no row {shown(name)} for `{option}`. Check the name.")
    if not selected:
        _refuse_totals(source, genes, "gene")
    cells = pd.DataFrame(index=head.columns if head.has_header else range(size))
    return Counts(source, [matrix.finish(len(genes), size)], cells, per_cell, tuple(genes))


def _time_column(table: Table, options: Options) -> str | None:
    if options.time_given:
        return options.time
    if any(folded(name) == "time" for name in table.columns):
        return "time"
    for name in table.columns:
        if re.match(r"time(s?$|[\W_]|point)", name, re.I) and name not in options.wanted:
            raise DataError(
                f"{table.source} has a column {shown(name)}. Use it with time={shown(name)}, "
                "or pass time=inf to treat all cells as stationary."
            )
    return None


def _count_columns(table: Table, options: Options, taken: set[int]) -> list[int]:
    if options.columns:
        chosen = [table.find(name, "columns") for name in options.columns]
        if len(set(chosen) - taken) < len(chosen):
            raise ArgumentError(f"a column of {table.source} is used twice. Give each one role.")
        return chosen
    if not options.time:  # a column called time holds no counts, even if a time is given for all cells
        taken = taken | {at for at, name in enumerate(table.columns) if folded(name) == "time"}
    free = [at for at in range(len(table.columns)) if at not in taken]
    if options.genes is None and len(free) > 1:
        hint = " For a histogram, give histogram='count,cells' or 'cells,count'." if len(free) == 2 else ""
        raise DataError(
            f"the layout of {table.source} is ambiguous. Give genes='rows' or genes='columns' (--genes), "
            f"or name the counts of one gene with `columns`, from {table.choices()}.{hint}"
        )
    if options.select and table.has_header:
        free = [free[at] for at in positions(options.select, [table.columns[j] for j in free], table.source)]
    if table.has_header and (unnamed := [at for at in free if not table.columns[at]]):
        raise DataError(f"{table.source}, column {unnamed[0] + 1 + (table.labels is not None)} has no name. Name it.")
    return free


def _cell_rows(head: Table, tables: Iterable[Table], options: Options) -> Counts:
    named = replace(options, time=_time_column(head, options)).per_cell
    special = {option: head.find(name, option) for option, name in named.items()}
    if len(set(special.values())) < len(special):
        raise ArgumentError(f"a column of {head.source} is used twice. Give each one role.")
    chosen = _count_columns(head, options, set(special.values()))
    matrix, labels, size = Matrix(), list[str](), 0
    parts: dict[str, list[np.ndarray]] = {option: [] for option in special}
    for table in tables:
        limits.check_shape(head.source, len(chosen), size + len(table.rows))
        labels += table.labels or ()
        matrix.add_dense(as_counts(*table.read(chosen)).T, np.arange(len(chosen)), size)
        for option, at in special.items():
            parts[option].append(PER_CELL[option](*table.read([at]))[:, 0])
        size += len(table.rows)
    _refuse_totals(head.source, labels)
    if options.genes is None and GENE_HEADING.fullmatch(head.corner) and len(set(labels)) > 1:
        raise DataError(
            f"the rows of {head.source} belong to different genes, and would be pooled. Use genes='rows' "
            "if each row is a gene. Otherwise keep one gene's rows, or give each gene a column."
        )
    genes, species = [head.columns[at] for at in chosen], [matrix.finish(len(chosen), size)]
    if options.columns or (len(chosen) == 1 and options.genes is None):
        species = [matrix.take([at]) for at in range(len(chosen))]
        genes = ["+".join(genes) if head.has_header else options.name or "gene"]
    per_cell = {option: np.concatenate(arrays) for option, arrays in parts.items()}
    return Counts(head.source, species, pd.DataFrame(index=labels or range(size)), per_cell, tuple(genes))


def _histogram_order(table: Table, values: np.ndarray) -> str:
    """Which column is which, if the headings or the numbers leave no doubt."""
    named = [_FREQUENCY.fullmatch(folded(name)) is not None for name in table.columns]
    distinct = [len(np.unique(column)) == len(column) for column in values.T]
    ladder = [len(column) > 4 and np.array_equal(column, np.arange(len(column))) for column in values.T]
    for is_count in (named[::-1], ladder, distinct):
        if is_count[0] != is_count[1]:
            return "count,cells" if is_count[0] else "cells,count"
    raise DataError(
        f"either column of {table.source} could be the copy number. "
        "Give their order: histogram='count,cells' or histogram='cells,count'."
    )


def _histogram(head: Table, tables: Iterable[Table], options: Options) -> Counts:
    width = 1 if options.histogram == "cells" else 2
    if len(head.columns) != width:
        raise DataError(
            f"{head.source} has {len(head.columns)} columns of numbers, and this histogram needs {width}. "
            "For one column of cells with 0, 1, 2, … copies, give histogram='cells'. "
            "For more columns, name them with `columns` and `weights`."
        )
    order = options.histogram if isinstance(options.histogram, str) else _histogram_order(head, head.read()[0])
    if order == "cells":
        copies = itertools.count()
        tables = (replace(t, values=np.column_stack([[next(copies) for _ in t.rows], t.values])) for t in tables)
    roles = ["cells", "count"] if order == "cells,count" else ["count", "cells"]
    tables = (replace(table, columns=roles, has_header=False, corner="") for table in tables)
    return read_tables(tables, replace(options, histogram=False, columns=("count",), weights="cells"))
