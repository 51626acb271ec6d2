"""This module recognises a random draw as a burst, as the molecules kept at division, or as a distribution.

A burst is recognised in `_as_burst`. If it is a sum of Bernoulli, geometric or Poisson counts, nothing else needs to
know of it. Any other distribution needs a name in `Burst`, a case in `as_formula`, and its generating function in the
solvers: search the package for `BURST_KINDS` and `burst.distribution`.
"""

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
"""The parameters of each distribution, in the order of SBML's distrib package."""
DISCRETE = ("bernoulli", "binomial", "poisson")
_LARGEST_EXPONENT = 700  # math.exp overflows just above 709


class Burst(NamedTuple):
    """A burst is the sum of `times` independent counts from one distribution. So a binomial is n Bernoulli counts."""

    distribution: Literal["bernoulli", "geometric", "poisson"]
    """The distribution of each count. A geometric one starts at 0."""
    mean: Expr
    """The mean of each count."""
    times: Expr = ONE


def _draw_arguments(node: Expr, distribution: str, count: int) -> Sequence[Expr]:
    """Return the arguments of a node if it draws from this distribution with `count` of them, or else none.

    A truncated draw has two more arguments, so it does not match.
    """
    return node.args if node.op == "draw" and node.value[0] == distribution and len(node.args) == count else ()


def _split_off_factor(formula: Expr) -> tuple[Expr, Expr]:
    """Return the factor and the rest of a formula that is their product, where the factor holds no draw."""
    random = [arg for arg in formula.args if draws_in([arg])]
    if len(random) != 1 or formula.op not in ("mul", "div") or (formula.op == "div" and random[0] is formula.args[1]):
        return ONE, formula
    factor, inner = _split_off_factor(random[0])
    return ex.rebuild(formula, [factor if arg is random[0] else arg for arg in formula.args]), inner


def _as_gamma(formula: Expr) -> tuple[Expr, Expr] | None:
    """Return the shape and scale of a formula that has a gamma distribution, or None if it has not.

    An exponential draw has the shape 1, and so has -log(uniform(0, 1)).
    """
    factor, inner = _split_off_factor(formula)
    if args := _draw_arguments(inner, "exponential", 1):
        return ONE, ex.div(factor, args[0])
    if args := _draw_arguments(inner, "gamma", 2):
        return args[0], ex.mul(factor, args[1])
    if inner.op == "log" and _draw_arguments(inner.args[0], "uniform", 2) == (ZERO, ONE):
        return ONE, ex.neg(factor)
    return None


def _as_burst(term: Expr) -> Burst | None:
    """Return the burst that one term of a stoichiometry stands for, or None if it is not a known kind."""
    if args := _draw_arguments(term, "bernoulli", 1):
        return Burst("bernoulli", args[0])
    if args := _draw_arguments(term, "binomial", 2):
        return Burst("bernoulli", args[1], args[0])
    if args := _draw_arguments(term, "poisson", 1):
        gamma = _as_gamma(args[0])
        if gamma is None:
            return Burst("poisson", args[0])
        shape, scale = gamma  # a Poisson count of a gamma mean is a sum of geometric ones
        return Burst("geometric", scale, shape)
    if term.op == "floor" and (gamma := _as_gamma(term.args[0])):
        shape, scale = gamma
        if shape is ONE:  # P(n or more) = exp(-n/scale), so the mean is 1/(exp(1/scale) - 1)
            return Burst("geometric", ex.div(ONE, ex.sub(ex.apply("exp", ex.div(ONE, scale)), ONE)))
    return None


def as_bursts(change: Expr) -> tuple[Expr, list[Burst]] | None:
    """Return a stoichiometry as a fixed part and independent bursts, or None if it uses a draw in any other way."""
    fixed, bursts, seen = [], [], set[Expr]()
    for term in ex.summands_of(change):
        own = draws_in([term])
        if not own:
            fixed.append(term)
            continue
        if term.op == "mul" and term.args[0] is MINUS_ONE and len(term.args) == 2 and term.args[1].op == "floor":
            fixed.append(ONE)  # a ceiling, which is written -floor(-x)
            term = ex.apply("floor", ex.neg(term.args[1].args[0]))
        burst = _as_burst(term)
        if burst is None or draws_in([burst.mean, burst.times]) or not seen.isdisjoint(own):
            return None
        bursts.append(burst)
        seen.update(own)
    return ex.add(*fixed), bursts


def as_formula(burst: Burst, serial: int) -> Expr:
    """Return a draw that has the distribution of a burst. It undoes `as_bursts`.

    `serial` numbers the draw, which is independent of all draws with other numbers.
    """
    if burst.distribution == "bernoulli":
        return ex.draw("binomial", serial, [burst.times, burst.mean])
    if burst.distribution == "poisson":
        return ex.draw("poisson", serial, [ex.mul(burst.times, burst.mean)])
    return ex.draw("poisson", serial, [ex.draw("gamma", serial, [burst.times, burst.mean])])


def thinning(formula: Expr) -> tuple[str, Expr] | None:
    """Return the species X and the probability that a molecule stays, for binomial(X, p) or X - binomial(X, p).

    Any other formula gives None. Two divisions at one instant are one thinning. Volumes must have been replaced by
    their values.
    """
    if formula.op == "add" and len(formula.args) == 2:
        for whole, part in (formula.args, formula.args[::-1]):
            if whole.op == "symbol" and (leaving := thinning(ex.neg(part))) and leaving[0] == whole.value:
                return leaving[0], ex.sub(ONE, leaving[1])
    if not (args := _draw_arguments(formula, "binomial", 2)) or draws_in(args[1:]):
        return None
    source = (args[0].value, ONE) if args[0].op == "symbol" else thinning(args[0])
    return source and (source[0], ex.mul(source[1], args[1]))


def untruncated(distribution: str, parameters: Sequence[float]) -> Any:
    """Return the frozen `scipy.stats` distribution that has these parameters in SBML's distrib package."""
    from scipy import stats

    return {
        "bernoulli": stats.bernoulli,
        "binomial": stats.binom,
        "cauchy": stats.cauchy,
        "chisquare": stats.chi2,
        "exponential": lambda rate: stats.expon(scale=1 / rate if rate else math.nan),
        "gamma": lambda shape, scale: stats.gamma(shape, scale=scale),
        "laplace": stats.laplace,
        "lognormal": lambda mean, sd: stats.lognorm(sd, scale=math.exp(min(mean, _LARGEST_EXPONENT))),
        "normal": stats.norm,
        "poisson": stats.poisson,
        "rayleigh": lambda scale: stats.rayleigh(scale=scale),
        "uniform": lambda low, high: stats.uniform(low, high - low),
    }[distribution](*parameters)
