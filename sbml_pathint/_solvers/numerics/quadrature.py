"""The mean of a function of a few independent random numbers, by Gauss rules in each number's own weight.

    E[f(x)] ≈ Σ_i w_i f(x_i)

A number is described by its normal score z, with x = F⁻¹(Φ(z)), so one construction serves every law. Its range
is cut into panels, and each panel's order is raised, or the panel is halved, until the sum settles.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sbml_pathint._base import AccuracyError, Progress
from sbml_pathint._base.arrays import Floats

_ORDERS = (8, 13, 20, 32, 48)
_MOST_PANELS = 400
_MOST_POINTS = 400_000

Rule = tuple[Floats, Floats]
"""Nodes and weights."""
Panel = tuple[float, float, int]
"""A range of scores, and an index into the orders."""


class Variable(NamedTuple):
    name: str
    at_scores: Callable[[Floats], Floats]
    cuts: Sequence[float] = ()
    """Scores at which the function may jump or kink."""
    has_long_tails: bool = False
    """Then the rule is exact for polynomials in the score, and otherwise for those in the number itself."""
    outcomes: Rule | None = None
    """For a discrete law, which is summed in full."""


def added(a: Floats, b: Floats) -> Floats:
    """The sum of two tables, with what either lacks taken as zero."""
    if a.shape == b.shape:
        return a + b
    total = np.zeros(np.maximum(a.shape, b.shape))
    for table in (a, b):
        total[tuple(map(slice, table.shape))] += table
    return total


def _gauss(variable: Variable, low: float, high: float, order: int) -> Rule:
    """Golub and Welsch's rule, with the recurrence found by Lanczos steps on a fine discrete copy of the law."""
    from scipy.linalg import eigh_tridiagonal

    unit, shares = _fine_rule()
    scores = low + (high - low) * unit
    nearest = np.abs(scores).min()
    masses = shares * np.exp((nearest**2 - scores**2) / 2)
    total = masses.sum() * (high - low) * math.exp(-(nearest**2) / 2) / math.sqrt(2 * math.pi)
    points = scores if variable.has_long_tails else variable.at_scores(scores)
    centre, width = points[masses.argmax()], np.ptp(points)
    basis, diagonal, beside = [np.sqrt(masses / masses.sum())], [], []
    x = (points - centre) / width if width > 1e-12 * abs(centre) else 0 * points
    while True:
        following = x * basis[-1]
        diagonal.append(following @ basis[-1])
        for _ in range(2):
            following -= (np.array(basis) @ following) @ np.array(basis)
        if len(basis) == order or (size := np.linalg.norm(following)) < 1e-9:
            break
        beside.append(size)
        basis.append(following / size)
    nodes, vectors = eigh_tridiagonal(diagonal, beside)
    nodes = np.clip(centre + width * nodes, points.min(), points.max())
    return variable.at_scores(nodes) if variable.has_long_tails else nodes, total * vectors[0] ** 2


