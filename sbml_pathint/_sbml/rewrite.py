"""Edits to a user's own SBML that let a Gillespie simulator run it correctly."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import libsbml

from sbml_pathint._network import Expr, Source, expr as ex
from sbml_pathint._sbml.document import parse
from sbml_pathint._sbml.writer import operation, set_amount, tree

CLOCK = "pathint_clock"


class Editor:
    def __init__(self, text: str) -> None:
        self.document = parse(Source(text, "the model"))
        self.model = self.document.getModel()
        self._fresh = 0

    def text(self) -> str:
        return str(libsbml.writeSBMLToString(self.document))

    def _formulas(self) -> Iterator[Any]:
        model = self.model
        holders = [*model.getListOfRules(), *model.getListOfInitialAssignments()]
        holders += [reaction.getKineticLaw() for reaction in model.getListOfReactions()]
        for event in model.getListOfEvents():
            holders += [event.getTrigger(), event.getPriority(), *event.getListOfEventAssignments()]
        return (holder for holder in holders if holder is not None and holder.isSetMath())

    def _parameter(self, name: str = "", formula: Any = None) -> str:
        self._fresh += 1
        name = name or f"pathint_{self._fresh}"
        parameter = self.model.createParameter()
        parameter.setId(name)
        parameter.setConstant(False)
        parameter.setValue(0.0)
        if formula is not None:
            rule = self.model.createAssignmentRule()
            rule.setVariable(name)
            rule.setMath(formula)
        return name

    def complete(self) -> None:
        """Fill in what the importer lets a file leave out."""
        for species in self.model.getListOfSpecies():
            species.setConstant(species.getConstant())
            species.setBoundaryCondition(species.getBoundaryCondition())
            species.setHasOnlySubstanceUnits(species.getHasOnlySubstanceUnits())

    def split(self, name: str, backward: Expr) -> None:
        """Add the reverse reaction. The forward law is the original plus `backward`, so the net is the file's."""
        reaction = self.model.getReaction(name)
        law = reaction.getKineticLaw()
        local = {s: ex.symbol(s.partition(".")[2]) for s in backward.symbols if s.startswith(name + ".")}
        for outside in {s for s in backward.symbols if "." in s} - local.keys():
            other, _, parameter = outside.partition(".")
            local[outside] = ex.const(self.model.getReaction(other).getKineticLaw().getParameter(parameter).getValue())
        formula = tree(ex.substitute(backward, local))
        reverse = self.model.createReaction()
        reverse.setId(f"pathint_reverse_of_{name}")
        reverse.setReversible(False)
        reverse.setKineticLaw(law)
        reverse.getKineticLaw().unsetMetaId()
        reverse.getKineticLaw().setMath(formula)
        for references, create in (
            (reaction.getListOfReactants(), reverse.createProduct),
            (reaction.getListOfProducts(), reverse.createReactant),
        ):
            for reference in references:
                mirror = create()
                mirror.setSpecies(reference.getSpecies())
                mirror.setStoichiometry(reference.getStoichiometry() if reference.isSetStoichiometry() else 1.0)
                mirror.setConstant(True)
        for holder in self._formulas():  # elsewhere, the reaction's id still means the net rate
            holder.replaceSIDWithFunction(name, tree(ex.sub(ex.symbol(name), ex.symbol(reverse.getId()))))
        law.setMath(operation("PLUS", law.getMath(), formula))

    def set_changes(self, name: str, changes: Mapping[str, float]) -> None:
        """Replace a reaction's stoichiometry by its net changes, with any conversion factors applied."""
        reaction = self.model.getReaction(name)
        for references in (reaction.getListOfReactants(), reaction.getListOfProducts()):
            while references.size():
                reference = references.remove(0)
                if reference.isSetId():  # formulas may use it
                    self.model.getParameter(self._parameter(reference.getId())).setValue(reference.getStoichiometry())
        for species, change in changes.items():
            reference = reaction.createProduct() if change > 0 else reaction.createReactant()
            reference.setSpecies(species)
            reference.setStoichiometry(abs(change))
            reference.setConstant(True)

    def has_conversion_factors(self) -> bool:
        return any(x.isSetConversionFactor() for x in (self.model, *self.model.getListOfSpecies()))

    def drop_conversion_factors(self) -> None:
        for element in (self.model, *self.model.getListOfSpecies()):
            element.unsetConversionFactor()

    def reaction_ids(self) -> list[str]:
        return [reaction.getId() for reaction in self.model.getListOfReactions()]

    def count_molecules(self, scales: Mapping[str, float], extent: float) -> None:
        """Make the amounts of `scales` counts, and every law a number of reactions per time."""
        divisors = {**scales, **dict.fromkeys(self.reaction_ids(), extent)}
        for holder in self._formulas():
            for name, scale in divisors.items():
                holder.replaceSIDWithFunction(name, tree(ex.div(ex.symbol(name), ex.const(scale))))
        for reaction in self.model.getListOfReactions():
            law = reaction.getKineticLaw()
            if law is not None and law.isSetMath():
                law.setMath(operation("TIMES", tree(ex.const(extent)), law.getMath()))
        for event in self.model.getListOfEvents():
            for assignment in event.getListOfEventAssignments():
                if assignment.getVariable() in scales:
                    scale = tree(ex.const(scales[assignment.getVariable()]))
                    assignment.setMath(operation("TIMES", scale, assignment.getMath()))

    def set_amount(self, name: str, amount: float) -> None:
        set_amount(self.model, name, amount)

    def keep_only(self, reactions: Collection[str], symbols: Collection[str]) -> None:
        """Remove other reactions, and the rate rules of other symbols and the events that set only those."""
        for name in self.reaction_ids():
            if name not in reactions:
                self.model.getReaction(name).createKineticLaw().setMath(tree(ex.ZERO))
        for rule in list(self.model.getListOfRules()):
            if rule.isRate() and rule.getVariable() not in symbols:
                self.model.removeRule(rule.getVariable())
        rules, events = self.model.getListOfRules(), self.model.getListOfEvents()
        for i in reversed(range(rules.size())):
            if rules.get(i).isAlgebraic():
                rules.remove(i)
        for i in reversed(range(events.size())):
            if not any(a.getVariable() in symbols for a in events.get(i).getListOfEventAssignments()):
                events.remove(i)

    def name_events(self) -> None:
        """Give events without an id the one that the importer calls them by."""
        for number, event in enumerate(self.model.getListOfEvents(), 1):
            event.setName(event.getId() or f"number {number}")

    def take_out_events(self, names: Collection[str]) -> list[dict[str, Any]]:
        """Remove the events, and keep their formulas as new rule variables, whose ids are returned."""
        events, taken = self.model.getListOfEvents(), []
        for i in reversed(range(events.size())):
            if events.get(i).getName() in names:
                event = events.remove(i)
                trigger, priority = event.getTrigger(), event.getPriority()
                truth = operation("FUNCTION_PIECEWISE", tree(ex.ONE), trigger.getMath(), tree(ex.ZERO))
                values = (a for a in event.getListOfEventAssignments() if a.isSetMath())
                taken.append(
                    {
                        "trigger": self._parameter(formula=truth),
                        "priority": self._parameter(formula=priority.getMath())
                        if priority and priority.isSetMath()
                        else None,
                        "assignments": {a.getVariable(): self._parameter(formula=a.getMath()) for a in values},
                        "persistent": trigger.getPersistent(),
                        "initially_true": trigger.getInitialValue(),
                        "uses_trigger_time_values": event.getUseValuesFromTriggerTime(),
                    }
                )
        return taken[::-1]

    def stop_the_clock(self) -> None:
        """Replace time by the parameter CLOCK."""
        node_type = libsbml.ASTNode
        self._parameter(CLOCK)
        for holder in self._formulas():
            root = libsbml.ASTNode(holder.getMath())
            pending = [root]
            while pending:
                node = pending.pop()
                if node_type.getType(node) == libsbml.AST_NAME_TIME:
                    node_type.setType(node, libsbml.AST_NAME)
                    node_type.setName(node, CLOCK)
                    node_type.setDefinitionURL(node, "")
                pending += [node_type.getChild(node, i) for i in range(node_type.getNumChildren(node))]
            holder.setMath(root)
