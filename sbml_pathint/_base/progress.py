"""This module shows a progress bar for a long computation, but only in a terminal or a notebook."""

from __future__ import annotations

import multiprocessing
import sys
import threading
import time
from typing import Any

PATIENCE = 3.0
"""The seconds that a computation runs before its bar appears. It is a judgement of when people begin to wonder."""
compile_timer: Any = None
"""numba's total of the time that it spends compiling or loading compiled code. `_numerics/jit.py` sets it."""


def _seconds_compiling() -> float:
    """Return the seconds that numba has spent so far."""
    return compile_timer.duration if compile_timer and compile_timer.done else 0.0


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
        self._began, self._compiled_before = time.monotonic(), _seconds_compiling()
        self._bar: Any = None

    def __enter__(self) -> Progress:
        """Return the bar, which is not yet shown."""
        return self

    def __call__(self, fraction: float) -> None:
        """Report that this fraction of the work, from 0 to 1, is done."""
        if self._bar is None:
            waited = time.monotonic() - self._began
            if waited < PATIENCE or waited - (_seconds_compiling() - self._compiled_before) < PATIENCE:
                return
            if threading.current_thread() is not threading.main_thread() or not can_show_progress():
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
        self._bar.update(min(fraction, 1.0) - self._bar.n)

    def __exit__(self, *_: object) -> None:
        """Erase the bar."""
        if self._bar is not None:
            self._bar.close()
