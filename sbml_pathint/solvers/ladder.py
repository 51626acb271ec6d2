"""The paper's ladder of equations over copy numbers, in its adjoint form: one sweep serves all times."""

from __future__ import annotations

import math

import numpy as np

from .. import _limits
from .._errors import AccuracyError
from . import convolution, cutoffs, sweeps
from .jit import DONE, FAILED, NEEDS_ROWS
from .ladder_layout import layout
from .ladder_steppers import Needs, choose
from .lanes import padded
from .problem import Floats, Jump, Molecules, Problem
from .sweeps import Leg, Readout

_CHEAP_ROWS = 1500  # below this, guessing the reach from the moments costs more than it can save


def applies(problem: Problem) -> bool:
    """One observable that counts molecules singly, no branching, and piecewise-constant rates."""
    return (
        problem.structure.n_stages > 0
        and len(problem.weights) == 1
        and not problem.structure.is_branching
        and problem.weights.max() <= 1
        and (problem.capture == 1 or not problem.values.any())
        and all(segment.is_constant for segment in problem.segments)
    )


def floors(problem: Problem, size: int) -> tuple[float, ...]:
    """The depths to which `solve` can keep relative accuracy at a moderate cost, shallowest first."""
    if not applies(problem) or problem.structure.n_states > 32 or size > 5000:
        return ()
    has_molecules = any(part.molecules for part in problem.start) or any(s.jumps for s in problem.segments)
    return (1e-18,) if has_molecules or problem.total_copies > 1 else (1e-25, 1e-100)  # convolutions are trimmed


def solve(
    problem: Problem, size: int | None, tolerance: float, stepper: str | None = None, floor: float = 0.0
) -> list[Floats]:
    """The probabilities at each mark: the first `size`, or all that matter.

    `stepper` overrides the choice. With one of `floors`, probabilities above it have relative accuracy.
    """
    plan = sweeps.plan(problem, tolerance)
    results: dict[int, Floats] = {}
    guess = plan.peak + 8 * math.sqrt(plan.peak) + 16 + problem.values.max() * problem.total_copies
    if guess > _CHEAP_ROWS and (size is None or size > _CHEAP_ROWS):
        guess = min(guess, float(cutoffs.likely_reach(problem)[0]))
        if size is None and guess > _limits.COUNT:
            raise cutoffs.too_many_counts(guess)
    needs = Needs(tolerance / problem.total_copies, plan.peak, min(guess, size or guess), stepper, floor)
    if needs.rows * problem.structure.n_states > _limits.CELLS:
        raise cutoffs.too_many_counts(needs.rows, problem.structure.n_states)
    for steps in plan.steps:
        sweep = _Sweep(problem, size, [step for step in steps if isinstance(step, Leg)], needs)
        for step in steps:
            if isinstance(step, Leg):
                sweep.run(step)
            elif isinstance(step, Jump):
                sweep.jump(step)
            else:
                results[step.mark] = sweep.read(step)
    return [results[mark] for mark in range(len(problem.marks))]


class _Sweep:
    """`ladder[s, n]` is the chance of n counted molecules from a promoter that is now in state s.

    `w[l]` is the chance that a molecule now in stage l is counted.
    """

    def __init__(self, problem: Problem, size: int | None, legs: list[Leg], needs: Needs) -> None:
        self.layout = problem.structure.derived(layout)
        self.n_states = problem.structure.n_states
        self.tolerance = needs.tolerance
        self.size = size or _limits.COUNT + 1
        self.most_rows = padded(self.size)
        self.is_automatic = size is None
        values = problem.values[0].astype(np.int64)
        used = min(int(values.max()) + 1, self.size)
        self.ladder = self._allocate(max(used, min(needs.rows / problem.total_copies, 4096)) + 130)
        inside = values < self.size
        self.ladder[inside, values[inside]] = 1.0
        self.w = problem.weights[0] * problem.capture
        self.progress = np.array([0.0, math.inf, used])
        self.added: list[tuple[Molecules, Floats]] = []
        groups: dict[int, list[Leg]] = {}
        for leg in legs:
            groups.setdefault(id(leg.segment), []).append(leg)
        self.steppers = {key: choose(self.layout, self.w, group, len(groups), needs) for key, group in groups.items()}
        self.current = 0
        seconds = sum(stepper.seconds for stepper in self.steppers.values())
        cutoffs.check_seconds(seconds, f"a ladder of {self.n_states:,} promoter states and {needs.rows:,.0f} counts")

    def _allocate(self, rows: float) -> Floats:
        rows = min(padded(int(rows)), self.most_rows)
        if rows * self.n_states > _limits.CELLS:
            raise cutoffs.too_many_counts(rows, self.n_states)
        return np.zeros((self.n_states, rows))

    def run(self, leg: Leg) -> None:
        advance, options, first_step, _ = self.steppers[id(leg.segment)]
        if id(leg.segment) != self.current:
            self.current, self.progress[1] = id(leg.segment), first_step
        self.progress[0] = leg.length
        status = DONE if leg.length == 0 else -1
        while status != DONE:
            capacity = self.ladder.shape[1]
            can_grow = capacity < self.most_rows
            rates = leg.segment.rates[0]
            status = advance(self.ladder, self.w, *self.layout, rates, self.progress, can_grow, *options)
            if status == NEEDS_ROWS:
                grown = self._allocate(1.5 * capacity + 128)
                grown[:, :capacity] = self.ladder
                self.ladder = grown
            elif status == FAILED:
                raise AccuracyError("the ladder's steps did not converge. Try method='contour' or a looser tolerance.")

    def jump(self, jump: Jump) -> None:
        self.added.append((jump.added, self.w))
        self.w = jump.stages.T @ self.w
        self.ladder = self.ladder[jump.states]

    def read(self, readout: Readout) -> Floats:
        rows = self.ladder[:, : min(int(self.progress[2]), self.size)]
        laws = []
        for part in readout.parts:
            law = convolution.of_units(part.promoters @ rows, part.copies, self.size)
            for molecules, chances in (*self.added, (part.molecules, self.w)):
                if molecules is not None:
                    law = convolution.with_survivors(law, molecules, chances, self.size)
            laws.append(law)
        pmf = convolution.mixture([part.weight for part in readout.parts], laws)
        if self.is_automatic and len(pmf) >= self.size and 1 - pmf.sum() > self.tolerance * 1e-2:
            raise cutoffs.too_many_counts(self.size)
        return pmf
