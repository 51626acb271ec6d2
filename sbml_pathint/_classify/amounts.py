"""Checks of whether a model's amounts make sense as numbers of molecules, and of why a count would stay at zero."""

import math
from collections.abc import Mapping, Sequence

from sbml_pathint._base import by_caller, listed, setting, warn
from sbml_pathint._classify.refusals import refuse
from sbml_pathint._classify.scenario import Scenario
from sbml_pathint._classify.upstream import Upstream
from sbml_pathint._network import ZERO, Expr, Network, expr as ex
from sbml_pathint._network.expr import has_minus_sign
from sbml_pathint._network.magnitudes import assigned_values, largest_sizes
from sbml_pathint._network.terms import factored, vanishes_without

_HARDLY_ANY = 1e-3
"""The number of molecules below which a species is reported as almost always absent. It is a judgement."""
_LONG_LIFE = 1e6
"""The lifetime that is assumed for a species that never decays, to estimate its level. It is a judgement."""
_WRITTEN_PRECISION = 1e-5
"""An amount within this share of a whole number is no fraction, since tools write about six digits."""
_TIE = 1e-9
"""An amount this close to a half is a half, so that the order of multiplications does not decide its rounding."""


def unit_advice(network: Network) -> str:
    """Return a sentence that tells the user how to say what the model's unit of amount is."""
    hint = network.unit_hint
    if hint is None:
        return "Check the initial amounts, the volumes and molecules_per_unit."
    suggestion = setting("molecules_per_unit", float(f"{hint.molecules_per_unit:.4g}"))
    return f"Say how many molecules one unit of amount is, for example with {suggestion} ({hint.reason})."


def nearest_count(amount: float) -> float:
    """Return the whole number that is nearest to an amount. A half goes up, even if scaling left it just below."""
    return float(math.floor(amount + 0.5 + _TIE))


def warn_of_rounding(what: str, amounts: Mapping[str, float]) -> None:
    """Warn that these fractional amounts are rounded, with the largest relative change and all that become zero."""
    if not amounts:
        return
    lost = [f"{name} ({amount:.3g})" for name, amount in amounts.items() if nearest_count(amount) == 0]
    changes = {name: abs(nearest_count(x) / x - 1) for name, x in amounts.items() if nearest_count(x) != 0}
    sentences = [f"After scaling, {what} are not whole numbers of molecules, so they are rounded."]
    if changes:
        name = max(changes, key=changes.__getitem__)
        sentences.append(
            f"The largest change{' of those that remain' if lost else ''} is {100 * changes[name]:.2g}%, for {name}, "
            f"from {amounts[name]:.9g} to {nearest_count(amounts[name]):.0f}."
        )
    if lost:
        sentences.append(f"These become zero: {', '.join(lost)}. If they matter, use more molecules per unit.")
    warn(" ".join(sentences))


def require_counts(upstream: Upstream, scenario: Scenario, names: Sequence[str]) -> None:
    """Raise an error if species that enter nonlinear rate laws look like concentrations.

    The noise would then depend on a number of molecules that the model does not give. One fractional amount, or any two
    other signs, is enough. `names` must not include the states of a gene, whose fractions are probabilities.
    """
    network, values = upstream.network, scenario.phases[0].values
    names = [name for name in names if name in network.reacting]
    if network.unit_hint is None or not names:
        return
    given = {name for _, amounts in scenario.starts for name in amounts}
    stated = [name for name in names if name not in given and 0 < values[name] < math.inf]
    fractions = [name for name in stated if abs(values[name] - round(values[name])) > _WRITTEN_PRECISION * values[name]]
    highest = max(_highest_level(upstream, values, name) for name in names)
    signs = [f"{name} starts at {values[name]:.9g}" for name in fractions[:1]]
    if network.unit_hint.is_declared:
        signs.append("the model declares a fraction of a mole as its unit")
    if 0 < highest < 1:
        signs.append(f"{listed(names, 4)} would stay below one molecule")
    saturating = [name for name in names if _saturates(upstream, values, name)]
    if saturating:
        signs.append(f"a rate saturates below one molecule of {saturating[0]}")
    as_counts = setting("molecules_per_unit", 1.0)
    if fractions or len(signs) > 1:
        raise refuse(
            "units",
            (fractions or names)[0],
            f"the amounts look like concentrations: {', and '.join(signs)}. With nonlinear rates the result depends "
            f"on the number of molecules. {unit_advice(network)} If they are counts, give {as_counts}.",
        )
    if network.unit_hint.is_declared:
        warn(f"The amounts are taken as counts, though {signs[0]}. {unit_advice(network)} Or confirm with {as_counts}.")


