"""The contour's explicit stepper: Dormand and Prince's method of order 8.

k_i = f(y + h Σ_j A[i, j] k_j),    y(τ + h) = y + h Σ_i B[i] k_i
"""

import numpy as np

from sbml_pathint._base.arrays import Floats
from sbml_pathint._solvers.contour.equations import DIVERGED, RUNNING, Batch, accept, derivative, set_rates, set_weights
from sbml_pathint._solvers.numerics.dop853 import (
    ORDER,
    STAGES,
    RungeKuttaTableau,
    blended_error,
    combine,
    weighted_slopes,
)
from sbml_pathint._solvers.numerics.jit import DONE, PAUSED, WORK_BETWEEN_PAUSES, leaf, threaded
from sbml_pathint._solvers.numerics.simd import WIDTH, empty, largest, load, splat, store
from sbml_pathint._solvers.numerics.step_control import SHORTEST_STEP, plan_next_step, step_factor, step_length


@leaf
def _error(tableau: RungeKuttaTableau, slopes: Floats, h: float, trial: Floats, weights: Floats) -> float:
    """The step's error over what is allowed, from estimates of the fifth and third orders."""
    fifth, third, sums = 0.0, 0.0, splat(0.0)
    for i in range(0, len(trial), WIDTH):
        fifth = max(fifth, largest(weighted_slopes(tableau.fifth, slopes, len(trial), i)) * weights[i // WIDTH])
        third = max(third, largest(weighted_slopes(tableau.third, slopes, len(trial), i)) * weights[i // WIDTH])
        sums = sums + load(trial, i)
    store(slopes, 0, sums)  # a maximum can pass over a NaN, and a sum cannot
    error = h * blended_error(fifth, third)
    return error if error < 1e8 and abs(slopes[:WIDTH].sum()) < 1e100 else 1e8


@threaded
def advance(batch: Batch, tableau: RungeKuttaTableau, patience: float) -> int:
    """Advance each block, for at most `patience` steps."""
    system, span, effort = batch.system, batch.ys.shape[1], 0
    slopes, trial, rates = empty(STAGES * span), empty(span), np.empty(batch.series.shape[1])
    products, weights = np.empty(len(system.factor_starts) * WIDTH), np.empty(span // WIDTH)
    set_rates(batch, 0.0, rates)
    for block, status in enumerate(batch.statuses):
        y = batch.ys[block]
        while status.left > 0 and status.outcome == RUNNING and status.steps < patience:
            if effort > WORK_BETWEEN_PAUSES:
                return PAUSED
            effort += STAGES * (span + 4 * len(system.edges))
            status.steps += 1
            h = step_length(status)
            for stage in range(STAGES):
                combine(tableau.a[stage, :stage], slopes, h, y, trial)
                if len(batch.series) > 1:
                    set_rates(batch, status.left - h * tableau.c[stage], rates)
                derivative(system, rates, trial, products, slopes, stage * span)
            combine(tableau.b, slopes, h, y, trial)
            set_weights(system, batch.accuracy, y, weights)
            error = _error(tableau, slopes, h, trial, weights)
            plan_next_step(status, h, error, step_factor(error, ORDER))
            if error <= 1:
                accept(system, batch.accuracy, trial, y, status, h)
            elif h < SHORTEST_STEP:
                status.outcome = DIVERGED
    return DONE
