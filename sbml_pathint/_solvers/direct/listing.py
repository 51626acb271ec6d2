"""The states of a chain that have been found so far, under the rates of one segment."""

import math

import numpy as np

from sbml_pathint._base import limits
from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._solvers.direct import estimate, search
from sbml_pathint._solvers.direct.chain import Chain, Law, too_many_states
from sbml_pathint._solvers.direct.search import BARRED, LISTED, N_LISTED, N_STATES, N_STEPS, PENDING, States, Steps

FIT_NOISE = 1e-6
_MOST_STEPS = limits.CELLS // 2
_FIRST_GUESS = 6000
"""So many states are listed on the strength of a guess alone, or a tenth as many where there are events."""
_SUSPICIOUS = 40_000
"""From so many states on, an estimate that is far past the limit is believed."""


class Listing:
    """A state keeps its index as the listing grows."""

    def __init__(self, chain: Chain, samples: Floats, states: Floats) -> None:
        """The distinct `states` come first, not yet listed. A step is followed if any sample of the rates allows it."""
        self.chain, self.samples = chain, samples
        n_variables = len(chain.is_count)
        registers, noise = chain.laws.loaded(n_variables, samples), FIT_NOISE if len(samples) > 1 else 0.0
        self._rules = search.Rules(
            chain.laws, registers, noise, chain.triggers, chain.changes, chain.is_count, float(limits.DIRECT_COUNT)
        )
        self._sizes = np.zeros(3, np.int64)
        self._states = _room_for_states(2 * len(states) + 512, n_variables)
        self._steps = _room_for_steps(8192)
        self.indices(states)

    def __len__(self) -> int:
        return int(self._sizes[N_STATES])

    @property
    def n_listed(self) -> int:
        return int(self._sizes[N_LISTED])

    @property
    def states(self) -> Floats:
        return self._states.counts[: len(self)]

    @property
    def is_listed(self) -> np.ndarray:
        return self._states.status[: len(self)] == LISTED

    @property
    def is_barred(self) -> np.ndarray:
        return self._states.status[: len(self)] == BARRED

    @property
    def steps(self) -> Steps:
        return Steps._make(column[: self._sizes[N_STEPS]] for column in self._steps)

    def indices(self, states: Floats) -> Ints:
        """States that are new join the edge."""
        found = []
        for first in range(0, len(states) + 1, 2**16):  # many may be equal, so room is made as it is needed
            part = np.ascontiguousarray(states[first : first + 2**16])
            self._reserve(len(part), 0)
            found.append(search.indices(self._states, self._sizes, part))
        return np.concatenate(found)

    def include(self, is_wanted: np.ndarray) -> None:
        """List exactly these, of the first states."""
        self._set_priorities(is_wanted * 1.0)
        self._expand(0, limits.DIRECT_STATES + 1, math.inf)

    def add(self, states: Floats) -> None:
        """List these too."""
        indices = self.indices(states)
        self.include(np.bincount(indices, minlength=len(self)) > 0)

    def copy(self, chain: Chain) -> "Listing":
        """Return a listing of the same states under the same indices, for this chain or one with larger bursts."""
        other = Listing(chain, self.samples, self.states)
        other.include(self.is_listed)
        return other

    def guess(self, law: Law, duration: float, allowed: float) -> None:
        """List the first states, which are the law's, and those that its mass is likely to reach."""
        heaviest = law.states[None, law.chances.argmax()]
        rate = float(np.nan_to_num(self.chain.laws.at(heaviest, self.samples[0])).clip(0, 1e100).sum())
        events = min(max(rate * min(duration, 1e100), 10.0), 1e9) if duration < math.inf else 1e3
        needed = law.chances > 1e-2 * allowed / len(law.chances)
        self._set_priorities(law.chances * needed, allowed / events)
        first_guess = _FIRST_GUESS // 10 if len(self.chain.triggers.outputs) else _FIRST_GUESS
        self._expand(0, max(first_guess, 3 * int(needed.sum()) // 2), duration)
        self.include(needed)

    def grow(self, leaks: Floats, allowed: float, duration: float, haste: float, foresight: float = 1.0) -> None:
        """List around the states to which mass leaks, until the leaks are likely to be within what is `allowed`.

        The listing grows by at least the fraction `haste`, and at most doubles. It prepares for leaks that are
        `foresight` times as large.
        """
        barred = leaks * self.is_barred
        if barred.sum() > max(0.5 * allowed, 0.5 * leaks.sum()):
            raise self.fault(self.states[barred.argmax()])
        self._set_priorities(leaks, 0.1 * allowed / (foresight * np.count_nonzero(leaks)))
        n = self.n_listed
        self._expand(n + 1 + int(haste * n), 2 * n + _FIRST_GUESS // 10, duration)
        if self.n_listed == n:  # every leak is to a barred state
            raise self.fault(self.states[leaks.argmax()])

    def aim(self, leaks: Floats) -> None:
        """Have `flood` begin where most leaks."""
        self._set_priorities(leaks, 1e-200)

    def flood(self, caps: Floats) -> bool:
        """List half as many states again within the caps, however unlikely. False once there are no more."""
        n, priority = self.n_listed, self._states.priority[: len(self)]
        np.maximum(priority, search.FAINTEST, out=priority)
        self._expand(3 * n // 2 + 100, 3 * n // 2 + 100, math.inf, caps)
        return self.n_listed > n

    def fault(self, state: Floats) -> Exception:
        """Why a state is barred."""
        chain = self.chain
        rates = np.array([chain.laws.at(state[None], sample)[0] for sample in self.samples])
        floor = -self._rules.noise * np.nan_to_num(rates).clip(1, search.LARGEST_RATE).max(initial=1.0)
        for sample, reaction in np.argwhere(~((rates >= floor) & (rates < search.LARGEST_RATE))):
            return chain.bad_rate(reaction, state, rates[sample, reaction])
        for reaction in np.flatnonzero((rates > 0).any(axis=0) & (state + chain.changes < 0)[:, chain.is_count].any(1)):
            return chain.below_zero(int(reaction), state)
        return too_many_states()

    def _set_priorities(self, flows: Floats, threshold: float = 1.0) -> None:
        states = self._states
        states.priority[: len(self)] = 0.0
        states.priority[: len(flows)] = flows / max(threshold, search.FAINTEST)
        states.origin[: len(self)] = np.arange(len(self))

    def _expand(self, at_least: int, at_most: int, duration: float, caps: Floats | None = None) -> None:
        n_reactions, n_variables = self.chain.changes.shape
        # One round may end just at the limit. Only a listing that has to grow from there is refused.
        limit = limits.DIRECT_STATES + (self.n_listed >= limits.DIRECT_STATES)
        caps = np.full(n_variables, math.inf) if caps is None else caps
        goal = search.Goal(min(at_least, limit), min(at_most, limit), max(duration, search.FAINTEST), caps)
        while True:
            first = int(self._sizes[N_STEPS])
            is_done = search.expand(self._states, self._steps, self._sizes, self._rules, goal)
            if self.n_listed > limits.DIRECT_STATES or (
                self.n_listed > _SUSPICIOUS and estimate.is_far_too_large(self.chain)
            ):
                raise too_many_states()
            has_fired = len(self.chain.triggers.outputs) > 0 and self._fire_events(first)
            if is_done and not has_fired:
                return
            self._reserve(n_reactions, n_reactions)

    def _fire_events(self, first: int) -> bool:
        """Replace each pending step from `first` on by one for each of its outcomes. False if there is none."""
        steps = Steps._make(column[first:].copy() for column in self.steps)
        is_pending = steps.target == PENDING
        if not is_pending.any():
            return False
        source, _, reaction, rate = (column[is_pending] for column in steps)
        before = self.states[source]
        rows, after, chances = self.chain.fired(before, before + self.chain.changes[reaction])
        new = Steps(source[rows], self.indices(after), reaction[rows], rate[rows] * chances)
        states, is_step = self._states, (new.source != new.target) & (new.rate > 0)
        np.maximum.at(states.priority, new.target, 0.9 * states.priority[new.source] * chances)
        states.origin[new.target] = new.target
        self._sizes[N_STEPS] = first
        end = first + int((~is_pending).sum() + is_step.sum())
        self._reserve(0, end - first)
        for column, old, added in zip(self._steps, steps, new, strict=True):
            column[first:end] = np.concatenate([old[~is_pending], added[is_step]])
        self._sizes[N_STEPS] = end
        return True

    def _reserve(self, more_states: int, more_steps: int) -> None:
        old, n, steps = self._states, len(self), self.steps
        if n + more_states > len(old.status):
            if (n + more_states) * (old.counts.shape[1] + 5) > 2 * limits.CELLS:
                raise too_many_states()
            self._states = new = _room_for_states(2 * (n + more_states), old.counts.shape[1])
            new.status[:n], new.priority[:n], new.origin[:n] = old.status[:n], old.priority[:n], old.origin[:n]
            self._sizes[N_STATES] = 0
            search.indices(new, self._sizes, old.counts[:n])
        if (needed := len(steps.rate) + more_steps) > len(self._steps.rate):
            if needed > _MOST_STEPS:
                raise too_many_states()
            self._steps = _room_for_steps(min(4 * needed, _MOST_STEPS))
            for column, known in zip(self._steps, steps, strict=True):
                column[: len(known)] = known


def _room_for_steps(room: int) -> Steps:
    return Steps(np.empty(room, np.int64), np.empty(room, np.int64), np.empty(room, np.int64), np.empty(room))


def _room_for_states(room: int, n_variables: int) -> States:
    room = 1 << (room - 1).bit_length()
    status, origin, table = np.zeros(room, np.int64), np.zeros(room, np.int64), np.full(2 * room, -1, np.int64)
    return States(np.empty((room, n_variables)), status, np.zeros(room), origin, table)
