import contextlib
import csv
import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest

from sbml_pathint._base.errors import ArgumentError, DataError, PathIntError, PathIntWarning
from sbml_pathint._batch.runner import run_genes
from sbml_pathint._counts.read import read_counts

RUN = {"model": "abc", "options": {"seed": 1}}
VERSION_1 = Path(__file__).parent / "journals" / "version-1.journal"
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and file locks")


def genes(n=12):
    return read_counts(pd.DataFrame({f"g{i}": [i, i + 1, 0] for i in range(n)}), genes="columns")


def mean(log=None, fails=(), dies=(), interrupts=()):
    """A closure, so that workers need not import this module."""

    def function(record):
        if log:
            with open(log, "a") as file:
                file.write(record.gene + "\n")
        if record.gene in dies:
            os._exit(1)
        if record.gene in interrupts:
            raise KeyboardInterrupt
        if record.gene in fails:
            raise ValueError("bad\ngene")
        return {"mean": record.counts.mean()}

    return function


def run(function=None, counts=None, columns=("mean",), **options):
    options = {"description": RUN, "progress": False, "workers": 0, **options}
    return run_genes(function or mean(), counts or genes(), columns, **options)


def failures(results):
    return {row["gene"]: row["status"] for row in results if row["status"] != "ok"}


def wait_for(condition):
    for _ in range(2400):
        if condition():
            return
        time.sleep(0.05)
    pytest.fail("the condition never held")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "fit.csv"


@pytest.fixture
def journal(tmp_path):
    return tmp_path / "fit.csv.journal"


def test_the_table(out, capsys):
    counts = read_counts(pd.DataFrame({"NA": [1, 2], "=X": [1, 1], "none": [None, None]}), genes="columns")
    results = run(mean(fails=["=X"]), counts, out=out, progress=True)
    assert out.read_text().splitlines() == [
        "gene,mean,status,message",
        '"NA",1.5,"ok",',
        '"\'=X",,"error","ValueError: bad gene"',
        '"none",,"no_data","no cell is observed"',
    ]
    assert list(results.to_frame()["gene"]) == ["NA", "=X", "none"]
    assert results.statuses == {"ok": 1, "error": 1, "no_data": 1}
    printed = capsys.readouterr()
    assert "3/3" in printed.err
    assert not printed.out


def test_the_table_does_not_depend_on_the_workers(out):
    tables = set()
    with ThreadPoolExecutor(3) as threads:
        for options in ({"workers": 0}, {"workers": 1}, {"workers": 2}, {"workers": 3, "executor": threads}):
            run(mean(fails=["g7"]), genes(300), out=out, overwrite=True, **options)
            tables.add(out.read_text())
    (table,) = tables
    rows = list(csv.DictReader(table.splitlines()))
    assert [row["gene"] for row in rows] == [f"g{i}" for i in range(300)]
    assert float(rows[10]["mean"]) == 7


def test_a_gene_that_kills_its_worker_is_the_only_loss():
    assert failures(run(mean(dies=["g20"]), genes(60), workers=2)) == {"g20": "crashed"}


def test_a_broken_executor_hands_over_to_local_processes():
    executor = ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn"))
    with executor, pytest.warns(PathIntWarning, match="local processes"):
        assert failures(run(mean(dies=["g5"]), executor=executor, workers=None)) == {"g5": "crashed"}


def test_workers_that_cannot_start_do_not_fail_the_genes(out, journal):
    class Fatal:
        def __reduce__(self):
            return os._exit, (1,)

    with pytest.raises(PathIntError, match="workers cannot run"):
        run(Fatal(), out=out, workers=1)
    assert not journal.exists()


def test_workers_have_one_blas_thread():
    def threads(record):
        import threadpoolctl

        return {"threads": max((pool["num_threads"] for pool in threadpoolctl.threadpool_info()), default=1)}

    assert {row["threads"] for row in run(threads, columns=["threads"], workers=1)} == {1}


