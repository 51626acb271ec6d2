"""The states of a chain that have been found so far, with their transitions under the rates of one segment.

A known state is listed, at the edge, or invalid. Only a listed state has its transitions, and probability that reaches
any other is lost. This file decides how far the list grows, and `search.py` finds the states. The
numbers in its guesses affect only cost, since the solver measures what is lost.
"""

import math

import numpy as np

from sbml_pathint._base import limits
from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._problem.chain import Chain, StateDistribution, too_many_states
from sbml_pathint._solvers.master_equation import estimate, search
from sbml_pathint._solvers.master_equation.budget import Budget
from sbml_pathint._solvers.master_equation.search import (
    INVALID,
    LISTED,
    N_LISTED,
    N_STATES,
    N_TRANSITIONS,
    PENDING,
    States,
    Transitions,
)

FIT_NOISE = 1e-6
"""A polynomial that was fitted to a rate may dip below zero by this share of the largest rate."""
_MOST_TRANSITIONS = limits.CELLS // 2
"""They take 32 bytes each, so this is under a gigabyte."""
_FIRST_GUESS = 6000
"""So many states are listed before any solve, which takes about a millisecond. Events allow a tenth as many."""
_STATES_BEFORE_ESTIMATE = limits.PROMOTER_STATES + 1
"""From so many states on, an estimate that is far past the limit is believed. This is a judgement."""
_FAR_REACHING, _NEARBY = 0.998, 0.7
"""The most of a priority that a transition keeps. The first follows the guesses as far as they lead. The second serves
a large list, whose measured leaks say more than guesses do. Both are tuned."""
_SECONDS_TO_FIRE, _SECONDS_PER_OUTCOME = 5e-4, 3e-7
"""The time that events take in Python, for each round and for each outcome, as measured on one core."""

_INVALID_SHARE = 0.5
"""A model is refused once this share of both the leaks and the allowed loss goes to invalid states, which no longer
list can mend. It is a judgement.
"""


