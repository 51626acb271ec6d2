"""Feeding genes to a pool in chunks, and finding the gene that kills a worker."""

import queue
from collections import Counter, deque
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, CancelledError, Future
from typing import Any

from sbml_pathint._base import PathIntError, warn
from sbml_pathint._batch.pools import LocalPool, Pool, cores
from sbml_pathint._batch.worker import make_row, run_chunk
from sbml_pathint._counts.counts import Counts

_CHUNK_SECONDS = 0.25
_CHUNK_GENES = 100
_CHUNK_ROWS = 500_000
_DEATHS = 2
"""A gene is blamed when a chunk that holds nothing else has been lost this often."""


class Dispatcher:
    def __init__(
        self,
        pool: Pool,
        payload: bytes,
        counts: Counts,
        columns: list[str],
        pending: list[int],
        finish: Callable[[int, list[Any]], None],
    ) -> None:
        self._pool, self._payload, self._counts = pool, payload, counts
        self._columns, self._finish = columns, finish
        self._waiting, self._suspects = deque(pending), deque[int]()
        self._deaths = Counter[int]()
        self._alone: deque[int] = deque()
        self._flying: dict[Future[Any], list[int]] = {}
        self._done: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
        self._size = 1
        self._started = False

    def run(self) -> None:
        try:
            # Empty chunks tell a worker that cannot start from a gene that kills it.
            for _ in range(min(self._pool.capacity(), len(self._waiting))):
                self._submit([])
            while self._flying or self._waiting or self._suspects or self._alone:
                capacity = self._pool.capacity()
                while self._started and len(self._flying) < capacity and (chunk := self._next(capacity)):
                    self._submit(chunk)
                try:
                    future = self._done.get(timeout=1)
                except queue.Empty:
                    continue
                if future in self._flying:
                    self._collect(future, self._flying.pop(future))
        finally:
            try:
                self._salvage()
            finally:
                self._pool.close()

    def _salvage(self) -> None:
        """Keep the results that have arrived, and withdraw the other tasks."""
        flying, self._flying = self._flying, {}
        for future, chunk in flying.items():
            if future.done() and not future.cancelled() and future.exception() is None:
                self._collect(future, chunk)
                continue
            if not isinstance(self._pool, LocalPool):  # whose workers are killed instead
                future.cancel()
            self._waiting.extendleft(reversed(chunk))

    def _next(self, capacity: int) -> list[int]:
        if self._suspects:
            return [self._suspects.popleft()]
        if not self._waiting:
            return [self._alone.popleft()] if self._alone and not self._flying else []
        size = max(1, min(self._size, len(self._waiting) // capacity, _CHUNK_ROWS // (self._counts.n_cells + 1)))
        return [self._waiting.popleft() for _ in range(min(size, len(self._waiting)))]

    def _submit(self, chunk: list[int]) -> None:
        future = self._pool.submit(run_chunk, self._payload, self._columns, [self._counts[at] for at in chunk])
        self._flying[future] = chunk
        future.add_done_callback(self._done.put)

    def _collect(self, future: Future[Any], chunk: list[int]) -> None:
        error = CancelledError("the task was cancelled") if future.cancelled() else future.exception()
        if error is None:
            self._started = True
            rows, seconds = future.result()
            for index, row in zip(chunk, rows, strict=False):
                self._finish(index, row)
            self._waiting.extendleft(reversed(chunk[len(rows) :]))
            if rows:
                fitting = int(_CHUNK_SECONDS * len(rows) / max(seconds, 1e-6))
                self._size = max(1, min(fitting, 2 * self._size, _CHUNK_GENES))
        elif self._pool.is_death(error) and (self._started or self._flying):
            self._blame(chunk)
        elif isinstance(error, BrokenExecutor) and self._started:
            warn("a worker died and broke the executor. The remaining genes run on local processes.")
            self._waiting.extendleft(reversed(chunk))
            self._salvage()
            self._pool = LocalPool(min(cores(), self._pool.capacity() // 2))
        else:
            raise PathIntError(
                f"the workers cannot run the genes ({type(error).__name__}: {' '.join(str(error).split())}). "
                "Check that they are running, with the same Python and sbml-pathint as here."
            ) from error

    def _blame(self, chunk: list[int]) -> None:
        if len(chunk) == 1:
            self._deaths[chunk[0]] += 1
        if len(chunk) == 1 and self._deaths[chunk[0]] >= _DEATHS:
            values = {"status": "crashed", "message": "its worker died; it may need more memory"}
            self._finish(chunk[0], make_row(self._columns, self._counts.genes[chunk[0]], values))
        elif len(chunk) == 1 and not self._pool.isolates:  # the killer may be another task on the same worker
            self._alone.extend(chunk)
        else:
            self._suspects.extend(chunk)
