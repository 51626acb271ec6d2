"""Listing the promoter's reachable states and the transitions between them."""

from __future__ import annotations

import operator
from array import array
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from .. import _limits
from .._errors import ModelError
from .._network import expr as ex
from .._network.expr import ZERO, Expr
from .._network.network import Reaction
from ..solvers.problem import Ints
from .initial import State
from .phases import Intervention
from .slots import Slots
from .state_changes import StateChanges

_SUSPICIOUS_STATES = 300
_MOST_RATES = 150_000
_MOST_OPERATIONS = 500_000  # in working out the rates of changes of state, which is what takes the time
_MOST_EDGES = 5_000_000


class TooManyStates(Exception):
    pass


class BelowZero(ModelError):
    def __init__(self, message: str, reaction: str = "") -> None:
        super().__init__(message)
        self.reaction = reaction


def _factors(formula: Expr) -> Iterable[str]:
    """Symbols without which the formula is plainly zero."""
    if formula.op == "symbol":
        yield formula.value
    for part in formula.args if formula.op == "mul" else formula.args[:1] if formula.op == "div" else ():
        yield from _factors(part)


class Transition:
    """A reaction as the enumerated variables see it."""

    def __init__(
        self,
        reaction: Reaction,
        rate: Expr,
        change: Mapping[str, int],
        product: int,
        index: Mapping[str, int],
    ) -> None:
        self.reaction, self.rate, self.product = reaction, rate, product
        self.change = [(index[name], n) for name, n in change.items() if name in index]
        self.reads = [(name, index[name]) for name in sorted(rate.symbols) if name in index]
        self.needs = [index[name] for name in _factors(rate) if name in index]
        self.key: Callable[[State], Any] = operator.itemgetter(*(i for _, i in self.reads)) if self.reads else len
        self.slots: dict[Any, int | None] = {}


class StateSpace:
    """`suspect` is called once when the states become many, so that an endless search can be cut short."""

    def __init__(
        self,
        transitions: Sequence[Transition],
        events: StateChanges,
        slots: Slots,
        suspect: Callable[[], None],
    ) -> None:
        self.transitions, self.events, self.slots, self.suspect = transitions, events, slots, suspect
        self.states: list[State] = []
        self.index: dict[State, int] = {}
        self._edges = array("q")
        self._explored = self._operations = 0

    def add(self, state: State) -> int:
        if state not in self.index:
            if len(self.states) == _SUSPICIOUS_STATES:
                self.suspect()
            size = max(len(self.states) / _limits.PROMOTER_STATES, len(self.states) * len(state) / _limits.CELLS)
            if size >= 1 or len(self.slots) > _MOST_RATES or len(self._edges) > 4 * _MOST_EDGES:
                raise TooManyStates
            self.index[state] = len(self.states)
            self.states.append(state)
        return self.index[state]

    def _slot(self, transition: Transition, state: State) -> int | None:
        key = transition.key(state)
        if key not in transition.slots:
            counts = {name: state[i] for name, i in transition.reads}
            rate = ex.bind(transition.rate, counts)
            self._operations += transition.rate.size * bool(transition.change)
            if self._operations > _MOST_OPERATIONS:
                raise TooManyStates
            transition.slots[key] = None if rate is ZERO else self.slots.if_live(rate, transition.reaction, counts)
        return transition.slots[key]

    def explore(self) -> None:
        """Add every state that the known ones lead to."""
        moving = [t for t in self.transitions if t.change]
        while self._explored < len(self.states):
            state = self.states[self._explored]
            for transition in moving:
                if transition.needs and not state[transition.needs[0]]:
                    continue
                slot = self._slot(transition, state)
                if slot is not None:
                    target = self.add(self.events.settle(state, self._after(transition, state)))
                    self._edges.extend((self._explored, target, transition.product, slot))
            self._explored += 1

    def _after(self, transition: Transition, state: State) -> State:
        after = list(state)
        for i, n in transition.change:
            after[i] += n
            if after[i] < 0:
                raise below_zero(transition.reaction, self.events.names[i], state[i])
        return tuple(after)

    def intervene(self, intervention: Intervention) -> list[int]:
        """Where each state known so far goes."""
        targets = [self.add(self.events.intervene(intervention, state)) for state in list(self.states)]
        self.explore()
        return targets

    def edges(self) -> Ints:
        """All transitions, including those that emit without a change of state."""
        present = np.array(self.states).reshape(len(self.states), -1).T != 0
        for transition in self.transitions:
            if transition.product and not transition.change:
                for s in np.flatnonzero(present[transition.needs].all(axis=0)).tolist():
                    slot = self._slot(transition, self.states[s])
                    if slot is not None:
                        self._edges.extend((s, s, transition.product, slot))
                if len(self.slots) > _MOST_RATES or len(self._edges) > 4 * _MOST_EDGES:
                    raise TooManyStates
        return np.array(self._edges, np.int64).reshape(-1, 4)


def below_zero(reaction: Reaction, name: str, count: float) -> ModelError:
    return BelowZero(
        f"reaction {reaction.id!r} can fire when {name!r} is {count:g}, which would take it below zero. "
        f"Make its rate vanish there, for example by making it proportional to {name}.",
        reaction.id,
    )
