"""Exact means and covariances follow from equations that close, so no distribution is needed.

    dp/dt = M p,    dm_l/dt = M m_l + Σ_k S[l, k] m_k + D_l p,    dq/dt = S q + q Sᵀ + (new pairs, from m and p)

D_l holds the promoter's jumps that make stage l, weighted by how many molecules they make. For one promoter unit the
unknowns are p[s], the first moments m[l, s] = E[x_l; state s], and the factorial second moments q[i, j] = E[x_i x_j] -
δ_ij E[x_i]. The families of the initial molecules are independent of the promoter. They are carried in one extra, inert
state, where the same equations move their cumulants.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebmul

from sbml_pathint._base import LimitError, remembered
from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._problem.problem import BURST_KINDS, Jump, Molecules, Problem, Segment, Structure
from sbml_pathint._problem.question import Answer, Solver
from sbml_pathint._solvers import promoter
from sbml_pathint._solvers.linear_ode import Operator, through_segments
from sbml_pathint._solvers.scales import measure
from sbml_pathint._solvers.sweeps import never_drains

_TOLERANCE = 1e-9
"""The relative accuracy of the time integration. It is a tenth of the default tolerance of tables."""


class _Offspring(NamedTuple):
    """An `_Offspring` describes an independent number x of molecules of one stage, within a product."""

    stage: int
    mean: int
    """E[x], over the mean size."""
    pairs: float
    """E[x (x - 1)], over the square of the mean size."""
    sizes: tuple[int, ...]
    """The slot of the mean size if it is a burst, and otherwise empty."""


class _MomentEquations:
    """A `_MomentEquations` holds a structure's moment equations, as one linear `operator`.

    The unknowns are p, then m stage by stage, each over the `n` states with the inert one last, and then q from
    `first_q`. `q[i, j]` is the index of that unknown.
    """

    def __init__(self, structure: Structure) -> None:
        """Number the unknowns, and build the operator."""
        self.structure = structure
        self.n, self.stages = structure.n_states + 1, structure.n_stages
        self.first_q = self.n * (1 + self.stages)
        upper = np.triu_indices(self.stages)
        self.q = np.zeros((self.stages, self.stages), np.int64)
        self.q[upper] = self.q[upper[::-1]] = self.first_q + np.arange(len(upper[0]))
        self.size = self.first_q + len(upper[0])
        used = structure.edges[:, 3], structure.branches[:, 2], structure.bursts[:, 4]
        self._n_rates = 1 + max(int(each.max(initial=-1)) for each in used)
        self._products: dict[tuple[int, ...], int] = {}
        self._entries: list[list[np.ndarray]] = []
        self._add_promoter()
        self._add_branches()
        rows, columns, slots, coefficients = (np.concatenate(x) for x in zip(*self._entries, strict=True))
        self._entries = []
        self.operator = Operator(self.size, rows, columns, slots, coefficients.astype(float), not self.stages)

    def m(self, stage: int) -> int:
        """Return the index of a stage's first moment in the first state."""
        return self.n * (1 + stage)

    def _add(self, *entry: object) -> None:
        """Add entries to the operator, from rows, columns, slots and coefficients that broadcast together."""
        self._entries.append([np.ravel(x) for x in np.broadcast_arrays(*entry)])  # type: ignore[arg-type]

    def _slots(self, slots: Ints | int, sizes: tuple[int, ...]) -> Ints | int:
        """Return the slot of each rate times the mean burst sizes in `sizes`. Those products follow the plain rates."""
        if not sizes:
            return slots
        numbers = [self._products.setdefault((slot, *sizes), len(self._products)) for slot in np.ravel(slots).tolist()]
        return self._n_rates + np.array(numbers, np.int64)

    def extended(self, segment: Segment) -> Segment:
        """Return the segment with the products of rates and burst sizes among its rates."""
        if not self._products:
            return segment
        series = [functools.reduce(chebmul, segment.rates[:, list(slots)].T) for slots in self._products]
        rates = np.zeros((max(len(segment.rates), *map(len, series)), self._n_rates + len(series)))
        rates[: len(segment.rates), : self._n_rates] = segment.rates[:, : self._n_rates]
        for slot, column in enumerate(series, self._n_rates):
            rates[: len(column), slot] = column
        return segment._replace(rates=rates)

    def _made(self, product: int) -> list[_Offspring]:
        """Return the independent parts of a product: its fixed numbers of molecules, and its bursts."""
        terms = [
            _Offspring(i, n, n * (n - 1.0), ()) for i, n in enumerate(self.structure.products[product].tolist()) if n
        ]
        for _, stage, distribution, n, slot in self.structure.bursts[self.structure.bursts[:, 0] == product].tolist():
            pairs = {"bernoulli": n - 1.0, "poisson": n, "geometric": n + 1.0}[BURST_KINDS[distribution]]
            terms.append(_Offspring(stage, n, n * pairs, (slot,)))
        return terms

    def _add_pairs(self, made: list[_Offspring], columns: Ints, slots: Ints | int) -> None:
        """Add to dq/dt the pairs of molecules that one reaction makes together."""
        for (i, a), (j, b) in itertools.product(enumerate(made), repeat=2):
            if a.stage <= b.stage:
                count = a.pairs if i == j else float(a.mean) * b.mean
                self._add(self.q[a.stage, b.stage], columns, self._slots(slots, a.sizes + b.sizes), count)

    def _add_promoter(self) -> None:
        """Add the terms of the promoter's changes of state and of its emissions."""
        generator, edges = promoter.generator(self.structure), self.structure.edges
        for base in range(0, self.first_q, self.n):
            self._add(base + generator.rows, base + generator.columns, generator.slots, generator.coefficients)
        for product in range(len(self.structure.products)):
            (source, target, _, slots), made = edges[edges[:, 2] == product].T, self._made(product)
            for i, mean, _, sizes in made:
                self._add(self.m(i) + target, source, self._slots(slots, sizes), mean)
                for j in range(self.stages):
                    self._add(self.q[i, j], self.m(j) + source, self._slots(slots, sizes), mean * (1 + (i == j)))
            self._add_pairs(made, source, slots)

    def _add_branches(self) -> None:
        """Add the terms of the molecules' own reactions."""
        states, stages = np.arange(self.n), np.arange(self.stages)
        for stage, product, slot in self.structure.branches.tolist():
            made, fixed = self._made(product), self.structure.products[product] - (stages == stage)
            changes = [_Offspring(i, n, 0.0, ()) for i, n in enumerate(fixed.tolist()) if n]
            for i, mean, _, sizes in (*changes, *(term for term in made if term.sizes)):
                self._add(self.m(i) + states, self.m(stage) + states, self._slots(slot, sizes), mean)
                self._add(self.q[i], self.q[stage], self._slots(slot, sizes), mean * (1 + (stages == i)))
            self._add_pairs(made, self.m(stage) + states, slot)

    def add_molecules(self, column: Floats, molecules: Molecules) -> None:
        """Add the means and the factorial cumulants of some molecules to the inert state of one column of unknowns."""
        column[2 * self.n - 1 : self.first_q : self.n] += molecules.mean
        column[self.q.diagonal()] -= molecules.counts
        for stage, pmf in molecules.tables:
            counts = np.arange(len(pmf))
            mean = pmf @ counts
            column[self.q[stage, stage]] += pmf @ (counts - mean) ** 2 - mean

    def jump(self, jump: Jump, y: Floats, free: list[int]) -> Floats:
        """Return the unknowns [unknown, column] after a sudden change. Its molecules go to the `free` columns."""
        result, m = y.copy(), y[self.n : self.first_q].reshape(self.stages, self.n, y.shape[1])
        result[: self.n - 1] = jump.moved(y[: self.n - 1])
        m = np.einsum("jl,lsc->sjc", jump.stages, m)
        m[:-1] = jump.moved(m[:-1])
        result[self.n : self.first_q] = m.transpose(1, 0, 2).reshape(-1, y.shape[1])
        result[self.q] = np.einsum("ik,klc,jl->ijc", jump.stages, y[self.q], jump.stages, optimize=True)
        for column in free:
            self.add_molecules(result[:, column], jump.added)
        return result

    def settle(self, segment: Segment, y: Floats) -> Floats:
        """Return the stationary unknowns, or raise an error if a stage never drains."""
        rates, result = segment.rates[0], np.zeros_like(y)
        result[: self.n - 1] = promoter.limit(self.structure, rates, y[: self.n - 1])
        if not self.stages:
            return result
        if measure(self.structure, segment, np.zeros(self.stages), 1, 1e-6).horizon == math.inf:
            raise never_drains()
        result[self.n :] = self.operator.balance(rates, result[: self.n])
        return result


