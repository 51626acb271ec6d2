"""Gillespie runs of a scenario on the host: the way in for `method="sample"` and for cross-checks."""

from collections.abc import Sequence
from typing import NamedTuple

from sbml_pathint._analysis.scenario import Scenario
from sbml_pathint._base import listed, warn
from sbml_pathint._base.arrays import Floats
from sbml_pathint._base.progress import can_show_progress
from sbml_pathint._network import Expr, linear_part, lookup
from sbml_pathint._roadrunner import ensemble
from sbml_pathint._roadrunner.part import part_for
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
    if rests and _may_have_distant_modes(scenario, names):
        warn(
            "The Gillespie runs were taken as stationary once pilot runs had settled, so a distant mode that none of "
            "those reached is not ruled out. To look for one, compare with runs that start from high counts."
        )
    shows_bar = can_show_progress() if progress is None else progress
    counts, held_back = ensemble.sample(recipe, starts, runs, seed, workers, shows_bar)
    if held_back:
        rewrites.append(
            f"Kept {listed(sorted(held_back))} from firing without enough reactants, where the rate laws do not vanish."
        )
        warn(rewrites[-1])
    return Samples(counts, rewrites + rests)


def _may_have_distant_modes(scenario: Scenario, names: Sequence[str | Expr]) -> bool:
    """Return whether a nonlinear rate law, or an event that counts trigger, could hold cells at distant counts."""
    random = scenario.network.random
    part = part_for(scenario, [lookup.quantity(scenario.network, name) for name in names])
    nonlinear_terms = [linear_part(reaction.propensity, random).rest for reaction in part.reactions]
    triggers = [event.trigger for event in part.events]
    return any(formula.symbols & random for formula in (*nonlinear_terms, *triggers))
