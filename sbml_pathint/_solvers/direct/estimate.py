"""How many states a chain is likely to need, from the peaks of its rate equations."""

import math

import numpy as np

from sbml_pathint._base import limits, remembered
from sbml_pathint._base.arrays import Floats
from sbml_pathint._solvers.direct.chain import Chain
from sbml_pathint._solvers.direct.mean_field import basis, peaks


def likely_states(chain: Chain) -> float:
    """A quick estimate of how many states lie within a truncation's caps."""
    highest = np.abs(peaks(chain))
    return _count(chain, highest + 6 * np.sqrt(highest) + 1)


@remembered
def is_far_too_large(chain: Chain) -> bool:
    """Whether even a ball of Poisson width around the peaks has twice too many states."""
    highest, dimensions = np.abs(peaks(chain)), int((peaks(chain) > 10).sum())
    ball = math.exp(dimensions / 2 * math.log(math.pi / 4) - math.lgamma(dimensions / 2 + 1))
    return (
        ball * _count(chain, np.minimum(highest, 6 * np.sqrt(highest)) + 5 * np.sqrt(highest) + 1)
        > 2 * limits.DIRECT_STATES
    )


def _count(chain: Chain, extents: Floats) -> float:
    """The states in a box, without the counts that others determine, and within the totals that are conserved."""
    extents = np.minimum(np.round(extents), _walls(chain) + 1)
    free: list[int] = []
    for variable in np.argsort(extents, kind="stable").tolist():
        if len(free) < len(basis(chain)) and np.linalg.matrix_rank(basis(chain)[:, [*free, variable]], 1e-9) > len(
            free
        ):
            free.append(variable)
    if not free:
        return float(len(chain.start.chances))
    # Each count changes by `shares` of the changes of the free ones. If none is positive, a total is conserved.
    shares = np.linalg.solve(basis(chain)[:, free], basis(chain)).round(9).T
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
