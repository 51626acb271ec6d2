"""This module fills the columns of one `simulate`, with as few solves as will do."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sbml_pathint._base import Method, PathIntError, listed, warn
from sbml_pathint._base.arrays import Floats
from sbml_pathint._base.graphs import reachable
from sbml_pathint._base.options import APPROXIMATE_METHODS
from sbml_pathint._classify.scenario import Scenario
from sbml_pathint._classify.upstream import influences
from sbml_pathint._model.advice import about_drivers, with_next_step
from sbml_pathint._model.distributions import Distribution
from sbml_pathint._model.model import Model
from sbml_pathint._model.solving import moments_of
from sbml_pathint._network import Expr, Network, expr as ex
from sbml_pathint._roadrunner.stoichiometries import with_fixed_stoichiometries
from sbml_pathint._solve.next_step import CoreTooLargeError
from sbml_pathint._solve.roles import roles
from sbml_pathint._tellurium.carried_moments import CarriedMoments
from sbml_pathint._tellurium.selections import RunError, Selection
from sbml_pathint._tellurium.settings import Settings, sampling_options

MeanAndVariance = Mapping[str, tuple[float, float] | None]
"""This maps each symbol to its mean and variance, or to None if it has no solution."""


def for_method(scenario: Scenario, method: Method) -> Scenario:
    """Return the scenario in the form that a method needs. Only sampling allows a stoichiometry to change."""
    return scenario if method == "sample" else with_fixed_stoichiometries(scenario)


def influences_on(network: Network, formulas: Iterable[Expr]) -> frozenset[str]:
    """Return the random symbols on which the formulas depend. Unlike `upstream_of`, this refuses nothing."""
    return frozenset(reachable(ex.symbols_of(formulas) & network.random, influences(network)))


class _GroupMoments(NamedTuple):
    """A _GroupMoments holds the means [time, formula] and covariances [time, formula, formula] of one solve."""

    formulas: list[Expr]
    means: Floats
    covariances: Floats


class ColumnSolver:
    """A ColumnSolver solves one step for its selections, and for the means that the host is given afterwards.

    A group is the formulas that one selection needs together: one for a mean or a variance, and two for a covariance.
    """

    def __init__(self, scenario: Scenario, times: list[float], settings: Settings, carried: CarriedMoments) -> None:
        """Prepare to solve `scenario` at the output `times`."""
        self._scenario, self._times, self._settings, self._carried = scenario, times, settings, carried
        self._method: Method = settings.getValue("method")
        self._solved: dict[tuple[Expr, ...], _GroupMoments | PathIntError] = {}
        self._distributions: dict[str, Distribution[Floats]] = {}

    def solve(self, selected: Sequence[tuple[Expr, ...]], others: Mapping[str, Expr]) -> MeanAndVariance:
        """Find the moments of each `selected` group at all times, and return those of the `others` at the last time.

        The failure of a selected group is stored, and raised only when its column is asked for.
        """
        groups = list(dict.fromkeys([*selected, *((formula,) for formula in others.values())]))
        variables = {group: influences_on(self._scenario.network, group) for group in groups}
        for group in sorted(groups, key=lambda group: -len(variables[group])):
            if group in self._solved:
                continue
            # One solve serves all that it contains, but what is the same in every cell is never sampled.
            contained = [g for g in groups if g not in self._solved and variables[g] <= variables[group]]
            if self._method == "linear-noise" and variables[group]:  # which costs little more for all at once
                contained = [g for g in groups if g not in self._solved and variables[g]]
            elif self._method == "sample" and variables[group]:
                contained = [g for g in contained if variables[g]]
            method = self._method if variables[group] else "auto"
            result = self._attempt(contained, selected, method)
            if isinstance(result, PathIntError) and len(contained) > 1:
                contained, result = [group], self._attempt([group], selected, method)
            self._solved |= dict.fromkeys(contained, result)
        return {name: self._last(formula) for name, formula in others.items()}

    def _attempt(
        self, groups: list[tuple[Expr, ...]], selected: Sequence[tuple[Expr, ...]], method: Method
    ) -> _GroupMoments | PathIntError:
        """Return the moments of several groups from one solve, or the error that prevented it.

        They are found at all times if any of the groups is among the `selected`, and otherwise only at the last.
        """
        formulas = list(dict.fromkeys(formula for group in groups for formula in group))
        times = self._times if any(group in selected for group in groups) else self._times[-1:]
        scenario = for_method(self._scenario, method)
        try:
            found = self._carried.moments(scenario, tuple(formulas), times, method)
            if found is None:
                found = moments_of(scenario, formulas, times, method, sampling_options(self._settings, method))
        except PathIntError as error:
            return error
        chosen = [formula for group in groups if group in selected for formula in group]
        is_first_step = len(scenario.history) <= 1
        if scenario.network.drivers and is_first_step and (drivers := about_drivers(scenario, chosen, times)):
            warn(f"This result is approximate: {drivers}.")
        return _GroupMoments(formulas, *found)

    def _last(self, formula: Expr) -> tuple[float, float] | None:
        """Return the mean and the variance of a formula at the last time, or None if they were not found."""
        solved = self._solved.get((formula,))
        if not isinstance(solved, _GroupMoments):
            return None
        i = solved.formulas.index(formula)
        return solved.means[-1, i], solved.covariances[-1, i, i]

    def column(self, selection: Selection, all_selections: Sequence[Selection]) -> Floats:
        """Return the values of a selection at each time. `all_selections` lets several share one distribution."""
        try:
            if selection.quantity:
                return _from_distribution(self._distribution(selection.quantity, all_selections), selection)
            return self._moment(selection)
        except PathIntError as error:
            raise RunError(
                f"pathint cannot solve the selection {selection.text!r}: {error}{self._alternatives()}"
            ) from None

    def _moment(self, selection: Selection) -> Floats:
        """Return the column of a mean, variance, standard deviation or covariance, from what `solve` found."""
        solved = self._solved[selection.formulas]
        if isinstance(solved, CoreTooLargeError):
            raise with_next_step(solved, self._scenario, selection.formulas, self._times)
        if isinstance(solved, PathIntError):
            raise solved
        i, j = solved.formulas.index(selection.formulas[0]), solved.formulas.index(selection.formulas[-1])
        if selection.kind == "mean":
            return solved.means[:, i]
        covariance = solved.covariances[:, i, j] if i != j else np.maximum(solved.covariances[:, i, i], 0.0)
        return np.sqrt(covariance) if selection.kind == "sd" else covariance

    def _distribution(self, quantity: str, selections: Sequence[Selection]) -> Distribution[Floats]:
        """Return the distribution of a quantity at each time, which is cut short if only probabilities need it."""
        if quantity not in self._distributions:
            own = [selection for selection in selections if selection.quantity == quantity]
            self._distributions[quantity] = Model(for_method(self._scenario, self._method)).distribution(
                quantity,
                self._times,
                n_max=int(max(s.number for s in own)) if all(s.kind == "P" for s in own) else None,
                method=self._method,
                tolerance=self._settings.getValue("tolerance"),
                **sampling_options(self._settings, self._method),
            )
        return self._distributions[quantity]

    def _alternatives(self) -> str:
        """Return a sentence on the species that could be selected instead, or nothing if that would not help."""
        if self._method in APPROXIMATE_METHODS:
            return ""
        found = roles(for_method(self._scenario, self._method))
        names = [name for name, role in found.items() if role.kind != "unsolvable"]
        if self._method not in ("auto", "direct"):
            names = [name for name in names if found[name].core is None]
        return f" Exact results can be selected for: {listed(names, 40)}." if 0 < len(names) < len(found) else ""


def _from_distribution(distribution: Distribution[Floats], selection: Selection) -> Floats:
    """Return the column of a probability or a quantile."""
    if selection.kind == "quantile":
        return np.asarray(distribution.quantile(selection.number), float)
    n = int(selection.number)
    at = distribution.pmf[:, n : n + 1].sum(axis=1)  # This is zero beyond the table.
    if selection.relation in ("=", "==", "!="):
        return 1 - at if selection.relation == "!=" else at
    threshold = n - 1 if selection.relation in ("<", ">=") else n
    return distribution.cdf(threshold) if selection.relation.startswith("<") else distribution.sf(threshold)
