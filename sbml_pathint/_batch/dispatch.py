"""Genes are sent to a pool in chunks. If a worker dies, its genes are retried to find the one that killed it."""

import dataclasses
import queue
from collections import Counter, deque
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, CancelledError, Future
from typing import Any

from sbml_pathint._base import PathIntError, warn
from sbml_pathint._batch.pools import LocalPool, Pool, cores
from sbml_pathint._batch.worker import make_row, run_chunk
from sbml_pathint._counts.counts import Counts

# These constants are judgements. They change the speed and the memory of a run, and not its fits.
_CHUNK_SECONDS = 0.25
"""Chunks are sized to take about this long, which is far longer than sending one to a worker."""
_CHUNK_GENES, _CHUNK_ROWS = 100, 500_000
"""A chunk holds at most this many genes, and this many cells of all its genes together."""
_DEATHS = 2
"""A gene has the status `crashed` once a chunk that holds nothing else has been lost this often."""


class Dispatcher:
    """A dispatcher keeps a pool busy until every pending gene has a row. Genes are known by their positions."""

    def __init__(
        self,
        pool: Pool,
        payload: bytes,
        counts: Counts,
        columns: list[str],
        pending: list[int],
        finish: Callable[[int, list[Any]], None],
    ) -> None:
        """Prepare a run. `payload` is the pickled function, and `finish` is called with each position and its row."""
        self._pool, self._payload, self._counts = pool, payload, counts
        self._columns, self._finish = columns, finish
        self._waiting = deque(pending)
        self._retry_singly: deque[int] = deque()
        """The genes of lost chunks. Each is sent again in a chunk of its own."""
        self._retry_alone: deque[int] = deque()
        """The genes that are sent again at the end, while nothing else runs."""
        self._deaths = Counter[int]()
        """For each gene, how often a worker died in a chunk that held nothing else."""
        self._running: dict[Future[Any], list[int]] = {}
        """The genes of each task that has been submitted and not yet collected."""
        self._done: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
        self._chunk_size = 1
        self._started = False
        """Whether any task has succeeded, which shows that the workers can start."""

    def run(self) -> None:
        """Run every pending gene, and close the pool. After an interruption, the rows that have arrived are stored."""
        try:
            # Empty chunks tell a worker that cannot start from a gene that kills it.
            for _ in range(min(self._pool.capacity(), len(self._waiting))):
                self._submit([])
            while self._running or self._waiting or self._retry_singly or self._retry_alone:
                capacity = self._pool.capacity()
                while self._started and len(self._running) < capacity:
                    chunk = self._next_chunk(capacity)
                    if not chunk:
                        break
                    self._submit(chunk)
                try:
                    future = self._done.get(timeout=1)
                except queue.Empty:
                    continue
                if future in self._running:
                    self._collect(future, self._running.pop(future))
        finally:
            try:
                self._withdraw_tasks()
            finally:
                self._pool.close()

    def _withdraw_tasks(self) -> None:
        """Store the results that have arrived, and put the genes of the other tasks back in the queue."""
        running, self._running = self._running, {}
        for future, chunk in running.items():
            if future.done() and not future.cancelled() and future.exception() is None:
                self._collect(future, chunk)
                continue
            if not isinstance(self._pool, LocalPool):  # A local pool kills its workers when it closes.
                future.cancel()
            self._waiting.extendleft(reversed(chunk))

    def _next_chunk(self, capacity: int) -> list[int]:
        """Take the genes of the next chunk from the queues. The list is empty if none can be sent now."""
        if self._retry_singly:
            return [self._retry_singly.popleft()]
        if not self._waiting:
            return [self._retry_alone.popleft()] if self._retry_alone and not self._running else []
        even_share = len(self._waiting) // capacity
        size = max(1, min(self._chunk_size, even_share, _CHUNK_ROWS // (self._counts.n_cells + 1)))
        return [self._waiting.popleft() for _ in range(size)]

    def _submit(self, chunk: list[int]) -> None:
        """Send a chunk to the pool."""
        records = [dataclasses.replace(self._counts[at], _cell_names=None) for at in chunk]  # workers need no names
        future = self._pool.submit(run_chunk, self._payload, self._columns, records)
        self._running[future] = chunk
        future.add_done_callback(self._done.put)

    def _collect(self, future: Future[Any], chunk: list[int]) -> None:
        """Record a finished task's rows and adapt the size of chunks, or deal with the task's failure."""
        error = CancelledError("the task was cancelled") if future.cancelled() else future.exception()
        if error is None:
            self._started = True
            rows, seconds = future.result()
            for index, row in zip(chunk, rows, strict=False):
                self._finish(index, row)
            self._waiting.extendleft(reversed(chunk[len(rows) :]))
            if rows:
                genes_in_time = int(_CHUNK_SECONDS * len(rows) / max(seconds, 1e-6))
                self._chunk_size = max(1, min(genes_in_time, 2 * self._chunk_size, _CHUNK_GENES))
        elif self._pool.is_death(error) and (self._started or self._running):
            self._handle_lost_chunk(chunk)
        elif isinstance(error, BrokenExecutor) and self._started:
            warn("a worker died and broke the executor. The remaining genes run on local processes.")
            self._waiting.extendleft(reversed(chunk))
            self._withdraw_tasks()
            self._pool = LocalPool(min(cores(), self._pool.capacity() // 2))
        else:
            raise PathIntError(
                f"the workers cannot run the genes ({type(error).__name__}: {' '.join(str(error).split())}). "
                "Check that they are running, with the same Python and sbml-pathint as here."
            ) from error

    def _handle_lost_chunk(self, chunk: list[int]) -> None:
        """Queue the genes of a dead worker again, or record as crashed a gene that was lost too often."""
        if len(chunk) == 1:
            self._deaths[chunk[0]] += 1
        if len(chunk) == 1 and self._deaths[chunk[0]] >= _DEATHS:
            values = {"status": "crashed", "message": "its worker died; it may need more memory"}
            self._finish(chunk[0], make_row(self._columns, self._counts.genes[chunk[0]], values))
        elif len(chunk) == 1 and not self._pool.isolates:  # the killer may be another task on the same worker
            self._retry_alone.extend(chunk)
        else:
            self._retry_singly.extend(chunk)
