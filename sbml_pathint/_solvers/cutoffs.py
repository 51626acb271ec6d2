"""This file guesses how far a distribution reaches, and words the refusals of those that reach too far."""

import math
from collections.abc import Sequence

import numpy as np

from sbml_pathint._base import ArgumentError, LimitError, limits, remembered
from sbml_pathint._base.arrays import Floats
from sbml_pathint._solvers import moments
from sbml_pathint._solvers.numerics.truncation import likely_length
from sbml_pathint._solvers.problem import Problem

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


def too_many_counts(counts: float, states: int = 1) -> LimitError:
    """Return the error for a distribution that reaches so many counts, in each of so many promoter states."""
    return LimitError(
        f"the distribution reaches counts of about {counts:.2g}"
        + (f" in each of {states:,} promoter states" if states > 1 else "")
        + f", past the limits of {limits.COUNT:,} counts and {limits.CELLS:,} states × counts. Give a smaller "
        "n_max, ask for the moments, or check the model's units (molecules_per_unit)."
    )


def too_slow(seconds: float, what: str) -> LimitError:
    """Return the error for a solve that would take so many seconds. `what` is the subject of its sentence."""
    estimate = f"about {seconds / 3600:.2g} hours" if math.isfinite(seconds) else "too long"
    return LimitError(
        f"{what} would take {estimate}, past the limit of one hour. Give a smaller n_max or an earlier "
        "time, ask for the moments, or simplify the promoter's fastest reactions."
    )


def check_counts(table: Floats, names: Sequence[str]) -> None:
    """Raise an error unless `table[..., observable, :]` holds whole numbers of molecules, within the limit."""
    for name, values in zip(names, np.moveaxis(table, -2, 0), strict=True):
        if (values < 0).any() or (values % 1).any():
            raise ArgumentError(
                f"{name!r} is not always a whole number from zero, so it has no distribution over counts. "
                "Ask for its moments instead."
            )
        if values.max(initial=0) > limits.COUNT:
            raise too_many_counts(values.max())
