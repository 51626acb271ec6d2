"""The contour's implicit stepper, for fast reactions: Radau IIA with simplified Newton iteration.

    Σ_j D[i, j] y(τ_j) / h = f(y(τ_i))    at the nodes τ_i of a step h, where D differentiates a polynomial

D is diagonalised, so a step factorises one matrix of the system's size for each node.
Those are diagonally dominant or triangular in their parts, so all 8 points are factorised without pivoting.
"""

import functools
from typing import NamedTuple

import numpy as np

from sbml_pathint._base.arrays import Floats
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
from sbml_pathint._solvers.numerics.collocation import radau
from sbml_pathint._solvers.numerics.jit import DONE, PAUSED, WORK_BETWEEN_PAUSES, inner, leaf, threaded
from sbml_pathint._solvers.numerics.lanes import (
    WIDTH,
    complex_inverse,
    complex_splat,
    complex_times,
    fma,
    largest,
    load,
    splat,
    store,
)

NODES = 7
_ITERATIONS = 20


class Method(NamedTuple):
    nodes: Floats
    derivative: Floats
    eigenvalues: np.ndarray
    """The real one comes first."""
    to_modes: np.ndarray
    from_modes: np.ndarray


@functools.cache
def method() -> Method:
    nodes, matrix = radau(NODES)
    values, vectors = np.linalg.eig(matrix[1:, 1:])
    order = np.argsort(np.abs(values.imag))
    vectors = np.ascontiguousarray(vectors[:, order])
    return Method(nodes, matrix, values[order], np.linalg.inv(vectors), vectors)


@leaf
def _factorise(jacobian: Floats, shift: complex, n: int, factors: Floats, at: int) -> None:
    """LU of shift - J, with the inverse pivots on the diagonal. `jacobian` is stored by columns."""
    span = n * WIDTH
    for i in range(n):
        for j in range(n):
            diagonal = complex_splat(shift.real, shift.imag) if i == j else splat(0.0)
            store(factors, at + i * span + j * WIDTH, diagonal - load(jacobian, j * span + i * WIDTH))
    for k in range(n):
        pivot_row = at + k * span
        inverse = complex_inverse(load(factors, pivot_row + k * WIDTH))
        store(factors, pivot_row + k * WIDTH, inverse)
        for row in range(pivot_row + span, at + n * span, span):
            factor = complex_times(load(factors, row + k * WIDTH), inverse)
            store(factors, row + k * WIDTH, factor)
            if largest(factor) > 0:
                for j in range((k + 1) * WIDTH, span, WIDTH):
                    product = complex_times(factor, load(factors, pivot_row + j))
                    store(factors, row + j, load(factors, row + j) - product)


@leaf
def _substitute(factors: Floats, at: int, n: int, x: Floats, x_at: int) -> None:
    span = n * WIDTH
    for i in range(0, span, WIDTH):
        total = load(x, x_at + i)
        for j in range(0, i, WIDTH):
            total = total - complex_times(load(factors, at + i * n + j), load(x, x_at + j))
        store(x, x_at + i, total)
    for i in range(span - WIDTH, -1, -WIDTH):
        total = load(x, x_at + i)
        for j in range(i + WIDTH, span, WIDTH):
            total = total - complex_times(load(factors, at + i * n + j), load(x, x_at + j))
        store(x, x_at + i, complex_times(total, load(factors, at + i * n + i)))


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
def _jacobian(system: Equations, rates: Floats, y: Floats, slope: Floats, products: Floats, out: Floats) -> None:
    """By differences, which are exact for v because the equations are linear in it."""
    span, trial = len(y), np.empty(len(y))
    for j in range(span // WIDTH):
        nudge = 1e-6 * (1 + abs(y[j * WIDTH])) if j < system.n_stages else 1.0
        for i in range(0, span, WIDTH):
            store(trial, i, load(y, i) + complex_splat(nudge if i == j * WIDTH else 0.0, 0.0))
        derivative(system, rates, trial, products, out, j * span)
        for i in range(0, span, WIDTH):
            store(out, j * span + i, (1 / nudge) * (load(out, j * span + i) - load(slope, i)))


@inner
def _iterate(
    system: Equations, scheme: Method, rates: Floats, y: Floats, h: float, factors: Floats, weights: Floats
) -> tuple[Floats, float, int]:
    """The changes in y at the nodes, the size of their last correction, and the number of iterations."""
    n, span, products = len(weights), len(y), np.empty(len(system.factor_starts) * WIDTH)
    changes, residuals, modes = np.zeros(NODES * span), np.empty(NODES * span), np.empty(NODES * span)
    size, iteration = 1e100, 0
    while size > 0.03 and iteration < _ITERATIONS:
        for node in range(NODES):
            for i in range(0, span, WIDTH):
                store(modes, i, load(y, i) + load(changes, node * span + i))
            derivative(system, rates[node + 1], modes, products, residuals, node * span)
            _subtract_slope(scheme, node + 1, h, changes, span, residuals, node * span)
        _transform(scheme.to_modes, residuals, span, modes)
        for node in range(NODES):
            _substitute(factors, node * n * span, n, modes, node * span)
        _transform(scheme.from_modes, modes, span, residuals)
        for i in range(0, NODES * span, WIDTH):
            store(changes, i, load(changes, i) + load(residuals, i))
        before, size, iteration = size, _norm(residuals, NODES * span, weights), iteration + 1
        if iteration > 3 and size > 0.8 * before:
            break
    return changes, size, iteration


@threaded
def advance(batch: Batch, scheme: Method) -> int:
    """Advance each block to its end."""
    system, span, n, effort = batch.system, batch.ys.shape[1], batch.ys.shape[1] // WIDTH, 0
    jacobian, factors, slope, weights = np.empty(n * span), np.empty(NODES * n * span), np.empty(span), np.empty(n)
    products, rates = np.empty(len(system.factor_starts) * WIDTH), np.empty((NODES + 1, batch.series.shape[1]))
    for block, status in enumerate(batch.statuses):
        y = batch.ys[block]
        while status.left > 0 and status.outcome == RUNNING:
            if effort > WORK_BETWEEN_PAUSES:
                return PAUSED
            effort += 8 * n**3 + 300 * n * (n + 20)
            h = status.left if 1.1 * status.step >= status.left else status.step
            for node in range(NODES + 1):
                set_rates(batch, status.left - h * scheme.nodes[node], rates[node])
            set_weights(system, batch.accuracy, y, weights)
            derivative(system, rates[0], y, products, slope, 0)
            _jacobian(system, rates[0], y, slope, products, jacobian)
            for node in range(NODES):
                _factorise(jacobian, scheme.eigenvalues[node] / h, n, factors, node * n * span)
            changes, size, iterations = _iterate(system, scheme, rates, y, h, factors, weights)

            # The defect at the start of the step, damped as a stiff problem would damp it, estimates the error.
            _subtract_slope(scheme, 0, h, changes, span, slope, 0)
            _substitute(factors, 0, n, slope, 0)
            error = _norm(slope, span, weights) / 10 if size <= 0.3 else 50.0
            growth = min(5.0 if iterations < 9 else 1.3 if iterations < 14 else 0.9, 0.85 / (error + 1e-30) ** 0.125)
            if error > 1 or h < status.left or h * growth > status.step:
                status.step = h * max(growth, 0.1)
            if error <= 1:
                accept(system, batch.accuracy, y + changes[-span:], y, status, h)
            elif h < 1e-200:
                status.outcome = DIVERGED
    return DONE
