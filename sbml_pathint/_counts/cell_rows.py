"""A table with a row for each cell."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from sbml_pathint._base import ArgumentError, DataError
from sbml_pathint._counts import headings, limits
from sbml_pathint._counts.counts import Counts
from sbml_pathint._counts.features import Features, feature_types
from sbml_pathint._counts.headings import folded
from sbml_pathint._counts.matrix import Matrix
from sbml_pathint._counts.options import Options
from sbml_pathint._counts.pooling import HOW_TO_PIVOT, refuse_pooling
from sbml_pathint._counts.table import Table, as_annotation, is_words, per_cell_columns
from sbml_pathint._counts.values import PER_CELL, as_counts, quoted, shown

_TOTALS = {"total", "totals", "sum", "grand total"}
_ADVICE = " If the column is not a gene, name it in `annotations`."


def refuse_totals(source: str, names: list[str], kind: str) -> None:
    if len(names) > 1 and names[-1].casefold().rstrip(":") in _TOTALS:
        raise DataError(
            f"{source} ends with {shown(names[-1])}, which is not a {kind}. "
            "Remove the totals, or name them in `annotations`."
        )


def read_cell_rows(head: Table, tables: Iterable[Table], options: Options) -> Counts:
    options.refuse("a row for each cell", "gene_names")
    source, named = head.source, set(map(folded, (*options.annotations, *options.filters)))
    special = per_cell_columns(head, options)
    genes, kept, guessed = _roles(head.without(_is_gene_annotation(head, options)), options, special, named)
    is_many = options.genes is not None and not options.columns
    features = _features(head, genes, options) if is_many else None
    is_read = np.ones(len(genes), bool) if features is None else features.is_read
    chosen = np.array(genes, int)[is_read].tolist()
    in_totals = [] if features is None else np.array(genes, int)[features.is_gene].tolist()
    if head.has_header and (unnamed := [at for at in chosen if not head.columns[at]]):
        raise DataError(f"{source}, column {unnamed[0] + 1 + (head.labels is not None)} has no name. Name it.")
    advice = _ADVICE if options.genes else ""
    matrix, labels, skipped, size = Matrix(), list[str](), list[str](), 0
    parts: dict[str, list[np.ndarray]] = {key: [] for key in (*special, "totals", "annotations")}
    for whole in tables:
        dropped = _is_gene_annotation(whole, options)
        skipped += [label for label, is_dropped in zip(whole.labels or (), dropped, strict=False) if is_dropped]
        table = whole.without(dropped)
        limits.check_shape(source, len(genes), size + len(table.rows))
        counts = as_counts(*table.read(chosen), advice=advice)
        matrix.add_dense(counts.T, np.flatnonzero(is_read), size)
        addends = np.maximum(counts, 0) if in_totals == chosen else table.unchecked(in_totals)
        parts["totals"].append(addends.sum(axis=1, dtype=float))
        parts["annotations"].append(table.values[:, kept])
        for option, at in special.items():
            parts[option].append(PER_CELL[option](*table.read([at]))[:, 0])
        labels += table.labels or ()
        size += len(table.rows)
    refuse_totals(source, labels, "cell")
    if summary := next(filter(headings.SUMMARY.fullmatch, labels[:5] + labels[-5:]), None):
        raise DataError(f"{source} has the row {shown(summary)}, so its other rows are genes. Give genes='rows'.")
    found = set(map(folded, [*head.columns, head.corner, *skipped]))
    if unknown := [name for name in options.annotations if folded(name) not in found]:
        head.find(unknown[0], "annotations")
    per_cell = {key: np.concatenate(arrays) for key, arrays in parts.items()}
    cells = _cells(head, kept, per_cell.pop("annotations"), labels, options)
    if len(genes) <= 2:
        refuse_pooling(source, cells, named | {folded(head.columns[at]) for at in special.values()}, options)
    matrix.finish(len(genes), size)
    totals = per_cell.pop("totals")
    notes = []
    if guessed:
        notes.append(f"kept as annotations, not genes: {quoted(head.columns[at] for at in guessed)}")
    if skipped := [name for name in skipped if folded(name) not in named]:
        notes.append(f"skipped rows that are not cells: {quoted(skipped)}")
    if features is not None:
        return features.to_counts([matrix], cells, per_cell, totals, notes)
    name = "+".join(head.columns[at] for at in genes) if head.has_header else options.name or "gene"
    species = [matrix.take([at]) for at in range(len(genes))]
    return Counts(source, species, cells, per_cell, (name,) if genes else (), _notes=tuple(notes))


def _is_gene_annotation(table: Table, options: Options) -> list[bool]:
    """For each row, whether it describes the genes, as their lengths do."""
    named = set(options.annotations)
    if options.genes is None:
        return [label in named for label in table.labels or ()]
    return [label in named or bool(headings.GENE_ANNOTATION.fullmatch(label)) for label in table.labels or ()]


def _roles(
    head: Table, options: Options, special: dict[str, int], named: set[str]
) -> tuple[list[int], list[int], list[int]]:
    """The columns of counts, those of annotations, and those of the latter that the user did not name."""
    everything = range(len(head.columns))
    # A column called time holds no counts, even if a time is given for all cells.
    told = {*special.values(), *(at for at in everything if folded(head.columns[at]) in {"time", *named})}
    selected = set(options.select)
    guessed = [
        at
        for at, name in enumerate(head.columns)
        if at not in told
        and name not in selected
        and (headings.CELL_ANNOTATION.fullmatch(name) or is_words(head.values[:, at]))
    ]
    if options.columns:
        options.refuse("`columns`", "select")
        genes = [head.find(name, "columns") for name in options.columns]
        if len(set(genes) - set(special.values())) < len(genes):
            raise ArgumentError(f"a column of {head.source} is used twice. Give each one role.")
        kept = everything if len(everything) - len(genes) <= limits.ANNOTATIONS else sorted({*told, *guessed})
        return genes, [at for at in kept if at not in genes], []
    if len(told) + len(guessed) == len(everything):  # a lone column of counts may be called "nUMI"
        guessed = []
    kept = sorted({*told, *guessed})
    genes = sorted(set(everything).difference(kept))
    if options.genes is None and len(genes) > 1:
        hint = ""
        if len(genes) == 2:
            hint = " For a histogram, give histogram='count,cells' or 'cells,count'."
        if len(genes) <= 4 and len(head.unlabelled().columns) > 2:
            hint += f" {HOW_TO_PIVOT}"
        if all(re.search(r"\d", head.columns[at]) for at in genes):
            hint += " If each column is a time, give time='headings'."
        raise DataError(
            f"the layout of {head.source} is ambiguous. Give genes='rows' or genes='columns' (--genes), "
            f"or name the counts of one gene with `columns`, from {quoted(head.columns, 6)}.{hint}"
        )
    return genes, kept, guessed


def _features(head: Table, columns: list[int], options: Options) -> Features:
    """Return the features that head some columns, with their types from any row such as "feature_type"."""
    names = np.array([head.columns[at] for at in columns], object)
    type_rows = [row for row, label in enumerate(head.labels or ()) if headings.FEATURE_TYPE.fullmatch(label)]
    types = feature_types(names, head.values[np.ix_(type_rows, columns)])
    return Features(head.source, names, [], types, options.select)


def _cells(head: Table, kept: list[int], values: np.ndarray, labels: list[str], options: Options) -> pd.DataFrame:
    """The labels name the cells. Under a heading such as "condition" they are an annotation as well."""
    columns = [(head.columns[at], column) for at, column in zip(kept, values.T, strict=True)]
    index = pd.Index(labels) if labels else pd.RangeIndex(len(values))
    if headings.CELL.fullmatch(head.corner):
        index.name = head.corner
    elif head.corner and not (options.genes and headings.GENE.fullmatch(head.corner)):
        columns.insert(0, (head.corner, np.array(labels, object)))
    frame = pd.DataFrame({at: as_annotation(column, head.marks) for at, (_, column) in enumerate(columns)}, index)
    return frame.set_axis([name for name, _ in columns], axis=1)
