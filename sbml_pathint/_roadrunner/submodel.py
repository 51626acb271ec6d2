"""This module finds the part of a model that Gillespie runs need, and refuses what the host cannot run in it."""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from sbml_pathint._base import ModelError
from sbml_pathint._classify.refusals import explain_value, refuse
from sbml_pathint._classify.scenario import Scenario
from sbml_pathint._classify.upstream import Upstream, upstream_of
from sbml_pathint._network import ONE, TIME, Event, Expr, Network, Reaction, expr as ex
from sbml_pathint._roadrunner.drawn import drawn_symbols


class Submodel(NamedTuple):
    """A Submodel holds the symbols, reactions and events on which some quantities depend.

    Unlike an `Upstream`, it may have any kind of event, and stoichiometries that change.
    """

    symbols: frozenset[str]
    reactions: list[Reaction]
    events: list[Event]
    drawn: list[str]
    """The symbols whose initial values depend on a draw, each after those that it is computed from."""
    changing: frozenset[str]
    """The symbols that are not the same at all times and in every run."""
    random: frozenset[str]
    """The symbols that reactions change, or that events make differ between cells."""
    upstream: Upstream
    """The same submodel without its events, and with 1 for each stoichiometry that changes."""

    @property
    def timed_events(self) -> list[Event]:
        """Return the events whose triggers read no counts."""
        return [event for event in self.events if event.trigger.symbols.isdisjoint(self.random)]

    @property
    def state_events(self) -> list[Event]:
        """Return the events whose triggers read counts."""
        return [event for event in self.events if event not in self.timed_events]

    def is_fixed(self, formula: Expr) -> bool:
        """Return whether a formula has the same value at all times and in every run."""
        return _is_fixed(formula, self.changing)


def _is_fixed(formula: Expr, changing: frozenset[str]) -> bool:
    """Return whether a formula has neither a draw nor a symbol that is `changing`."""
    return formula.symbols.isdisjoint(changing) and not ex.draws_in([formula])


def submodel_for(scenario: Scenario, targets: Sequence[Expr]) -> Submodel:
    """Return the submodel on which `targets` depend, or raise an error if the host cannot run it."""
    network, values = scenario.network, scenario.phases[0].values
    drawn = [name for name in drawn_symbols(network) if math.isnan(values[name])]
    later_values = (item for phase in scenario.phases[1:] for item in phase.values.items())
    set_later = (name for name, value in later_values if value != values[name] and not math.isnan(value))
    changing = network.random.union(network.varying, drawn, set_later)
    reactions = tuple(
        dataclasses.replace(r, changes={n: c if _is_fixed(c, changing) else ONE for n, c in r.changes.items()})
        for r in network.reactions
    )
    simplified = dataclasses.replace(network, reactions=reactions, events=())
    symbols = ex.symbols_of(targets)
    while True:  # Events, stoichiometries and draws may depend on further symbols, so repeat until none is new.
        upstream = upstream_of(simplified, [*targets, *map(ex.symbol, sorted(symbols))])
        submodel = _restricted(network, upstream, drawn, changing)
        unseen = (formula for _, formulas in _formulas_by_place(submodel) for formula in formulas)
        symbols = ex.symbols_of(unseen) | submodel.symbols
        symbols |= ex.symbols_of(network.initial[name] for name in submodel.drawn) & set(drawn)
        if symbols <= submodel.symbols:
            break
    _refuse_unsupported(scenario, submodel)
    return submodel


def _restricted(network: Network, upstream: Upstream, drawn: list[str], changing: frozenset[str]) -> Submodel:
    """Return the submodel of the reactions and events that change a symbol of `upstream`."""
    symbols = upstream.symbols
    reactions = [
        dataclasses.replace(r, changes={n: c for n, c in r.changes.items() if n in symbols}) for r in network.reactions
    ]
    events = [
        dataclasses.replace(e, assignments={n: x for n, x in e.assignments.items() if n in symbols})
        for e in network.events
    ]
    return Submodel(
        symbols=symbols,
        reactions=[reaction for reaction in reactions if reaction.changes],
        events=[event for event in events if event.assignments],
        drawn=[name for name in drawn if name in symbols],
        changing=changing,
        random=network.random,
        upstream=upstream,
    )


