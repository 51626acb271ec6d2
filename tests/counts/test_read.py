import gzip
import math
import pickle
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from hypothesis import given, settings, strategies as st

from sbml_pathint._base.errors import ArgumentError, DataError, LimitError, PathIntError, PathIntWarning
from sbml_pathint._counts import limits, matrix as store
from sbml_pathint._counts.formats import entries, table
from sbml_pathint._counts.read import read_counts
from tests.counts import values

GENES = "gene,c1,c2,c3\nNA,1,,3\n1-Mar,0,2,NA\n=X,3.0,4,5\nCafé,0,0,7\n"
EXPECTED = {"NA": [1, 3], "1-Mar": [0, 2], "=X": [3, 4, 5], "Café": [0, 0, 7]}
CELLS = "cell,Time,nuc,cyto,eff,note\na,0,1,2,0.1,x\nb,0.5,,4,0.2,y\nc,inf,5,6,0.3,z\n"


FORMS = {
    "clean": GENES,
    "tabs": GENES.replace(",", "\t"),
    "semicolons": GENES.replace(",", ";").replace("3.0", "3,0"),
    "blanks": GENES.replace(",,", ",NA,").replace(",", "   "),
    "padded": GENES.replace(",", " , "),
    "bom": GENES.encode("utf-8-sig"),
    "utf16": GENES.encode("utf-16"),
    "utf16 without bom": GENES.encode("utf-16-be"),
    "crlf": GENES.replace("\n", "\r\n"),
    "cr": GENES.replace("\n", "\r"),
    "gzip": gzip.compress(GENES.encode(), mtime=0),
    "title": "Counts, day 3\n\n" + GENES,
    "padded title": "Counts,,,\n,,,\n" + GENES,
    "comments": "# made by a tool\n# version,2\n" + GENES,
    "blank rows": GENES.replace("\n", "\n\n,,,\n"),
    "trailing separator": GENES.replace("\n", ",\n"),
    "no corner": GENES.removeprefix("gene"),
    "from R": GENES.removeprefix("gene,"),
    "names last": "c1,c2,c3,Gene\n1,,3,NA\n0,2,NA,1-Mar\n3.0,4,5,=X\n0,0,7,Café\n",
    "numbered cells": GENES.replace("gene,c1,c2,c3", "GENE,7,3,9"),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_table(file, form):
    assert values(read_counts(file(FORMS[form]), genes="rows")) == EXPECTED


def test_a_code_page_is_named_or_warned_about(file):
    path = file(GENES.encode("cp1252"))
    with pytest.warns(PathIntWarning, match="Windows-1252"):
        assert values(read_counts(path, genes="rows")) == EXPECTED
    assert values(read_counts(file(GENES.encode("cp437")), genes="rows", encoding="cp437")) == EXPECTED


@pytest.mark.parametrize("kind", [np.asarray, scipy.sparse.csr_matrix, scipy.sparse.csc_matrix])
def test_every_source_gives_the_same_records(tmp_path, monkeypatch, kind):
    anndata = pytest.importorskip("anndata")
    for module, name in ((store, "_TILE_ENTRIES"), (table, "_BLOCK_VALUES"), (entries, "_BLOCK_VALUES")):
        monkeypatch.setattr(module, name, 7)
    matrix = np.random.default_rng(1).poisson(1.0, (30, 9)).astype(float)
    matrix[matrix == 3] = np.nan
    frame = pd.DataFrame(matrix, [f"c{i}" for i in range(30)], [f"g{i}" for i in range(9)])
    frame.to_csv(tmp_path / "cells.csv")
    frame.T.to_csv(tmp_path / "genes.csv")
    data = anndata.AnnData(kind(matrix), obs=frame[[]], var=frame.T[[]])
    data.write_h5ad(tmp_path / "a.h5ad")
    backed = anndata.read_h5ad(tmp_path / "a.h5ad", backed="r")
    found = [
        read_counts(tmp_path / "cells.csv", genes="columns"),
        read_counts(tmp_path / "genes.csv", genes="rows"),
        read_counts(frame, genes="columns"),
        read_counts(frame.astype("Int64"), genes="columns"),
        read_counts(pd.read_csv(tmp_path / "genes.csv"), genes="rows"),
        read_counts(tmp_path / "a.h5ad"),
        read_counts(data),
        read_counts(backed),
    ]
    for counts in found:
        assert values(counts) == {gene: frame[gene].dropna().tolist() for gene in frame}
    assert len({counts.fingerprint for counts in found}) == 1
    assert read_counts(backed[:5, :2]).fingerprint == read_counts(frame.iloc[:5, :2], genes="columns").fingerprint
    frame.iloc[29, 8] = 40
    assert read_counts(frame, genes="columns").fingerprint != found[0].fingerprint


def test_layers_with_times_and_capture(tmp_path):
    anndata = pytest.importorskip("anndata")
    obs = pd.DataFrame({"t": pd.Categorical(["0", "5", "5"]), "eff": [0.1, 0.2, 0.3]}, index=list("abc"))
    layers = {"u": np.array([[1], [np.nan], [3]]), "s": scipy.sparse.csr_matrix([[4], [5], [0]])}
    path = tmp_path / "a.h5ad"
    anndata.AnnData(np.array([[0], [0.5], [1]]), obs=obs, layers=layers).write_h5ad(path)
    (record,) = read_counts(path, layers=("u", "s"), time="t", capture="eff")
    assert record.counts.tolist() == [[1, 4], [3, 0]]
    assert (record.times.tolist(), record.capture.tolist(), record.missing) == ([0, 5], [0.1, 0.3], 1)
    with pytest.raises(DataError, match=r"row 2 \('b'\), column '0': 0.5 is not a whole.*'s', 'u'"):
        read_counts(path)
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(DataError, match="as AnnData"):
        read_counts(path)


@pytest.mark.slow
def test_a_file_that_hangs_hdf5_is_refused(tmp_path):
    anndata = pytest.importorskip("anndata")
    path = tmp_path / "a.h5ad"
    anndata.AnnData(np.ones((2, 2))).write_h5ad(path)
    content = bytearray(path.read_bytes())
    first_string = content.index(b"GCOL") + 16
    content[first_string : first_string + 16] = bytes(16)  # a heap object of no length
    path.write_bytes(content)
    with pytest.raises(DataError, match=r"damaged|as AnnData"):
        read_counts(path)


def test_a_row_per_cell_keeps_times_and_capture_aligned(file):
    (record,) = read_counts(file(CELLS), columns=["NUC", "cyto"], capture="eff")
    record = pickle.loads(pickle.dumps(record))
    assert record.gene == "nuc+cyto"
    assert record.counts.tolist() == [[1, 2], [5, 6]]
    assert (record.times.tolist(), record.capture.tolist()) == ([0, math.inf], [0.1, 0.3])
    assert (record.n_cells, record.missing) == (2, 1)


def test_capture_as_a_number_an_array_or_a_series(file):
    def capture(value):
        return read_counts(file(GENES), genes="rows", capture=value)["NA"].capture.tolist()

    assert capture(0.5) == [0.5, 0.5]
    assert capture([0.1, 0.2, 0.3]) == [0.1, 0.3]
    assert capture(pd.Series({"c3": 0.3, "c1": 0.1, "c2": 0.2})) == [0.1, 0.3]
    with pytest.warns(PathIntWarning, match="1 of 3 cells"):
        assert capture([None, 0.2, 0.3]) == [0.3]
    for bad, message in (([0.1, 0.2], "3 cells"), (20, "fraction"), (0, "fraction"), ("eff", "no row")):
        with pytest.raises(PathIntError, match=message):
            capture(bad)


def test_a_time_row_among_genes(file):
    (record,) = read_counts(file("gene,a,b\ntime,0,2.5\ng,1,2\n"), genes="rows")
    assert (record.gene, record.times.tolist()) == ("g", [0, 2.5])


def test_two_files_are_matched_by_name(file):
    first = file("gene,a,b\ng,1,2\nh,3,4\n")
    counts = read_counts((first, file("gene,b,a\nh,40,30\ng,,10\n", "b.csv")), genes="rows")
    assert [record.counts.tolist() for record in counts] == [[[1, 10]], [[3, 30], [4, 40]]]
    with pytest.raises(DataError, match=r"different genes.*'h'"):
        read_counts((first, file("gene,a,b\ng,1,2\n", "b.csv")), genes="rows")


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("0 5\n1 7\n2 0\n3 5\n", {"histogram": True}),
        ("5\t0\n7\t1\n5\t3\n", {"histogram": "cells,count"}),
        ("Frequency,copies\n5,0\n7,1\n5,3\n", {"histogram": True}),
        ("5\n7\n0\n5\n", {"histogram": "cells"}),
        ("n,w\n0,5\n1,7\n3,5\n", {"columns": "n", "weights": "w"}),
    ],
)
def test_histograms(file, text, options):
    (record,) = read_counts(file(text), **options)
    assert (record.counts[:, 0].tolist(), record.weights.tolist()) == ([0, 1, 3], [5, 7, 5])


