"""A libsbml model's species, laws and rules, checked, and in terms of its own ids and units."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

from sbml_pathint._base import ModelError, resolve
from sbml_pathint._network import ONE, ZERO, Expr, expr as ex
from sbml_pathint._sbml.annotations import annotated
from sbml_pathint._sbml.formulas import Formulas


class Elements:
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
        values |= {p.getId(): value_of(p) for p in self.model.getListOfParameters()}
        for reaction in self.reactions:
            values |= {f"{reaction.getId()}.{p.getId()}": value_of(p) for p in local_parameters(reaction)}
            values |= {ref.getId(): stoichiometry_of(ref) for ref, _ in references(reaction) if ref.isSetId()}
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
        local = {p.getId(): ex.symbol(f"{name}.{p.getId()}") for p in local_parameters(reaction)}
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
        for ref, sign in references(reaction):
            name = ref.getSpecies()
            if name not in self.species:
                raise ModelError(f"{place}: the species {name!r} is not defined. Define it, or correct its name.")
            if self._is_fixed(name):
                continue
            if ref.isSetStoichiometryMath() and ref.getStoichiometryMath().isSetMath():
                amount = self.formulas.read(ref.getStoichiometryMath(), place)
            else:
                amount = ex.symbol(ref.getId()) if ref.isSetId() else ex.const(stoichiometry_of(ref))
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

    def volume(self, name: str) -> Expr:
        """What divides a species' amount to give the value of its id."""
        species = self.species[name]
        compartment = self.compartments[species.getCompartment()]
        if species.getHasOnlySubstanceUnits() or compartment.getSpatialDimensionsAsDouble() == 0:
            return ONE
        return ex.symbol(species.getCompartment())

    def inputs(self, formula: Expr, *, at_start: bool = False) -> set[str]:
        """The ids that a formula uses, directly or through rules, and at the start through initial assignments."""
        meanings = {**self.laws, **self.rules, **(self.assignments if at_start else {})}
        found = list(formula.symbols)
        seen = set(found)
        for name in found:  # grows as it goes
            if name in meanings:
                found += meanings[name].symbols - seen
                seen |= meanings[name].symbols
        return seen


def value_of(parameter: Any) -> float:
    """NaN if it has none."""
    return parameter.getValue() if parameter.isSetValue() else math.nan


def stoichiometry_of(reference: Any) -> float:
    return (reference.getStoichiometry() if reference.isSetStoichiometry() else 1.0) / (reference.getDenominator() or 1)


def references(reaction: Any) -> list[tuple[Any, int]]:
    return [(r, -1) for r in reaction.getListOfReactants()] + [(r, 1) for r in reaction.getListOfProducts()]


def local_parameters(reaction: Any) -> list[Any]:
    law = reaction.getKineticLaw()
    return [] if law is None else [law.getParameter(i) for i in range(law.getNumParameters())]
