"""The backend's state is a distribution, whatever is done to it."""

import math
import warnings

import numpy as np
import pytest
import tellurium as te
from hypothesis import given, settings, strategies as st
from scipy import stats

import sbml_pathint as spi
from sbml_pathint._solvers import linear_ode
from sbml_pathint._tellurium import columns
from tests.cases import row_named
from tests.oracles import gap
from tests.tellurium.test_backend import assert_same, exact, pair

BIRTH_DEATH = "J0: => M; k; J1: M => ; d*M; k = 10; d = 1; M = 0"
GENE = (
    "G0 => G1; a*G0; G1 => G0; 2*G1; => M; k*G1; M => ; M; G0 = 1; G1 = 0; M = 0; a = 1; k = 30"  # mean 10, variance 60
)
N = np.arange(150)


def last(runner, start, end, *selections):
    return list(runner.simulate(start, end, 2, list(selections))[-1])


# Steady states


@pytest.mark.parametrize("call", ["steadyState", "getSteadyStateValues", "getSteadyStateValuesNamedArray"])
@pytest.mark.parametrize("earlier", [0, 1])
def test_the_steady_state_is_the_stationary_law(call, earlier):
    runner = exact(GENE)
    if earlier:
        runner.k = 3
        runner.simulate(0, earlier, 2)
        runner.k = 30
    getattr(runner, call)()
    assert (runner.M, runner.G1, runner.model.getTime()) == pytest.approx((10, 1 / 3, earlier))
    assert gap(runner.distribution("M").pmf, spi.load(GENE).distribution("M").pmf) < 1e-8
    runner.k = 0  # each molecule then survives with probability s
    s = math.exp(-1)
    assert last(runner, 0, 1, "M", "var(M)") == pytest.approx([10 * s, 50 * s**2 + 10 * s])
    for method in ("ladder", "contour", "direct"):
        pmf = runner.distribution("M", method=method).pmf
        assert pmf @ np.arange(len(pmf)) ** 2 == pytest.approx(150 * s**2 + 10 * s, rel=1e-5)


def test_steady_state_values_are_exact_means_and_not_the_odes():
    runner = exact("=> M; 2; 2 M => ; M*(M - 1); M = 0")
    pmf = spi.load("=> M; 2; 2 M => ; M*(M - 1); M = 0").distribution("M", method="direct").pmf
    assert runner.getSteadyStateValues() == pytest.approx([pmf @ np.arange(len(pmf))])
    assert abs(runner.M - (1 + 5**0.5) / 2) > 0.1


def test_the_steady_state_keeps_what_the_past_decided_and_holds_the_clock():
    runner = exact("A => B; a*A; => M; piecewise(8, time > 1, 1)*B; M => ; M; A = 1; a = 1; at time > 5: M = 0")
    runner.simulate(0, 2, 2)
    runner.a = 0
    runner.steadyState()
    on = 1 - math.exp(-2)
    assert gap(runner.distribution("M").pmf, on * stats.poisson.pmf(N, 8) + (1 - on) * (N == 0)) < 1e-8


def test_a_model_without_a_steady_state_is_left_as_it_was():
    runner = exact("=> M; 3")
    runner.simulate(0, 1, 2)
    with pytest.raises(RuntimeError, match="stationary"):
        runner.steadyState()
    assert runner.distribution("M").variance == pytest.approx(3)


# Setting, adding and thinning


@pytest.mark.parametrize(
    "change",
    [
        lambda r: setattr(r, "M", r.M + 10),
        lambda r: setattr(r, "M", round(r["M"] / 2)),
        lambda r: r.model.__setitem__("M", r.model["M"] / 3),
    ],
)
@pytest.mark.parametrize("start", [0, 10])
def test_arithmetic_on_a_mean_is_warned_of(change, start):
    runner = exact(BIRTH_DEATH.replace("M = 0", f"M = {start}"))
    runner.simulate(0, 1, 2)
    change(runner)
    with pytest.warns(spi.PathIntWarning) as caught:
        runner.simulate(1, 2, 2)
    assert 'r.add_molecules("M", n)' in str(caught[0].message)


