"""These are the public calls that fit one model: `log_likelihood`, `fit`, `fit_genes` and `LogLikelihood`."""

from __future__ import annotations

import math
import os
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from sbml_pathint._base import AccuracyError, ArgumentError, LimitError, PathIntError, listed, warn
from sbml_pathint._counts.counts import Counts, GeneCounts
from sbml_pathint._fitting import genes
from sbml_pathint._fitting.detection import DetectionError
from sbml_pathint._fitting.fit import Fit
from sbml_pathint._fitting.genes import Analysis, Row, estimate_columns, interval_columns, summary
from sbml_pathint._fitting.objective import Objective
from sbml_pathint._fitting.options import FitOptions, FitRequest, Names, as_counts, make_setup, one_gene
from sbml_pathint._fitting.search import search
from sbml_pathint._fitting.setup import Setup

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike
    from typing_extensions import Unpack

    from sbml_pathint._counts.read import CountsSource, PerCell
    from sbml_pathint._fitting.options import Capture
    from sbml_pathint._model.load import ModelSource


def log_likelihood(
    model: ModelSource,
    counts: GeneCounts | Counts | CountsSource,
    species: Names | None = None,
    *,
    t: PerCell = None,
    capture: Capture = None,
    **options: Unpack[FitOptions],
) -> float:
    """Return the log-likelihood of one gene's counts at the model's own values.

    Args:
        model: the name of an `architecture`, a model, or anything that `load` takes.
        counts: one gene from `read_counts`, or anything that it reads without options, such as an array.
        species: what was counted. A built-in name needs none.
        t: the time of all cells or of each, if `counts` is not yet read. Stationary by default.
        capture: the probability that a molecule is counted, as for `fit`.
        **options: those of `fit`, except `induced`.

    Returns:
        The sum over cells of the natural logarithm of the probability of each cell's count.

    Examples:
        The counts of this model are Poisson with a mean of 2, so a count of 0 has the probability exp(-2).

        >>> import sbml_pathint as spi
        >>> round(spi.log_likelihood("=> mRNA; 2; mRNA => ; mRNA", [0, 0, 0], "mRNA"), 6)
        -6.0
    """
    record, request = one_gene(counts, species, t, capture, options)
    if options.get("induced"):
        raise ArgumentError("induced fits a value before time 0. Give that value in stationary_start instead.")
    return Objective(make_setup(model, request, species, ()), record).exact_value(np.zeros(0))


