"""Induction, labelling, and values for each gene."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sbml_pathint as spi
from tests.fitting.simulate import switching, table

HERE = {"workers": 0, "progress": False}


def test_an_induced_poisson_gene_has_the_closed_form_likelihood():
    t = np.repeat([0, 0.5, 2, 6], 300)

    def mean(before, after, d):
        return (after + (before - after) * np.exp(-d * t)) / d

    counts = np.random.default_rng(0).poisson(mean(1, 9, 0.6))
    fit = spi.fit("constitutive", counts, t=t, induced="k_tx")
    assert fit.parameters == pytest.approx({"k_tx_before": 1, "k_tx": 9, "d": 0.6}, rel=0.1)
    found = mean(*(fit.parameters[name] for name in ("k_tx_before", "k_tx", "d")))
    assert fit.log_likelihood == pytest.approx(stats.poisson.logpmf(counts, found).sum(), abs=1e-5)
    assert fit.model.moments("mRNA", 0.5).mean == pytest.approx(found[300])
    low, high = fit.intervals("k_tx/k_tx_before")["k_tx/k_tx_before"]
    assert 7 < low < 9 < high < 11
    in_seconds = spi.fit("constitutive", counts, t=3600 * t, induced=True)
    assert in_seconds.parameters == pytest.approx({k: v / 3600 for k, v in fit.parameters.items()}, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"stationary_start": True}])
def test_a_rising_time_course_ranks_sensibly(shared, options):
    counts = spi.read_counts(shared / "cases" / "tables" / "induction.csv", columns="RNA")
    with pytest.warns(spi.PathIntWarning, match="at rest until time 0"):
        ranking = spi.rank(counts, **options)
    best = ranking.fits[ranking.best("bic")]
    assert (list(ranking.fits)[-1], ranking.failures) == ("constitutive", {})
    means, standard_errors = np.array([1.72, 8.11, 18.39]), np.array([0.18, 0.62, 1.44])  # of the 100 cells of a time
    assert ranking.fits["telegraph"].model.moments("mRNA", [0, 1, 8]).mean == pytest.approx(means, rel=0.15)
    for fit in (best, ranking.fits["telegraph"]):
        assert (abs(fit.model.moments("mRNA", [0, 1, 8]).mean - means) < 3 * standard_errors).all()
        assert fit.goodness_of_fit().p_value > 0.01


def test_new_rna_comes_from_a_promoter_at_rest():
    counts = switching(0.6, 1.4, 25, 0.2, 1.5, np.random.default_rng(1).random(4000) < 0.3)
    fit = spi.fit("telegraph", counts, t=1.5, new_rna=True, fixed={"d": 0.2})
    for name, truth in {"k_on": 0.6, "k_off": 1.4, "k_tx": 25}.items():
        low, high = fit.intervals(name, 0.99)[name]
        assert truth / 1.5 < low < truth < high < truth * 1.5
    by_hand = spi.architecture("telegraph").with_parameters(fit.parameters, d=0.2)
    by_hand = spi.log_likelihood(by_hand, counts, "mRNA", t=1.5, stationary_start={"k_tx": 0}, method="contour")
    assert fit.log_likelihood == pytest.approx(by_hand, abs=1e-4)
    assert spi.load(fit.to_sbml()).parameters["k_tx"] == pytest.approx(fit.parameters["k_tx"])


def test_new_rna_of_a_model_from_a_file_with_two_stages():
    text = "=> a; k; a => b; 2*a; b => ; b; a = 5; b = 9; k = 6"
    expected = stats.poisson.logpmf([2, 0, 5], np.multiply([1, 1, 3], 6 * (1 - math.exp(-1)) ** 2)).sum()
    assert spi.log_likelihood(text, [2, 0, 5], "b", t=1, new_rna=True, size_factors=[1, 1, 3]) == pytest.approx(
        expected
    )


def test_each_gene_has_its_own_decay_rate(tmp_path):
    counts = table({"a": [3, 5], "b": [3, 5], "c": [1, 1]}, time=2)
    options = {"new_rna": True, "out": tmp_path / "fit.csv", **HERE}
    with pytest.warns(spi.PathIntWarning, match="1 of 3 genes have no value of 'd'"):
        found = spi.fit_genes("constitutive", counts, fixed={"d": pd.Series({"b": 2, "a": 0.1, "c": None})}, **options)
    assert found.k_tx[:2].tolist() == pytest.approx([4 * d / -math.expm1(-2 * d) for d in (0.1, 2)], rel=1e-3)
    assert "no value of 'd'" in found.message[2]
    with pytest.raises(spi.DataError, match="fixed"):
        spi.fit_genes("constitutive", counts, fixed={"d": {"a": 0.1, "b": 2, "c": 1}}, **options)


def test_published_fits_of_new_rna_are_matched_or_beaten(shared):
    folder = shared / "counts" / "nascseq2"
    counts, published = (
        spi.read_counts(folder / "new_rna.csv", genes="rows", time=1.23),
        pd.read_csv(folder / "published_fits.csv"),
    )
    with pytest.warns(spi.PathIntWarning, match="differ in depth"):
        found = spi.fit_genes("telegraph", counts, fixed={"d": 0.258}, **HERE)
    assert (found.log_likelihood >= -published.ll - 0.01).sum() >= 99


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"new_rna": True}, "give the labelling time"),
        ({"induced": "k_on"}, "stationary counts cannot tell"),
        ({"induced": "kon", "t": 1}, "no parameter 'kon'"),
        ({"free": ["k_on", "d"], "fixed": {"d": 1}}, "both free and fixed"),
        ({"fixed": 0.3}, "must map parameters"),
        ({"fixed": {"d": {"other": 1}}}, "no value of 'd'"),
        ({"method": "sample"}, "no exact likelihood"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(spi.PathIntError, match=message):
        spi.fit("telegraph", [1, 2, 9], **options)
