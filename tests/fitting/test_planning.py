"""The Fisher information, and the examples that plan an experiment and sample a posterior."""

import math
import runpy

import numpy as np
import pytest
from scipy import special, stats

import sbml_pathint as spi
from tests.fitting.simulate import switching
from tests.oracles import ROOT

BURSTS = ["burst_frequency", "burst_size"]


def example(name, **options):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))["main"](**options)


@pytest.mark.parametrize("capture", [1, 0.2])
def test_a_negative_binomial_has_its_known_information(capture):
    r, b, n = 1.7, 6.0, np.arange(2000)
    model = spi.architecture("bursty").with_parameters(burst_frequency=r, burst_size=b)
    seen = capture * b
    by_shape = special.polygamma(1, r) - stats.nbinom.pmf(n, r, 1 / (1 + seen)) @ special.polygamma(1, r + n)
    expected = [[by_shape, capture / (1 + seen)], [capture / (1 + seen), capture**2 * r / (seen * (1 + seen))]]
    assert model.information("mRNA", BURSTS, capture=capture) == pytest.approx(np.array(expected), rel=1e-5)


def test_two_poisson_species_at_several_times():
    model, t = (
        spi.architecture("constitutive", splicing=True).with_parameters(k_tx=300, k_splice=2),
        np.array([0, 0.3, 2]),
    )
    found = model.information(["pre_mRNA", "mRNA"], "k_tx", t, capture=0.5)
    total = 0.5 * 300 * ((1 - np.exp(-2 * t)) / 2 + (1 - np.exp(-t)) ** 2)
    assert found.shape == (3, 1, 1)
    assert found.ravel() == pytest.approx(total / 300**2, rel=1e-5, abs=1e-12)


def test_stationary_counts_say_nothing_about_the_unit_of_time():
    model = spi.architecture("telegraph")
    found = model.information("mRNA", list(model.parameters), math.inf)
    assert np.abs(found @ list(model.parameters.values())).max() < 1e-7 * found.max()


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (("mRNA", ["kon"]), {}, "no parameter 'kon'"),
        (("mRNA", []), {}, "at least one parameter"),
        (("mRNA", "k_on"), {"capture": 2}, "capture is 2"),
        (("mRNA", "k_leak"), {}, "no scale"),
    ],
)
def test_bad_requests(arguments, options, message):
    with pytest.raises(spi.ArgumentError, match=message):
        spi.architecture("leaky").with_parameters(k_leak=0).information(*arguments, **options)


@pytest.mark.slow
def test_the_planned_experiment_reaches_its_precision():
    times, cells = example("plan_experiment")
    counts = [switching(0.4, 1, 0.3 * 40, 0.5, t, np.zeros(cells, bool), seed) for seed, t in enumerate(times)]
    fit = spi.fit("telegraph", np.concatenate(counts), t=np.repeat(times, cells), capture=0.3, restarts=0)
    errors = [math.log(high / low) / (2 * 1.96) for low, high in fit.intervals(list(fit.parameters)).values()]
    assert max(errors) == pytest.approx(0.1, rel=0.3)


@pytest.mark.slow
def test_the_posterior_matches_a_grid():
    counts, samples = example("posterior")
    logs = np.mgrid[-0.3:1.1:90j, 1.1:2.5:90j].reshape(2, -1)
    weights = special.softmax(
        stats.nbinom.logpmf(counts[:, None], np.exp(logs[0]), special.expit(-logs[1])).sum(axis=0)
    )
    mean = logs @ weights
    assert np.log(samples).mean(axis=0) == pytest.approx(mean, abs=0.03)
    assert np.log(samples).std(axis=0) == pytest.approx(np.sqrt(logs**2 @ weights - mean**2), rel=0.2)
