"""The stationary distribution with a bound on its error, from a truncation that provably holds every mode.

Cut a cell's history into cycles, from one visit to a likely reference state to the next. The stationary probability
of a state is proportional to the mean time spent there in a cycle. A truncation gives that time, κ(x), up to the
moment at which a cycle leaves the listed states. Let ε be the probability that it does, and T the mean time from then
until the reference state is reached. Then no probability is wrong by more than

    ε T / Σ_x κ(x).

T can be astronomically long, and that is how a distant mode hides behind a tiny ε. It is bounded with the chain's
`Region`, to which a cell comes back within a mean time T_out. From a state z of the region, let t(z) be the mean time
until the cell reaches the reference state or leaves the listed states, and h(z) the probability that it leaves first:

    T ≤ (T_out + Σ_z t(z)) / (1 - Σ_z h(z))

The list of states grows until this bound is small enough. Sums stand in for the maxima over z, as one solve gives them.
"""

import math
from typing import NamedTuple

import numpy as np

from sbml_pathint._base import LimitError, ModelError, limits
from sbml_pathint._base.arrays import Floats, Ints, summed
from sbml_pathint._numerics import markov
from sbml_pathint._problem.chain import NoProof, Region
from sbml_pathint._solvers.master_equation.projection import Projection
from sbml_pathint._solvers.master_equation.state_list import StateList

_MOST_REGION_STATES = 400_000
"""Two species in this many states take a few seconds to factorise."""
_MOST_ESCAPES = 0.25
"""The largest Σ h(z) that is accepted. Any value below 1 gives a bound, and this one loosens it by only a third."""
_MUCH_LIKELIER = 100.0
"""A state with this many times the reference state's probability takes its place, which shortens the cycles."""
_DEEPEST_BURST_TAIL = 1e-250
"""Rarer bursts cannot be told from the faint leak that the elimination gives every state."""
_EXCESS_GOAL = 0.25
"""The list grows until its leaks, and the bursts left out, each use less than this share of what the bound allows. It
is a judgement, which leaves room for both."""
_FAINT_LEAK_ERROR = 1e-13
"""The faint leak may change the distribution by this much. It is a tenth of the tightest tolerance."""


class _Cycles(NamedTuple):
    """This holds what one truncation shows of the cycles. The arrays run over the known states."""

    distribution: Floats
    """κ(x)/Σκ"""
    error: float
    """The bound on the error of the distribution. It is infinite while Σ h(z) is too large."""
    excess: Floats
    """What flows to each unlisted state, as a multiple of all that may be lost."""
    burst_excess: float
    """The same for the bursts that are larger than those listed."""


