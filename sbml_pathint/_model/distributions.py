"""This file defines the distributions that a model returns, and what can be computed from their tables.

A method that describes the whole distribution reads `_uncut.pmf`, since `n_max` may have cut `pmf` short. It returns
its values through `_by_time`, which drops the axis of a single time.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Literal, overload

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

# A conditional distribution is refused if its error could pass this. It is a judgement: about what a plot shows.
_LARGEST_CONDITIONAL_ERROR = 1e-3


class _ProbabilityTable(Result[Value]):
    """This result holds a table of probabilities, with one axis for each species that is counted."""

    def __init__(self, solved: Solved) -> None:
        """Keep the outcome of a solve, and show its table with the axes that the user asked for."""
        super().__init__(solved, has_species_axis=len(solved.names) > 1)
        self._pmf, self._tail_mass = solved.pmf, solved.tail_mass  # these always have an axis over times
        self.pmf: Floats = self._by_time(self._pmf)
        """The probabilities, indexed by count. They are never renormalised."""
        self.tail_mass: Value = self._by_time(self._tail_mass)
        """The probability outside `pmf`."""

    @property
    def standard_error(self) -> Floats | None:
        """The standard error of each probability in `pmf` if the result was sampled, and otherwise None."""
        return np.sqrt(self.pmf * (1 - self.pmf) / self._solved.runs) if self._solved.runs else None

    @property
    def _is_cut_off(self) -> bool:
        """Return whether `n_max` cut off more probability than the tolerance, at any time."""
        return bool(self._tail_mass.max() > self._solved.tolerance)

    @cached_property
    def _uncut(self) -> Solved:
        """Return the whole distribution. The model is solved again if `n_max` cut off more than the tolerance."""
        return self._solved.tables_of(self._names) if self._is_cut_off else self._solved

    def sample(self, size: int, seed: int | np.random.Generator | None = None) -> Ints:
        """Draw the counts of independent cells from the distribution.

        Each time has cells of its own, as in snapshots: these are not trajectories.

        Args:
            size: the number of cells.
            seed: a whole number or a NumPy generator, to draw the same cells again.

        Returns:
            The counts by cell. There is a first axis for a sequence of times, and a last axis over the species of a
            joint distribution.

        Examples:
            >>> import sbml_pathint as spi
            >>> spi.architecture("telegraph").distribution("mRNA", [1, 2]).sample(500, seed=1).shape
            (2, 500)
        """
        size = arguments.whole(size, "size")
        rng = np.random.default_rng(arguments.whole(seed, "seed") if isinstance(seed, int | float | str) else seed)
        cells = []
        for table in self._uncut.pmf:
            places = rng.choice(table.size, size, p=table.ravel() / table.sum())  # the sum is 1 within the tolerance
            cells.append(places if table.ndim == 1 else np.stack(np.unravel_index(places, table.shape), axis=-1))
        return self._by_time(np.array(cells, np.int64))

    def _summary(self) -> pd.DataFrame:
        """Return the table that is displayed: the moments, and the probability that is not in `pmf`."""
        table = super()._summary().assign(tail_mass=np.repeat(self._tail_mass, len(self._names)))
        if self._solved.lost_mass is not None:
            column = "lost_mass (estimate)" if self.lost_mass_is_estimate else "lost_mass"
            table[column] = np.repeat(self._solved.lost_mass, len(self._names))
        return table

    def _long_form(self, count_columns: tuple[str, ...]) -> pd.DataFrame:
        """Return a table with a row for each probability, and these names for the columns of counts."""
        import pandas as pd

        time, *counts = (index.ravel() for index in np.indices(self._pmf.shape))
        table = pd.DataFrame(dict(enumerate([self.times[time], *counts, self._pmf.ravel()])))
        return table.set_axis(["time", *count_columns, "probability"], axis=1)


def _checked_numbers(values: ArrayLike, what: str) -> Floats:
    """Return the argument called `what` as an array of floats. Raise an error for NaN or anything but numbers."""
    array = np.asarray(values, object)
    if not all(isinstance(x, int | float | np.integer | np.floating) and x == x for x in array.ravel()):
        raise ArgumentError(f"{what} must be a number or an array of numbers, not {values!r}.")
    return array.astype(float)


class Distribution(_ProbabilityTable[Value]):
    """A distribution holds the probability of each count of one species. `Model.distribution` returns it.

    The table is `pmf[n]`, or `pmf[time, n]` for a sequence of times. The methods and the moments describe the whole
    distribution, even where `n_max` cut the table short.

    Examples:
        >>> import sbml_pathint as spi
        >>> result = spi.architecture("constitutive").distribution("mRNA", n_max=10)
        >>> round(float(result.pmf[10]), 4), round(float(result.tail_mass), 4)
        (0.1251, 0.417)
        >>> round(float(result.mean), 4), round(float(result.fano), 4)
        (10.0, 1.0)
    """

    @property
    def species(self) -> str:
        """What is counted."""
        return self._names[0]

    @property
    def n_max(self) -> int:
        """The largest count in `pmf`."""
        return self._pmf.shape[1] - 1

    @overload
    def cdf(self, n: float) -> Value: ...
    @overload
    def cdf(self, n: ArrayLike) -> Floats: ...
    def cdf(self, n: ArrayLike) -> Value | Floats:
        """Return the probability that the count is at most n.

        Args:
            n: a count, or an array of counts.

        Returns:
            P(count <= n) in the shape of `n`, with a first axis for a sequence of times.

        Examples:
            >>> import sbml_pathint as spi
            >>> poisson = spi.architecture("constitutive").distribution("mRNA")  # its mean is 10
            >>> poisson.cdf([5, 10]).round(4).tolist()
            [0.0671, 0.583]
        """
        pmf, places = self._padded_table(n)
        return self._by_time(np.minimum(pmf.cumsum(axis=1), 1.0)[:, places])

    @overload
    def sf(self, n: float) -> Value: ...
    @overload
    def sf(self, n: ArrayLike) -> Floats: ...
    def sf(self, n: ArrayLike) -> Value | Floats:
        """Return the probability that the count is above n, which is the survival function.

        Args:
            n: a count, or an array of counts.

        Returns:
            P(count > n) in the shape of `n`, with a first axis for a sequence of times.

        Examples:
            >>> import sbml_pathint as spi
            >>> poisson = spi.architecture("constitutive").distribution("mRNA")  # its mean is 10
            >>> round(float(poisson.sf(9)), 4)  # at least 10 molecules
            0.5421
        """
        pmf, places = self._padded_table(n)
        at_least = np.minimum(pmf[:, ::-1].cumsum(axis=1)[:, ::-1], 1.0)
        return self._by_time(np.pad(at_least, ((0, 0), (0, 1)))[:, places + 1])

    def _padded_table(self, n: ArrayLike) -> tuple[Floats, Ints]:
        """Return the table with a column for "below zero" and one for "beyond", and the column of each n."""
        counts = np.floor(_checked_numbers(n, "n"))
        solved = self._uncut if (counts > self.n_max).any() else self._solved
        pmf = np.column_stack([np.zeros(len(solved.pmf)), solved.pmf, solved.tail_mass])
        return pmf, np.clip(counts + 1, 0, pmf.shape[1] - 1).astype(np.int64)

    @overload
    def quantile(self: Distribution[float], q: float) -> int: ...
    @overload
    def quantile(self, q: ArrayLike) -> Ints: ...
    def quantile(self, q: ArrayLike) -> int | Ints:
        """Return the least count n with `cdf(n) >= q`. The median is `quantile(0.5)`.

        Args:
            q: a share of cells from 0 to below 1, or an array of shares.

        Returns:
            The counts in the shape of `q`, with a first axis for a sequence of times.

        Raises:
            AccuracyError: if `q` is too close to 1 for the tolerance of the solve.

        Examples:
            >>> import sbml_pathint as spi
            >>> poisson = spi.architecture("constitutive").distribution("mRNA")  # its mean is 10
            >>> poisson.quantile([0.05, 0.5, 0.95]).tolist()
            [5, 10, 15]
        """
        shares = _checked_numbers(q, "q")
        if ((shares < 0) | (shares >= 1)).any():
            raise ArgumentError(f"q must be from 0 to below 1, such as 0.9 for the 90th percentile, not {q!r}.")
        pmf = self._uncut.pmf if (shares > 1 - self._tail_mass.max()).any() else self._pmf
        found = quantiles(pmf, shares)
        if (found >= pmf.shape[1]).any():
            raise AccuracyError(f"q = {shares.max()} is closer to 1 than the tolerance. Ask for a smaller tolerance.")
        return self._by_time(found)

    @overload
    def to_scipy(self: Distribution[float]) -> rv_discrete_frozen: ...
    @overload
    def to_scipy(self) -> list[rv_discrete_frozen]: ...
    def to_scipy(self) -> rv_discrete_frozen | list[rv_discrete_frozen]:
        """Convert the distribution for use with `scipy.stats`.

        The mass beyond the table, which is within the tolerance, stands at the next count.

        Returns:
            A frozen discrete distribution, or a list of them for a sequence of times.

        Examples:
            >>> import sbml_pathint as spi
            >>> poisson = spi.architecture("constitutive").distribution("mRNA")  # its mean is 10
            >>> round(float(poisson.to_scipy().entropy()), 3)
            2.561
        """
        from scipy.stats import rv_discrete

        pmf = np.column_stack([self._uncut.pmf, self._uncut.tail_mass])
        return self._by_time([rv_discrete(values=(np.flatnonzero(row), row[row > 0])).freeze() for row in pmf])

    def to_dataframe(self) -> pd.DataFrame:
        """Return the probabilities as a pandas table.

        Returns:
            A table with a row for each entry of `pmf`, and the columns time, count and probability.

        Examples:
            >>> import sbml_pathint as spi
            >>> poisson = spi.architecture("constitutive").distribution("mRNA")  # its mean is 10
            >>> poisson.to_dataframe()[9:11].round(4)
                time  count  probability
            9    inf      9       0.1251
            10   inf     10       0.1251
        """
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
            ax: the Matplotlib axes to draw on. By default, those of a new figure. Curves and bands can share axes.
            kind: "curves" shows probability against count, and is the default for up to 8 times. "heatmap" shows
                count against time, and is the default for more. "bands" shows the mean against time, with the
                middle 50% and 90% of cells.
            label: text for the legend, or for the title of a heat map.
            log: whether to use a logarithmic scale for the probability, or for the count of "bands".
            **style: keywords for Matplotlib's `stairs`, `pcolormesh` or `plot`, such as `color` or `cmap`.

        Returns:
            The axes.

        Examples:
            >>> import sbml_pathint as spi
            >>> model = spi.architecture("telegraph")
            >>> ax = model.distribution("mRNA").plot(label="wild type")
            >>> ax = model.with_parameters(k_on=4).distribution("mRNA").plot(ax, label="induced")
            >>> [text.get_text() for text in ax.get_legend().get_texts()]
            ['wild type', 'induced']
        """
        finite_times = len(set(self._times) - {np.inf})
        kind = kind or ("heatmap" if finite_times > plots.MOST_CURVES else "curves")
        if kind not in ("curves", "heatmap", "bands"):
            raise ArgumentError(f'kind must be "curves", "heatmap" or "bands", not {kind!r}.')
        if kind == "heatmap" and finite_times < 2:
            raise ArgumentError('a heat map needs several times. Ask for more, or use kind="curves".')
        ax = plots.axes(ax)
        name, options = self.species + self._solved.condition, self._plot_options(label, log, style)
        if kind == "bands":
            plots.plot_time_course(ax, name, self.times, self._moments[0][:, 0], self._uncut.pmf, options)
        else:
            draw = plots.plot_curves if kind == "curves" else plots.plot_heat_map
            draw(ax, name, self.times, self._pmf, options)
        return ax


