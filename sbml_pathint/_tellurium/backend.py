"""This module gives tellurium's RoadRunner objects the integrator "pathint".

The host cannot register an integrator written in Python, so a subclass intercepts the calls that involve one.
"""

import itertools
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
import roadrunner
from roadrunner._roadrunner import NamedArray
from tellurium.roadrunner import ExtendedRoadRunner

from sbml_pathint._base import ArgumentError, LimitError, Method, arguments, limits
from sbml_pathint._base.csv_output import table_lines
from sbml_pathint._classify.scenario import Scenario
from sbml_pathint._model import solving
from sbml_pathint._model.distributions import Distribution, JointDistribution
from sbml_pathint._model.load import HoldsSBML
from sbml_pathint._model.results import Solved
from sbml_pathint._network import Expr, const, expr as ex, lookup
from sbml_pathint._roadrunner.drawn import DrawTracker
from sbml_pathint._tellurium.columns import for_method
from sbml_pathint._tellurium.integrator_choice import IntegratorChoiceRunner
from sbml_pathint._tellurium.past_times import at_any_times
from sbml_pathint._tellurium.run import Run
from sbml_pathint._tellurium.selections import RunError, without_brackets
from sbml_pathint._tellurium.settings import sampling_options
from sbml_pathint._tellurium.tracking import with_runner_remedies

_DEFAULT_DURATION = 5.0
"""The length of a `simulate` without an end, as in tellurium. The same goes for the number of steps."""
_DEFAULT_STEPS = 50


class _AnyRunner(type):
    """This metaclass lets plain and attached runners both pass for `roadrunner.RoadRunner` after `install`.

    They must pass `isinstance(r, RoadRunner)`, and also tellurium's own test, `type(r) == RoadRunner`.
    """

    def __instancecheck__(cls, instance: Any) -> bool:
        """Return whether `instance` is a runner of tellurium's, attached or not."""
        kind = ExtendedRoadRunner if cls is PathIntRoadRunner else cls
        return any(each is kind for each in type(instance).__mro__)

    def __eq__(cls, other: object) -> bool:
        """Return whether the classes are the same, counting tellurium's runner as the same as ours."""
        return cls is other or (cls is PathIntRoadRunner and other is ExtendedRoadRunner)

    def __ne__(cls, other: object) -> bool:
        """Return the opposite of `__eq__`, which `type` would not do by itself."""
        return not cls == other

    __hash__ = type.__hash__


