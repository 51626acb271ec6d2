"""Going through a dense or sparse matrix in blocks, so that it is never held in memory whole."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from sbml_pathint._base import DataError, LimitError
from sbml_pathint._counts import limits

_BLOCK_VALUES = 2**18

Entries = Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]
"""Blocks of the rows, columns and values of a matrix, without its zeros."""


def transposed(entries: Entries) -> Entries:
    """Return the entries of the transposed matrix."""
    return ((columns, rows, values) for rows, columns, values in entries)


def array_entries(where: str, matrix: Any, shape: tuple[int, int]) -> Entries:
    """Yield the entries of an array from NumPy, SciPy, h5py or Dask, which must have this shape."""
    if tuple(matrix.shape) != shape:
        raise DataError(f"{where} has the shape {matrix.shape}, and names for {shape}. Write the file again.")
    if sparse.issparse(matrix):
        if matrix.format == "csc":
            yield from transposed(csr_entries(where, vars(matrix), shape[::-1]))
        else:
            yield from csr_entries(where, vars(matrix.tocsr()), shape)
    elif hasattr(matrix, "dask"):
        starts = [np.cumsum([0, *sizes]) for sizes in matrix.chunks]
        for i, j in np.ndindex(matrix.numblocks):
            block = matrix.blocks[i, j].compute()
            for rows, columns, values in array_entries(where, block, (matrix.chunks[0][i], matrix.chunks[1][j])):
                yield rows + starts[0][i], columns + starts[1][j], values
    else:
        yield from _dense_entries(where, matrix, shape)


def _dense_entries(where: str, matrix: Any, shape: tuple[int, int]) -> Entries:
    """Yield the entries of a dense array that are not zero."""
    if shape[0] * shape[1] > limits.DENSE_VALUES:
        raise LimitError(f"{where} has more than {limits.DENSE_VALUES:,} values. Store it as sparse.")
    # A block is made of whole chunks, and grows along the rows first.
    chunk = getattr(matrix, "chunks", None) or (1, 1)
    width = max(1, min(shape[1], chunk[1] * max(1, _BLOCK_VALUES // (chunk[0] * chunk[1]))))
    height = chunk[0] * max(1, _BLOCK_VALUES // (chunk[0] * width))
    for top, left in itertools.product(range(0, shape[0], height), range(0, shape[1], width)):
        block = np.asarray(matrix[top : top + height, left : left + width])
        rows, columns = np.nonzero(block != 0)
        yield rows + top, columns + left, block[rows, columns]


def csr_entries(where: str, arrays: Mapping[str, Any], shape: tuple[int, int]) -> Entries:
    """Yield the entries of a matrix in compressed sparse row form, and refuse one that is inconsistent.

    `arrays` holds "indptr", "indices" and "data", in memory or in a file. `where` names the matrix in messages.
    """
    damaged = DataError(f"{where} is a damaged sparse matrix. Write the file again.")
    if any(len(arrays[name].shape) != 1 for name in ("indptr", "indices", "data")):
        raise damaged
    pointers = np.asarray(arrays["indptr"][: shape[0] + 2], np.int64)
    lengths = np.diff(pointers)
    if len(pointers) != shape[0] + 1 or pointers[0] or (lengths < 0).any() or (lengths > limits.CELLS).any():
        raise damaged
    if pointers[-1] > min(len(arrays["indices"]), len(arrays["data"]), limits.DENSE_VALUES):
        raise damaged
    # Each block is whole rows, with about as many entries as a block may have.
    cuts = np.unique(np.searchsorted(pointers, [*range(0, pointers[-1], _BLOCK_VALUES), pointers[-1]]))
    for start, stop in itertools.pairwise(cuts):
        columns, values = (np.asarray(arrays[name][pointers[start] : pointers[stop]]) for name in ("indices", "data"))
        if ((columns < 0) | (columns >= shape[1]) | (columns != columns.astype(np.intp))).any():
            raise damaged
        yield np.repeat(np.arange(start, stop), lengths[start:stop]), columns.astype(np.intp), values
