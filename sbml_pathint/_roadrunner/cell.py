"""This module makes single Gillespie runs. The host fires reactions, and Python handles events, switches and draws."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sbml_pathint._base import ModelError, limits
from sbml_pathint._base.arrays import Floats
from sbml_pathint._classify.amounts import nearest_count
from sbml_pathint._classify.time.phase import Phase
from sbml_pathint._classify.time.switches import never_settles, switch_times
from sbml_pathint._network import TIME, Expr, expr as ex
from sbml_pathint._roadrunner.host import STOP_COST, Host
from sbml_pathint._roadrunner.job import HostAssignment, HostEvent, HostPhase, Polyline, SamplingJob

_LONGEST_CASCADE = 1000
"""Events that fire this often at one instant are taken to set each other off without end. It is a judgement."""
_SPARE_RUNS = 3
"""The budget starts with this many runs' worth of reactions, in case the first run is unusually long."""
_WEIGHT_RANGE = 100
"""The weights of a random walk differ by up to this factor, so that walks drift far. It is a judgement."""


@dataclasses.dataclass(eq=False)
class _PendingEvent:
    """A _PendingEvent is an event that was triggered, and waits for its turn or for the end of its delay."""

    index: int
    due: float
    values: list[float] | None
    """The values to assign, if the event uses those from the time of its trigger."""


@functools.lru_cache(maxsize=2 * limits.SWITCHES)
def _search_next_switch(
    steps: tuple[Expr, ...],
    values: tuple[tuple[str, float], ...],
    signals: tuple[tuple[str, Polyline], ...],
    now: float,
    end: float,
) -> float:
    """Return the first time after `now` at which a step changes, or math.inf. The answers are cached."""
    return next(switch_times(steps, Phase(dict(values), signals=dict(signals)), now, end), math.inf)


