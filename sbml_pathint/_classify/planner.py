"""Finding a plan that holds: a remembered one, or a new analysis."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

from .._errors import warn
from .._network import expr as ex
from .._network.expr import Expr
from .._network.linear import linear_part, simplified_if_linear
from .._network.netlaws import is_negative
from .._network.network import Network
from ..solvers.problem import Problem
from .partition import Cause
from .phases import phases
from .plan import NotFinite, Plan, Stale
from .scenario import Scenario
from .slots import BadRate
from .upstream import Upstream, refuse, upstream

_PLANS_KEPT = 4


class Planner:
    """Shared by all the models that differ only in their numbers."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self._plans: dict[tuple[Expr, ...], list[Plan]] = {}

    def __reduce__(self) -> tuple[type, tuple[Network]]:
        return Planner, (self.network,)

    def problem(
        self, targets: tuple[Expr, ...], scenario: Scenario, times: Sequence[float], tolerance: float
    ) -> tuple[Plan, Problem]:
        remembered = self._plans.get(targets, [])
        for plan in remembered:
            try:
                return plan, plan.problem(scenario, times, tolerance)
            except (Stale, BadRate):
                continue
        part = upstream(self.network, targets)
        try:
            plan, problem = _analyse(part, targets, scenario, times, tolerance, ())
        except NotFinite as refusal:
            network, pinned = _with_numbers(part, scenario)
            if network is None:
                raise
            try:
                plan, problem = _analyse(upstream(network, targets), targets, scenario, times, tolerance, pinned)
            except NotFinite:
                raise refusal from None
        if not remembered:
            warn_of_unlimited_reactants(self.network, plan.upstream)
        self._plans[targets] = [plan, *remembered[: _PLANS_KEPT - 1]]
        return plan, problem


def _analyse(
    part: Upstream,
    targets: Sequence[Expr],
    scenario: Scenario,
    times: Sequence[float],
    tolerance: float,
    pinned: Sequence[str],
) -> tuple[Plan, Problem]:
    history = phases(part, scenario, max(times), tolerance)
    also_enumerated: dict[str, Cause] = {}
    first_fault = None
    while True:
        try:
            plan = Plan(part, targets, scenario, history, also_enumerated, pinned)
            return plan, plan.problem(scenario, times, tolerance, history)
        except BadRate as fault:
            # One term of a law may be negative while the whole is not, as in r0 + (r1 - r0)*G.
            reaction, first_fault = fault.origin.reaction, first_fault or fault
            involved = (reaction.propensity.symbols & part.variables.keys()) - also_enumerated.keys()
            if not involved or not fault.value < 0:
                raise fault.explain(part) from None
            also_enumerated |= dict.fromkeys(involved, Cause(reaction.id, ""))
        except Stale:
            raise refuse(
                "event",
                "",
                'an event mixes promoter states and stages in one assignment. Use method="direct".',
            ) from None
        except NotFinite:
            if first_fault is None:
                raise
            raise first_fault.explain(part) from None


def _with_numbers(part: Upstream, scenario: Scenario) -> tuple[Network | None, list[str]]:
    """The network with the laws that only look nonlinear, such as k*X^n at n = 1, made plainly linear.

    Also returns the parameters whose values that rests on.
    """
    network, values = part.network, scenario.stretches[0].values
    laws, pinned = {}, set[str]()
    for reaction in part.reactions:
        linear = linear_part(reaction.propensity, network.random)
        if linear.rest.symbols.isdisjoint(network.random):
            continue
        fixed = {
            name: values[name]
            for name in linear.rest.symbols - network.random - network.varying
            if all(stretch.values[name] == values[name] for stretch in scenario.stretches)
        }
        bound = linear_part(ex.bind(linear.rest, fixed), network.random)
        rest = simplified_if_linear(bound.rest) if bound.rest.symbols <= network.reacting else bound.rest
        if linear_part(rest, network.random).rest.symbols & network.random != linear.rest.symbols & network.random:
            terms = (ex.mul(c, ex.symbol(n)) for form in (linear, bound) for n, c in form.coefficients.items())
            laws[reaction.propensity] = ex.add(rest, *terms)
            pinned.update(fixed)
    reactions = [dataclasses.replace(r, propensity=laws.get(r.propensity, r.propensity)) for r in network.reactions]
    return dataclasses.replace(network, reactions=tuple(reactions)) if laws else None, sorted(pinned)


def warn_of_unlimited_reactants(network: Network, part: Upstream) -> None:
    used = {(reaction.id, reaction.backward) for reaction in part.reactions}
    for reaction in network.reactions:
        if (reaction.id, reaction.backward) in used:
            for name, change in reaction.changes.items():
                if name not in part.variables and name not in reaction.propensity.symbols and is_negative(change):
                    warn(
                        f"Reaction {reaction.id!r} consumes {name!r}, but its rate does not depend on it, so it "
                        "is taken as never running out. Make it a boundary species if that is meant."
                    )
