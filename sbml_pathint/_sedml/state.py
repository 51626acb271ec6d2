"""This file keeps the state of a model between the simulations of a task.

After a simulation the counts have a distribution, and not a value. It is kept exactly, as the history that produced
it, and the next simulation solves that history again with one more phase.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from functools import cached_property

from sbml_pathint._base import LimitError, ModelError, PathIntError, listed, warn
from sbml_pathint._classify.scenario import Scenario
from sbml_pathint._classify.time.phase import Intervention, Phase
from sbml_pathint._model.solving import moments_of
from sbml_pathint._network import TIME, Expr, Network, expr as ex
from sbml_pathint._sedml.errors import unsupported

_LONGEST_HISTORY = 1000
"""Phases. Every simulation goes through all of its past, so the work grows as the square of this. A judgement."""


@dataclasses.dataclass(frozen=True, eq=False)
class ModelState:
    """A model state holds a model, the simulations that it has been through, and what was set since the last one."""

    base: Scenario
    """The model, with what was set before the first simulation."""
    past: tuple[Phase, ...] = ()
    """The simulations so far. A steady state is a phase without an end."""
    changed: Mapping[str, float] = dataclasses.field(default_factory=dict)
    """Parameters that were set since the last simulation."""
    interventions: tuple[Intervention, ...] = ()
    """Counts that were set since then."""

    @property
    def clock(self) -> float:
        """Return the time at which the last simulation ended. It is zero at first, and after a steady state."""
        return self.past[-1].end if self.past and self.past[-1].end < math.inf else 0.0

    @cached_property
    def values(self) -> Mapping[str, float]:
        """Return the present values of the symbols. Those of counts hold only before the first simulation."""
        if not self.past:
            return self.base.phases[0].values
        values = {**self.past[-1].values, TIME: self.clock, **self.changed}
        if self.past[-1].end < math.inf:
            scenario = dataclasses.replace(self.base, history=self.past)
            for name in self.base.network.varying - {TIME, *self.changed}:
                try:
                    means, _ = moments_of(scenario, [ex.symbol(name)], [self.clock])
                    values[name] = float(means[0, 0])
                except PathIntError:
                    values[name] = math.nan  # which is refused wherever it matters
        return values

    def evaluate(self, formula: Expr) -> Expr:
        """Return a formula's present value: a number, unless it rests on counts that differ between cells."""
        known = formula.symbols - self.base.network.random if self.past else formula.symbols
        return ex.bind(formula, {name: self.values[name] for name in known})

    def with_value(self, name: str, value: Expr, is_reset: bool) -> ModelState:
        """Return the state after a symbol is set. Only a count may be set to a formula in the counts.

        `is_reset` says that the change is part of a reset, so that initial assignments follow it.
        """
        network = self.base.network
        if name not in network.initial:
            raise ModelError(f"{name!r} is computed by the model, so it cannot be set. Set what it is computed from.")
        if value.op == "const" and not math.isfinite(value.value):
            raise ModelError(f"the new value of {name!r} is {value.value}. Correct its formula.")
        if self.past and name in network.random:
            return dataclasses.replace(self, interventions=(*self.interventions, {name: value}))
        if self.past and name in network.drivers:
            raise unsupported(f"setting the driver {name!r} during a run", "Write it as an event of the model.")
        if value.op != "const":
            raise unsupported(f"setting {name!r} from what differs between cells", "Write it as an event of the model.")
        if not self.past:
            return ModelState(_with_initial_value(self.base, name, value.value, is_reset))
        if self.values[name] == value.value:
            return self
        return dataclasses.replace(self, changed={**self.changed, name: value.value})

    def run_time_course(self, start: float, end: float) -> tuple[Scenario, ModelState]:
        """Return the scenario that runs on from here with the clock set to `start`, and the state at `end`."""
        if self.past and self.past[-1].end == start and not self.changed and not self.interventions:
            past = (*self.past[:-1], self.past[-1]._replace(end=end))  # the last phase simply goes on
        else:
            resumes = any(phase.start < phase.end < math.inf for phase in self.past)
            past = (*self.past, Phase({**self.values, TIME: start}, start, end, self.interventions, resumes))
        return self._scenario_with(past), ModelState(self.base, past)

    def run_to_steady_state(self) -> tuple[Scenario, ModelState]:
        """Return a scenario that has the stationary distribution at time zero, and the state that it leaves.

        The distribution is the one reached from here, with the clock stopped at zero.
        """
        past, values = self.past, {**self.values, TIME: 0.0}
        if self.interventions:
            past = (*past, Phase(values, 0.0, 0.0, self.interventions, resumes=True))
        earlier = [phase.values for phase in past[-2:] if phase.end == math.inf]
        if len(earlier) == 2 and _differ_only_in_speed(self.base.network, [*earlier, values]):
            # Of three steady states in a row with the same possible reactions, the middle one leaves no trace.
            # Dropping it keeps the history of a long scan short.
            past = past[:-1]
        past = (*past, Phase(values))
        return self._scenario_with((*past, Phase(values, 0.0, 0.0, resumes=True))), ModelState(self.base, past)

    def _scenario_with(self, history: tuple[Phase, ...]) -> Scenario:
        """Return the model with a history, or raise an error if that is too long to solve."""
        if len(history) > _LONGEST_HISTORY:
            raise LimitError(
                f"more than {_LONGEST_HISTORY:,} simulations follow each other without a reset. "
                'Set resetModel="true", take fewer steps, or write the changes as a rule of the model.'
            )
        return dataclasses.replace(self.base, history=history)


