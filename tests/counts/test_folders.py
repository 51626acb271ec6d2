"""Sums of layers, the folders of kb, Parse and alevin-fry, and the advice for formats that are not read."""

import bz2
import gzip
import io
import lzma
import shutil
import tarfile

import h5py
import numpy as np
import pandas as pd
import pytest

from sbml_pathint import ArgumentError, DataError, PathIntWarning, read_counts
from tests.counts import SAMPLES, values, writers
from tests.counts.writers import BARCODES, IDS, NAMES, SPLICED, UNSPLICED, folder, lines, mtx

pytestmark = pytest.mark.filterwarnings("error::sbml_pathint.PathIntWarning")
EXPECTED = dict(zip(NAMES, SPLICED.tolist(), strict=True))


def test_ambiguous_counts_are_named_and_can_be_added():
    path = SAMPLES / "kb_nac"
    with pytest.warns(PathIntWarning, match=r"left out the ambiguous.*--layers nascent,mature\+ambiguous"):
        assert read_counts(path, layers=["nascent", "mature"])["G0"].counts.tolist() == [[2, 1]] * 3
    with pytest.warns(PathIntWarning, match=r"give the folder and layers=\['mature\+ambiguous'\]"):
        read_counts(path / "cells_x_genes.mature.mtx")
    counts = read_counts(path, layers=["nascent", "mature+ambiguous"])
    assert (counts["G1"].counts.tolist(), counts.totals.tolist()) == ([[2, 8]] * 3, [20] * 3)
    assert values(read_counts(path, layers="mature + nascent + ambiguous", select="G1")) == {"G1": [10] * 3}
    for layers, message in ((["nascent+ambiguous", "mature+ambiguous"], "twice"), ("mature+x", "no layer 'x'")):
        with pytest.raises(ArgumentError, match=message):
            read_counts(path, layers=layers)


def test_a_sum_of_layers_is_the_same_as_a_layer_that_holds_it(tmp_path):
    missing = np.where(UNSPLICED == 5, np.nan, UNSPLICED).T
    layers = {"u": missing, "sum": missing + SPLICED.T, "X+X": UNSPLICED.T}
    data = pytest.importorskip("anndata").AnnData(SPLICED.T, var=pd.DataFrame(index=NAMES), layers=layers)
    options = {"select": ["NA", "Café"], "where": np.array([False, True, True, True])}
    summed, stored = (read_counts(data, layers=layers, **options) for layers in ("u+X", "sum"))
    assert summed.fingerprint == stored.fingerprint and summed["Café"].missing == 1
    assert values(read_counts(data, layers="X+X"))["Actb"] == UNSPLICED[0].tolist()
    assert values(read_counts(writers.loom(tmp_path), layers="spliced+unspliced"))["Actb"] == [33, 12, 8, 0]


def test_a_parse_folder(tmp_path):
    counts = read_counts(SAMPLES / "parse")
    assert values(counts) == {"AAA": [4, 0, 2], "BBB": [0, 1, 0]}
    assert counts.totals.tolist() == counts.annotation("tscp_count").tolist()
    assert list(read_counts(SAMPLES / "parse", where={"sample": "b"}).cells.index) == ["01_01_03"]
    files = {
        "DGE.mtx": mtx(SPLICED.T[:3]),
        "all_genes.csv": "gene_id,gene_name,genome\n" + lines(IDS, NAMES, ["mm10"] * 3).replace("\t", ","),
        "cell_metadata.csv": "bc_wells,sample\na,x\nb,x\nc,y\n",
    }
    with pytest.warns(PathIntWarning, match="columns of the square"):
        counts = read_counts(folder(tmp_path, {f"GSM1_{name}.gz": text for name, text in files.items()}))
    assert values(counts)["Actb"] == [30, 12, 7]


