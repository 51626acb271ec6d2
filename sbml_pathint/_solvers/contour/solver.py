"""The contour solves bursts, translation, joint distributions and smooth rates, through F(ξ) = E[Π ξ^count].

Each molecule founds an independent family. With reactions r that leave the products ν_r, and τ running back:

    du_l/dτ = Σ_r c_r (Π u^ν_r - u_l),                     u_l(0) = ξ_l    for a molecule of stage l
    dv_s/dτ = Σ_r rate_r(s) (Π u^ν_r v_{s'(r)} - v_s),      v_s(0) = 1      for a promoter in state s
    F(ξ, t) = (p0 · v(t)) Π_l u_l(t)^{n_l(0)}

`generating.py` evaluates F at given points, and `inversion.py` turns those values into probabilities. An observable's
*reach* is the count beyond which almost none of its probability lies.
"""

import dataclasses
import math

import numpy as np

from sbml_pathint._base import limits, remembered
from sbml_pathint._numerics.truncation import likely_length
from sbml_pathint._problem.counts import too_many_counts
from sbml_pathint._problem.question import Answer, Question, Solver
from sbml_pathint._solvers import cutoffs, sweeps
from sbml_pathint._solvers.contour import inversion, panels, tails
from sbml_pathint._solvers.contour.generating import GeneratingFunction
from sbml_pathint._solvers.contour.inversion import DAMPING, bounded_reach, damped, fast_length, invert, on_grid

_WRAPPED, _ROUNDING = 3e-3, 1e-13
"""This share of the tolerance may wrap around the grid, a judgement. No error below `_ROUNDING` is asked for."""
_LARGE = 30
"""From this many promoter states, the moments may cost more than the table."""
_MODEST, _FIRST_GRID = 1500, 128
"""A reach is guessed without the moments only below the first mean, and its first grid is at most the second."""
_CHECKS_ITSELF = 2e6
"""A joint grid of more points has no estimate of time: its true size comes from its marginals, and is checked then."""

_MARGINAL_SHARE = 1 / 8
"""An axis of a joint grid ends where its marginal has this share of the allowed wrap-around left, a judgement."""
_JOINT_LOOSENING = 10
"""A joint grid's points are solved to this many times the tolerance, of which each step takes a small share. It is a
judgement.
"""


@remembered
def _function(question: Question) -> GeneratingFunction:
    """Return the question's generating function, which its estimate of time and its solve share."""
    problem, tolerance = question.problem, question.tolerance
    return GeneratingFunction(problem, sweeps.schedule(problem, tolerance), tolerance)


@remembered
def _reach_from_supply(question: Question) -> float | None:
    """Return a guess at the reach from the largest rates of synthesis, or None if the moments should give it.

    This serves a large and stiff promoter, whose moments would cost more than the table.
    """
    problem, function = question.problem, _function(question)
    if len(problem.weights) > 1 or problem.structure.n_states < _LARGE or not function.is_stiff:
        return None
    mean = problem.weights[0] @ function.schedule.peaks + problem.values.max() * problem.total_copies
    return likely_length(mean, mean) if mean < _MODEST else None


def _reach(question: Question) -> list[float]:
    """Return a guess at each observable's reach."""
    supply = _reach_from_supply(question)
    return cutoffs.likely_reach(question.problem).tolist() if supply is None else [supply]


def _seconds(question: Question) -> float:
    """Return an estimate of the seconds that the tables would take, or raise an error if they are too long."""
    points = math.prod(_reach(question))
    if question.sizes is not None:
        points = min(points, math.prod(DAMPING * n for n in question.sizes))
    elif len(question.problem.weights) == 1 and points > 2 * limits.COUNT:
        raise too_many_counts(points)
    if len(question.problem.weights) > 1 and points > _CHECKS_ITSELF:
        return 0.0
    return _function(question).seconds(panels.likely_points(_function(question), points))


def _tables(question: Question) -> Answer:
    """Return the table at each output time, from the cheapest grid whose wrap-around is bounded.

    The first counts of a far wider distribution come from a smaller circle. A very long axis is sized by Chernoff's
    bound, and an ordinary one by doubling. A joint grid is sized by its marginals.
    """
    problem, sizes, tolerance = question.problem, question.sizes, question.tolerance
    schedule = _function(question).schedule
    reach = _reach(question)
    allowed = max(_WRAPPED * tolerance, _ROUNDING) / len(reach)
    if sizes is not None and math.prod(reach) > max(2000, 4 * math.prod(DAMPING * n for n in sizes)):
        magnified = (inversion.DAMPED_SHARE * tolerance) ** (-len(sizes) / DAMPING)
        if tolerance / magnified > _ROUNDING:
            return Answer(list(damped(GeneratingFunction(problem, schedule, tolerance / magnified), sizes, tolerance)))
    if _reach_from_supply(question):  # it may be far too high, and doubling a grid wastes no point
        reach = [reach[0] / 2 ** max(math.ceil(math.log2(reach[0] / _FIRST_GRID)), 0)]
    if panels.are_worthwhile(_function(question), math.prod(reach)):  # too long a grid to try twice
        size = fast_length(bounded_reach(_function(question), reach[0], allowed))
        return Answer(list(on_grid(_function(question), [size], np.ones(1))))
    if len(reach) == 1:
        return Answer(list(invert(_function(question), GeneratingFunction.on_circle, reach, allowed)))
    for axis in range(len(reach)):  # the marginals are cheap, and say how far each axis has to go
        single = dataclasses.replace(problem, weights=problem.weights[[axis]], values=problem.values[[axis]])
        function = GeneratingFunction(single, schedule, tolerance)
        marginals = invert(function, GeneratingFunction.on_circle, [reach[axis]], allowed)
        reach[axis] = 2 + cutoffs.length_holding(marginals, _MARGINAL_SHARE * allowed)
    # With the wrap-around bounded, the points need not be accurate enough to show it.
    function = GeneratingFunction(problem, schedule, _JOINT_LOOSENING * tolerance)
    return Answer(list(on_grid(function, [fast_length(n) for n in reach], np.ones(len(reach)))))


# It stands in for a ladder that was asked for by name in the far tails, and where that would be far too slow.
SOLVER = Solver(
    "contour",
    ("auto", "ladder", "contour"),
    seconds=_seconds,
    tables=_tables,
    log_probabilities=tails.log_probabilities,
)
