"""Limits that the model itself puts on its parameters, found while the optimiser runs.

A leak written k (1 - r) is negative for r > 1, and the model cannot be solved there. Nothing announces such a wall,
so it is located by bisection once a step crosses it. Near that place it is a plane, normal · x = offset. In
coordinates where normal · x takes the place of one unknown, the plane is a bound like any other.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sbml_pathint._base.arrays import Floats

# Distances are in the logarithms of the parameters. Each is far smaller than the one before, so that the plane is
# measured where no other wall is in reach.
_MARGIN = 3e-6
"""Steps end this far inside a wall, which leaves room for the finite differences of the gradient."""
_REACH = 1e-6
"""How far along each axis a wall is looked for, from the point where its direction is measured."""
_DEPTH = 1e-9
"""How far inside the wall that point lies."""
_RESOLUTION = 1e-13
"""To what accuracy the distances from there are found. It is some fifty times the spacing of floating-point numbers."""
_PARALLEL = 0.9
"""Planes whose normals have a larger cosine are taken for the same, curved wall. This is a judgement."""


class Wall(NamedTuple):
    """A wall allows the points with normal · x <= offset. The normal has length 1."""

    normal: Floats
    offset: float

    def gap(self, x: Floats) -> float:
        """Return the distance from a point to the plane, which is negative beyond it."""
        return self.offset - float(self.normal @ x)


class Walls:
    """The walls that one run of the optimiser has met."""

    def __init__(self, is_valid: Callable[[Floats], bool]) -> None:
        """`is_valid` tells whether the model has a meaning at a point."""
        self.is_valid = is_valid
        self.planes: list[Wall] = []

    def locate(self, inside: Floats, outside: Floats) -> bool:
        """Add the wall between a valid point and an invalid one, and return whether it is a new one.

        A plane that is nearly parallel to it belongs to the same, curved wall, and is replaced.
        """
        crossing = self._last_valid(inside, outside, _DEPTH)
        base = crossing - _DEPTH * (outside - inside) / np.linalg.norm(outside - inside)
        slopes = self._slopes(base)
        if np.linalg.norm(slopes) * _DEPTH > 3:  # a glancing step leaves the base too near the wall to measure it
            slopes = self._slopes(base - _DEPTH * slopes / np.linalg.norm(slopes))
        if not slopes.any():
            return False
        normal = slopes / np.linalg.norm(slopes)
        wall = Wall(normal, float(normal @ crossing) - _MARGIN)
        others = [old for old in self.planes if old.normal @ normal <= _PARALLEL]
        is_new = len(others) == len(self.planes)
        self.planes = [*others, wall]
        return is_new

    def pulled_back(self, x: Floats, reach: float) -> Floats:
        """Return a valid point in place of one that left a curved wall on its tangent, or else the point itself."""
        if not self.planes:
            return x
        # The way back leaves the distance to the other walls as it is, so that it also works along an edge.
        touched = [wall.normal for wall in self.planes[:-1] if wall.gap(x) < reach / 10]
        inward = -np.linalg.pinv([*touched, self.planes[-1].normal])[:, -1]
        if not self.is_valid(x + reach * inward):
            return x
        return self._last_valid(x + reach * inward, x, _MARGIN / 10) + _MARGIN * inward

    def _last_valid(self, inside: Floats, outside: Floats, accuracy: float) -> Floats:
        """Return the valid end of a bisection between two points."""
        while np.abs(outside - inside).max() > accuracy:
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if self.is_valid(middle) else (inside, middle)
        return inside

    def _slopes(self, base: Floats) -> Floats:
        """Return the normal of the nearest wall, divided by its distance."""
        return np.array([self._inverse_distance(base, axis) for axis in np.eye(len(base))])

    def _inverse_distance(self, base: Floats, axis: Floats) -> float:
        """Return one over the signed distance to the wall along an axis, which is in proportion to the normal there."""
        inverses = [0.0]
        for side in (1, -1):  # in a corner there is a wall on each side, and the nearer one is meant
            outside = base + side * _REACH * axis
            if not self.is_valid(outside):
                distance = abs(float((self._last_valid(base, outside, _RESOLUTION) - base) @ axis))
                inverses.append(side / max(distance, _RESOLUTION))
        return max(inverses, key=abs)


def as_bounds(planes: Sequence[Wall], x: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
    """Return a matrix T, and bounds on y = T x that keep a step from x within the planes.

    Each plane replaces one unknown, whose own bounds are then not enforced. So it takes one that is far from them.
    The nearest planes come first, and a plane that depends on those is left out.
    """
    transform, new_low, new_high = np.eye(len(x)), low.copy(), high.copy()
    room = np.clip(np.minimum(x - low, high - x), 0.01, 1.0)
    for wall in sorted(planes, key=lambda wall: wall.gap(x)):
        weights = np.abs(np.linalg.solve(transform.T, wall.normal)) * room
        if weights.max() < 1e-4:
            continue
        axis = int(weights.argmax())
        transform[axis], room[axis] = wall.normal, 0.0
        new_low[axis] = np.minimum(wall.normal * low, wall.normal * high).sum()
        new_high[axis] = max(wall.offset, float(wall.normal @ x))
    return transform, new_low, new_high
