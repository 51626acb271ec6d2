"""What a fit is asked to do, checked once for all genes."""

from __future__ import annotations

import dataclasses
import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _arguments
from .._classify.upstream import upstream
from .._errors import ArgumentError, DataError, warn
from .._load import load
from .._model import Model, checked_method
from .._names import listed
from ..solvers.tails import TOLERANCE
from ._counts import Counts, GeneCounts
from ._read import read_counts


@dataclass(frozen=True)
class Setup:
    model: Model
    species: tuple[str, ...]
    labels: tuple[str, ...]
    """The free parameters, as the user named them."""
    free: tuple[str, ...]
    bounds: tuple[tuple[float, float], ...]
    has_own_bounds: bool
    alleles: int
    marginal: bool
    method: str
    restarts: int | None
    seed: int

    def description(self) -> dict[str, Any]:
        """All that decides a result, apart from the counts."""
        model, core = self.model, self.model._core
        starts = [(w, sorted((n, np.asarray(x).tolist()) for n, x in a.items())) for w, a in model._alternatives]
        parts = (
            core.source.text if core.source else Model(core).to_sbml(),
            [(sorted(s.values.items()), s.start, s.end) for s in model._scenario.stretches],
            (starts, sorted(model._overrides), core.network.drivers, core.network.reactions_per_unit),
        )
        options = {
            f.name: getattr(self, f.name) for f in dataclasses.fields(self) if f.name not in ("model", "has_own_bounds")
        }
        return {"model": hashlib.sha256(repr(parts).encode()).hexdigest(), **options}

    def check(self, record: GeneCounts) -> None:
        """Refuse at once what would fail for every gene."""
        if record.counts.shape[1] != len(self.species):
            raise ArgumentError(
                f"the counts are of {record.counts.shape[1]} species, but {len(self.species)} are named. "
                "Name one species for each column or layer."
            )
        if self.method != "direct":
            times = [math.inf] if record.times is None or not len(record.times) else np.unique(record.times).tolist()
            targets = tuple(map(self.model._core.catalogue.quantity, self.species))
            self.model._core.planner.problem(targets, self.model._scenario, times, TOLERANCE)


def names(given: str | Sequence[str], what: str) -> tuple[str, ...]:
    result = (given,) if isinstance(given, str) else tuple(given) if isinstance(given, Sequence | set) else ()
    if not result or len(set(result)) < len(result):
        raise ArgumentError(f"{what} must be a name, or a list of different names, not {given!r}.")
    return result


def default_bounds(value: float) -> tuple[float, float]:
    return min(1e-4, value / 1e3), max(1e5, value * 1e3)


def setup(
    source: Any,
    species: str | Sequence[str],
    free: str | Sequence[str] | None,
    *,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    alleles: int = 1,
    stationary_start: bool | Mapping[str, float] = False,
    marginal: bool = False,
    method: str = "auto",
    restarts: int | None = None,
    seed: int = 0,
    **unknown: Any,
) -> Setup:
    """With `free` None, nothing is fitted."""
    if unknown:
        raise ArgumentError(f"there is no option {min(unknown)!r}. `help(sbml_pathint.fit)` lists the options.")
    model, species = load(source), names(species, "species")
    if len(species) > 2:
        raise ArgumentError(f"{len(species)} species are named. A likelihood is of one, or of two jointly.")
    if stationary_start or stationary_start == {}:
        model = model.with_stationary_start({} if stationary_start is True else stationary_start)
    catalogue = model._core.catalogue
    labels = () if free is None else names(free, "free")
    ids = tuple(map(catalogue.parameter, labels))
    if len(set(ids)) < len(ids):
        raise ArgumentError(f"free names a parameter twice: {listed(list(labels))}. Name each once.")
    given = {catalogue.parameter(name): pair for name, pair in (bounds or {}).items()}
    if extra := sorted(given.keys() - set(ids)):
        raise ArgumentError(f"bounds are given for {extra[0]!r}, which is not free. Add it to free, or drop them.")
    values, limits, starts = model.parameters, [], {}
    for name in ids:
        value = values[name] if 0 < values[name] < math.inf else 1.0
        low, high = _bounds(name, given[name]) if name in given else default_bounds(value)
        limits.append((low, high))
        starts[name] = min(max(value, low), high)
    model = model.with_parameters(starts)
    inputs = _inputs(model, species)
    if unused := [label for label, name in zip(labels, ids, strict=True) if name not in inputs]:
        warn(f"{listed(unused)} cannot affect {' or '.join(species)}, so the fit cannot determine it.")
    return Setup(
        model,
        species,
        labels,
        ids,
        tuple(limits),
        bool(given),
        _arguments.whole(alleles, "alleles", 1),
        bool(marginal) and len(species) > 1,
        checked_method(method),
        None if restarts is None else _arguments.whole(restarts, "restarts"),
        _arguments.whole(seed, "seed"),
    )


def _bounds(name: str, pair: Any) -> tuple[float, float]:
    if np.shape(pair) == (2,):
        low, high = (_arguments.number(x, f"each bound of {name!r}") for x in pair)
        if 0 < low < high:
            return low, high
    raise ArgumentError(f"the bounds of {name!r} are {pair!r}. Give (low, high) with 0 < low < high.")


def _inputs(model: Model, species: Sequence[str]) -> set[str]:
    """Every symbol that the species depend on, through initial assignments too."""
    network = model._core.network
    found = set(upstream(network, map(model._core.catalogue.quantity, species)).symbols)
    if found & set(network.drivers):
        return set(network.initial)
    for name in reversed(list(network.initial)):
        if name in found and name not in model._overrides:
            found |= network.initial[name].symbols
    return found


def as_counts(counts: Any, t: Any, capture: Any) -> Counts:
    if not isinstance(counts, Counts):
        return read_counts(counts, time=t, capture=capture)
    if t is not None or capture is not None:
        raise ArgumentError("these counts are already read. Give the time and the capture efficiency to read_counts.")
    return counts


def one_gene(counts: Any, t: Any, capture: Any) -> GeneCounts:
    if isinstance(counts, GeneCounts) and t is None and capture is None:
        record = counts
    elif isinstance(counts, GeneCounts):
        raise ArgumentError("this gene is already read. Give the time and the capture efficiency to read_counts.")
    else:
        table = as_counts(counts, t, capture)
        if len(table) > 1:
            raise ArgumentError(
                f"the counts hold {len(table):,} genes. Pick one, as in counts[name], or use fit_genes."
            )
        record = table[0]
    if not record.n_cells:
        raise DataError(f"no cell of {record.gene!r} is observed, so there is nothing to fit.")
    return record
