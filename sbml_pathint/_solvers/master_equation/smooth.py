"""Steps in time on a projection whose rates vary smoothly.

Explicit steps are Dormand and Prince's, of order 8. Where stiffness would hold them back, implicit Euler steps of
several lengths are extrapolated to length zero. Each of those is an elimination without subtraction.

Only the instructions that the varying rates enter are carried out again for each state at each time.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sbml_pathint._base import AccuracyError
from sbml_pathint._base.arrays import Floats, Ints, summed
from sbml_pathint._numerics import dop853
from sbml_pathint._numerics.chebyshev_series import evaluate_series
from sbml_pathint._numerics.jit import DONE, FAILED, PAUSED, WORK_BETWEEN_PAUSES, jit, leaf
from sbml_pathint._numerics.simd import padded
from sbml_pathint._numerics.step_control import step_factor
from sbml_pathint._problem.problem import Segment
from sbml_pathint._problem.program import KernelProgram, evaluate, execute
from sbml_pathint._solvers.master_equation.projection import Projection
from sbml_pathint._solvers.master_equation.search import LARGEST_RATE
from sbml_pathint._solvers.master_equation.state_list import FIT_NOISE
from sbml_pathint._solvers.master_equation.steppers import FINEST_ABSOLUTE, TimeStep, tolerable_error

_STABLE = 2.5  # rate × step at which the explicit method still damps every mode
_SAMPLES = 9
"""The number of times at which the rates are looked at first. A transition that they miss is noticed later."""
_SUBSTEPS = (1, 2, 3, 4, 6, 8, 12, 16)  # Bulirsch's sequence, which magnifies rounding little
_MISSED = -1
"""What a kernel returns in the place of raising `MissedRates`."""
_RELATIVE_ERROR = 1e-7
"""What one step may change each probability by, as a share of it, where the tails are asked for. The equations are
linear and keep probabilities positive, so these shares add up over the steps and are never amplified."""


class MissedRates(Exception):
    """This exception says that at the rates in `args` a listed state is faulty, or has a transition not yet known."""


def samples(segment: Segment) -> Floats:
    """Return rates [sample, slot] from all over the segment, at uneven times, so that no sinusoid vanishes at all."""
    if segment.is_constant:
        return segment.rates
    return np.array([segment.rates_at(segment.duration * (k * 0.618034 % 1)) for k in range(1, _SAMPLES + 1)])


class _Equation(NamedTuple):
    """This holds the master equation with rates that vary, in a form that kernels can read."""

    program: KernelProgram
    series: Floats
    """[degree, input]: Chebyshev coefficients of the rates that vary."""
    duration: float
    inputs: Ints
    """The registers of those rates."""
    instructions: Ints
    """The instructions that depend on them."""
    registers: Floats
    """[state, register]"""
    is_listed: np.ndarray
    """[state, reaction]: whether it has a transition."""
    sources: Ints
    targets: Ints
    """The state to which each transition leads. For a leak it is one past the last."""
    reactions: Ints
    shares: Floats
    """Each transition's share of its reaction's rate, which is below 1 where an event has several outcomes."""
    propensities: Floats
    rates: Floats
    """Room for the values at one time, [state, reaction] and for each transition."""


class SmoothStepper:
    """This stepper takes each step at varying rates by the method that is estimated to be quicker."""

    def __init__(self, projection: Projection, segment: Segment, allowed: float) -> None:
        """Prepare for steps whose error is well within `allowed`."""
        self.projection, self.segment, self.tolerable = projection, segment, tolerable_error(allowed)
        self._floor = allowed if allowed < FINEST_ABSOLUTE else math.inf
        """Probabilities above it keep their relative accuracy."""
        self.fastest = float(projection.exits.max(initial=0.0))
        state_list = projection.state_list
        program, transitions = state_list.chain.propensities, state_list.transitions
        n_variables = projection.states.shape[1]
        first_registers = program.loaded(n_variables, state_list.samples[:1])[0]
        varying = np.flatnonzero(segment.rates[1:].any(axis=0)).astype(np.int64)
        largest = np.max([program.at(projection.states, sample) for sample in state_list.samples], axis=0)
        sources = projection.position[transitions.source]
        self._equation = _Equation(
            program=program,
            series=np.ascontiguousarray(segment.rates[:, varying]),
            duration=float(segment.duration),
            inputs=n_variables + varying,
            instructions=program.instructions_using(n_variables + varying),
            registers=_all_registers(program, first_registers, projection.states),
            is_listed=largest > 0,
            sources=sources,
            targets=np.where(projection.inside, projection.position[transitions.target], projection.size),
            reactions=transitions.reaction,
            shares=transitions.rate / largest[sources, transitions.reaction],
            propensities=np.empty(largest.shape),
            rates=np.empty(len(sources)),
        )
        per_state = 4e-9 * (len(self._equation.instructions) + largest.shape[1])
        self._seconds_for_rates = 2e-7 + per_state * projection.size + 4e-9 * len(sources)
        """The time to work out every rate at one time and to apply them, as measured on one core."""

    def _explicit_seconds(self, duration: float) -> float:
        """Return the estimated time of explicit steps, from costs measured on one core."""
        return 12 * (self.fastest * duration / _STABLE + 2) * self._seconds_for_rates

    def _implicit_seconds(self, duration: float) -> float:
        """Return the estimated time of one extrapolated step, or infinity where it is not worth trying."""
        if self.fastest * duration < 100:
            return math.inf
        substeps = sum(_SUBSTEPS[:-1])
        elimination = self.projection.elimination_within(self._explicit_seconds(duration) / (3 * substeps))
        if elimination is None:
            return math.inf
        return substeps * (3 * elimination.seconds + self._seconds_for_rates + 1e-4)

    def seconds(self, duration: float) -> float:
        """Return the estimated time for this duration, assuming that one implicit step would be enough."""
        return min(self._explicit_seconds(duration), self._implicit_seconds(duration))

    def step(
        self, probabilities: Floats, now: float, duration: float, report: Callable[[float], None]
    ) -> TimeStep | None:
        """Take one step, or return None if it is too long. `report` is told the times that are reached."""
        self.projection.state_list.budget.spend(self.seconds(duration))
        if self._implicit_seconds(duration) < self._explicit_seconds(duration):
            return self._extrapolated(probabilities, now, duration)
        n = len(probabilities)
        y, flows = np.pad(probabilities, (0, padded(n + 1) - n)), np.zeros(len(self._equation.rates))
        longest, status = _STABLE / max(self.fastest, _STABLE / duration), PAUSED
        clock = np.array([now, longest])
        while status == PAUSED:
            status = _explicit(
                self._equation, dop853.tableau(), y, flows, clock, now + duration, longest, self.tolerable, self._floor
            )
            report(clock[0])
        if status == _MISSED:
            raise MissedRates(self.segment.rates_at(clock[0]))
        if status == FAILED:
            raise AccuracyError(
                "the time integration failed, as its steps became too short. Check the rates for poles."
            )
        return TimeStep(np.maximum(y[:n], 0.0), np.abs(flows), 2.0)

    def _euler(self, y: Floats, now: float, duration: float, substeps: int) -> Floats:
        """Return the probabilities after so many implicit Euler steps, and then the flows."""
        projection, equation, h = self.projection, self._equation, duration / substeps
        assert projection.elimination is not None
        flows = np.zeros(len(equation.rates))
        for t in (now + h * k for k in range(1, substeps + 1)):
            if not _find_rates(equation, t):
                raise MissedRates(self.segment.rates_at(t))
            rates = h * equation.rates
            leaks = 1 + summed(projection.leak_sources, rates[projection.outward], projection.size)
            y = projection.elimination.factors(rates[projection.inside], leaks).occupancy(y)
            flows += rates * y[equation.sources]
        return np.append(y, flows)

    def _extrapolated(self, probabilities: Floats, now: float, duration: float) -> TimeStep | None:
        """Take one step by Richardson extrapolation of implicit Euler steps, or return None if that fails."""
        n, previous = len(probabilities), list[Floats]()
        for k, substeps in enumerate(_SUBSTEPS):  # Aitken and Neville's table, row by row
            row = [self._euler(probabilities, now, duration, substeps)]
            for j, above in enumerate(previous):
                row.append(row[j] + (row[j] - above) / (substeps / _SUBSTEPS[k - j - 1] - 1))
            if k > 1 and _error_size(row[-1][:n] - row[-2][:n], row[-1][:n], self.tolerable, self._floor) <= 1:
                growth = 8.0 if k < 4 else 2.0 if k < 6 else 1.0
                return TimeStep(np.maximum(row[-1][:n], 0.0), np.abs(row[-1][n:]), growth)
            previous = row
        return None


@jit
def _all_registers(program: KernelProgram, registers: Floats, states: Floats) -> Floats:
    """Return the registers [state, register] after the whole program has run at each state."""
    result, unused = np.empty((len(states), len(registers))), np.empty(0)
    for s in range(len(states)):
        evaluate(program, registers, states[s], unused)
        for i in range(len(registers)):
            result[s, i] = registers[i]
    return result


@jit
def _find_rates(equation: _Equation, t: float) -> bool:
    """Work out each transition's rate at a time, and return False if the list of states missed one."""
    inputs = np.empty(len(equation.inputs))
    evaluate_series(equation.series, 2 * t / equation.duration - 1, inputs)
    return _fill_rates(equation, inputs)


