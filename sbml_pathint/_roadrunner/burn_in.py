"""This module finds the burn-in that Gillespie runs need to become stationary, where no exact distribution can say.

Each pilot cell has a twin, which is moved to a distant state by a random walk that ignores the sizes of the rates. So
twins reach modes that a cell would take too long to find. Both then run, and the time T is doubled until:

1. cells and twins at 2T, and twins at T, have the same distribution of every variable, tails included;
2. a twin at T is no closer to its own state at 2T than to the cell's, so it has forgotten where it was;
3. no twin lies beyond all the cells at both T and 2T. The first test alone overlooks up to 16 twins in another mode.

No finite run can rule out a mode that the walks never reach, so the result says that it is not ruled out.

A cross-check has the exact distribution, and so has a rule of its own, in `_tellurium/crosscheck.py`.
"""

import math
from collections import deque

import numpy as np

from sbml_pathint._base import listed
from sbml_pathint._base.arrays import Floats
from sbml_pathint._classify.refusals import refuse
from sbml_pathint._roadrunner.cell import Cell
from sbml_pathint._roadrunner.host import ReactionBudgetError
from sbml_pathint._roadrunner.job import SamplingJob
from sbml_pathint._roadrunner.starts import Starts

_PILOTS = 500
"""The number of pilot cells. It is a judgement between the power of the tests and their cost."""
_LONGEST_WALK = 3000
"""The most reactions in a twin's walk, and so how far away a mode can be found. It is a judgement of cost."""
_STANDARD_ERRORS = 4.0
"""A difference of more standard errors than this counts as real. It is high because many tests are made."""
_MARGIN = 8
"""The burn-in is this many times T. The tests can miss a correlation of about 0.25, and 0.25^8 is 2e-5."""
_REACTION_BUDGET = 1e8
"""The search gives up after this many reactions, which take some tens of seconds."""
_LONGEST_SEARCH = 1e15
"""It also gives up after this many typical waits for a reaction, where the clock is close to losing them."""
_recent_burn_ins: deque[tuple[tuple[SamplingJob, bytes], float]] = deque(maxlen=8)
"""The last few burn-ins that were found, each after its job and the bytes of its pilots' initial counts."""


def with_burn_in(job: SamplingJob, starts: Starts) -> tuple[SamplingJob, list[str]]:
    """Return the job with the length of each burn-in filled in, and a sentence on each for the result.

    The lengths do not depend on the user's seed.
    """
    phases, notes = list(job.phases), []
    for i, phase in enumerate(phases):
        if phase.end == math.inf:
            so_far = job._replace(phases=tuple(phases[: i + 1]))
            phases[i] = phase._replace(burn_in=_cached_burn_in(so_far, starts))
            notes.append(
                f"Took the state after a time of {phases[i].burn_in:.3g} as stationary: by 1/{_MARGIN} of that, "
                f"{_PILOTS} pilot runs from widely scattered states had forgotten them and matched the model's own. "
                "A mode that none of them reached is not ruled out."
            )
    return job._replace(phases=tuple(phases)), notes


def _cached_burn_in(job: SamplingJob, starts: Starts) -> float:
    """Return the burn-in of the job's last phase. It is cached, since a script may draw many single cells."""
    counts = starts.sample(np.random.default_rng(0), _PILOTS)
    key = job._replace(times=()), counts.tobytes()
    for known, duration in list(_recent_burn_ins):
        if known == key:
            return duration
    duration = _find_burn_in(job, counts)
    _recent_burn_ins.append((key, duration))
    return duration


def _find_burn_in(job: SamplingJob, counts: Floats) -> float:
    """Return the burn-in of the job's last phase, by the rule above, or refuse if the pilots do not settle."""
    random = np.random.default_rng(1)
    cell = Cell(job, random)
    cell.host.budget = _REACTION_BUDGET
    time, unsettled = 0.0, list(job.counts)
    try:
        cells, twins, rate = _pilot_states(cell, counts, random)
        if rate == 0:
            return 0.0
        step = 1 / rate
        while True:
            earlier_cells, earlier = cells, twins
            cells, twins = _advanced(cell, cells, step), _advanced(cell, twins, step)
            differs = _distributions_differ(cells, twins) | _distributions_differ(earlier, twins)
            differs |= _are_autocorrelated(earlier, twins, cells)
            differs |= _stay_apart(np.array([earlier, twins]), np.array([earlier_cells, cells]))
            if time > 0 and not differs.any():
                return _MARGIN * time
            names = [*(key.strip("[]") for key in job.settable), *job.counts]
            unsettled = [name for name, is_different in zip(names, differs, strict=True) if is_different]
            time += step
            step = time
            if time * rate > _LONGEST_SEARCH:
                break
    except ReactionBudgetError:
        pass
    remedy = "Give a finite time."
    if job.phases[-1].runs_to_steady_state:
        remedy = "Leave the stationary start out, and switch the parameters by an event at a late time."
    raise refuse(
        "settling",
        "",
        f"Gillespie runs cannot be trusted to reach a stationary state: at time {time:.3g}, {listed(unsettled)} still "
        f"depended on where the runs had started. {remedy}",
    )


def _pilot_states(cell: Cell, counts: Floats, random: np.random.Generator) -> tuple[Floats, Floats, float]:
    """Return the states [pilot, variable] of cells and of twins as the burn-in begins, and a typical total rate."""
    cells, twins, rates = [], [], []
    for row in counts.tolist():
        cell.reach_last_phase(row)
        cell.advance(math.inf)
        cells.append(cell.state())
        rates.append(cell.total_rate())
        cell.scatter(round(_LONGEST_WALK ** random.random()))
        twins.append(cell.state())
        rates.append(cell.total_rate())
    positive = [rate for rate in rates if rate > 0]
    return np.array(cells), np.array(twins), float(np.median(positive)) if positive else 0.0


def _advanced(cell: Cell, states: Floats, duration: float) -> Floats:
    """Return the states [pilot, variable] after each has run for `duration`."""
    found = []
    for state in states.tolist():
        cell.restore(state)
        cell.burn_in(duration)
        found.append(cell.state())
    return np.array(found)


def _distributions_differ(first: Floats, second: Floats) -> np.ndarray:
    """Return for each variable whether two samples differ significantly in how many lie below some threshold.

    This is a Kolmogorov-Smirnov test in which each threshold has its own variance, so that the tails count too.
    """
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


def _are_autocorrelated(earlier: Floats, own: Floats, other: Floats) -> np.ndarray:
    """Return for each variable whether a sign test finds twins nearer to their `earlier` state than their cells."""
    signs = np.sign(np.abs(other - earlier) - np.abs(own - earlier))
    return signs.sum(axis=0) > _STANDARD_ERRORS * np.sqrt(np.abs(signs).sum(axis=0))
