"""The rate equations dx/dt = Σ_r ν_r a_r(x), which tell how large a chain is and where its modes may be.

They give hints, and never a probability.
"""

import math
from typing import NamedTuple

import numpy as np

from sbml_pathint._base import limits, remembered
from sbml_pathint._base.arrays import Floats
from sbml_pathint._solvers.direct.chain import Chain, Law
from sbml_pathint._solvers.direct.laws import Laws, evaluate, rises
from sbml_pathint._solvers.numerics.jit import inner, jit, leaf

_MOST_STEPS = 600
_LARGEST_CHANGE = 0.3
_SCOUTS, _SCOUTS_PER_VARIABLE, _MOST_LEAPS = 16, 8, 8
_ENDLESS = 1e15
_PIECES = 8  # of a segment whose rates vary


class _Field(NamedTuple):
    laws: Laws
    registers: Floats
    triggers: Laws
    changes: Floats
    basis: Floats
    """[direction, variable], orthonormal. Steps along these cannot drift from a conservation law."""
    supply: Floats
    dilution: Floats
    """These add supply - dilution x to dx/dt, and stand for events."""


@remembered
def _basis(chain: Chain) -> Floats:
    if not chain.changes.size:
        return np.zeros((0, len(chain.is_count)))
    _, sizes, directions = np.linalg.svd(chain.changes, full_matrices=False)
    return np.ascontiguousarray(directions[sizes > 1e-10 * sizes[0]])


def _field(chain: Chain, rates: Floats) -> _Field:
    nothing = np.zeros(len(chain.is_count))
    registers = chain.laws.loaded(len(nothing), rates[None])[0]
    return _Field(chain.laws, registers, chain.triggers, chain.changes, _basis(chain), nothing, nothing)


@remembered
def peaks(chain: Chain) -> Floats:
    """The highest counts on the way, up to the first event that they set off in each segment."""
    x, highest = chain.start.chances @ chain.start.states, chain.start.states.max(axis=0)
    for segment in chain.segments:
        for jump in segment.jumps:
            after = chain.jumped(jump, Law(np.where(chain.is_count, x.round(), x)[None], np.ones(1)))
            x = after.chances @ after.states
        pieces = 1 if segment.is_constant else _PIECES
        for piece in range(pieces):
            field = _field(chain, segment.rates_at(segment.duration * (piece + 0.5) / pieces))
            _follow(field, x, segment.duration / pieces, highest, True)
    return highest


def landmarks(chain: Chain, rates: Floats, law: Law) -> Floats:
    """Points that a stationary truncation must reach: where the rate equations come to rest, or events begin.

    Scouts leap away from the `law` along the reactions, to any count up to the limit, and then follow the equations.
    """
    field = _field(chain, rates)
    if len(chain.triggers.outputs):  # on average, the events undo what the reactions do
        fluxes, mean = law.chances @ chain.laws.at(law.states, rates).clip(0), law.chances @ law.states
        gain = fluxes @ chain.changes
        gain[np.abs(gain) < 1e-8 * (fluxes @ np.abs(chain.changes))] = 0.0  # which is what the truncation loses
        dilution = gain.clip(0) / np.maximum(mean, 1e-3)
        field = field._replace(basis=np.eye(len(mean)), supply=(-gain).clip(0), dilution=dilution)
    n = _SCOUTS + _SCOUTS_PER_VARIABLE * len(chain.is_count)
    homes = law.states[np.searchsorted(law.chances.cumsum(), (np.arange(n) + 0.5) / n * law.chances.sum())]
    points = _scout(field, homes, np.random.default_rng(0).random((n, _MOST_LEAPS, 3)))
    points = points[np.isfinite(points).all(axis=1)]
    return points[np.unique(np.sqrt(np.abs(points)).round(1), axis=0, return_index=True)[1]]


def likely_states(chain: Chain) -> float:
    """A quick estimate of how many states lie within a truncation's caps."""
    highest = np.abs(peaks(chain))
    return _count(chain, highest + 6 * np.sqrt(highest) + 1)


@remembered
def is_far_too_large(chain: Chain) -> bool:
    """Whether even a ball of Poisson width around the peaks has several times too many states."""
    highest, dimensions = np.abs(peaks(chain)), int((peaks(chain) > 10).sum())
    ball = math.exp(dimensions / 2 * math.log(math.pi / 4) - math.lgamma(dimensions / 2 + 1))
    return (
        ball * _count(chain, np.minimum(highest, 6 * np.sqrt(highest)) + 5 * np.sqrt(highest) + 1)
        > 4 * limits.DIRECT_STATES
    )


