"""The fitting of formulas in time by segments that are constant, or Chebyshev series to within the tolerance."""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from numpy.polynomial import chebyshev

from sbml_pathint._base.arrays import Floats
from sbml_pathint._classify.time.phase import Phase
from sbml_pathint._classify.time.switches import never_settles, switch_times
from sbml_pathint._network import Program
from sbml_pathint._network.intervals import INTERVAL_OPERATIONS, as_bounds
from sbml_pathint._numerics.chebyshev_series import interpolation

DEGREE = 16
"""The degree of the series. The sum of its last three coefficients is taken as its error."""
_NODES, _TO_SERIES = interpolation(DEGREE + 1, with_ends=True)
_TO_SAMPLES = chebyshev.chebvander(chebyshev.chebpts2(4 * DEGREE + 1), DEGREE)
_COARSE, _FINE = 4, 32
"""The numbers of intervals whose bounds are compared. Those of a smooth function differ eightfold."""

# The thresholds below decide whether a series fits. All are judgements.
_SHARE_OF_TOLERANCE = 1e-3  # the relative error allowed in a rate, as a share of the tolerance
_LEAST_RELATIVE_ERROR = 1e-13  # below this, the coefficients are rounding noise
_NEGLIGIBLE_INTEGRAL = 1e-6  # an error also passes if, times the duration, it is this share of the tolerance
_FOR_SMALL_CHANCES = 1e-15  # a tolerance below this asks for the relative accuracy of small probabilities,
_WIDEST_RANGE = 1e5  # and then a rate may vary by this factor within a segment
_SHORTEST_SEGMENT = 1e-13  # as a share of the time; such a segment is not halved again
_SMALLEST_PULSE = 1e-10  # as a share of the formula's size
_TIME_ROUNDING = 1e-15  # the relative error of a time, which is a few rounding errors
_ABRUPT_SHARE = 0.5  # a fine interval with more of the change may hold a step; a smooth function gives it an eighth
_LOOSE_TIGHTENING = 24  # bounds that tighten by more than this, three times the smooth eightfold, are loose
_DIP_OF_SIZE = 1e-9  # a dip below zero is fitting error up to this share of the series' size,
_DIP_OF_ERROR = 100  # plus this many times its estimated error


def lowest(series: Floats) -> Floats:
    """Return each output's least value over a segment. A dip below zero that is only fitting error counts as zero."""
    if len(series) == 1 or not np.isfinite(series).all():
        return series[0]
    low = (_TO_SAMPLES @ series).min(axis=0)
    noise = _DIP_OF_SIZE * np.abs(series).sum(axis=0) + _DIP_OF_ERROR * np.abs(series[-3:]).sum(axis=0)
    return np.where((low < 0) & (low >= -noise), 0.0, low)


def fit_series(program: Program, phase: Phase, tolerance: float) -> Iterator[tuple[float, float, Floats]]:
    """Yield segments (start, end, series[degree, output]) that cover a phase. Each holds until just before its end."""
    start, end = phase.start, phase.end
    cuts = itertools.chain([start], (t for t in switch_times(program.outputs, phase, start, end) if t < end), [end])
    moves = any(map(phase.moves, program.outputs))
    for a, b in itertools.pairwise(cuts):
        last = max(a, math.nextafter(b, -math.inf)) if b < math.inf else b
        if (
            not moves
            or b - a <= _TIME_ROUNDING * abs(a)
            or phase.is_steady(program, np.array([a]), np.array([last]))[0]
        ):
            yield a, b, np.array([program(phase.at(a))], float)
        elif b == math.inf:
            raise never_settles()
        else:
            yield from _fit(program, phase, a, b, tolerance)


