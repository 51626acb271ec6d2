"""The Chebyshev moments of the Poisson mean take their steps in time here. `reference.py` has the equations.

A step is Radau collocation on 16 nodes, which fill one SIMD vector. They are placed in σ, the logarithmic time of
`moment_ladder.py`, and D takes values at the nodes to their derivatives by τ. For each degree k in turn, the change
Y[state, node] of m_k since the start of the step solves

    (D + k g) Y - Mᵀ Y = k g (r u_{k-1} - u_{k-2} - m_k(0)) + Mᵀ m_k(0)

D + k g acts on the nodes, and M on the states. There are two ways to solve this.

- In the basis of M's real Schur form the system is triangular, with one small solve for each eigenvalue. The speed of
  the promoter then costs nothing, but its size does.
- For a large promoter, Y is a series in M + q, where q is the largest rate of leaving a state. It has about as many
  terms as q times the step's length.

The last two Legendre coefficients of each m_k over the step estimate its error anywhere in the step, so output times
are interpolated. Each degree's error is weighted by a bound on how much it matters to a probability.

The vector `stages` holds w, and then the half-width and the lower end of the range of Λ.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._numerics.collocation import radau
from sbml_pathint._numerics.jit import DONE, FAILED, PAUSED, WORK_BETWEEN_PAUSES, inner, jit, leaf
from sbml_pathint._numerics.simd import (
    WIDTH,
    empty,
    flush,
    fma,
    lane_sum,
    largest,
    load,
    multiply_add,
    splat,
    store,
    widen,
)
from sbml_pathint._numerics.step_control import plan_next_step, step_factor, step_length
from sbml_pathint._solvers.ladder.couplings import Couplings
from sbml_pathint._solvers.ladder.poisson_mixture import coefficient_bound, degrees_needed, spread_of, tables

STATUS = np.dtype((np.record, [("left", float), ("step", float), ("last", float), ("clock", float)]))
"""What is left of σ in the segment, the next and the last step in σ, and offset + τ, which is dτ/dσ."""
HALF, LOWEST = -2, -1
"""The places in `stages` of the half-width and the lower end of the range of Λ."""

_ALL_NODES, _DERIVATIVE = radau(WIDTH)
_NODES = _ALL_NODES[1:].copy()
_D_COLUMNS = _DERIVATIVE[1:, 1:].T.copy()
_IDENTITY = np.eye(2 * WIDTH)
_OFF_DIAGONAL = 1 - _IDENTITY
_LAST_COEFFICIENTS = np.linalg.inv(legendre.legvander(2 * _ALL_NODES - 1, WIDTH))[-2:, 1:].astype(float, order="C")
"""These take a polynomial that is zero at the start, from its values at the nodes to its last two coefficients."""
_BARYCENTRIC = 1 / (_NODES[:, None] - _NODES + np.eye(WIDTH)).prod(axis=1)

_ORDER = 12.0
"""The error is taken to fall as this power of the step. The limit is 15, and long steps fall short of it."""
_LONGEST_STEP = 4.0
"""A step in σ is at most this long, so that every e-fold of time has nodes in it."""
_MOST_REJECTIONS = 40
"""After so many rejected steps in a row the stepper gives up."""
LONGEST_SERIES_STEP = 12.0
"""The largest q × time of a step in which Y is found by the series. The series grows with longer ones."""
_UNSOLVED_SHARE = 0.02
"""The degrees' linear systems are together solved to within this share of the tolerance. It is a judgement."""
_AT_THE_END = 4.0
"""A step in which no output time lies may have this many times the estimate. Only its end is used, where Radau
collocation has the order 31 and not 16. The factor is a judgement, which `benchmarks/accuracy.py` checks."""
_ROUNDING = 2e-16
"""The Schur form is off by about this times the largest rate."""
_MOST_TERMS = 200
"""A series that has not converged after so many terms fails its step."""
_LONGEST_PART = 32.0
"""The series of w is restarted at this rate × time, so that its terms stay far from overflow."""
_NO_RANGE = 1e-30
"""While the range of Λ is narrower than this, the past does not matter, and the moments begin anew."""


