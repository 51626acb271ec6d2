"""Where checked counts are kept, and how they are read back one gene at a time."""

from __future__ import annotations

import os
import tempfile
import threading
import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from sbml_pathint._base import DataError
from sbml_pathint._counts.values import MISSING

_TILE_ENTRIES = 2**20
"""The entries that are held in memory before they go to the temporary file."""
_ENTRY_BYTES = 8
"""A cell and its count, as two 32-bit integers."""


@dataclass(frozen=True, eq=False)
class CountMatrix:
    """A gene-by-cell matrix shows the counts of one species. Selecting from it, or joining it, copies no counts."""

    whole_row: Callable[[int], np.ndarray]
    """The function that reads one gene's count in every cell, by the positions before any were selected."""
    genes: np.ndarray
    """The positions of the genes that are shown. `cells` has those of the cells."""
    cells: np.ndarray

    @classmethod
    def of_gene(cls, counts: np.ndarray) -> CountMatrix:
        """Return the matrix of one gene, from its count in each cell."""
        return cls(lambda _: counts, np.arange(1), np.arange(len(counts)))

    @classmethod
    def stacked(cls, parts: Sequence[CountMatrix], orders: Sequence[np.ndarray]) -> CountMatrix:
        """Return the cells of each part in turn. `orders` has each gene's position in each part, or -1 if missing."""

        def whole_row(gene: int) -> np.ndarray:
            places = zip(parts, (order[gene] for order in orders), strict=True)
            rows = [part.gene(at) if at >= 0 else np.full(len(part.cells), MISSING) for part, at in places]
            return np.concatenate(rows)

        return cls(whole_row, np.arange(len(orders[0])), np.arange(sum(len(part.cells) for part in parts)))

    def take(self, genes: np.ndarray | list[int] | slice, cells: np.ndarray | slice = slice(None)) -> CountMatrix:
        """Return some genes and cells, in the order given."""
        return CountMatrix(self.whole_row, self.genes[genes], self.cells[cells])

    def plus(self, other: CountMatrix) -> CountMatrix:
        """Return the sum with a matrix of the same genes and cells. Missing counts stay missing."""
        genes, cells = np.arange(len(self.genes)), np.arange(len(self.cells))
        return CountMatrix(lambda gene: self.gene(gene) + other.gene(gene), genes, cells)

    def gene(self, position: int) -> np.ndarray:
        """Return one gene's count in each cell, which is negative where it is missing."""
        return self.whole_row(int(self.genes[position]))[self.cells].astype(np.int64)


class CountStore:
    """A store collects the entries of a sparse matrix in any order. `finish` then gives them as a `CountMatrix`.

    Entries at the same place add up. They are kept in tiles, each of which is one batch of entries in SciPy's CSR
    form. The row pointers stay in memory. The (cell, count) pairs go to a temporary file, unless there is only one
    small tile. So a large source with a row per cell is transposed without being held in memory.
    """

    def __init__(self) -> None:
        """Start an empty store."""
        self._waiting: list[np.ndarray] = []
        self._n_waiting = 0
        self._tiles: list[tuple[int, memoryview, int]] = []  # first gene, row pointers, offset in the file
        self._lock = threading.Lock()
        self._file = tempfile.SpooledTemporaryFile(_ENTRY_BYTES * _TILE_ENTRIES)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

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
        """Return the matrix of this shape. No entry may be added afterwards."""
        if self._n_waiting:
            self._write_tile()

        def whole_row(gene: int) -> np.ndarray:
            cells, counts = self.entries(gene)
            return np.bincount(cells, counts, n_cells)

        return CountMatrix(whole_row, np.arange(n_genes), np.arange(n_cells))

    def entries(self, gene: int) -> np.ndarray:
        """Return the cells and counts that were added for one gene of a finished store, with the shape [2, entries]."""
        pairs = bytearray()
        with self._lock:
            for first_gene, pointers, offset in self._tiles:
                at = gene - first_gene
                if 0 <= at < len(pointers) - 1:
                    self._file.seek(offset + _ENTRY_BYTES * pointers[at])
                    pairs += self._file.read(_ENTRY_BYTES * (pointers[at + 1] - pointers[at]))
        return np.frombuffer(pairs, np.int32).reshape(-1, 2).T

    def _write_tile(self) -> None:
        """Sort the waiting entries by gene, and move them to the file."""
        genes, cells, counts = np.concatenate(self._waiting, axis=1)
        self._waiting, self._n_waiting = [], 0
        # With a column for each entry, SciPy sorts by gene in linear time and merges nothing.
        first = int(genes.min())
        tile = csr_array((counts, (genes - first, np.arange(len(genes), dtype=np.int32))))
        try:
            self._tiles.append((first, tile.indptr.data, self._file.seek(0, os.SEEK_END)))
            self._file.write(np.column_stack([cells[tile.indices], tile.data]).data)
            self._file.flush()
        except OSError as error:
            raise DataError(
                f"cannot keep the counts in a temporary file: {error.strerror}. Set TMPDIR to a folder with room."
            ) from None
