"""The stationary law, on a truncation that holds every mode and the paths between them.

Let x_z be the time spent in each listed state, from a start z until the mass leaks. Wherever the leaked mass comes
back, the true law on the listed states is a mixture of the normalised x_z (Courtois and Semal). So it is known once
these agree, which is when the chain mixes long before it leaks. Little mass at the edge shows nothing of the kind.

The starts that are tried are the given one, where each variable's changes lead, and the mean field's landmarks.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sbml_pathint._base import AccuracyError, LimitError, limits
from sbml_pathint._base.arrays import Floats, Ints, summed
from sbml_pathint._solvers.direct import scouts
from sbml_pathint._solvers.direct.chain import Chain, Law, NoProof, too_many_states
from sbml_pathint._solvers.direct.error_bound import BoundedSolver
from sbml_pathint._solvers.direct.listing import Listing
from sbml_pathint._solvers.direct.projection import Projection
from sbml_pathint._solvers.direct.transient import Journey
from sbml_pathint._solvers.numerics import markov
from sbml_pathint._solvers.problem import Segment

_ROUNDING = 3e-14
"""Laws that differ by less agree."""
_COSTLY = 0.3
"""Seconds for one factorisation."""
_PATIENCE = 3
"""After growing so many times, the landmarks are sought without waiting for the law to settle."""
_SECONDS_FOR_PROOF = 15.0
_CHEAP_STATES = 10_000
_LASTING = 1e3
"""States that lead to each other hold the mass, if it takes more steps than this among them before it leaves."""


class Limit(NamedTuple):
    law: Law
    lost: float
    """An estimate of the error."""
    projection: Projection
    why_unproven: str = ""
    """Why a distant mode is not ruled out, if it is not."""


class _Balance:
    """Where one projection settles. Starts and leaks run over the listing's states."""

    def __init__(self, listing: Listing, start: Floats) -> None:
        self.projection = projection = Projection(listing)
        if projection.elimination is None:
            raise markov.too_connected(projection.size)
        self.seconds = projection.elimination.seconds
        self.unit = 1 / (float(projection.exits.max(initial=0.0)) or 1.0)
        """Of time."""
        leaks = self.unit * projection.leakiness + markov.FAINT_LEAK
        self.factors = projection.elimination.factors(self.unit * projection.rates, leaks)
        self.labels = markov.components(projection.size, projection.sources, projection.targets)
        self.is_final, is_early = self._classes()

        self.start = np.pad(start, (0, projection.n_known - len(start)))
        entering = self.start[projection.members]
        self.time = time = self.factors.occupancy(entering)
        """In each state, from the start until the mass leaks."""
        flows = time[projection.sources] * is_early[projection.sources] * (self.unit * projection.rates)
        arrived = entering + summed(projection.targets, flows, projection.size)
        self.astray = float(
            self.start[projection.position < 0].sum()
            + arrived[~self.is_final & ~is_early].sum()
            + (time * is_early) @ (self.unit * projection.leakiness)
        )
        """The chance of not arriving in any class."""
        # A second round forgets the way from the start.
        self.shapes = self._normalised(self.factors.occupancy(self._normalised(time + (time == 0) * 1e-300)))
        """The law within each class."""
        self.law = self.shapes * summed(self.labels, arrived)[self.labels]

    def _classes(self) -> tuple[np.ndarray, np.ndarray]:
        """The states of the classes where mass ends, and the states that lead there. The rest lead only to leaks."""
        projection, labels = self.projection, self.labels
        if not labels.any():
            return np.ones(projection.size, bool), np.zeros(projection.size, bool)
        time, crosses = (
            self.factors.occupancy(np.ones(projection.size)),
            labels[projection.sources] != labels[projection.targets],
        )
        leaving = projection.leakiness + summed(projection.sources[crosses], projection.rates[crosses], projection.size)
        moves, departures = (summed(labels, time * (self.unit * rates)) for rates in (projection.exits, leaving))
        lasts = (departures <= moves / _LASTING)[labels]
        entrances = projection.sources[crosses & lasts[projection.targets]]
        is_early = markov.leading_to(projection.size, projection.sources, projection.targets, entrances)
        return lasts & ~is_early, is_early

    def _normalised(self, time: Floats) -> Floats:
        return time * self.is_final / np.maximum(summed(self.labels, time)[self.labels], 1e-300)

    def trial(self, start: Floats, is_given: bool = False) -> tuple[float, Floats]:
        """How far the law from a start is from the classes' own, and the chance that it leaks to each state."""
        projection = self.projection
        time = self.factors.occupancy(start[projection.members])
        leaks = start * (projection.position < 0) + projection.leaks(self.unit * time)
        if not time.any():
            return 1.0, leaks
        law = time / time.sum()
        gap = float(np.abs(law - self.shapes * summed(self.labels, law)[self.labels]).sum())
        gap = max(gap if gap > _ROUNDING else 0.0, self.astray if is_given else 0.0)
        return gap, leaks

    def changes(self) -> list[Floats]:
        """For each variable, where its changes lead. This finds a slow switch, however rarely it is thrown."""
        listing, projection = self.projection.listing, self.projection
        steps = listing.steps
        flows = self.law[projection.position[steps.source]] * steps.rate
        moves = (counts[steps.source] != counts[steps.target] for counts in listing.states.T)
        arrivals = (summed(steps.target[move], flows[move], projection.n_known) for move in moves)
        return [each / each.sum() for each in arrivals if each.sum() > 1e-300]

    def error(self, landmarks: Ints, allowed: float) -> tuple[float, Floats]:
        """An estimate of the law's error, and each unlisted state's part in it."""
        projection = self.projection
        blame = projection.leaks(self.law / np.maximum(projection.exits, 1e-300))  # the mass waiting at the edge
        errors = [float(blame.sum())]
        spots = (summed(landmark[None], np.ones(1), projection.n_known) for landmark in landmarks)
        for i, start in enumerate([self.start, *self.changes(), *spots]):
            gap, leaks = self.trial(start, is_given=i == 0)
            if gap > allowed and leaks.sum() < min(gap, 1e-3) / 2:
                raise markov.switches_too_rarely()
            errors.append(gap)
            blame = np.maximum(blame, gap * leaks)
        return max(errors), blame


