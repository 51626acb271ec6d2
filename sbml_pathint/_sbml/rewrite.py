"""Edits that turn a user's own SBML into a model that a Gillespie simulator runs correctly.

The file's laws and events become rule variables, so the simulator still evaluates them as the file wrote them.
Formulas that go in or come out are in the ids of the edited model.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import libsbml

from sbml_pathint._base import ModelError
from sbml_pathint._network import ONE, ZERO, Expr, Source, expr as ex
from sbml_pathint._sbml import distrib
from sbml_pathint._sbml.document import parse
from sbml_pathint._sbml.elements import value_of
from sbml_pathint._sbml.formulas import Formulas
from sbml_pathint._sbml.mathml import lambda_parts, operation, tree

_Node = libsbml.ASTNode  # see mathml.py for why its methods are called unbound


class EventRules(NamedTuple):
    """An event that was taken out of the model, as the ids of the rules that hold its formulas."""

    trigger: str
    priority: str | None
    delay: str | None
    assignments: dict[str, str]
    persistent: bool
    initially_true: bool
    uses_trigger_time_values: bool


class Editor:
    """On opening, time becomes the parameter `clock`, local parameters become global, and rate rules go."""

    def __init__(self, text: str) -> None:
        self._document = parse(Source(text, "the model"))
        self._model = self._document.getModel()
        self._make_level_3()
        self._prefix = "pathint_"
        while self._prefix in text:
            self._prefix += "x"
        self._fresh = 0
        self._rules: dict[Expr, str] = {}
        self.clock = self.parameter()
        self.local_ids = self._promote_local_parameters()
        """The new id of each "reaction.parameter"."""
        self.had_conversion_factors = any(
            element.isSetConversionFactor() for element in (self._model, *self._model.getListOfSpecies())
        )
        self._spell_out_draws()
        self._drop_what_cannot_run()

    def text(self) -> str:
        model = self._model
        rules = {rule.getVariable() for rule in model.getListOfRules()}
        laws = (reaction.getKineticLaw() for reaction in model.getListOfReactions())
        for holder in (*model.getListOfRules(), *model.getListOfInitialAssignments(), *laws):
            if holder.isSetMath():
                holder.setMath(_rules_first(self._timeless(holder.getMath()), rules))
        return str(libsbml.writeSBMLToString(self._document))

    # Opening

    def _make_level_3(self) -> None:
        """Only its second version has draws, min and max. What the importer lets a file leave out is filled in."""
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
        ids = {}
        for reaction in self._model.getListOfReactions():
            law = reaction.getKineticLaw()
            while law is not None and law.getNumLocalParameters():
                local = law.removeLocalParameter(0)
                ids[f"{reaction.getId()}.{local.getId()}"] = name = self.parameter(value_of(local))
                law.renameSIdRefs(local.getId(), name)
        return ids

    def _spell_out_draws(self) -> None:
        """The host would take an annotated function at its formula, which is only a typical value."""
        self._document.enablePackage(libsbml.DistribExtension.getXmlnsL3V1V1(), "distrib", True)
        self._document.setPackageRequired("distrib", True)
        annotated = [f for f in self._model.getListOfFunctionDefinitions() if distrib.annotated_law(f)]
        if not annotated:
            return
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
        self._model.getListOfConstraints().clear()
        rules = self._model.getListOfRules()
        for i in reversed(range(rules.size())):
            if not rules.get(i).isAssignment() or not rules.get(i).isSetMath():
                rules.remove(i)

    def _timeless(self, formula: Any) -> Any:
        root = operation("PLUS", formula)
        for parent in _nodes(root):
            for i in range(_Node.getNumChildren(parent)):
                while (other := self._replacement(_Node.getChild(parent, i))) is not None:
                    _Node.replaceChild(parent, i, other, True)
        return _Node(_Node.getChild(root, 0))

    def _replacement(self, node: Any) -> Any:
        """A delay is refused where it matters, but the host would not even load it."""
        kind = _Node.getType(node)
        if kind == libsbml.AST_NAME_TIME:
            return tree(ex.symbol(self.clock))
        if kind == libsbml.AST_FUNCTION_DELAY:
            return _Node(_Node.getChild(node, 0))
        return tree(ex.NAN) if kind == libsbml.AST_FUNCTION_RATE_OF else None

    # Adding

    def _new_id(self) -> str:
        self._fresh += 1
        return f"{self._prefix}{self._fresh}"

    def parameter(self, value: float = 0.0, name: str = "") -> str:
        parameter = self._model.createParameter()
        parameter.setId(name or self._new_id())
        parameter.setConstant(False)
        parameter.setValue(value)
        return str(parameter.getId())

    def _assign(self, name: str, math: Any) -> str:
        rule = self._model.createAssignmentRule()
        rule.setVariable(name)
        rule.setMath(math)
        return name

    def _copied(self, element: Any) -> str | None:
        """A new rule with the formula of an element, if it has one."""
        has_math = element is not None and element.isSetMath()
        return self._assign(self.parameter(), element.getMath()) if has_math else None

    def rule(self, formula: Expr) -> Expr:
        """A variable that stands for the formula."""
        if formula.op == "symbol" and formula.value.startswith(self._prefix):
            return formula
        if formula not in self._rules:
            self._rules[formula] = self._assign(self.parameter(), self._tree(formula))
        return ex.symbol(self._rules[formula])

    def _tree(self, formula: Expr) -> Any:
        """With level 3's own min and max. Written as piecewise, they double a formula at each level."""
        if formula.op in ("min", "max"):
            return operation(f"FUNCTION_{formula.op.upper()}", *map(self._tree, formula.args))
        inner = {node: self.rule(node) for node in ex.walk([formula]) if node.op in ("min", "max")}
        return tree(ex.replace_nodes([formula], inner)[0])

    def add_species(self) -> str:
        """A count that starts at zero."""
        if not self._model.getNumCompartments():
            compartment = self._model.createCompartment()
            compartment.initDefaults()
            compartment.setId(self._new_id())
            compartment.setSize(1.0)
        species = self._model.createSpecies()
        species.initDefaults()
        species.setId(self._new_id())
        species.setCompartment(self._model.getCompartment(0).getId())
        species.setHasOnlySubstanceUnits(True)
        species.setInitialAmount(0.0)
        return str(species.getId())

    def add_reaction(self, rate: Expr, changes: Mapping[str, Expr]) -> None:
        reaction = self._model.createReaction()
        reaction.setId(self._new_id())
        reaction.setReversible(False)
        reaction.createKineticLaw().setMath(self._tree(rate))
        for species, change in changes.items():
            is_fixed = change.op == "const"
            reference = reaction.createReactant() if is_fixed and change.value < 0 else reaction.createProduct()
            reference.setSpecies(species)
            reference.setConstant(is_fixed)
            reference.setStoichiometry(abs(change.value) if is_fixed else 1.0)
            if not is_fixed:
                reference.setId(self._assign(self._new_id(), tree(change)))

    # Taking out

    def size(self, name: str) -> Expr:
        """What multiplies the value of an id to give an amount: a volume for a concentration, and otherwise 1."""
        species = self._model.getSpecies(name)
        if species is None or species.getHasOnlySubstanceUnits():
            return ONE
        has_volume = self._model.getCompartment(species.getCompartment()).getSpatialDimensionsAsDouble() != 0
        return ex.symbol(species.getCompartment()) if has_volume else ONE

    def count(self, name: str, molecules_per_unit: float) -> str:
        """A new species for the molecules of `name`, whose own id becomes a rule in the model's units."""
        count, species = self.add_species(), self._model.getSpecies(name)
        scale = ex.const(molecules_per_unit)
        factor = ex.mul(scale, self.size(name))
        written = self._model.removeInitialAssignment(name)
        if written is None or not written.isSetMath():
            if species.isSetInitialConcentration():
                amount = ex.mul(ex.const(species.getInitialConcentration()), ex.symbol(species.getCompartment()))
            else:
                amount = ex.const(species.getInitialAmount())
            start = tree(ex.mul(scale, amount))
        else:
            start = operation("TIMES", tree(factor), written.getMath())
        assignment = self._model.createInitialAssignment()
        assignment.setSymbol(count)
        assignment.setMath(start)
        self._model.removeSpecies(name)
        self._assign(self.parameter(name=name), tree(ex.div(ex.symbol(count), factor)))
        return count

    def initial_rule(self, name: str) -> str | None:
        """A rule with the formula of an initial assignment, so that a draw in it can be made again."""
        return self._copied(self._model.getInitialAssignment(name))

    def take_out_reactions(self) -> dict[str, dict[str, Expr]]:
        """Each reaction's id becomes a rule for its law. Returns the net changes, with conversion factors applied."""
        found = {}
        while self._model.getNumReactions():
            reaction = self._model.removeReaction(0)
            law = reaction.getKineticLaw()
            has_law = law is not None and law.isSetMath()
            self._assign(self.parameter(name=reaction.getId()), law.getMath() if has_law else tree(ZERO))
            changes: dict[str, Expr] = defaultdict(lambda: ZERO)
            for species, change in self._changes(reaction):
                changes[species] = ex.add(changes[species], change)
            found[reaction.getId()] = dict(changes)
        for element in (self._model, *self._model.getListOfSpecies()):
            element.unsetConversionFactor()
        return found

    def _changes(self, reaction: Any) -> Iterator[tuple[str, Expr]]:
        for references, sign in ((reaction.getListOfReactants(), -1), (reaction.getListOfProducts(), 1)):
            for reference in references:
                name = reference.getSpecies()
                number = reference.getStoichiometry() if reference.isSetStoichiometry() else 1.0
                amount = (
                    ex.symbol(self.parameter(number, reference.getId())) if reference.isSetId() else ex.const(number)
                )
                factor = self._model.getSpecies(name).getConversionFactor() or self._model.getConversionFactor()
                yield name, ex.mul(ex.const(sign), amount, ex.symbol(factor) if factor else ONE)

    def take_out_events(self) -> dict[str, EventRules]:
        """By the names that the importer calls them."""
        found = {}
        for number in range(1, self._model.getNumEvents() + 1):
            event = self._model.removeEvent(0)
            trigger = event.getTrigger()
            if trigger is None or not trigger.isSetMath():
                continue
            truth = operation("FUNCTION_PIECEWISE", tree(ONE), trigger.getMath(), tree(ZERO))
            values = {a.getVariable(): self._copied(a) for a in event.getListOfEventAssignments()}
            found[event.getId() or f"number {number}"] = EventRules(
                trigger=self._assign(self.parameter(), truth),
                priority=self._copied(event.getPriority()),
                delay=self._copied(event.getDelay()),
                assignments={name: rule for name, rule in values.items() if rule is not None},
                persistent=trigger.getPersistent(),
                initially_true=trigger.getInitialValue(),
                uses_trigger_time_values=event.getUseValuesFromTriggerTime(),
            )
        return found


def _nodes(root: Any) -> Iterator[Any]:
    """Each node before its children, which may be replaced meanwhile."""
    pending = [root]
    while pending:
        yield (node := pending.pop())
        pending += [_Node.getChild(node, i) for i in range(_Node.getNumChildren(node))]


def _rules_first(formula: Any, rules: set[str]) -> Any:
    """The same value, with the rules that it uses evaluated before any branch.

    The host computes a rule once, where it first meets it. If that is in a branch, a later use does not compile.
    """
    kinds = {_Node.getType(node) for node in _nodes(formula)}
    names = {_Node.getName(node) for node in _nodes(formula) if _Node.getType(node) == libsbml.AST_NAME} & rules
    if libsbml.AST_FUNCTION_PIECEWISE not in kinds or not names:
        return formula
    uses = (operation("RELATIONAL_EQ", tree(ex.symbol(name)), tree(ZERO)) for name in sorted(names))
    return operation("FUNCTION_PIECEWISE", formula, operation("LOGICAL_OR", operation("CONSTANT_TRUE"), *uses))
