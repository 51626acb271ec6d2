"""Run an analysis on many genes. `fit_genes`, `compare` and `rank_genes` share this, and the columns of a fit."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

from sbml_pathint._base import ArgumentError, arguments, warn
from sbml_pathint._batch.runner import GeneResults, Table, run_genes
from sbml_pathint._counts.counts import Counts, GeneCounts
from sbml_pathint._fitting.fit import NO_EXPRESSION, Fit
from sbml_pathint._fitting.options import FitOptions
from sbml_pathint._fitting.setup import Setup

Row = dict[str, Any]

COUNT_COLUMNS = ("mean", "n_expressing")
"""A gene's mean count, and the number of cells that show it. Any analysis that lists them has them filled in."""


class RunOptions(FitOptions, total=False):
    """The options of a run are those of a fit, and those that `fit_genes` describes for many genes."""

    min_cells: int
    out: str | os.PathLike[str] | None
    overwrite: bool
    workers: int | None
    executor: Executor | None
    scheduler: str | None
    progress: bool | None


def split_options(options: Mapping[str, Any]) -> tuple[FitOptions, dict[str, Any]]:
    """Return the options of the fit, with any that are unknown, and then those that `run` takes."""
    fitting = dict(options)
    run_only = RunOptions.__annotations__.keys() - FitOptions.__annotations__.keys()
    running = {name: fitting.pop(name) for name in run_only & options.keys()}
    return cast("FitOptions", fitting), running


class Analysis(NamedTuple):
    """An analysis says what is computed for each gene, and how it is recorded."""

    row: Callable[[GeneCounts], Row]
    """The function that analyses one gene. It is pickled, and sent to the workers."""
    columns: Sequence[str]
    """The keys of a gene's row, which are the columns of the journal."""
    description: Mapping[str, Any]
    """All that decides the results apart from the counts. A run resumes only from a journal that has the same."""
    setup: Setup
    """The setup, or any one of several. `run` checks that its values for each gene match the genes of the counts."""
    table: Table | None = None
    """How the final table is made from the rows of all genes, if it is not just those rows."""


@dataclass(frozen=True)
class _Screened:
    """A screened analysis passes over genes that too few cells show, and fills in `COUNT_COLUMNS`."""

    row: Callable[[GeneCounts], Row]
    min_cells: int
    columns: Sequence[str]

    def __call__(self, record: GeneCounts) -> Row:
        """Return one gene's row."""
        expressing = int(record.weights @ record.counts.any(axis=1))
        mean = float(record.weights @ record.counts.sum(axis=1)) / record.n_cells
        described = zip(COUNT_COLUMNS, (mean, expressing), strict=True)
        return {name: value for name, value in described if name in self.columns} | self._row(record, expressing)

    def _row(self, record: GeneCounts, expressing: int) -> Row:
        """Return the analysis of a gene that this many cells show, or the reason why there is none."""
        if not expressing:
            return {**NO_EXPRESSION, "n_cells": record.n_cells}
        if expressing < self.min_cells:
            message = f"seen in {expressing} cell(s), fewer than the minimum of {self.min_cells}"
            return {"status": "filtered", "message": message, "n_cells": record.n_cells}
        return self.row(record)


def run(analysis: Analysis, counts: Counts, min_cells: int = 1, **placement: Any) -> GeneResults:
    """Run an analysis on every gene that at least `min_cells` cells show, and return the rows.

    `placement` goes to `run_genes`, and says where the work runs and where the table is written.
    """
    min_cells = arguments.whole(min_cells, "min_cells")
    description = dict(analysis.description)
    if min_cells > 1:
        description["min_cells"] = min_cells
    capture = {id(each): ("capture", each) for each in analysis.setup.cells.capture if isinstance(each, Mapping)}
    for name, values in (*analysis.setup.per_gene.items(), *capture.values()):  # species may share one mapping
        lacking = sum(gene not in values for gene in counts.genes)
        if lacking == len(counts):
            raise ArgumentError(
                f"the values of {name!r} are for genes such as {next(iter(values))!r}, and the counts for genes such "
                f"as {counts.genes[0]!r}. Name them alike."
            )
        if lacking:
            warn(f"{lacking:,} of {len(counts):,} genes have no value of {name!r}, and get no estimates.")
    function = _Screened(analysis.row, min_cells, analysis.columns)
    results = run_genes(function, counts, analysis.columns, description=description, table=analysis.table, **placement)
    if min_cells > 1 and (dropped := results.statuses["filtered"]):
        warn(f"{dropped:,} of {len(counts):,} genes are filtered out, as fewer than {min_cells} cells show them.")
    return results


def estimate_columns(setup: Setup) -> list[str]:
    """Return the names of the columns that hold the estimates: the unknowns, and then what is derived."""
    derived = (
        setup.unknowns.formulas(name, setup.in_free_parameters(formula)) for name, formula in setup.derived.items()
    )
    return [*setup.unknowns.labels, *(label for labels in derived for label in labels)]


def interval_columns(names: Iterable[str]) -> list[str]:
    """Return the names of the columns that hold the two ends of each quantity's interval."""
    return [f"{name}_{end}" for name in names for end in ("low", "high")]


def summary(result: Fit) -> Row:
    """Return the part of a gene's row that holds a fit's estimates, log-likelihood and status."""
    if result.status == NO_EXPRESSION["status"]:
        return {**NO_EXPRESSION, "n_cells": result.n_cells}
    row = {name: getattr(result, name) for name in ("log_likelihood", "status", "n_cells", "message")}
    return result.parameters | result.derived | row
