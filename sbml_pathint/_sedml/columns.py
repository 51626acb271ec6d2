"""Data generators, as columns of statistics over cells."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sbml_pathint._base import LimitError, ModelError, UnsupportedModelError, limits, warn
from sbml_pathint._base.arrays import Floats
from sbml_pathint._network import TIME, Expr, Program, expr as ex
from sbml_pathint._sedml.averages import Averages, is_linear, least
from sbml_pathint._sedml.document import (
    AGGREGATES,
    Document,
    filled,
    required,
    term_of,
    title,
    unsupported,
    variables_in,
    within,
)
from sbml_pathint._sedml.models import Models
from sbml_pathint._sedml.tasks import Simulation, Tasks, repeat_axis

MEAN, OF_MEANS, OF_MOMENTS = "{} mean", "formula of {} means", "formula of {} moments"
_REDUCTIONS = {
    **dict.fromkeys(("841", "825", "mean", "average"), "mean"),
    **dict.fromkeys(("842", "826", "std"), "sd"),
    **dict.fromkeys(("859", "858", "variance"), "variance"),
    **dict.fromkeys(("830", "828", "max"), "max"),
    **dict.fromkeys(("840", "829", "min"), "min"),
    **dict.fromkeys(("845", "844", "sum"), "sum"),
}
"""By KiSAO's terms, with and without those that skip NaN."""


class Column(NamedTuple):
    task: str
    rows: pd.DataFrame
    """For each value, its simulation's position and the number of its output time."""
    values: Floats
    statistic: str = ""
    """Such as MEAN, with a gap for the accuracy. Empty for what is the same in every cell."""
    accuracy: str = "exact"
    variances: Floats | None = None
    """Between cells, where the values are means."""

    def label(self, name: str) -> str:
        return f"{name} ({self.statistic.format(self.accuracy)})" if self.statistic else name

    def on_rows_of(self, other: "Column") -> "Column":
        """Rows of one task match by position. Otherwise they match in order, and one value stands for all."""
        keys = axes_of(self.rows)
        if self.task == other.task and keys and set(keys) <= set(other.rows):
            numbered = self.rows[keys].assign(_row=np.arange(len(self.rows)))
            picks = other.rows[keys].merge(numbered, how="left", on=keys)["_row"].fillna(-1).to_numpy(np.int64)
        elif len(self.values) == 1:
            picks = np.zeros(len(other.values), np.int64)
        else:
            picks = np.minimum(np.arange(len(other.values)), len(self.values))
        variances = None if self.variances is None else np.append(self.variances, math.nan)[picks]
        return self._replace(rows=other.rows, values=np.append(self.values, math.nan)[picks], variances=variances)


def axes_of(rows: pd.DataFrame) -> list[str]:
    return [name for name in rows if name == TIME or name.endswith((" repeat", " subtask"))]


def aligned(columns: Sequence[Column]) -> list[Column]:
    longest = max(columns, key=lambda column: (len(column.values), len(column.rows.columns)))
    return [each if each.rows is longest.rows else each.on_rows_of(longest) for each in columns]


