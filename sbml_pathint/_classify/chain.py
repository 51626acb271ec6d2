"""A network's reactions and events as the `Chain` that the master equation solves."""

import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sbml_pathint._base import ModelError, remembered
from sbml_pathint._base.arrays import Floats
from sbml_pathint._classify import initial
from sbml_pathint._classify.bursts import BURST_TAIL, with_sizes_listed
from sbml_pathint._classify.lyapunov import region_of_modes
from sbml_pathint._classify.observables import as_whole
from sbml_pathint._classify.refusals import bad_rate, below_zero, explain_value, refuse
from sbml_pathint._classify.scenario import Scenario
from sbml_pathint._classify.state_changes import StateChanges
from sbml_pathint._classify.time.phase import Intervention
from sbml_pathint._classify.time.timeline import cut_at_events, timeline
from sbml_pathint._classify.upstream import Upstream, upstream_of, warn_of_unlimited_reactants, whole_changes
from sbml_pathint._network import Expr, Network, Program, expr as ex
from sbml_pathint._network.draws import as_bursts
from sbml_pathint._problem.chain import NoProof, Outcomes, Region, StateDistribution
from sbml_pathint._problem.program import OPERATIONS, KernelProgram

if TYPE_CHECKING:
    from typing_extensions import Self


class NetworkChain:
    """This is the chain of all that is upstream of some targets. `Chain` describes its attributes and methods."""

    def __init__(
        self,
        scenario: Scenario,
        targets: Sequence[Expr],
        times: Sequence[float],
        tolerance: float,
        largest_burst: int = 0,
        burst_tail: float = BURST_TAIL,
        inputs: Program | None = None,
    ) -> None:
        """Build the chain. Burst sizes go up to `largest_burst` at least, and leave out only the share `burst_tail`.

        `inputs` are those of the same chain with smaller bursts, whose segments must serve this one too.
        """
        self._with_burst_tail: Callable[..., Any] = functools.partial(
            type(self), scenario, targets, times, tolerance, largest_burst
        )
        self.burst_tail = burst_tail
        bursting = _unlimited_bursts(scenario.network)
        for_larger_bursts = _parts_of_bursts(upstream_of(scenario.network, targets)) if bursting else []
        scenario = with_sizes_listed(scenario, targets, None, max(times), largest_burst, burst_tail)
        network = scenario.network
        self.upstream = upstream = upstream_of(network, targets)
        warn_of_unlimited_reactants(upstream)
        self.names, self.values = list(upstream.variables), scenario.phases[-1].values
        self.events = StateChanges(upstream, self.names, self.values)
        changes = whole_changes(upstream, self.values)
        for phase in scenario.phases[:-1]:
            same_events = StateChanges(upstream, self.names, phase.values).parameters == self.events.parameters
            if not same_events or whole_changes(upstream, phase.values) != changes:
                raise refuse("structure", "", "a stoichiometry or an event changed during the run. Reset the model.")
        self.changes = np.array([[c.get(name, 0) for name in self.names] for c in changes], float)
        self.changes = self.changes.reshape(len(changes), len(self.names))
        self.is_burst = np.array([reaction.id in bursting for reaction in upstream.reactions], bool)
        self.is_count = np.array([name in network.reacting for name in self.names], bool)

        # The parts of the rate laws that no count enters become the segments' rates.
        self._rate_laws = rate_laws = [reaction.propensity for reaction in upstream.reactions]
        self.inputs: Program = inputs or Program(ex.parts_without([*rate_laws, *for_larger_bursts], set(self.names)))
        placeholders = {node: ex.symbol(f"<{i}>") for i, node in enumerate(self.inputs.outputs)}
        rates = [symbol.value for symbol in placeholders.values()]
        self.propensities = kernel_program(ex.replace_nodes(rate_laws, placeholders), [*self.names, *rates])
        self.triggers = kernel_program(
            [ex.bind(e, self.events.parameters) for e in self.events.triggers.outputs], self.names
        )
        phases = cut_at_events(upstream, scenario, max(times), tolerance)
        self.segments, self.output_times, output_phases = timeline(
            self.inputs, phases, times, tolerance, lambda change: change
        )
        self._values_at_outputs = [phase.at(t) for phase, t in zip(output_phases, times, strict=True)]
        self.targets = Program(targets)
        self.start = self.events.started(self._start(scenario, changes))

    def _start(self, scenario: Scenario, changes: list[dict[str, int]]) -> StateDistribution:
        """Return the distribution of the states at the start, before any event."""
        distribution: dict[initial.State, float] = {}
        for weight, amounts in initial.starts(self.upstream, scenario):
            for state, p in initial.joint_distribution(self.upstream, self.names, changes, amounts, self.names).items():
                distribution[state] = distribution.get(state, 0.0) + weight * p
        return StateDistribution(
            np.array(list(distribution), float).reshape(len(distribution), len(self.names)),
            np.array(list(distribution.values())),
        )

    def with_larger_bursts(self) -> "Self":
        """Return the same process with about half as many burst sizes again, and with the same segments."""
        return self._with_burst_tail(self.burst_tail**1.5, self.inputs)

    def region_of_modes(self, rates: Floats, states: Floats) -> Region:
        """Return a region that holds every mode that cells can reach from the states, at these constant rates."""
        if self.events.events:
            raise NoProof("events that are triggered by counts are beyond the proof")
        numbers = {node: ex.const(rate) for node, rate in zip(self.inputs.outputs, rates, strict=True)}
        return region_of_modes(
            self.names, ex.replace_nodes(self._rate_laws, numbers), self.changes, self.is_burst, states
        )

    def _columns(self, states: Floats) -> dict[str, Any]:
        """Return each variable's values in the states, by its name."""
        return dict(zip(self.names, states.T, strict=True))

    def bad_rate(self, reaction: int, state: Floats, value: float) -> Exception:
        """Return the error for a reaction whose rate at a state is negative, infinite or undefined."""
        found = self.upstream.reactions[reaction]
        counts = {n: x for n, x in zip(self.names, state, strict=True) if n in found.propensity.symbols}
        return bad_rate(self.upstream.network, found, counts, found.propensity, self.values, value)

    def below_zero(self, reaction: int, state: Floats) -> Exception:
        """Return the error for a reaction that would make a count negative at a state."""
        column = int(((state + self.changes[reaction] < 0) & self.is_count).argmax())
        return below_zero(self.upstream.reactions[reaction], self.names[column], state[column])

    def fired(self, before: Floats, after: Floats) -> Outcomes:
        """Return the outcomes of the events that a reaction from each state `before` to each one `after` triggers."""
        return self.events.fired(self.events.trigger_values(before), after)

    def jumped(self, jump: Intervention, distribution: StateDistribution) -> StateDistribution:
        """Return the distribution after a sudden change of counts, and the events that it triggers."""
        is_held = distribution.probabilities > 0
        return self.events.jumped(
            jump, StateDistribution(distribution.states[is_held], distribution.probabilities[is_held])
        )

    def observe(self, output: int, states: Floats) -> Floats:
        """Return the targets as [target, state], at the output time with this index."""
        values = self.targets(self._values_at_outputs[output] | self._columns(states))
        table = np.array([np.broadcast_to(value, len(states)) for value in values], float)
        for target, row in zip(self.targets.outputs, table, strict=True):
            if not np.isfinite(row).all():
                raise ModelError(
                    explain_value(self.upstream.network, "the quantity asked for", target, self.values, row.sum())
                )
        return as_whole(table)


