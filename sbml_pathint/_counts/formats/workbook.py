"""Reading a sheet of an Excel workbook as rows of text."""

import contextlib
import datetime
import itertools
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from sbml_pathint._base import DataError, LimitError, PathIntError
from sbml_pathint._counts import limits
from sbml_pathint._counts.formats.text import Row, first_rows
from sbml_pathint._counts.formats.unsupported import refuse_zarr
from sbml_pathint._counts.values import is_number, quoted, shown

_SHEET_ROWS = 2**20
"""The most rows that Excel allows in a sheet."""


def is_workbook(path: str) -> bool:
    """Return whether a file is a zip archive, as an .xlsx workbook is."""
    with contextlib.suppress(OSError), open(path, "rb") as file:  # the reader of text reports a failure
        return file.read(4) == b"PK\x03\x04"
    return False


@contextlib.contextmanager
def open_sheet(
    path: str, title: str | None, decimal: str, *, needs_numbers: bool
) -> Iterator[tuple[str, Iterator[Row], list[str]]]:
    """Open a sheet, and give its name for messages, its rows as text, and the titles of the sheets passed over.

    Without a `title` it is the first sheet that has any value in it, or any number if it `needs_numbers`.
    """
    import openpyxl

    stack = contextlib.ExitStack()

    def sheets(*, results: bool) -> dict[str, Any]:
        file = stack.enter_context(open(path, "rb"))  # noqa: SIM115
        book = openpyxl.load_workbook(file, read_only=True, data_only=results, keep_links=False)
        return {sheet.title: sheet for sheet in book.worksheets}

    def results(chosen: str) -> Iterator[tuple[object, ...]]:
        yield from _sheet_values(sheets(results=True)[chosen])

    try:
        _check_archive(path)
        with stack, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            written = sheets(results=False)
            if title is not None and title not in written:
                raise DataError(f"{path} has no sheet {shown(title)}. Choose from {quoted(written)}.")
            filled = [name for name, sheet in written.items() if _is_filled(sheet, needs_numbers)]
            chosen, *others = [title] if title else filled or list(written)[:1]
            source = path if len(written) == 1 else f"{path}, sheet {shown(chosen)}"
            yield source, _aligned(_text_rows(source, _sheet_values(written[chosen]), results(chosen), decimal)), others
    except PathIntError:
        raise
    except Exception as error:  # zipfile, the XML parser and openpyxl raise many types for a damaged file
        raise DataError(f"cannot read {path} as a workbook: {error}. Save the table as CSV or .xlsx.") from None


def _check_archive(path: str) -> None:
    """Raise an error if a zip archive is not a workbook, or would unpack to too much."""
    with zipfile.ZipFile(path) as archive:
        parts = archive.infolist()
    refuse_zarr(path, archive.namelist())
    if not any(part.filename.endswith("workbook.xml") for part in parts):
        raise DataError(f"{path} is a zip archive, but not an .xlsx workbook. Unpack it, or save the table as CSV.")
    if sum(part.file_size for part in parts) > limits.NAME_BYTES:
        raise LimitError(f"{path} unpacks to over {limits.NAME_BYTES >> 30} GiB. Save the table as CSV.")


def _is_filled(sheet: Any, needs_numbers: bool) -> bool:
    """Return whether a sheet has a value anywhere, which must be a number or a formula if it `needs_numbers`."""
    values = (value for row in _sheet_values(sheet) for value in row if value is not None)
    return any(not needs_numbers or is_number(str(value)) or _is_formula(value) for value in values)


def _sheet_values(sheet: Any) -> Iterator[tuple[object, ...]]:
    """Yield the values in each row of a sheet, and raise a ValueError if it has more rows than Excel allows."""
    sheet.reset_dimensions()  # some programs declare too small a range
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        if number > _SHEET_ROWS:
            raise ValueError(f"a sheet has more than {_SHEET_ROWS:,} rows")
        yield row


def _text_rows(
    source: str, written: Iterator[tuple[object, ...]], results: Iterator[tuple[object, ...]], decimal: str
) -> Iterator[Row]:
    """Yield the rows that are not empty as text, with each formula replaced by its stored result.

    openpyxl gives either the formulas (`written`) or their `results`. The latter are read only if there is a formula.
    """
    last_result_row = 0
    for number, row in enumerate(written, 1):
        if formulas := [at for at, value in enumerate(row) if _is_formula(value)]:
            row = next(itertools.islice(results, number - last_result_row - 1, None))
            last_result_row = number
            if unsolved := [at for at in formulas if row[at] is None]:
                raise DataError(
                    f"{source}, row {number}, column {unsolved[0] + 1} is a formula without a stored result. "
                    "Open and save the workbook in a spreadsheet program, or write NA for a missing value."
                )
        fields = [_as_field(value, decimal) for value in row]
        if any(map(str.strip, fields)):
            yield number, fields


def _is_formula(value: object) -> bool:
    """Return whether a value is a formula, which openpyxl gives as text or, for an array, as an object."""
    return value.startswith("=") if isinstance(value, str) else type(value).__name__.endswith("Formula")


def _as_field(value: object, decimal: str) -> str:
    """Return a value as a text file with this decimal separator would spell it.

    A duration becomes words, so that it is refused and not taken for a number in an unknown unit.
    """
    if isinstance(value, float):
        return repr(value).replace(".", decimal)
    if isinstance(value, datetime.timedelta | datetime.time):
        return f"the duration {value}"
    return "" if value is None else str(value)


def _aligned(rows: Iterator[Row]) -> Iterator[Row]:
    """Yield rows of one length, without the empty columns to the left. A sheet does not store its empty cells."""
    sample = first_rows(rows, 2**16)
    filled = [at for _, fields in sample for at, field in enumerate(fields) if field.strip()]
    left, right = min(filled, default=0), max(filled, default=0) + 1
    for number, fields in itertools.chain(sample, rows):
        if any(fields[:left]):
            raise ValueError(f"row {number} starts to the left of the table")
        padding = [""] * (right - max(left, len(fields)))
        surplus = list(filter(None, fields[right:]))  # kept so that the row is refused as too long
        yield number, fields[left:right] + padding + surplus
