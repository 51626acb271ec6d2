"""Picks the reader for each source, joins what they find, and applies the options that hold for all."""

import os
import sys
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sbml_pathint._base import ArgumentError, DataError, warn
from sbml_pathint._counts.combine import pair, time_course
from sbml_pathint._counts.counts import Counts
from sbml_pathint._counts.droplets import empty_droplet_notes
from sbml_pathint._counts.h5ad import read_anndata
from sbml_pathint._counts.hdf5 import is_hdf5, read_hdf5
from sbml_pathint._counts.headings import GENE_LABEL
from sbml_pathint._counts.layouts import read_tables
from sbml_pathint._counts.market import is_market
from sbml_pathint._counts.market_folder import read_market
from sbml_pathint._counts.options import TEXT, Options
from sbml_pathint._counts.selection import cell_order
from sbml_pathint._counts.table import Table, frame_tables, text_tables
from sbml_pathint._counts.text import open_rows
from sbml_pathint._counts.values import PER_CELL, as_numbers, is_text, quoted
from sbml_pathint._counts.workbook import is_workbook, read_workbook

_TABLE_ONLY = ("columns", "weights", "histogram", "long", "sheet", *TEXT)


def read_all(source: object, options: Options, time: object, capture: object, where: Any) -> Counts:
    if isinstance(source, Mapping) and source and all(map(_is_time, source)):
        if time is not None:
            raise ArgumentError("the source gives a time for each table. Leave out `time`.")
        time = list(source)
        options = replace(options, time_given=True)
        parts = [_species(_read_each(part, options)) for part in source.values()]
    else:
        parts = _read_each(source, options)
    if isinstance(source, Mapping) or _is_time_for_each(parts, time):
        counts, time = time_course(parts, _numbers("time", time), options.name), None
    else:
        counts = _species(parts)
    if options.name is not None and len(counts) > 1:
        raise ArgumentError(f"`name` is for one gene, and {counts.source} has {len(counts)}.")
    per_cell = dict(counts._per_cell)
    for option, value in (("time", time), ("capture", capture)):
        if value is not None and not isinstance(value, str):
            per_cell[option] = _per_cell(option, value, counts)
    counts = replace(counts, genes=(options.name,) if options.name else counts.genes, _per_cell=per_cell)
    are_cells_chosen = where is not None and (bool(options.filters) or not isinstance(where, Mapping))
    if are_cells_chosen:
        counts = counts.select_cells(where)
    counts = counts._with_notes(*empty_droplet_notes(counts, are_cells_chosen=are_cells_chosen))
    _report(counts)
    return counts


def _is_time(key: object) -> bool:
    return isinstance(key, int | float | np.number)


def _is_time_for_each(parts: list[Counts], time: object) -> bool:
    """Whether `time` has an entry for each table. Two times for two tables of two cells are for the cells."""
    if len(parts) < 2 or isinstance(time, str) or _as_array(time, "`time`").shape != (len(parts),):
        return False
    return [len(part.cells) for part in parts] != [2, 2]


def _species(parts: list[Counts]) -> Counts:
    if len(parts) > 2:
        raise ArgumentError(
            f"{len(parts)} tables are given. Give one, or two for two species. For a time course, "
            "give a time for each: time=[0, 5, 10] (--time 0,5,10)."
        )
    return pair(parts)


def _read_each(source: object, options: Options) -> list[Counts]:
    is_list = isinstance(source, tuple | list) and len(source) > 0 and all(map(_is_table, source))
    parts = []
    for part in source if is_list else [source]:  # type: ignore[attr-defined]
        counts = _read(part, options)
        if options.select:
            counts = counts.select(options.select)
        if not counts.genes or not len(counts.cells):
            raise DataError(f"{counts.source} has no {'cells' if counts.genes else 'genes'}. Check its layout.")
        parts.append(counts)
    return parts


def _is_anndata(source: object) -> bool:
    return "anndata" in sys.modules and isinstance(source, sys.modules["anndata"].AnnData)


def _is_table(source: object) -> bool:
    if isinstance(source, str):
        return is_text(source)
    return isinstance(source, os.PathLike | pd.DataFrame) or _is_anndata(source)


