"""Cells that differ, because each draws some values once.

    P(n) = E[P(n | the values drawn)]

Each conditional distribution goes through the table of methods, like any other.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from sbml_pathint._base import AccuracyError
from sbml_pathint._base.arrays import Floats, Ints, entries
from sbml_pathint._solvers.numerics.convolution import log_sum_of
from sbml_pathint._solvers.numerics.quadrature import Average, Variable, added
from sbml_pathint._solvers.question import RESOLVED, Answer, Question, Solver

_REACH, _SHORTER = 11.0, 8.0  # normal scores. What lies between them shows whether the tails decide a mean


class Mixture(NamedTuple):
    variables: Sequence[Variable]
    given: Callable[[Question, Sequence[float]], Question]
    """The question for the cells that drew these values."""


def _with_losses(answer: Answer, parts: Sequence[Answer]) -> Answer:
    losses = [part.lost for part in parts if part.lost is not None]
    if not losses:
        return answer
    return answer._replace(lost=np.max(losses, axis=0), lost_is_estimate=any(part.lost_is_estimate for part in parts))


def _tables(question: Question) -> Answer:
    from sbml_pathint._solvers import methods

    mixture, tolerance, parts = question.mixture, question.tolerance, list[Answer]()

    def table(point: Sequence[float]) -> Floats:
        given = mixture.given(question, point)
        given.tolerance = max(tolerance / 10, 1e-12)
        answer = methods.tables(given)[1]
        if answer.lost is not None:
            parts.append(answer._replace(tables=()))
        cut = tuple(map(slice, question.sizes or ()))
        shape = np.max([each[cut].shape for each in answer.tables], axis=0)
        return np.array([added(np.zeros(shape), each[cut]) for each in answer.tables])

    average = Average(mixture.variables, table, lambda a, b: np.abs(added(a, -b)).max() / tolerance)
    return _with_losses(Answer(list(average.within(-NormalDist().inv_cdf(2e-4 * tolerance), 1e-3 * tolerance))), parts)


def _relative(
    mixture: Mixture, function: Callable[[Sequence[float]], Floats], allowed: Callable[[Floats], Floats]
) -> Floats | None:
    """The mean to relative accuracy. None if it rests on the far tails of the laws, as an infinite one does."""

    def gap(a: Floats, b: Floats) -> float:
        return float((np.abs(a - b) / (allowed(a) + 1e-300)).max())

    average = Average(mixture.variables, function, gap)
    found = average.within(_REACH)
    return found if average.is_simple or gap(found, average.within(_SHORTER)) <= 100 else None


def _moments(question: Question) -> Answer:
    from sbml_pathint._solvers import methods

    mixture, parts = question.mixture, list[Answer]()

    def moments(point: Sequence[float]) -> tuple[Floats, Floats]:
        answer = methods.means_and_covariances(mixture.given(question, point))[1]
        if answer.lost is not None:
            parts.append(answer)
        assert answer.moments is not None
        return answer.moments

    centre = moments([float(variable.at_scores(np.zeros(1))[0]) for variable in mixture.variables])[0]

    def about_centre(point: Sequence[float]) -> Floats:
        """[time, quantity, each quantity and then the mean]"""
        mean, covariance = moments(point)
        offset = (mean - centre)[..., None]
        return np.concatenate([covariance + offset * offset.swapaxes(1, 2), offset], axis=2)

    def allowed(found: Floats) -> Floats:
        spread = np.sqrt(np.abs(np.diagonal(found, axis1=1, axis2=2))) + 1e-3 * np.abs(centre)
        return 1e-7 * spread[..., None] * np.concatenate([spread, np.ones((len(spread), 1))], axis=1)[:, None]

    if (found := _relative(mixture, about_centre, allowed)) is None:
        names = ", ".join(variable.name for variable in mixture.variables)
        raise AccuracyError(
            f"the variance is infinite, or rests on cells with extreme values of {names}. "
            "Truncate that law with two more arguments, as in gamma(a, b, low, high)."
        )
    offset = found[..., -1:]
    return _with_losses(
        Answer(moments=(centre + offset[..., 0], found[..., :-1] - offset * offset.swapaxes(1, 2))), parts
    )


def _log_probabilities(question: Question, counts: Ints) -> Floats:
    from sbml_pathint._solvers import methods

    mixture, unknown = question.mixture, np.full(len(counts), math.nan)
    if question.alleles > 1 and counts.shape[1] > 1:
        return unknown
    wanted = counts if question.alleles == 1 else np.arange(counts.max() + 1)[:, None]  # each allele draws its own

    def chances(point: Sequence[float]) -> Floats:
        given = mixture.given(question, point)
        given.alleles, given.sizes = 1, (wanted.max(axis=0) + 1).tolist()
        found = entries(methods.tables(given)[1].tables[0], wanted)
        if (rare := found <= RESOLVED).any():
            found[rare] = np.exp(methods.log_probabilities(given, wanted[rare]))
        return found

    found = _relative(mixture, chances, functools.partial(np.multiply, 1e-4))
    if found is None:
        return unknown
    logs = np.log(np.where(found > 1e-290, found, math.nan))
    return logs if question.alleles == 1 else log_sum_of(logs, question.alleles)[counts[:, 0]]


SOLVER = Solver(
    "mixture",
    ("auto", "ladder", "contour", "direct"),
    tables=_tables,
    moments=_moments,
    log_probabilities=_log_probabilities,
    view="mixture",
)
