"""Measure `compare`: its false positives and power on simulated counts, and what it finds in published ones."""

import warnings

import numpy as np
import pandas as pd

import sbml_pathint as spi
from benchmarks.timing import SHARED, table

COUNTS = SHARED / "counts"
FREQUENCY = {"vary": "burst_frequency", "separate": "burst_size", "workers": 0, "progress": False}

UNCHANGED, CHANGED, SPREAD = 150, 30, 0.3
SAMPLE_CASES = {  # how each differs from the defaults of `row_with_samples`
    "unpaired": {},
    "paired": {"donors": "ABCABC", "donor_spread": 0.7},
    "partly paired": {"donors": "ABCABD", "donor_spread": 0.7},
    "two a side": {"donors": "ABCD"},
    "40 to 600 cells a sample": {"cells": [40, 100, 600, 600, 50, 60]},
    "sparse: bursts of 0.3": {"size": 0.3},
    "rare: bursts in 1% of cells": {"frequency": 0.01},
    "ten a side, of 20 cells against 200": {"donors": range(20), "cells": [20] * 10 + [200] * 10},
}

CELLS, NULL_GENES, CHANGED_GENES, FOLD = 100, 200, 30, 2
GROUPS = np.repeat(["a", "b"], CELLS)
CELL_CASES = [  # the rates k_on, k_off and k_tx; whether the fit is told the sizes
    ("ordinary", "telegraph", (0.8, 3, 30), True),
    ("the same, without size factors", "telegraph", (0.8, 3, 30), False),
    ("instant bursts, at the bound", "telegraph", (0.8, 1e4, 5e4), True),
    ("the same, fitted as `bursty`", "bursty", (0.8, 1e4, 5e4), True),
    ("nearly Poisson", "telegraph", (50, 50, 8), True),
    ("seen in 5% of cells", "telegraph", (0.05, 20, 20), True),
]


def rejected(name, rates, has_sizes, tested, fold, genes):
    """Return the share of p-values under 0.05 and under 0.01, with the other burst parameter in `separate`."""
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


def row_without_samples(label, name, rates, *design):
    """Return the false positives and the power of both tests, for one kind of gene."""
    row = [label, ", ".join(f"{rate:g}" for rate in rates)]
    for tested in ("burst_frequency", "burst_size"):
        row.append("{:.1%}, {:.1%}".format(*rejected(name, rates, *design, tested, 1, NULL_GENES)))
        row.append(f"{rejected(name, rates, *design, tested, FOLD, CHANGED_GENES)[0]:.0%}")
    return row


def row_with_samples(label, donors="ABCDEF", donor_spread=0.0, cells=120, frequency=1.0, size=5.0):
    """Return the false positives, the power and the fold changes of one design. Its second half is treated."""
    random = np.random.default_rng(1)
    _, donor = np.unique(list(donors), return_inverse=True)
    is_treated = np.arange(len(donor)) >= len(donor) / 2
    truth = np.repeat([0, 2], [UNCHANGED, CHANGED])
    shape = len(truth), len(donor)
    frequencies = frequency * random.lognormal(0, SPREAD, shape) * random.lognormal(0, donor_spread, shape)[:, donor]
    frequencies *= 2 ** np.outer(truth, is_treated)
    sizes = size * random.lognormal(0, SPREAD, shape)
    sample = np.repeat(np.arange(len(donor)), cells)
    drawn = random.negative_binomial(frequencies[:, sample], 1 / (1 + sizes[:, sample]))
    counts = spi.read_counts(pd.DataFrame(drawn.T).add_prefix("g"), genes="columns")

    found = spi.compare("bursty", counts, groups=is_treated[sample], samples=donor[sample], intervals=True, **FREQUENCY)
    is_rejected = found[["p_value", "p_value_any"]] < 0.05
    resolved = found.assign(truth=truth).dropna(subset="log2_fc_burst_frequency")
    is_covered = resolved.truth.between(resolved.log2_fc_burst_frequency_low, resolved.log2_fc_burst_frequency_high)
    return [
        label,
        "{:.1%}, {:.1%}".format(*is_rejected[truth == 0].mean()),
        "{:.0%}, {:.0%}".format(*is_rejected[truth != 0].mean()),
        f"{len(resolved) / len(found):.0%}",
        f"{found.log2_fc_burst_frequency[truth != 0].mean():.2f}",
        f"{is_covered.mean():.0%}",
    ]


