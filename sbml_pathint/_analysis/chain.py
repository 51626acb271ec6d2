"""What is upstream, as the direct solver sees it: joint states, propensities and jumps."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sbml_pathint._analysis import initial
from sbml_pathint._analysis.observables import as_whole
from sbml_pathint._analysis.scenario import Scenario
from sbml_pathint._analysis.state_changes import StateChanges
from sbml_pathint._analysis.time.phase import Intervention
from sbml_pathint._analysis.time.timeline import cut_at_events, timeline
from sbml_pathint._analysis.upstream import (
    bad_rate,
    below_zero,
    explain_value,
    refuse,
    upstream_of,
    warn_of_unlimited_reactants,
    whole_changes,
)
from sbml_pathint._base import ModelError, listed, warn
from sbml_pathint._base.arrays import Floats
from sbml_pathint._network import Expr, Program, expr as ex


class NetworkChain:
    """Implements `solvers.direct.Chain`. Arrays of states are [state, variable]."""

    def __init__(self, scenario: Scenario, targets: Sequence[Expr], times: Sequence[float], tolerance: float) -> None:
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
        self.is_count = np.array([name in network.reacting for name in self.names], bool)

        # The parts of the laws that no count enters become the segments' rates.
        laws = [reaction.propensity for reaction in upstream.reactions]
        self.inputs = Program(ex.parts_without(laws, set(self.names)))
        placeholders = {node: ex.symbol(f"<{i}>") for i, node in enumerate(self.inputs.outputs)}
        self.laws = Program(ex.replace_nodes(laws, placeholders))
        phases = cut_at_events(upstream, scenario, max(times), tolerance)
        self.segments, self.marks, holders = timeline(self.inputs, phases, times, tolerance, lambda change: change)
        self._clocks = [phase.at(t) for phase, t in zip(holders, times, strict=True)]
        self.has_events = bool(upstream.state_events) or any(segment.jumps for segment in self.segments)
        self.targets = Program(targets)
        self._set_start(scenario, counts)

    def _set_start(self, scenario: Scenario, counts: list[dict[str, int]]) -> None:
        upstream, network = self.upstream, self.upstream.network
        starts = initial.starts(upstream, scenario)
        if poisson := initial.poisson_starts(upstream, counts, starts):
            warn(initial.POISSON_WARNING.format(listed(poisson)))
            starts = [(w, {**a, **{n: _as_table(a[n]) for n in poisson}}) for w, a in starts]
        law: dict[initial.State, float] = {}
        for weight, chosen in initial.expand_tables(starts, self.names):
            for state, p in initial.joint_states(network, self.names, counts, chosen).items():
                state = self.events.settle(None, state)
                law[state] = law.get(state, 0.0) + weight * p
        self.start_states = np.array(list(law), float).reshape(len(law), len(self.names))
        self.start_weights = np.array(list(law.values()))

    def _columns(self, states: Floats) -> dict[str, Any]:
        return dict(zip(self.names, states.T, strict=True))

    def propensities(self, states: Floats, rates: Floats) -> Floats:
        """[reaction, state], unchecked."""
        inputs = {f"<{i}>": rate for i, rate in enumerate(rates)}
        result = np.empty((len(self.changes), len(states)))
        for row, value in zip(result, self.laws(inputs | self._columns(states)), strict=True):
            row[:] = value
        return result

    def bad_rate(self, reaction: int, state: Floats, value: float) -> Exception:
        found = self.upstream.reactions[reaction]
        counts = {n: x for n, x in zip(self.names, state, strict=True) if n in found.propensity.symbols}
        return bad_rate(self.upstream.network, found, counts, found.propensity, self.values, value)

    def fired(self, reaction: int, states: Floats) -> Floats:
        after = states + self.changes[reaction]
        for row, column in np.argwhere((after < 0) & self.is_count)[:1]:
            raise below_zero(self.upstream.reactions[reaction], self.names[column], states[row, column])
        if self.upstream.state_events:
            old, new = (self.events.triggers(self.events.parameters | self._columns(s)) for s in (states, after))
            rising = np.any([(was == 0) & (now != 0) for was, now in zip(old, new, strict=True)], axis=0)
            for row in np.flatnonzero(rising):
                after[row] = self.events.settle(tuple(states[row]), tuple(after[row]))
        return after

    def jumped(self, jump: Intervention, states: Floats) -> Floats:
        after = states.copy()
        for name, value in zip(jump, Program(jump.values())(self._columns(states)), strict=True):
            after[:, self.names.index(name)] = value
        after = as_whole(after)
        is_plain = np.isfinite(after).all(axis=1) & ~(((after < 0) | (after % 1 != 0)) & self.is_count).any(axis=1)
        for row in np.flatnonzero(~is_plain | bool(self.upstream.state_events)):
            after[row] = self.events.intervene(jump, tuple(states[row]))
        return after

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


def _as_table(amount: Any) -> Any:
    from scipy.stats import poisson

    if isinstance(amount, np.ndarray) or not amount % 1:
        return amount
    return poisson.pmf(np.arange(min(amount + 9 * amount**0.5 + 20, 1e6)), amount)
