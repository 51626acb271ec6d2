"""A RoadRunner on which "pathint" can be chosen, with the selections that go with it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from tellurium.roadrunner import ExtendedRoadRunner

from sbml_pathint._base import ArgumentError
from sbml_pathint._tellurium.selections import RunError, is_extension, parse
from sbml_pathint._tellurium.settings import NAME, hint_at_seed
from sbml_pathint._tellurium.watching import Watching, for_runner


class Choosing(Watching):
    _pathint_active = False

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

    def setSeed(self, *args: Any, **kwargs: Any) -> None:
        super().setSeed(*args, **kwargs)
        if self._pathint_active:
            hint_at_seed(self._run.settings)

    # Selections. The host is given those that it understands.

    def _get_selections(self) -> list[str]:
        plain = list(super()._getSelections())
        if self._pathint_active and self._pathint_selections is not None and self._pathint_selections[1] == plain:
            return list(self._pathint_selections[0])
        return plain

    @for_runner
    def _set_selections(self, selections: Sequence[str]) -> None:
        if not self._pathint_active:
            self._setSelections(selections)
            self._pathint_selections = None
            return
        parsed = [parse(text, self._run.base(self).network).text for text in _as_strings(selections)]
        try:
            self._setSelections([text for text in parsed if not is_extension(text)])
        except RuntimeError as error:
            raise RunError(f"libRoadRunner refuses the selections {parsed}: {error}") from None
        self._pathint_selections = parsed, list(self._getSelections())

    selections = timeCourseSelections = property(_get_selections, _set_selections)

    def resetSelectionLists(self) -> None:
        super().resetSelectionLists()
        self._pathint_selections = None


def _as_strings(selections: Any) -> list[str]:
    if not isinstance(selections, (Sequence, np.ndarray)) or isinstance(selections, str):
        raise ArgumentError(f"selections must be a list of strings, not {selections!r}.")
    if not all(isinstance(text, str) for text in selections):
        raise ArgumentError(f"selections must be strings, but they are {selections!r}.")
    return list(map(str, selections))