def _saturates(upstream: Upstream, values: Mapping[str, float], name: str) -> bool:
    """Return whether a denominator such as K + X doubles before there is half a molecule of the species."""
    no_molecules = {**values, **dict.fromkeys(upstream.network.reacting, 0.0)}
    for reaction in upstream.reactions:
        for node in ex.walk([reaction.propensity]):
            denominators = factored(node.args[1]).powers if node.op == "div" else {}
            for total in (factor for factor in denominators if factor.op == "add" and name in factor.symbols):
                if 0 < 2 * ex.evaluate(total, no_molecules) < ex.evaluate(total, {**no_molecules, name: 0.5}):
                    return True
    return False


def _highest_level(upstream: Upstream, values: Mapping[str, float], name: str) -> float:
    """Return roughly the most that there will be of a species: its fastest gain times the longest lifetime."""
    network = upstream.network
    counts = [each for each in upstream.variables if each in network.reacting]

    def fastest(rate_laws: list[Expr], count: float | None = None) -> list[float]:
        return largest_sizes(
            network, rate_laws, values if count is None else {**values, **dict.fromkeys(counts, count)}
        )

    losses = [r.propensity for r in upstream.reactions if any(map(has_minus_sign, r.changes.values()))]
    lifetime = 1 / min(filter(None, fastest(losses, 1.0)), default=1 / _LONG_LIFE)
    if not any(has_minus_sign(r.changes[name]) for r in upstream.reactions if name in r.changes):
        lifetime = max(lifetime, _LONG_LIFE)
    sources = [r.propensity for r in upstream.reactions if not any(map(has_minus_sign, r.changes.values()))]
    starts = {each: max(assigned_values(network, values, each), default=0.0) for each in counts}
    level = max([*starts.values(), *(rate * lifetime for rate in fastest(sources))])
    gains = [
        ex.mul(r.propensity, r.changes[name] if r.changes[name].op == "const" else ex.ONE)
        for r in upstream.reactions
        if name in r.changes and not has_minus_sign(r.changes[name])
    ]
    rates = [rate for count in (None, level, min(level, 1.0)) for rate in fastest(gains, count)]
    return max([starts[name], *(rate * lifetime for rate in rates)])


def warn_if_empty(upstream: Upstream, scenario: Scenario) -> None:
    """Warn if the species asked for will be absent from all cells, or from nearly all because of the units."""
    network, phases = upstream.network, scenario.phases
    name, values = next(iter(upstream.nearest_first), ""), phases[-1].values
    if name not in network.reacting or len(phases) > 1 or phases[0].interventions or values[name] >= _HARDLY_ANY:
        return
    if any(name in upstream.variables for _, amounts in scenario.starts for name in amounts):
        return
    absent = _absent(upstream, scenario)
    if name in absent:
        warn(f"{name} stays at zero, because {_why_absent(upstream, absent, name)}")
    elif 0 < (level := _highest_level(upstream, values, name)) < _HARDLY_ANY:
        warn(
            f"{name} is almost always zero: the model's amounts and rates allow about {level:.1g} molecules. "
            f"They may not be counts. {unit_advice(network)}"
        )


def _absent(upstream: Upstream, scenario: Scenario) -> set[str]:
    """Return the symbols that are zero and stay so, apart from those that the user has set to zero."""
    network, values = upstream.network, scenario.phases[0].values
    assigned = {name for event in (*upstream.state_events, *upstream.timed_events) for name in event.assignments}
    absent = {name for name in upstream.symbols - network.varying - assigned if values[name] == 0}
    absent -= scenario.overrides.keys()
    pending = list(upstream.reactions)
    while firing := [reaction for reaction in pending if not _is_off(reaction.propensity, absent)]:
        absent -= {name for r in firing for name, change in r.changes.items() if not has_minus_sign(change)}
        pending = [reaction for reaction in pending if reaction not in firing]
    return absent


def _is_off(rate_law: Expr, absent: set[str]) -> bool:
    """Return whether a rate law is zero while the absent symbols are."""
    names = rate_law.symbols & absent
    return (
        any(vanishes_without(rate_law, name) for name in names) or ex.bind(rate_law, dict.fromkeys(names, 0.0)) is ZERO
    )


def _why_absent(upstream: Upstream, absent: set[str], name: str) -> str:
    """Return the end of a sentence that says why a species stays at zero, and what to set."""
    network, needed = upstream.network, [name]
    for each in needed:  # grows as it goes
        makers = [r for r in upstream.reactions if each in r.changes and not has_minus_sign(r.changes[each])]
        needed += sorted((ex.symbols_of(r.propensity for r in makers) & absent).difference(needed))
    if needed == [name]:
        return "it starts at zero and no reaction makes it."
    cause = needed[-1]
    if cause in network.reacting:
        remedy = by_caller(f"with_initial({{{cause!r}: 1}})", f"--initial {cause}=1", f"r[{cause!r}] = 1")
    else:
        remedy = by_caller(f"with_parameters({{{cause!r}: 1}})", f"--set {cause}=1", f"r[{cause!r}] = 1")
    causes = f"{listed(needed[1:], 6)} {'is' if len(needed) == 2 else 'are all'}"
    return f"{causes} zero from the start. If the gene or its rate is missing, set it, for example with {remedy}."
