"""This file defines what every result has: its moments, how it was found, and how it is displayed."""

from __future__ import annotations

import html
import math
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

import numpy as np

from sbml_pathint._base import TOLERANCE, PathIntError, warn
from sbml_pathint._base.arrays import Floats
from sbml_pathint._model import plots

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from typing_extensions import TypeVar as TypeVarWithDefault

    Value = TypeVarWithDefault("Value", default=Any)
    """A float for one time, and an array for several."""
else:
    Value = TypeVar("Value")


class Solved(NamedTuple):
    """A result is made from this outcome of a solve. Its arrays have a first axis over the times."""

    names: tuple[str, ...]
    """What was counted."""
    times: list[float]
    is_sequence: bool
    """Whether the user gave a sequence of times. If not, the result hides the axis over times."""
    method: str
    approximation: str | None
    moments: tuple[Floats, Floats] | Callable[[], tuple[Floats, Floats]]
    """The means [time, species] and covariances [time, species, species], or a function that computes them."""
    lost_mass: Floats | None
    lost_mass_is_estimate: bool
    runs: int
    """The number of Gillespie runs, which is zero unless the result was sampled."""
    tables_of: Callable[[tuple[str, ...]], Solved]
    """A function that solves the same question for the whole distribution of some species."""
    pmf: Floats = np.zeros(0)
    """The probabilities [time, count, ...]. It is empty if only moments were asked for."""
    tail_mass: Floats = np.zeros(0)
    tolerance: float = TOLERANCE
    condition: str = ""
    """For a conditional distribution, the text that follows its name, such as " given G_on = 1"."""

    def means_and_covariances(self) -> tuple[Floats, Floats]:
        """Return the two arrays of `moments`. If the solve left them for later, each call computes them."""
        return self.moments() if callable(self.moments) else self.moments


class Result(Generic[Value]):
    """A result holds the moments of some counts, and says how they were found.

    Its arrays have a first axis over `times` if a sequence of times was asked for, and none otherwise.
    """

    def __init__(self, solved: Solved, has_species_axis: bool) -> None:
        """Keep the outcome of a solve. `has_species_axis` says whether moments have a last axis over species."""
        self._solved, self._names, self._times = solved, solved.names, solved.times
        self._has_species_axis = has_species_axis
        self.method: str = solved.method
        """Which method produced the result."""
        self.approximation: str | None = solved.approximation
        """None if the result is exact, and otherwise what was approximated or could not be proved.

        It names drivers, Gillespie runs or the linear noise approximation, which have to be asked for, and any reason
        to doubt them. For the stationary distribution of a core, it says "a distant mode is not ruled out" unless the
        result was proved to hold every mode.
        """

    @property
    def lost_mass(self) -> Value | None:
        """The probability that was lost by cutting off the counts of a core, or None if no count was cut off.

        At a finite time it bounds the error of every probability. For a stationary result it is the bound on the
        truncation's error if the result was proved to hold every mode. If `approximation` says that a distant mode is
        not ruled out, it is only the mass at the truncation's edge.
        """
        return None if self._solved.lost_mass is None else self._by_time(self._solved.lost_mass)

    @property
    def lost_mass_is_estimate(self) -> bool:
        """Whether `lost_mass` is that of a stationary result. `approximation` then tells whether it is a bound."""
        return self._solved.lost_mass_is_estimate

    @property
    def times(self) -> Floats:
        """The times asked for, always as an array."""
        return np.array(self._times)

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        """Return the means [time, species] and covariances [time, species, species], computed on first use."""
        return self._solved.means_and_covariances()

    def _by_time(self, values: Any) -> Any:
        """Return values[time, ...] as users see them: without the first axis, if they gave a single time."""
        return values if self._solved.is_sequence else values[0]

    def _by_species(self, values: Floats) -> Any:
        """Return values[time, species] as users see them: without the axis of a single time or a single species."""
        return self._by_time(values if self._has_species_axis else values[:, 0])

    @property
    def mean(self) -> Value:
        """The mean count. It does not depend on where `n_max` cut off a table."""
        return self._by_species(self._moments[0])

    @property
    def variance(self) -> Value:
        """The variance of the count. It does not depend on where `n_max` cut off a table."""
        return self._by_species(self._variances)

    @property
    def sd(self) -> Value:
        """The standard deviation of the count."""
        return self._by_species(np.sqrt(self._variances))

    @property
    def fano(self) -> Value:
        """The Fano factor, variance / mean, which is 1 for a Poisson distribution. NaN where the mean is zero."""
        return self._per_mean(self._variances)

    @property
    def cv(self) -> Value:
        """The coefficient of variation, sd / mean. NaN where the mean is zero."""
        return self._per_mean(np.sqrt(self._variances))

    def _per_mean(self, values: Floats) -> Any:
        """Divide values[time, species] by the means, with NaN where a mean is zero."""
        means = self._moments[0]
        return self._by_species(values / np.where(means == 0, math.nan, means))

    @property
    def _variances(self) -> Floats:
        """Return the variances [time, species]."""
        return np.maximum(np.diagonal(self._moments[1], axis1=1, axis2=2), 0.0)  # zero can round below itself

    def _summary(self) -> pd.DataFrame:
        """Return the table that is displayed, with a row for each time and species."""
        import pandas as pd

        species = np.tile(np.array(self._names, object), len(self._times))
        times = np.repeat(self._times, len(self._names))
        means, variances = self._moments[0].ravel(), self._variances.ravel()
        return pd.DataFrame({"species": species, "time": times, "mean": means, "variance": variances})

    def _title(self) -> str:
        """Return a line that says what was counted, by which method, and what was approximated."""
        title = f"{type(self).__name__} of {', '.join(self._names)}{self._solved.condition} (method: {self.method})"
        return f"{title}, approximate: {self.approximation}" if self.approximation else title

    def _plot_options(self, label: str | None, log: bool, style: dict[str, Any]) -> plots.PlotOptions:
        """Return the user's options for a plot, with whether it must say that the result is approximate."""
        return plots.PlotOptions(label, log, style, self.approximation is not None)

    def __repr__(self) -> str:
        """Return the title and the summary as text."""
        return f"{self._title()}\n{self._summary().to_string(index=False, max_rows=12)}"

    def _repr_html_(self) -> str:
        """Return the title and the summary for a notebook."""
        return f"<p>{html.escape(self._title())}</p>{self._summary().to_html(index=False, max_rows=12)}"


