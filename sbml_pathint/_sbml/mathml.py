"""This module converts libsbml's math trees to expressions, and back.

To read another function, add a row to `_BY_NAME` that builds it from the operations of `_network/expr.py`, as for the
secant. The solvers then need no change. An operation that cannot be built so also needs a row in `expr.OPERATIONS`, its
bounds in `intervals.py`, a row in `_KINDS` to write it, and a case wherever else `SMOOTH_FUNCTIONS` or "tanh" is named.

If libsbml is imported before libsedml (which tellurium imports), its nodes come back as libsedml objects
whose types compare unequal to everything. Calling the methods unbound, through `_Node`, is safe either way.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, Protocol

import libsbml

from sbml_pathint._base import ModelError, limits
from sbml_pathint._network import ONE, ZERO, Expr, expr as ex
from sbml_pathint._sbml import distrib

_Node = libsbml.ASTNode
_SBML_AVOGADRO = 6.02214179e23  # the value that SBML level 3 fixes for its csymbol
_LONGEST_PIECEWISE = 40  # arguments that are nested one in another; a judgement, well within the limit on depth


class FormulaContext(Protocol):
    """A context supplies what a formula cannot say on its own: function definitions, and independent draws."""

    def call(self, name: str, args: list[Expr]) -> Expr:
        """Return a call of a function definition, expanded."""

    def draw(self, distribution: str, args: list[Expr]) -> Expr:
        """Return a draw that is independent of all others."""


def _not(x: Expr) -> Expr:
    """Return 1 where x is zero, and 0 elsewhere."""
    return ex.choose(x, ZERO, ONE)


def _truth(x: Expr) -> Expr:
    """Return 0 where x is zero, and 1 elsewhere."""
    return x if x.op in ex.RELATIONS else ex.choose(x, ONE, ZERO)


def _ceiling(x: Expr) -> Expr:
    """Return the ceiling of x, as -floor(-x)."""
    return ex.neg(ex.apply("floor", ex.neg(x)))


def _quotient(a: Expr, b: Expr) -> Expr:
    """Return a/b rounded towards zero."""
    ratio = ex.div(a, b)
    return ex.choose(ex.apply("lt", ratio, ZERO), _ceiling(ratio), ex.apply("floor", ratio))


def _remainder(a: Expr, b: Expr) -> Expr:
    """Return the remainder of a/b, which has the sign of a.

    The difference is kept inside `abs`, where it cannot be mistaken for the two terms of a net law.
    """
    size = ex.apply("abs", ex.sub(a, ex.mul(b, _quotient(a, b))))
    return ex.mul(ex.choose(ex.apply("lt", a, ZERO), ex.MINUS_ONE, ONE), size)


def _chained_relation(op: str, swap: bool = False) -> Callable[..., Expr]:
    """Return the builder of a relation such as a < b < c. With `swap`, its operands are reversed."""

    def relation(*args: Expr) -> Expr:
        return ex.mul(*(ex.apply(op, *pair) for pair in itertools.pairwise(args[::-1] if swap else args)))

    return relation


def _piecewise(*args: Expr) -> Expr:
    """Return nested choices for MathML's values and conditions in turn. Where none holds, the default is NaN."""
    if len(args) > _LONGEST_PIECEWISE:  # a long table is halved, so that it does not count as deep nesting
        half = len(args) // 4 * 2
        return ex.choose(ex.add(*map(_truth, args[1:half:2])), _piecewise(*args[: half - 1]), _piecewise(*args[half:]))
    result = args[-1] if len(args) % 2 else ex.NAN
    for value, test in reversed(list(zip(args[::2], args[1::2], strict=False))):
        result = ex.choose(test, value, result)
    return result


def _fold(op: str) -> Callable[..., Expr]:
    """Return the builder that applies an operation on two operands to any number of them."""
    return lambda *args: functools.reduce(functools.partial(ex.apply, op), args)


def _reciprocal(op: str) -> Callable[[Expr], Expr]:
    """Return the builder of 1/op(x), as for the secant, or of op(1/x) for an inverse function."""
    if op.startswith("arc"):
        return lambda x: ex.apply(op, ex.div(ONE, x))
    return lambda x: ex.div(ONE, ex.apply(op, x))


def _unary(op: str) -> Callable[[Expr], Expr]:
    """Return the builder of a function with exactly one argument."""
    return lambda x: ex.apply(op, x)


