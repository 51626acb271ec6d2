"""First-passage times and autocovariances: their speed against the host's Gillespie runs, and their accuracy."""

import math
import warnings

import numpy as np

import sbml_pathint as spi
from benchmarks.timing import TELEGRAPH, duration, nudge, seconds, table
from tests.oracles import history

LAGS = np.linspace(0, 5, 51)


def gillespie_seconds(runs=200):
    """The host's time for 10,000 runs of the telegraph gene up to the time 10, which give a mean to about 1%."""
    import roadrunner

    runner = roadrunner.RoadRunner(str(TELEGRAPH))
    runner.setIntegrator("gillespie")

    def loop():
        for _ in range(runs):
            runner.reset()
            runner.simulate(0, 10, selections=["time", "mRNA"])

    return seconds(loop) * 10_000 / runs


def speed_rows():
    model, baseline = spi.load(TELEGRAPH), gillespie_seconds()
    calls = {
        'first_passage("mRNA >= 20").mean': lambda m: m.first_passage("mRNA >= 20").mean,
        'first_passage("mRNA >= 20").cdf(5)': lambda m: m.first_passage("mRNA >= 20").cdf(5),
        'first_passage("mRNA >= 20").quantile(0.5)': lambda m: m.first_passage("mRNA >= 20").quantile(0.5),
        'first_passage("mRNA >= 90").cdf(5)': lambda m: m.first_passage("mRNA >= 90").cdf(5),
        'autocovariance("mRNA", 51 lags)': lambda m: m.autocovariance("mRNA", LAGS),
    }
    for label, call in calls.items():
        taken = seconds(lambda call=call: call(model.with_parameters(k_on=0.5 * nudge())), 0.3)
        yield f"`{label}`", duration(taken), f"{baseline / taken:.0f}"


def passage_errors(seed):
    """The relative errors in one random model, against its master equation in a wide box. Tiny chances are left out."""
    case, t = history.random_passage_case(seed), 10 ** np.random.default_rng(seed).uniform(-1.5, 1)
    passage = spi.load(case.text).first_passage(case.condition)
    ever, never, partial_mean = history.passage_fate(case)
    assert (passage.mean == math.inf) == (never > 0), seed
    pairs = [*zip([passage.cdf(t), passage.sf(t)], history.passage_chances(case, t), strict=True)]
    pairs += [(passage.cdf(math.inf), ever), (passage.sf(math.inf), never)]
    errors = [abs(found - true) / max(true, 1e-12) for found, true in pairs]
    mean_error = abs(passage.conditional_mean * ever / partial_mean - 1) if ever > 1e-12 and partial_mean else 0.0
    quantile_error = abs(passage.quantile(pairs[0][1]) / t - 1) if 1e-12 < pairs[0][1] < 0.9 * ever else 0.0
    return max(errors), mean_error, quantile_error


def autocovariance_error(seed):
    """The largest error in one random model, as a share of the product of two standard deviations."""
    case, lags = history.random_stationary_case(seed), [0, 0.3, 2.5]
    true = history.autocovariances(case, lags)
    found = spi.load(case.text).autocovariance(list(case.names), lags, method="direct" if seed % 4 == 0 else "auto")
    return (np.abs(found - true) / np.sqrt(np.outer(true[0].diagonal(), true[0].diagonal()))).max()


def main():
    table("One cell's history", ("call", "time", "times quicker than 10,000 runs"), speed_rows())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", spi.PathIntWarning)
        errors = [*np.max([passage_errors(seed) for seed in range(300)], axis=0)]
        errors.append(max(map(autocovariance_error, range(200))))
    labels = ("chances, 300 models", "means, 300 models", "quantiles, 300 models", "autocovariances, 200 models")
    rows = ((label, f"{error:.0e}") for label, error in zip(labels, errors, strict=True))
    table("One cell's history in random models", ("result", "largest relative error"), rows)
