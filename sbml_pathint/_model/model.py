"""The model that users hold, and the questions that they can ask of it."""

from __future__ import annotations

import dataclasses
import functools
import html
import math
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, cast, overload

import numpy as np

from sbml_pathint._analysis.core import plan_or_core
from sbml_pathint._analysis.refusals import NotFinite
from sbml_pathint._analysis.roles import roles
from sbml_pathint._analysis.scenario import Scenario
from sbml_pathint._analysis.subject import not_a_promoter
from sbml_pathint._base import TOLERANCE, ArgumentError, Method, arguments
from sbml_pathint._base.arguments import ManyTimes, Times
from sbml_pathint._base.arrays import Floats
from sbml_pathint._model import solving
from sbml_pathint._model.diagram import Diagram
from sbml_pathint._model.distributions import Distribution, JointDistribution
from sbml_pathint._model.information import information
from sbml_pathint._model.report import report
from sbml_pathint._model.results import Moments
from sbml_pathint._model.solving import Sampling
from sbml_pathint._model.system import System
from sbml_pathint._network import delays, lookup

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from typing_extensions import Unpack

Initial = Mapping[str, float | Sequence[float] | Floats]


class Model:
    """A reaction model that can be solved exactly. Make one with `load` or `from_matrices`.

    A model never changes: the `with_` methods return a new one, which shares the analysis of the structure.
    Wherever a species is expected, give its id, its unambiguous name, the id of a rule that is linear in
    species, or a sum such as "pre + mature".
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario

    @property
    def species(self) -> tuple[str, ...]:
        """The ids of all species."""
        return tuple(self._scenario.network.species)

    @property
    def parameters(self) -> dict[str, float]:
        """The value of everything that `with_parameters` can set."""
        values = self._scenario.phases[-1].values
        return {name: values[name] for name in lookup.parameter_names(self._scenario.network)}

    def _checked(self, values: Mapping[str, float] | None, more: Mapping[str, float]) -> dict[str, float]:
        if values is not None and not isinstance(values, Mapping):
            raise ArgumentError(f"parameter values are given as keywords or as a mapping, not as {values!r}.")
        items = {**values, **more} if values else more
        return {
            lookup.parameter(self._scenario.network, name): arguments.number(value, name)
            for name, value in items.items()
        }

    def with_parameters(self, values: Mapping[str, float] | None = None, /, **more: float) -> Model:
        """A model with other parameter values, in the model's own units.

        Initial assignments that use them are recomputed. A local parameter is "reaction.parameter".
        """
        return Model(self._scenario.with_overrides(self._checked(values, more)))

    def with_initial(self, initial: Initial | Sequence[tuple[float, Initial]]) -> Model:
        """A model with another start, in molecules. Species that are not named start as the model says.

        Give `{species: count}`, where a count may also be a sequence of probabilities from count zero, or
        a list of `(probability, {species: count})` for a start in which species are correlated.
        """

        def amount(name: str, value: object) -> float | Floats:
            if np.asarray(value, object).ndim:
                return arguments.probabilities(value, f"the initial probabilities of {name!r}")
            if (count := arguments.number(value, f"the initial count of {name!r}")) < 0:
                raise ArgumentError(f"the initial count of {name!r} is {count:g}. Give a count from 0.")
            return count

        species = functools.partial(lookup.reacting_species, self._scenario.network)
        starts = tuple(
            (weight, {species(name): amount(name, value) for name, value in counts.items()})
            for weight, counts in arguments.mixture(initial)
        )
        return Model(dataclasses.replace(self._scenario, starts=starts))

    def with_stationary_start(self, before: Mapping[str, float] | None = None, /, **more: float) -> Model:
        """A model that starts in the stationary state which holds before time zero and before any event.

        The given parameter values hold only until time zero, as for a stimulus that is off until then.
        """
        return Model(dataclasses.replace(self._scenario, before=self._checked(before, more)))

    def with_fixed_delay(self, reaction: str) -> Model:
        """A model in which a first-order reaction takes exactly its mean time, 1/rate, from a molecule's arrival.

        The molecule's other reactions compete with it. Molecules that are given at the start have just arrived.
        """
        network = delays.with_fixed_delay(self._scenario.network, reaction)
        return Model(dataclasses.replace(self._scenario, network=network))

    @overload
    def distribution(
        self,
        species: str,
        t: float = ...,
        *,
        n_max: int | None = ...,
        method: Method = ...,
        tolerance: float = ...,
        **sampling: Unpack[Sampling],
    ) -> Distribution[float]: ...
    @overload
    def distribution(
        self,
        species: str,
        t: ManyTimes,
        *,
        n_max: int | None = ...,
        method: Method = ...,
        tolerance: float = ...,
        **sampling: Unpack[Sampling],
    ) -> Distribution[Floats]: ...
    def distribution(
        self,
        species: str,
        t: Times = math.inf,
        *,
        n_max: int | None = None,
        method: Method = "auto",
        tolerance: float = TOLERANCE,
        **sampling: Unpack[Sampling],
    ) -> Distribution[float] | Distribution[Floats]:
        """The distribution of a species' count at a time, at a sequence of times, or stationary.

        Args:
            n_max: the largest count to return. By default, one that leaves under 1e-10 beyond it.
            method: "auto" chooses an exact method, and "ladder", "contour" or "direct" forces one. "sample" gives
                the histogram of Gillespie runs, for models that are too large to solve exactly.
            tolerance: the largest absolute error in any probability.
            runs: for "sample", how many. 10,000 by default.
            seed: for "sample". One seed gives one result, whatever the number of workers.
            workers: for "sample", the number of processes. By default all cores, unless the job is short.
        """
        return Distribution(solving.tables(self._scenario, (species,), t, n_max, method, tolerance, sampling))

    def joint(
        self,
        species: Sequence[str],
        t: Times = math.inf,
        *,
        n_max: int | Sequence[int] | None = None,
        method: Method = "auto",
        tolerance: float = TOLERANCE,
        **sampling: Unpack[Sampling],
    ) -> JointDistribution:
        """The joint distribution of two or three species. The options are those of `distribution`."""
        if isinstance(species, str) or not hasattr(species, "__len__") or len(species) not in (2, 3):
            raise ArgumentError(f"a joint distribution is of a list of two or three species, not of {species!r}.")
        return JointDistribution(solving.tables(self._scenario, tuple(species), t, n_max, method, tolerance, sampling))

    @overload
    def moments(  # type: ignore[overload-overlap]
        self, species: str, t: float = ..., *, method: Method = ..., **sampling: Unpack[Sampling]
    ) -> Moments[float]: ...
    @overload
    def moments(
        self, species: Sequence[str], t: Times = ..., *, method: Method = ..., **sampling: Unpack[Sampling]
    ) -> Moments[Floats]: ...
    def moments(
        self, species: Sequence[str], t: Times = math.inf, *, method: Method = "auto", **sampling: Unpack[Sampling]
    ) -> Moments[float] | Moments[Floats]:
        """Exact means and variances of a species, or of a list of them with their covariances."""
        is_list = not isinstance(species, str) and hasattr(species, "__len__") and len(species) > 0
        names = tuple(species) if is_list else (cast(str, species),)
        return Moments(solving.moments(self._scenario, names, t, method, sampling), is_list)

    def information(
        self,
        species: str | Sequence[str],
        parameters: str | Sequence[str],
        t: Times = math.inf,
        *,
        capture: float = 1.0,
        method: Method = "auto",
    ) -> Floats:
        """The Fisher information in one cell's counts about the parameters, in their own units.

        It is `[parameter, parameter]`, with a leading axis for a sequence of times. `capture` is the chance that
        a molecule is detected.
        """
        return information(self._scenario, species, parameters, t, capture, method)

    def system(self, species: str) -> System:
        """The part of the model upstream of a species, as the matrices M, R and S at the start."""
        targets = (lookup.quantity(self._scenario.network, species),)
        found = plan_or_core(self._scenario, targets, [self._scenario.phases[-1].start])
        if isinstance(found, NotFinite):
            raise not_a_promoter(found, "Its matrices depend on where it is truncated. print(model) describes it.")
        return System(*found)

    def to_sbml(self, path: str | os.PathLike[str] | None = None) -> str:
        """The model as SBML text, with its current parameter values. It is also written to `path`, if given."""
        return self._scenario.to_sbml(path)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the species as promoter states, regulated core and stages, with arrows for the reactions."""
        import matplotlib.pyplot as plt

        diagram = Diagram(self._scenario.network, roles(self._scenario))
        ax = ax or plt.subplots(figsize=diagram.size, layout="constrained")[1]
        diagram.draw(ax)
        return ax

    def __str__(self) -> str:
        return report(self._scenario).text

    def __repr__(self) -> str:
        network = self._scenario.network
        reactions = len({reaction.id for reaction in network.reactions})
        name = f"{network.name} " if network.name else ""
        return f"<Model {name}of {len(network.species)} species and {reactions} reactions>"

    def _repr_html_(self) -> str:
        text, found = report(self._scenario)
        return f"{Diagram(self._scenario.network, found).as_html()}<pre>{html.escape(text)}</pre>"


def scenario_of(model: Model) -> Scenario:
    """All that other folders may know of a model. `Model(scenario)` is the way back."""
    return model._scenario
