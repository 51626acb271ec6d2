"""Decide which of a model's parameters are fitted, held, induced or varied, from the names that a user gives."""

import dataclasses
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sbml_pathint._base import ArgumentError, arguments, listed, warn
from sbml_pathint._classify.initial_formulas import initial_formulas
from sbml_pathint._classify.scenario import Scenario
from sbml_pathint._classify.upstream import upstream_of
from sbml_pathint._fitting import builtin
from sbml_pathint._fitting.builtin import NamedModel
from sbml_pathint._fitting.cells import Conditions
from sbml_pathint._fitting.setup import Setup
from sbml_pathint._model.model import Model, scenario_of
from sbml_pathint._network import expr as ex, lookup
from sbml_pathint._network.expr import has_minus_sign

_DEFAULT_BOUNDS = (1e-4, 1e5)
"""The range that the bounds of a free parameter cover if the user gives none."""
_DEFAULT_FACTOR = 1e3
"""The default bounds are widened to this factor around the model's value. Like them it is a judgement: the aim is
that counts can hardly tell a rate at a bound from one of zero or infinity."""


def names(given: str | Sequence[str], what: str) -> tuple[str, ...]:
    """Return one name or a list of different names as a tuple. `what` names the argument in an error."""
    if isinstance(given, str):
        return (given,)
    if not isinstance(given, Sequence | set) or not given or len(set(given)) < len(given):
        raise ArgumentError(f"{what} must be a name, or a list of different names, not {given!r}.")
    return tuple(given)


def default_free(
    model: Model, species: Sequence[str], is_stationary: bool, held: Collection[str], known: Collection[str]
) -> tuple[str, ...]:
    """Return the parameters that are fitted if none is named: the positive ones that affect the species.

    Volumes, fixed stoichiometries and those in `held` or `known` are left out. So is the decay rate if the counts are
    stationary, since those determine only ratios of rates. A parameter whose initial assignment depends on a known one
    gives way to the others in that formula.
    """
    network = scenario_of(model).network
    targets = [lookup.quantity(network, name) for name in species]
    upstream = upstream_of(network, targets)
    not_rates = {*network.species, *(species.compartment for species in network.species.values())}
    changes = [change for reaction in upstream.reactions for change in reaction.changes.values()]
    not_rates |= ex.symbols_of(change for change in changes if not ex.draws_in([change]))
    initial_draws = ex.draws_in(network.initial[name] for name in upstream.symbols & network.initial.keys())
    inputs = set(upstream.symbols | ex.symbols_of(initial_draws))
    of_known = initial_formulas(scenario_of(model), {name: ex.symbol(name) for name in known}) if known else {}
    for name in reversed(of_known):
        if name in inputs and not of_known[name].symbols.isdisjoint(known):
            not_rates.add(name)
            inputs |= set() if name in known else network.initial[name].symbols
    inputs -= not_rates
    rates = [name for name, value in model.parameters.items() if name in inputs and value > 0]
    decay = None
    if is_stationary:
        losses = [
            reaction
            for reaction in upstream.reactions
            if all(map(has_minus_sign, reaction.changes.values())) and reaction.changes.keys() & targets[-1].symbols
        ]
        decay = next((name for loss in losses for name in rates if name in loss.propensity.symbols), None)
    rates = [name for name in rates if name != decay and name not in held]
    if not rates:
        raise ArgumentError(f"no free parameter of {model!r} affects {species[-1]}. Write its rates as parameters.")
    return tuple(rates)


def fixed_values(model: Model, fixed: Any) -> tuple[dict[str, float], dict[str, dict[str, float]]]:
    """Return the fixed values by parameter id: first those for all genes, and then those given by gene."""
    if fixed is not None and not hasattr(fixed, "items"):
        raise ArgumentError('fixed must map parameters to a number or to one for each gene, as in {"d": decay_rates}.')
    common, per_gene = {}, {}
    for label, given in ({} if fixed is None else fixed).items():
        name = lookup.parameter(scenario_of(model).network, label)
        if hasattr(given, "items"):
            per_gene[name] = values_by_gene(given, repr(label))
        else:
            common[name] = arguments.number(given, f"the fixed value of {label!r}")
    return common, per_gene


def values_by_gene(given: Any, what: str) -> dict[str, float]:
    """Return the numbers of a mapping or a Series by gene. A gene whose value is None or NaN gets no entry."""
    by_gene: dict[str, float] = {}
    for gene, value in given.items():
        if value is None or (isinstance(value, float) and math.isnan(value)):
            continue
        number = arguments.number(value, f"the value of {what} for {gene!r}")
        if by_gene.setdefault(str(gene), number) != number:
            raise ArgumentError(f"{gene!r} has two values of {what}. Give one.")
    if not by_gene:
        raise ArgumentError(f"no gene has a value of {what}. Give one for each gene.")
    return by_gene


def known_columns(
    model: Model, labels: Collection[str], conditions: Conditions | None, fixed: Collection[str]
) -> dict[str, int]:
    """Return the column of `conditions.values` for each parameter that `labels` names as known, by its id."""
    if conditions is None or not labels:
        return {}
    scenario, columns = scenario_of(model), dict[str, int]()
    for label in labels:
        name = lookup.parameter(scenario.network, label)
        if name in fixed or name in columns:
            raise ArgumentError(f"{label!r} is known in each cell, and is also fixed or named twice. Give it once.")
        columns[name] = 1 + conditions.known.index(label)
    return columns


