"""The function `read_counts`, and the steps that it takes for every source.

It reads each source, joins several into two species or a time course, attaches the times and capture efficiencies,
keeps the chosen cells, and warns of what was skipped or assumed.
"""

from __future__ import annotations

import os
import sys
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np

from sbml_pathint._base import ArgumentError, DataError, warn
from sbml_pathint._counts import limits
from sbml_pathint._counts.arrays import as_array, checked_numbers, for_each_cell, read_array
from sbml_pathint._counts.combine import pair, time_course
from sbml_pathint._counts.counts import Counts
from sbml_pathint._counts.droplets import empty_droplet_notes
from sbml_pathint._counts.options import ReadOptions, as_names
from sbml_pathint._counts.values import is_text, quoted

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
    """Read single-cell counts from a file, a table or an array, and check that they are whole numbers.

    An empty field or NA is missing, never zero. Whatever is skipped or assumed comes as a warning, and stays in the
    `summary` of the result.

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
        select: The genes to read, by name or id. Other genes are not checked. Antibodies, spike-ins and other
            features that are not genes are read only if they are named here.
        name: The name of the gene, if there is only one.
        header: Whether a text file has a header. Needed only if that cannot be told.
        sep: The separator of a text file; " " means any run of blanks. Detected by default.
        decimal: The decimal separator, "." or ",". Needed only for numbers such as 1,000.
        encoding: The encoding of a text file that has no byte-order mark and is not UTF-8.
        where: The cells to keep: values by annotation, as in {"dose": 0.2}, or a mask. A value can be a range, and
            "total" is the count over all genes, as in {"total": "500.."}.
        annotations: The columns or rows of a table that are not counts, beyond those that are recognised.
        long: The columns with the cell, the gene and the count (or two counts) of a table with a row for
            each cell and gene. Needed only if the headings are not plain.
        gene_names: The column or attribute to name the genes by, where there are several.
        sheet: The sheet of a workbook. The default is the first with numbers in it.

    Returns:
        The counts of every gene, with the annotations of the cells.

    Raises:
        ArgumentError: If an option is invalid, or does not fit the source.
        DataError: If the source cannot be read, its layout is ambiguous, or a value is not a count.
        LimitError: If the source is larger than the limits in the manual.

    Examples:
        >>> import pandas as pd
        >>> import sbml_pathint as spi
        >>> table = pd.DataFrame({"Actb": [30, 12, 7], "Myc": [0, None, 2]})
        >>> counts = spi.read_counts(table, genes="columns", capture=0.2)
        >>> counts.genes, counts.n_cells
        (('Actb', 'Myc'), 3)
        >>> counts["Myc"].counts.tolist()
        [[0], [2]]

        A time course of one gene has a source for each time:

        >>> spi.read_counts({0: [0, 1], 30: [8, 5]}, name="Fos")["Fos"].times.tolist()
        [0.0, 0.0, 30.0, 30.0]
    """
    options = ReadOptions(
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
    counts = _read_and_join(source, options, time)
    if name is not None:
        if len(counts) > 1:
            raise ArgumentError(f"`name` is for one gene, and {counts.source} has {len(counts)}.")
        counts = replace(counts, genes=(name,))
    counts = _with_values(counts, "capture", capture)

    are_cells_chosen = bool(where) if isinstance(where, Mapping) else where is not None
    if where is not None and are_cells_chosen:
        counts = counts.select_cells(where)
    counts = counts._with_notes(*empty_droplet_notes(counts, are_cells_chosen=are_cells_chosen))
    _report(counts)
    return counts


def _read_and_join(source: object, options: ReadOptions, time: object) -> Counts:
    """Return the counts of all sources with their times: one source, two for two species, or one for each time."""
    if isinstance(source, Mapping) and source and all(isinstance(key, int | float | np.number) for key in source):
        if time is not None:
            raise ArgumentError("the source gives a time for each table. Leave out `time`.")
        options = replace(options, time_given=True)
        parts = [pair(_read_each(part, options)) for part in source.values()]
        return time_course(parts, checked_numbers("time", list(source)), options.name)
    parts = _read_each(source, options)
    if _is_time_for_each(parts, time):
        return time_course(parts, checked_numbers("time", time), options.name)
    return _with_values(pair(parts), "time", time)


def _read_each(source: Any, options: ReadOptions) -> list[Counts]:
    """Return the selected genes of each table in a list of tables, or of the one source that is anything else."""
    is_list = isinstance(source, tuple | list) and len(source) > 0 and all(map(_is_table, source))
    parts = []
    for part in source if is_list else [source]:
        if _is_array(part) and not options.histogram:
            counts = read_array(part, options)
        else:
            from sbml_pathint._counts.formats.detect import read_source

            counts = read_source(part, options, is_anndata=_is_instance(part, "anndata", "AnnData"))
        if options.select:
            counts = counts.select(options.select)
        if not counts.genes or not len(counts.cells):
            raise DataError(f"{counts.source} has no {'cells' if counts.genes else 'genes'}. Check its layout.")
        parts.append(counts)
    return parts


def _is_array(source: object) -> bool:
    """Return whether a source can only be an array of one gene. A Series with several levels may be a long table."""
    has_levels = getattr(getattr(source, "index", None), "nlevels", 1) > 1
    return not (isinstance(source, str) or _is_table(source) or has_levels)


def _is_table(item: object) -> bool:
    """Return whether an item of a list is a source of its own, and not one cell's count."""
    if isinstance(item, str):
        return is_text(item)
    return (
        isinstance(item, os.PathLike)
        or _is_instance(item, "pandas", "DataFrame")
        or _is_instance(item, "anndata", "AnnData")
    )


def _is_instance(item: object, library: str, class_name: str) -> bool:
    """Return whether an item is of a library's class, without importing that library."""
    return library in sys.modules and isinstance(item, getattr(sys.modules[library], class_name))


def _is_time_for_each(parts: list[Counts], time: object) -> bool:
    """Return whether `time` has an entry for each table. Two times for two tables of two cells are for the cells."""
    if len(parts) < 2 or isinstance(time, str) or as_array(time, "`time`").shape != (len(parts),):
        return False
    return [len(part.cells) for part in parts] != [2, 2]


def _with_values(counts: Counts, option: str, value: object) -> Counts:
    """Return the counts with the numbers given for "time" or "capture". A name has been looked up by the reader."""
    if value is None or isinstance(value, str):
        return counts
    return replace(counts, _per_cell={**counts._per_cell, option: for_each_cell(option, value, counts)})


def _report(counts: Counts) -> None:
    """Warn of the reader's notes, repeated gene names and missing values. Raise an error if no cell has a value."""
    if counts._notes:
        warn(counts.summary)
    if repeated := [name for name, n in Counter(counts.genes).items() if n > 1]:
        warn(f"{counts.source} repeats the gene name {quoted(repeated, 5)}. Each is kept as a separate gene.")
    for option, values in counts._per_cell.items():
        if n_missing := int(np.isnan(values).sum()):
            what = "capture efficiency" if option == "capture" else option
            if n_missing == len(values):
                raise DataError(f"{counts.source} has no {what} for any cell. Fill it in, or give one value.")
            warn(f"{counts.source} has no {what} in {n_missing} of {len(values)} cells. They count as missing.")
