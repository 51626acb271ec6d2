"""Counts of many genes, and the record of one."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from sbml_pathint._base import ArgumentError
from sbml_pathint._counts.matrix import Matrix
from sbml_pathint._counts.selection import annotation, chosen_cells, positions
from sbml_pathint._counts.values import counted, quoted, shown

if TYPE_CHECKING:
    import pandas as pd

    from sbml_pathint._counts.selection import Where

_MOST_GENES_NAMED = 20
"""The summary names the genes of a source with up to this many, so that a column that is no gene is noticed."""


@dataclass(frozen=True, eq=False)
class GeneCounts:
    """The observed cells of one gene. All arrays have one entry per row of `counts`."""

    gene: str
    """The name of the gene."""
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
    cells: np.ndarray = field(default_factory=lambda: np.zeros(0, np.intp))
    """Where each row is in the `cells` and `totals` of the `Counts` that gave this gene."""

    def __post_init__(self) -> None:
        if not len(self.cells):
            object.__setattr__(self, "cells", np.arange(len(self.counts)))

    @property
    def n_cells(self) -> int:
        """The number of observed cells."""
        return int(self.weights.sum())


@dataclass(frozen=True, eq=False, repr=False)
class Counts:
    """Checked counts, from `read_counts`. Iterate over it, or index it by gene name or position."""

    source: str
    """What the counts were read from."""
    _species: Sequence[Matrix]
    cells: pd.DataFrame
    """The annotations of each cell, or row of a histogram. The index has names, or else positions in the source."""
    _per_cell: Mapping[str, np.ndarray]
    """The "time", "capture" and "weights" of each row of `cells`, where given. NaN marks a missing value."""
    genes: tuple[str, ...] = ()
    """The names of the genes, in order."""
    totals: np.ndarray | None = None
    """Each cell's count over all genes of the source, selected or not, and over the species that were read.

    It is NaN where an unselected gene has something other than a count, and None for a source of one gene.
    """
    _aliases: Sequence[np.ndarray] = ()
    """Other names of the genes, such as their ids: an array for each kind."""
    _notes: tuple[str, ...] = ()
    """What the reader skipped or assumed."""
    _source_genes: tuple[str, ...] = ()
    """The genes that `totals` adds up, selected or not."""

    @property
    def n_species(self) -> int:
        """1, or 2 for two species observed in the same cells."""
        return len(self._species)

    @property
    def n_cells(self) -> int:
        """Cells in the source, observed or not."""
        return int(self._per_cell["weights"].sum()) if "weights" in self._per_cell else len(self.cells)

    @property
    def summary(self) -> str:
        """One line that says what was read, and what was skipped."""
        sizes = f"{counted(len(self), 'gene')} in {counted(self.n_cells, 'cell')}"
        species = ", two species" if self.n_species == 2 else ""
        parts = [f"read {sizes}{species} from {self.source}", *self._notes]
        if 1 < len(self._source_genes) <= _MOST_GENES_NAMED:
            parts.append(f"the genes are {quoted(self._source_genes, _MOST_GENES_NAMED)}")
        return "; ".join(parts) + "."

    def __len__(self) -> int:
        return len(self.genes)

    def __iter__(self) -> Iterator[GeneCounts]:
        return map(self._record, range(len(self)))

    def __contains__(self, gene: object) -> bool:
        return gene in self.genes or any(gene in names.tolist() for names in self._aliases)

    def __getitem__(self, gene: str | int) -> GeneCounts:
        if not isinstance(gene, str):
            return self._record(gene)
        found = positions([gene], self.genes, self.source, self._aliases)
        if len(found) > 1:
            raise ArgumentError(f"{len(found)} genes are named {shown(gene)}. Use a position: {found[:10]}.")
        return self._record(found[0])

    def __repr__(self) -> str:
        return f"<Counts genes={len(self)} cells={self.n_cells} species={self.n_species}>"

    def select(self, genes: str | Iterable[str]) -> Counts:
        """The named genes, in the order given."""
        chosen = positions([genes] if isinstance(genes, str) else genes, self.genes, self.source, self._aliases)
        species = [matrix.take(chosen) for matrix in self._species]
        aliases = [names[chosen] for names in self._aliases]
        return replace(self, genes=tuple(self.genes[at] for at in chosen), _species=species, _aliases=aliases)

    def select_cells(self, where: Where) -> Counts:
        """The cells with these annotations, as in {"dose": 0.2, "replicate": [1, 2]}, or those that a mask marks."""
        chosen = chosen_cells(where, self.cells, self.totals, self.source)
        return replace(
            self,
            _species=[matrix.take(slice(None), chosen) for matrix in self._species],
            cells=self.cells.iloc[chosen],
            _per_cell={option: values[chosen] for option, values in self._per_cell.items()},
            totals=None if self.totals is None else self.totals[chosen],
        )

    def annotation(self, name: str) -> np.ndarray:
        """A column of `cells`, named in any case."""
        return np.array(annotation(self.cells, name, self.source, "annotation"))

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

    def _with_notes(self, *notes: str) -> Counts:
        """Return these counts with more notes for the summary."""
        return replace(self, _notes=(*self._notes, *notes))

    def _record(self, position: int) -> GeneCounts:
        counts = np.column_stack([matrix.gene(position) for matrix in self._species])
        weights = self._per_cell.get("weights", np.ones(len(counts), np.int64))
        seen = weights > 0
        for column in counts.T:
            seen &= column >= 0
        for values in self._per_cell.values():
            seen &= ~np.isnan(values)
        cells = np.flatnonzero(seen)
        times, capture = (self._per_cell[key][cells] if key in self._per_cell else None for key in ("time", "capture"))
        if len(cells) == len(seen):
            return GeneCounts(self.genes[position], counts, weights.copy(), times, capture, 0, cells)
        missing = int(weights[~seen].sum())
        return GeneCounts(self.genes[position], counts[cells], weights[cells], times, capture, missing, cells)
