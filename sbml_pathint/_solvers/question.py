"""What passes between the table of methods and a solver."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Literal, NamedTuple, Protocol

from sbml_pathint._base import TOLERANCE, LimitError, Method
from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._solvers.problem import Problem

if TYPE_CHECKING:
    from sbml_pathint._solvers.direct.chain import Chain
    from sbml_pathint._solvers.mixture import Mixture


LIKELIHOOD_TOLERANCE = 2e-9
RESOLVED = 1e-7
"""At that tolerance, the logarithm of a table's entry above this is used as it is."""


View = Literal["problem", "delayed", "chain", "mixture", "runs"]
"""How a solver sees a model: as a promoter and stages, the same with fixed delays, a jump process, cells that differ,
or Gillespie runs."""


class Subject(Protocol):
    """The quantities asked about, in their model. The analysis builds each view of them on request."""

    def problem(self, question: Question) -> Problem | None:
        """None where nothing is left for the path integral."""

    def chain(self, question: Question) -> Chain: ...

    def mixture(self, question: Question) -> Mixture | None:
        """None unless cells draw some values once."""

    def too_large(self, question: Question, error: LimitError) -> Exception:
        """What to tell the user when the chain has too many states."""


@dataclass(eq=False)
class Question:
    """Some quantities of a model at some times. Each view of the model is built when a solver first looks at it."""

    subject: Subject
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
    simulate: Callable[[Sequence[float]], tuple[Floats, list[str]]] | None = None
    """From times to counts[run, time, quantity], and a sentence on each thing that the runs assumed."""

    def __post_init__(self) -> None:
        self._problem: Problem | None = None
        self._mixture: Mixture | None = None
        self._view: View | None = None
        self.is_rewritten = False

    @property
    def view(self) -> View:
        if self._view is None:
            self._view = self._first_view()
        return self._view

    def _first_view(self) -> View:
        if self.method == "sample":
            return "runs"
        self._mixture = self.subject.mixture(self)
        if self._mixture is not None:
            return "mixture"
        self._problem = None if self.method == "direct" else self.subject.problem(self)
        if self._problem is None:
            return "chain"
        return "delayed" if self._problem.structure.delays else "problem"

    @property
    def mixture(self) -> Mixture:
        """For a question with that view."""
        assert self.view == "mixture" and self._mixture is not None
        return self._mixture

    @property
    def problem(self) -> Problem:
        """The model as a promoter and stages, for a question with that view."""
        assert (self._view or self.view) == "problem" and self._problem is not None
        return self._problem

    @property
    def delayed(self) -> Problem:
        """The same, for a question with that view. Its rates alone do not describe it."""
        assert self.view == "delayed" and self._problem is not None
        return self._problem

    def rewritten(self, problem: Problem) -> Question:
        """The question with an equivalent problem as its only view."""
        other = replace(self)
        other._view, other._problem, other.is_rewritten = "problem", problem, True
        return other

    @cached_property
    def chain(self) -> Chain:
        """The model as a jump process on all its counts."""
        return self.subject.chain(self)

    def at(self, mark: int, capture: float | None = None) -> Question:
        """The question at one of its times, and perhaps another capture efficiency."""
        single = replace(self, times=[self.times[mark]], capture=capture or self.capture)
        if self._problem is not None:
            single._view, single._problem = self._view, replace(self._problem.at(mark), capture=single.capture)
        return single

    def about(self, axis: int) -> Question:
        """The question about one of its quantities, and all counts that matter. It has only the problem's view."""
        single, problem = replace(self, names=[self.names[axis]], sizes=None), self.problem
        single._view = "problem"
        single._problem = replace(problem, weights=problem.weights[[axis]], values=problem.values[[axis]])
        return single


class Answer(NamedTuple):
    tables: Sequence[Floats] = ()
    """At each time, the probabilities by count, in any shape that holds what matters."""
    moments: tuple[Floats, Floats] | None = None
    """Means [time, quantity] and covariances [time, quantity, quantity], where they come with the solution."""
    lost: Floats | None = None
    """At each time, the mass that left a truncation."""
    lost_is_estimate: bool = False
    runs: int = 0
    """If it was sampled, from how many runs."""
    assumed: Sequence[str] = ()
    """A sentence on each thing that the answer rests on without proof, such as that there is no distant mode."""


class Batch(NamedTuple):
    """Tables for several rows of rates."""

    tables: Sequence[Floats]
    """At each time, [row, counts...]."""
    floor: float
    """Entries above it have relative accuracy."""
    is_checked: bool = False
    """Whether one more row follows: the first again with less effort, which differs by more than its error."""


class Solver(NamedTuple):
    """A row of the table of methods. It has any of the four abilities. Only logarithms include the alleles."""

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
    batch: Callable[[Question, Sequence[Floats] | None, Sequence[Sequence[int]], int], Batch | None] | None = None
    """With rates [row, degree, slot] in the place of each segment's own if given, up to these sizes at each time,
    and with an effort from 0. The rows lie close to the first.
    None if the rates turn out to rule the solver out."""
    view: View = "problem"
