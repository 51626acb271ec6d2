"""Reading times, with their units, from headings such as "30min", "t=1 (h)" or "2h_rep1"."""

import re
import unicodedata
from dataclasses import dataclass, replace

import numpy as np

from sbml_pathint._base import DataError
from sbml_pathint._counts.values import quoted, shown

# The length of each unit in milliseconds, and its spellings. Months and years have no fixed length. "hpi" and "dpf"
# are hours after infection and days after fertilisation. A new unit needs only a row here, and its length must be a
# whole multiple of each shorter one.
_UNITS = {
    "milliseconds": (1, "ms|msecs?|milliseconds?"),
    "seconds": (1000, "s|secs?|seconds?"),
    "minutes": (60_000, "m|mins?|minutes?"),
    "hours": (3_600_000, "h|hrs?|hours?|hp[if]"),
    "days": (86_400_000, "d|days?|dp[if]"),
    "weeks": (604_800_000, "w|wks?|weeks?"),
}
_UNIT = "|".join(spellings for _, spellings in _UNITS.values())
_TIME = re.compile(
    r"(?:time|t|x)?[\s_=]*(?:(?<=[et])\.)?"  # R puts an X before a number, and turns "t=" into "t."
    r"(?![1-9]\d{0,2},\d{3}(?!\d))(?P<number>\d+(?:[.,]\d+)?)"  # "1,000" could be one or a thousand
    rf"(?:[\s_.(\[-]*(?P<unit>{_UNIT})(?![^\W_])[.)\]]?)?"
    r"(?P<rest>.*)",
    re.IGNORECASE,
)
_LABEL_AFTER_UNIT = re.compile(r"([_.]?\d+)?([\s_.-]+[a-z(].*)?", re.IGNORECASE)
_SECOND_QUANTITY = re.compile(rf"[\W_]*(and )?\d+[\W_]*({_UNIT})([\W_].*)?", re.IGNORECASE)  # as in "1h_30_min"
_REPLICATE = re.compile(r"[\s_.(-]+(rep(licate)?|r|cell|sample|well)[\s_.-]*\d+\)?", re.IGNORECASE)
_JOINED_LABEL = re.compile(r"[_.-]+[a-z][\w.-]*", re.IGNORECASE)
_UNIT_IN_LABEL = re.compile(  # as in "30_rep1_min" or "2_months"
    rf"[\W_](?=\w\w)({_UNIT}|mo|months?|yrs?|years?|gens?|generations?|[uµμn]s)(?![^\W_])", re.IGNORECASE
)
_LETTERED = re.compile(r"[^_]*\d_[a-z]", re.IGNORECASE)


@dataclass(frozen=True)
class _HeadingTime:
    """A heading's time holds its number, and the unit or label that follows it."""

    heading: str
    number: float
    unit: str | None
    """A key of `_UNITS`."""
    label: str
    """What follows a number without a unit, unless it is plainly a replicate. It could be an unknown unit."""


def _parse(heading: str) -> _HeadingTime | None:
    """Return the time in a heading, or None if the heading does not start with exactly one."""
    if not (found := _TIME.fullmatch(unicodedata.normalize("NFKC", heading).strip())):
        return None
    number, rest = float(found["number"].replace(",", ".")), found["rest"] or ""
    if found["unit"]:
        if not _LABEL_AFTER_UNIT.fullmatch(rest) or _SECOND_QUANTITY.fullmatch(rest):
            return None
        unit = next(name for name, (_, spellings) in _UNITS.items() if re.fullmatch(spellings, found["unit"], re.I))
        return _HeadingTime(heading, number, unit, "")
    if re.match(r"[\W_]*\d", rest):  # a range such as "0-5min"
        return None
    return _HeadingTime(heading, number, None, "" if _REPLICATE.fullmatch(rest) else rest)


def is_plainly_a_time(heading: str) -> bool:
    """Return whether a heading is a time that cannot be the name of a gene, because it has a unit or an equals sign."""
    time = _parse(heading)
    return time is not None and (time.unit is not None or "=" in heading)


def heading_times(source: str, headings: list[str]) -> tuple[np.ndarray, tuple[str, ...]]:
    """Return the time of each heading, in the smallest unit among them, and notes on what was assumed.

    A word after the number is refused as an unknown unit. The exception is a label such as "30_ctrl", which is joined
    to the number without a space, among headings that have no units at all.
    """
    times = []
    for heading in headings:
        if (time := _parse(heading)) is None:
            raise DataError(
                f"{source}: the heading {shown(heading)} is not a time such as 5, t=5 or 5min. "
                "Correct it, or name the column in `annotations`."
            )
        times.append(time)
    if all(_LETTERED.fullmatch(time.heading) for time in times) and any(time.label.lower() == "_a" for time in times):
        times = [replace(time, unit=None, label=time.heading[-2:]) for time in times]  # "5_d" is then no time in days
    units = {time.unit for time in times if time.unit}
    labelled = [time for time in times if time.label and time.number]  # zero is the same in every unit
    for time in labelled:
        if units or not _JOINED_LABEL.fullmatch(time.label) or _UNIT_IN_LABEL.search(time.label):
            raise DataError(
                f"{source}: the heading {shown(time.heading)} has {shown(time.label.strip(' _.-'))} where a unit of "
                f"time is expected. Write it in {', '.join(_UNITS)}, with any label after the unit, as in 30min_ctrl, "
                "or head every column with a plain number."
            )
    if not units:
        labels = dict.fromkeys(time.label.strip("_.-") for time in labelled)
        notes = (f"took {quoted(labels, 3)} in the headings for labels, not units of time",) if labels else ()
        return np.array([time.number for time in times]), notes

    smallest = min(units, key=lambda unit: _UNITS[unit][0])
    bare = [time.heading for time in times if time.number and not time.unit]
    if bare and len(units) > 1:
        raise DataError(f"{source} has times in several units, and some in none. Give each heading its unit.")
    numbers = [time.number * (_UNITS[time.unit or smallest][0] // _UNITS[smallest][0]) for time in times]
    also = f", also for {quoted(bare, 3)} without a unit" if bare else ""
    return np.array(numbers), (f"took times from the headings, in {smallest}{also}",)
