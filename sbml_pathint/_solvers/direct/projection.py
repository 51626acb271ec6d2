"""The states that a reaction network can reach without passing given counts."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from sbml_pathint._base import LimitError, limits
from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._solvers.problem import Mark, Segment

UNEXPLORED = np.iinfo(np.int64).min


class Chain(Protocol):
    """Any Markov jump process on counts. Arrays of states are [state, variable]."""

    segments: list[Segment]
    marks: list[Mark]
    changes: Floats
    is_count: np.ndarray
    has_events: bool
    """Whether anything but the reactions changes the counts."""
    start_states: Floats
    start_weights: Floats

    def propensities(self, states: Floats, rates: Floats) -> Floats: ...
    def bad_rate(self, reaction: int, state: Floats, value: float) -> Exception: ...
    def fired(self, reaction: int, states: Floats) -> Floats: ...
    def jumped(self, jump: Any, states: Floats) -> Floats: ...
    def observe(self, mark: int, states: Floats) -> Floats: ...


def too_many_states() -> LimitError:
    return LimitError(
        f"the direct master equation needs more than {limits.DIRECT_STATES:,} states, or counts above "
        f"{limits.DIRECT_COUNT:,}. (At t=inf this can mean that there is no stationary distribution.) "
        "Use the default method if it applies, or take upstream species as drivers."
    )


def checked_propensities(chain: Chain, states: Floats, rates: Floats, noise: float = 0.0) -> Floats:
    """Values below zero by at most `noise`, relative to the largest, are fitting error."""
    values = chain.propensities(states, rates)
    floor = -noise * np.abs(values).max(initial=1.0) if noise else 0.0
    for reaction, state in np.argwhere(~((values >= floor) & (values < 1e200)))[:1]:
        raise chain.bad_rate(reaction, states[state], values[reaction, state])
    return np.maximum(values, 0.0)


class Projection:
    """A target is a state's index, or -1 - v where variable v passes its cap."""

    def __init__(self, chain: Chain, caps: Floats, samples: Sequence[tuple[Floats, float]]) -> None:
        """A reaction is followed from a state if it can fire there at any of the sampled rates."""
        self.chain, self.caps, self.samples = chain, caps, samples
        self._index: dict[bytes, int] = {}
        self._found: list[Floats] = []
        self._targets: list[Ints] = []
        self.start = self._add(chain.start_states)
        self._explore()
        self.jumps: list[Ints] = []
        for jump in (jump for segment in chain.segments for jump in segment.jumps):
            self.jumps.append(self._add(chain.jumped(jump, np.concatenate(self._found))))
            self._explore()
        self.states, self.targets = np.concatenate(self._found), np.concatenate(self._targets, axis=1)
        del self._index, self._found, self._targets

    def _add(self, states: Floats) -> Ints:
        over = states > self.caps
        inside = ~over.any(axis=1)
        result = -1 - np.c_[over, inside].argmax(axis=1)
        kept = np.ascontiguousarray(np.c_[states[inside] + 0.0, np.zeros(inside.sum())])
        index, before = self._index, len(self._index)
        keys = kept.view(f"V{kept.shape[1] * 8}").ravel().tolist()
        result[inside] = numbers = np.array([index.setdefault(key, len(index)) for key in keys], np.int64)
        if (
            len(index) > limits.DIRECT_STATES
            or len(index) * (len(self.caps) + len(self.chain.changes)) > 2 * limits.CELLS
        ):
            raise too_many_states()
        if len(index) > before:
            new = np.empty((len(index) - before, len(self.caps)))
            new[numbers[numbers >= before] - before] = kept[numbers >= before, :-1]
            self._found.append(new)
        return result

    def _explore(self) -> None:
        while len(self._targets) < len(self._found):
            states = self._found[len(self._targets)]
            live = np.any([checked_propensities(self.chain, states, *sample) > 0 for sample in self.samples], axis=0)
            targets = np.full(live.shape, UNEXPLORED)
            if live.any():
                after = [self.chain.fired(reaction, states[row]) for reaction, row in enumerate(live) if row.any()]
                targets[live] = self._add(np.concatenate(after))
            self._targets.append(targets)
