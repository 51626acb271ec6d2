"""Which of a model's parameters are fitted, held, induced or varied, as users name them."""

import dataclasses
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sbml_pathint._base import ArgumentError, arguments, listed, warn
from sbml_pathint._classify.scenario import Scenario
from sbml_pathint._classify.upstream import upstream_of
from sbml_pathint._fitting import builtin, formulas
from sbml_pathint._fitting.builtin import Named
from sbml_pathint._fitting.setup import Setup
from sbml_pathint._model.model import Model, scenario_of
from sbml_pathint._network import Expr, expr as ex, lookup
from sbml_pathint._network.expr import has_minus_sign


def names(given: str | Sequence[str], what: str) -> tuple[str, ...]:
    result = (given,) if isinstance(given, str) else tuple(given) if isinstance(given, Sequence | set) else ()
    if not result or len(set(result)) < len(result):
        raise ArgumentError(f"{what} must be a name, or a list of different names, not {given!r}.")
    return result


def all_rates(model: Model, species: Sequence[str], is_stationary: bool, held: Collection[str]) -> tuple[str, ...]:
    """Those upstream of the species. Stationary data hold the decay rate, which sets the unit of time."""
    network = scenario_of(model).network
    targets = [lookup.quantity(network, name) for name in species]
    upstream = upstream_of(network, targets)
    fixed = {*network.species, *(s.compartment for s in network.species.values())}
    changes = [change for reaction in upstream.reactions for change in reaction.changes.values()]
    fixed |= ex.symbols_of(change for change in changes if not ex.draws_in([change]))
    inputs = upstream.symbols | ex.symbols_of(
        ex.draws_in(network.initial[name] for name in upstream.symbols & network.initial.keys())
    )
    rates = [name for name, value in model.parameters.items() if name in inputs - fixed and value > 0]
    if is_stationary:
        losses = [
            r
            for r in upstream.reactions
            if all(map(has_minus_sign, r.changes.values())) and r.changes.keys() & targets[-1].symbols
        ]
        decay = next((name for r in losses for name in rates if name in r.propensity.symbols), None)
        rates = [name for name in rates if name != decay]
    if not (rates := [name for name in rates if name not in held]):
        raise ArgumentError(f"no free parameter of {model!r} affects {species[-1]}. Write its rates as parameters.")
    return tuple(rates)


def fixed_values(model: Model, fixed: Any) -> tuple[dict[str, float], dict[str, dict[str, float]]]:
    """The values for all genes, and those by gene. A gene whose value is missing has none."""
    if fixed is not None and not hasattr(fixed, "items"):
        raise ArgumentError('fixed must map parameters to a number or to one for each gene, as in {"d": decay_rates}.')
    common, per_gene = {}, {}
    for label, given in ({} if fixed is None else fixed).items():
        name = lookup.parameter(scenario_of(model).network, label)
        if not hasattr(given, "items"):
            common[name] = arguments.number(given, f"the fixed value of {label!r}")
            continue
        own: dict[str, float] = {}
        for gene, value in given.items():
            if value is None or (isinstance(value, float) and math.isnan(value)):
                continue
            number = arguments.number(value, f"the value of {label!r} for {gene!r}")
            if own.setdefault(str(gene), number) != number:
                raise ArgumentError(f"{gene!r} has two values of {label!r}. Give one.")
        if not own:
            raise ArgumentError(f"no gene has a value of {label!r}. Give one for each gene.")
        per_gene[name] = own
    return common, per_gene


def induced_rates(named: Named, induced: Any) -> dict[str, str]:
    """The name of each value before time zero, with its parameter."""
    if induced is None or induced is False:
        return {}
    own = named.model.parameters
    if induced is True:
        if named.architecture is None:
            raise ArgumentError(
                "name the parameter that changes at time 0 in induced. Only a built-in model has a default."
            )
        induced = builtin.stimulated(own)
    rates = {}
    for label in names(induced, "induced"):
        if named.architecture and label not in own:
            label = builtin.LEVERS.get(label, label)
        rate = lookup.parameter(scenario_of(named.model).network, label)
        if (name := f"{rate}_before") in scenario_of(named.model).network.initial:
            raise ArgumentError(f"{name!r} would be the value of {rate!r} before time 0, but it is taken. Rename it.")
        rates[name] = rate
    return rates


class Free(NamedTuple):
    scenario: Scenario
    """With every free value within its bounds."""
    labels: tuple[str, ...]
    ids: tuple[str, ...]
    bounds: tuple[tuple[float, float], ...]
    bounded: tuple[str, ...]
    """The ids of those whose bounds were given."""


