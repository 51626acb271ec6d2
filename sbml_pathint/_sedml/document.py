"""A SED-ML file as libsedml reads it, after a pass for what libsedml would silently misread."""

import contextlib
import dataclasses
import re
from collections.abc import Iterator, Sequence
from typing import Any
from xml.dom import minidom
from xml.parsers import expat
from xml.sax.saxutils import escape, quoteattr

import libsedml

from sbml_pathint._base import (
    LimitError,
    ModelError,
    PathIntError,
    Refusal,
    UnsupportedModelError,
    limits,
    listed,
    warn,
)
from sbml_pathint._network import Expr, expr as ex
from sbml_pathint._sbml.mathml import read_mathml
from sbml_pathint._sbml.repairs import with_plain_numbers
from sbml_pathint._sbml.source import Place, read_experiment
from sbml_pathint._sedml.xpath import children

AGGREGATES = {"min": "min", "max": "max", "sum": "sum", "product": "prod"}
"""SED-ML's functions of a whole column, with NumPy's names. In a formula they are opaque nodes."""

NUMBER = re.compile(r"\s*[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?\s*", re.ASCII)
_MOST_TAGS = 300_000
_MOST_AGGREGATES = 50
_DEEPEST = 30
_FORMS = {
    **dict.fromkeys(
        ("initialTime", "outputStartTime", "outputEndTime", "step", "start", "end", "value"),
        (NUMBER, "a number such as 1.5e-3"),
    ),
    **dict.fromkeys(
        ("numberOfSteps", "numberOfPoints", "order"),
        (re.compile(r"\s*[+-]?\d{1,9}\s*", re.ASCII), "a whole number of at most nine digits"),
    ),
    **dict.fromkeys(("resetModel", "logX", "logY", "logZ"), (re.compile(r"\s*(true|false|0|1)\s*"), "true or false")),
}
_MATHML = "http://www.w3.org/1998/Math/MathML"
_UNKNOWN_PART = re.compile(r"(Attribute|Element) '([\w:.-]+)' is not part of the definition")
_LAST_SYNTAX_ERROR = 10299


def unsupported(what: str, remedy: str) -> UnsupportedModelError:
    return UnsupportedModelError(Refusal("sedml", "", f"{what} cannot be run here. {remedy}"))


@contextlib.contextmanager
def within(place: str, remedy: str = "") -> Iterator[None]:
    """Put the place before the message of any error, and a remedy after it."""
    try:
        yield
    except UnsupportedModelError as error:
        raise UnsupportedModelError(dataclasses.replace(error.refusal, message=f"{place}: {error}{remedy}")) from None
    except PathIntError as error:
        raise type(error)(f"{place}: {error}{remedy}") from None


def title(element: Any) -> str:
    name = element.getElementName()
    return f"{name} {element.getId()!r}" if element.getId() else name


def required(element: Any, attribute: str) -> Any:
    capitalised = attribute[0].upper() + attribute[1:]
    if not getattr(element, f"isSet{capitalised}")():
        raise ModelError(f"{title(element)} has no {attribute}. Give it one.")
    return getattr(element, f"get{capitalised}")()


def check_reference(chain: Sequence[str], name: str, kind: str) -> None:
    """Raise an error if `name` closes a circle or is nested too deeply. `chain` holds the ids that lead to it."""
    if name in chain:
        raise ModelError(f"the {kind} are circular: {' -> '.join([*chain, name])}. Break the circle.")
    check_depth(len(chain), kind)


def check_depth(depth: int, kind: str) -> None:
    """Raise an error if elements of one kind build on each other through too many levels."""
    if depth > _DEEPEST:
        raise LimitError(f"the {kind} are nested more than {_DEEPEST} deep. Merge some of them.")


def term_of(text: str) -> str:
    """One spelling for KISAO:0000832 and KISAO_0000832, "832", and "time" for urn:sedml:symbol:time."""
    return re.sub(r"^(.*KISAO[:_]0*|urn:sedml:\w+:)", "", text.strip())


