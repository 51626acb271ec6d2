"""This file reads the models of a SED-ML file, makes the changes that it lists, and finds what its targets mean.

Changes are made to the model's XML, as SED-ML defines them. The XML is read as a network only when that is needed.
"""

import math
import re
from collections.abc import Callable
from typing import Any

from sbml_pathint._base import ModelError, limits, warn
from sbml_pathint._classify.scenario import Scenario
from sbml_pathint._network import TIME, Expr, Source, expr as ex
from sbml_pathint._sbml.source import read_place
from sbml_pathint._sbml.xml_check import FLAGS, NUMBERS, check_xml
from sbml_pathint._sedml import xpath
from sbml_pathint._sedml.document import NUMBER, SedmlFile, fill_in, new_xml, parse_xml, short_term, xml_text
from sbml_pathint._sedml.errors import WorkLimit, describe, errors_within, required, unsupported

# These limits are judgements, which bound the work on a damaged file. The first two count all the models together,
# each time that they are read, and what is added to them.
_MOST_TAGS = 1_000_000
_MOST_CHARACTERS = 4 * limits.FILE_BYTES
_MOST_CHANGES = 5000

_CORE_NAMESPACE = re.compile(
    r"http://(www\.sbml\.org/sbml/level\d(/version\d(/core)?)?|sed-ml\.org/[\w/-]*)(?=[\"']|$)"
)
"""The namespaces of SBML's core and of SED-ML. In new XML they all stand for the model's own."""

_VALUES = {"parameter": "value", "localParameter": "value", "compartment": "size", "speciesReference": "stoichiometry"}
"""The attribute that holds the value of each kind of SBML element, apart from a species."""

_SPECIES_VALUES = {"amount": "initialAmount", "concentration": "initialConcentration"}

_MEASURES = {
    **dict.fromkeys(("832", "time"), "time"),
    **dict.fromkeys(("836", "amount", "initialAmount"), "amount"),
    **dict.fromkeys(("837", "particleNumber"), "count"),
    **dict.fromkeys(("838", "concentration", "initialConcentration"), "concentration"),
    **dict.fromkeys(("639", "655"), "flux"),
}
"""What each KiSAO number, older symbol or SBML attribute asks for of its target."""


class EditedModel:
    """An edited model holds one model of the file as XML that can be changed, and reads it on demand.

    Attributes:
        xml: the minidom document. Call `note_change` after changing it.
    """

    def __init__(self, source: Source, read: Callable[[Source], Scenario]) -> None:
        """Begin with the unchanged SBML. `read` turns a source into a scenario."""
        self._source, self._read = source, read
        self.xml = parse_xml(source.text, source.label)
        self._scenario: Scenario | None = None
        self._targets: dict[str, tuple[Any, str]] = {}
        self._is_changed = False

    def note_change(self) -> None:
        """Forget all that was read from the XML before it changed."""
        self._scenario = None
        self._targets = {}
        self._is_changed = True

    @property
    def source(self) -> Source:
        """Return the SBML text with the changes so far."""
        if self._is_changed:
            text = xml_text(self.xml.documentElement)
            label = self._source.label.removesuffix(", as changed") + ", as changed"
            check_xml(text, label)
            self._source = self._source._replace(text=text, label=label)
            self._is_changed = False
        return self._source

    @property
    def scenario(self) -> Scenario:
        """Return the model with the changes so far, ready to be solved."""
        if self._scenario is None:
            self._scenario = self._read(self.source)
        return self._scenario

    def find_target(self, reference: Any) -> tuple[Any, str]:
        """Return the one SBML element that a variable or a change points at, and the attribute, or "" for none."""
        path = required(reference, "target")
        if path not in self._targets:
            elements, attribute = xpath.select(self.xml, path)
            if len(elements) > 1:
                raise ModelError(f"the target {path[:200]!r} matches {len(elements)} elements. Make it name one.")
            self._targets[path] = elements[0], attribute
        return self._targets[path]

    def resolve(self, reference: Any, term: str = "") -> tuple[str, Expr]:
        """Return the symbol that a variable or a change refers to, and a formula for it in the measure asked for.

        The measure, such as a concentration, comes from the first of these that gives one: the reference's `symbol`
        attribute, `term`, the attribute that the target ends with, and what the id means in the model's formulas.
        """
        measures = [_measure_of(each) for each in (reference.getSymbol(), term) if each]
        if "time" in measures:
            return TIME, ex.symbol(TIME)
        element, attribute = self.find_target(reference)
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
        formulas = {"": species.as_written, "count": species.count, "amount": amount}
        formulas["concentration"] = species.as_written if species.is_concentration else ex.div(amount, volume)
        return name, formulas[measures[0] if measures else _MEASURES.get(attribute, "")]

    def formula_of(self, variable: Any, scenario: Scenario, term: str) -> Expr:
        """Return what a variable stands for during a run. An initial amount is the number that the run started from."""
        name, formula = self.resolve(variable, term)
        if name != TIME and self.find_target(variable)[1] in _SPECIES_VALUES.values():
            return ex.bind(formula, scenario.phases[0].values)
        return formula

    def initial_value(self, variable: Any) -> float:
        """Return a variable's value before any run. A target that ends with an attribute gives the number in it."""
        check_single_value(variable)
        has_measure = variable.getSymbol() or variable.getTerm()
        stated = None if has_measure else _stated_number(*self.find_target(variable))
        if stated is not None:
            return stated
        _, formula = self.resolve(variable, variable.getTerm())
        return ex.evaluate(formula, self.scenario.phases[0].values)


