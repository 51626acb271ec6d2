"""Checked counts, kept in a temporary file and read back a gene at a time."""

import tempfile
import threading
import weakref
from dataclasses import dataclass

import numpy as np

from sbml_pathint._base import DataError

_TILE = 2**18
_WINDOW = 2**18


class Store:
    """A sparse gene-by-cell matrix, filled in any order.

    Entries are written in tiles. A tile holds a pointer for each gene in its range and then (cell, count)
    pairs sorted by gene, so a file with a row per cell is transposed without being held in memory.
    """

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(2**20)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._lock = threading.Lock()
        self._tiles: list[tuple[int, int, int]] = []  # first gene, number of genes, offset
        self._waiting: list[np.ndarray] = []
        self._size = 0
        self._first, self._window = 0, np.zeros((0, 0), np.int32)

    def add(self, genes: np.ndarray, cells: np.ndarray, counts: np.ndarray) -> None:
        self._waiting.append(np.column_stack([genes, cells, counts]).astype(np.int32))
        self._size += len(counts)
        if self._size >= _TILE:
            self.flush()

    def add_block(self, counts: np.ndarray, first_gene: int, first_cell: int) -> None:
        """Add a dense block with a row per gene."""
        genes, cells = np.nonzero(counts)
        self.add(genes + first_gene, cells + first_cell, counts[genes, cells])

    def flush(self) -> None:
        """Write what is waiting. Call it before the first read."""
        if self._size:
            entries = np.concatenate(self._waiting)
            entries = entries[np.argsort(entries[:, 0], kind="stable")]
            first, last = int(entries[0, 0]), int(entries[-1, 0])
            pointers = np.searchsorted(entries[:, 0], np.arange(first, last + 2)).astype(np.int32)
            try:
                self._tiles.append((first, last + 1 - first, self._file.seek(0, 2)))
                self._file.write(pointers.tobytes() + entries[:, 1:].tobytes())
                self._file.flush()
            except OSError as error:
                raise DataError(
                    f"cannot keep the counts in a temporary file: {error.strerror}. Set TMPDIR to a folder with room."
                ) from None
        self._waiting, self._size = [], 0

    def gene(self, index: int, cells: int) -> np.ndarray:
        with self._lock:
            end = self._first + len(self._window)
            if not self._first <= index < end:
                # Reading in order fetches ever more genes per visit to the tiles.
                ahead = min(2 * len(self._window), _WINDOW // cells) if index == end else 1
                self._first, self._window = index, self._genes(index, index + max(1, ahead), cells)
            return self._window[index - self._first].astype(np.int64)

    def _genes(self, start: int, stop: int, cells: int) -> np.ndarray:
        counts = np.zeros((stop - start, cells), np.int32)
        for first, genes, offset in self._tiles:
            low, high = max(start, first), min(stop, first + genes)
            if low < high:
                pointers = self._read(offset + 4 * (low - first), high - low + 1)
                begin, end = int(pointers[0]), int(pointers[-1])
                pairs = self._read(offset + 4 * (genes + 1) + 8 * begin, 2 * (end - begin))
                rows = np.repeat(np.arange(low - start, high - start), np.diff(pointers))
                counts[rows, pairs[::2]] = pairs[1::2]
        return counts

    def _read(self, offset: int, numbers: int) -> np.ndarray:
        self._file.seek(offset)
        return np.frombuffer(self._file.read(4 * numbers), np.int32)


@dataclass
class Matrix:
    """One species: its counts, and which genes and cells of the store are used, in order."""

    store: Store
    stored_cells: int
    genes: np.ndarray
    cells: np.ndarray | None = None

    def gene(self, position: int) -> np.ndarray:
        counts = self.store.gene(int(self.genes[position]), self.stored_cells)
        return counts if self.cells is None else counts[self.cells]


@dataclass
class Dataset:
    """What a reader found. NaN marks a missing time or efficiency."""

    source: str
    genes: list[str]
    species: list[Matrix]
    n_cells: int
    cells: list[str] | None = None
    times: np.ndarray | None = None
    capture: np.ndarray | None = None
    weights: np.ndarray | None = None
