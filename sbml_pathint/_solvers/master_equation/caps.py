"""The lowest caps on the counts that a solution allows, so that a regulated core can serve as a finite promoter.

The probability of ever passing a cap is at most the probability that crosses it upwards, added up over time.
"""

import math

import numpy as np

from sbml_pathint._base.arrays import Floats, summed
from sbml_pathint._problem.chain import Chain, StateDistribution
from sbml_pathint._solvers.master_equation import stationary
from sbml_pathint._solvers.master_equation.state_list import StateList


class CapEstimator:
    """A cap estimator is shown a solution as it proceeds, and adds up the probability that goes above each count."""

    def __init__(self, chain: Chain, allowed: float) -> None:
        """Prepare to find caps that lose at most `allowed` in all."""
        self._variables = np.flatnonzero(chain.is_count).tolist()
        self._floors = np.where(chain.is_count, chain.start.states.max(axis=0), math.inf)
        """The least that each cap may be, for the sake of the start and of stationary distributions."""
        self._crossed = {variable: np.zeros(1) for variable in self._variables}
        """For each variable, the mass that went above each count."""
        self._allowed = allowed
        self._stationary_error = 0.0
        """How much the caps change the stationary distributions, in all."""
        self.burst_tail = chain.burst_tail
        """The least share of bursts that any part of the solution could leave out."""

    def add_flows(self, state_list: StateList, flows: Floats) -> None:
        """Add the probability that took each transition during one step in time."""
        self.burst_tail = min(self.burst_tail, state_list.chain.burst_tail)
        transitions = state_list.transitions
        for variable in self._variables:
            counts = state_list.states[:, variable].astype(np.int64)
            before, after = counts[transitions.source], counts[transitions.target]
            size, rising = counts.max() + 1, flows * (after > before)
            self._add(variable, _above(summed(after, rising, size)) - _above(summed(before, rising, size)))

    def add_distribution(self, distribution: StateDistribution) -> None:
        """Add the distribution after a sudden change, all of which may have come from below."""
        for variable in self._variables:
            self._add(
                variable, _above(summed(distribution.states[:, variable].astype(np.int64), distribution.probabilities))
            )

    def add_stationary(self, start: StateDistribution, limit: stationary.StationarySolution) -> None:
        """Raise the caps to those that a stationary distribution needs.

        Rare states can decide the weights of its modes, so caps below the listed counts are tested by solving with
        them.
        """
        self.burst_tail = min(self.burst_tail, limit.state_list.chain.burst_tail)
        states, probabilities = limit.distribution
        highest, caps = np.maximum(states.max(axis=0), self._floors), self._floors.copy()
        for variable in self._variables:
            tail = _above(summed(states[:, variable].astype(np.int64), probabilities))
            # The tenth only proposes caps. Their test below may use half of the loss, and `caps` the other half.
            caps[variable] = max(caps[variable], _lowest_cap(tail, 0.1 * self._allowed / len(self._variables)))
        if (caps < highest).any():
            error = stationary.error_within(limit, start, caps)
            if error <= self._allowed / 2:
                highest, self._stationary_error = caps, self._stationary_error + error
        self._floors = highest

    def _add(self, variable: int, crossed: Floats) -> None:
        """Add to the probability that went above each count of one variable."""
        longer, shorter = sorted([self._crossed[variable], crossed], key=len, reverse=True)
        longer[: len(shorter)] += shorter
        self._crossed[variable] = longer

    def caps(self) -> tuple[Floats, float]:
        """Return the caps, and a bound on the probability that passes them."""
        caps, lost = self._floors.copy(), self._stationary_error
        for variable, crossed in self._crossed.items():
            cap = int(max(caps[variable], _lowest_cap(crossed, self._allowed / (2 * len(self._variables)))))
            caps[variable], lost = cap, lost + float(crossed[cap : cap + 1].clip(0).sum())
        return caps, lost


def _above(masses: Floats) -> Floats:
    """Return for each count the sum of the masses at higher counts."""
    return np.append(masses[:0:-1].cumsum()[::-1], 0.0)


def _lowest_cap(crossed: Floats, allowed: float) -> int:
    """Return the lowest count at which, and beyond which, at most `allowed` of the probability crosses upwards."""
    return int(np.flatnonzero(crossed > allowed).max(initial=-1)) + 1
