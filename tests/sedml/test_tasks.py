"""Simulations, scans and statistics, against closed forms."""

import math

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose
from scipy.stats import poisson

import sbml_pathint as spi
from tests.sedml import writing as w
from tests.sedml.writing import calculation, column, course, relaxed, repeat, set_value, task, uniform, variable, vector

M = "M (exact mean)"
SCANNED = {"time": column("t", "r"), "M": column("M", "r")}
SETTLE = task("s", "steady")


def test_a_time_course_starts_at_its_initial_time_and_reports_from_its_start_time(report):
    table = report(simulations=[course(initial=-1, start=1, end=3, steps=4)])
    assert list(table) == ["time", M]
    assert_allclose(table["time"], [1, 1.5, 2, 2.5, 3])
    assert_allclose(table[M], relaxed(table["time"] + 1))


def test_rates_and_events_see_the_files_clock(report):
    table = report(simulations=[course(initial=2, start=2, end=4)], antimony="=> M; k*time; k = 1; at time > 3: k = 0")
    assert_allclose(table[M], [0, 2.5, 2.5], atol=1e-9)


def test_a_steady_state_is_the_stationary_law(report):
    columns = {"time": column("t", "s"), "M": column("M", "s"), "square": calculation("M^2", variable("M", "s"))}
    table = report(columns, [SETTLE], antimony=w.TELEGRAPH)
    assert_allclose(table.iloc[0], [math.inf, 10, 160], rtol=1e-7)


def test_a_steady_state_that_does_not_exist_or_rests_on_a_rate_rule_is_refused(report):
    with pytest.raises(spi.NoStationaryError):
        report({"M": column("M", "s")}, [SETTLE], antimony="=> M; 1")
    with pytest.raises(spi.UnsupportedModelError, match="ODE for 'k'"):
        report({"M": column("M", "s")}, [SETTLE], antimony=w.BIRTH_DEATH + "; k' = 1 - k")


def test_a_steady_state_has_the_rates_at_time_zero_itself(report):
    with pytest.warns(spi.PathIntWarning, match="clock stopped at time 0"):
        table = report({"M": column("M", "s")}, [SETTLE], antimony="=> M; piecewise(10, time >= 0, 2); M => ; M")
    assert_allclose(table[M], 10)


@pytest.mark.parametrize("trigger, delay", [("time > 1", 1), ("time >= 0, t0 = false", 0)])
def test_a_time_course_goes_on_from_the_steady_state_before_its_events(report, trigger, delay):
    with pytest.warns(spi.PathIntWarning, match="clock stopped"):
        table = report(
            SCANNED, [SETTLE, repeat(vector(0), of=["s", "t"])], antimony=f"{w.BIRTH_DEATH}; at {trigger}: k = 0"
        )
    assert_allclose(table[M], relaxed(np.maximum(np.array([0, 0, 1, 2]) - delay, 0), 0, 10))


@pytest.mark.parametrize(
    "ranges, values",
    [
        (vector(3, 1, 2), [3, 1, 2]),
        (uniform(1, 2, 2), [1, 1.5, 2]),
        (uniform(1, 100, 2, "log"), [1, 10, 100]),
        (f'<functionalRange id="x" range="i">{w.math("2^i")}</functionalRange>' + uniform(0, 2, 2, id="i"), [1, 2, 4]),
    ],
)
def test_a_scan_with_resets(report, ranges, values):
    table = report(SCANNED, [repeat(ranges, set_value("k", "x"))])
    assert list(table) == ["time", M, "r repeat", "r.k"]
    assert_allclose(table["r.k"], np.repeat(values, 3))
    assert_allclose(table[M], table["r.k"] * relaxed(table["time"], 1))


@settings(max_examples=10)
@given(st.lists(st.sampled_from([0, 1, 7.5, 20]), min_size=1, max_size=5), st.sampled_from([0, 3]))
def test_without_resets_the_state_carries_on(tmp_path_factory, levels, added):
    changes = set_value("k", "x"), set_value("M", f"M + {added}", "M")
    text = w.sedml(SCANNED, [repeat(vector(*levels), *changes, reset=False)])
    expected = [0]
    for level in levels:
        expected.extend(relaxed([0, 1, 2], level, expected[-1] + added))
    table = spi.run(w.write(tmp_path_factory.mktemp("run"), text)).tables["report"]
    assert_allclose(table[M], expected[1:], atol=1e-9)


