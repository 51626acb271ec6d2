"""The checked counts of one species, read back a gene at a time."""

from __future__ import annotations

import copy
import os
import tempfile
import threading
import weakref
from typing import IO

import numpy as np
from scipy.sparse import csr_array

from sbml_pathint._base import DataError

_TILE = 2**20


class Matrix:
    """A sparse gene-by-cell matrix. `add` fills it in any order, and `finish` makes it ready to read.

    Entries at the same place add up. They are kept in tiles of SciPy's CSR form. The last tile stays in
    memory. Each full one keeps only its row pointers there, and its (cell, count) pairs go to a temporary
    file, so that a large source with a row per cell is transposed without being held in memory.
    """

    def __init__(self) -> None:
        self._waiting = [np.zeros((3, 0), np.int32)]
        self._n_waiting = 0
        self._file: IO[bytes] | None = None
        self._lock = threading.Lock()
        self._tiles: list[tuple[int, memoryview, int]] = []  # first gene, row pointers, offset in the file
        self._addends: list[Matrix] = []

    def add(self, genes: np.ndarray, cells: np.ndarray, counts: np.ndarray) -> None:
        self._waiting.append(np.array([genes, cells, counts], np.int32))
        self._n_waiting += len(counts)
        if self._n_waiting >= _TILE:
            self._write_tile()

    def add_dense(self, counts: np.ndarray, genes: np.ndarray, first_cell: int) -> None:
        rows, columns = np.nonzero(counts)
        self.add(genes[rows], columns + first_cell, counts[rows, columns])

    def finish(self, n_genes: int, n_cells: int) -> Matrix:
        self._first, self._last = self._take_waiting()
        self._width = n_cells
        self._genes, self._cells = np.arange(n_genes), np.arange(n_cells)
        return self

    def take(self, genes: np.ndarray | list[int] | slice, cells: np.ndarray | slice = slice(None)) -> Matrix:
        """A view of some genes and cells, in the order given."""
        view = copy.copy(self)
        view._genes, view._cells = self._genes[genes], self._cells[cells]
        view._addends = [addend.take(genes, cells) for addend in self._addends]
        return view

    def plus(self, other: Matrix) -> Matrix:
        """Return a view of the sum with a matrix of the same genes and cells. Missing counts stay missing."""
        view = copy.copy(self)
        view._addends = [*self._addends, other]
        return view

    def gene(self, position: int) -> np.ndarray:
        """The count in each cell. It is negative where it is missing."""
        cells, counts = self._entries(position)
        row = np.bincount(cells, counts, self._width)[self._cells].astype(np.int64)
        for addend in self._addends:
            row += addend.gene(position)
        return row

    def first_repeat(self) -> tuple[int, int] | None:
        """A gene and a cell that were added twice."""
        for gene in range(len(self._genes)):
            cells = np.sort(self._entries(gene)[0])
            if len(repeated := cells[1:][cells[1:] == cells[:-1]]):
                return gene, int(repeated[0])
        return None

    def _entries(self, position: int) -> np.ndarray:
        gene, pairs = int(self._genes[position]), bytearray()
        with self._lock:
            for first, pointers, offset in self._tiles:
                if self._file is not None and 0 <= (at := gene - first) < len(pointers) - 1:
                    self._file.seek(offset + 8 * pointers[at])
                    pairs += self._file.read(8 * (pointers[at + 1] - pointers[at]))
        entries = np.frombuffer(pairs, np.int32).reshape(-1, 2).T
        if 0 <= (at := gene - self._first) < self._last.shape[0]:
            row = slice(*self._last.indptr[at : at + 2])
            return np.hstack([entries, [self._last.indices[row], self._last.data[row]]])
        return entries

    def _take_waiting(self) -> tuple[int, csr_array]:
        """The first gene that is waiting, and a tile that starts with it."""
        genes, cells, counts = np.concatenate(self._waiting, axis=1)
        self._waiting, self._n_waiting = [np.zeros((3, 0), np.int32)], 0
        if not len(genes):
            return 0, csr_array((1, 1), dtype=np.int32)
        # With a column for each entry, SciPy sorts by gene in linear time and merges nothing.
        first = int(genes.min())
        by_gene = csr_array((counts, (genes - first, np.arange(len(genes), dtype=np.int32))))
        return first, csr_array((by_gene.data, cells[by_gene.indices], by_gene.indptr))

    def _write_tile(self) -> None:
        first, tile = self._take_waiting()
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile()  # noqa: SIM115
                weakref.finalize(self._lock, self._file.close)  # every view shares the lock
            self._tiles.append((first, tile.indptr.data, self._file.seek(0, os.SEEK_END)))
            self._file.write(np.column_stack([tile.indices, tile.data]).astype(np.int32, copy=False).data)
            self._file.flush()
        except OSError as error:
            raise DataError(
                f"cannot keep the counts in a temporary file: {error.strerror}. Set TMPDIR to a folder with room."
            ) from None
