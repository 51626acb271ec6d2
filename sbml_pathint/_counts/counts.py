"""The two classes that hold what was read: the counts of many genes, and the observed cells of one."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from sbml_pathint._base import ArgumentError
from sbml_pathint._counts.matrix import CountMatrix
from sbml_pathint._counts.selection import chosen_cells, find_annotation, gene_positions
from sbml_pathint._counts.values import counted, quoted, shown

if TYPE_CHECKING:
    import pandas as pd

    from sbml_pathint._counts.selection import Where

_MOST_GENES_NAMED = 20
"""The summary names the genes of a source with up to this many, so that a column that is no gene is noticed."""


@dataclass(frozen=True, eq=False)
class GeneCounts:
    """A gene's counts hold the cells in which it was observed, with their times and capture efficiencies.

    Index a `Counts` to get one. Every array has an entry for each row of `counts`.

    Examples:
        >>> import sbml_pathint as spi
        >>> gene = spi.read_counts([3, None, 5], time=[0, 10, 20], name="Fos")["Fos"]
        >>> gene.counts.tolist(), gene.times.tolist()
        ([[3], [5]], [0.0, 20.0])
        >>> gene.n_cells, gene.missing, gene.cells.tolist()
        (2, 1, [0, 2])
    """

    gene: str
    """The name of the gene."""
    counts: np.ndarray
    """The numbers of molecules, as integers with the shape [rows, species]."""
    weights: np.ndarray
    """The number of cells that each row stands for: 1, except in a histogram."""
    times: np.ndarray | None
    """Times of observation, with inf for the stationary state."""
    capture: np.ndarray | None
    """Capture efficiencies in (0, 1], shared by the species."""
    missing: int
    """The number of cells that are left out because a count, the time or the efficiency is missing."""
    cells: np.ndarray = field(default_factory=lambda: np.zeros(0, np.intp))
    """Where each row is in the `cells` and `totals` of the `Counts` that gave this gene."""
    _cell_names: pd.Index | None = field(default=None, repr=False)
    """The index of that `Counts`' table of cells, by which a fit matches a Series to the cells."""

    def __post_init__(self) -> None:
        """Number the cells in order, if their positions are not given."""
        if not len(self.cells):
            object.__setattr__(self, "cells", np.arange(len(self.counts)))

    @property
    def n_cells(self) -> int:
        """The number of observed cells."""
        return int(self.weights.sum())


