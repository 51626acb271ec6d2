"""The search for a plan that holds for a scenario: one that was made earlier, or else a new one."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence

from sbml_pathint._base import TOLERANCE, Refusal, limits, remembered
from sbml_pathint._classify.assembly import assemble
from sbml_pathint._classify.partition import Cause
from sbml_pathint._classify.plan import Plan
from sbml_pathint._classify.refusals import BadValue, NonlinearCoreError
from sbml_pathint._classify.scenario import Scenario
from sbml_pathint._classify.time.timeline import cut_at_events
from sbml_pathint._classify.upstream import Upstream, upstream_of, warn_of_unlimited_reactants
from sbml_pathint._network import Expr, Network, expr as ex, linear_part, simplified_if_linear
from sbml_pathint._problem.problem import Problem

_PLANS_KEPT = 8
_NO_CAPS: Mapping[str, float] = {}


@remembered
def _plans(network: Network) -> dict[tuple[Expr, ...], list[Plan]]:
    """Return a network's cache of plans by their targets. Models that differ only in their numbers share it."""
    return {}


def planned(
    scenario: Scenario,
    targets: tuple[Expr, ...],
    times: Sequence[float],
    tolerance: float = TOLERANCE,
    caps: Mapping[str, float] = _NO_CAPS,
    most_states: int = limits.PROMOTER_STATES,
) -> tuple[Plan, Problem]:
    """Return a plan for the targets, and its problem at the output times.

    A nonlinear core raises `NonlinearCoreError`, unless `caps` gives the largest count of each of its variables.
    """
    return known_plan(scenario, targets, times, tolerance, caps) or new_plan(
        scenario, targets, times, tolerance, caps, most_states
    )


def known_plan(
    scenario: Scenario,
    targets: tuple[Expr, ...],
    times: Sequence[float],
    tolerance: float,
    caps: Mapping[str, float] = _NO_CAPS,
) -> tuple[Plan, Problem] | None:
    """Return a plan that was made earlier and holds for the scenario, with its problem, or None if there is none."""
    for plan in _plans(scenario.network).get(targets, ()):
        try:
            if plan.caps == caps and (problem := plan.problem(scenario, times, tolerance)) is not None:
                return plan, problem
        except BadValue:  # a guard may no longer be zero
            continue
    return None


def new_plan(
    scenario: Scenario,
    targets: tuple[Expr, ...],
    times: Sequence[float],
    tolerance: float,
    caps: Mapping[str, float],
    most_states: int,
) -> tuple[Plan, Problem]:
    """Make a plan as `planned` describes, and keep it for later calls."""
    known = _plans(scenario.network).get(targets, [])

    def analyse(upstream: Upstream, pinned: Sequence[str]) -> tuple[Plan, Problem]:
        phases = cut_at_events(upstream, scenario, max(times), tolerance)
        make = functools.partial(assemble, upstream, targets, scenario, phases, pinned, caps, most_states)
        return _without_negative_terms(upstream, make, lambda plan: plan.problem(scenario, times, tolerance, phases))

    upstream = upstream_of(scenario.network, targets)
    try:
        plan, problem = analyse(upstream, ())
    except NonlinearCoreError as refusal:
        network, pinned = with_linear_rate_laws(upstream, scenario)
        if network is None or caps:
            raise
        try:
            plan, problem = analyse(upstream_of(network, targets), pinned)
        except NonlinearCoreError:
            raise refusal from None
    if not known:
        warn_of_unlimited_reactants(plan.upstream)
    _plans(scenario.network)[targets] = [plan, *known[: _PLANS_KEPT - 1]]
    return plan, problem


def _without_negative_terms(
    upstream: Upstream, make: Callable[[Mapping[str, Cause]], Plan], fill: Callable[[Plan], Problem | None]
) -> tuple[Plan, Problem]:
    """Make and fill a plan, and enumerate more variables for as long as a rate comes out negative.

    One term of a rate law may be negative while the whole is not, as in r0 + (r1 - r0)*G. Then G is enumerated.
    """
    also_enumerated: dict[str, Cause] = {}
    while True:
        try:
            plan = make(also_enumerated)
            problem = fill(plan)
        except BadValue as error:
            if error.reaction is None or error.kind != "negative rate":
                raise
            involved = (error.reaction.propensity.symbols & upstream.variables.keys()) - also_enumerated.keys()
            if not involved:
                raise
            cause = Cause(error.reaction.id, f"reaction {error.reaction.id!r} has a rate with a negative term")
            also_enumerated |= dict.fromkeys(involved, cause)
            continue
        if problem is None:
            reason = "an event mixes promoter states and stages in one assignment"
            raise NonlinearCoreError(Refusal("event", "", reason), core=list(upstream.variables))
        return plan, problem


def with_linear_rate_laws(upstream: Upstream, scenario: Scenario) -> tuple[Network | None, list[str]]:
    """Return the network with rate laws that only look nonlinear, such as k*X^n at n = 1, made plainly linear.

    The network is None if there is no such rate law. The second result has the parameters whose values the change
    rests on.
    """
    network, values = upstream.network, scenario.phases[0].values
    rate_laws, pinned = {}, set[str]()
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
        still_nonlinear = linear_part(rest, network.random).rest.symbols & network.random
        if still_nonlinear != linear.rest.symbols & network.random:
            terms = (ex.mul(c, ex.symbol(n)) for form in (linear, bound) for n, c in form.coefficients.items())
            rate_laws[reaction.propensity] = ex.add(rest, *terms)
            pinned.update(fixed)
    reactions = [
        dataclasses.replace(r, propensity=rate_laws.get(r.propensity, r.propensity)) for r in network.reactions
    ]
    return dataclasses.replace(network, reactions=tuple(reactions)) if rate_laws else None, sorted(pinned)
