"""Progress bars appear only in a terminal or a notebook, and only for a long computation."""

import io
import sys
import time
import types
from concurrent.futures import ThreadPoolExecutor

import numba
import pytest

from sbml_pathint._base import progress
from sbml_pathint._base.progress import Progress, can_show_progress
from sbml_pathint._numerics import jit  # noqa: F401  (it starts the timer of compiling)


class Terminal(io.StringIO):
    def isatty(self):
        return True


def drawn_on(stream, monkeypatch, patience=0.0, work=lambda: None):
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "PATIENCE", patience)
    with Progress("ladder") as report:
        work()
        report(0.5)
    return stream.getvalue()


def test_only_a_long_computation_shows_a_bar(monkeypatch):
    assert "ladder:  50%" in drawn_on(Terminal(), monkeypatch)
    assert drawn_on(Terminal(), monkeypatch, patience=1000) == ""


def test_a_log_gets_no_bar(monkeypatch):
    assert drawn_on(io.StringIO(), monkeypatch) == ""


@pytest.mark.parametrize("stream", [None, object()])
def test_a_missing_or_minimal_stream_gets_no_bar(monkeypatch, stream):
    monkeypatch.setattr(sys, "stderr", stream)
    assert not can_show_progress()


@pytest.mark.parametrize(
    ("shell", "is_shown"), [(types.SimpleNamespace(kernel=object()), True), (object(), False), (None, False)]
)
def test_a_notebook_gets_a_bar_but_importing_ipython_is_not_enough(monkeypatch, shell, is_shown):
    monkeypatch.setitem(sys.modules, "IPython", types.SimpleNamespace(get_ipython=lambda: shell))
    assert ("ladder" in drawn_on(io.StringIO(), monkeypatch)) == is_shown


def test_another_thread_shows_no_bar(monkeypatch):
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(drawn_on, Terminal(), monkeypatch).result() == ""


def test_compiling_does_not_count_towards_the_wait(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    monkeypatch.setattr(numba.core.event, "timer", lambda: now[0])

    def compute():
        now[0] += 60.0

    def helper():
        pass

    @numba.extending.overload(helper)
    def _():
        compute()  # numba calls this while it compiles
        return lambda: None

    assert drawn_on(Terminal(), monkeypatch, patience=3.0, work=numba.njit(lambda: helper())) == ""
    assert now[0] >= 60.0
    assert "ladder" in drawn_on(Terminal(), monkeypatch, patience=3.0, work=compute)
