"""Steps in time on a projection whose rates vary smoothly.

Only the instructions that the varying rates enter are carried out again for each state at each time.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sbml_pathint._base import AccuracyError
from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._solvers.direct.laws import Laws, evaluate, execute
from sbml_pathint._solvers.direct.listing import FIT_NOISE
from sbml_pathint._solvers.direct.projection import Projection
from sbml_pathint._solvers.direct.search import LARGEST_RATE
from sbml_pathint._solvers.direct.steppers import Step
from sbml_pathint._solvers.numerics.jit import jit
from sbml_pathint._solvers.problem import Segment

_STABLE = 2.5  # rate × step at which the explicit method still damps every mode
_SAMPLES = 9


class MissedRates(Exception):
    """At the rates in `args`, a listed state is faulty, or has a step that no sample showed."""


def samples(segment: Segment) -> Floats:
    """Rates from all over the segment, at uneven times, so that no periodic law vanishes at all of them."""
    if segment.is_constant:
        return segment.rates
    return np.array([segment.rates_at(segment.duration * (k * 0.618034 % 1)) for k in range(1, _SAMPLES + 1)])


class _Equation(NamedTuple):
    laws: Laws
    registers: Floats
    """[state, register]"""
    inputs: Ints
    """The registers of the rates that vary."""
    instructions: Ints
    is_listed: np.ndarray
    """[state, reaction]: whether it has a step."""
    sources: Ints
    targets: Ints
    """A leak's is one past the last state."""
    reactions: Ints
    shares: Floats
    """Of the reaction's rate, where an event has several outcomes."""


class SmoothStepper:
    """Dormand and Prince's method of order 8, or Radau IIA where its steps would be held back by stiffness."""

    def __init__(self, projection: Projection, segment: Segment, allowed: float) -> None:
        self.projection, self.segment, self.allowed = projection, segment, allowed
        listing, n = projection.listing, projection.size
        laws, steps, n_variables = listing.chain.laws, listing.steps, projection.states.shape[1]
        self._varying = np.flatnonzero(segment.rates[1:].any(axis=0))
        largest = np.max([laws.at(projection.states, sample) for sample in listing.samples], axis=0)
        sources, inputs = projection.position[steps.source], n_variables + self._varying.astype(np.int64)
        self._equation = _Equation(
            laws,
            _all_registers(laws, laws.loaded(n_variables, listing.samples[:1])[0], projection.states),
            inputs,
            laws.moved_by(inputs),
            largest > 0,
            sources,
            np.where(projection.inside, projection.position[steps.target], n),
            steps.reaction,
            steps.rate / largest[sources, steps.reaction],
        )
        self._series = np.ascontiguousarray(segment.rates[:, self._varying])
        self._rates, self._propensities = np.empty(len(sources)), np.empty(largest.shape)
        self.fastest = float(projection.exits.max(initial=0.0))

    def _slope(self, t: float, y: Floats) -> Floats:
        """dy/dt, whose last entry is the rate of loss. It leaves the steps' rates in `_rates`."""
        slope, x = np.zeros(len(y)), 2 * t / self.segment.duration - 1
        if not _flow(self._equation, self._series, x, y, self._propensities, self._rates, slope):
            raise MissedRates(self.segment.rates_at(t))
        return slope

    def _jacobian(self, t: float, y: Floats) -> Any:
        from scipy.sparse import csc_matrix

        self._slope(t, y)
        sources, targets = self._equation.sources, self._equation.targets
        places = np.append(targets, sources), np.append(sources, sources)
        return csc_matrix((np.append(self._rates, -self._rates), places), shape=(len(y), len(y)))

    def _explicit_seconds(self, duration: float) -> float:
        return (12 * self.fastest * duration / _STABLE + 30) * (1e-5 + 6e-9 * len(self._rates))

    def _implicit_seconds(self) -> float:
        """Of a typical number of steps, each with a real and a complex factorisation."""
        elimination = self.projection.elimination
        return np.inf if elimination is None else 300 * (30 * elimination.seconds + 1e-3)

    def seconds(self, duration: float) -> float:
        explicit = self._explicit_seconds(duration)
        return explicit if explicit < 0.3 else min(explicit, self._implicit_seconds())

    @np.errstate(invalid="ignore")  # SciPy's error estimate divides zero by zero where nothing changes
    def step(self, chances: Floats, now: float, duration: float, report: Callable[[float], None]) -> Step:
        from scipy.integrate import DOP853, Radau

        y, end, sources = np.append(chances, 0.0), now + duration, self._equation.sources
        # The error norm is a root mean square, so it is tightened for a few large entries among many small ones.
        rtol = max(10 * self.allowed / np.sqrt(len(y)), 3e-14)
        if self.seconds(duration) < self._explicit_seconds(duration):
            method = Radau(self._slope, now, y, end, rtol=10 * rtol, atol=0.1 * rtol, jac=self._jacobian)
        else:
            longest = _STABLE / max(self.fastest, 1e-300)
            method = DOP853(self._slope, now, y, end, rtol=rtol, atol=1e-2 * rtol, max_step=longest)
        self._slope(now, y)
        flows, previous = np.zeros(len(sources)), self._rates * y[sources]
        while method.status == "running":
            if message := method.step():
                raise AccuracyError(f"the time integration failed ({message}) Check the rates for poles.")
            self._slope(method.t, method.y)
            current = self._rates * method.y[sources]
            flows += (previous + current) * (method.step_size / 2)
            previous = current
            report(method.t)
        # The trapezoidal rule only shares out the loss, whose total has been integrated with the rest.
        flows, outward = np.abs(flows), self.projection.outward
        if flows[outward].any():
            flows[outward] *= abs(method.y[-1]) / flows[outward].sum()
        return Step(np.maximum(method.y[:-1], 0.0), flows, 2.0)


@jit
def _all_registers(laws: Laws, registers: Floats, states: Floats) -> Floats:
    result, unused = np.empty((len(states), len(registers))), np.empty(0)
    for s in range(len(states)):
        evaluate(laws, registers, states[s], unused)
        for i in range(len(registers)):
            result[s, i] = registers[i]
    return result


@jit
def _flow(
    equation: _Equation, series: Floats, x: float, y: Floats, propensities: Floats, rates: Floats, slope: Floats
) -> bool:
    """Add dy/dt to `slope`, at the point x of the Chebyshev `series`. False for rates that the listing missed."""
    inputs, polynomial, following = np.zeros(series.shape[1]), 1.0, x
    for coefficients in series:
        for i in range(len(inputs)):
            inputs[i] += polynomial * coefficients[i]
        polynomial, following = following, 2 * x * following - polynomial
    for s in range(len(propensities)):
        registers, lowest, highest = equation.registers[s], 0.0, 1.0
        for i in range(len(inputs)):
            registers[equation.inputs[i]] = inputs[i]
        for i in equation.instructions:
            execute(equation.laws, registers, i)
        for r in range(propensities.shape[1]):
            value = registers[equation.laws.outputs[r]]
            if not value < LARGEST_RATE or (value > 0 and not equation.is_listed[s, r]):
                return False
            lowest, highest, propensities[s, r] = min(lowest, value), max(highest, value), max(value, 0.0)
        if lowest < -FIT_NOISE * highest:
            return False
    for e in range(len(rates)):
        source = equation.sources[e]
        rates[e] = propensities[source, equation.reactions[e]] * equation.shares[e]
        slope[equation.targets[e]] += rates[e] * y[source]
        slope[source] -= rates[e] * y[source]
    return True
