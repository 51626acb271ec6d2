"""Antibodies, spike-ins and other features that are not genes, in every format that marks them."""

import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

from sbml_pathint import PathIntWarning, read_counts
from sbml_pathint._counts.formats import table
from tests.counts import SAMPLES, values, writers
from tests.counts.writers import BARCODES, IDS, SPLICED, lines, mtx

pytestmark = pytest.mark.filterwarnings("ignore::sbml_pathint.PathIntWarning")
FORMATS = ["folder", "10x", "loom", "anndata", "raw", "gene rows", "cell rows", "long"]
RNA, ANTIBODY = "Gene Expression", "Antibody Capture"


@pytest.fixture(params=FORMATS)
def read(request, tmp_path):
    """Write three features with these names and types in one format, and read them."""

    def write_and_read(names, types, **options):
        frame = pd.DataFrame(SPLICED, pd.Index(names, name="gene"), BARCODES)
        frame.insert(0, "feature_type", types)
        source = tmp_path / "counts.csv"
        if request.param == "folder":
            files = {"matrix.mtx": mtx(SPLICED), "features.tsv": lines(IDS, names, types)}
            source = writers.folder(tmp_path, files | {"barcodes.tsv": lines(BARCODES)})
        elif request.param == "10x":
            source = writers.tenx_3(tmp_path, SPLICED, names, types)
        elif request.param == "loom":
            source = writers.loom(tmp_path)
            with h5py.File(source, "a") as file:
                file["row_attrs/Gene"][:] = names
                file["row_attrs/FeatureType"] = np.array(types, h5py.string_dtype())
        elif request.param in ("anndata", "raw"):
            source = pytest.importorskip("anndata").AnnData(SPLICED.T, var=pd.DataFrame(index=names))
            source.raw = source
            source.var["feature_types"] = pd.Categorical(types)
            options["layers"] = "raw" if request.param == "raw" else None
        elif request.param == "long":
            frame.reset_index().melt(["gene", "feature_type"], var_name="cell", value_name="count").to_csv(source)
        else:
            options["genes"] = "rows" if request.param == "gene rows" else "columns"
            (frame if request.param == "gene rows" else frame.T).to_csv(source)
        return read_counts(source, **options)

    return write_and_read


@pytest.mark.parametrize(
    ("name", "types", "said"),
    [
        ("CD3", [RNA, ANTIBODY, RNA], ANTIBODY),
        ("CD3", ["GEX", "ADT", "GEX"], "ADT"),
        ("CD3", [" GEX.", "ADT", "ＧＥＸ"], "ADT"),
        ("tag", [RNA, "Something New", RNA], "Something New"),
        ("s1", ["gene", "spike-in", "gene"], "spike-in"),
        ("CD3|CD3E|AHS0033|pAbO", [""] * 3, "antibody"),
        ("Blank-12", [""] * 3, "control probe"),
    ],
)
def test_what_is_no_gene_is_skipped_said_and_can_be_selected(read, name, types, said):
    names, totals = ["Actb", name, "ERCC-00002"], (SPLICED[0] + SPLICED[2]).tolist()
    with pytest.warns(PathIntWarning, match=f"skipped 1 of the type '{said}'"):
        counts = read(names, types)
    assert (counts.genes, counts.totals.tolist()) == (("Actb", "ERCC-00002"), totals)
    assert read(names, types, select="Actb").totals.tolist() == totals
    everything = read(names, types, select=names)
    assert (values(everything), everything.totals.tolist()) == (dict(zip(names, SPLICED.tolist(), strict=True)), totals)


def test_biotypes_are_genes(read):
    assert read(list("abc"), ["protein_coding", "lncRNA", "gene"]).totals.tolist() == SPLICED.sum(axis=0).tolist()


def test_a_source_of_antibodies_alone_is_read(read):
    counts = read(list("abc"), [ANTIBODY] * 3)
    assert counts.totals.tolist() == SPLICED.sum(axis=0).tolist() and "found no genes" in counts.summary


@pytest.mark.filterwarnings("ignore:Variable names")
def test_a_name_that_a_gene_shares_with_an_antibody_means_the_gene(read):
    assert values(read(["CD4", "CD4", "Myc"], [RNA, ANTIBODY, RNA], select="CD4")) == {"CD4": SPLICED[0].tolist()}


@settings(max_examples=25)
@given(st.lists(st.sampled_from([RNA, ANTIBODY, "Custom"]), max_size=8), st.integers(0, 100))
def test_totals_do_not_depend_on_the_order_of_features(types, seed):
    random = np.random.default_rng(seed)
    types = random.permutation([*types, RNA, RNA])
    numbers = random.poisson(3, (len(types), 4))
    frame = pd.DataFrame(numbers, [f"g{at}" for at in range(len(types))], BARCODES).assign(feature_type=types)
    long = frame.reset_index(names="gene").melt(["gene", "feature_type"], var_name="cell", value_name="count")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(table, "_BLOCK_VALUES", 1)
        for counts in (read_counts(frame, genes="rows"), read_counts(long.sort_values(["gene", "cell"]))):
            assert counts.totals.tolist() == numbers[types == RNA].sum(axis=0).tolist()


def test_the_type_of_a_cell_in_a_long_table_is_not_that_of_its_genes(file):
    path = file("cell,type,gene,count\na,guide,A,1\nb,control,A,2\nb,control,B,3\n")
    assert values(read_counts(path)) == {"A": [1, 2], "B": [0, 3]}


def test_antibodies_in_an_h5ad_file():
    expected = pytest.importorskip("anndata").read_h5ad(SAMPLES / "antibodies.h5ad").X[:, :30].toarray()
    counts = read_counts(SAMPLES / "antibodies.h5ad")
    assert len(counts) == 30 and np.array_equal(counts.totals, expected.sum(axis=1))


def test_what_segmentation_tools_measure_is_no_gene(file):
    counts = read_counts(SAMPLES / "imaging.csv", genes="columns")
    assert counts.totals.tolist() == pd.read_csv(SAMPLES / "imaging.csv").eval("Stat1 + Actb").tolist()
    assert counts.summary.endswith("'Object_Nbr', 'TouchesBorder', 'Area'; the genes are 'Stat1', 'Actb'.")
    measures = "ImageNumber,ObjectNumber,AreaShape_Area,Location_Center_X,label,centroid-0,nuc_area,center_y,on_edge"
    assert read_counts(file(f"{measures},Areg,Fos\n" + "1," * 10 + "1\n"), genes="columns").genes == ("Areg", "Fos")


def test_the_summary_of_a_narrow_table_names_all_that_is_in_the_totals(file):
    path = file("Actb,Myc,qc\n1,2,50\n")
    assert "the genes are 'Actb', 'Myc', 'qc'." in read_counts(path, genes="columns", select="Myc").summary
    assert "the genes are 'Actb', 'Myc'." in read_counts(path, genes="columns", annotations="qc").summary
