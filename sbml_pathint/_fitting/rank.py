"""Fit several models to the same counts, and rank them by information criteria."""

from __future__ import annotations

import html
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sbml_pathint._base import ArgumentError, PathIntError, by_caller, warn
from sbml_pathint._batch.runner import GeneResults, Table
from sbml_pathint._counts.counts import Counts, GeneCounts
from sbml_pathint._fitting import builtin, genes, parameters, tables
from sbml_pathint._fitting.builtin import NamedModel
from sbml_pathint._fitting.detection import DetectionError
from sbml_pathint._fitting.fit import Fit
from sbml_pathint._fitting.genes import Analysis, Row, RunOptions
from sbml_pathint._fitting.nesting import fit_from_nested
from sbml_pathint._fitting.objective import Objective
from sbml_pathint._fitting.options import FitOptions, FitRequest, Names, as_counts, make_setup, one_gene
from sbml_pathint._fitting.setup import Setup
from sbml_pathint._model import architectures
from sbml_pathint._model.load import load
from sbml_pathint._model.model import Model

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from typing_extensions import Unpack

    from sbml_pathint._counts.read import CountsSource, PerCell
    from sbml_pathint._fitting.options import Capture
    from sbml_pathint._model.load import ModelSource

    Candidate = ModelSource | tuple[ModelSource, Sequence[str] | None]

COLUMNS = (
    *("model", "n_parameters", "log_likelihood", "aic", "aic_weight", "bic", "bic_weight"),
    *("status", "parameters", "message"),
)
"""The columns of one gene's ranking, which has a row for each model."""


