"""A long table, which has a row for each cell and gene."""

import itertools
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from sbml_pathint._base import ArgumentError, DataError
from sbml_pathint._counts import headings, limits
from sbml_pathint._counts.counts import Counts
from sbml_pathint._counts.headings import folded
from sbml_pathint._counts.matrix import Matrix
from sbml_pathint._counts.options import Options
from sbml_pathint._counts.table import Table, as_annotation, per_cell_columns
from sbml_pathint._counts.values import PER_CELL, as_counts, counted, quoted, shown

HOW_TO_PIVOT = (
    "If each row is one gene in one cell, name the columns: long=[cell, gene, count] (--long CELL,GENE,COUNT)."
)


def long_columns(head: Table, options: Options) -> list[int]:
    """The columns of the cell, the gene and the counts, if they are named or plainly headed."""
    if options.long:
        roles = [head.find(name, "long") for name in options.long]
        if len(set(roles)) < len(roles):
            raise ArgumentError(f"a column of {head.source} is used twice. Give each one role.")
        return roles
    if options.weights or len(head.columns) > limits.ANNOTATIONS:
        return []
    explained = set(map(folded, (*options.annotations, *options.filters)))
    cells = _headed(head, headings.CELL) or [
        at for at, name in enumerate(head.columns) if folded(name) in ("sample", "sample id")
    ]
    genes = [at for at in _headed(head, headings.GENE_LABEL) if folded(head.columns[at]) not in explained]
    if not cells or not genes:
        return []
    if options.gene_names:
        genes = [head.find(options.gene_names, "gene_names")]
    counts = [head.find(name, "columns") for name in options.columns] or _headed(head, headings.COUNT)
    roles = [cells[0], genes[0], *counts]
    return roles if (options.columns or len(counts) == 1) and len(set(roles)) == len(roles) else []


def _headed(head: Table, pattern: re.Pattern[str]) -> list[int]:
    return [at for at, name in enumerate(head.columns) if pattern.fullmatch(name)]


def _numbered(keys: Iterable[object], numbers: dict) -> tuple[np.ndarray, list[int]]:
    """A number for each key, in order of first appearance, and the rows that bring a new key."""
    known = len(numbers)
    found = np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.intp)
    values, rows = np.unique(found, return_index=True)
    return found, rows[values >= known].tolist()


def _names(table: Table, column: int) -> list[str]:
    names = table.text(column)
    if "" in names:
        row = table.rows[names.index("")]
        raise DataError(
            f"{table.source}, row {row} has nothing under {shown(table.columns[column])}. Name it, or remove the row."
        )
    return names


