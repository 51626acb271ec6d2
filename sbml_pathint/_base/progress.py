"""A progress bar that appears only once a solve has turned out to be long."""

from __future__ import annotations

import multiprocessing
import sys
import threading
import time
from typing import Any

PATIENCE = 3.0
"""Seconds before a bar is shown."""


class Progress:
    """`with Progress("ladder") as report:` and then `report(fraction)`. A short solve pays next to nothing."""

    def __init__(self, what: str) -> None:
        self._what, self._began = what, time.monotonic()
        self._bar: Any = None
        self._is_shown = threading.current_thread() is threading.main_thread()  # a pool has its own bar

    def __enter__(self) -> Progress:
        return self

    def __call__(self, fraction: float) -> None:
        if self._bar is None:
            if not self._is_shown or time.monotonic() - self._began < PATIENCE:
                return
            from tqdm import tqdm

            is_quiet = sys.stderr is None or multiprocessing.parent_process() is not None
            pause = 0.2 if is_quiet or sys.stderr.isatty() else 10.0  # keeps log files short
            self._bar = tqdm(
                total=1.0,
                initial=fraction,
                desc=self._what,
                bar_format="{l_bar}{bar}| {elapsed}",
                leave=False,
                disable=is_quiet,
                mininterval=pause,
                miniters=0,
            )
        self._bar.update(min(fraction, 1.0) - self._bar.n)

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()
