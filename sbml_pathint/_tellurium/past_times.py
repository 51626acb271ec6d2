"""This module gives distributions at any times of a run, although a solver takes times only in the last phase."""

import dataclasses
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sbml_pathint._base import ArgumentError
from sbml_pathint._base.arrays import Ints
from sbml_pathint._classify.scenario import Scenario
from sbml_pathint._model.results import Solved


def at_any_times(
    scenario: Scenario, times: Sequence[float], solve: Callable[[Scenario, list[float]], Solved]
) -> Solved:
    """Return the result at all `times`, by calling `solve` with the history up to each phase that holds some.

    Where the clock passed a time more than once, or something was set at it, the latest state counts.
    """
    indices_by_phase: dict[int, list[int]] = defaultdict(list)
    for i, t in enumerate(times):
        indices_by_phase[_phase_at(scenario, t)].append(i)
    parts = [
        solve(dataclasses.replace(scenario, history=scenario.history[: last + 1]), [times[i] for i in indices])
        for last, indices in indices_by_phase.items()
    ]
    return parts[0] if len(parts) == 1 else _joined(parts, np.argsort(np.concatenate(list(indices_by_phase.values()))))


def _joined(parts: Sequence[Solved], order: Ints) -> Solved:
    """Return one result from those of several phases, with its times in `order` and its tables padded with zeros."""

    def joined(arrays: Sequence[Any]) -> Any:
        return np.concatenate(arrays)[order]

    shape = np.max([part.pmf.shape[1:] for part in parts], axis=0)
    pmfs = [np.pad(part.pmf, [(0, 0), *((0, n) for n in shape - part.pmf.shape[1:])]) for part in parts]
    lost = [np.zeros(len(part.times)) if part.lost_mass is None else part.lost_mass for part in parts]
    moments = [part.means_and_covariances() for part in parts]
    return parts[-1]._replace(
        times=joined([part.times for part in parts]).tolist(),
        tables_of=lambda names: _joined([part.tables_of(names) for part in parts], order),
        approximation="; ".join(dict.fromkeys(part.approximation for part in parts if part.approximation)) or None,
        pmf=joined(pmfs),
        tail_mass=joined([part.tail_mass for part in parts]),
        lost_mass=joined(lost) if any(part.lost_mass is not None for part in parts) else None,
        lost_mass_is_estimate=any(part.lost_mass_is_estimate for part in parts),
        moments=(joined([means for means, _ in moments]), joined([covariances for _, covariances in moments])),
    )


def _phase_at(scenario: Scenario, t: float) -> int:
    """Return the index of the latest phase that holds the time `t`, or raise an error if none does."""
    phases = scenario.history
    if t >= phases[-1].start:
        return len(phases) - 1
    for i in reversed(range(len(phases) - 1)):
        if phases[i].start <= t <= phases[i].end < np.inf:
            return i
    raise ArgumentError(f"the run has not passed through time {t:g}. Give a time of the run so far, or a later one.")