class BoundedSolver:
    """This solver finds the stationary distribution that each class of states leads to, with a bound on its error."""

    def __init__(self, state_list: StateList, seconds: float) -> None:
        """Work on a copy of the list, and give up once the factorisations are estimated to take over `seconds`."""
        self._state_list = state_list.copy(state_list.chain)
        self._seconds_left = seconds
        self.projection: Projection
        """The truncation on which the last call of `solve` ended."""

    def solve(self, members: Ints, reference: int, allowed: float) -> tuple[Floats, float]:
        """Return the limit of the mass in some states, over the known states, and a bound on its error.

        Args:
            members: the indices, in the state list, of states that all lead to each other.
            reference: the index of the likeliest of them.
            allowed: the largest error.

        Raises:
            NoProof: if the region cannot be found or afforded, or if some of it does not lead to one limit.
            AccuracyError: if there is another mode, and the switches to it and back are too rare for floating point.
        """
        state_list = self._state_list
        region = state_list.chain.region_of_modes(state_list.samples[0], state_list.states[members])
        highest_count = region.states[:, state_list.chain.is_count].max(initial=0)
        if len(region.states) > _MOST_REGION_STATES or highest_count > limits.DIRECT_COUNT:
            raise NoProof(NoProof.TOO_LARGE)
        try:
            return self._grow_until_bounded(region, reference, allowed)
        except LimitError:
            raise NoProof(NoProof.TOO_LARGE) from None
        except ModelError:
            raise NoProof("a rate law is negative or undefined at counts that could not be ruled out") from None

    def _grow_until_bounded(self, region: Region, reference: int, allowed: float) -> tuple[Floats, float]:
        """List the region, and then more states and larger bursts until the bound is within what is allowed."""
        self._state_list.add(region.states)
        region_indices = self._state_list.indices(region.states)
        # A state with a faulty rate is assumed never to be reached.
        region_indices = region_indices[self._state_list.is_listed[region_indices]]
        self._add_margin(region_indices)
        least_growth = 0.1
        while True:
            self.projection = Projection(self._state_list)
            cycles = self._cycles(region, region_indices, reference, allowed)
            likeliest = int(cycles.distribution.argmax())
            if cycles.distribution[likeliest] > _MUCH_LIKELIER * cycles.distribution[reference]:
                reference = likeliest
                continue
            if cycles.error <= allowed:
                return cycles.distribution, cycles.error
            if max(cycles.excess.sum(), cycles.burst_excess) < _EXCESS_GOAL:  # so only the faint leak is too large
                raise self._why_trapped(region_indices, reference)
            if cycles.excess.sum() >= _EXCESS_GOAL:
                self._state_list.grow(cycles.excess, _EXCESS_GOAL, math.inf, least_growth)
                least_growth = min(1.5 * least_growth, 1.0)
            if cycles.burst_excess >= max(_EXCESS_GOAL, 1e-3 * cycles.excess.sum()):
                if self._state_list.chain.burst_tail < _DEEPEST_BURST_TAIL:
                    raise self._why_trapped(region_indices, reference)
                self._state_list = self._state_list.copy(self._state_list.chain.with_larger_bursts())

    def _add_margin(self, region_indices: Ints) -> None:
        """List the states that cells are likely to pass on their way from the region's edge, without a solve."""
        state_list, transitions = self._state_list, self._state_list.transitions
        is_at_edge = ~(state_list.is_listed | state_list.is_invalid)
        leaves = np.isin(transitions.source, region_indices) & is_at_edge[transitions.target]
        if leaves.any():
            exit_rates = summed(transitions.source, transitions.rate, len(state_list))
            first_steps = transitions.rate[leaves] / exit_rates[transitions.source[leaves]]
            state_list.grow(
                summed(transitions.target[leaves], first_steps, len(state_list)), 1e-3 * _MOST_ESCAPES, math.inf, 0.0
            )

    def _cycles(self, region: Region, region_indices: Ints, reference: int, allowed: float) -> _Cycles:
        """Factorise the master equation with the reference state made absorbing, and evaluate the bound."""
        projection, state_list = self.projection, self._state_list
        elimination = projection.elimination
        if elimination is None or elimination.seconds > self._seconds_left:
            raise NoProof(NoProof.TOO_LARGE)
        self._seconds_left -= elimination.seconds + projection.seconds_to_build
        state_list.budget.spend(elimination.seconds + 1e-3)

        # Time is counted in units of the quickest state's mean waiting time, so that no rate exceeds 1.
        unit = 1 / (float(projection.exits.max()) or 1.0)
        position = projection.position[reference]
        leaves_reference = projection.sources == position
        omitted = projection.omitted_burst_rates()
        leaks = unit * (projection.leak_totals + omitted) + markov.FAINT_LEAK
        leaks[position] = 1.0
        factors = elimination.factors(unit * projection.rates * ~leaves_reference, leaks)

        first_steps = unit * projection.rates[leaves_reference]
        in_cycle = factors.occupancy(summed(projection.targets[leaves_reference], first_steps, projection.size))
        in_cycle[position] = 1.0  # now it is κ, up to a factor
        distribution = in_cycle / in_cycle.sum()
        one_in_each = summed(projection.position[region_indices], np.ones(len(region_indices)), projection.size)
        on_return = factors.occupancy(one_in_each)
        on_return[position] = 0.0
        on_return *= unit  # its sum is Σ t(z)

        time_outside = max(float((state_list.states @ region.weights).max()) - region.lowest, 0.0)  # T_out
        return_time = (time_outside + on_return.sum()) / (1 - _MOST_ESCAPES)  # T
        escapes = on_return @ leaks / unit  # Σ h(z)
        error = return_time * float(distribution @ (projection.leak_totals + omitted))  # ε T / Σκ
        is_bounded = escapes <= _MOST_ESCAPES and return_time * markov.FAINT_LEAK / unit < _FAINT_LEAK_ERROR
        # Weigh each state by how much a leak from it uses of what Σ h(z) and the error may be.
        with np.errstate(over="ignore"):
            weighted = np.minimum(on_return / _MOST_ESCAPES + distribution * return_time / allowed, 1e280)
        return _Cycles(
            summed(projection.members, distribution, len(state_list)),
            error if is_bounded else math.inf,
            projection.leaks(weighted),
            float(weighted @ omitted),
        )

    def _why_trapped(self, region_indices: Ints, reference: int) -> Exception:
        """Return the error for a region from some part of which the reference state is all but never reached."""
        projection = self.projection
        goal = projection.position[[reference]]
        leads_back = markov.leading_to(projection.size, projection.sources, projection.targets, goal)
        if leads_back[projection.position[region_indices]].all():
            return markov.switches_too_rarely()
        return NoProof("the model has states from which there is no way back, and cells may reach them")