class MomentJob(NamedTuple):
    """A `MomentJob` holds what the steps across one segment are given, and where they leave the moments to be read."""

    rates: Floats
    form: Floats
    """The real Schur form of Mᵀ, or an empty matrix to use the series."""
    basis: Floats
    """The orthogonal matrix with Mᵀ = basis × form × basisᵀ."""
    tolerance: float
    """The estimate of a step's error in any probability may be this large."""
    duration: float
    """The time that the sweep spends in the segment. What the series leaves out adds up over all its steps."""
    units: Floats
    """[unit, state]: the distributions of the promoter from which the moments will be read."""
    seen: Floats
    """[degree, unit, node]: their moments over the last step."""


class _Terms(NamedTuple):
    """A `_Terms` holds the rates of one segment, as the steps read them."""

    first_move: Ints
    """For each state and one more, where its moves begin among the next two arrays."""
    targets: Ints
    """Where the vector of the state after each move lies, in a flat array [state, node]."""
    move_rates: Floats
    leaving: Floats
    """The rate of leaving each state."""
    fastest: float
    """The largest of those, q."""
    centred: Floats
    """[entry, state]: the rate of transcription into an entry stage, minus the middle of its range over the states."""
    links: Ints
    """Rows of (to, from): d stages[to]/dτ has the term `link_rates[link]` × stages[from], which is never negative."""
    link_rates: Floats
    reacting: Floats
    """The rate at which each entry of `stages` decays."""


class _StepArrays(NamedTuple):
    """A `_StepArrays` holds the arrays of a step. The first six are flat arrays [state, node]."""

    pull: Floats  # g r
    below: Floats  # u_{k-1} and u_{k-2}, in two rows that take turns
    right: Floats  # the right-hand side
    change: Floats  # Y
    term: Floats  # the latest term of the series, or the solution in the Schur basis
    whole_right: Floats  # the right-hand side as it was at first, for iterative refinement
    g: Floats  # [node]
    derivative: Floats  # the columns of D, which takes values at the nodes to their derivatives by τ
    system: Floats  # the columns of a small system
    pivots: Floats  # the inverses of its diagonal; between solves, room for one vector


@inner
def _terms_of(couplings: Couplings, rates: Floats, n_stages: int) -> _Terms:
    """Return the terms of the equations at these rates."""
    n, n_moves, n_entries = len(couplings.place), len(couplings.moves), len(couplings.entries)
    first_move, targets = np.zeros(n + 1, np.int64), np.zeros(n_moves, np.int64)
    move_rates, leaving = np.zeros(n_moves), np.zeros(n)
    for m in range(n_moves):
        move = couplings.moves[m]
        first_move[move.source + 1] += 1
        targets[m], move_rates[m] = move.target * WIDTH, rates[move.slot]
        leaving[move.source] += rates[move.slot]
    fastest = 0.0
    for s in range(n):
        first_move[s + 1] += first_move[s]
        fastest = max(fastest, leaving[s])

    most = len(couplings.conversions) + 2 * n_entries
    links, link_rates, reacting = np.zeros((most, 2), np.int64), np.zeros(most), np.zeros(n_stages + 2)
    centred, count = np.zeros((n_entries, n)), 0
    for step in couplings.conversions:
        reacting[step.stage] += rates[step.slot]
        if step.becomes >= 0:
            links[count, 0], links[count, 1], link_rates[count] = step.stage, step.becomes, rates[step.slot]
            count += 1
    for e in range(n_entries):
        for emission in couplings.emissions:
            if emission.entry == couplings.entries[e]:
                centred[e, emission.source] += rates[emission.slot]
        low, high = math.inf, 0.0
        for s in range(n):
            low, high = min(low, centred[e, s]), max(high, centred[e, s])
        for s in range(n):
            centred[e, s] -= (high + low) / 2
        for i in range(2):
            links[count, 0], links[count, 1] = n_stages + i, couplings.entries[e]
            link_rates[count] = low if i else (high - low) / 2
            count += 1
    return _Terms(first_move, targets, move_rates, leaving, fastest, centred, links[:count], link_rates, reacting)


