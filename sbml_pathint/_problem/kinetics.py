"""What the linear noise approximation is given: a network's formulas with their derivatives, at real-valued counts."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._problem.problem import OutputTime, Segment
from sbml_pathint._problem.program import KernelProgram


class Differentiated(NamedTuple):
    """This holds some formulas of the variables, and those of their partial derivatives that are not always zero.

    Both programs take a state and a vector of rates.
    """

    values: KernelProgram
    slopes: KernelProgram
    rows: Ints
    """The formula that each slope belongs to."""
    columns: Ints
    """The variable with respect to which each slope is taken."""
    is_nonlinear: np.ndarray
    """For each slope, whether its variable enters its formula other than in proportion."""

    def at(self, x: Floats, rates: Floats) -> tuple[Floats, Floats]:
        """Return the formulas' values at one state, and their gradients [formula, variable].

        A slope that is not finite counts as zero. That happens at a count of zero, which does not fluctuate.
        """
        values, slopes = self.values.at(x[None], rates)[0], self.slopes.at(x[None], rates)[0]
        gradients = np.zeros((len(values), len(x)))
        gradients[self.rows, self.columns] = np.where(np.isfinite(slopes), slopes, 0.0)
        return values, gradients


class Kinetics(NamedTuple):
    """Kinetics hold the reactions upstream of some quantities, with the spans of time over which to follow them."""

    names: Sequence[str]
    """The variables."""
    is_count: np.ndarray
    """For each variable, whether it is a number of molecules. The others are values that events set."""
    propensities: Differentiated
    changes: Callable[[Floats], tuple[Floats, Floats]]
    """Returns the mean and the variance of each change [reaction, variable] at some rates. Only a burst varies."""
    start: tuple[Floats, Floats]
    """The means and the covariances of the initial state."""
    segments: Sequence[Segment]
    jumped: Callable[[Any, Floats], tuple[Floats, Floats, Floats]]
    """Takes one of a segment's jumps and a state. Returns the mean state after it, the derivatives [after, before], and
    the covariances that its own draws add."""
    output_times: Sequence[OutputTime]
    quantities: Differentiated
    output_rates: Floats
    """[time, slot]: what `quantities` takes as its rates at each output time."""
    bad_rate: Callable[[int, Floats, float], Exception]
    """Returns the error for a reaction whose rate at a state has a negative or undefined value."""
    fluctuates: np.ndarray
    """For each variable, whether its noise counts. It is false only to find what drivers leave out."""

    @property
    def is_first_order(self) -> bool:
        """Whether every rate law is linear in the counts."""
        return not self.propensities.is_nonlinear.any()
