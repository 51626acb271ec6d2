"""The option `outliers`."""

import numpy as np
import pytest
from scipy import stats

import sbml_pathint as spi
from tests.fitting.simulate import table

POISSON = "=> M; k; M => ; M; k = 4"


def mixed(probabilities, share, n_counts):
    return np.logaddexp(np.log1p(-share) + probabilities, np.log(share / n_counts)).sum()


@pytest.mark.parametrize("method", ["auto", "contour", "direct"])
@pytest.mark.parametrize("share", [0.05, 1e-12])
def test_the_likelihood_is_the_mixture_with_a_uniform_count(share, method):
    counts, capture = np.array([0, 3, 22, 60]), np.array([1, 0.5, 0.8, 1])
    expected = mixed(stats.poisson.logpmf(counts, 4 * capture), share, 61)
    found = spi.log_likelihood(POISSON, counts, "M", capture=capture, outliers=share, method=method)
    assert found == pytest.approx(expected, abs=1e-4)


def test_two_species_and_groups_share_the_genes_highest_counts():
    model, cells = "=> a; 6; a => b; 2*a; b => ; b", np.array([[3, 5], [0, 9], [40, 2], [1, 70]])
    expected = mixed(stats.poisson.logpmf(cells, [3, 6]).sum(axis=1), 0.01, 41 * 71)
    assert spi.log_likelihood(model, cells, ["a", "b"], outliers=0.01) == pytest.approx(expected, abs=1e-5)
    function = spi.LogLikelihood(POISSON, [1, 2, 5, 50], "M", "k", groups=list("aabb"), outliers=0.1)
    assert function([2, 6]) == pytest.approx(mixed(stats.poisson.logpmf([1, 2, 5, 50], [2, 2, 6, 6]), 0.1, 51))


def test_goodness_of_fit_and_ranking_allow_for_outliers():
    random = np.random.default_rng(0)
    counts = np.r_[random.poisson(5, 1900), random.integers(0, 81, 100)]
    assert spi.fit("constitutive", counts).goodness_of_fit().p_value < 1e-6
    assert spi.fit("constitutive", counts, outliers=0.05).goodness_of_fit().p_value > 0.01
    assert spi.rank(counts, ["constitutive", "bursty"]).best("bic") == "bursty"
    assert spi.rank(counts, ["constitutive", "bursty"], outliers=0.05).best("bic") == "constitutive"


@pytest.mark.parametrize("run", [lambda x, **k: spi.fit_genes("constitutive", x, **k), spi.rank_genes])
def test_a_run_does_not_resume_with_another_share(run, tmp_path):
    counts, options = table({"a": [0, 0, 0]}), {"out": tmp_path / "fit.csv", "workers": 0}
    run(counts, **options)
    run(counts, outliers=0, **options)
    with pytest.raises(spi.DataError, match="belongs to a run with other"):
        run(counts, outliers=0.01, **options)


@pytest.mark.parametrize("share", [-0.1, 1, float("nan"), "many"])
def test_what_is_no_share_is_refused(share):
    with pytest.raises(spi.ArgumentError, match="outliers"):
        spi.fit("bursty", [1, 2, 9], outliers=share)


def share_of_floor(floor, counts):
    """Fu et al. add `floor` to each probability, which differs from the mixture by a constant factor."""
    total = floor * (counts.max() + 1)
    return total / (1 + total)


@pytest.mark.parametrize(
    ("name", "published"),
    [
        ("set1_All", (3.27, 3.36, 20.62)),
        ("set2_All", (3.22, 3.87, 19.17)),
        ("set1_G1", (0.69, 2.76, 10.71)),
        ("set1_G2", (0.42, 0.99, 9.45)),
    ],
)
def test_the_published_rates_of_gal10(shared, name, published):
    counts = np.loadtxt(shared / "counts" / "gal10" / f"mature_{name}.txt").astype(int)
    share = share_of_floor(1e-3 if "All" in name else 0.1 / len(counts), counts)
    fit = spi.fit("telegraph", counts, outliers=share, alleles=2 if "G2" in name else 1)
    assert [fit.parameters[rate] for rate in ("k_off", "k_on", "k_tx")] == pytest.approx(published, abs=0.01)
