"""Testing, gene by gene, whether parameters differ between groups of cells."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from sbml_pathint._base import ArgumentError
from sbml_pathint._base.arrays import Floats
from sbml_pathint._batch.runner import GeneResults, Table
from sbml_pathint._counts.counts import Counts, GeneCounts
from sbml_pathint._inference import genes, parameters
from sbml_pathint._inference.api import estimate_columns, interval_columns, summary
from sbml_pathint._inference.builtin import Named
from sbml_pathint._inference.fit import Fit, intervals_of
from sbml_pathint._inference.genes import Analysis, Row, RunOptions
from sbml_pathint._inference.objective import Objective
from sbml_pathint._inference.options import Data, Names, as_counts, setup
from sbml_pathint._inference.search import best_of, search
from sbml_pathint._inference.setup import Setup
from sbml_pathint._inference.unknowns import in_group
from sbml_pathint._network import Expr, expr as ex

if TYPE_CHECKING:
    import pandas as pd
    from typing_extensions import Unpack

    from sbml_pathint._counts.read import CountsSource, PerCell
    from sbml_pathint._model.load import ModelSource

FOLD_CHANGE = "log2_fc_"


def compare(
    model: ModelSource,
    counts: Counts | CountsSource,
    species: Names | None = None,
    free: Names | None = None,
    *,
    groups: PerCell,
    vary: Names | None = None,
    separate: Names | None = None,
    reference: str | float | None = None,
    t: PerCell = None,
    capture: PerCell = None,
    intervals: bool = False,
    **options: Unpack[RunOptions],
) -> pd.DataFrame:
    """Test whether parameters differ between groups of cells, and return a row for each gene.

    Each gene is fitted with the parameters in `vary` shared, and again with a value for each group. The row has the
    second fit's estimates, their log2 fold changes, the likelihood-ratio `p_value`, and its Benjamini–Hochberg
    `q_value` over the genes that were tested. Other options are those of `fit` and `fit_genes`.

    Args:
        groups: a label for each cell, or the name of a column of them.
        vary: the parameters to test, by default all that are free. A built-in model also takes "burst_frequency"
            and "burst_size".
        separate: parameters that have a value for each group in both fits, and so are not tested.
        reference: the group that fold changes are from. By default the first category, or the first when sorted.
        intervals: add 95% profile-likelihood intervals of the fold changes.
    """
    table, (fitting, running) = as_counts(counts, t, capture), genes.split_options(options)
    data = Data(table, fitting, groups, reference)
    comparer = Comparer.of(model, data, species, free, fitting, vary, separate, bool(intervals))
    return genes.run(comparer.analysis(), table, **running).to_frame()


@dataclass(frozen=True)
class Comparer:
    """The row of one gene."""

    task: Setup
    shared: Setup
    """The null hypothesis."""
    tested: Mapping[str, Expr]
    """By the name that was given for each."""
    intervals: bool

    @classmethod
    def of(
        cls,
        model: ModelSource | Named,
        data: Data,
        species: Names | None,
        free: Names | None,
        options: Mapping[str, Any],
        vary: Names | None,
        separate: Names | None,
        intervals: bool,
    ) -> Comparer:
        if data.cells.codes is None:
            raise ArgumentError("there is nothing to compare. Give groups: a label for each cell, or a column of them.")
        if options.get("marginal"):
            raise ArgumentError(
                "a likelihood-ratio test needs a true likelihood, so compare cannot fit to the marginals."
            )
        task = setup(model, data, species, free, options)
        apart = parameters.levers(task, separate, "separate") if separate else ()
        if vary is None:
            vary = [label for label, name in zip(task.labels, task.free, strict=True) if name not in apart]
        varied = parameters.levers(task, vary, "vary")
        if both := [name for name in varied if name in apart]:
            raise ArgumentError(f"{both[0]!r} is in both vary and separate. Take it out of one.")
        labels = parameters.names(vary, "vary")
        tested = {label: task.derived.get(label) or ex.symbol(name) for label, name in zip(labels, varied, strict=True)}
        return cls(
            dataclasses.replace(task, vary=(*apart, *varied)), dataclasses.replace(task, vary=apart), tested, intervals
        )

    @property
    def freedom(self) -> int:
        return len(self.task.unknowns.labels) - len(self.shared.unknowns.labels)

    def _ratios(self, task: Setup) -> dict[str, Expr]:
        """By column: each tested quantity in a group, over that in the reference."""
        (reference, *others), ratios = task.cells.groups, {}
        for name, formula in self.tested.items():
            below, *above = (task.unknowns.for_group(task.of_free(formula), group) for group in (reference, *others))
            for group, value in zip(others, above, strict=True):
                ratios[FOLD_CHANGE + in_group(name, group if len(others) > 1 else None)] = ex.div(value, below)
        return ratios

    def __call__(self, record: GeneCounts) -> Row:
        from scipy.special import chdtrc

        apart, shared = Objective(self.task, record), Objective(self.shared, record)
        null = search(shared)
        best = search(apart, [_carried(shared, null.point.x, apart)])
        # A null fit that is stuck in a poorer basin would pass for a difference, so it starts again from each group's.
        by_group = [best.point.x[places] for places in apart.unknowns.places.values()]
        starts = [shared.unknowns.from_groups([each] * len(by_group)) for each in by_group]
        if (
            again := best_of(shared, [null.point.x, _carried(apart, best.point.x, shared), *starts])
        ).value > null.value + 1e-4:
            null, best = again, best_of(apart, [best.point.x, _carried(shared, again.point.x, apart)])
        result, ratios, row = Fit(apart, best), self._ratios(apart.setup), Row()
        if not apart.is_expressed:
            return summary(result)
        if self.intervals:
            ends = [end for pair in intervals_of(result, ratios, 0.95).values() for end in pair]
            row |= zip(interval_columns(ratios), (math.log2(end) if end else -math.inf for end in ends), strict=True)
        row |= {name: math.log2(ex.evaluate(ratio, result.parameters)) for name, ratio in ratios.items()}
        statistic = 2 * max(result.log_likelihood - null.value, 0.0)
        row |= {"statistic": statistic, "degrees_of_freedom": self.freedom, "p_value": chdtrc(self.freedom, statistic)}
        return row | summary(result)

    def analysis(self) -> Analysis:
        changes = list(self._ratios(self.task))
        ends = interval_columns(changes) if self.intervals else []
        test = ["statistic", "degrees_of_freedom", "p_value"]
        rest = [*estimate_columns(self.task), "log_likelihood", "status", "n_cells", "message"]
        description = self.task.description() | {"compare": list(self.tested), "intervals": self.intervals}
        table = Table(["gene", *changes, *ends, *test, "q_value", *rest], _with_q_values)
        return Analysis(self, ["gene", *changes, *ends, *test, *rest], description, self.task, table)


def _carried(source: Objective, x: Floats, target: Objective) -> Floats:
    """The same parameters in each group, as far as the target allows."""
    return target.unknowns.from_groups([x[places] for places in source.unknowns.places.values()])


def _with_q_values(results: GeneResults) -> Iterator[Row]:
    from scipy.stats import false_discovery_control

    p_values = np.fromiter((math.nan if row["p_value"] is None else row["p_value"] for row in results), float)
    q_values, is_tested = p_values.copy(), ~np.isnan(p_values)
    q_values[is_tested] = false_discovery_control(p_values[is_tested])
    return (row | {"q_value": q} for row, q in zip(results, q_values.tolist(), strict=True))
