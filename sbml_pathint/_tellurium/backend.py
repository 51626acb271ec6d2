"""The pathint integrator for tellurium.

The host cannot register an integrator written in Python, so a subclass intercepts the calls that involve one.
"""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np
import roadrunner
from roadrunner._roadrunner import NamedArray
from tellurium.roadrunner import ExtendedRoadRunner

from sbml_pathint._analysis.scenario import Scenario
from sbml_pathint._base import ArgumentError, Method, arguments
from sbml_pathint._base.csv_output import table_lines
from sbml_pathint._model import solving
from sbml_pathint._model.distributions import Distribution, JointDistribution
from sbml_pathint._model.load import HoldsSBML
from sbml_pathint._model.results import Solved
from sbml_pathint._network import Expr, const, expr as ex, lookup
from sbml_pathint._roadrunner.drawn import HostDraws
from sbml_pathint._tellurium.choosing import Choosing
from sbml_pathint._tellurium.columns import for_method
from sbml_pathint._tellurium.grid import output_times
from sbml_pathint._tellurium.one_cell import draw_cell
from sbml_pathint._tellurium.past import at_any_times
from sbml_pathint._tellurium.run import Run
from sbml_pathint._tellurium.selections import without_brackets
from sbml_pathint._tellurium.settings import sampling
from sbml_pathint._tellurium.watching import for_runner


class _AnyRunner(type):
    """Attached or not, a runner must pass isinstance(r, RoadRunner), and tellurium's own type(r) == RoadRunner."""

    def __instancecheck__(cls, instance: Any) -> bool:
        kind = ExtendedRoadRunner if cls is PathIntRoadRunner else cls
        return any(each is kind for each in type(instance).__mro__)

    def __eq__(cls, other: object) -> bool:
        return cls is other or (cls is PathIntRoadRunner and other is ExtendedRoadRunner)

    def __ne__(cls, other: object) -> bool:
        return not cls == other

    __hash__ = type.__hash__


