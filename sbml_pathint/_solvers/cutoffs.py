"""Guesses at how far a distribution reaches, and so at how long its table must be."""

import numpy as np

from sbml_pathint._base import remembered
from sbml_pathint._base.arrays import Floats
from sbml_pathint._numerics.truncation import likely_length
from sbml_pathint._problem.problem import Problem
from sbml_pathint._solvers import moments

_LARGEST_BURST = 1e4
"""A first guess allows for bursts up to this size, so that a rare, huge one does not inflate it. It is a judgement."""
_ZERO_MEAN = 1e-13
"""Below this mean, the Fano factor would be a ratio of rounding errors."""


@remembered
def likely_reach(problem: Problem) -> Floats:
    """Return, for each observable, a first guess at the count beyond which almost nothing lies at any output time."""
    mean, covariance = moments.solve(problem)
    variance = np.diagonal(covariance, axis1=1, axis2=2).clip(0)
    seen_mean = problem.capture * mean
    seen_variance = problem.capture**2 * (variance - mean) + seen_mean
    return likely_length(seen_mean, seen_variance, _LARGEST_BURST * (seen_mean > _ZERO_MEAN)).max(axis=0)


def length_holding(pmfs: Floats, allowed: float) -> int:
    """Return the least length past which no row of `pmfs[row, count]` has more than `allowed` of its mass."""
    from_the_end = np.cumsum(pmfs[:, ::-1], axis=1).max(axis=0)
    return int(np.count_nonzero(np.maximum.accumulate(from_the_end) > allowed))
