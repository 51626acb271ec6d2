"""Choose the times and the number of cells for an induction experiment, by the Fisher information."""

import itertools
import math

import numpy as np

import sbml_pathint as spi

RATES = ["k_on", "k_off", "k_tx", "d"]
TIMES = [0.25, 0.5, 1, 2, 4, 8, 16]


def main(capture=0.3, precision=0.1):
    """Returns the best three times, and the cells at each that give every rate this relative standard error."""
    guess = spi.architecture("telegraph").with_parameters(k_on=0.4, k_off=1, k_tx=40, d=0.5)
    values = np.array([guess.parameters[name] for name in RATES])
    # Times the values on both sides, it is about their logarithms, so that errors are relative.
    information = guess.information("mRNA", RATES, TIMES, capture=capture) * np.outer(values, values)

    def worst_variance(chosen):
        """With one cell at each of the times. Cells are independent, so their information adds up."""
        return np.linalg.inv(information[list(chosen)].sum(axis=0)).diagonal().max()

    designs = sorted(itertools.combinations(range(len(TIMES)), 3), key=worst_variance)
    plans = [([TIMES[i] for i in chosen], math.ceil(worst_variance(chosen) / precision**2)) for chosen in designs]
    for times, cells in [*plans[:3], plans[-1]]:
        print(f"times {times}: {cells:,} cells at each")
    return plans[0]


if __name__ == "__main__":
    main()
