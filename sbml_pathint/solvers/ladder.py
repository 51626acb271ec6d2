"""The paper's ladder of equations over copy numbers, in its adjoint form: one sweep serves all times."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _limits
from .._errors import AccuracyError
from . import convolution, cutoffs, ladder_radau, ladder_taylor, sweeps
from .collocation import radau
from .jit import DONE, FAILED, NEEDS_ROWS
from .ladder_layout import layout
from .lanes import WIDTH, padded
from .problem import Floats, Jump, Molecules, Problem
from .sweeps import Leg, Readout

_CHEAP_ROWS = 1500  # below this, guessing the reach from the moments costs more than it can save


def applies(problem: Problem) -> bool:
    """One observable that counts molecules singly, no branching, and piecewise-constant rates."""
    return (
        len(problem.weights) == 1
        and not problem.structure.is_branching
        and problem.weights.max() <= 1
        and (problem.capture == 1 or not problem.values.any())
        and all(segment.is_constant for segment in problem.segments)
    )


def solve(problem: Problem, size: int | None, tolerance: float, stepper: str | None = None) -> list[Floats]:
    """The probabilities at each mark: the first `size`, or all that matter. `stepper` overrides the choice."""
    plan = sweeps.plan(problem, tolerance)
    results: dict[int, Floats] = {}
    guess = plan.peak + 8 * math.sqrt(plan.peak) + 16 + problem.values.max() * problem.total_copies
    if guess > _CHEAP_ROWS and (size is None or size > _CHEAP_ROWS):
        guess = min(guess, float(cutoffs.likely_reach(problem)[0]))
        if size is None and guess > _limits.COUNT:
            raise cutoffs.too_many_counts(guess)
    for steps in plan.steps:
        sweep = _Sweep(problem, size, guess, tolerance / problem.total_copies, plan.peak)
        sweep.choose_steppers([step for step in steps if isinstance(step, Leg)], stepper)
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

    def __init__(self, problem: Problem, size: int | None, guess: float, tolerance: float, peak: float) -> None:
        self.layout = problem.structure.derived(layout)
        self.n_states = problem.structure.n_states
        self.weights, self.tolerance, self.peak = problem.weights[0] * problem.capture, tolerance, peak
        self.size = size or _limits.COUNT + 1
        self.most_rows = padded(self.size)
        self.is_automatic = size is None
        self.rows = min(guess, self.size)
        values = problem.values[0].astype(np.int64)
        used = min(int(values.max()) + 1, self.size)
        self.ladder = self._allocate(max(used, min(self.rows / problem.total_copies, 4096)) + 130)
        inside = values < self.size
        self.ladder[inside, values[inside]] = 1.0
        self.w = self.weights.copy()
        self.progress = np.array([0.0, math.inf, used])
        self.added: list[tuple[Molecules, Floats]] = []
        self.steppers: dict[int, tuple[Callable[..., int], tuple[Any, ...], float]] = {}

    def _allocate(self, rows: float) -> Floats:
        rows = min(padded(int(rows)), self.most_rows)
        if rows * self.n_states > _limits.CELLS:
            raise cutoffs.too_many_counts(rows, self.n_states)
        return np.zeros((self.n_states, rows))

    def choose_steppers(self, legs: list[Leg], forced: str | None) -> None:
        """For each segment, the stepper with the lower estimated time."""
        by_segment: dict[int, list[Leg]] = {}
        for leg in legs:
            by_segment.setdefault(id(leg.segment), []).append(leg)
        if self.rows * self.n_states > _limits.CELLS:
            raise cutoffs.too_many_counts(self.rows, self.n_states)
        n, n_terms, n_channels = self.n_states, len(self.layout.terms), len(self.layout.channels)
        nodes = 8 if n <= 64 else 6
        unknowns, outputs, stages = n * nodes, min(n_channels, n) * nodes + n, len(self.w) * nodes
        per_flop = 5e-11 if unknowns > ladder_radau.LAPACK_SIZE else 2e-10
        implicit_step = 8e-6 + per_flop * 1.5 * unknowns**2 * (unknowns + 2 * outputs) + 5e-11 * stages**3
        implicit_step += self.rows * (1.5e-8 + 1.6e-10 * outputs * padded(outputs))
        explicit_term = (1 + 0.6 * self.rows / WIDTH) * 1.4e-9 * (n_terms + 6 * n_channels + 3 * n + 25)
        total = 0.0
        for key, group in by_segment.items():
            scales, length = group[0].scales, sum(leg.length for leg in group)
            supply = float(scales.supply @ self.weights) if len(by_segment) == 1 else float(scales.supply.sum())
            steps = (supply + length * scales.promoter_rate) / 6 + length * scales.stage_rate / 3 + len(group) + 3
            stiffness = length * max(scales.promoter_rate, scales.stage_rate) / ladder_radau.STIFFEST_STEP
            seconds = {
                "explicit": steps * (30 * explicit_term + 1e-6),
                "implicit": (16 + 1.5 * math.sqrt(self.rows) + len(group) + 5 * stiffness) * implicit_step,
            }
            if 40 * unknowns * (unknowns + outputs) > 4e9:  # bytes of work space
                seconds["implicit"] = math.inf
            choice = forced or min(seconds, key=seconds.__getitem__)
            total += seconds[choice]
            if choice == "explicit":
                threshold = self.tolerance * min(1e-4, 2e-3 / (steps * len(by_segment)))
                self.steppers[key] = ladder_taylor.advance, (max(threshold, 1e-18),), math.inf
            else:
                local = max(self.tolerance * 0.02, 5e-14)
                fastest = max(scales.promoter_rate, scales.stage_rate)
                options = (
                    local,
                    max(local / (1 + self.peak), 1e-17),
                    fastest,
                    radau(nodes)[1],
                    radau(nodes - 2)[1],
                )
                first_step = 1 / (scales.stage_rate * (1 + math.sqrt(supply)) + supply / (length + 1e-300) + 1e-300)
                self.steppers[key] = ladder_radau.advance, options, first_step
        cutoffs.check_seconds(total, f"a ladder of {n:,} promoter states and {self.rows:,.0f} counts")
        self.current = 0

    def run(self, leg: Leg) -> None:
        advance, options, first_step = self.steppers[id(leg.segment)]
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
