"""The index arrays that the ladder's kernels read."""

from typing import NamedTuple

import numpy as np

from sbml_pathint._base import remembered
from sbml_pathint._base.arrays import Ints
from sbml_pathint._solvers.problem import Structure


class Layout(NamedTuple):
    starts: Ints
    """Where each promoter state's terms begin."""
    terms: Ints
    """Rows of (column, slot). A column is the next state, or n_states plus a channel."""
    channels: Ints
    """Rows of (entry stage, state after the emission)."""
    conversions: Ints
    """Rows of (stage, next stage or -1 for decay, slot)."""


@remembered
def layout(structure: Structure) -> Layout:
    stage_of = np.where(structure.products.any(axis=1), structure.products.argmax(axis=1), -1)
    source, target, product, slot = structure.edges.T
    moves, emits = source != target, product > 0
    keys, channel = np.unique(target[emits] * structure.n_stages + stage_of[product[emits]], return_inverse=True)
    rows = np.concatenate([source[moves], source[emits]])
    columns = np.concatenate([target[moves], structure.n_states + channel])
    order = np.argsort(rows, kind="stable")
    stage, becomes, stage_slot = structure.branches.T
    return Layout(
        starts=np.searchsorted(rows[order], np.arange(structure.n_states + 1)),
        terms=np.column_stack([columns, np.concatenate([slot[moves], slot[emits]])])[order],
        channels=np.column_stack([keys % structure.n_stages, keys // structure.n_stages]),
        conversions=np.column_stack([stage, stage_of[becomes], stage_slot]),
    )
