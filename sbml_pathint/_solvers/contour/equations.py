"""The right-hand side of the generating function's equations, on a *block* of 8 points of the contour at once.

The unknowns are w_l = u_l - 1 for each stage, which keeps its accuracy where u is near 1, and then v_s for each
promoter state. Each unknown is one SIMD vector of 8 complex numbers (see `_numerics/simd.py`), so unknown i of an array
`y` begins at `y[i * WIDTH]`. `solver.py` has the equations.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from sbml_pathint._base import remembered
from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._numerics.chebyshev_series import evaluate_series
from sbml_pathint._numerics.jit import leaf, records
from sbml_pathint._numerics.simd import (
    WIDTH,
    complex_inverse,
    complex_splat,
    complex_times,
    flush,
    fma,
    largest,
    load,
    splat,
    squared_modulus,
    store,
)
from sbml_pathint._problem.problem import BURST_KINDS, Structure

STATUS = np.dtype([("left", float), ("step", float), ("log_scale", float), ("steps", np.int64), ("outcome", np.int64)])
"""The record of a block: the time left, the next step, the logarithm of what v was divided by, the steps taken in this
crossing, and its outcome.
"""
RUNNING, VANISHED, DIVERGED = range(3)
_FIXED = -1
_BERNOULLI, _GEOMETRIC, _POISSON = map(BURST_KINDS.index, ("bernoulli", "geometric", "poisson"))
"""These are the kinds of burst whose generating functions `_burst_minus_one` has."""

_ROUNDING = 1e-14
"""A step may always have this relative error in w, which is some fifty rounding errors."""
_DIVERGES = 1e30
"""A block has diverged once an unknown is this large. It is a judgement, which leaves room below overflow."""


class ContourEquations(NamedTuple):
    """A `ContourEquations` holds a structure's reactions, as records that kernels read."""

    n_stages: int
    edge_starts: Ints
    """Where each state's edges begin."""
    edges: np.recarray
    branches: np.recarray
    factor_starts: Ints
    """Where each product's factors begin."""
    factors: np.recarray
    """Each is u of a `stage`, or a burst of it with a `distribution` and its mean in a `slot`, to some `power`."""
    blocks: Ints
    """Where each independent block of promoter states begins, as in `Structure`."""


class ContourTolerances(NamedTuple):
    """A `ContourTolerances` holds the errors that a step may have in v and in each w, and when a block may stop."""

    tolerance: float
    stage_tolerances: Floats
    relative: bool
    """Whether errors are relative to the first point, which is then real and bounds the others."""
    log_negligible: float
    """A block whose log |F| is below this at every point has vanished."""
    log_ceiling: float
    """One whose real point passes this has diverged."""
    copies: Floats
    """The fewest promoter copies that each block has, in any part of the start."""


class PointBlocks(NamedTuple):
    """A `PointBlocks` holds blocks of points on their way across one segment, with a row of `ys` and a status each.

    The rates are the Chebyshev `series` [degree, slot] at x = `x_end` + `x_rate` × the time left.
    """

    ys: Floats
    statuses: np.ndarray
    system: ContourEquations
    accuracy: ContourTolerances
    series: Floats
    x_end: float
    x_rate: float


@remembered
def equations(structure: Structure) -> ContourEquations:
    """Return a structure's reactions in the form that `derivative` reads, or raise an error for an unknown burst."""
    unknown = set(structure.bursts[:, 2].tolist()) - {_BERNOULLI, _GEOMETRIC, _POISSON}
    if unknown:
        raise NotImplementedError(f"bursts of kind {min(unknown)} need a generating function in `_burst_minus_one`.")
    source, target, made, slot = structure.edges[np.argsort(structure.edges[:, 0], kind="stable")].T
    reacting, left, branch_slot = structure.branches.T
    fixed = np.argwhere(structure.products).tolist()
    factors = [(product, stage, _FIXED, structure.products[product, stage], 0) for product, stage in fixed]
    factors += map(tuple, structure.bursts.tolist())
    product, stage, distribution, power, mean = np.array(sorted(factors), np.int64).reshape(-1, 5).T
    return ContourEquations(
        structure.n_stages,
        np.searchsorted(source, np.arange(structure.n_states + 1)),
        records(target=target, product=made, slot=slot),
        records(stage=reacting, product=left, slot=branch_slot),
        np.searchsorted(product, np.arange(len(structure.products) + 1)),
        records(stage=stage, distribution=distribution, power=power, slot=mean),
        structure.blocks,
    )


@leaf
def set_rates(blocks: PointBlocks, left: float, rates: Floats) -> None:
    """Write to `rates` their values when so much time is `left` in the crossing."""
    evaluate_series(blocks.series, blocks.x_end + blocks.x_rate * left, rates)


