"""Estimates of how many states a chain needs, from the highest counts that its rate equations reach.

A count of mean m is taken to reach m + 6√m, beyond which a Poisson distribution has about 1e-9 of its mass.
"""

import math

import numpy as np

from sbml_pathint._base import remembered
from sbml_pathint._base.arrays import Floats
from sbml_pathint._problem.chain import Chain
from sbml_pathint._solvers.master_equation.rate_equations import basis, peaks


def likely_states(chain: Chain) -> float:
    """Return a quick estimate of how many states lie within a truncation's caps."""
    highest = np.abs(peaks(chain))
    return _states_in_box(chain, highest + 6 * np.sqrt(highest) + 1)


def fewest_states(chain: Chain, slack: float = 1.0) -> float:
    """Return a low estimate of the states that are listed at one time: a ball of Poisson width at the highest counts.

    The ball is narrower if a loose tolerance allows `slack` times the usual loss, and half as wide at the loosest.
    """
    highest, dimensions = np.abs(peaks(chain)), int((peaks(chain) > 10).sum())
    ball = math.exp(dimensions / 2 * math.log(math.pi / 4) - math.lgamma(dimensions / 2 + 1))
    spread = (1 - math.log(slack) / 10) * np.sqrt(highest)
    return ball * _states_in_box(chain, np.minimum(highest, 6 * spread) + 5 * spread + 1)


def _states_in_box(chain: Chain, extents: Floats) -> float:
    """Return the number of states in a box, without counts that others determine, and within the conserved totals."""
    extents = np.minimum(np.round(extents), _rate_law_ceilings(chain) + 1)
    free: list[int] = []
    for variable in np.argsort(extents, kind="stable").tolist():
        if len(free) == len(basis(chain)):
            break
        if np.linalg.matrix_rank(basis(chain)[:, [*free, variable]], 1e-9) > len(free):
            free.append(variable)
    if not free:
        return float(len(chain.start.probabilities))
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


@remembered
def _rate_law_ceilings(chain: Chain) -> Floats:
    """Return for each variable the count at which a rate law such as k*(1 - G) stops its production, or infinity.

    Only counts below 8 are tried.
    """
    n, trials = len(chain.is_count), np.arange(8.0)
    states = np.tile(np.ceil(peaks(chain)), (n, len(trials), 1))
    states[np.arange(n), :, np.arange(n)] = trials
    segment = chain.segments[-1]
    rates = chain.propensities.at(states.reshape(n * len(trials), n), segment.rates_at(segment.duration / 2))
    is_made = ((rates.reshape(n, len(trials), len(chain.changes)) > 0) * (chain.changes.T > 0)[:, None]).sum(axis=2) > 0
    return np.where(is_made[:, 0] & ~is_made[:, -1], is_made.argmin(axis=1), math.inf)
