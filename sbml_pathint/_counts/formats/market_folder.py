"""Reading folders of Matrix Market files with their lists of genes and barcodes.

| Tool                   | Matrix                    | Genes                     | Cells               | Genes are in |
|------------------------|---------------------------|---------------------------|---------------------|--------------|
| Cell Ranger, STARsolo  | matrix.mtx                | features.tsv or genes.tsv | barcodes.tsv        | rows         |
| kallisto (kb)          | cells_x_genes[.layer].mtx | *.genes.txt               | *.barcodes.txt      | columns      |
| Parse                  | count_matrix.mtx, DGE.mtx | all_genes.csv             | cell_metadata.csv   | columns      |
| alevin-fry             | quants_mat.mtx            | quants_mat_cols.txt       | quants_mat_rows.txt | columns      |

Each file may be compressed, and the files of one sample may share a prefix, as on GEO.

To read another tool's folder, add the names of its lists to `_GENE_LISTS` and `_CELL_LISTS`. If its genes are in
columns, also add its list of genes to `_GENES_IN_COLUMNS`. `_matrix_files` knows the subfolders to look in, and
`_read_genes` and `_read_cells` know the lists that hold more than names.
"""

import itertools
import os
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sbml_pathint._base import DataError
from sbml_pathint._counts import limits
from sbml_pathint._counts.counts import Counts
from sbml_pathint._counts.formats.entries import Entries, transposed
from sbml_pathint._counts.formats.headings import CELL, GENE_LABEL, LABEL
from sbml_pathint._counts.formats.layers import (
    ambiguous_count_notes,
    feature_table,
    layer_advice,
    read_layer,
    read_layers,
)
from sbml_pathint._counts.formats.market import fields_per_entry, read_entries, read_header
from sbml_pathint._counts.formats.table import as_annotation
from sbml_pathint._counts.formats.text import open_binary, open_rows
from sbml_pathint._counts.formats.unsupported import refuse_zarr
from sbml_pathint._counts.options import ReadOptions
from sbml_pathint._counts.values import quoted

_COMPRESSION = r"(?:\.gz|\.bz2|\.xz)?"
_MATRIX_FILE = re.compile(rf"(?!\.)(.*)\.mtx{_COMPRESSION}", re.IGNORECASE)
_SPLICING_LAYERS = ("spliced", "unspliced", "ambiguous")
"""The order of the three counts on each line of STARsolo 2.7.3, and of the three blocks of alevin-fry's columns."""
_ALEVIN_GENES = "quants_mat_cols"
_GENE_LISTS = ("features|genes", "all_genes", _ALEVIN_GENES)
"""How the name of a list of genes ends, before its extension, in order of preference."""
_CELL_LISTS = ("barcodes", "quants_mat_rows", "cell_metadata")
_GENES_IN_COLUMNS = re.compile(rf"\.genes\.txt|all_genes\.csv|{_ALEVIN_GENES}")
"""The lists of genes from tools that put genes in columns. This decides only for a square matrix."""
_ALEVIN_SUFFIXES = ("", "-U", "-A")
_ALEVIN_DEFAULT = "spliced+ambiguous"
"""The sum that alevin-fry's authors recommend for whole cells."""


@dataclass(frozen=True)
class _LayerPlace:
    """A layer's place says which file, and which part of it, holds its counts."""

    path: str
    field: int = 0
    """Which of the values on each line of the file."""
    block: int | None = None
    """Which third of the columns, in a matrix from alevin-fry."""


def read_market(path: str, options: ReadOptions) -> Counts:
    """Return the counts of a Matrix Market file, or of the chosen layers in a folder of such files."""
    files = _matrix_files(path) if os.path.isdir(path) else {"matrix": path}
    layers = {name: _LayerPlace(file) for name, file in files.items()}
    default = next(iter(layers)) if len(layers) == 1 else "matrix"
    if list(files) == ["matrix"]:
        file = files["matrix"]
        if fields_per_entry(file) == 2 + len(_SPLICING_LAYERS):
            layers = {name: _LayerPlace(file, field=at) for at, name in enumerate(_SPLICING_LAYERS)}
        elif _has_splicing_blocks(file):
            layers = {name: _LayerPlace(file, block=at) for at, name in enumerate(_SPLICING_LAYERS)}
            default = _ALEVIN_DEFAULT

    advice = layer_advice(layers)
    counts = read_layers(path, layers, default, options, lambda name: _read_matrix(path, layers[name], options, advice))
    if default == _ALEVIN_DEFAULT and not options.layers:
        return counts._with_notes(
            f"took layers={default!r}, as is usual for whole cells, and left out 'unspliced', which nuclei need"
        )
    if not os.path.isdir(path):
        siblings = _files_by_layer(os.path.dirname(path))
        own = [name for name, file in siblings.items() if os.path.basename(file) == os.path.basename(path)]
        return counts._with_notes(*ambiguous_count_notes([own], siblings, "give the folder and"))
    return counts


