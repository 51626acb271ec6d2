"""A libsbml model to a reaction network."""

import dataclasses
import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

from sbml_pathint._base import ModelError, resolve, warn
from sbml_pathint._network import ONE, ZERO, Event, Expr, Network, Reaction, Source, Species, expr as ex
from sbml_pathint._network.delays import why_not_a_step
from sbml_pathint._network.netlaws import NetLaw
from sbml_pathint._sbml import remarks, units
from sbml_pathint._sbml.annotations import annotated
from sbml_pathint._sbml.document import parse
from sbml_pathint._sbml.formulas import Formulas, in_order, located

_MOLAR_ROUNDING = 1e-3  # files round Avogadro's number, and amounts such as 1.66e-24, to a few digits


def read_network(source: Source, molecules_per_unit: float | None = None, drivers: Sequence[str] = ()) -> Network:
    document = parse(source)  # keeps the model alive
    model = document.getModel()
    with located(source.label):
        importer = _Importer(model, drivers)
        scale = 1.0 if molecules_per_unit is None else molecules_per_unit
        network = importer.network(defaultdict(lambda: scale), scale)
        cautions = remarks.cautions(model, network)
        scales, extent = units.declared_scales(model)
        if molecules_per_unit is None and units.means_real_moles(network, scales, extent):
            network, scale = importer.network(scales, extent), max(scales.values())
            cautions.append(
                f"The amounts only make sense as real moles, so they were converted at {scale:.9g} molecules "
                "per unit. Set molecules_per_unit to override this."
            )
        for name in (reaction.id for reaction in network.reactions if reaction.is_delayed):
            if fault := why_not_a_step(network, name):
                raise ModelError(f"reaction {name!r} is annotated with a fixed delay, but {fault}. Remove the mark.")
    for caution in cautions:
        warn(caution)
    rounding = _MOLAR_ROUNDING if scale > 1e6 else network.rounding
    return dataclasses.replace(
        network, notes=(*cautions, *remarks.notes(model, network)), rounding=rounding, source=source
    )


