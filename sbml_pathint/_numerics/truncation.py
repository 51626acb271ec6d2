"""How long a table of probabilities must be: a guess for any distribution, and a bound for Poisson and binomial ones.

Python and kernels can both call these functions.
"""

import math
from typing import Any

import numpy as np
from numba.extending import register_jitable

_DEVIATIONS, _BURSTS, _SPARE_COUNTS = 7, 8, 8
"""Judgements. A normal tail is down to 1e-12 after seven standard deviations, but a skewed one needs more."""


def likely_length(mean: Any, variance: Any, largest_burst: Any = 1.0) -> Any:
    """Return a first guess at the count beyond which almost nothing lies, for numbers or for arrays.

    A bursty distribution has a geometric tail on the scale of its Fano factor, variance/mean, so some multiples of
    that are added. `largest_burst` caps the factor. It is no bound: callers check the table, and lengthen it.
    """
    burst = np.minimum(variance / np.maximum(mean, 1e-300), largest_burst)
    return mean + _DEVIATIONS * np.sqrt(variance) + _BURSTS * burst + _SPARE_COUNTS


@register_jitable
def tail_margin(variance: float, e_folds: float) -> float:
    """Return a distance from the mean beyond which a Poisson or binomial count has a probability below e^-e_folds.

    It is the x of Bernstein's inequality, P(X ≥ mean + x) ≤ exp(-x² / (2 variance + 2x/3)), and holds on either side.
    """
    return e_folds / 3 + math.sqrt(e_folds**2 / 9 + 2 * e_folds * variance)
