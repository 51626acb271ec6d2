"""The role of each species in the solution, for reports and for choosing what to solve by default.

The work is bounded by counting it and not by timing it, so the outcome is the same on every machine.
"""

import contextlib
import dataclasses
import itertools
import math
from collections.abc import Iterable
from graphlib import TopologicalSorter
from typing import NamedTuple

from sbml_pathint._base import (
    TOLERANCE,
    LimitError,
    ModelError,
    NoStationaryError,
    PathIntError,
    UnsupportedModelError,
    limits,
    listed,
    warn,
)
from sbml_pathint._classify.amounts import require_counts
from sbml_pathint._classify.cells import typical
from sbml_pathint._classify.core import chain_of_core
from sbml_pathint._classify.plan import Plan
from sbml_pathint._classify.planner import planned
from sbml_pathint._classify.refusals import NonlinearCoreError
from sbml_pathint._classify.scenario import Scenario
from sbml_pathint._classify.time.switches import switch_times
from sbml_pathint._classify.upstream import influences, upstream_of
from sbml_pathint._network import Network, expr as ex
from sbml_pathint._problem.problem import Problem
from sbml_pathint._solve.next_step import core_too_large
from sbml_pathint._solvers.master_equation.estimate import likely_states

# These limits are judgements, which keep the report on a large model quick.
_SWITCHES_SEEN = 20
_WORK = 30_000  # in units of listing one state. Once it is spent, each further species gets the least analysis
_MOST_STATES, _LEAST_STATES = 20_000, 400  # listed before a promoter is taken for a core, by the work that is left
_WORK_IN_TIME = 3  # for each reaction and each switch, where rates change in time
_CORES_ESTIMATED = 12
_QUICK_STATES = 50_000  # a larger core is solved only if it is asked for by name


class Core(NamedTuple):
    """A core is a set of species that do not act independently, with an estimate of its size."""

    cause: NonlinearCoreError
    """The error that names the core's species, and says why they do not act independently."""
    states: float
    """How many states it is likely to have once truncated. NaN if that was not estimated."""


class Role(NamedTuple):
    """A role says how one species is solved, or why it cannot be."""

    kind: str
    """One of "promoter", "core", "stage", "constant", "rule", "driver" or "unsolvable"."""
    solved: tuple[Plan, Problem] | None = None
    """The plan and the problem for the species, if its promoter is finite."""
    core: Core | None = None
    """The core that the species belongs to, or lies downstream of."""
    error: PathIntError | None = None


