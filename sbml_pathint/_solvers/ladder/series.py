"""The explicit stepper's next steps. Their lengths depend only on w, whose series over a step h is

w(τ + x h) = Σ_i x^i (h Sᵀ)^i w / i!
"""

from typing import NamedTuple

import numpy as np

from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._solvers.ladder.couplings import Couplings
from sbml_pathint._solvers.numerics.jit import WORK_BETWEEN_PAUSES, inner, leaf
from sbml_pathint._solvers.numerics.simd import WIDTH
from sbml_pathint._solvers.numerics.truncation import tail_margin

K_ORDER = 49
_UNREACHED = 46.0
_REACH = 4.8  # rate × step. Measured to be quickest, and small enough that the terms do not cancel badly


class Steps(NamedTuple):
    """Each array has a row for each step."""

    lengths: Floats
    orders: Ints
    """How many terms of w matter."""
    series: Floats
    """[step, i, stage]"""
    sizes: Floats
    """A bound on each h R K^i."""
    tails: Floats
    """The sums of those from i on."""
    rows: int
    """The counts that the steps can reach."""
    effort: int
    """In about nanoseconds."""


@leaf
def _expand(w: Floats, couplings: Couplings, rates: Floats, h: float, series: Floats, sizes: Floats) -> int:
    """Fill in the series, with sizes[i] = |K^i|. Returns the number of terms that matter."""
    size = 0.0
    for stage in range(len(w)):
        series[0, stage], size = w[stage], max(size, abs(w[stage]))
    for i in range(1, K_ORDER):
        term = sizes[i - 1] = 0.0
        for entry in couplings.entries:
            sizes[i - 1] = max(sizes[i - 1], abs(series[i - 1, entry]))
        series[i] = 0.0
        for step in couplings.conversions:
            gain = (series[i - 1, step.becomes] if step.becomes >= 0 else 0.0) - series[i - 1, step.stage]
            series[i, step.stage] += rates[step.slot] * gain * (h / i)
        for stage in range(len(w)):
            term = max(term, abs(series[i, stage]))
        if term <= 1e-18 * size:
            break
    return i


@leaf
def _shrinkage(sizes: Floats, moving: float, emitting: float) -> float:
    """The part of a step over which a majorant of the series, at twice its length, stays below e^(2 _REACH)."""
    part = 1.0
    while True:
        integral, power = 0.0, 1.0
        for i in range(len(sizes)):
            power *= 2 * part
            integral += sizes[i] * power / (i + 1)
        excess = (2 * part * moving + emitting * integral) / _REACH
        if not excess > 1.0:
            return part
        part *= min(0.92, max(1 / excess, 0.6))


@leaf
def _shorten(w: Floats, part: float, emitted: float, series: Floats, sizes: Floats, tails: Floats) -> None:
    """Cut the series to a part of its step, and move w to the end of that."""
    w[:], power = 0.0, 1.0
    for i in range(len(sizes)):
        for stage in range(len(w)):
            series[i, stage] *= power
            w[stage] += series[i, stage]
        sizes[i], power = sizes[i] * power * emitted, power * part
    for stage in range(len(w)):
        w[stage] = w[stage] if abs(w[stage]) > 1e-100 else 0.0
    tails[len(sizes)] = 0.0
    for i in range(len(sizes) - 1, -1, -1):
        tails[i] = tails[i + 1] + sizes[i]


@inner
def _fastest(couplings: Couplings, rates: Floats, stages: int) -> float:
    reacting = np.zeros(stages)
    for step in couplings.conversions:
        reacting[step.stage] += rates[step.slot]
    return max(reacting)


@leaf
def _reach(used: int, emitted: float) -> int:
    """Past this count the chance is below 1e-20, once a Poisson number of molecules has been added."""
    return int(used + emitted + tail_margin(emitted, _UNREACHED))


@inner
def next_steps(
    w: Floats, status: np.record, capacity: int, couplings: Couplings, rates: Floats, moving: float, emitting: float
) -> Steps:
    """As many as fit in the ladder's rows and between two pauses. `w` and `status` move to their end."""
    most, count, emitted, effort = max(720 // len(w), 12), 0, 0.0, 0
    lengths, orders, series = np.empty(most), np.empty(most, np.int64), np.empty((most, K_ORDER, len(w)))
    sizes, tails = np.empty((most, K_ORDER)), np.empty((most, K_ORDER))
    fastest = _fastest(couplings, rates, len(w))
    per_tile = 12 * (len(couplings.moves) + 7 * len(couplings.emissions) + 3 * len(couplings.place) + 15)
    while status.left > 0 and count < most and (effort < 4 * WORK_BETWEEN_PAUSES or count < 6):
        if status.can_grow and _reach(status.used, emitted + _REACH) > capacity:
            break
        h = min(status.left, 3 * status.step, 3 / (fastest + 1e-300))
        order = orders[count] = _expand(w, couplings, rates, h, series[count], sizes[count])
        part = _shrinkage(sizes[count, :order], h * moving, h * emitting)
        h = lengths[count] = h * part
        _shorten(w, part, h * emitting, series[count], sizes[count, :order], tails[count])
        if h < status.left:
            status.step = h
        status.left -= h
        for i in range(order):
            emitted += sizes[count, i] / (i + 1)
        count, effort = count + 1, effort + min(status.used + int(emitted), capacity) // WIDTH * per_tile
    return Steps(lengths[:count], orders, series, sizes, tails, min(_reach(status.used, emitted), capacity), effort)
