"""This module names the stoichiometries that a RoadRunner lets its user set, although the file gives them no id."""

from collections import Counter
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import libsbml

from sbml_pathint._base import ModelError
from sbml_pathint._network import Source
from sbml_pathint._sbml.document import parse
from sbml_pathint._sbml.elements import references, stoichiometry_of


class Reference(NamedTuple):
    """A reference holds one reactant or product of a reaction, with its stoichiometry."""

    species: str
    reaction: str
    sign: int
    """This is -1 for a reactant, and 1 for a product."""
    number: float

    @property
    def id(self) -> str:
        """Return the id that `with_ids` gives the reference."""
        return f"stoich_of_{self.species}_in_{self.reaction}"


def _settable(model: Any) -> Iterator[tuple[Reference, Any]]:
    """Yield each reference that can be set, with its libsbml element.

    Those are plain numbers, of a species that stands once in its reaction, with no id but the one from `with_ids`.
    """
    for reaction in model.getListOfReactions():
        sides = references(reaction)
        uses = Counter(element.getSpecies() for element, _ in sides)
        for element, sign in sides:
            reference = Reference(element.getSpecies(), reaction.getId(), sign, stoichiometry_of(element))
            is_plain = element.getId() in ("", reference.id) and not element.isSetStoichiometryMath()
            if is_plain and uses[reference.species] == 1:
                yield reference, element


def references_of(source: Source) -> list[Reference]:
    """Return the references of a model whose stoichiometries a RoadRunner's user can set."""
    document = parse(source)
    return [reference for reference, _ in _settable(document.getModel())]


def with_ids(source: Source, wanted: Collection[Reference]) -> Source:
    """Return the source with an id on each of the `wanted` references, which makes its stoichiometry a parameter."""
    document = parse(source)
    for reference, element in _settable(document.getModel()):
        if reference in wanted and element.setId(reference.id) != libsbml.LIBSBML_OPERATION_SUCCESS:
            raise ModelError("this level of SBML cannot name a stoichiometry that was set. Export it as level 3.")
    return source._replace(text=libsbml.writeSBMLToString(document))
