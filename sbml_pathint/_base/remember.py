"""Work that is done once for each object."""

from collections.abc import Callable
from typing import TypeVar

Owner = TypeVar("Owner")
Value = TypeVar("Value")


def remembered(build: Callable[[Owner], Value]) -> Callable[[Owner], Value]:
    """Decorate a function of one object so that it runs once, and its result is kept on that object."""
    key = f"<{build.__module__}.{build.__qualname__}>"

    def recall(owner: Owner) -> Value:
        known = owner.__dict__
        if key not in known:
            known[key] = build(owner)
        return known[key]

    return recall
