"""The way in: a scenario to a question, through a remembered plan or a new analysis."""

import dataclasses
import functools
from collections.abc import Sequence

from sbml_pathint._analysis.assembly import assemble
from sbml_pathint._analysis.chain import NetworkChain
from sbml_pathint._analysis.partition import Cause
from sbml_pathint._analysis.plan import Plan
from sbml_pathint._analysis.scenario import Scenario
from sbml_pathint._analysis.time.timeline import cut_at_events
from sbml_pathint._analysis.upstream import (
    BadValue,
    NotFinite,
    Upstream,
    refuse,
    upstream_of,
    warn_of_unlimited_reactants,
)
from sbml_pathint._base import TOLERANCE, Method, remembered
from sbml_pathint._network import Expr, Network, expr as ex, linear_part, lookup, simplified_if_linear
from sbml_pathint._solvers.problem import Problem
from sbml_pathint._solvers.question import Question

_PLANS_KEPT = 4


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
    """The question for the table of methods. For moments, the quantities need not be counts."""
    targets = tuple([lookup.quantity(scenario.network, each) for each in quantities])
    names = list(map(str, quantities))

    def as_problem(times: Sequence[float], tolerance: float) -> Problem:
        plan, problem = planned(scenario, targets, times, tolerance)
        if of_counts:
            plan.observables.check_counts(problem, names)
        return problem

    return Question(
        as_problem, functools.partial(NetworkChain, scenario, targets), names, times, method, tolerance, sizes
    )


@remembered
def _plans(network: Network) -> dict[tuple[Expr, ...], list[Plan]]:
    """They are shared by all the models that differ only in their numbers."""
    return {}


def planned(
    scenario: Scenario, targets: tuple[Expr, ...], times: Sequence[float], tolerance: float = TOLERANCE
) -> tuple[Plan, Problem]:
    known = _plans(scenario.network).get(targets, [])
    for plan in known:
        try:
            if (problem := plan.problem(scenario, times, tolerance)) is not None:
                return plan, problem
        except BadValue:  # a guard may have come to life
            continue
    upstream = upstream_of(scenario.network, targets)
    try:
        plan, problem = _analyse(upstream, targets, scenario, times, tolerance, ())
    except NotFinite as refusal:
        network, pinned = _with_numbers(upstream, scenario)
        if network is None:
            raise
        try:
            plan, problem = _analyse(upstream_of(network, targets), targets, scenario, times, tolerance, pinned)
        except NotFinite:
            raise refusal from None
    if not known:
        warn_of_unlimited_reactants(plan.upstream)
    _plans(scenario.network)[targets] = [plan, *known[: _PLANS_KEPT - 1]]
    return plan, problem


def _analyse(
    upstream: Upstream,
    targets: Sequence[Expr],
    scenario: Scenario,
    times: Sequence[float],
    tolerance: float,
    pinned: Sequence[str],
) -> tuple[Plan, Problem]:
    phases = cut_at_events(upstream, scenario, max(times), tolerance)
    also_enumerated: dict[str, Cause] = {}
    first_fault = None
    while True:
        try:
            plan = assemble(upstream, targets, scenario, phases, also_enumerated, pinned)
            problem = plan.problem(scenario, times, tolerance, phases)
        except BadValue as fault:
            # One term of a law may be negative while the whole is not, as in r0 + (r1 - r0)*G.
            if fault.reaction is None or fault.kind != "negative rate":
                raise
            involved = (fault.reaction.propensity.symbols & upstream.variables.keys()) - also_enumerated.keys()
            if not involved:
                raise
            first_fault = first_fault or fault
            also_enumerated |= dict.fromkeys(involved, Cause(fault.reaction.id, ""))
            continue
        except NotFinite as refusal:
            raise first_fault or refusal from None
        if problem is None:
            raise refuse(
                "event", "", 'an event mixes promoter states and stages in one assignment. Use method="direct".'
            )
        return plan, problem


def _with_numbers(upstream: Upstream, scenario: Scenario) -> tuple[Network | None, list[str]]:
    """The network with the laws that only look nonlinear, such as k*X^n at n = 1, made plainly linear.

    Also returns the parameters whose values that rests on.
    """
    network, values = upstream.network, scenario.phases[0].values
    laws, pinned = {}, set[str]()
    for reaction in upstream.reactions:
        linear = linear_part(reaction.propensity, network.random)
        if linear.rest.symbols.isdisjoint(network.random):
            continue
        fixed = {
            name: values[name]
            for name in linear.rest.symbols - network.random - network.varying
            if all(phase.values[name] == values[name] for phase in scenario.phases)
        }
        bound = linear_part(ex.bind(linear.rest, fixed), network.random)
        rest = simplified_if_linear(bound.rest) if bound.rest.symbols <= network.reacting else bound.rest
        if linear_part(rest, network.random).rest.symbols & network.random != linear.rest.symbols & network.random:
            terms = (ex.mul(c, ex.symbol(n)) for form in (linear, bound) for n, c in form.coefficients.items())
            laws[reaction.propensity] = ex.add(rest, *terms)
            pinned.update(fixed)
    reactions = [dataclasses.replace(r, propensity=laws.get(r.propensity, r.propensity)) for r in network.reactions]
    return dataclasses.replace(network, reactions=tuple(reactions)) if laws else None, sorted(pinned)
