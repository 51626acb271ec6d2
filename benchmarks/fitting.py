"""Telegraph fits against the usual method, against published estimates, and at ten times the genes."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, special, stats
from threadpoolctl import threadpool_limits

import sbml_pathint as spi
from benchmarks.timing import SHARED, TELEGRAPH, duration, in_new_process, table

RATES = ["k_on", "k_off", "k_tx"]
TXBURST = SHARED / "counts" / "txburst"


def usual_fit(counts):
    """L-BFGS-B with finite differences, on a 50-node Gauss–Jacobi likelihood, from the moment estimate."""

    def cost(rates):
        k_on, k_off, k_tx = rates
        nodes, weights = special.roots_jacobi(50, k_off - 1, k_on - 1)
        chances = stats.poisson.pmf(counts[:, None], k_tx * (1 + nodes) / 2) @ weights / weights.sum()
        return -np.log(chances + 1e-10).sum()

    with np.errstate(all="ignore"):
        factorial = [np.mean(special.perm(counts, k)) for k in range(4)]
        r1, r2, r3 = np.array(factorial[1:]) / factorial[:-1]
        a, b = r1 * r2 - 2 * r1 * r3 + r2 * r3, r1 - 2 * r2 + r3
        start = np.array([2 * r1 * (r3 - r2) / a, 2 * (r2 - r1) * (r1 - r3) * (r3 - r2) / (a * b), -a / b])
        start = start if np.all(start > 0) else np.full(3, 10.0)
        return optimize.minimize(cost, start, method="L-BFGS-B", bounds=[(1e-3, 1e3), (1e-3, 1e3), (1, 1e4)]).x


def simulated(genes, cells):
    random = np.random.default_rng(0)
    k_on, k_off, burst = (10 ** random.uniform(*span, (genes, 1)) for span in ((-0.7, 0.5), (0, 1.5), (0, 1.3)))
    return random.poisson(k_off * burst * random.beta(k_on, k_off, (genes, cells)))


def speed(label, genes):
    model, taken = spi.load(TELEGRAPH), np.zeros(2)
    spi.fit(model, genes[0], "mRNA", RATES)
    with threadpool_limits(1):
        for counts in genes:
            for i, fit in enumerate((usual_fit, lambda x: spi.fit(model, x, "mRNA", RATES))):
                start = time.perf_counter()
                fit(counts)
                taken[i] += time.perf_counter() - start
    return label, *map(duration, taken / len(genes)), f"{taken[0] / taken[1]:.0f}×"


def memory(command, genes):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "counts.csv"
        cells = pd.DataFrame(simulated(genes, 200).T).add_prefix("g").assign(group=["a", "b"] * 100)
        cells.to_csv(path, index=False)
        arguments = [
            *command.split(),
            str(path),
            "--genes",
            "columns",
            "--annotations",
            "group",
            "--out",
            f"{folder}/out.csv",
        ]
        arguments += ["--workers", "0", "--quiet"]
        taken, peak = in_new_process("from sbml_pathint._cli import main", f"main({arguments!r})")
    return f"`{command}`", f"{genes:,}", duration(taken), f"{peak:.0f} MB"


def published(counts, kept):
    model = spi.load(TELEGRAPH)
    ours = spi.fit_genes(model, counts, "mRNA", RATES, progress=False).log_likelihood[kept.index]
    theirs = [
        spi.log_likelihood(model.with_parameters(k_on=row.kon, k_off=row.koff, k_tx=row.ksyn), counts[i], "mRNA")
        for i, row in kept.iterrows()
    ]
    gain = ours - theirs
    yield f"{len(kept):,}", f"{(gain >= -0.01).mean():.2%}", f"{(gain > 0.01).mean():.1%}", f"{gain.min():.3f}"


def frequencies():
    counts = spi.read_counts(TXBURST / "SS3_active_X_UMI.csv", genes="rows")
    for gene, value in {"Hdac6": 0.50, "Msl3": 0.76, "Igbp1": 0.7}.items():
        fit = spi.fit(TELEGRAPH, counts[gene], "mRNA", RATES)
        low, high = fit.intervals("k_on")["k_on"]
        yield gene, value, f"{fit.parameters['k_on']:.2f}", f"{low:.2f} to {high:.2f}"


def main():
    sets = {"100 simulated genes, 200 cells": simulated(100, 200)}
    if TXBURST.exists():
        counts = spi.read_counts(TXBURST / "SS3_c57_UMIs_concat_G2M.csv", genes="rows")
        kept = pd.read_csv(TXBURST / "SS3_c57_UMIs_concat_G2M_ML.csv").query("keep == True")
        sets["every 30th kept G2M gene, 31 cells"] = [counts[i].counts[:, 0] for i in kept.index[::30]]
    table("Fit time per gene", ("genes", "usual method", "ours", "ratio"), (speed(*x) for x in sets.items()))
    commands = "fit telegraph", "compare --groups group constitutive", "rank --family constitutive"
    runs = (memory(command, genes) for command in commands for genes in (300, 3000))
    table("Memory of a run in one process", ("command", "genes", "time", "peak memory"), runs)
    if TXBURST.exists():
        columns = "kept genes", "no more than 0.01 below", "more than 0.01 above", "worst"
        table("Log-likelihood against that at the published rates", columns, published(counts, kept))
        table("Burst frequencies", ("gene", "published", "ours", "95% interval"), frequencies())