_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan", "sech": "cosh", "csch": "sinh", "coth": "tanh"}
_RECIPROCALS |= {f"arc{name}": f"arc{op}" for name, op in _RECIPROCALS.items()}
# For each of libsbml's node types, the function that builds its expression.
_BY_NAME: dict[str, Callable[..., Expr]] = {
    **{f"FUNCTION_{op.upper()}": _unary(op) for op in (*ex.SMOOTH_FUNCTIONS, "abs", "floor", "factorial")},
    **{f"FUNCTION_{name.upper()}": _reciprocal(op) for name, op in _RECIPROCALS.items()},
    "PLUS": ex.add,
    "TIMES": ex.mul,
    "MINUS": lambda a, b=None: ex.neg(a) if b is None else ex.sub(a, b),
    "DIVIDE": ex.div,
    "POWER": ex.power,
    "FUNCTION_POWER": ex.power,
    "FUNCTION_ROOT": lambda a, b=None: ex.power(a, ex.const(0.5)) if b is None else ex.power(b, ex.div(ONE, a)),
    "FUNCTION_LN": _unary("log"),
    "FUNCTION_LOG": lambda base, x: ex.div(ex.apply("log", x), ex.apply("log", base)),
    "FUNCTION_CEILING": _ceiling,
    "FUNCTION_QUOTIENT": _quotient,
    "FUNCTION_REM": _remainder,
    "FUNCTION_MIN": _fold("min"),
    "FUNCTION_MAX": _fold("max"),
    "FUNCTION_PIECEWISE": _piecewise,
    "FUNCTION_DELAY": lambda x, lag: x if lag is ZERO else ex.opaque("a delay", (x, lag)),
    "RELATIONAL_LT": _chained_relation("lt"),
    "RELATIONAL_LEQ": _chained_relation("le"),
    "RELATIONAL_GT": _chained_relation("lt", swap=True),
    "RELATIONAL_GEQ": _chained_relation("le", swap=True),
    "RELATIONAL_EQ": _chained_relation("eq"),
    "RELATIONAL_NEQ": lambda a, b: _not(ex.apply("eq", a, b)),
    "LOGICAL_NOT": _not,
    "LOGICAL_AND": lambda *args: ex.mul(*map(_truth, args)),
    "LOGICAL_OR": lambda *args: _truth(ex.add(*map(_truth, args))),
    "LOGICAL_XOR": lambda *args: functools.reduce(lambda a, b: ex.choose(b, _not(a), a), args, ZERO),
    "LOGICAL_IMPLIES": lambda a, b: ex.choose(a, _truth(b), ONE),
    "NAME_TIME": lambda: ex.symbol(ex.TIME),
    "NAME_AVOGADRO": lambda: ex.const(_SBML_AVOGADRO),
    "CONSTANT_E": lambda: ex.const(math.e),
    "CONSTANT_PI": lambda: ex.const(math.pi),
    "CONSTANT_TRUE": lambda: ONE,
    "CONSTANT_FALSE": lambda: ZERO,
}
_BUILDERS = {getattr(libsbml, f"AST_{name}"): builder for name, builder in _BY_NAME.items()}
_DISTRIBUTIONS = {
    getattr(libsbml, f"AST_DISTRIB_FUNCTION_{distribution.upper()}"): distribution
    for distribution in distrib.PARAMETERS
}


def _children(node: Any) -> list[Any]:
    """Return the operands of a math node."""
    return [_Node.getChild(node, i) for i in range(_Node.getNumChildren(node))]


def convert(node: Any, context: FormulaContext, depth: int = 0) -> Expr:
    """Return the expression for a math tree. A function that is not supported becomes opaque.

    `depth` counts the nodes above this one, so that too deep a tree is refused before Python's stack overflows.
    """
    if depth > limits.MATH_DEPTH:
        raise ex.too_complex()
    kind = _Node.getType(node)
    if kind == libsbml.AST_NAME:
        return ex.symbol(_Node.getName(node))
    if _Node.isNumber(node):
        return ex.const(_Node.getValue(node))
    if kind in (libsbml.AST_PLUS, libsbml.AST_MINUS, libsbml.AST_TIMES) and _Node.getNumChildren(node) == 2:
        return _convert_long_operation(node, context, depth)
    args = [convert(child, context, depth + 1) for child in _children(node)]
    if kind == libsbml.AST_FUNCTION:
        return context.call(_Node.getName(node), args)
    if kind in _DISTRIBUTIONS:
        return context.draw(_DISTRIBUTIONS[kind], args)
    if kind not in _BUILDERS:
        return ex.opaque(f"the function {_Node.getName(node)}", args)
    try:
        return _BUILDERS[kind](*args)
    except TypeError:
        name = _Node.getName(node) or _Node.getOperatorName(node)
        raise ModelError(f"{name} cannot take {len(args)} arguments. Mend the formula.") from None


