"""The pathint integrator for tellurium.

The host cannot register an integrator written in Python, so a subclass intercepts the calls that involve one.
"""

import copy
import functools
from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np
import roadrunner
from roadrunner._roadrunner import NamedArray
from tellurium.roadrunner import ExtendedRoadRunner

from sbml_pathint._base import ArgumentError, Method, arguments
from sbml_pathint._base.csv_output import table_lines
from sbml_pathint._model.distributions import Distribution, JointDistribution
from sbml_pathint._model.load import HoldsSBML
from sbml_pathint._model.model import Model
from sbml_pathint._tellurium.grid import output_times
from sbml_pathint._tellurium.run import Run
from sbml_pathint._tellurium.selections import RunError, is_extension, parse
from sbml_pathint._tellurium.settings import NAME


class _AnyRunner(type):
    """After `install`, objects made earlier must still pass isinstance(r, roadrunner.RoadRunner)."""

    def __instancecheck__(cls, instance: Any) -> bool:
        return isinstance(instance, ExtendedRoadRunner) if cls is PathIntRoadRunner else cls in type(instance).__mro__


class PathIntRoadRunner(ExtendedRoadRunner, metaclass=_AnyRunner):
    """A RoadRunner that also has the integrator "pathint"."""

    # Class-level defaults, because the host answers a missed lookup by listing every id in the model.
    _pathint_active = False
    _pathint_run: Any = None
    _pathint_selections: Any = None  # the full list, and the part of it that the host was given
    _pathint_result: Any = None  # the last table, and its column names

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        if args and _is_attached(args[0]):
            self.__dict__.update(copy.deepcopy(args[0]._pathint_state()))

    def _pathint_state(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name.startswith("_pathint_")}

    def __getstate__(self) -> Any:
        return super().__getstate__(), self._pathint_state()

    def __setstate__(self, state: Any) -> None:
        super().__setstate__(state[0])
        self.__dict__.update(state[1])

    @property
    def _run(self) -> Run:
        if self._pathint_run is None:
            self._pathint_run = Run()
        return self._pathint_run

    # Choosing the integrator

    def setIntegrator(self, name: Any) -> None:
        if name != NAME:
            super().setIntegrator(name)
        self._pathint_active = name == NAME

    def getIntegrator(self) -> Any:
        return self._run.settings if self._pathint_active else super().getIntegrator()

    integrator = property(getIntegrator, setIntegrator)

    def getIntegratorByName(self, name: str) -> Any:
        return self._run.settings if name == NAME else super().getIntegratorByName(name)

    def integratorExists(self, name: str) -> bool:
        return name == NAME or super().integratorExists(name)

    def getExistingIntegratorNames(self) -> tuple[str, ...]:
        return (*super().getExistingIntegratorNames(), NAME)

    @staticmethod
    def getRegisteredIntegratorNames() -> tuple[str, ...]:
        return (*ExtendedRoadRunner.getRegisteredIntegratorNames(), NAME)

    def getInfo(self) -> str:
        info = super().getInfo()
        head, found, _ = info.partition("'integrator' :")
        return f"{head}{found}\n{self._run.settings!r}\n}}>" if self._pathint_active else info

    def __str__(self) -> str:
        return self.getInfo() if self._pathint_active else super().__str__()

    # Selections. The host is given those that it understands.

    def _get_selections(self) -> list[str]:
        plain = list(super()._getSelections())
        if self._pathint_active and self._pathint_selections is not None and self._pathint_selections[1] == plain:
            return list(self._pathint_selections[0])
        return plain

    def _set_selections(self, selections: Sequence[str]) -> None:
        if not self._pathint_active:
            self._setSelections(selections)
            self._pathint_selections = None
            return
        parsed = [parse(text, self._run.base(self).network).text for text in _as_strings(selections)]
        try:
            self._setSelections([text for text in parsed if not is_extension(text)])
        except RuntimeError as error:
            raise RunError(f"the host refuses the selections {parsed}: {error}") from None
        self._pathint_selections = parsed, list(self._getSelections())

    selections = timeCourseSelections = property(_get_selections, _set_selections)

    def resetSelectionLists(self) -> None:
        super().resetSelectionLists()
        self._pathint_selections = None

    # Running

    def simulate(
        self,
        start: Any = None,
        end: Any = None,
        points: Any = None,
        selections: Any = None,
        output_file: Any = None,
        steps: Any = None,
        times: Any = None,
    ) -> Any:
        """As the host's. Under pathint the columns are exact means, or var(X), sd(X) and P(X=n)."""
        if not self._pathint_active:
            result = super().simulate(start, end, points, selections, output_file, steps, times)
            self._forget()
            self._pathint_result = None
            return result
        if isinstance(points, (list, tuple, np.ndarray)):
            points, selections = None, points
        if output_file is not None and not isinstance(output_file, str):
            raise ArgumentError(f"output_file must be a string, not {output_file!r}.")
        grid, before = output_times(start, end, points, steps, times), self.selections
        stream = _open(output_file) if output_file else None
        try:
            if selections is not None:
                self.selections = selections
            names = self.selections
            table = self._run.advance(self, grid, names)
            self._pathint_result = table, names
            if stream is None:
                return self.getSimulationData()
            stream.truncate(0)
            stream.write(",".join(names) + "\n")  # as the host writes it; ids cannot be spreadsheet formulas
            stream.writelines(list(table_lines(names, table.tolist()))[1:])
            return f'The results are in "{output_file}".'
        except BaseException:
            self.selections = before
            raise
        finally:
            if stream is not None:
                stream.close()

    def getSimulationData(self) -> Any:
        if self._pathint_result is None:
            return super().getSimulationData()
        table, names = self._pathint_result
        result = NamedArray(table.shape)
        result[:] = table
        result.colnames = list(names)
        return result

    def oneStep(self, currentTime: float, stepSize: float, *args: Any, **kwargs: Any) -> float:
        if not self._pathint_active:
            self._forget()
            return super().oneStep(currentTime, stepSize, *args, **kwargs)
        start = arguments.number(currentTime, "the start of the step")
        grid = output_times(None, None, None, None, [start, start + arguments.number(stepSize, "the step")])
        self._run.advance(self, grid, self.selections)
        return grid[1]

    def internalOneStep(self, currentTime: float, stepSize: float, *args: Any, **kwargs: Any) -> float:
        if self._pathint_active:
            return self.oneStep(currentTime, stepSize)
        self._forget()
        return super().internalOneStep(currentTime, stepSize, *args, **kwargs)

    def distribution(
        self,
        species: str | Sequence[str],
        t: arguments.Times | None = None,
        *,
        n_max: int | Sequence[int] | None = None,
        method: Method | None = None,
        tolerance: float | None = None,
    ) -> Distribution | JointDistribution:
        """The distribution of a species' count, or the joint one of a list of species. Nothing is advanced.

        `t` is model time: now by default, any later time or times, or math.inf. The options are those of
        `Model.distribution`, and default to the integrator's settings.
        """
        self._run.base(self)
        now = self.model.getTime()
        now = now if now > -np.inf else 0.0  # r.model.reset() leaves the clock there
        model = Model(self._run.scenario_from(self, now))
        method = self._run.settings.getValue("method") if method is None else method
        tolerance = self._run.settings.getValue("tolerance") if tolerance is None else tolerance
        if t is not None and min(arguments.times(t, -np.inf)[0]) < now:
            raise ArgumentError(f"the model is at time {now:g}, so it cannot go back to {np.min(t):g}. Reset it first.")
        solve: Callable[..., Distribution | JointDistribution] = (
            model.distribution if isinstance(species, str) else model.joint
        )
        return solve(species, now if t is None else t, n_max=n_max, method=method, tolerance=tolerance)

    # Changes of state

    def _forget(self) -> None:
        if self._pathint_run is not None:
            self._pathint_run.forget()

    def _note(self, key: Any) -> None:
        if self._pathint_run is None or not isinstance(key, str):
            return
        if key.startswith("init("):
            self._forget()
            self._pathint_selections = None
        else:
            self._pathint_run.assigned.add(key.strip("[] "))

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        self._note(vars(self).get("_dynamicProperties", {}).get(name))

    def __setitem__(self, key: str, value: float) -> None:
        super().__setitem__(key, value)
        self._note(key)

    def setValue(self, key: str, value: float) -> None:
        super().setValue(key, value)
        self._note(key)

    def setValues(self, keysOrDict: Any, values: Any = None) -> None:
        super().setValues(keysOrDict, values)
        for key in keysOrDict:
            self._note(key)

    def reset(self, *options: Any) -> None:
        super().reset(*options)
        if not options or options[0] & roadrunner.SelectionRecord.FLOATING:
            self._forget()


