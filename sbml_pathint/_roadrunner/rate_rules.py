"""This module solves, before any run, the rate rules that do not depend on counts. The host cannot integrate them.

Such a rule has the same solution y(t) in every cell, so it is a rate that varies in time, and thinning follows it. The
solution is the one that the exact methods use. Timed events can read and set y, so they are worked out along with it.
The runs then pass through the phases between those events.
"""

import dataclasses
from collections.abc import Callable

import numpy as np

from sbml_pathint._base import TOLERANCE
from sbml_pathint._base.arrays import Floats
from sbml_pathint._classify.scenario import Scenario
from sbml_pathint._classify.time.phase import Phase
from sbml_pathint._classify.time.timeline import cut_at_events
from sbml_pathint._roadrunner.job import Polyline
from sbml_pathint._roadrunner.submodel import Submodel

ACCURACY = 1e-6
"""The relative error of straight lines between the tabulated values. It would take 1e12 firings to see it."""
_SMALLEST_SHARE = 1e-6
"""A value below this share of the largest has the absolute error of that share, so that a zero needs few points."""
_MOST_HALVINGS = 16
"""An interval between the ODE solver's steps is halved at most this often. A smooth solution needs far fewer."""


def deterministic_phases(scenario: Scenario, submodel: Submodel, horizon: float) -> list[Phase]:
    """Return the phases between the submodel's timed events up to `horizon`, with the solutions of its rate rules."""
    network = scenario.network
    upstream = dataclasses.replace(
        submodel.upstream,
        variables=dict.fromkeys(sorted(submodel.symbols & network.random)),
        timed_events=tuple(submodel.timed_events),
        state_events=tuple(submodel.state_events),
    )
    return cut_at_events(upstream, scenario, horizon, TOLERANCE)


def tabulated(phase: Phase, name: str, factor: float = 1.0) -> Polyline:
    """Return a symbol's course during a phase, times `factor`, as straight lines between points."""
    times, values = np.array([phase.start]), np.array([phase.values[name]])
    if name in phase.signals:
        knots = phase.signals[name].knots
        times, values = _refined(phase.signals[name].function, np.append(knots[knots < phase.end], phase.end))
    return Polyline(times, factor * values, ACCURACY)


def _refined(function: Callable[[Floats], Floats], times: Floats) -> tuple[Floats, Floats]:
    """Return times and a function's values there, after halving each interval whose middle is off the straight line."""
    values = function(times)
    for _ in range(_MOST_HALVINGS):
        middles = (times[:-1] + times[1:]) / 2
        at_middles = function(middles)
        allowed = ACCURACY * np.maximum(np.abs(at_middles), _SMALLEST_SHARE * np.abs(values).max())
        coarse = np.flatnonzero(np.abs(at_middles - (values[:-1] + values[1:]) / 2) > allowed)
        if not len(coarse):
            break
        times, values = np.insert(times, coarse + 1, middles[coarse]), np.insert(values, coarse + 1, at_middles[coarse])
    return times, values
