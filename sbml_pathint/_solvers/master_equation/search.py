"""The kernels that find a chain's states, likeliest first, by a best-first search on a binary heap.

A state's priority is a guess at the flow into it. A transition multiplies it by the ratio of the forward to the
backward flux of each count that it changes, which for a birth-death chain is the ratio of the two probabilities. The
guess only decides where to look: what a list of states loses is measured afterwards.
"""

from typing import NamedTuple

import numpy as np

from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._numerics.jit import jit, leaf, lean
from sbml_pathint._problem.program import KernelProgram, any_trigger_rises, evaluate

EDGE, LISTED, INVALID = range(3)
"""A listed state has its transitions, and one at the edge not yet. An invalid one is faulty or past the limits."""
PENDING = -1
"""The target of a transition that triggers an event, until Python has worked out the outcomes."""
N_STATES, N_TRANSITIONS, N_LISTED = range(3)
"""The places in the array `sizes`, through which a kernel returns how much it has filled."""
LEAST_PRIORITY = 1e-300
"""Priorities stop here, just above underflow, so that every reachable state has one."""
LARGEST_RATE = 1e200
"""A larger rate is taken as infinite."""

_LEAST_RATIO = 0.85
"""The guess at a ratio is at least this share of a birth-death chain's. It is tuned, and affects only cost."""
_LARGEST, _ESCAPE = 2, 4
"""Columns of `fluxes`. Before them stand the flux down and the flux up."""


class States(NamedTuple):
    """This holds the known states in arrays that have room to grow."""

    counts: Floats
    """[state, variable]"""
    status: Ints
    """`EDGE`, `LISTED` or `INVALID`."""
    priority: Floats
    """A guess at the flow into the state, over the least flow that is worth listing a state for."""
    origin: Ints
    """The state from which the guess at this one's priority began."""
    table: Ints
    """A hash table of indices, at most half full, with -1 in its empty places."""


class Transitions(NamedTuple):
    """This holds transitions as columns: the indices of both states, the reaction and the rate."""

    source: Ints
    target: Ints
    reaction: Ints
    rate: Floats
    """The largest over the sampled times."""


class ChainArrays(NamedTuple):
    """This holds what the kernels need of a chain."""

    propensities: KernelProgram
    registers: Floats
    """The registers of the propensities, for each sampled time."""
    noise: float
    """Rates below zero by this much, relative to the largest, are fitting error."""
    triggers: KernelProgram
    changes: Floats
    is_count: np.ndarray
    most_count: float
    """A state with a higher count is invalid."""


class SearchGoal(NamedTuple):
    """A goal says when to stop: once no priority is 1 or more, with the number listed between two bounds."""

    at_least: int
    at_most: int
    duration: float
    """The time in which the probability must get to a state."""
    caps: Floats
    """No state above these counts is listed."""
    largest_ratio: float
    """A transition keeps at most this share of a priority, so that of equally likely states the nearer comes first."""


@leaf
def _place(states: States, state: Floats) -> int:
    """Return the place at which the hash table has the state, or else would put it, by linear probing."""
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
    """Return the index of a state, which is added at the edge if it is new."""
    place = _place(states, state)
    if states.table[place] < 0:
        states.table[place] = sizes[N_STATES]
        for v in range(len(state)):
            states.counts[sizes[N_STATES], v] = state[v]
        sizes[N_STATES] += 1
    return states.table[place]


@jit
def indices(states: States, sizes: Ints, wanted: Floats) -> Ints:
    """Return the index of each wanted state. One that is new becomes known, but is not listed yet."""
    result = np.empty(len(wanted), np.int64)
    for i in range(len(wanted)):
        result[i] = _index(states, sizes, wanted[i])
    return result


@leaf
def _find_rates(chain: ChainArrays, state: Floats, rates: Floats, sample: Floats) -> bool:
    """Write each reaction's largest rate over the sampled times to `rates`, and return whether the state is valid."""
    lowest, highest, is_valid = 0.0, 1.0, True
    for r in range(len(rates)):
        rates[r] = 0.0
    for k in range(len(chain.registers)):
        evaluate(chain.propensities, chain.registers[k], state, sample)
        for r in range(len(rates)):
            is_valid &= sample[r] < LARGEST_RATE
            lowest, highest, rates[r] = min(lowest, sample[r]), max(highest, sample[r]), max(rates[r], sample[r])
    for v in range(len(state)):
        if chain.is_count[v]:
            is_valid &= state[v] <= chain.most_count
            for r in range(len(rates)):
                is_valid &= rates[r] == 0 or state[v] + chain.changes[r, v] >= 0
    return is_valid and lowest >= -chain.noise * highest


@leaf
def _find_fluxes(changes: Floats, rates: Floats, fluxes: Floats) -> None:
    """Write for each variable its flux down and up, the largest part of each, and its rate of drifting away."""
    for v in range(len(fluxes)):
        own = fluxes[v]
        own[0] = own[1] = own[_LARGEST] = own[_LARGEST + 1] = 0.0
        for r in range(len(rates)):
            way, flux = int(changes[r, v] > 0), rates[r] * abs(changes[r, v])
            own[way] += flux
            own[_LARGEST + way] = max(own[_LARGEST + way], flux)
        own[_ESCAPE] = (np.sqrt(own[0]) - np.sqrt(own[1])) ** 2


