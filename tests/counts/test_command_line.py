"""The options for counts, through `sbml-pathint fit`. The fitted rate of a Poisson model is the mean count."""

import io

import pandas as pd
import pytest

import sbml_pathint as spi
from sbml_pathint._cli import main
from tests.counts import SAMPLES, TABLES, writers


@pytest.fixture
def means(tmp_path, capsys):
    model = tmp_path / "model.xml"
    spi.architecture("constitutive").with_parameters({"d": 1}).to_sbml(model)

    def run(*arguments):
        status = main(["fit", str(model), *map(str, arguments), "--species=mRNA", "--free=k_tx", "--workers=0"])
        out, err = capsys.readouterr()
        assert status == 0, err
        assert len([line for line in err.splitlines() if line.removeprefix("warning: ").startswith("read ")]) == 1
        return pd.read_csv(io.StringIO(out), keep_default_na=False).set_index("gene")["k_tx"].to_dict()

    return run


@pytest.mark.parametrize("name", sorted(path.name for path in TABLES.iterdir() if "histogram" not in path.name))
def test_each_table(means, name):
    assert means(TABLES / name) == pytest.approx({"GeneA": 49 / 3, "GeneB": 2 / 3}, rel=1e-3)


@pytest.mark.parametrize("write", [writers.cell_ranger_3, writers.tenx_2, writers.loom, writers.workbook])
def test_each_format(means, tmp_path, write):
    assert means(write(tmp_path), "--genes=rows", "--select=Actb") == pytest.approx({"Actb": 49 / 4}, rel=1e-3)


def test_the_flags(means, file):
    cells = TABLES / "cell_metadata.csv"
    assert means(cells, "--where", "sample=ctrl", "--where=cluster=1,2")["GeneA"] == pytest.approx(21, rel=1e-3)
    assert list(means(cells, "--annotations=GeneB")) == ["GeneA"]
    assert list(means(TABLES / "two_names.csv", "--gene-names=gene_name")) == ["alpha", "beta"]
    assert means(file("a,b,c\nx,G,2\ny,G,4\n"), "--long=a,b,c") == pytest.approx({"G": 3}, rel=1e-3)
    files = [file(f"RNA\n{count}\n", f"{count}.csv") for count in (0, 4, 6)]
    assert means(*files, "--time=0,50,60") == pytest.approx({"RNA": 5}, rel=1e-3)
    assert means(file("0,50\n0,4\n0,6\n"), "--time=headings") == pytest.approx({"gene": 5}, rel=1e-3)


def test_sums_of_layers_and_ranges_of_totals(means, tmp_path):
    assert means(SAMPLES / "kb_nac", "--layers=mature+ambiguous") == pytest.approx({"G0": 8, "G1": 8}, rel=1e-3)
    assert means(SAMPLES / "alevin_fry") == pytest.approx({"E1": 10, "E2": 12}, rel=1e-3)
    assert means(SAMPLES / "parse", "--where=sample=a", "--select=AAA") == pytest.approx({"AAA": 2}, rel=1e-3)
    path = writers.cell_ranger_3(tmp_path / "raw_feature_bc_matrix")
    assert means(path, "--where", "total=14..", "--select=Actb") == pytest.approx({"Actb": 14}, rel=1e-3)


def test_samples_and_their_annotations(file, capsys, tmp_path):
    a, b = file("gene,x,y\ng,1,3\n", "a.csv"), file("gene,x,y\ng,7,9\n", "dose=1.csv")
    table = file("cell,sample,kind\nx,ctrl,B\ny,ctrl,T\nx,stim,B\ny,stim,T\n", "cells.csv")
    own = file("cell,kind\nx,B\ny,T\n", "own.csv")

    def run(*arguments, status=0):
        assert main(["compare", "constitutive", *map(str, arguments), "--genes=rows", "--workers=0"]) == status
        out, err = capsys.readouterr()
        return err if status else 2 ** pd.read_csv(io.StringIO(out)).log2_fc_k_tx[0]

    samples = f"ctrl={a}", f"stim={b}"
    assert run(*samples, "--groups=sample") == pytest.approx(4, rel=1e-3)
    assert run(*samples, "--groups=kind", "--cells", table) == pytest.approx(1.5, rel=1e-3)
    assert run(*samples, "--groups=kind", f"--cells=ctrl={own}", f"--cells=stim={own}") == pytest.approx(1.5, rel=1e-3)
    assert run(b, "--groups=kind", "--cells", own) == pytest.approx(9 / 7, rel=1e-3)
    assert "has no name" in run(samples[0], b, "--groups=sample", status=2)
    assert "ctrl=a.csv stim=b.csv" in run(a, b, a, "--groups=sample", status=2)
    for path in (a, table):
        assert "also an input" in run(*samples, "--groups=kind", "--cells", table, "--out", path, status=2)