@leaf
def _fill_rates(equation: _Equation, inputs: Floats) -> bool:
    """Work out each transition's rate from the values that vary, and return False if the list missed one."""
    propensities, is_valid = equation.propensities, True
    for s in range(len(propensities)):
        registers, lowest, highest = equation.registers[s], 0.0, 1.0
        for i in range(len(inputs)):
            registers[equation.inputs[i]] = inputs[i]
        for i in equation.instructions:
            execute(equation.program, registers, i)
        for r in range(propensities.shape[1]):
            value = registers[equation.program.outputs[r]]
            is_valid &= value < LARGEST_RATE and (value <= 0 or equation.is_listed[s, r])
            lowest, highest, propensities[s, r] = min(lowest, value), max(highest, value), max(value, 0.0)
        is_valid &= lowest >= -FIT_NOISE * highest
    for e in range(len(equation.rates)):
        equation.rates[e] = propensities[equation.sources[e], equation.reactions[e]] * equation.shares[e]
    return is_valid


@leaf
def _find_slope(equation: _Equation, y: Floats, slope: Floats, weight: float, flows: Floats) -> None:
    """Write dy/dt to `slope`, and add each transition's flux times the weight to `flows`."""
    for i in range(len(slope)):
        slope[i] = 0.0
    for e in range(len(flows)):
        flux = equation.rates[e] * y[equation.sources[e]]
        slope[equation.targets[e]] += flux
        slope[equation.sources[e]] -= flux
        flows[e] += weight * flux


