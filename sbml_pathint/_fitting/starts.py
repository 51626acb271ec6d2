"""The method of moments gives the optimiser its starting points.

`simple_starts` solves for the rates of a telegraph or bursty gene at one time, and `moment_start` matches the moments
of other models numerically. `level_starts` adds starts for a promoter with several transcription rates.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sbml_pathint._base import PathIntError, remembered
from sbml_pathint._base.arrays import Floats
from sbml_pathint._fitting import optimiser
from sbml_pathint._fitting.likelihood import Likelihood
from sbml_pathint._fitting.objective import Objective, Part
from sbml_pathint._fitting.observation import Snapshot
from sbml_pathint._fitting.optimiser import Point
from sbml_pathint._problem.problem import Problem
from sbml_pathint._solve import selection
from sbml_pathint._solvers import joint_ladder

# The numbers in this file are judgements. They decide where the optimiser starts, and so which maximum it finds.
_MOST_ORDERS = 24
"""The most orders of transcription rates that are tried, which is all of them for four promoter states."""
_PRIOR_WEIGHT = 0.03
"""The weight of a parameter's distance from the model's own value, which settles what the moments leave open."""
_MOMENT_STEP, _MOMENT_PRECISION = 1e-4, 0.01
"""The step of the finite differences, and the optimiser's precision, when moments are matched."""
_RATE_STEP = 0.01
"""The change in a parameter's logarithm by which its effect on the rates is measured."""
_SLOW_SWITCHING = 0.003
"""Switches in a lifetime of the RNA, at which counts hardly differ from those of a gene that never switches."""
_MOMENT_OFFSET = 0.1
"""This is added to each mean and variance before its logarithm is taken, so that values near zero do not dominate."""
_LEAST_MEAN, _LEAST_BURST_SIZE = 1e-3, 0.05
"""The floors of the mean count and of the burst size, in molecules. They keep the rates of a start positive."""
_RESPONSE_STEPS, _LONGEST_RESPONSE_STEP, _RESPONSE_PRECISION = 12, 1.5, 0.1
"""When starts are moved to match the means of several conditions: the most steps, the longest step in the logarithm of
a parameter, and the step at which they have arrived."""
_RANK_TOLERANCE = 1e-6
"""A combination of parameters is not moved if its effect on the rates is below this share of the largest effect."""

# The starts of a telegraph gene. Switching is the sum of the on and off rates, per lifetime of the RNA.
_ACTIVE_FRACTIONS = (0.02, 0.15, 0.4, 0.7, 0.9)
"""The fractions of time spent on that are tried, since the mean and the variance leave that fraction open."""
_LEAST_SWITCHING = 0.05
"""The switching that is used where such a fraction would need less, or a negative one, to match the variance."""
_BIMODAL_SWITCHING = 0.3
"""The switching of two further starts, which is slow enough to leave a peak at zero."""
_EXPRESSING_RANGE = (0.01, 0.98)
"""One of those takes the share of cells that show the gene for its active fraction, within this range."""
_NEARLY_ALWAYS_ON = (3.0, 1e-3)
"""The on and off rates of a start for counts that vary no more than Poisson counts."""
_LEAST_EXCESS_FANO, _SPREAD_FLOOR_RANGE = 0.02, (5e-4, 0.01)
"""The Fano factor is taken to exceed 1 by at least the first. As a floor of the `spread`, that stays in this range."""

# The starts of a promoter with several transcription rates. A level is the mean count that one rate would give alone.
_LOWEST_LEVEL = 0.3
"""The lowest level, as a share of the mean count."""
_HIGHEST_LEVEL, _LEAST_HIGHEST_LEVEL = 0.8, 2.0
"""The highest level is the first times the highest count, but at least the second times the mean count."""
_LEAST_MEAN_FOR_LEVELS = 0.01
"""The floor of the mean count from which the levels are found."""
_SLOWDOWN = 2.0
"""The logarithms of the other parameters are lowered by this much. Switching is then slow, so that each state shows."""


