"""A text file or a DataFrame as a series of tables, each with the same columns and the next rows."""

import itertools
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sbml_pathint._base import ArgumentError, DataError
from sbml_pathint._counts.headings import GENE, GENE_LABEL, LABEL, SUMMARY, TIME, folded
from sbml_pathint._counts.options import HEADINGS, Options
from sbml_pathint._counts.selection import find_column
from sbml_pathint._counts.text import Row, first_rows, usual_width
from sbml_pathint._counts.values import Marks, Place, as_addends, as_numbers, is_absent, is_number, is_text, shown

_BLOCK = 2**16
_ROWS = 512  # more rows at once would keep the garbage collector busy


@dataclass
class Table:
    source: str
    columns: list[str]
    """Names of the columns of values. Without a header they are "1", "2", … as counted in the file."""
    has_header: bool
    rows: Sequence[int]
    """Line numbers."""
    labels: list[str] | None
    values: np.ndarray
    marks: Marks | None = None
    corner: str = ""
    """The heading over the row labels."""

    def find(self, name: str, option: str) -> int:
        return find_column(name, self.columns, self.source, option)

    def text(self, column: int) -> list[str]:
        """A column of names, with "" for a blank."""
        values = self.values[:, column].tolist()
        return [value.strip() if isinstance(value, str) else as_text(value) for value in values]

    def unlabelled(self) -> "Table":
        """The table with its labels as the first column."""
        if self.labels is None:
            return self
        values = np.column_stack([np.array(self.labels, object), self.values])
        return replace(self, columns=[self.corner, *self.columns], labels=None, values=values, corner="")

    def without(self, dropped: Sequence[bool]) -> "Table":
        """The table without some of its rows."""
        if not any(dropped):
            return self
        kept = [at for at, is_dropped in enumerate(dropped) if not is_dropped]
        labels = self.labels and [self.labels[at] for at in kept]
        return replace(self, rows=[self.rows[at] for at in kept], labels=labels, values=self.values[kept])

    def unchecked(self, columns: Sequence[int], rows: Sequence[int] | None = None) -> np.ndarray:
        """A part of the table, as what it adds to the totals of cells."""
        values = self.values if rows is None else self.values[list(rows)]
        return as_addends(as_numbers(values[:, columns], None, self.marks))

    def read(self, columns: Sequence[int] | None = None, rows: Sequence[int] | None = None) -> tuple[np.ndarray, Place]:
        """A part of the table as floats, and the means to name an entry of that part."""
        values = self.values if rows is None else self.values[list(rows)]

        def place(i: int, j: int) -> str:
            i, j = i if rows is None else rows[i], j if columns is None else columns[j]
            label = f" ({shown(self.labels[i])})" if self.labels else ""
            name = shown(self.columns[j]) if self.has_header else self.columns[j]
            return f"{self.source}, row {self.rows[i]}{label}, column {name}"

        return as_numbers(values if columns is None else values[:, columns], place, self.marks), place


def per_cell_columns(table: Table, options: Options) -> dict[str, int]:
    """The columns with each cell's time, capture efficiency and weight. One called "time" need not be named."""
    names = options.per_cell
    if not options.time_given and "time" in map(folded, table.columns):
        names["time"] = "time"
    elif not options.time_given:
        for name in filter(TIME.fullmatch, table.columns):
            if name not in options.wanted:
                raise DataError(
                    f"{table.source} has a column {shown(name)}. Use it with time={shown(name)}, "
                    "or pass time=inf to treat all cells as stationary."
                )
    columns = {option: table.find(name, option) for option, name in names.items()}
    if len(set(columns.values())) < len(columns):
        raise ArgumentError(f"a column of {table.source} is used twice. Give each one role.")
    return columns


def as_text(value: object) -> str:
    """A name that pandas may have read as a number."""
    if isinstance(value, float):
        return "" if np.isnan(value) else str(value).removesuffix(".0")
    return "" if value is None or value is pd.NA else str(value).strip()


