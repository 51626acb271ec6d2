"""This file writes the text of `print(model)` and `sbml-pathint inspect`."""

import dataclasses
import math
import textwrap
import warnings

from sbml_pathint._base import PathIntWarning, limits, listed
from sbml_pathint._classify.cells import typical
from sbml_pathint._classify.plan import Plan
from sbml_pathint._classify.scenario import Scenario
from sbml_pathint._model.advice import steady_state_advice
from sbml_pathint._model.system import System
from sbml_pathint._network import expr as ex
from sbml_pathint._network.draws import as_bursts, thinning
from sbml_pathint._solve.next_step import CoreTooLargeError
from sbml_pathint._solve.roles import Core, Role, roles

_ROLE_DESCRIPTIONS = {
    "promoter": "promoter: it has a limited number of states",
    "core": "core: regulated, and solved state by state up to a truncation",
    "stage": "stage: its molecules react independently of each other",
    "constant": "constant: no reaction changes it",
    "rule": "rule: it is computed from other quantities",
    "driver": "driver: taken from the ODE solution, which is an approximation",
    "unsolvable": "no exact solution: see below",
}


def _wrapped(text: str) -> str:
    """Return a paragraph of the report, indented and broken into lines."""
    return textwrap.fill(text, 110, initial_indent="  ", subsequent_indent="    ", break_on_hyphens=False)


def describe(scenario: Scenario) -> tuple[str, dict[str, Role]]:
    """Return the report on a model, and the role of each species.

    The roles can take seconds to find, so they are returned for the diagram to use too.
    """
    network = dataclasses.replace(scenario.network)  # without its remembered plans, so that their warnings come again
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PathIntWarning)
        found = roles(dataclasses.replace(scenario, network=network))
    labels = {i: f"{i} ({s.name})" if s.name and s.name != i else i for i, s in network.species.items()}
    width = min(max(map(len, labels.values()), default=0), 60)
    reactions = len({reaction.id for reaction in network.reactions})
    lines = [f"Model{' ' + network.name if network.name else ''}: {len(labels)} species, {reactions} reactions"]
    lines += ["", "Species"]
    lines += [f"  {labels[name]:<{width}}  {_ROLE_DESCRIPTIONS[role.kind]}" for name, role in found.items()]
    for name, role in _largest_systems(found).items():
        assert role.solved is not None
        lines += ["", f"System upstream of {labels[name]}{_features(role.solved[0])}"]
        lines.append(textwrap.indent(repr(System(*role.solved)), "  "))
    lines += _describe_cores(found) + _describe_random_events(scenario) + _describe_refusals(scenario, found)
    notes = dict.fromkeys([*network.notes, *(str(w.message) for w in caught if w.category is PathIntWarning)])
    if notes:
        lines += ["", "Notes", *map(_wrapped, notes)]
    return "\n".join(lines), found


def _largest_systems(found: dict[str, Role]) -> dict[str, Role]:
    """Return the roles of the species whose upstream systems are part of no other. A stage wins a tie."""
    variables = {n: r.solved[0].upstream.variables.keys() for n, r in found.items() if r.solved and r.kind != "rule"}
    kept: list[str] = []
    for name in sorted(variables, key=lambda n: (-len(variables[n]), found[n].kind != "stage")):
        if not any(name in variables[other] for other in kept):
            kept.append(name)
    return {name: role for name, role in found.items() if name in kept}


def _features(plan: Plan) -> str:
    """Return the words that follow a system's heading, to say what its matrices do not show."""
    features = {
        "with bursts or translation": plan.structure.is_branching,
        "with rates or counts that change in time, shown at the start": not plan.upstream.is_static,
    }
    return "".join(f", {text}" for text, applies in features.items() if applies)


