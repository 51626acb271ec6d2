"""Reading rows of fields from a text file, whatever its compression, encoding and separator."""

import bz2
import codecs
import contextlib
import csv
import gzip
import io
import itertools
import lzma
import re
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import IO, Any, TextIO, TypeVar

from sbml_pathint._base import ArgumentError, DataError, LimitError, warn
from sbml_pathint._base.byte_order import marked_encoding
from sbml_pathint._counts import limits
from sbml_pathint._counts.formats.unsupported import refuse_by_first_bytes
from sbml_pathint._counts.values import is_number, is_text

_Numbered = TypeVar("_Numbered", tuple[int, str], tuple[int, list[str]])
Row = tuple[int, list[str]]
"""A line number and the fields on that line."""

SAMPLE_ROWS = 100
"""The rows from which a table's form is worked out. This and the limits on their size are judgements."""
_FEWEST_SAMPLE_ROWS = 10
_LARGEST_SAMPLE = 2**24
_SAMPLE_CHARACTERS = 2000  # of each line, on which the separators are tried
_LAST_SAMPLE_ROWS = 5  # most of which a separator must split; the first rows may be titles

_COMPRESSED: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": bz2.open,  # the level, then the start of a block or the end of an empty stream
    rb"\xfd7zXZ\0": lzma.open,
}


@contextlib.contextmanager
def open_binary(path: str) -> Iterator[IO[bytes]]:
    """Open a file as bytes, decompressing gzip, bzip2 and xz. Any failure to read it becomes a DataError."""
    try:
        with open(path, "rb") as raw:
            start = raw.read(10)
        opener = next((how for magic, how in _COMPRESSED.items() if re.match(magic, start)), open)
        with opener(path, "rb") as binary:
            yield binary
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise DataError(f"cannot read {path}: {error.strerror}. Give the path of a readable file.") from None
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise DataError(f"cannot read {path}: {error}. Check that the file is complete.") from None


@contextlib.contextmanager
def open_rows(path: str, sep: str | None, encoding: str | None) -> Iterator[tuple[str, Iterator[Row]]]:
    """Open a text file, and give its separator and the rows that are not blank. What is None is detected."""
    with open_binary(path) as binary:
        encoding = _detect_encoding(binary, path, encoding)
        binary.seek(0)
        try:
            with io.TextIOWrapper(binary, encoding) as text:
                lines = _numbered_lines(text, path)
                sample = first_rows(lines, 2**20)
                sep = sep or _detect_separator([line for _, line in sample])
                yield sep, _split_rows(itertools.chain(sample, lines), sep, path)
        except UnicodeError:
            raise DataError(f"{path} is not {encoding} text. Give its encoding, or save it as UTF-8.") from None


def _detect_encoding(binary: IO[bytes], path: str, given: str | None) -> str:
    """Return a file's encoding: that of its byte-order mark, or else the given one, or else what its bytes fit."""
    start = binary.read(4096)
    refuse_by_first_bytes(path, start)
    if marked := marked_encoding(start):
        return marked
    if given is not None:
        try:
            "a".encode(given)
        except (LookupError, TypeError, ValueError):
            raise ArgumentError(f"{given!r} is not a text encoding. Try 'utf-8' or 'cp1252'.") from None
        return given
    # In UTF-16, the high byte of every ASCII character is zero.
    for name, high, low in (("utf-16-le", start[1::2], start[::2]), ("utf-16-be", start[::2], start[1::2])):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return name
    if b"\0" in start:
        raise DataError(f"{path} is not a text file. Give CSV, TSV, .xlsx, .h5ad, .h5, .loom or .mtx.")
    binary.seek(0)
    return _utf8_or_windows(binary, path)


def _utf8_or_windows(binary: IO[bytes], path: str) -> str:
    """Return UTF-8 if the whole file is valid in it, and Windows-1252 if its first non-ASCII character is not."""
    decoder = codecs.getincrementaldecoder("utf-8")()
    size, is_ascii_so_far = 0, True
    try:
        while chunk := binary.read(2**20):
            is_ascii_so_far &= decoder.decode(chunk).isascii()
            size += len(chunk)
            check_size(size, path)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        if not (is_ascii_so_far and error.object[: error.start].isascii()):
            raise DataError(f"{path} is only partly UTF-8. Give its encoding, or save it as UTF-8.") from None
        warn(f"{path} is not UTF-8, and is read as Windows-1252. If names look wrong, give its encoding.")
        return "cp1252"
    return "utf-8"


