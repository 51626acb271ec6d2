"""The check that no driver depends on a fixed delay, since drivers follow an ODE solution that ignores such delays."""

import warnings

from sbml_pathint._base import PathIntWarning
from sbml_pathint._classify.graphs import reachable
from sbml_pathint._classify.upstream import influences
from sbml_pathint._network import Network
from sbml_pathint._problem.waits import refusal
from sbml_pathint._sbml.importer import read_network
from sbml_pathint._sbml.source import read_source


def refuse_delayed_drivers(network: Network, sbml: str) -> None:
    """Raise an error if a reaction with a fixed delay lies upstream of a driver.

    A network leaves out what changes its drivers, so its `sbml` text is read again without them.
    """
    if 'delay="fixed"' not in sbml:
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PathIntWarning)
        whole = read_network(read_source(sbml))
    for driver in network.drivers:
        sources = reachable(sorted(whole.species[driver].count.symbols & whole.random), influences(whole))
        for reaction in whole.reactions:
            if reaction.is_delayed and not sources.isdisjoint(reaction.changes):
                raise refusal(
                    reaction.id,
                    f"which the ODE solution for the driver {driver!r} would leave out. "
                    "Take a driver that does not depend on it, or drop the delay.",
                )
