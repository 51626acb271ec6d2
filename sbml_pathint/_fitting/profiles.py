"""Profile likelihoods give confidence intervals, for a parameter or any formula of the parameters.

The profile of a quantity u is the highest log-likelihood ℓ at each value of u. For any k and c, the maximum of

    ℓ(x) - k (u(x) - c)²/2

is a point of that profile. So a quadratic penalty with a moving target c traces the profile, with the same optimiser
and within the same bounds as the fit.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sbml_pathint._base.arrays import Floats
from sbml_pathint._fitting import optimiser
from sbml_pathint._fitting.objective import STEP, Objective
from sbml_pathint._fitting.optimiser import Point
from sbml_pathint._network import Expr, Program, expr as ex

# These constants are judgements. A "width" is the expected distance in u from the estimate to the interval's end.
# A point's "depth" is the square root of its fall in log-likelihood from the estimate.
_PRECISION = 2e-4
"""The optimiser's precision at each point of a profile, in log-likelihood."""
_MOST_POINTS = 60
"""The most steps along one side of a profile. The end is then the nearest point outside, or the quantity's limit."""
_PENALTY_WEIGHT = 400.0
"""The weight k of the penalty, in units of the interval's drop in log-likelihood per squared width."""
_LARGEST_WIDTH, _LARGEST_STRIDE = 0.7, 4.0
"""The longest first step along a profile, and the longest later one, in u."""
_END_TOLERANCE = 0.007
"""A point is at the interval's end if its depth has this relative error. A secant step then improves on it."""
_NARROWEST_BRACKET = 1e-3
"""The end is also found once points inside and outside are this many widths apart, as at a jump in the profile."""
_LARGEST_LAG = 0.25
"""A point inside the interval that stays this many widths short of its target is stopped by a bound."""
_IMPROVEMENT = 1e-3
"""A point of a profile replaces the estimate if its log-likelihood is higher by this much."""
_DISTINCT = 0.01
"""Two local maxima differ if their depths differ by this much, at distances within this many widths."""
_SAME_MAXIMUM = 0.25
"""A climb that comes this near a known maximum in every unknown, and is no higher, is taken to end there."""
_NEAR_BOUND = 0.1
"""An unknown this near a bound is taken to be stopped by it, when the limit of a quantity is sought."""
_LEAST_CURVATURE = 1e-4
"""The curvature of a prior far wider than any bounds. It keeps rounding in flat directions out of standard errors."""
_NO_ROOM = 1e-3
"""A quantity that the bounds let move less than this, in its logarithm, has reached them."""
_BINDING_SLOPE = 1.0
"""The data press on a bound if the log-likelihood rises faster than this with the logarithm."""
_BOUND_SHARE = 0.5
"""A bound stops a profile, and not the data, if it resists more than this share of the penalty's pull."""
_SMALLEST_WIDTH = 1e-6
"""The floor of a width, which keeps the penalty's weight finite."""
_LEAST_ADVANCE = 0.02
"""The secant's target is used only if it goes this share of the way from the last point inside to the far end."""
_LAG_ALLOWANCE = 0.02
"""A penalised point falls short of its target. The next target makes up for that, by this many widths at most."""
_FLOOR_FACTOR, _FLOOR_MARGIN = 4.0, 20.0
"""A start for another local maximum is skipped if its log-likelihood is below factor * best - margin."""
_LIMIT_DISTANCES, _LIMIT_TOLERANCE = (50.0, 100.0), 1e-9
"""A limit is finite if the values at these two distances past the bounds, in x, agree to this relative error."""
_STEPS_IN_UNIT = 1e5
"""The number of finite-difference steps in a change of 0.1 in x, which sets the unit of the asinh scale."""


class BetterOptimum(Exception):
    """This is raised when a profile finds a higher likelihood than the estimate's. Its argument is that point."""


