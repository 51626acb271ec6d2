"""Tables of probabilities, and what follows from them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np

from sbml_pathint._base import AccuracyError, ArgumentError, arguments, listed
from sbml_pathint._base.arrays import Floats, Ints, marginal, quantiles
from sbml_pathint._model import plots
from sbml_pathint._model.results import Result, Solved, Value

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike
    from scipy.stats._distn_infrastructure import rv_discrete_frozen

_ROUGHEST_CONDITIONAL = 1e-3  # the bound on its error


class _Table(Result[Value]):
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

    @property
    def _is_cut(self) -> bool:
        return bool(self._tail_mass.max() > self._solved.tolerance)

    @cached_property
    def _whole(self) -> Solved:
        """Solved again, if n_max cut off more than the tolerance."""
        return self._solved.tables_of(self._names) if self._is_cut else self._solved

    def sample(self, size: int, seed: int | np.random.Generator | None = None) -> Ints:
        """The counts of `size` independent cells, with a last axis over species for a joint distribution.

        Each time has cells of its own, as in snapshots: these are not trajectories.
        """
        size = arguments.whole(size, "size")
        rng = np.random.default_rng(arguments.whole(seed, "seed") if isinstance(seed, int | float | str) else seed)
        cells = []
        for table in self._whole.pmf:
            places = rng.choice(table.size, size, p=table.ravel() / table.sum())  # the sum is 1 within the tolerance
            cells.append(places if table.ndim == 1 else np.stack(np.unravel_index(places, table.shape), axis=-1))
        return self._shaped(np.array(cells, np.int64))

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


def _numbers(values: ArrayLike, what: str) -> Floats:
    array = np.asarray(values, object)
    if not all(isinstance(x, int | float | np.integer | np.floating) and x == x for x in array.ravel()):
        raise ArgumentError(f"{what} must be a number or an array of numbers, not {values!r}.")
    return array.astype(float)


class Distribution(_Table[Value]):
    """The distribution of one count: `pmf[n]`, or `pmf[time, n]` for a sequence of times.

    Its methods describe the whole distribution, even where `n_max` cut the table short.
    """

    @property
    def species(self) -> str:
        """What is counted."""
        return self._names[0]

    @property
    def n_max(self) -> int:
        """The largest count in `pmf`."""
        return self._pmf.shape[1] - 1

    def _by_species(self, values: Floats) -> Any:
        return self._shaped(values[:, 0])

    @overload
    def cdf(self, n: float) -> Value: ...
    @overload
    def cdf(self, n: ArrayLike) -> Floats: ...
    def cdf(self, n: ArrayLike) -> Value | Floats:
        """P(count <= n), for a number or an array of them."""
        pmf, places = self._with_ends(n)
        return self._shaped(np.minimum(pmf.cumsum(axis=1), 1.0)[:, places])

    @overload
    def sf(self, n: float) -> Value: ...
    @overload
    def sf(self, n: ArrayLike) -> Floats: ...
    def sf(self, n: ArrayLike) -> Value | Floats:
        """P(count > n), for a number or an array of them. `sf(9)` is the chance of at least 10."""
        pmf, places = self._with_ends(n)
        at_least = np.minimum(pmf[:, ::-1].cumsum(axis=1)[:, ::-1], 1.0)
        return self._shaped(np.pad(at_least, ((0, 0), (0, 1)))[:, places + 1])

    def _with_ends(self, n: ArrayLike) -> tuple[Floats, Ints]:
        """The table with a column for "below zero" and one for "beyond", and the column of each n."""
        counts = np.floor(_numbers(n, "n"))
        solved = self._whole if (counts > self.n_max).any() else self._solved
        pmf = np.column_stack([np.zeros(len(solved.pmf)), solved.pmf, solved.tail_mass])
        return pmf, np.clip(counts + 1, 0, pmf.shape[1] - 1).astype(np.int64)

    @overload
    def quantile(self: Distribution[float], q: float) -> int: ...
    @overload
    def quantile(self, q: ArrayLike) -> Ints: ...
    def quantile(self, q: ArrayLike) -> int | Ints:
        """The least count n with `cdf(n) >= q`, for a share q or an array of them. The median is `quantile(0.5)`."""
        shares = _numbers(q, "q")
        if ((shares < 0) | (shares >= 1)).any():
            raise ArgumentError(f"q must be from 0 to below 1, such as 0.9 for the 90th percentile, not {q!r}.")
        pmf = self._whole.pmf if (shares > 1 - self._tail_mass.max()).any() else self._pmf
        if ((found := quantiles(pmf, shares)) >= pmf.shape[1]).any():
            raise AccuracyError(f"q = {shares.max()} is closer to 1 than the tolerance. Ask for a smaller tolerance.")
        return self._shaped(found)

    @overload
    def to_scipy(self: Distribution[float]) -> rv_discrete_frozen: ...
    @overload
    def to_scipy(self) -> list[rv_discrete_frozen]: ...
    def to_scipy(self) -> rv_discrete_frozen | list[rv_discrete_frozen]:
        """A frozen `scipy.stats` distribution, or a list of them for a sequence of times.

        The mass beyond the table, which is within the tolerance, stands at the next count.
        """
        from scipy.stats import rv_discrete

        pmf = np.column_stack([self._whole.pmf, self._whole.tail_mass])
        return self._shaped([rv_discrete(values=(np.flatnonzero(row), row[row > 0])).freeze() for row in pmf])

    def to_dataframe(self) -> pd.DataFrame:
        """Columns time, count and probability."""
        return self._long_form(("count",))

    def plot(
        self,
        ax: Axes | None = None,
        *,
        kind: Literal["curves", "heatmap", "bands"] | None = None,
        label: str | None = None,
        log: bool = False,
        **style: object,
    ) -> Axes:
        """Draw the distribution, framed to its mass. A spike that would flatten the rest is given as a number.

        Args:
            ax: where to draw. Curves and bands can share axes. By default, a new figure.
            kind: "curves" shows probability against count, and is the default for up to 8 times. "heatmap" shows
                count against time, and is the default for more. "bands" shows the mean against time, with the
                middle 50% and 90% of cells.
            label: for the legend, or the title of a heat map.
            log: a logarithmic scale for the probability, or for the count of "bands".
            style: for Matplotlib's `stairs`, `pcolormesh` or `plot`, such as `color` or `cmap`.
        """
        finite = len(set(self._times) - {np.inf})
        kind = kind or ("heatmap" if finite > plots.MOST_CURVES else "curves")
        if kind not in ("curves", "heatmap", "bands"):
            raise ArgumentError(f'kind must be "curves", "heatmap" or "bands", not {kind!r}.')
        if kind == "heatmap" and finite < 2:
            raise ArgumentError('a heat map needs several times. Ask for more, or use kind="curves".')
        ax, name, look = plots.axes(ax), self.species + self._solved.condition, self._look(label, log, style)
        if kind == "bands":
            plots.plot_course(ax, name, self.times, self._moments[0][:, 0], self._whole.pmf, look)
        else:
            (plots.plot_curves if kind == "curves" else plots.plot_heat_map)(ax, name, self.times, self._pmf, look)
        return ax


class JointDistribution(_Table[Floats]):
    """The joint distribution of counts, with the axes of `pmf` in the order of `species`.

    Its methods describe the whole distribution, even where `n_max` cut the table short.
    """

    @property
    def species(self) -> tuple[str, ...]:
        """What is counted."""
        return self._names

    @property
    def covariance(self) -> Floats:
        """The exact covariance[i, j] between the species."""
        return self._shaped(self._moments[1])

    def _place(self, name: str) -> int:
        if name not in self._names:
            raise ArgumentError(f"{name!r} is not in this distribution. Choose from {listed(list(self._names))}.")
        return self._names.index(name)

    @overload
    def marginal(self, species: str) -> Distribution: ...
    @overload
    def marginal(self, species: list[str] | tuple[str, ...]) -> JointDistribution: ...
    def marginal(self, species: str | list[str] | tuple[str, ...]) -> Distribution | JointDistribution:
        """The distribution of one of the species, or of a list of them, whatever the others' counts."""
        names = tuple(species) if isinstance(species, list | tuple) else (species,)
        kept = [self._place(name) for name in names]
        if not kept or len(set(kept)) < len(kept):
            raise ArgumentError(f"name each species to keep once, not {species!r}.")
        if self._is_cut:
            return _distribution(self._solved.tables_of(names))
        in_order = np.moveaxis(self._pmf, [1 + place for place in kept], range(1, 1 + len(kept)))
        pmf = marginal(in_order, *range(1 + len(kept)))
        means, covariances = self._moments
        moments = means[:, kept], covariances[:, kept][:, :, kept]
        return _distribution(self._solved._replace(names=names, pmf=pmf, moments=moments))

    def conditional(
        self, counts: Mapping[str, int | Iterable[int]] | None = None, /, **more: int | Iterable[int]
    ) -> Distribution | JointDistribution:
        """The distribution of the other species in the cells with given counts, as in `conditional(G_on=1)`.

        A count may also be several, such as `range(10, 1000)`. Errors grow to tolerance / P(condition), so a
        condition is refused if it is so rare that they could pass 0.001.
        """
        if counts is not None and not isinstance(counts, Mapping):
            raise ArgumentError(f"counts are given as keywords or as a mapping, not as {counts!r}.")
        given = {**(counts or {}), **more}
        places = {name: self._place(name) for name in given}
        if not 0 < len(given) < len(self._names):
            raise ArgumentError(f"give the counts of some of {listed(list(self._names))}, but not of all.")
        whole, pmf = self._whole, self._whole.pmf
        for name, wanted in given.items():
            is_wanted = _is_among(wanted, pmf.shape[1 + places[name]], name)
            pmf = pmf.compress(is_wanted, axis=1 + places[name]).sum(axis=1 + places[name], keepdims=True)
        pmf = pmf.squeeze(tuple(1 + place for place in places.values()))
        condition = " and ".join(f"{name} {'in' if np.iterable(x) else '='} {x}" for name, x in given.items())
        return _distribution(_given(whole, tuple(n for n in self._names if n not in given), pmf, condition))

    def to_dataframe(self) -> pd.DataFrame:
        """Columns time, one count for each species, and probability."""
        return self._long_form(self._names)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        time_index: int = -1,
        label: str | None = None,
        log: bool = False,
        **style: object,
    ) -> Axes:
        """A heat map of the first two species at one of the times. A third species is summed over.

        `label` goes in the title, `log` makes the colours logarithmic, and other keywords go to `pcolormesh`.
        """
        if not -len(self._times) <= time_index < len(self._times):
            raise ArgumentError(f"time_index is {time_index}, but the result has {len(self._times)} time(s).")
        ax, table = plots.axes(ax), marginal(self._pmf[time_index], 0, 1)
        plots.plot_joint(ax, self._names, self._times[time_index], table, self._look(label, log, style))
        return ax


