"""The average over drawn values, where what matters is easy to miss."""

import math
import random

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import special, stats

import sbml_pathint as spi
from tests.oracles import draws, gap
from tests.oracles.draws import BIRTH_DEATH


def error_of(case):
    model = spi.load(case.model)
    for reaction in case.fixed_delays:
        model = model.with_fixed_delay(reaction)
    result = model.distribution("M", case.time, n_max=len(case.expected) - 1)
    return max(gap(result.pmf, case.expected), abs(result.tail_mass - (1 - case.expected.sum())))


@pytest.mark.filterwarnings("ignore::sbml_pathint.PathIntWarning")
@pytest.mark.parametrize("kind", draws.ONE_DRAW)
@settings(max_examples=5)
@given(st.integers(0, 10**6))
def test_one_draw_against_an_independent_integral(kind, seed):
    assert error_of(kind(random.Random(seed))) < 1e-8


@pytest.mark.slow
@pytest.mark.parametrize("kind", draws.TWO_DRAWS)
def test_two_draws_against_a_closed_form(kind):
    assert error_of(kind(random.Random(1))) < 1e-8


@pytest.mark.slow
def test_a_drawn_delay_at_several_times():
    model = spi.load("release: N => M; N/T; N = 10; M = 0; T = uniform(1, 3)").with_fixed_delay("release")
    times = np.array([0.5, 1.001, 2.2, 4])
    arrived = np.clip((times - 1) / 2, 0, 1)
    result = model.distribution("M", times)
    assert result.pmf[:, 10] == pytest.approx(arrived, abs=1e-8)
    assert result.mean == pytest.approx(10 * arrived, abs=1e-6)
    assert result.variance == pytest.approx(100 * arrived * (1 - arrived), abs=1e-5)


@settings(max_examples=8)
@given(st.floats(0.05, 5), st.floats(0, 6))
def test_the_moments_of_slow_cells_at_a_late_time(shape, decades):
    t = 10**decades
    moments = spi.load(f"M => ; k*M; M = 1; k = gamma({shape}, 1)").moments("M", t)
    left = (1 + t) ** -shape
    assert (moments.mean, moments.variance) == pytest.approx((left, left * (1 - left)), rel=1e-5, abs=1e-15)


def test_a_variance_that_rests_on_a_long_tail():
    moments = spi.load(BIRTH_DEATH + "k = lognormal(0, 2)").moments("M")
    assert moments.variance == pytest.approx(math.exp(2) + math.exp(8) - math.exp(4), rel=1e-7)


@pytest.mark.parametrize(
    ("shape", "scale", "count"), [(2, 2, 90), (4, 5, 230), (4, 0.5, 500), (60, 50, 0), (0.3, 1, 700), (30, 30, 3)]
)
def test_an_unlikely_cell_has_relative_accuracy(shape, scale, count):
    found = spi.log_likelihood(BIRTH_DEATH + f"k = gamma({shape}, {scale})", [count], "M")
    assert found == pytest.approx(stats.nbinom.logpmf(count, shape, 1 / (1 + scale)), abs=1e-5)


def test_an_unlikely_cell_under_bounded_and_discrete_draws():
    uniform = (special.gammainc(201, 45) - special.gammainc(201, 5)) / 40
    found = spi.log_likelihood(BIRTH_DEATH + "k = uniform(5, 45)", [200], "M")
    assert found == pytest.approx(math.log(uniform), abs=1e-5)
    n = np.arange(1, 300)
    discrete = special.logsumexp(stats.poisson.logpmf(n, 3) + stats.poisson.logpmf(400, 2 * n))
    assert spi.log_likelihood(BIRTH_DEATH + "k = 2*poisson(3)", [400], "M") == pytest.approx(discrete, abs=1e-5)


@pytest.mark.slow
def test_an_unlikely_cell_does_not_stop_a_fit():
    cells = np.append(np.random.default_rng(0).negative_binomial(20, 0.8, 2000), 70)
    fit = spi.fit(BIRTH_DEATH + "s = 0.3; k = gamma(20, s)", cells, "M", "s", restarts=0)
    assert fit.parameters["s"] == pytest.approx(cells.mean() / 20, rel=1e-4)
    assert fit.log_likelihood == pytest.approx(stats.nbinom.logpmf(cells, 20, 20 / (20 + cells.mean())).sum(), abs=1e-3)
