"""The contour's explicit stepper: Dormand and Prince's method of order 8."""

import functools
import math

import numpy as np

from sbml_pathint._base.arrays import Floats
from sbml_pathint._solvers.contour.equations import (
    DIVERGED,
    LEFT,
    OUTCOME,
    RUNNING,
    STEP,
    STEPS,
    Accuracy,
    Equations,
    accept,
    derivative,
    set_rates,
    set_weights,
)
from sbml_pathint._solvers.numerics.jit import DONE, PAUSED, WORK_BETWEEN_PAUSES, threaded
from sbml_pathint._solvers.numerics.lanes import WIDTH, fma, largest, load, splat, store

_STAGES = 12


@functools.cache
def tableau() -> Floats:
    """Rows: the stages, the solution, two error estimates, and the nodes."""
    from scipy.integrate import DOP853

    return np.vstack([DOP853.A, DOP853.B, DOP853.E5[:_STAGES], DOP853.E3[:_STAGES], DOP853.C])


@threaded
def advance(
    ys: Floats,
    statuses: Floats,
    system: Equations,
    accuracy: Accuracy,
    series: Floats,
    x_end: float,
    x_rate: float,
    table: Floats,
    patience: float,
) -> int:
    """Advance each block of `ys`, for at most `patience` steps. The rates are at x_end + x_rate × time left."""
    span = ys.shape[1]
    slopes, trial = np.empty(_STAGES * span), np.empty(span)
    products, weights = np.empty(len(system.factor_starts) * WIDTH), np.empty(span // WIDTH)
    rates = np.empty(series.shape[1])
    set_rates(series, 0.0, rates)
    work = 0
    for block in range(len(ys)):
        y, status = ys[block], statuses[block]
        while status[LEFT] > 0 and status[OUTCOME] == RUNNING and status[STEPS] < patience:
            if work > WORK_BETWEEN_PAUSES:
                return PAUSED
            work += _STAGES * (span + 4 * len(system.edges))
            status[STEPS] += 1
            h = status[LEFT] if 1.1 * status[STEP] >= status[LEFT] else status[STEP]
            for stage in range(_STAGES + 1):
                for i in range(0, span, WIDTH):
                    total = splat(0.0)
                    for j in range(stage):
                        if table[stage, j] != 0:
                            total = fma(table[stage, j], load(slopes, j * span + i), total)
                    store(trial, i, fma(h, total, load(y, i)))
                if stage < _STAGES:
                    if len(series) > 1:
                        set_rates(series, x_end + x_rate * (status[LEFT] - h * table[_STAGES + 3, stage]), rates)
                    derivative(system, rates, trial, products, slopes, stage * span)
            set_weights(system, accuracy, y, weights)
            fifth = third = check = 0.0
            sums = splat(0.0)
            for i in range(0, span, WIDTH):
                a, b = splat(0.0), splat(0.0)
                for j in range(_STAGES):
                    slope = load(slopes, j * span + i)
                    a, b = fma(table[_STAGES + 1, j], slope, a), fma(table[_STAGES + 2, j], slope, b)
                fifth = max(fifth, largest(a) * weights[i // WIDTH])
                third = max(third, largest(b) * weights[i // WIDTH])
                sums = sums + load(trial, i)
            store(slopes, 0, sums)
            for lane in range(WIDTH):  # a maximum can pass over a NaN, and a sum cannot
                check += slopes[lane]
            error = h * fifth**2 / math.sqrt(fifth**2 + 0.01 * third**2 + 1e-300)
            if not (error < 1e8 and abs(check) < 1e100):
                error = 1e8
            proposal = h * min(5.0, 0.85 / (error + 1e-30) ** 0.125)
            if error > 1 or h < status[LEFT] or proposal > status[STEP]:
                status[STEP] = proposal
            if error <= 1:
                accept(system, accuracy, trial, y, status, h)
            elif proposal < 1e-200:
                status[OUTCOME] = DIVERGED
    return DONE
