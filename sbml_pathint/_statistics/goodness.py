"""Measure how well a histogram of counts fits a distribution.

`observed[n]` is the number of cells with the count n, and `pmf[n]` is its probability. The two may differ in length.
"""

import numpy as np

from sbml_pathint._base.arrays import Floats


def pearson(observed: Floats, pmf: Floats, least_expected: float) -> tuple[float, int]:
    """Return Pearson's statistic, Σ (observed - expected)²/expected, and the number of bins in that sum.

    Neighbouring counts are pooled until each bin expects `least_expected` cells or more. The last bin takes
    everything beyond either array.
    """
    total = observed.sum()
    starts = [0]  # the first count of each bin
    filled, left = 0.0, total  # the cells that are expected in the open bin, and beyond it
    for n, cells in enumerate((total * pmf).tolist()):
        filled, left = filled + cells, left - cells
        if filled >= least_expected and left >= least_expected:
            starts.append(n + 1)
            filled = 0.0
    seen, expected = (np.add.reduceat(np.pad(x, (0, len(pmf) + 1)), starts) for x in (observed, total * pmf))
    expected[-1] = total - expected[:-1].sum()
    return float(((seen - expected) ** 2 / expected).sum()), len(starts)


def p_value(observed: Floats, pmf: Floats, least_expected: float) -> tuple[float, int]:
    """Return the goodness-of-fit p-value for a distribution with no fitted parameters, and the number of bins."""
    from scipy import stats

    statistic, bins = pearson(observed, pmf, least_expected)
    if bins > 1:
        return float(stats.chi2.sf(statistic, bins - 1)), bins
    # Too few runs, or almost no spread: an exact test of how many runs miss the likeliest count.
    mode, total = int(pmf.argmax()), int(observed.sum())
    missed = total - int(observed[mode] if mode < len(observed) else 0)
    return float(stats.binomtest(missed, total, min(max(1 - pmf[mode], 1e-12), 1.0)).pvalue), 2


def total_variation(observed: Floats, pmf: Floats) -> tuple[float, float]:
    """Return the total variation distance of a histogram from a distribution, and its mean under sampling alone."""
    from scipy import stats

    total, size = observed.sum(), max(len(observed), len(pmf))
    gaps = np.pad(observed / total, (0, size - len(observed))) - np.pad(pmf, (0, size - len(pmf)))
    p = np.minimum(pmf, 1.0)
    above = np.floor(total * p) + 1  # de Moivre's formula for a binomial's mean absolute deviation
    noise = (above * (1 - p) * stats.binom.pmf(above, total, p)).sum() / total
    return float(np.abs(gaps).sum() + max(1 - pmf.sum(), 0.0)) / 2, float(noise)