def test_an_alevin_fry_folder(tmp_path):
    path = SAMPLES / "alevin_fry"
    for source in (path, path / "alevin", path / "alevin/quants_mat.mtx"):
        with pytest.warns(PathIntWarning, match=r"took layers='spliced\+ambiguous'"):
            assert values(read_counts(source)) == {"E1": [4, 16], "E2": [6, 18]}
    assert read_counts(path, layers=["unspliced", "spliced+ambiguous"])["E2"].counts.tolist() == [[3, 6], [9, 18]]
    shutil.copytree(path, tmp_path / "af_quant")
    folder(tmp_path, {"af_map/map.rad": "", "af_quant/gene_id_to_name.tsv": "E9\tFos\nE2\tMyc\n"})
    assert values(read_counts(tmp_path, layers="unspliced")) == {"E1": [2, 8], "Myc": [3, 9]}


def test_alevin_fry_without_splicing(tmp_path):
    files = {".mtx": mtx(SPLICED.T), "_cols.txt": lines(NAMES), "_rows.txt": lines(BARCODES)}
    assert values(read_counts(folder(tmp_path, {f"alevin/quants_mat{n}": t for n, t in files.items()}))) == EXPECTED


@pytest.mark.parametrize("level", range(1, 10))
def test_bzip2_at_every_level(file, tmp_path, level):
    assert values(read_counts(file(bz2.compress(b"RNA\n1\n2\n", level)))) == {"RNA": [1, 2]}
    assert values(read_counts(file(f"BZh{level}\n1\n"))) == {f"BZh{level}": [1]}
    path = writers.cell_ranger_3(tmp_path / "10x", ending="")
    for plain in list(path.iterdir()):
        plain.rename(f"{plain}.bz2").write_bytes(bz2.compress((path / f"{plain.name}.bz2").read_bytes(), level))
    assert values(read_counts(path)) == EXPECTED


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress])
@pytest.mark.parametrize("start", [b"", b"RDX3\n"])
def test_r_files_are_refused_with_the_way_to_export_them(file, pack, start):
    with pytest.raises(DataError, match=r"R data file.*Matrix::writeMM"):
        read_counts(file(pack(start + b"X\n\0\0\0\3\0\4\3\1\0\3\5\0\0\0\0\5UTF-8"), "counts.rds"))


def test_the_files_that_the_advice_for_r_writes(tmp_path):
    files = {"matrix.mtx": mtx(SPLICED), "genes.tsv": lines(NAMES), "barcodes.tsv": lines(BARCODES)}
    assert values(read_counts(folder(tmp_path, files))) == EXPECTED


@pytest.mark.filterwarnings("ignore")
def test_zarr_is_refused_with_a_remedy_that_works(tmp_path):
    anndata = pytest.importorskip("anndata")
    pytest.importorskip("zarr")
    anndata.AnnData(SPLICED.T, var=pd.DataFrame(index=NAMES)).write_zarr(tmp_path / "a.zarr")
    for source in (tmp_path / "a.zarr", shutil.make_archive(tmp_path / "a.zarr", "zip", tmp_path / "a.zarr")):
        with pytest.raises(DataError, match=r"Zarr store.*anndata.read_zarr\(folder\).write_h5ad"):
            read_counts(source)
    anndata.read_zarr(tmp_path / "a.zarr").write_h5ad(tmp_path / "counts.h5ad")
    assert values(read_counts(tmp_path / "counts.h5ad")) == EXPECTED


@pytest.mark.parametrize(("groups", "message"), [(["assays"], "h5Seurat"), (["mod", "obs", "var"], "MuData")])
def test_other_hdf5_formats_are_named(tmp_path, groups, message):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for name in groups:
            file.create_group(name)
    with pytest.raises(DataError, match=f"{message} file"):
        read_counts(tmp_path / "a.h5")


@pytest.mark.parametrize("form", [tarfile.GNU_FORMAT, tarfile.PAX_FORMAT])
def test_a_tar_archive_is_named(file, form):
    stream = io.BytesIO()
    with tarfile.open(fileobj=stream, mode="w:gz", format=form) as archive:
        archive.add(SAMPLES / "parse", "parse")
    with pytest.raises(DataError, match="tar archive"):
        read_counts(file(stream.getvalue()))
