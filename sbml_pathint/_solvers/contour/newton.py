"""The implicit stepper's linear equations, (λ/h - J) x = r for each eigenvalue λ, are solved by sparse LU.

J is the Jacobian, without the pull of the stages on the promoter, which the iteration makes up for. Its parts are
diagonally dominant or triangular, so no pivoting is needed, and all 8 points of a block are factorised at once. The
entries are complex, so `_numerics/elimination.py`, which rests on positive rates, cannot serve.

For a large, tightly connected promoter that would take too long. Its part of J is then just Mᵀ, without the emissions.
That is the same at every point and in every step, so those rows have *shared* factors, whose SIMD vectors hold the
eigenvalues in place of the points. Other rows have their *own*.
"""

from typing import NamedTuple

import numpy as np

from sbml_pathint._base import remembered
from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._numerics.fronts import fronts_of
from sbml_pathint._numerics.jit import inner, jit, leaf
from sbml_pathint._numerics.simd import (
    POINTS,
    WIDTH,
    complex_inverse,
    complex_splat,
    complex_times,
    empty,
    fma,
    load,
    splat,
    store,
)
from sbml_pathint._problem.problem import Structure
from sbml_pathint._solvers.contour.equations import ContourEquations, derivative

NODES = 7
"""The Radau nodes of a step. It is the most that is odd, for a real eigenvalue, and fits one vector of 8."""
_FEW_STATES = 32  # they are eliminated as they come, and never shared
_MOST_ENTRIES = 6_000_000  # of 128 bytes, in each thread
_SHARED_FROM = 12  # updates for each entry


class Pattern(NamedTuple):
    """A `Pattern` says where the LU factors have entries, by rows in the order of elimination, stages first."""

    order: Ints
    """The unknown of each row."""
    starts: Ints
    diagonal: Ints
    """The entry on each row's diagonal. `starts` has each row's first entry, and `columns` each entry's column."""
    columns: np.ndarray
    edge_diagonals: Ints
    edge_entries: Ints
    """For each edge, the entries of its state and of its target."""
    own_rows: int
    """So many rows have factors for each point. The rest are shared."""
    updates: float
    """The multiplications in one factorisation."""


class NewtonFactors(NamedTuple):
    """A `NewtonFactors` holds the values of the LU factors, with the inverse pivots on the diagonal."""

    own: Floats
    """[eigenvalue, entry × WIDTH]"""
    shared: Floats
    step: Floats
    """Holds the h of the shared factors."""


