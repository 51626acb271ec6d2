"""Joining counts: two species in the same cells, a sum of layers, or the same genes at several times."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sbml_pathint._base import ArgumentError, DataError, listed
from sbml_pathint._counts import limits
from sbml_pathint._counts.counts import Counts
from sbml_pathint._counts.matrix import CountMatrix
from sbml_pathint._counts.selection import has_names, matching_order
from sbml_pathint._counts.values import MISSING


def _joined_sources(parts: Sequence[Counts]) -> str:
    """Return the names of the parts' sources as one text, for messages."""
    return listed(list(dict.fromkeys(part.source for part in parts)), 3)


def _joined(parts: Sequence[Counts], **fields: Any) -> Counts:
    """Return the first part with these new fields, and with the sources and the notes of all parts."""
    notes = tuple(dict.fromkeys(note for part in parts for note in part._notes))
    return replace(parts[0], source=_joined_sources(parts), _notes=notes, **fields)


def pair(parts: Sequence[Counts]) -> Counts:
    """Return two parts as two species, matched by the names of genes and cells. A single part is returned as it is."""
    if len(parts) == 1:
        return parts[0]
    if len(parts) > 2:
        raise ArgumentError(
            f"{len(parts)} tables are given. Give one, or two for two species. For a time course, "
            "give a time for each: time=[0, 5, 10] (--time 0,5,10)."
        )
    import pandas as pd

    first, second = parts
    for part in parts:
        if part.n_species > 1 or "weights" in part._per_cell or not has_names(part.cells):
            raise DataError(
                f"{part.source} cannot be paired. Each table needs one species and named cells. "
                "For a time course, give a time for each table."
            )
    genes = matching_order("gene", first.genes, second.genes, first.source, second.source)
    cells = matching_order("cell", first.cells.index, second.cells.index, first.source, second.source)
    per_cell = dict(first._per_cell)
    for option, values in second._per_cell.items():
        if not np.array_equal(per_cell.setdefault(option, values[cells]), values[cells], equal_nan=True):
            raise DataError(f"{first.source} and {second.source} disagree on the cells' {option}. Correct one.")
    others = second.cells.iloc[cells, ~second.cells.columns.isin(first.cells.columns)]
    return _joined(
        parts,
        _species=[*first._species, second._species[0].take(genes, cells)],
        cells=pd.concat([first.cells, others.set_axis(first.cells.index)], axis=1),
        _per_cell=per_cell,
        totals=None if first.totals is None or second.totals is None else first.totals + second.totals[cells],
    )


def summed(parts: Sequence[Counts]) -> Counts:
    """Return the sum of some layers of one source, matched by the names of genes and cells."""
    total = parts[0]
    for part in parts[1:]:
        both = pair([total, part])
        first, second = both._species
        total = replace(both, _species=[first.plus(second)])
    return total


def time_course(parts: Sequence[Counts], times: np.ndarray, name: str | None) -> Counts:
    """Return the cells of each part in turn, with the time of that part.

    Genes are matched by name. Parts of one gene need not agree on its name if `name` is given.
    """
    import pandas as pd

    first = parts[0]
    sizes = [len(part.cells) for part in parts]
    limits.check_shape(_joined_sources(parts), len(first), sum(sizes))
    orders = [_gene_order(first, part, name) for part in parts]

    def joined_row(species: int, gene: int) -> np.ndarray:
        rows = [part._species[species].gene(order[gene]) for part, order in zip(parts, orders, strict=True)]
        return np.maximum(np.concatenate(rows), MISSING)

    species = [CountMatrix.of_rows(joined_row(at, gene) for gene in range(len(first))) for at in range(first.n_species)]
    per_cell = {option: np.concatenate([part._per_cell[option] for part in parts]) for option in first._per_cell}
    per_cell["time"] = np.repeat(times, sizes)
    frames = [part.cells.loc[:, ~part.cells.columns.duplicated()] for part in parts]
    cells = pd.concat(frames, ignore_index=not all(map(has_names, frames))).assign(time=per_cell["time"])
    totals = [part.totals for part in parts if part.totals is not None]
    return _joined(
        parts,
        _species=species,
        cells=cells,
        _per_cell=per_cell,
        totals=np.concatenate(totals) if len(totals) == len(parts) else None,
    )


def _gene_order(first: Counts, part: Counts, name: str | None) -> np.ndarray:
    """Return where the genes of the first time are in another part, and refuse a part that cannot be joined to it."""
    if "time" in part._per_cell:
        raise ArgumentError(f"{part.source} has times of its own. Join the tables, and give no time for each.")
    if part.n_species != first.n_species or part._per_cell.keys() != first._per_cell.keys():
        raise DataError(f"{first.source} and {part.source} differ in their layout. Give them the same columns.")
    if len(first) > 1 or len(part) > 1:
        return matching_order("gene", first.genes, part.genes, first.source, part.source)
    if first.genes != part.genes and not name:
        raise DataError(
            f"{first.source} and {part.source} give their gene different names. If it is the same, give `name`."
        )
    return np.arange(1)
