"""Values that differ between cells: known parameters and alleles."""

import math
import runpy

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from scipy import stats

import sbml_pathint as spi
from tests.fitting.simulate import beta_poisson, table
from tests.oracles import ROOT, telegraph_pmf

HERE = {"workers": 0, "progress": False}
RESPONSE = spi.load("""
    G0 => G1; k_on*G0;  G1 => G0; k_off*G1;  => M; k_tx*G1;  M => ; M
    G0 = 1; G1 = 0; k_on = basal + k_max*dose/(K + dose); basal = 0.1; k_max = 1; K = 1; dose = 1; k_off = 1; k_tx = 20
""")
TRUTH = {"basal": 0.2, "k_max": 2, "K": 3, "k_off": 1.5, "k_tx": 40}
LINEAR = "=> M; k*dose; M => ; d*M; k = 2; dose = 1; d = 1; M = 0"


def responding(doses, seed=0):
    return beta_poisson(0.2 + 2 * doses / (3 + doses), 1.5, 40, len(doses), seed)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(
    st.lists(
        st.tuples(st.integers(0, 25), st.sampled_from([0, 0.5, 7]), st.integers(1, 3), st.floats(0.2, 3)),
        min_size=1,
        max_size=5,
    )
)
def test_each_cell_has_the_distribution_of_its_own_dose_alleles_and_size(cells):
    expected = 0.0
    for count, dose, copies, size in cells:
        total = one = telegraph_pmf(0.1 + dose / (1 + dose), 1, 20 * size, range(count + 1))
        for _ in range(copies - 1):
            total = np.convolve(total, one)
        expected += math.log(total[count])
    counts, doses, alleles, sizes = map(list, zip(*cells, strict=True))
    found = spi.log_likelihood(RESPONSE, counts, "M", known={"dose": doses}, alleles=alleles, size_factors=sizes)
    assert found == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("method", ["auto", "contour", "direct"])
def test_two_known_values_in_a_time_course_from_rest(method):
    counts, t = np.array([0, 3, 9, 4, 1, 40]), np.array([0, 1, 2, 1, 2, 0.5])
    dose, d = np.array([5, 5, 5, 1, 0, 2]), np.array([1, 2, 1, 0.5, 1, 1])
    means = 2 / d * (0.3 * np.exp(-d * t) + dose * -np.expm1(-d * t))
    options = {"known": {"dose": dose, "d": d}, "stationary_start": {"dose": 0.3}, "method": method}
    found = spi.log_likelihood(LINEAR, counts, "M", t=t, **options)
    assert found == pytest.approx(stats.poisson.logpmf(counts, means).sum(), abs=1e-5)


def test_one_fit_gives_a_dose_response_curve():
    doses = np.repeat([0, 1, 3, 20], 600)
    fit = spi.fit(RESPONSE, responding(doses), "M", list(TRUTH), known={"dose": doses})
    assert fit.status == "ok"
    for name, (low, high) in fit.intervals(level=0.99).items():
        assert TRUTH[name] / 2.5 < low < TRUTH[name] < high < 2.5 * TRUTH[name]
    assert fit.goodness_of_fit().p_value > 0.01
    titles = [ax.get_legend().get_title().get_text() for ax in fit.plot()]
    plt.close("all")
    assert titles == [f"dose = {dose}, stationary" for dose in (0, 1, 3, 20)]
    function = spi.LogLikelihood(RESPONSE, responding(doses), "M", list(TRUTH), known={"dose": doses})
    assert function(list(fit.parameters.values())) == pytest.approx(fit.log_likelihood)


def test_a_wrong_response_fails_the_goodness_of_fit_although_the_pooled_histogram_fits():
    doses = np.repeat([1, 2], 300)
    counts = np.random.default_rng(0).poisson(4 * doses[::-1])
    assert spi.fit(LINEAR, counts, "M", "k", known={"dose": doses}).goodness_of_fit().p_value < 1e-10


def test_a_dose_of_zero_may_keep_the_gene_off():
    doses = np.repeat([0, 1, 3, 20], 200)
    counts = beta_poisson(2 * np.maximum(doses, 1) / (3 + doses), 1.5, 40, 800) * (doses > 0)
    model, free = RESPONSE.with_parameters(basal=0), list(TRUTH)[1:]
    with_zero = spi.fit(model, counts, "M", free, known={"dose": doses})
    without = spi.fit(model, counts[200:], "M", free, known={"dose": doses[200:]})
    assert with_zero.log_likelihood == pytest.approx(without.log_likelihood, abs=1e-4)