def _with_initial_value(scenario: Scenario, name: str, value: float, is_reset: bool) -> Scenario:
    """Return a scenario that has not run yet, with one value changed.

    The initial values that are computed from it follow only as part of a reset. Otherwise the model counts as
    already initialised, so that the first repeat is treated like the later ones. A value that each cell draws
    cannot be held fixed, and always follows.
    """
    old = scenario.phases[0].values
    changes = {name: value}
    if not is_reset:
        changes |= {other: old[other] for other in _computed_from(scenario, name) if not math.isnan(old[other])}
    changed = scenario.with_overrides(changes)
    new = changed.phases[0].values
    followers = [other for other in _computed_from(changed, name) if new[other] != old[other]]
    if followers and value != old[name]:
        warn(
            f"The scan sets {name!r}, and the initial value of {listed(followers)} is computed again from it. "
            "tellurium keeps the old value instead. To choose, set it yourself in an earlier setValue."
        )
    return changed


def _computed_from(scenario: Scenario, name: str) -> list[str]:
    """Return the symbols whose initial values depend on `name`, directly or through others, and were not set."""
    found = [name]
    for other, formula in scenario.network.initial.items():
        if other not in scenario.overrides and not formula.symbols.isdisjoint(found):
            found.append(other)
    return found[1:]


def _differ_only_in_speed(network: Network, settings: list[Mapping[str, float]]) -> bool:
    """Return whether the same reactions can fire, with the same effects, under each of several sets of values.

    That is certain if the values that differ enter only rates, and those rates are sums, products, ratios and
    powers of counts and positive numbers.
    """
    first = settings[0]
    differing = {name for name in first for other in settings[1:] if other[name] != first[name]} - network.random
    structure = [change for reaction in network.reactions for change in reaction.changes.values()]
    structure += [formula for event in network.events for formula in event.formulas]
    rates = [r.propensity for r in network.reactions if not differing.isdisjoint(r.propensity.symbols)]
    return differing.isdisjoint(ex.symbols_of(structure)) and all(
        node.op in ("add", "mul", "div", "pow")
        or (node.op == "const" and node.value > 0)
        or (node.op == "symbol" and (node.value in network.random or all(each[node.value] > 0 for each in settings)))
        for node in ex.walk(rates)
    )
