"""The host's names for a network's symbols."""

from sbml_pathint._network import Network


def host_key(network: Network, name: str) -> str:
    """The host's selection for a symbol. A reacting species is read as an amount."""
    species = network.species.get(name)
    is_concentration = species is not None and species.is_concentration and name not in network.reacting
    return f"[{name}]" if is_concentration else name