def _matrix_files(folder: str, depth: int = 2) -> dict[str, str]:
    """Return the path of each layer's matrix, looking up to `depth` folders down where there is only one way to go.

    Cell Ranger 2 has a folder for each genome, and simpleaf keeps its matrix in af_quant/alevin.
    """
    if files := _files_by_layer(folder):
        return files
    names = sorted(os.listdir(folder))
    refuse_zarr(folder, names)
    inner = [name for name in names if not name.startswith(".") and os.path.isdir(os.path.join(folder, name))]
    inner = [name for name in inner if name in ("af_quant", "alevin")] or inner
    if len(inner) == 1 and depth:
        return _matrix_files(os.path.join(folder, inner[0]), depth - 1)
    raise DataError(
        f"{folder} is a folder without a .mtx file. Give a file of counts, or the folder that has the matrix"
        + (f", which may be one of {quoted(inner)}." if inner else ".")
    )


def _files_by_layer(folder: str) -> dict[str, str]:
    """Return the matrices in one folder by layer name.

    kallisto's "cells_x_genes.mature.mtx" is the layer "mature", and a lone "GSM1_matrix.mtx" is the main "matrix".
    """
    stems: dict[str, str] = {}
    for name in sorted(os.listdir(folder or ".")):
        if found := _MATRIX_FILE.fullmatch(name):
            stems.setdefault(found[1], os.path.join(folder, name))
    files = {}
    for stem, file in sorted(stems.items()):
        layer = stem.removeprefix("cells_x_genes").removeprefix(".") or "matrix"
        files[layer if len(stems) > 1 or layer in _SPLICING_LAYERS else "matrix"] = file
    return files


def _list_beside(matrix: str, *endings: str) -> str | None:
    """Return the path of the list that belongs to a matrix, trying each pattern for the end of its name in turn.

    Of several, it is the one that shares the longest start with the matrix: "GSM1_barcodes.tsv" for "GSM1_matrix.mtx".
    """
    folder, matrix_name = os.path.split(matrix)
    for ending in endings:
        by_prefix: dict[str, str] = {}
        for name in sorted(os.listdir(folder or ".")):
            found = re.fullmatch(rf"(.*?)(?:{ending})\.(?:tsv|txt|csv){_COMPRESSION}", name, re.IGNORECASE)
            if found and matrix_name.startswith(found[1]) and os.path.isfile(os.path.join(folder, name)):
                by_prefix.setdefault(found[1], os.path.join(folder, name))
        if by_prefix:
            return by_prefix[max(by_prefix, key=len)]
    return None


def _read_fields(path: str, most: int, width: int | None = None) -> list[list[str]]:
    """Return the first `width` fields of each line of a list, stopping just past the limit of `most` lines."""
    with open_binary(path) as file:
        first_line = file.readline(4096)
    sep = next((sep for sep in "\t,;" if sep.encode() in first_line), "\t")
    with open_rows(path, sep, None) as (_, lines):
        return [[field.strip() for field in fields[:width]] for _, fields in itertools.islice(lines, most + 2)]


def _read_list(path: str, most: int) -> list[list[str]]:
    """Return the first three columns of a list, without any row of headings. R heads a lone column "x"."""
    rows = _read_fields(path, most, 3)
    if rows and (rows[0][0] == "x" or any(heading.fullmatch(rows[0][0]) for heading in (CELL, GENE_LABEL, LABEL))):
        del rows[0]
    return [[row[at] if at < len(row) else "" for row in rows] for at in range(3)]


