"""The part of a network that some quantities depend on, and the refusal of what cannot be solved in that part."""

import dataclasses
import math
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sbml_pathint._base import ModelError, remembered, warn
from sbml_pathint._classify.refusals import BadValue, driver_hint, explain_value, refuse, refuse_draw
from sbml_pathint._network import TIME, Event, Expr, Network, Reaction, expr as ex
from sbml_pathint._network.draws import Burst, as_bursts, thinning
from sbml_pathint._network.expr import has_minus_sign


@dataclass(frozen=True, eq=False)
class Upstream:
    """The upstream of some targets holds the symbols that they depend on, with their reactions, events and rules.

    Reactions and events are cut down to what they do to these symbols.
    """

    network: Network
    variables: Mapping[str, None]
    """The random symbols, in the model's order."""
    nearest_first: tuple[str, ...]
    """The same symbols, by their distance from the targets."""
    reactions: tuple[Reaction, ...]
    bursts: tuple[Sequence[tuple[str, Burst]], ...]
    """For each reaction, the random numbers of molecules that it makes beside its fixed changes."""
    state_events: tuple[Event, ...]
    """The events whose triggers read molecule counts."""
    timed_events: tuple[Event, ...]
    """The other events, which fire at the same times in every cell."""
    rate_rules: Mapping[str, Expr]
    drivers: tuple[str, ...]
    symbols: frozenset[str]
    """All that the targets depend on, parameters included."""
    targets: tuple[Expr, ...] = ()

    @cached_property
    def is_static(self) -> bool:
        """Whether the values at the start are all there is to know, and need no check by `check_tested`."""
        if self.timed_events or not self.symbols.isdisjoint(self.network.varying):
            return False
        values = self.network.initial_values({})
        return not any(math.isnan(values[name]) for name in self.tested)

    @cached_property
    def structural(self) -> set[str]:
        """The parameters that decide the states and the changes, and not only the rates."""
        formulas = [change for reaction in self.reactions for change in reaction.changes.values()]
        formulas += [burst.times for bursts in self.bursts for _, burst in bursts]
        formulas += [formula for event in self.state_events for formula in event.formulas]
        return ex.symbols_of(formulas) - self.variables.keys()

    @cached_property
    def tested(self) -> dict[str, str]:
        """The parameters that conditions and triggers use, each with one place where they do."""
        events = (*self.state_events, *self.timed_events)
        places = [(f"reaction {r.id!r}", [r.propensity, *r.changes.values()]) for r in self.reactions]
        for reaction, bursts in zip(self.reactions, self.bursts, strict=True):
            places += [(f"reaction {reaction.id!r}", [burst.mean, burst.times]) for _, burst in bursts]
        places += [("the quantity asked for", list(self.targets))]
        places += [(f"the rate rule for {name!r}", [rule]) for name, rule in self.rate_rules.items()]
        places += [(f"event {event.id!r}", event.formulas) for event in events]
        conditions = [(place, ex.conditions_in(formulas)) for place, formulas in places]
        conditions += [(f"event {event.id!r}", [event.trigger, event.priority or ex.ZERO]) for event in events]
        return {
            name: place
            for place, formulas in conditions
            for name in sorted(ex.symbols_of(formulas) - self.network.random - {TIME})
        }


@remembered
def influences(network: Network) -> dict[str, list[str]]:
    """Return, for each random symbol, the random symbols that act on it directly."""
    formulas = {name: [reaction.propensity for reaction in network.changed_by[name]] for name in sorted(network.random)}
    for event in network.events:
        for name in event.assignments.keys() & formulas.keys():
            formulas[name] += [event.trigger, event.assignments[name]]
    for name in network.rate_rules.keys() & formulas.keys():
        formulas[name].append(network.rate_rules[name])
    return {name: sorted(ex.symbols_of(found) & network.random) for name, found in formulas.items()}