def settle(chain: Chain, rates: Floats, start: Law, allowed: float, report: Callable[[float], None]) -> Limit:
    """The limit of `start` at constant rates. `report` is told the fraction of the digits that have been reached."""
    listing = Listing(chain, rates[None], start.states)
    listing.guess(start, math.inf, allowed)
    while not listing.n_listed:
        listing.grow(np.pad(start.chances, (0, len(listing) - len(start.chances))), allowed, math.inf, 0.0)
    balance, landmarks, searched_from, failures = _Balance(listing, start.chances), np.zeros(0, np.int64), None, 0
    why_unproven = ""
    while True:
        error, blame = balance.error(landmarks, allowed)
        law, members = Law(balance.projection.states, balance.law), balance.projection.members
        report(math.log(min(max(error, allowed), 1.0)) / math.log(allowed))
        if error > allowed:
            if balance.astray > 0.5 and balance.is_final.any() and balance.seconds > _SECONDS_FOR_PROOF / 3:
                raise markov.switches_too_rarely()
            listing.grow(blame, allowed, math.inf, min(0.1 * 1.5**failures, 1.0))
            if balance.seconds > _COSTLY and balance.time.any():
                _spread(balance, max(0.1 * allowed, 1e-7 * error))
            failures += 1
            if failures == _PATIENCE - 1 and len(chain.triggers.outputs):
                _fill_box(listing)
            if failures == _PATIENCE and law.chances.any() and not len(chain.triggers.outputs):
                landmarks = np.union1d(landmarks, _scouted(listing, law, blame))  # which shows growth without end
        else:
            present = summed(members, law.chances, len(listing))
            is_closed = not balance.projection.leakiness[law.chances > 0].any()
            if is_closed:
                return Limit(law, error, balance.projection)
            if searched_from is not None and present[searched_from].sum() > 1e-3:
                return Limit(law, error, balance.projection, why_unproven)
            if not why_unproven:
                try:
                    return _proven(balance, allowed)
                except NoProof as reason:
                    why_unproven = str(reason)
            landmarks, searched_from = np.union1d(landmarks, _scouted(listing, law, blame)), members[law.chances > 0]
        if listing.n_listed > balance.projection.size:
            balance = _Balance(listing, start.chances)


