"""A fit is the result for one gene, with its estimates, status, intervals, goodness of fit and plot."""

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
from sbml_pathint._fitting.formulas import parse_formula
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
"""The status and message of a gene that no cell shows, as entries of its row."""

_LEAST_EXPECTED = 5.0
"""The fewest cells that a bin of the goodness-of-fit test must expect. It is the customary rule for Pearson's test."""


class Goodness(NamedTuple):
    """A goodness of fit holds Pearson's test. `p_value` is NaN if the cells leave no degree of freedom."""

    statistic: float
    degrees_of_freedom: int
    p_value: float


class _FittedHistogram(NamedTuple):
    """A fitted histogram holds some cells of one time, and their fitted distribution in the same shape."""

    labels: list[str]
    """The group and the condition of the cells, as far as there are several."""
    species: tuple[str, ...]
    time: float
    observed: Floats
    pmf: Floats


class Fit:
    """A fit holds the maximum-likelihood estimates for one gene, and says whether they can be used.

    `fit` makes it. What differs between groups of cells is named as in "k_on[treated]".

    Examples:
        >>> import numpy as np
        >>> import sbml_pathint as spi
        >>> cells = np.random.default_rng(0).negative_binomial(2, 1 / (1 + 5), 1000)
        >>> fit = spi.fit("bursty", cells)
        >>> fit.status, round(fit.parameters["burst_size"]), fit.n_cells
        ('ok', 5, 1000)
    """

    def __init__(self, objective: Objective, optimum: Optimum) -> None:
        """Hold the estimates at the maximum that a search has found. Users call `fit` instead."""
        self._objective, setup = objective, objective.setup
        self.gene = objective.record.gene
        """The name of the gene."""
        self.n_cells = objective.n_cells
        """The number of cells that were fitted."""
        self.species = setup.species
        """The names of the species that were counted."""
        self._derived: dict[str, Expr] = {}
        for name, formula in setup.derived.items():
            self._derived |= objective.unknowns.formulas(name, setup.in_free_parameters(formula))
        self._move_to(optimum)

    def _move_to(self, optimum: Optimum) -> None:
        """Take the estimates from a maximum, and forget all that was computed at an earlier one."""
        objective, labels, x = self._objective, self._objective.unknowns.labels, optimum.point.x
        self._optimum = optimum
        self._intervals: dict[tuple[Expr, float], tuple[float, float]] = {}  # by formula and level
        for cached in ("models", "_diagnosis", "_status_and_message"):
            self.__dict__.pop(cached, None)
        estimates = np.exp(x) if objective.is_expressed else np.full(len(x), math.nan)
        self.parameters: dict[str, float] = dict(zip(labels, estimates.tolist(), strict=True))
        """The estimate of each free parameter, by name. They are NaN if every count is zero."""
        self.derived = {name: ex.evaluate(formula, self.parameters) for name, formula in self._derived.items()}
        """The burst size and frequency of a built-in model, and the formulas that were given."""
        self.log_likelihood = optimum.value
        """The natural logarithm of the probability of the counts, at the estimates."""
        self.converged = optimum.converged
        """Whether the search ended at a local maximum, which need not be the highest. `status` has the other checks."""

    @cached_property
    def _diagnosis(self) -> Diagnosis:
        """The checks of the estimates, which run when one of their results is first needed."""
        return Diagnosis(self._objective, self._optimum, self._reported_formulas())

    @cached_property
    def _status_and_message(self) -> tuple[str, str]:
        """The values of `status` and `message`, from the diagnosis unless every count is zero."""
        if not self._objective.is_expressed:
            return NO_EXPRESSION["status"], NO_EXPRESSION["message"]
        return self._diagnosis.status_and_message()

    @property
    def status(self) -> str:
        """The word "ok" if the estimates can be used, and otherwise what is wrong with them.

        That is "no_expression", or any of not_converged, poisson, one_cell, at_bound and unidentifiable, joined by "+".
        """
        return self._status_and_message[0]

    @property
    def message(self) -> str:
        """An explanation of the status, which names the parameters or the cell concerned."""
        return self._status_and_message[1]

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
        """The p-value for the counts being Poisson, given all that is known of each cell. Bursts make it small."""
        return self._diagnosis.p_poisson

    @property
    def deciding_cell(self) -> str | int | None:
        """The name, or the position from 0, of a cell without which an estimate is halved or doubled. Usually None."""
        cell = self._diagnosis.deciding_cell if self._objective.is_expressed else None
        return None if cell is None else cell.name

    @cached_property
    def models(self) -> dict[str | None, Model]:
        """The model at the estimates of each group of cells. Without groups, the only key is None."""
        values, objective = np.exp(self._optimum.point.x), self._objective
        return {g: Model(objective.setup.scenario_at(values[at])) for g, at in objective.unknowns.positions.items()}

    @property
    def model(self) -> Model:
        """The model at the estimates, for one allele of a cell of size 1. With groups, that of the reference.

        A known parameter that differs between cells has the model's own value. Set it with `with_parameters`.
        """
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
        """Return profile-likelihood confidence intervals.

        An interval holds the values at which the log-likelihood, maximised over all else, is within χ²/2 of its
        maximum, where χ² is the quantile at `level` for one degree of freedom. If a profile finds a likelier point
        than the estimate, the fit moves there first.

        Args:
            names: parameters, derived quantities, or formulas such as "k_tx/k_off". By default, all that are reported.
            level: the confidence level, between 0 and 1.

        Returns:
            The lower and upper end for each name. An end is 0 or inf if the data do not limit it within the bounds.

        Examples:
            >>> import sbml_pathint as spi
            >>> fit = spi.fit("constitutive", [2, 3, 3, 4, 4, 4, 5, 7] * 10)
            >>> low, high = fit.intervals()["k_tx"]
            >>> round(low, 1), round(high, 1)
            (3.6, 4.5)
        """
        wanted = self._reported_formulas()
        if names is not None:
            wanted = {k: v for name in parameters.names(names, "names") for k, v in self._formulas_for(name).items()}
        if not 0 < arguments.number(level, "level") < 1:
            raise ArgumentError(f"level is {level:g}. Give one between 0 and 1, such as 0.95.")
        return intervals_of(self, wanted, level)

    def _reported_formulas(self) -> dict[str, Expr]:
        """Return each parameter and derived quantity as a formula of the unknowns, by label."""
        return {**{label: ex.symbol(label) for label in self.parameters}, **self._derived}

    def _formulas_for(self, text: str) -> dict[str, Expr]:
        """Return what a user's name or formula stands for as formulas of the unknowns, by label."""
        setup, results = self._objective.setup, self._reported_formulas()
        if text in results:
            return {text: results[text]}
        formula = setup.in_free_parameters(parse_formula(setup, text))
        if not formula.symbols:
            raise ArgumentError(f"{text!r} was not fitted. Choose from {listed(list(results))}.")
        return self._objective.unknowns.formulas(text, formula)

    def _histograms(self) -> list[_FittedHistogram]:
        """Return the observed and the fitted distribution for each group, time, and condition or pool of them."""
        values, conditions = np.exp(self._optimum.point.x), self._objective.setup.cells.conditions
        histograms = []
        for parts in self._objective.parts_by_group:
            pools: dict[tuple[int, float], list[tuple[int, Snapshot, Floats]]] = {}
            for _, code, likelihood, places in parts:
                pool = code if conditions is None or conditions.pools is None else int(conditions.pools[code])
                for snapshot, table in zip(likelihood.snapshots, likelihood.expected(values[places]), strict=True):
                    pools.setdefault((pool, snapshot.time), []).append((code, snapshot, table))
            for (_, time), members in sorted(pools.items()):
                codes, snapshots, tables = zip(*members, strict=True)
                labels = [] if parts[0].group is None else [parts[0].group]
                labels += [] if conditions is None else conditions.label(codes)
                species = parts[0].likelihood.species
                histograms.append(_FittedHistogram(labels, species, time, *_on_one_shape(snapshots, tables)))
        return histograms

    def goodness_of_fit(self) -> Goodness:
        """Test whether the fitted model explains the counts, by Pearson's chi-square over all panels of `plot`.

        Counts are pooled until each bin expects five cells. Each parameter that the data determine costs a degree of
        freedom.

        Returns:
            A named tuple of `statistic`, `degrees_of_freedom` and `p_value`. A small p-value speaks against the model.
            It is NaN if there are too few cells to leave a degree of freedom.

        Examples:
            A constant rate of transcription cannot explain counts that come in bursts.

            >>> import numpy as np
            >>> import sbml_pathint as spi
            >>> cells = np.random.default_rng(0).negative_binomial(2, 1 / (1 + 5), 1000)
            >>> spi.fit("constitutive", cells).goodness_of_fit().p_value < 0.001
            True
        """
        from scipy.special import chdtrc

        statistic, freedom = 0.0, -self._diagnosis.n_determined
        for *_, observed, pmf in self._histograms():
            # Pairs of counts have no order of their own, so they are pooled from the likeliest down.
            order = np.argsort(-pmf, axis=None) if pmf.ndim > 1 else np.arange(len(pmf))
            part, bins = goodness.pearson(observed.ravel()[order], pmf.ravel()[order], _LEAST_EXPECTED)
            statistic, freedom = statistic + part, freedom + bins - 1
        return Goodness(statistic, max(freedom, 0), float(chdtrc(freedom, statistic)) if freedom > 0 else math.nan)

    def plot(self, axes: Sequence[Axes] | None = None) -> list[Axes]:
        """Draw the fitted distribution over the histogram of the counts, in a panel for each group, time and species.

        Cells that differ in their alleles or known values have panels of their own. If there are more than 24 such
        conditions, neighbouring ones are pooled into 8.

        Args:
            axes: the axes to draw on, one for each panel. By default they are those of a new figure.

        Returns:
            The axes of the panels.

        Examples:
            >>> import sbml_pathint as spi
            >>> fit = spi.fit("constitutive", [2, 3, 3, 4, 4, 4, 5, 7] * 10)
            >>> [ax.get_xlabel() for ax in fit.plot()]
            ['mRNA (count)']
        """
        panels = [(each, axis) for each in self._histograms() for axis in range(len(each.species))]
        axes = list(axes) if axes is not None else plots.panels(len(panels), 3 if len(panels) < 10 else 4)
        for ax, (each, axis) in zip(axes, panels, strict=True):
            observed, cells = marginal(each.observed, axis), each.observed.sum()
            plots.draw_pmf(ax, observed / cells, fill=True, color="0.75", label=f"{cells:,.0f} cells")
            plots.draw_pmf(ax, marginal(each.pmf, axis), color="C3", linewidth=1.5, label="fit")
            shown, name = 1.1 * plots.visible_counts(observed) + 1, plots.literal(each.species[axis])
            ax.set(xlabel=f"{name} (count)", ylabel="probability", xlim=(-0.5, shown - 0.5))
            ax.legend(title=plots.literal(", ".join([*each.labels, plots.time_label(each.time)])))
        return axes

    def to_sbml(self, path: str | os.PathLike[str] | None = None) -> str:
        """Write the model at the estimates as SBML.

        With groups it is the model of the reference. Values that differ between cells, alleles, the step of
        observation and a stationary start are not part of it.

        Args:
            path: a file to write. By default the text is only returned.

        Returns:
            The SBML text.

        Examples:
            >>> import sbml_pathint as spi
            >>> fit = spi.fit("constitutive", [2, 3, 3, 4, 4, 4, 5, 7] * 10)
            >>> round(spi.load(fit.to_sbml()).parameters["k_tx"], 2)
            4.0
        """
        return dataclasses.replace(scenario_of(self.model), before=None).to_sbml(path)

    def to_dataframe(self) -> pd.DataFrame:
        """Return a table with a row for each parameter and derived quantity.

        Returns:
            The columns `parameter`, `estimate`, `at_bound` and `unidentifiable`. Once `intervals` has computed 95%
            intervals, `low` and `high` hold those.

        Examples:
            >>> import sbml_pathint as spi
            >>> fit = spi.fit("constitutive", [2, 3, 3, 4, 4, 4, 5, 7] * 10)
            >>> fit.to_dataframe().round(2)
              parameter  estimate  at_bound  unidentifiable
            0      k_tx       4.0     False           False
        """
        import pandas as pd

        rows, values = [], self.parameters | self.derived
        for name, formula in self._reported_formulas().items():
            ends = dict(zip(("low", "high"), self._intervals.get((formula, 0.95), ()), strict=False))
            flags = {"at_bound": name in self.at_bound, "unidentifiable": self._diagnosis.is_open(name)}
            rows.append({"parameter": name, "estimate": values[name], **ends, **flags})
        return pd.DataFrame(rows)

    def _title(self) -> str:
        """Return the line that stands above the table of estimates."""
        return f"Fit of {self.gene} to {self.n_cells:,} cells: log-likelihood {self.log_likelihood:.4f}, {self.status}"

    def __repr__(self) -> str:
        """Return the title and the table of estimates as text."""
        return f"{self._title()}\n{self.to_dataframe().to_string(index=False)}"

    def _repr_html_(self) -> str:
        """Return the title and the table of estimates as HTML, for a notebook."""
        return f"<p>{html.escape(self._title())}</p>{self.to_dataframe().to_html(index=False)}"