def test_one_gene(file):
    assert values(read_counts([1, None, 3.0], name="g")) == {"g": [1, 3]}
    assert values(read_counts(np.ma.array([1, 2, 3], mask=[0, 1, 0]))) == {"gene": [1, 3]}
    assert values(read_counts(file("1\nNA\n3\n"))) == {"gene": [1, 3]}
    assert values(read_counts(file("My cells\nMyc\n1\n3\n"))) == {"Myc": [1, 3]}
    assert read_counts([[1, 2], [3, 4]])[0].counts.tolist() == [[1, 2], [3, 4]]


def test_repeated_and_unobserved_genes_are_kept(file):
    with pytest.warns(PathIntWarning, match="repeats the gene name 'g'"):
        counts = read_counts(file("gene,a,b\ng,1,2\nempty,,\ng,3,4\n"), genes="rows")
    assert [(r.gene, r.n_cells, r.missing) for r in counts] == [("g", 2, 0), ("empty", 0, 2), ("g", 2, 0)]
    assert counts.select(["empty", "g"]).genes == ("empty", "g", "g")
    with pytest.raises(ArgumentError, match="2 genes are named"):
        counts["g"]
    with pytest.raises(ArgumentError, match="Did you mean 'empty'"):
        counts.select("EMPTY")


