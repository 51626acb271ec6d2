"""This module solves the model's ODE with the host, for species that are taken as deterministic drivers."""

import math
import warnings
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sbml_pathint._base import ModelError, PathIntWarning, remembered
from sbml_pathint._base.graphs import reachable
from sbml_pathint._classify.scenario import Scenario
from sbml_pathint._classify.time.phase import Phase, Signal
from sbml_pathint._classify.upstream import influences
from sbml_pathint._network import Network, evaluate
from sbml_pathint._problem.waits import refusal
from sbml_pathint._roadrunner.keys import host_key
from sbml_pathint._sbml.importer import read_network
from sbml_pathint._sbml.source import read_source

_SOLVER_SETTINGS = {"relative_tolerance": 1e-10, "absolute_tolerance": 1e-14, "maximum_num_steps": 10**7}
"""CVODE's settings. They are a judgement: its error is to stay well below that of the interpolation."""
_ACCURACY = 1e-6
"""The relative accuracy that is assumed for the interpolated solution. It is a judgement, not a bound."""
_SAMPLES_PER_STEP = 4
"""The solution is sampled this many times within each of the solver's steps."""
_LONGEST_STEP = 1e-3
"""The solver's longest step, as a fraction of the phase. It can step over a pulse that is shorter."""


def scenario_with_drivers(network: Network) -> Scenario:
    """Return the scenario of a network that was just read. Its drivers, if it has any, follow the ODE solution."""
    return Scenario(network, drive=OdeDrivers() if network.drivers else None)


class OdeDrivers:
    """An OdeDrivers gives the drivers of a model as functions of time. It is a scenario's `drive`.

    It caches the last few solutions, which several questions about one model share.
    """

    def __init__(self) -> None:
        """Start with an empty cache."""
        self._solved: deque[tuple[Any, Mapping[str, Signal]]] = deque(maxlen=32)

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """Leave the cache out of pickles."""
        return OdeDrivers, ()

    def __call__(self, scenario: Scenario, phase: Phase, end: float) -> Mapping[str, Signal]:
        """Return each driver's solution from the start of `phase` to the time `end`."""
        sbml = Scenario(scenario.network, scenario.overrides, scenario.starts).to_sbml()
        history = next((scenario.history[: i + 1] for i, other in enumerate(scenario.history) if other is phase), ())
        network = scenario.network
        keys = {name: host_key(network, name) for name in network.drivers}
        request = sbml, keys, history, phase.start, end
        for known, signals in list(self._solved):
            if known == request:
                return signals
        _refuse_delayed_drivers(network, sbml)
        try:
            signals = _solve(lambda: _runner_after(sbml, network, history, end - phase.start), keys, phase.start, end)
        except RuntimeError as error:
            raise ModelError(
                f"libRoadRunner's ODE solver failed, so the drivers are unknown: {str(error)[:300]}. "
                "Check that tellurium can simulate the model."
            ) from None
        self._solved.append((request, signals))
        return signals


def _runner_after(sbml: str, network: Network, history: Sequence[Phase], span: float) -> Any:
    """Return a runner whose ODE has been taken through `history`, to the start of its last phase of length `span`."""
    import roadrunner

    runner = roadrunner.RoadRunner(sbml)
    solver = runner.getIntegrator()
    for name, value in (_SOLVER_SETTINGS | {"max_output_rows": 10**6}).items():
        solver.setValue(name, value)
    for phase in history:
        # After the first phase, what the ODE computes is kept unless an intervention sets it.
        kept = () if phase is history[0] else network.random.union(network.drivers).difference(*phase.interventions)
        for name in sorted(network.initial.keys() - set(kept), key=lambda n: n in network.species):
            scale = network.species[name].molecules_per_unit if name in network.reacting else 1.0
            if name.isidentifier() and math.isfinite(phase.values[name]):
                runner.model[host_key(network, name)] = phase.values[name] / scale
        if phase is not history[-1] and phase.end > phase.start:
            solver.setValue("maximum_time_step", _LONGEST_STEP * (phase.end - phase.start))
            runner.simulate(phase.start, phase.end, 2)
    solver.setValue("maximum_time_step", _LONGEST_STEP * span)
    return runner