@remembered
def pattern_of(structure: Structure) -> Pattern | None:
    """Return the pattern of a structure's LU factors, or None if they would not fit in memory."""
    stages, n = structure.n_stages, structure.n_stages + structure.n_states
    source, target = structure.edges[np.argsort(structure.edges[:, 0], kind="stable"), :2].T
    order = np.arange(n, dtype=np.int64)
    if structure.n_states > _FEW_STATES:
        order[stages:] = stages + fronts_of(n - stages, source[source != target], target[source != target]).order
    source, target = np.argsort(order)[[stages + source, stages + target]]
    n_slots = structure.bursts[:, -1].max(initial=0) + 1
    branch, made = np.nonzero(structure.mean_products(np.ones(n_slots))[structure.branches[:, 1]])
    a, b = np.concatenate([source, structure.branches[branch, 0]]), np.concatenate([target, made])
    below = _fill(np.sort(np.maximum(a, b) * n + np.minimum(a, b)), n, _MOST_ENTRIES // 2)
    if len(below) == _MOST_ENTRIES // 2:
        return None
    keys = np.sort(np.concatenate([below, below % n * n + below // n, np.arange(n) * (n + 1)]))
    starts, diagonal = np.searchsorted(keys, np.arange(n + 1) * n), np.searchsorted(keys, np.arange(n) * (n + 1))
    updates = float(((starts[1:] - diagonal - 1.0) ** 2).sum())
    is_costly = updates > _SHARED_FROM * len(keys) or NODES * len(keys) > _MOST_ENTRIES
    own_rows = stages if is_costly and structure.n_states > _FEW_STATES else n
    columns, entries = (keys % n).astype(np.uint32), np.searchsorted(keys, source * n + target)
    return Pattern(order, starts, diagonal, columns, diagonal[source], entries, own_rows, updates)


@jit
def _fill(keys: Ints, n: int, most: int) -> Ints:
    """Return the entries of L, from those of a symmetric matrix's lower half, by walking up the elimination tree.

    An entry is the number row × n + column, and `keys` is sorted. At most `most` are returned.
    """
    parent, seen, filled, count = np.full(n, -1), np.full(n, -1), np.empty(min(most, n * n), np.int64), 0
    for key in keys:
        row, column = key // n, key % n
        while column != row and seen[column] != row and count < most:
            seen[column], filled[count] = row, row * n + column
            count += 1
            if parent[column] < 0:
                parent[column] = row
            column = parent[column]
    return filled[:count]


def empty_factors(pattern: Pattern) -> NewtonFactors:
    """Return room for one thread's factors."""
    own, total = pattern.starts[pattern.own_rows], pattern.starts[-1]
    return NewtonFactors(empty(NODES * own * WIDTH).reshape(NODES, -1), empty(total * WIDTH), np.zeros(1))


@leaf
def _add(values: Floats, entry: int, x: float, term: Floats) -> None:
    """Add x × `term` to one entry of `values`."""
    store(values, entry * WIDTH, fma(x, term, load(values, entry * WIDTH)))


@inner
def _stage_entries(
    system: ContourEquations, pattern: Pattern, rates: Floats, y: Floats, slope: Floats, out: Floats
) -> None:
    """Write -J among the stages to `out`, by finite differences from the `slope` at y."""
    trial, nudged, products = y.copy(), np.empty(len(y)), np.empty(len(system.factor_starts) * WIDTH)
    for j in range(system.n_stages):
        nudge = 1e-6 * (1 + abs(y[j * WIDTH]))
        store(trial, j * WIDTH, load(y, j * WIDTH) + complex_splat(nudge, 0.0))
        derivative(system, rates, trial, products, nudged, 0)
        store(trial, j * WIDTH, load(y, j * WIDTH))
        for i in range(system.n_stages):
            for e in range(pattern.starts[i], pattern.starts[i + 1]):
                if pattern.columns[e] == j:
                    store(out, e * WIDTH, (1 / nudge) * (load(slope, i * WIDTH) - load(nudged, i * WIDTH)))


@leaf
def _promoter_entries(
    system: ContourEquations, pattern: Pattern, rates: Floats, products: Floats, emits: bool, out: Floats
) -> None:
    """Add -J among the promoter's states to `out`, with the emissions' terms only if `emits`."""
    for e, edge in enumerate(system.edges):
        if pattern.edge_entries[e] != pattern.edge_diagonals[e]:
            _add(out, pattern.edge_diagonals[e], rates[edge.slot], complex_splat(1.0, 0.0))
            _add(out, pattern.edge_entries[e], -rates[edge.slot], complex_splat(1.0, 0.0))
        if emits and edge.product:
            _add(out, pattern.edge_entries[e], -rates[edge.slot], load(products, edge.product * WIDTH))


@inner
def _eliminate(pattern: Pattern, first: int, end: int, shift: Floats, values: Floats) -> None:
    """Add `shift` to the diagonal of these rows, and replace them by their factors."""
    starts, diagonal, columns, row = pattern.starts, pattern.diagonal, pattern.columns, empty(end * WIDTH)
    for i in range(first, end):
        _add(values, diagonal[i], 1.0, shift)
        for e in range(starts[i], starts[i + 1]):
            store(row, columns[e] * WIDTH, load(values, e * WIDTH))
        for k in columns[starts[i] : diagonal[i]]:
            factor = complex_times(load(row, k * WIDTH), load(values, diagonal[k] * WIDTH))
            store(row, k * WIDTH, factor)
            for e in range(diagonal[k] + 1, starts[k + 1]):
                at = columns[np.uint64(e)] * WIDTH
                store(row, at, load(row, at) - complex_times(factor, load(values, e * WIDTH)))
        store(row, i * WIDTH, complex_inverse(load(row, i * WIDTH)))
        for e in range(starts[i], starts[i + 1]):
            store(values, e * WIDTH, load(row, columns[e] * WIDTH))


@inner
def factorise_own(
    system: ContourEquations,
    pattern: Pattern,
    rates: Floats,
    y: Floats,
    shifts: Floats,
    slope: Floats,
    factors: NewtonFactors,
) -> None:
    """Factorise the rows that have their own factors, at the state y, and write dy/dτ to `slope`.

    `shifts` is a SIMD vector of each λ/h.
    """
    products, last = np.empty(len(system.factor_starts) * WIDTH), factors.own[NODES - 1]
    derivative(system, rates, y, products, slope, 0)
    last[:] = 0.0
    _stage_entries(system, pattern, rates, y, slope, last)
    if pattern.own_rows > system.n_stages:
        _promoter_entries(system, pattern, rates, products, True, last)
    for node in range(NODES):
        values = factors.own[node]
        for i in range(0, len(last), WIDTH):
            store(values, i, load(last, i))
        _eliminate(pattern, 0, pattern.own_rows, complex_splat(shifts[node], shifts[POINTS + node]), values)


@inner
def factorise_shared(
    system: ContourEquations, pattern: Pattern, rates: Floats, shifts: Floats, factors: NewtonFactors
) -> None:
    """Factorise the promoter's shared rows, λ/h - Mᵀ, for the SIMD vector `shifts` of each λ/h."""
    factors.shared[:] = 0.0
    _promoter_entries(system, pattern, rates, shifts, False, factors.shared)
    _eliminate(pattern, pattern.own_rows, len(pattern.order), load(shifts, 0), factors.shared)


@leaf
def _own_sum(pattern: Pattern, values: Floats, first: int, end: int, x: Floats) -> Floats:
    """Return the sum of the entries from `first` to `end`, each times its unknown in `x`."""
    total = splat(0.0)
    for e in range(np.uint64(first), np.uint64(end)):
        total = total + complex_times(load(values, e * WIDTH), load(x, pattern.order[pattern.columns[e]] * WIDTH))
    return total


@leaf
def _shared_sum(pattern: Pattern, values: Floats, node: int, first: int, end: int, x: Floats) -> Floats:
    """Return the same sum as `_own_sum`, for shared entries and the eigenvalue numbered `node`."""
    real, imaginary, parts = splat(0.0), splat(0.0), values[node:]
    for e in range(np.uint64(first), np.uint64(end)):
        known, at = load(x, pattern.order[pattern.columns[e]] * WIDTH), e * np.uint64(WIDTH)
        real, imaginary = fma(parts[at], known, real), fma(parts[at + np.uint64(POINTS)], known, imaginary)
    return real + complex_times(complex_splat(0.0, 1.0), imaginary)


@leaf
def _row_sum(pattern: Pattern, factors: NewtonFactors, i: int, node: int, first: int, end: int, x: Floats) -> Floats:
    """Return the sum of some entries of row i times their unknowns, from whichever factors the row has."""
    if i < pattern.own_rows:
        return _own_sum(pattern, factors.own[node], first, end, x)
    return _shared_sum(pattern, factors.shared, node, first, end, x)


@leaf
def substitute(pattern: Pattern, factors: NewtonFactors, xs: Floats) -> None:
    """Replace right-hand sides by solutions, by forward and back substitution.

    `xs` is [eigenvalue, unknown × WIDTH], for the first few eigenvalues or all.
    """
    for i in range(len(pattern.order)):
        at, diagonal = pattern.order[i] * WIDTH, pattern.diagonal[i]
        for node in range(len(xs)):
            x = xs[node]
            store(x, at, load(x, at) - _row_sum(pattern, factors, i, node, pattern.starts[i], diagonal, x))
    for i in range(len(pattern.order) - 1, -1, -1):
        at, diagonal = pattern.order[i] * WIDTH, pattern.diagonal[i]
        for node in range(len(xs)):
            x = xs[node]
            store(x, at, load(x, at) - _row_sum(pattern, factors, i, node, diagonal + 1, pattern.starts[i + 1], x))
            store(x, at, _row_sum(pattern, factors, i, node, diagonal, diagonal + 1, x))
