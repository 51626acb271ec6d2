"""What the master equation is given: any Markov jump process on counts. Arrays of states are [state, variable]."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from sbml_pathint._base import LimitError, limits, setting
from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._solvers.direct.laws import Laws
from sbml_pathint._solvers.problem import Mark, Segment


class Law(NamedTuple):
    """A distribution over distinct states."""

    states: Floats
    chances: Floats


class Outcomes(NamedTuple):
    """What becomes of some states at one instant. Each may have several outcomes."""

    rows: Ints
    """The state that each outcome comes from."""
    states: Floats
    chances: Floats


class Region(NamedTuple):
    """A finite set of states that holds every mode, since cells come back to it quickly from anywhere else.

    From a state x outside it, the mean time until then is at most weights·x - lowest.
    """

    states: Floats
    weights: Floats
    lowest: float


class NoProof(Exception):
    """Says why a distant mode of the stationary distribution cannot be ruled out."""

    TOO_LARGE = "the counts at which one could lie span too many states"


class Chain(Protocol):
    segments: list[Segment]
    marks: list[Mark]
    start: Law
    changes: Floats
    """[reaction, variable]"""
    is_count: np.ndarray
    laws: Laws
    """Each reaction's propensity."""
    triggers: Laws
    """Of the events that counts set off."""
    is_burst: np.ndarray
    """For each reaction, whether it is one size of a random burst."""
    burst_tail: float
    """The share of the bursts that is left out, for being larger than the largest size that has a reaction."""

    def with_larger_bursts(self) -> "Chain":
        """Return the same process with a smaller `burst_tail`."""

    def region_of_modes(self, rates: Floats, states: Floats) -> Region:
        """Return a region that holds every mode that cells can reach from the states, or raise `NoProof`."""

    def fired(self, before: Floats, after: Floats) -> Outcomes:
        """Once the events have fired that a reaction from each state `before` to each one `after` sets off."""

    def jumped(self, jump: Any, law: Law) -> Law: ...
    def observe(self, mark: int, states: Floats) -> Floats: ...
    def bad_rate(self, reaction: int, state: Floats, value: float) -> Exception: ...
    def below_zero(self, reaction: int, state: Floats) -> Exception: ...


def too_many_states() -> LimitError:
    return LimitError(
        f"the direct master equation needs more than {limits.DIRECT_STATES:,} states, or counts above "
        f"{limits.DIRECT_COUNT:,}. (At t=inf this can mean that there is no stationary distribution.) "
        f"Use {setting('method', 'auto')}, which lists only a nonlinear core, or {setting('method', 'sample')}."
    )
