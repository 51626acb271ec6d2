"""Geometric bursts from a gene that is always on, as the exponential of a power series.

With p = b K₁ and q = b K₂ for bursts of mean b at rate k, the coefficients of ln F are

    a[n,m] = k ∫ C(n+m, n) pⁿ qᵐ/(1 + p + q)^(n+m+1) dτ,    but a[0,0] = -k ∫ (p + q)/(1 + p + q) dτ

and F's own follow from n P[n,m] = Σ i a[i,j] P[n-i, m-j]. Nothing is subtracted, so they have relative accuracy.
For a large table the sum over j is an FFT instead, whose accuracy is absolute.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

from sbml_pathint._base import remembered
from sbml_pathint._base.arrays import Floats
from sbml_pathint._solvers import ages
from sbml_pathint._solvers.ages import NODES, NONE, QUADRATURE
from sbml_pathint._solvers.numerics.jit import inner, jit, leaf
from sbml_pathint._solvers.numerics.lanes import WIDTH, flush, fma, load, multiply_add, splat, store
from sbml_pathint._solvers.problem import Structure
from sbml_pathint._solvers.question import Answer, Batch, Question, Solver
from sbml_pathint._solvers.refinement import refined_tables

_MOST_DIRECT = 5000  # entries. The direct sum costs their square, and the joint ladder only their number
_LEAST_LOG = -150.0  # of P[0,0], from which every other entry grows
_PADDING, _WRAPPED = 3, 1e-12


@remembered
def _has_only_bursts(structure: Structure) -> bool:
    reactions = ages.reactions_of(structure)
    return structure.n_states == 1 and reactions is not None and bool((reactions.edges["mean"] != NONE).all())


def _applies(question: Question) -> bool:
    problem = question.problem
    return _has_only_bursts(problem.structure) and len(problem.starts) == 1 and ages.is_plain(problem)


def _logarithms(
    question: Question, rates: Sequence[Floats] | None, sizes: Sequence[Sequence[int]], effort: int
) -> Batch | None:
    """The coefficients of ln F, in place of tables."""
    problem = question.problem
    cross, copies = functools.partial(_integrate, *ages.plain_reactions(problem)), sum(problem.starts[0].copies)
    if (swept := ages.sweep(problem, rates, sizes, effort, 0.0, cross)) is None:
        return None
    logs = [copies * each.reshape(-1, *size) for (each, _), size in zip(swept, sizes, strict=True)]
    if (least := min(each.flat[0] for each in logs)) < _LEAST_LOG:
        return None
    return Batch(logs, 1e-105 / math.exp(least), True)  # what the kernels flush to zero could have grown as much


def _batch(
    question: Question, rates: Sequence[Floats] | None, sizes: Sequence[Sequence[int]], effort: int
) -> Batch | None:
    if max(map(math.prod, sizes)) > _MOST_DIRECT or (logs := _logarithms(question, rates, sizes, effort)) is None:
        return None
    return logs._replace(tables=[np.array(list(map(_exponential, each))) for each in logs.tables])


def _tables(question: Question) -> Answer | None:
    """An error in ln F is convolved with a distribution, which makes it no larger. So that is what is checked."""
    return refined_tables(question, _logarithms, _exponential)


SOLVER = Solver("series", ("auto",), _applies, tables=_tables, batch=_batch)


def _exponential(logs: Floats) -> Floats:
    if logs.ndim == 1:
        return _direct(logs[None])[0]
    height, width = logs.shape
    if height > width:  # the kernels' lanes run along the last axis
        return _exponential(logs.T.copy()).T
    if height * width <= _MOST_DIRECT:
        return _direct(logs)
    from scipy import fft

    length = fft.next_fast_len(_PADDING * width, real=True)
    damping = _WRAPPED ** (np.arange(width) / length)  # on a smaller circle, what wraps around is this much smaller
    transformed = fft.rfft(logs * damping, length)
    return fft.irfft(_along_first_axis(transformed.real.copy(), transformed.imag.copy()), length)[:, :width] / damping


@jit
def _integrate(
    edges: np.ndarray, conversions: np.ndarray, logs: Floats, w: Floats, rates: Floats, lengths: Floats, places: Floats
) -> None:
    """Add to the coefficients of ln F, by the quadrature of the steps' nodes."""
    n_stages = w.shape[2]
    system, chances = ages.new_system(NODES * n_stages, n_stages), np.empty((2, NODES, n_stages))
    now, n_nodes = np.empty((NODES, rates.shape[2])), (len(lengths) * NODES * len(edges) + WIDTH - 1) // WIDTH * WIDTH
    for row in range(len(logs)):
        first, down, across, k = np.zeros(n_nodes), np.zeros(n_nodes), np.zeros(n_nodes), 0
        for step in range(len(lengths)):
            ages.rates_at_nodes(rates[row], places[step], now)
            ages.age_chances(conversions, now, lengths[step], w[row], system, chances)
            for node in range(NODES):
                for edge in edges:
                    p, q = (
                        now[node, edge.mean] * chances[0, node, edge.stage],
                        now[node, edge.mean] * chances[1, node, edge.stage],
                    )
                    first[k] = lengths[step] * QUADRATURE[node] * now[node, edge.slot] / (1 + p + q)
                    down[k], across[k] = p / (1 + p + q), q / (1 + p + q)
                    logs[row, 0, 0, 0] -= first[k] * (p + q)
                    k += 1
        _add_terms(first, down, across, logs[row, 0])


