"""A pool runs tasks: in this process, in local processes, on a caller's executor or on a Dask cluster."""

import contextlib
import os
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, Future
from typing import Any

from sbml_pathint._base import ArgumentError, PathIntError, warn

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "SBML_PATHINT_THREADS"),
    "1",
)
"""The environment of a local worker. There is a worker for each core, so more threads would only compete."""
_POLL_SECONDS = 2.0
"""A Dask scheduler is asked for its number of threads at most this often. This is a judgement."""
_CONNECT_SECONDS = 10
"""A Dask scheduler that has not answered after this long counts as unreachable. This is a judgement."""


def _start_worker(parent: int) -> None:
    """Make a new worker ignore Ctrl-C, which its parent handles, and end with the parent even if that is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def cores() -> int:
    """Return the number of cores that this process may use, with regard to the limits of a container."""
    import loky

    return int(loky.cpu_count())


class Pool:
    """A pool runs tasks for the dispatcher. This base class runs each at once, in this process.

    Other kinds override its methods. `submit` must put a task's error into the future, and not raise it.
    """

    isolates = True
    """Whether a worker that dies takes only one task with it."""

    def capacity(self) -> int:
        """Return how many tasks may be submitted and unfinished at a time."""
        return 1

    def submit(self, task: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """Start `task(*arguments)`, and return a future that holds its result or its error."""
        future: Future[Any] = Future()
        try:
            future.set_result(task(*arguments))
        except Exception as error:
            future.set_exception(error)
        return future

    def is_death(self, error: BaseException) -> bool:
        """Return whether a task's error means that its worker died, and that the pool can go on."""
        return False

    def close(self) -> None:
        """Release the workers that the pool started. This pool has none."""


class LocalPool(Pool):
    """A local pool has fresh interpreters, started by loky, which neither inherit locks nor rerun the main script.

    A death breaks a whole executor, so each worker has its own and takes only its own task with it.
    """

    def __init__(self, workers: int) -> None:
        """Make room for this many workers. Each is started with its first task."""
        self._executors: list[Any] = [None] * workers
        self._futures: list[Future[Any] | None] = [None] * workers
        """The latest task of each worker, or None before its first."""

    def capacity(self) -> int:
        """Return the number of workers, each of which takes one task at a time."""
        return len(self._executors)

    def submit(self, task: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """Give a task to an idle worker. That is replaced by a new one if it has died or its last task failed."""
        import loky

        worker = next(at for at, future in enumerate(self._futures) if future is None or future.done())
        last, future = self._futures[worker], None
        if last is not None and last.exception() is None:
            with contextlib.suppress(BrokenExecutor):  # killed while idle
                future = self._executors[worker].submit(task, *arguments)
        if future is None:
            if self._executors[worker] is not None:
                self._executors[worker].shutdown(kill_workers=True)
            fresh = loky.ProcessPoolExecutor(1, initializer=_start_worker, initargs=(os.getpid(),), env=_ONE_THREAD)
            self._executors[worker], future = fresh, fresh.submit(task, *arguments)
        self._futures[worker] = future
        return future

    def is_death(self, error: BaseException) -> bool:
        """Return whether the error says that a worker's executor broke."""
        return isinstance(error, BrokenExecutor)

    def close(self) -> None:
        """Shut down every worker, and kill those that are still busy."""
        for executor, future in zip(self._executors, self._futures, strict=True):
            if executor is not None:
                executor.shutdown(kill_workers=future is None or not future.done())


class ExecutorPool(Pool):
    """An executor pool uses the caller's executor, which stays open afterwards."""

    isolates = False

    def __init__(self, executor: Executor, workers: int | None) -> None:
        """Wrap an executor. Without `workers`, its size is read from it, or taken to be the number of cores."""
        self._executor = executor
        self._capacity = 2 * (workers or getattr(executor, "_max_workers", None) or cores())

    def capacity(self) -> int:
        """Return twice the number of workers, so that each has its next task waiting."""
        return self._capacity

    def submit(self, task: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """Give a task to the executor. If that refuses it, the future holds the error."""
        try:
            return self._executor.submit(task, *arguments)
        except Exception as error:
            future: Future[Any] = Future()
            future.set_exception(error)
            return future

    def is_death(self, error: BaseException) -> bool:
        """Return whether the error is Dask's report of a dead worker. Other executors do not survive one."""
        return type(error).__name__ == "KilledWorker"  # from Dask, which need not be installed


class DaskPool(ExecutorPool):
    """A Dask pool uses a cluster, whose size is followed as workers come and go."""

    def __init__(self, address: str) -> None:
        """Connect to the scheduler at an address, or raise an error that says why that failed."""
        try:
            from distributed import Client
        except ImportError:
            raise ArgumentError("a scheduler needs Dask: pip install 'dask[distributed]'.") from None
        try:
            self._client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except Exception as error:
            raise ArgumentError(
                f"cannot reach a Dask scheduler at {address}: {error}. Check the address and that it runs."
            ) from None
        super().__init__(self._client.get_executor(pure=False), 1)
        self._address = address
        self._last_poll, self._threads = -float("inf"), 1

    def capacity(self) -> int:
        """Return twice the cluster's present number of threads, or raise an error if the scheduler is lost."""
        if time.monotonic() - self._last_poll > _POLL_SECONDS:
            try:
                if self._client.status != "running":
                    raise OSError("the connection is closed")
                threads = sum(self._client.nthreads().values())
            except Exception as error:
                raise PathIntError(f"lost the Dask scheduler at {self._address}: {error}.") from None
            if self._threads and not threads:
                warn(f"the Dask scheduler at {self._address} has no workers. Waiting for one.")
            self._last_poll, self._threads = time.monotonic(), threads
        return 2 * max(1, self._threads)

    def close(self) -> None:
        """Disconnect from the scheduler, and leave the cluster running."""
        self._client.close()
