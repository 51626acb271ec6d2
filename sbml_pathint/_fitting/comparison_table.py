"""Make the table of a comparison from the rows of its genes.

This step adds what needs every gene: the q-values and, where there are samples, the tests against their variation.
"""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sbml_pathint._batch.runner import GeneResults
from sbml_pathint._fitting.genes import Row, interval_columns
from sbml_pathint._fitting.setup import in_group
from sbml_pathint._statistics.replicates import Design, GroupTest, moderated_tests, simes

FOLD_CHANGE = "log2_fc_"
"""The start of the name of each column of fold changes."""
LEVEL = 0.95
"""The level of the fold changes' intervals."""
SAMPLE_ESTIMATES = "sample_estimates"
"""The journal's column for a gene's estimates in each sample, as JSON: [quantity][observation][estimate, variance].
The quantities are the mean count, those that are tested, and those that only count for a change in anything."""
_Q_VALUES = {"p_value": "q_value", "p_value_any": "q_value_any"}


@dataclass(frozen=True)
class ComparisonTable:
    """A comparison table names the columns of a comparison, and completes its rows."""

    tested: Sequence[str]
    """The names of the tested quantities."""
    groups: Sequence[str | None]
    """The names of the groups, with the reference first."""
    intervals: bool
    design: Design | None
    """The samples, if the test is against their variation."""
    n_untested: int
    """The number of further quantities that make up a change in anything. It is 0 if all parameters are tested."""
    tests_mean: bool
    """Whether a change in the mean count is a change in anything, as it is unless something known may explain it."""

    @property
    def n_quantities(self) -> int:
        """The number of quantities that are estimated in each sample."""
        return 1 + len(self.tested) + self.n_untested

    def change_columns(self, name: str) -> list[str]:
        """Return the columns of a quantity's fold changes, one for each group but the reference."""
        _, *others = self.groups
        return [FOLD_CHANGE + in_group(name, group if len(others) > 1 else None) for group in others]

    def mean_columns(self) -> list[str]:
        """Return the columns of the mean count's fold changes, which give way to a tested parameter named `mean`."""
        return self.change_columns("mean_count" if "mean" in self.tested else "mean")

    def columns(self) -> list[str]:
        """Return the columns of the table, up to the estimates of each group."""
        changes = [column for name in self.tested for column in self.change_columns(name)]
        ends = interval_columns(changes) if self.intervals else []
        statistic = ["statistic", "degrees_of_freedom"] if self.design is None else []
        tests = [column for pair in _Q_VALUES.items() for column in pair]
        return ["gene", *changes, *ends, *self.mean_columns(), *statistic, *tests]

    def journal_columns(self) -> list[str]:
        """Return the columns that a worker fills, up to the estimates of each group."""
        if self.design is None:
            return [column for column in self.columns() if column not in _Q_VALUES.values()]
        return ["gene", *(column for name in self.tested for column in self.change_columns(name)), SAMPLE_ESTIMATES]

    def rows(self, results: GeneResults) -> list[Row]:
        """Return the rows of the table, with NaN for each number that is missing."""
        from scipy.stats import false_discovery_control

        rows = [dict.fromkeys(self.columns(), math.nan) | _filled(row) for row in results]
        if self.design is not None:
            self._test_against_samples(self.design, rows)
        for p_column, q_column in _Q_VALUES.items():
            tested = [row for row in rows if not math.isnan(row[p_column])]
            q_values = false_discovery_control([row[p_column] for row in tested])
            for row, q_value in zip(tested, np.ravel(q_values).tolist(), strict=True):
                row[q_column] = q_value
        return rows

    def _test_against_samples(self, design: Design, rows: list[Row]) -> None:
        """Put into each row the fold changes and p-values that the estimates in the gene's samples give.

        Each quantity is tested alone, and several are combined by Simes's rule. That needs no model of how their
        variations between samples are correlated.
        """
        rows = [row for row in rows if SAMPLE_ESTIMATES in row]
        stored = np.zeros((len(rows), self.n_quantities, len(design.groups), 2))
        for position, row in enumerate(rows):
            stored[position] = json.loads(row.pop(SAMPLE_ESTIMATES))

        p_values = np.full((len(rows), self.n_quantities), math.nan)
        for quantity in range(self.n_quantities):
            tests = moderated_tests(design, stored[:, quantity, :, 0], stored[:, quantity, :, 1])
            for position, (row, test) in enumerate(zip(rows, tests, strict=True)):
                p_values[position, quantity] = test.p_value
                if quantity == 0:
                    row |= zip(self.mean_columns(), (test.differences / math.log(2)).tolist(), strict=True)
                elif quantity <= len(self.tested):
                    row |= self._fold_changes(self.tested[quantity - 1], test, row)

        for row, of_gene in zip(rows, p_values, strict=True):
            mean, tested, untested = np.split(of_gene, [1, 1 + len(self.tested)])
            parameters = untested if self.n_untested else tested
            row["p_value_any"] = simes(np.concatenate([mean, parameters]) if self.tests_mean else parameters)
            row["p_value"] = simes(tested) if self.n_untested else row["p_value_any"]

    def _fold_changes(self, name: str, test: GroupTest, row: Row) -> Row:
        """Return a tested quantity's log2 fold changes between samples, where the row's pooled cells determine one."""
        columns = self.change_columns(name)
        values = [test.differences]
        if self.intervals:
            values += [test.quantiles((1 - LEVEL) / 2), test.quantiles((1 + LEVEL) / 2)]
        found = Row()
        for column, of_group in zip(columns, (np.column_stack(values) / math.log(2)).tolist(), strict=True):
            if not math.isnan(row[column]):
                found |= zip([column, *interval_columns([column])], of_group, strict=False)
        return found


def _filled(row: Row) -> Row:
    """Return the entries of a row that have a value."""
    return {column: value for column, value in row.items() if value is not None}
