"""Keeping the rows of a long table with unknown headings from being read as the cells of one gene."""

import itertools

import pandas as pd

from sbml_pathint._base import DataError
from sbml_pathint._counts.formats import headings
from sbml_pathint._counts.options import ReadOptions
from sbml_pathint._counts.values import folded, shown

HOW_TO_PIVOT = (
    "If each row is one gene in one cell, name the columns: long=[cell, gene, count] (--long CELL,GENE,COUNT)."
)

# These are judgements. A long table has few columns, and repeats the names of its cells and of its genes.
_MOST_COLUMNS = 12
_FEWEST_ROWS = 4
REPEATING_SHARE = 0.8
"""Names repeat, as in a long table, if the different ones number at most this share of the rows."""
_SMALLEST_GENE_ID = 100
_MOST_DOSES = 19


def several_genes_message(source: str, column: str, why: str) -> str:
    """Return the refusal of a column that seems to name several genes, with each way to say what it means."""
    return (
        f"the column {shown(column)} of {source} seems to name several genes, and {why}. {HOW_TO_PIVOT} "
        f"To keep one gene's rows, give `columns` and where={{{column!r}: ...}}. If each row is a gene, give "
        f"genes='rows'. If these are not the genes that were counted, give annotations={column!r}."
    )


def refuse_pooled_genes(source: str, cells: pd.DataFrame, explained: set[str], options: ReadOptions) -> None:
    """Raise an error if rows that were read as cells seem to belong to several genes.

    They do if an annotation is headed like genes. They also do if two annotations repeat their values and yet, together
    with the samples, tell every row apart, as the genes and cells of a long table would. `explained` has the folded
    names of the columns whose meaning the options give.
    """
    if len(cells.columns) > _MOST_COLUMNS:
        cells = cells.loc[:, [bool(headings.GENE_LABEL.fullmatch(name)) for name in cells.columns]]
    columns = [cells.iloc[:, at] for at in range(cells.shape[1])]
    suspects = [column for column in columns if folded(column.name) not in explained and column.nunique() > 1]
    why = "their counts would be pooled"
    for column in suspects:
        repeats_features = headings.GENE_LABEL.fullmatch(column.name) and not column.is_unique
        if headings.GENE.fullmatch(column.name) or repeats_features:
            raise DataError(several_genes_message(source, column.name, why))
    if options.weights or len(cells) < _FEWEST_ROWS:
        return
    if cells.index.name:
        columns.append(cells.index.to_series())
    groups = [
        column for column in columns if headings.SAMPLE.fullmatch(column.name) or folded(column.name) in explained
    ]
    repeating = [
        column for column in columns if column.dtype.kind != "f" and column.nunique() <= REPEATING_SHARE * len(cells)
    ]
    gene_columns = [column for column in suspects if not column.is_unique and _could_be_genes(column, len(columns))]
    cell_columns = [column for column in repeating if folded(column.name) not in explained]
    for genes, names in itertools.product(gene_columns, cell_columns):
        keys = pd.DataFrame(dict(enumerate(column.to_numpy() for column in (genes, names, *groups))))
        if genes is not names and not keys.duplicated().any():
            raise DataError(several_genes_message(source, genes.name, why))


def _could_be_genes(column: pd.Series, width: int) -> bool:
    """Return whether a column has names, or numbers more like ids than doses, under a heading with no other meaning.

    Numbers count only if the cells have just two annotations. `width` is how many they have.
    """
    known = (headings.CELL, headings.CELL_ANNOTATION, headings.TIME)
    if headings.CELL_GROUP.search(column.name) or any(pattern.fullmatch(column.name) for pattern in known):
        return False
    if column.dtype.kind == "i":
        return width == 2 and (column.min() >= _SMALLEST_GENE_ID or column.nunique() > _MOST_DOSES)
    return column.dtype.kind != "f"
