"""The rate equations dx/dt = Σ_r ν_r a_r(x), which tell how large a chain is and where its modes may be.

They give hints, and never a probability.
"""

import math
from typing import NamedTuple

import numpy as np

from sbml_pathint._base import remembered
from sbml_pathint._base.arrays import Floats
from sbml_pathint._solvers.direct.chain import Chain, Law
from sbml_pathint._solvers.direct.laws import Laws, evaluate, rises
from sbml_pathint._solvers.numerics.jit import leaf, lean

_MOST_STEPS = 600
_LARGEST_CHANGE = 0.3
_ENDLESS = 1e15
_PIECES = 8  # of a segment whose rates vary


class Field(NamedTuple):
    laws: Laws
    registers: Floats
    triggers: Laws
    changes: Floats
    basis: Floats
    """[direction, variable], orthonormal. Steps along these cannot drift from a conservation law."""
    supply: Floats
    dilution: Floats
    """These add supply - dilution x to dx/dt, and stand for events."""


class Room(NamedTuple):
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


def room_for(field: Field) -> Room:
    (m, n), reactions, triggers = field.basis.shape, len(field.changes), len(field.triggers.outputs)
    return Room(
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
def basis(chain: Chain) -> Floats:
    if not chain.changes.size:
        return np.zeros((0, len(chain.is_count)))
    _, sizes, directions = np.linalg.svd(chain.changes, full_matrices=False)
    return np.ascontiguousarray(directions[sizes > 1e-10 * sizes[0]])


def field_of(chain: Chain, rates: Floats) -> Field:
    nothing = np.zeros(len(chain.is_count))
    registers = chain.laws.loaded(len(nothing), rates[None])[0]
    return Field(chain.laws, registers, chain.triggers, chain.changes, basis(chain), nothing, nothing)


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
            field = field_of(chain, segment.rates_at(segment.duration * (piece + 0.5) / pieces))
            follow(field, room_for(field), x, segment.duration / pieces, highest, True)
    return highest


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
def _linearise(field: Field, x: Floats, rates: Floats, nudged: Floats, slopes: Floats) -> None:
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
def follow(field: Field, room: Room, x: Floats, duration: float, highest: Floats, stops_at_events: bool) -> None:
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
