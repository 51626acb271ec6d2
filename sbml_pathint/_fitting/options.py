"""Check a user's arguments once for all genes, and turn them into a `Setup`.

Every public function and command takes the same two steps:

    request = FitRequest.of(counts, options, groups)
    setup = make_setup(model, request, species, free)

A new option gets a key in `FitOptions`, a line in `make_setup`, a field in `Setup` and its description, and an entry
in the docstring of `fit`. A command-line flag of the same name is passed on without more code.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np

from sbml_pathint._base import ArgumentError, DataError, Method, arguments, by_caller, listed, setting, warn
from sbml_pathint._counts.counts import Counts, GeneCounts
from sbml_pathint._counts.read import read_counts
from sbml_pathint._fitting import builtin, formulas, parameters, synthesis
from sbml_pathint._fitting.builtin import NamedModel
from sbml_pathint._fitting.cells import Cells, cells_of, warn_of_uneven_depth
from sbml_pathint._fitting.parameters import names
from sbml_pathint._fitting.setup import Setup
from sbml_pathint._model import architectures
from sbml_pathint._model.model import Model
from sbml_pathint._problem.question import LIKELIHOOD_TOLERANCE
from sbml_pathint._solve.ask import ask

if TYPE_CHECKING:
    import pandas as pd
    from typing_extensions import Unpack

    from sbml_pathint._counts.read import PerCell
    from sbml_pathint._model.load import ModelSource

Names = str | Sequence[str]

_GUESSED_INDUCTION = 5
"""The factor by which an induced rate is first guessed to rise at time 0. It is a judgement, and only a start."""


class FitOptions(TypedDict, total=False):
    """The options of a fit are the keyword arguments that `fit` describes. Every function that fits takes them."""

    size_factors: PerCell
    fixed: Mapping[str, float | Mapping[str, float] | pd.Series] | pd.DataFrame | None
    bounds: Mapping[str, tuple[float, float]] | None
    derived: Mapping[str, str] | None
    alleles: int
    outliers: float | None
    stationary_start: bool | Mapping[str, float]
    induced: Names | bool | None
    new_rna: bool
    marginal: bool
    method: Method
    restarts: int | None
    seed: int


@dataclasses.dataclass(frozen=True, eq=False)
class FitRequest:
    """A request holds all that a user asks of a fit apart from the model: the options, and the layout of the counts.

    It is made once for a call, however many genes and models that call fits.
    """

    options: FitOptions
    n_species: int
    times: list[float]
    """The distinct times of the cells, in order. Stationary cells have the time infinity."""
    has_rna_at_zero: bool
    """Whether any gene has a molecule in a cell of time 0."""
    cells: Cells

    @classmethod
    def of(
        cls, counts: Counts | GeneCounts, options: FitOptions, groups: PerCell = None, reference: object = None
    ) -> FitRequest:
        """Check the names of the options, and return the request for these counts and groups of cells."""
        if unknown := options.keys() - FitOptions.__annotations__.keys():
            raise ArgumentError(f"there is no option {min(unknown)!r}. `help(sbml_pathint.fit)` lists the options.")
        records = [counts] if isinstance(counts, GeneCounts) else counts
        first = next((record for record in records if record.n_cells), records[0])
        times = np.unique(first.times).tolist() if first.times is not None and len(first.times) else [math.inf]
        has_rna_at_zero = times[0] == 0 and any(each.counts[each.times == 0].any() for each in records)
        cells = cells_of(counts, options.get("size_factors"), groups, reference)
        if isinstance(counts, Counts) and cells.sizes is None and first.capture is None:
            warn_of_uneven_depth(counts)
        return cls(options, first.counts.shape[1], times, has_rna_at_zero, cells)

    @property
    def is_stationary(self) -> bool:
        """Whether all cells are in the stationary state."""
        return self.times == [math.inf]

    def with_options(self, **changed: Unpack[FitOptions]) -> FitRequest:
        """Return the request with other values for some options that concern the model's parameters."""
        return dataclasses.replace(self, options=self.options | changed)


