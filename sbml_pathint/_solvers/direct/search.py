"""The kernels that find a chain's states, likeliest first.

A state's priority is a guess at the flow into it. A step multiplies it by the ratio of the forward to the backward
flux of each count that the step changes, which for a birth-death chain is the ratio of the two probabilities. The
guess only decides where to look: what a listing loses is measured afterwards.
"""

from typing import NamedTuple

import numpy as np

from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._solvers.direct.laws import Laws, evaluate, rises
from sbml_pathint._solvers.numerics.jit import jit, leaf, lean

EDGE, LISTED, BARRED = range(3)
"""A listed state has its steps. Mass that reaches any other is lost. A barred state is faulty or past the limits."""
PENDING = -1
"""The target of a step that sets off an event."""
N_STATES, N_STEPS, N_LISTED = range(3)
FAINTEST = 1e-300
LARGEST_RATE = 1e200

_LEAST_HOLD = 0.85
_LARGEST, _ESCAPE = 2, 4
_DOWNHILL = 0.998  # a little under 1, so that of equally likely states the nearer comes first


class States(NamedTuple):
    """Arrays with room to grow."""

    counts: Floats
    status: Ints
    priority: Floats
    origin: Ints
    """The state from which the guess at this one's priority began."""
    table: Ints
    """A hash table of indices, at most half full, with -1 in its empty places."""


class Steps(NamedTuple):
    source: Ints
    target: Ints
    reaction: Ints
    rate: Floats
    """The largest over the sampled times."""


class Rules(NamedTuple):
    laws: Laws
    registers: Floats
    """For each sampled time."""
    noise: float
    """Rates below zero by this much, relative to the largest, are fitting error."""
    triggers: Laws
    changes: Floats
    is_count: np.ndarray
    most_count: float


class Goal(NamedTuple):
    """States are listed while their priority is at least 1, and until the number listed is between two bounds."""

    at_least: int
    at_most: int
    duration: float
    """In which the mass must get there."""
    caps: Floats


