"""The master equation solved directly, on a finite projection that follows the probability.

    dP(x)/dt = Σ_r a_r(x - ν_r) P(x - ν_r) - a_r(x) P(x)

A transition to a state that is not listed is lost, and the lost mass bounds the error of every probability.
"""

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np

from sbml_pathint._base import TOLERANCE, LimitError, PathIntError, UnsupportedModelError, limits, remembered, setting
from sbml_pathint._base.arrays import Floats, Ints, entries, summed
from sbml_pathint._numerics import convolution
from sbml_pathint._problem.chain import Chain, too_many_states
from sbml_pathint._problem.counts import check_counts
from sbml_pathint._problem.question import LIKELIHOOD_TOLERANCE, RESOLVED, Answer, Question, Solver, all_resolved
from sbml_pathint._solvers.master_equation.budget import Budget, OverBudgetError, is_patient
from sbml_pathint._solvers.master_equation.caps import CapEstimator
from sbml_pathint._solvers.master_equation.estimate import fewest_states
from sbml_pathint._solvers.master_equation.segments import TruncatedDistribution, distributions_at_output_times
from sbml_pathint._solvers.master_equation.smooth import samples
from sbml_pathint._solvers.master_equation.state_list import StateList

_DEEPEST_FOR_MOMENTS = 1e-12
"""For the sake of a variance, the loss that is allowed is tightened by at most this factor."""
_LOST_SHARE, _LEAST_LOSS = 3e-3, 1e-15
"""This share of the tolerance may be lost, a judgement. No loss below the second, which is rounding, is asked for."""
_MOST_LOST_SHARE = 0.5
"""At a loose tolerance a costly solve may lose up to this share of it, a judgement. Its steps are as exact as ever."""
_LOOSE = 1e-3
"""The tolerance that a refusal suggests. It is usual for finite state projection."""
_VARIANCE_ERROR = 100
"""The lost mass may change a variance by this many times the tolerance, as a share of it. This is a judgement."""
_FAINT_SHARE = 1e-6
"""A state with less than this share of the lost mass says nothing of where that lies. It is a judgement."""
_TAIL_MARGINS = (1.0, 1e-10, 1e-30, 1e-90, 1e-270)
"""The factors on the allowed loss that are tried in turn, until unlikely counts stand well above what is lost."""

_SEGMENTS_SAMPLED, _SECONDS_TO_COUNT = 4, 0.5
"""Reachable states are counted at the rates of so many segments, for at most so long. Both affect only cost."""
_CLOSED_MARGIN = 1e-100
"""A list that loses nothing at a margin below this is taken to hold every possible state. It is a judgement."""
_CAPS_SHARE, _SOLVE_SHARE = 0.8, 0.2
"""The caps may lose the first share of what is allowed, and the solve that finds them the second. The split is a
judgement.
"""


class Truncation(NamedTuple):
    """A truncation holds caps on a chain's counts, and what they lose."""

    caps: Floats
    """The largest count of each of the chain's variables. Infinite for a variable that is no count."""
    lost: Floats
    """At each output time, a bound on the probability of having passed a cap."""
    is_estimate: bool
    """Whether `lost` is only an estimate, as after an infinite time."""
    assumed: tuple[str, ...]
    """A sentence on each thing that the caps rest on without proof."""
    burst_tail: float
    """The share of the bursts that may be left out."""


def _allowed(tolerance: float) -> float:
    """Return the probability that may be lost. It is far below the tolerance, to leave room for the errors of steps."""
    return max(_LOST_SHARE * tolerance, _LEAST_LOSS)


def _most_slack(tolerance: float) -> float:
    """Return how many times more a costly solve may lose. It rises from 1 as the tolerance is loosened."""
    return min(math.sqrt(max(tolerance / TOLERANCE, 1.0)), _MOST_LOST_SHARE / _LOST_SHARE)


