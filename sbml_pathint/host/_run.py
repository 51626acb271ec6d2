"""The state of a RoadRunner under pathint.

The state is a distribution, kept exactly as the history that produced it. The host holds its means. Whatever
differs from what was last written there has been set by the user.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._classify.scenario import Stretch
from .._classify.upstream import upstream
from .._errors import ArgumentError, PathIntError, warn
from .._model import Model
from .._names import listed
from .._network.expr import TIME, Expr
from ..solvers.problem import Floats
from . import _selections, _values
from ._drivers import OdeDrivers
from ._selections import RunError, Selection
from ._settings import Settings


class Run:
    def __init__(self) -> None:
        self.settings = Settings()
        self._structure: tuple[Any, ...] | None = None
        self._base: Model
        self.forget()

    def forget(self) -> None:
        """Start again from whatever the host holds."""
        self._history: tuple[Stretch, ...] = ()
        self._written: dict[str, float] = {}
        self._unsolvable: set[str] = set()
        self.assigned: set[str] = set()
        """Ids set since the last step. A species set to exactly its mean shows only here."""

    def base(self, runner: Any) -> Model:
        """The model as its SBML states it."""
        scale, drivers = map(self.settings.getValue, ("molecules_per_unit", "drivers"))
        structure = runner.getSBML() if runner.isModelLoaded() else "", scale, drivers
        if structure != self._structure:
            if self._history and runner.model.getTime() != 0:
                warn("The model or its reading was changed during a run, so the distribution restarts from its means.")
            self._base = _values.read_runner(runner, scale, drivers, OdeDrivers() if drivers else None)
            self._structure = structure
            if drivers:
                warn(f"Results that depend on {listed(list(drivers))} are approximate: they follow the ODE solution.")
            self.forget()
        return self._base

    def has_history(self, runner: Any) -> bool:
        self.base(runner)
        return bool(self._history) and runner.model.getTime() == self._history[-1].end

    def model_from(self, runner: Any, start: float) -> Model:
        """The model that continues from the present state, with the clock set to `start`."""
        base = self.base(runner)
        network, values = base._core.network, _values.current_values(base, runner)
        changed = {n for n, old in self._written.items() if values[n] != old and not math.isnan(values[n])}
        if changed & network.reacting and runner.model.getTime() != self._history[-1].end:
            self.forget()  # something else has moved the model on, or reset it
        history = self._history
        set_now = sorted((changed | self.assigned) & network.random.union(network.drivers)) if history else []
        for name in set_now:
            if not (values[name] >= 0 or name not in network.reacting):
                raise ArgumentError(f"{name!r} was set to {values[name]:g} molecules. Set it to a count from 0.")
        if history and not changed and not set_now and start == history[-1].end:
            return Model(base._core, stretches=history)
        present = Stretch(values, start, start, tuple((name, values[name]) for name in set_now), resumes=True)
        return Model(base._core, stretches=(*history, present))

    def advance(self, runner: Any, times: list[float], selections: Sequence[str]) -> Floats:
        """The table at `times`, the first of which is now. The runner is moved on to the last."""
        model = self.model_from(runner, times[0])
        network, method = model._core.network, self.settings.getValue("method")
        parsed = [_selections.parse(text, model) for text in selections]
        wanted = {s.formula: times for s in parsed if s.kind in ("mean", "var", "sd")}
        state = {
            name: _selections.formula(_values.host_key(network, name), network)
            for name in network.initial
            if name in network.random | network.varying
        }
        formulas = [f for name, f in state.items() if f is not None and name not in self._unsolvable]
        found = _moments(model, {f: wanted.get(f, times[-1:]) for f in (*wanted, *formulas)}, method)
        table = np.empty((len(times), len(parsed)))
        for column, selection in enumerate(parsed):
            try:
                table[:, column] = self._column(runner, model, selection, times, parsed, found)
            except PathIntError as error:
                raise _cannot_solve(model, selection, error, times, method) from None

        # Volumes come before what they dilute, and independent species before those that conservation fixes.
        position = {name: i for i, name in enumerate(runner.model.getFloatingSpeciesIds())}
        for name in sorted(state, key=lambda n: (n in network.species, position.get(n, -1))):
            result = found.get(state[name])
            if not isinstance(result, tuple):
                self._unsolvable.add(name)
            runner.model[_values.host_key(network, name)] = result[0][-1] if isinstance(result, tuple) else math.nan
        runner.model.setTime(times[-1])
        *past, present = model._scenario.stretches
        self._history = (*past, present._replace(end=times[-1]))
        self._written = _values.current_values(self._base, runner)
        del self._written[TIME]
        self.assigned = set()
        return table

    def _column(
        self,
        runner: Any,
        model: Model,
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
                found[selection.quantity] = model.distribution(selection.quantity, times, n_max=n_max, **options).pmf
            return found[selection.quantity][:, selection.n]
        if isinstance(found[selection.formula], PathIntError):
            raise found[selection.formula]
        mean, variance = found[selection.formula]
        return {"mean": mean, "var": variance, "sd": np.sqrt(variance)}[selection.kind]


def _moments(model: Model, wanted: dict[Expr, list[float]], method: str) -> dict[Any, Any]:
    """Each formula's means and variances at its times, or its error. One solve serves all that it contains."""
    found: dict[Any, Any] = {}
    parts = {}
    for formula in wanted:
        try:
            parts[formula] = upstream(model._core.network, [formula]).variables.keys()
        except PathIntError as error:
            found[formula] = error
    for formula in sorted(parts, key=lambda f: -len(parts[f])):
        contained = [f for f in parts if f not in found and parts[f] <= parts[formula]]
        for group in ([contained] if len(contained) > 1 else []) + [[formula]] if formula not in found else ():
            try:
                mean, covariance = model._moments(tuple(group), max((wanted[f] for f in group), key=len), method)
            except PathIntError as error:
                found[formula] = error
            else:
                found |= {f: (mean[:, i], np.maximum(covariance[:, i, i], 0.0)) for i, f in enumerate(group)}
                break
    return found


def _cannot_solve(model: Model, selection: Selection, error: PathIntError, times: list[float], method: str) -> RunError:
    counts = {name: species.count for name, species in model._core.network.species.items()}
    found = _moments(model, dict.fromkeys(counts.values(), times[-1:]), method)
    solvable = [name for name, count in counts.items() if isinstance(found[count], tuple)]
    return RunError(
        f"pathint cannot solve the selection {selection.text!r}: {error} "
        + (
            f"The species that can be selected are: {listed(solvable, 40)}."
            if solvable
            else "No species can be solved."
        )
        + (" On a RoadRunner the method is r.integrator.method." if "method=" in str(error) else "")
    )