def is_words(values: np.ndarray) -> bool:
    """Whether the values that are there are all words, and so cannot be counts."""
    present = (text for text in map(str, values) if not is_absent(text))
    first = next(present, "")
    return all(is_text(text) and any(map(str.isalpha, text)) for text in itertools.chain([first], present))


def as_annotation(values: np.ndarray, marks: Marks | None) -> np.ndarray:
    """Numbers if all the values are, and otherwise text. "None" is a level, as in a column of treatments."""
    codes, levels = pd.factorize(np.array([as_text(value) for value in values.tolist()], object))
    numbers = as_numbers(levels, None, marks)
    is_level = np.array([not is_absent(level) or level.lower() == "none" for level in levels], bool)
    if np.isneginf(numbers).any() or np.isnan(numbers[is_level]).any():
        return np.where(is_level, levels, np.array(None))[codes]
    is_whole = (numbers == np.floor(numbers)).all() and (abs(numbers) < 2**53).all()
    return numbers.astype(np.int64 if is_whole else float)[codes]


def _filled(fields: list[str]) -> int:
    """The length without trailing empty fields."""
    length = len(fields)
    while length and not fields[length - 1].strip():
        length -= 1
    return length


def _titles(rows: list[list[str]], width: int, header: bool | None) -> int:
    """How many rows stand above the table."""

    def names(row: list[str]) -> bool:
        return not any(map(is_number, row)) and sum(map(is_text, row)) >= max(width - 1, 2)

    for at, row in enumerate(rows[:-1]):
        filled, numeric = _filled(row), any(map(is_number, row))
        above_header = any(names(later) and _filled(later) > filled for later in rows[at + 1 : at + 10])
        if width == 1:
            title = is_text(row[0]) and is_text(rows[at + 1][0])
            title = title and (len(row) > 1 or re.search(r"[\s#=]", row[0].strip()) is not None)
        elif header is False:
            title = len(row) < width and not numeric
        else:
            short = not numeric and (filled <= 1 or filled < width - 1)
            comment = row[0].startswith("#") and (len(row) != width or rows[at + 1][0].startswith("#"))
            title = short or comment or (above_header and not names(row) and 2 * filled <= width)
            title = title or (above_header and not numeric and len(row) < width)
        if not title:
            return at
    return len(rows) - 1


def _is_header(first: list[str], genes_in_rows: bool, where: str) -> bool:
    if len(first) == 1:
        return is_text(first[0])
    corner, rest = first[0], first[1:]
    if SUMMARY.fullmatch(corner):
        return False
    words, numbers = sum(map(is_text, rest)), sum(map(is_number, rest))
    if words > numbers or (corner and LABEL.fullmatch(corner)):
        return True
    numbered = any(rest == [str(n) for n in range(start, start + len(rest))] for start in (0, 1))
    if (not corner and (genes_in_rows or (numbered and len(rest) > 1))) or (numbered and len(rest) >= 8):
        return True
    if not words and not is_text(corner) and not genes_in_rows:
        return False
    raise DataError(f"{where} could be a header or counts. Say which, with header=True or header=False.")


def _holds_labels(
    source: str, title: str | None, values: list[str], genes_in_rows: bool, wanted: Collection[str]
) -> bool:
    """Whether the first column names the rows."""
    known = title is not None and LABEL.fullmatch(title) is not None
    if genes_in_rows:
        if not known and all(map(is_number, values)):
            raise DataError(
                f"{source} has numbers in its first column, where gene names are expected. If they are "
                "gene ids, head that column 'gene'. If each row is a cell, use genes='columns'."
            )
        return True
    if title is not None and folded(title) in {"time", *map(folded, wanted)}:
        return False
    return known or (any(map(is_text, values)) and not any(map(is_number, values)))


