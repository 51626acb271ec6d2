"""This file expands a task into the list of its simulations. Nothing is solved until a data generator asks.

A task is gone through twice. The first pass checks it and counts its work, so that a huge scan is refused at once.
The second follows its repeats, resets and changes in order.

A repeated task that resets its models and varies nothing is an *ensemble*: its repeats are independent cells with one
distribution, so it is expanded to a single repeat.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from sbml_pathint._base import LimitError, ModelError, UnsupportedModelError, warn
from sbml_pathint._classify.scenario import Scenario
from sbml_pathint._network import ONE, TIME, Expr, expr as ex
from sbml_pathint._sbml.formulas import in_order
from sbml_pathint._sedml.document import SedmlFile, aggregates_in, fill_in, index_by_id, short_term
from sbml_pathint._sedml.errors import WorkLimit, check_depth, describe, errors_within, required, unsupported
from sbml_pathint._sedml.models import EditedModels, check_single_value
from sbml_pathint._sedml.state import ModelState

# These limits count all the tasks of a file together. They are judgements of what is worth waiting for.
_MOST_SIMULATIONS = 20_000
_MOST_ROWS = 1_000_000
_MOST_EVALUATIONS = 200_000

_NOT_KINETIC = {
    **dict.fromkeys(("437", "526", "527", "528"), "flux balance analysis"),
    **dict.fromkeys(("448", "449", "450"), "logical simulation"),
}
"""The KiSAO numbers of algorithms that ask another question than how reactions proceed in time. Every other
algorithm is accepted, and none is used."""


class Simulation(NamedTuple):
    """A simulation holds one time course, step or steady state of a task, ready to be solved."""

    model: str
    """The id of its model in the SED-ML file."""
    scenario: Scenario
    times: list[float]
    """The output times. A steady state has the single time 0."""
    is_steady: bool
    position: Mapping[str, float]
    """Its place on each axis, as "scan repeat" and "scan subtask", and what the repeats set, as "scan.k"."""


class _TaskSummary(NamedTuple):
    """A task's summary holds what is known of it before it is expanded."""

    simulations: int
    rows: int
    ranges_read: frozenset[str] = frozenset()
    """The ids of the ranges that any formula in it, or in its subtasks, uses."""
    depth: int = 0
    """How many repeated tasks are nested in it, counting itself."""


class _AppliedChange(NamedTuple):
    """An applied change holds the value that a setValue gave to a symbol, in the network's units."""

    model: str
    symbol: str
    value: Expr


class _OuterRepeats(NamedTuple):
    """This holds what the enclosing repeated tasks hand down to a subtask."""

    position: Mapping[str, float] = {}
    ranges: Mapping[str, Expr] = {}
    """The present value of each of their ranges."""
    changes: tuple[_AppliedChange, ...] = ()
    """What they have set. It is set again after a reset by an inner task."""


def repeat_axis(task: str) -> str:
    """Return the heading under which tables number the repeats of a task."""
    return f"{task} repeat"


def warn_of_unsupported_tasks(document: SedmlFile, is_fatal: bool) -> None:
    """Warn of each task that cannot be run, even if no output needs it. If `is_fatal`, raise an error instead."""
    for task in document.elements["task"].values():
        try:
            _check_task_kind(task)
        except UnsupportedModelError as error:
            if is_fatal:
                raise
            warn(f"The {error}")


def _check_task_kind(task: Any) -> None:
    """Raise an error if a task is neither a simulation nor a repeat, such as a parameter estimation."""
    if task.getElementName() not in ("task", "repeatedTask"):
        raise unsupported(describe(task), "Only time courses, single steps, steady states and their repeats can.")


