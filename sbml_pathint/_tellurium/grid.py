"""The output times for each argument form of the host's `simulate`, with its kinds of error."""

import itertools
from typing import Any

import numpy as np

from sbml_pathint._base import ArgumentError, LimitError, arguments, limits
from sbml_pathint._tellurium.selections import RunError

_DURATION, _STEPS = 5.0, 50


def output_times(start: Any, end: Any, points: Any, steps: Any, times: Any) -> list[float]:
    if points is not None and steps is not None:
        raise ArgumentError("simulate takes points or steps, not both.")
    if times is not None:
        if any(x is not None for x in (start, end, points, steps)):
            raise ArgumentError("simulate takes times alone, without start, end, points or steps.")
        grid = [arguments.number(t, "each of the times") for t in times]
        if len(grid) < 2 or any(b < a for a, b in itertools.pairwise(grid)):
            raise RunError("simulate needs at least two times, in increasing order.")
        return grid
    if points is not None:
        steps = arguments.whole(points, "points", 2) - 1
    steps = _STEPS if steps is None else arguments.whole(steps, "steps", 1)
    if steps > limits.COUNT:
        raise LimitError(f"simulate is limited to {limits.COUNT:,} rows. Ask for fewer.")
    start = 0.0 if start is None else arguments.number(start, "start")
    end = start + _DURATION if end is None else arguments.number(end, "end")
    if end <= start:
        raise RunError(f"simulate needs an end after its start, but they are {end:g} and {start:g}.")
    return [*(start + np.arange(steps) * (end - start) / steps).tolist(), end]
