"""Maximum likelihood from several starts."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from sbml_pathint._base.arrays import Floats
from sbml_pathint._fitting import optimiser
from sbml_pathint._fitting.objective import Objective
from sbml_pathint._fitting.optimiser import Optimum
from sbml_pathint._fitting.starts import level_starts, moment_start, simple_starts

_RESTARTS = 2
_SPREAD = 1.5  # of restarts, in natural logarithms
_DRAWS_PER_RESTART = 4
_HOPELESS_FACTOR = 10.0  # times the best log-likelihood. The value is a judgement


def search(objective: Objective, also_from: Sequence[Floats] = ()) -> Optimum:
    """From the likeliest of the moment-based and the model's own values, from `also_from`, and from restarts."""
    setup, own = objective.setup, objective.own
    from_moments = simple_starts(objective)
    # Those starts already span what the moments leave open, and restarts add next to nothing.
    restarts = setup.restarts if setup.restarts is not None else 0 if from_moments else _RESTARTS
    first = objective.likeliest([*(from_moments or moment_start(objective)), own])
    starts = [first, *also_from]
    if restarts and first is not own:  # the likelier start can lie in the poorer basin
        starts.append(own)
    if restarts:
        starts += level_starts(objective)
    rival = objective.value(first) if restarts else -math.inf
    for restart in range(restarts):
        noise = np.random.default_rng([setup.seed, restart]).normal(0, _SPREAD, (_DRAWS_PER_RESTART, len(own)))
        draws = np.clip(first + noise, objective.low, objective.high)
        starts.append(objective.likeliest(list(draws), _floor(rival), rival))
    return best_of(objective, starts)


def best_of(objective: Objective, starts: Iterable[Floats], precision: float = optimiser.FINE) -> Optimum:
    """Climb roughly from every start, and return the maximum that is reached from the highest.

    A start that is far less likely than an earlier maximum is passed over, so the best guess should come first.
    """
    best: Optimum | None = None
    for x in starts:
        rival = -math.inf if best is None else best.value
        for start in objective.starts([x], _floor(rival), rival):
            found = objective.climb(start, optimiser.ROUGH)
            if found.value > rival:
                best = found
    if best is None:
        raise objective.impossible()
    return best if precision >= optimiser.ROUGH else objective.climb(best.point, precision)


def _floor(rival: float) -> float:
    """Return the log-likelihood below which a start is not worth a climb, when another point has reached `rival`."""
    return _HOPELESS_FACTOR * (rival - 10)
