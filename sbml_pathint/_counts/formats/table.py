"""Turning the rows of a text file, or a DataFrame, into blocks with headings and row labels.

A table is never held whole. The readers work out its layout from the first block, which they call its head, and then go
through all blocks.
"""

import itertools
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sbml_pathint._base import ArgumentError, DataError
from sbml_pathint._counts.arrays import ARRAY, array_columns
from sbml_pathint._counts.formats.headings import GENE, GENE_LABEL, LABEL, SUMMARY, TIME
from sbml_pathint._counts.formats.text import SAMPLE_ROWS, Row, first_rows, usual_width
from sbml_pathint._counts.options import HEADINGS, ReadOptions
from sbml_pathint._counts.selection import find_column
from sbml_pathint._counts.values import (
    DecimalSeparators,
    Place,
    as_numbers,
    as_summands,
    folded,
    is_absent,
    is_number,
    is_text,
    shown,
)

_BLOCK_VALUES = 2**16  # about as many fields of a file are held at once
_BLOCK_ROWS = 512  # more rows at once would keep the garbage collector busy
# These are judgements.
_ROWS_BELOW_A_TITLE = 9  # that are searched for the real header
_FEWEST_NUMBERED_HEADINGS = 8  # so many counts that run 0, 1, 2, … would be no accident


@dataclass
class TableBlock:
    """A block holds some consecutive rows of a table, with the headings that all its blocks share."""

    source: str
    columns: list[str]
    """Names of the columns of values. Without a header they are "1", "2", … as counted in the file."""
    has_header: bool
    rows: Sequence[int]
    """The number by which messages refer to each row. In a text file it is the line number."""
    labels: list[str] | None
    """The name of each row, if the table has a column of names. That column is not among `columns`."""
    values: np.ndarray
    """The unchecked fields or entries, with the shape [rows, columns]."""
    separators: DecimalSeparators | None = None
    """The rules for the numbers of a file. It is None for a DataFrame or an array."""
    corner: str = ""
    """The heading over the row labels."""

    def find(self, name: str, option: str) -> int:
        """Return the position of the column that an option names."""
        return find_column(name, self.columns, self.source, option)

    def text(self, column: int) -> list[str]:
        """Return a column as names, with "" for a blank."""
        values = self.values[:, column].tolist()
        return [value.strip() if isinstance(value, str) else as_text(value) for value in values]

    def with_labels_as_column(self) -> "TableBlock":
        """Return the block with its row labels as an ordinary first column."""
        if self.labels is None:
            return self
        values = np.column_stack([np.array(self.labels, object), self.values])
        return replace(self, columns=[self.corner, *self.columns], labels=None, values=values, corner="")

    def without(self, dropped: Sequence[bool]) -> "TableBlock":
        """Return the block without the rows for which `dropped` is true."""
        if not any(dropped):
            return self
        kept = [at for at, is_dropped in enumerate(dropped) if not is_dropped]
        labels = self.labels and [self.labels[at] for at in kept]
        return replace(self, rows=[self.rows[at] for at in kept], labels=labels, values=self.values[kept])

    def summands(self, columns: Sequence[int], rows: Sequence[int] | None = None) -> np.ndarray:
        """Return what a part of the block adds to the totals of the cells, without refusing any value."""
        values = self.values if rows is None else self.values[list(rows)]
        return as_summands(as_numbers(values[:, columns], None, self.separators))

    def read(self, columns: Sequence[int] | None = None, rows: Sequence[int] | None = None) -> tuple[np.ndarray, Place]:
        """Return a part of the block as floats, and a function that says where an entry of that part is."""
        values = self.values if rows is None else self.values[list(rows)]

        def place(i: int, j: int) -> str:
            i = i if rows is None else rows[i]
            j = j if columns is None else columns[j]
            label = f" ({shown(self.labels[i])})" if self.labels else ""
            name = shown(self.columns[j]) if self.has_header else self.columns[j]
            return f"{self.source}, row {self.rows[i]}{label}, column {name}"

        return as_numbers(values if columns is None else values[:, columns], place, self.separators), place

    def headed(self, pattern: re.Pattern[str]) -> list[int]:
        """Return the positions of the columns whose headings match a pattern."""
        return [at for at, name in enumerate(self.columns) if pattern.fullmatch(name)]

    def refuse_shared_columns(self, columns: Sequence[int]) -> None:
        """Raise an error if a column is among those that the options name more than once."""
        if len(set(columns)) < len(columns):
            raise ArgumentError(f"a column of {self.source} is used twice. Give each one role.")

    def refuse_totals(self, names: list[str], kind: str) -> None:
        """Raise an error if the last of a table's genes or cells is named like a spreadsheet's sum."""
        if len(names) > 1 and names[-1].casefold().rstrip(":") in ("total", "totals", "sum", "grand total"):
            raise DataError(
                f"{self.source} ends with {shown(names[-1])}, which is not a {kind}. "
                "Remove the totals, or name them in `annotations`."
            )

    def per_cell_columns(self, options: ReadOptions) -> dict[str, int]:
        """Return the positions of the columns with each cell's time, capture efficiency and weight, by option.

        A column called "time" is used without being named. One that only looks like a time is refused unless named.
        """
        names = options.per_cell
        if not options.time_given and "time" in map(folded, self.columns):
            names["time"] = "time"
        elif not options.time_given:
            for name in filter(TIME.fullmatch, self.columns):
                if name not in options.named_columns:
                    raise DataError(
                        f"{self.source} has a column {shown(name)}. Use it with time={shown(name)}, "
                        "or pass time=inf to treat all cells as stationary."
                    )
        columns = {option: self.find(name, option) for option, name in names.items()}
        self.refuse_shared_columns(list(columns.values()))
        return columns


