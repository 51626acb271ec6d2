"""This module works out, before any run, whether a rate law is always valid, and its bounds over a span of time."""

import math
from collections.abc import Callable, Collection, Mapping, Set

from sbml_pathint._classify.refusals import refuse
from sbml_pathint._network import ONE, RELATIONS, ZERO, Expr, const, expr as ex
from sbml_pathint._roadrunner.job import UNBOUNDED

Bounds = tuple[Expr, Expr]
"""Formulas for a lower and an upper bound."""
_INCREASING = ("add", "min", "max", "exp", "log", "sinh", "tanh", "arcsin", "arctan", "arcsinh", "arccosh", "arctanh")
HUGE = const(UNBOUNDED)
_HIGHEST_POWER = 20
"""A power of a count up to this cannot overflow, since (1e15)^20 = 1e300."""


def is_step(node: Expr) -> bool:
    """Return whether a node takes only discrete values, as a comparison or a floor does."""
    return node.op in RELATIONS or node.op == "floor"


def varies_smoothly(formula: Expr, moving: Collection[str]) -> bool:
    """Return whether a formula depends on the `moving` symbols, such as time, other than through steps."""
    smooth: set[Expr] = set()
    for node in ex.walk([formula]):
        is_moving = node.op == "symbol" and node.value in moving
        if is_moving or (not is_step(node) and not smooth.isdisjoint(node.args)):
            smooth.add(node)
    return formula in smooth


def is_always_valid(rate_law: Expr, changes: Mapping[str, Expr], counts: Set[str]) -> bool:
    """Return whether a rate law is plainly finite, not negative, and zero whenever a reactant is missing.

    Constant parameters must already be replaced by their values. `counts` are the symbols that count molecules, and
    `changes` the stoichiometries that may be negative. False means only that the law needs a guard.
    """
    positive: set[Expr] = set()
    for node in ex.walk([rate_law]):
        if node.op == "symbol":
            is_known = node.value in counts
        elif node.op == "const":
            is_known = 0 <= node.value < math.inf
        elif node.op == "div":
            is_known = node.args[1] in positive
        elif node.op == "pow":
            is_known = node.args[1].op == "const" and node.args[1].value <= _HIGHEST_POWER
        else:
            is_known = node.op in ("add", "mul", "min", "max", "if", *RELATIONS)
        if not is_known:
            return False
        combine = any if node.op == "add" else all
        if node.op in ("add", "mul", "div", "pow") and combine(a in positive for a in node.args):
            positive.add(node)
        if node.op == "const" and node.value > 0:
            positive.add(node)
    return all(change is ex.MINUS_ONE and ex.bind(rate_law, {name: 0.0}) is ZERO for name, change in changes.items())


def rate_bounds(formula: Expr, spans: Mapping[str, Bounds], named: Callable[[Expr], Expr]) -> Bounds:
    """Return formulas that bound `formula` by interval arithmetic, given the `spans` of time and of what follows it.

    No step may switch within the span. `named` stores a formula as a rule and returns its symbol, which keeps the
    formulas from growing exponentially.
    """
    found = {ex.symbol(name): span for name, span in spans.items()}
    for node in ex.walk([formula]):
        if not is_step(node) and any(a in found for a in node.args):
            low, high = _node_bounds(node.op, [found.get(a, (a, a)) for a in node.args], named)
            found[node] = named(low), named(high)
    return found[formula]


def _node_bounds(op: str, args: list[Bounds], named: Callable[[Expr], Expr]) -> Bounds:
    """Return the bounds of one operation, given the bounds of its arguments."""

    def hull(*values: Expr) -> Bounds:
        low, *others = map(named, dict.fromkeys(values))
        high = low
        for value in others:
            low, high = named(ex.apply("min", low, value)), named(ex.apply("max", high, value))
        return low, high

    def unless_zero_is_in(interval: Bounds, bounds: Bounds) -> Bounds:
        is_in = ex.mul(ex.apply("le", interval[0], ZERO), ex.apply("le", ZERO, interval[1]))
        return ex.choose(is_in, ex.neg(HUGE), bounds[0]), ex.choose(is_in, HUGE, bounds[1])

    low, high = args[0]
    nearest_zero = ex.apply("min", ex.apply("max", low, ZERO), high)
    if op in _INCREASING:
        return ex.apply(op, *(a[0] for a in args)), ex.apply(op, *(a[1] for a in args))
    if op == "mul":
        fixed = ex.mul(*(a[0] for a in args if a[0] is a[1]))
        product = fixed, fixed
        for factor in (a for a in args if a[0] is not a[1]):
            product = hull(*(ex.mul(x, y) for x in product for y in factor))
        return product
    if op == "div":
        return unless_zero_is_in(args[1], hull(*(ex.div(x, y) for x in args[0] for y in args[1])))
    if op == "pow":
        return hull(*(ex.apply(op, x, y) for x in (low, high, nearest_zero) for y in args[1]))
    if op in ("abs", "cosh", "arccos"):
        return hull(*(ex.apply(op, x) for x in (low, high, nearest_zero)))
    if op in ("sin", "cos"):  # Their slope is at most 1.
        middle = ex.apply(op, ex.mul(const(0.5), ex.add(low, high)))
        reach = ex.mul(const(0.5), ex.sub(high, low))
        return ex.apply("max", ex.sub(middle, reach), const(-1)), ex.apply("min", ex.add(middle, reach), ONE)
    if op == "tan":
        cosine = _node_bounds("cos", args, named)
        return unless_zero_is_in(cosine, (ex.apply(op, low), ex.apply(op, high)))
    if op == "factorial":
        message = "libRoadRunner cannot take the factorial of a fraction, such as time. Rewrite the rate."
        raise refuse("host", op, message)
    if low is high:  # Only a piecewise choice is left, and here its test is constant over the span.
        return ex.choose(low, args[1][0], args[2][0]), ex.choose(low, args[1][1], args[2][1])
    return hull(*args[1], *args[2])
