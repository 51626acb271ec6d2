"""A multistart search for the fixed points of the rate equations, near which a stationary distribution has its modes.

It can miss a mode. So it is used only to notice growth without end, and where `error_bound.py` has no proof, in which
case the result says so.
"""

import functools
import math

import numpy as np

from sbml_pathint._base import limits
from sbml_pathint._base.arrays import Floats
from sbml_pathint._numerics.jit import leaf, lean
from sbml_pathint._problem.chain import Chain, StateDistribution
from sbml_pathint._problem.program import any_trigger_rises, evaluate
from sbml_pathint._solvers.master_equation.rate_equations import (
    EulerWorkspace,
    RateEquations,
    follow,
    rate_equations_of,
    workspace_for,
)

_STARTS, _STARTS_PER_VARIABLE, _MOST_LEAPS = 16, 8, 8
"""The number of starts, the further starts for each variable, and the most leaps from one start. These are judgements
of cost: the search takes a few milliseconds."""

_SPREADS, _STRIDES = 0.5, 0.75
"""A point is reached within so many Poisson standard deviations, plus so many of a count's smallest changes. Both are
judgements.
"""


def search_for_modes(
    chain: Chain, rates: Floats, distribution: StateDistribution, has_not_fired: np.ndarray
) -> tuple[Floats, Floats]:
    """Return points [point, variable] that a stationary truncation must reach, and for each count how closely.

    Each start leaps away from the distribution along the reactions, to any count up to the limit, and then follows the
    rate equations to where they rest. It stops short at a state where an event can fire, or a reaction that has not
    fired yet.
    """
    equations = rate_equations_of(chain, rates)
    if len(chain.triggers.outputs):  # on average, the events undo what the reactions do
        fluxes = distribution.probabilities @ chain.propensities.at(distribution.states, rates).clip(0)
        mean = distribution.probabilities @ distribution.states
        gain = fluxes @ chain.changes
        gain[np.abs(gain) < 1e-8 * (fluxes @ np.abs(chain.changes))] = 0.0  # which is what the truncation loses
        dilution = gain.clip(0) / np.maximum(mean, 1e-3)
        equations = equations._replace(basis=np.eye(len(mean)), supply=(-gain).clip(0), dilution=dilution)
    n = _STARTS + _STARTS_PER_VARIABLE * len(chain.is_count)
    points = distribution.states[
        np.searchsorted(
            distribution.probabilities.cumsum(), (np.arange(n) + 0.5) / n * distribution.probabilities.sum()
        )
    ]
    workspace, is_exact = workspace_for(equations), np.zeros(n, bool)
    for i, (point, numbers) in enumerate(zip(points, _random_numbers(n, len(chain.is_count)), strict=True)):
        is_exact[i] = _leap(equations, workspace, point, has_not_fired, numbers[0])
        if not is_exact[i]:  # later leaps start from far out, so where they stop short tells nothing
            for number in numbers[1 : 1 + i % _MOST_LEAPS]:
                _leap(equations, workspace, point, has_not_fired, number)
            follow(equations, workspace, point, math.inf, point.copy(), False)
    points = np.where(chain.is_count, np.minimum(points, limits.DIRECT_COUNT), points)
    distinct = {(*np.sqrt(np.abs(point)).round(1), is_exact[i]): i for i, point in enumerate(points)}
    kept = [i for i in distinct.values() if np.isfinite(points[i]).all()]
    strides = np.where(chain.changes != 0, np.abs(chain.changes), math.inf).min(axis=0, initial=math.inf)
    radii = np.where(strides < math.inf, _SPREADS * np.sqrt(np.abs(points[kept])) + _STRIDES * strides, math.inf)
    return points[kept], np.where(is_exact[kept, None], np.minimum(radii, 0.5), radii)


@functools.cache
def _random_numbers(n_starts: int, variables: int) -> Floats:
    """Return seeded uniform numbers [start, leap, 3], with which `_leap` makes its three choices.

    They choose a variable with its direction, a reaction, and a length. The first leaps try each direction in full.
    """
    numbers = np.random.default_rng(0).random((n_starts, _MOST_LEAPS, 3))
    ways = 2 * variables
    numbers[:, 0, 0] = (np.arange(n_starts) % ways + 0.5) / ways
    numbers[:ways, 0, 2] = 1.0
    return numbers


@leaf
def _chosen_reaction(changes: Floats, rates: Floats, variable: int, way: float, number: float) -> int:
    """Return one of the reactions that move the variable in the direction of `way`, or -1 if there is none.

    The uniform random `number` picks among them.
    """
    chosen, n = -1, 0
    for r in range(len(rates)):
        n += rates[r] > 0 and changes[r, variable] * way > 0
    left = int(number * n)
    for r in range(len(rates)):
        if rates[r] > 0 and changes[r, variable] * way > 0:
            chosen, left = (r if left == 0 else chosen), left - 1
    return chosen


@lean
def _leap(
    equations: RateEquations, workspace: EulerWorkspace, x: Floats, has_not_fired: np.ndarray, number: Floats
) -> bool:
    """Fire one reaction many times over, as far as its rate allows, and return whether the leap stopped short."""
    triggers, registers, before, now = equations.triggers, workspace.registers, workspace.before, workspace.now
    rates, trial = workspace.rates, workspace.after
    evaluate(equations.propensities, equations.registers, x, rates)
    evaluate(triggers, registers, x, before)
    variable, is_up = divmod(int(number[0] * 2 * len(x)), 2)
    reaction = _chosen_reaction(equations.changes, rates, variable, is_up - 0.5, number[1])
    if reaction < 0:
        return False
    change, is_short = equations.changes[reaction], False
    low, high = 0.0, np.floor(limits.DIRECT_COUNT ** (number[2] if is_up else 0.5 + number[2])) + 1
    times = high - 1
    while high - low > 1:  # bisect for the most firings that are possible
        is_possible, is_new = True, False
        for i in range(len(x)):
            trial[i] = x[i] + (times - 1) * change[i]
        evaluate(equations.propensities, equations.registers, trial, rates)
        for r in range(len(rates)):
            is_new |= has_not_fired[r] and rates[r] > 0
        for i in range(len(x)):
            trial[i] += change[i]
            is_possible &= change[i] == 0 or 0 <= trial[i] <= limits.DIRECT_COUNT
        is_possible &= rates[reaction] > 0
        if is_possible and (is_new or any_trigger_rises(triggers, registers, before, trial, now)):
            is_possible, is_short = False, True
        low, high = (times, high) if is_possible else (low, times)
        times = np.floor((low + high) / 2)
    for i in range(len(x)):
        x[i] += low * change[i]
    return is_short
