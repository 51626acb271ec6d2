"""The contour's implicit stepper serves fast reactions. It is Radau IIA with simplified Newton iteration:

    Σ_j D[i, j] y(τ_j) / h = f(y(τ_i))    at the nodes τ_i of a step h

D is the matrix of `_numerics/collocation.py`. It is diagonalised, so an iteration solves one sparse system of the
equations' size for each node: see `newton.py`. The scheme and its error estimate follow Hairer and Wanner, "Solving
Ordinary Differential Equations II", section IV.8.
"""

import functools
from typing import NamedTuple

import numpy as np

from sbml_pathint._base.arrays import Floats
from sbml_pathint._numerics.collocation import radau
from sbml_pathint._numerics.jit import DONE, PAUSED, WORK_BETWEEN_PAUSES, inner, leaf, threaded
from sbml_pathint._numerics.simd import (
    POINTS,
    WIDTH,
    complex_splat,
    complex_times,
    empty,
    fma,
    largest,
    load,
    splat,
    store,
)
from sbml_pathint._numerics.step_control import SHORTEST_STEP, plan_next_step, step_factor, step_length
from sbml_pathint._solvers.contour import newton
from sbml_pathint._solvers.contour.equations import (
    DIVERGED,
    RUNNING,
    ContourEquations,
    PointBlocks,
    accept,
    derivative,
    set_rates,
    set_weights,
)
from sbml_pathint._solvers.contour.newton import NODES, NewtonFactors, Pattern

_ITERATIONS = 20
_CONVERGED, _USABLE, _FAILED_ERROR = 0.03, 0.3, 50.0
"""Judgements, in units of the tolerance. Newton's iteration stops at a correction below the first. If it ends above the
second, the step counts as having the third as its error, which about halves it.
"""
_SETTLING = 1000
"""After so many steps, a tiny one means that a point is creeping up to a pole, such as a geometric burst's."""

_DEFECT_PER_ERROR = 10
"""A step's damped defect may be this many times the error that is allowed. It is a judgement."""
_STALLED_STEP = 1e-10
"""Off the unit circle, steps below this share of the time left are taken as a sign of a pole. It is a judgement."""


class RadauScheme(NamedTuple):
    """A `RadauScheme` holds the nodes, D, and the matrices that change to D's eigenvectors and back."""

    nodes: Floats
    derivative: Floats
    eigenvalues: Floats
    """They fill one SIMD vector of complex numbers. The real one comes first."""
    to_modes: np.ndarray
    from_modes: np.ndarray


@functools.cache
def radau_scheme() -> RadauScheme:
    """Return the scheme with `NODES` nodes."""
    nodes, matrix = radau(NODES)
    values, vectors = np.linalg.eig(matrix[1:, 1:])
    order = np.argsort(np.abs(values.imag))
    vectors = np.ascontiguousarray(vectors[:, order])
    values = np.resize(values[order], POINTS)
    return RadauScheme(nodes, matrix, np.concatenate([values.real, values.imag]), np.linalg.inv(vectors), vectors)


@leaf
def _transform(matrix: np.ndarray, x: Floats, span: int, out: Floats) -> None:
    """Write `matrix` times `x` to `out`. Both arrays hold `span` numbers for each node, one node after the other."""
    for i in range(0, span, WIDTH):
        for row in range(NODES):
            real, imaginary = splat(0.0), splat(0.0)
            for column in range(NODES):
                value, entry = load(x, column * span + i), matrix[row, column]
                real, imaginary = fma(entry.real, value, real), fma(entry.imag, value, imaginary)
            store(out, row * span + i, real + complex_times(complex_splat(0.0, 1.0), imaginary))


@leaf
def _subtract_slope(scheme: RadauScheme, node: int, h: float, changes: Floats, span: int, out: Floats, at: int) -> None:
    """Subtract the collocation polynomial's slope at a node from `out`, beginning at the index `at`."""
    for i in range(0, span, WIDTH):
        total = splat(0.0)
        for j in range(NODES):
            total = fma(scheme.derivative[node, j + 1], load(changes, j * span + i), total)
        store(out, at + i, fma(-1 / h, total, load(out, at + i)))


