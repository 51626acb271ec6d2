"""What every result has: its moments, how it was found, and its display in notebooks."""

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
    tables_of: Callable[[tuple[str, ...]], Solved]
    """Solves the same question for the whole distribution of some species."""
    pmf: Floats = np.zeros(0)
    tail_mass: Floats = np.zeros(0)
    tolerance: float = TOLERANCE
    condition: str = ""
    """Such as " given G_on = 1"."""


class Result(Generic[Value]):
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
    def fano(self) -> Value:
        """The Fano factor, variance / mean, which is 1 for a Poisson distribution. NaN where the mean is zero."""
        return self._per_mean(self._variances)

    @property
    def cv(self) -> Value:
        """The coefficient of variation, sd / mean. NaN where the mean is zero."""
        return self._per_mean(np.sqrt(self._variances))

    def _per_mean(self, values: Floats) -> Any:
        means = self._moments[0]
        return self._by_species(values / np.where(means == 0, math.nan, means))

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
        title = f"{type(self).__name__} of {', '.join(self._names)}{self._solved.condition} (method: {self.method})"
        return f"{title}, approximate: {self.approximation}" if self.approximation else title

    def _look(self, label: str | None, log: bool, style: dict[str, Any]) -> plots.Look:
        return plots.Look(label, log, style, self.approximation is not None)

    def __repr__(self) -> str:
        return f"{self._title()}\n{self._summary().to_string(index=False, max_rows=12)}"

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(self._title())}</p>{self._summary().to_html(index=False, max_rows=12)}"


class Moments(Result[Value]):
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

    def plot(self, ax: Axes | None = None, *, label: str | None = None, log: bool = False, **style: object) -> Axes:
        """Each mean against time, in bands that hold the middle 50% and 90% of cells.

        The bands need each species' distribution, which is computed for them. `log` makes the axis of counts
        logarithmic, and other keywords go to Matplotlib's `plot`.
        """
        ax = plots.axes(ax)
        for name, mean in zip(self._names, self._moments[0].T, strict=True):
            try:
                pmf = self._solved.tables_of((name,)).pmf
            except PathIntError as error:
                warn(f"The plot shows only the mean of {name}, without bands: {error}")
                pmf = None
            plots.plot_course(ax, name, self.times, mean, pmf, self._look(label, log, style))
        return ax
