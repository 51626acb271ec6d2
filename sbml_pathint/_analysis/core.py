"""The core: species whose molecules do not act independently and have no small bound, and all that acts on them.

Truncated, the core is a finite promoter, and whatever only reads from it stays on the path integral.
"""

import contextlib
import dataclasses
import math
import pickle
import warnings
from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from sbml_pathint._analysis.amounts import require_counts
from sbml_pathint._analysis.bursts import with_sizes_listed
from sbml_pathint._analysis.chain import NetworkChain
from sbml_pathint._analysis.delays import refuse_master_equation
from sbml_pathint._analysis.plan import Plan
from sbml_pathint._analysis.planner import planned, with_linear_rate_laws
from sbml_pathint._analysis.refusals import NotFinite
from sbml_pathint._analysis.scenario import Scenario
from sbml_pathint._analysis.time.timeline import cut_at_events
from sbml_pathint._analysis.upstream import Upstream, upstream_of
from sbml_pathint._base import TOLERANCE, PathIntError, PathIntWarning, limits, remembered
from sbml_pathint._base.arrays import Floats
from sbml_pathint._network import Expr, Network, Program, expr as ex
from sbml_pathint._solvers.direct import solver as direct
from sbml_pathint._solvers.problem import Problem

_TRIAL_COUNTS = np.unique(np.geomspace(1, limits.PROMOTER_STATES + 1, 128).round()) - 1
"""Every count up to 12, and then counts 9% apart, up to the most states that are ever listed."""
_VERDICTS_KEPT = 16
_STATES_WITH_EVENTS = 2_000


@remembered
def _verdicts(network: Network) -> dict[tuple[Expr, ...], tuple[Upstream, dict[Hashable, NotFinite]]]:
    """Finding that states have no end takes longer than many solves, so it is done once."""
    return {}


def _circumstances(upstream: Upstream, scenario: Scenario, horizon: float) -> Hashable:
    """Return what decides whether the species that are not first-order have too many joint states to list.

    That is the start, the events, the rate laws that these values make linear, and the counts at which a reaction
    stops, as k*(N - X) does. Of the parameters themselves only the sign matters, so a fit asks only once.
    """
    phases = scenario.phases if upstream.is_static else cut_at_events(upstream, scenario, horizon, TOLERANCE)
    parameters = sorted(upstream.symbols - upstream.variables.keys() - {ex.TIME})
    linear, pinned = with_linear_rate_laws(upstream, scenario)
    rate_laws, counts = _rate_laws_and_trial_counts(upstream)

    def signs(values: Mapping[str, float]) -> Hashable:
        rates = rate_laws({ex.TIME: 0.0, **values, **counts})
        return np.sign([values[name] for name in parameters]).tobytes(), *(np.greater(x, 0).tobytes() for x in rates)

    return (
        pickle.dumps(scenario.starts),
        tuple(repr(phases[0].values[name]) for name in (*upstream.variables, *sorted(upstream.structural), *pinned)),
        linear is None,
        frozenset(signs(phase.values) for phase in phases),
        frozenset(tuple(each.items()) for phase in phases for each in phase.interventions),
    )


@remembered
def _rate_laws_and_trial_counts(upstream: Upstream) -> tuple[Program, dict[str, Floats]]:
    """Return the rate laws, and states in which one variable takes the `_TRIAL_COUNTS` and the others are 1."""
    is_tried = np.eye(len(upstream.variables), dtype=bool).repeat(len(_TRIAL_COUNTS), axis=1)
    counts = np.where(is_tried, np.tile(_TRIAL_COUNTS, len(upstream.variables)), 1.0)
    return Program(r.propensity for r in upstream.reactions), dict(zip(upstream.variables, counts, strict=True))


def plan_or_core(
    scenario: Scenario,
    targets: tuple[Expr, ...],
    times: Sequence[float],
    tolerance: float = TOLERANCE,
    may_truncate: bool = False,
) -> tuple[Plan, Problem] | NotFinite:
    """Only listing the states shows whether an event bounds them. Where a core will do, that is given up early."""
    network = scenario.network
    is_hasty = may_truncate and any(not network.random.isdisjoint(event.trigger.symbols) for event in network.events)
    most_states = _STATES_WITH_EVENTS if is_hasty else limits.PROMOTER_STATES
    known = _verdicts(network).get(targets)
    if known and (verdict := known[1].get((most_states, _circumstances(known[0], scenario, max(times))))):
        return verdict
    try:
        return planned(scenario, targets, times, tolerance, most_states=most_states)
    except NotFinite as found:
        upstream, verdicts = _verdicts(network).setdefault(targets, (upstream_of(network, targets), {}))
        if len(verdicts) >= _VERDICTS_KEPT:
            verdicts.clear()
        verdicts[most_states, _circumstances(upstream, scenario, max(times))] = found.with_traceback(None)
        return found


def chain_of(
    scenario: Scenario, targets: tuple[Expr, ...], times: Sequence[float], tolerance: float, largest: int = 0
) -> NetworkChain:
    """`largest` is a count that the bursts' sizes must reach, however unlikely it is."""
    refuse_master_equation(scenario.network, targets)
    return NetworkChain(scenario, targets, times, tolerance, largest)


def chain_of_core(scenario: Scenario, verdict: NotFinite, times: Sequence[float], tolerance: float) -> NetworkChain:
    return chain_of(scenario, tuple(map(ex.symbol, verdict.core)), times, tolerance)


def truncated(
    scenario: Scenario, targets: tuple[Expr, ...], verdict: NotFinite, times: Sequence[float], tolerance: float
) -> tuple[Plan, Problem] | None:
    """With the core as the promoter. None if nothing lies downstream of it, or if it has too many states."""
    upstream = _verdicts(scenario.network)[targets][0]
    require_counts(upstream, scenario, verdict.culprits)
    if upstream.variables.keys() <= set(verdict.core):
        return None
    chain = chain_of_core(scenario, verdict, times, tolerance)
    if direct.likely_states(chain) > 3 * limits.TRUNCATED_STATES:
        return None
    truncation = direct.truncation(chain, tolerance)
    named_caps = zip(chain.names, truncation.caps.tolist(), strict=True)
    caps = {name: _rounded_up(cap) for name, cap in named_caps if cap < math.inf}
    try:
        listed = with_sizes_listed(scenario, targets, verdict.core, max(times), tail=truncation.burst_tail)
        plan, problem = planned(listed, targets, times, tolerance, caps, limits.TRUNCATED_STATES)
    except NotFinite:
        return None
    return plan, dataclasses.replace(
        problem, lost=truncation.lost, lost_is_estimate=truncation.is_estimate, assumed=truncation.assumed
    )


def require_counts_in_core(scenario: Scenario, targets: tuple[Expr, ...]) -> None:
    """Before sampling, which needs no plan, and so takes models whose plans are refused."""
    verdict = None
    with contextlib.suppress(PathIntError), warnings.catch_warnings():
        warnings.simplefilter("ignore", PathIntWarning)
        try:
            planned(scenario, targets, [scenario.phases[-1].start], most_states=400)
        except NotFinite as found:
            verdict = found
    if verdict is not None:
        require_counts(upstream_of(scenario.network, targets), scenario, verdict.culprits)


def _rounded_up(cap: float) -> int:
    """To one of eight steps in each doubling, so that nearby parameter values share a plan."""
    return math.ceil(2 ** (math.ceil(8 * math.log2(max(cap, 1.0))) / 8))
