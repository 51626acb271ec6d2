"""From a scenario and a condition to the distribution of the time at which the condition first holds.

`_solvers/first_passage.py` has the mathematics. This file builds its chains, averages over cells that differ, and
searches for quantiles.
"""

import contextlib
import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.polynomial import Chebyshev

from sbml_pathint._base import (
    TOLERANCE,
    AccuracyError,
    ArgumentError,
    LimitError,
    PathIntError,
    by_caller,
    limits,
    setting,
    warn,
)
from sbml_pathint._base.arrays import Floats
from sbml_pathint._classify import core
from sbml_pathint._classify.cells import CellDraws, cell_draws, typical, with_drawn_starts
from sbml_pathint._classify.delays import delays_upstream
from sbml_pathint._classify.scenario import Scenario
from sbml_pathint._classify.stopped import StoppedChain, settling
from sbml_pathint._classify.time.switches import FOREVER
from sbml_pathint._classify.upstream import upstream_of
from sbml_pathint._network import Expr
from sbml_pathint._network.condition import read_condition
from sbml_pathint._network.expr import symbol
from sbml_pathint._numerics.quadrature import ErrorGoal, TailError, average
from sbml_pathint._problem import waits
from sbml_pathint._problem.chain import StateDistribution
from sbml_pathint._problem.question import Mixture
from sbml_pathint._solve.next_step import first_sentence
from sbml_pathint._solvers.first_passage import (
    LEAST_LOSS,
    NODES,
    RELATIVE_ERROR,
    TO_SERIES,
    Fate,
    Wanted,
    chances_at_output_times,
    fate_of_cells,
)
from sbml_pathint._solvers.master_equation.segments import distributions_at_output_times
from sbml_pathint._solvers.master_equation.steppers import FINEST_ABSOLUTE

_CHANCE_ERROR = 1e-7
"""The relative error that lost cells, or an average over the values that cells draw, may cause. It is a judgement."""
_USUAL_CHANCE, LEAST_CHANCE = 1e-4, 1e-15
"""Chances are first resolved down to `_USUAL_CHANCE`, a judgement of cost. Smaller ones are solved again, as finely as
they need but no further than `LEAST_CHANCE`."""
_QUANTILE_ERROR = 1e-8
"""The relative error that interpolation may cause in a quantile. It is a judgement."""
_MOST_RETREATS = 2
"""How often the search for a quantile shortens its steps after a time that was too large to solve. A judgement."""
_FARTHEST_SCORE = 16.0
"""A mean that still depends on cells beyond this normal score, which are one in 1e57, is treated as infinite."""
_LAST_CELLS = 1e-18
"""Where the rates never settle, cells are followed until this share is left. It is a judgement, above `LEAST_LOSS`."""
_SEGMENTS_BEFORE_FORECAST = 200
"""From so many segments on, cells are not followed further if the limit on segments is in sight. A judgement."""
_STALLED = 1.25
"""If the odds of a passage grow by less than this factor in a step, they may never reach a quantile. A judgement."""
_LATEST = 1e250
"""No quantile is sought beyond this time, or before its inverse."""


