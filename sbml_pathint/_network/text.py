"""This module writes formulas as text, for messages."""

from sbml_pathint._network.expr import TIME, Expr, has_minus_sign, neg

_LONGEST = 60  # operations; a longer formula would not help a reader
# For each operator, how tightly it binds and how it is written.
_INFIX = {"add": (1, " + "), "mul": (2, "*"), "div": (2, "/"), "pow": (3, "^")}
_INFIX |= {"lt": (0, " < "), "le": (0, " <= "), "eq": (0, " == ")}


def as_text(formula: Expr) -> str:
    """Return a formula in infix notation, or a few words if it is too long to show."""
    return _text(formula, 0) if formula.size <= _LONGEST else "a long formula"


def _text(formula: Expr, outer: int) -> str:
    """Return a formula as text, in brackets if it binds less tightly than `outer`."""
    if formula.op == "const":
        return f"{formula.value:g}"
    if formula.op == "symbol":
        return str(formula.value).replace(TIME, "time")
    if formula.op == "if":
        test, a, b = (_text(x, 0) for x in formula.args)
        return f"piecewise({a}, {test}, {b})"
    if formula.op not in _INFIX:
        name = formula.value[0] if formula.op == "draw" else formula.op
        return f"{name}({', '.join(_text(x, 0) for x in formula.args)})"
    level, sign = _INFIX[formula.op]
    first, *rest = formula.args
    text = _text(first, level + (formula.op == "pow"))
    for x in rest:
        if formula.op == "add" and has_minus_sign(x) and x.op == "mul":
            text += f" - {_text(neg(x), level + 1)}"
        else:
            text += sign + _text(x, level + (formula.op in ("div", "pow")))
    text = text.replace("+ -1*", "- ").replace("+ -", "- ")
    return f"({text})" if level < outer else text
