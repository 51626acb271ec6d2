"""All that a worker needs for Gillespie runs. Every string that is not a name is a selection of the host's."""

from typing import NamedTuple

from sbml_pathint._network import Expr

PAUSE = 1e6
"""The host stops when its count of reactions gets here. So a run can be interrupted, and its work bounded."""
CALL = 1e9
"""What the reaction that calls Python adds to that count."""
UNBOUNDED = 1e300
"""Stands for a rate that is not a finite number."""


class Assignment(NamedTuple):
    """key = value × factor"""

    name: str
    key: str
    value: str
    factor: str | None = None
    """From the model's units to the key's. It holds a volume, so it is read when the assignment is made."""
    is_count: bool = False
    may_be_mean: bool = False
    """Whether a fraction is the mean of a Poisson distribution."""


class HostEvent(NamedTuple):
    name: str
    trigger: str
    priority: str | None
    delay: str | None
    assignments: tuple[Assignment, ...]
    persistent: bool
    initially_true: bool
    uses_trigger_time_values: bool
    is_timed: bool
    """Whether it fires at the same times in every cell."""


class HostPhase(NamedTuple):
    start: float
    end: float
    """math.inf if it ends in a rest, during which the clock stands still."""
    values: dict[str, float]
    interventions: tuple[tuple[Assignment, ...], ...]
    resumes: bool
    is_prelude: bool
    rest: float = 0.0
    """How long the rest lasts."""


class Channel(NamedTuple):
    """One direction of a reaction. See `rates.py`."""

    name: str
    law: str
    has_reactants: str
    direct: str
    excess: str
    weight: str
    """Empty if the host is never steered."""


class Controls(NamedTuple):
    """What Python and the host signal to each other."""

    clock: str
    fired: str
    """The count of reactions."""
    running: str
    """1 until the count gets to PAUSE, or something that is watched changes."""
    watches: tuple[tuple[str, str], ...]
    """Each watched value, and the parameter that remembers it."""
    span: tuple[str, str] | None
    """The times between which the rates are bounded, if they vary smoothly."""
    total: str
    """The sum of the direct rates."""
    excess: str
    steered: str
    """While this is 1, each reaction that can fire does so at its weight."""
    refresh: str | None
    """Reading this updates the stoichiometries. The host would use those that it found after its last reaction."""


class Switches(NamedTuple):
    """The conditions on time, in laws and triggers."""

    thresholds: tuple[str, ...]
    """The time at which each that is linear in time switches."""
    others: tuple[Expr, ...]


class Recipe(NamedTuple):
    sbml: str
    controls: Controls
    channels: tuple[Channel, ...]
    switches: Switches
    events: tuple[HostEvent, ...]
    phases: tuple[HostPhase, ...]
    counts: dict[str, str]
    """The key of each species that is counted."""
    settable: tuple[str, ...]
    """The other keys that change during a run, with volumes before what they hold."""
    draws: tuple[Assignment, ...]
    """Made once for each run, in order."""
    readings: tuple[str, ...]
    times: tuple[float, ...]
    rounding: float