@leaf
def _place(states: States, state: Floats) -> int:
    """Where the table has the state, or else would put it."""
    code = np.uint64(0)
    for x in state:
        code = (code ^ np.float64(x + 0.0).view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        code ^= code >> np.uint64(32)
    mask = len(states.table) - 1
    place = np.int64((code * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(33)) & mask
    while states.table[place] >= 0:
        is_same = True
        for v in range(len(state)):
            is_same &= states.counts[states.table[place], v] == state[v]
        if is_same:
            break
        place = (place + 1) & mask
    return int(place)


@leaf
def _index(states: States, sizes: Ints, state: Floats) -> int:
    place = _place(states, state)
    if states.table[place] < 0:
        states.table[place] = sizes[N_STATES]
        for v in range(len(state)):
            states.counts[sizes[N_STATES], v] = state[v]
        sizes[N_STATES] += 1
    return states.table[place]


@jit
def indices(states: States, sizes: Ints, wanted: Floats) -> Ints:
    """Those that are new are added, as edge states."""
    result = np.empty(len(wanted), np.int64)
    for i in range(len(wanted)):
        result[i] = _index(states, sizes, wanted[i])
    return result


@leaf
def _find_rates(rules: Rules, state: Floats, rates: Floats, sample: Floats) -> bool:
    """Each reaction's largest rate. False if the state must be barred."""
    lowest, highest, is_sound = 0.0, 1.0, True
    for r in range(len(rates)):
        rates[r] = 0.0
    for k in range(len(rules.registers)):
        evaluate(rules.laws, rules.registers[k], state, sample)
        for r in range(len(rates)):
            is_sound &= sample[r] < LARGEST_RATE
            lowest, highest, rates[r] = min(lowest, sample[r]), max(highest, sample[r]), max(rates[r], sample[r])
    for v in range(len(state)):
        if rules.is_count[v]:
            is_sound &= state[v] <= rules.most_count
            for r in range(len(rates)):
                is_sound &= rates[r] == 0 or state[v] + rules.changes[r, v] >= 0
    return is_sound and lowest >= -rules.noise * highest


@leaf
def _find_fluxes(changes: Floats, rates: Floats, fluxes: Floats) -> None:
    """For each variable: its flux down and up, the largest part of each, and the rate at which it runs from here."""
    for v in range(len(fluxes)):
        own = fluxes[v]
        own[0] = own[1] = own[_LARGEST] = own[_LARGEST + 1] = 0.0
        for r in range(len(rates)):
            way, flux = int(changes[r, v] > 0), rates[r] * abs(changes[r, v])
            own[way] += flux
            own[_LARGEST + way] = max(own[_LARGEST + way], flux)
        own[_ESCAPE] = (np.sqrt(own[0]) - np.sqrt(own[1])) ** 2


@leaf
def _weight(change: Floats, rate: float, fluxes: Floats, after: Floats, origin: Floats, duration: float) -> float:
    """The guess at how much less flows into the state after a step than into the one before it."""
    weight, escape = _DOWNHILL, 0.0
    for v in range(len(change)):
        escape += fluxes[v, _ESCAPE] if change[v] == 0 else 0.0
    for v in range(len(change)):
        if change[v] != 0:
            way, size = int(change[v] > 0), abs(change[v])
            # Time holds a count back too: the n-th step within it has the ratio flux × duration / n of a Poisson law.
            distance = (after[v] - origin[v]) * np.sign(change[v])
            forward, backward = fluxes[v, way], max(fluxes[v, 1 - way], distance / duration, FAINTEST)
            # The chance of climbing one step before the other counts have run off. It is too low where they all move.
            total = forward + backward + escape
            ratio = 2 * forward / total / (1 + np.sqrt(max(1 - 4 * (forward / total) * (backward / total), 0.0)))
            ratio = max(ratio, _LEAST_HOLD * min(forward / backward, 1.0))
            if size > 1:  # perhaps one of many sizes of burst
                ratio *= rate * size / fluxes[v, _LARGEST + way]
            weight = min(weight, ratio)
    return weight


@leaf
def _push(heap: Ints, places: Ints, priority: Floats, s: int) -> None:
    """Add a state, or move it up to its new priority. `heap[0]` is the size, and `places` is 0 outside the heap."""
    if places[s] == 0:
        heap[0] += 1
        places[s] = heap[0]
    at = places[s]
    while at > 1 and priority[heap[at // 2]] < priority[s]:
        heap[at] = heap[at // 2]
        places[heap[at]] = at
        at //= 2
    heap[at], places[s] = s, at


@leaf
def _pop(heap: Ints, places: Ints, priority: Floats) -> int:
    top, last, at = heap[1], heap[heap[0]], 1
    heap[0] -= 1
    while 2 * at <= heap[0]:
        child = 2 * at + (2 * at < heap[0] and priority[heap[2 * at + 1]] > priority[heap[2 * at]])
        if priority[heap[child]] <= priority[last]:
            break
        heap[at] = heap[child]
        places[heap[at]] = at
        at = child
    heap[at], places[last] = last, at
    places[top] = 0
    return top


@leaf
def _is_within(state: Floats, caps: Floats) -> bool:
    is_within = True
    for v in range(len(state)):
        is_within &= state[v] <= caps[v]
    return is_within


class _Room(NamedTuple):
    rates: Floats
    sample: Floats
    fluxes: Floats
    after: Floats
    registers: Floats
    """For the triggers, as are the next two."""
    before: Floats
    now: Floats
    heap: Ints
    places: Ints


def expand(states: States, steps: Steps, sizes: Ints, rules: Rules, goal: Goal) -> bool:
    """List edge states by their priority. False if the arrays ran out of room first."""
    (n_reactions, n_variables), n_triggers = rules.changes.shape, len(rules.triggers.outputs)
    room = _Room(
        rates=np.empty(n_reactions),
        sample=np.empty(n_reactions),
        fluxes=np.empty((n_variables, _ESCAPE + 1)),
        after=np.empty(n_variables),
        registers=rules.triggers.registers.copy(),
        before=np.empty(n_triggers),
        now=np.empty(n_triggers),
        heap=np.zeros(len(states.status) + 2, np.int64),
        places=np.zeros(len(states.status), np.int64),
    )
    return _expand(states, steps, sizes, rules, goal, room)


@lean
def _expand(states: States, steps: Steps, sizes: Ints, rules: Rules, goal: Goal, room: _Room) -> bool:
    rates, after, heap, priority = room.rates, room.after, room.heap, states.priority
    for s in range(sizes[N_STATES]):
        if states.status[s] == EDGE and priority[s] > 0:
            _push(heap, room.places, priority, s)
    while heap[0] and sizes[N_LISTED] < (goal.at_most if priority[heap[1]] >= 1 else goal.at_least):
        if sizes[N_STATES] + len(rates) > len(priority) or sizes[N_STEPS] + len(rates) > len(steps.rate):
            return False
        s = _pop(heap, room.places, priority)
        state, origin = states.counts[s], states.counts[states.origin[s]]
        if not _is_within(state, goal.caps):
            continue
        states.status[s] = LISTED if _find_rates(rules, state, rates, room.sample) else BARRED
        if states.status[s] == BARRED:
            continue
        sizes[N_LISTED] += 1
        _find_fluxes(rules.changes, rates, room.fluxes)
        evaluate(rules.triggers, room.registers, state, room.before)
        for r in range(len(rates)):
            if rates[r] == 0:
                continue
            for v in range(len(after)):
                after[v] = state[v] + rules.changes[r, v]
            is_pending = len(room.now) > 0 and rises(rules.triggers, room.registers, room.before, after, room.now)
            t, e = PENDING if is_pending else _index(states, sizes, after), sizes[N_STEPS]
            steps.source[e], steps.target[e], steps.reaction[e], steps.rate[e] = s, t, r, rates[r]
            sizes[N_STEPS] += t != s
            if t != PENDING and states.status[t] == EDGE:
                weight = _weight(rules.changes[r], rates[r], room.fluxes, after, origin, goal.duration)
                if max(priority[s] * weight, FAINTEST) > priority[t]:
                    priority[t], states.origin[t] = max(priority[s] * weight, FAINTEST), states.origin[s]
                    _push(heap, room.places, priority, t)
    return True