def test_every_cell_may_have_a_dose_of_its_own():
    doses = np.random.default_rng(0).uniform(0.5, 4, 120)
    counts = np.random.default_rng(1).poisson(3 * doses)
    with pytest.warns(spi.PathIntWarning, match="120 different known values"):
        fit = spi.fit(LINEAR, counts, "M", "k", known={"dose": doses}, restarts=0)
    assert (fit.status, fit.parameters["k"]) == ("ok", pytest.approx(counts.sum() / doses.sum(), rel=1e-4))
    assert math.isnan(fit.p_poisson)
    histograms = fit._histograms()
    lowest = np.sort(doses)[:15]
    assert fit.goodness_of_fit().p_value > 0.01
    assert [each.observed.sum() for each in histograms] == [15] * 8
    assert histograms[0].labels == [f"dose = {lowest[0]:.3g} to {lowest[-1]:.3g}"]
    expected = stats.poisson.pmf(np.arange(25)[:, None], fit.parameters["k"] * lowest).mean(axis=1)
    assert histograms[0].pmf[:25] == pytest.approx(expected, abs=1e-8)


def test_columns_series_and_arrays_give_the_same():
    frame = pd.DataFrame({"level": [1, 2, 4.0] * 4, "copies": [1, 2] * 6, "M": range(12)}).rename(index="c{}".format)
    expected = stats.poisson.logpmf(frame.M, 2 * frame.level * frame.copies).sum()
    read = spi.read_counts(frame, columns="M")
    for counts, level, copies in (
        (frame, "level", "copies"),
        (read, frame.level[::-1], frame.copies[::-1]),
        (read["M"], frame.level.to_numpy(), frame.copies.tolist()),
    ):
        assert spi.log_likelihood(LINEAR, counts, "M", known={"dose": level}, alleles=copies) == pytest.approx(expected)


def test_cells_without_a_value_are_left_out_with_a_word():
    with pytest.warns(spi.PathIntWarning) as caught:
        fit = spi.fit(LINEAR, [4, 99, 8, 99], "M", "k", known={"dose": [1, None, 1, 1]}, alleles=[1, 1, 2, math.nan])
    assert [str(each.message) for each in caught] == [
        f"1 of 4 cells have no value of {what}, and are left out." for what in ("alleles", "known 'dose'")
    ]
    assert (fit.n_cells, fit.parameters["k"]) == (2, pytest.approx(4, rel=1e-3))


def test_a_built_in_model_holds_what_is_known_and_drops_a_burst_size_that_differs():
    k_off = np.repeat([1, 4], 500)
    fit = spi.fit("telegraph", beta_poisson(1, k_off, 30, 1000), known={"k_off": k_off})
    assert fit.parameters == pytest.approx({"k_on": 1, "k_tx": 30}, rel=0.1)
    assert list(fit.derived) == ["burst_frequency"]
    with pytest.raises(spi.ArgumentError, match="depends on 'k_off', whose known value differs"):
        fit.intervals("k_tx/k_off")
    assert spi.fit("telegraph", beta_poisson(1, 4, 30, 200), known={"k_off": 4}).model.parameters["k_off"] == 4


def test_known_values_apply_to_each_ranked_model_that_has_the_parameter():
    doses = np.repeat([0, 1, 3, 20], 100)
    counts, models = responding(doses), {"flat": "telegraph", "response": RESPONSE}
    ranking = spi.rank(counts, models, species="M", known={"dose": doses})
    assert ranking.best("bic") == "response"
    assert ranking.fits["response"].parameters.keys() == TRUTH.keys()
    assert ranking.fits["flat"].log_likelihood == pytest.approx(spi.fit("telegraph", counts).log_likelihood, abs=1e-4)
    with pytest.raises(spi.ArgumentError, match="'dose' is a parameter of no model"):
        spi.rank(counts, ["telegraph"], known={"dose": doses})


