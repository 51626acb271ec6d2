"""This module holds the state of a RoadRunner under pathint, and takes it from one step to the next.

The state is a distribution, which is kept exactly, as the history of phases that produced it. After each step the host
is given its means. Any value that later differs from what was written there has been set by the user.
"""

import copy
import dataclasses
import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from sbml_pathint._base import ArgumentError, PathIntError, listed, warn
from sbml_pathint._base.arrays import Floats
from sbml_pathint._classify.scenario import Scenario
from sbml_pathint._classify.time.phase import Intervention, Phase
from sbml_pathint._network import TIME, Expr, Network, expr as ex
from sbml_pathint._roadrunner import reading
from sbml_pathint._roadrunner.drawn import DrawTracker, differing_between_cells, drawn_symbols, without_draws
from sbml_pathint._roadrunner.keys import runner_key, runner_unit
from sbml_pathint._roadrunner.sampling import simulate
from sbml_pathint._tellurium.carried_moments import CarriedMoments
from sbml_pathint._tellurium.columns import ColumnSolver
from sbml_pathint._tellurium.means import HostMeans, in_setting_order
from sbml_pathint._tellurium.selections import RunError, Selection, parse
from sbml_pathint._tellurium.setting_amounts import new_counts
from sbml_pathint._tellurium.settings import Settings


