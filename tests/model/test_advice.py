"""A refusal names the best next step, each step works, and drivers say what they leave out."""

import json
import re

import pytest

import sbml_pathint as spi


def ring(level):
    """Four factors that repress each other gently, with about `level` molecules each. One of them makes M."""
    factors = (f"=> X{i}; {2 * level}/(1 + X{(i + 1) % 4}/{level}); X{i} => ; X{i}; X{i} = {level}; " for i in range(4))
    return "".join(factors) + f"=> M; 20*X0/({level} + X0); M => ; M"


def refusal(text, species, t):
    with pytest.raises(spi.UnsupportedModelError) as caught:
        spi.load(text).distribution(species, t)
    assert caught.value.refusal.code == "feedback"
    return str(caught.value)


def test_sampling_comes_first_where_it_is_quick():
    message = refusal(ring(300), "M", 0.5)
    assert re.search(r'Use method="sample".*second.* for 10,000 runs.*Or use method="linear-noise"', message)
    assert spi.load(ring(300)).moments("M", 0.5, method="sample", runs=50, seed=1, workers=0).mean > 2


@pytest.mark.filterwarnings("error")
def test_linear_noise_comes_first_where_sampling_is_slow_and_the_suggested_drivers_agree_with_it():
    message = refusal(ring(20_000), "M", 5)
    assert re.search(r'Use method="linear-noise".*a second.*reliable.*Or use method="sample".*runs=200', message)
    noise = spi.load(ring(20_000)).distribution("M", 5, method="linear-noise")
    drivers = json.loads(re.search(r"under 1%.*drivers=(\[.*\])", message)[1])
    driven = spi.load(ring(20_000), drivers=drivers).distribution("M", 5)
    assert drivers == ["X0"]
    assert (driven.mean, driven.variance) == pytest.approx((noise.mean, noise.variance), rel=0.01)


def test_sampling_is_not_offered_where_it_would_take_days():
    message = refusal(ring(10**9), "M", 5)
    assert 'method="sample"' not in message
    assert re.search(r'Use method="linear-noise".*Even 200 Gillespie runs would take about \d+ days', message)


def test_doubtful_linear_noise_comes_second_and_drivers_are_not_suggested_for_an_oscillator():
    text = "".join(f"=> {x}; 4e4/(1 + ({y}/2e3)^4); {x} => ; {x}; " for x, y in ("AC", "BA", "CB")) + "A = 6000"
    message = refusal(text + "; => M; 20*A/(2000 + A); M => ; M", "M", 20)
    assert re.search(r'Use method="sample".*Or use method="linear-noise".*may be far off.*oscillates', message)
    assert "drivers" not in message.lower()


def test_drivers_are_not_suggested_where_they_would_leave_out_much():
    text = ring(300).replace("20*X0", "20000*X0")
    assert "drivers" not in refusal(text, "M", 5).lower()
    assert "drivers=" not in str(spi.load(text)).partition("M is solvable")[2]


def test_the_report_suggests_drivers_for_the_rare_species_and_never_that_species_as_a_driver():
    report = " ".join(str(spi.load(ring(20_000))).split())
    assert 'At the steady state, use method="linear-noise"' in report
    assert 'M is solvable at finite times with drivers=["X0"]' in report
    assert not re.search(r'drivers=\[[^]]*"M"', report)


@pytest.mark.parametrize(("k", "scale", "volume"), [(0.5, None, 1), (6, None, 1), (6, 10, 2)])
def test_drivers_leave_out_the_share_of_a_closed_form(k, scale, volume):
    """Behind a Poisson driver, with equal lifetimes, the Fano factor is 1 + k/2."""
    text = f"compartment c = {volume}; species S in c, M in c; => S; a; S => ; c*S; => M; {k}*c*S; M => ; c*M; a = 1"
    model = spi.load(text, drivers=["S"], molecules_per_unit=scale).with_parameters(a=50, S=25)
    share = re.search(r"leave out about (\d+)% of the linear-noise variance$", model.moments("M", 30).approximation)
    assert int(share[1]) == round(100 * (k / 2) / (1 + k / 2))


def test_a_driver_in_a_negative_feedback_adds_to_the_variance():
    text = "=> M; 400/(1 + (S/1e5)^4); M => ; M; => S; 1e4*M; S => ; 20*S"
    assert re.search(r"add about \d+% to", spi.load(text, drivers=["S"]).moments("M", 10).approximation)


def test_the_share_is_unknown_for_a_driver_that_is_a_concentration():
    text = "=> S; 0.5; S => ; S^2; => M; 20*S/(0.1 + S); M => ; M; S = 0.3"
    assert "an unknown share" in spi.load(text, drivers=["S"]).moments("M", 3).approximation
    assert "% of the" in spi.load(text, drivers=["S"], molecules_per_unit=1000).moments("M", 3).approximation
