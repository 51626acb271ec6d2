"""`log_likelihood`, `fit` and `fit_genes`."""

from __future__ import annotations

import os
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sbml_pathint._base import ArgumentError
from sbml_pathint._counts.counts import Counts, GeneCounts
from sbml_pathint._fitting import genes
from sbml_pathint._fitting.fit import NO_EXPRESSION, Fit
from sbml_pathint._fitting.genes import Analysis, Row
from sbml_pathint._fitting.objective import Objective
from sbml_pathint._fitting.options import Data, FitOptions, Names, as_counts, one_gene, setup
from sbml_pathint._fitting.search import search
from sbml_pathint._fitting.setup import Setup

if TYPE_CHECKING:
    import pandas as pd
    from typing_extensions import Unpack

    from sbml_pathint._counts.read import CountsSource, PerCell
    from sbml_pathint._model.load import ModelSource


def log_likelihood(
    model: ModelSource,
    counts: GeneCounts | Counts | CountsSource,
    species: Names | None = None,
    *,
    t: PerCell = None,
    capture: PerCell = None,
    **options: Unpack[FitOptions],
) -> float:
    """The log-likelihood of one gene's counts at the model's own values. The arguments are those of `fit`."""
    record, source = one_gene(counts, t, capture)
    if options.get("induced"):
        raise ArgumentError("induced fits a value before time 0. Give that value in stationary_start instead.")
    return Objective(setup(model, Data(source, options), species, (), options), record).exact_value(np.zeros(0))


def fit(
    model: ModelSource,
    counts: GeneCounts | Counts | CountsSource,
    species: Names | None = None,
    free: Names | None = None,
    *,
    t: PerCell = None,
    capture: PerCell = None,
    groups: PerCell = None,
    vary: Names | None = None,
    **options: Unpack[FitOptions],
) -> Fit:
    """Fit parameters to one gene's counts by maximum likelihood.

    Args:
        model: the name of an `architecture`, a model, or anything that `load` takes. Its values are one of the
            starting points.
        counts: one gene from `read_counts`, or anything that it reads without options, such as an array.
        species: what was counted: one species, or two observed in the same cells. A built-in name needs none.
        free: the parameters to fit. For a built-in name, by default all that are not fixed, except that stationary
            data hold the decay rate, which sets the unit of time.
        t: the time of all cells or of each, if `counts` is not yet read. Stationary by default.
        capture: the capture efficiency of all cells or of each, if `counts` is not yet read.
        groups: a label for each cell, or the name of a column of them.
        vary: the parameters that have a value for each group, by default all. The others are shared.
        size_factors: a cell of size s shows s times the counts. Give one for each cell, the name of a column of
            them, or "total" for each cell's total over all genes, divided by the mean.
        fixed: `{parameter: value}`, where the value is one number, or a mapping or Series with one for each gene.
        bounds: `{parameter: (low, high)}`. The default covers 1e-4 to 1e5, and 1000-fold around the model's value.
        derived: `{name: formula}` of the parameters, such as "k_tx/k_off", to report with them.
        alleles: the number of independent copies of the whole model whose counts add up.
        outliers: the share f of cells that the model need not explain, such as doublets. A cell's probability is
            then (1 - f) P(n) + f/(N + 1), where N is the gene's highest count. By default there are none.
        stationary_start: start from the stationary state before time zero. A mapping gives parameter values
            that hold until then.
        induced: parameters that change at time zero, until which the cells are at rest. Each earlier value is
            fitted, as in `k_on_before`. For a built-in model, True is the rates behind burst frequency and size.
        new_rna: only molecules made since time zero were counted, as in metabolic labelling.
        marginal: for two species, add their separate log-likelihoods, which ignores their correlation.
        method: as for `Model.distribution`.
        restarts: the number of random restarts. By default 2, or none for a telegraph model at one time.
        seed: their seed, 0 by default.
    """
    record, source = one_gene(counts, t, capture)
    return fit_record(setup(model, Data(source, options, groups), species, _some(free), options, vary), record)


