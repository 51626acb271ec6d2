"""Keeps the rows of a long table with unknown headings from being read as the cells of one gene."""

import itertools

import pandas as pd

from sbml_pathint._base import DataError
from sbml_pathint._counts import headings
from sbml_pathint._counts.headings import folded
from sbml_pathint._counts.options import Options
from sbml_pathint._counts.values import shown

HOW_TO_PIVOT = (
    "If each row is one gene in one cell, name the columns: long=[cell, gene, count] (--long CELL,GENE,COUNT)."
)


def several_genes(source: str, column: str, why: str) -> str:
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
            raise DataError(several_genes(source, column.name, why))
    if options.weights or len(cells) < 4:
        return
    if cells.index.name:
        columns.append(cells.index.to_series())
    groups = [
        column for column in columns if headings.SAMPLE.fullmatch(column.name) or folded(column.name) in explained
    ]
    repeating = [column for column in columns if column.dtype.kind != "f" and column.nunique() <= 0.8 * len(cells)]
    for genes, names in itertools.product(suspects, repeating):
        if (
            genes is not names
            and not genes.is_unique
            and _could_be_genes(genes, len(columns))
            and folded(names.name) not in explained
        ):
            keys = pd.DataFrame(dict(enumerate(column.to_numpy() for column in (genes, names, *groups))))
            if not keys.duplicated().any():
                raise DataError(several_genes(source, genes.name, why))


def _could_be_genes(column: pd.Series, width: int) -> bool:
    """Names, or numbers like ids rather than doses, under a heading that means nothing else."""
    known = (headings.CELL, headings.CELL_ANNOTATION, headings.TIME)
    if headings.NOT_GENES.search(column.name) or any(pattern.fullmatch(column.name) for pattern in known):
        return False
    if column.dtype.kind == "i":
        return width == 2 and (column.min() >= 100 or column.nunique() >= 20)
    return column.dtype.kind != "f"
