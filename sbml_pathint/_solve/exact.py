"""The choice of the problem that an exact method solves.

1. If cells draw some values once, it is a `Mixture`, in which each kind of cell is asked about in turn.
2. If the promoter has finitely many states, it is a `Problem` for the path integral.
3. Otherwise there is a regulated core. If species lie downstream of it, its master equation shows where it can be cut
   off, and it becomes the promoter of a `Problem`.
4. What remains is a `Chain` for the master equation.

Before a large promoter is listed in 2 or 3, `trials.py` finds out whether the master equation is quicker.
"""

import dataclasses
import functools
import logging
import math
from collections.abc import Callable
from typing import Any

from sbml_pathint._base import LimitError, PathIntError, limits, remembered, setting
from sbml_pathint._classify import core
from sbml_pathint._classify.cells import cell_draws, with_drawn_starts
from sbml_pathint._classify.plan import Plan
from sbml_pathint._classify.refusals import NonlinearCoreError
from sbml_pathint._classify.scenario import Scenario
from sbml_pathint._classify.time.periods import folded_times
from sbml_pathint._network import Expr
from sbml_pathint._problem.chain import Chain
from sbml_pathint._problem.problem import Problem
from sbml_pathint._problem.question import Question
from sbml_pathint._reductions.periods import unrolled
from sbml_pathint._solve import trials
from sbml_pathint._solve.next_step import core_too_large, not_a_promoter
from sbml_pathint._solvers.master_equation import solver as master_equation
from sbml_pathint._solvers.master_equation.estimate import likely_states

_FEW_STATES = 400
"""A promoter of up to so many states is listed without weighing the cost, which is about 10 ms. It is a judgement."""
_STATES_WITH_EVENTS = 60, 2_000
"""Events that counts trigger make listing slow. Then the first number of states is listed before they are counted, and
beyond the second a truncated core will do. Both are judgements."""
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

    if question.method == "auto":
        found = _quickest(question, scenario, targets, as_chain, of_counts)
        if isinstance(found, Question):
            return found
    else:
        listed = _plan_or_core(question, scenario, targets, limits.PROMOTER_STATES)
        if isinstance(listed, NonlinearCoreError):
            raise not_a_promoter(listed, f"Use {setting('method', 'auto')}, which truncates that core.")
        found = listed

    plan, problem = found
    if of_counts:
        plan.observables.check_counts(problem, question.names)
    if question.capture != 1:
        problem = dataclasses.replace(problem, capture=question.capture)
    return question.with_problem(problem, None if problem.structure.delays else as_chain)


def _quickest(
    question: Question[Any],
    scenario: Scenario,
    targets: tuple[Expr, ...],
    as_chain: Callable[[], Chain],
    of_counts: bool,
) -> tuple[Plan, Problem] | Question[Any]:
    """Return the plan and the problem for the path integral, or else the question for the master equation."""
    network = scenario.network
    has_triggers = any(not network.random.isdisjoint(event.trigger.symbols) for event in network.events)
    at_once, most_states = _STATES_WITH_EVENTS if has_triggers else (_FEW_STATES, limits.PROMOTER_STATES)
    found = _plan_or_core(question, scenario, targets, at_once)
    if not isinstance(found, NonlinearCoreError) and len(found[0].counts) <= _FEW_STATES:
        return found
    question = question.with_problem(None, as_chain)
    states = (
        _states_of_core(question, scenario, found, most_states)
        if isinstance(found, NonlinearCoreError)
        else len(found[0].counts)
    )
    if states and _FEW_STATES < states < math.inf and (solved := trials.before_listing(question, states, of_counts)):
        return solved
    if isinstance(found, NonlinearCoreError) and states != math.inf:
        found = _plan_or_core(question, scenario, targets, most_states)
    if not isinstance(found, NonlinearCoreError):
        return found
    _log.info("There is a regulated core, since %s.", found.refusal)
    try:
        truncated = _with_core_truncated(question, scenario, targets, found, of_counts)
        return truncated or question.with_problem(as_chain(), too_large=core_too_large(found))
    except LimitError:
        raise core_too_large(found) from None


def _states_of_core(
    question: Question[Any], scenario: Scenario, core_error: NonlinearCoreError, most_states: int
) -> float | None:
    """Return the number of states of what was too large to list at once, or None if only listing them can tell.

    It is infinite if they are too many for a promoter. The master equation counts them, in a fraction of the time that
    listing them with the formulas of their rates would take.
    """
    if core_error.refusal.code != "too-many-states":
        return math.inf
    counted = _counted_states(core_error)
    if not counted:
        try:
            chain = core.chain_of_core(scenario, core_error, question.times, question.tolerance)
        except PathIntError:
            return None
        counted.append(master_equation.reachable_states(chain, most_states + 1))
    return counted[0]


@remembered
def _counted_states(core_error: NonlinearCoreError) -> list[float | None]:
    """Return a list that holds the number of a core's states once they are counted. It is remembered with the core."""
    return []


def _plan_or_core(
    question: Question[Any], scenario: Scenario, targets: tuple[Expr, ...], most_states: int
) -> tuple[Plan, Problem] | NonlinearCoreError:
    """Return the plan and the problem, with most periods of a repeating protocol skipped, or else the core."""
    tolerance = question.tolerance
    folded = folded_times(scenario, targets, question.times, tolerance)
    if folded is not None:
        times, periods = folded
        one_period = core.plan_or_core(scenario, targets, times, tolerance, most_states)
        if not isinstance(one_period, NonlinearCoreError):
            problem = unrolled(one_period[1], periods, tolerance)
            if problem is not None:
                _log.info("The protocol repeats, so all but its last periods are skipped.")
                return one_period[0], problem
    return core.plan_or_core(scenario, targets, question.times, tolerance, most_states)


def _with_core_truncated(
    question: Question[Any],
    scenario: Scenario,
    targets: tuple[Expr, ...],
    core_error: NonlinearCoreError,
    of_counts: bool,
) -> tuple[Plan, Problem] | Question[Any] | None:
    """Return the plan and the problem with the core as the promoter, or None if the master equation is the better way.

    That is so if nothing lies downstream of the core, or if it has too many states to be a promoter. If a trial of the
    master equation is quicker than listing the core, the result is the question that it has solved.
    """
    if not core.has_species_downstream(scenario, targets, core_error):
        return None
    chain = core.chain_of_core(scenario, core_error, question.times, question.tolerance)
    states = likely_states(chain)
    if states > _ESTIMATE_MARGIN * limits.TRUNCATED_STATES:
        return None
    if states > _FEW_STATES and (solved := trials.before_listing(question, states, of_counts)):
        return solved
    try:
        cut = master_equation.truncation(chain, question.tolerance)
    except LimitError as error:
        assert question.as_chain is not None
        about_chain = question.with_problem(question.as_chain(), too_large=core_too_large(core_error))
        raise master_equation.with_remedies(error, about_chain, of_counts) from None
    caps = dict(zip(chain.names, cut.caps.tolist(), strict=True))
    try:
        plan, problem = core.plan_with_caps(
            scenario, targets, core_error, question.times, question.tolerance, caps, cut.burst_tail
        )
    except NonlinearCoreError:
        return None
    _log.info("The core is cut off at the counts %s, and serves as the promoter.", caps)
    return plan, dataclasses.replace(problem, lost=cut.lost, lost_is_estimate=cut.is_estimate, assumed=cut.assumed)
