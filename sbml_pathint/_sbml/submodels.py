"""This module flattens a hierarchical model. libsbml only ever sees checked copies of the files that it refers to."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import libsbml

from sbml_pathint._base import ModelError
from sbml_pathint._network import Source
from sbml_pathint._sbml.antimony_text import check_submodel_count

_MAIN = -1  # the number of the main file, where the others have their position in `Source.parts`


def models_in(document: Any) -> list[Any]:
    """Return a document's main model and its model definitions."""
    comp = document.getPlugin("comp")
    return [document.getModel(), *(comp.getListOfModelDefinitions() if comp is not None else [])]


def submodels_of(model: Any) -> list[str]:
    """Return the id of the model that each of a model's submodels is a copy of."""
    comp = model.getPlugin("comp")
    return [] if comp is None else [submodel.getModelRef() for submodel in comp.getListOfSubmodels()]


def flatten(document: Any, source: Source, read: Callable[[Source], Any]) -> bool:
    """Flatten a document in place, and return whether that worked. If not, the document's error log says why.

    `read` returns the document of another file.
    """
    documents = _needed_documents(document, source, read)
    options = libsbml.ConversionProperties()
    options.addOption("flatten comp", True)
    options.addOption("performValidation", False)
    options.addOption("abortIfUnflattenable", "none")
    document.getErrorLog().clearLog()
    if len(documents) == 1:
        return bool(document.convert(options) == libsbml.LIBSBML_OPERATION_SUCCESS)
    with tempfile.TemporaryDirectory() as folder:
        for number, each in documents.items():
            Path(folder, _file_name(number)).write_text(libsbml.writeSBMLToString(each), encoding="utf-8")
        document.setLocationURI(f"file:{Path(folder, _file_name(_MAIN)).as_posix()}")
        return bool(document.convert(options) == libsbml.LIBSBML_OPERATION_SUCCESS)


def _file_name(number: int) -> str:
    """Return the name of the temporary copy of a file."""
    return "main.xml" if number == _MAIN else f"part{number}.xml"


def _needed_documents(main: Any, source: Source, read: Callable[[Source], Any]) -> dict[int, Any]:
    """Return the documents that the main model needs, by number, changed to refer to each other's copies.

    An error is raised if a file is missing, or if the hierarchy is circular or too large.
    """
    documents = {_MAIN: main}
    # A model is known by the number of its file and its id.
    uses: dict[tuple[int, str], list[tuple[int, str]]] = {}
    targets: dict[tuple[int, str], int] = {}
    pending = [(_MAIN, main.getModel().getId())]
    while pending:
        node = pending.pop()
        if node in uses:
            continue
        number, name = node
        document = documents[number]
        holder = source if number == _MAIN else source.parts[number]
        comp = document.getPlugin("comp")
        external = comp.getExternalModelDefinition(name) if comp is not None else None
        if external is None:
            models = [model for model in models_in(document) if model.getId() == name]
            uses[node] = [(number, child) for model in models for child in submodels_of(model)]
        else:
            target = holder.links.get(external.getSource(), "it names no file")
            if isinstance(target, str):
                raise ModelError(f"{holder.label} needs the model {name!r} from {external.getSource()!r}, but {target}")
            if target not in documents:
                documents[target] = read(source.parts[target])
            targets[node] = target
            uses[node] = [(target, external.getModelRef() or documents[target].getModel().getId())]
        pending += uses[node]

    def title(node: tuple[int, str]) -> str:
        return node[1] if node[0] == _MAIN else f"{node[1]} in {source.parts[node[0]].label}"

    check_submodel_count({title(node): list(map(title, used)) for node, used in uses.items()}, source.label)
    for number, document in documents.items():
        copies = {name: _file_name(target) for (holder, name), target in targets.items() if holder == number}
        _redirect(document, copies)
    return documents


def _redirect(document: Any, files: dict[str, str]) -> None:
    """Point the external definitions that are used at their copies, and drop the others."""
    comp = document.getPlugin("comp")
    if comp is None:
        return
    externals = comp.getListOfExternalModelDefinitions()
    for i in reversed(range(externals.size())):  # by position, since libsbml crashes on an id that it cannot find
        if (file := files.get(externals.get(i).getId())) is None:
            externals.remove(i)
        else:
            externals.get(i).setSource(file)
            externals.get(i).unsetMd5()
