"""The reaction network, with functions and rules expanded and amounts in molecules."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Literal, NamedTuple

from sbml_pathint._network.expr import TIME, WITHOUT_VALUE, Expr, Program, conditions_in, symbols_of, walk


class Source(NamedTuple):
    """The SBML that a network was read from."""

    text: str
    label: str
    """What to call it in messages."""
    links: Mapping[str, int | str] = {}
    """For each other file that it refers to, the place in the main source's `parts`, or why that cannot be read."""
    parts: tuple["Source", ...] = ()
    is_from_runner: bool = False
    """Whether a RoadRunner holds this model, so that its rules must stay as they are."""


@dataclass(frozen=True, eq=False)
class Reaction:
    """One direction of an SBML reaction. A net law gives two of these with the same id."""

    id: str
    propensity: Expr
    changes: Mapping[str, Expr]
    backward: bool = False
    fast: bool = False
    is_delayed: bool = False
    """Whether this first-order step takes exactly its mean time."""


Kind = Literal["one-way", "split"]
"""What a difference such as k*(N - X) is: a count of free places, or a gain and a loss."""


@dataclass(frozen=True, eq=False)
class NetLaw:
    """A reaction's law, where it has a sum that could be forward minus backward."""

    id: str
    net: Expr
    consumed: frozenset[str]
    made: frozenset[str]
    reactants: frozenset[str]
    """As written, with catalysts and unchanging species."""
    products: frozenset[str]
    is_reversible: bool = True
    choice: Kind | None = None
    """The user's, for this reaction."""
    preference: Kind | None = None
    """The user's, for any law that is in doubt."""


class Rates(NamedTuple):
    forward: Expr
    backward: Expr


class Reading(NamedTuple):
    rates: Rates
    kind: Kind | None = None
    """Where there is doubt, which was taken."""
    other: Rates | None = None
    is_overruled: bool = False
    """Whether it has the form of a count of free places, which its numbers rule out."""
    can_be_split: bool = False
    """Whether choosing "split" would turn a difference that was kept into a gain and a loss."""


class Premises(NamedTuple):
    """The values that the readings of a network's laws rest on."""

    exact: tuple[str, ...]
    signed: Program
    """Of these only the signs matter."""
    found: tuple[object, ...]


@dataclass(frozen=True, eq=False)
class Event:
    id: str
    trigger: Expr
    assignments: Mapping[str, Expr]
    initially_true: bool = True
    persistent: bool = True
    uses_trigger_time_values: bool = True
    priority: Expr | None = None
    delay: Expr | None = None
    volumes: Mapping[str, Expr] = field(default_factory=dict)
    """For an assignment to a concentration, the volume that is a factor of its formula."""

    @property
    def delayed(self) -> bool:
        return self.delay is not None

    @property
    def formulas(self) -> list[Expr]:
        return [self.trigger, *self.assignments.values(), *filter(None, [self.priority, self.delay])]


@dataclass(frozen=True)
class Species:
    """`count` is its number of molecules, and `as_written` what its id means in the model's formulas."""

    id: str
    name: str
    compartment: str
    count: Expr
    as_written: Expr
    is_concentration: bool
    molecules_per_unit: float


class UnitHint(NamedTuple):
    """What to suggest, if the amounts turn out not to be counts."""

    molecules_per_unit: float
    reason: str
    is_declared: bool
    """Whether the model goes out of its way to name a unit, such as µmol."""