def _formulas_by_place(submodel: Submodel) -> Iterable[tuple[str, list[Expr]]]:
    """Yield the formulas that `upstream_of` has not seen, each list with its place in the model for messages."""
    for reaction in submodel.reactions:
        yield f"reaction {reaction.id!r}", list(reaction.changes.values())
    for event in submodel.events:
        yield f"event {event.id!r}", event.formulas


def _refuse_unsupported(scenario: Scenario, submodel: Submodel) -> None:
    """Raise an error if the submodel has something that the host cannot run, or a value is missing."""
    network, values = scenario.network, scenario.phases[0].values
    for name in submodel.upstream.drivers:
        raise _refusal(name, f"the driver {name!r}", "Leave the drivers out, since sampling needs none.")
    if submodel.upstream.rate_rules:
        _refuse_rules_that_differ(submodel)
    for reaction in submodel.reactions:
        if reaction.is_delayed:
            raise _refusal(reaction.id, f"the fixed delay of reaction {reaction.id!r}", "Use an exact method.")
    for event in submodel.events:
        if ex.draws_in([event.trigger]):
            raise _refusal(event.id, f"the draw in the trigger of event {event.id!r}", "Draw into a parameter first.")
    initial_draws = [network.initial[name] for name in submodel.drawn]
    for place, formulas in (*_formulas_by_place(submodel), ("the initial assignments", initial_draws)):
        for node in ex.walk(formulas):
            if node.op == "opaque":
                raise _refusal(place, f"{node.value}, in {place}", "Rewrite it without that.")
        draws = [draw for formula in formulas for draw in set(ex.draws_in([formula]))]
        if len(set(draws)) < len(draws):
            raise _refusal(place, f"one draw that is used twice, in {place}", "Give each use a draw of its own.")
    inputs = ex.symbols_of(initial_draws)
    for name in sorted((submodel.symbols | inputs) - {TIME, *submodel.drawn} - network.reacting):
        if math.isnan(values[name]):
            raise ModelError(explain_value(network, "a Gillespie run", ex.symbol(name), values, math.nan))
    inputs = ex.symbols_of(network.initial[name] for name in submodel.drawn if name not in network.reacting)
    for name in sorted(inputs - set(submodel.drawn)) if scenario.before is not None else []:
        if values[name] != scenario.phases[1].values[name]:
            raise _refusal(name, f"a stationary start that changes {name!r}, which a drawn value uses", "Use an event.")


def _refuse_rules_that_differ(submodel: Submodel) -> None:
    """Raise an error unless the rate rules and the timed events take the same course in every cell."""
    drawn, rules = set(submodel.drawn), submodel.upstream.rate_rules
    for name, rule in rules.items():
        if name in submodel.random or not drawn.isdisjoint({name, *rule.symbols}):
            what = f"the rate rule for {name!r}, whose solution differs between cells"
            raise _refusal(name, what, "Write it as reactions, or as a formula of time.")
    network = submodel.upstream.network
    for event in submodel.timed_events:
        timing = [event.priority, event.delay]
        if event.delayed and event.uses_trigger_time_values:
            timing += event.assignments.values()
        sets_concentration = (submodel.random - network.reacting) & event.assignments.keys() & network.species.keys()
        reads_counts = ex.symbols_of(filter(None, timing)) & submodel.random
        if ex.symbols_of(event.formulas) & drawn or reads_counts or sets_concentration:
            what = f"a rate rule together with event {event.id!r}, which differs between cells"
            raise _refusal(event.id, what, f"Write the rule for {next(iter(rules))!r} as a formula of time.")


def _refusal(place: str, what: str, remedy: str) -> Exception:
    """Return the error for a feature of the model that the host cannot run."""
    return refuse("host", place, f"libRoadRunner's Gillespie integrator cannot run {what}. {remedy}")
