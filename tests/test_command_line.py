"""The commands, as users run them."""

import io
import json
import os
import runpy
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from oracles import MODELS, REFERENCE, ROOT, TELEGRAPH, gap, reference

import sbml_pathint as spi
from sbml_pathint._cli import main

XML = REFERENCE / "telegraph.xml"
COMMAND = [sys.executable, "-m", "sbml_pathint"]
FIT = ["--species", "mRNA", "--free", "k_on,k_off,k_tx", "--genes", "rows", "--quiet"]


@pytest.fixture
def run(capsys):
    def run(*arguments, status=0):
        try:
            found = main(list(map(str, arguments)))
        except SystemExit as stop:
            found = stop.code
        out, err = capsys.readouterr()
        assert found == status, err
        return out, err

    return run


def table(text):
    return pd.read_csv(io.StringIO(text), converters={"gene": str})


def write_counts(path, genes):
    random = np.random.default_rng(0)
    pd.DataFrame(random.poisson(30 * random.beta(1, 2, (len(genes), 60))), genes, [f"c{i}" for i in range(60)]).to_csv(
        path
    )
    return path


def test_solve_without_options_gives_every_stages_stationary_law(run):
    found, case = table(run("solve", REFERENCE / "two_sites_cooperative.xml")[0]), reference("two_sites_cooperative")
    assert set(found.species) == {"pre", "mature"}
    assert (found.time == np.inf).all()
    for species, rows in found.groupby("species"):
        assert gap(rows.probability, case["pmf"][species][-1]) < 1e-8


def test_solve_explains_what_it_leaves_out(run, tmp_path):
    path = tmp_path / "model.ant"
    path.write_text(TELEGRAPH + "=> total; mRNA; => P; mRNA; 2 P => ; P*(P - 1)")
    out, err = run("solve", path)
    assert set(table(out).species) == {"mRNA"}
    assert "Left out P" in err
    assert "Left out total: there is no stationary" in err
    assert "never drains" in run("solve", path, "--species", "total", status=2)[1]


def test_solve_options(run, tmp_path):
    out, plot = tmp_path / "out.json", tmp_path / "out.png"
    run(
        "solve",
        XML,
        "-s",
        "mRNA",
        "-t",
        "0,inf",
        "--set",
        "k_tx=8,d=2",
        "--initial",
        "mRNA=3",
        "-o",
        out,
        "--plot",
        plot,
    )
    (result,) = json.loads(out.read_text())["results"]
    assert (result["times"], result["mean"]) == ([0, "inf"], pytest.approx([3, 1]))
    assert plot.read_bytes().startswith(b"\x89PNG")
    assert table(run("solve", XML, "--moments")[0]).variance.item() == pytest.approx(110)
    joint = table(run("solve", XML, "--joint", "-s", "G_on,mRNA", "--n-max", 150, "--plot", plot)[0])
    assert joint.query("G_on == 1").probability.sum() == pytest.approx(0.25)
    out, err = run("solve", REFERENCE / "self_repression.xml", "--method", "direct", "-s", "P")
    assert gap(table(out).probability, reference("self_repression")["pmf"]["P"][-1]) < 1e-8
    assert "an estimate" in err
    out, err = run("solve", REFERENCE / "self_repression.xml", "--drivers", "Free,Bound", "-t", 1)
    assert "approximate" in err
    assert set(table(out).method) == {"contour with drivers"}


def test_a_species_name_stays_text(run, tmp_path):
    (tmp_path / "m.ant").write_text(TELEGRAPH + 'mRNA is "=cmd(a,b)"')
    assert '"\'=cmd(a,b)"' in run("solve", tmp_path / "m.ant", "--species", "=cmd(a,b)")[0]


def test_inspect(run):
    assert "state 1: G_on=1" in run("inspect", XML)[0]
    out = run("inspect", REFERENCE / "self_repression.xml", "--species", "P")[0]
    assert "'_J0'" in out
    assert "drivers=['Free']" in out


def test_check_exits_by_its_verdict(run, tmp_path, monkeypatch):
    arguments = "check", XML, "--time", "2", "--runs", 5000, "--seed", 1, "--workers", 1
    out, err = run(*arguments, "--plot", tmp_path / "check.png")
    assert table(out).p_value.item() > 0.001
    assert "PASSED" in err
    wrong = spi.load(XML).with_parameters(k_tx=50).distribution("mRNA", [2])
    monkeypatch.setattr(spi.Model, "distribution", lambda *args, **options: wrong)
    assert json.loads(run(*arguments, "--format", "json", status=1)[0])["passed"] is False


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["solve", "missing.xml"], "missing.xml"),
        (["solve", XML, "--time", "-1"], "negative"),
        (["solve", XML, "--time", "soon"], "'soon'"),
        (["solve", XML, "--set", "k=1"], "no parameter 'k'"),
        (["solve", XML, "--out", XML], "also an input"),
        (["solve", XML, "--out", "no/such/folder.csv"], "cannot write"),
        (["solve", XML, "--plot", "plot.doc"], "ending"),
        (["solve", REFERENCE / "self_repression.xml"], "--method direct"),
        (["inspect", XML, "--species", "X"], "no species 'X'"),
        (["fit", XML, "missing.csv", *FIT], "missing.csv"),
        (["rank", "missing.csv", "--family", "telegram"], "no architecture"),
    ],
)
def test_an_error_is_one_line(run, arguments, message):
    out, err = run(*arguments, status=2)
    assert (out, err.count("\n")) == ("", 1)
    assert message in err


