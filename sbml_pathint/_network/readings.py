"""A network's net laws, read at its values, and read again when values that mattered change."""

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from typing import Any, get_args

import numpy as np

from sbml_pathint._base import ArgumentError, by_caller, listed, remembered, warn
from sbml_pathint._network import expr as ex, lookup, netlaws
from sbml_pathint._network.expr import ZERO, Expr, Program
from sbml_pathint._network.network import Kind, Network, Premises, Rates, Reaction, Reading
from sbml_pathint._network.surroundings import Surroundings
from sbml_pathint._network.text import as_text

_PASSES = 3
_KEPT = 8
_STARTS_SEEN = 20

Starts = Sequence[Mapping[str, float]]
NetLaws = Kind | Mapping[str, Kind] | None
"""How to read the laws that are in doubt, or the laws of some reactions."""


def with_choices(network: Network, choices: NetLaws) -> Network:
    """Before the laws are read."""
    if choices is None:
        return network
    kinds = list(choices.values()) if isinstance(choices, Mapping) else [choices]
    if not all(isinstance(kind, str) and kind in get_args(Kind) for kind in kinds):
        raise ArgumentError(f'net_laws is "one-way" or "split", or that for each of some reactions, not {choices!r}.')
    if not isinstance(choices, Mapping):
        laws = [dataclasses.replace(law, preference=choices) for law in network.net_laws]
        return dataclasses.replace(network, net_laws=tuple(laws))
    chosen = {lookup.reaction(network, wanted): kind for wanted, kind in choices.items()}
    laws = [dataclasses.replace(law, choice=chosen.get(law.id, law.choice)) for law in network.net_laws]
    for name in chosen.keys() - {law.id for law in laws}:
        raise ArgumentError(f"the law of reaction {name!r} has no difference to split. Leave it out of net_laws.")
    return dataclasses.replace(network, net_laws=tuple(laws))


def with_laws_read(network: Network, values: Mapping[str, float], starts: Starts = ({},)) -> Network:
    if not network.net_laws:
        return network
    around, readings = Surroundings(network, values, starts), dict[str, Reading]()
    for _ in range(_PASSES):  # one law's reading changes the states that another meets
        before = dict(around.rates)
        for law in network.net_laws:
            readings[law.id] = netlaws.read(law, around)
            around.rates[law.id] = readings[law.id].rates
        if around.rates == before or not around.exact:
            break
    premises = Premises(tuple(sorted(around.exact)), Program(around.signed), ())
    premises = premises._replace(found=_found(premises, values, starts))
    changed = {name: readings[name].rates for name in _changed(network, readings)}
    reactions = tuple(_directions(network.reactions, changed))
    read = dataclasses.replace(network, reactions=reactions, readings=readings, premises=premises)
    outdated = _notes(network) if network.readings else []
    return dataclasses.replace(read, notes=(*(n for n in network.notes if n not in outdated), *_notes(read)))


def _changed(network: Network, readings: Mapping[str, Reading]) -> list[str]:
    old = network.readings
    return [name for name, reading in readings.items() if name not in old or old[name].rates != reading.rates]


def _directions(reactions: Iterable[Reaction], changed: Mapping[str, Rates]) -> Iterable[Reaction]:
    for reaction in reactions:
        if reaction.id not in changed:
            yield reaction
        elif not reaction.backward:
            forward, backward = changed[reaction.id]
            yield dataclasses.replace(reaction, propensity=forward)
            if backward is not ZERO:
                undone = {species: ex.neg(change) for species, change in reaction.changes.items()}
                yield dataclasses.replace(reaction, propensity=backward, changes=undone, backward=True)


def _found(premises: Premises, values: Mapping[str, float], starts: Starts) -> tuple[object, ...]:
    exact = (tuple(_comparable(start.get(name, values[name])) for name in premises.exact) for start in starts)
    signs = [1 if math.isnan(x) else (x > 0) - (x < 0) for x in premises.signed.on_floats(values)]
    return frozenset(exact), *signs


def _comparable(value: float) -> float | None:
    return None if math.isnan(value) else value


@remembered
def _variants(network: Network) -> list[tuple[Premises, Network]]:
    """The latest readings at other values, the last first. Equal readings share a network, and so its plans."""
    return []


def read_again(network: Network, values: Mapping[str, float], starts: Iterable[Mapping[str, Any]]) -> Network:
    """The network as it would have been read with these values and starts. Mostly it is the same object."""
    counts = [{name: _largest(amount) for name, amount in start.items()} for start in islice(starts, _STARTS_SEEN)]
    if network.premises is None or _found(network.premises, values, counts) == network.premises.found:
        return network
    known = _variants(network)
    variant = next((each for premises, each in known if _found(premises, values, counts) == premises.found), None)
    if variant is None:
        fresh = with_laws_read(network, values, counts)
        assert fresh.premises is not None
        candidates = (network, *(each for _, each in known))
        variant = next((each for each in candidates if not _changed(each, fresh.readings)), fresh)
        known[:] = [(fresh.premises, variant), *known[: _KEPT - 1]]
    for name in _changed(network, variant.readings):
        warn(f"At these values, {described(variant, name)}, and not as before.")
    return variant


def _largest(amount: Any) -> float:
    return float(np.flatnonzero(amount)[-1]) if isinstance(amount, np.ndarray) else float(amount)


def _in_words(network: Network, rates: Rates) -> str:
    def text(rate: Expr) -> str:
        volumes = (species.compartment for species in network.species.values())
        return as_text(ex.bind(rate, {name: 1.0 for name in volumes if network.initial.get(name) is ex.ONE}))

    if rates.backward is ZERO:
        return f"one-way at the rate {text(rates.forward)}"
    return f"forward at {text(rates.forward)} and backward at {text(rates.backward)}"


def described(network: Network, name: str) -> str:
    return f"the law of reaction {name!r} is read as {_in_words(network, network.readings[name].rates)}"


def _notes(network: Network) -> list[str]:
    split = [name for name, reading in network.readings.items() if reading.rates.backward is not ZERO]
    title = "Net rate laws, split into a forward and a backward reaction"
    return [*doubts(network), f"{title}: {listed(split)}."] if split else doubts(network)


def doubts(network: Network) -> list[str]:
    """A sentence on each law that could mean something else, unless the user has said what to do with those."""
    sentences = []
    for law in network.net_laws:
        reading = network.readings[law.id]
        if law.preference is not None or law.choice is not None:
            continue
        opening = "T" + described(network, law.id)[1:]
        if reading.other is not None:
            other = "split" if reading.kind == "one-way" else "one-way"
            sentences.append(
                f"{opening}. It could also be {_in_words(network, reading.other)}, with the same drift but other "
                "noise: a difference may count free places (one-way), or be a gain and a loss (split). For the other "
                f"reading, {choosing(law.id, other)}. Choosing {reading.kind} keeps this one, without the warning."
            )
        elif reading.is_overruled:
            sentences.append(
                f"{opening}. It cannot count free places one-way, because their number is not whole, or can be "
                f"exceeded. Correct that number, or confirm this reading: {choosing(law.id, 'split')}."
            )
    return sentences


def choosing(name: str, kind: str) -> str:
    option = {name: kind}
    return by_caller(
        python=f"load with net_laws={option!r}",
        command_line=f"add --net-laws {name}={kind}",
        roadrunner=f"set r.integrator.net_laws = {option!r}",
    )
