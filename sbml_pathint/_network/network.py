"""This module defines the reaction network, with functions and rules expanded and amounts in molecules."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Literal, NamedTuple

from sbml_pathint._base.graphs import reachable, successors
from sbml_pathint._network.expr import TIME, WITHOUT_VALUE, Expr, Program, conditions_in, draws_in, symbols_of, walk


class Source(NamedTuple):
    """A source holds the SBML that a network was read from, with any files that its submodels need."""

    text: str
    label: str
    """What to call it in messages."""
    links: Mapping[str, int | str] = {}
    """For each other file that it refers to, the place in the main source's `parts`, or why that cannot be read."""
    parts: tuple["Source", ...] = ()
    """The other files. Only the main source has them."""
    is_from_runner: bool = False
    """Whether a RoadRunner holds this model, so that its rules must stay as they are."""


@dataclass(frozen=True, eq=False)
class Reaction:
    """A reaction holds one direction of an SBML reaction. A net law gives two of these with the same id."""

    id: str
    propensity: Expr
    """The number of firings in unit time."""
    changes: Mapping[str, Expr]
    """The molecules of each species that one firing adds, or takes away if negative."""
    backward: bool = False
    """Whether it is the backward direction of a net law."""
    fast: bool = False
    """Whether it has SBML's `fast` flag."""
    is_delayed: bool = False
    """Whether this first-order step takes exactly its mean time."""


ReadingKind = Literal["one-way", "split"]
"""What a difference such as k*(N - X) is: a count of free places, or a gain and a loss."""


@dataclass(frozen=True, eq=False)
class NetLaw:
    """A net law holds a reaction's rate law, where that has a sum that could be forward minus backward."""

    id: str
    net: Expr
    """The whole law, in firings in unit time."""
    consumed: frozenset[str]
    """The species whose counts fall in the forward direction. Those in `made` rise."""
    made: frozenset[str]
    reactants: frozenset[str]
    """The reactants as they are written, with catalysts and fixed species. So are the `products`."""
    products: frozenset[str]
    is_reversible: bool = True
    choice: ReadingKind | None = None
    """The reading that the user chose for this reaction."""
    preference: ReadingKind | None = None
    """The reading that the user chose for any law that is ambiguous."""


class Rates(NamedTuple):
    """A pair of rates holds the forward and the backward propensity of a reaction."""

    forward: Expr
    backward: Expr


class Reading(NamedTuple):
    """A reading holds the two rates that a net law is taken to mean, with what a warning needs to say about them."""

    rates: Rates
    kind: ReadingKind | None = None
    """Which kind was taken, if the law is ambiguous."""
    other: Rates | None = None
    """The rates of the kind that was not taken, if the law is ambiguous."""
    is_overruled: bool = False
    """Whether it has the form of a count of free places, which its numbers rule out."""
    can_be_split: bool = False
    """Whether choosing "split" would turn a difference that was kept into a gain and a loss."""


class ReadingInputs(NamedTuple):
    """The inputs of a network's readings are the values that decided them. While those stay, so do the readings."""

    exact: tuple[str, ...]
    """The symbols whose values mattered."""
    signed: Program
    """The formulas of which only the signs mattered."""
    signature: tuple[object, ...]
    """Those values and signs, as they were."""


@dataclass(frozen=True, eq=False)
class Event:
    """An event holds an SBML event, in the network's symbols. Its three flags are those of SBML."""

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
        """Return whether the event acts later than it is triggered."""
        return self.delay is not None

    @property
    def formulas(self) -> list[Expr]:
        """Return the trigger, the assignments, and any priority and delay."""
        return [self.trigger, *self.assignments.values(), *filter(None, [self.priority, self.delay])]


@dataclass(frozen=True)
class Species:
    """A species holds the formulas that give its amount, in molecules and in the model's own units."""

    id: str
    name: str
    compartment: str
    count: Expr
    """Its number of molecules."""
    as_written: Expr
    """What its id means in the model's formulas: a concentration or an amount."""
    is_concentration: bool
    molecules_per_unit: float


class UnitHint(NamedTuple):
    """A unit hint holds the scale to suggest, if a model's amounts turn out not to be counts."""

    molecules_per_unit: float
    reason: str
    """Where that number comes from, in words for the user."""
    is_declared: bool
    """Whether the model goes out of its way to name a unit, such as µmol."""


