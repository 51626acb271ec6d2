"""Where tasks run: in this process, local processes, a caller's executor or a Dask cluster."""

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


def _prepare(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def cores() -> int:
    import loky

    return int(loky.cpu_count())


class Pool:
    """Runs each task at once, in this process."""

    isolates = True
    """Whether a worker that dies takes only one task with it."""

    def capacity(self) -> int:
        """How many tasks may be in flight."""
        return 1

    def submit(self, task: Callable[..., Any], *arguments: Any) -> Future[Any]:
        future: Future[Any] = Future()
        try:
            future.set_result(task(*arguments))
        except Exception as error:
            future.set_exception(error)
        return future

    def is_death(self, error: BaseException) -> bool:
        """Whether the error means that the worker died, and the pool can go on."""
        return False

    def close(self) -> None:
        pass


class LocalPool(Pool):
    """Fresh interpreters, started by loky, which neither inherit locks nor import the main script again.

    A death breaks a whole executor, so each worker has its own and takes only its own task with it.
    """

    def __init__(self, workers: int) -> None:
        self._executors: list[Any] = [None] * workers
        self._futures: list[Future[Any] | None] = [None] * workers

    def capacity(self) -> int:
        return len(self._executors)

    def submit(self, task: Callable[..., Any], *arguments: Any) -> Future[Any]:
        import loky

        lane = next(at for at, future in enumerate(self._futures) if future is None or future.done())
        last, future = self._futures[lane], None
        if last is not None and last.exception() is None:
            with contextlib.suppress(BrokenExecutor):  # killed while idle
                future = self._executors[lane].submit(task, *arguments)
        if future is None:
            if self._executors[lane] is not None:
                self._executors[lane].shutdown(kill_workers=True)
            fresh = loky.ProcessPoolExecutor(1, initializer=_prepare, initargs=(os.getpid(),), env=_ONE_THREAD)
            self._executors[lane], future = fresh, fresh.submit(task, *arguments)
        self._futures[lane] = future
        return future

    def is_death(self, error: BaseException) -> bool:
        return isinstance(error, BrokenExecutor)

    def close(self) -> None:
        for executor, future in zip(self._executors, self._futures, strict=True):
            if executor is not None:
                executor.shutdown(kill_workers=future is None or not future.done())


class ExecutorPool(Pool):
    """The caller's executor, which stays open afterwards."""

    isolates = False

    def __init__(self, executor: Executor, workers: int | None) -> None:
        self._executor = executor
        self._capacity = 2 * (workers or getattr(executor, "_max_workers", None) or cores())

    def capacity(self) -> int:
        return self._capacity

    def submit(self, task: Callable[..., Any], *arguments: Any) -> Future[Any]:
        try:
            return self._executor.submit(task, *arguments)
        except Exception as error:
            future: Future[Any] = Future()
            future.set_exception(error)
            return future

    def is_death(self, error: BaseException) -> bool:
        return type(error).__name__ == "KilledWorker"  # from Dask, which need not be installed


class DaskPool(ExecutorPool):
    """A cluster, whose size is followed as workers come and go."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise ArgumentError("a scheduler needs Dask: pip install 'dask[distributed]'.") from None
        try:
            self._client = Client(address, timeout=10, set_as_default=False)
        except Exception as error:
            raise ArgumentError(
                f"cannot reach a Dask scheduler at {address}: {error}. Check the address and that it runs."
            ) from None
        super().__init__(self._client.get_executor(pure=False), 1)
        self._address, self._asked, self._threads = address, -float("inf"), 1

    def capacity(self) -> int:
        if time.monotonic() - self._asked > 2:
            try:
                if self._client.status != "running":
                    raise OSError("the connection is closed")
                threads = sum(self._client.nthreads().values())
            except Exception as error:
                raise PathIntError(f"lost the Dask scheduler at {self._address}: {error}.") from None
            if self._threads and not threads:
                warn(f"the Dask scheduler at {self._address} has no workers. Waiting for one.")
            self._asked, self._threads = time.monotonic(), threads
        return 2 * max(1, self._threads)

    def close(self) -> None:
        self._client.close()
