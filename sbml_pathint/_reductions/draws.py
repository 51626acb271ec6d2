"""The reduction for cells that differ, because each draws some values once.

    P(n) = E[P(n | the values drawn)]

Each conditional distribution is an ordinary question for the solvers. Tables, moments, log-probabilities
and the batches of fits all take the mean with `_numerics/quadrature.py`, and differ in the accuracy they ask of it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sbml_pathint._base import AccuracyError, NoStationaryError
from sbml_pathint._base.arrays import Floats, Ints, entries
from sbml_pathint._numerics.convolution import log_sum_of
from sbml_pathint._numerics.quadrature import ErrorGoal, TailError, average
from sbml_pathint._problem.question import Answer, Batch, Declined, Mixture, Question, Solve, Solver, all_resolved

# Relative errors, as the quadrature estimates them. On a smooth function the true ones are far smaller.
_MOMENT_ERROR = 1e-7
_PROBABILITY_ERROR = 1e-5

_SMALLEST_PROBABILITY = 1e-280
"""The least probability whose logarithm is given. Below it, the quadrature's weights come close to underflow."""
_BATCH_FLOOR = 1e-14
"""The least probability that a batch resolves. Rarer cells are asked about on their own, so it affects only cost."""
_FARTHEST_MOMENT_SCORE = 16.0
"""A moment that still depends on cells beyond this normal score, which are one in 1e57, is treated as infinite."""

_CELL_TIGHTENING, _TIGHTEST = 10, 1e-12
"""Each cell's table is solved this many times tighter than the average, but no tighter than the second. Both are
judgements.
"""
_SPREAD_OF_MEAN, _LEAST_SPREAD = 1e-3, 1e-12
"""This share of the mean and this number are added to a standard deviation, so that one of zero still allows an error.
Both are judgements.
"""
_FEWEST_DIGITS, _MOST_DIGITS = 3, 8
"""A batch is averaged to the first number of digits plus its effort, and at most to the second. Both are judgements."""


def _with_caveats(answer: Answer, parts: Sequence[Answer]) -> Answer:
    """Return the answer with the largest lost mass of its parts, and with every caveat that any of them has."""
    losses = [part.lost for part in parts if part.lost is not None]
    return answer._replace(
        lost=np.max(losses, axis=0) if losses else None,
        lost_is_estimate=any(part.lost_is_estimate for part in parts),
        assumed=list(dict.fromkeys(sentence for part in parts for sentence in part.assumed)),
    )


def _time_by_time(average_at: Callable[[Question[Mixture]], Answer], question: Question[Mixture]) -> Answer:
    """Solve for each output time on its own, so that no average is cut at the breakpoints of the other times."""
    at_times = question.problem.at_times
    assert at_times is not None
    parts = [average_at(replace(question, problem=at_times([t]), times=[t])) for t in question.times]
    answer = _with_caveats(Answer([table for part in parts for table in part.tables]), parts)
    if answer.lost is not None:
        answer = answer._replace(lost=np.array([0.0 if part.lost is None else part.lost[0] for part in parts]))
    if moments := [part.moments for part in parts if part.moments is not None]:
        means, covariances = map(np.concatenate, zip(*moments, strict=True))
        answer = answer._replace(moments=(means, covariances))
    return answer


def _tables(solve: Solve, question: Question[Mixture]) -> Answer:
    """Return the mean of the cells' tables, with each entry within the tolerance.

    A table that is cut at `n_max` can peak between two nodes and be zero at both. So the mass beyond the cut is
    averaged too, and shows a step there.
    """
    mixture = question.problem
    if mixture.at_times is not None and len(question.times) > 1:
        return _time_by_time(partial(_tables, solve), question)
    tighter = replace(question, tolerance=max(question.tolerance / _CELL_TIGHTENING, _TIGHTEST))
    wanted = tuple(map(slice, question.sizes or ()))
    parts: list[Answer] = []

    def tables_at(point: Sequence[float], negligible: Floats | float) -> Floats:
        """Return [time, counts...], after one more row of counts whose first entry is the mass beyond the cut."""
        answer = solve.tables(mixture.given(tighter, point))
        parts.append(answer._replace(tables=(), moments=None))
        tables = [table[wanted] for table in answer.tables]
        rows, *others = map(max, zip(*(table.shape for table in tables), strict=True))
        stacked = np.zeros((len(tables), 1 + rows, *others))
        for own, table in zip(stacked, tables, strict=True):
            own[1:][tuple(map(slice, table.shape))] = table
            own.flat[0] = 1 - table.sum() if wanted else 0.0
        return stacked

    mean = average(mixture.variables, tables_at, ErrorGoal(lambda mean: question.tolerance)).mean
    return _with_caveats(Answer(list(mean[:, 1:])), parts)