def make_setup(
    source: ModelSource | NamedModel,
    request: FitRequest,
    species: Names | None,
    free: Names | None,
    vary: Names | None = None,
) -> Setup:
    """Return the setup for fitting a model as requested, or raise an error if no gene could be fitted so.

    A built-in model has defaults for `species` and `free`. If `free` is (), nothing is fitted.
    """
    options = request.options
    model, architecture = builtin.load_named(source, request.n_species)
    counted = _counted_species(species, architecture, request)
    fixed, per_gene = parameters.fixed_values(model, options.get("fixed"))
    held = {*fixed, *per_gene}
    if architecture and free != ():
        decay = float(np.median(list(per_gene["d"].values()))) if "d" in per_gene else fixed.get("d")
        model = builtin.rescale_rates(model, None if free is None else names(free, "free"), request.times, decay)
    model = model.with_parameters(fixed)

    if free is not None:
        labels = () if free == () else names(free, "free")
    elif architecture:
        labels = parameters.default_free(model, counted, request.is_stationary, held)
    else:
        raise ArgumentError("name the parameters to fit in free. Only a built-in model has a default.")
    model, induced = _with_start(NamedModel(model, architecture), request, is_fitted=bool(labels))
    chosen = parameters.free_parameters(model, counted, labels, induced, options.get("bounds") or {}, held)
    scenario = synthesis.with_new_rna_only(chosen.scenario, counted) if options.get("new_rna") else chosen.scenario

    restarts = options.get("restarts")
    bursts = architectures.burst_formulas(architecture) if architecture else {}
    setup = Setup(
        scenario=scenario,
        species=counted,
        labels=chosen.labels,
        free=chosen.ids,
        bounds=chosen.bounds,
        bounded=chosen.bounded,
        alleles=arguments.whole(options.get("alleles", 1), "alleles", 1),
        marginal=bool(options.get("marginal")) and len(counted) > 1,
        method=arguments.method(options.get("method", "auto")),
        restarts=None if restarts is None else arguments.whole(restarts, "restarts"),
        seed=arguments.whole(options.get("seed", 0), "seed"),
        induced=induced,
        new_rna=bool(options.get("new_rna")),
        outliers=_outlier_share(options.get("outliers")),
        burst_size_rates=("k_off", "k_tx") if bursts else (),
        per_gene=per_gene,
        cells=request.cells,
    )
    derived = formulas.derived_formulas(setup, bursts, options.get("derived"))
    setup = dataclasses.replace(setup, derived=derived, vary=_varied_parameters(setup, vary))
    _check_setup(setup, request)
    return setup


def _outlier_share(given: float | None) -> float:
    """Return the share of cells that are taken for outliers, or raise an error if it is no share."""
    share = 0.0 if given is None else arguments.number(given, "outliers")
    if not 0 <= share < 1:
        raise ArgumentError(
            f"outliers is {share:g}. Give the share of cells that the model need not explain, such as 0.002."
        )
    return share


def _counted_species(species: Names | None, architecture: str | None, request: FitRequest) -> tuple[str, ...]:
    """Return the names of the one or two species that were counted."""
    if species is None and architecture is None:
        raise ArgumentError("name the species that was counted. Only a built-in model has a default.")
    counted = builtin.SPECIES[-request.n_species :] if species is None else names(species, "species")
    if len(counted) > 2:
        raise ArgumentError(f"{len(counted)} species are named. A likelihood is of one, or of two jointly.")
    return counted


