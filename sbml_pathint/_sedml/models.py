"""The models of a SED-ML file, with their changes made, and what its targets mean in them."""

import math
import re
from collections.abc import Callable
from typing import Any
from xml.dom import minidom
from xml.parsers import expat

from sbml_pathint._analysis.scenario import Scenario
from sbml_pathint._base import LimitError, ModelError, limits, warn
from sbml_pathint._network import TIME, Expr, Source, expr as ex
from sbml_pathint._sbml.source import read_place
from sbml_pathint._sbml.xml_check import FLAGS, NUMBERS, check_xml
from sbml_pathint._sedml import xpath
from sbml_pathint._sedml.document import (
    NUMBER,
    Document,
    check_reference,
    filled,
    new_xml,
    required,
    term_of,
    title,
    unsupported,
    variables_in,
    within,
    xml_text,
)

_MOST_TAGS = 1_000_000
"""In all the models together, each time that they are read, and in what is added to them."""
_MOST_CHANGES = 5000
_CORE = re.compile(r"http://(www\.sbml\.org/sbml/level\d(/version\d(/core)?)?|sed-ml\.org/[\w/-]*)(?=[\"']|$)")
_VALUES = {"parameter": "value", "localParameter": "value", "compartment": "size", "speciesReference": "stoichiometry"}
_AMOUNTS = ("initialAmount", "initialConcentration")
_MEASURES = {
    **dict.fromkeys(("832", "time"), "time"),
    **dict.fromkeys(("836", "amount", "initialAmount"), "amount"),
    **dict.fromkeys(("837", "particleNumber"), "count"),
    **dict.fromkeys(("838", "concentration", "initialConcentration"), "concentration"),
    **dict.fromkeys(("639", "655"), "flux"),
}


class Variant:
    """One model of the file, as XML that can be changed."""

    def __init__(self, source: Source, read: Callable[[Source], Scenario]) -> None:
        self.source, self._read = source, read
        try:
            self.xml: Any = minidom.parseString(source.text)
        except expat.ExpatError as error:
            raise ModelError(f"{source.label} is not well-formed XML: {error}. Mend the file there.") from None
        self._scenario: Scenario | None = None
        self._targets: dict[str, tuple[Any, str]] = {}
        self._is_changed = False

    def mark_changed(self) -> None:
        self._scenario, self._targets, self._is_changed = None, {}, True

    def current_source(self) -> Source:
        if self._is_changed:
            text = xml_text(self.xml.documentElement)
            label = self.source.label.removesuffix(", as changed") + ", as changed"
            check_xml(text, label)
            self.source, self._is_changed = self.source._replace(text=text, label=label), False
        return self.source

    @property
    def scenario(self) -> Scenario:
        if self._scenario is None:
            self._scenario = self._read(self.current_source())
        return self._scenario

    def target(self, path: str) -> tuple[Any, str]:
        if path not in self._targets:
            self._targets[path] = xpath.select_one(self.xml, path)
        return self._targets[path]

    def meaning(self, reference: Any, *terms: str) -> tuple[str, Expr]:
        """The symbol that a variable or a change refers to, and its value in the measure that is asked for."""
        terms = tuple(filter(None, (reference.getSymbol(), *terms)))
        for term in terms:
            if term_of(term) not in _MEASURES:
                raise unsupported(f"the term {term!r}", "Ask for a time, amount, concentration, count or flux.")
        measures = [_MEASURES[term_of(term)] for term in terms]
        if "time" in measures:
            return TIME, ex.symbol(TIME)
        element, attribute = self.target(required(reference, "target"))
        name, network = _symbol_of(element), self.scenario.network
        is_known = name in network.initial or name in network.derived or name in network.species
        if not is_known or attribute not in ("", *NUMBERS):
            raise ModelError(
                f"the target {reference.getTarget()[:200]!r} has no value that can be followed. "
                "Name a species, parameter, compartment or reaction of the main model."
            )
        if "flux" in measures and element.localName != "reaction":
            raise unsupported(f"the rate of change of {name!r}", "Ask for the flux of each reaction that changes it.")
        if name not in network.species:
            return name, network.derived.get(name) or ex.symbol(name)
        species = network.species[name]
        amount = ex.div(species.count, ex.const(species.molecules_per_unit))
        volume = network.derived.get(species.compartment) or ex.symbol(species.compartment)
        measured = {"": species.as_written, "count": species.count, "amount": amount}
        measured["concentration"] = species.as_written if species.is_concentration else ex.div(amount, volume)
        return name, measured[measures[0] if measures else _MEASURES.get(attribute, "")]

    def value(self, variable: Any, scenario: Scenario, *terms: str) -> Expr:
        """What a variable stands for during a run. An initial amount is the number that the run started from."""
        name, formula = self.meaning(variable, *terms)
        if name != TIME and self.target(variable.getTarget())[1] in _AMOUNTS:
            return ex.bind(formula, scenario.phases[0].values)
        return formula