def _factorial_moments(likelihood: Likelihood, snapshot: Snapshot) -> Floats:
    """Return the means of n, n(n - 1) and n(n - 1)(n - 2) as [order - 1, species], for size 1 and full capture.

    Each is the ratio of two sums, so that a stray count in a small cell does not swamp it.
    """
    scales = snapshot.capture * likelihood.scale
    powers = enumerate(snapshot.falling_powers, 1)
    return np.array([snapshot.weights @ y / (snapshot.weights @ scales**k) for k, y in powers])


def _molecules_seen(part: Part) -> float:
    """Return the number of molecules that all cells of a part show. The part with most says most about its rates."""
    return sum(float(each.weights @ each.falling_powers[0, :, -1]) for each in part.likelihood.snapshots)


def moment_start(objective: Objective) -> list[Floats]:
    """Return a point near the model's own values that fits the means and variances, by Gauss-Newton steps.

    The list holds that one point, or is empty if the model's moments are not cheap to find.
    """
    objective = objective.with_few_conditions()
    likelihoods = [part.likelihood for part in objective.parts]
    if not all(selection.is_whole_problem(likelihood.first) for likelihood in likelihoods):
        return []

    def on_log_scale(mean: Floats, variance: Floats) -> Floats:
        return np.log(np.maximum(np.concatenate([mean, variance], axis=None), 0.0) + _MOMENT_OFFSET)

    observed = []
    for likelihood in likelihoods:
        f1, f2, _ = np.stack([_factorial_moments(likelihood, each) for each in likelihood.snapshots], axis=1)
        size = likelihood.scale / likelihood.capture  # that of the cell whose model is solved
        observed.append(on_log_scale(size * f1, size**2 * (f2 - f1**2) + size * f1))

    def residuals(x: Floats) -> Floats:
        found = [_PRIOR_WEIGHT * (x - objective.model_values)]
        for (*_, likelihood, places), seen in zip(objective.parts, observed, strict=True):
            moments = selection.moments(likelihood.question(np.exp(x[places]))).moments
            assert moments is not None
            mean, covariance = (likelihood.setup.alleles * each for each in moments)
            found.append(on_log_scale(mean, np.diagonal(covariance, axis1=1, axis2=2)) - seen)
        return np.concatenate(found)

    def least_squares(x: Floats, floor: float) -> Point | None:
        steps = np.where(x + _MOMENT_STEP > objective.high, -_MOMENT_STEP, _MOMENT_STEP)
        try:
            here = residuals(x)
            slopes = np.array([residuals(x + step) - here for step in np.diag(steps)]) / steps[:, None]
        except PathIntError:
            return None
        if not np.isfinite(slopes).all():
            return None
        return Point(x, -float(here @ here) / 2, -slopes @ here, slopes @ slopes.T)

    start = least_squares(objective.model_values, -math.inf)
    if start is None:
        return []
    return [optimiser.maximise(least_squares, start, objective.low, objective.high, _MOMENT_PRECISION).point.x]


def _simple_slots(problem: Problem) -> list[int] | None:
    """Return the slots of a telegraph or bursty gene's rates, or None for any other model.

    A telegraph has switching on, switching off and transcription, and a bursty gene the frequency and the size. The
    rate of loss of each observed species follows them.
    """
    structure, reactions = problem.structure, joint_ladder.reactions_of(problem.structure)
    sizes = {structure.n_stages, len(set(structure.branches[:, 0])), len(structure.branches)}
    if reactions is None or sizes != {len(problem.weights)}:  # each stage must be observed, and be lost in one way
        return None
    losses = dict(reactions.conversions[["stage", "slot"]].tolist())
    stages = [losses[stage] for stage in problem.weights.argmax(axis=1).tolist()]
    edges = reactions.edges.tolist()
    if len(structure.bursts):  # the slots of the only reaction's rate and of its burst size
        return [edges[0][2], edges[0][4], *stages] if structure.n_states == len(edges) == 1 else None
    slots = {(source, target, stage != joint_ladder.NONE): slot for source, target, slot, stage, _ in edges}
    for on, off in ((0, 1), (1, 0)):
        keys = [(off, on, False), (on, off, False), (on, on, True)]
        if structure.n_states == 2 and len(edges) == 3 and slots.keys() == set(keys):
            return [*(slots[key] for key in keys), *stages]
    return None