class PassageQuestion:
    """A passage question asks when a condition first holds in a scenario. It keeps what it has worked out."""

    def __init__(self, scenario: Scenario, text: str) -> None:
        """Read the condition, and raise an error if it or the part of the model that it depends on is not supported."""
        network = scenario.network
        self._condition = condition = read_condition(network, text)
        if changing := sorted(condition.symbols & network.varying):
            raise ArgumentError(
                f"the condition {text!r} depends on {changing[0].strip('<>')}, which changes in time. Compare numbers "
                "of molecules with constants. The rates of the model may change in time."
            )
        if condition.symbols.isdisjoint(network.random):
            raise ArgumentError(f"the condition {text!r} depends on no count. Name a species that reactions change.")
        for reaction in delays_upstream(network, (condition,)):
            raise waits.refusal(reaction, f"which first-passage times do not support. {waits.CHAIN_INSTEAD}")
        core.require_counts_in_core(scenario, tuple(map(symbol, sorted(condition.symbols & network.random))))
        self._text, self._scenario = text, with_drawn_starts(scenario, (condition,))
        self.drivers = upstream_of(network, (condition,)).drivers
        """The species upstream of the condition that are taken from the ODE solution."""
        self._fate: Fate | None = None
        self._tried: dict[tuple[float, float], Floats] = {}

    def chances(self, times: Floats, side: int) -> Floats:
        """Return P(T ≤ t) at each time if `side` is 0, and P(T > t) if it is 1, with relative accuracy."""
        found, is_finite = np.empty(len(times)), times < math.inf
        if not is_finite.all():
            found[~is_finite] = self.fate("chances")[side]
        if is_finite.any():
            with self._explained("Ask for an earlier time."):
                found[is_finite] = _chances(self._scenario, self._condition, times[is_finite], _USUAL_CHANCE)[:, side]
                is_small = is_finite & (found < _USUAL_CHANCE)
                if is_small.any():
                    least = max(found[is_small].min() - _CHANCE_ERROR * _USUAL_CHANCE, LEAST_CHANCE)
                    found[is_small] = _chances(self._scenario, self._condition, times[is_small], least)[:, side]
        return np.minimum(found, 1.0)

    def fate(self, wanted: Wanted) -> Fate:
        """Return what becomes of the cells in the end."""
        known = self._fate
        if known is not None and (wanted == "chances" or not math.isnan(known.partial_mean)):
            return known
        if known is None or wanted == "conditional mean" or not known.never:
            with self._explained("The chance by a finite time, and early quantiles, may need fewer."):
                self._fate = known = _fate(self._scenario, self._condition, wanted)
        return known

    def quantile(self, q: float) -> float:
        """Return the least time t with P(T ≤ t) ≥ q, which is infinite if there is none."""
        least = max(min(q, 1 - q, _USUAL_CHANCE), LEAST_CHANCE)
        with self._explained("Ask for a lower quantile."):
            reached, waiting = self._chances_at(0.0, least)
            if reached >= q or not waiting:
                return 0.0
            if q == 1:
                return math.inf
            low, high = self._bracket(q, least)
            if high == math.inf:
                return math.inf
            return _crossing(lambda t: _excess(_chances(self._scenario, self._condition, t, least), q), low, high)

    def _chances_at(self, t: float, least: float) -> Floats:
        """Return P(T ≤ t) and P(T > t) at one time. They are kept, since several quantiles try the same times."""
        if (t, least) not in self._tried:
            (self._tried[t, least],) = _chances(self._scenario, self._condition, np.array([t]), least)
        return self._tried[t, least]

    def _bracket(self, q: float, least: float) -> tuple[float, float]:
        """Return a time before a quantile and one after it, which is infinite if the quantile is.

        From 1, the time doubles or halves. Far from 1 it moves faster, except while the rates change, where a late time
        is costly. After a time with too many states, it goes on in shorter steps.
        """
        settled = settling(typical(self._scenario), self._condition)[0]
        last, before = 1.0, self._chances_at(1.0, least)
        direction, retreats, was_stalled = (1 if _excess(before, q) < 0 else -1), 0, False
        while 1 / _LATEST < last < _LATEST:
            factor = max(2.0, last ** (direction / 4)) if direction < 0 or last > settled else 2.0
            trial = min(last * factor ** (direction / 2**retreats), _LATEST)
            try:
                after = self._chances_at(trial, least)
            except LimitError:
                retreats += 1
                if retreats > _MOST_RETREATS or last < settled:
                    raise
                continue
            if (_excess(after, q) < 0) != (direction > 0):
                return min(last, trial), max(last, trial)
            odds_have_stalled = after[0] * before[1] <= _STALLED * before[0] * after[1]
            if direction > 0 and odds_have_stalled and not was_stalled:
                was_stalled = True
                with contextlib.suppress(PathIntError):  # a finite time may still be solved
                    if _excess(np.array(self.fate("chances")[:2]), q) <= 0:
                        return trial, math.inf
            last, before = trial, after
        raise AccuracyError(
            f"the quantile {q:g} lies beyond the times that can be solved. Ask for the chance by a finite time "
            f"instead, with {by_caller('cdf(t)', '--time', 'cdf(t)')}."
        )

    @contextlib.contextmanager
    def _explained(self, remedy: str) -> Iterator[None]:
        """Replace the advice of a `LimitError`, which is meant for distributions, by that for first passage."""
        try:
            yield
        except LimitError as error:
            raise LimitError(
                f"the first passage to {self._text!r} is too large to solve, as {first_sentence(error)}. {remedy} Or "
                f'use Gillespie runs: add "reached = 0; at (time > 0 && ({self._text})): reached = 1" to the Antimony '
                "model, with the condition in the model's own units. The chance by each time is then the mean of "
                f"reached, with {setting('method', 'sample')}."
            ) from None


