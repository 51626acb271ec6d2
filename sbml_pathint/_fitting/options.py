"""Check a user's arguments once for all genes, and turn them into a `Setup`.

Every public function and command takes the same two steps:

    request = FitRequest.of(counts, species, options, capture, groups)
    setup = make_setup(model, request, species, free)

A new option gets a key in `FitOptions`, a line in `make_setup`, a field in `Setup` and its description, and an entry
in the docstring of `fit`. A command-line flag of the same name is passed on without more code.
"""

from __future__ import annotations

import dataclasses
import itertools
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, TypedDict, cast

import numpy as np

from sbml_pathint._base import ArgumentError, DataError, Method, arguments, by_caller, listed, setting, warn
from sbml_pathint._counts.arrays import for_each_cell
from sbml_pathint._counts.counts import Counts, GeneCounts
from sbml_pathint._counts.read import read_counts
from sbml_pathint._fitting import builtin, cell_options, formulas, parameters, synthesis
from sbml_pathint._fitting.builtin import NamedModel
from sbml_pathint._fitting.cells import Cells
from sbml_pathint._fitting.detection import Detection, DetectionFunction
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

    Capture: TypeAlias = PerCell | Mapping[str, PerCell | Mapping[str, float]] | pd.DataFrame

Names = str | Sequence[str]

_GUESSED_INDUCTION = 5
"""The factor by which an induced rate is first guessed to rise at time 0. It is a judgement, and only a start."""


class FitOptions(TypedDict, total=False):
    """The options of a fit are the keyword arguments that `fit` describes. Every function that fits takes them."""

    size_factors: PerCell
    fixed: Mapping[str, float | Mapping[str, float] | pd.Series] | pd.DataFrame | None
    bounds: Mapping[str, tuple[float, float]] | None
    derived: Mapping[str, str] | None
    known: Mapping[str, PerCell] | pd.DataFrame | None
    alleles: PerCell
    detection: DetectionFunction | str | Mapping[str, DetectionFunction | str] | None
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
    detection: Sequence[Detection | None]
    """The detection of each species, in the order of the counts."""

    @classmethod
    def of(
        cls,
        counts: Counts | GeneCounts,
        species: Names | None,
        options: FitOptions,
        capture: Capture = None,
        groups: PerCell = None,
        reference: object = None,
    ) -> FitRequest:
        """Check the options that need no model, and return the request for these counts and groups of cells.

        `capture` is what the counts were not read with. It and the detection may be given by the names in `species`.
        """
        if unknown := options.keys() - FitOptions.__annotations__.keys():
            raise ArgumentError(f"there is no option {min(unknown)!r}. `help(sbml_pathint.fit)` lists the options.")
        records = [counts] if isinstance(counts, GeneCounts) else counts
        first = next((record for record in records if record.n_cells), records[0])
        times = np.unique(first.times).tolist() if first.times is not None and len(first.times) else [math.inf]
        has_rna_at_zero = times[0] == 0 and any(each.counts[each.times == 0].any() for each in records)
        n_species = first.counts.shape[1]
        counted = builtin.SPECIES[-n_species:] if species is None else names(species, "species")
        if capture is not None or options.get("detection") is not None:
            _check_number_of_species(n_species, counted)
        efficiencies = [] if capture is None else cell_options.efficiencies(counts, capture, counted)
        cells = cell_options.cells_of(counts, options, efficiencies, groups, reference)
        has_depths = any(isinstance(each, np.ndarray) for each in (cells.sizes, first.capture, *efficiencies))
        if isinstance(counts, Counts) and not has_depths:
            cell_options.warn_of_uneven_depth(counts)
        detection = _detection(options.get("detection"), counted, records)
        return cls(options, n_species, times, has_rna_at_zero, cells, detection)

    @property
    def is_stationary(self) -> bool:
        """Whether all cells are in the stationary state."""
        return self.times == [math.inf]

    def with_options(self, **changed: Unpack[FitOptions]) -> FitRequest:
        """Return the request with other values for some options that concern the model's parameters."""
        return dataclasses.replace(self, options=self.options | changed)


def _detection(given: Any, species: Sequence[str], records: Iterable[GeneCounts]) -> list[Detection | None]:
    """Return the detection of each species, from one function or text for all, or from a mapping by species."""
    if given is None:
        return []
    by_species = given if isinstance(given, Mapping) else dict.fromkeys(species, given)
    if unknown := [name for name in by_species if name not in species]:
        raise ArgumentError(f"detection is given for {unknown[0]!r}, but the counts are of {listed(list(species))}.")
    highest = np.max([record.counts.max(axis=0, initial=0) for record in records], axis=0).tolist()
    found: list[Detection | None] = []
    for function, reading in zip(map(by_species.get, species), highest, strict=True):
        if isinstance(function, str):
            function = formulas.detection_function(function)
        if function is not None and not callable(function):
            raise ArgumentError(
                "detection must be a function, detection(seen, n), of the reading and the number of molecules. "
                "For a matrix of probabilities, give lambda seen, n: matrix[seen, n]."
            )
        found.append(None if function is None else Detection(function, reading))
    return found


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
    conditions, known_labels = request.cells.conditions, options.get("known")
    known = parameters.known_columns(
        model, [] if known_labels is None else list(known_labels), conditions, {*fixed, *per_gene}
    )
    known_values = {name: conditions.values[:, column] for name, column in known.items() if conditions}
    fixed |= {name: float(values[0]) for name, values in known_values.items() if not np.ptp(values)}
    held = {*fixed, *per_gene, *known}
    if architecture and free != ():
        decays = list(per_gene["d"].values()) if "d" in per_gene else known_values.get("d")
        decay = fixed.get("d") if decays is None else float(np.median(decays))
        model = builtin.rescale_rates(model, None if free is None else names(free, "free"), request.times, decay)
    model = model.with_parameters(fixed)

    if free is not None:
        labels = () if free == () else names(free, "free")
    elif architecture:
        labels = parameters.default_free(model, counted, request.is_stationary, held, known)
    else:
        raise ArgumentError("name the parameters to fit in free. Only a built-in model has a default.")
    model, induced = _with_start(NamedModel(model, architecture), request, is_fitted=bool(labels))
    chosen = parameters.free_parameters(model, counted, labels, induced, options.get("bounds") or {}, held)
    parameters.warn_of_unused(chosen.scenario, counted, known)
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
        alleles=1 if conditions else arguments.whole(options.get("alleles", 1), "alleles", 1),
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
        known={name: column for name, column in known.items() if name not in fixed},
        detection={name: each for name, each in zip(counted, request.detection, strict=False) if each is not None},
    )
    setup = dataclasses.replace(setup, derived=formulas.derived_formulas(setup, bursts, options.get("derived")))
    if varied := _varied_parameters(setup, vary):
        setup = dataclasses.replace(setup, vary=varied)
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
        example = by_caller('species="mRNA"', "--species mRNA", 'species="mRNA"')
        raise ArgumentError(f"name the species that was counted, as in {example}. Only a built-in model has a default.")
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


