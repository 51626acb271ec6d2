"""Likelihoods, fits and rankings."""

import math
from concurrent.futures import ThreadPoolExecutor

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import tellurium as te
from scipy import stats

import sbml_pathint as spi
from tests.fitting.simulate import beta_poisson
from tests.oracles import MODELS, TELEGRAPH, master_equation, telegraph_log_probability, telegraph_reactions

RATES = ["k_on", "k_off", "k_tx"]


@pytest.fixture(scope="module")
def telegraph():
    return spi.load(TELEGRAPH)


def draw(pmf, cells, seed=0):
    flat = np.random.default_rng(seed).choice(pmf.size, cells, p=pmf.ravel() / pmf.sum())
    return np.column_stack(np.unravel_index(flat, pmf.shape))


@pytest.mark.parametrize("method", ["auto", "ladder", "contour"])
@pytest.mark.parametrize("count", [0, 30, 90, 200, 1500])
def test_an_outlying_cell_has_its_exact_log_probability(telegraph, method, count):
    found = spi.log_likelihood(telegraph, [count], "mRNA", method=method)
    assert found == pytest.approx(telegraph_log_probability(0.5, 1.5, 40, count), abs=1e-5)


@pytest.mark.parametrize(
    ("text", "law", "counts"),
    [
        ("=> A; 1000; A => M; A; M => ; M", stats.poisson(1000 * (1 - 3 * math.exp(-2))), [0, 3, 600, 2000]),
        ("=> M; 3*time", stats.poisson(6), [0, 70, 400]),
        ("M => ; M; M = 400", stats.binom(400, math.exp(-2)), [0, 200, 400]),
        ("=> M; 1; M => 2 M; 0.5*M", stats.nbinom(2, math.exp(-1)), [0, 100, 600]),
        ("=> M; 1 - M/60; M => ; M/60", stats.binom(60, (1 - math.exp(-1 / 15)) / 2), [0, 30, 60]),
    ],
)
def test_both_tails_of_transient_laws(text, law, counts):
    for count in counts:
        assert spi.log_likelihood(text, [count], "M", t=2) == pytest.approx(law.logpmf(count), abs=1e-4)


def test_a_deep_valley_an_impossible_count_and_feedback():
    text = "A => B; A; A => C; A; => M; B + 200*C; M => ; M; A = 1"
    expected = np.logaddexp(*stats.poisson.logpmf(40, [1, 200])) - math.log(2)
    assert spi.log_likelihood(text, [40], "M") == pytest.approx(expected, abs=1e-4)
    assert spi.log_likelihood("M => ; M; M = 3", [4], "M", t=1) == -math.inf
    nonlinear = "=> M; 2*(1 + M); M => ; M*(1 + M)/2"  # detailed balance gives P(n) ∝ 4^n / (n + 1)!
    expected = 60 * math.log(4) - math.lgamma(62) - math.log(math.expm1(4) / 4)
    assert spi.log_likelihood(nonlinear, [60], "M", method="direct") == pytest.approx(expected, abs=1e-6)


def test_two_species_jointly_with_an_outlier():
    model, cells = spi.load("=> a; 6; a => b; 2*a; b => ; b"), np.array([[3, 5], [0, 9], [40, 2], [1, 70]])
    expected = stats.poisson.logpmf(cells, [3, 6]).sum()
    for marginal in (False, True):
        assert spi.log_likelihood(model, cells, ["a", "b"], marginal=marginal) == pytest.approx(expected, abs=1e-4)
    capture = np.array([0.5, 0.2, 1, 0.7])
    expected = stats.poisson.logpmf(cells, 2 * np.outer(capture, [3, 6])).sum()
    assert spi.log_likelihood(model, cells, ["a", "b"], capture=capture, alleles=2) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("method", ["auto", "contour", "direct"])
@pytest.mark.parametrize("t", [0.7, math.inf])
@pytest.mark.parametrize("capture", [0.3, np.array([0.1, 0.3, 1.0, 0.5])])
def test_capture_and_alleles_against_explicit_thinning(telegraph, capture, t, method):
    counts, one = (
        np.array([0, 4, 33, 9]),
        master_equation(telegraph_reactions(), (0, 3), (2, 130), min(t, 30)).sum(axis=0),
    )
    two = np.convolve(one, one)
    chances = stats.binom.pmf(counts[:, None], np.arange(len(two)), np.reshape(capture, (-1, 1))) @ two
    model = telegraph.with_initial({"mRNA": 3})
    found = spi.log_likelihood(model, counts, "mRNA", t=t, capture=capture, alleles=2, method=method)
    assert found == pytest.approx(np.log(chances).sum(), abs=1e-6)