@dataclass(frozen=True, eq=False, repr=False)
class Counts:
    """A set of counts holds one or more genes in the same cells, as `read_counts` returns them.

    Index it by a gene's name, id or position, or loop over it, to get the `GeneCounts` of each gene. `len` gives the
    number of genes, and `in` looks for a name or id.

    Examples:
        >>> import pandas as pd
        >>> import sbml_pathint as spi
        >>> counts = spi.read_counts(pd.DataFrame({"Actb": [30, 12], "Myc": [0, 2]}), genes="columns")
        >>> counts.summary
        "read 2 genes in 2 cells from the DataFrame; the genes are 'Actb', 'Myc'."
        >>> [(gene.gene, int(gene.counts.sum())) for gene in counts]
        [('Actb', 42), ('Myc', 2)]
        >>> counts.totals.tolist()
        [30.0, 14.0]
    """

    source: str
    """What the counts were read from."""
    _species: Sequence[CountMatrix]
    """A gene-by-cell matrix for each species."""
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
    _remarks: tuple[str, ...] = ()
    """What the reader did as it was asked. These are in the summary too, but are no reason for a warning."""
    _source_genes: tuple[str, ...] = ()
    """The genes that `totals` adds up, selected or not."""

    @property
    def n_species(self) -> int:
        """The number of species, which is 1, or 2 if two were observed in the same cells."""
        return len(self._species)

    @property
    def n_cells(self) -> int:
        """The number of cells, whether or not each gene was observed in them."""
        return int(self._per_cell["weights"].sum()) if "weights" in self._per_cell else len(self.cells)

    @property
    def summary(self) -> str:
        """One line that says what was read, and what was skipped."""
        sizes = f"{counted(len(self), 'gene')} in {counted(self.n_cells, 'cell')}"
        species = ", two species" if self.n_species == 2 else ""
        parts = [f"read {sizes}{species} from {self.source}", *self._remarks, *self._notes]
        if 1 < len(self._source_genes) <= _MOST_GENES_NAMED:
            parts.append(f"the genes are {quoted(self._source_genes, _MOST_GENES_NAMED)}")
        return "; ".join(parts) + "."

    def __len__(self) -> int:
        """Return the number of genes."""
        return len(self.genes)

    def __iter__(self) -> Iterator[GeneCounts]:
        """Yield the observed cells of each gene in turn."""
        return map(self._gene_counts, range(len(self)))

    def __contains__(self, gene: object) -> bool:
        """Return whether a gene has this name or id."""
        return gene in self.genes or any(gene in names.tolist() for names in self._aliases)

    def __getitem__(self, gene: str | int) -> GeneCounts:
        """Return the observed cells of the gene with this name, id or position."""
        if not isinstance(gene, str):
            return self._gene_counts(gene)
        found = gene_positions([gene], self.genes, self.source, self._aliases)
        if len(found) > 1:
            raise ArgumentError(f"{len(found)} genes are named {shown(gene)}. Use a position: {found[:10]}.")
        return self._gene_counts(found[0])

    def __repr__(self) -> str:
        """Return the numbers of genes, cells and species as text."""
        return f"<Counts genes={len(self)} cells={self.n_cells} species={self.n_species}>"

    def select(self, genes: str | Iterable[str]) -> Counts:
        """Return the counts of some genes only.

        Args:
            genes: One name or id, or several. A name that genes share selects all of them.

        Returns:
            Those genes in the order given. `totals` still covers all genes of the source.

        Examples:
            >>> import pandas as pd
            >>> import sbml_pathint as spi
            >>> counts = spi.read_counts(pd.DataFrame({"Actb": [30], "Myc": [2], "Fos": [1]}), genes="columns")
            >>> counts.select(["Fos", "Myc"]).genes
            ('Fos', 'Myc')
        """
        chosen = gene_positions([genes] if isinstance(genes, str) else genes, self.genes, self.source, self._aliases)
        species = [matrix.take(chosen) for matrix in self._species]
        aliases = [names[chosen] for names in self._aliases]
        return replace(self, genes=tuple(self.genes[at] for at in chosen), _species=species, _aliases=aliases)

    def select_cells(self, where: Where) -> Counts:
        """Return the counts of some cells only.

        Args:
            where: The values to keep by annotation, as in {"dose": 0.2, "replicate": [1, 2]}, or True or False for
                each cell. A value can be a range that includes its ends, and "total" stands for `totals`, as in
                {"total": "500.."}.

        Returns:
            The cells that meet every condition, in their old order.

        Examples:
            >>> import pandas as pd
            >>> import sbml_pathint as spi
            >>> counts = spi.read_counts(pd.DataFrame({"dose": [0, 1, 10], "RNA": [2, 9, 40]}), columns="RNA")
            >>> counts.select_cells({"dose": "1.."})["RNA"].counts.tolist()
            [[9], [40]]
        """
        chosen = chosen_cells(where, self.cells, self.totals, self.source)
        return replace(
            self,
            _species=[matrix.take(slice(None), chosen) for matrix in self._species],
            cells=self.cells.iloc[chosen],
            _per_cell={option: values[chosen] for option, values in self._per_cell.items()},
            totals=None if self.totals is None else self.totals[chosen],
        )

    def annotation(self, name: str) -> np.ndarray:
        """Return one annotation of the cells.

        Args:
            name: The heading of a column of `cells`, in any case.

        Returns:
            A new array with a value for each row of `cells`.

        Examples:
            >>> import pandas as pd
            >>> import sbml_pathint as spi
            >>> counts = spi.read_counts(pd.DataFrame({"Dose": [0, 10], "RNA": [2, 40]}), columns="RNA")
            >>> counts.annotation("dose").tolist()
            [0, 10]
        """
        return np.array(find_annotation(self.cells, name, self.source, "annotation"))

    @cached_property
    def fingerprint(self) -> str:
        """A SHA-256 digest of every gene's name, counts, weights, times and capture efficiencies.

        It does not depend on the name, format or orientation of the source. The journal of a many-gene run stores it,
        so the same counts must give the same digest in every release.
        """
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

    def _gene_counts(self, position: int) -> GeneCounts:
        """Return the gene at a position, without the cells that lack its count, their time or their efficiency."""
        counts = np.column_stack([matrix.gene(position) for matrix in self._species])
        weights = self._per_cell.get("weights", np.ones(len(counts), np.int64))
        is_observed = weights > 0
        for column in counts.T:
            is_observed &= column >= 0
        for values in self._per_cell.values():
            is_observed &= ~np.isnan(values)
        cells = np.flatnonzero(is_observed)
        times, capture = (self._per_cell[key][cells] if key in self._per_cell else None for key in ("time", "capture"))
        gene, names = self.genes[position], self.cells.index
        if len(cells) == len(is_observed):  # the usual case, which needs no indexing
            return GeneCounts(gene, counts, weights.copy(), times, capture, 0, cells, names)
        missing = int(weights[~is_observed].sum())
        return GeneCounts(gene, counts[cells], weights[cells], times, capture, missing, cells, names)
