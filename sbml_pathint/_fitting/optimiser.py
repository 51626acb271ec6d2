"""A trust-region method finds a local maximum within bounds and hidden constraints.

Each step p maximises the quadratic model g·p - pᵀ H p/2 within a radius. H is the Fisher information as the cells'
scores give it, which is minus the Hessian only in expectation. As in Dennis, Gay and Welsch's NL2SOL, a secant update
estimates the difference, and each step uses whichever of the two forms predicted the last gain better.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sbml_pathint._base.arrays import Floats
from sbml_pathint._fitting.constraints import MARGIN, HiddenConstraints, LinearConstraint, constrained_step
from sbml_pathint._numerics.dense import gauss_jordan, new_system
from sbml_pathint._numerics.jit import inner, jit

# The constants are judgements. Lengths are in the logarithms of the parameters, and gains in log-likelihood.
MOST_STEPS = 300
"""The most steps from one start. The last point is then tested for convergence like any other."""
FINE, ROUGH = 2e-7, 1e-3
"""Gains that are not worth a step: for an estimate, and to tell one local maximum from another."""
_FIRST_RADIUS, _LARGEST_RADIUS, _SMALLEST_RADIUS = 1.5, 4.0, 1e-7
"""The radius of the trust region at the start, its upper limit, and that at which it has collapsed."""
_POOR_RATIO, _GOOD_RATIO = 0.25, 0.6
"""The trust region shrinks if the actual gain over the predicted one is below the first, and grows above the second."""
_SHRINKAGE = 0.35
"""After a poor step, the radius is this share of the step's length."""
_SECOND_STEP = 0.3
"""A second-order correction is at most this share of the step that it corrects."""
_LARGEST_LOSS = 5.0
"""A trial point that loses more than this is rejected without an exact value."""
_CONSTRAINED_PRECISION = 1e-4
"""The finest precision once a hidden constraint is met, as steps along a curved one are short and slow."""
_TEST_RADIUS, _STATIONARY = 0.1, 0.01
"""A point is stationary if no allowed step of this length is predicted to gain this much.

These are changes of 10% in the parameters, and a two-hundredth of the fall that ends a 95% interval.
"""


class Point(NamedTuple):
    """A point holds the unknowns x, with the objective's value and derivatives there."""

    x: Floats
    value: float
    gradient: Floats
    curvature: Floats
    """An estimate of minus the Hessian, without a negative eigenvalue."""
    scores: Sequence[Floats] = ()
    """For each part of a likelihood, the gradient of each distinct observation's log-probability [row, free]."""


class Optimum(NamedTuple):
    """An optimum holds the point at which the optimiser stopped, and whether that is stationary."""

    point: Point
    converged: bool

    @property
    def value(self) -> float:
        """The value of the objective there."""
        return self.point.value


ObjectiveFunction = Callable[[Floats, float], Point | None]
"""An objective function takes x and a floor, and returns the point at x.

It returns None if there is no value there, and may do so if the value is below the floor."""


