"""Turning fields and array entries into counts, times and efficiencies, and quoting them in messages."""

import datetime
import math
import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from sbml_pathint._base import DataError, LimitError, listed
from sbml_pathint._counts import limits

MISSING = -(2**31)
"""Stands for a missing count in integer arrays. It stays negative if counts are added to it."""

Place = Callable[..., str]
"""A function that takes the indices of an entry and says where it is in the source, for an error message."""


class DecimalSeparators(NamedTuple):
    """The rules for points and commas in the numbers of one file."""

    given: str | None = None
    """The decimal separator, if the user gave it."""
    ambiguous: str = ","
    """The characters that could separate either decimals or thousands, as in "1,000"."""

    @classmethod
    def beside(cls, sep: str, given: str | None = None) -> "DecimalSeparators":
        """Return the rules for a file with this separator. Where semicolons are used, a point can mark thousands."""
        return cls(given, ",." if sep == ";" else ",")


_ABSENT = frozenset({"", "na", "n/a", "nan", "null", "none", "#n/a", "<na>"})
_NUMBER = re.compile(r"[+-]?(?:(?:\d+(?:[.,]\d*)?|\.\d+)(?:e[+-]?\d+)?|inf|infinity)", re.I | re.ASCII)
_DURATION = (
    "is a duration or a date, and the model's unit of time is unknown. "
    "Give numbers in that unit, such as `times / np.timedelta64(1, 'm')` for minutes."
)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")


def is_absent(text: str) -> bool:
    """Return whether a field is empty, or is a word for a missing value such as NA."""
    return text.strip().lower() in _ABSENT


def is_number(text: str) -> bool:
    """Return whether a field is a number, with a decimal point or comma."""
    return _NUMBER.fullmatch(text.strip().replace("−", "-")) is not None


def is_text(text: str) -> bool:
    """Return whether a field is neither a number nor missing."""
    return not is_absent(text) and not is_number(text)


def folded(name: str) -> str:
    """Return a name in the form in which headings are compared: in lower case, with single spaces between words."""
    return re.sub(r"[\s_-]+", " ", name.strip().casefold())


def shown(text: object) -> str:
    """Return a name or value in quotes for a message, cut to 40 characters."""
    text = str(text)
    return repr(text if len(text) <= 40 else text[:40] + "…")


def quoted(names: Iterable[object], most: int = 10) -> str:
    """Return a list of quoted names for a message, with the number of those beyond `most`."""
    return listed([shown(name) for name in names], most)


def counted(number: int, noun: str) -> str:
    """Return a number with its noun, as in "1 gene" or "2,000 genes"."""
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


def _parse_number(field: str, separators: DecimalSeparators) -> float:
    """Return the number in a field, or NaN if it is missing. A ValueError carries the end of a message for the user."""
    decimal = separators.given
    text = field.strip().replace("−", "-")
    if is_absent(text):
        return math.nan
    if not is_number(text):
        raise ValueError("is not a number. Correct it, or write NA for a missing value")
    if grouped := _THOUSANDS.fullmatch(text):
        if decimal is None and grouped[1] in separators.ambiguous:
            raise ValueError("may be a decimal or thousands. Give the decimal mark: decimal='.' or ','")
        if decimal not in (None, grouped[1]):
            return float(text.replace(grouped[1], ""))
    if decimal and {".": ",", ",": "."}[decimal] in text:
        raise ValueError(f"does not use the decimal mark {decimal!r}. Correct it, or the option")
    return float(text.replace(",", "."))


def as_numbers(values: np.ndarray, place: Place | None, separators: DecimalSeparators | None = None) -> np.ndarray:
    """Return an array of any type as floats, with NaN where a value is missing.

    An entry that is not a number is refused. Without `place` it becomes -inf instead. `separators` is given for the
    fields of a file, which are all text already.
    """
    if values.dtype.kind in "iuf":
        return values.astype(float)
    entries = list(values.ravel()) if values.dtype.kind in "mM" else values.ravel().tolist()
    fields = entries if separators else list(map(str, entries))
    numbers = dict.fromkeys(fields, -math.inf)  # counts repeat, so each spelling is parsed once
    separators = separators or DecimalSeparators()
    for field in numbers:
        try:
            numbers[field] = _parse_number(str(field), separators)
        except ValueError as error:
            if place is not None:
                at = fields.index(field)
                is_time = isinstance(entries[at], np.timedelta64 | np.datetime64 | datetime.timedelta | datetime.date)
                why = _DURATION if is_time else f"{error}."
                raise DataError(f"{place(*np.unravel_index(at, values.shape))}: {shown(field)} {why}") from None
    return np.fromiter(map(numbers.__getitem__, fields), float, len(fields)).reshape(values.shape)


def as_summands(values: np.ndarray) -> np.ndarray:
    """Return what unchecked numbers add to a cell's total: 0 if they are missing, and NaN if they are not counts."""
    is_count = (values >= 0) & (values == np.floor(values)) & (values < np.inf)
    return np.where(is_count, values, np.where(np.isnan(values), 0, np.nan))


def _refuse_where(values: np.ndarray, bad: np.ndarray, place: Place, why: str, kind: type = DataError) -> None:
    """Raise an error that gives the place and value of the first entry that is `bad`, if there is one."""
    if bad.any():
        at = np.unravel_index(np.argmax(bad), bad.shape)
        raise kind(f"{place(*at)}: {repr(float(values[at])).removesuffix('.0')} {why}")


def as_counts(values: np.ndarray, place: Place, *, most: int = limits.COUNT, advice: str = "") -> np.ndarray:
    """Return floats as 32-bit counts, with MISSING for NaN, and refuse any that is not a whole number up to `most`.

    `advice` is added to the message about a negative or fractional value.
    """
    remedy = f"Use raw counts, not normalised or scaled values.{advice}"
    _refuse_where(values, values < 0, place, f"is negative. {remedy}")
    _refuse_where(values, (values > np.floor(values)) | np.isinf(values), place, f"is not a whole number. {remedy}")
    _refuse_where(
        values, values > most, place, f"is above the limit of {most:,}. Check that it is a count.", LimitError
    )
    return np.where(np.isnan(values), MISSING, values).astype(np.int32)


def _as_times(values: np.ndarray, place: Place) -> np.ndarray:
    """Return times of observation, and refuse negative ones."""
    _refuse_where(values, values < 0, place, "is a negative time. Count time from the start of the model.")
    return values + 0.0  # no negative zero


def _as_capture(values: np.ndarray, place: Place) -> np.ndarray:
    """Return capture efficiencies, and refuse any outside (0, 1]."""
    outside = (values <= 0) | (values > 1)
    _refuse_where(values, outside, place, "is not a capture efficiency. Give a fraction above 0 and up to 1.")
    return values


def _as_weights(values: np.ndarray, place: Place) -> np.ndarray:
    """Return the numbers of cells in the rows of a histogram, and refuse missing ones."""
    _refuse_where(values, np.isnan(values), place, "stands for a missing number of cells. Give it, or remove the row.")
    return as_counts(values, place, most=limits.WEIGHT).astype(np.int64)


PER_CELL_CHECKS = {"time": _as_times, "capture": _as_capture, "weights": _as_weights}
"""The options that give a number for each cell, and the check of each."""
