"""First-order steps that take exactly the time T = 1/rate from a molecule's arrival.

There is no master equation for these, but molecules still found independent families, so the path integral holds.
For a molecule that waits in stage N, is lost at the rate c meanwhile, and then becomes M:

    K(τ) = e^(-cτ) [N is counted]  while τ < T,    and then    K(τ) = e^(-cT) K_M(τ - T)

`equations.py` has the general form, and `rewriting.py` makes an ordinary problem of it for each output time.
That problem is an ordinary question for the solvers.
"""

import dataclasses
import itertools
from collections.abc import Iterator
from functools import partial

import numpy as np

from sbml_pathint._base import AccuracyError, ArgumentError, setting
from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._problem.problem import Problem
from sbml_pathint._problem.question import Answer, Declined, Question, Solve, Solver
from sbml_pathint._reductions.delays.rewriting import ordinary
from sbml_pathint._solvers import moments

# These decide when and how a variance is taken from tables. All are judgements.
_CANCELLATION = 10  # the terms of a mean cancel if their sizes add up to this many times the mean
_ROUNDING = 1e-15  # the relative error of their square, which is a few rounding errors
_VARIANCE_ERROR = 1e-7  # the relative error that rounding may cause in a variance
_ZERO_VARIANCE = 1e-12  # the error that it may cause in a variance of zero, as a share of the terms
_WHOLE = 1e-12  # a weight within this relative distance of a whole number counts as one
_TABLE_TOLERANCE = 1e-10  # the tolerance of those tables
_ABOVE_NOISE = 4  # their entries count from this many times the size of the most negative one


def _subtracts(problem: Problem) -> bool:
    """Return whether a problem has negative rates or probabilities, which only the contour's equations can take."""
    return any(
        segment.rates[0].min(initial=0.0) < 0 or any(jump.stages.min() < 0 for jump in segment.jumps)
        for segment in problem.segments
    )


def _ordinary_questions(question: Question) -> Iterator[Question]:
    """Yield a question without delays for each output time."""
    for output, time in enumerate(question.times):
        yield _question_about(question, time, ordinary(question.problem.at(output), question.tolerance).problem)


def _question_about(question: Question, time: float, problem: Problem) -> Question:
    """Return the question at one time about a rewritten problem, with a method that can solve it."""
    method = "contour" if _subtracts(problem) else question.method
    return dataclasses.replace(question.with_problem(problem), times=[time], method=method)


def _tables(solve: Solve, question: Question) -> Answer:
    """Return the table at each output time."""
    tables: list[Floats] = []
    for each in _ordinary_questions(question):
        if question.method == "ladder" and each.method != "ladder":
            raise ArgumentError(
                f"the ladder cannot solve side products of a molecule that waits. Use {setting('method', 'auto')}."
            )
        tables += solve.tables(each).tables
    return Answer(tables)


def _moments(solve: Solve, question: Question) -> Answer:
    """Return the means and covariances at each output time."""
    means, covariances = zip(*(_moments_of(solve, each) for each in _ordinary_questions(question)), strict=True)
    return Answer(moments=(np.array(means), np.array(covariances)))


def _moments_of(solve: Solve, question: Question) -> tuple[Floats, Floats]:
    """Return the means and the covariances of a rewritten question.

    A mean may be a small difference of large ones. Then the variance has the rounding error of their squares, and it is
    taken from tables instead.
    """
    problem, n = question.problem, len(question.names)
    if not _subtracts(problem):
        (mean,), (covariance,) = moments.solve(problem)
        return mean, covariance
    n_stages = problem.structure.n_stages
    weights, values = np.vstack([problem.weights, np.eye(n_stages)]), np.pad(problem.values, ((0, n_stages), (0, 0)))
    (means,), (covariances,) = moments.solve(dataclasses.replace(problem, weights=weights, values=values))
    mean, covariance, terms = means[:n], covariances[:n, :n], np.abs(problem.weights) @ np.abs(means[n:])
    cancels = terms > _CANCELLATION * np.abs(mean)
    is_lost = cancels & (_ROUNDING * terms**2 > _VARIANCE_ERROR * covariance.diagonal() + _ZERO_VARIANCE * terms)
    return mean, _covariance_from_tables(solve, question) if is_lost.any() else covariance


def _covariance_from_tables(solve: Solve, question: Question) -> Floats:
    """Return the covariances from tables of single sums, by 2 Cov(X, Y) = Var(X + Y) - Var X - Var Y.

    Each quantity is taken in units of its least molecule, and must be a whole number of those.
    """
    problem, n_stages = question.problem, question.problem.structure.n_stages
    rows = np.hstack([problem.weights, problem.values])
    units = np.array([np.abs(row[row != 0]).min() if row.any() else 1.0 for row in rows])
    whole = (rows / units[:, None]).round()
    if (whole < 0).any() or not np.allclose(whole * units[:, None], rows, rtol=_WHOLE, atol=0):
        raise AccuracyError("rounding hides this variance, in a model with a fixed delay. Ask for single species.")

    def variance(row: Floats) -> float:
        single = dataclasses.replace(problem, weights=row[None, :n_stages], values=row[None, n_stages:], capture=1.0)
        asked = dataclasses.replace(question, names=question.names[:1], sizes=None, tolerance=_TABLE_TOLERANCE)
        (pmf,) = solve.tables(asked.with_problem(single)).tables
        counts = np.flatnonzero(pmf > -_ABOVE_NOISE * pmf.min())  # far from the mean, noise would weigh heavily
        pmf = pmf[counts]
        return float(pmf @ (counts - pmf @ counts) ** 2)

    covariance = np.diag([variance(row) for row in whole])
    for i, j in itertools.combinations(range(len(whole)), 2):
        covariance[i, j] = covariance[j, i] = (variance(whole[i] + whole[j]) - covariance[i, i] - covariance[j, j]) / 2
    return covariance * np.outer(units, units)


def _mean(problem: Problem) -> float:
    """Return the mean of a problem's first observable at its first output time."""
    return float(moments.solve(problem)[0][0, 0])


def _log_probabilities(solve: Solve, question: Question, counts: Ints) -> Floats:
    """Return the log-probability of each row of `counts`, or decline where subtracted terms would swamp it."""
    problem, overflows = ordinary(question.problem.at(0), question.tolerance)
    asked = _question_about(question, question.times[0], problem)
    if overflows and (counts.shape[1] > 1 or counts.max() > question.alleles * question.capture * _mean(problem)):
        raise Declined("only a count below the mean is sure to be found within the circle")
    return solve.log_probabilities(asked, counts)


def reduction(solve: Solve) -> Solver:
    """Return the solver for problems with fixed delays, which passes the rewritten problems to `solve`."""
    return Solver(
        "fixed delays",
        ("auto", "ladder", "contour"),
        tables=partial(_tables, solve),
        moments=partial(_moments, solve),
        log_probabilities=partial(_log_probabilities, solve),
    )
