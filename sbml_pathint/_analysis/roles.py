"""Each species' role. The work is bounded by counting it, so the outcome is the same on every machine."""

import contextlib
import dataclasses
import itertools
import math
from collections.abc import Iterable
from graphlib import TopologicalSorter
from typing import NamedTuple

from sbml_pathint._analysis.amounts import require_counts
from sbml_pathint._analysis.cells import typical
from sbml_pathint._analysis.core import chain_of_core
from sbml_pathint._analysis.plan import Plan
from sbml_pathint._analysis.planner import planned
from sbml_pathint._analysis.refusals import NotFinite
from sbml_pathint._analysis.scenario import Scenario
from sbml_pathint._analysis.subject import core_too_large
from sbml_pathint._analysis.time.switches import switch_times
from sbml_pathint._analysis.upstream import upstream_of
from sbml_pathint._base import (
    TOLERANCE,
    LimitError,
    ModelError,
    NoStationaryError,
    PathIntError,
    UnsupportedModelError,
    limits,
    listed,
    remembered,
    warn,
)
from sbml_pathint._network import Network, expr as ex
from sbml_pathint._solvers.direct.solver import likely_states
from sbml_pathint._solvers.problem import Problem

_SWITCHES_SEEN = 20
_STATES_LISTED = (20_000, 5_000, 2_000, 400)  # before a promoter is taken for a core, less each time that it happens
_CORES_ESTIMATED = 12
_QUICK_STATES = 50_000


class Core(NamedTuple):
    verdict: NotFinite
    states: float
    """How many it is likely to have once truncated. NaN if that was not estimated."""


class Role(NamedTuple):
    kind: str
    """"promoter", "core", "stage", "constant", "rule", "driver" or "unsolvable"."""
    solved: tuple[Plan, Problem] | None = None
    core: Core | None = None
    """The one that it belongs to, or lies downstream of."""
    error: PathIntError | None = None


@remembered
def influences(network: Network) -> dict[str, list[str]]:
    """For each random symbol, those that act on it directly."""
    formulas = {name: [reaction.propensity for reaction in network.changed_by[name]] for name in sorted(network.random)}
    for event in network.events:
        for name in event.assignments.keys() & formulas.keys():
            formulas[name] += [event.trigger, event.assignments[name]]
    for name in network.rate_rules.keys() & formulas.keys():
        formulas[name].append(network.rate_rules[name])
    return {name: sorted(ex.symbols_of(found) & network.random) for name, found in formulas.items()}


