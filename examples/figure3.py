"""The paper's Figure 3: ten random parameter sets, three stages and three times, against Gillespie runs."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.stats import kstest

import sbml_pathint as spi

STAGES, TIMES = ["m1", "m2", "m3"], [0.5, 5, 10]


def main(sets=10, runs=100_000, plot="figure3.png"):
    figure, rows = plt.subplots(sets, 3, figsize=(11, 1.7 * sets), layout="constrained", squeeze=False)
    spi.paper_model().distribution("m1", 1)  # loads the kernels, which is not part of the timing
    checks = []
    for seed, axes in enumerate(rows):
        checks.append(spi.crosscheck(spi.paper_model(2, 3, 3, seed=seed), STAGES, TIMES, runs=runs, seed=seed))
        for ax in checks[-1].plot(axes):
            ax.legend(fontsize=7)
    figure.savefig(plot, dpi=80)

    tests = pd.concat([check.to_dataframe() for check in checks])
    print(f"{sum(check.passed for check in checks)} of {sets} sets passed, in {len(tests)} tests")
    print(f"smallest p-value {tests.p_value.min():.3g}, uniformity p = {kstest(tests.p_value, 'uniform').pvalue:.2g}")
    print(f"mean total variation {tests.tv_distance.mean():.5f}, from noise alone {tests.tv_noise.mean():.5f}")
    for kind in ("exact", "gillespie"):
        print(f"{kind}: {np.sum([check.seconds[kind] for check in checks]):.3g} s")
    return checks


if __name__ == "__main__":
    main()
