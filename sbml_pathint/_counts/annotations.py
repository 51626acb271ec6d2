"""Reading a table of annotations that comes apart from the counts, and matching its rows to the cells."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from sbml_pathint._base import ArgumentError, DataError
from sbml_pathint._counts import limits
from sbml_pathint._counts.combine import SAMPLE
from sbml_pathint._counts.counts import Counts
from sbml_pathint._counts.formats import headings
from sbml_pathint._counts.formats.detect import existing_path
from sbml_pathint._counts.formats.table import as_annotation, as_text, filled_length
from sbml_pathint._counts.formats.text import Row, open_rows
from sbml_pathint._counts.formats.workbook import is_workbook, open_sheet
from sbml_pathint._counts.selection import has_names
from sbml_pathint._counts.values import DecimalSeparators, as_numbers, counted, folded, is_number, quoted, shown

_LAYOUT = "Give a table with a row of headings, the cells' names in its first column, and a column for each annotation."
_JOINED_NAMES = ("{sample}_{cell}", "{sample}-{cell}", "{cell}_{sample}", "{cell}-{sample}")
"""How Seurat's `merge` and `anndata.concat` put the name of a sample into those of its cells."""
_SAMPLE_NUMBER = r"[_-]\d+$"
"""What they add to a cell's name if the samples have no names."""
_SINGLE_PRECISION = 2**-22
"""Twice the relative spacing of 32-bit floats."""


@dataclass(frozen=True)
class AnnotationTable:
    """A table of annotations has a row for each cell, or for each sample."""

    source: str
    fields: pd.DataFrame
    """All columns, that of the names included. Those of a file are still text."""
    separators: DecimalSeparators | None = None
    """The rules for the numbers of a file. It is None for a DataFrame, whose columns keep their types."""
    notes: tuple[str, ...] = ()

    def text(self, heading: str) -> pd.Series:
        """Return a column as names."""
        return pd.Series([as_text(value) for value in self.fields[heading].tolist()], dtype=object)


def read_annotations(source: object) -> AnnotationTable:
    """Return the table in a text file, a workbook or a DataFrame."""
    if isinstance(source, pd.DataFrame):
        fields = source.rename_axis([name or "" for name in source.index.names]).reset_index(allow_duplicates=True)
        if source.index.name in source.columns:  # pandas can keep the index as a column too
            fields.columns = ["", *source.columns]
        table = AnnotationTable("the DataFrame of `cells`", fields.rename(columns=str))
    elif not isinstance(source, str | os.PathLike):
        raise ArgumentError(f"`cells` takes the path of a table of annotations, or a DataFrame, not {shown(source)}.")
    elif is_workbook(path := existing_path(source, "annotations")):
        with open_sheet(path, None, ".", needs_numbers=False) as (name, rows, others):
            notes = (f"skipped the other sheets of {path}, {quoted(others)}",) if others else ()
            table = AnnotationTable(name, _fields(name, list(rows)), DecimalSeparators(), notes)
    else:
        with open_rows(path, None, None) as (sep, rows):
            table = AnnotationTable(path, _fields(path, list(rows)), DecimalSeparators.beside(sep))
    if len(table.fields.columns) < 2 or table.fields.empty:
        raise DataError(f"{table.source} has no annotations. {_LAYOUT}")
    if len(repeated := table.fields.columns[table.fields.columns.duplicated()]):
        raise DataError(f"{table.source} has several columns headed {shown(repeated[0])}. Give each its own heading.")
    if "" in table.fields.columns[1:]:
        raise DataError(f"{table.source} has a column without a heading that is not the first. Head it, or remove it.")
    return table


def _fields(source: str, rows: Sequence[Row]) -> pd.DataFrame:
    """Return the rows of a file under their headings, without any titles above them and any empty columns."""
    limits.check_shape(source, 0, len(rows))
    while len(rows) > 1 and _is_title(rows[0][1], rows[1][1]):
        rows = rows[1:]
    if len(rows) < 2:
        return pd.DataFrame()
    (_, names), *body = rows
    if all(len(fields) == len(names) + 1 for _, fields in body) and not headings.LABEL.fullmatch(names[0]):
        names = ["", *names]  # R writes no heading over the row names
    for line, fields in body:
        if len(fields) < filled_length(names) or filled_length(fields) > len(names):
            raise DataError(
                f"{source}, row {line} has {len(fields)} fields, and the table has {len(names)} headings. "
                "Complete or remove the row; an empty field or NA marks a missing value."
            )
    table = pd.DataFrame([fields for _, fields in body], dtype=object).reindex(columns=range(len(names)))
    table.columns = pd.Index([name.strip() for name in names])
    return table.loc[:, [bool(name) or any(map(as_text, column)) for name, column in table.items()]]