def test_fit_writes_resumes_and_refuses_another_run(run, tmp_path):
    counts, out = write_counts(tmp_path / "counts.csv", ["NA", "1-Mar", "=X"]), tmp_path / "fit.csv"
    run("fit", XML, counts, *FIT, "--out", out)
    first = out.read_text()
    assert first.startswith("gene,k_on,k_off,k_tx,log_likelihood,status,")
    assert table(first).gene.tolist() == ["NA", "1-Mar", "'=X"]
    assert "3 from an earlier run" in run("fit", XML, counts, *FIT, "--out", out, "--workers", 0)[1]
    for change in (["--alleles", 2], ["--set", "d=2"], ["--select", "NA"], ["--capture", 0.5]):
        assert "overwrite" in run("fit", XML, counts, *FIT, "--out", out, *change, status=2)[1]
    assert out.read_text() == first


def test_fit_of_one_gene_with_everything(run, tmp_path):
    counts, plot, sbml = write_counts(tmp_path / "counts.csv", ["a", "b"]), tmp_path / "fit.png", tmp_path / "fit.xml"
    out = run("fit", XML, counts, *FIT, "--select", "b", "--intervals", "--goodness", "--plot", plot, "--sbml", sbml)[0]
    row = table(out).iloc[0]
    assert row.k_on_low < row.k_on < row.k_on_high
    assert row.p_value > 0.001
    assert spi.load(sbml).parameters["k_on"] == pytest.approx(row.k_on)
    assert plot.exists()


def test_fit_on_a_dask_cluster(run, tmp_path):
    from distributed import LocalCluster

    counts = write_counts(tmp_path / "counts.csv", list("abcd"))
    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        remote = run("fit", XML, counts, *FIT, "--scheduler", cluster.scheduler_address)[0]
    assert remote == run("fit", XML, counts, *FIT, "--workers", 0)[0]


def test_rank(run, tmp_path):
    counts, own = write_counts(tmp_path / "counts.csv", ["a", "b"]), f"{MODELS / 'refractory.xml'}:k_on,k_tx"
    arguments = "--genes", "rows", "--family", "constitutive,telegraph", "--model", own, "-s", "mRNA", "--workers", 0
    found = table(run("rank", counts, *arguments)[0])
    assert found.groupby("gene").aic_weight.sum().tolist() == pytest.approx([1, 1])
    assert found.groupby("gene").model.last().tolist() == ["constitutive"] * 2
    assert found.query("model == 'refractory.xml'").n_parameters.tolist() == [2, 2]


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
@pytest.mark.parametrize("question", ["'m2', 25", "'m2', 25, method='contour'"])
def test_ctrl_c_stops_a_long_solve(question):
    script = f"""import sbml_pathint as spi
model = spi.load({str(ROOT / "benchmarks" / "workloads" / "high_copy.xml")!r})
model.distribution({question})
print(flush=True)
model.with_parameters(scale=300).distribution({question})"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.readline()
        time.sleep(1)
        process.send_signal(signal.SIGINT)
        assert b"KeyboardInterrupt" in process.communicate(timeout=60)[1]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_threads_do_not_hang_a_forked_pool():
    script = f"""import multiprocessing, sbml_pathint as spi
from sbml_pathint.solvers.jit import thread_count
def solve(_):
    return thread_count(), spi.load({TELEGRAPH!r}).joint(["G_on", "mRNA"], 2).pmf.sum().round(8).item()
solve(0)
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(pool.map(solve, range(2)))"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True, timeout=200).strip() == str(
        [(1, 1.0)] * 2
    )


def test_an_install_with_nowhere_to_cache_still_works(tmp_path):
    package = shutil.copytree(
        Path(spi.__file__).parent, tmp_path / "sbml_pathint", ignore=shutil.ignore_patterns("__pycache__")
    )
    (package / "solvers" / "__pycache__").write_text("")  # a file, so that even root cannot make the folder
    blocked = str(package / "__init__.py" / "below")
    environment = os.environ | {"HOME": blocked, "XDG_CACHE_HOME": blocked, "NUMBA_CACHE_DIR": blocked}
    result = subprocess.run(
        [*COMMAND, "solve", XML], cwd=tmp_path, env=environment, capture_output=True, text=True, check=True
    )
    assert gap(table(result.stdout).probability, reference("telegraph")["pmf"]["mRNA"][-1]) < 1e-8
    assert "compiling" in result.stderr


def example(name, **options):
    result = runpy.run_path(str(ROOT / "examples" / f"{name}.py"))["main"](**options)
    plt.close("all")
    return result


def test_example_first_script(tmp_path):
    result = example("first_script", plot=tmp_path / "plot.png")
    assert gap(result.pmf, reference("telegraph")["pmf"]["mRNA"][-1]) < 1e-8


def test_example_induction_and_washout(tmp_path):
    result = example("induction_washout", plot=tmp_path / "plot.png")
    assert gap(result.pmf, reference("induction_then_washout")["pmf"]["M"][-1]) < 1e-8


def test_example_figure_3(tmp_path):
    checks = example("figure3", sets=2, runs=1500, plot=tmp_path / "plot.png")
    assert [check.passed for check in checks] == [True, True]


def test_example_fit_and_rank(tmp_path):
    assert example("fit_and_rank", cells=1000, plot=tmp_path / "plot.png").best("bic") == "leaky"
