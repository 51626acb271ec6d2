"""What every analysis of many genes shares: which genes are passed over, and where the work runs."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, NamedTuple

from sbml_pathint._base import ArgumentError, arguments, warn
from sbml_pathint._batch.runner import GeneResults, Table, run_genes
from sbml_pathint._counts.counts import Counts, GeneCounts
from sbml_pathint._fitting.fit import NO_EXPRESSION
from sbml_pathint._fitting.options import FitOptions
from sbml_pathint._fitting.setup import Setup

Row = dict[str, Any]

COUNT_COLUMNS = ("mean", "n_expressing")
"""A gene's mean count, and the number of cells that show it. Any analysis that lists them has them filled in."""


class RunOptions(FitOptions, total=False):
    """With the options that `fit_genes` describes."""

    min_cells: int
    out: str | os.PathLike[str] | None
    overwrite: bool
    workers: int | None
    executor: Executor | None
    scheduler: str | None
    progress: bool | None


def split_options(options: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Those of a fit, and those of a run."""
    running = RunOptions.__annotations__.keys() - FitOptions.__annotations__.keys()
    return {k: v for k, v in options.items() if k not in running}, {k: v for k, v in options.items() if k in running}


class Analysis(NamedTuple):
    """What is done with each gene."""

    row: Callable[[GeneCounts], Row]
    columns: Sequence[str]
    description: Mapping[str, Any]
    task: Setup
    """Any one of its setups."""
    table: Table | None = None


@dataclass(frozen=True)
class _Screened:
    """An analysis of one gene that passes over those with too few counts."""

    row: Callable[[GeneCounts], Row]
    min_cells: int
    columns: Sequence[str]

    def __call__(self, record: GeneCounts) -> Row:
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
    min_cells, description = arguments.whole(min_cells, "min_cells"), dict(analysis.description)
    if min_cells > 1:
        description["min_cells"] = min_cells
    for name, values in analysis.task.per_gene.items():
        if (lacking := sum(gene not in values for gene in counts.genes)) == len(counts):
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
