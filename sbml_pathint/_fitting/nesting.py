"""Fit a model so that it does no worse than a smaller one that is nested in it.

A smaller model is usually a limit of a larger one, with some extra rates at zero or infinity. Where the two
share parameter names, that limit is looked for, and the larger fit starts from it.
"""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from sbml_pathint._base.arrays import Floats
from sbml_pathint._fitting.fit import Fit, unknowns_of
from sbml_pathint._fitting.objective import Objective
from sbml_pathint._fitting.optimiser import Optimum
from sbml_pathint._fitting.search import search

# These values are judgements. Distances are in natural logarithms of a rate, and gaps in log-likelihood.
_APPROACH = (4.0, 7.0, 14.0, 21.0, 28.0, 40.0)  # the distances by which a rate goes towards zero or infinity
_SHORT_OF_LIMIT = 2.5  # the distance of a second start, since the likelihood is flat at the limit itself
_MOST_LIMITS = 120  # the directions that are tried for each smaller model
_CLOSE_GAP = 1e-4  # within it, a point counts as the smaller model
_CLOSED_GAP = 1e-9  # within it, going further gains nothing
_SHRINKAGE, _SMALL_GAP = 3.0, 1.0  # each step must shrink the gap by this factor, or to below this size
_FIRST_GAP_FACTOR, _FIRST_GAP_MARGIN = 2.0, 100.0  # no gap may exceed factor * |log-likelihood| + margin


def fit_from_nested(objective: Objective, others: Sequence[Fit]) -> Fit:
    """Fit a model, starting also from those of the other fits whose parameters are all among its own.

    If the limit at which it becomes the smaller model is likelier than what the search finds, that is the fit. It may
    lie beyond the default bounds, and counts as converged if the search that started from it did.
    """
    labels = objective.unknowns.labels
    smaller = sorted((f for f in others if f.parameters.keys() <= set(labels)), key=lambda f: -f.log_likelihood)
    starts: list[Floats] = []
    limit = None
    model_values = dict(zip(labels, objective.model_values, strict=True))
    for fit in smaller:
        x = np.array(list((model_values | unknowns_of(fit)).values()))
        starts = starts or [x]
        extra = [i for i, label in enumerate(labels) if label not in fit.parameters]
        for direction in itertools.islice(_directions(len(x), extra), _MOST_LIMITS):
            if (limit := _approach_limit(objective, x, direction, fit.log_likelihood)) is not None:
                starts += [limit, x + _SHORT_OF_LIMIT * direction]
                break
        if limit is not None:
            break
    best = search(objective, starts)
    if limit is not None and _is_within_given_bounds(objective, limit):
        point = objective.at(limit, best.value)
        if point is not None and point.value > best.value:
            best = Optimum(point, best.converged)
    return Fit(objective, best)


def _is_within_given_bounds(objective: Objective, x: Floats) -> bool:
    """Return whether a point is within the bounds that the user gave. It may lie beyond the default ones."""
    is_outside = (x < objective.low) | (x > objective.high)
    return not (is_outside & objective.unknowns.has_given_bounds).any()


def _directions(size: int, extra: list[int]) -> Iterator[Floats]:
    """Yield the ways to send some `extra` unknowns to zero (-1) or infinity (+1), as vectors of length `size`.

    Those that move the fewest rates come first, and zero comes before infinity.
    """
    for count in range(len(extra) + 1):
        for signs in itertools.product((-1.0, 1.0), repeat=count):
            for chosen in itertools.combinations(extra, count):
                direction = np.zeros(size)
                direction[list(chosen)] = signs
                yield direction


def _approach_limit(objective: Objective, x: Floats, direction: Floats, target: float) -> Floats | None:
    """Return a point along a direction from `x` at which the log-likelihood has closed in on `target`, or None.

    It gives up as soon as the gap stops shrinking, since extreme rates are slow to solve.
    """
    gap, closest = math.inf, None
    for distance in _APPROACH:
        allowed = min(max(gap / _SHRINKAGE, _SMALL_GAP), _FIRST_GAP_FACTOR * abs(target) + _FIRST_GAP_MARGIN)
        before, gap = gap, target - objective.value(x + distance * direction, target - allowed)
        if not gap < allowed or (closest is not None and gap >= before):
            break
        if gap <= _CLOSE_GAP and distance > _APPROACH[1]:
            closest = x + distance * direction
            if gap <= _CLOSED_GAP:
                break
    return closest
