"""On simulated counts: how often intervals cover the truth, and how often rank finds the architecture."""

import collections

import numpy as np

import sbml_pathint as spi
from benchmarks.timing import TELEGRAPH, table

RATES = ["k_on", "k_off", "k_tx"]
TRUTHS = [
    ("constitutive", {}),
    ("telegraph", {"k_on": 0.5, "k_off": 1.5, "k_tx": 40}),
    ("telegraph", {"k_on": 50, "k_off": 150, "k_tx": 40}),
    ("leaky", {"k_on": 0.2, "k_off": 0.4, "k_tx": 40, "k_leak": 4}),
    ("refractory", {"k_on": 1, "k_off": 1, "k_recover": 1, "k_tx": 100}),
    ("refractory", {"k_on": 2, "k_off": 20, "k_recover": 2, "k_tx": 200}),
    ("states_3", {"k_on": 5, "k_off": 5, "k_tx": 60, "k_sleep_2": 0.2, "k_wake_2": 0.2}),
    ("sites_2", {"k_on": 0.2, "k_off": 0.1, "k_off_near": 0.1, "k_leak": 2, "k_tx": 20, "k_tx_2": 60}),
]


def coverage(rates, cells, repeats=300):
    model, random = spi.load(TELEGRAPH), np.random.default_rng(0)
    covered, p_values = [], []
    for _ in range(repeats):
        fit = spi.fit(model, random.poisson(rates[2] * random.beta(*rates[:2], cells)), "mRNA", RATES)
        covered.append([low <= x <= high for x, (low, high) in zip(rates, fit.intervals().values(), strict=True)])
        p_values.append(fit.goodness_of_fit().p_value)
    shares = [*np.mean(covered, axis=0), np.mean(np.array(p_values) < 0.05)]
    return ", ".join(map(str, rates)), cells, *(f"{share:.1%}" for share in shares)


def recovery(name, values, repeats=25):
    pmf, random = spi.architecture(name).with_parameters(values).distribution("mRNA").pmf, np.random.default_rng(0)
    row = [name, ", ".join(f"{k} = {v}" for k, v in values.items()) or "k_tx = 10"]
    for cells in (500, 10_000):
        rankings = [spi.rank(random.choice(len(pmf), cells, p=pmf / pmf.sum())) for _ in range(repeats)]
        by_aic, by_bic = (collections.Counter(r.best(criterion) for r in rankings) for criterion in ("aic", "bic"))
        usual = by_bic.most_common(1)[0][0]
        row.append(
            f"{by_aic[name] / repeats:.0%}, {by_bic[name] / repeats:.0%}" + ("" if usual == name else f" ({usual})")
        )
    return row


def main():
    cases = [((0.5, 1.5, 40), 200), ((0.5, 1.5, 40), 2000), ((0.2, 0.2, 20), 200), ((2, 50, 300), 200)]
    columns = "k_on, k_off, k_tx", "cells", *RATES, "fit rejected at 5%"
    table("Coverage of 95% intervals, in 300 data sets each", columns, (coverage(*case) for case in cases))
    columns = "truth", "rates", "500 cells: AIC, BIC", "10,000 cells: AIC, BIC"
    table("The true architecture ranks first, in 25 data sets each", columns, (recovery(*truth) for truth in TRUTHS))
