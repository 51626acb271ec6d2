"""A law carried through one segment, on a listing that follows its mass.

Each step in time is tried on the states that are listed. If it leaks more than its share, the listing grows where
it leaked and the step is tried again. States that the mass has left behind are dropped.
"""

import math
from collections.abc import Callable

import numpy as np

from sbml_pathint._base import AccuracyError, limits
from sbml_pathint._base.arrays import Floats, summed
from sbml_pathint._solvers.direct.chain import Chain, Law
from sbml_pathint._solvers.direct.listing import Listing
from sbml_pathint._solvers.direct.projection import Projection
from sbml_pathint._solvers.direct.smooth import MissedRates, SmoothStepper, samples
from sbml_pathint._solvers.direct.steppers import ConstantStepper, Step
from sbml_pathint._solvers.numerics.linear_ode import too_long
from sbml_pathint._solvers.problem import Segment

_FIRST_EVENTS = 300
"""The length of the first step, in units of the fastest state's time."""
_QUICK = 2e-3
"""Seconds. A step that takes less is not worth shortening."""
_WORTH_DROPPING = 0.3
_PATIENCE = 12
"""Failures of one step, after which no state is dropped. Dropping and growing could otherwise alternate for ever."""
_MOST_SAMPLES = 200

Watcher = Callable[[Listing, Floats], None]
"""Is shown the mass that took each of the listing's steps."""


