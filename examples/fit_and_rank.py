"""Simulate counts from a leaky promoter, and ask which architecture they came from."""

import numpy as np

import sbml_pathint as spi


def main(cells=3000, plot="fit_and_rank.png"):
    truth = spi.architecture("leaky").with_parameters(k_on=0.2, k_off=0.3, k_tx=60, k_leak=8)
    pmf = truth.distribution("mRNA").pmf
    random = np.random.default_rng(1)
    counts = random.binomial(random.choice(len(pmf), cells, p=pmf / pmf.sum()), 0.5)  # half are captured

    ranking = spi.rank(counts, capture=0.5)
    fit = ranking.fits[ranking.best("bic")]
    fit.intervals()
    print(ranking, fit, fit.goodness_of_fit(), sep="\n\n")
    fit.plot()[0].figure.savefig(plot)
    return ranking


if __name__ == "__main__":
    main()
