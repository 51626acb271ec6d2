"""Radau IIA collocation, the implicit method of the moment ladder, the joint ladder and the contour.

Over a step h, the solution is the polynomial through y(0) that satisfies the equation at the nodes c_i:

    Σ_j D[i, j] y(c_j h) / h = f(y(c_i h)),    i = 1 ... s,    j = 0 ... s,    c_0 = 0,    c_s = 1

D differentiates a polynomial that is given on the nodes. The method has order 2s - 1, and damps fast modes however
long the step. See Hairer and Wanner, "Solving Ordinary Differential Equations II", section IV.5.

The ladders' equations are linear and have small blocks, so they solve a step by dense elimination. The contour's are
nonlinear and may be large, so it diagonalises D and iterates: see `contour/implicit.py`.
"""

import functools

import numpy as np
from numpy.polynomial import legendre

from sbml_pathint._base.arrays import Floats
from sbml_pathint._numerics.jit import leaf


@functools.cache
def radau(n_nodes: int) -> tuple[Floats, Floats]:
    """Return the nodes c_0 ... c_s for s = `n_nodes`, and the matrix D, of shape [s + 1, s + 1]."""
    series = np.zeros(n_nodes + 1)
    series[-2:] = -1, 1  # the nodes are the roots of P_s - P_{s-1}, polished by one Newton step
    roots = np.sort(legendre.legroots(series).real)
    roots -= legendre.legval(roots, series) / legendre.legval(roots, legendre.legder(series))
    nodes = np.concatenate([[0.0], (roots[:-1] + 1) / 2, [1.0]])
    gaps = nodes[:, None] - nodes + np.eye(n_nodes + 1)
    products = gaps.prod(axis=1)
    derivative = products[:, None] / (products * gaps) - np.eye(n_nodes + 1)
    np.fill_diagonal(derivative, -derivative.sum(axis=1))
    return nodes, derivative


@leaf
def begin_collocation(system: Floats, derivative: Floats) -> None:
    """Overwrite a dense system with the derivative's part of the collocation equations. The caller adds -h f.

    Unknowns are ordered by component, then node. The factor on a component's value at the start of the step goes to
    a right-hand side of its own, in the columns after the matrix.
    """
    n_nodes = len(derivative) - 1
    for row in range(len(system)):
        for column in range(system.shape[1]):
            system[row, column] = 0.0
    for component in range(len(system) // n_nodes):
        first = component * n_nodes
        for i in range(n_nodes):
            system[first + i, len(system) + component] = -derivative[i + 1, 0]
            for j in range(n_nodes):
                system[first + i, first + j] = derivative[i + 1, j + 1]
