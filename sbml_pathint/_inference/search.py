"""Maximum likelihood from several starts."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from sbml_pathint._base.arrays import Floats
from sbml_pathint._inference import optimiser
from sbml_pathint._inference.objective import Objective
from sbml_pathint._inference.optimiser import Optimum
from sbml_pathint._inference.starts import level_starts, moment_start, simple_starts

_RESTARTS = 2
_SPREAD = 1.5  # of restarts, in natural logarithms
_DRAWS_PER_RESTART = 4
_ABSURD = 10.0  # times the best log-likelihood. Such a start has cells so unlikely that they are slow to resolve


def search(objective: Objective, also_from: Sequence[Floats] = ()) -> Optimum:
    """From the likeliest of the moment-based and the model's own values, from `also_from`, and from restarts."""
    setup, own = objective.setup, objective.own
    from_moments = simple_starts(objective)
    # Those starts already span what the moments leave open, and restarts add next to nothing.
    restarts = setup.restarts if setup.restarts is not None else 0 if from_moments else _RESTARTS
    first = likeliest(objective, [*(from_moments or moment_start(objective)), own])
    starts = [first, *also_from]
    if restarts and first is not own:  # the likelier start can lie in the poorer basin
        starts.append(own)
    if restarts:
        starts += level_starts(objective)
    floor = _ABSURD * (objective.value(first) - 10) if restarts else -math.inf
    for restart in range(restarts):
        noise = np.random.default_rng([setup.seed, restart]).normal(0, _SPREAD, (_DRAWS_PER_RESTART, len(own)))
        starts.append(likeliest(objective, list(np.clip(first + noise, objective.low, objective.high)), floor))
    return best_of(objective, starts)


def likeliest(objective: Objective, points: Sequence[Floats], floor: float = -math.inf) -> Floats:
    """Or the first, if none is above the floor."""
    best, highest = points[0], floor
    for x in points:
        if (value := objective.value(x, highest)) > highest:
            best, highest = x, value
    return best


def best_of(objective: Objective, starts: Iterable[Floats]) -> Optimum:
    """Every start is climbed roughly, and the highest to the end. One that is absurdly unlikely is passed over."""
    found, floor = list[Optimum](), -math.inf
    for x in starts:
        for start in objective.starts([x], floor):
            found.append(objective.climb(start, optimiser.ROUGH))
            floor = max(floor, _ABSURD * (found[-1].value - 10))
    if not found:
        raise objective.impossible()
    return objective.climb(max(found, key=lambda optimum: optimum.value).point)
