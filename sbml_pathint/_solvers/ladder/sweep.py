"""The part of a sweep that both ladders share: its division into segments, and the reading of a distribution."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sbml_pathint._base import limits
from sbml_pathint._base.arrays import Floats
from sbml_pathint._numerics import convolution
from sbml_pathint._problem.counts import too_many_counts
from sbml_pathint._problem.problem import Jump, Molecules, Problem, Start
from sbml_pathint._solvers.ladder.couplings import Couplings
from sbml_pathint._solvers.scales import Scales
from sbml_pathint._solvers.sweeps import Crossing, Readout

Steps = Sequence[Crossing | Jump | Readout]

_BEYOND_LIMIT = 1e-2
"""A table that is cut off by the limit on counts may leave this share of the tolerance beyond it."""


class Needs(NamedTuple):
    """The `Needs` hold what a solve asks of a ladder."""

    problem: Problem
    couplings: Couplings
    size: int | None
    """How many counts are wanted. None asks for all that matter."""
    tolerance: float
    """The absolute error that the table of one promoter copy may have."""
    rows: float
    """The likely number of counts in a table."""


class SegmentSpan(NamedTuple):
    """A `SegmentSpan` is the part of a sweep in one segment: crossings that have only readouts between them."""

    rates: Floats
    scales: Scales
    lengths: list[float]
    """The length of each crossing."""
    supply: float
    """About the most molecules that one promoter copy can make in it, on average, of those that are counted."""
    n_spans: int
    """How many spans its sweep has."""


def spans_of(steps: Steps, weights: Floats) -> list[SegmentSpan]:
    """Return the spans of a sweep, which counts a molecule of each stage with the probability in `weights`."""
    groups: list[tuple[Crossing, list[float]]] = []
    follows_readout = False
    for step in steps:
        if isinstance(step, Crossing):
            if not (follows_readout and groups):
                groups.append((step, []))
            groups[-1][1].append(step.length)
        follows_readout = isinstance(step, Readout)
    spans = []
    for first, lengths in groups:
        supply = first.scales.supply.dot(weights) if len(groups) == 1 else first.scales.supply.sum()
        spans.append(SegmentSpan(first.segment.rates[0], first.scales, lengths, float(supply), len(groups)))
    return spans


class LadderSweep(ABC):
    """A sweep carries a ladder back from an output time, as `sweeps.follow` directs it."""

    w: Floats
    """For each stage, the probability that a molecule in it is counted at the output time."""

    def __init__(self, needs: Needs, spans: Sequence[SegmentSpan]) -> None:
        """Prepare to cross these spans."""
        self.needs, self.size = needs, needs.size or limits.COUNT + 1
        self._spans, self._crossings_left = iter(spans), 0
        self._added: list[tuple[Molecules, Floats]] = []

    @abstractmethod
    def _enter(self, span: SegmentSpan) -> None:
        """Prepare the steps for a span."""

    @abstractmethod
    def _cross(self, length: float) -> Iterator[float]:
        """Take the ladder across the span's next crossing, and yield the fraction that is done at each pause."""

    @abstractmethod
    def _undo(self, jump: Jump) -> None:
        """Take the ladder and w back through a sudden change."""

    @abstractmethod
    def _new_molecules(self, start: Start) -> Floats:
        """Return P[unit, count] of the counted molecules that each unit of a start has made since."""

    def run(self, crossing: Crossing) -> Iterator[float]:
        """Take the ladder across part of a segment, and yield the fraction that is done at each pause."""
        if not self._crossings_left:
            span = next(self._spans)
            self._crossings_left = len(span.lengths)
            self._enter(span)
        self._crossings_left -= 1
        return self._cross(crossing.length)

    def jump(self, jump: Jump) -> None:
        """Take the ladder back through a sudden change, and note the molecules that it adds."""
        self._added.append((jump.added, self.w))
        self._undo(jump)

    def read(self, readout: Readout) -> Floats:
        """Return the distribution of the count: new molecules from each promoter copy, plus initial and added ones."""
        totals = []
        for start in readout.starts:
            total = convolution.of_units(self._new_molecules(start), start.copies, self.size)
            for molecules, probabilities in (*self._added, (start.molecules, self.w)):
                if molecules is not None:
                    total = convolution.with_survivors(total, *molecules, probabilities, self.size)
            totals.append(total)
        pmf = convolution.mixture([start.weight for start in readout.starts], totals)
        if len(pmf) > limits.COUNT and not self.needs.size and 1 - pmf.sum() > _BEYOND_LIMIT * self.needs.tolerance:
            raise too_many_counts(self.size)
        return pmf
