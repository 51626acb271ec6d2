"""A RoadRunner that tells its run of every change of state."""

import contextlib
import copy
import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import roadrunner
from tellurium.roadrunner import ExtendedRoadRunner

from sbml_pathint._base import called_from
from sbml_pathint._roadrunner.drawn import HostDraws
from sbml_pathint._tellurium.run import Run

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def for_runner(method: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Remedies in the method's messages are spelt for a RoadRunner."""

    @functools.wraps(method)
    def wrapped(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        with called_from("RoadRunner"):
            return method(*args, **kwargs)

    return wrapped


class Watching(ExtendedRoadRunner):
    # Class-level defaults, because the host answers a missed lookup by listing every id in the model.
    _pathint_run: Any = None
    _pathint_selections: Any = None  # the full list, and the part of it that the host was given

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        is_copy = bool(args) and isinstance(args[0], ExtendedRoadRunner.__base__)
        if is_copy and isinstance(args[0], Watching):
            self.__dict__.update(copy.deepcopy(args[0]._pathint_state()))
        else:
            self._pathint_run = Run(HostDraws(self, is_new=not is_copy))

    def _pathint_state(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name.startswith("_pathint_")}

    def __getstate__(self) -> Any:
        return super().__getstate__(), self._pathint_state()

    def __setstate__(self, state: Any) -> None:
        super().__setstate__(state[0])
        self.__dict__.update(state[1])

    @property
    def _run(self) -> Run:
        return self._pathint_run

    # Reading

    def _before_reading(self, key: Any) -> None:
        if self._pathint_run is not None and isinstance(key, str):
            means, name = self._pathint_run.means, _id_in(key)
            means.read.add(name)
            if means.put_off and not key.startswith("init("):
                self._reveal([name] if name in means.formulas else None if self._is_computed(name) else [])

    def _is_computed(self, name: str) -> bool:
        return name.endswith("'") or name in (*self.getAssignmentRuleIds(), *self.model.getReactionIds())

    @for_runner
    def _reveal(self, names: list[str] | None = None) -> None:
        self._pathint_run.reveal(self, names)

    def __getattr__(self, name: str) -> Any:
        self._before_reading(self._key_of(name))
        return super().__getattr__(name)

    def __getitem__(self, key: str) -> Any:
        self._before_reading(key)
        return super().__getitem__(key)

    def getValue(self, key: str) -> Any:
        self._before_reading(key)
        return super().getValue(key)

    # Setting

    def _key_of(self, attribute: str) -> str | None:
        return vars(self).get("_dynamicProperties", {}).get(attribute)

    def _note(self, key: Any) -> None:
        if self._pathint_run is None or not isinstance(key, str):
            return
        if key.startswith("init("):
            self._restart()
            self._pathint_selections = None
        else:
            self._pathint_run.assigned.add(_id_in(key))
            self._pathint_run.draws.note_set(_id_in(key))

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "conservedMoietyAnalysis" and self._pathint_run is not None:
            self._reveal()
        super().__setattr__(name, value)
        self._note(self._key_of(name))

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

    # Resetting

    def _restart(self) -> None:
        """The host has replaced the whole state."""
        if self._pathint_run is not None:
            self._pathint_run.forget()
            self._pathint_run.draws = HostDraws(self, is_new=True)

    def _noting_draws(self) -> contextlib.AbstractContextManager[None]:
        return contextlib.nullcontext() if self._pathint_run is None else self._pathint_run.draws.noting(self)

    def setSeed(self, seed: int, resetModel: bool = True) -> None:
        if resetModel:
            super().setSeed(seed)
            self._restart()
        else:
            super().setSeed(seed, False)

    def reset(self, *options: Any) -> None:
        with self._noting_draws():
            super().reset(*options)
        if self._pathint_run is not None and (not options or options[0] & roadrunner.SelectionRecord.FLOATING):
            self._pathint_run.forget()
            self._pathint_run.draws.renew(self)

    def resetAll(self) -> None:
        super().resetAll()
        if self._pathint_run is not None:
            self._pathint_run.forget()
            self._pathint_run.draws.renew_all(self)


def _id_in(key: str) -> str:
    return key.strip("[] ")


def _restarting(name: str) -> Any:
    @functools.wraps(getattr(ExtendedRoadRunner, name))
    def method(self: Watching, *args: Any, **kwargs: Any) -> Any:
        result = getattr(super(Watching, self), name)(*args, **kwargs)
        self._restart()
        return result

    return method


def _editing(name: str) -> Any:
    @functools.wraps(getattr(ExtendedRoadRunner, name))
    def method(self: Watching, *args: Any, **kwargs: Any) -> Any:
        with self._noting_draws():
            return getattr(super(Watching, self), name)(*args, **kwargs)

    return method


def _revealing(name: str) -> Any:
    @functools.wraps(getattr(ExtendedRoadRunner, name))
    def method(self: Watching, *args: Any, **kwargs: Any) -> Any:
        if self._pathint_run is not None and self._pathint_run.means.put_off:
            self._reveal()
        return getattr(super(Watching, self), name)(*args, **kwargs)

    return method


for _name in ("resetToOrigin", "load", "loadState", "loadStateS"):
    setattr(Watching, _name, _restarting(_name))
_EDITS = ("add", "remove", "regenerate", "setKineticLaw", "setBoundary", "setConstant", "setHasOnly", "setInit")
for _name in dir(ExtendedRoadRunner):
    if _name.startswith((*_EDITS, "setPersistent", "setReversible", "setTriggerInitialValue")):
        setattr(Watching, _name, _editing(_name))
for _name in ("getFloatingSpeciesAmounts", "getFloatingSpeciesConcentrations", "getReactionRates", "getCurrentSBML"):
    setattr(Watching, _name, _revealing(_name))
