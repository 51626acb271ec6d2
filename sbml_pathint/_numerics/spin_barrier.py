"""A spin barrier lets threads share the chunks of many short rounds, inside one call of a kernel.

A round may last only microseconds, too short for the operating system to put a thread to sleep and wake it. So the
threads wait by reading an array of atomic `counters`. The first counts the finished chunks of all rounds, and each of
the others the rounds in which one chunk has been claimed. Who does which chunk has no effect on the result.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numba.core import types
from numba.extending import intrinsic

from sbml_pathint._base.arrays import Ints
from sbml_pathint._numerics.jit import leaf

_CHUNKS_EACH = 3
_LINE = 16  # entries between counters, so that each has its own cache line
_MOST_SPINS = 1_000_000
"""A thread reads the counter so many times, about half a millisecond, before it gives up waiting."""


def _counter(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Build the pointer to one counter."""
    return builder.gep(context.make_array(signature.args[0])(context, builder, args[0]).data, [args[1]])


@intrinsic
def _read(typing: Any, counters: Any, index: Any) -> Any:
    """Return a counter's value, and see all that was written before it was set."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load_atomic(_counter(context, builder, signature, args), "acquire", 8)

    return types.int64(counters, types.intp), generate


def _atomic(operation: str) -> Any:
    """Return an atomic change to a counter, which itself returns what the counter held before."""

    @intrinsic
    def change(typing: Any, counters: Any, index: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.atomic_rmw(operation, _counter(context, builder, signature, args), args[2], "acq_rel")

        return types.int64(counters, types.intp, types.int64), generate

    return change


_add, _raise_to = _atomic("add"), _atomic("max")


def run_in_threads(kernel: Callable[..., None], threads: int, *arguments: Any) -> None:
    """Run `kernel(counters, thread, *arguments)` in each of so many threads, with fresh counters."""
    counters = np.zeros((1 + (_CHUNKS_EACH * threads if threads > 1 else 1)) * _LINE, np.int64)
    if threads == 1:
        kernel(counters, 0, *arguments)
        return
    with ThreadPoolExecutor(threads - 1) as pool:
        helpers = [pool.submit(kernel, counters, thread, *arguments) for thread in range(1, threads)]
        kernel(counters, 0, *arguments)
    for helper in helpers:
        helper.result()


@leaf
def chunk_count(counters: Ints) -> int:
    """Return the number of chunks in a round."""
    return len(counters) // _LINE - 1


@leaf
def chunk_in_turn(counters: Ints, thread: int, turn: int) -> int:
    """Return the chunk that a thread should try to claim on this turn of a round.

    It tries its own chunks, which its cache holds, and then the others' from their far end.
    """
    step = turn if turn < _CHUNKS_EACH else _CHUNKS_EACH - 1 - turn
    return (thread * _CHUNKS_EACH + step) % chunk_count(counters)


@leaf
def claim(counters: Ints, chunk: int, current: int) -> bool:
    """Return whether this thread is the first to ask for the chunk in the `current` round, and so must do it."""
    at = (1 + chunk) * _LINE
    return _read(counters, at) <= current and _raise_to(counters, at, current + 1) <= current


@leaf
def finish(counters: Ints, chunks: int) -> None:
    """Record that this thread has done so many more chunks."""
    _add(counters, 0, chunks)


@leaf
def round_after(counters: Ints, current: int) -> int:
    """Wait for the `current` round to end, and return the round that is then under way.

    On a busy machine it gives up and returns -1, which leaves the rest to the threads that are still working.
    """
    for _ in range(_MOST_SPINS):
        finished = _read(counters, 0)
        if finished >= (current + 1) * chunk_count(counters):
            return finished // chunk_count(counters)
    return -1
