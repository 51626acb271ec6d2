"""What the solvers return: labelled arrays that plot, convert to DataFrames and display in notebooks."""

from __future__ import annotations

import html
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

import numpy as np

from sbml_pathint._base import ArgumentError
from sbml_pathint._base.arrays import Floats, marginal

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from typing_extensions import TypeVar as TypeVarWithDefault

    Value = TypeVarWithDefault("Value", default=Any)
    """A float for one time, and an array for several."""
else:
    Value = TypeVar("Value")


class Solved(NamedTuple):
    """What a result is made from. Arrays have a leading axis over the times."""

    names: tuple[str, ...]
    times: list[float]
    is_sequence: bool
    method: str
    approximation: str | None
    moments: tuple[Floats, Floats] | Callable[[], tuple[Floats, Floats]]
    lost_mass: Floats | None
    lost_mass_is_estimate: bool
    runs: int
    pmf: Floats = np.zeros(0)
    tail_mass: Floats = np.zeros(0)


class _Result(Generic[Value]):
    """Arrays have a leading axis over `times` if a sequence of times was asked for, and none otherwise."""

    def __init__(self, solved: Solved) -> None:
        self._solved, self._names, self._times = solved, solved.names, solved.times
        self.method: str = solved.method
        """Which method produced the result."""
        self.approximation: str | None = solved.approximation
        """None if the result is exact, and otherwise what was approximated."""

    @property
    def lost_mass(self) -> Value | None:
        """Where counts were truncated, the mass that met the truncation. It bounds the error of any probability."""
        return None if self._solved.lost_mass is None else self._shaped(self._solved.lost_mass)

    @property
    def lost_mass_is_estimate(self) -> bool:
        """True for a stationary result, whose `lost_mass` is the mass at the truncation's edge."""
        return self._solved.lost_mass_is_estimate

    @property
    def times(self) -> Floats:
        """The times asked for, always as an array."""
        return np.array(self._times)

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        known = self._solved.moments
        return known() if callable(known) else known

    def _shaped(self, by_time: Any) -> Any:
        return by_time if self._solved.is_sequence else by_time[0]

    def _by_species(self, values: Floats) -> Any:
        return self._shaped(values)

    @property
    def mean(self) -> Value:
        """The exact mean, which does not depend on where a table was cut off."""
        return self._by_species(self._moments[0])

    @property
    def variance(self) -> Value:
        """The exact variance."""
        return self._by_species(self._variances)

    @property
    def sd(self) -> Value:
        """The exact standard deviation."""
        return self._by_species(np.sqrt(self._variances))

    @property
    def _variances(self) -> Floats:
        return np.maximum(np.diagonal(self._moments[1], axis1=1, axis2=2), 0.0)  # zero can round below itself

    def _summary(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(
            {
                "species": np.tile(np.array(self._names, object), len(self._times)),
                "time": np.repeat(self._times, len(self._names)),
                "mean": self._moments[0].ravel(),
                "variance": self._variances.ravel(),
            }
        )

    def _title(self) -> str:
        title = f"{type(self).__name__} of {', '.join(self._names)} (method: {self.method})"
        return f"{title}, approximate: {self.approximation}" if self.approximation else title

    def __repr__(self) -> str:
        return f"{self._title()}\n{self._summary().to_string(index=False, max_rows=12)}"

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(self._title())}</p>{self._summary().to_html(index=False, max_rows=12)}"


class Moments(_Result[Value]):
    """Exact means and variances. For a list of species, the last axis runs over them."""

    def __init__(self, solved: Solved, is_list: bool) -> None:
        super().__init__(solved)
        self._is_list = is_list
        self.species: str | tuple[str, ...] = self._names if is_list else self._names[0]

    def _by_species(self, values: Floats) -> Any:
        return self._shaped(values if self._is_list else values[:, 0])

    @property
    def covariance(self) -> Floats:
        """covariance[i, j] between the species."""
        return self._shaped(self._moments[1])

    @property
    def standard_error(self) -> Value | None:
        """For a sampled result, that of each mean. None for an exact one."""
        return self._by_species(np.sqrt(self._variances / self._solved.runs)) if self._solved.runs else None

    def to_dataframe(self) -> pd.DataFrame:
        """Columns species, time, mean and variance."""
        return self._summary()

    def plot(self, ax: Axes | None = None) -> Axes:
        """Each mean against time, in a band of one standard deviation."""
        from sbml_pathint._model.plots import plot_moments

        return plot_moments(self._names, self.times, self._moments[0], np.sqrt(self._variances), self.approximation, ax)


class _Table(_Result[Value]):
    def __init__(self, solved: Solved) -> None:
        super().__init__(solved)
        self._pmf, self._tail_mass = solved.pmf, solved.tail_mass
        self.pmf: Floats = self._shaped(self._pmf)
        """The probabilities, indexed by count. They are never renormalised."""
        self.tail_mass: Value = self._shaped(self._tail_mass)
        """The probability outside `pmf`."""

    @property
    def standard_error(self) -> Floats | None:
        """For a sampled result, that of each probability in `pmf`. None for an exact one."""
        return np.sqrt(self.pmf * (1 - self.pmf) / self._solved.runs) if self._solved.runs else None

    def _summary(self) -> pd.DataFrame:
        table = super()._summary().assign(tail_mass=np.repeat(self._tail_mass, len(self._names)))
        if self._solved.lost_mass is not None:
            column = "lost_mass (estimate)" if self.lost_mass_is_estimate else "lost_mass"
            table[column] = np.repeat(self._solved.lost_mass, len(self._names))
        return table

    def _long_form(self, count_columns: tuple[str, ...]) -> pd.DataFrame:
        import pandas as pd

        time, *counts = (index.ravel() for index in np.indices(self._pmf.shape))
        table = pd.DataFrame(dict(enumerate([self.times[time], *counts, self._pmf.ravel()])))
        return table.set_axis(["time", *count_columns, "probability"], axis=1)


class Distribution(_Table[Value]):
    """The distribution of one count: `pmf[n]`, or `pmf[time, n]` for a sequence of times."""

    @property
    def species(self) -> str:
        return self._names[0]

    @property
    def n_max(self) -> int:
        """The largest count in `pmf`."""
        return self._pmf.shape[1] - 1

    def _by_species(self, values: Floats) -> Any:
        return self._shaped(values[:, 0])

    def to_dataframe(self) -> pd.DataFrame:
        """Columns time, count and probability."""
        return self._long_form(("count",))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Probability against count, one line for each time."""
        from sbml_pathint._model.plots import plot_distribution

        return plot_distribution(self.species, self.times, self._pmf, self.approximation, ax)


class JointDistribution(_Table[Floats]):
    """The joint distribution of counts, with the axes of `pmf` in the order of `species`."""

    @property
    def species(self) -> tuple[str, ...]:
        return self._names

    @property
    def covariance(self) -> Floats:
        """The exact covariance[i, j] between the species."""
        return self._shaped(self._moments[1])

    def to_dataframe(self) -> pd.DataFrame:
        """Columns time, one count for each species, and probability."""
        return self._long_form(self._names)

    def plot(self, ax: Axes | None = None, *, time_index: int = -1) -> Axes:
        """A heat map of the first two species at one of the times. A third species is summed over."""
        from sbml_pathint._model.plots import plot_joint

        if not -len(self._times) <= time_index < len(self._times):
            raise ArgumentError(f"time_index is {time_index}, but the result has {len(self._times)} time(s).")
        table = marginal(self._pmf[time_index], 0, 1)
        return plot_joint(self._names[:2], self._times[time_index], table, self.approximation, ax)
