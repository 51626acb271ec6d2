"""The commands fit and rank."""

import json
import os
import sys
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import numpy as np

from sbml_pathint._base import ArgumentError, DataError
from sbml_pathint._base.csv_output import write_table
from sbml_pathint._batch.runner import GeneResults, run_genes
from sbml_pathint._cli.common import check_outputs, model_of, output, save_plot
from sbml_pathint._cli.reading import counts_of
from sbml_pathint._counts.counts import Counts
from sbml_pathint._inference.api import GeneFitter
from sbml_pathint._inference.fit import Fit
from sbml_pathint._inference.objective import Objective, Optimum
from sbml_pathint._inference.rank import COLUMNS, Ranker
from sbml_pathint._inference.setup import setup
from sbml_pathint._model import architectures


def _settings(options: Namespace) -> dict[str, Any]:
    given = {name: getattr(options, name) for name in ("alleles", "method", "restarts", "seed")}
    start = False if options.stationary_start is None else dict(options.stationary_start)
    return {k: v for k, v in given.items() if v is not None} | {
        "bounds": dict(options.bounds),
        "stationary_start": start,
    }


def _placement(options: Namespace, counts: Counts) -> dict[str, Any]:
    is_small = len(counts) == 1 and options.workers is None and options.scheduler is None
    return {
        "workers": 0 if is_small else options.workers,
        "scheduler": options.scheduler,
        "progress": not options.quiet,
    }


def _summarise(results: GeneResults) -> None:
    statuses = ", ".join(f"{n:,} {status}" for status, n in results.statuses.most_common())
    resumed = f" ({results.resumed:,} from an earlier run)" if results.resumed else ""
    print(f"{len(results):,} gene(s){resumed}: {statuses}", file=sys.stderr)
    if results.statuses.keys() <= {"error", "crashed", "no_data"}:
        raise DataError(f"no gene could be fitted. The first: {next(iter(results))['message']}")


def fit(options: Namespace) -> None:
    check_outputs(options, [options.model, *options.counts])
    task = setup(model_of(options), options.species, options.free, marginal=options.marginal, **_settings(options))
    counts = counts_of(options)
    if (options.plot or options.sbml) and len(counts) > 1:
        raise ArgumentError(
            f"--plot and --sbml are for one gene, and there are {len(counts):,}. Choose one with --select."
        )
    fitter = GeneFitter(task, options.intervals, options.goodness)
    results = fitter.run(counts, out=options.out, overwrite=options.overwrite, **_placement(options, counts))
    if options.out is None:
        results.write(sys.stdout)
    _summarise(results)
    if options.plot or options.sbml:
        row = next(iter(results))
        optimum = Optimum(np.log([row[label] for label in task.labels]), row["log_likelihood"], True)
        fitted = Fit(Objective(task, counts[0]), optimum)
        if options.sbml:
            fitted.to_sbml(options.sbml)
        if options.plot:
            save_plot(fitted.plot(), options.plot)


def _own_model(text: str) -> tuple[str, list[str] | None]:
    path, colon, free = text.rpartition(":")
    return (path, free.split(",")) if colon and not os.path.exists(text) else (text, None)


def rank(options: Namespace) -> None:
    own = [_own_model(text) for text in options.model]
    check_outputs(options, [*(path for path, _ in own), *options.counts])
    family = [name for name in options.family or architectures.DEFAULT if name != "none"]
    for name in family:
        architectures.architecture(name)  # refuses an unknown name
    counts = counts_of(options)
    ranker = Ranker.of([*family, *own], options.species, counts[0], _settings(options))
    results = run_genes(ranker, counts, ["rows"], description={}, **_placement(options, counts))

    def rows() -> Iterator[list[Any]]:
        for result in results:
            failed = [[*[None] * (len(COLUMNS) - 3), result["status"], None, result["message"]]]
            yield from ([result["gene"], *row] for row in (json.loads(result["rows"]) if result["rows"] else failed))

    with output(options.out) as stream:
        write_table(stream, ["gene", *COLUMNS], rows())
    _summarise(results)
