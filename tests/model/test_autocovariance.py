"""Autocovariances, against closed forms, an independent master equation and the host's Gillespie runs."""

import math

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import stats

import sbml_pathint as spi
from sbml_pathint._base import limits
from tests.oracles import TELEGRAPH, history

LAGS = np.array([0, 0.4, 3])
FEEDBACK = "=> X; 2000/(1 + X/100); X => ; X; X = 0"


def telegraph(k_on, k_off, k_tx, lags):
    """The autocovariance of the mRNA at unit decay."""
    relaxation, on = k_on + k_off, k_on / (k_on + k_off)
    extrinsic = (relaxation * np.exp(-lags) - np.exp(-relaxation * lags)) / (relaxation * (relaxation**2 - 1))
    return k_tx * on * np.exp(-lags) + k_tx**2 * on * (1 - on) * relaxation * extrinsic


@settings(max_examples=25)
@given(st.floats(-8, 8), st.floats(-2, 2), st.floats(-2, 5))
def test_a_telegraph_gene_has_its_closed_form_however_stiff(log_on, log_ratio, log_tx):
    k_on, k_off, k_tx = 1.01 * 10**log_on, 10 ** (log_on + log_ratio), 10**log_tx
    lags = np.append(LAGS, 1 / k_on)
    found = spi.load(TELEGRAPH).with_parameters(k_on=k_on, k_off=k_off, k_tx=k_tx).autocovariance("mRNA", lags)
    true = telegraph(k_on, k_off, k_tx, lags)
    assert found == pytest.approx(true, rel=0, abs=1e-8 * true[0])


@pytest.mark.parametrize("method", ["auto", "direct", "linear-noise"])
def test_the_axes_are_lag_earlier_later(method):
    """A gene that is on now has more mRNA later, while mRNA tells of the gene only through its past."""
    found = spi.load(TELEGRAPH).autocovariance(["G_on", "mRNA"], [0.4, -0.4, 0, 0.4], method=method)
    variance, at_once = 3 / 16, 40 * 3 / 16 / 3
    gene_then_mrna = at_once * math.exp(-0.4) + 40 * variance * (math.exp(-0.4) - math.exp(-0.8))
    true = [[variance * math.exp(-0.8), gene_then_mrna], [at_once * math.exp(-0.8), telegraph(0.5, 1.5, 40, 0.4)]]
    assert found[0] == pytest.approx(np.array(true), rel=1e-7)
    assert (found[1] == found[0].T).all() and (found[3] == found[0]).all()
    assert found[2] == pytest.approx(spi.load(TELEGRAPH).moments(["G_on", "mRNA"]).covariance, rel=1e-7)


def test_shapes():
    model = spi.load(TELEGRAPH)
    asked = [("mRNA", 1), ("mRNA", range(3)), (["mRNA"], 1), (["G_on", "mRNA"], [1])]
    assert [np.shape(model.autocovariance(*each)) for each in asked] == [(), (3,), (1, 1), (1, 2, 2)]


@pytest.mark.filterwarnings("ignore::sbml_pathint.PathIntWarning")
@pytest.mark.parametrize("seed", range(8))
def test_random_models_agree_with_their_master_equation(seed):
    case = history.random_stationary_case(seed)
    true, model = history.autocovariances(case, LAGS), spi.load(case.text)
    assert model.autocovariance(list(case.names), LAGS) == pytest.approx(true, rel=0, abs=1e-8 * true.max())
    assert model.autocovariance("A + B", LAGS) == pytest.approx(true[:, 1:, 1:].sum(axis=(1, 2)), rel=1e-7)


def test_species_downstream_of_a_core():
    reactions = [((1, 0), "4/(1 + X)"), ((-1, 0), "X"), ((0, 1), "X"), ((0, -1), "Y")]
    case = history.case_of("XY", reactions, (0, 0), (20, 35))
    found = spi.load(case.text).autocovariance(["X", "Y"], LAGS)
    assert found == pytest.approx(history.autocovariances(case, LAGS), rel=0, abs=1e-8)


def test_a_switch_remembers_for_as_long_as_it_takes_to_flip():
    case = history.case_of("X", [((1,), "5 + 100*X**4/(48**4 + X**4)"), ((-1,), "X")], (0,), (230,))
    states, rates, _ = history.chain(case)
    up, down = rates.diagonal(1), rates.diagonal(-1)
    p = np.cumprod(np.append(1, up / down))
    p /= p.sum()
    speeds, modes = np.linalg.eigh(np.diag(np.append(up, 0) + np.append(0, down)) - np.diag(np.sqrt(up * down), -1))
    lags, amplitudes = np.array([0, 1, 1 / speeds[1]]), (np.sqrt(p) * (states[:, 0] - p @ states[:, 0]) @ modes) ** 2
    assert lags[2] > 1e3
    true = np.exp(-np.outer(lags, speeds)) @ amplitudes
    assert spi.load(case.text).autocovariance("X", lags) == pytest.approx(true, rel=1e-6)


