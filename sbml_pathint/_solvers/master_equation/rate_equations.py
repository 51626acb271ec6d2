"""The rate equations dx/dt = Σ_r ν_r a_r(x), which tell how large a chain is and where its modes may be.

They give hints, and never a probability.
"""

import math
from typing import NamedTuple

import numpy as np

from sbml_pathint._base import remembered
from sbml_pathint._base.arrays import Floats
from sbml_pathint._numerics.dense import gauss_jordan
from sbml_pathint._numerics.jit import leaf, lean
from sbml_pathint._numerics.simd import padded
from sbml_pathint._problem.chain import Chain, StateDistribution
from sbml_pathint._problem.program import KernelProgram, any_trigger_rises, evaluate

_MOST_STEPS = 600
"""The equations only give hints, so they are followed for at most this many steps."""
_LARGEST_CHANGE = 0.3
"""A step may change a count by this share. That is rough, but enough to stay in one basin of attraction."""
_ENDLESS = 1e15
"""A count beyond this is taken to grow without end."""
_PIECES = 8  # of a segment whose rates vary

_RANK_TOLERANCE = 1e-10
"""A singular value below this share of the largest is taken for a conservation law. It is a judgement."""


class RateEquations(NamedTuple):
    """This holds the deterministic rate equations of a chain at fixed rates, in a form that kernels can read."""

    propensities: KernelProgram
    registers: Floats
    """The registers of the propensities, loaded with the rates."""
    triggers: KernelProgram
    changes: Floats
    """[reaction, variable]: the stoichiometry ν."""
    basis: Floats
    """[direction, variable], orthonormal. Steps along these cannot drift from a conservation law."""
    supply: Floats
    dilution: Floats
    """These add supply - dilution x to dx/dt, and stand for events."""


class EulerWorkspace(NamedTuple):
    """This holds the scratch arrays of the kernels, which allocate nothing themselves."""

    rates: Floats
    """Each reaction's propensity at the present state."""
    nudged: Floats
    """The propensities after a small change in one variable, for finite differences."""
    slopes: Floats
    """[variable, variable]: the Jacobian, with dx/dt as one more column."""
    half: Floats
    """One row of the slopes, halfway through their change of basis."""
    projected: Floats
    """The slopes in the basis of `RateEquations`."""
    system: Floats
    """The matrix 1/step - J in that basis, then a column with dx/dt, which the solve turns into the step."""
    after: Floats
    """The state after a trial step."""
    registers: Floats
    """The registers of the triggers. `before` and `now` hold the triggers' values before and after a step."""
    before: Floats
    now: Floats


def workspace_for(equations: RateEquations) -> EulerWorkspace:
    """Return scratch arrays of the sizes that these equations need."""
    (m, n), reactions, triggers = equations.basis.shape, len(equations.changes), len(equations.triggers.outputs)
    return EulerWorkspace(
        rates=np.empty(reactions),
        nudged=np.empty(reactions),
        slopes=np.empty((n, n + 1)),
        half=np.empty(n + 1),
        projected=np.empty((m, m + 1)),
        system=np.zeros((m, padded(m + 1))),
        after=np.empty(n),
        registers=equations.triggers.registers.copy(),
        before=np.empty(triggers),
        now=np.empty(triggers),
    )


@remembered
def basis(chain: Chain) -> Floats:
    """Return an orthonormal basis [direction, variable] of the directions in which reactions can move the state."""
    if not chain.changes.size:
        return np.zeros((0, len(chain.is_count)))
    _, sizes, directions = np.linalg.svd(chain.changes, full_matrices=False)
    return np.ascontiguousarray(directions[sizes > _RANK_TOLERANCE * sizes[0]])


def rate_equations_of(chain: Chain, rates: Floats) -> RateEquations:
    """Return the rate equations of a chain at one row of a segment's rates."""
    nothing = np.zeros(len(chain.is_count))
    registers = chain.propensities.loaded(len(nothing), rates[None])[0]
    return RateEquations(chain.propensities, registers, chain.triggers, chain.changes, basis(chain), nothing, nothing)


