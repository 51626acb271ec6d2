"""Gillespie runs of a scenario on the host: the way in for `method="sample"` and for cross-checks."""

from collections.abc import Sequence
from typing import NamedTuple

from sbml_pathint._analysis.scenario import Scenario
from sbml_pathint._base import listed, warn
from sbml_pathint._base.arrays import Floats
from sbml_pathint._base.progress import can_show_progress
from sbml_pathint._network import Expr
from sbml_pathint._roadrunner import ensemble
from sbml_pathint._roadrunner.preparation import prepare
from sbml_pathint._roadrunner.settling import with_rests


class Samples(NamedTuple):
    counts: Floats
    """[run, time, quantity]"""
    rewrites: list[str]
    """A sentence on each thing that was changed or assumed."""


def simulate(
    scenario: Scenario,
    names: Sequence[str | Expr],
    times: Sequence[float],
    runs: int,
    seed: int | None = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> Samples:
    """One seed gives one result, whatever the number of workers."""
    recipe, starts, rewrites = prepare(scenario, names, times)
    recipe, rests = with_rests(recipe, starts)
    shows_bar = can_show_progress() if progress is None else progress
    counts, held_back = ensemble.sample(recipe, starts, runs, seed, workers, shows_bar)
    if held_back:
        rewrites.append(
            f"Kept {listed(sorted(held_back))} from firing without enough reactants, where the rate laws do not vanish."
        )
        warn(rewrites[-1])
    return Samples(counts, rewrites + rests)