@leaf
def _priority_ratio(
    change: Floats, rate: float, fluxes: Floats, after: Floats, origin: Floats, goal: SearchGoal
) -> float:
    """Return a guess at the flow into the state after a transition, over that into the state before it."""
    weight, escape = goal.largest_ratio, 0.0
    for v in range(len(change)):
        escape += fluxes[v, _ESCAPE] if change[v] == 0 else 0.0
    for v in range(len(change)):
        if change[v] != 0:
            way, size = int(change[v] > 0), abs(change[v])
            # Time holds a count back too: the n-th step within it has the ratio flux × duration / n of a Poisson count.
            distance = (after[v] - origin[v]) * np.sign(change[v])
            forward, backward = fluxes[v, way], max(fluxes[v, 1 - way], distance / goal.duration, LEAST_PRIORITY)
            # The probability of climbing by one before the other counts drift off. It is too low where they all move.
            total = forward + backward + escape
            ratio = 2 * forward / total / (1 + np.sqrt(max(1 - 4 * (forward / total) * (backward / total), 0.0)))
            ratio = max(ratio, _LEAST_RATIO * min(forward / backward, 1.0))
            if size > 1:  # perhaps one of many sizes of burst
                ratio *= rate * size / fluxes[v, _LARGEST + way]
            weight = min(weight, ratio)
    return weight


@leaf
def _push(heap: Ints, places: Ints, priority: Floats, s: int) -> None:
    """Add a state to the heap, or move it up to its new priority. `heap[0]` is the size, and `places` is 0 outside."""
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
    """Remove the state with the highest priority from the heap, and return it."""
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
    """Return whether no count of the state is above its cap."""
    is_within = True
    for v in range(len(state)):
        is_within &= state[v] <= caps[v]
    return is_within


class _SearchWorkspace(NamedTuple):
    """This holds the scratch arrays of the search, which allocates nothing itself."""

    rates: Floats
    """Each reaction's largest rate over the sampled times, in the state that is being listed."""
    sample: Floats
    """Each reaction's rate at one of those times."""
    fluxes: Floats
    """[variable, column]: the flux down and up, the largest single part of each, and the rate of drifting away."""
    after: Floats
    """The state after one reaction."""
    registers: Floats
    """The registers of the triggers. `before` and `now` hold the triggers' values before and after a reaction."""
    before: Floats
    now: Floats
    heap: Ints
    """The states at the edge, as a binary heap by priority from index 1. `heap[0]` is their number."""
    places: Ints
    """Each state's place in the heap, or 0 if it is not there."""


def expand(states: States, transitions: Transitions, sizes: Ints, chain: ChainArrays, goal: SearchGoal) -> bool:
    """List states from the edge by their priority, and return False if the arrays ran out of room first."""
    (n_reactions, n_variables), n_triggers = chain.changes.shape, len(chain.triggers.outputs)
    workspace = _SearchWorkspace(
        rates=np.empty(n_reactions),
        sample=np.empty(n_reactions),
        fluxes=np.empty((n_variables, _ESCAPE + 1)),
        after=np.empty(n_variables),
        registers=chain.triggers.registers.copy(),
        before=np.empty(n_triggers),
        now=np.empty(n_triggers),
        heap=np.zeros(len(states.status) + 2, np.int64),
        places=np.zeros(len(states.status), np.int64),
    )
    return _expand(states, transitions, sizes, chain, goal, workspace)


@lean
def _expand(
    states: States,
    transitions: Transitions,
    sizes: Ints,
    chain: ChainArrays,
    goal: SearchGoal,
    workspace: _SearchWorkspace,
) -> bool:
    """Run the search of `expand`, in the given workspace."""
    rates, after, heap, priority = workspace.rates, workspace.after, workspace.heap, states.priority
    for s in range(sizes[N_STATES]):
        if states.status[s] == EDGE and priority[s] > 0:
            _push(heap, workspace.places, priority, s)
    while heap[0] and sizes[N_LISTED] < (goal.at_most if priority[heap[1]] >= 1 else goal.at_least):
        if sizes[N_STATES] + len(rates) > len(priority) or sizes[N_TRANSITIONS] + len(rates) > len(transitions.rate):
            return False
        s = _pop(heap, workspace.places, priority)
        state, origin = states.counts[s], states.counts[states.origin[s]]
        if not _is_within(state, goal.caps):
            continue
        states.status[s] = LISTED if _find_rates(chain, state, rates, workspace.sample) else INVALID
        if states.status[s] == INVALID:
            continue
        sizes[N_LISTED] += 1
        _find_fluxes(chain.changes, rates, workspace.fluxes)
        evaluate(chain.triggers, workspace.registers, state, workspace.before)
        for r in range(len(rates)):
            if rates[r] == 0:
                continue
            for v in range(len(after)):
                after[v] = state[v] + chain.changes[r, v]
            is_pending = len(workspace.now) > 0 and any_trigger_rises(
                chain.triggers, workspace.registers, workspace.before, after, workspace.now
            )
            t = PENDING if is_pending else _index(states, sizes, after)
            e = sizes[N_TRANSITIONS]
            transitions.source[e], transitions.target[e] = s, t
            transitions.reaction[e], transitions.rate[e] = r, rates[r]
            sizes[N_TRANSITIONS] += t != s  # a transition that changes nothing is overwritten by the next
            if t != PENDING and states.status[t] == EDGE:
                weight = _priority_ratio(chain.changes[r], rates[r], workspace.fluxes, after, origin, goal)
                if max(priority[s] * weight, LEAST_PRIORITY) > priority[t]:
                    priority[t], states.origin[t] = max(priority[s] * weight, LEAST_PRIORITY), states.origin[s]
                    _push(heap, workspace.places, priority, t)
    return True
