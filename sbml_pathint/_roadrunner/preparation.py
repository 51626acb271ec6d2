"""From a scenario to a recipe: the user's model, rewritten so that the host's Gillespie integrator is right on it.

The host evaluates the file's own laws, stoichiometries, initial amounts and events. The importer contributes what is
upstream, the times to stop at, the backward terms of net laws, bounds on smooth rates, and the reading of units.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence

from sbml_pathint._analysis.refusals import refuse
from sbml_pathint._analysis.scenario import Scenario
from sbml_pathint._analysis.time.phase import Intervention, Phase
from sbml_pathint._analysis.time.switches import never_settles
from sbml_pathint._base import listed
from sbml_pathint._network import ONE, TIME, ZERO, Expr, const, expr as ex, linear_part, lookup
from sbml_pathint._roadrunner.bounds import is_sound, is_step, varies_smoothly
from sbml_pathint._roadrunner.host import loaded
from sbml_pathint._roadrunner.part import part_for
from sbml_pathint._roadrunner.rates import Direction, add_reactions, if_unbounded
from sbml_pathint._roadrunner.recipe import Assignment, HostEvent, HostPhase, Recipe, Switches
from sbml_pathint._roadrunner.starts import Starts, can_be_poisson
from sbml_pathint._sbml.rewrite import Editor


def prepare(
    scenario: Scenario, names: Sequence[str | Expr], times: Sequence[float]
) -> tuple[Recipe, Starts, list[str]]:
    """Also returns a sentence on each rewrite. The lengths of any rests are still to be found."""
    writer = _Writer(scenario, names)
    recipe = writer.recipe(times)
    values, part = scenario.phases[0].values, writer.part
    host_start = loaded(recipe).start
    amounts = {n: values[n] if scenario.history else host_start[key] for n, key in recipe.counts.items()}
    amounts |= {name: 0.0 for name in part.drawn if name in amounts}
    starts = Starts(part.plain, scenario, amounts)
    noisy = [n for n, x in amounts.items() if n not in (*starts.random, *part.drawn) and (x % 1 or values[n] % 1)]
    writer.note("Rounded the initial amounts of {} to whole numbers.", noisy)
    writer.note("Set the initial amounts of {} for each run, by drawing them.", starts.random)
    return recipe, starts, writer.notes


class _Writer:
    def __init__(self, scenario: Scenario, names: Sequence[str | Expr]) -> None:
        self.scenario, self.network, self.names = scenario, scenario.network, names
        self.notes: list[str] = []
        network, values = self.network, scenario.phases[0].values
        self.part = part = part_for(scenario, [lookup.quantity(network, name) for name in names])
        self.overrides = {**scenario.overrides, **(scenario.before or {})}
        if scenario.history:
            self.overrides = {n: values[n] for n in lookup.parameter_names(network) if not math.isnan(values[n])}
        self.editor = editor = Editor(Scenario(network, self.overrides).to_sbml())
        self.changes, self.events = editor.take_out_reactions(), editor.take_out_events()
        self.sizes = {name: editor.size(name) for name in network.species}
        self.counts = {n: editor.count(n, network.species[n].molecules_per_unit) for n in part.plain.variables}
        volumes = {name: name[5:-1] for name in network.initial if name.startswith("init(")}
        self.ids = {name: ex.symbol(new) for name, new in (self.counts | editor.local_ids | volumes).items()}
        interventions = (each for phase in scenario.phases for each in phase.interventions)
        fractions = [n for each in interventions for n, x in each.items() if x.op == "const" and x.value % 1]
        self.poisson = can_be_poisson(part.plain, scenario, {*fractions, *part.drawn})

    def note(self, sentence: str, names: Collection[str]) -> None:
        if names:
            self.notes.append(sentence.format(listed(list(dict.fromkeys(names)))))

    def translated(self, formula: Expr) -> Expr:
        """A formula of the network, in the edited model's ids."""
        return ex.substitute(formula, self.ids)

    def _with_fixed_values(self, formula: Expr) -> Expr:
        values = self.scenario.phases[0].values
        return ex.bind(formula, {name: values[name] for name in formula.symbols - self.part.changing})

    def key(self, name: str) -> str:
        """The host's selection for a symbol of the network."""
        if name in self.ids:
            return self.ids[name].value
        return name if self.sizes.get(name, ONE) is ONE else f"[{name}]"

    def recipe(self, times: Sequence[float]) -> Recipe:
        network, part, editor = self.network, self.part, self.editor
        if len(part.reactions) < len(network.reactions) or network.rate_rules or network.algebraic:
            self.notes.append("Switched off the parts that are not upstream.")
        directions, events = list(self._directions()), tuple(self._events())
        phases = tuple(self._phases(max(times)))
        formulas = [*(r.propensity for r in part.reactions), *(event.trigger for event in part.events)]
        steps = [node for node in ex.walk(formulas) if is_step(node) and TIME in node.symbols]
        may_rest = any(phase.end == math.inf for phase in phases)
        if may_rest:
            self._check_rest(steps, phases)
        counted_triggers = (e.id for e in part.events if e.trigger.symbols & network.reacting)
        watched = [self.events[name].trigger for name in counted_triggers]
        watched += [self.counts[name] for name in sorted(ex.symbols_of(steps) & network.reacting)]
        controls, channels = add_reactions(editor, directions, watched, may_rest)
        switches, draws = self._switches(steps), tuple(self._draws())
        readings = tuple(map(self._reading, self.names))
        if any(TIME in r.propensity.symbols for r in part.reactions) and steps:
            self.notes.append("Ran from one switch of the rates to the next, with each rate set for its interval.")
        smooth = [r.id for r in part.reactions if varies_smoothly(r.propensity)]
        self.note("Fired {} by thinning, which is exact for rates that vary smoothly in time.", smooth)
        settable = part.symbols & part.changing - {TIME} - self.counts.keys()
        return Recipe(
            sbml=editor.text(),
            controls=controls,
            channels=channels,
            switches=switches,
            events=events,
            phases=phases,
            counts=self.counts,
            settable=tuple(self.key(name) for name in self._in_setting_order(settable | self._held_in(settable))),
            draws=draws,
            readings=readings,
            times=tuple(times),
            rounding=network.rounding,
        )

    def _held_in(self, volumes: Collection[str]) -> set[str]:
        """The concentrations that no reaction changes, and that setting one of `volumes` would."""
        species = self.part.symbols & self.sizes.keys() - self.counts.keys()
        return {name for name in species if self.sizes[name].value in volumes}

    def _in_setting_order(self, names: Collection[str]) -> list[str]:
        return sorted((n for n in names if not n.startswith("init(")), key=lambda n: (n in self.network.species, n))

    def _directions(self) -> Iterator[Direction]:
        network, part = self.network, self.part
        extent = network.reactions_per_unit
        backward = {r.id: self.translated(r.propensity) for r in part.reactions if r.backward}
        for reaction in part.reactions:
            changes, least = {}, {}
            for name, read in reaction.changes.items():
                scale = network.species[name].molecules_per_unit / extent
                change = ex.mul(self.changes[reaction.id][name], const(-scale if reaction.backward else scale))
                if part.is_fixed(read):
                    number = change.value if change.op == "const" else ex.evaluate(read, self.scenario.phases[0].values)
                    change = const(round(number))
                changes[self.counts[name]] = change
                if not ex.draws_in([read]) and not (change.op == "const" and change.value >= 0):
                    least[self.counts[name]] = change
            # The forward law is the file's plus the backward one, so that the net is the file's.
            net = ZERO if reaction.backward else ex.mul(const(extent), ex.symbol(reaction.id))
            law, propensity = ex.add(net, backward.get(reaction.id, ZERO)), self.translated(reaction.propensity)
            if not reaction.backward and self._may_be_undefined(network.derived.get(reaction.id, ZERO)):
                law = self.editor.rule(law)
                law = if_unbounded(law, propensity, law)
            is_timed = TIME in ex.symbols_of(reaction.changes.values())
            bound = self.translated(self._with_fixed_values(reaction.propensity))
            needs_no_guard = not is_timed and is_sound(bound, least, set(self.counts.values()))
            yield Direction(reaction.id, law, propensity, changes, least, is_timed, needs_no_guard)
        self.note("Split the net rate laws of {} into two reactions each.", backward)
        if self.editor.had_conversion_factors:
            self.notes.append("Moved the conversion factors, which libRoadRunner ignores, into the stoichiometries.")
        scale = max((network.species[name].molecules_per_unit for name in self.counts), default=1.0)
        if scale != 1 or extent != 1:
            self.notes.append(f"Converted amounts to molecules, at {scale:.9g} per unit.")

    def _may_be_undefined(self, law: Expr) -> bool:
        """Such as A*(1 - B/A/K) at A = 0, where the importer has cancelled what the host divides by."""
        divisors = (node.args[1] for node in ex.walk([law]) if node.op == "div")
        is_changing = (not self.part.is_fixed(divisor) for divisor in divisors)
        return any(is_changing) or any(node.op in ("pow", "log") for node in ex.walk([law]))

    def _events(self) -> Iterator[HostEvent]:
        timed: list[str] = []
        others: list[str] = []
        for event in self.part.events:
            rules = self.events[event.id]
            is_timed = event.trigger.symbols.isdisjoint(self.network.random)
            (timed if is_timed else others).append(event.id)
            names = self._in_setting_order(event.assignments)[::-1]  # a concentration refers to the old volume
            assignments = tuple(self._event_assignment(name, rules.assignments[name]) for name in names)
            yield HostEvent(name=event.id, is_timed=is_timed, **rules._asdict() | {"assignments": assignments})
        self.note("Took the timed events {} out, and applied them between event-free runs.", timed)
        self.note("Took the events {} out, and stopped each run for them when a count changed their triggers.", others)

    def _event_assignment(self, name: str, value: str) -> Assignment:
        if name not in self.counts:
            return Assignment(name, self.key(name), value)
        factor = ex.mul(const(self.network.species[name].molecules_per_unit), self.sizes[name])
        return Assignment(name, self.key(name), value, None if factor is ONE else self.editor.rule(factor).value, True)

    def _assignment(self, name: str, value: str) -> Assignment:
        return Assignment(name, self.key(name), value, None, name in self.counts, name in self.poisson)

    def _draws(self) -> Iterator[Assignment]:
        given = {name for _, amounts in self.scenario.starts for name in amounts}
        drawn = [name for name in self.part.drawn if name not in given]
        for name in [*drawn, *sorted(self._held_in(drawn))]:
            if name in drawn:
                rule = self.editor.initial_rule(self.key(name).strip("[]"))
                formula = self.network.initial[name]
            elif name in self.part.drawn:
                continue
            else:
                rule, formula = None, const(self.scenario.phases[0].values[name])
            if not name.startswith("init("):
                yield self._assignment(name, rule or self.editor.rule(self.translated(formula)).value)
        self.note("Drew {} afresh for each run, from the run's own seed.", drawn)

    def _phases(self, horizon: float) -> Iterator[HostPhase]:
        first, present = self.scenario.phases[0], self.scenario.phases[-1]
        for phase in self.scenario.phases:
            yield HostPhase(
                start=phase.start,
                end=horizon if phase is present else phase.end,
                values=self._values(
                    phase, self.overrides if phase is first else self.part.changing - self.network.random
                ),
                interventions=tuple(map(self._intervention, phase.interventions)),
                resumes=phase.resumes,
                is_prelude=phase is not present and phase.end == math.inf,
            )

    def _values(self, phase: Phase, names: Collection[str]) -> dict[str, float]:
        """Those at the first phase are in the SBML too, but there they are rounded."""
        names = self._in_setting_order(self.part.symbols.intersection(names) - {TIME} | self._held_in(names))
        return {self.key(name): phase.values[name] for name in names if not math.isnan(phase.values[name])}

    def _intervention(self, intervention: Intervention) -> tuple[Assignment, ...]:
        formulas: Mapping[str, Expr] = {n: x for n, x in intervention.items() if n in self.part.symbols}
        return tuple(self._assignment(n, self.editor.rule(self.translated(x)).value) for n, x in formulas.items())

    def _switches(self, steps: Sequence[Expr]) -> Switches:
        thresholds, others = [], []
        for step in steps:
            line = linear_part(ex.sub(*step.args), {TIME}) if step.op != "floor" else None
            if line is not None and TIME in line.coefficients and TIME not in line.rest.symbols:
                threshold = ex.div(ex.neg(line.rest), line.coefficients[TIME])
                thresholds.append(self.editor.rule(self.translated(threshold)).value)
            else:
                step = self._with_fixed_values(step)
                others.append(ex.substitute(step, {n: ex.symbol(self.key(n)) for n in step.symbols - {TIME}}))
        return Switches(tuple(dict.fromkeys(thresholds)), tuple(others))

    def _check_rest(self, steps: Sequence[Expr], phases: Sequence[HostPhase]) -> None:
        """The clock stands still in a rest, so nothing may be waiting for it."""
        if phases[-1].end == math.inf and any(
            varies_smoothly(r.propensity) or TIME in ex.symbols_of(r.changes.values()) for r in self.part.reactions
        ):
            raise never_settles()
        for event in self.part.events:
            is_delayed = event.delay is not None and not event.trigger.symbols.isdisjoint(self.network.random)
            if is_delayed or not (ex.symbols_of(steps) & self.network.random).isdisjoint(event.assignments):
                raise _needs_time(f"event {event.id!r}", event.id)
        for name in sorted(ex.symbols_of(steps) & self.network.reacting):
            raise _needs_time(f"a condition on {name!r}", name)

    def _reading(self, name: str | Expr) -> str:
        rule = name if isinstance(name, str) and name in self.network.derived else None
        formula = ex.symbol(rule) if rule else self.translated(lookup.quantity(self.network, name))
        return self.editor.rule(formula).value


def _needs_time(what: str, place: str) -> Exception:
    message = f"{what} keeps time for each cell, so Gillespie runs cannot find a stationary state. Give a finite time."
    return refuse("host", place, message)
