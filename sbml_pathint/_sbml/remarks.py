"""What a user should know about how a file was read. Cautions are also issued as warnings."""

from typing import Any

from sbml_pathint._base import listed
from sbml_pathint._network import Network, expr as ex


def _sentences(groups: dict[str, list[str]]) -> list[str]:
    return [f"{title}: {listed(names)}." for title, names in groups.items() if names]


def _is_computed(model: Any, name: str) -> bool:
    return model.getInitialAssignment(name) is not None or model.getAssignmentRule(name) is not None


def notes(model: Any, network: Network) -> list[str]:
    unset = (s for s in model.getListOfSpecies() if not (s.isSetInitialAmount() or s.isSetInitialConcentration()))
    return _sentences(
        {
            "Steps that take exactly their mean time": [r.id for r in network.reactions if r.is_delayed],
            "Species without an initial amount, taken as 0": [
                s.getId() for s in unset if not _is_computed(model, s.getId())
            ],
        }
    )


def cautions(model: Any, network: Network) -> list[str]:
    used = ex.symbols_of([*network.initial.values(), *(r.propensity for r in network.reactions)])
    reactions = list(model.getListOfReactions())
    unsized = (c.getId() for c in model.getListOfCompartments() if not c.isSetSize())
    return _sentences(
        {
            "A reaction without a rate law never fires": [
                r.getId() for r in reactions if not (r.isSetKineticLaw() and r.getKineticLaw().isSetMath())
            ],
            "A compartment without a size is given size 1": [
                n for n in unsized if n in used and not _is_computed(model, n)
            ],
        }
    )