@remembered
def peaks(chain: Chain) -> Floats:
    """Return each count's highest value along the rate equations. A segment is followed up to its first event."""
    x, highest = chain.start.probabilities @ chain.start.states, chain.start.states.max(axis=0)
    for segment in chain.segments:
        for jump in segment.jumps:
            after = chain.jumped(jump, StateDistribution(np.where(chain.is_count, x.round(), x)[None], np.ones(1)))
            x = after.probabilities @ after.states
        pieces = 1 if segment.is_constant else _PIECES
        for piece in range(pieces):
            equations = rate_equations_of(chain, segment.rates_at(segment.duration * (piece + 0.5) / pieces))
            follow(equations, workspace_for(equations), x, segment.duration / pieces, highest, True)
    return highest


@leaf
def _linearise(equations: RateEquations, x: Floats, rates: Floats, nudged: Floats, slopes: Floats) -> None:
    """Write the derivatives of dx_i/dt to `slopes[i]`, and last its value. Negative rates count as zero."""
    n = len(x)
    evaluate(equations.propensities, equations.registers, x, rates)
    for i in range(n):
        for j in range(n):
            slopes[i, j] = -equations.dilution[i] if i == j else 0.0
        slopes[i, n] = equations.supply[i] - equations.dilution[i] * x[i]
    for j in range(n + 1):
        nudge = 1.0
        if j < n:
            old, nudge = x[j], 1e-7 * (1e-2 + abs(x[j]))
            x[j] += nudge
            evaluate(equations.propensities, equations.registers, x, nudged)
            x[j] = old
        for r in range(len(rates)):
            value = (max(nudged[r], 0.0) - max(rates[r], 0.0)) / nudge if j < n else max(rates[r], 0.0)
            if value != 0:
                for i in range(n):
                    slopes[i, j] += equations.changes[r, i] * value


@leaf
def _project(basis: Floats, slopes: Floats, half: Floats, projected: Floats) -> None:
    """Write the slopes in the basis to `projected`. `half` is room for a row."""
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
    """Take one linearly implicit Euler step, after = x + (1/step - J)^-1 dx/dt, and return the largest relative change.

    The result is infinite if a count would go below zero.
    """
    m, largest = len(basis), 0.0
    for a in range(m):
        for b in range(m):
            system[a, b] = (1 / step if a == b else 0.0) - projected[a, b]
        system[a, m] = projected[a, m]
    gauss_jordan(system, True)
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
def follow(
    equations: RateEquations,
    workspace: EulerWorkspace,
    x: Floats,
    duration: float,
    highest: Floats,
    stops_at_events: bool,
) -> None:
    """Move x along the equations by steps that grow as it comes to rest, and raise `highest` to every point reached."""
    slopes, after, n = workspace.slopes, workspace.after, len(x)
    step, change = 0.0, 0.0
    for _ in range(_MOST_STEPS):
        if change <= _LARGEST_CHANGE:  # x has moved
            _linearise(equations, x, workspace.rates, workspace.nudged, slopes)
            _project(equations.basis, slopes, workspace.half, workspace.projected)
            evaluate(equations.triggers, workspace.registers, x, workspace.before)
        fastest = 1e-300
        for i in range(n):
            fastest = max(fastest, abs(slopes[i, i]), abs(slopes[i, n]) / (1 + abs(x[i])))
        step = min(step if step > 0 else 0.2 / fastest, duration)
        if not 0 < step * fastest < 1e18 or fastest == 1e-300:
            break
        change = _euler_step(equations.basis, workspace.projected, x, step, workspace.system, after)
        if change > _LARGEST_CHANGE:
            step /= 3
            continue
        duration -= step
        step *= min(0.8 * _LARGEST_CHANGE / (change + 1e-9), 30.0)
        is_over = stops_at_events and any_trigger_rises(
            equations.triggers, workspace.registers, workspace.before, after, workspace.now
        )
        for i in range(n):
            x[i], highest[i] = after[i], max(highest[i], after[i])
            is_over |= x[i] > _ENDLESS
        if is_over:
            break
