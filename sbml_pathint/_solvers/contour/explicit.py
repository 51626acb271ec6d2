"""The contour's explicit stepper: Dormand and Prince's method of order 8.

k_i = f(y + h Σ_j A[i, j] k_j),    y(τ + h) = y + h Σ_i B[i] k_i
"""

import functools
import math

import numpy as np

from sbml_pathint._base.arrays import Floats
from sbml_pathint._solvers.contour.equations import DIVERGED, RUNNING, Batch, accept, derivative, set_rates, set_weights
from sbml_pathint._solvers.numerics.jit import DONE, PAUSED, WORK_BETWEEN_PAUSES, leaf, threaded
from sbml_pathint._solvers.numerics.lanes import WIDTH, empty, fma, largest, load, splat, store

_STAGES = 12
_FIFTH, _THIRD, _NODES = range(_STAGES + 1, _STAGES + 4)  # rows of the tableau


@functools.cache
def tableau() -> Floats:
    """Rows: the stages, the solution, two error estimates, and the nodes."""
    from scipy.integrate import DOP853

    return np.vstack([DOP853.A, DOP853.B, DOP853.E5[:_STAGES], DOP853.E3[:_STAGES], DOP853.C])


@leaf
def _combine(coefficients: Floats, count: int, slopes: Floats, h: float, y: Floats, trial: Floats) -> None:
    for i in range(0, len(y), WIDTH):
        total = splat(0.0)
        for j in range(count):
            if coefficients[j] != 0:
                total = fma(coefficients[j], load(slopes, j * len(y) + i), total)
        store(trial, i, fma(h, total, load(y, i)))


@leaf
def _error(table: Floats, slopes: Floats, h: float, trial: Floats, weights: Floats) -> float:
    """The step's error over what is allowed, from estimates of the fifth and third orders."""
    fifth, third, sums = 0.0, 0.0, splat(0.0)
    for i in range(0, len(trial), WIDTH):
        a, b = splat(0.0), splat(0.0)
        for j in range(_STAGES):
            slope = load(slopes, j * len(trial) + i)
            a, b = fma(table[_FIFTH, j], slope, a), fma(table[_THIRD, j], slope, b)
        fifth = max(fifth, largest(a) * weights[i // WIDTH])
        third = max(third, largest(b) * weights[i // WIDTH])
        sums = sums + load(trial, i)
    store(slopes, 0, sums)  # a maximum can pass over a NaN, and a sum cannot
    error = h * fifth**2 / math.sqrt(fifth**2 + 0.01 * third**2 + 1e-300)
    return error if error < 1e8 and abs(slopes[:WIDTH].sum()) < 1e100 else 1e8


@threaded
def advance(batch: Batch, table: Floats, patience: float) -> int:
    """Advance each block, for at most `patience` steps."""
    system, span, effort = batch.system, batch.ys.shape[1], 0
    slopes, trial, rates = empty(_STAGES * span), empty(span), np.empty(batch.series.shape[1])
    products, weights = np.empty(len(system.factor_starts) * WIDTH), np.empty(span // WIDTH)
    set_rates(batch, 0.0, rates)
    for block, status in enumerate(batch.statuses):
        y = batch.ys[block]
        while status.left > 0 and status.outcome == RUNNING and status.steps < patience:
            if effort > WORK_BETWEEN_PAUSES:
                return PAUSED
            effort += _STAGES * (span + 4 * len(system.edges))
            status.steps += 1
            h = status.left if 1.1 * status.step >= status.left else status.step
            for stage in range(_STAGES):
                _combine(table[stage], stage, slopes, h, y, trial)
                if len(batch.series) > 1:
                    set_rates(batch, status.left - h * table[_NODES, stage], rates)
                derivative(system, rates, trial, products, slopes, stage * span)
            _combine(table[_STAGES], _STAGES, slopes, h, y, trial)
            set_weights(system, batch.accuracy, y, weights)
            error = _error(table, slopes, h, trial, weights)
            proposal = h * min(5.0, 0.85 / (error + 1e-30) ** 0.125)
            if error > 1 or h < status.left or proposal > status.step:
                status.step = proposal
            if error <= 1:
                accept(system, batch.accuracy, trial, y, status, h)
            elif proposal < 1e-200:
                status.outcome = DIVERGED
    return DONE
