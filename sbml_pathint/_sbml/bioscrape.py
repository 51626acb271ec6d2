"""This module reads the rate laws and rules in bioscrape's annotations. Its delays are in `bioscrape_delays.py`.

bioscrape simulates what its annotations say, and that can differ from the SBML that it writes beside them:

    <PropensityType> type=hillnegative k=k K=K n=n s1=R</PropensityType>   on a reaction
    <BioscrapeRule> rule_frequency=5.0</BioscrapeRule>                     on a rule

The first is simulated as k/(1 + (R/K)^n), and written as k/(R^n + K). The second acts once, at time 5, and is written
as a rule that always holds. BioCRNpyler writes the first kind too. The meanings here are those of bioscrape 1.4.1.
"""

import math
import random
import re
from collections.abc import Mapping
from typing import Any

from sbml_pathint._base import ModelError, listed, setting
from sbml_pathint._network import ONE, TIME, Expr, expr as ex
from sbml_pathint._sbml.elements import has_math, local_parameters, stoichiometry_of
from sbml_pathint._sbml.formulas import Formulas
from sbml_pathint._sbml.mathml import operation, tree

_HILL_TYPE = re.compile("(?P<proportional>proportional)?hill(?P<sign>positive|negative)")
_PROBES = 3  # random points at which two laws are compared; different laws all but never agree at even one


def annotation_fields(element: Any, tag: str) -> dict[str, str]:
    """Return the `key=value` pairs inside one of bioscrape's tags, or none if the element has no such annotation."""
    found = re.search(rf"<{tag}>(.*?)</{tag}>", element.getAnnotationString(), re.DOTALL)
    return dict(re.findall(r"(\w+)=(\S*)", found[1])) if found else {}


def remove_annotation(element: Any, tag: str) -> None:
    """Remove one of bioscrape's tags from the annotation of an element."""
    element.setAnnotation(re.sub(rf"<{tag}>.*?</{tag}>", "", element.getAnnotationString(), flags=re.DOTALL))


def as_number(text: str) -> float:
    """Return the number in a field of an annotation, or NaN if it holds none."""
    try:
        return float(text)
    except ValueError:
        return math.nan


def is_mass_action(reaction: Any) -> bool:
    """Return whether bioscrape would simulate a reaction by mass action."""
    return annotation_fields(reaction, "PropensityType").get("type") == "massaction"


class BioscrapeReader:
    """A reader rewrites libsbml models to mean what bioscrape simulates, and remembers what it did for the warnings."""

    def __init__(self, *, keeps_laws: bool, keeps_rules: bool) -> None:
        """Choose whether rate laws, and whether rules, are kept as the SBML has them."""
        self._keeps_laws, self._keeps_rules = keeps_laws, keeps_rules
        self.has_changed_model = False
        self._replaced_laws: list[str] = []
        self._unreadable_laws: list[str] = []
        self._timed_rules: list[str] = []
        self._stepwise_rules: list[str] = []

    def apply(self, model: Any) -> None:
        """Rewrite the annotated rate laws and rules of a model, in place."""
        annotated = [each for each in model.getListOfReactions() if annotation_fields(each, "PropensityType")]
        if annotated:
            quantities = (*model.getListOfSpecies(), *model.getListOfParameters(), *model.getListOfCompartments())
            ids = {each.getId() for each in quantities}
            for reaction in annotated:
                self._read_rate_law(model, reaction, ids | {each.getId() for each in local_parameters(reaction)})
        self._read_rules(model)

    def _read_rate_law(self, model: Any, reaction: Any, ids: set[str]) -> None:
        """Give a reaction the rate law of its annotation, if that is another. `ids` are those that it may use."""
        fields = annotation_fields(reaction, "PropensityType")
        if fields.get("type") == "general":  # for which bioscrape reads the kinetic law
            return
        if self._keeps_laws:
            remove_annotation(reaction, "PropensityType")  # so that the choice survives `to_sbml`
            self.has_changed_model = True
            return
        forms = _annotated_laws(reaction, fields, ids)
        if not forms:
            self._unreadable_laws.append(reaction.getId())
            return
        kinetic_law = reaction.getKineticLaw() or reaction.createKineticLaw()
        try:
            written = Formulas(model, ids).read(kinetic_law, "") if has_math(kinetic_law) else ex.NAN
        except ModelError:  # bioscrape writes the exponent of a rising Hill law as n, whatever its name is
            written = ex.NAN
        if not any(_are_equal(written, form) for form in forms):
            kinetic_law.setMath(tree(forms[0]))
            self._replaced_laws.append(reaction.getId())
            self.has_changed_model = True

    def _read_rules(self, model: Any) -> None:
        """Turn each assignment rule that bioscrape applies only once into an initial assignment or an event."""
        rules = model.getListOfRules()
        replaced = []
        for position, rule in enumerate(rules):
            frequency = annotation_fields(rule, "BioscrapeRule").get("rule_frequency", "repeated")
            if not rule.isAssignment() or not rule.isSetMath() or frequency in ("repeat", "repeated"):
                continue
            if frequency == "dt":
                self._stepwise_rules.append(rule.getVariable())
                continue
            time = _time_of(rule, frequency)
            self._timed_rules.append(f"{rule.getVariable()} at time {time:g}")
            if not self._keeps_rules:
                _assign_once(model, rule, time, priority=-position)
                replaced.append(position)
        for position in reversed(replaced):
            rules.remove(position)
            self.has_changed_model = True

    def warnings(self) -> list[str]:
        """Return a warning for each way in which the annotations have differed from the SBML."""
        sentences = []
        if self._replaced_laws:
            sentences.append(
                f"The rate law of {listed(self._replaced_laws)} disagrees with its bioscrape annotation. The "
                "annotation is used, since that is what bioscrape simulates. For the law that other tools simulate, "
                f"set {setting('propensities', 'as-written')}."
            )
        if self._unreadable_laws:
            sentences.append(
                f"The bioscrape annotation of {listed(self._unreadable_laws)} has an unknown type or id, so the rate "
                f"law is used as written. To confirm that, set {setting('propensities', 'as-written')}."
            )
        if self._timed_rules and self._keeps_rules:
            sentences.append(
                f"bioscrape applies some rules only once ({listed(self._timed_rules)}), but in a RoadRunner they hold "
                "at all times, and so they do here. For bioscrape's reading, give the file itself to spi.load, or "
                "use te.loadSBMLModel(spi.load(r.getSBML()).to_sbml())."
            )
        elif self._timed_rules:
            sentences.append(
                f"As in bioscrape, some rules act only once: {listed(self._timed_rules)}. Other tools apply them at "
                "all times. For that reading, remove their BioscrapeRule annotations."
            )
        if self._stepwise_rules:
            sentences.append(
                f"bioscrape applies the rule for {listed(self._stepwise_rules)} only at each output time. Here it "
                "holds at all times, which bioscrape approaches as its time step shrinks."
            )
        return sentences


