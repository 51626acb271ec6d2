"""This file reads a SED-ML file through libsedml, after a check for what libsedml would silently misread."""

import contextlib
import re
from collections.abc import Iterator, Mapping
from typing import Any
from xml.dom import minidom
from xml.parsers import expat
from xml.sax.saxutils import escape, quoteattr

import libsedml

from sbml_pathint._base import LimitError, ModelError, limits, listed, warn
from sbml_pathint._network import Expr, expr as ex
from sbml_pathint._sbml.mathml import read_mathml
from sbml_pathint._sbml.repairs import with_plain_numbers
from sbml_pathint._sbml.source import Place, read_experiment
from sbml_pathint._sedml.errors import check_depth, describe, errors_within, required, unsupported
from sbml_pathint._sedml.xpath import children

AGGREGATES = {"min": "nanmin", "max": "nanmax", "sum": "nansum", "product": "nanprod"}
"""SED-ML's functions of a whole column, with the NumPy function for each. In a formula they are opaque nodes."""

NUMBER = re.compile(r"\s*[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?\s*", re.ASCII)

# These limits are judgements. They lie far beyond real files, and bound the work and recursion on a damaged one.
_MOST_TAGS = 300_000
_MOST_AGGREGATES = 50
_LARGEST_NUMBER = 1e300  # so that the difference of two is finite

