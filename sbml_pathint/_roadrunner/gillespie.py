"""The host's fast Gillespie loop. Workers import only this, which needs neither numba nor libsbml."""

import math
import threading
from typing import Any, NamedTuple

import numpy as np

from sbml_pathint._base import ModelError

_LONGEST_CASCADE = 1000
_loaded = threading.local()


class TimedEvent(NamedTuple):
    """An event that was taken out of the model. Its formulas stay there, as rule variables."""

    trigger: str
    priority: str | None
    assignments: dict[str, str]
    """From the selection to set, to the variable that holds its new value."""
    persistent: bool
    initially_true: bool
    uses_trigger_time_values: bool


class Recipe(NamedTuple):
    """All that a worker needs."""

    sbml: str
    stops: list[float]
    """Every time at which a rate switches or a sample is taken, from zero."""
    sampled: list[int]
    """The stop of each output time."""
    readings: list[list[tuple[str, float]]]
    """For each quantity, the selections that add up to it, and their factors."""
    events: list[TimedEvent]
    counted: list[str]
    """The species whose amounts are counts."""
    restored: list[str]
    """Selections that events change and the host's reset does not restore."""
    clock: str | None
    """The parameter that stands for time, if the rates are constant between stops."""


def host_runner(sbml: str) -> Any:
    import roadrunner

    try:
        return roadrunner.RoadRunner(sbml)
    except RuntimeError as error:
        raise ModelError(f"the host cannot load the model: {str(error)[:300]}. Mend that to cross-check it.") from None


def _gillespie(recipe: Recipe) -> tuple[Any, dict[str, float]]:
    if getattr(_loaded, "recipe", None) != recipe:
        runner = host_runner(recipe.sbml)
        start = {key: runner.model[key] for key in recipe.restored}
        runner.setIntegrator("gillespie")
        runner.getIntegrator().setValue("variable_step_size", False)
        runner.getIntegrator().setValue("nonnegative", True)  # for parts that are not upstream
        runner.simulate(0, 1e-12 * max(recipe.stops[-1], 1e-100), 2)  # the fast loop needs one ordinary run first
        _loaded.recipe, _loaded.prepared = recipe, (runner, start)
    return _loaded.prepared


def _fire(model: Any, events: list[TimedEvent], states: list[bool], counted: list[str]) -> list[bool]:
    def new_values(event: TimedEvent) -> dict[str, float]:
        return {key: model[source] for key, source in event.assignments.items()}

    queue: list[tuple[int, dict[str, float]]] = []
    for _ in range(_LONGEST_CASCADE):
        now = [model[event.trigger] > 0 for event in events]
        queue = [(i, values) for i, values in queue if now[i] or events[i].persistent]
        queue += [(i, new_values(events[i])) for i, state in enumerate(now) if state and not states[i]]
        states = now
        if not queue:
            break
        ranks = [model[events[i].priority] if events[i].priority else -math.inf for i, _ in queue]
        i, values = queue.pop(ranks.index(max(ranks)))
        for key, value in (values if events[i].uses_trigger_time_values else new_values(events[i])).items():
            model[key] = value
            if (name := key.strip("[]")) in counted and abs(model[name] - round(model[name])) < 1e-3 * model[name]:
                model[name] = round(model[name])  # volumes and Avogadro's number leave it slightly off
    return states


def run_chunk(recipe: Recipe, seed: int, names: list[str], amounts: np.ndarray) -> np.ndarray:
    """counts[run, time, quantity], with `names` started at each row of `amounts`."""
    runner, start = _gillespie(recipe)
    model, integrator = runner.model, runner.getIntegrator()
    integrator.setValue("seed", seed)
    stops, clock, events, sampled = recipe.stops, recipe.clock, recipe.events, set(recipe.sampled)
    keys = list({key: None for reading in recipe.readings for key, _ in reading})
    floating = list(model.getFloatingSpeciesIds())
    indices = np.array([floating.index(key) for key in keys], np.int32) if set(keys) <= set(floating) else None
    seen = np.zeros((len(amounts), len(stops), len(keys)))
    for run, row in enumerate(amounts.tolist()):
        for key, value in start.items():
            model[key] = value
        if clock:
            model[clock] = 0.0
        model.reset()
        for name, amount in zip(names, row, strict=True):
            model[name] = amount
        states = [event.initially_true for event in events]
        for i, t in enumerate(stops):
            if i:
                if clock:
                    model[clock] = (stops[i - 1] + t) / 2
                integrator.integrate(stops[i - 1], t - stops[i - 1])
            if i or events:
                model.setTime(t)
            if clock:
                model[clock] = t
            if events:
                states = _fire(model, events, states, recipe.counted)
            if i in sampled:
                seen[run, i] = (
                    [model[key] for key in keys] if indices is None else model.getFloatingSpeciesAmounts(indices)
                )
    factors = np.zeros((len(keys), len(recipe.readings)))
    for column, reading in enumerate(recipe.readings):
        for key, factor in reading:
            factors[keys.index(key), column] += factor
    return seen[:, recipe.sampled] @ factors
