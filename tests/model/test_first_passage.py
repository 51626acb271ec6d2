"""First-passage times, against closed forms, an independent master equation and the host's Gillespie runs."""

import math
import pickle
import re
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import integrate, special, stats

import sbml_pathint as spi
from sbml_pathint._base import limits
from sbml_pathint._solvers import first_passage as solver
from tests.oracles import TELEGRAPH, history

pytestmark = pytest.mark.filterwarnings("ignore::sbml_pathint.PathIntWarning", "error:.*(mean time|of the cells)")
INF = math.inf
BIRTH_DEATH = "=> M; k; M => ; d*M; k = 10; d = 1; M = 0"
GEOMETRIC = "n := floor(exponential(ln(1 + 1/b)))"


def close(value, rel=1e-7):
    return pytest.approx(value, rel=rel, abs=0)


def telegraph_case(k_on, k_off, k_tx, condition):
    reactions = [((1, -1, 0), f"{k_on}*F"), ((-1, 1, 0), f"{k_off}*G"), ((0, 0, 1), f"{k_tx}*G"), ((0, 0, -1), "M")]
    return history.case_of("GFM", reactions, (0, 1, 0), (1, 1, 1000), condition)


def test_the_time_until_a_promoter_turns_on_is_exponential():
    passage, t = spi.load(TELEGRAPH).first_passage("G_on == 1"), np.array([0, 1e-12, 0.3, 4, 55])
    assert passage.cdf(t) == close(-np.expm1(-0.5 * t))
    assert passage.sf(t) == close(np.exp(-0.5 * t))
    assert (passage.mean, passage.conditional_mean) == close((2, 2))
    q = np.array([1e-12, 0.1, 0.5, 0.999, 1 - 1e-11])
    assert passage.quantile(q) == close(-2 * np.log1p(-q))
    assert (passage.cdf(INF), passage.sf(INF), passage.quantile(0), passage.quantile(1)) == (1, 0, 0, INF)
    assert type(passage.cdf(1)) is type(passage.quantile(0.5)) is type(passage.mean) is float


@settings(max_examples=15)
@given(st.integers(1, 60), st.floats(-6, 6), st.floats(-12, -0.01))
def test_the_time_of_the_nth_birth_is_gamma_in_any_unit_of_time(n, log_rate, log_share):
    passage = spi.load(BIRTH_DEATH).with_parameters(k=10**log_rate, d=0).first_passage(f"M >= {n}")
    true = stats.gamma(n, scale=10**-log_rate)
    assert passage.cdf(true.ppf(10**log_share)) == close(10**log_share)
    assert passage.quantile(10**log_share) == close(true.ppf(10**log_share))
    assert passage.mean == close(true.mean())


@pytest.mark.parametrize("goal", [5, 25, 60, 150])
def test_a_mean_is_right_however_long(goal):
    true = history.birth_death_mean(lambda n: 10, lambda n: n, goal)
    assert spi.load(BIRTH_DEATH).first_passage(f"M >= {goal}").mean == close(true, 1e-12)


@pytest.mark.parametrize(("switching", "k_tx", "times"), [(1e7, 0.5, [0.05, 3, 1e5]), (1, 1e-3, [1e6, 1e14, 1e21])])
def test_small_chances_keep_their_digits_in_stiff_models(switching, k_tx, times):
    case = telegraph_case(switching, switching, k_tx, "M >= 5")
    true = history.precise_cdf(case, times)
    assert 1e-15 < true[0] < 1e-11
    passage = spi.load(case.text).first_passage(case.condition)
    assert passage.cdf(times) == close(true)
    assert passage.quantile(true[:2]) == close(times[:2])


@pytest.mark.parametrize("seed", range(20))
def test_random_models_agree_with_their_master_equation(seed):
    case = history.random_passage_case(seed)
    passage, (ever, never, partial_mean) = spi.load(case.text).first_passage(case.condition), history.passage_fate(case)
    for t in (0.05, 3):
        assert (passage.cdf(t), passage.sf(t)) == pytest.approx(history.passage_chances(case, t), rel=1e-7, abs=1e-19)
    assert (passage.cdf(INF), passage.sf(INF)) == pytest.approx((ever, never), rel=1e-7, abs=1e-19)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*distant mode")
        assert passage.mean == (INF if never else close(partial_mean))
        assert not ever or passage.conditional_mean == close(partial_mean / ever)