@pytest.mark.parametrize("method", ["auto", "direct", "linear-noise"])
def test_bursts(method):
    model = spi.load("=> n X; a; X => ; 2*X; n := floor(exponential(ln(1 + 1/b))); a = 3; b = 4; X = 0")
    assert model.autocovariance("X", LAGS, method=method) == pytest.approx(30 * np.exp(-2 * LAGS), rel=1e-7)


def test_events():
    later = spi.load("=> X; k; X => ; X; k = 3; X = 0; at (time > 5): k = 7")
    assert later.autocovariance("X", LAGS) == pytest.approx(7 * np.exp(-LAGS))
    clock = spi.load("=> C; 1; C = 0; at (C >= 2): C = 0")
    assert clock.autocovariance("C", LAGS) == pytest.approx(np.exp(-2 * LAGS) / 4)


@pytest.mark.parametrize("method", ["auto", "direct"])
def test_lasting_differences_between_cells_never_decay(method):
    lags = np.append(LAGS, 1e9)
    drawn = spi.load("=> X; k; X => ; X; k = uniform(2, 8); X = 0")
    assert drawn.autocovariance("X", lags, method=method) == pytest.approx(5 * np.exp(-lags) + 3, rel=1e-6)
    copies = spi.load(TELEGRAPH).with_initial([(0.5, {"G_off": 1}), (0.5, {"G_off": 2})])
    true = 1.5 * telegraph(0.5, 1.5, 40, lags) + 25
    assert copies.autocovariance("mRNA", lags, method=method) == pytest.approx(true, rel=1e-6)


def test_a_gene_that_is_lost_and_a_constant_have_none():
    model = spi.load("G => ; G; => X; G; X => ; X; G = 1; X = 0; k = 2")
    assert not model.autocovariance(["G", "X", "k"], LAGS).any()
    assert not model.autocovariance("k", LAGS).any()


def test_the_hosts_gillespie_run_agrees():
    import roadrunner

    model = spi.load("=> X; 30/(1 + Y/4); X => ; X; => Y; X; Y => ; Y; X = 9; Y = 9")
    runner = roadrunner.RoadRunner(model.to_sbml())
    runner.setIntegrator("gillespie")
    runner.integrator.seed = 1
    path = np.array(runner.simulate(0, 20_000, 40_001, ["X", "Y"]))
    path -= path.mean(axis=0)
    products = (path[:-1, :, None] * path[1:, None, :]).reshape(40, -1, 2, 2).mean(axis=1)
    errors = products.mean(axis=0) - model.autocovariance(["X", "Y"], 0.5)
    assert (np.abs(errors) < 4 * stats.sem(products)).all()
    assert stats.sem(products).max() < 0.2


def test_a_model_that_is_too_large_is_refused_and_linear_noise_is_close(monkeypatch):
    true = spi.load(FEEDBACK).autocovariance("X", LAGS)
    monkeypatch.setattr(limits, "DIRECT_STATES", 50)
    for method in ("auto", "direct"):
        with pytest.raises((spi.LimitError, spi.UnsupportedModelError), match='method="linear-noise"') as refusal:
            spi.load(FEEDBACK).autocovariance("X", LAGS, method=method)
        assert "sample" not in str(refusal.value)
    assert spi.load(FEEDBACK).autocovariance("X", LAGS, method="linear-noise") == pytest.approx(true, rel=0.01)


@pytest.mark.parametrize("method", ["auto", "linear-noise"])
@pytest.mark.parametrize("text", ["=> X; 1; X = 0", "=> X; 1 + sin(time); X => ; X; X = 0"])
def test_a_model_without_a_stationary_state_is_refused(text, method):
    with pytest.raises(spi.NoStationaryError, match="end up constant, and every species a way to decay") as refusal:
        spi.load(text).autocovariance("X", 1, method=method)
    assert "finite time" not in str(refusal.value)


def test_a_fixed_delay_is_refused_and_a_chain_of_steps_works():
    with pytest.raises(spi.UnsupportedModelError, match="chain of a few first-order steps"):
        spi.architecture("constitutive").with_fixed_delay("decay").autocovariance("mRNA", 1)
    steps = spi.load("=> A; 5; A => B; 2*A; B => ; 2*B; A = 0; B = 0")
    assert steps.autocovariance("A + B", LAGS) == pytest.approx(5 * (1 + LAGS) * np.exp(-2 * LAGS))


@pytest.mark.parametrize(
    ("species", "lags", "method"),
    [
        ("mRNA", math.inf, "auto"),
        ("mRNA", [1, math.nan], "auto"),
        ("mRNA", [], "auto"),
        ("mRNA", "1", "auto"),
        ("mRNA", 1, "sample"),
        ("mRNA", 1, "linear"),
        ("protein", 1, "auto"),
        ([], 1, "auto"),
    ],
)
def test_bad_arguments(species, lags, method):
    with pytest.raises(spi.ArgumentError):
        spi.load(TELEGRAPH).autocovariance(species, lags, method=method)
