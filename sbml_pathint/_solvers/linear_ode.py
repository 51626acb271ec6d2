"""Linear equations dy/dt = A y with non-negative couplings are solved here, forward through the segments.

They serve the promoter alone and the moments. Where they are stiff, A's diagonal would round its slow rates away. So a
Markov chain's diagonal is never formed, and other systems are held in pairs of doubles. y is [unknown, column]
throughout, with a column for each initial condition.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sbml_pathint._base import AccuracyError, LimitError, limits
from sbml_pathint._base.arrays import Floats, Ints, summed
from sbml_pathint._numerics import double_double
from sbml_pathint._numerics.elimination import Elimination
from sbml_pathint._numerics.jit import blas_threads_for
from sbml_pathint._numerics.resolvent import SPAN, implicit_step
from sbml_pathint._numerics.uniformisation import Powers, series_seconds
from sbml_pathint._problem.problem import OutputTime, Segment

_DENSE_ALWAYS, _DENSE_SOLVE, _DENSE_AT_MOST = 48, 100, 2500
"""Judgements of cost, in unknowns: up to the first exponentials are always dense, up to the second linear solves are,
and beyond the third nothing is.
"""
_STIFF = 1e5  # rate × time at which rounding in double precision begins to show
_REFINED, _MOST_REFINEMENTS = 1e-14, 60
"""Iterative refinement ends at a relative correction this close to rounding, and fails after so many passes."""
_IMPLICIT_STEPS = 60  # a typical number

# These decide the accuracy of a solution. They are judgements, and a share is one of the tolerance.
_TAIL_SHARE, _LARGEST_TAIL = 1e-6, 1e-20  # uniformisation leaves out Poisson weights up to the lesser of these
_LAST_TERM_SHARE = 1e-4  # if its last term is larger, the step is halved
_STEP_SHARE = 1e-2  # the error of one step of the resolvent series, or of DOP853
_RADAU_SHARE = 1e-1  # the error of one step of Radau
_LEAST_STEP_ERROR = 1e-13  # the resolvent series is asked for no less, because of rounding
_LEAST_RTOL = 3e-14  # just above the least that SciPy takes, which is 100 times the machine epsilon
_SMALL_ENTRY = 1e-2  # SciPy gives smaller entries absolute accuracy only
_SHORTEST_STEP = 1e-9  # relative to the time; below it, uniformisation stops halving and implicit steps give up
_SAME_STEP = 4e-16  # relative to the time; steps that differ by less, about two rounding errors, are equal


class Operator(NamedTuple):
    """An `Operator` is a sparse square matrix A, whose entries are sums of coefficient × rates[slot]."""

    size: int
    rows: Ints
    columns: Ints
    slots: Ints
    coefficients: Floats
    conservative: bool
    """Whether the columns sum to zero."""

    def dense(self, rates: Floats) -> Floats:
        """Return A at these rates, as an array."""
        flat = summed(self.rows * self.size + self.columns, self.coefficients * rates[self.slots], self.size**2)
        return flat.reshape(self.size, self.size)

    def sparse(self, rates: Floats) -> Any:
        """Return A at these rates, as a SciPy sparse matrix."""
        from scipy.sparse import csr_matrix

        entries = self.coefficients * rates[self.slots]
        return csr_matrix((entries, (self.rows, self.columns)), shape=(self.size, self.size))

    def times(self, rates: Floats, y: Floats) -> Floats:
        """Return A y, with no loss of accuracy where fast terms cancel."""
        return double_double.product(self.rows, self.columns, self.coefficients, rates[self.slots], y)

    def balance(self, rates: Floats, known: Floats) -> Floats:
        """Return the other rows of a y with A y = 0, given its first rows, `known`."""
        n = len(known)
        inverse, shape = self.rough_inverse(rates, 0.0, n), (self.size - n, known.shape[1])
        return _refine(inverse, lambda x: self.times(rates, np.concatenate([known, x]))[n:], shape)

    def rough_inverse(self, rates: Floats, shift: float, first: int = 0) -> Callable[[Floats], Floats]:
        """Return a function that applies (shift - A)^-1, for the rows and columns from `first` on.

        Rounding may spoil its slow modes, so callers refine the result.
        """
        if self.size <= _DENSE_SOLVE:
            return functools.partial(
                _dense_solve, shift * np.eye(self.size - first) - self.dense(rates)[first:, first:]
            )
        from scipy.sparse import identity
        from scipy.sparse.linalg import splu

        matrix = shift * identity(self.size - first) - self.sparse(rates)[first:, first:]
        return splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A").solve

    def evolve(self, segment: Segment, y: Floats, offsets: list[float], tolerance: float) -> list[Floats]:
        """Return `y` at each of the sorted, finite `offsets` into a segment.

        Smooth rates go to SciPy. Constant ones take dense exponentials, uniformisation or implicit steps, whichever is
        estimated to be quickest.
        """
        if not segment.is_constant:
            matrix = self.dense if self.size <= _DENSE_ALWAYS else self.sparse
            return _integrate(lambda t: matrix(segment.rates_at(t)), y, offsets, tolerance)
        rates = segment.rates[0]
        if self.size <= _DENSE_ALWAYS:
            return _by_exponentials(self, rates, y, offsets)
        system = _LargeSystem(self, rates)
        events, steps = system.fastest * offsets[-1], np.diff([0.0, *offsets])
        seconds = sum(series_seconds(len(self.rows), system.fastest * step) for step in steps.tolist()) * y.shape[1]
        method = "series"
        if self.size <= _DENSE_AT_MOST:
            each = 3e-9 if events > _STIFF and not self.conservative else 7e-11
            distinct = len({float(f"{step:.12e}") for step in steps})
            dense = distinct * (12 + math.log2(events + 2)) * (5e-6 + each * self.size**3)
            seconds, method = min((seconds, method), (dense, "dense"))
        if seconds > 0.05 and events > 1e3:
            seconds, method = min((seconds, method), (system.implicit_seconds(y.shape[1], len(offsets)), "implicit"))
        if seconds > limits.SECONDS:
            raise too_long(self.size, events)
        if method == "dense":
            return _by_exponentials(self, rates, y, offsets)
        return (system.by_implicit_steps if method == "implicit" else system.by_series)(y, offsets, tolerance)


def _dense_solve(matrix: Floats, y: Floats) -> Floats:
    """Return matrix^-1 y. An explicit inverse would be too rough to refine where the matrix is stiff."""
    with blas_threads_for(len(matrix)):
        try:
            return np.linalg.solve(matrix, y).astype(float, copy=False)
        except np.linalg.LinAlgError:
            raise _too_stiff() from None


def too_long(equations: int, events: float) -> LimitError:
    """Return the error for so many equations over so many of their fastest time scale, which would take too long."""
    return LimitError(
        f"{equations:,} equations over {events:.2g} of their fastest time scale would take more than "
        f"{limits.seconds_in_words('an hour')}. Ask for an earlier time, or simplify the fastest reactions."
    )


def _too_stiff() -> AccuracyError:
    """Return the error for rates that double precision cannot hold together."""
    return AccuracyError(
        "the fastest and the slowest rates are too far apart to be solved together. Slow the fastest reactions: "
        "at a million times the others they are as good as instant."
    )


def _refine(
    inverse: Callable[[Floats], Floats], residual: Callable[[Floats], Floats], shape: tuple[int, ...]
) -> Floats:
    """Return the x of this shape at which an exact `residual` vanishes, by corrections from a rough `inverse`."""
    x = np.zeros(shape)
    for _ in range(_MOST_REFINEMENTS):
        change = inverse(residual(x))
        x = x + change
        if not np.abs(change).max(initial=0.0) > _REFINED * np.abs(x).max(initial=0.0):
            return x
    raise _too_stiff()


class _LargeSystem:
    """A `_LargeSystem` holds a large operator at constant rates, and the two sparse ways to evolve it."""

    def __init__(self, operator: Operator, rates: Floats) -> None:
        """Split the operator at these rates into its diagonal and its couplings."""
        self.operator, self.rates = operator, rates
        entries, is_own = operator.coefficients * rates[operator.slots], operator.rows == operator.columns
        self.diagonal = summed(operator.rows[is_own], entries[is_own], operator.size)
        self.rows, self.columns, self.couplings = operator.rows[~is_own], operator.columns[~is_own], entries[~is_own]
        self.fastest = float(np.abs(self.diagonal).max())

    @functools.cached_property
    def elimination(self) -> Elimination:
        """Return the order in which implicit steps eliminate the unknowns."""
        return Elimination(self.operator.size, self.columns, self.rows)

    def implicit_seconds(self, columns: int, outputs: int) -> float:
        """Return an estimate of the seconds for implicit steps, with so many columns and output times."""
        solves = (2 * _IMPLICIT_STEPS + 5 * outputs) * 8 * (2e-9 * self.elimination.entries * columns + 2e-5)
        seconds = _IMPLICIT_STEPS / 2 * self.elimination.seconds + solves
        return seconds if self.operator.conservative else 5 * seconds

    def by_series(self, y: Floats, offsets: list[float], tolerance: float) -> list[Floats]:
        """Return `y` at each offset, by uniformisation."""
        powers = Powers(self.diagonal, self.rows, self.columns, self.couplings, 1 / offsets[-1])

        def advanced(y: Floats, t: float) -> Floats:
            size = max(float(np.abs(y).max()), 1e-300)
            if not math.isfinite(size):
                return y
            result, _, last = powers.after(y / size, t, min(_TAIL_SHARE * tolerance, _LARGEST_TAIL))
            if last <= _LAST_TERM_SHARE * tolerance or t < _SHORTEST_STEP * offsets[-1]:
                return result * size
            return advanced(advanced(y, t / 2), t / 2)  # the powers grew faster than their weights fell

        results = []
        for step in np.diff([0.0, *offsets]).tolist():
            y = np.stack([advanced(column, step) for column in y.T], axis=1)
            results.append(y)
        return results

    def resolvent(self, gamma: float) -> Callable[[Floats], Floats]:
        """Return a function that applies (1 - γA)^-1."""
        if self.operator.conservative:
            return self.elimination.factors(gamma * self.couplings, np.ones(self.operator.size)).occupancy
        inverse = self.operator.rough_inverse(self.rates, 1 / gamma)
        return lambda y: _refine(inverse, lambda x: (y - x) / gamma + self.operator.times(self.rates, x), y.shape)

    def by_implicit_steps(self, y: Floats, offsets: list[float], tolerance: float) -> list[Floats]:
        """Return `y` at each offset, by the steps of `resolvent.py`. It is infinite from where it overflows."""

        def error(term: Floats) -> float:
            return float((np.abs(term) / (np.abs(y) + 1 / len(y))).max()) / max(
                _STEP_SHARE * tolerance, _LEAST_STEP_ERROR
            )

        resolvent = functools.lru_cache(1)(self.resolvent)
        results, now, longest = [], 0.0, 1 / self.fastest
        for offset in offsets:
            while now < offset and np.abs(y).max() < 1e290:
                length = min(longest, offset - now)
                step = implicit_step(resolvent(longest / SPAN), y, SPAN * length / longest, error)
                if step is None:
                    longest /= 3
                    if longest < _SHORTEST_STEP * now:
                        raise _too_stiff()
                    continue
                y, now = step.y, offset if length == offset - now else now + length
                longest = min(longest * step.growth, offsets[-1])
            results.append(y if now == offset else y * math.inf)
        return results


def through_segments(
    segments: Sequence[Segment],
    outputs: Sequence[OutputTime],
    y: Floats,
    advance: Callable[[Segment, Floats, list[float]], list[Floats]],
    settle: Callable[[Segment, Floats], Floats],
    jump: Callable[[Any, Floats], Floats],
    observe: Callable[[Floats], Any] = lambda y: y,
) -> list[Any]:
    """Carry `y` through the segments and their jumps, and return `observe(y)` at each output time.

    `advance(segment, y, offsets)` gives y at finite offsets, `settle(segment, y)` its limit, and `jump(change, y)` its
    value after a sudden change.
    """
    wanted: dict[int, set[float]] = {}
    for index, offset in outputs:
        wanted.setdefault(index, set()).add(offset)
    last, found = max(wanted), dict[OutputTime, Any]()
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
    return [found[output] for output in outputs]


def _squarings(matrix: Floats, t: float) -> int:
    """Return how often t must be halved for the norm of matrix × t to be at most 1/8."""
    norm = float(np.abs(matrix).sum(axis=0).max()) * t
    return max(0, math.ceil(math.log2(8 * norm))) if norm else 0


def _exponential(matrix: Floats, t: float, conservative: bool) -> Floats:
    """Return exp(matrix t), by scaling and squaring a Taylor series.

    It squares exp - 1, which keeps slow rates, and the columns of a `conservative` matrix keep summing to one. SciPy's
    `expm` does neither. A stiff matrix that conserves nothing needs `double_double.exponential`, which is far slower.
    """
    squarings = _squarings(matrix, t)
    step, identity = matrix * math.ldexp(t, -squarings), np.eye(len(matrix))
    change = step / 12  # exp - 1, which keeps slow rates from drowning in the 1
    for k in range(11, 0, -1):
        change = step @ (identity + change) / k
    for _ in range(squarings):
        change = (2 * identity + change) @ change
        if conservative:
            np.fill_diagonal(change, 0.0)
            np.fill_diagonal(change, -change.sum(axis=0))
    return identity + change


def _by_exponentials(operator: Operator, rates: Floats, y: Floats, offsets: list[float]) -> list[Floats]:
    """Return `y` at each offset, by dense matrix exponentials."""
    matrix = operator.dense(rates)
    is_stiff = not operator.conservative and np.abs(matrix.diagonal()).max() * offsets[-1] > _STIFF
    results, now, step, propagator = [], 0.0, math.inf, matrix
    with np.errstate(over="ignore", invalid="ignore"), blas_threads_for(len(matrix)):
        for offset in offsets:
            if not abs(offset - now - step) <= _SAME_STEP * offset:  # a regular grid needs one exponential
                step = offset - now
                if is_stiff:
                    squarings = _squarings(matrix, step)
                    entries = operator.rows, operator.columns, operator.coefficients, rates[operator.slots]
                    propagator = double_double.exponential(len(y), *entries, math.ldexp(step, -squarings), squarings)
                else:
                    propagator = _exponential(matrix, step, operator.conservative)
            y, now = propagator @ y, offset
            results.append(y)
    return results


@np.errstate(invalid="ignore")  # SciPy's error estimate divides zero by zero where nothing changes
def _integrate(matrix_at: Callable[[float], Any], y: Floats, offsets: list[float], tolerance: float) -> list[Floats]:
    """Return `y` at each offset for a matrix that varies in time, by SciPy's DOP853, or its Radau where stiff."""
    from scipy.integrate import solve_ivp
    from scipy.sparse import identity, kron

    def jacobian(t: float, _: Any = None) -> Any:
        matrix = matrix_at(t)
        if isinstance(matrix, np.ndarray):
            return np.kron(matrix, np.eye(y.shape[1]))
        return kron(matrix, identity(y.shape[1]), format="csc")

    end = offsets[-1]
    stiff = max(np.abs(matrix_at(end * x).diagonal()).max() for x in (0, 0.5, 1)) * end > 1000
    options = {"method": "Radau", "jac": jacobian} if stiff else {"method": "DOP853"}
    results, now = [], 0.0
    # The error norm is a root mean square, so it is tightened for a few large entries among many small ones.
    rtol = max(tolerance * (_RADAU_SHARE if stiff else _STEP_SHARE) / math.sqrt(y.size), _LEAST_RTOL)
    for offset in offsets:
        solution = solve_ivp(
            lambda t, flat, shape=y.shape: (matrix_at(t) @ flat.reshape(shape)).ravel(),
            (now, offset),
            y.ravel(),
            t_eval=[offset],
            rtol=rtol,
            atol=rtol * _SMALL_ENTRY,
            **options,
        )
        if not solution.success:
            raise AccuracyError(f"the time integration failed ({solution.message}) Check the rates for poles.")
        y, now = solution.y[:, -1].reshape(y.shape), offset
        results.append(y)
    return results