def test_a_poisson_fit_has_the_known_estimate_interval_and_test():
    counts = np.random.default_rng(1).poisson(7, 300)
    fit = spi.fit(MODELS / "constitutive.xml", counts, "mRNA", "k_tx")
    assert fit.parameters["k_tx"] == pytest.approx(counts.mean(), rel=1e-4)
    assert fit.log_likelihood == pytest.approx(stats.poisson.logpmf(counts, counts.mean()).sum(), abs=1e-5)
    for end in fit.intervals()["k_tx"]:
        assert 2 * (fit.log_likelihood - stats.poisson.logpmf(counts, end).sum()) == pytest.approx(3.8415, abs=0.03)
    assert (fit.status, fit.aic) == ("ok", 2 - 2 * fit.log_likelihood)
    assert fit.goodness_of_fit().p_value > 0.01
    assert (
        spi.fit(MODELS / "constitutive.xml", beta_poisson(2, 2, 14, 300), "mRNA", "k_tx").goodness_of_fit().p_value
        < 1e-6
    )


def test_a_telegraph_fit_recovers_its_rates_and_writes_sbml(telegraph, tmp_path):
    capture = np.random.default_rng(0).uniform(0.3, 0.6, 1500).round(2)
    fit = spi.fit(telegraph, beta_poisson(0.8, 2, 70, 1500, capture=capture), "mRNA", RATES, capture=capture)
    for (low, high), truth in zip(fit.intervals(level=0.99).values(), (0.8, 2, 70), strict=True):
        assert truth / 2 < low < truth < high < truth * 2
    assert fit.goodness_of_fit().p_value > 0.01
    fit.to_sbml(tmp_path / "fitted.xml")
    assert te.loadSBMLModel(str(tmp_path / "fitted.xml")).k_tx == pytest.approx(fit.parameters["k_tx"])
    assert len(fit.plot()) == 1
    assert "k_tx" in repr(fit) + fit._repr_html_()
    plt.close("all")


@pytest.mark.parametrize("rates", [(0.05, 0.05, 30), (0.3, 30, 500), (5, 5, 8), (2, 0.2, 300), (0.5, 1.5, 1)])
def test_restarts_find_nothing_better_than_the_telegraphs_own_start(telegraph, rates):
    counts = beta_poisson(*rates, 400)
    quick, thorough = (spi.fit(telegraph, counts, "mRNA", RATES, restarts=n) for n in (None, 6))
    assert quick.log_likelihood > thorough.log_likelihood - 0.01


def test_flags(telegraph):
    counts = beta_poisson(0.8, 2, 70, 2000)
    assert set(spi.fit(telegraph, counts, "mRNA", [*RATES, "d"]).unidentifiable) == {*RATES, "d"}
    bounded = spi.fit(telegraph, counts, "mRNA", RATES, bounds={"k_tx": (1, 60)})
    assert (bounded.status, bounded.at_bound) == ("at_bound", ("k_tx",))
    assert bounded.intervals("k_tx")["k_tx"][1] == math.inf
    assert spi.fit(telegraph, [0] * 50, "mRNA", RATES).status != "ok"
    with pytest.warns(spi.PathIntWarning, match="cannot affect"):
        assert "unused" in spi.fit(TELEGRAPH + "unused = 1", counts, "mRNA", ["k_on", "unused"]).unidentifiable


def test_failed_convergence_is_flagged(telegraph, monkeypatch):
    monkeypatch.setattr("sbml_pathint._fitting.optimiser.MOST_STEPS", 1)
    assert "not_converged" in spi.fit(MODELS / "refractory.xml", beta_poisson(0.8, 2, 70, 2000), "mRNA", RATES).status


def test_a_time_course_from_rest(telegraph):
    times = [0, 0.5, 2]
    truth = telegraph.with_stationary_start(k_on=0.1).with_parameters(k_on=3, d=2).distribution("mRNA", times).pmf
    counts = np.concatenate([draw(pmf, 600, seed) for seed, pmf in enumerate(truth)])
    fit = spi.fit(telegraph, counts, "mRNA", ["k_on", "d"], t=np.repeat(times, 600), stationary_start={"k_on": 0.1})
    assert fit.parameters == pytest.approx({"k_on": 3, "d": 2}, rel=0.12)
    assert fit.goodness_of_fit().p_value > 0.01


def test_a_joint_fit():
    model = spi.architecture("telegraph", splicing=True).with_parameters(k_tx=10)
    counts = draw(model.with_parameters(k_splice=1.5).joint(["pre_mRNA", "mRNA"]).pmf, 1000)
    fit = spi.fit(model, counts, ["pre_mRNA", "mRNA"], "k_splice", restarts=0)
    assert fit.parameters["k_splice"] == pytest.approx(1.5, rel=0.1)
    assert fit.goodness_of_fit().p_value > 0.01


