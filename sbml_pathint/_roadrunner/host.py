"""The host's Gillespie integrator on a rewritten model. A worker needs neither numba nor libsbml for it."""

import math
import threading
from typing import Any, NamedTuple

import numpy as np

from sbml_pathint._base import LimitError, ModelError
from sbml_pathint._roadrunner.recipe import CALL, PAUSE, UNBOUNDED, Channel, Recipe

STOP_COST = 50
"""What a return to Python costs, in reactions."""

_CALLS_PER_SPAN = 2.0  # what a new span costs
_kept = threading.local()


class Loaded(NamedTuple):
    sbml: str
    runner: Any
    start: dict[str, float]
    """The counts, and all else that a run changes, as the host reads them from the model."""


def loaded(recipe: Recipe) -> Loaded:
    """The last model stays compiled."""
    keys = (*recipe.counts.values(), *recipe.settable)
    # A run restores only its own keys, so it cannot use a model in which another run has changed others.
    if not hasattr(_kept, "model") or (_kept.model.sbml, tuple(_kept.model.start)) != (recipe.sbml, keys):
        from roadrunner.roadrunner import RoadRunner  # not tellurium's subclass, nor the backend's

        try:
            runner = RoadRunner(recipe.sbml)
        except RuntimeError as error:
            raise ModelError(f"libRoadRunner cannot load the model: {str(error)[:300]}. Mend that to run it.") from None
        start = {key: runner.model[key] for key in keys}
        runner.model[recipe.controls.fired] = PAUSE
        runner.setIntegrator("gillespie")
        runner.getIntegrator().setValue("variable_step_size", False)
        runner.simulate(0, 1e-300, 2, ["time"])  # the fast loop needs one ordinary run first
        _kept.model = Loaded(recipe.sbml, runner, start)
    return _kept.model


class OutOfWork(LimitError):
    """The runs have fired more reactions than they were allowed."""


class Host:
    """Fires reactions, with no events and no switches in time. The equations are in `rates.py`."""

    def __init__(self, recipe: Recipe, random: np.random.Generator) -> None:
        _, self._runner, self.start = loaded(recipe)
        model, integrator = self._runner.model, self._runner.getIntegrator()
        self.get, self.set = model.getValue, model.setValue
        self._integrate, self._elapsed = integrator.integrate, model.getTime
        integrator.setValue("seed", int(random.integers(1, 2**31)))
        model.setRandomSeed(int(random.integers(1, 2**31)))  # draws have a stream of their own
        self._recipe, self._controls, self.random = recipe, recipe.controls, random
        self._span = math.inf
        self.allowance = math.inf
        """The work that is left, in reactions."""
        self.held_back: set[str] = set()
        """The reactions that would have fired without their reactants."""
        self._steer({channel: 0.0 for channel in recipe.channels if channel.weight}, is_on=False)

    def spend(self, work: float) -> None:
        self.allowance -= work
        if self.allowance < 0:
            raise OutOfWork("the Gillespie runs need too many reactions.")

    def remember(self) -> None:
        """Watch for changes from the present values."""
        for key, memory in self._controls.watches:
            self.set(memory, self.get(key))

    def _has_changed(self) -> bool:
        return any(self.get(key) != self.get(memory) for key, memory in self._controls.watches)

    def _fire(self, duration: float, most: float = PAUSE) -> tuple[float, float]:
        """Returns the time that passed, which is less than `duration` if the host stopped, and its final count."""
        self.set(self._controls.fired, PAUSE - most)
        if self._controls.refresh:
            self.get(self._controls.refresh)
        self._integrate(0.0, duration)
        fired = self.get(self._controls.fired)
        self.spend(STOP_COST + fired % CALL - (PAUSE - most))
        return (duration if self.get(self._controls.running) else self._elapsed()), fired

    def run(self, now: float, stop: float, clock: float | None = None) -> float:
        """Returns the time reached: `stop`, unless something that is watched changed. `clock` holds time still."""
        controls = self._controls
        self.set(controls.clock, (now + stop) / 2 if clock is None else clock)
        self.remember()
        while now < stop:
            end = stop
            if controls.span is not None:
                end = self._bound_rates(controls.span, now, stop, clock)
            passed, fired = self._fire(end - now)
            is_done = passed == end - now
            now = end if is_done else now + passed
            if fired >= CALL:
                self._answer_call(now if clock is None else clock)
            if controls.watches and self._has_changed():
                break
        if math.isnan(self.get(controls.total)):  # which makes the host stand still
            channel = next(each for each in self._recipe.channels if math.isnan(self.get(each.direct)))
            raise self._bad_rate(channel, math.nan, now if clock is None else clock)
        return now

    def _bound_rates(self, keys: tuple[str, str], now: float, stop: float, clock: float | None) -> float:
        """Choose a span over which the bounds are tight enough for few calls. Returns its end."""
        if clock is not None:
            self.set(keys[0], clock)
            self.set(keys[1], clock)
            return stop
        self.set(keys[0], now)
        shortest = 1e-13 * max(abs(now), abs(stop))
        span = min(2 * self._span, stop - now)
        while span > shortest:
            self.set(keys[1], now + span)
            if self.get(self._controls.excess) * span <= _CALLS_PER_SPAN:
                break
            span /= 4
        else:  # an instant, such as the one at which sin(t)/t has no bounds
            span = min(shortest, stop - now)
            self.set(keys[0], now + span / 2)
            self.set(keys[1], now + span / 2)
        if span == stop - now:
            return stop
        self._span = span
        return now + span

    def _answer_call(self, time: float) -> None:
        place = self.random.random() * self.get(self._controls.excess)
        for channel in self._recipe.channels:
            excess = self.get(channel.excess)
            if place < excess:
                break
            place -= excess
        else:
            return
        before, direct = self.get(self._controls.clock), self.get(channel.direct)
        self.set(self._controls.clock, time)
        rate = self.get(channel.law)
        if not abs(rate) < UNBOUNDED or place < -rate:
            raise self._bad_rate(channel, rate, time)
        if excess < UNBOUNDED and place < rate - direct:
            if self.get(channel.has_reactants):
                self.walk({channel: 1.0}, 1)
            else:
                self.held_back.add(channel.name)
        self.set(self._controls.clock, before)

    def _bad_rate(self, channel: Channel, rate: float, time: float) -> ModelError:
        counts = ", ".join(f"{name} = {self.get(key):g}" for name, key in list(self._recipe.counts.items())[:8])
        problem = "negative" if rate < 0 else "not a finite number"
        return ModelError(
            f"the rate of reaction {channel.name!r} is {problem} ({rate:g}) in a Gillespie run, at time {time:g} "
            f"with {counts}. Correct its formula or values, or write each direction as a reaction of its own."
        )

    def _steer(self, weights: dict[Channel, float], is_on: bool) -> None:
        self.set(self._controls.steered, float(is_on))
        for channel, weight in weights.items():
            self.set(channel.weight, weight if is_on else 0.0)

    def walk(self, weights: dict[Channel, float], steps: int) -> int:
        """Fire reactions by these weights, whatever their rates. Returns how many, up to a change that is watched."""
        self._steer(weights, is_on=True)
        _, fired = self._fire(UNBOUNDED, steps)
        self._steer(weights, is_on=False)
        return round(fired - (PAUSE - steps))
