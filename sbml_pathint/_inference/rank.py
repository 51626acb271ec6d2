"""Comparing promoter architectures by information criteria."""

from __future__ import annotations

import html
import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sbml_pathint._analysis.upstream import upstream_of
from sbml_pathint._base import ArgumentError, PathIntError, warn
from sbml_pathint._counts.counts import Counts, GeneCounts
from sbml_pathint._inference.fit import Fit
from sbml_pathint._inference.nesting import fit_after
from sbml_pathint._inference.objective import Objective
from sbml_pathint._inference.setup import FitOptions, Setup, names, one_gene, setup
from sbml_pathint._model import architectures
from sbml_pathint._model.load import load
from sbml_pathint._model.model import Model, scenario_of
from sbml_pathint._network import lookup
from sbml_pathint._network.netlaws import is_negative

if TYPE_CHECKING:
    import pandas as pd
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

    def __repr__(self) -> str:
        table = self.to_dataframe().drop(columns=["parameters", "message"])
        return f"Ranking for {self.gene}\n{table.to_string(index=False, float_format='{:.3f}'.format)}"

    def _repr_html_(self) -> str:
        return f"<p>Ranking for {html.escape(self.gene)}</p>{self.to_dataframe().to_html(index=False)}"


def rank(
    counts: GeneCounts | Counts | CountsSource,
    models: Sequence[Candidate] | Mapping[str, Candidate] = architectures.DEFAULT,
    *,
    species: str | Sequence[str] | None = None,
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
        options: those of `fit`. Bounds apply to each model that has the parameter.
    """
    record = one_gene(counts, t, capture)
    return Ranker.of(models, species, record, options).rank(record)


@dataclass(frozen=True)
class Ranker:
    tasks: dict[str, Setup]

    @classmethod
    def of(cls, models: Any, species: Any, record: GeneCounts, options: Mapping[str, Any]) -> Ranker:
        if options.get("marginal"):
            raise ArgumentError("information criteria need a true likelihood, so rank cannot fit to the marginals.")
        if not isinstance(models, Mapping):
            entries = [models] if isinstance(models, str | os.PathLike | Model) else list(models)
            labels = [_label(entry, i) for i, entry in enumerate(entries)]
            models = {
                f"{x} ({i + 1})" if x in labels[:i] else x: e
                for i, (x, e) in enumerate(zip(labels, entries, strict=True))
            }
        if not models:
            raise ArgumentError("there is no model to rank. Give at least one.")
        tasks, bounds = {}, options.get("bounds") or {}
        for label, entry in models.items():
            source, free = entry if isinstance(entry, tuple) else (entry, None)
            if isinstance(source, str) and architectures.is_architecture(source):
                counted: Sequence[str] = ("pre_mRNA", "mRNA")[-record.counts.shape[1] :]
                model = architectures.architecture(source, splicing=len(counted) > 1)
            elif species is None:
                raise ArgumentError(f"{label!r} is not a built-in architecture, so name the species that was counted.")
            else:
                model, counted = load(source), names(species, "species")
            free = free or _all_rates(model, counted, record)
            own = {name: pair for name, pair in bounds.items() if name in names(free, "free")}
            tasks[label] = setup(model, counted, free, **{**options, "bounds": own})
            tasks[label].check(record)
        if unknown := bounds.keys() - {name for task in tasks.values() for name in task.labels}:
            raise ArgumentError(f"bounds are given for {min(unknown)!r}, which is free in no model. Drop them.")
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

    def __call__(self, record: GeneCounts) -> dict[str, str]:
        """For the runner, whose rows are flat."""
        return {"rows": json.dumps(self.rank(record)._rows())}


def _label(entry: Any, position: int) -> str:
    source = entry[0] if isinstance(entry, tuple) else entry
    if isinstance(source, os.PathLike) or (isinstance(source, str) and os.path.exists(source)):
        return Path(source).name
    return source if isinstance(source, str) and source.isidentifier() else f"model {position + 1}"


def _all_rates(model: Model, species: Sequence[str], record: GeneCounts) -> list[str]:
    network = scenario_of(model).network
    targets = [lookup.quantity(network, name) for name in species]
    upstream = upstream_of(network, targets)
    fixed = {*network.species, *(s.compartment for s in network.species.values())}
    fixed |= {s for reaction in upstream.reactions for change in reaction.changes.values() for s in change.symbols}
    rates = [name for name, value in model.parameters.items() if name in upstream.symbols - fixed and value > 0]
    if record.times is None or np.isinf(record.times).all():
        losses = [
            r
            for r in upstream.reactions
            if all(map(is_negative, r.changes.values())) and r.changes.keys() & targets[-1].symbols
        ]
        decay = next((name for r in losses for name in rates if name in r.propensity.symbols), None)
        rates = [name for name in rates if name != decay]
    if not rates:
        raise ArgumentError(f"no parameter of {model!r} affects {species[-1]}. Write its rates as parameters.")
    return rates