@pytest.mark.filterwarnings("ignore:the cells differ in depth")
@pytest.mark.parametrize("samples", [None, np.arange(1200) // 150])
@pytest.mark.parametrize("cause", ["alleles", "shared doses", "a dose for each group"])
def test_a_difference_that_known_values_explain_is_no_change(cause, samples):
    random, is_second = np.random.default_rng(0), np.arange(1200) >= 600
    factor = 1 + (is_second if cause == "a dose for each group" else random.random(1200) < 0.2 + 0.6 * is_second)
    counts = table({"same": random.poisson(3 * factor), "doubled": random.poisson(3 * factor * (1 + is_second))})
    known = {"alleles": factor} if cause == "alleles" else {"known": {"dose": factor}}
    found = spi.compare(LINEAR, counts, "M", "k", groups=is_second, samples=samples, **known, **HERE)
    assert found.log2_fc_k.tolist() == pytest.approx([0, 1], abs=0.1)
    assert found.p_value_any[0] > 0.05 > 0.001 > found.p_value_any[1]
    assert found.log2_fc_mean[0] == pytest.approx(float(cause == "a dose for each group"), abs=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"known": {"dose": [1, 2]}}, "known 'dose' has 2 entries for 3 cells"),
        ({"known": {"dos": [1, 2, 3]}}, "dos.*dose"),
        ({"known": {"dose": "level"}}, "level"),
        ({"known": {"dose": ["low", "high", "high"]}}, "known 'dose' must be numbers"),
        ({"known": {"dose": [1, math.inf, 3]}}, "cell 2 is inf"),
        ({"known": {"dose": [1, -2, 3]}}, "negative"),
        ({"known": {"dose": [None] * 3}}, "every cell has no value"),
        ({"known": {"k": [1, 2, 3]}}, "both free and fixed, or known"),
        ({"known": {"d": [1, 2, 3]}, "fixed": {"d": 1}}, "also fixed"),
        ({"known": {"dose": [1, 2, 3]}, "derived": {"rate": "k*dose"}}, "depends on 'dose'"),
        ({"known": "dose"}, "must map parameters"),
        ({"known": [1, 2, 3]}, "must map parameters"),
        ({"alleles": [1, 2]}, "alleles has 2 entries for 3 cells"),
        ({"alleles": [1, 0, 2]}, "cell 2 is 0. Give a whole number from 1"),
        ({"alleles": [1, 1.5, 2]}, "cell 2 is 1.5"),
    ],
)
def test_bad_values(options, message):
    with pytest.raises(spi.PathIntError, match=message):
        spi.fit(LINEAR, [1, 2, 9], "M", "k", **options)


def test_a_known_value_without_an_effect_is_pointed_out():
    with pytest.warns(spi.PathIntWarning, match="unused.* cannot affect M"):
        spi.fit(LINEAR + "; unused = 1", [1, 2, 9], "M", "k", known={"unused": [1, 2, 3]})
    with pytest.warns(spi.PathIntWarning, match="dose.* cannot affect M"):  # fitting k_on replaces its formula
        spi.fit(RESPONSE, [1, 2, 9], "M", "k_on", known={"dose": [1, 2, 3]})


def test_gal10_compensates_for_its_second_copy(shared):
    found = runpy.run_path(str(ROOT / "examples" / "gal10.py"))["dosage_compensation"](shared / "counts" / "gal10")
    # Fu et al. fitted each phase alone, with a floor of its own under the probabilities.
    for phase, published in {"G1": (0.69, 2.76, 10.71), "G2": (0.42, 0.99, 9.45)}.items():
        assert [found[f"{rate}[{phase}]"] for rate in ("k_off", "k_on", "k_tx")] == pytest.approx(published, rel=0.05)
    assert found.log2_fc_k_on < -1
    assert found.p_value < 0.01


@pytest.mark.parametrize("names", [list("abcde"), [101, 102, 103, 104, 105]])
@pytest.mark.parametrize("is_record", [False, True])
def test_a_series_in_another_order_is_matched_by_name(names, is_record):
    seen, doses = np.array([1, 2, 20, 22]), pd.Series([1.0, 1.5, 10.0, 12.0, 3.0], names)
    counts = spi.read_counts(pd.DataFrame({"g": [*seen, None]}, names), genes="columns")
    expected = stats.poisson.logpmf(seen, 2 * doses.iloc[:4]).sum()
    for values in (doses, doses.iloc[::-1], *([doses.iloc[3::-1]] if is_record else [])):
        for option in ({"known": {"dose": values}}, {"size_factors": values}):
            found = spi.log_likelihood(LINEAR, counts["g"] if is_record else counts, "M", **option)
            assert found == pytest.approx(expected, rel=1e-7)
