"""This module reads random draws as files write them, into the names and parameters of SBML's distrib package."""

import contextlib
import math
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from sbml_pathint._base import ModelError
from sbml_pathint._network import ONE, ZERO, Expr, expr as ex
from sbml_pathint._network.draws import PARAMETERS

_NEVER_TRUNCATED = ("uniform", "bernoulli")
_CENTRED_BY_DEFAULT = ("cauchy", "laplace")

_ANNOTATION = "sbml.org/annotations/distribution"
_DEFINITION = re.compile(r"""definition\s*=\s*["']([^"']*)["']""")
_SPELLINGS = {"chisq": "chisquare", "chisquared": "chisquare", "gaussian": "normal"}


def draw(distribution: str, serial: int, args: Sequence[Expr]) -> Expr:
    """Return a draw with all the parameters of its distribution, and then two bounds if it is truncated.

    Draws with different `serial` numbers are independent. A wrong number of arguments is refused.
    """
    if distribution in _CENTRED_BY_DEFAULT and len(args) == 1:
        args = [ZERO, *args]
    n = len(PARAMETERS[distribution])
    if len(args) != n and (len(args) != n + 2 or distribution in _NEVER_TRUNCATED):
        usage = f"{distribution}({', '.join(PARAMETERS[distribution])})"
        raise ModelError(f"{distribution} cannot take {len(args)} arguments. Write {usage}.")
    return ex.draw(distribution, serial, args)


def annotated_distribution(definition: Any) -> str | None:
    """Return the distribution that a function definition stands for, or None for an ordinary function.

    Such a function's own formula only gives a typical value. COPASI, iBioSim and libsbml annotate it with the address
    of a page on the distribution. iBioSim has also written them with no annotation, as the id "gamma" with the name
    "Gamma distribution".
    """
    annotation = definition.getAnnotationString()
    if _ANNOTATION in annotation:
        address = _DEFINITION.search(annotation)
        return _distribution_named(address[1].rstrip("/").rpartition("/")[2]) if address else "unnamed"
    distribution = _distribution_named(definition.getName())
    is_named_as_one = definition.getName().endswith(" distribution") and distribution in PARAMETERS
    has_its_id = _distribution_named(definition.getId().rpartition("__")[2]) == distribution
    return distribution if is_named_as_one and has_its_id else None


def mark_as_draw(definition: Any) -> None:
    """Annotate a function whose distribution is given in a way that is not read, so that its formula is not used."""
    if annotated_distribution(definition) is None:
        definition.appendAnnotation(f'<distribution xmlns="http://{_ANNOTATION}"/>')


def _distribution_named(title: str) -> str:
    """Return distrib's name for the distribution with a title such as "Truncated_normal_distribution"."""
    letters = re.sub("[^a-z]", "", title.lower())
    name = re.sub("truncated|distribution|continu?ous", "", letters)
    return _SPELLINGS.get(name, name) or "unnamed"


class _Convention(NamedTuple):
    """A convention holds one meaning of a function's arguments."""

    mean: Callable[..., float]
    """The mean that the arguments imply."""
    parameters: Callable[..., Sequence[Expr]] = lambda *args: args
    """The parameters that they give, in distrib's terms."""


# Only distributions that are parametrised in several ways. The first of each is distrib's.
_CONVENTIONS = {
    "exponential": [
        _Convention(lambda rate: 1 / rate),
        _Convention(lambda mean: mean, lambda mean: [ex.div(ONE, mean)]),
    ],
    "gamma": [
        _Convention(lambda shape, scale: shape * scale),
        _Convention(lambda shape, rate: shape / rate, lambda shape, rate: [shape, ex.div(ONE, rate)]),
    ],
    "lognormal": [_Convention(lambda mu, sigma: math.exp(mu + sigma**2 / 2))],
}
_PROBES = (0.7, 1.3)  # arguments at which the conventions all give different means


def annotated_draw(definition: Any, distribution: str, names: Sequence[str], body: Expr | None) -> Expr:
    """Return the draw that an annotated function stands for, in terms of the `names` of its arguments.

    The result is opaque if the distribution, or the meaning of the arguments, cannot be told.
    """
    function, args = definition.getId(), [ex.symbol(name) for name in names]
    if distribution not in PARAMETERS:
        return ex.opaque(f"the function {function!r}, a random draw from the {distribution} distribution", args)
    n = len(PARAMETERS[distribution])
    # COPASI's functions have distrib's parameters. In particular, its gamma takes a scale.
    is_copasi = re.fullmatch(rf"(\w+__)?R{distribution.upper()}(_\d+)?", function)
    parameters = args[:n] if is_copasi else _in_distrib_terms(distribution, names[:n], body)
    if parameters is not None:
        with contextlib.suppress(ModelError):  # the number of arguments does not fit
            return draw(distribution, 0, [*parameters, *args[n:]])
    return ex.opaque(
        f"the function {function!r}, a {distribution} draw whose arguments could mean several things", args
    )


def _in_distrib_terms(distribution: str, names: Sequence[str], body: Expr | None) -> Sequence[Expr] | None:
    """Return distrib's parameters in terms of a function's arguments, or None if they could mean several things.

    The evidence is the arguments' names, and the function's formula, which is taken to give the mean.
    """
    args = [ex.symbol(name) for name in names]
    if len(args) < len(PARAMETERS[distribution]):
        return args
    if distribution == "binomial":  # iBioSim has (p, n), and the mean is the same either way
        initials = [name[0].lower() for name in names]
        return {("n", "p"): args, ("p", "n"): args[::-1]}.get((initials[0], initials[1]))
    if distribution == "normal" and names[1].lower().startswith("var"):
        return [args[0], ex.power(args[1], ex.const(0.5))]
    if distribution == "gamma" and names[0].lower() in ("scale", "theta"):
        return None
    if distribution not in _CONVENTIONS or body is None or body is ex.NAN:
        return args
    probes = dict(zip(names, _PROBES, strict=False))
    typical = ex.evaluate(body, dict.fromkeys(body.symbols, math.nan) | probes)
    fitting = (c for c in _CONVENTIONS[distribution] if math.isclose(c.mean(*_PROBES[: len(args)]), typical))
    return next((convention.parameters(*args) for convention in fitting), None)