def _check_number_of_species(n_species: int, named: Sequence[str]) -> None:
    """Raise an error unless as many species are named as were counted."""
    if n_species != len(named):
        raise ArgumentError(
            f"the counts are of {n_species} species, but {len(named)} are named. "
            "Name one species for each column or layer."
        )


def _check_setup(setup: Setup, request: FitRequest) -> None:
    """Raise an error at once for what would otherwise fail for every gene."""
    _check_number_of_species(request.n_species, setup.species)
    if setup.method == "sample":
        raise ArgumentError(f"Gillespie runs give no exact likelihood. Use {setting('method', 'auto')}.")
    if setup.new_rna and request.is_stationary:
        time = by_caller("t", "--time", "t")
        raise ArgumentError(f"new RNA is what was made since time 0, so give the labelling time in {time}.")
    if request.cells.sizes is not None and np.nanmax(request.cells.sizes) > 1:
        synthesis.check_scalable(setup.scenario, setup.species, request.is_stationary)
    for code in range(1 if request.cells.conditions is None else len(request.cells.conditions.values)):
        # Asking refuses a model that no solver takes, or a known value that makes a rate negative.
        scenario = setup.for_condition(code).scenario
        ask(scenario, setup.species, request.times, setup.method, LIKELIHOOD_TOLERANCE, of_counts=False)
    columns = [*setup.labels, *setup.derived]
    if repeated := [name for name in columns if columns.count(name) > 1]:
        raise ArgumentError(f"two results would be named {listed(repeated[:1])}. Rename one.")


def as_counts(counts: Any, t: PerCell, capture: Capture, options: FitOptions) -> tuple[Counts, Capture]:
    """Return the counts of any number of genes, and the capture efficiencies that they do not hold.

    Counts that are not yet read are read here, with any efficiencies that are not by species or by gene.
    """
    if isinstance(counts, Counts):
        if t is not None or capture is not None:
            _check_not_read_twice(counts[0], t, capture)
        return counts, capture
    mappings = [each.values() for each in (options.get("known"), capture) if isinstance(each, Mapping)]
    columns = [each for each in itertools.chain([options.get("alleles")], *mappings) if isinstance(each, str)]
    is_table = isinstance(counts, str | os.PathLike) or hasattr(counts, "columns")
    annotations = columns if columns and is_table else None  # so that these columns are not taken for genes
    if not cell_options.has_labels(capture):
        return read_counts(counts, time=t, capture=cast("PerCell", capture), annotations=annotations), None
    counts = read_counts(counts, time=t, annotations=annotations)
    if not cell_options.is_by_cell_name(counts, capture):
        return counts, capture
    by_cell = for_each_cell("capture", capture, counts)  # as `read_counts` holds them, which a journal relies on
    cell_options.warn_of_left_out(np.isnan(by_cell), counts, "no capture efficiency")
    return dataclasses.replace(counts, _per_cell={**counts._per_cell, "capture": by_cell}), None


def _check_not_read_twice(record: GeneCounts, t: PerCell, capture: Capture) -> None:
    """Raise an error if counts that are already read are given times, or a second efficiency for their cells."""
    if t is not None or not (capture is None or record.capture is None or cell_options.has_labels(capture)):
        raise ArgumentError("these counts are already read. Give the time and the capture efficiency to read_counts.")


def one_gene(
    counts: Any,
    species: Names | None,
    t: PerCell,
    capture: Capture,
    options: FitOptions,
    groups: PerCell = None,
    many: str = "fit_genes",
) -> tuple[GeneCounts, FitRequest]:
    """Return the only gene of some counts, and the request for it.

    If there are more genes, the error recommends the function that is named in `many`.
    """
    if isinstance(counts, GeneCounts):
        _check_not_read_twice(counts, t, capture)
        record = counts
    else:
        counts, capture = as_counts(counts, t, capture, options)
        if len(counts) > 1:
            raise ArgumentError(f"the counts hold {len(counts):,} genes. Pick one, as in counts[name], or use {many}.")
        record = counts[0]
    if not record.n_cells:
        raise DataError(f"no cell of {record.gene!r} is observed, so there is nothing to fit.")
    return record, FitRequest.of(counts, species, options, capture, groups)