def _distribution(solved: Solved) -> Distribution | JointDistribution:
    return Distribution(solved) if len(solved.names) == 1 else JointDistribution(solved)


def _is_among(wanted: int | Iterable[int], size: int, name: str) -> Any:
    """For each count below `size`."""
    if not isinstance(wanted, range):
        each = wanted if isinstance(wanted, Iterable) and np.iterable(wanted) else [wanted]
        wanted = {arguments.whole(count, f"the count of {name!r}") for count in each}
    return np.array([count in wanted for count in range(size)])


def _given(joint: Solved, names: tuple[str, ...], pmf: Floats, condition: str) -> Solved:
    """P(counts | condition), from pmf = P(counts and condition). The joint tail is taken to meet the condition."""
    chance = pmf.reshape(len(pmf), -1).sum(axis=1)
    rarest, where = chance.min(), plots.time_label(joint.times[chance.argmin()])
    if rarest * _ROUGHEST_CONDITIONAL < joint.tolerance:
        raise AccuracyError(
            f"{condition} has the probability {rarest:.2g} ({where}), which is too small to divide by. "
            "Choose a likelier condition, or ask for the joint distribution with a smaller tolerance."
        )
    total = chance + joint.tail_mass
    pmf = (pmf.T / total).T
    flat, counts = pmf.reshape(len(pmf), -1), np.indices(pmf.shape[1:]).reshape(len(names), -1)
    means = np.array([np.average(counts, axis=1, weights=row) for row in flat])
    covariances = np.array([np.atleast_2d(np.cov(counts, aweights=row, ddof=0)) for row in flat])
    return joint._replace(
        names=names,
        moments=(means, covariances),
        lost_mass=None if joint.lost_mass is None else joint.lost_mass / total,
        runs=round(joint.runs * rarest),
        pmf=pmf,
        tail_mass=joint.tail_mass / total,
        tolerance=joint.tolerance / rarest,
        condition=f"{joint.condition} and {condition}" if joint.condition else f" given {condition}",
    )
