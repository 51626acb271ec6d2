"""The contour's implicit stepper, for fast reactions: Radau IIA with simplified Newton iteration.

The collocation matrix is diagonalised, so a step factorises one matrix of the system's size for each node.
Those are diagonally dominant or triangular in their parts, so all 8 points are factorised without pivoting.
"""

import functools
from typing import NamedTuple

import numpy as np

from sbml_pathint._base.arrays import Floats
from sbml_pathint._solvers.contour.equations import (
    DIVERGED,
    LEFT,
    OUTCOME,
    RUNNING,
    STEP,
    Accuracy,
    Equations,
    accept,
    derivative,
    set_rates,
    set_weights,
)
from sbml_pathint._solvers.numerics.collocation import radau
from sbml_pathint._solvers.numerics.jit import DONE, PAUSED, WORK_BETWEEN_PAUSES, leaf, threaded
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
                    store(
                        factors, row + j, load(factors, row + j) - complex_times(factor, load(factors, pivot_row + j))
                    )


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
    size = check = 0.0
    for i in range(0, length, WIDTH):
        size = max(size, largest(load(x, i)) * weights[i // WIDTH % len(weights)])
    for i in range(len(weights) * WIDTH):
        check += x[i]
    return size if abs(check) < 1e100 else 1e100


@threaded
def advance(
    ys: Floats,
    statuses: Floats,
    system: Equations,
    accuracy: Accuracy,
    series: Floats,
    x_end: float,
    x_rate: float,
    scheme: Method,
) -> int:
    """Advance each block of `ys` to its end. The rates are at x_end + x_rate × time left."""
    span = ys.shape[1]
    n = span // WIDTH
    jacobian, factors = np.empty(n * span), np.empty(NODES * n * span)
    changes, residuals, modes = np.empty(NODES * span), np.empty(NODES * span), np.empty(NODES * span)
    slope, trial, weights = np.empty(span), np.empty(span), np.empty(n)
    products, rates = np.empty(len(system.factor_starts) * WIDTH), np.empty((NODES + 1, series.shape[1]))
    work = 0
    for block in range(len(ys)):
        y, status = ys[block], statuses[block]
        while status[LEFT] > 0 and status[OUTCOME] == RUNNING:
            if work > WORK_BETWEEN_PAUSES:
                return PAUSED
            work += 8 * n**3 + 300 * n * (n + 20)
            h = status[LEFT] if 1.1 * status[STEP] >= status[LEFT] else status[STEP]
            for node in range(NODES + 1):
                set_rates(series, x_end + x_rate * (status[LEFT] - h * scheme.nodes[node]), rates[node])
            set_weights(system, accuracy, y, weights)
            derivative(system, rates[0], y, products, slope, 0)
            for j in range(n):  # by differences, which are exact for v because the equations are linear in it
                nudge = 1e-6 * (1 + abs(y[j * WIDTH])) if j < system.n_stages else 1.0
                for i in range(0, span, WIDTH):
                    store(trial, i, load(y, i) + complex_splat(nudge if i == j * WIDTH else 0.0, 0.0))
                derivative(system, rates[0], trial, products, jacobian, j * span)
                for i in range(0, span, WIDTH):
                    store(jacobian, j * span + i, (1 / nudge) * (load(jacobian, j * span + i) - load(slope, i)))
            for node in range(NODES):
                _factorise(jacobian, scheme.eigenvalues[node] / h, n, factors, node * n * span)

            for i in range(0, NODES * span, WIDTH):
                store(changes, i, splat(0.0))
            size, iteration = 1e100, 0
            while size > 0.03 and iteration < _ITERATIONS:
                for node in range(NODES):
                    for i in range(0, span, WIDTH):
                        store(trial, i, load(y, i) + load(changes, node * span + i))
                    derivative(system, rates[node + 1], trial, products, residuals, node * span)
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

            # The defect at the start of the step, damped as a stiff problem would damp it, estimates the error.
            _subtract_slope(scheme, 0, h, changes, span, slope, 0)
            _substitute(factors, 0, n, slope, 0)
            error = _norm(slope, span, weights) / 10 if size <= 0.3 else 50.0
            growth = min(5.0 if iteration < 9 else 1.3 if iteration < 14 else 0.9, 0.85 / (error + 1e-30) ** 0.125)
            if error > 1 or h < status[LEFT] or h * growth > status[STEP]:
                status[STEP] = h * max(growth, 0.1)
            if error <= 1:
                for i in range(0, span, WIDTH):
                    store(trial, i, load(y, i) + load(changes, (NODES - 1) * span + i))
                accept(system, accuracy, trial, y, status, h)
            elif h < 1e-200:
                status[OUTCOME] = DIVERGED
    return DONE
