"""The terms of the ladders' equations are listed here, as tables that their kernels read."""

from typing import NamedTuple

import numpy as np

from sbml_pathint._base import remembered
from sbml_pathint._base.arrays import Ints
from sbml_pathint._numerics.jit import records
from sbml_pathint._problem.problem import Structure


class Couplings(NamedTuple):
    """A `Couplings` lists the terms of the ladder's equations, as records that refer to their rates by slot."""

    moves: np.recarray
    """The promoter's changes of state, from `source` to `target`. They and the emissions are sorted by source."""
    emissions: np.recarray
    """Each makes a molecule of its entry stage. One that also changes the state is among the moves too."""
    conversions: np.recarray
    """A molecule of one `stage` `becomes` one of another, or -1 if it decays."""
    place: Ints
    """For each state, its number among those that follow an emission, or -1. Only those `n_places` states pass values
    up to the next count.
    """
    n_places: int
    entries: Ints
    """The stages that are emitted."""
    has_release: bool
    """Whether some emission also changes the promoter's state."""


@remembered
def couplings_of(structure: Structure) -> Couplings:
    """Return the terms of the ladder's equations, for a structure without branching."""
    stage_of = np.where(structure.products.any(axis=1), structure.products.argmax(axis=1), -1)
    edges = structure.edges[np.argsort(structure.edges[:, 0], kind="stable")]
    source, target, product, slot = edges.T
    moves, emits = source != target, product > 0
    follows = np.isin(np.arange(structure.n_states), target[emits])
    place = np.where(follows, follows.cumsum() - 1, -1)
    stage, becomes, stage_slot = structure.branches.T
    return Couplings(
        moves=records(source=source, target=target, slot=slot)[moves],
        emissions=records(source=source, target=target, place=place[target], entry=stage_of[product], slot=slot)[emits],
        conversions=records(stage=stage, becomes=stage_of[becomes], slot=stage_slot),
        place=place,
        n_places=int(follows.sum()),
        entries=np.unique(stage_of[product[emits]]),
        has_release=bool((moves & emits).any()),
    )
