"""The state of a RoadRunner under pathint.

The state is a distribution, kept exactly as the history that produced it. The host holds its means. Whatever
differs from what was last written there has been set by the user.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sbml_pathint._analysis.scenario import Scenario
from sbml_pathint._analysis.time.phase import Phase
from sbml_pathint._analysis.upstream import upstream_of
from sbml_pathint._base import ArgumentError, Method, PathIntError, UnsupportedModelError, listed, warn
from sbml_pathint._base.arrays import Floats
from sbml_pathint._model.model import Model
from sbml_pathint._model.solving import moments_of
from sbml_pathint._network import TIME, Expr, const
from sbml_pathint._roadrunner import reading
from sbml_pathint._roadrunner.keys import host_key
from sbml_pathint._tellurium.selections import RunError, Selection, formula_of, parse
from sbml_pathint._tellurium.settings import Settings


class Run:
    def __init__(self) -> None:
        self.settings = Settings()
        self._structure: tuple[Any, ...] | None = None
        self._base: Scenario
        self.forget()

    def forget(self) -> None:
        """Start again from whatever the host holds."""
        self._history: tuple[Phase, ...] = ()
        self._written: dict[str, float] = {}
        self._unsolvable: set[str] = set()
        self.assigned: set[str] = set()
        """Ids set since the last step. A species set to exactly its mean shows only here."""

    def base(self, runner: Any) -> Scenario:
        """The model as its SBML states it."""
        scale, drivers = map(self.settings.getValue, ("molecules_per_unit", "drivers"))
        structure = runner.getSBML() if runner.isModelLoaded() else "", scale, drivers
        if structure != self._structure:
            if self._history and runner.model.getTime() != 0:
                warn("The model or its reading was changed during a run, so the distribution restarts from its means.")
            self._base = reading.read_runner(runner, scale, drivers)
            self._structure = structure
            if drivers:
                warn(f"Results that depend on {listed(list(drivers))} are approximate: they follow the ODE solution.")
            self.forget()
        return self._base

    def has_history(self, runner: Any) -> bool:
        self.base(runner)
        return bool(self._history) and runner.model.getTime() == self._history[-1].end

    def scenario_from(self, runner: Any, start: float) -> Scenario:
        """The model that continues from the present state, with the clock set to `start`."""
        base = self.base(runner)
        network, values = base.network, reading.current_values(base, runner)
        changed = {n for n, old in self._written.items() if values[n] != old and not math.isnan(values[n])}
        if changed & network.reacting and runner.model.getTime() != self._history[-1].end:
            self.forget()  # something else has moved the model on, or reset it
        history = self._history
        set_now = sorted((changed | self.assigned) & network.random.union(network.drivers)) if history else []
        for name in set_now:
            if not (values[name] >= 0 or name not in network.reacting):
                raise ArgumentError(f"{name!r} was set to {values[name]:g} molecules. Set it to a count from 0.")
        if history and not changed and not set_now and start == history[-1].end:
            return dataclasses.replace(base, history=history)
        interventions = ({name: const(values[name]) for name in set_now},) if set_now else ()
        present = Phase(values, start, start, interventions, resumes=True)
        return dataclasses.replace(base, history=(*history, present))

    def advance(self, runner: Any, times: list[float], selections: Sequence[str]) -> Floats:
        """The table at `times`, the first of which is now. The runner is moved on to the last."""
        scenario = self.scenario_from(runner, times[0])
        network, method = scenario.network, self.settings.getValue("method")
        parsed = [parse(text, network) for text in selections]
        wanted = {s.formula: times for s in parsed if s.kind in ("mean", "var", "sd")}
        state = {
            name: formula_of(host_key(network, name), network)
            for name in network.initial
            if name in network.random | network.varying
        }
        formulas = [f for name, f in state.items() if f is not None and name not in self._unsolvable]
        found = _moments(scenario, {f: wanted.get(f, times[-1:]) for f in (*wanted, *formulas)}, method)
        table = np.empty((len(times), len(parsed)))
        for column, selection in enumerate(parsed):
            try:
                table[:, column] = self._column(runner, scenario, selection, times, parsed, found)
            except PathIntError as error:
                raise _cannot_solve(scenario, selection, error, times, method) from None

        # Volumes come before what they dilute, and independent species before those that conservation fixes.
        position = {name: i for i, name in enumerate(runner.model.getFloatingSpeciesIds())}
        for name in sorted(state, key=lambda n: (n in network.species, position.get(n, -1))):
            result = found.get(state[name])
            if not isinstance(result, tuple):
                self._unsolvable.add(name)
            runner.model[host_key(network, name)] = result[0][-1] if isinstance(result, tuple) else math.nan
        runner.model.setTime(times[-1])
        *past, present = scenario.phases
        self._history = (*past, present._replace(end=times[-1]))
        self._written = reading.current_values(self._base, runner)
        del self._written[TIME]
        self.assigned = set()
        return table

    def _column(
        self,
        runner: Any,
        scenario: Scenario,
        selection: Selection,
        times: list[float],
        parsed: list[Selection],
        found: dict[Any, Any],
    ) -> Any:
        if selection.kind == "time":
            return times
        if selection.kind == "init":
            try:
                return runner.model[selection.text]
            except RuntimeError:
                raise ArgumentError("The host does not know it.") from None
        if selection.kind == "P":
            if selection.quantity not in found:
                n_max = max(s.n for s in parsed if s.quantity == selection.quantity)
                options = {name: self.settings.getValue(name) for name in ("method", "tolerance")}
                found[selection.quantity] = (
                    Model(scenario).distribution(selection.quantity, times, n_max=n_max, **options).pmf
                )
            return found[selection.quantity][:, selection.n]
        if isinstance(found[selection.formula], PathIntError):
            raise found[selection.formula]
        mean, variance = found[selection.formula]
        return {"mean": mean, "var": variance, "sd": np.sqrt(variance)}[selection.kind]


def _moments(scenario: Scenario, wanted: dict[Expr, list[float]], method: Method) -> dict[Any, Any]:
    """Each formula's means and variances at its times, or its error. One solve serves all that it contains."""
    found: dict[Any, Any] = {}
    variables = {}
    for formula in wanted:
        try:
            variables[formula] = upstream_of(scenario.network, [formula]).variables.keys()
        except PathIntError as error:
            found[formula] = error
    for formula in sorted(variables, key=lambda f: -len(variables[f])):
        contained = [f for f in variables if f not in found and variables[f] <= variables[formula]]
        for group in ([contained] if len(contained) > 1 else []) + [[formula]] if formula not in found else ():
            try:
                mean, covariance = moments_of(scenario, group, max((wanted[f] for f in group), key=len), method)
            except PathIntError as error:
                found[formula] = error
            else:
                found |= {f: (mean[:, i], np.maximum(covariance[:, i, i], 0.0)) for i, f in enumerate(group)}
                break
    return found


def _cannot_solve(
    scenario: Scenario, selection: Selection, error: PathIntError, times: list[float], method: Method
) -> RunError:
    counts = {name: species.count for name, species in scenario.network.species.items()}
    found = _moments(scenario, dict.fromkeys(counts.values(), times[-1:]), method)
    solvable = [name for name, count in counts.items() if isinstance(found[count], tuple)]
    return RunError(
        f"pathint cannot solve the selection {selection.text!r}: {error} "
        + (
            f"The species that can be selected are: {listed(solvable, 40)}."
            if solvable
            else "No species can be solved."
        )
        + (" On a RoadRunner the method is r.integrator.method." if isinstance(error, UnsupportedModelError) else "")
    )