class Quantity:
    """A quantity is a formula of the unknowns on a scale u: its logarithm, or its asinh if it may be negative."""

    def __init__(self, formula: Expr, labels: Sequence[str], x: Floats) -> None:
        """Compile a formula of the unknowns that have these labels, and choose its scale near the point x."""
        self._program, self._labels = Program([formula]), labels
        self._offsets = STEP * np.eye(len(labels) + 1, len(labels), -1)
        self._unit = None
        """For a formula that may be negative, u = asinh(value/unit). The unit is its change over 10% in x."""
        if not all(_keeps_positive(node) for node in ex.walk([formula])):
            values = self._values(x + self._offsets)
            self._unit = float(np.abs(values - values[0]).max()) * _STEPS_IN_UNIT or 1.0
        self._slope = None
        """For a product of powers of the unknowns, u is linear in x, and this is its gradient."""
        if all(node.op in ("const", "symbol", "mul", "div") for node in self._program.nodes) and self._unit is None:
            self._slope, self._origin = self.at(x)[1].round(), math.log(self.value(np.zeros(len(x))))

    def _values(self, points: Floats) -> Floats:
        """Return the formula's value at each of the points [point, unknown]."""
        return self._program(dict(zip(self._labels, np.exp(points).T, strict=True)))[0] + np.zeros(len(points))

    def value(self, x: Floats) -> float:
        """Return the formula's value at a point."""
        return float(self._values(x[None])[0])

    def at(self, x: Floats) -> tuple[float, Floats]:
        """Return u and its gradient at a point."""
        if self._slope is not None:
            return self._origin + float(self._slope @ x), self._slope
        values = self._values(x + self._offsets)
        with np.errstate(all="ignore"):
            u = np.log(values) if self._unit is None else np.arcsinh(values / self._unit)
            return float(u[0]), (u[1:] - u[0]) / STEP

    def value_of(self, u: float) -> float:
        """Return the formula's value that corresponds to u."""
        return math.exp(u) if self._unit is None else self._unit * math.sinh(u)

    def limit(self, x: Floats, low: Floats, high: Floats, side: int) -> float:
        """Return the value that the formula would tend to if the bounds that stop it at x were lifted.

        `side` is -1 for the lower limit and 1 for the upper. A limit is finite if two very distant points agree on it.
        """
        slope = side * self.at(x)[1]
        outward = np.sign(slope) * np.where(slope > 0, x > high - _NEAR_BOUND, x < low + _NEAR_BOUND)
        near, far = (self.value(x + distance * outward) for distance in _LIMIT_DISTANCES)
        if outward.any() and abs(far - near) <= _LIMIT_TOLERANCE * abs(near):
            return far
        return 0.0 if side < 0 and self._unit is None else side * math.inf

    def error(self, point: Point) -> float:
        """Return the standard error of u."""
        return standard_error(self.at(point.x)[1], *np.linalg.eigh(point.curvature))


def standard_error(slope: Floats, curvatures: Floats, directions: Floats) -> float:
    """Return the standard error √(gᵀ H⁻¹ g) of a function with gradient g, from the eigenvalues and vectors of H."""
    return math.sqrt((slope @ directions) ** 2 @ (1 / np.maximum(curvatures, _LEAST_CURVATURE)))


def quantity_of(formula: Expr, labels: tuple[str, ...], x: Floats) -> Quantity:
    """Return the quantity of a formula near x. That of a positive formula is the same everywhere, so it is reused."""
    return _positive_quantity(formula, labels) or Quantity(formula, labels, x)


@functools.lru_cache(maxsize=256)
def _positive_quantity(formula: Expr, labels: tuple[str, ...]) -> Quantity | None:
    """Return the quantity of a formula that is always positive, or None for another formula."""
    return Quantity(formula, labels, np.zeros(len(labels))) if all(map(_keeps_positive, ex.walk([formula]))) else None


def _keeps_positive(node: Expr) -> bool:
    """Return whether a node of a formula is positive whenever its arguments are."""
    if node.op == "const":
        return bool(node.value > 0)
    return node.op in ("symbol", "add", "mul", "div", "pow", "exp", "min", "max")