@pytest.mark.filterwarnings("error::sbml_pathint.PathIntWarning")
def test_setting_a_count_outright_is_not():
    runner = exact(BIRTH_DEATH)
    runner.simulate(0, 1, 2)
    runner.M = 5
    assert runner.distribution("M").pmf[5] == 1


def test_adding_shifts_the_law_and_thinning_keeps_it_poisson():
    runner = exact(BIRTH_DEATH)
    runner.steadyState()
    runner.thin("M", 0.3)
    runner.add_molecules("M", 4)
    assert pytest.approx(7) == runner.M
    assert gap(runner.distribution("M").pmf, stats.poisson.pmf(N - 4, 3)) < 1e-8
    runner.reset()
    runner.add_molecules("M", 6)
    runner.thin("[M]", 0.5)
    assert gap(runner.distribution("M").pmf, stats.binom.pmf(N, 6, 0.5)) < 1e-8


def test_thinning_several_species_scales_their_covariance():
    runner = exact(GENE + "; => P; 2*M; P => ; P")
    before = last(runner, 0, 3, "cov(M, P)", "var(M)", "M")
    runner.thin(["M", "P"], 0.5)
    after = list(runner.simulate(3, 4, 2)[0])
    assert after == pytest.approx([before[0] / 4, (before[1] + before[2]) / 4, before[2] / 2])


def test_adding_to_a_promoter_and_to_a_core():
    runner = exact(GENE)
    runner.simulate(0, 1, 2)
    runner.add_molecules("G0", 1)
    assert runner.distribution("M", math.inf).variance == pytest.approx(120)
    runner = exact("=> M; 9/(1 + M); M => ; M")
    runner.simulate(0, 1, 2)
    pmf = runner.distribution("M").pmf
    runner.add_molecules("M", 3)
    assert gap(runner.distribution("M").pmf[3:], pmf) < 1e-8


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda r: r.add_molecules("M", -1), "whole number from 0"),
        (lambda r: r.add_molecules("M", 1.5), "whole number"),
        (lambda r: r.thin("M", 2), "from 0 to 1"),
        (lambda r: r.thin("N", 0.5), "'N'"),
        (lambda r: r.thin("S", 0.5), "no reaction changes"),
    ],
)
def test_bad_interventions(call, words):
    with pytest.raises(spi.ArgumentError, match=words):
        call(exact("$S => M; S; S = 2"))


# Gillespie


def test_gillespie_starts_from_a_draw_with_its_correlations():
    runner, cells = exact(GENE), []
    for seed in range(60):
        runner.reset()
        expected = last(runner, 0, 2, "M", "sd(M)", "cov(G1, M)")
        cells.append(np.array(runner.gillespie(2, 3, 3, ["G0", "G1", "M"], seed=seed)))
    cells = np.array(cells)
    assert np.array_equal(cells, np.abs(cells.round()))
    assert (cells[..., 0] + cells[..., 1] == 1).all()
    first = cells[:, 0]
    assert abs(first[:, 2].mean() - expected[0]) < 4 * expected[1] / math.sqrt(60)
    assert np.corrcoef(first[:, 1], first[:, 2])[0, 1] > 0.25
    runner.reset()
    runner.simulate(0, 2, 2)
    assert np.array_equal(runner.gillespie(2, 3, 3, ["G0", "G1", "M"], seed=59), cells[-1])
    assert runner.integrator.getName() == "pathint"


@pytest.mark.slow
def test_switching_to_gillespie_after_a_steady_state_and_a_change():
    runner, starts = exact(BIRTH_DEATH + "; => P; M*M; P => ; P"), []
    for _ in range(5):
        runner.setIntegrator("pathint")
        runner.resetAll()
        runner.k = 3
        runner.steadyStateSelections = ["M"]
        runner.steadyState()
        runner.M = 2
        runner.setIntegrator("gillespie")
        runner.integrator.seed = 1
        starts.append(tuple(runner.simulate(0, 1, 2, ["M", "P"])[0]))
    assert {m for m, _ in starts} == {2}
    assert all(p % 1 == 0 for _, p in starts)
    assert len(set(starts)) > 1


