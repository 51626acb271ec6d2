"""How long Gillespie runs must rest to be stationary, where no exact law can say.

Each pilot cell has a twin, which is thrown to a distant state by a random walk that ignores the sizes of the rates.
So it reaches the modes that a cell would take too long to find. Both then rest, and the time T is doubled until:

1. cells and twins at 2T, and twins at T, have the same distribution of every variable, tails included;
2. a twin at T is no closer to its own state at 2T than to the cell's, so it has forgotten where it was;
3. no twin lies beyond all the cells at both T and 2T. The first two tests need 17 or more twins in another mode.

The rest is 8T, which shrinks what these tests can miss in one slow mode, a correlation of about 0.25, to 2e-5.
No finite run can rule out a mode that the walks never reach, so the result states the rule.
"""

import math
from collections import deque

import numpy as np

from sbml_pathint._analysis.refusals import refuse
from sbml_pathint._base import listed
from sbml_pathint._base.arrays import Floats
from sbml_pathint._roadrunner.cell import Cell
from sbml_pathint._roadrunner.host import OutOfWork
from sbml_pathint._roadrunner.recipe import Recipe
from sbml_pathint._roadrunner.starts import Starts

_PILOTS = 500
_LONGEST_WALK = 3000
_STANDARD_ERRORS = 4.0
_MARGIN = 8
_WORK = 1e8  # reactions
_found: deque[tuple[tuple[Recipe, bytes], float]] = deque(maxlen=8)


def with_rests(recipe: Recipe, starts: Starts) -> tuple[Recipe, list[str]]:
    """The recipe with the length of each rest, and a sentence on each. They do not depend on the user's seed."""
    phases, notes = list(recipe.phases), []
    for i, phase in enumerate(phases):
        if phase.end == math.inf:
            phases[i] = phase._replace(rest=_remembered_rest(recipe._replace(phases=tuple(phases[: i + 1])), starts))
            notes.append(
                f"Took the state after a time of {phases[i].rest:.3g} as stationary: by 1/{_MARGIN} of that, "
                f"{_PILOTS} pilot runs from widely scattered states had forgotten them and matched the model's own. "
                "A mode that none of them reached is not ruled out."
            )
    return recipe._replace(phases=tuple(phases)), notes


def _remembered_rest(recipe: Recipe, starts: Starts) -> float:
    """A script may draw many single cells from one stationary state."""
    counts = starts.sample(np.random.default_rng(0), _PILOTS)
    key = recipe._replace(times=()), counts.tobytes()
    for known, rest in list(_found):
        if known == key:
            return rest
    _found.append((key, rest := _rest(recipe, counts)))
    return rest


def _rest(recipe: Recipe, counts: Floats) -> float:
    random = np.random.default_rng(1)
    cell = Cell(recipe, random)
    cell.host.allowance = _WORK
    time, unsettled = 0.0, list(recipe.counts)
    try:
        cells, twins, rate = _pilots(cell, counts, random)
        if rate == 0:
            return 0.0
        step = 1 / rate
        while True:
            earlier, earlier_cells = twins, cells
            cells, twins = _after(cell, cells, step), _after(cell, twins, step)
            differs = _differ(cells, twins) | _differ(earlier, twins) | _remember(earlier, twins, cells)
            differs |= _stay_apart(np.array([earlier, twins]), np.array([earlier_cells, cells]))
            if time > 0 and not differs.any():
                return _MARGIN * time
            names = [*(key.strip("[]") for key in recipe.settable), *recipe.counts]
            unsettled = [name for name, is_different in zip(names, differs, strict=True) if is_different]
            time = step = time + step
            if time * rate > 1e15:
                break
    except OutOfWork:
        pass
    remedy = "Give a finite time."
    if recipe.phases[-1].is_prelude:
        remedy = "Leave the stationary start out, and switch the parameters by an event at a late time."
    raise refuse(
        "settling",
        "",
        f"Gillespie runs cannot be trusted to reach a stationary state: at time {time:.3g}, {listed(unsettled)} still "
        f"depended on where the runs had started. {remedy}",
    )


def _pilots(cell: Cell, counts: Floats, random: np.random.Generator) -> tuple[Floats, Floats, float]:
    """The states [pilot, variable] of cells and twins as the rest begins, and a typical rate of reactions."""
    cells, twins, rates = [], [], []
    for row in counts.tolist():
        cell.reach_last_phase(row)
        cell.advance(math.inf)
        cells.append(cell.state())
        rates.append(cell.total_rate())
        cell.disturb(round(_LONGEST_WALK ** random.random()))
        twins.append(cell.state())
        rates.append(cell.total_rate())
    positive = [rate for rate in rates if rate > 0]
    return np.array(cells), np.array(twins), float(np.median(positive)) if positive else 0.0


def _after(cell: Cell, states: Floats, duration: float) -> Floats:
    found = []
    for state in states.tolist():
        cell.restore(state)
        cell.rest(duration)
        found.append(cell.state())
    return np.array(found)


def _differ(first: Floats, second: Floats) -> np.ndarray:
    """For each variable, whether the numbers of pilots beyond some threshold differ by more than chance."""
    found = []
    for a, b in zip(np.sort(first.T), np.sort(second.T), strict=True):
        thresholds = np.union1d(a, b)
        below_a, below_b = np.searchsorted(a, thresholds), np.searchsorted(b, thresholds)
        below = below_a + below_b
        variance = below * (1 - below / (2 * _PILOTS))
        found.append(np.any(np.abs(below_a - below_b) > _STANDARD_ERRORS * np.sqrt(variance)))
    return np.array(found, bool)


def _stay_apart(twins: Floats, cells: Floats) -> np.ndarray:
    """Return for each variable whether some twin is above all the cells at both times, or below them at both.

    Both arrays are [time, pilot, variable]. Once the runs have settled, this happens about once in 500 tests, and
    then only doubles the time.
    """
    is_above = twins.min(axis=0) > cells.max(axis=(0, 1))
    is_below = twins.max(axis=0) < cells.min(axis=(0, 1))
    return np.any(is_above | is_below, axis=0)


def _remember(earlier: Floats, own: Floats, other: Floats) -> np.ndarray:
    """For each variable, the sign test of whether pilots stay nearer to themselves than to their partners."""
    signs = np.sign(np.abs(other - earlier) - np.abs(own - earlier))
    return signs.sum(axis=0) > _STANDARD_ERRORS * np.sqrt(np.abs(signs).sum(axis=0))
