"""Matrix Market files with their lists of genes and barcodes, as Cell Ranger, STARsolo and kallisto write them.

`scipy.io.mmread` holds a whole matrix in memory, so the entries are parsed here, in blocks.
"""

import io
import itertools
import os
import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import IO

import numpy as np
import pandas as pd

from sbml_pathint._base import DataError, LimitError
from sbml_pathint._counts import limits
from sbml_pathint._counts.combine import pair
from sbml_pathint._counts.counts import Counts
from sbml_pathint._counts.headings import CELL, GENE_LABEL, LABEL
from sbml_pathint._counts.layers import Entries, choose_layers, layer_advice, read_layer, tenx_genes
from sbml_pathint._counts.options import Options
from sbml_pathint._counts.text import check_size, open_binary, open_rows
from sbml_pathint._counts.values import counted, is_number, quoted, shown

_BLOCK = 2**22
_PACKED = r"(?:\.gz|\.bz2|\.xz)?"
_MATRIX = re.compile(rf"(?!\.)(.*)\.mtx{_PACKED}", re.IGNORECASE)
_IN_ONE_FILE = ("spliced", "unspliced", "ambiguous")
"""STARsolo 2.7.3 wrote these three counts on each line."""


def is_market(path: str) -> bool:
    with open_binary(path) as file:
        return file.read(20).removeprefix(b"\xef\xbb\xbf").lower().startswith(b"%%matrixmarket")


def read_market(path: str, options: Options) -> Counts:
    files = _matrices(path) if os.path.isdir(path) else {"matrix": path}
    layers = {name: (file, 0) for name, file in files.items()}
    if list(files) == ["matrix"] and _fields_per_entry(files["matrix"]) == 2 + len(_IN_ONE_FILE):
        layers = {name: (files["matrix"], column) for column, name in enumerate(_IN_ONE_FILE)}
    default = next(iter(layers)) if len(layers) == 1 else "matrix"
    chosen = choose_layers(path, layers, default, options)
    parts = [_read_matrix(path, *layers[name], options, layer_advice(layers)) for name in chosen]
    return pair(_in_common(parts))


def _matrices(folder: str, depth: int = 2) -> dict[str, str]:
    """The matrices by layer name. Cell Ranger 2 puts them in a folder for each genome."""
    names = sorted(os.listdir(folder))
    stems = {found[1]: name for name in reversed(names) if (found := _MATRIX.fullmatch(name))}
    if stems:
        return {_layer_name(stem, len(stems)): os.path.join(folder, name) for stem, name in sorted(stems.items())}
    inner = [name for name in names if not name.startswith(".") and os.path.isdir(os.path.join(folder, name))]
    if len(inner) == 1 and depth:
        return _matrices(os.path.join(folder, inner[0]), depth - 1)
    raise DataError(
        f"{folder} is a folder without a .mtx file. Give a file of counts, or the folder that has the matrix"
        + (f", which may be one of {quoted(inner)}." if inner else ".")
    )


def _layer_name(stem: str, among: int) -> str:
    """kallisto's "cells_x_genes.mature" is "mature", and a lone "GSM1_matrix" is the main matrix."""
    name = stem.removeprefix("cells_x_genes").removeprefix(".") or "matrix"
    return name if among > 1 or name in _IN_ONE_FILE else "matrix"


def _beside(matrix: str, kind: str) -> str | None:
    """The list that shares the longest start with the matrix: "GSM1_barcodes.tsv" for "GSM1_matrix.mtx"."""
    folder, own = os.path.split(matrix)
    pattern = re.compile(rf"(.*?)(?:{kind})\.(?:tsv|txt|csv){_PACKED}", re.IGNORECASE)
    found = [match for name in sorted(os.listdir(folder or ".")) if (match := pattern.fullmatch(name))]
    fitting = [match for match in found if own.startswith(match[1]) and os.path.isfile(os.path.join(folder, match[0]))]
    return os.path.join(folder, max(fitting, key=lambda match: len(match[1]))[0]) if fitting else None


