"""This file pairs, reduces and combines the columns of data generators. Nothing is solved here.

The result of a task is an array with an *axis* for the repeats of each repeated task, for the subtasks of one that has
several, and for the output times. It need not be rectangular, so it is kept flat, with a table that gives the position
of each value. Every operation also works out which statistic over cells its result is, for the heading.
"""

import math
from collections.abc import Sequence, Set
from typing import NamedTuple

import numpy as np
import pandas as pd

from sbml_pathint._base import ModelError, UnsupportedModelError, warn
from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._network import TIME, Expr, Program, expr as ex
from sbml_pathint._sedml.averages import is_linear, lowest_accuracy
from sbml_pathint._sedml.document import AGGREGATES, aggregates_in
from sbml_pathint._sedml.errors import unsupported

# What a heading says that its column is. The gap is for the accuracy, as in "exact mean".
MEAN = "{} mean"
OF_MEANS = "formula of {} means"
OF_MOMENTS = "formula of {} moments"


class ResultColumn(NamedTuple):
    """A result column holds the values of a data generator, where each lies in its task, and what they are."""

    task: str
    """The id of the task that the rows belong to. Empty for a single number."""
    rows: pd.DataFrame
    """For each value, its simulation's position, and under TIME the number of its output time."""
    values: Floats
    statistic: str = ""
    """Such as MEAN. Empty for what is the same in every cell."""
    accuracy: str = "exact"
    variances: Floats | None = None
    """The variances between cells, where the values are means and these are known."""

    def heading(self, name: str) -> str:
        """Return a name with the statistic after it, as in "mRNA (exact mean)"."""
        return f"{name} ({self.statistic.format(self.accuracy)})" if self.statistic else name


def axes_of(rows: pd.DataFrame) -> list[str]:
    """Return the headings in a table of positions that are axes. The others hold values that the repeats set."""
    return [name for name in rows if name == TIME or name.endswith((" repeat", " subtask"))]


def group_numbers(rows: pd.DataFrame, axes: list[str]) -> Ints:
    """Return a number for each row, which rows share if they agree on `axes`. They count up as they first appear.

    Group by these, and not by the columns themselves: pandas 2 and 3 differ in whether they then keep the columns.
    """
    if not axes:
        return np.zeros(len(rows), np.int64)
    return rows.groupby(axes, sort=False, dropna=False).ngroup().to_numpy(np.int64)


def align(columns: Sequence[ResultColumn]) -> list[ResultColumn]:
    """Return the columns laid out on the rows of the longest, with NaN where one has no value.

    A column whose rows cannot be paired with the longest's keeps its own order.
    """
    longest = _longest(columns)
    aligned = []
    for column in columns:
        picks = _pair_rows(column, longest)
        if picks is None:
            picks = np.minimum(np.arange(len(longest.values)), len(column.values))
        values = np.append(column.values, math.nan)[picks]
        variances = None if column.variances is None else np.append(column.variances, math.nan)[picks]
        aligned.append(column._replace(task=longest.task, rows=longest.rows, values=values, variances=variances))
    return aligned


def _longest(columns: Sequence[ResultColumn]) -> ResultColumn:
    """Return the column with the most rows, and among those the one that says most about their positions."""
    return max(columns, key=lambda column: (len(column.values), len(column.rows.columns)))


def _pair_rows(column: ResultColumn, longest: ResultColumn) -> Ints | None:
    """Return the row of `column` that belongs to each row of `longest`, or -1 where there is none.

    Within a task, a statistic stands beside every row that it was taken over. A single value stands beside all rows.
    Between tasks, the axes are paired from the innermost outwards, so that a shorter time course is padded within
    each repeat. The result is None if some row of `column` finds no place in that way.
    """
    if column.rows is longest.rows:
        return np.arange(len(column.rows))
    own, theirs = column.rows[axes_of(column.rows)], longest.rows[axes_of(longest.rows)]
    is_same_task = column.task == longest.task and set(own) <= set(theirs)
    if own.columns.empty or (len(own) == 1 and not is_same_task):
        return np.zeros(len(theirs), np.int64)
    if not is_same_task:
        if len(own.columns) > len(theirs.columns):
            return None
        theirs = theirs - theirs.min()  # repeats count from 1, and output times from 0
        own = (own - own.min()).set_axis(theirs.columns[-len(own.columns) :], axis=1)
        own = own.reindex(columns=theirs.columns, fill_value=0)
    numbered = own.assign(_row=np.arange(len(own)))
    picks = theirs.merge(numbered, how="left", on=list(own))["_row"].fillna(-1).to_numpy(np.int64)
    return picks if is_same_task or (picks >= 0).sum() == len(own) else None


