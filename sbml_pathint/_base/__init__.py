"""Errors, limits, argument checks and CSV output. The names here are those that load without NumPy."""

from sbml_pathint._base.caller import by_caller, called_from, setting
from sbml_pathint._base.errors import (
    AccuracyError,
    ArgumentError,
    DataError,
    LimitError,
    ModelError,
    NoStationaryError,
    PathIntError,
    PathIntWarning,
    Refusal,
    UnsupportedModelError,
    warn,
)
from sbml_pathint._base.names import listed, resolve
from sbml_pathint._base.options import METHODS, TOLERANCE, Method
from sbml_pathint._base.progress import Progress
from sbml_pathint._base.remember import remembered
