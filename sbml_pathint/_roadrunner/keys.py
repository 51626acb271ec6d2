"""This module gives the keys and units by which libRoadRunner reads and sets the symbols of a network."""

from typing import Any

from sbml_pathint._network import Network


def host_key(network: Network, name: str) -> str:
    """Return a symbol's key in SBML that the package wrote. A reacting species is read as an amount."""
    species = network.species.get(name)
    is_concentration = species is not None and species.is_concentration and name not in network.reacting
    return f"[{name}]" if is_concentration else name


def in_token_volume(network: Network, name: str) -> bool:
    """Return whether a symbol is a concentration in a compartment whose size the rate laws leave out.

    The network has 1 for that size while a user's RoadRunner has the file's, so only the concentration carries over.
    """
    species = network.species.get(name)
    return species is not None and species.is_concentration and species.compartment in network.placeholder_volumes


def runner_key(network: Network, name: str) -> str:
    """Return a symbol's key in a user's RoadRunner, which has the file as it was written."""
    return f"[{name}]" if in_token_volume(network, name) else host_key(network, name)


def runner_unit(network: Network, runner: Any, name: str) -> float:
    """Return the symbol's value in the network when its `runner_key` reads 1."""
    if name not in network.reacting:
        return 1.0
    species = network.species[name]
    if not in_token_volume(network, name):
        return species.molecules_per_unit
    size = runner.model[species.compartment]
    return species.molecules_per_unit * (1.0 if size == network.placeholder_volumes[species.compartment] else size)
