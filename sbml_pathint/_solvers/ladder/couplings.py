"""What both of the ladder's steppers read: which terms its equations have, and how far a crossing has come."""

from typing import NamedTuple

import numpy as np

from sbml_pathint._base import remembered
from sbml_pathint._base.arrays import Ints
from sbml_pathint._solvers.numerics.jit import records
from sbml_pathint._solvers.problem import Structure

STATUS = np.dtype([("left", float), ("step", float), ("used", np.int64), ("can_grow", bool)], align=True)
"""The time left, the next step, the number of counts in use, and whether the ladder may be given more rows."""


class Couplings(NamedTuple):
    starts: Ints
    """Where each promoter state's terms begin."""
    terms: np.recarray
    """A term's column is the next state, or the number of states plus a channel."""
    channels: np.recarray
    """The ways to emit: the molecule's entry stage, and the promoter's state after."""
    conversions: np.recarray
    """A stage becomes another, or -1 if it decays."""
    place: Ints
    """Numbers the states that follow an emission, with -1 for the others."""


@remembered
def couplings_of(structure: Structure) -> Couplings:
    stage_of = np.where(structure.products.any(axis=1), structure.products.argmax(axis=1), -1)
    source, target, product, slot = structure.edges.T
    moves, emits = source != target, product > 0
    keys, channel = np.unique(target[emits] * structure.n_stages + stage_of[product[emits]], return_inverse=True)
    rows = np.concatenate([source[moves], source[emits]])
    columns = np.concatenate([target[moves], structure.n_states + channel])
    order = np.argsort(rows, kind="stable")
    stage, becomes, stage_slot = structure.branches.T
    follows = np.isin(np.arange(structure.n_states), target[emits])
    return Couplings(
        starts=np.searchsorted(rows[order], np.arange(structure.n_states + 1)),
        terms=records(column=columns, slot=np.concatenate([slot[moves], slot[emits]]))[order],
        channels=records(entry=keys % structure.n_stages, after=keys // structure.n_stages),
        conversions=records(stage=stage, becomes=stage_of[becomes], slot=stage_slot),
        place=np.where(follows, follows.cumsum() - 1, -1),
    )