def test_a_seed_gives_a_hint_and_other_settings_can_be_read():
    runner = exact()
    with pytest.warns(spi.PathIntWarning, match="no loop"):
        runner.integrator.seed = 1
    assert runner.integrator.relative_tolerance == runner.integrator.getValue("relative_tolerance") == 1e-6


# Values drawn for each cell


@pytest.mark.filterwarnings("error::sbml_pathint.PathIntWarning")
def test_a_drawn_rate_is_not_frozen_at_the_hosts_draw():
    runner = exact("=> M; twice/2; M => ; d*M; d = 1; k = uniform(5, 45); twice = 2*k")
    for reset in (runner.reset, runner.resetAll, runner.resetToOrigin):
        reset()
        assert last(runner, 0, 40, "M", "var(M)", "k") == pytest.approx([25, 25 + 1600 / 12, 25])
    runner.d = 2
    assert last(runner, 40, 80, "M", "var(M)") == pytest.approx([12.5, 12.5 + 400 / 12])
    runner.reset()
    runner.model["k"] = 20 / 3
    assert last(runner, 0, 40, "M", "var(M)") == pytest.approx([10 / 3, 10 / 3])
    runner.reset()
    assert spi.load(runner).moments("M").variance == pytest.approx(10 / 3)
    runner.resetAll()
    assert spi.load(runner).moments("M").variance == pytest.approx(25 + 1600 / 12)


def test_a_drawn_rate_can_be_set_during_a_run():
    runner = exact("=> M; k; k = uniform(0, 6); a = 1")
    runner.simulate(0, 1, 2)
    runner.k = 2
    runner.simulate(1, 2, 2)
    runner.a = 2
    assert last(runner, 2, 3, "M", "var(M)") == pytest.approx([7, 7 + 3])


def test_a_drawn_start():
    runner = exact("=> M; 5; M => ; M; M = poisson(20)")
    for reset in (runner.reset, runner.model.reset):
        reset()
        assert last(runner, 0, 0.1, "M", "var(M)") == pytest.approx([18.5725613] * 2)
    runner.reset()
    runner.M = runner.M
    assert runner.distribution("M").variance == 0


def test_a_drawn_value_that_events_change_is_carried_for_each_cell():
    runner = exact("=> M; k; k = uniform(0, 6); a = 1; at time > 1: k = 2*k")
    runner.simulate(0, 2, 2)
    runner.a = 2
    assert last(runner, 2, 3, "M", "var(M)") == pytest.approx([15, 15 + 25 * 3])


def test_load_keeps_the_draws_of_a_plain_runner_unless_they_were_set():
    runner = te.loada("=> M; k; M => ; M; k = uniform(5, 45)")
    with pytest.warns(spi.PathIntWarning, match="draws its own k"):
        assert spi.load(runner).moments("M").variance == pytest.approx(25 + 1600 / 12)
    runner.k = 12.5
    assert spi.load(runner).moments("M").variance == pytest.approx(12.5)
    assert spi.attach(runner).distribution("M", math.inf).variance == pytest.approx(12.5)


@pytest.mark.parametrize("name", ["geometric_bursts_by_mixing", "one_division", "lognormal_decay"])
def test_random_events_in_two_steps(name):
    row = row_named("random", name)
    runner, species, t = exact(row["model"] + "; unused = 0"), row["species"], row["time"]
    runner.simulate(0, 0.9 * t, 2)
    runner.unused = 1
    assert last(runner, 0.9 * t, t, species, f"var({species})") == pytest.approx([row["mean"], row["variance"]])
    assert spi.crosscheck(row["model"], species, t, runs=3000, seed=1, workers=1, progress=False).passed


# Stoichiometries, rates and tellurium's tools