class PathIntRoadRunner(Choosing, metaclass=_AnyRunner):
    """A RoadRunner that also has the integrator "pathint"."""

    _pathint_result: Any = None  # the last table, and its column names
    _pathint_cells: Any = None  # gillespie's seed, and the stream that draws its first cells

    # Running

    @for_runner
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
        """As tellurium's. Under pathint the columns are exact means, or such as sd(X) and P(X=n)."""
        if not self._pathint_active:
            self._hand_over()
            result = super().simulate(start, end, points, selections, output_file, steps, times)
            self._run.forget()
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
        return _named_array(*self._pathint_result)

    @for_runner
    def oneStep(self, currentTime: float, stepSize: float, *args: Any, **kwargs: Any) -> float:
        if not self._pathint_active:
            self._hand_over()
            self._run.forget()
            return super().oneStep(currentTime, stepSize, *args, **kwargs)
        start = arguments.number(currentTime, "the start of the step")
        grid = output_times(None, None, None, None, [start, start + arguments.number(stepSize, "the step")])
        self._run.advance(self, grid, self.selections)
        return grid[1]

    def internalOneStep(self, currentTime: float, stepSize: float, *args: Any, **kwargs: Any) -> float:
        if self._pathint_active:
            return self.oneStep(currentTime, stepSize)
        self._hand_over()
        self._run.forget()
        return super().internalOneStep(currentTime, stepSize, *args, **kwargs)

    def gillespie(self, *args: Any, **kwargs: Any) -> Any:
        """As tellurium's. After a run under pathint, it starts from one cell drawn from the distribution."""
        if "seed" in kwargs:
            self._pathint_cells = None
        was_active = self._pathint_active
        try:
            return super().gillespie(*args, **kwargs)
        finally:
            self._pathint_active = was_active

    def _hand_over(self) -> None:
        """Before another integrator runs, gillespie is given one cell, and the others every mean."""
        if not self._run.has_history(self):
            return
        if (integrator := self.getIntegrator()).getName() != "gillespie":
            self._reveal()
            return
        seed = integrator.getValue("seed")
        if self._pathint_cells is None or self._pathint_cells[0] != seed:
            self._pathint_cells = seed, np.random.default_rng(None if seed < 0 else seed)
        draw_cell(self, self._run, self._pathint_cells[1])

    def _now(self) -> float:
        self._run.base(self)
        now = self.model.getTime()
        return now if now > -np.inf else 0.0  # r.model.reset() leaves the clock there

    # Steady states

    @for_runner
    def _settle(self, selections: Sequence[str]) -> Any:
        return self._run.settle(self, self._now(), selections)

    def _by_host(self, name: str, *args: Any) -> Any:
        self._reveal()
        result = getattr(super(), name)(*args)
        self._run.forget()
        return result

    def steadyState(self, *args: Any) -> float:
        """Under pathint the state becomes the exact stationary distribution, so the residual is zero."""
        if not self._pathint_active:
            return self._by_host("steadyState", *args)
        self._settle(self.steadyStateSelections)
        return 0.0

    def getSteadyStateValues(self) -> Any:
        """Under pathint, the exact stationary means."""
        return (
            self._settle(self.steadyStateSelections) if self._pathint_active else self._by_host("getSteadyStateValues")
        )

    def getSteadyStateValuesNamedArray(self) -> Any:
        if not self._pathint_active:
            return self._by_host("getSteadyStateValuesNamedArray")
        return _named_array(self.getSteadyStateValues()[None], self.steadyStateSelections)

    def steadyStateNamedArray(self, *args: Any) -> Any:
        if not self._pathint_active:
            return self._by_host("steadyStateNamedArray", *args)
        names = self.getFloatingSpeciesConcentrationIds()
        return _named_array(self._settle(names)[None], names)

    # Acting on every cell

    def add_molecules(self, species: str, n: int) -> None:
        """Give every cell `n` more molecules of a species, now."""
        name = self._reacting(species)
        self._intervene({name: ex.add(ex.symbol(name), const(arguments.whole(n, "the number of molecules")))})

    def thin(self, species: str | Sequence[str], p: float) -> None:
        """Keep each molecule of one or several species with probability `p`, now, as a daughter cell does."""
        if not 0 <= arguments.number(p, "the probability") <= 1:
            raise ArgumentError(f"the probability is {p:g}. Give one from 0 to 1.")
        names = map(self._reacting, species if isinstance(species, (list, tuple)) else [species])
        self._intervene({n: ex.draw("binomial", -i, [ex.symbol(n), const(p)]) for i, n in enumerate(names, 1)})

    @for_runner
    def _reacting(self, species: Any) -> str:
        network = self._run.base(self).network
        if (name := lookup.species(network, without_brackets(species, network))) not in network.reacting:
            raise ArgumentError(f"no reaction changes {name!r}, so it is the same in every cell. Set it as r.{name}.")
        return name

    @for_runner
    def _intervene(self, intervention: dict[str, Expr]) -> None:
        self._run.advance(self, [self._now()], [], intervention)

    @for_runner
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

        `t` is model time: now by default, any times of the run so far or later, or math.inf. The options are those
        of `Model.distribution`, and default to the integrator's settings.
        """
        now, settings = self._now(), self._run.settings
        chosen = settings.getValue("method") if method is None else method
        accuracy = settings.getValue("tolerance") if tolerance is None else tolerance
        scenario = self._run.scenario_from(self, now)
        if not isinstance(species, str) and (not hasattr(species, "__len__") or len(species) not in (2, 3)):
            raise ArgumentError(f"a joint distribution is of a list of two or three species, not of {species!r}.")
        names = tuple(
            without_brackets(x, scenario.network) for x in ([species] if isinstance(species, str) else species)
        )
        times, is_sequence = arguments.times(now if t is None else t, -np.inf)

        def solve(part: Scenario, times: list[float]) -> Solved:
            return solving.tables(
                for_method(part, chosen), names, times, n_max, chosen, accuracy, sampling(settings, chosen)
            )

        solved = at_any_times(scenario, times, solve)._replace(is_sequence=is_sequence)
        return Distribution(solved) if isinstance(species, str) else JointDistribution(solved)


def _named_array(table: Any, names: Sequence[str]) -> Any:
    result = NamedArray(table.shape)
    result[:] = table
    result.colnames = list(names)
    return result


def _open(path: str) -> Any:
    """Opened before the run, and emptied only after it, so that a failure of either loses nothing."""
    try:
        return open(path, "a", encoding="utf-8", newline="")
    except OSError as error:
        raise ArgumentError(f"cannot write {path}: {error.strerror}. Choose another output_file.") from None


def attach(runner: HoldsSBML) -> PathIntRoadRunner:
    """Give one RoadRunner the integrator "pathint" and its methods. Returns the same object."""
    kind = type(runner)
    if not isinstance(runner, ExtendedRoadRunner.__base__):
        raise ArgumentError(f"attach takes a RoadRunner, such as te.loada returns, not a {kind.__name__}.")
    if isinstance(runner, Choosing):
        return cast(PathIntRoadRunner, runner)
    draws = HostDraws(runner, is_new=False)
    if issubclass(PathIntRoadRunner, kind):
        runner.__class__ = PathIntRoadRunner
    else:  # the user's own subclass
        runner.__class__ = _AnyRunner(kind.__name__, (PathIntRoadRunner, kind), {})
    vars(runner)["_pathint_run"] = Run(draws)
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