def by_id(elements: Any) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for element in elements:
        if required(element, "id") in found:
            raise ModelError(f"{title(element)} has the id of another element. Give each an id of its own.")
        found[element.getId()] = element
    return found


class Document:
    """Its elements are libsedml's, and live only as long as it does."""

    def __init__(self, place: Place) -> None:
        self.place = place
        self._formulas: dict[int, Expr] = {}
        text = read_experiment(place)
        with within(place.label):
            if text.count("<") > _MOST_TAGS:
                raise LimitError(f"it has more than {_MOST_TAGS:,} XML tags. Split it into several files.")
            prepared, self._math = _prepared(text)
            self._root = root = libsedml.readSedMLFromString(prepared)
            _check_log(root)
            self.version: int = root.getVersion()
            self.parts = {
                "model": by_id(root.getListOfModels()),
                "simulation": by_id(root.getListOfSimulations()),
                "task": by_id(root.getListOfTasks()),
                "data generator": by_id(root.getListOfDataGenerators()),
                "output": by_id(root.getListOfOutputs()),
            }
        self.prefixes: dict[str, str] = dict(re.findall(r"""\sxmlns:(\w+)\s*=\s*["']([^"'<>&]+)["']""", text))

    def get(self, kind: str, name: str) -> Any:
        if name not in self.parts[kind]:
            raise ModelError(f"there is no {kind} {name!r}. Define it, or use one of: {listed([*self.parts[kind]])}.")
        return self.parts[kind][name]

    def formula(self, element: Any) -> Expr:
        """Its math, with its parameters' values. The symbols that are left name its variables, or ranges."""
        number = int(libsedml.ASTNode.getValue(required(element, "math")))  # unbound, as `_sbml/mathml.py` explains
        if number not in self._formulas:
            self._formulas[number] = _formula(self._math[number], by_id(element.getListOfParameters()))
        return self._formulas[number]


def _prepared(text: str) -> tuple[str, list[Any]]:
    """The text for libsedml, and the <math> elements, which it holds only the numbers of.

    libsedml rounds a formula's numbers as it hands it over, and crashes on some that are malformed.
    """
    try:
        root = minidom.parseString(text).documentElement
    except expat.ExpatError as error:
        raise ModelError(f"it is not well-formed XML: {error}. Mend the file there.") from None
    pending: list[Any] = [root]
    formulas: list[Any] = []
    for element in pending:  # grows as it goes
        if element.localName == "math":
            number = minidom.parseString(f'<math xmlns="{_MATHML}"><cn>{len(formulas)}</cn></math>')
            formulas.append(element.parentNode.replaceChild(number.documentElement, element))
        elif element.localName in ("annotation", "notes", "listOfAlgorithmParameters", "listOfDataDescriptions"):
            element.parentNode.removeChild(element)
        elif element.localName != "newXML":
            _check_values(element)
            pending += children(element)
        elif not children(element):  # libsedml would lose the rest of the file
            raise ModelError("a newXML is empty. Fill it, or use removeXML.")
    return xml_text(root), formulas


def xml_text(root: Any) -> str:
    try:
        return '<?xml version="1.0" encoding="UTF-8"?>' + str(root.toxml())
    except RecursionError:
        raise LimitError("its XML is nested too deeply. Simplify its formulas.") from None


def _text_in(element: Any) -> str:
    return "".join(node.data for node in element.childNodes if isinstance(node, minidom.Text))


def _check_values(element: Any) -> None:
    """libsedml takes 1,5 for 1, skips a value that is no number, and wraps a large whole number around."""
    tag = element.localName
    values = {"value": _text_in(element)} if tag == "value" else dict(element.attributes.items())
    for name in sorted(values.keys() & _FORMS.keys()):
        form, expected = _FORMS[name]
        if not form.fullmatch(values[name]) or (form is NUMBER and abs(float(values[name])) > 1e300):
            owner = "a vectorRange" if tag == "value" else f"{tag} {element.getAttribute('id')!r}"
            raise ModelError(f"{owner} has the {name} {values[name][:40]!r}. Write {expected}.")


