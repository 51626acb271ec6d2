"""The part of a model that Gillespie runs need, and what the host cannot run in it."""

import dataclasses
import itertools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from sbml_pathint._analysis.refusals import explain_value, refuse
from sbml_pathint._analysis.scenario import Scenario
from sbml_pathint._analysis.upstream import Upstream, upstream_of
from sbml_pathint._base import ModelError
from sbml_pathint._network import ONE, TIME, Event, Expr, Network, Reaction, expr as ex
from sbml_pathint._roadrunner.drawn import drawn_symbols


class Part(NamedTuple):
    """Unlike an `Upstream`, it may have any events, and stoichiometries that change."""

    symbols: frozenset[str]
    reactions: list[Reaction]
    events: list[Event]
    drawn: list[str]
    """The symbols whose initial values rest on a draw, in order."""
    changing: frozenset[str]
    """The symbols that are not the same at all times and in every run."""
    plain: Upstream
    """Without the events, and with 1 for each stoichiometry that changes."""

    def is_fixed(self, formula: Expr) -> bool:
        return _is_fixed(formula, self.changing)


def _is_fixed(formula: Expr, changing: frozenset[str]) -> bool:
    return formula.symbols.isdisjoint(changing) and not ex.draws_in([formula])


def part_for(scenario: Scenario, targets: Sequence[Expr]) -> Part:
    network, values = scenario.network, scenario.phases[0].values
    drawn = [name for name in drawn_symbols(network) if math.isnan(values[name])]
    later = scenario.phases[1:]
    set_later = (n for p in later for n, x in p.values.items() if x != values[n] and not math.isnan(x))
    changing = network.random.union(network.varying, drawn, set_later)
    reactions = tuple(
        dataclasses.replace(r, changes={n: c if _is_fixed(c, changing) else ONE for n, c in r.changes.items()})
        for r in network.reactions
    )
    plain_network = dataclasses.replace(network, reactions=reactions, events=())
    symbols = ex.symbols_of(targets)
    while True:
        plain = upstream_of(plain_network, [*targets, *map(ex.symbol, sorted(symbols))])
        part = _part(network, plain, drawn, changing)
        symbols = ex.symbols_of(formula for _, formulas in _places(part) for formula in formulas) | part.symbols
        symbols |= ex.symbols_of(network.initial[name] for name in part.drawn) & set(drawn)
        if symbols <= part.symbols:
            break
    _check(scenario, part)
    return part


def _part(network: Network, plain: Upstream, drawn: list[str], changing: frozenset[str]) -> Part:
    symbols = plain.symbols
    reactions = [
        dataclasses.replace(r, changes={n: c for n, c in r.changes.items() if n in symbols}) for r in network.reactions
    ]
    events = [
        dataclasses.replace(e, assignments={n: x for n, x in e.assignments.items() if n in symbols})
        for e in network.events
    ]
    return Part(
        symbols=symbols,
        reactions=[reaction for reaction in reactions if reaction.changes],
        events=[event for event in events if event.assignments],
        drawn=[name for name in drawn if name in symbols],
        changing=changing,
        plain=plain,
    )


def conditions_of(event: Event) -> list[Expr]:
    """Its formulas other than the assignments."""
    return list(filter(None, [event.trigger, event.priority, event.delay]))


def _places(part: Part) -> Iterable[tuple[str, list[Expr]]]:
    """The formulas that `upstream_of` has not seen."""
    for reaction in part.reactions:
        yield f"reaction {reaction.id!r}", list(reaction.changes.values())
    for event in part.events:
        yield f"event {event.id!r}", [*conditions_of(event), *event.assignments.values()]


def _check(scenario: Scenario, part: Part) -> None:
    network, values = scenario.network, scenario.phases[0].values
    for name in part.plain.drivers:
        raise _cannot(name, f"the driver {name!r}", "Leave the drivers out, since sampling needs none.")
    for name in part.plain.rate_rules:
        raise _cannot(name, f"the rate rule for {name!r}", "Write it as reactions, or as a formula of time.")
    for reaction in part.reactions:
        if reaction.is_delayed:
            raise _cannot(reaction.id, f"the fixed delay of reaction {reaction.id!r}", "Use an exact method.")
    for event in part.events:
        if ex.draws_in([event.trigger]):
            raise _cannot(event.id, f"the draw in the trigger of event {event.id!r}", "Draw into a parameter first.")
    starts = ("the initial assignments", [network.initial[name] for name in part.drawn])
    for place, formulas in (*_places(part), starts):
        for node in ex.walk(formulas):
            if node.op == "opaque":
                raise _cannot(place, f"{node.value}, in {place}", "Rewrite it without that.")
        for a, b in itertools.combinations(filter(None, (set(ex.draws_in([f])) for f in formulas)), 2):
            if a & b:
                raise _cannot(place, f"one draw that is used twice, in {place}", "Give each use a draw of its own.")
    inputs = ex.symbols_of(starts[1])
    for name in sorted((part.symbols | inputs) - {TIME, *part.drawn} - network.reacting):
        if math.isnan(values[name]):
            raise ModelError(explain_value(network, "a Gillespie run", ex.symbol(name), values, math.nan))
    inputs = ex.symbols_of(network.initial[name] for name in part.drawn if name not in network.reacting)
    for name in sorted(inputs - set(part.drawn)) if scenario.before is not None else []:
        if values[name] != scenario.phases[1].values[name]:
            raise _cannot(name, f"a stationary start that changes {name!r}, which a drawn value uses", "Use an event.")


def _cannot(place: str, what: str, remedy: str) -> Exception:
    return refuse("host", place, f"libRoadRunner's Gillespie integrator cannot run {what}. {remedy}")