@leaf
def _burst_minus_one(distribution: int, mean: float, y: Floats, at: int) -> Any:
    """Return G(1 + w) - 1, where G is the generating function of a burst with the mean m, and w is at `y[at]`.

    That is m w for a Bernoulli burst, m w/(1 - m w) for a geometric one, and exp(m w) - 1 for a Poisson one. The last
    is found by scaling and squaring, since vectors have no exponential.
    """
    x = mean * load(y, at)
    if distribution == _GEOMETRIC:  # past its pole the series diverges, and the step must fail
        return complex_times(x, complex_inverse(complex_splat(1.0, 0.0) - x)) if mean * y[at] < 1 else splat(math.inf)
    if distribution == _BERNOULLI:
        return x
    halvings = max(math.frexp(min(largest(x), 1e30))[1] + 4, 0)
    x, total = 0.5**halvings * x, splat(0.0)
    for k in range(10, 0, -1):  # |x| is now about 1/16 at most, so ten terms reach the rounding error
        total = (1 / k) * (x + complex_times(x, total))
    for _ in range(halvings):
        total = total + total + complex_times(total, total)
    return total


@leaf
def _set_products(system: ContourEquations, rates: Floats, y: Floats, products: Floats) -> None:
    """Write Π u^ν - 1 for each product to `products`. A burst's generating function stands in the place of u.

    Powers are taken by squaring, in the form (1 + a)(1 + b) - 1 = a + b + ab, which keeps small values accurate.
    """
    for product in range(len(system.factor_starts) - 1):
        total, first = splat(0.0), system.factor_starts[product]
        for f in range(first, system.factor_starts[product + 1]):
            factor = system.factors[f]
            base, power = load(y, factor.stage * WIDTH), factor.power
            if factor.distribution != _FIXED:
                base = _burst_minus_one(factor.distribution, rates[factor.slot], y, factor.stage * WIDTH)
            if f == first and power == 1:
                total = base
                continue
            while True:
                if power & 1:
                    total = total + base + complex_times(total, base)
                power >>= 1
                if power == 0:
                    break
                base = base + base + complex_times(base, base)
        store(products, product * WIDTH, total)


@leaf
def derivative(system: ContourEquations, rates: Floats, y: Floats, products: Floats, out: Floats, at: int) -> None:
    """Write dy/dτ to `out` from index `at`. `products` is work space."""
    _set_products(system, rates, y, products)
    for stage in range(system.n_stages):
        store(out, at + stage * WIDTH, splat(0.0))
    for branch in system.branches:
        i = branch.stage * WIDTH
        change = load(products, branch.product * WIDTH) - load(y, i)
        store(out, at + i, fma(rates[branch.slot], change, load(out, at + i)))
    for state in range(len(system.edge_starts) - 1):
        i, total = (system.n_stages + state) * WIDTH, splat(0.0)
        for e in range(system.edge_starts[state], system.edge_starts[state + 1]):
            edge = system.edges[e]
            after = load(y, (system.n_stages + edge.target) * WIDTH)
            change = after - load(y, i)
            if edge.product:
                change = change + complex_times(load(products, edge.product * WIDTH), after)
            total = fma(rates[edge.slot], change, total)
        store(out, at + i, total)


@leaf
def set_weights(system: ContourEquations, accuracy: ContourTolerances, y: Floats, weights: Floats) -> None:
    """Write to `weights` one over the error that each unknown may have."""
    for i in range(len(weights)):
        size = abs(y[i * WIDTH] + (i < system.n_stages)) + 1e-100 if accuracy.relative else 1.0
        if i < system.n_stages:
            weights[i] = 1 / (accuracy.stage_tolerances[i] * size + _ROUNDING * largest(load(y, i * WIDTH)))
        else:
            weights[i] = 1 / (accuracy.tolerance * size)


@leaf
def accept(
    system: ContourEquations, accuracy: ContourTolerances, trial: Floats, y: Floats, status: np.record, h: float
) -> None:
    """Take `trial` as the new state, and note whether the block has vanished or diverged.

    No |v| can grow back, relative to its value at the real point, so a vanished block is finished.
    """
    first = system.n_stages * WIDTH
    scale, log_bound = 1.0, 0.0
    if accuracy.relative:
        scale = 1e-300
        for i in range(first, len(y), WIDTH):
            scale = max(scale, trial[i])
        status.log_scale += math.log(scale)
    for i in range(0, len(y), WIDTH):
        store(y, i, flush((1.0 if i < first else 1 / scale) * load(trial, i)))
        if not abs(y[i]) < _DIVERGES:
            status.outcome = DIVERGED
    status.left -= h
    if status.log_scale > accuracy.log_ceiling:
        status.outcome = DIVERGED
    for block in range(len(accuracy.copies)):
        size = 1e-300
        for i in range(first + system.blocks[block] * WIDTH, first + system.blocks[block + 1] * WIDTH, WIDTH):
            if accuracy.relative:  # leave the real point out
                store(trial, i, load(y, i))
                trial[i] = 0.0
            reference = y[i] ** 2 + 1e-300 if accuracy.relative else 1.0
            size = max(size, largest(squared_modulus(load(trial, i))) / reference)
        log_bound += 0.5 * accuracy.copies[block] * (math.log(size) if size < 0.9 else 0.0)
    if log_bound < accuracy.log_negligible and status.outcome == RUNNING:
        status.outcome = VANISHED
