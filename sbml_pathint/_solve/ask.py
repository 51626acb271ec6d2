"""From some quantities of a scenario to a question about one kind of problem.

With method="sample", the problem is `Runs`. For the exact methods, `exact.py` finds the problem.
"""

from collections.abc import Sequence
from typing import Any

from sbml_pathint._base import TOLERANCE, ArgumentError, Method
from sbml_pathint._classify import core
from sbml_pathint._classify.scenario import Scenario
from sbml_pathint._network import Expr, lookup
from sbml_pathint._problem.question import Question, Runs
from sbml_pathint._solve.exact import exact_question


def ask(
    scenario: Scenario,
    quantities: Sequence[str | Expr],
    times: Sequence[float],
    method: Method = "auto",
    tolerance: float = TOLERANCE,
    sizes: Sequence[int] | None = None,
    *,
    capture: float = 1.0,
    alleles: int = 1,
    of_counts: bool = True,
    runs: Runs | None = None,
) -> Question[Any]:
    """Return the question about some quantities of a scenario, or raise an error if no solver could take it.

    The options become the fields of the `Question`. With `of_counts` false the quantities need not be whole numbers,
    which suits moments. `runs` is needed for method="sample".
    """
    targets = tuple([lookup.quantity(scenario.network, each) for each in quantities])
    question = Question(runs, list(map(str, quantities)), times, method, tolerance, sizes, capture, alleles)
    if method != "sample":
        return exact_question(question, scenario, targets, of_counts)
    core.require_counts_in_core(scenario, targets)
    if runs is None:
        raise ArgumentError(
            'the method "sample" is too noisy for a likelihood, and a cross-check needs an exact result to test. '
            "Leave the method out."
        )
    return question
