"""This file defines the result of `Model.first_passage`."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, overload

import numpy as np

from sbml_pathint._base import AccuracyError, ArgumentError, arguments
from sbml_pathint._base.arguments import ManyTimes, Times
from sbml_pathint._base.arrays import Floats
from sbml_pathint._classify.scenario import Scenario
from sbml_pathint._model import plots
from sbml_pathint._solve.passage import LEAST_CHANCE, PassageQuestion

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PLOTTED_SHARE, _PLOTTED_TIMES = 0.99, 201
"""By default a plot runs until this share of the cells that ever meet the condition have, in so many points."""
_LEAST_RISE = 1e-6
"""A cdf that rises by less than this share of its first value looks flat, and is drawn up to the time 1."""


class FirstPassage:
    """This result is the distribution of the time at which a condition first holds in a cell.

    `Model.first_passage` returns it. Times are in the model's unit. A cell in which the condition holds at the start
    has the time zero, and one in which it never holds has the time infinity. Each value is computed when it is asked
    for. Chances down to 1e-12, means and quantiles have a relative error of about 1e-6 or less.

    Examples:
        >>> import sbml_pathint as spi
        >>> passage = spi.architecture("telegraph").first_passage("G_on == 1")  # the gene turns on at the rate 1
        >>> round(passage.mean, 4), round(passage.quantile(0.5), 4)
        (1.0, 0.6931)
    """

    def __init__(self, scenario: Scenario, condition: str) -> None:
        """Read the condition, and check that the model is supported."""
        self._question = PassageQuestion(scenario, condition)
        self.condition: str = condition
        """The condition, as it was given."""
        drivers = ", ".join(self._question.drivers)
        self.approximation: str | None = f"{drivers} taken from the ODE solution" if drivers else None
        """None, or else the species that are deterministic drivers. Any other assumption comes as a warning."""

    @overload
    def cdf(self, t: float) -> float: ...
    @overload
    def cdf(self, t: ManyTimes) -> Floats: ...
    def cdf(self, t: Times) -> float | Floats:
        """Return the chance that the condition has held at some moment up to the time t.

        Args:
            t: a time, or a sequence of times. With `math.inf`, it is the chance that the condition ever holds.

        Returns:
            The chance, or an array with one for each time. One below 1e-15 may have few correct digits, or be zero.

        Examples:
            >>> import math
            >>> import sbml_pathint as spi
            >>> passage = spi.architecture("telegraph").first_passage("mRNA >= 20")
            >>> passage.cdf([1, 5, math.inf]).round(4).tolist()
            [0.0323, 0.5276, 1.0]
        """
        return _at_each(t, lambda times: self._question.chances(times, 0))

    @overload
    def sf(self, t: float) -> float: ...
    @overload
    def sf(self, t: ManyTimes) -> Floats: ...
    def sf(self, t: Times) -> float | Floats:
        """Return the chance that a cell is still waiting at the time t, which is the survival function.

        It is 1 - `cdf(t)`, but keeps its digits when it is small.

        Args:
            t: a time, or a sequence of times. With `math.inf`, it is the chance that the condition never holds.

        Returns:
            The chance, or an array with one for each time.

        Examples:
            >>> import sbml_pathint as spi
            >>> print(f"{spi.architecture('telegraph').first_passage('G_on == 1').sf(25):.4e}")  # exp(-25)
            1.3888e-11
        """
        return _at_each(t, lambda times: self._question.chances(times, 1))

    @property
    def mean(self) -> float:
        """The mean time. It is infinite if some cells never meet the condition: see `conditional_mean` then."""
        try:
            fate = self._question.fate("mean")
        except AccuracyError:  # the mean among the other cells may be out of reach
            fate = self._question.fate("chances")
            if not fate.never:
                raise
        return math.inf if fate.never else fate.partial_mean

    @property
    def conditional_mean(self) -> float:
        """The mean time among the cells that ever meet the condition. NaN if none does."""
        fate = self._question.fate("conditional mean")
        if 0 < fate.ever < LEAST_CHANCE:
            raise AccuracyError(
                f"fewer than {LEAST_CHANCE:g} of the cells ever meet the condition, which is too few to resolve their "
                "mean time. Choose a condition that is easier to meet."
            )
        return fate.partial_mean / fate.ever if fate.ever else math.nan

    @overload
    def quantile(self, q: float) -> float: ...
    @overload
    def quantile(self, q: ManyTimes) -> Floats: ...
    def quantile(self, q: Times) -> float | Floats:
        """Return the time by which the share q of all cells have met the condition. The median is `quantile(0.5)`.

        Args:
            q: a share of cells, or a sequence of shares. Each is 0, or from 1e-15 to 1.

        Returns:
            The time, or an array with one for each share. It is infinite if fewer cells than that ever meet the
            condition. For q = 1 it is taken as infinite, unless the condition holds in every cell at the start.

        Examples:
            >>> import sbml_pathint as spi
            >>> spi.architecture("telegraph").first_passage("mRNA >= 20").quantile([0.1, 0.5, 0.9]).round(2).tolist()
            [1.48, 4.7, 13.3]
        """
        is_sequence = np.asarray(q, object).ndim == 1
        shares = [arguments.number(share, "q") for share in (np.asarray(q, object) if is_sequence else [q])]
        if not all(share == 0 or LEAST_CHANCE <= share <= 1 for share in shares):
            raise ArgumentError(f"q must be 0 or from {LEAST_CHANCE:g} to 1, such as 0.5 for the median, not {q!r}.")
        times = [self._question.quantile(share) for share in shares]
        return np.array(times) if is_sequence else times[0]

    def plot(
        self,
        ax: Axes | None = None,
        *,
        t: ManyTimes | None = None,
        label: str | None = None,
        log: bool = False,
        **style: object,
    ) -> Axes:
        """Draw the share of cells that have met the condition, against time.

        Args:
            ax: the Matplotlib axes to draw on. By default, those of a new figure.
            t: the times to draw. By default they run until 99% of the cells that ever meet the condition have.
            label: text for the legend, in the place of the condition.
            log: whether the axis of shares is logarithmic, which shows rare events down to 1e-15.
            **style: keywords for Matplotlib's `plot`, such as `color`.

        Returns:
            The axes.

        Examples:
            >>> import sbml_pathint as spi
            >>> ax = spi.architecture("telegraph").first_passage("mRNA >= 20").plot(color="black")
            >>> ax.get_xlabel()
            'time'
        """
        if t is None:
            t = np.linspace(0, self._end_of_plot(), _PLOTTED_TIMES)
        times = np.sort(arguments.times(t, 0.0)[0])
        options = plots.PlotOptions(label, log, style, self.approximation is not None)
        chances, ax = self.cdf(times), plots.axes(ax)
        plots.plot_first_passage(ax, self.condition, times, chances * (chances >= LEAST_CHANCE), options)
        return ax

    def _end_of_plot(self) -> float:
        """Return the time by which most cells have met the condition, of those that ever do after the start."""
        at_start = self.cdf(0.0)

        def late_time(ever: float) -> float:
            rise = _PLOTTED_SHARE * (ever - at_start)
            return self.quantile(at_start + rise) if rise > max(_LEAST_RISE * at_start, LEAST_CHANCE) else 1.0

        end = late_time(1.0)  # which is the usual case, and can be far quicker than `cdf(inf)`
        return end if end < math.inf else late_time(self.cdf(math.inf))

    def __repr__(self) -> str:
        """Return the condition, without solving anything."""
        return f"<FirstPassage to {self.condition}>"


def _at_each(t: Times, function: Callable[[Floats], Floats]) -> float | Floats:
    """Check one time or a sequence of them, and return a function's values there in the same form."""
    times, is_sequence = arguments.times(t, 0.0)
    values = function(np.array(times))
    return values if is_sequence else float(values[0])
