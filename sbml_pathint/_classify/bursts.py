"""Random bursts inside a core, where a reaction becomes one reaction for each size of its burst."""

import dataclasses
import itertools
import math
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence

from sbml_pathint._base import TOLERANCE, LimitError, ModelError, remembered
from sbml_pathint._classify.refusals import explain_value, refuse
from sbml_pathint._classify.scenario import Scenario
from sbml_pathint._classify.time.series import fit_series
from sbml_pathint._classify.time.timeline import cut_at_events, values_in
from sbml_pathint._classify.upstream import Upstream, upstream_of
from sbml_pathint._network import ONE, Expr, Network, Program, Reaction, expr as ex
from sbml_pathint._network.draws import Burst, as_bursts

BURST_TAIL = 1e-16
"""The share of the bursts that may be larger than those listed at first. The solver asks for less where they matter."""
_MOST_SIZES = 20_000
"""The most reactions that one bursting reaction may become. It is a judgement."""
_NETWORKS_KEPT = 8


def whole_times(reaction: Reaction, burst: Burst, values: Mapping[str, float]) -> int:
    """Return how many independent counts a burst is the sum of, or raise an error if that is not whole."""
    times = ex.evaluate(burst.times, values)
    if not 0 <= times < 1e15 or times % 1:
        raise refuse(
            "draw",
            reaction.id,
            f"the burst of reaction {reaction.id!r} has a number of trials, or a gamma shape, of {times:g}. "
            "Make it a whole number.",
        )
    return int(times)


@remembered
def _networks_by_sizes(network: Network) -> dict[Hashable, Network] | None:
    """Return a network's cache of its copies with listed burst sizes. None if it has no bursts."""
    return {} if ex.draws_in(change for reaction in network.reactions for change in reaction.changes.values()) else None


def with_sizes_listed(
    scenario: Scenario,
    targets: Sequence[Expr],
    names: Collection[str] | None,
    horizon: float,
    largest: int = 0,
    tail: float = BURST_TAIL,
) -> Scenario:
    """Return the scenario with one reaction for each size of the bursts upstream of the targets.

    Only the bursts of `names` are listed, or with None those of every species. Sizes reach at least `largest`, and
    leave out at most the share `tail` of the bursts at any time up to the `horizon`.
    """
    known = _networks_by_sizes(scenario.network)
    if known is None:
        return scenario
    upstream = upstream_of(scenario.network, targets)
    sizes = {
        (name, burst): _sizes(upstream, scenario, horizon, reaction, burst, largest, tail)
        for reaction, bursts in zip(upstream.reactions, upstream.bursts, strict=True)
        for name, burst in bursts
        if names is None or name in names
    }
    key = tuple(sizes.items())
    if key not in known:
        if len(known) >= _NETWORKS_KEPT:
            known.clear()
        reactions = (each for reaction in scenario.network.reactions for each in _by_size(reaction, sizes))
        known[key] = dataclasses.replace(scenario.network, reactions=tuple(reactions))
    return dataclasses.replace(scenario, network=known[key]) if sizes else scenario


def _sizes(
    upstream: Upstream, scenario: Scenario, horizon: float, reaction: Reaction, burst: Burst, largest: int, tail: float
) -> tuple[int, int]:
    """Return a burst's number of terms, and its largest size that matters."""
    from scipy import stats

    program, means = Program([burst.mean]), []
    for phase in cut_at_events(upstream, scenario, horizon, TOLERANCE):
        if phase.runs_to_steady_state:
            means += values_in(phase, program, 0.0)
        else:
            means += [series[0, 0] + abs(series[1:]).sum() for *_, series in fit_series(program, phase, TOLERANCE)]
    values = scenario.phases[-1].values
    for mean in means:
        if not 0 <= mean < (1 + 1e-9 if burst.distribution == "bernoulli" else math.inf):
            what = f"the mean burst size of reaction {reaction.id!r}"
            raise ModelError(explain_value(upstream.network, what, burst.mean, values, mean))
    times, mean = whole_times(reaction, burst, values), max(means)
    if burst.distribution == "bernoulli" or not times:
        return times, times
    distribution = (
        stats.nbinom(times, 1 / (1 + mean)) if burst.distribution == "geometric" else stats.poisson(times * mean)
    )
    size = 8
    while size <= _MOST_SIZES and (size < largest or distribution.sf(size) > tail * distribution.sf(0)):
        size += size // 4  # in steps, so that nearby parameter values share a network
    return times, size


def _probability(burst: Burst, times: int, n: int) -> Expr:
    """Return the probability that a burst of `times` terms has the size n, as a formula in its mean."""
    # The probability is exp(log_ways + extra) times the product of base^power over the factors.
    mean = burst.mean
    if not times:
        return ONE
    if burst.distribution == "poisson":
        total = ex.mul(ex.const(times), mean)
        log_ways = -math.lgamma(n + 1)
        factors, extra = [(total, n)], ex.neg(total)
    elif burst.distribution == "geometric":
        log_ways = math.lgamma(n + times) - math.lgamma(n + 1) - math.lgamma(times)
        factors, extra = [(mean, n), (ex.add(ONE, mean), -n - times)], ex.ZERO
    else:
        log_ways = math.lgamma(times + 1) - math.lgamma(n + 1) - math.lgamma(times - n + 1)
        factors, extra = [(mean, n), (ex.sub(ONE, mean), times - n)], ex.ZERO
    logs = (ex.mul(ex.const(power), ex.apply("log", base)) for base, power in factors)
    return ex.apply("exp", ex.add(ex.const(log_ways), extra, *logs))


def _by_size(reaction: Reaction, sizes: Mapping[tuple[str, Burst], tuple[int, int]]) -> Iterator[Reaction]:
    """Yield one reaction for each combination of the sizes of a reaction's listed bursts."""
    changes, listed = dict(reaction.changes), []
    for name, change in reaction.changes.items():
        fixed, bursts = as_bursts(change) or (change, [])
        if bursts and all((name, burst) in sizes for burst in bursts):
            changes[name] = fixed
            listed += [(name, burst, *sizes[name, burst]) for burst in bursts]
    if math.prod(most + 1 for *_, most in listed) > _MOST_SIZES:
        raise LimitError(
            f"reaction {reaction.id!r} makes bursts of over {_MOST_SIZES:,} different sizes of a regulated species. "
            "Make them smaller, or sample the model."
        )
    for drawn in itertools.product(*(range(most + 1) for *_, most in listed)):
        sized, probabilities = dict(changes), []
        for (name, burst, times, _), n in zip(listed, drawn, strict=True):
            sized[name] = ex.add(sized[name], ex.const(n))
            probabilities.append(_probability(burst, times, n))
        yield dataclasses.replace(reaction, propensity=ex.mul(reaction.propensity, *probabilities), changes=sized)
