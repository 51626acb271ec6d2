"""This module shows a progress bar for a long computation, but only in a terminal or a notebook."""

from __future__ import annotations

import multiprocessing
import sys
import threading
import time
from contextlib import ExitStack
from typing import Any

PATIENCE = 3.0
"""The seconds that a computation runs before its bar appears. It is a judgement of when people begin to wonder."""


def can_show_progress() -> bool:
    """Return whether standard error goes to a terminal or a notebook, where a bar can be redrawn in place.

    A log file or a pipe would keep every drawing of the bar. The answer is False in a worker process, because the
    process that started it shows one bar for all workers.
    """
    if sys.stderr is None or multiprocessing.parent_process() is not None:
        return False
    is_terminal = hasattr(sys.stderr, "isatty") and sys.stderr.isatty()
    return is_terminal or _is_in_notebook()


def _is_in_notebook() -> bool:
    """Return whether the code runs in a Jupyter kernel, as it does in JupyterLab, Colab, VS Code and Spyder."""
    ipython = sys.modules.get("IPython")  # A kernel has already imported it, and it is slow to import.
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


class Progress:
    """A progress bar that appears once a computation has run for `PATIENCE` seconds, and disappears at its end.

    Write `with Progress("master equation") as report:`, and call `report(fraction)` as the work advances. The time
    that numba spends compiling does not count, so a quick solve shows no bar even on its first run. Only the main
    thread shows a bar, and only where `can_show_progress` allows it.
    """

    def __init__(self, description: str) -> None:
        """Prepare a bar that is labelled with `description`."""
        self._description = description
        self._began = time.monotonic()
        self._bar: Any = None
        self._compile_timer: Any = None
        self._cleanup = ExitStack()
        self._may_show = threading.current_thread() is threading.main_thread() and can_show_progress()

    def __enter__(self) -> Progress:
        """Start to measure the time that numba spends compiling or loading compiled code."""
        if self._may_show:
            from numba.core import event

            self._compile_timer = event.TimingListener()
            self._cleanup.enter_context(event.install_listener("numba:compiler_lock", self._compile_timer))
        return self

    def __call__(self, fraction: float) -> None:
        """Report that this fraction of the work, from 0 to 1, is done."""
        if self._bar is None:
            if not self._may_show or self._seconds_computing() < PATIENCE:
                return
            from tqdm import tqdm

            self._bar = tqdm(
                total=1.0,
                initial=fraction,
                desc=self._description,
                bar_format="{l_bar}{bar}| {elapsed}",
                leave=False,
                mininterval=0.2,
                miniters=0,
            )
            self._cleanup.callback(self._bar.close)
        self._bar.update(min(fraction, 1.0) - self._bar.n)

    def __exit__(self, *_: object) -> None:
        """Erase the bar, and stop measuring compile time."""
        self._cleanup.close()

    def _seconds_computing(self) -> float:
        """Return the seconds since the computation began, without those spent compiling."""
        compiling = self._compile_timer.duration if self._compile_timer.done else 0.0
        return time.monotonic() - self._began - compiling