class ExpandedTasks:
    """This holds the simulations of each task of a file, by id. A task is expanded when it is first needed.

    Attributes:
        ensembles: for each ensemble that has been met, the number of repeats that it asks for.
    """

    def __init__(self, document: SedmlFile, models: EditedModels) -> None:
        """Prepare to expand a document's tasks on these models."""
        self._document, self._models = document, models
        self.ensembles: dict[str, int] = {}
        self._expanded: dict[str, list[Simulation]] = {}
        self._summaries: dict[str, _TaskSummary] = {}
        self._states: dict[str, ModelState] = {}  # by model, during the expansion of one task
        self._simulations = self._rows = 0
        too_many_values = f"the repeats compute more than {_MOST_EVALUATIONS:,} values. Take fewer steps or changes."
        self._evaluations = WorkLimit(_MOST_EVALUATIONS, too_many_values)

    def __getitem__(self, name: str) -> list[Simulation]:
        """Return the simulations of a task in the order in which they run, starting from the models' initial states."""
        if name not in self._expanded:
            summary = self._summarise(name)
            self._simulations += summary.simulations
            self._rows += summary.rows
            if self._simulations > _MOST_SIMULATIONS or self._rows > _MOST_ROWS:
                raise LimitError(
                    f"task {name!r} brings the work to {self._simulations:.3g} simulations and {self._rows:.3g} rows, "
                    f"past the limit of {_MOST_SIMULATIONS:,} or {_MOST_ROWS:,}. Take fewer steps."
                )
            self._states = {}
            self._expanded[name] = list(self._expand(name, _OuterRepeats()))
        return self._expanded[name]

    def _summarise(self, name: str) -> _TaskSummary:
        """Check a task and return its summary."""
        if name not in self._summaries:
            _check_task_kind(self._document.get("task", name))
            with self._document.reading("task", name) as task:
                if task.getElementName() == "task":
                    self._summaries[name] = _TaskSummary(1, _count_output_times(self._simulation_of(task)))
                else:
                    self._summaries[name] = self._summarise_repeats(task)
        return self._summaries[name]

    def _summarise_repeats(self, task: Any) -> _TaskSummary:
        """Return the summary of a repeated task, and record it if it is an ensemble."""
        subtasks, ranges = list(task.getListOfSubTasks()), index_by_id(task.getListOfRanges())
        if not task.isSetResetModel():
            warn(
                f"The {describe(task)} has no resetModel. It is taken as false, so each repeat goes on from the last. "
                'To start each afresh, write resetModel="true".'
            )
        if not subtasks:
            raise ModelError("it has no subtask. Give it one.")
        inner = [self._summarise(required(subtask, "task")) for subtask in subtasks]
        depth = 1 + max(each.depth for each in inner)
        check_depth(depth, "task")
        read = {name for each in inner for name in each.ranges_read}
        functional = [each for each in ranges.values() if each.getElementName() == "functionalRange"]
        for element in [*functional, *_all_changes(task)]:
            read |= self._ranges_read_by(element)
        repeats = _count_repeats(task, ranges)
        if repeats > 1 and _resets(task) and read.isdisjoint(ranges):
            self.ensembles[task.getId()] = repeats
            repeats = 1
        simulations, rows = sum(each.simulations for each in inner), sum(each.rows for each in inner)
        return _TaskSummary(repeats * simulations, repeats * rows, frozenset(read), depth)

    def _ranges_read_by(self, element: Any) -> set[str]:
        """Return the ids of the ranges that a formula uses, directly or through a variable with the target "#id"."""
        with errors_within(describe(element)):
            formula, variables = self._document.calculation(element)
        targets = {each.getTarget()[1:] for each in variables.values() if each.getTarget().startswith("#")}
        return {*(formula.symbols - variables.keys()), *targets}

    def _simulation_of(self, task: Any) -> Any:
        """Return the <uniformTimeCourse> or other simulation element that a plain task refers to."""
        return self._document.get("simulation", required(task, "simulationReference"))

    def _state_of(self, model: str) -> ModelState:
        """Return the present state of a model, which is its initial state until it is simulated or changed."""
        if model not in self._states:
            self._states[model] = ModelState(self._models[model].scenario)
        return self._states[model]

    def _expand(self, name: str, outer: _OuterRepeats) -> Iterator[Simulation]:
        """Yield the simulations of a task of either kind, and move the models' states on."""
        with self._document.reading("task", name) as task:
            if task.getElementName() == "task":
                yield self._simulate(task, outer.position)
            else:
                yield from self._expand_repeats(task, outer)

    def _simulate(self, task: Any, position: Mapping[str, float]) -> Simulation:
        """Return the simulation of a plain task, and move its model's state to the end of it."""
        model, simulation = required(task, "modelReference"), self._simulation_of(task)
        state, kind = self._state_of(model), simulation.getElementName()
        if kind == "steadyState":
            _warn_of_stopped_clock(model, state.base)
            times = [0.0]
            scenario, self._states[model] = state.run_to_steady_state()
        elif kind == "oneStep":
            times = [state.clock + simulation.getStep()]
            scenario, self._states[model] = state.run_time_course(state.clock, times[-1])
        else:
            start, end = simulation.getOutputStartTime(), simulation.getOutputEndTime()
            times = np.linspace(start, end, simulation.getNumberOfSteps() + 1).tolist()
            scenario, self._states[model] = state.run_time_course(simulation.getInitialTime(), end)
        return Simulation(model, scenario, times, kind == "steadyState", position)

    def _expand_repeats(self, task: Any, outer: _OuterRepeats) -> Iterator[Simulation]:
        """Yield the simulations of a repeated task.

        Each repeat resets the models if it is asked to, takes the next value of each range, makes the task's changes,
        and then runs each subtask after that subtask's own changes.
        """
        name, ranges = task.getId(), index_by_id(task.getListOfRanges())
        subtasks = sorted(task.getListOfSubTasks(), key=lambda each: each.getOrder() if each.isSetOrder() else math.inf)
        vectors = {key: each.getValues() for key, each in ranges.items() if each.getElementName() == "vectorRange"}
        needs = {key: self._ranges_read_by(r) for key, r in ranges.items() if r.getElementName() == "functionalRange"}
        functional = in_order(needs, "the functional ranges")
        models = self._models_of(name)
        only_model = next(iter(models)) if len(models) == 1 else ""
        # From version 4 on, a functional range reads the model once, before the first repeat.
        reads_once = self._document.version >= 4
        first_readings = {key: self._read_variables(ranges[key], only_model) for key in functional if reads_once}

        for index in range(1 if name in self.ensembles else _count_repeats(task, ranges)):
            if _resets(task):
                self._reset(models, outer.changes)

            self._evaluations.spend(len(ranges) + len(outer.changes))
            values = dict(outer.ranges)
            for key in ranges.keys() - functional:
                values[key] = ex.const(vectors[key][index] if key in vectors else _uniform_value(ranges[key], index))
            for key in functional:
                readings = first_readings[key] if reads_once else self._read_variables(ranges[key], only_model)
                values[key] = self._compute(ranges[key], values, readings)

            changes = list(outer.changes)
            position = {**outer.position, repeat_axis(name): float(index + 1)}
            for change in task.getListOfTaskChanges():
                applied, stated = self._set_value(change, values, _resets(task))
                changes.append(applied)
                if stated.op == "const":
                    position[f"{name}.{applied.symbol}"] = stated.value

            for number, subtask in enumerate(subtasks, 1):
                changes += [self._set_value(each, values, _resets(task))[0] for each in subtask.getListOfTaskChanges()]
                inner = {**position, f"{name} subtask": number} if len(subtasks) > 1 else position
                yield from self._expand(subtask.getTask(), _OuterRepeats(inner, values, tuple(changes)))

    def _models_of(self, name: str) -> set[str]:
        """Return the ids of the models that a task or its subtasks simulate or change."""
        task = self._document.get("task", name)
        if task.getElementName() == "task":
            return {task.getModelReference()}
        changed = {change.getModelReference() for change in _all_changes(task)}
        return changed.union(*map(self._models_of, {subtask.getTask() for subtask in task.getListOfSubTasks()}))

    def _reset(self, models: set[str], kept: tuple[_AppliedChange, ...]) -> None:
        """Put some models back in their initial states, and then make the `kept` changes again."""
        self._states = {model: state for model, state in self._states.items() if model not in models}
        for model, symbol, value in kept:
            if model in models:
                state = self._state_of(model)
                self._states[model] = state.with_value(symbol, state.evaluate(value), is_reset=True)

    def _set_value(self, change: Any, ranges: Mapping[str, Expr], is_reset: bool) -> tuple[_AppliedChange, Expr]:
        """Make a setValue. Return it as applied, and its value in the file's own measure, such as a concentration."""
        with errors_within(describe(change)):
            model = required(change, "modelReference")
            state = self._state_of(model)
            stated = self._compute(change, ranges, self._read_variables(change, model))
            symbol, measured = self._models[model].resolve(change)
            if symbol == TIME:
                raise unsupported("setting the time", "Give the simulation an initialTime.")
            # Every measure is proportional to the symbol. For a concentration this factor is 1 / volume.
            factor = state.evaluate(ex.substitute(measured, {symbol: ONE}))
            value = ex.div(stated, factor)
            self._states[model] = state.with_value(symbol, value, is_reset)
            return _AppliedChange(model, symbol, value), stated

    def _read_variables(self, element: Any, own_model: str) -> dict[str, Expr]:
        """Return the present values of the model quantities that a setValue or a functional range reads.

        `own_model` is meant where a variable names none. A setValue may read that model's counts, which differ
        between cells and so stay formulas. Everything else must be a number.
        """
        _, variables = self._document.calculation(element)
        readings = {}
        for name, variable in variables.items():
            check_single_value(variable)
            if variable.getTarget().startswith("#"):
                continue
            model = variable.getModelReference() or own_model or required(variable, "modelReference")
            state = self._state_of(model)
            readings[name] = state.evaluate(self._models[model].formula_of(variable, state.base, variable.getTerm()))
            if readings[name].op != "const" and (model != own_model or element.getElementName() != "setValue"):
                raise unsupported(f"{describe(variable)}, which differs between cells,", "Write an event in the model.")
        return readings

    def _compute(self, element: Any, ranges: Mapping[str, Expr], readings: Mapping[str, Expr]) -> Expr:
        """Return the formula of a setValue or a functional range, with its ranges and `readings` filled in."""
        self._evaluations.spend(1)
        formula, variables = self._document.calculation(element)
        meanings = {**ranges, **readings}
        for name, variable in variables.items():
            if name not in readings:  # so its target is "#" and the id of a range
                meanings[name] = fill_in(ex.symbol(variable.getTarget()[1:]), ranges)
        value = fill_in(formula, meanings)
        if aggregates_in(value):
            raise unsupported("a function of a whole column", "It belongs in a data generator.")
        return value


