"""The object that `r.integrator` returns under pathint."""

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
    "variable_step_size": False,
}
# Scripts written for cvode or gillespie read and set these, whose defaults are the host's. They change no result.
_OF_OTHERS = {
    **{"relative_tolerance": 1e-6, "absolute_tolerance": 1e-12, "stiff": True, "multiple_steps": False},
    **{"maximum_bdf_order": 5, "maximum_adams_order": 12, "maximum_num_steps": 20_000, "max_output_rows": 100_000},
    **{"maximum_time_step": 0.0, "minimum_time_step": 0.0, "initial_time_step": 0.0, "nonnegative": False},
}


class Settings:
    """Settings are attributes, as for the host's integrators. Unlike there, a misspelt one is an error."""

    def __init__(self) -> None:
        self.resetSettings()

    def resetSettings(self) -> None:
        vars(self).update(_OWN | _OF_OTHERS)

    def getName(self) -> str:
        return NAME

    def getHint(self) -> str:
        return "Exact ensemble results"

    def getDescription(self) -> str:
        return "Exact means, variances and probabilities of molecule counts, by path integration."

    def getSettings(self) -> tuple[str, ...]:
        return tuple(vars(self))

    def hasValue(self, name: str) -> bool:
        return name in vars(self)

    def getValue(self, name: str) -> Any:
        if name not in vars(self):
            raise _unknown(name)
        return vars(self)[name]

    def setValue(self, name: str, value: Any) -> None:
        if name == "tolerance":
            value = arguments.tolerance(value)
        elif name == "method":
            value = arguments.method(value)
        elif name == "runs":
            value = arguments.whole(value, name, 1)
        elif name == "workers" and value is not None:
            value = arguments.whole(value, name)
        elif name == "seed" and value is not None:
            value = None if value == -1 else arguments.whole(value, name)  # the host's word for the clock
            hint_at_seed(self)
        elif name == "molecules_per_unit":
            value = arguments.molecules_per_unit(value)
        elif name == "drivers":
            value = (value,) if isinstance(value, str) else tuple(value or ())
        elif name not in vars(self):
            raise _unknown(name)
        vars(self)[name] = value

    getSetting = getValue
    setSetting = setValue

    def __setattr__(self, name: str, value: Any) -> None:
        self.setValue(name, value)

    def __repr__(self) -> str:
        lines = "".join(f"{name:>24}: {vars(self)[name]}\n" for name in _OWN)
        return f"< sbml_pathint integrator >\n  name: {NAME}\n  settings:\n{lines}"


def sampling(settings: Settings, method: str) -> Sampling:
    """The options that go with a method."""
    if method != "sample":
        return {}
    return {
        "runs": settings.getValue("runs"),
        "seed": settings.getValue("seed"),
        "workers": settings.getValue("workers"),
    }


def hint_at_seed(settings: Settings) -> None:
    if settings.getValue("method") != "sample":
        warn(
            'Under pathint a seed matters only once r.integrator.method = "sample". One simulate gives the whole '
            'ensemble, with no loop: select "sd(X)" or "P(X=0)". For one cell\'s path, use r.gillespie(..., seed=1).'
        )


def _unknown(name: str) -> ArgumentError:
    return ArgumentError(f"pathint has no setting {name!r}. Its settings are {', '.join(_OWN)}.")
