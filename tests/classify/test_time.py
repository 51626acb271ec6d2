"""Rates and counts that change in time: events, conditions, smooth rates, rate rules and drivers."""

import math

import numpy as np
import pytest
from scipy import stats

import sbml_pathint as spi
from tests.oracles import (
    REFERENCE,
    TELEGRAPH,
    gap,
    master_equation,
    mean_and_variance,
    reference,
    telegraph_pmf,
    telegraph_reactions,
)

COUNTS = np.arange(300)
METHODS = ["ladder", "contour", "direct"]
BOX = (2, 140)


@pytest.mark.parametrize(
    ("text", "t", "mean"),
    [
        ("k := piecewise(10, time > 5 && time < 6, 0)", 100, 10),
        ("k := piecewise(1e7, abs(time - 40) < 1e-6, 0)", 100, 20),
        ("k := piecewise(2, rem(time, 24) < 6, 0)", 50, 28),
        ("k := piecewise(3, sin(time) > 0.5, 0)", 7, 3 * (2 * math.pi / 3 + 7 - 13 * math.pi / 6)),
        ("k := floor(time)", 4.5, 8),
        ("k := 2*time", 3, 9),
        ("k := max(0, 4 - time)", 9, 8),
        ("k := 1/(2*sqrt(time + 1e-8))", 9, 3 - 1e-4),
        ("k := 1e4*exp(-((time - 37.3)/1e-3)^2)", 100, 10 * math.sqrt(math.pi)),
        (
            "k := 1 + sin(time) + 100*exp(-(time - 7.77)*(time - 7.77)/1e-6)",
            4 * math.pi,
            4 * math.pi + 0.1 * math.sqrt(math.pi),
        ),
        ("k := 0.1 + 500*(tanh(1e5*(time - 3.21)) - tanh(1e5*(time - 3.22)))", 50, 15),
        ("k := 4*time^2/(1 + time^2)", 20, 80 - 4 * math.atan(20)),
        ("k := 1e5*(exp(-time) - exp(-1.00001*time))", 60, 1 / 1.00001),
        (
            "k := 9*(1/(1 + (5/time)^400) - 1/(1 + (5.01/time)^400))",
            60,
            0.09 * (math.pi / 400) / math.sin(math.pi / 400),
        ),
        ("k' = -k; k = 8", 2, -8 * math.expm1(-2)),
        ("k' = 1e3*exp(-((time - 3)/1e-3)^2); k = 0", 5, 2 * math.sqrt(math.pi)),
        ("k' = 1; k = 0; at k >= 2: k = 0", 5, 4.5),
        ("k = 0; at time > 5: k = 10", 10, 50),
        ("k = 1; at time == 2: k = 3", 3, 5),
        ("k = 1; next = 1; at time >= next: k = k + 1, next = next + 1", 3.5, 8),
        ("k = 0; a = 0; at time >= 1: a = 1; at a > 0: k = 2", 3, 4),
        ("k = 0; at time >= 1, priority = 1: k = 5; at time >= 1, priority = 2: k = 7", 2, 5),
        ("k = 1; at time >= 0, t0 = false: k = 4", 2, 8),
        ("k = 1; at time >= 0: k = 4", 2, 2),
        ("species $S in c; compartment c = 1; S = 4; k := S; at time >= 1: c = 2", 2, 6),
    ],
)
@pytest.mark.parametrize("method", ["auto", "direct"])
def test_a_varying_source_is_poisson_with_its_integral(text, t, mean, method):
    result = spi.load(f"=> M; k; {text}").distribution("M", t, method=method)
    assert gap(result.pmf, stats.poisson.pmf(COUNTS, mean)) < 1e-8
    assert (result.mean, result.variance) == pytest.approx((mean, mean), rel=1e-6)


def test_a_long_table_of_rates():
    table = ", ".join(f"{i % 3}, time < {i + 1}" for i in range(300))
    assert spi.load(f"=> M; piecewise({table}, 5)").moments("M", [150, 302]).mean == pytest.approx([150, 310])


def test_a_varying_decay_rate_and_many_output_times():
    times = np.linspace(0, 2, 9)
    result = spi.load("M => ; 2*time*M; M = 30").distribution("M", times)
    assert gap(result.pmf, stats.binom.pmf(np.arange(31), 30, np.exp(-(times[:, None] ** 2)))) < 1e-9


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("assignment", "change"),
    [
        ("mRNA = 5", lambda p: np.outer(p.sum(axis=1), np.eye(BOX[1])[5])),
        ("mRNA = mRNA + 3", lambda p: np.roll(p, 3, axis=1)),
        ("G_on = 1, G_off = 0", lambda p: np.outer([0, 1], p.sum(axis=0))),
        ("G_on = G_off, G_off = G_on", lambda p: p[::-1]),
    ],
)
def test_events_that_set_species(assignment, change, method):
    model = spi.load(TELEGRAPH + f"at time >= 1: {assignment}")
    after = change(master_equation(telegraph_reactions(), (0, 0), BOX, 1))
    expected = [after.sum(axis=0), master_equation(telegraph_reactions(), after, BOX, 0.5).sum(axis=0)]
    result = model.distribution("mRNA", [1, 1.5], method=method)
    assert gap(result.pmf, expected) < 1e-9
    np.testing.assert_allclose(np.c_[result.mean, result.variance], list(map(mean_and_variance, expected)), atol=1e-6)


