"""The host's selections, with var(X), sd(X) and P(X=n) added."""

import re
from typing import NamedTuple

from sbml_pathint._base import PathIntError
from sbml_pathint._network import Expr, Network, expr as ex, lookup

_SPREAD = re.compile(r"(var|sd)\((.+)\)")
_PROBABILITY = re.compile(r"P\((.+?)==?(\d{1,9})\)", re.ASCII)


class RunError(PathIntError, RuntimeError):
    """Raised where the host raises RuntimeError, so that existing handlers still work."""


class Selection(NamedTuple):
    text: str
    kind: str
    """"time", "init", "mean", "var", "sd" or "P"."""
    formula: Expr = ex.ZERO
    quantity: str = ""
    n: int = 0


def is_extension(text: str) -> bool:
    compact = "".join(text.split())
    return bool(_SPREAD.fullmatch(compact) or _PROBABILITY.fullmatch(compact))


def parse(text: str, network: Network) -> Selection:
    compact = "".join(text.split())
    if compact.lower() == "time" and compact not in network.initial:
        return Selection("time", "time")
    if compact.startswith("init("):
        return Selection(text, "init")
    if match := _PROBABILITY.fullmatch(compact):
        if all(term in network.species or term in network.derived for term in match[1].split("+")):
            return Selection(text, "P", lookup.quantity(network, match[1]), match[1], int(match[2]))
    else:
        kind, inner = match.groups() if (match := _SPREAD.fullmatch(compact)) else ("mean", compact)
        terms = [formula_of(term, network) for term in inner.split("+")] if match else [formula_of(inner, network)]
        if None not in terms:
            return Selection(text, kind, ex.add(*filter(None, terms)))
    raise RunError(
        f"pathint has no selection {text[:100]!r}. It takes time, any id, [X], X', init(X), var(X), sd(X) and P(X=n)."
    )


def _volume(network: Network, compartment: str) -> Expr:
    return network.derived.get(compartment) or ex.symbol(compartment)


def formula_of(text: str, network: Network) -> Expr | None:
    """What a plain selection stands for, in the host's units."""
    name = text.removesuffix("'")
    is_rate, is_concentration = name != text, name.startswith("[") and name.endswith("]")
    name = name[1:-1] if is_concentration else name
    species = network.species.get(name)
    if is_rate and name in network.rate_rules and not is_concentration:
        return network.rate_rules[name]
    if species is None:
        if is_rate or is_concentration or not name.isidentifier():
            return None
        return network.derived.get(name) or (ex.symbol(name) if name in network.initial else None)
    count = species.count
    if is_rate:
        if name not in network.initial:
            return None
        count = ex.add(*(ex.mul(r.changes[name], r.propensity) for r in network.changed_by.get(name, ())))
    elif is_concentration and species.is_concentration:
        return species.as_written
    amount = ex.div(count, ex.const(species.molecules_per_unit))
    return ex.div(amount, _volume(network, species.compartment)) if is_concentration else amount
