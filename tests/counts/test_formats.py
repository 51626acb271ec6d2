"""Matrix Market, 10x, loom, AnnData and Excel, as their tools write them."""

import datetime
import functools
import io
import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse

from sbml_pathint import DataError, LimitError, PathIntError, PathIntWarning, read_counts
from sbml_pathint._counts import limits, matrix
from sbml_pathint._counts.formats import entries, market
from tests.counts import values, writers
from tests.counts.writers import BARCODES, IDS, NAMES, SPLICED, UNSPLICED, folder, lines, mtx

EXPECTED = dict(zip(NAMES, SPLICED.tolist(), strict=True))
JOINT = np.stack([UNSPLICED, SPLICED], axis=-1)
FORMATS = {
    "Cell Ranger 3": writers.cell_ranger_3,
    "Cell Ranger 2": writers.cell_ranger_2,
    "STARsolo": functools.partial(writers.cell_ranger_3, ending=""),
    "kallisto": writers.kallisto,
    "10x 3": writers.tenx_3,
    "10x 2": writers.tenx_2,
    "loom 3": writers.loom,
    "loom 2": functools.partial(writers.loom, version=2),
}
BANNER = "%%MatrixMarket matrix coordinate integer general\n%\n"


def joint(counts):
    return np.array([record.counts for record in counts])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", FORMATS)
def test_every_format_gives_the_same_counts(tmp_path, monkeypatch, form):
    for module, name, size in (
        (matrix, "_TILE_ENTRIES", 2),
        (entries, "_BLOCK_VALUES", 2),
        (market, "_BLOCK_BYTES", 30),
    ):
        monkeypatch.setattr(module, name, size)
    path = FORMATS[form](tmp_path)
    counts = read_counts(path)
    assert values(counts) == EXPECTED and list(counts.cells.index) == BARCODES
    assert counts.fingerprint == read_counts(pd.DataFrame(SPLICED, NAMES, BARCODES), genes="rows").fingerprint
    one = read_counts(path, select="E2", gene_names="Accession" if "loom" in form else "id")
    assert values(one) == {"E2": EXPECTED["Café"]} and one["Café"].gene == "E2"
    assert one.totals.tolist() == SPLICED.sum(axis=0).tolist()


@pytest.mark.parametrize("form", ["Cell Ranger 3", "10x 3", "loom 3", "workbook"])
@pytest.mark.parametrize("limit", ["GENES", "CELLS"])
def test_the_limits_hold_for_each_format(tmp_path, monkeypatch, form, limit):
    path = FORMATS.get(form, writers.workbook)(tmp_path)
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(LimitError):
        read_counts(path, genes="rows")


def test_samples_that_share_a_folder(tmp_path):
    writers.cell_ranger_3(tmp_path, "GSM1_")
    writers.cell_ranger_3(tmp_path, "GSM2_", mtx(UNSPLICED))
    assert values(read_counts(tmp_path / "GSM1_matrix.mtx.gz")) == EXPECTED
    with pytest.raises(PathIntError, match=r"no main matrix.*'GSM1_matrix', 'GSM2_matrix'"):
        read_counts(tmp_path)
    assert values(read_counts(tmp_path, layers="GSM1_matrix")) == EXPECTED


def test_spliced_and_unspliced_from_starsolo(tmp_path):
    names = {"features.tsv": lines(IDS, NAMES), "barcodes.tsv": lines(BARCODES)}
    apart = folder(tmp_path / "new", names | {"spliced.mtx": mtx(SPLICED), "unspliced.mtx": mtx(UNSPLICED)})
    triples = "".join(f"{i + 1} {j + 1} {SPLICED[i, j]} {UNSPLICED[i, j]} 1\n" for i, j in np.ndindex(3, 4))
    together = folder(tmp_path / "old", names | {"matrix.mtx": f"{BANNER}3 4 12\n{triples}"})
    for path in (apart, together):
        assert np.array_equal(joint(read_counts(path, layers=["unspliced", "spliced"])), JOINT)
        with pytest.raises(PathIntError, match="'spliced', 'unspliced'"):
            read_counts(path)
    assert np.array_equal(joint(read_counts([apart / "unspliced.mtx", apart / "spliced.mtx"])), JOINT)


