"""What the path-integral solvers are given: a promoter and first-order stages, as arrays.

Rates are referred to by slot, an index into a segment's vector of rates, so one structure serves every parameter value
and every time.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from sbml_pathint._base.arrays import Floats, Ints

BURST_KINDS = ("bernoulli", "geometric", "poisson")
"""The distributions of a burst's size that the path integral solves. Arrays refer to one by its index here.

A new one needs its generating function in `contour/equations.py`, which raises an error until it has one,
and a case in `contour/panels.py`, in `_solvers/moments.py` and in `_reductions/delays/equations.py`.
"""


class Structure:
    """A structure holds the promoter's states and the stages' first-order reactions, without their rates.

    Attributes:
        edges: rows of (state, next state, product, slot). The states are equal for plain transcription.
        branches: rows of (stage, product, slot): one molecule of the stage is replaced by the product.
        products: how many molecules of each stage a product has. Product 0 is empty.
        blocks: where each independent block of promoter states begins, and where the last one ends.
        bursts: rows of (product, stage, kind, times, slot). The product also has a random number of molecules
            of the stage: the sum of `times` independent counts of one of `BURST_KINDS`, whose mean is in the slot.
        delays: the branches that take exactly 1/rate, each with its reaction's id. A reduction removes those.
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
        """Keep the arrays that the class describes."""
        self.delays = delays or {}
        self.edges, self.branches, self.products, self.blocks = edges, branches, products, blocks
        self.bursts: Ints = np.zeros((0, 5), np.int64) if bursts is None else bursts
        self.n_states = int(blocks[-1])
        self.n_stages = products.shape[1]
        self.is_branching = bool(products.sum(axis=1).max() > 1 or len(self.bursts))

    def mean_products(self, rates: Floats) -> Floats:
        """Return the mean number of molecules [product, stage] in each product, bursts included."""
        means = self.products.astype(float)
        for product, stage, _, times, slot in self.bursts.tolist():
            means[product, stage] += times * rates[slot]
        return means

    def drift(self, rates: Floats) -> Floats:
        """Return the paper's S: the stages' means follow dm/dt = S m, apart from what the promoter makes."""
        stage, product, slot = self.branches.T
        changes = self.mean_products(rates)[product] - np.eye(self.n_stages)[stage]
        result = np.zeros((self.n_stages, self.n_stages))
        np.add.at(result, stage, changes * rates[slot, None])
        return result.T


class Jump(NamedTuple):
    """A jump is a sudden change, such as a division: the promoter and each molecule move, and molecules are added."""

    states: Any
    """A sparse matrix [to, from] of the probabilities with which the promoter's states move."""
    stages: Floats
    """[to, from]: the probability that a molecule goes there. It is lost otherwise, as in a division."""
    added: Molecules
    """The new molecules that it brings, as an injection does."""

    def moved(self, distributions: Floats) -> Floats:
        """Return distributions over the promoter's states, which run along the first axis, after the jump."""
        return (
            (self.states @ distributions.reshape(len(distributions), -1)).reshape(distributions.shape)
            if distributions.size
            else distributions
        )

    def before(self, values: np.ndarray) -> np.ndarray:
        """Return the mean of `values[state after the jump]`, for each state before it."""
        return (self.states.T @ values.reshape(len(values), -1)).reshape(values.shape)


