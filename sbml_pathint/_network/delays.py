"""This module marks first-order steps that take exactly their mean time, and not an exponential waiting time."""

import dataclasses

from sbml_pathint._base import ArgumentError
from sbml_pathint._network import expr as ex, lookup
from sbml_pathint._network.linear import linear_part
from sbml_pathint._network.network import Network


def with_fixed_delay(network: Network, wanted: str) -> Network:
    """Return the network in which the reaction with the id or name `wanted` has a fixed delay."""
    name = lookup.reaction(network, wanted)
    if fault := why_not_a_step(network, name):
        raise ArgumentError(
            f"reaction {name!r} cannot have a fixed delay, because {fault}. "
            "Choose a step such as N => M with the law N/T, where each molecule of N waits for the time T."
        )
    reactions = (dataclasses.replace(r, is_delayed=True) if r.id == name else r for r in network.reactions)
    return dataclasses.replace(network, reactions=tuple(reactions))


def why_not_a_step(network: Network, name: str) -> str | None:
    """Return the reason why a reaction cannot have a fixed delay, or None if it can.

    It can if it uses up one molecule at a time, at a rate that is proportional to their number. The reason completes a
    sentence that begins "because".
    """
    directions = [reaction for reaction in network.reactions if reaction.id == name]
    if len(directions) != 1:
        return "its law runs both ways" if directions else "it changes no species"
    reaction, values = directions[0], network.initial_values({})
    changes = {species: ex.evaluate(change, values) for species, change in reaction.changes.items()}
    consumed = [species for species, change in changes.items() if change < 0]
    if len(consumed) != 1 or abs(changes[consumed[0]] + 1) > network.rounding:
        return "it does not use up exactly one molecule"
    coefficients, rest = linear_part(reaction.propensity, network.random)
    if list(coefficients) != consumed or rest is not ex.ZERO:
        return f"its rate is not first-order in {consumed[0]} alone"
    return None
