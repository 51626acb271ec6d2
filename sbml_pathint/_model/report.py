"""The text of `print(model)` and `sbml-pathint inspect`."""

import dataclasses
import math
import textwrap
import warnings
from typing import NamedTuple

from sbml_pathint._analysis.cells import typical
from sbml_pathint._analysis.driver_advice import Adviser
from sbml_pathint._analysis.plan import Plan
from sbml_pathint._analysis.roles import Core, Role, roles
from sbml_pathint._analysis.scenario import Scenario
from sbml_pathint._base import PathIntWarning, limits, listed, setting
from sbml_pathint._model.system import System
from sbml_pathint._network import expr as ex
from sbml_pathint._network.draws import as_bursts, thinning

_MEANINGS = {
    "promoter": "promoter: it has a limited number of states",
    "core": "core: regulated, and solved state by state up to a truncation",
    "stage": "stage: its molecules react independently of each other",
    "constant": "constant: no reaction changes it",
    "rule": "rule: it is computed from other quantities",
    "driver": "driver: taken from the ODE solution, which is an approximation",
    "unsolvable": "no exact solution: see below",
}


def _wrapped(text: str) -> str:
    return textwrap.fill(text, 110, initial_indent="  ", subsequent_indent="    ", break_on_hyphens=False)


class Report(NamedTuple):
    text: str
    roles: dict[str, Role]
    """Those that the text describes. They can take seconds to find."""


def report(scenario: Scenario) -> Report:
    network = dataclasses.replace(scenario.network)  # without its remembered plans, so that their warnings come again
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PathIntWarning)
        found = roles(dataclasses.replace(scenario, network=network))
    labels = {i: f"{i} ({s.name})" if s.name and s.name != i else i for i, s in network.species.items()}
    width = min(max(map(len, labels.values()), default=0), 60)
    reactions = len({reaction.id for reaction in network.reactions})
    lines = [f"Model{' ' + network.name if network.name else ''}: {len(labels)} species, {reactions} reactions"]
    lines += ["", "Species", *(f"  {labels[name]:<{width}}  {_MEANINGS[role.kind]}" for name, role in found.items())]
    for name, role in _largest_systems(found).items():
        assert role.solved is not None
        lines += ["", f"System upstream of {labels[name]}{_features(role.solved[0])}"]
        lines.append(textwrap.indent(repr(System(*role.solved)), "  "))
    lines += _cores(found) + _randomness(scenario)
    lines += _refusals(scenario, found)
    notes = dict.fromkeys([*network.notes, *(str(w.message) for w in caught if w.category is PathIntWarning)])
    if notes:
        lines += ["", "Notes", *map(_wrapped, notes)]
    return Report("\n".join(lines), found)


def _largest_systems(found: dict[str, Role]) -> dict[str, Role]:
    """The systems that no other contains."""
    variables = {n: r.solved[0].upstream.variables.keys() for n, r in found.items() if r.solved and r.kind != "rule"}
    kept: list[str] = []
    for name in sorted(variables, key=lambda n: (-len(variables[n]), found[n].kind != "stage")):
        if not any(name in variables[other] for other in kept):
            kept.append(name)
    return {name: role for name, role in found.items() if name in kept}


def _features(plan: Plan) -> str:
    features = {
        "with bursts or translation": plan.structure.is_branching,
        "with rates or counts that change in time, shown at the start": not plan.upstream.is_static,
    }
    return "".join(f", {text}" for text, applies in features.items() if applies)


def _randomness(scenario: Scenario) -> list[str]:
    """Bursts, divisions and differences between cells."""
    network, values, found = scenario.network, typical(scenario).phases[-1].values, []
    for reaction in network.reactions:
        for name, change in reaction.changes.items():
            for burst in (as_bursts(change) or (change, []))[1]:
                law = "binomial" if burst.law == "bernoulli" and burst.times is not ex.ONE else burst.law
                mean = ex.evaluate(ex.mul(burst.times, burst.mean), values)
                found.append(
                    f"Reaction {reaction.id} makes {name} in {law} bursts, with a mean of {mean:.4g} at the start."
                )
    volumes = {species.compartment: values.get(species.compartment, math.nan) for species in network.species.values()}
    for event in network.events:
        for name, formula in event.assignments.items():
            if division := thinning(ex.bind(formula, volumes)):
                chance = ex.evaluate(division[1], values)
                found.append(
                    f"Event {event.id} is a division: each molecule of {name} stays with the chance {chance:.4g}."
                )
    for name, formula in network.initial.items():
        if math.isnan(scenario.phases[-1].values[name]) and (draws := ex.draws_in([formula])):
            laws = " and ".join(draw.value[0] for draw in draws)
            found.append(
                f"Each cell draws its own {name} ({laws}). The matrices show a median cell, with {values[name]:.4g}."
            )
    return ["", "Random events", *map(_wrapped, found)] if found else []


def _cores(found: dict[str, Role]) -> list[str]:
    """Those that no other contains."""
    cores = {frozenset(role.core.verdict.core): role.core for role in found.values() if role.core}
    lines = []
    for members, core in cores.items():
        if not any(members < other and _is_solvable(cores[other]) == _is_solvable(core) for other in cores):
            lines += ["", *describe_core(core, found)]
    return lines


def _is_solvable(core: Core) -> bool:
    return not core.states > limits.DIRECT_STATES


def describe_core(core: Core, found: dict[str, Role]) -> list[str]:
    members = core.verdict.core
    size = f"about {float(f'{core.states:.2g}'):,.0f}" if _is_solvable(core) else f"over {limits.DIRECT_STATES:,}"
    stages = [name for name, role in found.items() if role.core is core and role.kind == "stage"]
    return [
        f"Core of {listed([name for name in found if name in members], 20)}",
        _wrapped(f"Why: {core.verdict}"),
        "  Its size was not estimated" if math.isnan(core.states) else f"  Likely size: {size} states",
        *([_wrapped(f"Stages downstream, by the path integral: {listed(stages, 20)}")] if stages else []),
    ]


def _refusals(scenario: Scenario, found: dict[str, Role]) -> list[str]:
    groups: dict[str, list[str]] = {}
    for name, role in found.items():
        if role.error is not None:
            groups.setdefault(str(role.error), []).append(name)
    lines, adviser = ["", "Cannot be solved exactly"] if groups else [], Adviser(scenario)
    for message, names in groups.items():
        lines.append(_wrapped(f"{listed(names, 20)}: {message}"))
        for name in names:
            if adviser.is_spent:
                lines.append("    Not every species was tried with drivers. `inspect --species` tries one.")
                break
            lines += _advice(adviser, name)
    return lines


def _advice(adviser: Adviser, name: str) -> list[str]:
    drivers = adviser.drivers(name)
    return [f"    {name} is solvable, approximately, with {setting('drivers', drivers)}"] if drivers else []


def report_on(scenario: Scenario, name: str) -> str:
    """For a species that has no matrices to show."""
    found = roles(scenario)
    role = found[name]
    lines = describe_core(role.core, found) if role.core else []
    if role.error:
        lines += [f"{name} cannot be solved exactly: {role.error}", *_advice(Adviser(scenario), name)]
    return "\n".join(lines)