class Segment(NamedTuple):
    """A segment is a span of time with constant or polynomial rates, which begins with `jumps`."""

    duration: float
    """Its length, in the model's unit of time. Only a constant segment can last for ever."""
    rates: Floats
    """[degree, slot]: Chebyshev coefficients over the segment. One row if the rates are constant."""
    jumps: tuple[Any, ...] = ()
    """The sudden changes at its start: each a `Jump` in a `Problem`, and whatever `Chain.jumped` takes in a chain."""

    @property
    def is_constant(self) -> bool:
        """Whether its rates do not change in time."""
        return len(self.rates) == 1

    def rates_at(self, offset: float) -> Floats:
        """Return the rate in each slot, at this time since the segment began."""
        if self.is_constant:
            return self.rates[0]
        angle = np.arccos(min(max(2 * offset / self.duration - 1, -1.0), 1.0))
        return np.cos(np.arange(len(self.rates)) * angle) @ self.rates

    def between(self, first: float, last: float) -> Segment:
        """Return the part of the segment between two times since it began, without the jumps."""
        if self.is_constant or first == last:
            return Segment(last - first, self.rates_at(first)[None])
        nodes = chebyshev.chebpts1(len(self.rates))
        samples = [self.rates_at(first + (last - first) * (x + 1) / 2) for x in nodes]
        return Segment(last - first, np.ascontiguousarray(chebyshev.chebfit(nodes, samples, len(nodes) - 1)))


OutputTime = tuple[int, float]
"""An output time, as the index of its segment and the time since that began."""


class Molecules(NamedTuple):
    """This holds independent numbers of molecules in each stage: fixed, Poisson, and with tabulated distributions."""

    counts: Floats
    """The fixed number of molecules in each stage."""
    poisson: Floats
    """The mean of a Poisson number of molecules in each stage."""
    tables: tuple[tuple[int, Floats], ...] = ()
    """Pairs of a stage and the probabilities of its counts."""

    @property
    def mean(self) -> Floats:
        """The mean number of molecules in each stage."""
        mean = self.counts + self.poisson
        for stage, pmf in self.tables:
            mean[stage] += pmf @ np.arange(len(pmf))
        return mean

    def after(self, jump: Jump) -> Molecules:
        """Return these molecules as a jump leaves them, together with those that it adds.

        The jump must move or remove each molecule for certain, and add no tabulated numbers.
        """
        moved = [(int(to), pmf) for stage, pmf in self.tables for to in np.flatnonzero(jump.stages[:, stage])]
        counts, poisson = jump.stages @ self.counts, jump.stages @ self.poisson
        return Molecules(counts + jump.added.counts, poisson + jump.added.poisson, tuple(moved))


class Start(NamedTuple):
    """A start is one alternative in a mixture of initial conditions. Within it, everything is independent."""

    weight: float
    """Its probability."""
    promoters: Floats
    """[unit, state]: the distribution of each unit, such as a copy of a gene, which lies within one block."""
    copies: tuple[int, ...]
    """How many independent copies of each unit there are."""
    molecules: Molecules | None
    """The molecules that are there at the start, or None if there are none."""


@dataclass
class Problem:
    """A problem holds a promoter and its stages, their rates in time, their start, and what is to be observed.

    Each observable is the sum of `weights` over the molecules and of `values` over the states of the promoter's units.
    """

    structure: Structure
    segments: Sequence[Segment]
    output_times: Sequence[OutputTime]
    starts: Sequence[Start]
    weights: Floats
    """[observable, stage]"""
    values: Floats
    """[observable, state]. If the observables change in time, both arrays have a leading axis over the output times."""
    capture: float = 1.0
    """The probability that a molecule is counted. The moments ignore it."""
    lost: Floats | None = None
    """If the promoter is a truncated core, the probability that met its caps by each output time."""
    lost_is_estimate: bool = False
    """Whether a stationary distribution went into `lost`."""
    assumed: Sequence[str] = ()
    """A sentence on each thing that the truncation had to assume."""

    @cached_property
    def total_copies(self) -> int:
        """The largest number of independent promoter copies in any start, and at least 1."""
        return max(1, *(sum(start.copies) for start in self.starts))

    def at(self, output: int) -> Problem:
        """Return the problem at the output time with this index alone."""
        index, offset = self.output_times[output]
        segments = list(self.segments[: index + 1])
        if segments[index].is_constant:
            segments[index] = segments[index]._replace(duration=offset)
        weights, values = (x[output] if x.ndim == 3 else x for x in (self.weights, self.values))
        lost = None if self.lost is None else self.lost[[output]]
        return replace(
            self, segments=segments, output_times=[(index, offset)], weights=weights, values=values, lost=lost
        )
