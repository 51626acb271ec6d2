"""This file turns each data generator of a SED-ML file into a column of statistics over cells.

A formula of one task's present values, such as M^2 or M/(M + P), has a value in each cell, and its mean is solved
directly. Any other formula is applied to the columns of its variables.
"""

from typing import Any

import numpy as np
import pandas as pd

from sbml_pathint._base import ModelError, limits, warn
from sbml_pathint._network import TIME, Expr, expr as ex
from sbml_pathint._sedml.averages import AverageSolver
from sbml_pathint._sedml.columns import MEAN, OF_MEANS, ResultColumn, axes_of, combine, reduce
from sbml_pathint._sedml.document import SedmlFile, aggregates_in, fill_in, short_term
from sbml_pathint._sedml.errors import WorkLimit, describe, required, unsupported
from sbml_pathint._sedml.models import EditedModels
from sbml_pathint._sedml.tasks import ExpandedTasks, Simulation, repeat_axis

# Each table gives the reduction that a term asks for: a KiSAO number, or a name from a draft of SED-ML.
_IGNORING_NAN = {"825": "mean", "826": "sd", "858": "variance", "828": "max", "829": "min", "844": "sum"}
_KEEPING_NAN = {"841": "mean", "842": "sd", "859": "variance", "830": "max", "840": "min", "845": "sum"}
_DRAFT_NAMES = {"average": "mean", "std": "sd"} | {name: name for name in ("mean", "variance", "max", "min", "sum")}
_REDUCTIONS = _IGNORING_NAN | _KEEPING_NAN | _DRAFT_NAMES
"""Unless a term ignores NaN, one NaN makes its result NaN. `columns.reduce` computes the reductions."""


