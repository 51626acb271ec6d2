"""Choosing the ladder's stepper from an estimate of each one's time, and setting its tolerances.

The estimates were fitted on one machine. Only their ratio matters, and it is rarely close to one.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from sbml_pathint._base.arrays import Floats
from sbml_pathint._solvers.ladder import radau, taylor
from sbml_pathint._solvers.ladder.couplings import Couplings
from sbml_pathint._solvers.numerics import collocation
from sbml_pathint._solvers.numerics.simd import WIDTH, padded
from sbml_pathint._solvers.sweeps import Crossing

_RELATIVE = 1e-6  # on the coarser of two methods; the finer is several digits better
_WORK_BYTES = 4e9


class Needs(NamedTuple):
    tolerance: float
    peak: float
    """A bound on the mean number of molecules."""
    rows: float
    """The likely number of counts."""
    forced: str | None
    floor: float
    """If not zero, probabilities down to this need relative accuracy."""


class Stepper(NamedTuple):
    advance: Callable[..., int]
    first_step: float
    seconds: float


def choose(
    couplings: Couplings, weights: Floats, crossings: Sequence[Crossing], segments: int, needs: Needs
) -> Stepper:
    """For the crossings that lie in one of a sweep's `segments`."""
    scales, length = crossings[0].scales, sum(crossing.length for crossing in crossings)
    supply = float(scales.supply.dot(weights) if segments == 1 else scales.supply.sum())
    n, n_terms, n_channels = len(couplings.place), len(couplings.moves) + len(couplings.emissions), couplings.n_places
    fastest = max(scales.promoter_rate, scales.stage_rate)

    steps = (supply + length * scales.promoter_rate) / 3 + length * scales.stage_rate / 3 + len(crossings) + 3
    term = (1 + 0.6 * needs.rows / WIDTH) * 1.4e-9 * (n_terms + 6 * n_channels + 3 * n + 25)
    explicit = steps * (15 * term + 1e-6)

    nodes = 8 if n <= 64 else 6
    unknowns, outputs = n * nodes, min(n_channels, n) * nodes + n
    per_flop = 5e-11 if unknowns > radau.LAPACK_SIZE else 2e-10
    step = 8e-6 + 1.5 * per_flop * unknowns**2 * (unknowns + 2 * outputs) + 5e-11 * (len(weights) * nodes) ** 3
    step += needs.rows * (1.5e-8 + 1.6e-10 * outputs * padded(outputs))
    implicit = (16 + 1.5 * math.sqrt(needs.rows) + len(crossings) + 5 * length * fastest / radau.STIFFEST_STEP) * step
    if 40 * unknowns * (unknowns + outputs) > _WORK_BYTES:
        implicit = math.inf

    if (needs.forced or ("explicit" if explicit <= implicit and not needs.floor else "implicit")) == "explicit":
        threshold = max(needs.tolerance * min(1e-4, 4e-3 / (steps * segments)), 1e-18)
        return Stepper(
            partial(taylor.advance, threshold=threshold, speed=explicit / (length + 1e-300)), math.inf, explicit
        )
    local = max(needs.tolerance * 0.02, 5e-14)
    absolute, relative = (needs.floor * _RELATIVE, _RELATIVE) if needs.floor else (local, 0.0)
    fine, coarse = collocation.radau(nodes)[1], collocation.radau(nodes - 2)[1]
    of_w = max(local / (1 + needs.peak), 1e-17)
    control = radau.Control(absolute, relative, of_w, scales.promoter_rate, scales.stage_rate, fine, coarse)
    first_step = 1 / (scales.stage_rate * (1 + math.sqrt(supply)) + supply / (length + 1e-300) + 1e-300)
    return Stepper(partial(radau.advance, control=control), first_step, implicit)
