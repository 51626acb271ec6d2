"""What a user should know about how a file was read. Cautions are also issued as warnings."""

from typing import Any

from sbml_pathint._base import listed
from sbml_pathint._network import Network, expr as ex, linear_part
from sbml_pathint._network.netlaws import is_negative


def _sentences(groups: dict[str, list[str]]) -> list[str]:
    return [f"{title}: {listed(names)}." for title, names in groups.items() if names]


def _is_computed(model: Any, name: str) -> bool:
    return model.getInitialAssignment(name) is not None or model.getAssignmentRule(name) is not None


def notes(model: Any, network: Network) -> list[str]:
    unset = (s for s in model.getListOfSpecies() if not (s.isSetInitialAmount() or s.isSetInitialConcentration()))
    return _sentences(
        {
            "Net rate laws, split into a forward and a backward reaction": [
                r.id for r in network.reactions if r.backward
            ],
            "Steps that take exactly their mean time": [r.id for r in network.reactions if r.is_delayed],
            "Species without an initial amount, taken as 0": [
                s.getId() for s in unset if not _is_computed(model, s.getId())
            ],
        }
    )


def cautions(model: Any, network: Network) -> list[str]:
    used = ex.symbols_of([*network.initial.values(), *(r.propensity for r in network.reactions)])
    reactions, (one_way, split) = list(model.getListOfReactions()), _ambiguous_laws(network)
    unsized = (c.getId() for c in model.getListOfCompartments() if not c.isSetSize())
    return _sentences(
        {
            "A law of the form k*(N - X) is taken as one-way, so X only rises to N. If X should also fall, "
            "write two reactions. Reactions": one_way,
            "A law of the form a - b*X is taken as a gain and a loss of X. If it should count free places, "
            "write it as k*(N - X). Reactions": split,
            "A reaction without a rate law never fires": [
                r.getId() for r in reactions if not (r.isSetKineticLaw() and r.getKineticLaw().isSetMath())
            ],
            "A compartment without a size is given size 1": [
                n for n in unsized if n in used and not _is_computed(model, n)
            ],
        }
    )


def _ambiguous_laws(network: Network) -> tuple[list[str], list[str]]:
    """Laws that fall to zero at a whole count, and were read against what the species' other reactions suggest.

    Those are one-way laws where nothing else removes the species, and split laws where something does.
    """
    one_way, split, values = [], [], network.initial_values({})
    for name in sorted(network.reacting):
        reactions = network.changed_by[name]
        for gain in (
            r for r in reactions if len(r.changes) == 1 and not is_negative(r.changes[name]) and not r.backward
        ):
            losses = [r for r in reactions if is_negative(r.changes[name])]
            reverse = [r.propensity for r in losses if r.id == gain.id]
            coefficients, rest = linear_part(ex.sub(gain.propensity, ex.add(*reverse)), network.reacting)
            if coefficients.keys() != {name} or not (slope := ex.evaluate(coefficients[name], values)) < 0:
                continue
            places = ex.evaluate(rest, values) / -slope
            if not losses and places > 1.5:
                one_way.append(gain.id)
            elif (
                reverse and any(r.id != gain.id and len(r.changes) == 1 for r in losses) and (places + 1e-9) % 1 < 2e-9
            ):
                split.append(gain.id)
    return one_way, split
