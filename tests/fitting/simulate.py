"""Counts drawn without the package."""

import numpy as np
import pandas as pd

import sbml_pathint as spi


def beta_poisson(k_on, k_off, k_tx, cells, seed=0, capture=1.0):
    random = np.random.default_rng(seed)
    return random.poisson(k_tx * capture * random.beta(k_on, k_off, cells))


def sizes(cells, seed=0, spread=0.45):
    return np.random.default_rng(seed).lognormal(-(spread**2) / 2, spread, cells)


def switching(k_on, k_off, k_tx, d, t, is_on, seed=0):
    """RNA made from time 0 to t in each cell: Poisson, given the promoter's path."""
    random, is_on = np.random.default_rng(seed), np.array(is_on)
    now, mean = np.zeros(len(is_on)), np.zeros(len(is_on))
    while (now < t).any():
        later = np.minimum(now + random.exponential(1 / np.where(is_on, k_off, k_on)), t)
        mean += is_on * k_tx / d * (np.exp(d * (later - t)) - np.exp(d * (now - t)))
        now, is_on = later, ~is_on
    return random.poisson(mean)


def table(genes, **options):
    """From a mapping of names to counts."""
    return spi.read_counts(pd.DataFrame(genes), genes="columns", **options)
