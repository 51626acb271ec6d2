"""The host's names for a network's symbols."""

from typing import Any

from sbml_pathint._network import Network


def host_key(network: Network, name: str) -> str:
    """The host's selection for a symbol. A reacting species is read as an amount."""
    species = network.species.get(name)
    is_concentration = species is not None and species.is_concentration and name not in network.reacting
    return f"[{name}]" if is_concentration else name


def in_token_volume(network: Network, name: str) -> bool:
    """Then a user's RoadRunner has a size that the network has not, and only the concentration carries over."""
    species = network.species.get(name)
    return species is not None and species.is_concentration and species.compartment in network.token_volumes


def runner_key(network: Network, name: str) -> str:
    """The same for a user's RoadRunner, which has the file as it was written."""
    return f"[{name}]" if in_token_volume(network, name) else host_key(network, name)


def runner_unit(network: Network, runner: Any, name: str) -> float:
    """The symbol's value when its `runner_key` reads 1."""
    if name not in network.reacting:
        return 1.0
    species = network.species[name]
    if not in_token_volume(network, name):
        return species.molecules_per_unit
    size = runner.model[species.compartment]
    return species.molecules_per_unit * (1.0 if size == network.token_volumes[species.compartment] else size)
