"""The solvers against closed forms, the paper's own equations, and each other."""

import itertools
import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import stats

import sbml_pathint as spi
from tests.oracles import TELEGRAPH, gap, master_equation, mean_and_variance, paper_form, random_systems, telegraph_pmf

COUNTS = np.arange(400)


@pytest.fixture(scope="module")
def telegraph():
    return spi.load(TELEGRAPH)


@pytest.mark.parametrize("method", ["auto", "ladder", "contour"])
@pytest.mark.slow
def test_stationary_telegraph_over_seven_decades(telegraph, method):
    for rates in itertools.product([1e-3, 1, 1e4], [1e-3, 2, 1e4], [1e-3, 30, 1e4]):
        changed = telegraph.with_parameters(dict(zip(("k_on", "k_off", "k_tx"), rates, strict=True)))
        result = changed.distribution("mRNA", math.inf, method=method)
        counts = np.unique([*np.linspace(0, rates[2], 5), result.mean, 1]).astype(int)
        counts = counts[counts <= result.n_max]
        assert gap(result.pmf[counts], telegraph_pmf(*rates, counts)) < 1e-8, rates
        assert result.tail_mass < 1e-10, rates


@settings(max_examples=12)
@given(st.integers(0, 10**6))
def test_the_papers_own_form(seed):
    model = spi.paper_model(2, 1, 3, seed=seed)
    system, stage = model.system("m3"), seed % 3
    counts = model.moments(list(system.stages), 0).mean.round().astype(int)
    expected = paper_form.distribution(
        system.M, system.R, system.S, np.eye(4)[0], counts, stage, 3, 150, rtol=1e-11, atol=1e-13
    )
    assert gap(model.distribution(f"m{stage + 1}", 3, n_max=150).pmf, expected) < 1e-9


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_random_stiff_systems_against_the_joint_master_equation(seed):
    assert random_systems.errors(seed)["auto"] < 1e-8


def test_high_counts():
    result = spi.load("=> M; 1e5; M => ; M; M = 20000").distribution("M", 0.7)
    survivors = stats.binom.pmf(np.arange(20001), 20000, math.exp(-0.7))
    born = stats.poisson.pmf(np.arange(53000), 1e5 * -math.expm1(-0.7))
    assert gap(result.pmf, np.r_[np.zeros(9000), np.convolve(survivors[9000:11000], born)]) < 1e-10


@pytest.mark.parametrize("method", ["ladder", "contour"])
def test_a_small_n_max_is_exact_beside_a_huge_tail(telegraph, method):
    result = telegraph.with_parameters(k_tx=1e6).distribution("mRNA", math.inf, n_max=5, method=method)
    expected = telegraph_pmf(0.5, 1.5, 1e6, range(6))
    assert gap(result.pmf, expected) < 1e-8
    assert result.tail_mass == pytest.approx(1 - expected.sum(), abs=1e-8)
    assert result.mean == pytest.approx(2.5e5)


@pytest.mark.parametrize("method", ["auto", "ladder", "contour"])
def test_a_rare_distant_mode_is_not_cut_off_or_wrapped(telegraph, method):
    result = telegraph.with_parameters(k_on=1e-11, k_off=1e-3, k_tx=600).distribution("mRNA", method=method)
    assert result.pmf[500:].sum() == pytest.approx(1e-8, rel=0.03)


def test_times_in_any_order_with_zero_repeats_and_infinity(telegraph):
    times = [2, math.inf, 0, 2, 1e9]
    result = telegraph.distribution("mRNA", times)
    for t, pmf in zip(times, result.pmf, strict=True):
        assert gap(pmf, telegraph.distribution("mRNA", min(t, 1e3)).pmf) < 1e-10
    assert result.pmf[2, 0] == 1


def test_a_reducible_promoter_remembers_its_start():
    model = spi.load("A => B; A; A => C; 3*A; => M; 2*B + 20*C; M => ; M; A = 1")
    expected = 0.25 * stats.poisson.pmf(COUNTS, 2) + 0.75 * stats.poisson.pmf(COUNTS, 20)
    assert gap(model.distribution("M").pmf, expected) < 1e-10
    assert gap(model.with_initial({"A": 0, "B": 1}).distribution("M").pmf, stats.poisson.pmf(COUNTS, 2)) < 1e-10