def test_the_hosts_gillespie_runs_agree():
    import roadrunner

    model = spi.load(TELEGRAPH)
    runner = roadrunner.RoadRunner(model.to_sbml())
    runner.setIntegrator("gillespie")
    runner.integrator.seed, times = 1, []
    for _ in range(400):
        runner.reset()
        path = np.array(runner.simulate(0, 80, selections=["time", "mRNA"]))
        times.append(path[path[:, 1] >= 15][0, 0])
    passage = model.first_passage("mRNA >= 15")
    assert stats.kstest(times, passage.cdf).pvalue > 0.01
    assert stats.kstest(times, model.first_passage("mRNA >= 20").cdf).pvalue < 1e-3
    assert abs(np.mean(times) - passage.mean) < 3 * stats.sem(times)


# Conditions that hold at once, or may never hold


def test_a_condition_that_holds_at_the_start_takes_no_time():
    passage = spi.load(TELEGRAPH).first_passage("mRNA < 3")
    assert (*passage.cdf([0, 2, INF]), passage.mean, *passage.quantile([0.5, 1])) == (1, 1, 1, 0, 0, 0)


def test_a_random_start_puts_some_cells_at_time_zero():
    model = spi.load(BIRTH_DEATH).with_parameters(k=2, d=0).with_initial({"M": [0.5, 0.2, 0.3]})
    passage = model.first_passage("M >= 2")
    assert passage.cdf([0, 1]) == close([0.3, 0.3 + 0.2 * stats.gamma(1).cdf(2) + 0.5 * stats.gamma(2).cdf(2)])
    assert passage.mean == close(0.2 / 2 + 0.5)
    assert passage.quantile(0.29) == 0 < passage.quantile(0.31)


def test_the_condition_stops_no_cell_before_a_stationary_start():
    passage = spi.load(TELEGRAPH).with_stationary_start(k_on=0.1).first_passage("G_on == 1")
    assert passage.sf([0, 2]) == close(1.5 / 1.6 * np.exp([0, -1]))
    rare = spi.load(BIRTH_DEATH).with_stationary_start().first_passage("M >= 40")
    assert rare.cdf(0) == close(stats.poisson(10).sf(39))


@pytest.mark.parametrize("other", [3.0, 1e12, 1e-12])
def test_competing_fates_give_an_infinite_mean(other):
    passage = spi.load(f"G => A; G; G => B; {other}*G; G = 1; A = 0; B = 0").first_passage("A == 1")
    ever = 1 / (1 + other)
    assert (passage.cdf(INF), passage.sf(INF)) == close((ever, other * ever))
    assert (passage.mean, passage.conditional_mean) == (INF, close(ever))
    assert passage.quantile([ever / 2, min(1.01 * ever, 1)]) == close([math.log(2) * ever, INF])


def test_too_few_cells_have_no_conditional_mean():
    with pytest.raises(spi.AccuracyError, match="too few"):
        _ = spi.load("G => A; G; G => ; 1e17*G; G = 1; A = 0").first_passage("A == 1").conditional_mean


def test_cells_with_another_fate_may_go_on_fluctuating_for_ever():
    reactions = [((0, 0, 1), "5"), ((0, 0, -1), "T"), ((-1, 1, 0), "0.1*G*T"), ((-1, 0, 0), "G")]
    case = history.case_of("GAT", reactions, (1, 0, 0), (1, 1, 50), "A == 1")
    passage = spi.load(case.text).first_passage(case.condition)
    assert (passage.cdf(INF), passage.sf(INF)) == close(history.passage_fate(case)[:2])
    assert passage.mean == INF


@pytest.mark.parametrize("condition", ["G_on >= 2", "mRNA < 0"])
def test_a_condition_that_cannot_hold_is_never_met(condition):
    passage = spi.load(TELEGRAPH).first_passage(condition)
    assert (*passage.cdf([3, INF]), passage.mean, passage.quantile(0.01)) == (0, 0, INF, INF)
    assert math.isnan(passage.conditional_mean)


