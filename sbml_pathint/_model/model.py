"""This file defines the model that users hold, and the questions that they can ask of it."""

from __future__ import annotations

import dataclasses
import html
import math
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, cast, overload

import numpy as np

from sbml_pathint._base import TOLERANCE, ArgumentError, Method, arguments
from sbml_pathint._base.arguments import ManyTimes, Times
from sbml_pathint._base.arrays import Floats
from sbml_pathint._classify.core import plan_or_core
from sbml_pathint._classify.refusals import NonlinearCoreError
from sbml_pathint._classify.scenario import Scenario
from sbml_pathint._model import plots, solving
from sbml_pathint._model.diagram import Diagram
from sbml_pathint._model.distributions import Distribution, JointDistribution
from sbml_pathint._model.information import information
from sbml_pathint._model.passage import FirstPassage
from sbml_pathint._model.report import describe
from sbml_pathint._model.results import Moments
from sbml_pathint._model.solving import Sampling
from sbml_pathint._model.system import System
from sbml_pathint._network import delays, lookup
from sbml_pathint._solve.autocovariance import autocovariance
from sbml_pathint._solve.next_step import not_a_promoter
from sbml_pathint._solve.roles import roles

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from typing_extensions import Unpack

Initial = Mapping[str, float | Sequence[float] | Floats]


