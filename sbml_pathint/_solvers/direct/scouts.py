"""Where a stationary law may have modes that its truncation has not seen."""

import functools
import math

import numpy as np

from sbml_pathint._base import limits
from sbml_pathint._base.arrays import Floats
from sbml_pathint._solvers.direct.chain import Chain, Law
from sbml_pathint._solvers.direct.laws import evaluate, rises
from sbml_pathint._solvers.direct.mean_field import Field, Room, field_of, follow, room_for
from sbml_pathint._solvers.numerics.jit import leaf, lean

_SCOUTS, _SCOUTS_PER_VARIABLE, _MOST_LEAPS = 16, 8, 8


def landmarks(chain: Chain, rates: Floats, law: Law, is_dormant: np.ndarray) -> tuple[Floats, Floats]:
    """Points that a stationary truncation must reach, and for each count how closely.

    Scouts leap away from the `law` along the reactions, to any count up to the limit, and then follow the equations
    to where they rest. A scout stops short at a state where an event or a dormant reaction can fire.
    """
    field = field_of(chain, rates)
    if len(chain.triggers.outputs):  # on average, the events undo what the reactions do
        fluxes, mean = law.chances @ chain.laws.at(law.states, rates).clip(0), law.chances @ law.states
        gain = fluxes @ chain.changes
        gain[np.abs(gain) < 1e-8 * (fluxes @ np.abs(chain.changes))] = 0.0  # which is what the truncation loses
        dilution = gain.clip(0) / np.maximum(mean, 1e-3)
        field = field._replace(basis=np.eye(len(mean)), supply=(-gain).clip(0), dilution=dilution)
    n = _SCOUTS + _SCOUTS_PER_VARIABLE * len(chain.is_count)
    points = law.states[np.searchsorted(law.chances.cumsum(), (np.arange(n) + 0.5) / n * law.chances.sum())]
    room, is_exact = room_for(field), np.zeros(n, bool)
    for i, (point, chances) in enumerate(zip(points, _chances(n, len(chain.is_count)), strict=True)):
        is_exact[i] = _leap(field, room, point, is_dormant, chances[0])
        if not is_exact[i]:  # later leaps start from far out, so where they stop short tells nothing
            for chance in chances[1 : 1 + i % _MOST_LEAPS]:
                _leap(field, room, point, is_dormant, chance)
            follow(field, room, point, math.inf, point.copy(), False)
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
def _leap(field: Field, room: Room, x: Floats, is_dormant: np.ndarray, chance: Floats) -> bool:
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
