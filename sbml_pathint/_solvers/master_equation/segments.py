"""A chain's distribution at each output time: through the segments, across their jumps, and into their limits."""

import contextlib
import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sbml_pathint._base import AccuracyError, LimitError, warn
from sbml_pathint._base.arrays import summed
from sbml_pathint._base.progress import Progress
from sbml_pathint._problem.chain import Chain, StateDistribution
from sbml_pathint._problem.problem import OutputTime, Segment
from sbml_pathint._solvers.master_equation import stationary
from sbml_pathint._solvers.master_equation.budget import Budget
from sbml_pathint._solvers.master_equation.caps import CapEstimator
from sbml_pathint._solvers.master_equation.iteration import Observe
from sbml_pathint._solvers.master_equation.transient import TransientSolver

_VERY_LATE = 1e6
"""The stationary distribution is tried once the time left is so many times the time gone. It affects only cost."""


class TruncatedDistribution(NamedTuple):
    """This holds the distribution at one time, with the probability that the truncation has lost by then."""

    distribution: StateDistribution
    lost: float
    is_estimate: bool
    """Whether a stationary distribution went into it."""
    assumed: tuple[str, ...] = ()
    """A sentence on each thing that it rests on without proof."""


def distributions_at_output_times(
    chain: Chain, allowed: float, cap_estimator: CapEstimator | None = None, budget: Budget | None = None
) -> Iterator[tuple[OutputTime, TruncatedDistribution]]:
    """Yield each distinct output time with its distribution, in the order of time.

    At most `allowed` is lost in all, times the slack of the `budget` of work.
    """
    budget = budget or Budget()
    spent_before = budget.spent
    wanted: dict[int, set[float]] = {}
    for index, offset in chain.output_times:
        wanted.setdefault(index, set()).add(offset)
    n, present = max(wanted) + 1, TruncatedDistribution(chain.start, 0.0, False)
    with Progress("master equation") as report:

        def report_within(fraction: float) -> None:
            report((index + fraction) / n)

        for index, segment in enumerate(chain.segments[:n]):
            for jump in segment.jumps:
                present = present._replace(distribution=chain.jumped(jump, present.distribution))
                if cap_estimator is not None:
                    cap_estimator.add_distribution(present.distribution)
            offsets = sorted(wanted.get(index, set()) | ({segment.duration} if index < n - 1 else set()))
            share = (allowed - present.lost / budget.slack) / (n - index)
            observe = None
            if index == n - 1 and offsets[-1] == math.inf and cap_estimator is None:
                observe = functools.partial(chain.observe, chain.output_times.index((index, math.inf)))
            solved = _solve_segment(
                chain, segment, present, offsets, share, cap_estimator, budget, report_within, observe
            )
            for offset, present in zip(offsets, solved, strict=True):
                if offset in wanted.get(index, ()):
                    yield (index, offset), present
            budget.expect((budget.spent - spent_before) * (n - index - 1) / (index + 1))


def _solve_segment(
    chain: Chain,
    segment: Segment,
    start: TruncatedDistribution,
    offsets: list[float],
    allowed: float,
    cap_estimator: CapEstimator | None,
    budget: Budget,
    report: Callable[[float], None],
    observe: Observe | None,
) -> Iterator[TruncatedDistribution]:
    """Yield the distribution at each of the offsets in one segment, which are sorted and may end with infinity.

    `observe` is given if nothing but its quantities will be read from the distribution at infinity.
    """

    def solve_stationary(
        distribution: StateDistribution, share: float, observe: Observe | None = None
    ) -> stationary.StationarySolution:
        limit = stationary.stationary_solution(
            chain, segment.rates[0], distribution, share * allowed, report, budget, observe
        )
        if cap_estimator is not None:
            cap_estimator.add_stationary(distribution, limit)
        return limit

    observe_flows = None if cap_estimator is None else cap_estimator.add_flows
    duration = max((offset for offset in offsets if offset < math.inf), default=0.0)
    transient = TransientSolver(chain, segment, start.distribution, duration, allowed, budget) if duration else None
    if transient is not None and not segment.is_constant:
        later = itertools.dropwhile(lambda other: other is not segment, chain.segments)
        transient.varying_after = sum(other.duration for other in later if not other.is_constant) - segment.duration
    late = _LateTimes(segment, duration, allowed, lambda distribution: solve_stationary(distribution, 0.01))
    for offset in offsets:
        if offset == math.inf:
            limit = solve_stationary(start.distribution, 1.0, observe)
            yield _at_limit(start, limit, limit.lost)
        elif transient is None or offset == 0:
            yield start
        else:
            while transient.now < offset and not late.has_arrived(transient):
                transient.advance(offset, lambda t: report(t / duration), observe_flows)
                report(transient.now / duration)
            if transient.now < offset and late.limit is not None:
                yield _at_limit(start, late.limit, transient.lost + late.distance)
            else:
                yield start._replace(distribution=transient.distribution, lost=start.lost + transient.lost)


def _at_limit(start: TruncatedDistribution, limit: stationary.StationarySolution, lost: float) -> TruncatedDistribution:
    """Return a stationary solution as the distribution at a time, and warn if it is not proven to hold every mode."""
    if not limit.why_unproven:
        return TruncatedDistribution(limit.distribution, start.lost + lost, True, start.assumed)
    warn(
        f"A distant mode of the stationary distribution is not ruled out, because {limit.why_unproven}. A search "
        "found none beyond those in the result. At a finite time the error is bounded, so ask for one to be sure."
    )
    return TruncatedDistribution(limit.distribution, start.lost + lost, True, ("a distant mode is not ruled out",))


class _LateTimes:
    """This notices when a distribution has come so close to its limit that the limit can stand for all later times.

    That is safe, since the total variation distance from a stationary distribution never grows.
    """

    def __init__(
        self,
        segment: Segment,
        duration: float,
        allowed: float,
        solve_stationary: Callable[[StateDistribution], stationary.StationarySolution],
    ):
        """Prepare for a segment that is followed for the duration, with an error within `allowed`."""
        self._duration, self._allowed, self._solve_stationary = duration, allowed, solve_stationary
        self._is_worth_trying = segment.is_constant
        self.limit: stationary.StationarySolution | None = None
        self.distance = math.inf
        """The total variation distance from the limit when it was last measured, plus the error of the limit."""

    def has_arrived(self, transient: TransientSolver) -> bool:
        """Return whether the transient solution is within half the allowed error of its limit."""
        if self._is_worth_trying and transient.is_at_rest and _VERY_LATE * transient.now < self._duration:
            self._is_worth_trying = False
            with contextlib.suppress(AccuracyError, LimitError):  # the time that was asked for may still be solved
                self.limit = self._solve_stationary(transient.distribution)
        if self.limit is not None and self.distance > self._allowed / 2:
            state_list = self.limit.state_list
            limit, present = self.limit.distribution, transient.distribution
            indices = np.concatenate([state_list.indices(limit.states), state_list.indices(present.states)])
            differences = summed(indices, np.concatenate([limit.probabilities, -present.probabilities]))
            self.distance = self.limit.lost + float(np.abs(differences).sum()) / 2
        return self.distance <= self._allowed / 2
