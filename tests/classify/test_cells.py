"""Differences between cells: values drawn once, against closed forms and SciPy's own quadrature."""

import math

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import integrate, special, stats

import sbml_pathint as spi
from tests.cases import check, row_named
from tests.oracles import gap

N = np.arange(150)
BIRTH_DEATH = "=> M; k; M => ; M; M = 0\n"


def mixed(law, mean_of, low=-math.inf, high=math.inf, points=None):
    """Poisson counts whose mean depends on a draw from `law`, truncated to [low, high]."""
    a, b = law.cdf(low), law.cdf(high)
    points = points and [law.cdf(x) for x in points]
    return integrate.quad_vec(lambda u: stats.poisson.pmf(N, mean_of(law.ppf(u))), a, b, epsabs=1e-11, points=points)[
        0
    ] / (b - a)


@pytest.mark.parametrize("name", ["uniform_rate", "poisson_start", "gamma_rate", "lognormal_decay"])
def test_the_tabulated_cases(name):
    check(row_named("random", name))


def test_a_random_switch_time():
    check(row_named("reading", "random_switch_time"))


@pytest.mark.parametrize(
    ("draw", "law", "bounds"),
    [
        ("normal(8, 4, 0, 20)", stats.norm(8, 4), (0, 20)),
        ("normal(0, 1, 9, 12)", stats.truncnorm(9, 12), ()),
        ("cauchy(5, 2, 0, 40)", stats.cauchy(5, 2), (0, 40)),
        ("laplace(6, 2, 1, 30)", stats.laplace(6, 2), (1, 30)),
        ("chisquare(3)", stats.chi2(3), ()),
        ("exponential(0.25)", stats.expon(scale=4), ()),
        ("rayleigh(5)", stats.rayleigh(scale=5), ()),
        ("lognormal(1.5, 0.4)", stats.lognorm(0.4, scale=math.exp(1.5)), ()),
    ],
)
def test_every_continuous_law(draw, law, bounds):
    result, expected = spi.load(BIRTH_DEATH + f"k = {draw}").distribution("M"), mixed(law, float, *bounds)
    assert gap(result.pmf, expected) < 1e-8
    assert (result.mean, result.variance) == pytest.approx(
        (expected @ N, expected @ N**2 - (expected @ N) ** 2), rel=1e-6
    )


@pytest.mark.parametrize(
    ("draw", "chances"),
    [
        ("bernoulli(0.3)", [0.7, 0.3]),
        ("binomial(6, 0.4)", stats.binom.pmf(range(7), 6, 0.4)),
        ("poisson(3)", stats.poisson.pmf(range(35), 3)),
        ("poisson(3, 2, 4)", np.array([0, 0, 4.5, 4.5, 3.375]) / 12.375),
    ],
)
def test_discrete_laws_as_a_rate_and_as_gene_copies(draw, chances):
    expected = sum(p * stats.poisson.pmf(N, 2 * n) for n, p in enumerate(chances))
    for text in (f"=> M; 2*k; M => ; M; k = {draw}", f"G => H; G; H => G; H; => M; 2*G + 2*H; M => ; M; G = {draw}"):
        assert gap(spi.load(text).distribution("M").pmf, expected) < 1e-9


@settings(max_examples=8)
@given(st.floats(0.3, 30), st.floats(0.1, 60))
def test_a_gamma_rate_gives_a_negative_binomial(shape, scale):
    result = spi.load(BIRTH_DEATH + f"k = gamma({shape}, {scale})").distribution("M")
    assert gap(result.pmf, stats.nbinom.pmf(np.arange(result.n_max + 99), shape, 1 / (1 + scale))) < 1e-8
    assert result.variance == pytest.approx(shape * scale * (1 + scale), rel=1e-6)


def test_a_telegraph_with_a_gamma_rate_has_gausss_function():
    pmf = spi.load(row_named("random", "gamma_rate")["model"]).distribution("M").pmf
    assert pmf @ 0.6 ** np.arange(len(pmf)) == pytest.approx(special.hyp2f1(0.6, 4, 1.7, -0.6), abs=1e-9)


@pytest.mark.slow
def test_three_draws_jointly_and_no_more():
    text = "=> A; a + c; A => ; A; => B; b; B => ; B; a = gamma(2, 0.3); c = gamma(3, 0.3); b = uniform(1, 2)"
    model, uniform = spi.load(text), mixed(stats.uniform(1, 1), float)
    assert gap(model.distribution("A + B").pmf, np.convolve(stats.nbinom.pmf(N, 5, 1 / 1.3), uniform)) < 1e-8
    with pytest.raises(spi.UnsupportedModelError, match="4 values differ"):
        spi.load(text + "; => A; e; e = uniform(0, 1)").distribution("A + B")


