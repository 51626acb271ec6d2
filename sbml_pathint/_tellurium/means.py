"""The means that the host is given after each step. Those that would be slow to find wait until they are read."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from sbml_pathint._analysis.cells import typical
from sbml_pathint._analysis.planner import planned
from sbml_pathint._analysis.scenario import Scenario
from sbml_pathint._base import Method, PathIntError
from sbml_pathint._network import Expr, Network, expr as ex, linear_part
from sbml_pathint._roadrunner.keys import runner_key
from sbml_pathint._tellurium.columns import for_method, influences_on
from sbml_pathint._tellurium.selections import formula_of
from sbml_pathint._tellurium.setting_amounts import conservation_laws

_QUICK_STATES = 500

Moments = Mapping[str, tuple[float, float] | None]
"""For each symbol its mean and variance, or None if it has no solution."""


class Means:
    """For one model's structure."""

    def __init__(self) -> None:
        self.formulas: dict[str, Expr] = {}
        """What the host's value of each changing symbol stands for."""
        self._is_cheap: dict[frozenset[str], bool] = {}
        self.forget()

    def forget(self) -> None:
        self.put_off: set[str] = set()
        self.read: set[str] = set()
        """What the user has read since the last step."""
        self._unsolvable: set[str] = set()
        self._method: Method | None = None
        self._spread: set[str] = set()

    def cheap(
        self, runner: Any, scenario: Scenario, times: list[float], selected: Sequence[tuple[Expr, ...]], method: Method
    ) -> dict[str, Expr]:
        """The symbols that come with the selections, or cost little."""
        network = scenario.network
        if not self.formulas:
            changing = (network.random | network.varying).intersection(runner.model.keys())
            found = {
                name: formula_of(runner_key(network, name), network) for name in network.initial if name in changing
            }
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
            if method in ("direct", "sample"):
                return False
            if variables not in self._is_cheap:
                self._is_cheap[variables] = _has_small_promoter(for_method(scenario, method), variables, times)
            return self._is_cheap[variables]

        solvable = {name: formula for name, formula in self.formulas.items() if name not in self._unsolvable}
        return {name: formula for name, formula in solvable.items() if is_cheap(influences_on(network, [formula]))}

    def write(self, runner: Any, network: Network, found: Moments) -> None:
        """After a step. What was not `found` is NaN."""
        self.read, self._spread = set(), set()
        self.put_off = self.formulas.keys() - found.keys() - self._unsolvable
        self._set(runner, network, dict.fromkeys(self.formulas) | dict(found))
        self._unsolvable.update(name for name, moments in found.items() if moments is None)

    def reveal(self, runner: Any, network: Network, found: Moments) -> None:
        self.put_off -= found.keys()
        self._set(runner, network, found)

    def _set(self, runner: Any, network: Network, found: Moments) -> None:
        for name in in_setting_order(runner, network, found):
            mean, variance = found[name] or (math.nan, math.nan)
            runner.model[runner_key(network, name)] = mean
            if variance > 1e-12 * mean**2 + 1e-300:
                self._spread.add(name)

    def may_have_given(self, name: str, count: float) -> bool:
        """Whether a count that the user set looks computed from the mean, of a species that varies between cells."""
        is_fraction = not math.isclose(count, round(count), rel_tol=1e-14)
        return name in self._spread and count != 0 and (name in self.read or is_fraction)


def in_setting_order(runner: Any, network: Network, names: Mapping[str, object]) -> list[str]:
    """Volumes come before what they dilute, and independent species before those that conservation fixes."""
    position = {name: i for i, name in enumerate(runner.model.getFloatingSpeciesIds())}
    return sorted(names, key=lambda name: (name in network.species, position.get(name, -1)))


def _has_small_promoter(scenario: Scenario, variables: frozenset[str], times: list[float]) -> bool:
    network = scenario.network
    laws = (reaction.propensity for name in variables for reaction in network.changed_by[name])
    has_count_events = any(e.trigger.symbols & variables and e.assignments.keys() & variables for e in network.events)
    if not has_count_events and all(linear_part(law, variables).rest.symbols.isdisjoint(variables) for law in laws):
        return True
    try:
        planned(typical(scenario), tuple(map(ex.symbol, sorted(variables))), times[-1:], most_states=_QUICK_STATES)
    except PathIntError:
        return False
    return True
