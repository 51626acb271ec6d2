"""This module collects a libsbml model's species, rate laws and rules, checked, and in its own ids and units."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from sbml_pathint._base import ModelError, resolve
from sbml_pathint._base.graphs import reachable
from sbml_pathint._network import ONE, ZERO, Expr, expr as ex
from sbml_pathint._sbml.annotations import read_annotation
from sbml_pathint._sbml.formulas import Formulas


class Elements:
    """The elements of a model hold its formulas as expressions, before anything is converted to molecules.

    Function calls are expanded, and rules are not. Each of these is keyed by id:

        stated         the numbers that attributes give, other than those of species
        rate_laws      each reaction's kinetic law, where a local parameter is "reaction.parameter"
        stoichiometry  each reaction's net change of each species
        rules          the assignment rules; `rate_rules` are the rate rules
        assignments    the initial assignments

    `constraints` are the algebraic rules, and `reacting` the species that some reaction or division changes.
    """

    def __init__(self, model: Any, drivers: Sequence[str]) -> None:
        """Read and check a model. The species named in `drivers` are taken as fixed, without their rules."""
        self.model = model
        self.species = {s.getId(): s for s in model.getListOfSpecies()}
        self.compartments = {c.getId(): c for c in model.getListOfCompartments()}
        self.reactions = list(model.getListOfReactions())
        self.stated = self._stated_values()
        self._check_ids()
        names = {i: s.getName() for i, s in self.species.items()}
        self.drivers = tuple(dict.fromkeys(resolve(d, names, "species") for d in drivers))
        self.formulas = Formulas(model, {*self.stated, *self.species, *(r.getId() for r in self.reactions)})
        self.rate_laws = {r.getId(): self._rate_law(r) for r in self.reactions}
        self.rules, self.rate_rules, self.constraints = self._rules()
        self.assignments = {
            a.getSymbol(): self.formulas.read(a, f"the initial assignment to {self._defined_id(a.getSymbol())!r}")
            for a in model.getListOfInitialAssignments()
            if a.isSetMath()
        }
        self.stoichiometry = {r.getId(): self._stoichiometry(r) for r in self.reactions}
        self.reacting = frozenset(name for net in self.stoichiometry.values() for name in net) | self._divided()
        self.event_targets = {
            self._defined_id(a.getVariable()) for e in model.getListOfEvents() for a in e.getListOfEventAssignments()
        }

    def _divided(self) -> set[str]:
        """Return the species that an event sets by a draw. They are counted in molecules, even without a reaction."""
        candidates = self.species.keys() - self.rules.keys() - self.rate_rules.keys() - set(self.drivers)
        found = set()
        for number, event in enumerate(self.model.getListOfEvents(), 1):
            place = f"event {event.getId() or f'number {number}'!r}"
            for assignment in event.getListOfEventAssignments():
                is_candidate = assignment.getVariable() in candidates and assignment.isSetMath()
                if is_candidate and ex.draws_in([self.formulas.read(assignment, place)]):
                    found.add(assignment.getVariable())
        return found

    def _stated_values(self) -> dict[str, float]:
        """Return the sizes, parameter values and named stoichiometries that attributes give, by id.

        A parameter without a value is NaN. A compartment without a size, or a stoichiometry without one, is 1.
        """
        values = {i: c.getSize() if c.isSetSize() else 1.0 for i, c in self.compartments.items()}
        values |= {p.getId(): value_of(p) for p in self.model.getListOfParameters()}
        for reaction in self.reactions:
            values |= {f"{reaction.getId()}.{p.getId()}": value_of(p) for p in local_parameters(reaction)}
            values |= {
                reference.getId(): stoichiometry_of(reference)
                for reference, _ in references(reaction)
                if reference.isSetId()
            }
        return values

    def _check_ids(self) -> None:
        """Raise an error if an id is missing or used twice, or a species is in an undefined compartment."""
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

    def _defined_id(self, name: str) -> str:
        """Return an id, after checking that it is a quantity that the model defines."""
        if name not in self.stated and name not in self.species:
            raise ModelError(f"the symbol {name!r} is used but not defined. Define it, or correct its name.")
        return name

    def _rate_law(self, reaction: Any) -> Expr:
        """Return a reaction's kinetic law, which is zero if it has none, and opaque if its delay is not supported."""
        kinetic_law, name = reaction.getKineticLaw(), reaction.getId()
        if not has_math(kinetic_law):
            return ZERO
        local = {p.getId(): ex.symbol(f"{name}.{p.getId()}") for p in local_parameters(reaction)}
        formula = self.formulas.read(kinetic_law, f"reaction {name!r}", local)
        delay = read_annotation(reaction).get("delay")
        return formula if delay in (None, "fixed") else ex.opaque(f"a {delay} delay", [formula])

    def _rules(self) -> tuple[dict[str, Expr], dict[str, Expr], list[Expr]]:
        """Return the assignment rules and the rate rules, by variable, and the algebraic rules."""
        assignments: dict[str, Expr] = {}
        rates: dict[str, Expr] = {}
        constraints = []
        for rule in self.model.getListOfRules():
            name = rule.getVariable()
            if not rule.isSetMath() or name in self.drivers:
                continue
            if rule.isAlgebraic():
                constraints.append(self.formulas.read(rule, "an algebraic rule"))
            elif self._defined_id(name) in assignments or name in rates:
                raise ModelError(f"{name!r} has two rules. Remove one.")
            else:
                formulas = rates if rule.isRate() else assignments
                formulas[name] = self.formulas.read(rule, f"the rule for {name!r}")
        return assignments, rates, constraints

    def _stoichiometry(self, reaction: Any) -> dict[str, Expr]:
        """Return the net change of each species that a reaction really changes, in the model's units.

        A species that is not defined, or that a rule also changes, is refused.
        """
        place = f"reaction {reaction.getId()!r}"
        terms = defaultdict(list)
        for reference, sign in references(reaction):
            name = reference.getSpecies()
            if name not in self.species:
                raise ModelError(f"{place}: the species {name!r} is not defined. Define it, or correct its name.")
            if self._is_fixed(name):
                continue
            if has_math(reference.getStoichiometryMath()):
                amount = self.formulas.read(reference.getStoichiometryMath(), place)
            else:
                amount = ex.symbol(reference.getId()) if reference.isSetId() else ex.const(stoichiometry_of(reference))
            terms[name].append(ex.mul(ex.const(sign), amount, self._conversion_factor(name)))
        net = {name: ex.add(*parts) for name, parts in terms.items()}
        net = {name: change for name, change in net.items() if change is not ZERO}
        for name in net:
            if name in self.rules or name in self.rate_rules:
                raise ModelError(f"{name!r} is changed by {place} and by a rule. Make it a boundary species.")
        return net if self.rate_laws[reaction.getId()] is not ZERO else {}

    def _is_fixed(self, name: str) -> bool:
        """Return whether reactions leave a species unchanged, whatever their stoichiometry says."""
        species = self.species[name]
        return species.getBoundaryCondition() or species.getConstant() or name in self.drivers

    def _conversion_factor(self, name: str) -> Expr:
        """Return SBML's conversion factor for a species, which is 1 if none is set."""
        factor = self.species[name].getConversionFactor() or self.model.getConversionFactor()
        return ex.symbol(self._defined_id(factor)) if factor else ONE

    def volume(self, name: str) -> Expr:
        """Return what divides a species' amount to give the value of its id: its compartment's size, or 1."""
        return volume_of(self.species[name], self.compartments[self.species[name].getCompartment()])

    def inputs(self, formula: Expr, *, at_start: bool = False) -> set[str]:
        """Return the ids that a formula uses, directly or through rules, and `at_start` through initial assignments."""
        meanings = {**self.rate_laws, **self.rules, **(self.assignments if at_start else {})}
        return reachable(formula.symbols, {name: meaning.symbols for name, meaning in meanings.items()})


