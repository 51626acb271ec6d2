"""What `ok` promises: bursts that the counts show, bounded intervals, and no deciding cell."""

import math

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from scipy import optimize, stats

import sbml_pathint as spi
from tests.fitting.simulate import beta_poisson, sizes, table
from tests.oracles import TELEGRAPH

HERE = {"workers": 0}
RATES = ["k_on", "k_off", "k_tx"]
ENDS = [f"burst_{name}_{end}" for name in ("frequency", "size") for end in ("low", "high")]


def genes(rows):
    return table({f"g{i}": row for i, row in enumerate(rows)})


def bursts(frequency, size, cells, seed=0):
    return np.random.default_rng(seed).negative_binomial(frequency, 1 / (1 + size), cells)


def are_bounded(found):
    return ((found[ENDS] > 0) & (found[ENDS] < math.inf)).all(axis=1)


@pytest.mark.parametrize("model", ["bursty", "telegraph"])
def test_poisson_genes_are_not_ok(model):
    random, size = np.random.default_rng(0), sizes(200)
    counts = genes(random.poisson(10 ** random.uniform(-1, 1, (100, 1)) * size))
    found = spi.fit_genes(model, counts, size_factors=size, **HERE)
    assert (found.status == "ok").mean() <= 0.04
    assert found.status.str.contains("poisson").mean() >= 0.96


@pytest.mark.parametrize("model", ["bursty", "telegraph"])
def test_clearly_bursty_genes_are_ok(model):
    random = np.random.default_rng(1)
    counts = genes(bursts(random.uniform(0.3, 3, (40, 1)), random.uniform(3, 20, (40, 1)), (40, 500)))
    assert (spi.fit_genes(model, counts, **HERE).status == "ok").all()


def test_sparse_counts_that_slow_switching_explains_are_not_ok_as_a_telegraph():
    counts = np.repeat([0, 1, 2, 3, 4], [440, 41, 13, 4, 2])
    fit = spi.fit("telegraph", counts)
    assert "unidentifiable" in fit.status
    assert fit.intervals("burst_frequency")["burst_frequency"][0] == 0
    assert spi.fit("bursty", counts).status == "ok"


@pytest.mark.slow
@pytest.mark.parametrize("model", ["bursty", "telegraph"])
def test_the_ok_genes_of_b_cells_have_bounded_intervals(shared, model):
    counts = spi.read_counts(shared / "counts" / "bcells" / "b_cells.h5ad")
    common = [gene.gene for gene in map(counts.__getitem__, range(0, len(counts), 8)) if gene.counts.mean() > 0.04]
    found = spi.fit_genes(model, counts.select(common), size_factors="total", **HERE)
    usable = counts.select(found.gene[found.status == "ok"].tolist())
    assert len(usable) >= 10
    assert are_bounded(spi.fit_genes(model, usable, size_factors="total", intervals=True, **HERE)).mean() >= 0.95


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.floats(0.2, 30), st.floats(0.05, 5), st.integers(0, 1000))
def test_the_test_against_poisson_is_the_likelihood_ratio(frequency, size, seed):
    scale = sizes(60, seed)
    counts = bursts(frequency, size * scale, 60, seed) + np.eye(60, dtype=int)[0]
    means = scale * counts.sum() / scale.sum()

    def loss(x):
        return stats.poisson.logpmf(counts, means).sum() - stats.nbinom.logpmf(counts, x, x / (x + means)).sum()

    gain = -optimize.minimize_scalar(lambda x: loss(math.exp(x)), bounds=(-8, 12), method="bounded").fun
    found = spi.fit("constitutive", counts, size_factors=scale).p_poisson
    assert found == pytest.approx(stats.chi2.sf(2 * gain, 1) / 2 if gain > 0 else 1, rel=0.02)


def test_a_change_over_time_or_between_groups_is_not_taken_for_bursts():
    counts, labels = np.random.default_rng(0).poisson(np.repeat([2, 9], 200)), np.repeat([1, 2], 200)
    assert spi.fit("bursty", counts).status == "ok"
    assert "poisson" in spi.fit("bursty", counts, groups=labels).status
    assert spi.fit("constitutive", counts, t=labels).p_poisson > 0.01


def test_the_table_describes_each_gene_and_agrees_with_single_fits():
    spoiled = np.r_[bursts(1, 1, 299), 300]
    columns = {"bursty": bursts(1, 5, 300), "flat": [1, 2, 1] * 100, "spoiled": spoiled, "rare": np.eye(300)[0]}
    counts = spi.read_counts(pd.DataFrame(columns, [f"cell{i}" for i in range(300)]), genes="columns")
    with pytest.warns(spi.PathIntWarning, match="filtered"):
        found = spi.fit_genes("bursty", counts, min_cells=2, intervals=True, **HERE)
    assert [status.partition("+")[0] for status in found.status] == ["ok", "poisson", "one_cell", "filtered"]
    assert found["mean"].tolist() == pytest.approx([np.mean(column) for column in columns.values()])
    assert found.n_expressing.tolist() == [np.count_nonzero(column) for column in columns.values()]
    assert found.deciding_cell.dropna().to_dict() == {2: "cell299"}
    for row in found[:3].itertuples():
        fit = spi.fit("bursty", counts.select(row.gene))
        assert (fit.status, fit.message, fit.p_poisson) == (row.status, row.message, row.p_poisson)
    legend = [text.get_text() for text in spi.plot_bursts(found).get_legend().get_texts()]
    assert legend == ["1 ok", "1 no different from Poisson", "1 decided by one cell"]
    earlier = found.assign(p_poisson=math.nan, n_expressing=math.nan)
    legend = [text.get_text() for text in spi.plot_bursts(earlier).get_legend().get_texts()]
    assert legend[:2] == ["0 ok", "1 from an earlier release, not checked"]
    plt.close("all")


