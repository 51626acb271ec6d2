"""The result of a fit."""

from __future__ import annotations

import dataclasses
import html
import math
import os
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sbml_pathint._base import ArgumentError, arguments, listed, warn
from sbml_pathint._base.arrays import Floats, marginal
from sbml_pathint._fitting import parameters
from sbml_pathint._fitting.diagnosis import Diagnosis
from sbml_pathint._fitting.objective import Objective
from sbml_pathint._fitting.observation import Snapshot
from sbml_pathint._fitting.optimiser import Optimum
from sbml_pathint._fitting.profiles import BetterOptimum, Profile, quantity_of
from sbml_pathint._fitting.starts import simple_starts
from sbml_pathint._model import plots
from sbml_pathint._model.model import Model, scenario_of
from sbml_pathint._network import Expr, expr as ex
from sbml_pathint._statistics import goodness

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

NO_EXPRESSION = {"status": "no_expression", "message": "every count is zero"}


class Goodness(NamedTuple):
    """Pearson's test. `p_value` is NaN if there are too few cells to leave a degree of freedom."""

    statistic: float
    degrees_of_freedom: int
    p_value: float


class _Comparison(NamedTuple):
    """A histogram and its fitted distribution, on tables of one shape."""

    group: str | None
    species: tuple[str, ...]
    time: float
    observed: Floats
    pmf: Floats


