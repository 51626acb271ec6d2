"""Run the commands fit, compare and rank."""

import os
import sys
from argparse import Namespace
from collections import Counter
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from sbml_pathint._base import ArgumentError, DataError
from sbml_pathint._batch.runner import GeneResults
from sbml_pathint._cli import side_files
from sbml_pathint._cli.common import check_outputs, model_of, output, save_plot
from sbml_pathint._cli.options.common import names
from sbml_pathint._cli.options.counts import as_source, input_files, number_or_name
from sbml_pathint._counts.counts import Counts
from sbml_pathint._counts.read import read_counts
from sbml_pathint._counts.values import shown
from sbml_pathint._fitting import builtin, genes, tables
from sbml_pathint._fitting.api import GeneFitter
from sbml_pathint._fitting.builtin import NamedModel
from sbml_pathint._fitting.cell_options import TOTAL
from sbml_pathint._fitting.compare import Comparer
from sbml_pathint._fitting.fit import Fit
from sbml_pathint._fitting.objective import Objective
from sbml_pathint._fitting.optimiser import Optimum
from sbml_pathint._fitting.options import FitOptions, FitRequest, make_setup
from sbml_pathint._fitting.rank import Ranker
from sbml_pathint._fitting.setup import Setup
from sbml_pathint._model import architectures

_NOT_FITTED = {"error", "crashed", "no_data"}
"""The statuses of genes that gave no answer at all."""
_DISCOVERY_LEVEL = 0.05
"""The q-value up to which the summary of a comparison counts a gene as changed. It is the customary level."""


class _Inputs(NamedTuple):
    """The inputs of a command hold its counts, and what its flags and side files say about fitting them."""

    counts: Counts
    request: FitRequest
    samples: str | pd.Series | None
    """The column that holds each cell's sample, or the samples themselves."""


def _read_inputs(options: Namespace, models: list[str]) -> _Inputs:
    """Check that the outputs can be written, and then read the counts and the side files."""
    per_cell = {name: getattr(options, name, None) or None for name in ("groups", "samples", "size_factors")}
    known, capture = _by_name(options.known or [], "--known"), _capture_by_species(options)
    given = [
        *((text, f"--{name.replace('_', '-')}") for name, text in per_cell.items() if text != TOTAL),
        (options.alleles, "--alleles"),
        *((text, "--known") for text in known.values()),
        *((text, "--capture") for text in capture.values()),
    ]
    flags = {text: flag for text, flag in given if isinstance(text, str)}
    files = list(filter(os.path.isfile, flags))
    check_outputs(options, [*models, *input_files(options), *files, *filter(None, [options.per_gene])])
    side_files.check_annotation(options)

    settings = {k: v for k, v in vars(options).items() if k in FitOptions.__annotations__ and v is not None}
    settings |= {name: dict(settings.get(name, ())) for name in ("bounds", "fixed", "derived")}
    settings["stationary_start"] = False if options.stationary_start is None else dict(options.stationary_start)
    settings["detection"] = options.detection and _detection(options.detection)
    if options.per_gene:
        settings["fixed"] |= side_files.read_values(options.per_gene)

    columns = {text: flag for text, flag in flags.items() if text not in files}
    counts = _read_counts(options, columns, None if capture else options.capture)

    def by_cell(text: Any) -> Any:
        return side_files.read_labels(text, counts) if text in files else text

    settings |= {"size_factors": by_cell(per_cell["size_factors"]), "alleles": by_cell(options.alleles)}
    settings["known"] = {name: by_cell(text) for name, text in known.items()}
    capture = {
        name: side_files.read_capture(text, name, counts) if text in files else text for name, text in capture.items()
    }
    request = FitRequest.of(
        counts,
        options.species,
        cast("FitOptions", settings),
        capture.get("", capture or None),
        by_cell(per_cell["groups"]),
        getattr(options, "reference", None),
    )
    return _Inputs(counts, request, by_cell(per_cell["samples"]))


def _by_name(pairs: list[tuple[str, Any]], flag: str) -> dict[str, Any]:
    """Return a flag's values by name, or raise an error if it repeats a name."""
    if len(found := dict(pairs)) < len(pairs):
        raise ArgumentError(f"{flag} has two values for one name. Give each name once.")
    return found


