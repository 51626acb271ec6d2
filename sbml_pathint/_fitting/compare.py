"""Test, gene by gene, whether parameters differ between groups of cells.

Workers fit each gene with `Comparer`, and `samples.py` adds its estimates in each sample. Whatever needs all genes
comes afterwards, in `comparison_table.py`.
"""

from __future__ import annotations

import dataclasses
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sbml_pathint._base import ArgumentError
from sbml_pathint._base.arrays import Floats
from sbml_pathint._batch.runner import Table
from sbml_pathint._counts.counts import Counts, GeneCounts
from sbml_pathint._fitting import genes, parameters
from sbml_pathint._fitting.builtin import NamedModel
from sbml_pathint._fitting.comparison_table import LEVEL, SAMPLE_ESTIMATES, ComparisonTable
from sbml_pathint._fitting.fit import Fit, intervals_of
from sbml_pathint._fitting.genes import Analysis, Row, RunOptions, estimate_columns, interval_columns, summary
from sbml_pathint._fitting.objective import Objective
from sbml_pathint._fitting.optimiser import Optimum
from sbml_pathint._fitting.options import FitRequest, Names, as_counts, make_setup
from sbml_pathint._fitting.profiles import Quantity
from sbml_pathint._fitting.samples import (
    NO_ESTIMATE,
    PRIOR_COUNT,
    Samples,
    mean_estimates,
    parameter_estimates,
    shares_known_values,
    total_counts,
)
from sbml_pathint._fitting.search import best_of, search
from sbml_pathint._fitting.setup import Setup
from sbml_pathint._network import Expr, expr as ex

if TYPE_CHECKING:
    import pandas as pd
    from typing_extensions import Unpack

    from sbml_pathint._counts.read import CountsSource, PerCell
    from sbml_pathint._fitting.options import Capture
    from sbml_pathint._model.load import ModelSource

_MOST_UNCERTAINTY = 100.0
"""A fold change is reported if its interval lies within this factor of it, as for a fit's `unidentifiable`."""
_SMALL_ERROR = 0.3
"""A standard error of a log fold change that is small enough to do without the interval. A burst size that is two
standard errors from zero, and so just has an open interval, has one of 0.5. The margin is a judgement."""
_BETTER = 1e-4
"""A gain in log-likelihood that shows another maximum, and not the optimiser's last digits. This is a judgement."""


def compare(
    model: ModelSource,
    counts: Counts | CountsSource,
    species: Names | None = None,
    free: Names | None = None,
    *,
    groups: PerCell,
    samples: PerCell = None,
    vary: Names | None = None,
    separate: Names | None = None,
    reference: str | float | None = None,
    t: PerCell = None,
    capture: Capture = None,
    intervals: bool = False,
    **options: Unpack[RunOptions],
) -> pd.DataFrame:
    """Test whether parameters differ between groups of cells, and return a row for each gene.

    With `samples`, the groups are tested against the variation between samples. Without them, cells are taken as
    independent: the test then shows that these cells differ, and cannot tell a condition from a batch or a donor.

    Args:
        model: the name of an `architecture`, a model, or anything that `load` takes.
        counts: the result of `read_counts`, or anything that it reads without options.
        species: what was counted. A built-in name needs none.
        free: the parameters to fit, as for `fit`.
        groups: a label for each cell, or the name of a column of them.
        samples: each cell's donor, animal or replicate, given like `groups`. A sample that is in several groups is
            compared with itself. Genes share what they show of the variation between samples, so give many at once.
        vary: the parameters to test, by default all that are free. A built-in model also takes "burst_frequency"
            and "burst_size".
        separate: parameters that may differ between the groups, and are not tested.
        reference: the group that fold changes are from. By default the first category, or the first when sorted.
        t: the time of all cells or of each, if `counts` is not yet read. Stationary by default.
        capture: the probability that a molecule is counted, as for `fit`.
        intervals: add 95% intervals of the tested fold changes.
        **options: those of `fit` and `fit_genes`.

    Returns:
        A table with the log2 fold change of each tested parameter, which is empty where the data do not determine
        it, and `log2_fc_mean` for the mean count. `p_value` tests the parameters in `vary`, and `p_value_any` a
        change in anything. Each has a Benjamini–Hochberg q-value. The estimates of each group follow.

    Examples:
        Three donors give cells to both conditions, and the treatment makes bursts four times as frequent.

        >>> import numpy as np
        >>> import sbml_pathint as spi
        >>> random = np.random.default_rng(0)
        >>> condition, donor = np.repeat(["control", "treated"], 900), np.tile(np.repeat([1, 2, 3], 300), 2)
        >>> frequency = np.where(condition == "treated", 2.0, 0.5) * np.array([0.7, 1.0, 1.5])[donor - 1]
        >>> cells = random.negative_binomial(frequency, 1 / (1 + 5))
        >>> question = {"vary": "burst_frequency", "separate": "burst_size"}
        >>> tests = spi.compare("bursty", cells, groups=condition, samples=donor, **question, workers=0)
        >>> round(tests.log2_fc_burst_frequency[0]), bool(tests.p_value[0] < 0.05)
        (2, True)
    """
    table, capture = as_counts(counts, t, capture, options)
    fitting, running = genes.split_options(options)
    request = FitRequest.of(table, species, fitting, capture, groups, reference)
    comparer = Comparer.of(model, request, species, free, vary, separate, bool(intervals))
    return genes.run(comparer.with_samples(table, samples).analysis(), table, **running).to_frame()


