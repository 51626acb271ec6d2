"""A task, unrolled into its simulations. Nothing is solved until a data generator asks."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from sbml_pathint._analysis.scenario import Scenario
from sbml_pathint._base import LimitError, ModelError, warn
from sbml_pathint._network import ONE, TIME, Expr, expr as ex
from sbml_pathint._sbml.formulas import in_order
from sbml_pathint._sedml.document import (
    Document,
    by_id,
    check_depth,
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
from sbml_pathint._sedml.ranges import repeats_of, uniform_value
from sbml_pathint._sedml.state import State

_MOST_SIMULATIONS = 20_000
_MOST_ROWS = 1_000_000
_MOST_FORMULAS = 200_000
_NOT_KINETIC = {
    **dict.fromkeys(("437", "526", "527", "528"), "flux balance analysis"),
    **dict.fromkeys(("448", "449", "450"), "logical simulation"),
}


class Simulation(NamedTuple):
    model: str
    scenario: Scenario
    times: list[float]
    is_steady: bool
    position: Mapping[str, float]
    """Its place on each axis, as "scan repeat" and "scan subtask", and what the repeats set, as "scan.k"."""


class _Survey(NamedTuple):
    """What is known of a task before it is unrolled."""

    simulations: int
    rows: int
    ranges_read: frozenset[str] = frozenset()
    depth: int = 0


class _Setting(NamedTuple):
    model: str
    symbol: str
    value: Expr


class _Loop(NamedTuple):
    """What the enclosing repeats hand down."""

    position: Mapping[str, float] = {}
    ranges: Mapping[str, Expr] = {}
    settings: tuple[_Setting, ...] = ()
    """They hold on through an inner task's reset."""


def repeat_axis(task: str) -> str:
    return f"{task} repeat"


def check_kind(task: Any) -> None:
    if task.getElementName() not in ("task", "repeatedTask"):
        raise unsupported(title(task), "Only time courses, single steps, steady states and their repeats can.")


