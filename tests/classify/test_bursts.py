"""Bursts of random size, against closed forms and a master equation with one reaction for each size."""

import math

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import integrate, stats

import sbml_pathint as spi
from tests.cases import check, row_named
from tests.oracles import gap, master_equation, mean_and_variance

N = np.arange(90)
GEOMETRIC = stats.nbinom.pmf(N, 1, 1 / 2.5)
SIZES = {
    "floor(exponential(ln(1 + 1/b)))": GEOMETRIC,
    "poisson(exponential(1/b))": GEOMETRIC,
    "poisson(b*exponential(1))": GEOMETRIC,
    "floor(ln(uniform(0, 1))/ln(b/(1 + b)))": GEOMETRIC,
    "1 + floor(exponential(ln(1 + 1/b)))": np.r_[0, GEOMETRIC[:-1]],
    "ceil(exponential(ln(1 + 1/b)))": np.r_[0, GEOMETRIC[:-1]],
    "poisson(gamma(3, b/3))": stats.nbinom.pmf(N, 3, 1 / 1.5),
    "poisson(b)": stats.poisson.pmf(N, 1.5),
    "poisson(b) + 2": stats.poisson.pmf(N - 2, 1.5),
    "binomial(5, b/5)": stats.binom.pmf(N, 5, 0.3),
    "bernoulli(b/2)": stats.binom.pmf(N, 1, 0.75),
    "1 + bernoulli(0.5) + poisson(b)": (stats.poisson.pmf(N - 1, 1.5) + stats.poisson.pmf(N - 2, 1.5)) / 2,
}


def bursts(sizes, change, rate):
    """A reaction for each size, whose `change(n)` ends with the bursting species."""
    return [(change(n), lambda *counts, p=p: p * rate(*counts)) for n, p in enumerate(sizes) if p > 1e-17]


@pytest.mark.parametrize(
    "name", ["geometric_bursts", "geometric_bursts_by_mixing", "bursty_splicing", "bursts_with_feedback"]
)
def test_the_tabulated_cases(name):
    check(row_named("random", name))


@pytest.mark.parametrize("method", ["auto", "direct"])
@pytest.mark.parametrize("size", SIZES)
def test_each_law_from_a_switching_promoter(size, method):
    model = spi.load(f"=> G; 1 - G; G => ; 2*G; => n X; 3*G; X => ; X; X = 2; G = 0; b = 1.5; n := {size}")
    reactions = [((1, 0), lambda g, x: 1 - g), ((-1, 0), lambda g, x: 2 * g), ((0, -1), lambda g, x: x)]
    reactions += bursts(SIZES[size], lambda n: (0, n), lambda g, x: 3 * g)
    expected = master_equation(reactions, (0, 2), (2, 110), 1.5).sum(axis=0)
    result = model.distribution("X", 1.5, method=method)
    assert gap(result.pmf, expected) < 1e-9
    assert (result.mean, result.variance) == pytest.approx(mean_and_variance(expected), rel=1e-6)


@pytest.mark.parametrize("reaction", ["M => M + n P", "M => n P"])
def test_bursts_in_translation_jointly(reaction):
    model = spi.load(f"=> M; 1; M => ; M; {reaction}; 0.7*M; P => ; P; n := poisson(1.5)")
    reactions = [((1, 0), lambda m, p: 1), ((-1, 0), lambda m, p: m), ((0, -1), lambda m, p: p)]
    reactions += bursts(SIZES["poisson(b)"], lambda n: (0 if "M +" in reaction else -1, n), lambda m, p: 0.7 * m)
    expected, joint = master_equation(reactions, (0, 0), (16, 70), 2), model.joint(["M", "P"], 2)
    assert gap(joint.pmf, expected) < 1e-9
    m, p = np.indices(expected.shape)
    assert joint.covariance[0, 1] == pytest.approx(
        (expected * m * p).sum() - (expected * m).sum() * (expected * p).sum()
    )
    assert joint.variance[1] == pytest.approx(mean_and_variance(expected.sum(axis=0))[1])