def upstream_of(network: Network, targets: Iterable[Expr]) -> Upstream:
    """Return what the targets depend on, or raise an error if that has a feature that no solver supports."""
    targets = tuple(targets)
    found: dict[str, None] = {}
    pending: deque[str] = deque()
    reactions: set[Reaction] = set()

    def need(formulas: Iterable[Expr], place: str, kind: str) -> None:
        formulas = list(formulas)
        for node in ex.walk(formulas):
            if node.op == "draw":
                raise refuse_draw(node, place, kind)
            if node.op == "opaque":
                raise refuse(
                    "delay" if node.value.endswith(" delay") else "function",
                    place,
                    f"{kind} {place!r} uses {node.value}, which no solver here supports. "
                    "Rewrite it without that. For a delay, add a first-order step and give it a fixed delay.",
                )
        for name in sorted(ex.symbols_of(formulas) - found.keys()):
            found[name] = None
            pending.append(name)

    need(targets, "asked for", "the quantity")
    while pending:
        name = pending.popleft()
        _check_symbol(network, name)
        for reaction in network.changed_by.get(name, ()):
            if reaction not in reactions:
                reactions.add(reaction)
                _check_reaction(network, reaction)
                need([reaction.propensity], reaction.id, "reaction")
            fixed, bursts = _split_change(reaction, name)
            need([fixed, *(part for burst in bursts for part in (burst.mean, burst.times))], reaction.id, "reaction")
        if name in network.rate_rules:
            need([network.rate_rules[name]], name, "the rate rule for")
        for event in network.events:
            if name in event.assignments:
                event = dataclasses.replace(event, assignments={name: event.assignments[name]})
                _check_event(network, event)
                need(_without_thinning(network, event, name).formulas, event.id, "event")

    events = [
        dataclasses.replace(event, assignments={n: e for n, e in event.assignments.items() if n in found})
        for event in network.events
        if not found.keys().isdisjoint(event.assignments)
    ]
    kept = [reaction for reaction in network.reactions if reaction in reactions]
    splits = [{name: _split_change(reaction, name) for name in reaction.changes if name in found} for reaction in kept]
    order = dict.fromkeys([*network.species, *network.initial])
    return Upstream(
        network=network,
        variables={name: None for name in order if name in found and name in network.random},
        nearest_first=tuple(name for name in found if name in network.random),
        reactions=tuple(
            dataclasses.replace(
                reaction,
                propensity=_with_whole_drivers(network, reaction),
                changes={name: fixed for name, (fixed, _) in split.items()},
            )
            for reaction, split in zip(kept, splits, strict=True)
        ),
        bursts=tuple([(name, burst) for name, (_, bursts) in split.items() for burst in bursts] for split in splits),
        state_events=tuple(e for e in events if e.trigger.symbols & network.random),
        timed_events=tuple(e for e in events if not e.trigger.symbols & network.random),
        rate_rules={name: rule for name, rule in network.rate_rules.items() if name in found},
        drivers=tuple(name for name in network.drivers if name in found),
        symbols=frozenset(found),
        targets=targets,
    )


def _with_whole_drivers(network: Network, reaction: Reaction) -> Expr:
    """Return a reaction's rate law, set to zero where a driver between whole counts makes it negative.

    A factor such as P*(P - 1) is negative between 0 and 1, where only a driver can be. A warning says what is assumed.
    """
    rate_law = reaction.propensity
    for name in rate_law.symbols.intersection(network.drivers):
        values = network.initial_values({})
        own = [part for part in ex.factors_of(rate_law) if name in part.symbols]
        if not ex.symbols_of(own).isdisjoint((network.random | network.varying) - {name}):
            continue
        per_molecule = 1 / ex.evaluate(network.species[name].count, {**values, name: 1.0})
        rates = ex.Program([ex.mul(*own)])({**values, name: np.arange(9) / 2 * per_molecule})[0]
        at_whole_counts, between_counts = rates[::2], rates[1::2]
        if at_whole_counts.min() >= 0 > between_counts.min():
            warn(f"Reaction {reaction.id!r} is taken not to fire while the driver {name} is too few molecules for it.")
            others = (part for part in rate_law.args if rate_law.op == "mul" and part not in own)
            rate_law = ex.mul(*others, ex.apply("max", ex.mul(*own), ex.ZERO))
    return rate_law