def _capture_by_species(options: Namespace) -> dict[str, Any]:
    """Return what `--capture` gives each species, unless it is one number or column, which `read_counts` takes.

    Each value is a number, a column or a file. The key of a file for all species is empty.
    """
    text = options.capture
    if not isinstance(text, str):
        return {}
    if os.path.isfile(text):
        return {"": text}
    items = [item.partition("=") for item in names(text)]
    if not all(equals for _, equals, _ in items):
        return {}
    return _by_name([(name.strip(), number_or_name(value.strip())) for name, _, value in items], "--capture")


def _detection(items: list[str]) -> str | dict[str, str]:
    """Return the formula that `--detection` gives all species, or else that of each."""
    parts = [item.rpartition("=") for item in items]
    by_species = _by_name([(name.strip(), formula) for name, _, formula in parts], "--detection")
    if "" in by_species and len(by_species) > 1:
        raise ArgumentError("--detection takes one formula for all species, or SPECIES=FORMULA for each.")
    return by_species.get("", by_species)


def _read_counts(options: Namespace, annotations: dict[str, str], capture: float | str | None) -> Counts:
    """Read the counts, and say what was read. `annotations` has the columns that other flags name, with each flag."""
    given = {name: value for name, value in vars(options).items() if name in (read_counts.__kwdefaults__ or ())}
    given["capture"] = capture
    given["annotations"] = [*options.annotations, *annotations]
    given["where"] = {}
    for column, values in options.where:
        given["where"].setdefault(column, []).extend(values)
    given["cells"] = as_source(options.cells or [])
    try:
        counts = read_counts(as_source(options.counts), **given)
    except ArgumentError as error:  # the reader knows these columns only as annotations, so name the user's own flag
        message = str(error)
        for column, flag in annotations.items():
            message = message.replace(f"{shown(column)} for `annotations`", f"{shown(column)} for {flag}")
        raise ArgumentError(message) from None
    if not counts._notes and options.progress is not False:  # with notes, the summary has come as a warning
        print(counts.summary, file=sys.stderr)
    return counts


def _model(options: Namespace, request: FitRequest) -> tuple[NamedModel, FitRequest]:
    """Return the model to fit, and the request. For a built-in model, `--set` is added to its fixed values."""
    if not builtin.is_built_in(options.model):
        return NamedModel(model_of(options), None), request
    named = builtin.built_in(options.model, request.n_species)
    if options.free is None:  # every rate is free by default, but one that is set is meant to stay
        request = request.with_options(fixed=dict(options.set) | cast("dict[str, Any]", request.options["fixed"]))
    return named._replace(model=model_of(Namespace(**vars(options) | {"model": named.model}))), request


def _run_on_genes(options: Namespace, analysis: genes.Analysis, counts: Counts, **more: bool) -> GeneResults:
    """Fit, compare or rank every gene, write the table and print a summary.

    `analysis` is what is done with each gene, and `more` has further keywords for `genes.run`.
    """
    is_one_gene = len(counts) == 1 and options.workers is None and options.scheduler is None
    is_stream = options.out is None or (os.path.exists(options.out) and not os.path.isfile(options.out))
    results = genes.run(
        analysis,
        counts,
        options.min_cells,
        out=None if is_stream else options.out,
        overwrite=options.overwrite,
        workers=0 if is_one_gene else options.workers,
        scheduler=options.scheduler,
        progress=options.progress,
        **more,
    )
    if is_stream:
        with output(options.out) as stream:
            results.write(stream)
    _print_statuses(results, "ranked" if "rows" in analysis.columns else "ok")
    if results.statuses.keys() <= _NOT_FITTED:
        raise DataError(f"no gene could be fitted. The first: {next(iter(results))['message']}")
    if options.annotate:
        side_files.write_annotated(input_files(options)[0], options.annotate, results.to_frame())
    return results


def _print_statuses(results: GeneResults, word_for_ok: str) -> None:
    """Print how many genes have each status. A gene with several, joined by "+", is counted under each.

    A ranking has a status for each model, so a gene that has one is called "ranked" and not "ok".
    """
    counted: Counter[str] = Counter()
    for status, n in results.statuses.items():
        counted.update(dict.fromkeys(status.split("+"), n))
    statuses = ", ".join(f"{n:,} {word_for_ok if status == 'ok' else status}" for status, n in counted.most_common())
    resumed = f" ({results.resumed:,} from an earlier run)" if results.resumed else ""
    overlap = " (a gene can have several)" if counted.total() > len(results) else ""
    print(f"{len(results):,} gene(s){resumed}: {statuses}{overlap}", file=sys.stderr)
    if counted.keys() - {"ok"}:
        print("Where the status is not ok, the column `message` says why.", file=sys.stderr)


