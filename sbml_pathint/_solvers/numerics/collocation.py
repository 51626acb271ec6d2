"""Radau IIA collocation, which both implicit steppers use."""

import functools

import numpy as np
from numpy.polynomial import legendre

from sbml_pathint._base.arrays import Floats


@functools.cache
def radau(stages: int) -> tuple[Floats, Floats]:
    """The nodes 0, c_1 ... c_s = 1, and the matrix that differentiates a polynomial given on them."""
    series = np.zeros(stages + 1)
    series[-2:] = -1, 1
    roots = np.sort(legendre.legroots(series).real)
    roots -= legendre.legval(roots, series) / legendre.legval(roots, legendre.legder(series))
    nodes = np.concatenate([[0.0], (roots[:-1] + 1) / 2, [1.0]])
    gaps = nodes[:, None] - nodes + np.eye(stages + 1)
    products = gaps.prod(axis=1)
    derivative = products[:, None] / (products * gaps) - np.eye(stages + 1)
    np.fill_diagonal(derivative, -derivative.sum(axis=1))
    return nodes, derivative
