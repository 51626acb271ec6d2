"""The least rewrite of a user's model on which the host's Gillespie integrator is right.

The model is the user's own SBML, and the host evaluates its laws, its initial amounts and its events. The
importer contributes only the times to stop at, the backward terms of net laws, and the reading of units.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sbml_pathint._analysis import initial
from sbml_pathint._analysis.scenario import Amounts, Scenario
from sbml_pathint._analysis.time.series import fit_series
from sbml_pathint._analysis.time.switches import switch_times
from sbml_pathint._analysis.time.timeline import cut_at_events
from sbml_pathint._analysis.upstream import Upstream, refuse, upstream_of, whole_changes
from sbml_pathint._base import TOLERANCE, listed
from sbml_pathint._base.arrays import Floats
from sbml_pathint._network import TIME, Network, Program, expr as ex, lookup
from sbml_pathint._roadrunner.gillespie import Recipe, TimedEvent, host_runner
from sbml_pathint._roadrunner.keys import host_key
from sbml_pathint._sbml.rewrite import CLOCK, Editor

_CROWD = 1e4  # molecules elsewhere in the model, beyond which simulating them would swamp the run


class RandomStarts(NamedTuple):
    """Initial amounts that differ from run to run."""

    upstream: Upstream
    alternatives: list[tuple[float, Amounts]]
    poisson: list[str]
    changes: list[dict[str, int]]
    names: list[str]

    def sample(self, random: np.random.Generator, runs: int) -> Floats:
        """[run, name]"""
        result = np.empty((runs, len(self.names)))
        weights = np.array([weight for weight, _ in self.alternatives])
        choices = random.choice(len(weights), runs, p=weights / weights.sum())
        for choice in np.unique(choices):
            rows, amounts = np.flatnonzero(choices == choice), self.alternatives[choice][1]
            drawn: dict[str, Any] = {}
            for name, amount in amounts.items():
                if isinstance(amount, np.ndarray):
                    drawn[name] = random.choice(len(amount), len(rows), p=amount / amount.sum())
                elif name in self.poisson and amount % 1:
                    drawn[name] = random.poisson(amount, len(rows))
            others = [name for name in amounts if name not in drawn]
            law = initial.joint_states(self.upstream.network, others, self.changes, amounts)
            chances = np.array(list(law.values()))
            states = np.array(list(law)).reshape(len(law), -1)[
                random.choice(len(law), len(rows), p=chances / chances.sum())
            ]
            drawn |= dict(zip(others, states.T, strict=True))
            for column, name in enumerate(self.names):
                result[rows, column] = drawn[name]
        return result


def prepare(scenario: Scenario, names: Sequence[str], times: Sequence[float]) -> tuple[Recipe, RandomStarts, list[str]]:
    """Also returns a sentence on each rewrite."""
    network, values = scenario.network, scenario.phases[0].values
    upstream = upstream_of(network, [lookup.quantity(network, name) for name in names])
    for name in (*upstream.drivers, *upstream.rate_rules):
        raise refuse(
            "host",
            name,
            f"{name!r} follows a differential equation, which the host's Gillespie integrator cannot run. "
            'Compare with method="direct" instead.',
        )
    editor = Editor(Scenario(network, scenario.overrides, before=scenario.before).to_sbml())
    editor.complete()
    editor.name_events()
    notes = []
    if _has_trouble_elsewhere(network, upstream, values):
        editor.keep_only({reaction.id for reaction in upstream.reactions}, upstream.symbols)
        notes.append("Switched off the parts that are not upstream, which the host cannot run or would be slow on.")
    original = host_runner(editor.text())
    amounts = {name: original.model[name] * network.species[name].molecules_per_unit for name in network.reacting}
    notes += _rewrite_reactions(editor, network, upstream, values)
    starts = _starts(scenario, upstream, amounts)
    rounded = {n: initial.rounded(x, network.rounding) for n, x in amounts.items() if math.isfinite(x)}
    noisy = [
        name for name in upstream.variables if name in rounded and {amounts[name], values[name]} != {rounded[name]}
    ]
    for name in rounded if network.reactions_per_unit != 1 else noisy:
        editor.set_amount(name, rounded[name])
    if noisy:
        notes.append(f"Rounded the initial amounts of {listed(noisy)} to whole numbers.")
    if starts.names:
        notes.append(f"Set the initial amounts of {listed(starts.names)} for each run, drawing those that are random.")

    laws = Program(ex.parts_without((r.propensity for r in upstream.reactions), set(upstream.variables)))
    phases = cut_at_events(upstream, scenario, max(times), TOLERANCE)
    is_stepwise = all(len(series) == 1 for phase in phases for *_, series in fit_series(laws, phase, TOLERANCE))
    switches = [phase.start for phase in phases[1:]]
    switches += [t for phase in phases for t in switch_times(laws.outputs, phase, phase.start, phase.end)]
    timed = [event.id for event in network.events if not event.trigger.symbols & network.random]
    events = editor.take_out_events(timed)
    stop_clock = TIME in upstream.symbols and is_stepwise
    if stop_clock:
        editor.stop_the_clock()
    if events:
        notes.append(f"Took the timed events {listed(timed)} out, and applied them between event-free runs.")
    elif switches:
        notes.append("Ran from one switch of the rates to the next, with each rate set for its interval.")
    stops = sorted({0.0, *switches, *times})
    recipe = Recipe(
        sbml=editor.text(),
        stops=stops,
        sampled=[stops.index(t) for t in times],
        readings=[_readings(network, name) for name in names],
        events=[
            TimedEvent(**e | {"assignments": {_as_written(network, n): x for n, x in e["assignments"].items()}})
            for e in events
        ],
        counted=sorted(network.reacting),
        restored=sorted(
            {host_key(network, n) for e in network.events for n in e.assignments if n not in network.reacting}
        ),
        clock=CLOCK if stop_clock else None,
    )
    return recipe, starts, notes


def _has_trouble_elsewhere(network: Network, upstream: Upstream, values: Any) -> bool:
    amounts = [values[name] for name in network.reacting - upstream.symbols]
    return (
        any(not 0 <= x < _CROWD or initial.rounded(x, network.rounding) % 1 for x in amounts)
        or bool(network.rate_rules or network.algebraic)
        or any(event.delayed for event in network.events)
        or any(r.fast or any(node.op == "opaque" for node in ex.walk([r.propensity])) for r in network.reactions)
    )


def _rewrite_reactions(editor: Editor, network: Network, upstream: Upstream, values: Any) -> list[str]:
    notes, extent = [], network.reactions_per_unit
    scales = {name: network.species[name].molecules_per_unit for name in network.reacting}
    changes = {(r.id, r.backward): r.changes for r in network.reactions}
    has_plain_changes = not editor.has_conversion_factors() and set(scales.values()) <= {extent}
    for (name, is_backward), formulas in changes.items():
        is_split = (name, True) in changes
        if not is_backward and (not has_plain_changes or (is_split and any(f.symbols for f in formulas.values()))):
            editor.set_changes(name, {s: initial.rounded(ex.evaluate(f, values), 1e-9) for s, f in formulas.items()})
    if not has_plain_changes:
        editor.drop_conversion_factors()
        notes.append(
            "Moved the conversion factors, which the host's Gillespie integrator ignores, into the stoichiometries."
        )
    backward = [reaction for reaction in upstream.reactions if reaction.backward]
    for reaction in backward:
        written = {
            name: ex.mul(ex.symbol(name), ex.const(scales[name]), _size(network, name))
            for name in reaction.propensity.symbols & network.reacting
        }
        editor.split(reaction.id, ex.div(ex.substitute(reaction.propensity, written), ex.const(extent)))
    if backward:
        notes.append(f"Split the net rate laws of {listed([r.id for r in backward])} into two reactions each.")
    if extent != 1 or any(scale != 1 for scale in scales.values()):
        editor.count_molecules(scales, extent)
        notes.append(f"Converted amounts to molecules, at {max(scales.values(), default=extent):.9g} per unit.")
    return notes


def _size(network: Network, name: str) -> ex.Expr:
    species = network.species[name]
    return ex.symbol(species.compartment) if species.is_concentration else ex.ONE


def _as_written(network: Network, name: str) -> str:
    return f"[{name}]" if name in network.species and network.species[name].is_concentration else name


def _starts(scenario: Scenario, upstream: Upstream, amounts: dict[str, float]) -> RandomStarts:
    present = scenario.phases[0]
    scenario = dataclasses.replace(scenario, history=(present._replace(values={**present.values, **amounts}),))
    alternatives, changes = initial.starts(upstream, scenario), whole_changes(upstream, present.values)
    given = {name for _, counts in scenario.starts for name in counts}
    names = [n for n in upstream.variables if n in amounts and (n in given or any(a[n] % 1 for _, a in alternatives))]
    return RandomStarts(upstream, alternatives, initial.poisson_starts(upstream, changes, alternatives), changes, names)


def _readings(network: Network, wanted: str) -> list[tuple[str, float]]:
    if wanted in network.derived or wanted in lookup.parameter_names(network).keys() - network.species.keys():
        return [(wanted, 1.0)]
    if "+" in wanted and wanted not in lookup.species_names(network).values():
        return [reading for term in wanted.split("+") for reading in _readings(network, term.strip())]
    name = lookup.species(network, wanted)
    return [(name, 1.0 if name in network.reacting else network.species[name].molecules_per_unit)]
