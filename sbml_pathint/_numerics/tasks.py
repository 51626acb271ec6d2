"""Tasks run here on several threads, with one progress bar, and a stop for all of them at Ctrl-C or an error."""

import functools
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait

from sbml_pathint._base.progress import Progress

ReportProgress = Callable[[float], None]
"""A task calls it now and then with the part that it has done."""


def run_tasks(what: str, run: Callable[[int, ReportProgress], None], tasks: int, threads: int) -> None:
    """Call `run(task, report)` for each task. They are begun in order, and the calling thread takes its share."""
    waiting, parts, caller = iter(range(tasks)), [0.0] * tasks, threading.get_ident()
    failures: list[BaseException] = []

    def report(task: int, part: float) -> None:
        if failures:
            raise CancelledError
        parts[task] = part
        if threading.get_ident() == caller:
            bar(sum(parts) / tasks)

    def work() -> None:
        try:
            for task in waiting:
                run(task, functools.partial(report, task))
        except BaseException as failure:
            failures.append(failure)

    with Progress(what) as bar:
        if threads == 1:
            work()
        else:
            with ThreadPoolExecutor(threads - 1) as pool:  # they live only for this call, so a later fork inherits none
                helpers = [pool.submit(work) for _ in range(threads - 1)]
                work()
                try:
                    wait(helpers)
                except KeyboardInterrupt as failure:
                    failures.append(failure)
    if failures:
        raise failures[0]
