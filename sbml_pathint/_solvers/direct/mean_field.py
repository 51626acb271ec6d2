"""The rate equations dx/dt = Σ_r ν_r a_r(x), which tell how large a chain is and where its modes may be.

They give hints, and never a probability.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from sbml_pathint._base import limits, remembered
from sbml_pathint._base.arrays import Floats
from sbml_pathint._solvers.direct.chain import Chain, Law
from sbml_pathint._solvers.direct.laws import Laws, evaluate, lean, rises
from sbml_pathint._solvers.numerics.jit import leaf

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


class _Room(NamedTuple):
    """For the kernels to work in."""

    rates: Floats
    nudged: Floats
    slopes: Floats
    half: Floats
    projected: Floats
    system: Floats
    after: Floats
    registers: Floats
    """For the triggers, as are the next two."""
    before: Floats
    now: Floats


def _room(field: _Field) -> _Room:
    (m, n), reactions, triggers = field.basis.shape, len(field.changes), len(field.triggers.outputs)
    return _Room(
        rates=np.empty(reactions),
        nudged=np.empty(reactions),
        slopes=np.empty((n, n + 1)),
        half=np.empty(n + 1),
        projected=np.empty((m, m + 1)),
        system=np.empty((m, m + 1)),
        after=np.empty(n),
        registers=field.triggers.registers.copy(),
        before=np.empty(triggers),
        now=np.empty(triggers),
    )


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
            _follow(field, _room(field), x, segment.duration / pieces, highest, True)
    return highest


def landmarks(chain: Chain, rates: Floats, law: Law, is_dormant: np.ndarray) -> tuple[Floats, Floats]:
    """Points that a stationary truncation must reach, and for each count how closely.

    Scouts leap away from the `law` along the reactions, to any count up to the limit, and then follow the equations
    to where they rest. A scout stops short at a state where an event or a dormant reaction can fire.
    """
    field = _field(chain, rates)
    if len(chain.triggers.outputs):  # on average, the events undo what the reactions do
        fluxes, mean = law.chances @ chain.laws.at(law.states, rates).clip(0), law.chances @ law.states
        gain = fluxes @ chain.changes
        gain[np.abs(gain) < 1e-8 * (fluxes @ np.abs(chain.changes))] = 0.0  # which is what the truncation loses
        dilution = gain.clip(0) / np.maximum(mean, 1e-3)
        field = field._replace(basis=np.eye(len(mean)), supply=(-gain).clip(0), dilution=dilution)
    n = _SCOUTS + _SCOUTS_PER_VARIABLE * len(chain.is_count)
    points = law.states[np.searchsorted(law.chances.cumsum(), (np.arange(n) + 0.5) / n * law.chances.sum())]
    room, is_exact = _room(field), np.zeros(n, bool)
    for i, (point, chances) in enumerate(zip(points, _chances(n, len(chain.is_count)), strict=True)):
        is_exact[i] = _leap(field, room, point, is_dormant, chances[0])
        if not is_exact[i]:  # later leaps start from far out, so where they stop short tells nothing
            for chance in chances[1 : 1 + i % _MOST_LEAPS]:
                _leap(field, room, point, is_dormant, chance)
            _follow(field, room, point, math.inf, point.copy(), False)
    points = np.where(chain.is_count, np.minimum(points, limits.DIRECT_COUNT), points)
    distinct = {(*np.sqrt(np.abs(point)).round(1), is_exact[i]): i for i, point in enumerate(points)}
    kept = [i for i in distinct.values() if np.isfinite(points[i]).all()]
    strides = np.where(chain.changes != 0, np.abs(chain.changes), math.inf).min(axis=0, initial=math.inf)
    radii = np.where(strides < math.inf, 0.5 * np.sqrt(np.abs(points[kept])) + 0.75 * strides, math.inf)
    return points[kept], np.where(is_exact[kept, None], np.minimum(radii, 0.5), radii)


@functools.cache
def _chances(scouts: int, variables: int) -> Floats:
    """[scout, leap, 3]: for its variable and way, its reaction and its length. First leaps try each way in full."""
    chances = np.random.default_rng(0).random((scouts, _MOST_LEAPS, 3))
    ways = 2 * variables
    chances[:, 0, 0] = (np.arange(scouts) % ways + 0.5) / ways
    chances[:ways, 0, 2] = 1.0
    return chances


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


@lean
def _follow(field: _Field, room: _Room, x: Floats, duration: float, highest: Floats, stops_at_events: bool) -> None:
    """Move x along the equations, by implicit Euler steps that grow as it comes to rest. Raise `highest` to it."""
    slopes, after, n = room.slopes, room.after, len(x)
    step, change = 0.0, 0.0
    for _ in range(_MOST_STEPS):
        if change <= _LARGEST_CHANGE:  # x has moved
            _linearise(field, x, room.rates, room.nudged, slopes)
            _project(field.basis, slopes, room.half, room.projected)
            evaluate(field.triggers, room.registers, x, room.before)
        fastest = 1e-300
        for i in range(n):
            fastest = max(fastest, abs(slopes[i, i]), abs(slopes[i, n]) / (1 + abs(x[i])))
        step = min(step if step > 0 else 0.2 / fastest, duration)
        if not 0 < step * fastest < 1e18 or fastest == 1e-300:
            break
        change = _euler_step(field.basis, room.projected, x, step, room.system, after)
        if change > _LARGEST_CHANGE:
            step /= 3
            continue
        duration -= step
        step *= min(0.8 * _LARGEST_CHANGE / (change + 1e-9), 30.0)
        is_over = stops_at_events and rises(field.triggers, room.registers, room.before, after, room.now)
        for i in range(n):
            x[i], highest[i] = after[i], max(highest[i], after[i])
            is_over |= x[i] > _ENDLESS
        if is_over:
            break


@leaf
def _chosen(changes: Floats, rates: Floats, variable: int, way: float, chance: float) -> int:
    """One of the reactions that can move the variable that way, or -1."""
    chosen, n = -1, 0
    for r in range(len(rates)):
        n += rates[r] > 0 and changes[r, variable] * way > 0
    left = int(chance * n)
    for r in range(len(rates)):
        if rates[r] > 0 and changes[r, variable] * way > 0:
            chosen, left = (r if left == 0 else chosen), left - 1
    return chosen


@lean
def _leap(field: _Field, room: _Room, x: Floats, is_dormant: np.ndarray, chance: Floats) -> bool:
    """Fire one reaction many times over, as far as its rate allows. Returns whether the scout stopped short."""
    triggers, registers, before, now = field.triggers, room.registers, room.before, room.now
    rates, trial = room.rates, room.after
    evaluate(field.laws, field.registers, x, rates)
    evaluate(triggers, registers, x, before)
    variable, is_up = divmod(int(chance[0] * 2 * len(x)), 2)
    reaction = _chosen(field.changes, rates, variable, is_up - 0.5, chance[1])
    if reaction < 0:
        return False
    change, is_short = field.changes[reaction], False
    low, high = 0.0, np.floor(limits.DIRECT_COUNT ** (chance[2] if is_up else 0.5 + chance[2])) + 1
    times = high - 1
    while high - low > 1:  # bisect for the most firings that are possible
        is_possible, is_new = True, False
        for i in range(len(x)):
            trial[i] = x[i] + (times - 1) * change[i]
        evaluate(field.laws, field.registers, trial, rates)
        for r in range(len(rates)):
            is_new |= is_dormant[r] and rates[r] > 0
        for i in range(len(x)):
            trial[i] += change[i]
            is_possible &= change[i] == 0 or 0 <= trial[i] <= limits.DIRECT_COUNT
        is_possible &= rates[reaction] > 0
        if is_possible and (is_new or rises(triggers, registers, before, trial, now)):
            is_possible, is_short = False, True
        low, high = (times, high) if is_possible else (low, times)
        times = np.floor((low + high) / 2)
    for i in range(len(x)):
        x[i] += low * change[i]
    return is_short
