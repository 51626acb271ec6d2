"""A distribution carried through one segment of time, on a list of states that follows it.

Each step in time is tried on the states that are listed. If it leaks more than its share, the list grows where it
leaked and the step is tried again. States that the probability has left behind are dropped.

All that is lost is added up, and that sum bounds the error of the truncation. The other numbers here are tuned for
speed, and cannot change a result by more than the loss that is allowed.
"""

import math
from collections.abc import Callable

import numpy as np

from sbml_pathint._base import AccuracyError, limits
from sbml_pathint._base.arrays import Floats, summed
from sbml_pathint._problem.chain import Chain, StateDistribution
from sbml_pathint._problem.problem import Segment
from sbml_pathint._solvers.linear_ode import too_long
from sbml_pathint._solvers.master_equation.budget import Budget, Forecast, share_of_digits
from sbml_pathint._solvers.master_equation.projection import Projection
from sbml_pathint._solvers.master_equation.smooth import MissedRates, SmoothStepper, samples
from sbml_pathint._solvers.master_equation.state_list import StateList
from sbml_pathint._solvers.master_equation.steppers import ConstantStepper, TimeStep

_FIRST_EVENTS = 300
"""The length of the first step, in units of the fastest state's time."""
_LONGEST_FIRST_STEP = 0.1
"""The first step is shortened to about so many seconds of work, since it is often tried several times."""
_QUICK = 2e-3
"""A step that takes fewer seconds than this is not worth shortening."""
_LARGE, _LEAK_POWER = 20_000, 7.0
"""From so many states on, a list grows as if its leaks fell with this power of its size, and is cut back closely."""
_THIN = 0.02
"""A list is not large if a cut through it is factorised in fewer seconds, since implicit steps are then cheap."""
_WORTH_DROPPING = 0.3
"""States are dropped if they take more than this share of the work."""
_PATIENCE = 12
"""Once a step has failed so often, no state is dropped. Dropping and growing could otherwise alternate for ever."""
_MOST_SAMPLES = 200
"""The most times at which rates are sampled to find every transition."""
_STEPS_BEFORE_FORECAST = 5
"""A solve is refused for its forecast time only after so many steps, a judgement: the first are not typical."""
_IMPLICIT_STEPS = 30
"""The rest of a solve is forecast to take at most as long as so many steps over all of it. It is a judgement."""
_LONGER_STEPS = 2.0
"""Where rates vary, later steps are forecast to be this many times as efficient as the present. It is a judgement."""
_SECONDS_PER_TRANSITION = 4e-8
"""The time that a step takes beside its stepper, for each transition, as measured on one core."""
_COSTLY_STEP = 1.5e-7
"""A step of more seconds than this for each transition costs more to try again than the list costs to grow."""
_LONGER_PIECES = 1.2
"""After each step, the pieces of Chebyshev's series may be this many times longer."""
_AT_REST = 1e-6
"""A step that changes the probabilities by less in total is a sign of the limit. It only decides when that is tried."""

FlowObserver = Callable[[StateList, Floats], None]
"""A function that is shown the probability that took each transition."""