class PathIntRoadRunner(IntegratorChoiceRunner, metaclass=_AnyRunner):
    """A PathIntRoadRunner is a tellurium RoadRunner that also has the integrator "pathint".

    Make one with `attach` or `install`. Under pathint its state is a whole distribution, of which `r.X` is the mean.
    Under the other integrators it behaves as tellurium's own.
    """

    _pathint_result: Any = None
    """The table of the last `simulate` and its column names, if that ran under pathint."""
    _pathint_cells: Any = None
    """Gillespie's seed, and the random generator that draws the cells from which its runs start."""

    # Running

    @with_runner_remedies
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
        """Simulate from the present state, as tellurium does. Under pathint the columns are exact ensemble results.

        Args:
            start: the time that the clock is set to, 0 by default. The first row is the present state.
            end: the last time, 5 after `start` by default.
            points: the number of rows, 51 by default. A list in this place is taken as `selections`.
            selections: the columns, which are kept for later calls. Under pathint a plain id gives its mean, and
                there are also "var(X)", "sd(X)", "cov(X, Y)", "P(X=n)" with any comparison, and "quantile(X, 0.9)".
            output_file: the path of a CSV file to write, in place of returning the table.
            steps: the number of intervals, in place of `points`.
            times: the output times, in place of `start`, `end`, `points` and `steps`.

        Returns:
            A NamedArray with a row for each time, or a message if `output_file` was given.

        Examples:
            >>> import tellurium as te
            >>> import sbml_pathint as spi
            >>> r = spi.attach(te.loada("=> M; 10; M => ; M; M = 0"))
            >>> r.setIntegrator("pathint")
            >>> table = r.simulate(0, 1, 2, ["time", "M", "P(M=0)"])
            >>> [round(float(x), 4) for x in table[-1]]
            [1.0, 6.3212, 0.0018]
        """
        if not self._pathint_active:
            result = self._integrate_by_host("simulate", start, end, points, selections, output_file, steps, times)
            self._pathint_result = None
            return result
        if isinstance(points, (list, tuple, np.ndarray)):
            points, selections = None, points
        if output_file is not None and not isinstance(output_file, str):
            raise ArgumentError(f"output_file must be a string, not {output_file!r}.")
        grid = _output_times(start, end, points, steps, times)
        earlier_selections = self.selections
        stream = _open_output(output_file) if output_file else None
        try:
            if selections is not None:
                self.selections = selections
            names = self.selections
            table = self._pathint_run.advance(self, grid, names)
            self._pathint_result = table, names
            if stream is None:
                return self.getSimulationData()
            stream.truncate(0)
            stream.write(",".join(names) + "\n")  # This is the host's heading. No id can be a spreadsheet formula.
            stream.writelines(list(table_lines(names, table.tolist()))[1:])
            return f'The results are in "{output_file}".'
        except BaseException:
            self.selections = earlier_selections
            raise
        finally:
            if stream is not None:
                stream.close()

    def getSimulationData(self) -> Any:
        """Return the table of the last `simulate`, which is also what `plot` draws."""
        if self._pathint_result is None:
            return super().getSimulationData()
        return _named_array(*self._pathint_result)

    @with_runner_remedies
    def oneStep(self, currentTime: float, stepSize: float, *args: Any, **kwargs: Any) -> float:
        """Set the clock to `currentTime`, advance the state by `stepSize`, and return the new time."""
        if not self._pathint_active:
            return self._integrate_by_host("oneStep", currentTime, stepSize, *args, **kwargs)
        start = arguments.number(currentTime, "the start of the step")
        grid = _output_times(times=[start, start + arguments.number(stepSize, "the step")])
        self._pathint_run.advance(self, grid, self.selections)
        return grid[1]

    def internalOneStep(self, currentTime: float, stepSize: float, *args: Any, **kwargs: Any) -> float:
        """Take one step of the integrator, and return the new time. Under pathint this is `oneStep`."""
        if self._pathint_active:
            return self.oneStep(currentTime, stepSize)
        return self._integrate_by_host("internalOneStep", currentTime, stepSize, *args, **kwargs)

    def gillespie(self, *args: Any, **kwargs: Any) -> Any:
        """Make one Gillespie run, with the arguments and result of tellurium's `gillespie`.

        After a run under pathint, it starts from one cell that is drawn from the distribution.
        """
        if "seed" in kwargs:
            self._pathint_cells = None
        was_active = self._pathint_active
        try:
            return super().gillespie(*args, **kwargs)
        finally:
            self._pathint_active = was_active

    def _by_host(self, method: str, *args: Any, **kwargs: Any) -> Any:
        """Call a method of the host that moves the state, starting from the means. The distribution is discarded."""
        self._solve_deferred()
        result = getattr(super(), method)(*args, **kwargs)
        self._pathint_run.forget()
        return result

    def _integrate_by_host(self, method: str, *args: Any, **kwargs: Any) -> Any:
        """Call one of the host's integrating methods. Gillespie starts from a drawn cell, and not from the means."""
        if self._pathint_run.has_history(self) and self.getIntegrator().getName() == "gillespie":
            seed = self.getIntegrator().getValue("seed")
            if self._pathint_cells is None or self._pathint_cells[0] != seed:
                self._pathint_cells = seed, np.random.default_rng(None if seed < 0 else seed)
            self._pathint_run.draw_cell(self, self._pathint_cells[1])
        return self._by_host(method, *args, **kwargs)

    def _now(self) -> float:
        """Return the present time, after checking that the model can be read."""
        self._pathint_run.base(self)
        now = self.model.getTime()
        return now if now > -np.inf else 0.0  # r.model.reset() leaves the clock at -inf.

    # Steady states

    @with_runner_remedies
    def _settle(self, selections: Sequence[str]) -> Any:
        """Move to the stationary distribution, and return the values of `selections` there."""
        return self._pathint_run.settle(self, self._now(), selections)

    def steadyState(self, *args: Any) -> float:
        """Move to the steady state. Under pathint that is the exact stationary distribution.

        The clock stands still, so the rates are those of the present time and no timed event fires.

        Args:
            *args: tellurium's options, which only its own solvers use.

        Returns:
            The residual, which is zero under pathint.

        Examples:
            >>> import tellurium as te
            >>> import sbml_pathint as spi
            >>> r = spi.attach(te.loada("=> M; 10; M => ; M; M = 0"))
            >>> r.setIntegrator("pathint")
            >>> r.steadyState()
            0.0
            >>> round(r.M, 4), round(float(r.distribution("M").variance), 4)
            (10.0, 10.0)
        """
        if not self._pathint_active:
            return self._by_host("steadyState", *args)
        self._settle(self.steadyStateSelections)
        return 0.0

    def getSteadyStateValues(self) -> Any:
        """Move to the steady state, and return the `steadyStateSelections`. Under pathint they are exact means."""
        if not self._pathint_active:
            return self._by_host("getSteadyStateValues")
        return self._settle(self.steadyStateSelections)

    def getSteadyStateValuesNamedArray(self) -> Any:
        """Return the same as `getSteadyStateValues`, as one row with column names."""
        if not self._pathint_active:
            return self._by_host("getSteadyStateValuesNamedArray")
        return _named_array(self.getSteadyStateValues()[None], self.steadyStateSelections)

    def steadyStateNamedArray(self, *args: Any) -> Any:
        """Move to the steady state, and return the concentrations of the floating species as one named row."""
        if not self._pathint_active:
            return self._by_host("steadyStateNamedArray", *args)
        names = self.getFloatingSpeciesConcentrationIds()
        return _named_array(self._settle(names)[None], names)

    # Acting on every cell

    def add_molecules(self, species: str, n: int) -> None:
        """Give every cell more molecules of a species, at the present time.

        Args:
            species: the id or name of a species that reactions change.
            n: the whole number of molecules that each cell gains.

        Examples:
            >>> import tellurium as te
            >>> import sbml_pathint as spi
            >>> r = spi.attach(te.loada("=> M; 10; M => ; M; M = 0"))
            >>> r.setIntegrator("pathint")
            >>> _ = r.steadyState()
            >>> r.add_molecules("M", 5)
            >>> round(r.M, 4), round(float(r.distribution("M").variance), 4)
            (15.0, 10.0)
        """
        name = self._reacting_species(species)
        self._intervene({name: ex.add(ex.symbol(name), const(arguments.whole(n, "the number of molecules")))})

    def thin(self, species: str | Sequence[str], p: float) -> None:
        """Keep each molecule with probability `p`, at the present time, as a daughter cell does at division.

        Args:
            species: the id or name of a species that reactions change, or a list of them.
            p: the probability that a molecule stays, independently of all others.

        Examples:
            >>> import tellurium as te
            >>> import sbml_pathint as spi
            >>> r = spi.attach(te.loada("=> M; 10; M => ; M; M = 0"))
            >>> r.setIntegrator("pathint")
            >>> _ = r.steadyState()
            >>> r.thin("M", 0.5)
            >>> round(r.M, 4), round(float(r.distribution("M").variance), 4)
            (5.0, 5.0)
        """
        if not 0 <= arguments.number(p, "the probability") <= 1:
            raise ArgumentError(f"the probability is {p:g}. Give one from 0 to 1.")
        names = map(self._reacting_species, species if isinstance(species, (list, tuple)) else [species])
        self._intervene({n: ex.draw("binomial", -i, [ex.symbol(n), const(p)]) for i, n in enumerate(names, 1)})

    @with_runner_remedies
    def _reacting_species(self, species: Any) -> str:
        """Return the id of a species, or raise an error if no reaction changes it."""
        network = self._pathint_run.base(self).network
        name = lookup.species(network, without_brackets(species, network))
        if name not in network.reacting:
            raise ArgumentError(f"no reaction changes {name!r}, so it is the same in every cell. Set it as r.{name}.")
        return name

    @with_runner_remedies
    def _intervene(self, intervention: dict[str, Expr]) -> None:
        """Change each cell's counts by these formulas, without advancing the clock."""
        self._pathint_run.advance(self, [self._now()], [], intervention)

    @with_runner_remedies
    def distribution(
        self,
        species: str | Sequence[str],
        t: arguments.Times | None = None,
        *,
        n_max: int | Sequence[int] | None = None,
        method: Method | None = None,
        tolerance: float | None = None,
    ) -> Distribution | JointDistribution:
        """Return the distribution of a species' count, or the joint one of several. The state is not advanced.

        Args:
            species: the id or name of a species, or a list of two or three.
            t: one or several model times, by default the present. They may be times of the run so far, later ones,
                or math.inf for the stationary distribution.
            n_max: the largest count in the table, or one for each species. By default it is chosen from the result.
            method: as for `Model.distribution`. The default is `r.integrator.method`.
            tolerance: the absolute error allowed in a probability. The default is `r.integrator.tolerance`.

        Returns:
            A Distribution for one species, and a JointDistribution for a list.

        Examples:
            >>> import tellurium as te
            >>> import sbml_pathint as spi
            >>> r = spi.attach(te.loada("=> M; 10; M => ; M; M = 0"))
            >>> r.setIntegrator("pathint")
            >>> _ = r.simulate(0, 1, 2)
            >>> round(float(r.distribution("M").pmf[6]), 4)
            0.1593
        """
        now, settings = self._now(), self._pathint_run.settings
        chosen = settings.getValue("method") if method is None else method
        accuracy = settings.getValue("tolerance") if tolerance is None else tolerance
        scenario = self._pathint_run.scenario_from(self, now)
        if not isinstance(species, str) and (not hasattr(species, "__len__") or len(species) not in (2, 3)):
            raise ArgumentError(f"a joint distribution is of a list of two or three species, not of {species!r}.")
        asked = [species] if isinstance(species, str) else species
        names = tuple(without_brackets(name, scenario.network) for name in asked)
        times, is_sequence = arguments.times(now if t is None else t, -np.inf)

        def solve(part: Scenario, times: list[float]) -> Solved:
            options = sampling_options(settings, chosen)
            return solving.tables(for_method(part, chosen), names, times, n_max, chosen, accuracy, options)

        solved = at_any_times(scenario, times, solve)._replace(is_sequence=is_sequence)
        return Distribution(solved) if isinstance(species, str) else JointDistribution(solved)


