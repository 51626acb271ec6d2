"""Counts from AnnData, in memory or in an .h5ad file, read in blocks."""

import os
import subprocess
import sys
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from sbml_pathint._base import ArgumentError, DataError, LimitError, PathIntError, listed
from sbml_pathint._counts import limits
from sbml_pathint._counts.counts import positions
from sbml_pathint._counts.layouts import Layout
from sbml_pathint._counts.store import Dataset, Matrix, Store
from sbml_pathint._counts.values import as_capture, as_counts, as_numbers, as_times, shown

_BLOCK = 2**18
_Entries = Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]
"""Blocks of (cells, genes, values), for the values that are not zero."""


def read_h5ad(path: str, layers: tuple[str, ...], layout: Layout) -> Dataset:
    try:
        import anndata
        import h5py
    except ImportError:
        raise DataError(f"reading {path} needs anndata: pip install anndata.") from None
    read_elem = (anndata.io if hasattr(anndata, "io") else anndata.experimental).read_elem
    probe = [sys.executable, os.path.join(os.path.dirname(__file__), "h5probe.py"), path]
    if subprocess.run(probe, stdin=subprocess.DEVNULL, capture_output=True).returncode not in (0, 1, 2):
        raise DataError(f"{path} is damaged: the HDF5 library crashes or hangs on it. Write or fetch it again.")
    try:
        with h5py.File(path, "r") as file:
            if "obs" not in file or "var" not in file:
                raise DataError(f"{path} is HDF5 but not AnnData. Convert it to .h5ad.")
            if isinstance(file["obs"], h5py.Dataset):  # the format before anndata 0.7
                return read_anndata(anndata.read_h5ad(path), layers, layout, path)
            matrices = dict(file.get("layers", {}))
            if "X" in file:
                matrices["X"] = file["X"]
            return _dataset(path, read_elem(file["obs"]), read_elem(file["var"]), matrices, layers, layout)
    except PathIntError:
        raise
    except Exception as error:  # h5py and anndata raise many types for a damaged file
        raise DataError(f"cannot read {path} as AnnData: {error}. Check that it is complete.") from None


def read_anndata(data: Any, layers: tuple[str, ...], layout: Layout, source: str = "the AnnData") -> Dataset:
    matrices = {name: data.layers[name] for name in data.layers if name is not None}
    if (not layers or "X" in layers) and (matrix := data.X) is not None:
        matrices["X"] = getattr(matrix, "group", matrix)  # a backed sparse matrix is read from its file
    return _dataset(source, data.obs, data.var, matrices, layers, layout)


def _dataset(
    source: str, obs: Any, var: Any, matrices: Mapping[str, Any], layers: tuple[str, ...], layout: Layout
) -> Dataset:
    limits.check_shape(source, len(var), len(obs))
    genes, cells = [str(name) for name in var.index], [str(name) for name in obs.index]
    data = Dataset(source, genes, [], len(cells), cells)
    if layout.time:
        data.times = as_times(*_annotation(source, obs, layout.time))
    if layout.capture:
        data.capture = as_capture(*_annotation(source, obs, layout.capture))
    wanted = np.full(len(genes), layout.select is None)
    if layout.select is not None:
        wanted[positions(layout.select, genes, source)] = True
    choices = listed([shown(name) for name in matrices]) or "none"
    for layer in layers or ("X",):
        if layer not in matrices:
            raise ArgumentError(f"{source} has no layer {shown(layer)}. Its choices for `layers`: {choices}.")
        advice = f" Its choices for `layers`: {choices}." if len(matrices) > 1 else ""
        store = _load(f"{source}, layer {shown(layer)}", matrices[layer], data, wanted, advice)
        data.species.append(Matrix(store, len(cells), np.arange(len(genes))))
    return data


def _annotation(source: str, obs: Any, key: str) -> tuple[np.ndarray, Any]:
    if key not in obs.columns:
        choices = listed([shown(name) for name in obs.columns]) or "none"
        raise ArgumentError(f"{source} has no obs column {shown(key)}. Its columns: {choices}.")

    def place(i: int) -> str:
        return f"{source}, obs row {i + 1} ({shown(obs.index[i])}), column {shown(key)}"

    return as_numbers(np.asarray(obs[key]), place), place


def _load(where: str, matrix: Any, data: Dataset, wanted: np.ndarray, advice: str) -> Store:
    store = Store()
    for cells, genes, values in _entries(where, matrix, (data.n_cells, len(data.genes))):
        keep = wanted[genes]
        cells, genes = cells[keep], genes[keep]

        def place(at: int, cells: np.ndarray = cells, genes: np.ndarray = genes) -> str:
            cell = shown(data.cells[cells[at]] if data.cells else "")
            return f"{where}, row {cells[at] + 1} ({cell}), column {shown(data.genes[genes[at]])}"

        store.add(genes, cells, as_counts(as_numbers(values[keep], place), place, advice=advice))
    store.flush()
    return store


def _entries(where: str, matrix: Any, shape: tuple[int, int]) -> _Entries:
    in_file = isinstance(matrix, Mapping)
    if tuple(matrix.attrs["shape"] if in_file else matrix.shape) != shape:
        raise DataError(f"{where} does not have the shape of obs and var. Write the file again.")
    if in_file:
        by_cell = {"csr_matrix": True, "csc_matrix": False}[matrix.attrs["encoding-type"]]
        return _sparse(where, matrix["indptr"], matrix["indices"], matrix["data"], shape, by_cell)
    if hasattr(matrix, "tocsr"):
        matrix = matrix if matrix.format == "csc" else matrix.tocsr()
        return _sparse(where, matrix.indptr, matrix.indices, matrix.data, shape, matrix.format == "csr")
    if shape[0] * shape[1] > limits.DENSE_VALUES:
        raise LimitError(f"{where} has more than {limits.DENSE_VALUES:,} values. Store it as sparse.")
    return _dense(matrix, shape)


def _dense(matrix: Any, shape: tuple[int, int]) -> _Entries:
    step = max(1, _BLOCK // max(1, shape[1]))
    for start in range(0, shape[0], step):
        block = np.asarray(matrix[start : start + step])
        cells, genes = np.nonzero(block)
        yield cells + start, genes, block[cells, genes]


def _sparse(where: str, indptr: Any, indices: Any, data: Any, shape: tuple[int, int], csr: bool) -> _Entries:
    damaged = DataError(f"{where} is a damaged sparse matrix. Write the file again.")
    major, minor = shape if csr else shape[::-1]
    if len(indptr) != major + 1:
        raise damaged
    pointers = np.asarray(indptr[:], np.int64)
    lengths = np.diff(pointers)
    if pointers[0] or (lengths < 0).any() or pointers[-1] > min(len(indices), len(data)):
        raise damaged
    if lengths.max(initial=0) > limits.CELLS:
        raise damaged
    start = 0
    while start < major:
        stop = max(start + 1, int(np.searchsorted(pointers, pointers[start] + _BLOCK, "right")) - 1)
        part = slice(int(pointers[start]), int(pointers[stop]))
        inner, values = np.asarray(indices[part], np.int64), np.asarray(data[part])
        if ((inner < 0) | (inner >= minor)).any():
            raise damaged
        keys = np.repeat(np.arange(start, stop), lengths[start:stop]) * minor + inner
        if (np.diff(keys) <= 0).any():  # entries at the same place add up
            keys, groups = np.unique(keys, return_inverse=True)
            values = np.bincount(groups, values)
        outer, inner = np.divmod(keys, max(minor, 1))
        yield (outer, inner, values) if csr else (inner, outer, values)
        start = stop
