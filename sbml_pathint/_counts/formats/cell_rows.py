"""Reading a table with a row for each cell."""

import itertools
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from sbml_pathint._base import DataError
from sbml_pathint._counts import limits
from sbml_pathint._counts.counts import Counts
from sbml_pathint._counts.formats import headings
from sbml_pathint._counts.formats.features import Features, feature_types
from sbml_pathint._counts.formats.pooling import HOW_TO_PIVOT, refuse_pooled_genes
from sbml_pathint._counts.formats.table import TableBlock, as_annotation, is_words
from sbml_pathint._counts.matrix import CountStore
from sbml_pathint._counts.options import ReadOptions
from sbml_pathint._counts.values import PER_CELL_CHECKS, as_counts, folded, quoted, shown

_ADVICE = " If the column is not a gene, name it in `annotations`."
_SUMMARY_ROWS = 5  # HTSeq writes so many last, and STAR one fewer first


def read_cell_rows(head: TableBlock, blocks: Iterable[TableBlock], options: ReadOptions) -> Counts:
    """Return the counts of a table with a row for each cell: a gene in each column, or one gene in one or two."""
    options.refuse("a row for each cell", "gene_names")
    source, named = head.source, options.named_annotations
    value_columns = head.per_cell_columns(options)
    cell_head = head.without(_is_gene_annotation(head, options))
    count_columns, annotation_columns, guessed = _column_roles(cell_head, options, value_columns)
    if options.genes is None or options.columns:
        features = None
        rows, read_columns, total_columns = np.arange(len(count_columns)), count_columns, []
    else:
        features = _features(head, count_columns, options)
        rows = np.flatnonzero(features.is_read)
        read_columns = [count_columns[at] for at in rows]
        total_columns = [count_columns[at] for at in np.flatnonzero(features.is_gene)]
    if head.has_header and (unnamed := [at for at in read_columns if not head.columns[at]]):
        raise DataError(f"{source}, column {unnamed[0] + 1 + (head.labels is not None)} has no name. Name it.")

    store, n_cells = CountStore(), 0
    labels: list[str] = []
    skipped: list[str] = []
    parts: dict[str, list[np.ndarray]] = {key: [] for key in (*value_columns, "totals", "annotations")}
    for whole in blocks:
        is_skipped = _is_gene_annotation(whole, options)
        skipped += itertools.compress(whole.labels or (), is_skipped)
        block = whole.without(is_skipped)
        limits.check_shape(source, len(count_columns), n_cells + len(block.rows))
        counts = as_counts(*block.read(read_columns), advice=_ADVICE if options.genes else "")
        store.add_dense(counts.T, rows, n_cells)
        summands = np.maximum(counts, 0) if total_columns == read_columns else block.summands(total_columns)
        parts["totals"].append(summands.sum(axis=1, dtype=float))
        parts["annotations"].append(block.values[:, annotation_columns])
        for option, at in value_columns.items():
            parts[option].append(PER_CELL_CHECKS[option](*block.read([at]))[:, 0])
        labels += block.labels or ()
        n_cells += len(block.rows)
    matrix = store.finish(len(count_columns), n_cells)

    _check_labels(head, labels, skipped, options)
    per_cell = {key: np.concatenate(arrays) for key, arrays in parts.items()}
    totals = per_cell.pop("totals")
    cells = _cell_table(head, annotation_columns, per_cell.pop("annotations"), labels, options)
    if len(count_columns) <= 2:
        explained = named | {folded(head.columns[at]) for at in value_columns.values()}
        refuse_pooled_genes(source, cells, explained, options)
    notes = []
    if guessed:
        notes.append(f"kept as annotations, not genes: {quoted(head.columns[at] for at in guessed)}")
    if skipped := [name for name in skipped if folded(name) not in named]:
        notes.append(f"skipped rows that are not cells: {quoted(skipped)}")
    if features is not None:
        return features.to_counts([matrix], cells, per_cell, totals, notes)
    name = "+".join(head.columns[at] for at in count_columns) if head.has_header else options.name or "gene"
    species = [matrix.take([at]) for at in range(len(count_columns))]
    return Counts(source, species, cells, per_cell, (name,) if count_columns else (), _notes=tuple(notes))


