"""The ladder's implicit stepper serves fast promoters, fast stages and high counts. At the nodes τ_i of a step h,

    Σ_j D[i, j] V_n(τ_j) / h = Mᵀ V_n(τ_i) + K(τ_i) R (V_{n-1}(τ_i) - V_n(τ_i))

where D is the matrix of `_numerics/collocation.py`. Every count has the same blocks. So a step is one small linear
solve, which gives a matrix G, and then a march up the counts:

    (emitting states at the nodes, all states at the end)[n] = G (emitting states at the nodes [n-1], V[n])

Each step is taken with two numbers of nodes. Their difference is the error estimate, and the finer is kept.
"""

from typing import NamedTuple

import numba
import numpy as np

from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._numerics.collocation import begin_collocation
from sbml_pathint._numerics.dense import gauss_jordan
from sbml_pathint._numerics.jit import (
    DONE,
    FAILED,
    NEEDS_ROWS,
    PAUSED,
    WORK_BETWEEN_PAUSES,
    blas_threads_for,
    inner,
    jit,
    leaf,
)
from sbml_pathint._numerics.simd import WIDTH, flush, fma, largest, load, padded, splat, store, widen
from sbml_pathint._numerics.step_control import plan_next_step, step_factor, step_length
from sbml_pathint._solvers.ladder.couplings import Couplings

LAPACK_SIZE = 200
"""Systems with more unknowns than this go to LAPACK, whose call then costs less than it saves."""
_MOST_REJECTIONS = 60
"""After so many rejected steps in a row the stepper gives up."""
_NEGLIGIBLE = 1e-7
"""Counts whose probability is below this fraction of the tolerance are left out of a march. It is a judgement."""
STIFFEST_STEP = 2e13
"""The largest rate × step. Beyond it, rounding is too large for iterative refinement to converge."""


class RadauControl(NamedTuple):
    """A `RadauControl` holds the errors that one step may have, the fastest rates, and D for both sets of nodes.

    An entry V may be off by `tolerance + relative × |V|`, and one of w by `w_tolerance`.
    """

    tolerance: float
    relative: float
    w_tolerance: float
    promoter_rate: float
    stage_rate: float
    fine: Floats  # D for each number of nodes
    coarse: Floats


def _solve_by_lapack(system: Floats) -> None:
    """Replace the right-hand sides of [matrix | right-hand sides] by the solutions."""
    n = len(system)
    with blas_threads_for(n):
        system[:, n:] = np.linalg.solve(system[:, :n], system[:, n:])


@inner
def _solve(slow: Floats, links: Ints, link_rates: Floats, nodes: int, refine: int) -> Floats:
    """Return Y[unknown, column] with (slow - the generator of `links`) Y = the right-hand sides in `slow`.

    `links` has rows of (from, to), and the right-hand sides begin at the first whole SIMD vector after the matrix.
    Unknowns are ordered by state, then node. When the links are far faster than the step, adding them to the diagonal
    rounds the slow part away. Each of `refine` passes of iterative refinement, whose residual takes differences first,
    restores more of it.
    """
    size, width = slow.shape
    left = padded(size)
    system, solution = np.empty((size, width)), np.zeros((size, width - left))
    for attempt in range(1 + refine):
        for at in range(0, size * width, WIDTH):
            store(system, at, load(slow, at))
        for link in range(len(links)):
            rate = link_rates[link]
            for i in range(nodes):
                row, column = links[link, 0] * nodes + i, links[link, 1] * nodes + i
                system[row, row] += rate
                system[row, column] -= rate
                for j in range(width - left if attempt else 0):
                    system[row, left + j] += rate * (solution[column, j] - solution[row, j])
        for row in range(size if attempt else 0):
            for column in range(size):
                if slow[row, column] != 0:
                    for j in range(width - left):
                        system[row, left + j] -= slow[row, column] * solution[column, j]
        if size <= LAPACK_SIZE:
            gauss_jordan(system, True)
        else:
            with numba.objmode():
                _solve_by_lapack(system)
        for row in range(size):
            for j in range(0, width - left, WIDTH):
                at = row * (width - left) + j
                store(solution, at, load(solution, at) + load(system, row * width + left + j))
    return solution


