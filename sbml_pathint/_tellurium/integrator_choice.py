"""This module lets a RoadRunner's user choose the integrator "pathint", and the selections that go with it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from tellurium.roadrunner import ExtendedRoadRunner

from sbml_pathint._base import ArgumentError
from sbml_pathint._tellurium.selections import RunError, parse
from sbml_pathint._tellurium.settings import NAME, hint_at_seed
from sbml_pathint._tellurium.tracking import TrackingRunner, with_runner_remedies


class IntegratorChoiceRunner(TrackingRunner):
    """An IntegratorChoiceRunner answers tellurium's questions about integrators as if "pathint" were one of them."""

    _pathint_active = False

    def setIntegrator(self, name: Any) -> None:
        """Choose "pathint" or one of the host's integrators, by name."""
        if name != NAME:
            super().setIntegrator(name)
        self._pathint_active = name == NAME

    def getIntegrator(self) -> Any:
        """Return the chosen integrator, whose attributes are its settings."""
        return self._pathint_run.settings if self._pathint_active else super().getIntegrator()

    integrator = property(getIntegrator, setIntegrator)

    def getIntegratorByName(self, name: str) -> Any:
        """Return the integrator with this name, whether or not it is chosen."""
        return self._pathint_run.settings if name == NAME else super().getIntegratorByName(name)

    def integratorExists(self, name: str) -> bool:
        """Return whether this runner has an integrator of that name."""
        return name == NAME or super().integratorExists(name)

    def getExistingIntegratorNames(self) -> tuple[str, ...]:
        """Return the names of the integrators that this runner has made."""
        return (*super().getExistingIntegratorNames(), NAME)

    @staticmethod
    def getRegisteredIntegratorNames() -> tuple[str, ...]:
        """Return the names of all the integrators that can be chosen."""
        return (*ExtendedRoadRunner.getRegisteredIntegratorNames(), NAME)

    def getInfo(self) -> str:
        """Return the host's description of the runner, with the settings of the chosen integrator."""
        info = super().getInfo()
        head, found, _ = info.partition("'integrator' :")
        return f"{head}{found}\n{self._pathint_run.settings!r}\n}}>" if self._pathint_active else info

    def __str__(self) -> str:
        """Return the same description as `getInfo`."""
        return self.getInfo() if self._pathint_active else super().__str__()

    def setSeed(self, seed: int, resetModel: bool = True) -> None:
        """Seed the host's random numbers, and reset the model unless told not to. Under pathint, give a hint."""
        super().setSeed(seed, resetModel)
        if resetModel:
            self._restart()
        if self._pathint_active:
            hint_at_seed(self._pathint_run.settings)

    # Selections. The host is given those that it understands.

    def _get_selections(self) -> list[str]:
        """Return the selections. Pathint's own are included unless the host's list has been replaced since."""
        plain = list(super()._getSelections())
        full, given_to_host = self._pathint_selections or (None, None)
        return list(full or ()) if self._pathint_active and given_to_host == plain else plain

    @with_runner_remedies
    def _set_selections(self, selections: Sequence[str]) -> None:
        """Check and store the selections, and give the host those that it understands."""
        if not self._pathint_active:
            self._setSelections(selections)
            self._pathint_selections = None
            return
        parsed = [parse(text, self._pathint_run.base(self).network) for text in _as_strings(selections)]
        texts = [selection.text for selection in parsed]
        try:
            self._setSelections([each.text for each in parsed if each.kind in ("time", "init", "mean")])
        except RuntimeError as error:
            raise RunError(f"libRoadRunner refuses the selections {texts}: {error}") from None
        self._pathint_selections = texts, list(self._getSelections())

    selections = timeCourseSelections = property(_get_selections, _set_selections)

    def resetSelectionLists(self) -> None:
        """Go back to the default selections."""
        super().resetSelectionLists()
        self._pathint_selections = None


def _as_strings(selections: Any) -> list[str]:
    """Return the selections as a list of strings, or raise an error if they are anything else."""
    if not isinstance(selections, (Sequence, np.ndarray)) or isinstance(selections, str):
        raise ArgumentError(f"selections must be a list of strings, not {selections!r}.")
    if not all(isinstance(text, str) for text in selections):
        raise ArgumentError(f"selections must be strings, but they are {selections!r}.")
    return list(map(str, selections))
