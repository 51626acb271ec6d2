"""The promoter on its own: its distribution over states, and the laws of its species."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .. import _limits
from .._errors import LimitError
from . import convolution
from .linear_ode import Operator, through_segments
from .markov import DENSE_STATES, dense_limit, sparse_limit
from .problem import Floats, Mark, Part, Problem, Structure, moved, summed, with_promoters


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
    operator = structure.derived(generator)
    if operator.size > DENSE_STATES:
        return sparse_limit(operator.sparse(rates), columns)
    result = np.array(columns, order="C")
    dense_limit(np.ascontiguousarray(operator.dense(rates).T), result)
    return result


def parts_at(problem: Problem, marks: Sequence[Mark], tolerance: float) -> list[list[Part]]:
    """The start's parts at each mark, without molecules."""
    structure = problem.structure
    columns = through_segments(
        problem.segments,
        marks,
        np.concatenate([part.promoters for part in problem.start]).T.copy(),
        advance=lambda segment, y, offsets: structure.derived(generator).evolve(segment, y, offsets, tolerance),
        settle=lambda segment, y: limit(structure, segment.rates[0], y),
        jump=lambda jump, y: moved(y, jump.states),
    )
    return [with_promoters(problem.start, c) for c in columns]


def is_irreducible(structure: Structure) -> bool:
    """Whether every state leads to every other, if all rates are positive."""
    ones = np.ones(int(structure.edges[:, 3].max(initial=0)) + 1)
    return bool(limit(structure, ones, np.eye(structure.n_states)).all())


def solve(problem: Problem, tolerance: float) -> list[Floats]:
    """The whole joint distribution of observables that depend on no stage, at each mark."""
    values = problem.values.astype(np.int64)
    blocks = problem.structure.blocks
    block_tops = np.repeat(np.maximum.reduceat(values, blocks[:-1], axis=1), np.diff(blocks), axis=1)
    tops = [block_tops[:, p.promoters.argmax(axis=1)] @ np.array(p.copies, float) for p in problem.start]
    shape = tuple(int(top) + 1 for top in np.max(tops, axis=0))
    size = math.prod(shape)
    if size * len(problem.marks) > _limits.CELLS:
        raise LimitError(f"the table would have more than {_limits.CELLS:,} entries. Ask for fewer species or times.")
    # No axis can overflow into the next, so tables can be convolved as flat arrays.
    flat = np.ravel_multi_index(tuple(values), shape, mode="clip")
    results = []
    for parts in parts_at(problem, problem.marks, tolerance / problem.total_copies):
        laws = [convolution.of_units([summed(flat, p) for p in part.promoters], part.copies, size) for part in parts]
        table = convolution.mixture([part.weight for part in parts], laws)
        results.append(np.pad(table, (0, size - len(table))).reshape(shape))
    return results
