"""Opening HDF5 files safely, and reading the formats of 10x Genomics and loom."""

import html
import os
import subprocess
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sbml_pathint._base import ArgumentError, DataError, LimitError, PathIntError
from sbml_pathint._counts import limits
from sbml_pathint._counts.counts import Counts
from sbml_pathint._counts.formats.entries import array_entries, csr_entries, transposed
from sbml_pathint._counts.formats.h5ad import read_h5ad
from sbml_pathint._counts.formats.layers import feature_table, layer_advice, read_layer, read_layers
from sbml_pathint._counts.formats.unsupported import refuse_by_hdf5_groups
from sbml_pathint._counts.options import ReadOptions
from sbml_pathint._counts.values import quoted, shown

# The attributes that may hold the names in a loom, in lower case and in order of preference.
_LOOM_GENES = (
    "gene",
    "var_names",
    "gene_name",
    "gene_names",
    "genename",
    "_index",
    "name",
    "symbol",
    "accession",
    "gene_id",
    "id",
    "rownames",
)
_LOOM_CELLS = ("cellid", "obs_names", "cell_id", "cell_names", "_index", "barcode", "cell", "id", "colnames")


def is_hdf5(path: str) -> bool:
    """Return whether a file has the HDF5 signature, at its start or after a user block of 512, 1024, 2048, … bytes."""
    with open(path, "rb") as file:
        for offset in (0, *(2**power for power in range(9, os.path.getsize(path).bit_length()))):
            file.seek(offset)
            if file.read(8) == b"\x89HDF\r\n\x1a\n":
                return True
    return False


def read_hdf5(path: str, options: ReadOptions) -> Counts:
    """Return the counts in an .h5ad, loom or 10x file, which are told apart by their groups."""
    import h5py

    probe = [sys.executable, os.path.join(os.path.dirname(__file__), "h5probe.py"), path]
    status = subprocess.run(probe, stdin=subprocess.DEVNULL, capture_output=True).returncode
    if status not in (0, 1, 2):  # 1 and 2 are Python's own failures, which say nothing about the file
        raise DataError(f"{path} is damaged: the HDF5 library crashes or hangs on it. Write or fetch it again.")
    try:
        with h5py.File(path, "r") as file:
            if "X" not in file and "matrix" not in file:
                refuse_by_hdf5_groups(path, list(file))
            if "obs" in file and "var" in file:
                _check_size(path, [file[name] for name in ("obs", "var", "raw/var") if name in file])
                return read_h5ad(path, file, options)
            if "row_attrs" in file and "col_attrs" in file:
                return _read_loom(path, file, options)
            groups = {name: item for name, item in file.items() if isinstance(item, Mapping)}
            if genomes := [name for name, group in groups.items() if "indptr" in group and "barcodes" in group]:
                return _read_tenx(path, file, genomes, options)
            raise DataError(
                f"{path} is HDF5, but not AnnData, a loom or a 10x matrix: it holds {quoted(file) or 'nothing'}. "
                "Convert it to .h5ad."
            )
    except PathIntError:
        raise
    except Exception as error:  # h5py and anndata raise many types for a damaged file
        raise DataError(
            f"cannot read {path} as AnnData, a loom or a 10x matrix: {error}. Check that it is complete."
        ) from None


def _check_size(path: str, items: list[Any]) -> None:
    """Raise an error if the names and annotations, which are loaded whole, are too large.

    A small file can declare huge ones.
    """

    def size(item: Any, depth: int) -> int:
        if isinstance(item, Mapping):
            return sum(size(child, depth - 1) for child in item.values()) if depth else 0
        limits.check_shape(path, 0, max(getattr(item, "shape", None) or (0,)))
        return int(getattr(item, "nbytes", 0))

    if sum(size(item, 3) for item in items) > limits.NAME_BYTES:
        raise LimitError(f"{path} has over {limits.NAME_BYTES >> 30} GiB of names and annotations. Drop some.")