def fit(
    model: ModelSource,
    counts: GeneCounts | Counts | CountsSource,
    species: Names | None = None,
    free: Names | None = None,
    *,
    t: PerCell = None,
    capture: Capture = None,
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
        capture: the probability that a molecule is counted: one number, one for each cell, the name of a column of
            them, or a mapping or Series with one for each gene. `{species: any of these}` gives each species its own.
        groups: a label for each cell, or the name of a column of them.
        vary: the parameters that have a value for each group, by default all. The others are shared.
        **options: any of the keyword arguments below.

    Keyword Args:
        size_factors: a cell of size s shows s times the counts. Give one for each cell, the name of a column of
            them, or "total" for each cell's total over all genes, divided by the mean.
        fixed: `{parameter: value}`, where the value is one number, or a mapping or Series with one for each gene.
        known: `{parameter: values}` for parameters that differ between cells in a known way, such as a dose. Give a
            value for each cell, or the name of a column of them.
        bounds: `{parameter: (low, high)}`. The default covers 1e-4 to 1e5, and 1000-fold around the model's value.
        derived: `{name: formula}` of the parameters, such as "k_tx/k_off", to report with them.
        alleles: the number of independent copies of the whole model whose counts add up. Give one number, one for
            each cell, or the name of a column of them.
        detection: a function, `detection(seen, n)`, that returns the probability of the reading `seen` from `n`
            molecules. It is called with integer arrays that broadcast, and acts after alleles and capture, and before
            outliers. The texts "poisson(MEAN)", "n + poisson(MEAN)" and "normal(MEAN, SD)", with formulas of n, will
            do too. `{species: function}` gives each species its own.
        outliers: the share f of cells that the model need not explain, such as doublets. A cell's probability is
            then (1 - f) P(n) + f/(N + 1), where N is the gene's highest count. By default there are none.
        stationary_start: start from the stationary state before time zero. A mapping gives parameter values
            that hold until then.
        induced: parameters that change at time zero, until which the cells are at rest. Each earlier value is
            fitted, as in `k_on_before`. For a built-in model, True is the rates behind burst frequency and size.
        new_rna: only molecules made since time zero were counted, as in metabolic labelling.
        marginal: for two species, add their separate log-likelihoods, which ignores their correlation.
        method: as for `Model.distribution`.
        restarts: the number of random restarts. By default 2, or none for a telegraph or bursty gene at one time.
        seed: their seed, 0 by default.

    Returns:
        The estimates, with their status, intervals, goodness of fit and plot. Read `status` before you use them.

    Examples:
        These cells have two bursts in an mRNA lifetime, of five molecules on average.

        >>> import numpy as np
        >>> import sbml_pathint as spi
        >>> cells = np.random.default_rng(0).negative_binomial(2, 1 / (1 + 5), 1000)
        >>> fit = spi.fit("bursty", cells)
        >>> fit.status, {name: round(value) for name, value in fit.parameters.items()}
        ('ok', {'burst_frequency': 2, 'burst_size': 5})
    """
    record, request = one_gene(counts, species, t, capture, options, groups)
    setup = make_setup(model, request, species, _at_least_one(free), vary)
    return _fit_gene(setup, record)


def _at_least_one(free: Names | None) -> Names | None:
    """Return `free` in a form that `make_setup` refuses if it is empty. It would take () to mean "fit nothing"."""
    return [] if free == () else free


def _fit_gene(setup: Setup, record: GeneCounts) -> Fit:
    """Search for the maximum of one gene's likelihood, and return the fit there."""
    objective = Objective(setup, record)
    return Fit(objective, search(objective))


@dataclass(frozen=True)
class GeneFitter:
    """A gene fitter is called with one gene's counts, and returns its row of the table of `fit_genes`."""

    setup: Setup
    intervals: bool
    """Whether the row has each estimate's 95% interval."""
    goodness: bool
    """Whether the row has the p-value of the goodness of fit."""

    def __call__(self, record: GeneCounts) -> Row:
        """Fit one gene, and return its row."""
        result = _fit_gene(self.setup, record)
        row = Row()
        if self.intervals:
            ends = result.intervals()
            row |= zip(interval_columns(ends), (end for pair in ends.values() for end in pair), strict=True)
        if self.goodness:
            row["p_value"] = result.goodness_of_fit().p_value
        return row | summary(result) | {"p_poisson": result.p_poisson, "deciding_cell": result.deciding_cell}

    def analysis(self) -> Analysis:
        """Return what the runner needs: this fitter, its columns and its description for the journal."""
        if self.intervals and self.setup.marginal:
            raise ArgumentError("a fit to the marginals has no intervals. Drop one of the two options.")
        estimates = estimate_columns(self.setup)
        columns = ["gene", *estimates, "log_likelihood", "status", "n_cells"]
        if self.intervals:
            columns += interval_columns(estimates)
        if self.goodness:
            columns.append("p_value")
        columns += [*genes.COUNT_COLUMNS, "p_poisson", "deciding_cell", "message"]
        description = self.setup.description() | {"intervals": self.intervals, "goodness": self.goodness}
        return Analysis(self, columns, description, self.setup)


def fit_genes(
    model: ModelSource,
    counts: GeneCounts | Counts | CountsSource,
    species: Names | None = None,
    free: Names | None = None,
    *,
    t: PerCell = None,
    capture: Capture = None,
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
    """Fit a model to every gene by maximum likelihood, and return a row for each.

    Args:
        model: the name of an `architecture`, a model, or anything that `load` takes.
        counts: the result of `read_counts`, or anything that it reads without options.
        species: what was counted. A built-in name needs none.
        free: the parameters to fit, as for `fit`.
        t: the time of all cells or of each, if `counts` is not yet read. Stationary by default.
        capture: the probability that a molecule is counted, as for `fit`.
        groups: a label for each cell, or the name of a column of them.
        vary: the parameters that have a value for each group, by default all. The others are shared.
        intervals: add 95% profile-likelihood intervals.
        goodness: add the goodness-of-fit p-value.
        min_cells: pass over genes that are seen in fewer cells. They keep a row that says so.
        out: a CSV file to write. An interrupted run resumes from the journal beside it.
        overwrite: discard an existing table and journal.
        workers: the number of local processes, one for each core by default. 0 runs in this process.
        executor: any `concurrent.futures` executor, in place of local processes.
        scheduler: the address of a Dask scheduler, in place of local processes.
        progress: whether to show a progress bar. By default it is shown in a terminal or a notebook.
        **options: those of `fit`.

    Returns:
        A table in the order of the genes, with the estimates, `log_likelihood`, `status` and `message`. A gene that
        cannot be fitted keeps its row. Use the estimates only where the status is "ok".

    Examples:
        >>> import numpy as np
        >>> import pandas as pd
        >>> import sbml_pathint as spi
        >>> cells = pd.DataFrame(np.random.default_rng(0).negative_binomial([1, 3], 0.2, (1000, 2)), columns=["a", "b"])
        >>> counts = spi.read_counts(cells, genes="columns")
        >>> fits = spi.fit_genes("bursty", counts, workers=0)
        >>> fits[["gene", "burst_frequency", "burst_size", "status"]].round()
          gene  burst_frequency  burst_size status
        0    a              1.0         4.0     ok
        1    b              3.0         4.0     ok
    """
    table, capture = as_counts(counts, t, capture, options)
    request = FitRequest.of(table, species, options, capture, groups)
    setup = make_setup(model, request, species, _at_least_one(free), vary)
    analysis = GeneFitter(setup, bool(intervals), bool(goodness)).analysis()
    placement = {"workers": workers, "executor": executor, "scheduler": scheduler, "progress": progress}
    return genes.run(analysis, table, min_cells, out=out, overwrite=overwrite, **placement).to_frame()


class LogLikelihood:
    """A log-likelihood is a function of the free parameters' values, for your own sampler or optimiser.

    The work that does not depend on the values is done once, and the function can be pickled.

    Args:
        model: the name of an `architecture`, a model, or anything that `load` takes.
        counts: one gene from `read_counts`, or anything that it reads without options, such as an array.
        species: what was counted. A built-in name needs none.
        free: the parameters that the function takes, as for `fit`.
        t: the time of all cells or of each, if `counts` is not yet read. Stationary by default.
        capture: the probability that a molecule is counted, as for `fit`.
        groups: a label for each cell, or the name of a column of them.
        vary: the parameters that have a value for each group, by default all. The others are shared.
        **options: those of `fit`.

    Examples:
        >>> import sbml_pathint as spi
        >>> function = spi.LogLikelihood("constitutive", [0, 0, 0])
        >>> function.names, round(function([2.0]), 6), function([-1.0])
        (('k_tx',), -6.0, -inf)
    """

    def __init__(
        self,
        model: ModelSource,
        counts: GeneCounts | Counts | CountsSource,
        species: Names | None = None,
        free: Names | None = None,
        *,
        t: PerCell = None,
        capture: Capture = None,
        groups: PerCell = None,
        vary: Names | None = None,
        **options: Unpack[FitOptions],
    ) -> None:
        """Check the arguments, and prepare the gene's likelihood."""
        self._record, request = one_gene(counts, species, t, capture, options, groups)
        self._setup = make_setup(model, request, species, free, vary)
        unknowns = self._objective.unknowns
        self.names: tuple[str, ...] = unknowns.labels
        """The names of the free parameters, in the order in which the function takes their values."""
        self.bounds: list[tuple[float, float]] = [(a, b) for a, b in np.exp([unknowns.low, unknowns.high]).T.tolist()]
        """The lowest and highest value of each."""

    @cached_property
    def _objective(self) -> Objective:
        """The log-likelihood as a function of the logarithms of the values."""
        return Objective(self._setup, self._record)

    def __getstate__(self) -> dict[str, object]:
        """Return what is pickled. The objective is left out, and is made again when it is needed."""
        return {name: value for name, value in vars(self).items() if name != "_objective"}

    def __call__(self, values: ArrayLike) -> float:
        """Return the log-likelihood at some values of the free parameters.

        Args:
            values: one for each of `names`, in that order. They are the values themselves, and not their logarithms.

        Returns:
            The log-likelihood. It is -inf outside `bounds` and where the model is not valid, and also, with a warning,
            where no solver can reach the values.
        """
        given = np.asarray(values, float)
        if given.shape != (len(self.names),):
            raise ArgumentError(
                f"give one value for each of {listed(list(self.names))}, not an array of shape {given.shape}."
            )
        if not all(low <= x <= high for x, (low, high) in zip(given.tolist(), self.bounds, strict=True)):
            return -math.inf
        try:
            return self._objective.exact_value(np.log(given))
        except (AccuracyError, LimitError) as error:
            warn(f"some values are out of the solvers' reach, and count as impossible: {error}")
        except DetectionError:
            raise
        except PathIntError:
            pass
        return -math.inf