def _check_labels(head: TableBlock, labels: list[str], skipped: list[str], options: ReadOptions) -> None:
    """Raise an error if some rows are plainly not cells, or if `annotations` names no column and no skipped row."""
    head.refuse_totals(labels, "cell")
    outer_labels = labels[:_SUMMARY_ROWS] + labels[-_SUMMARY_ROWS:]
    if summary := next(filter(headings.SUMMARY.fullmatch, outer_labels), None):
        raise DataError(f"{head.source} has the row {shown(summary)}, so its other rows are genes. Give genes='rows'.")
    found = set(map(folded, [*head.columns, head.corner, *skipped]))
    for name in options.annotations:
        if folded(name) not in found:
            head.find(name, "annotations")  # which raises, and lists the choices


def _is_gene_annotation(block: TableBlock, options: ReadOptions) -> list[bool]:
    """Return for each row whether it describes the genes, as their lengths do, and so is no cell."""
    named = set(options.annotations)
    if options.genes is None:
        return [label in named for label in block.labels or ()]
    return [label in named or bool(headings.GENE_ANNOTATION.fullmatch(label)) for label in block.labels or ()]


def _column_roles(
    head: TableBlock, options: ReadOptions, value_columns: dict[str, int]
) -> tuple[list[int], list[int], list[int]]:
    """Return the columns of counts, those of annotations, and those of the latter that the user did not name."""
    everything = range(len(head.columns))
    # A column called time holds no counts, even if a time is given for all cells.
    not_counts = {"time", *options.named_annotations}
    named = {*value_columns.values(), *(at for at in everything if folded(head.columns[at]) in not_counts)}
    selected = set(options.select)
    guessed = [
        at
        for at, name in enumerate(head.columns)
        if at not in named
        and name not in selected
        and (headings.CELL_ANNOTATION.fullmatch(name) or is_words(head.values[:, at]))
    ]
    if options.columns:
        options.refuse("`columns`", "select")
        counts = [head.find(name, "columns") for name in options.columns]
        head.refuse_shared_columns([*counts, *value_columns.values()])
        kept = everything if len(everything) - len(counts) <= limits.ANNOTATIONS else sorted({*named, *guessed})
        return counts, [at for at in kept if at not in counts], []
    if len(named) + len(guessed) == len(everything):  # a lone column of counts may be called "nUMI"
        guessed = []
    kept = sorted({*named, *guessed})
    counts = sorted(set(everything).difference(kept))
    if options.genes is None and len(counts) > 1:
        raise DataError(_ambiguous_layout_message(head, counts))
    return counts, kept, guessed


def _ambiguous_layout_message(head: TableBlock, count_columns: list[int]) -> str:
    """Return the refusal of several columns of numbers, with the options for each layout that they could have."""
    hint = ""
    if len(count_columns) == 2:
        hint = " For a histogram, give histogram='count,cells' or 'cells,count'."
    if len(count_columns) <= 4 and len(head.with_labels_as_column().columns) > 2:
        hint += f" {HOW_TO_PIVOT}"
    if all(re.search(r"\d", head.columns[at]) for at in count_columns):
        hint += " If each column is a time, give time='headings'."
    return (
        f"the layout of {head.source} is ambiguous. Give genes='rows' or genes='columns' (--genes), "
        f"or name the counts of one gene with `columns`, from {quoted(head.columns, 6)}.{hint}"
    )


def _features(head: TableBlock, columns: list[int], options: ReadOptions) -> Features:
    """Return the features that head some columns, with their types from any row such as "feature_type"."""
    names = np.array([head.columns[at] for at in columns], object)
    type_rows = [row for row, label in enumerate(head.labels or ()) if headings.FEATURE_TYPE.fullmatch(label)]
    types = feature_types(names, head.values[np.ix_(type_rows, columns)])
    return Features(head.source, names, [], types, options.select)


def _cell_table(
    head: TableBlock, kept: list[int], values: np.ndarray, labels: list[str], options: ReadOptions
) -> pd.DataFrame:
    """Return the annotations of the cells, from the `values` of the `kept` columns.

    The row labels name the cells. Under a heading such as "condition" they are an annotation as well.
    """
    columns = [(head.columns[at], column) for at, column in zip(kept, values.T, strict=True)]
    index = pd.Index(labels) if labels else pd.RangeIndex(len(values))
    if headings.CELL.fullmatch(head.corner):
        index.name = head.corner
    elif head.corner and not (options.genes and headings.GENE.fullmatch(head.corner)):
        columns.insert(0, (head.corner, np.array(labels, object)))
    frame = pd.DataFrame({at: as_annotation(column, head.separators) for at, (_, column) in enumerate(columns)}, index)
    return frame.set_axis([name for name, _ in columns], axis=1)
