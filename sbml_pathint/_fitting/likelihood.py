"""The log-probability of each observed cell, with relative accuracy however unlikely it is.

Points come in batches: one, and its near neighbours. Where a solver takes batches and the free parameters change
only constant rates, no model is built. Otherwise each point is a question for the table of methods. Cells too
unlikely for a table are asked about on their own.

With a share f of outliers, a cell's probability is (1 - f) P(n) + f/(N + 1), where N is the gene's highest count.
That is the floor that Fu et al. add to every probability (eLife 11:e82493, 2022), scaled to sum to 1.
"""

import dataclasses
import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._classify.planner import planned
from sbml_pathint._counts.counts import GeneCounts
from sbml_pathint._fitting import lineage
from sbml_pathint._fitting.observation import Snapshot
from sbml_pathint._fitting.setup import Setup
from sbml_pathint._network import lookup
from sbml_pathint._numerics.convolution import sum_of, sums_of
from sbml_pathint._problem.question import LIKELIHOOD_TOLERANCE, RESOLVED, Batch, Declined, Question
from sbml_pathint._solve import selection
from sbml_pathint._solve.ask import ask
from sbml_pathint._solvers.refinement import MOST_EFFORT, USUAL_EFFORT

# Relative errors, in the mean over cells and in any one. The check's own error is 20 times that of what it checks.
_CHECKED, _WORST_CHECKED, _LEFT_OUT = 1e-6, 1e-4, 1e-8

_RatesAt = Callable[[Floats], list[Floats] | None]
_prepared: WeakKeyDictionary[Setup, dict[Hashable, tuple[Question, _RatesAt | None]]] = WeakKeyDictionary()
"""What the genes of a setup share if they are observed in the same cells. It takes a fifth of a simple fit's time."""
_MOST_PREPARED = 64


class Chances(NamedTuple):
    """Of each distinct observation."""

    values: Floats
    """[point, row]"""
    floor: float
    errors: Floats | None
    """For the first point, from a solver's check."""
    beyond: list[Floats]
    """For the first point and each time, what thinning would add from past each end of the table. Or empty."""


class Estimate(NamedTuple):
    """What the tables alone tell of a point. Its unlikely cells, which can take most of the time, are still to do."""

    bound: float
    """An upper bound on the log-likelihood of the first point. It is exact but for the unlikely cells."""
    unresolved: float
    """The share of the cells that are unlikely."""
    logs: Callable[[], Floats]
    """A call that finishes the work, and returns every log-probability [point, row]."""