def _count(chain: Chain, extents: Floats) -> float:
    """The states in a box, without the counts that others determine, and within the totals that are conserved."""
    extents = np.minimum(np.round(extents), _walls(chain) + 1)
    free: list[int] = []
    for variable in np.argsort(extents, kind="stable").tolist():
        if len(free) < len(_basis(chain)) and np.linalg.matrix_rank(_basis(chain)[:, [*free, variable]], 1e-9) > len(
            free
        ):
            free.append(variable)
    if not free:
        return float(len(chain.start.chances))
    # Each count changes by `shares` of the changes of the free ones. If none is positive, a total is conserved.
    shares = np.linalg.solve(_basis(chain)[:, free], _basis(chain)).round(9).T
    totals = (chain.start.states - chain.start.states[:, free] @ shares.T).max(axis=0)
    log_states, left = 0.0, np.ones(len(free), bool)
    for variable in np.argsort(totals, kind="stable").tolist():
        group = left & (shares[variable] < 0)
        if group.any() and (shares[variable] <= 0).all():
            total, size = max(totals[variable], 0.0) // -shares[variable][group].max(), int(group.sum())
            ways = sum(math.log(1 + total / k) for k in range(1, size + 1))
            log_states += min(ways, np.log(extents[free][group]).sum())
            left &= ~group
    return math.exp(min(log_states + np.log(extents[free][left]).sum(), 700.0))


def _walls(chain: Chain) -> Floats:
    """For each variable, a small count at which a law such as k (1 - G) stops all reactions that add to it."""
    n, trials = len(chain.is_count), np.arange(8.0)
    states = np.tile(np.ceil(peaks(chain)), (n, len(trials), 1))
    states[np.arange(n), :, np.arange(n)] = trials
    segment = chain.segments[-1]
    rates = chain.laws.at(states.reshape(n * len(trials), n), segment.rates_at(segment.duration / 2))
    is_made = ((rates.reshape(n, len(trials), len(chain.changes)) > 0) * (chain.changes.T > 0)[:, None]).sum(axis=2) > 0
    return np.where(is_made[:, 0] & ~is_made[:, -1], is_made.argmin(axis=1), math.inf)


@leaf
def _solve(system: Floats) -> None:
    """Gaussian elimination, whose right-hand side is the last column and becomes the solution."""
    n = len(system)
    for k in range(n):
        best = k
        for i in range(k + 1, n):
            if abs(system[i, k]) > abs(system[best, k]):
                best = i
        for j in range(n + 1):
            system[k, j], system[best, j] = system[best, j], system[k, j]
        for i in range(n):
            factor = system[i, k] / system[k, k] if i != k else 0.0
            for j in range(k, n + 1):
                system[i, j] -= factor * system[k, j]
    for k in range(n):
        system[k, n] /= system[k, k]


@leaf
def _linearise(field: _Field, x: Floats, rates: Floats, nudged: Floats, slopes: Floats) -> None:
    """`slopes[i]` becomes the derivatives of dx_i/dt, and last its value. Negative rates count as zero."""
    n = len(x)
    evaluate(field.laws, field.registers, x, rates)
    for i in range(n):
        for j in range(n):
            slopes[i, j] = -field.dilution[i] if i == j else 0.0
        slopes[i, n] = field.supply[i] - field.dilution[i] * x[i]
    for j in range(n + 1):
        nudge = 1.0
        if j < n:
            old, nudge = x[j], 1e-7 * (1e-2 + abs(x[j]))
            x[j] += nudge
            evaluate(field.laws, field.registers, x, nudged)
            x[j] = old
        for r in range(len(rates)):
            value = (max(nudged[r], 0.0) - max(rates[r], 0.0)) / nudge if j < n else max(rates[r], 0.0)
            if value != 0:
                for i in range(n):
                    slopes[i, j] += field.changes[r, i] * value


@leaf
def _project(basis: Floats, slopes: Floats, half: Floats, projected: Floats) -> None:
    """The slopes in the basis. `half` is room for a row."""
    m, n = basis.shape
    for a in range(m):
        for j in range(n + 1):
            half[j] = 0.0
            for i in range(n):
                half[j] += basis[a, i] * slopes[i, j]
        projected[a, m] = half[n]
        for b in range(m):
            projected[a, b] = 0.0
            for j in range(n):
                projected[a, b] += half[j] * basis[b, j]


