"""Comparisons against the variation between samples, and genes that switch on."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sbml_pathint as spi
from tests.fitting.simulate import table

pytestmark = pytest.mark.filterwarnings("ignore:the cells differ in depth")  # a few genes that change together

HERE = {"workers": 0, "progress": False}
FREQUENCY = {"vary": "burst_frequency", "separate": "burst_size", **HERE}
UNPAIRED, PAIRED, PARTLY_PAIRED = "ABCDEF", "ABCABC", "ABCABD"


def experiment(folds, donors=UNPAIRED, conditions="aaabbb", cells=120, donor_spread=0.0, size=5.0, seed=0):
    """Bursty genes, whose frequency in condition b is `folds` times that in the others. Samples vary by 0.3."""
    random = np.random.default_rng(seed)
    _, donor = np.unique(list(donors), return_inverse=True)
    condition, shape = np.array(list(conditions)), (len(folds), len(donors))
    frequency = random.lognormal(0, 0.3, shape) * random.lognormal(0, donor_spread, shape)[:, donor]
    frequency *= np.where(condition == "b", np.array(folds)[:, None], 1)
    sizes = size * random.lognormal(0, 0.3, shape)
    sample = np.repeat(np.arange(len(donors)), cells)
    counts = random.negative_binomial(frequency[:, sample], 1 / (1 + sizes[:, sample]))
    return pd.DataFrame(counts.T).add_prefix("g"), {"groups": condition[sample], "samples": donor[sample]}


@pytest.mark.slow
@pytest.mark.parametrize(
    "design",
    [
        {},
        {"donors": PAIRED, "donor_spread": 0.7},
        {"donors": PARTLY_PAIRED, "donor_spread": 0.7},
        {"cells": [40, 100, 600, 600, 50, 60]},
    ],
    ids=["unpaired", "paired", "partly paired", "uneven"],
)
def test_false_positives_stay_under_a_tenth_and_a_fourfold_change_is_found(design):
    frame, labels = experiment([1] * 100 + [4] * 20, **design)
    found = spi.compare("bursty", table(frame), **labels, **FREQUENCY, intervals=True)
    same, changed = found[:100], found[100:]
    for column in ("p_value", "p_value_any"):
        assert (same[column] < 0.05).mean() < 0.1
        assert (changed[column] < 0.05).mean() >= 0.8
    assert changed.log2_fc_burst_frequency.mean() == pytest.approx(2, abs=0.2)
    assert changed.log2_fc_mean.mean() == pytest.approx(2, abs=0.25)
    truth = np.repeat([0, 2], [100, 20])
    assert ((found.log2_fc_burst_frequency_low < truth) & (truth < found.log2_fc_burst_frequency_high)).mean() > 0.9


def test_batches_are_discoveries_only_without_samples():
    frame, labels = experiment([1] * 20, cells=400)
    assert (spi.compare("bursty", table(frame), groups=labels["groups"], **HERE).q_value < 0.05).sum() >= 10
    found = spi.compare("bursty", table(frame), **labels, **HERE)
    assert not (found.q_value < 0.05).any()
    assert found.p_value.equals(found.p_value_any)


@pytest.mark.parametrize(("donors", "test"), [(UNPAIRED, stats.ttest_ind), (PAIRED, stats.ttest_rel)])
def test_one_gene_with_precise_samples_gets_a_t_test(donors, test):
    counts = np.random.default_rng(0).poisson([[100], [190], [60], [310], [390], [250]], (6, 200))
    means, labels = counts.mean(axis=1), experiment([], donors, cells=200)[1]
    found = spi.compare("constitutive", counts.ravel(), **labels, intervals=True, **HERE).iloc[0]
    expected = test(np.log2(means[3:]), np.log2(means[:3]))
    assert found.p_value == pytest.approx(expected.pvalue, rel=0.02)
    assert [found.log2_fc_k_tx_low, found.log2_fc_k_tx_high] == pytest.approx(expected.confidence_interval(), abs=0.02)
    assert found.log2_fc_mean == pytest.approx(np.log2(means[3:] / means[:3]).mean(), abs=1e-3)


def test_a_donor_with_more_cells_in_one_group_is_no_difference():
    cells = [300, 30, 30, 30, 30, 300]
    labels = experiment([], PAIRED, cells=cells)[1]
    counts = np.random.default_rng(0).poisson(np.repeat([5, 20, 80] * 2, cells))
    assert spi.compare("constitutive", counts, groups=labels["groups"], **HERE).log2_fc_mean[0] > 2
    found = spi.compare("constitutive", counts, **labels, **HERE).iloc[0]
    assert [found.log2_fc_k_tx, found.log2_fc_mean] == pytest.approx([0, 0], abs=0.15)


def test_three_groups_and_a_parameter_that_is_shared():
    frame, labels = experiment([6] * 3 + [1] * 9, "ABC" * 3, "aaabbbccc", donor_spread=0.4)
    found = spi.compare("telegraph", table(frame), **labels, **FREQUENCY)
    assert (found.q_value < 0.05).tolist() == [True] * 3 + [False] * 9
    assert found["log2_fc_burst_frequency[b]"][:3].mean() == pytest.approx(math.log2(6), abs=0.5)
    assert found["log2_fc_mean[c]"].mean() == pytest.approx(0, abs=0.3)


@pytest.mark.parametrize("kind", ["time course", "two species", "histogram", "decay by gene", "outliers"])
def test_samples_go_with_the_other_options_of_a_fit(kind):
    random, labels = np.random.default_rng(0), experiment([], PAIRED)[1]
    level = np.repeat([5, 8, 12, 21, 31, 48], 120)
    t = np.tile([0.5, 1, 4], 240)
    cells, options = pd.DataFrame({"g": random.poisson(level), **labels}), {}
    if kind == "time course":
        counts, options = spi.read_counts(random.poisson(level * -np.expm1(-t)), time=t), {"separate": "d"}
    elif kind == "two species":
        counts = spi.read_counts(cells.assign(u=random.poisson(level / 3)), columns=["u", "g"])
    elif kind == "histogram":
        rows = cells.value_counts().reset_index(name="cells")
        counts = spi.read_counts(rows, columns="g", weights="cells")
        labels = {name: rows[name].to_numpy() for name in labels}
    elif kind == "decay by gene":
        counts, options = table(cells[["g"]]), {"fixed": {"d": {"g": 0.5}}}
    else:
        counts, options = cells.g.where(cells.index != 0, 150).to_numpy(), {"outliers": 0.01}
    found = spi.compare("constitutive", counts, **labels, vary="k_tx", **options, **HERE).iloc[0]
    assert found.log2_fc_k_tx == pytest.approx(2, abs=0.25 if kind == "time course" else 0.06)
    assert found.p_value < 0.05


def test_cells_without_a_sample_and_samples_without_the_gene_are_left_out():
    frame, labels = experiment([4, 1], "ABCDEFGH", "aaaabbbb")
    kept = labels["samples"] != 0
    fewer = {name: values[kept] for name, values in labels.items()}
    expected = spi.compare("bursty", table(frame[kept]), **fewer, **FREQUENCY)
    with pytest.warns(spi.PathIntWarning, match="120 of 960 cells have no sample"):
        unlabelled = spi.compare(
            "bursty", table(frame), **labels | {"samples": np.where(kept, labels["samples"], np.nan)}, **FREQUENCY
        )
    unmeasured = spi.compare("bursty", table(frame.where(pd.Series(kept), axis=0)), **labels, **FREQUENCY)
    pd.testing.assert_frame_equal(unlabelled, expected)
    pd.testing.assert_frame_equal(unmeasured, expected)


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        (np.repeat(["x", "y"], 360), "each group has only one sample"),
        (["x"] * 720, "each group has only one sample"),
        (["x", "y"] * 180 + [None] * 360, "no cell of group 'b' has a sample"),
        (np.arange(720), "every cell is a sample of its own"),
        (["x", "y"], "samples has 2 entries for 720 cells"),
        ("mouse", "mouse"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*cells have no sample")
def test_samples_that_cannot_show_their_variation_are_refused(samples, message):
    frame, labels = experiment([1])
    with pytest.raises(spi.PathIntError, match=message):
        spi.compare("bursty", table(frame), groups=labels["groups"], samples=samples, **HERE)


def test_a_group_of_one_sample_borrows_the_variation_of_the_others():
    frame, labels = experiment([8] + [1] * 9, "ABCD", "aaab")
    with pytest.warns(spi.PathIntWarning, match="only one sample of b"):
        assert spi.compare("bursty", table(frame), **labels, **FREQUENCY).p_value[0] < 0.01


def test_a_run_resumes_only_with_the_same_samples(tmp_path):
    frame, labels = experiment([4, 1, 1])
    counts, out, journal = table(frame.assign(silent=0)), tmp_path / "out.csv", tmp_path / "out.csv.journal"
    whole, text = spi.compare("bursty", counts, **labels, **FREQUENCY, out=out), out.read_text()
    out.unlink()
    journal.write_text("".join(journal.read_text().splitlines(keepends=True)[:2]))
    pd.testing.assert_frame_equal(spi.compare("bursty", counts, **labels, **FREQUENCY, out=out), whole)
    assert out.read_text() == text
    assert whole.q_value_any.isna().tolist() == [False, False, False, True]
    for others in (None, labels["samples"] % 3, np.roll(labels["samples"], 1)):
        with pytest.raises(spi.DataError, match="other samples"):
            spi.compare("bursty", counts, **labels | {"samples": others}, **FREQUENCY, out=out)


@pytest.mark.parametrize("has_samples", [False, True])
def test_a_gene_that_switches_on_has_a_change_of_mean_and_none_of_frequency(has_samples):
    frame, labels = experiment([1] * 8)
    is_off = labels["groups"] == "a"
    frame.loc[is_off, ["g0", "g1"]] = 0
    frame.loc[0, "g1"] = 1
    found = spi.compare("bursty", table(frame), **labels | ({} if has_samples else {"samples": None}), **FREQUENCY)
    assert found.log2_fc_burst_frequency.isna().tolist() == [True] * 2 + [False] * 6
    assert (found.q_value_any[:2] < 1e-3).all()
    assert not (found.q_value[:2] < 0.05).any()
    expected = np.log2(frame.loc[~is_off, ["g0", "g1"]].sum() / [0.5, 1]).tolist()
    assert found.log2_fc_mean[:2].tolist() == pytest.approx(expected, abs=0.7 if has_samples else 1e-9)


def test_a_fold_change_is_given_where_its_interval_is_bounded():
    frame, labels = experiment([1] * 30, size=0.25)
    options = {"groups": labels["groups"], **FREQUENCY}
    found = spi.compare("bursty", table(frame), **options).log2_fc_burst_frequency
    ends = spi.compare("bursty", table(frame), **options, intervals=True).filter(regex="_(low|high)$")
    assert 5 < found.isna().sum() < 25
    assert np.isfinite(ends[found.notna()]).all(axis=None)
    assert (ends[found.isna()].diff(axis=1).iloc[:, 1] > math.log2(100)).all()


def test_a_change_in_anything_is_the_test_of_all_parameters():
    frame, labels = experiment([1, 1, 2])
    everything = spi.compare("bursty", table(frame), groups=labels["groups"], **HERE)
    for question in ({"vary": "burst_size"}, {"vary": "burst_frequency", "separate": "burst_size"}):
        found = spi.compare("bursty", table(frame), groups=labels["groups"], **question, **HERE)
        assert found.q_value_any.tolist() == pytest.approx(everything.q_value.tolist(), rel=1e-3)


def test_the_mean_is_compared_at_equal_sizes_and_times():
    t, groups = np.repeat([1, 3, 1, 3], [30, 10, 10, 30]), np.repeat(["a", "b"], 40)
    sizes = np.where(groups == "b", 2, 1)
    found = spi.compare("constitutive", 4 * t * sizes, groups=groups, t=t, size_factors=sizes, vary="k_tx", **HERE)
    assert found.log2_fc_mean[0] == pytest.approx(0, abs=1e-12)


@pytest.fixture
def monocytes(shared):
    pytest.importorskip("anndata")
    return spi.read_counts(shared / "counts" / "kang" / "kang.h5ad", where={"cluster_id": "CD14+ Monocytes"})


@pytest.mark.parametrize("samples", [None, "donor"])
def test_interferon_switches_on_ccl8_and_ifit3(monocytes, samples):
    counts = monocytes.select(list(dict.fromkeys(["CCL8", "IFIT3", *monocytes.genes[::50]])))
    found = spi.compare("bursty", counts, groups="group_id", samples=samples, size_factors="total", **FREQUENCY)[:2]
    assert found.log2_fc_burst_frequency.isna().all()
    assert (found.q_value_any < 0.01).all()
    assert found.log2_fc_mean.tolist() == pytest.approx([13, 9], abs=1)


@pytest.mark.slow
def test_two_donors_are_not_compared_and_halves_of_each_sample_do_not_differ(monocytes):
    counts = monocytes.select(monocytes.genes[::12])
    untreated = counts.cells.group_id == "ctrl"
    options = {"size_factors": "total", **HERE}
    with pytest.warns(spi.PathIntWarning, match="no group"), pytest.raises(spi.ArgumentError, match="only one sample"):
        spi.compare("bursty", counts, groups=counts.cells.donor.where(untreated), samples="donor", **options)
    halves = spi.compare("bursty", counts, groups=np.arange(len(counts.cells)) % 2, samples="sample_id", **options)
    assert (halves.p_value_any < 0.05).mean() < 0.1


def test_smfish_replicates_before_any_salt_are_no_discovery(shared):
    cells = pd.read_csv(shared / "counts" / "ssit" / "STL1Data.csv").query("TIMES == 0")
    arguments = "bursty", cells.STL1.to_numpy()
    options = {"groups": cells.SALT.to_numpy(), **FREQUENCY}
    assert spi.compare(*arguments, **options).p_value[0] < 1e-10
    found = spi.compare(*arguments, samples=(cells.SALT + cells.REPS).to_numpy(), **options).iloc[0]
    assert min(found.p_value, found.p_value_any) > 0.05
