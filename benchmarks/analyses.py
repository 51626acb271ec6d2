"""The time of each analysis on simulated and real genes, in units of one telegraph fit by the usual method."""

import time
import warnings

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import sbml_pathint as spi
from benchmarks.fitting import RATES, simulated, usual_fit
from benchmarks.timing import SHARED, duration, table

COUNTS = SHARED / "counts"
BY_SIZE = "G0 => G1; on*G0; G1 => G0; off*G1; => M; b*off*G1; M => ; M; G0 = 1; G1 = 0; on = 1; off = 2; b = 3"


def genes(name, step):
    frame = pd.read_csv(COUNTS / f"{name}.csv", index_col=0)
    return [counts for _, row in frame.iloc[::step].iterrows() if (counts := row.dropna().to_numpy(int)).any()]


def times(function, inputs):
    function(inputs[0])
    taken = []
    for each in inputs:
        start = time.process_time()
        function(each)
        taken.append(time.process_time() - start)
    return np.array(taken)


def with_intervals(counts):
    fit = spi.fit(spi.architecture("telegraph"), counts, "mRNA", RATES)
    fit.intervals()
    return fit


def analyses():
    """Each has a label, a function of one gene that returns its fit, and the genes."""
    unspliced, spliced = (np.array(genes(f"monod/allen_C01_gaba_{kind}", 1)) for kind in ("unspliced", "spliced"))
    alleles, new = genes("txburst/SS3_active_X_UMI", 6), genes("nascseq2/new_rna", 2)
    both, totals = list(np.stack([unspliced, spliced], axis=2)[::4]), (unspliced + spliced).sum(axis=0)
    # 2,000 of the 728 cells, drawn with replacement. A small jitter gives each a size of its own.
    random = np.random.default_rng(0)
    cells = random.integers(0, len(totals), 2000)
    sizes, many = totals[cells] / totals.mean() * random.uniform(0.99, 1.01, 2000), list(spliced[::5, cells])
    labelled = {"t": 1.23, "fixed": {"d": 0.258}, "new_rna": True}

    yield "telegraph", lambda x: spi.fit("telegraph", x), alleles
    yield "2,000 cells, each with its size", lambda x: spi.fit("telegraph", x, size_factors=sizes), many
    yield "the same, as efficiencies", lambda x: spi.fit("telegraph", x, capture=sizes / sizes.max()), many
    yield "telegraph with its three intervals", with_intervals, alleles
    yield "telegraph of new RNA, at a finite time", lambda x: spi.fit("telegraph", x, **labelled), new
    yield "`rank`, six architectures", lambda x: spi.rank(x).fits["telegraph"], alleles
    yield "spliced and unspliced, telegraph", lambda x: spi.fit("telegraph", x), both
    yield "spliced and unspliced, `bursty`", lambda x: spi.fit("bursty", x), both
    yield "the same, with sizes", lambda x: spi.fit("bursty", x, size_factors=totals / totals.mean()), both[::3]


def row(label, function, inputs, unit):
    fits = []
    taken = times(lambda counts: fits.append(function(counts)), inputs)
    goodness = times(lambda fit: fit.goodness_of_fit(), fits[1:])
    median, late, worst = np.percentile(taken, [50, 95, 100]) / unit
    share = f"{np.median(goodness / taken):.2f}"
    return label, len(inputs), duration(median * unit), f"{median:.2f}", f"{late:.2f}", f"{worst:.2f}", share


def targets():
    """Each simulated gene is timed in turn with its own usual fit, so that both see the same load."""
    counts = np.random.default_rng(0).poisson(40 * np.random.default_rng(1).beta(0.5, 1.5, (10, 200)))
    for label, function, target in (("`rank`", spi.rank, 2), ("a fit with three intervals", with_intervals, 0.4)):
        units, taken = np.array([(*times(usual_fit, [x]), *times(function, [x])) for x in counts]).T
        yield label, duration(np.median(taken)), f"{np.median(taken) / np.median(units):.2f}", f"at most {target}"


def main():
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        table("A gene with 0.5, 1.5 and 40 in 200 cells", ("analysis", "median", "in units", "target"), targets())
        if not COUNTS.exists():
            print("\nThe other analyses are skipped: the published counts are not beside the checkout.")
            return
        unit = times(usual_fit, simulated(40, 200)).mean()
        columns = "one gene", "genes", "median", "in units", "95th percentile", "slowest", "goodness / fit"
        table(f"Analyses, in units of {duration(unit)}", columns, (row(*each, unit) for each in analyses()))
        counts, model = np.loadtxt(SHARED / "cases" / "tables" / "slow_interval.txt", int), spi.load(BY_SIZE)
        (taken,) = times(lambda x: spi.fit(model, x, "M", ["on", "off", "b"]).intervals("b"), [counts])
        print(f"\nAn interval that runs to bursts of 1e5 molecules takes {duration(taken)}.")
