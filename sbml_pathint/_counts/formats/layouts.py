"""Telling the layout of a table from the options and its headings."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

from sbml_pathint._base import DataError
from sbml_pathint._counts.counts import Counts
from sbml_pathint._counts.formats import headings
from sbml_pathint._counts.formats.cell_rows import read_cell_rows
from sbml_pathint._counts.formats.gene_rows import read_gene_rows
from sbml_pathint._counts.formats.histogram import read_histogram
from sbml_pathint._counts.formats.long import long_columns, read_long
from sbml_pathint._counts.formats.table import TableBlock
from sbml_pathint._counts.formats.time_columns import has_time_headings, read_time_columns
from sbml_pathint._counts.formats.time_headings import heading_times
from sbml_pathint._counts.options import HEADINGS, ReadOptions


def read_table(blocks: Iterator[TableBlock], options: ReadOptions) -> Counts:
    """Return the counts of a table, by the reader for its layout. The last resort is a row for each cell."""
    head = next(blocks)
    if not head.columns:
        raise DataError(f"{head.source} has one column, so no counts beside the names. Check the layout.")
    blocks = itertools.chain([head], blocks)
    if options.histogram:
        return read_histogram(head, blocks, options)
    plain_head = head.with_labels_as_column()
    if roles := long_columns(plain_head, options):
        is_long = True
        if options.columns:  # the rows of a single gene are its cells, so look ahead for a second gene
            blocks, ahead = itertools.tee(blocks)
            gene_column = roles[1]
            first_gene = plain_head.text(gene_column)[0]
            is_long = any(set(block.with_labels_as_column().text(gene_column)) != {first_gene} for block in ahead)
            del ahead  # or it would keep every block in memory
        if is_long:
            return read_long(plain_head, map(TableBlock.with_labels_as_column, blocks), roles, options)
    if options.genes == "rows" and options.time == HEADINGS:
        counts = read_gene_rows(head, blocks, replace(options, time=None))
        times, notes = heading_times(head.source, list(map(str, counts.cells.index)))
        return replace(counts, _per_cell={**counts._per_cell, "time": times})._with_notes(*notes)
    if options.time == HEADINGS and HEADINGS not in head.columns:
        return read_time_columns(head, blocks, options)
    if options.genes is None and not options.columns and not options.weights:
        if has_time_headings(head) and not options.time_given:
            return read_time_columns(head, blocks, options)
        options = replace(options, genes=_evident_genes(head))
    return read_gene_rows(head, blocks, options) if options.genes == "rows" else read_cell_rows(head, blocks, options)


def _evident_genes(head: TableBlock) -> str | None:
    """Return "rows" or "columns" if annotations that only genes, or only sequenced cells, have show where genes are."""
    if len(head.columns) < 2 or head.labels is None:
        return None
    if any(map(headings.SUMMARY.fullmatch, head.labels)):
        return "rows"
    if headings.GENE_LABEL.fullmatch(head.corner):
        is_annotated = any(map(headings.GENE_ANNOTATION.fullmatch, head.columns))
        return "rows" if is_annotated and len(set(head.labels)) == len(head.labels) else None
    return "columns" if any(map(headings.SEQUENCING.fullmatch, head.columns)) else None