def maximise(
    function: ObjectiveFunction,
    start: Point,
    low: Floats,
    high: Floats,
    precision: float = FINE,
    is_valid: Callable[[Floats], bool] = lambda x: True,
    should_stop: Callable[[Point], bool] = lambda point: False,
) -> Optimum:
    """Return the local maximum that is reached from a start, within the bounds and where `is_valid` holds.

    The search ends when a step is predicted to gain less than `precision`. That also happens when the trust region
    collapses, so the result counts as converged only if the projected gradient is small there. It also ends, without
    having converged, at a point for which `should_stop` holds.
    """
    here, radius, constraints = start, _FIRST_RADIUS, HiddenConstraints(is_valid)
    correction, is_corrected = np.zeros_like(start.curvature), False
    last_stop = -math.inf

    def step_from(point: Point, reach: float) -> tuple[Floats, float, float]:
        curvature = point.curvature + correction if is_corrected else point.curvature
        return _step(point, curvature, low, high, constraints.planes, reach)

    for _ in range(MOST_STEPS):
        x, length, predicted = step_from(here, radius)
        if predicted < precision or radius < _SMALLEST_RADIUS:
            is_converged = _is_stationary(here, low, high, constraints.planes, precision)
            if (is_converged and not constraints.planes) or here.value < last_stop + precision:
                return Optimum(here, is_converged)
            # The correction may mislead, or a boundary have curved away. Restart for as long as that gains anything.
            last_stop, radius, constraints = here.value, _FIRST_RADIUS, HiddenConstraints(is_valid)
            correction, is_corrected = np.zeros_like(correction), False
            continue
        floor, acceptable = here.value - _LARGEST_LOSS, here.value + _POOR_RATIO * predicted
        trial = function(x, floor)
        if trial is None and not is_valid(x):
            precision = max(precision, _CONSTRAINED_PRECISION)
            if constraints.locate(here.x, x):
                continue
            trial = function(np.clip(constraints.restore_feasibility(x, length), low, high), floor)
        if trial is not None and trial.value < acceptable:
            # A second-order correction: a straight step leaves a curved ridge, and a short second one returns to it.
            x, _, regained = step_from(trial, _SECOND_STEP * length)
            if trial.value + regained > acceptable:
                trial = max(trial, function(x, trial.value) or trial, key=lambda point: point.value)
        gain = -math.inf if trial is None else trial.value - here.value
        if gain < _POOR_RATIO * predicted:
            radius = _SHRINKAGE * length
        elif gain > _GOOD_RATIO * predicted:
            radius = min(max(radius, 2 * length), _LARGEST_RADIUS)
        if trial is not None and gain > 0:
            is_corrected = _update_correction(
                correction, trial.x - here.x, gain, here.gradient, here.curvature, trial.gradient, trial.curvature
            )
            here = trial
            if should_stop(here):
                return Optimum(here, False)
    return Optimum(here, _is_stationary(here, low, high, constraints.planes, precision))


def _is_stationary(point: Point, low: Floats, high: Floats, planes: list[LinearConstraint], precision: float) -> bool:
    """Return whether no short step within the bounds and the constraints is predicted to gain anything of note.

    The test goes up to the constraints themselves, without the margin that steps leave. The usual cost of that margin
    is allowed for, but in a narrow corner it can cost much more, and the point is then not stationary.
    """
    exact = [plane._replace(offset=plane.offset + MARGIN) for plane in planes]
    cost_of_margin = 2 * MARGIN * float(np.linalg.norm(point.gradient)) if planes else 0.0
    predicted = _step(point, point.curvature, low, high, exact, _TEST_RADIUS)[2]
    return predicted < max(_STATIONARY, precision) + cost_of_margin


def _step(
    point: Point, curvature: Floats, low: Floats, high: Floats, planes: list[LinearConstraint], radius: float
) -> tuple[Floats, float, float]:
    """Return the next point within the bounds and the constraints, its distance, and the predicted gain."""
    x, gradient = point.x, point.gradient
    if not planes:
        return _bounded_step(x, gradient, curvature, low, high, radius)
    normals = np.vstack([[plane.normal for plane in planes], np.eye(len(x)), -np.eye(len(x))])
    gaps = np.concatenate([[plane.gap(x) for plane in planes], high - x, x - low])
    p = constrained_step(gradient, curvature, normals, np.maximum(gaps, 0.0), radius)
    return np.clip(x + p, low, high), float(np.linalg.norm(p)), float(gradient @ p - p @ curvature @ p / 2)


@inner
def _quadratic_form(matrix: Floats, v: Floats) -> float:
    """Return vᵀ matrix v."""
    total = 0.0
    for i in range(len(v)):
        for j in range(len(v)):
            total += v[i] * matrix[i, j] * v[j]
    return total


