"""Deterministic drivers: species taken from the host's ODE solution."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._classify.scenario import Signal
from .._errors import ModelError
from .._model import Model
from ._values import host_key

_ACCURACY = 1e-6
_SAMPLES_PER_STEP = 4
_LONGEST_STEP = 1e-3  # of the whole run


class OdeDrivers:
    """Remembers the last solution, which several questions about one model share."""

    def __init__(self) -> None:
        self._last: tuple[tuple[str, float], Mapping[str, Signal]] | None = None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return OdeDrivers, ()

    def __call__(self, model: Model, end: float) -> Mapping[str, Signal]:
        key = Model(model._core, model._overrides, model._alternatives).to_sbml(), end
        last = self._last
        if last is None or last[0] != key:
            network = model._core.network
            try:
                signals = _solve(key[0], {name: host_key(network, name) for name in network.drivers}, end)
            except RuntimeError as error:
                raise ModelError(
                    f"the host's ODE solver failed, so the drivers are unknown: {str(error)[:300]}. "
                    "Check that tellurium can simulate the model."
                ) from None
            last = self._last = key, signals
        return last[1]


def _runner(sbml: str, end: float) -> Any:
    import roadrunner

    runner = roadrunner.RoadRunner(sbml)
    solver = runner.getIntegrator()
    settings = {
        "relative_tolerance": 1e-10,
        "absolute_tolerance": 1e-14,
        "maximum_time_step": _LONGEST_STEP * end,
    }
    for name, value in (settings | {"maximum_num_steps": 10**7, "max_output_rows": 10**6}).items():
        solver.setValue(name, value)
    return runner


def _solve(sbml: str, keys: Mapping[str, str], end: float) -> dict[str, Signal]:
    """The solver's own steps show where the solution is busy. It is sampled within them, and interpolated."""
    from scipy.interpolate import PchipInterpolator

    runner = _runner(sbml, end)
    runner.getIntegrator().setValue("variable_step_size", True)
    steps = np.array(runner.simulate(0, end, selections=["time"]))[:, 0]
    steps = np.unique(np.concatenate([[0.0], steps[steps < end], [end]]))
    times = np.interp(
        np.arange(_SAMPLES_PER_STEP * (len(steps) - 1) + 1) / _SAMPLES_PER_STEP, np.arange(len(steps)), steps
    )
    times = times[np.concatenate([[True], np.diff(times[:-1]) > 1e-12 * end, [True]])]
    runner = _runner(sbml, end)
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
