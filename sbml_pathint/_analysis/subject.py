"""The way in to the analysis: some quantities of a scenario, as a question for the table of methods."""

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
    """For moments, the quantities need not be counts."""
    targets = tuple([lookup.quantity(scenario.network, each) for each in quantities])
    if method != "sample":
        scenario = with_drawn_starts(scenario, targets)
    else:
        require_counts_in_core(scenario, targets)
    return Question(
        Quantities(scenario, targets, of_counts), list(map(str, quantities)), times, method, tolerance, sizes
    )


class Quantities(NamedTuple):
    """Implements the solvers' `Subject`."""

    scenario: Scenario
    targets: tuple[Expr, ...]
    of_counts: bool

    def problem(self, question: Question) -> Problem | None:
        scenario, times, tolerance = self.scenario, question.times, question.tolerance
        found = late_plan(scenario, self.targets, times, tolerance) or plan_or_core(
            scenario, self.targets, times, tolerance, question.method == "auto"
        )
        if isinstance(found, NotFinite):
            if question.method != "auto":
                raise not_a_promoter(found, f"Use {setting('method', 'auto')}, which truncates that core.")
            try:
                if (capped := truncated(scenario, self.targets, found, times, tolerance)) is None:
                    return None
            except LimitError:
                raise core_too_large(found) from None
            found = capped
        plan, problem = found
        if self.of_counts:
            plan.observables.check_counts(problem, question.names)
        problem.capture = question.capture
        return problem

    def mixture(self, question: Question) -> Mixture | None:
        draws = cell_draws(self.scenario, self.targets)
        if draws is None:
            return None

        def ask_about(asked: Question, scenario: Scenario) -> Question:
            return dataclasses.replace(asked, subject=self._replace(scenario=with_drawn_starts(scenario, self.targets)))

        return draws.mixture(question, ask_about)

    def chain(self, question: Question) -> NetworkChain:
        return chain_of(self.scenario, self.targets, question.times, question.tolerance, max(question.sizes or [0]))

    def too_large(self, question: Question, error: LimitError) -> Exception:
        if question.method != "auto" or question.view != "chain":
            return error
        found = plan_or_core(self.scenario, self.targets, question.times, question.tolerance, may_truncate=True)
        return core_too_large(found) if isinstance(found, NotFinite) else error


def not_a_promoter(verdict: NotFinite, remedy: str) -> UnsupportedModelError:
    refusal = verdict.refusal
    names = listed(list(verdict.culprits or verdict.core), 4)
    return refuse(refusal.code, refusal.place, f"{refusal.message}, which puts {names} in a nonlinear core. {remedy}")


def core_too_large(verdict: NotFinite) -> UnsupportedModelError:
    inspect = by_caller("print(model)", "`sbml-pathint inspect`", "print(spi.load(r))")
    return not_a_promoter(
        verdict,
        f"It has too many states to solve exactly, or grows without end. Use {setting('method', 'sample')} for the "
        f"histogram of Gillespie runs. Drivers are quicker and rougher, and {inspect} suggests which.",
    )
