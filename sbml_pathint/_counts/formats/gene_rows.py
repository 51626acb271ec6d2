"""Reading a table with a row for each gene."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from sbml_pathint._base import ArgumentError, DataError
from sbml_pathint._counts import limits
from sbml_pathint._counts.counts import Counts
from sbml_pathint._counts.formats import headings
from sbml_pathint._counts.formats.features import Features, feature_types
from sbml_pathint._counts.formats.pooling import HOW_TO_PIVOT, REPEATING_SHARE
from sbml_pathint._counts.formats.table import TableBlock, as_annotation, is_words
from sbml_pathint._counts.matrix import CountStore
from sbml_pathint._counts.options import ReadOptions
from sbml_pathint._counts.values import PER_CELL_CHECKS, as_counts, folded, quoted, shown


def read_gene_rows(head: TableBlock, blocks: Iterable[TableBlock], options: ReadOptions) -> Counts:
    """Return the counts of a table with a row for each gene. Some of its rows may describe the cells instead."""
    reader = _GeneRowReader(head, options)
    for block in blocks:
        reader.add(block)
    return reader.finish()


class _GeneRowReader:
    """A reader collects the genes and the annotations of the cells from one block after another."""

    def __init__(self, head: TableBlock, options: ReadOptions) -> None:
        """Work out from the first block which columns are cells, and which describe the genes."""
        self.head, self.options = head, options
        self.named, self.selected = options.named_annotations, set(options.select)
        self.gene_columns = _gene_annotations(head, self.named)
        self.cell_columns = [at for at in range(len(head.columns)) if at not in self.gene_columns]
        head.refuse_totals([head.columns[at] for at in self.cell_columns], "cell")
        self.name_columns = _name_columns(head, self.gene_columns, options)
        self.type_columns = [at for at in head.headed(headings.FEATURE_TYPE) if at in self.gene_columns]
        self.option_of_row = {folded(name): option for option, name in ({"time": "time"} | options.per_cell).items()}

        self.store = CountStore()
        self.names: list[tuple[str, ...]] = []  # for each feature, its name and then its other names
        self.types: list[str] = []
        self.totals_by_type: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(len(self.cell_columns)))
        self.per_cell: dict[str, np.ndarray] = {}
        self.annotations: dict[str, np.ndarray] = {}

    def add(self, block: TableBlock) -> None:
        """Add the rows of a block. The counts of genes that are not selected go only into the totals."""
        feature_rows, read_rows, positions = [], [], []
        name_fields = [block.labels or [] if at is None else block.text(at) for at in self.name_columns]
        for row, names in enumerate(zip(*name_fields, strict=True)):
            label = next(filter(None, names), "")
            if not label:
                raise DataError(f"{block.source}, row {block.rows[row]} has no gene name. Name it, or remove it.")
            if self._describes_cells(block, row, label):
                self._add_annotation(block, row, label)
                continue
            feature_rows.append(row)
            if not self.selected or not self.selected.isdisjoint(names):
                read_rows.append(row)
                positions.append(len(self.names))
            self.names.append((label, *names[1:]))
        counts = as_counts(*block.read(self.cell_columns, read_rows))
        self.store.add_dense(counts, np.array(positions, int), 0)

        labels = [names[0] for names in self.names[len(self.types) :]]
        types = feature_types(labels, block.values[np.ix_(feature_rows, self.type_columns)].T)
        self.types += list(types)
        are_all_read = read_rows == feature_rows
        summands = np.maximum(counts, 0) if are_all_read else block.summands(self.cell_columns, feature_rows)
        for kind in set(types):
            self.totals_by_type[kind] += summands[types == kind].sum(axis=0, dtype=float)
        limits.check_shape(block.source, len(self.names), len(self.cell_columns))

    def _describes_cells(self, block: TableBlock, row: int, label: str) -> bool:
        """Return whether a row is an annotation: by the options, by its label, or as words above the first gene."""
        if folded(label) in self.option_of_row or folded(label) in self.named:
            return True
        if label in self.selected:
            return False
        is_words_on_top = not self.names and is_words(block.values[row, self.cell_columns])
        return is_words_on_top or bool(headings.CELL_ANNOTATION.fullmatch(label))

    def _add_annotation(self, block: TableBlock, row: int, label: str) -> None:
        """Keep a row as an annotation, and also as the times or capture efficiencies if it holds those."""
        if option := self.option_of_row.get(folded(label)):
            if option in self.per_cell:
                raise DataError(
                    f"{block.source}, row {block.rows[row]} is a second row named {shown(label)}. Remove one."
                )
            self.per_cell[option] = PER_CELL_CHECKS[option](*block.read(self.cell_columns, [row]))[0]
        self.annotations[label] = as_annotation(block.values[row, self.cell_columns], block.separators)

    def finish(self) -> Counts:
        """Return the counts, unless a named row was not found or the rows turned out not to be genes."""
        head, source, n_cells = self.head, self.head.source, len(self.cell_columns)
        found = set(map(folded, [*self.annotations, *head.columns, head.corner]))
        absent = [(option, name) for option, name in self.options.per_cell.items() if option not in self.per_cell]
        absent += [("annotations", name) for name in self.options.annotations if folded(name) not in found]
        for option, name in absent:
            raise ArgumentError(f"{source} has no row {shown(name)} for `{option}`. Check the name.")
        labels, *aliases = np.array(self.names, object).reshape(-1, len(self.name_columns)).T
        if not self.selected:
            head.refuse_totals(list(labels), "gene")
        repeats_genes = len(set(self.names)) <= REPEATING_SHARE * len(self.names)
        if n_cells <= 2 and repeats_genes and self.gene_columns.difference(self.name_columns):
            raise DataError(f"{source} has several rows for each gene, as a long table does. {HOW_TO_PIVOT}")

        index = [head.columns[at] for at in self.cell_columns] if head.has_header else range(n_cells)
        cells = pd.DataFrame(self.annotations, index)
        features = Features(source, labels, aliases, np.array(self.types, object), self.options.select)
        totals = features.gene_totals(self.totals_by_type, n_cells)
        matrix = self.store.finish(len(labels), n_cells)
        return features.to_counts([matrix], cells, self.per_cell, totals, self._notes())

    def _notes(self) -> Iterator[str]:
        """Yield a note on the columns, and one on the rows, that were skipped without being named by the user."""
        columns = [self.head.columns[at] for at in sorted(self.gene_columns.difference(self.name_columns[:1]))]
        if names := [name for name in columns if folded(name) not in self.named]:
            yield f"skipped columns that are not cells: {quoted(names)}"
        if names := [name for name in self.annotations if folded(name) not in {*self.named, *self.option_of_row}]:
            yield f"skipped rows that are not genes: {quoted(names)}"
        if "N_unmapped" in self.annotations and not self.head.has_header and len(self.head.columns) == 3:
            yield "took the three columns for cells, though in STAR's own file they are one cell by strand"


def _gene_annotations(head: TableBlock, named: set[str]) -> set[int]:
    """Return the positions of the columns that describe the genes, and so are not cells."""
    if any(map(headings.COORDINATE.fullmatch, head.columns)):
        named = named | {"start", "end", "stop"}
    return {
        at
        for at, name in enumerate(head.columns)
        if folded(name) in named or headings.GENE_ANNOTATION.fullmatch(name) or is_words(head.values[:, at])
    }


def _name_columns(head: TableBlock, skipped: set[int], options: ReadOptions) -> list[int | None]:
    """Return the column to name the genes by, and then those with other names. None stands for the row labels.

    `skipped` has the columns that are not cells.
    """
    others = [
        at
        for at in sorted(skipped)
        if headings.GENE_LABEL.fullmatch(head.columns[at]) or folded(head.columns[at]) in ("id", "name")
    ]
    if options.gene_names and folded(options.gene_names) != folded(head.corner):
        chosen = head.find(options.gene_names, "gene_names")
        if chosen not in skipped:
            raise ArgumentError(
                f"{shown(options.gene_names)} holds numbers. If they are ids, also name it in `annotations`."
            )
        return [chosen, None, *(at for at in others if at != chosen)]
    is_numbered = all(map(str.isdigit, head.labels or ())) and not headings.GENE_LABEL.fullmatch(head.corner)
    return [*others] if is_numbered and others else [None, *others]
