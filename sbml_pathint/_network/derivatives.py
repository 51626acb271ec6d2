"""This module differentiates formulas by algebra."""

from collections.abc import Callable

from sbml_pathint._network.expr import MINUS_ONE, ONE, ZERO, Expr, add, apply, choose, const, div, mul, neg, power, sub

_STEP = 1e-6
"""The step of the central difference for a factorial, whose derivative is not among the operations."""


def _square(x: Expr) -> Expr:
    """Return x^2."""
    return mul(x, x)


_OUTER_DERIVATIVES: dict[str, Callable[[Expr], Expr]] = {
    "exp": lambda u: apply("exp", u),
    "log": lambda u: div(ONE, u),
    "sin": lambda u: apply("cos", u),
    "cos": lambda u: neg(apply("sin", u)),
    "tan": lambda u: div(ONE, _square(apply("cos", u))),
    "sinh": lambda u: apply("cosh", u),
    "cosh": lambda u: apply("sinh", u),
    "tanh": lambda u: div(ONE, _square(apply("cosh", u))),
    "arcsin": lambda u: power(sub(ONE, _square(u)), const(-0.5)),
    "arccos": lambda u: neg(power(sub(ONE, _square(u)), const(-0.5))),
    "arctan": lambda u: div(ONE, add(ONE, _square(u))),
    "arcsinh": lambda u: power(add(_square(u), ONE), const(-0.5)),
    "arccosh": lambda u: power(sub(_square(u), ONE), const(-0.5)),
    "arctanh": lambda u: div(ONE, sub(ONE, _square(u))),
    "abs": lambda u: choose(apply("lt", u, ZERO), MINUS_ONE, ONE),
    "floor": lambda u: ONE,
    "factorial": lambda u: mul(
        const(0.5 / _STEP), sub(apply("factorial", add(u, const(_STEP))), apply("factorial", sub(u, const(_STEP))))
    ),
}
"""For each function f of one argument, the formula f'(u). A floor has its average slope."""


def partial_derivative(formula: Expr, name: str) -> Expr:
    """Return the derivative of a formula with respect to a symbol. A condition is taken as constant."""
    known: dict[Expr, Expr] = {}

    def slope(node: Expr) -> Expr:
        """Return the derivative of one node. That of a shared node is worked out only once."""
        if name not in node.symbols:
            return ZERO
        if node not in known:
            known[node] = _by_chain_rule(node, [slope(argument) for argument in node.args])
        return known[node]

    return slope(formula)


def _by_chain_rule(node: Expr, slopes: list[Expr]) -> Expr:
    """Return the derivative of a node that holds the symbol, given the derivatives of its arguments."""
    args = node.args
    match node.op:
        case "symbol":
            return ONE
        case "add":
            return add(*slopes)
        case "mul":
            return add(*(mul(*args[:i], slope, *args[i + 1 :]) for i, slope in enumerate(slopes)))
        case "div":
            return div(sub(slopes[0], mul(node, slopes[1])), args[1])
        case "pow":
            by_base = mul(args[1], power(args[0], sub(args[1], ONE)), slopes[0])
            return add(by_base, mul(node, apply("log", args[0]), slopes[1]))
        case "if":
            return choose(args[0], slopes[1], slopes[2])
        case "min":
            return choose(apply("le", *args), slopes[0], slopes[1])
        case "max":
            return choose(apply("le", *args), slopes[1], slopes[0])
        case "lt" | "le" | "eq":
            return ZERO
    return mul(_OUTER_DERIVATIVES[node.op](args[0]), slopes[0])
