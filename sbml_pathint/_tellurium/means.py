"""This module gives the host the means after each step. Those that would be slow are deferred until they are read."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from sbml_pathint._base import Method, PathIntError
from sbml_pathint._base.options import APPROXIMATE_METHODS
from sbml_pathint._classify.cells import typical
from sbml_pathint._classify.planner import planned
from sbml_pathint._classify.scenario import Scenario
from sbml_pathint._network import Expr, Network, expr as ex, linear_part
from sbml_pathint._roadrunner.keys import runner_key
from sbml_pathint._tellurium.columns import MeanAndVariance, for_method, influences_on
from sbml_pathint._tellurium.selections import formula_of
from sbml_pathint._tellurium.setting_amounts import conservation_laws

_QUICK_STATES = 500
"""A promoter of up to this many states is solved at every step. It is a judgement, and affects only the speed."""
_NEGLIGIBLE_VARIANCE = 1e-12
"""A variance below this fraction of the squared mean is taken as rounding error. It only decides a warning."""


class HostMeans:
    """A HostMeans decides which means to solve for after a step, and writes them to the host.

    The host holds NaN for a mean that is deferred or cannot be solved. A new model needs a new HostMeans.
    """

    def __init__(self) -> None:
        """Start without any knowledge of the model."""
        self.formulas: dict[str, Expr] = {}
        """For each symbol that changes, the formula whose mean the host holds for it."""
        self._is_cheap: dict[frozenset[str], bool] = {}
        self.forget()

    def forget(self) -> None:
        """Discard what was recorded about the present run."""
        self.deferred: set[str] = set()
        """The symbols whose means have not been solved for since the last step."""
        self.read: set[str] = set()
        """The ids that the user has read since the last step."""
        self._unsolvable: set[str] = set()
        self._method: Method | None = None
        self._varies_between_cells: set[str] = set()

    def affordable(
        self, runner: Any, scenario: Scenario, times: list[float], selected: Sequence[tuple[Expr, ...]], method: Method
    ) -> dict[str, Expr]:
        """Return the formulas of the symbols whose means come with the `selected` groups, or cost little."""
        network = scenario.network
        if not self.formulas:
            changing = (network.random | network.varying).intersection(runner.model.keys())
            found = {n: formula_of(runner_key(network, n), network) for n in network.initial if n in changing}
            self.formulas = {name: formula for name, formula in found.items() if formula is not None}
        if method != self._method:  # Another method may solve what the last one could not.
            self._method, self._unsolvable = method, set()
        covered = [influences_on(network, group) for group in selected]
        # The host computes conserved totals from the means, so those cannot wait.
        for dependent, link in conservation_laws(runner).items():
            covered.append(influences_on(network, map(ex.symbol, [dependent, *link])))

        def is_cheap(variables: frozenset[str]) -> bool:
            if not variables or any(variables <= each for each in covered):
                return True
            if method in ("direct", *APPROXIMATE_METHODS):
                return False
            if variables not in self._is_cheap:
                self._is_cheap[variables] = _has_small_promoter(for_method(scenario, method), variables, times)
            return self._is_cheap[variables]

        solvable = {name: formula for name, formula in self.formulas.items() if name not in self._unsolvable}
        return {name: formula for name, formula in solvable.items() if is_cheap(influences_on(network, [formula]))}

    def write(self, runner: Any, network: Network, found: MeanAndVariance) -> None:
        """Give the host the means that were `found` in a step, and NaN for all the others."""
        self.read, self._varies_between_cells = set(), set()
        self.write_some(runner, network, dict.fromkeys(self.formulas) | dict(found))
        self.deferred = self.formulas.keys() - found.keys() - self._unsolvable
        self._unsolvable.update(name for name, moments in found.items() if moments is None)

    def write_some(self, runner: Any, network: Network, found: MeanAndVariance) -> None:
        """Give the host only the means that were `found`, and record which of those symbols vary between cells."""
        self.deferred -= found.keys()
        for name in in_setting_order(runner, network, found):
            mean, variance = found[name] or (math.nan, math.nan)
            runner.model[runner_key(network, name)] = mean
            if variance > _NEGLIGIBLE_VARIANCE * mean**2 + 1e-300:
                self._varies_between_cells.add(name)

    def looks_computed_from_mean(self, name: str, count: float) -> bool:
        """Return whether a count that the user set looks computed from the mean of a species that varies."""
        is_fraction = not math.isclose(count, round(count), rel_tol=1e-14)
        return name in self._varies_between_cells and count != 0 and (name in self.read or is_fraction)


def in_setting_order(runner: Any, network: Network, names: Mapping[str, object]) -> list[str]:
    """Return the names with volumes before species, and independent species before those that conservation fixes."""
    position = {name: i for i, name in enumerate(runner.model.getFloatingSpeciesIds())}
    return sorted(names, key=lambda name: (name in network.species, position.get(name, -1)))


def _has_small_promoter(scenario: Scenario, variables: frozenset[str], times: list[float]) -> bool:
    """Return whether the variables are quick to solve, because their rates are linear or their states are few."""
    network = scenario.network
    rate_laws = (reaction.propensity for name in variables for reaction in network.changed_by[name])
    has_count_events = any(e.trigger.symbols & variables and e.assignments.keys() & variables for e in network.events)
    if not has_count_events and all(
        linear_part(rate_law, variables).rest.symbols.isdisjoint(variables) for rate_law in rate_laws
    ):
        return True
    try:
        planned(typical(scenario), tuple(map(ex.symbol, sorted(variables))), times[-1:], most_states=_QUICK_STATES)
    except PathIntError:
        return False
    return True