def _named_array(table: Any, names: Sequence[str]) -> Any:
    """Return a copy of a table as the host's NamedArray, with these column names."""
    result = NamedArray(table.shape)
    result[:] = table
    result.colnames = list(names)
    return result


def _open_output(path: str) -> Any:
    """Open an output file without emptying it, so that a run that then fails loses nothing."""
    try:
        return open(path, "a", encoding="utf-8", newline="")
    except OSError as error:
        raise ArgumentError(f"cannot write {path}: {error.strerror}. Choose another output_file.") from None


def attach(runner: HoldsSBML) -> PathIntRoadRunner:
    """Give one RoadRunner the integrator "pathint", and the methods `distribution`, `add_molecules` and `thin`.

    The runner's present integrator stays chosen until you call `setIntegrator("pathint")`.

    Args:
        runner: a RoadRunner, such as `te.loada` returns. Attaching it again does nothing.

    Returns:
        The same object.

    Examples:
        >>> import tellurium as te
        >>> import sbml_pathint as spi
        >>> r = spi.attach(te.loada("=> M; 10; M => ; M; M = 0"))
        >>> r.setIntegrator("pathint")
        >>> round(float(r.simulate(0, 1, 2, ["sd(M)"])[-1, 0]), 4)
        2.5142
    """
    kind = type(runner)
    if not isinstance(runner, ExtendedRoadRunner.__base__):
        raise ArgumentError(f"attach takes a RoadRunner, such as te.loada returns, not a {kind.__name__}.")
    if isinstance(runner, IntegratorChoiceRunner):
        return cast(PathIntRoadRunner, runner)
    draws = DrawTracker(runner, is_new=False)
    if issubclass(PathIntRoadRunner, kind):
        runner.__class__ = PathIntRoadRunner
    else:  # The user's own subclass keeps its methods.
        runner.__class__ = _AnyRunner(kind.__name__, (PathIntRoadRunner, kind), {})
    vars(runner)["_pathint_run"] = Run(draws)
    return cast(PathIntRoadRunner, runner)