def test_what_carries_on_is_the_distribution_and_not_its_mean(report):
    tasks = [repeat(vector(10, 0), set_value("k", "x"), reset=False, id="in")]
    tasks.append(repeat(vector(1, 2, id="y"), of=["in"], master="y"))
    table = report({"M": column("M", "r"), "v": column("M", "r", w.VARIANCE, ["r"])}, tasks)
    assert_allclose(table["v (exact variance)"], table[M], atol=1e-9)  # Poisson throughout
    assert_allclose(table[M][3:], relaxed([0, 1, 2], 0, relaxed(2)))


def test_what_an_event_set_carries_on(report):
    table = report(SCANNED, [repeat(vector(1, 2), reset=False)], antimony="=> M; k; k = 1; at time > 1: k = 2*k")
    assert_allclose(table[M], [0, 1, 3, 3, 5, 9], atol=1e-9)


@pytest.mark.slow
def test_single_steps_move_the_clock_on(report):
    pulse = repeat(uniform(0, 1499, 1499), set_value("k", "piecewise(10, x < 1000, 0)"), reset=False)
    step = f'<oneStep id="course" step="0.001">{w.GILLESPIE}</oneStep>'
    table = report(SCANNED, [pulse], simulations=[step]).iloc[[0, 999, 1499]]
    assert_allclose(table["time"], [0.001, 1, 1.5])
    assert_allclose(table[M], [relaxed(0.001), relaxed(1), relaxed(0.5, 0, relaxed(1))])


def test_an_inner_reset_keeps_what_the_outer_scan_set(report):
    inner = repeat(vector(1, 2, id="y"), set_value("d", "y"), id="in", of=["s"], master="y")
    table = report({"M": column("M", "r")}, [SETTLE, inner, repeat(vector(4, 6), set_value("k", "x"), of=["in"])])
    assert_allclose(table[[M, "r.k", "in.d"]], [[4, 4, 1], [2, 4, 2], [6, 6, 1], [3, 6, 2]])


def test_subtasks_run_in_their_order_with_their_own_changes(report):
    washout = f'<subTask order="7" task="t">{w.listing("Changes", [set_value("k", "0")])}</subTask>'
    table = report(SCANNED, [SETTLE, repeat(vector(4), set_value("k", "x"), of=[washout, "s"])])
    assert_allclose(table[M], [4, *relaxed([0, 1, 2], 0, 4)])
    assert list(table["r subtask"]) == [1, 2, 2, 2]


def test_a_long_scan_of_steady_states_needs_no_resets(report):
    scan = repeat(uniform(1, 1101, 1100), set_value("k", "x"), of=["s"], reset=False)
    table = report({"k": column("k", "r")}, [SETTLE, scan])
    assert_allclose(table["k"], np.arange(1, 1102))


def test_a_steady_state_remembers_what_it_cannot_undo(report):
    scan = repeat(vector(1, 2, 3, 0), set_value("k", "x"), of=["s"], reset=False)
    fates = "A => M; k*A; A => B; A; A = 1; k = 1"
    assert_allclose(report({"M": column("M", "r")}, [SETTLE, scan], antimony=fates)[M], 0.5)
    frozen = "A => M; k*k*A; M => A; k*M; A = 1; k = 1"
    assert_allclose(report({"M": column("M", "r")}, [SETTLE, scan], antimony=frozen)[M], [1 / 2, 2 / 3, 3 / 4, 3 / 4])


def test_a_scan_recomputes_initial_assignments_and_sets_concentrations(report):
    antimony = "compartment c = 2; species M in c; M => ; d*M*c; d = 2*k; k = 1; M = 0"
    columns = {**SCANNED, "n": column("M", "r", more='symbol="KISAO:0000837"')}
    with pytest.warns(spi.PathIntWarning, match="initial value of d is computed again"):
        table = report(columns, [repeat(vector(0.5), set_value("k", "x"), set_value("M", "3"))], antimony=antimony)
    assert_allclose(table[M], relaxed([0, 1, 2], 0, 3))
    assert_allclose(table["n (exact mean)"], 2 * table[M])


