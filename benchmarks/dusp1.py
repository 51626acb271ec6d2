"""An induced promoter with nuclear export, fitted to the DUSP1 time course of the Munsky group's SSIT."""

import time

import numpy as np
import pandas as pd

import sbml_pathint as spi
from benchmarks.timing import ROOT, SHARED, duration, table

DATA = SHARED / "counts" / "ssit" / "DUSP1_Dex_100nM_Rep1_Rep2.csv"
SPECIES, COLUMNS = ["nuclear", "cytoplasmic"], ["RNA_nuc", "RNA_cyto"]
START = {
    "k_rise": 0.03,
    "k_fade": 0.012,
    "k_on": 0.03,
    "k_induced": 0.15,
    "k_off": 0.5,
    "k_tx": 15,
    "k_export": 0.04,
    "d": 0.02,
}


def comparison(fit):
    for t, cells in pd.read_csv(DATA).groupby("time"):
        moments, row = fit.model.moments(SPECIES, t), [t]
        for species, column, mean, sd in zip(SPECIES, COLUMNS, moments.mean, moments.sd, strict=True):
            seen = cells[column]
            pmf = fit.model.distribution(species, t, n_max=int(seen.max())).pmf
            distance = np.abs(np.cumsum(np.bincount(seen) / len(seen) - pmf)).max()
            row += [f"{seen.mean():.0f} ± {seen.std():.0f}", f"{mean:.0f} ± {sd:.0f}", f"{distance:.2f}"]
        yield *row, f"{cells[COLUMNS].corr().iloc[0, 1]:.2f}", f"{moments.covariance[0, 1] / moments.sd.prod():.2f}"


def main():
    if not DATA.exists():
        print(f"\nDUSP1 is skipped: {DATA.name} is not beside the checkout.")
        return
    counts, start = spi.read_counts(DATA, columns=COLUMNS, name="DUSP1"), time.perf_counter()
    model = spi.load(ROOT / "models" / "sbml" / "induced_export.xml").with_parameters(START)
    fit = spi.fit(model, counts, SPECIES, list(START), marginal=True, stationary_start={"stimulus": 0}, restarts=0)
    print(f"\n{fit}\n{fit.goodness_of_fit()}\nin {duration(time.perf_counter() - start)}")
    columns = [f"{place}: {what}" for place in ("nucleus", "cytoplasm") for what in ("data", "fit", "KS")]
    table("DUSP1", ("minutes", *columns, "correlation: data", "fit"), comparison(fit))
    fit.plot()[0].figure.savefig(ROOT / "docs" / "dusp1.png", dpi=60)
