"""Groups of cells, tests between them, and the tables of many genes."""

import math

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sbml_pathint as spi
from sbml_pathint._fitting.search import search
from tests.fitting.simulate import beta_poisson, sizes, table

HERE = {"workers": 0, "progress": False}
LABELS = np.repeat(["control", "treated"], 400)


def two_groups(first, second, seed, factors=(1, 1)):
    return np.concatenate(
        [beta_poisson(*r, 400, 2 * seed + i, f) for i, (r, f) in enumerate(zip((first, second), factors, strict=True))]
    )


@pytest.fixture(scope="module")
def genes():
    usual = (0.6, 6, 60)
    changed = {"same": usual, "frequency": (1.5, 6, 60), "size": (0.6, 6, 150)}
    return table({name: two_groups(usual, rates, i) for i, (name, rates) in enumerate(changed.items())} | {"silent": 0})


def test_poisson_groups_have_the_known_test_interval_and_q_values():
    random, groups = np.random.default_rng(0), np.repeat([10, 2, 5], 40)
    frame = pd.DataFrame({f"g{i}": random.poisson(4 + i * groups / 30) for i in range(6)} | {"silent": 0})
    found = spi.compare("constitutive", table(frame), groups=groups, reference=5, intervals=True, **HERE)[:6]
    frame = frame.drop(columns="silent")
    means, totals = frame.groupby(groups).mean(), frame.groupby(groups).sum()
    statistic = 2 * (totals * np.log(means / frame.mean())).sum().to_numpy()
    assert found.statistic.tolist() == pytest.approx(statistic, abs=1e-5)
    assert found.p_value.tolist() == pytest.approx(stats.chi2.sf(statistic, 2), rel=1e-4)
    p = found.p_value.to_numpy()
    assert found.q_value.tolist() == pytest.approx([min(6 * y / (p <= y).sum() for y in p[p >= x]) for x in p])
    assert found["log2_fc_k_tx[10]"].tolist() == pytest.approx(np.log2(means.loc[10] / means.loc[5]).tolist(), abs=1e-3)
    a, n = totals.g3[10], totals.g3[10] + totals.g3[5]  # given their sum, one total is binomial
    for end in found.loc[3, ["log2_fc_k_tx[10]_low", "log2_fc_k_tx[10]_high"]]:
        fall = stats.binom.logpmf(a, n, a / n) - stats.binom.logpmf(a, n, 1 / (1 + 2**-end))
        assert 2 * fall == pytest.approx(3.8415, abs=0.02)


def test_frequency_and_size_are_told_apart(genes):
    for name, other, changed in (("burst_frequency", "burst_size", 1), ("burst_size", "burst_frequency", 2)):
        found = spi.compare("telegraph", genes, groups=LABELS, vary=[name], separate=[other], **HERE)
        assert (found.q_value < 0.01).tolist() == [i == changed for i in range(4)]
        assert found[f"log2_fc_{name}"][changed] == pytest.approx(math.log2(2.5), abs=0.3)
        assert (found.status[3], found.degrees_of_freedom[0]) == ("no_expression", 1)
        assert math.isnan(found.q_value[3])


def test_depth_is_not_taken_for_a_difference():
    factors = sizes(400, 1), 2 * sizes(400, 2)
    counts = table({"a": two_groups((0.6, 6, 60), (0.6, 6, 60), 0, factors)})
    options = {"groups": LABELS, "vary": "burst_size", **HERE}
    assert spi.compare("telegraph", counts, **options).p_value[0] < 1e-6
    assert spi.compare("telegraph", counts, size_factors=np.concatenate(factors), **options).p_value[0] > 0.01


def test_groups_with_nothing_shared_are_separate_fits(genes):
    together = spi.fit("telegraph", genes["size"], groups=LABELS)
    apart = [spi.fit("telegraph", half) for half in genes["size"].counts.reshape(2, -1)]
    assert together.log_likelihood == pytest.approx(sum(fit.log_likelihood for fit in apart), abs=1e-4)
    shared = spi.fit("telegraph", genes["size"], groups=LABELS, vary="burst_size")
    assert list(shared.parameters) == ["k_on", "k_off", "k_tx[control]", "k_tx[treated]"]
    assert list(shared.derived) == ["burst_frequency", "burst_size[control]", "burst_size[treated]"]
    assert shared.models["treated"].parameters["k_tx"] == shared.parameters["k_tx[treated]"]
    assert shared.goodness_of_fit().p_value > 0.01
    assert len(shared.plot()) == 2
    plt.close("all")


def test_a_group_without_expression_and_a_group_without_cells():
    counts = table({"off": [0] * 20 + [5, 7] * 10, "absent": [math.nan] * 20 + [5] * 20})
    found = spi.compare("telegraph", counts, groups=["a"] * 20 + ["b"] * 20, vary="burst_frequency", **HERE)
    assert found.p_value[0] < 1e-6
    assert "at_bound" in found.status[0] or "unidentifiable" in found.status[0]
    assert "in group 'a'" in found.message[1]


