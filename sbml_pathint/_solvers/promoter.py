"""The promoter is solved here on its own: its distribution over states, and the distributions of its species.

dp/dt = M p
"""

import math
from collections.abc import Sequence

import numpy as np

from sbml_pathint._base import LimitError, limits, remembered
from sbml_pathint._base.arrays import Floats, summed
from sbml_pathint._numerics import convolution
from sbml_pathint._numerics.markov import DENSE_STATES, dense_limit, sparse_limit
from sbml_pathint._problem.problem import OutputTime, Problem, Start, Structure
from sbml_pathint._problem.question import Answer, Declined, Question, Solver
from sbml_pathint._solvers.linear_ode import Operator, through_segments


@remembered
def generator(structure: Structure) -> Operator:
    """Return M, whose entry [to, from] is the rate between two states, with the losses on its diagonal."""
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
    """Return where each distribution in `columns` [state, column] ends up after a long time at constant rates."""
    operator = generator(structure)
    if operator.size > DENSE_STATES:
        source, target, _, slot = np.ascontiguousarray(structure.edges.T)
        return sparse_limit(source, target, rates[slot] * (source != target), columns)
    result = np.array(columns, order="C")
    dense_limit(np.ascontiguousarray(operator.dense(rates).T), result)
    return result


def starts_at(problem: Problem, output_times: Sequence[OutputTime], tolerance: float) -> list[list[Start]]:
    """Return, for each of these output times, the problem's starts with their promoters moved on, and no molecules."""
    structure = problem.structure
    columns = through_segments(
        problem.segments,
        output_times,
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
    """Return whether every state leads to every other, if all rates are positive."""
    ones = np.ones(int(structure.edges[:, 3].max(initial=0)) + 1)
    return bool(limit(structure, ones, np.eye(structure.n_states)).all())


def _check(question: Question) -> None:
    """Decline unless the observables depend on no stage, and every molecule is counted."""
    if question.problem.structure.n_stages or question.capture != 1:
        raise Declined("it solves only the promoter's own species, with every molecule counted")


def _tables(question: Question) -> Answer:
    """Return the whole joint distribution of the observables at each output time."""
    problem, tolerance = question.problem, question.tolerance
    values = problem.values.astype(np.int64)
    blocks = problem.structure.blocks
    block_tops = np.repeat(np.maximum.reduceat(values, blocks[:-1], axis=1), np.diff(blocks), axis=1)
    tops = [block_tops[:, p.promoters.argmax(axis=1)] @ np.array(p.copies, float) for p in problem.starts]
    shape = tuple(int(top) + 1 for top in np.max(tops, axis=0))
    size = math.prod(shape)
    if size * len(problem.output_times) > limits.CELLS:
        raise LimitError(f"the table would have more than {limits.CELLS:,} entries. Ask for fewer species or times.")
    # No axis can overflow into the next, so tables can be convolved as flat arrays.
    flat = np.ravel_multi_index(tuple(values), shape, mode="clip")
    results = []
    for starts in starts_at(problem, problem.output_times, tolerance / problem.total_copies):
        totals = [
            convolution.of_units([summed(flat, p) for p in start.promoters], start.copies, size) for start in starts
        ]
        table = convolution.mixture([start.weight for start in starts], totals)
        results.append(np.pad(table, (0, size - len(table))).reshape(shape))
    return Answer(results)


SOLVER = Solver("promoter", ("auto", "ladder", "contour"), _check, tables=_tables)
