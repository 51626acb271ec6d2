"""Distributions come from the generating function on a circle, by an inverse FFT.

Mass beyond a grid of G counts wraps around onto it. For r < 1, the wrapped table's generating function exceeds the true
F(r) by at least r^G (1 - r^G) P(X ≥ G). So one more point, at r^G = 1/2, bounds that mass.
"""

import math
from collections.abc import Sequence

import numpy as np

from sbml_pathint._base import LimitError, limits
from sbml_pathint._base.arrays import Floats, marginal
from sbml_pathint._problem.counts import too_many_counts
from sbml_pathint._solvers.contour import panels
from sbml_pathint._solvers.contour.generating import GeneratingFunction
from sbml_pathint._solvers.contour.panels import Evaluator

_FITS_CACHE = 4096
"""A transform of this length stays in the cache."""
_TILTS = np.array([4.0, 8, 13, 20, 30, 45, 100, 400])
"""The values of θ × the likely reach at which Chernoff's bound is tried. Any would be valid; these span the usual best.
"""
DAMPING = 8  # on a grid this many times the wanted counts, a smaller circle suppresses the wrap-around
DAMPED_SHARE = 1e-3
"""The smaller circle leaves a wrap-around of at most this share of the tolerance. It is a judgement."""

_NOISE_FACTOR = 30
"""A bound on the wrap-around of up to so many times what is allowed may be integration error. It is a judgement."""
_ROUGH_ERROR = 0.1
"""Chernoff's bound solves log F to this tolerance, and adds it. It is a judgement: a tighter one gains few counts."""


def fast_length(n: float) -> int:
    """Return an even length of at least n for which the FFT is quick."""
    from scipy.fft import next_fast_len

    return 2 * next_fast_len(max(math.ceil(n / 2), 4), real=True)


def _grid(shape: Sequence[int]) -> np.ndarray:
    """Return the roots of unity of a grid, as [index on each axis..., axis].

    The last axis has only half of them, since F has conjugate values at the others.
    """
    lengths = [*shape[:-1], shape[-1] // 2 + 1]
    axes = [np.exp(-2j * np.pi * np.arange(n) / full) for n, full in zip(lengths, shape, strict=True)]
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)