def _is_title(row: list[str], below: list[str]) -> bool:
    """Return whether a row is a title or a comment. A lone field may instead be R's heading over one annotation."""
    is_lone_heading = len(row) == 1 and len(below) == 2 and not headings.LABEL.fullmatch(below[0])
    is_comment = row[0].startswith("#") and not headings.LABEL.fullmatch(row[0].rstrip("#"))
    return is_comment or (filled_length(row) == 1 and not is_lone_heading)


class _Matching(NamedTuple):
    """A matching is one way to tell which row of the table belongs to each cell: that with an equal key."""

    heading: str
    """The column of the table that has the names."""
    cell_keys: pd.Series
    row_keys: pd.Series
    matched_by: str = "name"
    """What the keys are, for the summary. It is "sample" if a row is for all cells of a sample."""

    def merit(self) -> tuple[int, bool]:
        """Return the number of keys that are on both sides, and whether no two cells share a key."""
        return len(set(self.cell_keys) & set(self.row_keys)), self.cell_keys.is_unique


def _matchings(cells: pd.DataFrame, table: AnnotationTable) -> Iterator[_Matching]:
    """Yield each way in which the table could name the cells or their samples, with the plainest first.

    The names are in a column headed like cells, or in the first. If a column of the table has the samples, a row must
    also agree with the cell's sample, since barcodes repeat between samples.
    """
    names = pd.Series(cells.index.map(str), dtype=object)
    samples = pd.Series(map(as_text, cells[SAMPLE]), dtype=object) if SAMPLE in cells else None
    first = _first_column(table, set(names))
    for heading in [*filter(headings.CELL.fullmatch, table.fields), *first] if has_names(cells) else ():
        row_names = table.text(heading)
        if samples is None:
            yield _Matching(heading, names, row_names)
            continue
        for form in _JOINED_NAMES:
            joined = [form.format(sample=sample, cell=name) for sample, name in zip(samples, names, strict=True)]
            yield _Matching(heading, pd.Series(joined, dtype=object), row_names)
        if (sample_heading := _sample_column(table, set(samples))) is None:
            yield _Matching(heading, names, row_names)
            continue
        for own_names in (row_names, row_names.str.replace(_SAMPLE_NUMBER, "", regex=True)):
            row_keys = table.text(sample_heading) + ": " + own_names
            yield _Matching(heading, samples + ": " + names, row_keys, f"name and {shown(sample_heading)}")
    for heading in first if samples is not None else ():
        yield _Matching(heading, samples, table.text(heading), SAMPLE)


def _first_column(table: AnnotationTable, names: set[str]) -> list[str]:
    """Return the heading of the first column, or of the second if the first only numbers the rows, or else none.

    pandas numbers rows from 0 and R from 1. So numbers without a heading are taken for names only if they are exactly
    the `names` of the cells. After them, a column of numbers needs a heading such as "id".
    """
    first, second, *_ = table.fields
    if first or not table.text(first).str.isdigit().all() or set(table.text(first)) == names:
        return [first]
    return [second] if headings.LABEL.fullmatch(second) or not table.text(second).str.isdigit().all() else []


def _sample_column(table: AnnotationTable, samples: set[str]) -> str | None:
    """Return the heading "sample" if its column names any sample, or else one such as "batch" that names them all."""
    named = {heading: samples & set(table.text(heading)) for heading in filter(headings.SAMPLE.fullmatch, table.fields)}
    plain = [heading for heading, found in named.items() if found and folded(heading) == SAMPLE]
    return next(iter(plain or [heading for heading, found in named.items() if found == samples]), None)


def annotated(counts: Counts, table: AnnotationTable) -> Counts:
    """Return the counts with the table's columns among the annotations of their cells.

    A cell that has no row is kept, with missing values, and a row that has no cell is skipped. The notes count both.
    """
    matching = max(_matchings(counts.cells, table), key=_Matching.merit, default=None)
    if matching is None or not matching.merit()[0]:
        raise DataError(_no_match_message(counts, table))
    _refuse_ambiguity(counts, table, matching)
    is_used = (matching.row_keys.isin(matching.cell_keys) & ~matching.row_keys.duplicated()).to_numpy()
    rows = pd.Index(matching.row_keys[is_used]).get_indexer(matching.cell_keys)

    notes = [*table.notes, *_unmatched_notes(table, matching)]
    cells = counts.cells.copy()
    added = [heading for heading in table.fields if heading not in ("", matching.heading)]
    for heading in added:
        column = table.fields[heading][is_used].reset_index(drop=True)
        if table.separators is not None:
            column = pd.Series(as_annotation(column.to_numpy(), table.separators))
            notes += _text_notes(table, heading, column)
        values = column.reindex(rows).set_axis(cells.index)
        cells[heading] = _agreed(cells, heading, values, counts.source, table.source) if heading in cells else values
    remark = f"took {quoted(added)} from {table.source}, matched by {matching.matched_by}"
    return replace(counts, cells=cells, _remarks=(*counts._remarks, remark))._with_notes(*notes)


