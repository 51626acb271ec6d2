"""How well a histogram of counts fits a distribution."""

from typing import NamedTuple

import numpy as np

from sbml_pathint._base.arrays import Floats


class Pearson(NamedTuple):
    statistic: float
    bins: int


def pearson(observed: Floats, pmf: Floats, least: float) -> Pearson:
    """Pearson's statistic, with neighbouring counts pooled until each bin expects at least `least`.

    The last bin takes everything beyond either array.
    """
    total = observed.sum()
    starts, filled, left = [0], 0.0, total
    for n, expected in enumerate((total * pmf).tolist()):
        filled, left = filled + expected, left - expected
        if filled >= least and left >= least:
            starts.append(n + 1)
            filled = 0.0
    seen, due = (np.add.reduceat(np.pad(x, (0, len(pmf) + 1)), starts) for x in (observed, total * pmf))
    due[-1] = total - due[:-1].sum()
    return Pearson(float(((seen - due) ** 2 / due).sum()), len(starts))


def p_value(observed: Floats, pmf: Floats, least: float) -> tuple[float, int]:
    """The goodness-of-fit p-value for a distribution with no fitted parameters, and the number of bins."""
    from scipy import stats

    statistic, bins = pearson(observed, pmf, least)
    if bins > 1:
        return float(stats.chi2.sf(statistic, bins - 1)), bins
    # Too few runs, or almost no spread: an exact test of how many runs miss the likeliest count.
    mode, total = int(pmf.argmax()), int(observed.sum())
    missed = total - int(observed[mode] if mode < len(observed) else 0)
    return float(stats.binomtest(missed, total, min(max(1 - pmf[mode], 1e-12), 1.0)).pvalue), 2


def total_variation(observed: Floats, pmf: Floats) -> tuple[float, float]:
    """The distance between the histogram and the distribution, and its mean under sampling noise alone."""
    from scipy import stats

    total, size = observed.sum(), max(len(observed), len(pmf))
    gaps = np.pad(observed / total, (0, size - len(observed))) - np.pad(pmf, (0, size - len(pmf)))
    p = np.minimum(pmf, 1.0)
    above = np.floor(total * p) + 1  # de Moivre's formula for a binomial's mean absolute deviation
    noise = (above * (1 - p) * stats.binom.pmf(above, total, p)).sum() / total
    return float(np.abs(gaps).sum() + max(1 - pmf.sum(), 0.0)) / 2, float(noise)
