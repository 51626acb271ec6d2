"""The table of methods. Every distribution, moment and likelihood is found through it."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from sbml_pathint._base import AccuracyError, ArgumentError, LimitError, limits, remembered, setting
from sbml_pathint._base.arrays import Floats, Ints, marginal
from sbml_pathint._solvers import cutoffs, joint_ladder, mixture, moments, promoter, recurrence, sample
from sbml_pathint._solvers.contour import solver as contour
from sbml_pathint._solvers.delays import solver as delays
from sbml_pathint._solvers.direct import solver as direct
from sbml_pathint._solvers.ladder import solver as ladder
from sbml_pathint._solvers.numerics.jit import jit
from sbml_pathint._solvers.question import Answer, Batch, Question, Solver

SOLVERS = (  # the more special a solver, the quicker it is, and the earlier it stands
    moments.SOLVER,
    promoter.SOLVER,
    recurrence.SOLVER,
    joint_ladder.SOLVER,
    ladder.SOLVER,
    contour.SOLVER,
    direct.SOLVER,
    delays.SOLVER,
    mixture.BATCH_SOLVER,
    mixture.SOLVER,
    sample.SOLVER,
)


def candidates(question: Question, ability: str) -> Iterator[Solver]:
    """In order, the solvers that have the ability, that the method allows, and that apply."""
    view, method = question.view, question.method
    for solver in SOLVERS:
        if solver.view == view and getattr(solver, ability) and method in solver.methods and solver.applies(question):
            yield solver


def tables(question: Question) -> tuple[str, Answer]:
    """The name and the answer of the first solver that applies and is within the limit on time."""
    if question.view == "problem" and question.problem.weights.ndim == 3:  # the quantities change in time
        solved = [tables(question.at(mark)) for mark in range(len(question.times))]
        return solved[0][0], _with_loss(question, Answer([answer.tables[0] for _, answer in solved]))
    too_slow = {}
    try:
        for solver in candidates(question, "tables"):
            assert solver.tables is not None
            if not (seconds := solver.seconds(question)) <= limits.SECONDS:
                too_slow[seconds] = solver.name
            elif (answer := solver.tables(question)) is not None:
                return solver.name, _with_loss(question, answer)
        if too_slow:
            raise cutoffs.too_slow(min(too_slow), f"the {too_slow[min(too_slow)]} method")
    except LimitError as error:
        raise question.subject.too_large(question, error) from None
    raise ArgumentError(
        "the ladder solves one species at a time, without bursts, translation or smoothly varying rates. "
        f"Use {setting('method', 'auto')}."
    )


def means_and_covariances(question: Question) -> tuple[str, Answer]:
    solver = next(candidates(question, "moments"))
    assert solver.moments is not None
    try:
        return solver.name, _with_loss(question, solver.moments(question))
    except LimitError as error:
        raise question.subject.too_large(question, error) from None


def _with_loss(question: Question, answer: Answer) -> Answer:
    if question.view not in ("problem", "delayed"):
        return answer
    problem = question.problem if question.view == "problem" else question.delayed
    if problem.lost is None:
        return answer
    return answer._replace(lost=problem.lost, lost_is_estimate=problem.lost_is_estimate, assumed=problem.assumed)


def batch(
    question: Question, rates: Sequence[Floats] | None, sizes: Sequence[Sequence[int]], effort: int
) -> Batch | None:
    """From the first solver that can take these rows of rates, or with none the question's own. None if none can."""
    for solver in _batch_solvers(question):
        assert solver.batch is not None
        if (found := solver.batch(question, rates, sizes, effort)) is not None:
            return found
    return None


def takes_batches(question: Question) -> bool:
    return bool(_batch_solvers(question))


@remembered
def _batch_solvers(question: Question) -> list[Solver]:
    is_truncated = question.view == "problem" and not is_whole_problem(question)
    return [] if is_truncated else list(candidates(question, "batch"))


def is_whole_problem(question: Question) -> bool:
    """Whether the model is a promoter and stages without truncation, whose structure holds at other rates too."""
    return question.view == "problem" and question.problem.lost is None


def log_probabilities(question: Question, counts: Ints) -> Floats:
    """At one time, for counts too unlikely for a table. Each solver passes on what is out of its reach."""
    logs, left = np.full(len(counts), math.nan), np.ones(len(counts), bool)
    views = ("problem", "chain") if question.view == "problem" and not question.is_rewritten else (question.view,)
    able = [solver for solver in SOLVERS if solver.log_probabilities and solver.view in views]
    first = next(i for i, solver in enumerate(able) if question.method in solver.methods)
    for solver in able[first:]:
        if solver.log_probabilities and solver.applies(question):
            logs[left] = solver.log_probabilities(question, counts[left])
            if solver.view == "problem" and question.problem.lost is not None:  # the truncation may hide more
                logs[left & (np.exp(logs) < 1e4 * question.problem.lost[0])] = math.nan
            if not (left := np.isnan(logs)).any():
                return logs
    raise AccuracyError(
        f"the counts {counts[left][-1].tolist()} are too unlikely under these parameters for "
        "their probability to be resolved. Start from values that are closer to the data."
    )


def finish(tables: Sequence[Floats], sizes: Sequence[int] | None, tolerance: float) -> tuple[Floats, Floats]:
    """One array [mark, counts...] of the wanted or the necessary size, and the mass outside it."""
    dimensions, n = tables[0].ndim, len(tables)
    shape = sizes or list(map(max, zip(*(_necessary(t, 4e-3 * tolerance / dimensions) for t in tables), strict=True)))
    if n * math.prod(shape) > limits.CELLS:
        raise LimitError(
            f"the result would have more than {limits.CELLS:,} entries. Ask for fewer times or a smaller n_max."
        )
    result, tails = np.zeros((n, *shape)), np.empty(n)
    for i, table in enumerate(tables):
        row = result[i]
        if dimensions > 1:
            common = tuple(map(slice, map(min, shape, table.shape)))
            row[common] = table[common]
            table = row = row.ravel()
        tails[i] = tail = _audit(table, row, tolerance)
        if math.isnan(tail) or (sizes is None and tail > tolerance):
            raise AccuracyError(
                "the solver's result is not a distribution to within the tolerance, so it is withheld. "
                "Try another method, and please report the model."
            )
    return result, tails


@jit
def _audit(table: Floats, out: Floats, tolerance: float) -> float:
    """Copy what fits, and return the mass left over, or NaN. Negative errors within the tolerance become zero."""
    left = 1.0
    for i in range(min(len(table), len(out))):
        if not table[i] >= -tolerance:
            return math.nan
        left -= table[i]
        out[i] = max(table[i], 0.0)
    return max(left, 0.0) if left >= -100 * tolerance else math.nan


def _necessary(table: Floats, tail: float) -> list[int]:
    sizes = []
    for axis in range(table.ndim):
        pmf = marginal(table, axis) if table.ndim > 1 else table
        sizes.append(len(pmf) - int((pmf[::-1].cumsum() > tail).argmax()))
    return sizes
