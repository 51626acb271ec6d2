"""The direct master equation's solution, reduced to the quantities asked for."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from . import _limits
from ._classify.chain import NetworkChain
from ._classify.observables import check_counts
from ._classify.scenario import Scenario
from ._network.expr import Expr
from ._network.network import Network
from .solvers import direct
from .solvers.problem import Floats
from .solvers.projection import too_many_states


class DirectSolution:
    def __init__(
        self,
        network: Network,
        targets: Sequence[Expr],
        scenario: Scenario,
        times: Sequence[float],
        tolerance: float,
        margin: float = 1.0,
    ) -> None:
        self._chain = NetworkChain(network, targets, scenario, times, tolerance)
        self._states, self._probabilities, self.lost = direct.solve(self._chain, tolerance, margin)
        self.drivers = self._chain.upstream.drivers
        self.is_smooth = not all(segment.is_constant for segment in self._chain.segments)
        self.is_estimate = any(segment.duration == math.inf for segment in self._chain.segments)

    def tables(self, names: Sequence[str]) -> Sequence[Floats]:
        tables = []
        for mark, p in enumerate(self._probabilities):
            values = self._chain.observe(mark, self._states)
            check_counts(values, names)
            counts = values.astype(np.int64)
            shape = (counts.max(axis=1) + 1).tolist()
            if math.prod(shape) > _limits.CELLS:
                raise too_many_states()
            tables.append(np.bincount(np.ravel_multi_index(tuple(counts), shape), p, math.prod(shape)).reshape(shape))
        return tables

    def moments(self) -> tuple[Floats, Floats]:
        means, covariances = [], []
        for mark, p in enumerate(self._probabilities):
            values = self._chain.observe(mark, self._states)
            means.append(values @ p)
            centred = values - means[-1][:, None]
            covariances.append((centred * p) @ centred.T)
        return np.array(means), np.array(covariances)