class Run:
    """A Run holds the history of one RoadRunner under pathint, with its settings.

    It keeps no reference to the runner, so that it can be copied and pickled. Each method is given the runner.
    """

    def __init__(self, draws: DrawTracker) -> None:
        """Start without a history. `draws` records what the runner has drawn by itself."""
        self.settings = Settings()
        self.draws = draws
        self.means = HostMeans()
        self._structure: tuple[Any, ...] | None = None
        """All that `_base` was read from: the SBML, and the settings that say how to read it."""
        self._base: Scenario
        self.forget()

    def forget(self) -> None:
        """Discard the history, so that the next step starts from whatever the host holds."""
        self._history: tuple[Phase, ...] = ()
        self._written: dict[str, float] = {}
        """The values that the host held just after the last step."""
        self._carried = CarriedMoments()
        self.means.forget()
        self.assigned: set[str] = set()
        """The ids that were set since the last step. A species that was set to exactly its mean shows only here."""

    def base(self, runner: Any) -> Scenario:
        """Return the model as the runner's SBML states it, reading it again if it or the settings have changed."""
        scale, drivers, net_laws = map(self.settings.getValue, ("molecules_per_unit", "drivers", "net_laws"))
        propensities = self.settings.getValue("propensities")
        sbml = runner.getSBML() if runner.isModelLoaded() else ""
        structure = sbml, scale, drivers, copy.copy(net_laws), propensities
        if structure != self._structure:
            if self.has_history(runner) or (self._history and runner.model.getTime() != 0):
                warn("The model or its reading was changed during a run, so the distribution restarts from its means.")
                self.solve_deferred(runner)
            self._base = reading.read_runner(runner, scale, drivers, net_laws, propensities)
            self._structure, self.means = structure, HostMeans()
            if drivers:
                warn(f"Results that depend on {listed(list(drivers))} are approximate: they follow the ODE solution.")
            self.forget()
        elif reading.has_new_stoichiometry(self._base.network, runner):
            named = reading.named_references(self._base.network)
            self._base = reading.read_runner(runner, scale, drivers, net_laws, propensities, named)
            # So far the stoichiometry that is now a symbol has had its stated value.
            stated = self._base.phases[0].values
            self._history = tuple(phase._replace(values={**stated, **phase.values}) for phase in self._history)
            if self._written:
                self._written = {name: x for name, x in stated.items() if name != TIME} | self._written
        return self._base

    def has_history(self, runner: Any) -> bool:
        """Return whether the runner is at the end of a run under pathint, so that its state is a distribution."""
        return bool(self._history) and runner.model.getTime() == self._history[-1].end

    # From the host to a scenario

    def scenario_from(self, runner: Any, start: float, intervention: Intervention | None = None) -> Scenario:
        """Return the scenario that continues from the present state, with the clock set to `start`.

        What the user has set since the last step, and then `intervention`, take effect at that time. In the values of a
        phase, NaN stands for a parameter that differs between cells.
        """
        base = self.base(runner)
        network, values = base.network, reading.current_values(base, runner)
        changed = {n for n, old in self._written.items() if values[n] != old and not math.isnan(values[n])}
        was_reset = runner.model.getTime() == -math.inf  # That is how r.model.reset() leaves the clock.
        was_moved_on = bool((changed - self.assigned) & network.reacting) and not self.has_history(runner)
        if self._history and (was_reset or was_moved_on):
            self.forget()
        if was_reset:
            self.draws.renew(runner, network.reacting - self.assigned)
        history = self._history
        changed |= self.assigned & values.keys()
        if history:
            redrawn = self._redrawn(runner, network, changed)
            changed -= redrawn
            amounts = {name: values[name] for name in sorted(changed & network.random.union(network.drivers))}
            set_now = new_counts(runner, network, self._written, amounts, self.assigned)
            self._check_new_counts(network, set_now)
            values |= dict.fromkeys((self._differing_parameters(network) | redrawn) - changed, math.nan)
        else:
            set_now, values = {}, without_draws(network, values, self.draws.set_by_user(runner, network))
        interventions = tuple(filter(None, [set_now, intervention]))
        present = Phase(values, start, start, interventions, resumes=bool(history) or runner.model.getTime() > 0)
        self._carried.step = history, present
        if history and not changed and not interventions and start == history[-1].end:
            return dataclasses.replace(base, history=history)
        return dataclasses.replace(base, history=(*history, present))

    def _redrawn(self, runner: Any, network: Network, changed: set[str]) -> set[str]:
        """Return the `changed` parameters that the host has drawn again, for which each cell keeps its own draw."""
        drawn_parameters = set(drawn_symbols(network)) - network.random
        redrawn = (changed & drawn_parameters) - self.draws.set_by_user(runner, network)
        never_drawn = {name for name in redrawn if not math.isnan(self._history[0].values[name])}
        if never_drawn:
            warn(
                f"Tellurium has drawn {listed(sorted(never_drawn))} again during a run that began with a set value, "
                "so that one draw now holds for every cell. To give each cell its own, call r.resetAll()."
            )
        return redrawn - never_drawn

    def _differing_parameters(self, network: Network) -> set[str]:
        """Return the parameters that differ between cells, of which the host holds only one draw or a mean."""
        drawn = [name for name in drawn_symbols(network) if math.isnan(self._history[0].values[name])]
        latest = self._history[-1].values
        fixed = {name for name in drawn if name not in network.varying and not math.isnan(latest[name])}
        return differing_between_cells(network, drawn) - fixed

    def _check_new_counts(self, network: Network, formulas: dict[str, Expr]) -> None:
        """Raise an error for an impossible count, and warn of one that looks computed from a mean."""
        counts = {name: x.value for name, x in formulas.items() if name in network.reacting and x.op == "const"}
        for name, count in counts.items():
            if not 0 <= count < math.inf:
                raise ArgumentError(f"{name!r} was set to {count:g} molecules. Set it to a count from 0.")
            if self.means.looks_computed_from_mean(name, count):
                warn(
                    f"Setting {name} to {count:g} molecules discards its spread between cells, as r.{name} is only the "
                    f'mean. To change each cell\'s own count, use r.add_molecules("{name}", n) or r.thin("{name}", p).'
                )

    # From a scenario to the host

    def advance(
        self, runner: Any, times: list[float], selections: Sequence[str], intervention: Intervention | None = None
    ) -> Floats:
        """Return the table [time, selection], and move the runner on to the last time. The first time is now."""
        return self._solve_and_write(runner, self.scenario_from(runner, times[0], intervention), times, selections)

    def settle(self, runner: Any, now: float, selections: Sequence[str]) -> Floats:
        """Move to the stationary distribution with the clock standing at `now`, and return the selections there."""
        scenario = self.scenario_from(runner, now)
        network = scenario.network
        *past, last = scenario.history
        for name in (*network.rate_rules, *network.drivers):
            raise RunError(f"pathint has no steady state for {name!r}, which follows an ODE. Simulate to a late time.")
        assert self._carried.step is not None
        present = self._carried.step[1]._replace(interventions=())
        history = (*past, last._replace(end=now)) if past or last.interventions or self._history else ()
        scenario = dataclasses.replace(scenario, history=(*history, present._replace(end=math.inf), present))
        _warn_if_rates_differ_at_zero(network, present)
        self._carried = CarriedMoments()
        return self._solve_and_write(runner, scenario, [now], selections)[0]

    def _solve_and_write(
        self, runner: Any, scenario: Scenario, times: list[float], selections: Sequence[str]
    ) -> Floats:
        """Return the table [time, selection] of a scenario, and make its state at the last time the runner's."""
        parsed = [parse(text, scenario.network) for text in selections]
        columns = ColumnSolver(scenario, times, self.settings, self._carried)
        selected = [selection.formulas for selection in parsed if selection.formulas]
        cheap = self.means.affordable(runner, scenario, times, selected, self.settings.getValue("method"))
        found = columns.solve(selected, cheap)
        table = np.empty((len(times), len(parsed)))
        for i, selection in enumerate(parsed):
            table[:, i] = _column(runner, selection, times, columns, parsed)
        self.means.write(runner, scenario.network, found)
        runner.model.setTime(times[-1])
        *past, present = scenario.phases
        self._history = (*past, present._replace(end=times[-1]))
        self._written = reading.current_values(self._base, runner)
        del self._written[TIME]
        self.assigned = set()
        return table

    def solve_deferred(self, runner: Any, names: Collection[str] | None = None) -> None:
        """Solve for the deferred means among `names`, or for all of them, and give them to the host."""
        wanted = self.means.deferred - self.assigned
        wanted = {name for name in wanted if (names is None or name in names) and math.isnan(runner.model[name])}
        if not wanted or not self.has_history(runner):
            return
        scenario = dataclasses.replace(self._base, history=self._history)
        columns = ColumnSolver(scenario, [self._history[-1].end], self.settings, CarriedMoments())
        found = columns.solve([], {name: self.means.formulas[name] for name in sorted(wanted)})
        self.means.write_some(runner, scenario.network, found)
        values = reading.current_values(self._base, runner)
        self._written |= {name: values[name] for name in wanted}

    def draw_cell(self, runner: Any, random: np.random.Generator) -> None:
        """Give the host the counts of one cell drawn from the distribution, for its Gillespie integrator.

        One Gillespie run through the whole history is an exact draw of every count, with their correlations.
        """
        now = runner.model.getTime()
        scenario = self.scenario_from(runner, now)
        network, values = scenario.network, scenario.phases[-1].values
        differing = network.random.union(name for name, value in values.items() if math.isnan(value))
        names = sorted(differing.intersection(runner.model.keys()))
        if not names:
            return
        try:
            seed = int(random.integers(2**63))
            counts, _ = simulate(scenario, list(map(ex.symbol, names)), [now], runs=1, seed=seed, workers=1)
        except PathIntError as error:
            message = f"gillespie needs one cell of the distribution, but {error} Or reset the model first."
            raise RunError(message) from None
        cell = dict(zip(names, counts[0, 0].tolist(), strict=True))
        for name in in_setting_order(runner, network, cell):
            runner.model[runner_key(network, name)] = cell[name] / runner_unit(network, runner, name)
        self.draws.renew(runner, differing - network.random)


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


def _column(
    runner: Any, selection: Selection, times: list[float], columns: ColumnSolver, parsed: list[Selection]
) -> Any:
    """Return the values of one selection at each time, or one value if it is the same at all times."""
    if selection.kind == "time":
        return times
    if selection.kind != "init":
        return columns.column(selection, parsed)
    try:
        return runner.model[selection.text]
    except RuntimeError:
        raise RunError(f"libRoadRunner does not know the selection {selection.text!r}. Check its id.") from None
