"""`log_likelihood`, `fit` and `fit_genes`."""

from __future__ import annotations

import os
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from sbml_pathint._base import ArgumentError
from sbml_pathint._batch.runner import GeneResults, run_genes
from sbml_pathint._counts.counts import Counts, GeneCounts
from sbml_pathint._inference.fit import Fit
from sbml_pathint._inference.objective import Objective
from sbml_pathint._inference.search import search
from sbml_pathint._inference.setup import FitOptions, Setup, as_counts, one_gene, setup

if TYPE_CHECKING:
    import pandas as pd
    from typing_extensions import Unpack

    from sbml_pathint._counts.read import CountsSource, PerCell
    from sbml_pathint._model.load import ModelSource


def log_likelihood(
    model: ModelSource,
    counts: GeneCounts | Counts | CountsSource,
    species: str | Sequence[str],
    *,
    t: PerCell = None,
    capture: PerCell = None,
    **options: Unpack[FitOptions],
) -> float:
    """The log-likelihood of one gene's counts at the model's own values. The arguments are those of `fit`."""
    task, record = setup(model, species, None, **options), one_gene(counts, t, capture)
    task.check(record)
    objective = Objective(task, record)
    return float(objective.weights @ objective.rows(np.zeros(0)))


def fit(
    model: ModelSource,
    counts: GeneCounts | Counts | CountsSource,
    species: str | Sequence[str],
    free: str | Sequence[str],
    *,
    t: PerCell = None,
    capture: PerCell = None,
    **options: Unpack[FitOptions],
) -> Fit:
    """Fit parameters to one gene's counts by maximum likelihood.

    Args:
        model: a model, or anything that `load` takes. Its values are one of the starting points.
        counts: one gene from `read_counts`, or anything that it reads without options, such as an array.
        species: what was counted: one species, or two observed in the same cells.
        free: the parameters to fit.
        t: the time of all cells or of each, if `counts` is not yet read. Stationary by default.
        capture: the capture efficiency of all cells or of each, if `counts` is not yet read.
        bounds: `{parameter: (low, high)}`. The default covers 1e-4 to 1e5, and 1000-fold around the model's value.
        alleles: the number of independent copies of the whole model whose counts add up.
        stationary_start: start from the stationary state before time zero. A mapping gives parameter values
            that hold until then.
        marginal: for two species, add their separate log-likelihoods. This is far quicker than the joint
            likelihood and ignores their correlation.
        method: as for `Model.distribution`.
        restarts: the number of random restarts. By default 2, or none for a stationary telegraph model.
        seed: their seed, 0 by default.
    """
    task, record = setup(model, species, free, **options), one_gene(counts, t, capture)
    task.check(record)
    return fit_record(task, record)


def fit_record(task: Setup, record: GeneCounts) -> Fit:
    objective = Objective(task, record)
    return Fit(objective, search(objective))


@dataclass(frozen=True)
class GeneFitter:
    """The row of one gene."""

    task: Setup
    intervals: bool
    goodness: bool

    @property
    def columns(self) -> list[str]:
        ends = [f"{label}_{end}" for label in self.task.labels for end in ("low", "high")] * self.intervals
        return ["gene", *self.task.labels, "log_likelihood", "status", "n_cells", *ends, *["p_value"] * self.goodness]

    def __call__(self, record: GeneCounts) -> dict[str, Any]:
        result = fit_record(self.task, record)
        row: dict[str, Any] = {}
        for label, (low, high) in result.intervals().items() if self.intervals else ():
            row |= {f"{label}_low": low, f"{label}_high": high}
        if self.goodness:
            row["p_value"] = result.goodness_of_fit().p_value
        summary = {name: getattr(result, name) for name in ("log_likelihood", "status", "n_cells", "message")}
        return row | result.parameters | summary

    def run(self, counts: Counts, **placement: Any) -> GeneResults:
        self.task.check(counts[0])
        if self.intervals and self.task.marginal:
            raise ArgumentError("a fit to the marginals has no intervals. Drop one of the two options.")
        description = self.task.description() | {"intervals": self.intervals, "goodness": self.goodness}
        return run_genes(self, counts, [*self.columns, "message"], description=description, **placement)


def fit_genes(
    model: ModelSource,
    counts: GeneCounts | Counts | CountsSource,
    species: str | Sequence[str],
    free: str | Sequence[str],
    *,
    t: PerCell = None,
    capture: PerCell = None,
    intervals: bool = False,
    goodness: bool = False,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    executor: Executor | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    **options: Unpack[FitOptions],
) -> pd.DataFrame:
    """Fit every gene of `read_counts`'s result, and return a row for each. Other options are those of `fit`.

    Args:
        intervals: add 95% profile-likelihood intervals.
        goodness: add the goodness-of-fit p-value.
        out: a CSV file to write. An interrupted run resumes from the journal beside it.
        overwrite: discard an existing table and journal.
        workers: the number of local processes, one for each core by default. 0 runs in this process.
        executor: any `concurrent.futures` executor, in place of local processes.
        scheduler: the address of a Dask scheduler, in place of local processes.
    """
    table = as_counts(counts, t, capture)
    fitter = GeneFitter(setup(model, species, free, **options), bool(intervals), bool(goodness))
    placement = {"workers": workers, "executor": executor, "scheduler": scheduler, "progress": progress}
    return fitter.run(table, out=out, overwrite=overwrite, **placement).to_frame()
