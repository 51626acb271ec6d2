"""Comparing promoter architectures by information criteria."""

from __future__ import annotations

import html
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sbml_pathint._base import ArgumentError, PathIntError, warn
from sbml_pathint._batch.runner import GeneResults, Table
from sbml_pathint._counts.counts import Counts, GeneCounts
from sbml_pathint._fitting import builtin, genes, parameters, tables
from sbml_pathint._fitting.builtin import Named
from sbml_pathint._fitting.fit import Fit
from sbml_pathint._fitting.genes import Analysis, Row, RunOptions
from sbml_pathint._fitting.nesting import fit_after
from sbml_pathint._fitting.objective import Objective
from sbml_pathint._fitting.options import Data, FitOptions, Names, as_counts, one_gene, setup
from sbml_pathint._fitting.setup import Setup
from sbml_pathint._model import architectures
from sbml_pathint._model.load import load
from sbml_pathint._model.model import Model

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from typing_extensions import Unpack

    from sbml_pathint._counts.read import CountsSource, PerCell
    from sbml_pathint._model.load import ModelSource

    Candidate = ModelSource | tuple[ModelSource, Sequence[str] | None]

COLUMNS = (
    *("model", "n_parameters", "log_likelihood", "aic", "aic_weight", "bic", "bic_weight"),
    *("status", "parameters", "message"),
)