@functools.cache
def _fine_rule() -> Rule:
    """On [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(16)
    return ((np.arange(48)[:, None] + (nodes + 1) / 2) / 48).ravel(), np.tile(weights / 96, 48)


def _rule(variable: Variable, panels: Sequence[Panel], shift: int = 0) -> Rule:
    if variable.outcomes is not None:
        return variable.outcomes
    nodes, weights = zip(*(_gauss(variable, a, b, _ORDERS[level + shift]) for a, b, level in panels), strict=True)
    return np.concatenate(nodes), np.concatenate(weights)


class Average:
    """Of `function(point)`, an array of any shape. `gap(a, b)` is the error of b, over the error that is allowed."""

    def __init__(
        self,
        variables: Sequence[Variable],
        function: Callable[[Sequence[float]], Floats],
        gap: Callable[[Floats, Floats], float],
    ) -> None:
        self._variables, self._function, self._gap = variables, function, gap
        self._middle = [float(variable.at_scores(np.zeros(1))[0]) for variable in variables]
        self.is_simple = True
        """Whether no panel had to be halved."""

    def within(self, reach: float, negligible: float = 0.0) -> Floats:
        """Over scores up to `reach`. Points that weigh `negligible` in all may be left out."""
        if len(self._variables) == 1 and self._variables[0].outcomes is None:
            return self._settle(0, reach)[1]
        panels = [[] if v.outcomes else self._settle(i, reach)[0] for i, v in enumerate(self._variables)]
        coarse = self._sum(panels, -1, negligible)
        while any(panels):  # the panels were chosen one number at a time, so they are checked together
            fine = self._sum(panels, 0, negligible)
            if self._gap(fine, coarse) <= 1:
                return fine
            panels, coarse = [[finer for panel in own for finer in _finer(panel)] for own in panels], fine
        return coarse

    def _settle(self, axis: int, reach: float) -> tuple[list[Panel], Floats]:
        """Along one number, with the others at their medians."""
        variable = self._variables[axis]

        def along(low: float, high: float, level: int) -> Floats:
            nodes, weights = _gauss(variable, low, high, _ORDERS[level])
            points = ([*self._middle[:axis], x, *self._middle[axis + 1 :]] for x in nodes.tolist())
            return functools.reduce(added, (w * self._function(p) for w, p in zip(weights, points, strict=True)))

        edges = sorted({-reach, reach, *(cut for cut in variable.cuts if -reach < cut < reach)})
        pending = [(a, b, along(a, b, 0)) for a, b in itertools.pairwise(edges)]
        total, settled = functools.reduce(added, (value for *_, value in pending)), []
        while pending:
            low, high, value = pending.pop()
            share = max(math.erf(high / 2**0.5) / 2 - math.erf(low / 2**0.5) / 2, 1 / 32) / len(self._variables)
            for level in range(1, len(_ORDERS) - 1):
                before, better = total, along(low, high, level)
                total, value = added(total, added(better, -value)), better
                if self._gap(total, before) <= share:
                    settled.append((low, high, level))
                    break
            else:
                halves = [(a, b, along(a, b, 0)) for a, b in ((low, (low + high) / 2), ((low + high) / 2, high))]
                total = added(added(total, -value), added(halves[0][2], halves[1][2]))
                pending, self.is_simple = pending + halves, False
                if len(settled) + len(pending) > _MOST_PANELS + len(edges):
                    raise self._unsettled()
        return settled, total

    def _sum(self, panels: Sequence[Sequence[Panel]], shift: int, negligible: float) -> Floats:
        rules = [_rule(variable, own, shift) for variable, own in zip(self._variables, panels, strict=True)]
        if math.prod(len(nodes) for nodes, _ in rules) > 10 * _MOST_POINTS:
            raise self._unsettled()
        points = np.stack(np.meshgrid(*(nodes for nodes, _ in rules), indexing="ij"), axis=-1).reshape(-1, len(rules))
        weights = functools.reduce(np.multiply.outer, (weights for _, weights in rules)).ravel()
        order = np.argsort(weights)
        kept = order[np.cumsum(weights[order]) > negligible]
        if len(kept) > _MOST_POINTS:
            raise self._unsettled()
        with Progress("cells that differ") as report:
            total = weights[kept[0]] * self._function(points[kept[0]].tolist())
            for done, i in enumerate(kept[1:].tolist()):
                total = added(total, weights[i] * self._function(points[i].tolist()))
                report(done / len(kept))
        return total

    def _unsettled(self) -> AccuracyError:
        names = ", ".join(variable.name for variable in self._variables)
        return AccuracyError(
            f"the average over {names} does not settle. Loosen the tolerance, give narrower laws, or sample the model."
        )


def _finer(panel: Panel) -> list[Panel]:
    low, high, level = panel
    middle = (low + high) / 2
    return [(low, high, level + 1)] if level + 1 < len(_ORDERS) else [(low, middle, level), (middle, high, level)]
