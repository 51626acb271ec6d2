"""This file finds the stages whose molecules wait for a fixed time, and refuses the waits that cannot be solved."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sbml_pathint._base import Refusal, UnsupportedModelError
from sbml_pathint._problem.problem import Jump, Problem, Structure

CHAIN_INSTEAD = "Drop the fixed delay, and let a chain of a few first-order steps stand for it."
_SAME = 1e-12  # rates that differ by less are the same but for rounding


class Wait(NamedTuple):
    """A `Wait` holds one delayed step: its row of `Structure.branches`, its duration, and its reaction's id."""

    branch: int
    length: float
    reaction: str


def refusal(reaction: str, why: str) -> UnsupportedModelError:
    """Return the error for a reaction's fixed delay. `why` continues the sentence that names it."""
    return UnsupportedModelError(Refusal("delay", reaction, f"reaction {reaction!r} has a fixed delay, {why}"))


def in_a_loop(reaction: str) -> UnsupportedModelError:
    """Return the error for a delayed step that a molecule's descendants can take again."""
    return refusal(reaction, f"inside a loop, which no solver here supports. {CHAIN_INSTEAD}")


def waits_of(problem: Problem) -> dict[int, Wait]:
    """Return the wait of each stage that has one, or raise an error if the delays cannot be solved.

    If a molecule has two delayed steps, only the shorter one ever happens. One with a rate of zero never does.
    """
    structure, waits = problem.structure, dict[int, Wait]()
    refuse_loops(structure, (jump for segment in problem.segments for jump in segment.jumps))
    every = (Wait(branch, _length(problem, branch), reaction) for branch, reaction in structure.delays.items())
    for wait in sorted((wait for wait in every if wait.length < math.inf), key=lambda wait: wait.length):
        first = waits.setdefault(int(structure.branches[wait.branch, 0]), wait)
        if first is not wait and math.isclose(first.length, wait.length, rel_tol=_SAME):
            raise refusal(
                wait.reaction,
                f"and {first.reaction!r} takes the same molecule at the same moment. To share the molecules out, "
                "make two species, each with its own delayed step.",
            )
    return waits


def _length(problem: Problem, branch: int) -> float:
    """Return the duration of a delayed branch, 1/rate, or raise an error if it changes in time."""
    slot = problem.structure.branches[branch, 2]
    rate = float(problem.segments[0].rates[0, slot])
    for segment in problem.segments:
        series = segment.rates[:, slot]
        if abs(series[0] - rate) + np.abs(series[1:]).sum() > _SAME * rate:
            raise refusal(
                problem.structure.delays[branch],
                "whose length changes in time, which no solver here supports. "
                f"Keep its rate the same from the start. Or: {CHAIN_INSTEAD}",
            )
    return 1 / rate if rate > 0 else math.inf


def refuse_loops(structure: Structure, jumps: Iterable[Jump] = ()) -> None:
    """Raise an error if a descendant of a waiting molecule can wait in the same stage."""
    n = structure.n_stages
    stage, product, _ = structure.branches.T
    made = structure.products[product].copy()
    is_ordinary = ~np.isin(np.arange(len(stage)), list(structure.delays))
    made[np.arange(len(stage)), stage] -= is_ordinary  # a catalyst is no descendant of itself
    for burst_product, burst_stage in structure.bursts[:, :2].tolist():
        made[product == burst_product, burst_stage] = 1
    leads = np.zeros((n, n), bool)
    np.logical_or.at(leads, stage, made > 0)
    for jump in jumps:
        leads |= (jump.stages.T != 0) & ~np.eye(n, dtype=bool)
    for _ in range(n.bit_length()):
        leads |= leads @ leads
    for branch, reaction in structure.delays.items():
        if leads[stage[branch], stage[branch]]:
            raise in_a_loop(reaction)
