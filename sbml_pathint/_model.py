"""The model that users hold, and the questions that they can ask of it."""

from __future__ import annotations

import functools
import html
import math
import os
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from . import _arguments
from ._arguments import TOLERANCE
from ._catalogue import Catalogue
from ._classify.planner import Planner
from ._classify.scenario import AS_WRITTEN, Alternatives, Scenario, Signal, Stretch
from ._classify.upstream import upstream
from ._direct import DirectSolution
from ._errors import ArgumentError
from ._network.expr import Expr
from ._network.network import Network
from ._results import Distribution, JointDistribution, Moments
from .solvers import methods, moments
from .solvers.problem import Floats

if TYPE_CHECKING:
    from ._system import System
    from .sbml._source import Source

Times = float | Sequence[float] | np.ndarray
Table = TypeVar("Table", Distribution, JointDistribution)


class Core(NamedTuple):
    """What models that differ only in their numbers share."""

    network: Network
    planner: Planner
    catalogue: Catalogue
    source: Source | None
    drive: Callable[[Model, Stretch, float], Mapping[str, Signal]] | None

    @classmethod
    def of(cls, network: Network, source: Source | None = None, drive: Any = None) -> Core:
        return cls(network, Planner(network), Catalogue(network), source, drive)


class Model:
    """A reaction model that can be solved exactly. Make one with `load` or `from_matrices`.

    A model never changes: the `with_` methods return a new one, which shares the analysis of the structure.
    Wherever a species is expected, give its id, its unambiguous name, the id of a rule that is linear in
    species, or a sum such as "pre + mature".
    """

    def __init__(
        self,
        core: Core,
        overrides: Mapping[str, float] | None = None,
        alternatives: Alternatives = AS_WRITTEN,
        before: Mapping[str, float] | None = None,
        stretches: tuple[Stretch, ...] = (),
    ) -> None:
        self._core, self._overrides, self._alternatives, self._before = (
            core,
            overrides or {},
            alternatives,
            before,
        )
        self._has_history = bool(stretches)
        if not stretches:
            stretches = (Stretch(core.network.initial_values(self._overrides)),)
            if before is not None:
                stretches = (Stretch(core.network.initial_values({**self._overrides, **before})), *stretches)
        self._scenario = Scenario(stretches, alternatives, core.drive and functools.partial(core.drive, self))

    def __reduce__(self) -> tuple[Any, ...]:
        stretches = self._scenario.stretches if self._has_history else ()
        return Model, (self._core, self._overrides, self._alternatives, self._before, stretches)

    @property
    def species(self) -> tuple[str, ...]:
        """The ids of all species."""
        return tuple(self._core.network.species)

    @property
    def parameters(self) -> dict[str, float]:
        """The value of everything that `with_parameters` can set."""
        values = self._scenario.stretches[-1].values
        return {name: values[name] for name in self._core.catalogue.parameters}

    def _checked(self, values: Mapping[str, float] | None, more: Mapping[str, float]) -> dict[str, float]:
        if values is not None and not isinstance(values, Mapping):
            raise ArgumentError(f"parameter values are given as keywords or as a mapping, not as {values!r}.")
        parameter = self._core.catalogue.parameter
        items = {**values, **more} if values else more
        return {parameter(name): _arguments.number(value, name) for name, value in items.items()}

    def with_parameters(self, values: Mapping[str, float] | None = None, /, **more: float) -> Model:
        """A model with other parameter values, in the model's own units.

        Initial assignments that use them are recomputed. A local parameter is "reaction.parameter".
        """
        return Model(self._core, {**self._overrides, **self._checked(values, more)}, self._alternatives, self._before)

    def with_initial(self, initial: Mapping[str, Any] | Sequence[tuple[float, Mapping[str, Any]]]) -> Model:
        """A model with another start, in molecules. Species that are not named start as the model says.

        Give `{species: count}`, where a count may also be a sequence of probabilities from count zero, or
        a list of `(probability, {species: count})` for a start in which species are correlated.
        """

        def amount(name: str, value: Any) -> Any:
            if np.ndim(value):
                return _arguments.probabilities(value, f"the initial probabilities of {name!r}")
            if _arguments.number(value, f"the initial count of {name!r}") < 0:
                raise ArgumentError(f"the initial count of {name!r} is {value:g}. Give a count from 0.")
            return float(value)

        species = self._core.catalogue.reacting_species
        alternatives = tuple(
            (weight, {species(name): amount(name, value) for name, value in counts.items()})
            for weight, counts in _arguments.mixture(initial)
        )
        return Model(self._core, self._overrides, alternatives, self._before)

    def with_stationary_start(self, before: Mapping[str, float] | None = None, /, **more: float) -> Model:
        """A model that starts in the stationary state which holds before time zero and before any event.

        The given parameter values hold only until time zero, as for a stimulus that is off until then.
        """
        return Model(self._core, self._overrides, self._alternatives, self._checked(before, more))

    def distribution(
        self,
        species: str,
        t: Times = math.inf,
        *,
        n_max: int | None = None,
        method: str = "auto",
        tolerance: float = TOLERANCE,
    ) -> Distribution:
        """The distribution of a species' count at a time, at a sequence of times, or stationary.

        Args:
            n_max: the largest count to return. By default, one that leaves under 1e-10 beyond it.
            method: "auto", "ladder", "contour" or "direct". "auto" never chooses "direct".
            tolerance: the largest absolute error in any probability.
        """
        return self._table(Distribution, (species,), t, n_max, method, tolerance)

    def joint(
        self,
        species: Sequence[str],
        t: Times = math.inf,
        *,
        n_max: int | Sequence[int] | None = None,
        method: str = "auto",
        tolerance: float = TOLERANCE,
    ) -> JointDistribution:
        """The joint distribution of two or three species. The options are those of `distribution`."""
        if isinstance(species, str) or not hasattr(species, "__len__") or len(species) not in (2, 3):
            raise ArgumentError(f"a joint distribution is of a list of two or three species, not of {species!r}.")
        return self._table(JointDistribution, tuple(species), t, n_max, method, tolerance)

    def moments(self, species: str | Sequence[str], t: Times = math.inf, *, method: str = "auto") -> Moments:
        """Exact means and variances of a species, or of a list of them with their covariances."""
        is_list = not isinstance(species, str) and hasattr(species, "__len__") and len(species) > 0
        names: Any = tuple(species) if is_list else (species,)
        times, is_sequence = _arguments.times(t, self._scenario.stretches[-1].start)
        targets = tuple(map(self._core.catalogue.quantity, names))
        known = functools.partial(tuple, self._moments(targets, times, checked_method(method)))
        drivers = upstream(self._core.network, targets).drivers if self._core.drive else ()
        method = "direct" if method == "direct" else "moment equations"
        return Moments(names, times, is_sequence, method, _approximation(drivers), known, is_list=is_list)

    def _moments(self, targets: tuple[Expr, ...], times: list[float], method: str = "auto") -> tuple[Floats, Floats]:
        if method == "direct":
            return DirectSolution(self._core.network, targets, self._scenario, times, TOLERANCE).moments()
        return moments.solve(self._core.planner.problem(targets, self._scenario, times, TOLERANCE)[1])

    def _table(
        self, kind: type[Table], names: tuple[str, ...], t: Any, n_max: Any, method: str, tolerance: float
    ) -> Table:
        times, is_sequence = _arguments.times(t, self._scenario.stretches[-1].start)
        sizes, tolerance = _arguments.sizes(n_max, len(names)), _arguments.tolerance(tolerance)
        targets = tuple(map(self._core.catalogue.quantity, names))
        lost, estimated = None, False
        find_moments: Callable[[], Any]
        if checked_method(method) == "direct":
            solution = DirectSolution(self._core.network, targets, self._scenario, times, tolerance)
            tables, drivers = solution.tables(names), solution.drivers
            lost, estimated = solution.lost, solution.is_estimate
            find_moments = functools.partial(tuple, solution.moments())
        else:
            plan, problem = self._core.planner.problem(targets, self._scenario, times, tolerance)
            plan.observables.check_counts(problem, names)
            tables, method = methods.solve(problem, sizes, tolerance, method)
            drivers, find_moments = plan.upstream.drivers, functools.partial(self._moments, targets, times)
        pmf, tails = methods.finish(tables, sizes, tolerance)
        common = names, times, is_sequence, method, _approximation(drivers), find_moments
        return kind(*common, pmf=pmf, tail_mass=tails, lost_mass=lost, estimated=estimated)

    def system(self, species: str) -> System:
        """The part of the model upstream of a species, as the matrices M, R and S at the start."""
        from ._system import System

        targets, start = (self._core.catalogue.quantity(species),), self._scenario.stretches[-1].start
        return System(*self._core.planner.problem(targets, self._scenario, [start], TOLERANCE))

    def to_sbml(self, path: str | os.PathLike[str] | None = None) -> str:
        """The model as SBML text, with its current parameter values. It is also written to `path`, if given."""
        from .sbml._writer import write_sbml

        if self._before is not None or self._has_history or len(self._alternatives) > 1:
            raise ArgumentError("SBML cannot hold a start that is a distribution. Write the model without it.")
        return write_sbml(self._core.network, self._core.source, self._overrides, self._alternatives[0][1], path)

    def __str__(self) -> str:
        from ._report import report

        return report(self._core.network, self._scenario)

    def __repr__(self) -> str:
        network = self._core.network
        reactions = len({reaction.id for reaction in network.reactions})
        name = f"{network.name} " if network.name else ""
        return f"<Model {name}of {len(network.species)} species and {reactions} reactions>"

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"


def checked_method(method: str) -> str:
    if method not in methods.METHODS:
        raise ArgumentError(f"there is no method {method!r}. Choose from {', '.join(methods.METHODS)}.")
    return method


def _approximation(drivers: tuple[str, ...]) -> str | None:
    return f"{', '.join(drivers)} taken from the ODE solution, as deterministic drivers" if drivers else None
