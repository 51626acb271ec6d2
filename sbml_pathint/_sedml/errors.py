"""This file raises errors for what is missing, unsupported or too much work, and says where in the SED-ML it is."""

import contextlib
import dataclasses
from collections.abc import Iterator
from typing import Any

from sbml_pathint._base import LimitError, ModelError, PathIntError, Refusal, UnsupportedModelError

_DEEPEST_NESTING = 30
"""It is a judgement, which lies far beyond real files and bounds the recursion on a damaged one."""


@dataclasses.dataclass
class WorkLimit:
    """A work limit holds how much of something a file may still ask for, and the error for asking more."""

    remaining: int
    message: str

    def spend(self, amount: int) -> None:
        """Take an amount from what remains, and raise the error if it is too much."""
        self.remaining -= amount
        if self.remaining < 0:
            raise LimitError(self.message)


def unsupported(what: str, remedy: str) -> UnsupportedModelError:
    """Return the error for something that is valid SED-ML, but that this package does not run."""
    return UnsupportedModelError(Refusal("sedml", "", f"{what} cannot be run here. {remedy}"))


@contextlib.contextmanager
def errors_within(place: str, remedy: str = "") -> Iterator[None]:
    """Put `place` before the message of any error of this package that the block raises, and `remedy` after it."""
    try:
        yield
    except UnsupportedModelError as error:
        raise UnsupportedModelError(dataclasses.replace(error.refusal, message=f"{place}: {error}{remedy}")) from None
    except PathIntError as error:
        raise type(error)(f"{place}: {error}{remedy}") from None


def describe(element: Any) -> str:
    """Return what messages call an element, such as "repeatedTask 'scan'"."""
    name = element.getElementName()
    return f"{name} {element.getId()!r}" if element.getId() else name


def required(element: Any, attribute: str) -> Any:
    """Return the value of an element's attribute, or raise an error if the file does not give it."""
    capitalised = attribute[0].upper() + attribute[1:]
    if not getattr(element, f"isSet{capitalised}")():
        raise ModelError(f"{describe(element)} has no {attribute}. Give it one.")
    return getattr(element, f"get{capitalised}")()


def check_depth(depth: int, kind: str) -> None:
    """Raise an error if elements of one kind build on each other through too many levels."""
    if depth > _DEEPEST_NESTING:
        raise LimitError(f"the {kind}s are nested more than {_DEEPEST_NESTING} deep. Merge some of them.")