class QuadraticPenalty(NamedTuple):
    """A quadratic penalty, weight (u - target)²/2, holds a quantity near a target."""

    quantity: Quantity
    weight: float
    target: float
    """The value of u, and not of the formula itself, that the penalty draws towards."""

    def apply(self, point: Point, sign: float = 1.0) -> Point:
        """Return a point with the penalty subtracted, or with a `sign` of -1 added back."""
        u, slope = self.quantity.at(point.x)
        gap, k = u - self.target, sign * self.weight
        curvature = point.curvature + (k * slope)[:, None] * slope
        value, gradient = point.value - k * gap * gap / 2, point.gradient - (k * gap) * slope
        return Point(point.x, value, gradient, curvature, point.scores)

    def project(self, x: Floats) -> Floats:
        """Return the nearest point at which u has its target, to first order."""
        u, slope = self.quantity.at(x)
        norm = float(slope @ slope)
        return x + (self.target - u) * slope / norm if 0 < norm < math.inf and math.isfinite(u) else x

    def maximise(
        self, objective: Objective, start: Point, precision: float = _PRECISION, known: Point | None = None
    ) -> Point:
        """Return the local maximum of the penalised objective, with its value and derivatives without the penalty.

        If the climb nears the `known` maximum, its last steps are saved, and that is returned.
        """
        height = -math.inf if known is None else self.apply(known).value

        def has_arrived(point: Point) -> bool:
            return known is not None and point.value <= height and np.abs(point.x - known.x).max() < _SAME_MAXIMUM

        def function(x: Floats, floor: float) -> Point | None:
            point = objective.at(x, floor)
            penalised = None if point is None else self.apply(point)
            return penalised if penalised is not None and math.isfinite(penalised.value) else None

        low, high = objective.low, objective.high
        found = optimiser.maximise(function, self.apply(start), low, high, precision, objective.is_valid, has_arrived)
        return known if known is not None and has_arrived(found.point) else self.apply(found.point, -1.0)


class _ProfilePoint(NamedTuple):
    """A profile point holds the highest likelihood that was found at one value of the quantity."""

    distance: float
    """The distance in u, outward from the estimate."""
    depth: float
    """The square root of the fall in log-likelihood, in which a profile is nearly straight."""
    point: Point


