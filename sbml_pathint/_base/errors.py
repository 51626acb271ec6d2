"""The errors and the warning that the package raises on purpose."""

import functools
import os
import sys
import warnings
from dataclasses import dataclass


class PathIntError(Exception):
    """This is the base of every error that the package raises on purpose."""


class ModelError(PathIntError):
    """The model cannot be read, or its numbers make no sense."""


class ArgumentError(PathIntError, ValueError):
    """An argument or option is invalid."""


class DataError(PathIntError):
    """A table of counts, or a file of earlier results, cannot be used."""


class LimitError(PathIntError):
    """The request is past a documented limit on size or work."""


class AccuracyError(PathIntError):
    """The solver could not reach the tolerance."""


class NoStationaryError(PathIntError):
    """The distribution has no limit as time goes to infinity."""


@dataclass(frozen=True)
class Refusal:
    """A refusal says why a species cannot be solved. An `UnsupportedModelError` has one as its `refusal`.

    Attributes:
        code: a stable word for the kind of obstacle, such as "delay" or "feedback".
        place: the id of the reaction, event or symbol that has it.
        message: the cause and the remedy, in words.

    Examples:
        >>> import sbml_pathint as spi
        >>> try:
        ...     spi.load("make: => X; 9/(1 + X); X => ; X").distribution("X", method="ladder")
        ... except spi.UnsupportedModelError as error:
        ...     print(error.refusal.code, error.refusal.place)
        feedback make
    """

    code: str
    place: str
    message: str

    def __str__(self) -> str:
        """Return the message."""
        return self.message


class UnsupportedModelError(PathIntError):
    """The model is valid, but outside the class that the chosen method solves."""

    def __init__(self, refusal: Refusal) -> None:
        """Keep the `refusal`, which says what is not supported and where."""
        super().__init__(refusal)
        self.refusal = refusal


class PathIntWarning(UserWarning):
    """The model or the data were interpreted in a way that the user should know about."""


def warn(message: str) -> None:
    """Issue a PathIntWarning that points at the first caller outside the package."""
    package = os.path.dirname(os.path.dirname(__file__)) + os.sep
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith((package, functools.__file__)):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, PathIntWarning, stacklevel=level)