def free_parameters(
    model: Model,
    species: Sequence[str],
    labels: Sequence[str],
    induced: Mapping[str, str],
    bounds: Mapping[str, Any],
    held: Collection[str],
) -> Free:
    """Those that are named, and then the values before time zero."""
    scenario = scenario_of(model)

    def identified(label: str) -> str:
        return label if label in induced else lookup.parameter(scenario.network, label)

    labels = (*labels, *(name for name in induced if name not in labels))
    ids = tuple(map(identified, labels))
    if len(set(ids)) < len(ids):
        raise ArgumentError(f"free names a parameter twice: {listed(list(labels))}. Name each once.")
    if both := [name for name in ids if name in held]:
        raise ArgumentError(f"{both[0]!r} is both free and fixed. Take it out of one.")
    given = {identified(label): pair for label, pair in bounds.items()}
    if extra := sorted(given.keys() - set(ids)):
        raise ArgumentError(f"bounds are given for {extra[0]!r}, which is not free. Add it to free, or drop them.")
    limits, starts = [], {}
    for label, name in zip(labels, ids, strict=True):
        own = scenario.phases[0].values[induced[name]] if name in induced else scenario.phases[-1].values[name]
        value = own if 0 < own < math.inf else 1.0
        low, high = _bounds(name, given[name]) if name in given else (min(1e-4, value / 1e3), max(1e5, value * 1e3))
        limits.append((low, high))
        starts[name] = min(max(value, low), high)
        if value != own:
            warn(
                f"{label} is {own:g} in the model, but a fit tries only positive values, so it starts from "
                f"{starts[name]:g}. Give it a positive value to start from, or write a negative one as -{label}."
            )
    if induced:
        before = {rate: starts.pop(name) for name, rate in induced.items()}
        scenario = dataclasses.replace(scenario, before={**(scenario.before or {}), **before})
    scenario = scenario.with_overrides(starts)
    inputs = _inputs(scenario, species)
    if unused := [label for label, name in zip(labels, ids, strict=True) if induced.get(name, name) not in inputs]:
        warn(f"{listed(unused)} cannot affect {' or '.join(species)}, so the fit cannot determine it.")
    return Free(scenario, labels, ids, tuple(limits), tuple(given))


def _bounds(name: str, pair: Any) -> tuple[float, float]:
    if np.shape(pair) == (2,):
        low, high = (arguments.number(x, f"each bound of {name!r}") for x in pair)
        if 0 < low < high:
            return low, high
    raise ArgumentError(f"the bounds of {name!r} are {pair!r}. Give (low, high) with 0 < low < high.")


def _inputs(scenario: Scenario, species: Sequence[str]) -> set[str]:
    """Every symbol that the species depend on, through initial assignments too."""
    network = scenario.network
    found = set(upstream_of(network, [lookup.quantity(network, name) for name in species]).symbols)
    if found & set(network.drivers):
        return set(network.initial)
    for name in reversed(list(network.initial)):
        if name in found and name not in scenario.overrides:
            found |= network.initial[name].symbols
    return found


def formula(task: Setup, text: str) -> Expr:
    """Of the model's parameters, from text that may also use rules and the names of derived results."""
    network = task.scenario.network

    def meaning(name: str) -> Expr:
        if name in task.derived or name in task.induced:
            return task.derived.get(name) or ex.symbol(name)
        found = network.derived.get(name) or ex.symbol(lookup.parameter(network, name))
        if not found.symbols.isdisjoint(network.random | {ex.TIME}):
            raise ArgumentError(f"{name!r} changes with the counts or the time. Write the formula with parameters.")
        return found

    return formulas.parse(text, meaning)


def derived_formulas(task: Setup, bursts: Mapping[str, str], own: Mapping[str, str] | None) -> dict[str, Expr]:
    """A built-in model's burst formulas, where something free is in them, and then the user's own."""
    if own is not None and not (isinstance(own, Mapping) and all(isinstance(name, str) for name in own)):
        raise ArgumentError('derived must map names to formulas, as in {"burst_size": "k_tx/k_off"}.')
    found = {name: formula(task, text) for name, text in bursts.items()}
    for name, text in (own or {}).items():
        found[name] = formula(dataclasses.replace(task, derived=found), text)
        if not task.of_free(found[name]).symbols:
            raise ArgumentError(f"the formula of {name!r} has no free parameter in it. Free one, or drop the formula.")
    return {name: each for name, each in found.items() if task.of_free(each).symbols}


def levers(task: Setup, given: str | Sequence[str], what: str) -> tuple[str, ...]:
    """The ids of free parameters. A built-in model's burst size and frequency each stand for one rate."""
    ids = dict(zip((*task.labels, *task.free), (*task.free, *task.free), strict=True))
    if task.ratio:
        ids |= {name: rate for name, rate in builtin.LEVERS.items() if rate in task.free}
    found = []
    for name in names(given, what):
        if name not in ids:
            raise ArgumentError(
                f"{what} names {name!r}, which is not a free parameter. Choose from {listed(list(ids))}."
            )
        found.append(ids[name])
    if len(set(found)) < len(found):
        raise ArgumentError(f"{what} names a parameter twice: {listed(list(given))}. Name each once.")
    return tuple(found)