@pytest.mark.parametrize(("text", "key"), [(BIRTH_DEATH, "stoich(M, J0)"), ("J0: => n M; 10; M => ; M; n = 1", "n")])
def test_a_stoichiometry_can_be_set_before_and_during_a_run(text, key):
    runner = exact(text)
    runner[key] = 3
    assert spi.load(runner).moments("M").variance == pytest.approx(60)
    assert last(runner, 0, 40, "M", "var(M)") == pytest.approx([30, 60])
    runner = exact(text)
    runner.steadyState()
    runner[key] = 3
    s = math.exp(-1)
    mean = 10 * s + 30 * (1 - s)
    assert last(runner, 0, 1, "M", "var(M)") == pytest.approx([mean, mean + 30 * (1 - s**2)])
    runner.integrator.method, runner.integrator.runs, runner.integrator.seed = "sample", 1000, 1
    assert runner.distribution("M").mean == pytest.approx(mean, abs=1)


@pytest.mark.parametrize("start", ["G = 2; M = 4", "G = 2/c; M = 4/c"])
@pytest.mark.filterwarnings("ignore::sbml_pathint.PathIntWarning")
def test_a_volume_that_the_laws_leave_out(start):
    text = f"compartment c = 1e-6; species G in c, M in c; G => G + M; 5*G; M => ; M; {start}"
    runner, s = exact(text), math.exp(-1)
    assert spi.load(runner).moments("M", 1).mean == pytest.approx(10 - 6 * s)
    assert last(runner, 0, 1, "[M]", "var(M)") == pytest.approx([10 - 6 * s, 10 - 6 * s - 4 * s**2])
    assert pytest.approx(10 - 6 * s) == runner.M
    runner.M = 0
    assert last(runner, 1, 2, "[M]") == pytest.approx([10 - 10 * s])


def test_the_reading_of_a_net_law_can_be_chosen():
    runner = exact("J0: -> M; k*(N - M); k = 1; N = 4")
    for reading, variance in (("split", 4), ("one-way", 0)):
        runner.integrator.net_laws = {"J0": reading}
        runner.reset()
        assert last(runner, 0, 40, "M", "var(M)") == pytest.approx([4, variance], abs=1e-6)


def test_rates_of_species_under_rate_rules_are_the_slopes_of_their_columns():
    runner = exact(
        "compartment c = 2; c' = 0.5; species S in c; substanceOnly species T in c; S = 3; S' = 1; T = 1; T' = 5"
    )
    table = np.array(runner.simulate(0, 2e-4, 3, ["S", "[S]", "T", "[T]", "S'", "[S]'", "T'", "[T]'"]))
    assert table[1, 4:] == pytest.approx((table[2, :4] - table[0, :4]) / 2e-4, rel=1e-5)


def test_telluriums_own_tools_take_an_attached_runner():
    plain = te.loada(GENE)
    assert te.getODEsFromModel(exact(GENE)) == te.getODEsFromModel(plain)
    spi.install()
    try:
        assert te.getODEsFromModel(plain) == te.getODEsFromModel(te.loada(GENE))
    finally:
        spi.uninstall()


# Cost


def test_a_step_does_not_solve_the_history_again(monkeypatch):
    runner, solved, evolve = exact(GENE), [], linear_ode.Operator.evolve
    monkeypatch.setattr(linear_ode.Operator, "evolve", lambda *args: solved.append(1) or evolve(*args))
    for i in range(60):
        runner.a = i % 3
        runner.simulate(i, i + 1, 2)
    assert 60 <= len(solved) < 100


STEPS = st.lists(st.sampled_from(["a", "k", "off", "M", "G", "add", "thin", "jump", "none"]), min_size=6, max_size=12)


@pytest.mark.slow
@settings(max_examples=15)
@given(STEPS)
def test_carried_moments_are_those_of_the_whole_history(steps):
    runner, now = exact(GENE + "; n = 0.7; at time > n: M = binomial(M, 0.8), n = n + 0.7"), 0.0
    for i, step in enumerate(steps):
        values = {"a": {"a": 1 + i}, "k": {"k": 2 * i}, "off": {"a": 0}, "M": {"M": 0}, "G": {"G0": 0, "G1": 1}}
        runner.setValues(values.get(step, {}))
        if step == "add":
            runner.add_molecules("M", 2)
        if step == "thin":
            runner.thin("M", 0.5)
        now += 0.1 * (step == "jump")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found = last(runner, now, now := now + 0.5, "M", "var(M)")
    whole = runner.distribution("M")
    assert found == pytest.approx([whole.mean, whole.variance], abs=1e-7)


