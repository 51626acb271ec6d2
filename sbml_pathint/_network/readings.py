"""This module reads all the net laws of a network at its values, and again when the values that mattered change.

To read a law is to choose the forward and the backward rate that it stands for. `netlaws.py` does that for one law.
"""

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from typing import Any, get_args

import numpy as np

from sbml_pathint._base import ArgumentError, by_caller, listed, remembered, warn
from sbml_pathint._network import expr as ex, lookup, netlaws
from sbml_pathint._network.context import NetworkContext
from sbml_pathint._network.expr import ZERO, Expr, Program
from sbml_pathint._network.network import Network, Rates, Reaction, Reading, ReadingInputs, ReadingKind
from sbml_pathint._network.text import as_text

# These bound the work of reading, and are judgements.
_PASSES = 3  # over all the laws, since one law's reading changes the states that another meets
_KEPT = 8  # readings at other values that are remembered for each network
_STARTS_SEEN = 20  # alternative initial states from which reachable states are searched

Starts = Sequence[Mapping[str, float]]
"""Alternative initial states, each as the counts that differ from the model's own."""
NetLaws = ReadingKind | Mapping[str, ReadingKind] | None
"""The user's choice of how to read all ambiguous laws, or the laws of some reactions."""


def with_choices(network: Network, choices: NetLaws) -> Network:
    """Return the network with the user's `net_laws` option recorded on its laws, which are still to be read."""
    if choices is None:
        return network
    kinds = list(choices.values()) if isinstance(choices, Mapping) else [choices]
    if not all(isinstance(kind, str) and kind in get_args(ReadingKind) for kind in kinds):
        raise ArgumentError(f'net_laws is "one-way" or "split", or that for each of some reactions, not {choices!r}.')
    if isinstance(choices, Mapping):
        chosen = {lookup.reaction(network, wanted): kind for wanted, kind in choices.items()}
        for name in chosen.keys() - {law.id for law in network.net_laws}:
            raise ArgumentError(f"the law of reaction {name!r} has no difference to split. Leave it out of net_laws.")
        laws = [dataclasses.replace(law, choice=chosen.get(law.id, law.choice)) for law in network.net_laws]
    else:
        laws = [dataclasses.replace(law, preference=choices) for law in network.net_laws]
    return dataclasses.replace(network, net_laws=tuple(laws))


def with_laws_read(network: Network, values: Mapping[str, float], starts: Starts = ({},)) -> Network:
    """Return the network in which each net law is a forward and, if it is split, a backward reaction.

    `values` holds every symbol's initial value. The result records which of them mattered, for `read_again`.
    """
    if not network.net_laws:
        return network
    context = NetworkContext(network, values, starts)
    readings: dict[str, Reading] = {}
    for _ in range(_PASSES):
        before = dict(context.rates)
        for net_law in network.net_laws:
            readings[net_law.id] = netlaws.read(net_law, context)
            context.rates[net_law.id] = readings[net_law.id].rates
        if context.rates == before or not context.exact:
            break
    inputs = ReadingInputs(tuple(sorted(context.exact)), Program(context.signed), ())
    inputs = inputs._replace(signature=_signature(inputs, values, starts))
    changed = {name: readings[name].rates for name in _changed_laws(network, readings)}
    reactions = tuple(_with_directions(network.reactions, changed))
    read = dataclasses.replace(network, reactions=reactions, readings=readings, reading_inputs=inputs)
    outdated = _notes(network) if network.readings else []
    return dataclasses.replace(read, notes=(*(n for n in network.notes if n not in outdated), *_notes(read)))


def _changed_laws(network: Network, readings: Mapping[str, Reading]) -> list[str]:
    """Return the ids of the reactions whose rates in `readings` are not those that the network has."""
    old = network.readings
    return [name for name, reading in readings.items() if name not in old or old[name].rates != reading.rates]


def _with_directions(reactions: Iterable[Reaction], changed: Mapping[str, Rates]) -> Iterable[Reaction]:
    """Yield the reactions, with new directions in the place of those whose rates have `changed`."""
    for reaction in reactions:
        if reaction.id not in changed:
            yield reaction
        elif not reaction.backward:
            forward, backward = changed[reaction.id]
            yield dataclasses.replace(reaction, propensity=forward)
            if backward is not ZERO:
                undone = {species: ex.neg(change) for species, change in reaction.changes.items()}
                yield dataclasses.replace(reaction, propensity=backward, changes=undone, backward=True)