def as_text(value: object) -> str:
    """Return a name as text, though pandas may have read it as a number or as missing."""
    if isinstance(value, float):
        return "" if np.isnan(value) else str(value).removesuffix(".0")
    return "" if value is None or value is pd.NA else str(value).strip()


def is_words(values: np.ndarray) -> bool:
    """Return whether the values that are present are all words, and so cannot be counts."""
    present = (text for text in map(str, values) if not is_absent(text))
    first = next(present, "")
    return all(is_text(text) and any(map(str.isalpha, text)) for text in itertools.chain([first], present))


def as_annotation(values: np.ndarray, separators: DecimalSeparators | None) -> np.ndarray:
    """Return values as numbers if all of them are, and otherwise as text, in which "None" can name a treatment."""
    codes, levels = pd.factorize(np.array([as_text(value) for value in values.tolist()], object))
    numbers = as_numbers(levels, None, separators)
    is_level = np.array([not is_absent(level) or level.lower() == "none" for level in levels], bool)
    if np.isneginf(numbers).any() or np.isnan(numbers[is_level]).any():
        return np.where(is_level, levels, np.array(None))[codes]
    is_whole = (numbers == np.floor(numbers)).all() and (abs(numbers) < 2**53).all()
    return numbers.astype(np.int64 if is_whole else float)[codes]


def filled_length(fields: list[str]) -> int:
    """Return the length of a row without the empty fields at its end."""
    length = len(fields)
    while length and not fields[length - 1].strip():
        length -= 1
    return length


def _count_title_rows(rows: list[list[str]], width: int, header: bool | None) -> int:
    """Return how many of the first rows are titles or comments above a table of this width."""
    for at, row in enumerate(rows[:-1]):
        if not _is_title(row, rows[at + 1 : at + 1 + _ROWS_BELOW_A_TITLE], width, header):
            return at
    return len(rows) - 1


