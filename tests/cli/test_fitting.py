"""The commands that fit counts, as users run them."""

import numpy as np
import pandas as pd
import pytest

import sbml_pathint as spi
from sbml_pathint._cli.side_files import read_values
from tests.cli import table
from tests.oracles import MODELS, REFERENCE

XML = REFERENCE / "telegraph.xml"
FIT = ["--species", "mRNA", "--free", "k_on,k_off,k_tx", "--genes", "rows", "--quiet"]
HERE = ["--genes", "rows", "--workers", 0]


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
def test_every_command_gives_the_same_table_on_processes_and_a_dask_cluster(run, tmp_path):
    from distributed import LocalCluster

    counts, groups = write_counts(tmp_path / "counts.csv", list("abcd")), tmp_path / "groups.csv"
    groups.write_text("".join(f"c{i},{i % 2}\n" for i in range(60)))
    sized = counts, "--genes", "rows", "--size-factors", "total", "--quiet"
    commands = [("fit", XML, counts, *FIT), ("compare", "telegraph", *sized, "--groups", groups), ("rank", *sized)]
    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        for command in commands:
            here = run(*command, "--workers", 0)[0]
            assert run(*command, "--scheduler", cluster.scheduler_address)[0] == here
            assert run(*command, "--workers", 1)[0] == here


def test_rank(run, tmp_path):
    counts, own = write_counts(tmp_path / "counts.csv", ["a", "b"]), f"{MODELS / 'refractory.xml'}:k_on,k_tx"
    arguments = "--genes", "rows", "--family", "constitutive,telegraph", "--model", own, "-s", "mRNA", "--workers", 0
    out, err = run("rank", counts, *arguments)
    assert "2 ranked" in err
    found = table(out)
    assert found.groupby("gene").aic_weight.sum().tolist() == pytest.approx([1, 1])
    assert found.groupby("gene").model.last().tolist() == ["constitutive"] * 2
    assert found.query("model == 'refractory.xml'").n_parameters.tolist() == [2, 2]


def test_a_built_in_name_with_sizes_formulas_and_a_plot(run, tmp_path):
    counts, plot = write_counts(tmp_path / "counts.csv", list("abc")), tmp_path / "bursts.png"
    options = "--size-factors", "total", "--derived", "on=k_on/(k_on+k_off)", "--set", "d=2", "--plot", plot
    found = table(run("fit", "telegraph", counts, *HERE, *options)[0])
    read = spi.read_counts(counts, genes="rows")
    expected = spi.fit_genes("telegraph", read, size_factors="total", fixed={"d": 2}, workers=0, progress=False)
    assert found.burst_size.tolist() == pytest.approx(expected.burst_size.tolist())
    assert found.on.tolist() == pytest.approx((found.k_on / (found.k_on + found.k_off)).tolist())
    assert plot.exists()
    assert "name the species" in run("fit", XML, counts, *HERE, status=2)[1]


def test_compare_takes_groups_from_a_column_or_a_file(run, tmp_path):
    cells = pd.DataFrame({"dose": [1, 2] * 30, "a": [3, 9] * 30, "b": [4, 4, 5, 5] * 15}).rename(index="c{}".format)
    cells.to_csv(tmp_path / "cells.csv", index=False)
    cells[["a", "b"]].T.to_csv(tmp_path / "genes.csv")
    cells.dose[::-1].to_csv(tmp_path / "doses.tsv", sep="\t")
    options = "--reference", 2, "--workers", 0, "--plot", tmp_path / "volcano.png"
    by_column = run(
        "compare", "constitutive", tmp_path / "cells.csv", "--genes", "columns", "--groups", "dose", *options
    )
    by_file = run(
        "compare",
        "constitutive",
        tmp_path / "genes.csv",
        "--genes",
        "rows",
        "--groups",
        tmp_path / "doses.tsv",
        *options,
    )
    assert by_file[0] == by_column[0]
    found = table(by_file[0])
    assert found.log2_fc_k_tx.tolist() == pytest.approx([-np.log2(3), 0], abs=1e-3)
    assert (found.q_value < 0.05).tolist() == [True, False]
    cells.dose[1:].to_csv(tmp_path / "doses.tsv", sep="\t")
    error = run("compare", "constitutive", tmp_path / "genes.csv", *HERE, "--groups", tmp_path / "doses.tsv", status=2)[
        1
    ]
    assert "lacks 1 of the 60 cells, such as 'c0'" in error


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("\ufeffgene;d\r\nb;2\r\n\r\na;0.5\r\n", None),
        ("", "has no values"),
        ("gene,d\na,fast\n", "'fast' for 'd' of 'a'"),
        ("gene,d\na,1\na,2\n", "two values"),
        ("gene,d\na,1,2\n", "3 field(s) for 'a'"),
        ("gene,half_life\na,1\n", "no parameter 'half_life'"),
        ("gene,d\nENSG1,1\n", "Name them alike"),
    ],
)
def test_decay_rates_by_gene(run, tmp_path, text, problem):
    counts, rates = write_counts(tmp_path / "counts.csv", ["a", "b"]), tmp_path / "rates.csv"
    rates.write_bytes(text.encode())
    arguments = "fit", "constitutive", counts, *HERE, "--time", 1, "--new-rna", "--per-gene", rates
    if problem:
        assert problem in run(*arguments, status=2)[1]
    else:
        d, means = np.array([0.5, 2]), pd.read_csv(counts, index_col=0).mean(axis=1).to_numpy()
        assert table(run(*arguments)[0]).k_tx.tolist() == pytest.approx(means * d / -np.expm1(-d), rel=1e-3)