def _read(source: Any, options: Options) -> Counts:
    if isinstance(source, str | os.PathLike):
        return _read_path(os.path.expanduser(os.fsdecode(source)), options)
    if _is_anndata(source):
        options.refuse("AnnData", *_TABLE_ONLY)
        return read_anndata(source, options)
    options.refuse("a source that is not AnnData, a loom or Matrix Market", "layers")
    options.refuse("a source that is not a text file", "sheet", *TEXT)
    if isinstance(source, pd.Series) and any(GENE_LABEL.fullmatch(str(name)) for name in source.index.names):
        source = source.to_frame("count") if source.index.nlevels > 1 else source
    if isinstance(source, pd.DataFrame):
        return read_tables(frame_tables(source, options), options)
    return _read_array(source, options)


def _read_path(path: str, options: Options) -> Counts:
    if not (os.path.isfile(path) or os.path.isdir(path)):
        what = "is not a regular file" if os.path.exists(path) else "does not exist"
        raise DataError(f"{path[:300]!r} {what}. Give the path of a table of counts.")
    try:
        if os.path.isdir(path) or is_market(path):
            options.refuse("Matrix Market", *_TABLE_ONLY)
            return read_market(path, options)
        if is_hdf5(path):
            options.refuse("an HDF5 file", *_TABLE_ONLY)
            return read_hdf5(path, options)
        options.refuse("a source that is not AnnData, a loom or Matrix Market", "layers")
        if is_workbook(path):
            options.refuse("a workbook", "sep", "encoding")
            return read_workbook(path, options)
    except OSError as error:
        raise DataError(f"cannot read {path}: {error.strerror}.") from None
    options.refuse("a text file", "sheet")
    with open_rows(path, options.sep, options.encoding) as (sep, rows):
        return read_tables(text_tables(path, sep, rows, options), options)


def _as_array(value: object, what: str) -> np.ndarray:
    try:
        if isinstance(value, np.ma.MaskedArray) and value.dtype.kind not in "mM":
            return np.where(np.ma.getmaskarray(value), np.array(None), value.data.astype(object))
        return np.asarray(value)
    except (TypeError, ValueError):
        raise ArgumentError(f"{what} is not a regular array. Give one entry per cell.") from None


def _read_array(source: object, options: Options) -> Counts:
    options.refuse("an array; use a DataFrame", "genes", "columns", "weights", "long", "annotations", "gene_names")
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
    if options.histogram:
        return read_tables(iter([table]), options)
    counts = read_tables(iter([table]), replace(options, columns=tuple(table.columns), select=(), filters=()))
    if isinstance(source, pd.Series):
        genes = counts.genes if source.name is None else (str(source.name),)
        return replace(counts, genes=genes, cells=pd.DataFrame(index=list(map(str, source.index))))
    return counts


def _numbers(option: str, value: object) -> np.ndarray:
    values = _as_array(value, f"`{option}`")

    def place(at: int) -> str:
        return f"`{option}`, entry {at + 1}" if values.ndim else f"`{option}`"

    return PER_CELL[option](as_numbers(values.reshape(-1), place), place)


def _per_cell(option: str, value: object, counts: Counts) -> np.ndarray:
    shape, size = _as_array(value, f"`{option}`").shape, len(counts.cells)
    if shape not in ((), (size,)):
        raise ArgumentError(
            f"`{option}` has shape {shape}, and {counts.source} has {size} cells. "
            "Give one value, or one for each cell, missing cells included."
        )
    return np.broadcast_to(_numbers(option, value), size)[cell_order(value, counts.cells, counts.source, option)]


def _report(counts: Counts) -> None:
    if counts._notes:
        warn(counts.summary)
    if repeated := [name for name, n in Counter(counts.genes).items() if n > 1]:
        warn(f"{counts.source} repeats the gene name {quoted(repeated, 5)}. Each is kept as a separate gene.")
    for option, values in counts._per_cell.items():
        if absent := int(np.isnan(values).sum()):
            what = "capture efficiency" if option == "capture" else option
            if absent == len(values):
                raise DataError(f"{counts.source} has no {what} for any cell. Fill it in, or give one value.")
            warn(f"{counts.source} has no {what} in {absent} of {len(values)} cells. They count as missing.")
