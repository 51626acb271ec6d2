"""A network's reactions and timed events as the `Kinetics` that the linear noise approximation follows."""

import functools
from collections.abc import Sequence

import numpy as np

from sbml_pathint._base import TOLERANCE, ModelError, listed, setting, warn
from sbml_pathint._base.arrays import Floats
from sbml_pathint._classify import initial
from sbml_pathint._classify.cells import cell_draws, with_drawn_starts
from sbml_pathint._classify.chain import kernel_program
from sbml_pathint._classify.core import require_counts_in_core
from sbml_pathint._classify.observables import as_whole
from sbml_pathint._classify.refusals import bad_rate, not_a_division, refuse
from sbml_pathint._classify.scenario import Scenario
from sbml_pathint._classify.time.phase import Intervention
from sbml_pathint._classify.time.timeline import cut_at_events, timeline
from sbml_pathint._classify.upstream import Upstream, upstream_of, warn_of_unlimited_reactants, whole_changes
from sbml_pathint._network import Expr, Network, Program, expr as ex, linear_part
from sbml_pathint._network.derivatives import partial_derivative
from sbml_pathint._problem.kinetics import Differentiated, Kinetics

_EXCESS_VARIANCE = {"bernoulli": -1.0, "poisson": 0.0, "geometric": 1.0}
"""One count of a burst with the mean m has the variance m + c m^2, with this c."""


def kinetics_of(scenario: Scenario, targets: tuple[Expr, ...], times: Sequence[float]) -> Kinetics:
    """Return all that is upstream of the targets, or raise an error if linear noise cannot follow a part of it."""
    scenario = with_drawn_starts(scenario, targets)
    upstream = upstream_of(scenario.network, targets)
    _refuse_unsupported(scenario, upstream)
    require_counts_in_core(scenario, targets)
    warn_of_unlimited_reactants(upstream)
    network, names, values = scenario.network, list(upstream.variables), scenario.phases[-1].values
    changes = whole_changes(upstream, values)
    if any(whole_changes(upstream, phase.values) != changes for phase in scenario.phases[:-1]):
        raise refuse("structure", "", "a stoichiometry changed during the run. Reset the model.")
    fixed = np.array([[c.get(name, 0) for name in names] for c in changes], float).reshape(len(changes), len(names))

    # A segment's rates are the mean of each burst, and then the parts of the rate laws that no count enters.
    bursts = [(r, names.index(name), burst) for r, own in enumerate(upstream.bursts) for name, burst in own]
    repeats = [ex.evaluate(burst.times, values) for _, _, burst in bursts]
    rate_laws = [reaction.propensity for reaction in upstream.reactions]
    inputs = [*(burst.mean for _, _, burst in bursts), *ex.parts_without(rate_laws, set(names))]
    phases = cut_at_events(upstream, scenario, max(times), TOLERANCE)
    segments, output_times, at_outputs = timeline(Program(inputs), phases, times, TOLERANCE, lambda jump: jump)
    of_targets = Program(ex.parts_without(targets, set(names)))
    no_variance = np.zeros_like(fixed)

    def moments_of_changes(rates: Floats) -> tuple[Floats, Floats]:
        means, variances = (fixed.copy(), no_variance.copy()) if bursts else (fixed, no_variance)
        for (reaction, column, burst), n, mean in zip(bursts, repeats, rates, strict=False):
            means[reaction, column] += n * mean
            variances[reaction, column] += n * (mean + _EXCESS_VARIANCE[burst.distribution] * mean**2)
        return means, variances

    def error_for_rate(reaction: int, state: Floats, value: float) -> Exception:
        counts = {name: x for name, x in zip(names, state, strict=True) if name in rate_laws[reaction].symbols}
        return bad_rate(network, upstream.reactions[reaction], counts, rate_laws[reaction], values, value)

    return Kinetics(
        names=names,
        is_count=np.array([name in network.reacting for name in names], bool),
        propensities=_differentiated(rate_laws, names, inputs),
        changes=moments_of_changes,
        start=_start(upstream, scenario, changes),
        segments=segments,
        jumped=functools.partial(_jumped, network, names),
        output_times=output_times,
        quantities=_differentiated(targets, names, of_targets.outputs),
        output_rates=np.array([of_targets(phase.at(t)) for phase, t in zip(at_outputs, times, strict=True)], float),
        bad_rate=error_for_rate,
        fluctuates=np.ones(len(names), bool),
    )


def _unsupported(code: str, place: str, what: str, method: str = "sample") -> Exception:
    """Return the error for a feature that linear noise cannot follow, with the method that can."""
    return refuse(code, place, f"the linear noise approximation cannot follow {what}. Use {setting('method', method)}.")


def _refuse_unsupported(scenario: Scenario, upstream: Upstream) -> None:
    """Raise an error for a fixed delay, an event that counts trigger, or a value that each cell draws."""
    for reaction in upstream.reactions:
        if reaction.is_delayed:
            raise _unsupported("delay", reaction.id, f"the fixed delay of reaction {reaction.id!r}", "auto")
    for event in upstream.state_events:
        raise _unsupported("event", event.id, f"event {event.id!r}, which counts trigger at another time in each cell")
    if (drawn := cell_draws(scenario, upstream.targets)) is not None:
        name = drawn.draws[0].name
        raise _unsupported("draw", name, f"{name}, which differs between cells")