def _no_match_message(counts: Counts, table: AnnotationTable) -> str:
    """Return the refusal of a table that names none of the cells, with examples of the names on both sides."""
    if not has_names(counts.cells):
        return (
            f"the cells of {counts.source} have no names, so the rows of {table.source} cannot be matched to them. "
            "Name the cells in both, or put the annotations beside the counts."
        )
    first = next(filter(headings.CELL.fullmatch, table.fields), table.fields.columns[0])
    return (
        f"{table.source} names none of the cells of {counts.source}. It has {quoted(table.text(first)[:2])}, and the "
        f"counts have {quoted(counts.cells.index[:2])}. Name them alike, in a column headed 'cell'."
    )


def _refuse_ambiguity(counts: Counts, table: AnnotationTable, matching: _Matching) -> None:
    """Raise an error if the headings are really a row, if a row fits several cells, or if a cell's rows differ."""
    if matching.heading in {*map(str, counts.cells.index), *matching.cell_keys}:
        raise DataError(f"{table.source} has no headings: it starts with {shown(matching.heading)}. {_LAYOUT}")
    matched = matching.cell_keys[matching.cell_keys.isin(matching.row_keys)]
    if matching.matched_by != SAMPLE and not matched.is_unique:
        raise DataError(
            f"several cells of {counts.source} are named {shown(matched[matched.duplicated()].iloc[0])}, and "
            f"{table.source} does not say which it means. Name the samples of the counts, and give the table a column "
            "'sample' with those names, or give `cells` a table for each sample."
        )
    is_repeated = (matching.row_keys.duplicated(keep=False) & matching.row_keys.isin(matched)).to_numpy()
    repeats = table.fields[is_repeated].drop(columns="", errors="ignore").to_numpy()
    first_rows: dict[str, list[str]] = {}
    for key, row in zip(matching.row_keys[is_repeated], repeats, strict=True):
        fields = list(map(as_text, row))
        if first_rows.setdefault(key, fields) != fields:
            hint = "If its rows are cells, name them as the counts do, in a column headed 'cell'"
            remedy = hint if matching.matched_by == SAMPLE else "Keep one"
            raise DataError(f"{table.source} has rows for {shown(key)} that differ. {remedy}.")


def _unmatched_notes(table: AnnotationTable, matching: _Matching) -> Iterator[str]:
    """Yield a note on the cells that have no row, and one on the rows that have no cell."""
    cell_keys, row_keys = matching.cell_keys, matching.row_keys
    if len(absent := cell_keys[~cell_keys.isin(row_keys)]):
        yield (
            f"{table.source} has no row for {len(absent):,} of the {len(cell_keys):,} cells "
            f"({quoted(absent.unique(), 2)}), which are kept with missing annotations"
        )
    if len(unused := row_keys[~row_keys.isin(cell_keys)]):
        yield f"skipped {counted(len(unused), 'row')} of {table.source} without counts ({quoted(unused, 2)})"


def _text_notes(table: AnnotationTable, heading: str, column: pd.Series) -> list[str]:
    """Return a note if a column is kept as text although at least half of its different values look like numbers."""
    levels = np.array([] if column.dtype.kind in "if" else column.dropna().unique(), object)
    if not len(levels) or 2 * sum(map(is_number, levels)) < len(levels):
        return []
    odd = levels[~np.isfinite(as_numbers(levels, None, table.separators))][0]
    why = "could be a decimal or thousands" if is_number(odd) else "is not a number"
    return [f"kept {shown(heading)} of {table.source} as text, since {shown(odd)} {why}"]


def _agreed(cells: pd.DataFrame, heading: str, new: pd.Series, source: str, table: str) -> np.ndarray:
    """Return an annotation that the counts have too, with their gaps filled, and refuse it if the two differ.

    Numbers agree to single precision, in which AnnData often stores them, and words in any case, as R writes TRUE.
    """
    old = cells.loc[:, [heading]].iloc[:, 0]
    numbers = [pd.to_numeric(side.astype(object), errors="coerce").to_numpy(float) for side in (old, new)]
    words = [np.array([as_text(value).casefold() for value in side.tolist()]) for side in (old, new)]
    differs = ~np.isclose(numbers[0], numbers[1], rtol=_SINGLE_PRECISION, atol=0) & (words[0] != words[1])
    for at in np.flatnonzero(differs & old.notna().to_numpy() & new.notna().to_numpy()):
        raise DataError(
            f"the cell {shown(cells.index[at])} has {shown(old.iloc[at])} under {shown(heading)} in {source}, and "
            f"{shown(new.iloc[at])} in {table}. Correct it, or rename that column of {table} to keep both."
        )
    return pd.Series(np.where(old.isna(), new.astype(object), old.astype(object))).infer_objects().to_numpy()
