"""Counts from AnnData, in memory or in an .h5ad file, read in blocks."""

import itertools
import os
import subprocess
import sys
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sbml_pathint._base import ArgumentError, DataError, LimitError, PathIntError, listed
from sbml_pathint._counts import limits
from sbml_pathint._counts.counts import Counts, positions
from sbml_pathint._counts.matrix import Matrix
from sbml_pathint._counts.options import Options
from sbml_pathint._counts.values import PER_CELL, as_counts, as_numbers, shown

_BLOCK = 2**18


def read_h5ad(path: str, options: Options) -> Counts:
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
                return read_anndata(anndata.read_h5ad(path), options, path)
            matrices = dict(file.get("layers", {}))
            if "X" in file:
                matrices["X"] = file["X"]
            return _counts(path, read_elem(file["obs"]), read_elem(file["var"]), matrices, options)
    except PathIntError:
        raise
    except Exception as error:  # h5py and anndata raise many types for a damaged file
        raise DataError(f"cannot read {path} as AnnData: {error}. Check that it is complete.") from None


def read_anndata(data: Any, options: Options, source: str = "the AnnData") -> Counts:
    matrices = {name: data.layers[name] for name in data.layers if name is not None}
    if "X" in (options.layers or ["X"]) and (matrix := data.X) is not None:
        matrices["X"] = getattr(matrix, "group", matrix)  # a backed sparse matrix is read from its file
    return _counts(source, data.obs, data.var, matrices, options)


def _counts(source: str, obs: pd.DataFrame, var: pd.DataFrame, matrices: Mapping[str, Any], options: Options) -> Counts:
    limits.check_shape(source, len(var), len(obs))
    genes, names = tuple(map(str, var.index)), list(map(str, obs.index))
    per_cell = {option: _annotation(source, obs, key, option) for option, key in options.per_cell.items()}
    wanted = np.full(len(genes), not options.select)
    if options.select:
        wanted[positions(options.select, genes, source)] = True
    choices = f" Its choices for `layers`: {listed([shown(name) for name in matrices]) or 'none'}."

    def load(layer: str) -> Matrix:
        if layer not in matrices:
            raise ArgumentError(f"{source} has no layer {shown(layer)}.{choices}")
        matrix, where = Matrix(), f"{source}, layer {shown(layer)}"

        def place(at: int) -> str:
            return f"{where}, row {rows[at] + 1} ({shown(names[rows[at]])}), column {shown(genes[columns[at]])}"

        for block in _blocks(where, matrices[layer], (len(names), len(genes))):
            rows, columns, values = (part[wanted[block.col]] for part in (block.row, block.col, block.data))
            counts = as_counts(as_numbers(values, place), place, advice=choices if len(matrices) > 1 else "")
            matrix.add(columns, rows, counts)
        return matrix.finish(len(genes), len(names))

    species = [load(layer) for layer in options.layers or ["X"]]
    return Counts(source, species, pd.DataFrame(index=names), per_cell, genes)


def _annotation(source: str, obs: pd.DataFrame, key: str, option: str) -> np.ndarray:
    if key not in obs.columns:
        choices = listed([shown(name) for name in obs.columns]) or "none"
        raise ArgumentError(f"{source} has no obs column {shown(key)}. Its columns: {choices}.")

    def place(i: int) -> str:
        return f"{source}, obs row {i + 1} ({shown(obs.index[i])}), column {shown(key)}"

    return PER_CELL[option](as_numbers(np.asarray(obs[key]), place), place)


def _blocks(where: str, matrix: Any, shape: tuple[int, int]) -> Iterator[sparse.coo_array]:
    """Parts of a matrix that add up to it. A sparse matrix in a file is a mapping of its three arrays."""
    in_file = isinstance(matrix, Mapping)
    if tuple(matrix.attrs["shape"] if in_file else matrix.shape) != shape:
        raise DataError(f"{where} does not have the shape of obs and var. Write the file again.")
    if in_file or sparse.issparse(matrix):
        form = matrix.attrs["encoding-type"] if in_file else "csc_matrix" if matrix.format == "csc" else "csr_matrix"
        arrays = matrix if in_file else vars(matrix.asformat(form[:3]))
        try:
            if form == "csc_matrix":
                yield from (block.T for block in _sparse_rows(arrays, shape[::-1]))
            else:
                yield from _sparse_rows(arrays, shape)
        except ValueError:
            raise DataError(f"{where} is a damaged sparse matrix. Write the file again.") from None
        return
    if shape[0] * shape[1] > limits.DENSE_VALUES:
        raise LimitError(f"{where} has more than {limits.DENSE_VALUES:,} values. Store it as sparse.")
    step = max(1, _BLOCK // max(1, shape[1]))
    for start in range(0, shape[0], step):
        block = np.asarray(matrix[start : start + step])
        rows, columns = np.nonzero(block)
        yield sparse.coo_array((block[rows, columns].astype(float), (rows + start, columns)), shape)


def _sparse_rows(arrays: Mapping[str, Any], shape: tuple[int, int]) -> Iterator[sparse.coo_array]:
    pointers = np.asarray(arrays["indptr"][: shape[0] + 2], np.int64)
    lengths = np.diff(pointers)
    if len(lengths) != shape[0] or pointers[0] or (lengths < 0).any() or (lengths > limits.CELLS).any():
        raise ValueError("these are not the row pointers of a CSR matrix")
    cuts = np.unique(np.searchsorted(pointers, [*range(0, pointers[-1], _BLOCK), pointers[-1]]))
    for start, stop in itertools.pairwise(cuts):
        values, columns = (arrays[name][pointers[start] : pointers[stop]] for name in ("data", "indices"))
        rows = np.repeat(np.arange(start, stop), lengths[start:stop])
        block = sparse.coo_array((values.astype(float), (rows, columns)), shape)
        yield block.tocsr().tocoo()  # entries at the same place add up
