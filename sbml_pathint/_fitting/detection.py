"""A detection function gives the probability D(reading | n) with which an instrument reads n molecules.

It is the user's code, so what it returns is checked. Only the readings up to the highest one, and the numbers of
molecules that a table holds, must have a probability. So it may look its values up in an array that is large enough.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sbml_pathint._base import ArgumentError, LimitError, limits
from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._fitting.cells import digest

DetectionFunction = Callable[[Ints, Ints], Any]

# These constants are judgements.
_MOST_NEGATIVE, _LARGEST_SUM = -1e-9, 1 + 1e-6
"""The lowest probability, and the highest sum of them, that are put down to rounding."""
_HIGHEST_READING = 100_000
"""The survey holds a row for every reading, so higher ones are refused."""
_SURVEYED = np.unique(np.append(0, 1.1 ** np.arange(122)).astype(np.int64))
"""The numbers of molecules at which a function is surveyed: 10% apart, and up to about 100,000."""
_SURVEY_ENDS = (500, 4000, 32_000, math.inf)
"""The survey goes on to the next of these until it reaches `_REACH` times as far as the highest reading needs,
and every reading has a plateau or a probability below `_NEGLIGIBLE`."""
_REACH, _NEGLIGIBLE = 8, 1e-12
_PLATEAU_POINTS, _PLATEAU_TOLERANCE = 15, 1e-12
"""A probability has reached a plateau if it is the same to this relative error at the survey's last so many points,
which span a factor of 4."""
_LEAST_READINGS_SUMMED = 256
"""Sums are checked over at least so many readings, and over twice the highest one."""
_FINGERPRINTED = 2000
"""A fingerprint is of every reading and number of molecules up to so many, and of evenly spaced ones if there are
more."""


class DetectionError(ArgumentError):
    """This is raised if a detection function fails, or returns no probabilities. A search never passes over it."""


class Detection:
    """A detection holds one species' detection function, and a coarse survey of its values."""

    def __init__(self, function: DetectionFunction, highest: int) -> None:
        """Survey and check a function, for data whose highest reading is `highest`."""
        if highest > _HIGHEST_READING:
            raise LimitError(
                f"a reading of {highest:,} is past the limit of {_HIGHEST_READING:,} for a detection function. "
                "Put the readings into wider bins."
            )
        self._function, self._highest = function, highest
        readings, survey = np.arange(highest + 1), np.zeros((highest + 1, 0))
        for end in _SURVEY_ENDS:
            molecules = _SURVEYED[survey.shape[1] : np.searchsorted(_SURVEYED, end)]
            block = self._as_far_as_defined(readings, molecules)
            survey = np.hstack([survey, block])
            values = _as_probabilities(survey)
            self.typical_molecules, is_reached = _typical_molecules(values)
            """For each reading, about the number of molecules from which on half of all readings are as high."""
            is_flat = np.ptp(values[:, -_PLATEAU_POINTS:], axis=1) <= _PLATEAU_TOLERANCE * values[:, -1]
            has_settled = is_reached and (is_flat | (values[:, -1] < _NEGLIGIBLE)).all()
            if block.shape[1] < len(molecules) or (has_settled and _REACH * self.typical_molecules[-1] < end):
                break
        needed = _SURVEYED[: survey.shape[1]] <= self.typical_molecules[-1]
        _check(survey[:, needed], readings, _SURVEYED[: needed.sum()])
        self.plateaus = np.where(is_flat, values[:, -1], 0.0)
        """Each reading's probability from very many molecules, if that is constant, as for a highest bin. Else 0."""
        self._largest = np.maximum.accumulate(np.abs(values - self.plateaus[:, None])[:, ::-1], axis=1)[:, ::-1]
        self.n_readings = self._checked_readings()
        """How many readings, from 0, the function is known to take."""

    def _values(self, readings: Ints, molecules: Ints) -> Floats:
        """Return the function's values [reading, n], unchecked."""
        shape = len(readings), len(molecules)
        try:
            with np.errstate(all="ignore"):
                values = self._function(readings[:, None].copy(), molecules[None].copy())
            return np.broadcast_to(np.asarray(values, float), shape)
        except Exception as error:
            raise DetectionError(
                f"the detection function fails for readings up to {readings.max():,} and up to {molecules.max():,} "
                f"molecules ({type(error).__name__}: {error}). It is called as detection(seen, n) with integer arrays "
                "that broadcast, and must return a probability for each pair, also where n is far above the readings."
            ) from error

    def _as_far_as_defined(self, readings: Ints, molecules: Ints) -> Floats:
        """Return the unchecked values [reading, n] for as many of the first `molecules` as the function takes."""
        for count in range(len(molecules), 0, -1):
            try:
                return self._values(readings, molecules[:count])
            except DetectionError:
                if count == 1 and molecules[0] == 0:
                    raise
        return np.zeros((len(readings), 0))

    def _checked_readings(self) -> int:
        """Check the sums over readings beyond the highest too, if the function takes those, and return their number."""
        readings = np.arange(max(2 * self._highest, _LEAST_READINGS_SUMMED))
        molecules = np.unique(self.typical_molecules[-1] * np.arange(3) // 2)
        try:
            values = self._values(readings, molecules)
        except DetectionError:
            return self._highest + 1
        is_defined = np.isfinite(values).all(axis=1)  # a factorial may overflow
        _check(values[is_defined], readings[is_defined], molecules)
        return len(readings) if is_defined.all() else self._highest + 1

    def probabilities(self, readings: Ints, size: int) -> Floats:
        """Return D(reading | n) as [reading, n], for some distinct readings and every n below `size`."""
        if len(readings) * size > limits.CELLS:
            raise LimitError(f"{size:,} molecules are too many for a detection function with this many readings.")
        values = self._values(readings, np.arange(size))
        _check(values, readings, np.arange(size))
        return np.maximum(values, 0.0)

    def largest_from(self, readings: Ints, molecules: Floats) -> Floats:
        """Return an estimate of each reading's largest |D - plateau|, from the paired number of molecules up."""
        columns = np.searchsorted(_SURVEYED[: self._largest.shape[1]], molecules, "right") - 1
        return self._largest[readings, columns]

    def fingerprint(self) -> str:
        """Return a digest of the function's values, by which a journal notices another function.

        It covers the readings up to the highest, from up to `_REACH` times the molecules that give that one. Single
        precision hides the differences in rounding between machines.
        """
        surveyed = _SURVEYED[self._largest.shape[1] - 1]
        ends = self._highest, min(_REACH * (self.typical_molecules[-1] + 1), surveyed)
        readings, molecules = (np.arange(0, end + 1, end // _FINGERPRINTED + 1) for end in ends)
        return digest(_as_probabilities(self._values(readings, molecules)).astype(np.float32))

    def __getstate__(self) -> dict[str, Any]:
        """Return what is pickled. The function is often a lambda, which only cloudpickle takes."""
        import cloudpickle

        return vars(self) | {"_function": cloudpickle.dumps(self._function)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore what `__getstate__` returned."""
        import cloudpickle

        vars(self).update(state, _function=cloudpickle.loads(state["_function"]))


def _as_probabilities(values: Floats) -> Floats:
    """Return unchecked values between 0 and 1. They serve estimates and fingerprints, and no likelihood."""
    return np.fmin(np.fmax(values, 0.0), 1.0)


def _typical_molecules(values: Floats) -> tuple[Ints, bool]:
    """Return the molecules that each reading stands for, and whether the survey's `values` reach the highest.

    That is the least n at which the probability of a lower reading has made half of its fall, which also suits an
    instrument that saturates.
    """
    below = np.cumsum(values, axis=0) - values
    halfway = (below[:, 0] + below.min(axis=1)) / 2
    return _SURVEYED[(below <= halfway[:, None]).argmax(axis=1)], bool(below[-1].min() <= below[-1, 0] / 2)


def _check(values: Floats, readings: Ints, molecules: Ints) -> None:
    """Raise an error unless the values [reading, n] are probabilities that add up to at most 1 for each n."""
    if not values.min() >= _MOST_NEGATIVE:
        row, column = np.argwhere(~(values >= _MOST_NEGATIVE))[0]
        raise DetectionError(
            f"detection gives {values[row, column]:.3g} for a reading of {readings[row]:,} from {molecules[column]:,} "
            "molecules. Return a probability, which is a number and is never negative."
        )
    sums = values.sum(axis=0)
    if sums.max() > _LARGEST_SUM:
        column = int(sums.argmax())
        raise DetectionError(
            f"detection's probabilities of the readings from {molecules[column]:,} molecules add up to "
            f"{sums[column]:.7g} or more, and must add up to at most 1. Check the order of its arguments, which is "
            "(seen, n), and that it gives probabilities and not densities."
        )
