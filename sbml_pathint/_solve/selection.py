"""The choice of a solver. Every distribution, moment and likelihood is found through this file.

The solvers for a kind of problem are tried in order, until one does not decline. The more special a solver is, the
quicker it usually is, and the earlier it stands. One that expects a table to take long waits until the later ones have
given their estimates.
"""

import logging
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sbml_pathint._base import AccuracyError, LimitError, limits, remembered
from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._problem.counts import too_slow
from sbml_pathint._problem.kinetics import Kinetics
from sbml_pathint._problem.problem import Problem
from sbml_pathint._problem.question import Answer, Batch, Declined, Mixture, Question, Runs, Solve, Solver
from sbml_pathint._reductions import draws
from sbml_pathint._reductions.delays import solver as delays
from sbml_pathint._solve import trials
from sbml_pathint._solvers import joint_ladder, linear_noise, moments as moment_equations, promoter, recurrence, sample
from sbml_pathint._solvers.contour import solver as contour
from sbml_pathint._solvers.ladder import solver as ladder
from sbml_pathint._solvers.master_equation import solver as master_equation

_ABOVE_LOST_MASS = 1e4
"""A probability from a truncated core is trusted if it is this many times the mass lost, which is to four digits."""
_QUICK, _QUICK_PER_STATE = 1.5e-3, 1.5e-4
"""A solver that expects to need fewer seconds than these, and these for each promoter state, is used at once. Another
solver could save little more than its own estimate costs. They are judgements."""
_CONTOUR_MARGIN = 3
"""The contour must expect to be this many times as quick as a ladder. Its estimates were measured to run that low."""
_ASKED_BY_NAME = 100
"""A method that was asked for by name gives way only to one that is this many times as quick."""

_log = logging.getLogger("sbml_pathint")


def tables(question: Question[Any]) -> Answer:
    """Return the probabilities at each time, from the quickest solver that takes the question."""
    problem = question.problem
    if isinstance(problem, Problem) and problem.weights.ndim == 3 and not problem.structure.delays:
        # The quantities change in time, so each output time is a question of its own.
        answers = [tables(question.at(output)) for output in range(len(question.times))]
        return _labelled(Answer([answer.tables[0] for answer in answers]), answers[0].solver, problem)
    try:
        for solver in _in_order_of_cost(question):
            assert solver.tables is not None
            try:
                return _labelled(solver.tables(question), solver.name, problem)
            except Declined as declined:
                _log_declined(solver, declined)
    except LimitError as error:
        raise question.too_large or error from None
    raise AccuracyError("no solver reached the tolerance. Try a looser one, and please report the model.")


def _in_order_of_cost(question: Question[Any]) -> Iterator[Solver]:
    """Yield the solvers that take the question's tables: those that are quick as they come, then the quickest first.

    Raises `LimitError` once only those are left that would pass the limit on time.
    """
    n_states = question.problem.structure.n_states if isinstance(question.problem, Problem) else 0
    slow: list[tuple[bool, float, float, Solver]] = []
    for solver in _solvers_for(question, "tables"):
        try:
            solver.check(question)
            seconds = solver.seconds(question)
        except Declined as declined:
            _log_declined(solver, declined)
            continue
        weighted = seconds / _ASKED_BY_NAME if solver.name == question.method else seconds
        if slow and solver is contour.SOLVER:
            weighted *= _CONTOUR_MARGIN
        if weighted <= _QUICK + n_states * _QUICK_PER_STATE and seconds <= limits.SECONDS:
            yield solver
        else:
            _log.info("The %s method would take about %.2g seconds.", solver.name, seconds)
            slow.append((not seconds <= limits.SECONDS, weighted, seconds, solver))
    for is_too_slow, _, seconds, solver in sorted(slow, key=lambda entry: entry[:2]):
        if seconds > trials.WORTH_A_TRIAL and question.as_chain is not None and question.method == "auto":
            yield trials.before_solving(seconds)
        if is_too_slow:
            raise too_slow(seconds, f"the {solver.name} method")
        yield solver


def moments(question: Question[Any]) -> Answer:
    """Return the means and covariances at each time. Each kind of problem has one solver for them."""
    (solver,) = _solvers_for(question, "moments")
    assert solver.moments is not None
    try:
        return _labelled(solver.moments(question), solver.name, question.problem)
    except LimitError as error:
        raise question.too_large or error from None


