"""The master equation solved directly, on a finite projection that follows the mass.

    dP(x)/dt = Σ_r a_r(x - ν_r) P(x - ν_r) - a_r(x) P(x)

A step to a state that is not listed is lost, and the lost mass bounds the error of every probability.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from sbml_pathint._base import limits
from sbml_pathint._base.arrays import Floats, Ints, entries, summed
from sbml_pathint._solvers.cutoffs import check_counts
from sbml_pathint._solvers.direct.caps import Crossings
from sbml_pathint._solvers.direct.chain import Chain, too_many_states
from sbml_pathint._solvers.direct.course import Snapshot, snapshots
from sbml_pathint._solvers.direct.estimate import likely_states
from sbml_pathint._solvers.numerics import convolution
from sbml_pathint._solvers.question import RESOLVED, Answer, Question, Solver

__all__ = ["SOLVER", "Truncation", "likely_states", "truncation"]

_DEEPEST_FOR_MOMENTS = 1e-12


class Truncation(NamedTuple):
    caps: Floats
    """The largest count of each of the chain's variables. Infinite for a variable that is no count."""
    lost: Floats
    """At each mark, a bound on the chance of having passed a cap."""
    is_estimate: bool
    """Whether `lost` is only an estimate, as after an infinite time."""
    assumed: tuple[str, ...]
    burst_tail: float


def _allowed(tolerance: float) -> float:
    return max(3e-3 * tolerance, 1e-15)


def truncation(chain: Chain, tolerance: float) -> Truncation:
    """The lowest caps on the counts that lose far less than the tolerance."""
    allowed = _allowed(tolerance)
    crossings = Crossings(chain, 0.8 * allowed)
    found = {mark: snapshot[1:] for mark, snapshot in snapshots(chain, 0.2 * allowed, crossings)}
    caps, passed = crossings.caps()
    lost, is_estimate, assumed = zip(*(found[mark] for mark in chain.marks), strict=True)
    return Truncation(caps, np.array(lost) + passed, any(is_estimate), max(assumed), crossings.burst_tail)


class _Reading(NamedTuple):
    """The quantities at one mark."""

    table: Floats | None
    mean: Floats
    covariance: Floats
    lost: float
    is_estimate: bool
    assumed: tuple[str, ...]
    doubt: float
    """The relative change in a variance, if the lost mass lay as far out as the farthest state."""


def _read(question: Question, mark: int, snapshot: Snapshot, with_tables: bool) -> _Reading:
    (states, chances), lost = snapshot.law, snapshot.lost
    is_held = chances > 0
    values, chances = question.chain.observe(mark, states[is_held]), chances[is_held]
    # Moments are taken about the likeliest state, so that the lost mass does not pull a large count towards zero.
    likeliest = values[:, chances.argmax()]
    mean = likeliest + ((values - likeliest[:, None]) * chances).sum(axis=1)
    centred = values - mean[:, None]
    covariance = np.einsum("is,js->ij", centred * chances, centred)  # BLAS would leave its threads spinning
    farthest = np.abs(centred).max(axis=1) ** 2
    doubt = float((lost * farthest / np.maximum(covariance.diagonal(), 1e-300)).max())
    table = None
    if with_tables:
        check_counts(values, question.names)
        table = convolution.thinned(_histogram(values.astype(np.int64), chances), question.capture)
    return _Reading(table, mean, covariance, lost, snapshot.is_estimate, snapshot.assumed, doubt)


def _readings(question: Question, margin: float, with_tables: bool) -> list[_Reading]:
    """`margin` tightens the loss allowed."""
    chain, found = question.chain, dict[int, _Reading]()
    for mark, snapshot in snapshots(chain, _allowed(question.tolerance) * margin):
        found |= {i: _read(question, i, snapshot, with_tables) for i, own in enumerate(chain.marks) if own == mark}
    return [found[i] for i in range(len(chain.marks))]


def _answer(question: Question, with_tables: bool = True) -> Answer:
    """The truncation is widened until what it loses could not change a variance either."""
    margin = 1.0
    while True:
        readings = _readings(question, margin, with_tables)
        excess = max(reading.doubt for reading in readings) / (100 * question.tolerance)
        if excess <= 1 or margin <= _DEEPEST_FOR_MOMENTS:
            break
        share = max(reading.lost for reading in readings) / (_allowed(question.tolerance) * margin)
        margin = max(margin * share / (30 * excess), _DEEPEST_FOR_MOMENTS)
    tables, means, covariances, lost, is_estimate, assumed, _ = zip(*readings, strict=True)
    moments = np.array(means), np.array(covariances)
    return Answer(tables if with_tables else (), moments, np.array(lost), any(is_estimate), assumed=max(assumed))


def _histogram(counts: Ints, p: Floats) -> Floats:
    shape = (counts.max(axis=1) + 1).tolist()
    if math.prod(shape) > limits.CELLS:
        raise too_many_states()
    return summed(np.ravel_multi_index(tuple(counts), shape), p, math.prod(shape)).reshape(shape)


def _log_probabilities(question: Question, counts: Ints) -> Floats:
    """The truncation is widened until what it loses is far below the least likely count."""
    for margin in (1.0, 1e-10, 1e-30, 1e-90, 1e-270):
        reading = _readings(question, margin, with_tables=True)[0]
        assert reading.table is not None
        chances = entries(convolution.sum_of(reading.table, question.alleles, None, exactly=True), counts)
        is_closed = margin < 1e-100 and not reading.lost  # so a zero is an impossible count
        is_resolved = (chances > RESOLVED * margin) | is_closed
        if is_resolved.all():
            break
    with np.errstate(divide="ignore"):
        return np.log(np.where(is_resolved, chances, math.nan))


SOLVER = Solver(
    "direct",
    ("auto", "direct"),
    tables=_answer,
    moments=functools.partial(_answer, with_tables=False),
    log_probabilities=_log_probabilities,
    view="chain",
)
