"""A likelihood-ratio test shows whether counts vary more than Poisson counts do. It does not use the fitted model.

Under the null hypothesis, a cell's count is Poisson with the mean μ: its size times the mean of its time and group.
The alternative is negative binomial with the same mean and the variance μ + φ μ², which gains

    ln Γ(n + 1/φ) - ln Γ(1/φ) + n ln φ - (n + 1/φ) ln(1 + φ μ) + μ

in log-likelihood for a count n. As φ = 0 is at the edge of its range, twice the largest gain is 0 in half of all
Poisson samples and χ² with one degree of freedom in the others (Self and Liang, JASA 82, 605, 1987).

Noise in a detection would pass for bursts. So there the two hypotheses are about the molecules, and both are observed
through the detection. The alternative keeps the mean of the null hypothesis, which can only make the test cautious.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from sbml_pathint._base.arrays import Floats
from sbml_pathint._fitting.observation import Observation, Snapshot
from sbml_pathint._numerics.jit import inner, jit

_LOG_DISPERSIONS = (-13.0, 13.0)
"""The range of ln φ. Below it, rounding in the gamma functions would exceed the gain."""
_LOG_ACCURACY = 0.02
"""The accuracy of ln φ. The gain is flat at its maximum, so its own error is of second order in this."""
_LEAST_LOG_MEAN = -12.0
"""The lowest ln μ that is tried behind a detection. It is a judgement: no experiment has the cells to show less."""
_GRID_POINTS, _GRIDS = 21, 4
"""Behind a detection, a maximum is sought on so many grids, of which each is ten times finer than the last."""
_GOLDEN = (math.sqrt(5) - 1) / 2


def p_value_against_poisson(snapshots: Sequence[Snapshot]) -> float:
    """Return the p-value of the likelihood-ratio test. Without a detection, two species in one cell are added."""
    if any(each.detection is not None for snapshot in snapshots for each in snapshot.observations):
        gains = [_gain_through(each, snapshot.weights) for snapshot in snapshots for each in snapshot.observations]
        _, gain = _maximum(lambda points: np.sum([each(points) for each in gains], axis=0), *_LOG_DISPERSIONS)
    else:
        columns = []
        for snapshot in snapshots:
            counts, weights = snapshot.counts, snapshot.weights
            means = snapshot.capture * (weights @ counts) / (weights @ snapshot.capture)
            columns.append([counts.sum(axis=1), means.sum(axis=1), weights])
        gain = _largest_gain(*np.hstack(columns))
    return math.erfc(math.sqrt(gain)) / 2 if gain > 0 else 1.0


def _gain_through(observation: Observation, cells: Floats) -> Callable[[Floats], Floats]:
    """Return the function from values of ln φ to the gain in log-likelihood of one species' readings."""
    from scipy.special import gammaln

    weights = observation.weights(observation.first_size() + 1)
    n = np.arange(weights.shape[1])

    def log_likelihoods(log_tables: Floats) -> Floats:
        tables = np.exp(log_tables - gammaln(n + 1))
        tables[:, -1] += np.maximum(1 - tables.sum(axis=1), 0.0)  # an instrument that saturates reads the tail too
        return np.log(np.maximum(tables @ weights.T, 1e-300)) @ cells

    def poisson(log_means: Floats) -> Floats:
        return log_likelihoods(np.outer(log_means, n) - np.exp(log_means)[:, None])

    log_mean, null = _maximum(poisson, _LEAST_LOG_MEAN, math.log(len(n)))

    def gain(log_dispersions: Floats) -> Floats:
        shape, mean = np.exp(-log_dispersions)[:, None], math.exp(log_mean)
        ways = gammaln(n + shape) - gammaln(shape)
        return log_likelihoods(ways + n * np.log(mean / shape) - (n + shape) * np.log1p(mean / shape)) - null

    return gain


def _maximum(function: Callable[[Floats], Floats], low: float, high: float) -> tuple[float, float]:
    """Return the place and the value of the maximum of a function that takes many points at once."""
    for _ in range(_GRIDS):
        points = np.linspace(low, high, _GRID_POINTS)
        values = function(points)
        best = int(values.argmax())
        low, high = points[max(best - 1, 0)], points[min(best + 1, _GRID_POINTS - 1)]
    return float(points[best]), float(values[best])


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