_equations = remembered(_MomentEquations)


def solve(problem: Problem) -> tuple[Floats, Floats]:
    """Return the observables' means [output time, observable] and covariances [output time, observable, observable]."""
    return resume(problem, None)[:2]


def resume(problem: Problem, state: Floats | None) -> tuple[Floats, Floats, Floats]:
    """Return what `solve` does, and the unknowns at the last output time.

    Given back as `state`, those take the place of the problem's starts. Within a start, the independent units' means
    and covariances add up. Between starts, the law of total covariance applies.
    """
    equations = _equations(problem.structure)
    n, starts, weights = equations.n, problem.starts, problem.weights[..., None, :, :]
    # Each start has a column for each unit, and then one for its initial molecules.
    copies = np.array([c for start in starts for c in (*start.copies, 1)], float)
    firsts = np.cumsum([0, *(len(start.copies) + 1 for start in starts)])
    y = np.zeros((equations.size, len(copies)))
    for start, first, end in zip(starts, firsts, firsts[1:], strict=False):
        y[: n - 1, first : end - 1] = start.promoters.T
        if start.molecules is not None:
            equations.add_molecules(y[:, end - 1], start.molecules)
    free = list(firsts[1:] - 1)
    values = np.concatenate([problem.values, 0 * problem.values[..., :1]], axis=-1)[..., None, :, :]
    transposed = weights.swapaxes(-1, -2)
    shares = np.array([start.weight for start in starts])

    with np.errstate(over="ignore", invalid="ignore"):
        ys = np.array(
            through_segments(
                list(map(equations.extended, problem.segments)),
                problem.output_times,
                y if state is None else state,
                advance=lambda segment, y, offsets: equations.operator.evolve(segment, y, offsets, _TOLERANCE),
                settle=equations.settle,
                jump=lambda jump, y: equations.jump(jump, y, free),
            )
        ).transpose(0, 2, 1)  # [output time, column, unknown]
        p, q = ys[..., :n], ys[..., equations.q]
        m = ys[..., n : equations.first_q].reshape(*ys.shape[:2], equations.stages, n)
        counts = m.sum(axis=-1)
        of_stages, of_states = (weights @ counts[..., None])[..., 0], (values @ p[..., None])[..., 0]
        centred = values - of_states[..., None]
        cross = weights @ m @ centred.swapaxes(-1, -2)
        cross[:, free] = 0.0
        squares = of_stages[..., :, None] * of_stages[..., None, :]
        squares[:, free] = 0.0
        covariances = weights @ q @ transposed - squares + (weights * counts[..., None, :]) @ transposed
        covariances += cross + cross.swapaxes(-1, -2) + (centred * p[..., None, :]) @ centred.swapaxes(-1, -2)
        means = np.add.reduceat((of_stages + of_states) * copies[:, None], firsts[:-1], axis=1)
        within = np.add.reduceat(covariances * copies[:, None, None], firsts[:-1], axis=1)
        mean = np.einsum("c,tck->tk", shares, means)
        gaps = means - mean[:, None]
        covariance = np.einsum("c,tcjk->tjk", shares, within + gaps[..., :, None] * gaps[..., None, :])
    if not np.isfinite(covariance).all():
        raise LimitError("the counts grow past the range of floating-point numbers. Ask for an earlier time.")
    return mean, covariance, np.ascontiguousarray(ys[-1].T)


