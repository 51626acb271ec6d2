"""`read_counts`, the one way in."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Literal, TypeAlias

from sbml_pathint._counts import limits
from sbml_pathint._counts.counts import Counts
from sbml_pathint._counts.options import Options, as_names

if TYPE_CHECKING:
    from anndata import AnnData
    from numpy.typing import ArrayLike

    from sbml_pathint._counts.selection import Where

    _OneSource: TypeAlias = str | os.PathLike[str] | ArrayLike | AnnData
    _OneTime: TypeAlias = _OneSource | Sequence[_OneSource]
    CountsSource: TypeAlias = _OneTime | Mapping[float, _OneTime]
    PerCell = str | ArrayLike | None


def read_counts(
    source: CountsSource,
    *,
    genes: Literal["rows", "columns"] | None = None,
    columns: str | Sequence[str] | None = None,
    layers: str | Sequence[str] | None = None,
    histogram: bool | str = False,
    weights: str | None = None,
    time: PerCell = None,
    capture: PerCell = None,
    select: str | Iterable[str] | None = None,
    name: str | None = None,
    header: bool | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    where: Where | None = None,
    annotations: str | Sequence[str] | None = None,
    long: Sequence[str] | None = None,
    gene_names: str | None = None,
    sheet: str | None = None,
) -> Counts:
    """Read and check single-cell counts. An empty field or NA is missing, never zero.

    Args:
        source: A path (text, .xlsx, .h5ad, 10x .h5, .loom, or a Matrix Market file or folder), a DataFrame,
            an AnnData, or an array of one gene's counts, [cells] or [cells, 2]. A pair of tables gives
            two species, matched by gene and cell name. {time: source} gives a time course.
        genes: Whether the genes of a gene-by-cell table are its "rows" or its "columns".
        columns: In a table with a row per cell, the column of one gene's counts, or two columns for
            two species observed jointly.
        layers: The layer of an AnnData, a loom or a Matrix Market folder, or two for two species.
            The default is the main matrix, "raw" is an AnnData's `.raw`, and "mature+ambiguous" is a sum.
        histogram: The order of a histogram's columns: "count,cells", "cells,count", or "cells" alone
            for 0, 1, 2, … copies. True works the order out where it is certain.
        weights: The column with the number of cells that each row stands for.
        time: The name of a column, row or obs key; one number; or a value per cell. inf means
            stationary. By default, the column or row of a table that is called "time". "headings" takes
            each column's time from its heading. With a list of files, it can be a time for each.
        capture: Capture efficiencies in (0, 1], given like `time`.
        select: The genes to read, by name or id. Other genes are not checked.
        name: The name of the gene, if there is only one.
        header: Whether a text file has a header. Needed only if that cannot be told.
        sep: The separator of a text file; " " means any run of blanks. Detected by default.
        decimal: The decimal mark, "." or ",". Needed only for numbers such as 1,000.
        encoding: The encoding of a text file that has no byte-order mark and is not UTF-8.
        where: The cells to keep: values by annotation, as in {"dose": 0.2}, or a mask.
        annotations: The columns or rows of a table that are not counts, beyond those that are recognised.
        long: The columns with the cell, the gene and the count (or two counts) of a table with a row for
            each cell and gene. Needed only if the headings are not plain.
        gene_names: The column or attribute to name the genes by, where there are several.
        sheet: The sheet of a workbook. The default is the first with numbers in it.
    """
    from sbml_pathint._counts.sources import read_all  # it needs pandas, which workers can do without

    options = Options(
        genes=genes,
        columns=as_names("columns", columns, 2),
        layers=as_names("layers", layers, 2),
        select=as_names("select", select, limits.GENES),
        annotations=as_names("annotations", annotations, limits.GENES, least=0),
        filters=as_names("where", where, limits.GENES, least=0) if isinstance(where, Mapping) else (),
        long=as_names("long", long, 4),
        gene_names=gene_names,
        sheet=sheet,
        histogram=histogram,
        weights=weights,
        time=time if isinstance(time, str) else None,
        time_given=time is not None,
        capture=capture if isinstance(capture, str) else None,
        name=name,
        header=header,
        sep=sep,
        decimal=decimal,
        encoding=encoding,
    )
    return read_all(source, options, time, capture, where)
