"""A text file or a DataFrame as a series of tables, each with the same columns and the next rows."""

import itertools
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sbml_pathint._base import ArgumentError, DataError, listed
from sbml_pathint._counts.options import Options
from sbml_pathint._counts.text import Row, first_rows, usual_width
from sbml_pathint._counts.values import Place, as_numbers, is_absent, is_number, is_text, shown

_BLOCK = 2**16
_LABEL = re.compile(
    r"#?\W*((gene|cell|feature|transcript|sample|ensembl|entrez|row)[\W_]*"
    r"(ids?|names?|symbols?|number|index|barcodes?|no\.?)?|genes|ids?|names?|symbol|barcodes?|index"
    r"|unnamed: 0)?",
    re.I,
)
GENE_HEADING = re.compile(r"gene[\W_]*(s|ids?|names?|symbols?)?", re.I)


def folded(name: str) -> str:
    return re.sub(r"[\s_-]+", " ", name.strip().casefold())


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
    marks: tuple[str | None, str] = (None, ",")
    """The decimal mark, and the marks that are in doubt without it."""
    corner: str = ""
    """The heading over the row labels."""

    def find(self, name: str, option: str) -> int:
        """The column with this name or, failing that, with this name in another case."""
        found = [at for at, column in enumerate(self.columns) if column == name] or [
            at for at, column in enumerate(self.columns) if folded(column) == folded(name)
        ]
        if len(found) > 1:
            raise DataError(f"{self.source} has {len(found)} columns named {shown(name)}. Rename them.")
        if not found:
            raise ArgumentError(
                f"{self.source} has no column {shown(name)} for `{option}`. Choose from {self.choices()}."
            )
        return found[0]

    def choices(self) -> str:
        return listed([shown(name) for name in self.columns[:6]] + self.columns[6:], 6)

    def read(self, columns: Sequence[int] | None = None, rows: Sequence[int] | None = None) -> tuple[np.ndarray, Place]:
        """A part of the table as floats, and the means to name an entry of that part."""
        values = self.values if rows is None else self.values[list(rows)]

        def place(i: int, j: int) -> str:
            i, j = i if rows is None else rows[i], j if columns is None else columns[j]
            label = f" ({shown(self.labels[i])})" if self.labels else ""
            name = shown(self.columns[j]) if self.has_header else self.columns[j]
            return f"{self.source}, row {self.rows[i]}{label}, column {name}"

        return as_numbers(values if columns is None else values[:, columns], place, *self.marks), place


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
    words, numbers = sum(map(is_text, rest)), sum(map(is_number, rest))
    if words > numbers or (corner and _LABEL.fullmatch(corner)):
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
    known = title is not None and _LABEL.fullmatch(title) is not None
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
        if one_short and first[0] and not _LABEL.fullmatch(first[0]) and len(set(starts)) == len(starts):
            names = ["", *first]  # R writes no heading over the row names
    else:
        names = [str(n + 1) for n in range(usual if genes_in_rows or width > 2 else width)]
    named = [at for at, name in enumerate(names) if GENE_HEADING.fullmatch(name)]
    label: int | None = None
    if genes_in_rows and len(named) == 1 and not _LABEL.fullmatch(names[0]):
        label = named[0]
    elif len(names) > 1 or genes_in_rows:
        label = (
            0 if _holds_labels(source, names[0] if header else None, starts, genes_in_rows, options.wanted) else None
        )
    width, rows = len(names), itertools.chain(sample, rows)
    corner = "" if label is None else names.pop(label)
    marks = (options.decimal, ",." if sep == ";" else ",")
    while batch := list(itertools.islice(rows, max(1, _BLOCK // width))):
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
    if levels := [name for name in frame.index.names if folded(str(name)) in keys and name not in frame]:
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
    step = max(1, 16 * _BLOCK // frame.shape[1])
    for start in range(0, len(frame), step):
        values = frame.iloc[start : start + step].to_numpy(dtype=float if numeric else object)
        rows = range(start + 1, start + 1 + len(values))
        yield Table(source, columns, True, rows, names[start : start + step], values, corner=str(labels.name))