def _annotated_laws(reaction: Any, fields: Mapping[str, str], ids: set[str]) -> list[Expr]:
    """Return the rate laws that agree with a propensity annotation, or none if it cannot be read.

    With x = (s1/K)^n, a positive Hill law is k x/(1 + x), and a negative one k/(1 + x). A proportional one is also
    multiplied by the species d. Mass action has two forms: with powers, which `mass_action.py` then corrects, and
    with the falling factorials that bioscrape writes when it is asked for a stochastic model.
    """

    def field(key: str) -> Expr:
        return ex.symbol(fields[key]) if fields[key] in ids else ex.const(float(fields[key]))

    try:
        if fields["type"] == "massaction":
            reactants = [(ex.symbol(x.getSpecies()), stoichiometry_of(x)) for x in reaction.getListOfReactants()]
            powers = (ex.power(species, ex.const(order)) for species, order in reactants)
            falling = (ex.sub(species, ex.const(i)) for species, order in reactants for i in range(int(order)))
            return [ex.mul(field("k"), *powers), ex.mul(field("k"), *falling)]
        hill = _HILL_TYPE.fullmatch(fields["type"])
        if hill is None:
            return []
        ratio = ex.power(ex.div(field("s1"), field("K")), field("n"))
        largest_rate = ex.mul(field("k"), field("d") if hill["proportional"] else ONE)
        return [ex.div(ex.mul(largest_rate, ratio if hill["sign"] == "positive" else ONE), ex.add(ONE, ratio))]
    except (KeyError, ValueError, OverflowError):
        return []


def _are_equal(first: Expr, second: Expr) -> bool:
    """Return whether two formulas agree at random values of all their symbols, and not just at the model's values."""
    generator = random.Random(0)
    names = sorted(first.symbols | second.symbols)
    points = ({name: generator.uniform(1, 3) for name in names} for _ in range(_PROBES))
    return all(math.isclose(ex.evaluate(first, point), ex.evaluate(second, point)) for point in points)


def _time_of(rule: Any, frequency: str) -> float:
    """Return the time at which a rule with the frequency "start", or a number, is applied. Any other is refused."""
    time = 0.0 if frequency == "start" else as_number(frequency)
    if not 0 <= time < math.inf:
        raise ModelError(
            f"the rule for {rule.getVariable()!r} has rule_frequency={frequency[:40]}. "
            "Write repeated, dt, start or a time from 0."
        )
    return time


def _assign_once(model: Any, rule: Any, time: float, priority: int) -> None:
    """Add an initial assignment, or an event at a later time, that has the formula of an assignment rule.

    bioscrape applies the rules of one instant in their order, each to the result of the last. `priority` keeps that.
    """
    name = rule.getVariable()
    if time == 0:
        assignment = model.getInitialAssignment(name) or model.createInitialAssignment()
        assignment.setSymbol(name)
    else:
        event = model.createEvent()
        event.setUseValuesFromTriggerTime(False)
        trigger = event.createTrigger()
        trigger.setInitialValue(True)
        trigger.setPersistent(True)
        trigger.setMath(operation("RELATIONAL_GEQ", tree(ex.symbol(TIME)), tree(ex.const(time))))
        if model.getLevel() > 2:
            event.createPriority().setMath(tree(ex.const(priority)))
        assignment = event.createEventAssignment()
        assignment.setVariable(name)
    assignment.setMath(rule.getMath())