def _resets(task: Any) -> bool:
    """Return whether a repeated task resets its models before each repeat."""
    return bool(task.isSetResetModel() and task.getResetModel())


def _all_changes(task: Any) -> list[Any]:
    """Return the setValues of a repeated task, and those of its <subTask> elements."""
    return [change for owner in (task, *task.getListOfSubTasks()) for change in owner.getListOfTaskChanges()]


def _count_output_times(simulation: Any) -> int:
    """Return how many output times a simulation element has, and raise an error if it cannot be run."""
    kind, algorithm = simulation.getElementName(), simulation.getAlgorithm()
    remedy = "Only a uniformTimeCourse, a oneStep or a steadyState of reaction kinetics can."
    if kind not in ("uniformTimeCourse", "oneStep", "steadyState"):
        raise unsupported(describe(simulation), remedy)
    if algorithm is not None and (method := _NOT_KINETIC.get(short_term(algorithm.getKisaoID()))):
        raise unsupported(f"the {method} of {describe(simulation)}", remedy)
    if kind == "oneStep" and required(simulation, "step") < 0:
        raise ModelError(f"{describe(simulation)} has a negative step. Give one from 0.")
    if kind != "uniformTimeCourse":
        return 1
    initial, start, end = (required(simulation, name) for name in ("initialTime", "outputStartTime", "outputEndTime"))
    steps: int = required(simulation, "numberOfSteps")
    if not initial <= start <= end or steps < 0:
        raise ModelError(
            f"{describe(simulation)} has the times {initial:g}, {start:g}, {end:g} and {steps} steps. "
            "Give initialTime <= outputStartTime <= outputEndTime, and a numberOfSteps from 0."
        )
    return steps + 1


