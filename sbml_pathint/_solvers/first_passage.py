"""The time T at which a condition first holds, from a master equation in which it stops the cell.

The states in which the condition holds are absorbing, so P(T ≤ t) is the probability that they hold at the time t.
Once the rates are constant, the rest follows from linear equations. With A the generator on the other states, p their
probabilities at that time, and r their rates of being absorbed:

    -A x = p,    P(T < ∞) = r·x,        -A y = x,    E[T; T < ∞] = r·y

These are solved by elimination without subtraction, so a small chance or a long time has full relative accuracy.
With three or more unbounded species that is costly, and uniformisation is tried first.

Cells that leave the listed states are lost, and their share ε bounds the error of each chance. They add at most ε τ to
the mean, where τ bounds the time that they go on waiting. It comes from the chain's `Region`, as in `error_bound.py`.
"""

import contextlib
import functools
import math
from collections.abc import Iterator
from typing import Literal, NamedTuple, Protocol

import numpy as np
from numpy.polynomial import chebyshev

from sbml_pathint._base import AccuracyError, LimitError, ModelError, Progress, warn
from sbml_pathint._base.arrays import Floats, summed
from sbml_pathint._numerics import markov
from sbml_pathint._numerics.chebyshev_series import interpolation
from sbml_pathint._numerics.elimination import Factors
from sbml_pathint._numerics.uniformisation import Powers, series_seconds
from sbml_pathint._problem.chain import Chain, NoProof, Region, StateDistribution
from sbml_pathint._problem.problem import Segment
from sbml_pathint._solvers.master_equation.budget import Budget
from sbml_pathint._solvers.master_equation.projection import Projection
from sbml_pathint._solvers.master_equation.state_list import StateList
from sbml_pathint._solvers.master_equation.transient import TransientSolver

RELATIVE_ERROR = 1e-9
"""What a truncation or a quadrature may change a chance or a mean by, as a share of it. It is a judgement."""
LEAST_LOSS = 1e-22
"""No smaller loss is asked for. It leaves a chance of 1e-12 its relative accuracy, with a margin for many steps."""

_UNNOTICED = 1e-13
"""The loss that is allowed while no cell is known never to meet the condition. So a share of 1e-12 is noticed."""
NODES, TO_SERIES = interpolation(17, with_ends=True)
"""From a function's values at the `NODES`, which run from -1 to 1, to its Chebyshev series."""
_WEIGHTS = chebyshev.chebval(1.0, chebyshev.chebint(TO_SERIES, lbnd=-1)) / 2
"""Clenshaw and Curtis's rule for a mean. Its nodes include both ends, so it sees every rise of a monotone function."""
_STEP_NOISE = 1e-12
"""Chances from steps in time are smooth only to this share of their size. It is ten times the error of one step."""
_MOST_BISECTIONS = 60
"""A panel that is halved more often is shorter than the rounding of its times."""
_MOST_ESCAPES = 0.25
"""The largest Σ h(z) of `error_bound.py` that is accepted."""
_MOST_STATES_FOR_PROOF, _SECONDS_FOR_PROOF = 200_000, 2.0
"""The size, and the estimated time of one factorisation, at which the proof for a mean is given up. Judgements."""
_FEW_STATES, _MANY_STATES = 2000, 50_000
"""To show that cells have no other states, up to the first are listed in the place of a warning, and up to the second
in the place of an error. Both are judgements of cost."""
_SERIES_EVENTS = 1000.0
"""Where uniformisation stands in for a costly elimination, it checks its residual after so many units of time."""
_FORECAST_AFTER = 2.0
"""After so many seconds of work, steps in time are refused if they are forecast to pass the limit. A judgement."""
_LEAST_GROWTH = 0.25
"""The list of states grows by at least this share in each round. It affects only cost."""
_MOST_REGIONS = 20
"""The proof is given up if the cells fall into more classes than this, as by their conserved totals. A judgement."""

Wanted = Literal["chances", "mean", "conditional mean"]
"""How much of a fate is needed. Each includes those before it, and "mean" needs no times if it is infinite."""


class AbsorbingChain(Chain, Protocol):
    """An absorbing chain has no transitions from the states in which a condition holds."""

    def with_larger_bursts(self) -> "AbsorbingChain":
        """Return the same process with a smaller `burst_tail`."""

    def holds(self, states: Floats) -> np.ndarray:
        """Return whether the condition holds in each state."""

    def may_hold_later(self, rates: Floats, states: Floats) -> np.ndarray:
        """Return for each state whether the condition may come to hold. False is a proof that it never will."""

    def may_hold_above(self, states: Floats) -> np.ndarray:
        """Return for each state whether the condition may hold at some counts that are all at least as high."""