def _is_title(row: list[str], below: list[list[str]], width: int, header: bool | None) -> bool:
    """Return whether a row stands above the table, judging by its form and by the next few rows."""

    def could_be_header(fields: list[str]) -> bool:
        return not any(map(is_number, fields)) and sum(map(is_text, fields)) >= max(width - 1, 2)

    if width == 1:  # text above the heading, which does not look like one name itself
        is_phrase = len(row) > 1 or re.search(r"[\s#=]", row[0].strip()) is not None
        return is_phrase and is_text(row[0]) and is_text(below[0][0])
    has_numbers = any(map(is_number, row))
    is_narrow_text = len(row) < width and not has_numbers
    if header is False:
        return is_narrow_text
    filled = filled_length(row)
    is_short = not has_numbers and (filled <= 1 or filled < width - 1)
    is_comment = row[0].startswith("#") and (len(row) != width or below[0][0].startswith("#"))
    is_above_header = any(could_be_header(later) and filled_length(later) > filled for later in below)
    is_half_empty = not could_be_header(row) and 2 * filled <= width
    return is_short or is_comment or (is_above_header and (is_half_empty or is_narrow_text))


def _is_header(first: list[str], genes_in_rows: bool, where: str) -> bool:
    """Return whether the first row is a header, and refuse it if it could as well be counts."""
    if len(first) == 1:
        return is_text(first[0])
    corner, rest = first[0], first[1:]
    if SUMMARY.fullmatch(corner):
        return False
    words, numbers = sum(map(is_text, rest)), sum(map(is_number, rest))
    if words > numbers or (corner and LABEL.fullmatch(corner)):
        return True
    # pandas heads unnamed columns 0, 1, 2, … under an empty corner.
    is_numbered = any(rest == [str(n) for n in range(start, start + len(rest))] for start in (0, 1))
    if not corner and (genes_in_rows or (is_numbered and len(rest) > 1)):
        return True
    if is_numbered and len(rest) >= _FEWEST_NUMBERED_HEADINGS:
        return True
    if not words and not is_text(corner) and not genes_in_rows:
        return False
    raise DataError(f"{where} could be a header or counts. Say which, with header=True or header=False.")


def _holds_labels(
    source: str, title: str | None, values: list[str], genes_in_rows: bool, wanted: Collection[str]
) -> bool:
    """Return whether the first column, with this title and these first values, names the rows.

    `wanted` has the headings to which the options give another role. Numbers in the place of gene names are refused.
    """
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


def _column_names(header: list[str], rows: list[list[str]], width: int) -> list[str]:
    """Return the name of each column, with an empty one put first where R wrote no heading over the row names."""
    is_one_short = len(header) == width - 1 and all(len(row) == width for row in rows)
    has_unique_starts = len({row[0] for row in rows}) == len(rows)
    if is_one_short and has_unique_starts and header[0] and not LABEL.fullmatch(header[0]):
        return ["", *header]
    return header[: max(1, filled_length(header))]


def _label_column(
    source: str, names: list[str], has_header: bool, starts: list[str], options: ReadOptions
) -> int | None:
    """Return the position of the column that names the rows, if any. `starts` has the first field of some rows."""
    genes_in_rows = options.genes == "rows"
    gene_columns = [at for at, name in enumerate(names) if GENE.fullmatch(name)]
    is_clear = len(gene_columns) == 1 or (len(gene_columns) > 1 and all(map(is_number, starts)))
    if genes_in_rows and is_clear and not LABEL.fullmatch(names[0]):
        return gene_columns[0]
    if len(names) == 1 and not genes_in_rows:
        return None
    title = names[0] if has_header else None
    return 0 if _holds_labels(source, title, starts, genes_in_rows, options.named_columns) else None


