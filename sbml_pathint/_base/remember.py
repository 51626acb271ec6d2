"""Work that is done once for each object."""

from collections.abc import Callable
from typing import TypeVar

Owner = TypeVar("Owner")
Value = TypeVar("Value")


def remembered(build: Callable[[Owner], Value]) -> Callable[[Owner], Value]:
    """Like `cached_property`, for a function outside the class: the result is kept on its argument."""
    key = f"<{build.__module__}.{build.__qualname__}>"

    def recall(owner: Owner) -> Value:
        known = owner.__dict__
        if key not in known:
            known[key] = build(owner)
        return known[key]

    return recall