@inner
def _add_terms(first: Floats, down: Floats, across: Floats, logs: Floats) -> None:
    """At each node, a term is `down` times the one above it plus `across` times the one to its left."""
    n_nodes, sums = len(first), np.empty(WIDTH)
    terms = np.zeros((logs.shape[1] + 1, n_nodes))  # the latest of each column, after one of zeros
    for k in range(n_nodes):
        terms[1, k] = first[k]
    for n in range(logs.shape[0]):
        for m in range(0 if n else 1, logs.shape[1]):
            total = splat(0.0)
            for k in range(0, n_nodes, WIDTH):
                left = m * n_nodes + k
                term = multiply_add(load(across, k), load(terms, left), splat(0.0))
                term = flush(multiply_add(load(down, k), load(terms, left + n_nodes), term))
                store(terms, left + n_nodes, term)
                total = total + term
            store(sums, 0, total)
            logs[n, m] += _sum_of_lanes(sums)


@leaf
def _sum_of_lanes(lanes: Floats) -> float:
    total = 0.0
    for i in range(0, WIDTH, 4):
        total += (lanes[i] + lanes[i + 1]) + (lanes[i + 2] + lanes[i + 3])
    return total


@jit
def _direct(a: Floats) -> Floats:
    """Each row of P, once known, is added into those that follow."""
    height, width = a.shape
    stride, result = (width + WIDTH - 1) // WIDTH * WIDTH, np.empty(a.shape)
    weighted, sums = np.zeros((height + 4, width)), np.zeros((height + 4, stride))
    known = np.zeros(WIDTH + stride)  # the latest row, after zeros for negative counts
    for i in range(height):
        for j in range(width):
            weighted[i, j] = i * a[i, j]
    _first_row(a[0], known[WIDTH:])
    for n in range(height):
        if n:
            for m in range(0, width, WIDTH):
                store(known, WIDTH + m, flush((1 / n) * load(sums, n * stride + m)))
        for m in range(width):
            result[n, m] = known[WIDTH + m]
        for i in range(1, height - n, 4):
            for m in range(0, width, WIDTH):
                _add_to_four_rows(weighted, i, known, m, sums, (n + i) * stride + m)
    return result


@leaf
def _add_to_four_rows(weighted: Floats, i: int, known: Floats, m: int, sums: Floats, at: int) -> None:
    """Four at a time, as one load then serves four independent sums."""
    stride = sums.shape[1]
    a, b, c, d = load(sums, at), load(sums, at + stride), load(sums, at + 2 * stride), load(sums, at + 3 * stride)
    for j in range(min(m + WIDTH, weighted.shape[1])):
        shifted = load(known, WIDTH + m - j)
        a, b = fma(weighted[i, j], shifted, a), fma(weighted[i + 1, j], shifted, b)
        c, d = fma(weighted[i + 2, j], shifted, c), fma(weighted[i + 3, j], shifted, d)
    store(sums, at, a)
    store(sums, at + stride, b)
    store(sums, at + 2 * stride, c)
    store(sums, at + 3 * stride, d)


@inner
def _first_row(a: Floats, out: Floats) -> None:
    """m P[m] = Σ j a[j] P[m - j]. Each entry, once known, is added into all that follow."""
    weighted, out[0] = np.zeros(len(a) + WIDTH), math.exp(a[0])
    for j in range(len(a)):
        weighted[j] = j * a[j]
    sums = np.zeros(len(a) + WIDTH)
    for m in range(len(a)):
        if m:
            out[m] = sums[m] / m if sums[m] > 1e-150 else 0.0
        for j in range(1, len(a) - m, WIDTH):
            store(sums, m + j, fma(out[m], load(weighted, j), load(sums, m + j)))


@jit
def _along_first_axis(real: Floats, imaginary: Floats) -> np.ndarray:
    """n P[n] = Σ i a[i] P[n - i], at each point of the second axis's circle."""
    height, points = real.shape
    result, second = np.empty(real.shape, np.complex128), height * WIDTH
    a, table = np.zeros((2, height, WIDTH)), np.zeros((2, height, WIDTH))  # real parts, and then imaginary ones
    for first in range(0, points, WIDTH):
        lanes = min(WIDTH, points - first)
        for k in range(lanes):
            start = np.exp(complex(real[0, first + k], imaginary[0, first + k]))
            table[0, 0, k], table[1, 0, k] = start.real, start.imag
            for i in range(height):
                a[0, i, k], a[1, i, k] = i * real[i, first + k], i * imaginary[i, first + k]
        for n in range(1, height):
            plus = minus = one = other = splat(0.0)
            for i in range(1, n + 1):
                x, y = load(a, i * WIDTH), load(a, second + i * WIDTH)
                u, v = load(table, (n - i) * WIDTH), load(table, second + (n - i) * WIDTH)
                plus, minus = multiply_add(x, u, plus), multiply_add(y, v, minus)
                one, other = multiply_add(x, v, one), multiply_add(y, u, other)
            store(table, n * WIDTH, flush((1 / n) * (plus - minus)))
            store(table, second + n * WIDTH, flush((1 / n) * (one + other)))
        for n in range(height):
            for k in range(lanes):
                result[n, first + k] = complex(table[0, n, k], table[1, n, k])
    return result