class Columns:
    def __init__(self, document: Document, models: Models, averages: Averages) -> None:
        self._document, self._models, self.averages = document, models, averages
        self.tasks = Tasks(document, models)
        self._columns: dict[str, Column] = {}
        self._rows: dict[tuple[str, str], pd.DataFrame] = {}
        self._size = 0

    def __getitem__(self, name: str) -> Column:
        if name not in self._columns:
            generator = self._document.get("data generator", name)
            with within(title(generator)):
                self._columns[name] = self._generate(generator)
        self.count(len(self._columns[name].values))
        return self._columns[name]

    def count(self, values: int) -> None:
        self._size += values
        if self._size > limits.CELLS:
            raise LimitError(f"the outputs need more than {limits.CELLS:,} values. Take fewer steps, or fewer outputs.")

    def _generate(self, generator: Any) -> Column:
        formula = self._document.formula(generator)
        variables = variables_in(generator, formula)
        filled(formula, {name: ex.symbol(name) for name in variables})
        for variable in variables.values():
            if variable.getTarget().startswith("#"):
                raise unsupported(f"the reference to {variable.getTarget()!r}", "Report a quantity of the model.")
        sources = {self._source(variable) for variable in variables.values()}
        is_pointwise = not any(node.op == "opaque" for node in ex.walk([formula]))
        if len(sources) == 1 and is_pointwise and not any(map(_reduction, variables.values())):
            column = self._mean(formula, variables, *sources.pop())
        else:
            column = self._combine(formula, {name: self._variable(each) for name, each in variables.items()})
        if column.statistic == OF_MEANS:
            warn(
                f"The {title(generator)} is its formula applied to the means, which leaves out how cells differ. "
                "A cell may divide by zero, it may span several times or tasks, or its mean over cells is out of reach."
            )
        return column

    def _source(self, variable: Any) -> tuple[str, str]:
        """Its task, and the model to keep to if the task has several."""
        task, model = required(variable, "taskReference"), variable.getModelReference()
        models = {simulation.model for simulation in self.tasks[task]}
        if len(models) > 1 and model and model not in models:
            raise ModelError(f"task {task!r} does not run the model {model!r}. Correct {title(variable)}.")
        return task, model if len(models) > 1 else ""

    def _variable(self, variable: Any) -> Column:
        column = self._mean(ex.symbol(variable.getId()), {variable.getId(): variable}, *self._source(variable))
        if reduction := _reduction(variable):
            return self._reduced(column, reduction, self._applied_axes(variable, column))
        return column

    def _mean(self, formula: Expr, variables: dict[str, Any], task: str, model: str) -> Column:
        simulations = [each for each in self.tasks[task] if model in ("", each.model)]
        if (task, model) not in self._rows:
            lengths = [len(each.times) for each in simulations]
            rows = pd.DataFrame([each.position for each in simulations], range(len(lengths)))
            rows = rows.loc[rows.index.repeat(lengths)].reset_index(drop=True)
            self._rows[task, model] = rows.assign(**{TIME: np.concatenate([np.arange(n) for n in lengths])})
        self.count(len(self._rows[task, model]))

        def in_model(simulation: Simulation) -> Expr:
            variant = self._models[simulation.model]
            meanings = {name: variant.value(v, simulation.scenario, _measure(v)) for name, v in variables.items()}
            return ex.substitute(formula, meanings)

        found, is_of_means = self.averages.of([(each, in_model(each)) for each in simulations])
        statistic = OF_MEANS if is_of_means else MEAN if found.accuracy else ""
        return Column(task, self._rows[task, model], found.means, statistic, found.accuracy or "exact", found.variances)

    def _applied_axes(self, variable: Any, column: Column) -> list[str]:
        """All of them, unless the variable names some."""
        axes = []
        for dimension in variable.getListOfAppliedDimensions():
            name = required(dimension, "target").removeprefix("#")
            tasks = self._document.parts["task"]
            repeats = [task for task in tasks.values() if task.getElementName() == "repeatedTask"]
            subtasks = {each.getId(): each.getTask() for task in repeats for each in task.getListOfSubTasks()}
            task = self._document.get("task", subtasks.get(name, name))
            axes.append(TIME if task.getElementName() == "task" else repeat_axis(task.getId()))
            if axes[-1] not in column.rows:
                raise ModelError(f"{name!r} is no dimension of task {column.task!r}. Correct {title(variable)}.")
        return axes or axes_of(column.rows)

    def ensemble_axes(self, column: Column) -> list[str]:
        return [axis for axis in map(repeat_axis, self.tasks.ensembles) if axis in column.rows]

    def _reduced(self, column: Column, reduction: str, axes: list[str]) -> Column:
        """Over an ensemble, var = mean of the variances + variance of the means. Elsewhere only the means count."""
        ensembles = [axis for axis in self.ensemble_axes(column) if axis in axes]
        kept = [column.rows[axis].fillna(0) for axis in axes_of(column.rows) if axis not in axes]
        keys = kept or [np.zeros(len(column.rows))]

        def over_groups(values: Floats, function: str, **options: int) -> Floats:
            found = pd.Series(values).groupby(keys, sort=False).agg(function, **options)
            return np.where(pd.Series(np.isnan(values)).groupby(keys, sort=False).any(), math.nan, found)

        is_spread = reduction in ("sd", "variance")
        if ensembles and (column.rows[ensembles].isna().any(axis=None) or not (is_spread or reduction == "mean")):
            raise _not_of_an_ensemble(reduction)
        values = over_groups(column.values, "var", ddof=0) if is_spread else over_groups(column.values, reduction)
        statistic = column.statistic if reduction in ("mean", "sum") else column.statistic and OF_MEANS
        if ensembles and is_spread:
            if column.variances is None:
                raise unsupported(f"the {reduction} of this formula", "Ask for that of the species in it.")
            values, statistic = values + over_groups(column.variances, "mean"), column.statistic and "{} " + reduction
        elif is_spread and column.statistic:
            warn(f'For the {reduction} between cells, take it over a task with resetModel="true" that varies nothing.')
        groups = column.rows.drop(columns=axes).groupby(keys, sort=False)
        rows = groups.first().loc[:, (groups.nunique() <= 1).all()].reset_index(drop=True)
        return Column(column.task, rows, np.sqrt(values) if reduction == "sd" else values, statistic, column.accuracy)

    def _combine(self, formula: Expr, columns: dict[str, Column]) -> Column:
        """A formula of whole columns, which may come from several tasks."""
        if formula.op == "symbol":
            return columns[formula.value]
        for node in ex.walk([formula]):
            if node.op == "opaque":  # the first has no other inside it
                inner = self._combine(node.args[0], {name: columns[name] for name in node.symbols})
                if self.ensemble_axes(inner) and node.value in ("sum", "product"):
                    raise _not_of_an_ensemble(node.value)
                value = np.array([getattr(np, "nan" + AGGREGATES[node.value])(inner.values)])
                whole = Column("", pd.DataFrame(index=[0]), value, inner.statistic and OF_MEANS, inner.accuracy)
                name = f"<{len(columns)}>"
                return self._combine(ex.replace_nodes([formula], {node: ex.symbol(name)})[0], {**columns, name: whole})
        names = sorted(formula.symbols)
        if not names:
            return Column("", pd.DataFrame(index=[0]), np.array([ex.evaluate(formula, {})]))
        used = [columns[name] for name in names]
        longest = max(used, key=lambda column: len(column.values))
        if any(each.task != longest.task and len(each.values) not in (1, len(longest.values)) for each in used):
            raise ModelError("it combines tasks that have different numbers of rows. Give them the same steps.")
        used = aligned(used)
        values = Program([formula])({name: each.values for name, each in zip(names, used, strict=True)})[0]
        statistics = {each.statistic for each in used} - {""}
        if statistics == {MEAN} and not is_linear(formula, {name for name in names if columns[name].statistic}):
            statistics = {OF_MEANS}
        statistic = OF_MEANS if OF_MEANS in statistics else OF_MOMENTS if statistics - {MEAN} else "".join(statistics)
        return Column(longest.task, used[0].rows, values, statistic, least([each.accuracy for each in used]))


def _measure(variable: Any) -> str:
    """Drafts of SED-ML had reductions among the terms."""
    return "" if term_of(variable.getTerm()) in _REDUCTIONS else str(variable.getTerm())


def _reduction(variable: Any) -> str:
    term = variable.getDimensionTerm()
    if term and term_of(term) not in _REDUCTIONS:
        raise unsupported(f"the dimensionTerm {term!r}", "Ask for a mean, sd, variance, minimum, maximum or sum.")
    reduction = _REDUCTIONS.get(term_of(term or variable.getTerm()), "")
    if not reduction and variable.getNumAppliedDimensions():
        raise ModelError(f"{title(variable)} has applied dimensions, but no dimensionTerm. Give it one.")
    return reduction


def _not_of_an_ensemble(reduction: str) -> UnsupportedModelError:
    return unsupported(
        f"this {reduction} over repeats, which depends on their number,",
        "Ask for the mean (KISAO:0000841), sd (KISAO:0000842) or variance (KISAO:0000859) of one repeated task.",
    )