def reduce(
    column: ResultColumn, reduction: str, ignores_nan: bool, axes: list[str], ensembles: Set[str]
) -> ResultColumn:
    """Return the "mean", "sd", "variance", "min", "max" or "sum" of a column over some of its axes.

    `ensembles` holds the axes whose single row stands for many cells. If one of these is among `axes`, the law of
    total variance applies:

        variance = the mean of the rows' variances between cells + the variance of the rows' means

    Otherwise the statistic is that of the column's values alone, by the pandas aggregation of that name. Over an
    ensemble, any reduction but the mean, sd and variance is refused.
    """
    groups = group_numbers(column.rows, [axis for axis in axes_of(column.rows) if axis not in axes])
    is_ignored = np.isnan(column.values) & ignores_nan

    def over_groups(values: Floats, function: str, **options: int) -> Floats:
        found = pd.Series(np.where(is_ignored, math.nan, values)).groupby(groups).agg(function, **options)
        has_nan = pd.Series(np.isnan(values) & ~is_ignored).groupby(groups).any()  # pandas itself skips every NaN
        return np.where(has_nan, math.nan, found)

    cell_axes = [axis for axis in axes if axis in ensembles]
    is_spread = reduction in ("sd", "variance")
    # Rows from outside the ensemble would have to be weighed against its number of repeats.
    if cell_axes and (column.rows[cell_axes].isna().any(axis=None) or not (is_spread or reduction == "mean")):
        raise _depends_on_repeats(reduction)
    values = over_groups(column.values, "var", ddof=0) if is_spread else over_groups(column.values, reduction)
    statistic = MEAN if column.statistic == MEAN and reduction in ("mean", "sum") else _formula_statistic([column])
    if cell_axes and is_spread:
        if column.variances is None:
            raise unsupported(f"the {reduction} of this formula", "Ask for that of the species in it.")
        values = values + over_groups(column.variances, "mean")
        statistic = "{} " + reduction if column.statistic else ""
    elif is_spread and column.statistic:
        warn(f'For the {reduction} between cells, take it over a task with resetModel="true" that varies nothing.')
    positions = column.rows.drop(columns=axes).groupby(groups)
    is_constant = (positions.nunique() <= 1).all()  # a value that a repeat set is kept if no group has several
    rows = positions.first().loc[:, is_constant].reset_index(drop=True)
    return ResultColumn(column.task, rows, np.sqrt(values) if reduction == "sd" else values, statistic, column.accuracy)


def combine(formula: Expr, columns: dict[str, ResultColumn], ensembles: Set[str]) -> ResultColumn:
    """Return a formula of whole columns, which may come from several tasks. `ensembles` is as for `reduce`.

    The result is a mean over cells only if the formula is linear in columns that are means.
    """
    if formula.op == "symbol":
        return columns[formula.value]
    if aggregates := aggregates_in(formula):
        call = aggregates[0]  # which has no other inside it
        argument = combine(call.args[0], columns, ensembles)
        if call.value in ("sum", "product") and not ensembles.isdisjoint(argument.rows):
            raise _depends_on_repeats(call.value)
        value = getattr(np, AGGREGATES[call.value])(argument.values)
        name = f"<{len(columns)}>"
        columns = {**columns, name: _single_number(value, _formula_statistic([argument]), argument.accuracy)}
        return combine(ex.replace_nodes([formula], {call: ex.symbol(name)})[0], columns, ensembles)
    if not formula.symbols:
        return _single_number(ex.evaluate(formula, {}))
    names = sorted(formula.symbols)
    operands = [columns[name] for name in names]
    aligned = align(operands)
    values = Program([formula])({name: each.values for name, each in zip(names, aligned, strict=True)})[0]
    values = np.where(_padded_rows(operands), math.nan, values)  # a comparison would hide the NaN
    are_means = {each.statistic for each in operands} - {""} == {MEAN}
    is_mean = are_means and is_linear(formula, {name for name in names if columns[name].statistic})
    accuracy = lowest_accuracy([each.accuracy for each in operands])
    statistic = MEAN if is_mean else _formula_statistic(operands)
    return ResultColumn(aligned[0].task, aligned[0].rows, values, statistic, accuracy)


def _single_number(value: float, statistic: str = "", accuracy: str = "exact") -> ResultColumn:
    """Return a column of one value, which belongs to no task."""
    return ResultColumn("", pd.DataFrame(index=[0]), np.array([value]), statistic, accuracy)


def _padded_rows(columns: list[ResultColumn]) -> np.ndarray:
    """Return for each row of the longest column whether another has no value there, and warn if there are any.

    Raises an error if columns of different lengths cannot be paired at all.
    """
    longest = _longest(columns)
    is_padded = np.zeros(len(longest.values), bool)
    for column in columns:
        picks = _pair_rows(column, longest)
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


def _formula_statistic(columns: list[ResultColumn]) -> str:
    """Return the statistic for a function of whole columns that is not itself a mean over cells."""
    statistics = {column.statistic for column in columns} - {""}
    if not statistics:
        return ""
    return OF_MEANS if statistics == {MEAN} or OF_MEANS in statistics else OF_MOMENTS


def _depends_on_repeats(reduction: str) -> UnsupportedModelError:
    """Return the error for a statistic of an ensemble, such as its maximum, that one distribution does not give."""
    return unsupported(
        f"this {reduction} over repeats, which depends on their number,",
        "Ask for the mean (KISAO:0000841), sd (KISAO:0000842) or variance (KISAO:0000859) of one repeated task.",
    )
