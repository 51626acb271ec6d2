"""Flattening a hierarchical model. libsbml only ever sees checked copies of the files that it refers to."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import libsbml

from sbml_pathint._base import ModelError
from sbml_pathint._network import Source
from sbml_pathint._sbml.antimony_text import check_submodel_count

_MAIN = -1


def models_in(document: Any) -> list[Any]:
    comp = document.getPlugin("comp")
    return [document.getModel(), *(comp.getListOfModelDefinitions() if comp is not None else [])]


def submodels_of(model: Any) -> list[str]:
    comp = model.getPlugin("comp")
    return [] if comp is None else [submodel.getModelRef() for submodel in comp.getListOfSubmodels()]


def flatten(document: Any, source: Source, checked: Callable[[Source], Any]) -> bool:
    """In place. `checked` reads another file. If it fails, the document's log says why."""
    documents = _documents(document, source, checked)
    options = libsbml.ConversionProperties()
    options.addOption("flatten comp", True)
    options.addOption("performValidation", False)
    options.addOption("abortIfUnflattenable", "none")
    document.getErrorLog().clearLog()
    if len(documents) == 1:
        return bool(document.convert(options) == libsbml.LIBSBML_OPERATION_SUCCESS)
    with tempfile.TemporaryDirectory() as folder:
        for number, each in documents.items():
            Path(folder, _file(number)).write_text(libsbml.writeSBMLToString(each), encoding="utf-8")
        document.setLocationURI(f"file:{Path(folder, _file(_MAIN)).as_posix()}")
        return bool(document.convert(options) == libsbml.LIBSBML_OPERATION_SUCCESS)


def _file(number: int) -> str:
    return "main.xml" if number == _MAIN else f"part{number}.xml"


def _documents(main: Any, source: Source, checked: Callable[[Source], Any]) -> dict[int, Any]:
    """Those that the main model needs, by their place in `source.parts`, and referring to each other by `_file`."""
    documents, uses = {_MAIN: main}, dict[tuple[int, str], list[tuple[int, str]]]()
    targets: dict[tuple[int, str], int] = {}
    pending = [(_MAIN, main.getModel().getId())]
    while pending:
        number, name = node = pending.pop()
        if node in uses:
            continue
        document, holder = documents[number], source if number == _MAIN else source.parts[number]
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
                documents[target] = checked(source.parts[target])
            targets[node] = target
            uses[node] = [(target, external.getModelRef() or documents[target].getModel().getId())]
        pending += uses[node]

    def title(node: tuple[int, str]) -> str:
        return node[1] if node[0] == _MAIN else f"{node[1]} in {source.parts[node[0]].label}"

    check_submodel_count({title(node): list(map(title, used)) for node, used in uses.items()}, source.label)
    for number, document in documents.items():
        _redirect(document, {name: _file(target) for (holder, name), target in targets.items() if holder == number})
    return documents


def _redirect(document: Any, files: dict[str, str]) -> None:
    """Point the external definitions that are used at their copies, and drop the others."""
    if (comp := document.getPlugin("comp")) is None:
        return
    externals = comp.getListOfExternalModelDefinitions()
    for i in reversed(range(externals.size())):  # by position, since libsbml crashes on an id that it cannot find
        if (file := files.get(externals.get(i).getId())) is None:
            externals.remove(i)
        else:
            externals.get(i).setSource(file)
            externals.get(i).unsetMd5()
