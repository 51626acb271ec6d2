"""How often a fit is `ok` on simulated genes and on real B cells, what the checks cost, and whether any gene stalls."""

import time
from unittest import mock

import numpy as np
import pandas as pd

import sbml_pathint as spi
from benchmarks.timing import SHARED, duration, table
from sbml_pathint._fitting import genes
from sbml_pathint._fitting.fit import Fit

B_CELLS = SHARED / "counts" / "bcells" / "b_cells.h5ad"
MODELS = ("bursty", "telegraph")
ENDS = [f"burst_{name}_{end}" for name in ("frequency", "size") for end in ("low", "high")]
SIZES = np.random.default_rng(0).lognormal(0, 0.4, 400)
HERE = {"workers": 0, "progress": False}


def simulated(n_genes, means, burst_sizes):
    """Genes with instant bursts in cells of uneven size. The ranges are of base-10 logarithms."""
    random = np.random.default_rng(1)
    levels = 10 ** random.uniform(*means, (n_genes, 1))
    if burst_sizes is not None:
        size = 10 ** random.uniform(*burst_sizes, (n_genes, 1))
        levels = random.gamma(levels / size, size, (n_genes, len(SIZES)))
    return spi.read_counts(pd.DataFrame(random.poisson(levels * SIZES).T).add_prefix("g"), genes="columns")


def shares(found):
    """The shares of ok, Poisson, one-cell and otherwise flagged genes."""
    kinds = found.status.str.extract("(^ok$|poisson|one_cell)", expand=False).fillna("other")
    return [f"{(kinds == kind).mean():.1%}" for kind in ("ok", "poisson", "one_cell", "other")]


def bounded(model, counts, found, sizes):
    """The share of the first 100 ok genes whose burst size and frequency both have bounded intervals."""
    usable = found.gene[found.status == "ok"].tolist()[:100]
    if not usable:
        return ""
    ends = spi.fit_genes(model, counts.select(usable), size_factors=sizes, intervals=True, **HERE)[ENDS]
    return f"{((ends > 0) & (ends < np.inf)).all(axis=1).sum()} of {len(usable)}"


def statuses(sets, tables):
    for label, (counts, sizes) in sets.items():
        for model in MODELS:
            found = spi.fit_genes(model, counts, size_factors=sizes, **HERE)
            tables[label, model] = found = found[found.status != "no_expression"]
            yield label, f"`{model}`", f"{len(found):,}", *shares(found), bounded(model, counts, found, sizes)


def by_mean(found):
    for interval, rows in found.groupby(pd.cut(found["mean"], [0, 0.01, 0.1, 1, np.inf]), observed=True):
        yield f"{interval.left:g} to {interval.right:g}", f"{len(rows):,}", *shares(rows)


def gene_times(analyse):
    """The processor time of each gene in a run, as the shorter of two tries."""
    taken, call = [], genes._Screened.__call__

    def timed(self, record):
        tries = []
        for _ in range(2):
            start = time.process_time()
            row = call(self, record)
            tries.append(time.process_time() - start)
        taken.append(min(tries))
        return row

    with mock.patch.object(genes._Screened, "__call__", timed):
        analyse()
    return np.array(taken)


def costs(label, model, counts):
    def analyse():
        return spi.fit_genes(model, counts, size_factors=SIZES, **HERE)

    checked = gene_times(analyse)
    with mock.patch.multiple(Fit, status="ok", message="", p_poisson=1.0, deciding_cell=None):
        plain = gene_times(analyse)
    added, slowest = checked.sum() / plain.sum() - 1, checked.max() / np.median(checked)
    return f"`fit_genes`, {label}", f"`{model}`", duration(np.median(checked)), f"{slowest:.1f}", f"{added:.0%}"


def comparison(model, counts):
    options = {"groups": ["a", "b"] * (len(SIZES) // 2), "vary": "burst_frequency", "separate": "burst_size"}
    taken = gene_times(lambda: spi.compare(model, counts, size_factors=SIZES, **options, **HERE))
    return "`compare`, mixed", f"`{model}`", duration(np.median(taken)), f"{taken.max() / np.median(taken):.1f}", ""


def accuracy():
    sets = {
        "Poisson, means of 0.03 to 10": (simulated(300, (-1.5, 1), None), SIZES),
        "bursts of 3 to 10, means of 2 to 10": (simulated(100, (0.3, 1), (0.5, 1)), SIZES),
    }
    if B_CELLS.exists():
        counts = spi.read_counts(B_CELLS)
        sets["B cells"] = counts.select(list(dict.fromkeys(counts.genes[::10]))), "total"
    tables, kinds = {}, ("ok", "poisson", "one_cell", "other flags")
    table("Statuses", ("counts", "model", "genes", *kinds, "ok and bounded"), statuses(sets, tables))
    if B_CELLS.exists():
        table("B cells, as `bursty`", ("mean count", "genes", *kinds), by_mean(tables["B cells", "bursty"]))


def speed():
    sets = {"bursty": simulated(40, (-0.5, 1), (0, 1)), "mixed": simulated(40, (-1, 1.5), (-2.5, 0.7))}

    def rows():
        for model in MODELS:
            yield from (costs(label, model, counts) for label, counts in sets.items())
            yield comparison(model, sets["mixed"])

    table("Time for one gene", ("run", "model", "median", "slowest / median", "added by the checks"), rows())


def main():
    accuracy()
    speed()
