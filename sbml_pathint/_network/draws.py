"""What random draws mean: as a burst's size, as the molecules that a daughter keeps, and as a law."""

import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from sbml_pathint._network import expr as ex
from sbml_pathint._network.expr import MINUS_ONE, ONE, ZERO, Expr, draws_in

PARAMETERS = {
    "normal": ("mean", "sd"),
    "uniform": ("min", "max"),
    "bernoulli": ("p",),
    "binomial": ("n", "p"),
    "cauchy": ("location", "scale"),
    "chisquare": ("degrees of freedom",),
    "exponential": ("rate",),
    "gamma": ("shape", "scale"),
    "laplace": ("location", "scale"),
    "lognormal": ("mean of the logarithm", "sd of the logarithm"),
    "poisson": ("mean",),
    "rayleigh": ("scale",),
}
DISCRETE = ("bernoulli", "binomial", "poisson")


class Burst(NamedTuple):
    """The sum of `times` independent counts of one law. So a binomial is a Bernoulli, n times."""

    law: Literal["bernoulli", "geometric", "poisson"]
    mean: Expr
    """Of each count. A geometric one is from 0."""
    times: Expr = ONE


def _arguments(node: Expr, law: str, count: int) -> Sequence[Expr]:
    """Those of a draw from this law. None at all for anything else, a truncated draw included."""
    return node.args if node.op == "draw" and node.value[0] == law and len(node.args) == count else ()


def _scaled(formula: Expr) -> tuple[Expr, Expr]:
    """As factor × inner, where the factor holds no draw."""
    random = [arg for arg in formula.args if draws_in([arg])]
    if len(random) != 1 or formula.op not in ("mul", "div") or (formula.op == "div" and random[0] is formula.args[1]):
        return ONE, formula
    factor, inner = _scaled(random[0])
    return ex.rebuild(formula, [factor if arg is random[0] else arg for arg in formula.args]), inner


def _gamma(formula: Expr) -> tuple[Expr, Expr] | None:
    """The shape and the scale, if the formula has a gamma law. An exponential has the shape 1."""
    factor, inner = _scaled(formula)
    if args := _arguments(inner, "exponential", 1):
        return ONE, ex.div(factor, args[0])
    if args := _arguments(inner, "gamma", 2):
        return args[0], ex.mul(factor, args[1])
    if inner.op == "log" and _arguments(inner.args[0], "uniform", 2) == (ZERO, ONE):
        return ONE, ex.neg(factor)
    return None


def _burst(term: Expr) -> Burst | None:
    if args := _arguments(term, "bernoulli", 1):
        return Burst("bernoulli", args[0])
    if args := _arguments(term, "binomial", 2):
        return Burst("bernoulli", args[1], args[0])
    if args := _arguments(term, "poisson", 1):  # a Poisson count of a gamma mean is a sum of geometric ones
        return Burst("geometric", law[1], law[0]) if (law := _gamma(args[0])) else Burst("poisson", args[0])
    if term.op == "floor" and (law := _gamma(term.args[0])) and law[0] is ONE:  # P(n or more) = exp(-n/scale)
        return Burst("geometric", ex.div(ONE, ex.sub(ex.apply("exp", ex.div(ONE, law[1])), ONE)))
    return None


def as_bursts(change: Expr) -> tuple[Expr, list[Burst]] | None:
    """A stoichiometry as a fixed part and independent bursts. None if it uses a draw in any other way."""
    fixed, bursts, seen = [], [], set[Expr]()
    for term in change.args if change.op == "add" else (change,):
        if not (own := draws_in([term])):
            fixed.append(term)
            continue
        if term.op == "mul" and term.args[0] is MINUS_ONE and len(term.args) == 2 and term.args[1].op == "floor":
            fixed.append(ONE)  # a ceiling, which is written -floor(-x)
            term = ex.apply("floor", ex.neg(term.args[1].args[0]))
        burst = _burst(term)
        if burst is None or draws_in([burst.mean, burst.times]) or not seen.isdisjoint(own):
            return None
        bursts.append(burst)
        seen.update(own)
    return ex.add(*fixed), bursts


def as_formula(burst: Burst, serial: int) -> Expr:
    """The way back from `as_bursts`."""
    if burst.law == "bernoulli":
        return ex.draw("binomial", serial, [burst.times, burst.mean])
    if burst.law == "poisson":
        return ex.draw("poisson", serial, [ex.mul(burst.times, burst.mean)])
    return ex.draw("poisson", serial, [ex.draw("gamma", serial, [burst.times, burst.mean])])


def thinning(formula: Expr) -> tuple[str, Expr] | None:
    """X and the chance that a molecule stays, for binomial(X, p) and X - binomial(X, p).

    Volumes must have been replaced by their values. Two divisions at one instant are one thinning.
    """
    if formula.op == "add" and len(formula.args) == 2:
        for whole, part in (formula.args, formula.args[::-1]):
            if whole.op == "symbol" and (leaving := thinning(ex.neg(part))) and leaving[0] == whole.value:
                return leaving[0], ex.sub(ONE, leaving[1])
    if not (args := _arguments(formula, "binomial", 2)) or draws_in(args[1:]):
        return None
    source = (args[0].value, ONE) if args[0].op == "symbol" else thinning(args[0])
    return source and (source[0], ex.mul(source[1], args[1]))


def untruncated(law: str, parameters: Sequence[float]) -> Any:
    """The frozen `scipy.stats` distribution, from the law's parameters as in SBML's distrib package."""
    from scipy import stats

    return {
        "bernoulli": stats.bernoulli,
        "binomial": stats.binom,
        "cauchy": stats.cauchy,
        "chisquare": stats.chi2,
        "exponential": lambda rate: stats.expon(scale=1 / rate if rate else math.nan),
        "gamma": lambda shape, scale: stats.gamma(shape, scale=scale),
        "laplace": stats.laplace,
        "lognormal": lambda mean, sd: stats.lognorm(sd, scale=math.exp(min(mean, 700))),
        "normal": stats.norm,
        "poisson": stats.poisson,
        "rayleigh": lambda scale: stats.rayleigh(scale=scale),
        "uniform": lambda low, high: stats.uniform(low, high - low),
    }[law](*parameters)