def _list(path: str, most: int) -> list[list[str]]:
    """The fields of each line, without a row of headings."""
    with open_binary(path) as file:
        first = file.readline(4096)
    sep = next((sep for sep in "\t,;" if sep.encode() in first), "\t")
    with open_rows(path, sep, None) as (_, lines):
        rows = [[field.strip() for field in fields[:3]] for _, fields in itertools.islice(lines, most + 2)]
    if rows and (rows[0][0] == "x" or any(heading.fullmatch(rows[0][0]) for heading in (CELL, GENE_LABEL, LABEL))):
        del rows[0]
    return rows


def _names(matrix: str) -> tuple[pd.DataFrame, pd.DataFrame, bool]:
    """The cells, the genes, and whether the lists are named as kallisto names them."""
    gene_file, cell_file = _beside(matrix, "features|genes"), _beside(matrix, "barcodes")
    if gene_file is None or cell_file is None:
        absent = "features.tsv or genes.tsv" if gene_file is None else "barcodes.tsv"
        raise DataError(f"{matrix} has no {absent} beside it, and holds no names itself. Put them in one folder.")
    rows, barcodes = _list(gene_file, limits.GENES), _list(cell_file, limits.CELLS)
    limits.check_shape(matrix, len(rows), len(barcodes))
    ids, names, kinds = ([row[at] if at < len(row) else "" for row in rows] for at in range(3))
    if (name_file := _beside(matrix, r"genes\.names")) and not any(names):
        names = [row[0] for row in _list(name_file, limits.GENES)]
        if len(names) != len(ids):
            raise DataError(f"{name_file} has {len(names):,} names for {len(ids):,} genes. Correct or remove it.")
    is_kallisto = re.search(r"\.genes\.txt", os.path.basename(gene_file)) is not None
    return pd.DataFrame(index=[row[0] for row in barcodes]), tenx_genes(ids, names, kinds), is_kallisto


def _header(file: IO[bytes], path: str) -> tuple[list[int], int]:
    """The numbers of rows, columns and (unless it is dense) entries, and the line that has them."""
    banner = file.readline(1024).decode("utf-8-sig", "replace").lower().split()
    if banner[:2] != ["%%matrixmarket", "matrix"] or len(banner) != 5 or banner[2] not in ("coordinate", "array"):
        raise DataError(f"{path} does not start as a Matrix Market file does. Check that it is complete.")
    if banner[3] not in ("integer", "unsigned-integer", "real", "double") or banner[4] != "general":
        raise DataError(f"{path} is a {shown(' '.join(banner[3:]))} matrix. Write it as 'integer general'.")
    for number in range(2, 10_000):
        line = file.readline(2**20)
        if not line.startswith(b"%") and not line.isspace():
            fields = line.split()
            if len(fields) == (3 if banner[2] == "coordinate" else 2) and all(
                f.isdigit() and len(f) < 19 for f in fields
            ):
                return [int(field) for field in fields], number
            break
    raise DataError(f"{path}, row {number} should give the size of the matrix. Check that the file is complete.")


def _fields_per_entry(path: str) -> int:
    with open_binary(path) as file:
        _header(file, path)
        return len(file.readline(1024).split())


def _read_matrix(source: str, path: str, column: int, options: Options, advice: str) -> Counts:
    cells, genes, is_kallisto = _names(path)
    with open_binary(path) as file:
        sizes, line = _header(file, path)
        shapes = {"rows": [len(genes), len(cells)], "columns": [len(cells), len(genes)]}
        order = [options.genes] if options.genes else ["columns", "rows"] if is_kallisto else ["rows", "columns"]
        layout = next((layout for layout in order if shapes[layout] == sizes[:2]), None)
        if layout is None:
            raise DataError(
                f"{path} has {sizes[0]:,} rows and {sizes[1]:,} columns, and the lists beside it have "
                f"{len(genes):,} genes and {len(cells):,} barcodes. Check that they belong together, and `genes`."
            )
        entries = _entries(file, path, sizes, line, column)
        counts = read_layer(source, path, cells, genes, entries, options, advice, genes_in_rows=layout == "rows")
    if len(genes) == len(cells) > 1 and options.genes is None:
        return replace(counts, _notes=(*counts._notes, f"took the {layout} of the square matrix for genes"))
    return counts