def test_only_selected_genes_are_checked(file):
    assert values(read_counts(file(CELLS), genes="columns", select=["cyto", "nuc"])) == {
        "cyto": [2, 4, 6],
        "nuc": [1, 5],
    }
    assert read_counts(file(GENES + "bad,1,-1,1\n"), genes="rows", select="=X").genes == ("=X",)


@pytest.mark.parametrize(
    ("value", "why"),
    [
        ("-1", "negative"),
        ("2.5", "not a whole number"),
        ("inf", "not a whole number"),
        ("many", "not a number"),
        ("1_0", "not a number"),
        ('"1,000"', "decimal mark"),
        ("2000001", "above the limit"),
    ],
)
def test_a_bad_value_is_refused_with_its_place(file, value, why):
    with pytest.raises(PathIntError, match=rf"row 4 \('h'\), column 'b': .*{why}"):
        read_counts(file(f"gene,a,b\n\ng,1,2\nh,3,{value}\n"), genes="rows")


def test_the_decimal_mark_settles_thousands(file):
    path = file("gene;a;b\ng;1.000;2\n")
    assert values(read_counts(path, genes="rows", decimal=",")) == {"g": [1000, 2]}
    assert values(read_counts(path, genes="rows", decimal=".")) == {"g": [1, 2]}


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (GENES, {}, "genes='rows' or genes='columns'"),
        ("0,5\n1,7\n", {}, "histogram="),
        ("0,5\n1,7\n", {"histogram": True}, "either column"),
        ("g,1,2\nh,3,4\n", {"genes": "rows"}, "header=True"),
        ("a,b\n1,2\n3,4\n", {"genes": "rows"}, "gene names are expected"),
        ("Time (min),n\n0,1\n", {"columns": "n"}, r"time='Time \(min\)'"),
        (GENES + "short,1\n", {"genes": "rows"}, "row 6 has 2 fields"),
        (GENES + '"open,1,2,3\n', {"genes": "rows"}, "row 6 is not valid CSV"),
        ("cell,n\na,1\nb,2\nTotal,3\n", {"columns": "n"}, "Remove the totals"),
        (GENES + "Total,4,6,15\n", {"genes": "rows"}, "Remove the totals"),
        ("gene,n\ng,1\ng,2\nh,3\n", {"columns": "n"}, "would be pooled"),
        ("time,n\n,1\n,2\n", {"columns": "n"}, "no time for any cell"),
        (GENES.encode() + b"\xe9,1,2,3\n", {"genes": "rows"}, "partly UTF-8"),
        (CELLS, {"columns": "nucl"}, "no column 'nucl'"),
        (CELLS, {"columns": "nuc", "layers": "X"}, "not AnnData"),
        (GENES, {"genes": "row"}, "Choose from"),
        ("", {}, "empty"),
        ("gene,a,b\n", {"genes": "rows"}, "no counts"),
        (b"PK\x03\x04", {}, "Save the table as CSV"),
        (gzip.compress(GENES.encode(), mtime=0)[:-9], {"genes": "rows"}, "complete"),
    ],
)
def test_doubts_are_questions(file, text, options, message):
    with pytest.raises(PathIntError, match=message):
        read_counts(file(text), **options)


