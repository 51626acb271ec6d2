"""The contour's implicit stepper, for fast reactions: Radau IIA with simplified Newton iteration.

    Σ_j D[i, j] y(τ_j) / h = f(y(τ_i))    at the nodes τ_i of a step h, where D differentiates a polynomial

D is diagonalised, so an iteration solves one sparse system of the equations' size for each node: see `newton.py`.
"""

import functools
from typing import NamedTuple

import numpy as np

from sbml_pathint._base.arrays import Floats
from sbml_pathint._solvers.contour import newton
from sbml_pathint._solvers.contour.equations import (
    DIVERGED,
    RUNNING,
    Batch,
    Equations,
    accept,
    derivative,
    set_rates,
    set_weights,
)
from sbml_pathint._solvers.contour.newton import NODES, Factors, Pattern
from sbml_pathint._solvers.numerics.collocation import radau
from sbml_pathint._solvers.numerics.jit import DONE, PAUSED, WORK_BETWEEN_PAUSES, inner, leaf, threaded
from sbml_pathint._solvers.numerics.simd import (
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
from sbml_pathint._solvers.numerics.step_control import SHORTEST_STEP, plan_next_step, step_factor, step_length

_ITERATIONS = 20
_SETTLING = 1000
"""Steps, after which a tiny one means that a tilted point is creeping up to a pole, such as a geometric burst's."""


class Method(NamedTuple):
    nodes: Floats
    derivative: Floats
    eigenvalues: Floats
    """One in each lane. The real one comes first."""
    to_modes: np.ndarray
    from_modes: np.ndarray


@functools.cache
def method() -> Method:
    nodes, matrix = radau(NODES)
    values, vectors = np.linalg.eig(matrix[1:, 1:])
    order = np.argsort(np.abs(values.imag))
    vectors = np.ascontiguousarray(vectors[:, order])
    values = np.resize(values[order], POINTS)
    return Method(nodes, matrix, np.concatenate([values.real, values.imag]), np.linalg.inv(vectors), vectors)


@leaf
def _transform(matrix: np.ndarray, x: Floats, span: int, out: Floats) -> None:
    for i in range(0, span, WIDTH):
        for row in range(NODES):
            real, imaginary = splat(0.0), splat(0.0)
            for column in range(NODES):
                value, entry = load(x, column * span + i), matrix[row, column]
                real, imaginary = fma(entry.real, value, real), fma(entry.imag, value, imaginary)
            store(out, row * span + i, real + complex_times(complex_splat(0.0, 1.0), imaginary))


@leaf
def _subtract_slope(scheme: Method, node: int, h: float, changes: Floats, span: int, out: Floats, at: int) -> None:
    """Subtract the collocation polynomial's slope at a node."""
    for i in range(0, span, WIDTH):
        total = splat(0.0)
        for j in range(NODES):
            total = fma(scheme.derivative[node, j + 1], load(changes, j * span + i), total)
        store(out, at + i, fma(-1 / h, total, load(out, at + i)))


@leaf
def _norm(x: Floats, length: int, weights: Floats) -> float:
    size = 0.0
    for i in range(0, length, WIDTH):
        size = max(size, largest(load(x, i)) * weights[i // WIDTH % len(weights)])
    return size if abs(x[: len(weights) * WIDTH].sum()) < 1e100 else 1e100  # a maximum can pass over a NaN


@inner
def _iterate(
    system: Equations,
    scheme: Method,
    rates: Floats,
    y: Floats,
    h: float,
    pattern: Pattern,
    factors: Factors,
    weights: Floats,
) -> tuple[Floats, float, int]:
    """The changes in y at the nodes, the size of their last correction, and the number of iterations."""
    span, products = len(y), np.empty(len(system.factor_starts) * WIDTH)
    changes, residuals, modes = empty(NODES * span), empty(NODES * span), empty(NODES * span)
    changes[:] = 0.0
    size, iteration = 1e100, 0
    while size > 0.03 and iteration < _ITERATIONS:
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
def _growth(error: float, iterations: int, is_shared: bool) -> float:
    """The next step over this one. Shared factors are dear, so they are kept until much is to be gained."""
    growth = step_factor(error, NODES + 1)
    if not is_shared:
        return growth if iterations < 9 else min(growth, 1.3 if iterations < 14 else 0.9)
    if error > 1:
        return min(growth, 0.7)
    if iterations >= 7:
        growth = min(growth, 1.5 if iterations < 14 else 1.0)
    return growth if growth >= 1.5 else 1.0


@threaded
def advance(batch: Batch, scheme: Method, pattern: Pattern, factors: Factors) -> int:
    """Advance each block to its end."""
    system, span, n, effort = batch.system, batch.ys.shape[1], len(pattern.order), 0.0
    slope, weights, rates = np.empty(span), np.empty(n), np.empty((NODES + 1, batch.series.shape[1]))
    for block, status in enumerate(batch.statuses):
        y = batch.ys[block]
        while status.left > 0 and status.outcome == RUNNING:
            if effort > WORK_BETWEEN_PAUSES:
                return PAUSED
            effort += 10 * pattern.updates + 100 * len(pattern.columns) + 5000 * n
            h = step_length(status)
            for node in range(NODES + 1):
                set_rates(batch, status.left - h * scheme.nodes[node], rates[node])
            set_weights(system, batch.accuracy, y, weights)
            newton.factorise_own(system, pattern, rates[0], y, scheme.eigenvalues / h, slope, factors)
            if pattern.own_rows < n and (factors.step[0] != h or len(batch.series) > 1):
                newton.factorise_shared(system, pattern, rates[0], scheme.eigenvalues / h, factors)
                factors.step[0] = h
            changes, size, iterations = _iterate(system, scheme, rates, y, h, pattern, factors, weights)

            # The defect at the start of the step, damped as a stiff problem would damp it, estimates the error.
            _subtract_slope(scheme, 0, h, changes, span, slope, 0)
            newton.substitute(pattern, factors, slope.reshape(1, span))
            error = _norm(slope, span, weights) / 10 if size <= 0.3 else 50.0
            plan_next_step(status, h, error, _growth(error, iterations, pattern.own_rows < n))
            if error <= 1:
                accept(system, batch.accuracy, y + changes[-span:], y, status, h)
            status.steps += 1
            is_stalled = batch.accuracy.relative and status.steps > _SETTLING and h < 1e-10 * status.left
            if (error > 1 and h < SHORTEST_STEP) or is_stalled:
                status.outcome = DIVERGED
    return DONE
