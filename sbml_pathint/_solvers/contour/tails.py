"""Probabilities too small for a table's absolute accuracy are found here, by exponential tilting.

On a circle of radius r, the contour gives P(n) r^n / F(r). With r at the saddle point for n, that is the bulk of a
distribution, so it has relative accuracy, and log F(r) is integrated to relative accuracy too.
"""

import functools
import itertools
import math

import numpy as np

from sbml_pathint._base.arrays import Floats, Ints, entries
from sbml_pathint._numerics.truncation import likely_length
from sbml_pathint._problem.question import RESOLVED, Declined, Question, all_resolved
from sbml_pathint._solvers import sweeps
from sbml_pathint._solvers.contour import inversion
from sbml_pathint._solvers.contour.generating import GeneratingFunction

_LARGEST_TILT = 60.0
"""The search gives up beyond this |log r|, a judgement: the count is then taken to be out of reach."""
_WRAPPED = 1e-11
"""So much of a tilted distribution may wrap around its grid. It is 1e-4 of the least entry that is used."""

_MOST_TRIALS = 150
"""The search also gives up after so many trial steps. It is a judgement of cost."""


def log_probabilities(question: Question, counts: Ints) -> Floats:
    """Return the log-probability of each row of `counts`, or decline those that no tilt lifts out of the noise.

    Each tilt aims at the middle one of the counts that are left, and settles all that it resolves.
    """
    problem, tolerance, alleles = question.problem, question.tolerance, question.alleles
    if not problem.structure.n_stages and any(segment.duration == math.inf for segment in problem.segments):
        raise Declined("it finds a stationary distribution by waiting for molecules to decay, and there are none")
    function = GeneratingFunction(problem, sweeps.schedule(problem, tolerance), tolerance / alleles)
    result = np.full(len(counts), math.nan)
    waiting = np.argsort(counts.sum(axis=1))
    while len(waiting):
        chosen = waiting[len(waiting) // 2]
        target = np.maximum(counts[chosen], 0.3)
        saddle = _find_saddle(function, target, alleles)
        done = waiting == chosen
        if saddle is not None:
            tilt, log_f, variances = saddle

            def evaluate(
                each: GeneratingFunction, points: np.ndarray, tilt: Floats = tilt, total: float = target.sum()
            ) -> np.ndarray:
                return alleles * each.around(np.exp(tilt), points, total)

            reach = likely_length(target, variances, 100 * target)
            table = inversion.invert(function, evaluate, list(reach), _WRAPPED)[0]
            tilted = entries(table, counts[waiting])
            found = tilted > RESOLVED
            result[waiting[found]] = np.log(tilted[found]) + log_f - counts[waiting[found]] @ tilt
            done |= found
        waiting = waiting[~done]
    return all_resolved(result, "no tilt lifts some counts out of the noise")


@functools.cache
def _stencil(dimensions: int) -> tuple[Floats, Floats]:
    """Return points around the origin, and the matrix that takes values there to a gradient and a Hessian."""
    points = np.array(list(itertools.product((0.0, -1.0, 1.0), repeat=dimensions)))
    squares = (points[:, :, None] * points[:, None, :]).reshape(len(points), -1) / 2
    return points, np.linalg.pinv(np.c_[np.ones(len(points)), points, squares])[1:]


def _find_saddle(function: GeneratingFunction, target: Floats, alleles: int) -> tuple[Floats, float, Floats] | None:
    """Return the tilt θ at which the mean count is about `target`, with log F(e^θ) and the tilted variances.

    It minimises the convex log F(e^θ) - θ·n by damped Newton steps, and returns None if it finds no minimum. The result
    need only lie within about half a standard deviation, since any tilt is valid. So the numbers that steer the steps
    cannot make a probability wrong.
    """
    d = len(target)
    points, differentiate = _stencil(d)
    tilt, step, best = np.zeros(d), np.zeros(d), math.inf
    width = np.full(d, 0.01)
    for _ in range(_MOST_TRIALS):
        trial = tilt + step
        ceiling = float(np.abs(trial) @ target) + 100
        logs = alleles * function.on_axis(np.exp(trial + points * width), target.sum(), ceiling)[0]
        if not np.isfinite(logs).all() or logs[0] - trial @ target > best + 1e-6:
            step, width = step / 3, width / (2 if np.isfinite(logs[0]) else 1)
            continue
        tilt, best = trial, logs[0] - trial @ target
        derivatives = differentiate @ (logs - logs[0])
        gradient = derivatives[:d] / width - target
        hessian = derivatives[d:].reshape(d, d) / np.outer(width, width)
        variances = np.maximum(hessian.diagonal(), 1e-6)
        np.fill_diagonal(hessian, variances * (1 + 1e-4))
        step = -np.linalg.solve(hessian, gradient)
        was_narrow = (width <= 0.2 / np.sqrt(variances)).all()
        if abs(gradient @ step) < 0.25 and was_narrow:
            return tilt, float(logs[0]), variances
        if np.abs(tilt).max() > _LARGEST_TILT:
            break
        step /= max(np.abs(step).max() / 2, 1.0)
        width = np.minimum(0.05 / np.sqrt(variances), 0.05)
    return None