def test_spliced_and_unspliced_from_kallisto(tmp_path):
    files = {
        "nascent.mtx": mtx(UNSPLICED.T),
        "mature.mtx": mtx(SPLICED.T),
        "genes.txt": lines(IDS),
        "barcodes.txt": lines(BARCODES),
    }
    path = folder(tmp_path / "nac", {f"cells_x_genes.{name}": text for name, text in files.items()})
    assert np.array_equal(joint(read_counts(path, layers=["nascent", "mature"])), JOINT)
    for layer, counts, cells in (("spliced", SPLICED, [0, 1, 2, 3]), ("unspliced", UNSPLICED, [3, 0, 1])):
        files = {"mtx": mtx(counts.T[cells]), "genes.txt": lines(IDS), "barcodes.txt": lines(np.take(BARCODES, cells))}
        path = folder(tmp_path / "lamanno", {f"{layer}.{name}": text for name, text in files.items()})
    with pytest.warns(PathIntWarning, match=r"columns of the square.*skipped 1 barcode"):
        counts = read_counts(path, layers=["unspliced", "spliced"])
    assert np.array_equal(joint(counts), JOINT[:, [3, 0, 1]])


def test_other_ways_to_write_a_matrix(tmp_path):
    dense = io.BytesIO()
    scipy.io.mmwrite(dense, SPLICED)
    repeated = mtx(SPLICED).replace("3 4 6\n", "3 4 7\n1 1 20\n").replace("1 1 30", "1 1 10")
    spaced = mtx(SPLICED).replace(" ", "\t ").replace("\n", "\r\n\r\n")
    for text in (dense.getvalue().decode(), repeated, spaced, mtx(SPLICED.T), mtx(SPLICED * 1.0, precision=16)):
        assert values(read_counts(writers.cell_ranger_3(tmp_path, matrix=text))) == EXPECTED
    headed = {"a.mtx": mtx(SPLICED), "genes.csv": "gene_id,name\n" + lines(IDS, NAMES).replace("\t", ",")}
    assert values(read_counts(folder(tmp_path / "b", headed | {"barcodes.tsv": lines(["x", *BARCODES])}))) == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BANNER + "3 4 2\n1 1 1\n", "1 of the 2 entries"),
        (BANNER + "3 4 1\n1 1 1\n1 2 1\n", "more than the 1 entr"),
        (BANNER + "3 4 2\n1 1 1\n\n4 1 1\n", "row 6 is outside"),
        (BANNER + "3 4 1\n0 1 1\n", "row 4 is outside"),
        (BANNER + "3 4 2\n1 1 1\n2 x 1\n", "row 5 should hold 3 numbers"),
        (BANNER + "3 4 2\n1 1 1\n2 1\n", "row 5 should hold 3 numbers"),
        (BANNER + "3 4 1\n2 3 1.5\n", r"row 2 \('Café'\), column 'AG-1': 1.5 is not a whole"),
        (BANNER + "3 4 1\n2 3 -1\n", "negative"),
        (BANNER + "3 5 0\n", "3 genes and 4 barcodes"),
        (BANNER + "3 x 0\n", "row 3 should give the size"),
        (BANNER.replace("integer", "pattern") + "3 4 1\n1 1\n", "'pattern general' matrix"),
        ("3 4 0\n", "does not start as"),
    ],
)
def test_a_bad_matrix_is_refused_with_its_place(tmp_path, text, message):
    with pytest.raises(DataError, match=message):
        read_counts(writers.cell_ranger_3(tmp_path, matrix=text))