def test_rank_resumes_and_replaces_only_what_is_finished(run, tmp_path):
    counts, out, journal = (
        write_counts(tmp_path / "counts.csv", ["a", "b"]),
        tmp_path / "o.csv",
        tmp_path / "o.csv.journal",
    )
    out.write_text("an earlier release's table")
    arguments = "rank", counts, *HERE, "--out", out, "--family"
    run(*arguments, "constitutive")
    run(*arguments, "constitutive,telegraph")
    whole = out.read_text()
    assert len(table(whole)) == 4
    journal.write_text("".join(journal.read_text().splitlines(keepends=True)[:-1]))
    assert "cannot resume" in run(*arguments, "constitutive", status=2)[1]
    assert "1 from an earlier run" in run(*arguments, "constitutive,telegraph")[1]
    assert out.read_text() == whole


def test_results_are_written_to_a_copy_of_an_h5ad(run, tmp_path):
    import anndata

    source, copy = tmp_path / "in.h5ad", tmp_path / "out.h5ad"
    var = pd.DataFrame({"kind": ["x", "y"]}, ["a", "b"])
    anndata.AnnData(np.array([[1, 7], [3, 9]], np.float32), var=var).write_h5ad(source)
    before = source.read_bytes()
    run("fit", "constitutive", source, "--workers", 0, "--annotate", copy)
    found = anndata.read_h5ad(copy)
    assert (found.var.k_tx.tolist(), found.var.kind.tolist()) == (pytest.approx([2, 8], rel=1e-3), ["x", "y"])
    for taken in (source, copy):
        assert "Choose another path" in run("fit", "constitutive", source, "--annotate", taken, status=2)[1]
    assert source.read_bytes() == before


def test_a_table_of_values_by_gene_may_come_from_a_spreadsheet(tmp_path):
    (tmp_path / "rates.txt").write_text("\tgene\td\t\r\n\tActb\t0.25\t\r\n\tMyc\tNA\t\r\n", encoding="utf-16")
    assert read_values(str(tmp_path / "rates.txt")) == {"d": {"Actb": 0.25}}


def test_compare_takes_samples_from_a_column_or_a_file(run, tmp_path):
    donors, doses = np.repeat(list("xyzxyz"), 20), np.repeat([1, 2], 60)
    means = np.repeat([[10, 30, 20, 41, 118, 80], [10, 30, 20, 25, 20, 35]], 20, axis=1)
    cells = pd.DataFrame({"dose": doses, "donor": donors, "a": means[0], "b": means[1]}).rename(index="c{}".format)
    cells.to_csv(tmp_path / "cells.csv")
    cells.donor[::-1].to_csv(tmp_path / "donors.csv")
    command = "compare", "constitutive", tmp_path / "cells.csv", "--genes", "columns", "--groups", "dose"
    command += "--workers", 0
    out, err = run(*command, "--samples", "donor")
    assert (table(out).q_value < 0.05).tolist() == [True, False]
    assert "1 gene(s) differ in k_tx, and 1 in anything" in err
    assert run(*command, "--samples", tmp_path / "donors.csv")[0] == out
    assert "leave out --samples" in run(*command, "--samples", "dose", status=2)[1]
    err = run(*command)[1]
    assert "2 gene(s) differ in k_tx" in err
    assert "Without --samples" in err


