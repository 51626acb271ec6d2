"""The paper's ladder of equations over copy numbers, in its adjoint form. `reference.py` explains it.

    dV_n/dτ = Mᵀ V_n + Σ_e w[e] D_eᵀ (V_{n-1} - V_n),    dw/dτ = Sᵀ w

D_e holds the promoter's jumps that emit into stage e. For plain transcription, the sum is K R.
"""

import math
from collections.abc import Iterator

import numpy as np

from sbml_pathint._base import AccuracyError, LimitError, limits, remembered
from sbml_pathint._base.arrays import Floats, Ints, entries
from sbml_pathint._solvers import cutoffs, sweeps
from sbml_pathint._solvers.contour import solver as contour
from sbml_pathint._solvers.ladder.couplings import STATUS, couplings_of
from sbml_pathint._solvers.ladder.steppers import Needs, Stepper, choose
from sbml_pathint._solvers.numerics import convolution
from sbml_pathint._solvers.numerics.jit import FAILED, NEEDS_ROWS
from sbml_pathint._solvers.numerics.simd import padded
from sbml_pathint._solvers.numerics.tasks import Report, share_out
from sbml_pathint._solvers.numerics.truncation import likely_length
from sbml_pathint._solvers.problem import Jump, Molecules, Problem
from sbml_pathint._solvers.question import Answer, Question, Solver
from sbml_pathint._solvers.sweeps import Crossing, Readout

_QUICK = 0.1  # seconds
_CHEAP_ROWS = 1500  # below this, guessing the reach from the moments costs more than it can save


def _applies(question: Question) -> bool:
    return _can_solve(question.problem) and not (question.method == "auto" and _contour_is_quicker(question))


def _contour_is_quicker(question: Question) -> bool:
    """As for very high counts, or for a large and stiff promoter, where only the contour has sparse steps."""
    try:
        seconds = _seconds(question)
    except LimitError:
        return True
    return seconds > _QUICK and contour.SOLVER.seconds(question) < seconds / 2


def _can_solve(problem: Problem) -> bool:
    """One observable that counts molecules singly, no branching, and piecewise-constant rates."""
    return (
        problem.structure.n_stages > 0
        and len(problem.weights) == 1
        and not problem.structure.is_branching
        and max(problem.weights[0].tolist()) <= 1
        and (problem.capture == 1 or not problem.values.any())
        and all(segment.is_constant for segment in problem.segments)
    )


Prepared = tuple[Needs, list[tuple[list[Crossing | Jump | Readout], dict[int, Stepper]]]]
"""Each sweep's steps, with a stepper for each segment that it crosses."""


def prepare(
    problem: Problem, size: int | None, tolerance: float, stepper: str | None = None, floor: float = 0.0
) -> Prepared:
    """`stepper` overrides the choice. With a `floor`, probabilities above it have relative accuracy."""
    schedule = sweeps.schedule(problem, tolerance)
    copies, top = problem.total_copies, max(problem.values[0].tolist())
    guess = float(likely_length(schedule.peak, schedule.peak)) + top * copies
    if guess > _CHEAP_ROWS and (size is None or size > _CHEAP_ROWS):
        guess = min(guess, float(cutoffs.likely_reach(problem)[0]))
        if size is None and guess > limits.COUNT:
            raise cutoffs.too_many_counts(guess)
    needs = Needs(tolerance / copies, schedule.peak, min(guess, size or guess), stepper, floor)
    if needs.rows * problem.structure.n_states > limits.CELLS:
        raise cutoffs.too_many_counts(needs.rows, problem.structure.n_states)
    couplings, w, prepared = couplings_of(problem.structure), problem.weights[0] * problem.capture, []
    for steps in schedule.steps:
        groups: dict[int, list[Crossing]] = {}
        for step in steps:
            if isinstance(step, Crossing):
                groups.setdefault(id(step.segment), []).append(step)
        steppers = {key: choose(couplings, w, group, len(groups), needs) for key, group in groups.items()}
        prepared.append((steps, steppers))
    return needs, prepared


@remembered
def _prepared(question: Question) -> Prepared:
    return prepare(question.problem, question.sizes[0] if question.sizes else None, question.tolerance)


@remembered
def _seconds(question: Question) -> float:
    return sum(stepper.seconds for _, steppers in _prepared(question)[1] for stepper in steppers.values())


def _tables(question: Question) -> Answer:
    return Answer(solve(question.problem, question.sizes[0] if question.sizes else None, _prepared(question)))