@inner
def _stages_at(start: Floats, terms: _Terms, times: Floats) -> Floats:
    """Return `stages[row, time]` at 16 increasing `times` since the `start`.

    It is uniformisation: exp(S τ) = exp(-q τ) Σ ((S + q) τ)^i / i!.

    No term is negative, so even a late stage has relative accuracy just after the start, which g = K/A needs.
    """
    n, fastest, h = len(start), 0.0, times[-1]
    result, horner, decay = np.empty((n, WIDTH)), np.empty((2, n, WIDTH)), np.empty(WIDTH)
    for row in range(n):
        fastest = max(fastest, terms.reacting[row])
        store(result, row * WIDTH, splat(start[row]))
    parts = 1 + int(fastest * h / _LONGEST_PART)
    for node in range(WIDTH):
        decay[node] = math.exp(-fastest / parts * times[node])
    order, size = 0, decay[-1]
    while size > 1e-17 or order < fastest * h / parts:
        order += 1
        size *= fastest * h / parts / order
    for _ in range(parts):
        now = result
        for i in range(order + n - 2, 0, -1):
            later, scale = horner[i % 2], (1 / (parts * i)) * load(times, 0)
            for row in range(n):
                staying = (fastest - terms.reacting[row]) * scale
                store(later, row * WIDTH, staying * load(now, row * WIDTH) + load(result, row * WIDTH))
            for link in range(len(terms.links)):
                to, gain = terms.links[link, 0] * WIDTH, scale * load(now, terms.links[link, 1] * WIDTH)
                store(later, to, fma(terms.link_rates[link], gain, load(later, to)))
            now = later
        for row in range(n):
            store(result, row * WIDTH, flush(load(decay, 0) * load(now, row * WIDTH)))
    return result


@jit
def stages_after(start: Floats, couplings: Couplings, rates: Floats, length: float) -> Floats:
    """Return `stages` a time `length` further back."""
    times, end = np.empty(WIDTH), np.empty(len(start))
    store(times, 0, splat(length))
    at_nodes = _stages_at(start, _terms_of(couplings, rates, len(start) - 2), times)
    for row in range(len(start)):
        end[row] = at_nodes[row, -1]
    return end


@leaf
def _place_nodes(clock: float, h: float, times: Floats, work: _StepArrays) -> None:
    """Write the `times` of the nodes since the start of a step h in σ, and D for them."""
    per_time = work.pivots
    for node in range(WIDTH):
        times[node] = clock * math.expm1(h * _NODES[node])
        per_time[node] = 1 / (h * (clock + times[node]))
    for j in range(0, WIDTH * WIDTH, WIDTH):
        store(work.derivative, j, load(per_time, 0) * load(_D_COLUMNS, j))


@leaf
def _set_coefficients(at_nodes: Floats, entries: Ints, terms: _Terms, work: _StepArrays) -> None:
    """Write g and g r at the nodes. They are zero where Λ has no range yet."""
    n_stages, inverse, gain = len(at_nodes) - 2, work.pivots, splat(0.0)
    for node in range(WIDTH):
        inverse[node] = 1 / at_nodes[HALF, node] if at_nodes[HALF, node] > 0 else 0.0
    for link in range(len(terms.links)):
        if terms.links[link, 0] == n_stages:
            gain = fma(terms.link_rates[link], load(at_nodes, terms.links[link, 1] * WIDTH), gain)
    store(work.g, 0, gain * load(inverse, 0))
    for s in range(len(terms.leaving)):
        rate = splat(0.0)
        for e in range(len(entries)):
            rate = fma(terms.centred[e, s], load(at_nodes, entries[e] * WIDTH), rate)
        store(work.pull, s * WIDTH, rate * load(inverse, 0))


@leaf
def _begin_moments(work: _StepArrays, moments: Floats) -> None:
    """Set m_k = T_k(r), as it is before the promoter has moved, with r from the first node at which g is not zero."""
    node = 0
    while node < WIDTH - 1 and work.g[node] == 0:
        node += 1
    for s in range(moments.shape[1]):
        r = work.pull[s * WIDTH + node] / work.g[node] if work.g[node] else 0.0
        before, now = r, 1.0
        for k in range(len(moments)):
            moments[k, s] = now
            before, now = now, 2 * r * now - before


@leaf
def _write_block(work: _StepArrays, size: int, at: int, k: int, shift: float) -> None:
    """Write D + k g + shift to the rows and columns from `at` on, of a system of `size` equations."""
    diagonal = fma(k, load(work.g, 0), splat(shift))
    for j in range(WIDTH):
        column = multiply_add(diagonal, load(_IDENTITY, j * 2 * WIDTH), load(work.derivative, j * WIDTH))
        store(work.system, (at + j) * size + at, column)


