"""Steps in time on a projection whose rates vary smoothly.

Explicit steps are Dormand and Prince's, of order 8. Where stiffness would hold them back, implicit Euler steps of
several lengths are extrapolated to length zero. Each of those is an elimination without subtraction.

Only the instructions that the varying rates enter are carried out again for each state at each time.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sbml_pathint._base import AccuracyError
from sbml_pathint._base.arrays import Floats, Ints, summed
from sbml_pathint._solvers.direct.laws import Laws, evaluate, execute
from sbml_pathint._solvers.direct.listing import FIT_NOISE
from sbml_pathint._solvers.direct.projection import Projection
from sbml_pathint._solvers.direct.search import LARGEST_RATE
from sbml_pathint._solvers.direct.steppers import FINEST_ABSOLUTE, Step
from sbml_pathint._solvers.numerics.jit import DONE, FAILED, PAUSED, WORK_BETWEEN_PAUSES, jit, leaf
from sbml_pathint._solvers.problem import Segment

_STABLE = 2.5  # rate × step at which the explicit method still damps every mode
_SAMPLES = 9
_SUBSTEPS = (1, 2, 3, 4, 6, 8, 12, 16)  # Bulirsch's sequence, which magnifies rounding little
_MISSED = -1
_RELATIVE_ERROR = 1e-7
"""What one step may change each probability by, as a share of it, where the tails are asked for. The equations are
linear and keep probabilities positive, so these shares add up over the steps and are never amplified."""


class MissedRates(Exception):
    """At the rates in `args`, a listed state is faulty, or has a step that no sample showed."""


def samples(segment: Segment) -> Floats:
    """Rates from all over the segment, at uneven times, so that no periodic law vanishes at all of them."""
    if segment.is_constant:
        return segment.rates
    return np.array([segment.rates_at(segment.duration * (k * 0.618034 % 1)) for k in range(1, _SAMPLES + 1)])


class _Equation(NamedTuple):
    laws: Laws
    series: Floats
    """[degree, input]: Chebyshev coefficients of the rates that vary."""
    duration: float
    inputs: Ints
    """Their registers."""
    instructions: Ints
    registers: Floats
    """[state, register]"""
    is_listed: np.ndarray
    """[state, reaction]: whether it has a step."""
    sources: Ints
    targets: Ints
    """A leak's is one past the last state."""
    reactions: Ints
    shares: Floats
    """Of the reaction's rate, where an event has several outcomes."""
    propensities: Floats
    rates: Floats
    """Room for the values at one time, [state, reaction] and for each step."""


class _Tableau(NamedTuple):
    a: Floats
    b: Floats
    c: Floats
    errors: Floats
    """The weights of the estimates of order 5 and 3."""


@functools.cache
def _tableau() -> _Tableau:
    from scipy.integrate import DOP853

    errors = np.array([DOP853.E5[:-1], DOP853.E3[:-1]])
    return _Tableau(np.array(DOP853.A), np.array(DOP853.B), np.array(DOP853.C), errors)


class SmoothStepper:
    """Takes each step by the method that is estimated to be quicker."""

    def __init__(self, projection: Projection, segment: Segment, allowed: float) -> None:
        self.projection, self.segment, self.tolerable = projection, segment, max(0.3 * allowed, 1e-13)
        self._floor = allowed if allowed < FINEST_ABSOLUTE else math.inf
        """Probabilities above it keep their relative accuracy."""
        self.fastest = float(projection.exits.max(initial=0.0))
        listing = projection.listing
        laws, steps, n_variables = listing.chain.laws, listing.steps, projection.states.shape[1]
        varying = np.flatnonzero(segment.rates[1:].any(axis=0)).astype(np.int64)
        largest = np.max([laws.at(projection.states, sample) for sample in listing.samples], axis=0)
        sources = projection.position[steps.source]
        self._equation = _Equation(
            laws=laws,
            series=np.ascontiguousarray(segment.rates[:, varying]),
            duration=float(segment.duration),
            inputs=n_variables + varying,
            instructions=laws.moved_by(n_variables + varying),
            registers=_all_registers(laws, laws.loaded(n_variables, listing.samples[:1])[0], projection.states),
            is_listed=largest > 0,
            sources=sources,
            targets=np.where(projection.inside, projection.position[steps.target], projection.size),
            reactions=steps.reaction,
            shares=steps.rate / largest[sources, steps.reaction],
            propensities=np.empty(largest.shape),
            rates=np.empty(len(sources)),
        )

    def _explicit_seconds(self, duration: float) -> float:
        return 12 * (self.fastest * duration / _STABLE + 2) * (2e-7 + 8e-9 * len(self._equation.rates))

    def _implicit_seconds(self, duration: float) -> float:
        if self.fastest * duration < 100 or self.projection.elimination is None:
            return math.inf
        return sum(_SUBSTEPS[:-1]) * (3 * self.projection.elimination.seconds + 1e-4)

    def seconds(self, duration: float) -> float:
        """An estimate, which for implicit steps assumes that one is enough."""
        return min(self._explicit_seconds(duration), self._implicit_seconds(duration))

    def step(self, chances: Floats, now: float, duration: float, report: Callable[[float], None]) -> Step | None:
        """None if the step is too long. `report` is told the times that are reached."""
        if self._implicit_seconds(duration) < self._explicit_seconds(duration):
            return self._extrapolated(chances, now, duration)
        y, flows = np.append(chances, 0.0), np.zeros(len(self._equation.rates))
        longest, status = _STABLE / max(self.fastest, _STABLE / duration), PAUSED
        clock = np.array([now, longest])
        while status == PAUSED:
            status = _explicit(
                self._equation, _tableau(), y, flows, clock, now + duration, longest, self.tolerable, self._floor
            )
            report(clock[0])
        if status == _MISSED:
            raise MissedRates(self.segment.rates_at(clock[0]))
        if status == FAILED:
            raise AccuracyError(
                "the time integration failed, as its steps became too short. Check the rates for poles."
            )
        return Step(np.maximum(y[:-1], 0.0), np.abs(flows), 2.0)

    def _euler(self, y: Floats, now: float, duration: float, substeps: int) -> Floats:
        """The chances after so many implicit Euler steps, followed by the flows."""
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

    def _extrapolated(self, chances: Floats, now: float, duration: float) -> Step | None:
        n, previous = len(chances), list[Floats]()
        for k, substeps in enumerate(_SUBSTEPS):  # Aitken and Neville's table, row by row
            row = [self._euler(chances, now, duration, substeps)]
            for j, above in enumerate(previous):
                row.append(row[j] + (row[j] - above) / (substeps / _SUBSTEPS[k - j - 1] - 1))
            if k > 1 and _error_size(row[-1][:n] - row[-2][:n], row[-1][:n], self.tolerable, self._floor) <= 1:
                growth = 8.0 if k < 4 else 2.0 if k < 6 else 1.0
                return Step(np.maximum(row[-1][:n], 0.0), np.abs(row[-1][n:]), growth)
            previous = row
        return None


