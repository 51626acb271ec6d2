"""The small routines that several solvers share, against SciPy and NumPy."""

import math

import numba
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import stats

from sbml_pathint._numerics.dense import gauss_jordan
from sbml_pathint._numerics.simd import padded
from sbml_pathint._numerics.truncation import tail_margin


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.floats(-3, 6), st.floats(1, 200), st.floats(0.01, 0.99))
def test_the_margin_bounds_poisson_and_binomial_tails(log_mean, e_folds, p):
    for count in (stats.poisson(10**log_mean), stats.binom(math.ceil(10**log_mean), p)):
        margin = tail_margin(count.var(), e_folds)
        assert max(count.sf(count.mean() + margin), count.cdf(count.mean() - margin)) <= math.exp(-e_folds)


@numba.njit
def solve_in_place(system, pivoting):
    gauss_jordan(system, pivoting)


@pytest.mark.parametrize("pivoting", [True, False])
@pytest.mark.parametrize("n", [2, 15, 16, 40])
def test_gauss_jordan_matches_lapack(n, pivoting):
    system = np.random.default_rng(n).normal(size=(n, padded(n + 3)))
    system[range(n), range(n)] = 0.0 if pivoting else 2.0 * n
    expected = np.linalg.solve(system[:, :n], system[:, n:])
    solve_in_place(system, pivoting)
    assert system[:, n:] == pytest.approx(expected, abs=1e-10)
