"""Built-in names, burst size and frequency, and intervals of formulas."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import sbml_pathint as spi
from tests.fitting.simulate import beta_poisson, table
from tests.oracles import TELEGRAPH, telegraph_log_probability

RATES = ["k_on", "k_off", "k_tx"]
HERE = {"workers": 0, "progress": False}
BY_SIZE = (
    "G0 => G1; k_on*G0; G1 => G0; k_off*G1; => M; b*k_off*G1; M => ; M; G0 = 1; G1 = 0; k_on = 1; k_off = 2; b = 3"
)


def test_a_name_adds_burst_columns_and_a_model_keeps_its_own():
    counts = table({"a": beta_poisson(0.8, 2, 70, 300), "silent": np.zeros(300, int)})
    named = spi.fit_genes("telegraph", counts, intervals=True, **HERE)
    own = spi.fit_genes(spi.architecture("telegraph"), counts, "mRNA", RATES, **HERE)
    checks = ["mean", "n_expressing", "p_poisson", "deciding_cell"]
    assert list(own.columns) == ["gene", *RATES, "log_likelihood", "status", "n_cells", *checks, "message"]
    row = named.iloc[0]
    assert (row.burst_frequency, row.burst_size) == pytest.approx((own.k_on[0], own.k_tx[0] / own.k_off[0]), rel=1e-3)
    assert row.burst_size_low < 35 < row.burst_size_high < 2 * row.burst_size_low
    assert (row.burst_frequency_low, row.burst_frequency_high) == (row.k_on_low, row.k_on_high)
    for found in (named, own):
        assert found.status[1] == "no_expression"
        assert found.iloc[1].drop(["gene", "status", "n_cells", "mean", "n_expressing", "message"]).isna().all()


def test_the_interval_of_a_ratio_is_where_an_independent_profile_has_fallen():
    counts = beta_poisson(0.8, 2, 30, 200)
    fit, (values, cells) = spi.fit("telegraph", counts), np.unique(counts, return_counts=True)

    def cost(x, size):
        on, off = np.exp(x)
        nodes, weights = special.roots_jacobi(80, off - 1, on - 1)
        return -cells @ np.log(
            stats.poisson.pmf(values[:, None], size * off * (1 + nodes) / 2) @ weights / weights.sum()
        )

    for size in fit.intervals("burst_size")["burst_size"]:
        best = optimize.minimize(cost, [0, 1], args=(size,), method="Nelder-Mead")
        assert 2 * (fit.log_likelihood + best.fun) == pytest.approx(3.8415, abs=0.02)


def test_a_bursty_gene_is_not_flagged_for_the_two_rates_of_its_burst_size():
    counts = np.random.default_rng(3).negative_binomial(0.7, 1 / 7, 300)
    named, own = spi.fit("telegraph", counts), spi.fit(TELEGRAPH, counts, "mRNA", RATES)
    assert "unidentifiable" in own.status
    assert named.status == "ok"
    assert named.message.startswith("determined only through the burst size: k_off")
    ends = named.intervals()
    assert 3 < ends["burst_size"][0] < 6 < ends["burst_size"][1] < 12
    assert ends["k_off"][1] == ends["k_tx"][1] == math.inf  # neither ends where the other meets its bound
    assert "unidentifiable" in spi.fit("telegraph", np.random.default_rng(0).poisson(5, 100)).status


def test_formulas_of_any_sign_agree_with_the_interval_of_their_parameter():
    derived = {"double": "2*k_tx", "excess": "k_tx - 7", "share": "k_tx/(k_tx + d)", "wait": "ln(2)/k_tx^2"}
    fit = spi.fit("constitutive", np.random.default_rng(1).poisson(7, 50), derived=derived)
    ends, k = fit.intervals(), fit.parameters["k_tx"]
    assert list(fit.derived.values()) == pytest.approx([2 * k, k - 7, k / (k + 1), math.log(2) / k**2])
    k = np.array(ends["k_tx"])
    assert k[0] < 7 < k[1]
    expected = [2 * k, k - 7, k / (k + 1), math.log(2) / k[::-1] ** 2]
    assert np.array([ends[name] for name in derived]) == pytest.approx(np.array(expected), rel=1e-3, abs=1e-3)


def test_an_open_end_is_the_formulas_own_limit():
    fit = spi.fit(TELEGRAPH, [9, 10, 11, 10] * 10, "mRNA", ["k_off", "k_tx"])
    assert fit.intervals("k_on/(k_on + k_off)")["k_on/(k_on + k_off)"][1] == pytest.approx(1)


@pytest.mark.parametrize(
    "text", ["__import__('os')", "k_on.real()", "k_on +", "k_on; 1", "'k_on'", "(" * 500, 3, "mRNA", "d"]
)
def test_what_is_not_a_formula_of_free_parameters_is_refused(text):
    with pytest.raises(spi.PathIntError):
        spi.fit("telegraph", [1, 2, 9], derived={"x": text})


@pytest.mark.parametrize("name", ["refractory", "states_4", "sites_2"])
def test_burst_size_and_frequency_give_the_mean_when_bursts_are_brief(name):
    from sbml_pathint._model.architectures import burst_formulas

    model = spi.architecture(name)
    values = dict(zip(model.parameters, np.random.default_rng(0).uniform(0.5, 2, 20), strict=False))
    values |= {"k_off": 1e7, "k_tx": 3e7, "d": 1} | ({"k_leak": 0, "k_tx_2": 5e7} if name == "sites_2" else {})
    frequency, size = (eval(text, {}, values) for text in burst_formulas(name).values())
    assert model.with_parameters(values).moments("mRNA").mean == pytest.approx(frequency * size, rel=1e-5)


def test_an_interval_towards_huge_bursts_asks_no_slow_solver(shared, monkeypatch):
    counts = np.loadtxt(shared / "cases" / "tables" / "slow_interval.txt", int)
    monkeypatch.setattr("sbml_pathint._solve.selection.tables", None)
    own = spi.fit(BY_SIZE, counts, "M", ["k_on", "k_off", "b"]).intervals("b")["b"]
    assert own == pytest.approx(spi.fit("telegraph", counts).intervals("burst_size")["burst_size"], rel=0.01)


def test_no_model_is_built_for_a_point(monkeypatch):
    from sbml_pathint._fitting.likelihood import Likelihood

    asked, question = [], Likelihood.question
    monkeypatch.setattr(Likelihood, "question", lambda *arguments: asked.append(1) or question(*arguments))
    counts = beta_poisson(1, 2, 9, 100)
    spi.fit("telegraph", counts, capture=np.linspace(0.5, 1, 100)).intervals()
    spi.fit("telegraph", counts, t=1, new_rna=True, fixed={"d": 1})
    spi.fit("telegraph", counts.reshape(-1, 2))
    spi.fit(BY_SIZE.replace("b*k_off", "k") + "; k = b*k_off", counts, "M", ["k_on", "b"])
    assert len(asked) == 4


def test_a_gene_without_expression_has_no_estimates():
    fit = spi.fit("telegraph", [0] * 20)
    assert fit.status == "no_expression"
    assert np.isnan([*fit.parameters.values(), *fit.derived.values()]).all()
    assert "no_expression" in repr(fit)


def test_a_filter_says_what_it_dropped():
    counts = table({"rare": [0, 0, 3, 0], "common": [1, 2, 3, 0]})
    with pytest.warns(spi.PathIntWarning, match="1 of 2 genes are filtered out"):
        found = spi.fit_genes("constitutive", counts, min_cells=2, **HERE)
    assert found.status.tolist() == ["filtered", "ok"]
    assert found.message[0] == "seen in 1 cell(s), fewer than the minimum of 2"


def test_a_log_likelihood_function_survives_pickling():
    function = pickle.loads(pickle.dumps(spi.LogLikelihood("telegraph", [0, 7, 30], size_factors=[1, 2, 2])))
    expected = sum(telegraph_log_probability(0.5, 1.5, k, n) for k, n in ((20, 0), (40, 7), (40, 30)))
    assert function.names == tuple(RATES)
    assert function([0.5, 1.5, 20]) == pytest.approx(expected, abs=1e-7)
    assert function([-1, 1.5, 20]) == function([math.nan, 1, 1]) == function([1, 1, 1e9]) == -math.inf
    with pytest.raises(spi.ArgumentError, match="one value for each"):
        function([1, 2])


@pytest.mark.slow
def test_sites_2_finds_what_many_restarts_find(shared):
    frame = pd.read_csv(shared / "counts" / "txburst" / "SS3_active_X_UMI.csv", index_col=0)
    for _, row in frame.iloc[28:150:30].iterrows():
        counts = row.dropna().to_numpy()
        thorough = spi.fit("sites_2", counts, restarts=15).log_likelihood
        assert spi.rank(counts).fits["sites_2"].log_likelihood > thorough - 0.02
