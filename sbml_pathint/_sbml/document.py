"""This module reads SBML text into a flat libsbml document, and lets harmless errors through."""

import difflib
import re
from collections.abc import Callable
from typing import Any

import libsbml

from sbml_pathint._base import ModelError
from sbml_pathint._network import Source
from sbml_pathint._sbml import distrib, repairs, submodels
from sbml_pathint._sbml.bioscrape_delays import write_out_delays
from sbml_pathint._sbml.formulas import located
from sbml_pathint._sbml.levels import PACKAGE_NAMESPACE, level_choices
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
_MISSPELLING = 0.85  # difflib's similarity, which lets a letter or two differ in a long name; a judgement
_ACCEPTED_PACKAGES = {"comp", "layout", "render", "groups", "fbc", "l3v2extendedmath", "distrib"}


def parse(source: Source, edit: Callable[[Any], None] | None = None, warnings: list[str] | None = None) -> Any:
    """Return the libsbml document of a source, with its submodels flattened and bioscrape's delays written out.

    `edit` is called on each libsbml model before flattening renames its ids. `warnings` gains a sentence for each
    file whose level had to be guessed.
    """

    def read(file: Source) -> Any:
        """Return the document of one file, with the edits made to each of its models."""
        document, warning = _read_file(file)
        if warning is not None and warnings is not None:
            warnings.append(warning)
        with located(file.label):
            for model in submodels.models_in(document):
                if edit is not None:
                    edit(model)
                write_out_delays(model)
        return document

    document = read(source)
    if submodels.submodels_of(document.getModel()) and not submodels.flatten(document, source, read):
        reasons = " ".join(_summary(document.getError(i)) for i in range(min(document.getNumErrors(), 3)))
        raise ModelError(f"{source.label}: its submodels cannot be flattened. {reasons} Export it as one flat model.")
    return document


def _read_text(text: str, label: str) -> tuple[Any, str | None]:
    """Return the first reading of SBML text that has no harmful error, with any warning about its level.

    After an error, it is read again without the parts that cannot matter: drawings, and functions that nothing calls.
    """
    for mended, warning in level_choices(text, label):
        document = libsbml.readSBMLFromString(mended)
        if _first_harmful(document) is not None:
            essentials = repairs.without_unused_functions(repairs.without_drawings(mended))
            document = libsbml.readSBMLFromString(essentials)
        error = _first_harmful(document)
        if error is None:
            return document, warning
    raise ModelError(f"{label}, line {error.getLine()}: {_summary(error)} Mend the file there.")


def _read_file(source: Source) -> tuple[Any, str | None]:
    """Return the document of one file, in level 2 or 3, with any warning about its level."""
    text, draft_draws = repairs.without_draft_draws(repairs.with_plain_numbers(source.text))
    document, warning = _read_text(text, source.label)
    if document.getModel() is None:
        raise ModelError(f"{source.label} has no <model>. Export it again as SBML level 2 or 3.")
    if document.getLevel() == 1:
        _convert_level_one(document, source)
    _check_packages(document, source)
    for model in submodels.models_in(document):
        for definition in filter(None, map(model.getFunctionDefinition, draft_draws)):
            distrib.mark_as_draw(definition)
    return document, warning


def _convert_level_one(document: Any, source: Source) -> None:
    """Convert a level 1 document to level 2 in place, or raise an error if a formula would be lost."""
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
    """Return the first of a document's errors that may change its mathematics, or None."""
    return next(filter(_is_harmful, map(document.getError, range(document.getNumErrors()))), None)


def _is_harmful(error: Any) -> bool:
    """Return whether one of libsbml's errors may mean that a number, a formula or an element was lost."""
    code = error.getErrorId()
    if error.getSeverity() < libsbml.LIBSBML_SEV_ERROR or error.getPackage() not in ("", "core"):
        return False
    unknown = _UNKNOWN_PART.search(error.getMessage())
    if unknown and unknown[1] == "Attribute":  # a tool's own attribute is harmless, and a misspelt one is not
        meaningful = [name.lower() for name in (*NUMBERS, *FLAGS, "conversionFactor")]
        return bool(difflib.get_close_matches(unknown[2].lower(), meaningful, cutoff=_MISSPELLING))
    return bool(unknown) or code in _LOST_ELEMENT or (code <= _LAST_SYNTAX_ERROR and code not in _HARMLESS_SYNTAX)


def _summary(error: Any) -> str:
    """Return the most specific sentence of a libsbml error."""
    lines = [line.strip() for line in error.getMessage().splitlines() if line.strip()]
    specific = [line for line in lines if not line.startswith("Reference:")]
    return (specific[-1] if specific else error.getShortMessage()).rstrip(".")[:400] + "."


def _check_packages(document: Any, source: Source) -> None:
    """Raise an error if the model uses a required package that is not supported.

    A package that is declared but not used is marked as not required.
    """
    namespaces = document.getNamespaces() or libsbml.XMLNamespaces()  # a file may declare none at all
    for i in range(namespaces.getNumNamespaces()):
        uri = namespaces.getURI(i)
        package = PACKAGE_NAMESPACE.match(uri)
        if not package or package[1] in _ACCEPTED_PACKAGES or not document.getPackageRequired(uri):
            continue
        if repairs.uses_package(source.text, uri):
            raise ModelError(
                f"{source.label} needs the SBML package {package[1]!r}, which is not supported. "
                "Export the model as plain reactions."
            )
        document.setPackageRequired(uri, False)