@pytest.mark.parametrize(
    "run",
    [
        lambda counts, **options: spi.compare("constitutive", counts, groups=LABELS, **options),
        lambda counts, **options: spi.rank_genes(counts, ["constitutive", "telegraph"], **options),
    ],
    ids=["compare", "rank"],
)
def test_an_interrupted_run_resumes_to_the_same_table(run, genes, tmp_path, monkeypatch):
    out, journal = tmp_path / "out.csv", tmp_path / "out.csv.journal"
    whole, text = run(genes, out=out, **HERE), out.read_text()
    out.unlink()
    journal.write_text("".join(journal.read_text().splitlines(keepends=True)[:-1]))  # all but the silent gene
    monkeypatch.setattr("sbml_pathint._fitting.objective.Objective.at", None)
    pd.testing.assert_frame_equal(run(genes, out=out, **HERE), whole)
    assert out.read_text() == text
    with pytest.raises(spi.DataError, match="cannot resume"):
        run(genes, out=out, size_factors=np.full(800, 2), **HERE)


def test_other_labels_do_not_resume(genes, tmp_path):
    spi.compare("constitutive", genes, groups=LABELS, out=tmp_path / "out.csv", **HERE)
    with pytest.raises(spi.DataError, match="other groups"):
        spi.compare("constitutive", genes, groups=LABELS[::-1], out=tmp_path / "out.csv", **HERE)


def test_results_go_to_var_and_survive_a_file(tmp_path):
    import anndata

    adata = anndata.AnnData(np.array([[1, 0, 7], [3, 0, 9]] * 3, np.float32), var=pd.DataFrame(index=["a", "b", "c"]))
    counts = spi.read_counts(adata)
    spi.annotate(adata, spi.fit_genes("constitutive", counts.select(["c", "b"]), **HERE))
    spi.annotate(adata, spi.rank_genes(counts, ["telegraph", "constitutive"], **HERE), prefix="rank_")
    adata.write_h5ad(tmp_path / "a.h5ad")
    var = anndata.read_h5ad(tmp_path / "a.h5ad").var
    assert var.k_tx.tolist() == pytest.approx([math.nan, math.nan, 8], rel=1e-3, nan_ok=True)
    assert (var.status["b"], var.rank_model["c"]) == ("no_expression", "constitutive")
    with pytest.raises(spi.ArgumentError, match="no gene of the table"):
        spi.annotate(adata, pd.DataFrame({"gene": ["x"], "k": [1.0]}))


def test_plots_show_the_tables_values(genes):
    fits = spi.fit_genes("telegraph", genes, **HERE)
    points = np.vstack([each.get_offsets() for each in spi.plot_bursts(fits).collections])
    assert sorted(points.tolist()) == sorted(fits[["burst_frequency", "burst_size"]].dropna().to_numpy().tolist())
    tests = spi.compare("telegraph", genes, groups=LABELS, vary="burst_size", **HERE)
    assert {text.get_text() for text in spi.plot_volcano(tests, level=0.001).texts} == {"size", "frequency"}
    ranking = spi.rank(genes["same"], ["constitutive", "telegraph"])
    assert ranking.plot().patches[1].get_width() == ranking.fits["constitutive"].aic - ranking.fits["telegraph"].aic
    with pytest.raises(spi.ArgumentError, match="choose a group"):
        spi.plot_bursts(tests)
    plt.close("all")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": ["a"] * 800}, "from 2 to 50"),
        ({"groups": ["a", "b"]}, "2 entries for 800 cells"),
        ({"groups": None}, "nothing to compare"),
        ({"groups": "dose"}, "dose"),
        ({"vary": "d"}, "not a free parameter"),
        ({"vary": ["k_on", "burst_frequency"]}, "twice"),
        ({"vary": "k_on", "separate": "burst_frequency"}, "both vary and separate"),
        ({"reference": "wild"}, "no group 'wild'"),
        ({"worker": 1}, "no option 'worker'"),
    ],
)
def test_bad_requests(genes, options, message):
    with pytest.raises(spi.PathIntError, match=message):
        spi.compare("telegraph", genes, **{"groups": LABELS, **HERE} | options)


@pytest.mark.parametrize("kind", [object, "string", "category"])
def test_a_series_of_groups_is_matched_by_name_even_if_a_label_is_missing(kind):
    counts = spi.read_counts(pd.DataFrame({"g": [1, 3, 20, 40]}, index=list("abcd")), genes="columns")
    groups = pd.Series(["high", "high", "low", "low", "low"], pd.Index(["d", "c", None, "b", "a"], dtype=kind))
    fit = spi.fit("constitutive", counts, groups=groups)
    assert fit.parameters == pytest.approx({"k_tx[high]": 30, "k_tx[low]": 2}, rel=1e-3)
    with pytest.raises(spi.ArgumentError, match="not the names of the cells"):
        spi.fit("constitutive", counts, groups=groups.iloc[:4])


def test_a_null_fit_that_did_not_converge_is_flagged(genes, monkeypatch):
    def stalls_for_the_null(objective, *starts):
        return search(objective, *starts)._replace(converged=bool(objective.setup.vary))

    def status():
        return spi.compare("bursty", genes.select(["same"]), groups=LABELS, **HERE).status.item()

    assert status() == "ok"
    monkeypatch.setattr("sbml_pathint._fitting.compare.search", stalls_for_the_null)
    assert status() == "not_converged"
