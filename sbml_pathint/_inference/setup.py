"""What a fit is asked to do, checked once for all genes."""

import dataclasses
import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypedDict

import numpy as np

from sbml_pathint._analysis.scenario import Scenario
from sbml_pathint._analysis.subject import ask
from sbml_pathint._analysis.upstream import upstream_of
from sbml_pathint._base import ArgumentError, DataError, Method, arguments, listed, warn
from sbml_pathint._counts.counts import Counts, GeneCounts
from sbml_pathint._counts.read import read_counts
from sbml_pathint._model.load import ModelSource, load
from sbml_pathint._model.model import scenario_of
from sbml_pathint._network import lookup
from sbml_pathint._solvers import methods
from sbml_pathint._solvers.question import LIKELIHOOD_TOLERANCE


class FitOptions(TypedDict, total=False):
    """The options that `fit` describes, and that `log_likelihood`, `fit_genes` and `rank` share."""

    bounds: Mapping[str, tuple[float, float]] | None
    alleles: int
    stationary_start: bool | Mapping[str, float]
    marginal: bool
    method: Method
    restarts: int | None
    seed: int


@dataclass(frozen=True)
class Setup:
    scenario: Scenario
    species: tuple[str, ...]
    labels: tuple[str, ...]
    """The free parameters, as the user named them."""
    free: tuple[str, ...]
    bounds: tuple[tuple[float, float], ...]
    has_own_bounds: bool
    alleles: int
    marginal: bool
    method: Method
    restarts: int | None
    seed: int

    def description(self) -> dict[str, Any]:
        """All that decides a result, apart from the counts."""
        scenario, network = self.scenario, self.scenario.network
        starts = [(w, sorted((n, np.asarray(x).tolist()) for n, x in a.items())) for w, a in scenario.starts]
        parts = (  # journals hold the hash of this text, so it must not change
            network.source.text if network.source else Scenario(network).to_sbml(),
            [(sorted(phase.values.items()), phase.start, phase.end) for phase in scenario.phases],
            (starts, sorted(scenario.overrides), network.drivers, network.reactions_per_unit),
        )
        options = {
            f.name: getattr(self, f.name)
            for f in dataclasses.fields(self)
            if f.name not in ("scenario", "has_own_bounds")
        }
        return {"model": hashlib.sha256(repr(parts).encode()).hexdigest(), **options}

    def check(self, record: GeneCounts) -> None:
        """Refuse at once what would fail for every gene."""
        if record.counts.shape[1] != len(self.species):
            raise ArgumentError(
                f"the counts are of {record.counts.shape[1]} species, but {len(self.species)} are named. "
                "Name one species for each column or layer."
            )
        times = [math.inf] if record.times is None or not len(record.times) else np.unique(record.times).tolist()
        question = ask(self.scenario, self.species, times, self.method, LIKELIHOOD_TOLERANCE, of_counts=False)
        next(methods.candidates(question, "tables"), None)


def names(given: str | Sequence[str], what: str) -> tuple[str, ...]:
    result = (given,) if isinstance(given, str) else tuple(given) if isinstance(given, Sequence | set) else ()
    if not result or len(set(result)) < len(result):
        raise ArgumentError(f"{what} must be a name, or a list of different names, not {given!r}.")
    return result


def default_bounds(value: float) -> tuple[float, float]:
    return min(1e-4, value / 1e3), max(1e5, value * 1e3)


def setup(
    source: ModelSource,
    species: str | Sequence[str],
    free: str | Sequence[str] | None,
    *,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    alleles: int = 1,
    stationary_start: bool | Mapping[str, float] = False,
    marginal: bool = False,
    method: Method = "auto",
    restarts: int | None = None,
    seed: int = 0,
    **unknown: object,
) -> Setup:
    """With `free` None, nothing is fitted."""
    if unknown:
        raise ArgumentError(f"there is no option {min(unknown)!r}. `help(sbml_pathint.fit)` lists the options.")
    model, species = load(source), names(species, "species")
    if len(species) > 2:
        raise ArgumentError(f"{len(species)} species are named. A likelihood is of one, or of two jointly.")
    if stationary_start or stationary_start == {}:
        model = model.with_stationary_start({} if stationary_start is True else stationary_start)
    network = scenario_of(model).network
    labels = () if free is None else names(free, "free")
    ids = tuple(lookup.parameter(network, label) for label in labels)
    if len(set(ids)) < len(ids):
        raise ArgumentError(f"free names a parameter twice: {listed(list(labels))}. Name each once.")
    given = {lookup.parameter(network, name): pair for name, pair in (bounds or {}).items()}
    if extra := sorted(given.keys() - set(ids)):
        raise ArgumentError(f"bounds are given for {extra[0]!r}, which is not free. Add it to free, or drop them.")
    values, limits, starts = model.parameters, [], {}
    for name in ids:
        value = values[name] if 0 < values[name] < math.inf else 1.0
        low, high = _bounds(name, given[name]) if name in given else default_bounds(value)
        limits.append((low, high))
        starts[name] = min(max(value, low), high)
    scenario = scenario_of(model.with_parameters(starts))
    inputs = _inputs(scenario, species)
    if unused := [label for label, name in zip(labels, ids, strict=True) if name not in inputs]:
        warn(f"{listed(unused)} cannot affect {' or '.join(species)}, so the fit cannot determine it.")
    return Setup(
        scenario,
        species,
        labels,
        ids,
        tuple(limits),
        bool(given),
        arguments.whole(alleles, "alleles", 1),
        bool(marginal) and len(species) > 1,
        arguments.method(method),
        None if restarts is None else arguments.whole(restarts, "restarts"),
        arguments.whole(seed, "seed"),
    )


def _bounds(name: str, pair: Any) -> tuple[float, float]:
    if np.shape(pair) == (2,):
        low, high = (arguments.number(x, f"each bound of {name!r}") for x in pair)
        if 0 < low < high:
            return low, high
    raise ArgumentError(f"the bounds of {name!r} are {pair!r}. Give (low, high) with 0 < low < high.")


def _inputs(scenario: Scenario, species: Sequence[str]) -> set[str]:
    """Every symbol that the species depend on, through initial assignments too."""
    network = scenario.network
    found = set(upstream_of(network, [lookup.quantity(network, name) for name in species]).symbols)
    if found & set(network.drivers):
        return set(network.initial)
    for name in reversed(list(network.initial)):
        if name in found and name not in scenario.overrides:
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
