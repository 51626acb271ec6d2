"""SBML text to a flat libsbml document. Errors that cannot change the mathematics are let through."""

import difflib
import re
from typing import Any

import libsbml

from sbml_pathint._base import ModelError
from sbml_pathint._network import Source
from sbml_pathint._sbml.antimony_text import check_submodel_count
from sbml_pathint._sbml.bioscrape import write_out_delays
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
    document = libsbml.readSBMLFromString(source.text)
    for i in range(document.getNumErrors()):
        error = document.getError(i)
        if _is_harmful(error):
            raise ModelError(f"{source.label}, line {error.getLine()}: {_summary(error)} Mend the file there.")
    if document.getModel() is None:
        raise ModelError(f"{source.label} has no <model>. Export it again as SBML level 2 or 3.")
    if document.getLevel() < 2:
        raise ModelError(f"{source.label} is SBML level 1. Convert it to level 2 or 3, with libsbml or COPASI.")
    _check_packages(document, source)
    comp = document.getModel().getPlugin("comp")
    if comp is not None and comp.getNumSubmodels():
        _flatten(document, source)
    write_out_delays(document.getModel())
    return document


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
        if package and package[1] not in _PACKAGES_WITHOUT_DYNAMICS and document.getPackageRequired(uri):
            raise ModelError(
                f"{source.label} needs the SBML package {package[1]!r}, which is not supported. "
                "Export the model as plain reactions."
            )


def _flatten(document: Any, source: Source) -> None:
    models = [document.getModel(), *document.getPlugin("comp").getListOfModelDefinitions()]
    uses = {m.getId(): [s.getModelRef() for s in m.getPlugin("comp").getListOfSubmodels()] for m in models}
    check_submodel_count(uses, source.label)
    if source.path is not None:
        document.setLocationURI(f"file:{source.path.resolve()}")
    options = libsbml.ConversionProperties()
    options.addOption("flatten comp", True)
    options.addOption("performValidation", False)
    options.addOption("abortIfUnflattenable", "none")
    document.getErrorLog().clearLog()
    if document.convert(options) != libsbml.LIBSBML_OPERATION_SUCCESS:
        reasons = " ".join(_summary(document.getError(i)) for i in range(min(document.getNumErrors(), 3)))
        raise ModelError(
            f"{source.label}: its submodels cannot be flattened. {reasons} "
            "Put the files that it refers to beside it, or export it as one flat model."
        )
