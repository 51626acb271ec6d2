"""Picking the reader for a path, a DataFrame or an AnnData. A file is known by its content, not by its ending."""

import os
from typing import Any

import pandas as pd

from sbml_pathint._base import DataError
from sbml_pathint._counts.arrays import read_array
from sbml_pathint._counts.counts import Counts
from sbml_pathint._counts.formats.h5ad import read_anndata
from sbml_pathint._counts.formats.hdf5 import is_hdf5, read_hdf5
from sbml_pathint._counts.formats.headings import GENE_LABEL
from sbml_pathint._counts.formats.layouts import read_table
from sbml_pathint._counts.formats.market import is_market
from sbml_pathint._counts.formats.market_folder import read_market
from sbml_pathint._counts.formats.table import array_blocks, frame_blocks, text_blocks
from sbml_pathint._counts.formats.text import open_rows
from sbml_pathint._counts.formats.workbook import is_workbook, open_sheet
from sbml_pathint._counts.options import TABLE_OPTIONS, ReadOptions
from sbml_pathint._counts.values import quoted


def read_source(source: Any, options: ReadOptions, *, is_anndata: bool) -> Counts:
    """Return the counts of one source, after refusing the options that mean nothing for its format."""
    if isinstance(source, str | os.PathLike):
        return _read_path(existing_path(source, "counts"), options)
    if is_anndata:
        options.refuse("AnnData", *TABLE_OPTIONS)
        return read_anndata(source, options)
    options.refuse_file_options()
    if _is_long_series(source):
        source = source.to_frame("count")
    if isinstance(source, pd.DataFrame):
        return read_table(frame_blocks(source, options), options)
    return read_table(array_blocks(source, options), options) if options.histogram else read_array(source, options)


def _is_long_series(source: object) -> bool:
    """Return whether the source is a Series that is indexed by gene and by something else, such as the cell."""
    if not isinstance(source, pd.Series) or source.index.nlevels == 1:
        return False
    return any(GENE_LABEL.fullmatch(str(name)) for name in source.index.names)


def existing_path(source: str | os.PathLike[str], content: str) -> str:
    """Return a path as text, and refuse it if no file or folder is there. `content` says what it should hold."""
    path = os.path.expanduser(os.fsdecode(source))
    if not (os.path.isfile(path) or os.path.isdir(path)):
        what = "is not a regular file" if os.path.exists(path) else "does not exist"
        raise DataError(f"{path[:300]!r} {what}. Give the path of a table of {content}.")
    return path


def _read_path(path: str, options: ReadOptions) -> Counts:
    """Return the counts in a folder or file. A file in no other format is read as a text table."""
    try:
        if os.path.isdir(path) or is_market(path):
            options.refuse("Matrix Market", *TABLE_OPTIONS)
            return read_market(path, options)
        if is_hdf5(path):
            options.refuse("an HDF5 file", *TABLE_OPTIONS)
            return read_hdf5(path, options)
        options.refuse_layers()
        if is_workbook(path):
            options.refuse("a workbook", "sep", "encoding")
            return _read_workbook(path, options)
    except OSError as error:
        raise DataError(f"cannot read {path}: {error.strerror}.") from None
    options.refuse("a text file", "sheet")
    with open_rows(path, options.sep, options.encoding) as (sep, rows):
        return read_table(text_blocks(path, sep, rows, options), options)


def _read_workbook(path: str, options: ReadOptions) -> Counts:
    """Return the counts in the named sheet of a workbook, or in the first that has numbers."""
    with open_sheet(path, options.sheet, options.decimal or ".", needs_numbers=True) as (source, rows, others):
        counts = read_table(text_blocks(source, ",", rows, options), options)
    notes = [f"skipped the other sheets, {quoted(others)}, which `sheet` can choose"] if others else []
    if dates := [name for name in counts.genes if name.endswith(" 00:00:00")]:
        notes.append(f"found dates where Excel may have replaced gene names: {quoted(dates, 5)}")
    return counts._with_notes(*notes)
