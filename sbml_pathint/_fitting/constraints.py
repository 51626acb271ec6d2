"""The model itself can limit its parameters. These hidden constraints are found while the optimiser runs.

A leak written k (1 - r) is negative for r > 1, and the model cannot be solved there. Nothing announces such a
constraint, so its boundary is located by bisection once a step crosses it. Near that place the boundary is a plane,
normal · x = offset, and later steps stay on the valid side of it.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sbml_pathint._base.arrays import Floats

# Distances are in the logarithms of the parameters. Each is far smaller than the one before, so that the plane is
# measured where no other boundary is in reach.
MARGIN = 3e-6
"""Steps end this far inside a boundary, which leaves room for the finite differences of the gradient."""
_REACH = 1e-6
"""How far along each axis a boundary is looked for, from the point where its direction is measured."""
_DEPTH = 1e-9
"""How far inside the boundary that point lies."""
_RESOLUTION = 1e-13
"""To what accuracy the distances from there are found. It is some fifty times the spacing of floating-point numbers."""
_PARALLEL = 0.9
"""Planes whose normals have a larger cosine are taken for the same, curved boundary. This is a judgement."""
_LEAST_DAMPING = 1e-7
"""The least damping of a step, relative to |gradient|/radius. It keeps rounding in flat directions below the margin."""
_BISECTIONS = 10
"""This many bisections find the damping to 2%."""
_GLANCING = 3.0
"""A step only glanced off a boundary if the measuring point is this many times too near. This is a judgement."""
_TOUCHING = 10.0
"""A point touches a plane if a step's length is this many times its distance from it. This is a judgement."""


class LinearConstraint(NamedTuple):
    """A linear constraint allows the points with normal · x <= offset. The normal has length 1."""

    normal: Floats
    offset: float

    def gap(self, x: Floats) -> float:
        """Return the distance from a point to the plane, which is negative beyond it."""
        return self.offset - float(self.normal @ x)


class HiddenConstraints:
    """The hidden constraints are those that one run of the optimiser has met, each held as a tangent plane."""

    def __init__(self, is_valid: Callable[[Floats], bool]) -> None:
        """Begin with no planes. `is_valid` tells whether the model has a meaning at a point."""
        self.is_valid = is_valid
        self.planes: list[LinearConstraint] = []

    def locate(self, inside: Floats, outside: Floats) -> bool:
        """Add the boundary between a valid point and an invalid one, and return whether it is a new one.

        A plane that is nearly parallel to it belongs to the same, curved boundary, and is replaced.
        """
        crossing = self._last_valid(inside, outside, _DEPTH)
        base = crossing - _DEPTH * (outside - inside) / np.linalg.norm(outside - inside)
        slopes = self._slopes(base)
        if np.linalg.norm(slopes) * _DEPTH > _GLANCING:  # after a glancing step, the base is too near to measure from
            slopes = self._slopes(base - _DEPTH * slopes / np.linalg.norm(slopes))
        if not slopes.any():
            return False
        normal = slopes / np.linalg.norm(slopes)
        plane = LinearConstraint(normal, float(normal @ crossing) - MARGIN)
        others = [old for old in self.planes if old.normal @ normal <= _PARALLEL]
        is_new = len(others) == len(self.planes)
        self.planes = [*others, plane]
        return is_new

    def restore_feasibility(self, x: Floats, reach: float) -> Floats:
        """Return a valid point near one that left a curved boundary on its tangent, or else the point itself."""
        if not self.planes:
            return x
        # The way back leaves the distance to the other boundaries as it is, so that it also works along an edge.
        touched = [plane.normal for plane in self.planes[:-1] if plane.gap(x) < reach / _TOUCHING]
        inward = -np.linalg.pinv([*touched, self.planes[-1].normal])[:, -1]
        if not self.is_valid(x + reach * inward):
            return x
        return self._last_valid(x + reach * inward, x, MARGIN / 10) + MARGIN * inward

    def _last_valid(self, inside: Floats, outside: Floats, accuracy: float) -> Floats:
        """Return the valid end of a bisection between two points."""
        while np.abs(outside - inside).max() > accuracy:
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if self.is_valid(middle) else (inside, middle)
        return inside

    def _slopes(self, base: Floats) -> Floats:
        """Return the normal of the nearest boundary, divided by its distance."""
        return np.array([self._inverse_distance(base, axis) for axis in np.eye(len(base))])

    def _inverse_distance(self, base: Floats, axis: Floats) -> float:
        """Return one over the signed distance to the boundary along an axis, which is proportional to the normal."""
        inverses = [0.0]
        for side in (1, -1):  # in a corner there is a boundary on each side, and the nearer one is meant
            outside = base + side * _REACH * axis
            if not self.is_valid(outside):
                distance = abs(float((self._last_valid(base, outside, _RESOLUTION) - base) @ axis))
                inverses.append(side / max(distance, _RESOLUTION))
        return max(inverses, key=abs)


def constrained_step(gradient: Floats, curvature: Floats, normals: Floats, gaps: Floats, radius: float) -> Floats:
    """Return the step p that maximises g·p - pᵀ H p/2, with normals @ p <= gaps and |p| <= radius.

    The gaps must not be negative, and H must have no negative eigenvalue. The radius is met by bisection on the
    damping μ in H + μ I. With p = S (Sᵀ g + z) and S Sᵀ = (H + μ I)⁻¹, the best step has the shortest allowed z.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(curvature)
    gaps = np.minimum(gaps, 2 * radius)  # a farther constraint cannot bind, and would spoil the scaling

    def damped(damping: float) -> Floats:
        root = eigenvectors / np.sqrt(np.maximum(eigenvalues, 0.0) + damping)
        unconstrained = root @ (root.T @ gradient)
        return unconstrained + root @ _least_distance(normals @ root, gaps - normals @ unconstrained)

    most = float(np.linalg.norm(gradient)) / radius + 1e-12  # with this damping, no step is longer than the radius
    least = _LEAST_DAMPING * most
    step = damped(least)
    if np.linalg.norm(step) <= radius:
        return step
    for _ in range(_BISECTIONS):
        middle = math.sqrt(least * most)
        least, most = (middle, most) if np.linalg.norm(damped(middle)) > radius else (least, middle)
    return damped(most)


def _least_distance(matrix: Floats, limits: Floats) -> Floats:
    """Return the shortest z with matrix @ z <= limits.

    This is the algorithm LDP of Lawson and Hanson (Solving Least Squares Problems, 1974, chapter 23). Non-negative
    least squares finds the active constraints, and z is the shortest solution of those as equations.
    """
    from scipy.optimize import nnls

    lengths = np.linalg.norm(matrix, axis=1)
    matrix, limits = matrix / lengths[:, None], limits / lengths
    if limits.min() >= 0:
        return np.zeros(matrix.shape[1])
    system = np.vstack([matrix.T, limits / -limits.min()])
    is_active = nnls(system, -np.eye(len(system))[-1], maxiter=100 * len(limits))[0] > 0
    return np.linalg.lstsq(matrix[is_active], limits[is_active], rcond=None)[0]
