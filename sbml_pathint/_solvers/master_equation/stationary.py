"""The stationary distribution, on a truncation that holds every mode and the paths between them.

First the list of states grows until cells mix within it long before they leak. That gives the classes of states in
which cells end up, and a distribution within each. It shows nothing about a mode beyond an empty valley, so
`error_bound.py` then solves each class again with a proof.

Where there is no proof, `fixed_points.py` searches for modes. Let x_z be the time spent in each listed state from a
start z until the cell leaks. The true distribution on the listed states is a mixture of the normalised x_z (Courtois
and Semal, J. ACM 31, 1984). It is accepted once these agree for all the starts that were found, and the result says
that others may have been missed. So does the result of `iteration.py`, which takes over at a loose tolerance once
the list is too large to factorise quickly.
"""

import contextlib
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sbml_pathint._base import AccuracyError, LimitError, limits
from sbml_pathint._base.arrays import Floats, Ints, summed
from sbml_pathint._numerics import markov
from sbml_pathint._problem.chain import Chain, NoProof, StateDistribution, too_many_states
from sbml_pathint._problem.problem import Segment
from sbml_pathint._solvers.master_equation import iteration
from sbml_pathint._solvers.master_equation.budget import Budget, Forecast, OverBudgetError, share_of_digits
from sbml_pathint._solvers.master_equation.error_bound import BoundedSolver
from sbml_pathint._solvers.master_equation.fixed_points import search_for_modes
from sbml_pathint._solvers.master_equation.projection import Projection
from sbml_pathint._solvers.master_equation.state_list import StateList
from sbml_pathint._solvers.master_equation.transient import TransientSolver

_ROUNDING = 3e-14
"""Distributions that differ by less in total agree to within rounding."""
_COSTLY_SECONDS = 0.3
"""Once a factorisation takes longer, steps in time are a quicker way to find the states that are needed."""
_PATIENCE = 3
"""After the list has grown so many times, fixed points are sought without waiting for it to settle."""
_SECONDS_FOR_PROOF = 15.0
"""The estimated time that a proof may take. This is a judgement of how long a user will wait for one."""
_USUAL_FACTORISATIONS = 3
"""A proof is not begun unless there is time for so many factorisations like the last. It seldom needs fewer."""
_SECONDS_PER_ENTRY = 1e-8
"""The time that all the solves with one factorisation take, for each of its entries, as measured on one core."""
_SECONDS_FOR_RARE_FATE = 5.0
"""If a factorisation takes this long, and cells still leak before they reach their final class, that is too rare.

A call that is to be decided early allows half the time until then.
"""
_SEARCHED_SHARE = 1e-3
"""The search for modes is repeated unless the states that it began from keep this much probability."""
_CHEAP_STATES = 10_000
"""Up to so many states are listed without a reason to expect probability there."""
_LASTING_TRANSITIONS = 1e3
"""States that lead to each other are taken as a class where cells end, if they make this many transitions in it.

This is a judgement. The proof then shows whether they really stay.
"""

_LEAST_LEAKED = 1e-3
"""In the end all of a start leaks from the list, unless it stays for longer than `markov.FAINT_LEAK` allows. A start
that disagrees is refused if it leaks less than half of this, and of its disagreement. It is a judgement.
"""
_MOST_UNSETTLED = 0.5
"""`_SECONDS_FOR_RARE_FATE` applies if more than this share of cells reach no final class. It is a judgement."""


class StationarySolution(NamedTuple):
    """This holds a stationary distribution, with the list on whose listed states it is given."""

    distribution: StateDistribution
    lost: float
    """A bound on the error. If a distant mode is not ruled out, it is only an estimate."""
    state_list: StateList
    why_unproven: str = ""
    """Why a distant mode is not ruled out, if it is not."""


