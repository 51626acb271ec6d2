"""Kernels are compiled here with numba: cached on disk where possible, and announced when that takes time.

Python calls functions made with `jit`, `threaded` or `lean`. Only other kernels call those made with `inner` or `leaf`.
"""

import functools
import hashlib
import multiprocessing
import os
import re
import sys
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import event

from sbml_pathint._base import ArgumentError

# What a stepping kernel returns. It pauses now and then so that Python can see Ctrl-C.
DONE, PAUSED, NEEDS_ROWS, FAILED = range(4)
WORK_BETWEEN_PAUSES = 50_000_000
"""A kernel pauses after about so many operations, which take some hundredths of a second."""

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^from (sbml_pathint[\w.]*) import (\([^)]*|.*)", re.MULTILINE)
_THREADS_VARIABLE = "SBML_PATHINT_THREADS"


@functools.cache
def _source(module: str) -> str:
    """Return the text of one of the package's modules, or "" for any other name."""
    path = _PACKAGE.parent.joinpath(*module.split("."))
    path = path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
    return path.read_text(encoding="utf-8") if path.is_file() else ""


@functools.cache
def _fingerprint(module: str) -> str:
    """Return a hash of the module and of all that it imports from the package, directly or not.

    Of `_base`, only the limits count, since a kernel can read nothing else there.
    """
    modules = [module]
    for name in modules:  # grows as it goes
        for origin, names in _IMPORT.findall(_source(name)):
            candidates = [origin, *(f"{origin}.{word}" for word in re.findall(r"\w+", names))]
            modules += [other for other in candidates if other not in modules and _source(other)]
    modules = [name for name in modules if "._base" not in name or name.endswith(".limits")]
    return hashlib.sha256("".join(map(_source, modules)).encode()).hexdigest()


def jit(function: Callable[..., Any], nogil: bool = False) -> Any:
    """Compile a function that Python calls, and cache it until its module or any that it imports changes."""
    try:
        kernel = numba.njit(cache=True, nogil=nogil, **_OPTIONS)(function)
    except RuntimeError:  # no folder to cache in
        return numba.njit(nogil=nogil, **_OPTIONS)(function)
    if not numba.config.DISABLE_JIT:
        # numba alone stamps a cache with the kernel's own file, and would miss a change to a helper or a constant.
        index = kernel._cache._cache_file
        index._source_stamp = index._source_stamp, _fingerprint(function.__module__)
    return kernel


def threaded(function: Callable[..., Any]) -> Any:
    """Compile a kernel that several threads run at once, without Python's global lock."""
    return jit(function, nogil=True)


def lean(function: Callable[..., Any]) -> Any:
    """Compile a kernel that allocates nothing. Without counts of references to its arrays, it compiles much sooner."""
    kernel = jit(function)
    kernel.targetoptions["_nrt"] = False
    return kernel


def inner(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a helper that only kernels call, and that is cached as part of them.

    On its own it could have several signatures, whose cache files two processes compiling at once can mix up.
    """
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS, **options)(function)


def leaf(function: Callable[..., Any]) -> Any:
    """Compile a helper of kernels that allocates nothing. It is inlined, and needs no reference counting."""
    return inner(function, _nrt=False, forceinline=True)


def records(**columns: np.ndarray) -> Any:
    """Return the columns as one table, whose rows a kernel reads by field."""
    return np.rec.fromarrays(list(columns.values()), [(name, column.dtype) for name, column in columns.items()])


def _is_worker() -> bool:
    """Return whether this code runs in a child process or outside the main thread."""
    return multiprocessing.parent_process() is not None or threading.current_thread() is not threading.main_thread()


def thread_count() -> int:
    """Return how many threads a solver may use: SBML_PATHINT_THREADS if set, and otherwise every available core.

    A worker process or thread gets one, since its pool already fills the cores.
    """
    setting = os.environ.get(_THREADS_VARIABLE)
    if setting:
        if not setting.isdecimal() or int(setting) < 1:
            raise ArgumentError(f"{_THREADS_VARIABLE} is {setting!r}. Set it to a whole number from 1.")
        return int(setting)
    if _is_worker():
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def _blas() -> Any:
    """Return the controller of BLAS's threads, which is slow to make."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def blas_threads_for(size: int) -> AbstractContextManager[Any]:
    """Return a context that limits BLAS's threads for dense matrices of this size.

    On middling matrices its threads cost far more than they save.
    """
    if size <= 48:  # BLAS uses no threads
        return nullcontext()
    return _blas().limit(limits=thread_count() if size > 700 else 1, user_api="blas")


class _Announcer(event.Listener):
    """An `_Announcer` tells the user, once, that a pause is due to compiling."""

    announced = False

    def on_start(self, started: Any) -> None:
        """Print the notice when the first of the package's kernels begins to compile."""
        module = started.data["dispatcher"].py_func.__module__
        if not self.announced and module.startswith("sbml_pathint."):
            self.announced = True
            print("sbml_pathint: compiling a solver, which later runs reuse...", file=sys.stderr, flush=True)

    def on_end(self, ended: Any) -> None:
        """Do nothing. numba requires this method."""


event.register("numba:compile", _Announcer())
