"""The layouts of a table: a row per gene, a row per cell, or a histogram."""

import re
from dataclasses import dataclass

import numpy as np

from sbml_pathint._base import ArgumentError, DataError
from sbml_pathint._counts import limits
from sbml_pathint._counts.counts import positions
from sbml_pathint._counts.store import Dataset, Matrix, Store
from sbml_pathint._counts.table import GENE_HEADING, Table, folded
from sbml_pathint._counts.values import MISSING, Place, as_capture, as_counts, as_times, shown

HISTOGRAMS = ("count,cells", "cells,count", "cells")
_TOTALS = {"total", "totals", "sum", "grand total"}
_FREQUENCY = re.compile(r"((n|num|number)( of)? ?)?cells|freq|frequency")


@dataclass(frozen=True)
class Layout:
    """The options of `read_counts` that say what is where. `time` and `capture` are names here."""

    genes: str | None
    columns: tuple[str, ...]
    select: tuple[str, ...] | None
    time: str | None
    time_given: bool
    capture: str | None
    weights: str | None
    histogram: bool | str
    name: str

    @property
    def wanted(self) -> list[str]:
        return [*self.columns, *(self.select or ()), *filter(None, (self.time, self.capture, self.weights))]


def read_table(table: Table, layout: Layout) -> Dataset:
    if not table.columns:
        raise DataError(f"{table.source} has one column, so no counts beside the names. Check the layout.")
    if layout.histogram:
        return _histogram(table, layout)
    return _gene_rows(table, layout) if layout.genes == "rows" else _cell_rows(table, layout)


def _refuse_totals(source: str, names: list[str], kind: str = "cell") -> None:
    if len(names) > 1 and names[-1].casefold().rstrip(":") in _TOTALS:
        raise DataError(f"{source} ends with {shown(names[-1])}, which is not a {kind}. Remove the totals.")


def _as_weights(values: np.ndarray, place: Place) -> np.ndarray:
    weights = as_counts(values, place, most=limits.WEIGHT).astype(np.int64)
    if (weights == MISSING).any():
        where = place(*np.argwhere(weights == MISSING)[0])
        raise DataError(f"{where}: the number of cells is missing. Give it, or remove the row.")
    return weights


_CHECKS = {"time": as_times, "capture": as_capture, "weights": _as_weights}


def _gene_rows(table: Table, layout: Layout) -> Dataset:
    _refuse_totals(table.source, table.columns)
    if other := next(filter(GENE_HEADING.fullmatch, table.columns), None):
        raise DataError(f"{table.source} has a second column of labels, {shown(other)}. Keep only one.")
    store, genes = Store(), list[str]()
    keys = {"time": layout.time or "time", "capture": layout.capture}
    special = {folded(name): option for option, name in keys.items() if name}
    extra: dict[str, np.ndarray] = {}
    selected = None if layout.select is None else set(layout.select)
    skipped = []
    for block in table.blocks:
        rows = []
        for at, label in enumerate(block.labels or ()):
            where = f"{table.source}, row {block.rows[at]}"
            if option := special.get(folded(label)):
                if option in extra:
                    raise DataError(f"{where} is a second row named {shown(label)}. Remove one.")
                extra[option] = _CHECKS[option](*table.read(block, rows=[at]))[0]
            elif not label:
                raise DataError(f"{where} has no gene name. Name it, or remove it.")
            elif selected is None or label in selected:
                rows.append(at)
            else:
                skipped.append(label)
        store.add_block(as_counts(*table.read(block, rows=rows)), len(genes), 0)
        genes += [block.labels[at] for at in rows if block.labels]
        limits.check_shape(table.source, len(genes) + len(skipped), len(table.columns))
    for option, name in (("time", layout.time), ("capture", layout.capture)):
        if name and option not in extra:
            raise ArgumentError(f"{table.source} has no row {shown(name)} for `{option}`. Check the name.")
    if layout.select is not None:
        positions(layout.select, genes + skipped, table.source)
    else:
        _refuse_totals(table.source, genes, "gene")
    store.flush()
    size = len(table.columns)
    cells = table.columns if table.has_header else None
    species = [Matrix(store, size, np.arange(len(genes)))]
    return Dataset(table.source, genes, species, size, cells, extra.get("time"), extra.get("capture"))


def _time_column(table: Table, layout: Layout) -> str | None:
    if layout.time_given:
        return layout.time
    if any(folded(name) == "time" for name in table.columns):
        return "time"
    for name in table.columns:
        if re.match(r"time(s?$|[\W_]|point)", name, re.I) and name not in layout.wanted:
            raise DataError(
                f"{table.source} has a column {shown(name)}. Use it with time={shown(name)}, "
                "or pass time=inf to treat all cells as stationary."
            )
    return None


