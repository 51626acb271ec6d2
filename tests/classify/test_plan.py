"""Promoters and stages are told apart."""

import math

import numpy as np
import pytest
from hypothesis import given, reject, settings, strategies as st
from scipy import stats

import sbml_pathint as spi
from tests.oracles import TELEGRAPH, gap, master_equation, telegraph_reactions
from tests.oracles.random_networks import random_model


@pytest.fixture(scope="module")
def telegraph():
    return spi.load(TELEGRAPH)


def test_the_entry_stage_comes_first():
    system = spi.load("species c, b, a; c => ; c; b => c; 2*b; a => b; 3*a; => a; 5").system("c")
    assert system.stages == ("a", "b", "c")
    assert spi.from_matrices(system.M, system.R, system.S).moments("m3").mean == pytest.approx(5)


def test_gene_copies_are_solved_once_and_convolved(telegraph):
    model = telegraph.with_initial({"G_off": 299, "G_on": 1}).with_parameters(k_tx=2)
    assert (model.system("mRNA").copies, model.system("mRNA").M.shape) == ((300,), (2, 2))
    off, on = (master_equation(telegraph_reactions(k_tx=2), (g, 0), (2, 25), 1).sum(axis=0) for g in (0, 1))
    expected = on
    for _ in range(299):
        expected = np.convolve(expected, off)[:400]
    for method in ("ladder", "contour"):
        assert gap(model.distribution("mRNA", 1, method=method).pmf, expected) < 1e-10
    assert gap(model.distribution("G_on", n_max=300).pmf, stats.binom.pmf(np.arange(301), 300, 0.25)) < 1e-12


@pytest.mark.parametrize(
    "text",
    [
        "A => B; A; B => A; 2*B; => M; 1 + 3*B; M => ; M; A = 2",
        "A => B; A; B => A; 2*B; => M; r0 + (r1 - r0)*B; M => ; M; A = 2; r0 = 5; r1 = 3",
        "G + T => C; G*T; C => G + T; C; => M; 5*C; M => ; M; G = 2; T = 3",
        "A => B; A; B => ; B; => M; 4*B; M => ; 0.1*M; A = 3",
        "A => B; A; B => A + M; 3*B; B => A + N; B; N => M; N; M => N; M; N => ; N; M => ; 2*M; A = 1; N = 2",
        "A => B; A; C => D; C; D => C; D; => G; 1 - G; G => ; G^2; => M; B + 2*D + G; M => ; M; A = 2; C = 3",
        "A => B; A; B => A; B; => M; 3*B; M => ; M; A = 0",
        "2 M => ; M*(M - 1); M = 9",
    ],
)
def test_promoters_of_many_kinds_against_the_direct_method(text):
    model = spi.load(text)
    expected = model.distribution("M", [0.7, math.inf], method="direct")
    for method in ("auto", "contour"):
        result = model.distribution("M", [0.7, math.inf], method=method)
        assert gap(result.pmf, expected.pmf) < 1e-9
    np.testing.assert_allclose([result.mean, result.variance], [expected.mean, expected.variance], atol=1e-7)


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from(["M", "N", "A", "B + M"]))
def test_random_networks_against_the_direct_method(seed, species):
    model = spi.load(random_model(seed))
    try:
        result = model.distribution(species, [0.4, 1.2])
    except (spi.UnsupportedModelError, spi.ModelError):
        reject()
    expected = model.distribution(species, [0.4, 1.2], method="direct")
    assert gap(result.pmf, expected.pmf) < 1e-9
    np.testing.assert_allclose([result.mean, result.variance], [expected.mean, expected.variance], atol=1e-6)


def test_a_parameter_change_reuses_the_analysis_unless_it_changes_the_states():
    model = spi.load("=> G; k*(N - G); G => ; G; k = 0; N = 1")
    assert model.distribution("G").pmf.tolist() == [1]
    for n in (3, 1, 5):
        result = model.with_parameters(k=1, N=n).distribution("G")
        assert gap(result.pmf, stats.binom.pmf(range(n + 1), n, 0.5)) < 1e-12
    plans = [model.with_parameters(k=k, N=5).system("G")._plan for k in (2, 3)]
    assert plans[0] is plans[1]
    assert model.parameters["k"] == 0
