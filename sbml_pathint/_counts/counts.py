"""Counts of many genes, and the record of one."""

from __future__ import annotations

import difflib
import hashlib
import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sbml_pathint._base import ArgumentError, listed
from sbml_pathint._counts.store import Dataset
from sbml_pathint._counts.values import MISSING, shown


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


def subset(data: Dataset, wanted: Iterable[str]) -> Dataset:
    chosen = positions(wanted, data.genes, data.source)
    return replace(
        data,
        genes=[data.genes[at] for at in chosen],
        species=[replace(matrix, genes=matrix.genes[chosen]) for matrix in data.species],
    )


class Counts:
    """Checked counts, from `read_counts`. Iterate over it, or index it by gene name or position."""

    def __init__(self, data: Dataset) -> None:
        self._data = data

    @cached_property
    def genes(self) -> tuple[str, ...]:
        return tuple(self._data.genes)

    @property
    def n_species(self) -> int:
        return len(self._data.species)

    @property
    def n_cells(self) -> int:
        """Cells in the source, observed or not."""
        weights = self._data.weights
        return self._data.n_cells if weights is None else int(weights.sum())

    def __len__(self) -> int:
        return len(self._data.genes)

    def __iter__(self) -> Iterator[GeneCounts]:
        return map(self._record, range(len(self)))

    def __contains__(self, gene: object) -> bool:
        return gene in self.genes

    def __getitem__(self, gene: str | int) -> GeneCounts:
        if not isinstance(gene, str):
            return self._record(gene)
        found = positions([gene], self.genes, self._data.source)
        if len(found) > 1:
            raise ArgumentError(f"{len(found)} genes are named {shown(gene)}. Use a position: {found[:10]}.")
        return self._record(found[0])

    def __repr__(self) -> str:
        return f"<Counts genes={len(self)} cells={self.n_cells} species={self.n_species}>"

    def select(self, genes: str | Iterable[str]) -> Counts:
        """The named genes, in the order given."""
        return Counts(subset(self._data, [genes] if isinstance(genes, str) else genes))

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
        data = self._data
        counts = np.column_stack([matrix.gene(position) for matrix in data.species])
        weights = np.ones(data.n_cells, np.int64) if data.weights is None else data.weights
        seen = (counts != MISSING).all(axis=1) & (weights > 0)
        for values in (data.times, data.capture):
            if values is not None:
                seen &= ~np.isnan(values)
        return GeneCounts(
            gene=data.genes[position],
            counts=counts[seen],
            weights=weights[seen],
            times=None if data.times is None else data.times[seen],
            capture=None if data.capture is None else data.capture[seen],
            missing=int(weights[~seen].sum()),
        )