class Ranking:
    """A ranking holds the fits of several models to one gene, best first by AIC.

    `rank` makes it.

    Examples:
        >>> import numpy as np
        >>> import sbml_pathint as spi
        >>> cells = np.random.default_rng(0).negative_binomial(2, 1 / (1 + 5), 1000)
        >>> ranking = spi.rank(cells, ["constitutive", "bursty"])
        >>> list(ranking.fits), ranking.fits["bursty"].status
        (['bursty', 'constitutive'], 'ok')
    """

    def __init__(self, gene: str, fits: Mapping[str, Fit], failures: Mapping[str, str]) -> None:
        """Hold the fits in the order of their AIC. Users call `rank` instead."""
        self.gene = gene
        """The name of the gene."""
        self.fits = dict(sorted(fits.items(), key=lambda item: item[1].aic))
        """The fit of each model by its label, best first by AIC."""
        self.failures = dict(failures)
        """The reason for each model that could not be fitted, by its label."""

    def best(self, criterion: str = "aic") -> str:
        """Return the label of the model that the counts favour.

        Args:
            criterion: "aic" or "bic". BIC asks more of each further parameter.

        Returns:
            A key of `fits`.

        Examples:
            >>> import numpy as np
            >>> import sbml_pathint as spi
            >>> cells = np.random.default_rng(0).negative_binomial(2, 1 / (1 + 5), 1000)
            >>> ranking = spi.rank(cells, ["constitutive", "bursty"])
            >>> ranking.best("bic")
            'bursty'
        """
        weights = self.weights(criterion)
        return max(weights, key=weights.__getitem__)

    def weights(self, criterion: str = "aic") -> dict[str, float]:
        """Return each model's share of the evidence, which is in proportion to exp(-criterion/2).

        Args:
            criterion: "aic" or "bic".

        Returns:
            A weight for each model that could be fitted, by its label. They add up to 1.

        Examples:
            >>> import numpy as np
            >>> import sbml_pathint as spi
            >>> cells = np.random.default_rng(0).negative_binomial(2, 1 / (1 + 5), 1000)
            >>> ranking = spi.rank(cells, ["constitutive", "bursty"])
            >>> round(ranking.weights()["bursty"], 3)
            1.0
        """
        if criterion not in ("aic", "bic"):
            raise ArgumentError(f"there is no criterion {criterion!r}. Choose aic or bic.")
        scores = np.array([getattr(fit, criterion) for fit in self.fits.values()])
        shares = np.exp((scores.min() - scores) / 2)
        return dict(zip(self.fits, (shares / shares.sum()).tolist(), strict=True))

    def _rows(self) -> list[list[Any]]:
        """Return the values of `COLUMNS` for each model. Those that could not be fitted come last."""
        by_aic, by_bic = self.weights("aic"), self.weights("bic")
        rows: list[list[Any]] = []
        for name, fit in self.fits.items():
            estimates = " ".join(f"{label}={value:.6g}" for label, value in fit.parameters.items())
            scores = [fit.log_likelihood, fit.aic, by_aic[name], fit.bic, by_bic[name]]
            rows.append([name, len(fit.parameters), *scores, fit.status, estimates, fit.message])
        return rows + [[name, *[None] * 6, "error", None, message] for name, message in self.failures.items()]

    def to_dataframe(self) -> pd.DataFrame:
        """Return a table with a row for each model, best first by AIC.

        Returns:
            Each model's log-likelihood, criteria and their weights, status and estimates. A model that could not be
            fitted has the status "error".

        Examples:
            >>> import numpy as np
            >>> import sbml_pathint as spi
            >>> cells = np.random.default_rng(0).negative_binomial(2, 1 / (1 + 5), 1000)
            >>> ranking = spi.rank(cells, ["constitutive", "bursty"])
            >>> ranking.to_dataframe()[["model", "n_parameters", "aic_weight"]].round(3)
                      model  n_parameters  aic_weight
            0        bursty             2         1.0
            1  constitutive             1         0.0
        """
        import pandas as pd

        return pd.DataFrame(self._rows(), columns=list(COLUMNS))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw how far each model is behind the best, by AIC and by BIC. Within 2 the data hardly prefer either.

        Args:
            ax: the axes to draw on, by default new ones.

        Returns:
            The axes.

        Examples:
            >>> import numpy as np
            >>> import sbml_pathint as spi
            >>> cells = np.random.default_rng(0).negative_binomial(2, 1 / (1 + 5), 1000)
            >>> ranking = spi.rank(cells, ["constitutive", "bursty"])
            >>> ranking.plot().get_xlabel()
            'difference from the best'
        """
        return tables.plot_ranking(self.to_dataframe().assign(gene=self.gene), ax)

    def __repr__(self) -> str:
        """Return the ranking as a table of text."""
        table = self.to_dataframe().drop(columns=["parameters", "message"])
        return f"Ranking for {self.gene}\n{table.to_string(index=False, float_format='{:.3f}'.format)}"

    def _repr_html_(self) -> str:
        """Return the ranking as an HTML table, for a notebook."""
        return f"<p>Ranking for {html.escape(self.gene)}</p>{self.to_dataframe().to_html(index=False)}"


def rank(
    counts: GeneCounts | Counts | CountsSource,
    models: Sequence[Candidate] | Mapping[str, Candidate] = architectures.DEFAULT,
    *,
    species: Names | None = None,
    t: PerCell = None,
    capture: Capture = None,
    **options: Unpack[FitOptions],
) -> Ranking:
    """Fit several models to one gene, and compare them by AIC and BIC.

    Args:
        counts: one gene from `read_counts`, or anything that it reads without options, such as an array.
        models: a list, or a mapping from labels. Each is the name of an `architecture`, a model or anything
            that `load` takes, or a pair of such a model and its free parameters. By default every parameter
            upstream of the species is free, except that stationary data hold the decay rate, which sets the
            unit of time.
        species: what was counted, in your own models.
        t: the time of all cells or of each, if `counts` is not yet read. Stationary by default.
        capture: the probability that a molecule is counted, as for `fit`.
        **options: those of `fit`. Bounds, fixed values and known values apply to each model that has the parameter.

    Returns:
        The fits, best first, with their weights.

    Examples:
        >>> import numpy as np
        >>> import sbml_pathint as spi
        >>> cells = np.random.default_rng(0).negative_binomial(2, 1 / (1 + 5), 1000)
        >>> ranking = spi.rank(cells, ["constitutive", "bursty"])
        >>> ranking.best()
        'bursty'
    """
    record, request = one_gene(counts, species, t, capture, options, many="rank_genes")
    return Ranker.of(models, species, request).rank(record)


def rank_genes(
    counts: Counts | CountsSource,
    models: Sequence[Candidate] | Mapping[str, Candidate] = architectures.DEFAULT,
    *,
    species: Names | None = None,
    t: PerCell = None,
    capture: Capture = None,
    **options: Unpack[RunOptions],
) -> pd.DataFrame:
    """Fit several models to every gene, and compare them by AIC and BIC.

    Args:
        counts: the result of `read_counts`, or anything that it reads without options.
        models: the models to compare, as for `rank`.
        species: what was counted, in your own models.
        t: the time of all cells or of each, if `counts` is not yet read. Stationary by default.
        capture: the probability that a molecule is counted, as for `fit`.
        **options: those of `fit`, and those of `fit_genes` from `min_cells` to `progress`.

    Returns:
        A table with a row for each gene and model. A gene's rows are consecutive, and best first by AIC.

    Examples:
        >>> import numpy as np
        >>> import pandas as pd
        >>> import sbml_pathint as spi
        >>> cells = pd.DataFrame(np.random.default_rng(0).negative_binomial([1, 3], 0.2, (1000, 2)), columns=["a", "b"])
        >>> counts = spi.read_counts(cells, genes="columns")
        >>> spi.rank_genes(counts, ["constitutive", "bursty"], workers=0).model.tolist()
        ['bursty', 'constitutive', 'bursty', 'constitutive']
    """
    table, capture = as_counts(counts, t, capture, options)
    fitting, running = genes.split_options(options)
    ranker = Ranker.of(models, species, FitRequest.of(table, species, fitting, capture))
    return genes.run(ranker.analysis(), table, **running).to_frame()


@dataclass(frozen=True)
class Ranker:
    """A ranker holds the setup of each model by its label, and ranks them for one gene at a time."""

    setups: dict[str, Setup]

    @classmethod
    def of(cls, models: Any, species: Names | None, request: FitRequest) -> Ranker:
        """Check the arguments of `rank`, and return the ranker that they ask for."""
        options = request.options
        if options.get("marginal"):
            raise ArgumentError("information criteria need a true likelihood, so rank cannot fit to the marginals.")
        setups = {label: _setup_of(label, entry, species, request) for label, entry in _by_label(models).items()}
        if not setups:
            raise ArgumentError("there is no model to rank. Give at least one.")
        if unknown := _parameters_in(options, "bounds") - {name for setup in setups.values() for name in setup.labels}:
            raise ArgumentError(f"bounds are given for {min(unknown)!r}, which is free in no model. Drop them.")
        present = {name for setup in setups.values() for name in Model(setup.scenario).parameters}
        mentioned = {name for option in ("fixed", "known", "induced") for name in _parameters_in(options, option)}
        if unknown := mentioned - present - (builtin.BURST_RATES.keys() - _parameters_in(options, "known")):
            raise ArgumentError(f"{min(unknown)!r} is a parameter of no model. Check its name.")
        return cls(setups)

    def rank(self, record: GeneCounts) -> Ranking:
        """Fit every model to one gene. The smallest come first, so that larger ones can start from their estimates."""
        fits: dict[str, Fit] = {}
        errors: dict[str, PathIntError] = {}
        for label, setup in sorted(self.setups.items(), key=lambda item: len(item[1].free)):
            try:
                fits[label] = fit_from_nested(Objective(setup, record), list(fits.values()))
            except DetectionError:
                raise
            except PathIntError as error:
                errors[label] = error
        if not fits:
            raise next(iter(errors.values()))
        for label, failure in errors.items():
            warn(f"{label} could not be fitted to {record.gene}: {failure}")
        return Ranking(record.gene, fits, {label: str(error) for label, error in errors.items()})

    def __call__(self, record: GeneCounts) -> Row:
        """Rank the models for one gene, and return its line of the journal, which holds all its rows as JSON."""
        return {"rows": json.dumps(self.rank(record)._rows())}

    def analysis(self) -> Analysis:
        """Return what the runner needs: this ranker, the columns of the journal and those of the table."""
        description = {"rank": [[label, setup.description()] for label, setup in self.setups.items()]}
        table = Table(["gene", *COLUMNS[:-1], *genes.COUNT_COLUMNS, COLUMNS[-1]], _rows_by_model)
        columns = ["rows", "n_cells", *genes.COUNT_COLUMNS]
        return Analysis(self, columns, description, next(iter(self.setups.values())), table)


def _rows_by_model(results: GeneResults) -> Iterator[Row]:
    """Yield a row for each gene and model from the lines of the journal. A gene without a ranking has one row."""
    for result in results:
        if result["rows"] is None:
            yield result
        for row in json.loads(result["rows"] or "[]"):
            yield result | dict(zip(COLUMNS, row, strict=True))


def _parameters_in(options: Mapping[str, Any], option: str) -> set[str]:
    """Return the names of the parameters that an option mentions."""
    given = options.get(option)
    if given is None or isinstance(given, bool):
        return set()
    return {given} if isinstance(given, str) else set(given)


def _setup_of(label: str, entry: Any, species: Names | None, request: FitRequest) -> Setup:
    """Return the setup of one model, with those of the bounds, fixed and known values and induced rates that it has."""
    source, free = entry if isinstance(entry, tuple) else (entry, None)
    if isinstance(source, str) and architectures.is_architecture(source):
        named, species = builtin.built_in(source, request.n_species), None
    else:
        named = NamedModel(load(source), None)
        if species is None:
            option = by_caller("species=", "--species", "species=")
            raise ArgumentError(
                f"{label!r} is not a built-in architecture, so name the species that was counted, with {option}."
            )
    present = named.model.parameters
    options: Mapping[str, Any] = request.options
    fixed, known = (
        {name: options[option][name] for name in sorted(_parameters_in(options, option)) if name in present}
        for option in ("fixed", "known")
    )
    request = request.with_options(fixed=fixed, known=known, bounds=None)
    if named.architecture and (induced := _parameters_in(options, "induced")):
        rates = {name if name in present else builtin.BURST_RATES.get(name) for name in induced}
        request = request.with_options(induced=[name for name in present if name in rates] or True)
    if not free and species is not None:
        counted = parameters.names(species, "species")
        free = parameters.default_free(named.model, counted, request.is_stationary, fixed, known)
    # Only the setup tells which parameters are free, and so which of the bounds apply.
    setup = make_setup(named, request, species, free or None)
    bounds = {name: pair for name, pair in (options.get("bounds") or {}).items() if name in setup.labels}
    return make_setup(named, request.with_options(bounds=bounds), species, free or None) if bounds else setup


def _by_label(models: Any) -> Mapping[str, Any]:
    """Return the models by label. In a list, that is a file's name, an architecture's name, or the position."""
    if isinstance(models, Mapping):
        return models
    entries = [models] if isinstance(models, str | os.PathLike | Model) else list(models)
    labelled = {}
    for position, entry in enumerate(entries, 1):
        source = entry[0] if isinstance(entry, tuple) else entry
        label = f"model {position}"
        if isinstance(source, os.PathLike) or (isinstance(source, str) and os.path.exists(source)):
            label = Path(source).name
        elif isinstance(source, str) and source.isidentifier():
            label = source
        labelled[f"{label} ({position})" if label in labelled else label] = entry
    return labelled
