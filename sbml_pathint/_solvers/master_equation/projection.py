"""The master equation on the listed states, in an order that keeps each reaction on a few diagonals."""

from functools import cached_property

import numpy as np

from sbml_pathint._base.arrays import Floats, Ints, summed
from sbml_pathint._numerics.elimination import Elimination
from sbml_pathint._numerics.markov import MOST_SECONDS, is_affordable
from sbml_pathint._solvers.master_equation.state_list import StateList

_PLAN_OVER_CUT = 5.0
"""A factorisation seldom takes less than this many times what its narrowest cut takes. It affects only cost."""
_FEW_STATES = 3000
"""The elimination of so few states is planned at once, since that takes some milliseconds. It is a judgement."""


class Projection:
    """A projection is the master equation cut down to the listed states, which its vectors run over.

    A leak is a transition to any other state. The attributes `sources`, `targets` and `rates` hold the transitions that
    stay, and `exits` each state's total rate of leaving.
    """

    def __init__(self, state_list: StateList) -> None:
        """Take the states that are listed now. The projection does not follow the list as that grows."""
        self.state_list = state_list
        listed = np.flatnonzero(state_list.is_listed)
        self.members: Ints = listed[in_rows(state_list.states[listed])]
        """Each state's index in the list."""
        self.states, self.size = state_list.states[self.members], len(listed)
        self.n_known = len(state_list)
        self.position = np.full(self.n_known, -1, np.int64)
        self.position[self.members] = np.arange(self.size)
        """For each known state, its place in the projection's vectors, or -1 if it is not listed."""

        transitions = state_list.transitions
        sources, targets = self.position[transitions.source], self.position[transitions.target]
        self.inside, self.outward = targets >= 0, np.flatnonzero(targets < 0)
        """A mask of the list's transitions that stay, and the indices of those that are leaks."""
        self.sources, self.targets = sources[self.inside], targets[self.inside]
        self.rates = transitions.rate[self.inside]
        self.leak_sources, self.leak_targets = sources[self.outward], transitions.target[self.outward]
        self.leak_rates = transitions.rate[self.outward]
        self.exits = summed(sources, transitions.rate, self.size)
        state_list.budget.spend(3e-4 + 1e-7 * len(sources))

    def leaks(self, occupancy: Floats) -> Floats:
        """Return the probability that leaks to each known state, given the time spent in each listed one."""
        return summed(self.leak_targets, occupancy[self.leak_sources] * self.leak_rates, self.n_known)

    def omitted_burst_rates(self) -> Floats:
        """Return each state's rate of bursts that are larger than any that the chain has a reaction for."""
        chain, transitions = self.state_list.chain, self.state_list.transitions
        is_burst = chain.is_burst[transitions.reaction]
        return chain.burst_tail * summed(
            self.position[transitions.source[is_burst]], transitions.rate[is_burst], self.size
        )

    @property
    def seconds_to_build(self) -> float:
        """An estimate of what it took to list these states and to plan their elimination, as measured on one core."""
        return 3e-6 * self.size + 2e-7 * len(self.rates)

    @cached_property
    def leak_totals(self) -> Floats:
        """Each state's total rate of leaks."""
        return summed(self.leak_sources, self.leak_rates, self.size)

    @cached_property
    def least_seconds_to_factorise(self) -> float:
        """A low estimate of the time for one factorisation, which is far quicker to make than the plan.

        The states at the median of one count cut the others in two. Elimination joins all the states of such a cut to
        each other, and so has to factorise a dense matrix of about that size.
        """
        if self.size <= _FEW_STATES:
            return 0.0
        cut = min(np.count_nonzero(counts == np.quantile(counts, 0.5, method="lower")) for counts in self.states.T)
        return 5e-11 * float(cut) ** 3

    @cached_property
    def elimination(self) -> Elimination | None:
        """The plan for a sparse factorisation, or None where that would take too long."""
        if self.least_seconds_to_factorise > MOST_SECONDS:
            return None
        elimination = Elimination(self.size, self.sources, self.targets)
        self.state_list.budget.spend(2e-6 * self.size + 3e-9 * elimination.entries)
        return elimination if is_affordable(elimination) else None

    def elimination_within(self, seconds: float) -> Elimination | None:
        """Return the plan for a factorisation, or None without making it if that is sure to take over `seconds`."""
        return self.elimination if _PLAN_OVER_CUT * self.least_seconds_to_factorise <= seconds else None


def in_rows(states: Floats) -> Ints:
    """Return an order of the states in which the variable of the widest range changes fastest."""
    if not states.size:
        return np.arange(len(states))
    columns = np.ascontiguousarray(states.T)
    extents = columns.max(axis=1) - columns.min(axis=1) + 1
    widest_first = np.argsort(-extents, kind="stable")
    if np.log2(extents).sum() > 50:  # one number could not hold the key exactly
        return np.lexsort(columns[widest_first])
    key = np.zeros(len(states))
    for variable in widest_first[::-1].tolist():
        key = key * extents[variable] + columns[variable]
    return np.argsort(key)
