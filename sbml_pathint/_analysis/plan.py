"""A system's structure, analysed once, and the numbers that fill it for each set of parameter values."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sbml_pathint._analysis import initial
from sbml_pathint._analysis.meanings import meanings
from sbml_pathint._analysis.observables import Observables
from sbml_pathint._analysis.partition import Partition, stage_sources
from sbml_pathint._analysis.refusals import bad_rate
from sbml_pathint._analysis.scenario import Scenario
from sbml_pathint._analysis.slots import Origin
from sbml_pathint._analysis.time.phase import Intervention, Phase
from sbml_pathint._analysis.time.series import lowest
from sbml_pathint._analysis.time.timeline import cut_at_events, timeline
from sbml_pathint._analysis.upstream import Upstream
from sbml_pathint._base import remembered
from sbml_pathint._base.arrays import Floats
from sbml_pathint._network import Program, expr as ex
from sbml_pathint._solvers.problem import Jump, Molecules, Problem, Segment, Start, Structure

_FASTEST = 1e100
Move = tuple[Intervention, Any]
"""What an intervention sets in the promoter, and a sparse matrix [to, from] of where that takes the states."""


@dataclass(frozen=True, eq=False)
class Plan:
    """It holds for a scenario with the same start and the same pinned values, while the guards stay zero."""

    scenario: Scenario
    """The one that it was made for."""
    pinned: Sequence[str]
    caps: Mapping[str, float]
    """Empty unless the promoter is a truncated core."""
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
    observables: Observables

    def problem(
        self, scenario: Scenario, times: Sequence[float], tolerance: float, phases: Sequence[Phase] = ()
    ) -> Problem | None:
        """None if the plan does not hold here. Raises BadValue for a rate that is not valid."""
        first, present, (names, planned) = scenario.phases[0], scenario.phases[-1], _key(self)
        if scenario.starts is not self.scenario.starts or [first.values[name] for name in names] != planned:
            return None
        if self.upstream.is_static and first is present and not first.interventions:
            rates = self.rates.on_floats(first.values)
            self._check(rates, rates, first.values)
            segments = [Segment(max(times) - first.start, np.array([rates], float))]
            marks = [(0, t - first.start) for t in times]
            return Problem(self.structure, segments, marks, self.starts, *self.observables.at(first.values))

        if any(phase.values[name] != first.values[name] for phase in scenario.phases for name in self.pinned):
            return None
        phases, moves = phases or cut_at_events(self.upstream, scenario, max(times), tolerance), iter(self.moves)
        segments, marks, holders = timeline(self.rates, phases, times, tolerance, lambda each: self._jump(each, moves))
        if any(jump is None for segment in segments for jump in segment.jumps):
            return None
        for segment in segments:
            self._check(lowest(segment.rates).tolist(), np.abs(segment.rates).sum(axis=0).tolist(), present.values)
        if not self.observables.vary:
            return Problem(self.structure, segments, marks, self.starts, *self.observables.at(present.values))
        tables = [self.observables.at(phase.at(t)) for phase, t in zip(holders, times, strict=True)]
        weights, on_states = map(np.array, zip(*tables, strict=True))
        return Problem(self.structure, segments, marks, self.starts, weights, on_states)

    def rates_from(
        self, scenario: Scenario, free: Sequence[str], induced: Mapping[str, str]
    ) -> Callable[[Floats], list[Floats] | None] | None:
        """From values [point, free] to each segment's rates [point, 1, slot], if they change only constant rates.

        `induced` has the names in `free` that stand for a parameter's value before a stationary start. The
        function gives None for values at which the plan does not hold.
        """
        if not self.upstream.is_static or scenario.history:
            return None
        present = {name: ex.symbol(name) for name in free}
        phases = [meanings(scenario, present)]
        if scenario.before is not None:
            before = {name: ex.const(value) for name, value in scenario.before.items()}
            phases.insert(0, meanings(scenario, present | before | {p: ex.symbol(name) for name, p in induced.items()}))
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
            if not (table.min() >= 0 and table.max() < _FASTEST) or (has_guards and rates[..., self.n_slots :].any()):
                return None
            return list(rates)

        return rates_at

    def _check(self, lows: list[float], sizes: list[float], values: Mapping[str, float]) -> None:
        if any(sizes[self.n_slots :]) or (lows and not (min(lows) >= 0 and sum(sizes) < _FASTEST)):
            allowed = [_FASTEST / len(lows) if slot < self.n_slots else 0.0 for slot in range(len(lows))]
            slot = next(i for i, low in enumerate(lows) if not (low >= 0 and sizes[i] <= allowed[i]))
            value = lows[slot] if lows[slot] < 0 else sizes[slot]
            raise bad_rate(self.upstream.network, *self.origins[slot], self.rates.outputs[slot], values, value)

    def _jump(self, intervention: Intervention, moves: Iterator[Move]) -> Jump | None:
        """None if it is not what was planned for."""
        from scipy.sparse import block_diag, identity

        stages, states = self.partition.stages, identity(self.structure.n_states, format="csr")
        if own := self.partition.on_promoter(intervention):
            planned, moved = next(moves, ({}, None))
            if planned != own:
                return None
            states = (
                block_diag([moved, states[len(self.counts) :, len(self.counts) :]], "csr")
                if self.partition.genes
                else moved
            )
        if (forms := stage_sources(intervention, set(stages))) is None:
            return None
        matrix: Floats = np.diag([float(name not in forms) for name in stages])
        for name, form in forms.items():
            matrix[stages.index(name), list(map(stages.index, form.coefficients))] = [
                1.0 if c.value > 1 - 1e-13 else c.value for c in form.coefficients.values()
            ]
        rounding, none = self.upstream.network.rounding, np.zeros(len(stages))
        added = {name: initial.rounded(form.rest.value, rounding) for name, form in forms.items()}
        return Jump(states, matrix, initial.molecules(stages, added) or Molecules(none, none))


@remembered
def _key(plan: Plan) -> tuple[list[str], list[float]]:
    """The symbols whose initial values the plan rests on, and those values."""
    names = [*plan.upstream.variables, *plan.pinned]
    return names, [plan.scenario.phases[0].values[name] for name in names]