@remembered
def _unlimited_bursts(network: Network) -> set[str]:
    """Return the ids of the reactions that make a geometric or Poisson number of molecules, which has no maximum."""
    return {
        reaction.id
        for reaction in network.reactions
        for _, bursts in filter(None, map(as_bursts, reaction.changes.values()))
        if any(burst.distribution != "bernoulli" for burst in bursts)
    }


def _parts_of_bursts(upstream: Upstream) -> list[Expr]:
    """Return the formulas from which the rate of a burst of any size is put together."""
    return [
        part
        for reaction, bursts in zip(upstream.reactions, upstream.bursts, strict=True)
        for _, burst in bursts
        for part in (*ex.factors_of(reaction.propensity), *ex.factors_of(burst.mean), *ex.summands_of(burst.mean))
    ]


def kernel_program(formulas: Sequence[Expr], symbols: Sequence[str]) -> KernelProgram:
    """Return the formulas as a program for kernels, whose first registers hold the `symbols`."""
    nodes = ex.walk(formulas)
    constants, operations = [node for node in nodes if node.op == "const"], [node for node in nodes if node.args]
    register = {node: i for i, node in enumerate([*map(ex.symbol, symbols), *constants, *operations])}
    return KernelProgram(
        registers=np.array([node.value if node.op == "const" else 0.0 for node in register], float),
        operations=np.array([OPERATIONS.index(node.op) for node in operations], np.int64),
        arguments=np.array([register[argument] for node in operations for argument in node.args], np.int64),
        first_argument=np.cumsum([0, *(len(node.args) for node in operations)], dtype=np.int64),
        outputs=np.array([register[formula] for formula in formulas], np.int64),
        cancellation=ex.CANCELLATION,
    )