class _QuasiStationary:
    """This holds where cells spend their time on one projection before they leak. Starts run over the known states."""

    def __init__(self, state_list: StateList, start: Floats, most_seconds: float = math.inf) -> None:
        """Factorise the master equation on the listed states, within `most_seconds`, and solve it from the start."""
        self.projection = projection = Projection(state_list)
        self.seconds = projection.least_seconds_to_factorise
        if self.seconds <= most_seconds and projection.elimination is not None:
            self.seconds = projection.elimination.seconds
        if self.seconds > most_seconds or projection.elimination is None:
            raise markov.too_connected(projection.size)
        state_list.budget.spend(self.seconds + _SECONDS_PER_ENTRY * projection.elimination.entries + 1e-3)
        self.unit = 1 / (float(projection.exits.max(initial=0.0)) or 1.0)
        """The unit of time, in which no rate exceeds 1."""
        leaks = self.unit * projection.leak_totals + markov.FAINT_LEAK
        self.factors = projection.elimination.factors(self.unit * projection.rates, leaks)
        self.labels = markov.components(projection.size, projection.sources, projection.targets)
        """The class of each state. States that lead to each other share one."""
        self.is_final, is_transient = self._classes()

        self.start = np.pad(start, (0, projection.n_known - len(start)))
        entering = self.start[projection.members]
        self.time = time = self.factors.occupancy(entering)
        """The mean time in each state, from the start until the cell leaks."""
        flows = time[projection.sources] * is_transient[projection.sources] * (self.unit * projection.rates)
        arrived = entering + summed(projection.targets, flows, projection.size)
        self.unsettled = float(
            self.start[projection.position < 0].sum()
            + arrived[~self.is_final & ~is_transient].sum()
            + (time * is_transient) @ (self.unit * projection.leak_totals)
        )
        """The probability of not arriving in any final class."""
        # A second round forgets the way from the start.
        self.within_class = self._normalised(self.factors.occupancy(self._normalised(time + (time == 0) * 1e-300)))
        """The distribution within each class."""
        self.distribution = self.within_class * summed(self.labels, arrived)[self.labels]

    def _classes(self) -> tuple[np.ndarray, np.ndarray]:
        """Return masks of the states in classes where cells end, and of those that lead there. The rest only leak."""
        projection, labels = self.projection, self.labels
        if not labels.any():
            return np.ones(projection.size, bool), np.zeros(projection.size, bool)
        time = self.factors.occupancy(np.ones(projection.size))
        crosses = labels[projection.sources] != labels[projection.targets]
        to_other_classes = summed(projection.sources[crosses], projection.rates[crosses], projection.size)
        leaving = projection.leak_totals + to_other_classes
        moves, departures = (summed(labels, time * (self.unit * rates)) for rates in (projection.exits, leaving))
        lasts = (departures <= moves / _LASTING_TRANSITIONS)[labels]
        entrances = projection.sources[crosses & lasts[projection.targets]]
        is_transient = markov.leading_to(projection.size, projection.sources, projection.targets, entrances)
        return lasts & ~is_transient, is_transient

    def _normalised(self, time: Floats) -> Floats:
        """Return the times spent in the final classes, as a distribution within each class."""
        return time * self.is_final / np.maximum(summed(self.labels, time)[self.labels], 1e-300)

    def in_open_class(self) -> np.ndarray:
        """Return a mask of the states that hold probability, in a class that cells have any way of leaving.

        They may leave by a leak, by a burst that is larger than those listed, or for a listed state of another class.
        """
        projection, labels = self.projection, self.labels
        can_leave = projection.leak_totals + projection.omitted_burst_rates() > 0
        can_leave[projection.sources[labels[projection.sources] != labels[projection.targets]]] = True
        return np.isin(labels, labels[can_leave]) & (self.distribution > 0)

    def trial(self, start: Floats, is_model_start: bool = False) -> tuple[float, Floats]:
        """Return how far the distribution from a start is from the classes' own, and what leaks to each state.

        For the model's own start, the distance is at least the probability of not arriving in any final class.
        """
        projection = self.projection
        time = self.factors.occupancy(start[projection.members])
        leaks = start * (projection.position < 0) + projection.leaks(self.unit * time)
        if not time.any():
            return 1.0, leaks
        distribution = time / time.sum()
        gap = float(np.abs(distribution - self.within_class * summed(self.labels, distribution)[self.labels]).sum())
        gap = max(gap if gap > _ROUNDING else 0.0, self.unsettled if is_model_start else 0.0)
        return gap, leaks

    def starts_after_changes(self) -> list[Floats]:
        """Return for each variable the distribution just after it has changed. This finds even the slowest switch."""
        state_list, projection = self.projection.state_list, self.projection
        transitions = state_list.transitions
        flows = self.distribution[projection.position[transitions.source]] * transitions.rate
        moves = (counts[transitions.source] != counts[transitions.target] for counts in state_list.states.T)
        arrivals = (summed(transitions.target[move], flows[move], projection.n_known) for move in moves)
        return [each / each.sum() for each in arrivals if each.sum() > 1e-300]

    def error(self, fixed_points: Ints, allowed: float) -> tuple[float, Floats]:
        """Return an estimate of the distribution's error, and each unlisted state's share in it."""
        projection = self.projection
        # The first estimate is the probability that would be waiting at the edge.
        error_shares = projection.leaks(self.distribution / np.maximum(projection.exits, 1e-300))
        errors = [float(error_shares.sum())]
        at_fixed_points = (summed(point[None], np.ones(1), projection.n_known) for point in fixed_points)
        for i, start in enumerate([self.start, *self.starts_after_changes(), *at_fixed_points]):
            gap, leaks = self.trial(start, is_model_start=i == 0)
            if gap > allowed and leaks.sum() < min(gap, _LEAST_LEAKED) / 2:
                raise markov.switches_too_rarely()
            errors.append(gap)
            error_shares = np.maximum(error_shares, gap * leaks)
        return max(errors), error_shares


