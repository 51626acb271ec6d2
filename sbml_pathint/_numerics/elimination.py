"""The time that a leaky Markov chain spends in each state, by sparse elimination without subtraction.

    (leak_j + Σ_k rate(j → k)) x_j - Σ_i x_i rate(i → j) = entering_j

Eliminating a state reroutes the flow through it. Each pivot is then summed from the rates that are left, and is
never a difference (Grassmann, Taksar and Heyman), so every x_j has full relative accuracy however stiff the chain.
States that share their neighbours are eliminated together in one dense front (Duff and Reid), at the speed of BLAS.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._numerics.fronts import Fronts, fronts_of
from sbml_pathint._numerics.jit import WORK_BETWEEN_PAUSES, blas_threads_for, inner, jit, leaf

_PANEL = 48
"""So many pivots are eliminated before one matrix product updates the rest of their front."""
_FLOPS_PER_SECOND = 1.5e10


class Factors(NamedTuple):
    """A `Factors` holds a chain after elimination, and solves for any inflow.

    `values` has, for each front, its pivots' rows and then their columns, both as [pivot, member].
    """

    fronts: Fronts
    values: Floats
    pivots: Floats

    def occupancy(self, entering: Floats) -> Floats:
        """Return x, the time spent in each state, for a vector of what enters them or for each column."""
        if entering.ndim == 2:
            return np.stack([self.occupancy(column) for column in entering.T], axis=1)
        return _solve(self.fronts, self.values, self.pivots, np.ascontiguousarray(entering))


class Elimination:
    """An `Elimination` holds the order in which to eliminate a chain's states, which serves any rates on its steps.

    `entries` is the size of the factors, and `seconds` an estimate of the time for one factorisation.
    """

    def __init__(self, size: int, sources: Ints, targets: Ints) -> None:
        """Plan for a chain of `size` states, with steps from `sources` to `targets`."""
        self.fronts = fronts = fronts_of(size, sources, targets)
        pivots, members = np.diff(fronts.first_pivot).astype(float), np.diff(fronts.first_member).astype(float)
        self._work = np.cumsum(2 / 3 * (members**3 - (members - pivots) ** 3) + 30 * members**2 + 3000)
        self._widest = int(members.max(initial=0))
        self.entries = int(fronts.first_value[-1])
        self.seconds = float(self._work[-1]) / _FLOPS_PER_SECOND
        """An estimate, for one factorisation."""

    def factors(self, rates: Floats, leaks: Floats) -> Factors:
        """Return the factors for the steps' `rates` and the states' `leaks`. Every state must lead to a leak."""
        fronts = self.fronts
        factors = Factors(fronts, np.empty(self.entries), np.empty(len(leaks)))
        leaks, stack = leaks[fronts.order], np.empty(fronts.stack_size)
        # The kernel returns now and then, so that Python can see Ctrl-C.
        pauses = np.flatnonzero(np.diff(self._work // (40 * WORK_BETWEEN_PAUSES))) + 1
        bounds = [0, *pauses.tolist(), len(self._work)]
        with blas_threads_for(self._widest):
            for first, end in itertools.pairwise(bounds):
                _factorise(fronts, first, end, rates, leaks, stack, factors.values, factors.pivots)
        return factors


@leaf
def _add_multiple(total: Floats, factor: float, row: Floats) -> None:
    """Add `factor` × `row` to `total`."""
    for j in range(len(total)):
        total[j] += factor * row[j]


@inner
def _assemble(fronts: Fronts, f: int, rates: Floats, stack: Floats, place: Ints) -> Floats:
    """Return the rates [from, to] among the members of front f: its own steps, and what its children rerouted."""
    members = fronts.members[fronts.first_member[f] : fronts.first_member[f + 1]]
    for i in range(len(members)):
        place[members[i]] = i
    front = np.zeros((len(members), len(members)))
    for e in fronts.steps[fronts.first_step[f] : fronts.first_step[f + 1]]:
        front[place[fronts.sources[e]], place[fronts.targets[e]]] += rates[e]
    child = fronts.last_child[f]
    while child >= 0:
        n_pivots = fronts.first_pivot[child + 1] - fronts.first_pivot[child]
        rest = fronts.members[fronts.first_member[child] + n_pivots : fronts.first_member[child + 1]]
        at = fronts.stack_at[child]
        for i in rest:
            row = front[place[i]]
            for j in range(len(rest)):
                row[place[rest[j]]] += stack[at + j]
            at += len(rest)
        child = fronts.sibling[child]
    return front


@inner
def _eliminate_panel(front: Floats, first: int, end: int, leaks: Floats, pivots: Floats, columns: Floats) -> None:
    """Eliminate a front's pivots from `first` to `end`, among themselves.

    Their rows become the probabilities of where each leads, and the rates into them are written to `columns`.
    """
    size = len(front)
    for i in range(first, size):
        for k in range(first, end):
            columns[k, i] = front[i, k]
    for k in range(first, end):
        row, total = front[k, k + 1 :], leaks[k]
        for j in range(len(row)):
            total += row[j]
        pivots[k] = total
        for j in range(len(row)):
            row[j] /= total
        _add_multiple(leaks[k + 1 :], leaks[k] / total, columns[k, k + 1 :])
        for i in range(k + 1, end):
            _add_multiple(front[i, k + 1 :], columns[k, i], row)
            _add_multiple(columns[i, k + 1 :], front[k, i], columns[k, k + 1 :])


@inner
def _reroute(front: Floats, first: int, end: int, columns: Floats) -> None:
    """Add the flow through the panel to the rates among the members after it."""
    size = len(front)
    if (end - first) * (size - end) ** 2 < 4000:
        for i in range(end, size):
            for k in range(first, end):
                _add_multiple(front[i, end:], columns[k, i], front[k, end:])
        return
    probabilities = front[first:end, end:].copy()
    for start in range(end, size, 2 * _PANEL):
        through = np.dot(columns[first:end, start : start + 2 * _PANEL].copy().T, probabilities)
        for i in range(len(through)):
            _add_multiple(front[start + i, end:], 1.0, through[i])


@jit
def _factorise(
    fronts: Fronts, first: int, end: int, rates: Floats, leaks: Floats, stack: Floats, values: Floats, pivots: Floats
) -> None:
    """Eliminate the fronts from `first` to `end`, and write their factors to `values` and `pivots`.

    Each leaves the rates among its other members on the `stack`, and updates their `leaks`.
    """
    place = np.empty(len(leaks), np.int64)
    for f in range(first, end):
        front = _assemble(fronts, f, rates, stack, place)
        members = fronts.members[fronts.first_member[f] : fronts.first_member[f + 1]]
        size, n_pivots = len(members), fronts.first_pivot[f + 1] - fronts.first_pivot[f]
        stored = values[fronts.first_value[f] : fronts.first_value[f + 1]].reshape(2, n_pivots, size)
        own_leaks = np.empty(size)
        for i in range(size):
            own_leaks[i] = leaks[members[i]]
        for k in range(0, n_pivots, _PANEL):
            _eliminate_panel(front, k, min(k + _PANEL, n_pivots), own_leaks, pivots[members[0] :], stored[1])
            _reroute(front, k, min(k + _PANEL, n_pivots), stored[1])
        for k in range(n_pivots):
            for j in range(size):
                stored[0, k, j] = front[k, j]
        at = fronts.stack_at[f]
        for i in range(n_pivots, size):
            leaks[members[i]] = own_leaks[i]
            for j in range(n_pivots, size):
                stack[at + j - n_pivots] = front[i, j]
            at += size - n_pivots


@jit
def _solve(fronts: Fronts, values: Floats, pivots: Floats, entering: Floats) -> Floats:
    """Return the time in each state. What enters passes on to the last states, and then times are found backwards."""
    order, members = fronts.order, fronts.members
    x, local = np.empty(len(order)), np.empty(len(order))
    for i in range(len(order)):
        x[i] = entering[order[i]]
    for f in range(len(fronts.sibling)):
        first, size = fronts.first_member[f], fronts.first_member[f + 1] - fronts.first_member[f]
        for j in range(size):
            local[j] = x[members[first + j]]
        for k in range(fronts.first_pivot[f + 1] - fronts.first_pivot[f]):
            at = fronts.first_value[f] + k * size
            _add_multiple(local[k + 1 : size], local[k], values[at + k + 1 : at + size])
        for j in range(size):
            x[members[first + j]] = local[j]
    result = np.empty(len(order))
    for f in range(len(fronts.sibling) - 1, -1, -1):
        first, size = fronts.first_member[f], fronts.first_member[f + 1] - fronts.first_member[f]
        for j in range(size):
            local[j] = x[members[first + j]]
        for k in range(fronts.first_pivot[f + 1] - fronts.first_pivot[f] - 1, -1, -1):
            state = members[first + k]
            at = fronts.first_value[f + 1] - (fronts.first_pivot[f + 1] - state) * size
            local[k] = (local[k] + _dot(local[k + 1 : size], values[at + k + 1 : at + size])) / pivots[state]
            x[state] = result[order[state]] = local[k]
    return result


@functools.partial(inner, _nrt=False, fastmath={"reassoc", "contract"})
def _dot(a: Floats, b: Floats) -> float:
    """Return the dot product, summed in whichever order vectorises."""
    total = 0.0
    for j in range(len(a)):
        total += a[j] * b[j]
    return total