def warn_of_unused(scenario: Scenario, species: Sequence[str], known: Collection[str]) -> None:
    """Warn of any known parameter that cannot affect the species, as where the rate that it sets is itself fitted."""
    if known and (unused := sorted(set(known) - _symbols_upstream(scenario, species))):
        warn(f"{listed(unused)} cannot affect {' or '.join(species)}, so its known values make no difference.")


def induced_rates(named: NamedModel, induced: Any) -> dict[str, str]:
    """Return the id of each rate that changes at time 0, by the name of its earlier value, such as "k_on_before".

    For a built-in model, True stands for the parameters that set its burst frequency and size.
    """
    if induced is None or induced is False:
        return {}
    present, network = named.model.parameters, scenario_of(named.model).network
    if induced is True:
        if named.architecture is None:
            raise ArgumentError(
                "name the parameter that changes at time 0 in induced. Only a built-in model has a default."
            )
        induced = [name for name in (*builtin.BURST_RATES, *builtin.BURST_RATES.values()) if name in present]
    rates = {}
    for label in names(induced, "induced"):
        if named.architecture and label not in present:
            label = builtin.BURST_RATES.get(label, label)
        rate = lookup.parameter(network, label)
        name = f"{rate}_before"
        if name in network.initial:
            raise ArgumentError(f"{name!r} would be the value of {rate!r} before time 0, but it is taken. Rename it.")
        rates[name] = rate
    return rates


class FreeParameters(NamedTuple):
    """The free parameters of a fit hold their names and bounds, in one order, and the scenario to start from."""

    scenario: Scenario
    """The scenario, with the value of each free parameter moved within its bounds."""
    labels: tuple[str, ...]
    """The names that the user gave, which may differ from the ids in the model."""
    ids: tuple[str, ...]
    """Their ids in the model."""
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
) -> FreeParameters:
    """Check the parameters to fit and their bounds, and return them: those in `labels`, then those in `induced`.

    A warning names any that is not positive in the model, or that cannot affect the species.
    """
    scenario = scenario_of(model)

    def id_of(label: str) -> str:
        return label if label in induced else lookup.parameter(scenario.network, label)

    labels = (*labels, *(name for name in induced if name not in labels))
    ids = tuple(map(id_of, labels))
    if len(set(ids)) < len(ids):
        raise ArgumentError(f"free names a parameter twice: {listed(list(labels))}. Name each once.")
    if both := [name for name in ids if name in held]:
        raise ArgumentError(f"{both[0]!r} is both free and fixed, or known. Take it out of one.")
    given = {id_of(label): pair for label, pair in bounds.items()}
    if extra := sorted(given.keys() - set(ids)):
        raise ArgumentError(f"bounds are given for {extra[0]!r}, which is not free. Add it to free, or drop them.")
    limits, starts = [], {}
    for label, name in zip(labels, ids, strict=True):
        in_model = scenario.phases[0].values[induced[name]] if name in induced else scenario.phases[-1].values[name]
        value = in_model if 0 < in_model < math.inf else 1.0
        default = min(_DEFAULT_BOUNDS[0], value / _DEFAULT_FACTOR), max(_DEFAULT_BOUNDS[1], value * _DEFAULT_FACTOR)
        low, high = _checked_bounds(name, given[name]) if name in given else default
        limits.append((low, high))
        starts[name] = min(max(value, low), high)
        if value != in_model:
            warn(
                f"{label} is {in_model:g} in the model, but a fit tries only positive values, so it starts from "
                f"{starts[name]:g}. Give it a positive value to start from, or write a negative one as -{label}."
            )
    if induced:
        before = {rate: starts.pop(name) for name, rate in induced.items()}
        scenario = dataclasses.replace(scenario, before={**(scenario.before or {}), **before})
    scenario = scenario.with_overrides(starts)
    inputs = _symbols_upstream(scenario, species)
    if unused := [label for label, name in zip(labels, ids, strict=True) if induced.get(name, name) not in inputs]:
        warn(f"{listed(unused)} cannot affect {' or '.join(species)}, so the fit cannot determine it.")
    return FreeParameters(scenario, labels, ids, tuple(limits), tuple(given))


def _checked_bounds(name: str, pair: Any) -> tuple[float, float]:
    """Return a parameter's bounds as two numbers, or raise an error unless 0 < low < high."""
    if np.shape(pair) == (2,):
        low, high = (arguments.number(x, f"each bound of {name!r}") for x in pair)
        if 0 < low < high:
            return low, high
    raise ArgumentError(f"the bounds of {name!r} are {pair!r}. Give (low, high) with 0 < low < high.")


def _symbols_upstream(scenario: Scenario, species: Sequence[str]) -> set[str]:
    """Return every symbol that the species may depend on, also through initial assignments."""
    network = scenario.network
    found = set(upstream_of(network, [lookup.quantity(network, name) for name in species]).symbols)
    if found & set(network.drivers):
        return set(network.initial)
    for name in reversed(list(network.initial)):
        if name in found and name not in scenario.overrides:
            found |= network.initial[name].symbols
    return found


def free_ids(setup: Setup, given: str | Sequence[str], what: str) -> tuple[str, ...]:
    """Return the ids of the free parameters that a user names in the argument `what`.

    For a built-in model, "burst_frequency" and "burst_size" each stand for one rate.
    """
    ids = dict(zip((*setup.labels, *setup.free), (*setup.free, *setup.free), strict=True))
    if setup.burst_size_rates:
        ids |= {
            name: rate for name, rate in builtin.BURST_RATES.items() if rate in setup.free and name in setup.derived
        }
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