def _split_change(reaction: Reaction, name: str) -> tuple[Expr, Sequence[Burst]]:
    """Return a reaction's change in one species, as a fixed part and independent random bursts."""
    change = reaction.changes[name]
    if not change.args or not (draws := ex.draws_in([change])):
        return change, ()
    others = ex.draws_in(other for each, other in reaction.changes.items() if each != name)
    if (split := as_bursts(change)) is None or not set(draws).isdisjoint(others):
        raise refuse(
            "draw",
            reaction.id,
            f"reaction {reaction.id!r} changes {name!r} by a number from the {draws[-1].value[0]} distribution in a "
            "way that no solver here supports. Give each product its own burst, with any offset: poisson(m), "
            "binomial(n, p), bernoulli(p), or for a geometric one floor(exponential(ln(1 + 1/m))).",
        )
    return split


def _without_thinning(network: Network, event: Event, name: str) -> Event:
    """Return the event with a division of `name` replaced by a formula with the same symbols and no draw.

    That is the only draw that an event may hold, so any that remains is refused. A number of molecules is divided as
    X = binomial(X, p). Any other random variable is enumerated, and may be set by any formula with binomial draws.
    """
    formula = event.assignments[name]
    draws = ex.draws_in([formula])
    if not draws:
        return event
    if name in network.reacting:
        compartment, values = network.species[name].compartment, network.initial_values({})
        found = thinning(ex.bind(formula, {compartment: values.get(compartment, math.nan)}))
        is_division = found is not None and found[0] == name and not found[1].symbols & network.random
    else:
        is_division = name in network.random and all(d.value[0] == "binomial" and len(d.args) == 2 for d in draws)
    if not is_division:
        return event
    return dataclasses.replace(event, assignments={name: ex.add(*map(ex.symbol, sorted(formula.symbols)))})


def _check_symbol(network: Network, name: str) -> None:
    """Raise an error if an algebraic rule, or a rate rule that reads counts, determines the symbol."""
    if name in network.algebraic:
        raise refuse(
            "algebraic-rule",
            name,
            f"{name!r} is determined by an algebraic rule, which no solver here supports. "
            "Solve the rule for it and write an assignment rule.",
        )
    if name in network.rate_rules and name in network.random:
        raise refuse(
            "rate-rule",
            name,
            f"the rate rule for {name!r} depends on molecule counts, so it is a continuous random variable. "
            f"Write it as reactions. {driver_hint()}",
        )


def _check_reaction(network: Network, reaction: Reaction) -> None:
    """Raise an error if a reaction is marked fast, or has a stoichiometry that changes."""
    if reaction.fast:
        raise refuse(
            "fast-reaction",
            reaction.id,
            f"reaction {reaction.id!r} is marked fast, which has no meaning for single molecules. "
            'Set fast="false" and give it explicit forward and backward rates.',
        )
    for change in reaction.changes.values():
        fixed, bursts = as_bursts(change) or (change, [])
        whole = ex.symbols_of([fixed, *(burst.times for burst in bursts)])
        if change.symbols & network.random or whole & network.varying:
            raise refuse(
                "stoichiometry",
                reaction.id,
                f"reaction {reaction.id!r} has a stoichiometry that changes. Write one reaction for each value.",
            )


