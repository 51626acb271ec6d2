"""The columns of one `simulate`, from as few solves as will do."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from sbml_pathint._analysis.roles import influences, roles
from sbml_pathint._analysis.scenario import Scenario
from sbml_pathint._base import Method, PathIntError, listed
from sbml_pathint._base.arrays import Floats
from sbml_pathint._model.distributions import Distribution
from sbml_pathint._model.model import Model
from sbml_pathint._model.solving import moments_of
from sbml_pathint._network import Expr, Network, expr as ex
from sbml_pathint._roadrunner.stoichiometries import with_fixed_stoichiometries
from sbml_pathint._tellurium.carry import Carried
from sbml_pathint._tellurium.selections import RunError, Selection
from sbml_pathint._tellurium.settings import Settings, sampling


def for_method(scenario: Scenario, method: Method) -> Scenario:
    return scenario if method == "sample" else with_fixed_stoichiometries(scenario)


def influences_on(network: Network, formulas: Iterable[Expr]) -> frozenset[str]:
    """The random symbols upstream of the formulas. Unlike `upstream_of`, this refuses nothing."""
    found: set[str] = set()
    pending = list(ex.symbols_of(formulas) & network.random)
    while pending:
        if (name := pending.pop()) not in found:
            found.add(name)
            pending += influences(network)[name]
    return frozenset(found)


class _Solved(NamedTuple):
    formulas: list[Expr]
    means: Floats
    covariances: Floats


class Columns:
    def __init__(self, scenario: Scenario, times: list[float], settings: Settings, carried: Carried) -> None:
        self._scenario, self._times, self._settings, self._carried = scenario, times, settings, carried
        self._method: Method = settings.getValue("method")
        self._solved: dict[tuple[Expr, ...], _Solved | PathIntError] = {}
        self._distributions: dict[str, Distribution[Floats]] = {}

    def solve(self, selected: Sequence[tuple[Expr, ...]], others: Sequence[Expr]) -> None:
        """Moments at all times for each group that is `selected`, and at the last for the `others`."""
        groups = list(dict.fromkeys([*selected, *((formula,) for formula in others)]))
        variables = {group: influences_on(self._scenario.network, group) for group in groups}
        for group in sorted(groups, key=lambda group: -len(variables[group])):
            if group in self._solved:
                continue
            # One solve serves all that it contains, but what is the same in every cell is never sampled.
            contained = [g for g in groups if g not in self._solved and variables[g] <= variables[group]]
            if self._method == "sample" and variables[group]:
                contained = [g for g in contained if variables[g]]
            method = self._method if variables[group] else "auto"
            result = self._attempt(contained, selected, method)
            if isinstance(result, PathIntError) and len(contained) > 1:
                contained, result = [group], self._attempt([group], selected, method)
            self._solved |= dict.fromkeys(contained, result)

    def _attempt(
        self, groups: list[tuple[Expr, ...]], selected: Sequence[tuple[Expr, ...]], method: Method
    ) -> _Solved | PathIntError:
        formulas = list(dict.fromkeys(formula for group in groups for formula in group))
        times = self._times if any(group in selected for group in groups) else self._times[-1:]
        scenario = for_method(self._scenario, method)
        try:
            found = self._carried.moments(scenario, tuple(formulas), times, method)
            return _Solved(
                formulas, *found or moments_of(scenario, formulas, times, method, sampling(self._settings, method))
            )
        except PathIntError as error:
            return error

    def last(self, formula: Expr) -> tuple[float, float] | None:
        """The mean and the variance at the last time, if they were found."""
        solved = self._solved.get((formula,))
        if not isinstance(solved, _Solved):
            return None
        i = solved.formulas.index(formula)
        return solved.means[-1, i], solved.covariances[-1, i, i]

    def column(self, selection: Selection, all_selections: Sequence[Selection]) -> Floats:
        try:
            if selection.quantity:
                return _from_distribution(self._distribution(selection.quantity, all_selections), selection)
            return self._moment(selection)
        except PathIntError as error:
            raise RunError(f"pathint cannot solve the selection {selection.text!r}: {error}{self._others()}") from None

    def _moment(self, selection: Selection) -> Floats:
        solved = self._solved[selection.formulas]
        if isinstance(solved, PathIntError):
            raise solved
        i, j = solved.formulas.index(selection.formulas[0]), solved.formulas.index(selection.formulas[-1])
        if selection.kind == "mean":
            return solved.means[:, i]
        covariance = solved.covariances[:, i, j] if i != j else np.maximum(solved.covariances[:, i, i], 0.0)
        return np.sqrt(covariance) if selection.kind == "sd" else covariance

    def _distribution(self, quantity: str, selections: Sequence[Selection]) -> Distribution[Floats]:
        if quantity not in self._distributions:
            own = [selection for selection in selections if selection.quantity == quantity]
            self._distributions[quantity] = Model(for_method(self._scenario, self._method)).distribution(
                quantity,
                self._times,
                n_max=None if any(s.kind == "quantile" for s in own) else int(max(s.number for s in own)),
                method=self._method,
                tolerance=self._settings.getValue("tolerance"),
                **sampling(self._settings, self._method),
            )
        return self._distributions[quantity]

    def _others(self) -> str:
        """A sentence on what else could be selected."""
        if self._method == "sample":
            return ""
        found = roles(for_method(self._scenario, self._method))
        names = [name for name, role in found.items() if role.kind != "unsolvable"]
        if self._method not in ("auto", "direct"):
            names = [name for name in names if found[name].core is None]
        return f" Exact results can be selected for: {listed(names, 40)}." if 0 < len(names) < len(found) else ""


def _from_distribution(law: Distribution[Floats], selection: Selection) -> Floats:
    if selection.kind == "quantile":
        return np.asarray(law.quantile(selection.number), float)
    n = int(selection.number)
    at = law.pmf[:, n : n + 1].sum(axis=1)  # zero beyond the table
    chances = {
        "=": at,
        "==": at,
        "!=": 1 - at,
        "<": law.cdf(n - 1),
        "<=": law.cdf(n),
        ">": law.sf(n),
        ">=": law.sf(n - 1),
    }
    return chances[selection.relation]