def _fit(
    program: Program, phase: Phase, start: float, end: float, tolerance: float
) -> Iterator[tuple[float, float, Floats]]:
    """Yield the segments of a span without switches, which is halved until the series fit and can hide no pulse."""
    of_signals = [signal.accuracy for signal in phase.signals.values()]
    relative = max(_SHARE_OF_TOLERANCE * tolerance, _LEAST_RELATIVE_ERROR, *of_signals)
    moving = [i for i, node in enumerate(program.nodes) if phase.moves(node)]
    outputs = [program.nodes.index(node) for node in program.outputs]
    last = math.nextafter(end, -math.inf)
    pending = [(start, end, np.zeros((2, len(moving))))]
    while pending:
        a, b, scales = pending.pop()
        times = (a + (b - a) * (_NODES + 1) / 2).clip(start, last)
        samples = np.array([np.broadcast_to(x, times.shape) for x in program.trace(phase.at(times))])
        values = samples[outputs].T
        with np.errstate(all="ignore"):
            series = _TO_SERIES @ (values - values[0])
            series[0] += values[0]
            error = np.abs(series[-3:]).sum(axis=0)
            # The times themselves are rounded, which limits how well a steep rate can be known.
            rounding = _TIME_ROUNDING * abs(b) / (b - a) * np.ptp(values, axis=0)
            allowed = relative * np.abs(values).max(axis=0) + rounding
            fits = np.all((error <= allowed) | (error * (b - a) <= _NEGLIGIBLE_INTEGRAL * tolerance))
            if tolerance < _FOR_SMALL_CHANCES:  # then the rounding of a rate's largest values must not swamp its least
                least, largest = np.abs(values[1:-1]).min(axis=0), np.abs(values).max(axis=0)
                fits &= np.all((largest <= _WIDEST_RANGE * least) | (math.ulp(1.0) * largest * (b - a) <= tolerance))
            hides, scales = _may_hide_a_pulse(program, phase, moving, a, min(b, last), samples[moving], scales)
        # Near time 0 the span sets the scale, but only up to 1, so that a long one does not hide an early change.
        is_shortest = b - a <= _SHORTEST_SEGMENT * max(abs(b), min(end - start, 1.0))
        if (fits and not hides) or is_shortest or not np.isfinite(values).all():
            yield a, b, series
        else:
            middle = (a + b) / 2
            pending += [(middle, b, scales), (a, middle, scales)]


def _may_hide_a_pulse(
    program: Program, phase: Phase, moving: list[int], a: float, b: float, samples: Floats, scales: Floats
) -> tuple[bool, Floats]:
    """Return whether some part of a formula makes most of its change within a sliver of [a, b].

    Interval bounds on a smooth function tighten with the interval, while those across a pulse or a step do not.
    `samples` has the values of the `moving` parts. `scales` holds each part's largest sample and largest bound over the
    enclosing intervals, and is returned with this interval's included.
    """
    coarse, fine = np.linspace(a, b, _COARSE + 1), np.linspace(a, b, _FINE + 1)
    intervals = np.concatenate([coarse[:-1], fine[:-1]]), np.concatenate([coarse[1:], fine[1:]])
    traced = program.trace(phase.at(intervals), INTERVAL_OPERATIONS)
    low, high = (np.array([as_bounds(traced[i])[side] + 0 * intervals[0] for i in moving]) for side in (0, 1))
    widths = np.nan_to_num(np.where((low > 1e100) | (high < -1e100), 0.0, high - low))
    seen = np.nan_to_num(np.abs(samples), posinf=0.0).max(axis=1)
    bounded = np.nan_to_num(np.maximum(-low, high)).max(axis=1).clip(0, 1)
    scales = np.maximum(scales, [seen, bounded])
    whole, sliver = widths[:, :_COARSE].max(axis=1), widths[:, _COARSE:].max(axis=1)
    # Bounds that tighten far faster than the interval are too loose to show a step, as for a steep Hill function.
    is_loose = (sliver < whole / _LOOSE_TIGHTENING) & (sliver > _ABRUPT_SHARE * scales[0])
    is_abrupt = sliver > _ABRUPT_SHARE * whole
    matters = sliver > _SMALLEST_PULSE * scales.max(axis=0)
    return bool(np.any((is_abrupt | is_loose) & matters)), scales