def check_size(size: int, path: str) -> None:
    """Raise an error if the text read so far is over the limit, which a small compressed file can exceed."""
    if size > limits.TEXT_BYTES:
        raise LimitError(f"{path} holds more than {limits.TEXT_BYTES >> 30} GiB of text. Use sparse .h5ad.")


def _numbered_lines(text: TextIO, path: str) -> Iterator[tuple[int, str]]:
    """Yield each line that is not blank, with its number from 1. Binary data and text past the limits are refused."""
    size = 0
    lines = iter(lambda: text.readline(limits.LINE_CHARACTERS + 1), "")
    for number, line in enumerate(lines, 1):
        if len(line) > limits.LINE_CHARACTERS:
            raise LimitError(f"{path}, row {number} is longer than {limits.LINE_CHARACTERS:,} characters. Use .h5ad.")
        if "\0" in line:
            raise DataError(f"{path}, row {number} is not text. Check the file and its encoding.")
        size += len(line)
        check_size(size, path)
        line = line.lstrip("\ufeff").rstrip("\x1a")  # a byte-order mark, and the end-of-file character of DOS
        if line and not line.isspace():
            yield number, line


def first_rows(rows: Iterator[_Numbered], size: int) -> list[_Numbered]:
    """Take and return enough lines or rows to tell a table's form, and fewer if their lengths add up to `size`."""
    sample, total = [], 0
    for row in rows:
        sample.append(row)
        total += len(row[1])
        is_enough = total > size and len(sample) >= _FEWEST_SAMPLE_ROWS
        if is_enough or len(sample) >= SAMPLE_ROWS or total > _LARGEST_SAMPLE:
            break
    return sample


def _csv_reader(lines: Iterable[str], sep: str, *, strict: bool) -> Iterator[list[str]]:
    """Return a reader of the fields on each line. The separator " " stands for any run of blanks."""
    if sep == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=sep, skipinitialspace=True, strict=strict)


def usual_width(rows: list[list[str]]) -> int:
    """Return the commonest length of the rows with numbers. Later rows win a tie, since titles come first."""
    rows = [row for row in rows if any(map(is_number, row))] or rows
    return Counter(map(len, reversed(rows))).most_common(1)[0][0] if rows else 0


def _detect_separator(lines: list[str]) -> str:
    """Return the separator that yields the most numbers. Spaces come last, because names contain them."""
    body = [line for line in lines if not line.startswith("#")]
    scores = {}
    for sep in "\t;|, ":
        try:
            rows = [next(_csv_reader([line[:_SAMPLE_CHARACTERS]], sep, strict=False), []) for line in lines]
        except csv.Error:
            continue
        last_rows = rows[-_LAST_SAMPLE_ROWS:]
        splits_most_rows = sum(len(row) > 1 for row in last_rows) > len(last_rows) / 2
        if usual_width(rows) > 1 and splits_most_rows:
            fields = [field for row in rows for field in row]
            n_numbers = sum(map(is_number, fields))
            scores[sep] = (n_numbers > 0, sep != " ", n_numbers, -sum(map(is_text, fields)))
    equally_often = {sep for sep in "\t;|," if len({line.count(sep) for line in body}) == 1 and sep in body[0]}
    if equally_often == {"\t"} and any(map(is_number, body[-1].split("\t"))):
        return "\t"  # featureCounts lists more numbers between semicolons than between tabs
    return max(scores, key=scores.__getitem__, default=",")


def _split_rows(lines: Iterator[tuple[int, str]], sep: str, path: str) -> Iterator[Row]:
    """Yield the fields of each row that is not empty, with the line where it starts. A quoted field may span lines."""
    numbers: list[int] = []

    def text() -> Iterator[str]:
        for number, line in lines:
            numbers.append(number)
            yield line

    try:
        for fields in _csv_reader(text(), sep, strict=True):
            if len(fields) == 1 or any(map(str.strip, fields)):
                yield numbers[0], fields
            numbers.clear()
    except csv.Error as error:
        raise DataError(f"{path}, row {numbers[0]} is not valid CSV ({error}). Check its quotes.") from None
