"""Cell size and metabolic labelling are modelled by rewriting the reactions that make the counted molecules.

If molecules are made one at a time and then react independently, their counts are Poisson given all else. Making them s
times as fast then gives F(1 + s (z - 1)) in place of the generating function F(z): a cell of size s. That holds for
geometric and Poisson bursts too, with s times the mean. Below 1 it is the same as capture, for any model.
"""

import dataclasses
from collections.abc import Callable, Mapping, Sequence

from sbml_pathint._base import ArgumentError, remembered
from sbml_pathint._base.graphs import reachable, successors
from sbml_pathint._classify.scenario import Scenario
from sbml_pathint._classify.upstream import upstream_of
from sbml_pathint._network import ONE, ZERO, Expr, Network, Reaction, draws, expr as ex, linear_part, lookup
from sbml_pathint._network.expr import has_minus_sign


class _Pathway:
    """A pathway holds the species that are counted and their precursors, such as an mRNA and its nascent form."""

    def __init__(self, network: Network, species: Sequence[str], refuse: Callable[[str], ArgumentError]) -> None:
        """Find the pathway of these species. `refuse` makes the error for a reason why it cannot be rewritten."""
        self.targets = [lookup.quantity(network, name) for name in species]
        self.network, self.refuse = network, refuse
        self.upstream = upstream_of(network, self.targets)
        precursors = []
        for reaction in self.upstream.reactions:
            made = [name for name, change in reaction.changes.items() if not has_minus_sign(change)]
            if len(made) == 1 and len(reaction.changes) == 2:
                precursors += [(made[0], name) for name in reaction.changes]
        self.species = reachable(ex.symbols_of(self.targets) & network.reacting, successors(precursors))

    def with_synthesis(self, rewrite: Callable[[Reaction, str], Reaction]) -> Network:
        """Return the network with `rewrite(reaction, species)` in place of each reaction that makes a new molecule.

        An error is raised unless the pathway's molecules, once made, are independent and act on nothing else.
        """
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
            only_removes = all(self._only_removes(name, value) for name, value in event.assignments.items())
            if not only_removes or not self.species.isdisjoint(event.trigger.symbols):
                raise self.refuse(f"event {event.id!r} sets its count or depends on it")
        return dataclasses.replace(self.network, reactions=tuple(reactions))

    def _check_independent(self, reaction: Reaction, changes: Mapping[str, Expr]) -> None:
        """Raise an error unless a reaction is the first-order decay or conversion of one molecule of the pathway."""
        rate_law = linear_part(reaction.propensity, self.species)
        source, *more = rate_law.coefficients or [""]
        products = [change for name, change in changes.items() if name != source]
        is_first_order = not more and rate_law.rest is ZERO and changes.get(source) is ex.MINUS_ONE
        if not is_first_order or not changes.keys() <= self.species or products not in ([], [ONE]):
            raise self.refuse(f"it takes part in reaction {reaction.id!r}, which is not the step of a single molecule")

    def _only_removes(self, name: str, value: Expr) -> bool:
        """Return whether an event's assignment leaves the pathway alone, or removes its molecules independently."""
        if name not in self.species:
            return self.species.isdisjoint(value.symbols)
        volumes = {each.compartment for each in self.network.species.values()} & value.symbols
        source, probability = draws.thinning(ex.bind(value, dict.fromkeys(volumes, 1.0))) or ("", ZERO)
        return value is ZERO or (source == name and self.species.isdisjoint(probability.symbols))


def _cannot_scale(reason: str) -> ArgumentError:
    """Return the error for a model in which a cell cannot be made larger."""
    return ArgumentError(
        f"a size factor above 1 has no exact meaning for what was counted in this model, as {reason}. "
        "Divide the size factors by the largest, so that they act as capture efficiencies."
    )


@remembered
def _scaled_networks(network: Network) -> dict[tuple[tuple[str, ...], float], Network]:
    """Return the cache of a network's scaled versions, by species and size."""
    return {}


def scaled_to_size(network: Network, species: tuple[str, ...], size: float) -> Network:
    """Return the network of a cell that makes `size` times as many of the counted molecules."""
    if size == 1:
        return network

    def faster(reaction: Reaction, name: str) -> Reaction:
        change = reaction.changes[name]
        if change is ONE:
            return dataclasses.replace(reaction, propensity=ex.mul(ex.const(size), reaction.propensity))
        fixed, bursts = draws.as_bursts(change) or (change, [])
        if fixed is not ZERO or len(bursts) != 1 or bursts[0].distribution == "bernoulli":
            raise _cannot_scale(f"reaction {reaction.id!r} makes it in bursts that are not geometric or Poisson from 0")
        larger = bursts[0]._replace(mean=ex.mul(ex.const(size), bursts[0].mean))
        serial = next(iter(ex.draws_in([change]))).value[1]
        return dataclasses.replace(reaction, changes={**reaction.changes, name: draws.as_formula(larger, serial)})

    known = _scaled_networks(network)
    if (species, size) not in known:
        known[species, size] = _Pathway(network, species, _cannot_scale).with_synthesis(faster)
    return known[species, size]


def check_scalable(scenario: Scenario, species: tuple[str, ...], is_stationary: bool) -> None:
    """Raise an error if size factors above 1 have no exact meaning in this scenario.

    Molecules that were there from the start cannot be multiplied, nor can those that count double.
    """
    pathway = _Pathway(scenario.network, species, _cannot_scale)
    scaled_to_size(scenario.network, species, 2.0)
    for form in (linear_part(target, pathway.species) for target in pathway.targets):
        if form.rest is not ZERO or set(form.coefficients.values()) != {ONE}:
            raise _cannot_scale("it is not a plain sum of molecules")
    if is_stationary or scenario.before is not None:
        return
    for name in sorted(pathway.species):
        for _, amounts in scenario.starts:
            amount = amounts.get(name, scenario.phases[0].values[name])
            if not isinstance(amount, int | float) or amount:
                raise _cannot_scale(f"{name!r} does not start at zero")


def with_new_rna_only(scenario: Scenario, species: Sequence[str]) -> Scenario:
    """Return a scenario that has only the molecules made after time zero. Until then, the rest is stationary."""

    def refuse(reason: str) -> ArgumentError:
        return ArgumentError(
            f"new RNA cannot be told from old in this model, as {reason}. Give it a species of its own, and fit that."
        )

    switch = "labelling"
    while switch in scenario.network.initial or switch in scenario.network.derived:
        switch += "_"

    def from_time_zero(reaction: Reaction, name: str) -> Reaction:
        return dataclasses.replace(reaction, propensity=ex.mul(ex.symbol(switch), reaction.propensity))

    network = _Pathway(scenario.network, species, refuse).with_synthesis(from_time_zero)
    network = dataclasses.replace(network, initial={**network.initial, switch: ONE})
    return dataclasses.replace(scenario, network=network, before={**(scenario.before or {}), switch: 0.0})
