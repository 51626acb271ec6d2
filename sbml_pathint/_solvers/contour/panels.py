"""F is interpolated here on a long grid, so that only a few of its points need a sweep.

Where counts are high, F(e^{-iθ}) changes quickly only near θ = 0. Further out it has either vanished, or describes only
the low counts, such as a mass at zero, and is smooth. So each interval [θ, 2θ], called an *octave*, is cut into
*panels*, and F is interpolated on each from Chebyshev nodes. A panel whose last coefficients are not negligible is cut
up, in the end into the grid's own points. Every octave up to π is sampled, however early F seems to vanish.

Samples can miss only a narrow *revival* of F, a peak away from θ = 0. It comes from a *comb*: a distribution with
evenly spaced modes, its *teeth*. Teeth a apart give a revival at θ = 2π/a, with a relative width of about one over
their number. So the panels are made narrow enough for as many teeth as the model is estimated to have, and a model
whose reactions could make a comb of any length is given the whole grid. Later revivals, at multiples of the first, are
no narrower than it, so the panels widen only gradually after they have been cut up.
"""

import math
from collections.abc import Callable

import numpy as np

from sbml_pathint._base import remembered
from sbml_pathint._base.arrays import Ints
from sbml_pathint._numerics.chebyshev_series import interpolation
from sbml_pathint._numerics.jit import jit
from sbml_pathint._problem.problem import BURST_KINDS, Structure
from sbml_pathint._solvers.contour.generating import GeneratingFunction

Evaluator = Callable[[GeneratingFunction, np.ndarray], np.ndarray]
"""It takes points [point, observable] to log F[output time, point]."""

_NODES, _CHECKED = 24, 5
"""A panel has so many nodes, and is accepted if this many of its last coefficients are negligible."""
_TEETH_PER_PANEL = 100
"""An octave gets a panel for so many teeth. It is a judgement, and the tests try it on combs of up to 2,000."""
_FAINT = 1e-5
"""The search for revivals never passes over a value of F above this."""
_SHORT = 4096  # a grid up to this long, or that takes less than _QUICK seconds, is evaluated in full
_QUICK = 0.03

_PANEL_SHARE, _ROUNDING = 0.01, 2e-13
"""A coefficient is negligible below this share of the tolerance, a judgement, or below the rounding error of F."""
_DROPPED_TERM = 0.01
"""Last terms below this share of a negligible coefficient are left out of the sum. It is a judgement."""
_ROUGH_TOLERANCE = 100
"""The search for revivals solves to this many times the height that it looks for. It is a judgement, under which one
step's error is a tenth of that height.
"""


@remembered
def _parents(structure: Structure) -> np.ndarray | None:
    """Return whether each stage is a *parent*, whose molecules can have several descendants.

    None unless all other molecules are born one by one, at random. Given the history of the promoter and the parents,
    the number of those others is then Poisson, and has no comb of its own.
    """
    made = structure.products.copy()
    burst, burst_stage, distribution, times, _ = structure.bursts.T
    np.add.at(made, (burst, burst_stage), 2)
    stage, product, _ = structure.branches.T
    is_parent = np.zeros(structure.n_stages, bool)
    for _ in range(structure.n_stages):
        is_parent[stage[made[product] @ (1 + is_parent) > 1]] = True
    is_lumpy = (times > 1) | (distribution == BURST_KINDS.index("poisson"))
    if (structure.products @ ~is_parent > 1).any() or (is_lumpy & ~is_parent[burst_stage]).any():
        return None
    has_others = made @ ~is_parent > 0
    state, target, emitted, _ = structure.edges.T
    splits = (made[product].sum(axis=1) > 1) & (structure.products[product, stage] == 0)
    return None if has_others[emitted[state != target]].any() or has_others[product[splits]].any() else is_parent


def _panels_per_octave(function: GeneratingFunction, size: float) -> float:
    """Return how many panels an octave of a grid of this size needs, or inf if every point must be evaluated.

    A tooth takes a parent molecule, a state of a promoter, or a step in the model's start or history. The schedule
    bounds only the mean number of parents at one time. Rare cells have more, by about as much as the grid reaches past
    the mean count, and the generations of separate segments add their variances. But Poisson noise blurs a comb of more
    than √size teeth.
    """
    problem, is_parent = function.problem, _parents(function.problem.structure)
    if is_parent is None or problem.weights.max() > 1 or problem.values.any():
        return math.inf
    structure, tables = problem.structure, [start.molecules.tables for start in problem.starts if start.molecules]
    peaks = function.schedule.peaks
    rarity = max(size / (1 + peaks @ problem.weights[0] * problem.capture), 1.0)
    parents = min(peaks @ is_parent * rarity * math.sqrt(len(problem.segments)), math.sqrt(size))
    teeth = parents + structure.n_states * problem.total_copies + structure.n_stages
    teeth += len(problem.segments) + len(problem.starts) + sum(len(pmf) for each in tables for _, pmf in each)
    return math.ceil(teeth / _TEETH_PER_PANEL)