@dataclass(frozen=True, eq=False)
class Network:
    """A model as plain data.

    The symbol of a species that reactions change (`reacting`) is its number of molecules. Every other
    symbol keeps the model's units. A local parameter's symbol is "reaction.parameter".
    """

    name: str
    species: Mapping[str, Species]
    reacting: frozenset[str]
    reactions: tuple[Reaction, ...]
    initial: Mapping[str, Expr]
    """Each symbol's value at time zero, after the symbols that it is computed from."""
    derived: Mapping[str, Expr] = field(default_factory=dict)
    """What rule variables (other than species) and reaction ids stand for."""
    events: tuple[Event, ...] = ()
    rate_rules: Mapping[str, Expr] = field(default_factory=dict)
    algebraic: frozenset[str] = frozenset()
    """Symbols that an algebraic rule may determine."""
    drivers: tuple[str, ...] = ()
    names: Mapping[str, str] = field(default_factory=dict)
    """Display names of parameters, compartments and reactions."""
    notes: tuple[str, ...] = ()
    reactions_per_unit: float = 1.0
    """Reactions in one unit of the model's extent."""
    rounding: float = 1e-9
    """An initial amount within this relative distance of a whole number is that number."""
    source: Source | None = None
    """None for a network that was built in Python."""
    unit_hint: UnitHint | None = None
    """None where the user or the model has said what the amounts are."""
    token_volumes: Mapping[str, float] = field(default_factory=dict)
    """The sizes in the source of compartments that the laws leave out. The network has 1 for them."""
    net_laws: tuple[NetLaw, ...] = ()
    readings: Mapping[str, Reading] = field(default_factory=dict)
    """How `reactions` has each of the net laws."""
    premises: Premises | None = None

    def __getstate__(self) -> dict[str, object]:
        """Without what is remembered on it."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @property
    def choices(self) -> tuple[tuple[str, str], ...]:
        """What the user chose for each reaction, beyond what the source says. Empty by default."""
        delays = [(reaction.id, "fixed delay") for reaction in self.reactions if reaction.is_delayed]
        return (*delays, *self.chosen_readings.items())

    @property
    def chosen_readings(self) -> dict[str, Kind]:
        kinds = {law.id: law.choice or (law.preference and self.readings[law.id].kind) for law in self.net_laws}
        return {name: kind for name, kind in kinds.items() if kind is not None}

    @cached_property
    def random(self) -> frozenset[str]:
        """Symbols that vary from cell to cell: reacting species, and whatever they set through events."""
        found = set(self.reacting)
        while True:
            size = len(found)
            for event in self.events:
                if symbols_of(event.formulas) & found:
                    found.update(
                        name
                        for name, value in event.assignments.items()
                        if (event.trigger.symbols | value.symbols) & found
                    )
            found.update(name for name, rate in self.rate_rules.items() if rate.symbols & found)
            if len(found) == size:
                return frozenset(found)

    @cached_property
    def varying(self) -> frozenset[str]:
        """Symbols that change in time, in the same way in every cell."""
        assigned = (name for event in self.events for name in event.assignments)
        return frozenset({TIME, *self.rate_rules, *self.drivers, *assigned} - self.random)

    @cached_property
    def changed_by(self) -> Mapping[str, list[Reaction]]:
        table: dict[str, list[Reaction]] = {name: [] for name in self.random}
        for reaction in self.reactions:
            for name in reaction.changes:
                table[name].append(reaction)
        return table

    @cached_property
    def _computed(self) -> list[tuple[str, Program, list[Expr]]]:
        """With the symbols and draws that each formula's conditions rest on."""
        return [
            (name, Program([e]), [n for n in walk(conditions_in([e])) if n.op in ("symbol", *WITHOUT_VALUE)])
            for name, e in self.initial.items()
            if e.op != "const"
        ]

    @cached_property
    def _stated(self) -> dict[str, float]:
        return {TIME: 0.0} | {name: e.value for name, e in self.initial.items() if e.op == "const"}

    def initial_values(self, overrides: Mapping[str, float]) -> dict[str, float]:
        """Every symbol's value at time zero. An override also replaces an initial assignment.

        It is NaN where it rests on a draw or on a parameter without a value, even through a condition.
        """
        if self._inputs.isdisjoint(overrides):
            return {**self._as_written, **overrides}
        return self._evaluated(overrides)

    @cached_property
    def _inputs(self) -> set[str]:
        return symbols_of(self.initial.values())

    @cached_property
    def _as_written(self) -> dict[str, float]:
        return self._evaluated({})

    def _evaluated(self, overrides: Mapping[str, float]) -> dict[str, float]:
        values = {**self._stated, **overrides}
        for name, program, tested in self._computed:
            if name in overrides:
                continue
            is_unknown = any(node.op != "symbol" or math.isnan(values[node.value]) for node in tested)
            values[name] = math.nan if is_unknown else program.on_floats(values)[0]
        return values