def has_math(element: Any) -> bool:
    """Return whether an optional element, such as a kinetic law or a trigger, is there and has a formula."""
    return element is not None and element.isSetMath()


def volume_of(species: Any, compartment: Any) -> Expr:
    """Return the size of a species' compartment if the species' id stands for a concentration, or else 1."""
    is_amount = species.getHasOnlySubstanceUnits() or compartment.getSpatialDimensionsAsDouble() == 0
    return ONE if is_amount else ex.symbol(compartment.getId())


def value_of(parameter: Any) -> float:
    """Return the value of a parameter, or NaN if it has none."""
    return parameter.getValue() if parameter.isSetValue() else math.nan


def stoichiometry_of(reference: Any) -> float:
    """Return the number that a reactant or product states, which is 1 if it states none."""
    return (reference.getStoichiometry() if reference.isSetStoichiometry() else 1.0) / (reference.getDenominator() or 1)


def multiplicities(side: Iterable[Any]) -> dict[str, float]:
    """Return how many times each species stands among the reactants, or the products. Any other species gives zero."""
    found: dict[str, float] = defaultdict(float)
    for reference in side:
        found[reference.getSpecies()] += stoichiometry_of(reference)
    return found


def references(reaction: Any) -> list[tuple[Any, int]]:
    """Return a reaction's reactants, each with the sign -1, and its products, each with 1."""
    return [(r, -1) for r in reaction.getListOfReactants()] + [(r, 1) for r in reaction.getListOfProducts()]


def local_parameters(reaction: Any) -> list[Any]:
    """Return the local parameters of a reaction, in any level of SBML."""
    kinetic_law = reaction.getKineticLaw()
    return [] if kinetic_law is None else [kinetic_law.getParameter(i) for i in range(kinetic_law.getNumParameters())]