class Fate(NamedTuple):
    """A fate holds what becomes of the cells in the end."""

    ever: float
    """P(T < ∞)"""
    never: float
    """P(T = ∞), with its own relative accuracy."""
    partial_mean: float
    """E[T; T < ∞], which is the mean among the cells that meet the condition, times `ever`. NaN unless it is needed."""


def chances_at_output_times(chain: AbsorbingChain, start: StateDistribution, allowed: float) -> Floats:
    """Return P(T ≤ t) and P(T > t) as [output time, 2], each to within `allowed`.

    `start` is the distribution at time zero, and the output times are finite.
    """
    segment_of, offsets = map(np.array, zip(*chain.output_times, strict=True))
    found, segments = np.empty((len(offsets), 2)), list(_segments_from_time_zero(chain))
    for index, segment in segments:
        for jump in segment.jumps:
            start = chain.jumped(jump, start)
        is_here = segment_of == index
        wanted = np.append(offsets[is_here], segment.duration)
        chances, start = _advanced(chain, segment, start, wanted, allowed / len(segments))
        found[is_here] = chances[:-1]
    return found


def fate_of_cells(chain: AbsorbingChain, start: StateDistribution, rates: Floats | None, wanted: Wanted) -> Fate:
    """Return what becomes of the cells, which have the distribution `start` at time zero.

    They are followed through the chain's segments, and then for ever at the constant `rates`. Without such rates, the
    cells that are still waiting count as never meeting the condition.
    """
    segments = list(_segments_from_time_zero(chain))
    now, allowed = 0.0, LEAST_LOSS / len(segments)
    partial_mean = math.nan if wanted == "chances" else 0.0
    for _, segment in segments:
        before = _chances(chain, start)
        for jump in segment.jumps:
            start = chain.jumped(jump, start)
        if wanted != "chances" and segment.duration:
            partial_mean += _mean_time_within(chain, segment, start, allowed)
        (after,), start = _advanced(chain, segment, start, np.array([segment.duration]), allowed)
        partial_mean += now * float(_rise(before, after))
        now += segment.duration
    reached, waiting = _chances(chain, start).tolist()
    if rates is not None and waiting:
        is_held = start.probabilities > 0
        rest = _fate_at_constant_rates(chain, rates, StateDistribution(*(x[is_held] for x in start)), wanted)
        partial_mean += now * (waiting - rest.never if waiting < reached else rest.ever - reached) + rest.partial_mean
        reached, waiting = rest.ever, rest.never
    return Fate(min(reached, 1.0) if waiting else 1.0, min(waiting, 1.0) if reached else 1.0, partial_mean)


def _segments_from_time_zero(chain: Chain) -> Iterator[tuple[int, Segment]]:
    """Yield the index of each segment from time zero on, and that segment. The jumps at time zero are left out."""
    first = int(chain.segments[0].duration == math.inf)  # which is the rest before a stationary start
    yield first, chain.segments[first]._replace(jumps=())
    yield from enumerate(chain.segments[first + 1 :], first + 1)


def _chances(chain: AbsorbingChain, distribution: StateDistribution) -> Floats:
    """Return the probabilities that the condition holds, and that it does not."""
    return summed(1 - chain.holds(distribution.states).astype(np.int64), distribution.probabilities, 2)


def _rise(earlier: Floats, later: Floats) -> Floats:
    """Return P(earlier < T ≤ later) from the chances [..., 2] at two times, by the difference that cancels less."""
    return np.where(later[..., 0] < earlier[..., 1], later[..., 0] - earlier[..., 0], earlier[..., 1] - later[..., 1])


def _advanced(
    chain: AbsorbingChain, segment: Segment, start: StateDistribution, offsets: Floats, allowed: float
) -> tuple[Floats, StateDistribution]:
    """Return the chances [offset, 2] at some times since a segment began, and the distribution at the latest."""
    found, chances = np.empty((len(offsets), 2)), _chances(chain, start)
    if not offsets.any() or chances[1] <= allowed / 2:
        return np.tile(chances, (len(offsets), 1)), start
    duration = float(offsets.max())
    transient = TransientSolver(chain, segment, start, duration, allowed / 2, Budget(decided_after=_FORECAST_AFTER))
    with Progress("first passage") as report:
        for i in np.argsort(offsets).tolist():
            while transient.now < offsets[i] and chances[1] > allowed / 2:
                transient.advance(float(offsets[i]), lambda t: report(t / duration), None)
                chances = _chances(chain, transient.distribution)
            found[i] = chances
    return found, transient.distribution


