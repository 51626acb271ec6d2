"""The paper's ladder of equations over copy numbers, in its adjoint form. `reference.py` explains it.

    dV_n/dτ = Mᵀ V_n + Σ_e w[e] D_eᵀ (V_{n-1} - V_n),    dw/dτ = Sᵀ w

D_e holds the promoter's jumps that emit into stage e. For plain transcription, the sum is K R.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from sbml_pathint._base import AccuracyError, LimitError, limits, remembered
from sbml_pathint._base.arrays import Floats, Ints, entries
from sbml_pathint._numerics import collocation, convolution
from sbml_pathint._numerics.jit import FAILED, NEEDS_ROWS
from sbml_pathint._numerics.simd import WIDTH, padded
from sbml_pathint._numerics.tasks import ReportProgress, run_tasks
from sbml_pathint._numerics.truncation import tail_margin
from sbml_pathint._problem.counts import too_many_counts
from sbml_pathint._problem.problem import Jump, Molecules, Problem
from sbml_pathint._problem.question import Answer, Declined, Question, Solver, all_resolved
from sbml_pathint._solvers import cutoffs, sweeps
from sbml_pathint._solvers.contour import solver as contour
from sbml_pathint._solvers.ladder import radau, taylor
from sbml_pathint._solvers.ladder.couplings import STATUS, Couplings, couplings_of
from sbml_pathint._solvers.sweeps import Crossing, Readout

_RELATIVE = 1e-6
"""The relative error of a step in far tails. It is a judgement, and holds for the coarser of two results, while the
finer is kept.
"""
_STEP_SHARE, _ROUNDING = 0.02, 5e-14
"""An implicit step may use this share of the tolerance, but is not asked to beat rounding. Both are judgements."""
_WORK_BYTES = 4e9
"""The implicit stepper is ruled out if its dense systems would need more memory than this."""
_TAIL_STATES, _TAIL_COUNTS = 32, 5000
"""Judgements of cost: the far tails of larger problems are left to the contour."""
_QUICK = 0.1
"""A solve that is estimated to take fewer seconds than this is not compared with the contour."""
_CHEAP_ROWS = 1500  # below this, guessing the reach from the moments costs more than it can save


class Requirements(NamedTuple):
    """The `Requirements` hold what a solve asks of every stepper."""

    tolerance: float
    """The absolute error that the table of one promoter copy may have."""
    peak: float
    """A bound on the mean number of molecules."""
    rows: float
    """The likely number of counts."""
    forced: str | None
    """A stepper to use whatever its cost, "explicit" or "implicit". Tests set it."""
    floor: float
    """If not zero, probabilities down to this need relative accuracy."""


class Stepper(NamedTuple):
    """A `Stepper` holds a kernel with its tolerances set, the step to begin with, and an estimate of its time."""

    advance: Callable[..., int]
    first_step: float
    seconds: float


def _choose_stepper(
    couplings: Couplings, weights: Floats, crossings: Sequence[Crossing], n_segments: int, needs: Requirements
) -> Stepper:
    """Return the quicker stepper, with its tolerances set, for one of the `n_segments` that a sweep crosses.

    The numbers in the two estimates of seconds were fitted on one machine. Only their ratio matters, and it is rarely
    close to one.
    """
    scales, length = crossings[0].scales, sum(crossing.length for crossing in crossings)
    supply = float(scales.supply.dot(weights) if n_segments == 1 else scales.supply.sum())
    n, n_places = len(couplings.place), couplings.n_places
    n_terms = len(couplings.moves) + len(couplings.emissions)
    fastest = max(scales.promoter_rate, scales.stage_rate)

    steps = (supply + length * scales.promoter_rate) / 3 + length * scales.stage_rate / 3 + len(crossings) + 3
    term = (1 + 0.6 * needs.rows / WIDTH) * 1.4e-9 * (n_terms + 6 * n_places + 3 * n + 25)
    explicit = steps * (15 * term + 1e-6)

    nodes = 8 if n <= 64 else 6
    unknowns, outputs = n * nodes, min(n_places, n) * nodes + n
    per_flop = 5e-11 if unknowns > radau.LAPACK_SIZE else 2e-10
    step = 8e-6 + 1.5 * per_flop * unknowns**2 * (unknowns + 2 * outputs) + 5e-11 * (len(weights) * nodes) ** 3
    step += needs.rows * (1.5e-8 + 1.6e-10 * outputs * padded(outputs))
    implicit = (16 + 1.5 * math.sqrt(needs.rows) + len(crossings) + 5 * length * fastest / radau.STIFFEST_STEP) * step
    if 40 * unknowns * (unknowns + outputs) > _WORK_BYTES:
        implicit = math.inf

    preferred = "explicit" if explicit <= implicit and not needs.floor else "implicit"
    if (needs.forced or preferred) == "explicit":
        # Every step's remainder adds to the error. Together they get 0.4% of the tolerance, down to rounding.
        threshold = max(needs.tolerance * min(1e-4, 4e-3 / (steps * n_segments)), 1e-18)
        speed = explicit / (length + 1e-300)
        return Stepper(partial(taylor.advance, threshold=threshold, speed=speed), math.inf, explicit)
    local = max(needs.tolerance * _STEP_SHARE, _ROUNDING)
    absolute, relative = (needs.floor * _RELATIVE, _RELATIVE) if needs.floor else (local, 0.0)
    fine, coarse = collocation.radau(nodes)[1], collocation.radau(nodes - 2)[1]
    of_w = max(local / (1 + needs.peak), 1e-17)
    control = radau.RadauControl(absolute, relative, of_w, scales.promoter_rate, scales.stage_rate, fine, coarse)
    first_step = 1 / (scales.stage_rate * (1 + math.sqrt(supply)) + supply / (length + 1e-300) + 1e-300)
    return Stepper(partial(radau.advance, control=control), first_step, implicit)


def _check(question: Question) -> None:
    """Decline if the ladder cannot answer or, where the choice is free, if it is much slower than the contour."""
    if not _can_solve(question.problem):
        raise Declined("it solves one species at a time, without bursts, translation or smoothly varying rates")
    if question.method == "auto" and _contour_is_quicker(question):
        raise Declined("the contour is estimated to be over twice as quick")


def _contour_is_quicker(question: Question) -> bool:
    """Return whether the contour is estimated to take under half the time.

    That is so for very high counts, and for a large and stiff promoter, where only the contour has sparse steps.
    """
    try:
        seconds = _seconds(question)
    except LimitError:
        return True
    return seconds > _QUICK and contour.SOLVER.seconds(question) < seconds / 2


def _can_solve(problem: Problem) -> bool:
    """Return whether one observable counts molecules singly, nothing branches, and rates are piecewise constant."""
    return (
        problem.structure.n_stages > 0
        and len(problem.weights) == 1
        and not problem.structure.is_branching
        and max(problem.weights[0].tolist()) <= 1
        and (problem.capture == 1 or not problem.values.any())
        and all(segment.is_constant for segment in problem.segments)
    )


Prepared = tuple[Requirements, list[tuple[list[Crossing | Jump | Readout], dict[int, Stepper]]]]
"""Each sweep's steps, with a stepper for each segment that it crosses."""