def test_a_wait_beyond_floating_point_is_certain_to_end_but_has_no_mean():
    passage = spi.load(BIRTH_DEATH).first_passage("M >= 600")
    assert (passage.cdf(INF), passage.cdf(1e6)) == (1, 0)
    with pytest.raises(spi.AccuracyError, match="finite time"):
        _ = passage.mean


def test_a_growing_population_dies_out_with_the_known_chance():
    model = spi.load("X => 2 X; 2*X; X => ; X; X = 3")
    passage = model.first_passage("X == 0")
    assert passage.cdf(1) == close(((math.e - 1) / (2 * math.e - 1)) ** 3)
    with pytest.warns(spi.PathIntWarning, match="0.875 of the cells grow past"):
        assert (passage.cdf(INF), passage.mean) == (close(1 / 8), INF)
    with pytest.raises(spi.LimitError):  # since the cells that grow do meet this condition
        model.first_passage("X == 0 or X > 1e6").cdf(INF)


def test_a_population_that_levels_off_dies_out_in_the_end():
    assert spi.load("X => 2 X; 2*X; X => ; X + X*X/300; X = 3").first_passage("X == 0").cdf(INF) == 1


def test_a_mean_includes_the_rare_cells_that_stay_in_a_distant_mode():
    """Next to no cell climbs to the high mode, but those stay so long that they make up most of the mean."""
    reactions = [((1,), "0.3 + 330*X**12/(60**12 + X**12)"), ((-1,), "X")]
    case = history.case_of("X", reactions, (1,), (900,), "X == 0")
    true = history.passage_fate(case)[2]
    assert true > 100 * history.passage_fate(case._replace(caps=(40,)))[2]
    assert spi.load(case.text).first_passage(case.condition).mean == close(true)


def test_a_mean_says_when_a_distant_mode_is_not_ruled_out():
    with pytest.warns(spi.PathIntWarning, match="distant mode"):
        assert spi.load("=> X; 1; X => ; 2*X/(1e-9 + X); at (X > 1e4): X = 1; X = 1").first_passage(
            "X == 0"
        ).mean == close(1)


def test_uniformisation_stands_in_for_a_costly_elimination(monkeypatch):
    case = history.case_of("AB", [((1, 0), "9"), ((-1, 1), "A"), ((0, -1), "B")], (0, 0), (60, 20), "B >= 14")
    monkeypatch.setattr(solver, "_SECONDS_FOR_PROOF", 0.0)
    monkeypatch.setattr(solver.Projection, "elimination", None)
    with pytest.warns(spi.PathIntWarning, match="distant mode"):
        assert spi.load(case.text).first_passage(case.condition).mean == close(history.passage_fate(case)[2])


# Bursts, events and rates that change in time


@pytest.mark.parametrize("goal", [5, 70])
def test_bursts_can_jump_over_the_goal(goal):
    """Without decay, the count after some bursts is negative binomial."""
    passage = spi.load(f"=> n X; a; {GEOMETRIC}; a = 1.5; b = 2; X = 0").first_passage(f"X >= {goal}")
    bursts = np.arange(1, 200)
    for t in (0.02, 3):
        assert passage.cdf(t) == close(stats.poisson(1.5 * t).pmf(bursts) @ stats.nbinom(bursts, 1 / 3).sf(goal - 1))
    assert passage.mean == close((1 + goal / 2) / 1.5)


def test_a_count_that_an_event_resets_at_once_has_been_reached():
    plain, reset = (spi.load(BIRTH_DEATH + event).first_passage("M >= 12") for event in ("", "; at (M >= 12): M = 0"))
    assert (reset.mean, reset.cdf(2)) == close((plain.mean, plain.cdf(2)))
    assert spi.load(BIRTH_DEATH + "; at (M >= 11): M = 0").first_passage("M >= 12").cdf(INF) == 0


def test_an_injection_meets_the_condition_at_one_instant():
    passage = spi.load("=> M; 0.1; at (time >= 2): M = M + 5; M = 0").first_passage("M >= 1")
    assert passage.cdf([1.999, 2]) == close([-math.expm1(-0.1999), 1])
    assert passage.mean == close(-10 * math.expm1(-0.2))
    assert passage.quantile([0.1, 0.5]) == close([-10 * math.log(0.9), 2])


