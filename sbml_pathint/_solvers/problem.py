"""What the path-integral solvers are given: arrays, and nothing about SBML.

Rates are referred to by slot, an index into a segment's vector of rates, so one structure serves every
parameter value and every time.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sbml_pathint._base.arrays import Floats, Ints


class Structure:
    """The promoter's states and the stages' first-order reactions.

    Attributes:
        edges: rows of (state, next state, product, slot). The states are equal for plain transcription.
        branches: rows of (stage, product, slot): one molecule of the stage is replaced by the product.
        products: how many molecules of each stage a product has. Product 0 is empty.
        blocks: where each independent block of promoter states begins, and where the last one ends.
    """

    def __init__(self, edges: Ints, branches: Ints, products: Ints, blocks: Ints) -> None:
        self.edges, self.branches, self.products, self.blocks = edges, branches, products, blocks
        self.n_states = int(blocks[-1])
        self.n_stages = products.shape[1]
        self.is_branching = bool(products.sum(axis=1).max() > 1)


class Jump(NamedTuple):
    """A sudden change: the promoter and each molecule move as given, and then molecules are added."""

    states: Ints
    stages: Floats
    """[to, from], with at most one 1 in each column."""
    added: Molecules


class Segment(NamedTuple):
    """A span of time that begins with `jumps`. Only a constant segment can last forever."""

    duration: float
    rates: Floats
    """[degree, slot]: Chebyshev coefficients over the segment. One row if the rates are constant."""
    jumps: tuple[Any, ...] = ()

    @property
    def is_constant(self) -> bool:
        return len(self.rates) == 1

    def rates_at(self, offset: float) -> Floats:
        if self.is_constant:
            return self.rates[0]
        angle = np.arccos(min(max(2 * offset / self.duration - 1, -1.0), 1.0))
        return np.cos(np.arange(len(self.rates)) * angle) @ self.rates


Mark = tuple[int, float]
"""An output time: a segment, and the time since it began."""


class Molecules(NamedTuple):
    """Independent initial molecules of each stage: fixed, Poisson, and with tabulated distributions."""

    counts: Floats
    poisson: Floats
    tables: tuple[tuple[int, Floats], ...] = ()

    @property
    def mean(self) -> Floats:
        mean = self.counts + self.poisson
        for stage, pmf in self.tables:
            mean[stage] += pmf @ np.arange(len(pmf))
        return mean

    def after(self, jump: Jump) -> Molecules:
        moved = [(int(to), pmf) for stage, pmf in self.tables for to in np.flatnonzero(jump.stages[:, stage])]
        counts, poisson = jump.stages @ self.counts, jump.stages @ self.poisson
        return Molecules(counts + jump.added.counts, poisson + jump.added.poisson, tuple(moved))


class Start(NamedTuple):
    """One alternative in a mixture of initial conditions. Within it, everything is independent."""

    weight: float
    promoters: Floats
    """[unit, state]: the distribution of each unit, which lies within one block."""
    copies: tuple[int, ...]
    """How many independent copies of each unit there are."""
    molecules: Molecules | None


@dataclass
class Problem:
    """Each observable is the sum of `weights` over the molecules and of `values` over the units' states."""

    structure: Structure
    segments: Sequence[Segment]
    marks: Sequence[Mark]
    starts: Sequence[Start]
    weights: Floats
    """[observable, stage]"""
    values: Floats
    """[observable, state]. For the moments, both may have a leading axis over the marks."""
    capture: float = 1.0
    """The chance that a molecule is counted. The moments ignore it."""
    lost: Floats | None = None
    """If the promoter is a truncated core, the mass that met its caps by each mark."""
    lost_is_estimate: bool = False

    @property
    def total_copies(self) -> int:
        return max(1, *(sum(start.copies) for start in self.starts))

    def at(self, mark: int) -> Problem:
        """The problem at one of its marks."""
        index, offset = self.marks[mark]
        segments = list(self.segments[: index + 1])
        if segments[index].is_constant:
            segments[index] = segments[index]._replace(duration=offset)
        weights, values = (x[mark] if x.ndim == 3 else x for x in (self.weights, self.values))
        lost = None if self.lost is None else self.lost[[mark]]
        return replace(self, segments=segments, marks=[(index, offset)], weights=weights, values=values, lost=lost)


def moved(distributions: Floats, states: Ints) -> Floats:
    """Distributions over the first axis, after each state has moved to `states[state]`."""
    result = np.zeros_like(distributions)
    np.add.at(result, states, distributions)
    return result
