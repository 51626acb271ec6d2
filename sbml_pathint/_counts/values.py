"""Turning fields and array entries into counts, times and efficiencies."""

import datetime
import math
import re
from collections.abc import Callable, Iterable

import numpy as np

from sbml_pathint._base import DataError, LimitError, listed
from sbml_pathint._counts import limits

MISSING = -(2**31)
"""Stands for a missing count in integer arrays. It stays negative if counts are added to it."""

Place = Callable[..., str]
"""Describes an entry of an array to the user, from its indices."""

Marks = tuple[str | None, str]
"""For the fields of a file: the decimal mark if it is given, and the marks that could also separate thousands."""

_ABSENT = frozenset({"", "na", "n/a", "nan", "null", "none", "#n/a", "<na>"})
_NUMBER = re.compile(r"[+-]?(?:(?:\d+(?:[.,]\d*)?|\.\d+)(?:e[+-]?\d+)?|inf|infinity)", re.I | re.ASCII)
_DURATION = (
    "is a duration or a date, and the model's unit of time is unknown. "
    "Give numbers in that unit, such as `times / np.timedelta64(1, 'm')` for minutes."
)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")


def is_absent(text: str) -> bool:
    return text.strip().lower() in _ABSENT


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text.strip().replace("−", "-")) is not None


def is_text(text: str) -> bool:
    return not is_absent(text) and not is_number(text)


def shown(text: object) -> str:
    text = str(text)
    return repr(text if len(text) <= 40 else text[:40] + "…")


def quoted(names: Iterable[object], most: int = 10) -> str:
    return listed([shown(name) for name in names], most)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


def _number(field: str, decimal: str | None, doubtful: str) -> float:
    text = field.strip().replace("−", "-")
    if is_absent(text):
        return math.nan
    if not is_number(text):
        raise ValueError("is not a number. Correct it, or write NA for a missing value")
    if grouped := _THOUSANDS.fullmatch(text):
        if decimal is None and grouped[1] in doubtful:
            raise ValueError("may be a decimal or thousands. Give the decimal mark: decimal='.' or ','")
        if decimal not in (None, grouped[1]):
            return float(text.replace(grouped[1], ""))
    if decimal and {".": ",", ",": "."}[decimal] in text:
        raise ValueError(f"does not use the decimal mark {decimal!r}. Correct it, or the option")
    return float(text.replace(",", "."))


def as_numbers(values: np.ndarray, place: Place | None, marks: Marks | None = None) -> np.ndarray:
    """Floats, with NaN where a value is missing. Without `place`, what is not a number is -inf, and not refused."""
    if values.dtype.kind in "iuf":
        return values.astype(float)
    entries = list(values.ravel()) if values.dtype.kind in "mM" else values.ravel().tolist()
    fields = entries if marks else list(map(str, entries))
    numbers = dict.fromkeys(fields, -math.inf)  # counts repeat, so each spelling is parsed once
    for field in numbers:
        try:
            numbers[field] = _number(str(field), *marks or (None, ","))
        except ValueError as error:
            if place is not None:
                at = fields.index(field)
                is_time = isinstance(entries[at], np.timedelta64 | np.datetime64 | datetime.timedelta | datetime.date)
                why = _DURATION if is_time else f"{error}."
                raise DataError(f"{place(*np.unravel_index(at, values.shape))}: {shown(field)} {why}") from None
    return np.fromiter(map(numbers.__getitem__, fields), float, len(fields)).reshape(values.shape)


def as_addends(values: np.ndarray) -> np.ndarray:
    """What unchecked numbers add to a cell's total: 0 if missing, and NaN if they are not counts."""
    is_count = (values >= 0) & (values == np.floor(values)) & (values < np.inf)
    return np.where(is_count, values, np.where(np.isnan(values), 0, np.nan))


def _refuse(values: np.ndarray, bad: np.ndarray, place: Place, why: str, kind: type = DataError) -> None:
    if bad.any():
        at = np.unravel_index(np.argmax(bad), bad.shape)
        raise kind(f"{place(*at)}: {repr(float(values[at])).removesuffix('.0')} {why}")


def as_counts(values: np.ndarray, place: Place, *, most: int = limits.COUNT, advice: str = "") -> np.ndarray:
    """Whole numbers from floats, with MISSING for NaN."""
    absent, remedy = np.isnan(values), f"Use raw counts, not normalised or scaled values.{advice}"
    _refuse(values, values < 0, place, f"is negative. {remedy}")
    _refuse(values, (values > np.floor(values)) | np.isinf(values), place, f"is not a whole number. {remedy}")
    _refuse(values, values > most, place, f"is above the limit of {most:,}. Check that it is a count.", LimitError)
    return np.where(absent, MISSING, values).astype(np.int32)


def _as_times(values: np.ndarray, place: Place) -> np.ndarray:
    _refuse(values, values < 0, place, "is a negative time. Count time from the start of the model.")
    return values + 0.0  # no negative zero


def _as_capture(values: np.ndarray, place: Place) -> np.ndarray:
    outside = (values <= 0) | (values > 1)
    _refuse(values, outside, place, "is not a capture efficiency. Give a fraction above 0 and up to 1.")
    return values


def _as_weights(values: np.ndarray, place: Place) -> np.ndarray:
    _refuse(values, np.isnan(values), place, "stands for a missing number of cells. Give it, or remove the row.")
    return as_counts(values, place, most=limits.WEIGHT).astype(np.int64)


PER_CELL = {"time": _as_times, "capture": _as_capture, "weights": _as_weights}
"""The options that give a number for each cell, and the check of each."""