def _has_splicing_blocks(matrix: str) -> bool:
    """Return whether a matrix is from alevin-fry's USA mode, which lists every gene three times, in three blocks."""
    if (path := _list_beside(matrix, _ALEVIN_GENES)) is None:
        return False
    ids = _read_list(path, 3 * limits.GENES)[0]
    return ids == [name + suffix for suffix in _ALEVIN_SUFFIXES for name in ids[: len(ids) // 3]]


def _read_genes(layer: _LayerPlace, path: str) -> pd.DataFrame:
    """Return the table of features in a list, with the symbols that kallisto and simpleaf keep in another file."""
    ids, symbols, types = _read_list(path, limits.GENES if layer.block is None else 3 * limits.GENES)
    if layer.block is not None:
        n_genes = len(ids) // 3
        ids, symbols, types = ids[:n_genes], symbols[:n_genes], types[:n_genes]
    symbols_by_id = os.path.join(os.path.dirname(path), os.pardir, "gene_id_to_name.tsv")
    if not any(symbols) and (symbol_list := _list_beside(layer.path, r"genes\.names")):
        symbols = _read_list(symbol_list, limits.GENES)[0]
        if len(symbols) != len(ids):
            raise DataError(f"{symbol_list} has {len(symbols):,} names for {len(ids):,} genes. Correct or remove it.")
    elif _ALEVIN_GENES in os.path.basename(path) and os.path.isfile(symbols_by_id):
        known = dict(zip(*_read_list(symbols_by_id, limits.GENES)[:2], strict=True))
        symbols = [known.get(name, "") for name in ids]
    return feature_table(ids, symbols, types)


def _read_cells(path: str) -> pd.DataFrame:
    """Return the table of cells in a list. Only Parse's has annotations, under a row of headings."""
    if "cell_metadata." not in os.path.basename(path).lower():
        return pd.DataFrame(index=_read_list(path, limits.CELLS)[0])
    rows = _read_fields(path, limits.CELLS)
    if len(rows) < 2 or len(set(map(len, rows))) > 1:
        raise DataError(f"{path} needs headings, and as many fields for each cell. Check that it is complete.")
    (_, *names), fields = rows[0], np.array(rows[1:], object)
    annotations = {name: as_annotation(fields[:, at], None) for at, name in enumerate(names, 1)}
    return pd.DataFrame(annotations, pd.Index(fields[:, 0], name=rows[0][0] or None))


def _read_matrix(source: str, layer: _LayerPlace, options: ReadOptions, advice: str) -> Counts:
    """Return the counts of one layer. The lengths of its lists tell which way round the matrix is."""
    gene_list = _list_beside(layer.path, *_GENE_LISTS)
    cell_list = _list_beside(layer.path, *_CELL_LISTS)
    if gene_list is None or cell_list is None:
        absent = "features.tsv or genes.tsv" if gene_list is None else "barcodes.tsv"
        raise DataError(
            f"{layer.path} has no {absent} beside it, and holds no names itself. Put that list in its folder, under "
            "that name, with one name on each line."
        )
    genes, cells = _read_genes(layer, gene_list), _read_cells(cell_list)
    limits.check_shape(layer.path, len(genes), len(cells))
    n_listed = len(genes) if layer.block is None else 3 * len(genes)
    shapes = {"rows": [n_listed, len(cells)], "columns": [len(cells), n_listed]}
    if options.genes:
        layouts = [options.genes]
    elif _GENES_IN_COLUMNS.search(os.path.basename(gene_list)) or len(cells.columns):
        layouts = ["columns", "rows"]
    else:
        layouts = ["rows", "columns"]

    with open_binary(layer.path) as file:
        sizes, line = read_header(file, layer.path)
        layout = next((layout for layout in layouts if shapes[layout] == sizes[:2]), None)
        if layout is None:
            raise DataError(
                f"{layer.path} has {sizes[0]:,} rows and {sizes[1]:,} columns, and the lists beside it have "
                f"{n_listed:,} genes and {len(cells):,} barcodes. Check that they belong together, and `genes`."
            )
        entries = read_entries(file, layer.path, sizes, line, layer.field)
        genes_in_rows = layout == "rows"
        if layer.block is not None:
            entries = _in_block(transposed(entries) if genes_in_rows else entries, layer.block, len(genes))
            genes_in_rows = False
        counts = read_layer(source, layer.path, cells, genes, entries, options, advice, genes_in_rows=genes_in_rows)
    if n_listed == len(cells) > 1 and options.genes is None:
        return counts._with_notes(f"took the {layout} of the square matrix for genes")
    return counts


def _in_block(entries: Entries, block: int, width: int) -> Entries:
    """Yield the entries in one block of `width` columns, with the columns counted from the start of that block."""
    for rows, columns, values in entries:
        is_inside = columns // width == block
        yield rows[is_inside], columns[is_inside] % width, values[is_inside]