def _restarting(name: str) -> Any:
    @functools.wraps(getattr(ExtendedRoadRunner, name))
    def method(self: PathIntRoadRunner, *args: Any, **kwargs: Any) -> Any:
        result = getattr(super(PathIntRoadRunner, self), name)(*args, **kwargs)
        self._forget()
        return result

    return method


# These replace the whole state.
for _name in ("resetAll", "resetToOrigin", "load", "loadState", "loadStateS", "steadyState", "getSteadyStateValues"):
    setattr(PathIntRoadRunner, _name, _restarting(_name))


def _as_strings(selections: Any) -> list[str]:
    if not isinstance(selections, (Sequence, np.ndarray)) or isinstance(selections, str):
        raise ArgumentError(f"selections must be a list of strings, not {selections!r}.")
    if not all(isinstance(text, str) for text in selections):
        raise ArgumentError(f"selections must be strings, but they are {selections!r}.")
    return list(map(str, selections))


def _open(path: str) -> Any:
    """Opened before the run, and emptied only after it, so that a failure of either loses nothing."""
    try:
        return open(path, "a", encoding="utf-8", newline="")
    except OSError as error:
        raise ArgumentError(f"cannot write {path}: {error.strerror}. Choose another output_file.") from None


def _is_attached(runner: Any) -> bool:
    return PathIntRoadRunner in type(runner).__mro__


def attach(runner: HoldsSBML) -> PathIntRoadRunner:
    """Give one RoadRunner the integrator "pathint" and the method `distribution`. Returns the same object."""
    kind = type(runner)
    if not isinstance(runner, ExtendedRoadRunner.__base__):
        raise ArgumentError(f"attach takes a RoadRunner, such as te.loada returns, not a {kind.__name__}.")
    if issubclass(PathIntRoadRunner, kind):
        runner.__class__ = PathIntRoadRunner
    elif not _is_attached(runner):  # the user's own subclass
        runner.__class__ = _AnyRunner(kind.__name__, (PathIntRoadRunner, kind), {})
    return cast(PathIntRoadRunner, runner)


_replaced: list[type] = []


def install() -> None:
    """Attach every model that tellurium loads from now on."""
    if roadrunner.RoadRunner is not PathIntRoadRunner:
        _replaced.append(roadrunner.RoadRunner)
        roadrunner.RoadRunner = PathIntRoadRunner


def uninstall() -> None:
    """Undo `install`. Models that are already attached stay so."""
    if _replaced and roadrunner.RoadRunner is PathIntRoadRunner:
        roadrunner.RoadRunner = _replaced.pop()
