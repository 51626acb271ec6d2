"""The ladder's implicit stepper, for fast promoters, fast stages and high counts.

The ladder is linear, and every count has the same blocks. So a collocation step is one small linear solve,
which gives a matrix G, and then a march up the counts:

    (emitting states at the nodes, all states at the end)[n] = G (emitting states at the nodes [n-1], V[n])

Each step is taken with two numbers of nodes. Their difference is the error estimate, and the finer is kept.
"""

import numba
import numpy as np

from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._solvers.numerics.jit import (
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
from sbml_pathint._solvers.numerics.lanes import WIDTH, flush, fma, largest, load, padded, splat, store, widen

LAPACK_SIZE = 200
STIFFEST_STEP = 2e13
"""The largest rate × step, beyond which refinement would not converge."""


_padded = leaf(padded)


@leaf
def _gauss_jordan(system: Floats) -> None:
    """Reduce [matrix | right-hand sides] to [identity | solutions]."""
    n, width = system.shape
    for k in range(n):
        best, left = k, k // WIDTH * WIDTH
        for i in range(k + 1, n):
            if abs(system[i, k]) > abs(system[best, k]):
                best = i
        inverse = 1 / system[best, k]
        for j in range(left, width, WIDTH):
            pivot_row = inverse * load(system, best * width + j)
            store(system, best * width + j, load(system, k * width + j))
            store(system, k * width + j, pivot_row)
        for i in range(n):
            factor = -system[i, k]
            if i != k and factor != 0:
                for j in range(left, width, WIDTH):
                    at = i * width + j
                    store(system, at, fma(factor, load(system, k * width + j), load(system, at)))


def _lapack(system: Floats) -> None:
    n = len(system)
    with blas_threads_for(n):
        system[:, n:] = np.linalg.solve(system[:, :n], system[:, n:])


@inner
def _solve(slow: Floats, links: Ints, link_rates: Floats, nodes: int, refine: int) -> Floats:
    """Solve (slow + the generator of `links`) Y = the columns that follow the matrix in `slow`.

    Unknowns are ordered by state, then node. When the links are far faster than the step, adding them to
    the diagonal rounds the slow part away. Each of `refine` passes, whose residual takes differences first,
    restores more of it.
    """
    size, width = slow.shape
    left = _padded(size)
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
            _gauss_jordan(system)
        else:
            with numba.objmode():
                _lapack(system)
        for row in range(size):
            for j in range(0, width - left, WIDTH):
                at = row * (width - left) + j
                store(solution, at, load(solution, at) + load(system, row * width + left + j))
    return solution


@inner
def _differentiation(states: int, columns: int, derivative: Floats, h: float) -> Floats:
    nodes = len(derivative) - 1
    system = np.zeros((states * nodes, _padded(states * nodes) + _padded(columns)))
    for s in range(states):
        for i in range(nodes):
            for j in range(nodes):
                system[s * nodes + i, s * nodes + j] = derivative[i + 1, j + 1] / h
    return system


@inner
def _kernel_at_nodes(w: Floats, conversions: Ints, rates: Floats, derivative: Floats, h: float, refine: int) -> Floats:
    nodes = len(derivative) - 1
    slow = _differentiation(len(w), 1, derivative, h)
    for stage in range(len(w)):
        for i in range(nodes):
            slow[stage * nodes + i, _padded(len(slow))] = -derivative[i + 1, 0] / h * w[stage]
    links, link_rates = np.zeros((len(conversions), 2), np.int64), np.zeros(len(conversions))
    for c in range(len(conversions)):
        stage, rate = conversions[c, 0], rates[conversions[c, 2]]
        if conversions[c, 1] >= 0:
            links[c, 0], links[c, 1], link_rates[c] = stage, conversions[c, 1], rate
        else:
            for i in range(stage * nodes, (stage + 1) * nodes):
                slow[i, i] += rate
    return _solve(slow, links, link_rates, nodes, refine)


@inner
def _step_matrix(
    kernel: Floats,
    starts: Ints,
    terms: Ints,
    channels: Ints,
    rates: Floats,
    place: Ints,
    derivative: Floats,
    h: float,
    refine: int,
) -> Floats:
    """G, as [block of outputs, input, lane]. `place` numbers the emitting states, and ends with their count."""
    n, nodes = len(starts) - 1, len(derivative) - 1
    passed = place[n] * nodes
    slow = _differentiation(n, passed + n, derivative, h)
    left = _padded(len(slow))
    links, link_rates = np.zeros((len(terms), 2), np.int64), np.zeros(len(terms))
    for s in range(n):
        for i in range(nodes):
            slow[s * nodes + i, left + passed + s] = -derivative[i + 1, 0] / h
        for t in range(starts[s], starts[s + 1]):
            column, rate = terms[t, 0], rates[terms[t, 1]]
            if column < n:
                links[t, 0], links[t, 1], link_rates[t] = s, column, rate
                continue
            entry, after = channels[column - n, 0], channels[column - n, 1]
            for i in range(nodes):
                emission = rate * kernel[entry * nodes + i, 0]
                slow[s * nodes + i, after * nodes + i] += emission
                slow[s * nodes + i, left + place[after] * nodes + i] += emission
    solution = _solve(slow, links, link_rates, nodes, refine)
    matrix = np.zeros((_padded(passed + n) // WIDTH, passed + n, WIDTH))
    for s in range(n):
        for i in range(nodes + 1):
            if i == nodes or place[s] >= 0:
                out = passed + s if i == nodes else place[s] * nodes + i
                for j in range(passed + n):
                    matrix[out // WIDTH, j, out % WIDTH] = solution[s * nodes + min(i, nodes - 1), j]
    return matrix


@inner
def _march(matrix: Floats, ladder: Floats, first: int, used: int, negligible: float, out: Floats) -> int:
    """Fill `out[count, state]` from `first` until past `used` nothing is left. Returns where it ended."""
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
def _passes(rounding: float, allowed: float) -> int:
    """The refinements needed, if each solve leaves the fraction `rounding` of its error."""
    passes, error = 0, rounding
    while error > max(allowed, 1e-16):
        passes, error = passes + 1, error * 10 * rounding
    return passes


@leaf
def _is_empty(ladder: Floats, count: int, negligible: float) -> bool:
    size = 0.0
    for s in range(len(ladder)):
        size = max(size, abs(ladder[s, count]))
    return size < negligible


@jit
def advance(
    ladder: Floats,
    w: Floats,
    starts: Ints,
    terms: Ints,
    channels: Ints,
    conversions: Ints,
    rates: Floats,
    progress: Floats,
    can_grow: bool,
    tolerance: float,
    relative: float,
    kernel_tolerance: float,
    fastest: float,
    fine: Floats,
    coarse: Floats,
) -> int:
    """Advance `ladder[state, count]` and the kernel row `w`. `progress` is time left, step and counts in use."""
    n, capacity = ladder.shape
    place = np.zeros(n + 1, np.int64)
    for c in range(len(channels)):
        place[channels[c, 1]] = 1
    for s in range(n):
        emits, place[s] = place[s], place[n] if place[s] else -1
        place[n] += emits
    results = np.empty((2, capacity, n))
    kernels, ends = np.empty((2, len(w))), np.zeros(2, np.int64)
    negligible, exponent = 1e-7 * tolerance, 1 / (2 * len(coarse) - 3)
    first = work = rejected = 0
    while progress[0] > 0:
        if work > WORK_BETWEEN_PAUSES:
            return PAUSED
        h = progress[0] if 1.1 * progress[1] >= progress[0] else progress[1]
        h = min(h, STIFFEST_STEP / (fastest + 1e-280))
        rounding = 2e-16 * h * fastest
        refine, refine_kernel = (
            _passes(rounding, 0.02 * max(tolerance, 1e-3 * relative)),
            _passes(rounding, 0.02 * kernel_tolerance),
        )
        used = int(progress[2])
        while first < used - 1 and _is_empty(ladder, first, negligible):
            first += 1
        for method in range(2):
            derivative = coarse if method else fine
            nodes = len(derivative) - 1
            kernel = _kernel_at_nodes(w, conversions, rates, derivative, h, refine_kernel)
            for stage in range(len(w)):
                kernels[method, stage] = kernel[(stage + 1) * nodes - 1, 0]
            matrix = _step_matrix(kernel, starts, terms, channels, rates, place, derivative, h, refine)
            ends[method] = _march(matrix, ladder, first, used, negligible, results[method])
            work += matrix.size * (ends[method] - first + n * nodes) // 8 + 500
        end, error = min(ends[0], ends[1]), 0.0
        for count in range(first, end):
            for s in range(n):
                gap = abs(results[0, count, s] - results[1, count, s])
                gap /= tolerance + relative * abs(results[0, count, s])
                error = max(error, gap if gap < 1e30 else 1e30)
        for stage in range(len(w)):
            allowed = kernel_tolerance + 1e-13 * abs(w[stage])
            error = max(error, abs(kernels[0, stage] - kernels[1, stage]) / allowed)
        proposal = h * min(6.0, max(0.15, 0.8 / (error + 1e-30) ** exponent))
        if error > 1:
            progress[1], rejected = proposal, rejected + 1
            if rejected > 60:
                return FAILED
            continue
        if can_grow and ends[0] == capacity:
            return NEEDS_ROWS
        for s in range(n):
            for count in range(first, ends[0]):
                ladder[s, count] = results[0, count, s]
        for stage in range(len(w)):
            w[stage] = kernels[0, stage] if abs(kernels[0, stage]) > 1e-100 else 0.0
        used = ends[0]
        while used > first + 1 and _is_empty(ladder, used - 1, negligible):
            used -= 1
            for s in range(n):
                ladder[s, used] = 0.0
        if h < progress[0] or proposal > progress[1]:
            progress[1] = min(proposal, h) if rejected else proposal
        progress[0], progress[2], rejected = progress[0] - h, used, 0
    return DONE