def _signature(inputs: ReadingInputs, values: Mapping[str, float], starts: Starts) -> tuple[object, ...]:
    """Return the values and signs that decide the readings, in a form that can be compared."""
    exact = (tuple(_comparable(start.get(name, values[name])) for name in inputs.exact) for start in starts)
    signs = [1 if math.isnan(x) else (x > 0) - (x < 0) for x in inputs.signed.on_floats(values)]
    return frozenset(exact), *signs


def _comparable(value: float) -> float | None:
    """Return a value with None for NaN, which would not equal itself."""
    return None if math.isnan(value) else value


@remembered
def _variants(network: Network) -> list[tuple[ReadingInputs, Network]]:
    """Return the cache of a network's readings at other values, with the latest first.

    Equal readings share one network, and so they share its analysis.
    """
    return []


def read_again(network: Network, values: Mapping[str, float], starts: Iterable[Mapping[str, Any]]) -> Network:
    """Return the network as it would have been read with these values and starts, and warn of any change.

    Mostly it is the same object. An amount in `starts` is a count, or an array of the probabilities of counts.
    """
    first_starts = islice(starts, _STARTS_SEEN)
    counts = [{name: _largest_count(amount) for name, amount in start.items()} for start in first_starts]
    if (
        network.reading_inputs is None
        or _signature(network.reading_inputs, values, counts) == network.reading_inputs.signature
    ):
        return network
    known = _variants(network)
    variant = next((each for inputs, each in known if _signature(inputs, values, counts) == inputs.signature), None)
    if variant is None:
        fresh = with_laws_read(network, values, counts)
        assert fresh.reading_inputs is not None
        candidates = (network, *(each for _, each in known))
        variant = next((each for each in candidates if not _changed_laws(each, fresh.readings)), fresh)
        known[:] = [(fresh.reading_inputs, variant), *known[: _KEPT - 1]]
    for name in _changed_laws(network, variant.readings):
        warn(f"At these values, {_describe_reading(variant, name)}, and not as before.")
    return variant


def _largest_count(amount: Any) -> float:
    """Return a count, or the largest one that is possible under an array of probabilities."""
    return float(np.flatnonzero(amount)[-1]) if isinstance(amount, np.ndarray) else float(amount)


def _in_words(network: Network, rates: Rates) -> str:
    """Return a phrase that gives two rates, without the volumes that are 1."""

    def text(rate: Expr) -> str:
        volumes = (species.compartment for species in network.species.values())
        return as_text(ex.bind(rate, {name: 1.0 for name in volumes if network.initial.get(name) is ex.ONE}))

    if rates.backward is ZERO:
        return f"one-way at the rate {text(rates.forward)}"
    return f"forward at {text(rates.forward)} and backward at {text(rates.backward)}"


def _describe_reading(network: Network, name: str) -> str:
    """Return a clause that says how the law of a reaction is read."""
    return f"the law of reaction {name!r} is read as {_in_words(network, network.readings[name].rates)}"


def _notes(network: Network) -> list[str]:
    """Return the sentences about net laws that belong in the network's notes."""
    split = [name for name, reading in network.readings.items() if reading.rates.backward is not ZERO]
    title = "Net rate laws, split into a forward and a backward reaction"
    return ambiguity_warnings(network) + ([f"{title}: {listed(split)}."] if split else [])


def ambiguity_warnings(network: Network) -> list[str]:
    """Return a warning for each law that could mean something else, unless the user has chosen its reading."""
    sentences = []
    for net_law in network.net_laws:
        reading = network.readings[net_law.id]
        if net_law.preference is not None or net_law.choice is not None:
            continue
        opening = "T" + _describe_reading(network, net_law.id)[1:]
        if reading.other is not None:
            other = "split" if reading.kind == "one-way" else "one-way"
            sentences.append(
                f"{opening}. It could also be {_in_words(network, reading.other)}, with the same drift but other "
                "noise: a difference may count free places (one-way), or be a gain and a loss (split). For the other "
                f"reading, {how_to_choose(net_law.id, other)}. Choosing {reading.kind} keeps this one, "
                "without the warning."
            )
        elif reading.is_overruled:
            sentences.append(
                f"{opening}. It cannot count free places one-way, because their number is not whole, or can be "
                f"exceeded. Correct that number, or confirm this reading: {how_to_choose(net_law.id, 'split')}."
            )
    return sentences


def how_to_choose(name: str, kind: str) -> str:
    """Return the words that tell the user how to choose this kind of reading for a reaction."""
    option = {name: kind}
    return by_caller(
        python=f"load with net_laws={option!r}",
        command_line=f"add --net-laws {name}={kind}",
        roadrunner=f"set r.integrator.net_laws = {option!r}",
    )
