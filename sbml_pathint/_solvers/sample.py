"""The histogram of Gillespie runs, for models that nothing else solves.

    P(n) ≈ (runs that end at n) / N,    with the standard error sqrt(P (1 - P) / N)

It is an approximation, so it is only ever used when asked for by name.
"""

import functools
import math

import numpy as np

from sbml_pathint._base import LimitError, limits
from sbml_pathint._base.arrays import Floats
from sbml_pathint._problem.counts import check_counts
from sbml_pathint._problem.question import Answer, Question, Runs, Solver


def _histograms(values: Floats, question: Question[Runs]) -> list[Floats]:
    """Return the share of the runs at each count, for each time, from the values [run, time, quantity]."""
    whole = values.round()
    if not np.array_equal(values, whole):
        whole = np.where(np.isclose(values, whole, rtol=1e-9, atol=1e-9), whole, values)
        check_counts(whole.swapaxes(1, 2), question.names)
    check_counts(np.stack([whole.min(axis=0), whole.max(axis=0)], axis=-1), question.names)
    return [_histogram(counts, question) for counts in whole.transpose(1, 2, 0).astype(np.int64, order="C")]


def _histogram(counts: np.ndarray, question: Question[Runs]) -> Floats:
    """Return the share of the runs at each count, from the counts [quantity, run] at one time."""
    shape = question.sizes or (counts.max(axis=1) + 1).tolist()
    if math.prod(shape) > limits.CELLS:
        raise LimitError(f"the table would have more than {limits.CELLS:,} entries. Ask for fewer species.")
    inside = counts[:, (shape > counts.T).all(axis=1)] if question.sizes else counts
    places = np.ravel_multi_index(tuple(inside), shape)
    return np.bincount(places, minlength=math.prod(shape)).reshape(shape) / counts.shape[1]


def _answer(question: Question[Runs], with_tables: bool = True) -> Answer:
    """Make the runs, and return their sample moments and, if asked, their histograms."""
    values, assumed = question.problem.simulate(question.times)
    means = values.mean(axis=0)
    deviations = values - means
    covariances = np.einsum("rti,rtj->tij", deviations, deviations) / max(len(values) - 1, 1)
    tables = _histograms(values, question) if with_tables else []
    return Answer(tables, (means, covariances), runs=len(values), assumed=assumed)


SOLVER = Solver("sample", ("sample",), tables=_answer, moments=functools.partial(_answer, with_tables=False))
