"""The master equation on the listed states, in an order that keeps each reaction on a few diagonals."""

from functools import cached_property

import numpy as np

from sbml_pathint._base.arrays import Floats, Ints, summed
from sbml_pathint._solvers.direct.listing import Listing
from sbml_pathint._solvers.numerics.elimination import Elimination
from sbml_pathint._solvers.numerics.markov import is_affordable

_WIDEST_CUT = 15_000
"""Elimination is not even planned if every count splits the states along a cut of more."""


class Projection:
    """Vectors run over the listed states. A leak is a step to any other state, and `leaks` says to which."""

    def __init__(self, listing: Listing) -> None:
        self.listing = listing
        listed = np.flatnonzero(listing.is_listed)
        self.members: Ints = listed[_in_rows(listing.states[listed])]
        """Each state's index in the listing."""
        self.states, self.size = listing.states[self.members], len(listed)
        self.n_known = len(listing)
        self.position = np.full(self.n_known, -1, np.int64)
        self.position[self.members] = np.arange(self.size)

        steps = listing.steps
        sources, targets = self.position[steps.source], self.position[steps.target]
        self.inside, self.outward = targets >= 0, np.flatnonzero(targets < 0)
        """Which of the listing's steps stay, and which are leaks."""
        self.sources, self.targets, self.rates = sources[self.inside], targets[self.inside], steps.rate[self.inside]
        self.leak_sources, self.leak_targets = sources[self.outward], steps.target[self.outward]
        self.leak_rates = steps.rate[self.outward]
        self.exits = summed(sources, steps.rate, self.size)

    def leaks(self, occupancy: Floats) -> Floats:
        """The mass that reaches each of the listing's states by a leak, given the time spent in each listed one."""
        return summed(self.leak_targets, occupancy[self.leak_sources] * self.leak_rates, self.n_known)

    def omitted_burst_rates(self) -> Floats:
        """Return each state's rate of bursts that are larger than any that the chain has a reaction for."""
        chain, steps = self.listing.chain, self.listing.steps
        is_burst = chain.is_burst[steps.reaction]
        return chain.burst_tail * summed(self.position[steps.source[is_burst]], steps.rate[is_burst], self.size)

    @property
    def seconds_to_build(self) -> float:
        """An estimate of what it took to list these states and to plan their elimination, as measured on one core."""
        return 3e-6 * self.size + 2e-7 * len(self.rates)

    @cached_property
    def leakiness(self) -> Floats:
        """Each state's total rate of leaks."""
        return summed(self.leak_sources, self.leak_rates, self.size)

    @cached_property
    def elimination(self) -> Elimination | None:
        """None where it would take too long."""
        if self.size > _WIDEST_CUT:
            cuts = (np.unique(counts, return_counts=True)[1].max() for counts in self.states.T)
            if min(cuts) > _WIDEST_CUT:
                return None
        elimination = Elimination(self.size, self.sources, self.targets)
        return elimination if is_affordable(elimination) else None


def _in_rows(states: Floats) -> Ints:
    """An order in which the variable of the widest range changes fastest."""
    if not states.size:
        return np.arange(len(states))
    columns = np.ascontiguousarray(states.T)
    extents = columns.max(axis=1) - columns.min(axis=1) + 1
    widest_first = np.argsort(-extents, kind="stable")
    if np.log2(extents).sum() > 50:
        return np.lexsort(columns[widest_first])
    key = np.zeros(len(states))
    for variable in widest_first[::-1].tolist():
        key = key * extents[variable] + columns[variable]
    return np.argsort(key)
