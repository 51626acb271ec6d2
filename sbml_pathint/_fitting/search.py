"""Multistart optimisation looks for the maximum of the likelihood. It cannot prove that a maximum is global."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from sbml_pathint._base.arrays import Floats
from sbml_pathint._fitting import optimiser
from sbml_pathint._fitting.objective import Objective
from sbml_pathint._fitting.optimiser import Optimum
from sbml_pathint._fitting.starts import level_starts, moment_start, simple_starts

# These constants are judgements.
_RESTARTS = 2
"""The default number of random starts, for a model whose moments give no starts."""
_SPREAD = 1.5
"""The standard deviation of random starts about the first one, in natural logarithms."""
_DRAWS_PER_RESTART = 4
"""Each random start is the best of this many draws."""
_FLOOR_FACTOR, _FLOOR_MARGIN = 10.0, 10.0
"""A start is skipped if its log-likelihood is below factor * (best - margin)."""


def search(objective: Objective, also_from: Sequence[Floats] = ()) -> Optimum:
    """Return the highest local maximum that is reached from several starts.

    The first start is the best of the model's own values and those that match the moments. The others are `also_from`
    and, if there are restarts, the orders of the transcription rates and random points near the first.
    """
    setup, model_values = objective.setup, objective.model_values
    from_moments = simple_starts(objective)
    # Those starts already span what the moments leave open, and restarts add next to nothing.
    default_restarts = 0 if from_moments else _RESTARTS
    restarts = default_restarts if setup.restarts is None else setup.restarts
    first = objective.best_point([*(from_moments or moment_start(objective)), model_values])
    starts = [first, *also_from]
    if restarts and first is not model_values:  # the better start can lead to the lower maximum
        starts.append(model_values)
    if restarts:
        starts += level_starts(objective)
    best_known = objective.value(first) if restarts else -math.inf
    for restart in range(restarts):
        noise = np.random.default_rng([setup.seed, restart]).normal(0, _SPREAD, (_DRAWS_PER_RESTART, len(model_values)))
        draws = np.clip(first + noise, objective.low, objective.high)
        starts.append(objective.best_point(list(draws), _floor(best_known), best_known))
    return best_of(objective, starts)


def best_of(objective: Objective, starts: Iterable[Floats], precision: float = optimiser.FINE) -> Optimum:
    """Optimise roughly from every start, and return the best result after refining it to `precision`.

    A start that is far less likely than an earlier maximum is skipped, so the best guess should come first.
    """
    best: Optimum | None = None
    for x in starts:
        best_known = -math.inf if best is None else best.value
        for start in objective.evaluate_starts([x], _floor(best_known), best_known):
            found = objective.maximise_from(start, optimiser.ROUGH)
            if found.value > best_known:
                best = found
    if best is None:
        raise objective.impossible()
    return best if precision >= optimiser.ROUGH else objective.maximise_from(best.point, precision)


def _floor(best_known: float) -> float:
    """Return the log-likelihood below which a start is skipped, once another point has reached `best_known`."""
    return _FLOOR_FACTOR * (best_known - _FLOOR_MARGIN)