def _some(free: Names | None) -> Names | None:
    """An empty tuple would pass for a request to fit nothing."""
    return [] if free == () else free


def fit_record(task: Setup, record: GeneCounts) -> Fit:
    objective = Objective(task, record)
    return Fit(objective, search(objective))


def estimate_columns(task: Setup) -> list[str]:
    derived = (task.unknowns.formulas(name, task.of_free(formula)) for name, formula in task.derived.items())
    return [*task.unknowns.labels, *(label for labels in derived for label in labels)]


def interval_columns(names: Iterable[str]) -> list[str]:
    return [f"{name}_{end}" for name in names for end in ("low", "high")]


def summary(result: Fit) -> Row:
    if result.status == NO_EXPRESSION["status"]:
        return {**NO_EXPRESSION, "n_cells": result.n_cells}
    row = {name: getattr(result, name) for name in ("log_likelihood", "status", "n_cells", "message")}
    return result.parameters | result.derived | row


@dataclass(frozen=True)
class GeneFitter:
    """The row of one gene."""

    task: Setup
    intervals: bool
    goodness: bool

    def __call__(self, record: GeneCounts) -> Row:
        result, row = fit_record(self.task, record), Row()
        if self.intervals:
            ends = result.intervals()
            row |= zip(interval_columns(ends), (end for pair in ends.values() for end in pair), strict=True)
        if self.goodness:
            row["p_value"] = result.goodness_of_fit().p_value
        return row | summary(result) | {"p_poisson": result.p_poisson, "deciding_cell": result.deciding_cell}

    def analysis(self) -> Analysis:
        if self.intervals and self.task.marginal:
            raise ArgumentError("a fit to the marginals has no intervals. Drop one of the two options.")
        estimates = estimate_columns(self.task)
        columns = ["gene", *estimates, "log_likelihood", "status", "n_cells"]
        if self.intervals:
            columns += interval_columns(estimates)
        if self.goodness:
            columns.append("p_value")
        description = self.task.description() | {"intervals": self.intervals, "goodness": self.goodness}
        return Analysis(
            self, [*columns, *genes.COUNT_COLUMNS, "p_poisson", "deciding_cell", "message"], description, self.task
        )


def fit_genes(
    model: ModelSource,
    counts: GeneCounts | Counts | CountsSource,
    species: Names | None = None,
    free: Names | None = None,
    *,
    t: PerCell = None,
    capture: PerCell = None,
    groups: PerCell = None,
    vary: Names | None = None,
    intervals: bool = False,
    goodness: bool = False,
    min_cells: int = 1,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    executor: Executor | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
    **options: Unpack[FitOptions],
) -> pd.DataFrame:
    """Fit every gene of `read_counts`'s result, and return a row for each. Other options are those of `fit`.

    Args:
        intervals: add 95% profile-likelihood intervals.
        goodness: add the goodness-of-fit p-value.
        min_cells: pass over genes that are seen in fewer cells. They keep a row that says so.
        out: a CSV file to write. An interrupted run resumes from the journal beside it.
        overwrite: discard an existing table and journal.
        workers: the number of local processes, one for each core by default. 0 runs in this process.
        executor: any `concurrent.futures` executor, in place of local processes.
        scheduler: the address of a Dask scheduler, in place of local processes.
        progress: whether to show a progress bar. By default it is shown in a terminal or a notebook.
    """
    table = as_counts(counts, t, capture)
    task = setup(model, Data(table, options, groups), species, _some(free), options, vary)
    analysis = GeneFitter(task, bool(intervals), bool(goodness)).analysis()
    placement = {"workers": workers, "executor": executor, "scheduler": scheduler, "progress": progress}
    return genes.run(analysis, table, min_cells, out=out, overwrite=overwrite, **placement).to_frame()
