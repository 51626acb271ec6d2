"""This module drives libRoadRunner's Gillespie integrator on a rewritten model.

Worker processes import it, so it uses neither numba nor libsbml.
"""

import bisect
import math
import threading
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from sbml_pathint._base import LimitError, ModelError
from sbml_pathint._base.arrays import Floats
from sbml_pathint._network import TIME
from sbml_pathint._roadrunner.job import CANDIDATE_INCREMENT, PAUSE_AT, UNBOUNDED, Channel, Polyline, SamplingJob

STOP_COST = 50
"""The number of reactions that one return to Python is charged as. It is a rough ratio of their costs."""

_CANDIDATES_PER_SPAN = 2.0
"""A span is shortened until it expects at most this many candidates. It affects the speed, not the distribution."""
_SHORTEST_SPAN = 1e-13
"""The shortest span, relative to the time. It is a judgement: some hundreds of rounding errors."""
_OTHER_STREAM = 0x5555_5555
"""These bits of a seed are flipped for the draws, so that they do not share the reactions' random numbers."""
_FEWEST_ROWS = 4
"""The host records output times by itself if there are at least so many. For fewer, it is quicker to stop at each."""
_last_loaded = threading.local()


def load_model(job: SamplingJob) -> tuple[Any, dict[str, float]]:
    """Return a RoadRunner with the job's model, and the initial value that it reads for each key that a run changes.

    Each thread keeps its last one, since compiling is slow.
    """
    keys = (*job.counts.values(), *job.settable)
    # A run restores only its own keys, so it cannot use a model in which another run has changed others.
    if getattr(_last_loaded, "request", None) != (job.sbml, keys):
        compiler = ThreadPoolExecutor(1)  # Compiling can take seconds, and this thread stays free to see Ctrl-C.
        try:
            runner = compiler.submit(_compiled, job.sbml).result()
        except RuntimeError as error:
            raise ModelError(f"libRoadRunner cannot load the model: {str(error)[:300]}. Mend that to run it.") from None
        finally:
            compiler.shutdown(wait=False)
        start = {key: runner.model[key] for key in keys}
        runner.model[job.controls.counter] = PAUSE_AT
        runner.setIntegrator("gillespie")
        runner.getIntegrator().setValue("variable_step_size", False)
        runner.simulate(0, 1e-300, 2, ["time"])  # Calls to `integrate` fail without one ordinary run first.
        _last_loaded.model = runner, start
        _last_loaded.request = job.sbml, keys
    return _last_loaded.model


def _compiled(sbml: str) -> Any:
    """Return a new RoadRunner with a model, which is neither tellurium's subclass nor the backend's."""
    from roadrunner.roadrunner import LoadSBMLOptions, RoadRunner

    runner, options = RoadRunner(), LoadSBMLOptions()
    options.mutableInitialConditions = False  # Runs never set them, and this halves the time to compile.
    runner.load(sbml, options)
    return runner


class ReactionBudgetError(LimitError):
    """This error is raised when runs have fired more reactions than they were allowed."""


