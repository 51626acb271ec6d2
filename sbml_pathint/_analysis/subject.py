"""The way in to the analysis: it turns some quantities of a scenario into a question for the table of methods."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

from sbml_pathint._analysis.cells import cell_draws, with_drawn_starts
from sbml_pathint._analysis.chain import NetworkChain
from sbml_pathint._analysis.core import chain_of, plan_or_core, require_counts_in_core, truncated
from sbml_pathint._analysis.late import late_plan
from sbml_pathint._analysis.refusals import NotFinite, refuse
from sbml_pathint._analysis.scenario import Scenario
from sbml_pathint._base import TOLERANCE, LimitError, Method, UnsupportedModelError, by_caller, listed, setting
from sbml_pathint._network import Expr, lookup
from sbml_pathint._solvers.mixture import Mixture
from sbml_pathint._solvers.problem import Problem
from sbml_pathint._solvers.question import Question


def ask(
    scenario: Scenario,
    quantities: Sequence[str | Expr],
    times: Sequence[float],
    method: Method = "auto",
    tolerance: float = TOLERANCE,
    sizes: Sequence[int] | None = None,
    *,
    of_counts: bool = True,
) -> Question:
    """Return the question about some quantities of a scenario at some output times.

    `sizes` says how many counts are wanted of each quantity, and None asks for all that matter. With `of_counts` false
    the quantities need not be whole numbers, which suits moments.
    """
    targets = tuple([lookup.quantity(scenario.network, each) for each in quantities])
    if method != "sample":
        scenario = with_drawn_starts(scenario, targets)
    else:
        require_counts_in_core(scenario, targets)
    return Question(
        Quantities(scenario, targets, of_counts), list(map(str, quantities)), times, method, tolerance, sizes
    )


class Quantities(NamedTuple):
    """The quantities of a scenario are the solvers' `Subject`: they build each view of the model on request."""

    scenario: Scenario
    targets: tuple[Expr, ...]
    of_counts: bool

    def problem(self, question: Question) -> Problem | None:
        """Return the model as a promoter and stages, or None if nothing is left for the path integral."""
        scenario, times, tolerance = self.scenario, question.times, question.tolerance
        found = late_plan(scenario, self.targets, times, tolerance) or plan_or_core(
            scenario, self.targets, times, tolerance, question.method == "auto"
        )
        if isinstance(found, NotFinite):
            if question.method != "auto":
                raise not_a_promoter(found, f"Use {setting('method', 'auto')}, which truncates that core.")
            try:
                capped = truncated(scenario, self.targets, found, times, tolerance)
            except LimitError:
                raise core_too_large(found) from None
            if capped is None:
                return None
            found = capped
        plan, problem = found
        if self.of_counts:
            plan.observables.check_counts(problem, question.names)
        problem.capture = question.capture
        return problem

    def mixture(self, question: Question) -> Mixture | None:
        """Return the model as cells that differ, or None unless they draw some values once."""
        draws = cell_draws(self.scenario, self.targets)
        if draws is None:
            return None

        def ask_about(asked: Question, scenario: Scenario) -> Question:
            return dataclasses.replace(asked, subject=self._replace(scenario=with_drawn_starts(scenario, self.targets)))

        return draws.mixture(question, ask_about)

    def chain(self, question: Question) -> NetworkChain:
        """Return the model as a jump process on all its counts."""
        return chain_of(self.scenario, self.targets, question.times, question.tolerance, max(question.sizes or [0]))

    def too_large(self, question: Question, error: LimitError) -> Exception:
        """Return what to tell the user when a solver has run into a limit."""
        if question.method != "auto" or question.view != "chain":
            return error
        found = plan_or_core(self.scenario, self.targets, question.times, question.tolerance, may_truncate=True)
        return core_too_large(found) if isinstance(found, NotFinite) else error


def not_a_promoter(verdict: NotFinite, remedy: str) -> UnsupportedModelError:
    """Return the error for a nonlinear core where a finite promoter is needed, ending with the remedy."""
    refusal = verdict.refusal
    names = listed(list(verdict.culprits or verdict.core), 4)
    return refuse(refusal.code, refusal.place, f"{refusal.message}, which puts {names} in a nonlinear core. {remedy}")


def core_too_large(verdict: NotFinite) -> UnsupportedModelError:
    """Return the error for a core that has too many states to solve."""
    inspect = by_caller("print(model)", "`sbml-pathint inspect`", "print(spi.load(r))")
    return not_a_promoter(
        verdict,
        f"It has too many states to solve exactly, or grows without end. Use {setting('method', 'sample')} for the "
        f"histogram of Gillespie runs. Drivers are quicker and rougher, and {inspect} suggests which.",
    )
