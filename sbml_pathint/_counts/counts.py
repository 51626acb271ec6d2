"""Counts of many genes, and the record of one."""

from __future__ import annotations

import difflib
import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from sbml_pathint._base import ArgumentError, listed
from sbml_pathint._counts.matrix import Matrix
from sbml_pathint._counts.values import MISSING, shown

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class GeneCounts:
    """The observed cells of one gene. All arrays have one entry per row of `counts`."""

    gene: str
    counts: np.ndarray
    """Integers, [rows, species]."""
    weights: np.ndarray
    """The number of cells that each row stands for: 1, except in a histogram."""
    times: np.ndarray | None
    """Times of observation, with inf for the stationary state."""
    capture: np.ndarray | None
    """Capture efficiencies in (0, 1], shared by the species."""
    missing: int
    """Cells left out because a count, the time or the efficiency is missing."""

    @property
    def n_cells(self) -> int:
        return int(self.weights.sum())


def positions(wanted: Iterable[str], genes: Sequence[str], source: str) -> list[int]:
    """Where the wanted genes are, in the order asked for. A repeated name gives every gene that has it."""
    found: dict[str, list[int]] = {name: [] for name in wanted}
    for at, name in enumerate(genes):
        if name in found:
            found[name].append(at)
    if unknown := [name for name, places in found.items() if not places]:
        folded = {name.casefold(): name for name in genes[:50_000]}
        close = difflib.get_close_matches(str(unknown[0]).casefold()[:200], folded, n=1)
        raise ArgumentError(
            f"{source} has no gene {listed([shown(name) for name in unknown])}. "
            + (f"Did you mean {shown(folded[close[0]])}?" if close else "Check the names and the layout.")
        )
    if not found:
        raise ArgumentError("no genes are selected. Name at least one.")
    return [at for places in found.values() for at in places]


@dataclass(frozen=True, eq=False, repr=False)
class Counts:
    """Checked counts, from `read_counts`. Iterate over it, or index it by gene name or position."""

    source: str
    _species: Sequence[Matrix]
    cells: pd.DataFrame
    """A row for each cell, or for each row of a histogram. The index has their names, or else their positions."""
    per_cell: Mapping[str, np.ndarray]
    """The "time", "capture" and "weights" of each row of `cells`, where given. NaN marks a missing value."""
    genes: tuple[str, ...] = ()

    @property
    def n_species(self) -> int:
        return len(self._species)

    @property
    def n_cells(self) -> int:
        """Cells in the source, observed or not."""
        return int(self.per_cell["weights"].sum()) if "weights" in self.per_cell else len(self.cells)

    def __len__(self) -> int:
        return len(self.genes)

    def __iter__(self) -> Iterator[GeneCounts]:
        return map(self._record, range(len(self)))

    def __contains__(self, gene: object) -> bool:
        return gene in self.genes

    def __getitem__(self, gene: str | int) -> GeneCounts:
        if not isinstance(gene, str):
            return self._record(gene)
        found = positions([gene], self.genes, self.source)
        if len(found) > 1:
            raise ArgumentError(f"{len(found)} genes are named {shown(gene)}. Use a position: {found[:10]}.")
        return self._record(found[0])

    def __repr__(self) -> str:
        return f"<Counts genes={len(self)} cells={self.n_cells} species={self.n_species}>"

    def select(self, genes: str | Iterable[str]) -> Counts:
        """The named genes, in the order given."""
        chosen = positions([genes] if isinstance(genes, str) else genes, self.genes, self.source)
        species = [matrix.take(chosen) for matrix in self._species]
        return replace(self, genes=tuple(self.genes[at] for at in chosen), _species=species)

    @cached_property
    def fingerprint(self) -> str:
        """A SHA-256 of every record. It does not depend on the name, format or orientation of the source."""
        digest = hashlib.sha256()
        for record in self:
            shape = [*record.counts.shape, record.missing, record.times is None, record.capture is None]
            digest.update(json.dumps([record.gene, *shape]).encode())
            for array in (record.counts, record.weights, record.times, record.capture):
                if array is not None:
                    digest.update(array.astype("<f8").tobytes())
        return digest.hexdigest()

    def _record(self, position: int) -> GeneCounts:
        counts = np.column_stack([matrix.gene(position) for matrix in self._species])
        weights = self.per_cell.get("weights", np.ones(len(counts), np.int64))
        seen = (counts != MISSING).all(axis=1) & (weights > 0)
        for values in self.per_cell.values():
            seen &= ~np.isnan(values)
        times, capture = (self.per_cell[key][seen] if key in self.per_cell else None for key in ("time", "capture"))
        return GeneCounts(self.genes[position], counts[seen], weights[seen], times, capture, int(weights[~seen].sum()))
