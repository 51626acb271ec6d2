"""The histogram of Gillespie runs, for models that nothing else solves.

    P(n) ≈ (runs that end at n) / N,    with the standard error sqrt(P (1 - P) / N)

It is an approximation, so it is only ever used when asked for by name.
"""

import functools
import math

import numpy as np

from sbml_pathint._base import LimitError, limits
from sbml_pathint._base.arrays import Floats, summed
from sbml_pathint._problem.counts import check_counts
from sbml_pathint._problem.question import Answer, Question, Runs, Solver


def _histogram(values: Floats, question: Question[Runs]) -> Floats:
    """Return the share of the runs at each count, from the values [run, quantity] at one time."""
    values = np.where(np.isclose(values, values.round(), rtol=1e-9, atol=1e-9), values.round(), values)
    check_counts(values.T, question.names)
    counts = values.astype(np.int64)
    shape = question.sizes or (counts.max(axis=0) + 1).tolist()
    if math.prod(shape) > limits.CELLS:
        raise LimitError(f"the table would have more than {limits.CELLS:,} entries. Ask for fewer species.")
    places = np.ravel_multi_index(tuple(counts[(counts < shape).all(axis=1)].T), shape)
    return summed(places, np.ones(len(places)), math.prod(shape)).reshape(shape) / len(counts)


def _answer(question: Question[Runs], with_tables: bool = True) -> Answer:
    """Make the runs, and return their sample moments and, if asked, their histograms."""
    values, assumed = question.problem.simulate(question.times)
    means = values.mean(axis=0)
    covariances = np.einsum("rti,rtj->tij", values - means, values - means) / max(len(values) - 1, 1)
    tables = [_histogram(at_time, question) for at_time in values.swapaxes(0, 1)] if with_tables else []
    return Answer(tables, (means, covariances), runs=len(values), assumed=assumed)


SOLVER = Solver("sample", ("sample",), tables=_answer, moments=functools.partial(_answer, with_tables=False))