def _check_log(root: Any) -> None:
    """libsedml drops what it does not know. What is missing is found when it is needed."""
    for error in map(root.getError, range(root.getNumErrors())):
        message = error.getMessage()
        unknown = _UNKNOWN_PART.search(message)
        if unknown and unknown[1] == "Attribute":
            warn(f"The attribute {unknown[2]!r} is not SED-ML where it stands, and is ignored.")
        elif unknown:
            raise unsupported(f"<{unknown[2]}>", "It is not SED-ML where it stands: remove it.")
        elif error.getErrorId() <= _LAST_SYNTAX_ERROR and error.getSeverity() >= libsedml.LIBSEDML_SEV_ERROR:
            raise ModelError(f"{message.strip().splitlines()[-1].strip()[:300]} Mend the file.")


def new_xml(change: Any) -> str:
    return str(libsedml.XMLNode.convertXMLNodeToString(required(change, "newXML")))


class _Scope:
    def call(self, name: str, args: list[Expr]) -> Expr:
        if name not in AGGREGATES or len(args) != 1:
            return self.draw(name, args)
        return ex.opaque(name, args)

    def draw(self, law: str, args: list[Expr]) -> Expr:
        raise unsupported(f"the function {law!r}", "Write the formula without it. Random values belong in the model.")


def _mathml(element: Any, depth: int = 0) -> str:
    """Without prefixes, and with SED-ML's own functions as calls by name."""
    if depth > 2 * limits.MATH_DEPTH:
        raise ex.too_complex()
    tag, parent = element.localName, element.parentNode
    url, _, name = element.getAttribute("definitionURL").partition("#")
    if url.startswith("http://sed-ml.org") or (tag in AGGREGATES and len(children(parent)) == 2):
        return f"<ci>{escape(name or tag)}</ci>"
    attributes = {key: element.getAttribute(key) for key in ("type", "definitionURL") if element.hasAttribute(key)}
    attributes |= {} if depth else {"xmlns": _MATHML}
    opening = "".join(f" {key}={quoteattr(value)}" for key, value in attributes.items())
    nodes = (node for node in element.childNodes if isinstance(node, minidom.Text | minidom.Element))
    parts = [escape(node.data) if isinstance(node, minidom.Text) else _mathml(node, depth + 1) for node in nodes]
    return f"<{tag}{opening}>{''.join(parts)}</{tag}>"


def _formula(math: Any, parameters: dict[str, Any]) -> Expr:
    formula = read_mathml(with_plain_numbers(_mathml(math)), _Scope())
    calls = [node.value for node in ex.walk([formula]) if node.op == "opaque"]
    if len(children(math)) != 1 or not set(calls) <= AGGREGATES.keys():
        raise ModelError("its formula is not one expression in SED-ML's MathML. Mend it.")
    if len(calls) > _MOST_AGGREGATES:
        raise LimitError(f"its formula has more than {_MOST_AGGREGATES} functions of whole columns. Simplify it.")
    return ex.bind(formula, {name: required(parameter, "value") for name, parameter in parameters.items()})


def variables_in(element: Any, formula: Expr) -> dict[str, Any]:
    """Those that the formula uses."""
    return {name: each for name, each in by_id(element.getListOfVariables()).items() if name in formula.symbols}


def filled(formula: Expr, meanings: dict[str, Expr]) -> Expr:
    for name in sorted(formula.symbols - meanings.keys()):
        raise ModelError(f"the formula uses {name!r}, which is not defined there. Add it to the list of variables.")
    return ex.substitute(formula, meanings)
