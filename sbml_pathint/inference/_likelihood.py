"""The log-probability of each observed cell, with relative accuracy however unlikely it is."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._classify.plan import Plan
from .._direct import DirectSolution
from .._errors import AccuracyError
from .._model import Model
from .._network import expr as ex
from ..solvers import ladder, methods, one_stage, tails
from ..solvers.problem import Floats, Ints, Problem, entries
from . import _observation as observation
from ._counts import GeneCounts


class Group(NamedTuple):
    """The distinct observations at one time."""

    time: float
    counts: Ints
    """[row, species]"""
    capture: Floats
    weights: Floats


class Likelihood:
    """Of one species, or of two jointly."""

    def __init__(self, model: Model, species: Sequence[str], record: GeneCounts, alleles: int, method: str) -> None:
        self.species, self.alleles, self.method = tuple(species), alleles, method
        self.targets = tuple(map(model._core.catalogue.quantity, species))
        n = len(record.counts)
        times = np.full(n, math.inf) if record.times is None else record.times
        capture = np.ones(n) if record.capture is None else record.capture
        table = np.column_stack([times, capture, record.counts])
        order = np.lexsort(table.T[::-1])
        firsts = np.flatnonzero(np.r_[True, (table[order[1:]] != table[order[:-1]]).any(axis=1)])
        rows = table[order[firsts]]
        self.weights = np.add.reduceat(record.weights[order].astype(float), firsts)
        self.times = np.unique(rows[:, 0]).tolist()
        self.groups = [
            Group(t, rows[at, 2:].astype(np.int64), rows[at, 1], self.weights[at])
            for t, at in ((t, rows[:, 0] == t) for t in self.times)
        ]
        # The model is solved at the highest efficiency, and thinned further for cells with a lower one.
        self.capture = float(capture.max())
        self.is_uniform = bool(capture.min() == self.capture)
        self.sizes = (record.counts.max(axis=0) + 1).tolist()
        self._thinning = [observation.Thinning(g.counts, g.capture / self.capture) for g in self.groups]
        self.column = self.groups[0].counts[:, 0].copy()

    def _planned(self, model: Model) -> tuple[Plan, Problem]:
        plan, problem = model._core.planner.problem(self.targets, model._scenario, self.times, tails.TOLERANCE)
        plan.observables.check_counts(problem, self.species)
        problem.capture = self.capture
        return plan, problem

    def problem(self, model: Model) -> Problem:
        return self._planned(model)[1]

    def bounds(self, model: Model) -> tuple[Floats, Callable[[], Floats]]:
        """Upper bounds on the log-probability of each distinct observation, and a call for the exact values.

        The bounds are exact but for unlikely cells, which can take most of the time.
        """
        if self.method == "direct":
            exact = np.concatenate([self._directly(model, group) for group in self.groups])
            return exact, exact.copy
        problem = self.problem(model)
        if self.is_uniform and (logs := self._by_recurrence(problem, self.sizes[0])) is not None:
            return logs[self.column], logs[self.column].copy
        tables = self._tables(problem, self.sizes if self.is_uniform else None)
        chances = [thinning.at(table) for thinning, table in zip(self._thinning, tables, strict=True)]
        return (
            np.log(np.maximum(np.concatenate(chances), tails.RESOLVED)),
            lambda: np.concatenate([self._resolved(model, problem, *each) for each in enumerate(chances)]),
        )

    def _resolved(self, model: Model, problem: Problem, mark: int, chances: Floats) -> Floats:
        group, logs = self.groups[mark], np.log(np.where(chances > tails.RESOLVED, chances, math.nan))
        for capture in np.unique(group.capture[np.isnan(logs)]).tolist():
            rare = np.isnan(logs) & (group.capture == capture)
            single = dataclasses.replace(methods.only(problem, mark), capture=capture)
            logs[rare] = self._in_tail(single, group.counts[rare])
        if (rare := np.isnan(logs)).any():
            logs[rare] = self._directly(
                model, Group(group.time, group.counts[rare], group.capture[rare], group.weights[rare])
            )
        return logs

    def _by_recurrence(self, problem: Problem, size: int) -> Floats | None:
        if self.method != "auto" or not one_stage.applies(problem):
            return None
        logs = self._recurrence(problem, problem.segments[-1].rates, size)
        return None if logs is None else logs[0]

    def _recurrence(self, problem: Problem, rates: Floats, size: int) -> Floats | None:
        logs = one_stage.log_tables(problem, rates, size)
        copies = self.alleles * sum(problem.start[0].copies)
        return logs if logs is None or copies == 1 else np.array([observation.log_sum_of(row, copies) for row in logs])

    def shortcut(self, model: Model, free: Sequence[str]) -> Callable[[Floats], Floats | None] | None:
        """Log-probabilities by count for each row of free values, if those change only the recurrence's rates.

        It skips building a model, which would take most of the time. Where it gives None, use `bounds`.
        """
        if self.method != "auto" or not self.is_uniform or len(model._scenario.stretches) > 1:
            return None
        plan, problem = self._planned(model)
        network, values = model._core.network, model._scenario.stretches[0].values
        computed = ex.symbols_of(f for name, f in network.initial.items() if name not in model._overrides)
        structural = computed.union(plan.pinned, plan.upstream.variables, plan.observables.program.symbols)
        if not (plan.is_static and one_stage.applies(problem) and structural.isdisjoint(free)):
            return None

        fixed = {name: values[name] for name in plan.program.symbols if name not in free}
        program = ex.Program(ex.bind(rate, fixed) for rate in plan.program.outputs)

        def rows(points: Floats) -> Floats | None:
            rates = np.empty((len(points), len(program.outputs)))
            for slot, column in enumerate(program(dict(zip(free, points.T, strict=True)))):
                rates[:, slot] = column
            if plan.n_live < rates.shape[1] and rates[:, plan.n_live :].any():
                return None
            return self._recurrence(problem, rates, self.sizes[0])

        return rows

    def _tables(self, problem: Problem, sizes: Sequence[int] | None) -> list[Floats]:
        tables, _ = methods.solve(problem, sizes, tails.TOLERANCE, self.method)
        return [observation.sum_of(table, self.alleles, sizes) for table in tables]

    def _in_tail(self, problem: Problem, counts: Ints) -> Floats:
        """By the quickest method that reaches each count. NaN where none does."""
        size = int(counts.max()) + 1
        if (logs := self._by_recurrence(problem, size)) is not None:
            return logs[counts[:, 0]]
        logs = np.full(len(counts), math.nan)
        for floor in ladder.floors(problem, size) if self.method != "contour" else ():
            (table,) = ladder.solve(problem, size, tails.TOLERANCE, floor=floor)
            chances = entries(observation.sum_of(table, self.alleles, [size], exactly=True), counts)
            logs = np.log(np.where(chances > floor, chances, math.nan))
            if not np.isnan(logs).any():
                return logs
        rare = np.isnan(logs)
        logs[rare] = tails.log_probabilities(problem, counts[rare], self.alleles)
        return logs

    def _direct_table(self, model: Model, time: float, margin: float = 1.0) -> tuple[Floats, DirectSolution]:
        solution = DirectSolution(model._core.network, self.targets, model._scenario, [time], tails.TOLERANCE, margin)
        return observation.sum_of(solution.tables(self.species)[0], self.alleles, None, exactly=True), solution

    def _directly(self, model: Model, group: Group) -> Floats:
        """The truncation is widened until what it loses is far below the least likely cell."""
        thinning = observation.Thinning(group.counts, group.capture)
        for margin in (1.0, 1e-10, 1e-30, 1e-90, 1e-280):
            table, solution = self._direct_table(model, group.time, margin)
            chances = thinning.at(table)
            if chances.min() > tails.RESOLVED:
                return np.log(chances)
            if solution.is_smooth:
                break
            is_closed = margin < 1 and solution.lost[0] == 0  # so a zero is an impossible count
            if chances.min() > tails.RESOLVED * margin or (is_closed and margin < 1e-100):
                with np.errstate(divide="ignore"):
                    return np.log(chances)
        raise AccuracyError(
            f"the counts {group.counts[chances.argmin()].tolist()} are too unlikely under these parameters for "
            "their probability to be resolved. Start from values that are closer to the data."
        )

    def expected(self, model: Model) -> list[Floats]:
        """At each time, the distribution of the observed counts, averaged over the cells' efficiencies."""
        if self.method == "direct":
            tables, solved_at = [self._direct_table(model, t)[0] for t in self.times], 1.0
        else:
            tables, solved_at = self._tables(self.problem(model), None), self.capture
        return [
            observation.mean_thinned(np.maximum(table, 0.0), group.capture / solved_at, group.weights)
            for table, group in zip(tables, self.groups, strict=True)
        ]
