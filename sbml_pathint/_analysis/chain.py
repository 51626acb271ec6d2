"""What is upstream, as the direct solver sees it: joint states, propensities and jumps."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from sbml_pathint._analysis import initial
from sbml_pathint._analysis.bursts import BURST_TAIL, with_sizes_listed
from sbml_pathint._analysis.lyapunov import region_of_modes
from sbml_pathint._analysis.observables import as_whole
from sbml_pathint._analysis.refusals import bad_rate, below_zero, explain_value, refuse
from sbml_pathint._analysis.scenario import Scenario
from sbml_pathint._analysis.state_changes import StateChanges
from sbml_pathint._analysis.time.phase import Intervention
from sbml_pathint._analysis.time.timeline import cut_at_events, timeline
from sbml_pathint._analysis.upstream import upstream_of, warn_of_unlimited_reactants, whole_changes
from sbml_pathint._base import ModelError
from sbml_pathint._base.arrays import Floats
from sbml_pathint._network import Expr, Program, expr as ex
from sbml_pathint._solvers.direct.chain import Law, NoProof, Outcomes, Region
from sbml_pathint._solvers.direct.laws import OPERATIONS, Laws


class NetworkChain:
    """Implements the direct solver's `Chain`. Arrays of states are [state, variable]."""

    def __init__(
        self,
        scenario: Scenario,
        targets: Sequence[Expr],
        times: Sequence[float],
        tolerance: float,
        largest_burst: int = 0,
        burst_tail: float = BURST_TAIL,
    ) -> None:
        """Burst sizes are listed up to `largest_burst` at least, and until only the share `burst_tail` is left out."""
        self._with_burst_tail = functools.partial(NetworkChain, scenario, targets, times, tolerance, largest_burst)
        self.burst_tail = burst_tail
        bursting = {reaction.id for reaction in scenario.network.reactions if ex.draws_in(reaction.changes.values())}
        scenario = with_sizes_listed(scenario, targets, None, max(times), largest_burst, burst_tail)
        network = scenario.network
        self.upstream = upstream = upstream_of(network, targets)
        warn_of_unlimited_reactants(upstream)
        self.names, self.values = list(upstream.variables), scenario.phases[-1].values
        self.events = StateChanges(upstream, self.names, self.values)
        counts = whole_changes(upstream, self.values)
        for phase in scenario.phases[:-1]:
            same_events = StateChanges(upstream, self.names, phase.values).parameters == self.events.parameters
            if not same_events or whole_changes(upstream, phase.values) != counts:
                raise refuse("structure", "", "a stoichiometry or an event changed during the run. Reset the model.")
        self.changes = np.array([[c.get(name, 0) for name in self.names] for c in counts], float)
        self.changes = self.changes.reshape(len(counts), len(self.names))
        self.is_burst = np.array([reaction.id in bursting for reaction in upstream.reactions], bool)
        self.is_count = np.array([name in network.reacting for name in self.names], bool)

        # The parts of the laws that no count enters become the segments' rates.
        self._rate_laws = laws = [reaction.propensity for reaction in upstream.reactions]
        self.inputs = Program(ex.parts_without(laws, set(self.names)))
        placeholders = {node: ex.symbol(f"<{i}>") for i, node in enumerate(self.inputs.outputs)}
        rates = [symbol.value for symbol in placeholders.values()]
        self.laws = as_laws(ex.replace_nodes(laws, placeholders), [*self.names, *rates])
        self.triggers = as_laws([ex.bind(e, self.events.parameters) for e in self.events.triggers.outputs], self.names)
        phases = cut_at_events(upstream, scenario, max(times), tolerance)
        self.segments, self.marks, holders = timeline(self.inputs, phases, times, tolerance, lambda change: change)
        self._clocks = [phase.at(t) for phase, t in zip(holders, times, strict=True)]
        self.targets = Program(targets)
        self.start = self.events.started(self._start(scenario, counts))

    def _start(self, scenario: Scenario, counts: list[dict[str, int]]) -> Law:
        law: dict[initial.State, float] = {}
        for weight, amounts in initial.starts(self.upstream, scenario):
            for state, p in initial.joint_law(self.upstream, self.names, counts, amounts, self.names).items():
                law[state] = law.get(state, 0.0) + weight * p
        return Law(np.array(list(law), float).reshape(len(law), len(self.names)), np.array(list(law.values())))

    def with_larger_bursts(self) -> "NetworkChain":
        """Return the same process with about half as many burst sizes again."""
        return self._with_burst_tail(self.burst_tail**1.5)

    def region_of_modes(self, rates: Floats, states: Floats) -> Region:
        """Return a region that holds every mode that cells can reach from the states, at these constant rates."""
        if self.events.events:
            raise NoProof("events that are triggered by counts are beyond the proof")
        numbers = {node: ex.const(rate) for node, rate in zip(self.inputs.outputs, rates, strict=True)}
        return region_of_modes(self.names, ex.replace_nodes(self._rate_laws, numbers), self.changes, states)

    def _columns(self, states: Floats) -> dict[str, Any]:
        return dict(zip(self.names, states.T, strict=True))

    def bad_rate(self, reaction: int, state: Floats, value: float) -> Exception:
        found = self.upstream.reactions[reaction]
        counts = {n: x for n, x in zip(self.names, state, strict=True) if n in found.propensity.symbols}
        return bad_rate(self.upstream.network, found, counts, found.propensity, self.values, value)

    def below_zero(self, reaction: int, state: Floats) -> Exception:
        column = int(((state + self.changes[reaction] < 0) & self.is_count).argmax())
        return below_zero(self.upstream.reactions[reaction], self.names[column], state[column])

    def fired(self, before: Floats, after: Floats) -> Outcomes:
        return self.events.fired(self.events.truths(before), after)

    def jumped(self, jump: Intervention, law: Law) -> Law:
        is_held = law.chances > 0
        return self.events.jumped(jump, Law(law.states[is_held], law.chances[is_held]))

    def observe(self, mark: int, states: Floats) -> Floats:
        """[observable, state]"""
        values = self.targets(self._clocks[mark] | self._columns(states))
        table = np.array([np.broadcast_to(value, len(states)) for value in values], float)
        for target, row in zip(self.targets.outputs, table, strict=True):
            if not np.isfinite(row).all():
                raise ModelError(
                    explain_value(self.upstream.network, "the quantity asked for", target, self.values, row.sum())
                )
        return as_whole(table)


def as_laws(formulas: Sequence[Expr], symbols: Sequence[str]) -> Laws:
    """The formulas as instructions, whose first registers hold the `symbols`."""
    nodes = ex.walk(formulas)
    constants, operations = [node for node in nodes if node.op == "const"], [node for node in nodes if node.args]
    register = {node: i for i, node in enumerate([*map(ex.symbol, symbols), *constants, *operations])}
    return Laws(
        registers=np.array([node.value if node.op == "const" else 0.0 for node in register], float),
        operations=np.array([OPERATIONS.index(node.op) for node in operations], np.int64),
        arguments=np.array([register[argument] for node in operations for argument in node.args], np.int64),
        first_argument=np.cumsum([0, *(len(node.args) for node in operations)], dtype=np.int64),
        outputs=np.array([register[formula] for formula in formulas], np.int64),
        cancellation=ex.CANCELLATION,
    )
