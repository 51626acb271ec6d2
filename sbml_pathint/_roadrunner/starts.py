"""Initial counts, drawn for each run where they are fractions or distributions."""

import dataclasses
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from sbml_pathint._analysis import initial
from sbml_pathint._analysis.scenario import Scenario
from sbml_pathint._analysis.upstream import Upstream, whole_changes
from sbml_pathint._base.arrays import Floats


def can_be_poisson(upstream: Upstream, scenario: Scenario, names: Collection[str]) -> list[str]:
    """Those of `names` for which a fraction would be a Poisson mean, and not the probability of a gene's state."""
    values = scenario.phases[0].values
    amounts = {n: 0.5 if n in names else float(np.ceil(np.nan_to_num(values[n]))) for n in upstream.variables}
    return initial.poisson_starts(upstream, whole_changes(upstream, values), [(1.0, amounts)])


class Starts:
    def __init__(self, upstream: Upstream, scenario: Scenario, amounts: Mapping[str, float]) -> None:
        """`amounts` replace those that the importer read, and give the order of the species."""
        first = scenario.phases[0]
        first = first._replace(values={**first.values, **amounts})
        self._network, self._names = upstream.network, list(amounts)
        self._alternatives = initial.starts(upstream, dataclasses.replace(scenario, history=(first,)))
        self._changes = whole_changes(upstream, first.values)
        self._poisson = initial.poisson_starts(upstream, self._changes, self._alternatives)
        self.random = [name for name in amounts if self._is_random(name)]
        """The species that do not start at the same count in every run."""

    def _is_random(self, name: str) -> bool:
        amounts = [each[name] for _, each in self._alternatives]
        return any(isinstance(x, np.ndarray) or x % 1 for x in amounts) or len(set(amounts)) > 1

    def sample(self, random: np.random.Generator, runs: int) -> Floats:
        """[run, species]"""
        result = np.empty((runs, len(self._names)))
        weights = np.array([weight for weight, _ in self._alternatives])
        choices = random.choice(len(weights), runs, p=weights / weights.sum())
        for choice in np.unique(choices):
            rows, amounts = np.flatnonzero(choices == choice), self._alternatives[choice][1]
            drawn: dict[str, Any] = {}
            for name, amount in amounts.items():
                if isinstance(amount, np.ndarray):
                    drawn[name] = random.choice(len(amount), len(rows), p=amount / amount.sum())
                elif name in self._poisson and amount % 1:
                    drawn[name] = random.poisson(amount, len(rows))
            others = [name for name in amounts if name not in drawn]
            law = initial.joint_states(self._network, others, self._changes, amounts)
            chances = np.array(list(law.values()))
            states = np.array(list(law)).reshape(len(law), -1)
            drawn |= dict(
                zip(others, states[random.choice(len(law), len(rows), p=chances / chances.sum())].T, strict=True)
            )
            for column, name in enumerate(self._names):
                result[rows, column] = drawn[name]
        return result