class Hypothesis(NamedTuple):
    """A hypothesis says that some quantities are the same in all groups."""

    null: Setup
    """The setup in which the groups share the quantities."""
    alternative: Setup
    """The setup in which each group has its values of them."""
    quantities: Mapping[str, Expr]
    """Formulas of the model's parameters, by the name that the user gave."""

    @property
    def freedom(self) -> int:
        """The number of unknowns that the alternative has beyond those of the null hypothesis."""
        return len(self.alternative.unknowns.labels) - len(self.null.unknowns.labels)


class _Maximum(NamedTuple):
    """A maximum holds one gene's log-likelihood under some setup, and its highest point."""

    objective: Objective
    optimum: Optimum

    @property
    def value(self) -> float:
        """The highest log-likelihood."""
        return self.optimum.value

    def of_group(self, group: str | None) -> Floats:
        """Return the logarithms of a group's free parameters."""
        return self.optimum.point.x[self.objective.unknowns.positions[group]]

    def as_start(self, target: Objective) -> Floats:
        """Return the same parameters as unknowns of another objective, averaged where that shares them."""
        return target.unknowns.from_groups([self.of_group(group) for group in target.unknowns.positions])


@dataclass(frozen=True)
class Comparer:
    """A comparer is called with one gene's counts, and returns its row of the journal."""

    setup: Setup
    """The setup in which both the tested and the separate parameters have a value for each group."""
    separate: tuple[str, ...]
    """The ids of the parameters that may differ between the groups, and are not tested."""
    tested: Mapping[str, Expr]
    """The tested quantities, by the name that was given for each."""
    intervals: bool
    """Whether the table has the intervals of the fold changes."""
    samples: Samples | None = None
    """The replicates whose variation the groups are tested against, or None to take cells as independent."""

    @classmethod
    def of(
        cls,
        model: ModelSource | NamedModel,
        request: FitRequest,
        species: Names | None,
        free: Names | None,
        vary: Names | None,
        separate: Names | None,
        intervals: bool,
    ) -> Comparer:
        """Check the arguments of `compare`, and return the comparer that they ask for."""
        if request.cells.codes is None:
            raise ArgumentError("there is nothing to compare. Give groups: a label for each cell, or a column of them.")
        if request.options.get("marginal"):
            raise ArgumentError(
                "a likelihood-ratio test needs a true likelihood, so compare cannot fit to the marginals."
            )
        setup = make_setup(model, request, species, free)
        apart = parameters.free_ids(setup, separate, "separate") if separate else ()
        if vary is None:
            vary = [label for label, name in zip(setup.labels, setup.free, strict=True) if name not in apart]
        varied = parameters.free_ids(setup, vary, "vary")
        if both := [name for name in varied if name in apart]:
            raise ArgumentError(f"{both[0]!r} is in both vary and separate. Take it out of one.")
        labels = parameters.names(vary, "vary")
        tested = {
            label: setup.derived.get(label) or ex.symbol(name) for label, name in zip(labels, varied, strict=True)
        }
        return cls(dataclasses.replace(setup, vary=(*apart, *varied)), apart, tested, intervals)

    def with_samples(self, counts: Counts, labels: PerCell) -> Comparer:
        """Return a comparer that tests against the variation between these samples, or this one if there are none."""
        if labels is None:
            return self
        samples = Samples.of(counts, labels, self.setup.cells)
        return dataclasses.replace(self, setup=dataclasses.replace(self.setup, cells=samples.cells), samples=samples)

    @cached_property
    def hypotheses(self) -> list[Hypothesis]:
        """The hypothesis that was asked about and then, unless it is the same, the one that nothing differs."""
        setup = self.setup
        asked = Hypothesis(dataclasses.replace(setup, vary=self.separate), setup, self.tested)
        if len(self.tested) == len(setup.free):
            return [asked]
        everything = {label: ex.symbol(name) for label, name in zip(setup.labels, setup.free, strict=True)}
        null, alternative = dataclasses.replace(setup, vary=()), dataclasses.replace(setup, vary=setup.free)
        return [asked, Hypothesis(null, alternative, everything)]

    @cached_property
    def table(self) -> ComparisonTable:
        """The columns of the result, and the steps that need every gene."""
        design = None if self.samples is None else self.samples.design
        n_untested = sum(len(hypothesis.quantities) for hypothesis in self.hypotheses[1:])
        cells = self.setup.cells
        tests_mean = not self.setup.detection and shares_known_values(cells)
        return ComparisonTable(tuple(self.tested), cells.groups, self.intervals, design, n_untested, tests_mean)

    def analysis(self) -> Analysis:
        """Return what the runner needs: this comparer, the columns of the journal and those of the table."""
        estimates = [*estimate_columns(self.setup), "log_likelihood", "status", "n_cells", "message"]
        description = self.setup.description() | {"compare": list(self.tested), "intervals": self.intervals}
        if self.samples is not None:
            description |= self.samples.description()
        table = Table([*self.table.columns(), *estimates], cache(self.table.rows))  # for the file and the DataFrame
        return Analysis(self, [*self.table.journal_columns(), *estimates], description, self.setup, table)

    def __call__(self, record: GeneCounts) -> Row:
        """Fit one gene under each hypothesis, and return its row."""
        asked, *others = self.hypotheses
        null, alternative = _maxima(asked, record)
        result = Fit(*alternative)
        if not alternative.objective.is_expressed:
            return summary(result)
        row = self._fold_changes(result, alternative) | summary(result)
        maxima = [(null, alternative), *(_maxima(other, record, alternative) for other in others)]
        if result.converged and not all(each.optimum.converged for pair in maxima for each in pair):
            row["status"] = "not_converged" if result.status == "ok" else f"not_converged+{result.status}"
            row["message"] = "; ".join(filter(None, ["a fit that the test rests on did not converge", result.message]))
        if self.samples is None:
            return row | self._tests_of_cells(result, maxima) | self._changes_of_mean(record)
        return row | {SAMPLE_ESTIMATES: self._sample_estimates(self.samples, record, maxima)}

    def _tests_of_cells(self, result: Fit, maxima: list[tuple[_Maximum, _Maximum]]) -> Row:
        """Return the likelihood-ratio tests of the hypothesis that was asked about, and of a change in anything."""
        from scipy.special import chdtrc

        # The profile of a fold change may have moved `result` to a likelier point than the search found.
        statistics = [2 * max(max(best.value, result.log_likelihood) - null.value, 0.0) for null, best in maxima]
        freedoms = [hypothesis.freedom for hypothesis in self.hypotheses]
        p_values = chdtrc(freedoms, statistics)
        test = {"statistic": statistics[0], "degrees_of_freedom": freedoms[0]}
        return test | {"p_value": p_values[0], "p_value_any": p_values[-1]}

    def _changes_of_mean(self, record: GeneCounts) -> Row:
        """Return the log2 fold changes of the mean count. A group without a molecule counts as `PRIOR_COUNT`."""
        cells = self.setup.cells
        molecules, expected, _ = total_counts(cells, list(cells.by_group(record).values()))
        levels = np.log2(np.maximum(molecules, PRIOR_COUNT) / np.where(expected > 0, expected, np.nan))
        changes = levels[1:] - levels[0]
        changes[(molecules[1:] == 0) & (molecules[0] == 0)] = np.nan
        return dict(zip(self.table.mean_columns(), changes, strict=True))

    def _fold_changes(self, result: Fit, maximum: _Maximum) -> Row:
        """Return the log2 fold changes that the cells determine, and their intervals if those were asked for."""
        setup, point = maximum.objective.setup, maximum.optimum.point
        ratios: dict[str, Expr] = {}
        for name, formula in self.tested.items():
            reference, *others = (
                setup.unknowns.for_group(setup.in_free_parameters(formula), group) for group in setup.cells.groups
            )
            for column, other in zip(self.table.change_columns(name), others, strict=True):
                ratios[column] = ex.div(other, reference)

        precise = {
            column
            for column, ratio in ratios.items()
            if Quantity(ratio, setup.unknowns.labels, point.x).error(point) < _SMALL_ERROR
            and ratio.symbols.isdisjoint(result.at_bound)
        }
        reports_intervals = self.intervals and self.samples is None
        profiled = {column: ratio for column, ratio in ratios.items() if reports_intervals or column not in precise}
        intervals = intervals_of(result, profiled, LEVEL)

        row = Row()
        for column, ratio in ratios.items():
            change = ex.evaluate(ratio, result.parameters)
            low, high = (change, change) if column in precise else intervals[column]
            if change / _MOST_UNCERTAINTY < low and high < change * _MOST_UNCERTAINTY:
                row[column] = math.log2(change)
            if reports_intervals:
                ends = [math.log2(end) if end else -math.inf for end in intervals[column]]
                row |= zip(interval_columns([column]), ends, strict=True)
        return row

    def _sample_estimates(self, samples: Samples, record: GeneCounts, maxima: list[tuple[_Maximum, _Maximum]]) -> str:
        """Return as JSON each observation's estimate of the mean count, and then of each hypothesis's quantities."""
        parts = samples.split(record)
        ungrouped = dataclasses.replace(samples.cells, codes=None, groups=(None,))
        setup = dataclasses.replace(self.setup.for_gene(record.gene), cells=ungrouped, vary=())
        found = {observation: [mean] for observation, mean in mean_estimates(samples, parts).items()}
        for observation, cells in parts.items():
            objective, group = Objective(setup, cells), samples.cells.groups[samples.design.groups[observation]]
            for hypothesis, (null, alternative) in zip(self.hypotheses, maxima, strict=True):
                formulas = [
                    setup.unknowns.for_group(setup.in_free_parameters(f), None) for f in hypothesis.quantities.values()
                ]
                varied = np.flatnonzero(np.isin(setup.free, hypothesis.alternative.vary))
                centre, start = null.of_group(group), alternative.of_group(group)
                found[observation] += parameter_estimates(objective, formulas, varied, centre, start)
        unobserved = [NO_ESTIMATE] * self.table.n_quantities
        by_observation = [found.get(observation, unobserved) for observation in range(len(samples.design.groups))]
        return json.dumps(list(zip(*by_observation, strict=True)))


def _maxima(hypothesis: Hypothesis, record: GeneCounts, earlier: _Maximum | None = None) -> tuple[_Maximum, _Maximum]:
    """Return the maxima of the null hypothesis and of the alternative.

    `earlier` is the maximum of an alternative that this one contains. If the two are the same, it is not sought again.
    """
    shared, apart = Objective(hypothesis.null, record), Objective(hypothesis.alternative, record)
    null = _Maximum(shared, search(shared))
    if earlier is not None and set(earlier.objective.setup.vary) == set(apart.setup.vary):
        best = earlier
    else:
        starts = [known.as_start(apart) for known in (null, earlier) if known is not None]
        best = _Maximum(apart, search(apart, starts))

    # A null fit that is stuck in a poorer basin would pass for a difference, so it starts again from each group's.
    groups = list(shared.unknowns.positions)
    starts = [shared.unknowns.from_groups([best.of_group(group)] * len(groups)) for group in groups]
    again = _Maximum(shared, best_of(shared, [null.optimum.point.x, best.as_start(shared), *starts]))
    if again.value > null.value + _BETTER:
        return again, _Maximum(apart, best_of(apart, [best.optimum.point.x, again.as_start(apart)]))
    return null, best
