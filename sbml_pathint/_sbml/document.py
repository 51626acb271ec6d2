"""SBML text to a flat libsbml document. Errors that cannot change the mathematics are let through."""

import difflib
import re
from typing import Any

import libsbml

from sbml_pathint._base import ModelError
from sbml_pathint._network import Source
from sbml_pathint._sbml import distrib, repairs, submodels
from sbml_pathint._sbml.bioscrape import write_out_delays
from sbml_pathint._sbml.formulas import located
from sbml_pathint._sbml.xml_check import FLAGS, NUMBERS

# Anything wrong in the XML or in MathML (ids up to 10299) may have lost a number or part of a formula.
_LAST_SYNTAX_ERROR = 10299
_HARMLESS_SYNTAX = {
    libsbml.MissingXMLDecl,
    libsbml.MissingXMLEncoding,
    libsbml.NotUTF8,
    libsbml.XMLAttributeTypeMismatch,  # the attributes that matter were checked with the XML
    libsbml.NotSchemaConformant,
    libsbml.L3NotSchemaConformant,
    libsbml.DisallowedMathUnitsUse,
    libsbml.InvalidUnitsValue,
}
# libsbml drops an element that does not belong where it stands, and an attribute that it does not know.
_LOST_ELEMENT = {
    getattr(libsbml, name)
    for name in (
        *("InvalidReactantsProductsList", "OneOfEachListOf", "OneSubElementPerReaction", "OneMathPerKineticLaw"),
        *(f"Only{kind}InListOf{kind}" for kind in ("Species", "Parameters", "Rules", "Reactions", "Events")),
        *("OnlyInitAssignsInListOfInitAssigns", "OnlyLocalParamsInListOfLocalParams"),
        "OnlyEventAssignInListOfEventAssign",
    )
}
_UNKNOWN_PART = re.compile(r"(Attribute|Element) '([\w:.-]+)' is not part of the definition")
_PACKAGES_WITHOUT_DYNAMICS = {"comp", "layout", "render", "groups", "fbc", "l3v2extendedmath", "distrib"}


def parse(source: Source) -> Any:
    document = _checked(source)
    if submodels.submodels_of(document.getModel()) and not submodels.flatten(document, source, _checked):
        reasons = " ".join(_summary(document.getError(i)) for i in range(min(document.getNumErrors(), 3)))
        raise ModelError(f"{source.label}: its submodels cannot be flattened. {reasons} Export it as one flat model.")
    return document


def _checked(source: Source) -> Any:
    text, draft_draws = repairs.without_draft_draws(repairs.with_plain_numbers(source.text))
    document = libsbml.readSBMLFromString(text)
    if _first_harmful(document) is not None:
        document = libsbml.readSBMLFromString(repairs.without_drawings(text))
    if (error := _first_harmful(document)) is not None:
        raise ModelError(f"{source.label}, line {error.getLine()}: {_summary(error)} Mend the file there.")
    if document.getModel() is None:
        raise ModelError(f"{source.label} has no <model>. Export it again as SBML level 2 or 3.")
    if document.getLevel() == 1:
        _from_level_one(document, source)
    _check_packages(document, source)
    for model in submodels.models_in(document):
        with located(source.label):
            write_out_delays(model)
        for definition in filter(None, map(model.getFunctionDefinition, draft_draws)):
            distrib.mark_as_draw(definition)
    return document


def _from_level_one(document: Any, source: Source) -> None:
    model = document.getModel()
    for holder in (*model.getListOfRules(), *(reaction.getKineticLaw() for reaction in model.getListOfReactions())):
        if holder is not None and holder.getFormula() and holder.getMath() is None:
            raise ModelError(
                f"{source.label}, line {holder.getLine()}: the formula {holder.getFormula()[:60]!r} cannot be read. "
                "Mend the file there."
            )
    document.getErrorLog().clearLog()
    if not document.setLevelAndVersion(2, 4, False):
        raise ModelError(f"{source.label} is SBML level 1, and could not be converted. Export it as level 2 or 3.")


def _first_harmful(document: Any) -> Any:
    return next(filter(_is_harmful, map(document.getError, range(document.getNumErrors()))), None)


def _is_harmful(error: Any) -> bool:
    code = error.getErrorId()
    if error.getSeverity() < libsbml.LIBSBML_SEV_ERROR or error.getPackage() not in ("", "core"):
        return False
    unknown = _UNKNOWN_PART.search(error.getMessage())
    if unknown and unknown[1] == "Attribute":  # a tool's own attribute is harmless, and a misspelt one is not
        meaningful = [*NUMBERS, *FLAGS, "conversionFactor"]
        return bool(difflib.get_close_matches(unknown[2].lower(), [x.lower() for x in meaningful], cutoff=0.85))
    return bool(unknown) or code in _LOST_ELEMENT or (code <= _LAST_SYNTAX_ERROR and code not in _HARMLESS_SYNTAX)


def _summary(error: Any) -> str:
    lines = [line.strip() for line in error.getMessage().splitlines() if line.strip()]
    specific = [line for line in lines if not line.startswith("Reference:")]
    return (specific[-1] if specific else error.getShortMessage()).rstrip(".")[:400] + "."


def _check_packages(document: Any, source: Source) -> None:
    namespaces = document.getNamespaces()
    for i in range(namespaces.getNumNamespaces()):
        uri = namespaces.getURI(i)
        package = re.match(r"http://www\.sbml\.org/sbml/level3/version\d/(\w+)/version", uri)
        if not package or package[1] in _PACKAGES_WITHOUT_DYNAMICS or not document.getPackageRequired(uri):
            continue
        if not repairs.uses_package(source.text, uri):
            document.setPackageRequired(uri, False)
        else:
            raise ModelError(
                f"{source.label} needs the SBML package {package[1]!r}, which is not supported. "
                "Export the model as plain reactions."
            )