def simple_starts(objective: Objective) -> list[Floats]:
    """Return starts that span what the moments leave open, for a telegraph or bursty gene at one time.

    For other models the list is empty.
    """
    by_group = [starts.ordinary for starts in _simple_starts_by_group(objective)]
    starts = [objective.unknowns.from_groups(points) for points in zip(*by_group, strict=False)]
    if len(by_group) > 1 and len(objective.setup.vary) < len(objective.setup.free):
        # A group's own values fit its mean only together. Mixed with shared ones they may not, but their average does.
        averages = [np.mean(points, axis=0) for points in zip(*by_group, strict=False)]
        starts += [objective.unknowns.from_groups([x] * len(by_group)) for x in averages]
    return [np.clip(x, objective.low, objective.high) for x in starts]


def slow_switching_start(objective: Objective) -> Floats | None:
    """Return a point at which a telegraph gene matches the moments and hardly ever switches. None for other models."""
    by_group = [starts.slow_switching for starts in _simple_starts_by_group(objective)]
    if not by_group or not all(by_group):
        return None
    return np.clip(objective.unknowns.from_groups([points[0] for points in by_group]), objective.low, objective.high)


class _SimpleStarts(NamedTuple):
    """The simple starts are those of one group of cells, as logarithms of the free parameters."""

    ordinary: Sequence[Floats] = ()
    """The starts of the search for the maximum."""
    slow_switching: Sequence[Floats] = ()
    """For a telegraph gene, the one point at which it hardly ever switches. The diagnosis tries it."""


@remembered
def _simple_starts_by_group(objective: Objective) -> list[_SimpleStarts]:
    """Return the starts that the moments give for each group of cells."""
    if objective.setup.marginal:
        return []
    found = []
    for parts in objective.with_few_conditions().parts_by_group:
        fullest = max(parts, key=_molecules_seen) if len(parts) > 1 else parts[0]
        others = [part.likelihood for part in parts if part is not fullest]
        found.append(_simple_starts(fullest.likelihood, others, objective.model_values[fullest.places]))
    return found


def _rates_around(likelihood: Likelihood, x: Floats, step: float) -> Floats | None:
    """Return the last segment's rates [point, slot] at x and a step along each axis, or None if that needs a model."""
    points = np.exp(x + step * np.eye(len(x) + 1, len(x), -1))
    rates = None if likelihood.rates_at is None else likelihood.rates_at(points)
    return None if rates is None else rates[-1][:, 0]


def _simple_starts(likelihood: Likelihood, others: Sequence[Likelihood], x: Floats) -> _SimpleStarts:
    """Return one group's starts: find rates that match its moments, and then parameters near x that give them.

    If the group has `others` in further conditions, the parameters are also made to give their means.
    """
    if any(each.rates_at is None or len(each.snapshots) > 1 for each in (likelihood, *others)):
        return _SimpleStarts()
    problem, (snapshot,) = likelihood.first.problem, likelihood.snapshots
    slots = _simple_slots(problem)
    rates = _rates_around(likelihood, x, _RATE_STEP)
    if slots is None or rates is None or not rates[:, slots].all() or snapshot.time == 0:
        return _SimpleStarts()
    logs = _log_rates(likelihood, rates, slots)
    moments, size = _factorial_moments(likelihood, snapshot), likelihood.scale / likelihood.capture
    copies = likelihood.setup.alleles * sum(problem.starts[0].copies)
    means = np.maximum(moments[0], _LEAST_MEAN)
    if len(problem.structure.bursts):  # the first species is negative binomial, and the second a little narrower
        burst = max(float((moments[1] / means - means).sum()), _LEAST_BURST_SIZE)
        candidates = np.array([[means[-1] / (copies * burst), size * burst]])
    else:
        expressing = float(snapshot.weights @ np.minimum(snapshot.falling_powers[0, :, -1], 1) / snapshot.weights.sum())
        candidates = _telegraph_rates(moments[:, -1], copies, expressing) * [1, 1, size]
    # Each earlier species is lost at the rate that gives the ratio of its mean to that of the last.
    candidates = np.hstack([candidates, np.tile(means[-1] / means[:-1], (len(candidates), 1))])
    jacobian = (logs[1:] - logs[0]).T / _RATE_STEP
    inverse = np.linalg.pinv(jacobian, _RANK_TOLERANCE)  # from changes of the log rates to changes of x
    points = x + (np.log(candidates) - logs[0]) @ inverse.T
    if others:
        points = _matching_means(points, likelihood, np.log(candidates), others)
    is_bursty = len(problem.structure.bursts)
    return _SimpleStarts(list(points)) if is_bursty else _SimpleStarts(list(points[1:]), list(points[:1]))