@settings(max_examples=15)
@given(st.floats(-2, 2), st.floats(-2, 2.5))
def test_geometric_bursts_are_negative_binomial(log_rate, log_size):
    rate, size = 10**log_rate, 10**log_size
    model = spi.architecture("bursty").with_parameters(burst_frequency=rate, burst_size=size)
    for method in ("auto", "contour"):
        result = model.distribution("mRNA", method=method)
        assert gap(result.pmf, stats.nbinom.pmf(np.arange(result.n_max + 50), rate, 1 / (1 + size))) < 1e-8
    assert (result.mean, result.variance) == pytest.approx((rate * size, rate * size * (1 + size)))


@pytest.mark.parametrize("method", ["auto", "contour"])
def test_the_generating_function_with_splicing(method):
    model = spi.architecture("bursty", splicing=True).with_parameters(burst_frequency=2, burst_size=3, k_splice=1.7)
    table, u, v = model.joint(["pre_mRNA", "mRNA"], method=method).pmf, -0.3, -0.2
    c = v * 1.7 / 0.7

    def phi(s):
        x = c * math.exp(-s) + (u - c) * math.exp(-1.7 * s)
        return 3 * x / (1 - 3 * x)

    found = (1 + u) ** np.arange(len(table)) @ table @ (1 + v) ** np.arange(table.shape[1])
    assert math.log(found) == pytest.approx(2 * integrate.quad(phi, 0, math.inf, epsabs=1e-12)[0], abs=1e-8)


def test_a_burst_size_that_changes_in_time():
    model = spi.load("=> n X; 2; X => ; X; n := poisson(exponential(1/b)); b := 2 + sin(time)")
    found, expected = (model.distribution("X", 2, method=method) for method in ("auto", "direct"))
    mean = integrate.quad(lambda s: 2 * (2 + math.sin(s)) * math.exp(s - 2), 0, 2)[0]
    assert (found.mean, found.variance) == pytest.approx((mean, expected.variance))
    assert gap(found.pmf, expected.pmf) < 1e-8


def test_bursts_inside_a_core_and_downstream_of_it():
    model = spi.load("=> n T; 2/(1 + T); T => ; T; => m X; 0.5*T; X => ; X; n := bernoulli(0.4) + 1; m := poisson(0.7)")
    found, expected = (model.distribution("X", 1, method=method) for method in ("auto", "direct"))
    assert found.method == "contour"
    assert gap(found.pmf, expected.pmf) < 1e-9


def test_an_outlying_cell_lies_next_to_the_pole():
    found = spi.log_likelihood(
        spi.architecture("bursty").with_parameters(burst_frequency=2, burst_size=3), [250], "mRNA", method="contour"
    )
    assert found == pytest.approx(stats.nbinom.logpmf(250, 2, 0.25), abs=1e-4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("J: => n X; 1; n := 2*poisson(3)", "'J'.*poisson"),
        ("J: => n X; 1; n := floor(normal(5, 1))", "'J'.*normal"),
        ("J: => n X; 1; n := poisson(3, 1, 9)", "'J'.*poisson"),
        ("J: => n X + m Y; 1; n := a; m := a; a := poisson(3)", "'J'.*own burst"),
        ("J: => n X; 1; n := poisson(X)", "'J'.*changes"),
        ("J: => n X; 1; n := poisson(b); b = -1", "burst size.*'J'.*negative"),
        ("J: => n X; 1; n := bernoulli(1.5)", "1 minus the probability.*'J'"),
        ("J: => n X; 1; n := binomial(2.5, 0.5)", "'J'.*whole"),
        ("J: => X; poisson(3)", "'J'.*poisson"),
    ],
)
def test_other_uses_of_a_draw_are_refused_by_name(text, message):
    with pytest.raises(spi.PathIntError, match=message):
        spi.load(text + "; X => ; X").distribution("X", 1)


def test_the_built_in_model_is_written_as_standard_sbml():
    text = spi.architecture("bursty").with_parameters(burst_size=4).to_sbml()
    assert "distrib" in text
    assert spi.load(text).moments("mRNA").variance == pytest.approx(20)
