"""The function `read_counts`, and the steps that it takes for every source.

It reads each source, joins several into two species, samples or a time course, attaches the annotations, times and
capture efficiencies, keeps the chosen cells, and warns of what was skipped or assumed.
"""

from __future__ import annotations

import os
import sys
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np

from sbml_pathint._base import ArgumentError, DataError, setting, warn
from sbml_pathint._counts import combine, limits
from sbml_pathint._counts.arrays import as_array, checked_numbers, for_each_cell, read_array
from sbml_pathint._counts.counts import Counts
from sbml_pathint._counts.droplets import empty_droplet_notes
from sbml_pathint._counts.options import ReadOptions, as_names
from sbml_pathint._counts.selection import annotation_numbers
from sbml_pathint._counts.values import folded, is_text, quoted

if TYPE_CHECKING:
    from anndata import AnnData
    from numpy.typing import ArrayLike
    from pandas import DataFrame

    from sbml_pathint._counts.annotations import AnnotationTable
    from sbml_pathint._counts.selection import Where

    _OneSource: TypeAlias = str | os.PathLike[str] | ArrayLike | AnnData
    _OneSample: TypeAlias = _OneSource | Sequence[_OneSource]
    CountsSource: TypeAlias = _OneSample | Mapping[float, _OneSample] | Mapping[str, _OneSample]
    _Annotations: TypeAlias = str | os.PathLike[str] | DataFrame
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
    cells: _Annotations | Mapping[Any, _Annotations] | None = None,
) -> Counts:
    """Read single-cell counts from a file, a table or an array, and check that they are whole numbers.

    An empty field or NA is missing, never zero. Whatever is skipped or assumed comes as a warning, and stays in the
    `summary` of the result.

    Args:
        source: A path (text, .xlsx, .h5ad, 10x .h5, .loom, or a Matrix Market file or folder), a DataFrame,
            an AnnData, or an array of one gene's counts, [cells] or [cells, 2]. A pair of tables gives
            two species, matched by gene and cell name. {time: source} gives a time course, and
            {"name": source} several samples, whose names become the annotation "sample".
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
            each column's time from its heading. With several files or samples, it can be a time for each.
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
        cells: A table of annotations, such as a metadata file from Seurat or scanpy: a text file, a workbook or a
            DataFrame. Its rows are matched to the cells by name, or to the samples if it names those. With several
            samples or times, it can be a table for each, under the keys of `source`.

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

        Samples have names, and a table can say more about each of them, or about each cell:

        >>> doses = pd.DataFrame({"sample": ["ctrl", "stim"], "dose": [0, 10]})
        >>> counts = spi.read_counts({"ctrl": [0, 1], "stim": [8, 5]}, cells=doses)
        >>> counts.cells.to_dict("list")
        {'sample': ['ctrl', 'ctrl', 'stim', 'stim'], 'dose': [0, 0, 10, 10]}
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
    counts = _read_and_join(source, options, time, _annotation_tables(cells, source))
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


def _annotation_tables(cells: object, source: object) -> dict[object, AnnotationTable]:
    """Return the tables that `cells` gives, by the key of their source. A table for all sources is under None."""
    if cells is None:
        return {}
    from sbml_pathint._counts.annotations import read_annotations

    if not isinstance(cells, Mapping):
        return {None: read_annotations(cells)}
    if not isinstance(source, Mapping) or cells.keys() != source.keys():
        raise ArgumentError(
            f"`cells` has tables for {quoted(cells)}, which are not the samples of the counts. Give one table for all "
            "cells, or one for each sample under its name."
        )
    return {key: read_annotations(table) for key, table in cells.items()}


def _annotated(counts: Counts, table: AnnotationTable | None) -> Counts:
    """Return the counts with the annotations in a table, if there is one."""
    if table is None:
        return counts
    from sbml_pathint._counts.annotations import annotated

    return annotated(counts, table)


def _has_samples(source: object) -> bool:
    """Return whether a source is a mapping of samples by name, and refuse one that is not by time either."""
    if not isinstance(source, Mapping):
        return False
    are_names = all(isinstance(key, str) and key.strip() for key in source)
    if not source or not (are_names or all(isinstance(key, int | float | np.number) for key in source)):
        raise ArgumentError(
            f"the keys of the source are {quoted(source) or 'none'}. Give names for several samples, as in "
            "{'ctrl': 'a.csv', 'stim': 'b.csv'}, or numbers for a time course, as in {0: 'a.csv', 30: 'b.csv'}."
        )
    return are_names


def _read_and_join(source: Any, options: ReadOptions, time: object, tables: dict[object, AnnotationTable]) -> Counts:
    """Return the counts of all sources, with their times and the annotations that `_annotation_tables` gave."""
    has_samples = _has_samples(source)
    headings = [heading for table in tables.values() for heading in table.fields]
    # A list has no samples, but who asks it for them is best told so when its tables are paired.
    may_mean_samples = has_samples or isinstance(source, list | tuple)
    options = options.leaving_out([combine.SAMPLE, *headings] if may_mean_samples else headings)
    is_by_time = isinstance(source, Mapping) and not has_samples
    if is_by_time:
        if time is not None:
            raise ArgumentError("the source gives a time for each table. Leave out `time`.")
        options = replace(options, time_given=True)
    if isinstance(source, Mapping):
        parts = [_annotated(combine.listed_pair(_read_each(source[key], options)), tables.get(key)) for key in source]
    else:
        parts = _read_each(source, options)

    times = None
    if is_by_time or _is_time_for_each(parts, time, has_samples):
        times, time = checked_numbers("time", list(source) if is_by_time else time), None
        parts = [combine.at_time(part, at) for part, at in zip(parts, times, strict=True)]
    if has_samples:
        counts = combine.samples(parts, list(source), options.name)
    else:
        counts = combine.listed_pair(parts) if times is None else combine.time_course(parts, times, options.name)
    counts = _annotated(counts, tables.get(None))
    counts = _with_values(combine.with_unique_names(counts) if has_samples else counts, "time", time)
    if "time" in map(folded, headings) and "time" not in counts._per_cell:
        return counts._with_notes(f"did not take times from the annotations: to do so, give {setting('time', 'time')}")
    return counts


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


def _is_time_for_each(parts: list[Counts], time: object, has_samples: bool) -> bool:
    """Return whether `time` has an entry for each table. Two times for a pair of two cells are for the cells."""
    if len(parts) < 2 or isinstance(time, str) or as_array(time, "`time`").shape != (len(parts),):
        return False
    return has_samples or [len(part.cells) for part in parts] != [2, 2]


def _with_values(counts: Counts, option: str, value: object) -> Counts:
    """Return the counts with the numbers given for "time" or "capture", or those in the annotation that is named."""
    if value is None or (isinstance(value, str) and option in counts._per_cell):  # a reader has looked the name up
        return counts
    if isinstance(value, str):
        numbers = annotation_numbers(counts.cells, value, counts.source, option)
    else:
        numbers = for_each_cell(option, value, counts)
    return replace(counts, _per_cell={**counts._per_cell, option: numbers})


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
