"""One Gillespie run: the host fires the reactions, and events, switches and draws are taken in between."""

import dataclasses
import functools
import math
from collections.abc import Iterable, Sequence

import numpy as np

from sbml_pathint._analysis.time.phase import Phase
from sbml_pathint._analysis.time.switches import never_settles, switch_times
from sbml_pathint._base import ModelError, limits
from sbml_pathint._base.arrays import Floats
from sbml_pathint._network import TIME, Expr, expr as ex
from sbml_pathint._roadrunner.host import STOP_COST, Host
from sbml_pathint._roadrunner.recipe import Assignment, HostEvent, HostPhase, Recipe

_LONGEST_CASCADE = 1000
_HEAD_START = 3  # runs' worth of work, for a first run that is unusually long


@dataclasses.dataclass(eq=False)
class _Pending:
    """An event that was triggered, and waits for its turn or for the end of its delay."""

    index: int
    due: float
    values: list[float] | None


@functools.lru_cache(maxsize=2 * limits.SWITCHES)
def _searched_switch(steps: tuple[Expr, ...], values: tuple[tuple[str, float], ...], now: float, end: float) -> float:
    return next(switch_times(steps, Phase(dict(values)), now, end), math.inf)


class Cell:
    def __init__(self, recipe: Recipe, random: np.random.Generator) -> None:
        self.recipe, self.host = recipe, Host(recipe, random)
        self._get, self._set, self._clock = self.host.get, self.host.set, recipe.controls.clock
        self._searched_keys = sorted(ex.symbols_of(recipe.switches.others) - {TIME})
        self._has_switches = bool(recipe.switches.thresholds or recipe.switches.others)
        self._needs_probe = False
        self._phase, self._now = recipe.phases[0], 0.0
        self._triggered: list[bool] = []
        self._pending: list[_Pending] = []

    # The course of a run

    def run(self, counts: Sequence[float]) -> list[list[float]]:
        """The readings at each time, from these initial counts."""
        self.reach_last_phase(counts)
        found = {}
        for t in sorted(self.recipe.times):
            self.advance(t)
            if t == math.inf and t not in found:
                self.rest(self._phase.rest)
            found[t] = [self._get(key) for key in self.recipe.readings]
        if self.recipe.controls.refresh:  # otherwise no reaction can go wrong
            self._check_counts()
        return [found[t] for t in self.recipe.times]

    def reach_last_phase(self, counts: Sequence[float]) -> None:
        recipe = self.recipe
        self._set(self._clock, recipe.phases[0].start)
        for key in recipe.settable:
            self._set(key, self.host.start[key])
        for key, count in zip(recipe.counts.values(), counts, strict=True):
            self._set(key, count)
        self._triggered, self._pending = [event.initially_true for event in recipe.events], []
        for phase in recipe.phases:
            self._enter(phase)
            if phase is not recipe.phases[-1]:
                self.advance(phase.end)
                self.rest(phase.rest)

    def _enter(self, phase: HostPhase) -> None:
        self._phase, self._now = phase, math.nextafter(phase.start, -math.inf) if phase.is_prelude else phase.start
        self._set(self._clock, self._now)
        for key, value in phase.values.items():
            self._set(key, value)
        if phase is self.recipe.phases[0]:
            for draw in self.recipe.draws:
                self._assign([draw], [self._get(draw.value)], "at the start")
        for i, event in enumerate(self.recipe.events):
            if event.is_timed:
                self._triggered[i] = self._get(event.trigger) > 0 if phase.resumes else event.initially_true
        for assignments in phase.interventions:
            self._assign(assignments, self._values(assignments), "between two steps")
        self._fire_events()
        self._needs_probe = self._has_switches

    def advance(self, end: float) -> None:
        """Run to a time. For math.inf, that is until nothing more is due."""
        stops = 0
        while self._now < end and not self._phase.is_prelude:
            switch = self._next_switch() if self._has_switches else math.inf
            stop = min(end, switch, *[each.due for each in self._pending])
            if self._needs_probe:  # a trigger such as time > 5 turns true just after its switch
                gap = stop - self._now if stop < math.inf else 1.0
                self._now = min(self._now + 1e-10 * gap + 1e-13 * abs(self._now), stop)
                self.host.spend(STOP_COST)
            elif stop == math.inf:
                return
            else:
                self._now = self.host.run(self._now, stop)
            self._set(self._clock, self._now)
            self._needs_probe = (self._fire_events() or self._now == switch) and self._has_switches
            stops += self._now == stop
            if end == math.inf and stops > limits.SWITCHES:
                raise never_settles()

    def rest(self, duration: float) -> None:
        """Run with the clock standing still."""
        passed = 0.0
        while passed < duration:
            passed = self.host.run(passed, duration, clock=self._now)
            self._fire_events()

    def disturb(self, steps: int) -> None:
        """Take a random walk over the states that the reactions can reach, however slowly."""
        channels = self.recipe.channels
        weights = dict(zip(channels, (100 ** self.host.random.random(len(channels))).tolist(), strict=True))
        while steps > 0:
            self.host.remember()
            steps -= self.host.walk(weights, steps) or steps
            self._fire_events()

    def _next_switch(self) -> float:
        switches, now = self.recipe.switches, self._now
        found = min((t for t in map(self._get, switches.thresholds) if t > now), default=math.inf)
        if switches.others:
            values = tuple((key, self._get(key)) for key in self._searched_keys)
            found = min(found, _searched_switch(switches.others, values, now, self._phase.end))
        return found

    # The state

    def state(self) -> list[float]:
        return [self._get(key) for key in (*self.recipe.settable, *self.recipe.counts.values())]

    def restore(self, state: Sequence[float]) -> None:
        """Put back a state of the present rest."""
        for key, value in zip((*self.recipe.settable, *self.recipe.counts.values()), state, strict=True):
            self._set(key, value)
        self._triggered = [self._get(event.trigger) > 0 for event in self.recipe.events]

    def total_rate(self) -> float:
        return sum(self._get(channel.law) for channel in self.recipe.channels)

    def _check_counts(self) -> None:
        for name, key in self.recipe.counts.items():
            if (count := self._get(key)) < 0 or count % 1:
                raise ModelError(
                    f"{name!r} reached {count:g} in a Gillespie run, which is not a possible number of molecules. "
                    "Make the stoichiometries that change it whole numbers, and no larger than what is there."
                )

    # Events

    def _fire_events(self) -> bool:
        """Fire all that are due, and those that they set off. Returns whether any did."""
        events = self.recipe.events
        if not events:
            return False
        for fired in range(_LONGEST_CASCADE):
            for i, event in enumerate(events):
                if not (event.is_timed and self._phase.is_prelude):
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
        was_true, self._triggered[i] = self._triggered[i], self._get(event.trigger) > 0
        if self._triggered[i] and not was_true:
            delay = self._get(event.delay) if event.delay else 0.0
            if not delay >= 0:
                raise ModelError(f"the delay of event {event.name!r} is {delay:g}. Make it a time from 0.")
            values = self._values(event.assignments) if event.uses_trigger_time_values else None
            self._pending.append(_Pending(i, self._now + delay, values))
        elif was_true and not self._triggered[i] and not event.persistent:
            self._pending = [each for each in self._pending if each.index != i]

    def _priority(self, pending: _Pending) -> float:
        key = self.recipe.events[pending.index].priority
        return self._get(key) if key else -math.inf

    def _values(self, assignments: Iterable[Assignment]) -> list[float]:
        return [self._get(assignment.value) for assignment in assignments]

    def _assign(self, assignments: Sequence[Assignment], values: Sequence[float], when: str) -> None:
        values = [x * self._get(a.factor) if a.factor else x for a, x in zip(assignments, values, strict=True)]
        for assignment, value in zip(assignments, values, strict=True):
            if not math.isfinite(value):
                raise ModelError(f"{assignment.name!r} is set to {value:g} {when}. Correct its formula or values.")
            self._set(assignment.key, self._as_count(assignment, value, when) if assignment.is_count else value)

    def _as_count(self, assignment: Assignment, value: float, when: str) -> float:
        whole = round(value)
        if whole >= 0 and abs(value - whole) <= max(self.recipe.rounding * whole, 1e-12):
            return float(whole)
        if value > 0 and assignment.may_be_mean:
            return float(self.host.random.poisson(value))
        name = assignment.name
        raise ModelError(
            f"{name!r} is set to {value:g} {when}, which is not a possible number of molecules. Set it to a whole "
            f"count. To keep each molecule with probability p, as at division, write {name} = binomial({name}, p)."
        )


def run_chunk(recipe: Recipe, random: np.random.Generator, counts: Floats, work: float) -> tuple[Floats, set[str]]:
    """readings[run, time, quantity] from each row of counts, and the reactions that were held back.

    The runs may take `work` reactions each, on average.
    """
    cell, found = Cell(recipe, random), []
    cell.host.allowance = _HEAD_START * work
    for row in counts.tolist():
        cell.host.allowance += work
        found.append(cell.run(row))
    return np.array(found), cell.host.held_back