def test_a_parameter_cannot_be_set_from_a_count_that_differs_between_cells(report):
    with pytest.raises(spi.UnsupportedModelError, match="setting 'k' from what differs"):
        report(SCANNED, [repeat(vector(1, 2), set_value("k", "M + 1", "M"), reset=False)])


def test_identical_repeats_become_exact_moments(tmp_path):
    columns = {"time": column("t", "r", w.MEAN, ["r"]), "M": column("M", "r")}
    columns |= {name: column("M", "r", term, ["r"]) for name, term in [("a", w.MEAN), ("b", w.SD), ("c", w.VARIANCE)]}
    moments = [variable("M", "r", term, ["r"], id=name) for name, term in [("v", w.VARIANCE), ("m", w.MEAN)]]
    columns["fano"] = calculation("v/m", *moments)
    text = w.sedml(columns, [repeat(uniform(1, 2, 999_999_998))], [course(start=40, end=40, steps=0)])
    outputs = spi.run(w.write(tmp_path, text, w.TELEGRAPH))
    expected = {"time": 40, M: 10, "a (exact mean)": 10, "b (exact sd)": 60**0.5, "c (exact variance)": 60}
    expected |= {"fano (formula of exact moments)": 6, "M (exact sd)": 60**0.5}
    assert outputs.tables["report"].iloc[0].to_dict() == pytest.approx(expected)
    assert "999,999,999 repeats of task 'r'" in outputs.notes[1]


def test_reductions_over_a_scan_and_over_time(report):
    tasks = [repeat(vector(1, 2, id="y"), id="cells", master="y")]
    tasks.append(repeat(vector(2, 6), set_value("k", "x"), of=["cells"]))
    pooled = report({"v": column("M", "r", w.VARIANCE, ["r", "cells"])}, tasks)
    assert_allclose(pooled["v (exact variance)"], relaxed([0, 1, 2], 4) + relaxed([0, 1, 2], 2) ** 2, atol=1e-9)
    with pytest.warns(spi.PathIntWarning, match="applied to the means"):
        peaks = report({"peak": column("M", "r", w.MAXIMUM, ["t"])}, tasks)
    assert_allclose(peaks[["peak (formula of exact means)", "r.k"]], [[relaxed(2, 2), 2], [relaxed(2, 6), 6]])


@pytest.mark.parametrize("body", [column("M", "r", w.MAXIMUM, ["r"]), calculation("sum(M)/2", variable("M", "r"))])
def test_what_depends_on_the_number_of_repeats_is_refused(report, body):
    with pytest.raises(spi.UnsupportedModelError, match="depends on their number"):
        report({"f": body}, [repeat(vector(1, 2))])


@pytest.mark.parametrize(
    "formula, function", [("M^2", np.square), ("1/(1 + M)", lambda n: 1 / (1 + n)), ("M >= 3", lambda n: n >= 3)]
)
def test_a_nonlinear_formula_gives_its_exact_mean(report, formula, function):
    counts = np.arange(80)
    expected = [poisson.pmf(counts, mean) @ function(counts) for mean in relaxed([0, 1, 2])]
    assert_allclose(report({"f": calculation(formula, variable("M"))})["f (exact mean)"], expected, rtol=1e-6)


@pytest.mark.parametrize(
    "formula, function", [("1/M", np.reciprocal), ("exp(M)", np.exp), ("M/max(M)", lambda m: m / m.max())]
)
def test_a_formula_without_an_exact_mean_is_labelled(report, formula, function):
    with pytest.warns(spi.PathIntWarning, match="'g_f' is its formula applied to the means"):
        table = report({"f": calculation(formula, variable("M"))}, simulations=[course(start=1, steps=1)])
    assert_allclose(table["f (formula of exact means)"], function(relaxed([1, 2])))


def test_two_tasks_combine_exactly_only_in_a_linear_formula(report):
    both = variable("M", "t", id="a"), variable("M", "s", id="b")
    with pytest.warns(spi.PathIntWarning, match="'g_ratio'"):
        table = report({"gap": calculation("b - a", *both), "ratio": calculation("a/b", *both)}, [SETTLE])
    assert_allclose(table["gap (exact mean)"], 10 - relaxed([0, 1, 2]))
    assert_allclose(table["ratio (formula of exact means)"], relaxed([0, 1, 2], 1))


