"""The contour's explicit stepper is DOP853, on one block of points at a time. See `_numerics/dop853.py`."""

import numpy as np

from sbml_pathint._base.arrays import Floats
from sbml_pathint._numerics.dop853 import ORDER, STAGES, RungeKuttaTableau, blended_error, combine, weighted_slopes
from sbml_pathint._numerics.jit import DONE, PAUSED, WORK_BETWEEN_PAUSES, leaf, threaded
from sbml_pathint._numerics.simd import WIDTH, empty, largest, load, splat, store
from sbml_pathint._numerics.step_control import SHORTEST_STEP, plan_next_step, step_factor, step_length
from sbml_pathint._solvers.contour.equations import (
    DIVERGED,
    RUNNING,
    PointBlocks,
    accept,
    derivative,
    set_rates,
    set_weights,
)


@leaf
def _error(tableau: RungeKuttaTableau, slopes: Floats, h: float, trial: Floats, weights: Floats) -> float:
    """Return the step's largest error over what is allowed, or 1e8 if the `trial` state is not finite.

    It overwrites the first slope.
    """
    fifth, third, sums = 0.0, 0.0, splat(0.0)
    for i in range(0, len(trial), WIDTH):
        fifth = max(fifth, largest(weighted_slopes(tableau.fifth, slopes, len(trial), i)) * weights[i // WIDTH])
        third = max(third, largest(weighted_slopes(tableau.third, slopes, len(trial), i)) * weights[i // WIDTH])
        sums = sums + load(trial, i)
    store(slopes, 0, sums)  # a maximum can pass over a NaN, and a sum cannot
    error = h * blended_error(fifth, third)
    return error if error < 1e8 and abs(slopes[:WIDTH].sum()) < 1e100 else 1e8


@threaded
def advance(blocks: PointBlocks, tableau: RungeKuttaTableau, most_steps: float) -> int:
    """Advance each block to the end of its crossing, but by at most `most_steps`, and return `DONE` or `PAUSED`."""
    system, span, work = blocks.system, blocks.ys.shape[1], 0
    slopes, trial, rates = empty(STAGES * span), empty(span), np.empty(blocks.series.shape[1])
    products, weights = np.empty(len(system.factor_starts) * WIDTH), np.empty(span // WIDTH)
    set_rates(blocks, 0.0, rates)
    for block, status in enumerate(blocks.statuses):
        y = blocks.ys[block]
        while status.left > 0 and status.outcome == RUNNING and status.steps < most_steps:
            if work > WORK_BETWEEN_PAUSES:
                return PAUSED
            work += STAGES * (span + 4 * len(system.edges))
            status.steps += 1
            h = step_length(status)
            for stage in range(STAGES):
                combine(tableau.a[stage, :stage], slopes, h, y, trial)
                if len(blocks.series) > 1:
                    set_rates(blocks, status.left - h * tableau.c[stage], rates)
                derivative(system, rates, trial, products, slopes, stage * span)
            combine(tableau.b, slopes, h, y, trial)
            set_weights(system, blocks.accuracy, y, weights)
            error = _error(tableau, slopes, h, trial, weights)
            plan_next_step(status, h, error, step_factor(error, ORDER))
            if error <= 1:
                accept(system, blocks.accuracy, trial, y, status, h)
            elif h < SHORTEST_STEP:
                status.outcome = DIVERGED
    return DONE