def test_resuming_after_a_torn_line(out, journal, tmp_path):
    with pytest.raises(KeyboardInterrupt):
        run(mean(interrupts=["g9"]), out=out)
    assert not out.exists()
    journal.write_bytes(journal.read_bytes()[:-5])
    finished = journal.read_text().count("\n") - 1
    results = run(mean(tmp_path / "log"), out=out)
    assert results.resumed == finished > 0
    assert (tmp_path / "log").read_text().split() == [f"g{i}" for i in range(finished, 12)]
    assert list(results) == list(run())
    assert run(out=out).resumed == 12


def test_a_damaged_line_is_run_again(out, journal):
    expected = list(run(out=out))
    journal.write_text(journal.read_text().replace('{"index":3,', "\0\0"))
    with pytest.warns(PathIntWarning, match="damaged"):
        results = run(out=out)
    assert (results.resumed, list(results)) == (11, expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"description": {**RUN, "model": "xyz"}}, "model"),
        ({"description": {**RUN, "options": {"seed": 2}}}, r"options.seed \(was 1, now 2\)"),
        ({"counts": genes(13)}, "other data"),
        ({"columns": ["sd"]}, "other columns"),
    ],
)
def test_another_run_is_refused(out, journal, change, message):
    run(out=out)
    before = out.read_bytes(), journal.read_bytes()
    with pytest.raises(DataError, match=message):
        run(out=out, **change)
    assert (out.read_bytes(), journal.read_bytes()) == before
    assert run(out=out, overwrite=True, **change).resumed == 0


@pytest.mark.parametrize("name", ["fit.csv", "fit.csv.journal"])
def test_other_files_are_left_alone(out, tmp_path, name):
    (tmp_path / name).write_text("precious")
    with pytest.raises(DataError, match="overwrite"):
        run(out=out)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {name: "precious"}


def test_an_edited_table_is_left_alone(out):
    run(out=out)
    out.write_text(out.read_text() + "a note\n")
    with pytest.raises(DataError, match="left as it is"):
        run(out=out)
    assert out.read_text().endswith("a note\n")


def test_a_version_1_journal_resumes(out, journal):
    shutil.copy(VERSION_1, journal)
    results = run(mean(fails=["g0", "g2"]), genes(4), out=out)
    assert results.resumed == 2
    assert [row["mean"] for row in results] == [1 / 3, 1, 5 / 3, 7 / 3]


def with_highest(record):
    return {"highest": record.counts.max(), "mean": record.counts.mean()}


def test_a_journal_that_lacks_a_column_resumes_and_says_so(out, journal):
    shutil.copy(VERSION_1, journal)
    for resumed in (2, 4):
        with pytest.warns(PathIntWarning, match="2 genes .* earlier release.* lack highest"):
            results = run(with_highest, genes(4), ["highest", "mean"], out=out)
        assert results.resumed == resumed
        assert [(row["highest"], row["mean"]) for row in results] == [(None, 1 / 3), (2, 1), (None, 5 / 3), (4, 7 / 3)]
    assert journal.read_text().startswith(VERSION_1.read_text())
    again = run(with_highest, genes(4), ["highest", "mean"], out=out, overwrite=True)
    assert [row["highest"] for row in again] == [1, 2, 3, 4]


@pytest.mark.filterwarnings("ignore:12 genes")
def test_a_finished_table_gains_a_column_unless_it_was_edited(out):
    run(out=out)
    finished = out.read_text()
    out.write_text(finished.replace('"ok"', '"good"', 1))
    with pytest.raises(DataError, match="left as it is"):
        run(with_highest, columns=["highest", "mean"], out=out)
    out.write_text(finished)
    assert run(with_highest, columns=["highest", "mean"], out=out).resumed == 12
    assert out.read_text().startswith("gene,highest,mean,")