class Host:
    """A Host fires reactions over spans without events or switches in time. The equations are in `rates.py`.

    `get(key)` and `set(key, value)` read and write the model's values.
    """

    def __init__(self, job: SamplingJob, random: np.random.Generator) -> None:
        """Load the job's model, and seed the host from `random`."""
        from roadrunner import SimulateOptions

        self._runner, self.start = load_model(job)
        self._runner.timeCourseSelections = [*job.readings, job.controls.running]
        self._options = SimulateOptions()
        self._model, self._integrator = model, integrator = self._runner.model, self._runner.getIntegrator()
        self.get, self.set = model.getValue, model.setValue
        self._integrate, self._elapsed = integrator.integrate, model.getTime
        integrator.setValue("seed", int(random.integers(1, 2**31)))
        model.setRandomSeed(int(random.integers(1, 2**31)))  # Draws have a stream of their own.
        self._job, self._controls = job, job.controls
        self.random = random
        self._span, self._fired, self._clock = math.inf, 0.0, 0.0
        self.budget = math.inf
        """The number of reactions that may still fire."""
        self.held_back: set[str] = set()
        """The reactions that would have fired without their reactants."""
        self.signals: dict[str, Polyline] = {}
        """The solutions of the rate rules in the present phase."""
        self._times = [*job.times, math.inf]
        self._rows, self._next = np.empty(0), len(job.times)
        self._rows_per_call = len(job.times)
        """The most output times that the host is asked to record before it returns to Python."""
        self._set_walk_weights({channel: 0.0 for channel in job.channels if channel.weight}, is_on=False)

    def spend(self, work: float) -> None:
        """Take `work` reactions from the budget, and raise an error if it is used up."""
        self.budget -= work
        if self.budget < 0:
            raise ReactionBudgetError("the Gillespie runs need too many reactions.")

    def set_clock(self, t: float) -> None:
        """Set the time that the model's formulas see, and with it the solutions of the rate rules."""
        self._clock = t
        if self._job.uses_clock:
            self.set(self._controls.clock, t)
        for key, signal in self.signals.items():
            self.set(key, signal.function(t))

    # Recording

    def record_in(self, rows: Floats) -> None:
        """From now on, write the readings at the job's output times to `rows`, which is [time, quantity]."""
        self._rows, self._next = rows, 0

    def next_output(self) -> float:
        """Return the next output time that is still to be recorded, or math.inf."""
        return self._times[self._next]

    def record(self, now: float) -> None:
        """Record the present readings, if `now` is the next output time."""
        if self._times[self._next] <= now and self._next < len(self._job.times):
            self._rows[self._next] = [self.get(key) for key in self._job.readings]
            self._next += 1

    def _fire_past_outputs(self, now: float, rows: int, end: float) -> tuple[float, float]:
        """Fire to `end` in one call, recording the next `rows` output times, and return the time and the counter.

        If the host stops on the way, the later rows are void and the time of the stop is lost. So the run is then
        repeated from the same seeds, and its last interval is made by a call that keeps that time.
        """
        first, most = self._next, self._job.firings_per_pause
        offsets = [0.0, *self._times[first : first + rows], end]
        if now:  # The host's clock starts from 0, where it can resolve the shortest waits.
            offsets[1:] = (np.array(offsets[1:]) - now).tolist()
        counts, seed = self._model.getFloatingSpeciesAmounts(), int(self.random.random() * (2**31 - 2)) + 1
        table = self._table(offsets, seed)
        has_stopped = not table[-1, -1]
        valid = int(np.count_nonzero(table[1:, -1])) if has_stopped else rows
        self._rows[first : first + valid] = table[1 : valid + 1, :-1]
        self._next += valid
        if has_stopped:
            self._model.setFloatingSpeciesAmounts(counts)
            self._table(offsets[: valid + 1], seed)
            self._integrate(offsets[valid], offsets[valid + 1] - offsets[valid])
            end = now + self._elapsed()
        return end, self._charge(most)

    def _table(self, offsets: list[float], seed: int) -> Floats:
        """Run from a seed, and return the readings and whether the host was still running, at each of the `offsets`."""
        self._integrator.setValue("seed", seed)
        if self._controls.refresh:
            self._model.setRandomSeed(seed ^ _OTHER_STREAM)
        self._allow(self._job.firings_per_pause)
        if len(offsets) == 1:
            return np.empty(0)
        self._options.reset()
        self._options.times = offsets
        return np.asarray(self._runner._simulate(self._options))  # `simulate` takes longer to check its arguments.

    # Firing

    def start_watching(self) -> None:
        """Record the watched values, so that the host stops as soon as one of them changes."""
        for key, memory in self._controls.watches:
            self.set(memory, self.get(key))

    def _allow(self, most: float) -> None:
        """Prepare the host to fire up to `most` reactions."""
        self.set(self._controls.counter, PAUSE_AT - most)
        if self._controls.refresh:
            self.get(self._controls.refresh)

    def _charge(self, most: float) -> float:
        """Take from the budget what has fired since `most` reactions were allowed, and return the counter."""
        counter = self.get(self._controls.counter)
        self._fired = counter % CANDIDATE_INCREMENT - (PAUSE_AT - most)
        self.spend(STOP_COST + self._fired)
        return counter

    def _fire(self, now: float, end: float, most: float) -> tuple[float, float]:
        """Fire up to `most` reactions, and return the time reached and the final value of the counter.

        The time is less than `end` if the host stopped early.
        """
        self._allow(most)
        self._integrate(0.0, end - now)
        counter = self._charge(most)
        return (end if self.get(self._controls.running) else now + self._elapsed()), counter

    def _fire_and_record(self, now: float, end: float) -> tuple[float, float]:
        """Fire towards `end` and record the output times before it, and return the time reached and the counter.

        A stop among many output times wastes work. So the number in one call follows how far the last call came.
        """
        self.record(now)
        first, most = self._next, self._job.firings_per_pause
        rows = min(bisect.bisect_left(self._times, end, first) - first, self._rows_per_call)
        rows = rows if rows >= _FEWEST_ROWS else 0
        end = min(end, self._times[first + rows])
        reached, counter = self._fire_past_outputs(now, rows, end) if rows else self._fire(now, end, most)
        if reached < end:
            self._rows_per_call = (self._next - first) // 2
        else:
            half_way_to_pause = (rows + 1) * most / (2 * self._fired + 1)
            self._rows_per_call = int(min(2 * self._rows_per_call + 1, half_way_to_pause))
        return reached, counter

    def run(self, now: float, stop: float, clock: float | None = None) -> float:
        """Run from `now`, and return the time reached, which is `stop` unless a watched value changed earlier.

        The output times before that are recorded. If `clock` is given, the model's formulas see that time throughout,
        and nothing is recorded.
        """
        controls = self._controls
        self.set_clock((now + stop) / 2 if clock is None else clock)
        self.start_watching()
        while now < stop:
            end = self._bound_rates(now, stop, clock) if controls.spans else stop
            if clock is None and self._times[self._next] < end:
                now, counter = self._fire_and_record(now, end)
            else:
                now, counter = self._fire(now, end, self._job.firings_per_pause)
            if counter >= CANDIDATE_INCREMENT:
                self._accept_or_reject(now if clock is None else clock)
            if controls.watches and any(self.get(key) != self.get(memory) for key, memory in controls.watches):
                break
        if math.isnan(self.get(controls.total)):  # The host then fires nothing, and reports no error.
            channel = next(each for each in self._job.channels if math.isnan(self.get(each.direct)))
            raise self._bad_rate(channel, math.nan, now if clock is None else clock)
        return now

    def _set_span(self, first: float, last: float) -> None:
        """Give the host a span of time, and the least and the greatest value of each rate rule's solution in it."""
        for name, (least, most) in self._controls.spans.items():
            low, high = (first, last) if name == TIME else self.signals[name].bounds(first, last)
            self.set(least, low)
            self.set(most, high)

    def _bound_rates(self, now: float, stop: float, clock: float | None) -> float:
        """Choose a span from `now` whose bounds are tight enough to give few candidates, and return its end."""
        if clock is not None:
            self._set_span(clock, clock)
            return stop
        shortest = _SHORTEST_SPAN * max(abs(now), abs(stop))
        span = min(2 * self._span, stop - now)
        while span > shortest:
            self._set_span(now, now + span)
            if self.get(self._controls.excess) * span <= _CANDIDATES_PER_SPAN:
                break
            span /= 4
        else:  # Step over an instant without bounds, such as time 0 in sin(t)/t.
            span = min(shortest, stop - now)
            self._set_span(now + span / 2, now + span / 2)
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
        before = self._clock
        direct = self.get(channel.direct)
        self.set_clock(time)
        rate = self.get(channel.rate_law)
        if not abs(rate) < UNBOUNDED or position < -rate:
            raise self._bad_rate(channel, rate, time)
        if excess < UNBOUNDED and position < rate - direct:
            if self.get(channel.has_reactants):
                self.walk({channel: 1.0}, 1)
            else:
                self.held_back.add(channel.name)
        self.set_clock(before)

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
        _, counter = self._fire(0.0, UNBOUNDED, steps)
        self._set_walk_weights(weights, is_on=False)
        return round(counter - (PAUSE_AT - steps))
