"""This module finds what the ids and names that users give refer to. Each error suggests what to give instead."""

from sbml_pathint._base import ArgumentError, listed, remembered, resolve
from sbml_pathint._network import expr as ex
from sbml_pathint._network.expr import Expr
from sbml_pathint._network.network import Network


@remembered
def species_names(network: Network) -> dict[str, str]:
    """Return the display name of each species, by id."""
    return {name: species.name for name, species in network.species.items()}


@remembered
def parameter_names(network: Network) -> dict[str, str]:
    """Return the name, by id, of all that can be set: parameters, volumes, stoichiometries and fixed species."""
    return {
        name: network.names.get(name) or species_names(network).get(name) or name.partition(".")[2]
        for name in network.initial
        if name not in network.reacting and not name.startswith("init(")
    }


def species(network: Network, wanted: str) -> str:
    """Return the id of the species with this id or name."""
    return resolve(wanted, species_names(network), "species")


def parameter(network: Network, wanted: str) -> str:
    """Return the id of the parameter with this id or name, or raise an error if it is not one that can be set."""
    if wanted in parameter_names(network):
        return wanted
    if wanted in network.reacting:
        raise ArgumentError(f"{wanted!r} is a species that reactions change. Set it with with_initial (--initial).")
    if wanted in network.derived or wanted in network.species:
        formula = network.derived.get(wanted) or network.species[wanted].count
        inputs = ", ".join(sorted(formula.symbols & parameter_names(network).keys())) or "the model's formula"
        raise ArgumentError(f"{wanted!r} is computed by a rule, so it cannot be set. Change {inputs} instead.")
    return resolve(wanted, parameter_names(network), "parameter")


def reaction(network: Network, wanted: str) -> str:
    """Return the id of the reaction with this id or name, which must change a species."""
    ids = [each.id for each in network.reactions]
    if isinstance(wanted, str) and wanted in network.derived and wanted not in ids:
        raise ArgumentError(f"{wanted!r} is not a reaction that changes a species. Choose from {listed(ids)}.")
    return resolve(wanted, {name: network.names.get(name, "") for name in ids}, "reaction")


def reacting_species(network: Network, wanted: str) -> str:
    """Return the id of the species with this id or name, which reactions must change."""
    if (name := species(network, wanted)) not in network.reacting:
        raise ArgumentError(f"no reaction changes {wanted!r}, so it is a parameter. Set it with with_parameters.")
    return name


def rule_variable(network: Network, wanted: str) -> str | None:
    """Return the id of the rule variable with this name, or None if there is none or a species has the name.

    Names matter because PySB's observables have ids such as __obs0.
    """
    if not wanted or wanted in species_names(network).values():
        return None
    reactions = {each.id for each in network.reactions}
    rules = {name: network.names.get(name, "") for name in network.derived if name not in reactions}
    return resolve(wanted, rules, "rule variable") if wanted in rules.values() else None


def quantity(network: Network, wanted: str | Expr) -> Expr:
    """Return the formula for a species' count, a rule variable, a parameter's id, or a sum such as "pre + mature".

    A formula is returned as it is.
    """
    if isinstance(wanted, Expr):
        return wanted
    if isinstance(wanted, str):
        if wanted in network.species:
            return network.species[wanted].count
        if wanted in network.derived:
            return network.derived[wanted]
        if wanted in parameter_names(network):
            return ex.symbol(wanted)
        if name := rule_variable(network, wanted):
            return network.derived[name]
        if "+" in wanted and wanted not in species_names(network).values():
            return ex.add(*(quantity(network, term.strip()) for term in wanted.split("+")))
    return network.species[species(network, wanted)].count