def _differentiated(formulas: Sequence[Expr], names: Sequence[str], inputs: Sequence[Expr]) -> Differentiated:
    """Return formulas in the variables `names` with their derivatives. The `inputs` are the parts that become rates."""
    slots = [f"<{i}>" for i in range(len(inputs))]
    placeholders = {node: ex.symbol(slot) for node, slot in zip(inputs, slots, strict=True) if node.symbols}
    formulas = ex.replace_nodes(formulas, placeholders)
    column = {name: i for i, name in enumerate(names)}
    places = [(row, name) for row, formula in enumerate(formulas) for name in sorted(formula.symbols & column.keys())]
    nonlinear = [linear_part(formula, column.keys()).rest.symbols for formula in formulas]
    return Differentiated(
        values=kernel_program(formulas, [*names, *slots]),
        slopes=kernel_program([partial_derivative(formulas[row], name) for row, name in places], [*names, *slots]),
        rows=np.array([row for row, _ in places], np.int64),
        columns=np.array([column[name] for _, name in places], np.int64),
        is_nonlinear=np.array([name in nonlinear[row] for row, name in places], bool),
    )


def _start(upstream: Upstream, scenario: Scenario, changes: Sequence[dict[str, int]]) -> tuple[Floats, Floats]:
    """Return the means and the covariances of the initial state, whose fractions are read as by the other methods."""
    names, starts = list(upstream.variables), initial.starts(upstream, scenario)
    apart = initial.drawn_apart(upstream, changes, *(initial.largest(amounts) for _, amounts in starts))
    means, covariance = np.zeros((len(starts), len(names))), np.zeros((len(names), len(names)))
    for mean, (weight, amounts) in zip(means, starts, strict=True):
        others = {}
        for i, name in enumerate(names):
            if isinstance(table := amounts[name], np.ndarray):
                mean[i] = table @ np.arange(len(table))
                covariance[i, i] += weight * table @ (np.arange(len(table)) - mean[i]) ** 2
                continue
            mean[i] = amounts[name]
            if name not in apart:
                others[name] = amounts[name]
            elif mean[i] % 1:
                warn(initial.POISSON_WARNING.format(name))
                covariance[i, i] += weight * mean[i]
        for gene, shares, copies in initial.fractional_genes(upstream.network, changes, others):  # multinomial
            states = [names.index(name) for name in gene]
            covariance[np.ix_(states, states)] += weight * copies * (np.diag(shares) - np.outer(shares, shares))
    weights = np.array([weight for weight, _ in starts])
    deviations = means - weights @ means
    return weights @ means, covariance + deviations.T * weights @ deviations


def _jumped(network: Network, names: Sequence[str], jump: Intervention, x: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the mean state after a jump from x, its derivatives [after, before], and the covariances that it adds.

    A draw binomial(n, p) is written as n p + z, where z has the mean 0 and the variance n p (1 - p). Assignments must
    then be linear, so that the moments before the jump decide those after it. A fractional dose is a Poisson mean.
    """
    formulas, values = [jump.get(name, ex.symbol(name)) for name in names], dict(zip(names, x.tolist(), strict=True))
    variances: list[float] = []
    while draws := ex.draws_in(formulas):
        trials, p = Program(draws[0].args).on_floats(values)
        noise = f"<noise {len(variances)}>"
        formulas = ex.replace_nodes(formulas, {draws[0]: ex.add(ex.mul(*draws[0].args), ex.symbol(noise))})
        values[noise] = 0.0
        variances.append(trials * p * (1 - p) if 0 <= p <= 1 else np.nan)
    after, slopes = np.array(Program(formulas).on_floats(values)), np.zeros((len(names), len(values)))
    if not np.isfinite([*after, *variances]).all():
        raise ModelError(f"an event gives {listed(list(jump))} no valid value. Check its formulas and probabilities.")
    doses = np.zeros(len(names))
    for i, (name, formula) in enumerate(zip(names, formulas, strict=True)):
        linear = linear_part(formula, values.keys())
        if linear.rest.symbols:
            raise _unsupported("event", name, f"an event that sets {name!r} to a nonlinear function of counts")
        slopes[i] = [linear.coefficients.get(symbol, ex.ZERO).value for symbol in values]
        if name in network.reacting and not slopes[i, len(names) :].any():
            if (as_whole(slopes[i]) % 1).any():
                message = f"an event leaves a fraction of a molecule of {name!r}. {not_a_division(name, 0.5)}"
                raise refuse("event", name, message)
            if initial.rounded(linear.rest.value, network.rounding) % 1 and linear.rest.value > 0:
                warn(initial.POISSON_WARNING.format(name))
                doses[i] = linear.rest.value
    by_state, by_noise = np.split(slopes, [len(names)], axis=1)
    return after, by_state, by_noise * variances @ by_noise.T + np.diag(doses)
