"""Data generators, as columns of statistics over cells."""

import contextlib
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sbml_pathint._base import LimitError, ModelError, UnsupportedModelError, limits, warn
from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._network import TIME, Expr, Program, expr as ex
from sbml_pathint._sedml.averages import Averages, is_linear, least
from sbml_pathint._sedml.document import (
    AGGREGATES,
    Document,
    check_reference,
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
"""The statistic that each KiSAO term asks for."""

_IGNORING_NAN = {"825", "826", "858", "828", "829", "844"}
"""The terms that leave NaN out. With the others, one NaN makes the result NaN."""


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
        """Return this column laid out on the rows of a longer one, with NaN where it has no value."""
        picks = self.matching_rows(other)
        if picks is None:
            picks = np.minimum(np.arange(len(other.values)), len(self.values))
        variances = None if self.variances is None else np.append(self.variances, math.nan)[picks]
        values = np.append(self.values, math.nan)[picks]
        return self._replace(task=other.task, rows=other.rows, values=values, variances=variances)

    def matching_rows(self, other: "Column") -> Ints | None:
        """Return the own row that belongs to each row of a longer column, or -1 where there is none.

        Within a task, a statistic stands beside every row that it was taken over. A single value stands beside
        all rows. Between tasks, the axes are paired from the innermost outwards, so that a shorter time course
        is padded within each repeat. The result is None if some own row finds no place in that way.
        """
        own, theirs = self.rows[axes_of(self.rows)], other.rows[axes_of(other.rows)]
        if (len(own) == 1 and self.task != other.task) or own.columns.empty:
            return np.zeros(len(theirs), np.int64)
        is_same_task = self.task == other.task and set(own) <= set(theirs)
        if not is_same_task:
            if len(own.columns) > len(theirs.columns):
                return None
            theirs = theirs - theirs.min()
            own = (own - own.min()).set_axis(theirs.columns[-len(own.columns) :], axis=1)
            own = own.reindex(columns=theirs.columns, fill_value=0)
        numbered = own.assign(_row=np.arange(len(own)))
        picks = theirs.merge(numbered, how="left", on=list(own))["_row"].fillna(-1).to_numpy(np.int64)
        return picks if is_same_task or (picks >= 0).sum() == len(own) else None


def axes_of(rows: pd.DataFrame) -> list[str]:
    return [name for name in rows if name == TIME or name.endswith((" repeat", " subtask"))]


def group_numbers(rows: pd.DataFrame, axes: list[str]) -> Ints:
    """Return a number for each row, which rows share if they agree on `axes`. They count up as they first appear.

    Group by these, and not by the columns themselves: pandas 2 and 3 differ in whether they then keep the columns.
    """
    if not axes:
        return np.zeros(len(rows), np.int64)
    return rows.groupby(axes, sort=False, dropna=False).ngroup().to_numpy(np.int64)


def _longest(columns: Iterable[Column]) -> Column:
    return max(columns, key=lambda column: (len(column.values), len(column.rows.columns)))


def aligned(columns: Sequence[Column]) -> list[Column]:
    longest = _longest(columns)
    return [each if each.rows is longest.rows else each.on_rows_of(longest) for each in columns]


class Columns:
    def __init__(self, document: Document, models: Models, averages: Averages) -> None:
        self._document, self._models, self.averages = document, models, averages
        self.tasks = Tasks(document, models)
        self._columns: dict[str, Column] = {}
        self._rows: dict[tuple[str, str], pd.DataFrame] = {}
        self._calculations: dict[str, tuple[Expr, dict[str, Any]]] = {}
        self._chain: list[str] = []
        self._size = 0

    def __getitem__(self, name: str) -> Column:
        if name not in self._columns:
            with self._reading(name) as generator:
                self._columns[name] = self._generate(generator)
        self.count(len(self._columns[name].values))
        return self._columns[name]

    def count(self, values: int) -> None:
        self._size += values
        if self._size > limits.CELLS:
            raise LimitError(f"the outputs need more than {limits.CELLS:,} values. Take fewer steps, or fewer outputs.")

    @contextlib.contextmanager
    def _reading(self, name: str) -> Iterator[Any]:
        """Yield a data generator, name it in any error, and refuse references that lead back to it."""
        check_reference(self._chain, name, "data generators")
        generator = self._document.get("data generator", name)
        self._chain.append(name)
        with within(title(generator)):
            yield generator
        self._chain.pop()

    def _calculation(self, generator: Any) -> tuple[Expr, dict[str, Any]]:
        """Return a data generator's formula, and the variable that each of its symbols stands for.

        The formula of another generator is written in where it holds cell by cell. So the square of a generator
        of M gives the mean of M², and not the square of the mean.
        """
        name = generator.getId()
        if name not in self._calculations:
            formula = self._document.formula(generator)
            meanings, variables = {}, {}
            for key, variable in variables_in(generator, formula).items():
                meaning = ex.symbol(f"{name}.{key}")
                leaves = {meaning.value: variable}
                if (other := self._generator_in(variable)) and not _reduction(variable):
                    with self._reading(other) as inner:
                        calculation = self._calculation(inner)
                    if _holds_in_each_cell(*calculation):
                        meaning, leaves = calculation
                meanings[key] = meaning
                variables |= leaves
            self._calculations[name] = filled(formula, meanings), variables
        return self._calculations[name]

    def _generator_in(self, variable: Any) -> str:
        """Return the id of the data generator that a variable refers to, or "" if it refers to a model."""
        target = variable.getTarget()
        if not target.startswith("#"):
            return ""
        if target[1:] not in self._document.parts["data generator"]:
            raise unsupported(f"the reference to {target!r}", "Refer to a data generator or to the model.")
        if term := variable.getSymbol() or _measure(variable):
            raise unsupported(f"the term {term!r} of a data generator", f"Put it on a variable of {target[1:]!r}.")
        return str(target[1:])

    def _generate(self, generator: Any) -> Column:
        formula, variables = self._calculation(generator)
        sources = set(map(self._source, variables.values())) if _holds_in_each_cell(formula, variables) else set()
        if len(sources) == 1:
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
        if other := self._generator_in(variable):
            column = self[other]
        else:
            column = self._mean(ex.symbol(variable.getId()), {variable.getId(): variable}, *self._source(variable))
        if reduction := _reduction(variable):
            ignores_nan = term_of(variable.getDimensionTerm() or variable.getTerm()) in _IGNORING_NAN
            return self._reduced(column, reduction, self._applied_axes(variable, column), ignores_nan)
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

    def _reduced(self, column: Column, reduction: str, axes: list[str], ignores_nan: bool) -> Column:
        """Over an ensemble, var = mean of the variances + variance of the means. Elsewhere only the means count."""
        ensembles = [axis for axis in self.ensemble_axes(column) if axis in axes]
        keys = group_numbers(column.rows, [axis for axis in axes_of(column.rows) if axis not in axes])
        left_out = np.isnan(column.values) & ignores_nan

        def over_groups(values: Floats, function: str, **options: int) -> Floats:
            found = pd.Series(np.where(left_out, math.nan, values)).groupby(keys).agg(function, **options)
            return np.where(pd.Series(np.isnan(values) & ~left_out).groupby(keys).any(), math.nan, found)

        is_spread = reduction in ("sd", "variance")
        if ensembles and (column.rows[ensembles].isna().any(axis=None) or not (is_spread or reduction == "mean")):
            raise _not_of_an_ensemble(reduction)
        values = over_groups(column.values, "var", ddof=0) if is_spread else over_groups(column.values, reduction)
        statistic = MEAN if column.statistic == MEAN and reduction in ("mean", "sum") else _of_statistics([column])
        if ensembles and is_spread:
            if column.variances is None:
                raise unsupported(f"the {reduction} of this formula", "Ask for that of the species in it.")
            values, statistic = values + over_groups(column.variances, "mean"), column.statistic and "{} " + reduction
        elif is_spread and column.statistic:
            warn(f'For the {reduction} between cells, take it over a task with resetModel="true" that varies nothing.')
        groups = column.rows.drop(columns=axes).groupby(keys)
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
                whole = Column("", pd.DataFrame(index=[0]), value, _of_statistics([inner]), inner.accuracy)
                name = f"<{len(columns)}>"
                return self._combine(ex.replace_nodes([formula], {node: ex.symbol(name)})[0], {**columns, name: whole})
        names = sorted(formula.symbols)
        if not names:
            return Column("", pd.DataFrame(index=[0]), np.array([ex.evaluate(formula, {})]))
        used = [columns[name] for name in names]
        is_padded = _padded_rows(used)
        used = aligned(used)
        values = Program([formula])({name: each.values for name, each in zip(names, used, strict=True)})[0]
        statistic = _of_statistics(used)
        are_means = {each.statistic for each in used} - {""} == {MEAN}
        if are_means and is_linear(formula, {name for name in names if columns[name].statistic}):
            statistic = MEAN
        accuracy = least([each.accuracy for each in used])
        return Column(used[0].task, used[0].rows, np.where(is_padded, math.nan, values), statistic, accuracy)


def _padded_rows(columns: list[Column]) -> Any:
    """Return for each row of the longest column whether another has no value there, and warn if there are any."""
    longest = _longest(columns)
    is_padded = np.zeros(len(longest.values), bool)
    for column in columns:
        picks = column.matching_rows(longest)
        if picks is not None:
            is_padded |= picks < 0
        elif len(column.values) != len(longest.values):
            raise ModelError("it combines results whose repeats and steps cannot be paired. Give them the same steps.")
    if is_padded.any():
        lengths = " and ".join(map(str, sorted({len(column.values) for column in columns} - {1})))
        warn(
            f"A data generator combines results of {lengths} rows. They are paired by the number of the step, "
            "whatever its time, and the rows that are left over are NaN. Give the tasks the same steps."
        )
    return is_padded


def _of_statistics(columns: list[Column]) -> str:
    """Return the label for a function of whole columns that is not itself a mean over cells."""
    statistics = {column.statistic for column in columns} - {""}
    if not statistics:
        return ""
    return OF_MEANS if statistics == {MEAN} or OF_MEANS in statistics else OF_MOMENTS


def _holds_in_each_cell(formula: Expr, variables: dict[str, Any]) -> bool:
    """Return whether a formula needs only a model's present values, and no statistic or whole column."""
    if any(node.op == "opaque" for node in ex.walk([formula])):
        return False
    return not any(_reduction(each) or each.getTarget().startswith("#") for each in variables.values())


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
