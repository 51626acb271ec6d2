"""The log-probability of each observed cell, with relative accuracy however unlikely it is."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sbml_pathint._analysis.planner import planned
from sbml_pathint._analysis.scenario import Scenario
from sbml_pathint._analysis.subject import ask
from sbml_pathint._base import Method
from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._counts.counts import GeneCounts
from sbml_pathint._inference import observation
from sbml_pathint._network import lookup
from sbml_pathint._solvers import methods
from sbml_pathint._solvers.numerics.convolution import sum_of
from sbml_pathint._solvers.question import LIKELIHOOD_TOLERANCE, RESOLVED, Question


class Group(NamedTuple):
    """The distinct observations at one time."""

    time: float
    counts: Ints
    """[row, species]"""
    capture: Floats
    weights: Floats


class Likelihood:
    """Of one species, or of two jointly."""

    def __init__(self, species: Sequence[str], record: GeneCounts, alleles: int, method: Method) -> None:
        self.species, self.alleles, self.method = tuple(species), alleles, method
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

    def question(self, scenario: Scenario, sizes: Sequence[int] | None = None) -> Question:
        question = ask(scenario, self.species, self.times, self.method, LIKELIHOOD_TOLERANCE, sizes)
        question.capture, question.alleles = self.capture, self.alleles
        return question

    def bounds(self, scenario: Scenario) -> tuple[Floats, Callable[[], Floats]]:
        """Upper bounds on the log-probability of each distinct observation, and a call for the exact values.

        The bounds are exact but for unlikely cells, which can take most of the time.
        """
        question = self.question(scenario, self.sizes if self.is_uniform else None)
        if (log_tables := self._log_tables(question)) and (
            logs := log_tables(question.problem.segments[-1].rates)
        ) is not None:
            return logs[0, self.column], logs[0, self.column].copy
        chances = [thinning.at(table) for thinning, table in zip(self._thinning, _tables(question), strict=True)]
        return (
            np.log(np.maximum(np.concatenate(chances), RESOLVED)),
            lambda: np.concatenate([self._resolved(question, *each) for each in enumerate(chances)]),
        )

    def _resolved(self, question: Question, mark: int, chances: Floats) -> Floats:
        group, logs = self.groups[mark], np.log(np.where(chances > RESOLVED, chances, math.nan))
        for capture in np.unique(group.capture[np.isnan(logs)]).tolist():
            rare = np.isnan(logs) & (group.capture == capture)
            logs[rare] = methods.log_probabilities(question.at(mark, capture), group.counts[rare])
        return logs

    def _log_tables(self, question: Question) -> Callable[[Floats], Floats | None] | None:
        """From rows of rates straight to log-probabilities by count, where a solver offers that."""
        solver = next(methods.candidates(question, "log_tables"), None) if self.is_uniform else None
        log_tables = solver.log_tables if solver else None
        return (lambda rates: log_tables(question, rates, self.sizes[0])) if log_tables else None

    def shortcut(self, scenario: Scenario, free: Sequence[str]) -> Callable[[Floats], Floats | None] | None:
        """Log-probabilities by count for each row of free values, if those change only such a solver's rates.

        It skips building a model, which would take most of the time. Where it gives None, use `bounds`.
        """
        if len(scenario.phases) > 1 or (log_tables := self._log_tables(self.question(scenario))) is None:
            return None
        targets = tuple(lookup.quantity(scenario.network, name) for name in self.species)
        rates_at = planned(scenario, targets, self.times, LIKELIHOOD_TOLERANCE)[0].rates_from(scenario, free)
        return (lambda points: None if (rates := rates_at(points)) is None else log_tables(rates)) if rates_at else None

    def expected(self, scenario: Scenario) -> list[Floats]:
        """At each time, the distribution of the observed counts, averaged over the cells' efficiencies."""
        return [
            observation.mean_thinned(np.maximum(table, 0.0), group.capture / self.capture, group.weights)
            for table, group in zip(_tables(self.question(scenario)), self.groups, strict=True)
        ]


def _tables(question: Question) -> list[Floats]:
    return [sum_of(table, question.alleles, question.sizes) for table in methods.tables(question)[1].tables]