@pytest.mark.parametrize(
    "command",
    [["fit", "constitutive"], ["rank", "--family", "constitutive"], ["compare", "constitutive", "--groups", "dose"]],
    ids=lambda command: command[0],
)
def test_every_command_takes_outliers(run, tmp_path, command):
    pd.DataFrame({"dose": ["x", "y"] * 50, "a": [4, 4, 6, 6] * 24 + [5, 5, 5, 500]}).to_csv(
        tmp_path / "cells.csv", index=False
    )
    arguments = *command, tmp_path / "cells.csv", "--genes", "columns", "--workers", 0
    assert table(run(*arguments)[0]).log_likelihood[0] < -1000
    assert table(run(*arguments, "--outliers", 0.01)[0]).log_likelihood[0] > -250
    assert "share of cells" in run(*arguments, "--outliers", 2, status=2)[1]


def test_a_log_gets_a_progress_bar_only_if_it_is_asked_for(run, tmp_path):
    arguments = "fit", "constitutive", write_counts(tmp_path / "counts.csv", ["a", "b"]), *HERE
    assert "gene/s" not in run(*arguments)[1]
    assert "gene/s" in run(*arguments, "--progress")[1]


def test_the_summary_counts_a_gene_under_each_of_its_statuses(run, tmp_path):
    pd.DataFrame({"flat": [3] * 40, "silent": 0}).to_csv(tmp_path / "cells.csv", index=False)
    out, err = run("fit", "bursty", tmp_path / "cells.csv", "--genes", "columns", "--workers", 0)
    statuses = "+".join(table(out).status).split("+")
    assert f"2 gene(s): {', '.join(f'1 {status}' for status in statuses)}" in err
    assert "`message` says why" in err


def test_known_values_alleles_and_detection_from_columns_and_files(run, tmp_path):
    random, dose, copies = np.random.default_rng(0), np.tile([1, 4], 30), np.repeat([1, 2], 30)
    readings = random.poisson(3 * dose * copies) + random.poisson(2, 60)
    cells = pd.DataFrame({"cell": [f"c{i}" for i in range(60)], "level": dose, "copies": copies, "M": readings})
    cells.to_csv(tmp_path / "counts.csv", index=False)
    cells[["cell", "level"]][::-1].to_csv(tmp_path / "doses.csv", index=False)
    (tmp_path / "model.ant").write_text("=> M; k*dose; M => ; M; k = 1; dose = 1")
    options = {"known": {"dose": dose}, "alleles": copies, "detection": "n + poisson(2)"}
    expected = spi.fit(tmp_path / "model.ant", readings, "M", "k", **options).log_likelihood
    command = ["fit", tmp_path / "model.ant", tmp_path / "counts.csv", "-s", "M", "--free", "k", "--alleles", "copies"]
    for flags in (
        ["--known", "dose=level", "--detection", "n+poisson(2)", "--genes", "columns"],
        ["--known", f"dose={tmp_path / 'doses.csv'}", "--detection", "M=n+poisson(2)", "--columns", "M"],
    ):
        assert table(run(*command, *flags)[0]).log_likelihood[0] == pytest.approx(expected)
    assert "each name once" in run(*command, "--known", "dose=level,dose=copies", status=2)[1]


def test_capture_for_each_species_and_gene(run, tmp_path):
    for name, values in {"unspliced": [[1, 3], [2, 2]], "spliced": [[3, 5], [7, 9]]}.items():
        pd.DataFrame(values, ["a", "b"], ["c1", "c2"]).to_csv(tmp_path / f"{name}.csv")
    (both := tmp_path / "both.csv").write_text("gene,mRNA,pre_mRNA\nb,0.8,0.5\na,0.4,0.1\n")
    (one := tmp_path / "one.csv").write_text("gene,capture\nb,0.5\na,0.1\n")
    (cells := tmp_path / "cells.csv").write_text("c2,0.3\nc1,0.1\n")
    command = ["fit", "constitutive", tmp_path / "unspliced.csv", tmp_path / "spliced.csv", *HERE, "--capture"]
    for capture, k_tx, k_splice in (
        ("pre_mRNA=0.1,mRNA=0.4", [10, 20], [0.5, 1]),
        (both, [10, 10], [0.5, 2.5]),
        (one, [40, 16], [2, 4]),
        (cells, [20, 40], [2, 4]),
        (f"pre_mRNA={both},mRNA=0.4", [10, 20], [0.5, 5]),
    ):
        found = table(run(*command, capture)[0])
        assert [*found.k_tx, *found.k_splice] == pytest.approx([*k_tx, *k_splice], rel=2e-3)
    assert "neither a gene nor a species" in run(*command, "U=0.1", status=2)[1]
