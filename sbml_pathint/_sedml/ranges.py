"""How often a task repeats, and the values of its ranges. They are never listed, as they may be very many."""

import math
from typing import Any

from sbml_pathint._base import ModelError
from sbml_pathint._sedml.document import required, title, unsupported


def repeats_of(task: Any, ranges: dict[str, Any]) -> int:
    lengths = {name: _length(each) for name, each in ranges.items() if each.getElementName() != "functionalRange"}
    master = task.getRangeId()
    for _ in ranges:  # a functional range is as long as the one that it names
        if master in ranges and master not in lengths:
            master = ranges[master].getRange()
    if master not in lengths:
        raise ModelError(f"its range {task.getRangeId()!r} leads to none of its uniform or vector ranges. Name one.")
    for name, length in lengths.items():
        if length < max(lengths[master], 1):
            raise ModelError(f"the range {name!r} has {length} values, which is too few. Give one for each repeat.")
    return lengths[master]


def _length(values: Any) -> int:
    if values.getElementName() == "vectorRange":
        return int(values.getNumValues())
    if values.getElementName() != "uniformRange":
        raise unsupported(title(values), "Write its values as a vectorRange.")
    start, end, spacing = required(values, "start"), required(values, "end"), values.getType().lower()
    if spacing not in ("", "linear", "log", "logarithmic"):
        raise ModelError(f"{title(values)} has the type {spacing[:40]!r}. Write linear or log.")
    if spacing.startswith("log") and min(start, end) <= 0:
        raise ModelError(f"{title(values)} is logarithmic from {start:g} to {end:g}. Give positive ends.")
    return max(int(required(values, "numberOfSteps")) + 1, 0)


def uniform_value(values: Any, i: int) -> float:
    start, end, steps = values.getStart(), values.getEnd(), values.getNumberOfSteps()
    if i in (0, steps):
        return float(end if i else start)
    if values.getType().lower().startswith("log"):
        return float(10 ** (math.log10(start) + (math.log10(end) - math.log10(start)) * i / steps))
    return float(start + (end - start) * i / steps)