@pytest.mark.slow
@pytest.mark.parametrize(
    "options, heading, tolerance",
    [
        ({"method": "sample", "runs": 2000, "seed": 1}, "sampled", 0.3),
        ({"drivers": ["S"]}, "approximate", 1e-6),
        ({"method": "linear-noise"}, "approximate", 1e-6),
    ],
)
def test_an_approximation_is_named_in_the_heading(report, options, heading, tolerance):
    with pytest.warns(spi.PathIntWarning, match="approximate"):
        table = report(antimony="S => ; S; => M; S; S = 5", options=options)
    assert_allclose(table[f"M ({heading} mean)"], relaxed([0, 1, 2], 5), atol=tolerance)


def scaled_range(model='modelReference="m"'):
    """The range f = k x, for x = 1, 2, 3."""
    body = calculation("k*x", variable("k", None, more=model))
    return f'{vector(1, 2, 3)}<functionalRange id="f" range="x">{body}</functionalRange>'


@pytest.mark.parametrize("version", [4, 5])
@pytest.mark.parametrize("reset", [False, True])
def test_a_functional_range_reads_the_model_once(tmp_path, version, reset):
    text = w.sedml({"k": column("k", "r")}, [repeat(scaled_range(""), set_value("k", "f"), reset=reset)])
    table = spi.run(w.write(tmp_path, w.in_version(text, version))).tables["report"]
    assert list(table["k"][::3]) == [10, 20, 30]


def test_before_version_4_a_functional_range_reads_the_model_in_each_repeat(tmp_path):
    text = w.sedml({"k": column("k", "r")}, [repeat(scaled_range(), set_value("k", "f + 1"), reset=False)])
    table = spi.run(w.write(tmp_path, w.in_version(text, 3))).tables["report"]
    assert list(table["k"][::3]) == [11, 23, 70]


def test_an_inner_functional_range_reads_what_the_outer_scan_set(report):
    tasks = [repeat(scaled_range(), set_value("k", "f"), id="in", reset=False)]
    tasks.append(repeat(vector(1, 5, id="y"), set_value("k", "y"), of=["in"], master="y"))
    assert list(report({"k": column("k", "r")}, tasks)["k"][::3]) == [1, 2, 3, 5, 10, 15]


ASSIGNED = "=> M; k; M => ; d*M; k = 10; e = k/5; d = e/2; M = k/2"


@pytest.mark.filterwarnings("error::sbml_pathint.PathIntWarning")
def test_without_a_reset_no_initial_assignment_is_made_again(report):
    table = report(SCANNED, [repeat(vector(20, 40), set_value("k", "x"), reset=False)], antimony=ASSIGNED)
    assert_allclose(table[M], [*relaxed([0, 1, 2], 20, 5), *relaxed([0, 1, 2], 40, relaxed(2, 20, 5))])


def test_without_a_reset_a_new_volume_keeps_the_molecules(report):
    columns = {"n": column("M", "r", more='symbol="KISAO:0000837"')}
    scan = repeat(vector(4), set_value("c", "x").replace(w.path("c"), "//compartment[@id='c']"), reset=False)
    table = report(columns, [scan], antimony="compartment c = 2; species M in c; M => ; M*c; M = 3")
    assert_allclose(table["n (exact mean)"], relaxed([0, 1, 2], 0, 6))


def test_an_inner_reset_makes_the_initial_assignments_that_an_outer_scan_left_alone(report):
    tasks = [repeat(vector(1, id="y"), id="in", master="y")]
    tasks.append(repeat(vector(20, 40), set_value("k", "x"), of=["in"], reset=False))
    with pytest.warns(spi.PathIntWarning, match="sets 'k'.*tellurium keeps the old value"):
        assert list(report({"d": column("d", "r")}, tasks, antimony=ASSIGNED)["d"][::3]) == [2, 4]


@pytest.mark.filterwarnings("error::sbml_pathint.PathIntWarning")
def test_setting_what_would_be_computed_again_settles_it(report):
    scan = repeat(vector(20), set_value("M", "5"), set_value("e", "2"), set_value("k", "x"))
    assert_allclose(report(SCANNED, [scan], antimony=ASSIGNED)[M], relaxed([0, 1, 2], 20, 5))
