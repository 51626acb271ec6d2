"""This module drives libRoadRunner's Gillespie integrator on a rewritten model.

Worker processes import it, so it uses neither numba nor libsbml.
"""

import math
import threading
from typing import Any

import numpy as np

from sbml_pathint._base import LimitError, ModelError
from sbml_pathint._roadrunner.job import CANDIDATE_INCREMENT, PAUSE_AT, UNBOUNDED, Channel, SamplingJob

STOP_COST = 50
"""The number of reactions that one return to Python is charged as. It is a rough ratio of their costs."""

_CANDIDATES_PER_SPAN = 2.0
"""A span is shortened until it expects at most this many candidates. It affects the speed, not the distribution."""
_SHORTEST_SPAN = 1e-13
"""The shortest span, relative to the time. It is a judgement: some hundreds of rounding errors."""
_last_loaded = threading.local()


def load_model(job: SamplingJob) -> tuple[Any, dict[str, float]]:
    """Return a RoadRunner with the job's model, and the initial value that it reads for each key that a run changes.

    Each thread keeps its last one, since compiling is slow.
    """
    keys = (*job.counts.values(), *job.settable)
    # A run restores only its own keys, so it cannot use a model in which another run has changed others.
    if getattr(_last_loaded, "request", None) != (job.sbml, keys):
        from roadrunner.roadrunner import RoadRunner  # This is neither tellurium's subclass nor the backend's.

        try:
            runner = RoadRunner(job.sbml)
        except RuntimeError as error:
            raise ModelError(f"libRoadRunner cannot load the model: {str(error)[:300]}. Mend that to run it.") from None
        start = {key: runner.model[key] for key in keys}
        runner.model[job.controls.counter] = PAUSE_AT
        runner.setIntegrator("gillespie")
        runner.getIntegrator().setValue("variable_step_size", False)
        runner.simulate(0, 1e-300, 2, ["time"])  # Calls to `integrate` fail without one ordinary run first.
        _last_loaded.model = runner, start
        _last_loaded.request = job.sbml, keys
    return _last_loaded.model


class ReactionBudgetError(LimitError):
    """This error is raised when runs have fired more reactions than they were allowed."""


