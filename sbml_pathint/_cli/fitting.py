"""The commands fit, rank and compare."""

import os
import sys
from argparse import Namespace
from typing import Any

import numpy as np

from sbml_pathint._base import ArgumentError, DataError
from sbml_pathint._batch.runner import GeneResults
from sbml_pathint._cli import side_files
from sbml_pathint._cli.common import check_outputs, model_of, output, save_plot
from sbml_pathint._cli.reading import counts_of
from sbml_pathint._counts.counts import Counts
from sbml_pathint._inference import builtin, genes, tables
from sbml_pathint._inference.api import GeneFitter
from sbml_pathint._inference.builtin import Named
from sbml_pathint._inference.cells import TOTAL
from sbml_pathint._inference.compare import Comparer
from sbml_pathint._inference.fit import Fit
from sbml_pathint._inference.objective import Objective
from sbml_pathint._inference.optimiser import Optimum
from sbml_pathint._inference.options import Data, FitOptions, setup
from sbml_pathint._inference.rank import Ranker
from sbml_pathint._inference.setup import Setup
from sbml_pathint._model import architectures


def _read(options: Namespace, models: list[str]) -> tuple[Counts, Data, dict[str, Any]]:
    """The counts, and the options of a fit."""
    per_cell = {name: value for name in ("groups", "size_factors") if (value := getattr(options, name, None))}
    files = {name: path for name, path in per_cell.items() if path != TOTAL and os.path.isfile(path)}
    check_outputs(options, [*models, *options.counts, *files.values(), *filter(None, [options.per_gene])])
    side_files.check_annotation(options)
    settings = {k: v for k, v in vars(options).items() if k in FitOptions.__annotations__ and v is not None}
    settings |= {name: dict(settings.get(name, ())) for name in ("bounds", "fixed", "derived")}
    settings["stationary_start"] = False if options.stationary_start is None else dict(options.stationary_start)
    if options.per_gene:
        settings["fixed"] |= side_files.read_values(options.per_gene)
    counts = counts_of(options, [value for name, value in per_cell.items() if name not in files and value != TOTAL])
    per_cell |= {name: side_files.read_labels(path, counts) for name, path in files.items()}
    settings["size_factors"] = per_cell.get("size_factors")
    return counts, Data(counts, settings, per_cell.get("groups"), getattr(options, "reference", None)), settings


def _model(options: Namespace, data: Data, settings: dict[str, Any]) -> Named:
    if not builtin.is_built_in(options.model):
        return Named(model_of(options), None)
    named = builtin.built_in(options.model, data.n_species)
    if options.free is None:  # every rate is free by default, but one that is set is meant to stay
        settings["fixed"] = dict(options.set) | settings["fixed"]
    return named._replace(model=model_of(Namespace(**vars(options) | {"model": named.model})))


def _run(options: Namespace, analysis: genes.Analysis, counts: Counts, **more: bool) -> GeneResults:
    is_small = len(counts) == 1 and options.workers is None and options.scheduler is None
    is_stream = options.out is None or (os.path.exists(options.out) and not os.path.isfile(options.out))
    results = genes.run(
        analysis,
        counts,
        options.min_cells,
        out=None if is_stream else options.out,
        overwrite=options.overwrite,
        workers=0 if is_small else options.workers,
        scheduler=options.scheduler,
        progress=not options.quiet,
        **more,
    )
    if is_stream:
        with output(options.out) as stream:
            results.write(stream)
    statuses = ", ".join(f"{n:,} {status}" for status, n in results.statuses.most_common())
    resumed = f" ({results.resumed:,} from an earlier run)" if results.resumed else ""
    print(f"{len(results):,} gene(s){resumed}: {statuses}", file=sys.stderr)
    if results.statuses.keys() <= {"error", "crashed", "no_data"}:
        raise DataError(f"no gene could be fitted. The first: {next(iter(results))['message']}")
    if options.annotate:
        side_files.write_annotated(options.counts[0], options.annotate, results.to_frame())
    return results


def fit(options: Namespace) -> None:
    counts, data, settings = _read(options, [options.model])
    task = setup(_model(options, data, settings), data, options.species, options.free, settings, options.vary)
    fitter = GeneFitter(task, options.intervals, options.goodness).analysis()
    has_bursts = {"burst_size", "burst_frequency"} <= set(fitter.columns)
    if len(counts) > 1 and (options.sbml or (options.plot and not has_bursts)):
        raise ArgumentError(
            f"--sbml is for one gene, and so is --plot without a burst size and frequency, but there are "
            f"{len(counts):,}. Choose one with --select."
        )
    results = _run(options, fitter, counts)
    if options.plot and len(counts) > 1:
        save_plot([tables.plot_bursts(results.to_frame())], options.plot)
    elif options.plot or options.sbml:
        fitted = _restored(task, counts, next(iter(results)))
        if options.sbml:
            fitted.to_sbml(options.sbml)
        if options.plot:
            save_plot(fitted.plot(), options.plot)


def _restored(task: Setup, counts: Counts, row: dict[str, Any]) -> Fit:
    """The fit of the only gene, from its row."""
    if row["log_likelihood"] is None:
        raise DataError(f"{row['gene']!r} has no estimates to draw or write: {row['message']}.")
    objective = Objective(task, counts[0])
    if (point := objective.at(np.log([row[label] for label in task.unknowns.labels]))) is None:
        raise objective.impossible()
    return Fit(objective, Optimum(point, True))


def compare(options: Namespace) -> None:
    counts, data, settings = _read(options, [options.model])
    model, hypotheses = _model(options, data, settings), (options.vary, options.separate)
    comparer = Comparer.of(model, data, options.species, options.free, settings, *hypotheses, options.intervals)
    results = _run(options, comparer.analysis(), counts)
    if options.plot:
        save_plot([tables.plot_volcano(results.to_frame())], options.plot)


def _own_model(text: str) -> tuple[str, list[str] | None]:
    path, colon, free = text.rpartition(":")
    return (path, free.split(",")) if colon and not os.path.exists(text) else (text, None)


def rank(options: Namespace) -> None:
    own = [_own_model(text) for text in options.model]
    family = [name for name in options.family or architectures.DEFAULT if name != "none"]
    for name in family:
        architectures.architecture(name)  # refuses an unknown name
    counts, data, settings = _read(options, [path for path, _ in own])
    if options.plot and len(counts) > 1:
        raise ArgumentError(f"--plot is for one gene, and there are {len(counts):,}. Choose one with --select.")
    ranker = Ranker.of([*family, *own], options.species, data, settings)
    results = _run(options, ranker.analysis(), counts, replace_finished=True)
    if options.plot:
        save_plot([tables.plot_ranking(results.to_frame())], options.plot)
