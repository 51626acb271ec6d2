"""The text of `print(model)` and `sbml-pathint inspect`."""

import dataclasses
import textwrap
import time
import warnings

from sbml_pathint._analysis.plan import Plan
from sbml_pathint._analysis.roles import Role, roles, suggest_drivers
from sbml_pathint._analysis.scenario import Scenario
from sbml_pathint._base import PathIntWarning, listed
from sbml_pathint._model.system import System

_SUGGESTION_SECONDS = 10.0

_MEANINGS = {
    "promoter": "promoter: it has finitely many states",
    "stage": "stage: its molecules react independently, at first-order rates",
    "constant": "constant: no reaction changes it",
    "rule": "rule: it is computed from other quantities",
    "driver": "driver: taken from the ODE solution, which is an approximation",
    "unsolvable": "unsolvable: see below",
}


def _wrapped(text: str) -> str:
    return textwrap.fill(text, 110, initial_indent="  ", subsequent_indent="    ", break_on_hyphens=False)


def report(scenario: Scenario) -> str:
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
    lines += _refusals(scenario, found)
    notes = dict.fromkeys([*network.notes, *(str(w.message) for w in caught if w.category is PathIntWarning)])
    if notes:
        lines += ["", "Notes", *map(_wrapped, notes)]
    return "\n".join(lines)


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


def _refusals(scenario: Scenario, found: dict[str, Role]) -> list[str]:
    groups: dict[str, list[str]] = {}
    for name, role in found.items():
        if role.error is not None:
            groups.setdefault(str(role.error), []).append(name)
    lines = ["", "Cannot be solved by the path integral"] if groups else []
    deadline = time.monotonic() + _SUGGESTION_SECONDS
    for message, names in groups.items():
        lines.append(_wrapped(f"{listed(names, 20)}: {message}"))
        for name in names:
            if time.monotonic() > deadline:
                lines.append("    Not every species was tried with drivers. `inspect --species` tries one.")
                break
            lines += filter(None, [driver_advice(scenario, name)])
    return lines


def driver_advice(scenario: Scenario, name: str) -> str:
    drivers = suggest_drivers(scenario, name)
    return f"    {name} is solvable, approximately, with drivers={drivers!r}" if drivers else ""