class JointDistribution(_ProbabilityTable[Floats]):
    """A joint distribution holds the probability of each combination of counts. `Model.joint` returns it.

    The axes of `pmf` are in the order of `species`, after one for a sequence of times. The methods and the moments
    describe the whole distribution, even where `n_max` cut the table short.

    Examples:
        >>> import sbml_pathint as spi
        >>> joint = spi.architecture("telegraph").joint(["G_on", "mRNA"])
        >>> joint.species
        ('G_on', 'mRNA')
        >>> round(float(joint.covariance[0, 1]), 3)
        1.667
    """

    @property
    def species(self) -> tuple[str, ...]:
        """What is counted."""
        return self._names

    @property
    def covariance(self) -> Floats:
        """The covariances, where `covariance[i, j]` is that between the species i and j."""
        return self._by_time(self._moments[1])

    def _index_of(self, name: str) -> int:
        """Return the position of a name in `species`, or raise an error that lists the choices."""
        if name not in self._names:
            raise ArgumentError(f"{name!r} is not in this distribution. Choose from {listed(list(self._names))}.")
        return self._names.index(name)

    @overload
    def marginal(self, species: str) -> Distribution: ...
    @overload
    def marginal(self, species: list[str] | tuple[str, ...]) -> JointDistribution: ...
    def marginal(self, species: str | list[str] | tuple[str, ...]) -> Distribution | JointDistribution:
        """Return the distribution of some of the species, whatever the counts of the others.

        Args:
            species: the species to keep, or a list of them in the order wanted.

        Returns:
            A `Distribution` for one species, and a `JointDistribution` for several.

        Examples:
            >>> import sbml_pathint as spi
            >>> joint = spi.architecture("telegraph").joint(["G_on", "mRNA"])
            >>> joint.marginal("G_on").pmf[:2].round(4).tolist()
            [0.6667, 0.3333]
        """
        names = tuple(species) if isinstance(species, list | tuple) else (species,)
        kept = [self._index_of(name) for name in names]
        if not kept or len(set(kept)) < len(kept):
            raise ArgumentError(f"name each species to keep once, not {species!r}.")
        if self._is_cut_off:
            return _distribution(self._solved.tables_of(names))
        in_order = np.moveaxis(self._pmf, [1 + place for place in kept], range(1, 1 + len(kept)))
        pmf = marginal(in_order, *range(1 + len(kept)))
        means, covariances = self._moments
        moments = means[:, kept], covariances[:, kept][:, :, kept]
        return _distribution(self._solved._replace(names=names, pmf=pmf, moments=moments))

    def conditional(
        self, counts: Mapping[str, int | Iterable[int]] | None = None, /, **more: int | Iterable[int]
    ) -> Distribution | JointDistribution:
        """Return the distribution of the other species in the cells that have given counts.

        Args:
            counts: the condition, as `{species: count}`. A count may also be several, such as `range(10, 1000)`.
            **more: further counts, as keywords.

        Returns:
            A `Distribution` if one species remains, and a `JointDistribution` if two do.

        Raises:
            AccuracyError: if the condition is so rare that the errors, which grow to tolerance / P(condition),
                could pass 0.001.

        Examples:
            >>> import sbml_pathint as spi
            >>> joint = spi.architecture("telegraph").joint(["G_on", "mRNA"])
            >>> round(float(joint.conditional(G_on=1).mean), 3), round(float(joint.conditional(G_on=0).mean), 3)
            (15.0, 7.5)
        """
        if counts is not None and not isinstance(counts, Mapping):
            raise ArgumentError(f"counts are given as keywords or as a mapping, not as {counts!r}.")
        given = {**(counts or {}), **more}
        places = {name: self._index_of(name) for name in given}
        if not 0 < len(given) < len(self._names):
            raise ArgumentError(f"give the counts of some of {listed(list(self._names))}, but not of all.")
        pmf = self._uncut.pmf
        for name, wanted in given.items():
            is_wanted = _is_among(wanted, pmf.shape[1 + places[name]], name)
            pmf = pmf.compress(is_wanted, axis=1 + places[name]).sum(axis=1 + places[name], keepdims=True)
        pmf = pmf.squeeze(tuple(1 + place for place in places.values()))
        condition = " and ".join(f"{name} {'in' if np.iterable(x) else '='} {x}" for name, x in given.items())
        others = tuple(name for name in self._names if name not in given)
        return _distribution(_conditioned(self._uncut, others, pmf, condition))

    def to_dataframe(self) -> pd.DataFrame:
        """Return the probabilities as a pandas table.

        Returns:
            A table with a row for each entry of `pmf`. Its columns are time, each species' count, and probability.

        Examples:
            >>> import sbml_pathint as spi
            >>> joint = spi.architecture("telegraph").joint(["G_on", "mRNA"])
            >>> list(joint.to_dataframe().columns)
            ['time', 'G_on', 'mRNA', 'probability']
        """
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
        """Draw a heat map of the first two species at one of the times. A third species is summed over.

        Args:
            ax: the Matplotlib axes to draw on. By default, those of a new figure.
            time_index: the position in `times` of the time to show. By default, the last.
            label: text for the title.
            log: whether the scale of colours is logarithmic.
            **style: keywords for Matplotlib's `pcolormesh`, such as `cmap`.

        Returns:
            The axes.

        Examples:
            >>> import sbml_pathint as spi
            >>> joint = spi.architecture("telegraph").joint(["G_on", "mRNA"])
            >>> joint.plot(cmap="magma").get_ylabel()
            'mRNA (molecules)'
        """
        if not -len(self._times) <= time_index < len(self._times):
            raise ArgumentError(f"time_index is {time_index}, but the result has {len(self._times)} time(s).")
        ax, table = plots.axes(ax), marginal(self._pmf[time_index], 0, 1)
        plots.plot_joint(ax, self._names, self._times[time_index], table, self._plot_options(label, log, style))
        return ax


