"""The likelihood gives the log-probability of each observed cell, with relative accuracy however small it is.

Parameter values come in batches: one point, and its neighbours for finite differences. If a solver takes batches and
the free parameters change only constant rates, no model is built for them. Otherwise each point is solved on its own.
Counts that are too rare for a table's absolute accuracy are then solved for one by one.

With a share f of outliers, a cell's probability is (1 - f) P(n) + f/(N + 1), where N is the gene's highest count. That
is the floor that Fu et al. add to every probability (eLife 11:e82493, 2022), scaled to sum to 1.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Hashable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._classify.planner import planned
from sbml_pathint._classify.scenario import Scenario
from sbml_pathint._fitting import synthesis
from sbml_pathint._fitting.cells import ObservedCells
from sbml_pathint._fitting.detection import Detection
from sbml_pathint._fitting.observation import Snapshot
from sbml_pathint._fitting.setup import Setup
from sbml_pathint._network import lookup
from sbml_pathint._numerics.convolution import sum_of, sums_of
from sbml_pathint._problem.question import LIKELIHOOD_TOLERANCE, RESOLVED, Batch, Declined, Question
from sbml_pathint._solve import selection
from sbml_pathint._solve.ask import ask
from sbml_pathint._solvers.refinement import MOST_EFFORT, USUAL_EFFORT

# These limits on relative errors in the cells' probabilities are judgements.
_MEAN_ERROR, _LARGEST_ERROR = 1e-6, 1e-4
"""The limits for a solver's error estimate, in the mean over cells and in any one. The true error is 20 times less."""
_TRUNCATION_ERROR = 1e-8
"""The limit for what lies past the end of a table, in the mean over cells."""
_SPARE_ACCURACY = 0.01
"""The solver's effort is lowered if its errors are below this share of their limits."""
_UNRESOLVED_FACTOR = 2.0
"""A table leaves a cell's probability unresolved if the upper bound is more than this many times the table's value."""

_RatesAt = Callable[[Floats], list[Floats] | None]
_prepared: WeakKeyDictionary[Setup, dict[Hashable, tuple[Question, _RatesAt | None]]] = WeakKeyDictionary()
"""What the genes of a setup share if they are observed in the same cells. It takes a fifth of a simple fit's time."""
_MOST_PREPARED = 64
"""The most entries that a setup has in that cache before it is emptied. It is a judgement, and changes no result."""


class _RowProbabilities(NamedTuple):
    """Row probabilities are those of each distinct observation as the tables give them, with their errors."""

    values: Floats
    """The probabilities, as [point, row]."""
    floor: float
    """Values above this have relative accuracy."""
    errors: Floats | None
    """The solver's estimate of each row's error at the first point, if it gives one."""
    truncation_errors: list[Floats]
    """For each time, what the first point's rows lack from past the table's end, as [axis, row]. It may be empty."""
    tables: Sequence[Floats]
    """The tables at each time, as [point, counts...]."""


class Evaluation(NamedTuple):
    """An evaluation holds a quick bound on a point's log-likelihood, and a call for the slower, exact values."""

    bound: float
    """An upper bound on the log-likelihood of the first point. It is exact but for the rare counts."""
    unresolved: float
    """The number of cells whose probability the tables do not give to within a factor of 2."""
    logs: Callable[[], Floats]
    """A call that finishes the work, and returns every log-probability [point, row]."""


