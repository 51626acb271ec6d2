"""The result of a fit."""

from __future__ import annotations

import dataclasses
import html
import math
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sbml_pathint._base import ArgumentError, PathIntError, arguments, listed
from sbml_pathint._base.arrays import Floats, marginal
from sbml_pathint._inference.likelihood import Group
from sbml_pathint._inference.objective import Objective, Optimum
from sbml_pathint._inference.search import BetterOptimum, profile_end
from sbml_pathint._inference.setup import names as as_names
from sbml_pathint._model import plots
from sbml_pathint._model.model import Model, scenario_of
from sbml_pathint._statistics import goodness

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_UNDETERMINED = math.log(100) / 1.96  # a standard error at which the interval spans 100-fold each way
_AT_BOUND = 0.01


class Goodness(NamedTuple):
    """Pearson's test. `p_value` is NaN if there are too few cells to leave a degree of freedom."""

    statistic: float
    degrees_of_freedom: int
    p_value: float


class Fit:
    """Maximum-likelihood estimates for one gene."""

    def __init__(self, objective: Objective, optimum: Optimum) -> None:
        self._objective = objective
        self.gene, self.n_cells = objective.record.gene, objective.record.n_cells
        self.species = objective.setup.species
        self._accept(optimum)

    def _accept(self, optimum: Optimum) -> None:
        objective, labels, x = self._objective, self._objective.setup.labels, optimum.x
        self._optimum = optimum
        self.parameters: dict[str, float] = dict(zip(labels, np.exp(x).tolist(), strict=True))
        self.log_likelihood = optimum.value
        self.converged = optimum.converged
        self.model: Model = Model(objective.scenario(x))
        """The model at the estimates."""
        at_bound = (x < objective.low + _AT_BOUND) | (x > objective.high - _AT_BOUND)
        self.at_bound = tuple(label for label, flag in zip(labels, at_bound, strict=True) if flag)
        try:
            information = np.nan_to_num(objective.information(x))
        except PathIntError:
            information = np.zeros((len(x), len(x)))
        values, vectors = np.linalg.eigh(information)
        self._errors = np.sqrt(vectors**2 @ (1 / np.maximum(values, 1e-12)))
        self._rank = int((values > _UNDETERMINED**-2).sum())
        self.unidentifiable = tuple(label for label, e in zip(labels, self._errors, strict=True) if e > _UNDETERMINED)
        """Parameters that these data leave open by more than a factor of 100, alone or in combination."""
        flags = {
            "not_converged": "" if self.converged else "the optimiser did not converge",
            "at_bound": self.at_bound and f"at a bound: {listed(list(self.at_bound))}",
            "unidentifiable": self.unidentifiable and f"not determined: {listed(list(self.unidentifiable))}",
        }
        self.status = "+".join(name for name, text in flags.items() if text) or "ok"
        """"ok", or those of not_converged, at_bound and unidentifiable that apply, joined by "+"."""
        self.message = "; ".join(str(text) for text in flags.values() if text)
        self._intervals: dict[tuple[str, float], tuple[float, float]] = {}

    @property
    def aic(self) -> float:
        return 2 * len(self.parameters) - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        return len(self.parameters) * math.log(self.n_cells) - 2 * self.log_likelihood

    def intervals(
        self, names: str | Sequence[str] | None = None, level: float = 0.95
    ) -> dict[str, tuple[float, float]]:
        """Profile-likelihood intervals. An end is 0 or inf if the data do not limit it within the bounds.

        If a profile finds a likelier point than the estimate, the fit moves there first.
        """
        from scipy.special import erfinv

        labels = self._objective.setup.labels
        wanted = labels if names is None else as_names(names, "names")
        if unknown := [name for name in wanted if name not in labels]:
            raise ArgumentError(f"{unknown[0]!r} was not fitted. Choose from {listed(list(labels))}.")
        if not 0 < arguments.number(level, "level") < 1:
            raise ArgumentError(f"level is {level:g}. Give one between 0 and 1, such as 0.95.")
        if self._objective.setup.marginal:
            raise ArgumentError("a fit to the marginals counts each cell twice, so it has no intervals. Fit jointly.")
        drop = float(erfinv(level)) ** 2
        while missing := [name for name in wanted if (name, level) not in self._intervals]:
            i = labels.index(missing[0])
            try:
                width = self._errors[i] * math.sqrt(2 * drop)
                low, high = (profile_end(self._objective, self._optimum, i, side, drop, width) for side in (-1, 1))
                self._intervals[missing[0], level] = math.exp(low), math.exp(high)
            except BetterOptimum as better:
                self._accept(self._objective.maximise(better.args[0]))
        return {name: self._intervals[name, level] for name in wanted}

    def _comparisons(self) -> list[tuple[tuple[str, ...], float, Floats, Floats]]:
        """The species, the time, the histogram and the fitted distribution, on tables of one shape."""
        return [
            (likelihood.species, group.time, *_on_one_shape(group, table))
            for likelihood in self._objective.likelihoods
            for group, table in zip(likelihood.groups, likelihood.expected(scenario_of(self.model)), strict=True)
        ]

    def goodness_of_fit(self) -> Goodness:
        """Pearson's chi-square over all times, with counts pooled until each bin expects five cells."""
        from scipy.stats import chi2

        statistic, freedom = 0.0, -self._rank
        for _, _, observed, pmf in self._comparisons():
            order = np.argsort(-pmf, axis=None) if pmf.ndim > 1 else np.arange(len(pmf))
            part, bins = goodness.pearson(observed.ravel()[order], pmf.ravel()[order], 5.0)
            statistic, freedom = statistic + part, freedom + bins - 1
        return Goodness(statistic, max(freedom, 0), float(chi2.sf(statistic, freedom)) if freedom > 0 else math.nan)

    def plot(self, axes: Sequence[Axes] | None = None) -> list[Axes]:
        """The fit over the data: a panel for each time and species."""
        panels = [
            (name, t, marginal(observed, axis), marginal(pmf, axis))
            for species, t, observed, pmf in self._comparisons()
            for axis, name in enumerate(species)
        ]
        axes = list(axes) if axes is not None else plots.panels(len(panels), 3 if len(panels) < 10 else 4)
        for ax, (name, t, observed, pmf) in zip(axes, panels, strict=True):
            plots.draw_pmf(ax, observed / observed.sum(), fill=True, color="0.75", label=f"{observed.sum():,.0f} cells")
            plots.draw_pmf(ax, pmf, color="C3", linewidth=1.5, label="fit")
            shown = 1.1 * plots.visible_counts(observed) + 1
            ax.set(xlabel=f"{plots.literal(name)} (count)", ylabel="probability", xlim=(-0.5, shown - 0.5))
            ax.legend(title=plots.time_label(t))
        return axes

    def to_sbml(self, path: str | os.PathLike[str] | None = None) -> str:
        """The model with the estimates as its values. Alleles, capture and a stationary start are not part of it."""
        return dataclasses.replace(scenario_of(self.model), before=None).to_sbml(path)

    def to_dataframe(self) -> pd.DataFrame:
        """A row for each parameter, with the 95% intervals that have been computed."""
        import pandas as pd

        rows = []
        for name, value in self.parameters.items():
            ends = dict(zip(("low", "high"), self._intervals.get((name, 0.95), ()), strict=False))
            flags = {"at_bound": name in self.at_bound, "unidentifiable": name in self.unidentifiable}
            rows.append({"parameter": name, "estimate": value, **ends, **flags})
        return pd.DataFrame(rows)

    def _title(self) -> str:
        return f"Fit of {self.gene} to {self.n_cells:,} cells: log-likelihood {self.log_likelihood:.4f}, {self.status}"

    def __repr__(self) -> str:
        return f"{self._title()}\n{self.to_dataframe().to_string(index=False)}"

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(self._title())}</p>{self.to_dataframe().to_html(index=False)}"


def _on_one_shape(group: Group, pmf: Floats) -> tuple[Floats, Floats]:
    shape = np.maximum(group.counts.max(axis=0) + 1, pmf.shape)
    observed = np.zeros(shape)
    np.add.at(observed, tuple(group.counts.T), group.weights)
    return observed, np.pad(pmf, [(0, n) for n in shape - pmf.shape])