def _start(scenario: Scenario, condition: Expr, chain: StoppedChain, allowed: float) -> StateDistribution:
    """Return the distribution at time zero, after any events at that time. Until then the condition stops no cell."""
    if scenario.before is None and not chain.segments[0].jumps:
        return chain.start
    ((_, solved),) = distributions_at_output_times(core.chain_of(scenario, (condition,), [0.0], TOLERANCE), allowed)
    return solved.distribution


def _mixture(draws: CellDraws, times: list[float]) -> Mixture:
    """Return the mixture of the cells, for the sake of its variables and their breakpoints at these times."""
    return draws.mixture(times, lambda question, _: question)


def _chances(scenario: Scenario, condition: Expr, times: Floats, least: float) -> Floats:
    """Return P(T ≤ t) and P(T > t) as [time, 2]. Those above `least` have relative accuracy."""
    draws = cell_draws(scenario, (condition,))
    if draws is None:
        allowed = _CHANCE_ERROR * least
        if least < _USUAL_CHANCE:
            allowed = min(allowed, FINEST_ABSOLUTE / 2)  # so that steps in time keep relative accuracy
        chain = StoppedChain(scenario, (condition,), times.tolist(), allowed)
        return chances_at_output_times(chain, _start(scenario, condition, chain, allowed), allowed)
    mixture = _mixture(draws, times.tolist())
    if mixture.at_times is not None and len(times) > 1:  # so that no average is cut at the other times' breakpoints
        return np.vstack([_chances(scenario, condition, t, least) for t in times[:, None]])
    goal = ErrorGoal(lambda mean: _CHANCE_ERROR * (mean + least))
    return average(mixture.variables, lambda x, _: _chances(draws.given(x), condition, times, least), goal).mean


def _excess(chances: Floats, q: float) -> Floats:
    """Return, for chances [..., 2], a function that rises with the cdf and is zero where that is q.

    It is a difference of logarithms, which is close to a line in the logarithm of the time.
    """
    logs = np.log(np.maximum(chances, LEAST_LOSS))
    return logs[..., 0] - math.log(q) if q <= 0.5 else math.log1p(-q) - logs[..., 1]