class Ranking:
    """Fits of several models to one gene, best first by AIC."""

    def __init__(self, gene: str, fits: Mapping[str, Fit], failures: Mapping[str, str]) -> None:
        self.gene = gene
        self.fits = dict(sorted(fits.items(), key=lambda item: item[1].aic))
        self.failures = dict(failures)
        """Why a model could not be fitted."""

    def best(self, criterion: str = "aic") -> str:
        """The name of the best model by "aic" or by "bic"."""
        weights = self.weights(criterion)
        return max(weights, key=weights.__getitem__)

    def weights(self, criterion: str = "aic") -> dict[str, float]:
        """Each model's share of the evidence, by "aic" or by "bic"."""
        if criterion not in ("aic", "bic"):
            raise ArgumentError(f"there is no criterion {criterion!r}. Choose aic or bic.")
        scores = np.array([getattr(fit, criterion) for fit in self.fits.values()])
        shares = np.exp((scores.min() - scores) / 2)
        return dict(zip(self.fits, (shares / shares.sum()).tolist(), strict=True))

    def _rows(self) -> list[list[Any]]:
        by_aic, by_bic = self.weights("aic"), self.weights("bic")
        rows: list[list[Any]] = []
        for name, fit in self.fits.items():
            estimates = " ".join(f"{label}={value:.6g}" for label, value in fit.parameters.items())
            scores = [fit.log_likelihood, fit.aic, by_aic[name], fit.bic, by_bic[name]]
            rows.append([name, len(fit.parameters), *scores, fit.status, estimates, fit.message])
        return rows + [[name, *[None] * 6, "error", None, message] for name, message in self.failures.items()]

    def to_dataframe(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(self._rows(), columns=list(COLUMNS))

    def plot(self, ax: Axes | None = None) -> Axes:
        """How far each model is behind the best, by AIC and by BIC. Within 2 the data hardly prefer either."""
        return tables.plot_ranking(self.to_dataframe().assign(gene=self.gene), ax)

    def __repr__(self) -> str:
        table = self.to_dataframe().drop(columns=["parameters", "message"])
        return f"Ranking for {self.gene}\n{table.to_string(index=False, float_format='{:.3f}'.format)}"

    def _repr_html_(self) -> str:
        return f"<p>Ranking for {html.escape(self.gene)}</p>{self.to_dataframe().to_html(index=False)}"


def rank(
    counts: GeneCounts | Counts | CountsSource,
    models: Sequence[Candidate] | Mapping[str, Candidate] = architectures.DEFAULT,
    *,
    species: Names | None = None,
    t: PerCell = None,
    capture: PerCell = None,
    **options: Unpack[FitOptions],
) -> Ranking:
    """Fit several models to one gene, and compare them by AIC and BIC.

    Args:
        counts: as for `fit`.
        models: a list, or a mapping from labels. Each is the name of an `architecture`, a model or anything
            that `load` takes, or a pair of such a model and its free parameters. By default every parameter
            upstream of the species is free, except that stationary data hold the decay rate, which sets the
            unit of time.
        species: what was counted, in your own models.
        options: those of `fit`. Bounds and fixed values apply to each model that has the parameter.
    """
    record, source = one_gene(counts, t, capture, "rank_genes")
    return Ranker.of(models, species, Data(source, options), options).rank(record)


def rank_genes(
    counts: Counts | CountsSource,
    models: Sequence[Candidate] | Mapping[str, Candidate] = architectures.DEFAULT,
    *,
    species: Names | None = None,
    t: PerCell = None,
    capture: PerCell = None,
    **options: Unpack[RunOptions],
) -> pd.DataFrame:
    """`rank` for every gene: a row for each gene and model, best first. Other options are those of `fit_genes`."""
    table, (fitting, running) = as_counts(counts, t, capture), genes.split_options(options)
    return genes.run(Ranker.of(models, species, Data(table, fitting), fitting).analysis(), table, **running).to_frame()


@dataclass(frozen=True)
class Ranker:
    tasks: dict[str, Setup]

    @classmethod
    def of(cls, models: Any, species: Names | None, data: Data, options: Mapping[str, Any]) -> Ranker:
        if options.get("marginal"):
            raise ArgumentError("information criteria need a true likelihood, so rank cannot fit to the marginals.")
        tasks = {label: _task(label, entry, species, data, options) for label, entry in _labelled(models).items()}
        if not tasks:
            raise ArgumentError("there is no model to rank. Give at least one.")
        if unknown := _names(options, "bounds") - {name for task in tasks.values() for name in task.labels}:
            raise ArgumentError(f"bounds are given for {min(unknown)!r}, which is free in no model. Drop them.")
        known = {name for task in tasks.values() for name in Model(task.scenario).parameters}
        if unknown := (_names(options, "fixed") | _names(options, "induced")) - known - builtin.LEVERS.keys():
            raise ArgumentError(f"{min(unknown)!r} is a parameter of no model. Check its name.")
        return cls(tasks)

    def rank(self, record: GeneCounts) -> Ranking:
        fits: dict[str, Fit] = {}
        errors: dict[str, PathIntError] = {}
        for label, task in sorted(self.tasks.items(), key=lambda item: len(item[1].free)):
            try:
                fits[label] = fit_after(Objective(task, record), list(fits.values()))
            except PathIntError as error:
                errors[label] = error
        if not fits:
            raise next(iter(errors.values()))
        for label, failure in errors.items():
            warn(f"{label} could not be fitted to {record.gene}: {failure}")
        return Ranking(record.gene, fits, {label: str(error) for label, error in errors.items()})

    def __call__(self, record: GeneCounts) -> Row:
        """For the journal, whose rows are flat."""
        return {"rows": json.dumps(self.rank(record)._rows())}

    def analysis(self) -> Analysis:
        description = {"rank": [[label, task.description()] for label, task in self.tasks.items()]}
        table = Table(["gene", *COLUMNS[:-1], *genes.COUNT_COLUMNS, COLUMNS[-1]], _by_model)
        columns = ["rows", "n_cells", *genes.COUNT_COLUMNS]
        return Analysis(self, columns, description, next(iter(self.tasks.values())), table)


def _by_model(results: GeneResults) -> Iterator[Row]:
    for result in results:
        if result["rows"] is None:
            yield result
        for row in json.loads(result["rows"] or "[]"):
            yield result | dict(zip(COLUMNS, row, strict=True))


def _names(options: Mapping[str, Any], option: str) -> set[str]:
    """The parameters that an option names."""
    given = options.get(option)
    return set() if given is None or isinstance(given, bool) else {given} if isinstance(given, str) else set(given)


def _task(label: str, entry: Any, species: Names | None, data: Data, options: Mapping[str, Any]) -> Setup:
    """Bounds, fixed values and induced rates apply to each model that has the parameter."""
    source, free = entry if isinstance(entry, tuple) else (entry, None)
    if isinstance(source, str) and architectures.is_architecture(source):
        named, species = builtin.built_in(source, data.n_species), None
    elif species is None:
        raise ArgumentError(f"{label!r} is not a built-in architecture, so name the species that was counted.")
    else:
        named = Named(load(source), None)
    present, own = named.model.parameters, dict(options)
    own["fixed"] = {name: options["fixed"][name] for name in _names(options, "fixed") if name in present}
    if named.architecture and (induced := _names(options, "induced")):
        rates = {name if name in present else builtin.LEVERS.get(name) for name in induced}
        own["induced"] = [name for name in present if name in rates] or True
    if not free and species is not None:
        free = parameters.all_rates(named.model, parameters.names(species, "species"), data.is_stationary, own["fixed"])
    task = setup(named, data, species, free or None, {**own, "bounds": None})
    bounds = {name: pair for name, pair in (options.get("bounds") or {}).items() if name in task.labels}
    return setup(named, data, species, free or None, {**own, "bounds": bounds}) if bounds else task


def _labelled(models: Any) -> Mapping[str, Any]:
    if isinstance(models, Mapping):
        return models
    entries, labelled = [models] if isinstance(models, str | os.PathLike | Model) else list(models), {}
    for position, entry in enumerate(entries, 1):
        source, label = entry[0] if isinstance(entry, tuple) else entry, f"model {position}"
        if isinstance(source, os.PathLike) or (isinstance(source, str) and os.path.exists(source)):
            label = Path(source).name
        elif isinstance(source, str) and source.isidentifier():
            label = source
        labelled[f"{label} ({position})" if label in labelled else label] = entry
    return labelled