def _log_rates(likelihood: Likelihood, rates: Floats, slots: list[int]) -> Floats:
    """Return the logarithms [point, rate] of the rates in `_simple_slots`, apart from the last species' rate of loss.

    They are in the unit of time for which that species has accumulated.
    """
    decay = rates[:, slots[-1:]]
    logs = np.log(rates[:, slots[:-1]] * -np.expm1(-decay * likelihood.snapshots[0].time) / decay)
    if len(likelihood.first.problem.structure.bursts):
        logs[:, 1] = np.log(rates[:, slots[1]])  # a burst size has no unit of time
    return logs


def _matching_means(points: Floats, main: Likelihood, targets: Floats, others: Sequence[Likelihood]) -> Floats:
    """Return the points [start, free] after Gauss-Newton steps towards the means of the `others`.

    Each point also keeps close to its row of `targets`, which are `_log_rates` in the `main` condition. A condition is
    passed over if its gene is of another kind, as where a dose of zero keeps it off.
    """
    structure, offsets = main.first.problem.structure, _RATE_STEP * np.eye(points.shape[1] + 1, points.shape[1], -1)
    slots, means = _simple_slots(main.first.problem), []
    assert slots is not None
    others = [each for each in others if each.first.problem.structure.edges.tolist() == structure.edges.tolist()]
    for each in others:
        copies = each.setup.alleles * sum(each.first.problem.starts[0].copies)
        mean = _factorial_moments(each, each.snapshots[0])[0, -1] + _MOMENT_OFFSET
        means.append((mean, copies * each.capture / each.scale))

    def residuals(x: Floats) -> Floats | None:
        logs = []
        for each in (main, *others):
            rates = None if each.rates_at is None else each.rates_at(np.exp(x))
            if rates is None:
                return None
            logs.append(_log_rates(each, rates[-1][:, 0], slots))
        found = [logs[0] - targets.repeat(len(offsets), axis=0)]
        for rates, (mean, factor) in zip(np.exp(logs[1:]), means, strict=True):
            on, second, *_ = rates.T
            level = on * second if len(structure.bursts) else rates[:, 2] * on / (on + second)
            found.append(np.log((factor * level + _MOMENT_OFFSET) / mean)[:, None])
        return np.hstack(found).reshape(len(targets), len(offsets), -1)

    damping = _PRIOR_WEIGHT**2 * np.eye(points.shape[1])
    for _ in range(_RESPONSE_STEPS):
        with np.errstate(all="ignore"):
            found = residuals((points[:, None] + offsets).reshape(-1, points.shape[1]))
        if found is None or not np.isfinite(found).all():
            break
        slopes = (found[:, 1:] - found[:, :1]) / _RATE_STEP  # [start, free, residual]
        steps = np.linalg.solve(slopes @ slopes.transpose(0, 2, 1) + damping, -slopes @ found[:, 0, :, None])[..., 0]
        lengths = np.abs(steps).max(axis=1, keepdims=True)
        points = points + steps / np.maximum(lengths / _LONGEST_RESPONSE_STEP, 1.0)
        if lengths.max() < _RESPONSE_PRECISION:
            break
    return points