def test_a_division_does_not_undo_a_passage():
    passage = spi.load("=> M; 1; at (time >= 1): M = binomial(M, 0.5); M = 0").first_passage("M >= 2")
    none, one = 1.5 / math.e, 0.5 / math.e  # just after the division
    assert passage.sf([1, 3]) == close([2 / math.e, (3 * none + one) * math.exp(-2)])
    assert passage.mean == close(2 - 3 / math.e + 2 * none + one)


@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        ("2*time", lambda t: t**2),
        ("time^8", lambda t: t**9 / 9),
        ("3*(1 + sin(time))", lambda t: 3 * (t + 1 - np.cos(t))),
        ("r; r = 0; r' = 2", lambda t: t**2),
    ],
)
def test_rates_may_change_for_ever(rate, integral):
    passage, t = spi.load(f"=> M; {rate}; M = 0").first_passage("M >= 2"), np.array([0.3, 1, 1.7])
    assert passage.cdf(t) == close(special.gammainc(2, integral(t)), 1e-6)
    assert passage.quantile(special.gammainc(2, integral(1.2))) == close(1.2)
    assert passage.cdf(INF) == 1
    with pytest.warns(spi.PathIntWarning, match="never stop changing"):
        assert passage.mean == close(integrate.quad(lambda t: special.gammaincc(2, integral(t)), 0, 20, epsabs=0)[0])


@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        ("2*exp(-time)", lambda t: -2 * np.expm1(-t)),
        ("piecewise(0.5, time < 4, 0)", lambda t: min(t, 4) / 2),
        ("k; k = 0.5; at (time > 4): k = 0", lambda t: min(t, 4) / 2),
    ],
)
def test_a_pulse_reaches_only_some_cells(rate, integral):
    passage, ever = spi.load(f"=> M; {rate}; M = 0").first_passage("M >= 1"), -math.expm1(-2)
    assert (passage.cdf(INF), passage.mean, passage.quantile(0.9)) == (close(ever), INF, INF)
    later = integrate.quad(lambda t: math.exp(-integral(t)) - math.exp(-2), 0, 40, points=[4], epsabs=0)[0]
    assert passage.conditional_mean == close(later / ever)


def test_the_foot_of_a_pulse_keeps_its_digits():
    passage, t = (
        spi.load("=> M; exp(-(time - 8)^2); M = 0", molecules_per_unit=1).first_passage("M >= 1"),
        np.array([2.9, 4, 5.3, 20]),
    )
    integral = math.sqrt(math.pi) / 2 * (special.erfc(8 - t) - special.erfc(8))
    assert integral[0] < 1e-12
    assert passage.cdf(t) == close(-np.expm1(-integral))


def test_a_late_switch_does_not_hide_a_quick_passage():
    passage = spi.load("=> M; piecewise(0, time < 1e3, 1e4, time < 1e9, 1); M = 0").first_passage("M >= 3")
    assert passage.mean - 1e3 == close(3e-4, 1e-5)


def test_a_mean_that_rests_on_too_many_periods_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "SWITCHES", 30)
    passage = spi.load("=> M; 1e-6*(1 + sin(time)); M = 0").first_passage("M >= 1")
    with pytest.raises(spi.AccuracyError, match="finite time, or for a quantile"):
        _ = passage.mean
    assert passage.cdf(2 * math.pi) == close(-math.expm1(-2e-6 * math.pi))
    assert passage.quantile(passage.cdf(2 * math.pi)) == close(2 * math.pi)


def test_drivers_are_named():
    model = spi.load("S => ; S; => M; 0.1*S; S = 20; M = 0", drivers=["S"])
    passage = model.first_passage("M >= 1")
    assert passage.cdf(1) == close(-math.expm1(2 * math.expm1(-1)), 1e-5)
    assert passage.approximation.startswith("S taken from")
    assert passage.plot(t=[0, 1]).get_legend().get_title().get_text() == "approximate"
    plt.close("all")


# Cells that differ


def test_a_gamma_rate_gives_a_lomax_time():
    passage, true = spi.load("=> M; k; k = gamma(3, 2); M = 0").first_passage("M >= 1"), stats.lomax(3, scale=0.5)
    assert passage.cdf([1e-12, 1]) == close(true.cdf([1e-12, 1]), 1e-6)
    assert (passage.mean, passage.quantile(0.5), passage.cdf(INF)) == close((true.mean(), true.median(), 1), 1e-6)