def read_long(head: Table, tables: Iterable[Table], roles: list[int], options: Options) -> Counts:
    """Cells and genes are in order of first appearance. A cell is a name at one time and in one sample."""
    source, (cell_column, gene_column, *count_columns) = head.source, roles
    special = per_cell_columns(head, options)
    others = [at for at, name in enumerate(head.columns) if at not in roles and name]
    alias_columns = [at for at in others if headings.GENE_LABEL.fullmatch(head.columns[at])]
    samples = [at for at in others if headings.SAMPLE.fullmatch(head.columns[at])]
    named = {head.find(name, "annotations") for name in options.annotations}
    matrices, totals = [Matrix() for _ in count_columns], np.zeros(0)
    cells: dict[tuple[str, ...], int] = {}
    genes: dict[str, int] = {}
    aliases: list[list[str]] = [[] for _ in alias_columns]
    is_wanted: list[bool] = []
    per_cell: dict[str, list[float]] = {option: [] for option in special}
    annotations: dict[int, list[str]] = {at: [] for at in others if at not in alias_columns}
    selected, n_rows = set(options.select), 0
    for table in tables:
        numbers = {option: PER_CELL[option](*table.read([at]))[:, 0] for option, at in special.items()}
        times = [map(str, numbers["time"].tolist())] if "time" in numbers else []
        keys = zip(_names(table, cell_column), *map(table.text, samples), *times, strict=True)
        cell, new_cells = _numbered(keys, cells)
        names = [_names(table, gene_column), *map(table.text, alias_columns)]
        gene, new_genes = _numbered(names[0], genes)
        limits.check_shape(source, len(genes), len(cells))
        is_wanted += [not selected or any(kind[row] in selected for kind in names) for row in new_genes]
        for kind, found in zip(aliases, names[1:], strict=True):
            kind += [found[row] for row in new_genes]
        for option, values in numbers.items():
            per_cell[option] += values[new_cells].tolist()
            if not np.array_equal([per_cell[option][at] for at in cell], values, equal_nan=True):
                raise DataError(f"{source} gives one cell several values of `{option}`. Give each cell one.")
        for at in list(annotations):
            fields = table.text(at)
            annotations[at] += [fields[row] for row in new_cells]
            if at not in special.values() and [annotations[at][number] for number in cell] != fields:
                del annotations[at]
        rows = np.flatnonzero([is_wanted[number] for number in gene])
        counts = as_counts(*table.read(count_columns, rows.tolist()))
        for matrix, column in zip(matrices, counts.T, strict=True):
            matrix.add(gene[rows], cell[rows], column)
        totals = np.pad(totals, (0, len(new_cells)))
        np.add.at(totals, cell, table.unchecked(count_columns).sum(axis=1))
        n_rows += len(cell)
    labels = [key[0] for key in cells]
    species = [matrix.finish(len(genes), len(cells)) for matrix in matrices]
    if repeat := species[0].first_repeat():
        raise DataError(
            f"{source} has several rows for the gene {shown(list(genes)[repeat[0]])} in the cell "
            f"{shown(labels[repeat[1]])}. Keep one, or tell the cells apart in a column headed 'sample'."
        )
    if n_rows == len(cells) and len(genes) > 1 and not options.long:
        raise DataError(_pooling(source, head.columns[gene_column], "each cell has a row for only one of them"))
    notes = ["pivoted a long table"] if not options.long else []
    if absent := len(genes) * len(cells) - n_rows:
        notes.append(f"took {counted(absent, 'absent pair')} of cell and gene for zero")
    if skipped := [head.columns[at] for at in others if at not in {*annotations, *alias_columns, *named}]:
        notes.append(f"skipped columns that vary within a cell: {quoted(skipped)}")
    frame = pd.DataFrame(
        {head.columns[at]: as_annotation(np.array(fields, object), head.marks) for at, fields in annotations.items()},
        pd.Index(labels, name=head.columns[cell_column]),
    )
    return Counts(
        source,
        species,
        frame,
        {option: np.array(values) for option, values in per_cell.items()},
        tuple(genes),
        totals if len(genes) > 1 else None,
        [np.array(kind, object) for kind in aliases],
        tuple(notes),
    )


def _pooling(source: str, column: str, why: str) -> str:
    return (
        f"the column {shown(column)} of {source} seems to name several genes, and {why}. {HOW_TO_PIVOT} "
        f"To keep one gene's rows, give `columns` and where={{{column!r}: ...}}. If each row is a gene, give "
        f"genes='rows'. If these are not the genes that were counted, give annotations={column!r}."
    )


def refuse_pooling(source: str, cells: pd.DataFrame, explained: set[str], options: Options) -> None:
    """Refuse rows that were read as cells if they belong to several genes."""
    if len(cells.columns) > 12:
        cells = cells.loc[:, [bool(headings.GENE_LABEL.fullmatch(name)) for name in cells.columns]]
    columns = [cells.iloc[:, at] for at in range(cells.shape[1])]
    suspects = [column for column in columns if folded(column.name) not in explained and column.nunique() > 1]
    why = "their counts would be pooled"
    for column in suspects:
        if headings.GENE.fullmatch(column.name) or (
            headings.GENE_LABEL.fullmatch(column.name) and not column.is_unique
        ):
            raise DataError(_pooling(source, column.name, why))
    if options.weights:
        return
    if cells.index.name:
        columns.append(cells.index.to_series())
    groups = [
        column for column in columns if headings.SAMPLE.fullmatch(column.name) or folded(column.name) in explained
    ]
    repeating = [column for column in columns if column.nunique() <= 0.8 * len(cells)]
    for genes, names in itertools.product(suspects, repeating):
        if (
            genes is not names
            and not genes.is_unique
            and _could_be_genes(genes, len(columns))
            and folded(names.name) not in explained
        ):
            keys = pd.DataFrame(dict(enumerate(column.to_numpy() for column in (genes, names, *groups))))
            if not keys.duplicated().any():
                raise DataError(_pooling(source, genes.name, why))


def _could_be_genes(column: pd.Series, width: int) -> bool:
    """Names, or numbers like ids rather than doses, under a heading that means nothing else."""
    known = (headings.CELL, headings.CELL_ANNOTATION, headings.TIME)
    if headings.NOT_GENES.search(column.name) or any(pattern.fullmatch(column.name) for pattern in known):
        return False
    if column.dtype.kind == "i":
        return width == 2 and (column.min() >= 100 or column.nunique() >= 20)
    return column.dtype.kind != "f"
