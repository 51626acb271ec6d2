"""Kernels are compiled here with numba: cached on disk where possible, and announced when that takes time.

Python calls functions made with `jit`, `threaded` or `lean`. Only other kernels call those made with `inner` or `leaf`.

Compiling takes seconds, which a command with one small problem would never win back. `interpreted_if_small` lets it
run some kernels as the plain Python that they are written in.
"""

import functools
import hashlib
import multiprocessing
import os
import re
import sys
import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import event

from sbml_pathint._base import ArgumentError, progress

# What a stepping kernel returns. It pauses now and then so that Python can see Ctrl-C.
DONE, PAUSED, NEEDS_ROWS, FAILED = range(4)
WORK_BETWEEN_PAUSES = 50_000_000
"""A kernel pauses after about so many operations, which take some hundredths of a second."""

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^from (sbml_pathint[\w.]*) import (\([^)]*|.*)", re.MULTILINE)
_THREADS_VARIABLE = "SBML_PATHINT_THREADS"

_INTERPRETABLE = frozenset(
    ("audit", "convolution", "markov", "moment_steps", "poisson_mixture", "recurrence", "scales", "step_control")
)
"""The files whose kernels give the same results as plain Python. `test_jit.py` checks that on a small gene."""
_INTERPRETED_SECONDS, _INTERPRETED_ENTRIES = 2.0, 50_000
"""Interpreting is given up after so long, or for an array so large. Both are judgements against the time to compile."""
_Result = TypeVar("_Result")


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


class _WorthCompiling(BaseException):
    """This ends an attempt to interpret. It is no `Exception`, so that no solver takes it for a failure of its own."""


class _Interpreter:
    """The `_Interpreter` answers for numba when a kernel is called that is not compiled yet."""

    seconds_left: float | None = None
    """How long it may go on interpreting, or None while kernels are compiled as usual."""
    _deadline: float | None = None

    def adopt(self, kernel: Any) -> Any:
        """Return the kernel, set up to be interpreted during `interpreted_if_small`."""
        if numba.config.DISABLE_JIT or kernel.py_func.__module__.rpartition(".")[2] not in _INTERPRETABLE:
            return kernel
        compile_for = kernel._compile_for_args

        @functools.cache
        def is_on_disk() -> bool:
            return kernel.stats.cache_path is not None and bool(kernel._cache._cache_file._load_index())

        def callable_for(*arguments: Any) -> Any:
            if self.seconds_left is None or is_on_disk():
                return compile_for(*arguments)
            return functools.partial(self._run, kernel.py_func)

        kernel._compile_for_args = callable_for
        return kernel

    def _run(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Call a kernel's Python function, unless the problem has proved too large for that."""
        assert self.seconds_left is not None
        if any(isinstance(each, np.ndarray) and each.size > _INTERPRETED_ENTRIES for each in arguments):
            raise _WorthCompiling
        if self._deadline is not None:  # another kernel called this one
            if time.monotonic() > self._deadline:
                raise _WorthCompiling
            return function(*arguments)
        self._deadline = time.monotonic() + self.seconds_left
        try:
            with np.errstate(all="ignore"):
                return function(*arguments)
        except ArithmeticError:  # Python raises these where compiled code goes on with inf
            raise _WorthCompiling from None
        finally:
            self.seconds_left, self._deadline = self._deadline - time.monotonic(), None


_INTERPRETER = _Interpreter()


def interpreted_if_small(work: Callable[[], _Result]) -> _Result:
    """Return `work()`, without compiling if that is quicker. Kernels that are on disk are loaded as usual.

    If it takes too long or needs any other kernel, `work` is stopped and called again, so it must change nothing.
    """
    if not _ANNOUNCER.announced:  # Python cannot call a helper that has been compiled into a kernel
        _INTERPRETER.seconds_left = _INTERPRETED_SECONDS
        try:
            return work()
        except _WorthCompiling:
            pass
        finally:
            _INTERPRETER.seconds_left = None
    return work()


def is_interpreting() -> bool:
    """Return whether this code runs within the first attempt of `interpreted_if_small`."""
    return _INTERPRETER.seconds_left is not None


def jit(function: Callable[..., Any], nogil: bool = False) -> Any:
    """Compile a function that Python calls, and cache it until its module or any that it imports changes."""
    try:
        kernel = numba.njit(cache=True, nogil=nogil, **_OPTIONS)(function)
    except RuntimeError:  # no folder to cache in
        return _INTERPRETER.adopt(numba.njit(nogil=nogil, **_OPTIONS)(function))
    if not numba.config.DISABLE_JIT:
        # numba alone stamps a cache with the kernel's own file, and would miss a change to a helper or a constant.
        # It reads the version before the rest of a cache, which may name classes that no longer exist.
        index = kernel._cache._cache_file
        index._version = index._version, _fingerprint(function.__module__)
    return _INTERPRETER.adopt(kernel)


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
    return _INTERPRETER.adopt(numba.njit(no_cpython_wrapper=True, **_OPTIONS, **options)(function))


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
        """Print the notice when the first of the package's kernels begins to compile, or end an attempt not to."""
        if is_interpreting():
            raise _WorthCompiling
        module = started.data["dispatcher"].py_func.__module__
        if not self.announced and module.startswith("sbml_pathint."):
            self.announced = True
            print("sbml_pathint: compiling a solver, which later runs reuse...", file=sys.stderr, flush=True)

    def on_end(self, ended: Any) -> None:
        """Do nothing. numba requires this method."""


_ANNOUNCER = _Announcer()
event.register("numba:compile", _ANNOUNCER)
progress.compile_timer = event.TimingListener()
event.register("numba:compiler_lock", progress.compile_timer)
