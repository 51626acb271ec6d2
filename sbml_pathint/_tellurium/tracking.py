"""This module makes a RoadRunner tell its `Run` whenever the user reads, sets or resets something."""

import contextlib
import copy
import functools
import re
from collections.abc import Callable, Iterator
from typing import Any, ParamSpec, TypeVar

import roadrunner
from tellurium.roadrunner import ExtendedRoadRunner

from sbml_pathint._base import called_from
from sbml_pathint._roadrunner.drawn import DrawTracker
from sbml_pathint._tellurium.run import Run

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def with_runner_remedies(method: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Decorate a method so that remedies in its messages are spelt as a RoadRunner's user would type them."""

    @functools.wraps(method)
    def wrapped(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        with called_from("RoadRunner"):
            return method(*args, **kwargs)

    return wrapped


class TrackingRunner(ExtendedRoadRunner):
    """A TrackingRunner is a tellurium RoadRunner that keeps a `Run` up to date. It does not see calls to `r.model`."""

    # Attributes have class-level defaults, because the host answers a missed lookup by listing every id in the model.
    _pathint_selections: Any = None
    """All the selections, and the part of them that the host was given."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        """Load a model as tellurium does. A copy of an attached runner also copies its distribution."""
        super().__init__(*args, **kwargs)
        is_copy = bool(args) and isinstance(args[0], ExtendedRoadRunner.__base__)
        if is_copy and isinstance(args[0], TrackingRunner):
            self.__dict__.update(copy.deepcopy(args[0]._pathint_state()))
        else:
            self._pathint_run = Run(DrawTracker(self, is_new=not is_copy))

    def _pathint_state(self) -> dict[str, Any]:
        """Return the attributes that this package has added, which the host neither copies nor pickles."""
        return {name: value for name, value in vars(self).items() if name.startswith("_pathint_")}

    def __getstate__(self) -> Any:
        """Return the host's state and ours, for pickling."""
        return super().__getstate__(), self._pathint_state()

    def __setstate__(self, state: Any) -> None:
        """Restore what `__getstate__` returned."""
        super().__setstate__(state[0])
        self.__dict__.update(state[1])

    @functools.cached_property
    def _pathint_run(self) -> Run:
        """Return the runner's state under pathint. This makes one only if it is needed before `__init__` has ended."""
        return Run(DrawTracker(self, is_new=True))

    # Reading

    def _before_reading(self, key: Any) -> None:
        """Record that the user reads `key`, and solve for the deferred means that its value needs."""
        if not isinstance(key, str):
            return
        means, name = self._pathint_run.means, _id_in(key)
        means.read.add(name)
        if not means.deferred:
            return
        if name in means.formulas:
            self._solve_deferred([name])
        elif name.endswith("'") or name in (*self.getAssignmentRuleIds(), *self.model.getReactionIds()):
            self._solve_deferred()  # The host computes these, from any of the means.

    @with_runner_remedies
    def _solve_deferred(self, names: list[str] | None = None) -> None:
        """Solve for deferred means and give them to the host. By default that is all of them."""
        if self._pathint_run.means.deferred:
            self._pathint_run.solve_deferred(self, names)

    def __getattr__(self, name: str) -> Any:
        """Return the value of a model id, as in `r.X`."""
        self._before_reading(self._key_of(name))
        return super().__getattr__(name)

    def __getitem__(self, key: str) -> Any:
        """Return the value of a selection, as in `r["X"]`."""
        self._before_reading(key)
        return super().__getitem__(key)

    def getValue(self, key: str) -> Any:
        """Return the value of a selection."""
        self._before_reading(key)
        return super().getValue(key)

    # Setting

    def _key_of(self, attribute: str) -> str | None:
        """Return the selection that an attribute stands for, such as "[X]" for `r.X`, or None if it is no model id."""
        return vars(self).get("_dynamicProperties", {}).get(attribute)

    def _note_set(self, key: Any) -> None:
        """Record that the user has set `key`. Setting an initial value makes the host reset everything."""
        if not isinstance(key, str):
            return
        if key.startswith("init("):
            self._restart()
            self._pathint_selections = None
        else:
            self._pathint_run.assigned.add(_id_in(key))
            self._pathint_run.draws.note_set(_id_in(key))

    def __setattr__(self, name: str, value: Any) -> None:
        """Set an attribute, which may be a model id, as in `r.k = 2`."""
        if name == "conservedMoietyAnalysis":
            self._solve_deferred()
        super().__setattr__(name, value)
        self._note_set(self._key_of(name))

    def __setitem__(self, key: str, value: float) -> None:
        """Set a value, as in `r["k"] = 2`."""
        super().__setitem__(key, value)
        self._note_set(key)

    def setValue(self, key: str, value: float) -> None:
        """Set the value of a selection."""
        super().setValue(key, value)
        self._note_set(key)

    def setValues(self, keysOrDict: Any, values: Any = None) -> None:
        """Set several values, from a dictionary or from a list of keys and a list of values."""
        super().setValues(keysOrDict, values)
        for key in keysOrDict:
            self._note_set(key)

    # Resetting

    def _restart(self) -> None:
        """End the run and record the host's draws afresh, after the host has replaced the whole state."""
        self._pathint_run.forget()
        self._pathint_run.draws = DrawTracker(self, is_new=True)

    def reset(self, *options: Any) -> None:
        """Reset the species and the time, or what the host's `options` name. Resetting species ends the run."""
        with _tracking_draws(self):
            super().reset(*options)
        if not options or options[0] & roadrunner.SelectionRecord.FLOATING:
            self._pathint_run.forget()
            self._pathint_run.draws.renew(self)

    def resetAll(self) -> None:
        """Reset the species, the time and the parameters, which ends the run."""
        super().resetAll()
        self._pathint_run.forget()
        self._pathint_run.draws.renew_all(self)


def _id_in(key: str) -> str:
    """Return the id in a selection, without the brackets of a concentration."""
    return key.strip("[] ")


@contextlib.contextmanager
def _restarting(runner: TrackingRunner) -> Iterator[None]:
    """End the run after a call that replaces the whole state."""
    yield
    runner._restart()


@contextlib.contextmanager
def _with_all_means(runner: TrackingRunner) -> Iterator[None]:
    """Solve for the deferred means before a call that reads them all."""
    runner._solve_deferred()
    yield


def _tracking_draws(runner: TrackingRunner) -> contextlib.AbstractContextManager[None]:
    """Take any value that changes during a call as the host's own draw, and not as set."""
    return runner._pathint_run.draws.tracking(runner)


def _override(name: str, context: Callable[[TrackingRunner], contextlib.AbstractContextManager[None]]) -> None:
    """Override one of the host's methods, so that it runs within `context`."""

    @functools.wraps(getattr(ExtendedRoadRunner, name))
    def method(self: TrackingRunner, *args: Any, **kwargs: Any) -> Any:
        with context(self):
            return getattr(super(TrackingRunner, self), name)(*args, **kwargs)

    setattr(TrackingRunner, name, method)


_MODEL_EDITS = re.compile(
    "add|remove|regenerate|set(Boundary|Constant|HasOnly|Init|KineticLaw|Persistent|Reversible|TriggerInitialValue)"
)
"""The names of the methods that edit the model begin like this. The host then draws its random values again."""

for _name in ("resetToOrigin", "load", "loadState", "loadStateS"):
    _override(_name, _restarting)
for _name in ("getFloatingSpeciesAmounts", "getFloatingSpeciesConcentrations", "getReactionRates", "getCurrentSBML"):
    _override(_name, _with_all_means)
for _name in filter(_MODEL_EDITS.match, dir(ExtendedRoadRunner)):
    _override(_name, _tracking_draws)
