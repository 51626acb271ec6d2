"""This module reads a user's condition on counts, such as "mRNA >= 20 and G_on == 0", as an expression.

Python's parser finds the structure of the text, and only the nodes in the tables below are given a meaning. Nothing is
ever executed.
"""

import ast
import functools
import itertools
import re
from collections.abc import Callable, Mapping

from sbml_pathint._base import ArgumentError, by_caller
from sbml_pathint._network import expr as ex, lookup
from sbml_pathint._network.expr import ONE, ZERO, Expr
from sbml_pathint._network.network import Network

_LONGEST = 2000
"""The most characters in a condition. It is a judgement, which keeps the parser quick."""
_SPELLINGS = {r"&&?": " and ", r"\|\|?": " or ", r"!(?!=)": " not ", r"(?<![<>=!])=(?!=)": "==", r"\^": "**"}
"""Other spellings of the operators, as in Antimony, each with Python's."""


def _negation(test: Expr) -> Expr:
    """Return the condition that holds where another does not."""
    return ex.choose(test, ZERO, ONE)


# Each compares the difference of the two sides with zero. A difference drops rounding noise, so 0.1*3 equals 0.3.
_COMPARISONS: dict[type, Callable[[Expr], Expr]] = {
    ast.Lt: lambda difference: ex.apply("lt", difference, ZERO),
    ast.LtE: lambda difference: ex.apply("le", difference, ZERO),
    ast.Gt: lambda difference: ex.apply("lt", ZERO, difference),
    ast.GtE: lambda difference: ex.apply("le", ZERO, difference),
    ast.Eq: lambda difference: ex.apply("eq", difference, ZERO),
    ast.NotEq: lambda difference: _negation(ex.apply("eq", difference, ZERO)),
}
_OPERATORS: dict[type, Callable[..., Expr]] = {
    ast.Add: ex.add,
    ast.Sub: ex.sub,
    ast.Mult: ex.mul,
    ast.Div: ex.div,
    ast.Pow: ex.power,
    ast.USub: ex.neg,
    ast.UAdd: lambda operand: operand,
}


def read_condition(network: Network, text: str) -> Expr:
    """Return the expression that is 1 where a condition holds and 0 elsewhere, or raise an `ArgumentError`.

    Names mean what they do in `lookup.quantity`, so a species stands for its number of molecules.
    """
    if not isinstance(text, str) or len(text) > _LONGEST:
        raise ArgumentError(f'a condition is text of up to {_LONGEST:,} characters, such as "mRNA >= 20".')
    source, names = _with_plain_names(network, text)
    for spelling, replacement in _SPELLINGS.items():
        source = re.sub(spelling, replacement, source)
    try:
        return _truth(ast.parse(" ".join(source.split()), mode="eval").body, network, names)
    except ArgumentError as error:
        raise ArgumentError(f"in the condition {text!r}, {error}") from None
    except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError):
        quoting = by_caller("", " Put the whole condition in quotes.", "")  # a shell takes > and < for itself
        raise ArgumentError(
            f'cannot read the condition {text!r}. Write a comparison, such as "mRNA >= 20" or "A + B < 2*C", and join '
            f"several with and, or and not. It may use numbers, + - * / ^, brackets, abs, min and max.{quoting}"
        ) from None


def _with_plain_names(network: Network, text: str) -> tuple[str, dict[str, str]]:
    """Return the text with placeholders for the model's names that Python cannot read, and the name behind each.

    Those are names such as "mature mRNA" or "gene(state~on)", and ids such as "lambda".
    """
    known = {*network.initial, *network.derived, *lookup.species_names(network).values(), *network.names.values()}
    names: dict[str, str] = {}
    for name in sorted(known, key=lambda name: (-len(name), name)):
        if name in text and re.search(r"[^\W\d]", name) and name not in ("and", "or", "not", "abs", "min", "max"):
            placeholder = f"_name_{len(names)}_"
            text = re.sub(rf"(?<![\w.]){re.escape(name)}(?![\w.])", placeholder, text)
            names[placeholder] = name
    return text, names


def _truth(node: ast.expr, network: Network, names: Mapping[str, str]) -> Expr:
    """Return the expression for a part of the text that is true or false."""
    match node:
        case ast.Compare(left, operators, others) if all(type(each) in _COMPARISONS for each in operators):
            pairs = itertools.pairwise(_value(side, network, names) for side in (left, *others))
            return ex.mul(*(_COMPARISONS[type(op)](ex.sub(*pair)) for op, pair in zip(operators, pairs, strict=True)))
        case ast.BoolOp(operator, operands):
            parts = [_truth(operand, network, names) for operand in operands]
            return ex.mul(*parts) if isinstance(operator, ast.And) else ex.apply("lt", ZERO, ex.add(*parts))
        case ast.UnaryOp(ast.Not(), operand):
            return _negation(_truth(operand, network, names))
    raise SyntaxError


def _value(node: ast.expr, network: Network, names: Mapping[str, str]) -> Expr:
    """Return the expression for a part of the text that is a number."""
    match node:
        case ast.Name("time"):  # a quantity of the model with this name has become a placeholder
            raise ArgumentError("time cannot be used. Compare counts only, and ask for the chance by a given time.")
        case ast.Name(name):
            return lookup.quantity(network, names.get(name, name))
        case ast.Call(ast.Name("abs"), [operand], []):
            return ex.apply("abs", _value(operand, network, names))
        case ast.Call(ast.Name("min" | "max" as function), [_, _, *_] as operands, []):
            values = (_value(operand, network, names) for operand in operands)
            return functools.reduce(functools.partial(ex.apply, function), values)
    return arithmetic(node, lambda operand: _value(operand, network, names))


def arithmetic(node: ast.expr, value: Callable[[ast.expr], Expr]) -> Expr:
    """Return the expression for a number or one of the operators + - * / ^, or raise a `SyntaxError`.

    `value` gives the expression for an operand. The formulas of a fit are read with this function too.
    """
    match node:
        case ast.Constant(int() | float() as number):
            return ex.const(number)
        case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
            return _OPERATORS[type(operator)](value(left), value(right))
        case ast.UnaryOp(operator, operand) if type(operator) in _OPERATORS:
            return _OPERATORS[type(operator)](value(operand))
    raise SyntaxError
