"""Making sure that a model fits no worse than one nested in it.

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

_APPROACH = (4.0, 7.0, 14.0, 21.0, 28.0, 40.0)  # natural logarithms by which a rate goes towards zero or infinity
_MOST_LIMITS = 120


def fit_after(objective: Objective, others: Sequence[Fit]) -> Fit:
    labels = objective.unknowns.labels
    smaller = sorted((f for f in others if f.parameters.keys() <= set(labels)), key=lambda f: -f.log_likelihood)
    starts, limit, own = list[Floats](), None, dict(zip(labels, objective.own, strict=True))
    for fit in smaller:
        x = np.array(list((own | unknowns_of(fit)).values()))
        starts = starts or [x]
        extra = [i for i, label in enumerate(labels) if label not in fit.parameters]
        for direction in itertools.islice(_directions(len(x), extra), _MOST_LIMITS):
            if (limit := _limit(objective, x, direction, fit.log_likelihood)) is not None:
                starts += [limit, x + 2.5 * direction]  # at the limit the likelihood is flat, so also a little way in
                break
        if limit is not None:
            break
    best = search(objective, starts)
    if limit is not None and _keeps_given_bounds(objective, limit):
        point = objective.at(limit, best.value)
        if point is not None and point.value > best.value:
            best = Optimum(point, True)
    return Fit(objective, best)


def _keeps_given_bounds(objective: Objective, x: Floats) -> bool:
    """Return whether a point is within the bounds that the user gave. It may lie beyond the default ones."""
    is_outside = (x < objective.low) | (x > objective.high)
    return not (is_outside & objective.unknowns.has_given_bounds).any()


def _directions(size: int, extra: list[int]) -> Iterator[Floats]:
    """Those that move the fewest rates come first, and zero before infinity."""
    for count in range(len(extra) + 1):
        for signs in itertools.product((-1.0, 1.0), repeat=count):
            for chosen in itertools.combinations(extra, count):
                direction = np.zeros(size)
                direction[list(chosen)] = signs
                yield direction


def _limit(objective: Objective, x: Floats, direction: Floats, target: float) -> Floats | None:
    """A point at which the likelihood has closed in on `target`. It stops early, as absurd rates are slow to solve."""
    gap, closest = math.inf, None
    for distance in _APPROACH:
        allowed = min(max(gap / 3, 1.0), 2 * abs(target) + 100)
        before, gap = gap, target - objective.value(x + distance * direction, target - allowed)
        if not gap < allowed or (closest is not None and gap >= before):
            break
        if gap <= 1e-4 and distance > _APPROACH[1]:
            closest = x + distance * direction
            if gap <= 1e-9:
                break
    return closest
