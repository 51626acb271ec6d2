"""This module rounds the doses that events give, in a model whose amounts were scaled to molecules.

A dose is the c in an assignment X = c or X = X + c. After scaling it is seldom whole. For a stage it is then the mean
of a Poisson distribution, as an initial amount is, and for any other species it is rounded. A factor, as in X = X/2, is
no result of the scale, so it is never rounded.
"""

import dataclasses
import math
from collections.abc import Mapping, Sequence

from sbml_pathint._classify import initial
from sbml_pathint._classify.amounts import nearest_count, warn_of_rounding
from sbml_pathint._classify.partition import partition
from sbml_pathint._classify.scenario import Scenario
from sbml_pathint._classify.time.phase import Intervention, Phase
from sbml_pathint._classify.upstream import Upstream, whole_changes
from sbml_pathint._network import ZERO, Event, Expr, Network, expr as ex, linear_part


def dose_in(network: Network, formula: Expr) -> Expr | None:
    """Return what a formula adds to its terms in counts, or None if that too differs between cells."""
    rest = linear_part(formula, network.reacting).rest
    return None if ex.draws_in([formula]) or rest.symbols & network.random else rest


def phases_with_whole_doses(upstream: Upstream, scenario: Scenario, phases: list[Phase]) -> list[Phase]:
    """Return the phases with the doses of their interventions rounded, except for those of stages, and warn of that."""
    network = upstream.network
    interventions = [each for phase in phases for each in phase.interventions]
    if not network.is_scaled or not any(_fractional_doses(network, each) for each in interventions):
        return phases
    amounts = [initial.largest(each) for _, each in initial.starts(upstream, scenario)]
    changes = whole_changes(upstream, scenario.phases[0].values)
    stages = partition(upstream, (), changes, amounts, interventions, {}).stages
    return [
        phase._replace(interventions=tuple(_with_whole_doses(network, each, stages) for each in phase.interventions))
        for phase in phases
    ]


def events_with_whole_doses(upstream: Upstream, values: Mapping[str, float]) -> list[Event]:
    """Return the events that counts trigger, with the parameters at `values` and their doses rounded."""
    if not upstream.network.is_scaled:
        return list(upstream.state_events)
    parameters = {name: values[name] for name in upstream.structural}
    events = []
    for event in upstream.state_events:
        assignments = {name: ex.bind(formula, parameters) for name, formula in event.assignments.items()}
        events.append(dataclasses.replace(event, assignments=_with_whole_doses(upstream.network, assignments, ())))
    return events


def _fractional_doses(network: Network, assignments: Intervention) -> dict[str, float]:
    """Return the dose of each species that is not given a whole number of molecules."""
    doses = {name: dose_in(network, x) or ZERO for name, x in assignments.items() if name in network.reacting}
    numbers = {name: dose.value for name, dose in doses.items() if dose.op == "const" and math.isfinite(dose.value)}
    return {name: x for name, x in numbers.items() if abs(x - round(x)) > network.rounding * abs(x)}


def _with_whole_doses(network: Network, assignments: Intervention, stages: Sequence[str]) -> Intervention:
    """Return the assignments with their doses rounded, except for those of the `stages`, and warn of that."""
    doses = {name: dose for name, dose in _fractional_doses(network, assignments).items() if name not in stages}
    warn_of_rounding("amounts that are set during the run", doses)
    whole = dict(assignments)
    for name, dose in doses.items():
        factors = linear_part(assignments[name], network.reacting).coefficients
        kept = (ex.mul(factor, ex.symbol(source)) for source, factor in factors.items())
        whole[name] = ex.add(ex.const(nearest_count(dose)), *kept)
    return whole