def reachable_states(chain: Chain, most: int) -> float | None:
    """Return how many states the reactions can reach from the start, or infinity if that is over `most`.

    It is None if that cannot be told quickly. Sudden changes are left out, so the true number may be higher.
    """
    rates = np.concatenate([samples(segment) for segment in chain.segments[:_SEGMENTS_SAMPLED]])
    try:
        state_list = StateList(chain, np.unique(rates, axis=0), chain.start.states, Budget(_SECONDS_TO_COUNT))
        state_list.list_reachable(most)
    except PathIntError:
        return None
    if state_list.n_listed >= most:
        return math.inf
    return None if state_list.is_invalid.any() else state_list.n_listed


def truncation(chain: Chain, tolerance: float) -> Truncation:
    """Return the lowest caps on the counts that lose far less than the tolerance."""
    allowed = _allowed(tolerance)
    cap_estimator = CapEstimator(chain, _CAPS_SHARE * allowed)
    solutions = distributions_at_output_times(
        chain, _SOLVE_SHARE * allowed, cap_estimator, Budget.for_call("auto", tolerance)
    )
    found = {output: solved[1:] for output, solved in solutions}
    caps, passed = cap_estimator.caps()
    lost, is_estimate, assumed = zip(*(found[output] for output in chain.output_times), strict=True)
    return Truncation(caps, np.array(lost) + passed, any(is_estimate), max(assumed), cap_estimator.burst_tail)


class _Observed(NamedTuple):
    """This holds the distribution and the moments of the quantities at one output time."""

    table: Floats | None
    mean: Floats
    covariance: Floats
    lost: float
    is_estimate: bool
    assumed: tuple[str, ...]
    variance_error: float
    """The relative change in a variance, if the lost mass lay as far out as the farthest state."""


def _observe(question: Question[Chain], output: int, solved: TruncatedDistribution, with_tables: bool) -> _Observed:
    """Return the quantities asked for, from the distribution of the states at one output time."""
    (states, probabilities), lost = solved.distribution, solved.lost
    is_held = probabilities > 0
    values, probabilities = question.problem.observe(output, states[is_held]), probabilities[is_held]
    # A loose truncation of a large list is not judged by states that hold next to nothing beside what it loses.
    faint = _FAINT_SHARE * lost if lost > _allowed(question.tolerance) else 0.0
    # Moments are taken about the likeliest state, so that the lost mass does not pull a large count towards zero.
    likeliest = values[:, probabilities.argmax()]
    mean = likeliest + ((values - likeliest[:, None]) * probabilities).sum(axis=1)
    centred = values - mean[:, None]
    covariance = np.einsum("is,js->ij", centred * probabilities, centred)  # BLAS would leave its threads spinning
    farthest = np.abs(centred[:, probabilities >= min(faint, probabilities.max())]).max(axis=1) ** 2
    variance_error = float((lost * farthest / np.maximum(covariance.diagonal(), 1e-300)).max())
    table = None
    if with_tables:
        check_counts(values, question.names)
        table = convolution.thinned(_histogram(values.astype(np.int64), probabilities), question.capture)
    return _Observed(table, mean, covariance, lost, solved.is_estimate, solved.assumed, variance_error)


def _observe_all(question: Question[Chain], margin: float, with_tables: bool, budget: Budget) -> list[_Observed]:
    """Solve the master equation, and return the quantities at each output time. `margin` scales the loss allowed."""
    chain, found = question.problem, dict[int, _Observed]()
    for output, solved in distributions_at_output_times(chain, _allowed(question.tolerance) * margin, budget=budget):
        found |= {
            i: _observe(question, i, solved, with_tables) for i, own in enumerate(chain.output_times) if own == output
        }
    return [found[i] for i in range(len(chain.output_times))]


@remembered
def _answers_of_trials(question: Question[Chain]) -> dict[bool, Answer]:
    """Return the answer that a trial has found for the question, by whether it has tables."""
    return {}


def trial(question: Question[Chain], seconds: float, with_tables: bool) -> Answer:
    """Return the answer if it takes at most so many seconds and assumes nothing, and keep it for `SOLVER` to return.

    At a loose tolerance its tables come without moments, which are then found at the usual tolerance if needed.
    """
    answer = _solve(question, with_tables, Budget.for_trial(seconds, _most_slack(question.tolerance)))
    if with_tables and question.tolerance > TOLERANCE:
        answer = answer._replace(moments=None)
    _answers_of_trials(question)[with_tables] = answer
    return answer


