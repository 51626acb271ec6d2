"""This module translates a model's elements into a reaction network, with amounts in molecules."""

from collections.abc import Mapping
from typing import Any

from sbml_pathint._base import ModelError, warn
from sbml_pathint._network import ONE, TIME, ZERO, Event, Expr, Network, Reaction, Species, expr as ex
from sbml_pathint._network.network import NetLaw
from sbml_pathint._network.terms import factored, sums_in
from sbml_pathint._sbml.annotations import read_annotation
from sbml_pathint._sbml.elements import Elements, has_math, multiplicities
from sbml_pathint._sbml.formulas import in_order


class Translation:
    """A translation holds a model's elements with one choice of units, from which it builds the network."""

    def __init__(self, elements: Elements, scales: Mapping[str, float], extent: float) -> None:
        """Define what each id stands for in the network's symbols.

        `scales` has the molecules in one unit of each species' amount. `extent` is the firings in one unit of extent.
        """
        self.elements, self.scales, self.extent = elements, scales, extent
        self.formulas = elements.formulas
        self.factors = {name: ex.mul(elements.volume(name), ex.const(scales[name])) for name in elements.reacting}
        """The symbol of each species here is its written value times its factor."""
        self.diluted = list(filter(self._is_diluted, elements.species))
        for name in self.diluted:
            volume = elements.volume(name)
            self.factors[name] = ex.div(volume, ex.symbol(f"init({volume.value})"))
        meanings = {name: ex.div(ex.symbol(name), factor) for name, factor in self.factors.items()}
        self.formulas.define({**meanings, **elements.rate_laws, **elements.rules}, set(self.factors))

    def _is_diluted(self, name: str) -> bool:
        """Return whether a concentration that no reaction changes must follow a change of volume, keeping its amount.

        A rate rule gives all of a concentration's smooth change, but an event that changes the volume makes it jump.
        """
        elements, volume = self.elements, self.elements.volume(name)
        if name in elements.reacting or name in elements.rules or name in elements.drivers or volume is ONE:
            return False
        if name in elements.rate_rules:
            return not elements.inputs(volume).isdisjoint(elements.event_targets)
        return any(volume.value in changed for changed in (elements.rules, elements.rate_rules, elements.event_targets))

    def _as_symbol(self, name: str, written: Expr, place: str) -> Expr:
        """Return the value of the network's symbol `name`, given a formula for its value in the model's units."""
        return self.formulas.expand(ex.mul(written, self.factors.get(name, ONE)), place)

    def network(self) -> Network:
        """Return the network, in which every net law is still one-way."""
        elements, model = self.elements, self.elements.model
        named = [*model.getListOfParameters(), *elements.compartments.values(), *elements.reactions]
        computed = [name for name in (*elements.rules, *elements.rate_laws) if name not in elements.species]
        reactions = [(element, self._reaction(element)) for element in elements.reactions]
        return Network(
            name=model.getName() or model.getId().removeprefix("__main"),
            species={name: self._species(name) for name in elements.species},
            reacting=elements.reacting,
            reactions=tuple(reaction for _, reaction in reactions if reaction.changes),
            initial=self._initial(),
            derived={name: self.formulas.meaning(name) for name in computed},
            events=tuple(filter(None, (self._event(*each) for each in enumerate(model.getListOfEvents(), 1)))),
            rate_rules={name: self._rate_rule(name) for name in elements.rate_rules},
            algebraic=self._algebraic_symbols(),
            drivers=elements.drivers,
            names={element.getId(): element.getName() for element in named},
            reactions_per_unit=self.extent,
            net_laws=tuple(filter(None, (_net_law(*each) for each in reactions))),
        )

    def _initial(self) -> dict[str, Expr]:
        """Return the formula for each symbol at time zero, each after the symbols that it uses."""
        elements = self.elements
        initial = {name: ex.const(value) for name, value in elements.stated.items()}
        for name, value in elements.assignments.items():
            initial[name] = self._as_symbol(name, value, f"the initial assignment to {name!r}")
        for name in elements.species.keys() - elements.assignments.keys():
            initial[name] = self._initial_amount(name)
        for volume in map(elements.volume, self.diluted):
            initial[f"init({volume.value})"] = self.formulas.meaning(volume.value)
        initial = {name: value for name, value in initial.items() if name not in elements.rules}
        order = in_order({name: initial[name].symbols for name in sorted(initial)}, "the initial assignments")
        return {name: initial[name] for name in order}

    def _initial_amount(self, name: str) -> Expr:
        """Return the initial value of a species' symbol from its attributes, which is zero if they give none."""
        species, volume = self.elements.species[name], self.elements.volume(name)
        if species.isSetInitialConcentration():
            number, size = species.getInitialConcentration(), ex.symbol(species.getCompartment())
        else:
            number = species.getInitialAmount() if species.isSetInitialAmount() else 0.0
            size = ONE
        if name in self.elements.reacting:
            value = ex.mul(ex.const(number * self.scales[name]), size)
        elif size is volume:
            value = ex.const(number)
        else:
            value = ex.div(ex.mul(ex.const(number), size), volume)
        return self.formulas.expand(value, f"species {name!r}")

    def _species(self, name: str) -> Species:
        """Return the network's record of a species."""
        species, volume = self.elements.species[name], self.elements.volume(name)
        written = self.formulas.meaning(name)
        count = ex.mul(written, self.formulas.expand(volume, name), ex.const(self.scales[name]))
        return Species(
            id=name,
            name=species.getName(),
            compartment=species.getCompartment(),
            count=ex.symbol(name) if name in self.elements.reacting else count,
            as_written=written,
            is_concentration=volume is not ONE,
            molecules_per_unit=self.scales[name],
        )

    def _reaction(self, element: Any) -> Reaction:
        """Return a reaction, with its propensity in firings and its changes in molecules."""
        name = element.getId()
        changes = {
            species: ex.mul(change, ex.const(self.scales[species] / self.extent))
            for species, change in self.elements.stoichiometry[name].items()
        }
        return Reaction(
            id=name,
            propensity=ex.mul(ex.const(self.extent), self.formulas.meaning(name)),
            changes={species: self.formulas.expand(x, f"reaction {name!r}") for species, x in changes.items()},
            fast=element.isSetFast() and element.getFast(),
            is_delayed=read_annotation(element).get("delay") == "fixed",
        )

    def _rate_rule(self, name: str) -> Expr:
        """Return the derivative in time of a symbol that has a rate rule.

        For a diluted concentration S, the symbol is S V/V0, whose derivative is (S' + S V'/V) V/V0.
        """
        rate = self.elements.rate_rules[name]
        if name in self.diluted:
            volume = self.elements.volume(name)
            rate = ex.add(rate, ex.div(ex.mul(ex.symbol(name), self._volume_derivative(volume)), volume))
        return self._as_symbol(name, rate, f"the rule for {name!r}")

    def _volume_derivative(self, volume: Expr) -> Expr:
        """Return the derivative in time of a volume. It is opaque if an assignment rule changes the volume smoothly."""
        elements = self.elements
        if volume.value in elements.rate_rules:
            return elements.rate_rules[volume.value]
        if elements.inputs(volume).isdisjoint({TIME, *elements.rate_rules, *elements.reacting, *elements.drivers}):
            return ZERO
        return ex.opaque(f"the rate of change of {volume.value!r}, which events and an assignment rule both change")

    def _event(self, number: int, event: Any) -> Event | None:
        """Return an event in the network's symbols, or None if it has no trigger or changes nothing."""
        elements, trigger = self.elements, event.getTrigger()
        name = event.getId() or f"number {number}"
        place = f"event {name!r}"

        def formula(element: Any, target: str = "") -> Expr | None:
            if not has_math(element):
                return None
            return self._as_symbol(target, self.formulas.read(element, place), place)

        values = {a.getVariable(): formula(a, a.getVariable()) for a in event.getListOfEventAssignments()}
        for target in [target for target, value in values.items() if value is None]:
            warn(f"Event {name!r} has no formula for {target!r}, and so does not change it. Check that formula.")
        assignments = {n: value for n, value in values.items() if value is not None and n not in elements.drivers}
        for target in assignments.keys() & elements.rules.keys():
            raise ModelError(f"{target!r} is set by {place} and by a rule. Remove one of them.")
        condition, delay = formula(trigger), formula(event.getDelay())
        if condition is None or not assignments:
            return None
        volumes = {n: elements.volume(n) for n in assignments if n in self.factors and assignments[n] is not ZERO}
        return Event(
            id=name,
            trigger=condition,
            assignments=assignments,
            initially_true=trigger.getInitialValue(),
            persistent=trigger.getPersistent(),
            uses_trigger_time_values=event.getUseValuesFromTriggerTime(),
            priority=formula(event.getPriority()),
            delay=None if delay is ZERO else delay,
            volumes={n: self.formulas.expand(volume, place) for n, volume in volumes.items() if volume is not ONE},
        )

    def _algebraic_symbols(self) -> frozenset[str]:
        """Return the symbols that the algebraic rules may determine."""
        elements = self.elements
        found: set[str] = set()
        for constraint in elements.constraints:
            names = self.formulas.expand(constraint, "an algebraic rule").symbols
            used = {name: elements.model.getElementBySId(name) for name in names if name.isidentifier()}
            free = {name for name, element in used.items() if element is not None and not element.getConstant()}
            found |= (free - elements.reacting - elements.rate_rules.keys() - set(elements.drivers)) or free
        return frozenset(found)


def _net_law(element: Any, reaction: Reaction) -> NetLaw | None:
    """Return a reaction's law as a net law if it has a sum in the species that it changes, or else None."""
    if reaction.is_delayed or not sums_in(factored(reaction.propensity), reaction.changes.keys()):
        return None
    reactants, products = multiplicities(element.getListOfReactants()), multiplicities(element.getListOfProducts())
    choice: Any = read_annotation(element).get("netLaw")
    return NetLaw(
        id=reaction.id,
        net=reaction.propensity,
        consumed=frozenset(name for name in reaction.changes if products.get(name, 0) < reactants.get(name, 0)),
        made=frozenset(name for name in reaction.changes if products.get(name, 0) > reactants.get(name, 0)),
        reactants=frozenset(reactants),
        products=frozenset(products),
        is_reversible=element.getReversible(),
        choice=choice if choice in ("one-way", "split") else None,
    )