def intervals_of(fit: Fit, formulas: dict[str, Expr], level: float) -> dict[str, tuple[float, float]]:
    """Return the profile-likelihood interval of each formula of the unknowns, by name.

    The log-likelihood at an end is χ²/2 = erfinv(level)² below its maximum. If a profile finds a likelier point, the
    fit moves there and all intervals are computed again.
    """
    from scipy.special import erfinv

    objective, drop = fit._objective, float(erfinv(level)) ** 2
    if objective.setup.marginal:
        raise ArgumentError("a fit to the marginals counts each cell twice, so it has no intervals. Fit jointly.")
    others: list[Floats] = []
    while missing := [formula for formula in formulas.values() if (formula, level) not in fit._intervals]:
        others = others or [objective.model_values, *simple_starts(objective)]
        best, quantity = fit._optimum.point, quantity_of(missing[0], objective.unknowns.labels, fit._optimum.point.x)
        try:
            low, high = (Profile(objective, best, quantity, side, drop).end(others) for side in (-1, 1))
            fit._intervals[missing[0], level] = low, high
        except BetterOptimum as better:
            fit._move_to(objective.maximise_from(better.args[0]))
    return {name: fit._intervals[formula, level] for name, formula in formulas.items()}


def _on_one_shape(snapshots: Sequence[Snapshot], pmfs: Sequence[Floats]) -> tuple[Floats, Floats]:
    """Return the histogram of some snapshots' cells and the cells' mean of their distributions, in one shape."""
    shape = np.max([*(each.counts.max(axis=0) + 1 for each in snapshots), *(pmf.shape for pmf in pmfs)], axis=0)
    observed, mixed = np.zeros(shape), np.zeros(shape)
    cells = sum(each.weights.sum() for each in snapshots)
    for snapshot, pmf in zip(snapshots, pmfs, strict=True):
        np.add.at(observed, tuple(snapshot.counts.T), snapshot.weights)
        mixed[tuple(map(slice, pmf.shape))] += snapshot.weights.sum() / cells * pmf
    return observed, mixed


def unknowns_of(fit: Fit) -> dict[str, float]:
    """Return the logarithms of the parameters where the search ended, by label."""
    return dict(zip(fit.parameters, fit._optimum.point.x.tolist(), strict=True))