def _log_probabilities(question: Question, counts: Ints) -> Floats:
    """Under relative error control, down to ever deeper floors, where that has a moderate cost."""
    problem, size, logs = question.problem, int(counts.max()) + 1, np.full(len(counts), math.nan)
    if problem.structure.n_states > 32 or size > 5000:
        return logs
    has_molecules = any(start.molecules for start in problem.starts) or any(s.jumps for s in problem.segments)
    for floor in (1e-18,) if has_molecules or problem.total_copies > 1 else (1e-25, 1e-100):  # convolutions trim
        (table,) = solve(problem, size, prepare(problem, size, question.tolerance, floor=floor))
        chances = entries(convolution.sum_of(table, question.alleles, [size], exactly=True), counts)
        logs = np.log(np.where(chances > floor, chances, math.nan))
        if not np.isnan(logs).any():
            break
    return logs


SOLVER = Solver("ladder", ("auto", "ladder"), _applies, _seconds, _tables, log_probabilities=_log_probabilities)


def solve(problem: Problem, size: int | None, prepared: Prepared) -> list[Floats]:
    """The probabilities at each mark: the first `size`, or all that matter."""
    results: dict[int, Floats] = {}

    def run(task: int, report: Report) -> None:
        steps, steppers = prepared[1][task]
        results.update(sweeps.follow(steps, _Sweep(problem, size, steppers, prepared[0]), report))

    share_out("ladder", run, len(prepared[1]), 1)
    return [results[mark] for mark in range(len(problem.marks))]


class _Sweep:
    """Carries `ladder[s, n]`, which is V_n[s], and `w`, the chance that a molecule of each stage is counted."""

    def __init__(self, problem: Problem, size: int | None, steppers: dict[int, Stepper], needs: Needs) -> None:
        self.couplings = couplings_of(problem.structure)
        self.n_states = problem.structure.n_states
        self.tolerance = needs.tolerance
        self.size = size or limits.COUNT + 1
        self.most_rows = padded(self.size)
        self.is_automatic = size is None
        values = problem.values[0]
        used = min(int(max(values.tolist())) + 1, self.size)
        self.ladder = self._allocate(max(used, min(needs.rows / problem.total_copies, 4096)) + 130)
        self.ladder[:, :used] = values[:, None] == np.arange(used)
        self.w = problem.weights[0] * problem.capture
        self.status = np.zeros(1, STATUS)[0]
        self.status["used"] = used
        self.added: list[tuple[Molecules, Floats]] = []
        self.steppers = steppers
        self.current: Stepper | None = None

    def _allocate(self, rows: float) -> Floats:
        rows = min(padded(int(rows)), self.most_rows)
        if rows * self.n_states > limits.CELLS:
            raise cutoffs.too_many_counts(rows, self.n_states)
        return np.zeros((self.n_states, int(rows)))

    def run(self, crossing: Crossing) -> Iterator[float]:
        stepper, status = self.steppers[id(crossing.segment)], self.status
        if stepper is not self.current:
            self.current, status["step"] = stepper, stepper.first_step
        status["left"] = crossing.length
        while status["left"] > 0:
            capacity = self.ladder.shape[1]
            status["can_grow"] = capacity < self.most_rows
            outcome = stepper.advance(self.ladder, self.w, status, self.couplings, crossing.segment.rates[0])
            if outcome == NEEDS_ROWS:
                grown = self._allocate(1.5 * capacity + 128)
                grown[:, :capacity] = self.ladder
                self.ladder = grown
            elif outcome == FAILED:
                raise AccuracyError("the ladder's steps did not converge. Try method='contour' or a looser tolerance.")
            yield 1 - float(status["left"]) / crossing.length

    def jump(self, jump: Jump) -> None:
        self.added.append((jump.added, self.w))
        self.w = jump.stages.T @ self.w
        self.ladder = np.ascontiguousarray(jump.before(self.ladder))

    def read(self, readout: Readout) -> Floats:
        rows = self.ladder[:, : min(self.status["used"], self.size)]
        laws = []
        for start in readout.starts:
            law = convolution.of_units(start.promoters.dot(rows), start.copies, self.size)
            for molecules, chances in (*self.added, (start.molecules, self.w)):
                if molecules is not None:
                    law = convolution.with_survivors(law, molecules, chances, self.size)
            laws.append(law)
        pmf = convolution.mixture([start.weight for start in readout.starts], laws)
        if self.is_automatic and len(pmf) >= self.size and 1 - pmf.sum() > self.tolerance * 1e-2:
            raise cutoffs.too_many_counts(self.size)
        return pmf