def smfish_rows():
    """Yield comparisons of one gene. The cells are taken as stationary, so this describes their distributions."""
    gal10 = pd.concat(
        pd.DataFrame(
            {"n": np.loadtxt(COUNTS / "gal10" / f"mature_set{replicate}_{phase}.txt").ravel().astype(int)}
        ).assign(sample=replicate, group=phase)
        for replicate in (1, 2)
        for phase in ("All", "G1", "G2")
    )
    stl1 = pd.read_csv(COUNTS / "ssit" / "STL1Data.csv")
    stl1 = stl1.assign(n=stl1.STL1, group=stl1.SALT, sample=stl1.groupby(["SALT", "REPS"]).ngroup())
    dusp1 = pd.read_csv(COUNTS / "ssit" / "DUSP1_Dex_100nM_Rep1_Rep2.csv")
    dusp1 = dusp1.assign(n=dusp1.RNA_nuc, group=dusp1.time, sample=dusp1.Rep_num)
    cases = {
        "GAL10: replicate 2 against 1": gal10.query("group == 'All'").eval("group = sample"),
        "GAL10: G2 against G1": gal10.query("group != 'All'"),
        "STL1, 0.4 M, 30 minutes: the same": stl1.query("TIMES == 1800 and SALT == 0.4").eval("group = REPS"),
        "STL1 before salt: 0.4 M against 0.2 M": stl1.query("TIMES == 0"),
        "STL1 at 10 minutes: the same": stl1.query("TIMES == 600"),
        "STL1 at 30 minutes: the same": stl1.query("TIMES == 1800"),
        "nuclear DUSP1: 75 minutes against 0": dusp1.query("time in (0, 75)"),
    }
    for label, cells in cases.items():
        options = {"groups": cells.group.to_numpy(), **FREQUENCY}
        found = spi.compare("bursty", cells.n.to_numpy(), **options).iloc[0]
        row = [label, len(cells), cells.groupby(["group", "sample"]).ngroups, f"{found.log2_fc_mean:+.2f}"]
        row.append(f"{found.p_value_any:.0e}")
        try:
            found = spi.compare("bursty", cells.n.to_numpy(), samples=cells["sample"].to_numpy(), **options).iloc[0]
            yield [*row, f"{found.p_value_any:.2g}"]
        except spi.ArgumentError:
            yield [*row, "refused"]


def interferon():
    """Print what is found in every sixth gene of the CD14+ monocytes of two donors, and in two that switch on."""
    counts = spi.read_counts(COUNTS / "kang" / "kang.h5ad", where={"cluster_id": "CD14+ Monocytes"})
    switched_on = ["CCL8", "IFIT3"]
    counts = counts.select(list(dict.fromkeys([*switched_on, *counts.genes[::6]])))
    cases = {
        "interferon, with samples": {"groups": "group_id", "samples": "donor"},
        "interferon, without samples": {"groups": "group_id"},
        "one untreated donor against the other": {"groups": counts.cells.donor.where(counts.cells.group_id == "ctrl")},
    }
    rows = []
    for label, design in cases.items():
        found = spi.compare("bursty", counts, size_factors="total", **design, **FREQUENCY).set_index("gene")
        row = [label, found.q_value_any.count(), (found.q_value_any < 0.05).sum(), (found.q_value < 0.05).sum()]
        row.append(f"{found.log2_fc_burst_frequency.count() / found.q_value_any.count():.0%}")
        rows.append(row + [f"{found.log2_fc_mean[gene]:+.1f}, {found.q_value_any[gene]:.0e}" for gene in switched_on])
    columns = "comparison", "genes", "differ in anything", "in frequency", "frequency resolved", *switched_on
    table("Interferon: genes with q under 0.05; log2_fc_mean and q_value_any of two genes", columns, rows)


def with_samples():
    """Print the calibration and the power of the test against samples."""
    title = f"With samples: {UNCHANGED} unchanged genes and {CHANGED} changed 4-fold; p_value, p_value_any"
    columns = "design", "false at 5%", "power", "resolved", "log2 fold change (true: 2)", "intervals that cover"
    table(title, columns, (row_with_samples(label, **design) for label, design in SAMPLE_CASES.items()))


def without_samples():
    """Print the calibration and the power of the test that takes cells as independent."""
    columns = [f"{what}: {result}" for what in ("frequency", "size") for result in ("false at 5%, 1%", "power")]
    title = f"Tests of {NULL_GENES} unchanged genes, and {CHANGED_GENES} changed {FOLD}-fold, in 2 × {CELLS} cells"
    table(title, ("genes", "k_on, k_off, k_tx", *columns), (row_without_samples(*case) for case in CELL_CASES))


def smfish():
    """Print the comparisons of smFISH counts."""
    columns = "comparison", "cells", "samples", "log2_fc_mean", "p_value_any without samples", "with samples"
    table("smFISH replicates", columns, smfish_rows())


def main():
    """Print every table, and leave out those of published counts if the files are absent."""
    warnings.filterwarnings("ignore", "the cells differ in depth|.* cells have no group")
    with_samples()
    without_samples()
    if COUNTS.exists():
        smfish()
        interferon()
