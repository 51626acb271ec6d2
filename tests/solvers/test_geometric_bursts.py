"""Geometric bursts by the joint ladder, against closed forms and the contour."""

import math

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import integrate, special, stats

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
    assert found.method == "joint ladder"
    assert np.abs(found.pmf - expected).max() < 1e-9


def test_a_cut_through_the_bulk_is_exact():
    model = spliced(3, 40, 1)
    small, large = (model.joint(BOTH, n_max=n, tolerance=1e-11).pmf for n in (30, 90))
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


def test_the_ladder_agrees_with_the_contour_in_the_tails():
    model, cells = spliced(0.4, 3, 2), np.array([[0, 0], [30, 2], [1, 45], [20, 20]])
    by_ladder = spi.log_likelihood(model, cells, BOTH, t=2, stationary_start={"burst_size": 1})
    table = model.with_stationary_start(burst_size=1).joint(BOTH, 2, method="contour", tolerance=1e-12).pmf
    by_contour = spi.log_likelihood(model, cells, BOTH, t=2, stationary_start={"burst_size": 1}, method="contour")
    assert by_contour == pytest.approx(by_ladder, abs=1e-4)
    assert np.log(table[tuple(cells.T)]).sum() == pytest.approx(by_ladder, abs=1e-4)


def test_far_tails_of_the_joint_law_have_relative_accuracy():
    """ln F has the coefficients k ∫ C(n+m, n) pⁿ qᵐ/(1 + p + q)^(n+m+1) dτ, and F is its exponential."""
    k, b, beta, cells = 0.4, 3, 2, np.array([[0, 0], [30, 2], [1, 45], [20, 20]])
    n, m = np.ogrid[:31, :46]

    def coefficients(age):
        p, q = b * math.exp(-beta * age), b * beta / (beta - 1) * (math.exp(-age) - math.exp(-beta * age))
        return k * (special.binom(n + m, n) * p**n * q**m / (1 + p + q) ** (n + m + 1) - (n + m == 0))

    a = integrate.fixed_quad(lambda ages: np.stack(list(map(coefficients, ages)), axis=-1), 0, 30, n=600)[0]
    table = np.zeros(a.shape)
    table[0, 0] = math.exp(a[0, 0])
    for i, j in list(np.ndindex(a.shape))[1:]:
        table[i, j] = (((n + m) * a)[: i + 1, : j + 1] * table[i::-1, j::-1]).sum() / (i + j)
    found = spi.log_likelihood(spliced(k, b, beta), cells, BOTH)
    assert found == pytest.approx(np.log(table[tuple(cells.T)]).sum(), abs=1e-6)


@pytest.mark.parametrize(("k", "b"), [(0.05, 30), (2, 5), (300, 0.5)])
def test_the_table_of_one_species_is_negative_binomial(k, b):
    found = spi.architecture("bursty").with_parameters(burst_frequency=k, burst_size=b).distribution("mRNA")
    assert found.method == "joint ladder"
    assert np.abs(found.pmf - stats.nbinom.pmf(np.arange(len(found.pmf)), k, 1 / (1 + b))).max() < 1e-9
    assert found.tail_mass < 1e-9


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
