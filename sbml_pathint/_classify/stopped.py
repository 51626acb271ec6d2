"""A network as the chain in which a cell stops for ever as soon as a condition on its counts holds."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sbml_pathint._base import TOLERANCE, LimitError, NoStationaryError
from sbml_pathint._base.arrays import Floats
from sbml_pathint._classify.chain import NetworkChain, kernel_program
from sbml_pathint._classify.outcomes import merged, unchanged
from sbml_pathint._classify.scenario import Scenario
from sbml_pathint._classify.time.periods import folded_times
from sbml_pathint._classify.time.phase import Intervention
from sbml_pathint._classify.time.switches import FOREVER
from sbml_pathint._classify.time.timeline import cut_at_events
from sbml_pathint._classify.upstream import upstream_of
from sbml_pathint._network import ZERO, Expr, Program, expr as ex
from sbml_pathint._network.intervals import INTERVAL_OPERATIONS, as_bounds
from sbml_pathint._problem.chain import Outcomes, StateDistribution

_ANY_COUNT = 1e18
"""This stands for a count without limit in interval arithmetic, where infinity would give undefined ratios."""
_TRIAL_WAITS = np.append(0.0, 2.0 ** np.arange(-40, 50))
"""The times after the last event at which it is tested whether the rates have stopped changing."""


class StoppedChain(NetworkChain):
    """This is the chain of all that a condition depends on. `AbsorbingChain` describes what it adds to a `Chain`."""

    def __init__(self, scenario: Scenario, targets: Sequence[Expr], *options: Any) -> None:
        """Build the chain as `NetworkChain` does. The one target is the condition, which stops all reactions."""
        super().__init__(scenario, targets, *options)
        (condition,) = targets
        self._condition = ex.bind(condition, {name: x for name, x in self.values.items() if name not in self.names})
        self._test = kernel_program([self._condition], self.names)
        slots = {node: ex.symbol(f"<{i}>") for i, node in enumerate(self.inputs.outputs)}
        self._slot_names = [slot.value for slot in slots.values()]
        self._free_laws = ex.replace_nodes([reaction.propensity for reaction in self.upstream.reactions], slots)
        stopped_laws = [ex.choose(self._condition, ZERO, rate_law) for rate_law in self._free_laws]
        self.propensities = kernel_program(stopped_laws, [*self.names, *self._slot_names])

    def holds(self, states: Floats) -> np.ndarray:
        """Return whether the condition holds in each state."""
        return self._test.at(states, np.zeros(0))[:, 0] != 0

    def fired(self, before: Floats, after: Floats) -> Outcomes:
        """Return the outcomes of the events that reactions trigger. A reaction that meets the condition fires none."""
        is_stopped = self.holds(after)
        outcomes = super().fired(before[~is_stopped], after[~is_stopped])
        rows = np.concatenate([np.flatnonzero(is_stopped), np.flatnonzero(~is_stopped)[outcomes.rows]])
        probabilities = np.concatenate([np.ones(is_stopped.sum()), outcomes.probabilities])
        return Outcomes(rows, np.concatenate([after[is_stopped], outcomes.states]), probabilities)

    def jumped(self, jump: Intervention, distribution: StateDistribution) -> StateDistribution:
        """Return the distribution after a sudden change of counts, which leaves out the cells that have stopped."""
        states, probabilities = distribution
        is_moving = ~self.holds(states) & (probabilities > 0)
        if not is_moving.any():
            return distribution
        moved = super().jumped(jump, StateDistribution(states[is_moving], probabilities[is_moving]))
        is_stopped = ~is_moving & (probabilities > 0)
        together = unchanged(np.concatenate([states[is_stopped], moved.states]))
        return merged(together, np.concatenate([probabilities[is_stopped], moved.probabilities]))

    def may_hold_later(self, rates: Floats, states: Floats) -> np.ndarray:
        """Return for each state whether the condition may come to hold. False is a proof that it never will.

        A box of counts grows from the state, on each side to which some reaction or event within it could lead.
        """
        triggers = [ex.bind(event.trigger, self.events.parameters) for event in self.events.events]
        program = Program([*self._free_laws, *triggers])
        assigns = [[name in event.assignments for name in self.names] for event in self.events.events]
        is_assigned = np.array(assigns, bool).reshape(len(triggers), len(self.names))
        raises, lowers = np.vstack([self.changes > 0, is_assigned]), np.vstack([self.changes < 0, is_assigned])
        is_trigger = np.arange(len(raises)) >= len(self.changes)
        low, high = states, states
        while True:
            least, most = self._bounds(program, low, high, dict(zip(self._slot_names, rates, strict=True)))
            can_fire = np.where(is_trigger, least != most, ~(most <= 0))
            wider_low = np.where(can_fire @ lowers, np.where(self.is_count, 0.0, -_ANY_COUNT), low)
            wider_high = np.where(can_fire @ raises, _ANY_COUNT, high)
            if np.array_equal(wider_low, low) and np.array_equal(wider_high, high):
                return self._may_hold_within(low, high)
            low, high = wider_low, wider_high

    def may_hold_above(self, states: Floats) -> np.ndarray:
        """Return for each state whether the condition may hold at some counts that are all at least as high."""
        return self._may_hold_within(states, np.where(self.is_count, _ANY_COUNT, states))

    def _may_hold_within(self, low: Floats, high: Floats) -> np.ndarray:
        """Return for each box of counts whether interval arithmetic allows the condition to hold in it."""
        return self._bounds(Program([self._condition]), low, high, {})[1][:, 0] != 0

    def _bounds(self, program: Program, low: Floats, high: Floats, others: dict[str, Any]) -> Floats:
        """Return the lower and upper bounds [side, box, output] of a program, for boxes given as [box, variable]."""
        ranges = {name: (low[:, i], high[:, i]) for i, name in enumerate(self.names)}
        bounds = np.empty((2, len(low), len(program.outputs)))
        for i, output in enumerate(program(others | ranges, INTERVAL_OPERATIONS)):
            bounds[0, :, i], bounds[1, :, i] = as_bounds(output)
        return bounds


def settling(scenario: Scenario, condition: Expr) -> tuple[float, dict[str, Any]]:
    """Return a time from which the rates upstream of a condition are constant, and the symbols' values then.

    A rate such as exp(-time) counts as constant once its changes are lost in rounding. If the rates keep changing, the
    time is infinite.
    """
    upstream = upstream_of(scenario.network, (condition,))
    if upstream.is_static:
        return 0.0, dict(scenario.phases[-1].values)
    try:
        folded_times(scenario, (condition,), [math.inf], TOLERANCE)  # which is quick to notice a repeating protocol
        last = cut_at_events(upstream, scenario, math.inf, TOLERANCE)[-1]
    except (NoStationaryError, LimitError):
        return math.inf, {}
    formulas = [reaction.propensity for reaction in upstream.reactions]
    formulas += [burst.mean for bursts in upstream.bursts for _, burst in bursts]
    inputs = Program(ex.parts_without(formulas, set(upstream.variables)))
    trials = last.start + _TRIAL_WAITS
    steady = trials[last.is_steady(inputs, trials, np.maximum(trials, FOREVER))]
    return (float(steady[0]), last.at(float(steady[0]))) if len(steady) else (math.inf, {})