def _answer(question: Question[Chain], with_tables: bool = True) -> Answer:
    """Return the tables and the moments, within the work that the question's method and tolerance allow."""
    if with_tables in _answers_of_trials(question):
        return _answers_of_trials(question)[with_tables]
    budget = Budget.for_call(question.method, question.tolerance, _most_slack(question.tolerance))
    try:
        return _solve(question, with_tables, budget)
    except LimitError as error:
        raise with_remedies(error, question, with_tables) from None


def with_remedies(error: LimitError, question: Question[Chain], with_tables: bool) -> Exception:
    """Return the error, or the question's `too_large`, with the options under which the chain may still be solved."""
    remedies = []
    has_tolerance = with_tables and question.tolerance != LIKELIHOOD_TOLERANCE  # moments and fits have no such option
    if has_tolerance and question.tolerance < _LOOSE and _may_fit(question.problem, _LOOSE):
        remedies.append(f"{setting('tolerance', _LOOSE)}, which needs far fewer states")
    was_cut_short = isinstance(error, OverBudgetError) and not is_patient(question.method, question.tolerance)
    if was_cut_short and _may_fit(question.problem, question.tolerance):
        remedies.append(f"{setting('method', 'direct')}, which works for up to {limits.seconds_in_words('an hour')}")
    advice = f" An exact result may still be had with {', or with '.join(remedies)}." if remedies else ""
    if isinstance(refused := question.too_large, UnsupportedModelError):
        return type(refused)(dataclasses.replace(refused.refusal, message=f"{refused}{advice}"))
    return LimitError(f"{error}{advice}")


def _may_fit(chain: Chain, tolerance: float) -> bool:
    """Return whether a low estimate of the chain's states at this tolerance is within the limit."""
    return fewest_states(chain, _most_slack(tolerance)) <= limits.DIRECT_STATES


def _solve(question: Question[Chain], with_tables: bool, budget: Budget) -> Answer:
    """Return the tables and the moments, widening the truncation until what it loses could not change a variance."""
    margin = 1.0
    while True:
        observed = _observe_all(question, margin, with_tables, budget)
        excess = max(each.variance_error for each in observed) / (_VARIANCE_ERROR * question.tolerance)
        if excess <= 1 or margin <= _DEEPEST_FOR_MOMENTS:
            break
        share = max(each.lost for each in observed) / (_allowed(question.tolerance) * margin * budget.slack)
        margin = max(margin * share / (30 * excess), _DEEPEST_FOR_MOMENTS)  # well past the goal, to save a round
    tables, means, covariances, lost, is_estimate, assumed, _ = zip(*observed, strict=True)
    moments = np.array(means), np.array(covariances)
    return Answer(tables if with_tables else (), moments, np.array(lost), any(is_estimate), assumed=max(assumed))


def _histogram(counts: Ints, p: Floats) -> Floats:
    """Return the table of the counts [quantity, state], whose states have the probabilities p."""
    shape = (counts.max(axis=1) + 1).tolist()
    if math.prod(shape) > limits.CELLS:
        raise too_many_states()
    return summed(np.ravel_multi_index(tuple(counts), shape), p, math.prod(shape)).reshape(shape)


def _log_probabilities(question: Question[Chain], counts: Ints) -> Floats:
    """Return the log-probabilities of the counts, widening the truncation until it loses far less than the least."""
    for margin in _TAIL_MARGINS:
        observed = _observe_all(question, margin, True, Budget.for_call(question.method, question.tolerance))[0]
        assert observed.table is not None
        probabilities = entries(convolution.sum_of(observed.table, question.alleles, None, exactly=True), counts)
        is_closed = margin < _CLOSED_MARGIN and not observed.lost  # so a zero is an impossible count
        is_resolved = (probabilities > RESOLVED * margin) | is_closed
        if is_resolved.all():
            break
    with np.errstate(divide="ignore"):
        return all_resolved(np.log(np.where(is_resolved, probabilities, math.nan)), "no truncation is wide enough")


SOLVER = Solver(
    "direct",
    ("auto", "direct"),
    tables=_answer,
    moments=functools.partial(_answer, with_tables=False),
    log_probabilities=_log_probabilities,
)