class Profile:
    """A profile follows one side of a quantity's profile likelihood to the end of its interval."""

    def __init__(self, objective: Objective, best: Point, quantity: Quantity, side: int, drop: float) -> None:
        """Begin at the estimate `best`. `side` is -1 or 1, and the interval ends where ℓ has fallen by `drop`."""
        self._objective, self._best, self._quantity, self._side = objective, best, quantity, side
        self._origin, slope = quantity.at(best.x)
        self._end_depth = math.sqrt(drop)
        width = min(quantity.error(best) * math.sqrt(2 * drop), _LARGEST_WIDTH)
        # From an estimate that presses on a bound, the profile falls in a straight line, and so much sooner.
        steepness = -side * float(best.gradient @ slope) / max(float(slope @ slope), 1e-300)
        self._width = max(drop / steepness if steepness * width > drop else width, _SMALLEST_WIDTH)
        self._weight = _PENALTY_WEIGHT * max(drop, 1.0) / self._width**2
        self._inside = [_ProfilePoint(0.0, 0.0, best)]
        """The points that were found within the interval, from the estimate outward."""

    def end(self, others: Sequence[Floats]) -> float:
        """Return the quantity's value at the interval's end, or its limit if the bounds come first.

        The end is bracketed by steps that double, and then found by the secant method. `others` are starts that may
        lead to other local maxima. They are tried wherever the interval seems to end.
        """
        last, outside = self._inside[0], None
        target = stride = self._width
        for _ in range(_MOST_POINTS):
            found = self._continue_to(target)
            bracket = math.inf if outside is None else outside.distance - self._inside[-1].distance
            is_bracketed = bracket < _NARROWEST_BRACKET * self._width
            if is_bracketed or abs(found.depth / self._end_depth - 1) < _END_TOLERANCE:
                if self._is_stopped_by_bound(found, target):
                    return self._limit(found)
                higher = self._higher_maximum(found, target, others)
                if higher is None:
                    return self._value_at(found.distance if is_bracketed else _crossing(last, found, self._end_depth))
                found, outside = higher, None  # The profile goes on along the higher ridge.
                del self._inside[1:]
            if found.depth >= self._end_depth:
                outside = found
            elif target - found.distance > _LARGEST_LAG * self._width:
                return self._limit(found)
            else:
                self._inside.append(found)
                expected_end = _crossing(self._inside[-2], found, self._end_depth)
                if outside and not found.distance < expected_end < outside.distance:
                    # The long step to the point outside may have left the ridge, so it is tried again from here.
                    outside = outside if self._continue_to(outside.distance).depth >= self._end_depth else None
            # The next target is the secant's, unless that leaves the bracket or hardly moves.
            guess = _crossing(last, found, self._end_depth)
            stride = min(2 * stride, _LARGEST_STRIDE)
            near = self._inside[-1].distance
            far = outside.distance if outside else near + stride
            if not near + _LEAST_ADVANCE * (far - near) < guess < far:
                guess = (near + far) / 2 if outside else far
            lag = min(max(target - found.distance, 0.0), _LAG_ALLOWANCE * self._width)
            last, target = found, guess + lag
        if outside is None or self._is_stopped_by_bound(outside, outside.distance):
            return self._limit(outside or last)
        return self._value_at(outside.distance)

    def _is_stopped_by_bound(self, found: _ProfilePoint, target: float) -> bool:
        """Return whether the profile ends here because of a bound, and not because of the data.

        The bound may be the quantity's own, or that of a parameter which moves with it. A given bound that the data
        already press on at the estimate does not count: it holds its parameter at a value that the user chose.
        """
        objective, x = self._objective, found.point.x
        slope = self._side * self._quantity.at(x)[1]
        room = np.where(slope > 0, objective.high - x, x - objective.low)
        if np.abs(slope) @ room < _NO_ROOM:
            return True
        is_fixed = objective.unknowns.has_given_bounds & (np.abs(self._best.gradient) > _BINDING_SLOPE)
        pressure = np.abs(self._penalty(target).apply(found.point).gradient) * (objective.is_at_bound(x) & ~is_fixed)
        force = self._weight * abs(target - found.distance)
        return bool(pressure.max() > _BOUND_SHARE * force > 0)

    def _limit(self, found: _ProfilePoint) -> float:
        """Return the limit of the quantity, for a profile that a bound has stopped at this point."""
        return self._quantity.limit(found.point.x, self._objective.low, self._objective.high, self._side)

    def _value_at(self, distance: float) -> float:
        """Return the quantity's value at a distance from the estimate."""
        return self._quantity.value_of(self._origin + self._side * distance)

    def _penalty(self, distance: float) -> QuadraticPenalty:
        """Return the penalty whose target lies at a distance from the estimate."""
        return QuadraticPenalty(self._quantity, self._weight, self._origin + self._side * distance)

    def _continue_to(self, distance: float) -> _ProfilePoint:
        """Return the profile's point at a distance, starting from the last one inside or by linear extrapolation."""
        starts = [self._inside[-1].point]
        if len(self._inside) > 1:
            before, last = self._inside[-2:]
            ahead = (distance - last.distance) / max(last.distance - before.distance, 1e-9)
            floor = self._penalty(distance).apply(last.point).value
            starts += self._objective.evaluate_starts(
                [last.point.x + ahead * (last.point.x - before.point.x)], floor, self._best.value
            )
        return self._optimise_at(distance, max(starts, key=lambda point: self._penalty(distance).apply(point).value))

    def _optimise_at(self, distance: float, start: Point, known: Point | None = None) -> _ProfilePoint:
        """Return the profile's point at a distance, from one start. Raise `BetterOptimum` if it beats the estimate."""
        point = self._penalty(distance).maximise(self._objective, start, known=known)
        if point.value > self._best.value + _IMPROVEMENT:
            raise BetterOptimum(point)
        reached = self._side * (self._quantity.at(point.x)[0] - self._origin)
        return _ProfilePoint(reached, math.sqrt(max(self._best.value - point.value, 0.0)), point)

    def _higher_maximum(self, found: _ProfilePoint, target: float, others: Sequence[Floats]) -> _ProfilePoint | None:
        """Return a point with a higher likelihood than `found` at the same distance, or None if none is found.

        Two starts are tried: the first of `others`, and the best of the rest.
        """
        objective, penalty = self._objective, self._penalty(target)
        first, *rest = (np.clip(penalty.project(x), objective.low, objective.high) for x in others)
        best = self._best.value
        floor = _FLOOR_FACTOR * best - _FLOOR_MARGIN
        points = [first, objective.best_point(rest, floor, best)] if rest else [first]
        for start in objective.evaluate_starts(points, floor, best):
            other = self._optimise_at(target, start, found.point)
            if other.depth < found.depth - _DISTINCT and other.distance >= found.distance - _DISTINCT * self._width:
                return other
        return None


def _crossing(a: _ProfilePoint, b: _ProfilePoint, depth: float) -> float:
    """Return the distance at which the secant through two points of a profile reaches this depth.

    If the two are equally deep, it is the distance of `b`.
    """
    if a.depth == b.depth:
        return b.distance
    return b.distance + (depth - b.depth) * (b.distance - a.distance) / (b.depth - a.depth)