class Tasks:
    def __init__(self, document: Document, models: Models) -> None:
        self._document, self._models = document, models
        self.ensembles: dict[str, int] = {}
        """The tasks whose repeats all have one distribution, and how many they ask for. Each is run once."""
        self._unrolled: dict[str, list[Simulation]] = {}
        self._surveys: dict[str, _Survey] = {}
        self._states: dict[str, State] = {}
        self._simulations = self._rows = self._evaluations = 0

    def __getitem__(self, name: str) -> list[Simulation]:
        if name not in self._unrolled:
            survey = self._survey(name, ())
            self._simulations, self._rows = self._simulations + survey.simulations, self._rows + survey.rows
            if self._simulations > _MOST_SIMULATIONS or self._rows > _MOST_ROWS:
                raise LimitError(
                    f"task {name!r} brings the work to {self._simulations:.3g} simulations and {self._rows:.3g} rows, "
                    f"past the limit of {_MOST_SIMULATIONS:,} or {_MOST_ROWS:,}. Take fewer steps."
                )
            self._states = {}
            self._unrolled[name] = list(self._run(name, _Loop()))
        return self._unrolled[name]

    def _survey(self, name: str, outer: tuple[str, ...]) -> _Survey:
        check_reference(outer, name, "tasks")
        if name not in self._surveys:
            task = self._document.get("task", name)
            check_kind(task)
            with within(title(task)):
                if task.getElementName() == "task":
                    self._surveys[name] = _Survey(1, _rows(self._simulation(task)))
                else:
                    self._surveys[name] = self._survey_repeat(task, (*outer, name))
        return self._surveys[name]

    def _survey_repeat(self, task: Any, path: tuple[str, ...]) -> _Survey:
        subtasks, ranges = list(task.getListOfSubTasks()), by_id(task.getListOfRanges())
        if not task.isSetResetModel():
            warn(
                f"The {title(task)} has no resetModel. It is taken as false, so each repeat goes on from the last. "
                'To start each afresh, write resetModel="true".'
            )
        if not subtasks:
            raise ModelError("it has no subtask. Give it one.")
        inner = [self._survey(required(subtask, "task"), path) for subtask in subtasks]
        depth = 1 + max(each.depth for each in inner)
        check_depth(depth, "tasks")
        read = {name for each in inner for name in each.ranges_read}
        functions = [each for each in ranges.values() if each.getElementName() == "functionalRange"]
        for element in [*functions, *(change for each in (task, *subtasks) for change in each.getListOfTaskChanges())]:
            read |= self._ranges_read(element)
        repeats = repeats_of(task, ranges)
        if repeats > 1 and _resets(task) and read.isdisjoint(ranges):
            self.ensembles[task.getId()], repeats = repeats, 1
        simulations, rows = sum(each.simulations for each in inner), sum(each.rows for each in inner)
        return _Survey(repeats * simulations, repeats * rows, frozenset(read), depth)

    def _ranges_read(self, element: Any) -> set[str]:
        with within(title(element)):
            formula = self._document.formula(element)
        variables = variables_in(element, formula)
        targets = {each.getTarget()[1:] for each in variables.values() if each.getTarget().startswith("#")}
        return {*(formula.symbols - variables.keys()), *targets}

    def _simulation(self, task: Any) -> Any:
        return self._document.get("simulation", required(task, "simulationReference"))

    def _state(self, model: str) -> State:
        if model not in self._states:
            self._states[model] = State(self._models[model].scenario)
        return self._states[model]

    def _run(self, name: str, loop: _Loop) -> Iterator[Simulation]:
        task = self._document.get("task", name)
        with within(title(task)):
            if task.getElementName() == "task":
                yield self._simulate(task, loop)
            else:
                yield from self._repeat(task, loop)

    def _simulate(self, task: Any, loop: _Loop) -> Simulation:
        model, simulation = required(task, "modelReference"), self._simulation(task)
        state, kind = self._state(model), simulation.getElementName()
        if kind == "steadyState":
            _warn_of_stopped_clock(model, state.base)
            times = [0.0]
            scenario, self._states[model] = state.settled()
        elif kind == "oneStep":
            times = [state.clock + simulation.getStep()]
            scenario, self._states[model] = state.after(state.clock, times[-1])
        else:
            span = simulation.getOutputStartTime(), simulation.getOutputEndTime()
            times = np.linspace(*span, simulation.getNumberOfSteps() + 1).tolist()
            scenario, self._states[model] = state.after(simulation.getInitialTime(), span[1])
        return Simulation(model, scenario, times, kind == "steadyState", loop.position)

    def _repeat(self, task: Any, outer: _Loop) -> Iterator[Simulation]:
        name, ranges = task.getId(), by_id(task.getListOfRanges())
        subtasks = sorted(task.getListOfSubTasks(), key=lambda each: each.getOrder() if each.isSetOrder() else math.inf)
        needs = {key: self._ranges_read(r) for key, r in ranges.items() if r.getElementName() == "functionalRange"}
        functions = in_order(needs, "the functional ranges")
        listed = {key: each.getValues() for key, each in ranges.items() if each.getElementName() == "vectorRange"}
        models = self._models_of(name)
        only_model = next(iter(models)) if len(models) == 1 else ""
        # From version 4 on, a functional range reads the model once, before the first repeat.
        reads_once = self._document.version >= 4
        readings = {key: self._read_variables(ranges[key], only_model) for key in functions if reads_once}
        for i in range(1 if name in self.ensembles else repeats_of(task, ranges)):
            if _resets(task):
                self._reset(models, outer.settings)
            self._count_evaluations(len(ranges) + len(outer.settings))
            values = dict(outer.ranges)
            for key in ranges.keys() - needs.keys():
                values[key] = ex.const(listed[key][i] if key in listed else uniform_value(ranges[key], i))
            for key in functions:
                if not reads_once:
                    readings[key] = self._read_variables(ranges[key], only_model)
                values[key] = self._compute(ranges[key], values, readings[key])
            settings, position = list(outer.settings), {**outer.position, repeat_axis(name): float(i + 1)}
            for change in task.getListOfTaskChanges():
                setting, stated = self._set(change, values, _resets(task))
                settings.append(setting)
                if stated.op == "const":
                    position[f"{name}.{setting.symbol}"] = stated.value
            for j, subtask in enumerate(subtasks, 1):
                settings += [self._set(change, values, _resets(task))[0] for change in subtask.getListOfTaskChanges()]
                inner = {**position, f"{name} subtask": j} if len(subtasks) > 1 else position
                yield from self._run(subtask.getTask(), _Loop(inner, values, tuple(settings)))

    def _count_evaluations(self, more: int) -> None:
        self._evaluations += more
        if self._evaluations > _MOST_FORMULAS:
            raise LimitError(f"the repeats compute more than {_MOST_FORMULAS:,} values. Take fewer steps or changes.")

    def _models_of(self, name: str) -> set[str]:
        """Those that a task simulates or changes."""
        task = self._document.get("task", name)
        if task.getElementName() == "task":
            return {task.getModelReference()}
        subtasks = list(task.getListOfSubTasks())
        changed = {change.getModelReference() for each in (task, *subtasks) for change in each.getListOfTaskChanges()}
        return changed.union(*map(self._models_of, {subtask.getTask() for subtask in subtasks}))

    def _reset(self, models: set[str], kept: tuple[_Setting, ...]) -> None:
        self._states = {model: state for model, state in self._states.items() if model not in models}
        for model, symbol, value in kept:
            if model in models:
                state = self._state(model)
                self._states[model] = state.with_value(symbol, state.now(value), is_reset=True)

    def _set(self, change: Any, ranges: Mapping[str, Expr], is_reset: bool) -> tuple[_Setting, Expr]:
        """Also gives the value in the file's own measure."""
        with within(title(change)):
            model = required(change, "modelReference")
            state = self._state(model)
            stated = self._compute(change, ranges, self._read_variables(change, model))
            symbol, meaning = self._models[model].meaning(change)
            if symbol == TIME:
                raise unsupported("setting the time", "Give the simulation an initialTime.")
            value = ex.div(stated, state.now(ex.substitute(meaning, {symbol: ONE})))
            self._states[model] = state.with_value(symbol, value, is_reset)
            return _Setting(model, symbol, value), stated

    def _read_variables(self, element: Any, own_model: str) -> dict[str, Expr]:
        """Return the present values of the model quantities that a setValue or a functional range reads.

        `own_model` is meant where a variable names none. A setValue may read that model's counts, which differ
        between cells and so stay formulas. Everything else must be a number.
        """
        readings = {}
        for name, variable in variables_in(element, self._document.formula(element)).items():
            if variable.getDimensionTerm():
                raise unsupported(f"the dimensionTerm of {title(variable)}", "It belongs in a data generator.")
            if variable.getTarget().startswith("#"):
                continue
            model = variable.getModelReference() or own_model or required(variable, "modelReference")
            state = self._state(model)
            readings[name] = state.now(self._models[model].value(variable, state.base, variable.getTerm()))
            if readings[name].op != "const" and (model != own_model or element.getElementName() != "setValue"):
                raise unsupported(f"{title(variable)}, which differs between cells,", "Write an event in the model.")
        return readings

    def _compute(self, element: Any, ranges: Mapping[str, Expr], readings: Mapping[str, Expr]) -> Expr:
        """Return the formula of a setValue or a functional range, with its ranges and `readings` filled in."""
        self._count_evaluations(1)
        formula = self._document.formula(element)
        meanings = {**ranges, **readings}
        for name, variable in variables_in(element, formula).items():
            if name not in readings:
                meanings[name] = filled(ex.symbol(variable.getTarget()[1:]), dict(ranges))
        value = filled(formula, meanings)
        if any(node.op == "opaque" for node in ex.walk([value])):
            raise unsupported("a function of a whole column", "It belongs in a data generator.")
        return value


