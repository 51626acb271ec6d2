"""A long table, which has a row for each cell and gene."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from sbml_pathint._base import ArgumentError, DataError
from sbml_pathint._counts import headings, limits
from sbml_pathint._counts.counts import Counts
from sbml_pathint._counts.features import Features, feature_types
from sbml_pathint._counts.headings import folded
from sbml_pathint._counts.matrix import Matrix
from sbml_pathint._counts.options import Options
from sbml_pathint._counts.pooling import several_genes
from sbml_pathint._counts.table import Table, as_annotation, as_text, per_cell_columns
from sbml_pathint._counts.values import PER_CELL, as_counts, counted, quoted, shown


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


class _Pivot:
    """Cells and genes are numbered in order of first appearance. A cell is a name at one time and in one sample."""

    def __init__(self, head: Table, roles: list[int], options: Options) -> None:
        self.head, self.select, self.selected = head, options.select, set(options.select)
        self.cell_column, gene_column, *self.count_columns = roles
        others = [at for at, name in enumerate(head.columns) if at not in roles and name]
        self.name_columns = [gene_column, *(at for at in others if headings.GENE_LABEL.fullmatch(head.columns[at]))]
        self.sample_columns = [at for at in others if headings.SAMPLE.fullmatch(head.columns[at])]
        self.type_columns = [at for at in others if headings.FEATURE_TYPE.fullmatch(head.columns[at])]
        self.special = per_cell_columns(head, options)
        self.cells: dict[tuple[str, ...], int] = {}
        self.genes: dict[tuple[str, ...], int] = {}
        self.names: list[tuple[str, ...]] = []
        self.per_cell: dict[str, list[float]] = {option: [] for option in self.special}
        self.annotations: dict[int, list[str]] = {at: [] for at in others if at not in self.name_columns}
        self.varying: list[str] = []
        self.matrices = [Matrix() for _ in self.count_columns]
        self.types: list[str] = []
        self.totals_by_type: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(0))
        self.n_rows = 0

    def add(self, table: Table) -> None:
        cell = self._add_cells(table)
        names = list(zip(_names(table, self.name_columns[0]), *map(table.text, self.name_columns[1:]), strict=True))
        stated = [table.text(at) for at in self.type_columns]
        # An antibody may have the name of a gene, so its type is part of what tells it apart.
        other_types = [[kind if headings.OTHER_FEATURE.fullmatch(kind) else "" for kind in column] for column in stated]
        keys = zip((row[0] for row in names), *other_types, strict=True)
        gene, new = _numbered(keys, self.genes)
        self.names += [names[row] for row in new]
        self.types += list(
            feature_types([names[row][0] for row in new], table.values[np.ix_(new, self.type_columns)].T)
        )
        limits.check_shape(table.source, len(self.genes), len(self.cells))
        rows = [at for at, row in enumerate(names) if not self.selected or not self.selected.isdisjoint(row)]
        counts = as_counts(*table.read(self.count_columns, rows))
        for matrix, column in zip(self.matrices, counts.T, strict=True):
            matrix.add(gene[rows], cell[rows], column)
        addends = table.unchecked(self.count_columns).sum(axis=1)
        types = np.array([self.types[number] for number in gene], object)
        for kind in set(types):
            if len(self.totals_by_type[kind]) < len(self.cells):  # it is given room to grow
                self.totals_by_type[kind] = np.pad(self.totals_by_type[kind], (0, len(self.cells)))
            np.add.at(self.totals_by_type[kind], cell[types == kind], addends[types == kind])
        self.n_rows += len(cell)

    def _add_cells(self, table: Table) -> np.ndarray:
        numbers = {option: PER_CELL[option](*table.read([at]))[:, 0] for option, at in self.special.items()}
        key = [_names(table, self.cell_column), *map(table.text, self.sample_columns)]
        if "time" in numbers:
            key.append([as_text(time) for time in numbers["time"].tolist()])
        cell, new = _numbered(zip(*key, strict=True), self.cells)
        for option, values in numbers.items():
            known = self.per_cell[option]
            known += values[new].tolist()
            if not np.array_equal([known[number] for number in cell], values, equal_nan=True):
                raise DataError(f"{table.source} gives one cell several values of `{option}`. Give each cell one.")
        for at, levels in list(self.annotations.items()):
            fields = table.text(at)
            levels += [fields[row] for row in new]
            if at not in self.special.values() and [levels[number] for number in cell] != fields:
                del self.annotations[at]
                self.varying.append(table.columns[at])
        return cell

    def counts(self) -> Counts:
        head, labels = self.head, [key[0] for key in self.cells]
        species = [matrix.finish(len(self.genes), len(labels)) for matrix in self.matrices]
        if repeat := species[0].first_repeat():
            raise DataError(
                f"{head.source} has several rows for the gene {shown(self.names[repeat[0]][0])} in the cell "
                f"{shown(labels[repeat[1]])}. Keep one, or tell the cells apart in a column headed 'sample'."
            )
        uses = Counter(labels)
        blanks = {(key[0], tuple(map(bool, key))) for key in self.cells}
        if unclear := [name for name, ways in Counter(name for name, _ in blanks).items() if ways > 1]:
            raise DataError(
                f"some rows of the cell {shown(unclear[0])} in {head.source} lack its time or sample. Fill them in."
            )
        columns = {
            head.columns[at]: as_annotation(np.array(fields, object), head.marks)
            for at, fields in self.annotations.items()
        }
        cells = pd.DataFrame(columns, pd.Index(labels, name=head.columns[self.cell_column]))
        per_cell = {option: np.array(values) for option, values in self.per_cell.items()}
        genes, *aliases = np.array(self.names, object).T
        features = Features(head.source, genes, aliases, np.array(self.types, object), self.select)
        totals = features.gene_totals(self.totals_by_type, len(labels))
        return features.to_counts(species, cells, per_cell, totals, self._notes(uses))

    def _notes(self, uses: Counter[str]) -> Iterator[str]:
        if absent := len(self.genes) * len(self.cells) - self.n_rows:
            yield f"took {counted(absent, 'absent pair')} of cell and gene for zero"
            for kind, names in (("genes", [key[0] for key in self.genes]), ("cells", uses)):
                if alike := _spelled_alike(names):
                    yield f"took {quoted(alike)} for different {kind}"
            if len(uses) < len(self.cells):
                yield "took a name at another time or in another sample for another cell"
        if self.varying:
            yield f"skipped columns that vary within a cell: {quoted(self.varying)}"


def _spelled_alike(names: Iterable[str]) -> tuple[str, ...]:
    """Two names that differ only as a slip of the hand would make them."""
    seen: dict[str, str] = {}
    for name in names:
        if (other := seen.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)) != name:
            return other, name
    return ()


def read_long(head: Table, tables: Iterable[Table], roles: list[int], options: Options) -> Counts:
    for name in options.annotations:
        head.find(name, "annotations")
    pivot = _Pivot(head, roles, options)
    for table in tables:
        pivot.add(table)
    if pivot.n_rows == len(pivot.cells) and len(pivot.genes) > 1 and not options.long:
        raise DataError(several_genes(head.source, head.columns[roles[1]], "each cell has a row for only one of them"))
    counts = pivot.counts()
    return counts if options.long else replace(counts, _notes=("pivoted a long table", *counts._notes))