_ATTRIBUTE_FORMS = {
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
"""For each attribute that is no text, the pattern that it must match and how an error describes that."""

_MATHML = "http://www.w3.org/1998/Math/MathML"
_UNKNOWN_PART = re.compile(r"(Attribute|Element) '([\w:.-]+)' is not part of the definition")
_LAST_SYNTAX_ERROR = 10299
"""libsedml's error codes above this are about the rules for single elements, which are checked where they are used."""


class SedmlFile:
    """A SED-ML file holds its elements by kind and id, and reads their formulas.

    The elements are libsedml's, and are valid only as long as this object lives.

    Attributes:
        place: where the file lies, and so where its models are looked for.
        version: the version of SED-ML level 1.
        elements: the elements by id, under "model", "simulation", "task", "data generator" and "output".
        prefixes: the namespace of each XML prefix that the file declares.
    """

    def __init__(self, place: Place) -> None:
        """Read and check the SED-ML file at this place."""
        self.place = place
        self._formulas: dict[int, Expr] = {}
        text = read_experiment(place)
        with errors_within(place.label):
            if text.count("<") > _MOST_TAGS:
                raise LimitError(f"it has more than {_MOST_TAGS:,} XML tags. Split it into several files.")
            prepared, self._math_elements = _prepare_for_libsedml(text)
            self._root = libsedml.readSedMLFromString(prepared)
            _check_error_log(self._root)
            self.version: int = self._root.getVersion()
            self.elements = {
                "model": index_by_id(self._root.getListOfModels()),
                "simulation": index_by_id(self._root.getListOfSimulations()),
                "task": index_by_id(self._root.getListOfTasks()),
                "data generator": index_by_id(self._root.getListOfDataGenerators()),
                "output": index_by_id(self._root.getListOfOutputs()),
            }
        self._being_read: dict[str, list[str]] = {kind: [] for kind in self.elements}
        self.prefixes: dict[str, str] = dict(re.findall(r"""\sxmlns:(\w+)\s*=\s*["']([^"'<>&]+)["']""", text))

    def get(self, kind: str, name: str) -> Any:
        """Return the element of one kind that has an id, or raise an error that lists the ids there are."""
        known = self.elements[kind]
        if name not in known:
            raise ModelError(f"there is no {kind} {name!r}. Define it, or use one of: {listed(list(known))}.")
        return known[name]

    @contextlib.contextmanager
    def reading(self, kind: str, name: str) -> Iterator[Any]:
        """Yield an element, name it in any error that the block raises, and refuse references that lead back to it."""
        chain, element = self._being_read[kind], self.get(kind, name)
        if name in chain:
            raise ModelError(f"the {kind}s are circular: {' -> '.join([*chain, name])}. Break the circle.")
        check_depth(len(chain), kind)
        chain.append(name)
        with errors_within(describe(element)):
            yield element
        chain.pop()

    def calculation(self, element: Any) -> tuple[Expr, dict[str, Any]]:
        """Return an element's formula, with its parameters filled in, and the variables that the formula uses, by id.

        Any other symbol in the formula names a range, or is a mistake.
        """
        # The method is called unbound, for the reason that `_sbml/mathml.py` gives.
        number = int(libsedml.ASTNode.getValue(required(element, "math")))
        if number not in self._formulas:
            parameters = index_by_id(element.getListOfParameters())
            values = {name: required(parameter, "value") for name, parameter in parameters.items()}
            self._formulas[number] = ex.bind(_read_formula(self._math_elements[number]), values)
        formula = self._formulas[number]
        variables = index_by_id(element.getListOfVariables())
        return formula, {name: variable for name, variable in variables.items() if name in formula.symbols}


def index_by_id(elements: Any) -> dict[str, Any]:
    """Return a list of elements as a dict by id. Each must have an id of its own."""
    found: dict[str, Any] = {}
    for element in elements:
        if required(element, "id") in found:
            raise ModelError(f"{describe(element)} has the id of another element. Give each an id of its own.")
        found[element.getId()] = element
    return found


def short_term(text: str) -> str:
    """Return a term without its prefix: "832" for KISAO:0000832 or KISAO_0000832, "time" for urn:sedml:symbol:time."""
    return re.sub(r"^(.*KISAO[:_]0*|urn:sedml:\w+:)", "", text.strip())


def fill_in(formula: Expr, meanings: Mapping[str, Expr]) -> Expr:
    """Return a formula with every symbol replaced by its meaning, or raise an error if one has none."""
    if undefined := formula.symbols - meanings.keys():
        name = min(undefined)
        raise ModelError(f"the formula uses {name!r}, which is not defined there. Add it to the list of variables.")
    return ex.substitute(formula, meanings)


def aggregates_in(formula: Expr) -> list[Expr]:
    """Return a formula's calls of functions of a whole column, such as max(M), each after those inside it."""
    return [node for node in ex.walk([formula]) if node.op == "opaque"]


def new_xml(change: Any) -> str:
    """Return the text of the XML that an addXML or a changeXML puts into a model."""
    return str(libsedml.XMLNode.convertXMLNodeToString(required(change, "newXML")))


def parse_xml(text: str, what: str) -> Any:
    """Return the minidom document for a text, which an error calls `what`."""
    try:
        return minidom.parseString(text)
    except expat.ExpatError as error:
        raise ModelError(f"{what} is not well-formed XML: {error}. Mend the file there.") from None


def xml_text(root: Any) -> str:
    """Return a minidom element as the text of an XML file."""
    try:
        return '<?xml version="1.0" encoding="UTF-8"?>' + str(root.toxml())
    except RecursionError:
        raise LimitError("its XML is nested too deeply. Simplify its formulas.") from None


def _prepare_for_libsedml(text: str) -> tuple[str, list[Any]]:
    """Return the checked text that libsedml is to read, and the <math> elements that were taken out of it.

    libsedml rounds a formula's numbers as it hands it over, and crashes on some that are malformed. So each formula
    is replaced by its position in the list. The parts of the file that are never used are dropped.
    """
    root = parse_xml(text, "it").documentElement
    pending: list[Any] = [root]
    math_elements: list[Any] = []
    for element in pending:  # grows as it goes
        if element.localName == "math":
            number = minidom.parseString(f'<math xmlns="{_MATHML}"><cn>{len(math_elements)}</cn></math>')
            math_elements.append(element.parentNode.replaceChild(number.documentElement, element))
        elif element.localName in ("annotation", "notes", "listOfAlgorithmParameters", "listOfDataDescriptions"):
            element.parentNode.removeChild(element)
        elif element.localName != "newXML":
            _check_attributes(element)
            pending += children(element)
        elif not children(element):  # libsedml would lose the rest of the file
            raise ModelError("a newXML is empty. Fill it, or use removeXML.")
    return xml_text(root), math_elements


def _check_attributes(element: Any) -> None:
    """Raise an error if an element has a malformed number or truth value.

    libsedml takes 1,5 for 1, skips a value that is no number, and wraps a large whole number around.
    """
    owner = f"{element.localName} {element.getAttribute('id')!r}"
    values = dict(element.attributes.items())
    if element.localName == "value":
        owner = "a vectorRange"
        values = {"value": "".join(node.data for node in element.childNodes if isinstance(node, minidom.Text))}
    for name in sorted(values.keys() & _ATTRIBUTE_FORMS.keys()):
        form, expected = _ATTRIBUTE_FORMS[name]
        if not form.fullmatch(values[name]) or (form is NUMBER and abs(float(values[name])) > _LARGEST_NUMBER):
            raise ModelError(f"{owner} has the {name} {values[name][:40]!r}. Write {expected}.")


def _check_error_log(root: Any) -> None:
    """Raise an error if libsedml found bad syntax or dropped an unknown element, and warn of unknown attributes."""
    for error in map(root.getError, range(root.getNumErrors())):
        message = error.getMessage()
        unknown = _UNKNOWN_PART.search(message)
        if unknown and unknown[1] == "Attribute":
            warn(f"The attribute {unknown[2]!r} is not SED-ML where it stands, and is ignored.")
        elif unknown:
            raise unsupported(f"<{unknown[2]}>", "It is not SED-ML where it stands: remove it.")
        elif error.getErrorId() <= _LAST_SYNTAX_ERROR and error.getSeverity() >= libsedml.LIBSEDML_SEV_ERROR:
            raise ModelError(f"{message.strip().splitlines()[-1].strip()[:300]} Mend the file.")


class _SedmlFunctions:
    """This tells the MathML reader what a call means in SED-ML, where only the aggregates may be called by name."""

    def call(self, name: str, args: list[Expr]) -> Expr:
        """Return the opaque node for an aggregate, and refuse any other function."""
        if name not in AGGREGATES or len(args) != 1:
            return self.draw(name, args)
        return ex.opaque(name, args)

    def draw(self, name: str, args: list[Expr]) -> Expr:
        """Refuse a random number."""
        raise unsupported(f"the function {name!r}", "Write the formula without it. Random values belong in the model.")


def _plain_mathml(element: Any, depth: int = 0) -> str:
    """Return MathML as libsbml reads it: without prefixes, and with SED-ML's own functions as calls by name."""
    if depth > 2 * limits.MATH_DEPTH:  # one operation may take two levels of XML, as in a piecewise
        raise ex.too_complex()
    tag = element.localName
    url, _, name = element.getAttribute("definitionURL").partition("#")
    # MathML's own <max/> of a single argument means the maximum of the whole column.
    if url.startswith("http://sed-ml.org") or (tag in AGGREGATES and len(children(element.parentNode)) == 2):
        return f"<ci>{escape(name or tag)}</ci>"
    attributes = {key: element.getAttribute(key) for key in ("type", "definitionURL") if element.hasAttribute(key)}
    attributes |= {} if depth else {"xmlns": _MATHML}
    opening = "".join(f" {key}={quoteattr(value)}" for key, value in attributes.items())
    nodes = (node for node in element.childNodes if isinstance(node, minidom.Text | minidom.Element))
    parts = [escape(node.data) if isinstance(node, minidom.Text) else _plain_mathml(node, depth + 1) for node in nodes]
    return f"<{tag}{opening}>{''.join(parts)}</{tag}>"


def _read_formula(math: Any) -> Expr:
    """Return the expression for a <math> element."""
    formula = read_mathml(with_plain_numbers(_plain_mathml(math)), _SedmlFunctions())
    calls = aggregates_in(formula)
    if len(children(math)) != 1 or any(call.value not in AGGREGATES for call in calls):
        raise ModelError("its formula is not one expression in SED-ML's MathML. Mend it.")
    if len(calls) > _MOST_AGGREGATES:
        raise LimitError(f"its formula has more than {_MOST_AGGREGATES} functions of whole columns. Simplify it.")
    return formula