def check_single_value(variable: Any) -> None:
    """Raise an error if a variable outside a data generator asks for a statistic, such as the mean over time."""
    if variable.getDimensionTerm():
        raise unsupported(f"the dimensionTerm of {describe(variable)}", "It belongs in a data generator.")


def _measure_of(term: str) -> str:
    """Return the measure that a term asks for, or refuse the term."""
    if short_term(term) not in _MEASURES:
        raise unsupported(f"the term {term!r}", "Ask for a time, amount, concentration, count or flux.")
    return _MEASURES[short_term(term)]


def _symbol_of(element: Any) -> str:
    """Return the network's symbol for an SBML element, or "" outside the main model, where ids mean other things."""
    ancestors, node = {}, element
    while (node := node.parentNode) is not None:
        ancestors[node.localName] = node
    if "model" not in ancestors or "annotation" in ancestors:
        return ""
    if "kineticLaw" in ancestors and "reaction" in ancestors:
        return f"{ancestors['reaction'].getAttribute('id')}.{element.getAttribute('id')}"
    return str(element.getAttribute("id"))


class EditedModels:
    """This holds the models of a SED-ML file by id. Each is loaded and changed when it is first needed."""

    def __init__(self, document: SedmlFile, read: Callable[[Source], Scenario]) -> None:
        """Prepare to load a document's models when they are asked for. `read` turns a source into a scenario."""
        self._document, self._read = document, read
        self._models: dict[str, EditedModel] = {}
        too_much_xml = "the models and their changes come to too much XML. Make fewer changes or outputs at once."
        self._tags = WorkLimit(_MOST_TAGS, too_much_xml)
        self._characters = WorkLimit(_MOST_CHARACTERS, too_much_xml)
        self._changes = WorkLimit(_MOST_CHANGES, f"there are over {_MOST_CHANGES:,} changes. Make them in the model.")

    def __getitem__(self, name: str) -> EditedModel:
        """Return the model with an id, with all its changes made."""
        if name not in self._models:
            with self._document.reading("model", name) as element:
                model = EditedModel(self._load_source(element), self._count_and_read)
                self._changes.spend(element.getNumChanges())
                for change in element.getListOfChanges():
                    with errors_within(describe(change)):
                        if change.getElementName() == "computeChange":
                            self._apply_computed_change(name, model, change)
                        else:
                            self._apply_xml_change(model, change)
            self._models[name] = model
        return self._models[name]

    def _count_xml(self, text: str) -> None:
        """Count a text towards the limits on XML."""
        self._tags.spend(text.count("<"))
        self._characters.spend(len(text))

    def _count_and_read(self, source: Source) -> Scenario:
        """Return the scenario for some SBML, which counts towards the limit on XML."""
        self._count_xml(source.text)
        return self._read(source)

    def _load_source(self, element: Any) -> Source:
        """Return the SBML that a <model> starts from: a file, or another model with its changes."""
        location, language = required(element, "source").strip(), element.getLanguage()
        if language and "sbml" not in language.lower():
            raise unsupported(f"the language {language!r}", "Convert the model to SBML.")
        if location.startswith("#") or (location in self._document.elements["model"] and location != element.getId()):
            source = self[location.removeprefix("#")].source
        else:
            with errors_within(f"its source {location[:200]!r}"):
                place = self._document.place.beside(location)
                # Only XML is let through, after any byte-order mark, since Antimony could import other files.
                if not place.read().lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"<"):
                    raise ModelError("it is not SBML. Export it as plain SBML.")
            source = read_place(place)
        self._count_xml(source.text)
        return source

    def _apply_xml_change(self, model: EditedModel, change: Any) -> None:
        """Make a changeAttribute, addXML, changeXML or removeXML at every element that its target matches."""
        kind = change.getElementName()
        elements, attribute = xpath.select(model.xml, required(change, "target"))
        self._changes.spend(len(elements) - 1)
        for element in elements:
            if kind == "changeAttribute":
                _set_attribute(element, attribute or _value_attribute(element), required(change, "newValue"))
            elif kind == "removeXML" and element.hasAttribute(attribute):
                element.removeAttribute(attribute)
            elif attribute or (element is model.xml.documentElement and kind != "addXML"):
                raise ModelError("its target must be an element inside <sbml>. Correct it.")
            elif kind == "addXML":
                element.appendChild(self._new_elements(model, change))
            elif kind == "changeXML":
                element.parentNode.replaceChild(self._new_elements(model, change), element)
            else:
                element.parentNode.removeChild(element)
        model.note_change()

    def _new_elements(self, model: EditedModel, change: Any) -> Any:
        """Return a change's new XML, in the model's own level of SBML and with the prefixes that it uses declared."""
        namespace = model.xml.documentElement.namespaceURI or ""
        text = _CORE_NAMESPACE.sub(lambda _: namespace, new_xml(change))
        self._count_xml(text)
        used = {prefix: uri for prefix, uri in self._document.prefixes.items() if f"{prefix}:" in text}
        declared = {f"xmlns:{key}": namespace if _CORE_NAMESPACE.fullmatch(uri) else uri for key, uri in used.items()}
        attributes = "".join(f' {name}="{uri}"' for name, uri in declared.items())
        holder = parse_xml(f"<newXML{attributes}>{text}</newXML>", "its newXML").documentElement
        fragment = model.xml.createDocumentFragment()
        for element in xpath.children(holder):
            for name in declared.keys() - set(element.attributes.keys()):
                element.setAttribute(name, declared[name])
            fragment.appendChild(element)
        return fragment

    def _apply_computed_change(self, name: str, model: EditedModel, change: Any) -> None:
        """Make a computeChange in `model`, whose id is `name`, from its own or other models' initial values."""
        formula, variables = self._document.calculation(change)
        numbers = {}
        for key, variable in variables.items():
            other = variable.getModelReference() or name
            numbers[key] = ex.const((model if other == name else self[other]).initial_value(variable))
        value = ex.evaluate(fill_in(formula, numbers), {})
        if not math.isfinite(value):
            raise ModelError(f"its value is {value}. Correct its formula.")
        element, attribute = model.find_target(change)
        if symbol := change.getSymbol():
            attribute = _SPECIES_VALUES.get(_MEASURES.get(short_term(symbol), ""), "")
            if not attribute:
                raise unsupported(f"a change of {symbol!r}", "Change an amount or a concentration.")
        attribute = attribute or _value_attribute(element)
        # BioModels copies every value onto itself, which must leave an initial assignment in force.
        is_copy = formula.op == "symbol" and variables[formula.value].getTarget() == change.getTarget()
        if not (is_copy and _stated_number(element, attribute) == value):
            _set_attribute(element, attribute, repr(value))
            model.note_change()