class Journey:
    def __init__(self, chain: Chain, segment: Segment, law: Law, duration: float, allowed: float) -> None:
        """It may lose `allowed` over the whole `duration`."""
        self.chain, self.segment, self.duration, self.allowed = chain, segment, duration, allowed
        self.now = self.lost = 0.0
        self._n_steps, self._seconds = 0, 0.0
        self._chances = law.chances
        """Of the listing's first states."""
        listing = Listing(chain, samples(segment), law.states)
        listing.guess(law, duration, allowed)
        self._adopt(listing)
        self._length = _FIRST_EVENTS / max(self._stepper.fastest, 1e-300)
        self._ceiling = math.inf
        """On the length of a step, after one was too long."""
        self._was_visited = np.zeros(0, bool)
        self.is_at_rest = False
        """Whether the last step hardly changed the law."""

    @property
    def law(self) -> Law:
        return Law(self._projection.listing.states[: len(self._chances)], self._chances)

    @property
    def size(self) -> int:
        return self._projection.size

    def _adopt(self, listing: Listing) -> None:
        self._projection = Projection(listing)
        self._chances = np.pad(self._chances, (0, len(listing) - len(self._chances)))
        self._stepper = (
            ConstantStepper(self._projection, self.allowed)
            if self.segment.is_constant
            else SmoothStepper(self._projection, self.segment, self.allowed)
        )

    def _relisted(self, is_kept: np.ndarray, sampled: Floats, leaks: Floats | None = None) -> tuple[Listing, Floats]:
        """A new listing of only some states, and the leaks to its states."""
        old = self._projection.listing
        is_known = is_kept if leaks is None else is_kept | (leaks > 0)
        listing = Listing(self.chain, sampled, old.states[is_known])
        listing.include((is_kept & old.is_listed)[is_known])
        self.lost += float(self._chances[~is_known].sum())
        self._chances, self._was_visited = self._chances[is_known], np.zeros(0, bool)
        kept_leaks = np.zeros(len(listing))
        if leaks is not None:
            kept_leaks[: len(self._chances)] = leaks[is_known]
        return listing, kept_leaks

    def _budget(self, length: float) -> float:
        """What the next step may lose. Most is shared out by time, and some by step, for the short early ones."""
        share = 0.7 * (self.now + length) / self.duration + 0.3 * (self._n_steps + 1) / (self._n_steps + 11)
        return self.allowed * share - self.lost

    def advance(self, end: float, report: Callable[[float], None], watch: Watcher | None) -> None:
        """Take one step towards the time `end`. `report` is told each time that is reached."""
        failures = 0
        while True:
            length, step = self._attempt(end, report)
            projection, budget = self._projection, self._budget(length)
            listing = projection.listing
            leaks = summed(projection.leak_targets, step.flows[projection.outward], len(listing))
            leaks += self._chances * (projection.position < 0)
            omitted = self.chain.burst_tail * float(step.flows @ self.chain.is_burst[listing.steps.reaction])
            if omitted > 0.1 * budget:
                self.chain = self.chain.with_larger_bursts()
                self._adopt(listing.copy(self.chain))
                continue
            if leaks.sum() + omitted <= budget:
                break
            failures += 1
            if leaks.sum() > 1e-2 and failures > 1:  # the mass runs far, so it is followed in shorter steps
                self._length = length / 2
            is_kept = self._visited(step, budget) if failures < _PATIENCE else np.ones(len(listing), bool)
            self._grow(is_kept, leaks, length, min(0.05 * failures**2, 1.0))
        if watch is not None:
            watch(listing, step.flows)
        is_visited = self._visited(step, budget - leaks.sum() - omitted)
        self.is_at_rest = np.abs(step.chances - self._chances[projection.members]).sum() < 1e-6
        self._chances = np.zeros(len(listing))
        self._chances[projection.members] = step.chances
        self.now = end if length == end - self.now else self.now + length
        self.lost += float(leaks.sum()) + omitted
        self._n_steps += 1
        self._ceiling *= max(0.8 * step.growth, 1.15)
        self._length = min(max(self._length, length * step.growth), self._ceiling)
        if self.now < self.duration and not self._look_ahead(is_visited, leaks.sum() / length):
            self._thin_out(is_visited)

    def _attempt(self, end: float, report: Callable[[float], None]) -> tuple[float, Step]:
        while True:
            stepper, left = self._stepper, end - self.now
            length = left if left < 1.5 * self._length or self._is_quick(left) else self._length
            self._seconds += stepper.seconds(length)
            is_hopeless = self._n_steps > 5 and stepper.seconds(self.duration - self.now) > limits.SECONDS
            if is_hopeless or self._seconds > limits.SECONDS or self.now + length == self.now:
                raise too_long(self._projection.size, stepper.fastest * self.duration)
            try:
                chances = self._chances[self._projection.members]
                step = stepper.step(chances, self.now, length, report)
            except MissedRates as missed:
                listing = self._projection.listing
                if len(listing.samples) > _MOST_SAMPLES:
                    raise AccuracyError(
                        "reactions start and stop at too many different times, which depend on the counts. "
                        "Write conditions on the counts and on the time apart."
                    ) from None
                self._adopt(self._relisted(np.ones(len(listing), bool), np.vstack([listing.samples, *missed.args]))[0])
                continue
            if step is not None:
                return length, step
            self._length = self._ceiling = length / 2

    def _is_quick(self, length: float) -> bool:
        return (
            length < self._ceiling and self._stepper.fastest * length < 1500 and self._stepper.seconds(length) < _QUICK
        )

    def _visited(self, step: Step, budget: float) -> np.ndarray:
        """The listing's states, without some that together saw far less mass than the budget."""
        listing = self._projection.listing
        visits = self._chances + summed(listing.steps.target, step.flows, len(listing))
        return visits > 0.1 * budget / len(listing)

    def _grow(self, is_visited: np.ndarray, leaks: Floats, length: float, haste: float) -> None:
        """List more states where a step of this length leaks, and drop those that the mass does not visit."""
        listing, budget = self._projection.listing, self._budget(length)
        if self._spare(is_visited) > _WORTH_DROPPING:
            listing, leaks = self._relisted(is_visited, listing.samples, leaks)
        ahead = min(self.duration - self.now, 30 * length)
        listing.grow(leaks, budget, ahead, haste, foresight=ahead / length)
        self._adopt(listing)

    def _look_ahead(self, is_visited: np.ndarray, past_rate: float) -> bool:
        """Grow the listing if the next step would fail at the present rate of leaking, or as that rate is rising."""
        projection, length = self._projection, min(self._length, self.duration - self.now)
        rates = projection.leaks(self._chances[projection.members])
        if not (self.segment.is_constant and rates.any()):
            return False
        leaks = rates * length * min(rates.sum() / max(past_rate, 1e-300), 10.0) ** 2
        if leaks.sum() <= self._budget(length) or (leaks * projection.listing.is_barred).any():
            return False
        self._grow(is_visited, leaks, length, 0.05)
        return True

    def _spare(self, is_visited: np.ndarray) -> float:
        """The fraction of the work that is spent on the other states."""
        projection = self._projection
        is_used = is_visited[projection.members]
        if not is_used.any() or projection.size < 100:
            return 0.0
        return 1 - is_used.mean() * math.sqrt(projection.exits[is_used].max() / max(self._stepper.fastest, 1e-300))

    def _thin_out(self, is_visited: np.ndarray) -> None:
        """Once the mass has stopped spreading, drop the states that it does not use, if that saves time."""
        before, self._was_visited = self._was_visited, is_visited
        n_new = is_visited.sum() - (is_visited[: len(before)] & before).sum()
        if n_new < 0.1 * is_visited.sum():
            spare, listing = self._spare(is_visited), self._projection.listing
            saved = spare * self._stepper.seconds(min(self.duration - self.now, 30 * self._length))
            if spare > _WORTH_DROPPING and saved > 1e-3 + 4e-7 * len(listing.steps.rate):
                self._adopt(self._relisted(is_visited, listing.samples)[0])
