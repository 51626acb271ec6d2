"""The lowest caps on the counts that a solution allows.

The chance of ever passing a cap is at most the mass that crosses it upwards, added over time.
"""

import math

import numpy as np

from sbml_pathint._base.arrays import Floats, summed
from sbml_pathint._solvers.direct import stationary
from sbml_pathint._solvers.direct.chain import Chain, Law
from sbml_pathint._solvers.direct.listing import Listing


class Crossings:
    def __init__(self, chain: Chain, allowed: float) -> None:
        self._variables = np.flatnonzero(chain.is_count).tolist()
        self._floors = np.where(chain.is_count, chain.start.states.max(axis=0), math.inf)
        self._crossed = {variable: np.zeros(1) for variable in self._variables}
        """For each variable, the mass that went above each count."""
        self._allowed, self._in_limits = allowed, 0.0
        self.burst_tail = chain.burst_tail
        """The least share of bursts that any part of the solution could leave out."""

    def add_flows(self, listing: Listing, flows: Floats) -> None:
        self.burst_tail = min(self.burst_tail, listing.chain.burst_tail)
        steps = listing.steps
        for variable in self._variables:
            counts = listing.states[:, variable].astype(np.int64)
            before, after = counts[steps.source], counts[steps.target]
            size, rising = counts.max() + 1, flows * (after > before)
            self._add(variable, _above(summed(after, rising, size)) - _above(summed(before, rising, size)))

    def add_law(self, law: Law) -> None:
        """After a jump."""
        for variable in self._variables:
            self._add(variable, _above(summed(law.states[:, variable].astype(np.int64), law.chances)))

    def add_limit(self, start: Law, limit: stationary.Limit) -> None:
        """Rare states can decide a stationary law, so caps below the listed ones are put to the test."""
        self.burst_tail = min(self.burst_tail, limit.projection.listing.chain.burst_tail)
        states, chances = limit.law
        highest, caps = np.maximum(states.max(axis=0), self._floors), self._floors.copy()
        for variable in self._variables:
            tail = _above(summed(states[:, variable].astype(np.int64), chances))
            caps[variable] = max(caps[variable], _lowest(tail, 0.1 * self._allowed / len(self._variables)))
        if (caps < highest).any():
            error = stationary.error_within(limit, start, caps)
            if error <= self._allowed / 2:
                highest, self._in_limits = caps, self._in_limits + error
        self._floors = highest

    def _add(self, variable: int, crossed: Floats) -> None:
        longer, shorter = sorted([self._crossed[variable], crossed], key=len, reverse=True)
        longer[: len(shorter)] += shorter
        self._crossed[variable] = longer

    def caps(self) -> tuple[Floats, float]:
        """The caps, and the mass that passes them."""
        caps, lost = self._floors.copy(), self._in_limits
        for variable, crossed in self._crossed.items():
            cap = int(max(caps[variable], _lowest(crossed, self._allowed / (2 * len(self._variables)))))
            caps[variable], lost = cap, lost + float(crossed[cap : cap + 1].clip(0).sum())
        return caps, lost


def _above(masses: Floats) -> Floats:
    return np.append(masses[:0:-1].cumsum()[::-1], 0.0)


def _lowest(crossed: Floats, allowed: float) -> int:
    """The first count from which no more than `allowed` goes above any."""
    return int(np.flatnonzero(crossed > allowed).max(initial=-1)) + 1