@leaf
def _eliminate(work: _StepArrays, size: int, right_sides: int) -> None:
    """Replace the right-hand sides of a system of 16 or 32 equations by the solutions. It is stored by columns.

    This is Gauss-Jordan elimination. Unlike in `dense.gauss_jordan`, a vector holds part of a column, so that one
    right-hand side adds little. It needs no pivoting: times the Radau weights, the matrix has a positive semidefinite
    symmetric part.
    """
    system = work.system
    for p in range(size):
        work.pivots[p] = inverse = 1 / system[p * size + p]
        for part in range(0, size, WIDTH):
            factors = -inverse * (load(system, p * size + part) * load(_OFF_DIAGONAL, p * 2 * WIDTH + part))
            for column in range((p + 1) * size, (size + right_sides) * size, size):
                store(system, column + part, fma(system[np.uint64(column + p)], factors, load(system, column + part)))
    for j in range(size, size + right_sides):
        for part in range(0, size, WIDTH):
            store(system, j * size + part, load(work.pivots, part) * load(system, j * size + part))


@leaf
def _solve_by_schur_form(work: _StepArrays, form: Floats, basis: Floats, k: int) -> None:
    """Add to Y the solution for `work.right`, where Mᵀ = basis × form × basisᵀ.

    A pair of complex eigenvalues is a 2 × 2 block on the diagonal of `form`, and its two rows are solved together.
    """
    n, solved = len(form), work.term
    end = n
    while end > 0:
        first = end - 2 if end > 1 and form[end - 1, end - 2] != 0 else end - 1
        size = (end - first) * WIDTH
        for i in range(first, end):
            at, total = (i - first) * WIDTH, splat(0.0)
            for s in range(n):
                total = fma(basis[s, i], load(work.right, s * WIDTH), total)
            for j in range(end, n):
                total = fma(form[i, j], load(solved, j * WIDTH), total)
            store(work.system, size * size + at, total)
            _write_block(work, size, at, k, -form[i, i])
            for j in range(size - WIDTH):
                column = -form[i, first + end - 1 - i] * load(_IDENTITY, j * 2 * WIDTH)
                store(work.system, (WIDTH - at + j) * size + at, column)
        if size == WIDTH:
            _eliminate(work, WIDTH, 1)
        else:
            _eliminate(work, 2 * WIDTH, 1)
        for i in range(first, end):
            store(solved, i * WIDTH, load(work.system, size * size + (i - first) * WIDTH))
        end = first
    for s in range(n):
        total = load(work.change, s * WIDTH)
        for i in range(n):
            total = fma(basis[s, i], load(solved, i * WIDTH), total)
        store(work.change, s * WIDTH, total)


@leaf
def _set_residual(work: _StepArrays, terms: _Terms, k: int) -> None:
    """Set `work.right` to what Y leaves of the right-hand side in `work.whole_right`.

    Mᵀ Y is a sum of rates times differences, which keeps the slow moves of a promoter that also has very fast ones.
    """
    for s in range(len(terms.leaving)):
        own = load(work.change, s * WIDTH)
        total = load(work.whole_right, s * WIDTH) - float(k) * (load(work.g, 0) * own)
        for node in range(WIDTH):
            total = fma(-work.change[s * WIDTH + node], load(work.derivative, node * WIDTH), total)
        for m in range(terms.first_move[s], terms.first_move[s + 1]):
            total = fma(terms.move_rates[m], load(work.change, terms.targets[m]) - own, total)
        store(work.right, s * WIDTH, total)


@leaf
def _times_inverse(work: _StepArrays) -> float:
    """Set the next term of the series to the small inverse times `work.right`, add it to Y, and return its size.

    Two states at a time share each column of the inverse. Unsigned indices spare the check for negative ones.
    """
    bound, right = splat(0.0), work.right
    for at in range(0, len(right), 2 * WIDTH):
        one = other = splat(0.0)
        for node in range(WIDTH):
            column = load(work.system, (WIDTH + node) * WIDTH)
            one = fma(right[np.uint64(at + node)], column, one)
            other = fma(right[np.uint64(at + WIDTH + node)], column, other)
        for place, term in ((at, one), (at + WIDTH, other)):
            store(work.term, place, term)
            store(work.change, place, load(work.change, place) + term)
            bound = widen(bound, term)
    return largest(bound)