def _symbol_of(element: Any) -> str:
    """Empty outside the main model, where the same id may mean something else."""
    ancestors, node = {}, element
    while (node := node.parentNode) is not None:
        ancestors[node.localName] = node
    if "model" not in ancestors or "annotation" in ancestors:
        return ""
    if "kineticLaw" in ancestors and "reaction" in ancestors:
        return f"{ancestors['reaction'].getAttribute('id')}.{element.getAttribute('id')}"
    return str(element.getAttribute("id"))


class Models:
    """Each is read when it is first needed."""

    def __init__(self, document: Document, read: Callable[[Source], Scenario]) -> None:
        self._document, self._read = document, read
        self._variants: dict[str, Variant] = {}
        self._chain: list[str] = []
        self._tags = self._characters = self._changes = 0

    def __getitem__(self, name: str) -> Variant:
        check_reference(self._chain, name, "models")
        if name not in self._variants:
            model = self._document.get("model", name)
            self._chain.append(name)
            with within(title(model)):
                source = self._source(model)
                self._count(source.text)
                variant = Variant(source, self._counted_read)
                self._count_changes(model.getNumChanges())
                for change in model.getListOfChanges():
                    with within(title(change)):
                        self._change(name, variant, change)
            self._variants[self._chain.pop()] = variant
        return self._variants[name]

    def _count(self, text: str) -> None:
        self._tags, self._characters = self._tags + text.count("<"), self._characters + len(text)
        if self._tags > _MOST_TAGS or self._characters > 4 * limits.FILE_BYTES:
            raise LimitError(
                "the models and their changes come to too much XML. Make fewer changes or outputs at once."
            )

    def _count_changes(self, more: int) -> None:
        self._changes += more
        if self._changes > _MOST_CHANGES:
            raise LimitError(f"the file makes more than {_MOST_CHANGES:,} changes. Make them in the model.")

    def _counted_read(self, source: Source) -> Scenario:
        self._count(source.text)
        return self._read(source)

    def _source(self, model: Any) -> Source:
        location, language = required(model, "source").strip(), model.getLanguage()
        if language and "sbml" not in language.lower():
            raise unsupported(f"the language {language!r}", "Convert the model to SBML.")
        if location.startswith("#") or (location in self._document.parts["model"] and location != model.getId()):
            return self[location.removeprefix("#")].current_source()
        with within(f"its source {location[:200]!r}"):
            place = self._document.place.beside(location)
            # Antimony could import a file from the working folder.
            if not place.read().lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"<"):
                raise ModelError("it is not SBML. Export it as plain SBML.")
        return read_place(place)

    def _change(self, name: str, variant: Variant, change: Any) -> None:
        kind = change.getElementName()
        if kind == "computeChange":
            self._compute(name, variant, change)
            return
        elements, attribute = xpath.select(variant.xml, required(change, "target"))
        self._count_changes(len(elements) - 1)
        for element in elements:
            if kind == "changeAttribute":
                _set(element, attribute or _value_attribute(element), required(change, "newValue"))
            elif kind == "removeXML" and element.hasAttribute(attribute):
                element.removeAttribute(attribute)
            elif attribute or (element is variant.xml.documentElement and kind != "addXML"):
                raise ModelError("its target must be an element inside <sbml>. Correct it.")
            elif kind == "addXML":
                element.appendChild(self._fragment(variant, change))
            elif kind == "changeXML":
                element.parentNode.replaceChild(self._fragment(variant, change), element)
            else:
                element.parentNode.removeChild(element)
        variant.mark_changed()

    def _fragment(self, variant: Variant, change: Any) -> Any:
        """The new XML, in the model's own level of SBML and with the prefixes that it took from the SED-ML."""
        own = variant.xml.documentElement.namespaceURI or ""
        text = _CORE.sub(lambda _: own, new_xml(change))
        self._count(text)
        used = {prefix: uri for prefix, uri in self._document.prefixes.items() if f"{prefix}:" in text}
        declared = {f"xmlns:{prefix}": own if _CORE.fullmatch(uri) else uri for prefix, uri in used.items()}
        attributes = "".join(f' {name}="{uri}"' for name, uri in declared.items())
        try:
            holder = minidom.parseString(f"<newXML{attributes}>{text}</newXML>").documentElement
        except expat.ExpatError as error:
            raise ModelError(f"its newXML is not well-formed: {error}. Mend it.") from None
        fragment = variant.xml.createDocumentFragment()
        for element in xpath.children(holder):
            for name in declared.keys() - set(element.attributes.keys()):
                element.setAttribute(name, declared[name])
            fragment.appendChild(element)
        return fragment

    def _compute(self, name: str, variant: Variant, change: Any) -> None:
        formula, numbers = self._document.formula(change), {}
        variables = variables_in(change, formula)
        for key, variable in variables.items():
            other = variable.getModelReference() or name
            numbers[key] = ex.const(_initial_value(variant if other == name else self[other], variable))
        value = ex.evaluate(filled(formula, numbers), {})
        if not math.isfinite(value):
            raise ModelError(f"its value is {value}. Correct its formula.")
        element, attribute = variant.target(required(change, "target"))
        if symbol := change.getSymbol():
            attributes = {"amount": "initialAmount", "concentration": "initialConcentration"}
            if not (attribute := attributes.get(_MEASURES.get(term_of(symbol), ""), "")):
                raise unsupported(f"a change of {symbol!r}", "Change an amount or a concentration.")
        attribute = attribute or _value_attribute(element)
        # BioModels copies every value onto itself, which must leave an initial assignment in force.
        is_copy = formula.op == "symbol" and variables[formula.value].getTarget() == change.getTarget()
        if not (is_copy and _stated(element, attribute) == value):
            _set(element, attribute, repr(value))
            variant.mark_changed()