def _describe_random_events(scenario: Scenario) -> list[str]:
    """Return the report's lines on bursts, divisions and differences between cells."""
    network, values = scenario.network, typical(scenario).phases[-1].values
    lines = []
    for reaction in network.reactions:
        for name, change in reaction.changes.items():
            for burst in (as_bursts(change) or (change, []))[1]:
                kind = (
                    "binomial"
                    if burst.distribution == "bernoulli" and burst.times is not ex.ONE
                    else burst.distribution
                )
                mean = ex.evaluate(ex.mul(burst.times, burst.mean), values)
                lines.append(
                    f"Reaction {reaction.id} makes {name} in {kind} bursts, with a mean of {mean:.4g} at the start."
                )
    volumes = {species.compartment: values.get(species.compartment, math.nan) for species in network.species.values()}
    for event in network.events:
        for name, formula in event.assignments.items():
            if division := thinning(ex.bind(formula, volumes)):
                kept = ex.evaluate(division[1], values)
                lines.append(
                    f"Event {event.id} is a division: each molecule of {name} stays with probability {kept:.4g}."
                )
    for name, formula in network.initial.items():
        if math.isnan(scenario.phases[-1].values[name]) and (draws := ex.draws_in([formula])):
            kinds = " and ".join(draw.value[0] for draw in draws)
            lines.append(
                f"Each cell draws its own {name} ({kinds}). The matrices show a median cell, with {values[name]:.4g}."
            )
    return ["", "Random events", *map(_wrapped, lines)] if lines else []


def _describe_cores(found: dict[str, Role]) -> list[str]:
    """Return the lines on each core, except one within a larger core that is equally solvable or unsolvable."""
    cores = {frozenset(role.core.cause.core): role.core for role in found.values() if role.core}
    lines = []
    for members, core in cores.items():
        if not any(members < other and _is_solvable(cores[other]) == _is_solvable(core) for other in cores):
            lines += ["", *_describe_core(core, found)]
    return lines


def _is_solvable(core: Core) -> bool:
    """Return whether a core is within the limit on states. One whose size was not estimated is taken to be."""
    return not core.states > limits.DIRECT_STATES


def _describe_core(core: Core, found: dict[str, Role]) -> list[str]:
    """Return the lines on one core: its species, why it is a core, its size, and the stages downstream."""
    members = core.cause.core
    size = f"about {float(f'{core.states:.2g}'):,.0f}" if _is_solvable(core) else f"over {limits.DIRECT_STATES:,}"
    stages = [name for name, role in found.items() if role.core is core and role.kind == "stage"]
    return [
        f"Core of {listed([name for name in found if name in members], 20)}",
        _wrapped(f"Why: {core.cause}"),
        "  Its size was not estimated" if math.isnan(core.states) else f"  Likely size: {size} states",
        *([_wrapped(f"Stages downstream, by the path integral: {listed(stages, 20)}")] if stages else []),
    ]


def _describe_refusals(scenario: Scenario, found: dict[str, Role]) -> list[str]:
    """Return the lines on the species that cannot be solved exactly, grouped by reason, with any remedy."""
    groups: dict[str, list[str]] = {}
    for name, role in found.items():
        if role.error is not None:
            groups.setdefault(str(role.error), []).append(name)
    lines = ["", "Cannot be solved exactly"] if groups else []
    lines += [_wrapped(f"{listed(names, 20)}: {message}") for message, names in groups.items()]
    too_large = [name for name, role in found.items() if isinstance(role.error, CoreTooLargeError)]
    return lines + [_wrapped(line) for line in steady_state_advice(scenario, too_large)]


def report_on(scenario: Scenario, name: str) -> str:
    """Return the report on one species that has no matrices to show: its core, or why it cannot be solved."""
    found = roles(scenario)
    role = found[name]
    lines = _describe_core(role.core, found) if role.core else []
    if role.error:
        lines += [f"{name} cannot be solved exactly: {role.error}"]
        lines += steady_state_advice(scenario, [name] if isinstance(role.error, CoreTooLargeError) else [])
    return "\n".join(lines)