class Cell:
    """A Cell makes one run of a job after another, on one compiled model."""

    def __init__(self, job: SamplingJob, random: np.random.Generator) -> None:
        """Prepare for runs of `job` that take their randomness from `random`."""
        self.job, self.host = job, Host(job, random)
        self._get, self._set = self.host.get, self.host.set
        self._state_keys = (*job.settable, *job.counts.values())
        self._searched_keys = sorted(ex.symbols_of(job.switches.others) - {TIME, *job.phases[0].signals})
        self._has_switches = bool(job.switches.thresholds or job.switches.others)
        self._is_at_switch = False
        self._phase, self._now = job.phases[0], 0.0
        self._triggered: list[bool] = []
        self._pending: list[_PendingEvent] = []
        self.doses: dict[str, float] = {}
        """For each species, the latest dose that was not a whole number of molecules."""

    # The course of a run

    def run(self, counts: Sequence[float], rows: Floats) -> None:
        """Make one run from these initial counts, and write its readings [time, quantity] to `rows`."""
        job = self.job
        self.reach_last_phase(counts, rows)
        last = job.times[-1]
        if last == math.inf and len(job.times) > 1:
            self.advance(job.times[-2])
            self.host.record(self._now)
        self.advance(last)
        if last == math.inf:
            self.burn_in(self._phase.burn_in)
        self.host.record(last)
        if job.controls.refresh:  # Only a stoichiometry that varies can make a count impossible.
            self._check_counts()

    def reach_last_phase(self, counts: Sequence[float], rows: Floats | None = None) -> None:
        """Start from these counts, and run to the start of the last phase. Any readings on the way go to `rows`."""
        job = self.job
        self.host.signals = job.phases[0].signals
        self.host.set_clock(job.phases[0].start)
        for key in job.settable:
            self._set(key, self.host.start[key])
        for key, count in zip(job.counts.values(), counts, strict=True):
            self._set(key, count)
        self._triggered = [event.initially_true for event in job.events]
        self._pending = []
        for phase in job.phases:
            if rows is not None and not phase.is_past:
                self.host.record_in(rows)
                rows = None
            self._enter(phase)
            if phase is not job.phases[-1]:
                self.advance(phase.end)
                self.burn_in(phase.burn_in)

    def _enter(self, phase: HostPhase) -> None:
        """Begin a phase: set the clock and the values, make its interventions, and fire the events that are due."""
        self._phase, self.host.signals = phase, phase.signals
        self._now = math.nextafter(phase.start, -math.inf) if phase.precedes_start else phase.start
        self.host.set_clock(self._now)
        for key, value in phase.values.items():
            self._set(key, value)
        if phase is self.job.phases[0]:
            for draw in self.job.draws:
                self._assign([draw], [self._get(draw.value)], "at the start")
        for i, event in enumerate(self.job.events):
            if event.is_timed:
                self._triggered[i] = self._get(event.trigger) > 0 if phase.resumes else event.initially_true
        for assignments in phase.interventions:
            self._assign(assignments, self._values(assignments), "between two steps")
        self._fire_events()
        self._is_at_switch = self._has_switches

    def advance(self, end: float) -> None:
        """Run to a time, stopping at every switch and event. For math.inf, run until none is left.

        The output times before `end` are recorded, each after the events that are due then.
        """
        stops = 0
        while self._now < end and not self._phase.runs_to_steady_state:
            self.host.record(self._now)
            switch = self._next_switch() if self._has_switches else math.inf
            stop = min(end, switch, *[each.due for each in self._pending])
            if self._is_at_switch or self.job.has_timed_readings:
                stop = min(stop, self.host.next_output())
            if self._is_at_switch:  # A trigger such as time > 5 turns true just after its switch, so take a tiny step.
                gap = stop - self._now if stop < math.inf else 1.0
                self._now = min(self._now + 1e-10 * gap + 1e-13 * abs(self._now), stop)
                self.host.spend(STOP_COST)
            elif stop == math.inf:
                return
            else:
                self._now = self.host.run(self._now, stop)
            self.host.set_clock(self._now)
            self._is_at_switch = (self._fire_events() or self._now == switch) and self._has_switches
            stops += self._now == stop
            if end == math.inf and stops > limits.SWITCHES:
                raise never_settles()

    def burn_in(self, duration: float) -> None:
        """Run for `duration` with the clock standing still."""
        passed = 0.0
        while passed < duration:
            passed = self.host.run(passed, duration, clock=self._now)
            self._fire_events()

    def scatter(self, steps: int) -> None:
        """Move to a distant state, by a random walk of `steps` reactions that ignores the sizes of their rates."""
        channels = self.job.channels
        log_uniform = _WEIGHT_RANGE ** self.host.random.random(len(channels))
        weights = dict(zip(channels, log_uniform.tolist(), strict=True))
        while steps > 0:
            self.host.start_watching()
            steps -= self.host.walk(weights, steps) or steps
            self._fire_events()

    def _next_switch(self) -> float:
        """Return the next time at which a condition on time changes its value, or math.inf."""
        switches, now = self.job.switches, self._now
        found = min((t for t in map(self._get, switches.thresholds) if t > now), default=math.inf)
        if switches.others:
            values = tuple((key, self._get(key)) for key in self._searched_keys)
            signals = tuple(self._phase.signals.items())
            found = min(found, _search_next_switch(switches.others, values, signals, now, self._phase.end))
        return found

    # The state

    def state(self) -> list[float]:
        """Return all the values that change during a run, with the counts last."""
        return [self._get(key) for key in self._state_keys]

    def restore(self, state: Sequence[float]) -> None:
        """Go back to a state that `state` returned during the present burn-in."""
        for key, value in zip(self._state_keys, state, strict=True):
            self._set(key, value)
        self._triggered = [self._get(event.trigger) > 0 for event in self.job.events]

    def total_rate(self) -> float:
        """Return the sum of the rates of all reactions in the present state."""
        return sum(self._get(channel.rate_law) for channel in self.job.channels)

    def _check_counts(self) -> None:
        """Raise an error if a count is negative or not whole."""
        for name, key in self.job.counts.items():
            if (count := self._get(key)) < 0 or count % 1:
                raise ModelError(
                    f"{name!r} reached {count:g} in a Gillespie run, which is not a possible number of molecules. "
                    "Make the stoichiometries that change it whole numbers, and no larger than what is there."
                )

    # Events

    def _fire_events(self) -> bool:
        """Fire the events that are due and those that they set off, and return whether any fired."""
        events = self.job.events
        if not events:
            return False
        for fired in range(_LONGEST_CASCADE):
            for i, event in enumerate(events):
                if not (event.is_timed and self._phase.runs_to_steady_state):
                    self._follow_trigger(i, event)
            due = [each for each in self._pending if each.due <= self._now]
            if not due:
                return fired > 0
            first = max(due, key=self._priority)
            self._pending.remove(first)
            event = events[first.index]
            self._assign(event.assignments, first.values or self._values(event.assignments), f"by event {event.name!r}")
        raise ModelError(f"event {event.name!r} and others set each other off without end. Mend their triggers.")

    def _follow_trigger(self, i: int, event: HostEvent) -> None:
        """Queue an event whose trigger has turned true, or drop one that is not persistent if it has turned false."""
        was_true = self._triggered[i]
        self._triggered[i] = self._get(event.trigger) > 0
        if self._triggered[i] and not was_true:
            delay = self._get(event.delay) if event.delay else 0.0
            if not delay >= 0:
                raise ModelError(f"the delay of event {event.name!r} is {delay:g}. Make it a time from 0.")
            values = self._values(event.assignments) if event.uses_trigger_time_values else None
            self._pending.append(_PendingEvent(i, self._now + delay, values))
        elif was_true and not self._triggered[i] and not event.persistent:
            self._pending = [each for each in self._pending if each.index != i]

    def _priority(self, pending: _PendingEvent) -> float:
        """Return the present priority of an event. One without a priority comes last."""
        key = self.job.events[pending.index].priority
        return self._get(key) if key else -math.inf

    def _values(self, assignments: Sequence[HostAssignment]) -> list[float]:
        """Return the present value of each assignment's formula."""
        return [self._get(assignment.value) for assignment in assignments]

    def _assign(self, assignments: Sequence[HostAssignment], values: Sequence[float], when: str) -> None:
        """Make all the assignments at once. `when` says in error messages what made them."""
        values = [x * self._get(a.factor) if a.factor else x for a, x in zip(assignments, values, strict=True)]
        for assignment, value in zip(assignments, values, strict=True):
            if not math.isfinite(value):
                raise ModelError(f"{assignment.name!r} is set to {value:g} {when}. Correct its formula or values.")
            self._set(assignment.key, self._as_count(assignment, value, when) if assignment.is_count else value)

    def _as_count(self, assignment: HostAssignment, value: float, when: str) -> float:
        """Return `value` as a whole count, after drawing or rounding a dose that is not whole, or raise an error."""
        name, count = assignment.name, value
        if self._is_count(value):
            return float(round(value))
        if value > 0 and assignment.may_be_mean:
            return float(self.host.random.poisson(value))
        dose = self._get(assignment.dose) if assignment.dose else 0.0
        if dose > 0 and name in self.job.stages:
            count += self.host.random.poisson(dose) - dose
            self.doses[name] = dose
        elif dose and self.job.is_scaled:
            count += nearest_count(dose) - dose
            self.doses[name] = dose
        if self._is_count(count):
            return float(round(count))
        raise ModelError(
            f"{name!r} is set to {value:g} {when}, which is not a possible number of molecules. Set it to a whole "
            f"count. To keep each molecule with probability p, as at division, write {name} = binomial({name}, p)."
        )

    def _is_count(self, value: float) -> bool:
        """Return whether a value is a whole number from zero, but for rounding errors."""
        whole = round(value)
        return whole >= 0 and abs(value - whole) <= max(self.job.rounding * whole, 1e-12)


class Chunk(NamedTuple):
    """A Chunk holds the readings of some runs, and what had to be assumed in them."""

    readings: Floats
    """The readings [run, time, quantity]."""
    held_back: set[str]
    """The reactions that were kept from firing without their reactants."""
    doses: dict[str, float]
    """For each species, a dose that was not a whole number of molecules."""


def run_chunk(job: SamplingJob, random: np.random.Generator, counts: Floats, work: float) -> Chunk:
    """Return the results of one run from each row of initial counts.

    The runs may fire `work` reactions each, on average. Worker processes call this function.
    """
    cell, readings = Cell(job, random), np.empty((len(counts), len(job.times), len(job.readings)))
    cell.host.budget = _SPARE_RUNS * work
    for start, rows in zip(counts.tolist(), readings, strict=True):
        cell.host.budget += work
        cell.run(start, rows)
    return Chunk(readings, cell.host.held_back, cell.doses)
