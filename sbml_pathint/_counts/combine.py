"""Joining counts: two species in the same cells, or the same genes at several times."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sbml_pathint._base import ArgumentError, DataError, listed
from sbml_pathint._counts import limits
from sbml_pathint._counts.counts import Counts
from sbml_pathint._counts.matrix import Matrix
from sbml_pathint._counts.selection import has_names, match
from sbml_pathint._counts.values import MISSING


def _source(parts: Sequence[Counts]) -> str:
    return listed(list(dict.fromkeys(part.source for part in parts)), 3)


def _notes(parts: Sequence[Counts]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(note for part in parts for note in part._notes))


def pair(parts: Sequence[Counts]) -> Counts:
    """One or two species, matched by the names of genes and cells."""
    if len(parts) == 1:
        return parts[0]
    first, second = parts
    for part in parts:
        if part.n_species > 1 or "weights" in part._per_cell or not has_names(part.cells):
            raise DataError(
                f"{part.source} cannot be paired. Each table needs one species and named cells. "
                "For a time course, give a time for each table."
            )
    genes = match("gene", first.genes, second.genes, first.source, second.source)
    cells = match("cell", first.cells.index, second.cells.index, first.source, second.source)
    per_cell = dict(first._per_cell)
    for option, values in second._per_cell.items():
        if not np.array_equal(per_cell.setdefault(option, values[cells]), values[cells], equal_nan=True):
            raise DataError(f"{first.source} and {second.source} disagree on the cells' {option}. Correct one.")
    others = second.cells.iloc[cells, ~second.cells.columns.isin(first.cells.columns)]
    return replace(
        first,
        source=_source(parts),
        _species=[*first._species, second._species[0].take(genes, cells)],
        cells=pd.concat([first.cells, others.set_axis(first.cells.index)], axis=1),
        _per_cell=per_cell,
        totals=None if first.totals is None or second.totals is None else first.totals + second.totals[cells],
        _notes=_notes(parts),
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
    """The cells of each part in turn. Parts of one gene need not agree on its name if `name` is given."""
    first, sizes = parts[0], [len(part.cells) for part in parts]
    limits.check_shape(_source(parts), len(first), sum(sizes))
    orders = []
    for part in parts:
        if "time" in part._per_cell:
            raise ArgumentError(f"{part.source} has times of its own. Join the tables, and give no time for each.")
        if part.n_species != first.n_species or part._per_cell.keys() != first._per_cell.keys():
            raise DataError(f"{first.source} and {part.source} differ in their layout. Give them the same columns.")
        if len(first) == len(part) == 1 and first.genes != part.genes and not name:
            raise DataError(
                f"{first.source} and {part.source} give their gene different names. If it is the same, give `name`."
            )
        is_one = len(first) == len(part) == 1
        orders.append(np.arange(1) if is_one else match("gene", first.genes, part.genes, first.source, part.source))
    species = []
    for layer in range(first.n_species):
        matrix = Matrix()
        for gene in range(len(first)):
            row = np.concatenate(
                [part._species[layer].gene(order[gene]) for part, order in zip(parts, orders, strict=True)]
            )
            matrix.add_dense(np.maximum(row, MISSING)[None, :], np.array([gene]), 0)
        species.append(matrix.finish(len(first), sum(sizes)))
    per_cell = {option: np.concatenate([part._per_cell[option] for part in parts]) for option in first._per_cell}
    per_cell["time"] = np.repeat(times, sizes)
    frames = [part.cells.loc[:, ~part.cells.columns.duplicated()] for part in parts]
    cells = pd.concat(frames, ignore_index=not all(map(has_names, frames))).assign(time=per_cell["time"])
    totals = [part.totals for part in parts if part.totals is not None]
    return replace(
        first,
        source=_source(parts),
        _species=species,
        cells=cells,
        _per_cell=per_cell,
        totals=np.concatenate(totals) if len(totals) == len(parts) else None,
        _notes=_notes(parts),
    )