@inner
def _w_at_nodes(w: Floats, couplings: Couplings, rates: Floats, derivative: Floats, h: float, refine: int) -> Floats:
    """Return w at the nodes of a step h, in column 0 of an array whose rows are ordered by stage, then node."""
    nodes, conversions = len(derivative) - 1, couplings.conversions
    left = padded(len(w) * nodes)
    slow = np.empty((len(w) * nodes, left + WIDTH))
    begin_collocation(slow, derivative, h, left, 0)
    for row in range(len(slow)):
        slow[row, left] *= w[row // nodes]
    links, link_rates = np.zeros((len(conversions), 2), np.int64), np.zeros(len(conversions))
    for c, step in enumerate(conversions):
        if step.becomes >= 0:
            links[c, 0], links[c, 1], link_rates[c] = step.stage, step.becomes, rates[step.slot]
        else:
            for i in range(step.stage * nodes, (step.stage + 1) * nodes):
                slow[i, i] += rates[step.slot]
    return _solve(slow, links, link_rates, nodes, refine)


@inner
def _step_matrix(w: Floats, couplings: Couplings, rates: Floats, derivative: Floats, h: float, refine: int) -> Floats:
    """Return G for a step h, from w at the nodes, in the layout of `_as_blocks`."""
    n, nodes = len(couplings.place), len(derivative) - 1
    passed = couplings.n_places * nodes
    left = padded(n * nodes)
    slow = np.empty((n * nodes, left + padded(passed + n)))
    begin_collocation(slow, derivative, h, left + passed, 1)
    links, link_rates = np.zeros((len(couplings.moves), 2), np.int64), np.zeros(len(couplings.moves))
    for m, move in enumerate(couplings.moves):
        links[m, 0], links[m, 1], link_rates[m] = move.source, move.target, rates[move.slot]
    for i in range(nodes):
        for emission in couplings.emissions:
            rate = rates[emission.slot] * w[emission.entry * nodes + i, 0]
            slow[emission.source * nodes + i, emission.target * nodes + i] += rate
            slow[emission.source * nodes + i, left + emission.place * nodes + i] += rate
    return _as_blocks(_solve(slow, links, link_rates, nodes, refine), couplings.place, nodes, passed)


@inner
def _as_blocks(solution: Floats, place: Ints, nodes: int, passed: int) -> Floats:
    """Return the rows of `solution` that are G's outputs, as [block of 16 outputs, input, output within the block].

    The first `passed` inputs and outputs are the values that go from one count to the next.
    """
    n = len(place)
    matrix = np.zeros((padded(passed + n) // WIDTH, passed + n, WIDTH))
    for s in range(n):
        for i in range(nodes + 1):
            if i == nodes or place[s] >= 0:
                out = passed + s if i == nodes else place[s] * nodes + i
                for j in range(passed + n):
                    matrix[out // WIDTH, j, out % WIDTH] = solution[s * nodes + min(i, nodes - 1), j]
    return matrix


@inner
def _march(matrix: Floats, ladder: Floats, first: int, used: int, negligible: float, out: Floats) -> int:
    """Apply G count by count, writing V after the step to `out[count, state]`, and return one past the last count.

    It begins at `first`, and ends once it is past `used` and all values are `negligible`.
    """
    n, capacity = ladder.shape
    blocks, size, _ = matrix.shape
    passed, span = size - n, blocks * WIDTH
    vectors = np.zeros(2 * span)
    now, later = 0, span
    for count in range(first, capacity):
        bound = splat(0.0)
        for block in range(blocks):
            at = block * size * WIDTH
            even, odd = splat(0.0), splat(0.0)
            for s in range(n):
                even = fma(ladder[s, count], load(matrix, at + (passed + s) * WIDTH), even)
            for j in range(0, passed, 2):  # the numbers of nodes are even
                even = fma(vectors[now + j], load(matrix, at + j * WIDTH), even)
                odd = fma(vectors[now + j + 1], load(matrix, at + (j + 1) * WIDTH), odd)
            total = even + odd
            store(vectors, later + block * WIDTH, flush(total) if count % 8 == 0 else total)
            bound = widen(bound, total)
        for s in range(n):
            out[count, s] = vectors[later + passed + s]
        now, later = later, now
        if count >= used and largest(bound) < negligible:
            return count + 1
    return capacity


@leaf
def _refinements_needed(rounding: float, allowed: float) -> int:
    """Return how many passes bring the error below `allowed`, if a solve leaves about the fraction `rounding` of it."""
    passes, error = 0, rounding
    while error > max(allowed, 1e-16):
        passes, error = passes + 1, error * 10 * rounding
    return passes


@leaf
def _is_empty(ladder: Floats, count: int, negligible: float) -> bool:
    """Return whether a count's entries are negligible in every state."""
    size = 0.0
    for s in range(len(ladder)):
        size = max(size, abs(ladder[s, count]))
    return size < negligible


@inner
def _prepare_step(
    w: Floats, couplings: Couplings, rates: Floats, control: RadauControl, derivative: Floats, h: float
) -> tuple[Floats, Floats]:
    """Return w after a step h, and that step's G, on the nodes that `derivative` belongs to."""
    nodes, rounding = len(derivative) - 1, 2e-16 * h
    refine = _refinements_needed(rounding * control.stage_rate, 0.02 * control.w_tolerance)
    at_nodes = _w_at_nodes(w, couplings, rates, derivative, h, refine)
    refine = _refinements_needed(
        rounding * control.promoter_rate, 0.02 * max(control.tolerance, 1e-3 * control.relative)
    )
    return at_nodes[nodes - 1 :: nodes, 0], _step_matrix(at_nodes, couplings, rates, derivative, h, refine)


@leaf
def _error(fine: Floats, coarse: Floats, w_fine: Floats, w_coarse: Floats, control: RadauControl) -> float:
    """Return the largest difference between two results [count, state] and their w, over what is allowed."""
    error = 0.0
    for count in range(len(fine)):
        for s in range(fine.shape[1]):
            gap = abs(fine[count, s] - coarse[count, s]) / (control.tolerance + control.relative * abs(fine[count, s]))
            error = max(error, gap if gap < 1e30 else 1e30)
    for stage in range(len(w_fine)):
        error = max(error, abs(w_fine[stage] - w_coarse[stage]) / (control.w_tolerance + 1e-13 * abs(w_fine[stage])))
    return error


@leaf
def _store_result(result: Floats, first: int, end: int, negligible: float, ladder: Floats) -> int:
    """Copy a step's result to the ladder, without its empty top, and return the number of counts in use."""
    for s in range(len(ladder)):
        for count in range(first, end):
            ladder[s, count] = result[count, s]
    while end > first + 1 and _is_empty(ladder, end - 1, negligible):
        end -= 1
        ladder[:, end] = 0.0
    return end


@jit
def advance(
    ladder: Floats, w: Floats, status: np.record, couplings: Couplings, rates: Floats, control: RadauControl
) -> int:
    """Advance `ladder[state, count]` and `w` until `status` has no time left, and return `DONE`.

    It returns `PAUSED` now and then, `NEEDS_ROWS` if the ladder must first grow, and `FAILED` if no step is short
    enough.
    """
    n, capacity = ladder.shape
    fine, coarse = np.empty((capacity, n)), np.empty((capacity, n))
    negligible, order = _NEGLIGIBLE * control.tolerance, 2 * len(control.coarse) - 3
    first = work = rejected = 0
    while status.left > 0:
        if work > WORK_BETWEEN_PAUSES and not rejected:
            return PAUSED
        h = min(step_length(status), STIFFEST_STEP / max(control.promoter_rate, control.stage_rate, 1e-280))
        while first < status.used - 1 and _is_empty(ladder, first, negligible):
            first += 1
        w_fine, matrix = _prepare_step(w, couplings, rates, control, control.fine, h)
        end = _march(matrix, ladder, first, status.used, negligible, fine)
        work += matrix.size * (end - first + 8 * n) // 5 + 1000
        w_coarse, matrix = _prepare_step(w, couplings, rates, control, control.coarse, h)
        common = _march(matrix, ladder, first, status.used, negligible, coarse)
        error = _error(fine[first : min(end, common)], coarse[first:], w_fine, w_coarse, control)
        if error <= 1 and status.can_grow and end == capacity:
            return NEEDS_ROWS
        factor = step_factor(error, order)
        plan_next_step(status, h, error, min(factor, 1.0) if rejected else factor)
        if error > 1:
            rejected += 1
            if rejected > _MOST_REJECTIONS:
                return FAILED
            continue
        for stage in range(len(w)):
            w[stage] = w_fine[stage] if abs(w_fine[stage]) > 1e-100 else 0.0
        status.left -= h
        status.used = _store_result(fine, first, end, negligible, ladder)
        rejected = 0
    return DONE
