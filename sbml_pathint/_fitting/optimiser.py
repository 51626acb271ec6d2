"""A local maximum within bounds, by trust-region steps on the curvature that the cells' scores give.

That curvature is only right in expectation. As in Dennis, Gay and Welsch's NL2SOL, secants estimate what it
lacks, and each step uses whichever of the two forms foretold the last one better.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sbml_pathint._base.arrays import Floats
from sbml_pathint._fitting.walls import Wall, Walls, as_bounds
from sbml_pathint._numerics.jit import inner, jit

MOST_STEPS = 300
FINE, ROUGH = 2e-7, 1e-3
"""Gains in log-likelihood that are not worth a step: for an estimate, and to tell one basin from another."""
_FIRST_RADIUS, _LARGEST_RADIUS, _SMALLEST_RADIUS = 1.5, 4.0, 1e-7
_HOPELESS = 5.0
_ALONG_WALLS = 1e-4
"""The finest precision once a wall is met, as steps along a curved one are short and slow. This is a judgement."""
_TEST_RADIUS, _STATIONARY = 0.1, 0.01
"""The projected gradient is small if no allowed step of this length promises this gain in log-likelihood.

Both are judgements: changes of 10% in the parameters, and a two-hundredth of the fall that ends a 95% interval.
"""


class Point(NamedTuple):
    x: Floats
    value: float
    gradient: Floats
    curvature: Floats
    """An estimate of minus the Hessian, without a negative eigenvalue."""
    scores: Sequence[Floats] = ()
    """For each part of a likelihood, the gradient of each distinct observation's log-probability [row, free]."""


class Optimum(NamedTuple):
    point: Point
    converged: bool

    @property
    def value(self) -> float:
        return self.point.value


Surface = Callable[[Floats, float], Point | None]
"""The point at x. It may be None if its value lies below the floor that is given, and is None if it has no value."""


def maximise(
    surface: Surface,
    start: Point,
    low: Floats,
    high: Floats,
    precision: float = FINE,
    is_valid: Callable[[Floats], bool] = lambda x: True,
) -> Optimum:
    """Return the local maximum that is reached from a start, within the bounds and where `is_valid` holds.

    The search ends when a step promises to gain less than `precision`. That also happens when the trust region
    collapses, so the result counts as converged only if the projected gradient is small there.
    """
    here, radius, walls = start, _FIRST_RADIUS, Walls(is_valid)
    correction, is_corrected = np.zeros_like(start.curvature), False
    last_stop = -math.inf

    def step_from(point: Point, reach: float) -> tuple[Floats, float, float]:
        curvature = point.curvature + correction if is_corrected else point.curvature
        return _step_within(point.x, point.gradient, curvature, low, high, walls.planes, reach)

    def is_stationary() -> bool:
        remaining = _step_within(here.x, here.gradient, here.curvature, low, high, walls.planes, _TEST_RADIUS)[2]
        return remaining < max(_STATIONARY, precision)

    for _ in range(MOST_STEPS):
        x, length, promised = step_from(here, radius)
        if promised < precision or radius < _SMALLEST_RADIUS:
            is_converged = is_stationary()
            if (is_converged and not walls.planes) or here.value < last_stop + precision:
                return Optimum(here, is_converged)
            # The correction may mislead, or a wall have curved away. Begin afresh for as long as that gains anything.
            last_stop, radius, walls = here.value, _FIRST_RADIUS, Walls(is_valid)
            correction, is_corrected = np.zeros_like(correction), False
            continue
        trial = surface(x, here.value - _HOPELESS)
        if trial is None and not is_valid(x):
            precision = max(precision, _ALONG_WALLS)
            if walls.locate(here.x, x):
                continue
            trial = surface(np.clip(walls.pulled_back(x, length), low, high), here.value - _HOPELESS)
        if trial is not None and trial.value < here.value + 0.25 * promised:
            # A straight step leaves a curved ridge, and a short second one comes back to it.
            x, _, regained = step_from(trial, 0.3 * length)
            if trial.value + regained > here.value + 0.25 * promised:
                trial = max(trial, surface(x, trial.value) or trial, key=lambda point: point.value)
        gain = -math.inf if trial is None else trial.value - here.value
        if gain < 0.25 * promised:
            radius = 0.35 * length
        elif gain > 0.6 * promised:
            radius = min(max(radius, 2 * length), _LARGEST_RADIUS)
        if trial is not None and gain > 0:
            moved = trial.x - here.x
            is_corrected = _correct(
                correction, moved, gain, here.gradient, here.curvature, trial.gradient, trial.curvature
            )
            here = trial
    return Optimum(here, is_stationary())


def _step_within(
    x: Floats, gradient: Floats, curvature: Floats, low: Floats, high: Floats, walls: Sequence[Wall], radius: float
) -> tuple[Floats, float, float]:
    """Return the next point within the bounds and the walls, its distance, and the gain that is promised there."""
    if not walls:
        return _step(x, gradient, curvature, low, high, radius)
    transform, y_low, y_high = as_bounds(walls, x, low, high)
    inverse = np.linalg.inv(transform)
    y, length, promised = _step(
        transform @ x, inverse.T @ gradient, inverse.T @ curvature @ inverse, y_low, y_high, radius
    )
    return np.clip(inverse @ y, low, high), length, promised


