"""Linear equations dy/dt = A y with non-negative couplings, solved forward through the segments.

They serve the promoter alone, the moments and the direct master equation.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sbml_pathint._base import AccuracyError, LimitError, limits
from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._solvers.numerics.jit import blas_threads_for
from sbml_pathint._solvers.numerics.markov import factorisation_seconds
from sbml_pathint._solvers.problem import Mark, Segment

_DENSE_ALWAYS, _DENSE_AT_MOST = 48, 2500
_STIFF = 1e5  # rate × time at which rounding in double precision begins to show


class Operator(NamedTuple):
    """A matrix whose entries are sums of coefficient × rates[slot]."""

    size: int
    rows: Ints
    columns: Ints
    slots: Ints
    coefficients: Floats
    conservative: bool
    """Whether the columns sum to zero."""

    def dense(self, rates: Floats, dtype: Any = np.float64) -> Floats:
        matrix = np.zeros((self.size, self.size), dtype)
        np.add.at(matrix, (self.rows, self.columns), self.coefficients * rates[self.slots].astype(dtype))
        return matrix

    def sparse(self, rates: Floats, dtype: Any = np.float64) -> Any:
        from scipy.sparse import csr_matrix

        entries = self.coefficients * rates[self.slots].astype(dtype)
        return csr_matrix((entries, (self.rows, self.columns)), shape=(self.size, self.size))

    def evolve(self, segment: Segment, y: Floats, offsets: list[float], tolerance: float) -> list[Floats]:
        """`y` at each of the sorted, finite `offsets`."""
        if self.size > _DENSE_ALWAYS:
            return evolve(lambda t: self.sparse(segment.rates_at(t)), segment, y, offsets, tolerance, self.conservative)
        if not segment.is_constant:
            return _integrate(lambda t: self.dense(segment.rates_at(t)), y, offsets, tolerance)
        stiff = not self.conservative and segment.rates.max(initial=0) * offsets[-1] > _STIFF
        matrix = self.dense(segment.rates[0], np.longdouble if stiff else np.float64)
        return _by_exponentials(matrix, y, offsets, self.conservative)


def through_segments(
    segments: Sequence[Segment],
    marks: Sequence[Mark],
    y: Floats,
    advance: Callable[[Segment, Floats, list[float]], list[Floats]],
    settle: Callable[[Segment, Floats], Floats],
    jump: Callable[[Any, Floats], Floats],
    observe: Callable[[Floats], Any] = lambda y: y,
) -> list[Any]:
    """`observe(y)` at each mark. `advance` covers finite times, and `settle` an infinite one."""
    wanted: dict[int, set[float]] = {}
    for index, offset in marks:
        wanted.setdefault(index, set()).add(offset)
    last, found = max(wanted), dict[Mark, Any]()
    for index, segment in enumerate(segments[: last + 1]):
        for change in segment.jumps:
            y = jump(change, y)
        offsets = wanted.get(index, set()) | ({segment.duration} if index < last else set())
        finite = sorted(offsets - {0.0, math.inf})
        states = {0.0: y, **dict(zip(finite, advance(segment, y, finite) if finite else (), strict=True))}
        if math.inf in offsets:
            states[math.inf] = settle(segment, y)
        found |= {(index, offset): observe(states[offset]) for offset in wanted.get(index, ())}
        y = states.get(segment.duration, y)
    return [found[mark] for mark in marks]


def evolve(
    matrix_at: Callable[[float], Any],
    segment: Segment,
    y: Floats,
    offsets: list[float],
    tolerance: float,
    conservative: bool,
) -> list[Floats]:
    """`y` at each offset under a sparse matrix, by whichever method is estimated to be quickest."""
    if not segment.is_constant:
        return _integrate(matrix_at, y, offsets, tolerance)
    matrix = matrix_at(0.0)
    size, events = matrix.shape[0], _fastest(matrix) * offsets[-1]
    seconds = {"series": (1.5 * events + 30 * len(offsets)) * (2e-5 + 2e-9 * matrix.nnz * y.shape[1])}
    is_for_tails = tolerance < 1e-14  # only the series keeps tiny probabilities' relative accuracy
    if size <= _DENSE_AT_MOST and not is_for_tails:
        steps = len({float(f"{step:.12e}") for step in np.diff([0.0, *offsets])})
        seconds["dense"] = steps * (12 + math.log2(events + 2)) * (5e-6 + 7e-11 * size**3)
    if min(seconds.values()) > 2 and events > 1e4 and not is_for_tails:
        seconds["stiff"] = 200 * factorisation_seconds(matrix) + 5e-4 * matrix.nnz * y.shape[1] + 1
    method = min(seconds, key=seconds.__getitem__)
    if seconds[method] > limits.SECONDS:
        raise LimitError(
            f"{size:,} equations over {events:.2g} of their fastest time scale would take more than an hour. "
            "Ask for an earlier time, or simplify the fastest reactions."
        )
    if method == "dense":
        return _by_exponentials(matrix.toarray(), y, offsets, conservative)
    if method == "stiff":
        return _integrate(lambda t: matrix, y, offsets, tolerance, constant=True)
    return _by_uniformisation(matrix, y, offsets, tolerance)


def _fastest(matrix: Any) -> float:
    return float(np.abs(matrix.diagonal()).max())


def _exponential(matrix: Floats, conservative: bool) -> Floats:
    """exp(matrix), by scaling and squaring. The probabilities of a Markov chain keep summing to one."""
    norm = float(np.abs(matrix).sum(axis=0).max())
    squarings = max(0, math.ceil(math.log2(8 * norm))) if norm else 0
    step, identity = np.ldexp(matrix, -squarings), np.eye(len(matrix), dtype=matrix.dtype)
    change = step / 12  # exp - 1, which keeps slow rates from drowning in the 1
    for k in range(11, 0, -1):
        change = step @ (identity + change) / k
    for _ in range(squarings):
        change = (2 * identity + change) @ change
        if conservative:
            np.fill_diagonal(change, 0.0)
            np.fill_diagonal(change, -change.sum(axis=0))
    return (identity + change).astype(float)


def _by_exponentials(matrix: Floats, y: Floats, offsets: list[float], conservative: bool) -> list[Floats]:
    results, now, step, propagator = [], 0.0, math.inf, matrix
    with np.errstate(over="ignore", invalid="ignore"), blas_threads_for(len(matrix)):
        for offset in offsets:
            if not abs(offset - now - step) <= 4e-16 * offset:  # a regular grid needs one exponential
                step = offset - now
                propagator = _exponential(matrix * step, conservative)
            y, now = propagator @ y, offset
            results.append(y)
    return results


def _by_uniformisation(matrix: Any, y: Floats, offsets: list[float], tolerance: float) -> list[Floats]:
    """A Poisson-weighted sum of powers of a non-negative matrix, in which nothing cancels."""
    from scipy.sparse import identity

    rate = max(_fastest(matrix), 1 / (offsets[-1] + 1e-100))
    power = (identity(matrix.shape[0]) + matrix / rate).tocsr()
    results, now = [], 0.0
    for offset in offsets:
        pieces = 1 + int(rate * (offset - now) / 500)
        events = rate * (offset - now) / pieces
        for _ in range(pieces):
            term, weight, k = y, math.exp(-events), 0
            y = weight * term
            while k < events or weight * np.abs(term).max() > 1e-6 * tolerance * min(np.abs(y).max(), 1.0):
                k += 1
                term, weight = power @ term, weight * events / k
                y += weight * term
        results.append(y)
        now = offset
    return results


@np.errstate(invalid="ignore")  # SciPy's error estimate divides zero by zero where nothing changes
def _integrate(
    matrix_at: Callable[[float], Any], y: Floats, offsets: list[float], tolerance: float, constant: bool = False
) -> list[Floats]:
    from scipy.integrate import solve_ivp
    from scipy.sparse import identity, kron

    def jacobian(t: float, _: Any = None) -> Any:
        matrix = matrix_at(t)
        if isinstance(matrix, np.ndarray):
            return np.kron(matrix, np.eye(y.shape[1]))
        return kron(matrix, identity(y.shape[1]), format="csc")

    end = offsets[-1]
    stiff = constant or max(_fastest(matrix_at(end * x)) for x in (0, 0.5, 1)) * end > 1000
    options = {"method": "Radau", "jac": jacobian(0.0) if constant else jacobian} if stiff else {"method": "DOP853"}
    results, now = [], 0.0
    # The error norm is a root mean square, so it is tightened for a few large entries among many small ones.
    rtol = max(tolerance * (1e-1 if stiff else 1e-2) / math.sqrt(y.size), 3e-14)
    for offset in offsets:
        solution = solve_ivp(
            lambda t, flat, shape=y.shape: (matrix_at(t) @ flat.reshape(shape)).ravel(),
            (now, offset),
            y.ravel(),
            t_eval=[offset],
            rtol=rtol,
            atol=rtol * 1e-2,
            **options,
        )
        if not solution.success:
            raise AccuracyError(f"the time integration failed ({solution.message}) Check the rates for poles.")
        y, now = solution.y[:, -1].reshape(y.shape), offset
        results.append(y)
    return results
