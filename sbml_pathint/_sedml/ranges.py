"""This file finds how often a task repeats, and the values of its uniform ranges.

The values are computed one at a time and never listed, since a range that only counts cells may have billions.
"""

import math
from typing import Any

from sbml_pathint._base import ModelError
from sbml_pathint._sedml.errors import describe, required, unsupported


def count_repeats(task: Any, ranges: dict[str, Any]) -> int:
    """Return the length of the range that a repeated task names. Its other `ranges` must be at least as long."""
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


def _length(element: Any) -> int:
    """Return the number of values in a vector or uniform range, and raise an error if it is not valid."""
    if element.getElementName() == "vectorRange":
        return int(element.getNumValues())
    if element.getElementName() != "uniformRange":
        raise unsupported(describe(element), "Write its values as a vectorRange.")
    start, end = required(element, "start"), required(element, "end")
    spacing = element.getType().lower()
    if spacing not in ("", "linear", "log", "logarithmic"):
        raise ModelError(f"{describe(element)} has the type {spacing[:40]!r}. Write linear or log.")
    if spacing.startswith("log") and min(start, end) <= 0:
        raise ModelError(f"{describe(element)} is logarithmic from {start:g} to {end:g}. Give positive ends.")
    return max(int(required(element, "numberOfSteps")) + 1, 0)


def uniform_value(element: Any, index: int) -> float:
    """Return one value of a uniform range, counting from 0. The two ends are free of rounding."""
    start, end, steps = element.getStart(), element.getEnd(), element.getNumberOfSteps()
    if index in (0, steps):
        return float(end if index else start)
    if element.getType().lower().startswith("log"):
        return float(10 ** (math.log10(start) + (math.log10(end) - math.log10(start)) * index / steps))
    return float(start + (end - start) * index / steps)
