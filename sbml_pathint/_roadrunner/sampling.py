"""Gillespie runs of a scenario on the host: the way in for `method="sample"` and for cross-checks."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from sbml_pathint._analysis.scenario import Scenario
from sbml_pathint._base import ArgumentError
from sbml_pathint._base.arrays import Floats
from sbml_pathint._network import Expr
from sbml_pathint._roadrunner import ensemble
from sbml_pathint._roadrunner.recipe import prepare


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
    progress: bool = False,
) -> Samples:
    """One seed gives one result, whatever the number of workers."""
    if math.inf in times or scenario.history:
        raise ArgumentError("Gillespie runs need a finite time, from the model's own start. Give one.")
    recipe, starts, rewrites = prepare(scenario, list(map(str, names)), times)
    return Samples(ensemble.sample(recipe, starts, runs, seed, workers, progress), rewrites)