def _check_event(network: Network, event: Event) -> None:
    """Raise an error if an event mixes molecule counts with a delay, or with anything that changes in time."""
    if event.delay is not None and (event.trigger.symbols | event.delay.symbols) & network.random:
        raise refuse(
            "delay",
            event.id,
            f"event {event.id!r} has a delay and is set off by molecule counts, which no solver here supports. "
            "Let it act at once, or on a species that follows the first after a step or two.",
        )
    if event.delayed and event.uses_trigger_time_values and ex.symbols_of(event.assignments.values()) & network.random:
        raise refuse(
            "delay",
            event.id,
            f"event {event.id!r} holds molecule counts over its delay, which no solver here supports. To use the "
            'counts at its end, set useValuesFromTriggerTime="false" (fromTrigger=false in Antimony).',
        )
    watched = ex.symbols_of([event.trigger, *([event.priority] if event.priority else [])])
    if watched & network.random and ex.symbols_of(event.formulas) & network.varying:
        changing = sorted(ex.symbols_of(event.formulas) & network.varying)[0].replace(TIME, "time")
        raise refuse(
            "event",
            event.id,
            f"event {event.id!r} depends both on molecule counts and on {changing}, which changes. "
            f"Trigger it by counts alone or by time alone. {driver_hint()}",
        )


def check_tested(upstream: Upstream, values: Mapping[str, float]) -> None:
    """Raise an error for a condition on an unknown value, which would otherwise count as false."""
    for name, place in upstream.tested.items():
        if math.isnan(values[name]):
            what = f"a condition in {place}"
            raise BadValue(explain_value(upstream.network, what, ex.symbol(name), values, math.nan))


def whole_changes(upstream: Upstream, values: Mapping[str, float]) -> list[dict[str, int]]:
    """Return each reaction's change in each count, or raise an error if one is not a whole number."""
    network, result = upstream.network, []
    for reaction in upstream.reactions:
        changes = {}
        for name, formula in reaction.changes.items():
            change = ex.evaluate(formula, values)
            if not abs(change) < 1e15:
                raise ModelError(
                    explain_value(network, f"the stoichiometry in reaction {reaction.id!r}", formula, values, change)
                )
            if abs(change - round(change)) > network.rounding * abs(change):
                raise refuse(
                    "stoichiometry",
                    reaction.id,
                    f"reaction {reaction.id!r} changes {name!r} by {change:g} molecules, which is not a whole "
                    "number. Scale its stoichiometry and its rate so that it is.",
                )
            if round(change):
                changes[name] = round(change)
        result.append(changes)
    return result


def warn_of_unlimited_reactants(upstream: Upstream) -> None:
    """Warn of each reactant that a reaction consumes at a rate that does not depend on it."""
    used = {(reaction.id, reaction.backward) for reaction in upstream.reactions}
    for reaction in upstream.network.reactions:
        if (reaction.id, reaction.backward) in used:
            for name, change in reaction.changes.items():
                if (
                    name not in upstream.variables
                    and name not in reaction.propensity.symbols
                    and has_minus_sign(change)
                ):
                    warn(
                        f"Reaction {reaction.id!r} consumes {name!r}, but its rate does not depend on it, so it "
                        "is taken as never running out. Make it a boundary species if that is meant."
                    )


def with_bursts_as_reactions(
    upstream: Upstream, changes: Sequence[Mapping[str, int]]
) -> tuple[Upstream, list[Mapping[str, int]]]:
    """Return the upstream and the changes with one more reaction in place of each burst.

    It makes two molecules at the same rate, which is enough for telling what depends on what.
    """
    extra = [
        (reaction, name)
        for reaction, bursts in zip(upstream.reactions, upstream.bursts, strict=True)
        for name, _ in bursts
    ]
    if not extra:
        return upstream, list(changes)
    reactions = (*upstream.reactions, *(reaction for reaction, _ in extra))
    widened = dataclasses.replace(upstream, reactions=reactions, bursts=((),) * len(reactions))
    return widened, [*changes, *({name: 2} for _, name in extra)]