def _distribution(solved: Solved) -> Distribution | JointDistribution:
    """Return the kind of distribution that suits the number of species that were counted."""
    return Distribution(solved) if len(solved.names) == 1 else JointDistribution(solved)


def _is_among(wanted: int | Iterable[int], size: int, name: str) -> np.ndarray:
    """Return, for each count below `size`, whether it is one of those `wanted` for the species `name`."""
    if not isinstance(wanted, range):
        each = wanted if isinstance(wanted, Iterable) and np.iterable(wanted) else [wanted]
        wanted = {arguments.whole(count, f"the count of {name!r}") for count in each}
    return np.array([count in wanted for count in range(size)])


def _conditioned(joint: Solved, names: tuple[str, ...], pmf: Floats, condition: str) -> Solved:
    """Return P(counts | condition) for the species `names`, from pmf[time, ...] = P(counts and condition).

    The tail of the joint distribution is taken to meet the condition. The moments are those of the new table.
    """
    probability = pmf.reshape(len(pmf), -1).sum(axis=1)
    rarest, where = probability.min(), plots.time_label(joint.times[probability.argmin()])
    if rarest * _LARGEST_CONDITIONAL_ERROR < joint.tolerance:
        raise AccuracyError(
            f"{condition} has the probability {rarest:.2g} ({where}), which is too small to divide by. "
            "Choose a likelier condition, or ask for the joint distribution with a smaller tolerance."
        )
    total = probability + joint.tail_mass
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
