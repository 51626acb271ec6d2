"""The commands that solve models, as users run them."""

import json

import numpy as np
import pytest

import sbml_pathint as spi
from tests.cli import table
from tests.oracles import REFERENCE, TELEGRAPH, gap, reference

XML = REFERENCE / "telegraph.xml"
FIT = ["--species", "mRNA", "--free", "k_on,k_off,k_tx", "--genes", "rows", "--quiet"]


def test_solve_without_options_gives_every_stages_stationary_law(run):
    found, case = table(run("solve", REFERENCE / "two_sites_cooperative.xml")[0]), reference("two_sites_cooperative")
    assert set(found.species) == {"pre", "mature"}
    assert (found.time == np.inf).all()
    for species, rows in found.groupby("species"):
        assert gap(rows.probability, case["pmf"][species][-1]) < 1e-8


def test_the_table_says_when_a_distant_mode_is_not_ruled_out(run, tmp_path):
    path = tmp_path / "model.ant"
    path.write_text("=> X; 3 + 2*ln(1 + X); X => ; X; X = 0")
    out, err = run("solve", path, "-s", "X")
    assert set(table(out).method) == {"direct (a distant mode is not ruled out)"}
    assert "finite time" in err


def test_solve_explains_what_it_leaves_out(run, tmp_path):
    path = tmp_path / "model.ant"
    path.write_text(TELEGRAPH + "=> total; mRNA; => P; mRNA; 2 P => ; 1e-15*P*(P - 1); => P; 1e9")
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


def test_linear_noise_is_named_in_the_table_with_any_doubt(run):
    out, err = run("solve", XML, "--method", "linear-noise", "--moments")
    assert table(out).set_index("species").variance["mRNA"] == pytest.approx(110)
    assert set(table(out).method) == {"linear-noise"}
    assert "approximate" in err
    out, err = run("solve", REFERENCE / "self_repression.xml", "--method", "linear-noise", "-s", "P", "-t", 5)
    assert set(table(out).method) == {"linear-noise (may be far off)"}
    assert table(out).probability.sum() == pytest.approx(1)
    assert "--method sample" in err


def test_a_species_name_stays_text(run, tmp_path):
    (tmp_path / "m.ant").write_text(TELEGRAPH + 'mRNA is "=cmd(a,b)"')
    assert '"\'=cmd(a,b)"' in run("solve", tmp_path / "m.ant", "--species", "=cmd(a,b)")[0]


def test_inspect(run):
    assert "state 1: G_on=1" in run("inspect", XML)[0]
    out = run("inspect", REFERENCE / "self_repression.xml", "--species", "P")[0]
    assert "'_J0'" in out
    assert "Likely size" in out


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
        (["solve", REFERENCE / "self_repression.xml", "-s", "P", "--method", "ladder"], "--method auto"),
        (["inspect", XML, "--species", "X"], "no species 'X'"),
        (["fit", XML, "missing.csv", *FIT], "missing.csv"),
        (["rank", "missing.csv", "--family", "telegram"], "no architecture"),
    ],
)
def test_an_error_is_one_line(run, arguments, message):
    out, err = run(*arguments, status=2)
    assert (out, err.count("\n")) == ("", 1)
    assert message in err