@pytest.mark.parametrize("model", ["bursty", "telegraph"])
@pytest.mark.parametrize("seed", range(2))
def test_a_deciding_cell_is_named_and_outliers_is_the_remedy(model, seed):
    size = sizes(500, seed, spread=0.2)
    counts = bursts(1, size, 500, seed)
    clean = spi.fit(model, counts, size_factors=size)
    assert (clean.status, clean.deciding_cell) == ("ok", None)
    counts[17] = 250
    spoiled = spi.fit(model, counts, size_factors=size)
    assert "one_cell" in spoiled.status
    assert spoiled.deciding_cell == 17
    assert "without cell 17, whose count is 250" in spoiled.message
    robust = spi.fit(model, counts, size_factors=size, outliers=0.002)
    assert robust.status == "ok"
    for name in ("burst_size", "burst_frequency"):
        assert (robust.parameters | robust.derived)[name] == pytest.approx(
            (clean.parameters | clean.derived)[name], rel=0.15
        )


@pytest.mark.parametrize("model", [("telegraph",), (TELEGRAPH, "mRNA", RATES)])
def test_a_cell_that_leaves_well_determined_rates_open_is_named(model):
    counts = beta_poisson(0.5, 1.5, 40, 500)
    assert spi.fit(model[0], counts, *model[1:]).status == "ok"
    assert spi.fit(model[0], np.append(counts, 900), *model[1:]).deciding_cell == 500


def test_the_only_cell_that_shows_a_gene_decides_it():
    fit = spi.fit("constitutive", [0, 0, 40, 0])
    assert (fit.status, fit.deciding_cell) == ("one_cell", 2)


def test_a_volcano_counts_the_genes_without_a_p_value():
    p_values = [1e-9, None, None]
    tests = pd.DataFrame({"gene": list("abc"), "log2_fc_k": [2, 1, None], "p_value": p_values, "q_value": p_values})
    legend = [text.get_text() for text in spi.plot_volcano(tests).get_legend().get_texts()]
    assert legend == ["0 others", "1 with q ≤ 0.05", "2 without a p-value"]
    plt.close("all")


def test_a_volcano_counts_the_genes_without_a_fold_change():
    tests = pd.DataFrame({"gene": ["a", "b"], "log2_fc_k": [None, 1.0], "p_value": [1e-9, 0.5], "q_value": [1e-8, 0.5]})
    for rows in (tests, tests[:1].assign(log2_fc_k=None)):
        ax = spi.plot_volcano(rows)
        assert ax.get_legend().get_texts()[-1].get_text() == "1 without a fold change (1 with q ≤ 0.05)"
    means = tests.assign(log2_fc_mean=[8, 1], p_value_any=1e-5, q_value_any=1e-4)
    assert spi.plot_volcano(means, column="log2_fc_mean").get_legend().get_texts()[-1].get_text() == "2 with q ≤ 0.05"
    plt.close("all")


@pytest.mark.parametrize("bounds", [{"k_on": (0.01, 10)}, {"k_tx": (1, 2000)}])
def test_a_bound_on_one_parameter_leaves_anothers_interval_open(bounds):
    ends = spi.fit(TELEGRAPH, bursts(0.7, 6, 300, seed=3), "mRNA", RATES, bounds=bounds).intervals()
    assert ends["k_off"][1] == ends["k_tx"][1] == math.inf
    assert 0.4 < ends["k_on"][0] < ends["k_on"][1] < 1.2


def test_no_interval_ends_at_a_default_bound():
    random = np.random.default_rng(0)
    counts = genes(random.poisson(10 ** random.uniform(-1.5, 1.3, (25, 1)), (25, 100)))
    ends = spi.fit_genes("bursty", counts, intervals=True, **HERE)[ENDS].to_numpy()
    assert np.isinf(ends).any()
    assert not np.isclose(ends[..., None], [1e-4, 1e5], rtol=1e-3, atol=0).any()


@pytest.mark.parametrize("start", [0, -2])
def test_a_start_that_is_not_positive_is_reported(start):
    with pytest.warns(spi.PathIntWarning, match=f"k is {start} in the model.* starts from 1"):
        fit = spi.fit(f"=> M; 3 + k; M => ; M; k = {start}", [4, 5, 6], "M", "k")
    assert fit.parameters["k"] == pytest.approx(2, rel=1e-3)


def test_a_fit_to_the_marginals_has_no_information_criteria():
    fit = spi.fit("constitutive", beta_poisson(5, 5, 9, 100).reshape(-1, 2), marginal=True)
    with pytest.warns(spi.PathIntWarning, match="counts each cell twice"):
        assert math.isnan(fit.aic) and math.isnan(fit.bic)


def test_a_default_bound_that_holds_the_fit_back_is_flagged():
    """Bursts of 50,000 molecules need a k_tx far above its default bound to be instant."""
    counts = stats.nbinom.rvs(2, 1 / 6, size=2000, random_state=0)
    found = spi.fit("telegraph", counts, capture=1e-4)
    assert "at_bound" in found.status
    wider = spi.fit("telegraph", counts, capture=1e-4, bounds={"k_tx": (1, 1e9)})
    assert wider.log_likelihood > found.log_likelihood + 2