def test_a_shared_draw_correlates_two_genes():
    joint = spi.load("=> A; k; A => ; A; => B; 2*k; B => ; B; k = gamma(3, 0.5)").joint(["A", "B"])
    a, b = np.indices(joint.pmf.shape)
    assert gap(joint.pmf, stats.nbinom.pmf(a + b, 3, 0.4) * stats.binom.pmf(a, a + b, 1 / 3)) < 1e-8
    assert joint.covariance[0, 1] == pytest.approx(1.5)


def test_initial_amounts():
    nested = spi.load("M => ; M; k = gamma(3, 2); M = poisson(k)").distribution("M", 1)
    assert gap(nested.pmf, stats.nbinom.pmf(N, 3, 1 / (1 + 2 / math.e))) < 1e-8
    with pytest.warns(spi.PathIntWarning, match="Poisson"):
        continuous = spi.load("M => ; M; M = uniform(10, 20)").distribution("M", 0)
    assert gap(continuous.pmf, mixed(stats.uniform(10, 10), float)) < 1e-8
    assert (
        gap(spi.load("M => ; M; M = floor(uniform(2, 6))").distribution("M", 0).pmf, [0, 0, 0.25, 0.25, 0.25, 0.25])
        < 1e-9
    )
    either = spi.load("A => B; A; B => A; B; A = bernoulli(0.3); B = 1 - A").joint(["A", "B"], 0)
    assert gap(either.pmf, [[0, 0.7], [0.3, 0]]) < 1e-12


def test_a_rare_kind_of_cell_is_not_stepped_over():
    result = spi.load(BIRTH_DEATH + "u = normal(0, 1); k = piecewise(40, u > 5, 1)").distribution("M")
    assert result.pmf[15:].sum() == pytest.approx(stats.norm.sf(5), rel=1e-3)


def test_a_draw_in_a_regulated_gene():
    text = "=> P; k/(1 + P/4); P => ; P; k = "
    expected = np.mean([spi.load(f"{text}{k}").distribution("P", n_max=40).pmf for k in (3, 9)], axis=0)
    result = spi.load(text + "3 + 6*bernoulli(0.5)").distribution("P")
    assert gap(result.pmf, expected) < 1e-9
    assert result.lost_mass < 1e-10


def test_a_value_that_is_set_is_no_longer_drawn():
    model = spi.load(BIRTH_DEATH + "k = uniform(5, 45)")
    assert model.with_parameters(k=7).moments("M").variance == pytest.approx(7)
    assert "Each cell draws its own k (uniform)" in str(model)


@pytest.mark.slow
def test_the_parameters_of_a_draw_are_fitted():
    model = spi.load(BIRTH_DEATH + "a = 2; s = 2; k = gamma(a, s)")
    assert spi.log_likelihood(model, [3, 90], "M") == pytest.approx(
        stats.nbinom.logpmf([3, 90], 2, 1 / 3).sum(), abs=1e-3
    )
    cells = np.random.default_rng(0).negative_binomial(4, 0.4, 400)
    found = spi.fit(model, cells, "M", ["a", "s"], restarts=0).parameters
    assert found["a"] * found["s"] == pytest.approx(cells.mean(), rel=1e-3)  # as for any negative binomial
    assert 3 < found["a"] < 6


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("k = normal(100, 1)", "normal draw in 'k' can make a rate.*negative"),
        ("k = 50 - poisson(1)", "poisson draw in 'k' can make a rate.*negative"),
        ("a = uniform(1, 3); b = uniform(0, 1.001); k = a - b", "uniform draw in 'a'.*negative"),
        ("k = gamma(-1, 2)", r"gamma\(-1, 2\), which is not a distribution"),
        ("K = uniform(1, 5); k := piecewise(1, M < K, 2)", "uniform draw in 'K' enters a condition"),
        ("k = 1; T = uniform(1, 2); next = T; at time > next: M = 0, next = next + T", "enters a condition"),
        ("k := uniform(1, 2)", "uniform"),
    ],
)
def test_refusals_name_the_draw(text, message):
    with pytest.raises(spi.PathIntError, match=message):
        spi.load(BIRTH_DEATH + text).distribution("M", 5)


@pytest.mark.slow
def test_an_infinite_mean_is_refused_and_truncation_mends_it():
    text = "=> M; 1; M => ; d*M; d = "
    with pytest.raises(spi.AccuracyError, match="infinite"):
        spi.load(text + "exponential(1)").moments("M")
    expected = (special.exp1(0.1) - special.exp1(5)) / (math.exp(-0.1) - math.exp(-5))
    assert spi.load(text + "exponential(1, 0.1, 5)").moments("M").mean == pytest.approx(expected)
