"""The plan is a system's structure, which is worked out once and then filled with each set of parameter values."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sbml_pathint._base import remembered
from sbml_pathint._base.arrays import Floats
from sbml_pathint._classify import initial
from sbml_pathint._classify.initial_formulas import initial_formulas
from sbml_pathint._classify.observables import Observables
from sbml_pathint._classify.partition import ROUNDING, Partition, stage_sources
from sbml_pathint._classify.refusals import bad_rate
from sbml_pathint._classify.scenario import Scenario
from sbml_pathint._classify.slots import Origin
from sbml_pathint._classify.time.phase import Intervention, Phase
from sbml_pathint._classify.time.series import lowest
from sbml_pathint._classify.time.timeline import cut_at_events, timeline
from sbml_pathint._classify.upstream import Upstream
from sbml_pathint._network import Program, expr as ex
from sbml_pathint._problem.problem import Jump, Molecules, Problem, Segment, Start, Structure

_LARGEST_RATE = 1e100
"""The largest rate that is accepted, so that products of a few rates do not overflow."""

Move = tuple[Intervention, Any]
"""What an intervention sets in the promoter, and a sparse matrix [to, from] of where that takes the states."""


@dataclass(frozen=True, eq=False)
class Plan:
    """A plan holds the promoter's states, the stages and the formulas of their rates.

    It holds for any scenario with the same start and the same pinned values, while the guards stay zero. A guard is a
    rate that was zero when the plan was made, so that the states behind it were never listed.
    """

    scenario: Scenario
    """The scenario that the plan was made for."""
    pinned: Sequence[str]
    """The parameters whose values decide the structure."""
    caps: Mapping[str, float]
    """The largest count of each variable of a truncated core. Empty if the promoter is not one."""
    upstream: Upstream
    partition: Partition
    structure: Structure
    starts: Sequence[Start]
    counts: Floats
    """[state, variable], for the enumerated states, which come first."""
    states: Sequence[str]
    """The species of each gene copy's state, after an empty name for each enumerated one."""
    moves: Sequence[Move]
    rates: Program
    """A formula for each slot, and then the guards."""
    n_slots: int
    origins: Sequence[Origin]
    """Where each of the `rates` comes from, for messages."""
    observables: Observables

    def problem(
        self, scenario: Scenario, times: Sequence[float], tolerance: float, phases: Sequence[Phase] = ()
    ) -> Problem | None:
        """Return the arrays for a scenario at some output times, or None if the plan does not hold for it.

        `phases` may be given if they have been cut already. A rate that is not valid raises `BadValue`.
        """
        first, present = scenario.phases[0], scenario.phases[-1]
        names, planned_values = _values_relied_on(self)
        if scenario.starts is not self.scenario.starts or [first.values[name] for name in names] != planned_values:
            return None
        if self.upstream.is_static and first is present and not first.interventions:
            rates = self.rates.on_floats(first.values)
            self._check_rates(rates, rates, first.values)
            segments = [Segment(max(times) - first.start, np.array([rates], float))]
            output_times = [(0, t - first.start) for t in times]
            return Problem(self.structure, segments, output_times, self.starts, *self.observables.at(first.values))

        if any(phase.values[name] != first.values[name] for phase in scenario.phases for name in self.pinned):
            return None
        phases = phases or cut_at_events(self.upstream, scenario, max(times), tolerance)
        moves = iter(self.moves)
        segments, output_times, output_phases = timeline(
            self.rates, phases, times, tolerance, lambda each: self._jump(each, moves)
        )
        if any(jump is None for segment in segments for jump in segment.jumps):
            return None
        for segment in segments:
            self._check_rates(
                lowest(segment.rates).tolist(), np.abs(segment.rates).sum(axis=0).tolist(), present.values
            )
        if not self.observables.vary:
            return Problem(self.structure, segments, output_times, self.starts, *self.observables.at(present.values))
        tables = [self.observables.at(phase.at(t)) for phase, t in zip(output_phases, times, strict=True)]
        weights, on_states = map(np.array, zip(*tables, strict=True))
        return Problem(self.structure, segments, output_times, self.starts, weights, on_states)

    def rates_from(
        self, scenario: Scenario, free: Sequence[str], induced: Mapping[str, str]
    ) -> Callable[[Floats], list[Floats] | None] | None:
        """Return a quick function from parameter values [point, free] to each segment's rates [point, 1, slot].

        None unless the `free` parameters change only constant rates. `induced` has the names in `free` that stand for a
        parameter's value before a stationary start. The function gives None for values at which the plan does not hold.
        """
        if not self.upstream.is_static or scenario.history:
            return None
        present = {name: ex.symbol(name) for name in free}
        phases = [initial_formulas(scenario, present)]
        if scenario.before is not None:
            before = {name: ex.const(value) for name, value in scenario.before.items()}
            phases.insert(
                0, initial_formulas(scenario, present | before | {p: ex.symbol(name) for name, p in induced.items()})
            )
        structural = {*self.pinned, *self.upstream.variables, *self.observables.program.symbols}
        if any(phase[name].symbols for phase in phases for name in structural):
            return None
        program = Program(ex.substitute(rate, phase) for phase in phases for rate in self.rates.outputs)
        has_guards = self.n_slots < len(self.rates.outputs)

        def rates_at(points: Floats) -> list[Floats] | None:
            table = np.empty((len(program.outputs), len(points)))
            for slot, column in enumerate(program(dict(zip(free, points.T, strict=True)))):
                table[slot] = column
            rates = table.reshape(len(phases), -1, 1, len(points)).transpose(0, 3, 2, 1).copy()
            are_valid = table.min() >= 0 and table.max() < _LARGEST_RATE
            if not are_valid or (has_guards and rates[..., self.n_slots :].any()):
                return None
            return list(rates)

        return rates_at

    def _check_rates(self, lows: list[float], sizes: list[float], values: Mapping[str, float]) -> None:
        """Raise `BadValue` if a rate is negative or too large, or if a guard is not zero.

        `lows` has the least value of each rate, and `sizes` a bound on its magnitude.
        """
        if any(sizes[self.n_slots :]) or (lows and not (min(lows) >= 0 and sum(sizes) < _LARGEST_RATE)):
            allowed = [_LARGEST_RATE / len(lows) if slot < self.n_slots else 0.0 for slot in range(len(lows))]
            slot = next(i for i, low in enumerate(lows) if not (low >= 0 and sizes[i] <= allowed[i]))
            value = lows[slot] if lows[slot] < 0 else sizes[slot]
            raise bad_rate(self.upstream.network, *self.origins[slot], self.rates.outputs[slot], values, value)

    def _jump(self, intervention: Intervention, moves: Iterator[Move]) -> Jump | None:
        """Return an intervention as arrays, or None if it is not the one that was planned for.

        `moves` yields the planned moves of the promoter in order, and this call uses up one if the promoter is set.
        """
        from scipy.sparse import block_diag, identity

        stages, states = self.partition.stages, identity(self.structure.n_states, format="csr")
        if own := self.partition.on_promoter(intervention):
            planned, moved = next(moves, ({}, None))
            if planned != own:
                return None
            of_copies = states[len(self.counts) :, len(self.counts) :]
            states = block_diag([moved, of_copies], "csr") if self.partition.genes else moved
        forms = stage_sources(intervention, set(stages))
        if forms is None:
            return None
        matrix: Floats = np.diag([float(name not in forms) for name in stages])
        for name, form in forms.items():
            matrix[stages.index(name), list(map(stages.index, form.coefficients))] = [
                1.0 if c.value > 1 - ROUNDING else c.value for c in form.coefficients.values()
            ]
        rounding, none = self.upstream.network.rounding, np.zeros(len(stages))
        added = {name: initial.rounded(form.rest.value, rounding) for name, form in forms.items()}
        return Jump(states, matrix, initial.molecules(stages, added) or Molecules(none, none))


@remembered
def _values_relied_on(plan: Plan) -> tuple[list[str], list[float]]:
    """Return the symbols whose initial values a plan rests on, and those values."""
    names = [*plan.upstream.variables, *plan.pinned]
    return names, [plan.scenario.phases[0].values[name] for name in names]
