"""The store for checked counts, from which they are read back one gene at a time."""

from __future__ import annotations

import copy
import os
import tempfile
import threading
import weakref
from collections.abc import Iterable, Sequence
from typing import IO

import numpy as np
from scipy.sparse import csr_array

from sbml_pathint._base import DataError
from sbml_pathint._counts.values import MISSING

_TILE_ENTRIES = 2**20
"""The entries that are held in memory before they go to the temporary file."""
_ENTRY_BYTES = 8
"""A cell and its count, as two 32-bit integers."""


class CountMatrix:
    """A sparse gene-by-cell matrix holds the counts of one species.

    `add` fills it in any order, and `finish` makes it ready to read.

    Entries at the same place add up. They are kept in tiles, each of which is one batch of entries in SciPy's CSR
    form. The last tile stays in memory. Each full one keeps only its row pointers there, and its (cell, count) pairs go
    to a temporary file. So a large source with a row per cell is transposed without being held in memory.
    """

    def __init__(self) -> None:
        """Start an empty matrix, whose shape `finish` will set."""
        self._waiting = [np.zeros((3, 0), np.int32)]
        self._n_waiting = 0
        self._file: IO[bytes] | None = None
        self._lock = threading.Lock()
        self._tiles: list[tuple[int, memoryview, int]] = []  # first gene, row pointers, offset in the file
        self._addends: list[CountMatrix] = []

    @staticmethod
    def of_rows(rows: Iterable[np.ndarray]) -> CountMatrix:
        """Return a finished matrix of one or more genes, from an array for each with its count in every cell."""
        matrix = CountMatrix()
        for gene, counts in enumerate(rows):
            matrix.add_dense(counts[None, :], np.array([gene]), 0)
        return matrix.finish(gene + 1, len(counts))

    def add(self, genes: np.ndarray, cells: np.ndarray, counts: np.ndarray) -> None:
        """Add entries, given as three arrays with the position of the gene, that of the cell, and the count."""
        self._waiting.append(np.array([genes, cells, counts], np.int32))
        self._n_waiting += len(counts)
        if self._n_waiting >= _TILE_ENTRIES:
            self._write_tile()

    def add_dense(self, counts: np.ndarray, genes: np.ndarray, first_cell: int) -> None:
        """Add a block of shape [genes, cells], whose rows are at the positions `genes`, from `first_cell` on."""
        rows, columns = np.nonzero(counts)
        self.add(genes[rows], columns + first_cell, counts[rows, columns])

    def finish(self, n_genes: int, n_cells: int) -> CountMatrix:
        """Set the shape, after which no entry may be added, and return the matrix itself."""
        self._last_tile_start, self._last_tile = self._take_waiting()
        self._n_cells = n_cells
        self._genes, self._cells = np.arange(n_genes), np.arange(n_cells)
        return self

    def take(self, genes: np.ndarray | list[int] | slice, cells: np.ndarray | slice = slice(None)) -> CountMatrix:
        """Return a view of some genes and cells, in the order given."""
        view = copy.copy(self)
        view._genes, view._cells = self._genes[genes], self._cells[cells]
        view._addends = [addend.take(genes, cells) for addend in self._addends]
        return view

    def plus(self, other: CountMatrix) -> CountMatrix:
        """Return a view of the sum with a matrix of the same genes and cells. Missing counts stay missing."""
        view = copy.copy(self)
        view._addends = [*self._addends, other]
        return view

    def gene(self, position: int) -> np.ndarray:
        """Return one gene's count in each cell, which is negative where it is missing."""
        row = self._whole_row(position)[self._cells].astype(np.int64)
        for addend in self._addends:
            row += addend.gene(position)
        return row

    def first_repeat(self) -> tuple[int, int] | None:
        """Return the positions of a gene and a cell that were added twice, or None if there are none."""
        for gene in range(len(self._genes)):
            cells = np.sort(self._entries(gene)[0])
            if len(repeated := cells[1:][cells[1:] == cells[:-1]]):
                return gene, int(repeated[0])
        return None

    def _whole_row(self, position: int) -> np.ndarray:
        """Return one gene's count in every cell, before any are taken."""
        cells, counts = self._entries(position)
        return np.bincount(cells, counts, self._n_cells)

    def _entries(self, position: int) -> np.ndarray:
        """Return the cells and counts that were added for one gene, from all tiles, with the shape [2, entries]."""
        gene = int(self._genes[position])
        pairs = bytearray()
        with self._lock:
            for first_gene, pointers, offset in self._tiles:
                at = gene - first_gene
                if self._file is not None and 0 <= at < len(pointers) - 1:
                    self._file.seek(offset + _ENTRY_BYTES * pointers[at])
                    pairs += self._file.read(_ENTRY_BYTES * (pointers[at + 1] - pointers[at]))
        entries = np.frombuffer(pairs, np.int32).reshape(-1, 2).T
        at = gene - self._last_tile_start
        if 0 <= at < self._last_tile.shape[0]:
            row = slice(*self._last_tile.indptr[at : at + 2])
            return np.hstack([entries, [self._last_tile.indices[row], self._last_tile.data[row]]])
        return entries

    def _take_waiting(self) -> tuple[int, csr_array]:
        """Turn the waiting entries into a tile, and return the position of its first gene and the tile."""
        genes, cells, counts = np.concatenate(self._waiting, axis=1)
        self._waiting, self._n_waiting = [np.zeros((3, 0), np.int32)], 0
        if not len(genes):
            return 0, csr_array((1, 1), dtype=np.int32)
        # With a column for each entry, SciPy sorts by gene in linear time and merges nothing.
        first = int(genes.min())
        by_gene = csr_array((counts, (genes - first, np.arange(len(genes), dtype=np.int32))))
        return first, csr_array((by_gene.data, cells[by_gene.indices], by_gene.indptr))

    def _write_tile(self) -> None:
        """Move the waiting entries to the temporary file, which is created on first use."""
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


class StackedMatrix(CountMatrix):
    """A stacked matrix shows the cells of several matrices in turn, without copying their counts."""

    def __init__(self, parts: Sequence[CountMatrix], orders: Sequence[np.ndarray]) -> None:
        """Stack the parts. `orders` has each gene's position in each part, or -1 where its counts are missing."""
        super().__init__()
        self._parts = list(zip(parts, orders, strict=True))
        self.finish(len(orders[0]), sum(len(part._cells) for part in parts))

    def _whole_row(self, position: int) -> np.ndarray:
        """Return one gene's count in the cells of all parts."""
        places = [(part, order[self._genes[position]]) for part, order in self._parts]
        return np.concatenate([part.gene(at) if at >= 0 else np.full(len(part._cells), MISSING) for part, at in places])