def _proven(balance: _Balance, allowed: float) -> Limit:
    """Solve again for each class that holds mass and leaks, on a truncation that provably holds its every mode."""
    projection = balance.projection
    solver = BoundedSolver(projection.listing, max(_SECONDS_FOR_PROOF, 3 * balance.seconds))
    is_open = np.isin(balance.labels, balance.labels[projection.leakiness > 0]) & (balance.law > 0)
    parts, error = [summed(projection.members, balance.law * ~is_open, projection.n_known)], balance.astray
    for label in np.unique(balance.labels[is_open]).tolist():
        members, masses = projection.members[balance.labels == label], balance.law[balance.labels == label]
        distribution, own_error = solver.solve(members, int(members[masses.argmax()]), allowed)
        parts.append(masses.sum() * distribution)
        error += masses.sum() * own_error
    final = solver.projection
    total = sum((np.pad(part, (0, final.n_known - len(part))) for part in parts), np.zeros(final.n_known))
    return Limit(Law(final.states, total[final.members]), error, final)


def _fill_box(listing: Listing) -> None:
    """List every state that can be reached below the highest listed counts, however unlikely, while that is cheap."""
    caps = np.where(listing.chain.is_count, listing.states[listing.is_listed].max(axis=0), math.inf)
    while listing.n_listed < _CHEAP_STATES and listing.flood(caps):
        pass


def _spread(balance: _Balance, allowed: float) -> None:
    """List what the mass reaches in a short time. That shows the size that is needed, without more factorisations."""
    listing, duration = balance.projection.listing, 1000 * balance.unit
    law = Law(balance.projection.states, balance.time / balance.time.sum())
    # In three dimensions, a factorisation costs the square of the size. In more it costs more.
    most = balance.projection.size * math.sqrt(markov.MOST_SECONDS / balance.seconds)

    def check_size(t: float) -> None:
        if journey.size > most:
            raise markov.too_connected(journey.size)

    journey = Journey(listing.chain, Segment(duration, listing.samples), law, duration, allowed)
    while journey.now < duration:
        journey.advance(duration, check_size, None)
    listing.add(journey.law.states[journey.law.chances > 0])


def _scouted(listing: Listing, law: Law, blame: Floats) -> Ints:
    """The listed state nearest to each landmark, once the listing has grown to it, if it can."""
    chain = listing.chain
    is_dormant = np.bincount(listing.steps.reaction, minlength=len(chain.changes)) == 0
    points, radii = scouts.landmarks(chain, listing.samples[0], law, is_dormant)
    highest = np.maximum(listing.states[listing.is_listed].max(axis=0), (points + 4 * radii).max(axis=0, initial=0))
    caps = np.where(chain.is_count, highest, math.inf)
    listing.aim(blame)
    if len(chain.triggers.outputs):
        _fill_box(listing)
    while True:
        listed = np.flatnonzero(listing.is_listed)
        states = listing.states[listed]
        distances = [(np.abs(states - point) / radius).max(axis=1) for point, radius in zip(points, radii, strict=True)]
        far = [point for point, distance in zip(points, distances, strict=True) if distance.min() > 1]
        try:
            if not far or not listing.flood(caps):
                return np.unique(listed[np.array([distance.argmin() for distance in distances], np.int64)])
        except LimitError:
            if far[0].max() >= limits.DIRECT_COUNT:
                raise too_many_states() from None
            raise AccuracyError(
                f"the stationary distribution may have another mode, at counts of up to {far[0].max():.0f}, and "
                "there are too many states on the way to weigh it. Ask for a finite time instead."
            ) from None


def error_within(limit: Limit, start: Law, caps: Floats) -> float:
    """How much the law changes if the steps past the caps are blocked."""
    projection = limit.projection
    is_open = ((projection.states > caps).sum(axis=1) == 0)[projection.targets]
    entering = np.pad(start.chances, (0, projection.n_known - len(start.chances)))[projection.members, None]
    try:
        law = markov.sparse_limit(projection.sources, projection.targets, projection.rates * is_open, entering)
    except AccuracyError:
        return 1.0
    return float(np.abs(law[:, 0] - limit.law.chances).sum()) / 2