@leaf
def _euler_step(basis: Floats, projected: Floats, x: Floats, step: float, system: Floats, after: Floats) -> float:
    """after = x + (1/step - J)^-1 dx/dt. Returns the largest relative change, or infinity for a count below zero."""
    m, largest = len(basis), 0.0
    for a in range(m):
        for b in range(m):
            system[a, b] = (1 / step if a == b else 0.0) - projected[a, b]
        system[a, m] = projected[a, m]
    _solve(system)
    for i in range(len(x)):
        after[i] = x[i]
        for a in range(m):
            after[i] += system[a, m] * basis[a, i]
        if not after[i] >= min(x[i], 0.0) - 1e-6:
            return math.inf
        largest = max(largest, abs(after[i] - x[i]) / (1 + abs(x[i])))
        if x[i] >= 0:
            after[i] = max(after[i], 0.0)
    return largest


@jit
def _follow(field: _Field, x: Floats, duration: float, highest: Floats, stops_at_events: bool) -> None:
    """Move x along the equations, by implicit Euler steps that grow as it comes to rest. Raise `highest` to it."""
    (m, n), triggers = field.basis.shape, field.triggers
    rates, nudged, slopes = np.empty(len(field.changes)), np.empty(len(field.changes)), np.empty((n, n + 1))
    half, projected, system, after = np.empty(n + 1), np.empty((m, m + 1)), np.empty((m, m + 1)), np.empty(n)
    registers, before, now = triggers.registers.copy(), np.empty(len(triggers.outputs)), np.empty(len(triggers.outputs))
    step, change = 0.0, 0.0
    for _ in range(_MOST_STEPS):
        if change <= _LARGEST_CHANGE:  # x has moved
            _linearise(field, x, rates, nudged, slopes)
            _project(field.basis, slopes, half, projected)
            evaluate(triggers, registers, x, before)
        fastest = 1e-300
        for i in range(n):
            fastest = max(fastest, abs(slopes[i, i]), abs(slopes[i, n]) / (1 + abs(x[i])))
        step = min(step if step > 0 else 0.2 / fastest, duration)
        if not 0 < step * fastest < 1e18 or fastest == 1e-300:
            break
        change = _euler_step(field.basis, projected, x, step, system, after)
        if change > _LARGEST_CHANGE:
            step /= 3
            continue
        duration -= step
        step *= min(0.8 * _LARGEST_CHANGE / (change + 1e-9), 30.0)
        is_over = stops_at_events and rises(triggers, registers, before, after, now)
        for i in range(n):
            x[i], highest[i] = after[i], max(highest[i], after[i])
            is_over |= x[i] > _ENDLESS
        if is_over:
            break


@inner
def _leap(field: _Field, x: Floats, chance: Floats) -> bool:
    """Fire one reaction many times over, as far as its rate allows. Returns whether an event cut that short."""
    triggers, rates, trial = field.triggers, np.empty(len(field.changes)), np.empty(len(x))
    registers, before, now = triggers.registers.copy(), np.empty(len(triggers.outputs)), np.empty(len(triggers.outputs))
    evaluate(field.laws, field.registers, x, rates)
    evaluate(triggers, registers, x, before)
    variable, way = divmod(int(chance[0] * 2 * len(x)), 2)
    choices = [r for r in range(len(rates)) if rates[r] > 0 and field.changes[r, variable] * (way - 0.5) > 0]
    if not choices:
        return False
    reaction = choices[int(chance[1] * len(choices))]
    change, is_cut = field.changes[reaction], False
    low, high = 0.0, np.floor(limits.DIRECT_COUNT ** (chance[2] if way else 0.5 + chance[2])) + 1
    times = high - 1
    while high - low > 1:  # bisect for the most firings that are possible
        is_possible = True
        for last in (1, 0):
            for i in range(len(x)):
                trial[i] = x[i] + (times - last) * change[i]
                is_possible &= change[i] == 0 or 0 <= trial[i] <= limits.DIRECT_COUNT
            evaluate(field.laws, field.registers, trial, rates)
            is_possible &= last == 0 or rates[reaction] > 0
        if is_possible and rises(triggers, registers, before, trial, now):
            is_possible, is_cut = False, True
        low, high = (times, high) if is_possible else (low, times)
        times = np.floor((low + high) / 2)
    for i in range(len(x)):
        x[i] += low * change[i]
    return is_cut


@jit
def _scout(field: _Field, homes: Floats, chances: Floats) -> Floats:
    points, highest = homes.copy(), np.zeros(homes.shape[1])
    for s in range(len(points)):
        if not _leap(field, points[s], chances[s, 0]):
            for leap in range(1, 1 + s % _MOST_LEAPS):
                _leap(field, points[s], chances[s, leap])
            _follow(field, points[s], math.inf, highest, False)
    return points