def log_probabilities(question: Question[Any], counts: Ints) -> Floats:
    """Return the log-probability of each row of counts at the question's one time, however unlikely it is.

    Each solver passes on the counts that are out of its reach.
    """
    logs = np.full(len(counts), math.nan)
    is_left = np.ones(len(counts), bool)
    for solver, asked in _solvers_for_tails(question):
        assert solver.log_probabilities is not None
        try:
            solver.check(asked)
            logs[is_left] = solver.log_probabilities(asked, counts[is_left])
        except Declined as declined:
            _log_declined(solver, declined)
            if declined.resolved is not None:
                logs[is_left] = declined.resolved
        if isinstance(asked.problem, Problem) and asked.problem.lost is not None:
            logs[is_left & (np.exp(logs) < _ABOVE_LOST_MASS * asked.problem.lost[0])] = math.nan
        is_left = np.isnan(logs)
        if not is_left.any():
            return logs
    raise AccuracyError(
        f"the counts {counts[is_left][-1].tolist()} are too unlikely under these parameters for "
        "their probability to be resolved. Start from values that are closer to the data."
    )


def batch(
    question: Question[Any], rates: Sequence[Floats] | None, sizes: Sequence[Sequence[int]], effort: int
) -> Batch:
    """Return the tables for several rows of rates, as `SolveBatch` describes, or decline if every solver does."""
    for solver in _batch_solvers(question):
        assert solver.batch is not None
        try:
            return solver.batch(question, rates, sizes, effort)
        except Declined as declined:
            _log_declined(solver, declined)
    raise Declined("no solver takes these rates as a batch")


def takes_batches(question: Question[Any]) -> bool:
    """Return whether some solver takes batches for a problem of this structure."""
    return bool(_batch_solvers(question))


def is_whole_problem(question: Question[Any]) -> bool:
    """Return whether the problem is a promoter and stages without truncation or delays, which holds at other rates."""
    problem = question.problem
    return isinstance(problem, Problem) and problem.lost is None and not problem.structure.delays


_SOLVE = Solve(tables, moments, log_probabilities, batch, takes_batches)
_PATH_INTEGRAL = (
    moment_equations.SOLVER,
    promoter.SOLVER,
    recurrence.SOLVER,
    ladder.SOLVER,
    joint_ladder.SOLVER,
    contour.SOLVER,
)
_DELAYS = (delays.reduction(_SOLVE),)
_DRAWS = draws.reductions(_SOLVE)


def _table_for(problem: object) -> Sequence[Solver]:
    """Return the solvers for this kind of problem, in the order in which they are tried."""
    if isinstance(problem, Problem):
        return _DELAYS if problem.structure.delays else _PATH_INTEGRAL
    if isinstance(problem, Mixture):
        return _DRAWS
    if isinstance(problem, Kinetics):
        return (linear_noise.SOLVER,)
    return (sample.SOLVER,) if isinstance(problem, Runs) else (master_equation.SOLVER,)


def _solvers_for(question: Question[Any], function: str) -> Iterator[Solver]:
    """Yield the solvers that have the function with this name, and that the question's method allows."""
    for solver in _table_for(question.problem):
        if getattr(solver, function) and question.method in solver.methods:
            yield solver


def _solvers_for_tails(question: Question[Any]) -> Iterator[tuple[Solver, Question[Any]]]:
    """Yield the first solver of log-probabilities that the method allows and all after it, each with its question."""
    is_allowed = False
    for solver in _table_for(question.problem):
        if solver.log_probabilities is not None:
            is_allowed = is_allowed or question.method in solver.methods
            if is_allowed:
                yield solver, question
    if question.as_chain is not None:
        yield master_equation.SOLVER, question.with_problem(question.as_chain())


@remembered
def _batch_solvers(question: Question[Any]) -> list[Solver]:
    """Return the solvers of batches that do not decline the question. A truncation holds only at its own rates."""
    if isinstance(question.problem, Problem) and not is_whole_problem(question):
        return []
    accepting = []
    for solver in _solvers_for(question, "batch"):
        try:
            solver.check(question)
            accepting.append(solver)
        except Declined as declined:
            _log_declined(solver, declined)
    return accepting


def _log_declined(solver: Solver, declined: Declined) -> None:
    """Log why a solver passed a question on."""
    _log.info("The %s method declines: %s.", solver.name, declined)


def _labelled(answer: Answer, solver: str, problem: object) -> Answer:
    """Return the answer with its solver's name, and with what the truncation of a core lost and assumed."""
    _log.info("Solved by the %s method.", solver)
    if isinstance(problem, Problem) and problem.lost is not None and answer.lost is None:
        answer = answer._replace(lost=problem.lost, lost_is_estimate=problem.lost_is_estimate, assumed=problem.assumed)
    return answer._replace(solver=solver)