def _solve(new_runner: Callable[[], Any], keys: Mapping[str, str], start: float, end: float) -> dict[str, Signal]:
    """Return the ODE solution for each of the `keys` between two times, as a monotone interpolant.

    A first run finds the solver's own steps, which are short where the solution changes quickly. A second run samples
    the solution within them.
    """
    from scipy.interpolate import PchipInterpolator

    runner = new_runner()
    runner.getIntegrator().setValue("variable_step_size", True)
    steps = np.array(runner.simulate(start, end, selections=["time"]))[:, 0]
    steps = np.unique(np.concatenate([[start], steps[(start < steps) & (steps < end)], [end]]))
    places = np.arange(_SAMPLES_PER_STEP * (len(steps) - 1) + 1) / _SAMPLES_PER_STEP
    times = np.interp(places, np.arange(len(steps)), steps)
    is_distinct = np.diff(times[:-1]) > 1e-12 * max(-start, end)
    times = times[np.concatenate([[True], is_distinct, [True]])]
    runner = new_runner()
    samples = np.array(runner.simulate(times=times.tolist(), selections=list(keys.values())))
    signals = {}
    for name, column in zip(keys, samples.T, strict=True):
        if not np.isfinite(column).all():
            raise RuntimeError(f"{name} is not finite")
        # The solver's error can take a vanishing species just below zero.
        column[(column < 0) & (column > -_ACCURACY * np.abs(column).max())] = 0.0
        with np.errstate(all="ignore"):
            signals[name] = Signal(PchipInterpolator(times, column), times, _ACCURACY)
    return signals


@remembered
def _with_drivers_reacting(network: Network) -> Network:
    """Return the network as it would be without drivers. It lacks what changes them, so it is read again."""
    assert network.source is not None
    scale = max(species.molecules_per_unit for species in network.species.values()) if network.is_scaled else None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PathIntWarning)
        whole = read_network(network.source, scale, (), network.chosen_readings, "as-written")
    # A runner's events differ from its text at time zero.
    at_start = {event.id: event.initially_true for event in network.events}
    events = (replace(each, initially_true=at_start.get(each.id, each.initially_true)) for each in whole.events)
    return replace(whole, events=tuple(events))


def without_drivers(scenario: Scenario) -> Scenario | None:
    """Return the scenario in which the drivers react as molecules, or None if a driver was set during a run."""
    network, whole = scenario.network, _with_drivers_reacting(scenario.network)
    if any(name in each for phase in scenario.history for each in phase.interventions for name in network.drivers):
        return None

    def in_molecules(given: Mapping[str, float]) -> dict[str, float]:
        values, names = {**scenario.phases[0].values, **given}, whole.reacting.intersection(network.drivers, given)
        return {**given, **{name: evaluate(network.species[name].count, values) for name in names}}

    before = None if scenario.before is None else in_molecules(scenario.before)
    defaults = whole.initial_values({})
    history = tuple(phase._replace(values=defaults | in_molecules(phase.values)) for phase in scenario.history)
    return Scenario(whole, in_molecules(scenario.overrides), scenario.starts, before, history)


def _refuse_delayed_drivers(network: Network, sbml: str) -> None:
    """Raise an error if a reaction with a fixed delay lies upstream of a driver, since the ODE ignores such delays.

    A network leaves out what changes its drivers, so its `sbml` text is read again without them.
    """
    if 'delay="fixed"' not in sbml:
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PathIntWarning)
        whole = read_network(read_source(sbml))
    for driver in network.drivers:
        sources = reachable(sorted(whole.species[driver].count.symbols & whole.random), influences(whole))
        for reaction in whole.reactions:
            if reaction.is_delayed and not sources.isdisjoint(reaction.changes):
                raise refusal(
                    reaction.id,
                    f"which the ODE solution for the driver {driver!r} would leave out. "
                    "Take a driver that does not depend on it, or drop the delay.",
                )
