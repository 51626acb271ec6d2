"""This module rewrites the user's SBML so that the host's Gillespie integrator is right on it.

The host evaluates the file's own rate laws, stoichiometries, initial amounts and events, so that a cross-check can
catch a mistake in reading them. The importer contributes what is upstream, the times to stop at, the backward terms of
net rate laws, bounds on smooth rates, and the reading of units. Where there are rate rules, it also contributes their
solution and the timed events.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence

from sbml_pathint._base import listed
from sbml_pathint._classify.doses import dose_in
from sbml_pathint._classify.refusals import refuse
from sbml_pathint._classify.scenario import Scenario
from sbml_pathint._classify.time.phase import Intervention, Phase
from sbml_pathint._classify.time.switches import never_settles
from sbml_pathint._network import ONE, TIME, ZERO, Event, Expr, const, expr as ex, linear_part, lookup
from sbml_pathint._roadrunner.bounds import is_always_valid, is_step, varies_smoothly
from sbml_pathint._roadrunner.cost import seconds_per_firing
from sbml_pathint._roadrunner.host import load_model
from sbml_pathint._roadrunner.job import PAUSE_AT, HostAssignment, HostEvent, HostPhase, SamplingJob, TimeSwitches
from sbml_pathint._roadrunner.rate_rules import ACCURACY, deterministic_phases, tabulated
from sbml_pathint._roadrunner.rates import Direction, add_reactions, if_unbounded
from sbml_pathint._roadrunner.starts import Starts, can_be_poisson
from sbml_pathint._roadrunner.submodel import submodel_for
from sbml_pathint._sbml.gillespie_model import Editor

_SECONDS_PER_PAUSE = 0.1
"""The host is meant to return to Python this often. It leaves room for a model that is slower than estimated."""


def prepare(
    scenario: Scenario, names: Sequence[str | Expr], times: Sequence[float]
) -> tuple[SamplingJob, Starts, list[str]]:
    """Return the job that records `names` at `times`, its initial counts, and a sentence on each rewrite.

    The job has each time once, in order. The length of any burn-in is left for `with_burn_in` to find.
    """
    writer = _JobWriter(scenario, names, max(times))
    job = writer.job(sorted(set(times)))
    values, submodel = scenario.phases[0].values, writer.submodel
    _, host_start = load_model(job)
    amounts = {n: values[n] if scenario.history else host_start[key] for n, key in job.counts.items()}
    amounts |= {name: 0.0 for name in submodel.drawn if name in amounts}
    starts = Starts(submodel.upstream, scenario, amounts)
    fixed = [name for name in amounts if name not in (*starts.random, *submodel.drawn)]
    rounded = [name for name in fixed if amounts[name] % 1 or values[name] % 1]
    writer.note("Rounded the initial amounts of {} to whole numbers.", rounded)
    writer.note("Set the initial amounts of {} for each run, by drawing them.", starts.random)
    return job._replace(stages=starts.stages(submodel.state_events)), starts, writer.notes


class _JobWriter:
    """A _JobWriter edits a copy of the SBML, and collects the keys and notes that make up a `SamplingJob`."""

    def __init__(self, scenario: Scenario, names: Sequence[str | Expr], horizon: float) -> None:
        """Take the reactions and events out of the scenario's SBML, and add a count for each species that is needed."""
        self.scenario, self.network, self.names = scenario, scenario.network, names
        self.notes: list[str] = []
        network, values = self.network, scenario.phases[0].values
        self.submodel = submodel_for(scenario, [lookup.quantity(network, name) for name in names])
        self.overrides = {**scenario.overrides, **(scenario.before or {})}
        """The parameter values that are written into the SBML, which are those of the first phase."""
        if scenario.history:
            self.overrides = {n: values[n] for n in lookup.parameter_names(network) if not math.isnan(values[n])}
        editor = Editor(Scenario(network, self.overrides).to_sbml())
        self.editor = editor
        self.changes = editor.take_out_reactions()
        """For each reaction, the file's own stoichiometry of each species."""
        self.events = editor.take_out_events()
        self.volumes = {name: editor.size(name) for name in network.species}
        """For each species, the volume that turns its symbol into an amount, or 1."""
        variables = self.submodel.upstream.variables
        self.counts = {name: editor.count(name, network.species[name].molecules_per_unit) for name in variables}
        """For each species that is needed, the key of its number of molecules."""
        initial_volumes = {name: name[5:-1] for name in network.initial if name.startswith("init(")}
        self.ids = {name: ex.symbol(new) for name, new in (self.counts | editor.local_ids | initial_volumes).items()}
        """The symbols of the network that have another id in the rewritten model."""
        self.signals = {name: self._follow_rate_rule(name) for name in self.submodel.upstream.rate_rules}
        """For each symbol with a rate rule, the parameter through which Python gives the host its solution."""
        self.moving = {TIME, *self.signals}
        """The symbols that change between reactions and events."""
        self.horizon = horizon
        interventions = (each for phase in scenario.phases for each in phase.interventions)
        fractions = [n for each in interventions for n, x in each.items() if x.op == "const" and x.value % 1]
        self.poisson = can_be_poisson(self.submodel.upstream, scenario, {*fractions, *self.submodel.drawn})
        """The species for which an assigned fraction is the mean of a Poisson distribution."""

    def _follow_rate_rule(self, name: str) -> str:
        """Make a symbol that has a rate rule follow a new parameter, and return that.

        For a concentration that an event dilutes, the parameter holds the amount.
        """
        values = self.scenario.phases[0].values
        key = self.editor.parameter(values[name] * self._first_volume(name, values))
        is_diluted = self._first_volume_symbol(name) is not None
        self.ids[name] = ex.div(ex.symbol(key), self.volumes[name]) if is_diluted else ex.symbol(key)
        self.editor.assign(name, self.ids[name])
        return key

    def _first_volume_symbol(self, name: str) -> str | None:
        """Return the symbol of the initial volume to which a diluted concentration refers, or None for any other."""
        symbols = self.network.species[name].as_written.symbols if name in self.network.species else ()
        return next((each for each in symbols if each.startswith("init(")), None)

    def _first_volume(self, name: str, values: Mapping[str, float]) -> float:
        """Return the initial volume to which a diluted concentration refers, or 1 for any other symbol."""
        symbol = self._first_volume_symbol(name)
        return values[symbol] if symbol else 1.0

    def note(self, sentence: str, names: Collection[str]) -> None:
        """Record a sentence about a rewrite, with `names` in place of its braces, unless there are no names."""
        if names:
            self.notes.append(sentence.format(listed(list(dict.fromkeys(names)))))

    def translated(self, formula: Expr) -> Expr:
        """Return a formula of the network in the ids of the rewritten model."""
        return ex.substitute(formula, self.ids)

    def _with_fixed_values(self, formula: Expr) -> Expr:
        """Return a formula with numbers in place of the symbols that never change."""
        values = self.scenario.phases[0].values
        return ex.bind(formula, {name: values[name] for name in formula.symbols - self.submodel.changing})

    def key(self, name: str) -> str:
        """Return the host's key for a symbol of the network."""
        if name in self.ids:
            return self.ids[name].value
        return name if self.volumes.get(name, ONE) is ONE else f"[{name}]"

    def job(self, times: Sequence[float]) -> SamplingJob:
        """Finish the rewritten model, and return the job that records it at `times`."""
        network, submodel, editor = self.network, self.submodel, self.editor
        if (
            len(submodel.reactions) < len(network.reactions)
            or network.rate_rules.keys() - self.moving
            or network.algebraic
        ):
            self.notes.append("Switched off the parts that are not upstream.")
        directions = list(self._directions())
        events = tuple(self._events())
        phases = tuple(self._phases())
        formulas = [*(r.propensity for r in submodel.reactions), *(event.trigger for event in self._host_events())]
        steps = [node for node in ex.walk(formulas) if is_step(node) and node.symbols & self.moving]
        has_burn_in = any(phase.end == math.inf for phase in phases)
        if has_burn_in:
            self._check_burn_in(steps, phases)
        counted_triggers = (e.id for e in submodel.events if e.trigger.symbols & network.reacting)
        watched = [self.events[name].trigger for name in counted_triggers]
        watched += [self.counts[name] for name in sorted(ex.symbols_of(steps) & network.reacting)]
        controls, channels = add_reactions(editor, directions, watched, [TIME, *self.signals.values()], has_burn_in)
        switches, draws = self._switches(steps), tuple(self._draws())
        readings = tuple(map(self._reading, self.names))
        if any(r.propensity.symbols & self.moving for r in submodel.reactions) and steps:
            self.notes.append("Ran from one switch of the rates to the next, with each rate set for its interval.")
        smooth = [r.id for r in submodel.reactions if varies_smoothly(r.propensity, self.moving)]
        self.note("Fired {} by thinning, which is exact for rates that vary smoothly in time.", smooth)
        settable = submodel.symbols & submodel.changing - self.moving - self.counts.keys()
        settable |= self._concentrations_in(settable)
        return SamplingJob(
            sbml=editor.text(),
            uses_clock=editor.uses_clock,
            controls=controls,
            channels=channels,
            switches=switches,
            events=events,
            phases=phases,
            counts=self.counts,
            settable=tuple(map(self.key, self._in_setting_order(settable))),
            draws=draws,
            readings=readings,
            has_timed_readings=any(lookup.quantity(network, name).symbols & self.moving for name in self.names),
            times=tuple(times),
            firings_per_pause=min(round(_SECONDS_PER_PAUSE / seconds_per_firing(submodel)), PAUSE_AT),
            rounding=network.rounding,
            is_scaled=network.is_scaled,
        )

    def _concentrations_in(self, volumes: Collection[str]) -> set[str]:
        """Return the concentrations that no reaction changes, but that setting one of `volumes` would change."""
        species = self.submodel.symbols & self.volumes.keys() - self.counts.keys() - self.moving
        return {name for name in species if self.volumes[name].value in volumes}

    def _in_setting_order(self, names: Collection[str]) -> list[str]:
        """Return the names that can be set, with volumes before the species that they hold."""
        return sorted((n for n in names if not n.startswith("init(")), key=lambda n: (n in self.network.species, n))

    def _directions(self) -> Iterator[Direction]:
        """Yield each direction of each reaction, with its rate and stoichiometries in molecules."""
        network, submodel, values = self.network, self.submodel, self.scenario.phases[0].values
        extent = network.reactions_per_unit
        backward = {r.id: self.translated(r.propensity) for r in submodel.reactions if r.backward}
        for reaction in submodel.reactions:
            changes, consuming = {}, {}
            for name, imported in reaction.changes.items():
                scale = network.species[name].molecules_per_unit / extent
                change = ex.mul(self.changes[reaction.id][name], const(-scale if reaction.backward else scale))
                if submodel.is_fixed(imported):
                    number = change.value if change.op == "const" else ex.evaluate(imported, values)
                    change = const(round(number))
                changes[self.counts[name]] = change
                if not ex.draws_in([imported]) and not (change.op == "const" and change.value >= 0):
                    consuming[self.counts[name]] = change
            # The forward law is the file's plus the backward one, so that the net is the file's.
            net = ZERO if reaction.backward else ex.mul(const(extent), ex.symbol(reaction.id))
            rate_law = ex.add(net, backward.get(reaction.id, ZERO))
            propensity = self.translated(reaction.propensity)
            if not reaction.backward and self._may_be_undefined(network.derived.get(reaction.id, ZERO)):
                rate_law = self.editor.rule(rate_law)
                rate_law = if_unbounded(rate_law, propensity, rate_law)
            is_timed = not self.moving.isdisjoint(ex.symbols_of(reaction.changes.values()))
            bound = self.translated(self._with_fixed_values(reaction.propensity))
            needs_no_guard = not is_timed and is_always_valid(bound, consuming, set(self.counts.values()))
            yield Direction(reaction.id, rate_law, propensity, changes, consuming, is_timed, needs_no_guard)
        self.note("Split the net rate laws of {} into two reactions each.", backward)
        if self.editor.had_conversion_factors:
            self.notes.append("Moved the conversion factors, which libRoadRunner ignores, into the stoichiometries.")
        scale = max((network.species[name].molecules_per_unit for name in self.counts), default=1.0)
        if scale != 1 or extent != 1:
            self.notes.append(f"Converted amounts to molecules, at {scale:.9g} per unit.")

    def _may_be_undefined(self, rate_law: Expr) -> bool:
        """Return whether the host might find NaN for a rate law that the importer has simplified.

        An example is A*(1 - B/A/K) at A = 0, where the importer has cancelled what the host divides by.
        """
        divisors = (node.args[1] for node in ex.walk([rate_law]) if node.op == "div")
        is_changing = (not self.submodel.is_fixed(divisor) for divisor in divisors)
        return any(is_changing) or any(node.op in ("pow", "log") for node in ex.walk([rate_law]))

    def _host_events(self) -> list[Event]:
        """Return the events that each run fires for itself. Beside a rate rule, the timed ones are in the phases."""
        return self.submodel.state_events if self.signals else self.submodel.events

    def _events(self) -> Iterator[HostEvent]:
        """Yield the submodel's events in the form in which Python fires them."""
        timed: list[str] = []
        others: list[str] = []
        for event in self._host_events():
            rules = self.events[event.id]
            is_timed = event.trigger.symbols.isdisjoint(self.network.random)
            (timed if is_timed else others).append(event.id)
            names = self._in_setting_order(event.assignments)[::-1]  # A concentration refers to the old volume.
            assignments = tuple(self._event_assignment(n, rules.assignments[n], event.assignments[n]) for n in names)
            yield HostEvent(name=event.id, is_timed=is_timed, **rules._asdict() | {"assignments": assignments})
        self.note("Took the timed events {} out, and applied them between event-free runs.", timed)
        self.note("Took the events {} out, and stopped each run for them when a count changed their triggers.", others)

    def _event_assignment(self, name: str, rule: str, imported: Expr) -> HostAssignment:
        """Return the assignment that sets a symbol to the value of a rule, which is in the model's own units."""
        if name not in self.counts:
            return HostAssignment(name, self.key(name), rule)
        factor = ex.mul(const(self.network.species[name].molecules_per_unit), self.volumes[name])
        factor_rule = None if factor is ONE else self.editor.rule(factor).value
        return HostAssignment(name, self.key(name), rule, factor_rule, is_count=True, dose=self._dose(imported))

    def _dose(self, formula: Expr) -> str | None:
        """Return the key of the dose in an assigned formula of the network, or None if it has none."""
        dose = dose_in(self.network, formula)
        return None if dose in (None, ZERO) else self.editor.rule(self.translated(dose)).value

    def _assignment(self, name: str, rule: str) -> HostAssignment:
        """Return the assignment that sets a symbol to the value of a rule, in molecules for a reacting species."""
        return HostAssignment(name, self.key(name), rule, None, name in self.counts, name in self.poisson)

    def _draws(self) -> Iterator[HostAssignment]:
        """Yield the assignments that draw each run's own values, and restore concentrations in drawn volumes."""
        given = {name for _, amounts in self.scenario.starts for name in amounts}
        drawn = [name for name in self.submodel.drawn if name not in given]
        for name in [*drawn, *sorted(self._concentrations_in(drawn))]:
            if name in drawn:
                rule = self.editor.initial_rule(self.key(name).strip("[]"))
                formula = self.network.initial[name]
            elif name in self.submodel.drawn:
                continue
            else:
                rule, formula = None, const(self.scenario.phases[0].values[name])
            if not name.startswith("init("):
                yield self._assignment(name, rule or self.editor.rule(self.translated(formula)).value)
        self.note("Drew {} afresh for each run, from the run's own seed.", drawn)

    def _phases(self) -> Iterator[HostPhase]:
        """Yield the scenario's phases up to the last time. With rate rules, they are cut at the timed events."""
        *past, present = self.scenario.phases
        phases = [*(phase._replace(is_past=True) for phase in past), present._replace(end=self.horizon)]
        if self.signals:
            phases = deterministic_phases(self.scenario, self.submodel, self.horizon)
        self.note(f"Solved the rate rules of {{}} beforehand, to a relative error of {ACCURACY:g}.", self.signals)
        for phase in phases:
            names = self.submodel.changing - self.network.random
            if phase is phases[0]:
                names = frozenset(self.overrides) | (names if self.signals else frozenset())
            yield HostPhase(
                start=phase.start,
                end=phase.end,
                values=self._values(phase, names),
                interventions=tuple(map(self._intervention, phase.interventions)),
                resumes=phase.resumes,
                runs_to_steady_state=phase.runs_to_steady_state,
                precedes_start=phase.precedes_start,
                is_past=phase.is_past,
                signals={k: tabulated(phase, n, self._first_volume(n, phase.values)) for n, k in self.signals.items()},
            )

    def _values(self, phase: Phase, names: Collection[str]) -> dict[str, float]:
        """Return the values of `names` in a phase, by key. The SBML has those of the first phase, but rounded."""
        needed = self.submodel.symbols.intersection(names) - self.moving
        values = {name: phase.values[name] for name in self._in_setting_order(needed | self._concentrations_in(names))}
        if self.signals:  # The volume may have changed since the time to which a diluted species' symbol refers.
            species = values.keys() & self.network.species.keys() - self.network.random
            values |= {name: ex.evaluate(self.network.species[name].as_written, phase.values) for name in species}
        return {self.key(name): value for name, value in values.items() if not math.isnan(value)}

    def _intervention(self, intervention: Intervention) -> tuple[HostAssignment, ...]:
        """Return the assignments that an intervention makes in the submodel."""
        formulas = {n: x for n, x in intervention.items() if n in self.submodel.symbols}
        rules = {name: self.editor.rule(self.translated(formula)).value for name, formula in formulas.items()}
        return tuple(self._assignment(name, rules[name])._replace(dose=self._dose(x)) for name, x in formulas.items())

    def _switches(self, steps: Sequence[Expr]) -> TimeSwitches:
        """Return when the comparisons and floors in `steps` switch, as a rule for each that is linear in time."""
        thresholds, others = [], []
        for step in steps:
            line = linear_part(ex.sub(*step.args), {TIME}) if step.op != "floor" else None
            if not step.symbols.isdisjoint(self.signals):
                line = None
            if line is not None and TIME in line.coefficients and TIME not in line.rest.symbols:
                threshold = ex.div(ex.neg(line.rest), line.coefficients[TIME])
                thresholds.append(self.editor.rule(self.translated(threshold)).value)
            else:
                # The host's diluted concentration refers to the present volume, so both must be read from the host.
                is_diluted = any(name.startswith("init(") for name in step.symbols)
                others.append(self._in_keys(step if is_diluted else self._with_fixed_values(step)))
        return TimeSwitches(tuple(dict.fromkeys(thresholds)), tuple(others))

    def _in_keys(self, formula: Expr) -> Expr:
        """Return a formula of the network with the host's keys as its symbols, so that Python can evaluate it."""
        keys = {name: self.ids.get(name) or ex.symbol(self.key(name)) for name in formula.symbols - {TIME}}
        return ex.substitute(formula, keys)

    def _check_burn_in(self, steps: Sequence[Expr], phases: Sequence[HostPhase]) -> None:
        """Raise an error if something waits for the clock, which stands still during a burn-in."""
        has_timed_rate = any(varies_smoothly(r.propensity, {TIME}) for r in self.submodel.reactions)
        has_timed_stoichiometry = any(TIME in ex.symbols_of(r.changes.values()) for r in self.submodel.reactions)
        if phases[-1].end == math.inf and (has_timed_rate or has_timed_stoichiometry):
            raise never_settles()
        for event in self.submodel.events:
            is_delayed = event.delay is not None and not event.trigger.symbols.isdisjoint(self.network.random)
            if is_delayed or not (ex.symbols_of(steps) & self.network.random).isdisjoint(event.assignments):
                raise _needs_finite_time(f"event {event.id!r}", event.id)
        for name in sorted(ex.symbols_of(steps) & self.network.reacting):
            raise _needs_finite_time(f"a condition on {name!r}", name)

    def _reading(self, name: str | Expr) -> str:
        """Return the key from which a quantity is recorded."""
        rule = name if isinstance(name, str) and name in self.network.derived else None
        formula = ex.symbol(rule) if rule else self.translated(lookup.quantity(self.network, name))
        return self.editor.rule(formula).value


def _needs_finite_time(what: str, place: str) -> Exception:
    """Return the error for a model in which each cell keeps its own time, so that no burn-in is possible."""
    message = f"{what} keeps time for each cell, so Gillespie runs cannot find a stationary state. Give a finite time."
    return refuse("host", place, message)
