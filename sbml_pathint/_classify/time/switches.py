"""The search for the exact times at which conditions, floors and kinks in formulas change sides.

Such a part of a formula is called a step here, as it is a step function of time.
"""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from sbml_pathint._base import LimitError, NoStationaryError, limits
from sbml_pathint._classify.time.phase import Phase
from sbml_pathint._network import TIME, Expr, Program, expr as ex

FOREVER = 1e18
"""A formula that is constant from here on is taken to have reached its last phase."""

# These numbers are judgements.
_SUBDIVISIONS = 64  # parts that an interval is divided into
_SEARCHES = 3000  # intervals that may be divided in a row without finding a switch
_FINEST = 1e-20  # the narrowest interval near time zero, as a share of the span or of 1, whichever is less


def too_many_switches() -> LimitError:
    """Return the error for a time axis that would be cut into too many segments."""
    return LimitError(
        f"the rates switch or turn more than {limits.SWITCHES:,} times before the last time asked for. "
        "Ask for an earlier time."
    )


def never_settles() -> NoStationaryError:
    """Return the error for asking for a stationary distribution while the rates keep changing."""
    return NoStationaryError(
        "there is no stationary distribution, because the rates keep changing in time. Ask for a late but finite time."
    )


def _steps_in(formulas: Iterable[Expr], phase: Phase) -> list[Expr]:
    """Return the parts of formulas that move between discrete values: conditions, floors and the side of a kink."""
    steps = []
    for node in filter(phase.moves, ex.walk(formulas)):
        if node.op in ex.RELATIONS or node.op == "floor":
            steps.append(node)
        elif node.op in ("min", "max", "abs"):
            left, right = (*node.args, ex.ZERO)[:2]  # abs compares its one argument with zero
            steps.append(ex.apply("lt", left, right))
        elif node.op == "if" and _varies_between_steps(node.args[0], phase):  # a number is true unless it is zero
            steps.append(ex.apply("eq", node.args[0], ex.ZERO))
    return steps


def _varies_between_steps(formula: Expr, phase: Phase) -> bool:
    """Return whether a formula depends on the time other than through conditions and floors."""
    if not phase.moves(formula) or formula.op in (*ex.RELATIONS, "floor"):
        return False
    return formula.op == "symbol" or any(_varies_between_steps(argument, phase) for argument in formula.args)


def switch_times(formulas: Iterable[Expr], phase: Phase, start: float, end: float) -> Iterator[float]:
    """Yield in order each first time in (start, end] at which a step in the formulas has a new value.

    A comparison of time with a constant is solved directly. Other steps are searched for with interval arithmetic.
    """
    thresholds, others = set(), []
    time = ex.symbol(TIME)
    for step in _steps_in(formulas, phase):
        if step.op != "floor" and time in step.args and sum(map(phase.moves, step.args)) == 1:
            is_time_first = step.args[0] is time
            at = ex.evaluate(step.args[1 if is_time_first else 0], phase.values)
            after = math.nextafter(at, math.inf)
            changes_at_threshold = (step.op == "lt") == is_time_first
            thresholds |= {at, after} if step.op == "eq" else {at if changes_at_threshold else after}
        else:
            others.append(step)
    exact = sorted(t for t in thresholds if start < t <= end and t < math.inf)
    for t in _search(Program(others), phase, start, end) if others and end > start else ():
        while exact and exact[0] <= t:
            if (earlier := exact.pop(0)) < t:
                yield earlier
        yield t
    yield from exact


def _search(steps: Program, phase: Phase, start: float, end: float) -> Iterator[float]:
    """Yield the switches of some steps, by subdividing wherever bounds cannot show that they are constant.

    The subdivision goes on down to neighbouring floating-point numbers.
    """
    if end == math.inf:
        if not phase.is_steady(steps, np.array([FOREVER]), np.array([math.inf]))[0]:
            raise never_settles()
        end = FOREVER
    finest = _FINEST * min(end - start, 1.0)
    pending, budget, found = [(start, end)], _SEARCHES, 0
    while pending:
        a, b = pending.pop()
        if b <= math.nextafter(a, math.inf) or b - a <= finest:
            if steps(phase.at(a)) != steps(phase.at(b)):
                budget, found = _SEARCHES, found + 1
                if found > limits.SWITCHES:
                    raise too_many_switches()
                yield b
            continue
        edges = np.unique(np.linspace(a, b, _SUBDIVISIONS + 1))
        unsteady = np.flatnonzero(~phase.is_steady(steps, edges[:-1], edges[1:]))
        pending += [(float(edges[i]), float(edges[i + 1])) for i in unsteady[::-1]]
        budget -= 1
        if budget < 0:
            raise LimitError(
                f"a condition on time stays too close to its threshold near time {a:g} to tell when it switches. "
                "Write it as a comparison of time with a value."
            )
