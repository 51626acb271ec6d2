"""Whether some rates stay valid in the states that a model reaches.

Only a few species are followed. A reaction that also needs others may fire if it can with none or with one of
each. From each state, every reaction fires once and as often as it can, so extreme states are met early.
"""

from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sbml_pathint._base.arrays import Floats
from sbml_pathint._network.expr import Expr, Program

_RUNS = 150
_FIRINGS = np.arange(1024.0)[:, None]
_OTHER_COUNTS = np.array([[1.0], [0.0]])


class Move(NamedTuple):
    rate: Expr
    """In counts alone."""
    change: tuple[float, ...]
    """For each species that is followed."""


def highest_counts(
    names: Sequence[str], starts: Iterable[tuple[float, ...]], tested: Sequence[Move], others: Sequence[Move]
) -> Mapping[str, float] | None:
    """The highest counts met. None if a `tested` rate was negative, or would have taken a count below zero."""
    moves = [(Program([move.rate]), np.array(move.change)) for move in (*tested, *others)]

    def rates(program: Program, states: Floats) -> Floats:
        """[count of the other species, state]"""
        counts = dict.fromkeys(program.symbols, _OTHER_COUNTS) | dict(zip(names, states.T, strict=True))
        return np.broadcast_to(program(counts)[0], (len(_OTHER_COUNTS), len(states)))

    def are_valid(states: Floats) -> bool:
        for program, change in moves[: len(tested)]:
            rate = rates(program, states)[0]
            if not (rate >= 0).all() or rate[(states + change < 0).any(axis=1)].any():
                return False
        return True

    seen = dict.fromkeys(starts)
    pending = deque(seen)
    if not are_valid(np.array(pending)):
        return None
    for _ in range(max(_RUNS // len(moves), 4)):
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