@pytest.mark.parametrize("limit", ["GENES", "CELLS", "LINE_CHARACTERS", "TEXT_BYTES"])
def test_limits(file, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(LimitError):
        read_counts(file(GENES), genes="rows")


def test_memory_does_not_grow_with_the_counts(file, monkeypatch):
    monkeypatch.setattr(store, "_TILE_ENTRIES", 2**12)
    monkeypatch.setattr(table, "_BLOCK_VALUES", 2**12)

    def peak(genes):
        path = file("gene" + ",c" * 2000 + "".join(f"\ng{i}" + ",1" * 2000 for i in range(genes)))
        tracemalloc.start()
        try:
            assert sum(record.n_cells for record in read_counts(path, genes="rows")) == 2000 * genes
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(500) < 1.3 * peak(100)


PIECES = [*',,,;\t \n\n\r"#0123.-', "NA", "gene", "time", "n", "1e999", "\ufeff", "é", "\0", "Total"]
OPTIONS = [
    {},
    {"genes": "rows"},
    {"genes": "rows", "header": False},
    {"genes": "rows", "select": "n", "capture": "gene"},
    {"genes": "columns"},
    {"genes": "columns", "header": True, "decimal": ","},
    {"columns": "n", "weights": "gene"},
    {"histogram": True},
    {"histogram": "cells", "encoding": "utf-16"},
]
TABLES = st.integers(1, 4).flatmap(
    lambda n: st.lists(st.lists(st.sampled_from([*PIECES, "", *"012345"]), min_size=n, max_size=n), max_size=5)
)


@settings(max_examples=300)
@given(
    st.one_of(
        st.tuples(st.sampled_from([b"", b"\x1f\x8b", b"\xff\xfe", b"\x89HDF\r\n\x1a\n"]), st.binary()).map(b"".join),
        st.lists(st.sampled_from(PIECES), max_size=40).map(lambda parts: "".join(parts).encode()),
        TABLES.map(lambda rows: "\n".join(map(",".join, rows)).encode()),
    )
)
def test_any_bytes_give_counts_or_a_refusal(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "fuzz.csv"
    path.write_bytes(content)
    for options in OPTIONS:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", PathIntWarning)
            try:
                counts = read_counts(path, **options)
            except PathIntError:
                continue
        for record in counts:
            assert (record.counts >= 0).all()
            assert record.n_cells + record.missing == counts.n_cells


def test_published_gene_tables(shared):
    path = shared / "counts/txburst/SS3_active_X_UMI.csv"
    frame = pd.read_csv(path, index_col=0)
    assert values(read_counts(path, genes="rows")) == {g: row.dropna().tolist() for g, row in frame.iterrows()}
    pair = [shared / f"counts/monod/allen_C01_gaba_{kind}.csv" for kind in ("unspliced", "spliced")]
    expected = np.stack([pd.read_csv(path, index_col=0) for path in pair], axis=-1)
    assert np.array_equal([record.counts for record in read_counts(pair, genes="rows")], expected)


def test_published_time_course_and_histogram(shared):
    path = shared / "counts/ssit/DUSP1_Dex_100nM_Rep1_Rep2.csv"
    (record,) = read_counts(path, columns=["RNA_nuc", "RNA_cyto"])
    expected = pd.read_csv(path)[["time", "RNA_nuc", "RNA_cyto"]]
    assert np.array_equal(np.column_stack([record.times, record.counts]), expected)
    path = shared / "counts/stochasticgene/MYC_MOCK.txt"
    (record,) = read_counts(path, histogram=True)
    assert np.array_equal(np.column_stack([record.weights, record.counts]), np.loadtxt(path))


@pytest.mark.filterwarnings("ignore")
def test_published_layers(shared):
    anndata = pytest.importorskip("anndata")
    path = shared / "counts/scvelo/dentategyrus_100obs.h5ad"
    layers = anndata.read_h5ad(path).layers
    expected = np.stack([layers[name].toarray().T for name in ("unspliced", "spliced")], axis=-1)
    assert np.array_equal([r.counts for r in read_counts(path, layers=("unspliced", "spliced"))], expected)
