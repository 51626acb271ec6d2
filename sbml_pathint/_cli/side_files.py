"""Read the tables of values by gene or by cell that come with the counts, and write an annotated `.h5ad` file."""

from __future__ import annotations

import contextlib
import math
import os
import shutil
import sys
import uuid
from argparse import Namespace
from importlib.util import find_spec

import pandas as pd

from sbml_pathint._base import ArgumentError, DataError
from sbml_pathint._cli.options.counts import input_files
from sbml_pathint._counts.counts import Counts
from sbml_pathint._counts.formats.text import open_rows
from sbml_pathint._fitting.tables import annotate

_MISSING = ("", "NA")


def _rows(path: str, layout: str) -> list[list[str]]:
    """Return the rows of a table that has names in its first column, without its empty columns.

    `layout` is the sentence with which an error says what the table should look like.
    """
    with open_rows(path, None, None) as (_, numbered):
        rows = [[field.strip() for field in row] for _, row in numbered]
    filled = [position for position, column in enumerate(zip(*rows, strict=False)) if any(column)]
    if len(rows) < 2 or len(filled) < 2:
        raise DataError(f"{path} has no values. {layout}")
    for row in rows:
        if len(row) != len(rows[0]):
            raise DataError(
                f"{path} has {len(row)} field(s) for {row[0][:40]!r}, and {len(rows[0])} at first. {layout}"
            )
    return [[row[i] for i in filled] for row in rows]


def read_values(path: str) -> dict[str, dict[str, float]]:
    """Return the values of a table by gene, as {parameter: {gene: value}}. An empty field or NA is no value."""
    layout = "Give a table with a header, genes in the first column, and a column for each parameter."
    (_, *names), *rows = _rows(path, layout)
    values: dict[str, dict[str, float]] = {name: {} for name in names}
    for gene, *fields in rows:
        for name, field in zip(names, fields, strict=True):
            try:
                number = math.nan if field in _MISSING else float(field)
            except ValueError:
                raise DataError(f"{path} has {field[:40]!r} for {name!r} of {gene!r}. Give a number.") from None
            if not math.isnan(number) and values[name].setdefault(gene, number) != number:
                raise DataError(f"{path} has two values of {name!r} for {gene!r}. Keep one.")
    return values


def read_labels(path: str, counts: Counts) -> pd.Series:
    """Return a table's value for each cell, as numbers if all are. A header is passed over, as it names no cell."""
    layout = "Give a table of two columns: the cells' names, and their values."
    rows = _rows(path, layout)
    if len(rows[0]) > 2:
        raise DataError(f"{path} has {len(rows[0])} columns. {layout}")
    labels: dict[str, str] = {}
    for cell, label in rows:
        if labels.setdefault(cell, label) != label:
            raise DataError(f"{path} has two values for the cell {cell!r}. Keep one.")
    cells = list(map(str, counts.cells.index))
    if absent := [cell for cell in cells if cell not in labels]:
        raise DataError(
            f"{path} lacks {len(absent):,} of the {len(cells):,} cells, such as {absent[0]!r}. Name them as the counts "
            "do, with an empty value for a cell that is to be left out."
        )
    values = pd.Series([None if labels[cell] in _MISSING else labels[cell] for cell in cells], dtype=object)
    with contextlib.suppress(ValueError):
        return pd.to_numeric(values)
    return values


def read_capture(path: str, species: str, counts: Counts) -> dict[str, float] | dict[str, dict[str, float]] | pd.Series:
    """Return the capture efficiencies of a table, whose first column names either the genes or the cells.

    A table of genes has a header, and one column of values or one for each species. With a name in `species`, only
    that one's efficiencies are returned.
    """
    first_column = {row[0] for row in _rows(path, "Give a table with genes or cells in the first column.")}
    if first_column.isdisjoint(counts.genes) or first_column.issuperset(map(str, counts.cells.index)):
        return read_labels(path, counts)
    columns = read_values(path)
    if len(columns) == 1:
        return next(iter(columns.values()))
    if species and species not in columns:
        raise DataError(f"{path} has several columns, and none for {species!r}. Name them after the species.")
    return columns[species] if species else columns


def check_annotation(options: Namespace) -> None:
    """Raise an error, before any work is done, if the file of `--annotate` could not be written."""
    if (path := options.annotate) is None:
        return
    if not options.counts[0].lower().endswith(".h5ad") or find_spec("anndata") is None:
        raise ArgumentError("--annotate copies an .h5ad file of counts, with the anndata package. Use --out otherwise.")
    others = [*input_files(options), *filter(None, [options.out, options.plot])]
    if os.path.realpath(path) in map(os.path.realpath, others) or (os.path.exists(path) and not options.overwrite):
        raise ArgumentError(f"--annotate {path} exists, or is another file of this command. Choose another path.")
    if os.path.isdir(path) or not os.access(os.path.dirname(os.path.realpath(path)), os.W_OK):
        raise ArgumentError(f"cannot write {path}. Give --annotate a file in an existing, writable folder.")


def write_annotated(source: str, target: str, table: pd.DataFrame) -> None:
    """Write a copy of an `.h5ad` file with the table in its `var`, without loading the counts."""
    import anndata
    import h5py

    elements = getattr(anndata, "io", None) or anndata.experimental
    draft = os.path.join(os.path.dirname(os.path.realpath(target)), f".{uuid.uuid4().hex}.tmp")
    try:
        shutil.copyfile(source, draft)
        with h5py.File(draft, "r+") as file:
            genes = anndata.AnnData(var=elements.read_elem(file["var"]))
            annotate(genes, table)
            del file["var"]
            elements.write_elem(file, "var", genes.var)
        os.replace(draft, target)
    except OSError as error:
        raise DataError(f"cannot write {target}: {error.strerror}. Choose another path.") from None
    finally:
        with contextlib.suppress(FileNotFoundError):
            os.remove(draft)
    print(f"Wrote {target}", file=sys.stderr)
