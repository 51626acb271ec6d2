"""The commands that fit counts, as users run them."""

import numpy as np
import pandas as pd
import pytest

import sbml_pathint as spi
from tests.cli import table
from tests.oracles import MODELS, REFERENCE

XML = REFERENCE / "telegraph.xml"
FIT = ["--species", "mRNA", "--free", "k_on,k_off,k_tx", "--genes", "rows", "--quiet"]


def write_counts(path, genes):
    random = np.random.default_rng(0)
    pd.DataFrame(random.poisson(30 * random.beta(1, 2, (len(genes), 60))), genes, [f"c{i}" for i in range(60)]).to_csv(
        path
    )
    return path


@pytest.mark.slow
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


@pytest.mark.slow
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
