"""Test differences between groups against the variation between their samples, sharing that variation between genes.

An observation is one sample in one group. For each gene it gives an estimate y with a known error variance v, and

    y = the group's level + the sample's effect + a deviation + the error,

where the last three are independent and normal, with variances σ², τ² and v. The sample's effect is what a donor
brings to every group that it is in. The spread τ is the variation between the samples of a group, against which a
difference between groups is judged.

A few samples say little about one gene's τ. So, as in limma (Smyth, 2004), the genes' τ² are taken to come from one
scaled inverse chi-square distribution, whose scale and degrees of freedom are learnt from all genes. A gene's p-value
is that of the Wald test at a known τ, averaged over the τ that its residuals and that distribution allow. With v = 0
this is limma's moderated t or F test, and if there is also only one gene it is the ordinary t or F test.

What the genes share is defined by the candidates of `_spread_distributions`, and learnt in the first loop of
`moderated_tests`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sbml_pathint._base.arrays import Floats, Ints

_SPREADS = np.geomspace(1e-3, 1e3, 175)
"""The grid of τ, and of its typical value among genes. Its step of 8% resolves the narrowest distribution below."""
_PRIOR_FREEDOMS = 2.0 ** np.arange(7)
"""The degrees of freedom that the distribution of τ² may have: 1 if genes differ widely, and 64 if they hardly do."""
_VARIANCE_RATIOS = np.array([0, 0.3, 1, 3, 10, 30, 100, 1000])
"""The values of σ²/τ² that are weighed in a partly paired design, where the ratio is common to all genes."""
_PAIRED_SAMPLE_VARIANCE = 1e6
"""A σ² so large that samples are only compared with themselves, as in a paired t test."""
_BISECTIONS = 40
"""A quantile's bracket is halved this often, which leaves 1e-12 of it."""


@dataclass(frozen=True, eq=False)
class Design:
    """A design says which sample and which group each observation is of. Both count from 0, the reference group."""

    samples: Ints
    groups: Ints

    @property
    def n_groups(self) -> int:
        """The number of groups."""
        return int(self.groups.max()) + 1

    def sample_variances(self) -> Floats:
        """Return the values of σ² to be weighed, as [variance ratio, spread].

        Without pairs, a sample's effect is part of τ. With complete pairs it cancels. Only in between does its size
        matter, because it decides how much an unpaired sample counts.
        """
        groups_per_sample = np.bincount(self.samples)
        if groups_per_sample.max() == 1:
            return np.zeros((1, len(_SPREADS)))
        if groups_per_sample.min() == self.n_groups:
            return np.full((1, len(_SPREADS)), _PAIRED_SAMPLE_VARIANCE)
        return np.outer(_VARIANCE_RATIOS, _SPREADS**2)


class GroupTest(NamedTuple):
    """A group test holds one gene's differences from the reference group, as a mixture of normal distributions."""

    p_value: float
    """For the hypothesis that no group differs."""
    weights: Floats
    """[component]: the probability of each value of the variances."""
    means: Floats
    """[component, group - 1]: the differences at each. They are NaN where either group has no estimate."""
    errors: Floats
    """[component, group - 1]: their standard errors."""

    @property
    def differences(self) -> Floats:
        """The difference of each other group from the reference."""
        return self.weights @ self.means

    def quantiles(self, probability: float) -> Floats:
        """Return the value that each difference lies below with this probability, by bisection."""
        from scipy.special import ndtr, ndtri

        of_components = self.means + ndtri(probability) * self.errors
        low, high = of_components.min(axis=0), of_components.max(axis=0)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            is_above = self.weights @ ndtr((middle - self.means) / self.errors) < probability
            low, high = np.where(is_above, middle, low), np.where(is_above, high, middle)
        return (low + high) / 2


class _Regression(NamedTuple):
    """A regression holds one gene's generalised least-squares fit at each [variance ratio, spread]."""

    likelihood: Floats
    """The restricted likelihood, which is that of the residuals, over its largest value."""
    wald: Floats
    """The Wald statistic of all differences."""
    groups: Ints
    """The groups that have an estimate. Differences are from the first of these."""
    means: Floats
    errors: Floats