def text_blocks(source: str, sep: str, rows: Iterator[Row], options: ReadOptions) -> Iterator[TableBlock]:
    """Yield the rows of a text file or sheet in blocks, once the first rows have told its titles, header and labels."""
    genes_in_rows = options.genes == "rows"
    header = True if options.header is None and options.time == HEADINGS else options.header
    sample = first_rows(rows, _BLOCK_VALUES)
    if not sample:
        raise DataError(f"{source} is empty. Give a table of counts.")
    top = [row for _, row in sample]
    full_width = usual_width(top)  # with any empty fields at the end
    width = max(1, *(filled_length(row) for row in top if len(row) == full_width))
    del sample[: _count_title_rows(top, width, header)]

    line, first = sample[0][0], [name.strip() for name in sample[0][1]]
    if header is None:
        header = _is_header(first[: max(width, filled_length(first))], genes_in_rows, f"{source}, row {line}")
    if header:
        del sample[0]
        if not sample:
            raise DataError(f"{source} has a header and no counts. Check the file and its separator.")
        names = _column_names(first, [row for _, row in sample], width)
    else:
        names = [str(n + 1) for n in range(full_width if genes_in_rows or width > 2 else width)]
    width = len(names)
    label = _label_column(source, names, header, [row[0] for _, row in sample], options)
    corner = "" if label is None else names.pop(label)

    separators = DecimalSeparators.beside(sep, options.decimal)
    rows = itertools.chain(sample, rows)
    while batch := list(itertools.islice(rows, max(1, min(_BLOCK_VALUES // width, _BLOCK_ROWS)))):
        for line, fields in batch:
            if len(fields) < width or (len(fields) > width and not all(map(is_absent, fields[width:]))):
                raise DataError(
                    f"{source}, row {line} has {len(fields)} fields, and the table has {width} columns. "
                    "Complete or remove the row; an empty field or NA marks a missing value."
                )
            del fields[width:]
        labels = None if label is None else [fields.pop(label).strip() for _, fields in batch]
        values = np.array([fields for _, fields in batch], dtype=object)
        yield TableBlock(source, names, header, [line for line, _ in batch], labels, values, separators, corner)


def frame_blocks(frame: pd.DataFrame, options: ReadOptions) -> Iterator[TableBlock]:
    """Yield a DataFrame in blocks, labelled by its index, or by a first column of names if the index is numbers."""
    source = "the DataFrame"
    if frame.empty:
        raise DataError(f"{source} is empty. Give a table of counts.")
    if frame.columns.nlevels > 1:
        raise DataError(f"{source} has several levels of column names. Flatten them to one.")
    # An index level becomes a column if the options name it, or if the index is that of a long table.
    keys = {"time", *map(folded, options.named_columns)}
    levels = [name for name in frame.index.names if name is not None and name not in frame]
    if frame.index.nlevels == 1 or not any(GENE_LABEL.fullmatch(str(name)) for name in levels):
        levels = [name for name in levels if folded(str(name)) in keys]
    if levels:
        frame = frame.reset_index(levels)
    labels = frame.index
    if labels.dtype.kind in "iu" and frame.shape[1] > 1:
        title, starts = str(frame.columns[0]), [str(value) for value in frame.iloc[:SAMPLE_ROWS, 0]]
        if _holds_labels(source, title, starts, False, options.named_columns):
            labels, frame = frame.iloc[:, 0], frame.iloc[:, 1:]
    if options.genes == "rows" and pd.Series(list(labels)).isna().any():
        raise DataError(
            f"{source} has a gene without a name. pandas reads the name NA as missing: "
            "pass the path of the file, or read it with keep_default_na=False."
        )
    names, columns = [str(label) for label in labels], [str(name) for name in frame.columns]
    numeric = all(isinstance(kind, np.dtype) and kind.kind in "iuf" for kind in frame.dtypes)
    corner = "" if labels.name is None else str(labels.name)
    step = max(1, 16 * _BLOCK_VALUES // frame.shape[1])
    for start in range(0, len(frame), step):
        values = frame.iloc[start : start + step].to_numpy(dtype=float if numeric else object)
        rows = range(start + 1, start + 1 + len(values))
        yield TableBlock(source, columns, True, rows, names[start : start + step], values, corner=corner)


def array_blocks(source: object, options: ReadOptions) -> Iterator[TableBlock]:
    """Yield an array as one block without headings, so that it can be read as a histogram."""
    values = array_columns(source, options)
    yield TableBlock(ARRAY, ["1", "2"][: values.shape[1]], False, range(1, len(values) + 1), None, values)