@leaf
def _norm(x: Floats, length: int, weights: Floats) -> float:
    """Return the largest weighted entry among the first `length` of `x`, or 1e100 if it is not finite."""
    size = 0.0
    for i in range(0, length, WIDTH):
        size = max(size, largest(load(x, i)) * weights[i // WIDTH % len(weights)])
    return size if abs(x[: len(weights) * WIDTH].sum()) < 1e100 else 1e100  # a maximum can pass over a NaN


@inner
def _newton_iterate(
    system: ContourEquations,
    scheme: RadauScheme,
    rates: Floats,
    y: Floats,
    h: float,
    pattern: Pattern,
    factors: NewtonFactors,
    weights: Floats,
) -> tuple[Floats, float, int]:
    """Solve one step's collocation equations, with `rates` [node, slot] and the Jacobian's `factors`.

    Returns the changes in y at the nodes, the size of their last correction, and the number of iterations.
    """
    span, products = len(y), np.empty(len(system.factor_starts) * WIDTH)
    changes, residuals, modes = empty(NODES * span), empty(NODES * span), empty(NODES * span)
    changes[:] = 0.0
    size, iteration = 1e100, 0
    while size > _CONVERGED and iteration < _ITERATIONS:
        for node in range(NODES):
            for i in range(0, span, WIDTH):
                store(modes, i, load(y, i) + load(changes, node * span + i))
            derivative(system, rates[node + 1], modes, products, residuals, node * span)
            _subtract_slope(scheme, node + 1, h, changes, span, residuals, node * span)
        _transform(scheme.to_modes, residuals, span, modes)
        newton.substitute(pattern, factors, modes.reshape(NODES, span))
        _transform(scheme.from_modes, modes, span, residuals)
        for i in range(0, NODES * span, WIDTH):
            store(changes, i, load(changes, i) + load(residuals, i))
        before, size, iteration = size, _norm(residuals, NODES * span, weights), iteration + 1
        if iteration > 3 and size > 0.8 * before:
            break
    return changes, size, iteration


@leaf
def _step_growth(error: float, iterations: int, is_shared: bool) -> float:
    """Return the next step over this one: the shared controller's factor, held back if Newton's iteration was slow.

    Shared factors are costly and hold for one length of step, so that length is kept until much is to be gained.
    """
    growth = step_factor(error, NODES + 1)
    if not is_shared:
        return growth if iterations < 9 else min(growth, 1.3 if iterations < 14 else 0.9)
    if error > 1:
        return min(growth, 0.7)
    if iterations >= 7:
        growth = min(growth, 1.5 if iterations < 14 else 1.0)
    return growth if growth >= 1.5 else 1.0


@threaded
def advance(blocks: PointBlocks, scheme: RadauScheme, pattern: Pattern, factors: NewtonFactors) -> int:
    """Advance each block to the end of its crossing, and return `DONE`, or `PAUSED` to be called again."""
    system, span, n, work = blocks.system, blocks.ys.shape[1], len(pattern.order), 0.0
    slope, weights, rates = np.empty(span), np.empty(n), np.empty((NODES + 1, blocks.series.shape[1]))
    for block, status in enumerate(blocks.statuses):
        y = blocks.ys[block]
        while status.left > 0 and status.outcome == RUNNING:
            if work > WORK_BETWEEN_PAUSES:
                return PAUSED
            work += 10 * pattern.updates + 100 * len(pattern.columns) + 5000 * n
            h = step_length(status)
            for node in range(NODES + 1):
                set_rates(blocks, status.left - h * scheme.nodes[node], rates[node])
            set_weights(system, blocks.accuracy, y, weights)
            newton.factorise_own(system, pattern, rates[0], y, scheme.eigenvalues / h, slope, factors)
            if pattern.own_rows < n and (factors.step[0] != h or len(blocks.series) > 1):
                newton.factorise_shared(system, pattern, rates[0], scheme.eigenvalues / h, factors)
                factors.step[0] = h
            changes, size, iterations = _newton_iterate(system, scheme, rates, y, h, pattern, factors, weights)

            # The defect at the start of the step, damped as a stiff problem would damp it, estimates the error.
            _subtract_slope(scheme, 0, h, changes, span, slope, 0)
            newton.substitute(pattern, factors, slope.reshape(1, span))
            error = _norm(slope, span, weights) / _DEFECT_PER_ERROR if size <= _USABLE else _FAILED_ERROR
            plan_next_step(status, h, error, _step_growth(error, iterations, pattern.own_rows < n))
            if error <= 1:
                accept(system, blocks.accuracy, y + changes[-span:], y, status, h)
            status.steps += 1
            is_stalled = blocks.accuracy.relative and status.steps > _SETTLING and h < _STALLED_STEP * status.left
            if (error > 1 and h < SHORTEST_STEP) or is_stalled:
                status.outcome = DIVERGED
    return DONE