class Host:
    """A Host fires reactions over spans without events or switches in time. The equations are in `rates.py`.

    `get(key)` and `set(key, value)` read and write the model's values.
    """

    def __init__(self, job: SamplingJob, random: np.random.Generator) -> None:
        """Load the job's model, and seed the host from `random`."""
        self._runner, self.start = load_model(job)
        model, integrator = self._runner.model, self._runner.getIntegrator()
        self.get, self.set = model.getValue, model.setValue
        self._integrate, self._elapsed = integrator.integrate, model.getTime
        integrator.setValue("seed", int(random.integers(1, 2**31)))
        model.setRandomSeed(int(random.integers(1, 2**31)))  # Draws have a stream of their own.
        self._job, self._controls = job, job.controls
        self.random = random
        self._span = math.inf
        self.budget = math.inf
        """The number of reactions that may still fire."""
        self.held_back: set[str] = set()
        """The reactions that would have fired without their reactants."""
        self._set_walk_weights({channel: 0.0 for channel in job.channels if channel.weight}, is_on=False)

    def spend(self, work: float) -> None:
        """Take `work` reactions from the budget, and raise an error if it is used up."""
        self.budget -= work
        if self.budget < 0:
            raise ReactionBudgetError("the Gillespie runs need too many reactions.")

    def start_watching(self) -> None:
        """Record the watched values, so that the host stops as soon as one of them changes."""
        for key, memory in self._controls.watches:
            self.set(memory, self.get(key))

    def _fire(self, duration: float, most: float = PAUSE_AT) -> tuple[float, float]:
        """Fire up to `most` reactions, and return the time that passed and the final value of the counter.

        The time is less than `duration` if the host stopped early.
        """
        self.set(self._controls.counter, PAUSE_AT - most)
        if self._controls.refresh:
            self.get(self._controls.refresh)
        self._integrate(0.0, duration)
        counter = self.get(self._controls.counter)
        self.spend(STOP_COST + counter % CANDIDATE_INCREMENT - (PAUSE_AT - most))
        passed = duration if self.get(self._controls.running) else self._elapsed()
        return passed, counter

    def run(self, now: float, stop: float, clock: float | None = None) -> float:
        """Run from `now`, and return the time reached, which is `stop` unless a watched value changed earlier.

        If `clock` is given, the model's formulas see that time throughout.
        """
        controls = self._controls
        self.set(controls.clock, (now + stop) / 2 if clock is None else clock)
        self.start_watching()
        while now < stop:
            end = stop
            if controls.span is not None:
                end = self._bound_rates(controls.span, now, stop, clock)
            passed, counter = self._fire(end - now)
            is_done = passed == end - now
            now = end if is_done else now + passed
            if counter >= CANDIDATE_INCREMENT:
                self._accept_or_reject(now if clock is None else clock)
            if any(self.get(key) != self.get(memory) for key, memory in controls.watches):
                break
        if math.isnan(self.get(controls.total)):  # The host then fires nothing, and reports no error.
            channel = next(each for each in self._job.channels if math.isnan(self.get(each.direct)))
            raise self._bad_rate(channel, math.nan, now if clock is None else clock)
        return now

    def _bound_rates(self, keys: tuple[str, str], now: float, stop: float, clock: float | None) -> float:
        """Choose a span from `now` whose bounds are tight enough to give few candidates, and return its end."""
        if clock is not None:
            self.set(keys[0], clock)
            self.set(keys[1], clock)
            return stop
        self.set(keys[0], now)
        shortest = _SHORTEST_SPAN * max(abs(now), abs(stop))
        span = min(2 * self._span, stop - now)
        while span > shortest:
            self.set(keys[1], now + span)
            if self.get(self._controls.excess) * span <= _CANDIDATES_PER_SPAN:
                break
            span /= 4
        else:  # Step over an instant without bounds, such as time 0 in sin(t)/t.
            span = min(shortest, stop - now)
            self.set(keys[0], now + span / 2)
            self.set(keys[1], now + span / 2)
        if span == stop - now:
            return stop
        self._span = span
        return now + span

    def _accept_or_reject(self, time: float) -> None:
        """Assign a candidate firing to a reaction, and fire that with probability (rate - direct)/excess."""
        position = self.random.random() * self.get(self._controls.excess)
        for channel in self._job.channels:
            excess = self.get(channel.excess)
            if position < excess:
                break
            position -= excess
        else:
            return
        before = self.get(self._controls.clock)
        direct = self.get(channel.direct)
        self.set(self._controls.clock, time)
        rate = self.get(channel.rate_law)
        if not abs(rate) < UNBOUNDED or position < -rate:
            raise self._bad_rate(channel, rate, time)
        if excess < UNBOUNDED and position < rate - direct:
            if self.get(channel.has_reactants):
                self.walk({channel: 1.0}, 1)
            else:
                self.held_back.add(channel.name)
        self.set(self._controls.clock, before)

    def _bad_rate(self, channel: Channel, rate: float, time: float) -> ModelError:
        """Return the error for a rate that is negative or not finite, with the counts at which it happened."""
        counts = ", ".join(f"{name} = {self.get(key):g}" for name, key in list(self._job.counts.items())[:8])
        problem = "negative" if rate < 0 else "not a finite number"
        return ModelError(
            f"the rate of reaction {channel.name!r} is {problem} ({rate:g}) in a Gillespie run, at time {time:g} "
            f"with {counts}. Correct its formula or values, or write each direction as a reaction of its own."
        )

    def _set_walk_weights(self, weights: dict[Channel, float], is_on: bool) -> None:
        """Switch the host to the weights of a random walk, or back to the model's rates."""
        self.set(self._controls.is_walking, float(is_on))
        for channel, weight in weights.items():
            self.set(channel.weight, weight if is_on else 0.0)

    def walk(self, weights: dict[Channel, float], steps: int) -> int:
        """Fire `steps` reactions by these weights, whatever their rates, and return how many fired.

        Fewer fire if a watched value changes, or if no reaction is possible.
        """
        self._set_walk_weights(weights, is_on=True)
        _, counter = self._fire(UNBOUNDED, steps)
        self._set_walk_weights(weights, is_on=False)
        return round(counter - (PAUSE_AT - steps))