def prepare(
    problem: Problem, size: int | None, tolerance: float, stepper: str | None = None, floor: float = 0.0
) -> Prepared:
    """Plan the sweeps for the first `size` counts, or for all that matter, and choose their steppers.

    `stepper` overrides the choice. With a `floor`, probabilities above it have relative accuracy. Raises `LimitError`
    if the counts would be too many.
    """
    schedule = sweeps.schedule(problem, tolerance)
    copies, top = problem.total_copies, max(problem.values[0].tolist())
    guess = schedule.peak + tail_margin(schedule.peak, 30.0) + top * copies
    if guess > _CHEAP_ROWS and (size is None or size > _CHEAP_ROWS):
        guess = min(guess, float(cutoffs.likely_reach(problem)[0]))
        if size is None and guess > limits.COUNT:
            raise too_many_counts(guess)
    needs = Requirements(tolerance / copies, schedule.peak, min(guess, size or guess), stepper, floor)
    if needs.rows * problem.structure.n_states > limits.CELLS:
        raise too_many_counts(needs.rows, problem.structure.n_states)
    couplings, w, prepared = couplings_of(problem.structure), problem.weights[0] * problem.capture, []
    for steps in schedule.steps:
        groups: dict[int, list[Crossing]] = {}
        for step in steps:
            if isinstance(step, Crossing):
                groups.setdefault(id(step.segment), []).append(step)
        steppers = {key: _choose_stepper(couplings, w, group, len(groups), needs) for key, group in groups.items()}
        prepared.append((steps, steppers))
    return needs, prepared


