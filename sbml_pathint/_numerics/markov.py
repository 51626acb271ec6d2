"""The limit of a finite Markov chain, its distribution after a long time, is found here."""

from typing import Any

import numpy as np

from sbml_pathint._base import AccuracyError, LimitError, limits
from sbml_pathint._base.arrays import Floats, Ints, summed
from sbml_pathint._numerics.elimination import Elimination
from sbml_pathint._numerics.jit import jit

DENSE_STATES = 200
"""Up to so many states, the dense elimination is used. It is a judgement of cost."""
FAINT_LEAK = 1e-280
"""A chain that leaks at this fraction of its fastest rate spends its time as it would in the limit. It is near the
smallest that doubles can hold.
"""
MOST_SECONDS = limits.SECONDS / 30
"""One factorisation may take this long, which leaves time for some thirty of them."""
_MOST_ENTRIES = 400_000_000
"""The factors may hold so many doubles, or 3.2 GB."""
_SAME_LIMIT = 1e-11
"""Two starts have the same limit if the absolute differences add up to this: a judgement, a little above rounding."""


@jit
def dense_limit(rates: Floats, start: Floats) -> None:
    """Replace each column of `start` by its limit. `rates[from, to]` is destroyed; its diagonal is ignored.

    States are eliminated one by one without subtraction (Grassmann, Taksar and Heyman), so the result is
    accurate however stiff the chain. A state with no way out to the states that remain stands for a closed
    class, so the chain need not be irreducible.
    """
    n = len(rates)
    exits = np.zeros(n)
    for k in range(n):
        for j in range(n):
            if j > k or (j < k and exits[j] == 0):
                exits[k] += rates[k, j]
        if exits[k] == 0:
            continue
        for j in range(n):
            if j > k or (j < k and exits[j] == 0):
                share = rates[k, j] / exits[k]
                if share > 0:
                    for i in range(k + 1, n):
                        rates[i, j] += rates[i, k] * share
                    for c in range(start.shape[1]):
                        start[j, c] += start[k, c] * share
        for c in range(start.shape[1]):
            start[k, c] = 0.0
    occupancy = np.zeros(n)
    for root in range(n):
        if exits[root] > 0:
            continue
        occupancy[root] = total = 1.0
        for k in range(root - 1, -1, -1):
            occupancy[k] = 0.0
            if exits[k] > 0:
                for i in range(k + 1, root + 1):
                    occupancy[k] += occupancy[i] * rates[i, k]
                occupancy[k] /= exits[k]
                total += occupancy[k]
            if total > 1e100:
                for i in range(k, root + 1):
                    occupancy[i] /= total
                total = 1.0
        for c in range(start.shape[1]):
            mass, start[root, c] = start[root, c], 0.0
            for k in range(root + 1):
                start[k, c] += mass * occupancy[k] / total


def _graph(size: int, sources: Ints, targets: Ints) -> Any:
    """Return the steps from `sources` to `targets` as a graph for SciPy."""
    from scipy.sparse import csr_matrix

    return csr_matrix((np.ones(len(sources)), (sources.astype(np.int32), targets.astype(np.int32))), (size, size))


def components(size: int, sources: Ints, targets: Ints) -> Ints:
    """Return a label for each state, which is shared by the states that lead to each other."""
    from scipy.sparse.csgraph import connected_components

    return connected_components(_graph(size, sources, targets), connection="strong")[1].astype(np.int64)


def leading_to(size: int, sources: Ints, targets: Ints, goals: Ints) -> np.ndarray:
    """Return whether each state is one of the goals or leads to one."""
    from scipy.sparse.csgraph import breadth_first_order

    graph = _graph(size + 1, np.append(targets, np.full(len(goals), size)), np.append(sources, goals))  # backwards
    found = np.zeros(size + 1, bool)
    found[breadth_first_order(graph, size, return_predecessors=False)] = True
    return found[:size]


def is_affordable(elimination: Elimination) -> bool:
    """Return whether one factorisation is within the limits on time and memory."""
    return elimination.seconds <= MOST_SECONDS and elimination.entries <= _MOST_ENTRIES


def too_connected(states: int) -> LimitError:
    """Return the error for a chain whose factorisation is not affordable."""
    return LimitError(
        f"the stationary distribution of {states:,} tightly connected states is too large to "
        "factorise. Ask for a late but finite time instead."
    )


def switches_too_rarely() -> AccuracyError:
    """Return the error for a chain whose modes exchange too slowly for their weights to be found."""
    return AccuracyError(
        "the stationary distribution cannot be resolved, because the model switches too rarely between its "
        "modes. Ask for a finite time instead."
    )


def sparse_limit(sources: Ints, targets: Ints, rates: Floats, start: Floats) -> Floats:
    """Return the limit of each column of `start`, under steps from `sources` to `targets` at the given rates.

    The limit is taken as the share of time in each state, when all states leak at `FAINT_LEAK`. The chain need not be
    irreducible. Raises an error if it is too large, or mixes more slowly than it leaks.
    """
    size, live = len(start), rates > 0
    sources, targets, rates = sources[live], targets[live], rates[live] / rates.max(initial=0.0)
    elimination = Elimination(size, sources, targets)
    if not is_affordable(elimination):
        raise too_connected(size)
    factors = elimination.factors(rates, np.full(size, FAINT_LEAK))
    result = FAINT_LEAK * factors.occupancy(start)
    # The leak was faint enough if nothing is left on the way, and if within each class any start gives one limit.
    labels = components(size, sources, targets)
    is_closed = ~np.isin(labels, labels[sources[labels[sources] != labels[targets]]])
    # The second start is irregular, since a regular one, such as the uniform one, could be the caller's too.
    other = FAINT_LEAK * factors.occupancy(np.random.default_rng(0).uniform(0.5, 1.5, size)) * is_closed
    shares = other / np.where(is_closed, summed(labels, other)[labels], 1.0)
    for column in result.T:
        if not np.abs(column - shares * summed(labels, column)[labels]).sum() <= _SAME_LIMIT:
            raise switches_too_rarely()
    return result * is_closed[:, None]
