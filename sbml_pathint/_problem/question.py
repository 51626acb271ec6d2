"""The question that a solver is given, the answer that it returns, and the contract between them.

A solver is a `Solver`: a name, and a function for each thing that it can do. It keeps to these rules.

1. It reads only the question, and never changes it. The same question always gets the same answer.
2. Each entry of its tables is within `question.tolerance` of the true probability. It never renormalises. It reports
   what a truncation loses in `Answer.lost`, and what it assumes without proof in `Answer.assumed`.
3. Its log-probabilities, and the entries of a batch above the floor, have relative accuracy.
4. It has one way to decline: it raises `Declined`, with the reason. The next solver is then tried. `check` does so for
   all that can be told from the problem's structure, and any other function may do so once it has seen the rates.
5. Any other error ends the solve and reaches the user, so it names the cause and a remedy.
6. It never chooses or calls another solver. One that needs simpler problems solved is a reduction, and is handed a
   `Solve`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

import numpy as np

from sbml_pathint._base import TOLERANCE, Method
from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._problem.problem import Problem

if TYPE_CHECKING:
    from typing_extensions import TypeVar as TypeVarWithDefault

    from sbml_pathint._numerics.quadrature import Variable
    from sbml_pathint._problem.chain import Chain

    Kind = TypeVarWithDefault("Kind", default=Problem)
    """The kind of problem. A plain `Question` is about a `Problem`."""
else:
    Kind = TypeVar("Kind")

LIKELIHOOD_TOLERANCE = 2e-9
"""The tolerance of the tables from which likelihoods are taken."""
RESOLVED = 1e-7
"""At that tolerance, the logarithm of a table's entry above this is used as it is. Its error is then at most 2%, and
usually a thousand times less, since solvers keep far within the tolerance."""


@dataclass(eq=False)
class Question(Generic[Kind]):
    """A question asks for some quantities of a problem at some times. Solvers keep work on it, so never change one."""

    problem: Kind
    """A `Problem`, a `Chain`, a `Mixture`, `Runs` or `Kinetics`."""
    names: Sequence[str]
    """The quantities, as the user wrote them."""
    times: Sequence[float]
    method: Method = "auto"
    tolerance: float = TOLERANCE
    """The largest absolute error that a probability may have."""
    sizes: Sequence[int] | None = None
    """How many counts are wanted of each quantity. None asks for all that matter."""
    capture: float = 1.0
    """The probability that a molecule is counted."""
    alleles: int = 1
    """The number of independent copies of the whole model, whose counts add up. Only log-probabilities include it."""
    as_chain: Callable[[], Chain] | None = None
    """Builds the same model for the master equation, which may be quicker, and is the last resort for rare counts."""
    too_large: Exception | None = None
    """The error to show in the place of a solver's `LimitError`, if the model allows a more helpful one."""

    def with_problem(
        self, problem: Any, as_chain: Callable[[], Chain] | None = None, too_large: Exception | None = None
    ) -> Question[Any]:
        """Return the same question about another problem.

        The fields `as_chain` and `too_large` belong to one problem, so they are replaced and not carried over.
        """
        options = self.method, self.tolerance, self.sizes, self.capture, self.alleles
        return Question(problem, self.names, self.times, *options, as_chain, too_large)

    def at(self: Question[Problem], output: int) -> Question[Problem]:
        """Return the question at the output time with this index."""
        return replace(self.with_problem(self.problem.at(output)), times=[self.times[output]])

    def about(self: Question[Problem], axis: int) -> Question[Problem]:
        """Return the question about the quantity with this index, for all counts that matter."""
        single = replace(self.problem, weights=self.problem.weights[[axis]], values=self.problem.values[[axis]])
        return replace(self.with_problem(single), names=[self.names[axis]], sizes=None)