def _texts(dataset: Any) -> list[str]:
    """Return the values of a one-dimensional dataset as text."""
    return [value.decode() if isinstance(value, bytes) else str(value) for value in dataset[()].tolist()]


def _read_tenx(path: str, file: Any, genomes: list[str], options: ReadOptions) -> Counts:
    """Return the counts in a 10x file. It has one group, "matrix", or in Cell Ranger 2 one for each genome."""
    if options.genes == "columns":
        raise ArgumentError("a 10x matrix always has its genes in rows. Leave out `genes`.")
    if len(options.layers) > 1:
        raise ArgumentError(f"{path} has one species. For two, read the output of STARsolo, kallisto or velocyto.")
    default = genomes[0] if len(genomes) == 1 else "matrix"
    return read_layers(path, genomes, default, options, lambda genome: _read_genome(path, file[genome], options))


def _read_genome(path: str, group: Any, options: ReadOptions) -> Counts:
    """Return the counts in one group of a 10x file, which holds a sparse matrix compressed by cell."""
    keys = ("features/id", "features/name", "features/feature_type") if "features" in group else ("genes", "gene_names")
    _check_size(path, [group[key] for key in ("barcodes", *keys) if key in group])
    ids, names, *kinds = (_texts(group[key]) for key in keys if key in group)
    genes = feature_table(ids, names, kinds[0] if kinds else [""] * len(ids))
    cells = pd.DataFrame(index=_texts(group["barcodes"]))
    if tuple(group["shape"][:3]) != (len(genes), len(cells)):
        raise DataError(f"{path} does not have the shape of its features and barcodes. Write or fetch it again.")
    entries = transposed(csr_entries(path, group, (len(cells), len(genes))))
    return read_layer(path, path, cells, genes, entries, options, "", genes_in_rows=True)


def _loom_attributes(group: Any, size: int, labels: tuple[str, ...]) -> pd.DataFrame:
    """Return the attributes with one value for each row or column, indexed by the first of `labels` among them."""
    columns = {}
    for name, dataset in group.items():
        if getattr(dataset, "shape", None) != (size,):
            continue
        if dataset.dtype.kind in "SO":
            is_escaped = dataset.dtype.kind == "S"  # text of a fixed length spells what is not ASCII as XML does
            texts = [html.unescape(text) if is_escaped and "&#" in text else text for text in _texts(dataset)]
            columns[name] = np.array(texts, object)
        elif dataset.dtype.kind in "biuf":
            columns[name] = dataset[()].astype(dataset.dtype.newbyteorder("="))
    by_lower = {name.lower(): name for name in columns}
    label = next((by_lower[name] for name in labels if name in by_lower), None)
    index = pd.RangeIndex(size) if label is None else pd.Index(columns.pop(label), name=label)
    return pd.DataFrame(columns, index)


def _read_loom(path: str, file: Any, options: ReadOptions) -> Counts:
    """Return the counts in the chosen layers of a loom file."""
    if options.genes == "columns":
        raise ArgumentError("a loom always has its genes in rows. Leave out `genes`.")
    shape = file["matrix"].shape
    limits.check_shape(path, *shape)
    _check_size(path, [file["row_attrs"], file["col_attrs"]])
    genes = _loom_attributes(file["row_attrs"], shape[0], _LOOM_GENES)
    cells = _loom_attributes(file["col_attrs"], shape[1], _LOOM_CELLS)
    if genes.index.name is None and options.gene_names is None:
        raise DataError(
            f"{path} has no row attribute that is known to name the genes. "
            f"Give `gene_names` (--gene-names), from: {quoted(genes.columns) or 'none'}."
        )
    layers = {"matrix": file["matrix"], **file.get("layers", {})}

    def read(name: str) -> Counts:
        where = f"{path}, layer {shown(name)}"
        entries = array_entries(where, layers[name], shape)
        return read_layer(path, where, cells, genes, entries, options, layer_advice(layers), genes_in_rows=True)

    return read_layers(path, layers, "matrix", options, read)