def moderated_tests(design: Design, estimates: Floats, variances: Floats) -> Iterator[GroupTest]:
    """Yield the test of each gene. It holds only NaN for a gene that has estimates in fewer than two groups.

    Args:
        design: the sample and the group of each observation.
        estimates: [gene, observation], with NaN where there is none.
        variances: [gene, observation], the squares of their standard errors.
    """
    from scipy.special import chdtrc, softmax

    is_known = ~np.isnan(estimates)
    typical_variance = float(np.median(variances[is_known])) if is_known.any() else 0.0
    candidates, log_posterior = _spread_distributions(typical_variance)
    for gene in zip(estimates, variances, strict=True):
        if (regression := _regress(design, *gene)) is not None:
            log_posterior = log_posterior + np.log(_marginal_likelihood(regression, candidates))
    posterior = softmax(log_posterior)  # [variance ratio, candidate]

    # Each regression is repeated here, since keeping them all would take up to 30 kB for each gene.
    for gene in zip(estimates, variances, strict=True):
        if (regression := _regress(design, *gene)) is None:
            unknown = np.full((1, design.n_groups - 1), np.nan)
            yield GroupTest(np.nan, np.ones(1), unknown, unknown)
            continue
        weights = regression.likelihood * ((posterior / _marginal_likelihood(regression, candidates)) @ candidates)
        weights = weights.ravel() / weights.sum()
        p_value = float(weights @ chdtrc(len(regression.groups) - 1, regression.wald.ravel()))
        means, errors = np.full((2, len(weights), design.n_groups - 1), np.nan)
        if regression.groups[0] == 0:
            means[:, regression.groups[1:] - 1] = regression.means.reshape(len(weights), -1)
            errors[:, regression.groups[1:] - 1] = regression.errors.reshape(len(weights), -1)
        yield GroupTest(min(p_value, 1.0), weights, means, errors)


def _spread_distributions(error_variance: float) -> tuple[Floats, Floats]:
    """Return the candidate distributions of τ among genes, as [candidate, spread], and the log prior of each.

    A candidate has a scale s and d degrees of freedom: p(log τ) ∝ x^(d/2) exp(-d x/2), with x = s²/τ². The prior is
    flat in log(s² + v), for a typical error variance v. That is what makes one gene's test a t test, except that the
    samples are never taken to agree better than their errors allow.
    """
    from scipy.special import softmax

    x = (_SPREADS[:, None] / _SPREADS) ** 2
    distributions = softmax(_PRIOR_FREEDOMS[:, None, None] / 2 * (np.log(x) - x), axis=-1)
    log_prior = -np.log1p(error_variance / _SPREADS**2)
    return distributions.reshape(-1, len(_SPREADS)), np.tile(log_prior, len(_PRIOR_FREEDOMS))


def _marginal_likelihood(regression: _Regression, candidates: Floats) -> Floats:
    """Return the likelihood of a gene's residuals, averaged over τ, as [variance ratio, candidate].

    `candidates` has the distributions of τ as [candidate, spread]. The result is kept above zero, for its logarithm.
    """
    return np.maximum(regression.likelihood @ candidates.T, 1e-300)


def _regress(design: Design, estimates: Floats, variances: Floats) -> _Regression | None:
    """Fit one gene's group levels at every value of the variances, or return None if no two groups have estimates.

    With W = diag(1/(v + τ²)) and Z the indicators of the samples, the inverse of the estimates' covariance is
    W - W Z diag(σ²/(1 + σ² ZᵀW1)) Zᵀ W. So only matrices of the size of the number of groups are inverted.
    """
    is_known = ~np.isnan(estimates)
    groups = np.unique(design.groups[is_known])
    if len(groups) < 2:
        return None
    y = estimates[is_known] - estimates[is_known].mean()
    columns = np.column_stack([np.ones(len(y)), design.groups[is_known, None] == groups[1:], y])  # [X y]
    in_sample = design.samples[is_known] == np.unique(design.samples[is_known])[:, None]  # Zᵀ

    weights = 1 / (variances[is_known] + _SPREADS[:, None] ** 2)
    weighted = weights[:, :, None] * columns
    sample_sums = in_sample @ weighted
    sample_variances = design.sample_variances()[:, :, None]
    inflation = 1 + sample_variances * sample_sums[:, :, 0]
    shared = (sample_variances / inflation)[..., None] * sample_sums
    products = columns.T @ weighted - sample_sums.swapaxes(1, 2) @ shared  # [X y]ᵀ V⁻¹ [X y]

    information, score = products[..., :-1, :-1], products[..., :-1, -1:]
    covariance = np.linalg.inv(information)
    levels = covariance @ score
    residual = products[..., -1, -1] - (levels * score).sum(axis=(-2, -1))
    log_determinants = np.log(inflation).sum(axis=-1) - np.log(weights).sum(axis=-1) + np.linalg.slogdet(information)[1]
    log_likelihood = -(log_determinants + residual) / 2

    differences, covariance = levels[..., 1:, :], covariance[..., 1:, 1:]
    wald = (differences * np.linalg.solve(covariance, differences)).sum(axis=(-2, -1))
    errors = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))
    return _Regression(np.exp(log_likelihood - log_likelihood.max()), wald, groups, differences[..., 0], errors)


def simes(p_values: Floats) -> float:
    """Return Simes's p-value for the hypothesis that several hypotheses all hold. NaNs are left out."""
    ordered = np.sort(p_values[~np.isnan(p_values)])
    if not len(ordered):
        return np.nan
    return float((ordered * len(ordered) / np.arange(1, len(ordered) + 1)).min())