def text_tables(source: str, sep: str, rows: Iterator[Row], options: Options) -> Iterator[Table]:
    header, genes_in_rows = options.header, options.genes == "rows"
    if header is None and options.time == HEADINGS:
        header = True
    sample = first_rows(rows, _BLOCK)
    if not sample:
        raise DataError(f"{source} is empty. Give a table of counts.")
    top = [row for _, row in sample]
    usual = usual_width(top)
    width = max(1, *(_filled(row) for row in top if len(row) == usual))
    del sample[: _titles(top, width, header)]
    line, first = sample[0][0], [name.strip() for name in sample[0][1]]
    if header is None:
        header = _is_header(first[: max(width, _filled(first))], genes_in_rows, f"{source}, row {line}")
    sample = sample[1:] if header else sample
    starts = [row[0] for _, row in sample]
    if header:
        if not sample:
            raise DataError(f"{source} has a header and no counts. Check the file and its separator.")
        names = first[: max(1, _filled(first))]
        one_short = len(first) == usual - 1 == width - 1 and all(len(row) == usual for _, row in sample)
        if one_short and first[0] and not LABEL.fullmatch(first[0]) and len(set(starts)) == len(starts):
            names = ["", *first]  # R writes no heading over the row names
    else:
        names = [str(n + 1) for n in range(usual if genes_in_rows or width > 2 else width)]
    named = [at for at, name in enumerate(names) if GENE.fullmatch(name)]
    label: int | None = None
    is_plain = len(named) == 1 or (len(named) > 1 and all(map(is_number, starts)))
    if genes_in_rows and is_plain and not LABEL.fullmatch(names[0]):
        label = named[0]
    elif len(names) > 1 or genes_in_rows:
        label = (
            0 if _holds_labels(source, names[0] if header else None, starts, genes_in_rows, options.wanted) else None
        )
    width, rows = len(names), itertools.chain(sample, rows)
    corner = "" if label is None else names.pop(label)
    marks = (options.decimal, ",." if sep == ";" else ",")
    while batch := list(itertools.islice(rows, max(1, min(_BLOCK // width, _ROWS)))):
        for line, fields in batch:
            if len(fields) < width or (len(fields) > width and not all(map(is_absent, fields[width:]))):
                raise DataError(
                    f"{source}, row {line} has {len(fields)} fields, and the table has {width} columns. "
                    "Complete or remove the row; an empty field or NA marks a missing value."
                )
            del fields[width:]
        labels = None if label is None else [fields.pop(label).strip() for _, fields in batch]
        values = np.array([fields for _, fields in batch], dtype=object)
        yield Table(source, names, header, [line for line, _ in batch], labels, values, marks, corner)


def frame_tables(frame: pd.DataFrame, options: Options) -> Iterator[Table]:
    """Rows are labelled by the index, or by a first column of names if the index is only numbers."""
    source = "the DataFrame"
    if frame.empty:
        raise DataError(f"{source} is empty. Give a table of counts.")
    if frame.columns.nlevels > 1:
        raise DataError(f"{source} has several levels of column names. Flatten them to one.")
    keys = {"time", *map(folded, options.wanted)}
    levels = [name for name in frame.index.names if name is not None and name not in frame]
    if frame.index.nlevels == 1 or not any(GENE_LABEL.fullmatch(str(name)) for name in levels):
        levels = [name for name in levels if folded(str(name)) in keys]
    if levels:
        frame = frame.reset_index(levels)
    labels = frame.index
    if labels.dtype.kind in "iu" and frame.shape[1] > 1:
        title, starts = str(frame.columns[0]), [str(value) for value in frame.iloc[:100, 0]]
        if _holds_labels(source, title, starts, False, options.wanted):
            labels, frame = frame.iloc[:, 0], frame.iloc[:, 1:]
    if options.genes == "rows" and pd.Series(list(labels)).isna().any():
        raise DataError(
            f"{source} has a gene without a name. pandas reads the name NA as missing: "
            "pass the path of the file, or read it with keep_default_na=False."
        )
    names, columns = [str(label) for label in labels], [str(name) for name in frame.columns]
    numeric = all(isinstance(kind, np.dtype) and kind.kind in "iuf" for kind in frame.dtypes)
    corner = "" if labels.name is None else str(labels.name)
    step = max(1, 16 * _BLOCK // frame.shape[1])
    for start in range(0, len(frame), step):
        values = frame.iloc[start : start + step].to_numpy(dtype=float if numeric else object)
        rows = range(start + 1, start + 1 + len(values))
        yield Table(source, columns, True, rows, names[start : start + step], values, corner=corner)