def stationary_solution(
    chain: Chain,
    rates: Floats,
    start: StateDistribution,
    allowed: float,
    report: Callable[[float], None],
    budget: Budget | None = None,
    observe: iteration.Observe | None = None,
) -> StationarySolution:
    """Return the limit of the distribution `start` at constant rates, with an error within `allowed`.

    `report` is told the share of the digits that has been reached. `observe` is given if nothing but its quantities
    will be read from the result.
    """
    state_list = StateList(chain, rates[None], start.states, budget)
    state_list.list_likely(start, math.inf, allowed)
    while not state_list.n_listed:
        at_start = np.pad(start.probabilities, (0, len(state_list) - len(start.probabilities)))
        state_list.grow(at_start, allowed, math.inf, 0.0)
    solution = _QuasiStationary(state_list, start.probabilities)
    has_events = len(chain.triggers.outputs) > 0
    fixed_points = searched_from = np.zeros(0, np.int64)
    why_unproven, failures = "", 0
    budget, forecast = state_list.budget, Forecast(state_list.budget)
    may_iterate = allowed * budget.most_slack >= iteration.LEAST_ERROR and not (has_events or budget.needs_proof)
    while True:
        projection = solution.projection
        distribution = StateDistribution(projection.states, solution.distribution)
        error, error_shares = solution.error(fixed_points, allowed)
        report(share_of_digits(error, allowed))
        if error > allowed:
            if (
                solution.unsettled > _MOST_UNSETTLED
                and solution.is_final.any()
                and solution.seconds > min(_SECONDS_FOR_RARE_FATE, budget.decided_after / 2)
            ):
                raise markov.switches_too_rarely()
            budget.expect(forecast.remaining(share_of_digits(error, allowed), projection.size))
            # How fast the list grows, here and by steps in time, affects only cost.
            state_list.grow(error_shares, allowed, math.inf, min(0.1 * 1.5**failures, 1.0))
            if solution.seconds > _COSTLY_SECONDS and solution.time.any() and not may_iterate:
                _list_by_time_steps(solution, max(0.1 * allowed, 1e-7 * error))
            failures += 1
            if has_events and failures == _PATIENCE - 1:
                _fill_box(state_list)
            if not has_events and failures == _PATIENCE and solution.distribution.any():  # to notice endless growth
                fixed_points = np.union1d(fixed_points, _list_fixed_points(state_list, distribution, error_shares))
        elif not solution.in_open_class().any():
            return StationarySolution(distribution, error, state_list)
        elif solution.distribution[projection.position[searched_from]].sum() > _SEARCHED_SHARE:
            return StationarySolution(distribution, error, state_list, why_unproven)
        else:
            if not why_unproven:
                try:
                    return _proven(solution, allowed)
                except NoProof as reason:
                    if budget.needs_proof:
                        raise OverBudgetError(f"a distant mode could not be ruled out, because {reason}") from None
                    why_unproven = str(reason)
            fixed_points = np.union1d(fixed_points, _list_fixed_points(state_list, distribution, error_shares))
            searched_from = projection.members[solution.distribution > 0]
        if may_iterate and state_list.n_listed > solution.projection.size:
            try:  # beyond this time there could be no proof, so the iteration gives up nothing
                solution = _QuasiStationary(state_list, start.probabilities, _SECONDS_FOR_PROOF / _USUAL_FACTORISATIONS)
            except LimitError:
                with contextlib.suppress(iteration.NoConvergence):
                    return _iterated(solution, allowed * budget.most_slack, report, observe)
                may_iterate, state_list.size_factor = False, 1.0
        if state_list.n_listed > solution.projection.size:
            solution = _QuasiStationary(state_list, start.probabilities)


def _iterated(
    first: _QuasiStationary, allowed: float, report: Callable[[float], None], observe: iteration.Observe | None
) -> StationarySolution:
    """Go on from a solution on fewer states by iteration, on a list that reaches every fixed point that is found."""
    projection, state_list = first.projection, first.projection.state_list
    likely = StateDistribution(projection.states, first.time / first.time.sum())
    _list_fixed_points(state_list, likely, projection.leaks(likely.probabilities))
    guess = summed(projection.members, likely.probabilities)
    probabilities, error = iteration.iterated_limit(state_list, guess, allowed, report, observe)
    distribution = StateDistribution(state_list.states[state_list.is_listed], probabilities[state_list.is_listed])
    is_closed = state_list.is_listed.all() and not state_list.chain.is_burst.any()
    return StationarySolution(distribution, error, state_list, "" if is_closed else NoProof.TOO_LARGE)


