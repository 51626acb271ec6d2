"""Parse the formulas that users write: of a model's parameters, for `derived` and intervals, and of a detection.

The text is never executed.
"""

import ast
import dataclasses
import re
from collections.abc import Callable, Mapping

import numpy as np

from sbml_pathint._base import ArgumentError
from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._fitting.detection import DetectionFunction
from sbml_pathint._fitting.setup import Setup
from sbml_pathint._network import Expr, Program, expr as ex, lookup
from sbml_pathint._network.condition import arithmetic

_NAME = re.compile(r"(?<![\w.])[A-Za-z_][\w.]*(?![\w.]|\s*\()")
"""A name that is not that of a function, so that no bracket follows it."""
_DETECTION = re.compile(
    r"(?P<added>n\s*\+\s*)?poisson\s*\((?P<mean>[^,]*)\)|normal\s*\((?P<centre>[^,]*),(?P<sd>[^,]*)\)"
)
"""The forms in which a detection can be written."""
_LONGEST = 2000
"""The most characters in a formula. It is a judgement, which keeps the parser's work small."""
_FUNCTIONS: dict[str, Callable[[Expr], Expr]] = {
    "exp": lambda a: ex.apply("exp", a),
    "ln": lambda a: ex.apply("log", a),
    "sqrt": lambda a: ex.apply("pow", a, ex.const(0.5)),
}


def _parse(text: str, meaning: Callable[[str], Expr]) -> Expr:
    """Return the expression that a text spells, or raise an error. `meaning` gives the expression for each name."""
    unreadable = ArgumentError(
        f"{str(text)[:80]!r} is not a formula. Write it with parameters, numbers, + - * / ^, exp, ln and sqrt."
    )
    if not isinstance(text, str) or len(text) > _LONGEST:
        raise unreadable

    def convert(node: ast.expr) -> Expr:
        match node:
            case ast.Constant(str() as name):
                return meaning(name)
            case ast.Call(ast.Name(name), [argument], []) if name in _FUNCTIONS:
                return _FUNCTIONS[name](convert(argument))
        return arithmetic(node, convert)

    try:  # names are quoted, as an id may hold a dot or be one of Python's keywords
        return convert(ast.parse(_NAME.sub(r'"\g<0>"', text.strip()).replace("^", "**"), mode="eval").body)
    except (SyntaxError, RecursionError, MemoryError, OverflowError):
        raise unreadable from None


def parse_formula(setup: Setup, text: str) -> Expr:
    """Return a text as a formula of the model's parameters. It may also name rules and derived quantities."""
    network = setup.scenario.network

    def meaning(name: str) -> Expr:
        if name in setup.derived or name in setup.induced:
            return setup.derived.get(name) or ex.symbol(name)
        found = network.derived.get(name) or ex.symbol(lookup.parameter(network, name))
        if not found.symbols.isdisjoint(network.random | {ex.TIME}):
            raise ArgumentError(f"{name!r} changes with the counts or the time. Write the formula with parameters.")
        return found

    return _parse(text, meaning)


def derived_formulas(setup: Setup, bursts: Mapping[str, str], given: Mapping[str, str] | None) -> dict[str, Expr]:
    """Return the formulas that a fit reports, by name: a built-in model's `bursts`, and then those that are given.

    A formula may use those before it. A burst formula is left out if it has no free parameter in it, or if it
    differs between cells.
    """
    if given is not None and not (isinstance(given, Mapping) and all(isinstance(name, str) for name in given)):
        raise ArgumentError('derived must map names to formulas, as in {"burst_size": "k_tx/k_off"}.')
    found = {name: parse_formula(setup, text) for name, text in bursts.items()}
    found = {name: formula for name, formula in found.items() if not setup.differs_between_cells(formula)}
    for name, text in (given or {}).items():
        found[name] = parse_formula(dataclasses.replace(setup, derived=found), text)
        if not setup.in_free_parameters(found[name]).symbols:
            raise ArgumentError(f"the formula of {name!r} has no free parameter in it. Free one, or drop the formula.")
    return {name: each for name, each in found.items() if setup.in_free_parameters(each).symbols}


def detection_function(text: str) -> DetectionFunction:
    """Return the detection function that a text spells: "poisson(MEAN)", "n + poisson(MEAN)" or "normal(MEAN, SD)".

    The arguments are formulas of n. A normal reading is rounded to a whole number, and is 0 if that is negative.
    """
    from scipy.special import gammaln, ndtr, xlogy

    unreadable = ArgumentError(
        f"{text[:80]!r} is not a detection. Write poisson(MEAN), n + poisson(MEAN) or normal(MEAN, SD), with formulas "
        "of the number of molecules n, as in poisson(0.5*n + 2)."
    )

    def meaning(name: str) -> Expr:
        if name != "n":
            raise unreadable
        return ex.symbol(name)

    if (match := _DETECTION.fullmatch(text.strip())) is None:
        raise unreadable
    texts = [each for each in match.group("mean", "centre", "sd") if each is not None]
    program, is_added = Program([_parse(each, meaning) for each in texts]), match["added"] is not None

    def poisson(seen: Ints, n: Ints) -> Floats:
        (mean,), drawn = program({"n": n.astype(float)}), seen - n if is_added else seen
        probabilities = np.where(drawn >= 0, np.exp(xlogy(drawn, mean) - mean - gammaln(drawn + 1)), 0.0)
        return np.where(mean >= 0, probabilities, np.nan)

    def normal(seen: Ints, n: Ints) -> Floats:
        mean, sd = program({"n": n.astype(float)})
        low, high = (np.where(seen > 0, seen - 0.5, -np.inf) - mean) / sd, (seen + 0.5 - mean) / sd
        # The difference is taken in the nearer tail, where it keeps its relative accuracy.
        return np.where(sd >= 0, np.where(low > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low)), np.nan)

    return poisson if len(texts) == 1 else normal