class Likelihood:
    """A likelihood gives the probabilities of cells that share one model, for one species or for two jointly."""

    def __init__(self, setup: Setup, species: Sequence[str], cells: ObservedCells, highest: Ints) -> None:
        """Sort the cells into snapshots, and prepare the model for the largest cell.

        `highest` is the gene's highest count of each species, in any cell. An outlier has any count up to it.
        """
        self.setup, self.species = setup, tuple(species)
        self._outlier_shape = (highest + 1).tolist()
        self._outlier_probability = setup.outliers / math.prod(self._outlier_shape)
        largest = float(cells.scales.max())
        self.snapshots = _snapshots(cells, largest, [setup.detection.get(name) for name in species])
        self.weights = np.concatenate([each.weights for each in self.snapshots])
        """The number of cells in each row. The rows are those of the snapshots, one after another."""
        ends = np.cumsum([0, *(len(each.weights) for each in self.snapshots)]).tolist()
        self._rows = [slice(start, end) for start, end in pairwise(ends)]
        self._least_floor = RESOLVED if any(each.adds_tail for each in self.snapshots) else 0.0
        self._is_distorted = any(each.is_distorted for each in self.snapshots)
        # The model is solved for the largest cell. Powers of two let genes that lack some cells share one network.
        solved_size = 2.0 ** max(math.ceil(math.log2(largest)), 0)
        self.capture, self.scale = largest / solved_size, largest
        """The capture probability of the largest cell in the scaled model, and that cell's scale."""
        self._network = synthesis.scaled_to_size(setup.scenario.network, self.species, solved_size)
        self._effort = USUAL_EFFORT
        """How finely the solver works. `_refine` raises and lowers it."""
        prepared = _prepared.setdefault(setup, {})
        key = (self.species, largest, *(each.time for each in self.snapshots))
        if key not in prepared:
            if len(prepared) >= _MOST_PREPARED:
                prepared.clear()
            first = self.question(np.array(setup.model_values))
            prepared[key] = first, self._rate_function(first)
        self.first, self.rates_at = prepared[key]
        """The question at the model's own values, and where possible a function from other values to its rates."""

    def question(self, values: Floats, sizes: Sequence[int] | None = None) -> Question[Any]:
        """Return the question for the solvers at these parameter values, for all times."""
        return self._ask(self._scenario_at(values), [each.time for each in self.snapshots], sizes, self.capture)

    def _scenario_at(self, values: Floats) -> Scenario:
        """Return the scenario of the cell that is solved for, at these parameter values."""
        scenario = self.setup.scenario_at(values)
        return scenario if self._network is scenario.network else dataclasses.replace(scenario, network=self._network)

    def _ask(
        self, scenario: Scenario, times: list[float], sizes: Sequence[int] | None, capture: float
    ) -> Question[Any]:
        """Return the question about the counted species in a scenario."""
        method, alleles = self.setup.method, self.setup.alleles
        return ask(scenario, self.species, times, method, LIKELIHOOD_TOLERANCE, sizes, capture=capture, alleles=alleles)

    def _rate_function(self, first: Question) -> _RatesAt | None:
        """Return a function from parameter values straight to the solver's rates, or None if there is none."""
        if not (selection.is_whole_problem(first) and selection.takes_batches(first)):
            return None
        scenario = dataclasses.replace(self.setup.scenario, network=self._network)
        targets = tuple(lookup.quantity(self._network, name) for name in self.species)
        plan, _ = planned(scenario, targets, first.times, LIKELIHOOD_TOLERANCE)
        return plan.rates_from(scenario, self.setup.free, self.setup.induced)

    def evaluate(self, values: Floats) -> Evaluation:
        """Solve for the tables at the parameter values [point, free], and return their evaluation."""
        found = self._probabilities(values)
        first = found.values[0]
        has_error_estimates = found.errors is not None or found.truncation_errors
        if not has_error_estimates and found.values.min() > found.floor and len(found.values) == len(values):
            logs = np.log(found.values)
            return Evaluation(float(logs[0] @ self.weights), 0.0, lambda: logs)
        upper_bounds = np.maximum(first if found.errors is None else first + found.errors, found.floor)
        if found.truncation_errors:
            upper_bounds += np.concatenate([each.sum(axis=0) for each in found.truncation_errors])
        unresolved = float((upper_bounds > _UNRESOLVED_FACTOR * first) @ self.weights)
        return Evaluation(float(np.log(upper_bounds) @ self.weights), unresolved, lambda: self._logs(values, found))

    def _logs(self, values: Floats, found: _RowProbabilities) -> Floats:
        """Return every log-probability [point, row], after refining the tables and solving for the rare counts."""
        try:
            while self._refine(found):
                found = self._probabilities(values)
        finally:
            for snapshot in self.snapshots:
                snapshot.shrink()
        is_resolved = found.values > found.floor
        if found.errors is not None:
            is_resolved &= found.errors <= _LARGEST_ERROR * found.values[0]
        logs = np.log(np.where(is_resolved, found.values, math.nan))
        for point in np.flatnonzero(~is_resolved.all(axis=1)).tolist():
            self._fill_rare_rows(values[point], logs[point], found.tables)
        rest = [self._logs(point[None], self._probabilities(point[None])) for point in values[len(logs) :]]
        return np.concatenate([logs, *rest]) if rest else logs

    def _probabilities(self, values: Floats) -> _RowProbabilities:
        """Return the rows' probabilities at every point if those can be solved together, and else at the first."""
        batch = self._solve_batch(values, [each.sizes for each in self.snapshots])
        is_truncated = batch is not None and self._is_distorted
        batch = batch or self._whole_tables(values[0])
        pairs = list(zip(self.snapshots, batch.tables, strict=True))
        found = [snapshot.probabilities(tables) for snapshot, tables in pairs]
        probabilities = found[0] if len(found) == 1 else np.hstack(found)
        if self.setup.outliers:
            probabilities = (1 - self.setup.outliers) * np.maximum(probabilities, 0.0) + self._outlier_probability
        truncation_errors = []
        if is_truncated:
            truncation_errors = [
                each.truncation_errors(tables[0]) if each.is_distorted else np.zeros(each.counts.T.shape)
                for each, tables in pairs
            ]
        errors = None
        if batch.is_checked:
            probabilities, errors = probabilities[:-1], np.abs(probabilities[-1] - probabilities[0])
        return _RowProbabilities(
            probabilities, max(batch.floor, self._least_floor), errors, truncation_errors, batch.tables
        )

    def _solve_batch(self, values: Floats, sizes: Sequence[Sequence[int]]) -> Batch | None:
        """Return tables of these sizes, for all points or only the first. Return None if no solver takes batches."""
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
        """Return the tables of one point, from any solver. For distorted readings, they are not cut off."""
        sizes = None if self._is_distorted else np.max([each.sizes for each in self.snapshots], axis=0).tolist()
        tables = self._tables(values, sizes)
        if not all(each.is_distorted for each in self.snapshots):
            pairs = zip(self.snapshots, tables, strict=True)
            tables = [_padded(table, sizes or snapshot.sizes) for snapshot, table in pairs]
        return Batch([table[None] for table in tables], RESOLVED)

    def _tables(self, values: Floats, sizes: Sequence[int] | None) -> list[Floats]:
        """Return the table at each time for one point, with the counts of all alleles added."""
        return [sum_of(t, self.setup.alleles, sizes) for t in selection.tables(self.question(values, sizes)).tables]

    def _refine(self, found: _RowProbabilities) -> bool:
        """Lengthen the tables or raise the solver's effort if the errors are too large, and return whether it did.

        Effort that is not needed is dropped for later calls.
        """
        first = np.maximum(found.values[0], found.floor)
        has_grown = False
        for snapshot, rows, truncation_errors in zip(self.snapshots, self._rows, found.truncation_errors, strict=False):
            shares = truncation_errors / first[rows]
            for axis in np.flatnonzero(shares @ snapshot.weights > _TRUNCATION_ERROR * snapshot.weights.sum()).tolist():
                snapshot.grow(axis)
                has_grown = True
        if has_grown or found.errors is None:
            return has_grown
        shares = found.errors / first
        excess = max(shares @ self.weights / (self.weights.sum() * _MEAN_ERROR), shares.max() / _LARGEST_ERROR)
        if not excess <= 1 and self._effort < MOST_EFFORT:
            self._effort += 1
            return True
        if excess < _SPARE_ACCURACY and self._effort:
            self._effort -= 1
        return False

    def _fill_rare_rows(self, values: Floats, logs: Floats, tables: Sequence[Floats]) -> None:
        """Replace each NaN among one point's log-probabilities, by solving for that count with relative accuracy."""
        scenario = self._scenario_at(values)
        for snapshot, rows, table in zip(self.snapshots, self._rows, tables, strict=True):
            snapshot_logs, best = logs[rows], snapshot.capture.max(axis=1)  # a view, so that `logs` is changed
            for capture in np.unique(best[np.isnan(snapshot_logs)]).tolist():
                rare = np.isnan(snapshot_logs) & (best == capture)
                question = self._ask(scenario, [snapshot.time], None, capture * self.capture)
                solve = functools.partial(selection.log_probabilities, question)
                found = snapshot.rare_log_probabilities(rare, capture, table.shape[1:], solve)
                if self.setup.outliers:
                    found = np.logaddexp(found + math.log1p(-self.setup.outliers), math.log(self._outlier_probability))
                snapshot_logs[rare] = found

    def expected(self, values: Floats) -> list[Floats]:
        """Return the distribution of the observed counts at each time, averaged over the cells.

        Each table reaches well past its highest count, and past the gene's highest if it is to be pooled with others.
        """
        is_pooled = self.setup.cells.conditions is not None and self.setup.cells.conditions.pools is not None
        shapes = [
            self._outlier_shape if is_pooled else (each.counts.max(axis=0) + 1).tolist() for each in self.snapshots
        ]
        sizes = [[n + n // 2 + 10 for n in shape] for shape in shapes]
        if self._is_distorted:
            tables = self._tables(values, None)
        elif (batch := self._solve_batch(values[None], sizes)) is not None:
            tables = [rows[0] for rows in batch.tables]
        else:
            tables = self._tables(values, np.max(sizes, axis=0).tolist())
        triples = zip(self.snapshots, tables, sizes, strict=True)
        return [self._with_outliers(each.expected(np.maximum(table, 0.0), size)) for each, table, size in triples]

    def _with_outliers(self, table: Floats) -> Floats:
        """Return the mixture of a distribution of counts with the uniform one of the outliers."""
        if not self.setup.outliers:
            return table
        mixed = np.zeros(np.maximum(table.shape, self._outlier_shape))
        mixed[tuple(map(slice, table.shape))] = (1 - self.setup.outliers) * table
        mixed[tuple(map(slice, self._outlier_shape))] += self._outlier_probability
        return mixed


def _padded(table: Floats, sizes: Sequence[int]) -> Floats:
    """Return a table with zeros added, so that it has at least these sizes."""
    return np.pad(table, [(0, max(n, 0)) for n in np.subtract(sizes, table.shape)])


def _snapshots(cells: ObservedCells, largest: float, detection: Sequence[Detection | None]) -> list[Snapshot]:
    """Return a snapshot for each time, in order, with equal cells in one row. Capture is relative to `largest`."""
    table = np.column_stack([cells.times, cells.scales / largest, cells.counts])
    order = np.lexsort(table.T[::-1])
    table = table[order]
    firsts = np.flatnonzero(np.concatenate([[True], (table[1:] != table[:-1]).any(axis=1)]))
    rows, weights = table[firsts], np.add.reduceat(cells.weights[order].astype(float), firsts)
    times, capture, counts = rows[:, 0], rows[:, 1 : -len(detection)], rows[:, -len(detection) :].astype(np.int64)
    positions = cells.positions[order[firsts]]
    ends = [*(np.flatnonzero(times[1:] != times[:-1]) + 1).tolist(), len(rows)]
    return [
        Snapshot(float(times[a]), counts[a:b], capture[a:b], weights[a:b], positions[a:b], detection)
        for a, b in pairwise([0, *ends])
    ]
