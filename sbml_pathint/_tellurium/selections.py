"""This module parses selections: tellurium's own, and the spreads, probabilities and quantiles that pathint adds."""

import re
from typing import Literal, NamedTuple

from sbml_pathint._base import PathIntError
from sbml_pathint._network import TIME, ZERO, Expr, Network, expr as ex, lookup
from sbml_pathint._network.draws import as_bursts

_SPREAD = re.compile(r"(var|sd)\(([^,]+)\)")
_COVARIANCE = re.compile(r"cov\(([^,]+),([^,]+)\)")
_PROBABILITY = re.compile(r"P\(([^<>=!]+)(==?|!=|[<>]=?)(\d{1,9})\)", re.ASCII)
_QUANTILE = re.compile(r"quantile\(([^,]+),(0?\.\d+)\)", re.ASCII)
_HIGHEST_QUANTILE = 1 - 1e-7
"""A higher quantile would lie in the part of the tail that the default tolerance of 1e-8 does not resolve."""


class RunError(PathIntError, RuntimeError):
    """This error is raised where the host would raise RuntimeError, so that a script's handlers still work."""


class Selection(NamedTuple):
    """A Selection says what one column of `simulate` is computed from."""

    text: str
    kind: Literal["time", "init", "mean", "var", "sd", "cov", "P", "quantile"]
    formulas: tuple[Expr, ...] = ()
    """The formulas whose moments it needs."""
    quantity: str = ""
    """The quantity whose distribution it needs."""
    relation: str = ""
    """The comparison of a probability, such as ">="."""
    number: float = 0.0
    """The count that a probability compares with, or the level of a quantile."""


def parse(text: str, network: Network) -> Selection:
    """Return the meaning of a selection, or raise an error that lists the forms that there are."""
    selection = _parsed(text, network)
    if selection is None:
        raise RunError(
            f"pathint has no selection {text[:100]!r}. It takes time, any id, [X], X', init(X), var(X), sd(X), "
            "cov(X, Y), P(X=n) with any comparison, and quantile(X, 0.9)."
        )
    return selection


def _parsed(text: str, network: Network) -> Selection | None:
    """Return the meaning of a selection, or None if it has no meaning in this network."""
    compact = "".join(text.split())
    if compact.lower() == "time" and compact not in network.initial:
        return Selection("time", "time")
    if compact.startswith("init("):
        return Selection(text, "init")
    if match := _PROBABILITY.fullmatch(compact):
        name = _counted_quantity(match[1], network)
        return Selection(text, "P", (), name, match[2], int(match[3])) if name else None
    if match := _QUANTILE.fullmatch(compact):
        name, level = _counted_quantity(match[1], network), float(match[2])
        return Selection(text, "quantile", (), name, number=level) if name and 0 < level < _HIGHEST_QUANTILE else None
    if match := _COVARIANCE.fullmatch(compact):
        first, second = _formula_of_sum(match[1], network), _formula_of_sum(match[2], network)
        return Selection(text, "cov", (first, second)) if first and second else None
    if match := _SPREAD.fullmatch(compact):
        formula = _formula_of_sum(match[2], network)
        return Selection(text, "var" if match[1] == "var" else "sd", (formula,)) if formula else None
    formula = formula_of(compact, network)
    return Selection(text, "mean", (formula,)) if formula else None


def without_brackets(text: str, network: Network) -> str:
    """Return the text with X in place of [X], since a distribution is always of molecules."""
    is_name = not isinstance(text, str) or text in lookup.species_names(network).values()
    return text if is_name else re.sub(r"\[(\w+)\]", r"\1", text)


def _counted_quantity(text: str, network: Network) -> str | None:
    """Return the text without brackets if it is a sum of species and rule variables, and otherwise None."""
    text = without_brackets(text, network)
    return text if all(term in network.species or term in network.derived for term in text.split("+")) else None


def _formula_of_sum(text: str, network: Network) -> Expr | None:
    """Return the formula for a sum of plain selections, or None if a term is unknown."""
    terms = [formula_of(term, network) for term in text.split("+")]
    return None if None in terms else ex.add(*filter(None, terms))


def formula_of(text: str, network: Network) -> Expr | None:
    """Return the formula for X, [X], X' or [X]' in the host's units, or None if the model has no such thing."""
    name = text.removesuffix("'")
    is_rate = name != text
    is_concentration = name.startswith("[") and name.endswith("]")
    name = name[1:-1] if is_concentration else name
    species = network.species.get(name)
    if species is None:
        if is_concentration or not name.isidentifier():
            return None
        if is_rate:
            return network.rate_rules.get(name)
        return network.derived.get(name) or (ex.symbol(name) if name in network.initial else None)
    volume = network.derived.get(species.compartment) or ex.symbol(species.compartment)
    if is_rate and name in network.rate_rules:
        return _rate_by_rule(network, name, volume, is_concentration)
    count = species.count
    if is_rate:
        if name not in network.initial:
            return None
        count = ex.add(*(ex.mul(_mean_change(r.changes[name]), r.propensity) for r in network.changed_by.get(name, ())))
    elif is_concentration and species.is_concentration:
        return species.as_written
    amount = ex.div(count, ex.const(species.molecules_per_unit))
    return ex.div(amount, volume) if is_concentration else amount


def _mean_change(change: Expr) -> Expr:
    """Return the mean of a stoichiometry, which may be a random burst."""
    fixed, bursts = as_bursts(change) or (change, [])
    return ex.add(fixed, *(ex.mul(burst.times, burst.mean) for burst in bursts))


def _rate_by_rule(network: Network, name: str, volume: Expr, of_concentration: bool) -> Expr | None:
    """Return the rate of change of the amount or concentration of a species that has a rate rule.

    The rule gives the rate of the species as it is written. The other follows from (c V)' = c' V + c V'. The result is
    None if the volume V changes other than by a rate rule of its own.
    """
    species, rule = network.species[name], network.rate_rules[name]
    if of_concentration == species.is_concentration:
        return rule
    if volume.op != "symbol" and not volume.symbols.isdisjoint({TIME, *network.rate_rules, *network.random}):
        return None
    growth = network.rate_rules.get(volume.value, ZERO) if volume.op == "symbol" else ZERO
    if of_concentration:
        return ex.div(ex.sub(rule, ex.div(ex.mul(species.as_written, growth), volume)), volume)
    return ex.add(ex.mul(rule, volume), ex.mul(species.as_written, growth))
