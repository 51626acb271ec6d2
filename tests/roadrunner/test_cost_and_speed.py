"""Runs with many output times, the estimate of their cost, and their interruption."""

import math
import signal
import warnings

import numpy as np
import pytest
from scipy import stats

import sbml_pathint as spi
from sbml_pathint._model.model import scenario_of
from sbml_pathint._network import expr as ex
from sbml_pathint._roadrunner import cost, host, preparation, sampling
from sbml_pathint._roadrunner.sampling import simulate
from sbml_pathint._roadrunner.submodel import submodel_for
from tests.roadrunner.test_sampling import assert_moments

TIMES = np.linspace(0, 4, 41)


def counts_at(text, times, runs):
    return simulate(scenario_of(spi.load(text)), ["M"], list(times), runs, 1, 1)[0][:, :, 0]


@pytest.mark.parametrize(
    ("text", "integral"),
    [
        ("=> M; 3", 3 * TIMES),
        ("=> M; k; k = 1; at time > 2: k = 5", TIMES + 4 * (TIMES - 2).clip(0)),
        ("=> M; 2*time", TIMES**2),
        ("=> M; x; x' = 2; x = 0", TIMES**2),
        ("=> M; 3; n = 0; at M - 2*floor(M/2) > 0.5: n = n + 1; M => ; 0*n + piecewise(M, n < 0, 0)", 3 * TIMES),
    ],
)
def test_the_counts_between_many_output_times_are_those_of_a_poisson_process(text, integral):
    steps = np.diff(counts_at(text, TIMES, 500), axis=1)
    expected = 500 * np.diff(integral)
    assert stats.chi2.sf(((steps.sum(axis=0) - expected) ** 2 / expected).sum(), len(expected)) > 1e-3
    assert_moments(steps.sum(axis=1), integral[-1], integral[-1])


def test_a_pause_among_the_output_times_changes_nothing(monkeypatch):
    monkeypatch.setattr(preparation, "_SECONDS_PER_PAUSE", 2e-6)  # about a dozen reactions
    counts = counts_at("=> n M; k; n := poisson(2); k = 1; at time > 1.05: k = 9", TIMES, 500)
    firings = TIMES + 8 * (TIMES - 1.05).clip(0)
    for column in (5, 15, 25, 40):
        assert_moments(counts[:, column], 2 * firings[column], 6 * firings[column])


def test_an_event_among_the_output_times_keeps_its_own_time():
    counts = counts_at("=> A; 1; s = 9; at A >= 1: s = time; M := s", TIMES, 500)
    fired_at = counts[:, -1]
    assert stats.kstest(fired_at[fired_at < 9], stats.truncexpon(4).cdf).pvalue > 1e-3
    assert np.array_equal(counts < 9, fired_at[:, None] <= TIMES)


def test_times_may_repeat_and_come_in_any_order_and_see_events_as_the_exact_methods_do():
    times = [3, 1, 2, 0, 1, 0.5, 0.25, 0.75, 2.5]
    counts = counts_at("M => ; 1e-12*M; M = 1; at time >= 1: M = 2; at time > 2: M = 3", times, 2)
    assert counts.tolist() == [[3, 2, 2, 1, 2, 1, 1, 1, 3]] * 2


def test_the_host_is_not_called_for_each_output_time(monkeypatch):
    stops = []
    monkeypatch.setattr(host.Host, "spend", lambda self, work: stops.append(work))
    counts_at("=> M; 3; M => ; M", np.linspace(0, 4, 1001), 10)
    assert 10 <= len(stops) <= 20  # with the trial runs


@pytest.mark.parametrize(
    ("text", "t", "firings"),
    [
        ("=> M; 1e4; M => ; M", 100, 1.99e6),
        ("M => ; M; M = 1e6", 100, 1e6),
        ("=> M; k; k = 0; at time > 90: k = 1e5", 100, 1e6),
        ("=> M; x; x' = 2; x = 0", 1000, 1e6),
        ("=> n M; 10; n := poisson(99); M => ; M", 1000, 1e6),
        ("=> M; k; k = uniform(0, 2e4)", 100, 1e6),
        ("A => M; 1e6*A; M => A; 1e6*M; A = 1", 1, 1e6),
    ],
)
def test_the_estimate_counts_the_reactions_that_fire(text, t, firings):
    scenario = scenario_of(spi.load(text))
    assert cost.firings_per_run(scenario, submodel_for(scenario, [ex.symbol("M")]), t) == pytest.approx(
        firings, rel=0.3
    )


def test_the_estimate_of_a_stationary_sample_covers_its_burn_in():
    scenario = scenario_of(spi.load("=> M; 30; M => ; 0.01*M"))
    lifetimes = cost.firings_per_run(scenario, submodel_for(scenario, [ex.symbol("M")]), math.inf) / 60 / 100
    assert 10 < lifetimes < 100


def test_the_estimate_of_explosive_growth_is_more_than_a_year():
    assert cost.in_words(cost.seconds_for_runs(scenario_of(spi.load("M => 2 M; M; M = 9")), ["M"], [99], 1)) == (
        "more than a year"
    )


def test_a_long_job_says_so_before_it_starts(monkeypatch):
    monkeypatch.setattr(sampling, "_run_in_chunks", lambda *_: pytest.fail("the runs were started"))
    with warnings.catch_warnings():
        warnings.simplefilter("error", spi.PathIntWarning)
        with pytest.raises(spi.PathIntWarning, match=r"10,000 Gillespie runs may take about \d+ hours"):
            spi.load("=> M; 1e6; M => ; M").distribution("M", 9, method="sample", workers=1)


@pytest.mark.filterwarnings("error::sbml_pathint.PathIntWarning")
def test_a_short_job_says_nothing():
    assert counts_at("=> M; 1e6; M => ; M", [0.7], 1)[0, 0] == pytest.approx(1e6 * (1 - math.exp(-0.7)), rel=0.01)


def test_nested_rates_that_vary_in_time_compile():
    # Each level of the bounds on this rate once multiplied the time to compile it, which Ctrl-C could not interrupt.
    text = "=> M; 9*b/(1 + b); b := a/(0.5 + a)*P/(1 + P); a := 1 - time^10/(3^10 + time^10); P => ; 1e-12*P; P = 1"
    assert_moments(counts_at(text, [1], 300)[:, 0], 2.25, 2.25)


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs POSIX signals")
@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_stops_runs_that_would_take_minutes(workers):
    before = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt), warnings.catch_warnings():
            warnings.showwarning = lambda *_: signal.setitimer(signal.ITIMER_REAL, 0.5)  # once the cost is announced
            warnings.simplefilter("always", spi.PathIntWarning)
            simulate(scenario_of(spi.load("=> M; 1e7; M => ; M")), ["M"], [4], 100, 1, workers)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)