def _groups(network: Network) -> list[list[str]]:
    """Return the groups of random symbols that depend on each other, each after the groups that act on it."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    index = {name: i for i, name in enumerate(influences(network))}
    links = [(index[name], index[other]) for name, others in influences(network).items() for other in (name, *others)]
    if not links:
        return []
    graph = coo_array(([1] * len(links), tuple(zip(*links, strict=True))))
    _, labels = connected_components(graph, connection="strong")
    order, members = TopologicalSorter[int](), dict[int, list[str]]()
    for i, j in links:
        order.add(labels[i], *{labels[j]} - {labels[i]})
    for name, i in index.items():
        members.setdefault(labels[i], []).append(name)
    return [members[label] for label in order.static_order()]


def _early_times(scenario: Scenario, name: str) -> list[float]:
    """Return the start and the first switches upstream of a species, which may turn on reactions that matter."""
    present, upstream = scenario.phases[-1], upstream_of(scenario.network, [scenario.network.species[name].count])
    formulas = [*(r.propensity for r in upstream.reactions), *(event.trigger for event in upstream.timed_events)]
    try:
        return [present.start, *itertools.islice(switch_times(formulas, present, present.start, 1e12), _SWITCHES_SEEN)]
    except LimitError:
        return [present.start]


def plan_of(scenario: Scenario, name: str, most_states: int, times: list[float] | None = None) -> tuple[Plan, Problem]:
    """Return a plan for one species that holds at the `times`, by default the first switches, and its problem."""
    targets, scenario = (scenario.network.species[name].count,), dataclasses.replace(scenario, drive=None)
    times = times or _early_times(scenario, name)
    try:
        return planned(scenario, targets, times, most_states=most_states)
    except LimitError:
        return planned(scenario, targets, times[:1], most_states=most_states)


class _RoleFinder:
    """This class finds the roles of a scenario's species, and shares its budget of work among them."""

    def __init__(self, scenario: Scenario) -> None:
        """Start with the whole budget and no known core."""
        self.scenario, self.work = dataclasses.replace(scenario, drive=None), _WORK
        self.cores: dict[frozenset[str], Core] = {}

    def role(self, name: str, sources: Iterable[Role]) -> Role:
        """Return the role of a species. It cannot be solved if one of the `sources` that act on it cannot."""
        for source in sources:
            if isinstance(source.error, UnsupportedModelError | ModelError):
                return Role("unsolvable", core=source.core, error=source.error)
        most_states = min(max(2 * self.work // 3, _LEAST_STATES), _MOST_STATES)
        try:
            try:
                plan, _ = solved = plan_of(self.scenario, name, most_states, self._times(name))
            except NonlinearCoreError as cause:
                self.work -= most_states if cause.refusal.code == "too-many-states" else _LEAST_STATES
                return self._beside_a_core(name, cause)
        except PathIntError as error:
            return Role("unsolvable", error=error)
        self.work -= len(plan.counts)
        is_variable = name in plan.upstream.variables
        return Role("stage" if name in plan.partition.stages else "promoter" if is_variable else "rule", solved)

    def _times(self, name: str) -> list[float]:
        """Return the start and the first switches upstream of a species, or only the start if the work is spent."""
        times = _early_times(self.scenario, name)
        upstream = upstream_of(self.scenario.network, [self.scenario.network.species[name].count])
        work = 0 if upstream.is_static else _WORK_IN_TIME * len(upstream.reactions) * len(times)
        if work > self.work:
            return times[:1]
        self.work -= work
        return times

    def _beside_a_core(self, name: str, cause: NonlinearCoreError) -> Role:
        """Return the role of a species that belongs to a core or lies downstream of one."""
        upstream = upstream_of(self.scenario.network, list(map(ex.symbol, cause.core)))
        require_counts(upstream, self.scenario, cause.numerous)
        key = frozenset(cause.core)
        if key not in self.cores:
            states = self._size(name, cause) if len(self.cores) < _CORES_ESTIMATED else math.nan
            self.cores[key] = Core(cause, states)
        core = self.cores[key]
        kind = _kind_in(core, name) if name in self.scenario.network.random else "rule"
        if core.states > limits.DIRECT_STATES:
            return Role("unsolvable", core=core, error=core_too_large(cause))
        return Role(kind, core=core)

    def _size(self, name: str, cause: NonlinearCoreError) -> float:
        """Estimate a core's number of states at rest, or by the first switches if the rates never settle."""
        for times in ([math.inf], self._times(name)):
            with contextlib.suppress(NoStationaryError, LimitError):
                return likely_states(chain_of_core(self.scenario, cause, times, TOLERANCE))
        return math.inf


def roles(scenario: Scenario) -> dict[str, Role]:
    """Return the role of each species, in a cell that drew the median of every distribution."""
    scenario = typical(scenario)
    network, finder, found = scenario.network, _RoleFinder(scenario), dict[str, Role]()
    for group in _groups(network):
        sources = [found[other] for name in group for other in influences(network)[name] if other in found]
        members = [name for name in group if name in network.species]
        if members:
            role = finder.role(members[0], sources)
            found |= {name: _shared_role(role, name) for name in members}
    for name, species in network.species.items():
        if name not in found and (random := sorted(species.count.symbols & network.random)):
            found[name] = finder.role(name, [found[other] for other in random if other in found])
        elif name not in found:
            is_rule = name in network.rate_rules or name not in network.initial
            found[name] = Role("driver" if name in network.drivers else "rule" if is_rule else "constant")
    return _as_seen_from_downstream({name: found[name] for name in network.species})


def _kind_in(core: Core, name: str) -> str:
    """Return a species' kind of role beside a core. Within a core, the species with few states are the promoter."""
    cause = core.cause
    if name not in cause.core:
        return "stage"
    return "core" if name in (cause.numerous or cause.core) else "promoter"


def _shared_role(role: Role, name: str) -> Role:
    """Return the role of a species from that of another in its group, since the two share one analysis."""
    if role.solved:
        return role._replace(kind="stage" if name in role.solved[0].partition.stages else "promoter")
    if role.core and not role.error:
        return role._replace(kind=_kind_in(role.core, name))
    return role


def _as_seen_from_downstream(found: dict[str, Role]) -> dict[str, Role]:
    """Return the roles with each regulator as part of the promoter or core of what it regulates.

    On its own, such a species would be a stage.
    """
    for role in list(found.values()):
        members: dict[str, str] = {}
        if role.solved:
            partition = role.solved[0].partition
            members = dict.fromkeys(itertools.chain(partition.enumerated, *partition.genes), "promoter")
        elif role.core and not role.error:
            members = {name: _kind_in(role.core, name) for name in role.core.cause.core}
        for name in members.keys() & found.keys():
            if found[name].kind in ("stage", "promoter"):
                found[name] = found[name]._replace(kind=members[name])
    return found


def usual_species(scenario: Scenario) -> list[str]:
    """Return the species to solve by default: the stages and small cores, or else the promoter's species.

    A warning names those that are left out.
    """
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
    chosen = chosen or [name for name, role in found.items() if role.kind == "promoter"]
    if chosen:
        return chosen
    raise ModelError("no reaction changes any species, so there is nothing to solve.")
