"""Profile-likelihood intervals, for a parameter or any formula of the parameters.

The maximum of ℓ(x) - k (u(x) - c)²/2 is the likeliest point with its own value of u, whatever k and c are. So a
spring that pulls u towards c traces the profile of u, with the same optimiser and within the same bounds.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sbml_pathint._base.arrays import Floats
from sbml_pathint._fitting import optimiser
from sbml_pathint._fitting.objective import Objective
from sbml_pathint._fitting.optimiser import Point
from sbml_pathint._network import Expr, Program, expr as ex

_PRECISION = 2e-4
_MOST_STATIONS = 60
_STIFFNESS = 400.0  # over a distance of one expected width
_NO_ROOM = 1e-3
"""A quantity that the bounds let move less than this, in its logarithm, has reached them. This is a judgement."""
_BINDING_SLOPE = 1.0
"""The data press on a bound if the log-likelihood rises faster than this with the logarithm. This is a judgement."""


class BetterOptimum(Exception):
    """The profile passed through a point that is likelier than the estimate."""


class Quantity:
    """A formula of the unknowns, on a scale u that suits a profile: its logarithm, or if it may be negative asinh."""

    def __init__(self, formula: Expr, labels: Sequence[str], x: Floats) -> None:
        self._program, self._labels = Program([formula]), labels
        self._nudges = 1e-6 * np.eye(len(labels) + 1, len(labels), -1)
        self._unit = None
        if not all(_keeps_positive(node) for node in ex.walk([formula])):
            values = self._values(x + self._nudges)
            self._unit = float(np.abs(values - values[0]).max()) * 1e5 or 1.0
        self._slope = None
        if all(node.op in ("const", "symbol", "mul", "div") for node in self._program.nodes) and self._unit is None:
            self._slope, self._origin = self.at(x)[1].round(), math.log(self.value(np.zeros(len(x))))

    def _values(self, points: Floats) -> Floats:
        return self._program(dict(zip(self._labels, np.exp(points).T, strict=True)))[0] + np.zeros(len(points))

    def value(self, x: Floats) -> float:
        return float(self._values(x[None])[0])

    def at(self, x: Floats) -> tuple[float, Floats]:
        """u and its gradient."""
        if self._slope is not None:
            return self._origin + float(self._slope @ x), self._slope
        values = self._values(x + self._nudges)
        with np.errstate(all="ignore"):
            u = np.log(values) if self._unit is None else np.arcsinh(values / self._unit)
            return float(u[0]), (u[1:] - u[0]) / 1e-6

    def value_of(self, u: float) -> float:
        return math.exp(u) if self._unit is None else self._unit * math.sinh(u)

    def limit(self, x: Floats, low: Floats, high: Floats, side: int) -> float:
        """Where it would go if the bounds that stop it at x were lifted."""
        slope = side * self.at(x)[1]
        outward = np.sign(slope) * np.where(slope > 0, x > high - 0.1, x < low + 0.1)
        near, far = (self.value(x + distance * outward) for distance in (50.0, 100.0))
        if outward.any() and abs(far - near) <= 1e-9 * abs(near):
            return far
        return 0.0 if side < 0 and self._unit is None else side * math.inf

    def error(self, point: Point) -> float:
        """Return the standard error of u."""
        return standard_error(self.at(point.x)[1], *np.linalg.eigh(point.curvature))


def standard_error(slope: Floats, curvatures: Floats, directions: Floats) -> float:
    """Return the standard error of a function with this gradient, from the eigenvalues and vectors of the curvature.

    A prior far wider than any bounds keeps rounding in flat directions out of it.
    """
    return math.sqrt((slope @ directions) ** 2 @ (1 / np.maximum(curvatures, 1e-4)))


def quantity_of(formula: Expr, labels: tuple[str, ...], x: Floats) -> Quantity:
    """Return the quantity of a formula near x. That of a positive formula is the same everywhere, so it is reused."""
    return _positive_quantity(formula, labels) or Quantity(formula, labels, x)


@functools.lru_cache(maxsize=256)
def _positive_quantity(formula: Expr, labels: tuple[str, ...]) -> Quantity | None:
    """Return the quantity of a formula that is always positive, or None for another formula."""
    return Quantity(formula, labels, np.zeros(len(labels))) if all(map(_keeps_positive, ex.walk([formula]))) else None


def _keeps_positive(node: Expr) -> bool:
    return (
        node.value > 0 if node.op == "const" else node.op in ("symbol", "add", "mul", "div", "pow", "exp", "min", "max")
    )


class Spring(NamedTuple):
    quantity: Quantity
    stiffness: float
    target: float

    def pull(self, point: Point, sign: float = 1.0) -> Point:
        """The point with the spring, or with a `sign` of -1 without it again."""
        u, slope = self.quantity.at(point.x)
        gap, k = u - self.target, sign * self.stiffness
        curvature = point.curvature + (k * slope)[:, None] * slope
        value, gradient = point.value - k * gap * gap / 2, point.gradient - (k * gap) * slope
        return Point(point.x, value, gradient, curvature, point.scores)

    def relaxed(self, x: Floats) -> Floats:
        """About the nearest point at which u has its target."""
        u, slope = self.quantity.at(x)
        with np.errstate(all="ignore"):
            return x + np.nan_to_num((self.target - u) * slope / (slope @ slope))

    def settle(self, objective: Objective, start: Point, precision: float = _PRECISION) -> Point:
        def surface(x: Floats, floor: float) -> Point | None:
            pulled = None if (point := objective.at(x, floor)) is None else self.pull(point)
            return pulled if pulled is not None and math.isfinite(pulled.value) else None

        found = optimiser.maximise(
            surface, self.pull(start), objective.low, objective.high, precision, objective.is_valid
        )
        return self.pull(found.point, -1.0)


class Station(NamedTuple):
    """A point of the profile."""

    distance: float
    """In u, outward from the estimate."""
    depth: float
    """The square root of the fall in log-likelihood, in which a profile is nearly straight."""
    point: Point


class Profile:
    """One side of a quantity's profile, followed until it has fallen by `drop`."""

    def __init__(self, objective: Objective, best: Point, quantity: Quantity, side: int, drop: float) -> None:
        self._objective, self._best, self._quantity, self._side = objective, best, quantity, side
        self._origin, slope = quantity.at(best.x)
        self._wanted, width = math.sqrt(drop), min(quantity.error(best) * math.sqrt(2 * drop), 0.7)
        # From an estimate that presses on a bound, the profile falls in a straight line, and so much sooner.
        steepness = -side * float(best.gradient @ slope) / max(float(slope @ slope), 1e-300)
        self._width = max(drop / steepness if steepness * width > drop else width, 1e-6)
        self._stiffness = _STIFFNESS * max(drop, 1.0) / self._width**2
        self._inside = [Station(0.0, 0.0, best)]

    def end(self, others: Sequence[Floats]) -> float:
        """The quantity's value there, or its limit if the profile never falls so far within the bounds.

        `others` are starts in other basins, which are tried wherever the interval seems to end.
        """
        last, outside, aim, stride = self._inside[0], None, self._width, self._width
        for _ in range(_MOST_STATIONS):
            found = self._follow(aim)
            is_pinched = outside is not None and outside.distance - self._inside[-1].distance < 1e-3 * self._width
            if is_pinched or abs(found.depth / self._wanted - 1) < 0.007:
                if self._is_held_back(found, aim):
                    return self._limit(found)
                if (rival := self._rival(found, aim, others)) is None:
                    return self._value_at(found.distance if is_pinched else _crossing(last, found, self._wanted))
                found, outside, self._inside = rival, None, self._inside[:1]
            if found.depth >= self._wanted:
                outside = found
            elif aim - found.distance > 0.25 * self._width:  # the spring is stretched, and not by the likelihood
                return self._limit(found)
            else:
                self._inside.append(found)
                if outside and not found.distance < _crossing(self._inside[-2], found, self._wanted) < outside.distance:
                    # The long step to it may have left the ridge.
                    outside = outside if self._follow(outside.distance).depth >= self._wanted else None
            guess, near, stride = _crossing(last, found, self._wanted), self._inside[-1].distance, min(2 * stride, 4.0)
            far = outside.distance if outside else near + stride
            if not near + 0.02 * (far - near) < guess < far:
                guess = (near + far) / 2 if outside else far
            last, aim = found, guess + min(max(aim - found.distance, 0.0), 0.02 * self._width)  # the spring lags
        if outside is None or self._is_held_back(outside, outside.distance):
            return self._limit(outside or last)
        return self._value_at(outside.distance)

    def _is_held_back(self, found: Station, aim: float) -> bool:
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
        pressure = np.abs(self._spring(aim).pull(found.point).gradient) * (objective.is_at_bound(x) & ~is_fixed)
        pull = self._stiffness * abs(aim - found.distance)
        return bool(pressure.max() > 0.5 * pull > 0)

    def _limit(self, found: Station) -> float:
        return self._quantity.limit(found.point.x, self._objective.low, self._objective.high, self._side)

    def _value_at(self, distance: float) -> float:
        return self._quantity.value_of(self._origin + self._side * distance)

    def _spring(self, distance: float) -> Spring:
        return Spring(self._quantity, self._stiffness, self._origin + self._side * distance)

    def _follow(self, distance: float) -> Station:
        """From the last station inside, or from where the ridge through the last two leads."""
        starts = [self._inside[-1].point]
        if len(self._inside) > 1:
            before, last = self._inside[-2:]
            ahead = (distance - last.distance) / max(last.distance - before.distance, 1e-9)
            floor = self._spring(distance).pull(last.point).value
            starts += self._objective.starts(
                [last.point.x + ahead * (last.point.x - before.point.x)], floor, self._best.value
            )
        return self._settle(distance, max(starts, key=lambda point: self._spring(distance).pull(point).value))

    def _settle(self, distance: float, start: Point) -> Station:
        point = self._spring(distance).settle(self._objective, start)
        if point.value > self._best.value + 1e-3:
            raise BetterOptimum(point)
        reached = self._side * (self._quantity.at(point.x)[0] - self._origin)
        return Station(reached, math.sqrt(max(self._best.value - point.value, 0.0)), point)

    def _rival(self, found: Station, aim: float, others: Sequence[Floats]) -> Station | None:
        """A shallower station at the same distance, from the first of the others and from the likeliest of the rest."""
        objective, spring = self._objective, self._spring(aim)
        first, *rest = (np.clip(spring.relaxed(x), objective.low, objective.high) for x in others)
        floor, best = 4 * self._best.value - 20, self._best.value
        points = [first, objective.likeliest(rest, floor, best)] if rest else [first]
        for start in objective.starts(points, floor, best):
            rival = self._settle(aim, start)
            if rival.depth < found.depth - 0.01 and rival.distance >= found.distance - 0.01 * self._width:
                return rival
        return None


def _crossing(a: Station, b: Station, depth: float) -> float:
    """By the secant."""
    if a.depth == b.depth:
        return b.distance
    return b.distance + (depth - b.depth) * (b.distance - a.distance) / (b.depth - a.depth)
