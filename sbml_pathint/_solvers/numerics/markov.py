"""Where a finite Markov chain ends up."""

from typing import Any

import numpy as np

from sbml_pathint._base import AccuracyError, LimitError, limits
from sbml_pathint._base.arrays import Floats
from sbml_pathint._solvers.numerics.jit import jit

DENSE_STATES = 1200
_FLOPS_PER_SECOND = 3e9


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


def factorisation_seconds(matrix: Any) -> float:
    """An estimate for a sparse LU factorisation, from the matrix's bandwidth."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    position = np.argsort(reverse_cuthill_mckee(matrix.tocsr()))
    entries = matrix.tocoo()
    width = float(np.abs(position[entries.row] - position[entries.col]).max(initial=1))
    size = matrix.shape[0]
    return (min(size * width**2, 10 * width**3 + 1e3 * size, size**3 / 3)) / _FLOPS_PER_SECOND


def sparse_limit(generator: Any, start: Floats) -> Floats:
    """The limit of each column of `start` under a sparse `generator[to, from]`."""
    from scipy.sparse.csgraph import connected_components

    if generator.shape[0] <= DENSE_STATES:
        result = start.copy()
        dense_limit(np.ascontiguousarray(generator.T.toarray()), result)
        return result
    generator = generator.tocsr()
    generator.eliminate_zeros()
    if factorisation_seconds(generator) > limits.SECONDS / 10:
        raise LimitError(
            f"the stationary distribution of {generator.shape[0]:,} tightly connected states is too large to "
            "factorise. Ask for a late but finite time instead."
        )
    _, labels = connected_components(generator, connection="strong")
    entries = generator.tocoo()
    leaky = np.unique(labels[entries.col[labels[entries.row] != labels[entries.col]]])
    transient = np.isin(labels, leaky)
    arriving = np.where(transient[:, None], 0.0, start)
    if transient.any():
        time_spent = _occupancy(generator, transient, start[transient])
        arriving[~transient] += generator[~transient][:, transient] @ time_spent
    result = arriving.copy()
    for label in np.setdiff1d(np.flatnonzero(np.bincount(labels) > 1), leaky):
        members = labels == label
        result[members] = np.outer(_stationary(generator[members][:, members]), arriving[members].sum(axis=0))
    return result


def _factorised(matrix: Any) -> Any:
    from scipy.sparse.linalg import splu

    # An M-matrix needs no pivoting, and without it small probabilities keep their relative accuracy.
    return splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})


def _occupancy(generator: Any, inside: Any, entering: Floats) -> Floats:
    """The mean time in each state of `inside` before leaving it, refined in extended precision."""
    factors = _factorised(-generator[inside][:, inside])
    flows = generator.astype(np.longdouble).tolil()
    flows.setdiag(0)
    flows = flows.tocsr()
    exits = np.asarray(flows.sum(axis=0)).ravel()[inside, None]
    flows = flows[inside][:, inside]
    result = factors.solve(entering)
    for _ in range(8):
        change = factors.solve((entering + flows @ result - exits * result).astype(float))
        result = result + change
        if np.abs(change).sum() <= 1e-10 * np.abs(result).sum():
            return result
    raise AccuracyError(
        "the stationary distribution cannot be resolved, because the model switches too rarely between its "
        "modes. Ask for a finite time instead."
    )


def _stationary(generator: Any) -> Floats:
    """An irreducible chain's law, from the time spent between visits to one of its most likely states."""
    from scipy.sparse import identity

    n = generator.shape[0]
    shift = 1e-9 * float(-generator.diagonal().min())
    anchor = int(np.argmax(_factorised(shift * identity(n) - generator).solve(np.ones(n))))
    others = np.arange(n) != anchor
    result = np.ones(n)
    result[others] = _occupancy(generator, others, generator[others][:, [anchor]].toarray())[:, 0]
    return result / result.sum()
