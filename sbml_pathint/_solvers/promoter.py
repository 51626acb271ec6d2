"""The promoter on its own: its distribution over states, and the laws of its species.

dp/dt = M p
"""

import math
from collections.abc import Sequence

import numpy as np

from sbml_pathint._base import LimitError, limits, remembered
from sbml_pathint._base.arrays import Floats, summed
from sbml_pathint._solvers.numerics import convolution
from sbml_pathint._solvers.numerics.linear_ode import Operator, through_segments
from sbml_pathint._solvers.numerics.markov import DENSE_STATES, dense_limit, sparse_limit
from sbml_pathint._solvers.problem import Mark, Problem, Start, Structure
from sbml_pathint._solvers.question import Answer, Question, Solver


@remembered
def generator(structure: Structure) -> Operator:
    """M, whose columns are sources."""
    source, target, _, slot = structure.edges[structure.edges[:, 0] != structure.edges[:, 1]].T
    return Operator(
        structure.n_states,
        np.concatenate([target, source]),
        np.concatenate([source, source]),
        np.concatenate([slot, slot]),
        np.repeat([1.0, -1.0], len(slot)),
        conservative=True,
    )


def limit(structure: Structure, rates: Floats, columns: Floats) -> Floats:
    operator = generator(structure)
    if operator.size > DENSE_STATES:
        source, target, _, slot = np.ascontiguousarray(structure.edges.T)
        return sparse_limit(source, target, rates[slot] * (source != target), columns)
    result = np.array(columns, order="C")
    dense_limit(np.ascontiguousarray(operator.dense(rates).T), result)
    return result


def starts_at(problem: Problem, marks: Sequence[Mark], tolerance: float) -> list[list[Start]]:
    """The starts at each mark, without molecules."""
    structure = problem.structure
    columns = through_segments(
        problem.segments,
        marks,
        np.concatenate([start.promoters for start in problem.starts]).T.copy(),
        advance=lambda segment, y, offsets: generator(structure).evolve(segment, y, offsets, tolerance),
        settle=lambda segment, y: limit(structure, segment.rates[0], y),
        jump=lambda jump, y: jump.moved(y),
    )
    ends = np.cumsum([len(start.copies) for start in problem.starts])
    return [
        [
            Start(s.weight, c.T[end - len(s.copies) : end], s.copies, None)
            for s, end in zip(problem.starts, ends, strict=True)
        ]
        for c in columns
    ]


def is_irreducible(structure: Structure) -> bool:
    """Whether every state leads to every other, if all rates are positive."""
    ones = np.ones(int(structure.edges[:, 3].max(initial=0)) + 1)
    return bool(limit(structure, ones, np.eye(structure.n_states)).all())


def _applies(question: Question) -> bool:
    return not question.problem.structure.n_stages and question.capture == 1


def _tables(question: Question) -> Answer:
    """The whole joint distribution of observables that depend on no stage, at each mark."""
    problem, tolerance = question.problem, question.tolerance
    values = problem.values.astype(np.int64)
    blocks = problem.structure.blocks
    block_tops = np.repeat(np.maximum.reduceat(values, blocks[:-1], axis=1), np.diff(blocks), axis=1)
    tops = [block_tops[:, p.promoters.argmax(axis=1)] @ np.array(p.copies, float) for p in problem.starts]
    shape = tuple(int(top) + 1 for top in np.max(tops, axis=0))
    size = math.prod(shape)
    if size * len(problem.marks) > limits.CELLS:
        raise LimitError(f"the table would have more than {limits.CELLS:,} entries. Ask for fewer species or times.")
    # No axis can overflow into the next, so tables can be convolved as flat arrays.
    flat = np.ravel_multi_index(tuple(values), shape, mode="clip")
    results = []
    for starts in starts_at(problem, problem.marks, tolerance / problem.total_copies):
        laws = [
            convolution.of_units([summed(flat, p) for p in start.promoters], start.copies, size) for start in starts
        ]
        table = convolution.mixture([start.weight for start in starts], laws)
        results.append(np.pad(table, (0, size - len(table))).reshape(shape))
    return Answer(results)


SOLVER = Solver("promoter", ("auto", "ladder", "contour"), _applies, tables=_tables)
