"""Formulas of a model's parameters, as users write them. The text is parsed, and never executed."""

import ast
import re
from collections.abc import Callable

from sbml_pathint._base import ArgumentError
from sbml_pathint._network import Expr, expr as ex

_NAME = re.compile(r"(?<![\w.])[A-Za-z_][\w.]*(?![\w.]|\s*\()")
_LONGEST = 2000
_OPERATORS: dict[type, Callable[..., Expr]] = {
    ast.Add: ex.add,
    ast.Sub: ex.sub,
    ast.Mult: ex.mul,
    ast.Div: ex.div,
    ast.Pow: lambda a, b: ex.apply("pow", a, b),
    ast.USub: ex.neg,
    ast.UAdd: lambda a: a,
}
_FUNCTIONS: dict[str, Callable[[Expr], Expr]] = {
    "exp": lambda a: ex.apply("exp", a),
    "ln": lambda a: ex.apply("log", a),
    "sqrt": lambda a: ex.apply("pow", a, ex.const(0.5)),
}


def parse(text: str, meaning: Callable[[str], Expr]) -> Expr:
    """`meaning` says what each name stands for."""
    unreadable = ArgumentError(
        f"{str(text)[:80]!r} is not a formula. Write it with parameters, numbers, + - * / ^, exp, ln and sqrt."
    )
    if not isinstance(text, str) or len(text) > _LONGEST:
        raise unreadable

    def convert(node: ast.expr) -> Expr:
        match node:
            case ast.Constant(int() | float() as number):
                return ex.const(number)
            case ast.Constant(str() as name):
                return meaning(name)
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                return _OPERATORS[type(operator)](convert(left), convert(right))
            case ast.UnaryOp(operator, operand) if type(operator) in _OPERATORS:
                return _OPERATORS[type(operator)](convert(operand))
            case ast.Call(ast.Name(name), [argument], []) if name in _FUNCTIONS:
                return _FUNCTIONS[name](convert(argument))
        raise unreadable

    try:  # names are quoted, as an id may hold a dot or be one of Python's keywords
        return convert(ast.parse(_NAME.sub(r'"\g<0>"', text.strip()).replace("^", "**"), mode="eval").body)
    except (SyntaxError, RecursionError, MemoryError, OverflowError):
        raise unreadable from None