def _with_start(named: NamedModel, request: FitRequest, is_fitted: bool) -> tuple[Model, dict[str, str]]:
    """Return the model with the start that was asked for, and the `induced_rates` that are to be fitted."""
    model, options = named.model, request.options
    start, induced = options.get("stationary_start", False), options.get("induced")
    before = None  # the values that hold before time 0, if the cells are at rest then
    if start or start == {}:
        before = {} if start is True else start
    if induced is None and named.architecture and is_fitted and not options.get("new_rna"):
        # A built-in model has no stimulus of its own: from rest it stays flat, and otherwise it starts without RNA.
        is_unexplained = before == {} or (before is None and request.has_rna_at_zero)
        if is_unexplained and len(request.times) > 1:
            induced = True
            warn(
                "the cells of this time course are taken to be at rest until time 0, when burst frequency and "
                f"size may change. Use {setting('induced', 'burst_frequency')}, for example, to name the rate."
            )
    rates = parameters.induced_rates(named, induced)
    if rates and request.is_stationary:
        raise ArgumentError("stationary counts cannot tell what a rate was before time 0. Give the cells' times.")
    if rates:
        values = {rate: (model.parameters[rate] or 1.0) / _GUESSED_INDUCTION for rate in rates.values()}
        model = model.with_stationary_start({**values, **(before or {})})
    elif before is not None:
        model = model.with_stationary_start(before)
    return model, rates


def _varied_parameters(setup: Setup, vary: Names | None) -> tuple[str, ...]:
    """Return the ids of the free parameters that have a value for each group of cells."""
    if setup.cells.codes is None:
        if vary is not None:
            raise ArgumentError("vary names what differs between groups of cells, and there are none. Give groups too.")
        return ()
    return setup.free if vary is None else parameters.free_ids(setup, vary, "vary")


def _check_setup(setup: Setup, request: FitRequest) -> None:
    """Raise an error at once for what would otherwise fail for every gene."""
    if request.n_species != len(setup.species):
        raise ArgumentError(
            f"the counts are of {request.n_species} species, but {len(setup.species)} are named. "
            "Name one species for each column or layer."
        )
    if setup.method == "sample":
        raise ArgumentError(f"Gillespie runs give no exact likelihood. Use {setting('method', 'auto')}.")
    if setup.new_rna and request.is_stationary:
        time = by_caller("t", "--time", "t")
        raise ArgumentError(f"new RNA is what was made since time 0, so give the labelling time in {time}.")
    if request.cells.sizes is not None and np.nanmax(request.cells.sizes) > 1:
        synthesis.check_scalable(setup.scenario, setup.species, request.is_stationary)
    # Asking refuses a model that no solver takes, before any gene is fitted.
    ask(setup.scenario, setup.species, request.times, setup.method, LIKELIHOOD_TOLERANCE, of_counts=False)
    columns = [*setup.labels, *setup.derived]
    if repeated := [name for name in columns if columns.count(name) > 1]:
        raise ArgumentError(f"two results would be named {listed(repeated[:1])}. Rename one.")


def as_counts(counts: Any, t: PerCell, capture: PerCell) -> Counts:
    """Return the counts of any number of genes, which are read first unless they are a `Counts` already."""
    if not isinstance(counts, Counts):
        return read_counts(counts, time=t, capture=capture)
    if t is not None or capture is not None:
        raise ArgumentError("these counts are already read. Give the time and the capture efficiency to read_counts.")
    return counts


def one_gene(counts: Any, t: Any, capture: Any, many: str = "fit_genes") -> tuple[GeneCounts, Counts | GeneCounts]:
    """Return the only gene of some counts, and the object that holds the annotations of its cells.

    If there are more genes, the error recommends the function that is named in `many`.
    """
    if isinstance(counts, GeneCounts):
        if t is not None or capture is not None:
            raise ArgumentError("this gene is already read. Give the time and the capture efficiency to read_counts.")
        record = counts
    else:
        counts = as_counts(counts, t, capture)
        if len(counts) > 1:
            raise ArgumentError(f"the counts hold {len(counts):,} genes. Pick one, as in counts[name], or use {many}.")
        record = counts[0]
    if not record.n_cells:
        raise DataError(f"no cell of {record.gene!r} is observed, so there is nothing to fit.")
    return record, counts