def _stated_number(element: Any, attribute: str) -> float | None:
    """Return the number in an attribute of an SBML element, or None if it holds none."""
    text = element.getAttribute(attribute)
    return float(text) if NUMBER.fullmatch(text) else None


def _value_attribute(element: Any) -> str:
    """Return the attribute that is meant where a change names a whole SBML element."""
    if element.localName == "species":
        is_amount = element.getAttribute("hasOnlySubstanceUnits") in ("true", "1")
        return "initialAmount" if is_amount else "initialConcentration"
    if element.localName not in _VALUES:
        raise ModelError(f"a <{element.localName}> has no value. End the target with an attribute, as in /@value.")
    return _VALUES[element.localName]


def _set_attribute(element: Any, attribute: str, text: str) -> None:
    """Set an attribute of an SBML element. A new value takes the place of every other way to state that value."""
    number_names = [*_SPECIES_VALUES.values()] if element.localName == "species" else [_VALUES.get(element.localName)]
    if attribute not in (*number_names, *FLAGS, "name") and not element.hasAttribute(attribute):
        raise ModelError(f"the <{element.localName}> has no attribute {attribute!r}. Correct the target.")
    if attribute in number_names:
        if not NUMBER.fullmatch(text):
            raise ModelError(f"the new value is {text[:40]!r}. Write a number such as 1.5e-3.")
        for other in filter(element.hasAttribute, number_names):
            element.removeAttribute(other)
        _remove_initial_assignment(element)
    element.setAttribute(attribute, text)


def _remove_initial_assignment(element: Any) -> None:
    """Remove an initial assignment that would override an element's new value, and warn of it or of such a rule."""
    name, model = element.getAttribute("id"), element.parentNode
    # The search stops at a rate law, so that a local parameter is not taken for the global one of its name.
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