@leaf
def _solve_by_series(work: _StepArrays, terms: _Terms, k: int, allowed: float) -> int:
    """Set Y = Σ_i (P (Mᵀ + q))^i P `work.right`, where P = (D + k g + q)^-1, and return the number of terms."""
    _write_block(work, WIDTH, 0, k, terms.fastest)
    for j in range(WIDTH):
        store(work.system, (WIDTH + j) * WIDTH, load(_IDENTITY, j * 2 * WIDTH))
    _eliminate(work, WIDTH, WIDTH)
    for count in range(1, _MOST_TERMS):
        if _times_inverse(work) <= allowed:
            return count
        m = np.uint64(0)
        for s in range(len(terms.leaving)):
            total = (terms.fastest - terms.leaving[s]) * load(work.term, s * WIDTH)
            while np.int64(m) != terms.first_move[s + 1]:
                total = fma(terms.move_rates[m], load(work.term, terms.targets[m]), total)
                m += np.uint64(1)
            store(work.right, s * WIDTH, total)
    return _MOST_TERMS


@leaf
def _set_right_side(work: _StepArrays, terms: _Terms, k: int, start: Floats) -> None:
    """Write the right-hand side for degree k to `work.right` and `work.whole_right`, and clear Y. `start` is m_k(0)."""
    previous, earlier = work.below[(k - 1) % 2], work.below[k % 2]
    for s in range(len(start)):
        at, drift = s * WIDTH, 0.0
        for m in range(terms.first_move[s], terms.first_move[s + 1]):
            drift += terms.move_rates[m] * (start[terms.targets[m] // WIDTH] - start[s])
        lower = load(work.pull, at) * load(previous, at) - load(work.g, 0) * (load(earlier, at) + splat(start[s]))
        store(work.right, at, fma(k, lower, splat(drift)))
        store(work.whole_right, at, load(work.right, at))
        store(work.change, at, splat(0.0))


@leaf
def _finish_degree(work: _StepArrays, k: int, start: Floats, end: Floats, units: Floats, seen: Floats) -> float:
    """Turn Y into m_k at the `end`, u_k, and each unit's m_k in `seen`, and return the estimate of its error."""
    error, below = 0.0, work.below[k % 2]
    for s in range(len(start)):
        at, change = s * WIDTH, load(work.change, s * WIDTH)
        last = lane_sum(change * load(_LAST_COEFFICIENTS, WIDTH))
        size = abs(last) + abs(lane_sum(change * load(_LAST_COEFFICIENTS, 0)))
        error = max(error, size if size < math.inf else math.inf)
        end[s] = start[s] + work.change[at + WIDTH - 1]
        store(below, at, fma(2.0, change + splat(start[s]), load(below, at)))
    for unit in range(len(units)):
        total = splat(0.0)
        for s in range(len(start)):
            if units[unit, s]:
                total = fma(units[unit, s], load(work.change, s * WIDTH) + splat(start[s]), total)
        store(seen, unit * WIDTH, total)
    return error


@inner
def _work_space(n_states: int) -> _StepArrays:
    """Return the arrays of a step, with room for an even number of states."""
    size = (n_states + n_states % 2) * WIDTH
    room = empty(7 * size + (3 + WIDTH) * WIDTH + (2 * WIDTH + 1) * 2 * WIDTH)
    for i in range(len(room)):
        room[i] = 0.0
    rows, rest = room[: 7 * size].reshape(7, size), room[7 * size :]
    g, pivots, matrices = rest[:WIDTH], rest[WIDTH : 3 * WIDTH], rest[3 * WIDTH :]
    derivative, system = matrices[: WIDTH * WIDTH], matrices[WIDTH * WIDTH :]
    return _StepArrays(rows[0], rows[1:3], rows[3], rows[4], rows[5], rows[6], g, derivative, system, pivots)


@inner
def _importance(n_degrees: int, spread: float) -> Floats:
    """Return how much an error in each moment can change a probability.

    The weights follow the bound on the Chebyshev coefficients of a Poisson probability, whose sum is about 1.
    """
    weights, total = np.empty(n_degrees), 0.0
    for k in range(n_degrees):
        weights[k] = coefficient_bound(k, spread) + 1e-300
        total += weights[k]
    for k in range(n_degrees):
        weights[k] /= total
    return weights


@inner
def _try_step(
    moments: Floats, after: Floats, work: _StepArrays, terms: _Terms, job: MomentJob, length: float, importance: Floats
) -> tuple[float, int]:
    """Write the moments at the end of a step to `after`, and return its error and about the nanoseconds that it took.

    The step's coefficients are in `work`, and it spans the time `length`.
    """
    for at in range(0, len(work.change), WIDTH):
        store(work.below[0], at, splat(1.0))
        store(work.below[1], at, splat(0.0))
    error, effort, n = 0.0, 0, len(job.form)
    for k in range(1, len(moments)):
        _set_right_side(work, terms, k, moments[k])
        unsolved = _UNSOLVED_SHARE * job.tolerance / (len(moments) * importance[k])
        if n:
            rounding = left = _ROUNDING * terms.fastest * length
            while True:  # iterative refinement, of which each pass leaves about ten times the relative rounding error
                _solve_by_schur_form(work, job.form, job.basis, k)
                if left <= unsolved:
                    break
                _set_residual(work, terms, k)
                left *= min(10 * rounding, 0.5)
            effort += 3 * n * (n + 100)
        else:
            count = _solve_by_series(work, terms, k, unsolved / (1 + terms.fastest * job.duration))
            effort += count * 2 * (len(work.change) + len(terms.targets))
            error += math.inf if count == _MOST_TERMS else 0.0
        error += importance[k] * _finish_degree(work, k, moments[k], after[k], job.units, job.seen[k])
    return error, effort


@jit
def advance(
    moments: Floats, stages: Floats, status: np.record, until: float, couplings: Couplings, job: MomentJob
) -> int:
    """Take steps until no more than `until` is left of σ, and return `DONE`, or else `PAUSED` or `FAILED`.

    `moments[degree, state]` and `stages` move to the end of the last step, which may lie beyond `until`.
    """
    terms, work = _terms_of(couplings, job.rates, len(stages) - 2), _work_space(moments.shape[1])
    after, times = np.empty(moments.shape), np.empty(WIDTH)
    effort = rejected = 0
    while status.left > until:
        if effort > WORK_BETWEEN_PAUSES and not rejected:
            return PAUSED
        longest = _LONGEST_STEP
        if not len(job.form):
            longest = min(longest, math.log1p(LONGEST_SERIES_STEP / (terms.fastest * status.clock + 1e-300)))
        if status.step > longest:
            status.step = longest
        h = step_length(status)
        _place_nodes(status.clock, h, times, work)
        at_nodes = _stages_at(stages, terms, times)
        _set_coefficients(at_nodes, couplings.entries, terms, work)
        if stages[HALF] < _NO_RANGE:
            _begin_moments(work, moments)
        importance = _importance(len(moments), spread_of(at_nodes[LOWEST, -1], at_nodes[HALF, -1]))
        error, spent = _try_step(moments, after, work, terms, job, times[-1], importance)
        effort += spent

        is_interpolated = status.left - h < until
        error /= job.tolerance * (1.0 if is_interpolated else _AT_THE_END)
        factor = step_factor(error, _ORDER)
        plan_next_step(status, h, error, min(factor, 1.0) if rejected else factor)
        if error > 1:
            rejected += 1
            if rejected > _MOST_REJECTIONS:
                return FAILED
            continue
        for k in range(1, len(moments)):
            for s in range(moments.shape[1]):
                moments[k, s] = after[k, s]
        for row in range(len(stages)):
            stages[row] = at_nodes[row, -1]
        status.left, status.last, rejected = status.left - h, h, 0
        status.clock += times[-1]
    return DONE


@jit
def tables_at(
    seen: Floats, first: int, end: int, position: float, stages: Floats, left_out: float, size: int
) -> Floats:
    """Return P[unit, count] for the units from `first` up to `end`, at the fraction `position` of the last step.

    `stages` are those at that position, and the degrees that are not used may cause the error `left_out`.
    """
    degrees = min(degrees_needed(stages[LOWEST], stages[HALF], left_out), len(seen))
    weights, moments = np.empty(WIDTH), np.empty((end - first, degrees))
    for node in range(WIDTH):
        weights[node] = _BARYCENTRIC[node] / (position - _NODES[node] or 1e-100)
    lagrange = (1 / lane_sum(load(weights, 0))) * load(weights, 0)
    for k in range(degrees):
        for unit in range(first, end):
            moments[unit - first, k] = lane_sum(lagrange * load(seen[k], unit * WIDTH))
    return tables(moments, stages[LOWEST], stages[HALF], size)
