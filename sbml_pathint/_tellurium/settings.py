"""This module defines the object that `r.integrator` returns under pathint."""

from typing import Any

from sbml_pathint._base import TOLERANCE, ArgumentError, arguments, warn
from sbml_pathint._base.options import RUNS
from sbml_pathint._model.solving import Sampling

NAME = "pathint"

_OWN = {
    "tolerance": TOLERANCE,
    "method": "auto",
    "runs": RUNS,
    "seed": None,
    "workers": None,
    "molecules_per_unit": None,
    "drivers": (),
    "net_laws": None,
    "propensities": None,
    "variable_step_size": False,
}
"""Pathint's settings, with their defaults. `Settings.setValue` checks them. Those that say how to read the model are
used by `Run.base`, and the others by `columns.py` and by `distribution` in `backend.py`."""
_IGNORED = {
    **{"relative_tolerance": 1e-6, "absolute_tolerance": 1e-12, "stiff": True, "multiple_steps": False},
    **{"maximum_bdf_order": 5, "maximum_adams_order": 12, "maximum_num_steps": 20_000, "max_output_rows": 100_000},
    **{"maximum_time_step": 0.0, "minimum_time_step": 0.0, "initial_time_step": 0.0, "nonnegative": False},
}
"""Settings that scripts for cvode or gillespie read and set, with the host's defaults. They change no result."""


class Settings:
    """A Settings holds pathint's settings as attributes, with the methods of the host's integrators.

    Unlike the host's integrators, it raises an error for a misspelt setting.
    """

    def __init__(self) -> None:
        """Start with the defaults."""
        self.resetSettings()

    def resetSettings(self) -> None:
        """Return every setting to its default."""
        vars(self).update(_OWN | _IGNORED)

    def getName(self) -> str:
        """Return the name by which the integrator is chosen."""
        return NAME

    def getHint(self) -> str:
        """Return a few words on what the integrator gives."""
        return "Exact ensemble results"

    def getDescription(self) -> str:
        """Return a sentence on what the integrator gives."""
        return "Exact means, variances and probabilities of molecule counts, by path integration."

    def getSettings(self) -> tuple[str, ...]:
        """Return the names of all the settings."""
        return tuple(vars(self))

    def hasValue(self, name: str) -> bool:
        """Return whether there is a setting of this name."""
        return name in vars(self)

    def getValue(self, name: str) -> Any:
        """Return the value of a setting."""
        if name not in vars(self):
            raise ArgumentError(f"pathint has no setting {name!r}. Its settings are {', '.join(_OWN)}.")
        return vars(self)[name]

    def setValue(self, name: str, value: Any) -> None:
        """Check a setting's new value, and store it."""
        self.getValue(name)  # This refuses a misspelt name.
        if name == "tolerance":
            value = arguments.tolerance(value)
        elif name == "method":
            value = arguments.method(value)
        elif name == "runs":
            value = arguments.whole(value, name, 1)
        elif name == "workers" and value is not None:
            value = arguments.whole(value, name)
        elif name == "seed" and value is not None:
            value = None if value == -1 else arguments.whole(value, name)  # For the host, -1 means any seed.
            hint_at_seed(self)
        elif name == "molecules_per_unit":
            value = arguments.molecules_per_unit(value)
        elif name == "drivers":
            value = (value,) if isinstance(value, str) else tuple(value or ())
        vars(self)[name] = value

    getSetting = getValue
    setSetting = setValue

    def __setattr__(self, name: str, value: Any) -> None:
        """Check and store a setting, as in `r.integrator.tolerance = 1e-6`."""
        self.setValue(name, value)

    def __repr__(self) -> str:
        """Return a list of pathint's own settings, laid out as the host lays out its integrators'."""
        lines = "".join(f"{name:>24}: {vars(self)[name]}\n" for name in _OWN)
        return f"< sbml_pathint integrator >\n  name: {NAME}\n  settings:\n{lines}"


def sampling_options(settings: Settings, method: str) -> Sampling:
    """Return the settings that go with sampling if that is the method, and otherwise none."""
    if method != "sample":
        return {}
    runs, seed, workers = map(settings.getValue, ("runs", "seed", "workers"))
    return Sampling(runs=runs, seed=seed, workers=workers)


def hint_at_seed(settings: Settings) -> None:
    """Warn that a seed has no effect, unless the method is sampling. A seed suggests a needless loop over runs."""
    if settings.getValue("method") != "sample":
        warn(
            'Under pathint a seed matters only once r.integrator.method = "sample". One simulate gives the whole '
            'ensemble, with no loop: select "sd(X)" or "P(X=0)". For one cell\'s path, use r.gillespie(..., seed=1).'
        )