@inner
def _dot(a: Floats, b: Floats) -> float:
    """Return the dot product of two short vectors, without the cost of calling BLAS."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@jit
def _update_correction(
    correction: Floats,
    s: Floats,
    gain: float,
    gradient: Floats,
    curvature: Floats,
    new_gradient: Floats,
    new_curvature: Floats,
) -> bool:
    """Update the correction in place, and return whether the old one improved the prediction of the gain.

    After the step s, the secant condition is (new_curvature + correction) s = y, where y is the fall of the gradient.
    The old correction is first shrunk. With z for what the condition then still lacks, NL2SOL's update adds

        (z yᵀ + y zᵀ)/(y·s) - (z·s) y yᵀ/(y·s)².
    """
    n, correction_along_s = len(s), _quadratic_form(correction, s)
    prediction_error = gain - _dot(gradient, s) + _quadratic_form(curvature, s) / 2
    y, z = np.empty(n), np.empty(n)
    for i in range(n):
        y[i] = gradient[i] - new_gradient[i]
        z[i] = y[i] - _dot(new_curvature[i], s)
    shrink = min(1.0, abs(_dot(z, s) / correction_along_s)) if correction_along_s else 1.0
    for i in range(n):
        z[i] -= shrink * _dot(correction[i], s)
    ys, zs = _dot(y, s), _dot(z, s)
    for i in range(n):
        for j in range(n):
            correction[i, j] *= shrink
            if ys > 1e-12:
                correction[i, j] += (z[i] * y[j] + y[i] * z[j] - zs * y[i] * y[j] / ys) / ys
    return abs(prediction_error + correction_along_s / 2) <= abs(prediction_error)


@inner
def _solve_damped(
    gradient: Floats, curvature: Floats, damping: float, is_active: Floats, work: Floats, p: Floats
) -> float:
    """Solve (curvature + damping I) p = gradient for the entries of p that are not active, and return |p|.

    The result is infinite if the matrix is not positive definite, as the model then has no maximum.
    """
    n = len(p)
    for i in range(n):
        for j in range(n):
            work[i, j] = 0.0 if is_active[i] else curvature[i, j]
        work[i, i] += 1.0 if is_active[i] else damping
        work[i, n] = p[i] if is_active[i] else gradient[i]
    if not gauss_jordan(work, False):
        return math.inf
    for i in range(n):
        p[i] = work[i, n]
    return math.sqrt(_dot(p, p))


@inner
def _solve_within_radius(gradient: Floats, curvature: Floats, radius: float, is_active: Floats, p: Floats) -> None:
    """Set p to the best step no longer than `radius`, by bisection on the logarithm of the damping.

    The damping is sought in 35 orders of magnitude, so 13 bisections find it to 1%.
    """
    work, least, most = new_system(len(p), 1), 1e-13, 1e22
    if _solve_damped(gradient, curvature, least, is_active, work, p) > radius:
        for _ in range(13):
            middle = math.sqrt(least * most)
            if _solve_damped(gradient, curvature, middle, is_active, work, p) > radius:
                least = middle
            else:
                most = middle
        _solve_damped(gradient, curvature, most, is_active, work, p)


@jit
def _bounded_step(
    x: Floats, gradient: Floats, curvature: Floats, low: Floats, high: Floats, radius: float
) -> tuple[Floats, float, float]:
    """Return the next point within the bounds, its distance, and the gain that the quadratic model predicts.

    This is an active-set method: an active unknown stays on its bound. Two active sets are tried as the first one: the
    empty set, and the unknowns on a bound whose gradient points out of it.
    """
    n, best, most = len(x), np.zeros(len(x)), 0.0
    for starts_active in (False, True):
        p, is_active = np.zeros(n), np.zeros(n)
        for i in range(n):
            is_active[i] = starts_active and (x[i] <= low[i] if gradient[i] < 0 else x[i] >= high[i])
        if starts_active and not _dot(is_active, is_active):
            break
        _add_active_bounds(x, gradient, curvature, low, high, radius, is_active, p)
        predicted = _dot(gradient, p) - _quadratic_form(curvature, p) / 2
        if predicted > most:
            best, most = p, predicted
    length = math.sqrt(_dot(best, best))
    for i in range(n):
        moved = x[i] + best[i]  # which is put exactly on a bound that it misses only by rounding
        best[i] = low[i] if moved < low[i] + 1e-12 else high[i] if moved > high[i] - 1e-12 else moved
    return best, length, most


@inner
def _add_active_bounds(
    x: Floats,
    gradient: Floats,
    curvature: Floats,
    low: Floats,
    high: Floats,
    radius: float,
    is_active: Floats,
    p: Floats,
) -> None:
    """Set p to a step within the bounds. Each bound that it meets becomes active, and the other unknowns go on."""
    reached = np.zeros(len(x))
    for _ in range(len(x) + 1):
        _solve_within_radius(gradient, curvature, radius, is_active, p)
        first, share = -1, 1.0
        for i in range(len(x)):
            allowed = min(max(p[i], low[i] - x[i]), high[i] - x[i])
            if not is_active[i] and allowed != p[i] and (allowed - reached[i]) / (p[i] - reached[i]) < share:
                first, share = i, (allowed - reached[i]) / (p[i] - reached[i])
        if first < 0:
            return
        for i in range(len(x)):
            p[i] = reached[i] = reached[i] + share * (p[i] - reached[i])
        is_active[first] = 1.0