_replaced: list[type] = []
"""The classes that `install` has replaced, for `uninstall` to put back."""


def install() -> None:
    """Attach every model that tellurium loads from now on, as `attach` does for one.

    Examples:
        >>> import tellurium as te
        >>> import sbml_pathint as spi
        >>> spi.install()
        >>> te.loada("=> M; 10").integratorExists("pathint")
        True
        >>> spi.uninstall()
    """
    if roadrunner.RoadRunner is not PathIntRoadRunner:
        _replaced.append(roadrunner.RoadRunner)
        roadrunner.RoadRunner = PathIntRoadRunner


def uninstall() -> None:
    """Undo `install`, so that tellurium loads plain models again. Models that are already attached stay so.

    Examples:
        >>> import tellurium as te
        >>> import sbml_pathint as spi
        >>> spi.install()
        >>> spi.uninstall()
        >>> te.loada("=> M; 10").integratorExists("pathint")
        False
    """
    if _replaced and roadrunner.RoadRunner is PathIntRoadRunner:
        roadrunner.RoadRunner = _replaced.pop()


def _output_times(
    start: Any = None, end: Any = None, points: Any = None, steps: Any = None, times: Any = None
) -> list[float]:
    """Return the output times for any form of `simulate`'s arguments. Errors are of the kinds that the host raises."""
    if points is not None and steps is not None:
        raise ArgumentError("simulate takes points or steps, not both.")
    if times is not None:
        if any(x is not None for x in (start, end, points, steps)):
            raise ArgumentError("simulate takes times alone, without start, end, points or steps.")
        grid = [arguments.number(t, "each of the times") for t in times]
        if len(grid) < 2 or any(b < a for a, b in itertools.pairwise(grid)):
            raise RunError("simulate needs at least two times, in increasing order.")
        return grid
    if points is not None:
        steps = arguments.whole(points, "points", 2) - 1
    steps = _DEFAULT_STEPS if steps is None else arguments.whole(steps, "steps", 1)
    if steps > limits.COUNT:
        raise LimitError(f"simulate is limited to {limits.COUNT:,} rows. Ask for fewer.")
    start = 0.0 if start is None else arguments.number(start, "start")
    end = start + _DEFAULT_DURATION if end is None else arguments.number(end, "end")
    if end <= start:
        raise RunError(f"simulate needs an end after its start, but they are {end:g} and {start:g}.")
    return [*(start + np.arange(steps) * (end - start) / steps).tolist(), end]