def test_a_core_that_is_not_selected_is_solved_only_when_it_is_read(monkeypatch):
    text = BIRTH_DEATH + "; => P; M/(1 + P); P => ; P"
    runner, asked, moments_of = exact(text), [], columns.moments_of
    monkeypatch.setattr(columns, "moments_of", lambda s, f, *rest: asked.extend(map(str, f)) or moments_of(s, f, *rest))
    runner.simulate(0, 1, 2, ["M"])
    runner.simulate(1, 2, 2)
    assert set(asked) == {"M"}
    assert pytest.approx(spi.load(text).moments("P", 2).mean) == runner.P
    assert runner.distribution("P").variance == pytest.approx(spi.load(text).moments("P", 2).variance)
    runner.simulate(2, 3, 2)
    runner.setIntegrator("cvode")
    assert np.isfinite(runner.simulate(3, 4, 2, ["P"])).all()


# Selections, times and sampling


def test_comparisons_and_quantiles():
    law, runner = stats.poisson(10), exact(BIRTH_DEATH)
    found = last(
        runner, 0, 40, "P(M>=10)", "P(M > 10)", "P([M]<3)", "P(M<=3)", "P(M!=9)", "quantile(M, 0.9)", "P(M>999)"
    )
    expected = [law.sf(9), law.sf(10), law.cdf(2), law.cdf(3), 1 - law.pmf(9), law.ppf(0.9), 0]
    assert found == pytest.approx(expected, abs=1e-8)
    assert last(exact(GENE), 0, 40, "cov(G0, G1)", "cov(G1, M)") == pytest.approx([-2 / 9, 5 / 3])


def test_distributions_at_any_time_of_the_run():
    runner = exact("=> M; k; k = 1")
    for i in range(3):
        runner.k = i + 1
        runner.simulate(i, i + 1, 2)
    result = runner.distribution("[M]", [4, 0.5, 2.5, 1.5])
    assert list(result.times) == [4, 0.5, 2.5, 1.5]
    assert result.mean == pytest.approx([9, 0.5, 4.5, 2])
    assert max(gap(pmf, stats.poisson.pmf(N, mean)) for pmf, mean in zip(result.pmf, result.mean, strict=True)) < 1e-8
    assert runner.distribution("M", 1).mean == pytest.approx(1)
    with pytest.raises(spi.ArgumentError, match="not passed through time -1"):
        runner.distribution("M", -1)


def test_sampling_follows_the_history():
    ours, sampled = exact(GENE), exact(GENE)
    sampled.integrator.method, sampled.integrator.runs, sampled.integrator.seed = "sample", 2000, 1
    for runner in (ours, sampled):
        runner.simulate(0, 1, 2)
        runner.k = 10
        runner.thin("M", 0.5)
        runner.add_molecules("M", 2)
        runner.simulate(1, 2, 2, ["M", "sd(M)", "P(M<3)"])
    result = sampled.distribution("M")
    assert "2,000" in result.approximation
    assert abs(sampled.M - ours.M) < 4 * ours.distribution("M").sd / math.sqrt(2000)
    assert sampled.getSimulationData()[-1] == pytest.approx(ours.getSimulationData()[-1], rel=0.1)


@pytest.mark.parametrize("event", ["at 2 after time > 0.5", "at 2.5 after time >= 0, t0 = false"])
def test_delayed_events_wait_across_steps(event):
    ours, host = pair(f"=> M; k; M => ; M; k = 1; a = 0; {event}: k = 5")
    for i in range(4):
        ours.a = host.a = i
        assert_same(ours.simulate(i, i + 1, 3), host.simulate(i, i + 1, 3))


def test_an_integer_that_tellurium_clipped_is_refused():
    text = row_named("reading", "large_integer")["model"]
    with pytest.raises(spi.ModelError, match="exponent"):
        spi.load(te.loadSBMLModel(text))
    mended = text.replace('<cn type="integer">6000000000</cn>', "<cn>6e9</cn>")
    assert spi.load(te.loadSBMLModel(mended)).moments("X", 1).mean == pytest.approx(6)
