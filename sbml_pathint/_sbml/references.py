"""The stoichiometries that a simulator lets its user set, although the file gives them no id."""

from collections import Counter
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import libsbml

from sbml_pathint._base import ModelError
from sbml_pathint._network import Source
from sbml_pathint._sbml.document import parse


class Reference(NamedTuple):
    species: str
    reaction: str
    sign: int
    number: float

    @property
    def id(self) -> str:
        """The one that `with_ids` gives it."""
        return f"stoich_of_{self.species}_in_{self.reaction}"


def _unnamed(model: Any) -> Iterator[tuple[Reference, Any]]:
    """Those that are plain numbers, of a species that stands once in its reaction, or that `with_ids` named."""
    for reaction in model.getListOfReactions():
        sides = [(x, -1) for x in reaction.getListOfReactants()] + [(x, 1) for x in reaction.getListOfProducts()]
        uses = Counter(element.getSpecies() for element, _ in sides)
        for element, sign in sides:
            number = element.getStoichiometry() if element.isSetStoichiometry() else 1.0
            reference = Reference(element.getSpecies(), reaction.getId(), sign, number)
            is_plain = element.getId() in ("", reference.id) and not element.isSetStoichiometryMath()
            if is_plain and uses[reference.species] == 1:
                yield reference, element


def references_of(source: Source) -> list[Reference]:
    document = parse(source)
    return [reference for reference, _ in _unnamed(document.getModel())]


def with_ids(source: Source, references: Collection[Reference]) -> Source:
    document = parse(source)
    for reference, element in _unnamed(document.getModel()):
        if reference in references and element.setId(reference.id) != libsbml.LIBSBML_OPERATION_SUCCESS:
            raise ModelError("this level of SBML cannot name a stoichiometry that was set. Export it as level 3.")
    return source._replace(text=libsbml.writeSBMLToString(document))
