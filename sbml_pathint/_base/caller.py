"""Who is calling, so that a remedy in a message is spelt as they would type it."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Literal

Caller = Literal["Python", "command line", "RoadRunner"]
_caller: ContextVar[Caller] = ContextVar("caller", default="Python")


@contextlib.contextmanager
def called_from(caller: Caller) -> Iterator[None]:
    """Have the messages within a `with` block speak to the user of this interface."""
    token = _caller.set(caller)
    try:
        yield
    finally:
        _caller.reset(token)


def setting(option: str, value: str | float | list[str]) -> str:
    """Spell an option as the caller would: method="sample", --method sample or r.integrator.method = "sample"."""
    if _caller.get() == "command line":
        shown = ",".join(value) if isinstance(value, list) else value if isinstance(value, str) else f"{value:.9g}"
        return f"--{option.replace('_', '-')} {shown}"
    shown = f"{value:.9g}" if isinstance(value, float) else repr(value).replace("'", '"')
    return f"{option}={shown}" if _caller.get() == "Python" else f"r.integrator.{option} = {shown}"


def by_caller(python: str, command_line: str, roadrunner: str) -> str:
    """Return the one of three wordings that suits the caller, for a remedy that is not an option."""
    return {"Python": python, "command line": command_line, "RoadRunner": roadrunner}[_caller.get()]
