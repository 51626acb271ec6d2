"""Turning fields and array entries into counts, times and efficiencies."""

import math
import re
from collections.abc import Callable
from typing import NoReturn

import numpy as np

from sbml_pathint._base import DataError, LimitError, limits

MISSING = -1
"""Stands for a missing count in integer arrays."""

Place = Callable[..., str]
"""Describes an entry of an array to the user, from its indices."""

_ABSENT = frozenset({"", "na", "n/a", "nan", "null", "none", "#n/a", "<na>"})
_NUMBER = re.compile(r"[+-]?(?:(?:\d+(?:[.,]\d*)?|\.\d+)(?:e[+-]?\d+)?|inf|infinity)", re.I | re.ASCII)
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


class Numbers(dict[str, float]):
    """Maps a field to its number, NaN if missing. Counts repeat, so each spelling is parsed once."""

    def __init__(self, decimal: str | None = None, doubtful: str = ",") -> None:
        """`doubtful` holds the marks that could be a decimal mark or could separate thousands."""
        self.decimal, self.doubtful = decimal, doubtful

    def __missing__(self, field: str) -> float:
        value = self._parse(field.strip().replace("−", "-"))
        if len(self) < 50_000:
            self[field] = value
        return value

    def _parse(self, text: str) -> float:
        if is_absent(text):
            return math.nan
        if not is_number(text):
            raise ValueError("is not a number. Correct it, or write NA for a missing value")
        if grouped := _THOUSANDS.fullmatch(text):
            if self.decimal is None and grouped[1] in self.doubtful:
                raise ValueError("may be a decimal or thousands. Give the decimal mark: decimal='.' or ','")
            if self.decimal not in (None, grouped[1]):
                return float(text.replace(grouped[1], ""))
        if self.decimal and {".": ",", ",": "."}[self.decimal] in text:
            raise ValueError(f"does not use the decimal mark {self.decimal!r}. Correct it, or the option")
        return float(text.replace(",", "."))


def as_numbers(values: np.ndarray, place: Place, numbers: Numbers | None = None) -> np.ndarray:
    """Floats of the same shape, with NaN where a value is missing."""
    if values.dtype.kind in "iuf":
        return values.astype(float)
    numbers = Numbers() if numbers is None else numbers
    fields = values.ravel().tolist()
    try:
        parsed = np.fromiter(map(numbers.__getitem__, map(str, fields)), float, len(fields))
    except ValueError:
        for at, field in enumerate(fields):
            try:
                numbers[str(field)]
            except ValueError as error:
                where = place(*np.unravel_index(at, values.shape))
                raise DataError(f"{where}: {shown(field)} {error}.") from None
        raise
    return parsed.reshape(values.shape)


def _refuse(values: np.ndarray, bad: np.ndarray, place: Place, why: str, kind: type = DataError) -> NoReturn:
    at = np.unravel_index(np.argmax(bad), bad.shape)
    raise kind(f"{place(*at)}: {repr(float(values[at])).removesuffix('.0')} {why}")


def as_counts(values: np.ndarray, place: Place, *, most: int = limits.COUNT, advice: str = "") -> np.ndarray:
    """Whole numbers from floats, with MISSING for NaN."""
    absent = np.isnan(values)
    bad = ~absent & ((values < 0) | (values != np.floor(values)) | np.isinf(values))
    if bad.any():
        what = "negative" if values[bad][0] < 0 else "not a whole number"
        _refuse(values, bad, place, f"is {what}. Use raw counts, not normalised or scaled values.{advice}")
    if (bad := values > most).any():
        _refuse(values, bad, place, f"is above the limit of {most:,}. Check that it is a count.", LimitError)
    return np.where(absent, MISSING, values).astype(np.int32)


def as_times(values: np.ndarray, place: Place) -> np.ndarray:
    if (bad := values < 0).any():
        _refuse(values, bad, place, "is a negative time. Count time from the start of the model.")
    return values + 0.0  # no negative zero


def as_capture(values: np.ndarray, place: Place) -> np.ndarray:
    if (bad := (values <= 0) | (values > 1)).any():
        _refuse(values, bad, place, "is not a capture efficiency. Give a fraction above 0 and up to 1.")
    return values