def _mean_time_within(chain: AbsorbingChain, segment: Segment, start: StateDistribution, allowed: float) -> float:
    """Return E[T; T in the segment], with T counted from the segment's start.

    That is the integral of P(t < T ≤ end) over t. Panels are halved until the last terms of their series are small.
    """
    total, width, lefts = 0.0, segment.duration, np.zeros(1)
    for _ in range(_MOST_BISECTIONS):
        times = np.minimum(lefts[:, None] + width * (NODES + 1) / 2, segment.duration)
        chances, _ = _advanced(chain, segment, start, np.append(times, segment.duration), allowed)
        later = _rise(chances[:-1], chances[-1]).reshape(times.shape)
        integrals, errors = width * later @ _WEIGHTS, np.abs(later @ TO_SERIES[-3:].T).sum(axis=1)
        noise = _STEP_NOISE * min(chances[-1, 0], _chances(chain, start)[1]) + LEAST_LOSS
        is_done = width * (errors - noise) <= RELATIVE_ERROR * (total + integrals.sum())
        total += float(integrals[is_done].sum())
        if is_done.all():
            return total
        width /= 2
        lefts = np.concatenate([lefts[~is_done], lefts[~is_done] + width])
    raise AccuracyError("the condition is met too suddenly for its mean time to be integrated. Ask for a quantile.")


class _Absorption:
    """This holds the linear equations for where cells leave the listed states, and when.

    Vectors run over the known states. A cell leaves at a state in which the condition holds, at a hopeless one from
    which it can never hold, or at an open one, which is not listed yet. In that last case the cell is lost.
    """

    def __init__(self, chain: AbsorbingChain, state_list: StateList, start: Floats) -> None:
        """Factorise the equations, and solve them for the probabilities `start` of the first states."""
        self.chain, self.state_list, self.start = chain, state_list, start
        states, (source, target, _, rates) = state_list.states, state_list.transitions
        self.holds = chain.holds(states)
        self.is_open = ~state_list.is_listed & ~self.holds
        if self.is_open.any():
            self.is_open[self.is_open] = chain.may_hold_later(state_list.samples[0], states[self.is_open])
        self.is_hopeless = ~markov.leading_to(len(states), source, target, np.flatnonzero(self.holds | self.is_open))
        self._is_inside = ~(self.holds | self.is_open | self.is_hopeless)

        self.projection = projection = Projection(state_list)
        self.unit = 1 / (float(projection.exits.max(initial=0.0)) or 1.0)
        """The unit of time, in which no rate exceeds 1."""
        rates, stays = self.unit * rates, self._is_inside[source] & self._is_inside[target]
        self._leaving = source[~stays], target[~stays], rates[~stays]
        self.omitted = summed(projection.members, self.unit * projection.omitted_burst_rates(), len(states))
        """Each state's rate of bursts that are larger than any that the chain has."""
        leaks = summed(source[~stays], rates[~stays], len(states)) + self.omitted + markov.FAINT_LEAK
        self._rates, self._leaks = (rates * stays)[projection.inside], leaks[projection.members]
        self.seconds = math.inf if projection.elimination is None else projection.elimination.seconds
        """The estimated time of the factorisation."""

        entering = np.pad(start, (0, len(states) - len(start)))
        may_iterate = self.seconds > _SECONDS_FOR_PROOF and not self.is_hopeless.any()
        self._time, arrivals, self.losses = self.followed(entering, may_iterate)
        self.ever, self.never = float(arrivals @ self.holds), float(arrivals @ self.is_hopeless)
        self.faintly_lost = float(self._time.sum()) * markov.FAINT_LEAK
        """The share of cells that wait for longer than the elimination can follow them."""

    @functools.cached_property
    def _factors(self) -> Factors:
        """The equations after elimination."""
        if self.projection.elimination is None:
            raise LimitError(f"the equations of {self.projection.size:,} states cannot be factorised in time.")
        return self.projection.elimination.factors(self._rates, self._leaks)

    def followed(self, entering: Floats, may_iterate: bool = False) -> tuple[Floats, Floats, Floats]:
        """Return the mean time that the entering cells spend in each state, how many leave at each, and the losses.

        The losses are those at each state, and last that by bursts which are larger than any that the chain has.
        """
        members, (source, target, rates) = self.projection.members, self._leaving
        inside = (entering * self._is_inside)[members]
        found = self._time_by_series(inside) if may_iterate else None
        time = summed(members, self._factors.occupancy(inside) if found is None else found, len(entering))
        arrivals = entering * ~self._is_inside + summed(target, time[source] * rates, len(entering))
        return time, arrivals, np.append(arrivals * self.is_open, time @ self.omitted)

    def _time_by_series(self, y: Floats) -> Floats | None:
        """Return the time in each listed state by uniformisation, or None once elimination would have been quicker.

        The cells that are still waiting, y, come to keep their distribution and to leave at one rate λ. They will then
        spend the time y/λ in each state. That is exact for a start which differs from y by the residual y + A y/λ.
        """
        sources, targets, size = self.projection.sources, self.projection.targets, self.projection.size
        exits = summed(sources, self._rates, size) + self._leaks
        powers, time = Powers(-exits, targets, sources, self._rates, 1.0), np.zeros(size)
        seconds = series_seconds(len(sources) + size, _SERIES_EVENTS)
        for _ in range(int(min(self.seconds, markov.MOST_SECONDS) / seconds)):
            y, average, _ = powers.after(y, _SERIES_EVENTS, LEAST_LOSS)
            time += _SERIES_EVENTS * average
            rest = y * (y.sum() / max(y @ self._leaks, markov.FAINT_LEAK))
            residual = y + summed(targets, self._rates * rest[sources], size) - exits * rest
            if np.abs(residual).sum() <= RELATIVE_ERROR / 10:
                return time + rest
        return None

    @property
    def partial_mean(self) -> float:
        """E[T; T < ∞], in the model's unit of time."""
        total = float(self._time.sum())
        if not total or (not self.never and self.losses.sum() <= _UNNOTICED):  # then all the waiting counts
            return self.unit * total
        return self.unit * total * float(self.followed(self._time / total)[1] @ self.holds)

    def widened(self, losses: Floats, allowed: float) -> "_Absorption":
        """Return the equations with larger bursts or more states, with the aim that these losses are allowed."""
        chain, state_list = self.chain, self.state_list
        if losses[-1] <= losses[:-1].sum():
            state_list.grow(losses[:-1], allowed / 2, math.inf, _LEAST_GROWTH)
        elif chain.burst_tail > markov.FAINT_LEAK:
            chain = chain.with_larger_bursts()
            state_list = state_list.copy(chain)
        else:
            raise _too_rare()
        return _Absorption(chain, state_list, self.start)


