"""A table with a row for each gene."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
import pandas as pd

from sbml_pathint._base import ArgumentError, DataError
from sbml_pathint._counts import headings, limits
from sbml_pathint._counts.cell_rows import refuse_totals
from sbml_pathint._counts.counts import Counts
from sbml_pathint._counts.features import Features, feature_types
from sbml_pathint._counts.headings import folded
from sbml_pathint._counts.matrix import Matrix
from sbml_pathint._counts.options import Options
from sbml_pathint._counts.pooling import HOW_TO_PIVOT
from sbml_pathint._counts.table import Table, as_annotation, is_words
from sbml_pathint._counts.values import PER_CELL, as_counts, quoted, shown


def read_gene_rows(head: Table, tables: Iterable[Table], options: Options) -> Counts:
    source, named = head.source, set(map(folded, (*options.annotations, *options.filters)))
    skipped = _gene_annotations(head, named)
    columns = [at for at in range(len(head.columns)) if at not in skipped]
    refuse_totals(source, [head.columns[at] for at in columns], "cell")
    name_columns = _name_columns(head, skipped, options)
    special = {folded(name): option for option, name in ({"time": "time"} | options.per_cell).items()}
    type_columns = [at for at in sorted(skipped) if headings.FEATURE_TYPE.fullmatch(head.columns[at])]
    matrix, selected, types = Matrix(), set(options.select), list[str]()
    totals_by_type: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(len(columns)))
    genes: list[tuple[str, ...]] = []
    per_cell: dict[str, np.ndarray] = {}
    annotations: dict[str, np.ndarray] = {}
    for table in tables:
        rows, places, feature_rows = [], [], []
        all_names = zip(*(table.labels or [] if at is None else table.text(at) for at in name_columns), strict=True)
        for at, names in enumerate(all_names):
            label, where = next(filter(None, names), ""), f"{source}, row {table.rows[at]}"
            if not label:
                raise DataError(f"{where} has no gene name. Name it, or remove it.")
            if option := special.get(folded(label)):
                if option in per_cell:
                    raise DataError(f"{where} is a second row named {shown(label)}. Remove one.")
                per_cell[option] = PER_CELL[option](*table.read(columns, [at]))[0]
            is_known = headings.CELL_ANNOTATION.fullmatch(label) or (not genes and is_words(table.values[at, columns]))
            if option or folded(label) in named or (is_known and label not in selected):
                annotations[label] = as_annotation(table.values[at, columns], table.marks)
                continue
            feature_rows.append(at)
            if not selected or not selected.isdisjoint(names):
                rows.append(at)
                places.append(len(genes))
            genes.append((label, *names[1:]))
        counts = as_counts(*table.read(columns, rows))
        matrix.add_dense(counts, np.array(places, int), 0)
        new_names = [names[0] for names in genes[len(types) :]]
        new_types = feature_types(new_names, table.values[np.ix_(feature_rows, type_columns)].T)
        types += list(new_types)
        addends = np.maximum(counts, 0) if len(rows) == len(feature_rows) else table.unchecked(columns, feature_rows)
        for kind in set(new_types):
            totals_by_type[kind] += addends[new_types == kind].sum(axis=0, dtype=float)
        limits.check_shape(source, len(genes), len(columns))
    found = set(map(folded, [*annotations, *head.columns, head.corner]))
    for option, name in [*options.per_cell.items(), *(("annotations", name) for name in options.annotations)]:
        if option not in per_cell and (option != "annotations" or folded(name) not in found):
            raise ArgumentError(f"{source} has no row {shown(name)} for `{option}`. Check the name.")
    labels, *aliases = np.array(genes, object).reshape(-1, len(name_columns)).T
    if not selected:
        refuse_totals(source, list(labels), "gene")
    if len(columns) <= 2 and len(set(genes)) <= 0.8 * len(genes) and skipped.difference(name_columns):
        raise DataError(f"{source} has several rows for each gene, as a long table does. {HOW_TO_PIVOT}")
    index = [head.columns[at] for at in columns] if head.has_header else range(len(columns))
    notes = _notes(
        head, skipped.difference(name_columns[:1]), [name for name in annotations if folded(name) not in special], named
    )
    species = [matrix.finish(len(genes), len(columns))]
    cells = pd.DataFrame(annotations, index)
    features = Features(source, labels, aliases, np.array(types, object), options.select)
    return features.to_counts(species, cells, per_cell, features.gene_totals(totals_by_type, len(columns)), notes)


def _gene_annotations(head: Table, named: set[str]) -> set[int]:
    """The columns that are not cells."""
    if any(map(headings.COORDINATE.fullmatch, head.columns)):
        named = named | {"start", "end", "stop"}
    return {
        at
        for at, name in enumerate(head.columns)
        if folded(name) in named or headings.GENE_ANNOTATION.fullmatch(name) or is_words(head.values[:, at])
    }


def _name_columns(head: Table, skipped: set[int], options: Options) -> list[int | None]:
    """The column to name the genes by, and then those with other names. None stands for the table's labels."""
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


def _notes(head: Table, columns: set[int], rows: list[str], named: set[str]) -> tuple[str, ...]:
    notes = []
    if names := [head.columns[at] for at in sorted(columns) if folded(head.columns[at]) not in named]:
        notes.append(f"skipped columns that are not cells: {quoted(names)}")
    if names := [name for name in rows if folded(name) not in named]:
        notes.append(f"skipped rows that are not genes: {quoted(names)}")
    if "N_unmapped" in rows and not head.has_header and len(head.columns) == 3:
        notes.append("took the three columns for cells, though in STAR's own file they are one cell by strand")
    return tuple(notes)
