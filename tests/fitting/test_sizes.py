"""Size factors, and a capture efficiency for each cell."""

import math
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from scipy import stats

import sbml_pathint as spi
from tests.fitting.simulate import beta_poisson, sizes, table
from tests.oracles import telegraph_log_probability

HERE = {"workers": 0, "progress": False}


@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    st.tuples(*[st.floats(-1, 1.5).map(lambda power: 10**power)] * 3),
    st.lists(st.tuples(st.integers(0, 60), st.floats(0.05, 6)), min_size=1, max_size=4),
)
def test_a_cell_of_size_s_is_a_telegraph_that_transcribes_s_times_as_fast(rates, cells):
    on, off, k = rates
    model, (counts, factors) = (
        spi.architecture("telegraph").with_parameters(k_on=on, k_off=off, k_tx=k),
        zip(*cells, strict=True),
    )
    expected = sum(telegraph_log_probability(on, off, k * s, n) for n, s in cells)
    assert spi.log_likelihood(model, list(counts), "mRNA", size_factors=factors) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("method", ["auto", "contour"])
def test_sizes_with_capture_two_species_and_a_time(method):
    model, counts = "=> a; 6; a => b; 2*a; b => ; b; a = 0; b = 0", np.array([[3, 5], [0, 9], [12, 2], [1, 0]])
    factors, capture = np.array([1.0, 3.2, 2.1, 0.3]), np.array([0.5, 0.9, 1, 0.7])
    means = np.outer(factors * capture, [3 * (1 - math.exp(-2)), 6 * (1 - math.exp(-1)) ** 2])
    found = spi.log_likelihood(model, counts, ["a", "b"], t=1, capture=capture, size_factors=factors, method=method)
    assert found == pytest.approx(stats.poisson.logpmf(counts, means).sum(), abs=1e-5)


def test_a_second_mode_far_beyond_the_counts_is_not_lost():
    model = spi.architecture("leaky").with_parameters(k_on=1e-9, k_off=1e-9, k_leak=0.5, k_tx=400)
    counts, factors = np.array([0, 1, 2]), np.array([1, 0.5, 0.01])
    expected = np.log(stats.poisson.pmf(counts, np.outer([0.5, 400], factors)).mean(axis=0)).sum()
    assert spi.log_likelihood(model, counts, "mRNA", size_factors=factors) == pytest.approx(expected, abs=1e-6)


def test_the_size_of_a_protein_count_scales_translation():
    text = "=> M; 2; M => ; M; => P; {}*M; P => ; P"
    expected = sum(math.log(spi.load(text.format(3 * s)).distribution("P").pmf[n]) for n, s in ((9, 2.5), (2, 0.5)))
    assert spi.log_likelihood(text.format(3), [9, 2], "P", size_factors=[2.5, 0.5]) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("=> 5 M; 1; M => ; M; M = 0", "bursts"),
        ("=> M; 8/(1 + M); M => ; M; M = 0", "takes part in"),
        ("A => B; A; B => A + M; B; M => ; M; A = 1; B = 0; M = 0", "more than make it"),
        ("=> M; 3; M => ; M; M = 4", "does not start at zero"),
    ],
)
def test_sizes_above_one_are_refused_where_they_mean_nothing_and_the_remedy_works(text, reason):
    with pytest.raises(spi.ArgumentError, match=f"{reason}.*Divide the size factors by the largest"):
        spi.log_likelihood(text, [1, 2], "M", t=2, size_factors=[0.5, 2])
    as_capture = spi.log_likelihood(text, [1, 2], "M", t=2, capture=[0.25, 1])
    assert spi.log_likelihood(text, [1, 2], "M", t=2, size_factors=[0.25, 1]) == as_capture


