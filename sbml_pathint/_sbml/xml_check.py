"""This module checks XML text for what would crash libsbml, stall it, or be silently misread by it."""

import re
from typing import Any
from xml.parsers import expat

from sbml_pathint._base import LimitError, ModelError, by_caller, limits

# The attributes of SBML that decide the dynamics.
NUMBERS = ("initialAmount", "initialConcentration", "stoichiometry", "value", "size", "volume")
FLAGS = (
    *("boundaryCondition", "hasOnlySubstanceUnits", "constant"),
    *("initialValue", "persistent", "useValuesFromTriggerTime"),
)
_FORMS = {
    **dict.fromkeys(NUMBERS, re.compile(r"\s*[+-]?((\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|(?i:inf|nan))\s*", re.ASCII)),
    **dict.fromkeys((*FLAGS, "fast"), re.compile(r"\s*(true|false|0|1)\s*")),
}
_DECIMAL = re.compile(r"\s*10\s*")
_TWO_PARTS = re.compile("rational|e-notation")
_EXPECTED = {
    _FORMS["value"]: "a number such as 1.5e-3",
    _DECIMAL: "it in base 10",
    _TWO_PARTS: "rational or e-notation",
}
_HOLDERS = {
    *("species", "speciesReference", "parameter", "localParameter", "compartment", "reaction", "event", "trigger"),
    *("specie", "specieReference"),  # of level 1
}


def check_xml(text: str, label: str, root: str = "sbml") -> None:
    """Raise an error that names the line, unless the text is well-formed XML with sound numbers and flags.

    `root` is "sbml" or "sedML". Entities, and formulas that are too deep or too long, are refused too.
    """
    language = {"sbml": "SBML", "sedML": "SED-ML"}[root]
    parser = expat.ParserCreate()
    tags: list[str] = []  # of the elements that are open
    children = [0]  # how many the document, and each open element, has had so far
    digits: list[str] = []  # the text of the number that is being read
    number_type = "real"

    def check_value(what: str, value: str, form: re.Pattern[str]) -> None:
        """Raise an error unless a value has this form, or stands in an annotation or in notes. `what` names it."""
        if not form.fullmatch(value) and "annotation" not in tags and "notes" not in tags:
            expected = _EXPECTED.get(form, "true or false")
            raise ModelError(f"{label}, line {parser.CurrentLineNumber}: {what} is {value[:40]!r}. Write {expected}.")

    def start(name: str, attributes: dict[str, str]) -> None:
        """Check an element that opens, and its attributes."""
        nonlocal number_type
        tag = name.rpartition(":")[2]
        if len(children) == 1 and tag != root:
            kind = "an HTML page" if tag.lower() == "html" else f"a <{tag}> document"
            run = by_caller("spi.run", "`sbml-pathint run`", "spi.run")
            remedy = f"Use {run} for it" if tag == "sedML" else f"Download or export the raw {language} file"
            raise ModelError(f"{label} is {kind}, not {language}. {remedy}.")
        for attribute in _FORMS.keys() & attributes.keys() if tag in _HOLDERS else ():
            what = f"the {attribute} of {attributes.get('id') or attributes.get('species') or tag!r}"
            check_value(what, attributes[attribute], _FORMS[attribute])
        if tag == "cn":
            number_type = attributes.get("type", "real")
            check_value("the base of a number", attributes.get("base", "10"), _DECIMAL)
        if tag == "sep" and tags[-1] == "cn":
            check_value("the type of a number in two parts", number_type, _TWO_PARTS)
            end_of_number()
        tags.append(tag)
        children[-1] += 1
        children.append(0)
        if len(children) > limits.XML_DEPTH:
            raise too_large(f"elements nested more than {limits.XML_DEPTH} deep")

    def characters(data: str) -> None:
        if tags[-1] == "cn":
            digits.append(data)

    def end_of_number() -> None:
        check_value("a number in a formula", "".join(digits), _FORMS["value"])
        digits.clear()

    def end(name: str) -> None:
        """Check an element that closes: the text of a number, or the count of operands."""
        if tags.pop() == "cn":
            end_of_number()
        if children.pop() > limits.OPERANDS and name.endswith(("apply", "piecewise")):
            raise too_large(f"an operation with more than {limits.OPERANDS:,} operands")

    def too_large(what: str) -> LimitError:
        return LimitError(f"{label}, line {parser.CurrentLineNumber}: {what}. Simplify the formula there.")

    def doctype(name: str, *_: Any) -> None:
        if name.lower() == "html":
            start("html", {})

    def entity(name: str, *_: Any) -> None:
        raise ModelError(f"{label} defines the XML entity {name!r}, which {language} does not use. Remove it.")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = characters
    parser.StartDoctypeDeclHandler, parser.EntityDeclHandler = doctype, entity
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise ModelError(
            f"{label} is not well-formed XML: {expat.ErrorString(error.code)} at line {error.lineno}. "
            "Mend the file there, or export it again."
        ) from None


def external_locations(text: str) -> list[str]:
    """Return the locations that the external model definitions of well-formed SBML give for their files."""
    locations: list[str] = []

    def start(name: str, attributes: dict[str, str]) -> None:
        """Note the source of an element that opens, if it is an external model definition."""
        if name.rpartition(":")[2] == "externalModelDefinition":
            locations.extend(value for key, value in attributes.items() if key.rpartition(":")[2] == "source")

    if "externalModelDefinition" in text:
        parser = expat.ParserCreate()
        parser.StartElementHandler = start
        parser.Parse(text, True)
    return locations