@remembered
def _prepared(question: Question) -> Prepared:
    """Return the question's plan, which its estimate of time and its solve share."""
    return prepare(question.problem, question.sizes[0] if question.sizes else None, question.tolerance)


@remembered
def _seconds(question: Question) -> float:
    """Return an estimate of the seconds that the question's tables would take."""
    return sum(stepper.seconds for _, steppers in _prepared(question)[1] for stepper in steppers.values())


def _tables(question: Question) -> Answer:
    """Return the distribution at each output time."""
    return Answer(solve(question.problem, question.sizes[0] if question.sizes else None, _prepared(question)))


def _log_probabilities(question: Question, counts: Ints) -> Floats:
    """Return the log-probability of each row of `counts`, or decline those that are out of reach.

    The ladder runs under relative error control, down to ever deeper floors. Convolutions drop what is below 1e-24 of
    their largest entry, so a problem that needs any stops at a floor of 1e-18.
    """
    problem, size = question.problem, int(counts.max()) + 1
    if problem.structure.n_states > _TAIL_STATES or size > _TAIL_COUNTS:
        raise Declined("the contour is quicker for the tails of so large a problem")
    has_molecules = any(start.molecules for start in problem.starts) or any(s.jumps for s in problem.segments)
    for floor in (1e-18,) if has_molecules or problem.total_copies > 1 else (1e-25, 1e-100):  # convolutions trim
        (table,) = solve(problem, size, prepare(problem, size, question.tolerance, floor=floor))
        probabilities = entries(convolution.sum_of(table, question.alleles, [size], exactly=True), counts)
        logs = np.log(np.where(probabilities > floor, probabilities, math.nan))
        if not np.isnan(logs).any():
            break
    return all_resolved(logs, "some counts are below its floor")


SOLVER = Solver("ladder", ("auto", "ladder"), _check, _seconds, _tables, log_probabilities=_log_probabilities)


def solve(problem: Problem, size: int | None, prepared: Prepared) -> list[Floats]:
    """Return the probabilities by count at each output time: the first `size`, or all that matter."""
    results: dict[int, Floats] = {}

    def run(task: int, report: ReportProgress) -> None:
        steps, steppers = prepared[1][task]
        results.update(sweeps.follow(steps, _LadderSweep(problem, size, steppers, prepared[0]), report))

    run_tasks("ladder", run, len(prepared[1]), 1)
    return [results[output] for output in range(len(problem.output_times))]


class _LadderSweep:
    """A sweep carries the ladder back from an output time, as `sweeps.follow` directs it.

    `ladder[s, n]` is V_n[s], and `w[l]` is the probability that a molecule of stage l is counted. The ladder grows as
    the counts climb.
    """

    def __init__(self, problem: Problem, size: int | None, steppers: dict[int, Stepper], needs: Requirements) -> None:
        """Set the ladder and w to their values at the output time, τ = 0."""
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
        """Return an empty ladder with room for about so many counts, or raise an error if it is too large."""
        rows = min(padded(int(rows)), self.most_rows)
        if rows * self.n_states > limits.CELLS:
            raise too_many_counts(rows, self.n_states)
        return np.zeros((self.n_states, int(rows)))

    def run(self, crossing: Crossing) -> Iterator[float]:
        """Take the ladder across part of a segment, and yield the fraction that is done at each pause."""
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
        """Take the ladder back through a sudden change, and note the molecules that it adds."""
        self.added.append((jump.added, self.w))
        self.w = jump.stages.T @ self.w
        self.ladder = np.ascontiguousarray(jump.before(self.ladder))

    def read(self, readout: Readout) -> Floats:
        """Return the distribution of the count: new molecules from each promoter copy, plus initial and added ones."""
        rows = self.ladder[:, : min(self.status["used"], self.size)]
        totals = []
        for start in readout.starts:
            total = convolution.of_units(start.promoters.dot(rows), start.copies, self.size)
            for molecules, probabilities in (*self.added, (start.molecules, self.w)):
                if molecules is not None:
                    total = convolution.with_survivors(total, *molecules, probabilities, self.size)
            totals.append(total)
        pmf = convolution.mixture([start.weight for start in readout.starts], totals)
        if self.is_automatic and len(pmf) >= self.size and 1 - pmf.sum() > self.tolerance * 1e-2:
            raise too_many_counts(self.size)
        return pmf
