"""The object that `r.integrator` returns under pathint."""

from typing import Any

from sbml_pathint._base import TOLERANCE, ArgumentError, arguments

NAME = "pathint"

_OWN = {
    "tolerance": TOLERANCE,
    "method": "auto",
    "molecules_per_unit": None,
    "drivers": (),
    "variable_step_size": False,
}
# Scripts written for cvode or gillespie set these. They are kept, and cannot change an exact result.
_OF_OTHERS = frozenset(
    (
        *("relative_tolerance", "absolute_tolerance", "stiff", "maximum_bdf_order", "maximum_adams_order"),
        *("maximum_num_steps", "maximum_time_step", "minimum_time_step", "initial_time_step", "multiple_steps"),
        *("max_output_rows", "seed", "nonnegative"),
    )
)


class Settings:
    """Settings are attributes, as for the host's integrators. Unlike there, a misspelt one is an error."""

    def __init__(self) -> None:
        self.resetSettings()

    def resetSettings(self) -> None:
        vars(self).clear()
        vars(self).update(_OWN)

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
        elif name == "molecules_per_unit":
            value = arguments.molecules_per_unit(value)
        elif name == "drivers":
            value = (value,) if isinstance(value, str) else tuple(value or ())
        elif name not in _OWN and name not in _OF_OTHERS:
            raise _unknown(name)
        vars(self)[name] = value

    getSetting = getValue
    setSetting = setValue

    def __setattr__(self, name: str, value: Any) -> None:
        self.setValue(name, value)

    def __repr__(self) -> str:
        lines = "".join(f"{name:>24}: {value}\n" for name, value in vars(self).items())
        return f"< sbml_pathint integrator >\n  name: {NAME}\n  settings:\n{lines}"


def _unknown(name: str) -> ArgumentError:
    return ArgumentError(f"pathint has no setting {name!r}. Its settings are {', '.join(_OWN)}.")