class DataGenerators:
    """This holds the column of each data generator of a file, by id. A column is solved when it is first needed."""

    def __init__(self, document: SedmlFile, models: EditedModels, solver: AverageSolver) -> None:
        """Prepare to work out a document's data generators, from its models and with this solver."""
        self.document, self._models, self._solver = document, models, solver
        self.tasks = ExpandedTasks(document, models)
        self._columns: dict[str, ResultColumn] = {}
        self._calculations: dict[str, tuple[Expr, dict[str, Any]]] = {}
        self._rows: dict[tuple[str, str], pd.DataFrame] = {}
        too_many_values = f"the outputs need more than {limits.CELLS:,} values. Take fewer steps, or fewer outputs."
        self.value_limit = WorkLimit(limits.CELLS, too_many_values)

    def __getitem__(self, name: str) -> ResultColumn:
        """Return the column of the data generator with an id."""
        if name not in self._columns:
            with self.document.reading("data generator", name) as generator:
                self._columns[name] = self._generate(generator)
        self.value_limit.spend(len(self._columns[name].values))
        return self._columns[name]

    @property
    def ensemble_axes(self) -> set[str]:
        """Return the axes on which a single row stands for many cells, among the tasks that have been expanded."""
        return set(map(repeat_axis, self.tasks.ensembles))

    def display_name(self, name: str) -> str:
        """Return the name of the data generator with an id, or the id if it has none."""
        return str(self.document.get("data generator", name).getName() or name)

    def _generate(self, generator: Any) -> ResultColumn:
        """Compute the column of a data generator."""
        formula, variables = self._inlined_calculation(generator)
        sources = set(map(self._source_of, variables.values())) if _holds_in_each_cell(formula, variables) else set()
        if len(sources) == 1:
            column = self._solve_mean(formula, variables, *sources.pop())
        else:
            columns = {name: self._column_of(variable) for name, variable in variables.items()}
            column = combine(formula, columns, self.ensemble_axes)
        if column.statistic == OF_MEANS:
            warn(
                f"The {describe(generator)} is its formula applied to the means, which leaves out how cells differ. "
                "A cell may divide by zero, it may span several times or tasks, or its mean over cells is out of reach."
            )
        return column

    def _inlined_calculation(self, generator: Any) -> tuple[Expr, dict[str, Any]]:
        """Return a data generator's formula, and the variable that each of its symbols stands for.

        The formula of another generator is written in where it holds cell by cell. So the square of a generator
        of M gives the mean of M², and not the square of the mean. Symbols are "generator.variable", to stay apart.
        """
        name = generator.getId()
        if name not in self._calculations:
            formula, own_variables = self.document.calculation(generator)
            meanings: dict[str, Expr] = {}
            variables: dict[str, Any] = {}
            for key, variable in own_variables.items():
                meaning = ex.symbol(f"{name}.{key}")
                used = {meaning.value: variable}
                other = self._referenced_generator(variable)
                if other and not _reduction_term(variable):
                    with self.document.reading("data generator", other) as inner:
                        calculation = self._inlined_calculation(inner)
                    if _holds_in_each_cell(*calculation):
                        meaning, used = calculation
                meanings[key] = meaning
                variables |= used
            self._calculations[name] = fill_in(formula, meanings), variables
        return self._calculations[name]

    def _referenced_generator(self, variable: Any) -> str:
        """Return the id of the data generator that a variable refers to, or "" if it refers to a model."""
        target = variable.getTarget()
        if not target.startswith("#"):
            return ""
        if target[1:] not in self.document.elements["data generator"]:
            raise unsupported(f"the reference to {target!r}", "Refer to a data generator or to the model.")
        if term := variable.getSymbol() or _measure_term(variable):
            raise unsupported(f"the term {term!r} of a data generator", f"Put it on a variable of {target[1:]!r}.")
        return str(target[1:])

    def _source_of(self, variable: Any) -> tuple[str, str]:
        """Return the id of a variable's task, and of the model to keep to if the task has several, or else ""."""
        task, model = required(variable, "taskReference"), variable.getModelReference()
        models = {simulation.model for simulation in self.tasks[task]}
        if len(models) > 1 and model and model not in models:
            raise ModelError(f"task {task!r} does not run the model {model!r}. Correct {describe(variable)}.")
        return task, model if len(models) > 1 else ""

    def _column_of(self, variable: Any) -> ResultColumn:
        """Return the column of one variable, reduced over some axes if it asks for that."""
        if other := self._referenced_generator(variable):
            column = self[other]
        else:
            name = variable.getId()
            column = self._solve_mean(ex.symbol(name), {name: variable}, *self._source_of(variable))
        if term := _reduction_term(variable):
            axes = self._applied_axes(variable, column)
            return reduce(column, _REDUCTIONS[term], term in _IGNORING_NAN, axes, self.ensemble_axes)
        return column

    def _solve_mean(self, formula: Expr, variables: dict[str, Any], task: str, model: str) -> ResultColumn:
        """Return the mean over cells of a formula of some variables, at every output time of a task."""
        simulations = [each for each in self.tasks[task] if model in ("", each.model)]
        if (task, model) not in self._rows:
            self._rows[task, model] = _position_table(simulations)
        self.value_limit.spend(len(self._rows[task, model]))
        requests = []
        for simulation in simulations:
            formula_of = self._models[simulation.model].formula_of
            meanings = {name: formula_of(v, simulation.scenario, _measure_term(v)) for name, v in variables.items()}
            requests.append((simulation, ex.substitute(formula, meanings)))
        means, variances, accuracy, is_formula_of_means = self._solver.solve(requests)
        statistic = OF_MEANS if is_formula_of_means else MEAN if accuracy else ""
        return ResultColumn(task, self._rows[task, model], means, statistic, accuracy or "exact", variances)

    def _applied_axes(self, variable: Any, column: ResultColumn) -> list[str]:
        """Return the axes that a variable is reduced over: those that it names, or else all.

        A repeated task stands for its repeats, a plain task for the time, and a subtask for the task that it runs.
        """
        axes = []
        for dimension in variable.getListOfAppliedDimensions():
            name = required(dimension, "target").removeprefix("#")
            tasks = self.document.elements["task"].values()
            repeated = [task for task in tasks if task.getElementName() == "repeatedTask"]
            subtasks = {each.getId(): each.getTask() for task in repeated for each in task.getListOfSubTasks()}
            task = self.document.get("task", subtasks.get(name, name))
            axes.append(TIME if task.getElementName() == "task" else repeat_axis(task.getId()))
            if axes[-1] not in column.rows:
                raise ModelError(f"{name!r} is no dimension of task {column.task!r}. Correct {describe(variable)}.")
        return axes or axes_of(column.rows)


def _position_table(simulations: list[Simulation]) -> pd.DataFrame:
    """Return a row for each output time of each simulation, with its position and the number of that time."""
    lengths = [len(each.times) for each in simulations]
    rows = pd.DataFrame([each.position for each in simulations], range(len(lengths)))
    rows = rows.loc[rows.index.repeat(lengths)].reset_index(drop=True)
    return rows.assign(**{TIME: np.concatenate([np.arange(length) for length in lengths])})


def _holds_in_each_cell(formula: Expr, variables: dict[str, Any]) -> bool:
    """Return whether a formula needs only a model's present values, and no statistic or whole column."""
    is_whole_column = (_reduction_term(each) or each.getTarget().startswith("#") for each in variables.values())
    return not aggregates_in(formula) and not any(is_whole_column)


def _measure_term(variable: Any) -> str:
    """Return a variable's `term`, unless that is a reduction, as drafts of SED-ML allowed."""
    return "" if short_term(variable.getTerm()) in _REDUCTIONS else str(variable.getTerm())


def _reduction_term(variable: Any) -> str:
    """Return the key in `_REDUCTIONS` of the statistic that a variable asks for, or "" if it asks for none."""
    written = variable.getDimensionTerm()
    term = short_term(written or variable.getTerm())
    if term in _REDUCTIONS:
        return term
    if written:
        raise unsupported(f"the dimensionTerm {written!r}", "Ask for a mean, sd, variance, minimum, maximum or sum.")
    if variable.getNumAppliedDimensions():
        raise ModelError(f"{describe(variable)} has applied dimensions, but no dimensionTerm. Give it one.")
    return ""