def _crossing(rising: Callable[[Floats], Floats], low: float, high: float) -> float:
    """Return the first time between two others at which a rising function is no longer negative.

    One solve gives many times, so the function is interpolated in the logarithm of the time. Until the last terms of
    that series are small, the search moves to the two nodes around the crossing.
    """
    from scipy.optimize import brentq

    while high > low * (1 + RELATIVE_ERROR):
        span = math.log(high / low)
        places = span * (NODES + 1) / 2
        values = rising(low * np.exp(places))
        after = int(np.clip(np.count_nonzero(values < 0), 1, len(values) - 1))
        slope = (values[after] - values[after - 1]) / (places[after] - places[after - 1])
        series = Chebyshev(TO_SERIES @ values, (0, span))
        is_resolved = np.abs(series.coef[-3:]).sum() < _QUANTILE_ERROR * min(slope, 1 / span)
        if is_resolved and series(places[after - 1]) < 0 <= series(places[after]):
            return low * math.exp(brentq(series, places[after - 1], places[after]))
        low, high = low * math.exp(places[after - 1]), low * math.exp(places[after])
    return high


def _fate(scenario: Scenario, condition: Expr, wanted: Wanted) -> Fate:
    """Return what becomes of the cells of a scenario in the end."""
    draws = cell_draws(scenario, (condition,))
    if draws is not None:
        return _average_fate(draws, condition, wanted)
    settled, values = settling(scenario, condition)
    if settled == math.inf:
        return _fate_while_rates_change(scenario, condition, wanted)
    chain = StoppedChain(scenario, (condition,), [settled], LEAST_LOSS)
    rates = np.array(chain.inputs(values), float)
    return fate_of_cells(chain, _start(scenario, condition, chain, LEAST_LOSS), rates, wanted)


def _average_fate(draws: CellDraws, condition: Expr, wanted: Wanted) -> Fate:
    """Return the fate over all the values that cells draw."""
    goal = ErrorGoal(lambda mean: _CHANCE_ERROR * (mean + LEAST_CHANCE), lambda mean: mean + 1, _FARTHEST_SCORE)
    try:
        variables = _mixture(draws, [math.inf]).variables
        found = average(variables, lambda x, _: np.nan_to_num(_fate(draws.given(x), condition, wanted)), goal).mean
    except TailError:
        raise AccuracyError(
            f"the mean time is infinite, or rests on cells with extreme values of {draws.draws[0].name}. Ask for a "
            "quantile, or truncate that distribution with two more arguments, as in gamma(a, b, low, high)."
        ) from None
    ever, never, partial_mean = found.tolist()
    has_times = wanted == "conditional mean" or (wanted == "mean" and not never)
    return Fate(min(ever, 1.0) if never else 1.0, min(never, 1.0), partial_mean if has_times else math.nan)


def _fate_while_rates_change(scenario: Scenario, condition: Expr, wanted: Wanted) -> Fate:
    """Return the fate where the rates never settle, by following the cells until next to none is waiting."""
    horizon, waiting = 1.0, 1.0
    with contextlib.suppress(LimitError):
        while horizon < FOREVER:
            chain = StoppedChain(scenario, (condition,), [horizon], LEAST_LOSS)
            start = _start(scenario, condition, chain, LEAST_LOSS)
            waiting = float(chances_at_output_times(chain, start, LEAST_LOSS)[0, 1])
            if waiting <= _LAST_CELLS:
                if wanted == "chances":
                    return Fate(1.0, 0.0, math.nan)
                mean = fate_of_cells(chain, start, None, wanted).partial_mean
                if waiting * horizon <= RELATIVE_ERROR * mean:
                    warn(
                        "The rates never stop changing, so the mean time leaves out the cells that are still waiting "
                        f"at time {horizon:g}. They are fewer than {_LAST_CELLS:g} of all cells."
                    )
                    return Fate(1.0, 0.0, mean)
            is_too_slow = waiting ** (limits.SWITCHES / len(chain.segments)) > _LAST_CELLS  # at the pace so far
            horizon *= 2
            if is_too_slow and len(chain.segments) > _SEGMENTS_BEFORE_FORECAST:
                break
    raise AccuracyError(
        f"the rates never stop changing, and a share of {waiting:.3g} of the cells is still waiting at time "
        f"{horizon / 2:g}, so what becomes of them is not known. Ask for the chance by a finite time, or for a "
        "quantile."
    )
