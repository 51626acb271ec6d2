"""Joining counts: two species in the same cells, a sum of layers, or the cells of several samples or times."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sbml_pathint._base import ArgumentError, DataError, by_caller, listed
from sbml_pathint._counts import limits
from sbml_pathint._counts.counts import Counts
from sbml_pathint._counts.matrix import CountMatrix
from sbml_pathint._counts.selection import has_names, matching_order
from sbml_pathint._counts.values import counted, quoted, shown

SAMPLE = "sample"
"""The annotation that says which of several named sources a cell is from."""
_OWN_SAMPLE = "original_sample"
"""The new name of an annotation "sample" that a source had already."""
_SPECIES_WORD = re.compile(r"(un)?spliced|nascent|mature|intron|exon|nuc|cyto", re.IGNORECASE)
"""Two files with different ones of these in their names are plainly two species, and not two samples."""


def _joined_sources(parts: Sequence[Counts]) -> str:
    """Return the names of the parts' sources as one text, for messages."""
    return listed(list(dict.fromkeys(part.source for part in parts)), 3)


def _joined(parts: Sequence[Counts], **fields: Any) -> Counts:
    """Return the first part with these new fields, and with the sources and the notes of all parts."""
    notes = tuple(dict.fromkeys(note for part in parts for note in part._notes))
    remarks = tuple(dict.fromkeys(remark for part in parts for remark in part._remarks))
    return replace(parts[0], source=_joined_sources(parts), _notes=notes, _remarks=remarks, **fields)


def listed_pair(parts: Sequence[Counts]) -> Counts:
    """Return a user's list of tables as two species, with a note in case they were meant as two samples."""
    example = '{"ctrl": "a.csv", "stim": "b.csv"}'
    advice = f"name each, as in {by_caller(example, 'ctrl=a.csv stim=b.csv', example)}"
    if len(parts) > 2:
        raise ArgumentError(
            f"{len(parts)} tables are given. Give one, or two for two species. For a time course, "
            f"give a time for each: time=[0, 5, 10] (--time 0,5,10). For several samples, {advice}."
        )
    try:
        counts = pair(parts)
    except DataError as error:
        raise DataError(f"{error} If these are two samples, and not two species, {advice}.") from None
    words = {found[0].lower() for part in parts if (found := _SPECIES_WORD.search(os.path.basename(part.source)))}
    if len(words) == 2 or len(parts) == 1:
        return counts
    return counts._with_notes(f"paired the two tables as two species in the same cells: for two samples, {advice}")


def pair(parts: Sequence[Counts]) -> Counts:
    """Return two parts as two species, matched by the names of genes and cells. A single part is returned as it is."""
    if len(parts) == 1:
        return parts[0]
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
    """Return the cells of each part in turn, once `at_time` has given each its time. `name` is as for `_stacked`."""
    counts = _stacked(parts, name)
    remark = f"the times are {listed([f'{time:g}' for time in times])}"
    return replace(counts, _remarks=(remark, *counts._remarks))


def at_time(part: Counts, time: float) -> Counts:
    """Return the counts with one time for all their cells, which is also an annotation."""
    if "time" in part._per_cell:
        raise ArgumentError(f"{part.source} has times of its own. Join the tables, and give no time for each.")
    times = np.full(len(part.cells), time)
    return replace(part, cells=part.cells.assign(time=times), _per_cell={**part._per_cell, "time": times})


def samples(parts: Sequence[Counts], labels: Sequence[str], name: str | None) -> Counts:
    """Return the cells of each part in turn, with its label as the annotation "sample". `name` is as for `_stacked`.

    The cells keep their names, which may now repeat, until `with_unique_names` is called.
    """
    counts = _stacked(parts, name)
    cells, cell_labels = counts.cells, np.repeat(np.array(labels, object), [len(part.cells) for part in parts])
    if SAMPLE in cells and (cells[SAMPLE].astype(str) != cell_labels).any():
        if _OWN_SAMPLE in cells:
            raise DataError(f"{counts.source} has the annotations {quoted([SAMPLE, _OWN_SAMPLE])} already. Rename one.")
        cells = cells.rename(columns={SAMPLE: _OWN_SAMPLE})
        counts = counts._with_notes(f"renamed the sources' own annotation {shown(SAMPLE)} to {shown(_OWN_SAMPLE)}")
    sizes = [f"{shown(label)} ({counted(part.n_cells, 'cell')})" for label, part in zip(labels, parts, strict=True)]
    remarks = (f"the samples are {listed(sizes)}", *counts._remarks)
    return replace(counts, cells=cells.assign(**{SAMPLE: cell_labels}), _remarks=remarks)