def _stated(element: Any, attribute: str) -> float | None:
    text = element.getAttribute(attribute)
    return float(text) if NUMBER.fullmatch(text) else None


def _initial_value(variant: Variant, variable: Any) -> float:
    if variable.getDimensionTerm():
        raise unsupported(f"the dimensionTerm of {title(variable)}", "It belongs in a data generator.")
    is_plain = not (variable.getSymbol() or variable.getTerm())
    if is_plain and (stated := _stated(*variant.target(variable.getTarget()))) is not None:
        return stated
    return ex.evaluate(variant.meaning(variable, variable.getTerm())[1], variant.scenario.phases[0].values)


def _value_attribute(element: Any) -> str:
    if element.localName == "species":
        is_amount = element.getAttribute("hasOnlySubstanceUnits") in ("true", "1")
        return "initialAmount" if is_amount else "initialConcentration"
    if element.localName not in _VALUES:
        raise ModelError(f"a <{element.localName}> has no value. End the target with an attribute, as in /@value.")
    return _VALUES[element.localName]


def _set(element: Any, attribute: str, text: str) -> None:
    numbers = _AMOUNTS if element.localName == "species" else (_VALUES.get(element.localName),)
    if attribute not in (*numbers, *FLAGS, "name") and not element.hasAttribute(attribute):
        raise ModelError(f"the <{element.localName}> has no attribute {attribute!r}. Correct the target.")
    if attribute in numbers:
        if not NUMBER.fullmatch(text):
            raise ModelError(f"the new value is {text[:40]!r}. Write a number such as 1.5e-3.")
        for other in filter(element.hasAttribute, numbers):
            element.removeAttribute(other)
        _let_value_hold(element)
    element.setAttribute(attribute, text)


def _let_value_hold(element: Any) -> None:
    """A value that a formula overrides would change nothing."""
    name, model = element.getAttribute("id"), element.parentNode
    while model is not None and model.localName not in ("model", "modelDefinition", "kineticLaw"):
        model = model.parentNode
    if model is None:
        return
    for group in xpath.children(model):
        for formula in xpath.children(group):
            if formula.localName == "assignmentRule" and formula.getAttribute("variable") == name:
                warn(f"The SED-ML sets {name!r}, which a rule computes. The rule holds, so that changes nothing.")
            if formula.localName == "initialAssignment" and formula.getAttribute("symbol") == name:
                warn(f"The SED-ML sets {name!r}, and that value takes the place of its initial assignment.")
                group.removeChild(formula)