class Moments(Result[Value]):
    """This result holds means, variances and covariances. `Model.moments` returns it.

    For a sequence of times, the first axis of each array runs over them. For a list of species, the last one does.
    The values are exact unless `approximation` says otherwise.

    Examples:
        >>> import sbml_pathint as spi
        >>> moments = spi.architecture("telegraph").moments(["G_on", "mRNA"])
        >>> moments.mean.round(3).tolist()
        [0.333, 10.0]
        >>> moments.covariance.round(3).tolist()
        [[0.222, 1.667], [1.667, 60.0]]
    """

    def __init__(self, solved: Solved, is_list: bool) -> None:
        """Keep the outcome of a solve. `is_list` says whether the user gave a list of species."""
        super().__init__(solved, has_species_axis=is_list)
        self.species: str | tuple[str, ...] = self._names if is_list else self._names[0]
        """The name of what is counted, or a tuple of names if a list was given."""

    @property
    def covariance(self) -> Floats:
        """The covariances, where `covariance[i, j]` is that between the species i and j."""
        return self._by_time(self._moments[1])

    @property
    def standard_error(self) -> Value | None:
        """The standard error of each mean if the result was sampled, and otherwise None."""
        return self._by_species(np.sqrt(self._variances / self._solved.runs)) if self._solved.runs else None

    def to_dataframe(self) -> pd.DataFrame:
        """Return the means and variances as a pandas table.

        Returns:
            A table with a row for each time and species, and the columns species, time, mean and variance.

        Examples:
            >>> import sbml_pathint as spi
            >>> spi.architecture("telegraph").moments("mRNA").to_dataframe().round(3)
              species  time  mean  variance
            0    mRNA   inf  10.0      60.0
        """
        return self._summary()

    def plot(self, ax: Axes | None = None, *, label: str | None = None, log: bool = False, **style: object) -> Axes:
        """Draw each mean against time, in bands that hold the middle 50% and 90% of cells.

        The bands need each species' distribution, which is computed for them. Where it cannot be, a warning says
        why, and only the mean is drawn.

        Args:
            ax: the Matplotlib axes to draw on. By default, those of a new figure.
            label: text for the legend, before each species' name.
            log: whether the axis of counts is logarithmic.
            **style: keywords for Matplotlib's `plot`, such as `color`.

        Returns:
            The axes.

        Examples:
            >>> import sbml_pathint as spi
            >>> ax = spi.architecture("telegraph").moments("mRNA", [0, 1, 2, 4]).plot(color="black")
            >>> ax.get_xlabel()
            'time'
        """
        ax = plots.axes(ax)
        for name, mean in zip(self._names, self._moments[0].T, strict=True):
            try:
                pmf = self._solved.tables_of((name,)).pmf
            except PathIntError as error:
                warn(f"The plot shows only the mean of {name}, without bands: {error}")
                pmf = None
            plots.plot_time_course(ax, name, self.times, mean, pmf, self._plot_options(label, log, style))
        return ax