def _groups(network: Network) -> list[list[str]]:
    """The random symbols that depend on each other, each group after those that act on it."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    index = {name: i for i, name in enumerate(influences(network))}
    links = [(index[name], index[other]) for name, others in influences(network).items() for other in (name, *others)]
    if not links:
        return []
    labels = connected_components(coo_array(([1] * len(links), tuple(zip(*links, strict=True)))), connection="strong")[
        1
    ]
    order, members = TopologicalSorter[int](), dict[int, list[str]]()
    for i, j in links:
        order.add(labels[i], *{labels[j]} - {labels[i]})
    for name, i in index.items():
        members.setdefault(labels[i], []).append(name)
    return [members[label] for label in order.static_order()]


def _early_times(scenario: Scenario, name: str) -> list[float]:
    """From the start until past the first switches, which may turn on reactions that matter."""
    present, upstream = scenario.phases[-1], upstream_of(scenario.network, [scenario.network.species[name].count])
    formulas = [*(r.propensity for r in upstream.reactions), *(event.trigger for event in upstream.timed_events)]
    try:
        return [present.start, *itertools.islice(switch_times(formulas, present, present.start, 1e12), _SWITCHES_SEEN)]
    except LimitError:
        return [present.start]


def plan_of(scenario: Scenario, name: str, most_states: int) -> tuple[Plan, Problem]:
    targets, scenario = (scenario.network.species[name].count,), dataclasses.replace(scenario, drive=None)
    times = _early_times(scenario, name)
    try:
        return planned(scenario, targets, times, most_states=most_states)
    except LimitError:
        return planned(scenario, targets, times[:1], most_states=most_states)


class _Survey:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.allowances = dataclasses.replace(scenario, drive=None), list(_STATES_LISTED)
        self.cores: dict[frozenset[str], Core] = {}

    def role(self, name: str, sources: Iterable[Role]) -> Role:
        """What cannot be solved for one of its `sources` cannot be solved for it."""
        for source in sources:
            if isinstance(source.error, UnsupportedModelError | ModelError):
                return Role("unsolvable", core=source.core, error=source.error)
        try:
            try:
                plan, _ = solved = plan_of(self.scenario, name, self.allowances[0])
            except NotFinite as verdict:
                return self._beside_a_core(name, verdict)
        except PathIntError as error:
            return Role("unsolvable", error=error)
        is_variable = name in plan.upstream.variables
        return Role("stage" if name in plan.partition.stages else "promoter" if is_variable else "rule", solved)

    def _beside_a_core(self, name: str, verdict: NotFinite) -> Role:
        upstream = upstream_of(self.scenario.network, list(map(ex.symbol, verdict.core)))
        require_counts(upstream, self.scenario, verdict.culprits)
        if verdict.refusal.code == "too-many-states" and len(self.allowances) > 1:
            del self.allowances[0]
        if (key := frozenset(verdict.core)) not in self.cores:
            self.cores[key] = Core(
                verdict, self._size(name, verdict) if len(self.cores) < _CORES_ESTIMATED else math.nan
            )
        core = self.cores[key]
        kind = _kind_in(core, name) if name in self.scenario.network.random else "rule"
        if core.states > limits.DIRECT_STATES:
            return Role("unsolvable", core=core, error=core_too_large(verdict))
        return Role(kind, core=core)

    def _size(self, name: str, verdict: NotFinite) -> float:
        """At rest, or if the rates never settle, by the first switches."""
        for times in ([math.inf], _early_times(self.scenario, name)):
            with contextlib.suppress(NoStationaryError, LimitError):
                return likely_states(chain_of_core(self.scenario, verdict, times, TOLERANCE))
        return math.inf


def roles(scenario: Scenario) -> dict[str, Role]:
    scenario = typical(scenario)
    network, survey, found = scenario.network, _Survey(scenario), dict[str, Role]()
    for group in _groups(network):
        sources = [found[other] for name in group for other in influences(network)[name] if other in found]
        members = [name for name in group if name in network.species]
        if members:
            role = survey.role(members[0], sources)
            found |= {name: _like(role, name) for name in members}
    for name, species in network.species.items():
        if name not in found and (random := sorted(species.count.symbols & network.random)):
            found[name] = survey.role(name, [found[other] for other in random if other in found])
        elif name not in found:
            is_rule = name in network.rate_rules or name not in network.initial
            found[name] = Role("driver" if name in network.drivers else "rule" if is_rule else "constant")
    return _as_seen_from_downstream({name: found[name] for name in network.species})


def _kind_in(core: Core, name: str) -> str:
    """Within a core, the species with few states are still a promoter's."""
    verdict = core.verdict
    return "stage" if name not in verdict.core else "core" if name in (verdict.culprits or verdict.core) else "promoter"


def _like(role: Role, name: str) -> Role:
    """Species that depend on each other share one analysis."""
    if role.solved:
        return role._replace(kind="stage" if name in role.solved[0].partition.stages else "promoter")
    if role.core and not role.error:
        return role._replace(kind=_kind_in(role.core, name))
    return role


def _as_seen_from_downstream(found: dict[str, Role]) -> dict[str, Role]:
    """A factor is a stage on its own, but part of the promoter or the core of a gene that it regulates."""
    for role in list(found.values()):
        members: dict[str, str] = {}
        if role.solved:
            partition = role.solved[0].partition
            members = dict.fromkeys(itertools.chain(partition.enumerated, *partition.genes), "promoter")
        elif role.core and not role.error:
            members = {name: _kind_in(role.core, name) for name in role.core.verdict.core}
        for name in members.keys() & found.keys():
            if found[name].kind in ("stage", "promoter"):
                found[name] = found[name]._replace(kind=members[name])
    return found


def usual_species(scenario: Scenario) -> list[str]:
    """The stages and small cores, or else the promoter's species. Warns of those that are left out."""
    found = roles(scenario)
    slow = [name for name, role in found.items() if role.core and not role.core.states <= _QUICK_STATES]
    errors = {name: role.error for name, role in found.items() if role.error is not None}
    reacting = {name: role for name, role in found.items() if name in scenario.network.reacting and name not in slow}
    chosen = [name for name, role in reacting.items() if role.kind in ("stage", "core")]
    if not chosen and errors:
        raise next(iter(errors.values()))
    if not chosen and slow:
        raise LimitError(f"{listed(slow)} would take long to solve. Name the species that you want.")
    if errors:
        warn(f"Left out {listed(list(errors))}, which cannot be solved exactly. `sbml-pathint inspect` says why.")
    if slow := [name for name in slow if name not in errors]:
        warn(f"Left out {listed(slow)}, which would take long. Name them to solve them.")
    if chosen := chosen or [name for name, role in found.items() if role.kind == "promoter"]:
        return chosen
    raise ModelError("no reaction changes any species, so there is nothing to solve.")