@jit
def _error_size(errors: Floats, probabilities: Floats, tolerable: float, floor: float) -> float:
    """Return the size of a step's errors, as a multiple of what is allowed for their sum and for each of them."""
    total = largest = 0.0
    for i in range(len(errors)):
        total += abs(errors[i])
        largest = max(largest, abs(errors[i]) / (_RELATIVE_ERROR * abs(probabilities[i]) + floor))
    return max(total / tolerable, min(largest, 1e100))


@jit
def _explicit(
    equation: _Equation,
    tableau: dop853.RungeKuttaTableau,
    y: Floats,
    flows: Floats,
    clock: Floats,
    end: float,
    longest: float,
    tolerable: float,
    floor: float,
) -> int:
    """Advance y and the flows towards the time `end` by explicit steps, and return why it stopped.

    `clock` holds the time and the length of the next step. The entry of y after the states collects the leaks.
    """
    slopes, stage, zeros = np.empty((len(tableau.b), len(y))), np.empty(len(y)), np.zeros(len(y))
    after = np.empty(len(y))
    for _ in range(1 + WORK_BETWEEN_PAUSES // (30 * len(flows) + 100)):
        t, own_flows = clock[0], np.zeros(len(flows))
        h = min(clock[1], end - t)
        if t + clock[1] == t:
            return FAILED
        for j in range(len(slopes)):
            if not _find_rates(equation, t + tableau.c[j] * h):
                clock[0] = t + tableau.c[j] * h
                return _MISSED
            dop853.combine(tableau.a[j, :j], slopes, h, y, stage)
            _find_slope(equation, stage, slopes[j], h * tableau.b[j], own_flows)
        dop853.combine(tableau.b, slopes, h, y, after)
        dop853.combine(tableau.fifth, slopes, h, zeros, stage)
        fifth = _error_size(stage, after, tolerable, floor)
        dop853.combine(tableau.third, slopes, h, zeros, stage)
        error = dop853.blended_error(fifth, _error_size(stage, after, tolerable, floor))
        clock[1] = min(h * step_factor(error, dop853.ORDER), longest)
        if error <= 1:
            dop853.combine(tableau.b, slopes, h, y, y)
            for e in range(len(flows)):
                flows[e] += own_flows[e]
            clock[0] = t + h
            if h == end - t:
                return DONE
    return PAUSED
