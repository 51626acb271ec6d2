"""The molecules that are counted and those that turn into them, and two rewrites of how they are made.

If they are made one at a time and then react independently, their counts are Poisson given all else. Making them
s times as fast then gives F(1 + s (z - 1)) in place of the generating function F(z): a cell of size s. That holds
for geometric and Poisson bursts too, with s times the mean. Below 1 it is the same as capture, for any model.
"""

import dataclasses
from collections.abc import Callable, Mapping, Sequence

from sbml_pathint._base import ArgumentError, remembered
from sbml_pathint._classify.scenario import Scenario
from sbml_pathint._classify.upstream import Upstream, upstream_of
from sbml_pathint._network import ONE, ZERO, Expr, Network, Reaction, draws, expr as ex, linear_part, lookup
from sbml_pathint._network.expr import has_minus_sign

Changes = Mapping[str, Expr]


class _Lineage:
    def __init__(self, network: Network, species: Sequence[str], refuse: Callable[[str], ArgumentError]) -> None:
        self.targets = [lookup.quantity(network, name) for name in species]
        self.network, self.refuse = network, refuse
        self.upstream: Upstream = upstream_of(network, self.targets)
        self.species = ex.symbols_of(self.targets) & network.reacting
        size = 0
        while size < len(self.species):
            size = len(self.species)
            for reaction in self.upstream.reactions:
                made = [name for name, change in reaction.changes.items() if not has_minus_sign(change)]
                if len(made) == 1 and made[0] in self.species and len(reaction.changes) == 2:
                    self.species |= reaction.changes.keys()

    def rewritten(self, rewrite: Callable[[Reaction, str], Reaction]) -> Network:
        """With `rewrite(reaction, species)` in the place of each reaction that makes one of them anew."""
        reactions = []
        for reaction in self.network.reactions:
            changes = {name: change for name, change in reaction.changes.items() if name in self.upstream.variables}
            if changes and not self.species.isdisjoint(reaction.propensity.symbols):
                self._check_independent(reaction, changes)
            elif not self.species.isdisjoint(changes):
                if len(changes) > 1 or has_minus_sign(*changes.values()):
                    raise self.refuse(f"reaction {reaction.id!r} does more than make it")
                reaction = rewrite(reaction, *changes)
            reactions.append(reaction)
        for event in (*self.upstream.state_events, *self.upstream.timed_events):
            if not self.species.isdisjoint(event.trigger.symbols) or not all(
                map(self._only_removes, event.assignments.items())
            ):
                raise self.refuse(f"event {event.id!r} sets its count or depends on it")
        return dataclasses.replace(self.network, reactions=tuple(reactions))

    def _check_independent(self, reaction: Reaction, changes: Changes) -> None:
        law = linear_part(reaction.propensity, self.species)
        source, *more = law.coefficients or [""]
        heirs = [change for name, change in changes.items() if name != source]
        is_first_order = not more and law.rest is ZERO and changes.get(source) is ex.MINUS_ONE
        if not is_first_order or not changes.keys() <= self.species or heirs not in ([], [ONE]):
            raise self.refuse(f"it takes part in reaction {reaction.id!r}, which is not the step of a single molecule")

    def _only_removes(self, assignment: tuple[str, Expr]) -> bool:
        name, value = assignment
        if name not in self.species:
            return self.species.isdisjoint(value.symbols)
        volumes = {each.compartment for each in self.network.species.values()} & value.symbols
        source, chance = draws.thinning(ex.bind(value, dict.fromkeys(volumes, 1.0))) or ("", ZERO)
        return value is ZERO or (source == name and self.species.isdisjoint(chance.symbols))


def _cannot_magnify(reason: str) -> ArgumentError:
    return ArgumentError(
        f"a size factor above 1 has no exact meaning for what was counted in this model, as {reason}. "
        "Divide the size factors by the largest, so that they act as capture efficiencies."
    )


@remembered
def _magnified(network: Network) -> dict[tuple[tuple[str, ...], float], Network]:
    return {}


def magnified(network: Network, species: tuple[str, ...], size: float) -> Network:
    """The network of a cell that shows `size` times the counts."""
    if size == 1:
        return network

    def faster(reaction: Reaction, name: str) -> Reaction:
        if (change := reaction.changes[name]) is ONE:
            return dataclasses.replace(reaction, propensity=ex.mul(ex.const(size), reaction.propensity))
        fixed, bursts = draws.as_bursts(change) or (change, [])
        if fixed is not ZERO or len(bursts) != 1 or bursts[0].distribution == "bernoulli":
            raise _cannot_magnify(
                f"reaction {reaction.id!r} makes it in bursts that are not geometric or Poisson from 0"
            )
        larger = bursts[0]._replace(mean=ex.mul(ex.const(size), bursts[0].mean))
        serial = next(iter(ex.draws_in([change]))).value[1]
        return dataclasses.replace(reaction, changes={**reaction.changes, name: draws.as_formula(larger, serial)})

    known = _magnified(network)
    if (species, size) not in known:
        known[species, size] = _Lineage(network, species, _cannot_magnify).rewritten(faster)
    return known[species, size]


def check_magnifiable(scenario: Scenario, species: tuple[str, ...], is_stationary: bool) -> None:
    """Molecules that were there from the start cannot be multiplied, nor can those that count double."""
    lineage = _Lineage(scenario.network, species, _cannot_magnify)
    magnified(scenario.network, species, 2.0)
    for form in (linear_part(target, lineage.species) for target in lineage.targets):
        if form.rest is not ZERO or set(form.coefficients.values()) != {ONE}:
            raise _cannot_magnify("it is not a plain sum of molecules")
    if is_stationary or scenario.before is not None:
        return
    for name in sorted(lineage.species):
        for _, amounts in scenario.starts:
            amount = amounts.get(name, scenario.phases[0].values[name])
            if not isinstance(amount, int | float) or amount:
                raise _cannot_magnify(f"{name!r} does not start at zero")


def labelled(scenario: Scenario, species: Sequence[str]) -> Scenario:
    """Only molecules made after time zero exist. Until then the rest of the model is stationary."""

    def refuse(reason: str) -> ArgumentError:
        return ArgumentError(
            f"new RNA cannot be told from old in this model, as {reason}. Give it a species of its own, and fit that."
        )

    switch = "labelling"
    while switch in scenario.network.initial or switch in scenario.network.derived:
        switch += "_"

    def from_time_zero(reaction: Reaction, name: str) -> Reaction:
        return dataclasses.replace(reaction, propensity=ex.mul(ex.symbol(switch), reaction.propensity))

    network = _Lineage(scenario.network, species, refuse).rewritten(from_time_zero)
    network = dataclasses.replace(network, initial={**network.initial, switch: ONE})
    return dataclasses.replace(scenario, network=network, before={**(scenario.before or {}), switch: 0.0})
