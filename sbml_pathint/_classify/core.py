"""The search for the core of a regulated gene, and the plan in which that core is the promoter.

The core is the species that neither act independently nor have a small bound, and all that acts on them. Cut off at
high enough counts, it is a finite promoter, and whatever only reads from it stays on the path integral. A core is
passed around as the `NonlinearCoreError` that names its species.
"""

import contextlib
import math
import pickle
import warnings
from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from sbml_pathint._base import TOLERANCE, PathIntError, PathIntWarning, limits, remembered
from sbml_pathint._base.arrays import Floats
from sbml_pathint._classify.amounts import require_counts
from sbml_pathint._classify.bursts import with_sizes_listed
from sbml_pathint._classify.chain import NetworkChain
from sbml_pathint._classify.delays import refuse_master_equation
from sbml_pathint._classify.plan import Plan
from sbml_pathint._classify.planner import known_plan, new_plan, planned, with_linear_rate_laws
from sbml_pathint._classify.refusals import NonlinearCoreError
from sbml_pathint._classify.scenario import Scenario
from sbml_pathint._classify.time.timeline import cut_at_events
from sbml_pathint._classify.upstream import Upstream, upstream_of
from sbml_pathint._network import Expr, Network, Program, expr as ex
from sbml_pathint._problem.problem import Problem

_TRIAL_COUNTS = np.unique(np.geomspace(1, limits.PROMOTER_STATES + 1, 128).round()) - 1
"""Every count up to 12, and then counts 9% apart, up to the most states that are ever listed."""
_CORES_KEPT = 16
_STATES_BEFORE_SAMPLING = 400
"""Listing stops at so many states where the core is only sought to check its units. It is a judgement."""


@remembered
def _known_cores(network: Network) -> dict[tuple[Expr, ...], tuple[Upstream, dict[Hashable, NonlinearCoreError]]]:
    """Return the cores found so far, by targets and `_cache_key`. Finding one takes longer than many solves."""
    return {}


def _cache_key(upstream: Upstream, scenario: Scenario, horizon: float) -> Hashable:
    """Return the key under which a core is remembered: scenarios with equal keys are taken to have the same core.

    The key holds what decides whether the species that are not first-order have too many joint states to list. That
    is the start, the events, the rate laws that these values make linear, and the counts at which a reaction stops,
    as k*(N - X) does. Of the parameters themselves only the sign matters, so a fit searches only once.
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
    most_states: int = limits.PROMOTER_STATES,
) -> tuple[Plan, Problem] | NonlinearCoreError:
    """Return the plan and the problem for the targets, or else the error that names their core.

    A promoter counts as a core if it has more than `most_states` states, unless it has been listed before.
    """
    if found_before := known_plan(scenario, targets, times, tolerance):
        return found_before
    network = scenario.network
    known = _known_cores(network).get(targets)
    if known:
        upstream, cores = known
        if core_error := cores.get((most_states, _cache_key(upstream, scenario, max(times)))):
            return core_error
    try:
        return new_plan(scenario, targets, times, tolerance, {}, most_states)
    except NonlinearCoreError as found:
        upstream, cores = _known_cores(network).setdefault(targets, (upstream_of(network, targets), {}))
        if len(cores) >= _CORES_KEPT:
            cores.clear()
        cores[most_states, _cache_key(upstream, scenario, max(times))] = found.with_traceback(None)
        return found


def chain_of(
    scenario: Scenario, targets: tuple[Expr, ...], times: Sequence[float], tolerance: float, largest: int = 0
) -> NetworkChain:
    """Return all that is upstream of the targets as a chain for the master equation.

    `largest` is a count that the sizes of the bursts must reach, however unlikely it is.
    """
    refuse_master_equation(scenario.network, targets)
    return NetworkChain(scenario, targets, times, tolerance, largest)


def chain_of_core(
    scenario: Scenario, core_error: NonlinearCoreError, times: Sequence[float], tolerance: float
) -> NetworkChain:
    """Return the core alone as a chain for the master equation."""
    return chain_of(scenario, tuple(map(ex.symbol, core_error.core)), times, tolerance)


def plan_with_caps(
    scenario: Scenario,
    targets: tuple[Expr, ...],
    core_error: NonlinearCoreError,
    times: Sequence[float],
    tolerance: float,
    caps: Mapping[str, float],
    burst_tail: float,
) -> tuple[Plan, Problem]:
    """Return the plan in which the core, cut off at these counts, is the promoter, or raise `NonlinearCoreError`."""
    rounded = {name: _rounded_up(cap) for name, cap in caps.items() if cap < math.inf}
    listed = with_sizes_listed(scenario, targets, core_error.core, max(times), tail=burst_tail)
    return planned(listed, targets, times, tolerance, rounded, limits.TRUNCATED_STATES)


def has_species_downstream(scenario: Scenario, targets: tuple[Expr, ...], core_error: NonlinearCoreError) -> bool:
    """Return whether the targets depend on species beside their core, once its amounts are checked to be counts."""
    upstream = _known_cores(scenario.network)[targets][0]
    require_counts(upstream, scenario, core_error.numerous)
    return not upstream.variables.keys() <= set(core_error.core)


def require_counts_in_core(scenario: Scenario, targets: tuple[Expr, ...]) -> None:
    """Raise an error if the targets have a core whose amounts are not numbers of molecules.

    This is for sampling, which needs no plan, so any other reason to refuse one is ignored.
    """
    core_error = None
    with contextlib.suppress(PathIntError), warnings.catch_warnings():
        warnings.simplefilter("ignore", PathIntWarning)
        try:
            planned(scenario, targets, [scenario.phases[-1].start], most_states=_STATES_BEFORE_SAMPLING)
        except NonlinearCoreError as found:
            core_error = found
    if core_error is not None:
        require_counts(upstream_of(scenario.network, targets), scenario, core_error.numerous)


def _rounded_up(cap: float) -> int:
    """Round a cap up to one of eight steps in each doubling, so that nearby parameter values share a plan."""
    return math.ceil(2 ** (math.ceil(8 * math.log2(max(cap, 1.0))) / 8))
