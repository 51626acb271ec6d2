"""The listing of the promoter's reachable states, and of the transitions between them."""

import operator
from array import array
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from sbml_pathint._base import limits
from sbml_pathint._base.arrays import Ints
from sbml_pathint._base.graphs import reachable, successors
from sbml_pathint._classify.initial import State
from sbml_pathint._classify.refusals import below_zero
from sbml_pathint._classify.slots import Slots
from sbml_pathint._classify.state_changes import StateChanges
from sbml_pathint._classify.time.phase import Intervention
from sbml_pathint._network import ZERO, Expr, Reaction, expr as ex

# These limits are judgements, which keep the refusal of a large promoter quick.
_STATES_BEFORE_CHECK = 50  # at this many states, a linear programme checks whether the listing can end
_BATCH = 200  # states whose outcomes are found at once
_FEW_VALUES = 4  # a refusal names only the variables whose values span more than this
# These are allowed on average for each state that may be listed.
_RATES_PER_STATE = 3
_EDGES_PER_STATE = 100
_OPERATIONS_PER_STATE = 10  # in working out the rates of changes of state, which is what takes the time


def _factors(formula: Expr) -> Iterable[str]:
    """Yield the symbols without which a formula is plainly zero."""
    if formula.op == "symbol":
        yield formula.value
    elif formula.op == "div":
        yield from _factors(formula.args[0])
    elif formula.op == "mul":
        for factor in formula.args:
            yield from _factors(factor)


class Transition:
    """A transition is a reaction as the enumerated variables see it."""

    def __init__(
        self, reaction: Reaction, rate: Expr, change: Mapping[str, int], product: int, index: Mapping[str, int]
    ) -> None:
        """Keep the reaction's rate and product, and find its variables in a state by their `index`."""
        self.reaction, self.rate, self.product = reaction, rate, product
        self.change = [(index[name], n) for name, n in change.items() if name in index]
        self.reads = [(name, index[name]) for name in sorted(rate.symbols) if name in index]
        self.needs = [index[name] for name in _factors(rate) if name in index]
        """The variables without which the rate is zero."""
        self.key: Callable[[State], Any] = operator.itemgetter(*(i for _, i in self.reads)) if self.reads else len
        """This gives the values in a state that the rate reads. If it reads none, `len` serves as a constant key."""
        self.slots: dict[Any, int | None] = {}
        """The slot of the rate by a state's `key`."""