@dataclass(frozen=True, eq=False)
class Network:
    """A network holds a model as plain data: its species, reactions, events and initial values.

    The symbol of a species that reactions change (`reacting`) is its number of molecules. Every other symbol keeps the
    model's units. A local parameter's symbol is "reaction.parameter", and "init(V)" is the initial size of the
    compartment V.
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
    """The derivative in time of each symbol that has a rate rule."""
    algebraic: frozenset[str] = frozenset()
    """Symbols that an algebraic rule may determine."""
    drivers: tuple[str, ...] = ()
    """The species that are taken from the ODE solution."""
    names: Mapping[str, str] = field(default_factory=dict)
    """Display names of parameters, compartments and reactions."""
    notes: tuple[str, ...] = ()
    """Sentences on what was assumed, which `inspect` shows."""
    reactions_per_unit: float = 1.0
    """Reactions in one unit of the model's extent."""
    rounding: float = 1e-9
    """An initial amount within this relative distance of a whole number is that number."""
    is_scaled: bool = False
    """Whether the amounts were converted to molecules, so that a fraction may be only a result of the scale."""
    source: Source | None = None
    """The SBML that it was read from, or None for a network that was built in Python."""
    unit_hint: UnitHint | None = None
    """The scale to suggest, or None where the user or the model has said what the amounts are."""
    placeholder_volumes: Mapping[str, float] = field(default_factory=dict)
    """The sizes in the source of compartments that the laws leave out. The network has 1 for them."""
    net_laws: tuple[NetLaw, ...] = ()
    readings: Mapping[str, Reading] = field(default_factory=dict)
    """How `reactions` has each of the net laws."""
    reading_inputs: ReadingInputs | None = None
    """The values that decided `readings`, or None if they are never to be read again."""

    def __getstate__(self) -> dict[str, object]:
        """Return the fields for pickling, without the results that are cached on the network."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @property
    def choices(self) -> tuple[tuple[str, str], ...]:
        """Return what the user chose for each reaction, beyond what the source says. It is empty by default."""
        delays = [(reaction.id, "fixed delay") for reaction in self.reactions if reaction.is_delayed]
        return (*delays, *self.chosen_readings.items())

    @property
    def chosen_readings(self) -> dict[str, ReadingKind]:
        """Return the kind of reading of each net law that the user has settled."""
        kinds = {law.id: law.choice or (law.preference and self.readings[law.id].kind) for law in self.net_laws}
        return {name: kind for name, kind in kinds.items() if kind is not None}

    @cached_property
    def random(self) -> frozenset[str]:
        """Return the symbols that vary between cells: reacting species, what events draw, and what these set."""
        drawn = (name for event in self.events for name, value in event.assignments.items() if draws_in([value]))
        links = [(source, name) for name, rate in self.rate_rules.items() for source in rate.symbols]
        for event in self.events:
            for name, value in event.assignments.items():
                links += [(source, name) for source in event.trigger.symbols | value.symbols]
        return frozenset(reachable([*self.reacting, *drawn], successors(links)))

    @cached_property
    def varying(self) -> frozenset[str]:
        """Return the symbols that change in time, in the same way in every cell."""
        assigned = (name for event in self.events for name in event.assignments)
        return frozenset({TIME, *self.rate_rules, *self.drivers, *assigned} - self.random)

    @cached_property
    def changed_by(self) -> Mapping[str, list[Reaction]]:
        """Return the reactions that change each of the `random` symbols."""
        table: dict[str, list[Reaction]] = {name: [] for name in self.random}
        for reaction in self.reactions:
            for name in reaction.changes:
                table[name].append(reaction)
        return table

    @cached_property
    def _initial_programs(self) -> list[tuple[str, Program, list[Expr]]]:
        """Return each computed initial value's name, its program, and the symbols and draws in its conditions."""
        return [
            (name, Program([e]), [n for n in walk(conditions_in([e])) if n.op in ("symbol", *WITHOUT_VALUE)])
            for name, e in self.initial.items()
            if e.op != "const"
        ]

    @cached_property
    def _stated_values(self) -> dict[str, float]:
        """Return the initial values that are plain numbers, with the time."""
        return {TIME: 0.0} | {name: e.value for name, e in self.initial.items() if e.op == "const"}

    def initial_values(self, overrides: Mapping[str, float]) -> dict[str, float]:
        """Return every symbol's value at time zero. An override also replaces an initial assignment.

        A value is NaN where it rests on a draw or on a parameter without a value, even through a condition.
        """
        if self._initial_inputs.isdisjoint(overrides):
            return {**self._default_values, **overrides}
        return self._evaluate_initial(overrides)

    @cached_property
    def _initial_inputs(self) -> set[str]:
        """Return the symbols that other initial values are computed from."""
        return symbols_of(self.initial.values())

    @cached_property
    def _default_values(self) -> dict[str, float]:
        """Return every symbol's value at time zero, when nothing is overridden."""
        return self._evaluate_initial({})

    def _evaluate_initial(self, overrides: Mapping[str, float]) -> dict[str, float]:
        """Compute every symbol's value at time zero, in order, with these overrides."""
        values = {**self._stated_values, **overrides}
        for name, program, tested in self._initial_programs:
            if name in overrides:
                continue
            is_unknown = any(node.op != "symbol" or math.isnan(values[node.value]) for node in tested)
            values[name] = math.nan if is_unknown else program.on_floats(values)[0]
        return values
