"""The state of a RoadRunner under pathint.

The state is a distribution, kept exactly as the history that produced it. The host holds its means. Whatever
differs from what was last written there has been set by the user.
"""

import copy
import dataclasses
import functools
import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from sbml_pathint._analysis.scenario import Scenario
from sbml_pathint._analysis.time.phase import Intervention, Phase, Signal
from sbml_pathint._base import ArgumentError, listed, warn
from sbml_pathint._base.arrays import Floats
from sbml_pathint._network import TIME, Expr, Network, expr as ex
from sbml_pathint._roadrunner import reading
from sbml_pathint._roadrunner.drawn import HostDraws, differing_between_cells, drawn_symbols, without_draws
from sbml_pathint._tellurium.carry import Carried
from sbml_pathint._tellurium.columns import Columns
from sbml_pathint._tellurium.means import Means
from sbml_pathint._tellurium.selections import RunError, Selection, parse
from sbml_pathint._tellurium.setting_amounts import new_counts
from sbml_pathint._tellurium.settings import Settings


class Run:
    def __init__(self, draws: HostDraws) -> None:
        self.settings, self.draws, self.means = Settings(), draws, Means()
        self._structure: tuple[Any, ...] | None = None
        self._base: Scenario
        self.forget()

    def forget(self) -> None:
        """Start again from whatever the host holds."""
        self._history: tuple[Phase, ...] = ()
        self._written: dict[str, float] = {}
        self._carried = Carried()
        self.means.forget()
        self.assigned: set[str] = set()
        """Ids set since the last step. A species set to exactly its mean shows only here."""

    def base(self, runner: Any) -> Scenario:
        """The model as its SBML states it."""
        scale, drivers, net_laws = map(self.settings.getValue, ("molecules_per_unit", "drivers", "net_laws"))
        structure = runner.getSBML() if runner.isModelLoaded() else "", scale, drivers, copy.copy(net_laws)
        if structure != self._structure:
            if self.has_history(runner) or (self._history and runner.model.getTime() != 0):
                warn("The model or its reading was changed during a run, so the distribution restarts from its means.")
                self.reveal(runner)
            self._base = reading.read_runner(runner, scale, drivers, net_laws)
            self._structure, self.means = structure, Means()
            if drivers:
                warn(f"Results that depend on {listed(list(drivers))} are approximate: they follow the ODE solution.")
            self.forget()
        elif reading.has_new_stoichiometry(self._base.network, runner):
            self._base = reading.read_runner(
                runner, scale, drivers, net_laws, reading.named_references(self._base.network)
            )
            stated = self._base.phases[0].values
            self._history = tuple(phase._replace(values={**stated, **phase.values}) for phase in self._history)
            self._written = {name: x for name, x in stated.items() if name != TIME and self._written} | self._written
        return self._base

    def has_history(self, runner: Any) -> bool:
        return bool(self._history) and runner.model.getTime() == self._history[-1].end

    # From the host to a scenario

    def scenario_from(self, runner: Any, start: float, intervention: Intervention | None = None) -> Scenario:
        """The model that continues from the present state, with the clock set to `start`."""
        base = self.base(runner)
        network, values = base.network, reading.current_values(base, runner)
        changed = {n for n, old in self._written.items() if values[n] != old and not math.isnan(values[n])}
        was_reset = runner.model.getTime() == -math.inf  # as r.model.reset() leaves it
        was_moved_on = bool((changed - self.assigned) & network.reacting) and not self.has_history(runner)
        if self._history and (was_reset or was_moved_on):
            self.forget()
        if was_reset:
            self.draws.renew(runner, network.reacting - self.assigned)
        history, changed = self._history, changed | (self.assigned & values.keys())
        if history:
            redrawn = self._redrawn(runner, network, changed)
            changed -= redrawn
            amounts = {name: values[name] for name in sorted(changed & network.random.union(network.drivers))}
            set_now = new_counts(runner, network, self._written, amounts, self.assigned)
            self._check_set(network, set_now)
            values |= dict.fromkeys((self._unknown(network) | redrawn) - changed, math.nan)
        else:
            set_now, values = {}, without_draws(network, values, self.draws.fixed(runner, network))
        interventions = tuple(filter(None, [set_now, intervention]))
        present = Phase(values, start, start, interventions, resumes=bool(history) or runner.model.getTime() > 0)
        self._carried.since = history, present
        if history and not changed and not interventions and start == history[-1].end:
            return dataclasses.replace(base, history=history)
        return dataclasses.replace(base, history=(*history, present))

    def _redrawn(self, runner: Any, network: Network, changed: set[str]) -> set[str]:
        """Return the `changed` parameters that the host has drawn again, for which each cell keeps its own draw."""
        redrawn = changed.intersection(drawn_symbols(network)) - network.random - self.draws.fixed(runner, network)
        never_drawn = {name for name in redrawn if not math.isnan(self._history[0].values[name])}
        if never_drawn:
            warn(
                f"Tellurium has drawn {listed(sorted(never_drawn))} again during a run that began with a set value, "
                "so that one draw now holds for every cell. To give each cell its own, call r.resetAll()."
            )
        return redrawn - never_drawn

    def _unknown(self, network: Network) -> set[str]:
        """The parameters that differ between cells, of which the host holds only a draw or a mean."""
        drawn = [name for name in drawn_symbols(network) if math.isnan(self._history[0].values[name])]
        fixed = {
            name for name in drawn if name not in network.varying and not math.isnan(self._history[-1].values[name])
        }
        return differing_between_cells(network, drawn) - fixed

    def _check_set(self, network: Network, formulas: dict[str, Expr]) -> None:
        counts = {name: x.value for name, x in formulas.items() if name in network.reacting and x.op == "const"}
        for name, count in counts.items():
            if not 0 <= count < math.inf:
                raise ArgumentError(f"{name!r} was set to {count:g} molecules. Set it to a count from 0.")
            if self.means.may_have_given(name, count):
                warn(
                    f"Setting {name} to {count:g} molecules discards its spread between cells, as r.{name} is only the "
                    f'mean. To change each cell\'s own count, use r.add_molecules("{name}", n) or r.thin("{name}", p).'
                )

    # From a scenario to the host

    def advance(
        self, runner: Any, times: list[float], selections: Sequence[str], intervention: Intervention | None = None
    ) -> Floats:
        """The table at `times`, the first of which is now. The runner is moved on to the last."""
        return self._move(runner, self.scenario_from(runner, times[0], intervention), times, selections)

    def settle(self, runner: Any, now: float, selections: Sequence[str]) -> Floats:
        """Move to the stationary state, with the clock standing still. Returns the selections' values there."""
        scenario = self.scenario_from(runner, now)
        network, (*past, last) = scenario.network, scenario.history
        for name in (*network.rate_rules, *network.drivers):
            raise RunError(f"pathint has no steady state for {name!r}, which follows an ODE. Simulate to a late time.")
        assert self._carried.since is not None
        present = self._carried.since[1]._replace(interventions=())
        history = (*past, last._replace(end=now)) if past or last.interventions or self._history else ()
        scenario = dataclasses.replace(scenario, history=(*history, _with_clock_stopped(present), present))
        _warn_if_rates_differ_at_zero(network, present)
        self._carried = Carried()
        return self._move(runner, scenario, [now], selections)[0]

    def _move(self, runner: Any, scenario: Scenario, times: list[float], selections: Sequence[str]) -> Floats:
        parsed = [parse(text, scenario.network) for text in selections]
        columns = Columns(scenario, times, self.settings, self._carried)
        selected = [selection.formulas for selection in parsed if selection.formulas]
        state = self.means.cheap(runner, scenario, times, selected, self.settings.getValue("method"))
        columns.solve(selected, list(state.values()))
        table = np.empty((len(times), len(parsed)))
        for i, selection in enumerate(parsed):
            table[:, i] = _column(runner, selection, times, columns, parsed)
        self.means.write(runner, scenario.network, {name: columns.last(formula) for name, formula in state.items()})
        runner.model.setTime(times[-1])
        *past, present = scenario.phases
        self._history = (*past, present._replace(end=times[-1]))
        self._written = reading.current_values(self._base, runner)
        del self._written[TIME]
        self.assigned = set()
        return table

    def reveal(self, runner: Any, names: Collection[str] | None = None) -> None:
        """Solve for means that were put off: by default, for all."""
        wanted = self.means.put_off - self.assigned
        wanted = {
            name for name in (wanted if names is None else wanted.intersection(names)) if math.isnan(runner.model[name])
        }
        if not wanted or not self.has_history(runner):
            return
        scenario = dataclasses.replace(self._base, history=self._history)
        columns = Columns(scenario, [self._history[-1].end], self.settings, Carried())
        formulas = {name: self.means.formulas[name] for name in sorted(wanted)}
        columns.solve([], list(formulas.values()))
        self.means.reveal(runner, scenario.network, {name: columns.last(formula) for name, formula in formulas.items()})
        values = reading.current_values(self._base, runner)
        self._written |= {name: values[name] for name in wanted}