class StateSpace:
    """A state space holds the joint states of the enumerated variables, and grows as they are explored."""

    def __init__(
        self,
        transitions: Sequence[Transition],
        events: StateChanges,
        slots: Slots,
        refusal: Callable[[Sequence[str]], Exception | None],
        caps: Mapping[str, float],
        most_states: int,
    ) -> None:
        """Start without states, and allow `most_states` of them.

        `refusal` returns the error for the named variables having too many states. Given no names, it returns the error
        for variables that grow for ever, or None if there are none.
        """
        self.transitions, self.events, self.slots, self.refusal = transitions, events, slots, refusal
        self._caps = [(i, caps[name]) for i, name in enumerate(events.names) if name in caps]
        self._most_states = most_states
        self.states: list[State] = []
        self.index: dict[State, int] = {}
        self._edges = array("q")
        self._explored = self._operations = 0

    def _is_full(self) -> bool:
        """Return whether there are too many distinct rates or transitions."""
        n_edges = len(self._edges) // 4  # each is four numbers
        return (
            len(self.slots.live) > _RATES_PER_STATE * self._most_states
            or n_edges > _EDGES_PER_STATE * self._most_states
        )

    def _is_blocked(self, before: State, after: State) -> bool:
        """Return whether a step takes a variable up past its cap."""
        for i, cap in self._caps:  # noqa: SIM110, as a generator would double the time of listing the states
            if after[i] > cap and after[i] > before[i]:
                return True
        return False

    def _too_many(self) -> Exception:
        """Return the error for too many states, which names the variables with more than a few values."""
        names, ranges = self.events.names, np.ptp(np.array(self.states), axis=0)
        numerous = [name for name, extent in zip(names, ranges, strict=True) if extent > _FEW_VALUES]
        error = self.refusal(numerous or names)
        assert error is not None
        return error

    def add(self, state: State) -> int:
        """Return the index of a state, which is added if it is new."""
        if state not in self.index:
            if len(self.states) == _STATES_BEFORE_CHECK and (error := self.refusal(())):
                raise error  # an endless search is cut short
            size = max(len(self.states) / self._most_states, len(self.states) * len(state) / limits.CELLS)
            if size >= 1 or self._is_full():
                raise self._too_many()
            self.index[state] = len(self.states)
            self.states.append(state)
        return self.index[state]

    def _slot(self, transition: Transition, state: State) -> int | None:
        """Return the slot of a transition's rate in a state, or None if that rate is zero."""
        key = transition.key(state)
        if key not in transition.slots:
            counts = {name: state[i] for name, i in transition.reads}
            rate = ex.bind(transition.rate, counts)
            self._operations += transition.rate.size * bool(transition.change)
            if self._operations > _OPERATIONS_PER_STATE * self._most_states:
                raise self._too_many()
            transition.slots[key] = (
                None if rate is ZERO else self.slots.add_unless_zero(rate, transition.reaction, counts)
            )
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
                    self._add_edges(transition, state, slot)
            self._explored += 1

    def _add_edges(self, transition: Transition, state: State, slot: int) -> None:
        """Add the edges from the state that is being explored to each outcome of a transition."""
        for after, probability in self.events.outcomes(state, self._after(transition, state)):
            if not self._is_blocked(state, after):
                own = slot if probability == 1 else self.slots.share(slot, probability)
                self._edges.extend((self._explored, self.add(after), transition.product, own))

    def _after(self, transition: Transition, state: State) -> State:
        """Return the state after a transition, before any events fire."""
        after = list(state)
        for i, n in transition.change:
            after[i] += n
            if after[i] < 0:
                raise below_zero(transition.reaction, self.events.names[i], state[i])
        return tuple(after)

    def follow(self, interventions: Sequence[Intervention]) -> list[tuple[Intervention, Any]]:
        """Explore from the known states through the interventions, and return each with its matrix [to, from].

        An intervention acts only on the states that are possible by then, so halving can follow doubling.
        """
        self.explore()
        possible, keys = frozenset(range(len(self.states))), []
        known: dict[Hashable, tuple[list[tuple[float, int, int]], frozenset[int]]] = {}
        for intervention in interventions:
            keys.append((tuple(intervention.items()), possible))
            if keys[-1] not in known:
                moves = self._intervene(intervention, possible)
                known[keys[-1]] = moves, self._reachable({to for _, to, _ in moves})
            possible = known[keys[-1]][1]
        matrices = {key: self._matrix(moves) for key, (moves, _) in known.items()}
        return [(intervention, matrices[key]) for intervention, key in zip(interventions, keys, strict=True)]

    def _intervene(self, intervention: Intervention, sources: frozenset[int]) -> list[tuple[float, int, int]]:
        """Apply an intervention to some states, explore on, and return its (probability, to, from)."""
        moves: list[tuple[float, int, int]] = []
        ordered = sorted(sources)
        for first in range(0, len(ordered), _BATCH):
            batch = ordered[first : first + _BATCH]
            rows, states, probabilities = self.events.set_at_once(
                intervention, np.array([self.states[s] for s in batch], float)
            )
            if len(moves) + len(rows) > _EDGES_PER_STATE * self._most_states:
                raise self._too_many()
            targets = map(self.add, map(tuple, states.tolist()))
            moves += zip(probabilities.tolist(), targets, np.array(batch)[rows].tolist(), strict=True)
        self.explore()
        return moves

    def _reachable(self, sources: set[int]) -> frozenset[int]:
        """Return the states that reactions lead to from the sources."""
        following = successors(zip(self._edges[::4], self._edges[1::4], strict=True))
        return frozenset(reachable(sources, following))

    def _matrix(self, moves: list[tuple[float, int, int]]) -> Any:
        """Return the sparse matrix [to, from] of some moves. A state that they leave out stays as it is."""
        from scipy.sparse import csr_matrix

        n, moving = len(self.states), {source for *_, source in moves}
        probabilities, *places = zip(*moves, *((1.0, s, s) for s in range(n) if s not in moving), strict=True)
        return csr_matrix((probabilities, tuple(places)), (n, n))

    def edges(self) -> Ints:
        """Return rows of (state, next state, product, slot), also for transcription that changes no state."""
        present = np.array(self.states).reshape(len(self.states), -1).T != 0
        for transition in self.transitions:
            if transition.product and not transition.change:
                for s in np.flatnonzero(present[transition.needs].all(axis=0)).tolist():
                    slot = self._slot(transition, self.states[s])
                    if slot is not None:
                        self._edges.extend((s, s, transition.product, slot))
                if self._is_full():
                    raise self._too_many()
        return np.array(self._edges, np.int64).reshape(-1, 4)