def read_mathml(text: str, context: FormulaContext) -> Expr:
    """Return the expression for the text of a <math> element."""
    node = libsbml.readMathMLFromString(text)
    if node is None:
        raise ModelError("its formula is not valid MathML. Mend it.")
    return convert(node, context)


def _convert_long_operation(node: Any, context: FormulaContext, depth: int) -> Expr:
    """Return the expression for a sum or product, without recursing along its length.

    libsbml nests a long one to the left, two operands at a time.
    """
    is_product = _Node.getType(node) == libsbml.AST_TIMES
    kinds = (libsbml.AST_TIMES,) if is_product else (libsbml.AST_PLUS, libsbml.AST_MINUS)
    operands = []
    while _Node.getType(node) in kinds and _Node.getNumChildren(node) == 2:
        subtracts = _Node.getType(node) == libsbml.AST_MINUS
        node, right = _children(node)
        operand = convert(right, context, depth + 1)
        operands.append(ex.neg(operand) if subtracts else operand)
    operands.append(convert(node, context, depth + 1))
    return (ex.mul if is_product else ex.add)(*reversed(operands))


def nodes_of(root: Any) -> Iterator[Any]:
    """Yield each node of a math tree before its children, which may be replaced meanwhile."""
    pending = [root]
    while pending:
        node = pending.pop()
        yield node
        pending += _children(node)


def names_in(root: Any, kind: int) -> set[str]:
    """Return the names of the nodes of one of libsbml's types: AST_FUNCTION for calls, AST_NAME for ids."""
    return {_Node.getName(node) for node in nodes_of(root) if _Node.getType(node) == kind}


def lambda_parts(node: Any) -> tuple[list[str], Any]:
    """Return the names of a function definition's arguments, and its body, which is None if it is empty."""
    *arguments, body = _children(node) or [None]
    return [_Node.getName(a) for a in arguments], body


# For each of our operations, the libsbml node type that writes it.
_KINDS = {
    **{op: f"FUNCTION_{op.upper()}" for op in (*ex.SMOOTH_FUNCTIONS, "abs", "floor", "factorial")},
    **{"add": "PLUS", "mul": "TIMES", "div": "DIVIDE", "pow": "FUNCTION_POWER", "log": "FUNCTION_LN"},
    **{"lt": "RELATIONAL_LT", "le": "RELATIONAL_LEQ", "eq": "RELATIONAL_EQ"},
}


def operation(kind: str, *operands: Any) -> Any:
    """Return a math tree from the name of a libsbml node type, such as "PLUS". The operands are copied."""
    node = libsbml.ASTNode(getattr(libsbml, f"AST_{kind}"))
    for operand in operands:
        node.addChild(libsbml.ASTNode(operand))
    return node


def tree(formula: Expr) -> Any:
    """Return the math tree for an expression, which must have no opaque part."""
    if formula.op == "const":
        node = operation("REAL")
        node.setValue(formula.value)
        return node
    if formula.op == "symbol":
        node = operation("NAME_TIME" if formula.value == ex.TIME else "NAME")
        node.setName(formula.value.replace(ex.TIME, "time"))
        return node
    args = [tree(argument) for argument in formula.args]
    if formula.op == "draw":
        return operation(f"DISTRIB_FUNCTION_{formula.value[0].upper()}", *args)
    if formula.op == "if":
        return operation("FUNCTION_PIECEWISE", args[1], operation("RELATIONAL_NEQ", args[0], tree(ZERO)), args[2])
    if formula.op in ("min", "max"):  # which level 2 lacks
        test = operation("RELATIONAL_LT" if formula.op == "min" else "RELATIONAL_GT", *args)
        return operation("FUNCTION_PIECEWISE", args[0], test, args[1])
    node = operation(_KINDS[formula.op], *args)
    return operation("FUNCTION_PIECEWISE", tree(ONE), node, tree(ZERO)) if formula.op in ex.RELATIONS else node