def _transform(values: np.ndarray, shape: Sequence[int]) -> Floats:
    """Return the table [output time, counts...] of this shape, from F[output time, ...] on `_grid(shape)`."""
    if len(shape) == 1 and shape[0] > 16 * _FITS_CACHE and not values[:, shape[0] // 32 :].any():
        last = np.flatnonzero(values[:, : shape[0] // 32].any(axis=0)).max(initial=0)
        return _interleaved(values[:, : last + 1], shape[0])
    return np.fft.irfftn(values, shape, axes=range(1, len(shape) + 1))


def _interleaved(values: np.ndarray, size: int) -> Floats:
    """Return the inverse transform, of length `size`, of values [row, j] that are zero after the first few.

    A short transform gives every L-th count, and a phase moves it on by one count. That is quicker than one long FFT.
    """
    length = next(n for n in range(max(2 * values.shape[1], _FITS_CACHE), size + 1) if size % n == 0)
    phases = np.exp(2j * np.pi / size * np.outer(np.arange(values.shape[1]), np.arange(size // length)))
    return np.fft.irfft(values[:, :, None] * (phases * (length / size)), length, axis=1).reshape(len(values), size)


def _check_size(function: GeneratingFunction, shape: Sequence[int]) -> None:
    """Raise an error if a grid of this shape is past the limits on size or on time."""
    points = math.prod(shape)
    if len(shape) == 1 and points > 2 * limits.COUNT:
        raise too_many_counts(points)
    if (points > limits.GRID_POINTS and len(shape) > 1) or points * len(function.problem.output_times) > limits.CELLS:
        raise LimitError(
            f"a grid of {' × '.join(map(str, shape))} counts at {len(function.problem.output_times)} time(s) is "
            f"past the limits of {limits.GRID_POINTS:,} points and {limits.CELLS:,} entries. "
            "Ask for fewer species or times, or for the moments."
        )
    function.check_time(panels.likely_points(function, points))


def invert(function: GeneratingFunction, evaluate: Evaluator, reach: Sequence[float], allowed: float) -> Floats:
    """Return the table [output time, counts...], on a grid that is doubled until at most `allowed` wraps around.

    `reach` is a first guess at each axis's length.
    """
    shape = [fast_length(n) for n in reach]
    known: tuple[tuple[slice, ...], np.ndarray] | None = None
    while True:
        radii = 0.5 ** (1 / np.array(shape))
        values, exact = _on_and_inside(function, evaluate, shape, np.where(np.eye(len(shape)), radii, 1.0), known)
        table = _transform(values, shape)
        too_short = []
        for axis, radius in enumerate(radii):
            pmf = marginal(table, 0, axis + 1)
            wrapped = 4 * (pmf @ radius ** np.arange(shape[axis]) - exact[:, axis].real).max()
            # Integration error also shows in that bound. If the grid's far half is empty too, it is only that.
            is_noise = wrapped < _NOISE_FACTOR * allowed and abs(pmf[:, shape[axis] // 2 :].sum(axis=1)).max() < allowed
            too_short.append(wrapped > allowed and not is_noise)
        if not any(too_short):
            return table
        known = tuple(slice(None, None, 2 if short else 1) for short in too_short), values
        shape = [2 * n if short else n for n, short in zip(shape, too_short, strict=True)]


def _on_and_inside(
    function: GeneratingFunction,
    evaluate: Evaluator,
    shape: Sequence[int],
    inside: Floats,
    known: tuple[tuple[slice, ...], np.ndarray] | None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return F on the grid, and F[output time, point] at the real points `inside` [point, observable].

    `known` has the slices of the grid that a coarser one has covered, and F there.
    """
    _check_size(function, shape)
    if panels.are_worthwhile(function, math.prod(shape)):
        return panels.on_half_circle(function, evaluate, shape[0]), np.exp(evaluate(function, inside.astype(complex)))
    grid = _grid(shape)
    values, new = (
        np.empty((len(function.problem.output_times), *grid.shape[:-1]), complex),
        np.ones(grid.shape[:-1], bool),
    )
    if known is not None:
        values[(slice(None), *known[0])], new[known[0]] = known[1], False
    found = np.exp(evaluate(function, np.concatenate([inside, grid[new]])))
    values[:, new] = found[:, len(inside) :]
    return values, found[:, : len(inside)]


def on_grid(function: GeneratingFunction, shape: Sequence[int], radii: Floats) -> Floats:
    """Return the table [output time, counts...] of P(n) Π radii^n, wrapped around a grid of this shape."""

    def evaluate(each: GeneratingFunction, points: np.ndarray) -> np.ndarray:
        return each.on_circle(points * radii)

    values, _ = _on_and_inside(function, evaluate, shape, np.ones((1, len(shape))), None)
    return _transform(values, shape)


def bounded_reach(function: GeneratingFunction, guess: float, allowed: float) -> float:
    """Return a count with at most `allowed` beyond it, for one observable and starting from a `guess`.

    It comes from Chernoff's bound: P(X ≥ n) ≤ F(e^θ) e^(-θn) for every θ > 0. A rough F is enough, with its error
    added to the logarithm.
    """
    rough = GeneratingFunction(function.problem, function.schedule, _ROUGH_ERROR)
    while guess < 1e3 * limits.COUNT:
        tilts = _TILTS / guess
        logs = rough.on_axis(np.exp(tilts)[:, None], guess, 2 * _TILTS[-1])
        reach = float(((logs + _ROUGH_ERROR - math.log(allowed)) / tilts).min(axis=1).max())
        if reach <= 10 * guess:
            return reach
        guess *= 10
    return guess


def damped(function: GeneratingFunction, sizes: Sequence[int], tolerance: float) -> Floats:
    """Return only the first `sizes` counts of a far wider distribution, as [output time, counts...].

    On a circle of radius r < 1, what wraps around a grid of G counts is r^G times smaller. Dividing by r^n magnifies
    the error of F, so `function` needs a tighter tolerance than the table.
    """
    shape = [fast_length(DAMPING * n) for n in sizes]
    radii = (DAMPED_SHARE * tolerance) ** (1 / np.array(shape))
    table = on_grid(function, shape, radii)[(slice(None), *(slice(n) for n in sizes))]
    for axis, (radius, n) in enumerate(zip(radii, sizes, strict=True)):
        table = table / (radius ** np.arange(n)).reshape(-1, *[1] * (len(shape) - axis - 1))
    return table