def _moments(solve: Solve, question: Question[Mixture]) -> Answer:
    """Return the means and covariances over all cells, by the law of total covariance.

    With c the mean of the median cell, and m and C the mean and covariance of a cell with given values:

        mean = c + E[m - c],    covariance = E[C + (m - c)(m - c)ᵀ] - E[m - c] E[m - c]ᵀ

    Moments have no bound, so the nodes go outwards until those at the ends add next to nothing.
    """
    mixture = question.problem
    if mixture.at_times is not None and len(question.times) > 1:
        return _time_by_time(partial(_moments, solve), question)
    parts: list[Answer] = []

    def moments_of(given: Question[Any]) -> tuple[Floats, Floats]:
        answer = solve.moments(given)
        parts.append(answer._replace(tables=(), moments=None))
        assert answer.moments is not None
        return answer.moments

    centre = moments_of(mixture.median_cell(question))[0]

    def about_centre(point: Sequence[float], negligible: Floats | float) -> Floats:
        """Return [time, quantity, each quantity and then the mean]."""
        mean, covariance = moments_of(mixture.given(question, point))
        offset = (mean - centre)[..., None]
        return np.concatenate([covariance + offset * offset.swapaxes(1, 2), offset], axis=2)

    def scale(found: Floats) -> Floats:
        """Return the size that each entry's error is measured against: products of standard deviations."""
        variances = np.abs(np.diagonal(found, axis1=1, axis2=2))
        spread = np.sqrt(variances) + _SPREAD_OF_MEAN * np.abs(centre) + _LEAST_SPREAD
        return spread[..., None] * np.concatenate([spread, np.ones((len(spread), 1))], axis=1)[:, None]

    accuracy = ErrorGoal(
        lambda found: _MOMENT_ERROR * scale(found), lambda found: scale(found) + 1, _FARTHEST_MOMENT_SCORE
    )
    try:
        found = average(mixture.variables, about_centre, accuracy).mean
    except (TailError, NoStationaryError):  # the median cell settles, but the slowest never do
        names = ", ".join(variable.name for variable in mixture.variables)
        raise AccuracyError(
            f"the variance is infinite, or rests on cells with extreme values of {names}. "
            "Truncate that distribution with two more arguments, as in gamma(a, b, low, high)."
        ) from None
    offset = found[..., -1:]
    moments = centre + offset[..., 0], found[..., :-1] - offset * offset.swapaxes(1, 2)
    return _with_caveats(Answer(moments=moments), parts)


def _log_probabilities(solve: Solve, question: Question[Mixture], counts: Ints) -> Floats:
    """Return the log-probability of each row of counts, to relative accuracy."""
    mixture = question.problem
    if question.alleles > 1 and counts.shape[1] > 1:
        raise Declined("it adds up alleles for one species only")
    wanted = counts if question.alleles == 1 else np.arange(counts.max() + 1)[:, None]  # each allele draws its own

    def probabilities_at(point: Sequence[float], negligible: Floats | float) -> Floats:
        given = mixture.given(replace(question, alleles=1, sizes=(wanted.max(axis=0) + 1).tolist()), point)
        found = np.maximum(entries(solve.tables(given).tables[0], wanted), 0.0)
        unresolved = (found * _PROBABILITY_ERROR <= given.tolerance) & (negligible < given.tolerance)
        if unresolved.any():
            found[unresolved] = np.exp(solve.log_probabilities(given, wanted[unresolved]))
        return found

    accuracy = ErrorGoal(lambda mean: _PROBABILITY_ERROR * (mean + _SMALLEST_PROBABILITY))
    found = average(mixture.variables, probabilities_at, accuracy).mean
    logs = np.log(np.where(found > _SMALLEST_PROBABILITY, found, math.nan))
    if question.alleles > 1:
        logs = log_sum_of(logs, question.alleles)[counts[:, 0]]
    return all_resolved(logs, "a probability is too small for floating point")


def _batch(
    solve: Solve,
    question: Question[Mixture],
    rates: Sequence[Floats] | None,
    sizes: Sequence[Sequence[int]],
    effort: int,
) -> Batch:
    """Return the tables for a fit, to relative accuracy. If it declines, whole tables must serve.

    A mixture has no rates of its own, so there is one row, and the check: that row plus its estimated error.
    """
    mixture = question.problem
    floor = _BATCH_FLOOR

    def tables_at(point: Sequence[float], negligible: Floats | float) -> Floats:
        """Return two rows: all tables end to end and then the mass beyond each, and the errors of those."""
        nonlocal floor
        given = solve.batch(mixture.given(question, point), None, sizes, effort)
        floor = max(floor, given.floor)
        tables = [rows[[0, -1]].reshape(2, -1) for rows in given.tables]
        found, check = np.column_stack([*tables, *(1 - table.sum(axis=1) for table in tables)])
        return np.array([found, np.abs(check - found)])

    def allowed_error(mean: Floats) -> Floats:
        """Return the cells' own error plus a relative one, which each unit of effort divides by ten."""
        scale = np.abs(mean[0]) + floor
        scale[-len(sizes) :] = 1.0  # the mass beyond needs only absolute accuracy
        return mean[1] + 10.0 ** -min(_FEWEST_DIGITS + effort, _MOST_DIGITS) * scale

    try:
        mean, error = average(mixture.variables, tables_at, ErrorGoal(allowed_error))
    except AccuracyError as failure:
        raise Declined(str(failure)) from None
    mean[1] += mean[0] + error[0]
    parts = np.split(mean, np.cumsum([math.prod(size) for size in sizes]), axis=1)
    return Batch([part.reshape(2, *size) for part, size in zip(parts, sizes, strict=False)], floor, is_checked=True)


def _check_batches(solve: Solve, question: Question[Mixture]) -> None:
    """Decline unless a solver takes batches for the median cell, and at most one variable is continuous.

    With more, relative accuracy in every entry would cost more than whole tables and the rare cells on their own.
    """
    continuous = sum(variable.outcomes is None for variable in question.problem.variables)
    if continuous > 1 or not solve.takes_batches(question.problem.median_cell(question)):
        raise Declined("batches need at most one continuous draw, and cells that are solved in batches themselves")


def reductions(solve: Solve) -> tuple[Solver, Solver]:
    """Return two solvers for mixtures: one for batches, and one for tables, moments and log-probabilities.

    Both pass the question for each kind of cell to `solve`, and average its answers.
    """
    return (
        Solver("mixture", ("auto",), partial(_check_batches, solve), batch=partial(_batch, solve)),
        Solver(
            "mixture",
            ("auto", "ladder", "contour", "direct"),
            tables=partial(_tables, solve),
            moments=partial(_moments, solve),
            log_probabilities=partial(_log_probabilities, solve),
        ),
    )
