"""Models that no solver takes in batches are fitted through the same search."""

import math

import numpy as np
import pytest
from scipy import optimize, special, stats

import sbml_pathint as spi


def independent_maximum(log_likelihood, start):
    return -optimize.minimize(lambda x: -log_likelihood(*np.exp(x)), np.log(start), method="Nelder-Mead").fun


def test_feedback():
    def pmf(k):  # by detailed balance
        n = np.arange(80)
        logs = n * math.log(k) - 2 * special.gammaln(n + 1)
        return np.exp(logs - special.logsumexp(logs))

    counts = np.random.default_rng(0).choice(80, 300, p=pmf(40))
    fit = spi.fit("=> M; k/(1 + M); M => ; M; M = 0; k = 10", counts, "M", "k", restarts=0)
    assert fit.log_likelihood == pytest.approx(
        independent_maximum(lambda k: np.log(pmf(k)[counts]).sum(), [40]), abs=1e-4
    )
    for end in fit.intervals()["k"]:
        assert 2 * (fit.log_likelihood - np.log(pmf(end)[counts]).sum()) == pytest.approx(3.8415, abs=0.02)


def test_the_parameters_of_a_draw_with_size_factors():
    random, sizes = np.random.default_rng(0), np.repeat([0.5, 1.5], 100)
    counts = random.poisson(sizes * random.gamma(3, 2, 200))
    model = "=> M; k; M => ; M; M = 0; k = gamma(shape, scale); shape = 2; scale = 1"
    fit = spi.rank(counts, [model], species="M", size_factors=sizes, restarts=0).fits["model 1"]
    best = independent_maximum(lambda a, b: stats.nbinom.logpmf(counts, a, 1 / (1 + b * sizes)).sum(), [3, 2])
    assert (set(fit.parameters), fit.log_likelihood) == ({"shape", "scale"}, pytest.approx(best, abs=1e-4))


def test_division_with_size_factors():
    model = "=> M; k; M = 0; k = 3; p = 0.5; at time >= 1: M = binomial(M, p)"
    sizes, counts = np.array([0.5, 3, 1]), np.array([2, 14, 6])
    fit = spi.fit(model, counts, "M", "k", t=1.5, size_factors=sizes, restarts=0)
    assert fit.parameters["k"] == pytest.approx(counts.sum() / sizes.sum(), rel=1e-3)


def test_the_time_of_a_switch():
    t = np.repeat([1.0, 2, 3, 4], 100)
    counts = np.random.default_rng(0).poisson(8 * np.maximum(t - 0.6, 0))
    fit = spi.fit(
        "=> M; piecewise(k, time > lag, 0); M = 0; k = 5; lag = 0.3", counts, "M", ["k", "lag"], t=t, restarts=0
    )
    best = independent_maximum(lambda k, lag: stats.poisson.logpmf(counts, k * (t - lag)).sum(), [8, 0.6])
    assert fit.log_likelihood == pytest.approx(best, abs=1e-4)


@pytest.mark.parametrize("shape, scale", [(0.4, 30), (3, 2), (200, 1)])
def test_a_drawn_rate_keeps_the_relative_accuracy_of_unlikely_cells(shape, scale):
    law = stats.nbinom(shape, 1 / (1 + scale))
    counts = [*law.ppf([1e-10, 0.5]).astype(int), int(law.isf(1e-10))]
    found = spi.log_likelihood(f"=> M; k; M => ; M; M = 0; k = gamma({shape}, {scale})", counts, "M")
    assert found == pytest.approx(law.logpmf(counts).sum(), abs=1e-6)


def test_the_length_of_a_fixed_delay_with_size_factors():
    model = spi.load("=> N; k; export: N => M; N/T; M => ; M; N = 0; M = 0; k = 4; T = 1").with_fixed_delay("export")
    sizes, t = np.tile([0.5, 1.5], 100), np.repeat([2.0, 4.0], 100)

    def means(k, delay):
        return sizes * k * -np.expm1(delay - t)

    counts = np.random.default_rng(0).poisson(means(9, 1.4))
    fit = spi.fit(model, counts, "M", ["k", "T"], t=t, size_factors=sizes, restarts=0)
    best = independent_maximum(lambda *x: stats.poisson.logpmf(counts, means(*x)).sum(), [9, 1.4])
    assert fit.log_likelihood == pytest.approx(best, abs=1e-4)


@pytest.mark.parametrize(("counts", "expected"), [([0, 1], math.log(1e-9) - 2e-9), ([0, 2], -math.inf)])
def test_rare_and_impossible_counts_of_a_stationary_promoter_state(counts, expected):
    assert spi.log_likelihood("A => B; 1e-9*A; B => A; B; A = 1; B = 0", counts, "B") == pytest.approx(expected)
