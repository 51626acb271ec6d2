"""This module defines the plain data that a worker process needs for Gillespie runs.

A key is a string by which libRoadRunner reads or sets a value of the rewritten model. A formula is passed as the key of
a rule that computes it. A string here is a key, except in the fields `name`, `sbml` and `stages`, and where it
names what a key belongs to, as in `counts`.
"""

import functools
from typing import NamedTuple

import numpy as np

from sbml_pathint._base.arrays import Floats
from sbml_pathint._classify.time.phase import Signal
from sbml_pathint._network import Expr

PAUSE_AT = 1e6
"""The host stops when its counter of reactions gets here, and so it never fires more of them at once."""
CANDIDATE_INCREMENT = 1e9
"""What a candidate firing adds to that counter, so that the host stops and Python can tell why. See `rates.py`."""
UNBOUNDED = 1e300
"""This number stands for a rate that is not finite."""


class Polyline(Signal):
    """A Polyline is a function of time that is straight between its knots, so it is quick to evaluate and to bound."""

    def __init__(self, knots: Floats, values: Floats, accuracy: float) -> None:
        """Join the `values` at the times `knots`. They stand for a curve to the relative `accuracy`."""
        super().__init__(functools.partial(np.interp, xp=knots, fp=values), knots, accuracy)

    def bounds(self, first: float, last: float) -> tuple[float, float]:
        """Return the least and the greatest value between two times."""
        values = self.function((first, last)).tolist()
        inside = self._at_knots[slice(*self.knots.searchsorted((first, last)))]
        if len(inside):
            values += [inside.min(), inside.max()]
        return min(values), max(values)


class HostAssignment(NamedTuple):
    """A HostAssignment sets `key` to `value` × `factor`. Its `name` is the model's own id, for messages."""

    name: str
    key: str
    value: str
    factor: str | None = None
    """It converts the model's units to the key's. It includes a volume, so it is read at the assignment."""
    is_count: bool = False
    """Whether the result must be a whole number of molecules."""
    may_be_mean: bool = False
    """Whether a fraction is the mean of a Poisson distribution."""
    dose: str | None = None
    """The molecules that it adds to whole counts, if those are the same in every cell. See `_classify/doses.py`."""


class HostEvent(NamedTuple):
    """A HostEvent is an SBML event that was taken out of the model, so that Python can fire it at the right time."""

    name: str
    trigger: str
    priority: str | None
    delay: str | None
    assignments: tuple[HostAssignment, ...]
    persistent: bool
    initially_true: bool
    uses_trigger_time_values: bool
    is_timed: bool
    """Whether it fires at the same times in every cell."""


class HostPhase(NamedTuple):
    """A HostPhase is a span of time, with the values and interventions that are applied at its start."""

    start: float
    end: float
    """It is math.inf if the phase ends in a burn-in, during which the clock stands still."""
    values: dict[str, float]
    interventions: tuple[tuple[HostAssignment, ...], ...]
    resumes: bool
    """Whether it continues an earlier run, so that no event fires merely because it starts."""
    runs_to_steady_state: bool
    """Whether it is nothing but a burn-in, from which a later phase starts."""
    precedes_start: bool
    """Whether its clock stands an instant before its start, as before a stationary start."""
    is_past: bool
    """Whether it comes before the run whose times are asked for."""
    signals: dict[str, Polyline]
    """The solution of each rate rule, by key."""
    burn_in: float = 0.0
    """The length of the burn-in, in the model's unit of time."""


class Channel(NamedTuple):
    """A Channel holds the keys for one direction of a reaction. `rates.py` defines the direct and excess rates."""

    name: str
    rate_law: str
    has_reactants: str
    direct: str
    excess: str
    weight: str
    """Its rate during a random walk. It is empty if the job has no use for random walks."""


class Controls(NamedTuple):
    """A Controls holds the keys through which Python and the host signal to each other."""

    clock: str
    """The parameter that takes the place of time in the model's formulas."""
    counter: str
    """A species that counts the reactions that have fired."""
    running: str
    """It is 1 until the counter gets to PAUSE_AT, or a watched value changes. Every rate has it as a factor."""
    watches: tuple[tuple[str, str], ...]
    """Each watched value, and the parameter that remembers it."""
    spans: dict[str, tuple[str, str]]
    """If rates vary smoothly, the least and the greatest value over a span of time, of TIME and of each signal."""
    total: str
    """The sum of the direct rates."""
    excess: str
    """The sum of the excess rates."""
    is_walking: str
    """While this is 1, each reaction that can fire does so at its weight, and not at its rate."""
    refresh: str | None
    """Reading this updates the stoichiometries. The host would use those that it found after its last reaction."""


class TimeSwitches(NamedTuple):
    """A TimeSwitches holds the conditions on time in rate laws and triggers, at which a run must stop."""

    thresholds: tuple[str, ...]
    """For each condition that is linear in time, the time at which it switches."""
    others: tuple[Expr, ...]
    """The other conditions, whose switches are searched for."""


class SamplingJob(NamedTuple):
    """A SamplingJob holds the rewritten SBML, and all that Python needs to run it and read the results."""

    sbml: str
    controls: Controls
    channels: tuple[Channel, ...]
    switches: TimeSwitches
    events: tuple[HostEvent, ...]
    phases: tuple[HostPhase, ...]
    counts: dict[str, str]
    """The key of each species that is counted."""
    settable: tuple[str, ...]
    """The other keys that change during a run, with volumes before what they hold."""
    draws: tuple[HostAssignment, ...]
    """The assignments of values that each cell draws. They are made once for each run, in order."""
    readings: tuple[str, ...]
    """The quantities that are recorded at each of the `times`."""
    uses_clock: bool
    """Whether any formula reads the clock. If none does, time is saved by not setting it."""
    has_timed_readings: bool
    """Whether a reading follows the clock, which must then be set for each of the times."""
    times: tuple[float, ...]
    """The output times, which are distinct and in order."""
    firings_per_pause: float
    """The host returns to Python after at most this many reactions, so that Ctrl-C is seen."""
    rounding: float
    """An amount within this relative distance of a whole number is that number."""
    is_scaled: bool
    """Whether a dose that is not whole is rounded."""
    stages: frozenset[str] = frozenset()
    """The species for which such a dose is instead the mean of a Poisson distribution."""