def with_unique_names(counts: Counts) -> Counts:
    """Return joined samples with its sample before each cell's name, as Seurat writes it, if any name repeats.

    Otherwise a value that is given for one cell by its name would also go to its namesake in another sample.
    """
    cells = counts.cells
    if cells.index.is_unique:
        return counts
    names = [f"{sample}_{name}" for sample, name in zip(cells[SAMPLE], cells.index, strict=True)]
    remark = f"names repeat, so each cell's now starts with its sample, as in {shown(names[0])}"
    renamed = cells.set_axis(names).rename_axis(cells.index.name)
    return replace(counts, cells=renamed, _remarks=(*counts._remarks, remark))


def _stacked(parts: Sequence[Counts], name: str | None) -> Counts:
    """Return the cells of each part in turn, with every gene that any part has.

    Genes are matched by name, and are missing in the cells of a part that lacks them. Parts of one gene need not agree
    on its name if `name` is given.
    """
    import pandas as pd

    first = parts[0]
    for part in parts:
        if part.n_species != first.n_species or part._per_cell.keys() != first._per_cell.keys():
            raise DataError(f"{first.source} and {part.source} differ in their layout. Give them the same columns.")
    genes, orders = _all_genes(parts, name)
    limits.check_shape(_joined_sources(parts), len(genes), sum(len(part.cells) for part in parts))
    frames = [part.cells.loc[:, ~part.cells.columns.duplicated()] for part in parts]
    totals = [part.totals for part in parts if part.totals is not None]
    aliases = [
        np.append(names, "")[order] for part, order in zip(parts, orders, strict=True) for names in part._aliases
    ]
    counts = _joined(
        parts,
        genes=genes,
        _species=[CountMatrix.stacked([part._species[at] for part in parts], orders) for at in range(first.n_species)],
        cells=pd.concat(frames, ignore_index=not all(map(has_names, frames))),
        _per_cell={option: np.concatenate([part._per_cell[option] for part in parts]) for option in first._per_cell},
        totals=np.concatenate(totals) if len(totals) == len(parts) else None,
        _aliases=aliases,
        _source_genes=tuple(dict.fromkeys(gene for part in parts for gene in part._source_genes)),
    )
    notes = [
        f"{part.source} lacks {counted(len(absent), 'gene')} ({quoted(absent, 3)}), whose counts in its cells are "
        "missing, not zero, and are in none of its totals"
        for part, order in zip(parts, orders, strict=True)
        if (absent := [genes[at] for at in np.flatnonzero(order < 0)])
    ]
    if repeated := [heading for part in parts for heading in part.cells.columns[part.cells.columns.duplicated()]]:
        notes.append(f"kept only the first of the annotations that are headed {quoted(dict.fromkeys(repeated))}")
    return counts._with_notes(*notes)


def _all_genes(parts: Sequence[Counts], name: str | None) -> tuple[tuple[str, ...], list[np.ndarray]]:
    """Return the genes of all parts, and for each part the position of each gene in it, or -1 if it lacks the gene."""
    import pandas as pd

    first = parts[0]
    if all(part.genes == first.genes or (name and len(part) == len(first) == 1) for part in parts):
        return first.genes, [np.arange(len(first))] * len(parts)
    genes = tuple(dict.fromkeys(gene for part in parts for gene in part.genes))
    orders = []
    for part in parts:
        own = pd.Index(part.genes)
        if not own.is_unique:
            raise DataError(
                f"{part.source} repeats the gene {quoted(own[own.duplicated()], 5)}. Make the names unique."
            )
        if not own.isin(first.genes).any():
            remedy = "If it is the same, give `name`" if len(own) == len(first) == 1 else "Name them alike"
            raise DataError(
                f"{first.source} and {part.source} have no gene in common: one has {quoted(first.genes, 2)}, and the "
                f"other {quoted(own, 2)}. {remedy}."
            )
        orders.append(own.get_indexer(pd.Index(genes)))
    return genes, orders
