"""Several samples, and tables of annotations that come apart from the counts."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

import sbml_pathint as spi
from sbml_pathint import ArgumentError, DataError, PathIntError, PathIntWarning, read_counts
from tests.counts import values, writers

pytestmark = pytest.mark.filterwarnings("error::sbml_pathint.PathIntWarning")


@pytest.fixture
def two(file):
    """Two samples that share the barcode AA-1, and list their genes in different orders."""
    return {
        "ctrl": file("gene,AA-1,AC-1\ng,1,2\nh,3,4\n", "a.csv"),
        "stim": file("gene,AG-1,AA-1\nh,7,8\ng,5,6\n", "b.csv"),
    }


def test_samples_are_joined_and_shared_barcodes_stay_apart(two):
    counts = read_counts(two, genes="rows")
    assert values(counts) == {"g": [1, 2, 5, 6], "h": [3, 4, 7, 8]}
    assert counts.annotation("sample").tolist() == ["ctrl", "ctrl", "stim", "stim"]
    assert list(counts.cells.index) == ["ctrl_AA-1", "ctrl_AC-1", "stim_AG-1", "stim_AA-1"]
    assert counts.totals.tolist() == [4, 6, 12, 14]
    assert "'ctrl' (2 cells), 'stim' (2 cells)" in counts.summary
    assert "as in 'ctrl_AA-1'" in counts.summary
    assert values(read_counts(two, genes="rows", where={"sample": "stim"}, select="h")) == {"h": [7, 8]}
    assert read_counts(two, genes="rows", time=[0, 30])["g"].times.tolist() == [0, 0, 30, 30]


def test_samples_of_any_format(two, tmp_path):
    counts = read_counts({"a": writers.cell_ranger_3(tmp_path / "a"), "b": writers.tenx_2(tmp_path)})
    assert counts["E3"].counts[:, 0].tolist() == [*writers.SPLICED[2]] * 2
    counts = read_counts({"a": [9, 1], "b": [5, 0, 5]}, histogram="cells")
    assert counts[0].weights.tolist() == [9, 1, 5, 5]
    assert counts.annotation("sample")[counts[0].cells].tolist() == ["a", "a", "b", "b"]
    with pytest.warns(PathIntWarning, match="two species"):
        counts = read_counts({name: [path, path] for name, path in two.items()}, genes="rows")
    assert counts["g"].counts.tolist() == [[1, 1], [2, 2], [5, 5], [6, 6]]


def test_a_gene_that_a_sample_lacks_is_missing_there(two, file):
    two["stim"] = file("gene,x\nk,9\ng,5\n", "b.csv")
    with pytest.warns(PathIntWarning, match=r"a.csv lacks 1 gene \('k'\).*b.csv lacks 1 gene \('h'\)"):
        counts = read_counts(two, genes="rows")
    assert values(counts) == {"g": [1, 2, 5], "h": [3, 4], "k": [9]}
    assert [gene.missing for gene in counts] == [0, 1, 2]
    with pytest.raises(DataError, match=r"no gene in common.*'ENSG1'"):
        read_counts(two | {"stim": file("gene,x\nENSG1,9\n", "b.csv")}, genes="rows")
    with pytest.raises(DataError, match="repeats the gene 'g'"):
        read_counts(two | {"stim": file("gene,x\ng,9\ng,1\n", "b.csv")}, genes="rows")


def test_a_sources_own_samples_are_kept():
    own = pd.DataFrame({"sample": ["d1", "d2"], "RNA": [1, 2]})
    with pytest.warns(PathIntWarning, match="original_sample"):
        counts = read_counts({"a": own, "b": own}, columns="RNA")
    assert counts.cells.to_dict("list") == {"original_sample": ["d1", "d2"] * 2, "sample": list("aabb")}


def test_a_list_is_two_species_and_says_so(two, file):
    with pytest.warns(PathIntWarning, match='as two species.*"ctrl": "a.csv"'):
        assert read_counts([two["ctrl"]] * 2, genes="rows").n_species == 2
    with pytest.warns(PathIntWarning, match="as two species"):
        read_counts([file("gene,a\ng,1\n", f"{name}_spliced.csv") for name in two], genes="rows")
    read_counts([file("gene,a\ng,1\n", f"{name}.csv") for name in ("unspliced", "spliced")], genes="rows")
    for paths in ([*two.values()], [*two.values()] * 2):
        with pytest.raises(PathIntError, match=r"samples.*name each"):
            read_counts(paths, genes="rows")


@pytest.mark.parametrize("source", [{}, {"a": [1], 0: [2]}, {"": [1]}, {("a", 1): [1]}])
def test_keys_are_names_or_times(source):
    with pytest.raises(ArgumentError, match="names for several samples"):
        read_counts(source)


@pytest.mark.parametrize(
    "text",
    [
        ",kind,dose\nAC-1,T,10\nAA-1,B,0.5\n",  # scanpy
        '"","kind","dose"\n"AA-1","B",0.5\n"AC-1","T",10\n',  # write.csv
        '"kind" "dose"\n"AA-1" "B" 0.5\n"AC-1" "T" 10\n',  # write.table
        '"";"kind";"dose"\n"AA-1";"B";0,5\n"AC-1";"T";10\n',  # write.csv2
        ",kind,barcode,dose\n0,T,AC-1,10\n1,B,AA-1,0.5\n",
        '"","name","kind","dose"\n"1","AC-1","T",10\n"2","AA-1","B",0.5\n',
        "\ufeffMy cells\r\n\r\ncell\tkind\tdose\t\r\nAA-1\tB\t0.5\t\r\nAC-1 \tT\t10\t\r\nAA-1\tB\t0.5\t\r\n",
    ],
)
def test_annotations_as_tools_write_them(two, file, text):
    counts = read_counts(two["ctrl"], genes="rows", cells=file(text, "cells.txt"), time="Dose")
    assert counts.cells.to_dict("list") == {"kind": ["B", "T"], "dose": [0.5, 10]}
    assert counts["g"].times.tolist() == [0.5, 10]


def test_annotations_from_a_workbook_or_a_frame(two, tmp_path):
    frame = pd.DataFrame({"kind": ["T", "B"]}, pd.Index(["AC-1", "AA-1"], name="barcode"))
    frame.to_excel(tmp_path / "cells.xlsx")
    for cells in (frame, frame.reset_index(), frame.rename_axis(None), tmp_path / "cells.xlsx"):
        assert values(read_counts(two["ctrl"], genes="rows", cells=cells, where={"kind": "T"})) == {"g": [2], "h": [4]}


@pytest.mark.parametrize(
    "text",
    [
        ",dose\nstim_AA-1,4\nctrl_AA-1,1\nctrl_AC-1,2\nstim_AG-1,3\n",
        ",dose\nAA-1-stim,4\nAA-1-ctrl,1\nAC-1-ctrl,2\nAG-1-stim,3\n",
        "sample,barcode,dose\nstim,AA-1,4\nctrl,AA-1,1\nctrl,AC-1,2\nstim,AG-1,3\n",
        ",orig.ident,dose\nAA-1_2,stim,4\nAA-1_1,ctrl,1\nAC-1_1,ctrl,2\nAG-1_2,stim,3\n",
        ",barcode,dose\nstim_AA-1,AA-1,4\nctrl_AA-1,AA-1,1\nctrl_AC-1,AC-1,2\nstim_AG-1,AG-1,3\n",
    ],
)
def test_a_shared_barcode_gets_the_row_of_its_own_sample(two, file, text):
    assert read_counts(two, genes="rows", cells=file(text)).annotation("dose").tolist() == [1, 2, 3, 4]


def test_a_table_for_each_sample_or_a_row_for_each(two, file):
    tables = {"stim": file(",dose\nAA-1,4\nAG-1,3\n", "s.csv"), "ctrl": file(",dose\nAA-1,1\nAC-1,2\n", "c.csv")}
    assert read_counts(two, genes="rows", cells=tables).annotation("dose").tolist() == [1, 2, 3, 4]
    with pytest.raises(ArgumentError, match="not the samples"):
        read_counts(two, genes="rows", cells={"stim": tables["stim"]})
    counts = read_counts(two, genes="rows", cells=file("sample,seen\nstim,0.2\nctrl,0.1\n"), capture="seen")
    assert counts["g"].capture.tolist() == [0.1, 0.1, 0.2, 0.2]


def test_cells_that_either_side_lacks_are_counted(two, file):
    table = file("cell,sample,dose\nAA-1,stim,4\nAC-1,stim,9\nAG-1,stim,3\n")  # AC-1 has counts only in ctrl
    with pytest.warns(PathIntWarning, match=r"no row for 2 of the 4 cells.*skipped 1 row.*'stim: AC-1'"):
        counts = read_counts(two, genes="rows", cells=table)
    assert counts.annotation("dose") == pytest.approx([np.nan, np.nan, 3, 4], nan_ok=True)
    assert counts.annotation("sample").tolist() == ["ctrl", "ctrl", "stim", "stim"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",dose\nAA-1,1\nAC-1,2\nAG-1,3\n", "several cells .* are named 'AA-1'"),
        (",dose\nAC-1,1\nAC-1,2\n", "rows for 'AC-1' that differ"),
        (",dose\nAC.1,1\nAG.1,2\n", "names none of the cells.*'AC.1'.*'AA-1'"),
        ("AC-1,x\nAG-1,y\n", "no headings"),
        ("cell,dose,dose\nAC-1,1,2\n", "several columns headed 'dose'"),
        ("cell,,dose\nAC-1,1,2\n", "without a heading"),
        ("cell,kind,dose\nAC-1,T,1\nAG-1,2\n", "row 3 has 2 fields"),
        ("cell,sample\nAC-1,s1\nAG-1,s2\n", "'AC-1' has 'ctrl' under 'sample'.*'s1'.*rename"),
        ("sample,id,dose\nctrl,x,1\nctrl,y,2\n", "If its rows are cells"),
        ("cell\nAC-1\n", "no annotations"),
        ("", "no annotations"),
    ],
)
def test_a_table_that_cannot_be_matched_is_refused(two, file, text, message):
    with pytest.raises(DataError, match=message):
        read_counts(two, genes="rows", cells=file(text))


def test_rows_are_never_matched_by_their_order(file):
    from_r = file('"","dose"\n"1",0\n"2",1\n"3",2\n')
    with pytest.raises(DataError, match="have no names"):
        read_counts([4, 5, 6], cells=from_r)
    with pytest.raises(DataError, match="names none"):
        read_counts(pd.Series([4, 5, 6]), cells=from_r)  # pandas counts from 0
    assert read_counts(pd.Series([4, 5, 6], [3, 2, 1]), cells=from_r).annotation("dose").tolist() == [2, 1, 0]


def test_what_is_not_used_as_it_may_be_meant_is_said(two, file):
    with pytest.warns(PathIntWarning, match="kept 'dose' .* as text"):
        read_counts(two["ctrl"], genes="rows", cells=file("cell;dose\nAA-1;1.000\nAC-1;10\n"))
    with pytest.warns(PathIntWarning, match="'10 nM' is not a number"):
        read_counts(two["ctrl"], genes="rows", cells=file("cell,dose\nAA-1,0\nAC-1,10 nM\n"))
    with pytest.warns(PathIntWarning, match="skipped 1 row"):
        counts = read_counts(two["ctrl"], genes="rows", cells=file("cell,dose\n,nM\nAA-1,0\nAC-1,10\n"))
    assert counts.annotation("dose").tolist() == [0, 10]
    with pytest.warns(PathIntWarning, match='give time="time"'):
        assert read_counts(two["ctrl"], genes="rows", cells=file(",Time\nAA-1,1\nAC-1,2\n"))["g"].times is None


def test_the_metadata_of_an_anndata_agrees_with_it(tmp_path):
    obs = pd.DataFrame({"mito": np.float32([0.1, np.nan]), "ok": [True, False], "kind": pd.Categorical(["T", None])})
    data = pytest.importorskip("anndata").AnnData(np.ones((2, 1)), obs.set_axis(["a", "b"]))
    (tmp_path / "cells.csv").write_text(",mito,ok,kind\nb,0.3,FALSE,NA\na,0.1,TRUE,T\n")
    assert read_counts(data, cells=tmp_path / "cells.csv").annotation("mito") == pytest.approx([0.1, 0.3])


def subsets(items):
    return st.lists(st.sampled_from(items), min_size=1, unique=True)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.lists(st.tuples(subsets("ghk"), subsets("wxyz")), min_size=1, max_size=3), st.randoms())
def test_every_count_and_annotation_stays_with_its_cell(shapes, random):
    frames, rows = {}, []
    for number, (genes, cells) in enumerate(shapes):
        table = [[random.randrange(9) for _ in cells] for _ in range(len(genes) + 1)]
        frames[f"s{number}"] = pd.DataFrame(table, [*genes, "shared"], cells)
        rows += [(cell, f"s{number}", f"s{number} {cell}") for cell in cells]
    random.shuffle(rows)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        counts = read_counts(frames, genes="rows", cells=pd.DataFrame(rows, columns=["cell", "sample", "tag"]))
    tags = counts.annotation("tag")
    found = {(gene.gene, tags[at]): n for gene in counts for at, n in zip(gene.cells, gene.counts[:, 0], strict=True)}
    assert found == {(g, f"{s} {c}"): n for s, frame in frames.items() for (g, c), n in frame.stack().items()}


@pytest.mark.filterwarnings("ignore::sbml_pathint.PathIntWarning")
def test_a_comparison_resumes_only_with_the_same_annotations(two, file, tmp_path):
    def compare(text):
        counts = read_counts(two, genes="rows", cells=file(text))
        return spi.compare("constitutive", counts, groups="drug", out=tmp_path / "out.csv", workers=0)

    first = compare("sample,drug\nctrl,a\nstim,b\n")
    assert first.log2_fc_k_tx.tolist() == pytest.approx(np.log2([11 / 3, 15 / 7]), abs=1e-3)
    assert compare("sample,day,drug\nstim,1,b\nctrl,2,a\n").log2_fc_k_tx.tolist() == first.log2_fc_k_tx.tolist()
    with pytest.raises(PathIntError, match="groups"):
        compare("sample,drug\nctrl,b\nstim,a\n")
