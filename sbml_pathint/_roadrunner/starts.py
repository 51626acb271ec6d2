"""This module gives each Gillespie run its initial counts, drawing them where they are fractions or distributions."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from sbml_pathint._base.arrays import Floats
from sbml_pathint._classify import initial
from sbml_pathint._classify.partition import partition
from sbml_pathint._classify.scenario import Scenario
from sbml_pathint._classify.upstream import Upstream, whole_changes
from sbml_pathint._network import Event


def can_be_poisson(upstream: Upstream, scenario: Scenario, names: Collection[str]) -> list[str]:
    """Return those `names` for which a fraction would be a Poisson mean, not the probability of a gene's state."""
    values = scenario.phases[0].values
    amounts = {n: 0.5 if n in names else float(np.ceil(np.nan_to_num(values[n]))) for n in upstream.variables}
    return initial.poisson_starts(upstream, whole_changes(upstream, values), [(1.0, amounts)])


def _is_random(amounts: list[Any]) -> bool:
    """Return whether a species' initial count differs between runs, given its amount in each alternative."""
    return any(isinstance(x, np.ndarray) or x % 1 for x in amounts) or len(set(amounts)) > 1


class Starts:
    """A Starts holds the distribution of the initial counts, as a mixture of alternatives, and draws from it."""

    def __init__(self, upstream: Upstream, scenario: Scenario, amounts: Mapping[str, float]) -> None:
        """Read the scenario's start. `amounts` replace those that the importer read, and order the species."""
        first = scenario.phases[0]
        first = first._replace(values={**first.values, **amounts})
        self._upstream, self._names = upstream, list(amounts)
        self._alternatives = initial.starts(upstream, dataclasses.replace(scenario, history=(first,)))
        self._changes = whole_changes(upstream, first.values)
        self._largest = [initial.largest(each) for _, each in self._alternatives]
        self._apart = initial.drawn_apart(upstream, self._changes, *self._largest)
        self.random = [name for name in amounts if _is_random([each[name] for _, each in self._alternatives])]
        """The species that do not start at the same count in every run."""

    def stages(self, state_events: Sequence[Event]) -> frozenset[str]:
        """Return the species whose molecules act independently, as the exact methods find them with these events."""
        upstream = dataclasses.replace(self._upstream, state_events=tuple(state_events))
        return frozenset(partition(upstream, (), self._changes, self._largest, (), {}).stages)

    def sample(self, random: np.random.Generator, runs: int) -> Floats:
        """Return initial counts [run, species], drawn independently for each run."""
        result = np.empty((runs, len(self._names)))
        weights = np.array([weight for weight, _ in self._alternatives])
        choices = random.choice(len(weights), runs, p=weights / weights.sum())
        for choice in np.unique(choices):
            rows = np.flatnonzero(choices == choice)
            _, amounts = self._alternatives[choice]
            drawn: dict[str, Any] = {}
            for name, amount in amounts.items():
                if isinstance(amount, np.ndarray):
                    drawn[name] = random.choice(len(amount), len(rows), p=amount / amount.sum())
                elif name in self._apart and amount % 1:
                    drawn[name] = random.poisson(amount, len(rows))
            others = {name: x for name, x in amounts.items() if name not in drawn and name not in self._apart}
            for gene, probabilities, copies in initial.fractional_genes(self._upstream.network, self._changes, others):
                with_absent = np.array([*probabilities, max(1 - sum(probabilities), 0.0)])
                drawn.update(zip(gene, random.multinomial(copies, with_absent, len(rows)).T, strict=False))
            for column, name in enumerate(self._names):
                result[rows, column] = drawn.get(name, amounts[name])
        return result