def _with_clock_stopped(phase: Phase) -> Phase:
    """Return an endless phase in which every formula sees the clock at exactly the start of `phase`.

    In an endless phase, conditions see the instant before its start, as they should before a stationary start. So
    this one starts an instant late, and a constant signal holds the time for the rest of each formula.
    """
    clock = Signal(functools.partial(np.full_like, fill_value=phase.start), np.array([phase.start]), accuracy=0.0)
    return phase._replace(start=math.nextafter(phase.start, math.inf), end=math.inf, signals={TIME: clock})


def _warn_if_rates_differ_at_zero(network: Network, present: Phase) -> None:
    """Warn if tellurium's steady state, which is always found at time 0, would use other rates than the present."""

    def rate_laws_at(t: float) -> list[Expr]:
        known = {name: x for name, x in present.values.items() if name not in network.random and not math.isnan(x)}
        return [ex.bind(reaction.propensity, known | {TIME: t}) for reaction in network.reactions]

    if present.start != 0 and rate_laws_at(present.start) != rate_laws_at(0.0):
        warn(
            f"The steady state uses the rates at the present time, {present.start:g}. Tellurium's own solvers set the "
            "clock back to 0, where the rates differ. For those rates, call r.model.setTime(0) first."
        )


def _column(runner: Any, selection: Selection, times: list[float], columns: Columns, parsed: list[Selection]) -> Any:
    if selection.kind == "time":
        return times
    if selection.kind != "init":
        return columns.column(selection, parsed)
    try:
        return runner.model[selection.text]
    except RuntimeError:
        raise RunError(f"libRoadRunner does not know the selection {selection.text!r}. Check its id.") from None