class TransientSolver:
    """This solver advances a distribution through one segment. It is at the time `now`, and has `lost` so much."""

    def __init__(
        self,
        chain: Chain,
        segment: Segment,
        distribution: StateDistribution,
        duration: float,
        allowed: float,
        work: Budget | None = None,
    ) -> None:
        """Begin at the start of the segment. It may lose `allowed`, times the slack of `work`, in the `duration`."""
        self.chain, self.segment, self.duration, self.allowed = chain, segment, duration, allowed
        self.now = self.lost = 0.0
        self._n_steps, self._work = 0, work or Budget()
        self._forecast = Forecast(self._work)
        self._longest_piece = 1e100
        """What one constant stepper passes on to the next."""
        self._probabilities = distribution.probabilities
        """The probabilities of the states with the first indices."""
        state_list = StateList(chain, samples(segment), distribution.states, self._work)
        state_list.list_likely(distribution, duration, allowed)
        self._use(state_list)
        self._length = _FIRST_EVENTS / max(self._stepper.fastest, 1e-300)
        self._length /= max(self._stepper.seconds(min(self._length, duration)) / _LONGEST_FIRST_STEP, 1.0)
        self._ceiling = math.inf
        """The longest that a step may be, after one was too long."""
        self._was_visited = np.zeros(0, bool)
        self.varying_after = 0.0
        """How long rates vary after this segment. A caller may set it, for the forecast of the work."""
        self.is_at_rest = False
        """Whether the last step hardly changed the distribution."""

    @property
    def distribution(self) -> StateDistribution:
        """The distribution at the present time."""
        return StateDistribution(self._projection.state_list.states[: len(self._probabilities)], self._probabilities)

    @property
    def size(self) -> int:
        """The number of listed states."""
        return self._projection.size

    @property
    def _is_large(self) -> bool:
        """Whether the list has many states in more than two directions, so that each new layer of them is costly."""
        return self.size >= _LARGE and self._projection.least_seconds_to_factorise > _THIN

    def _use(self, state_list: StateList) -> None:
        """Go on with this list of states, whose first indices are those of the present probabilities."""
        self._projection = Projection(state_list)
        self._probabilities = np.pad(self._probabilities, (0, len(state_list) - len(self._probabilities)))
        self._stepper = (
            ConstantStepper(self._projection, self.allowed, self._longest_piece)
            if self.segment.is_constant
            else SmoothStepper(self._projection, self.segment, self.allowed)
        )

    def _list_anew(self, is_kept: np.ndarray, leaks: Floats | None = None) -> tuple[StateList, Floats]:
        """Return a new list of only the states that are kept, and the leaks to its states. The rest count as lost."""
        old = self._projection.state_list
        is_known = is_kept if leaks is None else is_kept | (leaks > 0)
        state_list = old.subset(is_kept & old.is_listed, is_known)
        self.lost += float(self._probabilities[~is_known].sum())
        self._probabilities, self._was_visited = self._probabilities[is_known], np.zeros(0, bool)
        kept_leaks = np.zeros(len(state_list))
        if leaks is not None:
            kept_leaks[: len(self._probabilities)] = leaks[is_known]
        return state_list, kept_leaks

    def _budget(self, length: float) -> float:
        """Return what the next step may lose. Most is shared out by time, and some by step for short ones."""
        share = 0.7 * (self.now + length) / self.duration + 0.3 * (self._n_steps + 1) / (self._n_steps + 11)
        return self.allowed * self._work.slack * share - self.lost

    def advance(self, end: float, report: Callable[[float], None], observe_flows: FlowObserver | None) -> None:
        """Take one step towards the time `end`. `report` is told each time that is reached."""
        failures = 0
        while True:
            length, step = self._attempt(end, report)
            projection, budget = self._projection, self._budget(length)
            state_list = projection.state_list
            leaks = summed(projection.leak_targets, step.flows[projection.outward], len(state_list))
            leaks += self._probabilities * (projection.position < 0)
            omitted = self.chain.burst_tail * float(step.flows @ self.chain.is_burst[state_list.transitions.reaction])
            if omitted > 0.1 * budget:
                self.chain = self.chain.with_larger_bursts()
                self._use(state_list.copy(self.chain))
                continue
            if leaks.sum() + omitted <= budget:
                break
            failures += 1
            if leaks.sum() > 1e-2 and failures > 1:  # the mass runs far, so it is followed in shorter steps
                self._length = length / 2
            is_kept = self._visited(step, budget) if failures < _PATIENCE else np.ones(len(state_list), bool)
            self._grow(is_kept, leaks, length, min(0.05 * failures**2, 1.0))
            self._check_forecast(self.now + length * share_of_digits(leaks.sum(), budget))
        if observe_flows is not None:
            observe_flows(state_list, step.flows)
        is_visited = self._visited(step, budget - leaks.sum() - omitted)
        self.is_at_rest = np.abs(step.probabilities - self._probabilities[projection.members]).sum() < _AT_REST
        self._probabilities = np.zeros(len(state_list))
        self._probabilities[projection.members] = step.probabilities
        self.now = end if length == end - self.now else self.now + length
        self.lost += float(leaks.sum()) + omitted
        self._n_steps += 1
        self._ceiling *= max(0.8 * step.growth, 1.15)
        growth = 1.0 if failures and self._is_costly(length) else step.growth
        self._length = min(max(self._length, length * growth), self._ceiling)
        if self.now < self.duration and not self._grow_ahead_of_leaks(is_visited, leaks.sum() / length):
            self._drop_unused_states(is_visited)
        self._check_forecast((self.now + min(self.now + self._length, self.duration)) / 2)  # the list is ready for more

    def _attempt(self, end: float, report: Callable[[float], None]) -> tuple[float, TimeStep]:
        """Take a step that is short enough for the stepper, and return its length and its result."""
        while True:
            stepper, left = self._stepper, end - self.now
            length = left if left < 1.5 * self._length or self._is_quick(left) else self._length
            can_forecast = self._n_steps > _STEPS_BEFORE_FORECAST
            is_hopeless = can_forecast and stepper.seconds(self.duration - self.now) > limits.SECONDS
            if is_hopeless or self.now + length == self.now:
                raise too_long(self._projection.size, stepper.fastest * self.duration)
            self._check_varying_rates(max(length, min(self._length, self.duration)))
            self._work.spend(_SECONDS_PER_TRANSITION * len(self._projection.rates) + 3e-4)
            try:
                probabilities = self._probabilities[self._projection.members]
                step = stepper.step(probabilities, self.now, length, report)
            except MissedRates as missed:
                state_list = self._projection.state_list
                if len(state_list.samples) > _MOST_SAMPLES:
                    raise AccuracyError(
                        "reactions start and stop at too many different times, which depend on the counts. "
                        "Write conditions on the counts and on the time apart."
                    ) from None
                self._use(state_list.copy(self.chain, np.vstack([state_list.samples, *missed.args])))
                continue
            if isinstance(stepper, ConstantStepper):
                self._longest_piece = stepper.longest_piece = min(_LONGER_PIECES * stepper.longest_piece, 1e100)
            if step is not None:
                return length, step
            self._length = self._ceiling = length / 2

    def _check_forecast(self, reached: float) -> None:
        """Raise an error if the work that it took to reach this time shows that the rest would take too long."""
        remaining = self._forecast.remaining(reached / self.duration, self.size)
        self._check_varying_rates(min(self._length, self.duration))
        is_thin = self.segment.is_constant and self.now > 0 and not self._is_large
        if remaining > self._work.ahead and (self.is_at_rest or is_thin):  # few and long implicit steps may finish it
            remaining = _IMPLICIT_STEPS * self._stepper.seconds(self.duration - self.now)
        self._work.expect(remaining)

    def _check_varying_rates(self, length: float) -> None:
        """Raise an error if rates that vary would need too many steps of this length, here and in later segments."""
        if not self.segment.is_constant:
            one_step = self._stepper.seconds(length)
            steps = (self.duration + self.varying_after - self.now) / length
            self._work.expect(steps * one_step / _LONGER_STEPS, next_piece=one_step)

    def _is_costly(self, length: float) -> bool:
        """Return whether a step of this length should not be made longer while the list has to grow in each step."""
        seconds = self._stepper.seconds(length)
        return self._is_large and seconds > _COSTLY_STEP * len(self._projection.rates)

    def _is_quick(self, length: float) -> bool:
        """Return whether a step of this length takes so little time that it is not worth cutting up."""
        return (
            length < self._ceiling and self._stepper.fastest * length < 1500 and self._stepper.seconds(length) < _QUICK
        )

    def _visited(self, step: TimeStep, budget: float) -> np.ndarray:
        """Return a mask of the known states, without some that together saw far less probability than the budget."""
        state_list = self._projection.state_list
        visits = self._probabilities + summed(state_list.transitions.target, step.flows, len(state_list))
        if not self._is_large:
            return visits > 0.1 * budget / len(state_list)
        ascending = np.sort(visits)
        return visits >= ascending[np.searchsorted(ascending.cumsum(), 0.1 * budget).clip(max=len(visits) - 1)]

    def _grow(self, is_visited: np.ndarray, leaks: Floats, length: float, least_growth: float) -> None:
        """List more states where a step of this length leaks, and drop those that were not visited."""
        state_list, budget = self._projection.state_list, self._budget(length)
        if self._unused_share(is_visited) > _WORTH_DROPPING:
            state_list, leaks = self._list_anew(is_visited, leaks)
        ahead = min(self.duration - self.now, 30 * length)
        if not self._is_large:
            state_list.grow(leaks, budget, ahead, least_growth, safety_factor=ahead / length)
        else:
            share = (2 * leaks.sum() / budget) ** (1 / _LEAK_POWER) - 1
            state_list.grow_by(leaks, budget, min(max(share, least_growth), 1.0), ahead)
        self._use(state_list)

    def _grow_ahead_of_leaks(self, is_visited: np.ndarray, past_rate: float) -> bool:
        """Grow the list if the next step is likely to leak too much, and return whether it grew."""
        projection, length = self._projection, min(self._length, self.duration - self.now)
        rates = projection.leaks(self._probabilities[projection.members])
        if not (self.segment.is_constant and rates.any()):
            return False
        leaks = rates * length * min(rates.sum() / max(past_rate, 1e-300), 10.0) ** 2
        if leaks.sum() <= self._budget(length) or (leaks * projection.state_list.is_invalid).any():
            return False
        self._grow(is_visited, leaks, length, 0.05)
        return True

    def _unused_share(self, is_visited: np.ndarray) -> float:
        """Return the share of the work that is spent on states that were not visited."""
        projection = self._projection
        is_used = is_visited[projection.members]
        if not is_used.any() or projection.size < 100:
            return 0.0
        return 1 - is_used.mean() * math.sqrt(projection.exits[is_used].max() / max(self._stepper.fastest, 1e-300))

    def _drop_unused_states(self, is_visited: np.ndarray) -> None:
        """Drop the states that were not visited, if the distribution has stopped spreading and that saves time."""
        before, self._was_visited = self._was_visited, is_visited
        n_new = is_visited.sum() - (is_visited[: len(before)] & before).sum()
        if n_new < 0.1 * is_visited.sum():
            spare, state_list = self._unused_share(is_visited), self._projection.state_list
            saved = spare * self._stepper.seconds(min(self.duration - self.now, 30 * self._length))
            if spare > _WORTH_DROPPING and saved > 1e-3 + 4e-7 * len(state_list.transitions.rate):
                self._use(self._list_anew(is_visited)[0])