def _resets(task: Any) -> bool:
    """Return whether a repeated task resets its models before each repeat."""
    return bool(task.isSetResetModel() and task.getResetModel())


def _rows(simulation: Any) -> int:
    """How many output times a simulation has. This is where it is checked."""
    kind, algorithm = simulation.getElementName(), simulation.getAlgorithm()
    remedy = "Only a uniformTimeCourse, a oneStep or a steadyState of reaction kinetics can."
    if kind not in ("uniformTimeCourse", "oneStep", "steadyState"):
        raise unsupported(title(simulation), remedy)
    if algorithm is not None and (method := _NOT_KINETIC.get(term_of(algorithm.getKisaoID()))):
        raise unsupported(f"the {method} of {title(simulation)}", remedy)
    if kind == "oneStep" and required(simulation, "step") < 0:
        raise ModelError(f"{title(simulation)} has a negative step. Give one from 0.")
    if kind != "uniformTimeCourse":
        return 1
    initial, start, end = (required(simulation, name) for name in ("initialTime", "outputStartTime", "outputEndTime"))
    steps: int = required(simulation, "numberOfSteps")
    if not initial <= start <= end or steps < 0:
        raise ModelError(
            f"{title(simulation)} has the times {initial:g}, {start:g}, {end:g} and {steps} steps. "
            "Give initialTime <= outputStartTime <= outputEndTime, and a numberOfSteps from 0."
        )
    return steps + 1


def _warn_of_stopped_clock(model: str, scenario: Scenario) -> None:
    network = scenario.network
    has_timed_event = any(event.trigger.symbols.isdisjoint(network.random) for event in network.events)
    formulas = [*(r.propensity for r in network.reactions), *(event.trigger for event in network.events)]
    if has_timed_event or TIME in ex.symbols_of(formulas):
        warn(
            f"Model {model!r} changes in time. Its steady state is taken with the clock stopped just before time 0, "
            "so that no timed event fires. For the state after the events, run a long time course."
        )
