"""Sample the posterior of a gene's burst frequency and size with emcee."""

import math

import emcee
import numpy as np

import sbml_pathint as spi


def log_posterior(logs, log_likelihood):
    """The prior is flat in the logarithms, within the likelihood's bounds."""
    return log_likelihood(np.exp(logs))


def main(cells=400, steps=600, pool=None):
    """Returns the counts, and samples [sample, parameter]. A `multiprocessing.Pool` shares the work."""
    random = np.random.default_rng(0)
    counts = random.negative_binomial(1.5, 1 / (1 + 6), cells)  # 1.5 bursts in a lifetime, of 6 molecules

    log_likelihood, fit = spi.LogLikelihood("bursty", counts), spi.fit("bursty", counts)
    best = [math.log(fit.parameters[name]) for name in log_likelihood.names]
    walkers = emcee.State(random.normal(best, 0.05, (12, len(best))), random_state=np.random.RandomState(0).get_state())
    sampler = emcee.EnsembleSampler(12, len(best), log_posterior, args=[log_likelihood], pool=pool)
    sampler.run_mcmc(walkers, steps)

    samples = np.exp(sampler.get_chain(discard=steps // 5, flat=True))
    for name, column in zip(log_likelihood.names, samples.T, strict=True):
        low, middle, high = np.percentile(column, [2.5, 50, 97.5])
        print(f"{name}: {middle:.2f} ({low:.2f} to {high:.2f})")
    return counts, samples


if __name__ == "__main__":
    main()
