"""`read_counts`: checks the options, picks the reader, and joins what it finds."""

from __future__ import annotations

import os
import sys
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from sbml_pathint._base import ArgumentError, DataError, listed, warn
from sbml_pathint._counts import limits
from sbml_pathint._counts.counts import Counts
from sbml_pathint._counts.h5ad import read_anndata, read_h5ad
from sbml_pathint._counts.layouts import read_tables
from sbml_pathint._counts.options import TEXT, Options, as_names
from sbml_pathint._counts.table import Table, frame_tables, text_tables
from sbml_pathint._counts.text import open_rows
from sbml_pathint._counts.values import PER_CELL, as_numbers, is_text, shown

if TYPE_CHECKING:
    from anndata import AnnData
    from numpy.typing import ArrayLike

    _OneSource: TypeAlias = str | os.PathLike[str] | ArrayLike | AnnData
    CountsSource: TypeAlias = _OneSource | Sequence[_OneSource]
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
) -> Counts:
    """Read and check single-cell counts. An empty field or NA is missing, never zero.

    Args:
        source: A path (text, compressed text or .h5ad), a DataFrame, an AnnData, or an array of one
            gene's counts, [cells] or [cells, 2]. A pair of tables gives two species, matched by gene
            and cell name.
        genes: Whether the genes of a gene-by-cell table are its "rows" or its "columns".
        columns: In a table with a row per cell, the column of one gene's counts, or two columns for
            two species observed jointly.
        layers: The layer of an AnnData, or two for two species. The default is "X".
        histogram: The order of a histogram's columns: "count,cells", "cells,count", or "cells" alone
            for 0, 1, 2, … copies. True works the order out where it is certain.
        weights: The column with the number of cells that each row stands for.
        time: The name of a column, row or obs key; one number; or a value per cell. inf means
            stationary. By default, the column or row of a table that is called "time".
        capture: Capture efficiencies in (0, 1], given like `time`.
        select: The genes to read. Other genes are not checked.
        name: The name of the gene, if there is only one.
        header: Whether a text file has a header. Needed only if that cannot be told.
        sep: The separator of a text file; " " means any run of blanks. Detected by default.
        decimal: The decimal mark, "." or ",". Needed only for numbers such as 1,000.
        encoding: The encoding of a text file that has no byte-order mark and is not UTF-8.
    """
    options = Options(
        genes=genes,
        columns=as_names("columns", columns, 2),
        layers=as_names("layers", layers, 2),
        select=as_names("select", select, limits.GENES),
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
    if isinstance(source, (tuple, list)) and source and all(map(_is_table, source)):
        if len(source) > 2:
            raise ArgumentError(f"{len(source)} tables are given. Give one, or two for two species.")
        parts = [_read(part, options) for part in source]
        counts = _pair(*parts) if len(parts) == 2 else parts[0]
    else:
        counts = _read(source, options)
    if options.select:
        counts = counts.select(options.select)
    if not counts.genes or not len(counts.cells):
        raise DataError(f"{counts.source} has no {'cells' if counts.genes else 'genes'}. Check its layout.")
    if name is not None and len(counts) > 1:
        raise ArgumentError(f"`name` is for one gene, and {counts.source} has {len(counts)}.")
    per_cell = dict(counts.per_cell)
    for option, value in (("time", time), ("capture", capture)):
        if value is not None and not isinstance(value, str):
            per_cell[option] = _per_cell(option, value, counts)
    counts = replace(counts, genes=(name,) if name else counts.genes, per_cell=per_cell)
    _report(counts)
    return counts


def _is_anndata(source: object) -> bool:
    return "anndata" in sys.modules and isinstance(source, sys.modules["anndata"].AnnData)


def _is_table(source: object) -> bool:
    if isinstance(source, str):
        return is_text(source)
    return isinstance(source, (os.PathLike, pd.DataFrame)) or _is_anndata(source)


def _is_hdf5(path: str) -> bool:
    if not os.path.isfile(path):
        what = "is not a regular file" if os.path.exists(path) else "does not exist"
        raise DataError(f"{path[:300]!r} {what}. Give the path of a table of counts.")
    try:
        with open(path, "rb") as file:
            return file.read(8) == b"\x89HDF\r\n\x1a\n"
    except OSError as error:
        raise DataError(f"cannot read {path}: {error.strerror}.") from None


def _read(source: Any, options: Options) -> Counts:
    path = os.path.expanduser(os.fsdecode(source)) if isinstance(source, (str, os.PathLike)) else None
    if _is_hdf5(path) if path is not None else _is_anndata(source):
        options.refuse("AnnData", "columns", "weights", "histogram", *TEXT)
        if options.genes == "rows":
            raise ArgumentError("AnnData always has its genes in columns. Leave out `genes`.")
        return read_anndata(source, options) if path is None else read_h5ad(path, options)
    options.refuse("a source that is not AnnData", "layers")
    if path is not None:
        with open_rows(path, options.sep, options.encoding) as (sep, rows):
            return read_tables(text_tables(path, sep, rows, options), options)
    options.refuse("a source that is not a text file", *TEXT)
    if isinstance(source, pd.DataFrame):
        return read_tables(frame_tables(source, options), options)
    return _array(source, options)


def _as_array(value: Any, what: str) -> np.ndarray:
    try:
        if isinstance(value, np.ma.MaskedArray):
            return np.where(np.ma.getmaskarray(value), np.array(None), value.data.astype(object))
        return np.asarray(value)
    except (TypeError, ValueError):
        raise ArgumentError(f"{what} is not a regular array. Give one entry per cell.") from None


def _array(source: Any, options: Options) -> Counts:
    options.refuse("an array; use a DataFrame", "genes", "columns", "weights")
    options.refuse("an array, unless it is numbers", "time", "capture")
    values = _as_array(source, "the source")
    if values.ndim not in (1, 2) or values.shape[1:] not in ((), (1,), (2,)):
        raise ArgumentError(
            f"cannot read counts from {type(source).__name__} of shape {values.shape}. Give a path, a "
            "DataFrame, an AnnData, or one gene's counts as an array of shape [cells] or [cells, 2]."
        )
    if not len(values):
        raise DataError("the array is empty. Give a count for each cell.")
    values = values.reshape(len(values), -1)
    table = Table("the array", ["1", "2"][: values.shape[1]], False, range(1, len(values) + 1), None, values)
    counts = read_tables(
        iter([table]), replace(options, columns=() if options.histogram else tuple(table.columns), select=())
    )
    if isinstance(source, pd.Series) and not options.histogram:
        genes = counts.genes if source.name is None else (str(source.name),)
        return replace(counts, genes=genes, cells=pd.DataFrame(index=list(map(str, source.index))))
    return counts


def _match(kind: str, names: Sequence[str], others: Sequence[str], first: str, second: str) -> np.ndarray:
    """Where each of `names` is in `others`."""
    if list(names) == list(others):
        return np.arange(len(names))
    for source, these, those in ((first, names, set(others)), (second, others, set(names))):
        if repeated := [shown(name) for name, n in Counter(these).items() if n > 1]:
            raise DataError(f"{source} repeats the {kind} {listed(repeated, 5)}. Make the names unique.")
        if alone := [shown(name) for name in these if name not in those]:
            raise DataError(
                f"{first} and {second} have different {kind}s: only {source} has {listed(alone, 5)}. "
                f"Keep the {kind}s that are in both."
            )
    return pd.Index(others).get_indexer(list(names))


def _pair(first: Counts, second: Counts) -> Counts:
    for part in (first, second):
        if part.n_species > 1 or "weights" in part.per_cell or isinstance(part.cells.index, pd.RangeIndex):
            raise DataError(f"{part.source} cannot be paired. Each table needs one species and named cells.")
    genes = _match("gene", first.genes, second.genes, first.source, second.source)
    cells = _match("cell", first.cells.index, second.cells.index, first.source, second.source)
    per_cell = dict(first.per_cell)
    for option, values in second.per_cell.items():
        if not np.array_equal(per_cell.setdefault(option, values[cells]), values[cells], equal_nan=True):
            raise DataError(f"{first.source} and {second.source} disagree on the cells' {option}. Correct one.")
    return replace(first, _species=[*first._species, second._species[0].take(genes, cells)], per_cell=per_cell)


def _per_cell(option: str, value: Any, counts: Counts) -> np.ndarray:
    names = counts.cells.index
    values = _as_array(value, f"`{option}`")
    single = values.ndim == 0
    if not single and values.shape != (len(names),):
        raise ArgumentError(
            f"`{option}` has shape {values.shape}, and {counts.source} has {len(names)} cells. "
            "Give one value, or one for each cell, missing cells included."
        )

    def place(at: int) -> str:
        return f"`{option}`" if single else f"`{option}`, entry {at + 1}"

    numbers = PER_CELL[option](as_numbers(values.reshape(-1), place), place)
    if isinstance(value, pd.Series) and not isinstance(names, pd.RangeIndex):
        labels = [str(label) for label in value.index]
        if value.index.dtype.kind not in "iu" or set(labels) == set(names):
            numbers = numbers[_match("cell", names, labels, counts.source, f"`{option}`")]
    return np.full(len(names), numbers[0]) if single else numbers


def _report(counts: Counts) -> None:
    if repeated := [shown(name) for name, n in Counter(counts.genes).items() if n > 1]:
        warn(f"{counts.source} repeats the gene name {listed(repeated, 5)}. Each is kept as a separate gene.")
    for option, values in counts.per_cell.items():
        if absent := int(np.isnan(values).sum()):
            what = "capture efficiency" if option == "capture" else option
            if absent == len(values):
                raise DataError(f"{counts.source} has no {what} for any cell. Fill it in, or give one value.")
            warn(f"{counts.source} has no {what} in {absent} of {len(values)} cells. They count as missing.")
