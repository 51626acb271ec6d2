"""Random draws as files write them, in the names and parameters of SBML's distrib package."""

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


def draw(law: str, serial: int, args: Sequence[Expr]) -> Expr:
    """A draw with all of its law's parameters, and then two bounds if it is truncated."""
    if law in _CENTRED_BY_DEFAULT and len(args) == 1:
        args = [ZERO, *args]
    n = len(PARAMETERS[law])
    if len(args) != n and (len(args) != n + 2 or law in _NEVER_TRUNCATED):
        raise ModelError(f"{law} cannot take {len(args)} arguments. Write {law}({', '.join(PARAMETERS[law])}).")
    return ex.draw(law, serial, args)


def annotated_law(definition: Any) -> str | None:
    """The law that a function definition stands for, if any. Its own formula only gives a typical value.

    COPASI, iBioSim and libsbml annotate it with the address of a page on the law. iBioSim has also written
    such functions with no annotation, as the id "gamma" with the name "Gamma distribution".
    """
    annotation = definition.getAnnotationString()
    if _ANNOTATION in annotation:
        address = _DEFINITION.search(annotation)
        return _law_in(address[1].rstrip("/").rpartition("/")[2]) if address else "unnamed"
    law = _law_in(definition.getName())
    is_named_as_one = definition.getName().endswith(" distribution") and law in PARAMETERS
    return law if is_named_as_one and _law_in(definition.getId().rpartition("__")[2]) == law else None


def mark_as_draw(definition: Any) -> None:
    """For a function whose law is given in a way that is not read, so that its formula is not taken for it."""
    if annotated_law(definition) is None:
        definition.appendAnnotation(f'<distribution xmlns="http://{_ANNOTATION}"/>')


def _law_in(title: str) -> str:
    letters = re.sub("[^a-z]", "", title.lower())
    name = re.sub("truncated|distribution|continu?ous", "", letters)
    return _SPELLINGS.get(name, name) or "unnamed"


class _Convention(NamedTuple):
    """One meaning of a function's arguments: the mean that it implies, and the parameters in distrib's terms."""

    mean: Callable[..., float]
    parameters: Callable[..., Sequence[Expr]] = lambda *args: args


# Only laws that are parametrised in several ways. The first of each is distrib's.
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
_PROBES = (0.7, 1.3)


def annotated_draw(definition: Any, law: str, names: Sequence[str], body: Expr | None) -> Expr:
    """What the function stands for, in terms of its arguments' `names`. Opaque if that cannot be told."""
    function, args = definition.getId(), [ex.symbol(name) for name in names]
    if law not in PARAMETERS:
        return ex.opaque(f"the function {function!r}, a random draw from the {law} distribution", args)
    n = len(PARAMETERS[law])
    is_copasi = re.fullmatch(rf"(\w+__)?R{law.upper()}(_\d+)?", function)  # its gamma takes a scale, as distrib's
    parameters = args[:n] if is_copasi else _in_distrib_terms(law, names[:n], body)
    try:
        if parameters is not None:
            return draw(law, 0, [*parameters, *args[n:]])
    except ModelError:
        pass
    return ex.opaque(f"the function {function!r}, a {law} draw whose arguments could mean several things", args)


def _in_distrib_terms(law: str, names: Sequence[str], body: Expr | None) -> Sequence[Expr] | None:
    args = [ex.symbol(name) for name in names]
    if len(args) < len(PARAMETERS[law]):
        return args
    if law == "binomial":  # iBioSim has (p, n), and the mean is the same either way
        initials = [name[0].lower() for name in names]
        return {("n", "p"): args, ("p", "n"): args[::-1]}.get((initials[0], initials[1]))
    if law == "normal" and names[1].lower().startswith("var"):
        return [args[0], ex.apply("pow", args[1], ex.const(0.5))]
    if law == "gamma" and names[0].lower() in ("scale", "theta"):
        return None
    if law not in _CONVENTIONS or body is None or body is ex.NAN:
        return args
    probes = dict(zip(names, _PROBES, strict=False))
    typical = ex.evaluate(body, dict.fromkeys(body.symbols, math.nan) | probes)
    fitting = (c for c in _CONVENTIONS[law] if math.isclose(c.mean(*_PROBES[: len(args)]), typical))
    return next((convention.parameters(*args) for convention in fitting), None)
