"""Reading AnnData, in memory or in an .h5ad file."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from sbml_pathint._base import ArgumentError, DataError
from sbml_pathint._counts.counts import Counts
from sbml_pathint._counts.formats.entries import Entries, array_entries, csr_entries, transposed
from sbml_pathint._counts.formats.headings import FEATURE_TYPE
from sbml_pathint._counts.formats.layers import layer_advice, read_layer, read_layers
from sbml_pathint._counts.options import ReadOptions
from sbml_pathint._counts.values import shown

_LayerGetters = Mapping[str, Callable[[], tuple[Any, pd.DataFrame]]]
"""For each layer, a function that returns its matrix and its table of genes. `.raw` has genes of its own."""


def read_h5ad(path: str, file: Any, options: ReadOptions) -> Counts:
    """Return the counts in an open .h5ad file. Only its tables of cells and genes are loaded whole."""
    try:
        import anndata
    except ImportError:
        raise DataError(f"reading {path} needs anndata: pip install anndata.") from None
    if not isinstance(file["obs"], Mapping):  # the format before anndata 0.7
        return read_anndata(anndata.read_h5ad(path), options, path)
    read = (anndata.io if hasattr(anndata, "io") else anndata.experimental).read_elem
    places = {"raw": ("raw/X", "raw/var"), "X": ("X", "var")}
    places |= {name: (f"layers/{name}", "var") for name in file.get("layers", ()) if name != "X" or "X" not in file}
    layers = {
        name: lambda matrix=matrix, genes=genes: (file[matrix], read(file[genes]))
        for name, (matrix, genes) in places.items()
        if matrix in file
    }
    return _read_chosen_layers(path, read(file["obs"]), read(file["var"]), layers, options)


def read_anndata(data: Any, options: ReadOptions, source: str = "the AnnData") -> Counts:
    """Return the counts in an AnnData object, which may be dense, sparse, backed by a file or in Dask."""
    layers: dict[str, Any] = {}
    if data.raw is not None:
        layers["raw"] = lambda: (data.raw.X, data.raw.var)
    layers |= {name: lambda name=name: (data.layers[name], data.var) for name in data.layers if name is not None}
    needs_main_matrix = any("X" in text for text in options.layers or ["X"])  # getting it can load a backed file
    if needs_main_matrix and (matrix := data.X) is not None:
        layers["X"] = lambda: (matrix, data.var)
    return _read_chosen_layers(source, data.obs.copy(), data.var, layers, options)


def _read_chosen_layers(
    source: str, cells: pd.DataFrame, main_genes: pd.DataFrame, layers: _LayerGetters, options: ReadOptions
) -> Counts:
    """Return the counts in the layers that the options choose. `cells` is `obs`, and `main_genes` is `var`."""
    if options.genes == "rows":
        raise ArgumentError("AnnData always has its genes in columns. Leave out `genes`.")

    def read(name: str) -> Counts:
        where = f"{source}, layer {shown(name)}"
        matrix, genes = layers[name]()
        if name == "raw":
            genes = _with_feature_types(genes, main_genes)
        entries = _stored_entries(where, matrix, (len(cells), len(genes)))
        advice = layer_advice([other for other in layers if other != "raw" or name != "raw"])
        return read_layer(source, where, cells, genes, entries, options, advice, genes_in_rows=False)

    return read_layers(source, layers, "X", options, read)


def _with_feature_types(raw_genes: pd.DataFrame, genes: pd.DataFrame) -> pd.DataFrame:
    """Return the genes of `.raw` with the columns of feature types that only `var` has, matched by name."""
    columns = [name for name in genes.columns if FEATURE_TYPE.fullmatch(str(name)) and name not in raw_genes]
    if genes.index.equals(raw_genes.index):
        return pd.concat([raw_genes, genes[columns]], axis=1)
    return raw_genes.join(genes.loc[~genes.index.duplicated(keep=False), columns])


def _stored_entries(where: str, matrix: Any, shape: tuple[int, int]) -> Entries:
    """Return the entries of an array, or of the HDF5 group in which AnnData stores a sparse matrix."""
    matrix = getattr(matrix, "group", matrix)  # a backed sparse matrix is read from its file
    if not hasattr(matrix, "keys") or hasattr(matrix, "shape"):
        return array_entries(where, matrix, shape)
    form = matrix.attrs.get("encoding-type", matrix.attrs.get("h5sparse_format"))
    form = form.decode() if isinstance(form, bytes) else str(form)
    if tuple(matrix.attrs.get("shape", matrix.attrs.get("h5sparse_shape", ()))) != shape:
        raise DataError(f"{where} does not have the shape of obs and var. Write the file again.")
    if form in ("csr", "csr_matrix"):
        return csr_entries(where, matrix, shape)
    if form in ("csc", "csc_matrix"):
        return transposed(csr_entries(where, matrix, shape[::-1]))
    raise DataError(f"{where} is stored as {shown(form)}, which is not a matrix. Write the file again.")