def fit(options: Namespace) -> None:
    """Fit a model to each gene, and write the table, with a plot or the fitted model if those are asked for."""
    counts, request, _ = _read_inputs(options, [options.model])
    model, request = _model(options, request)
    setup = make_setup(model, request, options.species, options.free, options.vary)
    fitter = GeneFitter(setup, options.intervals, options.goodness).analysis()
    has_bursts = {"burst_size", "burst_frequency"} <= set(fitter.columns)
    if len(counts) > 1 and (options.sbml or (options.plot and not has_bursts)):
        raise ArgumentError(
            f"--sbml is for one gene, and so is --plot without a burst size and frequency, but there are "
            f"{len(counts):,}. Choose one with --select."
        )
    results = _run_on_genes(options, fitter, counts)
    if options.plot and len(counts) > 1:
        save_plot([tables.plot_bursts(results.to_frame())], options.plot)
    elif options.plot or options.sbml:
        fitted = _fit_from_row(setup, counts, next(iter(results)))
        if options.sbml:
            fitted.to_sbml(options.sbml)
        if options.plot:
            save_plot(fitted.plot(), options.plot)


def _fit_from_row(setup: Setup, counts: Counts, row: dict[str, Any]) -> Fit:
    """Rebuild the fit of the only gene from its row, which may come from another process or an earlier run."""
    if row["log_likelihood"] is None:
        raise DataError(f"{row['gene']!r} has no estimates to draw or write: {row['message']}.")
    objective = Objective(setup, counts[0])
    if (point := objective.at(np.log([row[label] for label in setup.unknowns.labels]))) is None:
        raise objective.impossible()
    return Fit(objective, Optimum(point, True))


def compare(options: Namespace) -> None:
    """Test each gene for a difference between groups, and write the table, with a volcano plot if it is asked for."""
    counts, request, samples = _read_inputs(options, [options.model])
    model, request = _model(options, request)
    comparer = Comparer.of(
        model, request, options.species, options.free, options.vary, options.separate, options.intervals
    )
    table = _run_on_genes(options, comparer.with_samples(counts, samples).analysis(), counts).to_frame()
    _print_discoveries(table, list(comparer.tested), has_samples=samples is not None)
    if options.plot:
        save_plot([tables.plot_volcano(table)], options.plot)


def _print_discoveries(table: pd.DataFrame, tested: list[str], has_samples: bool) -> None:
    """Print how many genes of a comparison differ, and what that does not show if there are no samples."""
    in_tested, in_anything = (table[["q_value", "q_value_any"]] <= _DISCOVERY_LEVEL).sum()
    print(
        f"At q <= {_DISCOVERY_LEVEL:g}, {in_tested:,} gene(s) differ in {' or '.join(tested)}, "
        f"and {in_anything:,} in anything.",
        file=sys.stderr,
    )
    if not has_samples:
        print("Without --samples, a difference may be one between batches or donors.", file=sys.stderr)


def _parse_model(text: str) -> tuple[str, list[str] | None]:
    """Parse FILE or FILE:A,B into the path of a model and its free parameters."""
    path, colon, free = text.rpartition(":")
    return (path, free.split(",")) if colon and not os.path.exists(text) else (text, None)


def rank(options: Namespace) -> None:
    """Rank models for each gene, and write the table, with a plot if it is asked for."""
    own = [_parse_model(text) for text in options.model]
    family = [name for name in options.family or architectures.DEFAULT if name != "none"]
    for name in family:
        architectures.architecture(name)  # refuses an unknown name
    counts, request, _ = _read_inputs(options, [path for path, _ in own])
    if options.plot and len(counts) > 1:
        raise ArgumentError(f"--plot is for one gene, and there are {len(counts):,}. Choose one with --select.")
    ranker = Ranker.of([*family, *own], options.species, request)
    results = _run_on_genes(options, ranker.analysis(), counts, replace_finished=True)
    if options.plot:
        save_plot([tables.plot_ranking(results.to_frame())], options.plot)
