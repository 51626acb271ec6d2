"""A user's arguments, checked once for all genes, as a `Setup`."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np

from sbml_pathint._base import ArgumentError, DataError, Method, arguments, by_caller, listed, setting, warn
from sbml_pathint._counts.counts import Counts, GeneCounts
from sbml_pathint._counts.read import read_counts
from sbml_pathint._fitting import builtin, lineage, parameters
from sbml_pathint._fitting.builtin import Named
from sbml_pathint._fitting.cells import Cells, cells_of, warn_of_uneven_depth
from sbml_pathint._fitting.parameters import names
from sbml_pathint._fitting.setup import Setup
from sbml_pathint._model import architectures
from sbml_pathint._model.model import Model
from sbml_pathint._problem.question import LIKELIHOOD_TOLERANCE
from sbml_pathint._solve.ask import ask

if TYPE_CHECKING:
    import pandas as pd

    from sbml_pathint._counts.read import PerCell
    from sbml_pathint._model.load import ModelSource

Names = str | Sequence[str]


class FitOptions(TypedDict, total=False):
    """The options that `fit` describes, and that every function which fits counts shares."""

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


class Data:
    """What a setup needs to know of the counts."""

    def __init__(
        self, counts: Counts | GeneCounts, options: Mapping[str, Any], groups: PerCell = None, reference: object = None
    ) -> None:
        if unknown := options.keys() - FitOptions.__annotations__.keys():
            raise ArgumentError(f"there is no option {min(unknown)!r}. `help(sbml_pathint.fit)` lists the options.")
        records = [counts] if isinstance(counts, GeneCounts) else counts
        first = next((record for record in records if record.n_cells), records[0])
        self.n_species = first.counts.shape[1]
        self.times: list[float] = [math.inf]
        if first.times is not None and len(first.times):
            self.times = np.unique(first.times).tolist()
        self.is_stationary = self.times == [math.inf]
        self.has_rna_at_zero = self.times[0] == 0 and any(each.counts[each.times == 0].any() for each in records)
        self.cells: Cells = cells_of(counts, options.get("size_factors"), groups, reference)
        if isinstance(counts, Counts) and self.cells.sizes is None and first.capture is None:
            warn_of_uneven_depth(counts)


def setup(
    source: ModelSource | Named,
    data: Data,
    species: Names | None,
    free: Names | None,
    options: Mapping[str, Any],
    vary: Names | None = None,
) -> Setup:
    """A built-in model needs no species or free parameters. With `free` (), nothing is fitted."""
    model, architecture = builtin.named(source, data.n_species)
    counted = _species(species, architecture, data)
    fixed, per_gene = parameters.fixed_values(model, options.get("fixed"))
    held = {*fixed, *per_gene}
    if architecture and free != ():
        decay = float(np.median(list(per_gene["d"].values()))) if "d" in per_gene else fixed.get("d")
        model = builtin.in_the_datas_time(model, None if free is None else names(free, "free"), data.times, decay)
    model = model.with_parameters(fixed)
    if free is None and architecture is None:
        raise ArgumentError("name the parameters to fit in free. Only a built-in model has a default.")
    labels = (
        parameters.all_rates(model, counted, data.is_stationary, held)
        if free is None
        else ()
        if free == ()
        else names(free, "free")
    )
    model, induced = _start(Named(model, architecture), data, options, fits=bool(labels))
    chosen = parameters.free_parameters(model, counted, labels, induced, options.get("bounds") or {}, held)
    scenario = lineage.labelled(chosen.scenario, counted) if options.get("new_rna") else chosen.scenario
    restarts = options.get("restarts")
    task = Setup(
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
        per_gene=per_gene,
        cells=data.cells,
    )
    bursts = architectures.burst_formulas(architecture) if architecture else {}
    task = dataclasses.replace(
        task,
        derived=parameters.derived_formulas(task, bursts, options.get("derived")),
        ratio=("k_off", "k_tx") if bursts else (),
    )
    task = dataclasses.replace(task, vary=_varied(task, vary))
    _check(task, data)
    return task


def _outlier_share(given: float | None) -> float:
    """Return the share of cells that are taken for outliers, or raise an error if it is no share."""
    share = 0.0 if given is None else arguments.number(given, "outliers")
    if not 0 <= share < 1:
        raise ArgumentError(
            f"outliers is {share:g}. Give the share of cells that the model need not explain, such as 0.002."
        )
    return share


def _species(species: Names | None, architecture: str | None, data: Data) -> tuple[str, ...]:
    if species is None and architecture is None:
        raise ArgumentError("name the species that was counted. Only a built-in model has a default.")
    counted = builtin.species(data.n_species) if species is None else names(species, "species")
    if len(counted) > 2:
        raise ArgumentError(f"{len(counted)} species are named. A likelihood is of one, or of two jointly.")
    return counted


def _start(named: Named, data: Data, options: Mapping[str, Any], fits: bool) -> tuple[Model, dict[str, str]]:
    """The model with its start, and the names of the values before time zero that are to be fitted."""
    model, start, induced = named.model, options.get("stationary_start", False), options.get("induced")
    before = {} if start is True else start if start or start == {} else None
    if induced is None and named.architecture and fits and not options.get("new_rna"):
        # A built-in model has no stimulus of its own: from rest it stays flat, and otherwise it starts without RNA.
        is_flat = before == {} and len(data.times) > 1
        if induced := is_flat or (before is None and data.has_rna_at_zero and len(data.times) > 1):
            warn(
                "the cells of this time course are taken to be at rest until time 0, when burst frequency and "
                f"size may change. Use {setting('induced', 'burst_frequency')}, for example, to name the rate."
            )
    rates = parameters.induced_rates(named, induced)
    if rates and data.is_stationary:
        raise ArgumentError("stationary counts cannot tell what a rate was before time 0. Give the cells' times.")
    if rates:
        values = {rate: (model.parameters[rate] or 1.0) / 5 for rate in rates.values()}
        model = model.with_stationary_start({**values, **(before or {})})
    elif before is not None:
        model = model.with_stationary_start(before)
    return model, rates


def _varied(task: Setup, vary: Names | None) -> tuple[str, ...]:
    if task.cells.codes is None:
        if vary is not None:
            raise ArgumentError("vary names what differs between groups of cells, and there are none. Give groups too.")
        return ()
    return task.free if vary is None else parameters.levers(task, vary, "vary")


def _check(task: Setup, data: Data) -> None:
    """Refuse at once what would fail for every gene."""
    if data.n_species != len(task.species):
        raise ArgumentError(
            f"the counts are of {data.n_species} species, but {len(task.species)} are named. "
            "Name one species for each column or layer."
        )
    if task.method == "sample":
        raise ArgumentError(f"Gillespie runs give no exact likelihood. Use {setting('method', 'auto')}.")
    if task.new_rna and data.is_stationary:
        time = by_caller("t", "--time", "t")
        raise ArgumentError(f"new RNA is what was made since time 0, so give the labelling time in {time}.")
    if data.cells.sizes is not None and np.nanmax(data.cells.sizes) > 1:
        lineage.check_magnifiable(task.scenario, task.species, data.is_stationary)
    # Asking refuses a model that no solver takes, before any gene is fitted.
    ask(task.scenario, task.species, data.times, task.method, LIKELIHOOD_TOLERANCE, of_counts=False)
    columns = [*task.labels, *task.derived]
    if repeated := [name for name in columns if columns.count(name) > 1]:
        raise ArgumentError(f"two results would be named {listed(repeated[:1])}. Rename one.")


def as_counts(counts: Any, t: Any, capture: Any) -> Counts:
    if not isinstance(counts, Counts):
        return read_counts(counts, time=t, capture=capture)
    if t is not None or capture is not None:
        raise ArgumentError("these counts are already read. Give the time and the capture efficiency to read_counts.")
    return counts


def one_gene(counts: Any, t: Any, capture: Any, many: str = "fit_genes") -> tuple[GeneCounts, Counts | GeneCounts]:
    """The gene, and what holds the annotations of its cells. `many` is the function for more genes."""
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
