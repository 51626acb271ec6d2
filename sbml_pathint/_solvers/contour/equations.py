"""The generating function's equations, on 8 points of the contour at once.

The unknowns are w_l = u_l - 1 for each stage, which keeps its accuracy where u is near 1, and then v_s for
each promoter state. Each is one `lanes` value, and vectors of them are addressed by flat index.
"""

import math
from typing import NamedTuple

import numpy as np

from sbml_pathint._base import remembered
from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._solvers.numerics.jit import leaf
from sbml_pathint._solvers.numerics.lanes import (
    WIDTH,
    complex_times,
    flush,
    fma,
    largest,
    load,
    splat,
    squared_modulus,
    store,
)
from sbml_pathint._solvers.problem import Structure

# The columns of a block's status.
LEFT, STEP, LOG_SCALE, STEPS, OUTCOME = range(5)
RUNNING, VANISHED, DIVERGED = range(3)


class Equations(NamedTuple):
    n_stages: int
    edge_starts: Ints
    edges: Ints
    """Rows of (next state, product, slot), by state."""
    branches: Ints
    factor_starts: Ints
    factors: Ints
    """Rows of (stage, power), by product."""
    blocks: Ints


class Accuracy(NamedTuple):
    tolerance: float
    stage_tolerance: float
    relative: bool
    """Whether errors are relative to the first point, which is then real and bounds the others."""
    log_negligible: float
    log_ceiling: float
    copies: Floats
    """The fewest promoter copies that each block has, in any part of the start."""


@remembered
def equations(structure: Structure) -> Equations:
    edges = structure.edges[np.argsort(structure.edges[:, 0], kind="stable")]
    product, stage = np.nonzero(structure.products)
    return Equations(
        structure.n_stages,
        np.searchsorted(edges[:, 0], np.arange(structure.n_states + 1)),
        np.ascontiguousarray(edges[:, 1:]),
        structure.branches,
        np.searchsorted(product, np.arange(len(structure.products) + 1)),
        np.column_stack([stage, structure.products[product, stage]]),
        structure.blocks,
    )


@leaf
def set_rates(series: Floats, x: float, rates: Floats) -> None:
    """The Chebyshev series at x."""
    before, now = x, 1.0
    for slot in range(len(rates)):
        rates[slot] = 0.0
    for degree in range(len(series)):
        for slot in range(len(rates)):
            rates[slot] += now * series[degree, slot]
        before, now = now, 2 * x * now - before


@leaf
def derivative(system: Equations, rates: Floats, y: Floats, products: Floats, out: Floats, at: int) -> None:
    """Write dy/dτ to `out` from index `at`. `products` is work space."""
    n_stages, edge_starts, edges, branches, factor_starts, factors, _ = system
    for product in range(len(factor_starts) - 1):  # Π u^ν - 1
        total, first = splat(0.0), factor_starts[product]
        for f in range(first, factor_starts[product + 1]):
            base, power = load(y, factors[f, 0] * WIDTH), factors[f, 1]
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
    for stage in range(n_stages):
        store(out, at + stage * WIDTH, splat(0.0))
    for b in range(len(branches)):
        i = branches[b, 0] * WIDTH
        change = load(products, branches[b, 1] * WIDTH) - load(y, i)
        store(out, at + i, fma(rates[branches[b, 2]], change, load(out, at + i)))
    for state in range(len(edge_starts) - 1):
        i = (n_stages + state) * WIDTH
        total = splat(0.0)
        for e in range(edge_starts[state], edge_starts[state + 1]):
            after = load(y, (n_stages + edges[e, 0]) * WIDTH)
            change = after - load(y, i)
            if edges[e, 1]:
                change = change + complex_times(load(products, edges[e, 1] * WIDTH), after)
            total = fma(rates[edges[e, 2]], change, total)
        store(out, at + i, total)


@leaf
def set_weights(system: Equations, accuracy: Accuracy, y: Floats, weights: Floats) -> None:
    """One over the error that each unknown may have."""
    for i in range(len(weights)):
        size = abs(y[i * WIDTH] + (i < system.n_stages)) + 1e-100 if accuracy.relative else 1.0
        if i < system.n_stages:
            weights[i] = 1 / (accuracy.stage_tolerance * size + 1e-14 * largest(load(y, i * WIDTH)))
        else:
            weights[i] = 1 / (accuracy.tolerance * size)


@leaf
def accept(system: Equations, accuracy: Accuracy, trial: Floats, y: Floats, status: Floats, h: float) -> None:
    """Take `trial` as the new state, and note whether the block has vanished or diverged.

    No |v| can grow back, relative to its value at the real point, so a vanished block is finished.
    """
    first = system.n_stages * WIDTH
    scale, chance = 1.0, 0.0
    if accuracy.relative:
        scale = 1e-300
        for i in range(first, len(y), WIDTH):
            scale = max(scale, trial[i])
        status[LOG_SCALE] += math.log(scale)
    for i in range(0, len(y), WIDTH):
        store(y, i, flush((1.0 if i < first else 1 / scale) * load(trial, i)))
        if not abs(y[i]) < 1e30:
            status[OUTCOME] = DIVERGED
    status[LEFT] -= h
    if status[LOG_SCALE] > accuracy.log_ceiling:
        status[OUTCOME] = DIVERGED
    for block in range(len(accuracy.copies)):
        size = 1e-300
        for i in range(first + system.blocks[block] * WIDTH, first + system.blocks[block + 1] * WIDTH, WIDTH):
            if accuracy.relative:  # leave the real point out
                store(trial, i, load(y, i))
                trial[i] = 0.0
            reference = y[i] ** 2 + 1e-300 if accuracy.relative else 1.0
            size = max(size, largest(squared_modulus(load(trial, i))) / reference)
        chance += 0.5 * accuracy.copies[block] * (math.log(size) if size < 0.9 else 0.0)
    if chance < accuracy.log_negligible and status[OUTCOME] == RUNNING:
        status[OUTCOME] = VANISHED