class Fit:
    """Maximum-likelihood estimates for one gene. What differs between groups is named as in "k_on[treated]"."""

    def __init__(self, objective: Objective, optimum: Optimum) -> None:
        self._objective, setup = objective, objective.setup
        self.gene, self.n_cells, self.species = objective.record.gene, objective.n_cells, setup.species
        self._derived: dict[str, Expr] = {}
        for name, formula in setup.derived.items():
            self._derived |= objective.unknowns.formulas(name, setup.of_free(formula))
        self._accept(optimum)

    def _accept(self, optimum: Optimum) -> None:
        objective, labels, x = self._objective, self._objective.unknowns.labels, optimum.point.x
        self._optimum, self._intervals = optimum, dict[tuple[Expr, float], tuple[float, float]]()
        for cached in ("models", "_diagnosis", "_verdict"):
            self.__dict__.pop(cached, None)
        estimates = np.exp(x) if objective.is_expressed else np.full(len(x), math.nan)
        self.parameters: dict[str, float] = dict(zip(labels, estimates.tolist(), strict=True))
        self.derived = {name: ex.evaluate(formula, self.parameters) for name, formula in self._derived.items()}
        """The burst size and frequency of a built-in model, and the formulas that were given."""
        self.log_likelihood, self.converged = optimum.value, optimum.converged

    @cached_property
    def _diagnosis(self) -> Diagnosis:
        return Diagnosis(self._objective, self._optimum, self._results())

    @cached_property
    def _verdict(self) -> tuple[str, str]:
        """The status and its message."""
        if not self._objective.is_expressed:
            return NO_EXPRESSION["status"], NO_EXPRESSION["message"]
        return self._diagnosis.verdict()

    @property
    def status(self) -> str:
        """The word "ok" if the estimates can be used, and otherwise what is wrong with them.

        That is "no_expression", or any of not_converged, poisson, one_cell, at_bound and unidentifiable, joined by "+".
        """
        return self._verdict[0]

    @property
    def message(self) -> str:
        """An explanation of the status, which names the parameters or the cell concerned."""
        return self._verdict[1]

    @property
    def at_bound(self) -> tuple[str, ...]:
        """The parameters that are at a bound, or at a value beyond which a rate of the model would be negative."""
        return self._diagnosis.at_bound

    @property
    def unidentifiable(self) -> tuple[str, ...]:
        """The parameters that these data leave open by a factor of 100 or more, alone or in combination."""
        return tuple(filter(self._diagnosis.is_open, self.parameters))

    @property
    def p_poisson(self) -> float:
        """The p-value for the counts being Poisson, given each cell's size, time and group. Bursts make it small."""
        return self._diagnosis.p_poisson

    @property
    def deciding_cell(self) -> str | int | None:
        """The cell without which an estimate is halved or doubled: its name, or its position from 0. Usually None."""
        cell = self._diagnosis.deciding_cell if self._objective.is_expressed else None
        return None if cell is None else cell.name

    @cached_property
    def models(self) -> dict[str | None, Model]:
        """The model at the estimates of each group of cells. Without groups, the only key is None."""
        values, objective = np.exp(self._optimum.point.x), self._objective
        return {g: Model(objective.setup.scenario_at(values[at])) for g, at in objective.unknowns.places.items()}

    @property
    def model(self) -> Model:
        """The model at the estimates, for a cell of size 1. With groups, that of the reference."""
        return next(iter(self.models.values()))

    @property
    def aic(self) -> float:
        """Akaike's information criterion. It is NaN for a fit to the marginals."""
        return self._criterion(2.0)

    @property
    def bic(self) -> float:
        """The Bayesian information criterion. It is NaN for a fit to the marginals."""
        return self._criterion(math.log(self.n_cells))

    def _criterion(self, penalty: float) -> float:
        """Return the information criterion that has this penalty for each parameter."""
        if self._objective.setup.marginal:
            warn("a fit to the marginals counts each cell twice, so it has no AIC or BIC. Fit jointly.")
            return math.nan
        return penalty * len(self.parameters) - 2 * self.log_likelihood

    def intervals(
        self, names: str | Sequence[str] | None = None, level: float = 0.95
    ) -> dict[str, tuple[float, float]]:
        """Profile-likelihood intervals. An end is 0 or inf if the data do not limit it within the bounds.

        A name is that of a parameter, of something derived, or a formula such as "k_tx/k_off". If a profile finds
        a likelier point than the estimate, the fit moves there first.
        """
        wanted = self._results()
        if names is not None:
            wanted = {k: v for name in parameters.names(names, "names") for k, v in self._formulas(name).items()}
        if not 0 < arguments.number(level, "level") < 1:
            raise ArgumentError(f"level is {level:g}. Give one between 0 and 1, such as 0.95.")
        return intervals_of(self, wanted, level)

    def _results(self) -> dict[str, Expr]:
        return {**{label: ex.symbol(label) for label in self.parameters}, **self._derived}

    def _formulas(self, text: str) -> dict[str, Expr]:
        setup, results = self._objective.setup, self._results()
        if text in results:
            return {text: results[text]}
        if not (formula := setup.of_free(parameters.formula(setup, text))).symbols:
            raise ArgumentError(f"{text!r} was not fitted. Choose from {listed(list(results))}.")
        return self._objective.unknowns.formulas(text, formula)

    def _comparisons(self) -> list[_Comparison]:
        values = np.exp(self._optimum.point.x)
        return [
            _Comparison(group, likelihood.species, snapshot.time, *_on_one_shape(snapshot, table))
            for group, likelihood, places in self._objective.parts
            for snapshot, table in zip(likelihood.snapshots, likelihood.expected(values[places]), strict=True)
        ]

    def goodness_of_fit(self) -> Goodness:
        """Pearson's chi-square over all times and groups, with counts pooled until each bin expects five cells."""
        from scipy.special import chdtrc

        statistic, freedom = 0.0, -self._diagnosis.n_determined
        for *_, observed, pmf in self._comparisons():
            order = np.argsort(-pmf, axis=None) if pmf.ndim > 1 else np.arange(len(pmf))
            part, bins = goodness.pearson(observed.ravel()[order], pmf.ravel()[order], 5.0)
            statistic, freedom = statistic + part, freedom + bins - 1
        return Goodness(statistic, max(freedom, 0), float(chdtrc(freedom, statistic)) if freedom > 0 else math.nan)

    def plot(self, axes: Sequence[Axes] | None = None) -> list[Axes]:
        """The fit over the data: a panel for each group, time and species."""
        panels = [(each, axis) for each in self._comparisons() for axis in range(len(each.species))]
        axes = list(axes) if axes is not None else plots.panels(len(panels), 3 if len(panels) < 10 else 4)
        for ax, (each, axis) in zip(axes, panels, strict=True):
            observed, cells = marginal(each.observed, axis), each.observed.sum()
            plots.draw_pmf(ax, observed / cells, fill=True, color="0.75", label=f"{cells:,.0f} cells")
            plots.draw_pmf(ax, marginal(each.pmf, axis), color="C3", linewidth=1.5, label="fit")
            shown, name = 1.1 * plots.visible_counts(observed) + 1, plots.literal(each.species[axis])
            ax.set(xlabel=f"{name} (count)", ylabel="probability", xlim=(-0.5, shown - 0.5))
            group = "" if each.group is None else f"{plots.literal(each.group)}, "
            ax.legend(title=group + plots.time_label(each.time))
        return axes

    def to_sbml(self, path: str | os.PathLike[str] | None = None) -> str:
        """`model` as SBML. Alleles, capture, sizes and a stationary start are not part of it."""
        return dataclasses.replace(scenario_of(self.model), before=None).to_sbml(path)

    def to_dataframe(self) -> pd.DataFrame:
        """A row for each parameter and for what is derived, with the 95% intervals that have been computed."""
        import pandas as pd

        rows, values = [], self.parameters | self.derived
        for name, formula in self._results().items():
            ends = dict(zip(("low", "high"), self._intervals.get((formula, 0.95), ()), strict=False))
            flags = {"at_bound": name in self.at_bound, "unidentifiable": self._diagnosis.is_open(name)}
            rows.append({"parameter": name, "estimate": values[name], **ends, **flags})
        return pd.DataFrame(rows)

    def _title(self) -> str:
        return f"Fit of {self.gene} to {self.n_cells:,} cells: log-likelihood {self.log_likelihood:.4f}, {self.status}"

    def __repr__(self) -> str:
        return f"{self._title()}\n{self.to_dataframe().to_string(index=False)}"

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(self._title())}</p>{self.to_dataframe().to_html(index=False)}"


