"""This module edits a user's own SBML into a model that a Gillespie simulator runs correctly.

The file's laws and events become rule variables, so the simulator still evaluates them as the file wrote them.
Formulas that go in or come out are in the ids of the edited model.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import libsbml

from sbml_pathint._base import ModelError
from sbml_pathint._network import ONE, ZERO, Expr, Source, expr as ex
from sbml_pathint._sbml import building, distrib
from sbml_pathint._sbml.document import parse
from sbml_pathint._sbml.elements import has_math, references, stoichiometry_of, value_of, volume_of
from sbml_pathint._sbml.formulas import Formulas
from sbml_pathint._sbml.mathml import lambda_parts, names_in, nodes_of, operation, tree

_Node = libsbml.ASTNode  # see mathml.py for why its methods are called unbound


class EventRules(NamedTuple):
    """The rules of an event that was taken out of the model hold its formulas. Each is given here by its id."""

    trigger: str
    priority: str | None
    delay: str | None
    assignments: dict[str, str]
    persistent: bool
    initially_true: bool
    uses_trigger_time_values: bool


class Editor:
    """An editor holds a copy of a model, from which reactions and events are taken out and to which rules are added."""

    def __init__(self, text: str) -> None:
        """Open SBML text. Time becomes the parameter `clock`, local parameters become global, and rate rules go."""
        self._document = parse(Source(text, "the model"))
        self._model = self._document.getModel()
        self._make_level_3()
        self._prefix = "pathint_"
        while self._prefix in text:
            self._prefix += "x"
        self._n_new_ids = 0
        self._rules: dict[Expr, str] = {}
        self.clock = self.parameter()
        self.uses_clock = False
        """Whether the clock has taken the place of time in any formula of the `text`."""
        self.local_ids = self._promote_local_parameters()
        """This gives the new id of each "reaction.parameter"."""
        self.had_conversion_factors = any(
            element.isSetConversionFactor() for element in (self._model, *self._model.getListOfSpecies())
        )
        self._spell_out_draws()
        self._drop_what_cannot_run()
        self._choice = self._add_choice()

    def text(self) -> str:
        """Return the edited model as SBML text that libRoadRunner can load."""
        model = self._model
        rules = {rule.getVariable() for rule in model.getListOfRules()}
        rate_laws = (reaction.getKineticLaw() for reaction in model.getListOfReactions())
        for holder in (*model.getListOfRules(), *model.getListOfInitialAssignments(), *rate_laws):
            if holder.isSetMath():
                holder.setMath(_rules_first(self._with_clock(holder.getMath()), rules))
        return str(libsbml.writeSBMLToString(self._document))

    # Opening

    def _make_level_3(self) -> None:
        """Convert the model to level 3 version 2, which has draws, min and max, and fill in missing values."""
        document = self._document
        if (document.getLevel(), document.getVersion()) < (3, 2) and not document.setLevelAndVersion(3, 2, False):
            raise ModelError("libsbml cannot convert the model to level 3 for libRoadRunner. Export it as level 3.")
        self._model = model = document.getModel()
        for species in model.getListOfSpecies():
            species.setConstant(species.getConstant())
            species.setBoundaryCondition(True)  # only the counts that are added will react
            species.setHasOnlySubstanceUnits(species.getHasOnlySubstanceUnits())
            if not species.isSetInitialAmount() and not species.isSetInitialConcentration():
                species.setInitialAmount(0.0)
        for compartment in model.getListOfCompartments():
            compartment.setSize(compartment.getSize() if compartment.isSetSize() else 1.0)
        for parameter in model.getListOfParameters():
            parameter.setValue(value_of(parameter))

    def _promote_local_parameters(self) -> dict[str, str]:
        """Make every local parameter global, and return their new ids."""
        ids = {}
        for reaction in self._model.getListOfReactions():
            kinetic_law = reaction.getKineticLaw()
            while kinetic_law is not None and kinetic_law.getNumLocalParameters():
                local = kinetic_law.removeLocalParameter(0)
                ids[f"{reaction.getId()}.{local.getId()}"] = name = self.parameter(value_of(local))
                kinetic_law.renameSIdRefs(local.getId(), name)
        return ids

    def _spell_out_draws(self) -> None:
        """Give each function that is annotated as a draw that draw as its formula.

        libRoadRunner would take it at its written formula, which is only a typical value.
        """
        building.enable_draws(self._document)
        annotated = [f for f in self._model.getListOfFunctionDefinitions() if distrib.annotated_distribution(f)]
        formulas = Formulas(self._model, set())
        for function in annotated:
            if function.isSetMath():
                arguments = [ex.symbol(name) for name in lambda_parts(function.getMath())[0]]
                try:
                    body = formulas.call(function.getId(), arguments)
                except ModelError:  # nothing calls it, or else the model would not have loaded
                    body = ex.NAN
                function.unsetAnnotation()
                function.setMath(operation("LAMBDA", *map(tree, [*arguments, ex.NAN if body.op == "opaque" else body])))

    def _drop_what_cannot_run(self) -> None:
        """Remove constraints and all rules but assignment rules, which a Gillespie run cannot follow."""
        self._model.getListOfConstraints().clear()
        rules = self._model.getListOfRules()
        for i in reversed(range(rules.size())):
            if not rules.get(i).isAssignment() or not rules.get(i).isSetMath():
                rules.remove(i)

    def _with_clock(self, formula: Any) -> Any:
        """Return a copy of a math tree that uses `clock` for time, and has no delay or rateOf."""
        root = operation("PLUS", formula)
        for parent in nodes_of(root):
            for i in range(_Node.getNumChildren(parent)):
                while (other := self._replacement(_Node.getChild(parent, i))) is not None:
                    _Node.replaceChild(parent, i, other, True)
        return _Node(_Node.getChild(root, 0))

    def _replacement(self, node: Any) -> Any:
        """Return what takes the place of a math node, or None if it stays.

        A delay is refused elsewhere if it matters, but libRoadRunner would not even load it.
        """
        kind = _Node.getType(node)
        if kind == libsbml.AST_NAME_TIME:
            self.uses_clock = True
            return tree(ex.symbol(self.clock))
        if kind == libsbml.AST_FUNCTION_DELAY:
            return _Node(_Node.getChild(node, 0))
        return tree(ex.NAN) if kind == libsbml.AST_FUNCTION_RATE_OF else None

    # Adding

    def _new_id(self) -> str:
        """Return an id that the model does not use."""
        self._n_new_ids += 1
        return f"{self._prefix}{self._n_new_ids}"

    def parameter(self, value: float = 0.0, name: str = "") -> str:
        """Add a parameter that can be set during a run, and return its id, which is new unless `name` is given."""
        name = name or self._new_id()
        building.add_parameter(self._model, name, value, is_constant=False)
        return name

    def _add_rule(self, math: Any, name: str = "") -> str:
        """Add a variable that a math tree assigns, and return its id, which is new unless `name` is given."""
        name = self.parameter(name=name)
        building.add_rule(self._model, name, math)
        return name

    def _copy_as_rule(self, element: Any) -> str | None:
        """Add a rule with the formula of an element, and return its variable, or None if there is no formula."""
        return self._add_rule(element.getMath()) if has_math(element) else None

    def rule(self, formula: Expr) -> Expr:
        """Return a variable that stands for a formula, adding a rule for it if there is none yet."""
        if formula.op == "symbol" and formula.value.startswith(self._prefix):
            return formula
        if formula not in self._rules:
            self._rules[formula] = self._add_rule(self._tree(formula))
        return ex.symbol(self._rules[formula])

    def _tree(self, formula: Expr) -> Any:
        """Return the math tree for a formula, with level 3's own min and max, and a function in place of piecewise.

        libRoadRunner expands every rule in the condition of a piecewise, which doubles the time to compile at each
        level of nesting. It does not look into a function. That evaluates both branches, so draws are left as they are.
        """
        if formula.op in ("min", "max"):
            return operation(f"FUNCTION_{formula.op.upper()}", *map(self._tree, formula.args))
        inner = {node: self.rule(node) for node in ex.walk([formula]) if node.op in ("min", "max")}
        root = tree(ex.replace_nodes([formula], inner)[0])
        for node in [] if ex.draws_in([formula]) else nodes_of(root):
            if _Node.getType(node) == libsbml.AST_FUNCTION_PIECEWISE:
                _Node.setType(node, libsbml.AST_FUNCTION)
                _Node.setName(node, self._choice)
        return root

    def _add_choice(self) -> str:
        """Add a function that is the same as a piecewise formula with one condition, and return its id."""
        function, arguments = self._model.createFunctionDefinition(), [tree(ex.symbol(name)) for name in "abc"]
        function.setId(self._new_id())
        function.setMath(operation("LAMBDA", *arguments, operation("FUNCTION_PIECEWISE", *arguments)))
        return str(function.getId())

    def add_species(self) -> str:
        """Add a count that starts at zero, and return its id."""
        if not self._model.getNumCompartments():
            building.add_compartment(self._model, self._new_id())
        name = self._new_id()
        building.add_species(self._model, name, self._model.getCompartment(0).getId())
        return name

    def add_reaction(self, rate: Expr, changes: Mapping[str, Expr]) -> None:
        """Add an irreversible reaction with this rate and these changes of counts."""
        reaction = building.add_reaction(self._model, self._new_id(), self._tree(rate))
        for species, change in changes.items():
            if change.op == "const":
                building.add_change(reaction, species, change.value)
            else:
                building.add_variable_change(reaction, species, self._new_id(), tree(change))

    # Taking out

    def size(self, name: str) -> Expr:
        """Return what multiplies the value of an id to give an amount: a volume for a concentration, or else 1."""
        species = self._model.getSpecies(name)
        return ONE if species is None else volume_of(species, self._model.getCompartment(species.getCompartment()))

    def count(self, name: str, molecules_per_unit: float) -> str:
        """Add a species that counts the molecules of `name`, and return its id.

        `name` itself becomes a rule variable, in the model's units.
        """
        count, species = self.add_species(), self._model.getSpecies(name)
        scale = ex.const(molecules_per_unit)
        factor = ex.mul(scale, self.size(name))
        written = self._model.removeInitialAssignment(name)
        if has_math(written):
            start = operation("TIMES", tree(factor), written.getMath())
        elif species.isSetInitialConcentration():
            concentration = ex.const(species.getInitialConcentration())
            start = tree(ex.mul(scale, concentration, ex.symbol(species.getCompartment())))
        else:
            start = tree(ex.mul(scale, ex.const(species.getInitialAmount())))
        assignment = self._model.createInitialAssignment()
        assignment.setSymbol(count)
        assignment.setMath(start)
        self._model.removeSpecies(name)
        self._add_rule(tree(ex.div(ex.symbol(count), factor)), name)
        return count

    def assign(self, name: str, formula: Expr) -> None:
        """Make a symbol that had a rate rule follow a formula instead."""
        self._model.removeInitialAssignment(name)
        building.add_rule(self._model, name, tree(formula))

    def initial_rule(self, name: str) -> str | None:
        """Add a rule with the formula of an initial assignment, so that a draw in it can be made again.

        Its variable is returned, or None if `name` has no initial assignment.
        """
        return self._copy_as_rule(self._model.getInitialAssignment(name))

    def take_out_reactions(self) -> dict[str, dict[str, Expr]]:
        """Remove the reactions, and return each one's net changes, with conversion factors applied.

        Each reaction's id becomes a rule variable for its rate law.
        """
        found = {}
        while self._model.getNumReactions():
            reaction = self._model.removeReaction(0)
            kinetic_law = reaction.getKineticLaw()
            self._add_rule(kinetic_law.getMath() if has_math(kinetic_law) else tree(ZERO), reaction.getId())
            found[reaction.getId()] = self._net_changes(reaction)
        for element in (self._model, *self._model.getListOfSpecies()):
            element.unsetConversionFactor()
        return found

    def _net_changes(self, reaction: Any) -> dict[str, Expr]:
        """Return the net change of each reactant and product. A named stoichiometry becomes a parameter."""
        changes: dict[str, Expr] = {}
        for reference, sign in references(reaction):
            name, number = reference.getSpecies(), stoichiometry_of(reference)
            amount = ex.symbol(self.parameter(number, reference.getId())) if reference.isSetId() else ex.const(number)
            factor = self._model.getSpecies(name).getConversionFactor() or self._model.getConversionFactor()
            change = ex.mul(ex.const(sign), amount, ex.symbol(factor) if factor else ONE)
            changes[name] = ex.add(changes.get(name, ZERO), change)
        return changes

    def take_out_events(self) -> dict[str, EventRules]:
        """Remove the events, and return the rules that hold their formulas, by the ids that the network gives them."""
        found = {}
        for number in range(1, self._model.getNumEvents() + 1):
            event = self._model.removeEvent(0)
            trigger = event.getTrigger()
            if not has_math(trigger):
                continue
            truth = operation("FUNCTION_PIECEWISE", tree(ONE), trigger.getMath(), tree(ZERO))
            values = {a.getVariable(): self._copy_as_rule(a) for a in event.getListOfEventAssignments()}
            found[event.getId() or f"number {number}"] = EventRules(
                trigger=self._add_rule(truth),
                priority=self._copy_as_rule(event.getPriority()),
                delay=self._copy_as_rule(event.getDelay()),
                assignments={name: rule for name, rule in values.items() if rule is not None},
                persistent=trigger.getPersistent(),
                initially_true=trigger.getInitialValue(),
                uses_trigger_time_values=event.getUseValuesFromTriggerTime(),
            )
        return found


def _rules_first(formula: Any, rules: set[str]) -> Any:
    """Return a math tree of the same value, in which the rules that it uses are evaluated before any branch.

    libRoadRunner computes a rule once, where it first meets it. If that is in a branch, a later use does not compile.
    """
    kinds = {_Node.getType(node) for node in nodes_of(formula)}
    names = names_in(formula, libsbml.AST_NAME) & rules
    if libsbml.AST_FUNCTION_PIECEWISE not in kinds or not names:
        return formula
    uses = (operation("RELATIONAL_EQ", tree(ex.symbol(name)), tree(ZERO)) for name in sorted(names))
    return operation("FUNCTION_PIECEWISE", formula, operation("LOGICAL_OR", operation("CONSTANT_TRUE"), *uses))
