"""CSV output. Text stays text, and numbers read back exactly."""

import numbers
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import TextIO

_FORMULA = re.compile(r"'*(?:[\t\r\n]|\s*[=+\-@])")
_IDENTIFIER = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")


def protect(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula.

    Text that looks protected already gets one more, so that taking one away always restores it.
    """
    return "'" + text if _FORMULA.match(text) else text


def field(value: object) -> str:
    """Return a value as one CSV field. Text is quoted, numbers are not, and None and NaN are empty."""
    if not isinstance(value, str) and hasattr(value, "item"):  # a NumPy scalar
        value = value.item()
    if value is None:
        return ""
    if isinstance(value, numbers.Integral):
        return str(value)
    if isinstance(value, numbers.Real):
        return repr(float(value)) if value == value else ""
    return '"' + protect(str(value)).replace('"', '""') + '"'


def table_lines(columns: Sequence[str], rows: Iterable[Iterable[object]]) -> Iterator[str]:
    """Yield the header and then each row of a CSV table, with their line ends."""
    yield ",".join(name if _IDENTIFIER.fullmatch(name) else field(name) for name in columns) + "\n"
    for row in rows:
        fields = [field(value) for value in row]
        if len(fields) != len(columns):
            raise ValueError(f"a row has {len(fields)} values for {len(columns)} columns")
        yield (",".join(fields) or '""') + "\n"  # readers skip an empty line


def write_table(stream: TextIO, columns: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Write a CSV table to a stream. Open a file for it with `encoding="utf-8", newline=""`."""
    stream.writelines(table_lines(columns, rows))