def unknowns_of(fit: Fit) -> dict[str, float]:
    """Where the search ended, by label."""
    return dict(zip(fit.parameters, fit._optimum.point.x.tolist(), strict=True))


def intervals_of(fit: Fit, formulas: dict[str, Expr], level: float) -> dict[str, tuple[float, float]]:
    """For formulas of the unknowns."""
    from scipy.special import erfinv

    objective, drop = fit._objective, float(erfinv(level)) ** 2
    if objective.setup.marginal:
        raise ArgumentError("a fit to the marginals counts each cell twice, so it has no intervals. Fit jointly.")
    others: list[Floats] = []
    while missing := [formula for formula in formulas.values() if (formula, level) not in fit._intervals]:
        others = others or [objective.own, *simple_starts(objective)]
        best, quantity = fit._optimum.point, quantity_of(missing[0], objective.unknowns.labels, fit._optimum.point.x)
        try:
            low, high = (Profile(objective, best, quantity, side, drop).end(others) for side in (-1, 1))
            fit._intervals[missing[0], level] = low, high
        except BetterOptimum as better:
            fit._accept(objective.climb(better.args[0]))
    return {name: fit._intervals[formula, level] for name, formula in formulas.items()}


def _on_one_shape(snapshot: Snapshot, pmf: Floats) -> tuple[Floats, Floats]:
    shape = np.maximum(snapshot.counts.max(axis=0) + 1, pmf.shape)
    observed, padded = np.zeros(shape), np.zeros(shape)
    np.add.at(observed, tuple(snapshot.counts.T), snapshot.weights)
    padded[tuple(map(slice, pmf.shape))] = pmf
    return observed, padded