def test_sizes_decide_the_architecture_and_the_goodness_of_fit():
    factors = sizes(2000)
    counts = beta_poisson(0.4, 0.6, 30, 2000, capture=factors)
    models = ["telegraph", "leaky", "states_3", "sites_2"]
    ranking = spi.rank(counts, models, size_factors=factors, restarts=0)
    assert (ranking.best("bic"), spi.rank(counts, models, restarts=0).best("bic") != "telegraph") == ("telegraph", True)
    fit = ranking.fits["telegraph"]
    for (low, high), truth in zip(fit.intervals(list(fit.parameters), 0.999).values(), (0.4, 0.6, 30), strict=True):
        assert truth / 1.5 < low < truth < high < truth * 1.5
    assert fit.goodness_of_fit().p_value > 0.01 > spi.fit("telegraph", counts).goodness_of_fit().p_value


def test_the_fitted_histogram_is_the_mean_over_all_cells():
    factors = sizes(500)
    fit = spi.fit("constitutive", np.random.default_rng(0).poisson(25 * factors), size_factors=factors)
    (found,) = fit._histograms()
    expected = stats.poisson.pmf(np.arange(len(found.pmf))[:, None], fit.parameters["k_tx"] * factors).mean(axis=1)
    assert np.abs(found.pmf - expected).max() < 1e-9


def test_weights_that_do_not_fit_in_memory_give_the_same(monkeypatch):
    counts, factors = beta_poisson(1, 2, 20, 100).reshape(50, 2), sizes(50)
    whole = [spi.log_likelihood("telegraph", x, size_factors=factors) for x in (counts, counts[:, 0])]
    monkeypatch.setattr("sbml_pathint._fitting.observation._BLOCK", 2000)
    assert [spi.log_likelihood("telegraph", x, size_factors=factors) for x in (counts, counts[:, 0])] == pytest.approx(
        whole
    )


def many_genes(spread):
    factors = sizes(150, spread=spread)
    genes = {f"g{i}": beta_poisson(1, 3, 30, 150, i + 1, factors) for i in range(30)}
    return pd.DataFrame(genes, dtype=float).rename(index="cell{}".format)


def test_totals_line_up_with_a_gene_that_lacks_cells():
    frame = many_genes(0.45)
    frame.iloc[::7, 0] = math.nan
    totals, seen = frame.sum(axis=1), frame.g0.notna()
    expected = spi.fit("telegraph", frame.g0[seen].to_numpy(), size_factors=(totals / totals.mean())[seen].to_numpy())
    counts = table(frame)
    by_total = spi.fit_genes("telegraph", counts.select("g0"), size_factors="total", **HERE)
    by_name = spi.fit("telegraph", counts.select("g0"), size_factors=(totals / totals.mean())[::-1])
    by_record = spi.fit("telegraph", counts["g0"], size_factors=(totals / totals.mean()).to_numpy())
    found = [by_total.log_likelihood[0], by_name.log_likelihood, by_record.log_likelihood]
    assert found == pytest.approx([expected.log_likelihood] * 3, abs=1e-6)


def test_uneven_depth_warns_and_even_depth_does_not():
    with pytest.warns(spi.PathIntWarning, match='differ in depth or size by about 4.%.*size_factors="total"'):
        spi.fit_genes("constitutive", table(many_genes(0.45)), **HERE)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        spi.fit_genes("constitutive", table(many_genes(0.05)), **HERE)
        spi.fit_genes("constitutive", table(many_genes(0.45)), size_factors="total", **HERE)


def test_cells_without_a_size_are_left_out_with_a_word():
    with pytest.warns(spi.PathIntWarning, match="1 of 3 cells have no size factor"):
        fit = spi.fit("constitutive", [4, 100, 8], size_factors=[1, math.nan, 2])
    assert (fit.n_cells, fit.parameters["k_tx"]) == (2, pytest.approx(4, rel=1e-3))


@pytest.mark.parametrize(
    ("factors", "message"),
    [
        ([1, 2], "2 entries for 3 cells"),
        ([1, 0, 2], "cell 2 is 0"),
        ([1, math.inf, 2], "cell 2 is inf"),
        (["a", "b", "c"], "must be numbers"),
        (2.0, "one entry for each cell"),
        ("total", "one gene does not tell"),
        ("volume", "volume"),
    ],
)
def test_bad_sizes(factors, message):
    with pytest.raises(spi.PathIntError, match=message):
        spi.fit("telegraph", [1, 2, 9], size_factors=factors)