def likely_points(function: GeneratingFunction, size: float) -> float:
    """Return about how many points of a grid of this size will be evaluated. Half of it is all that can be needed."""
    if size <= _SHORT or len(function.problem.weights) > 1 or function.seconds(size / 2) < _QUICK:
        return size / 2
    return min(size / 2, 2 * math.sqrt(size) + math.log2(size / _NODES) * _NODES * _panels_per_octave(function, size))


def are_worthwhile(function: GeneratingFunction, size: float) -> bool:
    """Return whether panels would save at least half of the points of a grid of this size."""
    return likely_points(function, size) < size / 4


def on_half_circle(function: GeneratingFunction, evaluate: Evaluator, size: int) -> np.ndarray:
    """Return F[output time, j] at the points exp(-2πi j / size), for j up to size / 2."""
    values = np.zeros((len(function.problem.output_times), size // 2 + 1), complex)
    per_octave, allowed = int(_panels_per_octave(function, size)), max(_PANEL_SHARE * function.tolerance, _ROUNDING)
    unseen = 0.0

    def at(j: np.ndarray) -> np.ndarray:
        """Return F at the places j of the grid, or zeros if a rough evaluation shows it to be below `unseen`."""
        function.check_time(j.size)
        points = np.exp(-2j * np.pi / size * j.reshape(-1, 1))
        if unseen and _stays_below(function, evaluate, points, unseen):
            return np.zeros((len(values), *j.shape), complex)
        return np.exp(evaluate(function, points)).reshape(-1, *j.shape)

    first, width = min(2 * _NODES * per_octave, values.shape[1]), _NODES
    values[:, :first] = at(np.arange(first))
    while first < values.shape[1]:
        end = min(2 * first, values.shape[1])
        width = _fill(values, at, first, end, min(4 * width, -(-first // per_octave)), allowed)
        if values[:, first:end].any():
            unseen = 0.0
        elif not unseen:  # a revival of this height would change no probability by more than is allowed
            unseen = min(allowed * size / (2 * np.abs(values[:, :first]).sum(axis=1).max() + 1e-300), _FAINT)
        first = end
    return values


def _stays_below(function: GeneratingFunction, evaluate: Evaluator, points: np.ndarray, height: float) -> bool:
    """Return whether |F| is below `height` at all these points, from a rough evaluation with much longer steps."""
    rough = GeneratingFunction(function.problem, function.schedule, _ROUGH_TOLERANCE * height)
    return evaluate(rough, points).real.max() < math.log(height)


def _fill(
    values: np.ndarray, at: Callable[[np.ndarray], np.ndarray], first: int, end: int, width: int, allowed: float
) -> int:
    """Fill in `values[:, first:end]` from panels of at most this `width`, and return the width of the narrowest.

    `at` gives F at any array of places on the grid, which need not be whole.
    """
    edges = np.append(np.arange(first, end, width), end)
    starts, ends = edges[:-1], edges[1:]
    nodes, to_series = interpolation(_NODES)
    while width > 1.5 * _NODES:
        series = at(starts[:, None] + (ends - starts - 1)[:, None] * (nodes + 1) / 2) @ to_series.T
        is_rough = np.abs(series[:, :, -_CHECKED:]).max(axis=(0, 2)) > allowed
        _interpolate(np.ascontiguousarray(series[:, ~is_rough]), starts[~is_rough], ends[~is_rough], allowed, values)
        if not is_rough.any():
            return width
        width, cuts = -(-width // 4), np.linspace(starts[is_rough], ends[is_rough], 5).round().astype(np.int64).T
        starts, ends = cuts[:, :-1].ravel(), cuts[:, 1:].ravel()
    points = np.concatenate([np.arange(*panel) for panel in zip(starts, ends, strict=True)])
    values[:, points] = at(points)
    return _NODES


@jit
def _interpolate(series: np.ndarray, starts: Ints, ends: Ints, allowed: float, values: np.ndarray) -> None:
    """Write the values of each series [output time, panel, degree] to its panel, by Clenshaw's recurrence.

    Negligible last terms are left out. `values` begins as zeros.
    """
    for output, panel in np.ndindex(series.shape[:2]):
        terms, out = series[output, panel], values[output, starts[panel] : ends[panel]]
        while len(terms) and abs(terms[-1]) < _DROPPED_TERM * allowed:
            terms = terms[:-1]
        for j in range(len(out) if len(terms) else 0):
            x, now, before = 2 * j / max(len(out) - 1, 1) - 1, 0j, 0j
            for k in range(len(terms) - 1, 0, -1):
                now, before = terms[k] - before + complex(2 * x * now.real, 2 * x * now.imag), now
            out[j] = terms[0] - before + x * now