@inner
def _form(matrix: Floats, v: Floats) -> float:
    """vᵀ matrix v"""
    total = 0.0
    for i in range(len(v)):
        for j in range(len(v)):
            total += v[i] * matrix[i, j] * v[j]
    return total


@inner
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@jit
def _correct(
    correction: Floats,
    s: Floats,
    gain: float,
    gradient: Floats,
    curvature: Floats,
    later: Floats,
    later_curvature: Floats,
) -> bool:
    """After the step s, make (later_curvature + correction) s = y, the fall of the gradient.

    Returns whether the old correction would have helped to foretell the gain.
    """
    n, along = len(s), _form(correction, s)
    surprise = gain - _dot(gradient, s) + _form(curvature, s) / 2
    y, z = np.empty(n), np.empty(n)
    for i in range(n):
        y[i] = gradient[i] - later[i]
        z[i] = y[i] - _dot(later_curvature[i], s)
    shrink = min(1.0, abs(_dot(z, s) / along)) if along else 1.0
    for i in range(n):
        z[i] -= shrink * _dot(correction[i], s)
    ys, zs = _dot(y, s), _dot(z, s)
    for i in range(n):
        for j in range(n):
            correction[i, j] *= shrink
            if ys > 1e-12:
                correction[i, j] += (z[i] * y[j] + y[i] * z[j] - zs * y[i] * y[j] / ys) / ys
    return abs(surprise + along / 2) <= abs(surprise)


@inner
def _damped(gradient: Floats, curvature: Floats, damping: float, is_held: Floats, work: Floats, p: Floats) -> float:
    """Solve (curvature + damping) p = gradient for what is not held. Returns |p|, or inf without a maximum."""
    n = len(p)
    for i in range(n):
        for j in range(n):
            work[i, j] = 0.0 if is_held[i] else curvature[i, j]
        work[i, i] += 1.0 if is_held[i] else damping
        work[i, n] = p[i] if is_held[i] else gradient[i]
    for k in range(n):
        if not work[k, k] > 0:
            return math.inf
        for i in range(n):
            if i != k and work[i, k] != 0:
                share = work[i, k] / work[k, k]
                for j in range(k, n + 1):
                    work[i, j] -= share * work[k, j]
    for i in range(n):
        p[i] = work[i, n] / work[i, i]
    return math.sqrt(_dot(p, p))


@inner
def _within(gradient: Floats, curvature: Floats, radius: float, is_held: Floats, p: Floats) -> None:
    """The best step no longer than `radius`, by bisection on the logarithm of the damping."""
    work, least, most = np.empty((len(p), len(p) + 1)), 1e-13, 1e22
    if _damped(gradient, curvature, least, is_held, work, p) > radius:
        for _ in range(13):
            middle = math.sqrt(least * most)
            if _damped(gradient, curvature, middle, is_held, work, p) > radius:
                least = middle
            else:
                most = middle
        _damped(gradient, curvature, most, is_held, work, p)


@jit
def _step(
    x: Floats, gradient: Floats, curvature: Floats, low: Floats, high: Floats, radius: float
) -> tuple[Floats, float, float]:
    """The next point, its distance, and the gain that the quadratic promises there.

    Two sets of parameters are tried as held from the start: none, and those on a bound that their gradient presses on.
    """
    n, best, most = len(x), np.zeros(len(x)), 0.0
    for holds_pressed in (False, True):
        p, is_held = np.zeros(n), np.zeros(n)
        for i in range(n):
            is_held[i] = holds_pressed and (x[i] <= low[i] if gradient[i] < 0 else x[i] >= high[i])
        if holds_pressed and not _dot(is_held, is_held):
            break
        _to_bounds(x, gradient, curvature, low, high, radius, is_held, p)
        promised = _dot(gradient, p) - _form(curvature, p) / 2
        if promised > most:
            best, most = p, promised
    length = math.sqrt(_dot(best, best))
    for i in range(n):
        moved = x[i] + best[i]
        best[i] = low[i] if moved < low[i] + 1e-12 else high[i] if moved > high[i] - 1e-12 else moved
    return best, length, most


@inner
def _to_bounds(
    x: Floats, gradient: Floats, curvature: Floats, low: Floats, high: Floats, radius: float, is_held: Floats, p: Floats
) -> None:
    """Whenever the step would cross bounds, the first one that it meets holds its parameter, and the rest go on."""
    reached = np.zeros(len(x))
    for _ in range(len(x) + 1):
        _within(gradient, curvature, radius, is_held, p)
        first, share = -1, 1.0
        for i in range(len(x)):
            allowed = min(max(p[i], low[i] - x[i]), high[i] - x[i])
            if not is_held[i] and allowed != p[i] and (allowed - reached[i]) / (p[i] - reached[i]) < share:
                first, share = i, (allowed - reached[i]) / (p[i] - reached[i])
        if first < 0:
            return
        for i in range(len(x)):
            p[i] = reached[i] = reached[i] + share * (p[i] - reached[i])
        is_held[first] = 1.0
