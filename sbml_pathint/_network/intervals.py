"""Interval arithmetic: bounds on an expression over whole spans of time.

Sampling can step over a short pulse or a switch. Bounds cannot.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from sbml_pathint._network.expr import OPERATIONS

Bounds = tuple[Any, Any]


def as_bounds(x: Any) -> Bounds:
    return x if isinstance(x, tuple) else (x, x)


def _hull(*values: Any) -> Bounds:
    return functools.reduce(np.fmin, values), functools.reduce(np.fmax, values)


def _unbounded_where(mask: Any, x: Bounds) -> Bounds:
    return np.where(mask, -np.inf, x[0]), np.where(mask, np.inf, x[1])


def _rising(op: str) -> Callable[..., Bounds]:
    function = OPERATIONS[op]
    return lambda *args: (function(*(a[0] for a in args)), function(*(a[1] for a in args)))


def _times(a: Bounds, b: Bounds) -> Bounds:
    return _hull(*(np.where((x == 0) | (y == 0), 0.0, x * y) for x in a for y in b))


def _divide(a: Bounds, b: Bounds) -> Bounds:
    crosses = (b[0] < 0) & (b[1] >= 0)
    return _unbounded_where(crosses, _hull(*(np.divide(x, y) for x in a for y in b)))


def _absolute(a: Bounds) -> Bounds:
    return np.maximum(np.maximum(a[0], -a[1]), 0.0), np.maximum(-a[0], a[1])


def _power(a: Bounds, b: Bounds) -> Bounds:
    nearest_zero = np.clip(0.0, *a)
    hull = _hull(*(np.power(x, y) for x in (*a, nearest_zero) for y in b))
    return _unbounded_where((a[0] < 0) & (a[1] >= 0) & (b[0] < 0), hull)


def _reaches(a: Bounds, phase: float, period: float) -> Any:
    return phase + period * np.ceil((a[0] - phase) / period) <= a[1]


def _wave(function: Callable[[Any], Any], peak: float) -> Callable[[Bounds], Bounds]:
    def bounds(a: Bounds) -> Bounds:
        low, high = _hull(function(a[0]), function(a[1]))
        return (
            np.where(_reaches(a, peak + np.pi, 2 * np.pi), -1.0, low),
            np.where(_reaches(a, peak, 2 * np.pi), 1.0, high),
        )

    return bounds


def _relation(op: str) -> Callable[[Bounds, Bounds], Bounds]:
    return lambda a, b: (OPERATIONS[op](a[1], b[0]), OPERATIONS[op](a[0], b[1]))


def _equal(a: Bounds, b: Bounds) -> Bounds:
    return ((a[1] == b[0]) & (a[0] == b[1])) * 1.0, ((a[0] <= b[1]) & (b[0] <= a[1])) * 1.0


def _either(test: Bounds, a: Bounds, b: Bounds) -> Bounds:
    never, always = (test[0] == 0) & (test[1] == 0), (test[0] > 0) | (test[1] < 0)
    either = _hull(*a, *b)
    low, high = (np.where(always, a[i], np.where(never, b[i], either[i])) for i in (0, 1))
    return low, high


def _factorial(a: Bounds) -> Bounds:
    lowest_at = np.clip(0.4616321449683623, *a)
    hull = _hull(*(OPERATIONS["factorial"](x) for x in (*a, lowest_at)))
    return _unbounded_where((a[0] <= -1) & (a[0] < a[1]), hull)


_RISING = ("add", "min", "max", "floor", "exp", "log", "sinh", "tanh")
_RISING_INVERSES = ("arcsin", "arctan", "arcsinh", "arccosh", "arctanh")

_RULES: dict[str, Callable[..., Bounds]] = {
    **{op: _rising(op) for op in _RISING + _RISING_INVERSES},
    "mul": lambda *args: functools.reduce(_times, args),
    "div": _divide,
    "pow": _power,
    "abs": _absolute,
    "factorial": _factorial,
    "sin": _wave(np.sin, np.pi / 2),
    "cos": _wave(np.cos, 0.0),
    "tan": lambda a: _unbounded_where(_reaches(a, np.pi / 2, np.pi), _rising("tan")(a)),
    "cosh": lambda a: _rising("cosh")(_absolute(a)),
    "arccos": lambda a: (np.arccos(a[1]), np.arccos(a[0])),
    "lt": _relation("lt"),
    "le": _relation("le"),
    "eq": _equal,
    "if": _either,
}


def _lift(op: str) -> Callable[..., Any]:
    def operation(*args: Any) -> Any:
        if any(isinstance(a, tuple) for a in args):
            return _RULES[op](*map(as_bounds, args))
        return OPERATIONS[op](*args)

    return operation


INTERVAL_OPERATIONS = {op: _lift(op) for op in OPERATIONS}
"""For `Program`. A value is a plain number, or a tuple of lower and upper bounds."""
