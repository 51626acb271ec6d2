"""Parsing one Matrix Market file.

`scipy.io.mmread` holds a whole matrix in memory, so the entries are parsed here, in blocks.
"""

import io
import itertools
import warnings
from collections.abc import Iterator
from typing import IO

import numpy as np

from sbml_pathint._base import DataError, LimitError
from sbml_pathint._counts.formats.entries import Entries
from sbml_pathint._counts.formats.text import check_size, open_binary
from sbml_pathint._counts.values import counted, is_number, shown

_BLOCK_BYTES = 2**22


def is_market(path: str) -> bool:
    """Return whether a file, once decompressed, starts as a Matrix Market file does."""
    with open_binary(path) as file:
        return file.read(20).removeprefix(b"\xef\xbb\xbf").lower().startswith(b"%%matrixmarket")


def read_header(file: IO[bytes], path: str) -> tuple[list[int], int]:
    """Read the header, and return its numbers of rows, columns and (if sparse) entries, and the line they are on."""
    banner = file.readline(1024).decode("utf-8-sig", "replace").lower().split()
    if banner[:2] != ["%%matrixmarket", "matrix"] or len(banner) != 5 or banner[2] not in ("coordinate", "array"):
        raise DataError(f"{path} does not start as a Matrix Market file does. Check that it is complete.")
    if banner[3] not in ("integer", "unsigned-integer", "real", "double") or banner[4] != "general":
        raise DataError(f"{path} is a {shown(' '.join(banner[3:]))} matrix. Write it as 'integer general'.")
    for number in range(2, 10_000):
        line = file.readline(2**20)
        if not line.startswith(b"%") and not line.isspace():
            fields = line.split()
            are_sizes = all(field.isdigit() and len(field) < 19 for field in fields)  # they must fit in 64 bits
            if are_sizes and len(fields) == (3 if banner[2] == "coordinate" else 2):
                return [int(field) for field in fields], number
            break
    raise DataError(f"{path}, row {number} should give the size of the matrix. Check that the file is complete.")


def fields_per_entry(path: str) -> int:
    """Return how many numbers are on the first line after the header."""
    with open_binary(path) as file:
        read_header(file, path)
        return len(file.readline(1024).split())


def read_entries(file: IO[bytes], path: str, sizes: list[int], line: int, field: int) -> Entries:
    """Yield the entries after a header that gave `sizes` and `line`. `field` picks among several values on a line."""
    is_dense = len(sizes) == 2
    expected = sizes[0] * sizes[1] if is_dense else sizes[2]
    widths = (1,) if is_dense else (3, 5)  # STARsolo 2.7.3 wrote three counts after the row and column
    done = 0
    for first, text in _text_blocks(file, path, line + 1):
        numbers = _parse_block(text, first, path, widths)
        if done + len(numbers) > expected:
            raise DataError(f"{path} has more than the {expected:,} entries that it declares. Write it again.")
        if is_dense:
            (filled,) = np.nonzero(numbers[:, 0])
            columns, rows = np.divmod(filled + done, sizes[0])
            yield rows, columns, numbers[filled, 0]
        else:
            places = numbers[:, :2]
            outside = ((places < 1) | (places > sizes[:2]) | (places != np.floor(places))).any(axis=1)
            if outside.any():
                row = next(itertools.islice(_filled_lines(text, first), int(np.argmax(outside)), None))[0]
                raise DataError(f"{path}, row {row} is outside the {sizes[0]:,} by {sizes[1]:,} matrix. Correct it.")
            rows, columns = places.T.astype(np.intp) - 1
            yield rows, columns, numbers[:, 2 + field]
        done += len(numbers)
    if done < expected:
        raise DataError(f"{path} has {done:,} of the {expected:,} entries that it declares. Check that it is complete.")


def _text_blocks(file: IO[bytes], path: str, line: int) -> Iterator[tuple[int, bytes]]:
    """Yield the rest of a file in blocks of whole lines, each with the number of its first line."""
    size = 0
    while text := file.read(_BLOCK_BYTES):
        rest = file.readline(_BLOCK_BYTES)
        if len(rest) == _BLOCK_BYTES:
            raise LimitError(f"{path} has a line of over {_BLOCK_BYTES:,} characters. Check that it is Matrix Market.")
        text += rest
        size += len(text)
        check_size(size, path)
        yield line, text
        line += text.count(b"\n")


def _filled_lines(text: bytes, first: int) -> Iterator[tuple[int, list[bytes]]]:
    """Yield the number and the fields of each line of a block that is neither blank nor a comment."""
    lines = (line.partition(b"%")[0].split() for line in text.split(b"\n"))
    return ((number, fields) for number, fields in enumerate(lines, first) if fields)


def _parse_block(text: bytes, first: int, path: str, widths: tuple[int, ...]) -> np.ndarray:
    """Return a row of numbers for each line of a block, and refuse a line whose length is not among `widths`."""
    for kind in (np.int64, float):  # whole numbers parse faster
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)  # a block may be blank
                warnings.simplefilter("error", DeprecationWarning)  # NumPy 1 would read 2.5 as 2
                numbers = np.loadtxt(io.StringIO(text.decode("ascii", "replace")), kind, comments="%", ndmin=2)
        except (ValueError, DeprecationWarning):
            continue
        if not len(numbers):
            return np.zeros((0, widths[0]))
        if numbers.shape[1] in widths:
            return numbers
    lines = list(_filled_lines(text, first))
    width = len(lines[0][1]) if lines and len(lines[0][1]) in widths else widths[0]
    row = next((row for row, fields in lines if len(fields) != width or not all(map(_is_float, fields))), first)
    raise DataError(f"{path}, row {row} should hold {counted(width, 'number')}. Correct it.")


def _is_float(field: bytes) -> bool:
    """Return whether a field is a number with no decimal comma."""
    return is_number(field.decode("ascii", "replace")) and b"," not in field
