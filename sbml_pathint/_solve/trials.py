"""Trials of the master equation, which weigh it against the path integral.

What the master equation costs shows only as its list of states grows. So before a costly step of the path integral, it
is given a share of that step's work, and gives up as soon as it forecasts more. No trial is made where an
estimate of its states rules it out, and none for a quick call.

A trial keeps the path integral's guarantees. Its error is bounded within the same tolerance, and a stationary
distribution counts only with the proof that it holds every mode. If it fails in any way, the path integral goes on.
"""

import logging
import math
from typing import Any

import numpy as np

from sbml_pathint._base import PathIntError
from sbml_pathint._problem.question import Answer, Declined, Question, Solver
from sbml_pathint._solvers import sweeps
from sbml_pathint._solvers.master_equation import solver as master_equation
from sbml_pathint._solvers.master_equation.estimate import likely_states

WORTH_A_TRIAL = 6e-3
"""A solve that is estimated to take fewer seconds is not weighed, since the master equation takes half of that."""
_SHARE_OF_SHORT, _SHARE_OF_LONG, _LONG = 1 / 2, 1 / 3, 1.0
"""A trial gets the first share of the path integral's estimated time, or the second if that is over so many seconds.
Short estimates run low, and the failure of a long trial is what a user notices. They were tuned on the benchmarks.
"""
_SECONDS_PER_STATE, _POWER_OF_STATES = 1e-6, 1.25
"""The master equation seldom takes less than the first times its number of states to the second. Like the next two,
they were measured on one core, and affect only cost."""
_SECONDS_PER_EVENT, _SECONDS_FOR_PROOF = 5e-10, 0.02
"""It takes more for each state and each molecule that is made, or else for the proof of a stationary distribution."""
_STATES_PER_PROMOTER_STATE = 10
"""With at most so many states for each of the promoter's, the master equation is smaller than most ladders, which have
a row for each count. It is a judgement."""
_SECONDS_PER_PROMOTER_STATE = 1e-3
"""Listing a promoter's states and solving for some counts seldom takes less for each of them. It is a judgement."""

_log = logging.getLogger("sbml_pathint")


def before_listing(question: Question[Any], promoter_states: float, with_tables: bool) -> Question[Any] | None:
    """Return the question as one about a chain, already solved, if that beats a promoter with so many states.

    The result is None if the promoter should be listed after all. The question must have `as_chain`.
    """
    most_states, seconds = (promoter_states * x for x in (_STATES_PER_PROMOTER_STATE, _SECONDS_PER_PROMOTER_STATE))
    _log.info("The promoter has about %d states, so the master equation is tried before it is listed.", promoter_states)
    try:
        return _tried(question, most_states, seconds, with_tables)[0]
    except Declined as declined:
        _log.info("The direct method declines: %s.", declined)
        return None


def before_solving(seconds: float) -> Solver:
    """Return a solver that tries the master equation on a question whose path integral would take so many seconds."""
    allowed = seconds * (_SHARE_OF_LONG if seconds > _LONG else _SHARE_OF_SHORT)

    def tables(question: Question[Any]) -> Answer:
        if _least_seconds(question) > _SHARE_OF_SHORT * seconds:
            raise Declined("the promoter's states and the stages' counts together are too many for it to be quicker")
        _, answer = _tried(question, allowed / _SECONDS_PER_STATE, allowed, with_tables=True)
        return answer._replace(moments=None)  # the moment equations are exact, and are solved only if they are needed

    return Solver(master_equation.SOLVER.name, ("auto",), tables=tables)


def _least_seconds(question: Question[Any]) -> float:
    """Return a low estimate of the master equation's time from the promoter and the stages, without building it."""
    problem = question.problem
    peaks = sweeps.peaks(problem, question.tolerance)
    widths = 1 + np.minimum(peaks + 4 * np.sqrt(peaks), 10 * np.sqrt(peaks))
    states = problem.structure.n_states * math.prod(widths.tolist())
    for_states = _SECONDS_PER_STATE * min(states, 1e100) ** _POWER_OF_STATES
    if any(segment.duration == math.inf for segment in problem.segments):
        return for_states + _SECONDS_FOR_PROOF
    return for_states + _SECONDS_PER_EVENT * states * float(peaks.sum())


def _tried(
    question: Question[Any], most_states: float, seconds: float, with_tables: bool
) -> tuple[Question[Any], Answer]:
    """Return the question about the model's chain with its answer, or decline if it needs more states or seconds."""
    assert question.as_chain is not None
    try:
        about_chain = question.with_problem(question.as_chain())
        states = likely_states(about_chain.problem)
        if states > most_states:
            raise Declined(f"it would need about {states:.2g} states, too many for it to be quicker")
        answer = master_equation.trial(about_chain, seconds, with_tables)
    except PathIntError as error:
        raise Declined(f"a trial of up to {seconds:.2g} seconds ended because {str(error).rstrip('.')}") from None
    _log.info("The master equation finished its trial of up to %.2g seconds, so it is the quicker.", seconds)
    return about_chain, answer
