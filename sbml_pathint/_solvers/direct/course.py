"""A chain's law at each of its marks: through the segments, across their jumps, and into their limits."""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sbml_pathint._base import AccuracyError, LimitError, warn
from sbml_pathint._base.arrays import summed
from sbml_pathint._base.progress import Progress
from sbml_pathint._solvers.direct import stationary
from sbml_pathint._solvers.direct.caps import Crossings
from sbml_pathint._solvers.direct.chain import Chain, Law
from sbml_pathint._solvers.direct.transient import Journey
from sbml_pathint._solvers.problem import Mark, Segment

_VERY_LATE = 1e6
"""The stationary law is looked at if the time left is so many times the time gone."""


class Snapshot(NamedTuple):
    law: Law
    lost: float
    is_estimate: bool
    assumed: tuple[str, ...] = ()


def snapshots(chain: Chain, allowed: float, crossings: Crossings | None = None) -> Iterator[tuple[Mark, Snapshot]]:
    """In the order of time. Together the segments lose at most `allowed`."""
    wanted: dict[int, set[float]] = {}
    for index, offset in chain.marks:
        wanted.setdefault(index, set()).add(offset)
    n, present = max(wanted) + 1, Snapshot(chain.start, 0.0, False)
    with Progress("master equation") as report:

        def report_within(fraction: float) -> None:
            report((index + fraction) / n)

        for index, segment in enumerate(chain.segments[:n]):
            for jump in segment.jumps:
                present = present._replace(law=chain.jumped(jump, present.law))
                if crossings is not None:
                    crossings.add_law(present.law)
            offsets = sorted(wanted.get(index, set()) | ({segment.duration} if index < n - 1 else set()))
            share = (allowed - present.lost) / (n - index)
            course = _through(chain, segment, present, offsets, share, crossings, report_within)
            for offset, present in zip(offsets, course, strict=True):
                if offset in wanted.get(index, ()):
                    yield (index, offset), present


def _through(
    chain: Chain,
    segment: Segment,
    start: Snapshot,
    offsets: list[float],
    allowed: float,
    crossings: Crossings | None,
    report: Callable[[float], None],
) -> Iterator[Snapshot]:
    def settled(law: Law, share: float) -> stationary.Limit:
        limit = stationary.settle(chain, segment.rates[0], law, share * allowed, report)
        if crossings is not None:
            crossings.add_limit(law, limit)
        return limit

    watch = None if crossings is None else crossings.add_flows
    duration = max((offset for offset in offsets if offset < math.inf), default=0.0)
    journey = Journey(chain, segment, start.law, duration, allowed) if duration else None
    late = _LateTimes(segment, duration, allowed, lambda law: settled(law, 0.01))
    for offset in offsets:
        if offset == math.inf:
            limit = settled(start.law, 1.0)
            yield _at_limit(start, limit, limit.lost)
        elif journey is None or offset == 0:
            yield start
        else:
            while journey.now < offset and not late.has_arrived(journey):
                journey.advance(offset, lambda t: report(t / duration), watch)
                report(journey.now / duration)
            if journey.now < offset and late.limit is not None:
                yield _at_limit(start, late.limit, journey.lost + late.distance)
            else:
                yield start._replace(law=journey.law, lost=start.lost + journey.lost)


def _at_limit(start: Snapshot, limit: stationary.Limit, lost: float) -> Snapshot:
    """Return the snapshot of a stationary distribution, and warn if it is not proven to hold every mode."""
    if not limit.why_unproven:
        return Snapshot(limit.law, start.lost + lost, True, start.assumed)
    warn(
        f"A distant mode of the stationary distribution is not ruled out, because {limit.why_unproven}. A search "
        "found none beyond those in the result. At a finite time the error is bounded, so ask for one to be sure."
    )
    return Snapshot(limit.law, start.lost + lost, True, ("a distant mode is not ruled out",))


class _LateTimes:
    """A law never moves away from its limit. So once it has come close, the limit stands for all later times."""

    def __init__(self, segment: Segment, duration: float, allowed: float, settled: Callable[[Law], stationary.Limit]):
        self._duration, self._allowed, self._settled = duration, allowed, settled
        self._is_worth_trying = segment.is_constant
        self.limit: stationary.Limit | None = None
        self.distance = math.inf

    def has_arrived(self, journey: Journey) -> bool:
        if self._is_worth_trying and journey.is_at_rest and _VERY_LATE * journey.now < self._duration:
            self._is_worth_trying = False
            with contextlib.suppress(AccuracyError, LimitError):  # the time that was asked for may still be solved
                self.limit = self._settled(journey.law)
        if self.limit is not None and self.distance > self._allowed / 2:
            listing, laws = self.limit.projection.listing, (self.limit.law, journey.law)
            places = [listing.indices(law.states) for law in laws]
            limit, present = (summed(at, law.chances, len(listing)) for at, law in zip(places, laws, strict=True))
            self.distance = self.limit.lost + float(np.abs(limit - present).sum()) / 2
        return self.distance <= self._allowed / 2