def _telegraph_rates(moments: Floats, copies: int, expressing: float) -> Floats:
    """Return rows of on, off and transcription rates that match the moments, in units of the decay rate.

    `moments` holds the first three factorial moments, and `expressing` is the share of cells that show the gene. A gene
    that is on for the fraction a of the time has

        mean = a k_tx,    spread = (variance - mean)/mean² = (1/a - 1)/(1 + k_on + k_off).

    The first row is the limit of slow switching. Most rows match two moments, and Peccoud and Ycart's matches three.
    """
    f1, f2, f3 = moments.tolist()
    # Factorial cumulants add over independent copies.
    mean = max(f1, _LEAST_MEAN) / copies
    c2 = (f2 - f1**2) / copies
    c3 = (f3 - 3 * f1 * f2 + 2 * f1**3) / copies
    # The floor of the spread is lower where high counts can show a smaller one.
    least_spread = min(_SPREAD_FLOOR_RANGE[1], max(_LEAST_EXCESS_FANO / mean, _SPREAD_FLOOR_RANGE[0]))
    spread = max(c2 / mean**2, least_spread)
    candidates = [[_SLOW_SWITCHING / (1 + spread), _SLOW_SWITCHING * spread / (1 + spread), mean * (1 + spread)]]
    for active in _ACTIVE_FRACTIONS:
        switching = max((1 / active - 1) / spread - 1, _LEAST_SWITCHING)
        candidates.append([active * switching, (1 - active) * switching, mean / active])
    expressing = min(max(expressing, _EXPRESSING_RANGE[0]), _EXPRESSING_RANGE[1])
    for active in (expressing, 1 / (1 + spread)):
        candidates.append([_BIMODAL_SWITCHING * active, _BIMODAL_SWITCHING * (1 - active), mean / active])
    if c2 <= 0 and mean > 1:  # the other starts reach the Poisson limit along a long, curved ridge
        candidates.append([*_NEARLY_ALWAYS_ON, mean])
    # Peccoud and Ycart's estimator (1995), from the ratios of successive factorial moments of one copy.
    r1, r2 = mean, c2 / mean + mean
    r3 = (c3 + 3 * mean * c2 + mean**3) / (mean * r2) if r2 > 0 else 0.0
    a, b = r1 * r2 - 2 * r1 * r3 + r2 * r3, r1 - 2 * r2 + r3
    if a * b:
        candidates.append([2 * r1 * (r3 - r2) / a, 2 * (r2 - r1) * (r1 - r3) * (r3 - r2) / (a * b), -a / b])
    return np.array([rates for rates in candidates if min(rates) > 0])


def level_starts(objective: Objective) -> list[Floats]:
    """Return starts for a promoter with three or more transcription rates, and none for other models.

    Each order of those rates has a local maximum of its own. So every order of a few levels, from well below the mean
    to the highest count, is a start.
    """
    *_, likelihood, places = max(objective.with_few_conditions().parts_by_group[0], key=_molecules_seen)
    x, snapshot = objective.model_values[places], likelihood.snapshots[-1]
    rates = _rates_around(likelihood, x, 1.0)
    if rates is None:
        return []
    structure = likelihood.first.problem.structure
    model_rates, *moved = rates
    emitting = {slot for _, _, product, slot in structure.edges.tolist() if product}
    changed = [set(np.flatnonzero(each != model_rates).tolist()) for each in moved]
    # The parameters that change transcription rates and nothing else.
    levels = [i for i, slots in enumerate(changed) if slots and slots <= emitting]
    if len(levels) < 3 or not len(structure.branches):
        return []
    counts = snapshot.falling_powers[0, :, -1] / (snapshot.capture[:, -1] * likelihood.scale)
    mean = max(np.average(counts, weights=snapshot.weights), _LEAST_MEAN_FOR_LEVELS)
    decay = max(model_rates[structure.branches[:, 2]].min(), 1e-300)  # the slowest loss, and never zero
    highest = max(_HIGHEST_LEVEL * counts.max(), _LEAST_HIGHEST_LEVEL * mean)
    log_levels = np.log(decay * np.geomspace(_LOWEST_LEVEL * mean, highest, len(levels)))
    starts = []
    for order in itertools.islice(itertools.permutations(log_levels), _MOST_ORDERS):
        start = x - _SLOWDOWN
        start[levels] = order
        starts.append(objective.unknowns.from_groups([start] * len(objective.unknowns.positions)))
    return starts
