"""This module tests whether some rates stay valid in the states that a model reaches.

Only a few species are followed. A reaction that also needs others may fire if it can with none or with one of each.
From each state, every reaction fires once and as often as it can, so extreme states are met early. The search is short,
and can miss a state.
"""

from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sbml_pathint._base.arrays import Floats
from sbml_pathint._network.expr import Expr, Program

# These bound the work of the search, and are judgements.
_RUNS = 150  # of one reaction from one state, in all
_FEWEST_STATES = 4  # that are expanded, however many reactions there are
_FIRINGS = np.arange(1024.0)[:, None]  # the steps of one run
_OTHER_COUNTS = np.array([[1.0], [0.0]])  # of the species that are not followed


class Move(NamedTuple):
    """A move holds one direction of a reaction, as the search sees it."""

    rate: Expr
    """A formula in counts alone that has the sign of the propensity."""
    change: tuple[float, ...]
    """The change in each species that is followed."""


def highest_counts(
    names: Sequence[str], starts: Iterable[tuple[float, ...]], tested: Sequence[Move], others: Sequence[Move]
) -> Mapping[str, float] | None:
    """Return the highest count of each of `names` that is met from `starts`, or None if a `tested` move is invalid.

    A move is invalid if its rate is negative, or if it would take a count below zero. The `others` only lead to states.
    """
    moves = [(Program([move.rate]), np.array(move.change)) for move in (*tested, *others)]

    def rates(program: Program, states: Floats) -> Floats:
        """Return a rate with the shape [count of the species that are not followed, state]."""
        counts = dict.fromkeys(program.symbols, _OTHER_COUNTS) | dict(zip(names, states.T, strict=True))
        return np.broadcast_to(program(counts)[0], (len(_OTHER_COUNTS), len(states)))

    def are_valid(states: Floats) -> bool:
        """Return whether every tested move is valid in all of these states."""
        for program, change in moves[: len(tested)]:
            rate = rates(program, states)[0]
            if not (rate >= 0).all() or rate[(states + change < 0).any(axis=1)].any():
                return False
        return True

    seen = dict.fromkeys(starts)
    pending = deque(seen)
    if not are_valid(np.array(pending)):
        return None
    for _ in range(max(_RUNS // len(moves), _FEWEST_STATES)):
        if not pending:
            break
        state = np.array(pending.popleft())
        for program, change in moves:
            line = state + _FIRINGS * change
            stops = ~(rates(program, line) > 0).any(axis=0) | (line + change < 0).any(axis=1)
            run = line[1 : 1 + (stops.argmax() if stops.any() else len(line))]
            if len(run) and not are_valid(run):
                return None
            for reached in map(tuple, (*run[-1:], *run[:1])):
                if reached not in seen:
                    seen[reached] = None
                    pending.append(reached)
    return dict(zip(names, np.max(list(seen), axis=0).tolist(), strict=True))