@jit
def _all_registers(laws: Laws, registers: Floats, states: Floats) -> Floats:
    result, unused = np.empty((len(states), len(registers))), np.empty(0)
    for s in range(len(states)):
        evaluate(laws, registers, states[s], unused)
        for i in range(len(registers)):
            result[s, i] = registers[i]
    return result


@jit
def _find_rates(equation: _Equation, t: float) -> bool:
    """Each step's rate at a time. False for rates that the listing missed."""
    inputs, x = np.zeros(len(equation.inputs)), 2 * t / equation.duration - 1
    polynomial, following = 1.0, x
    for degree in range(len(equation.series)):
        for i in range(len(inputs)):
            inputs[i] += polynomial * equation.series[degree, i]
        polynomial, following = following, 2 * x * following - polynomial
    return _fill_rates(equation, inputs)


@leaf
def _fill_rates(equation: _Equation, inputs: Floats) -> bool:
    propensities, is_sound = equation.propensities, True
    for s in range(len(propensities)):
        registers, lowest, highest = equation.registers[s], 0.0, 1.0
        for i in range(len(inputs)):
            registers[equation.inputs[i]] = inputs[i]
        for i in equation.instructions:
            execute(equation.laws, registers, i)
        for r in range(propensities.shape[1]):
            value = registers[equation.laws.outputs[r]]
            is_sound &= value < LARGEST_RATE and (value <= 0 or equation.is_listed[s, r])
            lowest, highest, propensities[s, r] = min(lowest, value), max(highest, value), max(value, 0.0)
        is_sound &= lowest >= -FIT_NOISE * highest
    for e in range(len(equation.rates)):
        equation.rates[e] = propensities[equation.sources[e], equation.reactions[e]] * equation.shares[e]
    return is_sound


@leaf
def _combine(total: Floats, start: Floats, h: float, weights: Floats, slopes: Floats) -> None:
    """total = start + h Σ weights[j] slopes[j]"""
    for i in range(len(total)):
        total[i] = start[i]
    for j in range(len(weights)):
        if weights[j] != 0:
            for i in range(len(total)):
                total[i] += h * weights[j] * slopes[j, i]


@leaf
def _find_slope(equation: _Equation, y: Floats, slope: Floats, weight: float, flows: Floats) -> None:
    """Write dy/dt to `slope`, and add the steps' fluxes times the weight to `flows`."""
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


@leaf
def _error(
    tableau: _Tableau,
    slopes: Floats,
    h: float,
    after: Floats,
    zeros: Floats,
    room: Floats,
    tolerable: float,
    floor: float,
) -> float:
    """Hairer's blend of the two estimates, in the sum of absolute values."""
    fifth = third = 0.0
    for estimate in range(2):
        _combine(room, zeros, h, tableau.errors[estimate], slopes)
        fifth, third = third, _error_size(room, after, tolerable, floor)
    return fifth**2 / np.sqrt(fifth**2 + 0.01 * third**2 + 1e-300)


@jit
def _explicit(
    equation: _Equation,
    tableau: _Tableau,
    y: Floats,
    flows: Floats,
    clock: Floats,
    end: float,
    longest: float,
    tolerable: float,
    floor: float,
) -> int:
    """`clock` holds the time and the length of the next step."""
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
            _combine(stage, y, h, tableau.a[j, :j], slopes)
            _find_slope(equation, stage, slopes[j], h * tableau.b[j], own_flows)
        _combine(after, y, h, tableau.b, slopes)
        error = _error(tableau, slopes, h, after, zeros, stage, tolerable, floor)
        clock[1] = min(h * min(max(0.9 * (error + 1e-30) ** -0.125, 0.2), 5.0), longest)
        if error <= 1:
            _combine(y, y, h, tableau.b, slopes)
            for e in range(len(flows)):
                flows[e] += own_flows[e]
            clock[0] = t + h
            if h == end - t:
                return DONE
    return PAUSED