@pytest.mark.parametrize(
    ("truth", "values"),
    [
        ("constitutive", {}),
        ("telegraph", {"k_on": 0.3, "k_off": 0.6}),
        ("leaky", {"k_on": 0.1, "k_off": 0.2, "k_leak": 4}),
    ],
)
def test_rank_recovers_the_architecture_and_respects_nesting(truth, values):
    counts = draw(spi.architecture(truth).with_parameters(values).distribution("mRNA").pmf, 2000)
    ranking = spi.rank(counts)
    assert ranking.best("bic") == truth
    assert sum(ranking.weights().values()) == pytest.approx(1)
    fits = {name: fit.log_likelihood for name, fit in ranking.fits.items()}
    nested = [
        ("constitutive", "telegraph"),
        *(("telegraph", x) for x in ("leaky", "refractory", "states_3")),
        ("leaky", "sites_2"),
    ]
    for smaller, larger in nested:
        assert fits[larger] >= fits[smaller] - 1e-8, (smaller, larger)


def test_rank_takes_the_users_own_models():
    own = MODELS / "refractory.xml"
    table = spi.rank(beta_poisson(1, 2, 40, 300), ["refractory", own, (own, ["k_tx"])], species="mRNA").to_dataframe()
    rows = table.set_index("model")
    assert rows.n_parameters.to_dict() == {"refractory": 4, "refractory.xml": 4, "refractory.xml (3)": 1}
    assert rows.log_likelihood["refractory.xml"] == pytest.approx(rows.log_likelihood["refractory"], abs=0.01)


@pytest.mark.slow
def test_many_genes_give_the_same_rows_anywhere(telegraph):
    frame = pd.DataFrame({name: beta_poisson(1, 2, 30, 80, seed) for seed, name in enumerate(["NA", "=X", "b"])})
    counts = spi.read_counts(frame.assign(empty=np.nan), genes="columns")
    here = spi.fit_genes(telegraph, counts, "mRNA", RATES, workers=0, progress=False)
    assert here.gene.tolist() == ["NA", "=X", "b", "empty"]
    assert here.status[3] == "no_data"
    assert here.log_likelihood[2] == spi.fit(telegraph, counts["b"], "mRNA", RATES).log_likelihood
    with ThreadPoolExecutor(2) as pool:
        for placement in ({"workers": 2}, {"executor": pool}):
            pd.testing.assert_frame_equal(
                spi.fit_genes(telegraph, counts, "mRNA", RATES, progress=False, **placement), here
            )


def test_published_telegraph_fits_are_matched_or_beaten(shared, telegraph):
    folder = shared / "counts" / "txburst"
    counts = spi.read_counts(folder / "SS3_c57_UMIs_concat_G2M.csv", genes="rows")
    published = pd.read_csv(folder / "SS3_c57_UMIs_concat_G2M_ML.csv").query("keep == True").iloc[::20]
    matched = []
    for position, row in published.iterrows():
        gene = counts[position]
        values, cells = np.unique(gene.counts, return_counts=True)
        theirs = cells @ [telegraph_log_probability(row.kon, row.koff, row.ksyn, n) for n in values]
        matched.append(spi.fit(telegraph, gene, "mRNA", RATES).log_likelihood >= theirs - 0.01)
    assert np.mean(matched) >= 0.99


def test_published_burst_frequencies_are_inside_the_intervals(shared, telegraph):
    counts = spi.read_counts(shared / "counts" / "txburst" / "SS3_active_X_UMI.csv", genes="rows")
    for gene, frequency in {"Hdac6": 0.50, "Msl3": 0.76, "Igbp1": 0.7}.items():
        low, high = spi.fit(telegraph, counts[gene], "mRNA", RATES).intervals("k_on")["k_on"]
        assert frequency / 4 < low < frequency < high < frequency * 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"free": ["kon"]}, "no parameter 'kon'"),
        ({"free": []}, "free must be"),
        ({"species": "RNA"}, "no species 'RNA'"),
        ({"species": ["mRNA", "G_on"]}, "of 1 species"),
        ({"bounds": {"k_on": (0, 1)}}, "0 < low < high"),
        ({"bounds": {"d": (1, 2)}}, "not free"),
        ({"alleles": 0}, "alleles"),
        ({"capture": 1.5}, "capture"),
        ({"counts": [1, 1_000_000_000]}, "limit"),
        ({"counts": [1, 2.5]}, "2.5"),
        ({"counts": [math.nan]}, "no cell"),
        ({"t": 0}, "impossible"),
        ({"restart": 1}, "no option 'restart'"),
    ],
)
def test_bad_requests(telegraph, options, message):
    with pytest.raises(spi.PathIntError, match=message):
        spi.fit(telegraph, **{"counts": [1, 2, 9], "species": "mRNA", "free": RATES} | options)