class Mixture(NamedTuple):
    """A mixture is the problem of cells that differ, because each draws some values once."""

    variables: Sequence[Variable]
    """The values that are drawn."""
    given: Callable[[Question[Any], Sequence[float]], Question[Any]]
    """Returns a question for the cells that drew these values, one for each variable."""
    at_times: Callable[[Sequence[float]], Mixture] | None = None
    """Returns the mixture for other output times, if each has breakpoints of its own, as where a drawn delay ends."""

    def median_cell(self, question: Question[Any]) -> Question[Any]:
        """Return the question for a cell that drew the median of every variable."""
        return self.given(question, [float(variable.at_scores(np.zeros(1))[0]) for variable in self.variables])


class Runs(NamedTuple):
    """Runs are the problem of a model that is sampled with the Gillespie algorithm."""

    simulate: Callable[[Sequence[float]], tuple[Floats, list[str]]]
    """Returns the counts [run, time, quantity] at these times, and a sentence on each thing that the runs assumed."""


class Answer(NamedTuple):
    """An answer holds tables or moments for each output time, and what is known of their error.

    Reductions build one answer from many, so a new field must also be combined in `_reductions/`.
    """

    tables: Sequence[Floats] = ()
    """At each time, the probabilities by count, in any shape that holds what matters."""
    moments: tuple[Floats, Floats] | None = None
    """Means [time, quantity] and covariances [time, quantity, quantity], where they come with the solution."""
    lost: Floats | None = None
    """At each time, the probability that left a truncation."""
    lost_is_estimate: bool = False
    """Whether a stationary distribution went into `lost`."""
    runs: int = 0
    """The number of Gillespie runs, if it was sampled."""
    assumed: Sequence[str] = ()
    """A sentence on each thing that the answer rests on without proof, such as that there is no distant mode."""
    solver: str = ""
    """The name of the solver that gave it, which the selection fills in."""


class Batch(NamedTuple):
    """A batch holds the tables for several sets of rates, as a fit needs them for a gradient."""

    tables: Sequence[Floats]
    """At each time, [row of rates, counts...]."""
    floor: float
    """Entries above it have relative accuracy."""
    is_checked: bool = False
    """Whether one more row follows: the first again with less effort, which differs by more than its error."""


SolveBatch = Callable[[Question[Any], Sequence[Floats] | None, Sequence[Sequence[int]], int], Batch]
"""Takes a question, rates, the sizes of the table at each time, and an effort, which is a level of refinement from 0.

The rates are [row, degree, slot] for each segment, in rows close to the first. None stands for the question's own."""


class Declined(Exception):
    """A solver raises this to pass a question on to the next one. The message is the reason, for the log."""

    resolved: Floats | None = None
    """The log-probabilities that it did find, with NaN for the others."""


def all_resolved(logs: Floats, reason: str) -> Floats:
    """Return log-probabilities of which none is NaN, or else decline for this reason and pass the others on."""
    if np.isnan(logs).any():
        declined = Declined(reason)
        declined.resolved = logs
        raise declined
    return logs


class Solver(NamedTuple):
    """A solver is one row of the table in `_solve/selection.py`. It has any of the last four functions."""

    name: str
    """The name that results show as their method."""
    methods: tuple[Method, ...]
    """The values of `method` under which it may be chosen."""
    check: Callable[[Question[Any]], None] = lambda question: None
    """Declines a question that the solver cannot take."""
    seconds: Callable[[Question[Any]], float] = lambda question: 0.0
    """Returns an estimate of what its tables would cost. It is zero where limits on size keep the solver quick."""
    tables: Callable[[Question[Any]], Answer] | None = None
    """Returns the probabilities at each time, to absolute accuracy."""
    moments: Callable[[Question[Any]], Answer] | None = None
    """Returns the means and covariances at each time."""
    log_probabilities: Callable[[Question[Any], Ints], Floats] | None = None
    """Returns the log-probability of each row of counts [row, quantity], at the question's one time."""
    batch: SolveBatch | None = None
    """Returns the tables for several rows of rates at once, for fits."""


class Solve(NamedTuple):
    """These are the functions of `_solve/selection.py`, as they are handed to a reduction."""

    tables: Callable[[Question[Any]], Answer]
    moments: Callable[[Question[Any]], Answer]
    log_probabilities: Callable[[Question[Any], Ints], Floats]
    batch: SolveBatch
    takes_batches: Callable[[Question[Any]], bool]
