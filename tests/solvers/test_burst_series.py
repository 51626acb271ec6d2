"""Geometric bursts by the series and by the joint ladder, against closed forms and the contour."""

import math

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import integrate, stats

import sbml_pathint as spi

BOTH = ["pre_mRNA", "mRNA"]


def spliced(k, b, splice):
    return spi.architecture("bursty", splicing=True).with_parameters(burst_frequency=k, burst_size=b, k_splice=splice)


def closed_form(k, b, beta, shape):
    """ln F = k ∫ φ(c e^(-s) + (u - c) e^(-βs)) ds, on a grid that holds the whole distribution."""
    u, v = np.meshgrid(*(np.exp(-2j * np.pi * np.arange(n) / n) - 1 for n in shape), indexing="ij")
    c = v * beta / (beta - 1)

    def phi(s):
        x = b * (c * math.exp(-s) + (u - c) * math.exp(-beta * s))
        return x / (1 - x)

    return np.fft.ifft2(np.exp(k * integrate.quad_vec(phi, 0, 30, epsabs=1e-9, norm="max")[0])).real


@pytest.mark.parametrize("n_max", [None, [9, 13], [40, 3], [70, 90], [90, 70]])
def test_the_stationary_joint_law(n_max):
    found = spliced(1.3, 2, 2.5).joint(BOTH, n_max=n_max)
    expected = closed_form(1.3, 2, 2.5, (96, 96))[: found.pmf.shape[0], : found.pmf.shape[1]]
    assert found.method == "series"
    assert np.abs(found.pmf - expected).max() < 1e-9


def test_a_cut_through_the_bulk_is_exact():
    model = spliced(3, 40, 1)
    small, large = (model.joint(BOTH, n_max=n).pmf for n in (30, 90))  # summed directly, and by FFT
    assert np.abs(small - large[:31, :31]).max() < 1e-11


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.floats(-2, 2.5), st.floats(-2, 3), st.lists(st.integers(0, 300), min_size=1, max_size=3), st.floats(0.2, 4))
def test_one_species_is_negative_binomial_in_every_cell(log_k, log_b, counts, size):
    k, b = 10**log_k, 10**log_b
    expected = stats.nbinom.logpmf(counts, k, 1 / (1 + b * size))
    if expected.min() > -200:
        model = spi.architecture("bursty").with_parameters(burst_frequency=k, burst_size=b)
        found = spi.log_likelihood(model, counts, "mRNA", size_factors=[size] * len(counts))
        assert found == pytest.approx(expected.sum(), abs=2e-6)


def test_the_ladder_agrees_with_the_series_in_the_tails(monkeypatch):
    model, cells = spliced(0.4, 3, 2), np.array([[0, 0], [30, 2], [1, 45], [20, 20]])
    by_series = spi.log_likelihood(model, cells, BOTH, t=2, stationary_start={"burst_size": 1})
    monkeypatch.setattr("sbml_pathint._solvers.burst_series._MOST_DIRECT", 0)
    by_ladder = spi.log_likelihood(model, cells, BOTH, t=2, stationary_start={"burst_size": 1})
    table = model.with_stationary_start(burst_size=1).joint(BOTH, 2, method="contour", tolerance=1e-12).pmf
    by_contour = spi.log_likelihood(model, cells, BOTH, t=2, stationary_start={"burst_size": 1}, method="contour")
    assert by_contour == pytest.approx(by_series, abs=1e-4)
    assert by_ladder == pytest.approx(by_series, abs=1e-6)
    assert np.log(table[tuple(cells.T)]).sum() == pytest.approx(by_series, abs=1e-4)


@pytest.mark.parametrize("t", [1.5, math.inf])
def test_bursts_from_a_promoter_beside_a_leak(t):
    model = spi.load(
        "A => B; A; B => A; 2*B; => n u; 3*B; => u; A; u => s; 2*u; s => ; s; A = 1; B = 0; u = 0; s = 0\n"
        "n := poisson(exponential(0.5))"
    )
    ours, theirs = (model.joint(["u", "s"], t, n_max=15, method=method) for method in ("auto", "contour"))
    assert ours.method == "joint ladder"
    assert np.abs(ours.pmf - theirs.pmf).max() < 1e-8


def test_a_joint_fit_recovers_the_rates():
    random = np.random.default_rng(0)
    cells = np.repeat(np.arange(3000), random.poisson(1.5 * 20, 3000))  # the bursts of the last 20 lifetimes
    made = random.geometric(1 / 5, len(cells)) - 1
    cells, ages = np.repeat(cells, made), np.repeat(random.uniform(0, 20, len(cells)), made)
    spliced_at = random.exponential(1 / 3, len(ages))
    kinds = ages < spliced_at, (spliced_at < ages) & (ages < spliced_at + random.exponential(1, len(ages)))
    fit = spi.fit("bursty", np.column_stack([np.bincount(cells[kind], minlength=3000) for kind in kinds]))
    assert fit.parameters == pytest.approx({"burst_frequency": 1.5, "burst_size": 4, "k_splice": 3}, rel=0.07)
    assert (fit.status, fit.goodness_of_fit().p_value > 0.01) == ("ok", True)