def _warn_of_stopped_clock(model: str, scenario: Scenario) -> None:
    """Warn if a steady state is asked of a model whose rates or events depend on the time."""
    network = scenario.network
    has_timed_event = any(event.trigger.symbols.isdisjoint(network.random) for event in network.events)
    formulas = [*(r.propensity for r in network.reactions), *(event.trigger for event in network.events)]
    if has_timed_event or TIME in ex.symbols_of(formulas):
        warn(
            f"Model {model!r} changes in time. Its steady state is taken with the clock stopped at time 0, "
            "before any timed event fires. For the state after the events, run a long time course."
        )


def _count_repeats(task: Any, ranges: dict[str, Any]) -> int:
    """Return the length of the range that a repeated task names. Its other `ranges` must be at least as long."""
    lengths = {name: _range_length(each) for name, each in ranges.items() if each.getElementName() != "functionalRange"}
    master = task.getRangeId()
    for _ in ranges:  # a functional range is as long as the one that it names
        if master in ranges and master not in lengths:
            master = ranges[master].getRange()
    if master not in lengths:
        raise ModelError(f"its range {task.getRangeId()!r} leads to none of its uniform or vector ranges. Name one.")
    for name, length in lengths.items():
        if length < max(lengths[master], 1):
            raise ModelError(f"the range {name!r} has {length} values, which is too few. Give one for each repeat.")
    return lengths[master]


def _range_length(element: Any) -> int:
    """Return the number of values in a vector or uniform range, and raise an error if it is not valid."""
    if element.getElementName() == "vectorRange":
        return int(element.getNumValues())
    if element.getElementName() != "uniformRange":
        raise unsupported(describe(element), "Write its values as a vectorRange.")
    start, end = required(element, "start"), required(element, "end")
    spacing = element.getType().lower()
    if spacing not in ("", "linear", "log", "logarithmic"):
        raise ModelError(f"{describe(element)} has the type {spacing[:40]!r}. Write linear or log.")
    if spacing.startswith("log") and min(start, end) <= 0:
        raise ModelError(f"{describe(element)} is logarithmic from {start:g} to {end:g}. Give positive ends.")
    return max(int(required(element, "numberOfSteps")) + 1, 0)


def _uniform_value(element: Any, index: int) -> float:
    """Return one value of a uniform range, counting from 0. The two ends are free of rounding.

    The values are never listed, since a range that only counts cells may have billions.
    """
    start, end, steps = element.getStart(), element.getEnd(), element.getNumberOfSteps()
    if index in (0, steps):
        return float(end if index else start)
    if element.getType().lower().startswith("log"):
        return float(10 ** (math.log10(start) + (math.log10(end) - math.log10(start)) * index / steps))
    return float(start + (end - start) * index / steps)