def covariances_with_variables(problem: Problem) -> tuple[Floats, Floats, Floats]:
    """Return the stationary means of the observables X, and how they relate to the variables z.

    The variables are the number of promoter units in each state, and then of molecules in each stage. After the means
    come the weights w [observable, variable] with X = w·z, and Cov(z, X) as [variable, observable]. The problem's one
    output time must be infinity, by when the initial molecules are gone.
    """
    equations, ys = _equations(problem.structure), resume(problem, None)[2].T
    n, stages = equations.n - 1, equations.stages
    values, weights = (x[0] if x.ndim == 3 else x for x in (problem.values, problem.weights))
    unknowns = iter(ys)
    means, within = np.zeros((len(problem.starts), n + stages)), np.zeros((n + stages, len(values)))
    for start, mean in zip(problem.starts, means, strict=True):
        for copies, y in zip((*start.copies, 0), unknowns, strict=False):
            p, m = y[:n], y[n + 1 : equations.first_q].reshape(stages, n + 1)[:, :n]
            counts, centred = m.sum(axis=1), values - (values @ p)[:, None]
            among_stages = y[equations.q] + np.diag(counts) - np.outer(counts, counts)
            with_states = centred * p + weights @ (m - np.outer(counts, p))
            within += start.weight * copies * np.hstack([with_states, centred @ m.T + weights @ among_stages]).T
            mean += copies * np.append(p, counts)
    shares, in_variables = np.array([start.weight for start in problem.starts]), np.hstack([values, weights])
    gaps = means - shares @ means
    return in_variables @ (shares @ means), in_variables, within + (shares * gaps.T) @ (gaps @ in_variables.T)


SOLVER = Solver(
    "moment equations", ("auto", "ladder", "contour"), moments=lambda question: Answer(moments=solve(question.problem))
)
