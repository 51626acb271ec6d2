"""How far a distribution is likely to reach, and refusing those that reach too far."""

from __future__ import annotations

import math

import numpy as np

from .. import _limits
from .._errors import LimitError
from . import moments
from .problem import Floats, Problem


def likely_reach(problem: Problem) -> Floats:
    """For each observable, a first guess at the count beyond which almost nothing lies."""
    mean, covariance = moments.solve(problem)
    variance = np.diagonal(covariance, axis1=1, axis2=2).clip(0)
    mean, variance = problem.capture * mean, problem.capture * (problem.capture * (variance - mean) + mean)
    burst = np.minimum(variance / np.maximum(mean, 1e-300), 1e4) * (mean > 1e-13)
    return (mean + 7 * np.sqrt(variance) + 8 * burst + 8).max(axis=0)


def too_many_counts(counts: float, states: int = 1) -> LimitError:
    return LimitError(
        f"the distribution reaches counts of about {counts:.2g}"
        + (f" in each of {states:,} promoter states" if states > 1 else "")
        + f", past the limits of {_limits.COUNT:,} counts and {_limits.CELLS:,} states × counts. Give a smaller "
        "n_max, ask for the moments, or check the model's units (molecules_per_unit)."
    )


def check_seconds(seconds: float, what: str) -> None:
    if not seconds <= _limits.SECONDS:
        estimate = f"about {seconds / 3600:.2g} hours" if math.isfinite(seconds) else "too long"
        raise LimitError(
            f"{what} would take {estimate}, past the limit of one hour. Give a smaller n_max or an earlier "
            "time, ask for the moments, or simplify the promoter's fastest reactions."
        )