@pytest.mark.parametrize(("option", "expected"), [("", 13), (", fromTrigger = false", 14)])
def test_simultaneous_events_see_the_values_that_they_should(option, expected):
    model = spi.load(f"M => ; d*M; d = 0; M = 3; at time >= 1: M = M + 1; at time >= 1{option}: M = M + 10")
    assert model.moments("M", 2).mean == expected


def test_a_strict_trigger_has_not_fired_at_its_own_time():
    for relation, expected in ((">", 0), (">=", 7)):
        for time in ("time", "2*time - 2"):
            assert spi.load(f"M => ; M; at {time} {relation} 2: M = 7").moments("M", 2).mean == expected


@pytest.mark.parametrize("method", METHODS)
def test_infinity_uses_the_last_phase(method):
    for text in ("at time >= 3: k_on = 2", "k_on := piecewise(0.5, time/3 < 1, 2)"):
        model = spi.load(TELEGRAPH.replace("k_on = 0.5;", "k_on = 0.5;" * text.startswith("at")) + text)
        assert gap(model.distribution("mRNA", method=method).pmf, telegraph_pmf(2, 1.5, 40, range(100))) < 1e-9


@pytest.mark.parametrize("text", ["k := 1 + sin(time)", "k := piecewise(1, sin(time) > 0, 2)", "k' = 1; k = 0"])
def test_rates_that_never_settle(text):
    with pytest.raises(spi.NoStationaryError, match="keep changing"):
        spi.load(f"=> M; k; M => ; M; {text}").distribution("M", math.inf)


@pytest.mark.parametrize("method", METHODS)
def test_a_stationary_start(method):
    rested = master_equation(telegraph_reactions(k_on=0.1), (0, 0), BOX, 40)
    expected = [rested.sum(axis=0), master_equation(telegraph_reactions(k_on=3), rested, BOX, 0.5).sum(axis=0)]
    base = TELEGRAPH.replace("k_on = 0.5;", "")
    for model in (
        spi.load(TELEGRAPH).with_stationary_start(k_on=0.1).with_parameters(k_on=3),
        spi.load(base + "k_on := piecewise(3, time >= 0, 0.1)").with_stationary_start(),
        spi.load(base + "k_on = 0.1; at time > 0: k_on = 3").with_stationary_start(),
    ):
        result = model.distribution("mRNA", [0, 0.5], method=method)
        assert gap(result.pmf, expected) < 1e-9
        assert result.variance[1] == pytest.approx(mean_and_variance(expected[1])[1])


@pytest.mark.parametrize("method", ["auto", "direct"])
def test_events_triggered_by_counts_are_transitions(method):
    stopped = spi.load("=> M; k; k = 2; at M >= 3: k = 0").distribution("M", 1, method=method)
    assert gap(stopped.pmf, [*stats.poisson.pmf(range(3), 2), stats.poisson.sf(2, 2)]) < 1e-10
    wrapped = spi.load("=> M; 2; at M > 2: M = 0").distribution("M", 1, method=method)
    assert gap(wrapped.pmf, np.bincount(COUNTS % 3, stats.poisson.pmf(COUNTS, 2))) < 1e-10


def test_a_timed_reset_of_a_finite_system():
    model = spi.load("2 P => D; 0.001*P*(P - 1)/2; D => 2 P; 0.01*D; P = 100; at time >= 25: P = 100, D = 0")
    result = model.moments("P", [10, 25, 35])
    assert (result.mean[1], result.variance[1]) == pytest.approx((100, 0), abs=1e-9)
    assert (result.mean[2], result.variance[2]) == pytest.approx((result.mean[0], result.variance[0]))


def test_event_times_are_parameters():
    model = spi.load("=> M; k; k = 0; start = 1; at time >= start: k = 2")
    assert [model.with_parameters(start=s).moments("M", 4).mean for s in (1, 3, 9)] == pytest.approx([6, 2, 0])


def test_drivers_follow_the_ode_and_the_parameters():
    text = "2 S => ; a*S^2/2; S = 10; a = 0.1; => M; 3*S"
    for a in (0.1, 0.3):
        result = spi.load(text, drivers=["S"]).with_parameters(a=a).distribution("M", 4)
        assert gap(result.pmf, stats.poisson.pmf(COUNTS, 3 / a * math.log(1 + 40 * a))) < 1e-6
    assert "approximate" in repr(result)
    assert spi.load(text + "; => N; 1", drivers=["S"]).distribution("N", 1).approximation is None


def test_a_driver_with_a_jump_acts_on_a_promoter():
    text = (REFERENCE / "induction_then_washout.ant").read_text() + "inducer => ; 0*inducer + 1e-30"
    case = reference("induction_then_washout")
    assert gap(spi.load(text, drivers=["inducer"]).distribution("M", case["times"]).pmf, case["pmf"]["M"]) < 1e-6


def test_the_time_itself_as_a_condition_is_true_after_time_zero():
    model = spi.load("=> M; 3*(piecewise(1, time) < 2); M = 0")
    assert model.moments("M", 2).mean == pytest.approx(6)


def test_a_very_late_time_does_not_blur_an_early_rate():
    model = spi.load("=> X; 1/(1 + time)^2; X = 0")  # the rate's integral is 1
    assert model.moments("X", 1e15).mean == pytest.approx(1, rel=1e-9)
