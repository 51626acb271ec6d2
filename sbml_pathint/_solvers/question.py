"""What passes between the table of methods and a solver."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from sbml_pathint._base import TOLERANCE, Method
from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._solvers.problem import Problem

if TYPE_CHECKING:
    from sbml_pathint._solvers.direct.projection import Chain


LIKELIHOOD_TOLERANCE = 2e-9
RESOLVED = 1e-7
"""At that tolerance, the logarithm of a table's entry above this is used as it is."""


@dataclass(eq=False)
class Question:
    """Some quantities of a model at some times. Each view of the model is built when a solver first looks at it."""

    as_problem: Callable[[Sequence[float], float], Problem]
    as_chain: Callable[[Sequence[float], float], Chain]
    names: Sequence[str]
    times: Sequence[float]
    method: Method = "auto"
    tolerance: float = TOLERANCE
    sizes: Sequence[int] | None = None
    """How many counts are wanted of each quantity. None for all that matter."""
    capture: float = 1.0
    """The chance that a molecule is counted."""
    alleles: int = 1
    """Independent copies of the whole model, whose counts add up."""

    @cached_property
    def problem(self) -> Problem:
        """The model as a promoter and stages."""
        problem = self.as_problem(self.times, self.tolerance)
        problem.capture = self.capture
        return problem

    @cached_property
    def chain(self) -> Chain:
        """The model as a jump process on all its counts."""
        return self.as_chain(self.times, self.tolerance)

    def at(self, mark: int, capture: float | None = None) -> Question:
        """The question at one of its times, and perhaps another capture efficiency."""
        single = replace(self, times=[self.times[mark]], capture=capture or self.capture)
        if "problem" in vars(self):
            single.problem = replace(self.problem.at(mark), capture=single.capture)
        return single


class Answer(NamedTuple):
    tables: Sequence[Floats] = ()
    """At each time, the probabilities by count, in any shape that holds what matters."""
    moments: tuple[Floats, Floats] | None = None
    """Means [time, quantity] and covariances [time, quantity, quantity], where they come with the solution."""
    lost: Floats | None = None
    """At each time, the mass that left a truncation."""
    lost_is_estimate: bool = False


class Solver(NamedTuple):
    """A row of the table of methods. It has any of the last four abilities. Only logarithms include the alleles."""

    name: str
    methods: tuple[Method, ...]
    """The values of `method` under which it may be chosen."""
    applies: Callable[[Question], bool] = lambda question: True
    seconds: Callable[[Question], float] = lambda question: 0.0
    """An estimate of what its tables would cost. Zero where limits on size keep it quick."""
    tables: Callable[[Question], Answer | None] | None = None
    """Probabilities to absolute accuracy. None if the rates turn out to rule the solver out."""
    moments: Callable[[Question], Answer] | None = None
    log_probabilities: Callable[[Question, Ints], Floats] | None = None
    """At one time, and each row of counts, to relative accuracy. NaN for those out of its reach."""
    log_tables: Callable[[Question, Floats, int], Floats | None] | None = None
    """[row, count] for so many counts, to relative accuracy, with each row of rates in the place of the problem's."""
