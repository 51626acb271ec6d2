"""Checks on what users pass in. Each returns the value in a plain form, or raises an `ArgumentError`."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sbml_pathint._base import limits
from sbml_pathint._base.caller import by_caller
from sbml_pathint._base.errors import ArgumentError, LimitError
from sbml_pathint._base.options import METHODS, TOLERANCE, Method

ManyTimes = Sequence[float] | NDArray[np.floating] | NDArray[np.integer]
Times = float | ManyTimes
_TIGHTEST, _LOOSEST = 1e-12, 1e-2
"""The range of tolerances. Below the first, rounding in the solvers would be larger than the tolerance."""
_SUM_ERROR = 1e-9
"""The user's probabilities may miss a sum of 1 by this much. It is a judgement: a tenth of the default tolerance."""


def number(value: Any, what: str) -> float:
    """Return a finite number as a float. `what` names it in the error."""
    if type(value) is not float:
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value[()]
        if not isinstance(value, numbers.Real) or (isinstance(value, int) and abs(value) > 1e308):
            raise ArgumentError(f"{what} must be a finite number, not {value!r}.")
        value = float(value)
    if not math.isfinite(value):
        raise ArgumentError(f"{what} must be a finite number, not {value!r}.")
    return value


def whole(value: Any, what: str, least: int = 0) -> int:
    """Return a whole number from `least` up as an int. `what` names it in the error."""
    if (type(value) is not int and (isinstance(value, bool) or number(value, what) % 1)) or value < least:
        raise ArgumentError(f"{what} must be a whole number from {least}, not {value!r}.")
    return int(value)


def times(t: Any, earliest: float) -> tuple[list[float], bool]:
    """Return one time or a sequence of them as a list, and whether it was a sequence.

    A time before `earliest` is an error.
    """
    if type(t) is float and t >= earliest:
        return [t], False
    try:
        array = np.asarray(t)
        valid = array.ndim <= 1 and array.size and array.dtype.kind in "iuf"
    except ValueError:
        valid = False
    if not valid:
        raise ArgumentError(f"the time must be a number, math.inf or a non-empty sequence of them, not {t!r}.")
    values = array.astype(float).reshape(-1).tolist()
    for value in values:
        if not value >= earliest:
            problem = "negative" if earliest == 0 and value < 0 else "not reachable"
            infinity = by_caller("math.inf", "inf", "math.inf")
            raise ArgumentError(f"the time {value:g} is {problem}. Give times from {earliest:g} on, or {infinity}.")
    return values, array.ndim == 1


def tolerance(value: Any) -> float:
    """Return the largest absolute error that a probability may have."""
    if value is TOLERANCE:
        return value
    if not _TIGHTEST <= number(value, "tolerance") <= _LOOSEST:
        raise ArgumentError(f"tolerance is {value:g}. Give one between {_TIGHTEST:g} and {_LOOSEST:g}.")
    return float(value)


def method(value: Any) -> Method:
    """Return the name of a method."""
    if value not in METHODS:
        raise ArgumentError(f"there is no method {value!r}. Choose from {', '.join(METHODS)}.")
    return value


def molecules_per_unit(value: Any) -> float | None:
    """Return the number of molecules in one unit of a model's amounts, or None if it is not given."""
    if value is not None and number(value, "molecules_per_unit") <= 0:
        raise ArgumentError(f"molecules_per_unit is {value:g}. Give a positive number.")
    return None if value is None else float(value)


def sizes(n_max: Any, dimensions: int) -> list[int] | None:
    """Return the length of each of a table's axes from the user's `n_max`, or None if that is not given."""
    if n_max is None:
        return None
    if type(n_max) is int and dimensions == 1 and 0 <= n_max <= limits.COUNT:
        return [n_max + 1]
    given = [n_max] * dimensions if np.ndim(n_max) == 0 else list(n_max)
    if len(given) != dimensions:
        raise ArgumentError(f"n_max has {len(given)} entries for {dimensions} species. Give one, or one for each.")
    result = [whole(n, "n_max") + 1 for n in given]
    if max(result) > limits.COUNT + 1 or math.prod(result) > limits.CELLS:
        raise LimitError(
            f"n_max is past the limits of {limits.COUNT:,} counts and {limits.CELLS:,} entries. "
            "Give a smaller one, or leave it out."
        )
    return result


def probabilities(values: Any, what: str) -> np.ndarray:
    """Return a sequence of probabilities that add up to 1 as an array. `what` names them in the error."""
    try:
        array = np.array(values, float)
    except (TypeError, ValueError):
        array = np.zeros((0, 0))
    if array.ndim != 1 or not len(array) or not array.min() >= 0:
        raise ArgumentError(f"{what} must be a sequence of non-negative numbers.")
    if not abs(array.sum() - 1) <= _SUM_ERROR:
        raise ArgumentError(f"{what} add up to {array.sum():.12g}. Make them add up to 1.")
    return array


def mixture(initial: Any) -> list[tuple[float, Mapping[str, Any]]]:
    """Return an initial condition, which may be one mapping, as a list of (probability, {species: count})."""
    if isinstance(initial, Mapping):
        return [(1.0, initial)]
    if not isinstance(initial, Sequence) or not all(
        isinstance(pair, Sequence) and len(pair) == 2 and isinstance(pair[1], Mapping) for pair in initial
    ):
        raise ArgumentError("an initial condition is {species: count}, or a list of (probability, {species: count}).")
    weights = probabilities([weight for weight, _ in initial], "the probabilities of the initial conditions")
    return [(weight, pair[1]) for weight, pair in zip(weights.tolist(), initial, strict=True) if weight > 0]
