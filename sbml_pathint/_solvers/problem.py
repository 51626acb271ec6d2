"""What the path-integral solvers are given: arrays, and nothing about SBML.

Rates are referred to by slot, an index into a segment's vector of rates, so one structure serves every
parameter value and every time.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from sbml_pathint._base.arrays import Floats, Ints

BURST_LAWS = ("bernoulli", "geometric", "poisson")


class Structure:
    """The promoter's states and the stages' first-order reactions.

    Attributes:
        edges: rows of (state, next state, product, slot). The states are equal for plain transcription.
        branches: rows of (stage, product, slot): one molecule of the stage is replaced by the product.
        products: how many molecules of each stage a product has. Product 0 is empty.
        blocks: where each independent block of promoter states begins, and where the last one ends.
        bursts: rows of (product, stage, law, times, slot). The product also has a random number of molecules
            of the stage: the sum of `times` independent counts of one of `BURST_LAWS`, whose mean is in the slot.
        delays: the branches that take exactly 1/rate, each with its reaction's id. Only `delays/` solves those.
    """

    def __init__(
        self,
        edges: Ints,
        branches: Ints,
        products: Ints,
        blocks: Ints,
        bursts: Ints | None = None,
        delays: Mapping[int, str] | None = None,
    ) -> None:
        self.delays = delays or {}
        self.edges, self.branches, self.products, self.blocks = edges, branches, products, blocks
        self.bursts: Ints = np.zeros((0, 5), np.int64) if bursts is None else bursts
        self.n_states = int(blocks[-1])
        self.n_stages = products.shape[1]
        self.is_branching = bool(products.sum(axis=1).max() > 1 or len(self.bursts))

    def mean_products(self, rates: Floats) -> Floats:
        """[product, stage]"""
        means = self.products.astype(float)
        for product, stage, _, times, slot in self.bursts.tolist():
            means[product, stage] += times * rates[slot]
        return means

    def drift(self, rates: Floats) -> Floats:
        """S: the stages' means follow dm/dt = S m, apart from what the promoter makes."""
        stage, product, slot = self.branches.T
        changes = self.mean_products(rates)[product] - np.eye(self.n_stages)[stage]
        result = np.zeros((self.n_stages, self.n_stages))
        np.add.at(result, stage, changes * rates[slot, None])
        return result.T


class Jump(NamedTuple):
    """A sudden change: the promoter and each molecule move as given, and then molecules are added."""

    states: Any
    """A sparse matrix [to, from] of probabilities."""
    stages: Floats
    """[to, from]: the chance that a molecule goes there. It is lost otherwise, as in a division."""
    added: Molecules

    def moved(self, distributions: Floats) -> Floats:
        """Distributions over the promoter's states, along the first axis, after the jump."""
        return (
            (self.states @ distributions.reshape(len(distributions), -1)).reshape(distributions.shape)
            if distributions.size
            else distributions
        )

    def before(self, values: np.ndarray) -> np.ndarray:
        """The mean of `values[state after the jump]`, for each state before it."""
        return (self.states.T @ values.reshape(len(values), -1)).reshape(values.shape)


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

    def between(self, first: float, last: float) -> Segment:
        """The part between two offsets, without the jumps."""
        if self.is_constant or first == last:
            return Segment(last - first, self.rates_at(first)[None])
        nodes = chebyshev.chebpts1(len(self.rates))
        samples = [self.rates_at(first + (last - first) * (x + 1) / 2) for x in nodes]
        return Segment(last - first, np.ascontiguousarray(chebyshev.chebfit(nodes, samples, len(nodes) - 1)))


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
        """For a jump that moves molecules for certain."""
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
    assumed: Sequence[str] = ()
    """A sentence on each thing that the truncation had to assume."""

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
