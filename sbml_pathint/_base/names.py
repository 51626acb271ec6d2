"""Finding what a user means by an id or a name."""

import difflib
from collections.abc import Mapping

from sbml_pathint._base.errors import ArgumentError


def listed(names: list[str], most: int = 10) -> str:
    """Return names separated by commas for a message, with only a count for those past the first `most`."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def resolve(wanted: str, names: Mapping[str, str], kind: str) -> str:
    """Return the id that an id or an unambiguous name stands for. `names` maps ids to names."""
    if not isinstance(wanted, str):
        raise ArgumentError(f"a {kind} is given by its id or name, not by {wanted!r}.")
    if wanted in names:
        return wanted
    matches = [key for key, name in names.items() if name and name == wanted]
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise ArgumentError(f"the {kind} name {wanted!r} is ambiguous. Use one of the ids {listed(matches)}.")
    close = difflib.get_close_matches(wanted[:200], [*names, *filter(None, names.values())], n=1)
    choices = [f"{key} ({name})" if name and name != key else key for key, name in names.items()]
    raise ArgumentError(
        f"the model has no {kind} {wanted!r}. "
        + (f"Did you mean {close[0]!r}? " if close else "")
        + (f"Choose from {listed(choices, 20)}." if choices else "It has none at all.")
    )