def test_a_mean_that_the_slowest_cells_make_infinite_is_refused():
    with pytest.raises(spi.AccuracyError, match="truncate"):
        _ = spi.load("=> M; k; k = gamma(0.9, 1); M = 0").first_passage("M >= 1").mean
    truncated = spi.load("=> M; k; k = gamma(0.9, 1, 0.1, 5); M = 0").first_passage("M >= 1")
    assert truncated.mean == close(stats.gamma(0.9).expect(lambda k: 1 / k, lb=0.1, ub=5, conditional=True), 1e-6)


def test_drawn_starts_and_drawn_times():
    copies = spi.load("species G; => M; G; G => ; 0*G; G = poisson(2); M = 0").first_passage("M >= 1")
    assert (copies.sf(1), copies.sf(INF)) == close((math.exp(2 * math.expm1(-1)), math.exp(-2)))
    onset = spi.load("=> M; piecewise(0, time < s, 1); s = uniform(0, 1); M = 0").first_passage("M >= 1")
    assert (*onset.cdf([0.5, 2]), onset.mean) == close((math.exp(-0.5) - 0.5, 1 - (math.e - 1) / math.e**2, 1.5), 1e-6)


# Refusals, and their remedies


def test_a_fixed_delay_is_refused_and_a_chain_of_steps_works():
    text = "=> N; 1; leave: N => M; 2*N; N = 0; M = 0"
    with pytest.raises(spi.UnsupportedModelError, match="chain of a few first-order steps"):
        spi.load(text).with_fixed_delay("leave").first_passage("M >= 1")
    steps = spi.load("=> A; 1; A => B; 4*A; B => M; 4*B; A = 0; B = 0; M = 0").first_passage("M >= 1")
    assert steps.sf(2) == close(math.exp(-integrate.quad(stats.gamma(2, scale=0.25).cdf, 0, 2)[0]))


def test_a_model_that_is_too_large_is_refused_with_gillespie_runs_as_the_remedy(monkeypatch):
    text, condition = "=> A; 40; A => B; A; B => ; B; A = 0; B = 0", "A + B >= 70 and B > 30"
    true = spi.load(text).first_passage(condition).cdf(3)
    monkeypatch.setattr(limits, "DIRECT_STATES", 500)
    passage = spi.load(text).first_passage(condition)
    for call in (lambda: passage.mean, lambda: passage.quantile(0.5), lambda: passage.cdf(3)):
        with pytest.raises(spi.LimitError, match='method="sample"') as refusal:
            call()
    assert passage.cdf(0.01) == 0  # an earlier time can be solved
    addition = re.search(r'add "(.*?)" to the Antimony', str(refusal.value))[1]
    sampled = spi.load(f"{text}; {addition}").moments("reached", 3, method="sample", runs=1000, seed=1, workers=1)
    assert abs(sampled.mean - true) < 4 * sampled.standard_error < 0.07


def test_concentrations_are_refused_until_they_are_given_a_scale():
    text = "=> X; 0.3/(1 + X); X => ; X; X = 0.1"
    with pytest.raises(spi.UnsupportedModelError, match="molecules_per_unit"):
        spi.load(text).first_passage("X >= 3")
    true = history.birth_death_mean(lambda n: 3 / (1 + n / 10), lambda n: n, 3) - 1 / 3
    assert spi.load(text, molecules_per_unit=10).first_passage("X >= 3").mean == close(true)


# The text of the condition


@pytest.mark.parametrize(
    "condition",
    [
        "A + B >= 3",
        "A+B>2",
        " not A + B < 3\n",
        "!(A + B <= 2)",
        "total = 3",
        "2 < total < 9",
        "0.1*total >= 0.3",
        "(A + B)^2 > limit",
        "-total <= -3 && A >= 0",
        "A >= 3 | B >= 3 | min(A, B) >= 1 & max(A, B) >= 2",
        "abs(total - 3) < 0.5 or A != A",
        "first form + B(x~1) >= lambda",
    ],
)
def test_spellings_of_one_condition(condition):
    text = '=> A; 1; => B; 1; A = 0; B = 0; total := A + B; limit = 5; lam = 3; A is "first form"; B is "B(x~1)"'
    model = spi.load(spi.load(text).to_sbml().replace('"lam"', '"lambda"'))
    assert model.first_passage(condition).mean == close(1.5)


