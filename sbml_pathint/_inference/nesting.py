"""Making sure that a model fits no worse than one nested in it.

A smaller model is usually a limit of a larger one, with some extra rates at zero or infinity. Where the two
share parameter names, that limit is looked for, and the larger fit starts from it.
"""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from sbml_pathint._base.arrays import Floats
from sbml_pathint._inference.fit import Fit
from sbml_pathint._inference.objective import Objective, Optimum
from sbml_pathint._inference.search import search

_APPROACH = (4.0, 7.0, 14.0, 40.0)  # natural logarithms by which a rate goes towards zero or infinity
_MOST_LIMITS = 120


def fit_after(objective: Objective, others: Sequence[Fit]) -> Fit:
    labels = objective.setup.labels
    smaller = sorted((f for f in others if f.parameters.keys() <= set(labels)), key=lambda f: -f.log_likelihood)
    starts, limit, own = list[Floats](), None, dict(zip(labels, objective.own, strict=True))
    for fit in smaller:
        x = np.array([np.log(fit.parameters[n]) if n in fit.parameters else v for n, v in own.items()])
        starts = starts or [x]
        extra = [i for i, label in enumerate(labels) if label not in fit.parameters]
        directions = itertools.islice(_directions(len(x), extra), _MOST_LIMITS)
        direction = next((d for d in directions if _leads_to(objective, x, d, fit.log_likelihood)), None)
        if direction is not None:
            # At the limit itself the likelihood is flat, so the search also starts a little way in.
            limit = x + _APPROACH[-1] * direction
            starts += [limit, x + 2.5 * direction]
            break
    best = search(objective, starts)
    if limit is not None and not objective.setup.has_own_bounds and (value := objective.value(limit)) > best.value:
        best = Optimum(limit, value, True)
    return Fit(objective, best)


def _directions(size: int, extra: list[int]) -> Iterator[Floats]:
    """Those that move the fewest rates come first, and zero before infinity."""
    for count in range(len(extra) + 1):
        for signs in itertools.product((-1.0, 1.0), repeat=count):
            for chosen in itertools.combinations(extra, count):
                direction = np.zeros(size)
                direction[list(chosen)] = signs
                yield direction


def _leads_to(objective: Objective, x: Floats, direction: Floats, target: float) -> bool:
    """Whether the likelihood closes in on `target`. It stops early, as absurd rates are slow to solve."""
    gap = np.inf
    for distance in _APPROACH:
        before, gap = gap, target - objective.value(x + distance * direction)
        if not (gap < max(before / 3, 1.0) and gap < 2 * abs(target) + 100):
            return False
    return bool(gap <= 1e-7)
