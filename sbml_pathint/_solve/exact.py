"""The choice of the problem that an exact method solves.

1. If cells draw some values once, it is a `Mixture`, in which each kind of cell is asked about in turn.
2. If the promoter has finitely many states, it is a `Problem` for the path integral.
3. Otherwise there is a regulated core. If species lie downstream of it, its master equation shows where it can be cut
   off, and it becomes the promoter of a `Problem`.
4. What remains is a `Chain` for the master equation.
"""

import dataclasses
import functools
import logging
from typing import Any

from sbml_pathint._base import LimitError, limits, setting
from sbml_pathint._classify import core
from sbml_pathint._classify.cells import cell_draws, with_drawn_starts
from sbml_pathint._classify.plan import Plan
from sbml_pathint._classify.refusals import NonlinearCoreError
from sbml_pathint._classify.scenario import Scenario
from sbml_pathint._classify.time.periods import folded_times
from sbml_pathint._network import Expr
from sbml_pathint._problem.problem import Problem
from sbml_pathint._problem.question import Question
from sbml_pathint._reductions.periods import unrolled
from sbml_pathint._solve.next_step import core_too_large, not_a_promoter
from sbml_pathint._solvers.master_equation.estimate import likely_states
from sbml_pathint._solvers.master_equation.solver import truncation

_ESTIMATE_MARGIN = 3
"""A core is not truncated if its estimated states pass the limit by this factor, which allows for a rough estimate."""

_log = logging.getLogger("sbml_pathint")


def exact_question(
    question: Question[Any], scenario: Scenario, targets: tuple[Expr, ...], of_counts: bool
) -> Question[Any]:
    """Return the question with the mixture, the problem or the chain that the scenario's targets make."""
    scenario = with_drawn_starts(scenario, targets)
    draws = cell_draws(scenario, targets)
    if draws is not None:
        _log.info("Cells differ in values that they draw, so the result is an average over them.")
        ask_about = functools.partial(exact_question, targets=targets, of_counts=of_counts)
        return question.with_problem(draws.mixture(question.times, ask_about))

    largest = max(question.sizes or [0])
    as_chain = functools.partial(core.chain_of, scenario, targets, question.times, question.tolerance, largest)
    if question.method == "direct":
        return question.with_problem(as_chain())

    found = _plan_or_core(question, scenario, targets)
    if isinstance(found, NonlinearCoreError):
        if question.method != "auto":
            raise not_a_promoter(found, f"Use {setting('method', 'auto')}, which truncates that core.")
        _log.info("There is a regulated core, since %s.", found.refusal)
        try:
            truncated = _with_core_truncated(question, scenario, targets, found)
            if truncated is None:
                return question.with_problem(as_chain(), too_large=core_too_large(found))
        except LimitError:
            raise core_too_large(found) from None
        found = truncated

    plan, problem = found
    if of_counts:
        plan.observables.check_counts(problem, question.names)
    if question.capture != 1:
        problem = dataclasses.replace(problem, capture=question.capture)
    return question.with_problem(problem, None if problem.structure.delays else as_chain)


def _plan_or_core(
    question: Question[Any], scenario: Scenario, targets: tuple[Expr, ...]
) -> tuple[Plan, Problem] | NonlinearCoreError:
    """Return the plan and the problem, with most periods of a repeating protocol skipped, or else the core."""
    tolerance = question.tolerance
    folded = folded_times(scenario, targets, question.times, tolerance)
    if folded is not None:
        times, periods = folded
        one_period = core.plan_or_core(scenario, targets, times, tolerance)
        if not isinstance(one_period, NonlinearCoreError):
            problem = unrolled(one_period[1], periods, tolerance)
            if problem is not None:
                _log.info("The protocol repeats, so all but its last periods are skipped.")
                return one_period[0], problem
    return core.plan_or_core(scenario, targets, question.times, tolerance, may_truncate=question.method == "auto")


def _with_core_truncated(
    question: Question[Any], scenario: Scenario, targets: tuple[Expr, ...], core_error: NonlinearCoreError
) -> tuple[Plan, Problem] | None:
    """Return the plan and the problem with the core as the promoter, or None if the master equation is the better way.

    That is so if nothing lies downstream of the core, or if it has too many states to be a promoter.
    """
    if not core.has_species_downstream(scenario, targets, core_error):
        return None
    chain = core.chain_of_core(scenario, core_error, question.times, question.tolerance)
    if likely_states(chain) > _ESTIMATE_MARGIN * limits.TRUNCATED_STATES:
        return None
    cut = truncation(chain, question.tolerance)
    caps = dict(zip(chain.names, cut.caps.tolist(), strict=True))
    try:
        plan, problem = core.plan_with_caps(
            scenario, targets, core_error, question.times, question.tolerance, caps, cut.burst_tail
        )
    except NonlinearCoreError:
        return None
    _log.info("The core is cut off at the counts %s, and serves as the promoter.", caps)
    return plan, dataclasses.replace(problem, lost=cut.lost, lost_is_estimate=cut.is_estimate, assumed=cut.assumed)