def _proven(solution: _QuasiStationary, allowed: float) -> StationarySolution:
    """Solve again for each class that holds probability and is open, on a truncation that provably holds every mode."""
    projection = solution.projection
    if _USUAL_FACTORISATIONS * solution.seconds > _SECONDS_FOR_PROOF:
        raise NoProof(NoProof.TOO_LARGE)
    solver = BoundedSolver(projection.state_list, _SECONDS_FOR_PROOF)
    is_open = solution.in_open_class()
    parts = [summed(projection.members, solution.distribution * ~is_open, projection.n_known)]
    error = solution.unsettled
    for label in np.unique(solution.labels[is_open]).tolist():
        members, masses = projection.members[solution.labels == label], solution.distribution[solution.labels == label]
        distribution, own_error = solver.solve(members, int(members[masses.argmax()]), allowed)
        parts.append(masses.sum() * distribution)
        error += masses.sum() * own_error
    final = solver.projection
    total = sum((np.pad(part, (0, final.n_known - len(part))) for part in parts), np.zeros(final.n_known))
    return StationarySolution(StateDistribution(final.states, total[final.members]), error, final.state_list)


def _fill_box(state_list: StateList) -> None:
    """List every state that can be reached below the highest listed counts, however unlikely, while that is cheap."""
    caps = np.where(state_list.chain.is_count, state_list.states[state_list.is_listed].max(axis=0), math.inf)
    while state_list.n_listed < _CHEAP_STATES and state_list.expand_within(caps):
        pass


def _list_by_time_steps(solution: _QuasiStationary, allowed: float) -> None:
    """List the states that are reached in a short time. That shows the size needed without more factorisations."""
    state_list, duration = solution.projection.state_list, 1000 * solution.unit
    distribution = StateDistribution(solution.projection.states, solution.time / solution.time.sum())
    # For three species, the cost of a factorisation grows as the square of the size. For more it grows faster.
    most = solution.projection.size * math.sqrt(min(markov.MOST_SECONDS, state_list.budget.ahead) / solution.seconds)

    def check_size(t: float) -> None:
        """Raise an error once more states are listed than could be factorised."""
        if transient.size > most:
            raise markov.too_connected(transient.size)

    transient = TransientSolver(
        state_list.chain, Segment(duration, state_list.samples), distribution, duration, allowed, state_list.budget
    )
    while transient.now < duration:
        transient.advance(duration, check_size, None)
    state_list.add(transient.distribution.states[transient.distribution.probabilities > 0])


def _list_fixed_points(state_list: StateList, distribution: StateDistribution, error_shares: Floats) -> Ints:
    """Grow the list to each fixed point that the search finds, and return the indices of the nearest states."""
    chain = state_list.chain
    has_not_fired = np.bincount(state_list.transitions.reaction, minlength=len(chain.changes)) == 0
    points, radii = search_for_modes(chain, state_list.samples[0], distribution, has_not_fired)
    highest = np.maximum(
        state_list.states[state_list.is_listed].max(axis=0), (points + 4 * radii).max(axis=0, initial=0)
    )
    caps = np.where(chain.is_count, highest, math.inf)
    state_list.prioritise(error_shares)
    if len(chain.triggers.outputs):
        _fill_box(state_list)
    while True:
        listed = np.flatnonzero(state_list.is_listed)
        states = state_list.states[listed]
        distances = [(np.abs(states - point) / radius).max(axis=1) for point, radius in zip(points, radii, strict=True)]
        far = [point for point, distance in zip(points, distances, strict=True) if distance.min() > 1]
        try:
            if not far or not state_list.expand_within(caps):
                return np.unique(listed[np.array([distance.argmin() for distance in distances], np.int64)])
        except LimitError:
            if far[0].max() >= limits.DIRECT_COUNT:
                raise too_many_states() from None
            raise AccuracyError(
                f"the stationary distribution may have another mode, at counts of up to {far[0].max():.0f}, and "
                "there are too many states on the way to weigh it. Ask for a finite time instead."
            ) from None


def error_within(limit: StationarySolution, start: StateDistribution, caps: Floats) -> float:
    """Return how much the stationary distribution changes if the transitions past the caps are blocked."""
    projection = Projection(limit.state_list)
    is_open = ((projection.states > caps).sum(axis=1) == 0)[projection.targets]
    entering = np.pad(start.probabilities, (0, projection.n_known - len(start.probabilities)))[projection.members, None]
    try:
        distribution = markov.sparse_limit(projection.sources, projection.targets, projection.rates * is_open, entering)
    except AccuracyError:
        return 1.0
    return float(np.abs(distribution[:, 0] - limit.distribution.probabilities).sum()) / 2
