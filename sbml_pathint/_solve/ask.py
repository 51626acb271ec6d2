"""From some quantities of a scenario to a question about one kind of problem.

With method="sample", the problem is `Runs`, and with "linear-noise" it is `Kinetics`. For the exact methods, `exact.py`
finds the problem.
"""

from collections.abc import Sequence
from typing import Any

from sbml_pathint._base import TOLERANCE, ArgumentError, Method, setting
from sbml_pathint._base.options import APPROXIMATE_METHODS
from sbml_pathint._classify import core
from sbml_pathint._classify.kinetics import kinetics_of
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
    may_approximate: bool = False,
    runs: Runs | None = None,
) -> Question[Any]:
    """Return the question about some quantities of a scenario, or raise an error if no solver could take it.

    The options become the fields of the `Question`. With `of_counts` false the quantities need not be whole numbers,
    which suits moments. The approximate methods are refused unless `may_approximate`, and "sample" needs `runs`.
    """
    targets = tuple([lookup.quantity(scenario.network, each) for each in quantities])
    question = Question(runs, list(map(str, quantities)), times, method, tolerance, sizes, capture, alleles)
    if method not in APPROXIMATE_METHODS:
        return exact_question(question, scenario, targets, of_counts)
    if not may_approximate:
        raise ArgumentError(
            f"{setting('method', method)} is an approximation, and likelihoods and their derivatives need exact "
            f"probabilities. Use {setting('method', 'auto')}."
        )
    if method == "linear-noise":
        return question.with_problem(kinetics_of(scenario, targets, times))
    core.require_counts_in_core(scenario, targets)
    return question
