"""The checks that a quantity is a number of molecules, and the errors for a solve that is too large or too slow."""

import math
from collections.abc import Sequence

import numpy as np

from sbml_pathint._base import ArgumentError, LimitError, limits
from sbml_pathint._base.arrays import Floats


def too_many_counts(counts: float, states: int = 1) -> LimitError:
    """Return the error for a distribution that reaches so many counts, in each of so many promoter states."""
    return LimitError(
        f"the distribution reaches counts of about {counts:.2g}"
        + (f" in each of {states:,} promoter states" if states > 1 else "")
        + f", past the limits of {limits.COUNT:,} counts and {limits.CELLS:,} states × counts. Give a smaller "
        "n_max, ask for the moments, or check the model's units (molecules_per_unit)."
    )


def too_slow(seconds: float, what: str) -> LimitError:
    """Return the error for a solve that would take so many seconds. `what` is the subject of its sentence."""
    estimate = f"about {seconds / 3600:.2g} hours" if math.isfinite(seconds) else "too long"
    return LimitError(
        f"{what} would take {estimate}, past the limit of {limits.seconds_in_words('one hour')}. Give a smaller "
        "n_max or an earlier time, ask for the moments, or simplify the promoter's fastest reactions."
    )


def check_counts(table: Floats, names: Sequence[str]) -> None:
    """Raise an error unless `table[..., observable, :]` holds whole numbers of molecules, within the limit."""
    for name, values in zip(names, np.moveaxis(table, -2, 0), strict=True):
        if (values < 0).any() or (values % 1).any():
            raise ArgumentError(
                f"{name!r} is not always a whole number from zero, so it has no distribution over counts. "
                "Ask for its moments instead."
            )
        if values.max(initial=0) > limits.COUNT:
            raise too_many_counts(values.max())
