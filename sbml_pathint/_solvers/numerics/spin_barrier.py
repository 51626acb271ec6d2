"""Threads that share the chunks of each of many short rounds, inside one call of a kernel.

A round may last only microseconds, too short for the operating system to put a thread to sleep and wake it. So the
threads meet at a board of counters. Who does which chunk has no effect on the result.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numba.core import types
from numba.extending import intrinsic

from sbml_pathint._base.arrays import Ints
from sbml_pathint._solvers.numerics.jit import leaf

_CHUNKS_EACH = 3
_LINE = 16  # entries between counters, so that each has its own cache line
_PATIENCE = 1_000_000  # looks at the board, about half a millisecond


def _counter(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.gep(context.make_array(signature.args[0])(context, builder, args[0]).data, [args[1]])


@intrinsic
def _read(typing: Any, board: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load_atomic(_counter(context, builder, signature, args), "acquire", 8)

    return types.int64(board, types.intp), generate


def _atomic(operation: str) -> Any:
    """A change to a counter that returns what it held before."""

    @intrinsic
    def change(typing: Any, board: Any, index: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.atomic_rmw(operation, _counter(context, builder, signature, args), args[2], "acq_rel")

        return types.int64(board, types.intp, types.int64), generate

    return change


_add, _raise_to = _atomic("add"), _atomic("max")


def together(kernel: Callable[..., None], threads: int, *arguments: Any) -> None:
    """Run `kernel(board, thread, *arguments)` in each thread. The board counts finished chunks, then claims."""
    board = np.zeros((1 + (_CHUNKS_EACH * threads if threads > 1 else 1)) * _LINE, np.int64)
    if threads == 1:
        kernel(board, 0, *arguments)
        return
    with ThreadPoolExecutor(threads - 1) as pool:
        helpers = [pool.submit(kernel, board, thread, *arguments) for thread in range(1, threads)]
        kernel(board, 0, *arguments)
    for helper in helpers:
        helper.result()


@leaf
def chunk_count(board: Ints) -> int:
    return len(board) // _LINE - 1


@leaf
def chunk_in_turn(board: Ints, thread: int, turn: int) -> int:
    """A thread tries its own chunks, which its cache holds, and then the others' from their far end."""
    step = turn if turn < _CHUNKS_EACH else _CHUNKS_EACH - 1 - turn
    return (thread * _CHUNKS_EACH + step) % chunk_count(board)


@leaf
def claim(board: Ints, chunk: int, current: int) -> bool:
    """Whether this thread is the first to ask for the chunk in the `current` round."""
    at = (1 + chunk) * _LINE
    return _read(board, at) <= current and _raise_to(board, at, current + 1) <= current


@leaf
def finish(board: Ints, chunks: int) -> None:
    _add(board, 0, chunks)


@leaf
def round_after(board: Ints, current: int) -> int:
    """Wait for the round to end. On a busy machine, give up with -1 and leave the rest to whoever is still at it."""
    for _ in range(_PATIENCE):
        finished = _read(board, 0)
        if finished >= (current + 1) * chunk_count(board):
            return finished // chunk_count(board)
    return -1