def test_a_promoter_of_thousands_of_states_settles():
    model = spi.load("=> G; 0.2*(2000 - G); G => ; 0.8*G; G = 0")
    assert gap(model.distribution("G").pmf, stats.binom.pmf(np.arange(2001), 2000, 0.2)) < 1e-10
    assert gap(model.distribution("G", 1).pmf, stats.binom.pmf(np.arange(2001), 2000, -0.2 * math.expm1(-1))) < 1e-10


@pytest.mark.parametrize(
    "text", ["=> M; 1", "=> A; 1; A => M; A; M => A; M", "M => 2 M; M; M => ; M; => M; 1", "=> M; 1; M => ; d*M; d = 0"]
)
def test_no_stationary_distribution_without_draining(text):
    for question in ("distribution", "moments"):
        with pytest.raises(spi.NoStationaryError, match="never drains"):
            getattr(spi.load(text), question)("M", math.inf)


def test_autocatalysis_with_immigration_is_negative_binomial():
    model = spi.load("=> M; 3; M => 2 M; 0.9*M; M => ; M")
    assert gap(model.distribution("M").pmf, stats.nbinom.pmf(COUNTS, 3 / 0.9, 0.1)) < 1e-10


def test_translation_behind_a_very_fast_promoter():
    body = "M => ; M; M => M + P; 20*M; P => ; 0.02*P"
    fast = spi.load(f"A => B; 1e9*A; B => A; 1e9*B; => M; 8*B; A = 1; {body}").distribution("P", 100)
    assert fast.mean > 3000
    assert gap(fast.pmf, spi.load(f"=> M; 4; {body}").distribution("P", 100).pmf) < 1e-8
    assert mean_and_variance(fast.pmf) == pytest.approx((fast.mean, fast.variance), rel=1e-6)


def test_a_first_order_species_upstream_of_the_rna():
    model = spi.load("=> TF; 1; TF => ; TF; => M; 2*TF; M => ; M")
    reactions = [
        ((1, 0), lambda f, m: 1),
        ((-1, 0), lambda f, m: f),
        ((0, 1), lambda f, m: 2 * f),
        ((0, -1), lambda f, m: m),
    ]
    expected = master_equation(reactions, (0, 0), (18, 50), 2)
    joint = model.joint(["TF", "M"], 2)
    assert gap(joint.pmf, expected) < 1e-9
    f, m = np.indices(expected.shape)
    covariance = (expected * f * m).sum() - (expected * f).sum() * (expected * m).sum()
    assert joint.covariance[0, 1] == pytest.approx(covariance)
    assert gap(model.joint(["M", "TF"], 2, n_max=[4, 2]).pmf, expected.T[:5, :3]) < 1e-9


def test_three_species_a_sum_and_the_promoter_jointly():
    model = spi.load("=> G; 1 - G; G => ; G; => a; 4*G; a => b; 2*a; b => ; b; a = 2")
    reactions = [
        ((1, 0, 0), lambda g, a, b: 1 - g),
        ((-1, 0, 0), lambda g, a, b: g),
        ((0, 1, 0), lambda g, a, b: 4 * g),
        ((0, -1, 1), lambda g, a, b: 2 * a),
        ((0, 0, -1), lambda g, a, b: b),
    ]
    expected = master_equation(reactions, (0, 2, 0), (2, 22, 26), 1.5)
    assert gap(model.joint(["G", "a", "b"], 1.5).pmf, expected) < 1e-9
    g, a, b = np.indices(expected.shape)
    for name, total in (("a + b", a + b), ("G + a", g + a), ("a + a", 2 * a), ("G", g)):
        pmf = np.bincount(total.ravel(), expected.ravel())
        result = model.distribution(name, 1.5)
        assert gap(result.pmf, pmf) < 1e-9
        assert (result.mean, result.variance) == pytest.approx(mean_and_variance(pmf))


def test_results_name_their_method_and_survive_pickling(telegraph):
    results = [telegraph.distribution(*x) for x in (("mRNA", 1), ("mRNA", math.inf), ("G_on", 1))]
    results += [telegraph.joint(["G_on", "mRNA"], 1, method="contour"), telegraph.moments("mRNA", 1)]
    assert [r.method for r in results] == ["ladder", "recurrence", "promoter", "contour", "moment equations"]
    for result in results:
        assert np.array_equal(pickle.loads(pickle.dumps(result)).mean, result.mean)