def _entries(file: IO[bytes], path: str, sizes: list[int], line: int, column: int) -> Entries:
    is_dense, done = len(sizes) == 2, 0
    expected, widths = (sizes[0] * sizes[1], (1,)) if is_dense else (sizes[2], (3, 5))
    for first, text in _blocks(file, path, line + 1):
        numbers = _parse(text, first, path, widths)
        if done + len(numbers) > expected:
            raise DataError(f"{path} has more than the {expected:,} entries that it declares. Write it again.")
        if is_dense:
            (filled,) = np.nonzero(numbers[:, 0])
            columns, rows = np.divmod(filled + done, sizes[0])
            yield rows, columns, numbers[filled, 0]
        else:
            places = numbers[:, :2]
            if (outside := ((places < 1) | (places > sizes[:2]) | (places != np.floor(places))).any(axis=1)).any():
                row = next(itertools.islice(_filled_lines(text, first), int(np.argmax(outside)), None))[0]
                raise DataError(f"{path}, row {row} is outside the {sizes[0]:,} by {sizes[1]:,} matrix. Correct it.")
            rows, columns = places.T.astype(np.intp) - 1
            yield rows, columns, numbers[:, 2 + column]
        done += len(numbers)
    if done < expected:
        raise DataError(f"{path} has {done:,} of the {expected:,} entries that it declares. Check that it is complete.")


def _blocks(file: IO[bytes], path: str, line: int) -> Iterator[tuple[int, bytes]]:
    """Whole lines, with the number of the first."""
    size = 0
    while text := file.read(_BLOCK):
        rest = file.readline(_BLOCK)
        if len(rest) == _BLOCK:
            raise LimitError(f"{path} has a line of over {_BLOCK:,} characters. Check that it is Matrix Market.")
        text += rest
        check_size(size := size + len(text), path)
        yield line, text
        line += text.count(b"\n")


def _filled_lines(text: bytes, first: int) -> Iterator[tuple[int, list[bytes]]]:
    lines = (line.partition(b"%")[0].split() for line in text.split(b"\n"))
    return ((number, fields) for number, fields in enumerate(lines, first) if fields)


def _parse(text: bytes, first: int, path: str, widths: tuple[int, ...]) -> np.ndarray:
    for kind in (np.int64, float):  # whole numbers parse faster
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)  # a block may be blank
                warnings.simplefilter("error", DeprecationWarning)  # NumPy 1 would read 2.5 as 2
                numbers = np.loadtxt(io.StringIO(text.decode("ascii", "replace")), kind, comments="%", ndmin=2)
        except (ValueError, DeprecationWarning):
            continue
        if not len(numbers):
            return np.zeros((0, widths[0]))
        if numbers.shape[1] in widths:
            return numbers
    lines = list(_filled_lines(text, first))
    width = len(lines[0][1]) if lines and len(lines[0][1]) in widths else widths[0]
    row = next((row for row, fields in lines if len(fields) != width or not all(map(_is_float, fields))), first)
    raise DataError(f"{path}, row {row} should hold {counted(width, 'number')}. Correct it.")


def _is_float(field: bytes) -> bool:
    return is_number(field.decode("ascii", "replace")) and b"," not in field


def _in_common(parts: list[Counts]) -> list[Counts]:
    """kallisto lists the barcodes of each layer apart, and only those that have a count in it."""
    names = [set(part.cells.index) for part in parts]
    common = set.intersection(*names)
    if not common or all(each == common for each in names):
        return parts
    note = f"skipped {counted(len(set.union(*names) - common), 'barcode')} found in only one layer"
    return [replace(part.select_cells(part.cells.index.isin(common)), _notes=(*part._notes, note)) for part in parts]
