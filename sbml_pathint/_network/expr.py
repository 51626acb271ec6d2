"""This module defines the immutable expression trees that hold all of a model's formulas.

Equal expressions are the same object, so they compare and hash by identity. The constructors fold constants and flatten
sums and products. Model text only ever becomes one of these trees, and is never executed.
"""

from __future__ import annotations

import math
import operator
import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from sbml_pathint._base import LimitError, limits

TIME = "<time>"
"""The symbol for model time. No SBML id can collide with it."""

CANCELLATION = 1e-13
"""A sum this much smaller than its terms is rounding noise, as in 1 - 10*0.1, and is taken as zero.

It is a judgement: some hundreds of times the precision of a float, which also covers files that keep 15 digits.
"""


def _sum(*terms: Any) -> Any:
    """Return the sum of some numbers or arrays, with zero where it is only rounding noise."""
    total = sum(terms)
    return total * (abs(total) >= CANCELLATION * sum(map(abs, terms)))


def _select(test: Any, a: Any, b: Any) -> Any:
    """Return `a` where `test` is not zero, and `b` elsewhere."""
    return np.where(test != 0, a, b)[()]


def _factorial(x: Any) -> Any:
    """Return the factorial, extended to all real numbers as gamma(x + 1)."""
    from scipy.special import gamma

    return gamma(x + 1.0)


SMOOTH_FUNCTIONS = (
    *("exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh"),
    *("arcsin", "arccos", "arctan", "arcsinh", "arccosh", "arctanh"),
)
RELATIONS = ("lt", "le", "eq")
WITHOUT_VALUE = ("draw", "opaque")
"""The operations that have no value of their own, and evaluate to NaN."""

# Each works on numbers and on arrays. Truth values are 0.0 and 1.0.
OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": _sum,
    "mul": lambda *factors: math.prod(factors),
    "div": np.divide,
    "pow": np.power,
    "min": np.minimum,
    "max": np.maximum,
    "abs": operator.abs,
    "floor": np.floor,
    "factorial": _factorial,
    "lt": lambda a, b: (a < b) * 1.0,
    "le": lambda a, b: (a <= b) * 1.0,
    "eq": lambda a, b: (a == b) * 1.0,
    "if": _select,
    **{name: getattr(np, name) for name in SMOOTH_FUNCTIONS},
}