def test_a_folder_says_what_it_lacks(tmp_path):
    (writers.cell_ranger_3(tmp_path / "raw") / "barcodes.tsv.gz").unlink()
    writers.cell_ranger_3(tmp_path / "filtered")
    with pytest.raises(DataError, match="one of 'filtered', 'raw'"):
        read_counts(tmp_path)
    with pytest.raises(DataError, match=r"no barcodes\.tsv beside it"):
        read_counts(tmp_path / "raw")


def test_antibodies_are_not_genes(tmp_path):
    kinds = ["Gene Expression", "Gene Expression", "Antibody Capture"]
    path = writers.tenx_3(tmp_path, SPLICED * [[1], [1], [10**5]], ["CD4", "Myc", "CD4"], kinds)
    with pytest.warns(PathIntWarning, match="skipped 1 of the type 'Antibody Capture'"):
        counts = read_counts(path)
    assert (counts.genes, counts.totals.tolist()) == (("CD4", "Myc"), SPLICED[:2].sum(axis=0).tolist())


@pytest.mark.filterwarnings("error")
def test_genes_that_share_a_name_go_by_their_ids(tmp_path):
    counts = read_counts(writers.tenx_3(tmp_path, names=["TBCE", "Myc", "TBCE"]))
    assert (counts.genes, counts.select("TBCE").genes) == (("E1", "Myc", "E3"), ("E1", "E3"))


def test_one_of_several_genomes_is_chosen(tmp_path):
    path = writers.tenx_2(tmp_path, [("hg19", UNSPLICED), ("mm10", SPLICED)])
    with pytest.raises(PathIntError, match="'hg19', 'mm10'"):
        read_counts(path)
    assert values(read_counts(path, layers="mm10")) == EXPECTED


def test_a_loom_has_layers_and_annotations(tmp_path):
    counts = read_counts(writers.loom(tmp_path), layers=["unspliced", "spliced"], time="hours", where={"Tissue": "b"})
    assert np.array_equal(joint(counts), JOINT[:, [1, 3]]) and counts[0].times.tolist() == [0, 2.5]
    path = writers.loom(tmp_path, gene="Locus")
    with pytest.raises(DataError, match=r"`gene_names`.*'Locus'"):
        read_counts(path)
    assert values(read_counts(path, gene_names="Locus")) == EXPECTED


def test_a_small_file_cannot_declare_huge_names(tmp_path):
    path = writers.loom(tmp_path)
    with h5py.File(path, "a") as file:
        file.create_dataset("col_attrs/notes", (4,), "S1000000000", chunks=(1,))
    with pytest.raises(LimitError, match="names and annotations"):
        read_counts(path)


@pytest.fixture
def data():
    anndata = pytest.importorskip("anndata")
    return anndata.AnnData(
        scipy.sparse.csr_matrix(SPLICED.T), pd.DataFrame(index=BARCODES), pd.DataFrame({"gene_ids": IDS}, NAMES)
    )


def test_raw_is_suggested_and_has_its_own_genes(tmp_path, data):
    data.raw = data
    data = data[:, :2].copy()
    data.X = data.X / 7
    data.write_h5ad(tmp_path / "a.h5ad")
    backed = pytest.importorskip("anndata").read_h5ad(tmp_path / "a.h5ad", backed="r")
    for source in (data, tmp_path / "a.h5ad", backed):
        with pytest.raises(DataError, match="layers='raw'"):
            read_counts(source)
        assert values(read_counts(source, layers="raw")) == EXPECTED
    assert values(read_counts(backed[1:], layers="raw")) == {gene: row[1:] for gene, row in EXPECTED.items()}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("form", ["fixed length", "h5sparse", "user block"])
