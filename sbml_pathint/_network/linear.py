"""Finding, by algebra, the part of a formula that is first-order in a set of species."""

import itertools
import math
from collections import defaultdict
from collections.abc import Set
from typing import Any, NamedTuple

import numpy as np

from sbml_pathint._network.expr import ONE, ZERO, Expr, Program, add, choose, const, div, mul, symbol, walk

_ALGEBRA_SIZE = 60
_ALGEBRA_DEGREE = 16
_ALGEBRA_SPECIES = 3


class Linear(NamedTuple):
    """formula = rest + the sum of coefficient × species. No coefficient depends on a species."""

    coefficients: dict[str, Expr]
    rest: Expr


def linear_part(formula: Expr, species: Set[str]) -> Linear:
    """Distribute products over sums as far as needed. Terms of any other form stay in `rest`."""
    if species.isdisjoint(formula.symbols):
        return Linear({}, formula)
    if formula.op == "symbol":
        return Linear({formula.value: ONE}, ZERO)
    if formula.op == "add":
        parts = [linear_part(term, species) for term in formula.args]
        terms = defaultdict(list)
        for part in parts:
            for name, coefficient in part.coefficients.items():
                terms[name].append(coefficient)
        sums = {name: add(*coefficients) for name, coefficients in terms.items()}
        return Linear({n: c for n, c in sums.items() if c is not ZERO}, add(*(p.rest for p in parts)))
    dependent = [i for i, a in enumerate(formula.args) if not species.isdisjoint(a.symbols)]
    if formula.op == "mul" and len(dependent) == 1:
        i = dependent[0]
        scale, inner = mul(*formula.args[:i], *formula.args[i + 1 :]), linear_part(formula.args[i], species)
        return Linear({n: mul(scale, c) for n, c in inner.coefficients.items()}, mul(scale, inner.rest))
    if formula.op == "div" and dependent == [0]:
        inner, below = linear_part(formula.args[0], species), formula.args[1]
        return Linear({n: div(c, below) for n, c in inner.coefficients.items()}, div(inner.rest, below))
    if formula.op == "if" and 0 not in dependent:
        test, a, b = formula.args[0], *(linear_part(x, species) for x in formula.args[1:])
        coefficients = {
            n: choose(test, a.coefficients.get(n, ZERO), b.coefficients.get(n, ZERO))
            for n in {**a.coefficients, **b.coefficients}
        }
        return Linear(coefficients, choose(test, a.rest, b.rest))
    return Linear({}, formula)


def simplified_if_linear(formula: Expr) -> Expr:
    """A formula in counts alone, rewritten as first-order if SymPy proves it is, such as (X + 1)^2 - X^2.

    Sampling only rules formulas out, which spares nearly all nonlinear laws the import of SymPy.
    """
    names = sorted(formula.symbols)
    if not (0 < len(names) <= _ALGEBRA_SPECIES and _is_small(formula) and _looks_linear(formula, names)):
        return formula
    import sympy

    counts = {name: sympy.Dummy(integer=True, positive=True) for name in names}
    try:
        law = sympy.cancel(_to_sympy(formula, counts))
        polynomial = sympy.Poly(law, *counts.values())
        if polynomial.total_degree() > 1:
            return formula
        for present in itertools.product((0, 1), repeat=len(names)):
            case = {name: counts[name] * flag for name, flag in zip(names, present, strict=True)}
            expected = law.subs({counts[name]: value for name, value in case.items()})
            actual = _to_sympy(formula, case)
            if actual is not sympy.nan and sympy.cancel(actual - expected) != 0:
                return formula
        slopes = [mul(const(polynomial.coeff_monomial(counts[name])), symbol(name)) for name in names]
        return add(const(polynomial.coeff_monomial(1)), *slopes)
    except (sympy.PolynomialError, TypeError, ValueError, KeyError):
        return formula


def _is_small(formula: Expr) -> bool:
    nodes = walk([formula])
    exponents = [n.args[1] for n in nodes if n.op == "pow"]
    return (
        formula.size <= _ALGEBRA_SIZE
        and all(e.op == "const" for e in exponents)
        and math.prod(max(abs(e.value), 1.0) for e in exponents) <= _ALGEBRA_DEGREE
    )


def _looks_linear(formula: Expr, names: list[str]) -> bool:
    points = np.random.default_rng(0).integers(1, 500, (len(names), 12)).astype(float)
    values = Program([formula])(dict(zip(names, points, strict=True)))[0]
    if not np.isfinite(values).all():
        return False
    design = np.vstack([points, np.ones(points.shape[1])]).T
    fitted = design @ np.linalg.lstsq(design, values, rcond=None)[0]
    return bool(np.abs(fitted - values).max() <= 1e-9 * np.abs(values).max())


def _to_sympy(formula: Expr, counts: dict[str, Any]) -> Any:
    import sympy

    def truth(condition: Any) -> Any:
        return sympy.Piecewise((1, condition), (0, True))

    operations = {
        "add": sympy.Add,
        "mul": sympy.Mul,
        "div": lambda a, b: a / b,
        "pow": sympy.Pow,
        "abs": sympy.Abs,
        "min": sympy.Min,
        "max": sympy.Max,
        "floor": sympy.floor,
        "lt": lambda a, b: truth(a < b),
        "le": lambda a, b: truth(a <= b),
        "eq": lambda a, b: truth(sympy.Eq(a, b)),
        "if": lambda test, a, b: sympy.Piecewise((b, sympy.Eq(test, 0)), (a, True)),
    }
    exact: dict[Expr, Any] = {}
    for node in walk([formula]):
        if node.op == "const":
            exact[node] = sympy.Rational(node.value)
        elif node.op == "symbol":
            exact[node] = counts[node.value]
        else:
            exact[node] = operations[node.op](*(exact[a] for a in node.args))
    return exact[formula]