class Expr:
    """An expression is a constant, a symbol, an operation, a random draw, or an unsupported ("opaque") construct.

    Build one with the functions of this module, and never directly.
    """

    __slots__ = ("__weakref__", "args", "depth", "op", "size", "symbols", "value")

    op: str
    """One of "const", "symbol", "draw", "opaque" and the keys of `OPERATIONS`."""
    args: tuple[Expr, ...]
    value: Any
    """A constant's number, a symbol's name, a draw's distribution and serial, or an opaque node's description."""
    symbols: frozenset[str]
    """The names of all the symbols in it."""
    size: int
    """The number of nodes that it would have if no part were shared."""
    depth: int

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the expression so that it is shared again when it is unpickled."""
        return _node, (self.op, self.args, self.value)

    def __repr__(self) -> str:
        """Return the whole tree in prefix form. Journals hold this text, so it must not change."""
        if self.op == "draw":
            return f"{self.value[0]}#{self.value[1]}{list(self.args)}"
        return f"{self.op}{list(self.args)}" if self.args else str(self.value)


_NODES: weakref.WeakValueDictionary[tuple[Any, ...], Expr] = weakref.WeakValueDictionary()


def _node(op: str, args: tuple[Expr, ...] = (), value: Any = None) -> Expr:
    """Return the one node with this content, creating it if it is new. Raise an error if it is too large."""
    key = (op, args, value if value == value else "nan")
    node = _NODES.get(key)
    if node is None:
        node = Expr()
        node.op, node.args, node.value = op, args, value
        node.size = 1 + sum(a.size for a in args)
        node.depth = 1 + max((a.depth for a in args), default=0)
        if node.depth > limits.MATH_DEPTH or node.size > limits.MATH_SIZE:
            raise too_complex()
        node.symbols = frozenset([value] if op == "symbol" else ()).union(*(a.symbols for a in args))
        _NODES[key] = node
    return node


def too_complex() -> LimitError:
    """Return the error for a formula that exceeds the limits on size or nesting."""
    return LimitError(
        f"a formula expands to more than {limits.MATH_SIZE:,} operations or {limits.MATH_DEPTH} levels "
        "of nesting. Simplify it, or the functions and rules that it uses."
    )


def const(value: float) -> Expr:
    """Return the expression for a number. Minus zero becomes zero."""
    return _node("const", value=float(value) + 0.0)


def symbol(name: str) -> Expr:
    """Return the expression for a name."""
    return _node("symbol", value=name)


def opaque(description: str, args: Iterable[Expr] = ()) -> Expr:
    """Return a node for something that no solver supports, such as a delay. It is refused only where it matters."""
    return _node("opaque", tuple(args), description)


def draw(distribution: str, serial: int, args: Iterable[Expr]) -> Expr:
    """Return a random number from a distribution.

    `args` are the distribution's parameters as in SBML's distrib package, and then any two bounds. Draws with different
    serials are independent, and one node is one number wherever it stands in a formula.
    """
    return _node("draw", tuple(args), (distribution, serial))


ZERO, ONE, MINUS_ONE, NAN = const(0), const(1), const(-1), const(math.nan)


def _flatten(op: str, args: Iterable[Expr]) -> tuple[list[float], list[Expr]]:
    """Return the numbers and the other operands of a sum or product, with nested ones of that kind opened."""
    flat = [x for a in args for x in (a.args if a.op == op else (a,))]
    return [x.value for x in flat if x.op == "const"], [x for x in flat if x.op != "const"]


def add(*terms: Expr) -> Expr:
    """Return the sum of some terms, with their numbers combined and put first."""
    numbers, rest = _flatten("add", terms)
    total = _sum(*numbers)
    if total != 0 or not rest:
        rest.insert(0, const(total))
    return rest[0] if len(rest) == 1 else _node("add", tuple(rest))


def mul(*factors: Expr) -> Expr:
    """Return the product of some factors, with their numbers combined and put first."""
    numbers, rest = _flatten("mul", factors)
    if 0.0 in numbers:
        return ZERO
    product = math.prod(numbers)
    if product != 1 or not rest:
        rest.insert(0, const(product))
    return rest[0] if len(rest) == 1 else _node("mul", tuple(rest))


def neg(x: Expr) -> Expr:
    """Return -x, which is held as the product -1*x."""
    return mul(MINUS_ONE, x)


def sub(a: Expr, b: Expr) -> Expr:
    """Return a - b."""
    return ZERO if a is b else add(a, neg(b))


def div(a: Expr, b: Expr) -> Expr:
    """Return a/b."""
    return apply("div", a, b)


def power(base: Expr, exponent: Expr) -> Expr:
    """Return base^exponent."""
    return apply("pow", base, exponent)


def choose(test: Expr, a: Expr, b: Expr) -> Expr:
    """Return the expression that is `a` where `test` is not zero, and `b` elsewhere."""
    return apply("if", test, a, b)


def apply(op: str, *args: Expr) -> Expr:
    """Return the operation `op` on `args`, simplified where constants allow."""
    if op == "add":
        return add(*args)
    if op == "mul":
        return mul(*args)
    if op == "div" and (args[0] is ZERO or args[1] is ONE):
        return args[0]
    if op == "pow" and args[1] in (ZERO, ONE):
        return args[0] if args[1] is ONE else ONE
    if op in RELATIONS and args[0] is args[1] and args[0].symbols:
        return ZERO if op == "lt" else ONE
    if op == "if" and (args[0].op == "const" or args[1] is args[2]):
        return args[2] if args[0] is ZERO else args[1]
    if all(a.op == "const" for a in args):
        with np.errstate(all="ignore"):
            return const(OPERATIONS[op](*(a.value for a in args)))
    return _node(op, args)


def rebuild(node: Expr, args: Iterable[Expr]) -> Expr:
    """Return a node of the same kind as `node`, with other arguments."""
    return _node(node.op, tuple(args), node.value) if node.op in WITHOUT_VALUE else apply(node.op, *args)


def substitute(expr: Expr, replacements: Mapping[str, Expr]) -> Expr:
    """Return an expression with formulas in the place of some symbols. The replacements are not searched again."""
    done: dict[Expr, Expr] = {}
    names = {name for name in expr.symbols if name in replacements}

    def visit(node: Expr) -> Expr:
        """Return one node with the replacements made. A shared node is rebuilt only once."""
        if names.isdisjoint(node.symbols):
            return node
        if node.op == "symbol":
            return replacements[node.value]
        if node not in done:
            done[node] = rebuild(node, [visit(a) for a in node.args])
        return done[node]

    return visit(expr)


def bind(expr: Expr, values: Mapping[str, float]) -> Expr:
    """Return an expression with numbers in the place of the symbols that `values` has."""
    return substitute(expr, {name: const(values[name]) for name in expr.symbols if name in values})


def walk(roots: Iterable[Expr]) -> list[Expr]:
    """Return every distinct node under `roots`, each after its arguments."""
    seen: dict[Expr, None] = {}

    def visit(node: Expr) -> None:
        if node not in seen:
            for a in node.args:
                visit(a)
            seen[node] = None

    for root in roots:
        visit(root)
    return list(seen)


def replace_nodes(roots: Sequence[Expr], replacements: Mapping[Expr, Expr]) -> list[Expr]:
    """Return `roots` with whole sub-expressions replaced, where `substitute` replaces only symbols."""
    done = dict(replacements)
    for node in walk(roots):
        if node not in done:
            done[node] = rebuild(node, [done[a] for a in node.args]) if node.args else node
    return [done[root] for root in roots]


def has_minus_sign(term: Expr) -> bool:
    """Return whether a term is written with a minus sign."""
    if term.op in ("mul", "div"):
        return has_minus_sign(term.args[0])
    return term.op == "const" and term.value < 0


def factors_of(formula: Expr) -> tuple[Expr, ...]:
    """Return the factors of a product, or the formula itself if it is no product."""
    return formula.args if formula.op == "mul" else (formula,)


def summands_of(formula: Expr) -> tuple[Expr, ...]:
    """Return the summands of a sum, or the formula itself if it is no sum."""
    return formula.args if formula.op == "add" else (formula,)


def symbols_of(exprs: Iterable[Expr]) -> set[str]:
    """Return the names of all the symbols in some expressions."""
    return set().union(*(e.symbols for e in exprs))


def draws_in(exprs: Iterable[Expr]) -> list[Expr]:
    """Return the distinct draws in some expressions, each after those in its arguments."""
    return [node for node in walk(exprs) if node.op == "draw"]


def conditions_in(exprs: Iterable[Expr]) -> list[Expr]:
    """Return the parts of some expressions that are taken as true or false.

    A NaN in one of them does not show in the result, so callers that look for missing values check them separately.
    """
    nodes = walk(exprs)
    return [n for n in nodes if n.op in RELATIONS] + [n.args[0] for n in nodes if n.op == "if"]


def parts_without(exprs: Iterable[Expr], names: set[str]) -> list[Expr]:
    """Return the largest parts of some expressions that hold symbols, but none of `names`."""
    exprs = list(exprs)
    inner = (a for node in walk(exprs) if not names.isdisjoint(node.symbols) for a in node.args)
    return list(dict.fromkeys(e for e in (*exprs, *inner) if e.symbols and names.isdisjoint(e.symbols)))


class Program:
    """A program holds expressions laid out for repeated evaluation, on numbers or on arrays.

    A part that several of them share is evaluated once. `symbols` names the values that it needs.
    """

    def __init__(self, outputs: Iterable[Expr]) -> None:
        """Order the nodes of `outputs`: constants, then symbols, then each operation after its arguments."""
        self.outputs = tuple(outputs)
        nodes = walk(self.outputs)
        constants = [n for n in nodes if n.op == "const"]
        inputs = [n for n in nodes if n.op == "symbol"]
        operations = [n for n in nodes if n.op not in ("const", "symbol")]
        self.nodes = constants + inputs + operations
        slot = {node: i for i, node in enumerate(self.nodes)}
        self.symbols = [n.value for n in inputs]
        self._constants = [n.value for n in constants]
        self._steps = [(n.op, [slot[a] for a in n.args]) for n in operations]
        self._results = [slot[n] for n in self.outputs]

    def trace(self, values: Mapping[str, Any], operations: Mapping[str, Callable[..., Any]] = OPERATIONS) -> list[Any]:
        """Return the value of each of `nodes`. A draw or an opaque node is NaN. The arguments are those of a call."""
        slots = self._constants + [values[name] for name in self.symbols]
        if self._steps:
            with np.errstate(all="ignore"):
                for op, args in self._steps:
                    slots.append(math.nan if op in WITHOUT_VALUE else operations[op](*[slots[i] for i in args]))
        return slots

    def __call__(
        self, values: Mapping[str, Any], operations: Mapping[str, Callable[..., Any]] = OPERATIONS
    ) -> list[Any]:
        """Return the value of each output. Other `operations` give another arithmetic, such as that of intervals."""
        slots = self.trace(values, operations)
        return [slots[i] for i in self._results]

    def on_floats(self, values: Mapping[str, float]) -> list[float]:
        """Return the value of each output for Python floats, without NumPy's overhead where the arithmetic is plain."""
        slots = [*self._constants, *map(values.__getitem__, self.symbols)]
        get = slots.__getitem__
        for op, args in self._steps:
            if op == "mul":
                slots.append(math.prod(map(get, args)))
            elif op == "add":
                slots.append(_sum(*map(get, args)))
            elif op == "div" and slots[args[1]]:
                slots.append(slots[args[0]] / slots[args[1]])
            else:
                return list(map(float, self(values)))
        return list(map(get, self._results))


def evaluate(expr: Expr, values: Mapping[str, float]) -> float:
    """Return the value of one expression. For many evaluations, build a `Program` once."""
    return expr.value if expr.op == "const" else float(Program([expr])(values)[0])


def remembered_value(expr: Expr, known: dict[Expr, float]) -> float:
    """Return the value of one of many similar expressions, reusing the parts that they share.

    `known` must hold the value of each symbol node, and gains that of every part.
    """
    if expr.op == "const":
        return expr.value
    if expr.op in WITHOUT_VALUE:
        return math.nan
    if expr not in known:
        args = [remembered_value(a, known) for a in expr.args]
        with np.errstate(all="ignore"):
            known[expr] = OPERATIONS[expr.op](*args)
    return known[expr]
