"""Gillespie runs under rate rules that do not depend on counts, against closed forms and the exact methods."""

import math

import numpy as np
import pytest
import tellurium as te
from scipy import integrate, stats

import sbml_pathint as spi
from tests.roadrunner.test_sampling import assert_moments, sampled

RUNS = 600
GROWING = "compartment V = 1; V' = ln(2)*V; substanceOnly species M in V; "
DIVIDING = GROWING + "at V > 2: V = V/2; "


@pytest.mark.parametrize(
    ("text", "t", "mean"),
    [
        ("=> M; x; x' = 1; x = 0", 4, 8),
        ("=> M; 3*(1 + x); x' = 5*y; y' = -5*x; x = 0; y = 1", 2, 6 + 0.6 * (1 - math.cos(10))),
        ("=> M; x; x' = -x; x = 0; at time > 50: x = 9", 99, 9),
        ("=> M; x; x' = -x; x = 0; at 2 after time > 1: x = 9", 4, 9 * (1 - math.exp(-1))),
        ("=> M; piecewise(10, x > 1, 0); x' = 0.5; x = 0", 3, 10),
        ("=> M; x; x' = piecewise(900, time > 5 && time < 5.01, 0); x = 0", 6, 9 * 0.995),
        ("=> M; 2*x; x' = 1; x = 0; at x > 3: x = 0", 7, 19),
        (DIVIDING + "=> M; V", 3, 3 / math.log(2)),
        (GROWING + "=> M; V; at V > 2: V = V/2, M = binomial(M, 0.5)", 2.5, (0.75 + 2**0.5 - 1) / math.log(2)),
        # A constant amount in a growing volume, and a concentration that a rule holds still while division doubles it.
        (GROWING + "species $S in V; S = 8; => M; S", 2, 6 / math.log(2)),
        (DIVIDING + "species $S in V; S = 8; => M; S", 2, 8 / math.log(2)),
        (DIVIDING + "species S in V; S = 2; S' = 0; => M; S", 2.5, 2 + 4 + 4),
        (DIVIDING + "species S in V; S = 0; S' = 1; => M; piecewise(20, S > 2.5, 0)", 1.9, 20 * 0.4),
        (GROWING + "species $S in V; S = 0; at time > 1: S = 8; => M; piecewise(9, S > 4, 0)", 5, 9),
    ],
)
def test_a_source_that_follows_a_rule_gives_the_poisson_distribution_of_its_integral(text, t, mean):
    counts, rewrites = sampled(text, t, runs=RUNS)
    assert_moments(counts, mean, mean)
    assert "Solved the rate rules" in rewrites


def test_a_stoichiometry_that_follows_a_rule():
    assert_moments(sampled("=> n M; 4; n := floor(x); x' = 1; x = 0", 3, runs=RUNS)[0], 12, 20)


def test_a_trigger_that_compares_a_count_with_a_rule():
    # The only molecule lasts for ever if it is still there at time 1.
    counts, _ = sampled("M => ; k*M; k = 1; M = 1; x' = x; x = exp(-1); at M < x: k = 0", 9, runs=RUNS)
    assert_moments(counts, math.exp(-1), math.exp(-1) * (1 - math.exp(-1)))


def test_feedback_in_a_dividing_cell_follows_the_master_equation():
    text = GROWING + "=> M; 20*V/(1 + (M/V/4)^2); M => ; M; at V > 2: V = V/2, M = binomial(M, 0.5)"
    n = np.arange(60)

    def slopes(t, p):
        births = 20 * 2**t / (1 + (n / 2**t / 4) ** 2) * p
        return np.r_[0, births[:-1]] - births + np.r_[(n * p)[1:], 0] - n * p

    before = integrate.solve_ivp(slopes, (0, 1), np.eye(60)[0], t_eval=[0.3, 0.6, 1], rtol=1e-8, atol=1e-12).y
    divided = stats.binom.pmf(n[:, None], n, 0.5) @ before[:, -1]
    after = integrate.solve_ivp(slopes, (0, 0.2), divided, t_eval=[0.01, 0.2], rtol=1e-8, atol=1e-12).y
    expected = np.c_[before[:, :2], after].T
    assert spi.crosscheck(text, "M", [0.3, 0.6, 1.01, 1.2], expected=expected, runs=RUNS, seed=1, workers=0).passed


def test_a_quantity_that_follows_a_rule_is_read_at_each_time():
    times = np.linspace(0, 2, 9)
    model = spi.load(GROWING + "M => ; 1e-12*M; M = 8; c := M/V")
    assert model.moments("c", times, method="sample", runs=2).mean == pytest.approx(8 / 2**times, rel=2e-6)


def test_a_run_in_tellurium_continues_its_rules():
    runner = te.loada("=> M; k*x; x' = 1; x = 0; k = 1")
    spi.attach(runner)
    runner.setIntegrator("pathint")
    runner.integrator.method, runner.integrator.runs, runner.integrator.seed = "sample", RUNS, 1
    runner.simulate(0, 2, 3)
    runner["k"] = 3
    assert runner.simulate(2, 3, 3, ["M"])[-1, 0] == pytest.approx(9.5, abs=4 * math.sqrt(9.5 / RUNS))


def test_a_stationary_start_rests_at_the_first_value_of_a_rule():
    model = spi.load("=> M; k*x; M => ; M; x' = -x; x = 5; k = 1").with_stationary_start(k=2)
    mean = (10 + 5) * math.exp(-1)
    assert_moments(sampled(model, 1, runs=RUNS)[0], mean, mean)


@pytest.mark.parametrize(
    ("text", "t", "words"),
    [
        ("x' = M", 1, "rate rule for 'x'"),
        ("x' = 1; at M > 3: x = 0", 1, "rate rule for 'x'"),
        ("x' = g; g = uniform(1, 2)", 1, "rate rule for 'x'"),
        ("x' = 1; T = uniform(1, 2); E: at time > T: M = 0", 1, "event 'E'"),
        ("x' = 1; E: at M after time > 0.5: M = 0", 1, "event 'E'"),
        ("x' = 1", math.inf, "finite time"),
    ],
)
def test_rules_that_differ_between_cells_or_never_rest_are_refused(text, t, words):
    with pytest.raises(spi.PathIntError, match=words):
        sampled(f"=> M; x; x = 1; {text}", t)