def test_other_ways_to_write_anndata(tmp_path, data, form):
    data.write_h5ad(tmp_path / "plain.h5ad")
    size = 2048 if form == "user block" else None
    with h5py.File(tmp_path / "plain.h5ad") as plain, h5py.File(tmp_path / "a.h5ad", "w", userblock_size=size) as file:
        for name in plain:
            plain.copy(name, file)
        if form == "fixed length":
            for item in (file["X"], file["obs"], file["var"], file["var/_index"]):
                for key in ("encoding-type", "encoding-version"):
                    item.attrs[key] = np.bytes_(item.attrs[key])
        if form == "h5sparse":
            file["X"].attrs.clear()
            file["X"].attrs.update(h5sparse_format="csr", h5sparse_shape=(4, 3))
    assert (pytest.importorskip("anndata").read_h5ad(tmp_path / "a.h5ad").X.toarray() == SPLICED.T).all()
    assert values(read_counts(tmp_path / "a.h5ad")) == EXPECTED


@pytest.mark.parametrize("kind", [np.asarray, scipy.sparse.csr_matrix, scipy.sparse.csc_matrix])
def test_a_dask_matrix(data, kind):
    data.X = pytest.importorskip("dask.array").from_array(SPLICED.T, chunks=(3, 2)).map_blocks(kind)
    assert values(read_counts(data)) == EXPECTED


def test_a_workbook(tmp_path):
    assert values(read_counts(writers.workbook(tmp_path), genes="rows")) == EXPECTED
    table = [["Day 3"], [], [None, "gene", "a", "b", "c"], [None, "g", 1, "2", 3.0], [None, "h", None, 4]]
    path = writers.workbook(
        tmp_path, {"notes": [["Read me"]], "first": table[1:], "titled": [table[0], *(row[1:] for row in table[1:])]}
    )
    with pytest.warns(PathIntWarning, match="sheet 'first'; skipped the other sheets, 'titled'"):
        assert values(read_counts(path, genes="rows")) == {"g": [1, 2, 3], "h": [4]}
    assert values(read_counts(path, genes="rows", sheet="titled")) == {"g": [1, 2, 3], "h": [4]}
    with pytest.raises(DataError, match="Choose from 'notes', 'first', 'titled'"):
        read_counts(path, sheet="other")
    path = writers.workbook(tmp_path, {"a": [["0 min", "5 min"], [1, 2], [None, 3], [None, 4]]})
    assert read_counts(path)[0].times.tolist() == [0, 5, 5, 5]


def test_a_formula_stands_for_its_stored_result(tmp_path):
    path = writers.workbook(tmp_path, {"a": [["gene", "a", "b"], ["g", 1, 2], ["h", 3, "=B3*2"]]})
    with pytest.raises(DataError, match="row 3, column 3 is a formula"):
        read_counts(path, genes="rows")
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "b.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"<v />", b"<v>6</v>").replace(b"<v></v>", b"<v>6</v>"))
    assert values(read_counts(tmp_path / "b.xlsx", genes="rows")) == {"g": [1, 2], "h": [3, 6]}


def test_what_excel_does_to_a_table_is_named(tmp_path):
    path = writers.workbook(tmp_path, {"a": [["gene", "a"], [datetime.datetime(2020, 3, 1), 1]]})
    with pytest.warns(PathIntWarning, match="dates where Excel may have replaced gene names"):
        read_counts(path, genes="rows")
    path = writers.workbook(tmp_path, {"a": [["gene", "a", "b"], ["g", 1, 2], [], ["h", 1, "#DIV/0!"]]})
    with pytest.raises(DataError, match=r"row 4 \('h'\), column 'b': '#DIV/0!' is not a number"):
        read_counts(path, genes="rows")


def test_both_forms_of_the_published_10x_matrix(shared):
    path = shared / "counts/tenx/filtered_feature_bc_matrix"
    counts = read_counts(path)
    assert np.array_equal(joint(counts)[..., 0], scipy.io.mmread(path / "matrix.mtx.gz").toarray())
    assert counts.fingerprint == read_counts(path.with_suffix(".h5")).fingerprint


def test_the_published_loom(shared):
    path = shared / "counts/htseq/yeast.loom"
    with pytest.warns(PathIntWarning, match=r"7,124 genes in 3 cells.*'__no_feature'"), h5py.File(path) as file:
        assert np.array_equal(joint(read_counts(path))[..., 0], file["matrix"][:-5])
