"""This module defines the result of a cross-check, with its statistical tests, table and plot."""

from __future__ import annotations

import html
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sbml_pathint._base.arrays import Floats
from sbml_pathint._model import plots
from sbml_pathint._statistics import goodness

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

FALSE_ALARMS = 1e-3
"""The significance level of a whole check. It is a judgement, low enough for checks to be run routinely."""
_COLUMNS = "species", "time", "p_value", "bins", "tv_distance", "tv_noise", "exact_mean", "sample_mean"
_LEAST_EXPECTED = 20.0
"""Counts are pooled until each bin expects this many runs. With the usual 5, small p-values come too often."""


class Crosscheck:
    """A Crosscheck holds the comparison of exact distributions with libRoadRunner's Gillespie runs.

    `crosscheck` returns one. It makes Pearson's chi-square test for each species and time, and is true if it `passed`.

    Examples:
        >>> import sbml_pathint as spi
        >>> check = spi.crosscheck("=> M; 10; M => ; M", "M", 1.0, runs=500, seed=1, workers=0)
        >>> bool(check), check.runs, check.p_values.shape
        (True, 500, (1, 1))
    """

    def __init__(
        self,
        exact: Mapping[str, Floats],
        times: Sequence[float],
        samples: Floats,
        rewrites: Sequence[str],
        seconds: Mapping[str, float],
    ) -> None:
        """Test the runs against the exact distributions.

        Args:
            exact: for each species, the probabilities [time, count].
            times: the times that were compared.
            samples: the counts [run, time, species].
            rewrites: a sentence on each thing that was changed or assumed for the runs.
            seconds: the time taken by "exact" and by "gillespie".
        """
        self.species = tuple(exact)
        """The species that were tested."""
        self.times = np.array(times)
        """The times at which they were tested."""
        self.runs = len(samples)
        """The number of Gillespie runs."""
        self.exact = dict(exact)
        """For each species, the probabilities [time, count] that were tested."""
        self.histograms: dict[str, np.ndarray] = {}
        """For each species, the number of runs [time, count]."""
        self.rewrites = tuple(rewrites)
        """What had to be changed for libRoadRunner to simulate the model correctly."""
        self.seconds = dict(seconds)
        """The time taken by "exact" and by "gillespie"."""
        self._rows: list[dict[str, Any]] = []
        for (name, pmfs), values in zip(exact.items(), samples.transpose(2, 1, 0), strict=True):
            whole = np.isclose(values, values.round(), rtol=1e-9, atol=1e-6) & (values > -0.5)
            # A count that is impossible, or absurdly high, lands just past the exact table.
            is_plausible = whole & (values < 10 * pmfs.shape[1] + 100)
            counts = np.where(is_plausible, values.round(), pmfs.shape[1]).astype(int)
            self.histograms[name] = np.array([np.bincount(row, minlength=counts.max() + 1) for row in counts])
            for t, observed, pmf, row, valid in zip(times, self.histograms[name], pmfs, values, whole, strict=True):
                p, bins = goodness.p_value(observed, pmf, _LEAST_EXPECTED)
                distance, noise = goodness.total_variation(observed, pmf)
                means = float(pmf @ np.arange(len(pmf))), float(row.mean())
                found = name, t, p if valid.all() else 0.0, bins, distance, noise, *means
                self._rows.append(dict(zip(_COLUMNS, found, strict=True)))
        self.p_values = np.array([row["p_value"] for row in self._rows]).reshape(len(exact), len(times))
        """The p-value of each test, as an array [species, time]."""
        self.p_value = min(float(self.p_values.min()) * self.p_values.size, 1.0)
        """The smallest p-value, corrected for the number of tests (Bonferroni)."""
        self.passed = self.p_value >= FALSE_ALARMS
        """Whether `p_value` is at least 0.001. A correct result fails at most once in a thousand checks."""

    def __bool__(self) -> bool:
        """Return whether the check was passed."""
        return self.passed

    def to_dataframe(self) -> pd.DataFrame:
        """Return a table of the tests, with a row for each species and time.

        Returns:
            A DataFrame with the `p_value`, the number of `bins` in the test, the total variation distance
            `tv_distance`, the distance `tv_noise` that sampling alone would give, `exact_mean` and `sample_mean`.

        Examples:
            >>> import sbml_pathint as spi
            >>> check = spi.crosscheck("=> M; 10; M => ; M", "M", 1.0, runs=500, seed=1, workers=0)
            >>> check.to_dataframe()[["species", "time"]].to_dict("records")
            [{'species': 'M', 'time': 1.0}]
        """
        import pandas as pd

        return pd.DataFrame(self._rows)

    def _verdict(self) -> list[str]:
        """Return a line that says whether the check was passed, one if it is too weak, and one on each rewrite."""
        is_weak = self.runs < 2 * _LEAST_EXPECTED
        return [
            f"{'PASSED' if self.passed else 'FAILED'} against {self.runs:,} Gillespie runs: corrected p = "
            f"{self.p_value:.3g} over {self.p_values.size} test(s), failing below {FALSE_ALARMS:g}.",
            *["So few runs can show only a gross error. Use 1,000 or more."] * is_weak,
            *(f"Rewrite: {note}" for note in self.rewrites),
        ]

    def __repr__(self) -> str:
        """Return the table and the verdict as text."""
        return "\n".join([self.to_dataframe().to_string(index=False, float_format="{:.4g}".format), *self._verdict()])

    def _repr_html_(self) -> str:
        """Return the table and the verdict as HTML, for notebooks."""
        verdict = "".join(f"<p>{html.escape(line)}</p>" for line in self._verdict())
        return self.to_dataframe().to_html(index=False) + verdict

    def plot(self, axes: Sequence[Axes] | None = None) -> list[Axes]:
        """Draw the runs as points over the exact distributions as lines, in one panel for each species.

        Args:
            axes: the Matplotlib axes to draw on, one for each species. By default a new figure is made.

        Returns:
            The axes.

        Examples:
            >>> import sbml_pathint as spi
            >>> check = spi.crosscheck("=> M; 10; M => ; M", "M", 1.0, runs=500, seed=1, workers=0)
            >>> check.plot()[0].get_xlabel()
            'M (molecules)'
        """
        axes = list(axes) if axes is not None else plots.panels(len(self.species))
        for ax, name, p_values in zip(axes, self.species, self.p_values, strict=True):
            for i, (t, observed) in enumerate(zip(self.times, self.histograms[name], strict=True)):
                label = f"{plots.time_label(t)} (p = {p_values[i]:.2g})"
                plots.draw_pmf(ax, self.exact[name][i], color=f"C{i}", label=label)
                ax.plot(observed / self.runs, "o", color=f"C{i}", markersize=2.5)
            shown = max(plots.visible_counts(self.exact[name]), plots.visible_counts(self.histograms[name]))
            ax.set(xlabel=f"{plots.literal(name)} (molecules)", ylabel="probability", xlim=(-0.5, shown - 0.5))
            ax.legend(title="lines exact, points Gillespie")
        return axes