def _too_rare() -> AccuracyError:
    """Return the error for a condition that cells meet too seldom for floating-point numbers, if they can at all."""
    return AccuracyError(
        f"cells wait for more than {1 / markov.FAINT_LEAK * LEAST_LOSS:.0e} reactions before the condition holds, or "
        "it cannot hold at all. Ask for the chance by a finite time, or choose a condition that is easier to meet."
    )


def _fate_at_constant_rates(chain: AbsorbingChain, rates: Floats, start: StateDistribution, wanted: Wanted) -> Fate:
    """Return what becomes of cells that start now, on a list of states that grows until it loses little enough."""
    state_list = StateList(chain, rates[None], start.states)
    state_list.list_likely(start, math.inf, _UNNOTICED)
    solved, earlier = _Absorption(chain, state_list, start.probabilities), dict[int, float]()
    while True:
        earlier[solved.projection.size] = solved.ever
        smaller_chance = min(solved.ever, solved.never or _UNNOTICED / RELATIVE_ERROR)
        allowed = max(RELATIVE_ERROR * smaller_chance, LEAST_LOSS)
        if solved.losses.sum() <= allowed:
            break
        try:
            solved = solved.widened(solved.losses, allowed)
        except LimitError:
            if not _have_escaped(solved, earlier):
                raise
            return Fate(solved.ever, solved.never + float(solved.losses.sum()), solved.partial_mean)
    needs_times = wanted == "conditional mean" or (wanted == "mean" and not solved.never)
    if solved.faintly_lost > allowed:
        if needs_times or not _is_certain(solved):
            raise _too_rare()
        return Fate(1.0, 0.0, math.nan)
    if needs_times and solved.losses.any() and solved.ever > LEAST_LOSS:
        solved = _with_mean_proven(solved)
    return Fate(solved.ever, solved.never, solved.partial_mean if needs_times else math.nan)


def _list_all(state_list: StateList, most: int) -> None:
    """List all the states that cells can reach, however unlikely, or stop once there are more than `most`."""
    no_caps = np.full(state_list.states.shape[1], math.inf)
    with contextlib.suppress(LimitError):
        while state_list.n_listed < most and state_list.expand_within(no_caps):
            pass


