"""A likelihood-ratio test shows whether counts vary more than Poisson counts do. It does not use the fitted model.

Under the null hypothesis, a cell's count is Poisson with the mean μ: its size times the mean of its time and group.
The alternative is negative binomial with the same mean and the variance μ + φ μ², which gains

    ln Γ(n + 1/φ) - ln Γ(1/φ) + n ln φ - (n + 1/φ) ln(1 + φ μ) + μ

in log-likelihood for a count n. As φ = 0 is at the edge of its range, twice the largest gain is 0 in half of all
Poisson samples and χ² with one degree of freedom in the others (Self and Liang, JASA 82, 605, 1987).
"""

import math
from collections.abc import Iterable

import numpy as np

from sbml_pathint._base.arrays import Floats
from sbml_pathint._fitting.observation import Snapshot
from sbml_pathint._numerics.jit import inner, jit

_LOG_DISPERSIONS = (-13.0, 13.0)
"""The range of ln φ. Below it, rounding in the gamma functions would exceed the gain."""
_LOG_ACCURACY = 0.02
"""The accuracy of ln φ. The gain is flat at its maximum, so its own error is of second order in this."""
_GOLDEN = (math.sqrt(5) - 1) / 2


def p_value_against_poisson(snapshots: Iterable[Snapshot]) -> float:
    """Return the p-value of the likelihood-ratio test. The counts of two species in one cell are added."""
    columns = []
    for snapshot in snapshots:
        counts, weights = snapshot.counts.sum(axis=1), snapshot.weights
        means = snapshot.capture * (weights @ counts) / (weights @ snapshot.capture)
        columns.append([counts, means, weights])
    gain = _largest_gain(*np.hstack(columns))
    return math.erfc(math.sqrt(gain)) / 2 if gain > 0 else 1.0


@inner
def _gain(counts: Floats, means: Floats, weights: Floats, log_dispersion: float) -> float:
    """Return the negative binomial's log-likelihood less the Poisson's."""
    shape, total = math.exp(-log_dispersion), 0.0
    for row in range(len(counts)):
        n, mean = counts[row], means[row]
        gain = mean - (n + shape) * math.log1p(mean / shape)
        if n > 1:
            gain += math.lgamma(n + shape) - math.lgamma(shape) + n * log_dispersion
        total += weights[row] * gain
    return total


@jit
def _largest_gain(counts: Floats, means: Floats, weights: Floats) -> float:
    """Return the gain at the best dispersion, by golden-section search."""
    low, high = _LOG_DISPERSIONS
    best = low + _GOLDEN * (high - low)
    highest = _gain(counts, means, weights, best)
    while high - low > _LOG_ACCURACY:
        worse = low + high - best  # the mirror image of the best point
        gain = _gain(counts, means, weights, worse)
        if gain > highest:
            best, worse = worse, best
            highest = gain
        if worse < best:
            low = worse
        else:
            high = worse
    return highest