class StateList:
    """A state list holds the known states of a chain. Each keeps its index as the list grows."""

    def __init__(self, chain: Chain, samples: Floats, states: Floats, budget: Budget | None = None) -> None:
        """Begin with distinct `states`, which get the first indices and are not yet listed.

        `samples` is [sample, slot]: the segment's rates at some times. A transition is followed if any of them allows
        it. The `budget` counts the work on this list and on all that is made from it.
        """
        self.chain, self.samples, self.budget = chain, samples, budget or Budget()
        self.size_factor = 1.0
        """The factor on the limits to its size."""
        n_variables = len(chain.is_count)
        registers = chain.propensities.loaded(n_variables, samples)
        noise = FIT_NOISE if len(samples) > 1 else 0.0
        self._arrays = search.ChainArrays(
            chain.propensities,
            registers,
            noise,
            chain.triggers,
            chain.changes,
            chain.is_count,
            float(limits.DIRECT_COUNT),
        )
        self._sizes = np.zeros(3, np.int64)
        self._states = _empty_states(2 * len(states) + 512, n_variables)
        self._transitions = _empty_transitions(8192)
        self.indices(states)

    def __len__(self) -> int:
        """Return the number of known states, listed or not."""
        return int(self._sizes[N_STATES])

    @property
    def n_listed(self) -> int:
        """The number of states whose transitions are known."""
        return int(self._sizes[N_LISTED])

    @property
    def states(self) -> Floats:
        """The known states, as [state, variable]."""
        return self._states.counts[: len(self)]

    @property
    def is_listed(self) -> np.ndarray:
        """For each known state, whether its transitions are known."""
        return self._states.status[: len(self)] == LISTED

    @property
    def is_invalid(self) -> np.ndarray:
        """For each known state, whether it has a faulty rate or is past the limit on counts."""
        return self._states.status[: len(self)] == INVALID

    @property
    def transitions(self) -> Transitions:
        """The transitions out of the listed states."""
        return Transitions._make(column[: self._sizes[N_TRANSITIONS]] for column in self._transitions)

    def indices(self, states: Floats) -> Ints:
        """Return the index of each state. One that is new becomes known, but is not listed yet."""
        found = []
        for first in range(0, len(states) + 1, 2**16):  # many may be equal, so room is made as it is needed
            part = np.ascontiguousarray(states[first : first + 2**16])
            self._reserve(len(part), 0)
            found.append(search.indices(self._states, self._sizes, part))
        return np.concatenate(found)

    def include(self, is_wanted: np.ndarray) -> None:
        """List exactly the states that a mask over the first indices picks."""
        self._set_priorities(is_wanted * 1.0)
        self._expand(0, self.n_listed + int(is_wanted.sum()), math.inf)

    def add(self, states: Floats) -> None:
        """List these states too, and no others."""
        indices = self.indices(states)
        self.include(np.bincount(indices, minlength=len(self)) > 0)

    def copy(self, chain: Chain, samples: Floats | None = None) -> "StateList":
        """Return a list of the same states under the same indices, perhaps with larger bursts or more samples."""
        other = StateList(chain, self.samples if samples is None else samples, self.states, self.budget)
        other.include(self.is_listed)
        return other

    def subset(self, is_listed: np.ndarray, is_known: np.ndarray) -> "StateList":
        """Return a list in which only some of the listed states are listed, without working out their rates again.

        The states that are to stay known, which include those, get the first indices in their present order.
        """
        transitions = self.transitions
        is_kept = is_listed[transitions.source]
        is_at_edge = np.zeros(len(self), bool)
        is_at_edge[transitions.target[is_kept]] = True
        order = np.concatenate([np.flatnonzero(is_known), np.flatnonzero(is_at_edge & ~is_known)])
        index = np.empty(len(self), np.int64)
        index[order] = np.arange(len(order))
        other = StateList(self.chain, self.samples, self.states[order], self.budget)
        other._states.status[: len(order)][is_listed[order]] = LISTED
        source, target, reaction, rate = (column[is_kept] for column in transitions)
        other._transitions = Transitions(index[source], index[target], reaction, rate)
        other._sizes[N_LISTED], other._sizes[N_TRANSITIONS] = is_listed.sum(), len(rate)
        self.budget.spend(1e-4 + 3e-8 * (len(transitions.rate) + self.states.size))
        return other

    def list_likely(self, distribution: StateDistribution, duration: float, allowed: float) -> None:
        """List the states of a distribution, which have the first indices, and those that it is likely to reach.

        The aim is to lose less than `allowed` within the `duration`. This is only a first guess: the solver measures
        the loss.
        """
        heaviest = distribution.states[None, distribution.probabilities.argmax()]
        rate = float(np.nan_to_num(self.chain.propensities.at(heaviest, self.samples[0])).clip(0, 1e100).sum())
        # Each reaction is an opportunity to leak, so the allowance is shared among those expected.
        events = min(max(rate * min(duration, 1e100), 10.0), 1e9) if duration < math.inf else 1e3
        needed = distribution.probabilities > 1e-2 * allowed / len(distribution.probabilities)
        self._set_priorities(distribution.probabilities * needed, allowed / events)
        first_guess = _FIRST_GUESS // 10 if len(self.chain.triggers.outputs) else _FIRST_GUESS
        self._expand(0, max(first_guess, 3 * int(needed.sum()) // 2), duration)
        self.include(needed)

    def list_reachable(self, most: int) -> None:
        """List all the states that the known ones lead to, however unlikely they are, but at most so many."""
        self._set_priorities(np.ones(len(self)))
        self._expand(most, most, math.inf)

    def grow(
        self, leaks: Floats, allowed: float, duration: float, least_growth: float, safety_factor: float = 1.0
    ) -> None:
        """List more states around those to which probability leaks, until the leaks are likely to be within `allowed`.

        Args:
            leaks: the probability that reached each known state by a leak.
            allowed: the total that may leak.
            duration: the time in which it leaked.
            least_growth: the least share by which the list grows. At most it doubles.
            safety_factor: how many times larger the leaks may become.
        """
        self._check_leaks(leaks, allowed)
        self._set_priorities(leaks, 0.1 * allowed / (safety_factor * np.count_nonzero(leaks)))
        n = self.n_listed
        self._expand(n + 1 + int(least_growth * n), 2 * n + _FIRST_GUESS // 10, duration)
        if self.n_listed == n:  # every leak is to an invalid state
            raise self.why_invalid(self.states[leaks.argmax()])

    def grow_by(self, leaks: Floats, allowed: float, share: float, duration: float = math.inf) -> None:
        """List this share more states, around those to which most probability leaks, or as many as the limits allow."""
        self._check_leaks(leaks, allowed)
        self._set_priorities(leaks)
        n = self.n_listed
        self._expand(n + 1 + int(share * n), n + 1 + int(share * n), duration, largest_ratio=_NEARBY)
        if self.n_listed == n:  # every leak is to an invalid state
            raise self.why_invalid(self.states[leaks.argmax()])

    def _check_leaks(self, leaks: Floats, allowed: float) -> None:
        """Raise an error if too much probability leaks to invalid states."""
        to_invalid = leaks * self.is_invalid
        if to_invalid.sum() > _INVALID_SHARE * max(allowed, leaks.sum()):
            raise self.why_invalid(self.states[to_invalid.argmax()])

    def prioritise(self, leaks: Floats) -> None:
        """Make `expand_within` begin at the states to which most probability leaks."""
        self._set_priorities(leaks, 1e-200)

    def expand_within(self, caps: Floats) -> bool:
        """List half as many states again below the caps, however unlikely, and return whether there were any."""
        n, priority = self.n_listed, self._states.priority[: len(self)]
        np.maximum(priority, search.LEAST_PRIORITY, out=priority)
        self._expand(3 * n // 2 + 100, 3 * n // 2 + 100, math.inf, caps)
        return self.n_listed > n

    def why_invalid(self, state: Floats) -> Exception:
        """Return the error that tells the user why a state is invalid."""
        chain = self.chain
        rates = np.array([chain.propensities.at(state[None], sample)[0] for sample in self.samples])
        floor = -self._arrays.noise * np.nan_to_num(rates).clip(1, search.LARGEST_RATE).max(initial=1.0)
        for sample, reaction in np.argwhere(~((rates >= floor) & (rates < search.LARGEST_RATE))):
            return chain.bad_rate(reaction, state, rates[sample, reaction])
        for reaction in np.flatnonzero((rates > 0).any(axis=0) & (state + chain.changes < 0)[:, chain.is_count].any(1)):
            return chain.below_zero(int(reaction), state)
        return too_many_states()

    def _set_priorities(self, flows: Floats, threshold: float = 1.0) -> None:
        """Give the first states their flow over the threshold as a priority. A state is listed from 1 up."""
        states = self._states
        states.priority[: len(self)] = 0.0
        states.priority[: len(flows)] = flows / max(threshold, search.LEAST_PRIORITY)
        states.origin[: len(self)] = np.arange(len(self))

    def _expand(
        self,
        at_least: int,
        at_most: int,
        duration: float,
        caps: Floats | None = None,
        largest_ratio: float = _FAR_REACHING,
    ) -> None:
        """List states by their priority, until the number listed is between the two bounds."""
        n_reactions, n_variables = self.chain.changes.shape
        # One round may end just at the limit. Only a list that has to grow from there is refused.
        most_states = int(self.size_factor * limits.DIRECT_STATES)
        if (
            at_most > _STATES_BEFORE_ESTIMATE
            and estimate.fewest_states(self.chain, self.budget.most_slack) > 2 * most_states
        ):
            most_states = _STATES_BEFORE_ESTIMATE
        limit = most_states + (self.n_listed >= most_states)
        caps = np.full(n_variables, math.inf) if caps is None else caps
        goal = search.SearchGoal(
            min(at_least, limit), min(at_most, limit), max(duration, search.LEAST_PRIORITY), caps, largest_ratio
        )
        while True:
            first, n_before = int(self._sizes[N_TRANSITIONS]), self.n_listed
            is_done = search.expand(self._states, self._transitions, self._sizes, self._arrays, goal)
            self.budget.spend(self._seconds_to_list(self.n_listed - n_before, int(self._sizes[N_TRANSITIONS]) - first))
            if self.n_listed > most_states:
                raise too_many_states()
            has_fired = len(self.chain.triggers.outputs) > 0 and self._fire_events(first)
            if is_done and not has_fired:
                return
            self._reserve(n_reactions, n_reactions)

    def _seconds_to_list(self, n_states: int, n_transitions: int) -> float:
        """Return an estimate of the time to list so many states with their transitions, as measured on one core."""
        chain = self.chain
        per_state = 1e-7 + 3e-9 * (chain.changes.size + len(self.samples) * len(chain.propensities.arguments))
        return 5e-5 + per_state * n_states + (1e-7 + 2e-8 * len(chain.is_count)) * n_transitions

    def _fire_events(self, first: int) -> bool:
        """Replace each pending transition from `first` on by its outcomes, and return whether there were any."""
        transitions = Transitions._make(column[first:].copy() for column in self.transitions)
        is_pending = transitions.target == PENDING
        if not is_pending.any():
            return False
        source, _, reaction, rate = (column[is_pending] for column in transitions)
        before = self.states[source]
        rows, after, probabilities = self.chain.fired(before, before + self.chain.changes[reaction])
        self.budget.spend(_SECONDS_TO_FIRE + _SECONDS_PER_OUTCOME * len(rows))
        new = Transitions(source[rows], self.indices(after), reaction[rows], rate[rows] * probabilities)
        states, is_transition = self._states, (new.source != new.target) & (new.rate > 0)
        np.maximum.at(states.priority, new.target, 0.9 * states.priority[new.source] * probabilities)
        states.origin[new.target] = new.target
        self._sizes[N_TRANSITIONS] = first
        end = first + int((~is_pending).sum() + is_transition.sum())
        self._reserve(0, end - first)
        for column, old, added in zip(self._transitions, transitions, new, strict=True):
            column[first:end] = np.concatenate([old[~is_pending], added[is_transition]])
        self._sizes[N_TRANSITIONS] = end
        return True

    def _reserve(self, more_states: int, more_transitions: int) -> None:
        """Enlarge the arrays so that they can take this many more states and transitions."""
        old, n, transitions = self._states, len(self), self.transitions
        if n + more_states > len(old.status):
            if (n + more_states) * (old.counts.shape[1] + 5) > 2 * limits.CELLS:
                raise too_many_states()
            self._states = new = _empty_states(2 * (n + more_states), old.counts.shape[1])
            new.status[:n], new.priority[:n], new.origin[:n] = old.status[:n], old.priority[:n], old.origin[:n]
            self._sizes[N_STATES] = 0
            search.indices(new, self._sizes, old.counts[:n])
        if (needed := len(transitions.rate) + more_transitions) > len(self._transitions.rate):
            most = int(self.size_factor * _MOST_TRANSITIONS)
            if needed > most:
                raise too_many_states()
            self._transitions = _empty_transitions(min(4 * needed, most))
            for column, known in zip(self._transitions, transitions, strict=True):
                column[: len(known)] = known


def _empty_transitions(capacity: int) -> Transitions:
    """Return arrays with room for this many transitions."""
    return Transitions(
        np.empty(capacity, np.int64), np.empty(capacity, np.int64), np.empty(capacity, np.int64), np.empty(capacity)
    )


def _empty_states(capacity: int, n_variables: int) -> States:
    """Return arrays with room for at least this many states, rounded up to a power of two for the hash table."""
    capacity = 1 << (capacity - 1).bit_length()
    return States(
        counts=np.empty((capacity, n_variables)),
        status=np.zeros(capacity, np.int64),
        priority=np.zeros(capacity),
        origin=np.zeros(capacity, np.int64),
        table=np.full(2 * capacity, -1, np.int64),
    )
