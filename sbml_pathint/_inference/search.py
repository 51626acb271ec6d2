"""Maximum likelihood from several starts, and profile-likelihood intervals."""

import math
from collections.abc import Sequence

import numpy as np

from sbml_pathint._base import DataError
from sbml_pathint._base.arrays import Floats
from sbml_pathint._inference import deviance
from sbml_pathint._inference.objective import Objective, Optimum
from sbml_pathint._inference.starts import moment_start, telegraph_starts

_RESTARTS = 2
_SPREAD = 1.5  # of restarts, in natural logarithms
_DRAWS_PER_RESTART = 4


def search(objective: Objective, also_from: Sequence[Floats] = ()) -> Optimum:
    """From the likeliest of the moment-based and the model's own values, from `also_from`, and from restarts."""
    setup, own = objective.setup, objective.own
    from_moments = telegraph_starts(objective)
    # The telegraph's starts already span slow to bursty switching, and restarts add next to nothing.
    restarts = setup.restarts if setup.restarts is not None else 0 if from_moments else _RESTARTS
    first = objective.likeliest([*(from_moments or moment_start(objective)), own])
    best = deviance.maximise(objective, first) if from_moments else objective.maximise(first)
    best = max([best, *map(objective.maximise, also_from)], key=lambda optimum: optimum.value)
    if restarts and first is not own:  # the likelier start can lie in the poorer basin
        best = max(best, objective.maximise(own), key=lambda optimum: optimum.value)
    for restart in range(restarts):
        random = np.random.default_rng([setup.seed, restart])
        draws = np.clip(
            first + random.normal(0, _SPREAD, (_DRAWS_PER_RESTART, len(own))), objective.low, objective.high
        )
        other = objective.maximise(objective.likeliest(draws))
        if other.value > best.value:
            best = other._replace(converged=other.converged or (best.converged and other.value < best.value + 1e-4))
    if best.value == -math.inf:
        raise objective.error or DataError(
            f"the counts of {objective.record.gene!r} are impossible under this model at every value tried. "
            "Check the species, the times and the initial condition."
        )
    if not best.converged:  # it has converged after all if a fresh start from there gains nothing
        again = objective.maximise(best.x)
        best = again._replace(converged=again.converged or again.value < best.value + 1e-4)
    return best


class BetterOptimum(Exception):
    """The profile passed through a point that is likelier than the estimate."""


def profile_end(objective: Objective, best: Optimum, i: int, direction: int, drop: float, width: float) -> float:
    """The log-parameter at which the profile has fallen by `drop`, or ±inf if it has not by the bound."""
    from scipy.optimize import brentq

    known = {float(best.x[i]): best}

    def excess(value: float) -> float:
        """In square-root units, in which a profile is nearly straight."""
        if value not in known:
            inner = sorted((v for v in known if direction * (value - v) > 0), key=lambda v: abs(value - v))
            starts = [known[v].x.copy() for v in (inner[0], min(known, key=lambda v: abs(value - v)))]
            if len(inner) > 1:  # follow the ridge
                starts.append(starts[0] + (starts[0] - known[inner[1]].x) * (value - inner[0]) / (inner[0] - inner[1]))
            for start in starts:
                start[i] = value
            starts = [np.clip(start, objective.low, objective.high) for start in starts]
            found = objective.maximise(objective.likeliest(starts), held=i)
            if found.value < best.value - 0.8 * drop:  # this decides the end, so another basin is tried
                middle = np.where(np.arange(len(best.x)) == i, value, objective.own)
                found = max(found, objective.maximise(middle, held=i), key=lambda optimum: optimum.value)
            if found.value > best.value + 1e-3:
                raise BetterOptimum(found.x)
            known[value] = found
        return math.sqrt(min(max(best.value - known[value].value, 0.0), 1e6)) - math.sqrt(drop)

    inside, bound = float(best.x[i]), float((objective.high if direction > 0 else objective.low)[i])
    step = min(max(width, 1e-4), 0.7)
    while direction * (bound - inside) > 1e-9:
        outside = inside + direction * min(step, abs(bound - inside))
        if excess(outside) > 0:
            return float(brentq(excess, inside, outside, xtol=2e-3 * abs(outside - inside)))
        inside, step = outside, min(1.7 * step, 3.0)
    return direction * math.inf