class Model:
    """A model holds reactions, parameter values and initial counts, and computes the distributions that follow.

    Make one with `load`, `architecture` or `from_matrices`. `print(model)` shows how each species is solved, and
    what was assumed. A model never changes: the `with_` methods return a new one, which reuses what was worked out
    about the structure. Wherever a species is expected, give its id, its unambiguous name, the id of a rule that is
    linear in species, or a sum such as "pre + mature".

    Examples:
        >>> import sbml_pathint as spi
        >>> model = spi.load("telegraph")
        >>> model.species
        ('G_off', 'G_on', 'mRNA')
        >>> model.parameters["k_tx"]
        30.0
    """

    def __init__(self, scenario: Scenario) -> None:
        """Wrap a scenario, which is a network with its parameter values, start and history."""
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

    def _parameter_values(self, values: Mapping[str, float] | None, more: Mapping[str, float]) -> dict[str, float]:
        """Return the values given as a mapping and as keywords by parameter id, checking names and numbers."""
        if values is not None and not isinstance(values, Mapping):
            raise ArgumentError(f"parameter values are given as keywords or as a mapping, not as {values!r}.")
        items = {**values, **more} if values else more
        return {
            lookup.parameter(self._scenario.network, name): arguments.number(value, name)
            for name, value in items.items()
        }

    def with_parameters(self, values: Mapping[str, float] | None = None, /, **more: float) -> Model:
        """Return a model with other parameter values. Initial assignments that use them are recomputed.

        Args:
            values: the new values by name, in the model's own units. A local parameter is "reaction.parameter".
            **more: further values, as keywords.

        Returns:
            The new model. This one is unchanged.

        Examples:
            >>> import sbml_pathint as spi
            >>> model = spi.architecture("telegraph")
            >>> model.with_parameters(k_on=4).parameters["k_on"], model.parameters["k_on"]
            (4.0, 1.0)
        """
        return Model(self._scenario.with_overrides(self._parameter_values(values, more)))

    def with_initial(self, initial: Initial | Sequence[tuple[float, Initial]]) -> Model:
        """Return a model with other initial counts. Species that are not named start as the SBML says.

        Args:
            initial: `{species: count}`, in molecules. A count may also be a sequence of the probabilities of 0, 1, 2
                and so on. For a start in which species are correlated, give a list of
                `(probability, {species: count})`.

        Returns:
            The new model. Its start replaces that of any earlier call of this method.

        Examples:
            >>> import sbml_pathint as spi
            >>> model = spi.architecture("constitutive").with_initial({"mRNA": [0.5, 0.3, 0.2]})
            >>> round(float(model.moments("mRNA", 0).mean), 4)
            0.7
        """

        def checked_count(name: str, value: object) -> float | Floats:
            if np.asarray(value, object).ndim:
                return arguments.probabilities(value, f"the initial probabilities of {name!r}")
            if (count := arguments.number(value, f"the initial count of {name!r}")) < 0:
                raise ArgumentError(f"the initial count of {name!r} is {count:g}. Give a count from 0.")
            return count

        network = self._scenario.network
        starts = tuple(
            (weight, {lookup.reacting_species(network, name): checked_count(name, x) for name, x in counts.items()})
            for weight, counts in arguments.mixture(initial)
        )
        return Model(dataclasses.replace(self._scenario, starts=starts))

    def with_stationary_start(self, before: Mapping[str, float] | None = None, /, **more: float) -> Model:
        """Return a model that starts in the stationary state which holds before time zero and before any event.

        Args:
            before: parameter values that hold only until time zero, as for a stimulus that is off until then.
            **more: further such values, as keywords.

        Returns:
            The new model. From time zero on, it has the parameter values of this one.

        Examples:
            >>> import sbml_pathint as spi
            >>> induced = spi.architecture("constitutive").with_stationary_start(k_tx=2)  # and 10 from time zero
            >>> induced.moments("mRNA", [0, 1, 20]).mean.round(2).tolist()
            [2.0, 7.06, 10.0]
        """
        return Model(dataclasses.replace(self._scenario, before=self._parameter_values(before, more)))

    def with_fixed_delay(self, reaction: str) -> Model:
        """Return a model in which a first-order reaction takes exactly its mean time, 1/rate.

        The time runs from a molecule's arrival, and the molecule's other reactions compete with the delayed one.
        Molecules that are given at the start have just arrived.

        Args:
            reaction: the id of the reaction.

        Returns:
            The new model.

        Examples:
            >>> import sbml_pathint as spi
            >>> model = spi.architecture("constitutive").with_fixed_delay("decay")  # each mRNA lives for 1 time unit
            >>> model.moments("mRNA", [0.5, 1, 2]).mean.round(4).tolist()
            [5.0, 10.0, 10.0]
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
        """Compute the distribution of a species' count over cells.

        Args:
            species: what to count, such as "mRNA" or "pre + mature".
            t: a time in the model's unit, or a sequence of times. The default, infinity, is the stationary state.
            n_max: the largest count to return. By default, one with under a hundredth of the tolerance beyond it.
            method: "auto" chooses an exact method, and "ladder", "contour" or "direct" forces one. For models that are
                too large for those, "linear-noise" gives a distribution with an approximate mean and variance, and
                "sample" the histogram of Gillespie runs.
            tolerance: the largest absolute error in any probability, from 1e-12 to 1e-2.
            **sampling: the options of the method "sample". `runs` is the number of Gillespie runs, 10,000 by default.
                One `seed` gives one result, whatever the number of workers. `workers` is the number of processes:
                by default all cores, unless the job is short.

        Returns:
            The distribution. Its `pmf` is indexed by count, or by time and count for a sequence of times.

        Raises:
            UnsupportedModelError: if the method cannot solve this species. The message says why, and what to try.
            NoStationaryError: if the stationary state is asked for, and there is none.
            LimitError: if the solve would be past the limits on size or time.
            AccuracyError: if the tolerance cannot be reached.

        Examples:
            >>> import sbml_pathint as spi
            >>> model = spi.architecture("constitutive")
            >>> round(float(model.distribution("mRNA").pmf[10]), 4)
            0.1251
            >>> model.distribution("mRNA", [1, 2, 3], n_max=40).pmf.shape
            (3, 41)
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
        """Compute the joint distribution of the counts of two or three species.

        Args:
            species: a list of what to count.
            t: a time in the model's unit, or a sequence of times. The default, infinity, is the stationary state.
            n_max: the largest count to return, for all the species or for each. By default, enough for the tolerance.
            method: "auto" chooses an exact method, "contour" or "direct" forces one, and "sample" makes Gillespie runs.
            tolerance: the largest absolute error in any probability.
            **sampling: `runs`, `seed` and `workers` for the method "sample", as in `distribution`.

        Returns:
            The joint distribution. Its `pmf` has an axis for each species, after one for a sequence of times.

        Examples:
            >>> import sbml_pathint as spi
            >>> joint = spi.architecture("telegraph").joint(["G_on", "mRNA"])
            >>> round(float(joint.pmf[1].sum()), 4)  # the probability that the gene is on
            0.3333
        """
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
        """Compute means, variances and covariances, without computing a distribution where that can be avoided.

        Args:
            species: what to count, or a list of such.
            t: a time in the model's unit, or a sequence of times. The default, infinity, is the stationary state.
            method: as in `distribution`. The moments are exact unless it is "sample" or "linear-noise".
            **sampling: `runs`, `seed` and `workers` for the method "sample", as in `distribution`.

        Returns:
            The moments. They have a first axis for a sequence of times, and a last one for a list of species.

        Examples:
            >>> import sbml_pathint as spi
            >>> moments = spi.architecture("telegraph").moments("mRNA")
            >>> round(float(moments.mean), 4), round(float(moments.variance), 4)
            (10.0, 60.0)
        """
        is_list = _is_list(species)
        names = tuple(species) if is_list else (cast(str, species),)
        return Moments(solving.moments(self._scenario, names, t, method, sampling), is_list)

    def first_passage(self, condition: str) -> FirstPassage:
        """Return the distribution of the time at which a condition on the counts first holds in a cell.

        Args:
            condition: a comparison such as "mRNA >= 20" or "A + B < 2*C", or several that are joined by `and`, `or` and
                `not`. A species stands for its number of molecules. The text is parsed, and never executed.

        Returns:
            The distribution, with `cdf`, `mean`, `quantile` and `plot`. Each is computed when it is asked for.

        Raises:
            ArgumentError: if the condition cannot be read, or depends on something that changes in time.
            UnsupportedModelError: if the condition depends on a step with a fixed delay.

        Examples:
            >>> import sbml_pathint as spi
            >>> passage = spi.architecture("telegraph").first_passage("mRNA >= 20")
            >>> round(passage.mean, 3), round(passage.cdf(5), 3)
            (6.315, 0.528)
        """
        return FirstPassage(self._scenario, condition)

    def autocovariance(self, species: str | Sequence[str], lags: Times, *, method: Method = "auto") -> Floats:
        """Compute how a count covaries with a later count in the same cell, in the stationary state.

        At the lag zero it is the variance. Divided by that, it is the autocorrelation, whose fall shows how long a
        fluctuation lasts.

        Args:
            species: what to count, or a list of such.
            lags: a time between the two counts, or a sequence of times. A negative lag swaps earlier and later.
            method: "auto" is exact. It uses the moment equations where they close, and the master equation for a
                regulated gene, which "direct" forces. "linear-noise" is an approximation for large networks.

        Returns:
            The covariance at each lag. For a list of species it is the array `[lag, earlier, later]`, whose entry
            `[k, i, j]` is the covariance of species i at a time t with species j at t + `lags[k]`. A single lag gives
            no axis over lags.

        Raises:
            NoStationaryError: if there is no stationary state.
            UnsupportedModelError: if the model is too large to solve exactly, or has a fixed delay upstream.

        Examples:
            Without bursts, the autocovariance is the mean times exp(-lag/lifetime).

            >>> import sbml_pathint as spi
            >>> spi.architecture("constitutive").autocovariance("mRNA", [0, 1, 2]).round(4).tolist()
            [10.0, 3.6788, 1.3534]
            >>> spi.architecture("telegraph").autocovariance(["G_on", "mRNA"], 0.5).round(2).tolist()
            [[0.05, 2.29], [0.37, 45.98]]
        """
        is_list = _is_list(species)
        names = tuple(species) if is_list else (cast(str, species),)
        checked, is_sequence = arguments.times(lags, -math.inf)
        found = autocovariance(self._scenario, names, np.array(checked), arguments.method(method))
        found = found if is_list else found[:, 0, 0]
        return found if is_sequence else found[0]

    def information(
        self,
        species: str | Sequence[str],
        parameters: str | Sequence[str],
        t: Times = math.inf,
        *,
        capture: float = 1.0,
        method: Method = "auto",
    ) -> Floats:
        """Compute the Fisher information about some parameters in the counts of one cell.

        For N cells, the inverse of N times this matrix approximates the covariance of the fitted parameters.

        Args:
            species: the species that is counted, or a list of two that are counted in the same cell.
            parameters: the name of a parameter, or a list of names. None of them may have the value zero.
            t: a time in the model's unit, or a sequence of times. The default, infinity, is the stationary state.
            capture: the probability that a molecule is detected.
            method: as in `distribution`, except for "sample" and "linear-noise".

        Returns:
            The array `[parameter, parameter]` in the parameters' own units, with a first axis for a sequence of times.

        Examples:
            A Poisson count with the mean k has the information 1/k.

            >>> import sbml_pathint as spi
            >>> spi.architecture("constitutive").information("mRNA", "k_tx").round(4).tolist()
            [[0.1]]
        """
        return information(self._scenario, species, parameters, t, capture, method)

    def system(self, species: str) -> System:
        """Return the part of the model upstream of a species, as the paper's matrices M, R and S.

        Args:
            species: the species, which is included with everything that acts on it.

        Returns:
            The matrices, with the rates that hold at the start.

        Raises:
            UnsupportedModelError: if the species has no finite promoter, as with most feedback.

        Examples:
            >>> import sbml_pathint as spi
            >>> spi.architecture("telegraph").system("mRNA").stages
            ('mRNA',)
        """
        targets = (lookup.quantity(self._scenario.network, species),)
        found = plan_or_core(self._scenario, targets, [self._scenario.phases[-1].start])
        if isinstance(found, NonlinearCoreError):
            raise not_a_promoter(found, "Its matrices depend on where it is truncated. print(model) describes it.")
        return System(*found)

    def to_sbml(self, path: str | os.PathLike[str] | None = None) -> str:
        """Write the model as SBML, with its current parameter values.

        Args:
            path: a file to write. By default, none is written.

        Returns:
            The SBML text.

        Raises:
            ArgumentError: if the model starts from a distribution, which SBML cannot hold.

        Examples:
            >>> import sbml_pathint as spi
            >>> text = spi.architecture("telegraph").with_parameters(k_on=4).to_sbml("faster.xml")
            >>> spi.load("faster.xml").parameters["k_on"]
            4.0
        """
        return self._scenario.to_sbml(path)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the species as promoter states, regulated core and stages, with arrows for the reactions.

        Args:
            ax: the Matplotlib axes to draw on. By default, those of a new figure in which the names fit.

        Returns:
            The axes.

        Examples:
            >>> import sbml_pathint as spi
            >>> ax = spi.architecture("telegraph").plot()
            >>> "promoter states" in [text.get_text() for text in ax.texts]
            True
        """
        diagram = Diagram(self._scenario.network, roles(self._scenario))
        ax = plots.axes(ax, diagram.size)
        diagram.draw(ax)
        return ax

    def __str__(self) -> str:
        """Return a report on how each species is solved, and on what was assumed."""
        return describe(self._scenario)[0]

    def __repr__(self) -> str:
        """Return the model's name and size, without classifying its species."""
        network = self._scenario.network
        reactions = len({reaction.id for reaction in network.reactions})
        name = f"{network.name} " if network.name else ""
        return f"<Model {name}of {len(network.species)} species and {reactions} reactions>"

    def _repr_html_(self) -> str:
        """Return the diagram and the report, for a notebook."""
        text, species_roles = describe(self._scenario)
        return f"{Diagram(self._scenario.network, species_roles).as_html()}<pre>{html.escape(text)}</pre>"


def _is_list(species: Sequence[str]) -> bool:
    """Return whether an argument is a list of species, and not a single one."""
    return not isinstance(species, str) and hasattr(species, "__len__") and len(species) > 0


def scenario_of(model: Model) -> Scenario:
    """Return the scenario of a model, which is all that other folders may know of it.

    `Model(scenario)` is the way back.
    """
    return model._scenario