def test_a_species_stands_for_molecules_and_a_rule_keeps_its_unit():
    model = spi.load("compartment c = 4; species M in c; => M; 1; M = 0; level := M")
    assert (model.first_passage("M >= 8").mean, model.first_passage("level >= 2").mean) == close((8, 8))


@pytest.mark.parametrize(
    ("condition", "words"),
    [
        ("mRNA", "Write a comparison"),
        ("", "Write a comparison"),
        ("mRNA >= ", "Write a comparison"),
        ("mRNA > 3 and G_on", "Write a comparison"),
        ("mRNA > 'a'", "Write a comparison"),
        ("mRNA in [1, 2]", "Write a comparison"),
        ("mRNA > 1\0", "Write a comparison"),
        ("-" * 1500 + "mRNA > 1", "Write a comparison"),
        ("(" * 900 + "mRNA" + ")" * 900, "Write a comparison"),
        ("mRNA > 1" + "0" * 400, "Write a comparison"),
        ("mrna > 3", "no species 'mrna'"),
        ("k_on > 3", "depends on no count"),
        ("mRNA > 1" + " " * 3000, "2,000 characters"),
        (20, "is text"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_condition_gets_a_quick_error(condition, words):
    with pytest.raises(spi.ArgumentError, match=words):
        spi.load(TELEGRAPH).first_passage(condition)


def test_a_condition_is_never_executed(tmp_path):
    with pytest.raises(spi.ArgumentError):
        spi.load(TELEGRAPH).first_passage(f"mRNA > open({str(tmp_path / 'made')!r}, 'w').write('1')")
    assert not list(tmp_path.iterdir())


@given(st.lists(st.sampled_from(["mRNA", "G_on", "0.5", "1e999", "not", "min", *"2><=!&|(),+-*/^.'[]"]), max_size=7))
def test_any_text_is_a_condition_or_an_argument_error(words):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        try:
            passage = spi.architecture("telegraph").first_passage(" ".join(["mRNA", *words]))
        except spi.ArgumentError:
            return
    assert set(words) & set("<>=")
    assert passage.cdf(0) in (0, 1)


def test_a_threshold_may_not_change_in_time_or_lack_a_value():
    with pytest.raises(spi.ArgumentError, match="depends on limit, which changes in time"):
        spi.load(BIRTH_DEATH + "; limit = 3; at (time > 1): limit = 5").first_passage("M >= limit")
    with pytest.raises(spi.ModelError, match="'limit', which has no value"):
        spi.load(BIRTH_DEATH + "; const limit").first_passage("M >= limit").cdf(1)


def test_bad_times_and_shares():
    passage = spi.load(TELEGRAPH).first_passage("mRNA >= 5")
    for bad in (-1, math.nan, "1", [[1]]):
        for call in (passage.cdf, passage.sf, passage.quantile):
            with pytest.raises(spi.ArgumentError):
                call(bad)
    with pytest.raises(spi.ArgumentError, match=r"0\.5 for the median"):
        passage.quantile(50)


# The result


def test_the_result_can_be_pickled():
    passage = spi.load(TELEGRAPH).first_passage("mRNA >= 5")
    assert passage.mean == pickle.loads(pickle.dumps(passage)).mean


@pytest.mark.parametrize(
    ("text", "condition", "last"),
    [
        (TELEGRAPH, "mRNA >= 20", 0.99),
        (TELEGRAPH, "mRNA == 0", 1),
        (TELEGRAPH, "G_on == 2", 0),
        ("G => A; G; G => ; 3*G; G = 1; A = 0", "A == 1", 0.99 / 4),
    ],
    ids=["usual", "at once", "never", "some"],
)
def test_a_plot_runs_until_most_passages_are_over(text, condition, last):
    ax = spi.load(text).first_passage(condition).plot()
    assert ax.lines[0].get_ydata()[-1] == close(last)
    assert ax.get_legend().get_texts()[0].get_text() == condition
    plt.close("all")