@pytest.mark.parametrize("is_terminal", [False, True])
def test_the_bar_is_shown_by_default_only_in_a_terminal(is_terminal, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    run(progress=None)
    assert ("12/12" in capsys.readouterr().err) == is_terminal


def test_a_later_version_is_refused(out, journal):
    journal.write_text(VERSION_1.read_text().replace('"version":1', '"version":2'))
    with pytest.raises(DataError, match="format version 2"):
        run(counts=genes(4), out=out)


@posix
def test_two_runs_cannot_share_a_journal(out):
    path = str(out)
    (row,) = run(lambda record: run(counts=genes(1), out=path), genes(1), out=out)
    assert "another run is writing" in row["message"]


@posix
def test_a_forked_worker_does_not_hold_the_journal(out, journal):
    path = str(journal)

    def function(record):
        held = []
        for descriptor in range(256):
            with contextlib.suppress(OSError):
                held.append(os.path.samestat(os.fstat(descriptor), os.stat(path)))
        return {"held": any(held)}

    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("fork")) as executor:
        (row,) = run(function, genes(1), ["held"], out=out, executor=executor, workers=None)
    assert row["held"] is False


@pytest.mark.parametrize("options", [{"workers": -1}, {"workers": 1.5}, {"executor": 2}, {"out": "."}])
def test_bad_options(options):
    with pytest.raises(ArgumentError):
        run(**options)


SCRIPT = """
import os, time
from sbml_pathint._counts.read import read_counts
from sbml_pathint._batch.runner import run_genes

def function(record):
    with open("log", "a") as file:
        file.write(f"{record.gene} {os.getpid()}\\n")
    while record.gene == "g30" and os.path.exists("hold"):
        time.sleep(0.05)
    return {"total": record.counts.sum()}

run_genes(function, read_counts("in.csv", genes="rows"), ["total"], description={}, out="fit.csv", workers=1)
"""


@posix
@pytest.mark.parametrize("how", ["SIGINT", "SIGKILL"])
@pytest.mark.slow
def test_an_unguarded_script_is_stopped_and_resumes(tmp_path, out, journal, how):
    psutil = pytest.importorskip("psutil")
    log = tmp_path / "log"
    (tmp_path / "in.csv").write_text("gene,a\n" + "".join(f"g{i},{i}\n" for i in range(40)))
    (tmp_path / "script.py").write_text(SCRIPT)
    (tmp_path / "hold").touch()
    log.touch()
    process = subprocess.Popen(
        [sys.executable, "script.py"], cwd=tmp_path, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    )
    try:
        wait_for(lambda: "g30" in log.read_text())
        worker = psutil.Process(int(log.read_text().split()[1]))
        process.send_signal(getattr(signal, how))
        assert process.wait(120) != 0
    finally:
        process.kill()
    wait_for(lambda: not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE)
    finished = journal.read_text().count("\n") - 1
    assert finished > 0
    log.unlink()
    (tmp_path / "hold").unlink()
    subprocess.run([sys.executable, "script.py"], cwd=tmp_path, check=True)
    assert log.read_text().split()[::2] == [f"g{i}" for i in range(finished, 40)]
    assert list(pd.read_csv(out)["total"]) == list(range(40))


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False, "allowed_failures": 1},
    ) as running:
        yield running


@posix
def test_a_dask_worker_is_killed_mid_run(cluster, tmp_path):
    mark = str(tmp_path / "killed")

    def function(record):
        if record.gene == "g40" and not os.path.exists(mark):
            open(mark, "w").close()
            os.kill(os.getpid(), signal.SIGKILL)
        return {"mean": record.counts.mean()}

    results = run(function, genes(100), scheduler=cluster.scheduler_address, workers=None)
    assert os.path.exists(mark)
    assert list(results) == list(run(counts=genes(100)))


@pytest.mark.filterwarnings("ignore:the Dask scheduler")
def test_a_gene_that_kills_every_dask_worker(cluster):
    results = run(mean(dies=["g0"]), genes(4), scheduler=cluster.scheduler_address, workers=None)
    assert failures(results) == {"g0": "crashed"}