class _Importer:
    def __init__(self, model: Any, drivers: Sequence[str]) -> None:
        self.model = model
        self.species = {s.getId(): s for s in model.getListOfSpecies()}
        self.compartments = {c.getId(): c for c in model.getListOfCompartments()}
        self.reactions = list(model.getListOfReactions())
        self.stated = self._stated_values()
        self._check_ids()
        names = {i: s.getName() for i, s in self.species.items()}
        self.drivers = tuple(dict.fromkeys(resolve(d, names, "species") for d in drivers))
        self.formulas = Formulas(model, {*self.stated, *self.species, *(r.getId() for r in self.reactions)})
        self.laws = {r.getId(): self._law(r) for r in self.reactions}
        self.rules, self.rate_rules, self.constraints = self._rules()
        self.assignments = {
            a.getSymbol(): self.formulas.read(a, f"the initial assignment to {self._known(a.getSymbol())!r}")
            for a in model.getListOfInitialAssignments()
            if a.isSetMath()
        }
        self.stoichiometry = {r.getId(): self._stoichiometry(r) for r in self.reactions}
        self.reacting = frozenset(name for net in self.stoichiometry.values() for name in net)
        self.event_targets = {
            self._known(a.getVariable()) for e in model.getListOfEvents() for a in e.getListOfEventAssignments()
        }

    def _stated_values(self) -> dict[str, float]:
        """Numbers given as attributes, other than species'. NaN marks a missing value."""
        values = {i: c.getSize() if c.isSetSize() else 1.0 for i, c in self.compartments.items()}
        values |= {p.getId(): _value(p) for p in self.model.getListOfParameters()}
        for reaction in self.reactions:
            values |= {f"{reaction.getId()}.{p.getId()}": _value(p) for p in _local_parameters(reaction)}
            values |= {ref.getId(): _stoichiometry(ref) for ref, _ in _references(reaction) if ref.isSetId()}
        return values

    def _check_ids(self) -> None:
        model = self.model
        elements = (model.getListOfSpecies(), model.getListOfCompartments(), model.getListOfParameters())
        for name, n in Counter(e.getId() for group in (*elements, self.reactions) for e in group).items():
            if not name or n > 1:
                problem = f"the id {name!r} is used {n} times" if name else "an element has no valid id"
                raise ModelError(f"{problem}. Give every species, parameter and reaction an id of its own.")
        for name, species in self.species.items():
            if species.getCompartment() not in self.compartments:
                raise ModelError(
                    f"species {name!r} is in the compartment {species.getCompartment()!r}, "
                    "which is not defined. Define it."
                )

    def _known(self, name: str) -> str:
        if name not in self.stated and name not in self.species:
            raise ModelError(f"the symbol {name!r} is used but not defined. Define it, or correct its name.")
        return name

    def _law(self, reaction: Any) -> Expr:
        law, name = reaction.getKineticLaw(), reaction.getId()
        if law is None or not law.isSetMath():
            return ZERO
        local = {p.getId(): ex.symbol(f"{name}.{p.getId()}") for p in _local_parameters(reaction)}
        formula, delay = self.formulas.read(law, f"reaction {name!r}", local), annotated(reaction).get("delay")
        return formula if delay in (None, "fixed") else ex.opaque(f"a {delay} delay", [formula])

    def _rules(self) -> tuple[dict[str, Expr], dict[str, Expr], list[Expr]]:
        assignments: dict[str, Expr] = {}
        rates: dict[str, Expr] = {}
        constraints = []
        for rule in self.model.getListOfRules():
            name = rule.getVariable()
            if not rule.isSetMath() or name in self.drivers:
                continue
            if rule.isAlgebraic():
                constraints.append(self.formulas.read(rule, "an algebraic rule"))
            elif self._known(name) in assignments or name in rates:
                raise ModelError(f"{name!r} has two rules. Remove one.")
            else:
                (rates if rule.isRate() else assignments)[name] = self.formulas.read(rule, f"the rule for {name!r}")
        return assignments, rates, constraints

    def _stoichiometry(self, reaction: Any) -> dict[str, Expr]:
        """The net change of each species that the reaction really changes, in the model's units."""
        place = f"reaction {reaction.getId()!r}"
        terms = defaultdict(list)
        for ref, sign in _references(reaction):
            name = ref.getSpecies()
            if name not in self.species:
                raise ModelError(f"{place}: the species {name!r} is not defined. Define it, or correct its name.")
            if self._is_fixed(name):
                continue
            if ref.isSetStoichiometryMath() and ref.getStoichiometryMath().isSetMath():
                amount = self.formulas.read(ref.getStoichiometryMath(), place)
            else:
                amount = ex.symbol(ref.getId()) if ref.isSetId() else ex.const(_stoichiometry(ref))
            terms[name].append(ex.mul(ex.const(sign), amount, self._conversion(name)))
        net = {name: ex.add(*parts) for name, parts in terms.items()}
        net = {name: change for name, change in net.items() if change is not ZERO}
        for name in net:
            if name in self.rules or name in self.rate_rules:
                raise ModelError(f"{name!r} is changed by {place} and by a rule. Make it a boundary species.")
        return net if self.laws[reaction.getId()] is not ZERO else {}

    def _is_fixed(self, name: str) -> bool:
        species = self.species[name]
        return species.getBoundaryCondition() or species.getConstant() or name in self.drivers

    def _conversion(self, name: str) -> Expr:
        factor = self.species[name].getConversionFactor() or self.model.getConversionFactor()
        return ex.symbol(self._known(factor)) if factor else ONE

    def _volume(self, name: str) -> Expr:
        """What divides a species' amount to give the value of its id."""
        species = self.species[name]
        compartment = self.compartments[species.getCompartment()]
        if species.getHasOnlySubstanceUnits() or compartment.getSpatialDimensionsAsDouble() == 0:
            return ONE
        return ex.symbol(species.getCompartment())

    def _volume_varies(self, name: str) -> bool:
        compartment = self._volume(name).value
        return compartment in self.rules or compartment in self.rate_rules or compartment in self.event_targets

    def network(self, scales: dict[str, float], extent: float) -> Network:
        """The network at `scales` molecules per unit of each species and `extent` reactions per unit."""
        formulas = self.formulas
        initial = {name: ex.const(value) for name, value in self.stated.items()}
        # A species' symbol is its written value times this.
        factors = {name: ex.mul(self._volume(name), ex.const(scales[name])) for name in self.reacting}
        for name, species in self.species.items():
            if name in self.reacting or name in self.rules or name in self.drivers or species.getConstant():
                continue
            if self._volume_varies(name) and name not in self.rate_rules:  # it is diluted
                volume = self._volume(name)
                initial[f"init({volume.value})"] = volume
                factors[name] = ex.div(volume, ex.symbol(f"init({volume.value})"))
        meanings = {name: ex.div(ex.symbol(name), factor) for name, factor in factors.items()}
        formulas.define({**meanings, **self.laws, **self.rules}, set(factors))

        def as_symbol(name: str, written: Expr, place: str) -> Expr:
            return formulas.expand(ex.mul(written, factors.get(name, ONE)), place)

        for name, value in self.assignments.items():
            initial[name] = as_symbol(name, value, f"the initial assignment to {name!r}")
        for name in self.species.keys() - self.assignments.keys():
            initial[name] = self._initial_amount(name, scales[name])
        for name in [n for n in initial if n.startswith("init(")]:
            initial[name] = formulas.expand(initial[name], name)
        initial = {name: value for name, value in initial.items() if name not in self.rules}
        order = in_order({name: initial[name].symbols for name in sorted(initial)}, "the initial assignments")
        reactions = tuple(r for x in self.reactions for r in self._directions(x, scales, extent))
        named = [*self.model.getListOfParameters(), *self.compartments.values(), *self.reactions]
        return Network(
            name=self.model.getName() or self.model.getId().removeprefix("__main"),
            species={name: self._species(name, scales[name]) for name in self.species},
            reacting=self.reacting,
            reactions=reactions,
            initial={name: initial[name] for name in order},
            derived={n: formulas.meaning(n) for n in (*self.rules, *self.laws) if n not in self.species},
            events=tuple(self._events(as_symbol)),
            rate_rules={n: formulas.expand(e, f"the rule for {n!r}") for n, e in self.rate_rules.items()},
            algebraic=self._algebraic(),
            drivers=self.drivers,
            names={element.getId(): element.getName() for element in named},
            reactions_per_unit=extent,
        )

    def _initial_amount(self, name: str, scale: float) -> Expr:
        species = self.species[name]
        if species.isSetInitialConcentration():
            number, size = species.getInitialConcentration(), ex.symbol(species.getCompartment())
        else:
            number, size = species.getInitialAmount() if species.isSetInitialAmount() else 0.0, ONE
        if name in self.reacting:
            value = ex.mul(ex.const(number * scale), size)
        elif size is self._volume(name):
            value = ex.const(number)
        else:
            value = ex.div(ex.mul(ex.const(number), size), self._volume(name))
        return self.formulas.expand(value, f"species {name!r}")

    def _species(self, name: str, scale: float) -> Species:
        written, volume = self.formulas.meaning(name), self._volume(name)
        count = ex.mul(written, self.formulas.expand(volume, name), ex.const(scale))
        species = self.species[name]
        return Species(
            id=name,
            name=species.getName(),
            compartment=species.getCompartment(),
            count=ex.symbol(name) if name in self.reacting else count,
            as_written=written,
            is_concentration=volume is not ONE,
            molecules_per_unit=scale,
        )

    def _directions(self, reaction: Any, scales: dict[str, float], extent: float) -> list[Reaction]:
        name = reaction.getId()
        changes = {
            species: self.formulas.expand(ex.mul(change, ex.const(scales[species] / extent)), f"reaction {name!r}")
            for species, change in self.stoichiometry[name].items()
        }
        if not changes:
            return []
        sides: dict[str, float] = defaultdict(float)
        for ref, sign in _references(reaction):
            sides[ref.getSpecies()] += sign * _stoichiometry(ref)
        forward, backward = NetLaw(
            consumed={s for s in changes if sides[s] < 0},
            made={s for s in changes if sides[s] > 0},
            fixed_reactants={s for s in sides if sides[s] < 0 and s not in changes},
            reacting=self.reacting,
            compartments=set(self.compartments),
        ).split(self.formulas.meaning(name))
        rate, fast = ex.const(extent), reaction.isSetFast() and reaction.getFast()
        is_delayed = annotated(reaction).get("delay") == "fixed"
        directions = [Reaction(name, ex.mul(rate, forward), changes, fast=fast, is_delayed=is_delayed)]
        if backward is not ZERO:
            undone = {species: ex.neg(change) for species, change in changes.items()}
            directions.append(Reaction(name, ex.mul(rate, backward), undone, backward=True, fast=fast))
        return directions

    def _events(self, as_symbol: Any) -> list[Event]:
        events = []
        for number, event in enumerate(self.model.getListOfEvents(), 1):
            name, trigger = event.getId() or f"number {number}", event.getTrigger()
            place = f"event {name!r}"

            def formula(element: Any, target: str = "", place: str = place) -> Expr | None:
                if element is None or not element.isSetMath():
                    return None
                return as_symbol(target, self.formulas.read(element, place), place)

            values = {a.getVariable(): formula(a, a.getVariable()) for a in event.getListOfEventAssignments()}
            assignments = {n: v for n, v in values.items() if v is not None and n not in self.drivers}
            for target in assignments.keys() & self.rules.keys():
                raise ModelError(f"{target!r} is set by {place} and by a rule. Remove one of them.")
            condition, delay = formula(trigger), formula(event.getDelay())
            if condition is not None and assignments:
                events.append(
                    Event(
                        id=name,
                        trigger=condition,
                        assignments=assignments,
                        initially_true=trigger.getInitialValue(),
                        persistent=trigger.getPersistent(),
                        uses_trigger_time_values=event.getUseValuesFromTriggerTime(),
                        priority=formula(event.getPriority()),
                        delay=None if delay is ZERO else delay,
                    )
                )
        return events

    def _algebraic(self) -> frozenset[str]:
        found = set()
        for constraint in self.constraints:
            names = self.formulas.expand(constraint, "an algebraic rule").symbols
            elements = {name: self.model.getElementBySId(name) for name in names if name.isidentifier()}
            free = {n for n, e in elements.items() if e is not None and not e.getConstant()}
            found |= (free - self.reacting - self.rate_rules.keys() - set(self.drivers)) or free
        return frozenset(found)


def _value(parameter: Any) -> float:
    return parameter.getValue() if parameter.isSetValue() else math.nan


def _stoichiometry(reference: Any) -> float:
    return reference.getStoichiometry() if reference.isSetStoichiometry() else 1.0


def _references(reaction: Any) -> list[tuple[Any, int]]:
    return [(r, -1) for r in reaction.getListOfReactants()] + [(r, 1) for r in reaction.getListOfProducts()]


def _local_parameters(reaction: Any) -> list[Any]:
    law = reaction.getKineticLaw()
    return [] if law is None else [law.getParameter(i) for i in range(law.getNumParameters())]