def _is_certain(solved: _Absorption) -> bool:
    """Return whether cells have finitely many states, each of which leads to the condition, however slowly."""
    state_list = solved.state_list
    _list_all(state_list, _MANY_STATES)
    goals, (source, target, _, _) = solved.chain.holds(state_list.states), state_list.transitions
    return bool(markov.leading_to(len(state_list), source, target, np.flatnonzero(goals)).all())


def _have_escaped(solved: _Absorption, earlier: dict[int, float]) -> bool:
    """Return whether the lost cells can be taken to grow without end, and warn of that assumption if so.

    That takes a condition which cannot hold at still higher counts, and a chance that was the same on half as many
    states. `earlier` has that chance by the number of states.
    """
    on_half = max((ever for size, ever in earlier.items() if 2 * size <= solved.projection.size), default=0.0)
    edge = solved.state_list.states[np.flatnonzero(solved.losses[:-1] > RELATIVE_ERROR * solved.ever)]
    if not len(edge) or on_half <= (1 - RELATIVE_ERROR) * solved.ever or solved.chain.may_hold_above(edge).any():
        return False
    warn(
        f"A share of {solved.losses.sum():.3g} of the cells grow past {edge.max(axis=1).min():,.0f} molecules, and are "
        "taken never to meet the condition. That is wrong if they come back from there."
    )
    return True


def _regions(solved: _Absorption) -> list[Region]:
    """Return the chain's region for each connected set of states from which cells can be lost."""
    state_list, (source, target, _, _) = solved.state_list, solved.state_list.transitions
    labels = markov.components(len(state_list), np.append(source, target), np.append(target, source))
    losing = np.unique(labels[solved.is_open | (solved.omitted > 0)])
    if len(losing) > _MOST_REGIONS:
        raise NoProof(NoProof.TOO_LARGE)
    return [solved.chain.region_of_modes(state_list.samples[0], state_list.states[labels == each]) for each in losing]


def _with_mean_proven(solved: _Absorption) -> _Absorption:
    """Return the equations on so many states that the lost cells cannot change the mean, or warn that they might.

    A lost cell is back in the chain's region within the mean time T_out. From its state z, it leaves the listed states
    within the mean time t(z), and is lost again with the probability h(z). So τ ≤ (T_out + Σ t(z)) / (1 - Σ h(z)).
    """
    chain, state_list, best = solved.chain, solved.state_list, solved
    try:
        if solved.seconds > _SECONDS_FOR_PROOF:
            raise NoProof(NoProof.TOO_LARGE)
        regions = _regions(solved)
        waiting = np.concatenate([region.states[~chain.holds(region.states)] for region in regions])
        if len(waiting) > _MOST_STATES_FOR_PROOF:
            raise NoProof(NoProof.TOO_LARGE)
        state_list.add(waiting)
        solved = _Absorption(chain, state_list, solved.start)
        while True:
            state_list = solved.state_list
            in_region = summed(state_list.indices(waiting), np.ones(len(waiting)), len(state_list))
            time, _, escapes = solved.followed(in_region * ~state_list.is_invalid)  # faulty states are never reached
            if solved.faintly_lost > _UNNOTICED or time.sum() * markov.FAINT_LEAK > RELATIVE_ERROR:
                raise _too_rare()
            time_outside = max(0.0, *((state_list.states @ each.weights).max() - each.lowest for each in regions))
            longest_wait = (time_outside + solved.unit * float(time.sum())) / (1 - _MOST_ESCAPES)
            allowed = RELATIVE_ERROR * solved.partial_mean / longest_wait
            excess, best = escapes / _MOST_ESCAPES + solved.losses / max(allowed, markov.FAINT_LEAK), solved
            if excess.sum() <= 1:
                return solved
            if solved.seconds > _SECONDS_FOR_PROOF or solved.projection.size > 2 * _MOST_STATES_FOR_PROOF:
                raise NoProof(NoProof.TOO_LARGE)
            solved = solved.widened(excess, 1.0)
    except (NoProof, LimitError, ModelError) as error:
        if best.projection.size < _FEW_STATES:
            _list_all(best.state_list, _FEW_STATES)
            best = _Absorption(best.chain, best.state_list, best.start)
        if not best.is_open.any():  # so no states are left in which a distant mode could lie
            return best
        reason = error if isinstance(error, NoProof) else NoProof.TOO_LARGE
        warn(
            f"The mean time leaves out a share of {best.losses.sum():.0e} of the cells. A distant mode that holds them "
            f"long enough to matter is not ruled out, because {reason}. The cdf and the quantiles do not depend on it."
        )
        return best
