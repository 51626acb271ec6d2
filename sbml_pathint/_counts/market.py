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
from sbml_pathint._counts.layers import Entries
from sbml_pathint._counts.text import check_size, open_binary
from sbml_pathint._counts.values import counted, is_number, shown

_BLOCK = 2**22


def is_market(path: str) -> bool:
    with open_binary(path) as file:
        return file.read(20).removeprefix(b"\xef\xbb\xbf").lower().startswith(b"%%matrixmarket")


def read_header(file: IO[bytes], path: str) -> tuple[list[int], int]:
    """The numbers of rows, columns and (unless it is dense) entries, and the line that has them."""
    banner = file.readline(1024).decode("utf-8-sig", "replace").lower().split()
    if banner[:2] != ["%%matrixmarket", "matrix"] or len(banner) != 5 or banner[2] not in ("coordinate", "array"):
        raise DataError(f"{path} does not start as a Matrix Market file does. Check that it is complete.")
    if banner[3] not in ("integer", "unsigned-integer", "real", "double") or banner[4] != "general":
        raise DataError(f"{path} is a {shown(' '.join(banner[3:]))} matrix. Write it as 'integer general'.")
    for number in range(2, 10_000):
        line = file.readline(2**20)
        if not line.startswith(b"%") and not line.isspace():
            fields = line.split()
            if len(fields) == (3 if banner[2] == "coordinate" else 2) and all(
                f.isdigit() and len(f) < 19 for f in fields
            ):
                return [int(field) for field in fields], number
            break
    raise DataError(f"{path}, row {number} should give the size of the matrix. Check that the file is complete.")


def fields_per_entry(path: str) -> int:
    with open_binary(path) as file:
        read_header(file, path)
        return len(file.readline(1024).split())


def read_entries(file: IO[bytes], path: str, sizes: list[int], line: int, column: int) -> Entries:
    is_dense, done = len(sizes) == 2, 0
    expected, widths = (sizes[0] * sizes[1], (1,)) if is_dense else (sizes[2], (3, 5))
    for first, text in _blocks(file, path, line + 1):
        numbers = _parse(text, first, path, widths)
        if done + len(numbers) > expected:
            raise DataError(f"{path} has more than the {expected:,} entries that it declares. Write it again.")
        if is_dense:
            (filled,) = np.nonzero(numbers[:, 0])
            columns, rows = np.divmod(filled + done, sizes[0])
            yield rows, columns, numbers[filled, 0]
        else:
            places = numbers[:, :2]
            if (outside := ((places < 1) | (places > sizes[:2]) | (places != np.floor(places))).any(axis=1)).any():
                row = next(itertools.islice(_filled_lines(text, first), int(np.argmax(outside)), None))[0]
                raise DataError(f"{path}, row {row} is outside the {sizes[0]:,} by {sizes[1]:,} matrix. Correct it.")
            rows, columns = places.T.astype(np.intp) - 1
            yield rows, columns, numbers[:, 2 + column]
        done += len(numbers)
    if done < expected:
        raise DataError(f"{path} has {done:,} of the {expected:,} entries that it declares. Check that it is complete.")


def _blocks(file: IO[bytes], path: str, line: int) -> Iterator[tuple[int, bytes]]:
    """Whole lines, with the number of the first."""
    size = 0
    while text := file.read(_BLOCK):
        rest = file.readline(_BLOCK)
        if len(rest) == _BLOCK:
            raise LimitError(f"{path} has a line of over {_BLOCK:,} characters. Check that it is Matrix Market.")
        text += rest
        check_size(size := size + len(text), path)
        yield line, text
        line += text.count(b"\n")


def _filled_lines(text: bytes, first: int) -> Iterator[tuple[int, list[bytes]]]:
    lines = (line.partition(b"%")[0].split() for line in text.split(b"\n"))
    return ((number, fields) for number, fields in enumerate(lines, first) if fields)


def _parse(text: bytes, first: int, path: str, widths: tuple[int, ...]) -> np.ndarray:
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
    return is_number(field.decode("ascii", "replace")) and b"," not in field