def _count_columns(table: Table, layout: Layout, taken: set[int]) -> list[int]:
    if layout.columns:
        chosen = [table.find(name, "columns") for name in layout.columns]
        if len(set(chosen) - taken) < len(chosen):
            raise ArgumentError(f"a column of {table.source} is used twice. Give each one role.")
        return chosen
    if not layout.time:  # a column called time holds no counts, even if a time is given for all cells
        taken = taken | {at for at, name in enumerate(table.columns) if folded(name) == "time"}
    free = [at for at in range(len(table.columns)) if at not in taken]
    if layout.genes is None and len(free) > 1:
        hint = " For a histogram, give histogram='count,cells' or 'cells,count'." if len(free) == 2 else ""
        raise DataError(
            f"the layout of {table.source} is ambiguous. Give genes='rows' or genes='columns' (--genes), "
            f"or name the counts of one gene with `columns`, from {table.choices()}.{hint}"
        )
    if layout.select is not None and table.has_header:
        free = [free[at] for at in positions(layout.select, [table.columns[j] for j in free], table.source)]
    if table.has_header and (unnamed := [at for at in free if not table.columns[at]]):
        raise DataError(f"{table.source}, column {unnamed[0] + 1 + table.labelled} has no name. Name it.")
    return free


def _cell_rows(table: Table, layout: Layout) -> Dataset:
    keys = {"time": _time_column(table, layout), "capture": layout.capture, "weights": layout.weights}
    special = {option: table.find(name, option) for option, name in keys.items() if name}
    if len(set(special.values())) < len(special):
        raise ArgumentError(f"a column of {table.source} is used twice. Give each one role.")
    chosen = _count_columns(table, layout, set(special.values()))
    store, cells, size = Store(), list[str](), 0
    parts: dict[str, list[np.ndarray]] = {option: [] for option in special}
    for block in table.blocks:
        limits.check_shape(table.source, len(chosen), size + len(block.rows))
        cells += block.labels or ()
        store.add_block(as_counts(*table.read(block, chosen)).T, 0, size)
        for option, at in special.items():
            parts[option].append(_CHECKS[option](*table.read(block, [at]))[:, 0])
        size += len(block.rows)
    store.flush()
    _refuse_totals(table.source, cells)
    if layout.genes is None and GENE_HEADING.fullmatch(table.corner) and len(set(cells)) > 1:
        raise DataError(
            f"the rows of {table.source} belong to different genes, and would be pooled. Use genes='rows' "
            "if each row is a gene. Otherwise keep one gene's rows, or give each gene a column."
        )
    genes = [table.columns[at] for at in chosen]
    if layout.columns or (len(chosen) == 1 and layout.genes is None):
        species = [Matrix(store, size, np.array([at])) for at in range(len(chosen))]
        genes = ["+".join(genes) if table.has_header else layout.name]
    else:
        species = [Matrix(store, size, np.arange(len(chosen)))]
    extra = {option: np.concatenate(arrays) for option, arrays in parts.items()}
    times, capture, weights = (extra.get(option) for option in keys)
    return Dataset(table.source, genes, species, size, cells or None, times, capture, weights)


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


def _histogram(table: Table, layout: Layout) -> Dataset:
    width = 1 if layout.histogram == "cells" else 2
    if len(table.columns) != width:
        raise DataError(
            f"{table.source} has {len(table.columns)} columns of numbers, and this histogram needs {width}. "
            "For one column of cells with 0, 1, 2, … copies, give histogram='cells'. "
            "For more columns, name them with `columns` and `weights`."
        )
    parts, rows = [], list[int]()
    for block in table.blocks:
        parts.append(table.read(block)[0])
        rows += block.rows
        limits.check_shape(table.source, 1, len(rows))
    values = np.concatenate(parts)
    order = layout.histogram if isinstance(layout.histogram, str) else _histogram_order(table, values)
    roles = order.split(",")

    def column(role: str) -> tuple[np.ndarray, Place]:
        if role not in roles:
            return np.arange(len(rows), dtype=float), lambda i: f"{table.source}, row {rows[i]}"
        at = roles.index(role)
        return values[:, at], lambda i: f"{table.source}, row {rows[i]}, column {shown(table.columns[at])}"

    store = Store()
    store.add_block(as_counts(*column("count"))[None, :], 0, 0)
    store.flush()
    species = [Matrix(store, len(rows), np.array([0]))]
    return Dataset(table.source, [layout.name], species, len(rows), weights=_as_weights(*column("cells")))
