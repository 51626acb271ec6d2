"""Joint fits of nuclear and cytoplasmic DUSP1 after dexamethasone, from the Munsky group's SSIT."""

import time

import numpy as np
import pandas as pd

import sbml_pathint as spi
from benchmarks.timing import ROOT, SHARED, duration, table

DATA = SHARED / "counts" / "ssit" / "DUSP1_Dex_100nM_Rep1_Rep2.csv"
SPECIES, COLUMNS = ["nuclear", "cytoplasmic"], ["RNA_nuc", "RNA_cyto"]
KEPT = 0.1  # each molecule is kept with this chance, which is exactly a capture efficiency, and 100 times as quick
SIGNAL = {"k_rise": 0.03, "k_fade": 0.012, "k_on": 0.03, "k_induced": 0.15, "k_off": 0.5, "k_tx": 15}
PULSE = """
    burst: => n nuclear; piecewise(k_rest, stimulus == 0 || time < lag, k_pulse, time < end_time, k_late)
    export: nuclear => cytoplasmic; k_export*nuclear
    decay: cytoplasmic => ; d*cytoplasmic
    n := poisson(exponential(1/(burst_size*cell_size)))
    nuclear = 0; cytoplasmic = 0; stimulus = 1; lag = 0; end_time = 110; cell_size = {size}; shape = 5
    k_rest = 0.07; k_pulse = 0.24; k_late = 0.17; burst_size = 25; k_export = 0.1; d = 0.05
"""


def fits(cells):
    """Each pulse starts from the estimates of the one before."""
    thinned = np.random.default_rng(0).binomial(cells[COLUMNS], KEPT)
    counts = spi.read_counts(thinned, time=cells.time.to_numpy(), capture=KEPT, name="DUSP1")

    def fitted(model, free):
        start = time.perf_counter()
        fit = spi.fit(model, counts, SPECIES, free, stationary_start={"stimulus": 0}, restarts=0)
        return fit, time.perf_counter() - start

    signal = spi.load(ROOT / "models" / "sbml" / "induced_export.xml").with_parameters(SIGNAL, k_export=0.1, d=0.05)
    yield "a signal that rises and fades", *fitted(signal, [*SIGNAL, "k_export", "d"])
    free = ["k_rest", "k_pulse", "k_late", "end_time", "burst_size", "k_export", "d"]
    fit, taken = fitted(PULSE.format(size=1), free)
    yield "a pulse of bursts", fit, taken
    fit, taken = fitted(fit.model.with_parameters(lag=25), [*free, "lag"])
    yield "and a delay", fit, taken
    varied = spi.load(PULSE.format(size="gamma(shape, 1/shape)")).with_parameters(fit.parameters)
    rates = {name: 3 * fit.parameters[name] for name in free[:3]}  # sizes take over most of the variance
    varied = varied.with_parameters(rates, burst_size=fit.parameters["burst_size"] / 3)
    yield "and cells that differ in size", *fitted(varied, [*free, "lag", "shape"])


def comparison(model, cells, axes):
    """With the counts as they were measured."""
    for (t, group), panels in zip(cells.groupby("time"), axes, strict=True):
        moments, row = model.moments(SPECIES, t), [t]
        for species, column, mean, sd, ax in zip(SPECIES, COLUMNS, moments.mean, moments.sd, panels, strict=True):
            seen = group[column]
            pmf = model.distribution(species, t, n_max=int(seen.max()), tolerance=1e-5).pmf
            distance = np.abs(np.cumsum(np.bincount(seen) / len(seen) - pmf)).max()
            row += [f"{seen.mean():.0f} ± {seen.std():.0f}", f"{mean:.0f} ± {sd:.0f}", f"{distance:.2f}"]
            ax.hist(seen, np.arange(-0.5, seen.max() + 4, 4), density=True, color="0.75")
            ax.plot(pmf, color="C3")
            ax.set(title=f"{species}, {t} min", xlim=(0, seen.quantile(0.995)), yticks=[])
        yield *row, f"{group[COLUMNS].corr().iloc[0, 1]:.2f}", f"{moments.covariance[0, 1] / moments.sd.prod():.2f}"


def main():
    import matplotlib.pyplot as plt

    if not DATA.exists():
        print(f"\nDUSP1 is skipped: {DATA.name} is not beside the checkout.")
        return
    cells, found = pd.read_csv(DATA), []

    def row(label, fit, taken):
        found.append(fit)
        statistic, freedom, _ = fit.goodness_of_fit()
        return (
            label,
            len(fit.parameters),
            f"{fit.log_likelihood:,.1f}",
            f"{statistic:,.0f} on {freedom:,}",
            duration(taken),
        )

    table("DUSP1, jointly", ("model", "parameters", "log-likelihood", "χ²", "time"), (row(*x) for x in fits(cells)))
    print(f"\n{found[-1]}")
    figure, axes = plt.subplots(6, 4, figsize=(13, 11), layout="constrained")
    columns = [f"{place}: {what}" for place in ("nucleus", "cytoplasm") for what in ("data", "fit", "KS")]
    rows = comparison(found[-1].model, cells, axes.reshape(-1, 2))
    table("The last fit", ("minutes", *columns, "correlation: data", "fit"), rows)
    figure.savefig(ROOT / "docs" / "pictures" / "dusp1.png", dpi=60)
