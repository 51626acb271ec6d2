"""What the master equation is given: any Markov jump process on counts. Arrays of states are [state, variable]."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from sbml_pathint._base import LimitError, limits, setting
from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._problem.problem import OutputTime, Segment
from sbml_pathint._problem.program import KernelProgram


class StateDistribution(NamedTuple):
    """A distribution holds distinct states [state, variable], and the probability of each."""

    states: Floats
    probabilities: Floats


class Outcomes(NamedTuple):
    """This holds what becomes of some states at one instant. A random event gives a state several outcomes."""

    rows: Ints
    """For each outcome, the row of the state that it comes from."""
    states: Floats
    probabilities: Floats


class Region(NamedTuple):
    """A region is a finite set of states that holds every mode, since cells soon come back to it from elsewhere.

    From a state x outside it, the mean time until then is at most weights·x - lowest.
    """

    states: Floats
    weights: Floats
    """The weight of each variable in the Lyapunov function, which is a time."""
    lowest: float
    """The least value of that function at any state that cells can reach."""


class NoProof(Exception):
    """This exception says why a distant mode of the stationary distribution cannot be ruled out."""

    TOO_LARGE = "the counts at which one could lie span too many states"


class Chain(Protocol):
    """A chain is a continuous-time Markov chain on counts, with the spans of time over which to follow it."""

    segments: list[Segment]
    output_times: list[OutputTime]
    start: StateDistribution
    changes: Floats
    """[reaction, variable]: the stoichiometry."""
    is_count: np.ndarray
    """For each variable, whether it is a number of molecules. The others are values that events set."""
    propensities: KernelProgram
    """Each reaction's propensity, as a function of the state and of a segment's rates."""
    triggers: KernelProgram
    """The trigger of each event that depends on the counts."""
    is_burst: np.ndarray
    """For each reaction, whether it is one size of a random burst that has no largest size."""
    burst_tail: float
    """The share of the bursts that is left out, for being larger than the largest size that has a reaction."""

    def with_larger_bursts(self) -> "Chain":
        """Return the same process with a smaller `burst_tail`."""

    def region_of_modes(self, rates: Floats, states: Floats) -> Region:
        """Return a region that holds every mode that cells can reach from the states, or raise `NoProof`."""

    def fired(self, before: Floats, after: Floats) -> Outcomes:
        """Return the outcomes of the events that a reaction from each state `before` to each one `after` triggers."""

    def jumped(self, jump: Any, distribution: StateDistribution) -> StateDistribution:
        """Return the distribution after one of the sudden changes with which a segment begins."""

    def observe(self, output: int, states: Floats) -> Floats:
        """Return the quantities asked for, as [quantity, state], at the output time with this index."""

    def bad_rate(self, reaction: int, state: Floats, value: float) -> Exception:
        """Return the error for a reaction whose rate at a state is negative, infinite or undefined."""

    def below_zero(self, reaction: int, state: Floats) -> Exception:
        """Return the error for a reaction that would make a count negative at a state."""


def too_many_states() -> LimitError:
    """Return the error for a master equation that is past the limits on its states or its counts."""
    return LimitError(
        f"the direct master equation needs more than {limits.DIRECT_STATES:,} states, or counts above "
        f"{limits.DIRECT_COUNT:,}. (At t=inf this can mean that there is no stationary distribution.) "
        f"Use {setting('method', 'auto')}, which lists only a nonlinear core, or {setting('method', 'sample')}."
    )
