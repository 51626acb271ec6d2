"""This module is interval arithmetic: it bounds an expression over whole ranges of its symbols, such as time.

Sampling can step over a short pulse or a switch. Bounds cannot. Use `Program(...)(values, INTERVAL_OPERATIONS)`.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from sbml_pathint._network.expr import OPERATIONS

Bounds = tuple[Any, Any]
"""A lower and an upper bound, as numbers or arrays."""

_FACTORIAL_MINIMUM = 0.4616321449683623  # where gamma(x + 1) is lowest for x > -1


def as_bounds(x: Any) -> Bounds:
    """Return a value as bounds. A plain number is both of its own bounds."""
    return x if isinstance(x, tuple) else (x, x)


def _hull(*values: Any) -> Bounds:
    """Return the least and the greatest of some values, ignoring NaN."""
    return functools.reduce(np.fmin, values), functools.reduce(np.fmax, values)


def _unbounded_where(mask: Any, x: Bounds) -> Bounds:
    """Return the bounds `x`, widened to the whole real line where `mask` is true."""
    return np.where(mask, -np.inf, x[0]), np.where(mask, np.inf, x[1])


def _increasing(op: str) -> Callable[..., Bounds]:
    """Return the rule for an operation that never falls when an argument rises."""
    function = OPERATIONS[op]
    return lambda *args: (function(*(a[0] for a in args)), function(*(a[1] for a in args)))


def _times(a: Bounds, b: Bounds) -> Bounds:
    """Return bounds on a product, in which zero times infinity is zero."""
    return _hull(*(np.where((x == 0) | (y == 0), 0.0, x * y) for x in a for y in b))


def _divide(a: Bounds, b: Bounds) -> Bounds:
    """Return bounds on a quotient, which are infinite if the divisor passes from below zero to zero or above."""
    crosses = (b[0] < 0) & (b[1] >= 0)
    return _unbounded_where(crosses, _hull(*(np.divide(x, y) for x in a for y in b)))


def _absolute(a: Bounds) -> Bounds:
    """Return bounds on an absolute value."""
    return np.maximum(np.maximum(a[0], -a[1]), 0.0), np.maximum(-a[0], a[1])


def _power(a: Bounds, b: Bounds) -> Bounds:
    """Return bounds on a^b. Its extremes are at the ends of the ranges, or where a is nearest to zero."""
    nearest_zero = np.clip(0.0, *a)
    hull = _hull(*(np.power(x, y) for x in (*a, nearest_zero) for y in b))
    return _unbounded_where((a[0] < 0) & (a[1] >= 0) & (b[0] < 0), hull)


def _contains_phase(a: Bounds, phase: float, period: float) -> Any:
    """Return whether an interval holds `phase` plus some whole number of periods."""
    return phase + period * np.ceil((a[0] - phase) / period) <= a[1]


def _sinusoid(function: Callable[[Any], Any], peak: float) -> Callable[[Bounds], Bounds]:
    """Return the rule for the sine or the cosine, which has a maximum at `peak`."""

    def bounds(a: Bounds) -> Bounds:
        low, high = _hull(function(a[0]), function(a[1]))
        return (
            np.where(_contains_phase(a, peak + np.pi, 2 * np.pi), -1.0, low),
            np.where(_contains_phase(a, peak, 2 * np.pi), 1.0, high),
        )

    return bounds


def _relation(op: str) -> Callable[[Bounds, Bounds], Bounds]:
    """Return the rule for "lt" or "le". Its bounds say whether it holds everywhere, and whether anywhere."""
    return lambda a, b: (OPERATIONS[op](a[1], b[0]), OPERATIONS[op](a[0], b[1]))


def _equal(a: Bounds, b: Bounds) -> Bounds:
    """Return bounds on a == b, which say whether it holds everywhere, and whether anywhere."""
    return ((a[1] == b[0]) & (a[0] == b[1])) * 1.0, ((a[0] <= b[1]) & (b[0] <= a[1])) * 1.0


def _conditional(test: Bounds, a: Bounds, b: Bounds) -> Bounds:
    """Return bounds on a choice: those of one branch if the test is settled, and otherwise of both."""
    never, always = (test[0] == 0) & (test[1] == 0), (test[0] > 0) | (test[1] < 0)
    either = _hull(*a, *b)
    low, high = (np.where(always, a[i], np.where(never, b[i], either[i])) for i in (0, 1))
    return low, high


def _factorial(a: Bounds) -> Bounds:
    """Return bounds on gamma(a + 1), which are infinite for a range that reaches its poles at -1 and below."""
    lowest_at = np.clip(_FACTORIAL_MINIMUM, *a)
    hull = _hull(*(OPERATIONS["factorial"](x) for x in (*a, lowest_at)))
    return _unbounded_where((a[0] <= -1) & (a[0] < a[1]), hull)


_INCREASING = ("add", "min", "max", "floor", "exp", "log", "sinh", "tanh")
_INCREASING_INVERSES = ("arcsin", "arctan", "arcsinh", "arccosh", "arctanh")

_RULES: dict[str, Callable[..., Bounds]] = {
    **{op: _increasing(op) for op in _INCREASING + _INCREASING_INVERSES},
    "mul": lambda *args: functools.reduce(_times, args),
    "div": _divide,
    "pow": _power,
    "abs": _absolute,
    "factorial": _factorial,
    "sin": _sinusoid(np.sin, np.pi / 2),
    "cos": _sinusoid(np.cos, 0.0),
    "tan": lambda a: _unbounded_where(_contains_phase(a, np.pi / 2, np.pi), _increasing("tan")(a)),
    "cosh": lambda a: _increasing("cosh")(_absolute(a)),
    "arccos": lambda a: (np.arccos(a[1]), np.arccos(a[0])),
    "lt": _relation("lt"),
    "le": _relation("le"),
    "eq": _equal,
    "if": _conditional,
}


def _lift(op: str) -> Callable[..., Any]:
    """Return an operation that works on bounds if any argument has them, and otherwise on plain numbers."""

    def operation(*args: Any) -> Any:
        if any(isinstance(a, tuple) for a in args):
            return _RULES[op](*map(as_bounds, args))
        return OPERATIONS[op](*args)

    return operation


INTERVAL_OPERATIONS = {op: _lift(op) for op in OPERATIONS}
"""The operations with which a `Program` takes and gives plain numbers, or tuples of lower and upper bounds."""
