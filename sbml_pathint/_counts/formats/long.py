"""Reading a long table, which has a row for each cell and gene. A pair that has no row is a zero."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from sbml_pathint._base import DataError
from sbml_pathint._counts import limits
from sbml_pathint._counts.counts import Counts
from sbml_pathint._counts.formats import headings
from sbml_pathint._counts.formats.features import Features, feature_types
from sbml_pathint._counts.formats.pooling import several_genes_message
from sbml_pathint._counts.formats.table import TableBlock, as_annotation, as_text
from sbml_pathint._counts.matrix import CountStore
from sbml_pathint._counts.options import ReadOptions
from sbml_pathint._counts.values import PER_CELL_CHECKS, as_counts, counted, folded, quoted, shown

_SAMPLE_AS_CELL = re.compile(r"sample([\s_-]+id)?", re.IGNORECASE)
"""Over the names of the cells, if no column is headed like cells."""


def long_columns(head: TableBlock, options: ReadOptions) -> list[int]:
    """Return the columns of the cell, the gene and the counts if they are named or plainly headed, or else none."""
    if options.long:
        roles = [head.find(name, "long") for name in options.long]
        head.refuse_shared_columns(roles)
        return roles
    if options.weights or len(head.columns) > limits.ANNOTATIONS:
        return []
    explained = options.named_annotations
    cells = head.headed(headings.CELL) or head.headed(_SAMPLE_AS_CELL)
    genes = [at for at in head.headed(headings.GENE_LABEL) if folded(head.columns[at]) not in explained]
    if not cells or not genes:
        return []
    if options.gene_names:
        genes = [head.find(options.gene_names, "gene_names")]
    counts = [head.find(name, "columns") for name in options.columns] or head.headed(headings.COUNT)
    roles = [cells[0], genes[0], *counts]
    return roles if (options.columns or len(counts) == 1) and len(set(roles)) == len(roles) else []


def _number_keys(keys: Iterable[object], numbers: dict) -> tuple[np.ndarray, list[int]]:
    """Return a number for each key, and the rows that bring a new key. `numbers` keeps them, in order of appearance."""
    known = len(numbers)
    found = np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.intp)
    values, rows = np.unique(found, return_index=True)
    return found, rows[values >= known].tolist()


def _required_names(block: TableBlock, column: int) -> list[str]:
    """Return a column of names, and refuse a row that has none."""
    names = block.text(column)
    if "" in names:
        row = block.rows[names.index("")]
        raise DataError(
            f"{block.source}, row {row} has nothing under {shown(block.columns[column])}. Name it, or remove the row."
        )
    return names


class _Pivot:
    """A pivot collects the rows of a long table into a gene-by-cell matrix.

    Cells and genes are numbered in order of first appearance. A cell is a name at one time and in one sample.
    """

    def __init__(self, head: TableBlock, roles: list[int], options: ReadOptions) -> None:
        """Work out the roles of the other columns, given those of the cell, the gene and the counts in `roles`."""
        self.head, self.options = head, options
        self.selected = set(options.select)
        self.cell_column, gene_column, *self.count_columns = roles
        others = [at for at, name in enumerate(head.columns) if at not in roles and name]
        self.name_columns = [gene_column, *(at for at in others if headings.GENE_LABEL.fullmatch(head.columns[at]))]
        self.sample_columns = [at for at in others if headings.SAMPLE.fullmatch(head.columns[at])]
        # A plain "type" or "assay" may as well describe the cells here, so only headings about genes are trusted.
        about_genes = head.headed(headings.GENE_ANNOTATION)
        self.type_columns = [at for at in head.headed(headings.FEATURE_TYPE) if at in others and at in about_genes]
        self.value_columns = head.per_cell_columns(options)

        self.cells: dict[tuple[str, ...], int] = {}
        self.genes: dict[tuple[str, ...], int] = {}
        self.names: list[tuple[str, ...]] = []
        self.per_cell: dict[str, list[float]] = {option: [] for option in self.value_columns}
        self.annotations: dict[int, list[str]] = {at: [] for at in others if at not in self.name_columns}
        self.varying: list[str] = []  # the columns that turned out not to describe cells
        self.stores = [CountStore() for _ in self.count_columns]
        self.types: list[str] = []
        self.totals_by_type: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(0))
        self.n_rows = 0

    def add(self, block: TableBlock) -> None:
        """Add the rows of a block. The counts of genes that are not selected go only into the totals."""
        name_fields = [_required_names(block, self.name_columns[0]), *map(block.text, self.name_columns[1:])]
        cell = self._add_cells(block)
        gene = self._add_genes(block, name_fields)
        limits.check_shape(block.source, len(self.genes), len(self.cells))
        names = zip(*name_fields, strict=True)
        rows = [at for at, row in enumerate(names) if not self.selected or not self.selected.isdisjoint(row)]
        counts = as_counts(*block.read(self.count_columns, rows))
        for store, column in zip(self.stores, counts.T, strict=True):
            store.add(gene[rows], cell[rows], column)

        summands = block.summands(self.count_columns).sum(axis=1)
        types = np.array([self.types[number] for number in gene.tolist()], object)
        for kind in set(types):
            if len(self.totals_by_type[kind]) < len(self.cells):  # it is given room to grow
                self.totals_by_type[kind] = np.pad(self.totals_by_type[kind], (0, len(self.cells)))
            np.add.at(self.totals_by_type[kind], cell[types == kind], summands[types == kind])
        self.n_rows += len(cell)

    def _add_genes(self, block: TableBlock, name_fields: list[list[str]]) -> np.ndarray:
        """Return the number of each row's feature, and keep the names and type of the new ones."""
        key = [name_fields[0]]
        for at in self.type_columns:  # an antibody may have the name of a gene, so its type tells it apart
            key.append([kind if headings.OTHER_FEATURE.fullmatch(kind) else "" for kind in block.text(at)])
        gene, new = _number_keys(zip(*key, strict=True), self.genes)
        self.names += [tuple(fields[row] for fields in name_fields) for row in new]
        stated_types = block.values[np.ix_(new, self.type_columns)].T
        self.types += list(feature_types([name_fields[0][row] for row in new], stated_types))
        return gene

    def _add_cells(self, block: TableBlock) -> np.ndarray:
        """Return the number of each row's cell, and keep the values and annotations of the new ones."""
        numbers = {
            option: PER_CELL_CHECKS[option](*block.read([at]))[:, 0] for option, at in self.value_columns.items()
        }
        key = [_required_names(block, self.cell_column), *map(block.text, self.sample_columns)]
        if "time" in numbers:
            key.append([as_text(time) for time in numbers["time"].tolist()])
        cell, new = _number_keys(zip(*key, strict=True), self.cells)
        for option, values in numbers.items():
            known = self.per_cell[option]
            known += values[new].tolist()
            if not np.array_equal([known[number] for number in cell], values, equal_nan=True):
                raise DataError(f"{block.source} gives one cell several values of `{option}`. Give each cell one.")
        for at, levels in list(self.annotations.items()):
            fields = block.text(at)
            levels += [fields[row] for row in new]
            if at not in self.value_columns.values() and [levels[number] for number in cell] != fields:
                del self.annotations[at]
                self.varying.append(block.columns[at])
        return cell

    def finish(self) -> Counts:
        """Return the counts, unless a cell and gene have several rows or a cell is only partly described."""
        head, labels = self.head, [key[0] for key in self.cells]
        species = [store.finish(len(self.genes), len(labels)) for store in self.stores]
        for gene, names in enumerate(self.names):
            cells_with_rows = np.sort(self.stores[0].entries(gene)[0])
            for cell in cells_with_rows[1:][np.diff(cells_with_rows) == 0]:
                raise DataError(
                    f"{head.source} has several rows for the gene {shown(names[0])} in the cell "
                    f"{shown(labels[cell])}. Keep one, or tell the cells apart in a column headed 'sample'."
                )
        uses = Counter(labels)
        # A cell whose time or sample is blank in only some of its rows would be split in two.
        filled_patterns = {(key[0], tuple(map(bool, key))) for key in self.cells}
        if unclear := [name for name, ways in Counter(name for name, _ in filled_patterns).items() if ways > 1]:
            raise DataError(
                f"some rows of the cell {shown(unclear[0])} in {head.source} lack its time or sample. Fill them in."
            )
        columns = {
            head.columns[at]: as_annotation(np.array(fields, object), head.separators)
            for at, fields in self.annotations.items()
        }
        cells = pd.DataFrame(columns, pd.Index(labels, name=head.columns[self.cell_column]))
        per_cell = {option: np.array(values) for option, values in self.per_cell.items()}
        genes, *aliases = np.array(self.names, object).T
        features = Features(head.source, genes, aliases, np.array(self.types, object), self.options.select)
        totals = features.gene_totals(self.totals_by_type, len(labels))
        return features.to_counts(species, cells, per_cell, totals, self._notes(uses))

    def _notes(self, uses: Counter[str]) -> Iterator[str]:
        """Yield notes on what was assumed. `uses` has the number of cells that go by each name."""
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
    """Return two names that differ only in case, Unicode form or a final full stop, or none."""
    seen: dict[str, str] = {}
    for name in names:
        plain = unicodedata.normalize("NFKC", name).casefold().rstrip(".")
        other = seen.setdefault(plain, name)
        if other != name:
            return other, name
    return ()


def read_long(head: TableBlock, blocks: Iterable[TableBlock], roles: list[int], options: ReadOptions) -> Counts:
    """Return the counts of a long table. `roles` has the columns of the cell, the gene and one or two counts."""
    for name in options.annotations:
        head.find(name, "annotations")
    pivot = _Pivot(head, roles, options)
    for block in blocks:
        pivot.add(block)
    if pivot.n_rows == len(pivot.cells) and len(pivot.genes) > 1 and not options.long:
        why = "each cell has a row for only one of them"
        raise DataError(several_genes_message(head.source, head.columns[roles[1]], why))
    counts = pivot.finish()
    return counts if options.long else replace(counts, _notes=("pivoted a long table", *counts._notes))