class Likelihood:
    """Of one species, or of two jointly. The record's `capture` is times each cell's size, so it may exceed 1."""

    def __init__(self, setup: Setup, species: Sequence[str], record: GeneCounts, highest: Ints) -> None:
        """`highest` is the gene's highest count of each species, in any group. An outlier has any count up to it."""
        self.setup, self.species = setup, tuple(species)
        self._outlier_shape = (highest + 1).tolist()
        self._outlier_probability = setup.outliers / math.prod(self._outlier_shape)
        largest = 1.0 if record.capture is None else float(record.capture.max())
        self.snapshots = _snapshots(record, largest)
        self.weights = np.concatenate([each.weights for each in self.snapshots])
        self._is_thinned = any(each.is_thinned for each in self.snapshots)
        # The model is solved for the largest cell. Powers of two let genes that lack some cells share one network.
        magnification = 2.0 ** max(math.ceil(math.log2(largest)), 0)
        self.capture, self.scale = largest / magnification, largest
        self._network = lineage.magnified(setup.scenario.network, self.species, magnification)
        self._effort = USUAL_EFFORT
        prepared = _prepared.setdefault(setup, {})
        key = (self.species, largest, *(each.time for each in self.snapshots))
        if key not in prepared:
            if len(prepared) >= _MOST_PREPARED:
                prepared.clear()
            first = self.question(np.array(setup.own))
            prepared[key] = first, self._quick_rates(first)
        self.first, self.rates_at = prepared[key]
        """The question at the model's own values, and where possible a function from other values to its rates."""

    def question(
        self, values: Floats, sizes: Sequence[int] | None = None, time: float | None = None, kept: float = 1.0
    ) -> Question[Any]:
        """Return the question at these parameter values, for all times or one, and a share of the counts kept."""
        scenario = self.setup.scenario_at(values)
        if self._network is not scenario.network:
            scenario = dataclasses.replace(scenario, network=self._network)
        times = [each.time for each in self.snapshots] if time is None else [time]
        method, capture, alleles = self.setup.method, kept * self.capture, self.setup.alleles
        return ask(scenario, self.species, times, method, LIKELIHOOD_TOLERANCE, sizes, capture=capture, alleles=alleles)

    def _quick_rates(self, first: Question) -> _RatesAt | None:
        if not (selection.is_whole_problem(first) and selection.takes_batches(first)):
            return None
        scenario = dataclasses.replace(self.setup.scenario, network=self._network)
        targets = tuple(lookup.quantity(self._network, name) for name in self.species)
        plan, _ = planned(scenario, targets, first.times, LIKELIHOOD_TOLERANCE)
        return plan.rates_from(scenario, self.setup.free, self.setup.induced)

    def estimate(self, values: Floats) -> Estimate:
        """Solve for the tables at the parameter values [point, free], and return what they tell."""
        found = self._chances(values)
        first = found.values[0]
        if (
            found.errors is None
            and not found.beyond
            and found.values.min() > found.floor
            and len(found.values) == len(values)
        ):
            logs = np.log(found.values)
            return Estimate(float(logs[0] @ self.weights), 0.0, lambda: logs)
        most = np.maximum(first if found.errors is None else first + found.errors, found.floor)
        if found.beyond:
            most += np.concatenate([each.sum(axis=0) for each in found.beyond])
        unresolved = float((most > 2 * first) @ self.weights / self.weights.sum())
        return Estimate(float(np.log(most) @ self.weights), unresolved, lambda: self._logs(values, found))

    def _logs(self, values: Floats, found: Chances) -> Floats:
        while self._try_harder(found):
            found = self._chances(values)
        is_resolved = found.values > found.floor
        if found.errors is not None:
            is_resolved &= found.errors <= _WORST_CHECKED * found.values[0]
        logs = np.log(np.where(is_resolved, found.values, math.nan))
        for point in np.flatnonzero(~is_resolved.all(axis=1)).tolist():
            self._resolve(values[point], logs[point])
        rest = [self._logs(point[None], self._chances(point[None])) for point in values[len(logs) :]]
        return np.concatenate([logs, *rest]) if rest else logs

    def _chances(self, values: Floats) -> Chances:
        """For every point if they can be solved together, and otherwise for the first."""
        batch, is_whole = self._batch(values, [each.sizes for each in self.snapshots]), False
        if batch is None:
            batch, is_whole = self._whole_tables(values[0]), True
        pairs = list(zip(self.snapshots, batch.tables, strict=True))
        found = [snapshot.chances(tables) for snapshot, tables in pairs]
        chances = found[0] if len(found) == 1 else np.hstack(found)
        if self.setup.outliers:
            chances = (1 - self.setup.outliers) * np.maximum(chances, 0.0) + self._outlier_probability
        beyond = []
        if self._is_thinned and not is_whole:
            beyond = [
                each.beyond(tables[0]) if each.is_thinned else np.zeros(each.counts.T.shape) for each, tables in pairs
            ]
        if batch.is_checked:
            return Chances(chances[:-1], batch.floor, np.abs(chances[-1] - chances[0]), beyond)
        return Chances(chances, batch.floor, None, beyond)

    def _batch(self, values: Floats, sizes: Sequence[Sequence[int]]) -> Batch | None:
        if not selection.takes_batches(self.first):
            return None
        rates = None if self.rates_at is None else self.rates_at(values)
        try:
            question = self.question(values[0]) if rates is None else self.first
            batch = selection.batch(question, rates, sizes, self._effort)
        except Declined:
            return None
        if self.setup.alleles == 1:
            return batch
        return batch._replace(tables=[sums_of(tables, self.setup.alleles) for tables in batch.tables])

    def _whole_tables(self, values: Floats) -> Batch:
        sizes = None if self._is_thinned else np.max([each.sizes for each in self.snapshots], axis=0).tolist()
        tables = self._tables(values, sizes)
        if sizes is not None:
            tables = [np.pad(t, [(0, max(n, 0)) for n in np.subtract(sizes, t.shape)]) for t in tables]
        elif not all(each.is_thinned for each in self.snapshots):
            pairs = zip(self.snapshots, tables, strict=True)
            tables = [np.pad(t, [(0, max(n, 0)) for n in np.subtract(each.sizes, t.shape)]) for each, t in pairs]
        return Batch([table[None] for table in tables], RESOLVED)

    def _tables(self, values: Floats, sizes: Sequence[int] | None) -> list[Floats]:
        return [sum_of(t, self.setup.alleles, sizes) for t in selection.tables(self.question(values, sizes)).tables]

    def _try_harder(self, found: Chances) -> bool:
        """Lengthen the tables or shorten the steps, if the chances need it. Effort that is not needed is dropped."""
        first, cells, has_grown, row = np.maximum(found.values[0], found.floor), self.weights.sum(), False, 0
        for snapshot, beyond in zip(self.snapshots, found.beyond, strict=False):
            shares = beyond / first[row : (row := row + len(snapshot.weights))]
            for axis in np.flatnonzero(shares @ snapshot.weights > _LEFT_OUT * snapshot.weights.sum()).tolist():
                snapshot.grow(axis)
                has_grown = True
        if has_grown or found.errors is None:
            return has_grown
        shares = found.errors / first
        excess = max(shares @ self.weights / (cells * _CHECKED), shares.max() / _WORST_CHECKED)
        if not excess <= 1 and self._effort < MOST_EFFORT:
            self._effort += 1
            return True
        if excess < 0.01 and self._effort:
            self._effort -= 1
        return False

    def _resolve(self, values: Floats, logs: Floats) -> None:
        """Fill in what is NaN."""
        row = 0
        for snapshot in self.snapshots:
            own = logs[row : (row := row + len(snapshot.weights))]
            for kept in np.unique(snapshot.kept[np.isnan(own)]).tolist():
                rare = np.isnan(own) & (snapshot.kept == kept)
                question = self.question(values, time=snapshot.time, kept=kept)
                found = selection.log_probabilities(question, snapshot.counts[rare])
                if self.setup.outliers:
                    found = np.logaddexp(found + math.log1p(-self.setup.outliers), math.log(self._outlier_probability))
                own[rare] = found

    def expected(self, values: Floats) -> list[Floats]:
        """At each time, the distribution of the observed counts over all cells, to well past the highest one."""
        sizes = [[n + n // 2 + 10 for n in each.sizes] for each in self.snapshots]
        if self._is_thinned:
            tables = self._tables(values, None)
        elif (batch := self._batch(values[None], sizes)) is not None:
            tables = [rows[0] for rows in batch.tables]
        else:
            tables = self._tables(values, np.max(sizes, axis=0).tolist())
        pairs = zip(self.snapshots, tables, strict=True)
        return [self._with_outliers(snapshot.expected(np.maximum(table, 0.0))) for snapshot, table in pairs]

    def _with_outliers(self, table: Floats) -> Floats:
        """Return the mixture of a distribution of counts with the uniform one of the outliers."""
        if not self.setup.outliers:
            return table
        mixed = np.zeros(np.maximum(table.shape, self._outlier_shape))
        mixed[tuple(map(slice, table.shape))] = (1 - self.setup.outliers) * table
        mixed[tuple(map(slice, self._outlier_shape))] += self._outlier_probability
        return mixed


def _snapshots(record: GeneCounts, largest: float) -> list[Snapshot]:
    n = len(record.counts)
    times = np.full(n, math.inf) if record.times is None else record.times
    table = np.column_stack([times, np.ones(n) if record.capture is None else record.capture / largest, record.counts])
    order = np.lexsort(table.T[::-1])
    table = table[order]
    firsts = np.flatnonzero(np.concatenate([[True], (table[1:] != table[:-1]).any(axis=1)]))
    rows, weights = table[firsts], np.add.reduceat(record.weights[order].astype(float), firsts)
    cells = record.cells[order[firsts]]
    ends = [*(np.flatnonzero(rows[1:, 0] != rows[:-1, 0]) + 1).tolist(), len(rows)]
    return [
        Snapshot(float(rows[a, 0]), rows[a:b, 2:].astype(np.int64), rows[a:b, 1].copy(), weights[a:b], cells[a:b])
        for a, b in zip([0, *ends], ends, strict=False)
    ]
