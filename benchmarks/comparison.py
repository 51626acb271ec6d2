"""`compare` on simulated counts, where the truth is known, and on yeast STL1 at two doses of salt."""

import numpy as np
import pandas as pd

import sbml_pathint as spi
from benchmarks.timing import SHARED, table

CELLS, NULL_GENES, CHANGED_GENES, FOLD = 100, 200, 30, 2
GROUPS = np.repeat(["a", "b"], CELLS)
STL1 = SHARED / "counts" / "ssit" / "STL1Data.csv"
CASES = [  # the rates k_on, k_off and k_tx; whether the fit is told the sizes
    ("ordinary", "telegraph", (0.8, 3, 30), True),
    ("the same, without size factors", "telegraph", (0.8, 3, 30), False),
    ("instant bursts, at the bound", "telegraph", (0.8, 1e4, 5e4), True),
    ("the same, fitted as `bursty`", "bursty", (0.8, 1e4, 5e4), True),
    ("nearly Poisson", "telegraph", (50, 50, 8), True),
    ("seen in 5% of cells", "telegraph", (0.05, 20, 20), True),
]


def rejected(name, rates, has_sizes, tested, fold, genes):
    """The share of p-values under 0.05 and under 0.01. The other burst parameter differs freely between groups."""
    random = np.random.default_rng(0)
    sizes = random.lognormal(-0.08, 0.4, 2 * CELLS) * np.where(GROUPS == "b", 2, 1)  # one group is twice as deep
    k_on, k_off, k_tx = rates
    change = np.where(GROUPS == "b", fold, 1)
    k_on, k_tx = (k_on * change, k_tx) if tested == "burst_frequency" else (k_on, k_tx * change)
    drawn = random.poisson(sizes * k_tx * random.beta(k_on, k_off, (genes, 2 * CELLS)))
    counts = spi.read_counts(pd.DataFrame(drawn.T).add_prefix("g"), genes="columns")
    (other,) = {"burst_frequency", "burst_size"} - {tested}
    options = {"size_factors": sizes if has_sizes else np.ones(2 * CELLS), "progress": False, "workers": 0}
    p_values = spi.compare(name, counts, groups=GROUPS, vary=tested, separate=other, **options).p_value
    return (p_values < 0.05).mean(), (p_values < 0.01).mean()


def simulated(label, name, rates, *design):
    row = [label, ", ".join(f"{rate:g}" for rate in rates)]
    for tested in ("burst_frequency", "burst_size"):
        row.append("{:.1%}, {:.1%}".format(*rejected(name, rates, *design, tested, 1, NULL_GENES)))
        row.append(f"{rejected(name, rates, *design, tested, FOLD, CHANGED_GENES)[0]:.0%}")
    return row


def stl1(label, minutes, groups, where):
    """Cells near one time are taken as stationary, so this describes their distributions and is no mechanism."""
    cells = pd.read_csv(STL1).query(f"TIMES == {60 * minutes} and {where}")
    row = [label, minutes, len(cells), " and ".join(f"{x:.1f}" for x in cells.groupby(groups).STL1.mean())]
    for tested, other in (("burst_frequency", "burst_size"), ("burst_size", "burst_frequency")):
        options = {"groups": cells[groups].to_numpy(), "vary": tested, "separate": other, "workers": 0}
        found = spi.compare("bursty", cells.STL1.to_numpy(), **options, progress=False).iloc[0]
        row.append(f"{found[f'log2_fc_{tested}']:+.2f}, {found.p_value:.0e}")
    return row


def main():
    columns = [f"{what}: {result}" for what in ("frequency", "size") for result in ("false at 5%, 1%", "power")]
    title = f"Tests of {NULL_GENES} unchanged genes, and {CHANGED_GENES} changed {FOLD}-fold, in 2 × {CELLS} cells"
    table(title, ("genes", "k_on, k_off, k_tx", *columns), (simulated(*case) for case in CASES))
    if STL1.exists():
        cases = [("0.4 M against 0.2 M", minutes, "SALT", "REPS > 0") for minutes in (0, 6, 10, 20, 30)]
        cases += [(f"replicates at {salt} M", 10, "REPS", f"SALT == {salt}") for salt in (0.2, 0.4)]
        columns = "groups", "minutes", "cells", "means", "frequency: log2 fold change, p", "size: the same"
        table("STL1", columns, (stl1(*case) for case in cases))
