"""The test against replicates, on arrays, against the textbook tests that it contains."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import stats

from sbml_pathint._statistics.replicates import Design, moderated_tests, simes

GROUPS = np.repeat([0, 1], 3)
EXACT = 1e-12


def p_values(samples, groups, estimates, variances=EXACT):
    estimates = np.atleast_2d(estimates)
    tests = moderated_tests(Design(np.array(samples), np.array(groups)), estimates, variances + 0 * estimates)
    return np.array([test.p_value for test in tests])


@given(st.integers(0, 10**6), st.lists(st.integers(2, 5), min_size=2, max_size=4))
@settings(max_examples=20, derandomize=True, deadline=None)
def test_one_exact_gene_gets_the_analysis_of_variance(seed, sizes):
    groups = np.repeat(np.arange(len(sizes)), sizes)
    y = np.random.default_rng(seed).normal(0.4 * groups, 0.3)
    expected = stats.f_oneway(*np.split(y, np.cumsum(sizes)[:-1])).pvalue
    assert p_values(range(len(y)), groups, y)[0] == pytest.approx(expected, rel=0.01)


def test_many_exact_genes_get_limmas_moderated_t_test():
    random, freedom, scale = np.random.default_rng(0), 4, 0.3
    y = random.normal(0, scale * np.sqrt(freedom / random.chisquare(freedom, (1500, 1))), (1500, 6))
    residual = (y[:, :3].var(axis=1, ddof=1) + y[:, 3:].var(axis=1, ddof=1)) / 2
    moderated = (freedom * scale**2 + 4 * residual) / (freedom + 4)
    t = (y[:, 3:].mean(axis=1) - y[:, :3].mean(axis=1)) / np.sqrt(moderated * 2 / 3)
    assert p_values(range(6), GROUPS, y) == pytest.approx(2 * stats.t.sf(abs(t), freedom + 4), rel=0.15)


def test_samples_that_agree_by_luck_do_not_beat_their_own_errors():
    found = p_values(range(6), GROUPS, [0, 0, 0, 1.0, 1, 1], 0.25)[0]
    assert 2 * stats.norm.sf(1 / np.sqrt(0.25 * 2 / 3)) < found < 0.3


def test_a_partly_paired_design_uses_its_pairs_and_its_other_samples():
    random, samples, groups = np.random.default_rng(0), np.array([0, 1, 2, 3, 0, 1, 4, 5]), np.repeat([0, 1], 4)
    y = random.normal(0, 0.3, (300, 8)) + random.normal(0, 0.5, (300, 6))[:, samples]
    covariance = 0.3**2 * np.eye(8) + 0.5**2 * (samples[:, None] == samples)
    x = np.column_stack([np.ones(8), groups])
    best = np.linalg.solve(x.T @ np.linalg.solve(covariance, x), x.T @ np.linalg.solve(covariance, y.T))[1]
    tests = list(moderated_tests(Design(samples, groups), y, EXACT + 0 * y))
    assert [test.differences[0] for test in tests] == pytest.approx(best, abs=0.03)
    assert stats.kstest([test.p_value for test in tests], "uniform").pvalue > 0.01


def test_a_group_without_estimates_is_left_out():
    y = np.array([[np.nan, np.nan, 0, 0.3, 1, 1.5], [0, 1, *[np.nan] * 4]])
    first, second = moderated_tests(Design(np.arange(6), np.repeat([0, 1, 2], 2)), y, EXACT + 0 * y)
    assert first.p_value == pytest.approx(stats.ttest_ind(y[0, 2:4], y[0, 4:]).pvalue, rel=0.01)
    assert np.isnan([*first.differences, second.p_value]).all()


def test_simes_is_the_smallest_q_value():
    p = np.array([0.04, 0.5, 0.03])
    assert simes(np.append(p, np.nan)) == pytest.approx(stats.false_discovery_control(p).min())
